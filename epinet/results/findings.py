"""What a fit or an experiment found."""

import textwrap
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from epinet.config.wording import as_html, count, warning_lines
from epinet.scenario.scenario import Scenario


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Findings:
    """What a fit or an experiment found. Each kind of study has a subclass of its own.

    Parameters
    ----------
    kind
        "fit", "calibration", "backtest", "sweep", "sensitivity", "optimize" or "stress".
    name
        That of the scenario.
    answer
        The outcome, in a few sentences.
    tables
        Data frames by name, each saved as a CSV file of that name.
    facts
        Single values by name.
    warnings
        What may not be as was meant, one sentence for each.
    versions
        Those of epinet, Python and the numerical libraries.
    scenario
        The one that was fitted, tuned or studied. It is None after `load_result`, since loading
        runs no plugin.
    files
        The files of that scenario, by name.
    """

    kind: str
    name: str
    answer: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str] = attrs.field(factory=dict)
    scenario: Scenario | None = None
    files: Mapping[str, bytes] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        lines = [*self.answer, *warning_lines(self.warnings, spec)]
        sentences = (textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
        read = [describe_data(self.tables["data"]), ""] if "data" in self.tables else []
        return "\n".join([self.name, "", *read, *sentences])

    def _repr_html_(self) -> str:
        rows = [
            [f'tables["{name}"]', count(len(table), "row")] for name, table in self.tables.items()
        ]
        return as_html(self.name, [*self.answer, *warning_lines(self.warnings)], rows)


def describe_data(table: pd.DataFrame) -> str:
    """A few lines for each series, from the table `data` of a fit or a calibration."""
    lines = []
    for row in table.itertuples():
        regions = count(row.regions, "region") if row.regions else "the whole network"
        latest = "on the latest day" if row.kind == "occupancy" else "in all"
        details = [
            f"read as {row.read_as}",
            f"{row.first:%Y-%m-%d} to {row.last:%Y-%m-%d}, {regions}, {row.latest:,.0f} {latest}",
            f"repairs: {row.repairs or 'none'}",
        ]
        lines.append(f"{row.series}: {row.source}")
        lines += (
            textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    ")
            for text in details
        )
    return "\n".join(lines)
