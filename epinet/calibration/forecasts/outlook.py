"""The outlook: for the whole network and each region, where it stands and where it is going."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epinet.arrays import day_dates
from epinet.calibration.daily_log import DailyLog
from epinet.calibration.observed_counts import Observations, Observed
from epinet.engine.run_setup import RunSetup
from epinet.network.region import TOTAL
from epinet.results.curves import QUANTILES
from epinet.results.outlook_texts import FEWEST_FOR_GROWTH, IF_HELD

_LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
# The areas' latest counts are added up if none is older than so many days.
_OLDEST_IN_SUM = 13
_RECENT_DAYS = 28


def outlook_table(
    observations: Observations, forecast: pd.DataFrame, log: DailyLog
) -> pd.DataFrame:
    """A row for each series and area, with the whole network first."""
    by_region = _numbers_and_chances(observations.setup, log)
    on_growth = by_region.columns.drop("chance_over_capacity")
    by_region.loc[_too_quiet(observations), on_growth] = np.nan
    tables = []
    for observed in observations.series:
        name = observed.series.name
        areas = pd.Index(dict.fromkeys([TOTAL, *observed.series.areas, *by_region.index]))
        parts = [
            _latest(observed, observations),
            _last_forecast(forecast[forecast["series"] == name]),
            by_region,
        ]
        table = pd.concat([part.reindex(areas) for part in parts], axis=1)
        tables.append(table.rename_axis("region").reset_index().assign(series=name))
    table = pd.concat(tables, ignore_index=True)
    return table[["series", *table.columns[:-1]]]


def with_chance_if_held(outlook: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """A forecast's outlook, with the chance of passing the beds in another that has no pull."""
    chances = held.drop_duplicates("region").set_index("region")["chance_over_capacity"]
    return outlook.assign(**{IF_HELD: outlook["region"].map(chances)})


def where_counts_show_growth(numbers: pd.DataFrame, observations: Observations) -> pd.DataFrame:
    """The table `reproduction`, with blanks for the regions whose counts are too few."""
    numbers.loc[numbers["region"].isin(_too_quiet(observations)), [*QUANTILES]] = np.nan
    return numbers


def _too_quiet(observations: Observations) -> list[str]:
    """The regions whose reproduction number would be the prior's, and not their data's."""
    ids = observations.setup.region_arrays.ids
    recent = slice(max(observations.origin - _RECENT_DAYS + 1, 0), observations.origin + 1)
    people = np.zeros(len(ids) + 1)
    for observed in observations.series:
        counts = np.nan_to_num(observed.counts[recent])
        by_area = counts.sum(axis=0) if observed.series.is_flow else counts.max(axis=0)
        people += np.append(by_area[observed.series.area_of_region], by_area.sum())
    return [area for area, n in zip((*ids, TOTAL), people, strict=True) if n < FEWEST_FOR_GROWTH]


def _latest(observed: Observed, observations: Observations) -> pd.DataFrame:
    """Each area's last count as published, of those that the reader trusts."""

    def rows() -> Iterator[tuple[str, int, float]]:
        for area, counts in zip(observed.series.areas, observed.published.T, strict=True):
            if len(days := np.flatnonzero(counts >= 0)):
                yield area, days[-1], counts[days[-1]]

    table = pd.DataFrame(rows(), columns=["region", "day", "latest"]).set_index("region")
    is_recent = table["day"] >= table["day"].max() - _OLDEST_IN_SUM
    if TOTAL not in table.index and is_recent.sum() == len(observed.series.areas):
        table.loc[TOTAL] = [table["day"].max(), table["latest"].sum()]
    dates = day_dates(observations.setup.start, table["day"].to_numpy(int))
    return pd.DataFrame({"latest_date": dates, "latest": table["latest"].astype(float)})


def _last_forecast(forecast: pd.DataFrame) -> pd.DataFrame:
    last = forecast[forecast["horizon"] == forecast["horizon"].max()].set_index("region")
    at = {name: last[last["quantile"] == level] for name, level in _LEVELS.items()}
    values = {name: rows["value"].astype(float) for name, rows in at.items()}
    return pd.DataFrame({"date": at["q50"]["date"].astype("datetime64[s]"), **values})


def _numbers_and_chances(setup: RunSetup, log: DailyLog) -> pd.DataFrame:
    regions = setup.region_arrays
    numbers = log.recent_numbers[log.origin].numbers()
    columns = {
        f"reproduction_{name}": np.quantile(numbers, level, axis=1)
        for name, level in _LEVELS.items()
    }
    columns["chance_of_growth"] = (numbers > 1).mean(axis=1)
    has_wards = bool(setup.model.with_role("hospital"))
    has_beds = np.append(setup.hospitals.has_beds(), regions.has_beds) & has_wards
    columns["chance_over_capacity"] = np.where(has_beds, log.is_over_capacity.mean(axis=1), np.nan)
    return pd.DataFrame(columns, index=[*regions.ids, TOTAL])
