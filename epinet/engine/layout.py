"""The rows of a block, which are one array of shape (rows, regions, members).

After the compartments come the accounts: infections and cases so far, cost, ICU load, and the
population.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from epinet.arrays import Array, Indices, sum_arrays
from epinet.model.parts import Count
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.record import REPORTED, Variables

# These follow the rows that a result records. `population` is recorded only where it changes.
WORKING = ("infections", "icu_load", "peak_load")

TOTAL_ROWS: dict[Count, str] = {"infection": "infections", "case": "cases"}


def flow_row(transition: int) -> str:
    """The name of the row that holds a transition's flow. No compartment's name has a space."""
    return f"flow {transition}"


@attrs.frozen(eq=False)
class Layout:
    """Where each row is, and which transitions it counts. Transitions go by their position.

    `rows` are those of whole regions. With strata, the `stratified` ones are the sums of further
    rows that follow them all, one for each stratum.
    """

    rows: dict[str, int]
    # Rows that add up some transitions' flows over the whole run.
    running_totals: dict[str, tuple[int, ...]]
    # Transitions whose flow on the latest day has a row of its own.
    kept_flows: tuple[int, ...]
    stratified: tuple[str, ...]
    # How many strata there are; 0 without any.
    strata: int
    # The compartments that add up to the row `population`.
    residents: tuple[str, ...]
    # Whether any step changes how many people a region or a stratum has.
    is_open: bool

    @classmethod
    def of(cls, variables: Variables, kept_flows: Iterable[int], strata: int) -> Layout:
        model, is_open = variables.model, variables.is_open
        kept_flows = tuple(sorted(set(kept_flows)))
        flows = tuple(map(flow_row, kept_flows))
        rest = ("population", *WORKING) if is_open else (*WORKING, "population")
        names = (
            *model.compartments,
            *("cases", "icu_patients", *model.measure_names, "cost"),
            *([REPORTED] if variables.row_of_cases == REPORTED else []),
            *rest,
            *flows,
        )
        counts = list(enumerate(map(model.counting.of_transition, model.flows)))
        running_totals = {
            row: tuple(n for n, counted in counts if count in counted)
            for count, row in TOTAL_ROWS.items()
        }
        stratified = (*model.compartments, "cases", "icu_patients", "infections", *flows)
        rows = {name: n for n, name in enumerate(names)}
        dead = model.with_role("dead") if is_open and not model.population_has_the_dead else ()
        residents = tuple(name for name in model.people if name not in dead)
        return cls(rows, running_totals, kept_flows, stratified, strata, residents, is_open)

    @property
    def recordable(self) -> int:
        """How many of the first rows a result can record."""
        return self.rows[WORKING[0]]

    @property
    def levels(self) -> slice:
        """The rows of the measures' levels."""
        return slice(self.rows["lockdown"], self.rows["cost"])

    @property
    def size(self) -> int:
        return len(self.rows) + len(self.stratified) * self.strata

    def named(self, rows: Array) -> dict[str, Array]:
        """Views of the regions' rows, (regions, members), by name."""
        return dict(zip(self.rows, rows, strict=False))

    def by_stratum(self, rows: Array) -> Array:
        """A view of the strata's rows, (stratified, strata, regions, members)."""
        return rows[len(self.rows) :].reshape(len(self.stratified), self.strata, *rows.shape[1:])

    def people(self, rows: Array) -> dict[str, Array]:
        """The rows that a step changes: the strata's, or without any the regions'."""
        if not self.strata:
            return self.named(rows)
        return dict(zip(self.stratified, self.by_stratum(rows), strict=True))

    def add_up(self, rows: Array) -> None:
        """Bring the regions' rows up to date with the strata's."""
        if self.strata:
            for name, by_stratum in self.people(rows).items():
                by_stratum.sum(axis=0, out=rows[self.rows[name]])
        if self.is_open:
            self.count_population(rows)

    def count_population(self, rows: Array) -> None:
        rows[self.rows["population"]] = sum_arrays([rows[self.rows[n]] for n in self.residents])


@attrs.frozen(eq=False)
class Hospitals:
    """Whose patients and beds make up each region's ICU load."""

    beds: Array  # (pools, 1); infinite where there are none, so that the load is 0
    pool: Indices
    membership: Any  # Sparse (pools, regions), or None if every region stands alone.

    @classmethod
    def of(cls, region_arrays: RegionArrays, pool_by: str | None) -> Hospitals:
        beds = region_arrays.icu_beds
        if pool_by is None and beds.all():
            return cls(beds[:, None].copy(), np.arange(len(beds)), None)
        pool, membership = region_arrays.grouping(pool_by or "region")
        membership = scipy.sparse.vstack([membership, np.ones((1, len(beds)))], format="csr")
        pooled = membership @ beds
        pool = np.where(pooled[pool] > 0, pool, len(pooled) - 1)
        return cls(np.where(pooled > 0, pooled, np.inf)[:, None], pool, membership)

    def has_beds(self) -> NDArray[np.bool_]:
        """For each region, whether it or its pool has any. The others run on the national load."""
        return self.pool < len(self.beds) - (self.membership is not None)

    def load(self, patients: Array) -> Array:
        if self.membership is None:
            return patients / self.beds
        return (self.membership @ patients / self.beds)[self.pool]


def count_flows(
    layout: Layout, people: Mapping[str, Array], flows: Sequence[Array], is_first: bool
) -> None:
    """Add a step's flows to the running totals, and to the day's, which start at its first step."""
    for name, transitions in layout.running_totals.items():
        for n in transitions:
            np.add(people[name], flows[n], out=people[name])
    for n in layout.kept_flows:
        people[flow_row(n)][...] = flows[n] if is_first else people[flow_row(n)] + flows[n]
