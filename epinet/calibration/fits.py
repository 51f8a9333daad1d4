"""The fits behind a calibration: one for a prior of the user's own, and two for automatic ones."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from epinet.calibration import diagnostics
from epinet.calibration.daily_log import DaysDone, ProgressLog
from epinet.calibration.inputs import Inputs, prepare_inputs
from epinet.calibration.observed_counts import Observations
from epinet.calibration.posterior import calibrations_that_fit, passes_needed, with_likeliest_drift
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.learning import Learner, misstatement_warnings
from epinet.calibration.priors.steps import Step, at_medians
from epinet.calibration.summary import CalibrationJob, Summary, summary_on
from epinet.engine.preparing import prepare_run
from epinet.engine.resuming import resumable
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine, choose_engine
from epinet.simulation.workers import Workers


class FittedPrior(NamedTuple):
    """A prior as it was used, its counts, and what was found."""

    prior: Scenario
    observations: Observations
    engine: Engine
    found: Summary


@attrs.frozen
class Fitter:
    """`pool_for` starts workers for at most so many calibrations at once."""

    ahead: int
    replay_day: int | None
    engine: Engine | None
    days_done: DaysDone
    pool_for: Callable[[int], Workers]

    def stated(self, inputs: Inputs, learn: bool) -> FittedPrior:
        """The members serve both the forecast and policies."""
        prior, _, surveillance = inputs
        observations, engine, workers = self._prepared(inputs)
        origin = surveillance.reports.last
        learnt = {}
        with workers as pool:
            learner = Learner(prior, surveillance, origin, engine, pool, self.days_done)
            if learn:
                prior, learnt["learnt"] = learner.learnt()
                setup = resumable(prepare_run(prior))
                observations = Observations(surveillance, setup, origin, self.ahead)
            job = CalibrationJob(prior.ensemble, engine, self.days_done, self.replay_day)
            found = summary_on(pool, job, observations)
            found.tables |= learnt
            if not (learn or found.causes) and diagnostics.has_patterned_errors(found.tables):
                found.causes += misstatement_warnings(learner)
        return FittedPrior(prior, observations, engine, found)

    def for_policies(self, automatic: AutomaticPrior, inputs: Inputs) -> FittedPrior:
        observations, engine, workers = self._prepared(inputs)
        stated, log = automatic.stated_drift(), ProgressLog(self.days_done)
        prior = with_likeliest_drift(inputs.scenario, observations, stated, engine, log)
        observations = observations.under(resumable(prepare_run(prior)))
        job = CalibrationJob(
            prior.ensemble, engine, self.days_done, self.replay_day, for_forecast=False
        )
        with workers as pool:
            return FittedPrior(prior, observations, engine, summary_on(pool, job, observations))

    def for_forecast(
        self, automatic: AutomaticPrior, inputs: Inputs, steps: list[Step], policies: FittedPrior
    ) -> FittedPrior:
        """It takes the effects of the `steps` from the fit for `policies`."""
        published = inputs.surveillance.published
        learnt = at_medians(steps, policies.found.state.parameters.values)
        prior = automatic.for_forecast(published, learnt_steps=lambda: learnt)
        observations, engine, workers = self._prepared(prepare_inputs(prior, published))
        job = CalibrationJob(prior.ensemble, engine, self.days_done, for_policies=False)
        with workers as pool:
            return FittedPrior(prior, observations, engine, summary_on(pool, job, observations))

    def _prepared(self, inputs: Inputs) -> tuple[Observations, Engine, Workers]:
        prior, setup, surveillance = inputs
        origin = surveillance.reports.last
        observations = Observations(surveillance, resumable(setup), origin, self.ahead)
        most = calibrations_that_fit(prior, observations)
        passes = passes_needed(setup)
        self.days_done.expected += observations.origin * passes + self.ahead + 1
        engine = choose_engine(self.engine, observations.setup, prior.members * passes)
        return observations, engine, self.pool_for(most)
