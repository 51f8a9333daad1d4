"""The one table reader: from a file to its rows, its header, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epinet import limits
from epinet.errors import InputError, KeyPath, NoTable, Problem, unknown
from epinet.files import as_utf8, read_bytes, shown
from epinet.limits import check_memory
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold
from epinet.settings.documents import Document
from epinet.settings.schema import Converter, Mark
from epinet.tables import cells, grids
from epinet.tables.grids import Row, Rows
from epinet.tables.non_data_rows import (
    is_plain_label,
    is_scaled_unit,
    is_units_row,
    kind_of_non_data,
)
from epinet.tables.table import Spellings, Table, TableFile, header_key
from epinet.tables.table_format import TableFormat
from epinet.tables.unpacking import PARQUET, ZIP, refuse_markup, unpacked
from epinet.wording import listing

# The memory that reading delimited text takes at most, as measured on tables of fluxes.
_BYTES_A_BYTE = 4
_BYTES_A_CELL = 40
_WANTED = "xlsx or CSV"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".zip")


class Grid(NamedTuple):
    """A file's rows of cells, before any is taken for the header. `start` is the likeliest."""

    name: str
    rows: Rows
    start: int
    delimiter: str
    unit: str
    notes: list[str]

    def table(
        self,
        header: Row,
        body: Sequence[Row],
        layout: TableFormat,
        spellings: Spellings,
        index: RegionIndex | None = None,
    ) -> Table:
        headers = [cells.as_text(cell) for cell in header.cells]
        table = Table(
            self.name,
            headers,
            Rows.of([]),
            layout,
            spellings,
            self.delimiter,
            self.unit,
            self.notes,
        )
        if len(body) > 1 and is_units_row(body[0].cells, body[1].cells):
            _take_units(table, body[0])
            body = body[1:]
        _take_body(table, header, Rows.of(body), index)
        if isinstance(layout, TableFile):
            for name in layout.where.keys() - table.keep(layout.where):
                table.complain(f"where: {unknown('header', name, headers)}")
        return table


def read_table(
    source: Any,
    layout: TableFormat,
    spellings: Spellings,
    name: str = "table",
    index: RegionIndex | None = None,
) -> Table:
    """A table from a file or from a data frame (which is called `name`).

    A row about one of the regions of `index` is data, whatever it looks like.
    """
    grid = read_grid(source, layout, spellings, name)
    return grid.table(grid.rows[grid.start], grid.rows[grid.start + 1 :], layout, spellings, index)


def read_grid(source: Any, layout: TableFormat, spellings: Spellings, name: str) -> Grid:
    wanted = {fold(s) for key, others in spellings.items() for s in (key, *others)}
    wanted |= {header_key(header) for header in layout.columns.values()}
    notes: list[str] = []
    delimiter = ""
    unit = "row"
    rows: Sequence[Row]
    if not isinstance(source, pd.DataFrame):
        name = shown(source)
        data = unpacked(read_bytes(source, limits.TABLE_BYTES), name, _WANTED)
        if data.startswith(PARQUET):
            source = grids.parquet_frame(data, name)
    if isinstance(source, pd.DataFrame):
        rows = grids.frame_rows(source)
        start = 0
    else:
        if data.startswith(ZIP):
            rows = _choose_sheet(grids.workbook_rows(data, name), layout.sheet, wanted, name)
        else:
            _check_size(data, name)
            data = as_utf8(data, name, layout.encoding, notes=notes, wanted=_WANTED)
            refuse_markup(data, name)
            unit = "line"
            declared = re.match(rb'"?sep=([ -~\t])"?\r?$', data, re.M)
            data = data[declared.end() :] if declared else data
            delimiter = max(
                declared[1].decode() if declared else grids.DELIMITERS,
                key=lambda d: _find_header(grids.first_rows(data, d), wanted)[0],
            )
            rows = grids.text_rows(data, delimiter, name)
        start = _find_header(rows, wanted)[1]
    if not rows:
        raise NoTable(f"{name} is empty")
    return Grid(name, Rows.of(rows), start, delimiter, unit, notes)


def _check_size(data: bytes, name: str) -> None:
    head = data[: 2**20]
    cells = head.count(b"\n") + max(head.count(d.encode()) for d in grids.DELIMITERS)
    cells *= len(data) // max(len(head), 1)
    needed = _BYTES_A_BYTE * len(data) + _BYTES_A_CELL * cells
    check_memory(needed, f"reading {name}", "leave out the rows and columns that are not needed")


def _find_header(rows: Sequence[Row], wanted: set[str]) -> tuple[tuple[int, ...], int]:
    """How well the best of the first rows serves as a header, and which it is."""
    head = [[cell for cell in row.cells if cell != ""] for row in rows[: grids.HEAD_ROWS]]
    if not head:
        return (0, 0), 0
    known = [len({header_key(cell) for cell in row} & wanted) for row in head]
    if max(known) >= 2:
        return (max(known), len(head[known.index(max(known))])), known.index(max(known))
    # A matrix's header names no column that we know, and its corner may be blank.
    widths = [len(row) for row in head]
    widths[0] += known[0] == 1 and rows[0].cells[0] == ""  # One column, beside a nameless index.
    usual = sorted(widths)[len(widths) // 2]
    start = next((n for n, width in enumerate(widths) if width >= max(2, usual - 1)), 0)
    alike = sum(1 < len(row.cells) == len(rows[start].cells) for row in rows[start : len(head)])
    # Cutting 1,2;0,5 at its commas gives more cells, but they are not numbers.
    is_whole = not any(re.search(r"\d[;\t]\d", str(cell)) for row in head for cell in row)
    return (1, is_whole, alike, widths[start]), start


def _choose_sheet(
    sheets: dict[str, list[Row]], sheet: str | None, wanted: set[str], name: str
) -> list[Row]:
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(Problem(unknown("sheet", sheet, sheets), place=name))
        return sheets[sheet]
    scores = {title: _find_header(rows, wanted)[0][0] for title, rows in sheets.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} could be read from sheet {listing(best)}; set sheet to one of them"
        )
    return sheets[best[0]] if best else []


def _take_units(table: Table, row: Row) -> None:
    """Percentages are read as such. No other unit may change what a number means."""
    table.notes.append(f"{table.name}: took {table.unit} {row.line} for a row of units")
    for n, unit in enumerate(map(cells.as_text, row.cells[: len(table.headers)])):
        if re.search(r"%|per ?cent", unit, re.I):
            table.headers[n] += " (%)"
        elif is_scaled_unit(unit, table.headers[n]):
            table.scaled_units[n] = unit


def _take_body(table: Table, header: Row, rows: Rows, index: RegionIndex | None) -> None:
    """Keep the rows of data, and say which were left out as totals or notes."""
    width = len(header.cells)
    for text, times in Counter(filter(None, table.headers)).items():
        if times > 1:
            table.complain(f"two columns are headed {text!r}; rename or remove one")
    id_columns = table.id_columns()
    skipped: dict[str, list[str]] = {}
    is_data = _plainly_data(rows, header, id_columns)
    for n in np.flatnonzero(~is_data).tolist():
        row = rows[n]
        if row.cells == header.cells or all(cell == "" for cell in row.cells):
            continue
        padded = row.cells + [""] * (width - len(row.cells))
        if kind := kind_of_non_data(padded, id_columns, index):
            words = " ".join(cells.as_text(cell) for cell in padded if cell != "")
            skipped.setdefault(kind, []).append(f"{table.unit} {row.line} ({words[:30]!r})")
            continue
        is_data[n] = True
        if any(cell != "" for cell in row.cells[width:]):
            table.problems.add(
                f"{len(row.cells)} cells under {width} headers; put quotes around a value that "
                "contains the separator",
                place=f"{table.name}, {table.unit} {row.line}",
            )
    table.rows = rows.take(is_data).with_width(width)
    for kind, lines in skipped.items():
        table.notes.append(f"{table.name}: skipped {listing(lines, 4)} as {kind}")
    if rows.merged_lines and (lines := [str(row.line) for row in rows if row.merged]):
        table.notes.append(
            Doubt(
                f"{table.name}: each of the merged cells in row {listing(lines, 4)} was given "
                "their whole value; if that is a sum for them all, share it out"
            )
        )
    # A separator at the end of each line hides the overflow in a column with no header.
    for n in range(
        max((n for n, text in enumerate(table.headers) if text), default=width) + 1, width
    ):
        for first in [k for k, cell in enumerate(table.cells(n)) if cell != ""][:1]:
            table.complain(f"column {n + 1} has a value but no header", first)


def _plainly_data(rows: Rows, header: Row, id_columns: list[int]) -> NDArray[np.bool_]:
    """The rows that need no closer look. In a long table, nearly all are such."""
    is_plain = rows.sizes <= len(header.cells)
    rows = rows.with_width(len(header.cells))
    # Only a row's ids and its first word can make it anything else.
    for n in {0, *id_columns}:
        held = zip(rows.held[n], rows.cells[rows.held[n]], strict=True)
        odd = [code for code, cell in held if cell == header.cells[n] or not is_plain_label(cell)]
        is_plain &= ~np.isin(rows.codes[n], odd)
    return is_plain


def named_file(document: Document, path: KeyPath, source: TableFile) -> Path | pd.DataFrame:
    """The file or data frame of the table whose settings are at `path`."""
    file = source.file
    return file if isinstance(file, pd.DataFrame) else document.file((*path, "file"), file)


def take_table(document: Document, path: KeyPath, spellings: Spellings) -> Table | None:
    """The table that a setting names in place of its values; None if it names none.

    The section of that setting is emptied, so that only the table's own faults are reported.
    """
    given: Any = document.data
    for key in path:
        given = given.get(key) if isinstance(given, dict) else None
    if not (isinstance(given, str) or (isinstance(given, dict) and "file" in given)):
        return None
    document.data[path[0]] = None
    given = {"file": given} if isinstance(given, str) else given
    source = Converter(document.problems).convert(TableFile, given, path)
    if source is Mark.INVALID:
        return None
    return read_table(named_file(document, path, source), source, spellings)
