"""The rounds of a backtest: their dates, what each one knows, and its forecast."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.calibration.daily_log import DaysDone
from epinet.calibration.forecasts.forecast import (
    Reproduction,
    forecast_areas,
    forecast_quantiles,
    forecast_table,
    with_total,
)
from epinet.calibration.forecasts.hindsight import as_known_on
from epinet.calibration.forecasts.scores import flat_baseline, score_forecasts
from epinet.calibration.methods.interface import Watcher
from epinet.calibration.observed_counts import Observations
from epinet.calibration.posterior import infer_posterior, with_likeliest_drift
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.learning import Learner
from epinet.calibration.priors.normal_scores import Prior
from epinet.calibration.priors.steps import Step, at_medians
from epinet.engine.adjustments import Adjustments
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup
from epinet.errors import InputError
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine
from epinet.simulation.checkpoints import Finished
from epinet.simulation.workers import Workers
from epinet.surveillance.daily_reports import NoCounts
from epinet.surveillance.periods import MONTH, WEEK
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.releases import first_release
from epinet.surveillance.sources import Published

# Unless it is told otherwise, the first round has so many days of data.
_FIRST_DAYS = 28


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


def forecast_prior_on(stated: AutomaticPrior, job: BacktestJob, dates: RoundDates) -> Scenario:
    """With the effects of the measures as `calibrate` would then have learnt them."""
    stated = attrs.evolve(stated, base=as_known_on(stated.base, dates.as_of))

    def learnt_steps() -> list[Step]:
        prior, steps = stated.for_policies(job.published, *dates)
        if not steps:
            return []
        surveillance = Surveillance.of(job.published, dates.origin, prior.start, dates.as_of)
        observations = Observations(surveillance, prepare_run(prior), dates.origin, 0)
        prior = with_likeliest_drift(
            prior, observations, stated.stated_drift(), job.engine, Watcher()
        )
        scores = Prior(prior.ensemble, prior.network.ids)
        found = infer_posterior(
            observations.under(prepare_run(prior)), scores, job.engine, Watcher()
        )
        return at_medians(steps, found.tracker.block.state.parameters.values)

    return stated.for_forecast(job.published, dates.origin, dates.as_of, learnt_steps)


def run_round(job: BacktestJob, dates: RoundDates) -> Finished:
    """As arrays for a checkpoint, which `Round` reads."""
    origin = dates.origin
    try:
        if isinstance(job.prior, AutomaticPrior):
            prior = forecast_prior_on(job.prior, job, dates)
        else:
            prior = as_known_on(job.prior, dates.as_of)
        surveillance = Surveillance.of(job.published, origin, prior.start, dates.as_of)
        if job.learn:
            learner = Learner(prior, surveillance, origin, job.engine, Workers(1), DaysDone(None))
            prior, _ = learner.learnt()
        setup = prepare_run(prior)
        observations = Observations(surveillance, setup, origin, job.ahead)
    except NoCounts:
        return Finished({"notes": np.array(["there were no data yet"])}, Adjustments())
    scores = Prior(prior.ensemble, setup.region_arrays.ids)
    found = infer_posterior(observations, scores, job.engine, Watcher())
    tracker, notes = found.tracker, [*surveillance.messages(), *observations.notes]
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
        history = observed.published[observed.past_days]
        arrays[f"forecast {series.name}"] = forecasts[series.name]
        arrays[f"days {series.name}"] = np.add(days, days_later)
        arrays[f"baseline {series.name}"] = flat_baseline(
            with_total(history.T).T, len(days), stream(setup.seed, "baseline")
        )
    arrays["notes"] = np.array(notes, dtype=str)
    setup.refuse_faults(tracker.block.state.adjustments)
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
                    "origin": day_dates(self.origin, 0),
                    "series": name,
                    "region": np.array(forecast_areas(observed.series))[area],
                    "date": day_dates(self.setup.start, days[horizon]),
                    "horizon": horizon + 1,
                    **score_forecasts(forecasts[name][tasks], baseline[tasks], counts[tasks]),
                }
            )


def round_dates(
    final: Observations, published: Published, since: dt.date | None, until: dt.date | None
) -> list[RoundDates]:
    """A week apart, on the weekday of any weekly reports; or a month, if all counts are.

    Such a report may come out some days after its week. The round then takes place on that day.
    """
    start = final.setup.start
    counted = final.counted
    first = (since - start).days if since else min(int(e.has_count.argmax()) for e in counted)
    if since is None:
        issues = [each.rows["as_of"].min() for each in published.extracts if "as_of" in each.rows]
        first = max(first + _FIRST_DAYS - 1, min(issues, default=0) - start.toordinal())
    weekly = [each.past_days[-1] for each in counted if each.period == WEEK]
    last = min((until - start).days, final.origin) if until else final.origin - 1
    begins = first - 6 + (weekly[0] - first + 6) % 7 if weekly else first
    days = list(range(begins, last + 1, 7))
    if all(each.period == MONTH for each in counted):
        days = [day for day in counted[0].past_days.tolist() if first <= day <= last]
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


def with_kinds(whole: Surveillance) -> Published:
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


def job_digest(job: BacktestJob) -> bytes:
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
