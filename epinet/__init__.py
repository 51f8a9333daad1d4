"""Simulate an epidemic on a network of regions, and design the policies that contain it."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from epinet.control.actions import Actions
    from epinet.control.builtin import FluxControl, National, Regional, Schedule, Testing
    from epinet.control.controller import Confined, Controller
    from epinet.control.memory import Delay, Latch, Rolling
    from epinet.control.observation import Observation
    from epinet.control.predictive import Predictive
    from epinet.core.aggregation import aggregate
    from epinet.core.ensemble import Distribution, Ensemble
    from epinet.core.errors import ControllerError, InputError
    from epinet.core.model import Compartment, Model, Parameter, Transition
    from epinet.core.network import Flux, Network
    from epinet.core.record import Record
    from epinet.core.region import Region
    from epinet.core.schema import PerRegion, Range
    from epinet.engine.findings import Findings
    from epinet.engine.result import Result
    from epinet.engine.simulator import Simulator
    from epinet.experiments.checking import check_controller
    from epinet.experiments.comparison import Comparison, compare
    from epinet.experiments.optimizing import optimize
    from epinet.experiments.running import run
    from epinet.experiments.sensitivities import sensitivity
    from epinet.experiments.sweeping import sweep
    from epinet.experiments.validation import validate
    from epinet.figures.choice import plot
    from epinet.fitting.fit import fit
    from epinet.fitting.observing import observe
    from epinet.json_schema import scenario_schema
    from epinet.reading.models import load_model
    from epinet.reading.networks import load_network
    from epinet.reading.scenarios import load_scenario
    from epinet.saving import load_result, report, save
    from epinet.scenario import Scenario
    from epinet.starters import catalogue, new_plugin, new_study

# Imported on first use, so that the command line starts at once.
_EXPORTS = {
    "control.actions": "Actions",
    "control.builtin": "FluxControl National Regional Schedule Testing",
    "control.controller": "Confined Controller",
    "control.memory": "Delay Latch Rolling",
    "control.observation": "Observation",
    "control.predictive": "Predictive",
    "core.aggregation": "aggregate",
    "core.ensemble": "Distribution Ensemble",
    "core.errors": "ControllerError InputError",
    "core.model": "Compartment Model Parameter Transition",
    "core.network": "Flux Network",
    "core.record": "Record",
    "core.region": "Region",
    "core.schema": "PerRegion Range",
    "engine.findings": "Findings",
    "engine.result": "Result",
    "engine.simulator": "Simulator",
    "experiments.checking": "check_controller",
    "experiments.comparison": "Comparison compare",
    "experiments.optimizing": "optimize",
    "experiments.running": "run",
    "experiments.sensitivities": "sensitivity",
    "experiments.sweeping": "sweep",
    "experiments.validation": "validate",
    "figures.choice": "plot",
    "fitting.fit": "fit",
    "fitting.observing": "observe",
    "json_schema": "scenario_schema",
    "reading.models": "load_model",
    "reading.networks": "load_network",
    "reading.scenarios": "load_scenario",
    "saving": "load_result report save",
    "scenario": "Scenario",
    "starters": "catalogue new_plugin new_study",
}
__all__ = [
    "Actions",
    "Comparison",
    "Compartment",
    "Confined",
    "Controller",
    "ControllerError",
    "Delay",
    "Distribution",
    "Ensemble",
    "Findings",
    "Flux",
    "FluxControl",
    "InputError",
    "Latch",
    "Model",
    "National",
    "Network",
    "Observation",
    "Parameter",
    "PerRegion",
    "Predictive",
    "Range",
    "Record",
    "Region",
    "Regional",
    "Result",
    "Rolling",
    "Scenario",
    "Schedule",
    "Simulator",
    "Testing",
    "Transition",
    "aggregate",
    "catalogue",
    "check_controller",
    "compare",
    "fit",
    "load_model",
    "load_network",
    "load_result",
    "load_scenario",
    "new_plugin",
    "new_study",
    "observe",
    "optimize",
    "plot",
    "report",
    "run",
    "save",
    "scenario_schema",
    "sensitivity",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names.split():
            return getattr(importlib.import_module(f"epinet.{module}"), name)
    raise AttributeError(f"module 'epinet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
