"""What `calibrate` and `backtest` start from: a scenario, and the tables of its series."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import attrs

from epinet import limits
from epinet.calibration.measures import check_one_scale
from epinet.calibration.observed_counts import Observations
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.recipe import SERIES, shared_factor
from epinet.calibration.priors.stated import PriorSource, stated_prior
from epinet.calibration.priors.steps import measure_steps, scheduled_levels, with_factors_to_learn
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup, SeriesSetup
from epinet.errors import InputError, Problem
from epinet.scenario.data_settings import DataSettings, without_series
from epinet.scenario.ensemble import Distribution, Ensemble
from epinet.scenario.faults import refuse_faults
from epinet.scenario.record import Record
from epinet.scenario.scenario import Scenario, unknown_factors
from epinet.scenario.scenario_messages import scenario_messages
from epinet.settings.documents import split_path
from epinet.settings.schema import Range, checked, declared_fields
from epinet.surveillance.pipeline import Surveillance, read_surveillance
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.sources import Published

_FEWEST_MEMBERS = 20
_USUAL_MEMBERS = 400
Ahead = Annotated[int, Range(0, 3650)]


class Inputs(NamedTuple):
    scenario: Scenario
    setup: RunSetup
    surveillance: Surveillance


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the scenario, and those of the data. No key belongs to both."""
    keys = {field.key for field in declared_fields(DataSettings)}
    of_data = {path: value for path, value in settings.items() if split_path(path)[0] in keys}
    return {path: value for path, value in settings.items() if path not in of_data}, of_data


def read_inputs(source: PriorSource, data: Any, settings: Mapping[str, Any]) -> Inputs:
    of_scenario, of_data = split_settings(settings)
    scenario = stated_prior(source, of_scenario)
    if isinstance(scenario, AutomaticPrior):
        published = scenario.read(data, of_data)
        return prepare_inputs(scenario.for_forecast(published), published)
    setup = prepare_run(scenario)
    unread = {*SERIES, *(series.name for series in USUAL_SERIES)} - scenario.surveillance.keys()
    chosen = DataSettings.of(of_data, scenario.network.index, without_series(scenario.data, unread))
    # A compartment that nobody leaves only rises, and is no sign of a mislabelled column.
    rising = {
        series.name: "occupancy"
        for series in setup.series
        if not series.is_flow and not {"icu_patients", *setup.flows.leaving} & set(series.rows)
    }
    chosen = attrs.evolve(chosen, kinds={**rising, **chosen.kinds})  # type: ignore[dict-item]
    areas = dict.fromkeys(area for series in setup.series for area in series.areas)
    wanted = [_wanted(series, scenario) for series in setup.series]
    surveillance = read_surveillance(data, chosen, scenario.network, wanted, [*areas], setup.start)
    if unknown_factors(scenario):
        scenario = _with_factors_drawn(scenario, surveillance.reports.last)
        setup = prepare_run(scenario)
    return Inputs(scenario, setup, surveillance)


def _with_factors_drawn(prior: Scenario, last: dt.date) -> Scenario:
    """A prior of the user's own, with a draw for each unknown factor that the data can show."""
    names, levels = unknown_factors(prior), scheduled_levels(prior, prior.start, last)
    steps = (step for step in measure_steps(prior.model, levels) if step.measure in names)
    draws = {step.name: Distribution(**shared_factor(step.log_sd)) for step in steps}
    ensemble = prior.ensemble or Ensemble(_USUAL_MEMBERS)
    return attrs.evolve(
        prior,
        model=prior.model
        if prior.state
        else with_factors_to_learn(prior.model, names, levels, False),
        ensemble=attrs.evolve(ensemble, draw={**ensemble.draw, **draws}),
    )


def prepare_inputs(prior: Scenario, published: Published) -> Inputs:
    return Inputs(prior, prepare_run(prior), Surveillance.of(published, since=prior.start))


def _wanted(series: SeriesSetup, scenario: Scenario) -> Series:
    kind: Any = "count" if series.is_flow else "occupancy"
    names = scenario.strata.names if scenario.strata else ()
    strata = tuple(names[n] for n in series.strata) if len(series.strata) < len(names) else ()
    target = scenario.surveillance[series.name].hub_target
    return Series(series.name, kind, series.noise, True, strata, target)


def prior_messages(prior: Scenario, observations: Observations) -> list[str]:
    """A calibration runs through the data, however few `days` the scenario has for afterwards."""
    days = min(max(prior.days, observations.days), limits.DAYS)
    whole = attrs.evolve(prior, days=days, record=Record(variables=()))
    shows_icu = any(region.icu_beds for region in prior.network)
    return scenario_messages(whole, shows_cost=False, shows_icu=shows_icu)


def checked_learn(learn: Any, stated: Scenario | AutomaticPrior) -> bool:
    if checked(bool, learn, "learn") and isinstance(stated, AutomaticPrior):
        raise InputError(
            "--learn settles what best predicts the next count, which makes an automatic prior "
            "forecast worse for the weeks ahead; leave it out, or use it on a prior of your own"
        )
    return bool(learn)


def check_prior(scenario: Scenario) -> None:
    if scenario.state and scenario.state.drift_paths(None):
        raise InputError("a replay cannot be calibrated again; use its prior, or the posterior")
    refuse_faults(scenario)
    check_one_scale(scenario)
    ensemble = scenario.ensemble
    place = scenario.locate(("ensemble",))
    draws = ensemble and (ensemble.vary or ensemble.draw or ensemble.samples)
    drifts = any(drift.is_random for drift in scenario.drift.values())
    if not (draws or drifts or scenario.stochastic):
        message = (
            "nothing is uncertain, so there is nothing to calibrate; say what the values could be, "
            "as in ensemble: {members: 400, draw: {beta: {distribution: uniform, low: 0, high: 1}}}"
        )
        raise InputError(Problem(message, place=place))
    if scenario.members < _FEWEST_MEMBERS:
        message = f"a calibration needs at least {_FEWEST_MEMBERS} members, and 400 are usual"
        raise InputError(Problem(message, ("ensemble", "members"), place))
