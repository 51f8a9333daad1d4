"""The automatic prior of a forecast, in which growth slows by itself.

People and governments react to an epidemic, so for a few weeks ahead it pays to expect that
transmission returns to a reproduction number near 1. The numbers were chosen for their forecasts;
docs/explanation/calibration.md says on which data.
"""

import functools
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.calibration.priors.policy_recipe import POLICY_MODEL
from epinet.calibration.priors.recipe import COMMENTS, DRAW_OF_RHO, Recipe
from epinet.calibration.priors.steps import Step, with_steps
from epinet.model.definition import Model, load_model
from epinet.model.parts import LOCKDOWN
from epinet.scenario.frictions import Frictions
from epinet.scenario.scenario import Scenario
from epinet.wording import significant

FORECAST_MODEL = "generic"
# The reproduction number that transmission returns to, at the usual level of infection.
_BALANCE = 1.04
_DRIFT_OF_BETA = {"sd": 0.09, "shared": 0.17, "days": 16}
# That suits weekly growth of this root mean square, and follows the data's own with this
# elasticity. The usual growth counts as so many weeks of data.
_USUAL_GROWTH = 0.23
_ELASTICITY = 0.7
_WEEKS_ASSUMED = 4
# Scatter around a centred mean misses the errors that last for days, so it is multiplied by this.
_NOISE_FACTOR = 1.6
# The model reports a case 2 days after infection, and real ones come about so many days later.
_LAG_OF_REPORTS = 7
FORECAST_COMMENTS = COMMENTS | {
    "format": (
        "The forecast's prior, made from the data. Copy this folder, edit it, and calibrate it:\n"
        "  epinet calibrate FOLDER DATA"
    ),
    "parameters": (
        "Transmission returns to beta, which keeps the epidemic about level.\n"
        "With a reaction, it also falls by itself as infections rise."
    ),
}
SLOWING = (
    "The forecast expects growth, or decline, to slow within weeks, as it does when people and "
    "governments react. scenario.yaml, on which policies are judged, keeps transmission at the "
    "level that was learnt."
)
_UNFIT = (
    "it comes from the prior of a forecast, which expects growth to slow by itself, and so hides "
    "both an overflow and what a policy gains; calibrate from the network and the data, or from "
    "the folder prior/policy of such a calibration"
)


def with_lag_of_reports(base: Scenario, has_own_delay: bool) -> Scenario:
    """Measures come as late as the counts will show them. A delay of the series forecast worse."""
    if has_own_delay:
        return base
    frictions = base.frictions or Frictions()
    return attrs.evolve(
        base, frictions=attrs.evolve(frictions, lag=frictions.lag + _LAG_OF_REPORTS)
    )


@attrs.frozen(slots=False, eq=False)
class ForecastRecipe(Recipe):
    """`steps` have the factors that were learnt under the prior for policies."""

    steps: list[Step]

    @functools.cached_property
    def own_steps(self) -> list[Step]:
        """In its shorter generation, the same fall in growth is a factor nearer 1."""
        rates = self.estimates.parameters
        for_policies = load_model(POLICY_MODEL).parameters
        own = {name: max(rates[name].mean(), 0.01) for name in ("sigma", "gamma")}
        other = (own[n] if n in self.base.parameters else for_policies[n].default for n in own)
        power = sum(1 / rate for rate in own.values()) / sum(1 / rate for rate in other)
        return [step._replace(median=significant(step.median**power)) for step in self.steps]

    def model(self) -> Model:
        return with_steps(self.base.model, self.own_steps)

    def sections(self) -> dict[str, Any]:
        factors = {s.measure: {"factor": s.median} for s in self.own_steps if s.measure != LOCKDOWN}
        measures = {"measures": factors} if factors else {}
        return super().sections() | {"unfit_for_policies": _UNFIT, **measures}

    def rates(self) -> dict[str, Array]:
        rates = self.estimates.parameters
        return rates | {"beta": np.full_like(rates["gamma"], _BALANCE * rates["gamma"].mean())}

    def series(self, name: str, noise_factor: float = _NOISE_FACTOR) -> dict[str, Any]:
        return super().series(name, noise_factor)

    def draws(self) -> dict[str, Any]:
        """A drawn effect of the level in force would move the balance."""
        is_idle = "rho" in self.model().parameters and not self.levels[LOCKDOWN].any()
        return super().draws() | ({"rho": DRAW_OF_RHO} if is_idle else {})

    def drift(self) -> dict[str, dict[str, Any]]:
        growth = self.estimates.weekly_growth / _USUAL_GROWTH
        squares = np.append(growth, np.ones(_WEEKS_ASSUMED)) ** 2
        scale = float(squares.mean()) ** (_ELASTICITY / 2)
        sizes = {part: significant(scale * _DRIFT_OF_BETA[part], 2) for part in ("sd", "shared")}
        return {"beta": _DRIFT_OF_BETA | sizes, **super().drift()}
