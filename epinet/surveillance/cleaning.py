"""Published reports made into daily series: the one cleaning step of `fit` and `calibrate`."""

import math
from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet.config.arrays import Array
from epinet.config.wording import last_days, listing, long_date
from epinet.network.region import TOTAL
from epinet.surveillance.kinds import falls_in, is_jagged, is_running_total, never_falls
from epinet.surveillance.repairs import (
    incomplete_periods,
    interpolated,
    totals_of_counts,
    without_backlogs,
    without_placeholder_zeros,
    without_retracted_totals,
)
from epinet.surveillance.reports import Reports, SeriesReports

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

    @property
    def last_day(self) -> int:
        return int(np.flatnonzero(~np.isnan(self.values))[-1])


@attrs.frozen(eq=False)
class CleanSeries:
    reports: SeriesReports
    regions: dict[str, Course]
    # What was done to it, each in a few words.
    repairs: list[str]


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
        # For each repair, the regions that needed it.
        self.repairs: dict[str, dict[str, None]] = {}
        self.cut_short: set[str] = set()

    def cleaned(self, incomplete_days: int | None) -> CleanSeries:
        series = self.series
        places = {r: parts for r, parts in series.places.items() if self._is_usable(r, parts)}
        places = {region: self._completed(region, parts) for region, parts in places.items()}
        if series.kind == "occupancy":
            places = self._true_occupancies(places)
        elif places:
            places = self._without_incomplete_days(places, incomplete_days)
        regions = {region: self._course(region, parts) for region, parts in places.items()}
        regions = {r: course for r, course in regions.items() if not np.isnan(course.values).all()}
        for region, course in regions.items():
            if course.last_day < self._last_report(region) and region not in self.cut_short:
                self._note("its last values are repeats or placeholders, and were left out", region)
            if self._last_report(region) < self.reports.days - max(series.period, 3):
                self._note(
                    f"it stops on {long_date(self.reports.date(self._last_report(region)))}", region
                )
        return CleanSeries(series, regions, self._in_words())

    def _is_usable(self, region: str, parts: list[Array]) -> bool:
        name = self.series.name
        cases = np.nanmax(self.cases[region].values) if region in self.cases else 0
        if not np.nansum(parts) and cases >= _CASES_BEFORE_ANY.get(name, _CASES_BEFORE_ANY_OTHER):
            self._note(
                "it is zero throughout, which was taken for a placeholder and left out", region
            )
            return False
        falls, changes = falls_in(part[part > 0] for part in parts)
        if (
            self.series.kind == "total"
            and falls >= 10
            and falls > 0.3 * changes
            and len(self.series.places) > 1
        ):
            self._note("it falls too often to be a running total, and was left out", region)
            return False
        return True

    def _completed(self, region: str, parts: list[Array]) -> list[Array]:
        shares = self.series.completeness.get(region)
        if shares is None or (shares == 1).all():
            return parts
        self._note("its latest reports were scaled by as much as earlier ones were revised", region)
        return [part / shares for part in parts]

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
        counts = {
            region: self._raw_counts(parts)[last % period : last + 1 : period]
            for region, parts in places.items()
        }
        current = [values for values in counts.values() if not np.isnan(values[-1])]
        everywhere = math.ceil((stated or 0) / period)
        if stated is None and current:
            everywhere = incomplete_periods(np.sum([*map(interpolated, current)], axis=0), period)
        kept = {}
        for region, parts in places.items():
            periods = everywhere
            if stated is None and not everywhere and len(places) > 1:
                periods = incomplete_periods(counts[region], period, strictly=True)
            first_dropped = max(last + 1 - periods * period, 0)
            is_dropped = np.arange(self.reports.days) >= first_dropped
            kept[region] = [np.where(is_dropped, np.nan, part) for part in parts]
            if periods and self._last_report(region) >= first_dropped:
                self.cut_short.add(region)
                repair = f"{last_days(periods * period)} went unused as incomplete"
                if stated is None:
                    repair += ", being far below the trend (incomplete_days=0 keeps all days)"
                self._note(repair, region)
        return kept

    def _raw_counts(self, parts: list[Array]) -> Array:
        values = np.sum(parts, axis=0)
        if self.series.kind == "count":
            return values
        # A total that falls or stands still is another fault, which is repaired later.
        rises = values - pd.Series(values).shift(self.series.period).to_numpy()
        return np.where(rises > 0, rises, np.nan)

    def _course(self, region: str, parts: list[Array]) -> Course:
        values, reported, estimated = zip(*(self._place(region, p) for p in parts), strict=True)
        published = self.series.places[region]
        if self.series.kind == "count":
            published = [np.where(np.isnan(part), np.nan, np.nancumsum(part)) for part in published]
        return Course(
            np.sum(values, axis=0),
            np.sum(published, axis=0),
            np.all(reported, axis=0),
            np.any(estimated, axis=0),
        )

    def _place(self, region: str, raw: Array) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
        """As `values`, `is_reported` and `is_estimated` of a `Course`."""
        kind = self.series.kind
        estimated = np.zeros(len(raw), bool)
        if kind == "count":
            values, estimated = totals_of_counts(raw, self.series.period)
        else:
            values = without_placeholder_zeros(raw, kind == "total")
        if ((raw == 0) & (np.isnan(values) | estimated)).any():
            self._note("zeros among large values were taken for placeholders", region)
        if estimated.any():
            self._note(
                "missing counts were estimated from those around them, and added to the total",
                region,
            )
        if kind == "total":
            before = values
            values = without_retracted_totals(values)
            if (np.isnan(values) & ~np.isnan(before))[
                : np.flatnonzero(~np.isnan(values)).max(initial=0)
            ].any():
                self._note("totals that were repeated or taken back were interpolated", region)
        known = np.flatnonzero(~np.isnan(raw))
        if (np.diff(known) > self.series.period).any() and not estimated.any():
            self._note("days without a report were interpolated", region)
        reported = ~np.isnan(values)
        if kind == "occupancy":
            return interpolated(values), reported, estimated
        values, backlogs = without_backlogs(values)
        if backlogs:
            self._note("corrections or backlogs were spread over earlier days", region)
        return values, reported, estimated

    def _last_report(self, region: str) -> int:
        is_known = ~np.isnan(np.sum(self.series.places[region], axis=0))
        return int(np.flatnonzero(is_known).max(initial=0))

    def _note(self, repair: str, *regions: str) -> None:
        self.repairs.setdefault(repair, {}).update(dict.fromkeys(regions))

    def _in_words(self) -> list[str]:
        def where(regions: Collection[str]) -> str:
            if len(regions) == len(self.series.places) > 1:
                return "in every region, "
            names = (self.reports.names.get(region, region) for region in regions)
            return "" if TOTAL in regions else f"in {listing(names, 5)}, "

        return [where(regions) + repair for repair, regions in self.repairs.items()]
