"""A scenario or network as files that stand alone, and give the same numbers wherever they are."""

import hashlib
import inspect
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd
import yaml

from epinet.control.diagnosis import is_library
from epinet.core.errors import InputError
from epinet.core.network import Network
from epinet.core.schema import to_data
from epinet.reading.networks import network_tables
from epinet.reading.outlines import geojson_of
from epinet.reading.plugins import plugin_of
from epinet.reading.scenarios import FORMAT, describe, type_name
from epinet.scenario import Scenario
from epinet.writing.tables import csv_bytes


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def serialize(self, node: Any) -> None:
        node.flow_style = False  # One top-level key to a line, however simple they all are.
        super().serialize(node)


def _as_text(dumper: yaml.SafeDumper, value: Any) -> Any:
    return dumper.represent_str(str.__str__(value) if isinstance(value, str) else str(value))


# What YAML has no form for, such as a path or a notebook's object, is written as its text.
_Dumper.add_multi_representer(object, _as_text)


def yaml_bytes(data: Mapping[str, Any]) -> bytes:
    layout: dict[str, Any] = {
        "sort_keys": False,
        "allow_unicode": True,
        "default_flow_style": None,
        "width": 100,
    }
    return str(yaml.dump(dict(data), Dumper=_Dumper, **layout)).encode()


def network_files(network: Network) -> dict[str, bytes]:
    settings, tables = network_tables(network)
    files = {f"{key}.csv": csv_bytes(table) for key, table in tables.items()}
    described = {**{key: f"{key}.csv" for key in tables}, "decimal": ".", **settings}
    if network.outlines:
        described["outlines"] = "outlines.geojson"
        files["outlines.geojson"] = json.dumps(geojson_of(network), separators=(",", ":")).encode()
    return {"network.yaml": yaml_bytes(described), **files}


def scenario_files(
    scenario: Scenario, experiment: Mapping[str, Any] | None = None
) -> dict[str, bytes]:
    """`scenario.yaml` with nothing left to inherit, and every file that it names."""
    data = {
        "format": FORMAT,
        **describe(scenario),
        "network": "network.yaml",
        "model": "model.yaml",
    }
    files = {"model.yaml": yaml_bytes(to_data(scenario.model)), **network_files(scenario.network)}
    if samples := data.get("ensemble", {}).get("samples"):
        files["samples.csv"] = csv_bytes(pd.DataFrame(samples))
        data["ensemble"]["samples"] = {"file": "samples.csv", "decimal": "."}
    for entry in data["controllers"].values():
        entry["type"] = _carried(entry["type"], files)
    if experiment:  # Its cases may name any controller of the scenario's plugins.
        used = (next(iter(plugin.controllers.values())) for plugin in scenario.origin.plugins)
        listed = [_carried(cls, files).rpartition(":")[0] for cls in used]
        data |= {**({"plugins": listed} if listed else {}), **experiment}
    return {"scenario.yaml": yaml_bytes(data), **files}


def _carried(cls: type, files: dict[str, bytes]) -> str:
    """The name of a controller type, with its source added to `files` if it is the user's own."""
    if plugin := plugin_of(cls):
        sources = plugin.sources
        name = next(key for key, value in plugin.controllers.items() if value is cls)
    else:
        module = inspect.getmodule(cls)
        file = getattr(module, "__file__", None)
        alone = module and not module.__package__ and module.__name__ != "__main__"
        if not (file and alone and "." not in cls.__qualname__) or is_library(file):
            return type_name(cls)
        sources, name = {Path(file).name: Path(file).read_bytes()}, cls.__name__
    folder, copies = "plugins", 1
    while any(files.get(f"{folder}/{path}", code) != code for path, code in sources.items()):
        copies += 1
        folder = f"plugins-{copies}"
    files |= {f"{folder}/{path}": code for path, code in sources.items()}
    return f"{folder}/{next(iter(sources))}:{name}"


def fingerprint(files: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, content in sorted(files.items()):
        digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()


def graphml_bytes(network: Network) -> bytes:
    if network.weekdays or network.mobility or network.pool_beds:
        raise InputError("GraphML has no place for weekdays, mobility or pool_beds; save a folder")
    nx.write_graphml(network.to_networkx(), stream := io.BytesIO())
    return stream.getvalue()
