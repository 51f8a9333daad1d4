"""Measures that have a start and an end, as the levels that are in force from date to date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epinet.config.arrays import Indices
from epinet.io.tables import columns
from epinet.io.tables.table import Table

START_HEADERS = ("start date", "start", "date start", "from", "valid from", "data inizio")
END_HEADERS = ("end date", "date end", "until", "to", "valid until", "valid to", "data fine")
# The position of the rows that name no region.
EVERYWHERE = -1
_NO_END = re.compile(r"week|updat|publi|announc|retriev|access", re.I)


def last_days(table: Table, starts: Indices, free: Sequence[int]) -> Indices | None:
    """Each row's last day, 0 where it has none; or None if the table has no column of those."""

    def days_in(table: Table, column: int) -> Indices:
        return np.array([date.toordinal() if date else 0 for date in table.dates(column)], int)

    if "end" in table.found:
        ends = days_in(table, table.found["end"])
        for row in np.flatnonzero((ends > 0) & (ends < starts))[:5].tolist():
            table.complain("the measure ends before it starts", row)
        return ends
    for n in free:
        if columns.holds_written_dates(table, n) and not _NO_END.search(table.headers[n]):
            table.complain(
                f"{table.headers[n]!r} holds dates too; if the measures end on those, set columns: "
                f'{{end: {table.headers[n]}}}, and else columns: {{end: ""}}'
            )
    return None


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
