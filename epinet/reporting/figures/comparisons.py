"""Scenarios side by side: against each other, against a front, and under frictions."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from epinet.model.definition import infectious_people
from epinet.reporting.charts.chart import INK, line_style
from epinet.reporting.charts.run_charts import TradeOff, band
from epinet.reporting.figures.canvas import (
    legend_below,
    new_figure,
    plain,
    short_numbers,
    tidy,
    trade_off_axes,
)
from epinet.results.findings import StressResult
from epinet.results.metric_labels import chief_counts, metric_label, own_among, trade_off
from epinet.results.result import Result, shared_metrics
from epinet.wording import rounded

_MOST_OWN = 3


def plot_comparison(results: Mapping[str, Result]) -> Figure:
    """National curves above; below, each metric's mean and the middle 90% of members."""
    first = next(iter(results.values()))
    shared = shared_metrics(list(results.values()))
    cost = trade_off(shared)[1]
    metrics = [
        m for m in (*chief_counts(shared), "peak_icu", cost, "infected_at_end") if m in shared
    ]
    metrics += own_among(shared)[:_MOST_OWN]
    heights = (3.6, 0.9 + 0.42 * len(results))
    figure = new_figure(max(12, 1.9 * len(metrics)), sum(heights))
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    _curves(above, results)
    for axes, metric in zip(below.subplots(1, len(metrics), sharey=True), metrics, strict=True):
        for n, result in enumerate(results.values()):
            mean, low, high = result.summary.loc[metric, ["mean", "q05", "q95"]]
            axes.barh(n, mean, 0.62, color=line_style(n)["color"])
            axes.plot([low, high], [n, n], color=INK, lw=1.2)
            label = rounded(mean)
            axes.annotate(
                label, (max(mean, high), n), (3, 0), textcoords="offset points", va="center", size=8
            )
        axes.set_title(plain(metric_label(metric, first.network.currency), 22), size=10, loc="left")
        axes.margins(x=0.3)
        axes.set(xticks=[], xlim=(0, None), ylim=(len(results) - 0.5, -0.5))
        axes.set_yticks(range(len(results)), [plain(name, 30, 60) for name in results], size=9)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    return figure


def _curves(figure: Any, results: Mapping[str, Result]) -> None:
    first = next(iter(results.values()))
    infectious = infectious_people(first.model)[0]
    titles = {
        infectious: plain(first.model.compartments[infectious].description or infectious),
        "icu_patients": "ICU patients",
        "lockdown": "Share of people in lockdown",
    }
    titles = {v: t for v, t in titles.items() if all(v in r.curves.mean for r in results.values())}
    for column, (variable, title) in enumerate(titles.items(), start=1):
        axes = figure.add_subplot(1, len(titles), column)
        peaks = []
        for n, result in enumerate(results.values()):
            curve = result.curve(variable)
            mean = curve["mean"]
            axes.plot(curve.index, mean, lw=1.4, **line_style(n))
            if variable != "lockdown":
                low, high = band(result, variable, [-1])[..., 0]
                colour = line_style(n)["color"]
                axes.fill_between(curve.index, low, high, color=colour, alpha=0.15, lw=0)
            peaks.append(mean.max())
        tidy(axes, dated=True, ticks=4)
        beds = {sum(region.icu_beds for region in result.network) for result in results.values()}
        if variable == "icu_patients" and len(beds) == 1 and max(beds):
            axes.axhline(max(beds), color=INK, ls="--", lw=1)
            title += ", and beds (dashed)"
        if variable != "lockdown" and max(peaks) > 10 * min(peaks) > 0:
            axes.set_yscale("log")
            axes.set_ylim(max(axes.get_ylim()[0], min(peaks) / 100), 2 * max(*peaks, *beds))
            short_numbers(axes.yaxis)
            axes.yaxis.set_minor_formatter(ticker.NullFormatter())
            title += ", log scale"
        else:
            axes.set_ylim(0, 1.03 if variable == "lockdown" else None)
        axes.set_title(title, size=10, loc="left")


_MARKERS = "osD^v"


def plot_front(chart: TradeOff) -> Figure:
    title = "Each scenario's mean, against the best that the search found"
    figure, axes = trade_off_axes(chart.harm, chart.cost, chart.currency, title)
    lines = axes.plot(*np.transpose(chart.front), ".-", color=INK)
    for point, marker in zip(chart.points, itertools.cycle(_MARKERS)):
        lines += axes.plot(point.x[0], point.y[0], marker, color=point.colour, ms=8)
    axes.update_datalim([(chart.front[0][0], 0)])  # The top margin then follows the whole range.
    axes.autoscale_view()
    axes.set_ylim(0, None)
    labels = ["The front", *(plain(point.name, most=40) for point in chart.points)]
    legend_below(figure, zip(labels, lines, strict=True), ncols=3)
    return figure


def plot_stress(findings: StressResult) -> Figure:
    table = findings.outcomes
    known = table.dropna(axis=1)
    metrics = [name for name in (*trade_off(known), "chance_over_capacity") if name in known]
    conditions = list(table["condition"].unique())
    policies = list(table["policy"].unique())
    figure = new_figure(11, 2 + 0.45 * len(conditions))
    for axes, metric in zip(figure.subplots(1, len(metrics), sharey=True), metrics, strict=True):
        lines = []
        for n, policy in enumerate(policies):
            values = table.loc[table["policy"] == policy, metric]
            rows = np.arange(len(conditions)) + 0.5 * (n + 0.5) / len(policies) - 0.25
            marker = _MARKERS[n % len(_MARKERS)]
            lines += axes.plot(values, rows, marker, color=line_style(n)["color"], clip_on=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="x", alpha=0.3)
        axes.locator_params(axis="x", nbins=4)
        if metric == "chance_over_capacity":
            axes.set(xlim=(0, 1), title="Members with an overflow")
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
        else:
            axes.set_title(plain(metric_label(metric, findings.currency)))
            short_numbers(axes.xaxis)
        axes.set_yticks(range(len(conditions)), conditions)
        axes.set_ylim(len(conditions) - 0.5, -0.5)
    labels = [plain(name, most=40) for name in policies]
    legend_below(figure, zip(labels, lines, strict=True), ncols=3)
    return figure
