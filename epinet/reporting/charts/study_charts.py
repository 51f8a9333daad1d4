"""What the charts of a fit, a calibration or a backtest show, area by area."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epinet.network.region import TOTAL
from epinet.reporting.charts.chart import BLUE, GREEN, INK, ORANGE, PURPLE, RED, Chart, Line
from epinet.results.curves import QUANTILES
from epinet.results.findings import (
    AS_IT_WAS,
    UNCHANGED,
    BacktestResult,
    CalibrationResult,
    DataResult,
    Findings,
    FitResult,
    ForecastResult,
)

# The subjects of charts that are not of a series.
REPRODUCTION = "reproduction number"
DAILY = "daily "
REPLAYED = "replayed "
# The series of a fit: the title and colour of each.
FITTED = {
    "hospitalised": ("People in hospital", RED),
    "icu": ("People in intensive care", PURPLE),
    "quarantined": ("People in quarantine", ORANGE),
    "cases": ("Cases so far", BLUE),
    "deaths": ("Deaths so far", "#000000"),
    "recovered": ("Recovered so far", GREEN),
}
_INTERVALS = "Medians, in their 50% and 90% intervals."


def study_charts(findings: Findings) -> list[Chart]:
    """A kind of study that has no course over time has none."""
    match findings:
        case FitResult():
            return [*_daily_charts(findings), *_window_charts(findings), *_curve_charts(findings)]
        case CalibrationResult():
            return [*_calibration_charts(findings), *_replay_charts(findings)]
        case BacktestResult():
            return list(_backtest_charts(findings))
    return []


def area_names(findings: DataResult) -> dict[str, str]:
    return {**findings.region_names, TOTAL: "Whole network"}


def highest_first(charts: Iterable[Chart]) -> list[Chart]:
    """The whole network's, and then those of the areas with the highest counts."""
    return sorted(charts, key=lambda chart: (chart.area != TOTAL, -chart.top))


def rounds_apart(backtest: BacktestResult) -> int:
    """Forecasts that overlap cannot be told apart, so one round in so many is shown."""
    return math.ceil((backtest.forecast["date"] - backtest.forecast["origin"]).max().days / 7)


def _line(label: str, colour: str, rows: pd.DataFrame, column: str, **look: Any) -> Line:
    days = rows["date"].to_numpy("datetime64[D]").astype(int).tolist()
    return Line(label, colour, days, rows[column].to_numpy(), **look)


def _fan(label: str, colour: str, rows: pd.DataFrame, **look: Any) -> Line:
    """A median within its 90% and 50% intervals."""
    band, core = ([rows[q].to_numpy() for q in pair] for pair in (("q05", "q95"), ("q25", "q75")))
    return _line(label, colour, rows, "q50", band=band, core=core, **look)


def _top(*heights: Any) -> float:
    """An axis that fits only these, since a backlog or a wide prior would flatten all else."""
    return 1.25 * max(float(np.nanmax(np.append(each, 0))) for each in heights) or 1.0


def _reproduction(area: str, lines: list[Line], caption: str, *heights: Any) -> Chart:
    marks = [{"label": "", "colour": INK, "value": 1}]
    return Chart(
        area, REPRODUCTION, "Reproduction number", lines, caption, _top(*heights, 1), marks
    )


def _daily_charts(fit: FitResult) -> Iterator[Chart]:
    """Daily counts show the faults of data and fit that running totals hide."""
    if fit.daily is None:
        return
    daily = _with_total(fit.daily, ["published", "used", "fitted"], fit)
    for (series, region), rows in daily.groupby(["series", "region"], sort=False):
        is_alike = np.isclose(rows["published"], rows["used"], rtol=0.2, atol=1)
        changed = rows[~is_alike].dropna(subset="published")
        lines = [_line("Data", INK, rows, "used", dots=True), _line("Model", BLUE, rows, "fitted")]
        if len(changed):
            lines.append(_line("As published, before repair", RED, changed, "published", dots=True))
        caption = "A fit gives one curve. For a band around it, calibrate."
        if region == TOTAL:
            caption = f"The model's sum starts once every region's fit has. {caption}"
        top = _top(rows["used"], rows["fitted"])
        yield Chart(region, DAILY + series, f"New {series} each day", lines, caption, top)


def _window_charts(fit: FitResult) -> Iterator[Chart]:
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
        if region in current:
            caption += " The bar is a 95% interval."
        if windows["borrowed"].all():
            caption += " These values are the nation's."
        yield _reproduction(region, lines, caption, *(line.values for line in lines))


def _curve_charts(fit: FitResult) -> Iterator[Chart]:
    curves = _with_total(fit.curves, ["observed", "fitted"], fit)
    for series, (title, _) in FITTED.items():
        for region, rows in curves[curves["series"] == series].groupby("region", sort=False):
            data = _line("Data", INK, rows, "observed", dots=True)
            lines = [data, _line("Model", BLUE, rows, "fitted")]
            yield Chart(region, series, title, lines, "", _top(rows["observed"], rows["fitted"]))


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


def _calibration_charts(result: CalibrationResult) -> Iterator[Chart]:
    forecasts = _forecasts(result)
    predicted = result.predicted
    # A count that makes up for a gap is shown as its average over the periods that it covers.
    share = predicted.groupby("series")["days"].transform("min") / predicted["days"]
    predicted = predicted.assign(**{n: predicted[n] * share for n in ("observed", *QUANTILES)})
    for (series, region), rows in predicted.groupby(["series", "region"]):
        lines = [_line("Data", INK, rows, "observed", dots=True), _fan("Model", BLUE, rows)]
        heights = [rows["observed"]]
        if (forecast := forecasts.get((series, region))) is not None:
            lines.append(_fan("Forecast", ORANGE, forecast))
            heights.append(forecast["q75"])
        yield Chart(region, series, series, lines, _INTERVALS, _top(*heights))
    origin = pd.Timestamp(result.facts["origin"])
    for region, rows in _numbers_by_region(result):
        lines = [_fan("Estimated", BLUE, rows[rows["date"] <= origin])]
        if rows["date"].max() > origin:
            lines.append(_fan("Forecast", ORANGE, rows[rows["date"] >= origin]))
        yield _reproduction(region, lines, _about_numbers(region), rows["q75"])


def _replay_charts(result: CalibrationResult) -> Iterator[Chart]:
    caption = (
        f"{_INTERVALS} They leave out the noise of the counts. Under “{UNCHANGED}”, the schedules "
        "stay as they were before the replay, and all else goes as it did."
    )
    groups = () if result.replay is None else result.replay.groupby(["series", "region"])
    for (series, region), rows in groups:
        actual, other = (rows[rows["policy"] == name] for name in (AS_IT_WAS, UNCHANGED))
        lines = [_line("Data", INK, actual, "observed", dots=True), _fan("Replay", BLUE, actual)]
        if len(other):
            lines.append(_fan(UNCHANGED.capitalize(), RED, other))
        top = _top(actual["observed"], other["q50"])
        yield Chart(region, REPLAYED + series, f"Replay of {series}", lines, caption, top)


def levels_by_day(result: CalibrationResult, measure: str) -> pd.DataFrame:
    """A measure's levels during the data: a row for each date, a column for each region."""
    changes = result.measures.pivot(index="date", columns="region", values=measure)
    dates = pd.date_range(changes.index[0], result.facts["origin"])
    return changes.reindex(dates).ffill().rename(columns=result.region_names)


def _backtest_charts(result: BacktestResult) -> Iterator[Chart]:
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
        yield Chart(region, series, series, lines, _INTERVALS, _top(heights))
    for region, rows in _numbers_by_region(result):
        lines = [_fan("As estimated in each round", BLUE, rows)]
        yield _reproduction(region, lines, _about_numbers(region), rows["q75"])


def _numbers_by_region(result: ForecastResult) -> Any:
    return () if result.reproduction is None else result.reproduction.groupby("region", sort=False)


def _about_numbers(region: str) -> str:
    if region == TOTAL:
        return "The regions' effective numbers, averaged over the people who are infected."
    return "The effective number, as if the region were on its own."
