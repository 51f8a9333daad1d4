"""Sweeps: a grid or list of settings, each case run on the same draws."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.engine.preparing import prepare_run
from epinet.errors import Problems
from epinet.experiments.trials import check_varied, open_trials, with_section
from epinet.io.scenarios.scenario_layers import variant
from epinet.messages import Doubt
from epinet.results.findings import SweepResult
from epinet.results.metric_labels import in_words, trade_off
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Sweep
from epinet.settings.documents import child_items
from epinet.settings.schema import infer, is_plain_data
from epinet.simulation.blocks import Engine, try_controllers
from epinet.simulation.run import ScenarioSource
from epinet.simulation.workers import Cluster, Progress, Workers
from epinet.wording import LOG, count, listing


def prepare_sweep(
    source: ScenarioSource, settings: Mapping[str, Any] | None = None
) -> tuple[Scenario, Sweep, list[dict[str, Any]], list[Scenario]]:
    """The sweep's scenario and section, and every case's settings and checked scenario."""
    scenario, section = with_section(source, "sweep", Sweep, settings)
    problems = Problems()
    cases = []
    variants = []
    with problems.collect("sweep"):
        for case, places in section.settings():
            with problems.collect():
                cases.append(case)
                variants.append(variant(scenario, case, places))
                try_controllers(prepare_run(variants[-1]))
    problems.raise_any(scenario.locate)
    check_varied(scenario, {path for case in cases for path in case})
    return scenario, section, cases, variants


def sweep(
    scenario: ScenarioSource,
    settings: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run a scenario under each of a grid or list of settings, all on the same draws.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name such as "italy/regional".
    settings
        A `grid` or `cases`, in the form of the scenario's `sweep` section. They are laid over that
        section, so a grid here is crossed with the scenario's own.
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
        Its table `sweep` has a row for each case, with each metric's mean and sd.
    """
    base, section, cases, variants = prepare_sweep(scenario, settings)
    LOG.info("Running %s", count(len(cases), "case"))
    with open_trials(
        base, "sweep", checkpoint, Workers(workers, cluster), engine, progress
    ) as trials:
        trials.expected = sum(each.members for each in variants)
        trials.messages += _sweep_messages(section, settings or {}, cases)
        for each in variants:
            trials.check(each)
        results = trials.scenarios(variants)
        paths = list(dict.fromkeys(path for case in cases for path in case))
        table = pd.DataFrame(
            {"case": range(1, len(cases) + 1), **{path: _column(cases, path) for path in paths}}
        )
        table = table.join(pd.DataFrame(map(summarised, results)))
        harm, cost = trade_off(table.dropna(axis=1))
        table["on_front"] = on_front(table[cost].to_numpy(), table[harm].to_numpy())
        answer = [
            f"{count(len(cases), 'case')}, of which {table['on_front'].sum()} are on the front: "
            f"no other has less of both {in_words(harm)} and {in_words(cost)}."
        ]
        for metric in (harm, cost):
            best = table.loc[table[metric].idxmin()]
            chosen = ", ".join(
                f"{path} {_text(value)}" for path, value in cases[best["case"] - 1].items()
            )
            figures = ", ".join(
                in_words(name, best[name], base.network.currency)
                for name in (harm, cost, "infected_at_end")
            )
            answer.append(
                f"Lowest {in_words(metric)}: case {best['case']} ({chosen or 'unchanged'}), "
                f"with {figures}."
            )
        return trials.findings(
            SweepResult, answer, {"sweep": table}, {"settings": paths, "grid": list(section.grid)}
        )


def _sweep_messages(
    section: Sweep, given: Mapping[str, Any], cases: list[dict[str, Any]]
) -> Iterator[str]:
    inherited = [path for path in section.grid if path not in (given.get("grid") or ())]
    if section.cases and "cases" not in given:
        inherited.append("its cases")
    if given and inherited:
        yield (
            "the settings given were crossed with the scenario's own sweep "
            f"({listing(inherited)}), which makes {count(len(cases), 'case')}; to leave those "
            "out, load the scenario with "
            '{"sweep": None}'
        )
    outside = {
        path for case in cases for path, value in case.items() if not _is_self_contained(value)
    }
    if outside:
        yield (
            Doubt(
                f"the values of {listing(sorted(outside))} are files or objects that are not saved "
                "with the result, so the saved scenario cannot repeat this sweep on its own"
            )
        )


def _is_self_contained(value: Any) -> bool:
    """Whether a value still means the same when the scenario is saved somewhere else."""
    if isinstance(value, dict | list):
        return all(_is_self_contained(item) for _, item in child_items(value))
    if isinstance(value, str | Path):
        return not re.search(r"\.(ya?ml|[ct]sv|xlsx|graphml|geojson|py)(:\w+)?$", str(value))
    return is_plain_data(value)


def summarised(metrics: Mapping[str, Array]) -> dict[str, float]:
    """Each metric's mean, then each one's sd over members."""
    spreads = {f"{name}_sd": (v - v[0]).std(ddof=min(1, len(v) - 1)) for name, v in metrics.items()}
    return {name: values.mean() for name, values in metrics.items()} | spreads


def on_front(costs: Array, harms: Array) -> Any:
    """The Pareto front: where no other point is as good in both and better in one."""
    points, which = np.unique(np.column_stack([costs, harms]), axis=0, return_inverse=True)
    least_so_far = np.minimum.accumulate(np.concatenate([[np.inf], points[:-1, 1]]))
    return (points[:, 1] < least_so_far)[which.ravel()]


def _text(value: Any) -> str:
    value = infer(value)
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _column(cases: list[dict[str, Any]], path: str) -> list[Any]:
    """A setting's values, as numbers if they all are. Blank where a case leaves it alone."""
    values = [infer(case.get(path, np.nan)) for case in cases]
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return values
    return [_text(case[path]) if path in case else "" for case in cases]
