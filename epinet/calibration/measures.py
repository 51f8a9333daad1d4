"""The lockdown levels that were in force during the data, and what those can tell of their effect.

Levels are (days, regions).
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from epinet.arrays import Array
from epinet.control.builtin.schedule import Schedule
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.errors import InputError, Problem
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario

MOST_LEVELS = 5
# Levels that are closer than this count as the same.
_CLOSE = 0.01
# Among many levels, one that has under this share of the days and regions is no level of its own.
_RARE = 0.03


def levels_in_force(setup: RunSetup, days: int, draws: Draws) -> Array | None:
    """None if the members differ in them, as they do under feedback."""
    block = Block(setup, draws, Backend(setup))
    levels = np.zeros((days, *block.row["lockdown"].shape))
    for today in levels:
        block.advance()
        today[...] = block.row["lockdown"]
    block.close()
    return None if np.ptp(levels, axis=2).any() else levels[..., 0]


def check_one_scale(scenario: Scenario) -> None:
    """Where two schedules set the lockdown, the higher applies: one factor would stand for both."""
    setting = [
        policy
        for policy in prepare_run(scenario).policies
        if isinstance(schedule := policy.controller, Schedule)
        and any(change.lockdown is not None for change in schedule.changes.values())
    ]
    for one, other in combinations(setting, 2):
        shares_days = max(one.days.start, other.days.start) < min(one.days.stop, other.days.stop)
        is_apart = (
            one.inside is not None
            and other.inside is not None
            and not (one.inside & other.inside).any()
        )
        if shares_days and not is_apart:
            message = (
                f"schedules {one.name!r} and {other.name!r} both set the one lockdown level, and a "
                "calibration cannot learn what several measures did apart; put the measures on one "
                "scale of levels, in one schedule"
            )
            raise InputError(Problem(message, place=other.place))


def do_vary(levels: Array) -> bool:
    return bool(levels.size and np.ptp(levels) >= _CLOSE)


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
    """For levels that vary."""
    chief = chief_levels(levels)
    if chief[0] >= _CLOSE:
        yield f"no level under {chief[0]:g} was ever in force, so the prior decides what those do"
    if chief[-1] <= 1 - _CLOSE:
        yield f"no level over {chief[-1]:g} was ever in force, so the prior decides what those do"
