"""Which settings matter: Sobol indices and partial rank correlations, with intervals.

The indices are SciPy's estimators of Saltelli et al. (2010), with bootstrap intervals. The
correlations are as in Marino et al. (2008).
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError
from epinet.experiments.ranking import check_rankable, ranked
from epinet.experiments.space import Space
from epinet.experiments.trials import Trials, check_metrics, check_varied, open_trials, with_section
from epinet.messages import Doubt
from epinet.results.findings import SensitivityResult
from epinet.results.metric_labels import amount, in_words, metric_label, trade_off
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Sensitivity
from epinet.simulation.blocks import Engine
from epinet.simulation.run import ScenarioSource
from epinet.simulation.workers import Cluster, Progress, Workers
from epinet.wording import listing, setting_name

_WIDEST_INTERVAL = 0.5
_RESAMPLES = 300


def prepare_sensitivity(
    source: ScenarioSource, settings: Mapping[str, Any] | None = None
) -> tuple[Scenario, Sensitivity, Space | None]:
    scenario, section = with_section(source, "sensitivity", Sensitivity, settings)
    check_metrics(
        scenario,
        {("sensitivity", "metrics", str(n)): name for n, name in enumerate(section.metrics)},
    )
    if section.network:
        check_rankable(scenario)
    if not section.settings:
        return scenario, section, None
    check_varied(scenario, section.settings)
    space = Space(scenario, section.settings, "sensitivity")
    if (
        section.samples * (space.size + 2) * max(space.size, section.members or 1)
        > limits.DRAWN_VALUES
    ):
        raise InputError(
            "the analysis is too large; use fewer samples or members, or vary by group"
        )
    return scenario, section, space


def sensitivity(
    scenario: ScenarioSource,
    settings: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> SensitivityResult:
    """Find which settings matter most to a scenario's metrics, or which links and regions do.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name such as "italy/regional".
    settings
        In the form of the scenario's `sensitivity` section, and laid over it.
    checkpoint
        A file that keeps finished work, so that an interrupted call goes on when it is made again.
    workers
        How many processes to use. By default all usable cores, if the job is long enough to repay
        starting them.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        "numba" or "numpy", which agree to 1e-9. By default whichever will finish first.
    progress
        Called now and then with the work done and the work in all.

    Returns
    -------
    Findings
        Its table `indices` has Sobol indices and partial rank correlations, with 95% intervals.
        For the `network`, `link_shares` and `region_shares` have the ranking.
    """
    base, section, space = prepare_sensitivity(scenario, settings)
    with open_trials(
        base, "sensitivity", checkpoint, Workers(workers, cluster), engine, progress
    ) as trials:
        runs = section.samples * (space.size + 2) if space else 0
        runs += 1 + 2 * section.network.cut if section.network else 0
        trials.expected = runs * (section.members or 1)
        chosen = section.metrics or (*trade_off(trials.day_0.members), *base.metrics)
        metrics = list(dict.fromkeys([*chosen, "infected_at_end"]))
        parts = []
        facts = {"members": section.members or 1}
        if space:
            parts.append(_of_settings(trials, section, space, metrics))
            facts = {"samples": section.samples, **facts}
        if section.network:
            parts.append(ranked(trials, section.network.cut, section.members or 0, metrics))
        return trials.findings(
            SensitivityResult,
            [sentence for answer, _ in parts for sentence in answer],
            {name: table for _, tables in parts for name, table in tables.items()},
            facts,
            network=base.network if section.network else None,
        )


def _of_settings(
    trials: Trials, section: Sensitivity, space: Space, metrics: list[str]
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    base = trials.scenario

    def means(points: Array) -> dict[str, Array]:
        found = trials.candidates(space, points, section.members or 0, base.seed)
        return {name: found[name].mean(axis=1) for name in metrics}

    indices, summary = analyse(means, space.size, section.samples, base.seed)
    labels = pd.DataFrame(space.labels(), columns=["setting", "group"])
    labels = labels.iloc[indices.pop("input")].reset_index(drop=True)
    indices = pd.concat([indices.pop("metric"), labels, indices], axis=1)
    if imprecise := _imprecise(indices):
        trials.messages.append(
            Doubt(
                f"the Sobol indices of {listing(map(in_words, imprecise))} have intervals wider "
                f"than {_WIDEST_INTERVAL:.0%} of the variance; use more samples"
            )
        )
    answer = _sensitivity_answer(indices, summary, imprecise, base)
    return list(answer), {"indices": indices, "metrics": summary}


def analyse(
    function: Callable[[Array], Mapping[str, Array]], size: int, samples: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Indices for each output of a function on the unit cube, and a summary of those outputs."""
    both = scipy.stats.qmc.Sobol(2 * size, rng=stream(seed, "sobol")).random(samples)
    a = both[:, :size]
    b = both[:, size:]
    mixed = np.where(np.eye(size, dtype=bool)[:, None], b, a)  # A, with one column from B.
    outputs = function(np.vstack([a, b, *mixed]))
    frames = []
    summary = []
    for name, flat in outputs.items():
        values = flat.reshape(size + 2, samples)
        random = stream(seed, "bootstrap")
        resampled = [
            _sobol(values[:, random.integers(samples, size=samples)]) for _ in range(_RESAMPLES)
        ]
        estimates = np.stack(
            [_sobol(values), *np.quantile(resampled, [0.025, 0.975], axis=0)], axis=1
        )
        estimates = np.vstack(
            [*estimates, _partial_rank_correlations(np.vstack([a, b]), flat[: 2 * samples])]
        )
        columns = [
            f"{index}{end}"
            for index in ("first_order", "total_order", "prcc")
            for end in ("", "_low", "_high")
        ]
        frames.append(
            pd.DataFrame(
                {"metric": name, "input": range(size), **dict(zip(columns, estimates, strict=True))}
            )
        )
        plain = values[:2].ravel()
        summary.append(
            (name, plain.mean(), (plain - plain[0]).std(ddof=1), *np.quantile(plain, [0.05, 0.95]))
        )
    return pd.concat(frames, ignore_index=True), pd.DataFrame(
        summary, columns=["metric", "mean", "sd", "q05", "q95"]
    )


def _sobol(values: Array) -> Array:
    """First-order and total indices, (2, inputs), from the rows A, B and each mix."""
    if not np.isfinite(values).all():
        return np.full((2, len(values) - 2), np.nan)
    # SciPy loses an axis with one input or output, so each gets a copy that is dropped again.
    doubled = np.repeat(np.vstack([values, values[-1:]])[:, None] - values[0, 0], 2, axis=1)
    found = scipy.stats.sobol_indices(
        func={"f_A": doubled[0], "f_B": doubled[1], "f_AB": doubled[2:]}, n=values.shape[1]
    )
    return np.array([found.first_order[0, :-1], found.total_order[0, :-1]])


def _partial_rank_correlations(points: Array, values: Array) -> Array:
    """Each input's PRCC, and its 95% interval by Fisher's transformation, (3, inputs)."""
    freedom = len(values) - points.shape[1] - 2
    if freedom <= 0 or not np.isfinite(values).all():
        return np.full((3, points.shape[1]), np.nan)
    if np.ptp(values) == 0:
        return np.zeros((3, points.shape[1]))
    ranks = scipy.stats.rankdata(np.column_stack([points, values]), axis=0)
    # The ridge keeps the inverse finite where one input orders the output perfectly.
    inverse = np.linalg.inv(np.corrcoef(ranks, rowvar=False) + 1e-12 * np.eye(ranks.shape[1]))
    partial = np.clip(
        -inverse[-1, :-1] / np.sqrt(np.diag(inverse)[:-1] * inverse[-1, -1]), -1 + 1e-15, 1 - 1e-15
    )
    return np.tanh(np.arctanh(partial) + np.array([[0], [-1.96], [1.96]]) / np.sqrt(freedom))


def _imprecise(indices: pd.DataFrame) -> list[str]:
    """The metrics whose indices are mostly noise. An estimate can then even lie far above 1."""
    widths = indices["total_order_high"] - indices["total_order_low"]
    return list(indices.loc[widths > _WIDEST_INTERVAL, "metric"].unique())


def _sensitivity_answer(
    indices: pd.DataFrame, summary: pd.DataFrame, imprecise: list[str], scenario: Scenario
) -> Iterator[str]:
    undefined = set(indices.loc[indices["total_order"].isna(), "metric"])
    for row in summary.itertuples():
        if row.metric in undefined:
            yield f"{metric_label(row.metric)} is undefined for some settings, and has no indices."
            continue
        mean = (
            f"{metric_label(row.metric)}: {amount(row.metric, row.mean, scenario.network.currency)}"
        )
        if not row.sd:
            yield f"{mean}, whatever these settings are."
            continue
        if row.metric in imprecise:
            yield f"{mean} on average. There are too few samples to share out its variance."
            continue
        leading = indices[indices["metric"] == row.metric].nlargest(3, "total_order")
        shares = (
            f"{setting_name(each.setting, each.group)} ({each.total_order:.0%}, "
            f"{'raising' if each.prcc > 0 else 'lowering'} it)"
            for each in leading.itertuples()
        )
        yield f"{mean} on average. Most of its variance involves {', '.join(shares)}."
