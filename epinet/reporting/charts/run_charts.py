"""What the charts of runs show: curves, their bands, thresholds, and harm against cost."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import yaml

from epinet.arrays import Array, Indices
from epinet.engine.layout import Hospitals
from epinet.network.region_arrays import RegionArrays
from epinet.reporting.charts.chart import COLOURS, RED, line_style
from epinet.results.comparison import Comparison
from epinet.results.curves import Spread
from epinet.results.metric_labels import trade_off
from epinet.results.result import Result, shared_currency
from epinet.wording import count


def band(
    result: Result,
    variable: str,
    columns: slice | list[int] = slice(None),
    rows: slice | Indices = slice(None),
) -> Array:
    """Its lower and upper edges, (2, days, regions), for some columns and rows of `result.curves`.

    It is the middle 90% of the members. Older folders and the regions of a very large run have no
    quantiles, and get the mean ± 2 sd, cut off at nobody and at everybody.
    """
    curves = result.curves
    regions = np.arange(len(curves.regions))[columns]
    spread = result.spread
    if spread and (len(spread.regions) == len(curves.regions) or variable not in curves.mean):
        return _outer_quantiles(spread, variable)[:, rows][..., columns]
    people = [result.network[region].population for region in curves.regions[:-1]]
    people.append(sum(region.population for region in result.network))
    mean, sd = (values[variable][rows][:, regions] for values in (curves.mean, curves.sd))
    is_bounded = "population" not in curves.mean and variable not in result.model.not_people
    most = np.array(people)[regions] if is_bounded else np.inf
    edges = np.clip(
        [mean - 2 * sd, mean + 2 * sd], 0, 1 if variable in result.model.measures else most
    )
    if spread and regions[-1] == len(people) - 1:
        edges[..., -1] = _outer_quantiles(spread, variable)[:, rows, -1]
    return edges


def _outer_quantiles(spread: Spread, variable: str) -> Array:
    return spread.quantiles[[0, -1], ..., spread.variables.index(variable)]


def band_in_words(result: Result, of_regions: bool) -> str:
    """What a band shows. Nothing for a single run, which has none."""
    members = len(result.members)
    spread = result.spread
    if members == 1:
        return ""
    if spread is None or (of_regions and len(spread.regions) < len(result.curves.regions)):
        return "the mean ± 2 sd"
    return f"the middle 90% of {count(spread.sampled, 'member')}"


class CurveGroups(NamedTuple):
    """The recorded variables, in groups that are of one size and so can share an axis."""

    ill: list[str]
    icu: list[str]
    others: list[str]
    infected_not_people: list[str]
    other_not_people: list[str]
    measures: list[str]


NOT_PEOPLE_TITLES = (
    "Infected vectors, or pathogens",
    "Others that are not people",
    "Levels of measures",
)


def curve_groups(result: Result) -> CurveGroups:
    model = result.model
    recorded = result.curves.mean
    aside = {*model.with_role("hospital"), model.remainder}
    ill = {*model.infected, *model.with_role("detected")} - {*model.with_role("dead")}
    names = [name for name in (*model.people, "population") if name in recorded]
    not_people = [name for name in model.not_people if name in recorded]
    return CurveGroups(
        [name for name in names if name in ill - (aside - set(model.infected))],
        ["icu_patients"] if "icu_patients" in recorded else [],
        [name for name in names if name not in ill | aside],
        [name for name in not_people if name in model.carriers],
        [name for name in not_people if name not in model.carriers],
        [name for name in model.measures if name in recorded],
    )


def residents(curves: Mapping[str, Array], on_day_0: Array) -> Array:
    """The regions' people on each recorded day, or on day 0 if their number was not recorded."""
    return curves["population"][:, :-1] if "population" in curves else on_day_0[None]


def curve_look(result: Result, variable: str) -> tuple[str, str]:
    """A variable's colour and label."""
    if variable == "icu_patients":
        return RED, "ICU patients"
    model = result.model
    if variable == "population":
        return "#777777", "Population"
    if variable in model.measures:
        return COLOURS[list(model.measures).index(variable) % len(COLOURS)], variable
    names = [name for group in curve_groups(result) for name in group if name in model.compartments]
    palette = [colour for colour in COLOURS if colour not in (RED, "#000000")]
    colour = palette[names.index(variable) % len(palette)]
    label = model.compartments[variable].description or variable
    return "#000000" if variable in model.with_role("dead") else colour, label


_WEEK = 7


@attrs.frozen(eq=False)
class Trigger:
    """One such controller, with its `settings` as the saved scenario has them."""

    name: str
    settings: Mapping[str, Any]
    result: Result
    region_arrays: RegionArrays
    is_read_as_reported: bool

    @property
    def reads_load(self) -> bool:
        return self.settings["trigger"] == "icu_load"

    @property
    def is_national(self) -> bool:
        return self.settings["type"] == "national"

    @property
    def title(self) -> str:
        what = "ICU load" if self.reads_load else "Cases per 100,000 in 7 days"
        group = self.settings.get("group")
        where = " nationally" if self.is_national else f" by {group}" if group else ""
        return f"{what}{where}, and the thresholds of “{self.name}”"

    @property
    def caption(self) -> str:
        caption = "It locks at the upper line and opens below the lower, after its delay."
        if self.is_read_as_reported:
            caption += " The controller read reports, whose noise and any delay this may not show."
        return caption

    def thresholds(self, setting: str) -> list[float]:
        """For each region, and for the whole network if it has one. NaN where it does not act."""
        values = self.region_arrays.per_region(self.settings[setting], np.nan)
        ids = self.region_arrays.ids
        acting = {*(self.settings.get("regions") or ids)} - {*(self.settings.get("except") or ())}
        values[[region not in acting for region in ids]] = np.nan
        is_shared = self.is_national and (values == values[0]).all()
        return [*values.tolist(), float(values[0]) if is_shared else np.nan]

    def reading(self, curves: Mapping[str, Array]) -> Array | None:
        """As `Relay.reading`, (days, regions and then the whole network), if it can be known."""
        arrays = self.region_arrays
        if self.reads_load and "icu_patients" in curves:
            counts, sizes = curves["icu_patients"][:, :-1], arrays.icu_beds[None]
            own = Hospitals.of(arrays, self.result.network.pool_beds).load(counts.T).T
        elif not self.reads_load and self._has_every_day(curves.get("new_cases")):
            so_far = np.nancumsum(curves["new_cases"][:, :-1], axis=0, dtype=float)
            counts = np.full(so_far.shape, np.nan)
            counts[_WEEK:] = so_far[_WEEK:] - so_far[:-_WEEK]
            sizes = np.maximum(residents(curves, arrays.population), 1) / 100_000
            own = counts / sizes
        else:
            return None
        whole = counts.sum(axis=1, keepdims=True) / np.maximum(sizes.sum(axis=1)[:, None], 1e-300)
        if self.is_national:
            own = np.broadcast_to(whole, own.shape)
        elif group := self.settings.get("group"):
            group_of, summing = arrays.grouping(group)
            pooled, size = ((summing @ each.T).T[:, group_of] for each in (counts, sizes))
            own = np.where(size > 0, pooled / np.maximum(size, 1e-300), own)
        return np.hstack([own, whole])

    def _has_every_day(self, counts: Array | None) -> bool:
        shape = (self.result.days + 1, len(self.result.network) + 1)
        return counts is not None and counts.shape == shape


def find_triggers(result: Result, scenario: str, arrays: RegionArrays) -> Iterator[Trigger]:
    """From the scenario's file: a loaded result has no controllers, since loading runs no code."""
    if len(result.curves.regions) <= len(result.network):
        return
    data = yaml.safe_load(scenario)
    for name, settings in (data.get("controllers") or {}).items():
        series = {"icu_load": "icu_patients", "incidence": "cases"}.get(settings.get("trigger"))
        if settings.get("type") in ("regional", "national") and series:
            is_reported = series in (data.get("surveillance") or {})
            yield Trigger(name, settings, result, arrays, is_reported)


class Point(NamedTuple):
    """A scenario's cost `x` and harm `y`: each the mean, and then the ends of the middle 90%."""

    name: str
    colour: str
    x: list[float]
    y: list[float]


class TradeOff(NamedTuple):
    """`harm` and `cost` are metrics, and `front` has a cost and a harm for each of its points."""

    harm: str
    cost: str
    currency: str
    points: list[Point]
    front: list[list[float]]

    @classmethod
    def of(cls, comparison: Comparison) -> "TradeOff":
        front = comparison.front
        harm, cost = trade_off([m for m in comparison.metrics if front is None or m in front])
        points = []
        for n, (name, result) in enumerate(comparison.results.items()):
            x, y = result.summary.loc[[cost, harm], ["mean", "q05", "q95"]].to_numpy().tolist()
            points.append(Point(name, line_style(n)["color"], x, y))
        line = [] if front is None else front.sort_values(cost)[[cost, harm]].to_numpy().tolist()
        return cls(harm, cost, shared_currency(comparison.results.values()), points, line)
