"""Ageing and migration: flows that keep people in their compartment, and change where it is.

A solver treats those who leave as it treats any flow. The functions here say where they go.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array, Indices
from epinet.engine.binomial import binomial, hashed
from epinet.engine.mixing import Travel
from epinet.model.definition import Model, flows_by_source
from epinet.model.parts import OUTSIDE
from epinet.model.strata import Strata, ageing_rates
from epinet.network.links import Links, Migration
from epinet.scenario.checks import moving_compartments


class Relocation(NamedTuple):
    """`migration` is a position in `Flows.migrations`, or None for ageing."""

    source: str
    migration: int | None


@attrs.frozen(slots=False, eq=False)
class Flows:
    """All that the right-hand side moves: the model's `flows`, and after them the `relocations`."""

    model: Model
    relocations: tuple[Relocation, ...]
    migrations: tuple[Migration, ...]
    ageing: Array  # The daily rate out of each stratum, (strata, 1, 1).

    @classmethod
    def of(cls, model: Model, migrations: tuple[Migration, ...], strata: Strata | None) -> Flows:
        named = []
        for each in migrations:
            names = moving_compartments(model, each)
            links = each.links if names[0] in model.people else each.links.without_factors()
            named.append(Migration(names, each.is_share, links))
        relocations = [Relocation(c, n) for n, each in enumerate(named) for c in each.compartments]
        ageing = np.zeros(1)
        if strata and strata.ageing:
            ageing = ageing_rates(strata.names)
            living = (name for name in model.people if name not in model.with_role("dead"))
            relocations += (Relocation(name, None) for name in living)
        return cls(model, tuple(relocations), tuple(named), ageing[:, None, None])

    @functools.cached_property
    def sources(self) -> tuple[str, ...]:
        return (*(flow.source for flow in self.model.flows), *(r.source for r in self.relocations))

    @functools.cached_property
    def targets(self) -> tuple[str, ...]:
        """The relocated count as leaving, until they arrive."""
        return (*(flow.target for flow in self.model.flows), *[OUTSIDE] * len(self.relocations))

    @functools.cached_property
    def leaving(self) -> dict[str, tuple[int, ...]]:
        """For each compartment that can be left, the positions of its flows."""
        return flows_by_source(self.sources)

    @functools.cached_property
    def drained(self) -> set[str]:
        """The compartments that lose a stated number, which they may not hold."""
        counted = (each.compartments for each in self.migrations if not each.is_share)
        return {flow.source for flow in self.model.flows if flow.is_number}.union(*counted)

    def numbered_relocations(self) -> list[tuple[int, Relocation]]:
        """Each with its position among all flows."""
        return list(enumerate(self.relocations, start=len(self.model.flows)))


def aged(departures: Array) -> Array:
    """Those who enter each stratum, from those who leave each."""
    return np.roll(departures, 1, axis=0)  # Nobody leaves the last.


def migrated(departures: Array, travel: Travel) -> Array:
    """Those who enter each region, from those who leave each, in proportion to its links."""
    outward, _ = travel.operators()
    per_share = departures / np.maximum(travel.away, 1e-300)
    return outward(per_share) if per_share.ndim == 2 else np.array([*map(outward, per_share)])


def migrated_at_random(departures: Array, travel: Travel, keys: Any, ranks: Indices) -> Array:
    """As `migrated`, by a multinomial draw over each region's links. `keys` are by cell."""
    links = travel.baseline.links
    shares = travel.shares()
    left = departures.copy()
    remaining = np.broadcast_to(travel.away, departures.shape[-2:]).copy()
    arrivals = np.zeros(departures.shape)
    for turn in _turns(links, tuple(ranks.tolist())):
        origin, destination = links.origin[turn], links.destination[turn]
        chances = conditional_chance(shares[turn], remaining[origin])
        own = hashed(keys[..., origin, :], ranks[destination, None].astype(np.uint64))
        moved = binomial(own, left[..., origin, :], chances)
        left[..., origin, :] -= moved
        remaining[origin] -= shares[turn]
        np.add.at(np.moveaxis(arrivals, -2, 0), destination, np.moveaxis(moved, -2, 0))
    return arrivals + left  # Only rounding can leave anybody, who then stays.


def conditional_chance(share: Any, remaining: Any) -> Any:
    """Of one outcome of a multinomial draw, for those who have had none of the earlier ones."""
    return np.minimum(share / np.maximum(remaining, 1e-300), 1.0)


@functools.lru_cache(maxsize=8)
def _turns(links: Links, ranks: tuple[int, ...]) -> list[Indices]:
    """Each region's first link, then each one's second, and so on, by their destinations' ranks."""
    order = np.lexsort([np.array(ranks)[links.destination], links.origin])
    turn = np.arange(len(order)) - np.searchsorted(links.origin, links.origin)
    return [order[turn == n] for n in range(turn.max(initial=-1) + 1)]
