"""The daily statistics of `Backend`, compiled."""

import numpy as np

from epinet.arrays import Array, Indices
from epinet.engine.compiled.compiling import inlined, kernel

# The first member's value; and the sum of the deviations from it, and of their squares.
Sums = tuple[float, float, float]


@inlined
def _added(sums: Sums, value: float) -> Sums:
    first, summed, squared = sums
    deviation = value - first
    return first, summed + deviation, squared + deviation * deviation


@inlined
def _mean_and_squares(sums: Sums, members: int) -> tuple[float, float]:
    first, summed, squared = sums
    return first + summed / members, squared - summed * summed / members


@kernel("reassoc", "nsz", for_python=True)
def moments(series: Array, weights: Array, mean: Array, squares: Array, totals: Array) -> None:
    """As `Backend.moments`. It reads three regions side by side, and so waits less for memory."""
    count, regions, members = series.shape
    for v in range(count):
        values, total = series[v], totals[v]
        total[:] = 0.0
        for i in range(0, regions, 3):
            j, k = min(i + 1, regions - 1), min(i + 2, regions - 1)
            of_i, of_j, of_k = weights[v, i], weights[v, j] * (j > i), weights[v, k] * (k > j)
            a, b, c = (values[i, 0], 0.0, 0.0), (values[j, 0], 0.0, 0.0), (values[k, 0], 0.0, 0.0)
            for m in range(members):
                x, y, z = values[i, m], values[j, m], values[k, m]
                a, b, c = _added(a, x), _added(b, y), _added(c, z)
                total[m] += of_i * x + of_j * y + of_k * z
            for region, sums in ((i, a), (j, b), (k, c)):
                mean[v, region], squares[v, region] = _mean_and_squares(sums, members)
        sums = (total[0], 0.0, 0.0)
        for m in range(members):
            sums = _added(sums, total[m])
        mean[v, -1], squares[v, -1] = _mean_and_squares(sums, members)


@kernel(for_python=True)
def sampled(state: Array, members: Indices, regions: Indices, weights: Array, kept: Array) -> None:
    """As `Backend.sampled`. `regions` are in rising order."""
    for v in range(len(weights)):
        kept[v, len(regions), :] = 0.0
        column = 0
        for i in range(state.shape[1]):
            is_kept = column < len(regions) and regions[column] == i
            for m in range(len(members)):
                value = state[v, i, np.uintp(members[m])]
                kept[v, len(regions), m] += weights[v, i] * value
                if is_kept:
                    kept[v, column, m] = value
            column += is_kept
