"""The daily statistics of `Backend`, compiled."""

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.engine.compiled.compiling import kernel


@kernel("reassoc", "nsz")
def moments(series: Array, weights: Array, mean: Array, squares: Array, totals: Array) -> None:
    count, regions, members = series.shape
    for v in range(count):
        totals[v, :] = 0.0
        for i in range(regions):
            first, weight, summed, squared = series[v, i, 0], weights[v, i], 0.0, 0.0
            for m in range(members):
                deviation = series[v, i, m] - first
                summed += deviation
                squared += deviation * deviation
                totals[v, m] += weight * series[v, i, m]
            mean[v, i], squares[v, i] = (
                first + summed / members,
                squared - summed * summed / members,
            )
        first, summed, squared = totals[v, 0], 0.0, 0.0
        for m in range(members):
            deviation = totals[v, m] - first
            summed += deviation
            squared += deviation * deviation
        mean[v, -1], squares[v, -1] = first + summed / members, squared - summed * summed / members


@kernel()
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
