"""The rows of a table, held so that millions of them take little more room than their file."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import attrs
import numpy as np

from epinet.config.arrays import Indices


class Row(NamedTuple):
    line: int
    cells: list[Any]
    # Whether a number was repeated in it, from a merged cell of a workbook.
    merged: bool = False


@attrs.frozen(eq=False)
class Rows(Sequence[Row]):
    """Row n has `sizes[n]` of the `cells`, from `starts[n]`. A `Row` is made when it is asked for.

    With a `width`, every row is cut or padded with blanks to that.
    """

    cells: Any
    starts: Indices
    sizes: Indices
    lines: Indices
    merged_lines: frozenset[int] = frozenset()
    width: int | None = None

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rows":
        if isinstance(rows, Rows):
            return rows
        sizes, lines = array("i"), array("i")
        merged = set()

        def cells() -> Iterator[Any]:
            for row in rows:
                sizes.append(len(row.cells))
                lines.append(row.line)
                if row.merged:
                    merged.add(row.line)
                yield from row.cells
            yield ""  # What `column` reads for a row that is too short.

        held = np.fromiter(cells(), object)
        starts = np.cumsum(sizes, dtype=np.intp) - sizes
        return cls(held, starts, np.asarray(sizes), np.asarray(lines), frozenset(merged))

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, which: int) -> Row: ...

    @overload
    def __getitem__(self, which: slice) -> "Rows": ...

    def __getitem__(self, which: int | slice) -> "Row | Rows":
        if isinstance(which, slice):
            return self.take(which)
        start, line = self.starts.item(which), self.lines.item(which)
        cells = self.cells[start : start + self.sizes.item(which)].tolist()
        if self.width is not None:
            cells = cells[: self.width] + [""] * (self.width - len(cells))
        return Row(line, cells, line in self.merged_lines)

    def take(self, which: Any) -> "Rows":
        """Some rows: by a slice, by their positions, or by a truth value for each."""
        which = which if isinstance(which, slice) or len(which) else slice(0)
        return attrs.evolve(
            self, starts=self.starts[which], sizes=self.sizes[which], lines=self.lines[which]
        )

    def column(self, n: int) -> Any:
        """Each row's nth cell, as an array of objects."""
        return self.cells[np.where(self.sizes > n, self.starts + n, -1)]
