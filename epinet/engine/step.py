"""One day of the epidemic in NumPy, for any model. Arrays are (regions, members)."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epinet.core import limits
from epinet.core.expression import Expression, evaluate, parse
from epinet.core.links import Array, Indices
from epinet.core.model import INFECTION, Model
from epinet.engine.chance import Multinomial
from epinet.engine.plan import Plan
from epinet.engine.travel import Travel

# Takes the people in each transition's source and its probability; gives how many move.
Chance = Callable[[Sequence[Array], Sequence[Any]], Sequence[Array]]
# A region with nobody present has nobody infectious either; this makes that 0/0 zero.
NOBODY = 1e-300


def needs_bounds(expression: Expression, model: Model) -> bool:
    """Whether a rate could come out negative, infinite or NaN."""
    if isinstance(expression, str) and expression in model.parameters:
        return model.parameters[expression].minimum < 0
    return expression != INFECTION


def rate_of(expression: Expression, model: Model, values: Mapping[str, Any]) -> Any:
    """An expression as a rate: anything below zero, or undefined, counts as zero."""
    rate = evaluate(expression, values)
    return np.fmin(np.fmax(rate, 0.0), limits.LARGEST) if needs_bounds(expression, model) else rate


def aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + len(raw) - 8].reshape(shape)


def _sum(terms: Sequence[Any]) -> Any:
    return sum(terms[1:], terms[0])


class Stepper:
    """Advances a state of shape (rows, regions, members) in place."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.model = plan, plan.model
        self.transmission = parse(str(self.model.transmission))
        self.infectiousness = {
            name: parse(str(self.model.compartments[name].infectiousness))
            for name in self.model.with_role("infectious")
        }
        self.rates = [transition.expression for transition in self.model.transitions]
        self.infects = [transition.infects for transition in self.model.transitions]
        self.leaving: dict[str, list[int]] = {}
        for n, transition in enumerate(self.model.transitions):
            self.leaving.setdefault(transition.source, []).append(n)

    def values(
        self, state: Array, parameters: Mapping[str, Array], day_of_year: int
    ) -> dict[str, Any]:
        """Everything that an expression may read, by name."""
        population = self.plan.territory.population[:, None]
        rows = dict(zip(self.plan.rows, state, strict=True))
        return {**rows, **parameters, "population": population, "day_of_year": float(day_of_year)}

    def advance(
        self,
        state: Array,
        parameters: Mapping[str, Array],
        travel: Travel,
        day_of_year: int,
        chance: Chance | None = None,
        transfer: Callable[[], None] | None = None,
    ) -> None:
        """The disease's flows, then any `transfer` of people, then the new ICU load."""
        model, values = self.model, self.values(state, parameters, day_of_year)
        with np.errstate(all="ignore"):
            values[INFECTION] = self.force_of_infection(values, travel)
            rates = self.probabilities(values)
        people = [values[transition.source] for transition in model.transitions]
        flows = chance(people, rates) if chance else list(map(np.multiply, people, rates))
        for transition, flow, infects in zip(model.transitions, flows, self.infects, strict=True):
            values[transition.source] -= flow
            values[transition.target] += flow
            if infects:
                values["infections"] += flow
            if model.detects(transition.source, transition.target):
                values["cases"] += flow
        compartments = state[: len(model.compartments)]
        if compartments.min() < 0:  # Rounding, where a compartment empties in one step.
            np.maximum(compartments, 0, out=compartments)
        values["cost"] += values["lockdown"] * self.plan.daily_cost
        self.conclude(state, parameters, transfer)

    def conclude(
        self, state: Array, parameters: Mapping[str, Array], transfer: Callable[[], None] | None
    ) -> None:
        if transfer:
            transfer()
        self.measure(state, parameters)

    def force_of_infection(self, values: Mapping[str, Any], travel: Travel) -> Array:
        """The daily risk to a susceptible resident, over all the regions where they spend time."""
        outward, homeward = travel.operators()
        mixing = _sum([values[name] for name in self.model.with_role("mixing")])
        infectious = _sum(
            [
                values[name] if weight == 1 else values[name] * rate_of(weight, self.model, values)
                for name, weight in self.infectiousness.items()
            ]
        )
        staying = np.abs(1 - homeward(np.ones_like(mixing)))  # abs: rounding when all leave.
        present = staying * mixing + outward(mixing) + NOBODY
        prevalence = (staying * infectious + outward(infectious)) / present
        risk = rate_of(self.transmission, self.model, values) * prevalence
        return staying * risk + homeward(risk)

    def probabilities(self, values: Mapping[str, Any]) -> list[Any]:
        """Each transition's share of its source. Those that add up to over 1 share it out."""
        rates = [rate_of(expression, self.model, values) for expression in self.rates]
        for numbers in self.leaving.values():
            total = _sum([rates[n] for n in numbers])
            if np.max(total) > 1:
                for n in numbers:
                    rates[n] = rates[n] / np.maximum(total, 1)
        return rates

    def chance(self, members: Indices) -> Chance:
        return Multinomial(self.plan, members)

    def measure(self, state: Array, parameters: Mapping[str, Array]) -> None:
        """Bring the ICU rows up to date with the compartments."""
        if wards := self.model.with_role("hospital"):
            rows = self.plan.rows
            patients, load, peak = (
                state[rows[n]] for n in ("icu_patients", "icu_load", "peak_load")
            )
            np.multiply(
                _sum([state[rows[n]] for n in wards]), parameters["icu_share"], out=patients
            )
            load[...] = self.plan.hospitals.load(patients)
            np.maximum(peak, load, out=peak)

    def moments(self, series: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Over members: the mean and summed squared deviation, (series, regions + 1).

        The last column is the whole network, summed with `weights` (series, regions); its values,
        (series, members), come third.
        """
        count, regions, members = series.shape
        totals = np.matmul(weights[:, None, :], series)[:, 0]
        first, sums, squares = np.empty((3, count, regions + 1))
        ones = np.ones(members)
        parts = [*((n, slice(-1)) for n in range(count)), (slice(None), -1)]
        for part, values in zip(parts, [*series, totals], strict=True):
            # Measured from the first member, a small spread around a large mean stays exact.
            deviations = values - values[:, :1]
            first[part], sums[part] = values[:, 0], deviations @ ones
            squares[part] = np.vecdot(deviations, deviations)
        return first + sums / members, squares - sums * sums / members, totals
