"""A controller's look-ahead: the nominal model, run on from a block's present state."""

import datetime as dt
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from epinet.config.arrays import Array, aligned_zeros
from epinet.control.actions import Controls
from epinet.engine.backend import Backend
from epinet.engine.dynamics import Conditions
from epinet.engine.mixing import TravelCalendar
from epinet.engine.solvers import deterministic_solver
from epinet.model.definition import day_of_year


class Forecaster:
    """It holds today's nominal parameters and fluxes, so no member's draw or later change shows."""

    def __init__(self, backend: Backend, calendar: TravelCalendar) -> None:
        # One of its own, so that a forecast moves expected numbers and counts no adjustment.
        self.backend = type(backend)(attrs.evolve(backend.plan, stochastic=False))
        self.calendar = calendar
        self.state = np.empty(0)

    def run(
        self,
        state: Array,
        nominal: Mapping[str, Array],
        date: dt.date,
        days: Iterator[Controls],
        variable: str,
    ) -> Array:
        """The variable after each day's step, (days, regions, members)."""
        plan = self.backend.plan
        if self.state.shape != state.shape:
            self.state = aligned_zeros(state.shape)
        self.state[...] = state
        rows = plan.layout.named(self.state)
        nominal = plan.stratified(nominal)
        self.backend.measure_icu(self.state, nominal)
        course = []
        for ahead, controls in enumerate(days):
            rows["lockdown"][...] = controls.lockdown[None]
            conditions = Conditions(
                plan.model.scaled(nominal, plan.stratification.factors(controls.scales)),
                self.calendar.travel(date, controls),
                day_of_year(date + dt.timedelta(ahead)),
                plan.contacts.under({}),
            )
            self.backend.advance(self.state, conditions, deterministic_solver(plan))
            course.append(rows[variable].copy())
        return np.array(course)
