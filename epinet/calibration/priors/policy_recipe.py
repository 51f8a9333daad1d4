"""The automatic prior that policies are judged on, in which transmission keeps its level.

A pull toward a reproduction number of 1 would hide the epidemic that a policy is for, and would
credit the measures with any lasting level of transmission. So this prior favours no level, no
effect of a measure and no reaction. docs/explanation/calibration.md says how it was tested.
"""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.calibration.measures import do_vary
from epinet.calibration.priors.recipe import COMMENTS, DRAW_OF_RHO, Recipe, shared_factor
from epinet.calibration.priors.steps import (
    Step,
    level_steps,
    measure_steps,
    with_factors_to_learn,
    with_steps,
)
from epinet.model.definition import Model
from epinet.model.parts import LOCKDOWN
from epinet.scenario.scenario import unknown_factors

POLICY_MODEL = "generic-policy"
# First guesses, which the evidence then scales.
_DRIFT = {
    "beta": {"sd": 0.06, "shared": 0.1, "days": 12},
    "baseline": {"sd": 0.08, "shared": 0.2, "days": 90, "lasting": True},
    "detected": {"sd": 0.1, "shared": 0.1, "days": 30},
}
# The standard deviations of the logarithms of shared factors.
_LOG_SD = {
    "baseline": 0.3,
    "generation": 0.17,
    "lateness": 0.3,
    "depletion": 0.3,
    "detected": 0.35,
    "admitted": 0.35,
    "days_to_admission": 0.4,
    "days_to_death": 0.6,
    "discharge": 0.5,
}
# Under a wider one, invented tiers on real counts seemed harmful; with none, helpful.
_DRAW_OF_REACTION = {"distribution": "normal", "mean": 0, "sd": 0.05, "shared": True}
# Where people react to the counts that the authorities follow too, the two are confounded. The sum
# is the elasticity of that reaction. Invented tiers on real counts gave the factor, which makes it
# a calibration by negative controls (Schuemie et al. 2018).
_CONFOUNDING = {"bias": "1.4 * max(reaction + alarm / 2, 0)"}
# Stating any of these settles the draw.
_SETTLED_BY = {
    "baseline": {"beta"},
    "generation": {"sigma", "gamma"},
    "lateness": {"days_to_report"},
    "alarm": {"reaction"},
}
# People react over the range of incidence that has these shares of the regions' weeks outside it.
_OUTSIDE = (0.02, 0.98)
POLICY_COMMENTS = COMMENTS | {
    "format": (
        "The prior for policies, made from the data. Copy this folder, edit it, and calibrate it:\n"
        "  epinet calibrate FOLDER DATA"
    ),
    "parameters": "Transmission starts around beta, and baseline holds its lasting changes.",
    "caveats": "A comparison repeats this. Delete it once it is no longer true.",
}
_HOLDS = (
    "transmission keeps the level that it had when the data ended, and drifts at random from "
    "there; no season, variant or loss of immunity is foreseen"
)


@attrs.frozen(slots=False, eq=False)
class PolicyRecipe(Recipe):
    @functools.cached_property
    def steps(self) -> list[Step]:
        """The lockdown has none where its level is constant, or the user speaks of `rho`."""
        changed = (name for values in self.base.changes.values() for name in values)
        has_rho = "rho" in {*self.base.parameters, *self.drawn, *changed}
        levels = self.levels[LOCKDOWN]
        own = level_steps(levels) if do_vary(levels) and not has_rho else []
        return own + measure_steps(self.base.model, self.levels)

    def model(self) -> Model:
        uncertain = [step.name for step in self.steps if step.name not in self.base.parameters]
        model = with_steps(self.base.model, self.steps, by_generation=uncertain)
        return with_factors_to_learn(model, unknown_factors(self.base), self.levels, True)

    def sections(self) -> dict[str, Any]:
        return super().sections() | {"caveats": {"S": _HOLDS}}

    def people(self) -> dict[str, Array]:
        """The tally of reports starts as if infections had been steady."""
        people, rates = self.estimates.people, self.estimates.parameters
        waiting = people["E"] * rates["sigma"] * rates["days_to_report"] / 2
        return people | {"P": waiting, "Q": waiting, "U": people["I"]}

    def rates(self) -> dict[str, Array]:
        """Transmission is centred on the growth of the first weeks."""
        estimates = self.estimates
        rates, ones = estimates.parameters, np.ones(len(self.base.network))
        sigma, gamma = (max(rates[name].mean(), 0.01) for name in ("sigma", "gamma"))
        growth = max(estimates.first_growth, -min(sigma, gamma) / 3)
        weekly = pd.DataFrame(estimates.infections).rolling(7, min_periods=1).mean()
        infectious = ((weekly / gamma + 1) / np.maximum(estimates.population, 1)).stack().dropna()
        usual = infectious.mean()
        fewest, most = infectious.quantile(_OUTSIDE) / usual
        beta = (gamma + growth) * (1 + growth / sigma)
        made = {"beta": beta, "usual": usual, "fewest": fewest, "most": most}
        return rates | {name: value * ones for name, value in made.items()}

    def series(self, name: str, noise_factor: float = 1) -> dict[str, Any]:
        """A delay that the user states for the cases takes the place of the model's own."""
        is_tallied = name == "cases" and name not in self.delayed
        return super().series(name, noise_factor) | ({"flow": ["Q", "U"]} if is_tallied else {})

    def draws(self) -> dict[str, Any]:
        draws = {name: shared_factor(log_sd) for name, log_sd in _LOG_SD.items()}
        # Counts show growth, and not how many generations it took.
        draws["generation"]["fitted"] = False
        draws |= dict.fromkeys(["reaction", "alarm"], _DRAW_OF_REACTION) | super().draws()
        draws |= {step.name: shared_factor(step.log_sd) | _CONFOUNDING for step in self.steps}
        if "rho" in self.model().parameters:
            draws["rho"] = DRAW_OF_RHO
        stated = {*self.base.parameters, *self.drawn}
        settled = {"U", *(name for name, by in _SETTLED_BY.items() if by & stated)}
        if "cases" in self.delayed:
            settled.add("lateness")
        if "cases" not in self.seen:
            settled |= {"detected", "P", "Q"}
        # The days from a case to a death are drawn stage by stage, where some series comes after.
        if self.seen == {"cases"}:
            settled.add("days_to_admission")
        if "deaths" not in self.seen:
            settled.add("days_to_death")
        if self.seen & {"hospitalised", "icu_patients"}:
            settled.add("discharge")
        return {name: draw for name, draw in draws.items() if name not in settled}

    def drift(self) -> dict[str, dict[str, Any]]:
        drifting = {"beta": {}, "baseline": {}, **super().drift()}
        return {name: _DRIFT.get(name, each) for name, each in drifting.items()}
