"""Rows of cells from delimited text, a workbook, Parquet or a data frame, not yet interpreted."""

import contextlib
import csv
import datetime as dt
import decimal
import functools
import io
import itertools
import re
import statistics
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
import pyarrow.csv
from numpy.typing import NDArray
from pyarrow.compute import count_substring_regex

from epinet.errors import InputError, Problem
from epinet.limits import check_memory
from epinet.tables.unpacking import check_unpacked_size


class Row(NamedTuple):
    line: int
    cells: list[Any]
    # Whether a number was repeated in it, from a merged cell of a workbook.
    merged: bool = False


class Coded(NamedTuple):
    """A column as each row's position among a few `cells`, so that each of those is read once."""

    codes: NDArray[Any]
    cells: list[Any]


@attrs.frozen(eq=False, slots=False)
class Rows(Sequence[Row]):
    """`codes` are (columns, rows) positions in `cells`. Row n has only `sizes[n]` of its own."""

    cells: Any
    codes: NDArray[np.int32]
    sizes: NDArray[np.int32]
    lines: NDArray[np.int32]
    merged_lines: frozenset[int] = frozenset()

    @classmethod
    def from_columns(cls, columns: Sequence[Coded], lines: Any) -> "Rows":
        check_memory(4 * len(columns) * len(lines), "reading a table", "leave out rows or columns")
        cells: list[Any] = []
        codes = np.empty((len(columns), len(lines)), np.int32)
        for own, column in zip(codes, columns, strict=True):
            np.add(column.codes, len(cells), out=own, dtype=np.int32)
            cells += column.cells
        sizes = np.broadcast_to(np.int32(len(columns)), len(lines))
        return cls(np.fromiter(cells, object, len(cells)), codes, sizes, np.asarray(lines, "i4"))

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        if isinstance(rows, Rows):
            return rows
        columns = itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
        return attrs.evolve(
            cls.from_columns([*map(coded, columns)], [row.line for row in rows]),
            sizes=np.array([len(row.cells) for row in rows], np.int32),
            merged_lines=frozenset(row.line for row in rows if row.merged),
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return self.take(which)
        cells, line = self.cells[self.codes[: self.sizes[which], which]], self.lines.item(which)
        return Row(line, cells.tolist(), line in self.merged_lines)

    def take(self, which: Any) -> "Rows":
        """Some rows: by a slice, or by a truth value for each."""
        if not isinstance(which, slice) and (which := np.asarray(which, bool)).all():
            return self
        return attrs.evolve(
            self, codes=self.codes[:, which], sizes=self.sizes[which], lines=self.lines[which]
        )

    def with_width(self, width: int) -> "Rows":
        """With each row cut to so many cells, or padded with blanks."""
        codes, lacking = self.codes[:width], width - len(self.codes)
        if not lacking and (self.sizes == width).all():
            return self
        if lacking > 0:
            codes = np.pad(codes, ((0, lacking), (0, 0)), constant_values=len(self.cells))
        sizes = np.broadcast_to(np.int32(width), len(self))
        return attrs.evolve(self, cells=np.append(self.cells, ""), codes=codes, sizes=sizes)

    @functools.cached_property
    def held(self) -> list[NDArray[np.int32]]:
        """The codes that each column has."""
        return [pd.unique(codes) for codes in self.codes]

    def coded(self, *columns: int) -> Coded:
        """Some columns end to end. The cells are distinct, and in the order of their first rows."""
        held = np.concatenate([self.held[n] for n in columns])
        distinct, places = coded(self.cells[held]), np.zeros(len(self.cells), np.int32)
        places[held] = distinct.codes
        return Coded(places[self.codes[list(columns)].ravel()], distinct.cells)


def coded(cells: Iterable[Any]) -> Coded:
    """Unlike `pd.factorize`, this does not cut a text short at a NUL."""
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(cell, len(places)) for cell in cells], np.int32)
    return Coded(codes, list(places))


DELIMITERS = ",;\t|"
HEAD_ROWS = 50
_LONGEST_ROW_BYTES = 2**24
# A line after the end, which a quote that is never closed would swallow.
_END = "\x03"
_UNCLOSED = 'a quote (") is opened and never closed'
_CODED_TEXT = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
# Memory for each byte of an unpacked workbook, which is read twice; whole, if it has merged cells.
_WORKBOOK_GROWTH = 6
_WHOLE_WORKBOOK_GROWTH = 30


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFC", cell)
        return cell.strip().strip("\u200b\ufeff").replace("\xa0", " ")
    if isinstance(cell, bool):  # Python takes it for the number 0 or 1, even as a key.
        return str(cell)
    return "" if cell is None else cell


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    with contextlib.suppress(csv.Error):  # That is a cell of over 131 kB.
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            yield [*map(_tidy, cells)]


def first_rows(utf8: bytes, delimiter: str) -> list[Row]:
    """The first few rows that have anything in them, without their lines."""
    rows = _split(io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline=""), delimiter)
    return [Row(0, cells) for cells in itertools.islice(filter(any, rows), HEAD_ROWS)]


def text_rows(utf8: bytes, delimiter: str, name: str) -> Rows:
    """The rows that have anything in them.

    Arrow reads those of the usual width. It hands back the others, such as titles and footnotes.
    """
    widths = [len(row.cells) for row in first_rows(utf8, delimiter)]
    width = max(statistics.mode(widths[::-1] or [0]), 2)
    table, others = _arrow_table(utf8, delimiter, width, name)
    # Each of the others goes before this row of the table.
    places = np.array([row.number - 1 - n for n, row in enumerate(others)], int)
    texts = [row.text for row in others]
    lines = _first_lines(table, places, texts)
    if b'"' in utf8 and texts[-1:] != [_END]:
        raise InputError(Problem(_UNCLOSED, place=f"{name}, line {lines[-1]}"))
    unusual = Rows.of([Row(0, next(_split([text], delimiter), [text])) for text in texts])
    sizes = np.insert(np.broadcast_to(np.int32(width), len(table)), places, unusual.sizes)
    unusual = unusual.with_width(max(width, len(unusual.codes)))
    check_memory(8 * len(unusual.codes) * len(lines), f"reading {name}", "shorten its widest row")
    columns = []
    for n in range(len(unusual.codes)):
        codes, cells = np.zeros(len(table), np.int8), [""]
        if n < width and len(table):
            usual = table[n].chunk(0)
            codes, cells = usual.indices.to_numpy(), [*map(_tidy, usual.dictionary.to_pylist())]
        if others:
            rest = unusual.coded(n)
            codes = np.insert(codes.astype(np.int32, copy=False), places, rest.codes + len(cells))
            cells += rest.cells
        columns.append(Coded(codes, cells))
    del table
    rows = attrs.evolve(Rows.from_columns(columns, lines), sizes=sizes)
    # Ditto marks open a quote on one row, and close it on a later one.
    for n in np.flatnonzero(np.diff(lines) > 1).tolist():
        ends = (cell for cell in rows[n].cells if cell.endswith(delimiter))
        if any(cell.count(delimiter) >= width - 1 > 1 and re.search(r"\d", cell) for cell in ends):
            message = 'a quote (") takes in the next row; remove it'
            raise InputError(Problem(message, place=f"{name}, line {lines[n]}"))
    rows = rows[:-1] if texts[-1:] == [_END] else rows
    if all("" in column.cells for column in columns):
        return rows.take((rows.cells != "")[rows.codes].any(axis=0))
    return rows


def _first_lines(table: Any, places: NDArray[Any], others: list[str]) -> NDArray[np.int32]:
    """Each row's line. A quoted cell may take several."""

    def breaks(texts: Any) -> NDArray[np.int32]:
        return count_substring_regex(texts, r"\r\n?|\n").to_numpy()

    spans = np.ones(len(table), np.int32)
    for column in table.columns:
        if any(breaks(chunk.dictionary).any() for chunk in column.chunks):
            spans += breaks(column.cast(pyarrow.string()))
    spans = np.insert(spans, places, 1 + breaks(pyarrow.array(others, pyarrow.string())))
    return 1 + np.cumsum(spans, dtype=np.int32) - spans


def _arrow_table(utf8: bytes, delimiter: str, width: int, name: str) -> tuple[Any, list[Any]]:
    """The rows that have so many cells, as columns of texts; and the others, with their numbers."""
    others: list[Any] = []

    def set_aside(row: Any) -> str:
        others.append(row)
        return "skip"

    if b'"' in utf8:
        if b' "' in utf8:  # Arrow takes a quote after a space for text.
            utf8 = re.sub(rb'(?<=[%b\n]) +(?="[^"])' % delimiter.encode(), b"", utf8)
        utf8 += (_END if utf8.endswith(b"\n") else f"\n{_END}").encode()
    names = [*map(str, range(width))]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(utf8 or b"\n"),
            # With threads, the other rows would come without their numbers.
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=_LONGEST_ROW_BYTES, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=utf8.endswith(_END.encode()),
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, _CODED_TEXT)),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        raise InputError(f"{name} has a row of over 16 MB; perhaps {_UNCLOSED}") from None
    return table.combine_chunks(pyarrow.system_memory_pool()), others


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
    from pyarrow import parquet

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
    except (pyarrow.ArrowException, OSError, KeyError) as error:
        raise InputError(
            f"{name} is not a readable Parquet file ({error}); save it as CSV"
        ) from None


def frame_rows(frame: Any) -> Rows:
    """The header and rows of a pandas frame. An index that holds labels becomes a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        named = any(frame.index.names)
        kept = named and set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=kept, names=None if named else "index")

    def plain(cell: Any) -> Any:
        if isinstance(cell, list | tuple | np.ndarray):
            return "|".join(map(str, cell))
        if isinstance(cell, decimal.Decimal):
            return float(cell)
        cell = cell.item() if hasattr(cell, "item") else cell
        return _tidy(cell if isinstance(cell, int | float | dt.date) else str(cell))

    columns = []
    for header, column in frame.items():
        if column.dtype == object:  # Its cells may be lists, or 1 and True.
            codes, cells = coded(map(plain, column.where(column.notna(), "")))
        else:
            codes, distinct = pd.factorize(column)
            cells = [*map(plain, distinct.astype(object))]
        # A blank has the code -1.
        columns.append(Coded(np.append(0, codes + 2), [plain(header), "", *cells]))
    return Rows.from_columns(columns, np.arange(len(frame) + 1))
