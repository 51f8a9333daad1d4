"""Sizes past which an input is refused, and the memory that a job may count on."""

import contextlib
import sys
from pathlib import Path

from epinet.errors import InputError

TABLE_BYTES = 500_000_000
STATE_BYTES = 8_000_000_000
YAML_BYTES = 10_000_000
YAML_DEPTH = 30
YAML_VALUES = 1_000_000
REGIONS = 100_000
DAYS = 36_500
MEMBERS = 10_000_000
DRAWN_VALUES = 500_000_000
RECORDED_VALUES = 200_000_000
CASES = 10_000
STRATA = 200
STEPS_PER_DAY = 1000
COMPARTMENTS = 100
MEASURES = 50
TRANSITIONS = 500
EXPRESSION_CHARACTERS = 1000
EXPRESSION_DEPTH = 30

# Rates and parameters are held below this, so that sums and products of them stay finite.
LARGEST = 1e100
# A value that passes a bound by less than this has only been rounded, and is not worth a warning.
ROUNDING = 1e-9


# Python, the libraries, compiled code and figures, in each process.
BASE_BYTES = 400_000_000
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """The machine's memory, or a lower limit set by a container, a batch queue or `ulimit -v`."""
    import psutil

    sizes = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        import resource

        sizes += [resource.getrlimit(resource.RLIMIT_AS)[0], *_control_group_limits()]
    return int(min(limit for limit in sizes if limit > 0))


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
