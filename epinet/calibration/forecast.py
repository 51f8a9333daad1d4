"""Forecasts: the posterior members run on, their reproduction numbers, and their scores."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epinet.calibration.methods.interface import Tracker
from epinet.calibration.observations import Observations
from epinet.config.arrays import Array, dates_of
from epinet.engine.block import Block
from epinet.engine.reporters import SeriesSetup, noisy_counts
from epinet.engine.reproduction import regional_numbers
from epinet.engine.run_setup import RunSetup
from epinet.network.region import TOTAL
from epinet.results.curves import QUANTILES
from epinet.scenario.random_streams import stream

FORECAST_QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
COLUMNS = ["origin", "series", "region", "date", "horizon", "quantile", "value"]
# Each member is reported several times over, so that the outer quantiles rest on so many counts.
_COUNTS = 2000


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
                horizons.append(np.quantile(counts, FORECAST_QUANTILES, axis=1).T)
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
                dates_of(setup.start, origin),
                series.name,
                np.array(forecast_areas(series))[area],
                dates_of(setup.start, days[series.name][horizon]),
                horizon + 1,
                FORECAST_QUANTILES[quantile],
                values.ravel(),
            )
            tables.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def reproduction_quantiles(block: Block) -> Array:
    """Today's, (regions and then the whole network, quantiles)."""
    return np.quantile(regional_numbers(block), [*QUANTILES.values()], axis=1).T


def reproduction_table(setup: RunSetup, by_day: dict[int, Array]) -> pd.DataFrame:
    regions = (*setup.region_arrays.ids, TOTAL)
    labels = {
        "date": dates_of(setup.start, np.repeat(list(by_day), len(regions))),
        "region": regions * len(by_day),
    }
    values = np.vstack(list(by_day.values()))
    return pd.DataFrame(labels | dict(zip(QUANTILES, values.T, strict=True)))


class WeeklyReproduction:
    """Reproduction numbers on the `origin`, and whole weeks from it. Add the block every day."""

    def __init__(self, origin: int) -> None:
        self.origin = origin
        self.by_day: dict[int, Array] = {}

    def add(self, block: Block) -> None:
        if (block.day - self.origin) % 7 == 0 and block.day not in self.by_day:
            self.by_day[block.day] = reproduction_quantiles(block)


_WALKS = 2000
_INTERVALS = {"within_50": (0.25, 0.75), "within_90": (0.05, 0.95), "within_95": (0.025, 0.975)}


def weighted_interval_score(quantiles: Array, observed: Array) -> Array:
    """Twice the mean pinball loss (Bracher et al. 2021). `quantiles` has one more axis."""
    errors = observed[..., None] - quantiles
    losses = np.maximum(FORECAST_QUANTILES * errors, (FORECAST_QUANTILES - 1) * errors)
    return 2 * losses.mean(axis=-1)


def flat_baseline(history: Array, horizons: int, random: np.random.Generator) -> Array:
    """(horizons, areas, quantiles), from the counts (periods, areas) up to the origin.

    Its median is the latest count. Its spread is that of a random walk whose steps are the past
    changes, up or down alike.
    """
    quantiles = np.full((horizons, history.shape[1], len(FORECAST_QUANTILES)), np.nan)
    for area, counts in enumerate(history.T):
        if len(known := np.flatnonzero(~np.isnan(counts))):
            silent = len(counts) - 1 - known[-1]
            changes = np.diff(counts)
            changes = changes[~np.isnan(changes)]
            steps = random.choice(changes if len(changes) else [0], (silent + horizons, _WALKS))
            walks = np.cumsum(steps * random.choice([-1, 1], steps.shape), axis=0)[silent:]
            spread = np.quantile(np.hstack([walks, -walks]), FORECAST_QUANTILES, axis=1).T
            quantiles[:, area] = np.maximum(counts[known[-1]] + spread, 0)
    return quantiles


def scores_of(forecast: Array, baseline: Array, observed: Array) -> dict[str, Array]:
    """The columns of the table `scores`, for (tasks, quantiles) forecasts of (tasks,) counts."""

    def at(level: float) -> Array:
        return forecast[:, np.isclose(FORECAST_QUANTILES, level).argmax()]

    logs = np.log1p(observed)
    return {
        "observed": observed,
        "median": at(0.5),
        "wis": weighted_interval_score(forecast, observed),
        "baseline_wis": weighted_interval_score(baseline, observed),
        "log_wis": weighted_interval_score(np.log1p(forecast), logs),
        "baseline_log_wis": weighted_interval_score(np.log1p(baseline), logs),
        **{
            name: ((at(low) <= observed) & (observed <= at(high))).astype(float)
            for name, (low, high) in _INTERVALS.items()
        },
    }


def summed_up(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`relative_wis` below 1 beats the baseline, and `bias` above 0 is too high a forecast."""
    groups = scores.groupby(by, sort=False)
    means = groups.mean(numeric_only=True)

    def ratio(top: str, bottom: str) -> pd.Series:
        return means[top] / means[bottom].where(means[bottom] > 0)

    columns = {
        "forecasts": groups.size(),
        "wis": means["wis"],
        "baseline_wis": means["baseline_wis"],
        "relative_wis": ratio("wis", "baseline_wis"),
        "relative_log_wis": ratio("log_wis", "baseline_log_wis"),
        **{name: means[name] for name in _INTERVALS},
        "bias": ratio("median", "observed") - 1,
    }
    return pd.DataFrame(columns).reset_index()
