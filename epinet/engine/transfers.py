"""People whom controllers move between compartments or between regions, at the end of a step."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.control.actions import Controls
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.parameters import in_whole_people
from epinet.engine.run_setup import RunSetup
from epinet.scenario.random_streams import ranks

# People, by source and target compartment.
Transfers = Mapping[tuple[str, str], Array]


def requested_transfers(
    setup: RunSetup, controls: Controls, people: Mapping[str, Array], uniform: Callable[..., Array]
) -> Transfers:
    """What the controllers ask for, shared among strata, and in whole people if need be."""
    asked: dict[tuple[str, str], Any] = {}
    for (source, target, chosen), number in controls.transfers.items():
        ends = (source, target)
        if setup.stochastic:  # Rounded at random, so that 0.1 a day is one in ten days.
            number = np.floor(number + uniform(ends, *chosen))
        if not setup.layout.strata:
            asked[ends] = number
            continue
        strata = list(chosen or range(setup.layout.strata))
        parts = number
        if len(strata) > 1:
            weights = people[source][strata] + 1e-200  # Where all are empty, all fall short.
            parts = number * (weights / weights.sum(axis=0))
            if setup.stochastic:
                parts = in_whole_people(parts, uniform(ends, *chosen, "strata"))
        if ends not in asked:
            asked[ends] = np.zeros(people[source].shape)
        asked[ends][strata] += parts
    return asked


def transfer_people(
    setup: RunSetup, rows: Mapping[str, Array], asked: Transfers
) -> dict[tuple[str, str], int]:
    """Move people in place. If more are asked for than there are, each request gets its share.

    Returns, for each request, in how many regions and members it fell short.
    """
    moves = {}
    shortfalls = {}
    for (source, target), people in asked.items():
        wanted = sum(n for (other, _), n in asked.items() if other == source)
        share = people / np.maximum(wanted, 1e-300) * rows[source]
        moved = np.where(wanted > rows[source], share, people)
        moves[source, target] = np.floor(moved) if setup.stochastic else moved
        shortfalls[source, target] = int(
            np.count_nonzero(people - moved > limits.ROUNDING * (1 + people))
        )
    for (source, target), moved in moves.items():
        rows[source][...] -= moved
        rows[target][...] += moved
        for count in setup.model.counting.of_transfer(source, target):
            rows[TOTAL_ROWS[count]][...] += moved
    for source, _ in moves:
        np.maximum(rows[source], 0, out=rows[source])
    return shortfalls


def move_people(
    setup: RunSetup, people: Array, name: str, controls: Controls, uniform: Callable[..., Array]
) -> int:
    """Carry out `act.move` on one compartment's people, in place.

    Returns in how many regions and members more were sent than there are.
    """
    order = np.argsort(ranks(setup.region_arrays.ids))  # Rounding must not follow the rows' order.
    cells = people.reshape(-1, *people.shape[-2:])
    held = cells[:, order]
    there = held.sum(axis=0)
    send, receive = (
        np.broadcast_to(controls.moves[name, side], there.shape)[order]
        for side in ("send", "receive")
    )

    def whole(parts: Array, *names: object) -> Array:
        if not setup.stochastic:
            return parts
        return in_whole_people(parts, uniform(name, "move", *names)[order[0]])

    short = np.count_nonzero(send - there > limits.ROUNDING * (1 + send))
    if setup.stochastic:  # Rounded at random, so that 0.1 a day is one in ten days.
        send = np.floor(send + uniform(name, "send")[order])
        receive = np.floor(receive + uniform(name, "receive")[order])
    send = np.minimum(send, there)
    total = np.minimum(send.sum(axis=0), receive.sum(axis=0))
    leaving = whole(whole(_shared(total, send), "out") * _shared(1.0, held), "strata")
    room = whole(_shared(total, receive), "in")
    for stratum, departures in enumerate(leaving):
        arrivals = whole(_shared(departures.sum(axis=0), room), stratum)
        room = np.maximum(room - arrivals, 0)
        cells[stratum, order] = np.maximum(held[stratum] - departures, 0) + arrivals
    return int(short)


def _shared(total: Any, weights: Array) -> Array:
    """A total in proportion to weights along the first axis."""
    weights = weights + 1e-200  # Where all are 0, rounding may still leave a little to share.
    return total * (weights / weights.sum(axis=0))
