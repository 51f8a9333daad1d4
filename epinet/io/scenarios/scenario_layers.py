"""Loading a scenario from its layers: the files that it `extends`, and settings by dotted path."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import as_confined
from epinet.control.loading.plugins import ControllerTypes, Plugin, load_plugin
from epinet.control.loading.settings import given_settings, unsaved_settings
from epinet.errors import InputError, KeyPath, Problems
from epinet.files import noting_files_read
from epinet.io.networks.network_files import load_network
from epinet.io.scenarios.formats import state_older_defaults
from epinet.io.scenarios.overruling import make_way, stated_over_what_was_learnt
from epinet.io.scenarios.scenario_reader import NOT_SAVED, SECTIONS, ScenarioReader
from epinet.scenario.ensemble import unperturbed
from epinet.scenario.overrides import describe, setting_keys
from epinet.scenario.scenario import Scenario, Source
from epinet.scenario.specifications import EXPERIMENTS, section_settings
from epinet.settings.bundled import bundled, extended, find, merged
from epinet.settings.documents import Document, Place, nested, text_keys
from epinet.settings.schema import Converter, declared_fields, has_fields
from epinet.settings.yaml_files import read_document, setting


def load_scenario(
    source: str | Path | Scenario,
    settings: Mapping[str, Any] | None = None,
    *,
    members: int | None = None,
    seed: int | None = None,
    nominal: bool = False,
) -> Scenario:
    """Read a scenario, or make a variant of one.

    Parameters
    ----------
    source
        The path of a YAML file, a bundled name such as "italy/regional", or a `Scenario`.
    settings
        Values to change, by dotted path, as with `--set`. Text is read as YAML, and None removes a
        key.
    members
        The size of the ensemble.
    seed
        The seed of all random draws.
    nominal
        Drop the ensemble's draws and any random drift, which leaves one unperturbed run.

    Returns
    -------
    Scenario
        The scenario, checked.

    Raises
    ------
    InputError
        With every mistake, and its file and line.

    Examples
    --------
    >>> load_scenario("paper/regional", {"controllers.lockdown.close_at": 0.3}, members=100).members
    100
    """
    if nominal and members is not None:
        raise InputError("a nominal run has one member; leave out either nominal or members")
    changes = settings_layers(settings or {})
    options = _Options(members, seed, nominal)
    with noting_files_read() as files:
        if isinstance(source, Scenario):
            scenario = layered(source, changes, options)
        else:
            scenario = from_documents([*file_layers(source), *changes], (), options)
    return _add_to_source(scenario, Source(files=frozenset(files)))


def _add_to_source(scenario: Scenario, more: Source) -> Scenario:
    """In place, since a copy of a new scenario would be checked all over again."""
    own = scenario.source
    source = attrs.evolve(
        own, files=own.files | more.files, overriding=own.overriding | more.overriding
    )
    object.__setattr__(scenario, "source", source)
    return scenario


def settings_layers(settings: Mapping[str, Any]) -> list[Document]:
    return [setting(path, value, f"--set {path}") for path, value in settings.items()]


def file_layers(source: str | Path) -> list[Document]:
    """The documents of a file or a bundled name, from its first ancestor to itself."""
    file = find("scenario", source, Path())
    documents = extended("scenario", read_document(file), (file.resolve(),))
    state_older_defaults(documents)
    # A name and a description belong to the file that has them, and are not inherited.
    for document in documents[:-1]:
        document.data.pop("description", None)
    documents[-1].data.setdefault("name", file.stem)
    return documents


def layered(
    scenario: Scenario, changes: list[Document], options: "_Options | None" = None
) -> Scenario:
    """The scenario with these documents laid over it."""
    documents = [scenario_document(scenario, changes), *changes]
    made = from_documents(documents, scenario.source.plugins, options)
    return _add_to_source(made, scenario.source)


def variant(
    scenario: Scenario, settings: Mapping[str, Any], written_at: Mapping[str, KeyPath]
) -> Scenario:
    """A scenario under one case of an experiment. Mistakes point at the experiment's lines."""
    source = scenario.source
    changes = [
        nested(setting_keys(scenario, path), value, source.place(written_at[path]))
        for path, value in settings.items()
    ]
    return layered(scenario, changes)


class _Options(NamedTuple):
    """The short ways to change an ensemble."""

    members: int | None = None
    seed: int | None = None
    nominal: bool = False


def from_documents(
    documents: list[Document], loaded: Iterable[Plugin], options: _Options | None = None
) -> Scenario:
    """The scenario of these layers. It may name the controllers of plugins `loaded` before."""
    options = options or _Options()
    problems = Problems()
    plugins = {plugin.file: plugin for plugin in loaded}
    for file, place in _plugin_files(documents, problems).items():
        with problems.collect("plugins", place=place):
            plugins[file] = load_plugin(file)
    whole = merged(documents, before_each=make_way)
    for document in documents:  # A controller that stays an object still came from its table.
        whole.places |= {path: at for path, at in document.places.items() if at.is_table}
    _apply_options(whole, *options)
    whole.problems += problems
    types = ControllerTypes(plugins.values())
    scenario = ScenarioReader(whole, types, plugins_failed=bool(problems)).scenario()
    _add_to_source(scenario, Source(overriding=frozenset(stated_over_what_was_learnt(documents))))
    return unperturbed(scenario) if options.nominal else scenario


def is_scenario(source: str | Path) -> bool:
    """Whether a bundled name or a file is a scenario's, and not a network's."""
    if not (str(source).endswith((".yaml", ".yml")) and Path(source).is_file()):
        return str(source) in bundled("scenario")
    data = read_document(Path(source)).data
    keys = {*SECTIONS, *(field.key for field in declared_fields(Scenario))} - {"extends", "name"}
    return bool(data.keys() & keys) or str(data.get("extends")) in bundled("scenario")


def scenario_for_fit(source: str | Path) -> Scenario:
    """A bundled name or a file, be that a network's or a scenario's, under the paper's model."""
    if not is_scenario(source):
        return Scenario(load_network(source))
    return load_scenario(source, {"model": "siqhrd", "strata": None})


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


def scenario_document(scenario: Scenario, changes: Sequence[Document]) -> Document:
    """The scenario as the first layer, under these `changes`.

    What they do not touch of a controller stays the object that it is, such as a user's array.
    """
    sections = [each for c in changes if isinstance(each := c.data.get("controllers"), dict)]
    data = text_keys(describe(scenario))
    for name, entry in scenario.controllers.items():
        controller = as_confined(entry).controller
        keys = {key for each in sections if isinstance(each.get(name), dict) for key in each[name]}
        given = given_settings(controller)
        if not keys:
            data["controllers"][name] = entry
        elif name in scenario.history and isinstance(controller, Schedule):
            continue  # Its changes stay data, so that a layer can replace their levels.
        elif has_fields(type(controller)):
            data["controllers"][name] |= {key: v for key, v in given.items() if key not in keys}
        elif lost := [key for key in unsaved_settings(controller) if key not in given]:
            data["controllers"][name][NOT_SAVED] = lost
    for section in EXPERIMENTS:
        if (experiment := getattr(scenario, section)) is not None:
            data[section] = text_keys(section_settings(experiment))
    return Document(data, {(): Place("", Path()), **scenario.source.places})
