"""The loops of a generated kernel, and its access to the state, as lines of source.

The variables are those of `kernels.py`; `m` is a member within the tile.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class StateRow(NamedTuple):
    """The source that reads and writes a tile of one quantity, in region `i` or in `cell`."""

    position: int
    place: str

    def __str__(self) -> str:
        return f"load(state, ({self.position} * regions + {self.place}, at + m))"

    def set(self, value: str) -> str:
        return f"store(state, ({self.position} * regions + {self.place}, at + m), {value})"

    @property
    def whole(self) -> str:
        """As an array, with a row for each region or cell."""
        length = "regions" if self.place == "i" else "cells"
        return f"state[{self.position} * regions : {self.position} * regions + {length}]"


def indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def summed(terms: Iterable[object]) -> str:
    return " + ".join(map(str, terms)) or "filled(0.0)"


def within(head: str, body: Iterable[str]) -> list[str]:
    return [head, *indented(body)]


def each_region(body: Iterable[str]) -> list[str]:
    return within("for i in range(regions):", body)


def in_cell(body: list[str]) -> list[str]:
    """For the stratum `a` of the region `i`, in which parameter n starts at `k{n}`."""
    read = dict.fromkeys(re.findall(r"\bk(\d+)\b", "\n".join(body)))
    starts = (f"k{n} = parameter_starts[cell, {n}] + first" for n in read)
    return ["cell = a * regions + i", *starts, *body]


def each_register(body: Iterable[str]) -> list[str]:
    return within("for m in range(0, count, REGISTER):", body)


def each_tile(body: Iterable[str]) -> list[str]:
    """Members that are left over, too few to fill the lanes, are stepped in a padded copy."""
    tile = [
        "left = rows.shape[1] - first",
        "count = min(tile_members, left - left % LANES) or left",
        "state, at = rows, first",
        "if count < LANES:",
        "    kernels.take(rows, first, count, padded)",
        "    state, at = padded, 0",
        *body,
        "if count < LANES:",
        "    kernels.put_back(padded, first, count, rows)",
        "first += count",
    ]
    return ["first = np.intp(0)", *within("while first < rows.shape[1]:", tile)]
