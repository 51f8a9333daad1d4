"""The `Backend` of `engine/solvers.py`, on compiled kernels."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epinet.config.arrays import Array, Indices, aligned_zeros
from epinet.engine.compiled import kernels
from epinet.engine.compiled.codegen import needs_those_at_home, step_of
from epinet.engine.compiled.compiling import module_of
from epinet.engine.compiled.lanes import LANES
from epinet.engine.dynamics import Conditions
from epinet.engine.mixing import Contacts, LinkShares, Travel
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend, Multinomial, Solver
from epinet.network.links import Links
from epinet.scenario.random_streams import ranks

# Members that go through the step together. Shorter pieces of a row are fetched more slowly.
_TILE_MEMBERS = 192


@functools.lru_cache(maxsize=1)
def _adjacency(links: Links, ids: tuple[str, ...]) -> tuple[Any, Any, Indices, Indices]:
    """Each region's neighbours in either direction, where they start, and each link's two slots.

    Neighbours are in the order of their ids, which is the one in which migrants are drawn.
    """
    rank = ranks(ids)
    ends = np.array([links.origin, links.destination], np.intp)
    keys = (ends * links.regions + rank[ends[::-1]]).ravel()
    pairs, slots = np.unique(keys, return_inverse=True)
    regions, neighbours = np.divmod(pairs, links.regions)
    starts = np.searchsorted(regions, np.arange(links.regions + 1))
    leaving, arriving = slots.reshape(2, -1)
    # Unsigned, or numba would test every index for being negative.
    return np.argsort(rank)[neighbours].astype(np.uintp), starts.astype(np.uintp), leaving, arriving


class CompiledBackend(Backend):
    """`held` has all that the generated kernels take, by the names that they have for it."""

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        arrays = setup.region_arrays
        neighbours, starts, *self._slots = _adjacency(arrays.links, arrays.ids)
        self.held: dict[str, Any] = {
            "neighbours": neighbours,
            "starts": starts,
            "travelling": setup.contacts.travel.ravel(),
            "ageing": setup.flows.ageing.ravel(),
            "beds": setup.hospitals.beds.ravel(),
            "daily_cost": setup.daily_cost.ravel(),
            "steps": setup.steps_per_day,
            "step_length": 1 / setup.steps_per_day,
            "faults": self.faults.counts,
        }
        self._rows: Array | None = None
        self._parameters: Mapping[str, Array] = {}
        self._baselines: dict[str, LinkShares] = {}

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        held = self.held
        self._hold(rows, conditions.parameters)
        self._hold_travel("", conditions.travel)
        for kind, travel in enumerate(conditions.migration):
            self._hold_travel(str(kind), travel)
        self._hold_contacts(conditions.contacts)
        held |= {"day": conditions.day, "day_of_year": float(conditions.day_of_year)}
        held["is_last"] = measure
        if isinstance(solver, Multinomial):
            held |= {name: getattr(solver, name) for name in _OF_DRAWS}
        self._call("step")

    def measure_icu(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        self._hold(rows, parameters)
        self._call("measure")

    def moments(self, series: Array, weights: Array) -> tuple[Array, Array, Array]:
        count, regions, members = series.shape
        mean = np.empty((count, regions + 1))
        squares = np.empty((count, regions + 1))
        totals = np.empty((count, members))
        kernels.moments(series, weights, mean, squares, totals)
        return mean, squares, totals

    def sampled(self, rows: Array, members: Indices, regions: Indices, weights: Array) -> Array:
        columns = np.empty((len(weights), len(regions) + 1, len(members)))
        kernels.sampled(rows, members, regions, weights, columns)
        return columns

    def _call(self, name: str) -> None:
        module, arguments = self._code
        getattr(module, name)(*map(self.held.__getitem__, arguments[name]))

    @functools.cached_property
    def _code(self) -> tuple[Any, dict[str, list[str]]]:
        kinds = ["", *range(len(self.setup.flows.migrations))]
        daily = [f"{name}{kind}" for name in ("outward", "inward", "factor") for kind in kinds]
        step = step_of(self.dynamics, self.setup, {*self.held, *daily, *_DAILY, *_OF_DRAWS})
        return module_of(step.source), step.arguments

    def _hold(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        """The state and the parameters are laid out again only when they are other objects."""
        if rows is not self._rows:
            self._lay_out(rows)
        if parameters is not self._parameters:
            for n, name in enumerate(self.setup.model.parameters):
                if (values := parameters[name]) is not self._parameters.get(name):
                    self.held[f"p{n}"] = _by_member(values, *rows.shape[1:])
            self._parameters = parameters

    def _lay_out(self, rows: Array) -> None:
        """Views of a new state, and the work arrays of one tile of its members."""
        setup, held = self.setup, self.held
        layout = setup.layout
        strata = layout.strata or 1
        forces = len(self.dynamics.forces)
        _, regions, members = rows.shape
        self._rows, self._parameters, self._baselines = rows, {}, {}
        held |= {f"s{n}": rows[n] for n in layout.rows.values()}
        if layout.strata:
            held |= {f"z{n}": z.reshape(-1, members) for n, z in enumerate(layout.by_stratum(rows))}
        width = min(math.ceil(members / LANES) * LANES, _TILE_MEMBERS)
        self._padded = math.ceil(members / width) * width
        self._unlimited = np.ones((regions, members))
        tile, cells = (regions, width), (strata * regions, width)
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(["mixing", "infectious", "others"], tile),
            **dict.fromkeys(["transmission", "prevalence"], (strata, *tile)),
            **dict.fromkeys(["risk", "forces"], (forces, strata, *tile)),
            "on_others": (forces, *tile),
            "at_home": (strata, 2 if needs_those_at_home(setup.model) else 0, *tile),
            "weighted": (strata, LANES),
            "arrived": cells,
        }
        for kind in ("", *range(len(setup.flows.migrations))):
            shapes |= dict.fromkeys([f"limit{kind}", f"away{kind}"], tile)
        shapes |= {f"leaving{n}": cells for n, _ in setup.flows.numbered_relocations()}
        for c in range(len(setup.model.compartments) if setup.solver == "rk4" else 0):
            shapes |= dict.fromkeys([f"start{c}", f"change{c}"], cells)
        held |= {name: aligned_zeros(shape) for name, shape in shapes.items()}
        held["keys"] = np.zeros(width, np.uint64)
        self._gains = aligned_zeros((len(setup.contacts.matrices), strata, regions, self._padded))
        pools = setup.hospitals.membership
        ends = (pools.indptr, pools.indices) if pools is not None else ([], [])
        pooled = np.zeros((max(len(ends[0]) - 1, 0), width))
        held["pools"] = (*(np.array(x, np.intp) for x in (*ends, setup.hospitals.pool)), pooled)

    def _hold_travel(self, kind: str, travel: Travel) -> None:
        """Each link's share in both its slots; and each region's factor, for every member."""
        held, shares = self.held, travel.baseline.shares
        if travel.baseline is not self._baselines.get(kind):
            self._baselines[kind] = travel.baseline
            columns = 1 if shares.shape[1] == 1 else self._padded
            for name, slots in zip(("outward", "inward"), self._slots, strict=True):
                held[name + kind] = np.zeros((len(held["neighbours"]), columns))
                held[name + kind][slots, : shares.shape[1]] = shares
        factor = self._unlimited if travel.factor is None else travel.factor
        if factor.shape != self._unlimited.shape or not factor.flags.c_contiguous:
            factor = np.multiply(self._unlimited, factor, order="C")
        held[f"factor{kind}"] = factor

    def _hold_contacts(self, contacts: Contacts | None) -> None:
        """As `kernels.meet` takes them."""
        layers = contacts.layers if contacts else ()
        self.held["gains"] = self._gains[: len(layers)]
        if layers:
            gained = np.zeros(len(layers), dtype=np.intp)
            for n, (_, gain) in enumerate(layers):
                if gain is not None:
                    gained[n] = len(gain)
                    self._gains[n, : len(gain), :, : self._unlimited.shape[1]] = gain
            matrices = np.array([matrix for matrix, _ in layers], order="C")
            self.held |= {"gained": gained, "matrices": matrices}


# What is held only once a day is stepped.
_DAILY = ("day", "day_of_year", "is_last", "matrices", "gains", "gained")
_OF_DRAWS = ("member_keys", "cell_keys", "flow_keys", "ranks")


def _by_member(values: Array, regions: int, members: int) -> Array:
    """A parameter with a row for each cell, for each region, or for all if they are alike."""
    if values.ndim == 3:
        cells = np.broadcast_to(values, (len(values), regions, values.shape[2]))
        values = cells.reshape(-1, values.shape[2])
    is_alike = values.shape[1] == 1 and (values == values[0]).all()
    rows = aligned_zeros((1 if is_alike else len(values), members))
    rows[...] = values[: len(rows)]
    return rows
