"""What both automatic priors say: each is an ordinary scenario, around `estimates.py`.

`forecast_recipe.py` and `policy_recipe.py` add how transmission behaves.
"""

import datetime as dt
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.calibration.measures import LevelsByMeasure
from epinet.calibration.priors.estimates import Estimates, estimate_noise, is_national
from epinet.model.definition import Model
from epinet.network.graph import Network
from epinet.scenario.scenario import Scenario, stated_parameters
from epinet.surveillance.periods import DAY
from epinet.surveillance.pipeline import Surveillance
from epinet.wording import long_date, significant

SERIES: dict[str, dict[str, Any]] = {
    "cases": {"flow": ["E", "I"], "share": "detected"},
    "admissions": {"flow": ["A", "H"]},
    "hospitalised": {"level": "H"},
    "icu_patients": {"level": "icu_patients", "delay": 2},
    "deaths": {"flow": ["F", "D"]},
}
_IN_HOSPITAL = {"admissions", "hospitalised", "icu_patients"}
_MEMBERS = 500
_DRIFT = {
    "detected": {"sd": 0.15, "shared": 0.1, "days": 20},
    "admitted": {"sd": 0.25, "shared": 0.25, "days": 60},
    "discharge": {"sd": 0.15, "shared": 0.15, "days": 60},
    "mortality": {"sd": 0.15, "shared": 0.15, "days": 60},
    "icu_share": {"sd": 0.15, "shared": 0.15, "days": 60},
}
_DRAW_OF_PEOPLE = {"distribution": "lognormal", "mean": 1.2, "sd": 0.8, "relative": True}
_DRAW_OF_UNSEEN = {"distribution": "gamma", "mean": 1, "sd": 0.5, "shared": True, "relative": True}
DRAW_OF_RHO = {"distribution": "beta", "mean": 0.6, "sd": 0.15, "shared": True}

# For a saved prior, by section.
COMMENTS = {
    "network": "regions.csv has each region's people on day 0 and its rates, from its counts.",
    "model": "model.yaml says what each compartment and parameter is.",
    "start": "Counts before this day are not used.",
    "ensemble": "What could be otherwise: the people on day 0, and whatever no series shows.",
    "drift": "How far each rate wanders, in each region and in all, and for how many days.",
    "surveillance": "What the data count. Noise is their scatter beyond Poisson, as a share.",
}


def shared_factor(log_sd: float) -> dict[str, Any]:
    """The draw of one lognormal factor for all regions, with the median 1."""
    mean = math.exp(log_sd**2 / 2)
    sizes = {"mean": significant(mean, 4), "sd": significant(mean * math.expm1(log_sd**2) ** 0.5)}
    return {"distribution": "lognormal", **sizes, "shared": True, "relative": True}


@attrs.frozen(slots=False, eq=False)
class Recipe:
    """`levels` are those from the `start` to the last count.

    The user has made the names in `drawn` uncertain, and has given the series in `delayed` a delay.
    """

    base: Scenario
    data: Surveillance
    start: dt.date
    estimates: Estimates
    levels: LevelsByMeasure
    drawn: set[str]
    delayed: set[str]

    def model(self) -> Model:
        return self.base.model

    def network(self) -> Network:
        """With the people on day 0, and the rates that differ between regions."""
        people = self.people()
        rates = {name: values for name, values in self._rates().items() if np.ptp(values)}
        not_people = self.base.model.not_people
        regions = [
            attrs.evolve(
                region,
                compartments={name: significant(values[n]) for name, values in people.items()},
                parameters={name: significant(values[n]) for name, values in rates.items()},
                not_people=not_people,
            )
            for n, region in enumerate(self.base.network)
        ]
        return attrs.evolve(self.base.network, regions=regions)

    def sections(self) -> dict[str, Any]:
        stated = {*stated_parameters(self.base), *self.drawn}
        defaults = {name: each.default for name, each in self.model().parameters.items()}
        shared = {n: significant(v[0]) for n, v in self._rates().items() if not np.ptp(v)}
        return {
            "description": f"A prior made from the data up to {long_date(self.data.reports.last)}.",
            "start": self.start,
            "parameters": {n: value for n, value in shared.items() if value != defaults[n]},
            "recent_incidence": "steady",
            # Stated, so that a member whose rates drift beyond 1 is capped, and stops nothing.
            "solver": self.base.solver or self.base.model.solver,
            "surveillance": {name: self.series(name) for name in SERIES if name in self.seen},
            "drift": {name: dict(each) for name, each in self.drift().items()},
            "ensemble": {
                "members": _MEMBERS,
                "draw": {n: dict(draw) for n, draw in self.draws().items() if n not in stated},
            },
        }

    @property
    def seen(self) -> set[str]:
        """The series that the data have."""
        return set(self.estimates.series)

    def people(self) -> dict[str, Array]:
        return self.estimates.people

    def rates(self) -> dict[str, Array]:
        return self.estimates.parameters

    def _rates(self) -> dict[str, Array]:
        known = self.model().parameters.keys() - stated_parameters(self.base).keys()
        return {name: values for name, values in self.rates().items() if name in known}

    def series(self, name: str, noise_factor: float = 1) -> dict[str, Any]:
        series = self.data.series[name]
        first_day = (self.start - self.data.reports.first).days
        return SERIES[name] | {
            "noise": significant(estimate_noise(series, first_day, noise_factor), 2),
            "every": "day" if series.reports.period == DAY else "week",
            "by": "total" if is_national(series) else "region",
        }

    def draws(self) -> dict[str, Any]:
        """The people on day 0, and each rate that no series shows."""
        seen = self.seen
        is_seen = {
            "admitted": seen != {"cases"},
            "discharge": bool(seen - {"cases", "admissions"}),
            "mortality": "deaths" in seen,
            "icu_share": "icu_patients" in seen,
        }
        draws: dict[str, Any] = dict.fromkeys(self.people(), _DRAW_OF_PEOPLE)
        return draws | {name: _DRAW_OF_UNSEEN for name in is_seen if not is_seen[name]}

    def drift(self) -> dict[str, dict[str, Any]]:
        return {name: _DRIFT[name] for name in _rates_behind(self.seen)}


def _rates_behind(seen: set[str]) -> Iterator[str]:
    is_behind = {
        "detected": "cases" in seen,
        "admitted": bool(seen & _IN_HOSPITAL),
        "discharge": bool(seen & {"hospitalised", "icu_patients"}),
        "mortality": "deaths" in seen,
        "icu_share": "icu_patients" in seen and len(seen) > 1,
    }
    return (name for name in is_behind if is_behind[name])
