"""Means and variances over members, gathered block by block."""

import attrs
import numpy as np

from epinet.config.arrays import Array


@attrs.define(eq=False)
class Moments:
    """For each recorded day: how many members, their mean, and their summed squared deviation."""

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def empty(cls, days: int, *shape: int) -> "Moments":
        return cls(np.zeros(days), np.zeros((days, *shape)), np.zeros((days, *shape)))

    def merge(self, other: "Moments") -> None:
        """Chan's update for pooling two samples. It uses up `other`, to need no more memory."""
        total = self.count + other.count
        share = (other.count / np.maximum(total, 1)).reshape(-1, 1, 1)
        gap = other.mean
        gap -= self.mean
        self.squares += other.squares
        self.mean += np.multiply(gap, share, out=other.squares)
        gap *= other.squares
        gap *= self.count.reshape(-1, 1, 1)
        self.squares += gap
        self.count = total

    def merge_day(self, slot: int, members: int, mean: Array, squares: Array) -> None:
        """`merge` for one day, with the same rounding."""
        before = self.count[slot]
        gap = mean - self.mean[slot]
        shift = gap * (members / max(before + members, 1))
        self.mean[slot] += shift
        self.squares[slot] += squares
        self.squares[slot] += gap * shift * before
        self.count[slot] += members

    def sd(self) -> Array:
        """It uses up the `squares`, to need no more memory."""
        variance = np.maximum(self.squares, 0, out=self.squares)
        variance /= np.maximum(self.count - 1, 1).reshape(-1, 1, 1)
        return np.sqrt(variance, out=variance)


def block_moments(series: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Over members: the mean and summed squared deviation, (series, regions + 1).

    The last column is the whole network, summed with `weights` (series, regions); its values,
    (series, members), come third.
    """
    count, regions, members = series.shape
    totals = np.matmul(weights[:, None, :], series)[:, 0]
    first, sums, squares = np.empty((3, count, regions + 1))
    ones = np.ones(members)
    parts = [*((n, slice(-1)) for n in range(count)), (slice(None), -1)]
    for part, values in zip(parts, [*series, totals], strict=True):
        # Measured from the first member, a small spread around a large mean stays exact.
        deviations = values - values[:, :1]
        first[part] = values[:, 0]
        sums[part] = deviations @ ones
        squares[part] = np.vecdot(deviations, deviations)
    return first + sums / members, squares - sums * sums / members, totals
