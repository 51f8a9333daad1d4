"""Rows of a regions table whose people are those of other rows together."""

import numpy as np


def sums_among(population: list[float]) -> dict[int, int]:
    """Each such row, with how many it adds up. Those lie either all above it or all below."""
    last = len(population) - 1
    above = {last - n: parts for n, parts in _sums_of_earlier(population[::-1]).items()}
    return max(_sums_of_earlier(population), above, key=len)


def _sums_of_earlier(population: list[float]) -> dict[int, int]:
    """Rows that equal the sum of all before, or of all since the last such; and of how many."""
    sums = {}
    overall, since = np.zeros((2, 2))  # Each has the people, and the rows.
    for n, people in enumerate(population):
        if parts := [rows for total, rows in (since, overall) if total == people > 0 and rows > 1]:
            sums[n] = int(parts[0])
            since[:] = 0
        else:
            overall += (people, 1)
            since += (people, 1)
    return sums
