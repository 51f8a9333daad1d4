"""The levels that were in force during the data, and what those can tell of the measures' effects.

A measure's levels are (days, regions).
"""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from epinet.arrays import Array, Indices
from epinet.control.builtin.schedule import Schedule
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.errors import InputError, Problem
from epinet.model.parts import LOCKDOWN
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario

LevelsByMeasure = Mapping[str, Array]
MOST_LEVELS = 5
# Levels that are closer than this count as the same.
_CLOSE = 0.01
# Among many levels, one that has under this share of the days and regions is no level of its own.
_RARE = 0.03
# A prior may start before a table's first date, and so few days show nothing of a measure.
_FIRST_DAYS = 7


def levels_in_force(setup: RunSetup, days: int, draws: Draws) -> LevelsByMeasure | None:
    """None if the members differ in them, as they do under feedback."""
    block = Block(setup, draws, Backend(setup))
    levels = np.zeros((days, *block.levels.shape[:2]))
    for today in levels:
        block.advance()
        if np.ptp(block.levels, axis=2).any():
            return None
        today[...] = block.levels[..., 0]
    block.close()
    return by_measure(setup, levels)


def by_measure(setup: RunSetup, levels: Array) -> LevelsByMeasure:
    """From (days, measures, regions)."""
    return dict(zip(setup.model.measure_names, levels.swapaxes(0, 1), strict=True))


def days_of_change(levels: LevelsByMeasure) -> Indices:
    """Those on which some region's level of some measure differs from the day before's."""
    return np.flatnonzero(np.diff(np.hstack([*levels.values()]), axis=0).any(axis=1)) + 1


def check_one_scale(scenario: Scenario) -> None:
    """Where two schedules set one measure, the higher applies: one factor would stand for both."""
    changed = {
        policy: {name for change in policy.controller.changes.values() for name in change.levels}
        for policy in prepare_run(scenario).policies
        if isinstance(policy.controller, Schedule)
    }
    for one, other in combinations(changed, 2):
        shares_days = max(one.days.start, other.days.start) < min(one.days.stop, other.days.stop)
        is_apart = (
            one.inside is not None
            and other.inside is not None
            and not (one.inside & other.inside).any()
        )
        if shares_days and not is_apart and (both := changed[one] & changed[other]):
            message = (
                f"schedules {one.name!r} and {other.name!r} both set the one {min(both)} level, so "
                "a calibration cannot learn what each did; list each kind under measures, as in "
                "measures: {schools: {cost: 0.1}}, with a column of that name in the table"
            )
            raise InputError(Problem(message, place=other.place))


def do_vary(levels: Array) -> bool:
    return bool(levels.size and np.ptp(levels) >= _CLOSE)


def varied_measures(levels: LevelsByMeasure) -> list[str]:
    """Those whose effect the data could show."""
    return [n for n, own in levels.items() if do_vary(own if n == LOCKDOWN else own[_FIRST_DAYS:])]


def chief_levels(levels: Array) -> list[float]:
    """Each level, if there are few. Otherwise the common ones, or else evenly spaced ones."""
    distinct, times = np.unique(levels.round(3), return_counts=True)
    is_common = times >= _RARE * times.sum()
    is_common[[0, -1]] = True
    if len(distinct) <= MOST_LEVELS:
        return distinct.tolist()
    if is_common.sum() <= MOST_LEVELS and times[is_common].sum() > 0.9 * times.sum():
        return distinct[is_common].tolist()
    return np.unique(np.linspace(distinct[0], distinct[-1], MOST_LEVELS).round(3)).tolist()


def share_of_step(levels: Array, low: float, high: float) -> Array:
    return np.clip((levels - low) / (high - low), 0, 1)


def has_contrast(values: Array) -> bool:
    """Whether anything is left once each day's and each region's mean is taken out.

    That is what a difference in differences learns from.
    """
    left = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    return bool(np.sqrt((left**2).mean()) > 2 * _CLOSE)


def levels_never_seen(levels: Array) -> Iterator[str]:
    """Of the lockdown, if its levels vary."""
    chief = chief_levels(levels) if do_vary(levels) else [0, 1]
    if chief[0] >= _CLOSE:
        yield f"no level under {chief[0]:g} was ever in force, so the prior decides what those do"
    if chief[-1] <= 1 - _CLOSE:
        yield f"no level over {chief[-1]:g} was ever in force, so the prior decides what those do"
