"""Calling a block's controllers, and explaining their failures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epinet.arrays import Array
from epinet.control.actions import Actions, Controls
from epinet.control.controller import Controller
from epinet.control.loading.settings import fresh_copy
from epinet.control.loading.tracebacks import explain
from epinet.control.observation import BlockView, Observation
from epinet.control.saved_memory import DAY, extract_memory, restore_memory
from epinet.engine.run_setup import Policy
from epinet.errors import ControllerError, InputError, Problem


class ControllerRunner:
    """Calls one policy's controller for one block, on fresh copies of it. `saved` is its memory."""

    def __init__(
        self,
        policy: Policy,
        view: BlockView,
        settings: Mapping[tuple[str, str], Array],
        saved: Mapping[str, Any],
    ) -> None:
        self.policy = policy
        self.view = view
        self._saved = saved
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
        return extract_memory(pairs, members, len(view.region_arrays.ids)) | day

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
