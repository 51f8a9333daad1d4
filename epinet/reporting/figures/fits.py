"""The figures of a fit, after the paper's S9 to S14."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epinet.network.region import TOTAL
from epinet.reporting.figures.canvas import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Canvas,
    plain,
    tidy,
)
from epinet.reporting.figures.runs import MOST_PANELS
from epinet.reporting.study_views import repaired_days
from epinet.results.studies import FitResult

_COLOURS = {
    "cases": BLUE,
    "quarantined": ORANGE,
    "hospitalised": RED,
    "icu": PURPLE,
    "recovered": GREEN,
    "deaths": "#000000",
}


def fit_figures(findings: FitResult) -> dict[str, Figure]:
    figures = {
        "s9-national-windows": _national(
            findings.national, "fitted", "National cases, fitted in each window"
        ),
        "s10-prediction": _national(
            findings.national,
            "predicted",
            "National cases, predicted from the first 30% of each window",
        ),
    }
    curves = findings.curves
    if len(curves):
        sizes = curves[curves["series"] == "cases"].groupby("region", sort=False)["observed"].max()
        regions = list(sizes.index[sizes.rank(method="first", ascending=False) <= MOST_PANELS])
        figures["s11-regional-cases"] = _regional(findings, regions, ["cases"], "Detected cases")
        if findings.daily is not None:
            figures = _daily_figures(findings, findings.daily, regions) | figures
        if others := [
            name for name in _COLOURS if name != "cases" and (curves["series"] == name).any()
        ]:
            figures["s12-regional-compartments"] = _regional(
                findings, regions, others, "Compartments"
            )
    figures["s13-contacts"] = _contacts(findings.windows)
    if len(findings.mortality):
        figures["s14-mortality"] = _mortality(findings.mortality, findings.mortality_line)
    return figures


def _legend(figure: Figure, **placing: Any) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        [*entries.values()],
        [*entries],
        ncols=len(entries),
        frameon=False,
        markerscale=1.5,
        **placing,
    )


def _national(table: Any, column: str, title: str) -> Figure:
    figure = Canvas(figsize=(11, 4.4), layout="constrained")
    for axes, (stage, rows) in zip(
        figure.subplots(1, 2, sharey=True), table.groupby("stage", sort=False), strict=True
    ):
        for _, days in rows.groupby("window"):
            axes.plot(
                days["date"], days["observed"], "o", ms=3, mfc="none", color=RED, label="Data"
            )
            if column == "predicted":
                used = days[days["used"]]
                axes.plot(
                    used["date"], used["observed"], "o", ms=3.5, color=GREEN, label="Data used"
                )
            axes.plot(days["date"], days[column], color=BLUE, label="Model")
            axes.axvline(days["date"].iloc[0], color=INK, lw=0.6)
        tidy(axes, dated=True)
        axes.set(title=str(stage).capitalize(), ylim=(0, 1.25 * table["observed"].max()))
    figure.suptitle(title)
    _legend(figure, loc="outside lower center")
    return figure


def _regional(
    findings: FitResult, regions: Sequence[str], series: Sequence[str], title: str
) -> Figure:
    curves = findings.curves.groupby("region")

    def draw(axes: Any, region: str) -> None:
        for name, days in curves.get_group(region).groupby("series"):
            if name in series:
                axes.plot(
                    days["date"],
                    days["observed"],
                    "o",
                    ms=2.2,
                    mfc="none",
                    mew=0.5,
                    color=_COLOURS[name],
                )
                axes.plot(
                    days["date"],
                    days["fitted"],
                    lw=1.1,
                    color=_COLOURS[name],
                    label="ICU" if name == "icu" else name.capitalize(),
                )

    return _region_panels(
        findings, regions, draw, f"{title}: data (circles), replay (lines) and breakpoints"
    )


def _daily_figures(findings: FitResult, daily: Any, regions: Sequence[str]) -> dict[str, Figure]:
    """Daily counts show the faults of data and fit that running totals hide."""
    figures = {}
    for name, rows in daily.groupby("series", sort=False):
        shown = [region for region in regions if (rows["region"] == region).any()]
        if shown:
            draw = functools.partial(_draw_daily, rows.groupby("region"), _COLOURS[name])
            figures[f"s11-daily-{name}"] = _region_panels(
                findings, shown, draw, f"New {name} each day, with breakpoints"
            )
    return figures


def _draw_daily(by_region: Any, colour: str, axes: Any, region: str) -> None:
    days = by_region.get_group(region)
    # A backlog would flatten all else, so one that is off the chart is marked at its edge.
    top = 1.15 * max(days["used"].max(), np.nan_to_num(days["fitted"].max()), 1)
    changed = repaired_days(days)
    axes.plot(
        days["date"], days["used"], "o", ms=2.2, mfc="none", mew=0.5, color=INK, label="Data used"
    )
    axes.plot(
        changed["date"],
        changed["published"].clip(0, top),
        "x",
        ms=3.5,
        mew=0.9,
        color=RED,
        clip_on=False,
        label="As published, where repaired or left out",
    )
    axes.plot(days["date"], days["fitted"], lw=1.3, color=colour, label="Fit")
    axes.set_ylim(0, top)


def _region_panels(
    findings: FitResult, regions: Sequence[str], draw: Callable[[Any, str], None], title: str
) -> Figure:
    """A panel for each region, with its breakpoints."""
    columns = min(len(regions), 4)
    rows = math.ceil(len(regions) / columns)
    width = max(3.2 * columns, 8)
    height = 1.3 + 2.0 * rows
    figure = Canvas(figsize=(width, height))
    edges = {
        "left": 0.6 / width,
        "right": 1 - 0.2 / width,
        "top": 1 - 1.05 / height,
        "bottom": 0.35 / height,
    }
    grid = figure.add_gridspec(rows, columns, hspace=0.42, wspace=0.22, **edges)
    windows = findings.windows.groupby("region")
    for n, region in enumerate(regions):
        axes = figure.add_subplot(grid[n])
        draw(axes, region)
        for day in windows.get_group(region)["window_start"].iloc[1:]:
            axes.axvline(day, color=INK, lw=0.6)
        tidy(axes, dated=True, ticks=3, size=8)
        axes.set_ylim(0, None)
        axes.set_title(plain(findings.region_names[region], most=34), {"fontsize": 9.5}, "left", 3)
    figure.suptitle(title, y=1 - 0.12 / height)
    _legend(figure, loc="upper center", bbox_to_anchor=(0.5, 1 - 0.35 / height))
    return figure


def _contacts(windows: Any) -> Figure:
    figure = Canvas(figsize=(9, 4.4), layout="constrained")
    axes = figure.subplots()
    windows = windows[~windows["borrowed"]]
    for national, rows in windows.groupby(windows["region"] == TOTAL):
        look: dict[str, Any] = (
            {"color": "black", "lw": 2.5, "label": "Nation"}
            if national
            else {"color": BLUE, "alpha": 0.45, "label": "Regions"}
        )
        axes.hlines(rows["rho"], rows["window_start"], rows["window_end"], **look)
    tidy(axes, dated=True)
    axes.set(title="Share of contacts left (rho), in each window", ylim=(0, 1.03))
    _legend(figure, loc="outside lower center")
    return figure


def _mortality(points: Any, line: Mapping[str, float] | None) -> Figure:
    figure = Canvas(figsize=(9, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        points["icu_load"], points["zeta"], "o", color=BLUE, alpha=0.7, label="A region in a window"
    )
    if line:
        load = np.array([0, points["icu_load"].max()])
        label = f"Least squares: R² {line['r_squared']:.2f}, p {line['p_value']:.2g}"
        axes.plot(load, line["zeta_0"] + line["zeta_1"] * load, color=RED, label=label)
    tidy(axes)
    axes.set(
        title="Mortality against ICU load",
        xlabel="Mean ICU load",
        ylabel="Daily death rate in hospital (zeta)",
        ylim=(0, None),
    )
    _legend(figure, loc="outside lower center")
    return figure
