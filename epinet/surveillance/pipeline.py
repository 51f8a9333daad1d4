"""Surveillance data, read and cleaned, with an account of what was made of them."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs
import numpy as np
import pandas as pd

from epinet.config.arrays import dates_of
from epinet.config.documents import Document
from epinet.config.names import RegionIndex
from epinet.config.schema import Converter
from epinet.config.yaml_files import setting
from epinet.network.region import TOTAL
from epinet.surveillance.cleaning import CleanSeries, clean
from epinet.surveillance.data_settings import DataSettings
from epinet.surveillance.repairs import without_placeholder_zeros
from epinet.surveillance.reports import Reports, reports_of
from epinet.surveillance.sources import Published

Settings = TypeVar("Settings", bound=DataSettings)
_KINDS = {"total": "a running total", "count": "new counts", "occupancy": "people on the day"}


@attrs.frozen(eq=False)
class Surveillance:
    reports: Reports
    series: dict[str, CleanSeries]

    @classmethod
    def of(
        cls, published: Published, until: dt.date | None = None, since: dt.date | None = None
    ) -> "Surveillance":
        """The data as they were known on a day; by default, that of the setting `until`."""
        reports = reports_of(published, until, since)
        return cls(reports, clean(reports, published.settings.incomplete_days))

    def warnings(self) -> list[str]:
        repairs = (
            f"{name}: {repair}" for name, each in self.series.items() for repair in each.repairs
        )
        return [*self.reports.notes, *repairs]

    def table(self) -> pd.DataFrame:
        """A row for each series. `latest` is the sum of every region's latest published value."""
        rows = []
        for name, series in self.series.items():
            read = series.reports
            parts = [part for parts in read.places.values() for part in parts]
            days = np.flatnonzero(~np.isnan(parts).all(axis=0))
            if read.kind == "count":
                latest: Any = np.nansum(parts)
            else:
                known = (without_placeholder_zeros(part, read.kind == "total") for part in parts)
                latest = sum(part[~np.isnan(part)][-1] for part in known)
            understood = _KINDS[read.kind] + (", weekly" if read.period == 7 else ", daily")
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
                    "first": dates_of(self.reports.first, days[0]),
                    "last": dates_of(self.reports.first, days[-1]),
                    "regions": len(read.places.keys() - {TOTAL}),
                    "latest": float(latest),
                    "repairs": "; ".join(series.repairs),
                }
            )
        return pd.DataFrame(rows)


def checked_data_settings(
    kind: type[Settings], settings: Mapping[str, Any], regions: RegionIndex | None
) -> Settings:
    """Settings by dotted path, as `--set` gives them."""
    document = Document()
    for path, value in settings.items():
        document.overlay(setting(path, value, f"--set {path}"))
    chosen = Converter(document.problems, regions).convert(kind, document.data, ())
    document.problems.raise_any()
    return chosen
