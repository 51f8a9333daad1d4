"""A region or the nation, with the cleaned series that SIQHRD is fitted to."""

import datetime as dt
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.errors import InputError
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.repairs import interpolated

CUMULATIVE = ("cases", "deaths", "recovered")
SERIES = (*CUMULATIVE, "hospitalised", "icu", "quarantined")
FEWEST_DAYS = 10
_AMPLE_DAYS = 21


@attrs.frozen(eq=False)
class Area:
    """A region or the nation. Series run over all the days, and are NaN where nothing is known.

    `published` has the totals as they stood on each day, before any repair.
    """

    id: str
    population: float
    series: Mapping[str, Array]
    published: Mapping[str, Array] = attrs.field(factory=dict)

    def get(self, name: str) -> Array:
        return self.series.get(name, np.full(len(self.series["cases"]), np.nan))

    @property
    def daily(self) -> Array:
        """The cases detected during each step: entry t is the rise from day t to day t + 1."""
        return np.diff(self.series["cases"])

    def smoothed(self) -> "Area":
        return attrs.evolve(
            self, series={name: moving_average(v) for name, v in self.series.items()}
        )

    def start(self, threshold: float) -> int | None:
        """The first day with enough deaths and recoveries, of those that are published by then.

        Where that comes late or never, ten times as many cases will do, once they are ample: an
        outbreak that is both young and small is better guided by the nation's.
        """
        cases, deaths, recovered = (
            interpolated(self.published.get(name, self.get(name))) for name in CUMULATIVE
        )
        is_known = ~np.isnan(self.get("cases"))
        by_deaths = (deaths >= threshold) & is_known
        by_cases = (cases >= 10 * threshold) & is_known
        enough = by_deaths & ~(recovered < threshold)
        is_ample = (
            by_cases.sum() > _AMPLE_DAYS
            or (not by_deaths.any() and (cases >= 100 * threshold).any())
            or np.isnan(deaths).all()
            or self.id == TOTAL
        )
        if is_ample and enough.sum() <= max(FEWEST_DAYS, by_cases.sum() / 4):
            enough = enough | by_cases
        return int(enough.argmax()) if enough.any() else None

    def last_published(self, name: str) -> float:
        """The latest running total, or the repaired one if that is higher."""
        latest = [
            values[~np.isnan(values)][-1:]
            for values in (self.published.get(name, self.get(name)), self.get(name))
        ]
        return float(np.concatenate(latest).max(initial=0))

    @property
    def silent_days(self) -> int:
        """For how many of the last days its cases are unknown."""
        known = np.flatnonzero(~np.isnan(self.series["cases"]))
        return len(self.series["cases"]) - 1 - int(known.max(initial=-1))


def moving_average(values: Array) -> Array:
    """Over three days. A day that lacks a neighbour, as the last one does, stays as it is."""
    mean = np.convolve(np.pad(values, 1, constant_values=np.nan), np.ones(3) / 3, "valid")
    return np.where(np.isnan(mean), values, mean)


def split_into_areas(data: Surveillance, network: Network) -> tuple[list[Area], Area, dt.date]:
    """Each region's series and the nation's, over the days that have cases; and the first day."""
    if "cases" not in data.series or not data.series["cases"].regions:
        raise InputError(
            "the data hold no cases, which epinet fit needs: name their column with "
            "columns.cases, or columns.new_cases for daily counts. Deaths or hospital counts "
            "alone are enough for epinet calibrate"
        )
    reported = [course.published for course in data.series["cases"].regions.values()]
    known = np.flatnonzero(~np.isnan(reported).all(axis=0))
    days = slice(known[0], known[-1] + 1)

    def area(region: str, key: str, population: float) -> Area:
        courses = {
            name: data.series[name].regions[key]
            for name in SERIES
            if name in data.series and key in data.series[name].regions
        }
        values = {name: course.values[days] for name, course in courses.items()}
        series = {name: each for name, each in values.items() if not np.isnan(each).all()}
        published = {name: courses[name].published[days] for name in CUMULATIVE if name in series}
        return Area(
            region,
            population,
            {"cases": np.full(days.stop - days.start, np.nan), **series},
            published,
        )

    is_national = list(data.series["cases"].regions) == [TOTAL]
    regions = [
        area(r.id, TOTAL if is_national and len(network) == 1 else r.id, r.population)
        for r in network
    ]
    sound = [a for a in regions if 0 <= np.fmax.reduce(a.series["cases"]) <= a.population]
    if sound:
        nation = nation_from(sound)
    elif is_national:
        nation = area(TOTAL, TOTAL, sum(region.population for region in network))
    else:
        raise InputError(
            "every region has more cases than people; are the columns and populations right?"
        )
    return regions, nation, data.reports.date(days.start)


def nation_from(areas: Sequence[Area]) -> Area:
    """The regions' sum. A series that only some report is scaled by their share of cases."""
    cases = completed(np.array([area.series["cases"] for area in areas]))
    series = {"cases": cases.sum(axis=0)}
    weights = np.fmax.accumulate(np.nan_to_num(cases), axis=1) + 1
    for key in sorted({key for area in areas for key in area.series} - {"cases"}):
        values = np.array([area.get(key) for area in areas])
        if key == "deaths":
            reporting = ~np.isnan(values).all(axis=1)
            values[reporting] = completed(values[reporting])
        covered = (weights * ~np.isnan(values)).sum(axis=0) / weights.sum(axis=0)
        series[key] = np.nansum(values, axis=0) / np.where(covered >= 0.8, covered, np.nan)
    known = {key: values for key, values in series.items() if not np.isnan(values).all()}
    return Area(TOTAL, sum(area.population for area in areas), known)


def completed(totals: Array) -> Array:
    """Regions' running totals, (regions, days), filled out in step with those that report longest.

    They stay unknown from the day on which under half of all cases are in regions that report.
    """
    is_known = ~np.isnan(totals)
    sizes = np.nanmax(totals, axis=1) + 1
    reporting = sizes @ is_known
    last = np.flatnonzero(reporting >= reporting.max() / 2)[-1]
    guide = np.nan_to_num(totals[is_known[:, last]]).sum(axis=0)
    early = np.nan_to_num(totals[is_known[:, is_known.any(axis=0).argmax()]])
    early = np.fmax.accumulate(early, axis=1).sum(axis=0)
    filled = np.array([extrapolated(row, guide) for row in totals])
    for row, first in zip(filled, is_known.argmax(axis=1), strict=True):
        row[:first] = row[first] * early[:first] / max(early[first], 1)
    filled[:, last + 1 :] = np.nan
    return filled


def extrapolated(totals: Array, guide: Array) -> Array:
    """A total that stops, going on to rise by the share of `guide`'s rise that it had lately."""
    known = np.flatnonzero(~np.isnan(totals))
    last = known[-1]
    earlier = max(last - 14, known[0])
    share = (totals[last] - totals[earlier]) / max(guide[last] - guide[earlier], 1)
    filled = totals.copy()
    filled[last + 1 :] = totals[last] + share * np.maximum(guide[last + 1 :] - guide[last], 0)
    return filled
