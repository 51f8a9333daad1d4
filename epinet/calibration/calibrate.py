"""`calibrate`: what the data allow of a scenario's uncertain values, and what follows from that."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import pandas as pd

from epinet.calibration import diagnostics
from epinet.calibration.daily_log import DaysDone
from epinet.calibration.fits import FittedPrior, Fitter
from epinet.calibration.forecasts.hub_files import MOST_WEEKS_MISSING, check_hub, hub_files
from epinet.calibration.forecasts.outlook import with_chance_if_held
from epinet.calibration.inputs import (
    Ahead,
    check_prior,
    checked_learn,
    prepare_inputs,
    prior_messages,
    read_inputs,
    split_settings,
)
from epinet.calibration.methods.interface import MethodName
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.forecast_recipe import FORECAST_COMMENTS, SLOWING
from epinet.calibration.priors.learning import changes_in_words
from epinet.calibration.priors.normal_scores import MEMBERS_PER_VALUE
from epinet.calibration.priors.policy_recipe import POLICY_COMMENTS
from epinet.calibration.priors.stated import stated_prior
from epinet.calibration.replay import replay_scenario
from epinet.calibration.summary import Summary
from epinet.engine.resuming import continued
from epinet.errors import InputError
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.messages import Doubt, sorted_out
from epinet.network.graph import Network, region_names
from epinet.network.region_arrays import RegionArrays
from epinet.results.findings import CalibrationResult
from epinet.results.outlook_texts import outlook_sentences
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import EXPERIMENTS, section_settings
from epinet.settings.schema import checked, infer
from epinet.simulation.blocks import Engine
from epinet.simulation.run import ScenarioSource, check_fit_for_policies
from epinet.simulation.workers import Cluster, Progress, Workers
from epinet.wording import count, listing, long_date

_ENOUGH_MEMBERS = 100


def calibrate(
    scenario: ScenarioSource | Network | pd.DataFrame,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    until: dt.date | str | None = None,
    ahead: int = 28,
    hub: str | None = None,
    learn: bool = False,
    replay_from: dt.date | str | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> CalibrationResult:
    """Fit a model to surveillance data, with the uncertainty that remains, and forecast.

    Parameters
    ----------
    scenario
        A `Scenario`, its file or a bundled name. Its `ensemble` and `drift` are the prior, and its
        `surveillance` says what the data count. A network, a table of regions, or a scenario
        without `surveillance` gets priors that are made from the data: the forecast's expects
        growth to slow, and the posterior's keeps the transmission that was learnt.
    data
        Surveillance tables: a file, a folder of files, a data frame, or a list of those.
    settings
        By dotted path, of the scenario or of the data, as in {"columns.admissions": "value"}.
    until
        Use nothing that was published for a later day, or after it.
    ahead
        How many days to forecast.
    hub
        Also write the forecast as a submission to a forecast hub, under this TEAM-MODEL.
    learn
        Take the prior's noise, delays and drift as first guesses, and settle them from the data.
        It is refused for a prior that is made from the data.
    replay_from
        Also make a scenario that follows what happened from this date, to try other policies on.
    workers
        How many processes share the members, if they make several blocks. The Kalman filter, which
        a random drift or whole people call for, keeps them in one.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        "numba" or "numpy". By default whichever will finish first.
    progress
        Called now and then with the days simulated, and an estimate of the days in all.

    Returns
    -------
    Findings
        With the tables `outlook`, `forecast`, `reproduction`, `posterior`, `prior`, `predicted`,
        `coverage` and `data`; `effects` and `measures` if the lockdown level varied; and `learnt`
        and `replay` if those were asked for. Its `scenario` goes on from the
        last day, with the posterior as its ensemble.
    """
    ahead = checked(Ahead, ahead, "ahead")
    of_scenario, of_data = split_settings(
        {**(settings or {}), **({"until": until} if until else {})}
    )
    stated = stated_prior(scenario, of_scenario)
    learn = checked_learn(learn, stated)
    replay_from = checked(dt.date | None, replay_from, "replay_from")
    automatic = None
    if isinstance(stated, AutomaticPrior):
        automatic = attrs.evolve(stated, covering=replay_from)
        published = automatic.read(data, of_data)
        prior, steps = automatic.for_policies(published)
        inputs = prepare_inputs(prior, published)
    else:
        inputs = read_inputs(stated, data, of_data)
    prior, _, surveillance = inputs
    check_prior(prior)
    check_hub(hub, prior)
    origin = surveillance.reports.last
    replay_day = None if replay_from is None else _replay_day(prior, replay_from, origin)
    today = surveillance.published.last_day_known or origin
    if hub:  # A hub's horizons count from today's week.
        ahead += 7 * min((today - origin).days // 7, MOST_WEEKS_MISSING)
    pool_for = functools.partial(Workers, workers, cluster)
    fitter = Fitter(ahead, replay_day, engine, DaysDone(progress), pool_for)
    if automatic:
        policies = fitter.for_policies(automatic, inputs)
        forecast = fitter.for_forecast(automatic, inputs, steps, policies)
    else:
        policies = forecast = fitter.stated(inputs, learn)
    prior, found = policies.prior, policies.found
    names = region_names(prior.network)
    tables = found.tables | forecast.found.tables
    if automatic:
        tables["outlook"] = with_chance_if_held(tables["outlook"], found.tables["outlook"])
    misfits = list(diagnostics.predictive_warnings(tables["predicted"], tables["coverage"], names))
    notes = [*found.causes, *([] if automatic else misfits), *_posterior_warnings(policies)]
    # Its user can widen a prior of their own. An automatic one is what its answer rests on.
    limited = list(diagnostics.prior_warnings(found.tables["prior"], names))
    notes, repairs = (notes, limited) if automatic else ([*notes, *limited], [])
    if prior.members < _ENOUGH_MEMBERS:
        repairs.append(f"the calibration had only {prior.members} members; 400 are usual")
    posterior, replay = _scenarios(policies, notes, repairs, origin)
    messages = [
        *(automatic.assumptions if automatic else ()),
        *prior_messages(prior, policies.observations),
        *surveillance.messages(),
        *policies.observations.notes,
        *found.messages,
        *forecast.found.messages,
        *map(Doubt, [*misfits, *posterior.notes]),
        *posterior.repairs,
    ]
    if (today - origin).days >= 7:
        messages.append(f"the data end on {origin}, so the latest week before {today} is missing")
    submissions, on_hub = hub_files(hub, tables["forecast"], prior, today)
    unfit = posterior.unfit_for_policies
    return CalibrationResult(
        name=prior.name,
        answer=(
            *outlook_sentences(tables["outlook"], str(origin), names),
            *([SLOWING] if automatic else []),
            *found.on_measures,
            *([f"Policies cannot be judged on this posterior: {unfit}."] if unfit else []),
            *([_automatic_priors_in_words(forecast.prior, policies)] if automatic else []),
            *([changes_in_words(tables["learnt"])] if learn else []),
            *_fit_in_words(forecast, "The forecast was calibrated" if automatic else "Calibrated"),
            *([] if automatic else diagnostics.estimate_sentences(tables, names)),
        ),
        tables={**tables, "data": surveillance.table()},
        facts={
            "origin": str(origin),
            "method": str(forecast.found.method),
            "members": prior.members,
            "seed": prior.seed,
            "engine": policies.engine,
            "names": names,
            **({"on_forecast": SLOWING} if automatic else {}),
            **({"on_measures": found.on_measures} if found.on_measures else {}),
        },
        **sorted_out([*messages, *on_hub]),
        scenario=posterior,
        network=posterior.network,
        replay_scenario=replay,
        files={**_files(forecast.prior, prior, posterior, replay), **submissions},
    )


def _scenarios(
    fitted: FittedPrior, notes: list[str], repairs: list[str], origin: dt.date
) -> tuple[Scenario, Scenario | None]:
    """The posterior, and any replay. A replay's drift is as it was, and so has no pull."""
    prior, found = fitted.prior, fitted.found
    known = attrs.evolve(
        prior,
        notes=(*prior.notes, *notes),
        repairs=(*prior.repairs, *repairs),
        caveats=_caveats(prior, found),
        unfit_for_policies=prior.unfit_for_policies or found.misleading,
    )
    posterior = attrs.evolve(
        continued(known, found.state),
        name=f"{prior.name}, calibrated",
        description=f"Goes on from {long_date(origin)}, with the members that the data allow.",
        unfit_for_policies=known.unfit_for_policies or found.pull,
    )
    return posterior, found.replay and replay_scenario(known, found.replay, origin)


def _replay_day(prior: Scenario, date: dt.date, origin: dt.date) -> int:
    check_fit_for_policies(prior)
    if not prior.start <= date < origin:
        raise InputError(
            f"a replay must start between the scenario's start ({prior.start}) and the day before "
            f"the last of the data ({origin}), not on {date}"
        )
    return prior.day_of(date)


def _caveats(prior: Scenario, found: Summary) -> dict[str, str]:
    """A prior that is itself a posterior keeps its own, as far as the new data leave them open."""
    if not prior.state:
        return {**prior.caveats, **found.caveats}
    still_open = {*found.caveats, prior.model.remainder, *prior.model.measure_names}
    kept = {variable: text for variable, text in prior.caveats.items() if variable in still_open}
    return kept | {name: found.caveats[name] for each in found.effects for name in each.measures}


def _files(
    of_forecast: Scenario, prior: Scenario, posterior: Scenario, replay: Scenario | None
) -> dict[str, bytes]:
    sections = {name: getattr(prior, name) for name in EXPERIMENTS}
    experiments = infer({name: section_settings(each) for name, each in sections.items() if each})
    is_one = of_forecast is prior
    folders = {
        "": scenario_files(posterior, experiments),
        "prior/": scenario_files(of_forecast, comments=None if is_one else FORECAST_COMMENTS),
        "prior/policy/": {} if is_one else scenario_files(prior, comments=POLICY_COMMENTS),
        "replay/": scenario_files(replay, experiments) if replay else {},
    }
    return {
        folder + name: file for folder, files in folders.items() for name, file in files.items()
    }


def _automatic_priors_in_words(of_forecast: Scenario, policies: FittedPrior) -> str:
    def generation_time(prior: Scenario) -> float:
        rates = prior.nominal_parameters(RegionArrays.of(prior.network, prior.model))
        return sum(1 / max(float(rates[name].mean()), 0.01) for name in ("sigma", "gamma"))

    days, days_for_policies = map(generation_time, (of_forecast, policies.prior))
    return (
        f"The reproduction number assumes {days:.2g} days from one infection to the next, and the "
        f"effects of policies about {days_for_policies:.2g}; for another disease, set "
        "parameters.sigma and parameters.gamma. Both priors were made from the data, and are saved "
        "for you to edit: the forecast's in prior/, and that for policies, which was fitted from "
        f"{long_date(policies.prior.start)} on, in prior/policy/."
    )


def _posterior_warnings(fitted: FittedPrior) -> Iterator[str]:
    prior, method, tables = fitted.prior, fitted.found.method, fitted.found.tables
    if method == MethodName.UNMIXED_CHAINS:
        yield (
            "the Markov chains had not settled when they were stopped, so the intervals are "
            "approximate; use more members, or draw fewer values"
        )
    if method == MethodName.SMOOTHER:
        needed = MEMBERS_PER_VALUE * len(tables["posterior"])
        is_drawn = prior.ensemble and not prior.ensemble.samples
        yield (
            "the posterior is approximate, and the intervals of values that all regions share may "
            "be a third too narrow; an exact one needs "
            + (f"{needed:,} members" if is_drawn else "a prior of distributions, not of samples")
        )


def _fit_in_words(fitted: FittedPrior, subject: str) -> Iterator[str]:
    prior, method, tables = fitted.prior, fitted.found.method, fitted.found.tables
    coverage = tables["coverage"]
    first, last = (long_date(date) for date in tables["predicted"]["date"].agg(["min", "max"]))
    yield (
        f"{subject} to {count(coverage['counts'].sum(), 'count')} from {first} to {last}, by "
        f"{method} with {count(prior.members, 'member')}."
    )
    by_series = coverage.groupby("series", sort=False)
    shares = listing(
        f"{diagnostics.overall_coverage(own):.0%} of {name}" for name, own in by_series
    )
    when = "before it was seen" if method == MethodName.FILTER else "by the calibrated members"
    yield f"The 90% interval that was predicted for each count {when} holds {shares}."
