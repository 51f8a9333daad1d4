"""Each day's mean and spread over members, pooled across blocks."""

import math
from collections import defaultdict

import attrs
import numpy as np

from epinet.arrays import Array, Indices

# So many numbers may wait to be pooled.
_MOST_WAITING = 50_000


@attrs.define(eq=False)
class Moments:
    """For each recorded day: how many members, their mean, and their summed squared deviation."""

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def empty(cls, days: int, *shape: int) -> "Moments":
        return cls(np.zeros(days), np.zeros((days, *shape)), np.zeros((days, *shape)))

    def merge(self, other: "Moments", days: slice | Indices = slice(None)) -> None:
        """Pool two samples on some days, by the update of Chan, Golub and LeVeque (1979).

        It overwrites `other`, to need no more memory.
        """
        count, mean, squares = self.count[days], self.mean[days], self.squares[days]
        share = (other.count / np.maximum(count + other.count, 1)).reshape(-1, 1, 1)
        gap = other.mean
        gap -= mean
        squares += other.squares
        mean += np.multiply(gap, share, out=other.squares)
        gap *= other.squares
        gap *= count.reshape(-1, 1, 1)
        squares += gap
        count += other.count
        self.count[days], self.mean[days], self.squares[days] = count, mean, squares

    def sd(self) -> Array:
        """It overwrites `squares`, to need no more memory."""
        variance = np.maximum(self.squares, 0, out=self.squares)
        variance /= np.maximum(self.count - 1, 1).reshape(-1, 1, 1)
        return np.sqrt(variance, out=variance)


class DailyMoments:
    """Adds one block's days to `pooled`, many at a time, since each pooling has a fixed cost."""

    def __init__(self, pooled: dict[tuple[str, ...], Moments], days: int, every: int) -> None:
        self._pooled = pooled
        self._every = every
        self._slots = math.ceil(days / every) + 1
        self._waiting: dict[tuple[str, ...], list[tuple[int, float, Array, Array]]] = defaultdict(
            list
        )
        self._numbers = 0

    def add(
        self, variables: tuple[str, ...], day: int, members: int, mean: Array, squares: Array
    ) -> None:
        slot = math.ceil(day / self._every)
        self._waiting[variables].append((slot, float(members), mean, squares))
        self._numbers += mean.size
        if self._numbers > _MOST_WAITING:
            self.pooled()

    def pooled(self) -> dict[tuple[str, ...], Moments]:
        for variables, days in self._waiting.items():
            slots, count, mean, squares = map(np.array, zip(*days, strict=True))
            if variables not in self._pooled:
                self._pooled[variables] = Moments.empty(self._slots, *mean.shape[1:])
            self._pooled[variables].merge(Moments(count, mean, squares), slots)
        self._waiting.clear()
        self._numbers = 0
        return self._pooled
