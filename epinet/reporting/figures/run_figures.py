"""The figures of one run: the nation, the regions, the network, the strata and reproduction."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epinet.arrays import Array
from epinet.model.definition import infectious_people
from epinet.model.strata import Strata, over_all_settings
from epinet.network.region import TOTAL
from epinet.reporting.charts.chart import BLUE, INK, RED
from epinet.reporting.charts.run_charts import (
    NOT_PEOPLE_TITLES,
    band,
    band_in_words,
    curve_groups,
    curve_look,
)
from epinet.reporting.figures.canvas import Panels, legend_below, new_figure, new_grid, plain, tidy
from epinet.reporting.figures.networks import plot_network
from epinet.results.curves import StratumResults
from epinet.results.metric_labels import chief_counts
from epinet.results.result import Result

_LOCKED = "#dcdcdc"
_SHADES = LinearSegmentedColormap.from_list("lockdown", ["white", _LOCKED])
PANELS_A_PAGE = 20
MOST_PANELS = 60


def run_figures(result: Result) -> dict[str, Figure]:
    figures = {"national": plot_national(result), "network": plot_network(result.network)}
    if result.by_stratum:
        figures["strata"] = plot_strata(result, result.by_stratum)
        figures["contacts"] = plot_contacts(result.by_stratum.strata)
    if result.reproduction is not None:
        figures["reproduction"] = plot_reproduction(result.name, result.reproduction)
    return figures


def region_pages(result: Result, regions: Sequence[str] | None) -> dict[str, Figure]:
    chosen = _panels(result) if regions is None else [result.network[r].id for r in regions]
    figures = {}
    for page, first in enumerate(range(0, len(chosen), PANELS_A_PAGE), start=1):
        name = "regions" if page == 1 else f"regions-{page}"
        figures[name] = plot_regions(result, chosen[first : first + PANELS_A_PAGE])
    return figures


def _panels(result: Result) -> list[str]:
    """Every recorded region; or, if they are too many, the worst hit."""
    recorded = list(result.curves.regions[:-1])
    if len(recorded) <= MOST_PANELS:
        return recorded
    measure = "peak_icu_load" if "peak_icu_load" in result.regions else "total_cases"
    return list(result.regions.loc[recorded, measure].nlargest(MOST_PANELS).index)


def _draw(axes: Any, result: Result, region: str, variables: Sequence[str]) -> None:
    """Mean curves in their bands, over shading as dark as the mean lockdown level."""
    top = 0.0
    curves = result.curves
    days = dates.date2num(result.start) + curves.days
    column = curves.column(region)
    axes.set_autoscale_on(False)
    for variable in variables:
        (colour, label) = curve_look(result, variable)
        mean = curves.mean[variable][:, column]
        low, high = band(result, variable, [column])[..., 0]
        if len(result.members) > 1:
            axes.fill_between(days, low, high, color=colour, alpha=0.22, lw=0)
        axes.add_line(Line2D(days, mean, color=colour, lw=1.3, label=plain(label)))
        top = max(top, mean.max(), float(high.max()))
    span = (days[0], max(days[-1], days[0] + 3))
    if "icu_patients" in variables:
        regions = result.network if region == TOTAL else [result.network[region]]
        if beds := sum(each.icu_beds for each in regions):
            axes.add_line(Line2D(span, [beds, beds], color=INK, ls="--", lw=1, label="ICU beds"))
            top = max(top, beds)
    top = 1.08 * top or 1
    if "lockdown" in curves.mean and len(days) > 1:
        levels = curves.mean["lockdown"][None, :-1, column]
        axes.pcolormesh(
            days, [0, top], levels, cmap=_SHADES, vmin=0, vmax=1, zorder=0, rasterized=True
        )
    axes.set_xlim(span)
    axes.set_ylim(0, top)


def _legend_entries(result: Result, groups: Sequence[Sequence[str]]) -> Iterator[tuple[str, Any]]:
    for colour, label in (curve_look(result, variable) for group in groups for variable in group):
        yield plain(label, most=30), Line2D([], [], color=colour)
    if ["icu_patients"] in groups:
        yield "ICU beds", Line2D([], [], color=INK, ls="--")
    yield "Lockdown", Patch(color=_LOCKED)


def _title(result: Result, of_regions: bool) -> str:
    bands = band_in_words(result, of_regions)
    shown = f"means, in {bands}" if bands else "one run"
    return f"{plain(result.name, most=40)} (people; {shown})"


def plot_national(result: Result) -> Figure:
    """The whole network. ICU patients have an axis of their own, beside the far larger curves."""
    every = curve_groups(result)
    not_people = (every.infected_not_people, every.other_not_people, every.measures)
    titles = {tuple(g): t for g, t in zip(not_people, NOT_PEOPLE_TITLES, strict=True) if g}
    groups = [group for group in every if group] or [[]]
    figure = new_figure(9, 1 + 2 * len(groups))
    column = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, variables in zip(column, groups, strict=True):
        _draw(axes, result, TOTAL, variables)
        axes.set_title(titles.get(tuple(variables), ""), fontsize=9, loc="left")
        tidy(axes, dated=True)
    figure.suptitle(_title(result, of_regions=False), fontsize=11)
    legend_below(figure, _legend_entries(result, groups), ncols=7, fontsize=9)
    return figure


def plot_regions(result: Result, chosen: Sequence[str]) -> Figure:
    """A panel for each region, with its ICU patients on an axis of their own."""
    groups = [group for group in curve_groups(result)[:2] if group] or [[]]
    panels = Panels.of(len(chosen), _title(result, of_regions=True), 2.3)
    overloaded = set(result.overloaded)
    date_ticks = None
    for n, region in enumerate(chosen):
        stack = panels.cells[n].subgridspec(len(groups), 1, hspace=0.14)
        for level, variables in enumerate(groups):
            axes = panels.figure.add_subplot(stack[level])
            _draw(axes, result, region, variables)
            tidy(axes, dated=date_ticks is None, ticks=3, size=8)
            date_ticks = date_ticks or _ticks_of(axes.xaxis)
            axes.xaxis.set_major_locator(ticker.FixedLocator(date_ticks[0]))
            axes.xaxis.set_major_formatter(ticker.FixedFormatter(date_ticks[1]))
            axes.xaxis.set_visible(level == len(groups) - 1)
            _place_by_hand(axes)
            if level == 0:
                over = region in overloaded
                name = plain(result.network[region].name, most=22 if over else 36)
                look = {"color": RED, "fontweight": "bold"} if over else {}
                title = f"{name} ▲ over capacity" if over else name
                axes.set_title(title, {"fontsize": 9.5, **look}, "left", 3, y=1)
    panels.legend(_legend_entries(result, groups))
    return panels.figure


def _ticks_of(axis: Any) -> tuple[Any, list[str]]:
    """Places and labels, to be found once for all panels: finding dates is slow."""
    places = axis.get_major_locator()()
    return places, axis.get_major_formatter().format_ticks(places)


def _place_by_hand(axes: Any) -> None:
    """Or matplotlib would measure every tick's label, to make room for labels that are empty."""
    axes.xaxis.set_label_coords(0, 0)
    axes.yaxis.set_label_coords(0, 0)
    axes.set_title("", y=1)


def plot_reproduction(name: str, numbers: Any) -> Figure:
    """The reproduction numbers over time, of the network and of each region on its own."""
    table = numbers.pivot(index="date", columns="region", values="reproduction_number")
    figure = new_figure(9, 4)
    axes = figure.subplots()
    whole = table.pop(TOTAL)
    if len(table.columns):
        edges = table.min(axis=1), table.max(axis=1)
        axes.fill_between(
            table.index, *edges, color=BLUE, alpha=0.18, lw=0, label="Range of the regions"
        )
    axes.plot(whole.index, whole, color=BLUE, label="Network")
    axes.axhline(1, color=INK, ls="--", lw=1)
    axes.set(ylim=(0, None), title=f"{plain(name, most=50)}: reproduction number, unperturbed run")
    tidy(axes, dated=True)
    legend_below(figure)
    return figure


_MOST_TICKS = 12
_MOST_SETTINGS = 11


def _ticks(names: tuple[str, ...]) -> tuple[Any, list[str]]:
    every = math.ceil(len(names) / _MOST_TICKS)
    return np.arange(0, len(names), every), [plain(name, most=14) for name in names[::every]]


def _stratum_sizes(result: Result, by_stratum: StratumResults) -> tuple[Array, str]:
    """Each stratum's people, (strata, days or 1); and in words, when they were counted."""
    curves = [each.mean for each in by_stratum.curves.values()]
    if "population" in result.curves.mean and set(result.model.people) <= curves[0].keys():
        sizes = [sum(each[name][:, -1] for name in result.model.people) for each in curves]
        return np.array(sizes), " (totals: of its mean size)"
    may_change = result.model.is_open or by_stratum.strata.ageing or result.network.migrations
    return by_stratum.metrics[["population"]].to_numpy(), " on day 0" if may_change else ""


def plot_strata(result: Result, by_stratum: StratumResults) -> Figure:
    """Per 100,000 people of each stratum: the infectious over time, and the totals."""
    metrics = by_stratum.metrics
    names = tuple(metrics.index)
    sizes, whose = _stratum_sizes(result, by_stratum)
    per_100k = 100_000 / np.where(sizes > 0, sizes, np.nan)
    over_the_run = 100_000 / np.where(sizes.any(axis=1), sizes.mean(axis=1), np.nan)
    totals = dict(zip(chief_counts(metrics), ("Infections", "Deaths"), strict=False))
    infectious = infectious_people(result.model)
    has_curves = all(name in by_stratum.curves[names[0]].mean for name in infectious)
    widths = [1.7] * has_curves + [1.0] * len(totals)
    figure = new_figure(3 * sum(widths) + 1, 3.9)
    panels = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    figure.suptitle(f"{plain(result.name, most=60)}: per 100,000 people of each stratum{whose}")
    if has_curves:
        axes = panels.pop(0)
        days = dates.date2num(result.start) + result.curves.days
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.92, len(names)))
        lines = []
        for name, factor, colour in zip(names, per_100k, colours, strict=True):
            people = sum(by_stratum.curves[name].mean[each][:, -1] for each in infectious)
            lines += axes.plot(days, people * factor, color=colour, lw=1.3)
        shown, labels = _ticks(names)
        entries = zip(labels, [lines[n] for n in shown], strict=True)
        legend_below(figure, entries, loc="outside left center", ncols=1, fontsize=8)
        axes.set(title="Infectious", ylim=(0, None))
        tidy(axes, dated=True, ticks=4)
    for axes, (name, title) in zip(panels, totals.items(), strict=True):
        axes.bar(range(len(names)), metrics[name] * over_the_run, color=BLUE)
        axes.set_title(f"{title} by the end")
        tidy(axes)
        axes.set_xticks(*_ticks(names), rotation=60, ha="right", rotation_mode="anchor")
    return figure


def plot_contacts(strata: Strata) -> Figure:
    matrices = list(strata.contacts.items())
    if len(matrices) > 1:
        whole = over_all_settings(strata.contacts)
        matrices = [*matrices[:_MOST_SETTINGS], ("all settings", whole)]
    figure, grid = new_grid(len(matrices), "Daily contacts of one person", 3.5, 3)
    figure.supxlabel("With people of this stratum", fontsize=10)
    figure.supylabel("Stratum of the person", fontsize=10)
    for axes, (setting, matrix) in zip(grid, matrices, strict=True):
        image = axes.imshow(matrix, "Blues", origin="lower", vmin=0, vmax=matrix.max() or 1)
        figure.colorbar(image, shrink=0.8).ax.tick_params(labelsize=8)
        axes.set_title(plain(setting, most=30), fontsize=10)
        axes.set_xticks(
            *_ticks(strata.names), rotation=60, ha="right", rotation_mode="anchor", fontsize=8
        )
        axes.set_yticks(*_ticks(strata.names), fontsize=8)
    return figure
