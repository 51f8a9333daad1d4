"""The nonlinear half of the model, equations (14) to (16): infections behind the detected cases."""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from epinet.arrays import Array
from epinet.paper_fit.area import Area

FITTED = "fitted"
BOUND = "bound"
ASSUMED = "assumed"
BORROWED = "borrowed"


# However many cases there have been, this share of the people is taken to be susceptible.
LEAST_SUSCEPTIBLE = 0.05
_ISOLATION_RATE = 0.028


def smoothed_counts(daily: Array, days: float) -> Array:
    """A Gaussian average over the known counts, with a standard deviation of so many days."""
    known = ~np.isnan(daily)
    sums, weights = (
        scipy.ndimage.gaussian_filter1d(x, days, mode="nearest")
        for x in (np.nan_to_num(daily), known * 1.0)
    )
    return np.maximum(sums / np.maximum(weights, 1e-9), 0.1)


@attrs.define
class Window:
    """The steps from day `start` to day `end`, over which the parameters hold."""

    start: int
    end: int
    infected: float
    rho: float
    tau: float
    infected_at_end: float = 0.0
    rates: dict[str, float] = attrs.field(factory=dict)
    status: dict[str, str] = attrs.field(factory=dict)


def window_on(windows: Sequence[Window], day: float) -> Window:
    return next((window for window in windows if day < window.end), windows[-1])


@attrs.frozen
class Disease:
    """What case counts cannot tell. They fix only the growth rate, and `tau` times the infected."""

    beta: float
    gamma: float
    tau: float

    def susceptible(self, area: Area) -> Array:
        """On each day, the susceptible share of the people who mix."""
        cases = np.fmax.accumulate(np.nan_to_num(area.series["cases"]))
        daily = np.diff(cases, prepend=cases[cases > 0][:1].sum()).clip(0)
        infected = np.append(smoothed_counts(area.daily, 2), 0) / self.tau
        infected[-1] = infected[-2:][0]
        # Where quarantine is not published, cases are taken to leave it at the model's usual rate.
        isolated = scipy.signal.lfilter([1], [1, _ISOLATION_RATE - 1], daily)
        published = area.get("quarantined") + area.get("hospitalised")
        removed = np.where(np.isnan(published), isolated, published) + np.nan_to_num(
            area.get("deaths")
        )
        left = area.population - cases * (1 + self.gamma / self.tau) - infected
        return np.clip(left / np.maximum(area.population - removed, 1), LEAST_SUSCEPTIBLE, 1)

    def growth(
        self, rho: Array | float, susceptible: Array | float, tau: float | None = None
    ) -> Array:
        """The log of a day's change in the infected."""
        net = rho * self.beta * susceptible - self.gamma - (self.tau if tau is None else tau)
        return np.log(np.maximum(1 + net, 1e-3))

    def rho(self, growth: float, susceptible: float) -> float:
        """The inverse of `growth`, within the bounds of rho."""
        return float(
            np.clip((np.expm1(growth) + self.gamma + self.tau) / (self.beta * susceptible), 0, 1)
        )

    def course(
        self, infected: float, rho: Array | float, susceptible: Array, tau: float | None = None
    ) -> Array:
        """The infected on each day, the one after the last step included."""
        logs = np.append(0, np.cumsum(self.growth(rho, susceptible, tau)))
        return infected * np.exp(np.minimum(logs, 200))

    def detections(self, windows: Sequence[Window], susceptible: Array) -> Array:
        """The cases detected in each step of these windows."""
        courses = (
            w.tau * self.course(w.infected, w.rho, susceptible[w.start : w.end], w.tau)
            for w in windows
        )
        return np.concatenate([course[:-1] for course in courses])


def window_status(value: float, low: float, high: float, otherwise: str = FITTED) -> str:
    return BOUND if min(value - low, high - value) <= 1e-3 * (high - low) else otherwise
