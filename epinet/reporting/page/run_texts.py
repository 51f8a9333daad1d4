"""What the report of a run or a comparison says: the answer, its tables, and what was run."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from epinet.io.results.result_folders import input_files
from epinet.reporting.charts.run_charts import TradeOff
from epinet.reporting.page.page_tables import page_table
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.metric_labels import (
    TOTALS,
    amount,
    in_words,
    metric_label,
    own_among,
    trade_off,
)
from epinet.results.result import Result, labels_shown, shared_currency, totals_in_words
from epinet.scenario.metrics import METRICS
from epinet.wording import about, count, listing, share_in_words, short_date, unscaled


def cards(result: Result) -> Iterator[dict[str, str]]:
    labels = labels_shown([result])
    for metric, row in result.summary.loc[list(labels)].iterrows():
        if metric == "extinct":
            least, most = _exact_interval(int(result.members[metric].sum()), len(result.members))
            yield {
                "label": metric_label(metric),
                "value": f"{row['mean']:.1%}",
                "unit": "",
                "range": f"90% confidence interval {least:.2%} to {most:.2%}",
            }
            continue
        currency = result.network.currency if metric == "economic_cost" else ""
        low, high = (about(row[name] * unscaled(currency)[0]) for name in ("q05", "q95"))
        yield {
            "label": labels[metric] if metric in TOTALS else metric_label(metric),
            "value": about(row["mean"], currency),
            "unit": METRICS[metric].unit if metric in METRICS else "",
            "range": f"{low} to {high}" if low != high else "",
        }


def _exact_interval(times: int, trials: int) -> tuple[float, float]:
    """A chance's 90% interval (Clopper and Pearson, 1934). It has a width even if none was seen."""
    # `scipy.stats.binomtest` would do the same, but is slow to import.
    low = scipy.special.betaincinv(times, trials - times + 1, 0.05) if times else 0.0
    high = scipy.special.betaincinv(times + 1, trials - times, 0.95) if times < trials else 1.0
    return low, high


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
    return page_table(
        "Regions (means over members)", frame, network.currency, own_among(result.members)
    )


def strata_tables(results: Mapping[str, Result]) -> Iterator[dict[str, Any]]:
    for title, result in results.items():
        if result.strata is not None:
            yield page_table(title, result.strata.reset_index())


def provenance(
    name: str, facts: Mapping[str, Any], result: Result | Findings, scenario: bytes
) -> dict[str, Any]:
    versions = (f"{key} {value}" for key, value in result.versions.items())
    facts = {**facts, "Versions": ", ".join(versions)}
    return {
        "name": name,
        "facts": {k: v for k, v in facts.items() if v != ""},
        "warnings": result.warnings,
        "assumptions": result.assumptions,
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
    return provenance(name, facts, result, input_files(result)["scenario.yaml"])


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


_LEAST = {
    **dict.fromkeys(["new_deaths", "total_deaths"], "the fewest deaths"),
    **dict.fromkeys(["new_infections", "total_cases"], "the fewest infections"),
    "economic_cost": "the lowest cost",
    "measure_days": "the fewest days of measures",
    "lockdown_days": "the fewest days in lockdown",
}
_ALSO_SHOWN = ("regions_over_capacity", "infected_at_end")


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    results = comparison.results
    currency = shared_currency(results.values())
    means = pd.DataFrame(
        [{"scenario": name, **r.summary["mean"][comparison.metrics]} for name, r in results.items()]
    )
    chief = [name for name in (*trade_off(means), *_ALSO_SHOWN) if name in means]
    own = own_among(comparison.metrics)
    by_stratum = {f"“{name}” by stratum": result for name, result in results.items()}
    return {
        "title": f"{count(len(results), 'scenario')} compared",
        "subtitle": listing(dict.fromkeys(map(period, results.values()))),
        "answer": [_verdict(means.set_index("scenario"), currency), *_ranges(comparison)],
        "trade_off": _trade_off_data(TradeOff.of(comparison)),
        "headline": page_table(
            "Means over members", means[["scenario", *chief, *own]], currency, own
        ),
        "remarks": [*comparison.remarks, *comparison.against_the_front()],
        "tables": [
            page_table("Every metric, and its spread over members", _spreads(comparison), currency),
            *_differences(comparison, currency),
            *strata_tables(by_stratum),
        ],
        "records": [run_record(name, result) for name, result in results.items()],
        "messages": {"warnings": comparison.warnings, "assumptions": comparison.assumptions},
    }


def _verdict(means: pd.DataFrame, currency: str) -> str:
    leaders, claims = [], []
    for metric in trade_off(means):
        least = means[metric].min()
        best = means.index[np.isclose(means[metric], least, rtol=1e-9, atol=0)]
        verb = "has" if len(best) == 1 else "share"
        leaders.append(f"{listing((f'“{name}”' for name in best), 3)} {verb}")
        claims.append(f"{_LEAST[metric]} ({amount(metric, least, currency)})")
    if leaders[0] == leaders[1]:
        return f"{leaders[0]} both {claims[0]} and {claims[1]}."
    return f"{leaders[0]} {claims[0]}, and {leaders[1]} {claims[1]}."


def _ranges(comparison: Comparison) -> Iterator[str]:
    """How sure each difference in the chief harm is. Means alone would hide that."""
    harm, _ = trade_off(comparison.metrics)
    rows = comparison.differences.dropna(subset=["low", "q05"])
    for row in rows[rows["metric"] == harm].itertuples():
        low, high = (about(value).replace("-", "−") for value in (row.q05, row.q95))
        yield (
            f"“{row.scenario}” has fewer {in_words(harm)} than “{row.baseline}” in "
            f"{share_in_words(row.share_lower)} of the members. In the middle 90% of them, the "
            f"difference is {low} to {high}."
        )


def _trade_off_data(chart: TradeOff) -> dict[str, Any]:
    factor, unit = unscaled(chart.currency if chart.cost == "economic_cost" else "")
    return {
        "points": [point._asdict() for point in chart.points],
        "front": chart.front,
        "x": {"title": metric_label(chart.cost, unit), "factor": factor},
        "y": {"title": metric_label(chart.harm), "factor": 1},
    }


def _spreads(comparison: Comparison) -> pd.DataFrame:
    table = comparison.table[["metric", "scenario", "mean", "q05", "q95", "wins"]]
    by_metric = [table[table["metric"] == metric] for metric in comparison.metrics]
    return pd.concat(by_metric).rename(columns={"wins": "best_in"}).dropna(axis=1, how="all")


def _differences(comparison: Comparison, currency: str) -> list[dict[str, Any]]:
    columns = ["scenario", "metric", "difference", "relative", "q05", "q95", "share_lower"]
    table = comparison.differences[[*columns, "low", "high"]]
    table = table.rename(columns={"low": "error_low", "high": "error_high"})
    table = table[table["difference"] != 0].dropna(axis=1, how="all")
    paired = "member by member" if comparison.paired else "on different draws"
    title = f"Against “{next(iter(comparison.results))}”, {paired}"
    return [page_table(title, table, currency)] if len(table) else []
