"""The counts that a calibration learns from, by day and area, and the days that it forecasts."""

import copy
import datetime as dt
import functools
from collections.abc import Mapping

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet.arrays import Array, Indices
from epinet.calibration.weekdays import common_factors, own_factors
from epinet.engine.run_setup import RunSetup, SeriesSetup
from epinet.errors import InputError
from epinet.messages import Doubt
from epinet.network.region import TOTAL
from epinet.scenario.saved_state import series_part
from epinet.surveillance.cleaning import CleanSeries
from epinet.surveillance.daily_reports import NoCounts, Reports
from epinet.surveillance.periods import MONTH, days_covered, due_days, month_ends, rises_by_period
from epinet.surveillance.pipeline import Surveillance
from epinet.wording import count, listing


@attrs.frozen(slots=False, eq=False, kw_only=True)
class Observed:
    """One series, from day 0 to the end of the forecast. Arrays are (days, areas).

    A flow's count is of the days since the last of its `restarts`: one period, or more after a gap.
    """

    series: SeriesSetup
    counts: Array  # NaN where there is none to learn from
    restarts: NDArray[np.bool_]
    # How many of the series' own periods each count adds up.
    periods: Array
    # How each day's reports compare with those of an average day of the week.
    weekday_factors: Array
    # The count of the period that ends on each day, as published; NaN if the reader distrusts it.
    published: Array
    # Where a count was published, but is distrusted or expected to be revised.
    is_doubtful: NDArray[np.bool_]
    period: int
    # The days on which a `period` ends, up to the last count and after it.
    past_days: Indices
    forecast_days: Indices

    @functools.cached_property
    def has_count(self) -> NDArray[np.bool_]:
        """For each day, whether some area has one."""
        return np.count_nonzero(~np.isnan(self.counts), axis=1) > 0

    @functools.cached_property
    def noise(self) -> Array:
        """That of each count. The noise of several periods partly cancels."""
        return self.series.noise / np.sqrt(self.periods)

    @property
    def forecast_noise(self) -> float:
        """The noise of a count for one `period`, which may be longer than the series' own."""
        periods = self.period / self.series.period if self.series.is_flow else 1
        return self.series.noise / periods**0.5


class Observations:
    """All series up to the day `origin`, and `notes` on what was made of them."""

    def __init__(self, data: Surveillance, setup: RunSetup, origin: dt.date, ahead: int) -> None:
        self.origin = (origin - setup.start).days
        if ahead and any(each.period == MONTH for each in data.reports.series.values()):
            # To the end of the month that is nearest.
            ahead = int(month_ends(origin.toordinal() + max(ahead - 15, 1))) - origin.toordinal()
        self.days = self.origin + ahead + 1
        self.setup = attrs.evolve(setup, days=self.days)
        self.notes: list[str] = []
        self.series = [
            self._observed(series, data.series.get(series.name), data.reports)
            for series in setup.series
        ]
        if not self.counted:
            raise NoCounts(
                f"the data hold no usable count of {listing(s.name for s in setup.series)} between "
                f"the start ({setup.start}) and {origin}",
                *data.messages(),
                *self.notes,
            )

    @property
    def counted(self) -> list[Observed]:
        """The series that have at least one usable count."""
        return [each for each in self.series if each.has_count.any()]

    def under(self, setup: RunSetup) -> "Observations":
        """The same counts, for a variant of the scenario with other rates, noise or delays."""
        variant = copy.copy(self)
        variant.setup = attrs.evolve(setup, days=self.days)
        pairs = zip(self.series, setup.series, strict=True)
        variant.series = [attrs.evolve(observed, series=series) for observed, series in pairs]
        return variant

    def _observed(
        self, series: SeriesSetup, read: CleanSeries | None, reports: Reports
    ) -> Observed:
        shape = (self.days, len(series.areas))
        counts, published = np.full((2, *shape), np.nan)
        periods = np.ones(shape)
        restarts, is_doubtful = np.zeros((2, *shape), bool)
        factors = np.ones(shape)
        period, last = series.period, self.origin
        if read is None or not read.regions:
            self.notes.append(f"the data have no usable {series.name}, which is only forecast")
        else:
            table = SeriesTable(self.setup, series, read, reports.first, self.origin, self.days)
            period, last = table.period, table.last_period_end
            published, is_doubtful = table.published()
            counts, restarts, periods = table.counts()
            self._drop_lead_in(series, counts, periods)
            self.notes += table.notes
            if series.is_flow and period == 1:
                single = np.where(periods == 1, counts, np.nan)
                factors = self._weekday_factors(series, single, table.as_published())
        due = due_days(self.setup.start, self.days, period, last)
        restarts[due[due >= last]] = True
        return Observed(
            series=series,
            counts=counts,
            restarts=restarts,
            periods=periods,
            weekday_factors=factors,
            published=published,
            is_doubtful=is_doubtful,
            period=period,
            past_days=due[due <= last],
            forecast_days=due[due > last],
        )

    def _drop_lead_in(self, series: SeriesSetup, counts: Array, periods: Array) -> None:
        """The model knows nobody from before day 0, so it cannot explain the reports of them."""
        saved = self.setup.saved_state
        if saved and series_part(series.name) in saved.parts:
            return
        if series.is_flow and self.setup.is_past_stated:
            return
        covered = periods * series.period if series.is_flow else 0
        is_early = (np.arange(self.days)[:, None] - covered < series.lead_in) & ~np.isnan(counts)
        if is_early.any():
            counts[is_early] = np.nan
            self.notes.append(
                f"{series.name} of the first {count(series.lead_in, 'day')} were not used, since "
                "with their delay they count people from before the start; start earlier to use "
                "them"
            )

    def _weekday_factors(self, series: SeriesSetup, daily: Array, published: Array) -> Array:
        common = common_factors(daily)
        own = own_factors(published, common)
        allowed = "the calibration and the forecast allow for that"
        if np.ptp(common):
            low, high = (
                self.setup.start + dt.timedelta(int(d)) for d in np.argsort(common)[[0, -1]]
            )
            self.notes.append(
                f"{series.name} follow the days of the week, from {common.min():.2f} times the "
                f"average on {low:%A}s to {common.max():.2f} on {high:%A}s; {allowed}"
            )
        if (differences := abs(own.T - common).max(axis=1)).any():
            self.notes.append(
                f"the weekly pattern of {series.name} differs from place to place, and most in "
                f"{series.area_names[differences.argmax()]}; {allowed}"
            )
        return own[np.arange(self.days) % 7]


# Arrays are laid out from this many days before day 0, where a first period's count may begin.
_MARGIN = MONTH
# A count that is expected to be revised by more than this share is not yet final.
_REVISION = 0.02


class SeriesTable:
    """One series as it was read. Its arrays are (days, areas), from `_MARGIN` days before day 0."""

    def __init__(
        self,
        setup: RunSetup,
        series: SeriesSetup,
        read: CleanSeries,
        first: dt.date,
        origin: int,
        days: int,
    ) -> None:
        self.series = series
        self.read = read
        self.days = days
        self.start = setup.start - dt.timedelta(_MARGIN)
        self.offset = (first - self.start).days
        self.notes: list[str] = []
        self.places = [self._places_of(n, setup) for n in range(len(series.areas))]
        self._check_places()
        self.raw = self._by_area({r: np.sum(p, axis=0) for r, p in read.reports.places.items()})
        reported = np.flatnonzero(~np.isnan(self.raw).all(axis=1)) - _MARGIN
        if not len(reported):
            raise InputError(f"{series.name}: on no day do all the regions of an area have a count")
        self.data_period = series.period if len(reported) == 1 else read.reports.period
        self.period = max(series.period, self.data_period)
        ends = due_days(self.start, _MARGIN + origin + 1, self.data_period, _MARGIN + reported[-1])
        self.last_period_end = int(ends[-1]) - _MARGIN
        self._check_period()

    def _places_of(self, area: int, setup: RunSetup) -> list[str]:
        """Whose counts add up to an area's: its own, or else its regions', or else nobody's."""
        series = self.series
        regions = [
            setup.region_arrays.ids[n] for n in np.flatnonzero(series.area_of_region == area)
        ]
        choices = [[TOTAL]] if len(series.areas) == 1 else []
        if series.areas[area] not in regions:  # Or else rows of that name are the region's.
            choices.append([series.areas[area]])
        choices.append(regions)
        return next((each for each in choices if set(each) <= self.read.regions.keys()), [])

    def _check_places(self) -> None:
        series = self.series
        absent = [name for name, own in zip(series.area_names, self.places, strict=True) if not own]
        if len(absent) == len(series.areas):
            advice = "; give every region's, or the counts of whole areas"
            if TOTAL in self.read.regions:
                advice = f"; set surveillance.{series.name}.by to total"
            raise InputError(
                f"the data have {series.name} for {listing(self.read.regions, 4)}, but the "
                f"scenario counts them for {listing(series.areas, 4)}{advice}"
            )
        if absent:
            self.notes.append(
                f"the data have no {series.name} for the whole of {listing(absent, 5)}, so there "
                "they rest on the prior and on the other data"
            )

    def _check_period(self) -> None:
        series = self.series
        gaps = np.concatenate([np.diff(np.flatnonzero(~np.isnan(own))) for own in self.raw.T])
        is_count = self.read.reports.kind == "count"
        is_partly_daily = ((gaps == 1) | (gaps % 7 == 0)).all() and (gaps == 1).sum() >= 3
        is_spaced = len(gaps) and np.median(gaps) >= 5 and not is_partly_daily
        if is_count and self.data_period == 1 and is_spaced:
            raise InputError(
                f"{series.name} are about {np.median(gaps):.0f} days apart, but not all on one day "
                "of the week, nor at the end of each month; counts must be daily, weekly or "
                "monthly, each dated by the last day of its period"
            )
        if series.is_flow and self.data_period not in (series.period, MONTH):
            made = "were forecast by the week" if series.period == 1 else "were added up to weeks"
            self.notes.append(
                Doubt(
                    f"{series.name} are {'weekly' if series.period == 1 else 'daily'} in the data "
                    f"but not in the scenario, and {made}; check every and noise"
                )
            )

    def _by_area(self, by_place: Mapping[str, Array]) -> Array:
        table = np.full((self.days + _MARGIN, len(self.places)), np.nan)
        for n, places in enumerate(self.places):
            if places:
                values = np.sum([by_place[place] for place in places], axis=0)
                values = values[max(-self.offset, 0) :]
                table[max(self.offset, 0) :, n][: len(values)] = values
        return table

    def _begins_earlier(self, area: int) -> bool:
        """Whether it has reports from before these arrays."""
        parts = [part for place in self.places[area] for part in self.read.reports.places[place]]
        return not np.isnan(parts)[:, : max(-self.offset, 0)].all()

    def published(self) -> tuple[Array, NDArray[np.bool_]]:
        """As `published` and `is_doubtful` of an `Observed`."""
        courses = self.read.regions
        shares = self.read.reports.completeness
        trusted = {r: np.where(course.is_trusted, 0, np.nan) for r, course in courses.items()}
        final = {
            r: np.where(np.abs(shares.get(r, np.ones(1)) - 1) > _REVISION, np.nan, zeros)
            for r, zeros in trusted.items()
        }
        raw, published, settled = (
            self._by_period(self.raw + blanks)
            for blanks in (0, self._by_area(trusted), self._by_area(final))
        )
        return published, np.isnan(settled) & ~np.isnan(raw)

    def as_published(self) -> Array:
        """From day 0, each period's count without any repair. A zero for no report is still 0."""
        return self._by_period(self.raw)

    def _by_period(self, reports: Array) -> Array:
        if self.read.reports.kind == "total":
            reports = rises_by_period(reports, self.start, self.period)
        elif self.series.is_flow and self.data_period < self.period:
            reports = pd.DataFrame(reports).rolling(self.period).sum().to_numpy()
        return reports[_MARGIN:]

    def counts(self) -> tuple[Array, NDArray[np.bool_], Array]:
        """From day 0: the counts, their restarts, and how many of the series' periods each has."""
        courses = self.read.regions
        values = self._by_area(
            {r: np.where(c.is_reported, c.values, np.nan) for r, c in courses.items()}
        )
        restarts = np.zeros(values.shape, bool)
        periods = np.ones(values.shape)
        if not self.series.is_flow:
            return values[_MARGIN:], restarts[_MARGIN:], periods[_MARGIN:]
        estimated = self._by_area({r: c.is_estimated.astype(float) for r, c in courses.items()})
        guesses = np.nancumsum(estimated, axis=0)
        counts = np.full(values.shape, np.nan)
        due = due_days(self.start, len(values), self.period, _MARGIN + self.last_period_end)
        due = due[due >= _MARGIN]
        for n, totals in enumerate(values.T):
            known = np.flatnonzero(~np.isnan(totals))
            if self.read.reports.kind == "count" and len(known) and self.raw[known[0], n] >= 0:
                covered = max(courses[place].first_period for place in self.places[n])
                own_period = int(days_covered(self.start, known[0], self.data_period))
                days = max(covered if totals[known[0]] else 0, own_period)
                if known[0] >= days and not self._begins_earlier(n):
                    totals[known[0] - days] = 0  # Counts add up from nothing.
            ends = due[~np.isnan(totals[due])]
            restarts[ends, n] = True
            is_real = np.diff(guesses[ends, n]) == 0
            counts[ends[1:], n] = np.where(is_real, np.diff(totals[ends]), np.nan)
            periods[ends[1:], n] = np.diff(ends) / self.series.period
        return counts[_MARGIN:], restarts[_MARGIN:], periods[_MARGIN:]
