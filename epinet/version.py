"""The version of epinet, and of the libraries that its numbers depend on."""

import functools

VERSION = "0.2.0"


def versions() -> dict[str, str]:
    import platform

    libraries = {name: _installed(name) for name in ("numpy", "scipy")}
    return {"epinet": VERSION, "python": platform.python_version(), **libraries}


@functools.cache
def _installed(library: str) -> str:
    import importlib.metadata

    return importlib.metadata.version(library)
