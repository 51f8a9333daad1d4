"""Negative binomial counts from uniform numbers, so that two policies meet the same luck."""

import functools

import numpy as np
import scipy

from epinet.config.arrays import Array

_GAMMA_LEVELS = 8192
# From this mean on, the expansion below has the Poisson distribution function to 0.001.
_LARGE_MEAN = 10


def noisy_counts(mean: Array, noise: float, first: Array, second: Array) -> Array:
    """Counts of variance mean + (noise × mean)²: Poisson, with a mean that is gamma distributed.

    `first` and `second` are uniform numbers in [0, 1), of the shape of the answer.
    """
    if noise:
        mean = mean * _gamma_quantiles(noise)[(first * _GAMMA_LEVELS).astype(np.intp)]
    return poisson_quantile(np.broadcast_to(mean, second.shape), second)


@functools.lru_cache(maxsize=32)
def _gamma_quantiles(noise: float) -> Array:
    quantiles = scipy.special.gammaincinv(
        noise**-2, (np.arange(_GAMMA_LEVELS) + 0.5) / _GAMMA_LEVELS
    )
    return quantiles / quantiles.mean()


def poisson_quantile(mean: Array, probability: Array) -> Array:
    """As SciPy's `poisson.ppf`, which takes a hundred times as long.

    Large means take a Cornish-Fisher expansion about the normal quantile, and small ones a sum.
    """
    normal = scipy.special.ndtri(np.clip(probability, 1e-12, 1 - 1e-12))
    root = np.sqrt(np.maximum(mean, _LARGE_MEAN))
    squared = normal * normal
    expansion = mean + root * normal + (2 + squared) / 6 - normal * (2 + squared) / (72 * root)
    counts = np.maximum(np.floor(expansion), 0)
    is_small = mean < _LARGE_MEAN
    means = mean[is_small]
    term = np.exp(-means)
    left = np.minimum(probability[is_small], 1 - 1e-12) - term
    small = np.zeros(len(means))
    count = 0
    while (is_more := left > 0).any():
        count += 1
        small += is_more
        term *= means / count
        left -= term
    counts[is_small] = small
    return counts
