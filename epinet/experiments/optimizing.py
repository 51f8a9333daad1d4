"""Policy search: CMA-ES against an ensemble, with the winner chosen and scored on fresh draws."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Unpack

import attrs
import numpy as np
import pandas as pd
from cmaes import CMA

from epinet.core import limits
from epinet.core.errors import InputError
from epinet.core.links import Array
from epinet.core.schema import Range, Share
from epinet.core.wording import in_words, number, trade_off
from epinet.engine.findings import Findings
from epinet.experiments.running import Running, ScenarioSource
from epinet.experiments.space import Space, Span
from epinet.experiments.sweeping import summarised
from epinet.experiments.trials import (
    Metrics,
    Trials,
    check_metrics,
    resampled,
    trials_of,
    with_section,
)
from epinet.scenario import Scenario
from epinet.writing.scenarios import scenario_files

Bound = float | Literal["baseline"]
# At first, a limit missed by 1% costs as much as an objective worse by this many percent.
_PENALTY = 10.0
# In standard errors of the finalists' draws: the room that a search aims for, and a winner needs.
_AIMED, _NEEDED = 2.0, 1.5
_FINALISTS = 40
_FINAL_MEMBERS = 1000


@attrs.frozen(kw_only=True)
class Limit:
    """A ceiling on a metric's mean; or, with a `probability`, on that share of the members."""

    at_most: Bound
    probability: Share | None = None


@attrs.frozen(kw_only=True)
class Optimize:
    """`minimize` is a metric, or weights on several. `front` gives further limits on one metric,
    each searched in turn. A candidate meets `members` draws, new in each generation."""

    minimize: str | Mapping[str, float]
    settings: Mapping[str, Span]
    constraints: Mapping[str, Bound | Limit] = attrs.field(factory=dict)
    front: Mapping[str, tuple[float, ...]] = attrs.field(factory=dict)
    generations: Annotated[int, Range(1, 100_000)] = 60
    population: Annotated[int, Range(4, 10_000)] = 36
    members: Annotated[int, Range(1, limits.MEMBERS)] = 32

    def __attrs_post_init__(self) -> None:
        if len(self.front) > 1 or not self.minimize:
            raise InputError("minimize needs a metric, and front takes the limits of just one")


@attrs.frozen(eq=False)
class Goal:
    """What is sought, with `baseline` resolved to numbers. Metrics are (..., members)."""

    weights: Mapping[str, float]
    ceilings: Mapping[str, tuple[float, float | None]]
    baseline: Metrics

    def objective(self, metrics: Metrics) -> Any:
        return sum(weight * metrics[name].mean(axis=-1) for name, weight in self.weights.items())

    def excess(self, metrics: Metrics, caution: float = 0) -> dict[str, Any]:
        """How far each limit is missed, for its size, with `caution` standard errors added."""
        excess = {}
        for name, (ceiling, probability) in self.ceilings.items():
            values, scale = metrics[name], abs(ceiling) or 1
            if probability is None:
                excess[name] = np.maximum(_upper(values, caution) - ceiling, 0) / scale
                continue
            share = np.maximum(_upper(values > ceiling, caution) - (1 - probability), 0)
            # Where every member fails the share is flat, and only the distance shows the way.
            distance = np.maximum(values - ceiling, 0).mean(axis=-1) / scale
            excess[name] = share * (1 + distance)
        return excess

    def missed(self, metrics: Metrics, caution: float = 0) -> Any:
        # Rounding alone must not make the baseline miss its own mean.
        total = sum(self.excess(metrics, caution).values(), 0 * self.objective(metrics))
        return np.where(total > 1e-9, total, 0)


def _upper(values: Any, errors: float) -> Any:
    """The mean over members, plus so many standard errors."""
    return values.mean(axis=-1) + errors * values.std(axis=-1) / np.sqrt(values.shape[-1])


def prepared(
    source: ScenarioSource, settings: Mapping[str, Any] | None = None
) -> tuple[Scenario, Optimize, Space]:
    scenario, section = with_section(source, "optimize", Optimize, settings)
    named = {
        "minimize": _weights(section),
        "constraints": section.constraints,
        "front": section.front,
    }
    check_metrics(
        scenario, {("optimize", key, name): name for key, names in named.items() for name in names}
    )
    return scenario, section, Space(scenario, section.settings, "optimize")


def _weights(section: Optimize) -> Mapping[str, float]:
    return {section.minimize: 1.0} if isinstance(section.minimize, str) else section.minimize


def optimize(
    scenario: ScenarioSource,
    settings: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    **running: Unpack[Running],
) -> Findings:
    """Run a scenario's `optimize` section, or `settings` in its form.

    The winner is the findings' `scenario`, and `facts["feasible"]` says whether it met every limit
    on fresh draws. `checkpoint` names a file that keeps finished work.
    """
    base, section, space = prepared(scenario, settings)
    budgets = [(name, limit) for name, listed in section.front.items() for limit in listed]
    with trials_of(base, "optimize", checkpoint, running) as trials:
        search = _Search(trials, space, section)
        trials.expected = base.members + (1 + len(budgets)) * search.members_each
        (baseline,) = trials.scenarios([search.fresh])
        ceilings = {}
        for name, given in section.constraints.items():
            limit = given if isinstance(given, Limit) else Limit(at_most=given)
            ceilings[name] = (
                baseline[name].mean() if limit.at_most == "baseline" else limit.at_most,
                limit.probability,
            )
        goal = Goal(_weights(section), ceilings, baseline)
        point, scored, history = search.run(goal, space.present())
        tables = {
            "outcome": _outcome(goal, scored),
            "settings": _settings(space, point),
            "history": history,
        }
        files, rows = dict[str, bytes](), []
        for n, (name, budget) in enumerate(budgets, start=1):
            other = attrs.evolve(goal, ceilings={**ceilings, name: (budget, None)})
            found, metrics, _ = search.run(other, point)
            rows.append(
                {
                    "point": n,
                    "limit": budget,
                    "feasible": not other.missed(metrics),
                    **summarised(metrics),
                }
            )
            files |= {
                f"front/{n}/{file}": text
                for file, text in scenario_files(_tuned(space, found)).items()
            }
        if rows:
            tables["front"] = pd.DataFrame(rows)
        facts = {
            "feasible": not goal.missed(scored),
            "minimize": dict(goal.weights),
            "fresh_seed": search.fresh.seed,
            "batched": trials.together(space),
        }
        return trials.findings(
            list(_answer(goal, scored, base)), tables, facts, _tuned(space, point), files
        )


class _Search:
    """Three sets of draws: one to search, a second to choose a finalist, a third to score it."""

    def __init__(self, trials: Trials, space: Space, section: Optimize) -> None:
        self.trials, self.space, self.section, base = trials, space, section, space.scenario
        self.members, self.final = (
            min(section.members, base.members),
            min(_FINAL_MEMBERS, base.members),
        )
        self.fresh = resampled(base, base.members, base.seed + 1)
        searching = section.generations * section.population * self.members
        self.members_each = searching + _FINALISTS * self.final + base.members

    def run(self, goal: Goal, start: Array) -> tuple[Array, Metrics, pd.DataFrame]:
        section, space, seed = self.section, self.space, self.space.scenario.seed
        strategy = CMA(start.copy(), 0.2, seed=seed % 2**32, population_size=section.population)
        leaders, means, history, penalty, scale = [], [], [], _PENALTY, 0.0
        caution = _AIMED * np.sqrt(self.members / self.final)
        for generation in range(section.generations):
            asked = np.array([strategy.ask() for _ in range(section.population)])
            points = np.clip(asked, 0, 1)
            metrics = self.trials.candidates(space, points, self.members, seed + 3 + generation)
            objective, missed = goal.objective(metrics), goal.missed(metrics, caution)
            scale = scale or abs(objective).mean()
            losses = objective / (scale or 1) + penalty * missed
            # Outside the cube the loss is flat; this slope leads the search back in.
            strategy.tell(
                list(zip(asked, losses + ((asked - points) ** 2).mean(axis=1), strict=True))
            )
            best, feasible = int(losses.argmin()), missed == 0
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
        # Limits met with room to spare come first, so that they still hold on the scoring draws.
        order = np.lexsort(
            [goal.objective(metrics), goal.missed(metrics, _NEEDED), goal.missed(metrics)]
        )
        point = finalists[order[0]]
        return (
            point,
            self.trials.scenarios([space.scenario_at(point, self.fresh)])[0],
            pd.DataFrame(history),
        )


def _tuned(space: Space, point: Array) -> Scenario:
    name = f"{space.scenario.name}, tuned"
    return attrs.evolve(space.scenario_at(point), name=name, description="", origin=None)


def _settings(space: Space, point: Array) -> pd.DataFrame:
    rows = []
    for path, value in space.settings_at(point).items():
        rows += [
            (path, *each) for each in (value.items() if isinstance(value, dict) else [("", value)])
        ]
    return pd.DataFrame(rows, columns=["setting", "region", "value"])


def _outcome(goal: Goal, scored: Metrics) -> pd.DataFrame:
    """Each metric of the baseline and the winner on the same fresh draws, with its limit."""
    rows, excess, before, after = (
        [],
        goal.excess(scored),
        summarised(goal.baseline),
        summarised(scored),
    )
    for name in scored:
        ceiling, probability = goal.ceilings.get(name, (np.nan, None))
        rows.append(
            {
                "metric": name,
                "baseline": before[name],
                "baseline_sd": before[f"{name}_sd"],
                "tuned": after[name],
                "tuned_sd": after[f"{name}_sd"],
                "change": after[name] / before[name] - 1 if before[name] else np.nan,
                "limit": ceiling,
                "probability": np.nan if probability is None else probability,
                "share_within": (scored[name] <= ceiling).mean() if name in excess else np.nan,
                "met": bool(excess.get(name, 0) <= 1e-9),
            }
        )
    return pd.DataFrame(rows)


def _answer(goal: Goal, scored: Metrics, base: Scenario) -> Iterator[str]:
    table = _outcome(goal, scored).set_index("metric")
    if goal.missed(scored):
        misses = (
            f"{in_words(name)} within {number(row['limit'])} in "
            f"{row['share_within']:.1%} of members, not {row['probability']:.1%}"
            if row["probability"] >= 0
            else f"{in_words(name, row['tuned'])}, against a limit of {number(row['limit'])}"
            for name, row in table[~table["met"]].iterrows()
        )
        yield f"No feasible policy was found. The nearest has {'; '.join(misses)}."
    else:
        yield (
            "The tuned policy meets every limit."
            if goal.ceilings
            else "The search had no limits to meet."
        )
    changes = (
        in_words(name, table.loc[name, "tuned"], base.network.currency)
        + (f" ({table.loc[name, 'change']:+.1%})" if table.loc[name, "baseline"] else "")
        for name in dict.fromkeys([*goal.weights, *trade_off(scored), "infected_at_end"])
    )
    draws = f"On {base.members:,} fresh draws" if base.members > 1 else "In one run"
    yield f"{draws}, and against the scenario as it was, it gives {', '.join(changes)}."
    if "infected_at_end" not in goal.ceilings and table.loc["infected_at_end", "change"] > 0.1:
        yield (
            "It leaves more people infected at the end, so part of its gain may only be harm "
            "put off; limit infected_at_end."
        )
