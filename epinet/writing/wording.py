"""Metrics in words and readable numbers, the same in the terminal, figures and reports."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Metric(NamedTuple):
    label: str
    unit: str


METRICS = {
    "total_cases": Metric("Total cases", "people"),
    "total_deaths": Metric("Total deaths", "people"),
    "peak_icu": Metric("Peak ICU patients", "people"),
    "days_over_capacity": Metric("Days over capacity", "days"),
    "regions_over_capacity": Metric("Regions over capacity", "regions"),
    "economic_cost": Metric("Economic cost", ""),
    "lockdown_days": Metric("Days in lockdown", "days per resident"),
    "infected_at_end": Metric("Infected at the end", "people"),
    "extinct": Metric("Chance of dying out", ""),
}


def label_of(metric: str, currency: str = "") -> str:
    label = METRICS[metric].label if metric in METRICS else metric
    return f"{label} ({currency})" if metric == "economic_cost" and currency else label


def number(value: float) -> str:
    """Whole numbers with separators from 1,000 up; three significant digits below."""
    if math.isnan(value):
        return "–"
    if abs(value) >= 999.5:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-4 or value == 0 else f"{value:.1e}"


def short(value: float) -> str:
    """As in 2.2M or 15k, for an axis."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def with_spread(mean: float, sd: float) -> str:
    return f"{number(mean)} ± {number(sd)}" if sd > 0 else number(mean)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def slug(text: str) -> str:
    """A file name that is safe on any system, from any text."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", letters.lower()).strip("-")[-60:] or "scenario"


def aligned(rows: Iterable[Sequence[str]], right: bool = True) -> str:
    """Rows of text in columns: the first to the left, the others to the right unless told."""
    table = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        [
            c.rjust(w) if n and right else c.ljust(w)
            for n, (c, w) in enumerate(zip(row, widths, strict=True))
        ]
        for row in table
    )
    return "\n".join("  ".join(line).rstrip() for line in lines)
