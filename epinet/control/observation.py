"""What a controller may see."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike

from epinet import limits
from epinet.arrays import Array
from epinet.control.actions import Actions, Controls
from epinet.errors import InputError, unknown
from epinet.model.definition import Model
from epinet.model.parts import LOCKDOWN, Role
from epinet.model.strata import by_stratum
from epinet.network.region_arrays import RegionArrays, to_engine

Course = ArrayLike | Callable[[int], ArrayLike]
# Puts the measures of a look-ahead on the controls, given the days ahead.
Propose = Callable[[int, Controls], None]
_NEEDS: dict[str, Role] = {"cases": "detected", "icu_patients": "hospital", "icu_load": "hospital"}


class BlockView(Protocol):
    """The engine's side of an observation. Its arrays are (regions, members).

    Where `series` is None, it stands for the detected cases.
    """

    region_arrays: RegionArrays
    members: int
    series: Collection[str]
    # Whether the model's own cases are its true infections, in a scenario that says what is seen.
    hides_cases: bool

    @property
    def day(self) -> int: ...
    @property
    def date(self) -> dt.date: ...
    @property
    def population_varies(self) -> bool: ...
    def reading(self, name: str) -> Array: ...
    def reading_by_stratum(self, name: str) -> Array: ...
    def arrivals(self, name: str) -> dict[str, Array]: ...
    def known_days(self, series: str | None) -> int: ...
    def recent(self, series: str | None, days: int, reader: str) -> Array: ...
    def nominal(self, name: str) -> Array: ...
    def neighbours(self, values: Array) -> Array: ...
    def uniform(self, *names: object) -> Array: ...
    def forecast(self, days: int, propose: Propose, variable: str, member: int | None) -> Array: ...


class Observation:
    """The state at the start of a day, read-only. The engine makes it, and passes it to `step`.

    `obs["H"]` is the people in a compartment. Arrays are (members, regions); what is alike in all
    members is (regions,).
    """

    __slots__ = ("_block", "_days_before", "_draws", "_member", "_name")
    _block: BlockView
    _name: str
    _member: int | None
    _days_before: int
    _draws: dict[int, int]

    def __init__(
        self, block: BlockView, name: str, member: int | None = None, days_before: int = 0
    ) -> None:
        slots = {"_block": block, "_name": name, "_member": member, "_draws": {}}
        slots["_days_before"] = days_before
        for slot, value in slots.items():
            object.__setattr__(self, slot, value)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise InputError("an observation is read-only; keep memory on self, and act through act")

    def __setitem__(self, name: str, value: object) -> NoReturn:
        raise InputError('an observation is read-only; move people with act.transfer("S", "R", n)')

    def __getattr__(self, name: str) -> NoReturn:
        hint = unknown("observation", name, (n for n in dir(type(self)) if n[0] != "_"))
        if name[0] != "_" and name in self._block.region_arrays.model.compartments:
            hint = f'write obs["{name}"] for a compartment'
        elif name[0] != "_" and name in self._block.region_arrays.model.parameters:
            hint = f'write obs.parameter("{name}") for a parameter'
        raise AttributeError(hint)

    def __getitem__(self, compartment: str) -> Array:
        """The people in a compartment."""
        self._block.region_arrays.check_compartment(compartment)
        return self._view(self._block.reading(compartment))

    @property
    def day(self) -> int:
        """The step being taken, from 0. A controller that a posterior goes on with counts on."""
        return self._block.day + self._days_before

    @property
    def start(self) -> dt.date:
        """The scenario's first day, from which its day numbers count."""
        return self._block.date - dt.timedelta(self._block.day)

    @property
    def model(self) -> Model:
        """The disease model."""
        return self._block.region_arrays.model

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series that `reported` can read."""
        return tuple(self._block.series)

    @property
    def date(self) -> dt.date:
        """The date of the step being taken."""
        return self._block.date

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions' ids, in the order of the last axis."""
        return self._block.region_arrays.ids

    @property
    def strata(self) -> tuple[str, ...]:
        """The strata's names, in the order of `by_stratum`. Without strata it is ("all",)."""
        return self._block.region_arrays.stratum_names

    def by_stratum(self, variable: str) -> Array:
        """The people in each stratum.

        Parameters
        ----------
        variable
            A compartment, "population", "icu_patients", or "cases" for those detected so far.

        Returns
        -------
        numpy.ndarray
            The people, (strata, members, regions).
        """
        block = self._block
        known = (*block.region_arrays.model.compartments, "population", "icu_patients", "cases")
        if variable not in known:
            raise InputError(unknown("variable", variable, known))
        self._can_read(variable)
        if variable in block.region_arrays.model.not_people:
            raise InputError(
                f'{variable} is not people, and in no stratum; write obs["{variable}"]'
            )
        return self._view_by_stratum(block.reading_by_stratum(variable))

    @property
    def population(self) -> Array:
        """Today's residents: (regions,), or (members, regions) once their number can change."""
        if self._block.population_varies:
            return self._view(self._block.reading("population"))
        return self._block.region_arrays.population

    @property
    def icu_beds(self) -> Array:
        """Intensive-care beds."""
        return self._block.region_arrays.icu_beds

    @property
    def icu_patients(self) -> Array:
        """People in intensive care; as reported, if the scenario has a series of this name."""
        self._can_read("icu_patients", reported_as="icu_patients")
        return self._view(self._block.reading("icu_patients"))

    @property
    def icu_load(self) -> Array:
        """Patients over beds. A region without beds of its own reads its pool's or the nation's."""
        self._can_read("icu_load", reported_as="icu_patients")
        return self._view(self._block.reading("icu_load"))

    @property
    def lockdown(self) -> Array:
        """The level that was decided on the previous step; 0 if there was none."""
        return self.measure(LOCKDOWN)

    def measure(self, name: str) -> Array:
        """As `lockdown`, for any measure.

        Parameters
        ----------
        name
            One of the scenario's `measures`, or "lockdown".

        Returns
        -------
        numpy.ndarray
            The level that was decided on the previous step, (members, regions).
        """
        self._block.region_arrays.check_measure(name)
        return self._view(self._block.reading(name))

    @property
    def known_days(self) -> int:
        """How far back `new_cases` can see: the days run, and those of `recent_incidence`."""
        return self._block.known_days(None)

    def days_reported(self, series: str) -> int:
        """As `known_days`, for any series.

        Parameters
        ----------
        series
            Its name in the scenario's `surveillance`.

        Returns
        -------
        int
            How many days back it is reported in full.
        """
        return self._block.known_days(self._known_series(series))

    def new_cases(self, days: int = 7) -> Array:
        """The cases that were detected lately; as reported, if the scenario has a series `cases`.

        Parameters
        ----------
        days
            How many days to add up. Those before day 0 are as `recent_incidence` says.

        Returns
        -------
        numpy.ndarray
            People, (members, regions).
        """
        self._can_read("cases", reported_as="cases")
        return self._view(
            self._block.recent(None, _one_count_of_days(days, "obs.new_cases"), self._name)
        )

    def reported(self, series: str, days: int = 7) -> Array:
        """What has been published of a series in the scenario's `surveillance`.

        A count for several regions together is shared among them by population.

        Parameters
        ----------
        series
            Its name.
        days
            For a flow, how many days to add up, counted back from the latest report. A level gives
            its latest report alone.

        Returns
        -------
        numpy.ndarray
            People, (members, regions).
        """
        days = _one_count_of_days(days, "obs.reported")
        return self._view(self._block.recent(self._known_series(series), days, self._name))

    def arrivals(self, compartment: str) -> dict[str, Array]:
        """The people a day who enter a compartment other than from another one, at today's rates.

        Parameters
        ----------
        compartment
            Its name.

        Returns
        -------
        dict
            Those by "inflow" such as births, by "ageing" and by "migration", as far as the
            scenario has them. Each is (strata, members, regions).
        """
        self._block.region_arrays.check_compartment(compartment)
        return {
            way: self._view_by_stratum(v) for way, v in self._block.arrivals(compartment).items()
        }

    def parameter(self, name: str) -> Array:
        """The scenario's value of a parameter today. A member's own draw of it stays hidden.

        Parameters
        ----------
        name
            A parameter of the model.

        Returns
        -------
        numpy.ndarray
            Its values, (regions,).
        """
        self._block.region_arrays.check_parameter(name)
        values = self._block.nominal(name)[:, 0]
        values.flags.writeable = False
        return values

    def attribute(self, name: str) -> Any:
        """A column of the regions table.

        Parameters
        ----------
        name
            Its header, such as "gdp".

        Returns
        -------
        numpy.ndarray
            Numbers (NaN where blank) or text, (regions,).
        """
        return self._block.region_arrays.attribute(name)

    def per_region(self, values: float | Mapping[str, float], default: ArrayLike = 0.0) -> Array:
        """Turn numbers by region into an array.

        Parameters
        ----------
        values
            One number, or a mapping such as {"lombardy": 1, "default": 0}.
        default
            For the regions that a mapping leaves out, if it has no "default" itself.

        Returns
        -------
        numpy.ndarray
            The numbers, (regions,).
        """
        return self._block.region_arrays.per_region(values, default)

    def per_stratum(self, values: float | Mapping[str, float], default: float = 0.0) -> Array:
        """Turn numbers by stratum into an array.

        Parameters
        ----------
        values
            One number, or a mapping such as {"60+": 1, "default": 0}. A range of ages stands for
            all the strata in it.
        default
            For the strata that a mapping leaves out, if it has no "default" itself.

        Returns
        -------
        numpy.ndarray
            The numbers, (strata,).
        """
        return by_stratum(self.strata, values, default)

    def total(self, values: ArrayLike, by: str | None = None) -> Array:
        """Add up over regions, within each member.

        Parameters
        ----------
        values
            The numbers to add, (members, regions).
        by
            An attribute: add up only the regions that have the same value of it.

        Returns
        -------
        numpy.ndarray
            The national sum, (members, 1); or the sum of each region's group, (members, regions).
        """
        region_arrays = self._block.region_arrays
        summed = self._columns(values, "obs.total")
        if by is None:
            return self._back(summed.sum(axis=0, keepdims=True))
        groups, membership = region_arrays.grouping(by)
        return self._back((membership @ summed)[groups])

    def neighbours(self, values: ArrayLike) -> Array:
        """Average over linked regions, weighted by the travellers in both directions.

        Parameters
        ----------
        values
            The numbers to average, (members, regions).

        Returns
        -------
        numpy.ndarray
            The mean around each region, (members, regions); 0 where it has no links.
        """
        return self._back(self._block.neighbours(self._columns(values, "obs.neighbours")))

    def random(self) -> Array:
        """Draw from a seeded stream of this controller's own, so that runs repeat.

        Returns
        -------
        numpy.ndarray
            Fresh uniform numbers in [0, 1), (members, regions).
        """
        drawn = self._draws.get(self.day, 0) + 1
        self._draws.clear()
        self._draws[self.day] = drawn
        return self._view(self._block.uniform(self._name, drawn))

    def forecast(
        self,
        days: int,
        variable: str = "icu_load",
        *,
        lockdown: Course = 0.0,
        travel: Course = 1.0,
        scale: Mapping[str, Course] | None = None,
        measures: Mapping[str, Course] | None = None,
    ) -> Array:
        """Run the model on from the present state, to see what some measures would do.

        It uses today's fluxes and the scenario's parameters, not a member's draws. No other
        controller acts. Each measure is a value, or a function that gives one from the days ahead
        (0 first).

        Parameters
        ----------
        days
            How many days to look ahead.
        variable
            A compartment, or "cases", "icu_patients", "icu_load" or "cost".
        lockdown
            The level, from 0 to 1.
        travel
            The share of travel that remains, from 0 to 1.
        scale
            Factors on parameters, by name.
        measures
            The levels of the scenario's `measures`, by name. Any other is at 0.

        Returns
        -------
        numpy.ndarray
            The variable after each day, (days, members, regions).
        """
        block = self._block
        region_arrays = self._block.region_arrays
        known = (*region_arrays.model.compartments, "cases", "icu_patients", "icu_load", "cost")
        if variable not in known:
            raise InputError(unknown("variable", variable, known))
        self._can_read(variable)
        days = _one_count_of_days(days, "obs.forecast")

        def propose(ahead: int, controls: Controls) -> None:
            act = Actions(
                controls, region_arrays, block.members if self._member is None else 1, self._name
            )
            for name, level in {LOCKDOWN: lockdown, **(measures or {})}.items():
                act.measure(name, level(ahead) if callable(level) else level)
            if not (isinstance(travel, float) and travel == 1):
                act.limit_travel(travel(ahead) if callable(travel) else travel)
            for name, factor in (scale or {}).items():
                act.scale(name, factor(ahead) if callable(factor) else factor)

        course = block.forecast(days, propose, variable, self._member)
        return course.transpose(0, 2, 1) if self._member is None else course[..., 0]

    def _can_read(self, variable: str, reported_as: str | None = None) -> None:
        region_arrays = self._block.region_arrays
        role = None if reported_as in self._block.series else _NEEDS.get(variable)
        if role and not region_arrays.model.with_role(role):
            raise InputError(
                f"reading {variable} needs a compartment with the role {role}, and model "
                f"{region_arrays.model.name} has none"
            )
        if role == "detected" and self._block.hides_cases:
            series = self._block.series
            advice = "read obs.new_cases()"
            if "cases" not in series:
                advice = (
                    f"read what is reported, as with trigger: {next(iter(series))} or "
                    f"obs.reported({next(iter(series))!r}); or calibrate with counts of cases; "
                    "or, in a model of your own, say in surveillance.cases what is reported"
                )
            raise InputError(
                f"the cases of model {region_arrays.model.name} are all its infections, which no "
                f"authority could see; {advice}"
            )
        if variable == "icu_load" and not region_arrays.has_beds:
            raise InputError("reading icu_load needs ICU beds, and no region has any")

    def _view(self, values: Array) -> Array:
        return values.T if self._member is None else values[:, self._member]

    def _view_by_stratum(self, values: Array) -> Array:
        return values.transpose(0, 2, 1) if self._member is None else values[..., self._member]

    def _known_series(self, series: str) -> str:
        if not self._block.series:
            raise InputError("reading reports needs a scenario with a surveillance section")
        if not isinstance(series, str) or series not in self._block.series:
            raise InputError(unknown("series", series, self._block.series))
        return series

    def _columns(self, values: ArrayLike, caller: str) -> Array:
        members = self._block.members if self._member is None else None
        return to_engine(values, members, len(self.regions), caller)

    def _back(self, values: Array) -> Array:
        return values.T if self._member is None else values[:, 0]


def _one_count_of_days(days: int, caller: str) -> int:
    if np.ndim(days) or not 1 <= days <= limits.DAYS or days != int(days):
        raise InputError(f"{caller} takes one whole number of days from 1 up, not {days}")
    return int(days)
