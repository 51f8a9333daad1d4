"""Running several scenarios on the same draws."""

import functools
from collections.abc import Iterable
from pathlib import Path

from epinet.config.errors import InputError, Problems
from epinet.config.keywords import suggests_keywords
from epinet.engine.batches import Engine
from epinet.engine.workers import Cluster, Progress, Workers
from epinet.experiments.run import ScenarioSource, as_scenario
from epinet.experiments.simulator import Simulator
from epinet.io.result_folders import load_result
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.front import front_of
from epinet.results.result import Result, distinct_names


@suggests_keywords()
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
    points = None if search is None else front_of(search)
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
    if not entries:
        raise InputError("there is no scenario to compare")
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
    return Comparison(dict(zip(distinct_names(results), results, strict=True)), points)


def _onward(progress: Progress, before: int, total: int, done: int, _: int) -> None:
    progress(before + done, total)
