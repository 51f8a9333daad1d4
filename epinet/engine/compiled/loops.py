"""The loops of a generated kernel, and its access to the state, as lines of source.

The variables are those of `kernels.py`; `m` is a member, counted from `first`.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# So many running sums fit in a processor's 16 vector registers, beside what is added to them.
_MOST_SUMS = 10


class LinkArrays(NamedTuple):
    """The names of three arrays: where a region's links start, their other ends, their shares."""

    starts: str
    ends: str
    shares: str

    def __str__(self) -> str:
        return ", ".join(self)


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


def sums_over_links(links: LinkArrays, values: str, sums: str, quantities: int) -> list[str]:
    """For a group, `sums[i, q]` adds up `values[j, q]` times the limited share of i's link with j.

    A link's limited share costs more than adding a term, so it serves many quantities at once, one
    register each. One or two quantities take the whole group at once instead.
    """
    starts, ends, shares = links
    together = math.ceil(quantities / math.ceil(quantities / _MOST_SUMS))
    by_register = together > 2
    load, filled = ("load", "filled") if by_register else ("lanes.load", "lanes.filled")
    member = ", m" if by_register else ","

    def at(region: str, n: int) -> str:
        """Of quantity q + n. A constant distance from quantity q needs no register of its own."""
        return f"({region}, q, m + {n} * LANES)" if by_register else f"({region}, q + {n})"

    def each_link(share: str) -> list[str]:
        return within(
            f"for link in range({starts}[i], {starts}[i + 1]):",
            [
                f"j = {ends}[link]",
                f"share = {share}",
                *(f"s{n} += share * {load}({values}, {at('j', n)})" for n in range(together)),
            ],
        )

    limit = f"min(own, {load}(limit, (j{member})))"
    # Members may have the same share and limit, or the same share, or neither. With a loop for each
    # case, none is tested for at each link.
    alike = f"{filled}(min(factor[i, 0], factor[j, 0]) * {shares}[link, 0])"
    cases = {
        f"if {shares}.shape[1] > 1:": f"{limit} * {load}({shares}, (link, first + m))",
        **({} if by_register else {"elif factor.shape[1] == 1:": alike}),
        "else:": f"{limit} * {shares}[link, 0]",
    }
    region = [
        f"own = {load}(limit, (i{member}))",
        f"{' = '.join(f's{n}' for n in range(together))} = {filled}(0.0)",
        *(line for case, share in cases.items() for line in within(case, each_link(share))),
        *(f"store({sums}, {at('i', n)}, s{n})" for n in range(together)),
    ]
    width = "REGISTER" if by_register else "LANES"
    return within(
        f"for q in range(0, {quantities}, {together}):",
        [
            f"q = min(q, {quantities - together})",  # The last ones may overlap those before.
            *within(f"for m in range(0, LANES, {width}):", each_region(region)),
        ],
    )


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
