"""One day of the epidemic in NumPy, for any model. `compiled/` does the same, faster."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.engine.adjustments import StepFaults
from epinet.engine.dynamics import Conditions, Dynamics
from epinet.engine.layout import charge_lockdown, count_flows, measure_icu, measure_load
from epinet.engine.plan import Plan
from epinet.engine.recording.moments import block_moments
from epinet.engine.solvers import Multinomial, Solver, move_people, step_shares


class Backend:
    """Advances the rows of a block, of shape (rows, regions, members) in place."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.dynamics = Dynamics(plan.model, plan.region_arrays.population)
        self.faults = StepFaults(plan.model)

    def advance(
        self, rows: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        """Go on by one day. Without `measure` the ICU rows wait, as they must for any transfers."""
        plan = self.plan
        stage = BackendStage(self, rows, conditions)
        for step in range(plan.steps_per_day):
            if step:
                measure_load(plan, rows, conditions.parameters)
            flows = solver.flows(stage)
            move_people(plan.model, stage.people, flows)
            count_flows(plan.layout, stage.people, flows, is_first=not step)
            plan.layout.add_up(rows)
        charge_lockdown(plan, plan.layout.named(rows))
        if measure:
            self.measure_icu(rows, conditions.parameters)

    def measure_icu(self, rows: Array, parameters: Mapping[str, Array]) -> None:
        measure_icu(self.plan, rows, parameters)

    def stochastic_solver(self, streams: Sequence[np.random.Generator]) -> Solver:
        return Multinomial(self.plan, streams)

    def moments(self, series: Array, weights: Array) -> tuple[Array, Array, Array]:
        return block_moments(series, weights)

    def sampled(self, rows: Array, members: Indices, regions: Indices, weights: Array) -> Array:
        """Some members in some regions, and last in the whole network, as summed with `weights`.

        `weights` are (rows, regions), and say how many of the state's first rows are wanted.
        """
        own = rows[: len(weights)].take(members, axis=2)
        return np.concatenate([own.take(regions, axis=1), weights[:, None] @ own], axis=1)


class BackendStage:
    """The `SolverStage` that solvers step from."""

    def __init__(self, backend: Backend, rows: Array, conditions: Conditions) -> None:
        self.backend = backend
        self.rows = rows
        self.conditions = conditions
        self.people: Mapping[str, Array] = backend.plan.layout.people(rows)

    def shares(self) -> list[Any]:
        backend = self.backend
        named = backend.plan.layout.named(self.rows)
        rates = backend.dynamics.rates(named, self.people, self.conditions, backend.faults)
        return step_shares(backend.plan, self.people, rates, backend.faults)

    def after(self, flows: Sequence[Array]) -> "BackendStage":
        plan = self.backend.plan
        later = BackendStage(self.backend, self.rows.copy(), self.conditions)
        move_people(plan.model, later.people, flows)
        plan.layout.add_up(later.rows)
        measure_load(plan, later.rows, self.conditions.parameters)
        return later
