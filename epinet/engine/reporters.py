"""What is known of a block's past: its recent cases, and the series that an authority publishes."""

from __future__ import annotations

import datetime as dt
import functools
import itertools
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
import scipy

from epinet.config import limits
from epinet.config.arrays import Array, Indices
from epinet.config.errors import InputError
from epinet.control.region_arrays import RegionArrays
from epinet.engine.layout import flow_row
from epinet.model.expression import Expression, parse
from epinet.model.reported_series import ReportedSeries
from epinet.model.strata import select_all
from epinet.network.region import TOTAL, group_names
from epinet.scenario.random_streams import stream, uniform_by_member

if TYPE_CHECKING:
    from epinet.engine.plan import Plan


@attrs.frozen(slots=False, eq=False, kw_only=True)
class SeriesPlan:
    """An area is what has a count of its own: a region, a group of them, or the whole network."""

    name: str
    transitions: tuple[int, ...]
    rows: tuple[str, ...]
    strata: tuple[int, ...]
    share: Expression
    delay_weights: Array
    period: int
    noise: float
    areas: tuple[str, ...]
    area_of_region: Indices

    @classmethod
    def of(cls, name: str, series: ReportedSeries, region_arrays: RegionArrays) -> SeriesPlan:
        ends = enumerate((t.source, t.target) for t in region_arrays.model.transitions)
        transitions = tuple(n for n, each in ends if each in series.transitions)
        labels = [TOTAL] * len(region_arrays.ids)
        if series.by != TOTAL:
            labels = group_names(region_arrays.columns, series.by)
        areas = {label: n for n, label in enumerate(dict.fromkeys(labels))}
        return cls(
            name=name,
            transitions=transitions,
            rows=(*map(flow_row, transitions), *series.levels),
            strata=select_all(region_arrays.stratum_names, series.strata),
            share=parse(str(series.share)),
            delay_weights=series.delay_weights(),
            period=series.period,
            noise=series.noise,
            areas=tuple(areas),
            area_of_region=np.array([areas[label] for label in labels]),
        )

    @property
    def is_flow(self) -> bool:
        return bool(self.transitions)

    @property
    def lead_in(self) -> int:
        """Days after which nine tenths of a report are of people counted since day 0."""
        return int(np.searchsorted(np.cumsum(self.delay_weights), 0.9))

    def counted(self, people: Mapping[str, Array], share: Any) -> Array:
        """The people of each region who will be reported, (regions, members)."""
        counted = share * sum(people[row] for row in self.rows)
        if counted.ndim == 2:
            return counted
        return (counted[list(self.strata)] if self.strata else counted).sum(axis=0)

    def by_area(self, values: Array) -> Array:
        """Sums of (regions, members), as (areas, members)."""
        return values if len(self.areas) == len(values) else self._membership @ values

    @functools.cached_property
    def _membership(self) -> Any:
        regions = len(self.area_of_region)
        return scipy.sparse.csr_array((np.ones(regions), (self.area_of_region, np.arange(regions))))


# Cases are remembered for this long, and after that only if some controller has asked for them.
FIRST_DAYS = 29


class CaseHistory:
    """Keeps no more days than are asked for, since copying them would slow every other run."""

    def __init__(self, days: int | None = None) -> None:
        """With `days`, that many are kept from the start."""
        self._totals: deque[Array] = deque(maxlen=FIRST_DAYS if days is None else days + 1)
        self._wanted = days is not None

    def add_day(self, day: int, total: Callable[[], Array]) -> None:
        if day == FIRST_DAYS and not self._wanted:
            self._totals = deque(maxlen=0)
        if self._totals.maxlen:
            self._totals.appendleft(total())

    def reaches(self, days: int) -> bool:
        """Whether the total of so many days ago is still known."""
        return len(self._totals) > days

    def new_cases(self, days: int) -> Array:
        """The cases of the last so many days, or since day 0. That many are kept from now on."""
        self._wanted = True
        if days >= (self._totals.maxlen or 0):
            self._totals = deque(self._totals, maxlen=days + 1)
        return self._totals[0] - self._totals[min(days, len(self._totals) - 1)]


class PastCases(NamedTuple):
    """The cases before day 0: so many a day, in spells of equal length."""

    daily: Sequence[Array]  # The latest spell comes first.
    spell_days: int

    @classmethod
    def of(cls, plan: Plan, first_days_cases: Callable[[], Array]) -> PastCases:
        if plan.recent_cases is None:
            return cls([first_days_cases()], limits.DAYS)
        return cls([weekly / 7 for weekly in plan.recent_cases], 7)

    @property
    def days(self) -> int:
        return len(self.daily) * self.spell_days

    def total(self, days: int) -> Any:
        """The cases of so many days before day 0, as far as they are known."""
        spell = self.spell_days
        return sum(
            cases * min(max(days - n * spell, 0), spell) for n, cases in enumerate(self.daily)
        )


_DAYS_KEPT = 371


class Reporter:
    """One series of one block. Arrays are (regions, members), unless they are said to be by area.

    `past` is how many were counted on each day before day 0, as far as that is known.
    """

    def __init__(self, plan: Plan, series: SeriesPlan, members: Indices, past: PastCases) -> None:
        self.plan = plan
        self.series = series
        self.members = members
        self.past = past
        self.day = 0
        shape = (len(series.area_of_region), len(members))
        # Those counted on the latest days, whose reports are on their way. Day d is in row d % len.
        self.pipeline = np.zeros((len(series.delay_weights), *shape))
        self.pipeline[...] = past.daily[0] if past.daily else 0
        # The mean of the reports that arrive today.
        self.expected = self.pipeline[0].copy()
        self._period_so_far = np.zeros(shape)
        # The latest reports by area, first. Few are ever read, so their noise is drawn on demand.
        self._means: deque[Array] = deque(maxlen=_DAYS_KEPT if series.is_flow else 1)
        self._drawn: dict[int, Array] = {}
        if not series.is_flow:
            self._means.append(series.by_area(self.expected))

    def add_day(self, counted: Array) -> None:
        """Take the people who were counted in the step that has just ended."""
        series = self.series
        self.day += 1
        length = len(self.pipeline)
        self.pipeline[self.day % length] = counted
        self.expected = counted
        if length > 1:
            weights = series.delay_weights[(self.day - np.arange(length)) % length]
            self.expected = np.tensordot(weights, self.pipeline, 1)
        if not self.plan.policies:
            return
        self._period_so_far = self.expected + (self._period_so_far if series.is_flow else 0)
        if self.day % series.period == 0:
            self._means.appendleft(series.by_area(self._period_so_far))
            self._period_so_far = np.zeros_like(counted)
            self._drawn.pop(self.day - len(self._means) * series.period, None)

    @property
    def known_days(self) -> int:
        """How many days of a flow are reported in full."""
        reported = self.day - self.day % self.series.period
        if self.past.days:
            return reported + self.past.days
        return max(reported - self.series.lead_in, 0)

    def reported(self, days: int) -> Array:
        """A level's latest report, or a flow's sum over the latest days that are reported."""
        series = self.series
        if not series.is_flow:
            return self._shared_out(self._report(0))
        if days > _DAYS_KEPT:
            raise InputError(f"a reported series can be read {_DAYS_KEPT} days back, not {days}")
        total = np.zeros((len(series.areas), len(self.members)))
        for age in itertools.islice(range(len(self._means)), -(-days // series.period)):
            total += self._report(age) * min(days / series.period - age, 1)
        if (earlier := days - len(self._means) * series.period) > 0:
            total += series.by_area(self.past.total(earlier) + np.zeros_like(self.expected))
        return self._shared_out(total)

    def _report(self, age: int) -> Array:
        """So many reports ago, by area."""
        day = (self.day // self.series.period - age) * self.series.period
        if day not in self._drawn:
            date = self.plan.start + dt.timedelta(day)
            self._drawn[day] = report_of(
                self.series, self._means[age], self.plan.seed, date, self.members
            )
        return self._drawn[day]

    def _shared_out(self, reports: Array) -> Array:
        """Each region's part of its area's count, by its people; or of ICU patients by its beds."""
        series = self.series
        region_arrays = self.plan.region_arrays
        if len(series.areas) == len(region_arrays.ids):
            return reports
        weights = region_arrays.population[:, None] + 1e-9
        if series.name == "icu_patients":
            weights = region_arrays.icu_beds[:, None] + 1e-20 * weights
        return weights * (reports / series.by_area(weights))[series.area_of_region]


def report_of(series: SeriesPlan, mean: Array, seed: int, date: dt.date, members: Indices) -> Array:
    """What some members publish on one date, (areas, members), whatever block they are in."""
    first, second = (
        uniform_by_member(stream(seed, date, "report", series.name, n), members, series.areas)
        for n in range(2)
    )
    return noisy_counts(mean, series.noise, first, second)


_GAMMA_LEVELS = 8192
# From this mean on, the expansion below has the Poisson distribution function to 0.001.
_LARGE_MEAN = 10


def noisy_counts(mean: Array, noise: float, first: Array, second: Array) -> Array:
    """Counts of variance mean + (noise × mean)²: Poisson, with a mean that is gamma distributed.

    `first` and `second` are uniform numbers in [0, 1), of the shape of the answer.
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

    Large means take a Cornish-Fisher expansion about the normal quantile, and small ones a sum.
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
