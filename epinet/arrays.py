"""The two kinds of array that epinet passes around, and some things that NumPy lacks."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + len(raw) - 8].reshape(shape)


def fill(total: Array, weights: Array, room: Array) -> Array:
    """Share a total along the first axis by weight. What finds no room goes to the others."""
    given = np.zeros(np.broadcast_shapes(weights.shape, room.shape, np.shape(total)))
    for _ in range(len(given)):
        open_weights = weights * (given < room)
        left = np.maximum(total - given.sum(axis=0), 0)
        offered = given + left * open_weights / np.maximum(open_weights.sum(axis=0), 1e-300)
        given = np.minimum(offered, np.maximum(room, 0))
        if (given == offered).all():
            break
    return given


def day_dates(start: dt.date, days: Any) -> Any:
    """The dates of some day numbers."""
    return (np.datetime64(start) + np.asarray(days)).astype("datetime64[s]")


def sum_arrays(terms: Sequence[Any]) -> Any:
    """Like `sum`, but without a pass over the arrays to add the first one to zero."""
    return sum(terms[1:], terms[0])


def last_axis_quantiles(values: Any, levels: Any) -> Any:
    """As `np.quantile` along the last axis, which they replace, but several times as fast."""
    ordered = np.sort(values)
    last = ordered.shape[-1] - 1
    below, share = np.divmod(np.multiply(levels, last), 1)
    below = below.astype(int)
    low, high = ordered[..., below], ordered[..., np.minimum(below + 1, last)]
    return np.where(np.isnan(ordered[..., -1:]), np.nan, low + share * (high - low))
