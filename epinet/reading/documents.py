"""YAML as plain data that remembers its lines. No tag is honoured and no type is guessed."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import yaml

from epinet.core import limits
from epinet.core.errors import InputError, KeyPath, Problem, Problems, unknown
from epinet.core.schema import Mark, Unquoted, read_scalar
from epinet.reading.text import decode, read_bytes, shown

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested more than {limits.YAML_DEPTH} levels deep"
_NULLS = ("", "~", "null", "Null", "NULL")


class Place(NamedTuple):
    """Where a setting was written, and the folder that a file name in it is relative to."""

    label: str
    folder: Path


@attrs.define
class Document:
    """Settings merged from one or more sources."""

    data: dict[str, Any] = attrs.field(factory=dict)
    places: dict[KeyPath, Place] = attrs.field(factory=dict)
    problems: Problems = attrs.field(factory=Problems)
    # Settings that a controller inherited from one of another type; dropped if it has no such one.
    leftovers: set[KeyPath] = attrs.field(factory=set)
    # The plugin files that it listed, once loaded, so that a variant can name their controllers.
    plugins: list[Any] = attrs.field(factory=list)

    def place(self, path: KeyPath) -> Place:
        for length in range(len(path), -1, -1):
            if path[:length] in self.places:
                return self.places[path[:length]]
        return Place("", Path())

    def locate(self, path: KeyPath) -> str:
        return self.place(path).label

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
        if path == ("network",) and "regions" in new and "extends" not in new:
            old.pop("extends", None)  # Other regions make it another network.
        for key, value in new.items():
            here, held = (*path, key), old.get(key)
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
            self._overlay(items := dict(_children(held)), new, path, other)
            return [item for item in items.values() if item is not None]
        if _is_table(path) and {"file", "model"} & set(new):
            held = None  # Another source, to which the old one's settings do not apply.
        mapping = held if isinstance(held, dict) else self._as_mapping(held, new, path)
        self._overlay(mapping, new, path, other)
        return mapping

    def _as_mapping(self, held: Any, new: dict[str, Any], path: KeyPath) -> Any:
        """What a lone value means once a mapping is laid over it."""
        if path in (("network",), ("model",)) and held is not None:
            key = None if {"regions", "transitions", "extends"} & set(new) else "extends"
        elif _is_table(path):
            key = None if held is None or isinstance(held, list) else "file"
        else:
            key = None if read_scalar(float, held) is Mark.INVALID else "default"
        if key is None:
            self.places.pop(path, None)
            return {}
        self.places[(*path, key)] = self.place(path)
        return {key: held}

    def _copy_places(self, value: Any, path: KeyPath, other: "Document") -> None:
        self.places[path] = other.place(path)
        for key, item in _children(value):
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


def _indexes(keys: dict[str, Any], items: list[Any]) -> bool:
    return all(str(key).isdigit() and int(key) < len(items) for key in keys)


def _children(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, list):
        yield from ((str(n), item) for n, item in enumerate(value))


def read_document(file: Path) -> Document:
    """The mapping in a YAML file."""
    text = decode(read_bytes(file, limits.YAML_BYTES), shown(file), advice="save it as UTF-8")
    document = Document(places={(): Place(shown(file), file.parent)})
    document.data = _Builder(document, shown(file), file.parent, True).build(text, ())
    if not isinstance(document.data, dict):
        raise InputError(Problem("expected settings, as in `days: 364`", place=shown(file)))
    return document


def setting(path: str, value: Any, label: str) -> Document:
    """A document that sets one dotted path. Text is read as YAML."""
    document = Document()
    if isinstance(value, str):
        value = _Builder(document, label, Path(), False).build(value, split_path(path))
    return attrs.evolve(nested(path, value, Place(label, Path())), problems=document.problems)


def nested(path: str, value: Any, place: Place) -> Document:
    """A document with a value, as it is, under a dotted path."""
    for key in reversed(split_path(path)):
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


class _Builder:
    """Builds data from the parser's events, within limits on nesting and on alias expansion."""

    def __init__(self, document: Document, name: str, folder: Path, numbered: bool) -> None:
        self.document, self.name, self.folder, self.numbered = document, name, folder, numbered
        self.anchors: dict[str, Any] = {}
        self.values = 0

    def build(self, text: str, path: KeyPath) -> Any:
        try:
            self.events = iter(yaml.parse(text, _Parser))
            next(self.events)
            if isinstance(next(self.events), yaml.StreamEndEvent):
                return None
            data = self._node(next(self.events), path)
            next(self.events)
            if not isinstance(end := next(self.events), yaml.StreamEndEvent):
                raise self._error("a file holds one document; remove this ---", end.start_mark)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or getattr(error, "reason", "")
            tab = mark and "\t" in "".join(text.splitlines()[mark.line : mark.line + 1])
            fix = (
                "indent with spaces, not tabs"
                if tab
                else "check the indentation, brackets and quotes"
            )
            if "nesting depth" in str(cause):  # The parser's own limit, met while it looked ahead.
                raise self._error(_TOO_DEEP, mark) from None
            raise self._error(f"not valid YAML ({cause}); {fix}", mark) from None
        return data

    def _label(self, mark: Any) -> str:
        return f"{self.name}, line {mark.line + 1}" if self.numbered and mark else self.name

    def _error(self, message: str, mark: Any) -> InputError:
        return InputError(Problem(message, place=self._label(mark)))

    def _count(self, path: KeyPath, mark: Any) -> None:
        self.values += 1
        if len(path) > limits.YAML_DEPTH:
            raise self._error(_TOO_DEEP, mark)
        if self.values > limits.YAML_VALUES:
            raise self._error(f"more than {limits.YAML_VALUES:,} values, aliases expanded", mark)

    def _node(self, event: Any, path: KeyPath) -> Any:
        mark = event.start_mark
        self._count(path, mark)
        self.document.places.setdefault(path, Place(self._label(mark), self.folder))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(f"*{event.anchor} has no &{event.anchor} before it", mark)
            return self._copy(self.anchors[event.anchor], path, mark)
        if event.tag is not None and event.tag != "tag:yaml.org,2002:str":
            raise self._error(f"YAML tags such as {event.tag} are not allowed", mark)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            plain = not event.style and event.tag is None
            value = (
                (None if event.value in _NULLS else Unquoted(event.value)) if plain else event.value
            )
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self._node(item, (*path, str(len(value)))))
        else:
            value = self._mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error("a key must be a word or a number", event.start_mark)
            mark: Any = event.start_mark
            key, label = Unquoted(event.value), self._label(mark)
            self.document.places[(*path, key)] = Place(label, self.folder)
            value = self._node(next(self.events), (*path, key))
            if key in lines:
                message = f"duplicate key, first given on line {lines[key]}; keep one of them"
                self.document.problems.add(message, (*path, key), label)
            lines[key] = mark.line + 1
            merged = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(mapping, dict) for mapping in merged):
                for mapping in merged:
                    found = mapping | found
            else:
                found[key] = value
        return found

    def _copy(self, value: Any, path: KeyPath, mark: Any) -> Any:
        self._count(path, mark)
        copies = {key: self._copy(item, (*path, key), mark) for key, item in _children(value)}
        return (
            copies
            if isinstance(value, dict)
            else [*copies.values()]
            if isinstance(value, list)
            else value
        )
