"""Running one scenario."""

from pathlib import Path

from epinet.config.keywords import suggests_keywords
from epinet.engine.batches import Engine
from epinet.engine.workers import Cluster, Progress
from epinet.experiments.simulator import Simulator
from epinet.io.scenario_reader import load_scenario
from epinet.results.result import Result
from epinet.scenario.scenario import Scenario

ScenarioSource = Scenario | str | Path


def as_scenario(source: ScenarioSource) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


@suggests_keywords()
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
