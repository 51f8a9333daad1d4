"""What the docstrings of public functions and classes say."""

import inspect
from typing import Any


def docstring_summary(documented: Any) -> str:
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
