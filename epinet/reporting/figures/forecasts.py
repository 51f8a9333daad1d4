"""The figures of a calibration and of a backtest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epinet.config.wording import slug
from epinet.network.region import TOTAL
from epinet.reporting.figures.canvas import BLUE, INK, ORANGE, Canvas, plain, style_of, tidy
from epinet.reporting.study_views import per_period, rounds_apart
from epinet.results.spread import QUANTILES
from epinet.results.studies import BacktestResult, CalibrationResult

_MOST_PANELS = 12
_MOST_VALUES = 24
_PRIOR = "#bbbbbb"


def calibration_figures(result: CalibrationResult) -> dict[str, Figure]:
    figures = {}
    predicted = per_period(result.predicted)
    for n, (name, rows) in enumerate(predicted.groupby("series", sort=False), start=1):
        figure, panels = _panels(rows, result.region_names, f"{name}: data, model and forecast")
        forecast = result.forecast[result.forecast["series"] == name]
        for region, axes in panels.items():
            own = rows[rows["region"] == region].set_index("date")
            _fan(axes, own.rename(columns=QUANTILES), BLUE)
            _fan(axes, _by_quantile(forecast[forecast["region"] == region]), ORANGE)
            axes.plot(own.index, own["observed"], ".", color=INK, ms=3.5)
            # The prior's first predictions may be too wide to leave anything else in view.
            highest = forecast["value"][
                (forecast["region"] == region) & (forecast["quantile"] == 0.75)
            ]
            axes.set_ylim(0, 1.3 * max([own["observed"].max(), *highest, 1]))
        _legend(figure, {"Predicted (50% and 90%)": BLUE, "Forecast": ORANGE})
        figures[f"series-{n}-{slug(str(name))}"] = figure
    if len(result.posterior):
        figures["posterior"] = _prior_and_posterior(result)
    return figures


def backtest_figures(result: BacktestResult) -> dict[str, Figure]:
    if result.scores.empty:
        return {}
    figures = {"scores": _scores(result.by_horizon)}
    for n, (name, rows) in enumerate(result.scores.groupby("series", sort=False), start=1):
        figure, panels = _panels(rows, result.region_names, f"{name}: forecasts and what came")
        forecast = result.forecast[result.forecast["series"] == name]
        origins = forecast["origin"].unique()
        weeks = rounds_apart(forecast)
        for region, axes in panels.items():
            own = forecast[
                (forecast["region"] == region) & forecast["origin"].isin(origins[::weeks])
            ]
            for _, one_round in own.groupby("origin"):
                _fan(axes, _by_quantile(one_round), ORANGE)
            counts = rows[rows["region"] == region].groupby("date")["observed"].first()
            axes.plot(counts.index, counts, ".", color=INK, ms=3.5)
            axes.set_ylim(0, 1.8 * max(counts.max(), 1))
        every = "each round" if weeks == 1 else f"one round in {weeks}"
        _legend(figure, {f"Forecast of {every} (50% and 90%)": ORANGE})
        figures[f"series-{n}-{slug(str(name))}"] = figure
    return figures


def _panels(
    rows: pd.DataFrame, names: Mapping[str, str], title: str
) -> tuple[Figure, dict[str, Any]]:
    """Axes for the whole network and the areas with the highest counts."""
    sizes = rows.groupby("region")["observed"].mean().sort_values(ascending=False)
    regions = sorted(sizes.index, key=lambda region: region != TOTAL)[:_MOST_PANELS]
    if len(regions) < len(sizes):
        title += f", in the {len(regions) - 1} regions with most"
    figure, grid = _grid(len(regions), plain(title))
    panels = dict(zip(regions, grid, strict=True))
    for region, axes in panels.items():
        name = "Whole network" if region == TOTAL else names.get(region, region)
        axes.set_title(plain(name, most=36), size=9.5, loc="left")
        tidy(axes, dated=True, ticks=3, size=8)
        axes.margins(x=0.02)
    return figure, panels


def _grid(panels: int, title: str) -> tuple[Figure, Sequence[Any]]:
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    figure = Canvas(figsize=(10, 1 + max(2.1 * rows, 3)), layout="constrained")
    figure.suptitle(title, fontsize=12)
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)]


def _by_quantile(forecast: pd.DataFrame) -> pd.DataFrame:
    return forecast.pivot(index="date", columns="quantile", values="value")


def _fan(axes: Any, quantiles: pd.DataFrame, colour: str) -> None:
    if quantiles.empty:
        return
    for low, high in ((0.05, 0.95), (0.25, 0.75)):
        band = (quantiles.index, quantiles[low], quantiles[high])
        if len(quantiles) == 1:
            axes.vlines(*band, color=colour, alpha=0.3, lw=5)
        else:
            axes.fill_between(*band, color=colour, alpha=0.25, lw=0)
    axes.plot(quantiles.index, quantiles[0.5], color=colour, lw=1.1)


def _legend(figure: Figure, bands: Mapping[str, str]) -> None:
    handles = [Line2D([], [], color=INK, marker=".", ls="")]
    handles += [Patch(color=colour, alpha=0.5) for colour in bands.values()]  # type: ignore[misc]
    figure.legend(handles, ["Reported", *bands], ncols=3, frameon=False, loc="outside lower center")


def _prior_and_posterior(result: CalibrationResult) -> Figure:
    names = list(result.posterior["parameter"].unique())[:_MOST_VALUES]
    figure, grid = _grid(
        len(names), "Each value before and after the data: median and 90% interval"
    )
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
    handles = [Patch(color=_PRIOR), Patch(color=BLUE)]
    figure.legend(
        handles, ["Prior", "Posterior"], ncols=2, frameon=False, loc="outside lower center"
    )
    return figure


def _short_names(regions: pd.Series, names: Mapping[str, str]) -> Iterator[str]:
    if len(regions) <= 5:
        for region in regions:
            yield "All regions" if region == TOTAL else plain(names[region], most=11)


def _scores(by_horizon: pd.DataFrame) -> Figure:
    figure, grid = _grid(3, "The forecasts, by how many reports ahead they look")
    measures = {
        "relative_wis": ("Score over the flat baseline's (lower is better)", 1),
        "within_95": ("Share of counts within the 95% interval", 0.95),
        "bias": ("Medians over counts, less 1", 0),
    }
    for (measure, (title, mark)), axes in zip(measures.items(), grid, strict=True):
        lines = [
            axes.plot(rows["horizon"], rows[measure], marker=".", **style_of(n))[0]
            for n, (_, rows) in enumerate(by_horizon.groupby("series", sort=False))
        ]
        axes.axhline(mark, color=INK, ls="--", lw=1)
        axes.set_title(title, size=9.5, loc="left")
        axes.xaxis.get_major_locator().set_params(integer=True)
        tidy(axes, size=8)
        if mark:
            axes.set_ylim(0, None if measure == "relative_wis" else 1.02)
    labels = [plain(name, most=30) for name in by_horizon["series"].unique()]
    figure.legend(lines, labels, ncols=5, frameon=False, loc="outside lower center")
    return figure
