"""The data behind the interactive charts and maps of a report.

For a run, the reader picks a *view*: one member, or all together. A curve is (days, columns), with
a column for each recorded region and the last for the whole network; or with that last one alone.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.engine.layout import Hospitals
from epinet.model.definition import infectious_people
from epinet.network.graph import Network
from epinet.network.region_arrays import RegionArrays
from epinet.reporting.charts.chart import BLUE, INK, ORANGE, PURPLE, RED, Chart
from epinet.reporting.charts.maps import busiest_links, geometry, has_coordinates
from epinet.reporting.charts.run_charts import (
    NOT_PEOPLE_TITLES,
    band,
    band_in_words,
    curve_groups,
    curve_look,
    find_triggers,
    residents,
)
from epinet.reporting.charts.study_charts import (
    area_names,
    highest_first,
    levels_by_day,
    rounds_apart,
    study_charts,
)
from epinet.results.findings import BacktestResult, CalibrationResult, DataResult, Findings
from epinet.results.metric_labels import chief_counts
from epinet.results.result import Result
from epinet.scenario.record import MOST_SERIES_SHOWN, TRAVEL_FACTOR
from epinet.wording import about, count, long_date

# Past this many region-days the report keeps every so many days, to stay quick to open.
_MOST_CELLS = 170_000
_MOST_AREAS = 400
_DAILY = {
    "Infections and cases each day": {
        "new_infections": (PURPLE, "Infections"),
        "new_cases": (BLUE, "Reported cases"),
    },
    "Deaths each day": {"new_deaths": ("#5c1a02", "Deaths")},
}
_CHANCES: dict[str, Any] = {"percent": True, "steps": [0.05, 0.25, 0.5, 0.9]}
_OUTLOOK_SCALES = {
    "reproduction_q50": {"title": "Reproduction number", "steps": [0.8, 1, 1.1, 1.3]},
    "chance_of_growth": {"title": "Chance that infections are growing", **_CHANCES},
    "chance_over_capacity": {"title": "Chance of passing the ICU beds", **_CHANCES},
}


class _View(NamedTuple):
    label: str
    curves: Mapping[str, Array]
    is_member: bool


def study_data(findings: Findings) -> dict[str, Any] | None:
    """The charts of a study by area, for `study.js`. None if it has no such charts."""
    if not isinstance(findings, DataResult):
        return None
    by_area = defaultdict(list)
    for chart in study_charts(findings):
        by_area[chart.area].append(chart)
    names = area_names(findings)
    order = [chart.area for chart in highest_first(charts[0] for charts in by_area.values())]
    areas = [
        {"name": names.get(area, area), "charts": [*map(_as_data, by_area[area])]}
        for area in order[:_MOST_AREAS]
    ]
    data: dict[str, Any] = {"areas": areas, "left_out": len(order[_MOST_AREAS:])}
    if isinstance(findings, BacktestResult):
        origins = sorted(set(findings.forecast["origin"]))
        data |= {"rounds": [*map(long_date, origins)], "every": rounds_apart(findings)}
    if isinstance(findings, CalibrationResult) and findings.network:
        data["outlook"] = _outlook_maps(findings.outlook, findings.network, order[:_MOST_AREAS])
    if isinstance(findings, CalibrationResult) and findings.measures is not None:
        taken = (name for name, own in findings.measures.iloc[:, 2:].items() if own.any())
        data["measures"] = [_calendar(findings, name) for name in taken]
    return data


def _calendar(result: CalibrationResult, measure: str) -> dict[str, Any]:
    levels = levels_by_day(result, measure)
    days = levels.index.to_numpy("datetime64[D]").astype(int).tolist()
    return {"measure": measure, "names": list(levels), "days": days, "levels": levels.to_numpy()}


def _outlook_maps(outlook: pd.DataFrame, network: Network, areas: list[str]) -> dict[str, Any]:
    """`areas` are those that have charts, which a click on the map chooses."""
    by_region = outlook.drop_duplicates("region").set_index("region").reindex(network.ids)
    position = {area: n for n, area in enumerate(areas)}
    return {
        "map": geometry(network),
        "is_schematic": not (network.outlines or has_coordinates(network)),
        "shapes": list(range(len(network))),
        "names": [region.name for region in network],
        "areas": [position.get(region) for region in network.ids],
        "scales": [
            # As they are shown. Rounded to more digits first, some would end in the wrong one.
            {**scale, "values": by_region[column].map("{:.3g}".format).to_numpy(float)}
            for column, scale in _OUTLOOK_SCALES.items()
            if by_region[column].notna().any()
        ],
    }


def _as_data(chart: Chart) -> dict[str, Any]:
    return attrs.asdict(chart, filter=lambda _, value: value is not None)


def explorer_data(result: Result, scenario: str) -> dict[str, Any]:
    return _Explorer(result, scenario).data()


def _views(result: Result) -> list[_View]:
    """The members that kept their paths, a typical one first; and last, all members together."""
    spread = result.spread
    members = len(result.members)
    together = dict(result.curves.mean)
    views: list[_View] = []
    if spread:
        medians = np.moveaxis(spread.quantiles[len(spread.quantiles) // 2], -1, 0)
        together = dict(zip(spread.variables, medians, strict=True)) | together
    if spread and members > 1 and len(spread.regions) == len(result.curves.regions):
        cases = result.members[chief_counts(result.members)[0]]
        for member, paths in zip(spread.members, spread.paths, strict=True):
            size = (
                "typical" if not views else "mild" if cases[member] < cases.median() else "severe"
            )
            label = f"Member {member}: {size}, {about(cases[member])} infections"
            curves = dict(zip(spread.variables, np.moveaxis(paths, -1, 0), strict=True))
            views.append(_View(label, curves, True))
    label = f"The mean of all {count(members, 'member')}" if members > 1 else "The run"
    return [*views, _View(label, together, members == 1)]


class _Explorer:
    def __init__(self, result: Result, scenario: str) -> None:
        self.result = result
        self.scenario = scenario
        self.network = result.network
        self.arrays = RegionArrays.of(result.network, result.model)
        self.views = _views(result)
        self.known = self.views[-1].curves
        self.columns = [self.network.positions[region] for region in result.curves.regions[:-1]]
        days = len(result.curves.days)
        stride = math.ceil(days * len(result.curves.regions) / _MOST_CELLS)
        self.kept = np.unique([*range(0, days, stride), days - 1])

    def data(self) -> dict[str, Any]:
        result = self.result
        days = result.curves.days[self.kept]
        has_factors = self.known.get(TRAVEL_FACTOR, np.empty((0, 0))).shape[1] > len(self.network)
        recorded = [name for name in result.model.measure_names if name in self.known]
        taken = [name for name in recorded if self.known[name].any()] or recorded[:1]
        return {
            "start": result.start.isoformat(),
            "days": days.tolist(),
            "shapes": self.columns,
            "names": [self.network.regions[n].name for n in self.columns],
            "views": [{"label": v.label, "is_member": v.is_member} for v in self.views],
            "charts": [chart for chart in self._charts() if chart["lines"]],
            "levels": {name: self._in_each_view(name) for name in taken},
            "severity": self._severity() if self.columns else None,
            "map": geometry(self.network),
            "links": busiest_links(self.network, result.start, days),
            "travel": self._in_each_view(TRAVEL_FACTOR) if has_factors else None,
        }

    def _in_each_view(self, variable: str, columns: slice = slice(None)) -> list[Array | None]:
        found = (view.curves.get(variable) for view in self.views)
        return [None if curve is None else curve[self.kept, columns] for curve in found]

    def _charts(self) -> Iterator[dict[str, Any]]:
        result = self.result
        ill, icu, others, *not_people = (
            {name: curve_look(result, name) for name in group} for group in curve_groups(result)
        )
        yield from self._trigger_charts()
        for title, looks in _DAILY.items():
            if "new_cases" in looks and "new_cases" not in result.members:  # An older result.
                looks = looks | {"new_cases": (BLUE, "Detected in the model")}
            yield self._chart(title, {name: looks[name] for name in looks if name in self.known})
        beds = [*self.arrays.icu_beds[self.columns].tolist(), float(self.arrays.icu_beds.sum())]
        marks = [{"label": "Beds", "colour": INK, "values": [n or None for n in beds]}]
        yield self._chart("People in intensive care", icu) | {"marks": marks}
        yield self._chart("People who are ill", ill)
        yield self._chart("Other compartments", others, slice(-1, None))
        yield from map(self._chart, NOT_PEOPLE_TITLES, not_people)
        recorded = [name for name in result.curves.mean if "." in name]
        for name in recorded[:MOST_SERIES_SHOWN]:
            mean = result.curves.mean[name]
            views = [view.curves.get(name, mean)[self.kept] for view in self.views]
            line = {"label": name, "colour": ORANGE, "views": views}
            is_own = name in self.views[0].curves
            caption = "" if is_own else "The mean over members, whichever is shown."
            yield {"title": f"Recorded: {name}", "lines": [line], "caption": caption}

    def _chart(
        self, title: str, looks: Mapping[str, tuple[str, str]], columns: slice = slice(None)
    ) -> dict[str, Any]:
        result = self.result
        lines = []
        for name, (colour, label) in looks.items():
            line: dict[str, Any] = {"label": label, "colour": colour}
            line["views"] = self._in_each_view(name, columns)
            if len(result.members) > 1:
                line["band"] = list(band(result, name, columns, self.kept))
            lines.append(line)
        has_means = all(name in result.curves.mean for name in looks)
        return {
            "title": title,
            "lines": lines,
            "average": "mean" if has_means else "median",
            "bands": [band_in_words(result, of_regions) for of_regions in (True, False)],
        }

    def _trigger_charts(self) -> Iterator[dict[str, Any]]:
        for trigger in find_triggers(self.result, self.scenario, self.arrays):
            # Daily counts have no mean, and the sum of their medians is nobody's reading.
            curves = [v.curves if v.is_member else self.result.curves.mean for v in self.views]
            readings = [trigger.reading(each) for each in curves]
            views = [None if each is None else each[self.kept] for each in readings]
            marks = [
                {"label": label, "colour": colour, "values": trigger.thresholds(setting)}
                for label, colour, setting in (
                    ("Locks", RED, "close_at"),
                    ("Opens", BLUE, "open_at"),
                )
            ]
            line = {"label": "Reading", "colour": INK, "views": views}
            yield {
                "title": trigger.title,
                "lines": [line] if views[0] is not None else [],
                "marks": marks,
                "percent": trigger.reads_load,
                "caption": trigger.caption,
                "is_regional": not trigger.is_national,
            }

    def _severity(self) -> dict[str, Any] | None:
        """What the first map shows: ICU load, or without hospitals the infectious per 100,000."""
        curves = [view.curves for view in self.views]
        if "icu_patients" in self.known and self.arrays.has_beds:
            views = [self._load(each["icu_patients"][self.kept]) for each in curves]
            return {
                "title": "ICU load",
                "percent": True,
                "steps": [0.1, 0.2, 0.5, 1],
                "views": views,
            }
        names = [name for name in infectious_people(self.result.model) if name in self.known]
        if not names:
            return None
        views = []
        for each in curves:
            people = np.maximum(residents(each, self.arrays.population[self.columns]), 1)
            views.append((100_000 * sum(each[name][:, :-1] for name in names) / people)[self.kept])
        return {"title": "Infectious per 100,000", "steps": [1, 10, 100, 1000], "views": views}

    def _load(self, patients: Array) -> Array:
        if len(self.columns) == len(self.network):
            return Hospitals.of(self.arrays, self.network.pool_beds).load(patients[:, :-1].T).T
        beds = self.arrays.icu_beds[self.columns]
        national = patients[:, -1:] / self.arrays.icu_beds.sum()
        return np.where(beds > 0, patients[:, :-1] / np.where(beds > 0, beds, 1), national)
