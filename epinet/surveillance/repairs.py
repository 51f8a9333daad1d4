"""Faults of reporting in one place's series, such as incomplete last days, and their repair."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet.arrays import Array
from epinet.surveillance.periods import days_covered, due_days

# At so many a day, a true zero has odds of 0.1%.
_NEVER_ZERO = 7
_LARGE = 1.5 * _NEVER_ZERO
# An outlier is so many standard deviations from its neighbours, among at least so many reports.
_OUTLYING = 5
_FEWEST_TO_JUDGE = 5


def interpolated(values: Array) -> Array:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) in (0, len(values)):
        return values.copy()
    return np.interp(np.arange(len(values)), known, values[known], left=np.nan, right=np.nan)


def _usual(daily: Array, days: int = 9) -> Array:
    return pd.Series(daily).rolling(days, center=True, min_periods=1).median().to_numpy()


def without_placeholder_zeros(values: Array, is_total: bool) -> Array:
    """Blank the zeros that follow a running total, or stand next to a large occupancy."""
    if is_total:
        return np.where((values == 0) & (np.fmax.accumulate(values) >= _NEVER_ZERO), np.nan, values)
    nonzero = pd.Series(values).where(values > 0)
    # Both neighbours must be large, where there are two: a ward may also truly empty.
    nearby = np.fmin(nonzero.ffill(), nonzero.bfill()).to_numpy()
    return np.where((values == 0) & (nearby >= 3 * _NEVER_ZERO), np.nan, values)


def lone_outliers(values: Array, is_flow: bool, period: int) -> NDArray[np.bool_]:
    """The reports that stand far from those on both sides, as one with a digit too many does.

    The last is set against the week before it, or two weekly reports. Far is by a factor, by
    Poisson noise, and by the series' own scatter, measured robustly (Hampel 1974). A flow's low
    count is no outlier, since it may be caught up.
    """
    is_lone = np.zeros(len(values), bool)
    known = np.flatnonzero(values >= 0)
    if len(known) < _FEWEST_TO_JUDGE:
        return is_lone
    reports = values[known]
    logs = np.log1p(reports)
    scatter = 1.48 * np.median(abs(np.diff(logs))) / np.sqrt(2)
    # An epidemic can triple in a week.
    least = max(np.log(2 if period == 1 else 4), _OUTLYING * scatter)
    own, before_last = reports[1:], reports[-1 - max(7 // period, 2) : -1]
    higher = np.append(np.maximum(reports[:-2], reports[2:]), before_last.max())
    lower = np.append(np.minimum(reports[:-2], reports[2:]), before_last.min())
    is_high = logs[1:] - np.log1p(higher) > least
    is_high &= own - higher > _OUTLYING * np.sqrt(higher) + 2 * _NEVER_ZERO
    is_low = (np.log1p(lower) - logs[1:] > least) & (own > 0) & (not is_flow)
    is_low &= lower - own > _OUTLYING * np.sqrt(lower)
    is_lone[known[1:]] = is_high | is_low
    return is_lone


def without_retracted_totals(totals: Array, trusts_zeros: bool) -> Array:
    """Blank single totals that the next report takes back, and totals that were merely repeated."""
    totals = totals.copy()
    known = np.flatnonzero(~np.isnan(totals))
    before, own, after = totals[known[:-2]], totals[known[1:-1]], totals[known[2:]]
    for n in np.flatnonzero((before <= after) & ((own < before) | (own > after))):
        if not np.isnan(totals[known[n]]):
            totals[known[n + 1]] = np.nan
    if len(known) and np.nanmax(totals) >= 3 * _NEVER_ZERO:
        # A fall of a third in the last few reports is a part taken for the whole, not a correction.
        is_whole = totals[known] >= 2 / 3 * np.nanmax(totals)
        if is_whole[-4:].any():
            totals[known[np.flatnonzero(is_whole)[-1] + 1 :]] = np.nan
    rises = np.diff(totals, prepend=np.nan)
    if trusts_zeros or not ((rises == 0).any() and (rises >= _NEVER_ZERO).any()):
        return totals
    fortnight = pd.Series(rises).rolling(15, center=True, min_periods=1).mean().to_numpy()
    is_repeat = (rises == 0) & (fortnight >= _NEVER_ZERO)
    # However long a total then stands still, it was abandoned if it stopped while rising fast.
    moved = np.flatnonzero(np.nan_to_num(rises) != 0)
    if len(moved) and np.nanmean(rises[max(moved[-1] - 6, 0) : moved[-1] + 1]) >= _NEVER_ZERO:
        is_repeat[moved[-1] + 1 :] |= rises[moved[-1] + 1 :] == 0
    totals[is_repeat] = np.nan
    return totals


def without_backlogs(values: Array, trusts_zeros: bool) -> tuple[Array, Array]:
    """A running total that never falls and has no one-day backlog, and each day's excess.

    The excess of a backlog, or a correction, is spread over the days before in proportion, so the
    latest total stays as published.
    """
    values = interpolated(values)
    known = np.flatnonzero(~np.isnan(values))
    excess = np.zeros(len(values))
    if len(known) < 2:
        return values, excess
    totals = values[known]
    daily = np.diff(totals)

    def is_odd(ceiling: Array) -> NDArray[np.bool_]:
        return (daily < 0) | (daily > 3 * ceiling + 6 * np.sqrt(ceiling) + 10)

    # A backlog is far above both of its neighbours; the start of an outbreak is not.
    padded = np.concatenate([[0], np.maximum(daily, 0), [0]])
    neighbours = np.maximum(padded[:-2], padded[2:]) / 1.5
    if not is_odd(neighbours).any():
        return np.maximum(values, 0), excess
    # True zeros say nothing of how large the other days' counts may be.
    usual = np.fmax(_usual(np.where(trusts_zeros & (daily == 0), np.nan, daily)), 0)
    odd = np.flatnonzero(is_odd(np.maximum(usual, neighbours)))
    for day in odd:
        revised = max(totals[day + 1] - usual[day], 0)
        if totals[day] > 0:
            totals[: day + 1] = np.minimum(totals[: day + 1], totals[day]) / totals[day] * revised
    values[known] = np.maximum.accumulate(np.maximum(totals, 0))
    excess[known[odd + 1]] = (daily - usual)[odd]
    return values, excess


class RunningTotal(NamedTuple):
    totals: Array
    # The days whose count had to be estimated.
    is_estimated: NDArray[np.bool_]
    # How many days the first report covers.
    first_period: int


def totals_of_counts(
    counts: Array, start: dt.date, period: int, trusts_zeros: bool
) -> RunningTotal:
    """The running total of counts, by day from `start`.

    A report that is blank, or an unlikely zero, is missing. If the reports after such gaps are
    large enough to hold them too, the total is merely unknown in between. Otherwise the missing
    counts are estimated from those around them.
    """
    totals = np.full(len(counts), np.nan)
    estimated = np.zeros(len(counts), bool)
    known = np.flatnonzero(~np.isnan(counts))
    if not len(known):
        return RunningTotal(totals, estimated, period)
    days = due_days(start, known[-1] + 1, period, known[0])
    days = days[days >= known[0]]
    reports = pd.Series(counts[days])
    if not trusts_zeros and (counts[days] == 0).any() and np.nanmax(counts) >= _LARGE:
        reports = _without_unlikely_zeros(reports, period)
    filled = reports.to_numpy(copy=True)
    first = int((filled > 0).argmax())
    for gap, usual in _gaps_never_reported(reports, counts[days] == 0, first):
        filled[gap] = usual
        estimated[days[gap.start - 1] + 1 : days[gap.stop - 1] + 1] = True
    if (periods := _periods_in_first(filled[first:], 7 // period)) > 1:
        filled[:first] = np.nan
    first_period = periods * int(days_covered(start, days[0], period))
    totals[days] = np.where(np.isnan(filled), np.nan, np.nancumsum(filled))
    if (before := days[~np.isnan(filled)][0] - first_period) >= 0:
        totals[before] = 0
    return RunningTotal(totals, estimated, first_period)


def _gaps_never_reported(
    reports: pd.Series, is_zero: NDArray[np.bool_], first: int
) -> Iterator[tuple[slice, Array]]:
    """The gaps that the next reports are too small to hold, each with its estimated counts.

    `is_zero` is where a zero was published, and `first` is the place of the first report above 0.
    """
    counts = reports.to_numpy()
    known = np.flatnonzero(~np.isnan(counts))
    gaps = [slice(known[n] + 1, known[n + 1]) for n in np.flatnonzero(np.diff(known) > 1)]
    if not gaps:
        return
    # A report that follows another is of one period alone, and shows what is usual.
    ordinary = reports.where(reports.shift().notna()).clip(lower=0)
    if reports[first + 1 : first + 2].isna().any():  # Then it may not be of one period either.
        ordinary[: first + 1] = np.nan
    smooth = np.log1p(ordinary).rolling(3, center=True, min_periods=1).mean()
    usual = np.expm1(smooth.where(ordinary.notna()).interpolate(limit_direction="both")).to_numpy()
    # A publisher treats all its zeros alike, and all its blanks, so gaps are judged together: by
    # those near an ordinary report, since what is usual changes as an epidemic does.
    is_near = ordinary.notna().rolling(5, center=True, min_periods=1).max().to_numpy() > 0
    for of_zeros in (True, False):
        alike = [gap for gap in gaps if is_zero[gap].any() == of_zeros]
        judged = [gap for gap in alike if is_near[gap.start - 1 : gap.stop + 1].any()] or alike
        caught_up = sum(counts[gap.stop] - usual[gap.stop] for gap in judged)
        if caught_up < sum(usual[gap].sum() for gap in judged) / 2 - 0.5:
            yield from ((gap, usual[gap]) for gap in alike)


def _periods_in_first(reports: Array, most: int) -> int:
    """The first report covers as many periods as each of the next two, if it is as large."""
    places = np.flatnonzero(~np.isnan(reports))[:3]
    spans = np.diff(places)
    is_alike = len(spans) == 2 and spans[0] == spans[1] <= most
    return int(spans[0]) if is_alike and 3 * reports[0] > reports[places[1]] else 1


def _without_unlikely_zeros(reports: pd.Series, period: int) -> pd.Series:
    """Blank the zeros that have large counts on both sides, or before them and nothing after."""
    nonzero = reports.where(reports != 0)
    span = 7 // period + 1
    before = nonzero.rolling(span, min_periods=1).median().ffill()
    after = nonzero[::-1].rolling(span, min_periods=1).median().ffill()[::-1]
    is_large = before.notna() & (np.fmin(before, after) >= _LARGE)
    # Rare lumps among zeros are no sign that the zeros are false.
    is_busy = reports.rolling(15, center=True, min_periods=1).mean() >= _NEVER_ZERO / 2
    return reports.mask((reports == 0) & is_large & (is_busy | after.isna()))


# The days from which the trend is taken, and the most that can be found incomplete.
_TREND_DAYS = 21
_MOST_DAYS = 14


def incomplete_periods(counts: Array, period: int, strictly: bool = False) -> int:
    """How many of the last counts fall too far short of the trend before them to be whole.

    Each must be far too low, which a turn in the epidemic seldom manages in a few days. One region
    among many is judged `strictly`.
    """
    if strictly and not _is_plainly_low(counts):
        return 0
    lead = 4 if period == 1 else 0
    lowest = 0.5 if strictly or period > 1 else 0.7
    periods = 0
    while (periods + 1) * period <= max(_MOST_DAYS, period):
        ratio, score = _shortfall(counts[: len(counts) - periods], period, lead)
        if not (ratio < lowest and score < (-4 if strictly else -3)):
            break
        periods += 1
    return periods


def _is_plainly_low(counts: Array) -> bool:
    """Among many regions, some small one always strays from its trend by chance."""
    before = counts[-8:-1][~np.isnan(counts[-8:-1])]
    return len(before) > 0 and bool(np.median(before) >= max(2 * counts[-1], 30))


def _shortfall(counts: Array, period: int, lead: int) -> tuple[float, float]:
    """The last count over its forecast from before the `lead` counts that precede it, and that
    ratio's logarithm in standard errors. NaN if there is too little to go by.

    The forecast is a line through the logarithms, with a factor for each day of the week.
    """
    end = len(counts) - 1 - lead
    past = np.arange(max(end - (_TREND_DAYS if period == 1 else 4), 0), max(end, 0))
    past = past[counts[past] > 0]
    if len(past) < (10 if period == 1 else 3) or np.isnan(counts[-1]):
        return np.nan, np.nan
    target = len(counts) - 1
    logs = np.log(counts[past])
    slope, level = np.polyfit(past - past[-1], logs, 1)
    misses = logs - level - slope * (past - past[-1])
    freedom = len(past) - 2
    weekday = 0.0
    if period == 1 and len(past) >= 14:
        means = np.bincount(past % 7, misses, 7) / np.maximum(np.bincount(past % 7, minlength=7), 1)
        weekday = means[target % 7]
        misses = misses - means[past % 7]
        freedom -= 6
    if period == 1 and len(past) == _TREND_DAYS:  # The latest week shows a slowing sooner.
        slope = min(slope, (logs[-4:] - logs[-11:-7]).mean() / 7 + 0.02)
        level = min(level, (logs[-7:] - slope * np.arange(-6, 1)).mean() + 0.05)
    growth = min(slope, 0)  # A fall is taken to go on, but growth may have ended.
    expected = np.exp(level + weekday + misses[-3:].mean() / 2 + growth * (target - past[-1]))
    variance = 1.5 * max(misses @ misses / freedom, 1 / expected)
    ratio = (max(counts[-1], 0) + 0.5) / (expected + 0.5)
    return ratio, np.log(ratio) / np.sqrt(variance)
