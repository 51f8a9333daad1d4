"""The procedure for one area: the nation first, then each region with the nation as its prior."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.paper_fit import paper
from epinet.paper_fit.area import CUMULATIVE, FEWEST_DAYS, Area, extrapolated
from epinet.paper_fit.clinical_rates import RATES, fit_clinical_rates
from epinet.paper_fit.transmission import ASSUMED, BORROWED, FITTED, Disease, Window, window_on
from epinet.paper_fit.trends import HALF_LIFE, Counts, common_growth, shrunk_weekday_factors

Method = Literal["weighted", "paper"]
_RECENT_DAYS = 21
# After so many days without a report, the nation is a better guide than a region's own trend.
_LONGEST_SILENCE = 14
# With too few regions to tell, one is taken to differ from the nation by about this growth a day.
_WIDEST_BORROWED_SD = 0.02


@attrs.define(eq=False)
class AreaFit:
    """`first` and `last` hold the compartments on the first fitted day and on the last day.

    `now` is the window that a forecast continues. An area that borrows has no other.
    """

    area: Area
    now: Window
    last: dict[str, float]
    windows: list[Window] = attrs.field(factory=list)
    unmerged: list[Window] = attrs.field(factory=list)
    first: dict[str, float] = attrs.field(factory=dict)
    counts: Counts | None = None
    weekdays: Array | None = None
    note: str = ""
    # The present growth that the counts show, which the bounds of rho may not allow, and its sd.
    growth: float = 0.0
    growth_sd: float = 0.0


@attrs.frozen(eq=False)
class Procedure:
    method: Method
    disease: Disease
    tau_bounds: tuple[float, float]
    threshold: float
    defaults: Mapping[str, float]
    national: AreaFit | None = None


def with_hospital(area: Area, icu_share: float) -> Area:
    """The area with `hospitalised`, `quarantined` and `recovered` worked out where they can be."""
    series = dict(area.series)
    if "hospitalised" not in series and "icu" in series:
        series["hospitalised"] = series["icu"] / icu_share
    for wanted, other in (("quarantined", "recovered"), ("recovered", "quarantined")):
        if wanted not in series and {other, "hospitalised", "deaths"} <= series.keys():
            rest = series["cases"] - series[other] - series["hospitalised"] - series["deaths"]
            series[wanted] = np.where(rest >= 0, rest, np.nan)
    return attrs.evolve(area, series=series)


def reason_to_borrow(area: Area, threshold: float) -> str:
    start = area.start(threshold)
    if np.isnan(area.series["cases"]).all():
        return "has no data"
    if start is None:
        return f"never reaches {threshold:g} deaths and recoveries, and has few cases"
    if np.sum(area.daily[start:] > 0) < FEWEST_DAYS:
        return f"has under {FEWEST_DAYS} days with cases since its outbreak took hold"
    if np.nanmax(area.series["cases"]) > area.population:
        return "has more cases than people"
    return ""


def fit_region(procedure: Procedure, area: Area) -> AreaFit:
    """A region's own fit; or, if it cannot have one for whatever reason, the nation's values."""
    assert procedure.national is not None
    reason = reason_to_borrow(area, procedure.threshold)
    if not reason and area.silent_days > procedure.national.area.silent_days + _LONGEST_SILENCE:
        reason = f"has reported no cases for over {_LONGEST_SILENCE} days"
    if not reason:
        try:
            with np.errstate(all="ignore"):
                return fit_area(procedure, area)
        except (ValueError, ArithmeticError) as error:
            reason = f"could not be fitted ({error})"
    return _borrowed(procedure, area, reason)


def fit_area(procedure: Procedure, area: Area) -> AreaFit:
    disease = procedure.disease
    nation = procedure.national
    smooth = area.smoothed()
    start = area.start(procedure.threshold) or 0
    last = len(area.daily)
    national = nation.windows if nation else []
    weekdays = shrunk_weekday_factors(area.daily, nation.weekdays if nation else None)
    counts = Counts.of(area, start, disease, weekdays)
    if procedure.method == "paper":
        search = paper.Search(smooth, disease)
        edges = search.grow(start, int(np.flatnonzero(~np.isnan(area.series["cases"]))[-1]))
        unmerged, windows = (
            search.windows(e, procedure.tau_bounds, national) for e in (edges, search.merge(edges))
        )
        susceptible = disease.susceptible(smooth)
        final = windows[-1]
        final.end = last  # On to the last day, if reports stop.
        final.infected_at_end = disease.course(
            final.infected, final.rho, susceptible[final.start : last], final.tau
        )[-1]
    else:
        unmerged, windows = map(counts.windows, counts.edges())
    priors = [
        window_on(national, (w.start + w.end) / 2).rates if nation else procedure.defaults
        for w in windows
    ]
    detected = disease.detections(windows, disease.susceptible(area))
    clinical = fit_clinical_rates(
        smooth, [start, *(w.end for w in windows)], detected, priors, disease.tau
    )
    for window, rates, status in zip(windows, clinical.rates, clinical.status, strict=True):
        window.rates = rates | {
            name: rates[name] * window.tau / disease.tau for name in ("alpha", "psi")
        }
        window.status |= status
    first = clinical.first
    state = clinical.last
    if procedure.method == "paper":
        if paper.can_fit_rates(smooth, windows):
            windows = paper.with_rates(smooth, windows, disease, national)
            first = {name: smooth.series[name][start] for name in first}
        now = windows[-1]
    else:
        now, state = _with_recent_rates(
            procedure, smooth, windows[-1], nation.now.rates if nation else windows[-1].rates
        )
    if not np.isfinite([now.infected_at_end, now.rho, *now.rates.values(), *state.values()]).all():
        raise ValueError("the search did not converge")
    return AreaFit(
        area, now, _as_published(area, state), windows, unmerged, first, counts, weekdays
    )


def _with_recent_rates(
    procedure: Procedure, area: Area, window: Window, prior: Mapping[str, float]
) -> tuple[Window, dict[str, float]]:
    """The window with the rates of its last three weeks, recent days weighing most."""
    edges = [max(window.end - _RECENT_DAYS, 0), window.end]
    expected = window.tau * window.infected_at_end
    detected = np.nan_to_num(area.daily[edges[0] :], nan=expected)
    clinical = fit_clinical_rates(area, edges, detected, [prior], window.tau, HALF_LIFE)
    return attrs.evolve(
        window, rates=clinical.rates[0], status=window.status | clinical.status[0]
    ), clinical.last


def _as_published(area: Area, state: Mapping[str, float]) -> dict[str, float]:
    """The last day's compartments and cases: the published counts, and the model's for the rest.

    No running total is below the latest one that was published.
    """
    modelled = {**state, "cases": sum(state.values())}
    last = {
        name: float(np.nan_to_num(area.get(name)[-1], nan=value))
        for name, value in modelled.items()
    }
    for name in CUMULATIVE:
        today = area.published.get(name, area.get(name))[-1]
        floor = area.last_published(name)
        # A repeated count of the dead is no use for their trend, but is still the best total.
        last[name] = floor if name != "cases" and today == floor else max(last[name], floor)
    return last


def _borrowed(procedure: Procedure, area: Area, reason: str) -> AreaFit:
    """The nation's rates, with the region's own recent cases."""
    nation = procedure.national
    disease = procedure.disease
    last = len(area.daily)
    assert nation is not None
    if np.isnan(area.series["cases"]).all() or np.nanmax(area.series["cases"]) > area.population:
        share = area.population / nation.area.population
        series = {name: values * share for name, values in nation.area.series.items()}
        area = attrs.evolve(area, series=series, published={})
        reason += "; its counts are the nation's, by population"
    elif area.silent_days > nation.area.silent_days:
        cases = extrapolated(area.series["cases"], nation.area.series["cases"])
        area = attrs.evolve(area, series={**area.series, "cases": cases})
        reason += "; since its last report, its cases follow the nation's"
    status = dict.fromkeys(("rho", *RATES), BORROWED) | {"tau": ASSUMED}
    recent = area.daily[-14 - area.silent_days :]
    growth = disease.growth(nation.now.rho, disease.susceptible(nation.area)[-1], nation.now.tau)
    expected = np.exp(growth * np.arange(-len(recent), 0))[~np.isnan(recent)].sum()
    infected = np.nansum(recent) / max(expected, 1e-9) / nation.now.tau
    now = attrs.evolve(nation.now, end=last, infected_at_end=infected, status=status)
    state = _as_published(area, _with_recent_rates(procedure, area, now, now.rates)[1])
    counts = None
    if nation.weekdays is not None:
        counts = Counts.of(area, max(last - _RECENT_DAYS, 0), disease, nation.weekdays)
    return AreaFit(area, now, state, counts=counts, note=reason)


def estimate_icu_share(area: Area, default: float, strength: float = 50) -> tuple[float, str]:
    """Last week's ICU share of hospital patients; `default` weighs as `strength` patients."""
    pairs = np.array([area.get("icu")[-7:], area.get("hospitalised")[-7:]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if not pairs.size:
        return default, ASSUMED
    icu, hospital = pairs.mean(axis=1)
    return min(
        (icu + strength * default) / (hospital + strength), 1
    ), FITTED if hospital > strength else BORROWED


def set_present_growth(fits: Sequence[AreaFit], national: AreaFit, procedure: Procedure) -> None:
    """Give each area its present growth, and how sure that is.

    The default method draws each region's toward the common one, the more so the less sure it is.
    The paper's keeps the last window's.
    """
    disease = procedure.disease
    own = [each for each in fits if each.windows] or [national]
    alone = [each.counts.latest(each.now.start) for each in own if each.counts]
    common = common_growth(*np.transpose([(growth.rate, growth.variance) for growth in alone]))
    for each in (*fits, national):
        susceptible = disease.susceptible(each.area)[-1]
        each.growth = float(disease.growth(each.now.rho, susceptible, each.now.tau))
        each.growth_sd = min(math.sqrt(common[1]), _WIDEST_BORROWED_SD)
        if each.counts is None or np.isnan(each.counts.daily[-_RECENT_DAYS - 7 :]).all():
            continue
        if each.windows:
            growth = each.counts.latest(each.now.start, common)
            each.growth_sd = growth.sd
        else:  # It takes the common growth, and only its level from its own counts.
            growth = each.counts.latest(each.counts.start, (common[0], 1e-10))
        if procedure.method == "weighted" and each is not national:
            each.growth = growth.rate
            rho = disease.rho(growth.rate, susceptible)
            each.now = attrs.evolve(each.now, rho=rho, infected_at_end=growth.cases / disease.tau)
