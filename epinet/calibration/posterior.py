"""Bringing a scenario's members to the last day of the data, by the method that suits it."""

from collections.abc import Container
from typing import Any

import attrs

from epinet.calibration.caveats import trace_influence
from epinet.calibration.daily_log import SMOOTHED_WEEKS
from epinet.calibration.measures import has_contrast, levels_in_force
from epinet.calibration.methods import ensemble_filter, gauss_newton, mcmc, smoother
from epinet.calibration.methods.interface import (
    USUAL_PASSES,
    Inference,
    MethodName,
    Posterior,
    Watcher,
)
from epinet.calibration.observed_counts import Observations
from epinet.calibration.priors.normal_scores import Prior
from epinet.control.builtin.schedule import Schedule
from epinet.engine.block import Block
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.errors import InputError
from epinet.scenario.ensemble import OWN_DRIFT
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine
from epinet.simulation.memory_estimates import check_calibration
from epinet.simulation.workers import Workers
from epinet.wording import significant

# So many members are run to see whether a controller reacts to them.
_MEMBERS_TRIED = 20
# A whole fit has failed if its mean squared residual is above this. On real data it is 0.7 to 1.1.
_MOST_MISFIT = 3


def is_filtered(setup: RunSetup) -> bool:
    """Whether the dynamics are random, so that members must be corrected after each count."""
    return setup.stochastic or any(drift.is_random for drift in setup.drift.values())


def _has_lasting_drift(setup: RunSetup) -> bool:
    return any(drift.lasting and drift.is_random for drift in setup.drift.values())


def passes_needed(setup: RunSetup) -> int:
    """About how many times each member is run through the data."""
    return 1 if is_filtered(setup) and not _has_lasting_drift(setup) else USUAL_PASSES


def infer_posterior(
    observations: Observations,
    prior: Prior,
    engine: Engine,
    watcher: Watcher,
    pool: Workers | None = None,
    needs_history: bool = False,
) -> Posterior:
    """Only the smoother and the chains use the `pool`. The others need all members at once."""
    setup = observations.setup
    inference = _inference(observations, prior, engine, watcher, pool)
    is_exact = not is_filtered(setup) and prior.has_density and prior.has_few_values
    effects = set() if is_exact else _effects_from_contrasts(inference)
    has_lasting_drift = _has_lasting_drift(setup)
    needs_whole_fit = bool(effects or needs_history or has_lasting_drift)
    obstacle = _obstacle(inference) if needs_whole_fit else ""
    if obstacle and needs_history:
        raise InputError(f"a replay does not support {obstacle}; leave out --replay-from")
    if obstacle or not needs_whole_fit:
        method = ensemble_filter if is_filtered(setup) else mcmc if is_exact else smoother
        return method.posterior(inference)._replace(obstacle=obstacle)
    if is_exact:
        found = mcmc.posterior(inference)
        return found._replace(history=found.tracker.block.state.parameters.draws)
    fit = gauss_newton.Fit(inference)
    scores, history = fit.members(effects)
    if not is_filtered(setup):
        found = inference.posterior_at(scores, MethodName.GAUSS_NEWTON)
    elif has_lasting_drift:
        found = inference.posterior_along(history, MethodName.GAUSS_NEWTON)
    else:  # The filter forecasts better, but sees a shared value only in the sum of the counts.
        found = ensemble_filter.posterior(inference._replace(prior=prior.fixed_at(scores, effects)))
    return found._replace(history=history, has_failed=not fit.misfit <= _MOST_MISFIT)


def with_likeliest_drift(
    prior: Scenario,
    observations: Observations,
    stated: Container[str],
    engine: Engine,
    log: Watcher,
) -> Scenario:
    """With the sizes of all but the `stated` drifts set by the evidence, if a whole fit can be."""
    scores = Prior(prior.ensemble, prior.network.ids)
    inference = _inference(observations, scores, engine, log, None)
    if _obstacle(inference):
        return prior
    drift = dict(prior.drift)
    names = [name for name in drift if name not in stated]
    for (name, part), scale in gauss_newton.Fit(inference).drift_scales(names).items():
        size = "sd" if part == OWN_DRIFT else "shared"
        scaled: Any = {size: significant(scale * getattr(drift[name], size), 2)}
        drift[name] = attrs.evolve(drift[name], **scaled)
    return attrs.evolve(prior, drift=drift)


def _inference(
    observations: Observations, prior: Prior, engine: Engine, log: Watcher, pool: Workers | None
) -> Inference:
    random = stream(observations.setup.seed, "calibration")
    return Inference(observations, prior, engine, random, pool or Workers(1), log)


def _effects_from_contrasts(inference: Inference) -> set[str]:
    """The drawn parameters of the effects of measures by which schedules set the regions apart."""
    observations = inference.observations
    setup = observations.setup
    schedules = tuple(each for each in setup.policies if isinstance(each.controller, Schedule))
    if not schedules or len(setup.region_arrays.ids) == 1:
        return set()
    scheduled = attrs.evolve(setup, policies=schedules, stochastic=False)
    draws = inference.prior.draws[:1]
    levels = levels_in_force(scheduled, observations.origin, draws)
    measures = [name for name, own in (levels or {}).items() if has_contrast(own)]
    if not measures:
        return set()
    own, shared = inference.prior.names
    first_day = Block(scheduled, draws, Backend(scheduled))
    return {*own, *shared} & trace_influence(first_day, (), measures).on_effect


def _obstacle(inference: Inference) -> str:
    """In words, what rules out a fit of the whole period; or nothing."""
    if unsupported := gauss_newton.what_is_unsupported(inference):
        return unsupported
    observations, members = inference.observations, inference.prior.draws[:_MEMBERS_TRIED]
    if levels_in_force(observations.setup, observations.origin, members) is None:
        return "a measure that reacts to the epidemic; state those in force as a schedule"
    return ""


def calibrations_that_fit(scenario: Scenario, observations: Observations) -> int:
    """How many would fit in memory at once. It is refused if none would."""
    counts = sum(int(each.has_count.sum()) * len(each.series.areas) for each in observations.series)
    setup = observations.setup
    weeks = min(observations.origin // 7 + 1, SMOOTHED_WEEKS)
    return check_calibration(scenario, setup, 0 if is_filtered(setup) else counts, weeks)
