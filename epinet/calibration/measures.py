"""The lockdown levels that were in force during the data, and what those can tell of their effect.

Levels are (days, regions).
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from epinet.config.arrays import Array
from epinet.engine.block import Block
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import Draws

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
    return None if np.ptp(levels, axis=2).any() else levels[..., 0]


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


def what_was_not_learnt(levels: Array) -> Iterator[str]:
    """For levels that vary."""
    chief = chief_levels(levels)
    if chief[0] >= _CLOSE:
        yield f"no level under {chief[0]:g} was ever in force, so the prior decides what those do"
    if chief[-1] <= 1 - _CLOSE:
        yield f"no level over {chief[-1]:g} was ever in force, so the prior decides what those do"
    for low, high in pairwise(chief):
        if not has_contrast(share_of_step(levels, low, high)):
            yield (
                f"the step between levels {low:g} and {high:g} came everywhere at once, or set the "
                "same regions apart throughout, so its effect cannot be told from anything else "
                "that did, such as the weather or people's own caution"
            )
