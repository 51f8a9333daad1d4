"""A block of ensemble members, stepped together. One run is a block of one.

A day is a list of stages, which runs, look-aheads and calibrations all go through. A stage changes
the state, or leaves `decisions`, `in_force` or `conditions` on the block for the later ones.
"""

import contextlib
import datetime as dt
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, sum_arrays
from epinet.control.actions import Actions, Controls
from epinet.control.builtin.schedule import apply_contact_limits
from epinet.control.observation import Observation, Propose
from epinet.engine.adjustments import Adjustment, AdjustmentKind, invalid_rate
from epinet.engine.controller_runner import ControllerRunner
from epinet.engine.dynamics import Conditions
from epinet.engine.mixing import Limits, Travel, TravelCalendar
from epinet.engine.parameters import beyond
from epinet.engine.past_counts import MOST_DAYS_READ, AssumedPast, RecentCases, Reporter
from epinet.engine.relocation import aged, migrated
from epinet.engine.run_setup import RunSetup, SeriesSetup
from epinet.engine.solvers import Backend, solver_for
from epinet.engine.state import BlockState
from epinet.engine.step_size import check_steps
from epinet.engine.transfers import move_people, requested_transfers, transfer_people
from epinet.errors import InputError
from epinet.model.definition import day_of_year
from epinet.model.expression import evaluate, names_in
from epinet.model.parts import LOCKDOWN, OUTSIDE
from epinet.scenario.ensemble import Draws, unperturbed
from epinet.scenario.random_streams import uniform_by_member
from epinet.scenario.record import REPORTED
from epinet.scenario.saved_state import controller_part
from epinet.wording import listing


class Block:
    """A `state`, and what it takes to step it through the `STAGES` of a day.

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
        # Those in force, (measures, regions, members).
        self.levels = self.state.rows[setup.layout.levels]
        self.calendar = TravelCalendar(setup.region_arrays.links)
        self.migration_calendars = [TravelCalendar(each.links) for each in setup.flows.migrations]
        self.solver = solver_for(setup, draws.members)
        self.view = ControllerView(self)
        if state is None:
            self._begin(draws)
        self.runners = [
            ControllerRunner(
                each,
                self.view,
                draws.settings,
                self.state.memory.get(controller_part(each.name), {}),
            )
            for each in setup.policies
        ]
        self.deciders: list[Callable[[Controls], None]] = [each.step for each in self.runners]
        self.decisions = self.in_force = Controls()
        # The largest factor on each parameter that the steps were found to bear.
        self.checked_scales: dict[str, tuple[float, float]] = {}
        self._stages_done = 0
        self._look_ahead: LookAhead | None = None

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
            setup.contacts.under(self._contact_limits(controls)),
            tuple(self._migration_under(controls)),
            self.state.days_before + self.day,
        )

    def _contact_limits(self, controls: Controls) -> Limits:
        """The controllers' own, and those of the measures as far as people adhere to them."""
        setup = self.setup
        limiting = {name: each.contacts for name, each in setup.measures.items() if each.contacts}
        if not limiting:
            return controls.contacts
        combined = Controls(contacts=dict(controls.contacts))
        obs = Observation(self.view, "measures")
        act = Actions(combined, setup.region_arrays, self.members, "measures")
        with self.effective_levels():
            for name, contacts in limiting.items():
                apply_contact_limits(obs, act, contacts, self.row[name].T)
        return combined.contacts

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
        sizes = sum_arrays([self.people[name] for name in self.setup.layout.residents])
        return sizes / np.maximum(sizes.sum(axis=0), 1e-300)

    @contextlib.contextmanager
    def effective_levels(self) -> Iterator[None]:
        """Meanwhile the measures' rows have the levels that people adhere to."""
        if not self.state.frictions:
            yield
            return
        in_force = self.levels.copy()
        self.levels[...] = self.state.frictions.effective_level(in_force)
        try:
            yield
        finally:
            self.levels[...] = in_force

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


def apply_changes(block: Block) -> None:
    """Put the scenario's `changes` for today in force."""
    parameters = block.state.parameters
    if block.day and "icu_share" in parameters.apply_changes():
        block.measure_icu(parameters.values)


def call_controllers(block: Block) -> None:
    """Each controller reads an `Observation`, and proposes through `Actions`."""
    block.view.clear()
    block.decisions.reset()
    for decide in block.deciders:
        decide(block.decisions)


def put_in_force(block: Block) -> None:
    """The decisions take effect, after any lag, and set the day's parameters and mixing."""
    state = block.state
    block.in_force = block.decisions
    if state.frictions:
        block.in_force = state.frictions.in_force(block.decisions, block.row)
    for name in block.setup.model.measure_names:
        block.row[name][...] = block.in_force.measure.get(name, 0.0)
    block.conditions = block.conditions_under(block.in_force)


def spread_disease(block: Block) -> None:
    """The solver moves people between compartments, and the accounts follow."""
    controls, parameters = block.in_force, block.conditions.parameters
    if any(name == "icu_share" for name, _ in controls.scales):
        block.measure_icu(parameters)
    with block.effective_levels():
        # If nothing moves later, the same pass can measure the ICU load.
        is_last = not (controls.transfers or controls.moves)
        block.backend.advance(block.state.rows, block.conditions, block.solver, measure=is_last)
    block.state.icu_share = parameters.get("icu_share", 1.0)


def make_transfers(block: Block) -> None:
    """Move the people whom controllers and imports ask for."""
    setup, controls = block.setup, block.in_force
    if not (controls.transfers or controls.moves):
        return
    asked = requested_transfers(setup, controls, block.people, block.view.uniform)
    shortfalls = transfer_people(setup, block.people, asked)
    for name in sorted({name for name, _ in controls.moves}):
        short = move_people(setup, block.people[name], name, controls, block.view.uniform)
        block.adjust(Adjustment(AdjustmentKind.SHORT_MOVE, name), short)
    setup.layout.add_up(block.state.rows)
    if controls.moves:
        setup.layout.count_population(block.state.rows)
        block.state.population_varies = True
    block.measure_icu(block.conditions.parameters)
    for ends, times in shortfalls.items():
        if times:
            name = f"from {ends[0]} to {ends[1]} by {listing(controls.transferred_by[ends])}"
            block.adjust(Adjustment(AdjustmentKind.SHORT_TRANSFER, name), times)


def charge_measures(block: Block) -> None:
    """Add the costs beside those of the levels, and update the fatigue."""
    setup, controls, cost = block.setup, block.in_force, block.row["cost"]
    if frictions := block.state.frictions:
        unlimited = block.calendar.travel(block.travel_date, Controls())
        levels = block.levels.copy()
        cost += frictions.end_day(levels, block.population(), block.conditions.travel, unlimited)
    if controls.spending:
        cost += controls.spending[None]
    if controls.contacts and setup.contacts.costs:
        share = setup.contacts.cost_share(controls.contacts, block.stratum_shares())
        cost += share * setup.daily_cost


def count_reports(block: Block) -> None:
    """The recent cases and the reported series take the day's counts."""
    block.state.cases.add_day(block.row["cases"])
    for reporter in block.state.reporters.values():
        reporter.add_day(block.counted(reporter.series, block.state.rows, block.conditions))
        if reporter.series.name == "cases" and REPORTED in block.row:
            block.row[REPORTED] += reporter.expected


def count_adjustments(block: Block) -> None:
    """Count what the step had to cap, and the controls that cannot do what was asked."""
    setup, controls, model = block.setup, block.in_force, block.setup.model

    def adjust(kind: AdjustmentKind, name: str, where: Any) -> None:
        cells = np.count_nonzero(where) * (block.members // where.shape[-1])
        block.adjust(Adjustment(kind, name), cells)

    block.backend.faults.move_to(block.state.adjustments, block.day)
    if LOCKDOWN in controls.measure and LOCKDOWN not in model.names_read:
        adjust(AdjustmentKind.IDLE_LOCKDOWN, model.name, controls.measure[LOCKDOWN] > 0)
    if controls.spending and not setup.has_cost:
        adjust(AdjustmentKind.UNCOSTED_SPENDING, "", controls.spending[None] > 0)
    for name, factor in setup.stratification.factors(controls.scales).items():
        parameter = model.parameters[name]
        low, high = block.checked_scales.get(name, (1, 1))
        if setup.has_chosen_steps and (factor.min() < low / 1.1 or factor.max() > 1.1 * high):
            block.checked_scales[name] = min(factor.min(), low), max(factor.max(), high)
            check_steps(
                setup,
                block.state.rows,
                block.conditions_under(Controls())._replace(parameters=block.conditions.parameters),
            )
        is_reported = any(name in names_in(series.share) for series in setup.series)
        if name not in model.names_read and name != "icu_share" and not is_reported:
            adjust(AdjustmentKind.IDLE_SCALE, name, factor != 1)
        elif parameter.maximum is not None or parameter.minimum != 0:
            scaled = block.state.parameters.values[name] * factor
            adjust(AdjustmentKind.BOUNDED_SCALE, name, beyond(parameter, scaled))


def start_next_day(block: Block) -> None:
    """The date moves on, and parameters drift."""
    state = block.state
    state.decided = dict(block.decisions.measure)
    state.day += 1
    state.parameters.start_next_day()


STAGES = (
    apply_changes,
    call_controllers,
    put_in_force,
    spread_disease,
    make_transfers,
    charge_measures,
    count_reports,
    count_adjustments,
    start_next_day,
)


class ControllerView:
    """The `BlockView` that observations are made from. Its arrays are read-only copies."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.region_arrays = block.setup.region_arrays
        self.members = block.members
        self.series: Collection[str] = [series.name for series in block.setup.series]
        self.hides_cases = block.setup.variables.hides_cases
        self._readings: dict[str, Array] = {}
        self._counted_today: set[Adjustment] = set()

    def clear(self) -> None:
        """Forget what was read yesterday."""
        self._readings.clear()
        self._counted_today.clear()

    @property
    def day(self) -> int:
        return self.block.state.day

    @property
    def date(self) -> dt.date:
        return self.block.date

    @property
    def population_varies(self) -> bool:
        return self.block.state.population_varies

    def reading(self, name: str) -> Array:
        """A row as it is today, or as reported."""
        state = self.block.state
        if name in self.region_arrays.model.measure_names:
            level: Any = state.decided.get(name, 0.0)
            shape = state.rows.shape[1:]
            is_whole = getattr(level, "shape", ()) == shape  # Then a view is much quicker.
            return _read_only(level.view()) if is_whole else np.broadcast_to(level, shape)
        if name not in self._readings:
            values = self.block.row[name]
            if name in ("icu_patients", "icu_load") and "icu_patients" in self.series:
                values = state.reporters["icu_patients"].total(1)
                values = self.block.setup.hospitals.load(values) if name == "icu_load" else values
            self._readings[name] = _read_only(values.copy())
        return self._readings[name]

    def reading_by_stratum(self, name: str) -> Array:
        if name == "population":
            people = self.block.stratum_shares() * self.block.population()
            return np.broadcast_to(people, (*people.shape[:2], self.members))
        return _read_only(self.block.people[name].reshape(-1, *self.block.row[name].shape).copy())

    def arrivals(self, name: str) -> dict[str, Array]:
        block, flows = self.block, self.block.setup.flows
        ways: dict[str, Any] = {}
        if not block.setup.layout.is_open:
            return ways
        dynamics, people = block.backend.dynamics, block.people[name]
        conditions = block.conditions_under(Controls())
        values = dynamics.values(block.row, conditions)
        for flow, rate in zip(flows.model.flows, dynamics.transition_rates, strict=True):
            if (flow.source, flow.target) == (OUTSIDE, name):
                number = dynamics.held_by(OUTSIDE, block.people) * rate.at(values, 1)
                ways["inflow"] = ways.get("inflow", 0 * people) + number
        rates = dynamics.relocation_rates(block.row, conditions)
        for (source, kind), rate in zip(flows.relocations, rates, strict=True):
            if source == name and kind is None:
                ways["ageing"] = aged(people * rate)
            elif source == name and kind is not None:
                moved = migrated(people * rate, conditions.migration[kind])
                ways["migration"] = ways.get("migration", 0) + moved
        return {way: each.reshape(-1, *block.row[name].shape) for way, each in ways.items()}

    def known_days(self, series: str | None) -> int:
        return self._source(series).known_days

    def recent(self, series: str | None, days: int, reader: str) -> Array:
        source = self._source(series)
        if days > MOST_DAYS_READ and isinstance(source, Reporter) and source.series.is_flow:
            raise InputError(
                f"a reported series can be read {MOST_DAYS_READ} days back, not {days}"
            )
        kept = int(min(days, source.days_kept))
        counts = source.total(kept)
        known = days if source.assumed.days else min(days, source.known_days)
        if days > known:
            self._count_once(AdjustmentKind.UNKNOWN_PAST, reader, counts.size)
        elif days > source.day and not self.block.setup.is_past_stated:
            self._count_once(AdjustmentKind.STEADY_PAST, reader, counts.size)
        if known > kept:
            self._count_once(AdjustmentKind.FORGOTTEN_PAST, reader, counts.size)
            counts *= known / max(kept, 1)
        return _read_only(counts)

    def _source(self, series: str | None) -> RecentCases | Reporter:
        state = self.block.state
        return state.reporters.get(series or "cases", state.cases)

    def _count_once(self, kind: AdjustmentKind, reader: str, times: int) -> None:
        if (adjustment := Adjustment(kind, repr(reader))) not in self._counted_today:
            self._counted_today.add(adjustment)
            self.block.adjust(adjustment, times)

    def nominal(self, name: str) -> Array:
        stratification = self.block.setup.stratification
        regional = self.block.state.parameters.unperturbed()[name]
        if name not in stratification.fixed:
            return regional
        return stratification.mean(stratification.parameter(name, regional))

    def forecast(self, days: int, propose: Propose, variable: str, member: int | None) -> Array:
        return self.block.look_ahead(member).course(days, propose, variable)

    def neighbours(self, values: Array) -> Array:
        matrix, transposed = self.block.calendar.baseline(self.date)[1].matrices
        people = self.block.population()
        weights = people * (matrix @ np.ones_like(people)) + transposed @ people
        summed = people * (matrix @ values) + transposed @ (people * values)
        return summed / np.where(weights > 0, weights, 1)

    def uniform(self, *names: object) -> Array:
        """Random numbers in [0, 1), new on each day and for each set of names."""
        state = self.block.state
        members, ids = state.parameters.draws.members, self.region_arrays.ids
        day = state.days_before + state.day
        return uniform_by_member(members, ids, self.block.setup.seed, day, *names)


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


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
