"""The parts of a disease model: compartments, parameters and transitions."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from epinet import limits
from epinet.model.expression import Expression, parse
from epinet.settings.schema import Range

Role = Literal["susceptible", "infectious", "mixing", "hospital", "detected", "dead"]
# What people can be counted as: in `total_cases`, and in the detected `cases`.
Count = Literal["infection", "case"]
SolverName = Literal["euler", "rk4"]
INFECTION = "infection"
# The measure that every model has.
LOCKDOWN = "lockdown"
# Where a compartment's members spend the day, which decides whom they meet.
Place = Literal["travelling", "at home", "not people"]
# The source of an inflow, and the target of an exit.
OUTSIDE = ""


@attrs.frozen
class Compartment:
    """A state that people can be in; or a stock of something else, such as mosquitoes.

    Parameters
    ----------
    roles
        What its people do. "susceptible" ones can be infected, "infectious" ones infect others, and
        "mixing" ones count among the people present. Arrivals in a "detected" one are new cases.
        "hospital" gives ICU patients, and "dead" gives deaths.
    infectiousness
        How much one of its people infects, relative to other infectious people: a number or an
        expression.
    description
        Its label in figures.
    counts_as
        What its people on day 0 count as: a past "infection", a past "case", both or neither.
        By default this follows from the roles and the transitions.
    travels
        False for people who make no day trips, such as the ill who stay at home.
    people
        False for vectors, or for pathogens in the environment. They make no day trips, and are in
        no population, stratum or count of cases.
    """

    roles: tuple[Role, ...] = ()
    infectiousness: float | str = 1.0
    description: str = ""
    counts_as: tuple[Count, ...] | None = attrs.field(default=None, kw_only=True)
    travels: bool = attrs.field(default=True, kw_only=True)
    people: bool = attrs.field(default=True, kw_only=True)


def daytime_place(compartment: Compartment) -> Place:
    if not compartment.people:
        return "not people"
    return "travelling" if compartment.travels else "at home"


@attrs.frozen
class Parameter:
    """A number that may differ by region, member and date.

    Parameters
    ----------
    default
        Its value where neither the regions table nor the scenario gives one.
    minimum
        The lowest value allowed.
    maximum
        The highest value allowed, if there is one.
    description
        What it means, with its unit.
    """

    default: float
    minimum: float = 0.0
    maximum: float | None = None
    description: str = ""

    @property
    def range(self) -> Range:
        """The values that are allowed."""
        return Range(self.minimum, np.inf if self.maximum is None else self.maximum)

    def clip(self, values: Any) -> Any:
        """Bring values within the bounds.

        Parameters
        ----------
        values
            A number or an array.

        Returns
        -------
        numpy.ndarray
            The same shape, cut off at the minimum and the maximum.
        """
        return np.clip(values, self.minimum, min(self.range.maximum, limits.LARGEST))


@attrs.frozen
class Force:
    """A further force of infection, such as that of a variant. Rates read it by its name.

    Parameters
    ----------
    infectious
        The compartments that exert it. They no longer add to `infection`.
    transmission
        Its infectious contacts a day, as for the model's own; by default the same.
    """

    infectious: tuple[str, ...]
    transmission: float | str | None = None


@attrs.frozen
class Transition:
    """A flow from one compartment to another, or into or out of the model.

    Parameters
    ----------
    source
        The compartment that people leave, or a list of them; `from` in YAML. Without it they come
        from outside, as the newborn do.
    target
        The compartment that they enter; `to` in YAML. Without it they leave the model.
    rate
        The share of `source` that moves in a day: a number or an expression. A multiple of
        `infection`, the force of infection, makes the transition an infection.
    number
        In place of `rate`: how many move in a day, in the whole region.
    counts_as
        What each person who makes it counts as: a new "infection", a newly detected "case", both
        or neither. By default this follows from the roles and the other transitions.
    """

    source: str | tuple[str, ...] = attrs.field(default=OUTSIDE, metadata={"key": "from"})
    target: str = attrs.field(default=OUTSIDE, metadata={"key": "to"})
    rate: float | str | None = None
    number: float | str | None = attrs.field(default=None, kw_only=True)
    counts_as: tuple[Count, ...] | None = attrs.field(default=None, kw_only=True)

    @property
    def expression(self) -> Expression:
        """The rate or the number, parsed."""
        return parse(str(self.number if self.rate is None else self.rate))


class Flow(NamedTuple):
    """A transition out of one compartment. `text` is its rate, or else its number."""

    source: str
    target: str
    text: str
    is_number: bool
    counts_as: tuple[Count, ...] | None

    @property
    def expression(self) -> Expression:
        return parse(self.text)

    @property
    def ends_in_words(self) -> str:
        if OUTSIDE in (self.source, self.target):
            return f"out of {self.source}" if self.source else f"into {self.target}"
        return f"from {self.source} to {self.target}"


def split_into_flows(transition: Transition) -> Iterator[Flow]:
    sources = (transition.source,) if isinstance(transition.source, str) else transition.source
    is_number = transition.rate is None
    text = str(transition.number if is_number else transition.rate)
    for source in sources:
        yield Flow(source, transition.target, text, is_number, transition.counts_as)
