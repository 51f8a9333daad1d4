"""What a fit or an experiment found."""

import textwrap
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from epinet.core.wording import as_html, count
from epinet.scenario import Scenario


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Findings:
    """The outcome of a `fit`, `sweep`, `sensitivity` or `optimize`, as `kind` says.

    `answer` says it in a few sentences, `tables` holds tidy frames by name, and `facts` single
    values. `scenario` is the one that was fitted, tuned or studied; it is None in findings that
    were loaded from a folder, since loading runs no plugin.
    """

    kind: str
    name: str
    answer: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str] = attrs.field(factory=dict)
    scenario: Scenario | None = None
    _files: Mapping[str, bytes] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        sentences = (textwrap.fill(line, 100, subsequent_indent="  ") for line in self.answer)
        return "\n".join([self.name, "", *sentences])

    def _repr_html_(self) -> str:
        rows = [
            [f'tables["{name}"]', count(len(table), "row")] for name, table in self.tables.items()
        ]
        return as_html(self.name, self.answer, rows)
