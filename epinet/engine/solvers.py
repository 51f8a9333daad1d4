"""Solvers, which turn rates into flows of people, and the NumPy back end that runs them.

`compiled/` does the same, faster.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epinet.config import limits
from epinet.config.arrays import Array, Indices, sum_of
from epinet.engine.adjustments import Adjustment, AdjustmentKind, StepFaults
from epinet.engine.dynamics import Conditions, Dynamics
from epinet.engine.layout import charge_lockdown, count_flows, measure_load
from epinet.engine.run_setup import RunSetup
from epinet.model.definition import Model
from epinet.scenario.random_streams import ranks


def step_shares(
    setup: RunSetup,
    rows: Mapping[str, Array],
    rates: Sequence[Any],
    faults: StepFaults | None = None,
) -> list[Any]:
    """The share of its source that each transition moves in one step.

    Rates out of one compartment that add up to over 1 are scaled down in proportion, so that no
    more people leave than there are.
    """
    if setup.steps_per_day > 1:
        rates = [rate / setup.steps_per_day for rate in rates]
    shares = list(rates)
    for source, transitions in setup.model.leaving.items():
        total = sum_of([rates[n] for n in transitions])
        if np.max(total) > 1:
            if faults:
                faults.add(
                    Adjustment(AdjustmentKind.CAPPED, source),
                    total > 1 + limits.ROUNDING,
                    rows[source],
                )
            for n in transitions:
                shares[n] = rates[n] / np.maximum(total, 1)
    return shares


def move_people(model: Model, rows: Mapping[str, Array], flows: Sequence[Array]) -> None:
    """Take each flow out of its source and into its target, in place."""
    for transition, flow in zip(model.transitions, flows, strict=True):
        np.subtract(rows[transition.source], flow, out=rows[transition.source])
        np.add(rows[transition.target], flow, out=rows[transition.target])
    for source in model.leaving:
        if rows[source].min() < 0:  # Rounding, where a compartment empties in one step.
            np.maximum(rows[source], 0, out=rows[source])


class SolverStage:
    """The rows at some point within a day, as a solver sees them."""

    def __init__(self, backend: "Backend", rows: Array, conditions: Conditions) -> None:
        self.backend = backend
        self.rows = rows
        self.conditions = conditions
        self.people: Mapping[str, Array] = backend.setup.layout.people(rows)

    def shares(self) -> list[Any]:
        """The share of its source that each transition would move in one step from here."""
        backend = self.backend
        named = backend.setup.layout.named(self.rows)
        rates = backend.dynamics.rates(named, self.people, self.conditions, backend.faults)
        return step_shares(backend.setup, self.people, rates, backend.faults)

    def after(self, flows: Sequence[Array]) -> "SolverStage":
        """Another stage, in which these people have moved."""
        setup = self.backend.setup
        later = SolverStage(self.backend, self.rows.copy(), self.conditions)
        move_people(setup.model, later.people, flows)
        setup.layout.add_up(later.rows)
        measure_load(setup, later.rows, self.conditions.parameters)
        return later


class Euler:
    """The explicit Euler method: the rates at the start of a step hold throughout it."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def flows(self, stage: SolverStage) -> list[Array]:
        pairs = zip(self.model.transitions, stage.shares(), strict=True)
        return [stage.people[transition.source] * share for transition, share in pairs]


class RungeKutta:
    """The classical Runge-Kutta method of fourth order. Averaging flows conserves people."""

    def __init__(self, model: Model) -> None:
        self.euler = Euler(model)

    def flows(self, stage: SolverStage) -> list[Array]:
        first = self.euler.flows(stage)
        second = self.euler.flows(stage.after([flow / 2 for flow in first]))
        third = self.euler.flows(stage.after([flow / 2 for flow in second]))
        fourth = self.euler.flows(stage.after(third))
        slopes = zip(first, second, third, fourth, strict=True)
        return [(a + 2 * (b + c) + d) / 6 for a, b, c, d in slopes]


class Multinomial:
    """Whole people: each compartment is shared out by a multinomial draw with Euler's means.

    A member's stream serves it alone, so its history depends on no block, worker or other member.
    """

    def __init__(self, setup: RunSetup, streams: Sequence[np.random.Generator]) -> None:
        self.model = setup.model
        self.streams = streams
        rank = ranks(setup.region_arrays.ids)
        self.rank = (len(rank) * np.arange(setup.layout.strata or 1)[:, None] + rank).ravel()
        # For each transition: which source it leaves, and which of that source's outcomes it is.
        self.slots = {
            transition: (source, outcome)
            for source, transitions in enumerate(self.model.leaving.values())
            for outcome, transition in enumerate(transitions)
        }
        # The last outcome is to stay; NumPy gives it whatever probability remains.
        outcomes = max(map(len, self.model.leaving.values())) + 1
        shape = (len(streams), len(self.rank), len(self.model.leaving))
        self.people = np.zeros(shape, dtype=np.int64)
        self.probabilities = np.zeros((*shape, outcomes))

    def flows(self, stage: SolverStage) -> list[Array]:
        shape = stage.people[next(iter(self.model.leaving))].shape

        def by_member(values: Any) -> Array:
            return np.broadcast_to(values, shape).reshape(len(self.rank), -1).T

        for source, name in enumerate(self.model.leaving):
            self.people[:, self.rank, source] = by_member(stage.people[name])
        for n, share in enumerate(stage.shares()):
            self.probabilities[:, self.rank, *self.slots[n]] = by_member(share)
        members = zip(self.streams, self.people, self.probabilities, strict=True)
        moved = np.array([random.multinomial(n, p) for random, n, p in members])
        flows = (moved[:, self.rank, *self.slots[n]].T for n in range(len(self.slots)))
        return [flow.astype(float).reshape(shape) for flow in flows]


# Its `flows` are the people who make each transition in one step from a stage.
Solver = Euler | RungeKutta | Multinomial


def deterministic_solver(setup: RunSetup) -> Solver:
    return RungeKutta(setup.model) if setup.solver == "rk4" else Euler(setup.model)


class Backend:
    """Advances the rows of a block, of shape (rows, regions, members) in place."""

    def __init__(self, setup: RunSetup) -> None:
        self.setup = setup
        self.dynamics = Dynamics(setup.model, setup.region_arrays.population)
        self.faults = StepFaults(setup.model)

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        """Go on by one day. Without `measure` the ICU rows wait, as they must for any transfers."""
        setup = self.setup
        stage = SolverStage(self, rows, conditions)
        for step in range(setup.steps_per_day):
            if step:
                measure_load(setup, rows, conditions.parameters)
            flows = solver.flows(stage)
            move_people(setup.model, stage.people, flows)
            count_flows(setup.layout, stage.people, flows, is_first=not step)
            setup.layout.add_up(rows)
        charge_lockdown(setup, setup.layout.named(rows))
        if measure:
            self.measure_icu(rows, conditions.parameters)

    def measure_icu(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        """`measure_load` between two days, when it counts toward the peak."""
        measure_load(self.setup, rows, parameters)
        peak, load = (rows[self.setup.layout.rows[name]] for name in ("peak_load", "icu_load"))
        np.maximum(peak, load, out=peak)

    def stochastic_solver(self, streams: Sequence[np.random.Generator]) -> Solver:
        return Multinomial(self.setup, streams)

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
