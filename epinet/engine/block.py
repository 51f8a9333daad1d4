"""A block of ensemble members, stepped together. One run is a block of one."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet.config import limits
from epinet.config.arrays import Array, sum_of
from epinet.control.actions import Controls
from epinet.control.observation import Propose
from epinet.engine.adjustments import Adjustment, invalid_rate
from epinet.engine.controllers import ControllerRunner, ControllerView
from epinet.engine.day import STAGES, call_controllers, spread_disease
from epinet.engine.dynamics import Conditions
from epinet.engine.mixing import Travel, TravelCalendar
from epinet.engine.reporters import AssumedPast, RecentCases, Reporter, SeriesSetup
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend, solver_for
from epinet.engine.state import BlockState
from epinet.model.definition import day_of_year
from epinet.model.expression import evaluate
from epinet.scenario.ensemble import Draws, unperturbed
from epinet.scenario.saved_state import controller_part


class Block:
    """A `state`, and what it takes to step it through the stages of `day.py`.

    `row` has views of the state's rows by name, and `people` the same by stratum. Without a state
    it starts on day 0, from the setup's saved state if there is one.
    """

    # Today's parameters and mixing, once `decide` has been called.
    conditions: Conditions

    def __init__(
        self, setup: RunSetup, draws: Draws, backend: Backend, state: BlockState | None = None
    ) -> None:
        self.setup = setup
        self.backend = backend
        self.members = len(draws)
        self.state = state or BlockState(setup, draws)
        self.row = setup.layout.named(self.state.rows)
        self.people = setup.layout.people(self.state.rows)
        self.calendar = TravelCalendar(setup.region_arrays.links)
        self.migration_calendars = [TravelCalendar(each.links) for each in setup.flows.migrations]
        self.solver = solver_for(setup, draws.members)
        self.view = ControllerView(self)
        self.runners = [
            ControllerRunner(each, self.view, draws.settings) for each in setup.policies
        ]
        self.deciders: list[Callable[[Controls], None]] = [each.step for each in self.runners]
        self.decisions = self.in_force = Controls()
        # The largest factor on each parameter that the steps were found to bear.
        self.checked_scales: dict[str, tuple[float, float]] = {}
        self._stages_done = 0
        self._look_ahead: LookAhead | None = None
        if state is None:
            self._begin(draws)

    @property
    def day(self) -> int:
        return self.state.day

    @property
    def date(self) -> dt.date:
        return self.setup.start + dt.timedelta(self.state.day)

    @property
    def travel_date(self) -> dt.date:
        """The date whose fluxes apply."""
        return self.date

    def begin_day(self) -> None:
        """Go through the stages before the controllers, so that `view` shows what they will see."""
        self._run_stages(STAGES.index(call_controllers))
        self.view.clear()

    def decide(self) -> Controls:
        """Go through the stages before the disease spreads, once a day. Returns the measures."""
        self._run_stages(STAGES.index(spread_disease))
        return self.in_force

    def advance(self) -> None:
        """Go through what is left of the day's stages."""
        self._run_stages(len(STAGES))
        self._stages_done = 0

    def _run_stages(self, end: int) -> None:
        for stage in STAGES[self._stages_done : end]:
            stage(self)
            self._stages_done += 1

    def between_days(self) -> BlockState:
        """The state, for a caller that will copy or change it."""
        if self._stages_done:
            raise RuntimeError("the state is whole only before the day's controllers decide")
        return self.state

    def snapshot(self) -> BlockState:
        """A copy of the state, with what the controllers remember."""
        state = self.between_days().copy()
        self.view.clear()
        state.memory = {controller_part(each.policy.name): each.memory() for each in self.runners}
        return state

    def copy(self) -> "Block":
        """A block of the same state, to read. Its controllers lack their memory of this run."""
        state = self.between_days().copy()
        return Block(self.setup, state.parameters.draws, type(self.backend)(self.setup), state)

    def close(self) -> None:
        """Free its arrays now. Its view refers back to it, so they would wait for the collector."""
        vars(self).clear()

    def look_ahead(self, member: int | None) -> "LookAhead":
        """From today's people, of one member or of all, under the scenario's own parameters."""
        rows = self.state.rows if member is None else self.state.rows[..., member : member + 1]
        if self._look_ahead is None or self._look_ahead.members != rows.shape[2]:
            self._look_ahead = LookAhead(self, rows.shape[2], type(self.backend))
        nominal = self.setup.stratified(self.state.parameters.unperturbed())
        return self._look_ahead.starting_from(self.day, rows, nominal)

    def conditions_under(self, controls: Controls) -> Conditions:
        setup = self.setup
        factors = setup.stratification.factors(controls.scales)
        return Conditions(
            setup.model.scaled(self.state.parameters.values, factors),
            self.calendar.travel(self.travel_date, controls),
            day_of_year(self.date),
            setup.contacts.under(controls.contacts),
            tuple(self._migration_under(controls)),
            self.state.days_before + self.day,
        )

    def _migration_under(self, controls: Controls) -> Iterator[Travel]:
        """Limits on travel hold for people who move, but not for a river."""
        setup = self.setup
        for kind, calendar in zip(setup.flows.migrations, self.migration_calendars, strict=True):
            are_people = kind.compartments[0] in setup.model.people
            yield calendar.travel(self.travel_date, controls if are_people else Controls())

    def population(self) -> Array:
        """Today's residents, (regions, members), or (regions, 1) if they never change."""
        if self.state.population_varies:
            return self.row["population"]
        return self.setup.region_arrays.population[:, None]

    def stratum_shares(self) -> Array:
        """Each stratum's share of today's residents, (strata, regions, members or 1)."""
        if not (self.state.population_varies and self.setup.layout.strata):
            return self.setup.stratification.shares
        sizes = sum_of([self.people[name] for name in self.setup.layout.residents])
        return sizes / np.maximum(sizes.sum(axis=0), 1e-300)

    @contextlib.contextmanager
    def effective_lockdown(self) -> Iterator[None]:
        """Meanwhile the row `lockdown` has the level that people adhere to."""
        if not self.state.frictions:
            yield
            return
        row = self.row["lockdown"]
        in_force = row.copy()
        row[...] = self.state.frictions.effective_level(in_force)
        try:
            yield
        finally:
            row[...] = in_force

    def measure_icu(self, parameters: Mapping[str, Array]) -> None:
        self.backend.measure_icu(self.state.rows, parameters)
        self.state.icu_share = parameters.get("icu_share", 1.0)

    def adjust(self, adjustment: Adjustment, times: int | np.integer[Any]) -> None:
        self.state.adjustments.add(adjustment, self.day, times)

    def counted(self, series: SeriesSetup, rows: Array, conditions: Conditions) -> Array:
        """The people in some rows who will be reported in a series, (regions, members)."""
        layout = self.setup.layout
        share: Any = series.share
        if not isinstance(share, float):
            with np.errstate(all="ignore"):
                values = self.backend.dynamics.values(layout.named(rows), conditions)
                share = evaluate(share, values)
            if not (np.min(share) >= 0 and np.max(share) <= limits.LARGEST):
                is_valid = np.array((share >= 0) & (share <= limits.LARGEST))
                adjustment = invalid_rate(f"the share of {series.name}")
                self.adjust(adjustment, np.count_nonzero(~is_valid))
                share = np.where(is_valid, share, 0)
        return series.counted(layout.people(rows), share)

    def _begin(self, draws: Draws) -> None:
        """Fill in the past: that of the saved state where it has one, and else the assumed one."""
        state, saved = self.state, self.setup.saved_state
        parameters = state.parameters.values
        self.measure_icu(parameters)
        self._assume_past(draws)
        if saved:
            state.resume(saved.of_members(draws.saved_members, self.members))
            self.row["peak_load"][...] = 0
            self.measure_icu({**parameters, "icu_share": state.icu_share})

    def _assume_past(self, draws: Draws) -> None:
        """A level was as on day 0. So was a flow, if there is any `recent_incidence`."""
        setup, state = self.setup, self.state
        after_a_day = state.rows
        is_read = setup.days_kept and setup.recent_cases is None
        if is_read or (setup.series and setup.recent_cases != ()):
            ahead = LookAhead(self, self.members, Backend)
            ahead.starting_from(0, state.rows, state.parameters.values).people["cases"][...] = 0
            ahead.advance()
            after_a_day = ahead.state.rows
            ahead.close()
        if setup.recent_cases is None:
            cases = AssumedPast([setup.layout.named(after_a_day)["cases"].copy()], limits.DAYS)
        else:
            cases = AssumedPast([weekly / 7 for weekly in setup.recent_cases], 7)
        state.cases = RecentCases(setup, self.row["cases"], cases)
        for series in setup.series:
            past = cases
            is_stated = series.name == "cases" and setup.recent_cases is not None
            if not series.is_flow or (cases.days and not is_stated):
                rows = after_a_day if series.is_flow else state.rows
                counted = self.counted(series, rows, self.conditions_under(Controls()))
                past = AssumedPast([counted], limits.DAYS)
            state.reporters[series.name] = Reporter(setup, series, draws.members, past)


class LookAhead(Block):
    """Expected numbers from some state on, with no controller, friction or later change.

    Its parameters and fluxes stay those of its first day.
    """

    def __init__(self, block: Block, members: int, backend: type[Backend]) -> None:
        setup = attrs.evolve(
            block.setup,
            policies=(),
            frictions=None,
            changes={},
            drift={},
            stochastic=False,
            has_chosen_steps=False,
            series=(),
            recent_cases=(),
            days_kept=0,
            saved_state=None,
        )
        super().__init__(setup, Draws(np.arange(members)), backend(setup))
        self.calendar = block.calendar
        self.migration_calendars = block.migration_calendars
        self._first_day = 0

    @property
    def travel_date(self) -> dt.date:
        return self.setup.start + dt.timedelta(self._first_day)

    def starting_from(self, day: int, rows: Array, parameters: Mapping[str, Array]) -> "LookAhead":
        self._first_day = self.state.day = day
        self._stages_done = 0
        self.state.rows[...] = rows
        self.state.parameters.values = parameters
        self.measure_icu(parameters)
        return self

    def course(self, days: int, propose: Propose, variable: str) -> Array:
        """The variable after each day under the proposed measures, (days, regions, members)."""
        self.deciders = [lambda controls: propose(self.day - self._first_day, controls)]
        course = np.empty((days, *self.row[variable].shape))
        for values in course:
            self.advance()
            values[...] = self.row[variable]
        return course


def unperturbed_block(setup: RunSetup) -> Block:
    """A block of one member that draws nothing, in NumPy: too small to repay compiling."""
    setup = unperturbed(setup)
    return Block(setup, Draws(np.arange(1)), Backend(setup))
