"""Bringing a scenario's members to the last day of the data, by the method that suits it."""

import enum
import functools
from collections.abc import Callable

import numpy as np

from epinet.calibration.methods import smoother
from epinet.calibration.methods.ensemble_filter import Filter
from epinet.calibration.methods.kalman import Evidence
from epinet.calibration.observations import Observations
from epinet.calibration.predictions import (
    Prediction,
    Tracker,
    Watch,
    divisions_of,
    evidence_of,
)
from epinet.calibration.prior import Prior, Scores
from epinet.engine.plan import Plan
from epinet.execution.blocks import Engine, backend_for, in_blocks, work
from epinet.execution.workers import Workers
from epinet.scenario.ensemble import Draws
from epinet.scenario.random_streams import stream

# Tempering and then the chains take about so many passes through the data.
_USUAL_PASSES = 50


class Method(enum.StrEnum):
    FILTER = "an ensemble Kalman filter"
    SMOOTHER = "tempered Kalman updates"
    CHAINS = "Markov chain Monte Carlo"
    UNMIXED_CHAINS = "Markov chain Monte Carlo, stopped early"


def is_filtered(plan: Plan) -> bool:
    """Whether chance keeps moving the members, so that they must be corrected after each count."""
    return plan.stochastic or any(drift.is_random for drift in plan.drift.values())


def runs_needed(plan: Plan, members: int) -> int:
    """About how many times a member is run through the data, in all."""
    return members if is_filtered(plan) else members * _USUAL_PASSES


def posterior_members(
    observations: Observations,
    prior: Prior,
    engine: Engine,
    on_prediction: Callable[[Prediction], None] = lambda _: None,
    watch: Watch = lambda _: None,
    pool: Workers | None = None,
) -> tuple[Tracker, Method]:
    """The members on the last day. The filter predicts each count before it has seen it.

    It needs all members after each count, so only the other methods can share them with a `pool`.
    """
    plan = observations.plan
    backend = backend_for(plan, engine)
    random = stream(plan.seed, "calibration")
    if is_filtered(plan):
        method = Method.FILTER
        tracker = Tracker(observations, prior.draws, backend, watch)
        predictions = Filter(tracker, prior, random).run_to_origin()
    else:
        simulate = functools.partial(_simulated, observations, prior, engine, pool or Workers(1))
        method = Method.SMOOTHER
        scores = smoother.tempered(prior, simulate, random)
        if prior.has_density and smoother.has_few_values(prior):
            scores, has_mixed = smoother.sampled(scores, simulate, random)
            method = Method.CHAINS if has_mixed else Method.UNMIXED_CHAINS
        tracker = Tracker(observations, prior.draws_at(scores), backend, watch)
        predictions = iter(tracker.run_to_origin())
    for prediction in predictions:
        on_prediction(prediction)
    return tracker, method


def _simulated(
    observations: Observations, prior: Prior, engine: Engine, pool: Workers, scores: Scores
) -> list[Evidence]:
    """Run the members through all the data, block by block."""
    plan = observations.plan
    draws = prior.draws_at(scores)
    size = work(plan, runs_needed(plan, len(draws)), engine)
    blocks = pool.map(_evidence_of_block, (observations, engine), in_blocks(plan, draws), size)
    return [
        parts[0]._replace(means=np.concatenate([part.means for part in parts], axis=-1))
        for parts in zip(*blocks, strict=True)
    ]


def _evidence_of_block(job: tuple[Observations, Engine], draws: Draws) -> list[Evidence]:
    observations, engine = job
    tracker = Tracker(observations, draws, backend_for(observations.plan, engine))
    predicted = tracker.run_to_origin()
    divisions = divisions_of(each for each in observations.series if each.has_count.any())
    return [evidence_of(predicted, division) for division in divisions]
