import attrs

from epinet import Actions, Controller, Latch, Observation


@attrs.define
class NeighbourAware(Controller):
    """The paper's thresholds, but close early while linked regions are loaded."""

    close_at: float = 0.20
    open_at: float = 0.10
    caution: float = 0.5
    min_days: int = 8

    def start(self, obs: Observation) -> None:
        self.locked = Latch(initially=True, min_days=self.min_days)

    def step(self, obs: Observation, act: Actions) -> None:
        threat = obs.icu_load + self.caution * obs.neighbours(obs.icu_load)
        act.lockdown(
            self.locked.update(on=threat >= self.close_at, off=obs.icu_load < self.open_at)
        )
