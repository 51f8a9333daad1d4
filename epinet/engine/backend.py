"""One day of the epidemic in NumPy, for any model. `compiled.py` does the same, faster."""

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
    """Advances a state of shape (rows, regions, members) in place."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.dynamics = Dynamics(plan.model, plan.region_arrays.population)
        self.faults = StepFaults(plan.model)

    def advance(
        self, state: Array, conditions: Conditions, solver: Solver, measure: bool = True
    ) -> None:
        """Go on by one day. Without `measure` the ICU rows wait, as they must for any transfers."""
        plan = self.plan
        stage = BackendStage(self, state, conditions)
        for step in range(plan.steps_per_day):
            if step:
                measure_load(plan, state, conditions.parameters)
            flows = solver.flows(stage)
            move_people(plan.model, stage.people, flows)
            count_flows(plan.layout, stage.people, flows, is_first=not step)
            plan.layout.add_up(state)
        charge_lockdown(plan, plan.layout.named(state))
        if measure:
            self.measure_icu(state, conditions.parameters)

    def measure_icu(self, state: Array, parameters: Mapping[str, Array]) -> None:
        measure_icu(self.plan, state, parameters)

    def stochastic_solver(self, members: Indices) -> Solver:
        return Multinomial(self.plan, members)

    def moments(self, series: Array, weights: Array) -> tuple[Array, Array, Array]:
        return block_moments(series, weights)

    def sampled(self, state: Array, members: Indices, regions: Indices, weights: Array) -> Array:
        """Some members in some regions, and last in the whole network, as summed with `weights`.

        `weights` are (rows, regions), and say how many of the state's first rows are wanted.
        """
        own = state[: len(weights)].take(members, axis=2)
        return np.concatenate([own.take(regions, axis=1), weights[:, None] @ own], axis=1)


class BackendStage:
    """The `Stage` that solvers step from."""

    def __init__(self, backend: Backend, state: Array, conditions: Conditions) -> None:
        self.backend = backend
        self.state = state
        self.conditions = conditions
        self.people: Mapping[str, Array] = backend.plan.layout.people(state)

    def shares(self) -> list[Any]:
        backend = self.backend
        rows = backend.plan.layout.named(self.state)
        rates = backend.dynamics.rates(rows, self.people, self.conditions, backend.faults)
        return step_shares(backend.plan, self.people, rates, backend.faults)

    def after(self, flows: Sequence[Array]) -> "BackendStage":
        plan = self.backend.plan
        later = BackendStage(self.backend, self.state.copy(), self.conditions)
        move_people(plan.model, later.people, flows)
        plan.layout.add_up(later.state)
        measure_load(plan, later.state, self.conditions.parameters)
        return later
