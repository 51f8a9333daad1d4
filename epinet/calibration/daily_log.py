"""What a calibration's members went through, day by day, for its tables and its warnings."""

from collections import defaultdict

import numpy as np

from epinet.arrays import Array
from epinet.calibration.diagnostics import PredictiveCheck
from epinet.calibration.forecasts.forecast import Reproduction
from epinet.calibration.methods.interface import Prediction, Watcher
from epinet.calibration.observed_counts import Observations
from epinet.engine.block import Block
from epinet.results.curves import QUANTILES
from epinet.simulation.workers import Progress

# A reproduction number is corrected by the counts of so many later weeks.
SMOOTHED_WEEKS = 26


class DaysDone:
    """Progress, as the days that have been simulated. `expected` may be raised on the way."""

    def __init__(self, progress: Progress | None) -> None:
        self.progress = progress
        self.done = self.expected = 0

    def add(self, days: int) -> None:
        self.done += days
        if self.progress:
            self.progress(self.done, max(self.expected, self.done))


class ProgressLog(Watcher):
    def __init__(self, days_done: DaysDone) -> None:
        super().__init__()
        self.days_done = days_done

    def expects(self, days: int) -> None:
        self.days_done.expected += days

    def tried_members(self, days: int) -> None:
        self.days_done.add(days)


class DailyLog(ProgressLog):
    """The lists have an entry for each day before the origin.

    `predictions` are kept only for members that will forecast.
    """

    def __init__(self, observations: Observations, days_done: DaysDone, forecasts: bool) -> None:
        super().__init__(days_done)
        self.origin = observations.origin
        self.predictions = PredictiveCheck(observations.setup) if forecasts else None
        # The members' median levels by measure and region, and whether they ever differed in them.
        self.levels: list[Array] = []
        self.has_feedback = False
        # Each drift's mean x, over members and regions.
        self.drift: dict[str, list[float]] = defaultdict(list)
        # By region and then for the whole network: the members that have passed the ICU beds
        # since the origin.
        self.is_over_capacity = np.zeros((1, 1), bool)
        self.recent_numbers: dict[int, Reproduction] = {}
        self._final_quantiles: dict[int, Array] = {}

    def predicted(self, prediction: Prediction) -> None:
        if self.predictions:
            self.predictions.add(prediction)

    def before_step(self, block: Block) -> None:
        if (block.day - self.origin) % 7 == 0:
            self._add_reproduction(block)
        if block.day < self.origin:
            self._add_past_day(block)
        elif block.setup.model.with_role("hospital"):
            beds = block.setup.region_arrays.icu_beds.sum()
            is_over = [block.row["icu_load"] > 1, block.row["icu_patients"].sum(axis=0) > beds]
            self.is_over_capacity = self.is_over_capacity | np.vstack(is_over)
        self.days_done.add(1)

    def reproduction_quantiles(self) -> dict[int, Array]:
        """By day: on the origin, and whole weeks from it."""
        recent = {day: numbers.quantiles() for day, numbers in self.recent_numbers.items()}
        return dict(sorted((self._final_quantiles | recent).items()))

    def median_log_numbers(self) -> dict[int, Array]:
        """The logarithms of the regions' medians, on the same days."""
        median = [*QUANTILES.values()].index(0.5)
        by_day = self.reproduction_quantiles().items()
        return {day: np.log(quantiles[:-1, median] + 0.01) for day, quantiles in by_day}

    def _add_reproduction(self, block: Block) -> None:
        numbers = Reproduction.of(block)
        if block.day > self.origin:
            self._final_quantiles[block.day] = numbers.quantiles()
            return
        self.recent_numbers[block.day] = numbers
        if (oldest := block.day - 7 * SMOOTHED_WEEKS) in self.recent_numbers:
            self._final_quantiles[oldest] = self.recent_numbers.pop(oldest).quantiles()
        self.past = [each.logarithms for each in self.recent_numbers.values()]

    def _add_past_day(self, block: Block) -> None:
        block.decide()
        levels = block.levels
        if (levels != levels[..., :1]).any():
            levels, self.has_feedback = np.sort(levels), True
        self.levels.append(levels[..., (block.members - 1) // 2].copy())
        parts = block.state.parameters.drift.items()
        for name in block.setup.drift:
            self.drift[name].append(sum(x.mean() for (own, _), x in parts if own == name))
