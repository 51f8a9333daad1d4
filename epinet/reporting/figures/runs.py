"""The figures of one run: the regions, the nation, and the reproduction number."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib import dates, ticker
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epinet.config.errors import InputError
from epinet.network.region import TOTAL
from epinet.reporting.bands import band, band_in_words
from epinet.reporting.figures.canvas import BLUE, COLOURS, INK, RED, Canvas, plain, tidy
from epinet.reporting.figures.networks import plot_network
from epinet.reporting.figures.strata import plot_contacts, plot_strata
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


def curve_groups(result: Result) -> tuple[list[str], list[str], list[str]]:
    """The recorded variables, by size: the ill outside hospital, ICU patients, and the rest."""
    model = result.model
    recorded = result.curves.mean
    aside = {*model.with_role("hospital"), model.with_role("susceptible")[0]}
    ill = {*model.infected, *model.with_role("detected")} - {*model.with_role("dead")}
    names = [name for name in model.compartments if name in recorded]
    return (
        [name for name in names if name in ill - (aside - set(model.infected))],
        ["icu_patients"] if "icu_patients" in recorded else [],
        [name for name in names if name not in ill | aside],
    )


def curve_look(result: Result, variable: str) -> tuple[str, str]:
    """A variable's colour and label."""
    if variable == "icu_patients":
        return RED, "ICU patients"
    model = result.model
    ill, _, others = curve_groups(result)
    palette = [colour for colour in COLOURS if colour not in (RED, "#000000")]
    colour = palette[[*ill, *others].index(variable) % len(palette)]
    label = model.compartments[variable].description or variable
    return "#000000" if variable in model.with_role("dead") else colour, label


def _draw(axes: Any, result: Result, region: str, variables: Sequence[str]) -> None:
    """Mean curves in their bands, over shading as dark as the mean lockdown level."""
    top = 0.0
    curves = result.curves
    days = dates.date2num(result.start) + curves.days
    if region not in curves.regions:
        raise InputError(f"region {region!r} was not recorded; see record.regions")
    column = curves.regions.index(region)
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


def _variables_legend(
    figure: Figure, result: Result, variables: Sequence[str], **placing: Any
) -> None:
    handles: list[Any] = [Line2D([], [], color=curve_look(result, v)[0]) for v in variables]
    labels = [plain(curve_look(result, variable)[1], most=30) for variable in variables]
    if "icu_patients" in variables:
        handles = [*handles, Line2D([], [], color=INK, ls="--")]
        labels = [*labels, "ICU beds"]
    handles = [*handles, Patch(color=_LOCKED)]
    labels = [*labels, "Lockdown"]
    figure.legend(handles, labels, ncols=min(len(labels), 7), frameon=False, fontsize=9, **placing)


def _title(result: Result, of_regions: bool) -> str:
    bands = band_in_words(result, of_regions)
    shown = f"means, in {bands}" if bands else "one run"
    return f"{plain(result.name, most=40)} (people; {shown})"


def plot_national(result: Result) -> Figure:
    """The whole network. ICU patients have an axis of their own, beside the far larger curves."""
    groups = [group for group in curve_groups(result) if group] or [[]]
    figure = Canvas(figsize=(9, 1 + 2 * len(groups)), layout="constrained")
    column = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, variables in zip(column, groups, strict=True):
        _draw(axes, result, TOTAL, variables)
        tidy(axes, dated=True)
    figure.suptitle(_title(result, of_regions=False), fontsize=11)
    _variables_legend(
        figure, result, [name for group in groups for name in group], loc="outside lower center"
    )
    return figure


def plot_regions(result: Result, chosen: Sequence[str]) -> Figure:
    """A panel for each region, with its ICU patients on an axis of their own."""
    groups = [group for group in curve_groups(result)[:2] if group] or [[]]
    columns = min(len(chosen), 4)
    rows = math.ceil(len(chosen) / columns)
    width = max(3.3 * columns, 8)
    height = 1.25 + 2.3 * rows
    figure = Canvas(figsize=(width, height))
    # Placed by hand: a layout engine takes seconds over this many axes.
    edges = {"left": 0.55 / width, "right": 1 - 0.2 / width, "top": 1 - 1.05 / height}
    grid = figure.add_gridspec(
        rows, columns, bottom=0.35 / height, hspace=0.36, wspace=0.2, **edges
    )
    overloaded = set(result.overloaded)
    date_ticks = None
    for n, region in enumerate(chosen):
        stack = grid[n].subgridspec(len(groups), 1, hspace=0.14)
        for level, variables in enumerate(groups):
            axes = figure.add_subplot(stack[level])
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
    figure.suptitle(_title(result, of_regions=True), fontsize=11, y=1 - 0.12 / height)
    placing = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - 0.35 / height)}
    _variables_legend(figure, result, [name for group in groups for name in group], **placing)
    return figure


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
    figure = Canvas(figsize=(9, 4), layout="constrained")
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
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
