"""The figures of sweeps, sensitivity analyses and policy searches."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from epinet.reporting.charts.chart import BLUE, INK, ORANGE, RED, SKY, line_style
from epinet.reporting.figures.canvas import legend_below, new_figure, plain, tidy, trade_off_axes
from epinet.reporting.figures.networks import plot_shares
from epinet.results.findings import ExperimentResult, OptimizeResult, SensitivityResult, SweepResult
from epinet.results.metric_labels import metric_label, own_in, trade_off
from epinet.wording import rounded, setting_name, short

_MOST_LINES = 12
_MOST_OWN = 2
_MOST_BARS = 20
_MOST_NAMED = 60
_MOST_SETTINGS = 4


def _label(findings: ExperimentResult, metric: str) -> str:
    return plain(metric_label(metric, findings.currency))


def _shown(value: Any) -> str:
    return plain(value, most=18) if isinstance(value, str) else short(value)


def sweep_figures(findings: SweepResult) -> dict[str, Figure]:
    table = findings.cases
    harm, cost = trade_off(table.dropna(axis=1))
    metrics = (harm, cost, "infected_at_end", *own_in(table)[:_MOST_OWN])
    varied = [path for path in findings.paths if table[path].nunique(dropna=False) > 1]
    figures = {"front": _sweep_front(findings, harm, cost)}
    for n, path in enumerate(varied[:_MOST_SETTINGS], start=1):
        figures[f"lines-{n}"] = _lines(
            findings, path, [other for other in varied if other != path], metrics
        )
    if len(grid := [path for path in varied if path in findings.grid]) >= 2:
        figures["heat-map"] = _heat_maps(findings, grid[0], grid[1], len(varied) > 2, metrics)
    return figures


def _sweep_front(findings: SweepResult, harm: str, cost: str) -> Figure:
    table = findings.cases
    figure, axes = trade_off_axes(harm, cost, findings.currency, "The trade-off, by case number")
    front = table[table["on_front"]].sort_values(cost)
    axes.plot(
        front[cost], front[harm], "-o", color=RED, ms=10, mfc="none", lw=1, label="On the front"
    )
    dots = axes.scatter(
        table[cost], table[harm], c=table["infected_at_end"], cmap="viridis", s=28, zorder=3
    )
    labelled = table if len(table) <= 30 else front[:30]
    points = labelled[[cost, harm]].to_numpy()
    # Cases that lie within a fiftieth of each axis of one another share a label.
    near = (table[[cost, harm]].max() - table[[cost, harm]].min()).to_numpy() / 50
    first_near = (abs(points[:, None] - points) <= near).all(axis=2).argmax(axis=1)
    for first, cases in labelled["case"].groupby(first_near):
        label = ", ".join(map(str, cases))
        axes.annotate(label, points[first], (7, 4), textcoords="offset points", size=8)
    figure.colorbar(
        dots, label=metric_label("infected_at_end"), format=lambda value, _: short(value)
    )
    legend_below(figure)
    return figure


def _lines(findings: SweepResult, path: str, others: list[str], metrics: Sequence[str]) -> Figure:
    table = findings.cases
    groups = list(table.groupby(others, sort=False, dropna=False)) if others else [((), table)]
    numeric = table[path].dtype.kind in "if" and table[path].notna().all()
    values = list(dict.fromkeys(table[path].fillna("")))
    figure = new_figure(2 + 3 * len(metrics), 4.2)
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        for n, (_, rows) in enumerate(groups):
            rows = rows.sort_values(path) if numeric else rows
            x = rows[path] if numeric else rows[path].fillna("").map(values.index)
            look = line_style(n) if len(groups) <= _MOST_LINES else {"color": BLUE, "alpha": 0.3}
            axes.errorbar(
                x,
                rows[metric],
                rows[f"{metric}_sd"],
                marker="o",
                ms=3.5,
                lw=1.2,
                elinewidth=0.6,
                **look,
            )
        tidy(axes)
        if not numeric:
            axes.set_xticks(
                range(len(values)),
                [_shown(v) or "unchanged" for v in values],
                rotation=30,
                ha="right",
            )
        axes.set(xlabel=plain(setting_name(path), most=40))
        axes.set_title(
            _label(findings, metric) + (", ± sd" if findings.members > 1 else ""), size=10
        )
    if others and len(groups) <= _MOST_LINES:
        handles: Any = figure.axes[0].containers
        labels = [", ".join(map(_shown, key)) for key, _ in groups]
        title = plain(", ".join(map(setting_name, others)), most=90)
        legend_below(figure, zip(labels, handles, strict=True), title=title)
    return figure


def _heat_maps(
    findings: SweepResult, across: str, up: str, averaged: bool, metrics: Sequence[str]
) -> Figure:
    figure = new_figure(4 * len(metrics), 4)
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        grid = findings.cases.pivot_table(metric, up, across)
        image = axes.imshow(grid, "viridis", origin="lower", aspect="auto")
        if max(grid.shape) <= 7:
            for (y, x), value in np.ndenumerate(grid):
                colour = "black" if image.norm(value) > 0.55 else "white"
                axes.text(x, y, rounded(value), ha="center", va="center", size=7.5, color=colour)
        for axis, values in ((axes.xaxis, grid.columns), (axes.yaxis, grid.index)):
            ticks = range(0, len(values), math.ceil(len(values) / 7))
            axis.set_ticks(ticks, [_shown(values[n]) for n in ticks], size=8)
        axes.set(
            xlabel=plain(setting_name(across), most=40), ylabel=plain(setting_name(up), most=40)
        )
        axes.set_title(_label(findings, metric), size=10)
        figure.colorbar(image, format=lambda value, _: short(value))
    if averaged:
        figure.suptitle("Averaged over the other settings", size=10)
    return figure


def sensitivity_figures(findings: SensitivityResult) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    if findings.network is not None:
        figures["links-and-regions"] = plot_shares(findings, findings.network)
    by_metric = () if findings.indices is None else findings.indices.groupby("metric", sort=False)
    for metric, rows in by_metric:
        rows = rows.nlargest(_MOST_BARS, "total_order")
        figure = figures[metric.replace("_", "-")] = new_figure(10, 1.5 + 0.32 * len(rows))
        sobol, ranks = figure.subplots(1, 2, sharey=True)
        bars = (
            (sobol, "total_order", -0.19, BLUE, "With interactions (total)"),
            (sobol, "first_order", 0.19, SKY, "Alone (first order)"),
            (ranks, "prcc", 0, ORANGE, None),
        )
        for axes, index, shift, colour, label in bars:
            y = np.arange(len(rows)) + shift
            axes.barh(y, rows[index], 0.38 if shift else 0.6, color=colour, label=label)
            axes.hlines(y, rows[f"{index}_low"], rows[f"{index}_high"], color=INK, lw=1)
            axes.axvline(0, color=INK, lw=0.6)
            axes.spines[["top", "right"]].set_visible(False)
        names = [
            plain(setting_name(*pair), most=45)
            for pair in zip(rows["setting"], rows["group"], strict=True)
        ]
        sobol.set_yticks(range(len(rows)), names, size=9)
        sobol.set(xlabel="Sobol index: share of the variance", ylim=(len(rows) - 0.5, -0.5))
        ranks.set(xlabel="Partial rank correlation", xlim=(-1, 1))
        figure.suptitle(f"{_label(findings, metric)}, with 95% intervals")
        legend_below(figure)
    return figures


def optimize_figures(findings: OptimizeResult) -> dict[str, Figure]:
    outcome = findings.outcome.set_index("metric")
    harm, cost = trade_off(outcome.index)
    figures = {"search": _search(findings, outcome, (harm, cost, "infected_at_end"))}
    names = findings.facts.get("names", {})  # Folders of format 1 have none.
    if findings.plan is not None:
        figures["plan"] = _plan(findings.plan, names)
    regional = findings.settings.query("region != ''")
    if len(regional) and regional["region"].nunique() <= 60:
        figures["settings"] = _tuned_settings(regional, names)
    if findings.front is not None:
        title = "The trade-off" + (", on fresh draws" if findings.members > 1 else "")
        figures["front"], axes = trade_off_axes(harm, cost, findings.currency, title)
        front = findings.front.sort_values(cost)
        for met, points in front.groupby("feasible"):
            axes.plot(
                points[cost],
                points[harm],
                "-o" if met else "x",
                color=BLUE,
                label="Tuned to other limits" if met else "Not feasible",
            )
        for column, marker, colour in (("baseline", "s", INK), ("tuned", "*", RED)):
            axes.plot(
                *outcome.loc[[cost, harm], column],
                marker,
                ms=10,
                color=colour,
                label=column.capitalize(),
            )
        legend_below(figures["front"])
    return figures


def _search(findings: OptimizeResult, outcome: Any, metrics: Sequence[str]) -> Figure:
    history = findings.history
    figure = new_figure(11, 3.8)
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        for met, face, label in (
            (False, "none", "Not feasible"),
            (True, BLUE, "Feasible"),
        ):
            rows = history[history["feasible"] == met]
            axes.plot(
                rows["generation"],
                rows[metric],
                "o",
                ms=3.5,
                mew=0.6,
                color=BLUE,
                mfc=face,
                label=label,
            )
        axes.axhline(outcome.loc[metric, "baseline"], color=INK, ls="--", lw=1, label="Baseline")
        axes.axhline(outcome.loc[metric, "tuned"], color=RED, lw=1, label="Winner, as scored")
        tidy(axes)
        axes.set_xlabel("Best of each generation" if findings.plan is None else "Round")
        axes.set_title(_label(findings, metric), size=10)
    legend_below(figure)
    return figure


def _tuned_settings(regional: Any, names: Mapping[str, str]) -> Figure:
    table = regional.pivot(index="region", columns="setting", values="value").iloc[
        :, :_MOST_SETTINGS
    ]
    table = table.sort_values(table.columns[0]).rename(index=names)
    figure = new_figure(9, 1.2 + 0.22 * len(table))
    for axes, path in zip(
        figure.subplots(1, table.shape[1], sharey=True, squeeze=False)[0], table, strict=True
    ):
        axes.barh(range(len(table)), table[path], color=BLUE)
        axes.set_yticks(
            range(len(table)), [plain(region, most=28) for region in table.index], size=9
        )
        axes.set_title(plain(setting_name(path), most=40), size=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(y=0.02)
    figure.suptitle("The tuned settings")
    return figure


def _plan(plan: pd.DataFrame, names: Mapping[str, str]) -> Figure:
    """The regions that are locked longest are at the top."""
    measure = plan.columns[-1]
    levels = plan.pivot(index="region", columns="date", values=measure)
    levels = levels.loc[levels.sum(axis=1).sort_values().index].rename(index=names)
    starts = dates.date2num(levels.columns)
    edges = np.append(starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1))
    figure = new_figure(9, 1.5 + 0.2 * min(len(levels), _MOST_NAMED))
    axes = figure.subplots()
    image = axes.pcolormesh(edges, np.arange(len(levels) + 1), levels, cmap="Blues", vmin=0, vmax=1)
    tidy(axes, dated=True)
    labels = [plain(name, most=28) for name in levels.index if len(levels) <= _MOST_NAMED]
    axes.set_yticks(np.arange(len(labels)) + 0.5, labels, size=8)
    axes.set_title("The plan")
    figure.colorbar(image, label=f"Level of {measure}")
    return figure
