"""The members' reproduction numbers from week to week, as quantiles."""

import numpy as np
import pandas as pd

from epinet.config.arrays import Array, dates_of
from epinet.engine.block import Block
from epinet.engine.plan import Plan
from epinet.engine.reproduction import regional_numbers
from epinet.network.region import TOTAL
from epinet.results.spread import QUANTILES


def reproduction_quantiles(block: Block) -> Array:
    """Today's, (regions and then the whole network, quantiles)."""
    return np.quantile(regional_numbers(block), [*QUANTILES.values()], axis=1).T


def reproduction_table(plan: Plan, by_day: dict[int, Array]) -> pd.DataFrame:
    regions = (*plan.region_arrays.ids, TOTAL)
    labels = {
        "date": dates_of(plan.start, np.repeat(list(by_day), len(regions))),
        "region": regions * len(by_day),
    }
    values = np.vstack(list(by_day.values()))
    return pd.DataFrame(labels | dict(zip(QUANTILES, values.T, strict=True)))


class ReproductionCourse:
    """Show it the block on every day. It keeps the `origin`, and the days whole weeks from that."""

    def __init__(self, origin: int) -> None:
        self.origin = origin
        self.by_day: dict[int, Array] = {}

    def add(self, block: Block) -> None:
        if (block.day - self.origin) % 7 == 0 and block.day not in self.by_day:
            self.by_day[block.day] = reproduction_quantiles(block)
