"""A block of ensemble members, stepped together. One run is a block of one."""

import datetime as dt
import functools
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epinet.control.actions import Levers
from epinet.core.ensemble import Draws, ranks, stream
from epinet.core.links import Array
from epinet.core.model import day_of_year
from epinet.engine.forecasts import Forecaster
from epinet.engine.pilots import Pilot
from epinet.engine.plan import Plan
from epinet.engine.step import Stepper, aligned
from epinet.engine.travel import Timetable, Travel

# Cases are remembered for this long, and after that only if some controller has asked for them.
_FIRST_DAYS = 29
_ONE_DAY = dt.timedelta(1)


class Block:
    """The state, (rows, regions, members), and the world that controllers observe."""

    def __init__(
        self, plan: Plan, draws: Draws, stepper: Stepper, case_days: int | None = None
    ) -> None:
        self.plan, self.draws, self.stepper = plan, draws, stepper
        self.territory, self.members, self.day = plan.territory, len(draws), 0
        self.state = aligned((len(plan.rows), len(plan.territory.ids), self.members))
        self.row = dict(zip(plan.rows, self.state, strict=True))
        self.date = plan.start
        self._open = np.zeros(self.state.shape[1:])
        self.timetable = Timetable(plan.territory.links)
        self._forecaster = Forecaster(stepper, self.timetable)
        self._nominal = dict(plan.parameters)
        self._parameters = {
            name: parameter.clip(draws.apply(name, plan.parameters[name]))
            for name, parameter in plan.model.parameters.items()
        }
        self.pilots = [Pilot(policy, draws.settings) for policy in plan.policies]
        self._chance = stepper.chance(draws.members) if plan.stochastic else None
        self._levers, self._decided = Levers(), False
        self._readings: dict[Any, Array] = {}
        self._cases: deque[Array] = deque(
            maxlen=_FIRST_DAYS if case_days is None else case_days + 1
        )
        self._cases_wanted = case_days is not None
        self._populate()
        stepper.measure(self.state, self._parameters)

    def decide(self) -> Levers:
        """Let every controller propose, once for each day, and put the lockdown in force."""
        if not self._decided:
            self._change_parameters()
            if self.day == _FIRST_DAYS and not self._cases_wanted:
                self._cases = deque(maxlen=0)
            if self._cases.maxlen:
                self._cases.appendleft(self.reading("cases"))
            self._levers.reset()
            for pilot in self.pilots:
                pilot.step(self, self._levers)
            self._readings["lockdown"] = level = self._levers.lockdown.get(None, self._open)
            self.row["lockdown"][...] = level
            self._decided = True
        return self._levers

    def advance(self) -> None:
        """Take one step."""
        levers, parameters = self.decide(), self.parameters()
        if "icu_share" in levers.scales:
            self.stepper.measure(self.state, parameters)
        transfer = functools.partial(self._transfer, levers.transfers) if levers.transfers else None
        self.stepper.advance(
            self.state, parameters, self.travel(), day_of_year(self.date), self._chance, transfer
        )
        if levers.spending:
            self.row["cost"] += levers.spending[None]
        level = self._readings["lockdown"]  # Saves tomorrow a copy, if it has the full shape.
        level.flags.writeable = False
        self._readings = {"lockdown": level} if level.shape[1] == self.members else {}
        self.day, self.date, self._decided = self.day + 1, self.date + _ONE_DAY, False

    def parameters(self) -> Mapping[str, Array]:
        """The members' parameters on this step, as the controllers have scaled them."""
        scales = self.decide().scales  # First, since deciding applies the day's changes.
        return self.plan.model.scaled(self._parameters, scales)

    def travel(self) -> Travel:
        """The fluxes on this step, as the controllers have limited them."""
        return self.timetable.travel(self.date, self.decide())

    def _populate(self) -> None:
        plan, model, row = self.plan, self.plan.model, self.row
        rest, population = model.with_role("susceptible")[0], plan.territory.population[:, None]
        room = np.broadcast_to(population, row[rest].shape)
        # Drawn compartments come last, and get no more people than the region has left.
        drawn = self.draws.factors.keys() | self.draws.values.keys()
        for name in sorted(model.compartments, key=lambda name: (name == rest, name in drawn)):
            people = np.clip(self.draws.apply(name, plan.initial[name]), 0, room)
            people = room if name == rest else people
            row[name][...] = np.rint(people) if plan.stochastic else people
            room = np.maximum(room - row[name], 0)
        detected = model.with_role("detected")
        for name in model.compartments:
            if name not in model.with_role("susceptible"):
                row["infections"] += row[name]
                if name in detected or name not in model.infected:
                    row["cases"] += row[name]
        np.copyto(row["cases"], plan.initial_cases, where=~np.isnan(plan.initial_cases))

    def _change_parameters(self) -> None:
        for name, new in self.plan.changes.get(self.day, {}).items():
            drawn = self.plan.model.parameters[name].clip(
                self.draws.apply(name, new, replace=False)
            )
            self._nominal = self._nominal | {
                name: np.where(np.isnan(new), self._nominal[name], new)
            }
            changed = np.where(np.isnan(new), self._parameters[name], drawn)
            self._parameters = self._parameters | {name: changed}  # A stepper notices a new dict.
            if name == "icu_share":
                self.stepper.measure(self.state, self._parameters)

    def _transfer(self, transfers: Mapping[tuple[str, str], Array]) -> None:
        """Move people. Where more are asked for than there are, each request gets its share."""
        model, row, asked = self.plan.model, self.row, dict(transfers)
        if self.plan.stochastic:  # Rounded at random, so that 0.1 a day is one in ten days.
            asked = {ends: np.floor(n + self.uniform(ends)) for ends, n in asked.items()}
        moves = {}
        for (source, target), people in asked.items():
            wanted = sum(n for (other, _), n in asked.items() if other == source)
            moved = np.where(
                wanted > row[source], people / np.maximum(wanted, 1e-300) * row[source], people
            )
            moves[source, target] = np.floor(moved) if self.plan.stochastic else moved
        susceptible, ill = (
            model.with_role("susceptible"),
            model.infected + model.with_role("detected"),
        )
        for (source, target), moved in moves.items():
            row[source] -= moved
            row[target] += moved
            if source in susceptible and target in ill:
                row["infections"] += moved
            if model.detects(source, target):
                row["cases"] += moved
        for source, _ in moves:
            np.maximum(row[source], 0, out=row[source])

    # What observations are made from.

    def reading(self, name: str) -> Array:
        """A row as it is today. It is a copy, so a controller may keep it."""
        if name not in self._readings:
            self._readings[name] = self.row[name].copy()
            self._readings[name].flags.writeable = False
        return self._readings[name]

    def new_cases(self, days: int) -> Array:
        self._cases_wanted = True
        if len(self._cases) <= min(self.day, days):
            self._cases = self._replayed_cases(max(days, _FIRST_DAYS))
        elif days >= (self._cases.maxlen or 0):
            self._cases = deque(self._cases, maxlen=days + 1)
        cases = self._cases[0] - self._cases[min(days, len(self._cases) - 1)]
        cases.flags.writeable = False
        return cases

    def _replayed_cases(self, days: int) -> deque[Array]:
        """The history that a controller asks for late. A run repeats, so it can be made again."""
        stepper = type(self.stepper)(self.plan)
        twin = Block(self.plan, self.draws, stepper, days)
        for _ in range(self.day):
            twin.advance()
        twin._cases.appendleft(self.reading("cases"))
        return twin._cases

    def nominal(self, name: str) -> Array:
        return self._nominal[name]

    def forecast(self, days: Iterator[Levers], variable: str, member: int | None) -> Array:
        state = self.state if member is None else self.state[..., member : member + 1]
        return self._forecaster.run(state, self._nominal, self.date, days, variable)

    def neighbours(self, values: Array) -> Array:
        matrix, transposed = self.timetable.baseline(self.date)[1].matrices
        people = self.territory.population[:, None]
        weights = people * (matrix @ np.ones_like(people)) + transposed @ people
        summed = people * (matrix @ values) + transposed @ (people * values)
        return summed / np.where(weights > 0, weights, 1)

    def uniform(self, *names: object) -> Array:
        """Each member reads its own stretch of the day's stream, whatever block it is in."""
        members, regions = self.draws.members, len(self.territory.ids)
        first = int(members.min())
        random: Any = stream(self.plan.seed, self.day, *names)
        random.bit_generator.advance(first * regions)
        drawn = random.random((int(members.max()) - first + 1, regions))
        return drawn.T[ranks(self.territory.ids)][:, members - first]
