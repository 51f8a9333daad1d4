import attrs
import numpy as np

from epinet import Actions, Controller, Observation


@attrs.define
class ProportionalIntegral(Controller):
    """Steer each region's ICU load to a target with a graded lockdown."""

    target: float = 0.10
    gain: float = 4.0
    integral_gain: float = 0.04

    def start(self, obs: Observation) -> None:
        self.integral = np.array(0.8)

    def step(self, obs: Observation, act: Actions) -> None:
        error = obs.icu_load - self.target
        # Clipped, so that it does not wind up while the level is stuck at 0 or 1.
        self.integral = np.clip(self.integral + self.integral_gain * error, 0, 1)
        act.lockdown(np.clip(self.gain * error + self.integral, 0, 1))
