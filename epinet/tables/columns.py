"""Finding the dates and regions of a table over time: in which column, or else in its headers."""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, Literal

import epiweeks
import numpy as np
import pandas as pd

from epinet.arrays import Indices
from epinet.errors import InputError
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold, spaced_out
from epinet.tables import cells
from epinet.tables.grids import Coded, Rows
from epinet.tables.table import Table, header_key

DATE = ("day", "data", "datum", "fecha", "week")


REGION = (
    *("id", "region id", "region code", "code", "fips", "geoid", "iso", "nuts", "location"),
    *("county", "district", "province", "state", "area", "name", "region name", "index"),
)


DATE_HEADERS = (
    *DATE,
    "dateRep",
    "date of report",
    "report date",
    "meldedatum",
    "year_week",
    "epiweek",
    "semana",
    "month",
)
REGION_HEADERS = (
    "denominazione_regione",
    *REGION,
    "province/state",
    "country",
    "country/region",
    "place",
)
_WEEK = re.compile(r"week|mmwr|woche|settimana|semana|semaine|\bkw\b", re.I)
_MONTH = re.compile(r"month|monat|\bmese?\b|\bmois\b", re.I)
_DAY = re.compile(r"^(day|tag|giorno|jour|d[ií]a)$", re.I)
_YEAR = re.compile(r"^(?!.*(fiscal|financial|season)).*(year|jahr|anno|ann[ée]e|año)", re.I)
# These must begin a word, or follow "week": there is an "end" in "calendar" too.
_WEEK_START = re.compile(r"(\b|week|wochen)(start|begin|commenc|first|monday|inizio)|week ?of$")
_WEEK_END = re.compile(r"(\b|week|wochen)(end|last|fine)")
_YEAR_WEEK = re.compile(r"((?:19|20)\d\d)[-_/ ]?(?:[WS]|KW)? ?(\d\d?)", re.I)
_WEEK_HEADER = re.compile(r"(19|20)\d\d-?W?[0-5]\d")
_CDC_WEEK = re.compile(r"epi(demiological)?(year)?w(ee)?k|mmwr")
_WEEK_SYSTEMS = {"iso": "ISO weeks, Monday to Sunday", "cdc": "CDC weeks, Sunday to Saturday"}
# A column is taken for what this share of its filled cells are.
_MOST = 0.9


def give_dates_a_column(table: Table, index: RegionIndex | None) -> bool:
    """From columns for the year and the week, month or day, or from a column for each date.

    Those become a row for each, under `date` and `value`. Says if they did.
    """
    dated = [
        n
        for n, header in enumerate(table.headers)
        if cells.date_readings(header) or cells.month_end(header) or _WEEK_HEADER.fullmatch(header)
        if not (index and index.get(header))
    ]
    if len(dated) >= 3:
        _stack(table, dated, "date")
    else:
        _join_parts_of_dates(table)
    return len(dated) >= 3


def _join_parts_of_dates(table: Table) -> None:
    def headed(words: re.Pattern[str], form: str) -> list[int]:
        named = (n for n, header in enumerate(table.headers) if words.search(header))
        is_of_form = re.compile(form).fullmatch
        return [n for n in named if _mostly(is_of_form, [*map(cells.as_text, _sample(table, n))])]

    years, weeks = headed(_YEAR, r"(19|20)\d\d(\.0)?"), headed(_WEEK, r"W?[0-5]?\d(\.0)?")
    months = headed(_MONTH, r"[01]?\d(\.0)?|[^\W\d]+")
    days = headed(_DAY, r"[0-3]?\d(\.0)?") if months else []
    within = [*months, *days] if days else weeks or months
    if len(years) != 1 or len(within) != 1 + bool(days) or "date" in table.layout.columns:
        return
    kept = [n for n in range(len(table.headers)) if n not in (*years, *weeks, *months, *days)]
    if any(_holds_written_dates(table, n) for n in kept):
        return
    codes, parts = pd.MultiIndex.from_arrays([*map(table.labels, years + within)]).factorize()
    dates = ["-".join(each).replace(".0", "") if any(each) else "" for each in parts]
    _rearrange(table, {"date" if days else table.headers[within[0]]: Coded(codes, dates)}, kept)


def _rearrange(table: Table, new: Mapping[str, Coded], kept: list[int], times: int = 1) -> None:
    """Put `new` columns before the `kept` ones, each of whose rows then comes so many `times`."""
    old = [Coded(np.repeat(codes, times), own) for codes, own in map(table.rows.coded, kept)]
    table.rows = Rows.from_columns([*new.values(), *old], np.repeat(table.rows.lines, times))
    table.headers = [*new, *(table.headers[n] for n in kept)]
    units = table.scaled_units.items()
    table.scaled_units = {len(new) + kept.index(n): unit for n, unit in units if n in kept}
    vars(table).pop("found", None)  # It is cached, and the columns have moved.


def stack_regions(table: Table, index: RegionIndex | None, taken: Container[int]) -> bool:
    """Likewise a column for each region. Other columns of numbers are then places too."""
    free = [n for n in range(len(table.headers)) if n not in taken]
    named = [n for n in free if index and index.get(table.headers[n])]
    if named:
        others = [n for n in free if n not in named and holds_numbers(table, n)]
        _stack(table, [*named, *others], "region")
    return bool(named)


def _stack(table: Table, columns: list[int], name: str) -> None:
    for n in columns:
        table.refuse_scaled_unit(n)
    kept = sorted({*range(len(table.headers))} - {*columns})
    codes, values = table.rows.coded(*columns)
    which = np.tile(np.arange(len(columns)), len(table.rows))
    new = {
        name: Coded(which, [table.headers[n] for n in columns]),
        "value": Coded(codes.reshape(len(columns), -1).T.ravel(), values),
    }
    _rearrange(table, new, kept, len(columns))


def date_column(table: Table, taken: Container[int]) -> int | None:
    """The column that was named; else one of a usual name; else the only one that holds dates."""
    if "date" in table.layout.columns:
        return table.found.get("date")
    working = [n for n in range(len(table.headers)) if n not in taken and _holds_dates(table, n)]
    usual = _by_spelling(table, ("date", *table.spellings.get("date", DATE_HEADERS)))
    if known := [n for n in usual if n in working]:
        return known[0]
    # A column with one date throughout says when the file was made; numbers may be anything.
    others = [n for n in working if len(table.distinct(n)) > 1 or len(working) == 1]
    others = [n for n in others if _names_a_period(table.headers[n]) or not _is_numeric(table, n)]
    if len(others) > 1:
        rivals = " or ".join(repr(table.headers[n]) for n in others)
        raise InputError(f"{table.name}: the date could be {rivals}; choose with columns.date")
    return next(iter(others or usual), None)  # One of the usual name then shows its bad cells.


def _names_a_period(header: str) -> bool:
    return bool(_WEEK.search(header) or _MONTH.search(header))


def read_days(table: Table, column: int, numbering: str | None) -> Indices:
    """A column's dates as ordinals, 0 where blank. A month or a numbered week is its last day."""
    if holds_months(table, column):
        ends = table.each(column, cells.month_end, np.int32)
        for row in np.flatnonzero((ends == 0) & ~table.each(column, cells.is_missing, bool))[:1]:
            table.complain(f"{table.texts(column)[row]!r} is no month; write it as 2020-05", row)
        return ends
    if not holds_week_numbers(table, column):
        return table.days(column)
    header, texts = table.headers[column], [*map(cells.as_text, table.distinct(column))]
    system = numbering or ("cdc" if _CDC_WEEK.search(fold(header)) else "iso")
    other = "iso" if system == "cdc" else "cdc"
    weeks = {text: _week_end(text, system) for text in dict.fromkeys(texts)}
    if numbering is None:
        note = f"{table.name}: {header!r} was read as {_WEEK_SYSTEMS[system]}"
        is_iso_8601 = system == "iso" and all("-W" in text for text in weeks if text)
        table.notes.append(
            note if is_iso_8601 else Doubt(f"{note}; if not, set week_numbers={other}")
        )
    for text in [text for text, end in weeks.items() if not end and not cells.is_missing(text)][:1]:
        remedy = f"; set week_numbers={other}" if _week_end(text, other) else ""
        table.complain(
            f"there is no week {text} in {_WEEK_SYSTEMS[system]}{remedy}",
            table.texts(column).index(text),
        )
    return table.each(column, lambda cell: weeks[cells.as_text(cell)], np.int32)


def week_anchor(header: str) -> Literal["first-day", "last-day"] | None:
    """Which day of its week a date is, if its header says."""
    if not _WEEK.search(header):
        return None
    words = spaced_out(header)
    if _WEEK_START.search(words):
        return "first-day"
    return "last-day" if _WEEK_END.search(words) else None


def region_column(table: Table, taken: Container[int], index: RegionIndex | None) -> int | None:
    """The column that was named; else the one that names most of the network's regions."""
    if "region" in table.layout.columns:
        return table.found.get("region")
    usual = [n for n in _by_spelling(table, ("region", *REGION_HEADERS)) if n not in taken]
    others = [n for n in range(len(table.headers)) if n not in taken and n not in usual]
    if index is None:
        words = [n for n in others if not _is_numeric(table, n) and not _holds_dates(table, n)]
        by_size = sorted(usual, key=lambda n: ("" in table.distinct(n), _is_numeric(table, n)))
        return next(iter(by_size or words), None)
    ids: dict[str | None, int] = {None: 0}

    def number_of_region(cell: Any) -> int:
        return ids.setdefault(index.get(cells.as_text(cell)), len(ids))

    named = (n for n in (*usual, *others) if any(map(number_of_region, table.distinct(n))))
    matches = {n: table.each(n, number_of_region, np.int32) for n in named}
    # Ages or counts can look like the codes of a few regions, but not in nearly every row.
    scores = {
        n: (np.count_nonzero(np.bincount(found)[1:]), np.count_nonzero(found), n in usual)
        for n, found in matches.items()
        if n in usual or not _is_numeric(table, n) or np.count_nonzero(found) >= _MOST * len(found)
    }
    if not scores:
        return next(iter(usual), None)
    best = max(scores, key=scores.__getitem__)
    tied = (n for n in scores if scores[n] == scores[best])
    if rivals := [n for n in tied if (matches[n] != matches[best]).any()]:
        raise InputError(
            f"{table.name}: the region could be {table.headers[best]!r} or "
            f"{table.headers[rivals[0]]!r}; choose with columns.region"
        )
    return best


def _by_spelling(table: Table, spellings: Sequence[str]) -> list[int]:
    keys = [header_key(header) for header in table.headers]
    return list(dict.fromkeys(n for s in spellings for n, key in enumerate(keys) if key == fold(s)))


def _sample(table: Table, column: int) -> list[Any]:
    """Up to 200 of a column's distinct filled cells, from all along it."""
    filled = [cell for cell in table.distinct(column) if not table.is_missing(cell)]
    return filled[:: len(filled) // 200 + 1]


def _mostly(test: Callable[[Any], Any], sample: Sequence[Any]) -> bool:
    return bool(sample) and sum(bool(test(cell)) for cell in sample) >= _MOST * len(sample)


def _is_numeric(table: Table, column: int) -> bool:
    return _mostly(cells.number_readings, _sample(table, column))


def is_filled(table: Table, column: int) -> bool:
    return bool(_sample(table, column))


def holds_numbers(table: Table, column: int) -> bool:
    """Whether a column holds numbers, or nothing at all."""
    return _is_numeric(table, column) or not is_filled(table, column)


def _holds_dates(table: Table, column: int) -> bool:
    by_period = holds_week_numbers(table, column) or holds_months(table, column)
    return by_period or _mostly(cells.date_readings, _sample(table, column))


def holds_months(table: Table, column: int) -> bool:
    """2020-11 is a month unless it is a week. 202011 or 2020.11 is one if the header says so."""
    is_meant = _MONTH.search(table.headers[column]) or not _is_numeric(table, column)
    is_like = bool(is_meant) and _mostly(cells.month_end, _sample(table, column))
    return is_like and not holds_week_numbers(table, column)


def _holds_written_dates(table: Table, column: int) -> bool:
    """Not counting numbers that could be read as dates."""
    return _holds_dates(table, column) and not _is_numeric(table, column)


def holds_week_numbers(table: Table, column: int) -> bool:
    """202011 is a week if the header says so, or if some other one cannot be a month."""
    sample = [cells.as_text(cell) for cell in _sample(table, column)]
    weeks = [text for text in sample if _week_end(text, "iso") or _week_end(text, "cdc")]
    says_so = bool(_WEEK.search(table.headers[column]))
    # A few bad ones are named later, unless the column may just as well hold counts.
    may_be_counts = not says_so and all(map(str.isdigit, sample))
    if 2 * len(weeks) <= len(sample) or (may_be_counts and weeks != sample):
        return False
    are_seasons = all(text[-2:] == f"{(int(text[:4]) + 1) % 100:02}" for text in weeks)
    if (_MONTH.search(table.headers[column]) or are_seasons) and not says_so:
        return False
    is_late = any(int(re.findall(r"\d\d?$", text)[0]) > 12 for text in weeks)
    return says_so or is_late or any(re.search("[A-Za-z]", text) for text in weeks)


def _week_end(text: str, system: str) -> int:
    """The ordinal of a numbered week's last day; 0 if there is no such week."""
    found = _YEAR_WEEK.fullmatch(text)
    if not found or (text.isdigit() and len(text) != 6):
        return 0
    try:
        return epiweeks.Week(int(found[1]), int(found[2]), system).enddate().toordinal()
    except ValueError:
        return 0
