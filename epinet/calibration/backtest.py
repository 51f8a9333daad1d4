"""`backtest`: how well a scenario would have forecast, week by week."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.calibration.diagnostics import without_sums
from epinet.calibration.forecast import (
    flat_baseline,
    forecast_areas,
    forecast_days,
    forecast_quantiles,
    forecast_table,
    reproduction_quantiles,
    reproduction_table,
    scores_of,
    summed_up,
    with_total,
)
from epinet.calibration.inputs import check_prior, read_inputs
from epinet.calibration.observations import Observations
from epinet.calibration.posterior import calibrations_that_fit, posterior_of, runs_needed
from epinet.calibration.prior import Prior
from epinet.config.arrays import Array, dates_of
from epinet.config.errors import InputError
from epinet.config.schema import Range, checked
from epinet.config.signatures import suggests_keywords
from epinet.config.wording import count, listing, long_date
from epinet.engine.adjustments import Adjustments
from epinet.engine.run_setup import RunSetup
from epinet.execution.blocks import Engine, choose_engine
from epinet.execution.checkpoints import Finished, checkpoint_of
from epinet.execution.workers import WORTH_SHARING, Cluster, Progress, Workers
from epinet.experiments.run import ScenarioSource
from epinet.io.results.hub_files import check_hub, hub_files
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.results.findings import BacktestResult
from epinet.scenario.ensemble import Ensemble
from epinet.scenario.random_streams import stream
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.releases import first_release
from epinet.surveillance.reports import NoCounts
from epinet.surveillance.sources import Published

# Unless it is told otherwise, the first round has so many days of data.
_FIRST_DAYS = 28


@suggests_keywords()
def backtest(
    scenario: ScenarioSource,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    since: dt.date | str | None = None,
    until: dt.date | str | None = None,
    ahead: int = 28,
    hub: str | None = None,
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
        date, which for weekly counts is the day on which its last week came out.
    since
        The first origin of a forecast; by default four weeks into the data.
    until
        The last origin at the latest; by default the last that leaves something to score.
    ahead
        How many days each round forecasts.
    hub
        Also write the forecasts as submissions to a forecast hub, under this TEAM-MODEL.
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
    prior, setup, surveillance = read_inputs(scenario, data, settings or {})
    check_prior(prior)
    check_hub(hub, prior)
    final = Observations(surveillance, setup, surveillance.reports.last, ahead)
    origins = _origins(final, surveillance.published, since, until)
    most = calibrations_that_fit(prior, final)
    engine = choose_engine(engine, final.setup, len(origins) * runs_needed(setup, prior.members))
    job = BacktestJob(setup, prior.ensemble, _with_kinds(surveillance), ahead, engine)
    kept = checkpoint_of(checkpoint, "backtest", prior, _job_digest(job))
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
    submissions, hub_warnings = hub_files(hub, tables["forecast"], prior)
    return BacktestResult(
        name=prior.name,
        answer=tuple(_answer(tables)),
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
        files={**scenario_files(prior), **submissions},
    )


class BacktestJob(NamedTuple):
    """What all rounds share."""

    setup: RunSetup
    ensemble: Ensemble | None
    published: Published
    ahead: int
    engine: Engine


class RoundDates(NamedTuple):
    """The last day that a round has counts of, and the day of the last release that it sees."""

    origin: dt.date
    as_of: dt.date


def run_round(job: BacktestJob, dates: RoundDates) -> Finished:
    """As arrays for a checkpoint, which `Round` reads."""
    setup = job.setup
    origin = dates.origin
    try:
        surveillance = Surveillance.of(job.published, origin, setup.start, dates.as_of)
        observations = Observations(surveillance, setup, origin, job.ahead)
    except NoCounts:
        return Finished({"notes": np.array(["there were no data yet"])}, Adjustments())
    prior = Prior(job.ensemble, setup.region_arrays.ids)
    tracker, _ = posterior_of(observations, prior, job.engine)
    arrays = {"notes": np.array([*surveillance.warnings(), *observations.notes], dtype=str)}
    arrays["reproduction"] = reproduction_quantiles(tracker.block)
    arrays |= {f"forecast {name}": each for name, each in forecast_quantiles(tracker).items()}
    arrays |= {f"days {name}": each for name, each in forecast_days(observations).items()}
    for observed in observations.series:
        days = observed.forecast_days
        history = observed.published[days.start % days.step : days.start : days.step]
        arrays[f"baseline {observed.series.name}"] = flat_baseline(
            with_total(history.T).T, len(days), stream(setup.seed, "baseline")
        )
    return Finished(arrays, tracker.block.state.adjustments)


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
    tables = (
        repr((each.series, each.kind, each.week_anchor)).encode()
        + pd.util.hash_pandas_object(each.rows).to_numpy().tobytes()
        for each in published.extracts
    )
    return b"".join([repr((job.ahead, job.engine, published.settings)).encode(), *tables])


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
