"""The paths of those members of a block that belong to the run's sample."""

import math
from typing import Any

import numpy as np

from epinet.config.arrays import Array
from epinet.engine.block import Block
from epinet.engine.recorded import DailyCounts, Sample, recorded_days
from epinet.scenario.record import MOST_SERIES_SHOWN

_LARGEST = float(np.finfo(np.float32).max) / 1e6


class Paths:
    """`values` are (days, variables, regions and then the whole network, members)."""

    def __init__(self, block: Block, sample: Sample, by_population: Array) -> None:
        plan = block.plan
        self.every = plan.record.every
        self.regions = np.array(sample.regions, dtype=np.intp)
        self.chosen = np.flatnonzero(np.isin(block.draws.members, sample.members))
        self.daily = DailyCounts(plan, sample.variables)
        self.rows = [plan.layout.rows[n] for n in sample.variables if n in plan.layout.rows]
        self.keeps_travel = len(sample.variables) > len(self.rows) + len(self.daily.names)
        self.travel = np.ones((1, len(self.regions) + 1, 1))
        self.by_population = by_population[None]
        self.weights = np.ones((plan.layout.rows["infections"] + 1, len(by_population)))
        self.weights[plan.layout.rows["lockdown"]] = by_population
        days = len(recorded_days(plan, plan.days))
        shape = (days, len(sample.variables), len(self.regions) + 1, len(self.chosen))
        self.values = np.empty(shape, np.float32)
        self.variables = sample.variables
        self.series: dict[str, Any] = {}

    def by_variable(self) -> dict[str, Any]:
        """Each as (days, regions and then the whole network, members)."""
        return {name: self.values[:, n] for n, name in enumerate(self.variables)} | self.series

    def add_day(self, block: Block, is_recorded: bool, is_last: bool) -> None:
        """No step follows the last day, so it repeats the travel of the day before."""
        sampled = block.backend.sampled
        columns = sampled(block.state, self.chosen, self.regions, self.weights)
        daily = self.daily.today(columns)
        if self.keeps_travel and not is_last:
            factor = block.travel_factor()
            members = self.chosen if factor.shape[1] > 1 else np.zeros(1, dtype=np.intp)
            self.travel = sampled(factor[None], members, self.regions, self.by_population)
        if is_recorded:
            kept = self.values[math.ceil(block.day / self.every)]
            first_travel = len(self.rows) + len(daily)
            with np.errstate(over="ignore"):
                kept[: len(self.rows)] = columns[self.rows]
                kept[len(self.rows) : first_travel] = daily
            kept[first_travel:] = self.travel
            np.minimum(kept, _LARGEST, out=kept)

    def add_series(self, block: Block, name: str, values: Array, weights: Array) -> None:
        """Today's (1, regions, members) values of what a controller records."""
        if name not in self.series:
            if len(self.series) == MOST_SERIES_SHOWN:
                return
            days, _, *cells = self.values.shape
            self.series[name] = np.full((days, *cells), np.nan, np.float32)
        (columns,) = block.backend.sampled(values, self.chosen, self.regions, weights)
        slot = math.ceil(block.day / self.every)
        self.series[name][slot] = np.clip(columns, -_LARGEST, _LARGEST)
