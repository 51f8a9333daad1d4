"""What a controller may see."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike

from epinet.control.actions import Actions, Levers
from epinet.control.territory import Territory, to_engine
from epinet.core import limits
from epinet.core.errors import InputError, unknown
from epinet.core.links import Array
from epinet.core.model import Role

Course = ArrayLike | Callable[[int], ArrayLike]
_NEEDS: dict[str, Role] = {"cases": "detected", "icu_patients": "hospital", "icu_load": "hospital"}


class World(Protocol):
    """The engine's side of an observation. Its arrays are (regions, members)."""

    territory: Territory
    members: int
    day: int
    date: dt.date

    def reading(self, name: str) -> Array: ...
    def new_cases(self, days: int) -> Array: ...
    def nominal(self, name: str) -> Array: ...
    def neighbours(self, values: Array) -> Array: ...
    def uniform(self, *names: object) -> Array: ...
    def forecast(self, days: Iterator[Levers], variable: str, member: int | None) -> Array: ...


class Observation:
    """The state at the start of a step, read-only.

    Arrays are (members, regions), or broadcast to that; what is alike in all members is (regions,).
    """

    __slots__ = ("_draws", "_member", "_name", "_world")
    _world: World
    _name: str
    _member: int | None
    _draws: dict[int, int]

    def __init__(self, world: World, name: str, member: int | None = None) -> None:
        values: tuple[Any, ...] = ({}, member, name, world)
        for slot, value in zip(self.__slots__, values, strict=True):
            object.__setattr__(self, slot, value)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise InputError("an observation is read-only; keep memory on self, and act through act")

    def __setitem__(self, name: str, value: object) -> NoReturn:
        raise InputError('an observation is read-only; move people with act.transfer("S", "R", n)')

    def __getattr__(self, name: str) -> NoReturn:
        hint = unknown("observation", name, (n for n in dir(type(self)) if n[0] != "_"))
        if name[0] != "_" and name in self._world.territory.model.compartments:
            hint = f'write obs["{name}"] for a compartment'
        elif name[0] != "_" and name in self._world.territory.model.parameters:
            hint = f'write obs.parameter("{name}") for a parameter'
        raise AttributeError(hint)

    def __getitem__(self, compartment: str) -> Array:
        """The people in a compartment."""
        self._world.territory.check_compartment(compartment)
        return self._view(self._world.reading(compartment))

    @property
    def day(self) -> int:
        """The step being taken, from 0."""
        return self._world.day

    @property
    def date(self) -> dt.date:
        """The date of the step being taken."""
        return self._world.date

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions' ids, in the order of the last axis."""
        return self._world.territory.ids

    @property
    def population(self) -> Array:
        """Residents."""
        return self._world.territory.population

    @property
    def icu_beds(self) -> Array:
        """Intensive-care beds."""
        return self._world.territory.icu_beds

    @property
    def icu_patients(self) -> Array:
        """People in intensive care: `icu_share` of those in hospital."""
        self._can_read("icu_patients")
        return self._view(self._world.reading("icu_patients"))

    @property
    def icu_load(self) -> Array:
        """Patients over beds. A region without beds of its own reads its pool's or the nation's."""
        self._can_read("icu_load")
        return self._view(self._world.reading("icu_load"))

    @property
    def lockdown(self) -> Array:
        """The level that was in force on the previous step; 0 on day 0."""
        return self._view(self._world.reading("lockdown"))

    def new_cases(self, days: int = 7) -> Array:
        """Cases detected in the last so many days, or since day 0 if that is sooner."""
        self._can_read("cases")
        if np.ndim(days) or days < 1 or days != int(days):
            raise InputError(f"obs.new_cases takes one whole number of days from 1 up, not {days}")
        return self._view(self._world.new_cases(int(days)))

    def parameter(self, name: str) -> Array:
        """The scenario's value of a parameter today. A member's own draw of it stays hidden."""
        self._world.territory.check_parameter(name)
        values = self._world.nominal(name)[:, 0]
        values.flags.writeable = False
        return values

    def attribute(self, name: str) -> Any:
        """A column of the regions table, as numbers (NaN where blank) or as text."""
        return self._world.territory.attribute(name)

    def per_region(self, values: float | Mapping[str, float], default: ArrayLike = 0.0) -> Array:
        """An array over the regions from `{"lombardy": 1, "default": 0}`, or from one number."""
        return self._world.territory.per_region(values, default)

    def total(self, values: ArrayLike, by: str | None = None) -> Array:
        """The national sum; or, for each region, the sum over those that share its attribute."""
        territory = self._world.territory
        summed = self._columns(values, "obs.total")
        if by is None:
            return self._back(summed.sum(axis=0, keepdims=True))
        groups, membership = territory.grouping(by)
        return self._back((membership @ summed)[groups])

    def neighbours(self, values: ArrayLike) -> Array:
        """The mean over linked regions, weighted by travellers in both directions; 0 if none."""
        return self._back(self._world.neighbours(self._columns(values, "obs.neighbours")))

    def random(self) -> Array:
        """Fresh uniform numbers in [0, 1), from a stream of this controller's own."""
        drawn = self._draws.get(self.day, 0) + 1
        self._draws.clear()
        self._draws[self.day] = drawn
        return self._view(self._world.uniform(self._name, drawn))

    def forecast(
        self,
        days: int,
        variable: str = "icu_load",
        *,
        lockdown: Course = 0.0,
        travel: Course = 1.0,
        scale: Mapping[str, Course] | None = None,
    ) -> Array:
        """A variable after each of the next steps, (days, members, regions), by the nominal model.

        It starts from the present state, with today's parameters and fluxes and no other
        controller. Each lever is a value, or a function from the days ahead (0 first) to one.
        """
        world, territory = self._world, self._world.territory
        known = (*territory.model.compartments, "cases", "icu_patients", "icu_load", "cost")
        if variable not in known:
            raise InputError(unknown("variable", variable, known))
        self._can_read(variable)
        if np.ndim(days) or not 1 <= days <= limits.DAYS:
            raise InputError(f"obs.forecast takes one whole number of days from 1 up, not {days}")

        def planned(ahead: int) -> Levers:
            levers = Levers()
            act = Actions(
                levers, territory, world.members if self._member is None else 1, self._name
            )
            act.lockdown(lockdown(ahead) if callable(lockdown) else lockdown)
            act.limit_travel(travel(ahead) if callable(travel) else travel)
            for name, factor in (scale or {}).items():
                act.scale(name, factor(ahead) if callable(factor) else factor)
            return levers

        course = world.forecast(map(planned, range(int(days))), variable, self._member)
        return course.transpose(0, 2, 1) if self._member is None else course[..., 0]

    def _can_read(self, variable: str) -> None:
        territory, role = self._world.territory, _NEEDS.get(variable)
        if role and not territory.model.with_role(role):
            raise InputError(
                f"reading {variable} needs a compartment with the role {role}, and model "
                f"{territory.model.name} has none"
            )
        if variable == "icu_load" and not territory.has_beds:
            raise InputError("reading icu_load needs ICU beds, and no region has any")

    def _view(self, values: Array) -> Array:
        return values.T if self._member is None else values[:, self._member]

    def _columns(self, values: ArrayLike, caller: str) -> Array:
        members = self._world.members if self._member is None else None
        return to_engine(values, members, len(self.regions), caller)

    def _back(self, values: Array) -> Array:
        return values.T if self._member is None else values[:, 0]
