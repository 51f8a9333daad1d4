"""A controller's settings: finding what it was given, checking them, and making copies."""

import contextlib
import copy
import inspect
from collections.abc import Mapping
from typing import Annotated, Any

import attrs
import cloudpickle
import numpy as np

from epinet.control.controller import ARGUMENTS, Confined, Controller
from epinet.control.observation import Observation
from epinet.errors import InputError, KeyPath
from epinet.settings.schema import (
    Converter,
    Field,
    Mark,
    declared_fields,
    has_fields,
    is_plain_data,
    to_data,
    unwrap,
)
from epinet.wording import listing


def confinement_fields(cls: type[Controller]) -> tuple[Field, ...]:
    """The confining keys, less any that the controller has as a setting of its own."""
    own = {field.key for field in declared_settings(cls)}
    return tuple(field for field in declared_fields(Confined)[1:] if field.key not in own)


def is_numeric(field: Field) -> bool:
    return unwrap(field.kind)[0][0] in (int, float)


def controller_settings(cls: type[Controller]) -> tuple[Field, ...]:
    """A controller's fields, with every number widened to a number by region."""
    if cls.step is Controller.step:
        raise InputError(f"{cls.__name__} needs a method step(self, obs, act)")
    undeclared = [
        name
        for name, hint in inspect.get_annotations(cls).items()
        if "ClassVar" not in str(hint) and name != "one_member_at_a_time"
    ]
    if undeclared and not {"__attrs_attrs__", "__dataclass_fields__", "__init__"} & set(vars(cls)):
        raise InputError(
            f"put @attrs.define above class {cls.__name__}, so that {undeclared[0]} is a setting"
        )
    if not has_fields(cls):
        return declared_settings(cls)
    return tuple(
        f._replace(kind=Annotated[f.kind, Mark.BY_REGION]) if is_numeric(f) else f
        for f in declared_fields(cls)
    )


def declared_settings(cls: type[Controller]) -> tuple[Field, ...]:
    """The fields of an attrs class or a dataclass; or the arguments of a plain `__init__`."""
    if has_fields(cls) or cls.__init__ is object.__init__:
        return declared_fields(cls)
    _, *arguments = inspect.signature(cls.__init__).parameters.values()
    return tuple(
        Field(a.name, a.name, a.name, Any, Mark.REQUIRED if a.default is a.empty else a.default)
        for a in arguments
        if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)
    )


def given_settings(controller: Controller) -> dict[str, Any]:
    """The settings that would make this controller again, by their keys in YAML.

    They are its attributes, except where a converter or the like has changed what was given.
    """
    cls = type(controller)
    fields = declared_settings(cls)
    if not has_fields(cls):
        passed = _passed(controller)
        return {f.key: passed[f.argument] for f in fields if f.argument in passed}
    held = {f.key: getattr(controller, f.attribute) for f in fields}
    if not _may_convert(cls):
        return held
    passed = _passed(controller)
    original = {f.key: passed.get(f.argument, f.default) for f in fields}
    converted = _differences(controller, held)
    # The last choice covers one setting that is worked out from another.
    for settings in (held, held | {key: original[key] for key in converted}, original):
        if not _differences(controller, settings):
            return settings
    raise InputError(
        f"{cls.__name__} cannot be copied, since making it again changes {listing(converted)}; "
        "pass that to the constructor, and do not assign it afterwards"
    )


def _may_convert(cls: type[Controller]) -> bool:
    own_init = "__init__" in vars(cls) and not {"__attrs_attrs__", "__dataclass_fields__"} & set(
        vars(cls)
    )
    hooks = ("__attrs_post_init__", "__post_init__", "__attrs_init__")
    converters = attrs.has(cls) and any(field.converter for field in attrs.fields(cls))
    return own_init or converters or any(hasattr(cls, hook) for hook in hooks)


def _passed(controller: Controller) -> dict[str, Any]:
    """The arguments that its constructor got, by name."""
    given = vars(controller).get(ARGUMENTS)
    if given is None:
        return {}
    signature = inspect.signature(type(controller).__init__)
    return signature.bind_partial(controller, *given.positional, **given.keywords).arguments


def _differences(controller: Controller, settings: Mapping[str, Any]) -> list[str]:
    """The fields in which a controller made from `settings` is unlike this one."""
    fields = declared_fields(type(controller))
    try:
        again = _construct(
            type(controller), {f.argument: copy.deepcopy(settings[f.key]) for f in fields}
        )
    except Exception:
        return [field.key for field in fields]
    return [
        field.key
        for field in fields
        if not is_same(getattr(again, field.attribute), getattr(controller, field.attribute))
    ]


def is_same(one: Any, other: Any) -> bool:
    """Whether two values of any kind are equal, be they arrays or objects without `__eq__`."""
    with contextlib.suppress(Exception):
        if one is other or (to_data(one) == to_data(other)) is True:
            return True
    with contextlib.suppress(Exception):
        return bool(
            cloudpickle.dumps(copy.deepcopy(one)) == cloudpickle.dumps(copy.deepcopy(other))
        )
    return False


def unsaved_settings(controller: Controller) -> list[str]:
    """What a YAML file cannot hold of a controller: objects, and attributes that were set later."""
    settings = given_settings(controller)
    unsaved = [key for key, value in settings.items() if not is_plain_data(to_data(value))]
    if unsaved or has_fields(type(controller)):
        return unsaved
    try:
        again = controller_attributes(
            _construct(type(controller), copy.deepcopy(to_data(settings)))
        )
    except Exception:
        return ["the arguments of its __init__"]
    state = controller_attributes(controller)
    return [name for name in state if name not in again or not is_same(state[name], again[name])]


def controller_attributes(controller: object) -> dict[str, Any]:
    """A controller's attributes, be they in its `__dict__` or in slots."""
    state: Any = object.__getstate__(controller)
    parts = state if isinstance(state, tuple) else (state,)
    return {
        name: value for part in parts for name, value in (part or {}).items() if name != ARGUMENTS
    }


def build(
    cls: type[Controller], settings: Mapping[str, Any], converter: Converter, path: KeyPath
) -> Controller | None:
    """A controller from unchecked settings, or None with the reasons in `converter.problems`."""
    problems = converter.problems
    before = len(problems)
    fields = controller_settings(cls)
    arguments = converter.arguments(fields, settings, path)
    given = [field for field in fields if field.argument in arguments]
    for field in given:
        value = arguments[field.argument]
        by_region = is_numeric(field) and isinstance(value, Mapping)
        partial = by_region and "default" not in value and len(value) < len(converter.regions or ())
        if partial and field.default in (Mark.REQUIRED, None):
            problems.add("give every region a value, or add a default", (*path, field.key))
    if len(problems) > before:
        return None
    where = path
    try:
        controller = _construct(cls, arguments)
        for field in given:
            where = (*path, field.key)
            _run_validator(controller, field)
    except Exception as error:
        cause = error.args[0] if error.args else type(error).__name__
        problems.add(f"{cls.__name__} refused its settings: {cause}", where)
        return None
    return controller


def _run_validator(controller: Controller, field: Field) -> None:
    cls = type(controller)
    declared = attrs.fields_dict(cls)[field.attribute] if attrs.has(cls) else None
    if declared and declared.validator:
        value = getattr(controller, field.attribute)
        by_region = is_numeric(field) and isinstance(value, Mapping)
        for each in value.values() if by_region else [value]:
            declared.validator(controller, declared, each)


def _construct(cls: type[Controller], arguments: Mapping[str, Any]) -> Controller:
    # Validators are written for one number, so `build` runs them on each region's in turn.
    with attrs.validators.disabled():
        return cls(**arguments)


def fresh_copy(controller: Controller, obs: Observation, replaced: Mapping[str, Any]) -> Controller:
    """A copy that shares no memory with the original, with settings by region as arrays."""
    if not has_fields(type(controller)):
        return copy.deepcopy(controller)
    settings = {**given_settings(controller), **replaced}
    arguments = {}
    for field in declared_fields(type(controller)):
        value = settings[field.key]
        if is_numeric(field) and isinstance(value, Mapping):
            default = field.default if isinstance(field.default, int | float) else np.nan
            value = obs.per_region(value, default).astype(unwrap(field.kind)[0][0])
        elif field.key in replaced:
            value = value.astype(unwrap(field.kind)[0][0])
        arguments[field.argument] = copy.deepcopy(value)
    return _construct(type(controller), arguments)
