"""The settings of a fit, all that it found, and the two scenarios that follow from that.

One goes on from the last day, and the other replays the past.
"""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.control.builtin.relay import FluxControl
from epinet.control.builtin.schedule import Schedule
from epinet.errors import InputError, Problem
from epinet.io.networks.network_files import load_network
from epinet.io.scenarios.scenario_layers import scenario_for_fit
from epinet.model.definition import load_model
from epinet.network.graph import Network
from epinet.network.region import Region
from epinet.network.region_arrays import RegionArrays
from epinet.paper_fit.area import SERIES, Area
from epinet.paper_fit.procedure import AreaFit, Method
from epinet.paper_fit.transmission import BOUND, Disease, Window, window_status
from epinet.scenario.data_settings import DataSettings, without_series
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import Amount, PerRegion, Range
from epinet.surveillance.pipeline import Surveillance

DailyRate = Annotated[float, Range(0.001, 0.45)]


@attrs.frozen(kw_only=True)
class FitSettings(DataSettings):
    """What `epinet fit` assumes, and how it works.

    Parameters
    ----------
    method
        "weighted" fits daily counts; "paper" follows the paper's section S2.
    tau
        The daily rate at which infected people are detected. Case counts cannot tell it.
    tau_bounds
        The range within which the method "paper" may move `tau`.
    beta
        Infections a day by one person at full contact.
    gamma
        The daily rate of recovery without detection.
    threshold
        A region's fit starts once it has so many deaths and so many recoveries.
    lockdown
        The lockdown level that was in force on the last day. Without it, the fitted scenario
        refuses any policy that changes the level.
    """

    method: Method = "weighted"
    tau: DailyRate = 0.07
    tau_bounds: tuple[DailyRate, DailyRate] = (0.05, 0.12)
    beta: Annotated[float, Range(0.01, 10)] = 0.4
    gamma: DailyRate = 0.07
    threshold: Amount = 10.0
    lockdown: Annotated[PerRegion, Range(0, 1)] | None = None

    def __attrs_post_init__(self) -> None:
        low, high = self.tau_bounds
        if self.method == "paper" and not (low <= self.tau <= high and low < high):
            raise InputError(
                f"tau ({self.tau:g}) must lie within tau_bounds, which are {low:g} and {high:g}"
            )


@attrs.frozen(eq=False)
class Fitted:
    """Lists have an entry for each region. `published` has no series that was worked out."""

    network: Network
    data: Surveillance
    first: dt.date
    settings: FitSettings
    disease: Disease
    national: AreaFit
    fits: list[AreaFit]
    published: list[Area]
    # Each with whether it was fitted, assumed or borrowed.
    icu_shares: list[tuple[float, str]]

    @property
    def last(self) -> dt.date:
        return self.first + dt.timedelta(len(self.national.area.daily))


def fitted_compartments(
    state: Mapping[str, float], infected: float, window: Window, disease: Disease, population: float
) -> dict[str, float]:
    """For each detected case, gamma / tau people have recovered unseen."""
    unseen = sum(state[name] for name in state if name != "cases") * disease.gamma / window.tau
    people = {
        "D": state["deaths"],
        "H": state["hospitalised"],
        "Q": state["quarantined"],
        "I": infected,
        "R": state["recovered"] + unseen,
    }
    room = population
    for name in people:
        people[name] = min(people[name], room)
        room -= people[name]
    return {name: people[name] for name in "IQHRD"}


class Present(NamedTuple):
    """A region on the last day. `contacts` is their share of those that `beta` stands for."""

    compartments: dict[str, float]
    contacts: float
    # The `beta` at which the growth of its cases would be just within reach.
    needed_beta: float
    # People who would have been immune, and were made susceptible to account for that growth.
    reinfectable: float


def present_estimates(fit: AreaFit, fitted: Fitted) -> Present:
    """The state and contacts under which the scenario grows as the counts do."""
    disease = fitted.disease
    now = fit.now
    population = fit.area.population
    people = fitted_compartments(fit.last, now.infected_at_end, now, disease, population)
    mixing = max(population - people["Q"] - people["H"] - people["D"], 1e-9)
    susceptible = max(mixing - people["I"] - people["R"], 0)
    spread = max(math.expm1(fit.growth) + disease.gamma + now.tau, 0)
    if fitted.settings.method == "paper":
        is_capped = window_status(now.rho, 0, 1) == BOUND and now.rho > 0.5
        return Present(people, now.rho, 2 * disease.beta if is_capped else 0, 0)
    reinfectable = 0.0
    if susceptible < mixing / 2:  # Only there is immunity, and not `beta`, the likely limit.
        lacking = mixing * spread / disease.beta - susceptible
        reinfectable = float(np.clip(lacking, 0, max(people["R"] - fit.last["recovered"], 0)))
        people["R"] -= reinfectable
    needed_beta = spread * mixing / max(susceptible + reinfectable, 1e-9)
    return Present(people, min(needed_beta / disease.beta, 1), needed_beta, reinfectable)


def rho_at(level: float, contacts: float, relax_factor: float) -> float:
    """The contacts under a full lockdown, from those under `level`: SIQHRD's transmission,
    inverted.
    """
    rho = contacts / (level + (1 - level) * relax_factor)
    return rho if relax_factor * rho <= 1 or level == 0 else (contacts - (1 - level)) / level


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
    lockdown: Any = 1.0 if fitted.settings.lockdown is None else fitted.settings.lockdown
    levels = RegionArrays.of(network, model).per_region(lockdown, np.nan)
    if np.isnan(levels).any():
        raise InputError(Problem("give every region a level, or add a default", ("lockdown",)))
    relax_factor = model.parameters["relax_factor"].default
    regions = []
    for region, fit, present, extra, level in zip(
        network, fitted.fits, presents, extras, levels, strict=True
    ):
        parameters = _parameters(fit.now) | dict(extra)
        parameters["rho"] = rho_at(level, present.contacts, relax_factor)
        regions.append(_with(region, present.compartments, parameters, fit.last["cases"]))
    credit = f"Compartments and rates: fitted by epinet to surveillance data up to {fitted.last}."
    return Scenario(
        attrs.evolve(network, regions=regions, credit=f"{network.credit} {credit}".strip()),
        {"lockdown": Schedule(lockdown=lockdown), "travel": FluxControl()},
        name=f"{network.name or 'Network'}, fitted to {fitted.last}",
        description="Continues the conditions of the last window.",
        start=fitted.last,
        parameters={"beta": fitted.disease.beta, "gamma": fitted.disease.gamma},
        recent_incidence=_recent_incidence(fitted) or None,
        history=("lockdown",),
        lockdown_is_unknown=fitted.settings.lockdown is None,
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
        people = fitted_compartments(
            fit.first, opening.infected, opening, disease, region.population
        )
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
        history=("past",),
        lockdown_is_unknown=True,
    )


def fit_inputs(
    source: Scenario | Network | str | Path | pd.DataFrame, settings: Mapping[str, Any]
) -> tuple[Network, FitSettings]:
    """The network, and the settings laid over any scenario's section `data`."""
    if isinstance(source, pd.DataFrame):
        source = load_network(regions=source)
    if isinstance(source, Network):
        return source, FitSettings.of(settings, source.index)
    scenario = source if isinstance(source, Scenario) else scenario_for_fit(source)
    section = without_series(scenario.data, scenario.surveillance.keys() - {*SERIES})
    if "icu_patients" in scenario.data.columns:
        columns = {"icu": scenario.data.columns["icu_patients"], **section.columns}
        section = attrs.evolve(section, columns=columns)
    return scenario.network, FitSettings.of(settings, scenario.network.index, section)
