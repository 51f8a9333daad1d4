"""Settings as plain data that remember their lines, and how one layer goes over another."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.settings.schema import ImpliedKey, Mark, Unquoted, read_scalar

_TABLE_KEYS = {"columns", "where", "decimal", "encoding", "sheet", "ages", "weight", "transpose"}


class Place(NamedTuple):
    """Where a setting was written, and the folder that a file name in it is relative to."""

    label: str
    folder: Path
    # Whether its values came from a table, and so are saved as one.
    is_table: bool = False


class Located:
    """Settings that know where each of them was written."""

    places: Mapping[KeyPath, Place]

    def place(self, path: KeyPath) -> Place:
        """Where a setting was written, or else the nearest section that holds it."""
        for length in range(len(path), -1, -1):
            if path[:length] in self.places:
                return self.places[path[:length]]
        return Place("", Path())

    def locate(self, path: KeyPath) -> str:
        return self.place(path).label


@attrs.define
class Document(Located):
    """Settings merged from one or more sources."""

    data: dict[str, Any] = attrs.field(factory=dict)
    places: dict[KeyPath, Place] = attrs.field(factory=dict)
    problems: Problems = attrs.field(factory=Problems)
    # Settings that a controller inherited from one of another type; dropped if it has no such one.
    leftovers: set[KeyPath] = attrs.field(factory=set)

    def file(self, path: KeyPath, name: str | Path) -> Path:
        """The file that the setting at `path` names."""
        return self.place(path).folder / Path(name).expanduser()

    def overlay(self, other: "Document") -> None:
        """Lay `other` over this. Mappings merge key by key, and null removes a key."""
        self.problems += other.problems
        self._overlay(self.data, other.data, (), other)

    def _overlay(
        self, old: dict[str, Any], new: dict[str, Any], path: KeyPath, other: "Document"
    ) -> None:
        self.places[path] = self.places.get(path) or other.place(path)
        if path[:-1] == ("controllers",) and new.get("type") not in (None, old.get("type")):
            self.leftovers |= {(*path, key) for key in old}
        if (
            path[:-1] == ("controllers",)
            and new.get("changes", {}) is None
            and old.get("type") == "schedule"
        ):
            old.pop("file", None)  # Its table holds changes too.
        if path == ("network",) and "regions" in new and "extends" not in new:
            old.pop("extends", None)  # Other regions make it another network.
        for key, value in new.items():
            here = (*path, key)
            held = old.get(key)
            self.leftovers.discard(here)
            if value is None and held is None and path == ("controllers",):
                message = f"nothing to remove: {unknown('controller', key, old)}"
                self.problems.add(message, here, other.locate(here))
            if isinstance(value, dict) and value:
                old[key] = self._merged(held, value, here, other)
                continue
            if isinstance(held, dict | list):
                self.places = {p: at for p, at in self.places.items() if p[: len(here)] != here}
            old[key] = value
            self._copy_places(value, here, other)

    def _merged(self, held: Any, new: dict[str, Any], path: KeyPath, other: "Document") -> Any:
        """Whatever was at `path`, with a mapping laid over it."""
        if isinstance(held, list) and _indexes(new, held):
            self._overlay(items := dict(child_items(held)), new, path, other)
            return [item for item in items.values() if item is not None]
        if path == ("changes",) and isinstance(held, list):
            self.places[(*path, str(len(held)))] = other.place(path)
            return [*held, new]
        is_strata_table = _is_strata_table(path)
        # A table of contacts gives way to tables by setting, whose keys are none of its own.
        by_setting = (
            is_strata_table
            and isinstance(held, dict)
            and "file" in held
            and not new.keys() <= _TABLE_KEYS
        )
        if ((_is_table(path) or is_strata_table) and {"file", "model"} & set(new)) or by_setting:
            held = None  # Another source, to which the old one's settings do not apply.
        mapping = held if isinstance(held, dict) else self._as_mapping(held, new, path)
        self._overlay(mapping, new, path, other)
        return mapping

    def _as_mapping(self, held: Any, new: dict[str, Any], path: KeyPath) -> Any:
        """What a lone value means once a mapping is laid over it."""
        if path in (("network",), ("model",), ("strata",)) and held is not None:
            key = None if {"regions", "transitions", "extends"} & set(new) else "extends"
        elif (
            _is_table(path)
            or path == ("changes",)
            or (_is_strata_table(path) and new.keys() <= _TABLE_KEYS)
        ):
            key = None if held is None or isinstance(held, list) else "file"
        else:
            key = None if read_scalar(float, held) is Mark.INVALID else ImpliedKey("default")
        if key is None:
            self.places.pop(path, None)
            return {}
        self.places[(*path, key)] = self.place(path)
        return {key: held}

    def _copy_places(self, value: Any, path: KeyPath, other: "Document") -> None:
        self.places[path] = other.place(path)
        for key, item in child_items(value):
            self._copy_places(item, (*path, key), other)

    def part(self, *path: str) -> "Document":
        """The mapping under `path`, as a document of its own."""
        data: Any = self.data
        for key in path:
            data = data[key]
        places = {p[len(path) :]: at for p, at in self.places.items() if p[: len(path)] == path}
        return Document(data, places or {(): self.place(path)})


def _is_table(path: KeyPath) -> bool:
    return path[:-1] in ((), ("network",)) and path[-1] in ("regions", "fluxes", "mobility")


def _is_strata_table(path: KeyPath) -> bool:
    inner = path[1:] if path[0] == "strata" else path
    return (
        inner[:1] in (("population",), ("contacts",))
        and len(inner) <= 2
        and inner[-1] not in _TABLE_KEYS
    )


def _indexes(keys: dict[str, Any], items: list[Any]) -> bool:
    return all(str(key).isdigit() and int(key) < len(items) for key in keys)


def child_items(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, list):
        yield from ((str(n), item) for n, item in enumerate(value))


def nested(keys: KeyPath, value: Any, place: Place) -> Document:
    """A document with a value, as it is, under some keys."""
    for key in reversed(keys):
        value = {Unquoted(key): value}
    return Document(text_keys(value), {(): place})


def text_keys(data: Any) -> Any:
    """Days and dates as the keys that YAML would give, so that a path can reach them."""
    if not isinstance(data, dict):
        return data
    return {k if isinstance(k, str) else Unquoted(k): text_keys(v) for k, v in data.items()}


def split_path(path: str) -> KeyPath:
    """The keys of a dotted path. A key that has dots of its own goes in double quotes."""
    keys = tuple(
        key.strip() for key in next(csv.reader([" ".join(path.splitlines())], delimiter="."), ())
    )
    if not keys or not all(keys):
        raise InputError(f"{path!r} is not a setting; write it as in controllers.lockdown.close_at")
    return keys
