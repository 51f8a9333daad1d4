"""The random draws of a compiled step. They are those of `engine/binomial.py`, one at a time."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from epinet.config.arrays import Array, Indices
from epinet.engine.binomial import (
    LARGE_MEAN,
    MOST_BY_INVERSION,
    hashed,
    hat,
    is_accepted,
    proposal,
    stirling_error,
    uniform,
)
from epinet.engine.compiled.compiling import inlined, kernel
from epinet.engine.relocation import conditional_chance

for _shared in (hashed, uniform, hat, proposal, is_accepted, stirling_error, conditional_chance):
    register_jitable(error_model="numpy", forceinline=True)(_shared)


@kernel()
def binomial(key: Any, trials: float, share: float, remaining: float) -> float:
    """One outcome of a multinomial draw. `remaining` is the chance of it and all later ones."""
    chance = conditional_chance(share, remaining)
    is_flipped = chance > 0.5
    chance = 1 - chance if is_flipped else chance
    mean = trials * chance
    draw = (
        _by_rejection(key, trials, chance)
        if mean >= LARGE_MEAN
        else _by_inversion(key, trials, chance)
    )
    return trials - draw if is_flipped else draw


@inlined
def _by_inversion(key: Any, trials: float, chance: float) -> float:
    left = uniform(key, 1)
    if left <= 1 - trials * chance:  # The chance of 0 is at least that.
        return 0.0
    mass = np.exp(trials * np.log1p(-chance))
    odds = chance / (1 - chance)
    count, most = 0.0, min(trials, MOST_BY_INVERSION)
    while left > mass and count < most:
        left -= mass
        count += 1
        mass *= (trials - count + 1) * odds / count
    return count


@inlined
def _by_rejection(key: Any, trials: float, chance: float) -> float:
    for attempt in range(1000):  # Each succeeds with a chance of over 0.7.
        u, v = uniform(key, 2 * attempt + 1), uniform(key, 2 * attempt + 2)
        count, is_sure = proposal(trials, chance, u, v)
        if is_sure:
            break
        if 0 <= count <= trials and is_accepted(trials, chance, u, v, count):
            break
    return count


@kernel()
def step_keys(member_keys: Any, steps_before: int, first: int, count: int, keys: Any) -> None:
    for m in range(count):
        keys[m] = hashed(member_keys[first + m], np.uint64(steps_before))


@kernel()
def migrate_at_random(
    neighbours: Indices,
    starts: Indices,
    outward: Array,
    first: int,
    factor: Array,
    away: Array,
    leaving: Array,
    arrived: Array,
    count: int,
    keys: Any,
    cell_keys: Any,
    flow_key: Any,
    ranks: Indices,
) -> None:
    """`migrated_at_random`, as `kernels.migrate`. Neighbours are in the order of their ranks."""
    arrived[:] = 0.0
    for cell in range(len(leaving)):
        i = cell % len(away)
        for m in range(count):
            left, remaining = leaving[cell, m], away[i, m]
            column = 0 if outward.shape[1] == 1 else first + m
            for link in range(starts[i], starts[i + 1]):
                if left == 0:
                    break
                j = np.intp(neighbours[link])
                share = min(factor[i, m], factor[j, m]) * outward[link, column]
                key = hashed(keys[m] + cell_keys[cell] + flow_key, np.uint64(ranks[j]))
                moved = binomial(key, left, share, remaining)
                arrived[cell - i + j, m] += moved
                left, remaining = left - moved, remaining - share
            arrived[cell, m] += left
