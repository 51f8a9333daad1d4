"""A scenario as files that stand alone, and give the same numbers wherever they are."""

import datetime as dt
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from epinet.control.controller import as_confined
from epinet.control.loading.plugins import source_plugin, type_name
from epinet.control.loading.settings import unsaved_settings
from epinet.control.loading.tracebacks import is_library
from epinet.io.networks.network_files import network_files
from epinet.io.scenarios.dated_tables import as_table
from epinet.io.scenarios.formats import SCENARIO_FORMATS
from epinet.io.scenarios.scenario_reader import NOT_SAVED
from epinet.io.scenarios.state_file import state_bytes
from epinet.io.scenarios.vaccination_tables import SET_BY_A_TABLE, SHARE
from epinet.io.strata.strata_files import strata_settings
from epinet.messages import Doubt
from epinet.scenario.overrides import describe
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import to_data
from epinet.settings.yaml_files import yaml_bytes
from epinet.tables.csv_files import csv_bytes
from epinet.wording import listing, slug


def scenario_files(
    scenario: Scenario,
    experiment: Mapping[str, Any] | None = None,
    comments: Mapping[str, str] | None = None,
) -> dict[str, bytes]:
    """`scenario.yaml` with nothing left to inherit, and every file that it names."""
    data = {
        "format": SCENARIO_FORMATS[-1],
        **describe(scenario),
        "network": "network.yaml",
        "model": "model.yaml",
    }
    files = {"model.yaml": yaml_bytes(to_data(scenario.model)), **network_files(scenario.network)}
    if scenario.strata:
        data["strata"] = "strata.yaml"
        files["strata.yaml"] = yaml_bytes(strata_settings(scenario.strata))
    if scenario.state:
        data["state"] = "state.npz"
        files["state.npz"] = state_bytes(scenario.state)
    if samples := data.get("ensemble", {}).get("samples"):
        files["samples.csv"] = csv_bytes(pd.DataFrame(samples))
        data["ensemble"]["samples"] = {"file": "samples.csv", "decimal": "."}
    for name, entry in data["controllers"].items():
        entry["type"] = _saved_type_name(entry["type"], files)
        if lost := unsaved_settings(as_confined(scenario.controllers[name]).controller):
            data["controllers"][name] = {k: v for k, v in entry.items() if k not in lost}
            data["controllers"][name][NOT_SAVED] = lost
    files |= _tables_over_time(scenario, data)
    if experiment:  # Its cases may name any controller of the scenario's plugins.
        used = (next(iter(plugin.controllers.values())) for plugin in scenario.source.plugins)
        listed = [_saved_type_name(cls, files).rpartition(":")[0] for cls in used]
        data |= {**({"plugins": listed} if listed else {}), **experiment}
    return {"scenario.yaml": yaml_bytes(data, comments), **files}


def _tables_over_time(scenario: Scenario, data: dict[str, Any]) -> dict[str, bytes]:
    """What was read from a table goes back into one, which `data` then names."""
    files = {}
    ids, places = scenario.network.ids, scenario.source.places
    from_tables = {path for path, place in places.items() if place.is_table}
    if ("changes",) in from_tables:
        table, rest = as_table(data.get("changes", {}), scenario.model.parameters, ids)
        if table:
            files["changes.csv"] = table
            data["changes"] = {"file": "changes.csv", "decimal": ".", **rest}
    for n, (name, entry) in enumerate(data["controllers"].items(), start=1):
        if ("controllers", name, "changes") in from_tables and entry["type"] == "schedule":
            changes = {
                when: {**change.pop("measures", {}), **change}
                if isinstance(when, dt.date)
                else change
                for when, change in entry.get("changes", {}).items()
            }
            table, rest = as_table(changes, scenario.model.measure_names, ids)
            if table:
                files[file := f"schedule-{n}-{slug(name)}.csv"] = table
                entry |= {"file": file, "decimal": ".", "changes": rest}
        if ("controllers", name, "coverage") in from_tables and entry["type"] == "vaccination":
            shares = {date: {SHARE: share} for date, share in entry.pop("coverage", {}).items()}
            if table := as_table(shares, [SHARE], ids)[0]:
                files[file := f"vaccination-{n}-{slug(name)}.csv"] = table
                # These have other defaults with a table, or none.
                campaign = as_confined(scenario.controllers[name]).controller
                entry |= {key: to_data(getattr(campaign, key)) for key in SET_BY_A_TABLE}
                entry |= {"file": file, "decimal": "."}
    return files


def saving_warnings(scenario: Scenario) -> Iterator[str]:
    """Why the saved scenario will not run again as it is."""
    for name, entry in scenario.controllers.items():
        if lost := unsaved_settings(as_confined(entry).controller):
            yield (
                Doubt(
                    f"the saved scenario cannot hold {listing(lost)} of controller {name!r}, and "
                    "will refuse to run; to repeat a run from its folder, give controllers only "
                    "numbers, text, dates, and lists or mappings of those"
                )
            )


def _saved_type_name(cls: type, files: dict[str, bytes]) -> str:
    """The name of a controller type, with its source added to `files` if it is the user's own."""
    if plugin := source_plugin(cls):
        sources = plugin.sources
        name = next(key for key, value in plugin.controllers.items() if value is cls)
    else:
        module = inspect.getmodule(cls)
        file = getattr(module, "__file__", None)
        alone = module and not module.__package__ and module.__name__ != "__main__"
        if not (file and alone and "." not in cls.__qualname__) or is_library(file):
            return type_name(cls)
        sources = {Path(file).name: Path(file).read_bytes()}
        name = cls.__name__
    folder = "plugins"
    copies = 1
    while any(files.get(f"{folder}/{path}", code) != code for path, code in sources.items()):
        copies += 1
        folder = f"plugins-{copies}"
    files |= {f"{folder}/{path}": code for path, code in sources.items()}
    return f"{folder}/{next(iter(sources))}:{name}"
