"""Writes the model's own part of the compiled step, as source for numba.

The source is built from the parsed trees and holds only numbers, positions and the fixed
operations: no text from a model file ever reaches it.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from epinet.engine.adjustments import Adjustment, StepFaults, capped_rate
from epinet.engine.binomial import POISSON_TRIALS
from epinet.engine.compiled.loops import (
    LinkArrays,
    StateRow,
    all_members,
    each_group,
    each_region,
    each_register,
    each_register_of_a_group,
    in_cell,
    indented,
    summed,
    sums_over_links,
    within,
)
from epinet.engine.dynamics import Dynamics, ForceTerms, Rate
from epinet.engine.layout import flow_row
from epinet.engine.relocation import Flows
from epinet.engine.run_setup import RunSetup
from epinet.model.definition import Model
from epinet.model.expression import Expression
from epinet.model.parts import OUTSIDE, Place, daytime_place

_OPERATIONS = {
    "+": "({} + {})",
    "-": "({} - {})",
    "*": "({} * {})",
    "/": "divide({}, {})",
    "**": "np.power({}, {})",
    "min": "np.minimum({}, {})",
    "max": "np.maximum({}, {})",
    **{name: f"np.{name}({{}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos")},
}
_HEAD = """\
import numpy as np
from epinet.engine.compiled import draws, elementary, kernels, lanes
from epinet.engine.compiled.compiling import kernel
from epinet.engine.compiled.lanes import LANES, PIECE, REGISTER, either, store
from epinet.engine.compiled.lanes import filled_register as filled, load_register as load
from epinet.engine.compiled.rates import bounded, capped, divide, per_head

# For each stage of rk4: its weight in the step, and how far into the step the next stage lies.
WEIGHTS, AHEAD = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1.0, 1 / 6)
"""
# Where `advance` finds a force of infection, by where its source spends the day.
_FELT: dict[Place, str] = {
    "travelling": "load(forces, ({f}, a, i, m))",
    "at home": "load(forces_at_home, ({f}, a, i, m))",
    "not people": "load(on_others, ({f}, i, m))",
}
# The variables of `step` that the kernels it calls may read.
_PASSED_ON = ("state", "at", "first", "count", "stage", "weight", "ahead", "is_first", "is_peak")


class StepCode(NamedTuple):
    """The source and the arguments of `step`, of `measure`, and of the kernels that they call."""

    sources: dict[str, str]
    arguments: dict[str, list[str]]


class _KernelWriter:
    """A kernel's numbers are one register of lanes each. A cell is the stratum `a` of region `i`.

    `compiled_backend.py` describes the arrays. A function takes those that it names.
    """

    def __init__(self, dynamics: Dynamics, setup: RunSetup, known: Collection[str]) -> None:
        self.model = model = dynamics.model
        self.layout = layout = setup.layout
        self.dynamics = dynamics
        self.flows = setup.flows
        self.known = known
        # With rk4, whole people are drawn in a fifth stage, from the means that the four give.
        self.has_draw_stage = setup.stochastic and setup.solver == "rk4"
        self.is_random = setup.stochastic and not self.has_draw_stage
        self.pools_beds = setup.hospitals.membership is not None
        self.has_parts = setup.steps_per_day > 1
        self.has_stages = setup.solver == "rk4"
        self.step_length = "step_length" if self.has_parts else "1.0"
        self.fault_position = StepFaults(setup.flows).position
        self.sources: dict[str, str] = {}
        self.arguments: dict[str, list[str]] = {}
        self.rows = {name: StateRow(n, "i") for name, n in layout.rows.items()}
        self.cells = self.rows | {
            name: StateRow(len(layout.rows) + n * layout.strata, "cell")
            for n, name in enumerate(layout.stratified if layout.strata else ())
        }
        self.values = {
            name: f"load(parameters, (k{n} + m,))" for n, name in enumerate(model.parameters)
        }
        self.values |= {name: str(row) for name, row in self.rows.items()}
        self.values["day_of_year"] = "filled(day_of_year)"
        self.people = {name: str(row) for name, row in self.cells.items()}
        self.people[OUTSIDE] = "filled(1.0 if a == 0 else 0.0)"

    def each_stratum(self, body: Iterable[str]) -> list[str]:
        return within(f"for a in range({'len(travelling)' if self.layout.strata else 1}):", body)

    def code(self, expression: Expression) -> str:
        if isinstance(expression, tuple):
            operation, *operands = expression
            if operation in ("min", "max"):  # With a constant first, these are one instruction.
                operands.sort(key=lambda each: not isinstance(each, float))
            return _OPERATIONS[operation].format(*map(self.code, operands))
        if isinstance(expression, str):
            return self.values[expression]
        return f"filled({float(expression)!r})"

    def rate(self, rate: Rate, people: str) -> str:
        """As `Rate.at`."""
        value = self.code(rate.expression)
        if not rate.needs_bounds:
            return value
        by_zero = " | ".join(
            f"(({self.code(b)} == 0) & ({self.code(a)} != 0))" for a, b in rate.divisions
        )
        return f"bounded({value}, {by_zero or False}, {people}, {self.fault(rate.if_invalid)})"

    def fault(self, adjustment: Adjustment) -> str:
        """The arguments that say where to count it."""
        return f"faults, {self.fault_position[adjustment]}, count - m"

    def function(self, name: str, body: Iterable[str], *passed_on: str) -> str:
        """Write a kernel, and return a call of it."""
        lines = list(indented(body))
        named = dict.fromkeys(re.findall(r"\w+", "\n".join(lines)))
        self.arguments[name] = [word for word in named if word in passed_on or word in self.known]
        call = f"{name}({', '.join(self.arguments[name])})"
        decorator = f"@kernel(for_python={name in ('step', 'measure')})"
        self.sources[name] = "\n".join([_HEAD, decorator, f"def {call}:", *lines, ""])
        return call

    def by_place(self, terms: Mapping[str, str], place: Place) -> str:
        return summed(term for name, term in terms.items() if self.dynamics.places[name] == place)

    def exposure(self, f: int, force: ForceTerms) -> Iterator[str]:
        """As `Dynamics.forces_of_infection`, for one force."""
        mixing = {name: self.people[name] for name in self.model.with_role("mixing")}
        body: list[str] = []
        weighted = {}
        for n, (name, weight) in enumerate(force.infectiousness.items()):
            body.append(f"w{n} = {self.rate(weight, self.people[name])}")
            weighted[name] = f"{self.people[name]} * w{n}"
        body += [
            f"contacts = {self.rate(force.transmission, summed(mixing.values()))}",
            "store(transmission, (i, a, m), contacts)",
            f"store(residents, (i, 2 * a, m), {self.by_place(mixing, 'travelling')})",
            f"store(residents, (i, 2 * a + 1, m), {self.by_place(weighted, 'travelling')})",
        ]
        if needs_those_at_home(self.model):
            body += [
                f"store(at_home, (a, 0, i, m), {self.by_place(mixing, 'at home')})",
                f"store(at_home, (a, 1, i, m), {self.by_place(weighted, 'at home')})",
                f"if a == 0: store(others, (i, m), {self.by_place(weighted, 'not people')})",
            ]
        in_each_region = each_region(in_cell(each_register_of_a_group(body)))
        yield from self.each_stratum(
            [self.function(f"exposure{f}", in_each_region, "a", *_PASSED_ON)]
        )
        strata = self.layout.strata or 1
        visiting = sums_over_links(_links_in(""), "residents", "visitors", 2 * strata)
        yield self.function("sum_visitors", visiting, "first")
        prevalence = "prevalence" if self.layout.strata else "risk"
        yield f"kernels.arrivals(travelling, away, residents, visitors, at_home, {prevalence})"
        if self.layout.strata:
            yield (
                "kernels.meet(matrices, gains, gained, first, prevalence, transmission, weighted, "
                "risk)"
            )
        else:
            yield "kernels.meet_alike(gains, first, transmission, risk)"
        if self.model.not_people:
            yield f"kernels.meet_others(at_home, others, transmission, risk, place, on_others[{f}])"
        if "travelling" in force.felt:
            abroad = sums_over_links(_links_out(""), "risk", "abroad", strata)
            yield self.function("sum_risk_abroad", abroad, "first")
            yield f"kernels.returns(travelling, away, risk, abroad, place, forces[{f}])"
        if "at home" in force.felt:
            yield f"kernels.stays(risk, place, forces_at_home[{f}])"

    def forces(self) -> list[str]:
        """One group of members at a time, so that the sums over links stay in the nearest cache."""
        # Where all members travel alike, the first group's trips serve the others.
        travel_differs = "factor.shape[1] > 1 or outward.shape[1] > 1"
        body = within(f"if place == 0 or {travel_differs}:", _trips("", "LANES"))
        for f, force in enumerate(self.dynamics.forces.values()):
            body += self.exposure(f, force)
        return each_group(body)

    def advance(self) -> list[str]:
        """A region's strata follow each other, since they share most of their parameters."""
        is_drawn_later = self.has_draw_stage and not self.is_random
        rates = self._mean_rates() if self.has_draw_stage and self.is_random else self._rates()
        changes = [*self._moves(), *(self._means() if is_drawn_later else self._accounts())]
        if self.is_random:
            drawn = (f"f{n} = load(outcomes, ({n}, m))" for n in range(len(self.flows.sources)))
            body = [
                *each_register([*rates, *self._fill_urns()]),
                *self._draws(),
                *each_register([*drawn, *changes]),
            ]
        else:
            body = each_register([*rates, *self._expected_flows(), *changes])
        moves = self.each_stratum(in_cell(body))
        name = "look_ahead" if is_drawn_later else "advance"
        if not self.flows.relocations:  # Then a region is done, and still in the cache.
            return [self.function(name, each_region([*moves, *self.totals()]), *_PASSED_ON)]
        return [
            self.function(name, each_region(moves), *_PASSED_ON),
            *self.arrivals(),
            self.function("add_up", each_region(self.totals()), *_PASSED_ON),
        ]

    def _means(self) -> Iterator[str]:
        """As `RungeKutta.mean_flows`."""
        for n in range(len(self.flows.sources)):
            so_far = f"(load(means, ({n}, cell, m)) if stage else filled(0.0))"
            yield f"store(means, ({n}, cell, m), {so_far} + weight * f{n})"

    def _mean_rates(self) -> Iterator[str]:
        """As `Multinomial._shares`, with the people back as they were when the step started."""
        for c, name in enumerate(self.model.compartments):
            yield self.cells[name].set(f"load(start, ({c}, cell, m))")
        for n, source in enumerate(self.flows.sources):
            mean = f"load(means, ({n}, cell, m))"
            share = mean if source == OUTSIDE else f"per_head({mean}, {self.people[source]})"
            yield f"r{n} = {share} / {self.step_length}"

    def _rates(self) -> Iterator[str]:
        """As `Dynamics.rates`: flow n has the rate `r{n}`."""
        model, dynamics = self.model, self.dynamics
        for n, (flow, force) in enumerate(zip(model.flows, model.transition_forces, strict=True)):
            if force:
                felt = _FELT[dynamics.places[flow.source]]
                self.values[force] = felt.format(f=list(dynamics.forces).index(force))
            yield f"r{n} = {self.rate(dynamics.transition_rates[n], self.people[flow.source])}"
            if flow.is_number and flow.source != OUTSIDE:
                yield f"r{n} = per_head(r{n}, {self.values[flow.source]})"
        for n, (_, migration) in self.flows.numbered_relocations():
            if migration is None:
                yield f"r{n} = filled(ageing[a])"
                continue
            kind = self.flows.migrations[migration]
            movers = summed(self.values[name] for name in kind.compartments)
            away = f"load(away{migration}, (i, m))"
            yield f"r{n} = {away if kind.is_share else f'per_head({away}, {movers})'}"

    def _inflows(self) -> dict[int, str]:
        """The mean of each in one step."""
        inflows = (n for n, source in enumerate(self.flows.sources) if source == OUTSIDE)
        return {n: f"r{n} * {self.step_length} * {self.people[OUTSIDE]}" for n in inflows}

    def _in_one_step(self, amount: str, source: str) -> str:
        """As `step_shares`: the amount times the step's length; less if too many would leave."""
        asked_of = "filled(1.0)" if source in self.flows.drained else self.people[source]
        if self.has_draw_stage and self.is_random:  # Those who have to wait are no fault.
            asked_of = "filled(0.0)"
        total = f"({summed(f'r{n}' for n in self.flows.leaving[source])}) * {self.step_length}"
        fault = self.fault(capped_rate(source, self.flows))
        return f"capped({amount} * {self.step_length}, {total}, {asked_of}, {fault})"

    def _expected_flows(self) -> Iterator[str]:
        """As `SolverStage.expected_flows`: flow n moves `f{n}` in one step."""
        yield from (f"f{n} = {mean}" for n, mean in self._inflows().items())
        for source, flows in self.flows.leaving.items():
            yield f"people = {self._in_one_step(self.people[source], source)}"
            yield from (f"f{n} = people * r{n}" for n in flows)

    def _fill_urns(self) -> Iterator[str]:
        """As `Multinomial`. An urn has the number of the first flow that is drawn from it."""
        for n, mean in self._inflows().items():
            yield f"store(urns, ({n}, draws.LEFT, m), filled({POISSON_TRIALS}))"
            yield f"store(urns, ({n}, draws.REMAINING, m), filled({POISSON_TRIALS}))"
            yield f"store(outcomes, ({n}, m), {mean})"
        for source, flows in self.flows.leaving.items():
            yield f"store(urns, ({flows[0]}, draws.LEFT, m), {self.people[source]})"
            yield f"store(urns, ({flows[0]}, draws.REMAINING, m), filled(1.0))"
            yield f"scale = {self._in_one_step('filled(1.0)', source)}"
            yield from (f"store(outcomes, ({n}, m), r{n} * scale)" for n in flows)

    def _draws(self) -> Iterator[str]:
        for n, source in enumerate(self.flows.sources):
            urn = n if source == OUTSIDE else self.flows.leaving[source][0]
            yield (
                f"draws.binomials(keys, cell_keys[cell] + flow_keys[{2 * n}], count, urns[{urn}], "
                f"outcomes[{n}], room, lists)"
            )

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
                yield f"net = filled(0.0){net}"
                yield f"people = load(start, ({c}, cell, m)) if stage else {self.people[name]}"
                yield f"so_far = load(change, ({c}, cell, m)) if stage else filled(0.0)"
                yield "so_far += weight * net"
                yield f"store(start, ({c}, cell, m), people)"
                yield f"store(change, ({c}, cell, m), so_far)"
                yield "people += either(stage == 3, so_far, ahead * net)"
            else:
                yield f"people = {self.people[name]}{net}"
            is_clipped = name in flows.leaving and name not in relocated
            yield self.cells[name].set("max(people, 0.0)" if is_clipped else "people")
        yield from (f"store(leaving{n}, (cell, m), f{n})" for n, _ in flows.numbered_relocations())

    def _accounts(self) -> Iterator[str]:
        """As `count_flows`."""
        weight = "weight * " if self.has_stages else ""
        for name, flows in self.layout.running_totals.items():
            yield self.cells[name].set(
                summed([self.people[name], *(f"{weight}f{n}" for n in flows)])
            )
        for n in self.layout.kept_flows:
            row = self.cells[flow_row(n)]
            yield row.set(f"either(is_first, 0.0, {row}) + {weight}f{n}")

    def arrivals(self) -> Iterator[str]:
        """The rest of `SolverStage.move`."""
        for n, (name, kind) in self.flows.numbered_relocations():
            arrived, to = "arrived", ""
            moves = f"first, count, limit{kind}, away{kind}, leaving{n}, arrived"
            if kind is None:
                arrived, to = f"leaving{n}[:-regions]", "[regions:]"
            elif self.is_random:
                yield (
                    f"draws.migrate_at_random({_links_out(kind)}, {moves}, "
                    f"keys, cell_keys, flow_keys[2 * {n} + 1], ranks, link_keys, urns[0], "
                    "outcomes[0], room, lists)"
                )
            else:
                yield f"kernels.migrate({_links_in(kind)}, {moves})"
            yield f"kernels.receive({arrived}, ahead, at, count, {self.cells[name].whole}{to})"
            if self.has_stages:
                change = f"change[{list(self.model.compartments).index(name)}]{to}"
                yield f"kernels.receive({arrived}, weight, 0, count, {change})"
        for name in dict.fromkeys(source for source, _ in self.flows.relocations):
            yield f"kernels.clip_at_zero(at, count, {self.cells[name].whole})"

    def totals(self, after_a_move: bool = True) -> list[str]:
        """For region `i`: `Layout.add_up` and `charge_levels` after a move; then `measure_icu`.

        These have a loop of their own: in that of the moves they would wait for its results.
        """
        layout, rows = self.layout, self.rows
        wards = self.model.with_role("hospital")
        by_stratum, lines = [], []
        if wards:
            patients = (
                f"({summed(self.people[ward] for ward in wards)}) * {self.values['icu_share']}"
            )
            lines.append(self.cells["icu_patients"].set(patients))
        if layout.strata:
            by_stratum = self.each_stratum(in_cell(each_register(lines))) if lines else []
            by_stratum += (
                f"kernels.add_up(state, regions, len(travelling), {self.cells[name].position}, "
                f"{rows[name].position}, i, at, count)"
                for name in layout.stratified
                if after_a_move or name == "icu_patients"
            )
            lines = []
        if after_a_move:
            measures = enumerate(self.model.measure_names)
            costs = (f"{rows[name]} * measure_costs[{n}, i]" for n, name in measures)
            lines.append(f"if is_first: {rows['cost'].set(summed([rows['cost'], *costs]))}")
        if after_a_move and layout.is_open:
            lines.append(rows["population"].set(summed(rows[name] for name in layout.residents)))
        if wards and not self.pools_beds:
            load, peak = rows["icu_load"], rows["peak_load"]
            lines.append(load.set(f"{rows['icu_patients']} / beds[i]"))
            lines.append(f"if is_peak: {peak.set(f'max({load}, {peak})')}")
        return [*by_stratum, "a = 0", *in_cell(each_register(lines or ["pass"]))]

    def pooled_load(self) -> Iterator[str]:
        if self.pools_beds and self.model.with_role("hospital"):
            rows = (self.rows[name].whole for name in ("icu_patients", "icu_load", "peak_load"))
            yield f"kernels.pooled_load(at, count, beds, pools, is_peak, {', '.join(rows)})"

    def stage(self) -> Iterator[str]:
        """One evaluation of the right-hand side, and the move that follows from it."""
        last = 4 if self.has_draw_stage else 3 if self.has_stages else 0
        yield f"is_first = part == 0 and stage == {4 if self.has_draw_stage else 0}"
        yield f"is_peak = is_last and part == steps - 1 and stage == {last}"
        yield f"weight, ahead = {'WEIGHTS[stage], AHEAD[stage]' if self.has_stages else '1.0, 1.0'}"
        if self.is_random:
            yield "draws.step_keys(member_keys, day * steps + part, first, count, keys)"
        if self.dynamics.forces and not (self.has_draw_stage and self.is_random):
            yield from self.forces()
        yield from self.advance()
        yield from self.pooled_load()

    def step(self) -> StepCode:
        day = [line for n in range(len(self.flows.migrations)) for line in _trips(n, "count")]
        stages = within(f"for stage in range({4 if self.has_stages else 1}):", self.stage())
        if self.has_draw_stage:
            self.is_random, self.has_stages = True, False
            stages += within("for stage in range(4, 5):", self.stage())
        day += within("for part in range(steps):", stages)
        measure = [
            "is_peak = True",
            *each_region(self.totals(after_a_move=False)),
            *self.pooled_load(),
        ]
        self.function("step", all_members(day))
        self.function("measure", all_members(measure))
        return StepCode(self.sources, self.arguments)


def travel_kinds(flows: Flows) -> list[str]:
    """What ends the names of the arrays of day trips, and of each kind of migration."""
    return ["", *map(str, range(len(flows.migrations)))]


def _trips(kind: object, count: str) -> list[str]:
    return [
        f"kernels.take(factor{kind}, first, {count}, limit{kind})",
        f"kernels.departures({_links_out(kind)}, first, {count}, limit{kind}, away{kind})",
    ]


def _links_out(kind: object) -> LinkArrays:
    return LinkArrays("outward_starts", "destinations", f"outward{kind}")


def _links_in(kind: object) -> LinkArrays:
    return LinkArrays("inward_starts", "origins", f"inward{kind}")


def needs_those_at_home(model: Model) -> bool:
    return any(daytime_place(each) != "travelling" for each in model.compartments.values())


def write_step(dynamics: Dynamics, setup: RunSetup, arguments: Collection[str]) -> StepCode:
    """`arguments` are the names of all that the back end can pass."""
    return _KernelWriter(dynamics, setup, arguments).step()
