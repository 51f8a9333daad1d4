"""What a method is given, and what it gives back.

A method is a function from a `Problem` to a `Posterior`, in a file of its own.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epinet.calibration.methods.kalman import Evidence
from epinet.calibration.observations import Observations
from epinet.calibration.predictions import Prediction, Tracker, Watch, divisions_of, evidence_of
from epinet.calibration.prior import NormalScores, Prior
from epinet.execution.blocks import Engine, backend_for, in_blocks, work
from epinet.execution.workers import Workers
from epinet.scenario.ensemble import Draws

# The smoother and then the chains take about so many passes through the data.
USUAL_PASSES = 50


class MethodName(enum.StrEnum):
    FILTER = "an ensemble Kalman filter"
    SMOOTHER = "tempered Kalman updates"
    CHAINS = "Markov chain Monte Carlo"
    UNMIXED_CHAINS = "Markov chain Monte Carlo, stopped early"


class Posterior(NamedTuple):
    """The members on the last day of the data, and the method that gave them."""

    tracker: Tracker
    method: MethodName


class Problem(NamedTuple):
    """`on_prediction` is given each count's prediction in turn, and `watch` each day's block."""

    observations: Observations
    prior: Prior
    engine: Engine
    random: np.random.Generator
    pool: Workers
    on_prediction: Callable[[Prediction], None]
    watch: Watch

    def tracker(self, draws: Draws) -> Tracker:
        backend = backend_for(self.observations.plan, self.engine)
        return Tracker(self.observations, draws, backend, self.watch)

    def posterior_at(self, scores: NormalScores, method: MethodName) -> Posterior:
        """For a method that finds constant values: the members with those, run through the data."""
        tracker = self.tracker(self.prior.draws_at(scores))
        for prediction in tracker.run_to_origin():
            self.on_prediction(prediction)
        return Posterior(tracker, method)

    def simulate(self, scores: NormalScores) -> list[Evidence]:
        """Run members through all the data. Gives the evidence of each division into areas."""
        plan = self.observations.plan
        draws = self.prior.draws_at(scores)
        size = work(plan, len(draws) * USUAL_PASSES, self.engine)
        shared = (self.observations, self.engine)
        blocks = self.pool.map(_evidence_of_block, shared, in_blocks(plan, draws), size)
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
