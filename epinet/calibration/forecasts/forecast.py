"""Forecasts: the posterior members run on, and their reproduction numbers."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates, last_axis_quantiles
from epinet.calibration.methods.interface import Tracker
from epinet.calibration.observed_counts import Observations
from epinet.engine.block import Block
from epinet.engine.dynamics import NOBODY
from epinet.engine.next_generation import NextGeneration
from epinet.engine.past_counts import noisy_counts
from epinet.engine.run_setup import RunSetup, SeriesSetup
from epinet.network.region import TOTAL
from epinet.results.curves import QUANTILES
from epinet.scenario.random_streams import stream

FORECAST_QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
COLUMNS = ["origin", "series", "region", "date", "horizon", "quantile", "value"]
# Each member is reported several times over, so that the outer quantiles rest on so many counts.
_COUNTS = 2000
# This is added to a reproduction number, so that 0 has a logarithm.
_LEAST_NUMBER = 0.01


def simulated_reports(means: Array, noise: float, random: np.random.Generator) -> Array:
    """Many counts for each area, from the members' (areas, members) means."""
    means = np.tile(means, math.ceil(_COUNTS / means.shape[1]))
    return noisy_counts(means, noise, *random.random((2, *means.shape)))


def forecast_areas(series: SeriesSetup) -> tuple[str, ...]:
    return series.areas if len(series.areas) == 1 else (*series.areas, TOTAL)


def with_total(values: Array) -> Array:
    """(areas, ...) values, as for `forecast_areas`."""
    return values if len(values) == 1 else np.vstack([values, values.sum(axis=0, keepdims=True)])


def forecast_quantiles(tracker: Tracker) -> dict[str, Array]:
    """Run on from the origin. By series, (horizons, areas, quantiles)."""
    observations = tracker.observations
    random = stream(observations.setup.seed, "forecast")
    quantiles: dict[str, list[Array]] = {}
    while tracker.block.day < observations.days - 1:
        tracker.advance()
        for observed in observations.series:
            if tracker.block.day in observed.forecast_days:
                _, _, means = tracker.prediction(observed)
                counts = with_total(simulated_reports(means, observed.forecast_noise, random))
                horizons = quantiles.setdefault(observed.series.name, [])
                horizons.append(last_axis_quantiles(counts, FORECAST_QUANTILES))
    return {name: np.array(each) for name, each in quantiles.items()}


def forecast_days(observations: Observations) -> dict[str, Array]:
    return {each.series.name: np.array(each.forecast_days) for each in observations.series}


def forecast_table(
    setup: RunSetup, origin: int, days: Mapping[str, Array], quantiles: Mapping[str, Array]
) -> pd.DataFrame:
    """A row for each series, area, horizon and quantile."""
    tables = []
    for series in setup.series:
        if series.name in quantiles:
            values = quantiles[series.name].swapaxes(0, 1)
            area, horizon, quantile = np.indices(values.shape).reshape(3, -1)
            columns = (
                day_dates(setup.start, origin),
                series.name,
                np.array(forecast_areas(series))[area],
                day_dates(setup.start, days[series.name][horizon]),
                horizon + 1,
                FORECAST_QUANTILES[quantile],
                values.ravel(),
            )
            tables.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


class Reproduction(NamedTuple):
    """One day's number of each region, as if it were isolated. Arrays are (regions, members)."""

    logarithms: Array
    infected: Array

    @classmethod
    def of(cls, block: Block) -> "Reproduction":
        block.decide()
        with block.effective_levels():
            numbers = NextGeneration(block, block.conditions).by_region()
        infected = sum(block.row[name] for name in block.setup.model.infected) + NOBODY
        return cls(np.log(numbers + _LEAST_NUMBER), np.asarray(infected))

    def numbers(self) -> Array:
        """Those of the regions, and last their mean over the infected people."""
        numbers = np.maximum(np.exp(np.minimum(self.logarithms, 50)) - _LEAST_NUMBER, 0)
        return np.vstack([numbers, np.average(numbers, axis=0, weights=self.infected)])

    def quantiles(self) -> Array:
        """(regions and then the whole network, quantiles)."""
        return last_axis_quantiles(self.numbers(), [*QUANTILES.values()])


def reproduction_table(setup: RunSetup, by_day: dict[int, Array]) -> pd.DataFrame:
    regions = (*setup.region_arrays.ids, TOTAL)
    labels = {
        "date": day_dates(setup.start, np.repeat(list(by_day), len(regions))),
        "region": regions * len(by_day),
    }
    values = np.vstack(list(by_day.values()))
    return pd.DataFrame(labels | dict(zip(QUANTILES, values.T, strict=True)))
