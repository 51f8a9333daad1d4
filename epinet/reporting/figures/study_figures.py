"""The figures of a calibration, a backtest, and a fit (after the paper's S9 to S14)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epinet.model.parts import LOCKDOWN
from epinet.network.region import TOTAL
from epinet.reporting.charts.chart import BLUE, GREEN, INK, RED, Chart, Line, line_style
from epinet.reporting.charts.study_charts import (
    DAILY,
    FITTED,
    REPLAYED,
    REPRODUCTION,
    area_names,
    highest_first,
    rounds_apart,
    study_charts,
)
from epinet.reporting.figures.canvas import Panels, legend_below, new_figure, new_grid, plain, tidy
from epinet.reporting.figures.run_figures import MOST_PANELS
from epinet.results.findings import BacktestResult, CalibrationResult, DataResult, FitResult
from epinet.wording import slug

_MOST_FORECAST_PANELS = 12
_MOST_VALUES = 24
_PRIOR = "#bbbbbb"


def calibration_figures(result: CalibrationResult) -> dict[str, Figure]:
    charts = study_charts(result)
    figures = _series_figures(result, result.predicted, charts, "data, model and forecast")
    if result.effects is not None and result.effects["q50"].count():
        figures["effects"] = _effects(result.effects.dropna(subset="q50"))
    if result.replay is not None:
        figures |= _series_figures(result, result.replay, charts, "data and replay", REPLAYED)
    if len(result.posterior):
        figures["posterior"] = _prior_and_posterior(result)
    return figures


def backtest_figures(result: BacktestResult) -> dict[str, Figure]:
    if result.scores.empty:
        return {}
    weeks = rounds_apart(result)
    charts = (
        attrs.evolve(chart, lines=[line for line in chart.lines if (line.round or 0) % weeks == 0])
        for chart in study_charts(result)
    )
    words = f"forecasts of {'each round' if weeks == 1 else f'one round in {weeks}'}, and what came"
    return {
        "scores": _scores(result.by_horizon),
        **_series_figures(result, result.scores, charts, words),
    }


def _series_figures(
    result: DataResult, table: pd.DataFrame, charts: Iterable[Chart], words: str, kind: str = ""
) -> dict[str, Figure]:
    """One for each series of the table, numbered in its order."""
    figures = {}
    by_series = _by_subject(charts)
    for n, name in enumerate(table["series"].unique(), start=1):
        shown = highest_first(by_series[kind + name])[:_MOST_FORECAST_PANELS]
        some = ", in the areas with most" if len(shown) < len(by_series[kind + name]) else ""
        title = f"{name}: {words} (50% and 90%){some}"
        figures[f"series-{n}-{slug(kind + name)}"] = _chart_panels(result, shown, title)
    return figures


def fit_figures(fit: FitResult) -> dict[str, Figure]:
    charts = _by_subject(chart for chart in study_charts(fit) if chart.area != TOTAL)
    largest = {chart.area for chart in highest_first(charts.get("cases", ()))[:MOST_PANELS]}
    figures = {}
    for subject, own in charts.items():
        if subject.startswith(DAILY) and (shown := [c for c in own if c.area in largest]):
            title = f"{shown[0].title}, with breakpoints"
            figures[f"s11-{slug(subject)}"] = _chart_panels(fit, shown, title)
    figures["s9-national-windows"] = _national(
        fit.national, "fitted", "National cases, fitted in each window"
    )
    figures["s10-prediction"] = _national(
        fit.national, "predicted", "National cases, predicted from the first 30% of each window"
    )
    for name, title, series in (
        ("s11-regional-cases", "Detected cases", ["cases"]),
        ("s12-regional-compartments", "Compartments", [s for s in FITTED if s != "cases"]),
    ):
        if shown := _overlaid(c for s in series for c in charts.get(s, ()) if c.area in largest):
            title += ": data (dots), replay (lines) and breakpoints"
            figures[name] = _chart_panels(fit, shown, title)
    figures["s13-contacts"] = _contacts(fit.windows)
    if len(fit.mortality):
        figures["s14-mortality"] = _mortality(fit.mortality, fit.mortality_line)
    return figures


def _by_subject(charts: Iterable[Chart]) -> dict[str, list[Chart]]:
    """Without the reproduction numbers, which only the page shows."""
    groups: dict[str, list[Chart]] = {}
    for chart in charts:
        if chart.subject != REPRODUCTION:
            groups.setdefault(chart.subject, []).append(chart)
    return groups


def _overlaid(charts: Iterable[Chart]) -> list[Chart]:
    """One chart for each area, in which each of a fit's series has a colour of its own."""
    by_area: dict[str, Chart] = {}
    for chart in charts:
        label, colour = FITTED[chart.subject]
        lines = [attrs.evolve(line, label=label, colour=colour) for line in chart.lines]
        held = by_area.get(chart.area, attrs.evolve(chart, lines=[]))
        top = max(held.top, chart.top)
        by_area[chart.area] = attrs.evolve(held, lines=held.lines + lines, top=top)
    return list(by_area.values())


def _chart_panels(findings: DataResult, charts: Sequence[Chart], title: str) -> Figure:
    panels = Panels.of(len(charts), plain(title), 2.0)
    names = area_names(findings)
    for cell, chart in zip(panels.cells, charts, strict=False):
        axes = panels.figure.add_subplot(cell)
        for line in chart.lines:
            _draw_line(axes, line, chart.top)
        if isinstance(findings, FitResult):
            windows = findings.windows[findings.windows["region"] == chart.area]
            for day in windows["window_start"].iloc[1:]:
                axes.axvline(day, color=INK, lw=0.6)
        tidy(axes, dated=True, ticks=3, size=8)
        axes.margins(x=0.02)
        axes.set_ylim(0, chart.top)
        axes.set_title(plain(names.get(chart.area, chart.area), most=34), size=9.5, loc="left")
    panels.legend()
    return panels.figure


def _draw_line(axes: Any, line: Line, top: float) -> None:
    """As `drawLine` of the page's `charts.js`. A dot that is off the chart stands at its edge."""
    days = np.array(line.days, "datetime64[D]")
    for edges in filter(None, (line.band, line.core)):
        if len(days) == 1:
            axes.vlines(days, *edges, color=line.colour, alpha=0.3, lw=5)
        else:
            axes.fill_between(days, *edges, color=line.colour, alpha=0.25, lw=0)
    look = {"color": line.colour, "label": line.label}
    if line.dots or len(days) == 1:
        axes.plot(days, np.clip(line.values, 0, top), ".", ms=3, clip_on=False, **look)
    else:
        axes.plot(days, line.values, lw=1.2, **look)


def _national(table: Any, column: str, title: str) -> Figure:
    figure = new_figure(11, 4.4)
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
    legend_below(figure)
    return figure


def _contacts(windows: Any) -> Figure:
    figure = new_figure(9, 4.4)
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
    legend_below(figure)
    return figure


def _mortality(points: Any, line: Mapping[str, float] | None) -> Figure:
    figure = new_figure(9, 4.4)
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
    legend_below(figure)
    return figure


def _effects(effects: pd.DataFrame) -> Figure:
    figure = new_figure(8, 1.4 + 0.36 * len(effects))
    axes = figure.subplots()
    if "measure" not in effects:  # Older results have only the lockdown.
        effects = effects.assign(measure=LOCKDOWN)
    effects = effects.sort_values("q50") if effects["measure"].nunique() > 1 else effects
    labels = [
        f"lockdown {row.level:g} against {row.against:g}"
        if row.measure == LOCKDOWN
        else plain(row.measure, 40)
        for row in effects.itertuples()
    ]
    axes.hlines(labels, effects["q05"], effects["q95"], color=BLUE, lw=4, alpha=0.5)
    axes.plot(effects["q50"], labels, "o", color=BLUE)
    axes.axvline(1, color=INK, ls="--", lw=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set(
        title="What the measures did: median and 90% interval",
        xlabel="Factor on transmission (1 is no effect)",
    )
    return figure


def _prior_and_posterior(result: CalibrationResult) -> Figure:
    names = list(result.posterior["parameter"].unique())[:_MOST_VALUES]
    title = "Each value before and after the data: median and 90% interval"
    figure, grid = new_grid(len(names), title, 3, 2.1)
    for name, axes in zip(names, grid, strict=True):
        after = result.posterior[result.posterior["parameter"] == name].sort_values("q50")
        before = result.prior.loc[after.index]
        width = min(max(150 / len(after), 0.5), 14)
        places = np.arange(len(after))
        axes.vlines(places, before["q05"], before["q95"], color=_PRIOR, lw=width)
        axes.vlines(places, after["q05"], after["q95"], color=BLUE, lw=width / 2)
        axes.plot(places, after["q50"], "_", color=INK, ms=width + 1)
        tidy(axes, ticks=4, size=8)
        if before["q95"].max() > 30 * min(before["q05"].min(), after["q05"].min()) > 0:
            axes.set_yscale("log")
        labels = list(_short_names(after["region"], result.region_names))
        axes.set_xticks(places[: len(labels)], labels, size=7.5)
        axes.set_xlim(-0.7, len(after) - 0.3)
        if not labels:
            axes.set_xlabel(f"{len(after):,} regions, by their median", size=8)
        axes.set_title(plain(name, most=36), size=9.5, loc="left")
    legend_below(figure, [("Prior", Patch(color=_PRIOR)), ("Posterior", Patch(color=BLUE))])
    return figure


def _short_names(regions: pd.Series, names: Mapping[str, str]) -> Iterator[str]:
    if len(regions) <= 5:
        for region in regions:
            yield "All regions" if region == TOTAL else plain(names[region], most=11)


def _scores(by_horizon: pd.DataFrame) -> Figure:
    figure, grid = new_grid(3, "The forecasts, by how many reports ahead they look", 3, 2.1)
    measures = {
        "relative_wis": ("Score over the flat baseline's (lower is better)", 1),
        "within_95": ("Share of counts within the 95% interval", 0.95),
        "bias": ("Medians over counts, less 1", 0),
    }
    for (measure, (title, mark)), axes in zip(measures.items(), grid, strict=True):
        lines = [
            axes.plot(rows["horizon"], rows[measure], marker=".", **line_style(n))[0]
            for n, (_, rows) in enumerate(by_horizon.groupby("series", sort=False))
        ]
        axes.axhline(mark, color=INK, ls="--", lw=1)
        axes.set_title(title, size=9.5, loc="left")
        axes.xaxis.get_major_locator().set_params(integer=True)
        tidy(axes, size=8)
        if mark:
            axes.set_ylim(0, None if measure == "relative_wis" else 1.02)
    labels = [plain(name, most=30) for name in by_horizon["series"].unique()]
    legend_below(figure, zip(labels, lines, strict=True))
    return figure
