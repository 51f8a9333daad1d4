import attrs

from epinet import Actions, Controller, Delay, Latch, Observation


@attrs.define
class Relay(Controller):
    """The paper's regional rule, written as a plugin."""

    close_at: float = 0.20
    open_at: float = 0.10

    def start(self, obs: Observation) -> None:
        self.yesterday = Delay(days=1)
        self.locked = Latch(initially=True, min_days=8)

    def step(self, obs: Observation, act: Actions) -> None:
        load = self.yesterday.update(obs.icu_load)
        on, off = load >= self.close_at, load < self.open_at
        act.lockdown(self.locked.update(on, off, ready=self.yesterday.ready))
