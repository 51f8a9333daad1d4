"""What a method is given, and what it gives back; and the members that it runs beside the data.

A method is a function from an `Inference` to a `Posterior`, in a file of its own.
"""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.calibration.methods.kalman import Evidence
from epinet.calibration.observed_counts import Observations, Observed
from epinet.calibration.priors.normal_scores import NormalScores, Prior
from epinet.engine.block import Block
from epinet.engine.solvers import Backend
from epinet.engine.state import BlockState
from epinet.scenario.ensemble import Draws, part_key
from epinet.simulation.blocks import Engine, backend_for, in_blocks, work
from epinet.simulation.workers import Workers

# What the members expect of one series on one day, (areas, members).
Prediction = tuple[Observed, int, Array]


class Watcher:
    """Is told of a method's work. This one keeps nothing of it.

    A subclass may put (regions, members) values of earlier days in `past`. The filter corrects
    those in place after each later count, as it does the state.
    """

    def __init__(self) -> None:
        self.past: list[Array] = []

    def predicted(self, prediction: Prediction) -> None:
        """Take each count's prediction in turn."""

    def before_step(self, block: Block) -> None:
        """See each day of the final members, when that day's counts have been learnt from."""

    def expects(self, days: int) -> None:
        """Hear that a method will run about so many more days than is usual."""

    def tried_members(self, days: int) -> None:
        """Hear that other members than the final ones were run for so many days."""


class Tracker:
    """`tallies` has, by series, each region's expected reports since its last count."""

    def __init__(
        self,
        observations: Observations,
        draws: Draws,
        backend: Backend,
        watcher: Watcher,
    ) -> None:
        self.watcher = watcher
        self.observations = observations
        self.block = Block(observations.setup, draws, backend)
        self.tallies = {
            name: reporter.expected * (not reporter.series.is_flow)
            for name, reporter in self.block.state.reporters.items()
        }

    def advance(self) -> None:
        block = self.block
        self.watcher.before_step(block)
        block.advance()
        for observed in self.observations.series:
            series = observed.series
            today = block.state.reporters[series.name].expected
            if series.is_flow:
                goes_on = ~observed.restarts[block.day - 1, series.area_of_region, None]
                today = today * observed.weekday_factors[block.day, series.area_of_region, None]
                today += self.tallies[series.name] * goes_on
            self.tallies[series.name] = today

    def counted_today(self) -> list[Observed]:
        """The series of which the data have some count for today."""
        return [each for each in self.observations.series if each.has_count[self.block.day]]

    def prediction(self, observed: Observed) -> Prediction:
        series = observed.series
        return observed, self.block.day, series.by_area(self.tallies[series.name])

    def saved_state(self) -> BlockState:
        """A copy of today's state. Weekly reports go on from the data's, not from day 0."""
        state = self.block.snapshot()
        for observed in self.observations.counted:
            days_ago = (state.day - observed.past_days[-1]) % observed.period
            state.reporters[observed.series.name].shift_reports(days_ago)
        return state

    def predictions_to(self, day: int) -> Iterator[Prediction]:
        """Run through the data without learning from them, and predict each count."""
        yield from map(self.prediction, self.counted_today())
        while self.block.day < day:
            self.advance()
            yield from map(self.prediction, self.counted_today())


def group_by_areas(series: Iterable[Observed]) -> list[list[Observed]]:
    """The series, with those together that are counted for the same areas."""
    divisions: dict[bytes, list[Observed]] = {}
    for observed in series:
        divisions.setdefault(observed.series.area_of_region.tobytes(), []).append(observed)
    return list(divisions.values())


def gather_evidence(predictions: Iterable[Prediction], division: list[Observed]) -> Evidence:
    chosen = [prediction for prediction in predictions if prediction[0] in division]
    return Evidence(
        division[0].series.area_of_region,
        np.stack([means for _, _, means in chosen], axis=1),
        np.stack([observed.counts[day] for observed, day, _ in chosen], axis=1),
        np.stack([observed.noise[day] for observed, day, _ in chosen], axis=1),
    )


# The smoother and then the chains take about so many passes through the data.
USUAL_PASSES = 50


class MethodName(enum.StrEnum):
    FILTER = "an ensemble Kalman filter"
    SMOOTHER = "tempered Kalman updates"
    GAUSS_NEWTON = "Gauss-Newton steps"
    CHAINS = "Markov chain Monte Carlo"
    UNMIXED_CHAINS = "Markov chain Monte Carlo, stopped early"


class Posterior(NamedTuple):
    """The members on the last day of the data, and the method that gave them.

    `history` has members that follow all the data from day 0, if a method has found such.
    `obstacle` says what kept it from using the contrasts between regions, if anything did.
    It `has_failed` if the members of its `history` miss the counts by far more than their noise.
    """

    tracker: Tracker
    method: MethodName
    history: Draws | None = None
    obstacle: str = ""
    has_failed: bool = False


class Inference(NamedTuple):
    observations: Observations
    prior: Prior
    engine: Engine
    random: np.random.Generator
    pool: Workers
    watcher: Watcher

    def tracker(self, draws: Draws) -> Tracker:
        backend = backend_for(self.observations.setup, self.engine)
        return Tracker(self.observations, draws, backend, self.watcher)

    def posterior_at(self, scores: NormalScores, method: MethodName) -> Posterior:
        """For a method that finds constant values: the members with those, run through the data."""
        tracker = self.tracker(self.prior.draws_at(scores))
        for prediction in tracker.predictions_to(self.observations.origin):
            self.watcher.predicted(prediction)
        return Posterior(tracker, method)

    def posterior_along(self, history: Draws, method: MethodName) -> Posterior:
        """For a method that also finds the drift's paths. The members drift on from their ends."""

        def drift_on(day: int) -> dict[tuple[str, str], Array]:
            return {key: path.at(day) for key, path in history.paths.items()}

        first = {part_key(*key): x for key, x in drift_on(0).items()}
        draws = attrs.evolve(history, values={**history.values, **first}, paths={})
        tracker = self.tracker(draws)
        for day in range(self.observations.origin + 1):
            if day:
                tracker.advance()
                tracker.block.state.parameters.replace(draws, drift_on(day))
            for observed in tracker.counted_today():
                self.watcher.predicted(tracker.prediction(observed))
        return Posterior(tracker, method)

    def simulate(self, scores: NormalScores) -> list[Evidence]:
        """Run members through all the data. Gives the evidence of each division into areas."""
        setup = self.observations.setup
        draws = self.prior.draws_at(scores)
        size = work(setup, len(draws) * USUAL_PASSES, self.engine)
        shared = (self.observations, self.engine)
        blocks = self.pool.map(_evidence_of_block, shared, in_blocks(setup, draws), size)
        self.watcher.tried_members(self.observations.origin)
        return [
            parts[0]._replace(means=np.concatenate([part.means for part in parts], axis=-1))
            for parts in zip(*blocks, strict=True)
        ]


def _evidence_of_block(job: tuple[Observations, Engine], draws: Draws) -> list[Evidence]:
    observations, engine = job
    tracker = Tracker(observations, draws, backend_for(observations.setup, engine), Watcher())
    predicted = list(tracker.predictions_to(observations.origin))
    tracker.block.close()
    divisions = group_by_areas(observations.counted)
    return [gather_evidence(predicted, division) for division in divisions]
