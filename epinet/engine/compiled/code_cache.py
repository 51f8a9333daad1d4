"""Generated source as a module, kept on disk so that numba compiles it only once."""

import functools
import hashlib
import os
import sys
from pathlib import Path
from types import ModuleType


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "epinet")


@functools.cache
def module_of(source: str) -> ModuleType:
    """The source as a module. It is kept in a file, because numba caches only what is in one."""
    name = "epinet_step_" + hashlib.sha256(source.encode()).hexdigest()[:20]
    module = sys.modules[name] = ModuleType(name)
    try:
        module.__file__ = str(_stored(cache_folder() / f"{name}.py", source))
    except (OSError, RuntimeError):  # No home, or no room: it is compiled anew in each process.
        module.__file__ = f"<{name}>"
    exec(compile(source, module.__file__, "exec"), vars(module))
    return module


def _stored(file: Path, source: str) -> Path:
    if not file.is_file() or file.read_bytes() != source.encode():
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(source.encode())
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    return file
