"""Statistics gathered as a block runs, and merged across blocks, so no member's history is kept."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.core.links import Array
from epinet.core.record import variables_of
from epinet.engine.block import Block
from epinet.engine.plan import RECORDED, Plan


@attrs.define(eq=False)
class Moments:
    """For each recorded day: how many members, their mean, and their summed squared deviation."""

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def empty(cls, days: int, *shape: int) -> "Moments":
        return cls(np.zeros(days), np.zeros((days, *shape)), np.zeros((days, *shape)))

    def merge(self, other: "Moments") -> None:
        """Chan's update for pooling two samples. It uses up `other`, to need no more memory."""
        total = self.count + other.count
        share = (other.count / np.maximum(total, 1)).reshape(-1, 1, 1)
        gap = other.mean
        gap -= self.mean
        self.squares += other.squares
        self.mean += np.multiply(gap, share, out=other.squares)
        gap *= other.squares
        gap *= self.count.reshape(-1, 1, 1)
        self.squares += gap
        self.count = total

    def sd(self) -> Array:
        variance = np.maximum(self.squares, 0)
        variance /= np.maximum(self.count - 1, 1).reshape(-1, 1, 1)
        return np.sqrt(variance, out=variance)


@attrs.define(eq=False)
class Outcome:
    """What is kept of some members. Figures by region are sums over those members."""

    metrics: dict[str, Array]
    by_region: dict[str, Array]
    patients: Array  # (days, regions)
    curves: dict[tuple[str, ...], Moments]

    def absorb(self, other: "Outcome") -> None:
        """Take in all but the metrics, which are joined once, at the end."""
        for name, sums in other.by_region.items():
            self.by_region[name] += sums
        self.patients += other.patients
        for variables, moments in other.curves.items():
            if variables in self.curves:
                self.curves[variables].merge(moments)
            else:
                self.curves[variables] = moments


def recorded_days(plan: Plan, last: int) -> list[int]:
    return [*range(0, last, plan.record.every), last]


def recorded_regions(plan: Plan) -> list[int]:
    chosen = plan.record.regions
    return [n for n, region in enumerate(plan.territory.ids) if chosen is None or region in chosen]


class Tally:
    """Follows one block. Without `curves` it gathers only the metrics, which is faster."""

    def __init__(self, block: Block, curves: bool = True) -> None:
        self.block, self.plan, self.with_curves = block, block.plan, curves
        plan, territory = block.plan, block.plan.territory
        self.series = block.state[: len(plan.model.compartments) + len(RECORDED)]
        self.weights = np.ones(self.series.shape[:2])
        population = territory.population if territory.population.any() else self.weights[0]
        self.by_population = self.weights[plan.rows["lockdown"]] = population / population.sum()
        self.beds = territory.icu_beds.sum()
        self.peak_icu, self.days_over, self.lockdown_days = np.zeros((3, block.members))
        self.patients = np.zeros((plan.days + 1 if curves else 0, len(territory.ids)))
        self.locked = np.zeros(len(territory.ids))
        self.variables = tuple(
            name
            for name in variables_of(plan.model)
            if self._wanted(name) and (name != "cost" or plan.has_cost)
        )
        self.columns = np.array([*recorded_regions(plan), len(territory.ids)])
        rows = np.array([plan.rows[name] for name in self.variables], dtype=np.intp)
        self.cells = rows[:, None] * (len(territory.ids) + 1) + self.columns
        self.curves: dict[tuple[str, ...], Moments] = {}

    def add_day(self, series: Mapping[tuple[str, str], Array] | None) -> None:
        """Count today. `series` is what controllers recorded, or None if no step follows."""
        block, rows = self.block, self.plan.rows
        if self.with_curves:
            mean, squares, totals = block.stepper.moments(self.series, self.weights)
            patients, locked = totals[rows["icu_patients"]], totals[rows["lockdown"]]
            self.patients[block.day] = mean[rows["icu_patients"], :-1] * block.members
            if series is not None:
                self.locked += mean[rows["lockdown"], :-1] * block.members
            if series is None or block.day % self.plan.record.every == 0:
                self._keep(self.variables, mean.take(self.cells), squares.take(self.cells))
                self._keep_series(series or {})
        else:
            patients = self.weights[0] @ block.row["icu_patients"]
            locked = self.by_population @ block.row["lockdown"]
        np.maximum(self.peak_icu, patients, out=self.peak_icu)
        self.days_over += patients > self.beds
        if series is not None:
            self.lockdown_days += locked

    def finish(self) -> Outcome:
        """Count the last day, and work out the metrics that the model and network can supply."""
        self.add_day(None)
        plan, model, row = self.plan, self.plan.model, self.block.row
        capacity = bool(model.with_role("hospital")) and plan.territory.has_beds
        infected: Any = sum(row[name] for name in model.infected)
        dead: Any = sum((row[name] for name in model.with_role("dead")), 0 * infected)
        over = row["peak_load"] > 1
        metrics = {
            "total_cases": (True, row["infections"].sum(axis=0)),
            "total_deaths": (model.with_role("dead"), dead.sum(axis=0)),
            "peak_icu": (model.with_role("hospital"), self.peak_icu),
            "days_over_capacity": (capacity, self.days_over),
            "regions_over_capacity": (capacity, over.sum(axis=0).astype(float)),
            "economic_cost": (plan.has_cost, row["cost"].sum(axis=0)),
            "lockdown_days": (True, self.lockdown_days),
            "infected_at_end": (True, infected.sum(axis=0)),
            "extinct": (plan.stochastic, (infected.sum(axis=0) == 0).astype(float)),
        }
        by_region = {
            "total_cases": (True, row["infections"].sum(axis=1)),
            "total_deaths": (model.with_role("dead"), dead.sum(axis=1)),
            "peak_icu_load": (capacity, row["peak_load"].sum(axis=1)),
            "chance_over_capacity": (capacity, over.sum(axis=1).astype(float)),
            "economic_cost": (plan.has_cost, row["cost"].sum(axis=1)),
            "lockdown_days": (True, self.locked),
        }
        return Outcome(
            {name: values for name, (known, values) in metrics.items() if known},
            {name: values for name, (known, values) in by_region.items() if known},
            self.patients,
            self.curves,
        )

    def _wanted(self, name: str) -> bool:
        return self.plan.record.variables is None or name in self.plan.record.variables

    def _keep(self, variables: tuple[str, ...], mean: Array, squares: Array) -> None:
        every = self.plan.record.every
        if variables not in self.curves:
            self.curves[variables] = Moments.empty(-(-self.plan.days // every) + 1, *mean.shape)
        kept, slot = self.curves[variables], -(-self.block.day // every)
        kept.count[slot], kept.mean[slot], kept.squares[slot] = self.block.members, mean, squares

    def _keep_series(self, series: Mapping[tuple[str, str], Array]) -> None:
        for (name, total), values in series.items():
            if self._wanted(name):
                weights = self.weights[:1] if total == "sum" else self.by_population[None]
                full = np.broadcast_to(values, self.series[:1].shape).copy()
                if np.isnan(full).any():  # One member at a time, and some recorded nothing.
                    full = np.ascontiguousarray(full[..., ~np.isnan(full[0, 0])])
                mean, squares, _ = self.block.stepper.moments(full, weights)
                self._keep((name,), mean[:, self.columns], squares[:, self.columns])
                self.curves[name,].count[-(-self.block.day // self.plan.record.every)] = full.shape[
                    2
                ]
