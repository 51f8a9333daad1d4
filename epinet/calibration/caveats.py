"""What a comparison on a posterior would rest on, though the data did not show it.

The answer is a scenario's `caveats`. `compare` prints each where its variable differs.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.calibration.effects import FROM_OBSERVATION
from epinet.calibration.measures import do_vary, what_was_not_learnt
from epinet.config.arrays import Array
from epinet.config.wording import listing, number
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustments
from epinet.engine.block import Block, LookAhead
from epinet.engine.next_generation import NextGeneration
from epinet.engine.parameters import MemberParameters
from epinet.engine.solvers import Backend
from epinet.model.definition import Model
from epinet.model.expression import names_in, parse

# Each parameter is multiplied by this in turn, and followed for so many days.
_NUDGE = 0.9
_DAYS = 14
# It bears on what it then changes by more than this share.
_NEGLIGIBLE = 1e-3
# A reproduction number within this of 1 is in balance.
_NEAR_BALANCE = 0.1
BALANCE = (
    "this comparison rests on transmission returning by itself to a reproduction number near 1, "
    "as if people reacted to the epidemic without any policy; that suits a forecast, but can hide "
    "both an overflow and what a policy gains"
)


class Influence(NamedTuple):
    """The parameters that bear on the counts, on ICU patients, and on a lockdown's effect."""

    on_counts: set[str]
    on_icu: set[str]
    on_lockdown: set[str]


def influence_of(block: Block, series: Iterable[str]) -> Influence:
    """By finite differences, from the members' mean state today."""
    names = list(block.setup.model.parameters)
    means = _means(block.state.parameters.values)
    nudges = np.where(np.eye(len(names), len(names) + 1), _NUDGE, 1)
    ahead = _mean_ahead(block, {n: means[n] * row for n, row in zip(names, nudges, strict=True)})

    def changing(values: Array) -> set[str]:
        differs = ~np.isclose(values[..., :-1], values[..., -1:], _NEGLIGIBLE, 0, equal_nan=True)
        return {name for n, name in enumerate(names) if differs[..., n].any()}

    with np.errstate(all="ignore"):
        on_lockdown = changing(_numbers_at(ahead, 1) / _numbers_at(ahead, 0))
    for _ in range(_DAYS):
        ahead.advance()
    chosen = (each for each in block.setup.series if each.name in series)
    counts = [ahead.counted(each, ahead.state.rows, ahead.conditions) for each in chosen]
    on_icu = changing(ahead.row["icu_patients"])
    return Influence(set().union(*map(changing, counts)), on_icu, on_lockdown)


def _means(values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: each.mean(axis=-1, keepdims=True) for name, each in values.items()}


def _mean_ahead(block: Block, parameters: Mapping[str, Array]) -> LookAhead:
    members = max(each.shape[-1] for each in parameters.values())
    rows = block.state.rows.mean(axis=-1, keepdims=True)
    return LookAhead(block, members, Backend).starting_from(block.day, rows, parameters)


def _numbers_at(ahead: LookAhead, lockdown: float | Array) -> Array:
    ahead.row["lockdown"][...] = lockdown
    return NextGeneration(ahead, ahead.conditions_under(Controls())).by_region()


def uninformed(block: Block, influence: Influence, prior: pd.DataFrame) -> set[str]:
    """Parameters that no count depends on. One that is 0 is taken to be switched off."""
    values = block.state.parameters.values
    unseen = {name for name in values if name not in influence.on_counts and values[name].any()}
    return unseen - _informed(prior) - influence.on_lockdown


def _informed(prior: pd.DataFrame) -> set[str]:
    """Those that the data moved or narrowed, in most regions."""
    shares = (prior["verdict"] != "not informed").groupby(prior["parameter"]).mean()
    return {name.partition(":")[0] for name in shares.index[shares > 0.5]}


def caveats_of(
    block: Block, influence: Influence, prior: pd.DataFrame, levels: Array
) -> dict[str, str]:
    """`prior` is that table of the result, and `levels` the lockdown's by day and region."""
    model = block.setup.model
    sentences = defaultdict(list)
    if sentence := _on_lockdown(block, influence.on_lockdown, prior, levels):
        sentences["lockdown"].append(sentence)
    if do_vary(levels):
        sentences["lockdown"] += [*what_was_not_learnt(levels), FROM_OBSERVATION]
    by_compartment = defaultdict(list)
    for name in sorted(uninformed(block, influence, prior)):
        if compartment := next(_compartments_behind(model, name), None):
            by_compartment[compartment].append(name)
    for compartment, names in by_compartment.items():
        sentences[compartment].append(
            f"what happens to the people in {compartment} rests on {_values(block, names)}, which "
            "the data never informed"
        )
    if _returns_to_balance(block, levels):
        sentences[model.remainder].append(BALANCE)
    return {variable: "; and ".join(own) for variable, own in sentences.items()}


def _on_lockdown(block: Block, names: set[str], prior: pd.DataFrame, levels: Array) -> str:
    was_constant = not do_vary(levels)
    unlearnt = sorted(names if was_constant else names - _informed(prior))
    if not unlearnt:
        return ""
    drawn = {name.partition(":")[0] for name in prior["parameter"]}
    fixed = [name for name in unlearnt if name not in drawn]
    return (
        f"the effect of a lockdown rests on {_values(block, unlearnt)}, which the data never "
        "informed"
        + (", since the lockdown level never varied in them" if was_constant else "")
        + (f"; the members' range leaves that out until {listing(fixed)} is drawn" if fixed else "")
    )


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


def _returns_to_balance(block: Block, levels: Array) -> bool:
    """Whether transmission drifts, and without its drift is in balance under the usual measures."""

    def mean_number(parameters: MemberParameters) -> float:
        level = levels.mean(axis=0)[:, None] if levels.size else 0
        numbers = _numbers_at(_mean_ahead(block, _means(parameters.values)), level)
        return float(np.average(numbers[:, 0], weights=block.setup.region_arrays.population))

    drifted = block.state.parameters
    undrifted = copy.copy(drifted)
    undrifted.adjustments = Adjustments()
    undrifted.replace(drifted.draws, {})
    long_run = mean_number(undrifted)
    does_drift = long_run != mean_number(drifted)
    return does_drift and abs(long_run - 1) < _NEAR_BALANCE
