"""How daily counts follow the days of the week: in all areas together, and in each on its own.

Counts are (days, areas), and factors are for the days 0 to 6. Their mean is 1.
"""

import numpy as np
import pandas as pd
import scipy

from epinet.arrays import Array

_SIGNIFICANCE = 0.001
_LEAST_FACTOR = 0.01
# One area's own pattern needs so many of each weekday, in weeks of so many counts a day.
_FEWEST_WEEKS = 3
_FEWEST_A_DAY = 2


def _week_around(daily: Array) -> Array:
    return pd.DataFrame(daily).rolling(7, center=True).mean().to_numpy()


def common_factors(daily: Array) -> Array:
    """(7,) factors; all 1 if chance explains the pattern.

    Each day is set against the week around it, in all the areas that report throughout that week.
    """
    week = _week_around(daily)
    usual = np.nansum(week, axis=1)
    days = np.flatnonzero(usual >= 10)
    ratios = np.nansum(np.where(np.isnan(week), 0, daily), axis=1)[days] / usual[days]
    by_weekday = [ratios[days % 7 == weekday] for weekday in range(7)]
    if min(map(len, by_weekday)) < 2 or np.ptp(ratios) < 0.02:
        return np.ones(7)
    # The test takes the ratios as independent. Neighbours share their weeks, so it is strict.
    if not _chance_of_such_means(by_weekday) < _SIGNIFICANCE:
        return np.ones(7)
    return _with_mean_1(np.array([each.mean() for each in by_weekday]))


def _chance_of_such_means(groups: list[Array]) -> float:
    """One-way analysis of variance, as `scipy.stats.f_oneway` but without its slow import."""
    values = np.concatenate(groups)
    within = sum(len(each) * each.var() for each in groups)
    between = len(values) * values.var() - within
    freedom = (len(groups) - 1, len(values) - len(groups))
    ratio = max(between, 0) / freedom[0] / max(within / freedom[1], 1e-30)
    return float(scipy.special.fdtrc(*freedom, ratio))


def own_factors(published: Array, common: Array) -> Array:
    """(7, areas) factors: the common ones, unless the areas differ from those beyond chance.

    Each area's own are then shrunk toward the common ones (James and Stein 1961). One that
    publishes zeros at weekends, and their counts on Monday, gets factors near 0 and 3.
    """
    factors = np.tile(common[:, None], published.shape[1])
    week = _week_around(np.maximum(published, 0))
    ratios = np.maximum(published, 0) / np.where(week >= _FEWEST_A_DAY, week, np.nan)
    by_weekday = pd.DataFrame(ratios).groupby(np.arange(len(ratios)) % 7)
    weeks = by_weekday.count().to_numpy()
    areas = np.flatnonzero((weeks >= _FEWEST_WEEKS).all(axis=0))
    if len(weeks) < 7 or not len(areas):
        return factors
    weeks = weeks[:, areas]
    differences = by_weekday.mean().to_numpy()[:, areas] - common[:, None]
    scatter = by_weekday.var().to_numpy()[:, areas].mean(axis=0) + _LEAST_FACTOR**2
    f_ratios = (weeks * differences**2).sum(axis=0) / 6 / scatter
    p_values = scipy.special.fdtrc(6, weeks.sum(axis=0) - 7, f_ratios)
    if p_values.min() < _SIGNIFICANCE / len(areas):
        kept = 1 - 1 / np.maximum(f_ratios, 1)
        factors[:, areas[kept > 0]] = _with_mean_1(common[:, None] + kept * differences)[
            :, kept > 0
        ]
    return factors


def _with_mean_1(factors: Array) -> Array:
    factors = np.maximum(factors, _LEAST_FACTOR)
    return factors / factors.mean(axis=0)
