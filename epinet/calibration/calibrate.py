"""`calibrate`: what the data allow of a scenario's uncertain values, and what follows from that."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import pandas as pd

from epinet.calibration import diagnostics
from epinet.calibration.daily_log import DaysDone
from epinet.calibration.inputs import Ahead, check_prior, read_inputs, split_settings, warnings_of
from epinet.calibration.methods.interface import MethodName
from epinet.calibration.observations import Observations
from epinet.calibration.posterior import calibrations_that_fit, passes_needed
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.learning import (
    MEMBERS_SCORED,
    Learner,
    changes_in_words,
    misstatement_warnings,
)
from epinet.calibration.priors.recipe import COMMENTS, assumptions_in_words
from epinet.calibration.priors.scores import MEMBERS_PER_VALUE
from epinet.calibration.priors.stated import stated_prior
from epinet.calibration.replay import replay_scenario
from epinet.calibration.summary import CalibrationJob, summary_on
from epinet.config.errors import InputError
from epinet.config.schema import checked, infer
from epinet.config.signatures import suggests_keywords
from epinet.config.wording import count, listing, long_date
from epinet.engine.preparing import setup_of
from epinet.engine.resuming import continued, resumable
from epinet.execution.blocks import Engine, choose_engine
from epinet.execution.workers import Cluster, Progress, Workers
from epinet.experiments.run import ScenarioSource
from epinet.io.results.hub_files import MOST_WEEKS_MISSING, check_hub, hub_files
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.network.graph import Network, region_names
from epinet.results.findings import CalibrationResult
from epinet.results.outlook import outlook_sentences
from epinet.scenario.random_streams import repeated_normals
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import EXPERIMENTS, section_settings

_ENOUGH_MEMBERS = 100


@suggests_keywords()
def calibrate(
    scenario: ScenarioSource | Network,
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
        `surveillance` says what the data count. A network, or a scenario without `surveillance`,
        gets a prior that is made from the data.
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
    learn = checked(bool, learn, "learn")
    of_scenario, of_data = split_settings(
        {**(settings or {}), **({"until": until} if until else {})}
    )
    stated = stated_prior(scenario, of_scenario)
    automatic = stated if isinstance(stated, AutomaticPrior) else None
    replay_from = checked(dt.date | None, replay_from, "replay_from")
    if automatic:
        stated = attrs.evolve(automatic, covering=replay_from)
    prior, setup, surveillance = read_inputs(stated, data, of_data)
    check_prior(prior)
    check_hub(hub, prior)
    origin = surveillance.reports.last
    replay_day = None if replay_from is None else _replay_day(prior, replay_from, origin)
    today = surveillance.published.last_day_known or origin
    if hub:  # A hub's horizons count from today's week.
        ahead += 7 * min((today - origin).days // 7, MOST_WEEKS_MISSING)
    observations = Observations(surveillance, resumable(setup), origin, ahead)
    most = calibrations_that_fit(prior, observations)
    engine = choose_engine(engine, observations.setup, prior.members * passes_needed(setup))
    days_done = DaysDone(progress)
    days_done.expected = observations.origin * passes_needed(setup) + ahead + 1
    learnt: dict[str, pd.DataFrame] = {}
    # Learning and the check for a misstated prior run the first members again, on the same draws.
    scored = MEMBERS_SCORED if learn or not automatic else 0
    with Workers(workers, cluster, most) as pool, repeated_normals(scored):
        learner = Learner(prior, surveillance, origin, engine, pool, days_done)
        if learn:
            prior, learnt["learnt"] = learner.learnt()
            observations = Observations(surveillance, resumable(setup_of(prior)), origin, ahead)
        job = CalibrationJob(prior.ensemble, engine, days_done, replay_day)
        found = summary_on(pool, job, observations)
        names = region_names(prior.network)
        tables = found.tables | learnt
        causes = found.causes
        if not (learn or automatic or causes) and diagnostics.has_patterned_errors(tables):
            causes = list(misstatement_warnings(learner))
    notes = (*prior.notes, *causes, *_posterior_warnings(tables, found.method, prior, names))
    caveats = _caveats(prior, found.caveats)
    posterior = attrs.evolve(
        continued(attrs.evolve(prior, notes=notes), found.state),
        name=f"{prior.name}, calibrated",
        description=f"Goes on from {long_date(origin)}, with the members that the data allow.",
        caveats=caveats,
    )
    replay = found.replay and replay_scenario(
        attrs.evolve(prior, notes=notes), found.replay, origin, caveats
    )
    warnings = [
        *warnings_of(prior, observations),
        *surveillance.warnings(),
        *observations.notes,
        *found.warnings,
    ]
    if automatic:
        warnings = [*automatic.warnings_with(learn), *warnings]
    if (today - origin).days >= 7:
        warnings.append(f"the data end on {origin}, so the latest week before {today} is missing")
    submissions, hub_warnings = hub_files(hub, tables["forecast"], prior, today)
    return CalibrationResult(
        name=prior.name,
        answer=(
            *outlook_sentences(tables["outlook"], str(origin), names),
            *found.on_measures,
            *([assumptions_in_words(prior)] if automatic else []),
            *map(changes_in_words, learnt.values()),
            *_answer(tables, found.method, prior, names),
        ),
        tables={**tables, "data": surveillance.table()},
        facts={
            "origin": str(origin),
            "method": str(found.method),
            "members": prior.members,
            "seed": prior.seed,
            "engine": engine,
            "names": names,
            **({"on_measures": found.on_measures} if found.on_measures else {}),
        },
        warnings=tuple(dict.fromkeys([*warnings, *hub_warnings, *posterior.notes])),
        scenario=posterior,
        network=posterior.network,
        replay_scenario=replay,
        files={**_files(prior, posterior, replay, bool(automatic)), **submissions},
    )


def _replay_day(prior: Scenario, date: dt.date, origin: dt.date) -> int:
    if not prior.start <= date < origin:
        raise InputError(
            f"a replay must start between the scenario's start ({prior.start}) and the day before "
            f"the last of the data ({origin}), not on {date}"
        )
    return prior.day_of(date)


def _caveats(prior: Scenario, found: Mapping[str, str]) -> dict[str, str]:
    """If the prior is itself a posterior, earlier data may have shown what these do not."""
    if prior.state:
        return {variable: text for variable, text in found.items() if variable in prior.caveats}
    return {**prior.caveats, **found}


def _files(
    prior: Scenario, posterior: Scenario, replay: Scenario | None, is_automatic: bool
) -> dict[str, bytes]:
    sections = {name: getattr(prior, name) for name in EXPERIMENTS}
    experiments = infer({name: section_settings(each) for name, each in sections.items() if each})
    folders = {
        "": scenario_files(posterior, experiments),
        "prior/": scenario_files(prior, comments=COMMENTS if is_automatic else None),
        "replay/": scenario_files(replay, experiments) if replay else {},
    }
    return {
        folder + name: file for folder, files in folders.items() for name, file in files.items()
    }


def _posterior_warnings(
    tables: Mapping[str, pd.DataFrame],
    method: MethodName,
    prior: Scenario,
    names: Mapping[str, str],
) -> Iterator[str]:
    yield from diagnostics.predictive_warnings(tables["predicted"], tables["coverage"], names)
    yield from diagnostics.prior_warnings(tables["prior"], names)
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
    if prior.members < _ENOUGH_MEMBERS:
        yield f"the calibration had only {prior.members} members, so it is rough; 400 are usual"


def _answer(
    tables: Mapping[str, pd.DataFrame],
    method: MethodName,
    prior: Scenario,
    names: Mapping[str, str],
) -> Iterator[str]:
    coverage = tables["coverage"]
    first, last = (long_date(date) for date in tables["predicted"]["date"].agg(["min", "max"]))
    yield (
        f"Calibrated to {count(coverage['counts'].sum(), 'count')} from {first} to {last}, by "
        f"{method} with {count(prior.members, 'member')}."
    )
    by_series = coverage.groupby("series", sort=False)
    shares = listing(
        f"{diagnostics.overall_coverage(own):.0%} of {name}" for name, own in by_series
    )
    when = "before it was seen" if method == MethodName.FILTER else "by the calibrated members"
    yield f"The 90% interval that was predicted for each count {when} holds {shares}."
    yield from diagnostics.estimate_sentences(tables, names)
