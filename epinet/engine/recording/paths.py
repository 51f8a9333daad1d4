"""Which days, regions, variables and members a run keeps, and those members' own paths."""

import math
from typing import Any, NamedTuple

import numpy as np

from epinet.arrays import Array, Indices
from epinet.engine.block import Block
from epinet.engine.run_setup import RunSetup
from epinet.scenario.record import MOST_SERIES_SHOWN, TRAVEL_FACTOR

# Quantiles come from the paths of a sample of members, which holds at most so many numbers.
_SAMPLE_VALUES = 30_000_000
_MOST_SAMPLED = 500
# Regions are left out of the sample where they would leave room for fewer members than this.
_FEWEST_SAMPLED = 100


def recorded_days(setup: RunSetup, last: int) -> list[int]:
    return [*range(0, last, setup.record.every), last]


def recorded_regions(setup: RunSetup) -> list[int]:
    chosen = setup.record.regions
    return [
        n for n, region in enumerate(setup.region_arrays.ids) if chosen is None or region in chosen
    ]


def is_recorded(setup: RunSetup, variable: str) -> bool:
    return setup.record.variables is None or variable in setup.record.variables


def recorded_rows(setup: RunSetup) -> dict[str, int]:
    """The recorded variables that are rows of a block's state, and where those are."""
    return {
        name: setup.layout.rows[row]
        for name, row in setup.variables.rows.items()
        if is_recorded(setup, name) and (name != "cost" or setup.has_cost)
    }


def shares_of_residents(block: Block) -> Array:
    """Each region's share of today's population, (regions, members or 1)."""
    people = block.population() + 1e-200  # Without any people, regions count alike.
    return people / people.sum(axis=0)


def mean_over_residents(block: Block, values: Array) -> Array:
    """Each member's mean of (..., regions, members) values, weighted by today's population."""
    weights = shares_of_residents(block)
    return weights[:, 0] @ values if weights.shape[1] == 1 else (weights * values).sum(axis=-2)


class Sample(NamedTuple):
    """The members whose own paths are kept, and of which variables and regions."""

    members: Indices
    variables: tuple[str, ...]
    regions: list[int]

    @classmethod
    def of(cls, setup: RunSetup, members: int) -> "Sample":
        """Evenly spaced members, so that even a sorted table of samples is fairly represented."""
        daily = (name for name in setup.variables.daily if is_recorded(setup, name))
        variables = (*recorded_rows(setup), *daily)
        regions = recorded_regions(setup)
        values = len(recorded_days(setup, setup.days)) * max(len(variables), 1)
        if values * (len(regions) + 1) * _FEWEST_SAMPLED > _SAMPLE_VALUES:
            regions = []
        size = min(members, _MOST_SAMPLED, max(_SAMPLE_VALUES // (values * (len(regions) + 1)), 1))
        if "lockdown" in variables and TRAVEL_FACTOR not in variables:
            variables = (*variables, TRAVEL_FACTOR)
        return cls(np.arange(size) * members // size, variables, regions)


class DailyCounts:
    """The day's rises in some running totals. Give it the state of every day in turn."""

    def __init__(self, setup: RunSetup, variables: tuple[str, ...]) -> None:
        totals = setup.variables.daily
        self.names = tuple(name for name in variables if name in totals)
        rows = [[setup.layout.rows[row] for row in totals[name]] for name in self.names]
        self._first_rows = np.array([own[0] for own in rows], dtype=np.intp)
        self._further_rows = [(n, row) for n, own in enumerate(rows) for row in own[1:]]
        self._before: Array | float = np.nan

    def today(self, state: Array) -> Array:
        """(names, regions, members); NaN on day 0."""
        totals = state.take(self._first_rows, axis=0)
        for n, row in self._further_rows:
            totals[n] += state[row]
        rises = totals - self._before
        self._before = totals
        return rises


_LARGEST = float(np.finfo(np.float32).max) / 1e6


class Paths:
    """`values` are (days, variables, regions and then the whole network, members)."""

    def __init__(self, block: Block, sample: Sample, by_population: Array) -> None:
        setup = block.setup
        self.every = setup.record.every
        self.regions = np.array(sample.regions, dtype=np.intp)
        self.chosen = np.flatnonzero(np.isin(block.state.parameters.draws.members, sample.members))
        self.daily = DailyCounts(setup, sample.variables)
        self.rows = list(recorded_rows(setup).values())
        # A slice saves a copy.
        is_all = self.rows == list(range(len(self.rows)))
        self.taken = slice(len(self.rows)) if is_all else self.rows
        self.unlimited = np.ones((len(by_population), 1))
        self.keeps_travel = len(sample.variables) > len(self.rows) + len(self.daily.names)
        self.travel = np.ones((1, len(self.regions) + 1, 1))
        self.by_population = by_population[None]
        self.weights = np.ones((setup.layout.rows["infections"] + 1, len(by_population)))
        self.weights[setup.layout.levels] = by_population
        days = len(recorded_days(setup, setup.days))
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
        columns = sampled(block.state.rows, self.chosen, self.regions, self.weights)
        if block.state.population_varies:
            levels = mean_over_residents(block, block.levels)
            columns[block.setup.layout.levels, -1] = levels[:, self.chosen]
        np.minimum(columns, _LARGEST, out=columns)
        daily = self.daily.today(columns)
        if self.keeps_travel and not is_last:
            factor = block.in_force.travel.get(("both", None), self.unlimited)
            members = self.chosen if factor.shape[1] > 1 else np.zeros(1, dtype=np.intp)
            self.travel = sampled(factor[None], members, self.regions, self.by_population)
        if is_recorded:
            kept = self.values[math.ceil(block.day / self.every)]
            first_travel = len(self.rows) + len(daily)
            kept[: len(self.rows)] = columns[self.taken]
            kept[len(self.rows) : first_travel] = daily
            kept[first_travel:] = self.travel

    def add_series(
        self, block: Block, name: str, values: Array, weights: Array, means: Array | None
    ) -> None:
        """Today's (1, regions, members) values of what a controller records.

        Any `means` are the whole network's values, in place of the sums by `weights`.
        """
        if name not in self.series:
            if len(self.series) == MOST_SERIES_SHOWN:
                return
            days, _, *cells = self.values.shape
            self.series[name] = np.full((days, *cells), np.nan, np.float32)
        (columns,) = block.backend.sampled(values, self.chosen, self.regions, weights)
        if means is not None:
            columns[-1] = means[self.chosen]
        slot = math.ceil(block.day / self.every)
        self.series[name][slot] = np.maximum(np.minimum(columns, _LARGEST), -_LARGEST)
