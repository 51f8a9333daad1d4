"""Tables over time, for a scenario's `changes` and a schedule's levels: reading and writing.

A table is read into the mapping by date that could have been written in its place.
"""

import datetime as dt
from collections.abc import Container, Iterator, Mapping
from typing import Annotated, Any, Literal

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, KeyPath, nearest, unknown
from epinet.io.scenarios import intervals
from epinet.io.scenarios.intervals import EVERYWHERE
from epinet.io.scenarios.level_columns import YES_OR_NO, lockdown_column, may_hold, read_levels
from epinet.model.parts import LOCKDOWN
from epinet.names import fold
from epinet.network.graph import Network
from epinet.settings.documents import Document, Place
from epinet.settings.schema import (
    Converter,
    Mark,
    Range,
    Unquoted,
    declared_fields,
    read_scalar,
    without_nulls,
)
from epinet.tables import cells, columns
from epinet.tables.csv_files import csv_bytes
from epinet.tables.table import Table, TableFile, header_key
from epinet.tables.table_format import as_several
from epinet.tables.table_reader import named_file, read_table
from epinet.wording import count, listing

# The columns of a table that has a row for each measure, and their other spellings.
_LONG_HEADERS = {"measure": ("intervention", "response measure"), "level": ("value",)}
_FOR_A_SCHEDULE = "; for words or an index, set levels; for several kinds, list them under measures"
_FOR_AN_INDEX = "; for an index, set levels, as in {0: 0, 100: 1}"


@attrs.frozen(kw_only=True)
class DatedTable(TableFile):
    """A table of `date`, an optional `region`, and values that hold until the region's next row.

    Parameters
    ----------
    aliases
        The region that a place belongs to, as in {Bozen: trentino}.
    leave_out
        Places whose rows are not used.
    week_numbers
        How weeks are numbered: "iso" or "cdc". A week's value holds from its first day.
    """

    aliases: Mapping[str, str] = attrs.field(factory=dict)
    leave_out: str | tuple[str, ...] = ()
    week_numbers: Literal["iso", "cdc"] | None = None


@attrs.frozen(kw_only=True)
class ScheduleTable(DatedTable):
    """A schedule's levels, from a table with a column or rows for each measure.

    Parameters
    ----------
    levels
        The level of each word, as in {yellow: 0.25, red: 1}; or of some values of an index,
        with straight lines between, as in {20: 0, 90: 1}.
    """

    levels: Annotated[Mapping[str, float], Range(0, 1)] = attrs.field(factory=dict)


@attrs.frozen
class TableReader:
    """Replaces the tables of a document by mappings. What it has to say is added to `notes`."""

    document: Document
    network: Network
    notes: list[str]
    measures: tuple[str, ...]  # Beside the lockdown.

    def changes(self, given: Any, bounds: Mapping[str, Range]) -> Any:
        """The section `changes`: a mapping, a table, or a list of those."""
        if given is None or (isinstance(given, dict) and "file" not in given):
            return given
        path: KeyPath = ("changes",)
        entries = enumerate(given) if isinstance(given, list) else [(None, given)]
        sources: list[tuple[KeyPath, Any, Any]] = []
        for n, entry in entries:
            settings, dated = split_table_settings(
                entry if isinstance(entry, dict) else {"file": entry}, DatedTable
            )
            sources.append((path if n is None else (*path, str(n)), settings, dated))
        is_alone = len(sources) == 1 and not sources[0][2]
        merged: dict[Any, Any] = {}
        for at, settings, dated in sources:
            if settings:
                _merge(merged, self._read(DatedTable, settings, at, path, bounds, is_alone, {}))
            _merge(merged, dated)
        return merged

    def schedule(self, entry: dict[str, Any], path: KeyPath) -> dict[str, Any]:
        """A schedule's settings, with its table among its `changes`."""
        settings, rest = split_table_settings(entry, ScheduleTable)
        if "file" not in settings:
            return rest
        stated = rest.get("changes") or {}
        bounds = dict.fromkeys((LOCKDOWN, *self.measures), Range(0, 1))
        first = rest.get("measures")
        first = {**(first if isinstance(first, dict) else {}), LOCKDOWN: rest.get(LOCKDOWN)}
        lifted = {name: read_scalar(float, first.get(name) or 0) for name in bounds}
        target = (*path, "changes")
        merged = self._read(ScheduleTable, settings, path, target, bounds, not stated, lifted)
        for change in merged.values():
            if further := {name: change.pop(name) for name in self.measures if name in change}:
                change["measures"] = further
        _merge(merged, stated)
        return rest | {"changes": merged}

    def rows(
        self,
        kind: type[DatedTable],
        settings: dict[str, Any],
        path: KeyPath,
        bounds: Mapping[str, Range],
        headers: Mapping[str, tuple[str, ...]],
    ) -> "DatedRows | None":
        """The table that the settings name, if they are right. `headers` are other spellings."""
        source = Converter(self.document.problems).convert(kind, settings, path)
        if source is Mark.INVALID:
            return None
        dates = (*intervals.START_HEADERS, *columns.DATE_HEADERS)
        spellings = {"date": dates, "region": columns.REGION_HEADERS, **headers}
        file = named_file(self.document, path, source)
        table = read_table(file, source, spellings, path[0], self.network.index)
        return DatedRows(table, source, self.network, bounds)

    def _read(
        self,
        kind: type[DatedTable],
        settings: dict[str, Any],
        path: KeyPath,
        target: KeyPath,
        bounds: Mapping[str, Range],
        is_alone: bool,
        lifted: Mapping[str, Any],
    ) -> dict[Any, Any]:
        """Repeated values are dropped, unless another source could change them in between.

        `lifted` is the value after a row's end, if there is one such value.
        """
        headers = {"end": intervals.END_HEADERS, **dict.fromkeys(bounds, ())}
        if kind is ScheduleTable and self.measures:
            headers |= _LONG_HEADERS
        rows = self.rows(kind, settings, path, bounds, headers)
        if rows is None:
            return {}
        table = rows.table
        if rows.ends is not None and not all(isinstance(lifted.get(n), float) for n in rows.values):
            raise InputError(
                f"{table.name} has end dates, but what holds after them is not one number; give "
                'that in rows of its own, and set columns: {end: ""}'
            )
        changes: dict[Any, Any] = {}
        for name in rows.values:
            for date, value in values_by_date(rows.by_region(name, lifted.get(name, 0)), is_alone):
                changes.setdefault(Unquoted(date), {})[name] = value
        self.notes.extend(table.notes)
        self.document.places[target] = Place(table.name, self.document.place(path).folder, True)
        return changes


def split_table_settings(
    entry: Mapping[str, Any], kind: type
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A table's settings, and the other keys."""
    keys = {field.key for field in declared_fields(kind)}
    settings = without_nulls({key: value for key, value in entry.items() if key in keys})
    return settings, {key: value for key, value in entry.items() if key not in keys}


def _merge(old: dict[Any, Any], new: Any) -> None:
    """By date, name and region. A value for all regions becomes the default of later ones."""
    if not isinstance(new, dict):
        raise InputError("expected changes by date, as in 2020-11-06: {...}")
    for key, value in new.items():
        held = old.get(key)
        if isinstance(value, dict) and held is not None and "default" not in value:
            old[key] = dict(held) if isinstance(held, dict) else {"default": held}
            _merge(old[key], value)
        else:
            old[key] = value


class DatedRows:
    """A table's `values` by name, beside each row's date, place and region. No region is all.

    A column is `ignored` if its header is set to "". If it `is_weekly`, each date is the first
    of its week. `ends` are the rows' last days, if any.
    """

    def __init__(
        self, table: Table, source: DatedTable, network: Network, bounds: Mapping[str, Range]
    ) -> None:
        self.table, self.source, self.network = table, source, network
        date, region = self._layout(bounds)
        self.places = np.array([""] * len(table.rows) if region is None else table.texts(region))
        is_kept = ~pd.Series(self.places).isin(self._left_out()).to_numpy()
        table.rows, self.places = table.rows.take(is_kept), self.places[is_kept]
        self.regions = self._regions()
        self.dates = self._dates(date)
        free = [n for n in range(len(table.headers)) if n not in (date, region)]
        may_end = "end" in table.spellings.keys() - bounds.keys()
        self.ends = intervals.end_days(table, self.dates, free) if may_end else None
        free = [n for n in free if self.ends is None or n != table.found["end"]]
        if isinstance(source, ScheduleTable):
            self.values = self._levels([*bounds], source.levels, free)
        else:
            found = {name: n for name, n in table.found.items() if name in bounds}
            self._check_columns([*bounds], found, free)
            self.values = {name: table.numbers(n, signed=True) for name, n in found.items()}
        for name, values in self.values.items():
            is_outside = (values < bounds[name].minimum) | (values > bounds[name].maximum)
            for row in np.flatnonzero(is_outside)[:5].tolist():
                advice = _FOR_AN_INDEX if isinstance(source, ScheduleTable) else ""
                table.complain(f"{name} is {values[row]:g}; it must be {bounds[name]}{advice}", row)
        table.problems.raise_any()

    def _layout(self, names: Mapping[str, Range]) -> tuple[int, int | None]:
        """The columns of the dates and the regions, once the table has a row for each."""
        table, index = self.table, self.network.index
        stated = table.layout
        for name in stated.columns.keys() - table.spellings.keys():
            raise InputError(f"columns: {unknown('column', name, table.spellings)}")
        self.ignored = {name for name, header in stated.columns.items() if header == ""}
        stated = attrs.evolve(stated, columns={n: h for n, h in stated.columns.items() if h})
        table.spellings = {
            n: others for n, others in table.spellings.items() if n not in self.ignored
        }
        # A wide table gets its column `value` only when it is stacked.
        table.layout = attrs.evolve(
            stated, columns={n: h for n, h in stated.columns.items() if h != "value"}
        )
        columns.give_dates_a_column(table, index)
        taken = {n for name, n in table.found.items() if name in (*names, "end", *_LONG_HEADERS)}
        date = columns.date_column(table, taken)
        if date is None:
            table.require("date")
            date = table.found["date"]
        header = table.headers[date]
        region = columns.region_column(table, {*taken, date}, index)
        if region is None and not taken and columns.stack_regions(table, index, {date}):
            date, region = table.headers.index(header), 0
        table.layout = stated
        vars(table).pop("found", None)
        return date, region

    def _left_out(self) -> set[str]:
        left_out = {fold(name): name for name in as_several(self.source.leave_out)}
        places = set(self.places.tolist())
        for key in left_out.keys() - set(map(fold, places)):
            self.table.complain(f"leave_out: {unknown('place', left_out[key], places)}")
        return {place for place in places if fold(place) in left_out}

    def _regions(self) -> Any:
        """Each row's position in the network, or `EVERYWHERE` if it names no region."""
        aliases = {fold(place): region for place, region in self.source.aliases.items()}
        codes, places = pd.factorize(self.places)
        positions = np.full(len(places), EVERYWHERE)
        for n, place in enumerate(places.tolist()):
            try:
                if place and len(self.table.problems) < 3:
                    region = self.network.index.find(aliases.get(fold(place), place))
                    positions[n] = self.network.positions[region]
            except InputError as error:
                advice = (
                    "give its region in aliases, leave it blank for all regions, or drop its rows "
                    "with leave_out or where"
                )
                self.table.complain(
                    f"{error}; {advice}".replace("?;", "? If not,"), int(np.argmax(codes == n))
                )
        return positions[codes]

    def _dates(self, column: int) -> Any:
        table = self.table
        days = columns.read_days(table, column, self.source.week_numbers)
        for row in [n for n, cell in enumerate(table.cells(column)) if cells.is_missing(cell)][:5]:
            table.complain("the date is blank", row)
        anchor = columns.week_anchor(table.headers[column])
        ends_week = columns.holds_week_numbers(table, column) or anchor == "last-day"
        self.is_weekly = ends_week or anchor == "first-day"
        if columns.holds_months(table, column):
            raise InputError(f"{table.name} is dated by month; write each row's own day")
        return np.where(days, days - 6 * ends_week, 0).astype(int)

    def _check_columns(self, names: list[str], found: Mapping[str, int], free: list[int]) -> None:
        """Some must be `found`. One of numbers beside them is noted, unless `columns` chose."""
        table = self.table
        if not (found or self.ignored & {*names}):
            advice = _FOR_A_SCHEDULE if LOCKDOWN in names else ""
            raise InputError(
                f"{table.name}: no column for {listing(names, 4)} among "
                f"{listing(table.headers, 12)}; rename one, or set columns: "
                f"{{{names[0]}: its header}}{advice}"
            )
        if unused := [repr(table.headers[n]) for n in self._unused(found, free)]:
            table.notes.append(f"{table.name}: the numbers under {listing(unused, 4)} are not used")

    def _unused(
        self, found: Mapping[str, int], free: list[int], suspects: Container[int] = ()
    ) -> list[int]:
        """The other columns that hold numbers, or are `suspects`."""
        table = self.table
        if found.keys() & table.layout.columns.keys():
            return []
        others = (n for n in free if n not in found.values() and any(table.texts(n)))
        ignored = set(map(fold, self.ignored))
        others = (n for n in others if fold(table.headers[n]) not in ignored)
        return [n for n in others if n in suspects or columns.holds_numbers(table, n)]

    def _levels(
        self, names: list[str], levels: Mapping[str, float], free: list[int]
    ) -> dict[str, Array]:
        """Each measure's, from its own column or from the rows that name it."""
        table = self.table
        if "measure" in table.found:
            return self._levels_by_row(names, levels, free)
        found = {name: n for name, n in table.found.items() if name in names}
        unnamed = [n for n in free if n not in found.values()]
        misspelt = [
            n for n in may_hold(table, levels, unnamed) if nearest(table.headers[n], names[1:])
        ]
        others = [n for n in unnamed if n not in misspelt]
        if LOCKDOWN not in {*found, *self.ignored}:
            if levels and (not found or may_hold(table, levels, others, is_beside_measures=True)):
                found[LOCKDOWN] = lockdown_column(table, levels, others)
            elif not found and "value" in table.headers:
                found[LOCKDOWN] = table.headers.index("value")
        suspects = {*misspelt, *may_hold(table, YES_OR_NO, unnamed)}
        for n in self._unused(found, free, suspects) if names[1:] else ():
            table.complain(
                f"{unknown('measure', table.headers[n], names)} (to leave that column out, name "
                "the others in columns)"
            )
        table.problems.raise_any()
        if not levels or not found:
            self._check_columns(names, found, free)
        return {name: read_levels(table, n, levels, name != LOCKDOWN) for name, n in found.items()}

    def _levels_by_row(
        self, names: list[str], levels: Mapping[str, float], free: list[int]
    ) -> dict[str, Array]:
        """With end dates, a row needs no level: its measure is then in full force."""
        table = self.table
        if not len(table.rows):
            raise InputError(f"{table.name} holds no measure")
        if self.ends is None:
            table.require("level")
        values = np.ones(len(table.rows))
        if "level" in table.found:
            values = read_levels(table, table.found["level"], levels, may_be_numbers=False)
            table.problems.raise_any()
            for row in np.flatnonzero(np.isnan(values) & (self.ends is not None))[:5].tolist():
                table.complain("the level is blank; write it, as 1 for full force", row)
        elif "level" not in self.ignored:
            self._refuse_unread_levels(free)
        known = {fold(name): name for name in names}
        texts = table.texts(table.found["measure"])
        for text in dict.fromkeys(text for text in texts if fold(text) not in known):
            advice = "to leave its rows out, keep the others with where"
            table.complain(f"{unknown('measure', text, names)} ({advice})", texts.index(text))
        of_row = np.array([known.get(fold(text), "") for text in texts])
        used = (name for name in names if name in of_row and name not in self.ignored)
        return {name: np.where(of_row == name, values, np.nan) for name in used}

    def _refuse_unread_levels(self, free: list[int]) -> None:
        """Any further column may say that a row's measure was not in full force."""
        table = self.table
        known = {*map(header_key, (*self.source.where, table.headers[table.found["measure"]]))}
        for n in free:
            header = table.headers[n]
            if any(table.texts(n)) and header_key(header) not in known:
                raise InputError(
                    f"{table.name} has no column level, but it has {header!r}; if that is the "
                    f'level, set columns: {{level: {header}}}, or else columns: {{level: ""}}'
                )

    def by_region(self, name: str, lifted: float = 0) -> pd.DataFrame:
        """A row for each date and a column for each region, with NaN where there is no value."""
        table, ids = self.table, self.network.ids
        rows = pd.DataFrame({"date": self.dates, "region": self.regions, "place": self.places})
        blanks = rows[np.isnan([*self.values.values()]).all(axis=0)]
        rows = rows.assign(value=self.values[name]).dropna()
        rows = rows.assign(place=distinct_places(rows))
        if self.ends is not None and len(rows):
            rows = intervals.in_force(rows.assign(end=self.ends[rows.index]), lifted)
        rows = rows.drop_duplicates()
        for row in rows.index[rows.duplicated(["date", "region", "place"])][:1]:
            raise InputError(
                f"{table.place(row)}: {self.places[row] or 'the whole network'} has another {name} "
                f"for {dt.date.fromordinal(self.dates[row])} on an earlier line; keep the rows "
                "that you mean with where"
            )
        if rows.empty:
            raise InputError(f"{table.name} holds no value of {name}")
        # Each place of a region holds its value until its own next row.
        by_place = rows.pivot(index="date", columns=["region", "place"], values="value")
        is_given = by_place.notna().T.groupby(level="region").any().T
        held = by_place.ffill().T.groupby(level="region")
        values = held.mean().T.where(is_given)
        if len(split := values.columns[((held.max() - held.min()) > 0).any(axis=1)]):
            table.notes.append(
                f"{table.name}: the places of {listing(ids[n] for n in split)} differ in {name} on "
                "some dates, and their plain mean is used"
            )
        own = values.reindex(columns=range(len(ids))).set_axis(ids, axis=1)
        if EVERYWHERE in values:
            is_filled = own.isna().to_numpy() & values[[EVERYWHERE]].notna().to_numpy()
            # A region's own blank row keeps the value that it had.
            is_blank = pd.crosstab(blanks["date"], blanks["region"])
            is_blank = is_blank.reindex(index=own.index, columns=range(len(ids))).to_numpy() > 0
            is_filled &= ~(is_blank & own.ffill().notna().to_numpy())
            if gaps := int(is_filled[own.notna().any(axis=1)].sum()):
                table.notes.append(
                    f"{table.name}: rows without a region gave {count(gaps, 'value')} of {name} to "
                    "regions that have none of their own on that date"
                )
            return own.mask(is_filled, values[EVERYWHERE], axis=0)
        if absent := [region for region in ids if own[region].isna().all()]:
            table.notes.append(
                f"{table.name} has no {name} for {listing(absent, 4)}, which keep their own"
            )
        return own


def distinct_places(rows: pd.DataFrame) -> pd.Series:
    """Two names are parts of a region only if they share a date. Otherwise they are spellings."""
    folded = rows["place"].map({place: fold(place) for place in rows["place"].unique()})
    on_a_date = folded.groupby([rows["region"], rows["date"]]).transform("nunique")
    return folded.where(on_a_date.groupby(rows["region"]).transform("max") > 1, "")


def values_by_date(values: pd.DataFrame, drops_repeats: bool) -> Iterator[tuple[dt.date, Any]]:
    if drops_repeats:
        values = values.mask(values == values.ffill().shift())
    for day, row in zip(values.index, values.to_numpy(), strict=True):
        known = np.flatnonzero(~np.isnan(row))
        if (row == row[0]).all():
            yield dt.date.fromordinal(day), float(row[0])
        elif len(known):
            yield (
                dt.date.fromordinal(day),
                dict(zip(values.columns[known], row[known].tolist(), strict=True)),
            )


def as_table(
    changes: Mapping[Any, Mapping[str, Any]], names: Any, ids: tuple[str, ...]
) -> tuple[bytes | None, dict[Any, Any]]:
    """The dated values of some `names` as a CSV file, if there are any; and the other changes."""
    rows: dict[tuple[dt.date, str], dict[str, float]] = {}
    rest: dict[Any, Any] = {}
    for when, values in changes.items():
        for name, value in values.items():
            if not (isinstance(when, dt.date) and name in names):
                rest.setdefault(when, {})[name] = value
                continue
            by_region = value if isinstance(value, Mapping) else {"": value}
            if "default" in by_region:
                by_region = {region: by_region.get(region, by_region["default"]) for region in ids}
            for region, number in by_region.items():
                rows.setdefault((when, region), {})[name] = number
    table = pd.DataFrame(
        [{"date": str(when), "region": r, **rows[when, r]} for when, r in sorted(rows)]
    )
    return (csv_bytes(table) if rows else None), rest
