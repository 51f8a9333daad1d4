"""The model's right-hand side: how fast people move between compartments, given the present.

Nothing here changes the state or remembers anything, so a solver may call it on any state.
Arrays are (regions, members), with an axis of strata in front where they differ by stratum. An
expression reads the compartments of its whole region, so that it means the same with any strata.
What is not people is held in the first stratum, and so is whatever flows in.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, sum_arrays
from epinet.engine.adjustments import Adjustment, StepFaults, invalid_rate, transmission_label
from epinet.engine.mixing import Contacts, Operator, Travel
from epinet.engine.relocation import Flows
from epinet.model.definition import Model
from epinet.model.expression import Expression, divisions_in, evaluate, parse
from epinet.model.parts import OUTSIDE, Flow, Place, daytime_place


@attrs.frozen
class Rate:
    expression: Expression
    # Whether it could come out negative, infinite or NaN; a bare parameter seldom can.
    needs_bounds: bool
    divisions: tuple[tuple[Expression, Expression], ...]
    if_invalid: Adjustment

    @classmethod
    def of(
        cls, text: float | str, owner: Flow | str, model: Model, factors: Iterable[float | str] = ()
    ) -> "Rate":
        expression = parse(str(text))
        for factor in factors:
            expression = expression if factor == 1 else ("*", expression, parse(str(factor)))
        if isinstance(expression, str) and expression in model.parameters:
            needs_bounds = model.parameters[expression].minimum < 0
        else:
            needs_bounds = isinstance(expression, tuple)
        return cls(expression, needs_bounds, tuple(divisions_in(expression)), invalid_rate(owner))

    def at(self, values: Mapping[str, Any], people: Any, faults: StepFaults | None = None) -> Any:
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
    """What holds throughout one day. Each measure's level is a row of the state.

    `day` includes the days before a saved state. `migration` has one entry for each of the setup's.
    """

    parameters: Mapping[str, Array]
    travel: Travel
    day_of_year: int
    contacts: Contacts | None
    migration: tuple[Travel, ...]
    day: int


class ForceTerms(NamedTuple):
    """One force of infection: its transmission, and the weight of each infectious compartment."""

    transmission: Rate
    infectiousness: dict[str, Rate]
    # Where those spend the day whom it can infect.
    felt: set[Place]


class Exposure:
    """One day's travel and contacts, as the linear map from the infectious to the risk.

    Without `travel`, each region is isolated. People are given by where they spend the day.
    """

    def __init__(
        self, travel: Travel | None, contacts: Contacts | None, mixing: Mapping[Place, Array]
    ) -> None:
        self.contacts = contacts
        self.travel = travel if "travelling" in mixing else None
        if self.travel:
            self.outward, self.homeward = self.travel.operators()
            away = self.travel.away
            if contacts and mixing["travelling"].ndim == 3:
                away = contacts.travel * away
                self.outward = _by_stratum(self.outward, contacts.travel)
                self.homeward = _by_stratum(self.homeward, contacts.travel)
            self.staying = np.abs(1 - away)  # abs: rounding when all leave.
        self.present = self._present(mixing) + NOBODY
        self._everybody: Any = None

    @property
    def everybody(self) -> Any:
        """The people of all strata who are present."""
        return _over_strata(self.present) if self._everybody is None else self._everybody

    def ignore_empty_cells(self) -> None:
        """For supposed cases: where there is nobody, nobody can be infectious either."""
        self._everybody, self.present = (
            np.where(people > 1e10 * NOBODY, people, np.inf)
            for people in (self.everybody, self.present)
        )

    def _present(self, residents: Mapping[Place, Array]) -> Any:
        """Of some residents, those who spend the day in each region."""
        present: Any = residents.get("travelling", 0.0)
        if self.travel and "travelling" in residents:
            present = self.staying * present + self.outward(present)
        return present + residents["at home"] if "at home" in residents else present

    def force(
        self, infectious: Mapping[Place, Array], transmission: Any, felt: set[Place]
    ) -> dict[Place, Array]:
        """The daily risk to someone susceptible, over all the regions where they spend time.

        What is not people meets all strata alike, over all the people who are present.
        """
        people = self._present(infectious)
        prevalence = people / self.present
        met = self.contacts.met(prevalence) if self.contacts else prevalence
        others = _over_strata(infectious.get("not people", 0.0))
        if "not people" in infectious:
            met = met + others / self.everybody
        risk = transmission * met
        forces: dict[Place, Array] = {"at home": risk, "travelling": risk}
        if self.travel and "travelling" in felt:
            forces["travelling"] = self.staying * risk + self.homeward(risk)
        if "not people" in felt:
            everything = _over_strata(people) + others
            forces["not people"] = transmission * everything / self.everybody
        return forces


def _over_strata(values: Any) -> Any:
    return values.sum(axis=0) if np.ndim(values) == 3 else values


def _by_stratum(operator: Operator, factors: Array) -> Operator:
    return lambda values: factors * np.array([operator(each) for each in values])


class Dynamics:
    """A model's equations on one network. Given `faults`, a method counts invalid rates in it."""

    def __init__(self, flows: Flows, strata: int) -> None:
        self.flows = flows
        self.model = model = flows.model
        self.places = {name: daytime_place(held) for name, held in model.compartments.items()}
        exposed = list(zip(model.flows, model.transition_forces, strict=True))
        self.forces = {
            name: ForceTerms(
                Rate.of(
                    force.transmission or 0,
                    transmission_label(name),
                    model,
                    model.measures.values(),
                ),
                {
                    n: Rate.of(
                        model.compartments[n].infectiousness, f"the infectiousness of {n}", model
                    )
                    for n in force.infectious
                },
                {self.places[flow.source] for flow, by in exposed if by == name},
            )
            for name, force in model.all_forces.items()
        }
        self.transition_rates = [Rate.of(flow.text, flow, model) for flow in model.flows]
        self._inlet: Any = np.eye(strata)[0, :, None, None] if strata else 1.0

    def held_by(self, source: str, people: Mapping[str, Array]) -> Any:
        """What a flow's rate multiplies. An inflow's rate is its number, so that is 1."""
        return self._inlet if source == OUTSIDE else people[source]

    def rates(
        self,
        rows: Mapping[str, Array],
        people: Mapping[str, Array],
        conditions: Conditions,
        faults: StepFaults | None = None,
    ) -> list[Any]:
        """The right-hand side: the daily rate of each of `flows`, for one person in its source.

        `rows` are those of whole regions, and `people` the same by stratum; see `Layout`.
        """
        values = self.values(rows, conditions)
        with np.errstate(all="ignore"):
            forces = self.forces_of_infection(values, people, conditions, faults)
            rates = self.rates_under(forces, values, people, faults)
            return rates + self.relocation_rates(rows, conditions)

    def values(self, rows: Mapping[str, Array], conditions: Conditions) -> dict[str, Any]:
        """Everything that an expression may read, by name, except the forces of infection."""
        return {**rows, **conditions.parameters, "day_of_year": float(conditions.day_of_year)}

    def by_place(self, people: Mapping[str, Array]) -> dict[Place, Array]:
        """Some compartments, summed by where they spend the day."""
        sums: dict[Place, Array] = {}
        for name, values in people.items():
            place = self.places[name]
            sums[place] = sums[place] + values if place in sums else values
        return sums

    def mixing(self, people: Mapping[str, Array]) -> dict[Place, Array]:
        return self.by_place({name: people[name] for name in self.model.with_role("mixing")})

    def forces_of_infection(
        self,
        values: Mapping[str, Any],
        people: Mapping[str, Array],
        conditions: Conditions,
        faults: StepFaults | None = None,
    ) -> dict[str, dict[Place, Array]]:
        if not self.forces:
            return {}
        mixing = self.mixing(people)
        everybody = sum_arrays(list(mixing.values()))
        exposure = Exposure(conditions.travel, conditions.contacts, mixing)
        forces = {}
        for force, terms in self.forces.items():
            weighted = {
                name: people[name]
                if weight.expression == 1
                else people[name] * weight.at(values, people[name], faults)
                for name, weight in terms.infectiousness.items()
            }
            transmission = terms.transmission.at(values, everybody, faults)
            forces[force] = exposure.force(self.by_place(weighted), transmission, terms.felt)
        return forces

    def rates_under(
        self,
        forces: Mapping[str, Mapping[Place, Any]],
        values: Mapping[str, Any],
        people: Mapping[str, Array],
        faults: StepFaults | None = None,
    ) -> list[Any]:
        """The rate of each of the model's flows, given the forces of infection."""
        model = self.model
        rates = []
        for rate, flow, force in zip(
            self.transition_rates, model.flows, model.transition_forces, strict=True
        ):
            felt = {**values, force: forces[force][self.places[flow.source]]} if force else values
            value = rate.at(felt, self.held_by(flow.source, people), faults)
            is_outflow = flow.is_number and flow.source != OUTSIDE
            rates.append(per_head(value, values[flow.source]) if is_outflow else value)
        return rates

    def relocation_rates(self, rows: Mapping[str, Array], conditions: Conditions) -> list[Any]:
        rates = []
        for kind, travel in zip(self.flows.migrations, conditions.migration, strict=True):
            movers = sum_arrays([rows[name] for name in kind.compartments])
            rates.append(travel.away if kind.is_share else per_head(travel.away, movers))
        ageing = self.flows.ageing
        return [ageing if n is None else rates[n] for _, n in self.flows.relocations]


def per_head(number: Any, people: Array) -> Array:
    """The rate at which so many leave. It shares them among strata in proportion."""
    return np.minimum(number / np.maximum(people, NOBODY), limits.LARGEST)
