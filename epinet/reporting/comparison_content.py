"""What the report of a comparison says: one sentence, one chart, and then the detail."""

from typing import Any

import numpy as np
import pandas as pd

from epinet.config.wording import count, listing, unscaled
from epinet.reporting.content import period, run_record, strata_tables
from epinet.reporting.figures.canvas import style_of
from epinet.reporting.page_tables import page_table
from epinet.results.comparison import Comparison
from epinet.results.metrics import amount, label_of, trade_off
from epinet.results.result import shared_currency, totals_in_words

_LEAST = {
    "total_deaths": "the fewest deaths",
    "total_cases": "the fewest cases",
    "economic_cost": "the lowest cost",
    "lockdown_days": "the fewest days in lockdown",
}
_ALSO_SHOWN = ("regions_over_capacity", "infected_at_end")
_SPREAD = ["mean", "q05", "q95"]


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    results = comparison.results
    currency = shared_currency(results.values())
    means = pd.DataFrame(
        [{"scenario": name, **r.summary["mean"][comparison.metrics]} for name, r in results.items()]
    )
    chief = [name for name in (*trade_off(means), *_ALSO_SHOWN) if name in means]
    by_stratum = {f"“{name}” by stratum": result for name, result in results.items()}
    return {
        "title": f"{count(len(results), 'scenario')} compared",
        "subtitle": listing(dict.fromkeys(map(period, results.values()))),
        "answer": [_verdict(means.set_index("scenario"), currency)],
        "trade_off": _chart(comparison, currency),
        "headline": page_table("Means over members", means[["scenario", *chief]], currency),
        "remarks": [*totals_in_words(results.values()), *comparison.against_the_front()],
        "tables": [
            page_table("Every metric, and its spread over members", _spreads(comparison), currency),
            *_differences(comparison, currency),
            *strata_tables(by_stratum),
        ],
        "records": [run_record(name, result) for name, result in results.items()],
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


def _chart(comparison: Comparison, currency: str) -> dict[str, Any]:
    """Harm against cost: each scenario's mean and middle 90%, and any front."""
    harm, cost = trade_off(comparison.metrics)
    unit = currency if cost == "economic_cost" else ""
    points = []
    for n, (name, result) in enumerate(comparison.results.items()):
        x, y = (result.summary.loc[metric, _SPREAD].tolist() for metric in (cost, harm))
        points.append({"name": name, "colour": style_of(n)["color"], "x": x, "y": y})
    line = []
    if (front := comparison.front) is not None and {harm, cost} <= set(front):
        line = front.sort_values(cost)[[cost, harm]].to_numpy().tolist()
    factor, plain_unit = unscaled(unit)
    return {
        "points": points,
        "front": line,
        "x": {"title": label_of(cost, plain_unit), "factor": factor},
        "y": {"title": label_of(harm), "factor": 1},
    }


def _spreads(comparison: Comparison) -> pd.DataFrame:
    table = comparison.table[["metric", "scenario", *_SPREAD, "wins"]]
    by_metric = [table[table["metric"] == metric] for metric in comparison.metrics]
    return pd.concat(by_metric).rename(columns={"wins": "best_in"}).dropna(axis=1, how="all")


def _differences(comparison: Comparison, currency: str) -> list[dict[str, Any]]:
    table = comparison.differences.drop(columns=["baseline", "q05", "q95"])
    table = table[table["difference"] != 0].dropna(axis=1, how="all")
    paired = "member by member" if comparison.paired else "on different draws"
    title = f"Against “{next(iter(comparison.results))}”, {paired}"
    return [page_table(title, table, currency)] if len(table) else []
