"""Metrics in words and readable numbers, the same in the terminal, figures and reports."""

import html
import math
import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple


class Metric(NamedTuple):
    label: str
    unit: str


METRICS = {
    "total_cases": Metric("Total cases", "people"),
    "total_deaths": Metric("Total deaths", "people"),
    "peak_icu": Metric("Peak ICU patients", "people"),
    "days_over_capacity": Metric("Days over national capacity", "days"),
    "regions_over_capacity": Metric("Regions over capacity", "regions"),
    "economic_cost": Metric("Economic cost", ""),
    "lockdown_days": Metric("Days in lockdown", "days per resident"),
    "infected_at_end": Metric("Infected at the end", "people"),
    "extinct": Metric("Chance of dying out", ""),
}


def label_of(metric: str, currency: str = "") -> str:
    label = METRICS[metric].label if metric in METRICS else metric
    return f"{label} ({currency})" if metric == "economic_cost" and currency else label


def in_words(metric: str, value: float | None = None, currency: str = "") -> str:
    """A metric within a sentence, with its value if one is given."""
    label = label_of(metric)
    words = label[0].lower() + label[1:]
    unit = f" {currency}" if metric == "economic_cost" and currency else ""
    return words if value is None else f"{words} {number(value)}{unit}"


def trade_off(metrics: Container[str]) -> tuple[str, str]:
    """The harm and the price to set against each other: the best that these metrics offer."""
    harm = "total_deaths" if "total_deaths" in metrics else "total_cases"
    return harm, "economic_cost" if "economic_cost" in metrics else "lockdown_days"


def setting_name(path: str, group: str = "") -> str:
    """A setting's path without the obvious, as in `lockdown.close_at in lazio`."""
    return path.removeprefix("controllers.").removeprefix("parameters.") + (
        group and f" in {group}"
    )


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


def rounded(value: float) -> str:
    """`short`, to three significant digits."""
    return short(float(f"{value:.3g}"))


def with_spread(mean: float, sd: float) -> str:
    return f"{number(mean)} ± {number(sd)}" if sd > 0 else number(mean)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def as_html(title: str, sentences: Iterable[str], rows: Iterable[Sequence[str]]) -> str:
    """For a notebook. The classes keep Jupyter from reading a name with $ as mathematics."""
    lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{html.escape(title)}</strong>'
        + "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
        + f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"
    )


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
