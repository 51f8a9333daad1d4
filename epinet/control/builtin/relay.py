"""The paper's feedback: lockdown between two thresholds, and travel limits that follow it."""

from typing import Annotated, Any, ClassVar, Literal

import attrs
import numpy as np

from epinet.control.actions import Actions
from epinet.control.builtin.schedule import ContactLimits, Days, apply_contact_limits
from epinet.control.controller import Controller
from epinet.control.memory import Delay, Latch
from epinet.control.observation import Observation
from epinet.errors import InputError
from epinet.settings.schema import Range

Threshold = Annotated[float, Range(0)]


@attrs.define(kw_only=True)
class Relay(Controller):
    """Locks at one threshold and opens below another, on a delayed reading."""

    close_at: Threshold = 0.20
    open_at: Threshold = 0.10
    min_days: Days = 8
    delay: Days = 1
    initially: Literal["open", "locked"] = "open"
    trigger: str = "icu_load"
    measure: str = "lockdown"
    contacts: ContactLimits = attrs.field(factory=dict)

    memory_depends_on: ClassVar = ("trigger", "group", "initially")

    def pool(self, obs: Observation, values: Any) -> Any:
        """Add up over the regions that decide together.

        Parameters
        ----------
        obs
            The state at the start of the day.
        values
            The numbers to add, (members, regions).

        Returns
        -------
        numpy.ndarray
            The sums, which broadcast to (members, regions).
        """
        raise NotImplementedError

    def reading(self, obs: Observation) -> Any:
        """Measure what the thresholds are set against.

        Parameters
        ----------
        obs
            The state at the start of the day.

        Returns
        -------
        numpy.ndarray
            Today's ICU load or incidence, which broadcasts to (members, regions).
        """
        if self.trigger != "icu_load":
            counts = obs.new_cases() if self.trigger == "incidence" else obs.reported(self.trigger)
            return self.pool(obs, counts) * (
                100_000 / np.maximum(self.pool(obs, obs.population), 1)
            )
        beds = self.pool(obs, obs.icu_beds)
        if beds.all():
            return self.pool(obs, obs.icu_patients) / beds
        load = self.pool(obs, obs.icu_patients) / np.where(beds > 0, beds, 1)
        return np.where(beds > 0, load, obs.icu_load)

    def start(self, obs: Observation) -> None:
        swapped = np.greater(self.open_at, self.close_at)
        if swapped.any():
            where = f" in {obs.regions[np.nonzero(swapped)[-1][0]]}" if swapped.ndim else ""
            raise InputError(f"open_at is above close_at{where}; lower it, or raise close_at")
        if self.contacts and self.measure != "lockdown":
            raise InputError("give either a measure or contacts")
        self.delayed = Delay(self.delay)
        self.starts_without_a_week = self.trigger != "icu_load" and self._known_days(obs) < 7
        self.locked = Latch(self.initially == "locked", self.min_days)

    def step(self, obs: Observation, act: Actions) -> None:
        reading = self.delayed.update(self.reading(obs))
        on = reading >= self.close_at
        off = reading < self.open_at
        ready = self.delayed.ready
        if self.starts_without_a_week:
            # Part of a week can show too many cases, but not too few. And staying as it began, for
            # want of data, is no decision that must stand for `min_days`.
            off = off & ~on & (self._known_days(obs) - self.delay >= 7)
            ready = ready & np.where(self.locked.state, off, on)
        closed = self.locked.update(on, off, ready)
        if self.contacts:
            apply_contact_limits(obs, act, self.contacts, closed)
            act.record("closed", closed)
        else:
            act.measure(self.measure, closed)

    def _known_days(self, obs: Observation) -> int:
        return obs.known_days if self.trigger == "incidence" else obs.days_reported(self.trigger)


@attrs.define(kw_only=True)
class Regional(Relay):
    """Lock each region, or each group of regions, on its own ICU load or incidence.

    Parameters
    ----------
    close_at
        Lock down when the reading is at least this: an ICU load (1 is full), or cases per 100,000
        people in 7 days.
    open_at
        Open when the reading is below this, in the same unit.
    min_days
        Days for which the first decision, and each switch, stands.
    delay
        The age of the reading, in days.
    initially
        "open" or "locked": the state for the first `delay` days, when there is no reading yet.
    trigger
        What is read: "icu_load", "incidence" of detected cases, or a series of the scenario's
        `surveillance`, which is also per 100,000 people.
    measure
        What it imposes: "lockdown", or one of the scenario's `measures`.
    contacts
        Limit these contacts in place of locking down: by setting, the share that remains, as in
        {"school": 0} or {"all": {"70+": 0.3}}.
    group
        An attribute: regions that have the same value of it pool their readings and decide
        together.
    """

    group: str | None = None

    def pool(self, obs: Observation, values: Any) -> Any:
        return values if self.group is None else obs.total(values, by=self.group)

    def reading(self, obs: Observation) -> Any:
        if self.group is None and self.trigger == "icu_load":
            return obs.icu_load
        return Relay.reading(self, obs)


@attrs.define(kw_only=True)
class National(Relay):
    """Lock all regions at once on the national ICU load or incidence.

    Parameters
    ----------
    close_at
        Lock down when the reading is at least this: an ICU load (1 is full), or cases per 100,000
        people in 7 days.
    open_at
        Open when the reading is below this, in the same unit.
    min_days
        Days for which the first decision, and each switch, stands.
    delay
        The age of the reading, in days.
    initially
        "open" or "locked": the state for the first `delay` days, when there is no reading yet.
    trigger
        What is read: "icu_load", "incidence" of detected cases, or a series of the scenario's
        `surveillance`, which is also per 100,000 people.
    measure
        What it imposes: "lockdown", or one of the scenario's `measures`.
    contacts
        Limit these contacts in place of locking down: by setting, the share that remains, as in
        {"school": 0} or {"all": {"70+": 0.3}}.
    """

    def pool(self, obs: Observation, values: Any) -> Any:
        return obs.total(values)


@attrs.define(kw_only=True)
class FluxControl(Controller):
    """Cut travel to and from the regions that were locked the day before.

    Parameters
    ----------
    factor
        The share of travel that remains under a full lockdown; more under a partial one.
    direction
        "in" limits only visitors, "out" only residents, and "both" all of them.
    mode
        Limit only this means of travel.
    """

    factor: Annotated[float, Range(0, 1)] = 0.3
    direction: Literal["both", "in", "out"] = "both"
    mode: str | None = None

    def step(self, obs: Observation, act: Actions) -> None:
        factor = obs.lockdown * (self.factor - 1)
        factor += 1
        act.limit_travel(factor, direction=self.direction, mode=self.mode)
