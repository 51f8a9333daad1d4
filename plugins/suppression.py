import attrs

from epinet import Actions, Controller, Latch, Observation


@attrs.define
class Suppression(Controller):
    """Drive each region's incidence low, and hold it there with short lockdowns."""

    per_100k: float = 5.0
    min_days: int = 3

    def start(self, obs: Observation) -> None:
        self.locked = Latch(initially=True, min_days=self.min_days)

    def step(self, obs: Observation, act: Actions) -> None:
        # The last two days, as a weekly rate: a full week would react too late.
        high = obs.new_cases(days=2) * 7 / 2 / obs.population * 100_000 >= self.per_100k
        act.lockdown(self.locked.update(on=high, off=~high, ready=obs.day >= 2))
