"""Transfers of patients between regions."""

import attrs
import numpy as np

from epinet.control.actions import Actions
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.errors import InputError
from epinet.settings.schema import Amount

_TINY = 1e-300


@attrs.define(kw_only=True)
class ShareBeds(Controller):
    """Move the patients for whom a region has no ICU bed to the regions that have beds free.

    To move one ICU patient it moves 1 / `icu_share` people in hospital, who stay where they are
    taken. A region without beds of its own takes no part. It records the ICU patients `sent`.

    Parameters
    ----------
    limit
        The most ICU patients that one region sends in a day; no limit by default.
    above
        A region sends its patients above this ICU load.
    up_to
        A region takes patients up to this ICU load.
    """

    limit: Amount | None = None
    above: Amount = 1.0
    up_to: Amount = 1.0

    def start(self, obs: Observation) -> None:
        obs.icu_load  # noqa: B018 - it fails unless there are hospitals and beds.
        if np.any(np.greater(self.up_to, self.above)):
            raise InputError("up_to is above `above`, so patients would be sent back; lower it")

    def step(self, obs: Observation, act: Actions) -> None:
        patients, beds = obs.icu_patients, obs.icu_beds
        takes_part = (beds > 0) & act.applies
        excess = np.maximum(patients - self.above * beds, 0) * takes_part
        if self.limit is not None:
            excess = np.minimum(excess, self.limit)
        free = np.maximum(self.up_to * beds - patients, 0) * takes_part
        offered = np.maximum(obs.total(excess), _TINY)
        act.record("sent", excess * np.minimum(obs.total(free), offered) / offered, total="sum")
        for ward in obs.model.with_role("hospital"):
            send = obs[ward] * excess / np.maximum(patients, _TINY)
            act.move(ward, send, free * (obs.total(send) / offered))
