"""Fluxes from an edge list, an origin-destination matrix or a timetable; and a mobility index."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, Indices
from epinet.errors import InputError
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold
from epinet.network.fluxes import (
    DEFAULT_MODE,
    FluxColumns,
    Moves,
    labels,
    moves_as_text,
    moves_from_text,
    one_label,
    ordinals,
    travellers_from_connections,
    travellers_from_flights,
)
from epinet.settings.schema import Amount, Range, RegionName, Share
from epinet.tables.cells import as_text, number_readings
from epinet.tables.columns import DATE, REGION
from epinet.tables.non_data_rows import is_totals_word
from epinet.tables.table import Table, TableFile
from epinet.wording import count, listing

SPELLINGS = {
    "origin": ("from", "source", "ori", "orig", "home", "residence", "origin id", "from region"),
    "destination": ("to", "target", "dest", "work", "workplace", "destination id", "to region"),
    "people": ("commuters", "amount", "count", "travellers", "travelers", "workers", "trips"),
    "share": ("fraction", "proportion", "percent", "percentage", "phi"),
    "value": ("flux", "flow", "weight"),
    "connections": ("trains per day", "trains", "ferries per day", "ferries"),
    "flights": ("weekly flights", "flights per week"),
    "seats": ("capacity", "average seats"),
    "mode": ("transport", "transport mode"),
    "date": DATE,
}
MOBILITY = {
    "region": REGION,
    "date": DATE,
    "mobility": ("mobility index", "index", "factor"),
    "change": (),
}
_AMOUNTS = ("people", "share", "value", "connections", "flights")


@attrs.frozen(kw_only=True)
class FluxFile(TableFile):
    """A table of daily travel.

    Parameters
    ----------
    mode
        The means of travel, such as "air", of the rows that name none.
    unit
        What a matrix holds. By default percentages and fractions are shares of the residents.
    passengers
        For a table of `connections`: the daily travellers on all of them together, or on those from
        each region. They are shared out by the number of connections.
    seats
        For a table of weekly `flights`: the seats on one, where the table has none.
    both_ways
        Add the same travel in the opposite direction.
    moves
        True if people move for good: those who mix and travel. Or a list of the compartments that
        move. A share is then a daily rate for each, and a count is shared out among them.
    """

    mode: str | None = None
    unit: Literal["people", "share"] | None = None
    passengers: Amount | Mapping[RegionName, Amount] | None = None
    seats: Amount | None = None
    both_ways: bool = False
    moves: Moves = False


@attrs.frozen(kw_only=True)
class FluxModel:
    """Daily travel that is estimated from the regions' coordinates.

    Parameters
    ----------
    model
        "gravity" weighs a destination by its population over a power of its distance. "radiation"
        follows Simini et al., Nature 484 (2012).
    travelling
        The share of each region's residents who spend the day elsewhere.
    distance_power
        That power, for gravity.
    nearest
        People travel only to so many of the nearest regions.
    mode
        The means of travel.
    moves
        As for a table: True, or the compartments that move for good.
    """

    model: Literal["gravity", "radiation"]
    travelling: Share
    distance_power: Annotated[float, Range(0, 10)] = 2.0
    nearest: Annotated[int, Range(1)] = 50
    mode: str = DEFAULT_MODE
    moves: Moves = False


def fluxes_from(table: Table, source: FluxFile, index: RegionIndex) -> tuple[FluxColumns, Indices]:
    """The fluxes in a table, and the row that each came from."""
    heads = [
        header
        for n, header in enumerate(table.headers)
        if n and header and (index.get(header) or not _holds_only_words(table, n))
    ]
    named = sum(index.get(label) is not None or label.isdigit() for label in heads)
    is_matrix = not {"origin", "destination"} <= table.found.keys() and 2 * named >= len(heads) > 0
    fluxes, rows = (_matrix if is_matrix else _edges)(table, source, index)
    fluxes = fluxes.moving(source.moves)
    if not source.both_ways:
        return fluxes, rows
    if fluxes.is_share.any():
        raise InputError("both_ways needs counts of people, not shares")
    back = attrs.evolve(fluxes, origin=fluxes.destination, destination=fluxes.origin)
    each_then_back = np.arange(2 * len(rows)).reshape(2, -1).T.ravel()
    return FluxColumns.joined([fluxes, back]).take(each_then_back), np.repeat(rows, 2)


def _amounts(table: Table, columns: list[int], unit: str | None) -> tuple[Array, str]:
    """Values whose header does not tell their unit: percentages and fractions are shares."""
    percent = any("%" in str(cell) for n in columns for cell in [table.headers[n], *table.cells(n)])
    count = unit == "people" or not (unit or percent)
    for column in columns:
        table.refuse_scaled_unit(column)
    values = (
        table.block(columns, count)
        if len(columns) != 1
        else table.numbers(columns[0], count)[:, None]
    )
    known = values[~np.isnan(values)]
    fractions = percent or ((known <= 1).all() and (known % 1 != 0).any())
    return values, unit or ("share" if fractions else "people")


def _holds_only_words(table: Table, column: int) -> bool:
    return not any(map(number_readings, table.cells(column)))


def _matrix(table: Table, source: FluxFile, index: RegionIndex) -> tuple[FluxColumns, Indices]:
    """Rows are origins, unless the corner reads as in "to/from"."""
    columns: dict[int, str] = {}
    for n, header in enumerate(table.headers):
        if n and is_totals_word(header) and index.get(header) is None:
            table.notes.append(f"{table.name}: skipped column {n + 1} ({header!r}) as totals")
        elif n and header and index.get(header) is None and _holds_only_words(table, n):
            table.notes.append(f"{table.name}: skipped column {n + 1} ({header!r}) as remarks")
        elif n and header:
            with table.problems.collect(place=f"{table.name}, column {n + 1}"):
                columns[n] = index.find(header)
    corner = re.split(r"[/\\]", table.headers[0])[0]
    flipped = fold(corner) in map(fold, ("destination", *SPELLINGS["destination"]))
    values, unit = _amounts(table, list(columns), source.unit)
    ends = list(columns.values())
    mode = source.mode or DEFAULT_MODE
    starts = table.regions(0, index)
    if lopsided := sorted(filter(None, {*starts} ^ {*ends})):
        table.notes.append(f"{table.name} has a row or a column, not both, for {listing(lopsided)}")
    is_known = np.array([region is not None for region in starts], dtype=bool)
    rows, across = np.nonzero((values > 0) & is_known[:, None])
    down, along = labels([region or "" for region in starts])[rows], labels(ends)[across]
    origin, destination = (along, down) if flipped else (down, along)
    amounts = values[rows, across]
    return FluxColumns.undated(origin, destination, mode, amounts, unit == "share"), rows


def _edges(table: Table, source: FluxFile, index: RegionIndex) -> tuple[FluxColumns, Indices]:
    table.require("origin", "destination")
    origins, destinations = (_regions(table, end, index) for end in ("origin", "destination"))
    count = len(table.rows)
    dates = ordinals(table.dates("date")) if "date" in table.found else np.zeros(count, np.int32)
    given = [name for name in _AMOUNTS if name in table.found]
    chosen = [name for name in given if name in table.layout.columns or name == source.unit]
    chosen = chosen or (["connections"] if source.passengers and "connections" in given else given)
    if not chosen:
        table.require("people")
    timetable = chosen[0] in ("connections", "flights")
    if source.passengers is not None and chosen[0] != "connections":
        table.require("connections")
    before = len(table.problems)
    if timetable:
        amounts = {"people": _timetable(table, source, chosen[0], origins, dates)}
    elif chosen[0] == "value" or (source.unit and source.unit not in chosen):
        values, unit = _amounts(table, [table.found[chosen[0]]], source.unit)
        amounts = {unit: values[:, 0]}
    else:
        amounts = {
            n: table.numbers(n, count=n == "people") for n in chosen if n in ("people", "share")
        }
    is_readable = len(table.problems) == before
    (unit, amount), *others = amounts.items()
    is_share = np.full(count, unit == "share")
    for unit, values in others:
        is_share[np.isnan(amount)] = unit == "share"
        amount = np.where(np.isnan(amount), values, amount)
    for row in np.flatnonzero(np.isnan(amount) & is_readable).tolist():
        table.complain(f"{table.header(chosen[0])} is blank; write 0 if nobody travels", row)
    modes = _modes(table, source.mode or DEFAULT_MODE)
    fluxes = FluxColumns(origins, destinations, modes, _moves(table), dates, amount, is_share)
    is_whole = ~np.isnan(amount) & (origins != "") & (destinations != "")
    rows: Any = range(count)
    if timetable or not is_whole.all():
        rows = np.flatnonzero(is_whole)
        fluxes = fluxes.take(rows)
    return _summed(fluxes, rows) if timetable else (fluxes, rows)


def _regions(table: Table, column: str, index: RegionIndex) -> pd.Categorical:
    codes, ids = table.coded_regions(column, index)
    return labels([region or "" for region in ids])[codes]


def _modes(table: Table, default: str) -> pd.Categorical:
    if "mode" not in table.found:
        return one_label(default, len(table.rows))
    codes, distinct = table.rows.coded(table.found["mode"])
    modes = [*map(as_text, distinct)]
    spelt = {fold(mode): mode for mode in reversed(modes)}  # Air and air are one mode.
    return labels([spelt[fold(mode)] or default for mode in modes])[codes]


def _moves(table: Table) -> pd.Categorical:
    """A column `moves` of words says for each row what the setting says for a whole table."""
    for n, header in enumerate(table.headers):
        if fold(header) == "moves" and n not in table.found.values():
            if _holds_only_words(table, n):
                return labels([moves_as_text(moves_from_text(text)) for text in table.texts(n)])
            table.notes.append(
                Doubt(
                    f"{table.name}: column {header!r} holds numbers, and was not used; for people "
                    "who move for good, write true in it, or set moves: true"
                )
            )
    return one_label("", len(table.rows))


def _summed(fluxes: FluxColumns, rows: Indices) -> tuple[FluxColumns, Indices]:
    """One flux for each pair, mode and date of a timetable: a region may have several stations."""
    keys = [fluxes.origin.codes, fluxes.destination.codes, fluxes.mode.codes, fluxes.date]
    keys.append(fluxes.moves.codes)
    _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    people = np.bincount(group.ravel(), fluxes.amount)[np.argsort(first)].astype(float)
    first.sort()
    return attrs.evolve(fluxes.take(first), amount=people), rows[first]


def _timetable(
    table: Table,
    source: FluxFile,
    kind: str,
    origins: pd.Categorical,
    dates: Any,
) -> Array:
    counts = table.numbers(kind, count=True)
    if kind == "flights":
        if source.seats is None:
            table.require("seats")
        seats = table.numbers("seats") if "seats" in table.found else np.full(len(counts), np.nan)
        seats[np.isnan(seats)] = np.nan if source.seats is None else source.seats
        for row in np.flatnonzero(np.isnan(seats)):
            table.complain("seats is blank; fill it in, or set seats for the table", int(row))
        return travellers_from_flights(counts, seats)
    if source.passengers is None:
        raise InputError(f"{table.name} counts connections; set passengers to their daily total")
    if len(np.unique(dates)) > 1:
        raise InputError(f"{table.name} shares out one total, so its rows must have one date")
    if not isinstance(source.passengers, Mapping):
        return travellers_from_connections(np.nan_to_num(counts), source.passengers) + 0 * counts
    totals = source.passengers
    for origin in set(filter(None, origins)):
        if origin not in totals:
            raise InputError(f"passengers gives no total for {origin}, an origin in {table.name}")
        rows = (origins == origin) & ~np.isnan(counts)
        counts[rows] = travellers_from_connections(counts[rows], totals[origin])
    return counts


def mobility_from(table: Table, index: RegionIndex) -> dict[str, dict[dt.date, float]]:
    """Each region's index by date, from `mobility` (1 is usual) or `change` (0 is usual)."""
    table.require("region", "date", "change" if "change" in table.found else "mobility")
    is_regional = [text != "" for text in table.texts("region")]
    if any(is_regional) and not all(is_regional):
        table.notes.append(
            f"{table.name}: left out {count(is_regional.count(False), 'row')} without a "
            f"{table.header('region')}, such as those of a whole country"
        )
        table.rows = table.rows.take(is_regional)
    if "mobility" in table.found:
        values = table.numbers("mobility")
    else:
        values = 1 + table.numbers("change", signed=True)
    mobility: dict[str, dict[dt.date, float]] = {}
    rows = zip(table.regions("region", index), table.dates("date"), values.tolist(), strict=True)
    for row, (region, date, value) in enumerate(rows):
        if value < 0 or value > 10:
            table.complain(
                f"an index of {value:g} is not a factor such as 0.6; write 60% or 0.6", row
            )
        elif table.rows[row].cells[table.found["date"]] == "":
            table.complain("the date is blank", row)
        elif region and date and date in mobility.get(region, {}):
            table.complain(
                f"{region} has two values for {date}; if some rows are of its districts, keep its "
                'own, as in where: {sub_region_2: ""}',
                row,
            )
            break
        elif region and date and not math.isnan(value):
            mobility.setdefault(region, {})[date] = value
    if not mobility:
        table.notes.append(f"{table.name} holds no mobility index")
    return mobility
