"""What the report of a fit or an experiment says."""

import functools
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from epinet.errors import InputError
from epinet.network.graph import region_names
from epinet.reporting.charts.study_charts import area_names
from epinet.reporting.page.page_tables import page_table
from epinet.reporting.page.run_texts import provenance
from epinet.results.findings import (
    BacktestResult,
    CalibrationResult,
    DataResult,
    Findings,
    FitResult,
    ForecastResult,
    OptimizeResult,
    SensitivityResult,
    StressResult,
    SweepResult,
)
from epinet.results.metric_labels import own_in
from epinet.results.outlook_texts import IF_HELD, chief_series
from epinet.scenario.metrics import METRICS
from epinet.wording import long_date

_FACT_LABELS = {
    "members": "Members",
    "seed": "Seed",
    "fresh_seed": "Seed of the scoring draws",
    "runs": "Runs",
    "engine": "Engine",
    "assumed": "Assumed",
}
_OUTLOOK_COLUMNS = [
    *("region", "latest", "latest_date", "forecast", "forecast_q05", "forecast_q95"),
    *("reproduction_q50", "reproduction_q05", "reproduction_q95"),
    *("chance_of_growth", "chance_over_capacity"),
]


class _Section(NamedTuple):
    """A table of the page. Columns in `verbatim` keep their names as they are."""

    title: str
    frame: pd.DataFrame
    verbatim: Container[str] = ()


def findings_content(findings: Findings) -> dict[str, Any]:
    facts = findings.facts
    shown = {label: facts[key] for key, label in _FACT_LABELS.items() if key in facts}
    match findings:
        case FitResult():
            subtitle = "Fit to surveillance data"
            sections = _fit_sections(findings)
            shown["Settings"] = ", ".join(f"{k}: {v}" for k, v in facts["settings"].items())
        case CalibrationResult():
            subtitle = "Calibration to surveillance data"
            sections = _calibration_sections(findings)
        case BacktestResult():
            subtitle = "Backtest of forecasts"
            sections = [
                _Section("By horizon", findings.by_horizon),
                _Section("By region", _named(findings.by_region, findings)),
                _what_was_read(findings),
                _Section(
                    "Rounds whose data were repaired",
                    findings.tables["rounds"].query("notes != ''"),
                ),
            ]
        case SweepResult():
            subtitle = "Sweep"
            sections = [_means("Every case", findings.cases, findings.paths)]
        case SensitivityResult():
            subtitle = "Sensitivity analysis"
            sections = list(_sensitivity_sections(findings))
        case OptimizeResult():
            subtitle = "Policy search"
            sections = _search_sections(findings)
        case StressResult():
            subtitle = "Policies under the frictions of the real world"
            sections = [_means("Means over members", findings.outcomes)]
        case _:
            raise InputError(f"there is no report of a {findings.kind}")
    tables = [
        page_table(title, _without_blank_columns(frame), facts.get("currency", ""), verbatim)
        for title, frame, verbatim in sections
        if len(frame)
    ]
    # The scenario that the study began with, where it also has one that it made.
    files = (f"{folder}scenario.yaml" for folder in ("search/", "prior/", ""))
    scenario = next(findings.files[name] for name in files if name in findings.files)
    record = provenance(findings.name, shown, findings, scenario)
    return {
        "title": findings.name,
        "subtitle": subtitle,
        "answer": findings.answer,
        "is_forecast": isinstance(findings, ForecastResult),
        "outlook": _outlook_tables(findings) if "outlook" in findings.tables else [],
        "on_forecast": facts.get("on_forecast", ""),
        "effects": _effects(findings) if "effects" in findings.tables else None,
        "tables": tables,
        "records": [record],
    }


def _named(frame: pd.DataFrame, findings: DataResult) -> pd.DataFrame:
    names = area_names(findings)
    return frame.assign(region=[names.get(region, region) for region in frame["region"]])


def _what_was_read(findings: Findings) -> _Section:
    data = findings.tables.get("data", pd.DataFrame())
    return _Section("What was read", data.drop(columns="kind", errors="ignore"))


def _fit_sections(fit: FitResult) -> list[_Section]:
    named = functools.partial(_named, findings=fit)
    errors = named(fit.errors).pivot(index="region", columns="series", values="error")
    # Fits that were saved before this table existed have none.
    current = fit.tables.get("current", pd.DataFrame({"region": []}))
    return [
        _what_was_read(fit),
        _Section("Reproduction numbers and daily growth on the last day", named(current)),
        _Section("Error of the replay", errors.mul(100).add_suffix(" (%)").reset_index()),
        _Section("Windows", named(fit.windows), verbatim=fit.windows.columns[2:13]),
        _Section("Values that the scenario goes on with", named(fit.parameters)),
    ]


def _outlook_tables(result: Any) -> list[dict[str, Any]]:
    """One for each series, the chief one first."""
    chief = chief_series(result.outlook)
    tables = []
    for name, rows in sorted(
        result.outlook.groupby("series", sort=False), key=lambda e: e[0] != chief
    ):
        date = rows["date"].max()
        title = f"{name}, with the forecast for {long_date(date)}" if pd.notna(date) else name
        rows = rows.rename(
            columns={"q50": "forecast", "q05": "forecast_q05", "q95": "forecast_q95"}
        )
        rows = rows.filter([*_OUTLOOK_COLUMNS, IF_HELD])
        tables.append(page_table(title, _without_blank_columns(_named(rows, result))))
    return tables


def _effects(result: Any) -> dict[str, Any]:
    return {
        "sentences": result.facts["on_measures"],
        "table": page_table("Factors on transmission", result.effects),
    }


def _calibration_sections(result: CalibrationResult) -> list[_Section]:
    prior = result.prior
    values = result.posterior[["parameter", "region", "q50", "q05", "q95"]].assign(
        prior_q05=prior["q05"], prior_q95=prior["q95"], verdict=prior["verdict"]
    )
    return [
        _Section("The posterior, beside the prior", _named(values, result)),
        _Section("What was learnt", result.tables.get("learnt", pd.DataFrame())),
        _Section("Counts within their predicted intervals", _named(result.coverage, result)),
        _what_was_read(result),
    ]


def _sensitivity_sections(result: SensitivityResult) -> Iterator[_Section]:
    if result.indices is not None:
        yield _Section("The metrics over all samples", result.spread)
        yield _Section("Indices", result.indices.round(3))
    if result.network is not None:
        names = region_names(result.network)
        for title, table in (("Links", result.link_shares), ("Regions", result.region_shares)):
            ends = [column for column in ("region", "other_region") if column in table]
            named = table.assign(**{column: table[column].map(names) for column in ends})
            yield _Section(f"{title}, by their share in the growth", named)


def _search_sections(search: OptimizeResult) -> list[_Section]:
    outcome = search.outcome
    outcome = outcome.assign(met=outcome["met"].where(outcome["limit"].notna()))
    draws = ", on fresh draws" if search.members > 1 else ""
    sections = [_Section(f"Baseline and winner{draws}", outcome)]
    if search.front is not None:
        sections.append(_means("The front", search.front))
    return [*sections, _Section("Tuned settings", search.settings)]


def _means(title: str, frame: pd.DataFrame, verbatim: Iterable[str] = ()) -> _Section:
    """Without the spreads, and the metrics that are zero throughout. The CSV file has them."""
    own = own_in(frame)
    spreads = [f"{metric}_sd" for metric in (*METRICS, *own)]
    zeros = [metric for metric in METRICS if metric in frame and not frame[metric].any()]
    return _Section(
        title, frame.drop(columns=[*spreads, *zeros], errors="ignore"), [*verbatim, *own]
    )


def _without_blank_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, frame.replace("", None).notna().any()]
