"""What a report says: the answer first, then its tables, and last what was run."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from epinet.core.errors import listing
from epinet.core.wording import METRICS, count, in_words, label_of, number, trade_off, with_spread
from epinet.engine.findings import Findings
from epinet.engine.result import Result, shared_currency
from epinet.experiments.comparison import Comparison
from epinet.writing.results import inputs_of

_MOST_ROWS = 5000
_SHARES = {
    "chance_over_capacity",
    "peak_icu_load",
    "change",
    "error",
    "relative",
    "wins",
    "share_lower",
    "share_within",
    "probability",
}
_INDICES = ("first_order", "total_order", "prcc")
_HEADINGS = {
    "peak_icu_load": "Peak ICU load",
    "chance_over_capacity": "Chance of overflow",
    "icu_beds": "ICU beds",
    "low": "95% interval from",
    "high": "to",
    "share_lower": "Lower in",
    "share_within": "Members within it",
    "prcc": "Partial rank correlation",
    "q05": "5th percentile",
    "q95": "95th percentile",
    "sd": "Standard deviation",
    **{f"{index}_low": "95% from" for index in _INDICES},
    **{f"{index}_high": "to" for index in _INDICES},
}
_TABLES = {
    "fit": {
        "errors": "Error of the replay",
        "windows": "Windows",
        "parameters": "Values that the scenario goes on with",
    },
    "sweep": {"sweep": "Every case"},
    "sensitivity": {"metrics": "The metrics over all samples", "indices": "Indices"},
    "optimize": {
        "outcome": "Baseline and winner, on fresh draws",
        "front": "The front",
        "settings": "Tuned settings",
    },
}


def day_in_words(date: dt.date) -> str:
    return f"{date.day} {date:%b %Y}"


def _cell(column: str, value: Any) -> tuple[str, Any]:
    """A value's text, and the number that it sorts by if it has one."""
    if isinstance(value, str):
        return (label_of(value) if column == "metric" else value), None
    if pd.isna(value):
        return "–", None
    if isinstance(value, bool):
        return "yes" if value else "no", int(value)
    if isinstance(value, dt.date):
        return day_in_words(value), value.toordinal()
    return (f"{value:.1%}" if column in _SHARES else number(value)), float(f"{value:.8g}")


def table(
    title: str, frame: pd.DataFrame, currency: str = "", verbatim: Any = ()
) -> dict[str, Any]:
    """A frame ready for the page. Columns in `verbatim` keep their names as they are."""

    def heading(name: str) -> str:
        if name in METRICS or name in verbatim:
            return label_of(name, currency)
        words = name.replace("_", " ")
        return _HEADINGS.get(name) or words[:1].upper() + words[1:]

    rows = [
        [_cell(*each) for each in zip(frame, row, strict=True)]
        for row in frame[:_MOST_ROWS].itertuples(index=False)
    ]
    text = [not pd.api.types.is_numeric_dtype(frame[name]) for name in frame]
    title += f" (the first {_MOST_ROWS:,} rows)" * (len(frame) > _MOST_ROWS)
    return {
        "title": title,
        "columns": list(zip(map(heading, frame), text, strict=True)),
        "rows": rows,
    }


def _about(value: float) -> str:
    """To three significant digits, which is as far as the model is worth reading."""
    return f"{value / 1e6:.3g} million" if 1e6 <= value < 1e9 else number(float(f"{value:.3g}"))


def cards(result: Result) -> Iterator[dict[str, str]]:
    for metric, row in result.summary.iterrows():
        if metric == "extinct":
            error = math.sqrt(row["mean"] * (1 - row["mean"]) / len(result.members))
            yield {
                "label": label_of(metric),
                "value": f"{row['mean']:.1%}",
                "unit": "",
                "range": f"standard error {error:.1%}",
            }
            continue
        unit = result.network.currency if metric == "economic_cost" else METRICS[metric].unit
        about = (lambda v: number(float(f"{v:.3g}"))) if metric == "economic_cost" else _about
        spread = (
            f"{about(row['q05'])} to {about(row['q95'])}"
            if about(row["q05"]) != about(row["q95"])
            else ""
        )
        yield {
            "label": label_of(metric),
            "value": about(row["mean"]),
            "unit": unit,
            "range": spread,
        }


def _first_overflow(result: Result) -> Any:
    return pd.Timestamp(result.start) + pd.to_timedelta(
        result.regions["first_day_over_capacity"], "D"
    )


def overflow(result: Result) -> str:
    """Which regions run out of ICU beds, and when."""
    if "chance_over_capacity" not in result.regions:
        return ""
    network, dates = result.network, _first_overflow(result).dropna().sort_values(kind="stable")
    chances = result.regions["chance_over_capacity"].drop(dates.index).sort_values(ascending=False)
    risks = listing(
        (
            f"{network[r].name} ({number(100 * chance)}%)"
            for r, chance in chances[chances > 0].items()
        ),
        6,
    )
    if dates.empty:
        return (
            f"On average no region runs out of ICU beds, but some members do in {risks}."
            if risks
            else "No region runs out of ICU beds."
        )
    named = listing(
        f"{network[region].name} from {day_in_words(date)}" for region, date in dates.items()
    )
    average = " on average" * (len(result.members) > 1)
    return f"ICU beds run out{average} in {count(len(dates), 'region')}: {named}." + (
        risks and f" Some members also overflow in {risks}."
    )


def regions_table(result: Result) -> dict[str, Any]:
    network = result.network
    facts = {"region": [r.name for r in network], "population": [r.population for r in network]}
    frame = pd.DataFrame(facts, result.regions.index).join(result.regions)
    if "first_day_over_capacity" in frame:
        frame.insert(2, "icu_beds", [region.icu_beds for region in network])
        frame = frame.drop(columns="first_day_over_capacity").assign(
            overflows_from=_first_overflow(result)
        )
    return table("Regions (means over members)", frame, network.currency)


def _record(
    name: str, facts: Mapping[str, Any], warnings: Any, versions: Mapping[str, str], scenario: bytes
) -> dict[str, Any]:
    facts = {**facts, "Versions": ", ".join(f"{key} {value}" for key, value in versions.items())}
    return {
        "name": name,
        "facts": {k: v for k, v in facts.items() if v != ""},
        "warnings": warnings,
        "scenario": scenario.decode(),
    }


def run_record(name: str, result: Result) -> dict[str, Any]:
    regions = len(result.network)
    facts = {
        "Model": result.model.name,
        "Network": f"{result.network.name or 'Unnamed'}, {count(regions, 'region')}",
        "Sources": result.network.credit,
        "Assumed": result.model.defaults_in_words(result.assumed, regions),
        "Members": f"{len(result.members):,}",
        "Seed": result.seed,
        "Engine": result.engine,
    }
    return _record(
        name, facts, result.warnings, result.versions, inputs_of(result)["scenario.yaml"]
    )


def findings_content(findings: Findings) -> dict[str, Any]:
    facts, tables = findings.facts, []
    for name, title in _TABLES[findings.kind].items():
        frame = findings.tables.get(name, pd.DataFrame())
        if "region" in frame and "names" in facts:
            frame = frame.assign(
                region=frame["region"].map(lambda r: facts["names"].get(r, "Whole network"))
            )
        if name in (
            "sweep",
            "front",
        ):  # The means that tell cases apart; the CSV file has the rest.
            frame = frame[
                [
                    c
                    for c in frame
                    if c.removesuffix("_sd") not in METRICS or (c in METRICS and frame[c].any())
                ]
            ]
        if name == "indices":
            frame = frame.round(3)
        if name == "outcome":
            frame = frame.assign(met=frame["met"].where(frame["limit"].notna()))
        if name == "errors" and len(frame):
            frame = (
                frame.pivot(index="region", columns="series", values="error")
                .mul(100)
                .add_suffix(" (%)")
                .reset_index()
            )
        frame = frame.loc[:, frame.replace("", None).notna().any()]
        verbatim = (
            frame.columns[2:13]
            if name == "windows"
            else facts["settings"]
            if name == "sweep"
            else ()
        )
        if len(frame):
            tables.append(table(title, frame, facts.get("currency", ""), verbatim))
    shown = {
        "Members": "members",
        "Seed": "seed",
        "Seed of the scoring draws": "fresh_seed",
        "Runs": "runs",
        "Engine": "engine",
    }
    known = {label: facts[key] for label, key in shown.items() if key in facts}
    known["Assumed"] = facts.get("assumed", "")
    if findings.kind == "fit":
        known["Settings"] = ", ".join(f"{key}: {value}" for key, value in facts["settings"].items())
    scenario = findings._files.get("search/scenario.yaml") or findings._files["scenario.yaml"]
    kinds = {
        "fit": "Fit to surveillance data",
        "sweep": "Sweep",
        "sensitivity": "Sensitivity analysis",
        "optimize": "Policy search",
    }
    return {
        "title": findings.name,
        "subtitle": kinds[findings.kind],
        "answer": findings.answer,
        "tables": tables,
        "records": [_record(findings.name, known, findings.warnings, findings.versions, scenario)],
    }


def _period(result: Result) -> str:
    return (
        f"{day_in_words(result.start)} to {day_in_words(result.start + dt.timedelta(result.days))}"
    )


def run_content(result: Result) -> dict[str, Any]:
    members = len(result.members)
    spread = (
        f"Means of {members:,} members, with the range of the middle 90%."
        if members > 1
        else "One run, which shows no uncertainty."
    )
    return {
        "title": result.name,
        "subtitle": f"{_period(result)}. {spread}",
        "answer": [sentence for sentence in [overflow(result)] if sentence],
        "cards": list(cards(result)),
        "records": [run_record(result.name, result)],
    }


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    results, metrics = comparison.results, comparison.metrics
    currency, answer = shared_currency(results.values()), []
    for metric in trade_off(metrics):
        best = comparison.table[comparison.table["metric"] == metric].nsmallest(1, "mean").iloc[0]
        amount = f"{number(best['mean'])} {currency * (metric == 'economic_cost')}".strip()
        wins = (
            f", and is lowest in {best['wins']:.1%} of members"
            if comparison.paired and len(results[best["scenario"]].members) > 1
            else ""
        )
        answer.append(f"“{best['scenario']}” has the lowest {in_words(metric)}: {amount}{wins}.")
    answer += [
        f"{name}: {overflow(result)}" for name, result in results.items() if overflow(result)
    ]
    side_by_side = table(
        "Mean ± sd over members",
        pd.DataFrame(
            [{"scenario": name, **r.summary["mean"][metrics]} for name, r in results.items()]
        ),
        currency,
    )
    for row, result in zip(side_by_side["rows"], results.values(), strict=True):
        row[1:] = [
            (with_spread(*result.summary.loc[m, ["mean", "sd"]]).replace("± ", "±\xa0"), key)
            for m, (_, key) in zip(metrics, row[1:], strict=True)
        ]
    differences = comparison.differences.drop(columns=["baseline", "q05", "q95"]).dropna(
        axis=1, how="all"
    )
    paired = "member by member" if comparison.paired else "on different draws"
    tables = (
        [
            table(
                f"Against “{next(iter(results))}”, {paired}",
                differences[differences["difference"] != 0],
            )
        ]
        if len(differences)
        else []
    )
    return {
        "title": f"{count(len(results), 'scenario')} compared",
        "subtitle": listing(dict.fromkeys(map(_period, results.values()))),
        "answer": answer,
        "headline": side_by_side,
        "tables": tables,
        "records": [run_record(name, result) for name, result in results.items()],
    }
