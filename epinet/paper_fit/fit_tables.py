"""The tables of a fit: its windows, and how well they account for the data."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from epinet.arrays import day_dates
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.paper_fit.area import Area
from epinet.paper_fit.clinical_rates import RATES
from epinet.paper_fit.fitted import Fitted
from epinet.paper_fit.paper import Search
from epinet.paper_fit.procedure import AreaFit
from epinet.paper_fit.transmission import ASSUMED, BOUND, Disease, Window
from epinet.scenario.scenario import Scenario
from epinet.simulation.simulator import Simulator
from epinet.surveillance.repairs import interpolated

_REPLAYED = ("cases", "quarantined", "hospitalised", "recovered", "deaths", "icu")
_TABLE_S4 = ("eta_q", "eta_h", "zeta", "alpha", "psi", "kappa_h", "kappa_q")


def window_number(window: Window, disease: Disease) -> float:
    return window.rho * disease.beta / (window.rates["alpha"] + window.rates["psi"] + disease.gamma)


def windows_table(fits: Sequence[AreaFit], disease: Disease, first: dt.date) -> pd.DataFrame:
    """Table S4, then each window's end, its tau, and the values that the data did not determine."""
    rows = [
        {
            "region": fit.area.id,
            "window_start": day_dates(first, window.start),
            "rho": window.rho,
            "I_start": window.infected if fit.windows else np.nan,
            "I_end": window.infected_at_end,
            **{name: window.rates[name] for name in _TABLE_S4},
            "R0": window_number(window, disease),
            "window_end": day_dates(first, window.end),
            "tau": window.tau,
            **{
                column: " ".join(n for n in ("rho", "tau", *RATES) if window.status[n] == status)
                for column, status in (("on_bound", BOUND), ("assumed", ASSUMED))
            },
            "borrowed": not fit.windows,
        }
        for fit in fits
        for window in fit.windows or [fit.now]
    ]
    return pd.DataFrame(rows)


def curves_table(
    fits: Sequence[AreaFit], published: Sequence[Area], replay: Scenario | None, first: dt.date
) -> pd.DataFrame:
    """The data beside a run of the replay scenario, over each region's fitted days."""
    if replay is None:
        return pd.DataFrame(columns=["region", "series", "date", "observed", "fitted"])
    result = Simulator(replay, engine="numpy").run()
    frames = []
    for fit, area in zip(fits, published, strict=True):
        if not fit.windows:
            continue
        days = np.arange(fit.windows[0].start, fit.windows[-1].end + 1)
        variables = ("cases", "Q", "H", "D", "icu_patients")
        cases, Q, H, D, icu = (
            result.curve(v, area.id)["mean"].to_numpy()[-len(days) :] for v in variables
        )
        for name, values in zip(_REPLAYED, (cases, Q, H, cases - Q - H - D, D, icu), strict=True):
            # ICU counts are fitted only where they stand in for those of all hospital patients.
            if name in area.series and not (name == "icu" and "hospitalised" in area.series):
                columns = {
                    "date": day_dates(first, days),
                    "observed": fit.area.get(name)[days],
                    "fitted": values,
                }
                frames.append(pd.DataFrame({"region": fit.area.id, "series": name, **columns}))
    return pd.concat(frames, ignore_index=True)


def current_table(fitted: Fitted, scenario: Scenario) -> pd.DataFrame:
    """Each region's reproduction numbers on the last day; then, as `total`, the scenario's own.

    Intervals are 95%, from the uncertainty of the growth of cases. They take `tau` as known.
    """
    numbers = Simulator(scenario).reproduction_numbers()
    rows = []
    for region, fit in zip(scenario.network, fitted.fits, strict=True):
        people = region.compartments
        mixing = region.population - people["Q"] - people["H"] - people["D"]
        susceptible = max(mixing - people["I"] - people["R"], 1e-9) / max(mixing, 1e-9)
        effective = numbers[region.id]
        margin = 1.96 * number_sd(fit, fitted.disease)
        rows.append(
            {
                "region": region.id,
                "effective": effective,
                "low": max(effective - margin, 0),
                "high": effective + margin,
                "basic": effective / susceptible,
                "growth": fit.growth,
                "growth_low": fit.growth - 1.96 * fit.growth_sd,
                "growth_high": fit.growth + 1.96 * fit.growth_sd,
            }
        )
    table = pd.DataFrame(rows).set_index("region")
    # The network's number is close to its highest region's, and moves in proportion with it.
    is_own = [bool(fit.windows) for fit in fitted.fits]
    whole = (table[is_own] if any(is_own) else table).max()
    whole[["effective", "low", "high", "basic"]] *= numbers[TOTAL] / max(whole["effective"], 1e-9)
    whole["effective"] = numbers[TOTAL]
    table.loc[TOTAL] = whole
    return table.reset_index()


def number_sd(fit: AreaFit, disease: Disease) -> float:
    """The sd of an area's effective reproduction number, from that of its growth."""
    return fit.growth_sd * math.exp(fit.growth) / (disease.gamma + fit.now.tau)


def daily_table(fitted: Fitted, curves: pd.DataFrame) -> pd.DataFrame:
    """New cases and deaths by day: as `published`, as `used` after cleaning, and as `fitted`."""
    frames = []
    replayed = curves.set_index(["region", "series", "date"])["fitted"].sort_index()
    for area in fitted.published:
        dates = day_dates(fitted.first, np.arange(1, len(area.daily) + 1))
        for name in ("cases", "deaths"):
            if name not in area.published:
                continue
            # A total that comes after a gap is shared among the days that it covers.
            rises = np.diff(interpolated(area.published[name]))
            columns = {
                "date": dates,
                "published": np.where(np.isnan(area.published[name][1:]), np.nan, rises),
                "used": np.diff(area.get(name)),
                "fitted": np.nan,
            }
            if (area.id, name) in replayed.index:
                columns["fitted"] = replayed[area.id, name].diff().reindex(dates).to_numpy()
            frames.append(pd.DataFrame({"region": area.id, "series": name, **columns}))
    if not frames:
        return pd.DataFrame(columns=["region", "series", "date", "published", "used", "fitted"])
    return pd.concat(frames, ignore_index=True)


def errors_table(curves: pd.DataFrame) -> pd.DataFrame:
    """By region and series: the root of the summed squared misses over the summed squared data."""
    rows = []
    for (region, series), days in curves.dropna().groupby(["region", "series"], sort=False):
        if size := np.linalg.norm(days["observed"]):
            rows.append((region, series, np.linalg.norm(days["fitted"] - days["observed"]) / size))
    return pd.DataFrame(rows, columns=["region", "series", "error"])


def national_table(nation: AreaFit, disease: Disease, first: dt.date) -> pd.DataFrame:
    """The nation's cases in each window: as fitted, and as predicted from its first 30%."""
    area = nation.area
    frames = []
    search = Search(area.smoothed(), disease)
    susceptible = disease.susceptible(area)
    cases = area.series["cases"]
    for stage, windows in (("before merging", nation.unmerged), ("after merging", nation.windows)):
        for n, window in enumerate(windows, start=1):
            start = window.start
            end = window.end
            seen = min(max(math.ceil(0.3 * (end - start)), 3), end - start)
            _, rho, infected = search.best(start, start + seen)
            early = Window(start, end, infected, rho, disease.tau)
            fitted, predicted = (
                cases[start] + np.cumsum([0, *disease.detections([w], susceptible)])
                for w in (window, early)
            )
            days = np.arange(start, end + 1)
            columns = {
                "observed": cases[days],
                "fitted": fitted,
                "predicted": predicted,
                "used": days <= start + seen,
            }
            frames.append(
                pd.DataFrame(
                    {"stage": stage, "window": n, "date": day_dates(first, days), **columns}
                )
            )
    return pd.concat(frames, ignore_index=True)


def mortality_table(
    network: Network, fits: Sequence[AreaFit], shares: Sequence[float], first: dt.date
) -> pd.DataFrame:
    """Each window's death rate in hospital, and its mean ICU load, capped as in the model."""
    rows = []
    for region, fit, share in zip(network, fits, shares, strict=True):
        if not region.icu_beds:
            continue
        for window in fit.windows:
            patients = share * fit.area.get("hospitalised")[window.start : window.end]
            if not np.isnan(patients).any() and window.status["zeta"] != ASSUMED:
                load = np.minimum(patients / region.icu_beds, 1).mean()
                rows.append((region.id, day_dates(first, window.start), load, window.rates["zeta"]))
    return pd.DataFrame(rows, columns=["region", "window_start", "icu_load", "zeta"])


def mortality_regression(points: pd.DataFrame) -> dict[str, Any] | None:
    """The line `zeta_0 + zeta_1 * load`, with a test of normal residuals (Lilliefors 1967)."""
    if len(points) < 5 or min(points["icu_load"].nunique(), points["zeta"].nunique()) < 3:
        return None
    line = scipy.stats.linregress(points["icu_load"], points["zeta"])
    residuals = points["zeta"] - line.intercept - line.slope * points["icu_load"]
    normality = scipy.stats.goodness_of_fit(
        scipy.stats.norm, residuals, statistic="ks", n_mc_samples=999, rng=np.random.default_rng(1)
    )
    values = {
        "zeta_0": line.intercept,
        "zeta_1": line.slope,
        "zeta_0_se": line.intercept_stderr,
        "zeta_1_se": line.stderr,
        "r_squared": line.rvalue**2,
        "p_value": line.pvalue,
        "normality_p_value": normality.pvalue,
    }
    return {"windows": len(points), **{name: float(value) for name, value in values.items()}}
