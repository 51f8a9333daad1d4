"""Solvers, which turn rates into flows of people, and the NumPy back end that runs them.

`compiled/` does the same, faster.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from epinet import limits
from epinet.arrays import Array, Indices, sum_arrays
from epinet.engine.adjustments import StepFaults, capped_rate
from epinet.engine.binomial import POISSON_TRIALS, binomial, hashed
from epinet.engine.dynamics import Conditions, Dynamics, per_head
from epinet.engine.layout import count_flows
from epinet.engine.mixing import Travel
from epinet.engine.relocation import aged, conditional_chance, migrated, migrated_at_random
from epinet.engine.run_setup import RunSetup
from epinet.model.parts import OUTSIDE
from epinet.scenario.random_streams import ranks, stream


def step_shares(
    setup: RunSetup,
    rows: Mapping[str, Array],
    rates: Sequence[Any],
    faults: StepFaults | None = None,
) -> list[Any]:
    """The share of its source that each flow moves in one step.

    Rates out of one compartment that add up to over 1 are scaled down in proportion, so that no
    more people leave than there are.
    """
    if setup.steps_per_day > 1:
        rates = [rate / setup.steps_per_day for rate in rates]
    shares = list(rates)
    for source, flows in setup.flows.leaving.items():
        total = sum_arrays([rates[n] for n in flows])
        if np.max(total) > 1:
            if faults:  # A number can also be asked of an empty compartment.
                people = rows[source] + (source in setup.flows.drained)
                faults.add(capped_rate(source, setup.flows), total > 1 + limits.ROUNDING, people)
            for n in flows:
                shares[n] = rates[n] / np.maximum(total, 1)
    return shares


def charge_levels(setup: RunSetup, rows: Mapping[str, Array]) -> None:
    """Add a day's cost of each measure at its level."""
    for name, cost in zip(setup.model.measure_names, setup.measure_costs, strict=True):
        np.add(rows["cost"], rows[name] * cost, out=rows["cost"])


def measure_load(setup: RunSetup, rows: Array, parameters: Mapping[str, Array]) -> None:
    """Bring ICU patients and their load up to date with the compartments."""
    if wards := setup.model.with_role("hospital"):
        named = setup.layout.named(rows)
        people = setup.layout.people(rows)
        in_hospital = sum_arrays([people[name] for name in wards])
        np.multiply(in_hospital, parameters["icu_share"], out=people["icu_patients"])
        if setup.layout.strata:
            people["icu_patients"].sum(axis=0, out=named["icu_patients"])
        named["icu_load"][...] = setup.hospitals.load(named["icu_patients"])


class SolverStage:
    """The rows at some point within a day, as a solver sees them."""

    def __init__(self, backend: "Backend", rows: Array, conditions: Conditions) -> None:
        self.backend = backend
        self.rows = rows
        self.conditions = conditions
        self.people: Mapping[str, Array] = backend.setup.layout.people(rows)

    def shares(self) -> list[Any]:
        """The share of its source that each flow would move in one step from here."""
        backend = self.backend
        named = backend.setup.layout.named(self.rows)
        rates = backend.dynamics.rates(named, self.people, self.conditions, backend.faults)
        return step_shares(backend.setup, self.people, rates, backend.faults)

    def expected_flows(self) -> list[Array]:
        held_by = self.backend.dynamics.held_by
        pairs = zip(self.backend.setup.flows.sources, self.shares(), strict=True)
        return [held_by(source, self.people) * share for source, share in pairs]

    def move(self, amounts: Sequence[Array], migrate: "Migrate") -> None:
        """Take each flow out of its source and into its target, in place."""
        flows, people = self.backend.setup.flows, self.people
        for source, target, amount in zip(flows.sources, flows.targets, amounts, strict=True):
            if source != OUTSIDE:
                np.subtract(people[source], amount, out=people[source])
            if target != OUTSIDE:
                np.add(people[target], amount, out=people[target])
        for n, (source, migration) in flows.numbered_relocations():
            if migration is None:
                people[source][...] += aged(amounts[n])
            else:
                people[source][...] += migrate(n, amounts[n], self.conditions.migration[migration])
        for source in flows.leaving:
            if people[source].min() < 0:  # Rounding, where a compartment empties in one step.
                np.maximum(people[source], 0, out=people[source])

    def after(self, flows: Sequence[Array]) -> "SolverStage":
        """Another stage, in which these people have moved."""
        setup = self.backend.setup
        later = SolverStage(self.backend, self.rows.copy(), self.conditions)
        later.move(flows, _in_proportion)
        setup.layout.add_up(later.rows)
        measure_load(setup, later.rows, self.conditions.parameters)
        return later


# The arrivals by region, from a flow's position, its departures and its links.
Migrate = Callable[[int, Array, Travel], Array]


def _in_proportion(_: int, departures: Array, travel: Travel) -> Array:
    return migrated(departures, travel)


class Euler:
    """The explicit Euler method: the rates at the start of a step hold throughout it."""

    def step(self, stage: SolverStage, _: int) -> list[Array]:
        flows = stage.expected_flows()
        stage.move(flows, _in_proportion)
        return flows


class RungeKutta:
    """The classical Runge-Kutta method of fourth order. Averaging flows conserves people."""

    @staticmethod
    def mean_flows(stage: SolverStage) -> list[Array]:
        first = stage.expected_flows()
        second = stage.after([flow / 2 for flow in first]).expected_flows()
        third = stage.after([flow / 2 for flow in second]).expected_flows()
        fourth = stage.after(third).expected_flows()
        slopes = zip(first, second, third, fourth, strict=True)
        return [(a + 2 * (b + c) + d) / 6 for a, b, c, d in slopes]

    def step(self, stage: SolverStage, _: int) -> list[Array]:
        flows = self.mean_flows(stage)
        stage.move(flows, _in_proportion)
        return flows


class Multinomial:
    """Whole people: each compartment is shared out by a multinomial draw, with the solver's means.

    That is tau-leaping (Gillespie 2001). Euler's means would bias even a large epidemic.

    An inflow is a Poisson draw. A draw's key comes from the seed, the member, the step, the cell
    and the flow, so a member's history depends on no block, worker or other member.
    """

    def __init__(self, setup: RunSetup, members: Indices) -> None:
        self.setup = setup
        seed = stream(setup.seed, "epidemic").integers(2**64, size=3, dtype=np.uint64)
        self.ranks = ranks(setup.region_arrays.ids)
        cells = len(self.ranks) * np.arange(setup.layout.strata or 1)[:, None] + self.ranks
        self.member_keys = hashed(seed[:1], members.astype(np.uint64))
        self.cell_keys = hashed(seed[1:2], cells.ravel().astype(np.uint64))
        # Two for each flow: for how many it moves, and for where migrants go.
        self.flow_keys = hashed(seed[2:], np.arange(2 * len(setup.flows.sources), dtype=np.uint64))

    def step(self, stage: SolverStage, step: int) -> list[Array]:
        setup = self.setup
        shape = stage.people[setup.model.remainder].shape
        steps_before = np.array([stage.conditions.day * setup.steps_per_day + step], np.uint64)
        keys = (self.cell_keys[:, None] + hashed(self.member_keys, steps_before)).reshape(shape)
        flows = self._drawn(stage, keys)

        def migrate(n: int, departures: Array, travel: Travel) -> Array:
            own = keys + self.flow_keys[2 * n + 1]
            return migrated_at_random(departures, travel, own, self.ranks)

        stage.move(flows, migrate)
        return flows

    def _shares(self, stage: SolverStage) -> list[Any]:
        """Only those who are in a compartment as a step starts can leave it, so a few may wait."""
        setup = self.setup
        if setup.solver == "euler":
            return stage.shares()
        rates = [
            setup.steps_per_day
            * (mean if source == OUTSIDE else per_head(mean, stage.people[source]))
            for source, mean in zip(setup.flows.sources, RungeKutta.mean_flows(stage), strict=True)
        ]
        return step_shares(setup, stage.people, rates)

    def _drawn(self, stage: SolverStage, keys: Any) -> list[Array]:
        """By conditional binomial draws: every source's first flow at once, then its second."""
        sources, shares = self.setup.flows.sources, self._shares(stage)
        leaving = self.setup.flows.leaving
        left = {source: stage.people[source] for source in leaving}
        remaining: dict[str, Any] = dict.fromkeys(leaving, 1.0)
        turns = [[n for n in turn if n is not None] for turn in zip_longest(*leaving.values())]
        turns[0] += (n for n, source in enumerate(sources) if source == OUTSIDE)
        drawn = {}
        for turn in turns:
            trials, chances = np.empty((2, len(turn), *keys.shape))
            for row, n in enumerate(turn):
                if (source := sources[n]) == OUTSIDE:
                    mean = stage.backend.dynamics.held_by(source, stage.people) * shares[n]
                    trials[row] = POISSON_TRIALS
                    chances[row] = conditional_chance(mean, POISSON_TRIALS)
                else:
                    trials[row] = left[source]
                    chances[row] = conditional_chance(shares[n], remaining[source])
            own = np.add.outer(self.flow_keys[2 * np.array(turn)], keys)
            for n, moved in zip(turn, binomial(own, trials, chances), strict=True):
                drawn[n] = moved
                if (source := sources[n]) != OUTSIDE:
                    left[source] = left[source] - moved
                    remaining[source] = remaining[source] - shares[n]
        return [drawn[n] for n in range(len(sources))]


# Its `step` moves the people of a stage, and returns how many took each flow.
Solver = Euler | RungeKutta | Multinomial


def solver_for(setup: RunSetup, members: Indices) -> Solver:
    if setup.stochastic:
        return Multinomial(setup, members)
    return RungeKutta() if setup.solver == "rk4" else Euler()


def _one_row_if_alike(values: Array) -> Array:
    # Most that differ by region show it in the first member.
    is_alike = values.ndim == 2 and values[0, 0] == values[-1, 0] and (values == values[0]).all()
    return values[:1] if is_alike else values


class Backend:
    """Advances the rows of a block, of shape (rows, regions, members) in place."""

    def __init__(self, setup: RunSetup) -> None:
        self.setup = setup
        self.dynamics = Dynamics(setup.flows, setup.layout.strata)
        self.faults = StepFaults(setup.flows)
        self._given: Mapping[str, Array] = {}
        self._compact: Mapping[str, Array] = {}

    def compact(self, parameters: Mapping[str, Array]) -> Mapping[str, Array]:
        """With a single row for each that is alike in all regions, so it is worked on only once.

        As in `MemberParameters`, what has not changed stays the same object.
        """
        if parameters is not self._given:
            self._compact = {
                name: self._compact[name]
                if values is self._given.get(name)
                else _one_row_if_alike(values)
                for name, values in parameters.items()
            }
            self._given = parameters
        return self._compact

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        """Go on by one day. Without `measure` the peak ICU load waits, as it must for transfers."""
        setup = self.setup
        conditions = conditions._replace(parameters=self.compact(conditions.parameters))
        stage = SolverStage(self, rows, conditions)
        for step in range(setup.steps_per_day):
            if step:
                measure_load(setup, rows, conditions.parameters)
            flows = solver.step(stage, step)
            count_flows(setup.layout, stage.people, flows, is_first=not step)
            setup.layout.add_up(rows)
        charge_levels(setup, setup.layout.named(rows))
        if measure:
            self.measure_icu(rows, conditions.parameters)

    def measure_icu(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        """`measure_load` between two days, when it counts toward the peak."""
        measure_load(self.setup, rows, parameters)
        peak, load = (rows[self.setup.layout.rows[name]] for name in ("peak_load", "icu_load"))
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
            first[part] = values[:, 0]
            sums[part] = deviations @ ones
            squares[part] = np.vecdot(deviations, deviations)
        return first + sums / members, squares - sums * sums / members, totals

    def sampled(self, rows: Array, members: Indices, regions: Indices, weights: Array) -> Array:
        """Some members in some regions, and last in the whole network, as summed with `weights`.

        `weights` are (rows, regions), and say how many of the state's first rows are wanted.
        """
        own = rows[: len(weights)].take(members, axis=2)
        return np.concatenate([own.take(regions, axis=1), weights[:, None] @ own], axis=1)
