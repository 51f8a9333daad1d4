"""A controller that looks ahead. It uses nothing that a plugin cannot."""

from typing import Annotated, Any

import attrs
import numpy as np

from epinet.control.actions import Actions
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.settings.schema import Range

_HALVINGS = 4


@attrs.define(kw_only=True)
class Predictive(Controller):
    """Choose the lowest lockdown levels that keep the forecast ICU load under a limit.

    Parameters
    ----------
    limit
        The highest ICU load to allow; 1 is full.
    every
        Days between decisions.
    horizon
        Days that each forecast looks ahead.
    """

    limit: Annotated[float, Range(0)] = 0.5
    every: Annotated[int, Range(1, 365)] = 7
    horizon: Annotated[int, Range(1, 365)] = 35

    def start(self, obs: Observation) -> None:
        self.days_run = 0
        self.level: Any = 1.0

    def step(self, obs: Observation, act: Actions) -> None:
        due = np.equal(self.days_run % self.every, 0)
        self.days_run += 1
        if due.any():
            self.level = np.where(due, self.cheapest(obs), self.level)
        act.lockdown(self.level)

    def cheapest(self, obs: Observation) -> Any:
        """Bisect each region's level: the lowest safe one is the cheapest.

        Parameters
        ----------
        obs
            The state at the start of the day.

        Returns
        -------
        numpy.ndarray
            Levels in sixteenths, (members, regions).
        """
        safe = np.where(self.is_safe(obs, 0.0), 0.0, 1.0)
        unsafe = np.zeros_like(safe)
        for _ in range(_HALVINGS):
            middle = (unsafe + safe) / 2
            passes = self.is_safe(obs, middle)
            unsafe = np.where(passes, unsafe, middle)
            safe = np.where(passes, middle, safe)
        # Each level passed beside the neighbours' trials; they must also pass together.
        return np.where(self.is_safe(obs, safe), safe, np.minimum(safe + 2.0**-_HALVINGS, 1))

    def is_safe(self, obs: Observation, level: Any) -> Any:
        """Whether a level until the next decision leaves time for a full lockdown to work.

        Parameters
        ----------
        obs
            The state at the start of the day.
        level
            The lockdown level to try, (members, regions).

        Returns
        -------
        numpy.ndarray
            Where the load stays under `limit`, (members, regions).
        """
        loads = obs.forecast(
            int(np.max(self.horizon)),
            lockdown=lambda ahead: np.where(ahead < self.every, level, 1.0),
        )
        within = np.arange(len(loads))[:, None, None] < self.horizon
        return np.max(loads, axis=0, where=within, initial=0) <= self.limit
