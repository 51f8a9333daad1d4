"""The pieces of Markdown that the pages are made of."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

# Code as it stands, or an example of a mapping or list that a docstring gives without backticks.
_CODE = re.compile(r"`[^`]+`|\{[^`]*?\}+(?=[.,;]?(?: [a-zA-Z]+ |$))|\[\"[^]]*\]")


def prose(text: str) -> str:
    """A docstring's words on one line, with its examples set as code."""
    return _CODE.sub(lambda found: f"`{found[0].strip('`')}`", " ".join(text.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) if lines[2:] else ""


def merged(rows: Iterable[Sequence[str]]) -> list[Sequence[str]]:
    """Rows that differ only in their first cell become one."""
    names = defaultdict(list)
    for name, *rest in rows:
        names[tuple(rest)].append(name)
    return [(", ".join(first), *rest) for rest, first in names.items()]


def link(heading: str, page: str = "") -> str:
    """To a heading, by the anchor that both GitHub and MkDocs give it."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{heading}]({page}#{anchor})"
