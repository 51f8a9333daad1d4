"""The memory that a job may count on, and refusing at once one that would need more."""

import contextlib
import sys
from pathlib import Path

from epinet.config.errors import InputError

# Python, the libraries, compiled code and figures, in each process.
BASE_BYTES = 400_000_000
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """The machine's memory, or a lower limit set by a container, a batch queue or `ulimit -v`."""
    import psutil

    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        import resource

        limits += [resource.getrlimit(resource.RLIMIT_AS)[0], *_control_group_limits()]
    return int(min(limit for limit in limits if limit > 0))


def _control_group_limits() -> list[int]:
    """Those of this process's groups and of their parents, in either version of the interface."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.partition(":/")[2])
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):  # Without a limit it says "max".
                        limits.append(int((_CONTROL_GROUPS / file).read_text()))
    return limits


def check_memory(needed: float, task: str, advice: str) -> None:
    """Refuse a `task` that needs so many bytes beside `BASE_BYTES`, if they are not there."""
    if needed > BASE_BYTES / 10 and needed + BASE_BYTES > (available := available_bytes()):
        raise InputError(
            f"{task} would need about {(needed + BASE_BYTES) / 1e9:,.1f} GB of memory, and there "
            f"are {available / 1e9:,.1f} GB; {advice}"
        )
