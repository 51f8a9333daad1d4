"""A table's columns: finding them by their headers, and reading them without guessing."""

import datetime as dt
import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, Indices
from epinet.errors import InputError, Problem, Problems, unknown
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold
from epinet.tables import cells
from epinet.tables.grids import Rows, coded
from epinet.tables.table_format import TableFormat, Where, as_several
from epinet.wording import listing

# For each column that a reader wants, the other headers it goes by, the likeliest first.
Spellings = Mapping[str, Sequence[str]]
_HARMLESS = re.compile(r"[*%:]|[(\[] *(%|n|no\.?|people|persons|count|(19|20)\d\d) *[)\]]", re.I)


@attrs.frozen(kw_only=True)
class TableFile(TableFormat):
    """A table with settings of its own.

    Parameters
    ----------
    file
        Its path, from the file that names it.
    where
        Keep only the rows that have these values, as in {sex: [F, M], district: ""}.
    """

    file: str | Path | pd.DataFrame
    where: Where = attrs.field(factory=dict)


def header_key(header: Any) -> str:
    return fold(_HARMLESS.sub("", cells.as_text(header)))


@attrs.define(slots=False, eq=False)
class Table:
    """Rows under a header. Reading a column notes what is wrong in `problems`, with its line."""

    name: str
    headers: list[str]
    rows: Rows
    layout: TableFormat
    spellings: Spellings
    delimiter: str = ""
    unit: str = "line"
    notes: list[str] = attrs.field(factory=list)
    problems: Problems = attrs.field(factory=Problems)
    # Those of the problems that a setting would settle: a cell or header with two readings.
    ambiguities: list[Problem] = attrs.field(factory=list)
    # By column: a unit under its header that says it does not hold plain numbers of people.
    scaled_units: dict[int, str] = attrs.field(factory=dict)
    # Further texts and numbers that stand for a number which is not known.
    missing: Sequence[str] = ()

    def place(self, row: int | None = None) -> str:
        return self.name if row is None else f"{self.name}, {self.unit} {self.rows.lines[row]}"

    def complain(self, message: str, row: int | None = None) -> None:
        self.problems.add(message, place=self.place(row))

    def complain_of_ambiguity(self, message: str, row: int | None = None) -> None:
        self.complain(message, row)
        self.ambiguities.append(self.problems[-1])

    @functools.cached_property
    def found(self) -> dict[str, int]:
        """The position of each wanted column that the table has."""
        keys = [header_key(header) for header in self.headers]
        found = {}
        for name, header in self.layout.columns.items():
            if header_key(header) in keys:
                exact = header in self.headers
                found[name] = (
                    self.headers.index(header) if exact else keys.index(header_key(header))
                )
            else:
                self.complain(f"columns.{name}: {unknown('header', header, self.headers)}")
        for name in self.spellings:
            unmapped = name not in self.layout.columns and name in self.headers
            if unmapped and self.headers.index(name) not in found.values():
                found[name] = self.headers.index(name)
        for name, others in self.spellings.items():
            if name in found or name in self.layout.columns:
                continue
            for spelling in (name, *others):
                matches = [
                    n for n, k in enumerate(keys) if k == fold(spelling) and n not in found.values()
                ]
                if len(matches) > 1:
                    rivals = " or ".join(repr(self.headers[n]) for n in matches)
                    self.complain_of_ambiguity(
                        f"{name} could be {rivals}; choose with columns: {{{name}: ...}}"
                    )
                if matches:
                    found[name] = matches[0]
                    break
        return found

    def keep(self, where: Where) -> list[str]:
        """Keep the rows that have the given values. Returns the headers that this table has."""
        keys = [header_key(header) for header in self.headers]
        headers = [header for header in where if header_key(header) in keys]
        for header in headers:
            labels = self.labels(keys.index(header_key(header)))
            texts = list(labels.categories)
            # Signs are kept, since folding would make -1 and 1 the same.
            wanted = {text.strip().casefold() for text in as_several(where[header])}
            self.rows = self.rows.take(labels.isin([t for t in texts if t.casefold() in wanted]))
            if texts and not self.rows:
                what = f"value of {header} in {self.name}:"
                message = unknown(what, as_several(where[header])[0], texts)
                raise InputError(Problem(message, ("where", header)))
        return headers

    def is_missing(self, cell: Any) -> bool:
        """A code in `missing` matches however its number is written, as -99 does -99.0."""
        if cells.is_missing(cell) or not self.missing:
            return cells.is_missing(cell)
        number = cells.number_readings(cell).get(self.layout.decimal or ".", math.nan)
        return any(
            cells.as_text(cell).casefold() == code.casefold()
            or number == cells.number_readings(code).get(".")
            for code in self.missing
        )

    def require(self, *names: str) -> None:
        """Stop here unless the table has these columns."""
        for name in names:
            if name not in self.found and name not in self.layout.columns:
                self.complain(
                    f"no column for {name} among {listing(self.headers, 12)}; rename one, or set "
                    f"columns: {{{name}: its header}}"
                )
        if any(name not in self.found for name in names):
            self.problems.raise_any()

    def id_columns(self) -> list[int]:
        """The columns that say which regions a row is about."""
        trial = attrs.evolve(self, problems=Problems(), ambiguities=[])  # `layout` may yet change.
        return [
            trial.found[name] for name in ("region", "origin", "destination") if name in trial.found
        ]

    def cells(self, column: str | int) -> list[Any]:
        return self.rows.cells[self.rows.codes[self._position(column)]].tolist()

    def _position(self, column: str | int) -> int:
        return self.found[column] if isinstance(column, str) else column

    def header(self, column: str | int) -> str:
        return self.headers[self._position(column)]

    def texts(self, column: str | int) -> list[str]:
        return self.each(column, cells.as_text).tolist()

    def each(self, column: str | int, reading: Callable[[Any], Any], dtype: Any = object) -> Any:
        """An array of each row's reading. Equal cells are read once."""
        codes, distinct = self.rows.coded(self._position(column))
        return np.fromiter(map(reading, distinct), dtype, len(distinct))[codes]

    def distinct(self, column: str | int) -> list[Any]:
        return coded(self.rows.cells[self.rows.held[self._position(column)]]).cells

    def labels(self, column: str | int) -> pd.Categorical:
        """As `texts`, for a long table."""
        codes, distinct = self.rows.coded(self._position(column))
        return pd.Categorical([*map(cells.as_text, distinct)]).take(codes)

    def regions(self, column: str | int, index: RegionIndex) -> list[str | None]:
        """The ids that a column names. An unknown name is reported once, and is None."""
        codes, ids = self.coded_regions(column, index)
        return [ids[code] for code in codes.tolist()]

    def coded_regions(self, column: str | int, index: RegionIndex) -> tuple[Any, list[str | None]]:
        """As `regions`, in less memory: each row's position in a short list."""
        codes, distinct = self.rows.coded(self._position(column))
        known: dict[str, str | None] = {}
        texts = [cells.as_text(cell) for cell in distinct]
        for code, text in enumerate(texts):
            if text not in known:
                known[text] = index.get(text) if text else None
                if known[text] is None:
                    with self.problems.collect(place=self.place(int(np.argmax(codes == code)))):
                        if not text:
                            raise InputError(f"{self.header(column) or 'the region'} is blank")
                        known[text] = index.find(text)
        return codes, [known[text] for text in texts]

    def numbers(self, column: str | int, count: bool = False, signed: bool = False) -> Array:
        """A column of numbers, NaN where blank. A `count` is of people or things."""
        values = self.block([column], count, signed)[:, 0]
        self.refuse_scaled_unit(column)
        if not count and re.search(r"%|per ?cent", self.header(column), re.I):
            values /= [1 if "%" in str(cell) else 100 for cell in self.cells(column)]
        return values

    def refuse_scaled_unit(self, column: str | int) -> None:
        n = self._position(column)
        if unit := self.scaled_units.get(n):
            self.complain(
                f"{self.headers[n]} is in {unit!r}; write it in plain numbers, and remove that unit"
            )

    def block(
        self, columns: Sequence[str | int], count: bool = False, signed: bool = False
    ) -> Array:
        """Several columns that share one way of writing numbers, (rows, columns)."""
        codes, found = self.rows.coded(*map(self._position, columns))
        distinct = np.fromiter(found, object, len(found))
        if self.missing:
            distinct[[self.is_missing(cell) for cell in distinct]] = ""
        readings = cells.readings_by_mark(distinct)

        def about(cell: int, message: str) -> tuple[str, int]:
            column, row = divmod(int(np.argmax(codes == cell)), len(self.rows))
            text = cells.as_text(distinct[cell])
            return f"{self.header(columns[column])}: {text!r} {message}", row

        mark = self._decimal_mark(distinct, readings, count, about)
        if mark is None:
            return np.full((len(self.rows), len(columns)), np.nan)
        values = readings[mark].copy()
        is_faulty = ~np.isfinite(values)
        is_faulty[is_faulty] = [not cells.is_missing(cell) for cell in distinct[is_faulty]]
        if not signed:
            is_faulty |= values < 0
        if count:
            is_faulty |= np.fromiter(("%" in str(cell) for cell in distinct), bool, len(distinct))
        for cell in np.flatnonzero(is_faulty)[:20].tolist():
            self.complain(*about(cell, _fault_of(distinct[cell], mark, signed)))
        values[is_faulty] = np.nan
        return values[codes].reshape(len(columns), len(self.rows)).T

    def _decimal_mark(
        self,
        distinct: Any,
        readings: Mapping[str, Array],
        count: bool,
        about: Callable[[int, str], tuple[str, int]],
    ) -> str | None:
        if self.layout.decimal:
            return self.layout.decimal
        by_point, by_comma = (~np.isnan(readings[mark]) for mark in ".,")
        if (by_point != by_comma).any():  # Should they clash, the rarer one's cells are refused.
            return "." if by_point.sum() > by_comma.sum() else ","
        in_doubt = np.flatnonzero(by_point & (readings["."] != readings[","]))
        if not len(in_doubt):
            return "."
        first = int(in_doubt[0])
        ambiguous = distinct[first]
        written_mark = "." if "." in ambiguous else ","
        if count and written_mark not in self._marks_elsewhere:
            if not self._marks_elsewhere and (written_mark, self.delimiter) != (",", ","):
                message = about(first, "is a count, so it was read as thousands")[0]
                self.notes.append(
                    Doubt(f'{self.name}: {message}; if not, set decimal: "{written_mark}"')
                )
            return "," if written_mark == "." else "."
        likely = self._marks_elsewhere or ({"."} if self.delimiter == "," else set())
        # A count that would come out as a fraction is more likely to be written another way.
        if len(likely) == 1 and not (count and min(likely) in ambiguous):
            return min(likely)
        point, comma = (f"{readings[mark][first]:g}" for mark in ".,")
        message = f'could be {point} or {comma}; set decimal: "." or decimal: "," to say which'
        self.complain_of_ambiguity(*about(first, message))
        return None

    @functools.cached_property
    def _marks_elsewhere(self) -> set[str]:
        distinct = {cell for n in range(len(self.headers)) for cell in self.distinct(n)}
        return cells.conventions_shown(map(cells.number_readings, distinct))

    def dates(self, column: str | int) -> list[dt.date | None]:
        """A column of dates, None where blank."""
        return [dt.date.fromordinal(day) if day else None for day in self.days(column).tolist()]

    def days(self, column: str | int) -> Indices:
        """A column of dates as their ordinals, 0 where blank."""
        readings = {
            c: cells.date_readings(c) for c in self.distinct(column) if not cells.is_missing(c)
        }
        orders = (
            {self.layout.dates} if self.layout.dates else cells.conventions_shown(readings.values())
        )
        order = max(
            sorted(orders), key=lambda o: sum(o in r for r in readings.values()), default=""
        )
        faults = []
        for cell, reading in readings.items():
            if not reading or (order and order not in reading):
                faults.append(
                    (cell, f"is not a {order} date; write it as 2020-05-03".replace("  ", " "))
                )
            elif not order and len(set(reading.values())) > 1:
                either = " or ".join(f"{date.day} {date:%B}" for date in reading.values())
                faults.append(
                    (cell, f"could be {either}; set dates: day-first or dates: month-first")
                )
                break
        for cell, fault in faults[:20]:
            self.complain(
                f"{self.header(column)}: {cells.as_text(cell)!r} {fault}",
                self.cells(column).index(cell),
            )
        dates = {cell: reading.get(order or "day-first") for cell, reading in readings.items()}
        days = {cell: date.toordinal() for cell, date in dates.items() if date}
        return self.each(column, lambda cell: days.get(cell, 0), np.int32)

    def attribute(self, column: int) -> list[Any]:
        """A column of unknown meaning: numbers if it is plainly that, else text. Blank is None."""
        texts = self.texts(column)
        before = len(self.problems)
        if not any(re.match(r"0\d", text) for text in texts):
            values = self.block([column], signed=True)[:, 0]
            if len(self.problems) == before and not np.isnan(values).all():
                return [None if math.isnan(value) else value for value in values.tolist()]
            self.notes += [
                f"{p}; it was kept as text" for p in self.problems[before:] if p in self.ambiguities
            ]
            del self.problems[before:]
        return [text or None for text in texts]


def _fault_of(cell: Any, mark: str, signed: bool) -> str:
    readings = cells.number_readings(cell)
    if not readings:
        return "is not a number"
    if not math.isfinite(readings.get(mark, math.nan)):
        return f"is not a number with the decimal mark {mark!r}"
    if readings[mark] < 0 and not signed:
        return "is negative"
    return "is a percentage, where a count is needed"
