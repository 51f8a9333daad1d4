"""A block's controllers: what they are shown of it, calling them, and explaining their failures."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epinet.config.arrays import Array
from epinet.config.errors import ControllerError, InputError, Problem
from epinet.control.actions import Actions, Controls
from epinet.control.controller import Controller
from epinet.control.loading.settings import fresh_copy
from epinet.control.loading.tracebacks import explain
from epinet.control.observation import Observation, Propose
from epinet.control.saved_memory import DAY, memory_of, restore_memory
from epinet.engine.adjustments import Adjustment, AdjustmentKind
from epinet.engine.relocation import aged, migrated
from epinet.engine.reporters import MOST_DAYS_READ, RecentCases, Reporter
from epinet.engine.run_setup import Policy
from epinet.model.parts import OUTSIDE
from epinet.scenario.random_streams import uniform_by_member
from epinet.scenario.saved_state import controller_part

if TYPE_CHECKING:
    from epinet.engine.block import Block


class ControllerView:
    """The `BlockView` that observations are made from. Its arrays are read-only copies."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.region_arrays = block.setup.region_arrays
        self.members = block.members
        self.series: Collection[str] = [series.name for series in block.setup.series]
        self.hides_cases = block.setup.hides_cases
        self._readings: dict[str, Array] = {}
        self._counted_today: set[Adjustment] = set()

    def clear(self) -> None:
        """Forget what was read yesterday."""
        self._readings.clear()
        self._counted_today.clear()

    @property
    def day(self) -> int:
        return self.block.state.day

    @property
    def date(self) -> dt.date:
        return self.block.date

    @property
    def population_varies(self) -> bool:
        return self.block.state.population_varies

    def reading(self, name: str) -> Array:
        """A row as it is today, or as reported."""
        state = self.block.state
        if name == "lockdown":
            level, shape = state.decided_lockdown, state.rows.shape[1:]
            is_whole = getattr(level, "shape", ()) == shape  # Then a view is much quicker.
            return _read_only(level.view()) if is_whole else np.broadcast_to(level, shape)
        if name not in self._readings:
            values = self.block.row[name]
            if name in ("icu_patients", "icu_load") and "icu_patients" in self.series:
                values = state.reporters["icu_patients"].total(1)
                values = self.block.setup.hospitals.load(values) if name == "icu_load" else values
            self._readings[name] = _read_only(values.copy())
        return self._readings[name]

    def reading_by_stratum(self, name: str) -> Array:
        if name == "population":
            people = self.block.stratum_shares() * self.block.population()
            return np.broadcast_to(people, (*people.shape[:2], self.members))
        return _read_only(self.block.people[name].reshape(-1, *self.block.row[name].shape).copy())

    def arrivals(self, name: str) -> dict[str, Array]:
        block, flows = self.block, self.block.setup.flows
        ways: dict[str, Any] = {}
        if not block.setup.layout.is_open:
            return ways
        dynamics, people = block.backend.dynamics, block.people[name]
        conditions = block.conditions_under(Controls())
        values = dynamics.values(block.row, conditions)
        for flow, rate in zip(flows.model.flows, dynamics.transition_rates, strict=True):
            if (flow.source, flow.target) == (OUTSIDE, name):
                number = dynamics.held_by(OUTSIDE, block.people) * rate.at(values, 1)
                ways["inflow"] = ways.get("inflow", 0 * people) + number
        rates = dynamics.relocation_rates(block.row, conditions)
        for (source, kind), rate in zip(flows.relocations, rates, strict=True):
            if source == name and kind is None:
                ways["ageing"] = aged(people * rate)
            elif source == name and kind is not None:
                moved = migrated(people * rate, conditions.migration[kind])
                ways["migration"] = ways.get("migration", 0) + moved
        return {way: each.reshape(-1, *block.row[name].shape) for way, each in ways.items()}

    def known_days(self, series: str | None) -> int:
        return self._source(series).known_days

    def recent(self, series: str | None, days: int, reader: str) -> Array:
        source = self._source(series)
        if days > MOST_DAYS_READ and isinstance(source, Reporter) and source.series.is_flow:
            raise InputError(
                f"a reported series can be read {MOST_DAYS_READ} days back, not {days}"
            )
        kept = int(min(days, source.days_kept))
        counts = source.total(kept)
        known = days if source.assumed.days else min(days, source.known_days)
        if days > known:
            self._count_once(AdjustmentKind.UNKNOWN_PAST, reader, counts.size)
        elif days > source.day and not self.block.setup.is_past_stated:
            self._count_once(AdjustmentKind.STEADY_PAST, reader, counts.size)
        if known > kept:
            self._count_once(AdjustmentKind.FORGOTTEN_PAST, reader, counts.size)
            counts *= known / max(kept, 1)
        return _read_only(counts)

    def _source(self, series: str | None) -> RecentCases | Reporter:
        state = self.block.state
        return state.reporters.get(series or "cases", state.cases)

    def _count_once(self, kind: AdjustmentKind, reader: str, times: int) -> None:
        if (adjustment := Adjustment(kind, repr(reader))) not in self._counted_today:
            self._counted_today.add(adjustment)
            self.block.adjust(adjustment, times)

    def nominal(self, name: str) -> Array:
        stratification = self.block.setup.stratification
        regional = self.block.state.parameters.unperturbed()[name]
        if name not in stratification.fixed:
            return regional
        return stratification.mean(stratification.parameter(name, regional))

    def forecast(self, days: int, propose: Propose, variable: str, member: int | None) -> Array:
        return self.block.look_ahead(member).course(days, propose, variable)

    def neighbours(self, values: Array) -> Array:
        matrix, transposed = self.block.calendar.baseline(self.date)[1].matrices
        people = self.block.population()
        weights = people * (matrix @ np.ones_like(people)) + transposed @ people
        summed = people * (matrix @ values) + transposed @ (people * values)
        return summed / np.where(weights > 0, weights, 1)

    def uniform(self, *names: object) -> Array:
        """Random numbers in [0, 1), new on each day and for each set of names."""
        state = self.block.state
        members, ids = state.parameters.draws.members, self.region_arrays.ids
        day = state.days_before + state.day
        return uniform_by_member(members, ids, self.block.setup.seed, day, *names)


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


class ControllerRunner:
    """Calls one policy's controller for one block, on fresh copies of it."""

    def __init__(
        self, policy: Policy, view: ControllerView, settings: Mapping[tuple[str, str], Array]
    ) -> None:
        self.policy = policy
        self.view = view
        self.settings = {key: v.T for (name, key), v in settings.items() if name == policy.name}
        self.instances: list[tuple[Any, Observation, Actions]] = []

    def step(self, controls: Controls) -> None:
        """Propose on `controls`, which is the same object every day."""
        if self.view.day not in self.policy.days:
            return
        try:
            self.instances = self.instances or list(self._start(controls))
            for controller, obs, act in self.instances:
                if controller.step(obs, act) is not None:
                    raise InputError("step returned a value; instead call act.lockdown(value)")
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def memory(self) -> Mapping[str, Any]:
        """Its part of a saved state, between two days."""
        view = self.view
        day = {DAY: np.array([view.day + self._days_before])}
        if not self.instances:
            return {**self._saved, **day}
        try:
            pairs = [(each, self._started(obs)) for each, obs, _ in self.instances]
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error
        members = None if self.policy.controller.one_member_at_a_time else view.members
        return memory_of(pairs, members, len(view.region_arrays.ids)) | day

    @property
    def _saved(self) -> Mapping[str, Any]:
        return self.view.block.state.memory.get(controller_part(self.policy.name), {})

    @property
    def _days_before(self) -> int:
        return int(self._saved[DAY][0]) if DAY in self._saved else 0

    def _failure(self, error: BaseException) -> ControllerError:
        policy, view = self.policy, self.view
        code = getattr(type(policy.controller).step, "__code__", None)
        message = (
            f"controller {policy.name!r} ({type(policy.controller).__name__}) failed on day "
            f"{view.day} ({view.date}): {explain(error, code.co_filename if code else '')}"
        )
        return ControllerError(Problem(message, place=policy.place))

    def _start(self, controls: Controls) -> Iterator[tuple[Controller, Observation, Actions]]:
        policy, view = self.policy, self.view
        members = range(view.members) if policy.controller.one_member_at_a_time else [None]
        for member in members:
            obs = Observation(view, policy.name, member, self._days_before)
            controller = self._started(obs, member)
            restore_memory(controller, self._saved, member or 0)
            arguments = (view.region_arrays, view.members, policy.name, policy.inside, member)
            yield controller, obs, Actions(controls, *arguments)

    def _started(self, obs: Observation, member: int | None = None) -> Controller:
        own = {key: v if member is None else v[member] for key, v in self.settings.items()}
        controller = fresh_copy(self.policy.controller, obs, own)
        controller.start(obs)
        return controller
