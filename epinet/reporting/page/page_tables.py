"""Data frames as the rows and headings that the report's template shows."""

import datetime as dt
from typing import Any

import pandas as pd

from epinet.results.metric_labels import metric_label
from epinet.results.outlook_texts import IF_HELD
from epinet.scenario.metrics import METRICS
from epinet.wording import about, change_in_words, number, share_in_words, short_date

_MOST_ROWS = 5000
_SHARES = {
    "chance_of_growth",
    "chance_over_capacity",
    IF_HELD,
    "peak_icu_load",
    "error",
    "best_in",
    "share_lower",
    "share_within",
    "probability",
    "growth",
    "growth_low",
    "growth_high",
    "within_50",
    "within_90",
    "within_95",
}
_CHANGES = {"change", "relative", "bias"}
# Beside the metrics, the columns that a model gives only to a few digits.
_ESTIMATES = {
    *("mean", "sd", "q05", "q50", "q95", "difference", "low", "high", "error_low", "error_high"),
    *("forecast", "forecast_q05", "forecast_q95"),
    *("baseline", "baseline_sd", "tuned", "tuned_sd", "limit"),
}
_INDICES = ("first_order", "total_order", "prcc")
_HEADINGS = {
    "peak_icu_load": "Peak ICU load",
    "chance_over_capacity": "Chance of overflow",
    IF_HELD: "If transmission holds",
    "icu_beds": "ICU beds",
    "low": "95% interval from",
    "high": "to",
    "error_low": "Mean's simulation error, 95% from",
    "error_high": "to",
    "growth_low": "95% from",
    "growth_high": "to",
    "share_lower": "Lower in",
    "relative": "Change",
    "share_within": "Members within it",
    "prcc": "Partial rank correlation",
    "q05": "5th percentile",
    "q50": "Median",
    "q95": "95th percentile",
    "latest_date": "On",
    "reproduction_q50": "R",
    **{f"{name}_q05": "90% from" for name in ("forecast", "reproduction")},
    **{f"{name}_q95": "to" for name in ("forecast", "reproduction")},
    "prior_q05": "Prior's 5th",
    "prior_q95": "Prior's 95th",
    "wis": "Interval score",
    "baseline_wis": "Baseline's",
    "relative_wis": "Score over baseline's",
    "relative_log_wis": "The same in logs",
    **{f"within_{level}": f"Within {level}%" for level in (50, 90, 95)},
    "sd": "Standard deviation",
    **{f"{index}_low": "95% from" for index in _INDICES},
    **{f"{index}_high": "to" for index in _INDICES},
}


def _cell(column: str, value: Any, unit: str) -> tuple[str, Any]:
    """A value's text, and the number that it sorts by if it has one."""
    if isinstance(value, str):
        return (metric_label(value) if column == "metric" else value), None
    if pd.isna(value):
        return "–", None
    if isinstance(value, bool):
        return "yes" if value else "no", int(value)
    if isinstance(value, dt.date):
        return short_date(value), value.toordinal()
    if column in _CHANGES:
        text = change_in_words(value)
    elif column in _SHARES:
        text = share_in_words(value)
    elif column in ("share", "reproduction_number_after_cut"):
        text = f"{value:.2%}" if column == "share" else f"{value:.3f}"
    elif column.startswith("reproduction_q"):
        text = f"{value:.2f}"
    elif column in METRICS or column in _ESTIMATES:
        text = about(value, unit)
    else:
        text = number(value)
    return text, float(f"{value:.8g}")


def page_table(
    title: str, frame: pd.DataFrame, currency: str = "", verbatim: Any = ()
) -> dict[str, Any]:
    """A frame ready for the page. Columns in `verbatim` keep their names as they are."""

    def heading(name: str) -> str:
        if name in METRICS or name in verbatim:
            return metric_label(name)
        words = name.replace("_", " ")
        return _HEADINGS.get(name) or words[:1].upper() + words[1:]

    def cells(row: dict[str, Any]) -> list[tuple[str, Any]]:
        is_cost = row.get("metric") == "economic_cost"
        return [
            _cell(
                "" if name in verbatim else name,
                value,
                currency if is_cost or name == "economic_cost" else "",
            )
            for name, value in row.items()
        ]

    rows = [
        cells(dict(zip(frame, row, strict=True)))
        for row in frame[:_MOST_ROWS].itertuples(index=False)
    ]
    text = [not pd.api.types.is_numeric_dtype(frame[name]) for name in frame]
    if len(frame) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS:,} rows)"
    return {
        "title": title,
        "columns": list(zip(map(heading, frame), text, strict=True)),
        "rows": rows,
    }
