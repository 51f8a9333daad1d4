"""A scenario compiled to arrays: all that a worker needs to run a block of members."""

import datetime as dt
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epinet.control.controller import Controller, as_confined
from epinet.control.territory import Territory
from epinet.core.links import Array, Indices
from epinet.core.model import Model
from epinet.core.record import Record

if TYPE_CHECKING:  # Workers start sooner without pandas and networkx.
    from epinet.scenario import Scenario

# The rows of a block's state after the compartments: first those that a result records.
RECORDED = ("cases", "icu_patients", "lockdown", "cost")
WORKING = ("infections", "icu_load", "peak_load")


def rows_of(model: Model) -> dict[str, int]:
    return {name: n for n, name in enumerate((*model.compartments, *RECORDED, *WORKING))}


@attrs.frozen(eq=False)
class Policy:
    """A controller with its name, the regions and days it acts on, and where it was set up."""

    name: str
    controller: Controller
    inside: NDArray[np.bool_] | None
    days: range
    place: str


@attrs.frozen(eq=False)
class Hospitals:
    """Whose patients and beds make up each region's ICU load."""

    beds: Array  # (pools, 1); infinite where there are none, so that the load is 0
    pool: Indices
    membership: Any  # Sparse (pools, regions), or None if every region stands alone.

    @classmethod
    def of(cls, territory: Territory, pool_by: str | None) -> "Hospitals":
        beds = territory.icu_beds
        if pool_by is None and beds.all():
            return cls(beds[:, None].copy(), np.arange(len(beds)), None)
        pool, membership = territory.grouping(pool_by or "region")
        membership = sparse.vstack([membership, np.ones((1, len(beds)))], format="csr")
        pooled = membership @ beds
        pool = np.where(pooled[pool] > 0, pool, len(pooled) - 1)
        return cls(np.where(pooled > 0, pooled, np.inf)[:, None], pool, membership)

    def load(self, patients: Array) -> Array:
        if self.membership is None:
            return patients / self.beds
        return (self.membership @ patients / self.beds)[self.pool]


@attrs.frozen(eq=False, kw_only=True)
class Plan:
    """Values by region are columns, (regions, 1), ready to broadcast over members."""

    territory: Territory
    rows: dict[str, int]
    start: dt.date
    days: int
    seed: int
    stochastic: bool
    initial: dict[str, Array]
    initial_cases: Array  # NaN where the regions table gives none
    parameters: dict[str, Array]
    changes: dict[int, dict[str, Array]]  # NaN where a region keeps its value
    daily_cost: Array
    has_cost: bool
    hospitals: Hospitals
    policies: tuple[Policy, ...]
    record: Record

    @property
    def model(self) -> Model:
        return self.territory.model

    @classmethod
    def of(cls, scenario: "Scenario") -> "Plan":
        network = scenario.network
        territory = Territory.of(network, scenario.model)
        parameters = {n: v[:, None] for n, v in scenario.nominal_parameters(territory).items()}
        changes: dict[int, dict[str, Array]] = {}
        for when in sorted(scenario.changes, key=scenario.day_of):
            day = scenario.day_of(when)
            held = parameters if day <= 0 else changes.setdefault(day, {})
            for name, value in scenario.changes[when].items():
                new = territory.per_region(value, np.nan)[:, None]
                held[name] = np.where(np.isnan(new), held.get(name, np.nan), new)
        # The table's count of cases holds only while the scenario leaves the known cases alone.
        counted = scenario.initial.keys() <= set(scenario.model.infected)
        cases = [region.attributes.get("cases") if counted else None for region in network]
        costs = [region.daily_cost for region in network]
        return cls(
            territory=territory,
            rows=rows_of(scenario.model),
            start=scenario.start,
            days=scenario.days,
            seed=scenario.seed,
            stochastic=scenario.stochastic,
            initial={n: v[:, None] for n, v in scenario.initial_state(territory).items()},
            initial_cases=np.array([[c if isinstance(c, int | float) else np.nan] for c in cases]),
            parameters=parameters,
            changes=changes,
            daily_cost=np.array([[cost or 0.0] for cost in costs]),
            has_cost=None not in costs,
            hospitals=Hospitals.of(territory, network.pool_beds),
            policies=tuple(_policies(scenario)),
            record=scenario.record,
        )


def _policies(scenario: "Scenario") -> Iterator[Policy]:
    ids = scenario.network.ids
    # Sorted, so that not even rounding depends on the order they were listed in.
    for name, entry in sorted(scenario.controllers.items()):
        confined = as_confined(entry)
        chosen = set(ids if confined.regions is None else confined.regions) - {*confined.excluding}
        inside = np.array([[region in chosen] for region in ids])
        first = 0 if confined.start is None else max(scenario.day_of(confined.start), 0)
        last = scenario.days if confined.until is None else scenario.day_of(confined.until)
        place = scenario.locate(("controllers", name))
        yield Policy(
            name,
            confined.controller,
            None if inside.all() else inside,
            range(first, last + 1),
            place,
        )
