"""A calibration's table `outlook` in words, for the terminal and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from epinet.network.region import TOTAL
from epinet.wording import about, listing, long_date, text_table

# The regions are shown for the first of these that the data have, or else for the first series.
_CHIEF_SERIES = ("hospitalised", "admissions", "icu_patients", "cases")
_MOST_REGIONS = 60
# Fewer counted people give a reproduction number a coefficient of variation over 0.3 (Cori et al.
# 2013).
FEWEST_FOR_GROWTH = 12
# The chance of passing the ICU beds if transmission keeps its level. Only automatic priors have it.
IF_HELD = "chance_over_capacity_if_held"


def chief_series(outlook: pd.DataFrame) -> str:
    counted = outlook.loc[outlook["latest"].notna() & (outlook["region"] != TOTAL), "series"]
    names = list(counted if len(counted) else outlook["series"])
    return next((name for name in _CHIEF_SERIES if name in names), names[0])


def outlook_sentences(
    outlook: pd.DataFrame, origin: str, names: Mapping[str, str]
) -> Iterator[str]:
    """On the whole network: its growth, its beds, and each series' forecast."""
    whole = outlook[outlook["region"] == TOTAL]
    first = next(whole.itertuples())
    day = long_date(pd.Timestamp(origin))
    if pd.isna(first.reproduction_q50):
        yield (
            f"The four weeks to {day} have under {FEWEST_FOR_GROWTH} people counted, which is too "
            "few for a reproduction number."
        )
    else:
        yield (
            f"On {day} the reproduction number is {first.reproduction_q50:.2f} (90% interval "
            f"{first.reproduction_q05:.2f} to {first.reproduction_q95:.2f}), so the chance that "
            f"infections are growing is {_chance(first.chance_of_growth)}."
        )
    if pd.notna(first.chance_over_capacity) and whole["date"].notna().any():
        regions = outlook[outlook["region"] != TOTAL].drop_duplicates("region")
        likely = regions[regions["chance_over_capacity"] > 0.5]
        likely = likely.sort_values("chance_over_capacity", ascending=False)["region"]
        own = f"{listing(map(names.get, likely), 5)} will" if len(likely) else "No region will"
        chance = _chance(first.chance_over_capacity)
        if IF_HELD in whole:
            held = _chance(whole[IF_HELD].iloc[0])
            chance += f" as forecast, and {held} if transmission holds"
        yield (
            f"The chance that patients exceed the whole network's ICU beds by "
            f"{long_date(whole['date'].max())} is {chance}. "
            f"{own} likely exceed {'their' if len(likely) > 1 else 'its'} own."
        )
    for row in whole.dropna(subset="date").itertuples():
        latest = "" if pd.isna(row.latest) else f", against {row.latest:,.0f} at the latest count"
        yield (
            f"Forecast of {row.series} in the whole network, in the report of "
            f"{long_date(row.date)}: {_forecast(row, '90% interval ')}{latest}."
        )


def regions_in_words(outlook: pd.DataFrame, names: Mapping[str, str]) -> str:
    """A table of the chief series, with the highest reproduction numbers first."""
    series = chief_series(outlook)
    own = outlook[outlook["series"] == series]
    regions = own[own["region"] != TOTAL].sort_values("reproduction_q50", ascending=False)
    if len(regions) < 2:
        return ""
    date = own["date"].max()
    ahead = f"{date.day} {date:%b} (90%)" if pd.notna(date) else "Forecast"
    beds = {"chance_over_capacity": "Over beds", IF_HELD: "If R holds"}
    beds = {column: text for column, text in beds.items() if column in own and own[column].count()}
    rows = [[series, "Latest", ahead, "R (90%)", "Growing", *beds.values()]]
    for row in pd.concat([own[own["region"] == TOTAL], regions[:_MOST_REGIONS]]).itertuples():
        number = (
            f"{row.reproduction_q50:.2f} ({row.reproduction_q05:.2f} to {row.reproduction_q95:.2f})"
        )
        rows.append(
            [
                "Whole network" if row.region == TOTAL else names.get(row.region, row.region),
                "–" if pd.isna(row.latest) else f"{row.latest:,.0f}",
                "–" if pd.isna(row.q50) else _forecast(row),
                "–" if pd.isna(row.reproduction_q50) else number,
                _chance(row.chance_of_growth),
                *(_chance(getattr(row, column)) for column in beds),
            ]
        )
    more = f"\n{len(regions) - _MOST_REGIONS:,} more are in outlook.csv."
    return text_table(rows) + (more if len(regions) > _MOST_REGIONS else "")


def _forecast(row: Any, label: str = "") -> str:
    median, low, high = (about(round(value)) for value in (row.q50, row.q05, row.q95))
    return f"{median} ({label}{low} to {high})"


def _chance(share: float) -> str:
    """A few hundred members cannot show that anything is certain."""
    if pd.isna(share):
        return "–"
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"
