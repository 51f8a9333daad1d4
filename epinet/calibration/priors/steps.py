"""For a prior: a factor on transmission for each measure and lockdown level that was in force."""

import datetime as dt
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.calibration.measures import (
    MOST_LEVELS,
    LevelsByMeasure,
    chief_levels,
    levels_in_force,
    varied_measures,
)
from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import as_confined
from epinet.engine.preparing import prepare_run
from epinet.model.definition import Model
from epinet.model.parts import LOCKDOWN, Parameter
from epinet.scenario.ensemble import Draws
from epinet.scenario.measures import acting_by_factor, factor_name
from epinet.scenario.scenario import Scenario
from epinet.wording import significant

# A full lockdown is assumed to have this factor. The logarithm of a factor has this sd before the
# data. Each step has its share of both.
_ASSUMED = 0.6
_LOG_SD = 0.45
_ASSUMED_LOG_SD = 0.25
STEP_NAMES = tuple(f"step_{n}" for n in range(1, MOST_LEVELS + 2))
_LINEAR = "(1 - lockdown * (1 - rho))"


def scheduled_levels(base: Scenario, first: dt.date, last: dt.date) -> LevelsByMeasure:
    """From the scenario's schedules alone."""
    days = max((last - first).days, 0)
    schedules = {
        name: entry
        for name, entry in base.controllers.items()
        if isinstance(as_confined(entry).controller, Schedule)
    }
    if not schedules:
        return dict.fromkeys(base.model.measure_names, np.zeros((days, len(base.network))))
    setup = prepare_run(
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
    median: float
    log_sd: float
    measure: str = LOCKDOWN


def level_steps(levels: Array) -> list[Step]:
    """They cover all levels from 0 to 1, since a later policy may choose any.

    One that the data can show is centred on no effect. Any other has the assumed effect.
    """
    chief = chief_levels(levels)
    steps = []
    for name, (low, high) in zip(STEP_NAMES, pairwise(sorted({0.0, *chief, 1.0})), strict=False):
        is_seen = chief[0] <= low and high <= chief[-1]
        median, log_sd = (1, _LOG_SD) if is_seen else (_ASSUMED ** (high - low), _ASSUMED_LOG_SD)
        steps.append(Step(name, low, high, significant(median), log_sd * (high - low) ** 0.5))
    return steps


def measure_steps(model: Model, levels: LevelsByMeasure) -> list[Step]:
    """One for each further measure that has a factor, and whose level varied.

    However finely a country's measures are split, all together are as uncertain as a lockdown.
    """
    varied = varied_measures(levels)
    names = [name for name in acting_by_factor(model) if name in varied]
    return [Step(factor_name(n), 0, 1, 1, _LOG_SD / len(names) ** 0.5, n) for n in names]


def with_factors_to_learn(
    model: Model, names: Collection[str], levels: LevelsByMeasure, by_generation: bool
) -> Model:
    """For measures whose factor is not known. See `with_steps` on the generation.

    Where the level never varied, what is learnt is transmission at that level. A factor that is
    stated later must leave that as it is, so it counts from there.
    """
    effects, varied = dict(model.measures), varied_measures(levels)
    for name in names:
        if name not in varied and levels[name][-1:].any():
            effects[name] = f"{factor_name(name)} ** ({name} - {levels[name][-1].max():g})"
        elif name in varied and by_generation:
            effects[name] = f"{factor_name(name)} ** (generation * {name})"
    return attrs.evolve(model, measures=effects)


def at_medians(steps: list[Step], values: Mapping[str, Array]) -> list[Step]:
    """With the members' median factors, for a forecast. It takes no measure to do harm."""
    return [s._replace(median=significant(min(np.median(values[s.name]), 1))) for s in steps]


def with_steps(model: Model, steps: list[Step], by_generation: Collection[str] = ()) -> Model:
    """The model, with a factor for each step of the lockdown in place of its `rho`, if any.

    The data show a step as a change in growth, which is a larger factor if the generation is
    longer. The steps that are named `by_generation` follow the model's `generation` in that way.
    """
    steps = [step for step in steps if step.measure == LOCKDOWN]
    unused = {*STEP_NAMES, "rho"} if steps else set(STEP_NAMES)
    parameters = {name: each for name, each in model.parameters.items() if name not in unused}
    terms = []
    for step in steps:
        description = f"Factor on transmission from lockdown level {step.low:g} to {step.high:g}"
        parameters[step.name] = Parameter(step.median, description=description)
        power = f"min(max((lockdown - {step.low:g}) / {step.high - step.low:.3g}, 0), 1)"
        if step.name in by_generation:
            power = f"(generation * {power})"
        terms.append(f"{step.name} ** {power}")
    transmission = str(model.transmission).replace(_LINEAR, " * ".join(terms) or _LINEAR)
    return attrs.evolve(model, parameters=parameters, transmission=transmission)
