"""The one pipeline from published files to clean series, for every command that reads data.

1. `sources.py` reads each table. `columns.py` and `shapes.py` find its dates, places and series,
   and `places.py` their regions.
2. `daily_reports.py` lays them out by day. `releases.py` keeps what was known on a day, `splits.py`
   makes one row of each date and place, and `kinds.py` tells running totals from counts.
3. `cleaning.py` applies the `repairs.py` that a series needs, and says which those were.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import day_dates
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.cleaning import CleanSeries, clean
from epinet.surveillance.daily_reports import Reports, lay_out_reports
from epinet.surveillance.periods import PERIOD_WORDS
from epinet.surveillance.repairs import without_placeholder_zeros
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.sources import Published, read_published

_KINDS = {"total": "a running total", "count": "new counts", "occupancy": "people on the day"}


@attrs.frozen(eq=False)
class Surveillance:
    published: Published
    reports: Reports
    series: dict[str, CleanSeries]

    @classmethod
    def of(
        cls,
        published: Published,
        until: dt.date | None = None,
        since: dt.date | None = None,
        as_of: dt.date | None = None,
    ) -> "Surveillance":
        """The data up to a day, by default that of the setting `until`; see `lay_out_reports`."""
        reports = lay_out_reports(published, until, since, as_of)
        return cls(published, reports, clean(reports, published.settings.incomplete_days))

    def messages(self) -> list[str]:
        repairs = (
            f"{name}: {repair}" for name, each in self.series.items() for repair in each.repairs
        )
        return [*self.reports.notes, *repairs]

    def table(self) -> pd.DataFrame:
        """A row for each series. `earliest` and `latest` sum the regions' first and last values.

        Of counts, they are 0 and the sum of all.
        """
        rows = []
        for name, series in self.series.items():
            read = series.reports
            parts = [part for parts in read.places.values() for part in parts]
            days = np.flatnonzero(~np.isnan(parts).all(axis=0))
            earliest, latest = 0.0, np.nansum(parts)
            if read.kind != "count":
                known = (without_placeholder_zeros(part, read.kind == "total") for part in parts)
                earliest, latest = np.sum(
                    [part[~np.isnan(part)][[0, -1]] for part in known], axis=0
                )
            understood = f"{_KINDS[read.kind]}, {PERIOD_WORDS[read.period]}"
            if read.summed_over:
                understood += f", summed over {read.summed_over}"
            if not series.regions:
                understood += "; not used"
            rows.append(
                {
                    "series": name,
                    "source": read.source,
                    "kind": read.kind,
                    "read_as": understood,
                    "first": day_dates(self.reports.first, days[0]),
                    "last": day_dates(self.reports.first, days[-1]),
                    "regions": len(read.places.keys() - {TOTAL}),
                    "earliest": float(earliest),
                    "latest": float(latest),
                    "repairs": "; ".join(series.repairs),
                }
            )
        return pd.DataFrame(rows)


def read_surveillance(
    data: Any,
    settings: DataSettings,
    network: Network | None,
    wanted: Sequence[Series] = USUAL_SERIES,
    areas: Sequence[str] = (),
    since: dt.date | None = None,
) -> Surveillance:
    """`data` is a file, a folder of files, a data frame, or a list of those.

    `areas` are groups of regions that have counts of their own. Rows before `since` are not used.
    """
    return Surveillance.of(read_published(data, settings, network, wanted, areas), since=since)
