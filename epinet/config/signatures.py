"""The arguments of public functions and classes: their descriptions, and misspelt keywords."""

import enum
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from epinet.config.errors import unknown

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Unset(enum.Enum):
    """The default of an argument for which None means something else."""

    UNSET = enum.auto()

    def __repr__(self) -> str:
        return "UNSET"


UNSET = Unset.UNSET


def suggests_keywords(
    error: type[Exception] = TypeError,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Make a function answer a misspelt keyword with the nearest one, as Python 3.13 does."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        known = inspect.signature(function).parameters.keys()

        @functools.wraps(function)
        def checking(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            if strays := keywords.keys() - known:
                raise error(unknown("argument", min(strays), known))
            return function(*arguments, **keywords)

        return checking

    return decorate


def summary_of(documented: Any) -> str:
    """The first paragraph of its own docstring, on one line."""
    return " ".join(inspect.cleandoc(documented.__doc__ or "").partition("\n\n")[0].split())


def parameter_descriptions(documented: Any) -> dict[str, str]:
    """The text under each name in the "Parameters" section of a NumPy-style docstring."""
    import docstring_parser

    parsed = docstring_parser.parse(inspect.getdoc(documented), docstring_parser.Style.NUMPYDOC)
    return {
        name.strip(): " ".join((entry.description or "").split())
        for entry in parsed.params
        if entry.args[0] == "param"
        for name in entry.arg_name.split(",")
    }
