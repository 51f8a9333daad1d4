"""Exact binomial draws, each of which is a function of a 64-bit key and of nothing else.

So a draw depends on no block, worker or order of work, and there is no stream to save. The uniform
numbers are those of SplitMix64 (Steele, Lea and Flood 2014). A small mean is drawn by inversion,
and a large one by transformed rejection (BTRS; Hörmann 1993).

The functions before `binomial` take numbers or arrays, and are compiled as they stand.
"""

from typing import Any

import numpy as np

from epinet.arrays import Array

# A Poisson draw is a binomial one with so many trials; their distributions differ by mean / 2^62.
POISSON_TRIALS = 2.0**62
# BTRS needs a mean of at least this.
LARGE_MEAN = 10.0
# With a smaller mean, the chance of more than this is under 1e-18.
MOST_BY_INVERSION = 48
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


def hashed(key: Any, counter: Any) -> Any:
    """The `counter`-th output of the SplitMix64 generator that has this seed. Both are uint64."""
    bits = key + counter * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(key: Any, counter: int) -> Any:
    """Strictly between 0 and 1."""
    return (np.int64(hashed(key, np.uint64(counter)) >> np.uint64(12)) + 0.5) * 2.0**-52


def hat(trials: Any, chance: Any) -> tuple[Any, Any, Any]:
    """The standard deviation, and the constants a and b of BTRS."""
    sd = np.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * sd
    return sd, -0.0873 + 0.0248 * b + 0.01 * chance, b


def proposal(trials: Any, chance: Any, u: Any, v: Any) -> tuple[Any, Any]:
    """A count from two uniform numbers, and whether it lies where no further test is needed."""
    _, a, b = hat(trials, chance)
    edge = 0.5 - np.abs(u - 0.5)
    count = np.floor((2 * a / edge + b) * (u - 0.5) + trials * chance + 0.5)
    return count, (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


def is_accepted(trials: Any, chance: Any, u: Any, v: Any, count: Any) -> Any:
    """The full test of a `proposal` from 0 to `trials`, by its chance over that of the mode."""
    sd, a, b = hat(trials, chance)
    edge = 0.5 - np.abs(u - 0.5)
    odds = chance / (1 - chance)
    mode = np.floor((trials + 1) * chance)
    rest, rest_of_mode = trials - count + 1, trials - mode + 1
    log_ratio = (
        (mode + 0.5) * np.log((mode + 1) / (odds * rest_of_mode))
        + (trials + 1) * np.log1p((count - mode) / rest)
        + (count + 0.5) * np.log(odds * rest / (count + 1))
        + stirling_error(mode + 1)
        + stirling_error(rest_of_mode)
        - stirling_error(count + 1)
        - stirling_error(rest)
    )
    return np.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= log_ratio


def stirling_error(x: Any) -> Any:
    """log Γ(x) less Stirling's formula, for whole x from 1. The series needs mending below 4."""
    inverse = 1 / x
    square = inverse * inverse
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) * inverse
    return series + (x == 1) * 3.074985e-4 + (x == 2) * 1.100346e-6 + (x == 3) * 3.4e-8


def binomial(keys: Any, trials: Array, chances: Array) -> Array:
    """One draw for each element. The arguments broadcast, and `trials` are whole numbers."""
    keys, trials, chances = np.broadcast_arrays(keys, trials, chances)
    is_flipped = chances > 0.5
    chances = np.where(is_flipped, 1 - chances, chances)
    counts = np.zeros(keys.shape)
    means = trials * chances
    for draw, among in (
        (_by_inversion, (means > 0) & (means < LARGE_MEAN)),
        (_by_rejection, means >= LARGE_MEAN),
    ):
        if among.any():
            with np.errstate(all="ignore"):
                counts[among] = draw(keys[among], trials[among], chances[among])
    return np.where(is_flipped, trials - counts, counts)


def _by_inversion(keys: Any, trials: Array, chances: Array) -> Array:
    left = uniform(keys, 1)
    mass = np.exp(trials * np.log1p(-chances))
    counts = np.zeros(len(keys))
    some = np.flatnonzero(left > mass)
    trials, chances = trials[some], chances[some]
    k = np.arange(1.0, MOST_BY_INVERSION)[:, None]
    ratios = np.maximum(trials - k + 1, 0) * (chances / (1 - chances)) / k
    below = mass[some] * (1 + np.cumsum(np.cumprod(ratios, axis=0), axis=0))
    counts[some] = np.minimum(1 + (left[some] > below).sum(axis=0), trials)
    return counts


def _by_rejection(keys: Any, trials: Array, chances: Array) -> Array:
    counts = np.empty(len(keys))
    waiting = np.arange(len(keys))
    attempt = 0
    while len(waiting):
        u, v = (uniform(keys[waiting], 2 * attempt + n) for n in (1, 2))
        terms = (trials[waiting], chances[waiting], u, v)
        proposed, is_sure = proposal(*terms)
        counts[waiting] = proposed
        is_possible = (proposed >= 0) & (proposed <= terms[0])
        waiting = waiting[~(is_sure | (is_possible & is_accepted(*terms, proposed)))]
        attempt += 1
    return counts
