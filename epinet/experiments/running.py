"""Running one scenario, and the options that say where any study runs."""

from pathlib import Path
from typing import Any, TypedDict, Unpack

from epinet.core.errors import unknown
from epinet.engine.batches import Engine
from epinet.engine.result import Result
from epinet.engine.simulator import Simulator
from epinet.engine.workers import Progress, Workers
from epinet.reading.scenarios import load_scenario
from epinet.scenario import Scenario

ScenarioSource = Scenario | str | Path


def as_scenario(source: ScenarioSource) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


class Running(TypedDict, total=False):
    """Where and how simulations run, as for `Simulator` and its `run`. No result depends on it."""

    workers: int | None
    cluster: Any
    engine: Engine | None
    progress: Progress | None


def workers_for(running: Running) -> Workers:
    if strays := running.keys() - Running.__annotations__.keys():
        raise TypeError(unknown("argument", min(strays), Running.__annotations__))
    return Workers(running.get("workers"), running.get("cluster"))


def run(scenario: ScenarioSource, **running: Unpack[Running]) -> Result:
    """Run a scenario, a scenario file or a bundled name."""
    simulator = Simulator(as_scenario(scenario), engine=running.get("engine"))
    with workers_for(running) as pool:
        return simulator.run(
            workers=pool.count, cluster=pool.client, progress=running.get("progress")
        )
