"""What a comparison on a posterior would rest on, though the data did not show it.

The answer is a scenario's `caveats`, which `compare` prints where their variable differs; and its
`unfit_for_policies`, where a comparison would be wrong.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.calibration.effects import FROM_OBSERVATION, Effect, never_apart, numbers_at
from epinet.calibration.measures import LevelsByMeasure, do_vary, levels_never_seen
from epinet.engine.adjustments import Adjustments
from epinet.engine.block import Block, LookAhead
from epinet.engine.parameters import MemberParameters
from epinet.engine.solvers import Backend
from epinet.model.definition import Model
from epinet.model.expression import names_in, parse
from epinet.model.parts import LOCKDOWN
from epinet.scenario.measures import factor_name
from epinet.wording import listing, number

# Each parameter is multiplied by this in turn, and followed for so many days.
_NUDGE = 0.9
_DAYS = 14
# It bears on what it then changes by more than this share.
_NEGLIGIBLE = 1e-3
# A reproduction number within this of 1 is in balance.
_NEAR_BALANCE = 0.1
_PULLED = (
    "its transmission drifts back to a fixed reproduction number near 1, which hides both an "
    "overflow and what a policy gains; calibrate again with beta drawn, or with lasting: true in "
    "its drift"
)


class Influence(NamedTuple):
    """The parameters that bear on the counts, on ICU patients, and on some measures' effect."""

    on_counts: set[str]
    on_icu: set[str]
    on_effect: set[str]


def trace_influence(
    block: Block,
    series: Iterable[str],
    measures: Iterable[str] = (LOCKDOWN,),
    step: tuple[float, float] = (0, 1),
) -> Influence:
    """By finite differences, from the members' mean state today; for a `step` between levels."""
    names = list(block.setup.model.parameters)
    means = _means(block.state.parameters.values)
    nudges = np.where(np.eye(len(names), len(names) + 1), _NUDGE, 1)
    ahead = _mean_ahead(block, {n: means[n] * row for n, row in zip(names, nudges, strict=True)})

    def changing(values: Array) -> set[str]:
        differs = ~np.isclose(values[..., :-1], values[..., -1:], _NEGLIGIBLE, 0, equal_nan=True)
        return {name for n, name in enumerate(names) if differs[..., n].any()}

    with np.errstate(all="ignore"):
        lower, higher = (numbers_at(ahead, dict.fromkeys(measures, level)) for level in step)
        on_effect = changing(higher / lower)
    for _ in range(_DAYS):
        ahead.advance()
    chosen = (each for each in block.setup.series if each.name in series)
    counts = [ahead.counted(each, ahead.state.rows, ahead.conditions) for each in chosen]
    on_icu = changing(ahead.row["icu_patients"])
    return Influence(set().union(*map(changing, counts)), on_icu, on_effect)


def _means(values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: each.mean(axis=-1, keepdims=True) for name, each in values.items()}


def _mean_ahead(block: Block, parameters: Mapping[str, Array]) -> LookAhead:
    members = max(each.shape[-1] for each in parameters.values())
    rows = block.state.rows.mean(axis=-1, keepdims=True)
    return LookAhead(block, members, Backend).starting_from(block.day, rows, parameters)


def uninformed(block: Block, influence: Influence, prior: pd.DataFrame) -> set[str]:
    """Parameters that no count depends on. One that is 0 is taken to be switched off."""
    values = block.state.parameters.values
    unseen = {name for name in values if name not in influence.on_counts and values[name].any()}
    return unseen - _informed(prior) - influence.on_effect


def _informed(prior: pd.DataFrame) -> set[str]:
    """Those that the data moved or narrowed, in most regions."""
    shares = (prior["verdict"] != "not informed").groupby(prior["parameter"]).mean()
    return {name.partition(":")[0] for name in shares.index[shares > 0.5]}


def find_caveats(
    block: Block,
    influence: Influence,
    prior: pd.DataFrame,
    levels: LevelsByMeasure,
    effects: list[Effect],
) -> dict[str, str]:
    """`prior` is that table of the result, and `influence` is on the lockdown's effect."""
    model = block.setup.model
    sentences = defaultdict(list)
    if sentence := _on_lockdown(block, influence.on_effect, prior, levels[LOCKDOWN]):
        sentences[LOCKDOWN].append(sentence)
    for name in dict.fromkeys(name for each in effects for name in each.measures):
        own = [each for each in effects if name in each.measures]
        sentences[name] += levels_never_seen(levels[name]) if name == LOCKDOWN else ()
        sentences[name] += (each.doubt for each in own if not each.is_identified)
        sentences[name] += (never_apart(each) for each in own if each.measures[1:])
        sentences[name].append(FROM_OBSERVATION)
    by_compartment = defaultdict(list)
    for name in sorted(uninformed(block, influence, prior)):
        behind = (each for each in _compartments_behind(model, name) if each in model.people)
        if compartment := next(behind, None):
            by_compartment[compartment].append(name)
    for compartment, names in by_compartment.items():
        sentences[compartment].append(
            f"what happens to the people in {compartment} rests on {_values(block, names)}, which "
            "the data never informed"
        )
    return {variable: "; and ".join(own) for variable, own in sentences.items()}


def _on_lockdown(block: Block, names: set[str], prior: pd.DataFrame, levels: Array) -> str:
    was_constant = not do_vary(levels)
    unlearnt = sorted(names if was_constant else names - _informed(prior) - {"generation"})
    if not unlearnt:
        return ""
    drawn = {name.partition(":")[0] for name in prior["parameter"]}
    fixed = [name for name in unlearnt if name not in drawn]
    parts = [f"rests on {_values(block, unlearnt)}, which the data never informed"]
    if fixed:
        parts.append(f"the members' range leaves that out until {listing(fixed)} is drawn")
    if not was_constant:
        return f"the effect of a lockdown {'; '.join(parts)}"
    return (
        f"no table of measures varied the lockdown, so level {levels.max(initial=0):g} is today's "
        "state, with whatever measures were in force when the data ended; and the effect of a "
        f"lockdown is assumed: it {'; '.join(parts)}"
    )


def misleading_effects(block: Block, effects: list[Effect]) -> str:
    """Why the effects rule out judging policies, and the settings that settle it; or nothing."""
    misleading = [each for each in effects if each.is_misleading]
    if not misleading:
        return ""
    names = [name for each in misleading for name in sorted(_parameters_of(block, each))]
    paths = {factor_name(name): f"measures.{name}.factor" for name in block.setup.measures}
    settings = " ".join(
        f"--set {paths.get(name, f'parameters.{name}')}=FACTOR" for name in dict.fromkeys(names)
    )
    return (
        f"{'; '.join(each.doubt for each in misleading)}. State the factor on transmission from "
        f"other evidence, and calibrate again with {settings} in place of any draw of it"
    )


def _parameters_of(block: Block, effect: Effect) -> set[str]:
    """The drawn parameters that one step's factor depends on."""
    draws = block.state.parameters.draws
    names = trace_influence(block, (), effect.measures, (effect.low, effect.high)).on_effect
    return names & {*draws.values, *draws.factors} - {"generation"}


def _compartments_behind(model: Model, parameter: str) -> Iterator[str]:
    """Those whose people the parameter acts on."""
    for flow in model.flows:
        if parameter in names_in(flow.expression):
            yield flow.source or flow.target
    for name, compartment in model.compartments.items():
        if parameter in names_in(parse(str(compartment.infectiousness))):
            yield name
    if parameter == "icu_share":
        yield from model.with_role("hospital")


def _values(block: Block, names: Iterable[str]) -> str:
    def in_words(name: str) -> str:
        values = block.state.parameters.values[name]
        return f"{name} {'near' if np.ptp(values) else '='} {number(np.median(values))}"

    return listing(map(in_words, names))


def pull_to_balance(block: Block, levels: LevelsByMeasure) -> str:
    """Why the drift rules out judging policies; or nothing.

    It does if transmission returns to a value that the data had no say in, and that is in balance
    under the usual measures.
    """

    def numbers(parameters: MemberParameters) -> Array:
        usual = {name: own.mean(axis=0)[:, None] for name, own in levels.items() if own.size}
        by_region = numbers_at(_mean_ahead(block, parameters.values), usual)
        return np.average(by_region, axis=0, weights=block.setup.region_arrays.population)

    if not block.setup.drift or any(drift.lasting for drift in block.setup.drift.values()):
        return ""
    drifted = block.state.parameters
    undrifted = copy.copy(drifted)
    undrifted.adjustments = Adjustments()
    undrifted.replace(drifted.draws, {})
    long_run = numbers(undrifted)
    does_drift = not np.allclose(long_run, numbers(drifted))
    is_fixed = np.allclose(long_run, long_run[0])
    return _PULLED if does_drift and is_fixed and abs(long_run[0] - 1) < _NEAR_BALANCE else ""
