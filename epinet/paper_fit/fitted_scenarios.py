"""Fitted values as scenarios: one that goes on from the last day, and one that replays the past."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from epinet.control.builtin.relay import FluxControl
from epinet.control.builtin.schedule import Schedule
from epinet.control.region_arrays import RegionArrays
from epinet.model.definition import load_model
from epinet.network.graph import Network
from epinet.network.region import Region
from epinet.paper_fit.fitted import Fitted, Present, compartments_of, rho_at
from epinet.paper_fit.procedure import AreaFit
from epinet.paper_fit.transmission import Disease, Window
from epinet.scenario.scenario import Scenario


def _parameters(window: Window) -> dict[str, float]:
    rates = dict(window.rates)
    return {"rho": window.rho, "zeta_0": rates.pop("zeta"), **rates}


def _with(
    region: Region, compartments: dict[str, float], parameters: dict[str, float], cases: float
) -> Region:
    attributes = {**region.attributes, "cases": cases}
    return attrs.evolve(
        region, compartments=compartments, parameters=parameters, attributes=attributes
    )


def continuing(
    fitted: Fitted, presents: Sequence[Present], extras: Sequence[Mapping[str, float]]
) -> Scenario:
    """The scenario that goes on from the last day, at the lockdown level of the settings."""
    network = fitted.network
    model = load_model("siqhrd")
    levels = RegionArrays.of(network, model).per_region(fitted.settings.lockdown, 1)
    relax_factor = model.parameters["relax_factor"].default
    regions = []
    for region, fit, present, extra, level in zip(
        network, fitted.fits, presents, extras, levels, strict=True
    ):
        parameters = _parameters(fit.now) | dict(extra)
        parameters["rho"] = rho_at(level, present.contacts, relax_factor)
        regions.append(_with(region, present.compartments, parameters, fit.last["cases"]))
    credit = f"Compartments and rates: fitted by epinet to surveillance data up to {fitted.last}."
    lockdown: Any = fitted.settings.lockdown
    if isinstance(lockdown, Mapping):
        lockdown = {"default": 1, **lockdown}
    return Scenario(
        attrs.evolve(network, regions=regions, credit=f"{network.credit} {credit}".strip()),
        {"lockdown": Schedule(lockdown=lockdown), "travel": FluxControl()},
        name=f"{network.name or 'Network'}, fitted to {fitted.last}",
        description="Continues the conditions of the last window.",
        start=fitted.last,
        parameters={"beta": fitted.disease.beta, "gamma": fitted.disease.gamma},
        recent_incidence=_recent_incidence(fitted),
    )


def _recent_incidence(fitted: Fitted) -> tuple[dict[str, float], ...]:
    """Up to four weeks of cases per 100,000. A day that is not known has the fitted trend's."""
    weeks: list[dict[str, float]] = [
        {} for _ in range(min(len(fitted.national.area.daily) // 7, 4))
    ]
    for fit in fitted.fits:
        daily = fit.area.daily[::-1][: 7 * len(weeks)]
        today = fit.now.tau * fit.now.infected_at_end
        trend = today * np.exp(-fit.growth * np.arange(1, len(daily) + 1))
        daily = np.where(np.isnan(daily), trend, daily)
        for week, cases in zip(weeks, daily.reshape(-1, 7).sum(axis=1), strict=True):
            week[fit.area.id] = round(100_000 * float(cases) / max(fit.area.population, 1), 4)
    return tuple(weeks)


def replaying(
    network: Network,
    fits: Sequence[AreaFit],
    icu_shares: Sequence[float],
    disease: Disease,
    first: dt.date,
) -> Scenario | None:
    """Each region starts on its own first day and runs alone, as it was fitted."""
    fitted = [fit for fit in fits if fit.windows]
    if not fitted:
        return None
    start = min(fit.windows[0].start for fit in fitted)
    changes: dict[Any, Any] = {}
    moves: dict[Any, Any] = {}

    def move(day: int, source: str, target: str, region: str, people: float) -> None:
        if people > 1e-6:  # A transfer lands at the end of its step.
            held = moves.setdefault(first + dt.timedelta(day - 1), {"transfer": {}})["transfer"]
            held.setdefault(source, {}).setdefault(target, {})[region] = people

    regions = []
    for region, fit in zip(network, fits, strict=True):
        if not fit.windows:
            regions.append(_with(region, {}, {}, 0))
            continue
        opening = fit.windows[0]
        people = compartments_of(fit.first, opening.infected, opening, disease, region.population)
        if opening.start == start:
            regions.append(_with(region, people, {}, sum(fit.first.values())))
        else:
            regions.append(_with(region, {}, {}, fit.first["recovered"]))
            for name, count in people.items():
                move(opening.start, "S", name, region.id, count)
        for before, window in zip([None, *fit.windows], fit.windows, strict=False):
            for name, value in _parameters(window).items():
                changes.setdefault(first + dt.timedelta(window.start), {}).setdefault(name, {})[
                    region.id
                ] = value
            jump = window.infected - before.infected_at_end if before else 0
            move(window.start, *(("S", "I") if jump > 0 else ("I", "S")), region.id, abs(jump))
    return Scenario(
        attrs.evolve(network, regions=regions),
        {"past": Schedule(lockdown=1, travel=0, changes=dict(sorted(moves.items())))},
        name=f"{network.name or 'Network'}, the fitted past",
        description="Each region from its first fitted day; one that borrows is left empty.",
        start=first + dt.timedelta(start),
        days=fitted[0].windows[-1].end - start,
        parameters={
            "beta": disease.beta,
            "gamma": disease.gamma,
            "icu_share": dict(zip(network.ids, icu_shares, strict=True)),
        },
        changes=dict(sorted(changes.items())),
    )
