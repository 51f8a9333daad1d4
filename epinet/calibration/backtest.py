"""`backtest`: how well a scenario would have forecast, week by week."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.calibration.daily_log import DaysDone
from epinet.calibration.diagnostics import without_sums
from epinet.calibration.forecast import (
    Reproduction,
    forecast_areas,
    forecast_quantiles,
    forecast_table,
    reproduction_table,
    with_total,
)
from epinet.calibration.inputs import check_prior, inputs_of, read_inputs, split_settings
from epinet.calibration.methods.interface import Watcher
from epinet.calibration.observations import Observations
from epinet.calibration.posterior import calibrations_that_fit, passes_needed, posterior_of
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.learning import Learner
from epinet.calibration.priors.recipe import COMMENTS
from epinet.calibration.priors.scores import Prior
from epinet.calibration.priors.stated import stated_prior
from epinet.calibration.scoring import flat_baseline, scores_of, summed_up
from epinet.config.arrays import Array, dates_of
from epinet.config.errors import InputError
from epinet.config.schema import Range, checked
from epinet.config.signatures import suggests_keywords
from epinet.config.wording import count, listing, long_date
from epinet.engine.adjustments import Adjustments
from epinet.engine.preparing import setup_of
from epinet.engine.run_setup import RunSetup
from epinet.execution.blocks import Engine, choose_engine
from epinet.execution.checkpoints import Finished, checkpoint_of
from epinet.execution.workers import WORTH_SHARING, Cluster, Progress, Workers
from epinet.experiments.run import ScenarioSource
from epinet.io.results.hub_files import check_hub, hub_files
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.network.graph import Network
from epinet.results.findings import BacktestResult
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.scenario.warnings import dated_settings
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.releases import first_release
from epinet.surveillance.reports import NoCounts
from epinet.surveillance.sources import Published

# Unless it is told otherwise, the first round has so many days of data.
_FIRST_DAYS = 28
_MADE_AFRESH = (
    "Each round made its own prior from the data that it had. scenario.yaml is the last round's."
)


@suggests_keywords()
def backtest(
    scenario: ScenarioSource | Network,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    since: dt.date | str | None = None,
    until: dt.date | str | None = None,
    ahead: int = 28,
    hub: str | None = None,
    learn: bool = False,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Calibrate and forecast from a past date in each week, and score against what came after.

    Parameters
    ----------
    scenario, data, settings
        As for `calibrate`. With a column `as_of`, a round sees only the releases up to its own
        date, which for weekly counts is the day on which its last week came out. A prior that is
        made from the data is made afresh in each round.
    since
        The first origin of a forecast; by default four weeks into the data.
    until
        The last origin at the latest; by default the last that leaves something to score.
    ahead
        How many days each round forecasts.
    hub
        Also write the forecasts as submissions to a forecast hub, under this TEAM-MODEL.
    learn
        Settle the prior's noise, delays and drift in each round, as `calibrate` can.
    checkpoint
        A file that keeps finished rounds, so that an interrupted backtest can go on.
    workers
        How many processes to use. By default all usable cores.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        "numba" or "numpy". By default whichever will finish first.
    progress
        Called now and then with the rounds done and the rounds in all.

    Returns
    -------
    Findings
        With the tables `forecast`, `scores`, `by_horizon`, `by_region`, `reproduction`, `rounds`
        and `data`.
    """
    ahead = checked(Annotated[int, Range(1, 3650)], ahead, "ahead")
    since, until = checked(dt.date | None, since, "since"), checked(dt.date | None, until, "until")
    of_scenario, of_data = split_settings(settings or {})
    stated = stated_prior(scenario, of_scenario)
    automatic = stated if isinstance(stated, AutomaticPrior) else None
    if automatic:  # This prior only says which series there are. No round uses it.
        published = automatic.read(data, of_data)
        prior, setup, surveillance = inputs_of(automatic.for_all_dates(published), published)
    else:
        prior, setup, surveillance = read_inputs(stated, data, of_data)
    check_prior(prior)
    check_hub(hub, prior)
    final = Observations(surveillance, setup, surveillance.reports.last, ahead)
    origins = _origins(final, surveillance.published, since, until)
    most = calibrations_that_fit(prior, final)
    engine = choose_engine(engine, final.setup, len(origins) * prior.members * passes_needed(setup))
    learn = checked(bool, learn, "learn")
    job = BacktestJob(stated, setup, _with_kinds(surveillance), ahead, engine, learn)
    kept = checkpoint_of(
        checkpoint, "backtest", automatic.base if automatic else prior, _job_digest(job)
    )
    adjustments = Adjustments()
    rounds: list[Round] = []
    with Workers(workers, cluster, most) as pool:
        compute = functools.partial(pool.map, run_round, job, work=WORTH_SHARING * len(origins) / 4)
        for finished in kept.resume(compute, ((str(dates), dates) for dates in origins)):
            adjustments.absorb(finished.adjustments)
            rounds.append(Round(setup, *origins[len(rounds)], finished.metrics))
            if progress:
                progress(len(rounds), len(origins))
    tables = _tables(rounds, final)
    warnings = [*prior.warnings(), *surveillance.reports.notes, *_round_warnings(rounds, final)]
    if automatic:
        warnings = [*automatic.warnings, *warnings]
    warnings += _hindsight_warnings(prior, origins, ahead)
    submissions, hub_warnings = hub_files(hub, tables["forecast"], prior)
    if automatic:
        last = next(each for each in reversed(rounds) if each.by_series("forecast"))
        prior = automatic.made(job.published, last.origin, last.as_of)
    return BacktestResult(
        name=prior.name,
        answer=(*_answer(tables), *([_MADE_AFRESH] if automatic else [])),
        tables={**tables, "data": surveillance.table()},
        facts={
            "members": prior.members,
            "seed": prior.seed,
            "engine": job.engine,
            "resumed_tasks": kept.reused,
            "names": {region.id: region.name for region in prior.network},
        },
        warnings=(*warnings, *hub_warnings, *adjustments.warnings(setup.start), *kept.warnings()),
        scenario=prior,
        files={**scenario_files(prior, comments=COMMENTS if automatic else None), **submissions},
    )


class BacktestJob(NamedTuple):
    """What all rounds share. Their days and areas are numbered as in `setup`."""

    prior: Scenario | AutomaticPrior
    setup: RunSetup
    published: Published
    ahead: int
    engine: Engine
    learn: bool


class RoundDates(NamedTuple):
    """The last day that a round has counts of, and the day of the last release that it sees."""

    origin: dt.date
    as_of: dt.date


def run_round(job: BacktestJob, dates: RoundDates) -> Finished:
    """As arrays for a checkpoint, which `Round` reads."""
    origin = dates.origin
    try:
        prior = job.prior
        if isinstance(prior, AutomaticPrior):
            prior = prior.made(job.published, origin, dates.as_of)
        surveillance = Surveillance.of(job.published, origin, prior.start, dates.as_of)
        if job.learn:
            learner = Learner(prior, surveillance, origin, job.engine, Workers(1), DaysDone(None))
            prior, _ = learner.learnt()
        setup = job.setup if prior is job.prior else setup_of(prior)
        observations = Observations(surveillance, setup, origin, job.ahead)
    except NoCounts:
        return Finished({"notes": np.array(["there were no data yet"])}, Adjustments())
    scores = Prior(prior.ensemble, setup.region_arrays.ids)
    found = posterior_of(observations, scores, job.engine, Watcher())
    tracker, notes = found.tracker, [*surveillance.warnings(), *observations.notes]
    if found.obstacle:
        notes.append(f"the contrasts between regions were not used, because of {found.obstacle}")
    arrays = {"reproduction": Reproduction.of(tracker.block).quantiles()}
    forecasts = forecast_quantiles(tracker)
    days_later = (setup.start - job.setup.start).days
    shapes = {series.name: (series.areas, series.period) for series in job.setup.series}
    for observed in (each for each in observations.series if each.series.name in forecasts):
        series, days = observed.series, observed.forecast_days
        if shapes.get(series.name) != (series.areas, series.period):
            notes.append(f"{series.name} were then published in another form, and were not scored")
            continue
        history = observed.published[days.start % days.step : days.start : days.step]
        arrays[f"forecast {series.name}"] = forecasts[series.name]
        arrays[f"days {series.name}"] = np.array(days) + days_later
        arrays[f"baseline {series.name}"] = flat_baseline(
            with_total(history.T).T, len(days), stream(setup.seed, "baseline")
        )
    arrays["notes"] = np.array(notes, dtype=str)
    adjustments = Adjustments()
    adjustments.absorb(tracker.block.state.adjustments, days_later)
    return Finished(arrays, adjustments)


class Round(NamedTuple):
    setup: RunSetup
    origin: dt.date
    as_of: dt.date
    arrays: Mapping[str, Array]

    @property
    def notes(self) -> list[str]:
        return [str(note) for note in self.arrays["notes"]]

    def by_series(self, kind: str) -> dict[str, Array]:
        keys = {series.name: f"{kind} {series.name}" for series in self.setup.series}
        return {name: self.arrays[key] for name, key in keys.items() if key in self.arrays}

    def forecast(self) -> pd.DataFrame:
        day = (self.origin - self.setup.start).days
        return forecast_table(self.setup, day, self.by_series("days"), self.by_series("forecast"))

    def scores(self, final: Observations) -> Iterator[pd.DataFrame]:
        """For each series, a row for each forecast that has a final count and a baseline."""
        forecasts = self.by_series("forecast")
        for observed in final.series:
            name = observed.series.name
            if name not in forecasts:
                continue
            days = self.by_series("days")[name].astype(int)
            baseline = self.by_series("baseline")[name]
            final_counts = np.where(observed.is_doubtful[days], np.nan, observed.published[days])
            counts = with_total(final_counts.T).T
            horizon, area = tasks = np.nonzero((counts >= 0) & ~np.isnan(baseline[..., 0]))
            yield pd.DataFrame(
                {
                    "origin": dates_of(self.origin, 0),
                    "series": name,
                    "region": np.array(forecast_areas(observed.series))[area],
                    "date": dates_of(self.setup.start, days[horizon]),
                    "horizon": horizon + 1,
                    **scores_of(forecasts[name][tasks], baseline[tasks], counts[tasks]),
                }
            )


def _origins(
    final: Observations, published: Published, since: dt.date | None, until: dt.date | None
) -> list[RoundDates]:
    """A week apart; on the weekday of the reports, if there are weekly ones.

    Such a report may come out some days after its week. The round then takes place on that day.
    """
    start = final.setup.start
    counted = [each for each in final.series if each.has_count.any()]
    first = (since - start).days if since else min(int(e.has_count.argmax()) for e in counted)
    if since is None:
        issues = [each.rows["as_of"].min() for each in published.extracts if "as_of" in each.rows]
        first = max(first + _FIRST_DAYS - 1, min(issues, default=0) - start.toordinal())
    weekly = [each.forecast_days.start for each in counted if each.period == 7]
    last = min((until - start).days, final.origin) if until else final.origin - 1
    days = range(first - 6 + (weekly[0] - first + 6) % 7 if weekly else first, last + 1, 7)
    dates = [start + dt.timedelta(day) for day in days if day > 0]
    if weekly:
        earliest = start + dt.timedelta(first)
        origins = _weekly_rounds(dates, published, earliest, since, until)
    else:
        origins = [RoundDates(date, date) for date in dates]
    if not origins:
        dates = [start + dt.timedelta(day) for day in (first, last, final.origin)]
        raise InputError(
            "there is no day to forecast from between {} and {}; the data end on {}, and the "
            "scenario starts on {}".format(*dates, start)
        )
    return origins


def _weekly_rounds(
    week_ends: list[dt.date],
    published: Published,
    earliest: dt.date,
    since: dt.date | None,
    until: dt.date | None,
) -> list[RoundDates]:
    """Each sees its week's first release, and any later one up to the weekday of `since`."""
    lags = {}
    for end in week_ends:
        releases = (first_release(each.rows, end.toordinal()) for each in published.extracts)
        days = [day - end.toordinal() for day in releases if day is not None]
        if timely := [max(lag, 0) for lag in days if lag < 7]:
            lags[end] = max(timely)
    usual = int(np.median([*lags.values()])) if lags else 0
    rounds = []
    for end in week_ends:
        released = end + dt.timedelta(lags.get(end, usual))
        asked = min(end + dt.timedelta(((since or end) - end).days % 7), until or dt.date.max)
        if released >= earliest:
            rounds.append(RoundDates(end, max(released, asked) if lags else end))
    return rounds


def _with_kinds(whole: Surveillance) -> Published:
    """An early round has too few rows to tell counts from running totals, so it is told."""
    published = whole.published
    kinds = {
        name: series.kind
        for name, series in whole.reports.series.items()
        if series.kind != "occupancy"
        and len({each.header for each in published.extracts if each.series.name == name}) == 1
    }
    settings = attrs.evolve(published.settings, kinds={**kinds, **published.settings.kinds})
    return published._replace(settings=settings)


def _job_digest(job: BacktestJob) -> bytes:
    """Of all that decides the rounds, beside the scenario."""
    published = job.published
    stated = job.prior.stated.data if isinstance(job.prior, AutomaticPrior) else None
    tables = (
        repr((each.series, each.kind, each.week_anchor)).encode()
        + pd.util.hash_pandas_object(each.rows).to_numpy().tobytes()
        for each in published.extracts
    )
    return b"".join(
        [repr((job.ahead, job.engine, job.learn, published.settings, stated)).encode(), *tables]
    )


def _tables(rounds: list[Round], final: Observations) -> dict[str, pd.DataFrame]:
    made = [each for each in rounds if each.by_series("forecast")]
    if not made:
        raise InputError(
            "no round could forecast anything: it had no data yet, or ahead is shorter than the "
            "time to the next report"
        )
    scores = pd.concat([table for each in made for table in each.scores(final)], ignore_index=True)
    return {
        "forecast": pd.concat([each.forecast() for each in made], ignore_index=True),
        "scores": scores,
        "by_horizon": summed_up(without_sums(scores), ["series", "horizon"]),
        "by_region": summed_up(scores, ["series", "region"]),
        "reproduction": reproduction_table(
            final.setup,
            {(each.origin - final.setup.start).days: each.arrays["reproduction"] for each in made},
        ),
        "rounds": pd.DataFrame(
            {
                "origin": np.array([each.origin for each in rounds], "datetime64[s]"),
                "notes": ["; ".join(each.notes) for each in rounds],
                "as_of": np.array([each.as_of for each in rounds], "datetime64[s]"),
            }
        ),
    }


def _round_warnings(rounds: list[Round], final: Observations) -> Iterator[str]:
    for observed in final.series:
        name = observed.series.name
        days = sorted({int(day) for each in rounds for day in each.by_series("days").get(name, ())})
        if doubtful := int(observed.is_doubtful[days].sum()):
            yield (
                f"{count(doubtful, 'count')} of {name} had to be repaired or may yet be revised, "
                "so no forecast of those was scored"
            )
    if empty := [each.origin for each in rounds if not each.by_series("forecast")]:
        yield f"there were no data to forecast from on {listing(empty, 4)}"
    if noted := [each for each in rounds if each.notes and each.origin not in empty]:
        yield (
            f"in {len(noted)} of {count(len(rounds), 'round')} the data were repaired or partly "
            "left out; the table rounds says how"
        )


def _hindsight_warnings(prior: Scenario, origins: list[RoundDates], ahead: int) -> Iterator[str]:
    """The baseline knows nothing of what is dated after a round's origin."""
    for what, dates in _dated_inputs(prior):
        knowing = [o for o, _ in origins if any(0 < (date - o).days <= ahead for date in dates)]
        if knowing:
            first = min(date for date in dates if date > knowing[0])
            yield (
                f"{len(knowing)} of {count(len(origins), 'round')} knew {what} in advance, as on "
                f"{first}; the scores assume that such future measures were known, which flatters "
                "them if they were not"
            )


def _dated_inputs(prior: Scenario) -> Iterator[tuple[str, list[dt.date]]]:
    for what, times in dated_settings(prior):
        yield what, [prior.start + dt.timedelta(prior.day_of(when)) for when in times]
    fluxes = [dt.date.fromordinal(day) for day in prior.network.links.shares.dates if day > 1]
    mobility = [date for dated in prior.network.mobility.values() for date in dated]
    yield "the changes in travel", [*{*fluxes, *mobility}]


def _answer(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    origins = tables["forecast"]["origin"]
    yield (
        f"{count(origins.nunique(), 'round')} of forecasts, from {long_date(origins.min())} to "
        f"{long_date(origins.max())}."
    )
    if tables["scores"].empty:
        yield "The data end before any of them can be scored."
    for row in summed_up(without_sums(tables["scores"]), ["series"]).itertuples():
        yield (
            f"{row.series}: over {count(row.forecasts, 'forecast')}, the weighted interval score "
            f"is {row.relative_wis:.2f} times that of a flat baseline, and "
            f"{row.relative_log_wis:.2f} on the log scale (lower is better). The 50% intervals "
            f"hold {row.within_50:.0%} of the counts, and the 95% intervals {row.within_95:.0%}. "
            f"The medians are {abs(row.bias):.0%} too {'high' if row.bias > 0 else 'low'} in all."
        )
