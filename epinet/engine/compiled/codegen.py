"""Writes the model's own part of the compiled step, as source for numba.

The source is built from the parsed trees and holds only numbers, positions and the fixed
operations: no text from a model file ever reaches it.
"""

from collections.abc import Iterator

from epinet.config import limits
from epinet.engine.adjustments import Adjustment, AdjustmentKind, StepFaults
from epinet.engine.dynamics import Dynamics, ForceTerms, Rate
from epinet.engine.layout import flow_row
from epinet.engine.run_setup import RunSetup
from epinet.model.expression import Expression

_OPERATIONS = {
    "+": "({} + {})",
    "-": "({} - {})",
    "*": "({} * {})",
    "/": "divide({}, {})",
    "**": "np.power({}, {})",
    "min": "lower({}, {})",
    "max": "higher({}, {})",
    **{name: f"np.{name}({{}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos")},
}
_HEAD = f"""\
import numpy as np
from numba import njit
from epinet.engine.compiled.compiling import kernel
from epinet.engine.compiled.kernels import add_up, arrivals, binomial, meet, multiply, returns, take

inline = njit(error_model="numpy", forceinline=True)
divide = inline(lambda a, b: 0.0 if b == 0 else a / b)
lower = inline(lambda a, b: a if (a < b) | (a != a) else b)
higher = inline(lambda a, b: a if (a > b) | (a != a) else b)
bounded = inline(lambda x: (x if x < {limits.LARGEST} else {limits.LARGEST}) if x > 0 else 0.0)
row_of = inline(lambda p, s, i, cell: cell if len(p) > len(s) else np.uintp(min(i, len(p) - 1)))
invalid = inline(lambda x: not ((x >= -{limits.ROUNDING}) & (x <= {limits.LARGEST})))
"""
# A few members at a time go through the whole step, so that its work arrays stay in the cache.
_STEP = """\
@kernel()
def step(neighbours, starts, outward, inward, factor, fused, beds, {draws}daily_cost, population,
         day, faults, mixing, infectious, transmission, staying, risk, limit, forces, {arrays}):
    for first in range(0, s0.shape[1], limit.shape[1]):
        count = min(limit.shape[1], s0.shape[1] - first)
        take(factor, first, count, limit)
{exposures}
        advance(first, count, 0, {forces}, {draws}daily_cost, population, day, faults, {arrays})
        if fused:
            measure(first, count, beds, {arrays})
"""
_EXPOSURE = """\
        exposure{f}(first, count, 0, mixing, infectious, transmission, population, day, faults,
                    {arrays})
        arrivals(neighbours, starts, outward, inward, limit, mixing, infectious, staying, risk)
        multiply(risk, transmission)
        returns(neighbours, starts, outward, limit, staying, risk, forces[{f}])
"""
# With strata, the links' shares and most work arrays have one more axis, in front.
_STRATIFIED_STEP = """\
@kernel()
def step(neighbours, starts, outward, inward, factor, fused, beds, {draws}daily_cost, population,
         day, faults, matrices, gains, gained, mixing, infectious, limit,
         transmission, staying, prevalence, risk, weighted, forces, {arrays}):
    for first in range(0, s0.shape[1], limit.shape[1]):
        count = min(limit.shape[1], s0.shape[1] - first)
        take(factor, first, count, limit)
{exposures}
        for a in range(len(risk)):
            advance(first, count, a, {forces}, {draws}daily_cost, population, day, faults,
                    {arrays})
{totals}
        if fused:
            measure(first, count, beds, {arrays})
"""
_STRATIFIED_EXPOSURE = """\
        for a in range(len(risk)):
            exposure{f}(first, count, a, mixing, infectious, transmission[a], population, day,
                        faults, {arrays})
            arrivals(neighbours, starts, outward[a], inward[a], limit,
                     mixing, infectious, staying[a], prevalence[a])
        meet(matrices, gains, gained, first, prevalence, transmission, weighted, risk)
        for a in range(len(risk)):
            returns(neighbours, starts, outward[a], limit, staying[a], risk[a], forces[{f}, a])
"""


class _KernelWriter:
    """Row n of the state is the array `s{n}`, and parameter n the array `p{n}`.

    With strata, stratified row n is also `z{n}`, which has a cell for each stratum and region.
    """

    def __init__(self, dynamics: Dynamics, setup: RunSetup) -> None:
        model = dynamics.model
        layout = setup.layout
        self.steps = setup.steps_per_day
        # The members' random streams, and the regions in the order in which they draw.
        self.draws = "streams, order, " if setup.stochastic else ""
        self.model = model
        self.dynamics = dynamics
        self.fault_position = StepFaults(model).position
        self.counted: list[int] = []  # The faults that the function being written counts.
        self.layout = layout
        self.rows = layout.rows
        self.parameters = [f"p{n}" for n in range(len(model.parameters))]
        self.stratified = {
            name: f"z{n}" for n, name in enumerate(layout.stratified) if layout.strata
        }
        rows = [*(f"s{n}" for n in self.rows.values()), *self.stratified.values()]
        self.arrays = ", ".join([*rows, *self.parameters])
        # A parameter has a row for each cell, for each region, or a single one.
        self.values = {name: f"p{n}[k{n}, at]" for n, name in enumerate(model.parameters)}
        self.values |= {name: f"s{n}[i, at]" for name, n in self.rows.items()}
        self.values |= {name: f"force{f}[i, m]" for f, name in enumerate(dynamics.forces)}
        self.values |= {"population": "population[i]", "day_of_year": "day"}
        self.people = self.values | {name: f"{z}[cell, at]" for name, z in self.stratified.items()}

    def code(self, expression: Expression) -> str:
        if isinstance(expression, tuple):
            return _OPERATIONS[expression[0]].format(*map(self.code, expression[1:]))
        return self.values[expression] if isinstance(expression, str) else repr(float(expression))

    def rate(self, variable: str, rate: Rate, people: str) -> Iterator[str]:
        """As `Rate.at`: lines that put a rate into `variable`."""
        yield f"{variable} = {self.code(rate.expression)}"
        if rate.needs_bounds:
            by_zero = (
                f"(({self.code(b)} == 0) & ({self.code(a)} != 0))" for a, b in rate.divisions
            )
            yield self.fault(
                rate.if_invalid, " | ".join([f"invalid({variable})", *by_zero]), people
            )
            yield f"{variable} = bounded({variable})"

    def fault(self, adjustment: Adjustment, condition: str, people: str) -> str:
        """As `StepFaults.add`. Counting in a local integer lets the loop stay vectorised."""
        position = self.fault_position[adjustment]
        if position not in self.counted:
            self.counted.append(position)
        return f"c{position} += ({condition}) & ({people} > 0)"

    def function(self, name: str, arguments: str, body: list[str], is_random: bool = False) -> str:
        """A loop over some members of stratum `a`, in all regions.

        Members are innermost, so that they vectorise. Each has its own random stream, so only the
        order of the regions decides what it draws.
        """
        region = [
            "cell = np.uintp(a * s0.shape[0] + i)",
            *(f"k{n} = row_of({p}, s0, i, cell)" for n, p in enumerate(self.parameters)),
        ]
        member = ["at = np.uintp(first + m)"]
        if is_random:
            member.append("random = streams[first + m]")
        regions = "order" if is_random else "range(s0.shape[0])"
        loops = [(f"i in {regions}", region), ("m in range(count)", member + body)]
        lines = ["@kernel()", f"def {name}(first, count, a, {arguments}, {self.arrays}):"]
        lines += (f"    c{n} = 0" for n in self.counted)
        for depth, (loop, inside) in enumerate(loops, start=1):
            lines.append(f"{'    ' * depth}for {loop}:")
            lines += (f"{'    ' * depth}    {line}" for line in inside)
        lines += (f"    faults[{n}] += c{n}" for n in self.counted)
        self.counted = []
        return "\n".join(lines) + "\n"

    def exposure(self, f: int, force: ForceTerms) -> str:
        """The terms of `Dynamics.forces_of_infection` that depend on the model."""
        people = self.people
        body = [f"present = {' + '.join(people[name] for name in self.model.with_role('mixing'))}"]
        weighted = []
        for n, (name, weight) in enumerate(force.infectiousness.items()):
            body += self.rate(f"w{n}", weight, people[name])
            weighted.append(f"{people[name]} * w{n}")
        body += [
            *self.rate("contacts", force.transmission, "present"),
            "mixing[i, m] = present",
            f"infectious[i, m] = {' + '.join(weighted)}",
            "transmission[i, m] = contacts",
        ]
        arguments = "mixing, infectious, transmission, population, day, faults"
        return self.function(f"exposure{f}", arguments, body)

    def advance(self) -> str:
        body = [*self._rates(), *self._flows(), *self._moves(), *self._accounts()]
        forces = ", ".join(f"force{f}" for f in range(len(self.dynamics.forces)))
        arguments = f"{forces}, {self.draws}daily_cost, population, day, faults"
        return self.function("advance", arguments, body, is_random=bool(self.draws))

    def _rates(self) -> Iterator[str]:
        """As `Dynamics.rates_under`: transition n has the rate `r{n}` in one step."""
        for n, transition in enumerate(self.model.transitions):
            rate = self.dynamics.transition_rates[n]
            yield from self.rate(f"r{n}", rate, self.people[transition.source])
            if self.steps > 1:
                yield f"r{n} /= {self.steps}"

    def _flows(self) -> Iterator[str]:
        """As `Euler.flows` or `Multinomial.flows`: transition n has the flow `f{n}`."""
        for source, transitions in self.model.leaving.items():
            yield f"total = {' + '.join(f'r{n}' for n in transitions)}"
            capped = Adjustment(AdjustmentKind.CAPPED, source)
            yield self.fault(capped, f"total > {1 + limits.ROUNDING}", self.people[source])
            yield "total = total if total > 1 else 1.0"
            if not self.draws:
                yield f"people = {self.people[source]} / total"
                yield from (f"f{n} = people * r{n}" for n in transitions)
                continue
            yield f"people, remaining = {self.people[source]}, 1.0"
            for n in transitions:
                yield f"f{n} = binomial(random, people, r{n} / total, remaining)"
                yield f"people, remaining = people - f{n}, remaining - r{n} / total"

    def _moves(self) -> Iterator[str]:
        """As `move_people`."""
        for name in self.model.compartments:
            yield f"people = {self.people[name]}"
            for n, transition in enumerate(self.model.transitions):
                if transition.source == name:
                    yield f"people -= f{n}"
                elif transition.target == name:
                    yield f"people += f{n}"
            yield f"{self.people[name]} = people if people > 0 else 0.0"

    def _accounts(self) -> Iterator[str]:
        """As `count_flows` and `charge_lockdown`."""
        values = self.people
        for name, transitions in self.layout.running_totals.items():
            yield from (f"{values[name]} += f{n}" for n in transitions)
        for n in self.layout.kept_flows:
            yield f"{values[flow_row(n)]} {'+=' if self.steps > 1 else '='} f{n}"
        yield f"{values['cost']} += {values['lockdown']} * daily_cost[i] * (a == 0)"

    def measure(self) -> str:
        """As `Backend.measure_icu`. A region's patients are summed over a first loop's strata."""
        values = self.values
        people = self.people
        wards = self.model.with_role("hospital")
        if not wards:
            return f"@kernel()\ndef measure(first, count, beds, {self.arrays}):\n    pass\n"
        in_hospital = " + ".join(people[name] for name in wards)
        patients = [f"{people['icu_patients']} = ({in_hospital}) * {values['icu_share']}"]
        load = [
            f"load, peak = {values['icu_patients']} / beds[i], {values['peak_load']}",
            f"{values['icu_load']} = load",
            f"{values['peak_load']} = load if load > peak else peak",
        ]
        lines = ["@kernel()", f"def measure(first, count, beds, {self.arrays}):"]
        call = f"(first, count, a, beds, {self.arrays})"
        if not self.stratified:
            loops = [self.function("load_of", "beds", [*patients, *load])]
            return "\n".join([*loops, *lines, "    a = 0", f"    load_of{call}\n"])
        loops = [
            self.function("patients_of", "beds", patients),
            self.function("load_of", "beds", load),
        ]
        lines += [
            f"    for a in range({self.layout.strata}):",
            f"        patients_of{call}",
            f"    {self._total('icu_patients')}",
            "    a = 0",
            f"    load_of{call}\n",
        ]
        return "\n".join([*loops, *lines])

    def _total(self, name: str) -> str:
        return f"add_up({self.stratified[name]}, first, count, s{self.rows[name]})"

    def step(self) -> str:
        step, exposure = (
            (_STRATIFIED_STEP, _STRATIFIED_EXPOSURE) if self.stratified else (_STEP, _EXPOSURE)
        )
        forces = range(len(self.dynamics.forces))
        stratum = ", a" if self.stratified else ""
        totals = (self._total(name) for name in self.stratified if name != "icu_patients")
        return step.format(
            arrays=self.arrays,
            draws=self.draws,
            exposures="".join(exposure.format(f=f, arrays=self.arrays) for f in forces),
            forces=", ".join(f"forces[{f}{stratum}]" for f in forces),
            totals="\n".join(f"        {line}" for line in totals),
        )


def source_of(dynamics: Dynamics, setup: RunSetup) -> str:
    writer = _KernelWriter(dynamics, setup)
    exposures = [writer.exposure(f, force) for f, force in enumerate(dynamics.forces.values())]
    parts = (*exposures, writer.advance(), writer.measure(), writer.step())
    return "\n".join([_HEAD, *parts])
