"""Windows from raw daily counts: segmented regression of their logarithm.

Each day is weighted by its precision, so the start and end of a wave count as its peak does.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from epinet.arrays import Array
from epinet.paper_fit.area import Area
from epinet.paper_fit.transmission import ASSUMED, Disease, Window, smoothed_counts, window_status

# A knot, where the slope changes, must be this significant: chi-squared with one degree of freedom
# at p = 0.001. On simulated data the paper's 0.0001 misses over half of the changes of 0.2 in the
# reproduction number.
_CRITICAL = 10.8
_REFINE_DAYS = 5
SHORTEST = 7
_SHORTEST_LAST = 10
_STRETCH_DAYS = 130
_UNSETTLED_DAYS = 20
# How far the slowing by immunity may be out, as a share: it rests on the assumed detection rate.
SLOWING_SD = 0.3


class _SegmentedLine:
    """Weighted least squares for a continuous piecewise line, and the search for its knots."""

    def __init__(self, values: Array, weights: Array, slowing: Array) -> None:
        """`slowing` was taken out of `values`, and may have been somewhat more or less."""
        # One more row, without weight, carries the prior on that.
        self.root = np.append(np.sqrt(weights), 0)
        self.days = np.arange(len(values))
        self.target = self.root * np.append(values, 0)
        self.slowing = np.append(self.root[:-1] * (slowing - slowing[0]), 1 / SLOWING_SD)

    def hinges(self, days: Sequence[int]) -> Array:
        since = np.arange(len(self.root))[:, None] - np.array(days, dtype=float)
        return self.root[:, None] * np.maximum(since, 0)

    def basis(self, knots: Sequence[int]) -> Array:
        return np.linalg.qr(np.column_stack([self.root, self.slowing, self.hinges([0, *knots])]))[0]

    def residuals(self, knots: Sequence[int]) -> Array:
        basis = self.basis(knots)
        return self.target - basis @ (basis.T @ self.target)

    def best(self, knots: Sequence[int], among: range) -> tuple[float, int]:
        """The most that one more knot takes off the squared error, and where."""
        last = len(self.days) - _SHORTEST_LAST
        options = [
            d for d in among if SHORTEST <= d <= last and all(abs(d - b) >= SHORTEST for b in knots)
        ]
        if not options:
            return 0.0, 0
        basis = self.basis(knots)
        new = self.hinges(options)
        new -= basis @ (basis.T @ new)
        gains = (self.target @ new) ** 2 / ((new * new).sum(axis=0) + 1e-9)
        return float(gains.max()), options[gains.argmax()]

    def refined(self, knots: list[int]) -> list[int]:
        for _ in range(10):
            before = list(knots)
            for n, knot in enumerate(before):
                knots[n] = self.best(
                    knots[:n] + knots[n + 1 :], range(knot - _REFINE_DAYS, knot + _REFINE_DAYS + 1)
                )[1]
            if knots == before:
                break
        return knots

    def noise(self) -> float:
        """The variance around a line with a knot every ten days, raised if errors persist."""
        knots = range(10, len(self.days) - 5, 10)
        left = self.residuals(knots)[self.root > 0]
        if len(left) < 2:
            return 1.0
        variance = left @ left / max(len(left) - len(knots) - 2, 1)
        alike = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-12), 0, 0.8))
        return float(max(float(variance), 1) * (1 + alike) / (1 - alike))

    def search(self) -> tuple[list[int], list[int]]:
        """The knots found at a low threshold, and those of them that are significant."""
        needed = _CRITICAL * self.noise()
        knots = list[int]()
        while (found := self.best(knots, range(len(self.days))))[0] > needed / 3:
            knots = self.refined(sorted([*knots, found[1]]))
        split = list(knots)
        while knots:
            fewer = [knots[:n] + knots[n + 1 :] for n in range(len(knots))]
            fewer.sort(key=lambda option: np.sum(self.residuals(option) ** 2))
            errors = {
                (*option,): np.sum(self.residuals(option) ** 2)
                for option in map(self.refined, fewer[:3])
            }
            if min(errors.values()) - np.sum(self.residuals(knots) ** 2) > needed:
                break
            knots = list(min(errors, key=errors.__getitem__))
        return split, knots


def find_knots(values: Array, weights: Array, slowing: Array) -> tuple[list[int], list[int]]:
    """The knots found at a low threshold, and those of them that are significant.

    The search takes far more than linear time, so a long series is searched in stretches. Each
    starts at the last knot that was kept, or else within the stretch before.
    """
    split: list[int] = []
    merged: list[int] = []
    start = 0
    settled = 0  # No more knots are taken before this day.
    while True:
        days = slice(start, start + _STRETCH_DAYS)
        is_last = days.stop >= len(values)
        found = _SegmentedLine(values[days], weights[days], slowing[days]).search()
        until = len(values) if is_last else days.stop - _UNSETTLED_DAYS
        for kept, knots in zip((split, merged), found, strict=True):
            earliest = max(settled, kept[-1] + SHORTEST if kept else 0)
            kept += [start + knot for knot in knots if earliest <= start + knot < until]
        if is_last:
            return split, merged
        start = max(until - _UNSETTLED_DAYS, merged[-1] if merged else 0)
        settled = until - _REFINE_DAYS


HALF_LIFE = 7.0
_LARGEST_STEPS = np.array([1, 0.05, 0.3])
# Assumed: the daily growth may change by about 0.03 in an unseen week, and a count just before one
# may be short by a fifth.
_DAILY_CHANGE_OF_GROWTH = 0.004
_SHORTFALL_SD = 0.2
_MODEL_ERROR = 0.03
_WELL_KNOWN_SHARE = 0.75


def _overdispersion(daily: Array) -> float:
    """The k of `variance = mean + k mean²`, from each day against its two neighbours."""
    level = smoothed_counts(daily, 2)[1:-1]
    jumps = np.diff(daily, 2) ** 2 / 6
    options = np.geomspace(1e-4, 2, 60)
    misfit = np.nansum(jumps / (level + options[:, None] * level**2), axis=1)
    return float(options[min(int(np.sum(misfit > np.sum(~np.isnan(jumps)))), 59)])


def shrunk_weekday_factors(daily: Array, prior: Array | None = None) -> Array:
    """How reporting differs by a step's place in the week, shrunk toward `prior` or to none."""
    prior = np.ones(7) if prior is None else prior
    week = np.convolve(np.pad(daily, 3, constant_values=np.nan), np.ones(7) / 7, "valid")
    usable = np.flatnonzero(week >= 10)[-84:]
    if len(usable) < 21:
        return prior
    day = usable % 7
    excess = daily[usable] / week[usable] / prior[usable % 7] - 1
    counts = np.maximum(np.bincount(day, minlength=7), 1)
    means = np.bincount(day, excess, 7) / counts
    noise = np.sum((excess - means[day]) ** 2) / (len(usable) - 7) / counts
    signal = max(float(np.mean(means**2 - noise)), 0)
    factors = np.maximum(prior * (1 + means * signal / (signal + noise + 1e-12)), 0.1)
    return factors / factors.mean()


@attrs.frozen(eq=False)
class Counts:
    """An area's daily cases from day `start` on, with the weekday pattern taken out."""

    start: int
    daily: Array
    susceptible: Array
    overdispersion: float
    disease: Disease

    @classmethod
    def of(cls, area: Area, start: int, disease: Disease, weekdays: Array) -> "Counts":
        daily = (area.daily / np.resize(weekdays, len(area.daily)))[start:]
        return cls(
            start, daily, disease.susceptible(area)[start:-1], _overdispersion(daily), disease
        )

    @property
    def unseen(self) -> int:
        """How many of the last days have no count."""
        return int(np.argmax(~np.isnan(self.daily[::-1])))

    def precision(self, mean: Array, days: slice = slice(None)) -> Array:
        """One over the variance of each day's log count.

        Where the last days were left out, as many before them may be somewhat short as well.
        """
        age = np.arange(len(self.daily))[::-1][days]
        excess = self.overdispersion + (age < 2 * self.unseen) * _SHORTFALL_SD**2
        return ~np.isnan(self.daily[days]) * mean / (1 + excess * mean)

    def edges(self) -> tuple[list[int], list[int]]:
        """The days that bound the windows, before merging and after."""
        disease = self.disease
        mean = smoothed_counts(self.daily, 2.5)
        for _ in range(2):
            slowing = self._slowing(mean)
            values = np.log(mean) + np.nan_to_num(self.daily / mean - 1) - slowing
            # No model follows counts more closely than this, however large they are.
            weights = self.precision(mean)
            found = find_knots(values, weights / (1 + _MODEL_ERROR**2 * weights), slowing)
            split, merged = ([self.start + d for d in (0, *knots, len(mean))] for knots in found)
            susceptible = np.pad(self.susceptible, (self.start, 0))
            mean = np.sqrt(
                mean * np.maximum(disease.detections(self.windows(split), susceptible), 0.1)
            )
        return split, merged

    def _slowing(self, mean: Array) -> Array:
        """What immunity takes off the log of the counts, which is no change of contacts."""
        disease = self.disease
        leaving = disease.gamma + disease.tau
        spread = np.maximum(np.expm1(np.gradient(np.log(mean))) + leaving, 0)
        # Dividing by a small susceptible share would magnify its error, so the spread among the
        # fully susceptible is then carried on from before.
        full = spread / np.maximum(self.susceptible, _WELL_KNOWN_SHARE / 2)
        is_deep = self.susceptible < _WELL_KNOWN_SHARE
        if is_deep.any():
            first = max(int(is_deep.argmax()), SHORTEST)
            full[is_deep] = np.median(full[max(first - 2 * SHORTEST, 0) : first])
        actual, unslowed = (
            np.log1p(np.maximum(full * s - leaving, -0.99)) for s in (self.susceptible, 1)
        )
        return np.cumsum(actual - unslowed) - (actual - unslowed)

    def windows(self, edges: Sequence[int]) -> list[Window]:
        """The likeliest first infected, and rho in each window, for negative binomial counts."""
        disease = self.disease
        steps = np.array(edges) - self.start
        which = np.repeat(np.arange(len(edges) - 1), np.diff(steps))
        known = ~np.isnan(self.daily)

        def infected(x: Array) -> Array:
            return disease.course(np.exp(x[0]), x[1:][which], self.susceptible)

        def residuals(x: Array) -> Array:
            mean = disease.tau * infected(x)[:-1] + 1e-9
            return _deviance(self.daily[known], mean[known], self.overdispersion)

        def jacobian(x: Array) -> Array:
            """By the chain rule through each day's log mean, which saves a run for each window."""
            mean = disease.tau * infected(x)[:-1] + 1e-9
            ends = [
                _deviance(self.daily[known], mean[known] * np.exp(h), self.overdispersion)
                for h in (1e-4, -1e-4)
            ]
            by_rho = (
                disease.beta
                * self.susceptible
                / np.exp(disease.growth(x[1:][which], self.susceptible))
            )
            daily = by_rho[:, None] * (which[:, None] == np.arange(len(x) - 1))
            log_mean = np.column_stack([np.ones(len(mean)), np.cumsum(daily, axis=0) - daily])
            return ((ends[0] - ends[1]) / 2e-4)[:, None] * log_mean[known]

        logs = np.log(smoothed_counts(self.daily, 2))[np.minimum(steps, steps[-1] - 1)]
        rhos = map(disease.rho, np.diff(logs) / np.diff(steps), self.susceptible[steps[:-1]])
        bounds = [-10] + [0] * (len(edges) - 1), [30] + [1] * (len(edges) - 1)
        x = scipy.optimize.least_squares(
            residuals,
            [logs[0] - np.log(disease.tau), *rhos],
            jacobian,
            bounds=bounds,
            x_scale="jac",
        ).x
        people = infected(x)[steps]
        return [
            Window(
                start,
                end,
                people[n],
                x[n + 1],
                disease.tau,
                people[n + 1],
                status={"rho": window_status(x[n + 1], 0, 1), "tau": ASSUMED},
            )
            for n, (start, end) in enumerate(itertools.pairwise(edges))
        ]

    def latest(self, since: int, prior: tuple[float, float] = (0.0, 0.1**2)) -> "Growth":
        """The present growth, from the counts since a day. Recent days weigh most.

        `prior` is the mean and variance that it is drawn toward. This is a negative binomial
        regression by Fisher scoring, with a term for the susceptibles used up meanwhile.
        """
        disease = self.disease
        days = slice(max(since - self.start, len(self.daily) - int(5 * HALF_LIFE)), None)
        daily = self.daily[days]
        age = np.arange(-len(daily), 0.0)
        recency = 0.5 ** (-(age + 1) / HALF_LIFE)
        susceptible = self.susceptible[days]
        # Tomorrow's share is a step beyond the last one.
        tomorrow = susceptible[-1] ** 2 / susceptible[-2:][0]
        # The log of tomorrow's cases, the growth, and how much of the slowing is real.
        logs = np.log(smoothed_counts(daily, 3)[-10:])
        line = np.array([logs[-1], (logs[-1] - logs[0]) / len(logs), 1.0])
        centre = np.array([line[0], prior[0], 1.0])
        pull = np.diag([1e-6, 1 / prior[1], SLOWING_SD**-2])
        for _ in range(30):
            spread = max(np.expm1(line[1]) + disease.gamma + disease.tau, 0)
            # A small susceptible share is too unsure to divide by; `beta` is a limit.
            full = min(spread / tomorrow, max(spread, disease.beta))
            faster = np.log1p(np.maximum(full * (susceptible - tomorrow) / np.exp(line[1]), -0.5))
            design = np.column_stack([np.ones_like(age), age, -np.cumsum(faster[::-1])[::-1]])
            mean = np.exp(np.clip(design @ line, -30, 30))
            weights = recency * self.precision(mean, days)
            information = design.T @ (weights[:, None] * design) + pull
            score = design.T @ (weights * np.nan_to_num(daily / mean - 1)) + pull @ (centre - line)
            line += np.clip(np.linalg.solve(information, score), -_LARGEST_STEPS, _LARGEST_STEPS)
        variance = np.linalg.inv(information)[1, 1]
        misfit = _misfit(np.nan_to_num(daily / mean - 1), self.precision(mean, days), recency)
        # Over last days without a count, a fall is taken to go on, but growth is not.
        cases = float(np.exp(line[0] - max(line[1], 0) * self.unseen))
        sd = float(np.sqrt(variance * misfit + (self.unseen * _DAILY_CHANGE_OF_GROWTH) ** 2))
        return Growth(line[1], variance, cases, sd)


class Growth(NamedTuple):
    """The log of a day's change in cases, and the cases in the step after the last.

    `variance` is what day-to-day noise leaves. `sd` also allows for counts that stray from a line.
    """

    rate: float
    variance: float
    cases: float
    sd: float


def _misfit(misses: Array, precision: Array, recency: Array) -> float:
    """Pearson's statistic of half-weeks' misses, at least 1.

    Interpolated days look smooth, and a trend may be changing; either makes misses persist.
    """
    spell = np.arange(len(misses))[::-1] // 4
    weights = np.bincount(spell, precision)
    scores = np.bincount(spell, precision * misses) ** 2 / np.maximum(weights, 1e-300)
    counted = np.bincount(spell, recency) * (weights > 0)
    spells = counted.sum() ** 2 / max(counted @ counted, 1e-300)
    if spells <= 2.5:
        return 1.0
    return max(float(np.average(scores, weights=counted)) * spells / (spells - 2), 1.0)


def _deviance(counts: Array, mean: Array, k: float) -> Array:
    half = counts * np.log(np.maximum(counts, 1e-12) / mean)
    half -= (counts + 1 / k) * np.log((1 + k * counts) / (1 + k * mean))
    return np.sign(counts - mean) * np.sqrt(2 * np.maximum(half, 0))


def common_growth(growths: Array, variances: Array) -> tuple[float, float]:
    """The regions' mean growth and its variance between them (DerSimonian and Laird 1986)."""
    weights = 1 / variances
    spread = np.sum(weights * (growths - np.average(growths, weights=weights)) ** 2)
    scale = weights.sum() - weights @ weights / weights.sum()
    # However alike they look, regions are allowed to differ by 1% a day.
    between = max((spread - len(growths) + 1) / scale if len(growths) > 2 else 0.1**2, 0.01**2)
    return float(np.average(growths, weights=1 / (variances + between))), float(between)
