"""One day's travel: the baseline fluxes under the controllers' limits, as linear operators."""

import datetime as dt
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from epinet.config.arrays import Array
from epinet.control.actions import Controls
from epinet.network.links import Links

# Up to this many regions, a dense matrix is both small and faster than a sparse one.
_DENSE_REGIONS = 64
_MOST_LEVELS = 4
Operator = Callable[[Array], Array]


@attrs.frozen(slots=False, eq=False)
class LinkShares:
    """The share on each link, (links, 1) or (links, members)."""

    links: Links
    shares: Array

    @functools.cached_property
    def matrices(self) -> tuple[Any, Any]:
        """Origin by destination, and its transpose, for shares that all members have alike."""
        links = self.links
        shape = (links.regions, links.regions)
        if links.regions <= _DENSE_REGIONS:
            dense = np.zeros(shape)
            dense[links.origin, links.destination] = self.shares[:, 0]
            return dense, dense.T
        entries = (self.shares[:, 0], (links.origin, links.destination))
        matrix = scipy.sparse.csr_array(entries, shape=shape)
        return matrix, matrix.T.tocsr()


@attrs.frozen(eq=False)
class Travel:
    """A link carries its share in `baseline`, times the lower `factor` of its two ends."""

    baseline: LinkShares
    factor: Array | None = None

    def shares(self) -> Array:
        links = self.baseline.links
        factor = self.factor
        if factor is None:
            return self.baseline.shares
        return self.baseline.shares * np.minimum(factor[links.origin], factor[links.destination])

    def operators(self) -> tuple[Operator, Operator]:
        """`outward(x)_j = Σ_i phi_ij x_i` and `homeward(y)_i = Σ_j phi_ij y_j`, over i ≠ j."""
        layers = _layers(self.factor) if self.baseline.shares.shape[1] == 1 else None
        if layers is not None:
            matrix, transposed = self.baseline.matrices
            return (
                functools.partial(_layered, transposed, layers),
                functools.partial(_layered, matrix, layers),
            )
        links = self.baseline.links
        shares = self.shares()
        leaving, arriving = _incidence(links)
        return (
            lambda x: arriving @ (shares * x[links.origin]),
            lambda y: leaving @ (shares * y[links.destination]),
        )


def _layers(factor: Array | None) -> list[tuple[float, Any]] | None:
    """The factor as a sum of steps, each a height and where it applies; None if there are many.

    min(f_i, f_j) is the sum of the steps that both ends reach, so a few levels of restriction
    need only products with the one baseline matrix, never a matrix for each member.
    """
    if factor is None:
        return [(1.0, None)]
    level = factor.min()
    top = factor.max()
    layers: list[tuple[float, Any]] = [(level, None)]
    while level < top:
        if len(layers) == _MOST_LEVELS:
            return None
        above = factor > level
        between = above & (factor < top)
        following = factor[between].min() if between.any() else top
        layers.append((following - level, above.astype(float)))
        level = following
    return layers


def _layered(matrix: Any, layers: list[tuple[float, Any]], values: Array) -> Array:
    total = matrix @ values
    total *= layers[0][0]
    for height, reached in layers[1:]:
        part = matrix @ (reached * values)
        part *= reached
        part *= height
        total += part
    return total


@functools.lru_cache(maxsize=1)
def _incidence(links: Links) -> tuple[Any, Any]:
    count = len(links.origin)

    def summing(ends: Any) -> Any:
        return scipy.sparse.csr_array(
            (np.ones(count), (ends, np.arange(count))), (links.regions, count)
        )

    return summing(links.origin), summing(links.destination)


class TravelCalendar:
    """Gives each day's `Travel`, reusing the baseline for as long as it holds."""

    def __init__(self, links: Links) -> None:
        self.links = links
        self._known: dict[Any, tuple[Array, LinkShares]] = {}
        self._steady = links.is_steady()

    def baseline(self, date: dt.date) -> tuple[Array, LinkShares]:
        """The shares by route, and by link."""
        version = None if self._steady else self.links.version(date)
        if version not in self._known:
            if len(self._known) > 7:
                self._known.clear()
            routes = self.links.routes_on(date)
            self._known[version] = (
                routes,
                LinkShares(self.links, self.links.by_link(routes)[:, None]),
            )
        return self._known[version]

    def travel(self, date: dt.date, controls: Controls) -> Travel:
        routes, baseline = self.baseline(date)
        factor = controls.travel.get(("both", None))
        if len(controls.travel) == (factor is not None) and not controls.corridors:
            return Travel(baseline, factor)
        return Travel(LinkShares(self.links, self._limited(routes, controls)), factor)

    def _limited(self, routes: Array, controls: Controls) -> Array:
        """The shares by link under limits on a direction, a mode or a corridor."""
        links = self.links
        limits = {key: factor for key, factor in controls.travel.items() if key != ("both", None)}
        width = max(array.shape[1] for array in (*limits.values(), *controls.corridors.values()))
        shares = np.zeros((len(links.origin), width))
        for number, mode in enumerate(links.modes):
            on_mode = links.route_mode == number
            link = links.route_link[on_mode]
            part = np.repeat(routes[on_mode, None], width, axis=1)
            for (direction, only), factor in limits.items():
                if only in (None, mode):
                    leaving = factor[links.origin[link]]
                    arriving = factor[links.destination[link]]
                    both = np.minimum(leaving, arriving)
                    part *= {"out": leaving, "in": arriving, "both": both}[direction]
            for (corridor, only), factor in controls.corridors.items():
                if only in (None, mode):
                    part[link == corridor] *= factor
            shares[link] += part
        return shares
