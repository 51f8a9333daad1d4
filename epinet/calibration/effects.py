"""What each lockdown level did to transmission: the table `effects`, and what to say of it."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from epinet.calibration.measures import chief_levels, what_was_not_learnt
from epinet.config.arrays import Array, dates_of
from epinet.control.actions import Controls
from epinet.engine.block import Block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.run_setup import RunSetup

FROM_OBSERVATION = (
    "the effects of the lockdown levels are estimates from observation: whatever else changed with "
    "the measures in the same regions, such as people's own caution or testing, is counted as "
    "their effect, and a misstated delay or drift biases them too"
)


def effects_table(block: Block, levels: Array) -> pd.DataFrame:
    """A row for each level and each lower one. Regions count by their people."""
    people = block.setup.region_arrays.population
    numbers = {level: _numbers_at(block, level) for level in chief_levels(levels)}
    rows = []
    for lower, level in sorted(itertools.combinations(numbers, 2), key=lambda pair: pair[::-1]):
        is_defined = numbers[lower] > 0
        ratios = numbers[level] / np.where(is_defined, numbers[lower], 1)
        factors = np.average(ratios, axis=0, weights=people[:, None] * is_defined + 1e-300)
        rows.append([level, lower, *np.quantile(factors, [0.05, 0.5, 0.95])])
    return pd.DataFrame(rows, columns=["level", "against", "q05", "q50", "q95"])


def _numbers_at(block: Block, level: float) -> Array:
    """Reproduction numbers are in proportion to transmission, whatever the model."""
    row = block.row["lockdown"]
    in_force = row.copy()
    row[...] = level
    with block.effective_lockdown():
        numbers = NextGeneration(block, block.conditions_under(Controls())).by_region()
    row[...] = in_force
    return numbers


def measures_table(setup: RunSetup, levels: Array) -> pd.DataFrame:
    """Each region's level on the first day, and on each day that it changed."""
    day, region = np.nonzero(np.diff(levels, axis=0, prepend=np.nan))
    ids = np.array(setup.region_arrays.ids, object)
    columns = {"date": dates_of(setup.start, day), "region": ids[region]}
    return pd.DataFrame({**columns, "lockdown": levels[day, region]})


def effect_warnings(effects: pd.DataFrame, levels: Array, obstacle: str) -> Iterator[str]:
    """`obstacle` is what kept the calibration from using the contrasts between regions."""
    if np.allclose(effects["q05"], effects["q95"]):
        yield "the effects of the lockdown levels are as assumed, since none of them is drawn"
        return
    yield from what_was_not_learnt(levels)
    if obstacle:
        yield (
            "the effects of the lockdown levels may be far off: they were not learnt from the "
            f"contrasts between regions, since that method does not support {obstacle}"
        )


def effects_in_words(effects: pd.DataFrame, warnings: list[str]) -> Iterator[str]:
    """Each level against the one below it, and the limits of that."""
    steps = (
        f"{row.q50:.2f} ({row.q05:.2f} to {row.q95:.2f}) "
        f"from level {row.against:g} to {row.level:g}"
        for row in effects.drop_duplicates("level", keep="last").itertuples()
    )
    yield f"Lockdown multiplied transmission, with 90% intervals, by {'; by '.join(steps)}."
    is_assumed = np.allclose(effects["q05"], effects["q95"])
    for limit in warnings if is_assumed else (*warnings, FROM_OBSERVATION):
        yield f"{limit[0].upper()}{limit[1:]}."
