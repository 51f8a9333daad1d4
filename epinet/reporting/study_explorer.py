"""What the charts of a fit, a calibration or a backtest are drawn from, area by area."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epinet.config.wording import long_date
from epinet.network.region import TOTAL
from epinet.reporting.figures.canvas import BLUE, INK, ORANGE, RED
from epinet.reporting.study_views import per_period, repaired_days, rounds_apart
from epinet.results.findings import Findings
from epinet.results.spread import QUANTILES
from epinet.results.studies import BacktestResult, CalibrationResult, FitResult, ForecastResult

Chart = dict[str, Any]
# Each chart with the area that it is of.
Charts = Iterator[tuple[str, Chart]]
_MOST_AREAS = 400
_THRESHOLD = [{"label": "", "colour": INK, "value": 1}]
_FITTED = {
    "hospitalised": "People in hospital",
    "icu": "People in intensive care",
    "quarantined": "People in quarantine",
    "cases": "Cases so far",
    "deaths": "Deaths so far",
    "recovered": "Recovered so far",
}


def study_data(findings: Findings) -> dict[str, Any] | None:
    """None for a kind of study that has no course over time."""
    rounds: dict[str, Any] = {}
    match findings:
        case FitResult():
            charts = _fit_charts(findings)
        case CalibrationResult():
            charts = _calibration_charts(findings)
        case BacktestResult():
            rounds = _rounds(findings)
            charts = _backtest_charts(findings)
        case _:
            return None
    by_area = defaultdict(list)
    for area, chart in charts:
        by_area[area].append(chart)
    names = {**findings.region_names, TOTAL: "The whole network"}
    # The whole network first; and if they are too many, the areas with the highest counts.
    order = sorted(by_area, key=lambda area: (area != TOTAL, -by_area[area][0]["top"]))
    areas = [{"name": names.get(a, a), "charts": by_area[a]} for a in order[:_MOST_AREAS]]
    return {"areas": areas, "left_out": len(order[_MOST_AREAS:]), **rounds}


def _line(label: str, colour: str, rows: pd.DataFrame, column: str, **look: Any) -> dict[str, Any]:
    days = rows["date"].to_numpy("datetime64[D]").astype(int).tolist()
    return {
        "label": label,
        "colour": colour,
        "days": days,
        "values": rows[column].to_numpy(),
        **look,
    }


def _fan(label: str, colour: str, rows: pd.DataFrame, **look: Any) -> dict[str, Any]:
    """A median within its 90% and 50% intervals."""
    band, core = ([rows[q].to_numpy() for q in pair] for pair in (("q05", "q95"), ("q25", "q75")))
    return _line(label, colour, rows, "q50", band=band, core=core, **look)


def _chart(title: str, lines: list[dict[str, Any]], caption: str, *heights: Any) -> Chart:
    """Its axis fits the `heights`. A backlog or a wide prior would flatten everything else."""
    top = max(float(np.nanmax(np.append(each, 0))) for each in heights)
    return {"title": title, "lines": lines, "caption": caption, "top": 1.25 * top or 1.0}


def _reproduction(lines: list[dict[str, Any]], caption: str, *heights: Any) -> Chart:
    return _chart("Reproduction number", lines, caption, *heights, 1) | {"marks": _THRESHOLD}


def _fit_charts(fit: FitResult) -> Charts:
    yield from _daily_charts(fit)
    current = dict(list(fit.tables.get("current", fit.windows[:0]).groupby("region")))
    for region, windows in fit.windows.groupby("region", sort=False):
        ends = windows[["window_start", "window_end"]].to_numpy().ravel()
        steps = pd.DataFrame(
            {"date": pd.to_datetime(ends), "R0": windows["R0"].to_numpy().repeat(2)}
        )
        lines = [_line("Basic, in each window", BLUE, steps, "R0")]
        if region in current:
            now = current[region].assign(date=steps["date"].max())
            interval = [now[name].to_numpy() for name in ("low", "high")]
            lines.append(_line("Effective, last day", ORANGE, now, "effective", band=interval))
        caption = "The basic number is that of the day's contacts if nobody were immune."
        caption += " The bar is a 95% interval." * (region in current)
        caption += " These values are the nation's." * bool(windows["borrowed"].all())
        yield region, _reproduction(lines, caption, *(line["values"] for line in lines))
    curves = _with_total(fit.curves, ["observed", "fitted"], fit)
    for series, title in _FITTED.items():
        for region, rows in curves[curves["series"] == series].groupby("region", sort=False):
            lines = [
                _line("Data", INK, rows, "observed", dots=True),
                _line("Model", BLUE, rows, "fitted"),
            ]
            yield region, _chart(title, lines, "", rows["observed"], rows["fitted"])


def _daily_charts(fit: FitResult) -> Charts:
    if fit.daily is None:
        return
    daily = _with_total(fit.daily, ["published", "used", "fitted"], fit)
    for (series, region), rows in daily.groupby(["series", "region"], sort=False):
        changed = repaired_days(rows)
        lines = [_line("Data", INK, rows, "used", dots=True), _line("Model", BLUE, rows, "fitted")]
        if len(changed):
            lines.append(_line("As published, before repair", RED, changed, "published", dots=True))
        caption = "A fit gives one curve. For a band around it, calibrate."
        if region == TOTAL:
            caption = f"The model's sum starts once every region's fit has. {caption}"
        yield region, _chart(f"New {series} each day", lines, caption, rows["used"], rows["fitted"])


def _with_total(table: pd.DataFrame, columns: list[str], fit: FitResult) -> pd.DataFrame:
    """With the sum over regions, on the days for which every region has a value."""
    if table.empty:
        return table
    sums = table.groupby(["series", "date"])[columns].sum(min_count=len(fit.region_names))
    whole = sums.dropna(how="all").reset_index().assign(region=TOTAL)
    return pd.concat([table, whole], ignore_index=True) if len(whole) else table


def _forecasts(result: ForecastResult) -> Mapping[Any, pd.DataFrame]:
    """By series and region, a row for each origin and date, with a column for some quantiles."""
    names = {level: name for name, level in QUANTILES.items()}
    long = result.forecast[result.forecast["quantile"].isin(names)]
    if long.empty:
        return {}
    keys = ["series", "region", "origin", "date"]
    wide = long.pivot(index=keys, columns="quantile", values="value").rename(columns=names)
    return dict(list(wide.reset_index().groupby(["series", "region"], sort=False)))


def _calibration_charts(result: CalibrationResult) -> Charts:
    forecasts = _forecasts(result)
    predicted = per_period(result.predicted)
    for (series, region), rows in predicted.groupby(["series", "region"]):
        lines = [_line("Data", INK, rows, "observed", dots=True), _fan("Model", BLUE, rows)]
        heights = [rows["observed"]]
        if (forecast := forecasts.get((series, region))) is not None:
            lines.append(_fan("Forecast", ORANGE, forecast))
            heights.append(forecast["q75"])
        yield region, _chart(series, lines, "Medians, in their 50% and 90% intervals.", *heights)
    origin = pd.Timestamp(result.facts["origin"])
    for region, rows in _numbers_by_region(result):
        lines = [_fan("Estimated", BLUE, rows[rows["date"] <= origin])]
        if rows["date"].max() > origin:
            lines.append(_fan("Forecast", ORANGE, rows[rows["date"] >= origin]))
        yield region, _reproduction(lines, _about_numbers(region), rows["q75"])


def _rounds(result: BacktestResult) -> dict[str, Any]:
    origins = sorted(set(result.forecast["origin"]))
    return {"rounds": [*map(long_date, origins)], "every": rounds_apart(result.forecast)}


def _backtest_charts(result: BacktestResult) -> Charts:
    number_of = {origin: n for n, origin in enumerate(sorted(set(result.forecast["origin"])))}
    counts = dict(list(result.scores.groupby(["series", "region"])))
    for (series, region), rows in _forecasts(result).items():
        lines = [
            _fan("Forecast", ORANGE, own, round=number_of[origin])
            for origin, own in rows.groupby("origin")
        ]
        heights = rows["q75"]
        if (scored := counts.get((series, region))) is not None:
            scored = scored.drop_duplicates("date").sort_values("date")
            lines.append(_line("What came", INK, scored, "observed", dots=True))
            heights = 1.4 * scored["observed"]
        yield region, _chart(series, lines, "Medians, in their 50% and 90% intervals.", heights)
    for region, rows in _numbers_by_region(result):
        lines = [_fan("As estimated in each round", BLUE, rows)]
        yield region, _reproduction(lines, _about_numbers(region), rows["q75"])


def _numbers_by_region(result: ForecastResult) -> Any:
    return () if result.reproduction is None else result.reproduction.groupby("region", sort=False)


def _about_numbers(region: str) -> str:
    if region == TOTAL:
        return "The regions' effective numbers, averaged over the people who are infected."
    return "The effective number, as if the region were on its own."
