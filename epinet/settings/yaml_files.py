"""YAML text to a `Document`, and plain data to YAML. No tag is honoured and no type is guessed."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import yaml

from epinet import limits
from epinet.errors import InputError, KeyPath, Problem
from epinet.files import decode, read_bytes, shown
from epinet.settings.documents import Document, Place, nested, split_path
from epinet.settings.schema import Unquoted

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


_TOO_DEEP = f"nested more than {limits.YAML_DEPTH} levels deep"


_NULLS = ("", "~", "null", "Null", "NULL")


def read_document(file: Path) -> Document:
    """The mapping in a YAML file."""
    text = decode(read_bytes(file, limits.YAML_BYTES), shown(file))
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
    return attrs.evolve(
        nested(split_path(path), value, Place(label, Path())), problems=document.problems
    )


class _Composer(yaml.composer.Composer, _Parser):  # type: ignore[misc, valid-type]
    """The C parser's own composer would crash on deep nesting. Only stated tags are kept."""

    def __init__(self, text: str) -> None:
        _Parser.__init__(self, text)
        yaml.composer.Composer.__init__(self)

    def resolve(self, *_: Any) -> None:
        return None


@attrs.define
class _Builder:
    """Builds data from YAML's nodes, within limits on nesting and on alias expansion."""

    document: Document
    name: str
    folder: Path
    numbered: bool
    values: int = 0

    def build(self, text: str, path: KeyPath) -> Any:
        try:
            node = _Composer(text).get_single_node()
        except RecursionError:
            raise self._error(_TOO_DEEP, None) from None
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or getattr(error, "reason", "")
            tab = mark and "\t" in "".join(text.splitlines()[mark.line : mark.line + 1])
            fix = (
                "indent with spaces, not tabs"
                if tab
                else "check the indentation, brackets and quotes"
            )
            raise self._error(f"not valid YAML ({cause}); {fix}", mark) from None
        return node and self._value(node, path)

    def _label(self, mark: Any) -> str:
        return f"{self.name}, line {mark.line + 1}" if self.numbered and mark else self.name

    def _error(self, message: str, mark: Any) -> InputError:
        return InputError(Problem(message, place=self._label(mark)))

    def _value(self, node: Any, path: KeyPath) -> Any:
        mark = node.start_mark
        self.values += 1
        if len(path) > limits.YAML_DEPTH:
            raise self._error(_TOO_DEEP, mark)
        if self.values > limits.YAML_VALUES:
            raise self._error(f"more than {limits.YAML_VALUES:,} values, aliases expanded", mark)
        if node.tag not in (None, "tag:yaml.org,2002:str"):
            raise self._error(f"YAML tags such as {node.tag} are not allowed", mark)
        self.document.places.setdefault(path, Place(self._label(mark), self.folder))
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*path, str(n))) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if node.style or node.tag:
            return node.value
        return None if node.value in _NULLS else Unquoted(node.value)

    def _mapping(self, node: Any, path: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for written, item in node.value:
            if not isinstance(written, yaml.ScalarNode):
                raise self._error("a key must be a word or a number", written.start_mark)
            key, label = Unquoted(written.value), self._label(written.start_mark)
            self.document.places[(*path, key)] = Place(label, self.folder)
            value = self._value(item, (*path, key))
            if key in lines:
                message = f"duplicate key, first given on line {lines[key]}; keep one of them"
                self.document.problems.add(message, (*path, key), label)
            lines[key] = written.start_mark.line + 1
            merged = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(mapping, dict) for mapping in merged):
                for mapping in merged:
                    found = mapping | found
            else:
                found[key] = value
        return found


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
for _kind in (np.generic, np.ndarray):
    _Dumper.add_multi_representer(
        _kind, lambda dumper, value: dumper.represent_data(value.tolist())
    )

_Dumper.add_multi_representer(range, yaml.SafeDumper.represent_list)
_Dumper.add_multi_representer(dict, yaml.SafeDumper.represent_dict)


def yaml_bytes(data: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> bytes:
    """`comments` go above the top-level keys that they name."""
    if comments:
        above = {key: textwrap.indent(text, "# ") + "\n" for key, text in comments.items()}
        return b"".join(above.get(k, "").encode() + yaml_bytes({k: v}) for k, v in data.items())
    layout: dict[str, Any] = {
        "sort_keys": False,
        "allow_unicode": True,
        "default_flow_style": None,
        "width": 100,
    }
    return str(yaml.dump(dict(data), Dumper=_Dumper, **layout)).encode()


def settings_document(settings: Mapping[str, Any]) -> Document:
    """Settings by dotted path, as `--set` gives them, laid over each other in turn."""
    document = Document()
    for path, value in settings.items():
        document.overlay(setting(path, value, f"--set {path}"))
    return document
