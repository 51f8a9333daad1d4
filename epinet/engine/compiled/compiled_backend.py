"""The `Backend` of `engine/solvers.py`, on compiled kernels."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epinet.arrays import Array, Indices, aligned_zeros
from epinet.engine.compiled import statistics
from epinet.engine.compiled.codegen import needs_those_at_home, travel_kinds, write_step
from epinet.engine.compiled.compiling import compile_functions
from epinet.engine.compiled.draws import ROOM_FOR_DRAWS
from epinet.engine.compiled.lanes import LANES, PIECE
from epinet.engine.dynamics import Conditions
from epinet.engine.mixing import Contacts, LinkShares, Travel
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend, Multinomial, Solver
from epinet.network.links import Links
from epinet.scenario.random_streams import ranks


@functools.lru_cache(maxsize=1)
def _adjacency(links: Links, ids: tuple[str, ...]) -> tuple[dict[str, Any], dict[str, Indices]]:
    """The links out of and into each region, as CSR arrays; and their order in each direction.

    The other ends are in the order of their ids, which is the one in which migrants are drawn.
    """
    rank = ranks(ids)
    arrays, orders = {}, {}
    for direction, own, name, other in (
        ("outward", links.origin, "destinations", links.destination),
        ("inward", links.destination, "origins", links.origin),
    ):
        orders[direction] = order = np.lexsort((rank[other], own))
        starts = np.searchsorted(own[order], np.arange(links.regions + 1))
        # Unsigned, or numba would test every index for being negative.
        arrays[f"{direction}_starts"] = starts.astype(np.uintp)
        arrays[name] = other[order].astype(np.uintp)
    return arrays, orders


class CompiledBackend(Backend):
    """`held` has all that the generated kernels take, by the names that they have for it."""

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        arrays = setup.region_arrays
        adjacency, self._link_orders = _adjacency(arrays.links, arrays.ids)
        self.held: dict[str, Any] = {
            **adjacency,
            "regions": len(arrays.ids),
            "cells": len(arrays.ids) * (setup.layout.strata or 1),
            "travelling": setup.contacts.travel.ravel(),
            "ageing": setup.flows.ageing.ravel(),
            "beds": setup.hospitals.beds.ravel(),
            "measure_costs": np.ascontiguousarray(setup.measure_costs[..., 0]),
            "steps": setup.steps_per_day,
            "step_length": 1 / setup.steps_per_day,
            "faults": self.faults.counts,
        }
        self._kinds = travel_kinds(setup.flows)
        self._unlimited = np.ones((len(arrays.ids), 1))
        self._rows: Array | None = None
        self._parameters: Mapping[str, Array] = {}
        self._slots: dict[str, Array] = {}
        self._baselines: dict[str, LinkShares] = {}

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        held = self.held
        self._hold(rows, conditions.parameters)
        travels = (conditions.travel, *conditions.migration)
        for kind, travel in zip(self._kinds, travels, strict=True):
            self._hold_travel(kind, travel)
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
        statistics.moments(series, weights, mean, squares, totals)
        return mean, squares, totals

    def sampled(self, rows: Array, members: Indices, regions: Indices, weights: Array) -> Array:
        columns = np.empty((len(weights), len(regions) + 1, len(members)))
        statistics.sampled(rows, members, regions, weights, columns)
        return columns

    def _call(self, name: str) -> None:
        functions, arguments = self._code
        functions[name](*map(self.held.__getitem__, arguments[name]))

    @functools.cached_property
    def _code(self) -> tuple[dict[str, Any], dict[str, list[str]]]:
        daily = [
            f"{name}{kind}" for name in ("outward", "inward", "factor") for kind in self._kinds
        ]
        step = write_step(self.dynamics, self.setup, {*self.held, *daily, *_DAILY, *_OF_DRAWS})
        return compile_functions(step.sources), step.arguments

    def _hold(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        """The state and the parameters are laid out again only when they are other objects."""
        if rows is not self._rows:
            self._lay_out(rows)
        if (compact := self.compact(parameters)) is not self._parameters:
            self._hold_parameters(compact)

    def _hold_parameters(self, parameters: Mapping[str, Array]) -> None:
        """All lie in one array, and `parameter_starts` says where, by cell and parameter."""
        names, regions = self.setup.model.parameters, self.held["regions"]
        new = {
            name: _as_rows(parameters[name], regions)
            for name in names
            if parameters[name] is not self._parameters.get(name)
        }
        if not self._slots or any(self._room_for(new[n]) != self._slots[n].shape for n in new):
            new = {name: _as_rows(parameters[name], regions) for name in names}
            shapes = np.array([*map(self._room_for, new.values())], np.intp).reshape(-1, 2)
            lengths, widths = shapes.T
            starts = np.cumsum(lengths * widths) - lengths * widths
            cells = np.arange(self.held["cells"])[:, None]
            self.held |= {
                "parameters": (stacked := aligned_zeros((int(lengths @ widths),))),
                "parameter_starts": starts + cells % lengths * widths,
                "parameter_by_member": (widths == self._padded).astype(np.intp),
            }
            parts = zip(names, np.split(stacked, starts[1:]), shapes, strict=False)
            self._slots = {name: part.reshape(shape) for name, part, shape in parts}
        for name, values in new.items():
            _fill(self._slots[name], values)
        self._parameters = parameters

    def _room_for(self, values: Array) -> tuple[int, int]:
        return len(values), min(PIECE, self._padded) if values.shape[1] == 1 else self._padded

    def _lay_out(self, rows: Array) -> None:
        """A view of a new state, and the work arrays for its members."""
        setup, held = self.setup, self.held
        strata = setup.layout.strata or 1
        forces = len(self.dynamics.forces)
        _, regions, members = rows.shape
        self._rows, self._parameters, self._slots, self._baselines = rows, {}, {}, {}
        self._padded = math.ceil(members / LANES) * LANES
        cells = held["cells"]
        width = self._padded
        held["rows"] = rows.reshape(-1, members)
        at_home = 2 if needs_those_at_home(setup.model) else 0
        of_a_group = {
            **dict.fromkeys(["limit", "away", "others"], (regions,)),
            **dict.fromkeys(["transmission", "prevalence", "risk", "abroad"], (regions, strata)),
            **dict.fromkeys(["residents", "visitors"], (regions, 2 * strata)),
            "at_home": (strata, at_home, regions),
            "weighted": (strata,),
            "padded": (len(held["rows"]) if members % LANES else 0,),
        }
        held |= {name: aligned_zeros((*shape, LANES)) for name, shape in of_a_group.items()}
        shapes: dict[str, tuple[int, ...]] = {
            "forces": (forces, strata, regions),
            "forces_at_home": (forces if at_home else 0, strata, regions),
            "on_others": (forces, regions),
            "arrived": (cells,),
        }
        for n in range(len(setup.flows.migrations)):
            shapes |= dict.fromkeys([f"limit{n}", f"away{n}"], (regions,))
        shapes |= {f"leaving{n}": (cells,) for n, _ in setup.flows.numbered_relocations()}
        if setup.solver == "rk4":
            shapes |= dict.fromkeys(["start", "change"], (len(setup.model.compartments), cells))
        if setup.stochastic:
            flows = len(setup.flows.sources)
            shapes["means"] = (flows if setup.solver == "rk4" else 0, cells)
            shapes |= {"urns": (flows, 2), "outcomes": (flows,), "room": (ROOM_FOR_DRAWS,)}
            held |= {name: np.zeros(width, np.uint64) for name in ("keys", "link_keys")}
            held["lists"] = np.zeros((2, width), np.uintp)
        held |= {name: aligned_zeros((*shape, width)) for name, shape in shapes.items()}
        self._gains = aligned_zeros((len(setup.contacts.matrices), strata, regions, self._padded))
        pools = setup.hospitals.membership
        ends = (pools.indptr, pools.indices) if pools is not None else ([], [])
        pooled = np.zeros((max(len(ends[0]) - 1, 0), width))
        held["pools"] = (*(np.array(x, np.intp) for x in (*ends, setup.hospitals.pool)), pooled)

    def _hold_travel(self, kind: str, travel: Travel) -> None:
        """Each link's share, in the order of each direction; and each region's factor."""
        held, shares = self.held, travel.baseline.shares
        if travel.baseline is not self._baselines.get(kind):
            self._baselines[kind] = travel.baseline
            columns = 1 if shares.shape[1] == 1 else self._padded
            for direction, order in self._link_orders.items():
                held[direction + kind] = np.empty((len(order), columns))
                _fill(held[direction + kind], shares[order])
        factor = self._unlimited if travel.factor is None else travel.factor
        held[f"factor{kind}"] = np.ascontiguousarray(factor)

    def _hold_contacts(self, contacts: Contacts | None) -> None:
        """As `kernels.meet` takes them."""
        layers = contacts.layers if contacts else ()
        self.held["gains"] = self._gains[: len(layers)]
        if layers:
            gained = np.zeros(len(layers), dtype=np.intp)
            for n, (_, gain) in enumerate(layers):
                if gain is not None:
                    gained[n] = len(gain)
                    _fill(self._gains[n, : len(gain)], gain)
            matrices = np.array([matrix for matrix, _ in layers], order="C")
            self.held |= {"gained": gained, "matrices": matrices}


# What is held only once a day is stepped.
_DAILY = ("day", "day_of_year", "is_last", "matrices", "gains", "gained")
_OF_DRAWS = ("member_keys", "cell_keys", "flow_keys", "ranks")


def _as_rows(values: Array, regions: int) -> Array:
    """A parameter by stratum gets a row for each cell."""
    if values.ndim == 2:
        return values
    strata, _, members = values.shape
    return np.broadcast_to(values, (strata, regions, members)).reshape(-1, members)


def _fill(padded: Array, values: Array) -> None:
    """Beyond the values' members, the last one is repeated."""
    padded[..., : values.shape[-1]] = values
    padded[..., values.shape[-1] :] = values[..., -1:]
