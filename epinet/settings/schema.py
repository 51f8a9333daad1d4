"""Checks settings against their type annotations, for YAML and Python alike.

YAML's own guesses at types are never used: an unquoted scalar arrives as `Unquoted` text, and the
annotation decides whether `01` is a region or a number.
"""

import dataclasses
import datetime as dt
import enum
import functools
import math
import numbers
import re
import sys
import types
import typing
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import attrs
import numpy as np

from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.names import RegionIndex


class Unquoted(str):
    """A YAML scalar that may be read as text, a number, a date or a truth value."""


class ImpliedKey(str):
    """The key "default", which a lone number gets when a mapping is laid over it.

    Where the mapping is not by region but has fields, the number is the value of the first.
    """


@attrs.frozen
class Range:
    """Bounds on a numeric setting, as in `level: Annotated[float, Range(0, 1)] = 1`.

    Parameters
    ----------
    minimum
        The lowest value allowed.
    maximum
        The highest value allowed.
    """

    minimum: float = -math.inf
    maximum: float = math.inf

    def __str__(self) -> str:
        if self.maximum == math.inf:
            return f"at least {self.minimum:,.10g}"
        if self.minimum == -math.inf:
            return f"at most {self.maximum:,.10g}"
        return f"from {self.minimum:,.10g} to {self.maximum:,.10g}"


class Mark(enum.Enum):
    BY_REGION = enum.auto()
    REGION = enum.auto()
    RAW = enum.auto()
    REQUIRED = enum.auto()
    INVALID = enum.auto()


PerRegion = Annotated[float | Mapping[str, float], Mark.BY_REGION]
PerRegion.__doc__ = """The annotation of one number, or of numbers by region.

A controller's own `float` fields take both forms anyway. Use this for a value inside a list or
dict, and pass that value to `obs.per_region` to get an array.
"""
RegionName = Annotated[str, Mark.REGION]
# Data that is left as it came, for a later conversion that knows its type.
Raw = Annotated[Any, Mark.RAW]
Amount = Annotated[float, Range(0)]
Share = Annotated[float, Range(0, 1)]
When = Annotated[int, Range(0)] | dt.date

# Metadata for a field that is an object to hold, not a setting to check or write out.
NO_SETTING = {"setting": False}

_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOUNS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    dt.date: "a date such as 2020-05-03",
    Path: "text",
}


class Field(NamedTuple):
    """A setting: its key in YAML, its attribute and argument in Python, its type and default."""

    key: str
    attribute: str
    argument: str
    kind: Any
    default: Any


def has_fields(cls: Any) -> bool:
    return isinstance(cls, type) and (attrs.has(cls) or dataclasses.is_dataclass(cls))


def declared_fields(cls: Any) -> tuple[Field, ...]:
    """The settings of an attrs class or dataclass; none for any other class."""
    return _fields_of(cls) if has_fields(cls) else ()


@functools.lru_cache(maxsize=256)
def _fields_of(cls: type) -> tuple[Field, ...]:
    declared: list[tuple[Any, str, Any]] = []
    if attrs.has(cls):
        for a in attrs.fields(cls):
            default: Any = Mark.REQUIRED if a.default is attrs.NOTHING else a.default
            if hasattr(default, "factory"):
                default = None if default.takes_self else default.factory()
            declared.append((a, a.alias, default))
    elif dataclasses.is_dataclass(cls):
        for d in dataclasses.fields(cls):
            default = Mark.REQUIRED if d.default is dataclasses.MISSING else d.default
            if d.default_factory is not dataclasses.MISSING:
                default = d.default_factory()
            declared.append((d, d.name, default))
    return tuple(
        Field(f.metadata.get("key", argument), f.name, argument, _hint(cls, f, default), default)
        for f, argument, default in declared
        if f.init and f.metadata.get("setting", True)
    )


def _hint(cls: type, field: Any, default: Any) -> Any:
    """The field's annotation, or the type of its default where that cannot be resolved."""
    owner = next((c for c in cls.__mro__ if field.name in getattr(c, "__annotations__", {})), cls)
    names = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    holder = types.SimpleNamespace(__annotations__={"hint": field.type})
    if field.type is not None:
        try:
            return typing.get_type_hints(holder, names, include_extras=True)["hint"]
        except NameError:
            pass
    return {bool: bool, str: str, int: float, float: float}.get(type(default), Any)


def unwrap(kind: Any) -> tuple[list[Any], tuple[Any, ...]]:
    """The alternatives that an annotation allows, and the marks on it."""
    marks: tuple[Any, ...] = ()
    if get_origin(kind) is Annotated:
        kind, marks = get_args(kind)[0], get_args(kind)[1:]
    union = get_origin(kind) in (typing.Union, types.UnionType)
    return list(get_args(kind)) if union else [kind], marks


def written_shape(kind: Any) -> str:
    """Whether values of a type are written as a `mapping`, a `list` or a `scalar`."""
    base = unwrap(kind)[0][0]
    base = get_origin(base) or base
    if has_fields(base) or (isinstance(base, type) and issubclass(base, Mapping)):
        return "mapping"
    return "list" if base in (list, tuple, set, frozenset, Sequence, Collection) else "scalar"


def _shape_given(value: Any) -> str:
    if isinstance(value, Mapping):
        return "mapping"
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return (
        "list"
        if is_array or isinstance(value, list | tuple | set | frozenset | range)
        else "scalar"
    )


def _describe(kind: Any) -> str:
    options = unwrap(kind)[0]
    if len(options) > 1:
        return " or ".join(dict.fromkeys(_describe(o) for o in options if o is not type(None)))
    if get_origin(options[0]) is Literal:
        return "one of " + ", ".join(map(str, get_args(options[0])))
    if written_shape(kind) != "scalar":
        return (
            "a list, as in [a, b]" if written_shape(kind) == "list" else "a mapping, as in {a: b}"
        )
    return _NOUNS.get(options[0]) or f"a {getattr(options[0], '__name__', options[0])}"


def read_scalar(kind: Any, value: Any) -> Any:
    """The value as a plain `kind`, or `Mark.INVALID`."""
    unquoted = isinstance(value, Unquoted)
    if kind in (int, float):
        if unquoted and _NUMBER.fullmatch(value):
            text = value.replace("_", "")
            value = int(text) if re.fullmatch(r"[-+]?\d{1,40}", text) else float(text)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return Mark.INVALID
        fits = abs(float(value)) < math.inf and (kind is float or float(value).is_integer())
        return kind(value) if fits else Mark.INVALID
    if kind is bool:
        if unquoted:
            return _TRUTH.get(value.lower(), Mark.INVALID)
        return bool(value) if isinstance(value, bool | np.bool_) else Mark.INVALID
    if kind is dt.date:
        if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d?-\d\d?", value):
            try:
                return dt.date(*map(int, value.split("-")))
            except ValueError:
                return Mark.INVALID
        value = value.date() if isinstance(value, dt.datetime) else value
    if kind in (str, Path) and isinstance(value, str):
        return kind(str.__str__(value))
    return value if isinstance(kind, type) and isinstance(value, kind) else Mark.INVALID


def infer(value: Any) -> Any:
    """YAML data for a setting that has no annotation to guide it."""
    if isinstance(value, Unquoted):
        if value.lower() in ("true", "false"):
            return value.lower() == "true"
        if re.match(r"0\d", value):  # A code, such as 01.
            return read_scalar(str, value)
        for kind in (int, float, dt.date):
            whole = kind is not int or re.fullmatch(r"[-+]?\d+", value)
            if whole and (read := read_scalar(kind, value)) is not Mark.INVALID:
                return read
        return read_scalar(str, value)
    if type(value) is dict:
        return {str(k) if isinstance(k, Unquoted) else k: infer(v) for k, v in value.items()}
    return [infer(item) for item in value] if type(value) is list else value


def without_nulls(mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    """A null removes its key, which leaves the default in force."""
    return {key: value for key, value in mapping.items() if value is not None}


@attrs.define
class Converter:
    """Turns data into typed values. What is wrong is noted in `problems` and left out."""

    problems: Problems
    regions: RegionIndex | None = None

    def convert(self, kind: Any, value: Any, path: KeyPath, marks: tuple[Any, ...] = ()) -> Any:
        if type(value) is kind and (kind is str or (kind is float and math.isfinite(value))):
            return self._checked(value, path, marks)  # Most of a large network's values.
        options, own = unwrap(kind)
        marks += own
        if options[0] is Any:
            return value if Mark.RAW in marks else infer(value)
        if value is None and type(None) in options:
            return None
        if Mark.BY_REGION in marks and isinstance(value, Mapping):
            return self._by_region(options[0], value, path, marks)
        given = _shape_given(value)
        if given == "mapping":  # Of several classes, the one with the most keys in common.
            options.sort(
                key=lambda o: (
                    -sum(f.key in value for f in declared_fields(o)) if has_fields(o) else 0
                )
            )
        for option in options:
            base = unwrap(option)[0][0]
            if has_fields(base) and isinstance(value, base):
                return value
            if get_origin(option) is Annotated:
                if self._suits(option, value, given):
                    return self.convert(option, value, path, marks)
            elif written_shape(option) == given != "scalar":
                convert = self._list if given == "list" else self._mapping
                return convert(option, value, path, marks)
            elif (read := self._scalar(option, value)) is not Mark.INVALID:
                return self._checked(read, path, marks)
        return self._refuse(self._mismatch(kind, value, given), path)

    def _suits(self, option: Any, value: Any, given: str) -> bool:
        options, marks = unwrap(option)
        if given != "scalar":
            return written_shape(option) == given or (
                Mark.BY_REGION in marks and given == "mapping"
            )
        return any(self._scalar(o, value) is not Mark.INVALID for o in options)

    @staticmethod
    def _scalar(kind: Any, value: Any) -> Any:
        if get_origin(kind) is Literal:
            same = (c for c in get_args(kind) if read_scalar(type(c), value) == c)
            return next(same, Mark.INVALID)
        return read_scalar(kind, value)

    @staticmethod
    def _mismatch(kind: Any, value: Any, given: str) -> str:
        options = unwrap(kind)[0]
        if get_origin(options[0]) is Literal and isinstance(value, str):
            return unknown("value", value, map(str, get_args(options[0])))
        found = repr(value) if given == "scalar" else f"a {given}"
        if value is None:
            found = "nothing"
        hint = ""
        if type(value) is str and _NUMBER.fullmatch(value) and {int, float} & set(options):
            hint = "; remove the quotes"
        elif isinstance(value, str) and re.fullmatch(r"[\d.,]+%?", value) and float in options:
            hint = "; write numbers as 0.25 or 12000"
        return f"expected {_describe(kind)}, found {found}{hint}"

    def _refuse(self, message: str, path: KeyPath) -> Mark:
        self.problems.add(message, path)
        return Mark.INVALID

    def _checked(self, value: Any, path: KeyPath, marks: tuple[Any, ...]) -> Any:
        for mark in marks:
            bounded = isinstance(mark, Range) and isinstance(value, int | float)
            if bounded and not mark.minimum <= value <= mark.maximum:
                return self._refuse(f"{value:,.10g} is out of range; it must be {mark}", path)
            if mark is Mark.REGION and self.regions:
                with self.problems.collect(*path):
                    return self.regions.find(value)
                return Mark.INVALID
        return value

    def _by_region(self, kind: Any, value: Any, path: KeyPath, marks: tuple[Any, ...]) -> Any:
        bounds = tuple(mark for mark in marks if mark is not Mark.BY_REGION)
        if kind is float and self._is_converted(value, bounds):  # As a long table's values are.
            return dict(value)
        found: dict[str, Any] = {}
        for key, item in without_nulls(value).items():
            here = (*path, str(key))
            region = "default" if key == "default" else self.convert(RegionName, key, here)
            number = self.convert(kind, item, here, bounds)
            if region in found:
                self._refuse(f"region {region!r} is given twice", here)
            elif Mark.INVALID not in (region, number):
                found[region] = number
        return found

    def _is_converted(self, by_region: Mapping[Any, Any], marks: tuple[Any, ...]) -> bool:
        """Whether it has plain ids, and finite numbers that are in range."""
        numbers = by_region.values()
        if {*map(type, by_region)} != {str} or {*map(type, numbers)} != {float}:
            return False
        ranges = (mark for mark in marks if isinstance(mark, Range))
        return (
            math.isfinite(sum(numbers))
            and all(r.minimum <= min(numbers) and max(numbers) <= r.maximum for r in ranges)
            and not (self.regions and [*map(self.regions.get, by_region)] != [*by_region])
        )

    def _list(self, kind: Any, value: Any, path: KeyPath, marks: tuple[Any, ...]) -> Any:
        kinds = get_args(kind) or (Any,)
        base = get_origin(kind) or kind
        are_floats = kinds == (float, ...) and not marks and {*map(type, value)} <= {float}
        if are_floats and math.isfinite(sum(value)):  # As in `to_data`.
            return tuple(value)
        if base is not tuple or kinds[-1] is ... or not get_args(kind):
            kinds = kinds[:1] * len(value)
        elif len(kinds) != len(value):
            return self._refuse(f"expected {len(kinds)} values, found {len(value)}", path)
        items = [
            self.convert(k, item, (*path, str(n)), marks)
            for n, (k, item) in enumerate(zip(kinds, value, strict=True))
        ]
        if any(item is Mark.INVALID for item in items):
            return Mark.INVALID
        return (tuple if base in (Sequence, Collection) else base)(items)

    def _mapping(self, kind: Any, value: Any, path: KeyPath, marks: tuple[Any, ...]) -> Any:
        if has_fields(kind):
            before = len(self.problems)
            fields = declared_fields(kind)
            value = {fields[0].key if isinstance(k, ImpliedKey) else k: v for k, v in value.items()}
            arguments = self.arguments(fields, value, path)
            if len(self.problems) == before:
                with self.problems.collect(*path):
                    return kind(**arguments)
            return Mark.INVALID
        key_kind, item_kind = get_args(kind) or (str, Any)
        found = {}
        entries = value if Mark.RAW in unwrap(item_kind)[1] else without_nulls(value)
        for written, item in entries.items():
            here = (*path, str(written))
            key = self.convert(key_kind, written, here)
            item = self.convert(item_kind, item, here, marks)
            if key in found:
                self._refuse(f"{key} is given twice", here)
            elif key is not Mark.INVALID and item is not Mark.INVALID:
                found[key] = item
        return found

    def arguments(
        self, fields: Sequence[Field], data: Mapping[str, Any], path: KeyPath
    ) -> dict[str, Any]:
        """The valid entries of `data`, as arguments for the class that has these fields."""
        by_key = {field.key: field for field in fields}
        found = {}
        for key, value in data.items():
            if key not in by_key:
                self._refuse(unknown("key", key, by_key), (*path, str(key)))
            elif value is None and type(None) not in unwrap(by_key[key].kind)[0]:
                continue
            elif (read := self.convert(by_key[key].kind, value, (*path, key))) is not Mark.INVALID:
                found[by_key[key].argument] = read
        for field in fields:
            if (
                field.default is Mark.REQUIRED
                and data.get(field.key) is None
                and field.argument not in found
            ):
                self._refuse(f"{field.key!r} is missing; give {_describe(field.kind)}", path)
        return found


def check_fields(instance: Any, regions: RegionIndex | None = None) -> Problems:
    """Convert the fields of a new instance in place, and return what is wrong with them."""
    converter = Converter(Problems(), regions)
    for field in declared_fields(type(instance)):
        value = converter.convert(field.kind, getattr(instance, field.attribute), (field.key,))
        if value is Mark.INVALID:
            continue
        object.__setattr__(instance, field.attribute, value)
    return converter.problems


def to_data(value: Any) -> Any:
    """The inverse of `Converter.convert`: plain data, without settings left at their default."""
    if isinstance(value, tuple) and {*map(type, value)} <= {float}:
        return list(value)  # A posterior's samples, which may be millions.
    if type(value) is float:
        return value
    if has_fields(type(value)):
        pairs = ((f, to_data(getattr(value, f.attribute))) for f in declared_fields(type(value)))
        return {f.key: data for f, data in pairs if data != to_data(f.default)}
    if isinstance(value, Mapping):
        return {key: to_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value)
    return [to_data(item) for item in value] if isinstance(value, list | tuple) else value


def checked(kind: Any, value: Any, name: str) -> Any:
    """One argument of a public function, converted or refused."""
    converter = Converter(Problems())
    read = converter.convert(kind, value, (name,))
    if converter.problems:
        raise InputError(*converter.problems)
    return read


def is_plain_data(value: Any) -> bool:
    """Whether YAML can hold a value so that it reads back as it was."""
    if isinstance(value, Mapping):
        return all(map(is_plain_data, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(is_plain_data, value))
    return isinstance(value, str | int | float | dt.date | Path | None)
