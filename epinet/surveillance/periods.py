"""Whether reports are daily, weekly or monthly, and on which days they are due."""

import datetime as dt
from typing import Any

import numpy as np

from epinet.arrays import Array, Indices

# A period is known by its days, and a month by the most that it has.
DAY, WEEK, MONTH = 1, 7, 31
PERIOD_WORDS = {DAY: "daily", WEEK: "weekly", MONTH: "monthly"}
_EPOCH = dt.date(1970, 1, 1).toordinal()


def month_ends(ordinals: Any) -> Indices:
    """The last day of each one's month."""
    months = (np.asarray(ordinals, int) - _EPOCH).astype("datetime64[D]").astype("datetime64[M]")
    return (months + 1).astype("datetime64[D]").astype(int) - 1 + _EPOCH


def month_starts(ordinals: Any) -> Indices:
    return month_ends(month_ends(ordinals) - MONTH) + 1


def reporting_period(ordinals: Any) -> int:
    """That of reports on these dates, of which some may be missing."""
    dates = np.unique(ordinals)
    if len(dates) < 2:
        return DAY
    is_by_month = (dates == month_ends(dates)).all() or (dates == month_starts(dates)).all()
    if is_by_month and np.diff(dates).min() <= MONTH:
        return MONTH
    return DAY if (np.diff(dates) % WEEK).any() else WEEK


def due_days(start: dt.date, days: int, period: int, one_of_them: int) -> Indices:
    """The days, counted from `start` and below `days`, on which a period ends."""
    if period != MONTH:
        return np.arange(one_of_them % period, days, period)
    ordinals = start.toordinal() + np.arange(days)
    return np.flatnonzero(ordinals == month_ends(ordinals))


def days_covered(start: dt.date, ends: Any, period: int) -> Indices:
    """How many days the periods have that end on these days, counted from `start`."""
    if period != MONTH:
        return np.full_like(ends, period)
    ordinals = start.toordinal() + np.asarray(ends)
    return ordinals - month_starts(ordinals) + 1


def rises_by_period(totals: Array, start: dt.date, period: int) -> Array:
    """On each day from `start`, how far running totals rose in the period that then ends."""
    days = np.arange(len(totals))
    before = days - days_covered(start, days, period)
    rises = totals - totals[np.maximum(before, 0)]
    rises[before < 0] = np.nan
    return rises
