"""The metrics of a run: their labels and units, the same in the terminal, figures and reports."""

from collections.abc import Container
from typing import NamedTuple

from epinet.config.wording import about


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
    "switches": Metric("Switches", "per resident"),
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
    return words if value is None else f"{words} {amount(metric, value, currency)}"


def amount(metric: str, value: float, currency: str) -> str:
    """A metric's value to the digits that are worth reading."""
    return about(value, currency if metric == "economic_cost" else "")


def trade_off(metrics: Container[str]) -> tuple[str, str]:
    """The harm and the price to set against each other: the best that these metrics offer."""
    harm = "total_deaths" if "total_deaths" in metrics else "total_cases"
    return harm, "economic_cost" if "economic_cost" in metrics else "lockdown_days"
