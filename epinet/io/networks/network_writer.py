"""A network as the tables and settings that describe it."""

import json
from typing import Any

import pandas as pd

from epinet.config.schema import to_data
from epinet.config.yaml_files import yaml_bytes
from epinet.io.networks.outlines import geojson_of
from epinet.io.tables.csv_files import csv_bytes
from epinet.network.graph import Network


def network_tables(network: Network) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The settings and tables that describe a network."""
    regions, fluxes = network.to_frames()
    indices = [(r, *change) for r, dated in network.mobility.items() for change in dated.items()]
    mobility = pd.DataFrame(indices, columns=["region", "date", "mobility"])
    tables = {"regions": regions, "fluxes": fluxes, "mobility": mobility}
    settings = {k: v for k, v in to_data(network).items() if k not in ("mobility", "notes")}
    return settings, {key: table for key, table in tables.items() if len(table)}


def network_files(network: Network) -> dict[str, bytes]:
    settings, tables = network_tables(network)
    files = {f"{key}.csv": csv_bytes(table) for key, table in tables.items()}
    described = {**{key: f"{key}.csv" for key in tables}, "decimal": ".", **settings}
    if network.outlines:
        described["outlines"] = "outlines.geojson"
        files["outlines.geojson"] = json.dumps(geojson_of(network), separators=(",", ":")).encode()
    return {"network.yaml": yaml_bytes(described), **files}
