"""A scenario's frictions at work on one block. Arrays broadcast to (regions, members)."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from epinet.config.arrays import Array, Indices
from epinet.control.actions import RULES, Controls
from epinet.engine.mixing import Travel
from epinet.engine.plan import Plan
from epinet.scenario.ensemble import beta_shapes
from epinet.scenario.frictions import FrictionCosts, Frictions
from epinet.scenario.random_streams import stream, uniform_by_member


class RealWorld:
    """Each day, call `in_force` on the decisions, and `end_day` after the step."""

    def __init__(self, plan: Plan, frictions: Frictions, members: Indices) -> None:
        self.plan = plan
        self.frictions = frictions
        self._waiting: deque[Controls] = deque()
        self._imports = plan.region_arrays.per_region(frictions.imports, 0)[:, None] / 100_000
        self._yesterday: Array | None = None
        # From 0, when people are fresh, to 1.
        self._fatigue: Any = 0.0
        self._loss: Any = 0.0
        if adherence := frictions.adherence:
            self._loss = adherence.loss
            if adherence.sd:
                shapes = beta_shapes(adherence.loss, adherence.sd)
                uniform = uniform_by_member(stream(plan.seed, "adherence"), members, ["all"])
                # scipy.stats would do the same, but is slow to import.
                self._loss = scipy.special.betaincinv(*shapes, uniform)

    def in_force(self, decided: Controls, rows: Mapping[str, Array]) -> Controls:
        """The decisions of `lag` days ago, and the day's imported infections."""
        today = Controls(
            **{control: dict(getattr(decided, control)) for control in RULES},
            transferred_by={ends: dict(by) for ends, by in decided.transferred_by.items()},
        )
        self._waiting.append(today)
        if len(self._waiting) > self.frictions.lag:
            controls = self._waiting.popleft()
        else:  # The first day's measures count as already in force. Its deeds wait their turn.
            controls = attrs.evolve(self._waiting[0], transfers={}, spending={}, transferred_by={})
        controls.series = today.series
        if self._imports.any():
            self._add_imports(controls, rows)
        return controls

    def _add_imports(self, controls: Controls, rows: Mapping[str, Array]) -> None:
        """By the model's first transition that is an infection."""
        model = self.plan.model
        pairs = zip(model.transitions, model.transition_forces, strict=True)
        ends = next((transition.source, transition.target) for transition, force in pairs if force)
        people = self._imports * rows[ends[0]]
        controls.transfers[*ends, ()] = controls.transfers.get((*ends, ()), 0) + people
        controls.transferred_by.setdefault(ends, {})["frictions.imports"] = None

    def kept_to(self, level: Array) -> Array:
        """The level that people keep to, when this one is in force."""
        return level * (1 - self._loss * self._fatigue)

    def end_day(self, level: Array, travel: Travel, unlimited: Travel) -> Array:
        """Tire people, and give the day's cost less what the step has charged for `kept_to`."""
        costs = self.frictions.costs or FrictionCosts()
        days = level**costs.exponent - self.kept_to(level)
        if costs.switch and self._yesterday is not None:
            days += costs.switch * abs(level - self._yesterday)
        cost = days * self.plan.daily_cost
        if costs.travel:
            everywhere = np.ones(level.shape)
            stopped = unlimited.operators()[1](everywhere[:, :1]) - travel.operators()[1](
                everywhere
            )
            population = self.plan.region_arrays.population[:, None]
            cost += costs.travel * population * np.maximum(stopped, 0)
        if adherence := self.frictions.adherence:
            self._fatigue = level + (self._fatigue - level) * np.exp(-1 / adherence.days)
        self._yesterday = level
        return cost
