"""How good forecasts were: the weighted interval score, and a flat baseline to set it against."""

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.calibration.forecasts.forecast import FORECAST_QUANTILES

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


def score_forecasts(forecast: Array, baseline: Array, observed: Array) -> dict[str, Array]:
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
