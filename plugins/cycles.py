import attrs

from epinet import Actions, Controller, Observation


@attrs.define
class Cycles(Controller):
    """Alternate fixed spells of lockdown and opening, whatever the epidemic does."""

    locked_days: int = 12
    open_days: int = 2

    def step(self, obs: Observation, act: Actions) -> None:
        act.lockdown(obs.day % (self.locked_days + self.open_days) < self.locked_days)
