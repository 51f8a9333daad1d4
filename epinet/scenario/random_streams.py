"""Random numbers that depend on a seed and a name, never on the order or place of the work."""

import contextlib
import functools
import hashlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np
import scipy

from epinet.config.arrays import Array, Indices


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


@attrs.define
class _Remembered:
    """The normal draws of the first so many `members`, and the `room` for more numbers."""

    members: int
    normals: dict[Any, Array] = attrs.field(factory=dict)
    room: int = 8_000_000


_REMEMBERED: ContextVar[_Remembered | None] = ContextVar("remembered", default=None)


def normal_by_member(members: Indices, ids: Sequence[str], seed: int, *names: object) -> Array:
    """As `uniform_by_member`, but standard normal. The caller must not change them."""
    remembered = _REMEMBERED.get()
    if remembered is None or (members != np.arange(len(members))).any():
        return scipy.special.ndtri(uniform_by_member(members, ids, seed, *names))
    key = (tuple(ids), seed, names)
    known = remembered.normals.get(key)
    if known is not None and len(members) <= known.shape[1]:
        return known[:, : len(members)]
    normals = scipy.special.ndtri(uniform_by_member(members, ids, seed, *names))
    first = normals[:, : remembered.members]
    if known is None and first.size <= remembered.room:
        remembered.normals[key] = np.ascontiguousarray(first)
        remembered.room -= first.size
    return normals


@contextlib.contextmanager
def repeated_normals(members: int) -> Iterator[None]:
    """Meanwhile keep the normal draws of the first so many members, for later runs of those.

    Within another such block, it shares the draws of that one.
    """
    token = _REMEMBERED.set(_REMEMBERED.get() or _Remembered(members))
    try:
        yield
    finally:
        _REMEMBERED.reset(token)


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
