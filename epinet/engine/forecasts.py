"""A controller's look-ahead: the nominal model, run on from a block's present state."""

import copy
import datetime as dt
from collections.abc import Iterator, Mapping

import numpy as np

from epinet.control.actions import Levers
from epinet.core.links import Array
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
        stepper, rows, known = self.stepper, self.stepper.plan.rows, self.stepper.model.parameters
        if self.state.shape != state.shape:
            self.state = aligned(state.shape)
        self.state[...] = state
        stepper.measure(self.state, nominal)
        course = []
        for ahead, levers in enumerate(days):
            scaled = {
                name: known[name].clip(nominal[name] * f) for name, f in levers.scales.items()
            }
            parameters = {**nominal, **scaled} if scaled else nominal
            self.state[rows["lockdown"]] = levers.lockdown[None]
            day_of_year = (date + dt.timedelta(ahead)).timetuple().tm_yday
            stepper.advance(
                self.state, parameters, self.timetable.travel(date, levers), day_of_year
            )
            course.append(self.state[rows[variable]].copy())
        return np.array(course)
