"""Runs a block's controllers, and explains their failures."""

from collections.abc import Iterator, Mapping
from typing import Any

from epinet.control.actions import Actions, Levers
from epinet.control.controller import Controller, fresh_copy
from epinet.control.diagnosis import explain
from epinet.control.observation import Observation, World
from epinet.core.errors import ControllerError, InputError, Problem
from epinet.core.links import Array
from epinet.engine.plan import Policy


class Pilot:
    """One policy at the controls of one block, with fresh copies of its controller."""

    def __init__(self, policy: Policy, settings: Mapping[tuple[str, str], Array]) -> None:
        self.policy = policy
        self.settings = {key: v.T for (name, key), v in settings.items() if name == policy.name}
        self.crew: list[tuple[Any, Observation, Actions]] = []

    def step(self, world: World, levers: Levers) -> None:
        """Propose on `levers`, which is the same object every day."""
        policy = self.policy
        if world.day not in policy.days:
            return
        try:
            self.crew = self.crew or list(self._start(world, levers))
            for controller, obs, act in self.crew:
                if controller.step(obs, act) is not None:
                    raise InputError("step returned a value; instead call act.lockdown(value)")
        except (Exception, SystemExit) as error:
            code = getattr(type(policy.controller).step, "__code__", None)
            message = (
                f"controller {policy.name!r} ({type(policy.controller).__name__}) failed on day "
                f"{world.day} ({world.date}): {explain(error, code.co_filename if code else '')}"
            )
            raise ControllerError(Problem(message, place=policy.place)) from error

    def _start(
        self, world: World, levers: Levers
    ) -> Iterator[tuple[Controller, Observation, Actions]]:
        policy = self.policy
        for member in range(world.members) if policy.controller.one_member_at_a_time else [None]:
            obs = Observation(world, policy.name, member)
            own = {key: v if member is None else v[member] for key, v in self.settings.items()}
            controller = fresh_copy(policy.controller, obs, own)
            controller.start(obs)
            yield (
                controller,
                obs,
                Actions(levers, world.territory, world.members, policy.name, policy.inside, member),
            )
