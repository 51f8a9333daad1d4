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

from epinet.config.errors import InputError, Problem
from epinet.config.file_formats import check_unpacked_size
from epinet.config.limits import check_memory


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
_LINE_BREAK = r"\r\n?|\n"
# A line after the end, which a quote that is never closed would swallow.
_END = "\x03"
_UNCLOSED = 'a quote (") is opened and never closed'
_CODED_TEXT = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
# Memory for each byte of an unpacked workbook, which is read twice; whole, if it has merged cells.
_WORKBOOK_GROWTH = 6
_WHOLE_WORKBOOK_GROWTH = 30


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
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
    width = statistics.mode([len(row.cells) for row in first_rows(utf8, delimiter)][::-1] or [0])
    table, others = _arrow_table(utf8, delimiter, max(width, 2), name)
    is_closed = bool(others) and others[-1].text == _END
    others = others[:-1] if is_closed else others
    is_usual = np.ones(len(table) + len(others), bool)
    is_usual[[row.number - 1 for row in others]] = False
    spans = np.ones(len(is_usual), np.int32)
    spans[~is_usual] += np.array([len(re.findall(_LINE_BREAK, row.text)) for row in others], "i4")
    texts = [Row(0, next(_split([row.text], delimiter), [row.text])) for row in others]
    unusual, columns = Rows.of(texts), []
    unusual = unusual.with_width(max(table.num_columns, len(unusual.codes)))
    check_memory(8 * len(unusual.codes) * len(spans), f"reading {name}", "shorten its widest row")
    for n in range(len(unusual.codes)):
        codes, cells = unusual.coded(n)
        column = Coded(np.full(len(spans), len(cells), np.int32), [*cells, ""])
        column.codes[~is_usual] = codes
        if n < table.num_columns:
            usual = table[n].combine_chunks()
            column.codes[is_usual] = usual.indices.to_numpy() + len(column.cells)
            column.cells.extend(map(_tidy, usual.dictionary.to_pylist()))
            if (breaks := count_substring_regex(usual.dictionary, _LINE_BREAK).to_numpy()).any():
                spans[is_usual] += breaks[usual.indices.to_numpy()]
        columns.append(column)
    sizes = np.full(len(spans), table.num_columns, np.int32)
    sizes[~is_usual] = [len(row.cells) for row in texts]
    del table
    rows = Rows.from_columns(columns, 1 + np.cumsum(spans, dtype=np.int32) - spans)
    if not is_closed:
        raise InputError(Problem(_UNCLOSED, place=f"{name}, line {rows.lines[-1]}"))
    return attrs.evolve(rows, sizes=sizes).take((rows.cells != "")[rows.codes].any(axis=0))


def _arrow_table(utf8: bytes, delimiter: str, width: int, name: str) -> tuple[Any, list[Any]]:
    """The rows that have so many cells, as columns of texts; and the others, with their numbers."""
    others: list[Any] = []

    def set_aside(row: Any) -> str:
        others.append(row)
        return "skip"

    if b' "' in utf8:  # Arrow takes a quote after a space for text.
        utf8 = re.sub(rb'(?<=[%b\n]) +(?="[^"])' % delimiter.encode(), b"", utf8)
    names = [*map(str, range(width))]
    stream = pyarrow.BufferOutputStream(pyarrow.system_memory_pool())
    stream.writelines([utf8, b"" if utf8.endswith(b"\n") else b"\n", _END.encode()])
    try:
        table = pyarrow.csv.read_csv(
            stream.getvalue(),
            # With threads, the other rows would come without their numbers.
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=_LONGEST_ROW_BYTES, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, _CODED_TEXT)),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        raise InputError(f"{name} has a row of over 16 MB; perhaps {_UNCLOSED}") from None
    return table, others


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
