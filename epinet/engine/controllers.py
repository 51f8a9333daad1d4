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
from epinet.control.memory import restore_memory
from epinet.control.observation import Observation, Propose
from epinet.engine.adjustments import Adjustment, AdjustmentKind
from epinet.engine.reporters import MOST_DAYS_READ, RecentCases, Reporter
from epinet.engine.run_setup import Policy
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
        model = self.region_arrays.model
        is_all_detected = {*model.with_role("infectious")} <= {*model.with_role("detected")}
        self.hides_cases = bool(self.series) and is_all_detected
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
        if days > source.known_days:
            self._count_once(AdjustmentKind.UNKNOWN_PAST, reader, counts.size)
        if (known := min(days, source.known_days)) > kept:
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
        policy, view = self.policy, self.view
        if view.day not in policy.days:
            return
        try:
            self.instances = self.instances or list(self._start(controls))
            for controller, obs, act in self.instances:
                if controller.step(obs, act) is not None:
                    raise InputError("step returned a value; instead call act.lockdown(value)")
        except (Exception, SystemExit) as error:
            code = getattr(type(policy.controller).step, "__code__", None)
            message = (
                f"controller {policy.name!r} ({type(policy.controller).__name__}) failed on day "
                f"{view.day} ({view.date}): {explain(error, code.co_filename if code else '')}"
            )
            raise ControllerError(Problem(message, place=policy.place)) from error

    def _start(self, controls: Controls) -> Iterator[tuple[Controller, Observation, Actions]]:
        policy, view = self.policy, self.view
        state = view.block.state
        part = controller_part(policy.name)
        members = range(view.members) if policy.controller.one_member_at_a_time else [None]
        for member in members:
            obs = Observation(view, policy.name, member)
            own = {key: v if member is None else v[member] for key, v in self.settings.items()}
            controller = state.controllers[part] = fresh_copy(policy.controller, obs, own)
            controller.start(obs)
            if part in state.memory:
                restore_memory(controller, state.memory.pop(part))
            arguments = (view.region_arrays, view.members, policy.name, policy.inside, member)
            yield controller, obs, Actions(controls, *arguments)
