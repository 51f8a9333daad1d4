"""`optimize`: the best settings of a policy, or the best plan, within limits on other metrics."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.errors import InputError
from epinet.experiments.optimize.goal import Goal
from epinet.experiments.optimize.plan_search import PlanSearch, PlanSpace
from epinet.experiments.optimize.policy_search import PolicySearch
from epinet.experiments.space import Space
from epinet.experiments.sweep import summarised
from epinet.experiments.trials import (
    Metrics,
    check_metrics,
    check_nothing_is_free,
    open_trials,
    with_section,
)
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.messages import Doubt
from epinet.network.graph import region_names
from epinet.results.findings import OptimizeResult
from epinet.results.metric_labels import in_words, trade_off
from epinet.scenario.ensemble import unperturbed
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Limit, Optimize
from epinet.simulation.blocks import Engine
from epinet.simulation.run import ScenarioSource, check_fit_for_policies
from epinet.simulation.workers import Cluster, Progress, Workers
from epinet.wording import listing, number

_MOST_SETTINGS_TOLD = 6


def prepare_optimize(
    source: ScenarioSource, settings: Mapping[str, Any] | None = None
) -> tuple[Scenario, Optimize, Space | PlanSpace]:
    scenario, section = with_section(source, "optimize", Optimize, settings)
    check_fit_for_policies(scenario)
    named = {
        "minimize": section.weights,
        "constraints": section.constraints,
        "front": section.front,
    }
    check_nothing_is_free(scenario, [name for names in named.values() for name in names])
    check_metrics(
        scenario, {("optimize", key, name): name for key, names in named.items() for name in names}
    )
    if section.plan:
        scenario = attrs.evolve(unperturbed(scenario), ensemble=None)
        return scenario, section, PlanSpace(scenario, section, section.plan)
    return scenario, section, Space(scenario, section.settings, "optimize")


def optimize(
    scenario: ScenarioSource,
    settings: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> OptimizeResult:
    """Search for the settings, or the plan, that minimise a metric within limits on others.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name such as "italy/regional".
    settings
        In the form of the scenario's `optimize` section, and laid over it.
    checkpoint
        A file that keeps finished work, so that an interrupted call goes on when it is made again.
    workers
        How many processes to use. By default all usable cores, if the job is long enough to repay
        starting them.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        "numba" or "numpy", which agree to 1e-9. By default whichever will finish first.
    progress
        Called now and then with the work done and the work in all.

    Returns
    -------
    Findings
        Its `scenario` is the winner, and `facts["feasible"]` says whether that met every limit on
        fresh draws.
    """
    base, section, space = prepare_optimize(scenario, settings)
    budgets = [(name, limit) for name, listed in section.front.items() for limit in listed]
    with open_trials(
        base, "optimize", checkpoint, Workers(workers, cluster), engine, progress
    ) as trials:
        search: PlanSearch | PolicySearch
        if isinstance(space, PlanSpace):
            search = PlanSearch(trials, space)
        else:
            search = PolicySearch(trials, space, section)
        trials.expected = base.members + (1 + len(budgets)) * search.members_each
        (baseline,) = trials.scenarios([search.fresh])
        ceilings = {}
        for name, given in section.constraints.items():
            limit = given if isinstance(given, Limit) else Limit(at_most=given)
            ceilings[name] = (
                baseline[name].mean() if limit.at_most == "baseline" else limit.at_most,
                limit.probability,
            )
        goal = Goal(section.weights, ceilings, baseline)
        point, scored, history = search.run(goal, search.start)
        if np.isinf(goal.missed(scored)):
            raise InputError(
                f"{listing({**goal.weights, **ceilings})} had no value for the best candidate that "
                "was found; keep what a metric divides by above 0, as in max(cost, 1)"
            )
        if not goal.missed(baseline) and goal.objective(scored) > 1.01 * goal.objective(baseline):
            trials.messages.append(
                Doubt(
                    "the scenario as it was meets every limit and does better, so the search has "
                    "ended in a poor local optimum"
                )
            )
        tables = {
            "outcome": _outcome(goal, scored),
            **search.tables_at(point),
            "history": history,
        }
        files = dict[str, bytes]()
        rows = []
        for n, (name, budget) in enumerate(budgets, start=1):
            other = attrs.evolve(goal, ceilings={**ceilings, name: (budget, None)})
            found, metrics, _ = search.run(other, point)
            is_worse = goal.objective(metrics) > goal.objective(scored)
            if is_worse and metrics[name].mean() < 0.9 * budget:
                trials.messages.append(
                    Doubt(
                        f"point {n} of the front leaves over a tenth of its {in_words(name)} "
                        "unused, and does worse than the winner; it may be a poor local optimum"
                    )
                )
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
                for file, text in scenario_files(search.scenario_at(found)).items()
            }
        if rows:
            tables["front"] = pd.DataFrame(rows)
        facts = {
            "feasible": not goal.missed(scored),
            "minimize": dict(goal.weights),
            "days": base.days,
            "population": sum(region.population for region in base.network),
            "names": region_names(base.network),
            **search.facts(),
        }
        return trials.findings(
            OptimizeResult,
            [
                *_optimize_answer(goal, scored, base, is_plan=bool(section.plan)),
                *_settings_answer(tables["settings"]),
            ],
            tables,
            facts,
            search.scenario_at(point),
            files,
        )


def _outcome(goal: Goal, scored: Metrics) -> pd.DataFrame:
    """Each metric of the baseline and the winner on the same fresh draws, with its limit."""
    rows = []
    excess = goal.excess(scored)
    before = summarised(goal.baseline)
    after = summarised(scored)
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


def _optimize_answer(goal: Goal, scored: Metrics, base: Scenario, is_plan: bool) -> Iterator[str]:
    noun = "plan" if is_plan else "policy"
    table = _outcome(goal, scored).set_index("metric")
    if goal.missed(scored):
        misses = (
            f"{in_words(name)} within {number(row['limit'])} in "
            f"{row['share_within']:.1%} of members, not {row['probability']:.1%}"
            if row["probability"] >= 0
            else f"{in_words(name)} {number(row['tuned'])}, against a limit of "
            f"{number(row['limit'])}"
            for name, row in table[~table["met"]].iterrows()
        )
        yield f"No feasible {noun} was found. The nearest has {'; '.join(misses)}."
    else:
        yield (
            f"The {'plan' if is_plan else 'tuned policy'} meets every limit."
            if goal.ceilings
            else "The search had no limits to meet."
        )
    changes = (
        in_words(name, table.loc[name, "tuned"], base.network.currency)
        + (f" ({table.loc[name, 'change']:+.1%})" if pd.notna(table.loc[name, "change"]) else "")
        for name in dict.fromkeys([*goal.weights, *trade_off(scored), "infected_at_end"])
    )
    draws = f"On {base.members:,} fresh draws" if base.members > 1 else "In one run"
    if base.ensemble and base.ensemble.samples:
        draws = f"On the {base.members:,} samples, which the search also drew from"
    yield f"{draws}, and against the untuned scenario, it gives {', '.join(changes)}."
    if is_plan:
        yield (
            "It is a benchmark, not advice: it knows every parameter and the last day, so it may "
            "open up just before that. It is a local optimum, and a better plan may exist."
        )
    if "infected_at_end" not in goal.ceilings and table.loc["infected_at_end", "change"] > 0.1:
        yield (
            "It leaves more people infected at the end, so part of its gain may only be harm "
            "put off; limit infected_at_end."
        )


def _settings_answer(settings: pd.DataFrame) -> Iterator[str]:
    """The winner's values, if they are few enough for a sentence."""
    if 0 < len(settings) <= _MOST_SETTINGS_TOLD:
        values = (
            f"{path}{f'.{region}' if region else ''} {number(value)}"
            for path, region, value in settings.itertuples(index=False)
        )
        yield f"It sets {', '.join(values)}."
