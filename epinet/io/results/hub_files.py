"""Forecasts as submissions to a forecast hub, in the format of hubverse.io."""

import re

import pandas as pd

from epinet.config.errors import InputError
from epinet.io.tables.csv_files import csv_bytes
from epinet.network.region import TOTAL
from epinet.scenario.scenario import Scenario


def check_hub(model_id: str | None, scenario: Scenario) -> None:
    if model_id is None:
        return
    if not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII):
        raise InputError(
            f"write the hub's name {model_id!r} as TEAM-MODEL, of letters, digits and _"
        )
    if not any(series.hub_target for series in scenario.surveillance.values()):
        raise InputError("no series has a hub_target; give one, as in hub_target: wk inc flu hosp")


def hub_files(model_id: str | None, forecast: pd.DataFrame, scenario: Scenario) -> dict[str, bytes]:
    """A file for each origin. Its reference date is that of the first report that is forecast."""
    targets = {name: series.hub_target for name, series in scenario.surveillance.items()}
    rows = forecast[forecast["series"].map(targets) != ""]
    if model_id is None or rows.empty:
        return {}
    locations = _locations(scenario)
    table = pd.DataFrame(
        {
            "reference_date": rows.groupby(["origin", "series"])["date"].transform("min"),
            "target": rows["series"].map(targets),
            "horizon": rows["horizon"] - 1,
            "target_end_date": rows["date"],
            "location": [locations.get(area, area) for area in rows["region"]],
            "output_type": "quantile",
            "output_type_id": rows["quantile"],
            "value": rows["value"].round().astype(int),
        }
    )
    return {
        f"model-output/{model_id}/{date:%Y-%m-%d}-{model_id}.csv": csv_bytes(own)
        for date, own in table.groupby("reference_date")
    }


def _locations(scenario: Scenario) -> dict[str, str]:
    """The US hubs go by FIPS codes. Where the regions have none, their ids serve."""
    codes = {region.id: region.attributes.get("fips") for region in scenario.network}
    if None in codes.values():
        return {}
    return {TOTAL: "US"} | {r: str(code).removesuffix(".0").zfill(2) for r, code in codes.items()}
