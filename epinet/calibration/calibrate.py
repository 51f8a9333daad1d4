"""`calibrate`: what the data allow of a scenario's uncertain values, and what follows from that."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import pandas as pd

from epinet.calibration import diagnostics
from epinet.calibration.forecast import (
    WeeklyReproduction,
    forecast_days,
    forecast_quantiles,
    forecast_table,
    reproduction_table,
)
from epinet.calibration.inputs import Ahead, check_prior, read_inputs
from epinet.calibration.methods.interface import MethodName
from epinet.calibration.observations import Observations
from epinet.calibration.posterior import (
    calibrations_that_fit,
    is_filtered,
    posterior_of,
    runs_needed,
)
from epinet.calibration.prior import MEMBERS_PER_VALUE, Prior
from epinet.config.schema import checked, infer
from epinet.config.signatures import suggests_keywords
from epinet.config.wording import count, listing, long_date, number
from epinet.engine.resuming import continued, resumable
from epinet.engine.state import BlockState
from epinet.execution.blocks import Engine, block_size, choose_engine
from epinet.execution.tasks import call
from epinet.execution.workers import Cluster, Workers
from epinet.experiments.run import ScenarioSource
from epinet.io.results.hub_files import MOST_WEEKS_MISSING, check_hub, hub_files
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.results.findings import CalibrationResult
from epinet.scenario.ensemble import Ensemble
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import EXPERIMENTS, section_settings

_ENOUGH_MEMBERS = 100


@suggests_keywords()
def calibrate(
    scenario: ScenarioSource,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    until: dt.date | str | None = None,
    ahead: int = 28,
    hub: str | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
) -> CalibrationResult:
    """Narrow a scenario's ensemble down to what surveillance data allow, and forecast.

    Parameters
    ----------
    scenario
        A `Scenario`, its file or a bundled name. Its `ensemble` and `drift` are the prior, and its
        `surveillance` says what the data count.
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
    workers
        How many processes share the members, if they make several blocks. The Kalman filter, which
        a random drift or whole people call for, keeps them in one.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        "numba" or "numpy". By default whichever will finish first.

    Returns
    -------
    Findings
        With the tables `posterior`, `prior`, `predicted`, `coverage`, `forecast`, `reproduction`
        and `data`. Its `scenario` goes on from the last day, with the posterior as its ensemble.
    """
    ahead = checked(Ahead, ahead, "ahead")
    settings = {**(settings or {}), **({"until": until} if until else {})}
    prior, setup, surveillance = read_inputs(scenario, data, settings)
    check_prior(prior)
    check_hub(hub, prior)
    origin = surveillance.reports.last
    today = surveillance.published.last_day_known or origin
    if hub:  # A hub's horizons count from today's week.
        ahead += 7 * min((today - origin).days // 7, MOST_WEEKS_MISSING)
    observations = Observations(surveillance, resumable(setup), origin, ahead)
    calibrations_that_fit(prior, observations)
    engine = choose_engine(engine, observations.setup, runs_needed(setup, prior.members))
    with Workers(workers, cluster) as pool:
        job = (prior.ensemble, engine)
        if is_filtered(setup) or prior.members <= block_size(setup):
            (found,) = pool.map(_calibrated, job, [observations])
        else:
            found = call(functools.partial(_calibrated, pool=pool), job, observations)
    names = {region.id: region.name for region in prior.network}
    tables = {**found.tables, "coverage": diagnostics.coverage_table(found.tables["predicted"])}
    notes = (*prior.notes, *_posterior_warnings(tables, found.method, prior, names))
    posterior = attrs.evolve(
        continued(attrs.evolve(prior, notes=notes), found.state),
        name=f"{prior.name}, calibrated",
        description=f"Goes on from {long_date(origin)}, with the members that the data allow.",
    )
    warnings = [*prior.warnings(), *surveillance.warnings(), *observations.notes, *found.warnings]
    if (today - origin).days >= 7:
        warnings.append(f"the data end on {origin}, so the latest week before {today} is missing")
    submissions, hub_warnings = hub_files(hub, tables["forecast"], prior, today)
    return CalibrationResult(
        name=prior.name,
        answer=tuple(_answer(tables, found.method, prior, names)),
        tables={**tables, "data": surveillance.table()},
        facts={
            "origin": str(origin),
            "method": str(found.method),
            "members": prior.members,
            "seed": prior.seed,
            "engine": engine,
            "names": names,
        },
        warnings=tuple(dict.fromkeys([*warnings, *hub_warnings, *posterior.notes])),
        scenario=posterior,
        files={**_files_of_both(prior, posterior), **submissions},
    )


class _Calibrated(NamedTuple):
    method: MethodName
    state: BlockState
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def _calibrated(
    job: tuple[Ensemble | None, Engine], observations: Observations, pool: Workers | None = None
) -> _Calibrated:
    ensemble, engine = job
    setup = observations.setup
    prior = Prior(ensemble, setup.region_arrays.ids)
    predictions = diagnostics.PredictiveCheck(setup)
    weekly = WeeklyReproduction(observations.origin)
    tracker, method = posterior_of(observations, prior, engine, predictions.add, weekly.add, pool)
    state = tracker.block.between_days().copy()
    for observed in observations.series:
        if observed.has_count.any():  # Weekly reports go on from the data's, not from day 0.
            days_ago = observations.origin + observed.period - observed.forecast_days.start
            state.reporters[observed.series.name].shift_reports(days_ago)
    tables = diagnostics.estimate_tables(state.parameters, prior, ensemble)
    tables["predicted"] = predictions.table()
    tables["forecast"] = forecast_table(
        setup, observations.origin, forecast_days(observations), forecast_quantiles(tracker)
    )
    weekly.add(tracker.block)
    tables["reproduction"] = reproduction_table(setup, weekly.by_day)
    return _Calibrated(method, state, tables, tracker.block.state.adjustments.warnings(setup.start))


def _files_of_both(prior: Scenario, posterior: Scenario) -> dict[str, bytes]:
    sections = {name: getattr(prior, name) for name in EXPERIMENTS}
    experiments = {name: section_settings(each) for name, each in sections.items() if each}
    own = {f"prior/{name}": content for name, content in scenario_files(prior).items()}
    return scenario_files(posterior, infer(experiments)) | own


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
    for name, rows in tables["forecast"].groupby("series", sort=False):
        rows = rows[rows["region"] == rows["region"].iloc[-1]]
        rows = rows[rows["horizon"] == rows["horizon"].max()]
        median, low, high = map(number, rows.set_index("quantile")["value"][[0.5, 0.05, 0.95]])
        yield (
            f"Forecast of {name} in the whole network, in the report of "
            f"{long_date(rows['date'].iloc[0])}: {median} (90% interval {low} to {high})."
        )
    yield from diagnostics.estimate_sentences(tables, names)
