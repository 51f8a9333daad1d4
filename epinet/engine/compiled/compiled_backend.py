"""The `Backend` of `engine/solvers.py`, on compiled kernels."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epinet.config.arrays import Array, Indices, aligned_zeros
from epinet.engine.compiled import kernels
from epinet.engine.compiled.codegen import source_of
from epinet.engine.compiled.compiling import module_of
from epinet.engine.compiled.lanes import LANES
from epinet.engine.dynamics import Conditions
from epinet.engine.layout import flow_row, measure_load
from epinet.engine.mixing import Contacts, LinkShares, Travel
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend, Multinomial, Solver
from epinet.network.links import Links
from epinet.scenario.random_streams import ranks

# Members that go through the step together. Shorter pieces of a row are fetched more slowly.
_TILE_MEMBERS = 192


@functools.lru_cache(maxsize=1)
def _adjacency(links: Links) -> tuple[Any, Any, Indices, Indices]:
    """Each region's neighbours in either direction, where they start, and each link's two slots."""
    keys = np.concatenate(
        [
            links.origin * links.regions + links.destination,
            links.destination * links.regions + links.origin,
        ]
    )
    pairs, slots = np.unique(keys, return_inverse=True)
    regions, neighbours = np.divmod(pairs, links.regions)
    starts = np.searchsorted(regions, np.arange(links.regions + 1))
    leaving, arriving = slots.reshape(2, -1)
    # Unsigned, or numba would test every index for being negative.
    return neighbours.astype(np.uintp), starts.astype(np.uintp), leaving, arriving


@functools.lru_cache(maxsize=8)
def _slotted(baseline: LinkShares) -> tuple[Any, Any, Array, Array]:
    neighbours, starts, leaving, arriving = _adjacency(baseline.links)
    outward, inward = np.zeros((2, len(neighbours)))
    outward[leaving] = inward[arriving] = baseline.shares[:, 0]
    return neighbours, starts, outward, inward


class _CompiledMultinomial(Multinomial):
    """`arguments` are what the generated step needs to make the same draws."""

    def __init__(self, setup: RunSetup, streams: Sequence[np.random.Generator]) -> None:
        super().__init__(setup, streams)
        listed = kernels.listed(streams[0])
        for random in streams[1:]:
            kernels.append(listed, random)
        self.arguments = (listed, np.argsort(ranks(setup.region_arrays.ids)))


class CompiledBackend(Backend):
    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self.code = module_of(source_of(self.dynamics, setup))
        self.population = setup.region_arrays.population.copy()
        self.step_cost = setup.daily_cost.ravel() / setup.steps_per_day
        self.beds = setup.hospitals.beds.ravel()
        self.pools_beds = setup.hospitals.membership is not None
        self.rows: Array | None = None
        self.parameters: Mapping[str, Array] = {}

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        setup = self.setup
        if setup.solver == "rk4":
            super().advance(rows, conditions, solver, measure)
            return
        draws = solver.arguments if isinstance(solver, _CompiledMultinomial) else ()
        day = float(conditions.day_of_year)
        constants = (*draws, self.step_cost, self.population, day, self.faults.counts)
        if setup.steps_per_day > 1:
            for transition in setup.layout.kept_flows:
                setup.layout.people(rows)[flow_row(transition)][...] = 0
            for _ in range(setup.steps_per_day - 1):
                self._step(rows, conditions, constants, measure=False)
                measure_load(setup, rows, conditions.parameters)
        self._step(rows, conditions, constants, measure)

    def _step(self, rows: Array, conditions: Conditions, constants: Any, measure: bool) -> None:
        layout = self.setup.layout
        travel = conditions.travel
        contacts = conditions.contacts
        arrays = self._arrays(rows, conditions.parameters)
        measured = False
        if travel.baseline.shares.shape[1] == 1 and (layout.strata or not contacts):
            # The usual case, which one kernel takes whole.
            measured = measure and not self.pools_beds
            neighbours, starts, outward, inward = _slotted(travel.baseline)
            work = self.tiles
            if contacts:
                outward, inward = contacts.travel[:, 0] * outward, contacts.travel[:, 0] * inward
                work = [*self._layers(contacts), *work]
            links = (neighbours, starts, outward, inward, self._travel_factor(travel))
            self.code.step(*links, measured, self.beds, *constants, *work, *arrays)
        else:
            for stratum, forces in enumerate(self._forces_of_infection(rows, conditions)):
                self.code.advance(0, rows.shape[2], stratum, *forces, *constants, *arrays)
            layout.add_up(rows)
        if measure and not measured:
            self.measure_icu(rows, conditions.parameters)

    def measure_icu(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        if self.pools_beds:
            super().measure_icu(rows, parameters)
        else:
            self.code.measure(0, rows.shape[2], self.beds, *self._arrays(rows, parameters))

    def stochastic_solver(self, streams: Sequence[np.random.Generator]) -> Solver:
        return _CompiledMultinomial(self.setup, streams)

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

    def _arrays(self, rows: Array, parameters: Mapping[str, Array]) -> list[Array]:
        """The state's rows and the parameters, as every generated kernel takes them.

        They are laid out again only when the state or a parameter is another object than before.
        """
        if rows is not self.rows:
            self._lay_out(rows)
        if parameters is not self.parameters:
            names = self.setup.model.parameters
            for n, name in enumerate(names, start=len(self.held) - len(names)):
                if (values := parameters[name]) is not self.parameters.get(name):
                    if values.ndim == 3:
                        cells = np.broadcast_to(
                            values, (len(values), len(self.population), values.shape[2])
                        )
                        values = cells.reshape(-1, values.shape[2])
                    alike = values.shape[1] == 1 and (values == values[0]).all()
                    self.held[n] = aligned_zeros((1 if alike else len(values), rows.shape[2]))
                    self.held[n][...] = values[: len(self.held[n])]
            self.parameters = parameters
        return self.held

    def _lay_out(self, rows: Array) -> None:
        """Views of a new state, and work arrays in the order that the generated `step` has them."""
        layout = self.setup.layout
        strata = layout.strata
        forces = len(self.dynamics.forces)
        _, regions, members = rows.shape
        cells = [each.reshape(-1, members) for each in layout.by_stratum(rows) if strata]
        self.rows = rows
        self.parameters = {}
        self.held = [
            *rows[: len(layout.rows)],
            *cells,
            *[rows[0]] * len(self.setup.model.parameters),
        ]
        self.unlimited = np.ones((regions, members))
        tile = (regions, min(math.ceil(members / LANES) * LANES, _TILE_MEMBERS))
        if not strata:
            self.work = list(aligned_zeros((6 + forces, regions, members)))
            self.tiles = [*aligned_zeros((6, *tile)), aligned_zeros((forces, *tile))]
            return
        self.tiles = [
            *aligned_zeros((3, *tile)),
            *aligned_zeros((4, strata, *tile)),
            aligned_zeros((strata, LANES)),
            aligned_zeros((forces, strata, *tile)),
        ]
        in_whole_tiles = math.ceil(members / tile[1]) * tile[1]
        settings = len(self.setup.contacts.matrices)
        self.gains = aligned_zeros((settings, strata, regions, in_whole_tiles))

    def _layers(self, contacts: Contacts) -> tuple[Array, Array, Indices]:
        """As `kernels.meet` takes them."""
        gained = np.zeros(len(contacts.layers), dtype=np.intp)
        for n, (_, gain) in enumerate(contacts.layers):
            if gain is not None:
                gained[n] = len(gain)
                self.gains[n, : len(gain), :, : self.unlimited.shape[1]] = gain
        return np.array([matrix for matrix, _ in contacts.layers], order="C"), self.gains, gained

    def _travel_factor(self, travel: Travel) -> Array:
        """Each region's factor, with the full shape and order that the kernels were built for."""
        factor = self.unlimited if travel.factor is None else travel.factor
        if factor.shape != self.unlimited.shape or not factor.flags.c_contiguous:
            return np.multiply(self.unlimited, factor, order="C")
        return factor

    def _forces_of_infection(self, rows: Array, conditions: Conditions) -> Any:
        """For each stratum, each force as (regions, members); for any contacts and link shares."""
        layout = self.setup.layout
        if conditions.contacts:
            values = self.dynamics.values(layout.named(rows), conditions)
            named = self.dynamics.forces_of_infection(
                values, layout.people(rows), conditions, self.faults
            )
            shape = (layout.strata or 1, *rows.shape[1:])
            by_force = [np.broadcast_to(force, shape) for force in named.values()]
            return np.ascontiguousarray(np.stack(by_force, axis=1))
        arrays = self._arrays(rows, conditions.parameters)
        mixing, infectious, transmission, staying, present, risk, *forces = self.work
        terms = (mixing, infectious, transmission)
        scratch = (staying, present, risk)
        members = rows.shape[2]
        constants = (self.population, float(conditions.day_of_year), self.faults.counts)
        links = conditions.travel.baseline.links
        shares = np.broadcast_to(conditions.travel.shares(), (len(links.origin), members)).copy()
        for f, force in enumerate(forces):
            getattr(self.code, f"exposure{f}")(0, members, 0, *terms, *constants, *arrays)
            kernels.force_by_link(links.origin, links.destination, shares, *terms, *scratch, force)
        return [forces]
