"""A stress test: policies under each of the real world's frictions in turn, and under all."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import pandas as pd

from epinet.errors import InputError, Problem, Problems
from epinet.experiments.sweep import on_front, summarised
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.results.comparison import Comparison
from epinet.results.findings import StressResult
from epinet.results.metric_labels import amount, in_words, trade_off
from epinet.results.result import (
    Result,
    caveats_in_words,
    distinct_names,
    shared_currency,
    totals_in_words,
)
from epinet.scenario.frictions import Frictions
from epinet.scenario.record import Record
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import to_data
from epinet.simulation.blocks import Engine
from epinet.simulation.run import ScenarioSource, as_scenario, compare
from epinet.simulation.workers import Cluster, Progress
from epinet.wording import listing, slug

IDEAL = "ideal"
ALL = "all"
_SURVEILLANCE = "surveillance"
# The series that take the place of the truth in what any controller reads.
_REPLACING = ("cases", "icu_patients")


def stress(
    scenarios: Iterable[ScenarioSource],
    under: ScenarioSource,
    *,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> StressResult:
    """Run policies in an ideal world, under each friction of a real one in turn, and under all.

    Parameters
    ----------
    scenarios
        The policies: each a `Scenario`, a file or a bundled name. With one seed and size they
        share their draws. Their own `frictions` are set aside.
    under
        A scenario, such as "italy/realistic", of which only `surveillance` and `frictions` count.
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
        Its table `stress` has a row for each condition and policy.
    """
    if isinstance(scenarios, str):
        raise InputError("give the scenarios to test as a list")
    world = as_scenario(under)
    policies = [as_scenario(source) for source in scenarios]
    conditions = _conditions(world)
    problems = Problems()
    variants = {}
    for condition in conditions:
        for n, policy in enumerate(policies):
            with problems.collect():
                variants[condition, n] = _under_condition(policy, world, condition)
    problems.raise_any(world.locate)
    # Only the metrics are wanted, and they are much quicker without curves.
    brief = (attrs.evolve(v, record=Record(variables=(), regions=())) for v in variants.values())
    whole = compare(brief, workers=workers, cluster=cluster, engine=engine, progress=progress)
    results = dict(zip(variants, whole.results.values(), strict=True))
    ideal = [results[IDEAL, n] for n in range(len(policies))]
    real = [results[conditions[-1], n] for n in range(len(policies))]
    names = distinct_names(ideal)
    table = _table(results, names)
    currency = shared_currency(results.values())
    files = scenario_files(world)
    for n, name in enumerate(names):
        own = scenario_files(variants[conditions[-1], n])
        files |= {f"{n + 1}-{slug(name)}/{file}": content for file, content in own.items()}
    return StressResult(
        name=f"Stress test under {world.name}",
        answer=(*_answer(table, currency), *caveats_in_words(ideal), *totals_in_words(ideal)),
        tables={"stress": table},
        facts={"members": policies[0].members, "seed": policies[0].seed, "currency": currency},
        warnings=tuple(_warnings(results, names, whole.paired)),
        assumptions=tuple(Comparison(dict(zip(names, real, strict=True))).assumptions),
        files=files,
    )


def _conditions(world: Scenario) -> list[str]:
    each = [*([_SURVEILLANCE] if world.surveillance else []), *(to_data(world.frictions) or ())]
    if not each:
        message = "it has neither surveillance nor frictions, so there is nothing to test under"
        raise InputError(Problem(message, place=world.locate(())))
    return [IDEAL, *each, *([ALL] if len(each) > 1 else [])]


def _under_condition(policy: Scenario, world: Scenario, condition: str) -> Scenario:
    """The policy under one condition. A series that it reads by name is there in all of them."""
    given = attrs.asdict(world.frictions or Frictions(), recurse=False)
    frictions = Frictions(**{key: v for key, v in given.items() if condition in (key, ALL)})
    series = {**policy.surveillance, **world.surveillance}
    if condition not in (_SURVEILLANCE, ALL):
        series = {name: each for name, each in series.items() if name not in _REPLACING}
        if policy.state:  # Its own series are what the data counted, and no friction.
            series |= policy.surveillance
    return attrs.evolve(policy, frictions=frictions, surveillance=series)


def _table(results: Mapping[tuple[str, int], Result], names: list[str]) -> pd.DataFrame:
    rows = []
    for (condition, n), result in results.items():
        metrics = {name: values.to_numpy() for name, values in result.members.items()}
        row: dict[str, Any] = {"condition": condition, "policy": names[n], **summarised(metrics)}
        if "regions_over_capacity" in metrics:
            row["chance_over_capacity"] = (metrics["regions_over_capacity"] > 0).mean()
        rows.append(row)
    table = pd.DataFrame(rows)
    harm, cost = trade_off(table.dropna(axis=1))
    by_condition = table.groupby("condition", sort=False)
    fronts = (on_front(own[cost].to_numpy(), own[harm].to_numpy()) for _, own in by_condition)
    return table.assign(
        rank=by_condition[harm].rank(method="min").astype(int),
        on_front=[each for front in fronts for each in front],
    )


def _answer(table: pd.DataFrame, currency: str) -> Iterator[str]:
    harm, cost = trade_off(table.dropna(axis=1))
    conditions = list(table["condition"].unique())
    for metric in (harm, cost) if table["policy"].nunique() > 1 else ():
        ranks = table.pivot(index="policy", columns="condition", values=metric).rank(method="min")
        changed = [name for name in conditions if not ranks[name].equals(ranks[IDEAL])]
        verdict = f"changes under {listing(changed)}" if changed else "holds under every condition"
        yield f"The ranking by {in_words(metric)} {verdict}."
    for name, rows in table.groupby("policy", sort=False):
        rows = rows.set_index("condition")
        change = functools.partial(_change, rows.loc[IDEAL], rows.loc[conditions[-1]])
        figures = [change(harm, currency), change(cost, currency)]
        if "chance_over_capacity" in rows.dropna(axis=1):
            before, after = rows["chance_over_capacity"].iloc[[0, -1]]
            figures.append(f"members with an overflow from {before:.0%} to {after:.0%}")
        sentence = f"{name}, from the ideal to the real: {'; '.join(figures)}."
        alone = rows[harm].drop([IDEAL, ALL], errors="ignore")
        if len(alone) > 1 and alone.max() > rows.loc[IDEAL, harm]:
            sentence += f" Alone, {alone.idxmax()} adds most to its {in_words(harm)}."
        yield sentence


def _change(before: pd.Series, after: pd.Series, metric: str, currency: str) -> str:
    first, last = (amount(metric, row[metric], currency) for row in (before, after))
    return f"{in_words(metric)} from {first} to {last}"


def _warnings(
    results: Mapping[tuple[str, int], Result], names: list[str], paired: bool
) -> Iterator[str]:
    if not paired:
        yield "the policies differ in their seed, members or regions, so they do not share draws"
    first_under: dict[tuple[int, str], str] = {}
    for (condition, n), result in results.items():
        for warning in result.warnings:
            first_under.setdefault((n, warning), condition)
    for (n, warning), condition in first_under.items():
        yield f"{names[n]}, {condition}: {warning}"
    for n, name in enumerate(names):
        reported = results.get((_SURVEILLANCE, n))
        if reported and reported.members.equals(results[IDEAL, n].members):
            yield (
                f"{name} does the same with and without surveillance: it reads the true state, or "
                "none, or a series by name, so exact data were not set against imperfect ones"
            )
