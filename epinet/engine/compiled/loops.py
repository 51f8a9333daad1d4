"""The loops of a generated kernel, and its access to the state, as lines of source.

The variables are those of `kernels.py`; `m` is a member, counted from `first`.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class StateRow(NamedTuple):
    """The source that reads and writes one quantity, in region `i` or in `cell`."""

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
    """For the stratum `a` of the region `i`."""
    return ["cell = a * regions + i", *body]


def _parameter_starts(body: list[str], member: str) -> Iterator[str]:
    """From this member on, and for a piece at most, parameter n of the cell is at `k{n} + m`."""
    for n in dict.fromkeys(re.findall(r"\bk(\d+)\b", "\n".join(body))):
        own = f"parameter_by_member[{n}] * (first + {member})"
        yield f"k{n} = parameter_starts[cell, {n}] + {own} - {member}"


def each_register(body: list[str]) -> list[str]:
    registers = within("for m in range(piece, min(piece + PIECE, count), REGISTER):", body)
    return within(
        "for piece in range(0, count, PIECE):", [*_parameter_starts(body, "piece"), *registers]
    )


def each_register_of_a_group(body: list[str]) -> list[str]:
    return [*_parameter_starts(body, "0"), *within("for m in range(0, LANES, REGISTER):", body)]


def each_group(body: Iterable[str]) -> list[str]:
    """Meanwhile `first`, `at` and `count` start from the group, at `place` in the work arrays."""
    group = "first, at, count = all_first + place, all_at + place, all_count - place"
    return [
        "all_first, all_at, all_count = first, at, count",
        *within("for place in range(0, all_count, LANES):", [group, *body]),
        "first, at, count = all_first, all_at, all_count",
    ]


def all_members(body: Iterable[str]) -> list[str]:
    """First those that make whole groups; then any that are left over, in a padded copy."""
    some = [
        "left = rows.shape[1] - first",
        "count = left - left % LANES or left",
        "state, at = rows, first",
        "if count < LANES:",
        "    kernels.take(rows, first, count, padded)",
        "    state, at = padded, 0",
        *body,
        "if count < LANES:",
        "    kernels.put_back(padded, first, count, rows)",
        "first += count",
    ]
    return ["first = np.intp(0)", *within("while first < rows.shape[1]:", some)]
