"""Where a later layer of a scenario would be overruled, unseen, by what it inherits."""

import itertools
from typing import Any

from epinet.errors import KeyPath
from epinet.io.scenarios.dated_tables import ScheduleTable
from epinet.model.parts import LOCKDOWN
from epinet.settings.documents import Document
from epinet.settings.schema import declared_fields

_OTHER_MEASURES = {"travel", "scale", "contacts", "transfer"}


def make_way(whole: Document, layer: Document) -> None:
    """Before a layer goes over a posterior, a replay or a fit."""
    if _is_calibrated(whole):
        _keep_the_regions(whole, layer)
    _replace_history(whole, layer)


def _is_calibrated(document: Document) -> bool:
    return any(document.data.get(key) is not None for key in ("state", "history"))


def _keep_the_regions(whole: Document, layer: Document) -> None:
    """They hold what was learnt, so a later table adds to them, as if it extended their network."""
    stated, inherited = layer.data.get("network"), whole.data.get("network")
    path: KeyPath = ("network",)
    if isinstance(inherited, dict):
        inherited, path = inherited.get("extends"), (*path, "extends")
    if isinstance(stated, dict) and "regions" in stated and "extends" not in stated and inherited:
        stated["extends"] = inherited
        layer.places["network", "extends"] = whole.place(path)


def _replace_history(whole: Document, layer: Document) -> None:
    """A controller that the layer names is no longer history, unless for its other measures."""
    history, inherited = whole.data.get("history"), whole.data.get("controllers")
    named = layer.data.get("controllers", {})
    if not (isinstance(history, list | tuple) and isinstance(inherited, dict)):
        return
    if not isinstance(named, dict) or (not named and "controllers" in layer.data):
        whole.data["history"] = []  # All the controllers are removed.
        return
    kept = []
    for name in history:
        stated = _stated_in(named.get(name))
        if name not in named or (stated and stated <= _OTHER_MEASURES):
            kept.append(name)
        elif isinstance(old := inherited.get(name), dict):
            measures = {LOCKDOWN, *(whole.data.get("measures") or ())}
            if restated := measures if "file" in stated else measures & stated:
                _drop_levels(old, restated, is_all=restated == measures)
    whole.data["history"] = kept


def _stated_in(entry: Any) -> set[str]:
    """A controller's keys, with those inside a schedule's `changes` and `measures` for these."""
    if not isinstance(entry, dict):
        return set()
    keys = set(entry)
    if isinstance(measures := entry.get("measures"), dict):
        keys = keys - {"measures"} | measures.keys()
    if isinstance(changes := entry.get("changes"), dict):
        keys = keys - {"changes"} | {key for each in changes.values() for key in _stated_in(each)}
    return keys


def _drop_levels(schedule: dict[str, Any], names: set[str], is_all: bool) -> None:
    """Take some measures out of a schedule and its table. The others go on as they were."""

    def without(entry: dict[str, Any]) -> dict[str, Any]:
        further = {n: level for n, level in (entry.get("measures") or {}).items() if n not in names}
        rest = {key: value for key, value in entry.items() if key not in (*names, "measures")}
        return rest | ({"measures": further} if further else {})

    rest = without(schedule)
    if is_all:
        table_keys = {field.key for field in declared_fields(ScheduleTable)}
        rest = {key: value for key, value in rest.items() if key not in table_keys}
    elif "file" in rest:
        rest["columns"] = {**(rest.get("columns") or {}), **dict.fromkeys(names, "")}
    if isinstance(changes := rest.get("changes"), dict):
        rest["changes"] = {when: left for when, each in changes.items() if (left := without(each))}
    schedule.clear()
    schedule.update(rest)


def stated_over_what_was_learnt(layers: list[Document]) -> set[KeyPath]:
    """A network stated after a calibration's, and values stated after an ensemble's."""
    later = list(itertools.dropwhile(lambda layer: not _is_calibrated(layer), layers))[1:]
    has_network = any("network" in layer.data for layer in later)
    return _stated_over_an_ensemble(layers) | ({("network",)} if has_network else set())


def _stated_over_an_ensemble(layers: list[Document]) -> set[KeyPath]:
    """The parameters, factors and initial values of the layers after the last that draws any."""
    paths: set[KeyPath] = set()
    for layer in reversed(layers):
        ensemble = layer.data.get("ensemble")
        if isinstance(ensemble, dict) and ensemble.keys() & {"draw", "samples"}:
            return paths
        for section in ("parameters", "initial"):
            if isinstance(stated := layer.data.get(section), dict):
                paths |= {(section, name) for name, value in stated.items() if value is not None}
        if isinstance(stated := layer.data.get("measures"), dict):
            given = (n for n, own in stated.items() if isinstance(own, dict) and own.get("factor"))
            paths |= {("measures", name, "factor") for name in given}
    return set()
