import attrs
import numpy as np

from epinet import Actions, Controller, Observation


@attrs.define
class Tiers(Controller):
    """Colour tiers on weekly incidence: tighten at once, and reopen one tier at a time."""

    per_100k: tuple[float, ...] = (5, 10, 20)  # Where yellow, orange and red begin.
    levels: tuple[float, ...] = (0.0, 0.6, 0.85, 1.0)  # Green, yellow, orange and red.
    min_days: int = 14

    def start(self, obs: Observation) -> None:
        if len(self.levels) != len(self.per_100k) + 1:
            raise ValueError("give one level for each threshold, and one for below them all")
        self.tier = np.array(len(self.per_100k))
        self.since = np.array(obs.day)

    def step(self, obs: Observation, act: Actions) -> None:
        incidence = obs.new_cases(days=7) / obs.population * 100_000
        due = np.digitize(incidence, self.per_100k)
        may_ease = obs.day - self.since >= self.min_days
        tier = np.maximum(due, self.tier - may_ease)
        self.since = np.where(tier == self.tier, self.since, obs.day)
        self.tier = tier
        act.lockdown(np.take(self.levels, tier))
        act.record("tier", tier)
