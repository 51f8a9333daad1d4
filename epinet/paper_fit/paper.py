"""The paper's procedure, steps 1 to 3 of its section S2, on series smoothed over three days."""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from epinet.arrays import Array
from epinet.paper_fit.area import Area
from epinet.paper_fit.clinical_rates import BOUNDS, RATES
from epinet.paper_fit.transmission import ASSUMED, Disease, Window, window_on, window_status

_UNKNOWNS = 3
_CRITICAL_P = 1e-4
_SHORTEST = 5
_REFINE_DAYS = 5


def chow(whole: float, first: float, second: float, days: int) -> float:
    """The statistic of Chow (1960), from the squared errors of a window and of its two parts."""
    parts = first + second
    return (days - 2 * _UNKNOWNS) * (whole - parts) / (_UNKNOWNS * max(parts, 1e-12))


class Search:
    """Steps 1 and 2. While breakpoints are sought, `tau` stays at its prior: it moves no error."""

    def __init__(self, area: Area, disease: Disease) -> None:
        self.daily = area.daily
        self.disease = disease
        self.susceptible = disease.susceptible(area)
        self.best = functools.cache(self._best)

    def _best(self, start: int, end: int) -> tuple[float, float, float]:
        """The least squared error in a window, and the rho and first infected that give it."""
        daily = self.daily[start:end]
        low = 0.0
        high = 1.0
        for _ in range(3):  # The best I(0) has a closed form, which leaves a search over rho.
            rho = np.linspace(low, high, 41)
            growth = self.disease.growth(rho[:, None], self.susceptible[start:end])
            shapes = self.disease.tau * np.exp(np.minimum(np.cumsum(growth, axis=1) - growth, 200))
            infected = shapes @ daily / (shapes * shapes).sum(axis=1)
            errors = ((infected[:, None] * shapes - daily) ** 2).sum(axis=1)
            n = int(errors.argmin())
            low = rho[max(n - 1, 0)]
            high = rho[min(n + 1, 40)]
        return errors[n], rho[n], infected[n]

    def statistic(self, start: int, split: int, end: int) -> float:
        spans = (start, end), (start, split), (split, end)
        whole, first, second = (self.best(*span)[0] for span in spans)
        return chow(whole, first, second, end - start)

    def grow(self, start: int, last: int) -> list[int]:
        """Step 1: lengthen a window until its halves differ, then split it at the best day."""
        edges = [start]
        end = start + 2 * _UNKNOWNS + 1
        while end <= last:
            start = edges[-1]
            halves = self.statistic(start, start + math.ceil((end - start) / 2), end)
            if (
                scipy.special.fdtrc(_UNKNOWNS, end - start - 2 * _UNKNOWNS, max(halves, 0))
                <= _CRITICAL_P
            ):
                splits = range(start + _UNKNOWNS, end - _UNKNOWNS + 1)
                edges.append(splits[np.argmax([self.statistic(start, s, end) for s in splits])])
                end = edges[-1] + 2 * _UNKNOWNS
            end += 1
        return [*edges, last]

    def merge(self, edges: list[int]) -> list[int]:
        """Step 2: join a short or like window to the next, then move each break up to 5 days."""
        edges = list(edges)
        n = 1
        while n < len(edges) - 1:
            one, other = (self.best(*edges[k : k + 2])[1] + self.disease.tau for k in (n - 1, n))
            if edges[n] - edges[n - 1] < _SHORTEST or abs(other - one) <= 0.05 * one:
                del edges[n]
                n = max(n - 1, 1)
            else:
                n += 1
        for n in range(1, len(edges) - 1):
            before, here, after = edges[n - 1 : n + 2]
            near = range(
                max(here - _REFINE_DAYS, before + _SHORTEST),
                min(here + _REFINE_DAYS, after - _SHORTEST) + 1,
            )
            errors = [self.best(before, day)[0] + self.best(day, after)[0] for day in near]
            edges[n] = near[np.argmin(errors)] if errors else here
        return edges

    def windows(
        self, edges: Sequence[int], bounds: tuple[float, float], national: Sequence[Window]
    ) -> list[Window]:
        """I(0), rho and tau in each window, with I(0) near the last window's end (Table S2)."""
        windows: list[Window] = []
        for start, end in itertools.pairwise(edges):
            low = 0.0
            high = np.inf
            if windows:
                nation = window_on(national, start) if national else None
                slack = 0.1 * _infected_on(nation, start) if nation else 0
                low = max(0.9 * windows[-1].infected_at_end - slack, 0)
                high = 1.1 * windows[-1].infected_at_end + slack + 1e-6
            windows.append(self._window(start, end, (low, high), bounds))
        return windows

    def _window(
        self, start: int, end: int, infected: tuple[float, float], taus: tuple[float, float]
    ) -> Window:
        disease = self.disease
        susceptible = self.susceptible[start:end]
        error, rho, first = self.best(start, end)
        noise = math.sqrt(
            max(error / (end - start), self.daily[start:end].mean(), 1)
        )  # Poisson at least.

        def residuals(x: Array) -> Array:
            misses = (
                x[2] * disease.course(x[0], x[1], susceptible, x[2])[:-1] - self.daily[start:end]
            )
            return np.append(misses / noise, (x[2] - disease.tau) / (taus[1] - taus[0]))

        low, high = np.transpose([infected, (0, 1), taus])
        guess = np.clip([first, rho, disease.tau], low, high)
        first, rho, tau = scipy.optimize.least_squares(
            residuals, guess, bounds=(low, high), x_scale="jac"
        ).x
        status = {"rho": window_status(rho, 0, 1), "tau": window_status(tau, *taus, ASSUMED)}
        return Window(
            start,
            end,
            first,
            rho,
            tau,
            disease.course(first, rho, susceptible, tau)[-1],
            status=status,
        )


def _infected_on(window: Window, day: int) -> float:
    ends = np.log(np.maximum([window.infected, window.infected_at_end], 1e-9))
    return float(np.exp(np.interp(day, [window.start, window.end], ends)))


def can_fit_rates(area: Area, windows: Sequence[Window]) -> bool:
    days = slice(windows[0].start, windows[-1].end + 1)
    return not any(np.isnan(area.get(name)[days]).any() for name in _SERIES)


_SERIES = ("quarantined", "hospitalised", "recovered", "deaths")


def with_rates(
    area: Area, windows: Sequence[Window], disease: Disease, national: Sequence[Window]
) -> list[Window]:
    """Step 3: least squares on equations (17) to (20), under Table S2."""
    own = [name for name in RATES if name != "eta_q"]
    susceptible = disease.susceptible(area)
    size = len(own) * len(windows) + 1
    places = [
        {name: len(own) * n + k for k, name in enumerate(own)} | {"eta_q": size - 1}
        for n in range(len(windows))
    ]
    blocks = []
    targets = []
    for window, at in zip(windows, places, strict=True):
        days = slice(window.start, window.end)
        Q = area.series["quarantined"][days]
        H = area.series["hospitalised"][days]
        I = disease.detections([window], susceptible) / window.tau
        terms = {
            "quarantined": {"alpha": I, "eta_q": -Q, "kappa_h": -Q, "kappa_q": H},
            "hospitalised": {"psi": I, "eta_h": -H, "kappa_h": Q, "kappa_q": -H, "zeta": -H},
            "recovered": {"eta_q": Q, "eta_h": H},
            "deaths": {"zeta": H},
        }
        for series, flows in terms.items():
            blocks.append(np.zeros((len(I), size)))
            blocks[-1][:, [at[name] for name in flows]] = np.column_stack([*flows.values()])
            targets.append(np.diff(area.series[series])[days])
    sums = np.zeros((len(windows), size))
    for n, at in enumerate(places):
        sums[n, [at["alpha"], at["psi"]]] = 1
    taus = np.array([window_on(national or windows, (w.start + w.end) / 2).tau for w in windows])
    tops = np.array([BOUNDS[name] for name in own * len(windows) + ["eta_q"]])
    x = _constrained(np.vstack(blocks), np.concatenate(targets), tops, sums, 0.7 * taus, 1.3 * taus)
    return [
        attrs.evolve(
            window,
            rates={name: x[k] for name, k in at.items()},
            status=window.status
            | {name: window_status(x[k], 0, BOUNDS[name]) for name, k in at.items()},
        )
        for window, at in zip(windows, places, strict=True)
    ]


def _constrained(
    matrix: Array, target: Array, tops: Array, sums: Array, low: Array, high: Array
) -> Array:
    """Least squares with 0 ≤ x ≤ tops, and low ≤ sums @ x ≤ high.

    Each sum is tied, by a heavy weight, to one more unknown that has those bounds.
    """
    heavy = 1e4 * (np.linalg.norm(matrix, axis=0).max() + 1)
    count = len(sums)
    tied = np.block(
        [[matrix, np.zeros((len(matrix), count))], [heavy * sums, -heavy * np.eye(count)]]
    )
    bounds = np.append(0 * tops, low), np.append(tops, high)
    solution = scipy.optimize.lsq_linear(
        tied / heavy, np.append(target / heavy, 0 * low), bounds, "bvls", tol=1e-20
    )
    return np.clip(solution.x[: len(tops)], 0, tops)
