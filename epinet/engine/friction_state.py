"""A scenario's frictions at work on one block. Levels are (measures, regions, members)."""

import json
from collections import deque
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from epinet.arrays import Array, Indices
from epinet.control.actions import RULES, Controls
from epinet.engine.mixing import Travel
from epinet.engine.run_setup import RunSetup
from epinet.scenario.ensemble import beta_shapes
from epinet.scenario.frictions import FrictionCosts, Frictions
from epinet.scenario.random_streams import uniform_by_member


class FrictionState:
    """The pending decisions, the fatigue, and yesterday's levels in force."""

    def __init__(self, setup: RunSetup, frictions: Frictions, members: Indices) -> None:
        self.setup = setup
        self.frictions = frictions
        self._pending: deque[Controls] = deque()
        self._imports = setup.region_arrays.per_region(frictions.imports, 0)[:, None] / 100_000
        self.yesterday: Array | None = None
        # From 0 to 1: the share of the greatest loss of adherence that has set in.
        self._fatigue: Any = 0.0
        self._loss: Any = 0.0
        if adherence := frictions.adherence:
            self._loss = adherence.loss
            if adherence.sd:
                shapes = beta_shapes(adherence.loss, adherence.sd)
                uniform = uniform_by_member(members, ["all"], setup.seed, "adherence")
                # scipy.stats would do the same, but is slow to import.
                self._loss = scipy.special.betaincinv(*shapes, uniform)

    def in_force(self, decided: Controls, rows: Mapping[str, Array]) -> Controls:
        """The decisions of `lag` days ago, and the day's imported infections."""
        today = Controls(
            **{control: dict(getattr(decided, control)) for control in RULES},
            transferred_by={ends: dict(by) for ends, by in decided.transferred_by.items()},
        )
        self._pending.append(today)
        if len(self._pending) > self.frictions.lag:
            controls = self._pending.popleft()
        else:  # The first day's measures are in force at once. Transfers and spending still wait.
            first = self._pending[0]
            controls = attrs.evolve(first, transfers={}, moves={}, spending={}, transferred_by={})
        controls.series = today.series
        if self._imports.any():
            self._add_imports(controls, rows)
        return controls

    def _add_imports(self, controls: Controls, rows: Mapping[str, Array]) -> None:
        """By the model's first transition that infects people."""
        model = self.setup.model
        ends = next(
            (flow.source, flow.target)
            for flow, force in zip(model.flows, model.transition_forces, strict=True)
            if flow.source in model.people and (force or model.counting.is_from_environment(flow))
        )
        people = self._imports * rows[ends[0]]
        controls.transfers[*ends, ()] = controls.transfers.get((*ends, ()), 0) + people
        controls.transferred_by.setdefault(ends, {})["frictions.imports"] = None

    def effective_level(self, level: Array) -> Array:
        """The level that people adhere to, when this one is in force."""
        return level * (1 - self._loss * self._fatigue)

    def end_day(self, level: Array, population: Array, travel: Travel, unlimited: Travel) -> Array:
        """Update the fatigue. Returns the day's cost, less that of the effective level."""
        costs = self.frictions.costs or FrictionCosts()
        days = level**costs.exponent - self.effective_level(level)
        if costs.switch and self.yesterday is not None:
            days += costs.switch * abs(level - self.yesterday)
        cost = (days * self.setup.measure_costs).sum(axis=0)
        if costs.travel:
            cost += costs.travel * population * np.maximum(unlimited.away - travel.away, 0)
        if adherence := self.frictions.adherence:
            self._fatigue = level + (self._fatigue - level) * np.exp(-1 / adherence.days)
        self.yesterday = level
        return cost

    def saved(self) -> dict[str, Any]:
        """A pending proposal is named by its day, its control and its key, in JSON."""
        arrays = {
            json.dumps([day, control, key]): values
            for day, controls in enumerate(self._pending)
            for control in RULES
            for key, values in getattr(controls, control).items()
            if control != "series"
        }
        arrays["pending days"] = np.array([len(self._pending)])
        arrays["fatigue"] = np.atleast_2d(self._fatigue)
        return arrays if self.yesterday is None else arrays | {"level": self.yesterday}

    def resume(self, saved: Mapping[str, Any]) -> None:
        pending = [Controls() for _ in range(saved["pending days"][0])]
        for name in (name for name in saved if name.startswith("[")):
            day, control, key = _as_tuples(json.loads(name))
            getattr(pending[day], control)[key] = saved[name]
            if control == "transfers":
                pending[day].transferred_by[key[:2]] = {"a decision before day 0": None}
        self._pending = deque(pending[max(len(pending) - self.frictions.lag, 0) :])
        self._fatigue = saved["fatigue"]
        self.yesterday = saved.get("level")


def _as_tuples(key: Any) -> Any:
    return tuple(map(_as_tuples, key)) if isinstance(key, list) else key
