"""The model's right-hand side: how fast people move between compartments, given the present.

Nothing here changes the state or remembers anything, so a solver may call it on any state.
Arrays are (regions, members), with an axis of strata in front where they differ by stratum. An
expression reads the compartments of its whole region, so that it means the same with any strata.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.config import limits
from epinet.config.arrays import Array, sum_of
from epinet.engine.adjustments import Adjustment, StepFaults, invalid_rate, transmission_of
from epinet.engine.mixing import Contacts, Operator, Travel
from epinet.model.definition import Model
from epinet.model.expression import Expression, divisions_in, evaluate, parse
from epinet.model.parts import Transition


@attrs.frozen
class Rate:
    expression: Expression
    # Whether it could come out negative, infinite or NaN; a bare parameter seldom can.
    needs_bounds: bool
    divisions: tuple[tuple[Expression, Expression], ...]
    if_invalid: Adjustment

    @classmethod
    def of(cls, text: float | str, owner: Transition | str, model: Model) -> "Rate":
        expression = parse(str(text))
        if isinstance(expression, str) and expression in model.parameters:
            needs_bounds = model.parameters[expression].minimum < 0
        else:
            needs_bounds = isinstance(expression, tuple)
        return cls(expression, needs_bounds, tuple(divisions_in(expression)), invalid_rate(owner))

    def at(self, values: Mapping[str, Any], people: Array, faults: StepFaults | None = None) -> Any:
        """Its value. Where that is invalid and there are `people`, it is counted in `faults`."""
        rate = evaluate(self.expression, values)
        if not self.needs_bounds:
            return rate
        invalid: Any = np.False_
        if not (np.min(rate) >= 0 and np.max(rate) <= limits.LARGEST):  # NaN fails both.
            invalid = ~((rate >= -limits.ROUNDING) & (rate <= limits.LARGEST))
            rate = np.fmin(np.fmax(rate, 0.0), limits.LARGEST)
        if faults:
            for top, bottom in self.divisions:
                by_zero = np.equal(evaluate(bottom, values), 0)
                if by_zero.any():  # An empty region has the rate 0/0, which is no fault.
                    invalid = invalid | (by_zero & (evaluate(top, values) != 0))
            if invalid.any():
                faults.add(self.if_invalid, invalid, people)
        return rate


# A region with nobody present has nobody infectious either; this makes that 0/0 zero.
NOBODY = 1e-300


class Conditions(NamedTuple):
    """What holds throughout one day. The lockdown level is a row of the state."""

    parameters: Mapping[str, Array]
    travel: Travel
    day_of_year: int
    contacts: Contacts | None


class ForceTerms(NamedTuple):
    """One force of infection: its transmission, and the weight of each infectious compartment."""

    transmission: Rate
    infectiousness: dict[str, Rate]


class Exposure:
    """One day's travel and contacts, as the linear map from the infectious to the risk."""

    def __init__(self, conditions: Conditions, mixing: Array) -> None:
        self.contacts = conditions.contacts
        self.outward, self.homeward = conditions.travel.operators()
        away = self.homeward(np.ones(mixing.shape[-2:]))
        if self.contacts and mixing.ndim == 3:
            away = self.contacts.travel * away
            self.outward = _by_stratum(self.outward, self.contacts.travel)
            self.homeward = _by_stratum(self.homeward, self.contacts.travel)
        self.staying = np.abs(1 - away)  # abs: rounding when all leave.
        self.present = self.staying * mixing + self.outward(mixing) + NOBODY

    def force(self, infectious: Array, transmission: Any) -> Array:
        """The daily risk to a susceptible resident, over all the regions where they spend time."""
        prevalence = (self.staying * infectious + self.outward(infectious)) / self.present
        risk = transmission * (self.contacts.met(prevalence) if self.contacts else prevalence)
        return self.staying * risk + self.homeward(risk)


def _by_stratum(operator: Operator, factors: Array) -> Operator:
    return lambda values: factors * np.array([operator(each) for each in values])


class Dynamics:
    """A model's equations on one network. Given `faults`, a method counts invalid rates in it."""

    def __init__(self, model: Model, population: Array) -> None:
        self.model = model
        self.population = population[:, None]
        self.forces = {
            name: ForceTerms(
                Rate.of(force.transmission or 0, transmission_of(name), model),
                {
                    n: Rate.of(
                        model.compartments[n].infectiousness, f"the infectiousness of {n}", model
                    )
                    for n in force.infectious
                },
            )
            for name, force in model.all_forces.items()
        }
        self.transition_rates = [Rate.of(t.rate, t, model) for t in model.transitions]

    def rates(
        self,
        rows: Mapping[str, Array],
        people: Mapping[str, Array],
        conditions: Conditions,
        faults: StepFaults | None = None,
    ) -> list[Any]:
        """The right-hand side: each transition's daily rate, for one person in its source.

        `rows` are those of whole regions, and `people` the same by stratum; see `Layout`.
        """
        values = self.values(rows, conditions)
        forces = self.forces_of_infection(values, people, conditions, faults)
        return self.rates_under(forces, values, people, faults)

    def values(self, rows: Mapping[str, Array], conditions: Conditions) -> dict[str, Any]:
        """Everything that an expression may read, by name, except the forces of infection."""
        return {
            **rows,
            **conditions.parameters,
            "population": self.population,
            "day_of_year": float(conditions.day_of_year),
        }

    def mixing(self, people: Mapping[str, Array]) -> Array:
        return sum_of([people[name] for name in self.model.with_role("mixing")])

    def forces_of_infection(
        self,
        values: Mapping[str, Any],
        people: Mapping[str, Array],
        conditions: Conditions,
        faults: StepFaults | None = None,
    ) -> dict[str, Array]:
        mixing = self.mixing(people)
        forces = {}
        with np.errstate(all="ignore"):
            exposure = Exposure(conditions, mixing)
            for force, terms in self.forces.items():
                weighted = [
                    people[name]
                    if weight.expression == 1
                    else people[name] * weight.at(values, people[name], faults)
                    for name, weight in terms.infectiousness.items()
                ]
                transmission = terms.transmission.at(values, mixing, faults)
                forces[force] = exposure.force(sum_of(weighted), transmission)
        return forces

    def rates_under(
        self,
        forces: Mapping[str, Any],
        values: Mapping[str, Any],
        people: Mapping[str, Array],
        faults: StepFaults | None = None,
    ) -> list[Any]:
        """Each transition's rate, given the forces of infection."""
        values = {**values, **forces}
        pairs = zip(self.transition_rates, self.model.transitions, strict=True)
        with np.errstate(all="ignore"):
            return [rate.at(values, people[t.source], faults) for rate, t in pairs]
