"""Running one scenario, or several on the same draws."""

import functools
from collections.abc import Iterable
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from epinet.errors import InputError, Problems
from epinet.io.results.result_folders import load_result
from epinet.io.scenarios.scenario_layers import load_scenario
from epinet.results.comparison import Comparison, search_front
from epinet.results.findings import Findings
from epinet.results.result import Result, distinct_names
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine
from epinet.simulation.simulator import Simulator
from epinet.simulation.workers import Cluster, Progress, Workers

ScenarioSource = Scenario | str | Path


def as_scenario(source: ScenarioSource) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


def check_fit_for_policies(subject: Scenario | Result) -> None:
    if reason := subject.unfit_for_policies:
        raise InputError(f"policies cannot be judged on {subject.name!r}: {reason}")


def run(
    scenario: ScenarioSource,
    *,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario's whole ensemble.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name such as "italy/regional".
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
    Result
        The metrics of each member, and the curves over all of them.
    """
    simulator = Simulator(as_scenario(scenario), engine=engine)
    return simulator.run(workers=workers, cluster=cluster, progress=progress)


def compare(
    scenarios: Iterable[ScenarioSource | Result],
    *,
    front: Findings | str | Path | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run several scenarios, after checking them all, and set them side by side.

    Parameters
    ----------
    scenarios
        Each a `Scenario`, a file or a bundled name; or a `Result`, which is taken as it is. The
        first is the baseline.
    front
        What `optimize` found, or its folder: each scenario is set against its best points.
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
    Comparison
        The results, and their differences from the baseline.
    """
    if isinstance(scenarios, str):
        raise InputError("give the scenarios to compare as a list")
    search = load_result(front) if isinstance(front, str | Path) else front
    points = None if search is None else search_front(search)
    problems = Problems()
    entries: list[Simulator | Result] = []
    for source in scenarios:
        with problems.collect():
            if isinstance(source, Result):
                entries.append(source)
            else:
                entries.append(simulator := Simulator(as_scenario(source), engine=engine))
                simulator.validate()
    problems.raise_any()
    for entry in entries if entries[1:] else ():
        check_fit_for_policies(entry.scenario if isinstance(entry, Simulator) else entry)
    if not entries:
        raise InputError("there is no scenario to compare")
    _check_alike(
        [each.scenario if isinstance(each, Simulator) else each for each in entries], points
    )
    total = sum(entry.scenario.members for entry in entries if isinstance(entry, Simulator))
    results = []
    before = 0
    with Workers(workers, cluster) as pool:
        for entry in entries:
            if isinstance(entry, Simulator):
                onward = functools.partial(_onward, progress, before, total) if progress else None
                before += entry.scenario.members
                entry = entry.run(workers=pool.count, cluster=pool.client, progress=onward)
            results.append(entry)
    results = [_with_caveats(result, results) for result in results]
    return Comparison(dict(zip(distinct_names(results), results, strict=True)), points)


def _check_alike(entries: list[Scenario | Result], front: pd.DataFrame | None) -> None:
    """A metric must mean the same in all scenarios, and a front be of their days and people."""
    scenarios = [each if isinstance(each, Scenario) else each.scenario for each in entries]
    metrics = [scenario.metrics for scenario in scenarios if scenario]
    for name in {name for own in metrics for name in own}:
        if len({own[name] for own in metrics if name in own}) > 1:
            raise InputError(f"the scenarios define metrics.{name} in different ways; rename one")
    for each in entries if front is not None and "days" in front else ():
        people = sum(region.population for region in each.network)
        if not np.allclose(front[["days", "population"]], [each.days, people]):  # type: ignore[index]
            raise InputError(
                f"{each.name!r} has other days or people than the front; leave out the front, or "
                "search again on this scenario"
            )


def _with_caveats(result: Result, all_results: list[Result]) -> Result:
    """With those of its scenario whose variable differs between the results, or was not kept."""

    def is_alike(variable: str) -> bool:
        curves = [each.curves.mean.get(variable) for each in all_results]
        return all(c is not None and np.array_equal(c, curves[0]) for c in curves)  # type: ignore[arg-type]

    caveats = result.scenario.caveats if result.scenario else {}
    given = [caveat for variable, caveat in caveats.items() if not is_alike(variable)]
    return attrs.evolve(result, caveats=tuple(given)) if given else result


def _onward(progress: Progress, before: int, total: int, done: int, _: int) -> None:
    progress(before + done, total)
