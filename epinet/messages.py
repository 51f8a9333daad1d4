"""What a result says beside its numbers: warnings, and assumptions and repairs.

They travel in one list of sentences, in which a warning is a `Doubt`. Whatever would make the
numbers wrong is no message, but an `InputError`.
"""

import textwrap
from collections.abc import Iterable
from typing import TypedDict

# The format of a result that leaves out its warnings: `format(result, WITHOUT_WARNINGS)`.
WITHOUT_WARNINGS = "brief"


class Doubt(str):
    """A warning: it asks the user to check or change something."""


class Messages(TypedDict):
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]


def sorted_out(messages: Iterable[str]) -> Messages:
    """Each of them once, as a result holds them."""
    distinct = dict.fromkeys(messages)
    return Messages(
        warnings=tuple(str(each) for each in distinct if isinstance(each, Doubt)),
        assumptions=tuple(each for each in distinct if not isinstance(each, Doubt)),
    )


def message_paragraphs(
    warnings: Iterable[str], assumptions: Iterable[str], spec: str = ""
) -> list[str]:
    """For a terminal or a notebook."""
    items = [
        textwrap.fill(each, 100, initial_indent="- ", subsequent_indent="  ")
        for each in assumptions
    ]
    paragraphs = ["\n".join(["Assumptions and repairs:", *items])] if items else []
    return paragraphs + [f"warning: {each}" for each in warnings if spec != WITHOUT_WARNINGS]
