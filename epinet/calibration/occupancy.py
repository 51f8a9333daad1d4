"""Columns that are headed as people in a ward, but are totals or counts of admissions."""

from collections.abc import Sequence

import numpy as np

from epinet.config.arrays import Array
from epinet.io.surveillance.behaviour import falls_in

_DAYS = 28


def is_running_total(values: Array, cases: Array | None) -> bool:
    """Whether it has not fallen for four weeks, though any ward would have by now.

    That is so if it has all but stopped rising, or if new `cases` have dropped well meanwhile.
    """
    recent = values[-_DAYS:]
    if not _only_rises(recent) or np.isnan(recent[[-15, -1]]).any():
        return False
    if recent[-1] < 1.1 * recent[-15]:
        return True
    if cases is None:
        return False
    before, lately = np.diff(cases[-_DAYS - 1 :][::14]) if len(cases) > _DAYS else (np.nan, np.nan)
    return bool(lately < 0.8 * before)


def never_falls(places: Sequence[Array]) -> bool:
    """Whether no ward of a series has ever eased, in six weeks or more."""
    return all(np.count_nonzero(v > 0) >= 42 for v in places) and all(map(_only_rises, places))


def _only_rises(values: Array) -> bool:
    known = values[~np.isnan(values)]
    falls, changes = falls_in([known])
    is_counted = not (known % 1).any()  # A model's own output is as smooth as a total.
    return len(values) >= _DAYS and is_counted and changes >= 14 and falls <= 0.04 * changes


def is_jagged(places: Sequence[Array], stated_noise: float | None) -> bool:
    """Whether it jumps from day to day as arrivals do. Most of a ward's people stay overnight.

    Where a scenario states the series' noise, only jumps well beyond that count.
    """
    levels = np.concatenate([(v[:-2] + v[1:-1] + v[2:]) / 3 for v in places])
    squares = np.concatenate([np.diff(values, 2) ** 2 / 6 for values in places])
    levels, squares = levels[levels >= 10], squares[levels >= 10]
    if len(levels) < 14:
        return False
    allowed = 0.6 * np.maximum(levels, (0.1 * levels) ** 2)
    if stated_noise is not None:
        allowed = np.maximum(allowed, 2 * (levels + (stated_noise * levels) ** 2))
    # The median of a chi-squared variable with one degree of freedom is 0.45.
    return float(np.median(squares / allowed)) > 0.45
