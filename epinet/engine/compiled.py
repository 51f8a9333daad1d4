"""The step of `step.py`, on compiled kernels."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epinet.core.links import Array, Indices, Links
from epinet.engine import kernels
from epinet.engine.chance import Multinomial
from epinet.engine.codegen import module_of, source_of
from epinet.engine.plan import Plan
from epinet.engine.step import Chance, Stepper, aligned
from epinet.engine.travel import Flows, Travel

_TILE_MEMBERS = 64


@functools.lru_cache(maxsize=1)
def _adjacency(links: Links) -> tuple[Any, Any, Indices, Indices]:
    """Each region's neighbours in either direction, padded to fours; and each link's two slots."""
    keys = np.concatenate(
        [
            links.origin * links.regions + links.destination,
            links.destination * links.regions + links.origin,
        ]
    )
    pairs, pair = np.unique(keys, return_inverse=True)
    region = pairs // links.regions
    counts = np.bincount(region, minlength=links.regions)
    starts = np.append(0, np.cumsum(-(-counts // 4) * 4))
    slots = starts[region] + np.arange(len(pairs)) - (np.cumsum(counts) - counts)[region]
    neighbours = np.repeat(np.arange(links.regions), np.diff(starts))
    neighbours[slots] = pairs % links.regions
    leaving, arriving = slots[pair].reshape(2, -1)
    # Unsigned, or numba would test every index for being negative.
    return neighbours.astype(np.uintp), starts, leaving, arriving


@functools.lru_cache(maxsize=8)
def _slotted(flows: Flows) -> tuple[Any, Any, Array, Array]:
    neighbours, starts, leaving, arriving = _adjacency(flows.links)
    outward, inward = np.zeros((2, len(neighbours)))
    outward[leaving] = inward[arriving] = flows.shares[:, 0]
    return neighbours, starts, outward, inward


class _CompiledMultinomial(Multinomial):
    def __init__(self, plan: Plan, members: Indices) -> None:
        super().__init__(plan, members)
        self.listed = kernels.listed(self.streams[0])
        for random in self.streams[1:]:
            kernels.append(self.listed, random)

    def draw(self) -> Any:
        kernels.multinomial(
            self.listed, self.people, self.chances, moved := np.zeros(self.chances.shape)
        )
        return moved


class CompiledStepper(Stepper):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.code = module_of(source_of(plan.model))
        self.population = plan.territory.population.copy()
        self.daily_cost, self.beds = plan.daily_cost.ravel(), plan.hospitals.beds.ravel()
        self.compiled_measure = plan.hospitals.membership is None
        self.state: Array | None = None
        self.parameters: Mapping[str, Array] = {}

    def arrays(self, state: Array, parameters: Mapping[str, Array]) -> list[Array]:
        """The state's rows and the parameters, as every generated kernel takes them."""
        if state is not self.state:
            self.state, self.parameters = state, {}
            self.held = [*state, *[state[0]] * len(parameters)]
            self.work = list(aligned((7, *state.shape[1:])))
            self.tiles = list(aligned((8, state.shape[1], min(state.shape[2], _TILE_MEMBERS))))
            self.unlimited = np.ones(state.shape[1:])
        if parameters is not self.parameters:
            for n, name in enumerate(self.model.parameters, start=len(state)):
                if (values := parameters[name]) is not self.parameters.get(name):
                    alike = values.shape[1] == 1 and (values == values[0]).all()
                    self.held[n] = aligned((1 if alike else len(values), state.shape[2]))
                    self.held[n][...] = values[: len(self.held[n])]
            self.parameters = parameters
        return self.held

    def advance(
        self,
        state: Array,
        parameters: Mapping[str, Array],
        travel: Travel,
        day_of_year: int,
        chance: Chance | None = None,
        transfer: Callable[[], None] | None = None,
    ) -> None:
        arrays, day = self.arrays(state, parameters), float(day_of_year)
        everyone, constants = (0, state.shape[2]), (self.daily_cost, self.population, day)
        if chance is None and travel.flows.shares.shape[1] == 1:
            factor = self.unlimited if travel.factor is None else travel.factor
            if factor.shape != self.unlimited.shape or not factor.flags.c_contiguous:
                factor = np.multiply(self.unlimited, factor, order="C")
            fused = transfer is None and self.compiled_measure
            links = _slotted(travel.flows)
            self.code.step(*links, factor, fused, self.beds, *constants, *self.tiles, *arrays)
            if not fused:
                self.conclude(state, parameters, transfer)
            return
        self.code.exposure(*everyone, *self.work[:3], self.population, day, *arrays)
        if chance:
            super().advance(state, parameters, travel, day_of_year, chance, transfer)
        else:
            self.code.advance(*everyone, self.force_of_infection({}, travel), *constants, *arrays)
            self.conclude(state, parameters, transfer)

    def force_of_infection(self, values: Mapping[str, Any], travel: Travel) -> Array:
        mixing, infectious, transmission, staying, present, risk, force = self.work
        shares = np.broadcast_to(travel.shares(), (len(travel.flows.shares), force.shape[1])).copy()
        routes = travel.flows.links.origin, travel.flows.links.destination, shares
        kernels.link_arrivals(*routes, mixing, infectious, staying, present, risk)
        kernels.local_risk(transmission, mixing, infectious, present, staying, risk)
        kernels.link_returns(*routes, staying, risk, force)
        return force

    def chance(self, members: Indices) -> Chance:
        return _CompiledMultinomial(self.plan, members)

    def measure(self, state: Array, parameters: Mapping[str, Array]) -> None:
        if self.compiled_measure:
            self.code.measure(0, state.shape[2], self.beds, *self.arrays(state, parameters))
        else:
            super().measure(state, parameters)

    def moments(self, series: Array, weights: Array) -> tuple[Array, Array, Array]:
        count, regions, members = series.shape
        mean, squares = np.empty((count, regions + 1)), np.empty((count, regions + 1))
        kernels.moments(series, weights, mean, squares, totals := np.empty((count, members)))
        return mean, squares, totals
