"""Turns an exception in a user's code into a message: their line, the cause, and the remedy."""

import linecache
import re
import sysconfig
import traceback
from pathlib import Path

from epinet.errors import InputError

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})

# Python and NumPy tell these mistakes apart only in words. A match adds a line of advice to the
# message, and decides nothing else.
_CURES = {
    r"truth value of an array": (
        "this holds a value for every region and member, so `if`, `and`, `or`, `not`, `min` and "
        "`max` cannot decide on it. Write act.lockdown(obs.icu_load > 0.2), np.where(test, a, b), "
        "(a > 1) & (b > 1) or np.minimum(a, b); or set one_member_at_a_time = True on the class "
        "and loop over the regions"
    ),
    r"read-only": "an observation is read-only; write x = x + 1, or work on x.copy()",
    r"non-broadcastable output": "memory keeps its first shape under +=; write x = x + y",
    r"could not be broadcast|shape mismatch": (
        "arrays are (members, regions); reduce over regions with obs.total(x), or with "
        "axis=-1, keepdims=True"
    ),
    r"converted to Python scalars|convert an array of size 1": (
        "this is an array, not one number; use NumPy's functions (np.exp, np.round) on it"
    ),
    r"'Actions' object attribute .* is read-only": "an action is a call: act.lockdown(level)",
    r"ufunc '(bitwise_and|bitwise_or|invert)'": "bracket each comparison: (a > 1) & (b > 1)",
    r"positional arguments? but|missing \d required positional": (
        "check the arguments; a controller has step(self, obs, act) and start(self, obs)"
    ),
    r"object has no attribute": "declare settings as fields, and set up memory in start",
    r"No module named": "install it; or, if it is a file beside the plugin, import it at the top",
}


def is_library(file: str) -> bool:
    return file.startswith((*_LIBRARIES, "<frozen", "numpy/"))


def explain(error: BaseException, own_file: str = "") -> str:
    """The cause, the user's deepest line, and what to write instead where that is known."""
    ours = isinstance(error, InputError)
    cause = str(error) if ours else f"{type(error).__name__}: {error}"
    cures = [cure for pattern, cure in _CURES.items() if not ours and re.search(pattern, cause)]
    lines = [cause]
    frames = [(f.filename, f.lineno or 0) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        frames.append((error.filename or "", error.lineno or 0))
    for file, line in reversed(frames):
        foreign = is_library(file) and file != own_file
        if not foreign and not Path(file).is_relative_to(_PACKAGE):
            lines.append(f"  {file}, line {line}: {linecache.getline(file, line).strip()}".rstrip())
            break
    return "\n".join(lines + [f"  Fix: {cure}." for cure in cures[-1:]])
