"""What is known of a block's past: its recent cases, and the series that an authority publishes."""

from __future__ import annotations

import datetime as dt
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from epinet.arrays import Array, Indices
from epinet.engine.run_setup import RunSetup, SeriesSetup
from epinet.scenario.random_streams import uniform_by_member

# A reported series can be read this far back. So can the cases, and further while they fit.
MOST_DAYS_READ = 371
_MOST_BYTES_KEPT = 256_000_000


class History:
    """The latest days of one (regions, members) quantity, in one array with the oldest first.

    It keeps `days` of them. `room` is how many will be added at most, which may save memory.
    """

    def __init__(self, past: Array, days: int, room: int) -> None:
        self._days = days
        self._end = min(len(past), days)
        self._buffer = np.empty((min(2 * days, self._end + room + 1), *past.shape[1:]))
        self._buffer[: self._end] = past[len(past) - self._end :]

    @property
    def values(self) -> Array:
        """A view, (days, regions, members)."""
        return self._buffer[max(self._end - self._days, 0) : self._end]

    def add_day(self, values: Array) -> None:
        if self._end == len(self._buffer):
            kept = self.values[1:]
            self._end = len(kept)
            self._buffer[: self._end] = kept
        self._buffer[self._end] = values
        self._end += 1


class AssumedPast(NamedTuple):
    """The counts before the first day that was simulated: so many a day, in equal periods.

    The earliest period stands for all the time before it too.
    """

    daily: Sequence[Array]  # The latest period comes first.
    period: int

    @property
    def days(self) -> int:
        return len(self.daily) * self.period

    def total(self, days: int) -> Any:
        """The counts of the last so many days, as far as they are known."""
        lengths = [max(days - n * self.period, 0) for n in range(len(self.daily))]
        lengths[:-1] = (min(length, self.period) for length in lengths[:-1])
        return sum(counts * length for counts, length in zip(self.daily, lengths, strict=True))


class PastCounts:
    """What a block remembers of one count, over the `day` days that it has been simulated."""

    history: History

    def __init__(self, setup: RunSetup, assumed: AssumedPast) -> None:
        self.setup = setup
        self.assumed = assumed
        self.day = 0

    def saved(self) -> dict[str, Any]:
        return {
            "day": np.array([self.day]),
            "history": self.history.values.copy(),
            "assumed": np.array(self.assumed.daily or np.zeros((0, 1, 1))),
            "assumed period": np.array([self.assumed.period]),
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        self.day = int(saved["day"][0])
        self.assumed = AssumedPast(list(saved["assumed"]), int(saved["assumed period"][0]))
        self._begin_history(saved["history"])

    def _begin_history(self, past: Array) -> None:
        raise NotImplementedError


class RecentCases(PastCounts):
    """The running total of detected cases on the latest days, which is what controllers read."""

    def __init__(self, setup: RunSetup, total: Array, assumed: AssumedPast) -> None:
        super().__init__(setup, assumed)
        self._begin_history(total[None])

    def _begin_history(self, past: Array) -> None:
        days = min(self.setup.days_kept, max(MOST_DAYS_READ, _MOST_BYTES_KEPT // past[0].nbytes))
        self.history = History(past, days + 1, self.setup.days)

    def add_day(self, total: Array) -> None:
        self.day += 1
        if self.setup.days_kept:  # Or the copy would slow every run that reads no cases.
            self.history.add_day(total)

    def correct(self, total: Array, new_cases: Array) -> None:
        """Take another total for today, and other cases for the latest days, the oldest first."""
        totals = self.history.values
        first = len(totals) - 1 - len(new_cases)
        totals[: first + 1] += total - new_cases.sum(axis=0) - totals[first]
        totals[first + 1 :] = totals[first] + np.cumsum(new_cases, axis=0)

    @property
    def known_days(self) -> int:
        return self.day + self.assumed.days

    @property
    def days_kept(self) -> float:
        """How far back `total` can add up; without limit if nothing has been forgotten."""
        days = len(self.history.values) - 1
        return days if days < self.day else math.inf

    def total(self, days: int) -> Array:
        totals = self.history.values
        cases = totals[-1] - totals[-1 - min(days, self.day)]
        return cases + self.assumed.total(days - self.day) if days > self.day else cases


class Reporter(PastCounts):
    """One series of one block. Arrays are (regions, members), unless they are said to be by area.

    Its `history` has the people who were counted on each day. A report is a weighted sum of those,
    so the reports that are on their way need no store of their own.
    """

    def __init__(
        self, setup: RunSetup, series: SeriesSetup, members: Indices, assumed: AssumedPast
    ) -> None:
        super().__init__(setup, assumed)
        self.series = series
        self.members = members
        self.date = setup.start
        # The reports by area, by their day. Few are ever read, so their noise is drawn on demand.
        self.drawn: dict[int, Array] = {}
        counted = np.zeros((1, len(series.area_of_region), len(members)))
        self._begin_history(counted + assumed.daily[0] if assumed.daily else counted)

    def _begin_history(self, past: Array) -> None:
        """If the delay reaches back further than `past`, its oldest day stands for the others."""
        series = self.series
        delay = len(series.delay_weights)
        lacking = max(delay + min(self.day, 2 * series.period) - len(past), 0)
        past = np.pad(past, ((lacking, 0), (0, 0), (0, 0)), "edge")
        read = min(self.setup.days_kept, MOST_DAYS_READ) if series.is_flow else 0
        self.history = History(past, delay + 2 * series.period + read, self.setup.days)

    def add_day(self, counted: Array) -> None:
        """Take the people who were counted in the step that has just ended."""
        self.day += 1
        self.date += dt.timedelta(1)
        self.history.add_day(counted)
        self.drawn.pop(self.day - len(self.history.values), None)

    def open_to_correction(self, days: int) -> Array:
        """A view of the counts that are not yet reported in full, and of so many days before."""
        self.drawn.clear()
        counted = self.history.values
        return counted[max(len(counted) - len(self.series.delay_weights) + 1 - days, 0) :]

    def shift_reports(self, days_ago: int) -> None:
        """From now on, publish on the weekday of so many days ago."""
        shift = (self.day - days_ago) % self.series.period
        if shift <= self.day:
            self.day -= shift
            self.drawn.clear()

    @property
    def expected(self) -> Array:
        """The mean of the people whose reports arrive today."""
        return self._weighted(self.series.delay_weights, 0)

    def mean_report(self, age: int = 0) -> Array:
        """The mean of the report that came so many before the latest, by area."""
        series = self.series
        days_ago = self.day % series.period + age * series.period
        return series.by_area(self._weighted(series.report_weights, days_ago))

    def _weighted(self, weights: Array, days_ago: int) -> Array:
        counted = self.history.values
        end = len(counted) - days_ago
        days = counted[end - len(weights) : end]
        return (weights[::-1].copy() @ days.reshape(len(days), -1)).reshape(days.shape[1:])

    @property
    def known_days(self) -> int:
        """How many days of a flow are reported in full."""
        reported = self.day - self.day % self.series.period
        if self.assumed.days:
            return reported + self.assumed.days
        return max(reported - self.series.lead_in, 0)

    @property
    def days_kept(self) -> float:
        """How far back `total` can add up; without limit if nothing has been forgotten."""
        series = self.series
        days = len(self.history.values) - len(series.delay_weights)
        if days >= self.day or not series.is_flow:
            return math.inf
        return (days - self.day % series.period) // series.period * series.period

    def total(self, days: int) -> Array:
        """A level's latest report, or a flow's sum over the latest days that are reported."""
        series = self.series
        if not series.is_flow:
            return self._shared_out(self._report(0))
        reports = self.day // series.period
        total = np.zeros((len(series.areas), len(self.members)))
        for age in range(min(reports, math.ceil(days / series.period))):
            total += self._report(age) * min(days / series.period - age, 1)
        if (earlier := days - reports * series.period) > 0:
            everywhere = np.zeros(self.history.values.shape[1:])
            total += series.by_area(self.assumed.total(earlier) + everywhere)
        return self._shared_out(total)

    def _report(self, age: int) -> Array:
        """By area. Its noise is keyed by its date, and so is the same in any block or run."""
        series = self.series
        day = (self.day // series.period - age) * series.period
        if day not in self.drawn:
            key = (self.date - dt.timedelta(self.day - day), "report", series.name)
            first, second = (
                uniform_by_member(self.members, series.areas, self.setup.seed, *key, n)
                for n in range(2)
            )
            self.drawn[day] = noisy_counts(self.mean_report(age), series.noise, first, second)
        return self.drawn[day]

    def _shared_out(self, reports: Array) -> Array:
        """Each region's part of its area's count, by its people; or of ICU patients by its beds."""
        series = self.series
        region_arrays = self.setup.region_arrays
        if len(series.areas) == len(region_arrays.ids):
            return reports
        weights = region_arrays.population[:, None] + 1e-9
        if series.name == "icu_patients":
            weights = region_arrays.icu_beds[:, None] + 1e-20 * weights
        return weights * (reports / series.by_area(weights))[series.area_of_region]


_GAMMA_LEVELS = 8192
# From this mean on, the expansion below has the Poisson distribution function to 0.001.
_LARGE_MEAN = 10


def noisy_counts(mean: Array, noise: float, first: Array, second: Array) -> Array:
    """Counts of variance mean + (noise × mean)²: Poisson, with a mean that is gamma distributed.

    `first` and `second` are uniform numbers in [0, 1), of the shape of the answer. Sampling by
    inversion gives two policies common random numbers.
    """
    if noise:
        mean = mean * _gamma_quantiles(noise)[(first * _GAMMA_LEVELS).astype(np.intp)]
    return poisson_quantile(np.broadcast_to(mean, second.shape), second)


@functools.lru_cache(maxsize=32)
def _gamma_quantiles(noise: float) -> Array:
    quantiles = scipy.special.gammaincinv(
        noise**-2, (np.arange(_GAMMA_LEVELS) + 0.5) / _GAMMA_LEVELS
    )
    return quantiles / quantiles.mean()


def poisson_quantile(mean: Array, probability: Array) -> Array:
    """As SciPy's `poisson.ppf`, which takes a hundred times as long.

    Large means take the expansion of Cornish and Fisher (1938), and small ones a sum.
    """
    normal = scipy.special.ndtri(np.clip(probability, 1e-12, 1 - 1e-12))
    root = np.sqrt(np.maximum(mean, _LARGE_MEAN))
    squared = normal * normal
    expansion = mean + root * normal + (2 + squared) / 6 - normal * (2 + squared) / (72 * root)
    counts = np.maximum(np.floor(expansion), 0)
    is_small = mean < _LARGE_MEAN
    means = mean[is_small]
    term = np.exp(-means)
    left = np.minimum(probability[is_small], 1 - 1e-12) - term
    small = np.zeros(len(means))
    count = 0
    while (is_more := left > 0).any():
        count += 1
        small += is_more
        term *= means / count
        left -= term
    counts[is_small] = small
    return counts
