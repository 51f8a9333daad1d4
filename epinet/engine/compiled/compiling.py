"""Compiling with numba, and keeping the result on disk so that it is compiled only once."""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from epinet.files import replace_file


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


# numba notices a change only in a function's own file. These hold all that is compiled into one.
_PACKAGE = Path(__file__).parents[2]
_SHARED = ("limits.py", "engine/binomial.py", "engine/dynamics.py", "engine/relocation.py")
COMPILED_SOURCES = (
    *sorted(_PACKAGE.glob("engine/compiled/*.py")),
    *(_PACKAGE / name for name in _SHARED),
)
_SOURCES_DIGEST = _digest(b"".join(file.read_bytes() for file in COMPILED_SOURCES))


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "epinet")


def compile_functions(sources: Mapping[str, str]) -> dict[str, Any]:
    """The function that each source defines, by its name. It may call those before it.

    Each has its own module, so one that two models or solvers have alike is compiled only once.
    """
    modules: dict[str, ModuleType] = {}
    for name, source in sources.items():
        called = set(re.findall(r"(?<![\w.])(\w+)\(", source))
        imports = (f"from {m.__name__} import {n}\n" for n, m in modules.items() if n in called)
        modules[name] = _module_of("".join([*imports, source]))
    return {name: getattr(module, name) for name, module in modules.items()}


@functools.cache
def _module_of(source: str) -> ModuleType:
    """The source as a module. It is kept in a file, because numba caches only what is in one."""
    name = "epinet_step_" + _digest(source.encode())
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
    """Tells LLVM that array arguments never overlap; it vectorises few loops otherwise."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = True
        return super().compile_extra(function)


class _FilesByKey(IndexDataCacheFile):  # type: ignore[misc]
    """Each compilation in a file that is named by all that decides its machine code.

    numba's own files are numbered, and an index says which is which. A write that fails, or two
    at once, can leave that index pointing at other code. Here there is no index to go wrong.
    """

    def _name_of(self, key: Any) -> str:
        decisive = (_SOURCES_DIGEST, self._source_stamp, numba.__version__, key)
        return self._data_name_pattern.replace("{number:d}", _digest(repr(decisive).encode()))

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name_of(key), data)

    def load(self, key: Any) -> Any:
        return self._load_data(self._name_of(key))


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
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _FilesByKey(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not all(isinstance(each, _PLAIN) for each in signature):
                return super().load_overload(signature, context)
            # numba would first import all that it can compile, which takes half a second. Code
            # for arrays and numbers needs only its allocator.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # There is no such file, or it is damaged.
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


class _OnceForAllConstants(CPUDispatcher):  # type: ignore[misc]
    """numba's own would compile a function again for each constant that a caller passes."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _OnlyForKernels(_OnceForAllConstants):
    """Without the wrapper through which Python would call it, since that takes time to compile."""

    def __init__(self, function: Any, targetoptions: dict[str, Any], **others: Any) -> None:
        options = targetoptions | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, **others)

    def __call__(self, *_: Any) -> NoReturn:
        raise TypeError(f"only compiled code can call {self.__name__}; see `for_python`")


_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return _OnlyForKernels(function, _OPTIONS | {"forceinline": True})


def kernel(*fast_math: str, for_python: bool = False) -> Callable[[Function], Function]:
    """Compile, with these fast-math flags. No array that is written may be passed twice.

    Other kernels can call it; and so can Python, if it is `for_python`.
    """

    def compiled(function: Function) -> Function:
        options = _OPTIONS | {
            "fastmath": {"contract", *fast_math},
            "_nrt": False,  # No reference counts, which cost an atomic operation for each view.
        }
        kind = _OnceForAllConstants if for_python else _OnlyForKernels
        dispatcher = kind(function, targetoptions=options, pipeline_class=_Unaliased)
        # This is what `cache=True` does. It fails if there is no source file or nowhere to write.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = _FaultTolerantCache(function)
        return dispatcher

    return compiled
