"""A block of members, run beside the data."""

from collections.abc import Callable, Iterable

import numpy as np

from epinet.calibration.methods.kalman import Evidence
from epinet.calibration.observations import Observations, Observed
from epinet.config.arrays import Array
from epinet.engine.block import Block
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import Draws

# What the members expect of one series on one day, (areas, members).
Prediction = tuple[Observed, int, Array]
Watch = Callable[[Block], None]


class Tracker:
    """`tallies` has, by series, each region's expected reports since its last count.

    `watch` is shown the block before each step, when that day's counts have been learnt from.
    """

    def __init__(
        self,
        observations: Observations,
        draws: Draws,
        backend: Backend,
        watch: Watch = lambda _: None,
    ) -> None:
        self.watch = watch
        self.observations = observations
        self.block = Block(observations.plan, draws, backend)
        self.tallies = {
            name: reporter.expected * (not reporter.series.is_flow)
            for name, reporter in self.block.state.reporters.items()
        }

    def advance(self) -> None:
        block = self.block
        self.watch(block)
        block.advance()
        for observed in self.observations.series:
            series = observed.series
            today = block.state.reporters[series.name].expected
            if series.is_flow:
                goes_on = ~observed.restarts[block.day - 1, series.area_of_region, None]
                today = today * observed.weekday_factors[block.day]
                today += self.tallies[series.name] * goes_on
            self.tallies[series.name] = today

    def counted_today(self) -> list[Observed]:
        """The series of which the data have some count for today."""
        return [each for each in self.observations.series if each.has_count[self.block.day]]

    def prediction(self, observed: Observed) -> Prediction:
        series = observed.series
        return observed, self.block.day, series.by_area(self.tallies[series.name])

    def run_to_origin(self) -> list[Prediction]:
        """Run through all the data without heeding them, and predict each count."""
        predictions = list(map(self.prediction, self.counted_today()))
        while self.block.day < self.observations.origin:
            self.advance()
            predictions += map(self.prediction, self.counted_today())
        return predictions


def divisions_of(series: Iterable[Observed]) -> list[list[Observed]]:
    """The series, with those together that are counted for the same areas."""
    divisions: dict[bytes, list[Observed]] = {}
    for observed in series:
        divisions.setdefault(observed.series.area_of_region.tobytes(), []).append(observed)
    return list(divisions.values())


def evidence_of(predictions: Iterable[Prediction], division: list[Observed]) -> Evidence:
    chosen = [prediction for prediction in predictions if prediction[0] in division]
    return Evidence(
        division[0].series.area_of_region,
        np.stack([means for _, _, means in chosen], axis=1),
        np.stack([observed.counts[day] for observed, day, _ in chosen], axis=1),
        np.stack([observed.noise[day] for observed, day, _ in chosen], axis=1),
    )
