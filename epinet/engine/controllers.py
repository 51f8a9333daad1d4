"""Runs a block's controllers, and explains their failures."""

from collections.abc import Iterator, Mapping
from typing import Any

from epinet.config.arrays import Array
from epinet.config.errors import ControllerError, InputError, Problem
from epinet.control.actions import Actions, Controls
from epinet.control.controller import Controller
from epinet.control.loading.settings import fresh_copy
from epinet.control.loading.tracebacks import explain
from epinet.control.observation import BlockView, Observation
from epinet.engine.plan import Policy


class ControllerRunner:
    """One policy at the controls of one block, with fresh copies of its controller."""

    def __init__(self, policy: Policy, settings: Mapping[tuple[str, str], Array]) -> None:
        self.policy = policy
        self.settings = {key: v.T for (name, key), v in settings.items() if name == policy.name}
        self.instances: list[tuple[Any, Observation, Actions]] = []

    def step(self, block: BlockView, controls: Controls) -> None:
        """Propose on `controls`, which is the same object every day."""
        policy = self.policy
        if block.day not in policy.days:
            return
        try:
            self.instances = self.instances or list(self._start(block, controls))
            for controller, obs, act in self.instances:
                if controller.step(obs, act) is not None:
                    raise InputError("step returned a value; instead call act.lockdown(value)")
        except (Exception, SystemExit) as error:
            code = getattr(type(policy.controller).step, "__code__", None)
            message = (
                f"controller {policy.name!r} ({type(policy.controller).__name__}) failed on day "
                f"{block.day} ({block.date}): {explain(error, code.co_filename if code else '')}"
            )
            raise ControllerError(Problem(message, place=policy.place)) from error

    def _start(
        self, block: BlockView, controls: Controls
    ) -> Iterator[tuple[Controller, Observation, Actions]]:
        policy = self.policy
        members = range(block.members) if policy.controller.one_member_at_a_time else [None]
        for member in members:
            obs = Observation(block, policy.name, member)
            own = {key: v if member is None else v[member] for key, v in self.settings.items()}
            controller = fresh_copy(policy.controller, obs, own)
            controller.start(obs)
            yield (
                controller,
                obs,
                Actions(
                    controls, block.region_arrays, block.members, policy.name, policy.inside, member
                ),
            )
