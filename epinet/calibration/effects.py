"""What each lockdown level did to transmission: the table `effects`, and what to say of it."""

import enum
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.calibration.measures import chief_levels, has_contrast, share_of_step
from epinet.calibration.methods.interface import Posterior
from epinet.control.actions import Controls
from epinet.engine.block import Block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.run_setup import RunSetup
from epinet.wording import listing, sentence

FROM_OBSERVATION = (
    "the effects of the lockdown levels are estimates from observation: whatever else changed with "
    "the measures in the same regions, such as people's own caution or testing, is counted as "
    "their effect"
)
# A step is harmful if its whole 90% interval lies above 1: so in this share of the members.
_HARMFUL = 0.95
# It is swamped if the logarithm of transmission changed by more than this along with it, for other
# reasons. That is under 0.2 where effects are found reliably, and 0.4 to 0.5 in spring 2020.
_SWAMPED = 0.3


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
    """Of the step from one level to the next. `factors` on transmission are the members'."""

    low: float
    high: float
    factors: Array
    verdict: Verdict

    @property
    def name(self) -> str:
        return f"from level {self.low:g} to {self.high:g}"

    @property
    def is_identified(self) -> bool:
        return self.verdict not in _REASONS

    @property
    def is_misleading(self) -> bool:
        """Whether the members' range of it is wrong, and not merely wide."""
        return self.verdict in (Verdict.SWAMPED, Verdict.HARMFUL)

    @property
    def doubt(self) -> str:
        return f"the step {self.name} {_REASONS[self.verdict]}"


def estimate_effects(
    found: Posterior, levels: Array, log_numbers: Mapping[int, Array]
) -> list[Effect]:
    """`log_numbers` are the regions' median reproduction numbers on some days, as logarithms.

    Regions count by their people. Without a lasting drift, a prior itself says that nothing but
    the measures could change transmission for good.
    """
    block = found.tracker.block
    people = block.setup.region_arrays.population
    chief = chief_levels(levels)
    numbers = [_numbers_at(block, level) for level in chief]
    factors = []
    for lower, higher in itertools.pairwise(numbers):
        ratios = higher / np.where(lower > 0, lower, 1)
        factors.append(np.average(ratios, axis=0, weights=people[:, None] * (lower > 0) + 1e-300))
    shares = [share_of_step(levels, low, high) for low, high in itertools.pairwise(chief)]
    days = [day for day in log_numbers if day < len(levels)]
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

    steps = zip(itertools.pairwise(chief), shares, factors, strict=True)
    return [Effect(*ends, factor, verdict(share, factor)) for ends, share, factor in steps]


def _change_along(share: Array, values: Array) -> float:
    """By how much the values are higher with a step than without it, within each region."""
    centred = share - share.mean(axis=0) if len(share) else share
    return float((centred * values).sum() / ((centred**2).sum() + 1e-9))


def _numbers_at(block: Block, level: float) -> Array:
    """Reproduction numbers are in proportion to transmission, whatever the model."""
    row = block.row["lockdown"]
    in_force = row.copy()
    row[...] = level
    with block.effective_lockdown():
        numbers = NextGeneration(block, block.conditions_under(Controls())).by_region()
    row[...] = in_force
    return numbers


def effects_table(effects: list[Effect]) -> pd.DataFrame:
    """A row for each level and each lower one. It has no factor across a step not identified."""
    rows = []
    for last, top in enumerate(effects):
        for first in range(last + 1):
            between = effects[first : last + 1]
            factors = np.prod([each.factors for each in between], axis=0)
            is_identified = all(each.is_identified for each in between)
            quantiles = np.quantile(factors, [0.05, 0.5, 0.95]) if is_identified else [np.nan] * 3
            verdict = max((each.verdict for each in between), key=list(Verdict).index)
            rows.append([top.high, between[0].low, *quantiles, str(verdict)])
    return pd.DataFrame(rows, columns=["level", "against", "q05", "q50", "q95", "verdict"])


def measures_table(setup: RunSetup, levels: Array) -> pd.DataFrame:
    """Each region's level on the first day, and on each day that it changed."""
    day, region = np.nonzero(np.diff(levels, axis=0, prepend=np.nan))
    ids = np.array(setup.region_arrays.ids, object)
    columns = {"date": day_dates(setup.start, day), "region": ids[region]}
    return pd.DataFrame({**columns, "lockdown": levels[day, region]})


def effects_in_words(effects: list[Effect], limits: list[str]) -> Iterator[str]:
    """Each level against the one below it, and the `limits` of that."""

    def in_words(effect: Effect) -> str:
        low, median, high = np.quantile(effect.factors, [0.05, 0.5, 0.95])
        is_assumed = effect.verdict == Verdict.ASSUMED
        spread = "as assumed" if is_assumed else f"{low:.2f} to {high:.2f}"
        return f"{median:.2f} ({spread}) {effect.name}"

    if steps := [in_words(each) for each in effects if each.is_identified]:
        yield f"Lockdown multiplied transmission, with 90% intervals, by {'; by '.join(steps)}."
    for verdict, reason in _REASONS.items():
        if names := [each.name for each in effects if each.verdict == verdict]:
            steps_named = "at every level" if len(names) == len(effects) > 1 else listing(names)
            yield (
                f"The effect of lockdown {steps_named} is not identified, and no factor is "
                f"given. {'Each' if names[1:] else 'That'} step {reason}."
            )
    is_learnt = any(each.verdict == Verdict.LEARNT for each in effects)
    yield from map(sentence, (*limits, FROM_OBSERVATION) if is_learnt else limits)
