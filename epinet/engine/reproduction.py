"""Reproduction numbers, from the next-generation matrix over forces, strata and regions.

The method is that of Diekmann, Heesterbeek and Metz (1990): the number is its spectral radius.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from epinet.config.arrays import Array
from epinet.config.errors import InputError
from epinet.config.wording import listing
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.dynamics import NOBODY, Conditions, Exposure
from epinet.engine.mixing import Contacts, Layer
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import step_shares
from epinet.model.strata import spectral_radius
from epinet.network.graph import Network

_MOST_DENSE = 200
# A force this small leaves the other rates out of a susceptible compartment uncapped.
_SMALL_FORCE = 1e-9


class NextGeneration:
    """From the infectious person-days behind each force, to those that they cause.

    Arrays are (forces, strata, regions, members).
    """

    def __init__(self, block: Block, conditions: Conditions) -> None:
        dynamics = block.backend.dynamics
        self.block = block
        self.conditions = conditions
        self.values = dynamics.values(block.row, conditions)
        self.shape = (
            block.setup.layout.strata or 1,
            len(block.setup.region_arrays.ids),
            block.members,
        )
        self.mixing = dynamics.mixing(block.people).reshape(self.shape)
        with np.errstate(all="ignore"):
            rates = (f.transmission.at(self.values, self.mixing) for f in dynamics.forces.values())
            self.transmission = np.array([np.broadcast_to(rate, self.shape) for rate in rates])
            self.yields = self._yields()

    def by_region(self) -> Array:
        """Each region's own number, as if it were isolated, (regions, members)."""
        strata, regions, members = self.shape
        # What a person of stratum a meets of a prevalence of 1 in stratum b: (b, a, ...).
        met = np.broadcast_to(np.eye(strata)[..., None, None], (strata, *self.shape))
        if self.conditions.contacts:
            met = np.array([self.conditions.contacts.met(each) for each in met])
        met = met * _inverse(self.mixing)[:, None]
        matrices = np.einsum("gfaim,faim,baim->imgafb", self.yields, self.transmission, met)
        size = len(self.yields) * strata
        return spectral_radius(matrices.reshape(regions, members, size, size))

    def of_network(self) -> float:
        """For a block of one member."""
        size = self.transmission.size
        yields = self.yields[..., 0]
        contacts = self.conditions.contacts or Contacts(
            (Layer(np.eye(1), None),), np.ones((1, 1, 1))
        )
        exposure = Exposure(self.conditions._replace(contacts=contacts), self.mixing)
        exposure.present = np.where(exposure.present > 2 * NOBODY, exposure.present, np.inf)

        def generation(columns: Array) -> Array:
            infectious = columns.reshape(*self.transmission.shape[:3], -1)
            forces = list(map(exposure.force, infectious, self.transmission))
            return np.einsum("gfai,faic->gaic", yields, np.array(forces)).reshape(size, -1)

        if size <= _MOST_DENSE:
            return float(spectral_radius(generation(np.eye(size))))
        if not generation(np.ones(size)).any():
            return 0.0
        from scipy.sparse import linalg

        operator = linalg.LinearOperator((size, size), generation, dtype=float)
        largest = linalg.eigs(operator, k=1, which="LR", v0=np.ones(size), tol=1e-12)
        return float(largest[0][0].real)

    def _yields(self) -> Array:
        """The person-days behind force g, from a unit of force f: (g, f, *shape)."""
        setup = self.block.setup
        model = setup.model
        people = self.block.people
        dynamics = self.block.backend.dynamics
        forces = list(dynamics.forces)
        rates = dynamics.rates_under(dict.fromkeys(forces, _SMALL_FORCE), self.values, people)
        at = {name: n for n, name in enumerate(model.infected)}
        # The tiny diagonal keeps the solve defined where nobody ever stops being infectious.
        leaving = np.tile(np.eye(len(at)) * 1e-12, (*self.shape, 1, 1))
        entering = np.zeros((*self.shape, len(at), len(forces)))
        shares = step_shares(setup, people, rates)
        for t, force, share in zip(model.transitions, model.transition_forces, shares, strict=True):
            rate = share * setup.steps_per_day
            if force and t.target in at:
                infected = people[t.source] * rate / _SMALL_FORCE
                entering[..., at[t.target], forces.index(force)] += infected
            elif t.source in at:
                leaving[..., at[t.source], at[t.source]] += rate
                if t.target in at:
                    leaving[..., at[t.target], at[t.source]] -= rate
        days = np.moveaxis(np.linalg.solve(leaving, entering), (-2, -1), (0, 1))
        yields: Any = [
            sum(
                days[at[name]] * weight.at(self.values, people[name])
                for name, weight in terms.infectiousness.items()
            )
            for terms in dynamics.forces.values()
        ]
        return np.array(yields)


def _inverse(people: Array) -> Array:
    """Where there is nobody, nobody can be infectious either."""
    return np.where(people > 0, 1 / np.maximum(people, NOBODY), 0)


def reproduction_numbers(block: Block) -> Array:
    """For a block of one member: each region's own number, as if isolated, then the network's."""
    block.decide()
    with block.effective_lockdown():
        matrix = NextGeneration(block, block.conditions)
        return np.append(matrix.by_region(), matrix.of_network())


def basic_number(setup: RunSetup) -> float:
    """The network's number on day 0, with everybody susceptible and no measures."""
    nobody = {name: np.zeros_like(people) for name, people in setup.initial.items()}
    block = _without_measures(attrs.evolve(setup, initial=nobody, changes={}, stochastic=False))
    return NextGeneration(block, block.conditions).of_network()


def _without_measures(setup: RunSetup) -> Block:
    block = unperturbed_block(attrs.evolve(setup, policies=(), saved_state=None))
    block.decide()
    return block


def with_basic_number(setup: RunSetup, number: float) -> RunSetup:
    """The setup with `beta` scaled by one factor, so that it has this basic number."""
    factor = number / max(basic_number(setup), NOBODY)
    fixed = dict(setup.stratification.fixed)
    if "beta" in fixed:
        fixed["beta"] = fixed["beta"] * factor
    first_changes = {name: new for name, new in setup.changes.get(0, {}).items() if name != "beta"}
    scaled = attrs.evolve(
        setup,
        parameters={**setup.parameters, "beta": setup.parameters["beta"] * factor},
        changes={**setup.changes, 0: first_changes},
        stratification=attrs.evolve(setup.stratification, fixed=fixed),
    )
    reached = basic_number(scaled)
    if not abs(reached - number) <= 1e-6 * number:
        raise InputError(
            f"scaling beta gives {reached:.3g}, not {number:g}; transmission must be a multiple of "
            "beta, which must be above 0 and stay within its bounds"
        )
    return scaled


# The least reproduction number that shows as above 1 in two decimals.
_GROWING = 1.005


def lockdown_warnings(setup: RunSetup, network: Network) -> Iterator[str]:
    """Where a full lockdown leaves growth, both on day 0 and after the first 50 dated changes."""
    if "lockdown" not in setup.model.names_read:
        return
    block = _without_measures(setup)
    conditions = block.conditions
    block.row["lockdown"][...] = 1
    parameters = dict(conditions.parameters)
    lowest = NextGeneration(block, conditions).by_region()
    for day in sorted(setup.changes.keys() - {0})[:50]:
        if lowest.max() <= _GROWING:
            return
        for name, new in setup.changes[day].items():
            stratified = setup.stratified({name: new})[name]
            parameters[name] = np.where(np.isnan(new), parameters[name], stratified)
        later = NextGeneration(block, conditions._replace(parameters=parameters))
        lowest = np.minimum(lowest, later.by_region())
    numbers = zip(network, lowest, strict=True)
    if names := [region.name for region, number in numbers if number > _GROWING]:
        yield (
            f"even a full lockdown cannot stop growth in {listing(names, 4)}, where it leaves a "
            f"reproduction number of up to {lowest.max():.2f}; lower the contacts that it leaves "
            "(rho), or, if the scenario was fitted under milder measures, fit again with "
            "--lockdown below 1"
        )
