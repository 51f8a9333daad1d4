"""Measures that are fixed in advance: a schedule, and testing."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any

import attrs
import numpy as np

from epinet.control.actions import Actions
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.errors import InputError
from epinet.settings.schema import PerRegion, Range

Days = Annotated[int, Range(0, 36_500)]
Level = Annotated[PerRegion, Range(0, 1)]
Factors = Mapping[str, Annotated[PerRegion, Range(0)]]


# By setting: the share of contacts that remains, for everybody or by stratum.
ContactLimits = Annotated[Mapping[str, float | Mapping[str, float]], Range(0, 1)]


def apply_contact_limits(obs: Observation, act: Actions, limits: ContactLimits, level: Any) -> None:
    """Put limits in force, wholly at level 1 and not at all at level 0."""
    for setting, given in limits.items():
        if not isinstance(given, Mapping):
            act.limit_contacts(1 - level * (1 - given), setting=setting)
            continue
        factors = obs.per_stratum(given, 1)
        for factor in np.unique(factors):
            strata = [name for name, f in zip(obs.strata, factors, strict=True) if f == factor]
            act.limit_contacts(1 - level * (1 - factor), setting=setting, strata=strata)


@attrs.define(kw_only=True)
class Testing(Controller):
    """Find and quarantine infected people faster.

    Parameters
    ----------
    factor
        Multiplies `alpha`, the daily rate of detection.
    daily_cost
        What it costs each region a day, in the unit of the regions' own `daily_cost`.
    """

    __test__ = False  # pytest would take the name for a test class.

    factor: Annotated[float, Range(0)] = 2.5
    daily_cost: Annotated[float, Range(0)] = 0.0

    def step(self, obs: Observation, act: Actions) -> None:
        act.scale("alpha", self.factor)
        if np.any(self.daily_cost):
            act.spend(self.daily_cost)


@attrs.frozen(kw_only=True)
class Change:
    """New values from some day on. A control or region that is not named stays as it was.

    Parameters
    ----------
    lockdown, measures, travel, scale, contacts
        As at the start of the schedule.
    transfer
        People to move on that day alone, by source and then by target compartment, as in {S: {I:
        10}}.
    """

    lockdown: Level | None = None
    measures: Mapping[str, Level] = attrs.field(factory=dict)
    travel: Level | None = None
    scale: Factors = attrs.field(factory=dict)
    contacts: ContactLimits = attrs.field(factory=dict)
    transfer: Mapping[str, Factors] = attrs.field(factory=dict)

    @property
    def levels(self) -> Mapping[str, Level]:
        """Those that it changes, by measure."""
        own = {} if self.lockdown is None else {"lockdown": self.lockdown}
        return {**own, **self.measures}


@attrs.define(kw_only=True)
class Schedule(Controller):
    """Fixed levels of measures, limits and parameter factors, changed by date or day.

    Parameters
    ----------
    lockdown
        The level at the start, from 0 (open) to 1 (locked).
    measures
        The levels of the scenario's `measures` at the start, by name. Any other starts at 0.
    travel
        The share of travel that remains at the start, from 0 to 1.
    scale
        Factors on parameters at the start, by name.
    contacts
        The share of contacts that remains at the start, by setting, as in {"school": 0} or
        {"all": {"70+": 0.3}}.
    changes
        By date or day number: new `lockdown`, `measures`, `travel`, `scale` or `contacts` from
        then on, and a `transfer` of people on that day alone, as in {"S": {"I": 10}}.
    """

    lockdown: Level = 0.0
    measures: Mapping[str, Level] = attrs.field(factory=dict)
    travel: Level = 1.0
    scale: Factors = attrs.field(factory=dict)
    contacts: ContactLimits = attrs.field(factory=dict)
    changes: Mapping[Days | dt.date, Change] = attrs.field(factory=dict)

    def start(self, obs: Observation) -> None:
        def date_of(when: int | dt.date) -> dt.date:
            return obs.start + dt.timedelta(when) if isinstance(when, int) else when

        dated = [(date_of(when), change) for when, change in self.changes.items()]
        self.pending = sorted(dated, key=lambda entry: entry[0])
        later = {name: 0.0 for _, change in self.pending for name in change.levels}
        self.levels: dict[str, Any] = later | ({"lockdown": self.lockdown} if self._locks() else {})
        self.levels |= {name: obs.per_region(level) for name, level in self.measures.items()}
        self.factors = {name: obs.per_region(f, 1) for name, f in self.scale.items()}
        self.limits: dict[str, dict[str, float]] = {}
        self._change_limits(obs, self.contacts)
        for _, change in self.pending:
            for name in change.scale:
                obs.parameter(name)  # A misspelt name fails now, not on the day of the change.
            for source, targets in change.transfer.items():
                for name in (source, *targets):
                    obs[name]
                if source in targets:
                    raise InputError(
                        f"a transfer needs two different compartments, not {source} twice"
                    )
        # So the date alone decides its state, and a posterior has nothing to remember.
        self._take_changes(obs, obs.date - dt.timedelta(1))

    def step(self, obs: Observation, act: Actions) -> None:
        for change in self._take_changes(obs, obs.date):
            for source, targets in change.transfer.items():
                for target, people in targets.items():
                    act.transfer(source, target, obs.per_region(people))
        travel: Any = self.travel
        for name, level in self.levels.items():
            act.measure(name, level)
        apply_contact_limits(obs, act, self.limits, 1)
        act.limit_travel(travel)
        for name, factors in self.factors.items():
            act.scale(name, factors)

    def _locks(self) -> bool:
        """One that only has other measures leaves the lockdown to other controllers."""
        others = self.changes or self.measures or self.scale or self.contacts
        return bool(np.any(self.lockdown != 0) or not (others or np.any(self.travel != 1)))

    def _take_changes(self, obs: Observation, until: dt.date) -> list[Change]:
        """Put in force those that are due by a date."""
        taken = []
        while self.pending and self.pending[0][0] <= until:
            taken.append(change := self.pending.pop(0)[1])
            for name, level in change.levels.items():
                self.levels[name] = _changed(obs, self.levels[name], level)
            if change.travel is not None:
                self.travel = _changed(obs, self.travel, change.travel)
            for name, factor in change.scale.items():
                self.factors[name] = _changed(obs, self.factors.get(name, 1), factor)
            self._change_limits(obs, change.contacts)
        return taken

    def _change_limits(self, obs: Observation, limits: ContactLimits) -> None:
        for setting, given in limits.items():
            factors = zip(obs.strata, obs.per_stratum(given, np.nan), strict=True)
            named = {name: factor for name, factor in factors if not np.isnan(factor)}
            self.limits[setting] = self.limits.get(setting, {}) | named


def _changed(obs: Observation, old: Any, new: float | Mapping[str, float]) -> Any:
    named = obs.per_region(new, np.nan)
    return np.where(np.isnan(named), old, named)
