"""Scenarios from YAML, with `extends` and settings by dotted path."""

import copy
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epinet.control.controller import (
    Confined,
    Controller,
    as_confined,
    build,
    confinement_fields,
    settings_of,
)
from epinet.core.errors import InputError, KeyPath, Problem, Problems, unknown
from epinet.core.model import Model
from epinet.core.network import Network
from epinet.core.schema import Converter, Field, Mark, fields_of, to_data, without_nulls
from epinet.reading.bundled import extended, find, merged
from epinet.reading.documents import Document, Place, nested, read_document, setting, text_keys
from epinet.reading.models import load_model, model_from
from epinet.reading.networks import load_network, network_from
from epinet.reading.plugins import BUILT_IN, Catalogue, load_plugin
from epinet.reading.tables import Table, TableFile, read_table
from epinet.scenario import Scenario

FORMAT = 1
# Sections that describe an experiment on the scenario, and are checked by that experiment.
EXPERIMENTS = ("sweep", "sensitivity", "optimize")
_SECTIONS = ("extends", "format", "network", "model", "plugins", "controllers", *EXPERIMENTS)


def load_scenario(
    source: str | Path | Scenario,
    settings: Mapping[str, Any] | None = None,
    *,
    members: int | None = None,
    seed: int | None = None,
    nominal: bool = False,
) -> Scenario:
    """A scenario from a file, a bundled name or another scenario, with some settings changed.

    `settings` maps dotted paths to values, as `--set` does; text is read as YAML. `nominal` drops
    the ensemble's draws, leaving one unperturbed run.

    >>> load_scenario("paper/regional", {"controllers.lockdown.close_at": 0.3}, members=100).members
    100
    """
    if nominal and members is not None:
        raise InputError("a nominal run has one member; leave out either nominal or members")
    if isinstance(source, Scenario):
        documents = [_document_of(source)]
    else:
        file = find("scenario", source, Path())
        documents = extended("scenario", read_document(file), (file.resolve(),))
        # A name and a description belong to the file that has them, and are not inherited.
        for document in documents[:-1]:
            document.data.pop("description", None)
        documents[-1].data.setdefault("name", file.stem)
    documents += [setting(path, value, f"--set {path}") for path, value in (settings or {}).items()]
    return _from_documents(documents, members, seed, nominal)


def variant(
    scenario: Scenario, settings: Mapping[str, Any], written_at: Mapping[str, KeyPath]
) -> Scenario:
    """A scenario under one case of an experiment. Mistakes point at the experiment's lines."""
    origin = scenario.origin or Document()
    changes = [
        nested(path, value, origin.place(written_at[path])) for path, value in settings.items()
    ]
    return _from_documents([_document_of(scenario), *changes])


def _from_documents(
    documents: list[Document],
    members: int | None = None,
    seed: int | None = None,
    nominal: bool = False,
) -> Scenario:
    problems = Problems()
    catalogue = Catalogue(plugin for document in documents for plugin in document.plugins)
    for file, place in _plugin_files(documents, problems).items():
        with problems.collect("plugins", place=place):
            catalogue.plugins = [
                *(p for p in catalogue.plugins if p.file != file),
                load_plugin(file),
            ]
    whole = merged(documents)
    _apply_options(whole, members, seed, nominal)
    whole.problems += problems
    whole.plugins = catalogue.plugins
    return _Reader(whole, catalogue, plugins_failed=bool(problems)).scenario()


def network_in(source: str | Path) -> Network:
    """The network of a bundled name or a file, be that a network's or a scenario's."""
    if str(source).endswith((".yaml", ".yml")) and Path(source).is_file():
        keys = read_document(Path(source)).data.keys() - {"extends", "name"}
        if keys & {*_SECTIONS, *(field.key for field in fields_of(Scenario))}:
            return load_scenario(source, {"model": "siqhrd"}).network
    return load_network(source)


def _apply_options(whole: Document, members: int | None, seed: int | None, nominal: bool) -> None:
    held = whole.data.get("ensemble")
    if nominal and isinstance(held, dict):
        whole.data["ensemble"] = {"members": 1, "seed": held["seed"]} if "seed" in held else None
    if seed is not None and not whole.data.get("ensemble"):
        members = 1 if members is None else members
    for name, value in (("members", members), ("seed", seed)):
        if value is not None:
            whole.overlay(setting(f"ensemble.{name}", value, f"--{name}"))


def _plugin_files(documents: list[Document], problems: Problems) -> dict[Path, str]:
    """The plugins of every file in the chain: a child's add to its parents'."""
    files = {}
    for document in documents:
        names = document.data.pop("plugins", None) or []
        found = Problems()
        listed = Converter(found).convert(list[str | Path], names, ("plugins",))
        problems += (problem._replace(place=document.locate(problem.path)) for problem in found)
        for n, name in enumerate(listed if not found else ()):
            path = ("plugins", str(n))
            files[Path(os.path.abspath(document.file(path, name)))] = document.locate(path)
    return files


class _Reader:
    """Builds a scenario from merged settings, and keeps going so as to find every problem."""

    def __init__(self, document: Document, catalogue: Catalogue, plugins_failed: bool) -> None:
        self.document, self.catalogue, self.plugins_failed = document, catalogue, plugins_failed
        self.problems = document.problems
        self.data = without_nulls(document.data)

    def scenario(self) -> Scenario:
        data, problems = self.data, self.problems
        if str(data.get("format", FORMAT)) != str(FORMAT):
            message = f"this epinet reads format {FORMAT}, not {data['format']}; upgrade it"
            raise InputError(Problem(message, ("format",), self.document.locate(("format",))))
        model = network = None
        with problems.collect("model"):
            model = self._model()
        with problems.collect("network"):
            network = self._network(model) if model else None
        with problems.collect("ensemble", "samples"):
            self._read_samples(model)
        converter = Converter(problems, network.index if network else None)
        known = [*fields_of(Scenario), *(Field(key, key, key, Any, None) for key in _SECTIONS)]
        plain = {key: value for key, value in self.document.data.items() if key not in _SECTIONS}
        arguments = converter.arguments(known, plain, ())
        controllers = dict(self._controllers(converter))
        if model and network:
            with problems.collect():
                scenario = Scenario(
                    network, controllers, model=model, origin=self.document, **arguments
                )
        problems.raise_any(self.document.locate)
        return scenario

    def _section(self, key: str) -> Document:
        """A section that is a name, or a mapping that may extend one."""
        if isinstance(self.data[key], str | Path):
            return Document({"extends": str(self.data[key])}, {(): self.document.place((key,))})
        if not isinstance(self.data[key], dict):
            raise InputError(f"expected the name of a {key}, or a mapping that describes one")
        return self.document.part(key)

    def _model(self) -> Model:
        given = self.data.get("model")
        if given is None or isinstance(given, Model):
            return given or load_model("siqhrd")
        section = self._section("model")
        if "transitions" not in section.data:
            section.data.setdefault("extends", "siqhrd")
        return model_from(section)

    def _network(self, model: Model) -> Network:
        given = self.data.get("network")
        if given is None:
            raise InputError("is missing; write network: italy, or network: {regions: regions.csv}")
        return (
            given if isinstance(given, Network) else network_from(self._section("network"), model)
        )

    def _read_samples(self, model: Model | None) -> None:
        """Replace the name of a table of samples by its columns."""
        ensemble: Any = self.data.get("ensemble")
        given = ensemble.get("samples") if isinstance(ensemble, dict) else None
        if isinstance(given, str) or (isinstance(given, dict) and "file" in given):
            self.document.data["ensemble"] = None  # Should the table be bad, say only that.
            given, path = (
                {"file": given} if isinstance(given, str) else given,
                ("ensemble", "samples"),
            )
            source = Converter(self.problems).convert(TableFile, given, path)
            if source is not Mark.INVALID:
                names = dict.fromkeys([*model.compartments, *model.parameters] if model else [], ())
                table = read_table(self.document.file((*path, "file"), source.file), source, names)
                self.document.data["ensemble"] = ensemble | {"samples": _samples_in(table)}

    def _controllers(self, converter: Converter) -> Iterator[tuple[str, Controller | Confined]]:
        entries = self.data.get("controllers", {})
        if not isinstance(entries, dict):
            message = "expected controllers by name, as in lockdown: {type: regional}"
            self.problems.add(message, ("controllers",))
            return
        for name, entry in without_nulls(entries).items():
            path, made = ("controllers", str(name)), None
            with self.problems.collect(*path):
                if isinstance(entry, Controller | Confined):
                    made = entry
                elif not isinstance(entry, dict) or entry.get("type") is None:
                    others = [
                        key for key, e in entries.items() if isinstance(e, dict) and "type" in e
                    ]
                    near = unknown("name", name, others).partition("; did")[2]
                    raise InputError(
                        "needs a type, as in {type: regional}" + (near and f"; or did{near}")
                    )
                else:
                    made = self._controller(dict(entry), converter, path)
            if made is not None:
                yield str(name), made

    def _controller(
        self, entry: dict[str, Any], converter: Converter, path: KeyPath
    ) -> Controller | Confined | None:
        kind = entry.pop("type")
        try:
            if not (isinstance(kind, type) and issubclass(kind, Controller)):
                kind = self.catalogue.find(str(kind), self.document.place((*path, "type")).folder)
        except InputError as error:
            if not self.plugins_failed:
                self.problems += (p._replace(path=(*path, "type")) for p in error.problems)
            return None
        confining = confinement_fields(kind)
        keys = [field.key for field in (*settings_of(kind), *confining)]
        for key in [key for key in entry if key not in keys]:
            del entry[key]
            if (*path, key) not in self.document.leftovers:
                self.problems.add(unknown("setting", key, keys), (*path, key))
        limits = {field.key: entry.pop(field.key) for field in confining if field.key in entry}
        scope = converter.arguments(confining, limits, path)
        controller = build(kind, entry, converter, path)
        scope = without_nulls(scope)
        return Confined(controller, **scope) if controller and scope else controller


def _samples_in(table: Table) -> dict[str, Any]:
    names = dict(enumerate(table.headers)) | {n: name for name, n in table.found.items()}
    columns = {
        name: table.numbers(n, signed=True)
        for n, name in names.items()
        if name not in ("", "member")
    }
    table.problems.raise_any()
    for name, values in columns.items():
        for row in np.flatnonzero(np.isnan(values)).tolist():
            table.complain(f"{name} is blank; every member needs a value", row)
    table.problems.raise_any()
    return columns


def describe(scenario: Scenario) -> dict[str, Any]:
    """A scenario's settings as data, with its network, model and controller types as objects."""
    controllers = {}
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        cls = type(confined.controller)
        settings = {
            f.key: to_data(getattr(confined.controller, f.attribute)) for f in fields_of(cls)
        }
        scope = {f.key: to_data(getattr(confined, f.attribute)) for f in fields_of(Confined)[1:]}
        controllers[name] = {
            "type": cls,
            **settings,
            **{
                key: value
                for key, value in scope.items()
                if value is not None and (value != [] or key == "regions")
            },
        }
    data = {"name": scenario.name, "network": scenario.network, "model": scenario.model}
    data |= {"start": scenario.start, "days": scenario.days, **to_data(scenario)}
    if scenario.ensemble:
        always = ("members", "seed", *(("spread",) if scenario.ensemble.vary else ()))
        data["ensemble"] = {key: getattr(scenario.ensemble, key) for key in always} | to_data(
            scenario.ensemble
        )
    return data | {"controllers": controllers}


def type_name(cls: type[Controller]) -> str:
    """What a scenario calls a controller that is not from a plugin file."""
    names = {kind: name for name, kind in BUILT_IN.items()}
    return names.get(cls) or f"{cls.__module__}:{cls.__qualname__}"


def _document_of(scenario: Scenario) -> Document:
    data = describe(scenario)
    for name, entry in scenario.controllers.items():
        cls = type(as_confined(entry).controller)
        if not fields_of(cls) and cls.__init__ is not object.__init__:
            data["controllers"][name] = entry
    origin = scenario.origin or Document()
    data |= {key: copy.deepcopy(origin.data[key]) for key in EXPERIMENTS if key in origin.data}
    return Document(
        text_keys(data), {(): Place("", Path()), **origin.places}, plugins=origin.plugins
    )
