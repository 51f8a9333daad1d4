"""Writes the model's own part of the compiled step, as source for numba.

The source is built from the parsed trees and holds only numbers, positions and the fixed
operations: no text from a model file ever reaches it.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from epinet.config import limits
from epinet.engine.adjustments import Adjustment, StepFaults, capped
from epinet.engine.binomial import POISSON_TRIALS
from epinet.engine.dynamics import NOBODY, Dynamics, ForceTerms, Rate
from epinet.engine.layout import flow_row
from epinet.engine.run_setup import RunSetup
from epinet.model.definition import Model
from epinet.model.expression import Expression
from epinet.model.parts import OUTSIDE, Place, place_of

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
from epinet.engine.compiled import draws, kernels
from epinet.engine.compiled.compiling import inlined, kernel

either = inlined(lambda is_so, a, b: a if is_so else b)
divide = inlined(lambda a, b: 0.0 if b == 0 else a / b)
lower = inlined(lambda a, b: a if (a < b) | (a != a) else b)
higher = inlined(lambda a, b: a if (a > b) | (a != a) else b)
bounded = inlined(lambda x: (x if x < {limits.LARGEST} else {limits.LARGEST}) if x > 0 else 0.0)
per_head = inlined(lambda number, people: bounded(number / higher(people, {NOBODY})))
row_of = inlined(lambda p, s, i, cell: cell if len(p) > len(s) else np.uintp(min(i, len(p) - 1)))
invalid = inlined(lambda x: not ((x >= -{limits.ROUNDING}) & (x <= {limits.LARGEST})))
# For each stage of rk4: its weight in the step, and how far into the step the next stage lies.
WEIGHTS, AHEAD = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1.0, 1 / 6)
"""
# The arrays in which `advance` finds a force of infection, by where its source spends the day.
_FELT: dict[Place, str] = {
    "travelling": "forces[{f}, a]",
    "at home": "risk[{f}, a]",
    "not people": "on_others[{f}]",
}


class Step(NamedTuple):
    """A module's source, and the names of the arguments of its `step` and its `measure`."""

    source: str
    arguments: dict[str, list[str]]


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


class _KernelWriter:
    """Row n of the state is the array `s{n}`, and parameter n the array `p{n}`.

    With strata, stratified row n is also `z{n}`, which has a cell for each stratum and region.
    `compiled_backend.py` describes the other arrays. A function takes those that it names.
    """

    def __init__(self, dynamics: Dynamics, setup: RunSetup, known: Collection[str]) -> None:
        self.model = model = dynamics.model
        self.layout = layout = setup.layout
        self.dynamics = dynamics
        self.flows = setup.flows
        self.known = known
        self.is_random = setup.stochastic
        self.pools_beds = setup.hospitals.membership is not None
        self.has_parts = setup.steps_per_day > 1
        self.has_stages = setup.solver == "rk4"
        self.fault_position = StepFaults(setup.flows).position
        self.counted: list[int] = []  # The faults that the function being written counts.
        self.functions: dict[str, str] = {}
        self.arguments: dict[str, list[str]] = {}
        self.rows = {name: f"s{n}" for name, n in layout.rows.items()}
        stratified = enumerate(layout.stratified if layout.strata else ())
        self.cells = self.rows | {name: f"z{n}" for n, name in stratified}
        # A parameter has a row for each cell, for each region, or a single one.
        self.values = {name: f"p{n}[k{n}, at]" for n, name in enumerate(model.parameters)}
        self.values |= {name: f"{row}[i, at]" for name, row in self.rows.items()}
        self.values["day_of_year"] = "day_of_year"
        self.people = {name: f"{array}[cell, at]" for name, array in self.cells.items()}
        self.people[OUTSIDE] = "either(a == 0, 1.0, 0.0)"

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

    def function(self, name: str, body: Iterable[str], given: Mapping[str, str]) -> str:
        """Write a kernel, and return a call of it. `given` has what the caller passes, by name."""
        lines = list(_indented(body))
        named = dict.fromkeys(re.findall(r"\w+", "\n".join(lines)))
        arguments = {
            word: given.get(word, word) for word in named if word in given or word in self.known
        }
        self.arguments[name] = list(arguments)
        head = ["@kernel()", f"def {name}({', '.join(arguments)}):"]
        self.functions[name] = "\n".join([*head, *lines, ""])
        return f"{name}({', '.join(arguments.values())})"

    def loop(
        self, name: str, body: Iterable[str], given: Mapping[str, str], *by_region: str
    ) -> str:
        """A kernel over a tile's members of stratum `a`. They are innermost, so they vectorise.

        A load under a condition would prevent that, so `body` loads first and then chooses.
        """
        inside = ["at = np.uintp(first + m)", *body]
        read = dict.fromkeys(re.findall(r"\bk(\d+)\b", "\n".join(inside)))
        region = [
            "cell = np.uintp(a * s0.shape[0] + i)",
            *(f"k{n} = row_of(p{n}, s0, i, cell)" for n in read),
            *by_region,
            "for m in range(count):",
            *_indented(inside),
        ]
        lines = [
            *(f"c{n} = 0" for n in self.counted),
            "for i in range(s0.shape[0]):",
            *_indented(region),
            *(f"faults[{n}] += c{n}" for n in self.counted),
        ]
        self.counted = []
        return self.function(name, lines, {"first": "first", "count": "count", "a": "a", **given})

    def by_place(self, terms: Mapping[str, str], place: Place) -> str:
        chosen = (term for name, term in terms.items() if self.dynamics.places[name] == place)
        return " + ".join(chosen) or "0.0"

    def exposure(self, f: int, force: ForceTerms) -> Iterator[str]:
        """As `Dynamics.forces_of_infection`, for one force."""
        mixing = {name: self.people[name] for name in self.model.with_role("mixing")}
        body: list[str] = []
        weighted = {}
        for n, (name, weight) in enumerate(force.infectiousness.items()):
            body += self.rate(f"w{n}", weight, self.people[name])
            weighted[name] = f"{self.people[name]} * w{n}"
        body += [
            *self.rate("contacts", force.transmission, " + ".join(mixing.values())),
            "own_transmission[i, m] = contacts",
            f"mixing[i, m] = {self.by_place(mixing, 'travelling')}",
            f"infectious[i, m] = {self.by_place(weighted, 'travelling')}",
        ]
        if needs_those_at_home(self.model):
            body += [
                f"own_at_home[0, i, m] = {self.by_place(mixing, 'at home')}",
                f"own_at_home[1, i, m] = {self.by_place(weighted, 'at home')}",
                f"not_people = {self.by_place(weighted, 'not people')}",
                "others[i, m] = either(a == 0, not_people, others[i, m])",
            ]
        given = {"own_transmission": "transmission[a]", "own_at_home": "at_home[a]"}
        trips = "first, limit, travelling[a], away"
        prevalence = "prevalence[a]" if self.layout.strata else f"risk[{f}, 0]"
        yield "for a in range(len(travelling)):"
        yield f"    {self.loop(f'exposure{f}', body, given)}"
        yield (
            f"    kernels.arrivals(neighbours, starts, inward, {trips}, mixing, infectious, "
            f"at_home[a], {prevalence})"
        )
        if self.layout.strata:
            yield (
                "kernels.meet(matrices, gains, gained, first, prevalence, transmission, weighted, "
                f"risk[{f}])"
            )
        else:
            yield f"kernels.meet_alike(gains, first, transmission[0], {prevalence})"
        if self.model.not_people:
            yield f"kernels.meet_others(at_home, others, transmission, risk[{f}], on_others[{f}])"
        if "travelling" in force.felt:
            yield "for a in range(len(travelling)):"
            yield (
                f"    kernels.returns(neighbours, starts, outward, {trips}, risk[{f}, a], "
                f"forces[{f}, a])"
            )

    def advance(self) -> str:
        given = {name: name for name in ("stage", "weight", "ahead", "is_first")}
        body = [*self._rates(given), *self._flows(), *self._moves(), *self._accounts()]
        price = "price = daily_cost[i] if is_first and a == 0 else 0.0"
        return self.loop("advance", body, given, price)

    def _rates(self, given: dict[str, str]) -> Iterator[str]:
        """As `Dynamics.rates`: flow n has the rate `r{n}`. It adds the forces to `given`."""
        model = self.model
        for n, (flow, force) in enumerate(zip(model.flows, model.transition_forces, strict=True)):
            if force:
                f, place = (
                    list(self.dynamics.forces).index(force),
                    self.dynamics.places[flow.source],
                )
                felt = f"felt{f}_{list(_FELT).index(place)}"
                given[felt] = _FELT[place].format(f=f)
                self.values[force] = f"{felt}[i, m]"
            yield from self.rate(
                f"r{n}", self.dynamics.transition_rates[n], self.people[flow.source]
            )
            if flow.is_number and flow.source != OUTSIDE:
                yield f"r{n} = per_head(r{n}, {self.values[flow.source]})"
        for n, (_, migration) in self.flows.numbered_relocations():
            if migration is None:
                yield f"r{n} = ageing[a]"
                continue
            kind = self.flows.migrations[migration]
            movers = " + ".join(self.values[name] for name in kind.compartments)
            away = f"away{migration}[i, m]"
            yield f"r{n} = {away if kind.is_share else f'per_head({away}, {movers})'}"

    def _flows(self) -> Iterator[str]:
        """As `step_shares` and the solvers: flow n moves `f{n}` in one step."""
        if self.is_random:
            yield "key = keys[m] + cell_keys[cell]"
        draw = "f{0} = draws.binomial(key + flow_keys[2 * {0}], {1}, {2}, {3})"
        for n in (n for n, source in enumerate(self.flows.sources) if source == OUTSIDE):
            yield f"f{n} = r{n} * step_length * {self.people[OUTSIDE]}"
            if self.is_random:
                yield draw.format(n, POISSON_TRIALS, f"f{n}", POISSON_TRIALS)
        for source, flows in self.flows.leaving.items():
            people = self.people[source]
            yield f"total = ({' + '.join(f'r{n}' for n in flows)}) * step_length"
            asked_of = "1" if source in self.flows.drained else people
            yield self.fault(capped(source, self.flows), f"total > {1 + limits.ROUNDING}", asked_of)
            yield "scale = step_length / (total if total > 1 else 1.0)"
            if not self.is_random:
                yield f"people = {people} * scale"
                yield from (f"f{n} = people * r{n}" for n in flows)
                continue
            yield f"people, remaining = {people}, 1.0"
            for n in flows:
                yield draw.format(n, "people", f"r{n} * scale", "remaining")
                yield f"people, remaining = people - f{n}, remaining - r{n} * scale"

    def _moves(self) -> Iterator[str]:
        """As `SolverStage.move`, before arrivals. rk4 keeps each `start`, and `change` so far."""
        flows = self.flows
        relocated = {source for source, _ in flows.relocations}
        for c, name in enumerate(self.model.compartments):
            ends = enumerate(zip(flows.sources, flows.targets, strict=True))
            net = "".join(
                f" {'-' if a == name else '+'} f{n}" for n, (a, b) in ends if name in (a, b)
            )
            if self.has_stages:
                yield f"net = 0.0{net}"
                yield f"people = either(stage > 0, start{c}[cell, m], {self.people[name]})"
                yield f"so_far = either(stage > 0, change{c}[cell, m], 0.0) + weight * net"
                yield f"start{c}[cell, m], change{c}[cell, m] = people, so_far"
                yield "people += either(stage == 3, so_far, ahead * net)"
            else:
                yield f"people = {self.people[name]}{net}"
            clipped = "people" if name in relocated else "people if people > 0 else 0.0"
            yield f"{self.people[name]} = {clipped}"
        yield from (f"leaving{n}[cell, m] = f{n}" for n, _ in flows.numbered_relocations())

    def _accounts(self) -> Iterator[str]:
        """As `count_flows` and `charge_lockdown`."""
        weight = "weight * " if self.has_stages else ""
        for name, flows in self.layout.running_totals.items():
            yield from (f"{self.people[name]} += {weight}f{n}" for n in flows)
        for n in self.layout.kept_flows:
            row = self.people[flow_row(n)]
            yield f"{row} = either(is_first, 0.0, {row}) + {weight}f{n}"
        cost, level = self.values["cost"], self.values["lockdown"]
        yield f"{cost} += {level} * price"

    def arrivals(self) -> Iterator[str]:
        """The rest of `SolverStage.move`, and `Layout.add_up`."""
        for n, (name, kind) in self.flows.numbered_relocations():
            arrived, to = "arrived", ""
            moves = f"first, limit{kind}, away{kind}, leaving{n}, arrived"
            if kind is None:
                arrived, to = f"leaving{n}[: -len(s0)]", "[len(s0) :]"
            elif self.is_random:
                yield (
                    f"draws.migrate_at_random(neighbours, starts, outward{kind}, {moves}, count, "
                    f"keys, cell_keys, flow_keys[2 * {n} + 1], ranks)"
                )
            else:
                yield f"kernels.migrate(neighbours, starts, inward{kind}, {moves})"
            yield f"kernels.receive({arrived}, ahead, first, count, {self.cells[name]}{to})"
            if self.has_stages:
                change = f"change{list(self.model.compartments).index(name)}{to}"
                yield f"kernels.receive({arrived}, weight, 0, count, {change})"
        for name in dict.fromkeys(source for source, _ in self.flows.relocations):
            yield f"kernels.clip_at_zero(first, count, {self.cells[name]})"
        for name in self.layout.stratified if self.layout.strata else ():
            if name != "icu_patients":
                yield self._total(name)
        if self.layout.is_open:
            residents = " + ".join(self.values[name] for name in self.layout.residents)
            line = f"{self.values['population']} = {residents}"
            yield self.loop("count_population", [line], {"a": "0"})

    def _total(self, name: str) -> str:
        return f"kernels.add_up({self.cells[name]}, first, count, {self.rows[name]})"

    def load(self, is_peak: bool) -> Iterator[str]:
        """As `measure_load`; or with `is_peak`, as `Backend.measure_icu`."""
        wards = self.model.with_role("hospital")
        if not wards:
            yield "pass"
            return
        values, name = self.values, "peak" if is_peak else "load"
        in_hospital = " + ".join(self.people[ward] for ward in wards)
        lines = [f"{self.people['icu_patients']} = ({in_hospital}) * {values['icu_share']}"]
        if self.layout.strata or self.pools_beds:  # All patients must be counted first.
            yield "for a in range(len(travelling)):"
            yield f"    {self.loop('count_patients', lines, {})}"
            yield from [self._total("icu_patients")] if self.layout.strata else []
            lines = []
        if self.pools_beds:
            patients, loads = self.rows["icu_patients"], self.rows["icu_load"]
            yield f"kernels.pooled_load(first, count, beds, pools, {patients}, {loads})"
        else:
            patients = values["icu_patients"] if self.layout.strata else self.people["icu_patients"]
            lines.append(f"{values['icu_load']} = {patients} / beds[i]")
        if is_peak:
            load, peak = values["icu_load"], values["peak_load"]
            lines.append(f"{peak} = either({load} > {peak}, {load}, {peak})")
        if lines:
            yield self.loop(f"measure_{name}", lines, {"a": "0"})

    def stage(self) -> Iterator[str]:
        """One evaluation of the right-hand side, and the move that follows from it."""
        yield "is_first = part == 0 and stage == 0"
        yield f"weight, ahead = {'WEIGHTS[stage], AHEAD[stage]' if self.has_stages else '1.0, 1.0'}"
        if self.is_random:
            yield "draws.step_keys(member_keys, day * steps + part, first, count, keys)"
        for f, force in enumerate(self.dynamics.forces.values()):
            yield from self.exposure(f, force)
        yield "for a in range(len(travelling)):"
        yield f"    {self.advance()}"
        yield from self.arrivals()

    def step(self) -> Step:
        """A tile of members goes through the whole day, so that its arrays stay in the cache."""
        measure = list(self.load(is_peak=True))
        stage = list(self.stage())
        if "icu_load" in self.model.names_read and (self.has_stages or self.has_parts):
            stage = ["if part or stage:", *_indented(self.load(is_peak=False)), *stage]
        day = []
        for kind in ("", *range(len(self.flows.migrations))):
            day += [
                f"kernels.take(factor{kind}, first, count, limit{kind})",
                f"kernels.departures(neighbours, starts, outward{kind}, first, limit{kind}, "
                f"away{kind})",
            ]
        day += [
            "for part in range(steps):",
            f"    for stage in range({4 if self.has_stages else 1}):",
            *_indented(_indented(stage)),
            "if is_last:",
            *_indented(measure),
        ]
        tiles = [
            "for first in range(0, s0.shape[1], limit.shape[1]):",
            "    count = min(limit.shape[1], s0.shape[1] - first)",
        ]
        self.function("step", [*tiles, *_indented(day)], {})
        self.function("measure", [*tiles, *_indented(measure)], {})
        return Step("\n".join([_HEAD, *self.functions.values()]), self.arguments)


def needs_those_at_home(model: Model) -> bool:
    return any(place_of(each) != "travelling" for each in model.compartments.values())


def step_of(dynamics: Dynamics, setup: RunSetup, arguments: Collection[str]) -> Step:
    """`arguments` are the names of all that the back end can pass."""
    return _KernelWriter(dynamics, setup, arguments).step()
