"""Rows of cells from delimited text, a workbook, Parquet or a data frame, not yet interpreted."""

import contextlib
import csv
import datetime as dt
import decimal
import functools
import io
import itertools
import re
import warnings
import zipfile
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet.config import limits
from epinet.config.errors import InputError, Problem
from epinet.config.file_formats import NoTable, check_unpacked_size
from epinet.config.limits import check_memory


class Row(NamedTuple):
    line: int
    cells: list[Any]
    # Whether a number was repeated in it, from a merged cell of a workbook.
    merged: bool = False


@attrs.frozen(eq=False)
class Rows(Sequence[Row]):
    """Row n has `sizes[n]` of the `codes`, from `starts[n]`. A code is a place in `cells`.

    A `Row` is made when it is asked for. With a `width`, it is cut or padded with blanks to that.
    """

    cells: Any
    codes: NDArray[np.int32]
    starts: NDArray[np.int32]
    sizes: NDArray[np.int32]
    lines: NDArray[np.int32]
    merged_lines: frozenset[int] = frozenset()
    width: int | None = None

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rows":
        if isinstance(rows, Rows):
            return rows
        codes, sizes, lines = array("i"), array("i"), array("i")
        merged: set[int] = set()
        distinct: list[Any] = []

        @functools.lru_cache(_CELLS_REMEMBERED, typed=True)
        def code_of(cell: Any) -> int:
            distinct.append(cell)
            return len(distinct) - 1

        rows = iter(rows)
        while some := list(itertools.islice(rows, _ROWS_CODED_AT_ONCE)):
            own_lines, cells, is_merged = zip(*some, strict=True)
            codes.fromlist([*map(code_of, itertools.chain.from_iterable(cells))])
            sizes.extend(map(len, cells))
            lines.extend(own_lines)
            merged.update(itertools.compress(own_lines, is_merged))
        codes.append(code_of(""))  # What `column` reads for a row that is too short.
        # No table within the limits has 2^31 cells.
        starts = np.cumsum(sizes, dtype=np.int32)
        starts -= sizes
        arrays = (np.asarray(codes), starts, np.asarray(sizes), np.asarray(lines))
        return cls(np.fromiter(distinct, object, len(distinct)), *arrays, frozenset(merged))

    def only_lines(self) -> "Rows":
        """Without the cells, which take most of the memory."""
        none = np.empty(0, np.int32)
        return attrs.evolve(self, cells=None, codes=none, starts=none, sizes=none)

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
        cells = self.cells[self.codes[start : start + self.sizes.item(which)]].tolist()
        if self.width is not None:
            cells = cells[: self.width] + [""] * (self.width - len(cells))
        return Row(line, cells, line in self.merged_lines)

    def take(self, which: Any) -> "Rows":
        """Some rows: by a slice, by their positions, or by a truth value for each."""
        which = which if isinstance(which, slice) or len(which) else slice(0)
        return attrs.evolve(
            self, starts=self.starts[which], sizes=self.sizes[which], lines=self.lines[which]
        )

    def coded(self, *columns: int) -> tuple[NDArray[np.int32], list[Any]]:
        """The cells of some columns in turn, as positions among the distinct ones; and those."""
        distinct: dict[Any, int] = {}
        codes = np.empty((len(columns), len(self)), np.int32)
        for own, n in zip(codes, columns, strict=True):
            for first in range(0, len(self), _ROWS_AT_ONCE):
                part = slice(first, first + _ROWS_AT_ONCE)
                places, held = pd.factorize(self.take(part)._codes_of(n))
                found = [distinct.setdefault(cell, len(distinct)) for cell in self.cells[held]]
                own[part] = np.array(found)[places]
        return codes.ravel(), list(distinct)

    def column(self, n: int) -> Any:
        """Each row's nth cell, as an array of objects."""
        return self.cells[self._codes_of(n)]

    def _codes_of(self, n: int) -> NDArray[np.int32]:
        return self.codes[np.where(self.sizes > n, self.starts + n, -1)]


DELIMITERS = ",;\t|"
HEAD_ROWS = 50
_ROWS_AT_ONCE = 2**16
_ROWS_CODED_AT_ONCE = 128
_CELLS_REMEMBERED = 2**18
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
# Memory for each byte of an unpacked workbook, which is read twice; whole, if it has merged cells.
_WORKBOOK_GROWTH = 6
_WHOLE_WORKBOOK_GROWTH = 30


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff").replace("\xa0", " ")
    if isinstance(cell, bool):  # Python takes it for the number 0 or 1, even as a key.
        return str(cell)
    return "" if cell is None else cell


def text_rows(text: str, delimiter: str, name: str, head: bool = False) -> Rows:
    """The rows that have anything in them; with `head`, only the first few, and never an error."""
    # The limit is global, and by default takes a cell of 131 kB for an error.
    usual_limit = csv.field_size_limit(limits.TABLE_BYTES)
    try:
        rows = _rows_in(text, delimiter, None if head else name)
        return Rows.of(itertools.islice(rows, HEAD_ROWS if head else None))
    finally:
        csv.field_size_limit(usual_limit)


def _rows_in(text: str, delimiter: str, name: str | None) -> Iterator[Row]:
    """Without a `name` to complain of, a quote that is never closed just ends them."""
    # A line after the end shows whether the last quote was closed.
    lines = itertools.chain(map(re.Match.group, _LINE.finditer(text)), ["\n", "\x03"])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    tidy = functools.lru_cache(_CELLS_REMEMBERED)(_tidy)
    line = last = 1
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if cells == ["\x03"]:
                return
            if any(cells := list(map(tidy, cells))):
                yield Row(last := line, cells)
            line = reader.line_num + 1
        line = last
    if name is not None:
        raise InputError(
            Problem('a quote (") is opened and never closed', place=f"{name}, line {line}")
        )


def workbook_rows(data: bytes, name: str) -> dict[str, list[Row]]:
    """The rows of each visible sheet."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(entry.file_size for entry in archive.infolist())
        check_unpacked_size(unpacked, name)
        # openpyxl's lean mode knows nothing of merged cells.
        sheets = (part for part in archive.namelist() if "worksheets/" in part)
        lean = not any(b"mergeCell" in archive.read(part) for part in sheets)
        growth = _WORKBOOK_GROWTH if lean else _WHOLE_WORKBOOK_GROWTH
        check_memory(growth * unpacked, f"reading {name}", "save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions it skips.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=lean, data_only=computed)
                for computed in (True, False)
            )
            return {
                sheet.title: _sheet_rows(sheet, formulas[sheet.title])
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}); save it as CSV"
        ) from None


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    if sheet.parent.read_only:  # Some programs record a wrong size, which would cut it short.
        sheet.reset_dimensions()
        formulas.reset_dimensions()
    rows = [
        Row(line, [_cell_value(*pair) for pair in zip(row, written, strict=True)])
        for line, (row, written) in enumerate(zip(sheet.rows, formulas.rows, strict=True), start=1)
    ]
    is_filled = [any(cell != "" for cell in row.cells) for row in rows]
    if not sheet.parent.read_only:
        for merged in sheet.merged_cells.ranges:
            _repeat_merged(rows, merged)
    return list(itertools.compress(rows, is_filled))


def _cell_value(cell: Any, written: Any) -> Any:
    if cell.value is None and written.data_type == "f" and cell.data_type != "str":
        return "#no value saved for this formula"
    value = _tidy(cell.value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, int | float) and (cell.number_format or "").endswith("%"):
        return f"{value * 100:.15e}%"
    return value


def _repeat_merged(rows: list[Row], merged: Any) -> None:
    """Give a merged cell's value to the cells that it covers, as a reader of the sheet does.

    Across a row without numbers it is a title or a footnote, and stays in its first cell.
    """
    top, left = merged.min_row - 1, merged.min_col - 1
    value = rows[top].cells[left]
    for n in range(top, min(merged.max_row, len(rows))):
        cells = rows[n].cells
        is_data = any(isinstance(cell, int | float) for cell in cells)
        right = merged.max_col if is_data else left + 1
        cells[left:right] = [value] * (right - left)
        if isinstance(value, int | float):
            rows[n] = rows[n]._replace(merged=True)


_BYTES_A_FRAME_CELL = 100


def parquet_frame(data: bytes, name: str) -> Any:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise NoTable(
            f"{name} is a Parquet file; install epinet's extra `parquet`, or save it as CSV"
        ) from None
    try:
        facts = parquet.read_metadata(io.BytesIO(data))
        cells = facts.num_rows * facts.num_columns
        stored = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
        check_unpacked_size(max(stored, 8 * cells), name)
        check_memory(_BYTES_A_FRAME_CELL * cells, f"reading {name}", "leave out rows or columns")
        # As dictionaries, repeated texts take no more room than in the file.
        paths = [column.path for column in facts.schema]
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths)
        return file.read(use_threads=False).to_pandas()
    except (ArrowException, OSError, KeyError) as error:
        raise InputError(
            f"{name} is not a readable Parquet file ({error}); save it as CSV"
        ) from None


def frame_rows(frame: Any) -> list[Row]:
    """The header and rows of a pandas frame. An index that holds labels becomes a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        named = any(frame.index.names)
        kept = named and set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=kept, names=None if named else "index")
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()

    def plain(cell: Any) -> Any:
        if isinstance(cell, list | tuple | np.ndarray):
            return "|".join(map(str, cell))
        if isinstance(cell, decimal.Decimal):
            return float(cell)
        cell = cell.item() if hasattr(cell, "item") else cell
        return _tidy(cell if isinstance(cell, int | float | dt.date) else str(cell))

    return [Row(n, [*map(plain, row)]) for n, row in enumerate([frame.columns, *cells])]
