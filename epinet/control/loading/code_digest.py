"""A fingerprint of the code that controllers run, to tell whether earlier work still holds."""

import contextlib
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epinet.config.schema import is_plain_data, to_data
from epinet.control.loading.settings import state_of
from epinet.control.loading.tracebacks import is_library


def package_digest(module: types.ModuleType) -> str:
    """A hash of the source of a module, or of the whole package that it is part of."""
    top = sys.modules.get(module.__name__.partition(".")[0], module)
    files = [file for path in getattr(top, "__path__", ()) for file in Path(path).rglob("*.py")]
    if not files and getattr(module, "__file__", None):
        files = [Path(str(module.__file__))]
    digest = hashlib.sha256()
    for file in sorted(files):
        with contextlib.suppress(OSError):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_digest(value: Any) -> str:
    """A hash of a controller's code and data, and of the user's own code that those lead to.

    A class's own packages count whole, epinet among them. Other installed libraries do not count.
    """
    own_packages = {cls.__module__.partition(".")[0] for cls in type(value).__mro__}
    parts: set[str] = set()
    seen: dict[int, Any] = {}  # It holds the objects, so that no id is used again.
    waiting = [("", type(value)), *state_of(value).items()]
    while waiting:
        name, held = waiting.pop()
        if isinstance(held, _CODE) or hasattr(held, "__wrapped__"):
            if id(held) not in seen:
                seen[id(held)] = held
                waiting += _follow(held, own_packages, parts)
        else:
            parts.add(f"{name} {_data_digest(held)}")
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()


_CODE = (type, types.FunctionType, types.ModuleType)


def _follow(code: Any, own_packages: set[str], parts: set[str]) -> list[tuple[str, Any]]:
    """Add a module's, class's or function's own part, and return what it refers to."""
    if hasattr(code, "__wrapped__") and not isinstance(code, _CODE):
        return [("", code.__wrapped__)]
    module = code if inspect.ismodule(code) else sys.modules.get(code.__module__)
    file = getattr(module, "__file__", None)
    package = module.__name__.partition(".")[0] if module else ""
    is_installed = package in sys.builtin_module_names or (file and is_library(file))
    if module and (package == "epinet" or is_installed):
        if package in own_packages and file:
            parts.add(installed_digest(package))
        return []
    if inspect.ismodule(code):
        parts.add(package_digest(code))
        return [(name, held) for name, held in vars(code).items() if isinstance(held, _CODE)]
    # Code is read from memory as well, since a notebook has no file, and a file may be newer.
    found: list[tuple[str, Any]] = [("", module)] if file and package != "__main__" else []
    if inspect.isclass(code):
        members = [(name, held) for name, held in vars(code).items() if not _is_generated(name)]
        unwrapped = [
            (n, getattr(held, "fget", getattr(held, "__func__", held))) for n, held in members
        ]
        return [*found, *unwrapped, *(("", base) for base in code.__bases__)]
    names = _read_code(code.__code__, parts)
    found += [(name, code.__globals__[name]) for name in names if name in code.__globals__]
    for cell in code.__closure__ or ():
        with contextlib.suppress(ValueError):  # A cell may be empty.
            found.append(("", cell.cell_contents))
    return [*found, *(("", default) for default in code.__defaults__ or ())]


def _is_generated(name: str) -> bool:
    """Whether Python, attrs or dataclasses put this on a class."""
    return (
        name.startswith("__") and name not in ("__init__", "__call__") and "post_init" not in name
    )


@functools.cache
def installed_digest(package: str) -> str:
    return package_digest(sys.modules[package])


def _read_code(code: types.CodeType, parts: set[str]) -> set[str]:
    """Add the instructions of a function and of those inside it, and return the names they use."""
    names = set(code.co_names)
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names |= _read_code(constant, parts)
        else:
            constants.append(_data_digest(constant))
    parts.add(f"{code.co_name} {code.co_code.hex()} {code.co_names} {constants}")
    return names


def _data_digest(value: Any) -> str:
    """The same in every process, so objects that are not data count only by their type."""
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_data_digest, value)))
    if isinstance(value, Mapping):
        return repr([(_data_digest(key), _data_digest(item)) for key, item in value.items()])
    if isinstance(value, list | tuple):
        return repr([*map(_data_digest, value)])
    if hasattr(value, "to_csv"):
        return hashlib.sha256(value.to_csv().encode()).hexdigest()
    with contextlib.suppress(Exception):
        if is_plain_data(data := to_data(value)):
            return hashlib.sha256(repr(data).encode()).hexdigest()
    return type(value).__name__
