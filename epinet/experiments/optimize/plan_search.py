"""The best open-loop plan, by the augmented Lagrangian method (Hestenes 1969; Powell 1969).

Each round is minimised by L-BFGS-B (Byrd et al. 1995). The gradient is by finite differences: one
run for each level, all as members of a few blocks. Metrics are compared as logarithms, in which an
epidemic is nearly linear in its lockdown.
"""

import datetime as dt
import hashlib
import math
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.control.actions import Actions
from epinet.control.builtin.schedule import Change, Schedule
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.engine.adjustments import Adjustments
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import Policy, RunSetup
from epinet.errors import InputError, Problems, unknown
from epinet.experiments.optimize.goal import Goal
from epinet.experiments.trials import Metrics, Trials
from epinet.model.parts import LOCKDOWN
from epinet.scenario.ensemble import Draws
from epinet.scenario.overrides import without_experiments
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Limit, OpenLoop, Optimize
from epinet.simulation.blocks import Engine, Job, block_size, recorded_run
from epinet.simulation.checkpoints import Finished

# Metrics that are counts, and so have no slope. A limit of 0 on these two is one on ICU loads.
OVERFLOWS = ("regions_over_capacity", "days_over_capacity")
_MOST_LEVELS = 20_000


@attrs.define
class _Levels(Controller):
    """A plan, in which each member has the level of one period moved a little."""

    levels: Any  # (periods, regions)
    every: int
    measure: str
    moved_period: int = -1
    moved_by: float = 0.0

    def step(self, obs: Observation, act: Actions) -> None:
        period = min(obs.day // self.every, len(self.levels) - 1)
        level = self.levels[period] + self.moved_by * (self.moved_period == period)
        act.measure(self.measure, level)


class PlanSpace:
    """A point has the levels as (periods, groups)."""

    def __init__(self, scenario: Scenario, section: Optimize, form: OpenLoop) -> None:
        self.scenario = scenario
        self.form = form
        self.name = form.replaces or form.measure
        problems = Problems()
        _check(scenario, section, form, problems)
        with problems.collect("optimize", "plan", "by"):
            labels = scenario.network.groups(form.by)
        problems.raise_any(scenario.locate)
        self.group_of_region = np.unique(labels, return_inverse=True)[1]
        self.shape = (math.ceil(scenario.days / form.every), len(set(labels)))
        if math.prod(self.shape) > _MOST_LEVELS:
            problems.add(
                f"it would have {math.prod(self.shape):,} levels, and at most {_MOST_LEVELS:,} can "
                "be sought; raise every, or group the regions with by",
                ("optimize", "plan"),
            )
        problems.raise_any(scenario.locate)
        self.others = {n: c for n, c in scenario.controllers.items() if n != self.name}
        self._setup = prepare_run(attrs.evolve(scenario, controllers=self.others))

    def setup_at(self, point: Array) -> RunSetup:
        controller = _Levels(point[:, self.group_of_region], self.form.every, self.form.measure)
        policy = Policy(self.name, controller, None, range(self.scenario.days + 1), "")
        return attrs.evolve(self._setup, policies=(*self._setup.policies, policy))

    def perturbed(self, steps: Array) -> Draws:
        """A member for each level, which it has moved by its step; and a last that moves none."""
        period, group = np.indices(self.shape).reshape(2, -1)
        moved_by = (self.group_of_region[:, None] == group) * steps.ravel()
        settings = {
            (self.name, "moved_period"): np.append(period, -1.0)[None],
            (self.name, "moved_by"): np.pad(moved_by, ((0, 0), (0, 1))),
        }
        # All are member 0, so that they have the same noise in any reports.
        return Draws(np.zeros(steps.size + 1, np.intp), settings=settings)

    def scenario_at(self, point: Array) -> Scenario:
        """With the plan as a schedule, in which a change names only the regions that it changes."""
        ids = self.scenario.network.ids
        levels = point[:, self.group_of_region]
        changes: dict[int | dt.date, Change] = {}
        for period, row in enumerate(levels[1:], start=1):
            if new := {ids[n]: row[n] for n in np.flatnonzero(row != levels[period - 1])}:
                date = self.scenario.start + dt.timedelta(period * self.form.every)
                changes[date] = Change(**self._setting({r: float(v) for r, v in new.items()}))
        first = dict(zip(ids, levels[0].tolist(), strict=True))
        schedule = Schedule(**self._setting(first), changes=changes)
        return attrs.evolve(
            without_experiments(self.scenario),
            name=f"{self.scenario.name}, best plan",
            description="",
            controllers={self.name: schedule, **self.others},
        )

    def _setting(self, levels: dict[str, float]) -> dict[str, Any]:
        measure = self.form.measure
        return {LOCKDOWN: levels} if measure == LOCKDOWN else {"measures": {measure: levels}}

    def table_at(self, point: Array) -> pd.DataFrame:
        """Each level, by its region and its first date."""
        period, region = np.indices((self.shape[0], len(self.group_of_region))).reshape(2, -1)
        columns = {
            "date": day_dates(self.scenario.start, period * self.form.every),
            "region": np.array(self.scenario.network.ids)[region],
            self.form.measure: point[period, self.group_of_region[region]],
        }
        return pd.DataFrame(columns)


def _check(scenario: Scenario, section: Optimize, form: OpenLoop, problems: Problems) -> None:
    if scenario.stochastic:
        problems.add("needs a deterministic model; set stochastic: false", ("optimize", "plan"))
    if form.measure not in scenario.model.measure_names:
        message = unknown("measure", form.measure, scenario.model.measure_names)
        problems.add(message, ("optimize", "plan", "measure"))
    if form.measure == LOCKDOWN and LOCKDOWN not in scenario.model.names_read:
        problems.add(f"model {scenario.model.name} never reads lockdown", ("optimize", "plan"))
    if form.replaces not in (*scenario.controllers, form.measure, None):
        message = unknown("controller", form.replaces, scenario.controllers)
        problems.add(message, ("optimize", "plan", "replaces"))
    limits = {n: c.at_most if isinstance(c, Limit) else c for n, c in section.constraints.items()}
    for key, names in (
        ("minimize", section.weights),
        ("front", section.front),
        ("constraints", limits),
    ):
        for name in {*OVERFLOWS, "switches"} & set(names):
            if key != "constraints" or name == "switches" or limits[name] != 0:
                problems.add(
                    "is a count, which gives a plan no slope to follow; use peak_icu, a limit of 0 "
                    "on overflow, or a cost for each switch",
                    ("optimize", key, name),
                )


_DIFFERENCE_STEP = 1e-6
_DECIMALS = 5
# Each limit is aimed at with this share to spare, so that rounding the levels keeps it.
_MARGIN = 2e-5
_MOST_ROUNDS = 12
_RUNS_A_ROUND = 60
_FIRST_PENALTY = 30.0
# The search ends once a round within the limits gains less than this share of the objective.
_SETTLED = 3e-4


def _run_perturbed(job: tuple[RunSetup, Engine], draws: Draws) -> Metrics:
    """The members' metrics, and the peak ICU load of each region, (regions, members)."""
    recorder = recorded_run(Job(*job, curves=False), draws)
    return {**recorder.finish().metrics, "peak_load": recorder.block.row["peak_load"].copy()}


class PlanSearch:
    def __init__(self, trials: Trials, space: PlanSpace) -> None:
        self.trials = trials
        self.space = space
        self.fresh = space.scenario
        self.start = np.ones(space.shape)
        self.members_each = _MOST_ROUNDS * _RUNS_A_ROUND * (self.start.size + 1)
        # A level matters in proportion to its people, and this evens out the curvature.
        people = np.bincount(space.group_of_region, [r.population for r in self.fresh.network])
        self.scale = np.broadcast_to(np.sqrt((people + 1) / (people + 1).mean()), space.shape)

    def run(self, goal: Goal, start: Array) -> tuple[Array, Metrics, pd.DataFrame]:
        """Rounds of the method of multipliers, each of which the checkpoint keeps."""
        point = start
        multipliers = np.zeros(len(self._terms(goal, self._alone(point))) - 1)
        penalty = _FIRST_PENALTY
        before = (math.inf, math.inf)
        found = []
        for _ in range(_MOST_ROUNDS):
            point = self._minimum(goal, point, multipliers, penalty)
            objective, *excess = self._terms(goal, self._alone(point))[:, 0]
            (metrics,) = self.trials.scenarios([self.space.scenario_at(point)])
            found.append(
                (float(goal.missed(metrics)), float(goal.objective(metrics)), point, metrics)
            )
            if not found[-1][0] and abs(objective - before[0]) < _SETTLED:
                break
            worst = max(excess, default=0)
            multipliers = np.maximum(multipliers + penalty * np.array(excess), 0)
            penalty *= 4 if worst > max(before[1] / 4, _MARGIN) else 1
            before = (objective, max(worst, 0))
        history = [
            {
                "generation": n,
                "objective": objective,
                "feasible": not missed,
                **{name: values[0] for name, values in metrics.items()},
            }
            for n, (missed, objective, _, metrics) in enumerate(found, start=1)
        ]
        _, _, point, metrics = min(found, key=lambda each: each[:2])
        return point, metrics, pd.DataFrame(history)

    def _minimum(self, goal: Goal, start: Array, multipliers: Array, penalty: float) -> Array:
        from scipy import optimize

        def lagrangian(scaled: Array) -> tuple[float, Array]:
            point = np.clip(scaled.reshape(start.shape) / self.scale, 0, 1)
            steps = np.where(point > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
            terms = self._terms(goal, self._metrics(point, self.space.perturbed(steps)))
            if np.isnan(terms).any():
                raise InputError(
                    "a metric of this search is undefined under some plans, so it has no gradient "
                    "there; keep what it divides by above 0, as in max(cost, 1)"
                )
            values = terms[:, -1]
            slopes = (terms[:, :-1] - values[:, None]) / (steps * self.scale).ravel()
            weights = np.maximum(multipliers + penalty * values[1:], 0)
            return values[0] + weights @ weights / (2 * penalty), slopes[0] + weights @ slopes[1:]

        state = (dict(goal.ceilings), start.tobytes(), multipliers.tobytes(), penalty)
        key = hashlib.sha256(repr(state).encode()).hexdigest()
        if finished := self.trials.checkpoint.get(key):
            return finished.metrics["levels"]
        scaled = optimize.minimize(
            lagrangian,
            (start * self.scale).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, self.scale.ravel()),
            options={"maxfun": _RUNS_A_ROUND, "maxcor": 30, "ftol": 1e-10, "gtol": 1e-7},
        ).x
        point = (scaled.reshape(start.shape) / self.scale).round(_DECIMALS).clip(0, 1)
        self.trials.checkpoint.put(key, Finished({"levels": point}, Adjustments()))
        return point

    def _alone(self, point: Array) -> Metrics:
        """The metrics of the plan itself, which is the last member of any perturbed draws."""
        return self._metrics(point, self.space.perturbed(np.zeros_like(point))[-1:])

    def _metrics(self, point: Array, draws: Draws) -> Metrics:
        setup = self.space.setup_at(point)
        # An even number of blocks, whatever the workers, so that two of them finish together.
        size = math.ceil(len(draws) / (2 * math.ceil(len(draws) / 2 / block_size(setup))))
        blocks = [draws[first : first + size] for first in range(0, len(draws), size)]
        work = self.trials.work
        parts = list(
            self.trials.pool.map(_run_perturbed, (setup, self.trials.engine), blocks, work)
        )
        self.trials.count(len(draws))
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}

    def _terms(self, goal: Goal, metrics: Metrics) -> Array:
        """(terms, members): the objective, and then each limit's excess, at most 0 if it is met."""
        objective: Any = sum(weight * metrics[name] for name, weight in goal.weights.items())
        # arcsinh is a logarithm that also takes zero and negative sums.
        terms = [np.arcsinh(objective)]
        beds = sum(region.icu_beds for region in self.fresh.network)
        for name, (ceiling, _) in goal.ceilings.items():
            values = metrics[name]
            if name in OVERFLOWS:
                is_regional = name == "regions_over_capacity"
                values = metrics["peak_load"] if is_regional else metrics["peak_icu"] / beds
                ceiling = 1
            size = abs(ceiling) / 100 or 1
            excess = np.arcsinh(values / size) - np.arcsinh(ceiling / size)
            terms.append(excess + (_MARGIN if ceiling else 0))
        return np.vstack(terms)

    def scenario_at(self, point: Array) -> Scenario:
        return self.space.scenario_at(point)

    def tables_at(self, point: Array) -> dict[str, pd.DataFrame]:
        settings = pd.DataFrame(columns=["setting", "region", "value"])
        return {"settings": settings, "plan": self.space.table_at(point)}

    def facts(self) -> dict[str, Any]:
        return {"levels": self.start.size}
