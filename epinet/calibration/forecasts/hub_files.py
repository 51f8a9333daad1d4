"""Forecasts as submissions to a forecast hub, in the format of hubverse.io."""

import calendar
import datetime as dt
import re

import pandas as pd

from epinet.errors import InputError
from epinet.messages import Doubt
from epinet.model.reported_series import ReportedSeries
from epinet.network.region import TOTAL, fips_code
from epinet.scenario.scenario import Scenario
from epinet.tables.csv_files import csv_bytes
from epinet.wording import listing

# With more weeks of data missing, a forecast is too old to be sent.
MOST_WEEKS_MISSING = 4
_CDC = re.compile(r"wk inc (flu|covid) hosp")
_NO_COUNT = re.compile(r"\b(prop|proportion|pct|percent|percentage|rate|peak)\b", re.I)
_LAST_HORIZON = 3
_STATES_AND_DC = {f"{code:02}" for code in range(1, 57) if code not in (3, 7, 14, 43, 52)}
_CDC_LOCATIONS = {*_STATES_AND_DC, "72", "US"}  # 72 is Puerto Rico.


def check_hub(model_id: str | None, scenario: Scenario) -> None:
    if model_id is None:
        return
    if not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII):
        raise InputError(
            f"write the hub's name {model_id!r} as TEAM-MODEL, of letters, digits and _"
        )
    if not any(series.hub_target for series in scenario.surveillance.values()):
        raise InputError("no series has a hub_target; give one, as in hub_target: wk inc flu hosp")
    for name, series in scenario.surveillance.items():
        if series.hub_target.startswith("wk ") and series.every != "week":
            raise InputError(
                f"{series.hub_target!r} is weekly; set surveillance.{name}.every to week"
            )
        if _NO_COUNT.search(series.hub_target):
            raise InputError(
                f"the target {series.hub_target!r} is a share, a rate or a peak, and epinet "
                f"forecasts counts; give surveillance.{name}.hub_target one such as wk inc flu hosp"
            )
        if _CDC.fullmatch(series.hub_target) and not all(map(fips_code, scenario.network)):
            raise InputError("the CDC's hubs take FIPS codes; give the regions a column fips")


def hub_files(
    model_id: str | None, forecast: pd.DataFrame, scenario: Scenario, today: dt.date | None = None
) -> tuple[dict[str, bytes], list[str]]:
    """A file for each origin, and messages on whatever was left out of them.

    A file's reference date is that of the first report after its origin; or after `today`, if the
    data have since missed some weeks.
    """
    notes: list[str] = []
    tables = []
    for name, series in scenario.surveillance.items() if model_id else ():
        rows = forecast[forecast["series"] == name]
        if series.hub_target and len(rows):
            table = _submission(rows, series, today)
            table = _as_the_cdc_asks(table, notes) if _CDC.fullmatch(series.hub_target) else table
            tables.append(_with_locations(table, scenario, notes))
    whole = pd.concat(tables) if tables else pd.DataFrame({"reference_date": []})
    files = {
        f"model-output/{model_id}/{date:%Y-%m-%d}-{model_id}.csv": csv_bytes(own)
        for date, own in whole.groupby("reference_date")
    }
    if model_id and not files:
        notes.append(Doubt("no file was written for the hub"))
    return files, list(dict.fromkeys(notes))


def _submission(rows: pd.DataFrame, series: ReportedSeries, today: dt.date | None) -> pd.DataFrame:
    first = rows.groupby("origin")["date"].transform("min")
    missed = 0
    if today and series.period == 7:
        missed = max((pd.Timestamp(today) - first.iloc[0]).days // 7 + 1, 0)
    table = pd.DataFrame(
        {
            "reference_date": first + pd.Timedelta(weeks=missed),
            "target": series.hub_target,
            "horizon": rows["horizon"] - 1 - missed,
            "target_end_date": rows["date"],
            "location": rows["region"],
            "output_type": "quantile",
            "output_type_id": rows["quantile"],
            "value": rows["value"].round().astype(int),
        }
    )
    return table[(table["horizon"] >= -1) & (missed <= MOST_WEEKS_MISSING)]


def _as_the_cdc_asks(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rules of the US CDC's hubs, from their `tasks.json`."""
    ends = table["target_end_date"]
    if (others := ends[ends.dt.day_of_week != calendar.SATURDAY]).size:
        notes.append(
            Doubt(
                f"the CDC's hubs take weeks that end on Saturday, but these end on "
                f"{others.iloc[0]:%A}; check the settings weeks and week_numbers"
            )
        )
        return table[:0]
    if (table["horizon"] > _LAST_HORIZON).any():
        notes.append(
            f"the CDC's hubs take horizons up to {_LAST_HORIZON}, so their file ends there"
        )
    return table[table["horizon"] <= _LAST_HORIZON]


def _with_locations(table: pd.DataFrame, scenario: Scenario, notes: list[str]) -> pd.DataFrame:
    """The US hubs go by FIPS codes. Where the regions have none, their ids serve."""
    codes = {region.id: code for region in scenario.network if (code := fips_code(region))}
    if len(codes) < len(scenario.network):
        return table
    if {code[:2] for code in codes.values()} >= _STATES_AND_DC:
        codes[TOTAL] = "US"
    elif (table["location"] == TOTAL).any():
        notes.append("the network is only part of the USA, so the hub's file has no location US")
        table = table[table["location"] != TOTAL]
    table = table.assign(location=[codes.get(area, area) for area in table["location"]])
    is_lacking = ~table["location"].isin(_CDC_LOCATIONS) & table["target"].str.fullmatch(_CDC)
    if is_lacking.any():
        lacking = listing(table["location"][is_lacking].unique())
        notes.append(f"the CDC's hubs have no location {lacking}, so their file leaves that out")
    return table[~is_lacking]
