"""The metrics of a run: their labels and units, the same in the terminal, figures and reports."""

from collections.abc import Container, Iterable

from epinet.scenario.metrics import METRICS
from epinet.wording import about

# The metrics that count from before day 0, and their like for the run alone. Results of formats 1
# and 2 have only the first.
TOTALS = {"total_cases": "new_infections", "total_deaths": "new_deaths"}
_HARMS = ("new_deaths", "total_deaths", "new_infections")
_PRICES = ("economic_cost", "measure_days")


def metric_label(metric: str, currency: str = "") -> str:
    label = METRICS[metric].label if metric in METRICS else metric
    return f"{label} ({currency})" if metric == "economic_cost" and currency else label


def in_words(metric: str, value: float | None = None, currency: str = "") -> str:
    """A metric within a sentence, with its value if one is given."""
    label = metric_label(metric)
    words = label[0].lower() + label[1:] if metric in METRICS else label
    return words if value is None else f"{words} {amount(metric, value, currency)}"


def amount(metric: str, value: float, currency: str) -> str:
    """A metric's value to the digits that are worth reading."""
    return about(value, currency if metric == "economic_cost" else "")


def chief_counts(metrics: Container[str]) -> list[str]:
    """Infections and deaths: those of the run alone, if the metrics have them."""
    return [new if new in metrics else total for total, new in TOTALS.items() if total in metrics]


def own_among(metrics: Iterable[str]) -> list[str]:
    """Those that a scenario defined."""
    return [name for name in metrics if name not in METRICS]


def own_in(columns: Iterable[str]) -> list[str]:
    """The same among the columns of a table that has each metric's mean and sd."""
    names = list(columns)
    return own_among(name for name in names if f"{name}_sd" in names)


def trade_off(metrics: Container[str]) -> tuple[str, str]:
    """The harm and the price to set against each other: the best that these metrics offer."""
    harm = next((name for name in _HARMS if name in metrics), "total_cases")
    return harm, next((name for name in _PRICES if name in metrics), "lockdown_days")
