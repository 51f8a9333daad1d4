"""`backtest`: how well a scenario would have forecast, week by week."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from epinet.calibration.diagnostics import without_sums
from epinet.calibration.forecasts.forecast import reproduction_table
from epinet.calibration.forecasts.hub_files import check_hub, hub_files
from epinet.calibration.forecasts.rounds import (
    BacktestJob,
    Round,
    RoundDates,
    forecast_prior_on,
    job_digest,
    round_dates,
    run_round,
    with_kinds,
)
from epinet.calibration.forecasts.scores import summed_up
from epinet.calibration.inputs import (
    check_prior,
    checked_learn,
    prepare_inputs,
    prior_messages,
    read_inputs,
    split_settings,
)
from epinet.calibration.observed_counts import Observations
from epinet.calibration.posterior import calibrations_that_fit, passes_needed
from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.forecast_recipe import FORECAST_COMMENTS
from epinet.calibration.priors.stated import stated_prior
from epinet.engine.adjustments import Adjustments
from epinet.errors import InputError
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.messages import sorted_out
from epinet.network.graph import Network, region_names
from epinet.results.findings import BacktestResult
from epinet.settings.schema import Range, checked
from epinet.simulation.blocks import Engine, choose_engine
from epinet.simulation.checkpoints import open_checkpoint
from epinet.simulation.run import ScenarioSource
from epinet.simulation.workers import WORTH_SHARING, Cluster, Progress, Workers
from epinet.wording import count, listing, long_date

_MADE_AFRESH = (
    "Each round made its own prior from the data that it had. scenario.yaml is the last round's."
)


def backtest(
    scenario: ScenarioSource | Network | pd.DataFrame,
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
        made from the data is made afresh in each round. No round knows a measure, a change or a
        flux that is dated after it.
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
    learn = checked_learn(learn, stated)
    if automatic:  # This prior only says which series there are. No round uses it.
        published = automatic.read(data, of_data)
        prior, setup, surveillance = prepare_inputs(automatic.for_all_dates(published), published)
    else:
        prior, setup, surveillance = read_inputs(stated, data, of_data)
    check_prior(prior)
    check_hub(hub, prior)
    final = Observations(surveillance, setup, surveillance.reports.last, ahead)
    origins = round_dates(final, surveillance.published, since, until)
    most = calibrations_that_fit(prior, final)
    engine = choose_engine(engine, final.setup, len(origins) * prior.members * passes_needed(setup))
    job = BacktestJob(automatic or prior, setup, with_kinds(surveillance), ahead, engine, learn)
    kept = open_checkpoint(
        checkpoint, "backtest", automatic.base if automatic else prior, job_digest(job)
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
    messages = [
        *(automatic.assumptions if automatic else ()),
        *prior_messages(prior, final),
        *surveillance.reports.notes,
        *_on_rounds(rounds, final),
    ]
    submissions, on_hub = hub_files(hub, tables["forecast"], prior)
    if automatic:
        last = next(each for each in reversed(rounds) if each.by_series("forecast"))
        prior = forecast_prior_on(automatic, job, RoundDates(last.origin, last.as_of))
    return BacktestResult(
        name=prior.name,
        answer=(*_answer(tables), *([_MADE_AFRESH] if automatic else [])),
        tables={**tables, "data": surveillance.table()},
        facts={
            "members": prior.members,
            "seed": prior.seed,
            "engine": job.engine,
            "resumed_tasks": kept.reused,
            "names": region_names(prior.network),
        },
        **sorted_out([*messages, *on_hub, *adjustments.messages(setup.start), *kept.messages()]),
        scenario=prior,
        files={
            **scenario_files(prior, comments=FORECAST_COMMENTS if automatic else None),
            **submissions,
        },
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


def _on_rounds(rounds: list[Round], final: Observations) -> Iterator[str]:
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
