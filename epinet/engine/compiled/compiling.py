"""Compiling with numba, and keeping the result on disk so that it is compiled only once."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from epinet.config.text import replace_file


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "epinet")


@functools.cache
def module_of(source: str) -> ModuleType:
    """The source as a module. It is kept in a file, because numba caches only what is in one."""
    name = "epinet_step_" + hashlib.sha256(source.encode()).hexdigest()[:20]
    module = sys.modules[name] = ModuleType(name)
    try:
        file = cache_folder() / f"{name}.py"
        if not file.is_file() or file.read_bytes() != source.encode():
            replace_file(file, source.encode())
        module.__file__ = str(file)
    except (OSError, RuntimeError):  # No home, or no room: it is compiled anew in each process.
        module.__file__ = f"<{name}>"
    exec(compile(source, module.__file__, "exec"), vars(module))
    return module


Function = TypeVar("Function", bound=Callable[..., Any])


_PLAIN = (numba.types.Array, numba.types.Number, numba.types.Boolean)


class _Unaliased(Compiler):  # type: ignore[misc]
    """Tells LLVM that array arguments never overlap; it will not vectorise a step otherwise."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = True
        return super().compile_extra(function)


class _FaultTolerantCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so a damaged one or a full disk costs no more than compiling."""

    def __init__(self, function: Any) -> None:
        # numba would write beside the source, where its files would outlast `pip uninstall`, and
        # as an empty package hide the next install.
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = usual or str(cache_folder())
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not all(isinstance(each, _PLAIN) for each in signature):
                return super().load_overload(signature, context)
            # numba would first import all that it can compile, which takes half a second. Code
            # for arrays and numbers needs only its allocator.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # An empty index, so that this compilation can be kept.
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


def kernel(*fast_math: str) -> Callable[[Function], Function]:
    """Compile, with these fast-math flags. No array that is written may be passed twice."""

    def compiled(function: Function) -> Function:
        options = {
            "fastmath": {"contract", *fast_math},
            "error_model": "numpy",
            "pipeline_class": _Unaliased,
        }
        dispatcher = numba.njit(**options)(function)
        # This is what `cache=True` does. It fails if there is no source file or nowhere to write.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = _FaultTolerantCache(function)
        return dispatcher

    return compiled
