"""Measures that have a start and an end, as the levels that are in force from date to date."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epinet.arrays import Indices
from epinet.tables import cells
from epinet.tables.table import Table

START_HEADERS = ("start date", "start", "date start", "from", "valid from", "data inizio", "beginn")
END_HEADERS = (
    "end date",
    "date end",
    "until",
    "to",
    "valid until",
    "valid to",
    "data fine",
    "ende",
)
# The position of the rows that name no region.
EVERYWHERE = -1
_NO_END = re.compile(r"week|updat|publi|announc|retriev|access", re.I)


def end_days(table: Table, starts: Indices, free: Sequence[int]) -> Indices | None:
    """Each row's last day, 0 where it has none; or None if the table has no column of those."""
    has_end = "end" in table.found
    for n in free if not (has_end and "date" in table.layout.columns) else ():
        is_free = n != table.found.get("end") and not _NO_END.search(table.headers[n])
        if is_free and _has_dates(table, n):
            table.complain(
                f"{table.headers[n]!r} holds dates too; name the measures' first and last days, as "
                'in columns: {date: its header, end: its header}, with end: "" if they have none'
            )
    if not has_end:
        return None
    # The last of all dates stands for no end.
    ends = np.array(
        [d.toordinal() if d and d < dt.date.max else 0 for d in table.dates("end")], int
    )
    for row in np.flatnonzero((ends > 0) & (ends < starts))[:5].tolist():
        table.complain("the measure ends before it starts", row)
    return ends


def _has_dates(table: Table, column: int) -> bool:
    """Even among words such as "ongoing". Of numbers, only those such as 20200310 count."""
    texts = map(cells.as_text, table.distinct(column))
    written = (t for t in texts if not cells.number_readings(t) or re.fullmatch(r"20\d{6}", t))
    return any(map(cells.date_readings, written))


def in_force(rows: pd.DataFrame, lifted: float) -> pd.DataFrame:
    """From rows with a `date` and an `end`: each place's `value` on each day on which any changes.

    The last day is included. Where measures overlap the strictest holds, and without any, `lifted`.
    """
    days = np.union1d(rows["date"], rows["end"][rows["end"] > 0] + 1)
    firsts = np.searchsorted(days, rows["date"])
    stops = np.where(rows["end"] > 0, np.searchsorted(days, rows["end"] + 1), len(days))
    levels: dict[tuple[int, str], np.ndarray] = {}
    for row, first, stop in zip(rows.itertuples(), firsts, stops, strict=True):
        own = levels.setdefault((row.region, row.place), np.full(len(days), np.nan))
        own[first:stop] = np.fmax(own[first:stop], row.value)
    national = levels.get((EVERYWHERE, ""), np.nan)
    return pd.concat(
        pd.DataFrame(
            {"date": days, "region": region, "place": place, "value": np.fmax(own, national)}
        )
        for (region, place), own in levels.items()
    ).fillna({"value": lifted})
