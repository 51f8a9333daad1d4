"""The next-generation matrix (Diekmann, Heesterbeek and Metz 1990), as a linear operator.

A generation runs from infected people to the people whom they infect, be that through vectors or
the environment. So the spectral radius is the type-reproduction number of people (Roberts and
Heesterbeek 2003), which is Macdonald's number for malaria and not its square root.

Every rate is held at its present value. Arrays are (carriers, strata, regions, members), where the
carriers are the model's infected compartments; for the whole network, the last axis has columns.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from epinet.arrays import Array
from epinet.engine.block import Block
from epinet.engine.dynamics import NOBODY, Conditions, Exposure
from epinet.engine.mixing import Contacts, Layer, Travel
from epinet.engine.solvers import step_shares
from epinet.model.definition import carriers_not_people
from epinet.model.expression import names_in_numerator
from epinet.model.parts import OUTSIDE, Flow
from epinet.model.strata import spectral_radius

Operator = Callable[[Array], Array]

# Up to these sizes the matrix is written out: for the whole network, and for each region.
_MOST_DENSE = 200
_MOST_DENSE_BY_REGION = 8
# A force or a number of carriers this small leaves the other rates as they are.
_SMALL = 1e-9
# Vectors may infect vectors, and pathogens multiply. So many such rounds are followed.
_MOST_ROUNDS = 200
_ONE_STRATUM = Contacts((Layer(np.eye(1), None),), np.ones((1, 1, 1)))


class _Direct(NamedTuple):
    """An inflow of carriers that others cause in their own region, such as shed pathogens."""

    cause: int
    target: int
    amount: Array  # For one carrier-day of the cause, in any stratum.


class NextGeneration:
    """Of a block's present state. `of_network` needs a block of one member."""

    def __init__(self, block: Block, conditions: Conditions) -> None:
        setup = block.setup
        self.block, self.conditions = block, conditions
        self.dynamics = dynamics = block.backend.dynamics
        self.model = model = setup.model
        self.at = {name: n for n, name in enumerate(model.carriers)}
        self.others = [self.at[name] for name in carriers_not_people(model)]
        self.shape = (setup.layout.strata or 1, len(setup.region_arrays.ids), block.members)
        self.values = values = dynamics.values(block.row, conditions)
        with np.errstate(all="ignore"):
            self.transmission = {
                f: t.transmission.at(values, 1) for f, t in dynamics.forces.items()
            }
            self.weights = {
                force: {name: weight.at(values, 1) for name, weight in terms.infectiousness.items()}
                for force, terms in dynamics.forces.items()
            }
            self.rates = self._rates(values)
            self.direct = list(self._direct())
        self.exposed = [
            (flow, force, block.people[flow.source] * rate / _SMALL)
            for flow, force, rate in zip(
                model.flows, model.transition_forces, self.rates, strict=False
            )
            if force and flow.target in self.at
        ]
        entered = {self.at[flow.target] for flow, _, _ in self.exposed}
        entered |= {each.target for each in self.direct}
        # The compartments in which people start an infection.
        self.entries = sorted(entered - set(self.others))
        # By region and member: whether what is not people keeps up the infection by itself.
        self.is_unbounded: Any = np.False_

    def by_region(self) -> Array:
        """Each region's own number, as if it were isolated, (regions, members)."""
        generation = self._generation(None, self._days_in_isolation())
        size = len(self.entries) * self.shape[0]
        shape = (size, *self.shape[1:])
        numbers = _by_power_iteration(generation, shape) if size > _MOST_DENSE_BY_REGION else None
        if numbers is None:
            units = (np.broadcast_to(unit[:, None, None], shape) for unit in np.eye(size))
            matrices = np.array([*map(generation, units)]).reshape(size, *shape)
            numbers = (
                spectral_radius(matrices.transpose(2, 3, 1, 0)) if size else np.zeros(shape[1:])
            )
        return np.where(self.is_unbounded, np.inf, numbers)

    def on_network(self) -> tuple[Operator, int]:
        """Its product with (size, columns) arrays, and that size. Regions are innermost."""
        has_migration = self.block.setup.flows.migrations
        days = self._days_with_migration() if has_migration else self._days_in_isolation()
        generation = self._generation(self.conditions.travel, days)
        regions = self.shape[1]
        size = len(self.entries) * self.shape[0] * regions

        def product(columns: Array) -> Array:
            return generation(columns.reshape(size // regions, regions, -1)).reshape(size, -1)

        return product, size

    def of_network(self) -> float:
        product, size = self.on_network()
        if not (size and product(np.ones(size)).any()) or self.is_unbounded.any():
            return np.inf if self.is_unbounded.any() else 0.0
        if size <= _MOST_DENSE:
            return float(spectral_radius(product(np.eye(size))))
        from scipy.sparse import linalg

        operator = linalg.LinearOperator((size, size), product, dtype=float)
        largest = linalg.eigs(operator, k=1, which="LR", v0=np.ones(size), tol=1e-12)
        return float(largest[0][0].real)

    def _rates(self, values: Mapping[str, Any]) -> list[Any]:
        """Those of all flows under small forces, and capped as a step caps them."""
        dynamics, setup, people = self.dynamics, self.block.setup, self.block.people
        forces = {
            name: dict.fromkeys(terms.felt, _SMALL) for name, terms in dynamics.forces.items()
        }
        rates = dynamics.rates_under(forces, values, people)
        rates += dynamics.relocation_rates(self.block.row, self.conditions)
        return [share * setup.steps_per_day for share in step_shares(setup, people, rates)]

    def _is_new(self, flow: Flow) -> bool:
        return flow.target in self.at and flow.source not in self.at

    def _direct(self) -> Iterator[_Direct]:
        """Flows that read carriers but no force. Each carrier is given its mean effect."""
        model = self.model
        without = {**self.values, **dict.fromkeys(self.at, 0.0)}
        for flow, force, rate in zip(
            model.flows, model.transition_forces, self.dynamics.transition_rates, strict=True
        ):
            if force or not self._is_new(flow):
                continue
            held = self.dynamics.held_by(flow.source, self.block.people)
            if flow.is_number and flow.source != OUTSIDE:
                held = held / np.maximum(self.values[flow.source], NOBODY)
            for name in sorted(names_in_numerator(flow.expression) & self.at.keys()):
                present = np.maximum(self.values[name], 1e-6)
                added = rate.at({**without, name: present}, 1) - rate.at(without, 1)
                amount = held * np.maximum(added, 0) / present
                yield _Direct(self.at[name], self.at[flow.target], amount)

    def _generation(self, travel: Travel | None, days: Operator) -> Operator:
        """From new infections of people to the next, each (entries × strata, regions, columns)."""
        dynamics, block = self.dynamics, self.block
        mixing = {p: x.reshape(self.shape) for p, x in dynamics.mixing(block.people).items()}
        contacts = self.conditions.contacts or (_ONE_STRATUM if travel else None)
        exposure = Exposure(travel, contacts, mixing)
        exposure.ignore_empty_cells()

        def caused(carrier_days: Array) -> Array:
            forces = {
                force: exposure.force(
                    dynamics.by_place(
                        {n: carrier_days[self.at[n]] * w for n, w in weights.items()}
                    ),
                    self.transmission[force],
                    dynamics.forces[force].felt,
                )
                for force, weights in self.weights.items()
            }
            new = np.zeros(carrier_days.shape)
            for flow, force, exposed in self.exposed:
                new[self.at[flow.target]] += exposed * forces[force][dynamics.places[flow.source]]
            for cause, target, amount in self.direct:
                new[target] += amount * carrier_days[cause].sum(axis=0)
            return new

        def generation(infections: Array) -> Array:
            new = np.zeros((len(self.at), *self.shape[:2], infections.shape[-1]))
            new[self.entries] = infections.reshape(len(self.entries), *new.shape[1:])
            with np.errstate(all="ignore"):
                return self._through_others(lambda x: caused(days(x)), new).reshape(
                    infections.shape
                )

        return generation

    def _through_others(self, one_round: Operator, new: Array) -> Array:
        """The people infected, over all rounds of vectors or pathogens. Their tail is geometric."""
        new = one_round(new)
        people = new[self.entries]
        for rounds in range(_MOST_ROUNDS if self.others else 0):
            new[self.entries] = 0
            before = new.sum(axis=(0, 1))
            if not before.any():
                break
            new = one_round(new)
            people += new[self.entries]
            if rounds == _MOST_ROUNDS - 1:
                ratio = new[self.others].sum(axis=(0, 1)) / np.maximum(before, NOBODY)
                self.is_unbounded = self.is_unbounded | ~(ratio < 1)
                people += new[self.entries] * ratio / (1 - ratio)
                people = np.where(ratio < 1, people, 0)
        return people

    def _progression(self, with_migration: bool) -> tuple[Array, Array]:
        """The rates within each cell, (*shape, carriers, carriers); and those of ageing."""
        flows, at = self.block.setup.flows, self.at
        # The tiny diagonal keeps the inverse defined where nobody ever stops being infectious.
        leaving = np.tile(np.eye(len(at)) * 1e-12, (*self.shape, 1, 1))
        ageing = np.zeros((len(at), *self.shape))
        for flow, force, rate in zip(
            self.model.flows, self.model.transition_forces, self.rates, strict=False
        ):
            if flow.source in at and not (force and flow.target in at):
                leaving[..., at[flow.source], at[flow.source]] += rate
                if flow.target in at:
                    leaving[..., at[flow.target], at[flow.source]] -= rate
        for n, (source, migration) in flows.numbered_relocations():
            if source in at and (migration is None or with_migration):
                leaving[..., at[source], at[source]] += self.rates[n]
                ageing[at[source]] += self.rates[n] * (migration is None)
        return leaving, ageing

    def _days_in_isolation(self) -> Operator:
        """From new carriers to the days that they spend in each compartment and stratum."""
        leaving, ageing = self._progression(with_migration=False)
        is_scalar = leaving.shape[-1] == 1
        inverse = np.moveaxis(
            1 / leaving if is_scalar else np.linalg.inv(leaving), (-2, -1), (0, 1)
        )
        inverse = np.ascontiguousarray(inverse)
        does_age = ageing.any()

        def days(new: Array) -> Array:
            spent = np.einsum("cd...,d...->c...", inverse, new)
            for a in range(1, self.shape[0] if does_age else 0):
                older = ageing[:, a - 1] * spent[:, a - 1]
                spent[:, a] += np.einsum("cd...,d...->c...", inverse[:, :, a], older)
            return spent

        return days

    def _days_with_migration(self) -> Operator:
        """As `_days_in_isolation`, by one sparse solve over all regions."""
        from scipy.sparse import linalg

        leaving, ageing = self._progression(with_migration=True)
        cells = np.arange(ageing.size).reshape(ageing.shape[:3])
        within = np.moveaxis(leaving[:, :, 0], (-2, -1), (0, 1))
        entries = [
            (within, cells[:, None], cells[None]),
            (-ageing[:, :-1, :, 0], cells[:, 1:], cells[:, :-1]),
        ]
        for n, (source, migration) in self.block.setup.flows.numbered_relocations():
            if source in self.at and migration is not None:
                travel = self.conditions.migration[migration]
                links, own = travel.baseline.links, cells[self.at[source]]
                per_share = np.broadcast_to(self.rates[n], self.shape) / np.maximum(
                    travel.away, NOBODY
                )
                rates = (per_share[:, links.origin] * travel.shares())[..., 0]
                entries.append((-rates, own[:, links.destination], own[:, links.origin]))
        parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        values, rows, columns = (np.concatenate([x.ravel() for x in part]) for part in parts)
        matrix = scipy.sparse.csc_array((values, (rows, columns)), (cells.size, cells.size))
        solve = linalg.splu(matrix).solve
        return lambda new: solve(new.reshape(cells.size, -1)).reshape(new.shape)


def _by_power_iteration(product: Operator, shape: tuple[int, ...]) -> Array | None:
    """The spectral radius of many matrices at once, or None if some do not converge.

    The ratios of image to vector bound it from both sides (Collatz and Wielandt).
    """
    vectors = np.ones(shape)
    for _ in range(200):
        images = product(vectors)
        ratios = images / np.maximum(vectors, NOBODY)
        highest = ratios.max(axis=0)
        if (np.where(vectors > 0, ratios, np.inf).min(axis=0) >= highest * (1 - 1e-10)).all():
            return highest
        vectors = images / np.maximum(images.max(axis=0), NOBODY)
    return None
