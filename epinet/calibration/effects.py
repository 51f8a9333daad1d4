"""What each measure did to transmission: the table `effects`, and what to say of it."""

import enum
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.calibration.measures import (
    LevelsByMeasure,
    chief_levels,
    has_contrast,
    share_of_step,
    varied_measures,
)
from epinet.calibration.methods.interface import Posterior
from epinet.control.actions import Controls
from epinet.engine.block import Block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.run_setup import RunSetup
from epinet.model.parts import LOCKDOWN
from epinet.results.findings import ALL_MEASURES
from epinet.scenario.measures import Measure
from epinet.wording import listing, number, sentence

FROM_OBSERVATION = (
    "the effects of the measures are estimates from observation: whatever else changed with "
    "them in the same regions, such as people's own caution or testing, is counted as "
    "their effect"
)
# A step is harmful if its whole 90% interval lies above 1: so in this share of the members.
_HARMFUL = 0.95
# It is swamped if the logarithm of transmission changed by more than this along with it, for other
# reasons. That is under 0.2 where effects are found reliably, and 0.4 to 0.5 in spring 2020.
_SWAMPED = 0.3
# The logarithm by which a tenth less transmission is lower.
_TENTH = -math.log(0.9)


class Verdict(enum.StrEnum):
    """On a step from one level to the next. The later ones outrank the earlier."""

    ASSUMED = "assumed"
    LEARNT = "learnt"
    POOLED = "not identified: regions not compared"
    AT_ONCE = "not identified: everywhere at once"
    SWAMPED = "not identified: swamped by drift"
    HARMFUL = "not identified: reverse causation"
    UNFITTED = "not identified: the fit failed"


_REASONS = {
    Verdict.POOLED: (
        "was not fitted to the contrasts between regions, so its effect cannot be told from drift"
    ),
    Verdict.AT_ONCE: (
        "came everywhere at once, or set the same regions apart throughout, so its effect cannot "
        "be told from drift, such as the weather or people's own caution"
    ),
    Verdict.SWAMPED: (
        "came along with a large change in transmission that the dates of the measures do not "
        "explain, as in a first wave, so its effect cannot be told from drift"
    ),
    Verdict.HARMFUL: (
        "seems to raise transmission, which points to reverse causation: it was imposed where a "
        "surge was starting"
    ),
    Verdict.UNFITTED: "could not be fitted, since the model does not follow the counts",
}


class Effect(NamedTuple):
    """Of a step in some `measures` that always came together; or in one, as the lockdown's are.

    The lockdown has a step from each level to the next, and any other measure one from 0 to 1.
    `factors` on transmission are the members'.
    """

    measures: tuple[str, ...]
    low: float
    high: float
    factors: Array
    verdict: Verdict

    @property
    def is_lockdown(self) -> bool:
        return self.measures == (LOCKDOWN,)

    @property
    def name(self) -> str:
        step = f"from level {self.low:g} to {self.high:g}"
        return step if self.is_lockdown else " + ".join(self.measures)

    @property
    def is_identified(self) -> bool:
        return self.verdict not in _REASONS

    @property
    def is_misleading(self) -> bool:
        """Whether the members' range of it is wrong, and not merely wide."""
        return self.verdict in (Verdict.SWAMPED, Verdict.HARMFUL)

    @property
    def doubt(self) -> str:
        return f"{'the step ' if self.is_lockdown else ''}{self.name} {_REASONS[self.verdict]}"


def estimate_effects(
    found: Posterior, levels: LevelsByMeasure, log_numbers: Mapping[int, Array]
) -> list[Effect]:
    """`log_numbers` are the regions' median reproduction numbers on some days, as logarithms.

    Regions count by their people. Without a lasting drift, a prior itself says that nothing but
    the measures could change transmission for good.
    """
    block = found.tracker.block
    people = block.setup.region_arrays.population
    steps = list(_steps(levels))
    factors = [
        factor_between(block, dict.fromkeys(names, low), dict.fromkeys(names, high))
        for names, low, high in steps
    ]
    shares = [share_of_step(levels[names[0]], low, high) for names, low, high in steps]
    days = [day for day in log_numbers if day < len(levels[LOCKDOWN])]
    unexplained = np.array([log_numbers[day] for day in days]).reshape(len(days), len(people))
    for share, factor in zip(shares, factors, strict=True):
        unexplained -= share[days] * np.log(np.median(factor) + 1e-9)
    does_drift = any(drift.lasting for drift in block.setup.drift.values())

    def verdict(share: Array, factor: Array) -> Verdict:
        if np.allclose(factor, factor[0]):
            return Verdict.ASSUMED
        if found.has_failed:
            return Verdict.UNFITTED
        if does_drift and abs(_change_along(share[days], unexplained)) > _SWAMPED:
            return Verdict.SWAMPED
        if np.mean(factor > 1) >= _HARMFUL:
            return Verdict.HARMFUL
        if does_drift and not has_contrast(share):
            return Verdict.AT_ONCE
        return Verdict.POOLED if does_drift and found.obstacle else Verdict.LEARNT

    each = zip(steps, shares, factors, strict=True)
    return [Effect(*step, factor, verdict(share, factor)) for step, share, factor in each]


def _steps(levels: LevelsByMeasure) -> Iterator[tuple[tuple[str, ...], float, float]]:
    """The first fields of each `Effect`, for the measures whose levels vary."""
    together: dict[bytes, list[str]] = {}
    for name in varied_measures(levels):
        if name == LOCKDOWN:
            yield from (((name,), *ends) for ends in itertools.pairwise(chief_levels(levels[name])))
        else:
            together.setdefault(levels[name].tobytes(), []).append(name)
    yield from ((tuple(names), 0, 1) for names in together.values())


def _change_along(share: Array, values: Array) -> float:
    """By how much the values are higher with a step than without it, within each region."""
    centred = share - share.mean(axis=0) if len(share) else share
    return float((centred * values).sum() / ((centred**2).sum() + 1e-9))


def numbers_at(block: Block, levels: Mapping[str, float | Array]) -> Array:
    """Each region's reproduction number under some levels, with no other measure."""
    in_force = block.levels.copy()
    for name in block.setup.model.measure_names:
        block.row[name][...] = levels.get(name, 0)
    conditions = block.conditions_under(Controls())
    with block.effective_levels():
        numbers = NextGeneration(block, conditions).by_region()
    block.levels[...] = in_force
    return numbers


def factor_between(block: Block, low: Mapping[str, float], high: Mapping[str, float]) -> Array:
    """For each member. Reproduction numbers are in proportion to transmission, in any model."""
    lower, higher = numbers_at(block, low), numbers_at(block, high)
    weights = block.setup.region_arrays.population[:, None] * (lower > 0) + 1e-300
    return np.average(higher / np.where(lower > 0, lower, 1), axis=0, weights=weights)


def effects_table(block: Block, effects: list[Effect]) -> pd.DataFrame:
    """A row for each lockdown level and each lower one, for each other measure, and for all.

    It has no factor across a step that is not identified.
    """

    def row(parts: Sequence[Effect], high: float, low: float, factors: Array, name: str) -> Any:
        is_identified = all(each.is_identified for each in parts)
        quantiles = np.quantile(factors, [0.05, 0.5, 0.95]) if is_identified else [np.nan] * 3
        verdict = max((each.verdict for each in parts), key=list(Verdict).index)
        return [high, low, *quantiles, str(verdict), name]

    rows = []
    steps = [each for each in effects if each.is_lockdown]
    for last, top in enumerate(steps):
        for first in range(last + 1):
            between = steps[first : last + 1]
            factors = np.prod([each.factors for each in between], axis=0)
            rows.append(row(between, top.high, between[0].low, factors, LOCKDOWN))
    rows += (row([e], 1, 0, e.factors, e.name) for e in effects if not e.is_lockdown)
    if len({each.measures for each in effects}) > 1:
        lowest = {name: each.low for each in effects[::-1] for name in each.measures}
        highest = {name: each.high for each in effects for name in each.measures}
        rows.append(row(effects, 1, 0, factor_between(block, lowest, highest), ALL_MEASURES))
    columns = ["level", "against", "q05", "q50", "q95", "verdict", "measure"]
    return pd.DataFrame(rows, columns=columns).astype({"level": float, "against": float})


def measures_table(setup: RunSetup, levels: LevelsByMeasure) -> pd.DataFrame:
    """Each region's levels on the first day, and on each day that one changed."""
    day, region = np.nonzero(np.diff([*levels.values()], axis=1, prepend=np.nan).any(axis=0))
    ids = np.array(setup.region_arrays.ids, object)
    columns = {"date": day_dates(setup.start, day), "region": ids[region]}
    return pd.DataFrame(columns | {name: own[day, region] for name, own in levels.items()})


def effects_in_words(
    setup: RunSetup, effects: list[Effect], table: pd.DataFrame, limits: list[str]
) -> Iterator[str]:
    """Each effect, and the `limits` of that. `table` is the `effects_table`."""
    steps = [each for each in effects if each.is_lockdown]
    if known := [f"{_factor(each)} {each.name}" for each in steps if each.is_identified]:
        yield f"Lockdown multiplied transmission, with 90% intervals, by {'; by '.join(known)}."
    if len(steps) < len(effects):
        yield from _rankings(setup, [each for each in effects if each.is_identified])
    for row in table[table["measure"] == ALL_MEASURES].dropna().itertuples():
        factor = f"{row.q50:.2f} ({row.q05:.2f} to {row.q95:.2f})"
        yield f"All the measures together multiplied transmission by {factor}."
    for verdict, reason in _REASONS.items():
        if names := [each.name for each in steps if each.verdict == verdict]:
            steps_named = "at every level" if len(names) == len(steps) > 1 else listing(names)
            yield (
                f"The effect of lockdown {steps_named} is not identified, and no factor is "
                f"given. {'Each' if names[1:] else 'That'} step {reason}."
            )
        if names := [e.name for e in effects if e.verdict == verdict and not e.is_lockdown]:
            yield (
                f"The effect of {listing(names, 20)} is not identified, and no factor is given. "
                f"{'Each' if names[1:] else 'It'} {reason}."
            )
    yield from (sentence(never_apart(each)) for each in effects if each.measures[1:])
    is_learnt = any(each.verdict == Verdict.LEARNT for each in effects)
    yield from map(sentence, (*limits, FROM_OBSERVATION) if is_learnt else limits)


def never_apart(effect: Effect) -> str:
    return (
        f"the measures {' and '.join(effect.measures)} always came together, so the data do not "
        "show how their effect is shared, and a policy that parts them has all of that doubt"
    )


def _factor(effect: Effect) -> str:
    low, median, high = np.quantile(effect.factors, [0.05, 0.5, 0.95])
    is_assumed = effect.verdict == Verdict.ASSUMED
    return f"{median:.2f} ({'as assumed' if is_assumed else f'{low:.2f} to {high:.2f}'})"


def _rankings(setup: RunSetup, effects: list[Effect]) -> Iterator[str]:
    """By effect, and by effect for its cost. Factors multiply, so that is by their logarithm."""

    def name(effect: Effect) -> str:
        return f"lockdown {effect.name}" if effect.is_lockdown else effect.name

    def cost(effect: Effect) -> float:
        """As a share of `daily_cost`; NaN if it is not stated."""
        if effect.is_lockdown:
            return effect.high - effect.low
        stated = (setup.measures.get(each, Measure()).cost for each in effect.measures)
        return sum(math.nan if each is None else each for each in stated)

    def gain(effect: Effect) -> float:
        return -math.log(max(np.median(effect.factors), 1e-9))

    ranked = sorted(effects, key=gain, reverse=True)
    if ranked:
        factors = "; ".join(f"{name(each)} {_factor(each)}" for each in ranked)
        yield f"Factors on transmission, with 90% intervals, the strongest first: {factors}."
    priced = [each for each in ranked if cost(each) >= 0 and gain(each) > 0]
    priced.sort(key=lambda each: cost(each) / gain(each))
    if priced:
        prices = "; ".join(f"{name(e)} {number(100 * _TENTH * cost(e) / gain(e))}%" for e in priced)
        yield f"What a tenth less transmission costs, of daily_cost, the cheapest first: {prices}."
    if priced and (unpriced := [name(each) for each in ranked if math.isnan(cost(each))]):
        yield f"No cost is stated for {listing(unpriced, 20)}."
