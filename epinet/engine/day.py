"""A block of ensemble members, stepped together. One run is a block of one."""

import contextlib
import copy
import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epinet.config import limits
from epinet.config.arrays import Array, aligned_zeros
from epinet.config.wording import listing
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustment, Adjustments, Bend, invalid_rate
from epinet.engine.backend import Backend
from epinet.engine.controllers import ControllerRunner
from epinet.engine.dynamics import Conditions
from epinet.engine.forecasts import Forecaster
from epinet.engine.frictions import RealWorld
from epinet.engine.idle_controls import idle_controls
from epinet.engine.initial_state import populate
from epinet.engine.mixing import TravelCalendar
from epinet.engine.parameters import MemberParameters
from epinet.engine.plan import Plan
from epinet.engine.reporters import FIRST_DAYS, CaseHistory, PastCases, Reporter, SeriesPlan
from epinet.engine.solvers import deterministic_solver
from epinet.engine.transfers import requests_of, transfer_people
from epinet.model.definition import day_of_year
from epinet.model.expression import evaluate
from epinet.scenario.ensemble import Draws, unperturbed
from epinet.scenario.random_streams import stream, uniform_by_member

_ONE_DAY = dt.timedelta(1)


class Block:
    """The state, (rows, regions, members), its parameters, and the controllers that act on it.

    Between two days a caller may read `row`, `people` (the same by stratum), `parameters` and
    `reporters`, call `replace_state`, and then go on with `advance`.
    """

    def __init__(
        self, plan: Plan, draws: Draws, backend: Backend, case_history: CaseHistory | None = None
    ) -> None:
        self.plan = plan
        self.draws = draws
        self.backend = backend
        self.region_arrays = plan.region_arrays
        self.members = len(draws)
        self.day = 0
        self.date = plan.start
        shape = (len(plan.region_arrays.ids), self.members)
        self.state = aligned_zeros((plan.layout.size, *shape))
        self.row = plan.layout.named(self.state)
        self.people = plan.layout.people(self.state)
        self.adjustments = Adjustments()
        self.parameters = MemberParameters(plan, draws, self.adjustments)
        self.controller_runners = [ControllerRunner(p, draws.settings) for p in plan.policies]
        self._solver = deterministic_solver(plan)
        if plan.stochastic:
            self._solver = backend.stochastic_solver(draws.members)
        self._calendar = TravelCalendar(plan.region_arrays.links)
        self._forecaster: Forecaster | None = None
        self._real_world = plan.frictions and RealWorld(plan, plan.frictions, draws.members)
        self._decisions = self._in_force = Controls()
        self._decided = False
        self._open = np.zeros(shape)
        self._readings: dict[str, Array] = {}
        self._case_history = case_history or CaseHistory()
        self._read_too_far: dict[str, int] = {}
        self._changed_by_caller = False
        populate(plan, draws, self.state, self.adjustments)
        backend.measure_icu(self.state, self.parameters.values)
        self._past = PastCases.of(plan, lambda: plan.layout.named(self._first_step())["cases"])
        self.reporters = {
            series.name: Reporter(plan, series, draws.members, self._past_of(series))
            for series in plan.series
        }

    def decide(self) -> Controls:
        """Let every controller propose, once for each day, and give the measures in force."""
        if not self._decided:
            if self.day and "icu_share" in self.parameters.apply_changes():
                self.backend.measure_icu(self.state, self.parameters.values)
            self._case_history.add_day(self.day, lambda: self.reading("cases"))
            self._decisions.reset()
            for runner in self.controller_runners:
                runner.step(self, self._decisions)
            level = self._decisions.lockdown.get(None, self._open)
            if self._real_world:
                level = level + self._open  # In full, since the row may not hold it tomorrow.
                self._in_force = self._real_world.in_force(self._decisions, self.row)
            self._readings["lockdown"] = level
            self.row["lockdown"][...] = self._in_force.lockdown.get(None, self._open)
            self._decided = True
        return self._in_force

    def advance(self) -> None:
        """Take one step: the controllers decide, the disease moves people, and then they do."""
        controls = self.decide()
        conditions = self.conditions()
        if any(name == "icu_share" for name, _ in controls.scales):
            self.backend.measure_icu(self.state, conditions.parameters)
        with self.as_kept_to() as level:
            self.backend.advance(self.state, conditions, self._solver, not controls.transfers)
        if self._real_world:
            unlimited = self._calendar.travel(self.date, Controls())
            self.row["cost"] += self._real_world.end_day(level, conditions.travel, unlimited)
        if controls.transfers:
            self._transfer(controls)
            self.backend.measure_icu(self.state, conditions.parameters)
        if controls.spending:
            self.row["cost"] += controls.spending[None]
        if controls.contacts and self.plan.contacts.costs:
            share = self.plan.contacts.cost_share(controls.contacts)
            self.row["cost"] += share * self.plan.daily_cost
        for reporter in self.reporters.values():
            reporter.add_day(self._counted(reporter.series, self.state, conditions))
        self._count_adjustments(controls)
        self._turn_the_day()

    @contextlib.contextmanager
    def as_kept_to(self) -> Iterator[Array]:
        """Meanwhile the row `lockdown` has the level that people keep to. Gives that in force."""
        row = self.row["lockdown"]
        if not self._real_world:
            yield row
            return
        level = row.copy()
        row[...] = self._real_world.kept_to(level)
        try:
            yield level
        finally:
            row[...] = level

    def conditions(self) -> Conditions:
        """Today's parameters, fluxes and contacts, under the controllers' measures."""
        controls = self.decide()  # First, since deciding applies the day's changes.
        return self._conditions_under(controls)

    def travel_factor(self) -> Array:
        """What today's limits on all travel leave of it, (regions, members or 1)."""
        factor = self.decide().travel.get(("both", None))
        return np.ones((len(self.region_arrays.ids), 1)) if factor is None else factor

    def _conditions_under(self, controls: Controls) -> Conditions:
        plan = self.plan
        return Conditions(
            plan.model.scaled(self.parameters.values, plan.stratification.factors(controls.scales)),
            self._calendar.travel(self.date, controls),
            day_of_year(self.date),
            plan.contacts.under(controls.contacts),
        )

    def snapshot(self) -> "Block":
        """A copy of the present state, to read later. It cannot be advanced."""
        frozen = copy.copy(self)
        frozen.state = self.state.copy()
        frozen.row = self.plan.layout.named(frozen.state)
        frozen.people = self.plan.layout.people(frozen.state)
        frozen.adjustments = Adjustments(dict(self.adjustments.seen))
        return frozen

    def replace_state(
        self, people: Mapping[str, Array], draws: Draws, drift: Mapping[tuple[str, str], Array]
    ) -> None:
        """Go on with other people in some compartments, and other parameters. Totals stay."""
        if self._decided:
            raise RuntimeError("a block can be changed only before the day's controllers decide")
        if self.controller_runners and not self._changed_by_caller:
            # From here on the run can no longer be repeated from its plan, so nothing is forgotten.
            self._case_history = self._replayed_history(self.plan.days)
        self._changed_by_caller = True
        for name, values in people.items():
            self.people[name][...] = values
        self.plan.layout.add_up(self.state)
        self.parameters.replace(draws, drift)
        self.backend.measure_icu(self.state, self.parameters.values)
        self._readings = {name: r for name, r in self._readings.items() if name == "lockdown"}

    def _transfer(self, controls: Controls) -> None:
        asked = requests_of(self.plan, controls, self.people, self.uniform)
        shortfalls = transfer_people(self.plan, self.people, asked)
        self.plan.layout.add_up(self.state)
        for ends, times in shortfalls.items():
            if times:
                name = f"from {ends[0]} to {ends[1]} by {listing(controls.transferred_by[ends])}"
                self.adjustments.add(Adjustment(Bend.SHORT_TRANSFER, name), self.day, times)

    def _count_adjustments(self, controls: Controls) -> None:
        self.backend.faults.move_to(self.adjustments, self.day)
        for adjustment, times in idle_controls(
            self.plan, controls, self.parameters.values, self.members
        ):
            self.adjustments.add(adjustment, self.day, times)

    def _first_step(self) -> Array:
        """The state after day 0 if no controller acted, with that day's cases alone."""
        state = self.state.copy()
        self.plan.layout.people(state)["cases"][...] = 0
        conditions = self._conditions_under(Controls())
        Backend(self.plan).advance(state, conditions, deterministic_solver(self.plan))
        return state

    def _past_of(self, series: SeriesPlan) -> PastCases:
        """Before day 0 a level was as on that day; and so was a flow, given `recent_incidence`."""
        if series.name == "cases" and self.plan.recent_cases is not None:
            return self._past
        if series.is_flow and not self._past.days:
            return self._past
        state = self._first_step() if series.is_flow else self.state
        counted = self._counted(series, state, self._conditions_under(Controls()))
        return PastCases([counted], limits.DAYS)

    def _counted(self, series: SeriesPlan, state: Array, conditions: Conditions) -> Array:
        layout = self.plan.layout
        share: Any = series.share
        if not isinstance(share, float):
            with np.errstate(all="ignore"):
                values = self.backend.dynamics.values(layout.named(state), conditions)
                share = evaluate(share, values)
            if not (np.min(share) >= 0 and np.max(share) <= limits.LARGEST):
                is_valid = (share >= 0) & (share <= limits.LARGEST)
                adjustment = invalid_rate(f"the share of {series.name}")
                self.adjustments.add(adjustment, self.day, np.count_nonzero(~np.array(is_valid)))
                share = np.where(is_valid, share, 0)
        return series.counted(layout.people(state), share)

    def _turn_the_day(self) -> None:
        level = self._readings["lockdown"]  # Saves tomorrow a copy, if it has the full shape.
        level.flags.writeable = False
        self._readings = {"lockdown": level} if level.shape[1] == self.members else {}
        self.day += 1
        self.date += _ONE_DAY
        self.parameters.turn_the_day()
        self._decided = False

    # What observations are made from: the `BlockView` of `control/observation.py`.

    def reading(self, name: str) -> Array:
        """A row as it is today, or as reported. It is a copy, so a controller may keep it."""
        if name not in self._readings:
            values = self.row[name]
            if name in ("icu_patients", "icu_load") and "icu_patients" in self.reporters:
                values = self.reporters["icu_patients"].reported(1)
                values = self.plan.hospitals.load(values) if name == "icu_load" else values
            self._readings[name] = values.copy()
            self._readings[name].flags.writeable = False
        return self._readings[name]

    def reading_by_stratum(self, name: str) -> Array:
        people = self.people[name].reshape(-1, *self.state.shape[1:]).copy()
        people.flags.writeable = False
        return people

    @property
    def known_days(self) -> int:
        if "cases" in self.reporters:
            return self.reporters["cases"].known_days
        return self.day + self._past.days

    def new_cases(self, days: int, reader: str) -> Array:
        if "cases" in self.reporters:
            return self.reported("cases", days, reader)
        if not self._case_history.reaches(min(self.day, days)):
            self._case_history = self._replayed_history(max(days, FIRST_DAYS))
            self._case_history.add_day(self.day, lambda: self.reading("cases"))
        cases = self._case_history.new_cases(days)
        if days > self.day:
            cases += self._past.total(days - self.day)
        return self._handed_to(reader, cases, is_known=days <= self.known_days)

    def reported(self, series: str, days: int, reader: str) -> Array:
        reporter = self.reporters[series]
        return self._handed_to(reader, reporter.reported(days), days <= reporter.known_days)

    def _handed_to(self, reader: str, counts: Array, is_known: bool) -> Array:
        # Counted once a day, however often it is read.
        if not is_known and self._read_too_far.get(reader) != self.day:
            self.adjustments.add(Adjustment(Bend.UNKNOWN_PAST, repr(reader)), self.day, counts.size)
            self._read_too_far[reader] = self.day
        counts.flags.writeable = False
        return counts

    def _replayed_history(self, days: int) -> CaseHistory:
        """The cases up to yesterday, if wanted late. A run repeats, so it can be run again."""
        twin = Block(self.plan, self.draws, type(self.backend)(self.plan), CaseHistory(days))
        for _ in range(self.day):
            twin.advance()
        return twin._case_history

    def nominal(self, name: str) -> Array:
        stratification = self.plan.stratification
        regional = self.parameters.unperturbed()[name]
        if name not in stratification.fixed:
            return regional
        return stratification.mean(stratification.parameter(name, regional))

    def forecast(self, days: Iterator[Controls], variable: str, member: int | None) -> Array:
        state = self.state if member is None else self.state[..., member : member + 1]
        self._forecaster = self._forecaster or Forecaster(self.backend, self._calendar)
        return self._forecaster.run(state, self.parameters.unperturbed(), self.date, days, variable)

    def neighbours(self, values: Array) -> Array:
        matrix, transposed = self._calendar.baseline(self.date)[1].matrices
        people = self.region_arrays.population[:, None]
        weights = people * (matrix @ np.ones_like(people)) + transposed @ people
        summed = people * (matrix @ values) + transposed @ (people * values)
        return summed / np.where(weights > 0, weights, 1)

    def uniform(self, *names: object) -> Array:
        """Random numbers in [0, 1), new on each day and for each set of names."""
        random = stream(self.plan.seed, self.day, *names)
        return uniform_by_member(random, self.draws.members, self.region_arrays.ids)


def unperturbed_block(plan: Plan) -> Block:
    """A block of one member that draws nothing, in NumPy: too small to repay compiling."""
    plan = unperturbed(plan)
    return Block(plan, Draws(np.arange(1)), Backend(plan))
