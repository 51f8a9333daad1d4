"""A fingerprint of the code that controllers run, to tell whether earlier work still holds."""

import contextlib
import functools
import hashlib
import os
import sys
from pathlib import Path

import cloudpickle

from epinet.control.builtin import is_built_in
from epinet.control.controller import Controller
from epinet.control.loading.settings import unsaved_settings
from epinet.control.loading.tracebacks import is_library


@functools.cache
def package_digest(package: str) -> str:
    """A hash of the source of a loaded package, or of a module that is in none."""
    module = sys.modules[package]
    files = [file for path in getattr(module, "__path__", ()) for file in Path(path).rglob("*.py")]
    digest = hashlib.sha256()
    for file in sorted(files) or [Path(getattr(module, "__file__", None) or "")]:
        with contextlib.suppress(OSError):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_digest(controller: Controller) -> str:
    """A hash of the packages that define a controller, and of all the user's own that are loaded.

    What no file holds, as in a notebook, is hashed as it is in memory. That differs in each
    process, so such a controller's work is only used again within one.
    """
    if is_built_in(controller):
        return ""
    modules = {cls.__module__ for cls in type(controller).__mro__}
    for name, module in sys.modules.copy().items():
        file = getattr(module, "__dict__", {}).get("__file__")
        modules |= (
            {name}
            if file and not is_library(file) and name.isidentifier() and "epinet" not in name
            else set()
        )
    packages = {name.partition(".")[0] for name in modules} & sys.modules.keys()
    parts = sorted(package_digest.__wrapped__(name).encode() for name in packages - {"epinet"})
    is_filed = hasattr(sys.modules.get(type(controller).__module__), "__file__")
    if not is_filed or "<locals>" in type(controller).__qualname__ or unsaved_settings(controller):
        try:
            parts.append(cloudpickle.dumps(controller))
        except Exception:  # Then nothing can tell that it is the same.
            parts.append(os.urandom(16))
    return hashlib.sha256(b"".join(parts)).hexdigest()
