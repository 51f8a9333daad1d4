"""Bringing a scenario's members to the last day of the data, by the method that suits it."""

from epinet.calibration.daily_log import SMOOTHED_WEEKS
from epinet.calibration.methods import ensemble_filter, mcmc, smoother
from epinet.calibration.methods.interface import USUAL_PASSES, Inference, Posterior, Watcher
from epinet.calibration.observations import Observations
from epinet.calibration.priors.scores import Prior
from epinet.engine.run_setup import RunSetup
from epinet.execution.blocks import Engine
from epinet.execution.memory_estimates import check_calibration
from epinet.execution.workers import Workers
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario


def is_filtered(setup: RunSetup) -> bool:
    """Whether the dynamics are random, so that members must be corrected after each count."""
    return setup.stochastic or any(drift.is_random for drift in setup.drift.values())


def passes_needed(setup: RunSetup) -> int:
    """About how many times each member is run through the data."""
    return 1 if is_filtered(setup) else USUAL_PASSES


def posterior_of(
    observations: Observations,
    prior: Prior,
    engine: Engine,
    watcher: Watcher,
    pool: Workers | None = None,
) -> Posterior:
    """The filter needs all members after each count, so only the others use the `pool`."""
    random = stream(observations.setup.seed, "calibration")
    inference = Inference(observations, prior, engine, random, pool or Workers(1), watcher)
    if is_filtered(observations.setup):
        return ensemble_filter.posterior(inference)
    if prior.has_density and prior.has_few_values:
        return mcmc.posterior(inference)
    return smoother.posterior(inference)


def calibrations_that_fit(scenario: Scenario, observations: Observations) -> int:
    """How many would fit in memory at once. It is refused if none would."""
    counts = sum(int(each.has_count.sum()) * len(each.series.areas) for each in observations.series)
    setup = observations.setup
    weeks = min(observations.origin // 7 + 1, SMOOTHED_WEEKS)
    return check_calibration(scenario, setup, 0 if is_filtered(setup) else counts, weeks)
