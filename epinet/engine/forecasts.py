"""A controller's look-ahead: the nominal model, run on from a block's present state."""

import copy
import datetime as dt
from collections.abc import Iterator, Mapping

import numpy as np

from epinet.control.actions import Levers
from epinet.core.links import Array
from epinet.core.model import day_of_year
from epinet.engine.step import Stepper, aligned
from epinet.engine.travel import Timetable


class Forecaster:
    """It holds today's nominal parameters and fluxes, so no member's draw or later change shows."""

    def __init__(self, stepper: Stepper, timetable: Timetable) -> None:
        self.stepper, self.timetable = copy.copy(stepper), timetable
        self.state = np.empty(0)

    def run(
        self,
        state: Array,
        nominal: Mapping[str, Array],
        date: dt.date,
        days: Iterator[Levers],
        variable: str,
    ) -> Array:
        """The variable after each day's step, (days, regions, members)."""
        stepper, rows = self.stepper, self.stepper.plan.rows
        if self.state.shape != state.shape:
            self.state = aligned(state.shape)
        self.state[...] = state
        stepper.measure(self.state, nominal)
        course = []
        for ahead, levers in enumerate(days):
            parameters = stepper.model.scaled(nominal, levers.scales)
            self.state[rows["lockdown"]] = levers.lockdown[None]
            travel = self.timetable.travel(date, levers)
            stepper.advance(self.state, parameters, travel, day_of_year(date + dt.timedelta(ahead)))
            course.append(self.state[rows[variable]].copy())
        return np.array(course)
