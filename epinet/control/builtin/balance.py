"""A predictive policy that reads only reported cases, and weighs deaths against cost."""

from typing import Annotated, Any, ClassVar, Literal

import attrs
import numpy as np

from epinet.control.actions import Actions
from epinet.control.controller import Controller
from epinet.control.memory import Delay
from epinet.control.observation import Observation
from epinet.errors import InputError
from epinet.settings.schema import Range

Growth = Annotated[float, Range(-1, 1)]
_WEEK = 7
# Standard deviations of the estimate's three parts: at first, and of their change in a week.
_INITIAL_SD = np.array([1.0, 0.03, 0.02])
_WEEKLY_SD = np.array([0.15, 0.01, 0.007])
# A full lockdown is taken to slow daily growth by at least this much, whatever the estimate.
_LEAST_EFFECT = 0.02


@attrs.define(kw_only=True)
class Balance(Controller):
    """Estimate each region's cases and growth from reports, and weigh deaths against cost.

    Parameters
    ----------
    value_of_life
        What it is worth to prevent one death, in the unit of the regions' `daily_cost`.
    fatality
        Deaths for each reported case.
    horizon
        Days for which a lower number of cases is counted on to last.
    every
        Days between decisions.
    delay
        Days from a decision until the reports show it.
    series
        The flow of the scenario's `surveillance` to read; by default the detected cases.
    noise
        How much a week's count varies beyond Poisson, as a share of it.
    growth_open, growth_locked
        First guesses at the daily growth of cases, when open and when locked. It learns better.
    initially
        "open" or "locked": how things were before its first day.
    ends
        The day on which the plan ends. Cases after that count for nothing.
    final_per_100k
        With `ends`: open in the last weeks, for as long as a week's cases per 100,000 people will
        be under this at the end.
    """

    value_of_life: Annotated[float, Range(1e-9)] = 1.0
    fatality: Annotated[float, Range(1e-9, 1000)] = 0.1
    horizon: Annotated[int, Range(1, 3650)] = 180
    every: Annotated[int, Range(1, 365)] = 7
    delay: Annotated[int, Range(0, 120)] = 0
    series: str | None = None
    noise: Annotated[float, Range(0.01, 2)] = 0.1
    growth_open: Growth = 0.2
    growth_locked: Growth = -0.02
    initially: Literal["open", "locked"] = "open"
    ends: Annotated[int, Range(1, 36_500)] | None = None
    final_per_100k: Annotated[float, Range(0)] = 0.0

    memory_depends_on: ClassVar = ("series", "initially")

    def start(self, obs: Observation) -> None:
        try:
            self.daily_cost = obs.attribute("daily_cost")
        except InputError:
            self.daily_cost = np.nan
        if np.isnan(self.daily_cost).any():
            raise InputError("balance weighs costs, so every region needs a daily_cost")
        if self.ends is None and np.any(self.final_per_100k):
            raise InputError("final_per_100k needs ends, the day on which the plan ends")
        self.days_run = 0
        self.level: Any = float(self.initially == "locked")
        # A week's reports tell of the middle of that week, less the delay.
        self.age = self.delay + _WEEK // 2
        self.then = Delay(self.age)
        # Days of lockdown since the first day, beyond those that `initially` would have given.
        self.extra_days: Any = 0.0
        self.extra_days_seen: Any = 0.0
        self.tracker = _GrowthFilter(self._reports(obs), self.growth_open, self.growth_locked)

    def step(self, obs: Observation, act: Actions) -> None:
        usual = float(self.initially == "locked")
        if self.days_run:
            self.extra_days = self.extra_days + obs.lockdown - usual
        seen = self.then.update(self.extra_days)
        is_due = np.equal(self.days_run % self.every, 0)
        if is_due.any():
            if self.days_run:
                locked = seen - self.extra_days_seen + usual * self.every
                self.tracker.learn(self._reports(obs), self.every, locked, self.noise, is_due)
                self.extra_days_seen = np.where(is_due, seen, self.extra_days_seen)
            unseen = self.extra_days - seen + usual * self.age
            self.level = np.where(is_due, self._best_level(obs, unseen), self.level)
        self.days_run += 1
        act.lockdown(self.level)

    def _reports(self, obs: Observation) -> Any:
        return obs.reported(self.series, _WEEK) if self.series else obs.new_cases(_WEEK)

    def _best_level(self, obs: Observation, locked_unseen: Any) -> Any:
        """The level whose last day of lockdown costs as much as the deaths that it prevents.

        A day of lockdown lowers all later cases by the share `effect`. Holding them steady costs
        the same at any height, so the best height is where cost = value × effect × later deaths.
        """
        log_cases, growth, effect = self.tracker.estimate()
        now = log_cases + self.age * growth - locked_unseen * effect
        day = (obs.date - obs.start).days
        left = np.inf if self.ends is None else np.maximum(self.ends - day - self.every, 0)
        weeks = (np.minimum(self.horizon, left) + self.every / 2) / _WEEK
        worth = self.value_of_life * self.fatality * effect * weeks
        target = np.log(np.maximum(self.daily_cost / worth, 1e-9))
        target = (now + target) / 2  # Half the way at a time, which damps oscillations.
        if self.ends is not None:
            final = np.maximum(self.final_per_100k * obs.population / 100_000, 1e-300)
            target = np.maximum(target, np.log(final) - np.maximum(growth, _LEAST_EFFECT) * left)
        return np.clip((now + self.every * growth - target) / (effect * self.every), 0, 1)


class _GrowthFilter:
    """An extended Kalman filter of log weekly cases, and their daily growth when open and locked.

    `mean` has those three along its last axis, and `covariance` along its last two.
    """

    def __init__(self, cases: Any, growth_open: Any, growth_locked: Any) -> None:
        parts = np.broadcast_arrays(np.log(cases + 0.5), growth_open, growth_locked)
        self.mean = np.stack(parts, axis=-1)
        self.covariance = np.zeros((*self.mean.shape, 3)) + np.diag(_INITIAL_SD**2)

    def estimate(self) -> tuple[Any, Any, Any]:
        """Log weekly cases, their growth when open, and by how much a lockdown lowers that."""
        log_cases, when_open, when_locked = np.moveaxis(self.mean, -1, 0)
        return log_cases, when_open, np.maximum(when_open - when_locked, _LEAST_EFFECT)

    def learn(self, cases: Any, days: Any, locked_days: Any, noise: Any, where: Any) -> None:
        """Take a week's count, `days` after the last one, of which so many were in lockdown."""
        step = np.zeros_like(self.covariance) + np.eye(3)
        step[..., 0, 1] = days - locked_days
        step[..., 0, 2] = locked_days
        mean = np.einsum("...ij,...j->...i", step, self.mean)
        covariance = step @ self.covariance @ step.mT
        covariance += np.multiply.outer(days / _WEEK, np.diag(_WEEKLY_SD**2))
        # Counts are compared as log(1 + count), so that a week without any is evidence too.
        expected = np.exp(np.clip(mean[..., 0], -30, 30))
        likely = (expected + cases) / 2
        slope = likely / (1 + likely)
        variance = (likely + (noise * likely) ** 2) / (1 + likely) ** 2
        shared = slope[..., None] * covariance[..., 0]
        gain = shared / (slope * shared[..., 0] + variance)[..., None]
        mean += gain * np.log((1 + cases) / (1 + expected))[..., None]
        covariance -= gain[..., None] * shared[..., None, :]
        self.mean = np.where(where[..., None], mean, self.mean)
        self.covariance = np.where(where[..., None, None], covariance, self.covariance)
