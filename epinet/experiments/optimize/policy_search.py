"""Tuning settings against an ensemble, by CMA-ES (Hansen 2016) with a penalty."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.experiments.optimize.goal import Goal
from epinet.experiments.space import Space
from epinet.experiments.trials import Metrics, Trials, resampled
from epinet.scenario.overrides import without_experiments
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Optimize

# At first, a limit missed by 1% costs as much as an objective worse by this many percent.
_PENALTY = 10.0
# In standard errors of the finalists' draws: the margin that a search aims for, and a winner needs.
_AIMED = 2.0
_NEEDED = 1.5
_FINALISTS = 40
_FINAL_MEMBERS = 1000


class PolicySearch:
    """Three sets of draws: one to search, a second to choose a finalist, a third to score it."""

    def __init__(self, trials: Trials, space: Space, section: Optimize) -> None:
        self.trials = trials
        self.space = space
        self.section = section
        base = space.scenario
        self.members = min(section.members, base.members)
        self.final = min(_FINAL_MEMBERS, base.members)
        self.fresh = resampled(base, base.members, base.seed + 1)
        searching = section.generations * section.population * self.members
        self.members_each = searching + _FINALISTS * self.final + base.members
        self.start = space.present()

    def run(self, goal: Goal, start: Array) -> tuple[Array, Metrics, pd.DataFrame]:
        section = self.section
        space = self.space
        seed = self.space.scenario.seed
        from cmaes import CMA  # It takes a second to import.

        strategy = CMA(start.copy(), 0.2, seed=seed % 2**32, population_size=section.population)
        leaders = []
        means = []
        history = []
        penalty = _PENALTY
        scale = 0.0
        caution = _AIMED * np.sqrt(self.members / self.final)
        for generation in range(section.generations):
            asked = np.array([strategy.ask() for _ in range(section.population)])
            points = np.clip(asked, 0, 1)
            metrics = self.trials.candidates(space, points, self.members, seed + 3 + generation)
            objective = goal.objective(metrics)
            missed = goal.missed(metrics, caution)
            scale = scale or abs(np.where(np.isinf(objective), 0, objective)).mean()
            losses = objective / (scale or 1) + penalty * missed
            # Outside the cube the loss is flat; this slope leads the search back in.
            strategy.tell(
                list(zip(asked, losses + ((asked - points) ** 2).mean(axis=1), strict=True))
            )
            best = int(losses.argmin())
            feasible = missed == 0
            leaders.append((missed[best], objective[best], points[best]))
            # The penalty settles where half are feasible, which keeps the search on the limit.
            penalty = min(max(penalty * 1.4 ** (0.5 - feasible.mean()), 1), 1e4)
            means.append(np.clip(strategy.mean, 0, 1))
            own = {name: values[best].mean() for name, values in metrics.items()}
            history.append(
                {
                    "generation": generation + 1,
                    "objective": objective[best],
                    "feasible": bool(feasible[best]),
                    "share_feasible": feasible.mean(),
                    **own,
                }
            )
        leaders.sort(key=lambda leader: leader[:2])
        finalists = np.array(
            [start, *means[::-2][: _FINALISTS // 2], *(leader[2] for leader in leaders)][
                :_FINALISTS
            ]
        )
        metrics = self.trials.candidates(space, finalists, self.final, seed + 2)
        # Limits met with a margin come first, so that they still hold on the scoring draws.
        order = np.lexsort(
            [goal.objective(metrics), goal.missed(metrics, _NEEDED), goal.missed(metrics)]
        )
        point = finalists[order[0]]
        return (
            point,
            self.trials.scenarios([space.scenario_at(point, self.fresh)])[0],
            pd.DataFrame(history),
        )

    def scenario_at(self, point: Array) -> Scenario:
        tuned = without_experiments(self.space.scenario_at(point))
        return attrs.evolve(tuned, name=f"{self.space.scenario.name}, tuned", description="")

    def tables_at(self, point: Array) -> dict[str, pd.DataFrame]:
        rows = []
        for path, value in self.space.settings_at(point).items():
            by_region = value.items() if isinstance(value, dict) else [("", value)]
            rows += [(path, *each) for each in by_region]
        return {"settings": pd.DataFrame(rows, columns=["setting", "region", "value"])}

    def facts(self) -> dict[str, Any]:
        return {"fresh_seed": self.fresh.seed, "batched": self.trials.together(self.space)}
