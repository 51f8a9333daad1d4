"""Published reports made into daily series: the one cleaning step of `fit` and `calibrate`."""

import math
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet.arrays import Array
from epinet.network.region import TOTAL
from epinet.surveillance.daily_reports import Reports, SeriesReports
from epinet.surveillance.kinds import falls_in, is_jagged, is_running_total, never_falls
from epinet.surveillance.periods import MONTH, due_days, rises_by_period
from epinet.surveillance.repairs import (
    incomplete_periods,
    interpolated,
    lone_outliers,
    totals_of_counts,
    without_backlogs,
    without_placeholder_zeros,
    without_retracted_totals,
)
from epinet.wording import count, last_days, listing, long_date

# A series that is zero throughout is a placeholder where there have been so many cases.
_CASES_BEFORE_ANY = {"recovered": 500, "quarantined": 500, "hospitalised": 2000}
_CASES_BEFORE_ANY_OTHER = 20_000


@attrs.frozen(eq=False)
class Course:
    """One region's series over all the days: a running total, or an occupancy.

    `values` are repaired and interpolated, and NaN before the first report and after the last.
    """

    values: Array
    # As published; counts are added up. NaN on a day without a report.
    published: Array
    # The days whose value rests on a report, and those whose count had to be guessed.
    is_reported: NDArray[np.bool_]
    is_estimated: NDArray[np.bool_]
    # The days whose report stands as it was published, and is of its own period alone.
    is_trusted: NDArray[np.bool_]
    # Of counts: how many days the first one covers.
    first_period: int

    @property
    def last_day(self) -> int:
        return int(np.flatnonzero(~np.isnan(self.values))[-1])


@attrs.frozen(eq=False)
class CleanSeries:
    reports: SeriesReports
    regions: dict[str, Course]
    # What was done to it, each in a few words.
    repairs: list[str]


@attrs.define
class _Repair:
    """The regions that needed one, how many reports it changed, and by how many people in all."""

    regions: dict[str, None] = attrs.field(factory=dict)
    reports: int = 0
    people: float = 0

    def size_in_words(self) -> str:
        sizes = [count(self.reports, "report")] if self.reports else []
        if self.people:
            sizes.append(f"{self.people:,.0f} people in all")
        return f" ({', '.join(sizes)})" if sizes else ""


def clean(reports: Reports, incomplete_days: int | None = None) -> dict[str, CleanSeries]:
    """Every series that is usable. One that is not has no regions, and its repairs say why."""
    cleaned: dict[str, CleanSeries] = {}
    for name in sorted(reports.series, key=lambda name: name != "cases"):
        cleaner = _Cleaner(reports, reports.series[name], cleaned.get("cases"))
        cleaned[name] = cleaner.cleaned(incomplete_days)
    return {name: cleaned[name] for name in reports.series}


class _Cleaner:
    """Cleans one series, with the help of the cases if it is another."""

    def __init__(self, reports: Reports, series: SeriesReports, cases: CleanSeries | None) -> None:
        self.reports = reports
        self.series = series
        self.cases = cases.regions if cases else {}
        self.repairs: dict[str, _Repair] = {}
        self.cut_short: set[str] = set()

    def cleaned(self, incomplete_days: int | None) -> CleanSeries:
        series = self.series
        places = {r: parts for r, parts in series.places.items() if self._is_usable(r, parts)}
        places = {region: self._completed(region, parts) for region, parts in places.items()}
        if series.kind == "occupancy":
            places = self._true_occupancies(places)
        places = {r: [self._without_outliers(r, p) for p in parts] for r, parts in places.items()}
        if places and series.kind != "occupancy":
            places = self._without_incomplete_days(places, incomplete_days)
        regions = {region: self._course(region, parts) for region, parts in places.items()}
        regions = {r: course for r, course in regions.items() if not np.isnan(course.values).all()}
        for region, course in regions.items():
            if course.last_day < self._last_report(region) and region not in self.cut_short:
                reports = (self._last_report(region) - course.last_day) // series.period
                repair = "its last values are repeats or placeholders, and were left out"
                self._note(repair, region, reports=reports)
            if self._last_report(region) < self.reports.days - max(series.period, 3):
                self._note(
                    f"it stops on {long_date(self.reports.date(self._last_report(region)))}", region
                )
        return CleanSeries(series, regions, self._in_words())

    def _is_usable(self, region: str, parts: list[Array]) -> bool:
        name = self.series.name
        cases = np.nanmax(self.cases[region].values) if region in self.cases else 0
        is_blank = not np.nansum(parts) and not self.series.trusts_zeros
        if is_blank and cases >= _CASES_BEFORE_ANY.get(name, _CASES_BEFORE_ANY_OTHER):
            self._note(
                "it is zero throughout, which was taken for a placeholder and left out", region
            )
            return False
        if self.series.kind != "total" or len(self.series.places) == 1:
            return True
        falls, changes = falls_in(part[part > 0] for part in parts)
        if falls >= 10 and falls > 0.3 * changes:
            self._note("it falls too often to be a running total, and was left out", region)
            return False
        return True

    def _completed(self, region: str, parts: list[Array]) -> list[Array]:
        shares = self.series.completeness.get(region)
        if shares is None or (shares == 1).all():
            return parts
        changes = np.nan_to_num(np.sum(parts, axis=0) * (1 / shares - 1))
        repair = "its latest reports were scaled by as much as earlier ones were revised"
        self._note(repair, region, changes=changes)
        return [part / shares for part in parts]

    def _without_outliers(self, region: str, values: Array) -> Array:
        """A running total shows its own mistakes, and an earlier day's count may be a backlog."""
        kind = self.series.kind
        if kind == "total" or self.series.period == MONTH:  # A whole outbreak fits in a month.
            return values
        is_lone = lone_outliers(values, kind == "count", self.series.period)
        last = self._last_report(region)
        if kind == "count" and self.series.period == 1:
            is_lone[:last] = False
        if is_lone[last]:
            self.cut_short.add(region)
        if is_lone.any():
            repair = "lone counts far from their neighbours were left out as mistakes"
            self._note(repair, region, reports=is_lone.sum())
        return np.where(is_lone, np.nan, values)

    def _true_occupancies(self, places: dict[str, list[Array]]) -> dict[str, list[Array]]:
        if self.series.is_stated or not places:
            return places
        name = self.series.name
        sums = {region: np.sum(parts, axis=0) for region, parts in places.items()}
        totals = [
            region
            for region, values in sums.items()
            if is_running_total(values, self.cases[region].values if region in self.cases else None)
        ]
        # One publisher's column has one meaning, even where a region's numbers do not show it.
        size = {region: np.nanmax(values, initial=0) for region, values in sums.items()}
        if sum(size[region] for region in totals) > sum(size.values()) / 3:
            totals = list(places)
        elif name == "quarantined":  # It lasts weeks, so a true count may well only rise.
            totals = []
        for region in totals:
            self._note(
                "it behaves as a running total of admissions, not as the people there on each day, "
                f"and was left out (kinds.{name}=occupancy keeps it)",
                region,
            )
        kept = [values for region, values in sums.items() if region not in totals]
        advice = f"check that it is the people there on each day, or set kinds.{name}=ignore"
        if kept and never_falls(kept):
            self._note(f"it never falls, like a running total; {advice}", *places)
        elif kept and is_jagged(kept, self.series.stated_noise):
            self._note(f"it jumps from day to day, like admissions; {advice}", *places)
        return {region: parts for region, parts in places.items() if region not in totals}

    def _without_incomplete_days(
        self, places: dict[str, list[Array]], stated: int | None
    ) -> dict[str, list[Array]]:
        period = self.series.period
        last = max(map(self._last_report, places))
        due = due_days(self.reports.first, last + 1, period, last)
        counts = {region: self._raw_counts(parts)[due] for region, parts in places.items()}
        current = [values for values in counts.values() if not np.isnan(values[-1])]
        everywhere = math.ceil((stated or 0) / period)
        if stated is None and current:
            everywhere = incomplete_periods(np.sum([*map(interpolated, current)], axis=0), period)
        kept = {}
        for region, parts in places.items():
            periods = everywhere
            # In a month, a region's season can end.
            if stated is None and not everywhere and len(places) > 1 and period != MONTH:
                periods = incomplete_periods(counts[region], period, strictly=True)
            first_dropped = due[-1 - periods] + 1 if periods < len(due) else 0
            is_dropped = np.arange(self.reports.days) >= first_dropped
            kept[region] = [np.where(is_dropped, np.nan, part) for part in parts]
            if periods and self._last_report(region) >= first_dropped:
                self.cut_short.add(region)
                repair = f"{last_days(int(last + 1 - first_dropped))} went unused as incomplete"
                if stated is None:
                    repair += ", being far below the trend (incomplete_days=0 keeps all days)"
                dropped = counts[region][-periods:]
                self._note(repair, region, changes=dropped, reports=periods)
        return kept

    def _raw_counts(self, parts: list[Array]) -> Array:
        values = np.sum(parts, axis=0)
        if self.series.kind == "count":
            # A report after days without any may hold those too, and shows no day's size.
            silent = np.convolve(~(values > 0), [0, 1, 1, 1])[: len(values)] == 3
            is_lump = silent & (values > 0) & (self.series.period == 1)
            return np.where(is_lump & (np.arange(len(values)) < len(values) - 1), np.nan, values)
        # A total that falls or stands still is another fault, which is repaired later.
        rises = rises_by_period(values, self.reports.first, self.series.period)
        return np.where(rises > 0, rises, np.nan)

    def _course(self, region: str, parts: list[Array]) -> Course:
        courses = [self._place(region, part) for part in parts]
        published = self.series.places[region]
        if self.series.kind == "count":
            published = [np.where(np.isnan(part), np.nan, np.nancumsum(part)) for part in published]
        return Course(
            np.sum([each.values for each in courses], axis=0),
            np.sum(published, axis=0),
            np.all([each.is_reported for each in courses], axis=0),
            np.any([each.is_estimated for each in courses], axis=0),
            np.all([each.is_trusted for each in courses], axis=0),
            max(each.first_period for each in courses),
        )

    def _place(self, region: str, raw: Array) -> Course:
        series = self.series
        kind, period = series.kind, series.period
        values, estimated, first_period = raw, np.zeros(len(raw), bool), period
        if kind == "count":
            values, estimated, first_period = totals_of_counts(
                raw, self.reports.first, period, series.trusts_zeros
            )
        elif not series.trusts_zeros:
            values = without_placeholder_zeros(raw, kind == "total")
        rises = rises_by_period(values, self.reports.first, period)
        if zeros := np.sum((raw == 0) & (np.isnan(values) | estimated)):
            self._note(
                "zeros among large values were taken for placeholders", region, reports=zeros
            )
        if estimated.any():
            repair = "missing counts were estimated from those around them, and added to the total"
            self._note(repair, region, changes=rises[estimated & ~np.isnan(values)])
        if first_period > period:
            self._note(f"its first report was taken to cover {first_period} days", region)
        if kind == "total":
            was_known = ~np.isnan(values)
            values = without_retracted_totals(values, series.trusts_zeros)
            last = np.flatnonzero(~np.isnan(values)).max(initial=0)
            if retracted := np.sum((np.isnan(values) & was_known)[:last]):
                repair = "totals that were repeated or taken back were interpolated"
                self._note(repair, region, reports=retracted)
        absent = np.sum(np.round(np.diff(np.flatnonzero(~np.isnan(raw))) / period) - 1)
        if absent > 0 and not estimated.any():
            self._note("days without a report were interpolated", region, reports=absent)
        reported = ~np.isnan(values)
        trusted = reported & ~estimated
        if kind == "occupancy":
            return Course(interpolated(values), raw, reported, estimated, trusted, period)
        if kind == "count":  # A report after a gap may hold that too.
            trusted &= ~np.isnan(rises) | ((reported.cumsum() == 1) & (first_period <= period))
        values, excess = without_backlogs(values, series.trusts_zeros)
        if excess.any():
            repair = "corrections or backlogs were spread over earlier days"
            by_report = pd.Series(excess).rolling(period, min_periods=1).sum().to_numpy()
            self._note(repair, region, changes=by_report * reported)
            trusted &= by_report == 0
        return Course(values, raw, reported, estimated, trusted, first_period)

    def _last_report(self, region: str) -> int:
        is_known = ~np.isnan(np.sum(self.series.places[region], axis=0))
        return int(np.flatnonzero(is_known).max(initial=0))

    def _note(self, words: str, *regions: str, changes: Any = (), reports: Any = 0) -> None:
        """`changes` are the people whom a repair adds to or takes from each report."""
        repair = self.repairs.setdefault(words, _Repair())
        repair.regions.update(dict.fromkeys(regions))
        repair.reports += int(reports or np.count_nonzero(changes))
        repair.people += np.nansum(np.abs(changes))

    def _in_words(self) -> list[str]:
        def where(regions: Collection[str]) -> str:
            if len(regions) == len(self.series.places) > 1:
                return "in every region, "
            names = (self.reports.names.get(region, region) for region in regions)
            return "" if TOTAL in regions else f"in {listing(names, 5)}, "

        return [where(r.regions) + words + r.size_in_words() for words, r in self.repairs.items()]
