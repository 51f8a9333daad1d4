"""What the report of a run says: the answer, its tables, and what was run."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from epinet.config.wording import about, count, listing, share_in_words, short_date, unscaled
from epinet.io.results.run_files import inputs_of
from epinet.reporting.page_tables import page_table
from epinet.results.metrics import METRICS, label_of
from epinet.results.result import Result, totals_in_words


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
        currency = result.network.currency if metric == "economic_cost" else ""
        low, high = (about(row[name] * unscaled(currency)[0]) for name in ("q05", "q95"))
        yield {
            "label": label_of(metric),
            "value": about(row["mean"], currency),
            "unit": METRICS[metric].unit,
            "range": f"{low} to {high}" if low != high else "",
        }


def _first_overflow(result: Result) -> Any:
    return pd.Timestamp(result.start) + pd.to_timedelta(
        result.regions["first_day_over_capacity"], "D"
    )


def overflow(result: Result) -> str:
    """Which regions run out of ICU beds, and when."""
    if "chance_over_capacity" not in result.regions:
        return ""
    network = result.network
    dates = _first_overflow(result).dropna().sort_values(kind="stable")
    chances = result.regions["chance_over_capacity"].drop(dates.index).sort_values(ascending=False)
    risks = listing(
        (
            f"{network[r].name} ({share_in_words(chance)})"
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
        (f"{network[region].name} from {short_date(date)}" for region, date in dates.items()), 4
    )
    average = " on average" if len(result.members) > 1 else ""
    sentence = f"ICU beds run out{average} in {count(len(dates), 'region')}: {named}."
    return f"{sentence} Some members also overflow in {risks}." if risks else sentence


def regions_table(result: Result) -> dict[str, Any]:
    network = result.network
    facts = {"region": [r.name for r in network], "population": [r.population for r in network]}
    frame = pd.DataFrame(facts, result.regions.index).join(result.regions)
    if "first_day_over_capacity" in frame:
        frame.insert(2, "icu_beds", [region.icu_beds for region in network])
        frame = frame.drop(columns="first_day_over_capacity").assign(
            overflows_from=_first_overflow(result)
        )
    return page_table("Regions (means over members)", frame, network.currency)


def strata_tables(results: Mapping[str, Result]) -> Iterator[dict[str, Any]]:
    for title, result in results.items():
        if result.strata is not None:
            yield page_table(title, result.strata.reset_index())


def provenance(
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
    strata = result.by_stratum.strata if result.by_stratum else None
    facts = {
        "Model": result.model.name,
        "Network": f"{result.network.name or 'Unnamed'}, {count(regions, 'region')}",
        "Sources": result.network.credit,
        "Strata": f"{listing(strata.names, 12)}. {strata.credit}".strip() if strata else "",
        "Assumed": result.model.defaults_in_words(result.assumed, regions),
        "Members": f"{len(result.members):,}",
        "Seed": result.seed,
        "Engine": result.engine,
    }
    return provenance(
        name, facts, result.warnings, result.versions, inputs_of(result)["scenario.yaml"]
    )


def period(result: Result) -> str:
    return f"{short_date(result.start)} to {short_date(result.start + dt.timedelta(result.days))}"


def run_content(result: Result) -> dict[str, Any]:
    members = len(result.members)
    spread = (
        f"Means of {members:,} members (runs, each with its own draw of the uncertain values), "
        "with the range of the middle 90%."
        if members > 1
        else "One run, which shows no uncertainty."
    )
    return {
        "title": result.name,
        "subtitle": " ".join([f"{period(result)}.", spread, *totals_in_words([result])]),
        "answer": [sentence for sentence in [overflow(result)] if sentence],
        "cards": list(cards(result)),
        "tables": list(strata_tables({"Strata (means over members)": result})),
        "records": [run_record(result.name, result)],
    }
