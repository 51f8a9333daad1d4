import attrs
import numpy as np

from epinet import Actions, Controller, Observation


@attrs.define
class Vaccination(Controller):
    """Share a daily national supply of doses among regions, by their susceptible people."""

    doses_per_day: float = 200_000
    efficacy: float = 0.9
    cost_per_dose: float = 20e-6  # 20 euro, in Italy's unit of a million.
    protected: str = "R"

    def step(self, obs: Observation, act: Actions) -> None:
        share = obs["S"] / np.maximum(obs.total(obs["S"]), 1)
        doses = np.minimum(self.doses_per_day * share, obs["S"])
        act.transfer("S", self.protected, self.efficacy * doses)
        act.spend(self.cost_per_dose * doses)
        act.record("doses", doses, total="sum")
