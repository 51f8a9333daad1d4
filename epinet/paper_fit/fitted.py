"""The settings of a fit, everything that it found, and the present state that follows from that."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import attrs
import numpy as np

from epinet.config.errors import InputError
from epinet.config.schema import Amount, PerRegion, Range
from epinet.network.graph import Network
from epinet.paper_fit.area import Area
from epinet.paper_fit.procedure import AreaFit, Method
from epinet.paper_fit.transmission import BOUND, Disease, Window, status_of
from epinet.surveillance.data_settings import DataSettings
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
        The lockdown level that the last day's contacts count as.
    """

    method: Method = "weighted"
    tau: DailyRate = 0.07
    tau_bounds: tuple[DailyRate, DailyRate] = (0.05, 0.12)
    beta: Annotated[float, Range(0.01, 10)] = 0.4
    gamma: DailyRate = 0.07
    threshold: Amount = 10.0
    lockdown: Annotated[PerRegion, Range(0, 1)] = 1.0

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


def compartments_of(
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


def present_of(fit: AreaFit, fitted: Fitted) -> Present:
    """The state and contacts under which the scenario grows as the counts do."""
    disease = fitted.disease
    now = fit.now
    population = fit.area.population
    people = compartments_of(fit.last, now.infected_at_end, now, disease, population)
    mixing = max(population - people["Q"] - people["H"] - people["D"], 1e-9)
    susceptible = max(mixing - people["I"] - people["R"], 0)
    spread = max(math.expm1(fit.growth) + disease.gamma + now.tau, 0)
    if fitted.settings.method == "paper":
        is_capped = status_of(now.rho, 0, 1) == BOUND and now.rho > 0.5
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
