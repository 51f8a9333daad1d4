"""Stochastic steps: whole people, drawn from a stream for each member."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epinet.core.ensemble import ranks, stream
from epinet.core.links import Array, Indices
from epinet.engine.plan import Plan


class Multinomial:
    """Shares each compartment out among its transitions, with the deterministic step's means.

    A member's stream serves it alone, so its history depends on no block, worker or other member.
    """

    def __init__(self, plan: Plan, members: Indices) -> None:
        self.streams = [stream(plan.seed, "epidemic", member) for member in members.tolist()]
        self.rank = ranks(plan.territory.ids)
        sources = [transition.source for transition in plan.model.transitions]
        distinct = list(dict.fromkeys(sources))
        self.slots = [(distinct.index(s), sources[:n].count(s)) for n, s in enumerate(sources)]
        # The last outcome is to stay; NumPy gives it whatever probability remains.
        outcomes = max(outcome for _, outcome in self.slots) + 2
        self.people = np.zeros((len(members), len(self.rank), len(distinct)), dtype=np.int64)
        self.chances = np.zeros((*self.people.shape, outcomes))

    def __call__(self, people: Sequence[Array], rates: Sequence[Any]) -> list[Array]:
        for (source, outcome), count, rate in zip(self.slots, people, rates, strict=True):
            self.people[:, self.rank, source] = count.T
            self.chances[:, self.rank, source, outcome] = np.transpose(rate)
        moved = self.draw()
        return [
            moved[:, self.rank, source, outcome].T.astype(float) for source, outcome in self.slots
        ]

    def draw(self) -> Any:
        each = zip(self.streams, self.people, self.chances, strict=True)
        return np.array([random.multinomial(people, chances) for random, people, chances in each])
