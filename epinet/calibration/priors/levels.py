"""For an automatic prior: a factor on transmission for each lockdown level that was in force."""

import datetime as dt
import math
from itertools import pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.calibration.measures import chief_levels, levels_in_force, share_of_step
from epinet.config.arrays import Array
from epinet.config.wording import significant
from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import as_confined
from epinet.engine.preparing import setup_of
from epinet.model.definition import Model
from epinet.model.parts import Parameter
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario

# Before the data, a full lockdown has this median factor, and this sd of its logarithm. Each step
# has its share of both. The sd is wide enough for a step to do nothing, or harm.
_MEDIAN = 0.6
_SD = 0.45
_LINEAR = "(1 - lockdown * (1 - rho))"


def scheduled_levels(base: Scenario, first: dt.date, last: dt.date) -> Array:
    """(days, regions), from the scenario's schedules alone."""
    days = max((last - first).days, 0)
    schedules = {
        name: entry
        for name, entry in base.controllers.items()
        if isinstance(as_confined(entry).controller, Schedule)
    }
    if not schedules:
        return np.zeros((days, len(base.network)))
    setup = setup_of(
        attrs.evolve(base, start=first, controllers=schedules, metrics={}, stochastic=False)
    )
    levels = levels_in_force(setup, days, Draws(np.arange(1)))
    assert levels is not None
    return levels


class Step(NamedTuple):
    """From one level to the next. Between them, the logarithm of the factor is a straight line."""

    name: str
    low: float
    high: float

    @property
    def median(self) -> float:
        return significant(_MEDIAN ** (self.high - self.low))

    def draw(self) -> dict[str, Any]:
        """Relative to the median."""
        variance = _SD**2 * (self.high - self.low)
        mean = math.exp(variance / 2)
        sizes = {"mean": significant(mean), "sd": significant(mean * math.expm1(variance) ** 0.5)}
        return {"distribution": "lognormal", **sizes, "shared": True, "relative": True}


def steps_of(levels: Array) -> list[Step]:
    """They cover all levels from 0 to 1, since a later policy may choose any."""
    knots = sorted({0.0, *chief_levels(levels), 1.0})
    return [Step(f"step_{n}", *ends) for n, ends in enumerate(pairwise(knots), start=1)]


def with_steps(model: Model, steps: list[Step]) -> Model:
    """The model, with a factor for each step in place of its one `rho`."""
    parameters = {name: each for name, each in model.parameters.items() if name != "rho"}
    terms = []
    for step in steps:
        description = f"Factor on transmission from lockdown level {step.low:g} to {step.high:g}"
        parameters[step.name] = Parameter(step.median, description=description)
        share = f"(lockdown - {step.low:g}) / {step.high - step.low:.3g}"
        terms.append(f"{step.name} ** min(max({share}, 0), 1)")
    transmission = str(model.transmission).replace(_LINEAR, " * ".join(terms))
    return attrs.evolve(model, parameters=parameters, transmission=transmission)


def mean_factor(levels: Array, steps: list[Step], rho: float) -> float:
    """On transmission over all days and regions, before the data. Without steps `rho` sets it."""
    if not levels.size:
        return 1.0
    if not steps:
        return max(1 - levels.mean() * (1 - rho), 0.1)
    return math.prod(s.median ** share_of_step(levels, s.low, s.high).mean() for s in steps)
