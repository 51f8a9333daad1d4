"""Which days, regions, variables and members a run keeps."""

from typing import NamedTuple

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.engine.plan import Plan
from epinet.scenario.record import TRAVEL_FACTOR, daily_variables_of, variables_of

# Quantiles come from the paths of a sample of members, which holds at most so many numbers.
_SAMPLE_VALUES = 30_000_000
_MOST_SAMPLED = 500
# Regions are left out of the sample where they would leave room for fewer members than this.
_FEWEST_SAMPLED = 100


def recorded_days(plan: Plan, last: int) -> list[int]:
    return [*range(0, last, plan.record.every), last]


def recorded_regions(plan: Plan) -> list[int]:
    chosen = plan.record.regions
    return [
        n for n, region in enumerate(plan.region_arrays.ids) if chosen is None or region in chosen
    ]


def is_recorded(plan: Plan, variable: str) -> bool:
    return plan.record.variables is None or variable in plan.record.variables


def recorded_rows(plan: Plan) -> tuple[str, ...]:
    """The recorded variables that are rows of a block's state."""
    names = (name for name in variables_of(plan.model) if is_recorded(plan, name))
    return tuple(name for name in names if name != "cost" or plan.has_cost)


class Sample(NamedTuple):
    """The members whose own paths are kept, and of which variables and regions."""

    members: Indices
    variables: tuple[str, ...]
    regions: list[int]

    @classmethod
    def of(cls, plan: Plan, members: int) -> "Sample":
        """Evenly spaced members, so that even a sorted table of samples is fairly represented."""
        daily = (name for name in daily_variables_of(plan.model) if is_recorded(plan, name))
        variables = (*recorded_rows(plan), *daily)
        regions = recorded_regions(plan)
        values = len(recorded_days(plan, plan.days)) * max(len(variables), 1)
        if values * (len(regions) + 1) * _FEWEST_SAMPLED > _SAMPLE_VALUES:
            regions = []
        size = min(members, _MOST_SAMPLED, max(_SAMPLE_VALUES // (values * (len(regions) + 1)), 1))
        if "lockdown" in variables and TRAVEL_FACTOR not in variables:
            variables = (*variables, TRAVEL_FACTOR)
        return cls(np.arange(size) * members // size, variables, regions)


class DailyCounts:
    """The day's rises in some running totals. Give it the state of every day in turn."""

    def __init__(self, plan: Plan, variables: tuple[str, ...]) -> None:
        totals = daily_variables_of(plan.model)
        self.names = tuple(name for name in variables if name in totals)
        self._rows = [[plan.layout.rows[row] for row in totals[name]] for name in self.names]
        self._before: Array | float = np.nan

    def today(self, state: Array) -> Array:
        """(names, regions, members); NaN on day 0."""
        totals = np.empty((len(self.names), *state.shape[1:]))
        for total, rows in zip(totals, self._rows, strict=True):
            total[...] = state[rows[0]] if len(rows) == 1 else state[rows].sum(axis=0)
        rises = totals - self._before
        self._before = totals
        return rises
