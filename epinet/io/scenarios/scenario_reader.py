"""Building a scenario from its merged settings, and from the tables that they name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epinet.control.builtin.schedule import Schedule
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.controller import Confined, Controller
from epinet.control.loading.plugins import ControllerTypes
from epinet.control.loading.settings import build, confinement_fields, controller_settings
from epinet.errors import InputError, KeyPath, Problem, nearest, unknown
from epinet.io.networks.network_files import network_from
from epinet.io.scenarios.dated_tables import TableReader
from epinet.io.scenarios.formats import OLDER_FORMATS, SCENARIO_FORMATS, upgraded
from epinet.io.scenarios.state_file import read_state
from epinet.io.scenarios.vaccination_tables import with_coverage
from epinet.io.strata.strata_files import strata_from
from epinet.model.definition import Model, load_model, model_from
from epinet.model.strata import Strata
from epinet.network.graph import Network
from epinet.scenario.saved_state import SavedState
from epinet.scenario.scenario import Scenario, Source
from epinet.scenario.specifications import EXPERIMENTS
from epinet.settings.documents import Document
from epinet.settings.schema import Converter, Field, declared_fields, without_nulls
from epinet.tables.table import Table
from epinet.tables.table_reader import take_table
from epinet.wording import listing

# Under a controller: what could not be written of it. No setting's name has a space.
NOT_SAVED = "not saved"
SECTIONS = (
    "extends",
    "format",
    "network",
    "model",
    "strata",
    "state",
    "plugins",
    "controllers",
    *EXPERIMENTS,
)


class ScenarioReader:
    """Builds a scenario from merged settings, and keeps going so as to find every problem."""

    def __init__(self, document: Document, types: ControllerTypes, plugins_failed: bool) -> None:
        self.document = document
        self.types = types
        self.plugins_failed = plugins_failed
        self.problems = document.problems
        self.data = without_nulls(document.data)
        self.notes: list[str] = []
        self.model: Model | None = None
        self.tables: TableReader | None = None

    def scenario(self) -> Scenario:
        data = self.data
        problems = self.problems
        if str(data.get("format", 1)) not in map(str, SCENARIO_FORMATS):
            message = f"this epinet reads formats 1 to 3, not {data['format']}; upgrade it"
            raise InputError(Problem(message, ("format",), self.document.locate(("format",))))
        model = network = strata = state = None
        with problems.collect("model"):
            model = self.model = self._model()
        with problems.collect("network"):
            network = self._network(model) if model else None
        with problems.collect("strata"):
            strata = self._strata(network, model) if model and network else None
        with problems.collect("state"):
            state = self._state()
        with problems.collect("ensemble", "samples"):
            self._read_samples(model)
        converter = Converter(problems, network.index if network else None)
        listed = data["measures"] if isinstance(data.get("measures"), dict) else {}
        measures = (*{**(model.measures if model else {}), **without_nulls(listed)},)
        self.tables = TableReader(self.document, network, self.notes, measures) if network else None
        with problems.collect("changes"):
            self._read_changes(model)
        known = [*declared_fields(Scenario), *(Field(key, key, key, Any, None) for key in SECTIONS)]
        plain = {key: value for key, value in self.document.data.items() if key not in SECTIONS}
        arguments = converter.arguments(known, plain, ())
        controllers = dict(self._controllers(converter))
        if model and network:
            arguments |= {section: data.get(section) for section in EXPERIMENTS}
            arguments["repairs"] = (*arguments.get("repairs", ()), *self.notes)
            arguments["state"] = state
            if str(data.get("format")) in OLDER_FORMATS:
                arguments, model = upgraded(arguments, model)
            source = Source(self.document.places, tuple(self.types.plugins))
            with problems.collect():
                scenario = Scenario(
                    network, controllers, model=model, strata=strata, source=source, **arguments
                )
        problems.raise_any(self.document.locate)
        return scenario

    def _model(self) -> Model:
        given = self.data.get("model")
        if given is None or isinstance(given, Model):
            return given or load_model("siqhrd")
        section = read_section(self.document, "model")
        if "transitions" not in section.data:
            section.data.setdefault("extends", "siqhrd")
        return model_from(section)

    def _network(self, model: Model) -> Network:
        given = self.data.get("network")
        if given is None:
            raise InputError("is missing; write network: italy, or network: {regions: regions.csv}")
        return (
            given
            if isinstance(given, Network)
            else network_from(read_section(self.document, "network"), model)
        )

    def _strata(self, network: Network, model: Model) -> Strata | None:
        given = self.data.get("strata")
        if given is None or isinstance(given, Strata):
            return given
        return strata_from(read_section(self.document, "strata"), network, model)

    def _state(self) -> SavedState | None:
        given = self.data.get("state")
        if given is None or isinstance(given, SavedState):
            return given
        if not isinstance(given, str | Path):
            raise InputError("expected the name of a file that calibrate wrote, as in state.npz")
        return read_state(self.document.file(("state",), given))

    def _read_samples(self, model: Model | None) -> None:
        """Replace the name of a table of samples by its columns."""
        names = dict.fromkeys([*model.compartments, *model.parameters] if model else [], ())
        table = take_table(self.document, ("ensemble", "samples"), names)
        if table is not None:
            self.document.data["ensemble"] = self.data["ensemble"] | {"samples": _samples_in(table)}
            self.notes += table.notes

    def _read_changes(self, model: Model | None) -> None:
        given = self.document.data.pop("changes", None)
        if model and self.tables:
            bounds = {name: parameter.range for name, parameter in model.parameters.items()}
            self.document.data["changes"] = self.tables.changes(given, bounds)

    def _controllers(self, converter: Converter) -> Iterator[tuple[str, Controller | Confined]]:
        entries = self.data.get("controllers", {})
        if not isinstance(entries, dict):
            message = "expected controllers by name, as in lockdown: {type: regional}"
            self.problems.add(message, ("controllers",))
            return
        for name, entry in without_nulls(entries).items():
            path = ("controllers", str(name))
            made = None
            with self.problems.collect(*path):
                if isinstance(entry, Controller | Confined):
                    made = entry
                elif not isinstance(entry, dict) or entry.get("type") is None:
                    others = [
                        key for key, e in entries.items() if isinstance(e, dict) and "type" in e
                    ]
                    message = "needs a type, as in {type: regional}"
                    if near := nearest(name, others):
                        message += f"; or did you mean {near!r}?"
                    raise InputError(message)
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
                kind = self.types.find(str(kind), self.document.place((*path, "type")).folder)
        except InputError as error:
            if not self.plugins_failed:
                self.problems += (p._replace(path=(*path, "type")) for p in error.problems)
            return None
        lost = entry.pop(NOT_SAVED, None)
        if lost and (*path, NOT_SAVED) not in self.document.leftovers:
            raise InputError(
                f"this controller was made in Python, and its settings could not hold "
                f"{listing(lost)}, so it would give other numbers; make it in Python again, or "
                f"give it what it lacks and remove the key {NOT_SAVED!r}"
            )
        if kind is Schedule:
            if not self.tables:
                return None
            entry = self.tables.schedule(entry, path)
        if kind is Vaccination and entry.get("file") is not None:
            if not (self.tables and self.model):
                return None
            entry = with_coverage(self.tables, self.model, entry, path)
        confining = confinement_fields(kind)
        keys = [field.key for field in (*controller_settings(kind), *confining)]
        for key in [key for key in entry if key not in keys]:
            del entry[key]
            if (*path, key) not in self.document.leftovers:
                self.problems.add(unknown("setting", key, keys), (*path, key))
        limits = {field.key: entry.pop(field.key) for field in confining if field.key in entry}
        scope = converter.arguments(confining, limits, path)
        controller = build(kind, entry, converter, path)
        scope = without_nulls(scope)
        return Confined(controller, **scope) if controller and scope else controller


def read_section(document: Document, key: str) -> Document:
    """A section that is a name, or a mapping that may extend one."""
    if isinstance(document.data[key], str | Path):
        return Document({"extends": str(document.data[key])}, {(): document.place((key,))})
    if not isinstance(document.data[key], dict):
        raise InputError(f"expected the name of a {key}, or a mapping that describes one")
    return document.part(key)


def _samples_in(table: Table) -> dict[str, Any]:
    names = dict(enumerate(table.headers))
    # Headers are matched whatever their punctuation, but I.a is no spelling of a compartment Ia.
    names |= {n: name for name, n in table.found.items() if not {".", ":"} & set(names[n])}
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
    return {name: tuple(values.tolist()) for name, values in columns.items()}
