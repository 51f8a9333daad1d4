"""Random numbers that depend on a seed and a name, never on the order or place of the work."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from epinet.arrays import Array, Indices


def stream(seed: int, *names: object) -> np.random.Generator:
    """A random stream keyed by name, so that adding another leaves its draws alone."""
    digest = hashlib.sha256(repr((seed, *map(str, names))).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "big")))


def ranks(ids: Sequence[str]) -> Indices:
    """Each region's place among the sorted ids: draws follow the region, not its row."""
    return _ranks(tuple(ids))


@functools.lru_cache(maxsize=8)
def _ranks(ids: tuple[str, ...]) -> Indices:
    return np.argsort(np.argsort(np.array(ids)))


def uniform_by_member(members: Indices, ids: Sequence[str], seed: int, *names: object) -> Array:
    """(regions, members) numbers from one `stream`.

    Each member reads its own part of the stream, whatever block it is in.
    """
    first = int(members.min())
    random: Any = stream(seed, *names)
    random.bit_generator.advance(first * len(ids))
    drawn = random.random((int(members.max()) - first + 1, len(ids)))
    if len(members) < len(drawn) or (members[1:] <= members[:-1]).any():
        drawn = drawn[members - first]
    return np.ascontiguousarray(drawn.T[ranks(ids)])


def normal_by_member(members: Indices, ids: Sequence[str], seed: int, *names: object) -> Array:
    """As `uniform_by_member`, but standard normal."""
    return scipy.special.ndtri(uniform_by_member(members, ids, seed, *names))


def latin_hypercube(random: np.random.Generator, dimensions: int, points: int) -> Array:
    """(dimensions, points) numbers in (0, 1): each row has one in each of `points` equal slices.

    The design is that of McKay et al. (1979). The numbers are those of SciPy's `LatinHypercube`,
    which takes half a second to import.
    """
    (random,) = random.spawn(1)
    cube = random.uniform(size=(points, dimensions)).T.copy()
    for row in cube:
        row[:] = (random.permutation(points) + 1 - row) / points
    return cube
