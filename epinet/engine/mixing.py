"""Who meets whom on one day: travel between regions, and contacts between strata."""

import datetime as dt
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy

from epinet.arrays import Array
from epinet.control.actions import Chosen, Controls
from epinet.model.strata import ALL, by_stratum, over_all_settings, spectral_radius
from epinet.network.links import Links
from epinet.network.region_arrays import RegionArrays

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


@attrs.frozen(slots=False, eq=False)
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

    @functools.cached_property
    def away(self) -> Array:
        """The sum over each region's outward links, (regions, members or 1)."""
        width = 1 if self.factor is None else self.factor.shape[1]
        return self.operators()[1](np.ones((self.baseline.links.regions, width)))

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
    if layers[0][0] != 1:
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


# A limit on contacts is for a setting, and for some strata or all.
Key = tuple[str, Chosen]
Keys = tuple[Key, ...]
Limits = Mapping[Key, Array]


class Layer(NamedTuple):
    """Some settings' matrix. A contact of a with b is multiplied by `gain[a] * gain[b]`."""

    matrix: Array
    gain: Array | None  # (strata or 1, regions, members or 1)


class Contacts(NamedTuple):
    """`travel` is each stratum's factor on the share of travellers, (strata, 1, 1)."""

    layers: tuple[Layer, ...]
    travel: Array

    def met(self, prevalence: Array) -> Array:
        """`Σ_b C_ab prevalence_b`, in the shape of `prevalence`."""
        given = prevalence.reshape(len(self.travel), *prevalence.shape[-2:])
        total: Any = 0.0
        for matrix, gain in self.layers:
            if gain is None:
                total = total + np.tensordot(matrix, given, 1)
            else:
                total = total + gain * np.tensordot(matrix, gain * given, 1)
        return total if prevalence.ndim == 3 else total[0]


@attrs.frozen(eq=False)
class ContactPattern:
    """A scenario's matrices by setting. Without strata there is one, which holds the number 1."""

    matrices: Mapping[str, Array]
    travel: Array
    costs: Mapping[str, float]
    is_stratified: bool

    @classmethod
    def of(cls, region_arrays: RegionArrays) -> "ContactPattern":
        strata = region_arrays.strata
        if strata is None:
            return cls({ALL: np.ones((1, 1))}, np.ones((1, 1, 1)), {}, False)
        whole = over_all_settings(strata.contacts)
        scale = spectral_radius(whole) if strata.normalise else 1
        matrices = {setting: matrix / scale for setting, matrix in strata.contacts.items()}
        travel = by_stratum(strata.names, strata.travel, 1)[:, None, None]
        return cls(matrices, travel, strata.costs, True)

    def under(self, limits: Limits) -> Contacts | None:
        """None where there are neither strata nor limits. Settings limited alike share a layer."""
        if not (limits or self.is_stratified):
            return None
        matrices = _layer_matrices(self, frozenset(limits))
        layers = (Layer(matrix, self._gain(keys, limits)) for keys, matrix in matrices.items())
        return Contacts(tuple(layers), self.travel)

    def cost_share(self, limits: Limits, shares: Array) -> Any:
        """What the limits cost, as a share of `daily_cost`: by the contacts that they stop.

        `shares` are each stratum's of the people, (strata, regions, members or 1).
        """
        cost: Any = 0.0
        for setting, share in self.costs.items():
            keys = _keys_for(setting, limits)
            if not any(chosen for _, chosen in keys):
                cost = cost + share * (1 - math.prod(limits[key] for key in keys))
                continue
            gain: Any = self._gain(keys, limits)
            matrix = self.matrices[setting]
            usual = np.maximum(np.tensordot(matrix.sum(axis=1), shares, 1), 1e-300)
            left = (shares * gain * np.tensordot(matrix, gain, 1)).sum(axis=0)
            cost = cost + share * np.maximum(1 - left / usual, 0) * matrix.any()
        return cost

    def _gain(self, keys: Keys, limits: Limits) -> Array | None:
        gain = None
        for key in keys:
            root = confined(np.sqrt(limits[key]), key[1], len(self.travel))
            gain = root if gain is None else gain * root
        return None if gain is None else gain.reshape(-1, *gain.shape[-2:])


@functools.lru_cache(maxsize=16)
def _layer_matrices(pattern: ContactPattern, limits: frozenset[Key]) -> dict[Keys, Array]:
    """The sum of the settings that each combination of limits applies to."""
    matrices: dict[Keys, Any] = {}
    for setting, matrix in pattern.matrices.items():
        keys = _keys_for(setting, limits)
        matrices[keys] = matrices.get(keys, 0) + matrix
    return matrices


def _keys_for(setting: str, limits: Iterable[Key]) -> Keys:
    return tuple(key for key in sorted(limits) if key[0] in (setting, ALL))


def confined(factor: Array, chosen: Chosen, strata: int) -> Array:
    """A factor by region that holds for the chosen strata, and is 1 for the others."""
    if not chosen:
        return factor
    factors = np.ones((strata, *factor.shape))
    factors[list(chosen)] = factor
    return factors
