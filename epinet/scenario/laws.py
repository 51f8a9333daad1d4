"""Quantiles and distribution functions, as `scipy.stats` has them.

That module takes half a second to import, so a run calls the special functions behind it directly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from epinet.arrays import Array


class _Standard(NamedTuple):
    """A family at location 0 and scale 1. Each function takes the shapes, and then its argument."""

    ppf: Callable[..., Any]
    isf: Callable[..., Any]
    cdf: Callable[..., Any]


def _triangular_ppf(mode: float, p: Any) -> Any:
    return np.where(p < mode, np.sqrt(mode * p), 1 - np.sqrt((1 - mode) * (1 - p)))


def _triangular_cdf(mode: float, x: Any) -> Any:
    x = np.clip(x, 0, 1)
    with np.errstate(all="ignore"):  # One side has no width if the mode is at an end.
        return np.where((x < mode) | (mode == 1), x * x / mode, 1 - (1 - x) ** 2 / (1 - mode))


def _standard(family: str) -> _Standard:
    special = scipy.special
    return {
        "uniform": _Standard(lambda p: p, lambda p: 1 - p, lambda x: np.clip(x, 0, 1)),
        "triang": _Standard(
            _triangular_ppf, lambda c, p: _triangular_ppf(c, 1 - p), _triangular_cdf
        ),
        "norm": _Standard(special.ndtri, lambda p: -special.ndtri(p), special.ndtr),
        "lognorm": _Standard(
            lambda s, p: np.exp(s * special.ndtri(p)),
            lambda s, p: np.exp(-s * special.ndtri(p)),
            lambda s, x: special.ndtr(np.log(np.maximum(x, 1e-300)) / s),
        ),
        "gamma": _Standard(special.gammaincinv, special.gammainccinv, special.gammainc),
        "beta": _Standard(special.betaincinv, special.betainccinv, special.betainc),
    }[family]


class Law(NamedTuple):
    """A distribution by the name and the arguments that it has in `scipy.stats`."""

    family: str
    shapes: tuple[float, ...]
    location: float
    scale: float

    @property
    def exists(self) -> bool:
        if self.family == "triang":
            return self.scale > 0 and 0 <= self.shapes[0] <= 1
        is_positive = all(each > 0 for each in (self.scale, *self.shapes))
        return is_positive and bool(np.isfinite(self.ppf(0.5)))

    def ppf(self, below: Any) -> Array:
        """The values that have these probabilities below them."""
        return self.location + self.scale * _standard(self.family).ppf(*self.shapes, below)

    def isf(self, above: Any) -> Array:
        """The values that have these probabilities above them. It is exact far into the tail."""
        return self.location + self.scale * _standard(self.family).isf(*self.shapes, above)

    def cdf(self, values: Array) -> Array:
        return _standard(self.family).cdf(*self.shapes, (values - self.location) / self.scale)
