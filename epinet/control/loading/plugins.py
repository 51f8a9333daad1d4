"""Finding controllers: built in, in a user's file, in a module, or behind an entry point."""

import contextlib
import hashlib
import importlib
import importlib.metadata
import inspect
import linecache
import os
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path

import attrs
import cloudpickle

from epinet import limits
from epinet.control.builtin import BUILT_IN
from epinet.control.controller import Controller
from epinet.control.loading.tracebacks import explain, is_library
from epinet.errors import InputError, unknown
from epinet.files import read_bytes, shown
from epinet.wording import listing

ENTRY_POINTS = "epinet.controllers"
_PREFIX = "epinet_plugin_"


@attrs.frozen(eq=False)
class Plugin:
    """A loaded file. `sources` has its bytes and those of the files beside it that it imported."""

    file: Path
    controllers: dict[str, type[Controller]]
    sources: dict[str, bytes]


_PLUGIN_OF: dict[type, Plugin] = {}


def load_plugin(file: Path) -> Plugin:
    """Run a plugin file, apart from any other of the same name, and collect its controllers."""
    source = read_bytes(file, limits.YAML_BYTES)
    file = Path(os.path.abspath(file))
    name = _PREFIX + hashlib.sha256(os.fsencode(file) + source).hexdigest()[:16]
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(file)
    linecache.checkcache()
    try:
        with _beside(file.parent) as siblings:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{shown(file)} failed to load: {explain(error, str(file))}") from error
    # Workers then get the code itself, and need not be able to see the file.
    cloudpickle.register_pickle_by_value(module)
    local = {name, *siblings}
    found = {
        key: value
        for key, value in vars(module).items()
        if _is_controller(value) and value.__module__ in local and not key.startswith("_")
    }
    if not found:
        raise InputError(
            f"{shown(file)} defines no controller: a subclass of epinet.Controller with a method "
            "step(self, obs, act)"
        )
    sources = {
        path.relative_to(file.parent).as_posix(): path.read_bytes() for path in siblings.values()
    }
    plugin = Plugin(file, found, {file.name: source, **sources})
    for cls in found.values():
        _PLUGIN_OF[cls] = plugin
    return plugin


def source_plugin(cls: type) -> Plugin | None:
    """The file that a controller was loaded from, if it was."""
    return _PLUGIN_OF.get(cls)


def type_name(cls: type[Controller]) -> str:
    """What a scenario calls a controller that is not from a plugin file."""
    names = {kind: name for name, kind in BUILT_IN.items()}
    return names.get(cls) or f"{cls.__module__}:{cls.__qualname__}"


def _is_controller(value: object) -> bool:
    return (
        inspect.isclass(value)
        and issubclass(value, Controller)
        and value.step is not Controller.step
    )


@contextlib.contextmanager
def _beside(folder: Path) -> Iterator[dict[str, Path]]:
    """Let code import from `folder`, then forget those modules so no other plugin gets them."""

    def local() -> dict[str, Path]:
        files = {
            name: getattr(m, "__dict__", {}).get("__file__")
            for name, m in sys.modules.copy().items()
        }
        return {
            name: Path(file)
            for name, file in files.items()
            if file and name.split(".")[0] in names and not is_library(file)
        }

    names = {path.stem for path in folder.iterdir()} - {"epinet", "__main__"}
    hidden = {name: sys.modules.pop(name) for name in local()}
    siblings: dict[str, Path] = {}
    quiet = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield siblings
    finally:
        siblings |= {name: file for name, file in local().items() if file.is_relative_to(folder)}
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = quiet
        for name in [
            n for n in sys.modules if n.split(".")[0] in {s.split(".")[0] for s in siblings}
        ]:
            del sys.modules[name]
        sys.modules.update(hidden)


class ControllerTypes:
    """The controller types that a scenario can name."""

    def __init__(self, plugins: Iterable[Plugin] = ()) -> None:
        self.plugins = list(plugins)

    def names(self) -> list[str]:
        files = [name for plugin in self.plugins for name in plugin.controllers]
        return [*BUILT_IN, *files, *(entry.name for entry in installed())]

    def find(self, name: str, folder: Path = Path()) -> type[Controller]:
        """The class for `regional`, `Class`, `file.py:Class` or `package.module:Class`.

        A listed file goes before an installed package, and neither can replace a built-in.
        """
        where, _, short = name.rpartition(":")
        if where.endswith(".py"):
            file = Path(os.path.abspath(folder / where))
            known = next((p for p in self.plugins if p.file == file), None) or load_plugin(file)
            if short not in known.controllers:
                raise InputError(unknown(f"controller in {where}", short, known.controllers))
            return known.controllers[short]
        if where:
            return _load(importlib.metadata.EntryPoint(short, name, ENTRY_POINTS))
        rivals = {
            f"{shown(p.file)}:{name}": p.controllers[name]
            for p in self.plugins
            if name in p.controllers
        }
        if name in BUILT_IN:
            rivals["the built-in"] = BUILT_IN[name]
        entries = {} if rivals else {e.value: e for e in installed() if e.name == name}
        if len(rivals) + len(entries) > 1:
            raise InputError(
                f"{name!r} could be any of {listing([*rivals, *entries])}; "
                "write a plugin's in full, or rename it"
            )
        if rivals or entries:
            return next(iter(rivals.values())) if rivals else _load(next(iter(entries.values())))
        hint = "" if self.plugins else " (a plugin's file must be listed under plugins)"
        raise InputError(unknown("controller type", name, self.names()) + hint)


def installed() -> list[importlib.metadata.EntryPoint]:
    return sorted(importlib.metadata.entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name)


def _load(entry: importlib.metadata.EntryPoint) -> type[Controller]:
    try:
        found = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{entry.value} failed to load: {explain(error)}") from error
    if not _is_controller(found):
        raise InputError(f"{entry.value} is not a subclass of epinet.Controller with a step method")
    return found
