"""A published table of vaccinations, read into the `coverage` of the controller `vaccination`."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, KeyPath
from epinet.io.scenarios.dated_tables import (
    DatedRows,
    DatedTable,
    TableReader,
    distinct_places,
    split_table_settings,
    values_by_date,
)
from epinet.model.definition import Model
from epinet.settings.documents import Place
from epinet.settings.schema import Range, Unquoted
from epinet.wording import count, listing

SHARE, PEOPLE, DOSES = "share", "vaccinated", "doses"
SET_BY_A_TABLE = ("efficacy", "supply", "wasted_on")
# Of several columns, the first of these is read.
_HEADERS = {
    PEOPLE: ("people_vaccinated",),
    SHARE: ("coverage", "share vaccinated", "percent vaccinated", "people_vaccinated_per_hundred"),
    DOSES: ("first doses", "new doses", "prima_dose"),
}
_PERCENT = re.compile("%|per ?cent", re.I)
_PER_HUNDRED = re.compile("per.?(hundred|100$)", re.I)
# Doses that rise from each of so many dates to the next may be a running total.
_FEWEST_RISES = 4


def with_coverage(
    tables: TableReader, model: Model, entry: dict[str, Any], path: KeyPath
) -> dict[str, Any]:
    """A campaign's settings, with its table as its `coverage`.

    Real doses also go to the recovered, and a table says nothing of any after its last date.
    """
    settings, rest = split_table_settings(entry, DatedTable)
    if rest.get("efficacy") is None:
        raise InputError(
            "a table does not say how well a dose protects; state its efficacy against infection, "
            "as in efficacy: 0.7"
        )
    rows = tables.rows(DatedTable, settings, path, dict.fromkeys(_HEADERS, Range(0)), _HEADERS)
    if rows is None:
        return rest
    by_date = values_by_date(_shares(rows), drops_repeats=False)
    coverage = {Unquoted(date): share for date, share in by_date}
    tables.notes.extend(rows.table.notes)
    folder = tables.document.place(path).folder
    tables.document.places[*path, "coverage"] = Place(rows.table.name, folder, True)
    ends = (rest.get("source", "S"), rest.get("target", "V"))
    others = [name for name in model.with_role("mixing") if name not in (*ends, *model.infected)]
    return {"supply": 0, "wasted_on": others, **rest, "coverage": coverage}


def _shares(rows: DatedRows) -> pd.DataFrame:
    """The share vaccinated so far: a row for each date, and a column for each region."""
    table, network = rows.table, rows.network
    stated = [name for name in _HEADERS if name in table.layout.columns]
    name = next(name for name in (*stated, *_HEADERS) if name in rows.values)
    header = table.headers[table.found[name]]
    values = rows.values[name]
    if name != DOSES and _PER_HUNDRED.search(header):
        name, values = SHARE, values / 100
    elif name != DOSES and _PERCENT.search(header):  # The table has divided those by 100.
        name = SHARE
    by_place = _so_far(rows, values, name, header)
    by_region = by_place.T.groupby(level="region").agg("mean" if name == SHARE else "sum").T
    people = np.array([region.population for region in network], float)
    if name != SHARE:  # The last is the nation's, which has the position -1.
        by_region /= np.maximum(np.append(people, people.sum()), 1)[by_region.columns]
    if (most := by_region.max()).max() > 1:
        where = network.ids[most.idxmax()] if most.idxmax() >= 0 else "the whole network"
        advice = {
            SHARE: "for percentages, put % in the header",
            PEOPLE: "give the people who have had a first dose",
            DOSES: f"give first doses alone; for running totals, set columns.{PEOPLE} to {header}",
        }
        raise InputError(
            f"{table.name}: {header} comes to {most.max():.0%} of the people of {where}; "
            + advice[name]
        )
    shares = by_region.reindex(columns=range(len(network))).set_axis(network.ids, axis=1)
    if -1 in by_region:
        return shares.mask(shares.isna(), by_region[-1], axis=0)
    if absent := [region for region in network.ids if shares[region].isna().all()]:
        raise InputError(
            f"{table.name} has no {header} for {listing(absent, 4)}; add a row for each, with 0 "
            "if nobody was vaccinated there, or rows without a region for the whole network"
        )
    return shares


def _so_far(rows: DatedRows, numbers: Array, name: str, header: str) -> pd.DataFrame:
    """Running totals from nothing: a row for each date, and a column for each region and place."""
    table = rows.table
    dates = rows.dates + 6 * rows.is_weekly
    long = pd.DataFrame({"date": dates, "region": rows.regions, "place": rows.places})
    long = long.assign(value=numbers).dropna()
    if long.empty:
        raise InputError(f"{table.name} holds no value of {header}")
    if name == DOSES and (blanks := len(numbers) - len(long)):
        table.notes.append(
            f"{table.name}: {count(blanks, 'blank')} under {header} count as no doses"
        )
    long = long.assign(place=distinct_places(long))
    keys = ["date", "region", "place"]
    if name != DOSES:  # Doses may be split, as by age or maker.
        long = long.drop_duplicates()
        for row in long.index[long.duplicated(keys)][:1]:
            raise InputError(
                f"{table.place(row)}: that place has another {header} for "
                f"{dt.date.fromordinal(dates[row])}; keep the rows that you mean with where"
            )
    values = long.groupby(keys)["value"].sum().unstack(keys[1:])
    if name not in table.layout.columns:
        _refuse_doubtful_meaning(values, name, header, table.name)
    if name == DOSES:
        period = int(np.median(np.diff(values.index))) if len(values) > 1 else 1
        values.loc[values.index[0] - period] = 0
        return values.sort_index().fillna(0).cumsum()
    # A total that falls corrects the earlier ones.
    values = values[::-1].cummin()[::-1]
    for place in values:
        known = values[place].dropna()
        if known.iloc[0] > 0:
            values.loc[_first_day(known), place] = 0
    return values.sort_index().interpolate("index").fillna(0)


def _first_day(totals: pd.Series) -> int:
    """When the campaign began, if it went at its first known pace; at most a year before."""
    later = totals[totals > totals.iloc[0]]
    days = 1.0
    if len(later):
        pace = (later.iloc[0] - totals.iloc[0]) / (later.index[0] - totals.index[0])
        days = np.clip(totals.iloc[0] / pace, 1, 365)
    return int(totals.index[0] - round(days))


def _refuse_doubtful_meaning(values: pd.DataFrame, name: str, header: str, file: str) -> None:
    steps = values.diff()
    rises, falls = (int(each.any(axis=1).sum()) for each in (steps > 0, steps < 0))
    if name == DOSES and rises >= _FEWEST_RISES and not falls:
        doubt, other = "never falls, like a running total", PEOPLE
    elif name != DOSES and (steps < 0).sum().sum() > max((steps > 0).sum().sum() / 3, 1):
        doubt, other = "often falls, like the doses of each day", DOSES
    elif name != SHARE and values.max().max() <= 100 and (values % 1 > 0).any(axis=None):
        doubt, other = "holds fractions, like shares", SHARE
    else:
        return
    raise InputError(
        f"{file}: {header} {doubt}; say which it is, with columns: {{{other}: {header}}} or "
        f"columns: {{{name}: {header}}}"
    )
