import attrs

from epinet import Actions, Controller, Observation


@attrs.define
class CaseTrigger(Controller):
    """Lock a region down while its weekly incidence is high."""

    per_100k: float = 50

    def step(self, obs: Observation, act: Actions) -> None:
        incidence = obs.new_cases(days=7) / obs.population * 100_000
        act.lockdown(incidence > self.per_100k)
