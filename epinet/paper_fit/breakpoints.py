"""Where a line through the logarithms of daily cases bends."""

from collections.abc import Sequence

import numpy as np

from epinet.config.arrays import Array

# A bend must be this significant: chi-squared with one degree of freedom at p = 0.001. On simulated
# data the paper's 0.0001 misses over half of the changes of 0.2 in the reproduction number.
_CRITICAL = 10.8
_REFINE_DAYS = 5
SHORTEST = 7
_SHORTEST_LAST = 10
_STRETCH_DAYS = 130
_UNSETTLED_DAYS = 20
# How far the slowing by immunity may be out, as a share: it rests on the assumed detection rate.
SLOWING_SD = 0.3


class _Bends:
    """Weighted least squares for a line with bends, and the search for where they are."""

    def __init__(self, values: Array, weights: Array, slowing: Array) -> None:
        """`slowing` was taken out of `values`, and may have been somewhat more or less."""
        # One more row, without weight, carries the prior on that.
        self.root = np.append(np.sqrt(weights), 0)
        self.days = np.arange(len(values))
        self.target = self.root * np.append(values, 0)
        self.slowing = np.append(self.root[:-1] * (slowing - slowing[0]), 1 / SLOWING_SD)

    def hinges(self, days: Sequence[int]) -> Array:
        since = np.arange(len(self.root))[:, None] - np.array(days, dtype=float)
        return self.root[:, None] * np.maximum(since, 0)

    def basis(self, bends: Sequence[int]) -> Array:
        return np.linalg.qr(np.column_stack([self.root, self.slowing, self.hinges([0, *bends])]))[0]

    def residuals(self, bends: Sequence[int]) -> Array:
        basis = self.basis(bends)
        return self.target - basis @ (basis.T @ self.target)

    def best(self, bends: Sequence[int], among: range) -> tuple[float, int]:
        """The most that one more bend takes off the squared error, and where."""
        last = len(self.days) - _SHORTEST_LAST
        options = [
            d for d in among if SHORTEST <= d <= last and all(abs(d - b) >= SHORTEST for b in bends)
        ]
        if not options:
            return 0.0, 0
        basis = self.basis(bends)
        new = self.hinges(options)
        new -= basis @ (basis.T @ new)
        gains = (self.target @ new) ** 2 / ((new * new).sum(axis=0) + 1e-9)
        return float(gains.max()), options[gains.argmax()]

    def refined(self, bends: list[int]) -> list[int]:
        for _ in range(10):
            before = list(bends)
            for n, bend in enumerate(before):
                bends[n] = self.best(
                    bends[:n] + bends[n + 1 :], range(bend - _REFINE_DAYS, bend + _REFINE_DAYS + 1)
                )[1]
            if bends == before:
                break
        return bends

    def noise(self) -> float:
        """The variance around a curve that bends every ten days, raised if errors persist."""
        bends = range(10, len(self.days) - 5, 10)
        left = self.residuals(bends)[self.root > 0]
        if len(left) < 2:
            return 1.0
        variance = left @ left / max(len(left) - len(bends) - 2, 1)
        alike = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-12), 0, 0.8))
        return float(max(float(variance), 1) * (1 + alike) / (1 - alike))

    def search(self) -> tuple[list[int], list[int]]:
        """The bends after splitting generously, and after dropping the insignificant ones."""
        needed = _CRITICAL * self.noise()
        bends = list[int]()
        while (found := self.best(bends, range(len(self.days))))[0] > needed / 3:
            bends = self.refined(sorted([*bends, found[1]]))
        split = list(bends)
        while bends:
            fewer = [bends[:n] + bends[n + 1 :] for n in range(len(bends))]
            fewer.sort(key=lambda option: np.sum(self.residuals(option) ** 2))
            errors = {
                (*option,): np.sum(self.residuals(option) ** 2)
                for option in map(self.refined, fewer[:3])
            }
            if min(errors.values()) - np.sum(self.residuals(bends) ** 2) > needed:
                break
            bends = list(min(errors, key=errors.__getitem__))
        return split, bends


def find_bends(values: Array, weights: Array, slowing: Array) -> tuple[list[int], list[int]]:
    """The bends after splitting generously, and after dropping the insignificant ones.

    The search takes far more than linear time, so a long series is searched in stretches. Each
    starts at the last bend that was kept, or else within the stretch before.
    """
    split: list[int] = []
    merged: list[int] = []
    start = 0
    settled = 0  # No more bends are taken before this day.
    while True:
        days = slice(start, start + _STRETCH_DAYS)
        is_last = days.stop >= len(values)
        found = _Bends(values[days], weights[days], slowing[days]).search()
        until = len(values) if is_last else days.stop - _UNSETTLED_DAYS
        for kept, bends in zip((split, merged), found, strict=True):
            earliest = max(settled, kept[-1] + SHORTEST if kept else 0)
            kept += [start + bend for bend in bends if earliest <= start + bend < until]
        if is_last:
            return split, merged
        start = max(until - _UNSETTLED_DAYS, merged[-1] if merged else 0)
        settled = until - _REFINE_DAYS
