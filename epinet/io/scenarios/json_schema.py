"""The JSON Schema of scenario files, from the same annotations that validate them."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from epinet.control.builtin import BUILT_IN
from epinet.control.builtin.schedule import Schedule
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.loading.settings import confinement_fields, controller_settings
from epinet.io.networks.network_reader import NetworkFiles
from epinet.io.scenarios.dated_tables import DatedTable, ScheduleTable
from epinet.io.scenarios.formats import SCENARIO_FORMATS
from epinet.io.strata.strata_files import StrataFiles
from epinet.model.definition import Model
from epinet.model.strata import Strata
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Optimize, Sensitivity, Sweep
from epinet.settings.bundled import Kind, bundled
from epinet.settings.docstrings import docstring_summary
from epinet.settings.schema import (
    Field,
    Mark,
    Range,
    declared_fields,
    has_fields,
    unwrap,
    written_shape,
)
from epinet.tables.table import TableFile

Schema = dict[str, Any]
# An editor reads the ids 01 and NO as a number and a truth value, so text allows those too.
_TEXT = {"type": ["string", "number", "boolean"]}
_NULL = {"type": "null"}
_SCALARS: dict[Any, Schema] = {
    str: _TEXT,
    Path: _TEXT,
    bool: {"type": "boolean"},
    dt.date: {"type": "string"},
}


def _either(*options: Schema) -> Schema:
    flat = [
        each
        for option in options
        for each in (option["anyOf"] if [*option] == ["anyOf"] else [option])
    ]
    distinct = [option for n, option in enumerate(flat) if option not in flat[:n]]
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _mapping(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": _either(values, _NULL)}


class _Writer:
    """No key is required and any may be null, since a file may extend another."""

    def __init__(self) -> None:
        self.classes: dict[str, Schema] = {}

    def of(self, kind: Any, marks: tuple[Any, ...] = ()) -> Schema:
        options, own = unwrap(kind)
        marks += own
        found = [
            schema for option in options if (schema := self._option(option, marks)) is not None
        ]
        return _either(*found, *([_mapping(found[0])] if Mark.BY_REGION in marks else []))

    def _option(self, kind: Any, marks: tuple[Any, ...]) -> Schema | None:
        if get_origin(kind) is Annotated:
            return self.of(kind, marks)
        if get_origin(kind) is Literal:
            return {"enum": list(get_args(kind))}
        if has_fields(kind):
            if kind.__name__ not in self.classes:
                self.classes[kind.__name__] = {
                    "description": docstring_summary(kind),
                    **self.object(declared_fields(kind)),
                }
            return {"$ref": f"#/definitions/{kind.__name__}"}
        if written_shape(kind) == "mapping":
            return _mapping(self.of(get_args(kind)[1], marks))
        if written_shape(kind) == "list":
            return {"type": "array", "items": self.of(get_args(kind)[0], marks)}
        if kind in (int, float):
            ends = [
                (key, getattr(m, key))
                for m in marks
                if isinstance(m, Range)
                for key in ("minimum", "maximum")
            ]
            return {"type": "integer" if kind is int else "number"} | {
                k: v for k, v in ends if math.isfinite(v)
            }
        return {} if kind is Any else _SCALARS.get(kind)

    def object(self, fields: Iterable[Field], **more: Schema) -> Schema:
        properties = {}
        for field in fields:
            simple = isinstance(field.default, int | float | str)
            properties[field.key] = _either(self.of(field.kind), _NULL) | (
                {"default": field.default} if simple else {}
            )
        properties |= {key: _either(schema, _NULL) for key, schema in more.items()}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def allow(self, name: str, key: str, option: Schema) -> None:
        """Add a form that the reader turns into the class's own before it is checked."""
        properties = self.classes[name]["properties"]
        properties[key] = _either(properties.get(key, _NULL), option)


def _name_of(kind: Kind) -> Schema:
    return {"type": "string", "examples": list(bundled(kind))}


def _table_fields(controller: type) -> Iterable[Field]:
    table = {Schedule: ScheduleTable, Vaccination: DatedTable}.get(controller)
    return declared_fields(table) if table else ()


def scenario_schema() -> dict[str, Any]:
    """Describe scenario files, so that an editor can complete and check them.

    Returns
    -------
    dict
        A JSON Schema (draft 7).
    """
    writer = _Writer()
    built_in = [
        {
            "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
            "then": {"description": docstring_summary(cls)}
            | writer.object(
                [*controller_settings(cls), *confinement_fields(cls), *_table_fields(cls)],
                type=_TEXT,
            ),
        }
        for name, cls in BUILT_IN.items()
    ]
    kinds = {"type": "string", "examples": list(BUILT_IN)}
    tables = writer.of(Mapping[str, Mapping[str, float]] | str | TableFile)
    strata = writer.object(
        [*declared_fields(StrataFiles), *declared_fields(Strata)],
        extends=_name_of("strata"),
        parameters=tables,
        relative=tables,
    )
    top = writer.object(
        declared_fields(Scenario),
        format={"enum": list(SCENARIO_FORMATS)},
        extends=_name_of("scenario"),
        network=_either(_name_of("network"), writer.of(NetworkFiles)),
        model=_either(_name_of("model"), writer.of(Model)),
        strata=_either(_name_of("strata"), strata),
        state=writer.of(str),
        plugins=writer.of(list[str]),
        controllers=_mapping({"type": "object", "properties": {"type": kinds}, "allOf": built_in}),
        sweep=writer.of(Sweep),
        sensitivity=writer.of(Sensitivity),
        optimize=writer.of(Optimize),
    )
    dated = top["properties"]["changes"]
    changes = _either(
        dated,
        writer.of(str),
        {"type": "object", "required": ["file"]}
        | {"properties": writer.object(declared_fields(DatedTable))["properties"]},
    )
    top["properties"]["changes"] = _either(changes, {"type": "array", "items": changes})
    writer.allow("NetworkFiles", "extends", _name_of("network"))
    writer.allow("Model", "extends", _name_of("model"))
    writer.allow("Ensemble", "samples", writer.of(str | TableFile))
    for section, cls, short in (
        ("compartments", "Compartment", "roles"),
        ("parameters", "Parameter", "default"),
    ):
        forms = _either({"$ref": f"#/definitions/{cls}"}, writer.classes[cls]["properties"][short])
        writer.allow("Model", section, _mapping(forms))
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "epinet scenario"}
    return {**head, **top, "definitions": writer.classes}
