"""What an automatic prior says: an ordinary scenario of the model `generic`, around `estimates.py`.

The numbers were chosen for their forecasts; docs/explanation/calibration.md says on which data.
"""

import datetime as dt
import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from epinet.calibration.caveats import BALANCE
from epinet.calibration.measures import do_vary
from epinet.calibration.priors.estimates import Estimates, is_national, noise_of
from epinet.calibration.priors.levels import Step, mean_factor, steps_of, with_steps
from epinet.config.arrays import Array
from epinet.config.wording import long_date, significant
from epinet.control.region_arrays import RegionArrays
from epinet.model.definition import Model
from epinet.network.graph import Network
from epinet.scenario.scenario import Scenario
from epinet.surveillance.pipeline import Surveillance

MODEL = "generic"
SERIES: dict[str, dict[str, Any]] = {
    "cases": {"flow": ["E", "I"], "share": "detected"},
    "admissions": {"flow": ["A", "H"]},
    "hospitalised": {"level": "H"},
    "icu_patients": {"level": "icu_patients", "delay": 2},
    "deaths": {"flow": ["F", "D"]},
}
_IN_HOSPITAL = {"admissions", "hospitalised", "icu_patients"}
_MEMBERS = 500
# The reproduction number that transmission returns to, at the usual level of infection.
_BALANCE = 1.04
_DRIFT = {
    "beta": {"sd": 0.09, "shared": 0.17, "days": 16},
    "detected": {"sd": 0.15, "shared": 0.1, "days": 20},
    "admitted": {"sd": 0.25, "shared": 0.25, "days": 60},
    "discharge": {"sd": 0.15, "shared": 0.15, "days": 60},
    "mortality": {"sd": 0.15, "shared": 0.15, "days": 60},
    "icu_share": {"sd": 0.15, "shared": 0.15, "days": 60},
}
# That of beta suits weekly growth of this root mean square, and follows the data's own with this
# elasticity. The usual growth counts as so many weeks of data.
_USUAL_GROWTH = 0.23
_ELASTICITY = 0.7
_WEEKS_ASSUMED = 4
# A forecast needs only growth rates, and the series' lags behind one another. The effect of a dated
# measure also depends on the days between infections, here 6 as for COVID-19; and on the lag behind
# infection, here 6 days for a case and 13 for an admission.
RATES_UNDER_MEASURES = {"sigma": 0.333, "gamma": 0.333, "days_to_admission": 4.0}
_FURTHER_DELAY = {"mean": 3, "sd": 1.5}
_DRAW_OF_PEOPLE = {"distribution": "lognormal", "mean": 1.2, "sd": 0.8, "relative": True}
_DRAW_OF_UNSEEN = {"distribution": "gamma", "mean": 1, "sd": 0.5, "shared": True, "relative": True}
_DRAW_OF_RHO = {"distribution": "beta", "mean": 0.6, "sd": 0.15, "shared": True}

# For the saved file, by section.
COMMENTS = {
    "format": (
        "A prior that was made from the data. Copy this folder, edit it, and calibrate again:\n"
        "  epinet calibrate FOLDER DATA"
    ),
    "network": "regions.csv has each region's people on day 0 and its rates, from its counts.",
    "model": "model.yaml says what each compartment and parameter is.",
    "start": "Counts before this day are not used.",
    "parameters": (
        "Transmission returns to beta, which keeps the epidemic about level.\n"
        "With a reaction, it also falls by itself as infections rise."
    ),
    "ensemble": "What could be otherwise: the people on day 0, and whatever no series shows.",
    "drift": "How far each rate wanders, in each region and in all, and for how many days.",
    "surveillance": "What the data count. Noise is their scatter beyond Poisson, as a share.",
    "caveats": "A comparison repeats this. Delete it once it is no longer true.",
}


@attrs.frozen(slots=False, eq=False)
class Recipe:
    """`levels` are the lockdown's during the data, and `drawn` what the user has made uncertain."""

    base: Scenario
    data: Surveillance
    start: dt.date
    estimates: Estimates
    levels: Array
    drawn: set[str]

    @functools.cached_property
    def steps(self) -> list[Step]:
        """There are none where the level is constant, or the user speaks of `rho`."""
        changed = (name for values in self.base.changes.values() for name in values)
        has_rho = "rho" in {*self.base.parameters, *self.drawn, *changed}
        return steps_of(self.levels) if do_vary(self.levels) and not has_rho else []

    def model(self) -> Model:
        return with_steps(self.base.model, self.steps) if self.steps else self.base.model

    def network(self) -> Network:
        """With the people on day 0, and the rates that differ between regions."""
        people = self.estimates.people
        rates = {name: values for name, values in self._rates().items() if np.ptp(values)}
        regions = [
            attrs.evolve(
                region,
                compartments={name: significant(values[n]) for name, values in people.items()},
                parameters={name: significant(values[n]) for name, values in rates.items()},
            )
            for n, region in enumerate(self.base.network)
        ]
        return attrs.evolve(self.base.network, regions=regions)

    def sections(self, has_reaction: bool) -> dict[str, Any]:
        """Where policies are to be judged, a reaction would take their credit and undo them."""
        return {
            "description": f"A prior made from the data up to {long_date(self.data.reports.last)}.",
            "start": self.start,
            "parameters": self._parameters(has_reaction),
            "recent_incidence": "steady",
            "surveillance": {name: self._series(name) for name in SERIES if name in self._seen},
            "drift": dict(_drift(self._seen, self.estimates.weekly_growth)),
            "ensemble": {"members": _MEMBERS, "draw": self._draws()},
            "caveats": {} if "beta" in self.base.parameters else {"S": BALANCE},
        }

    @property
    def _seen(self) -> set[str]:
        return set(self.estimates.series)

    def _rates(self) -> dict[str, Array]:
        rates = self.estimates.parameters
        return {name: rates[name] for name in rates if name not in self.base.parameters}

    def _parameters(self, has_reaction: bool) -> dict[str, float]:
        """The shared ones that are not at their default, and the two likeliest to be edited."""
        defaults = {name: each.default for name, each in self.base.model.parameters.items()}
        shared = {n: significant(v[0]) for n, v in self._rates().items() if not np.ptp(v)}
        gamma, rho = (float(self.estimates.parameters[name].mean()) for name in ("gamma", "rho"))
        chosen = {
            "beta": significant(_BALANCE * gamma / mean_factor(self.levels, self.steps, rho)),
            "reaction": defaults["reaction"] * has_reaction,
        }
        return {
            name: chosen.get(name, value)
            for name, value in shared.items()
            if name in chosen or value != defaults[name]
        }

    def _series(self, name: str) -> dict[str, Any]:
        series = self.data.series[name]
        settings: dict[str, Any] = SERIES[name] | {
            "noise": significant(noise_of(series, (self.start - self.data.reports.first).days), 2),
            "every": "week" if series.reports.period == 7 else "day",
            "by": "total" if is_national(series) else "region",
        }
        if do_vary(self.levels):
            mean = SERIES[name].get("delay", 0) + _FURTHER_DELAY["mean"]
            settings["delay"] = _FURTHER_DELAY | {"mean": mean}
        return settings

    def _draws(self) -> dict[str, Any]:
        seen = self._seen
        is_seen = {
            "admitted": seen != {"cases"},
            "discharge": bool(seen - {"cases", "admissions"}),
            "mortality": "deaths" in seen,
            "icu_share": "icu_patients" in seen,
        }
        draws: dict[str, Any] = dict.fromkeys(self.estimates.people, _DRAW_OF_PEOPLE)
        draws |= {name: _DRAW_OF_UNSEEN for name in is_seen if not is_seen[name]}
        draws |= {step.name: step.draw() for step in self.steps} or {"rho": _DRAW_OF_RHO}
        stated = {*self.base.parameters, *self.drawn}
        return {name: dict(draw) for name, draw in draws.items() if name not in stated}


def _drift(seen: set[str], weekly_growth: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    """Transmission drifts, and so does each rate that some series depends on."""
    squares = np.append(weekly_growth / _USUAL_GROWTH, np.ones(_WEEKS_ASSUMED)) ** 2
    scale = float(squares.mean()) ** (_ELASTICITY / 2)
    beta = _DRIFT["beta"]
    yield "beta", beta | {part: significant(scale * beta[part], 2) for part in ("sd", "shared")}
    drifts = {
        "detected": "cases" in seen,
        "admitted": bool(seen & _IN_HOSPITAL),
        "discharge": bool(seen & {"hospitalised", "icu_patients"}),
        "mortality": "deaths" in seen,
        "icu_share": "icu_patients" in seen and len(seen) > 1,
    }
    yield from ((name, dict(_DRIFT[name])) for name in drifts if drifts[name])


def assumptions_in_words(prior: Scenario) -> str:
    rates = prior.nominal_parameters(RegionArrays.of(prior.network, prior.model))
    days = sum(1 / max(float(rates[name].mean()), 0.01) for name in ("sigma", "gamma"))
    return (
        "The prior was made from the data, and is saved in prior/ for you to edit. It assumes "
        f"{days:.2g} days from one infection to the next, and, unless you set beta, that "
        "transmission returns to a reproduction number near 1."
    )
