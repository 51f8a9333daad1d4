"""Running a calibration's method, and summing up its members in tables, caveats and messages."""

import functools
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.calibration import diagnostics
from epinet.calibration.caveats import (
    find_caveats,
    misleading_effects,
    pull_to_balance,
    trace_influence,
    uninformed,
)
from epinet.calibration.daily_log import DailyLog, DaysDone
from epinet.calibration.effects import (
    Effect,
    effects_in_words,
    effects_table,
    estimate_effects,
    measures_table,
)
from epinet.calibration.forecasts.forecast import (
    forecast_days,
    forecast_quantiles,
    forecast_table,
    reproduction_table,
)
from epinet.calibration.forecasts.outlook import outlook_table, where_counts_show_growth
from epinet.calibration.measures import (
    by_measure,
    days_of_change,
    levels_never_seen,
    varied_measures,
)
from epinet.calibration.methods.interface import MethodName, Posterior
from epinet.calibration.observed_counts import Observations
from epinet.calibration.posterior import infer_posterior, is_filtered
from epinet.calibration.priors.normal_scores import Prior
from epinet.calibration.replay import Replay, make_replay
from epinet.engine.state import BlockState
from epinet.messages import Doubt
from epinet.model.parts import LOCKDOWN
from epinet.scenario.ensemble import Ensemble
from epinet.simulation.blocks import Engine, block_size
from epinet.simulation.tasks import call
from epinet.simulation.workers import Workers
from epinet.wording import listing

_FAILED = (
    "its members could not be brought to follow the counts; check what was read, and any travel "
    "that is only assumed, or else calibrate again with a later start or a larger noise in "
    "surveillance"
)
_NOT_FOLLOWED = (
    "its model cannot follow the counts of {}, so its ranges are too narrow; calibrate again with "
    "more drift, a wider prior, or another noise or delay in surveillance"
)


class CalibrationJob(NamedTuple):
    """`replay_day` is the day on which a replay is to start, if one is wanted.

    The members serve a forecast, policies, or both.
    """

    ensemble: Ensemble | None
    engine: Engine
    days_done: DaysDone
    replay_day: int | None = None
    for_forecast: bool = True
    for_policies: bool = True


@attrs.define
class Summary:
    """`causes` are of a bias, and stay with the posterior. `messages` are of this run alone.

    `on_measures` are the sentences on effects and on a replay. `misleading` and `pull` say why the
    fit and the drift rule out judging policies, if they do.
    """

    method: MethodName
    state: BlockState
    tables: dict[str, pd.DataFrame] = attrs.Factory(dict)
    caveats: dict[str, str] = attrs.Factory(dict)
    causes: list[str] = attrs.Factory(list)
    messages: list[str] = attrs.Factory(list)
    on_measures: list[str] = attrs.Factory(list)
    effects: list[Effect] = attrs.Factory(list)
    misleading: str = ""
    pull: str = ""
    replay: Replay | None = None


def summary_on(pool: Workers, job: CalibrationJob, observations: Observations) -> Summary:
    """As one task, unless its members make several blocks that the pool can share."""
    members = (job.ensemble and job.ensemble.members) or 1
    if not is_filtered(observations.setup) and members > block_size(observations.setup):
        return call(functools.partial(_summary, pool=pool), job, observations)
    if pool.client is not None:  # Progress cannot be shown from another machine.
        job = job._replace(days_done=DaysDone(None))
    (summary,) = pool.map(_summary, job, [observations])
    return summary


def _summary(
    job: CalibrationJob, observations: Observations, pool: Workers | None = None
) -> Summary:
    setup = observations.setup
    prior = Prior(job.ensemble, setup.region_arrays.ids)
    log = DailyLog(observations, job.days_done, job.for_forecast)
    found = infer_posterior(observations, prior, job.engine, log, pool, job.replay_day is not None)
    block = found.tracker.block
    summary = Summary(found.method, found.tracker.saved_state())
    tables = summary.tables
    if job.for_policies:  # This reads the block on the last day, before the forecast steps it on.
        tables |= diagnostics.estimate_tables(summary.state.parameters, prior, job.ensemble)
        _add_basis_of_policies(summary, found, log)
    if log.predictions:
        tables["predicted"] = log.predictions.table()
        tables["coverage"] = diagnostics.coverage_table(tables["predicted"])
        if job.for_policies and (missed := diagnostics.series_not_followed(tables["coverage"])):
            summary.misleading = summary.misleading or _NOT_FOLLOWED.format(listing(missed))
    quantiles = forecast_quantiles(found.tracker)
    tables["forecast"] = forecast_table(setup, log.origin, forecast_days(observations), quantiles)
    log.before_step(block)
    numbers = reproduction_table(setup, log.reproduction_quantiles())
    tables["reproduction"] = where_counts_show_growth(numbers, observations)
    tables["outlook"] = outlook_table(observations, tables["forecast"], log)
    setup.refuse_faults(block.state.adjustments)
    summary.messages += block.state.adjustments.messages(setup.start)
    if job.for_forecast and job.for_policies:
        summary.causes += diagnostics.drift_warnings(setup, log.drift)
    if log.has_feedback:
        summary.causes.append(
            "during the data each member's measures were decided by a controller, and may not "
            "be those that were in force; if you know those, state them as a schedule"
        )
    block.close()
    if found.history and job.replay_day is not None:
        summary.replay = make_replay(
            observations, found.history, job.replay_day, job.engine, not summary.misleading
        )
        tables["replay"] = summary.replay.table
        summary.on_measures += summary.replay.sentences
    return summary


def _add_basis_of_policies(summary: Summary, found: Posterior, log: DailyLog) -> None:
    """What the measures did, and what a comparison of policies would rest on."""
    block, tables = found.tracker.block, summary.tables
    setup = block.setup
    levels = by_measure(setup, np.reshape(log.levels, (-1, *block.levels.shape[:2])))
    if LOCKDOWN not in setup.model.names_read:
        levels = {**levels, LOCKDOWN: 0 * levels[LOCKDOWN]}
    # New data on a posterior say nothing new of the levels, unless some region changed its own.
    is_news = not setup.saved_state or len(days_of_change(levels))
    if is_news and varied_measures(levels):
        summary.effects = estimate_effects(found, levels, log.median_log_numbers())
        tables["effects"] = effects_table(block, summary.effects)
        tables["measures"] = measures_table(setup, levels)
        limits = list(levels_never_seen(levels[LOCKDOWN]))
        if found.obstacle:
            limits.append(
                "the effects of the measures were not learnt from the contrasts between "
                f"regions, since that method does not support {found.obstacle}"
            )
            summary.messages.append(Doubt(limits[-1]))
        summary.on_measures += effects_in_words(setup, summary.effects, tables["effects"], limits)
    influence = trace_influence(block, [e.series.name for e in found.tracker.observations.counted])
    summary.caveats = find_caveats(block, influence, tables["prior"], levels, summary.effects)
    summary.misleading = _FAILED if found.has_failed else misleading_effects(block, summary.effects)
    summary.pull = pull_to_balance(block, levels)
    behind_beds = uninformed(block, influence, tables["prior"]) & influence.on_icu
    if behind_beds and setup.region_arrays.has_beds:
        summary.messages.append(
            f"the chance of passing the ICU beds rests on {listing(sorted(behind_beds))}, which "
            "the data never informed; give icu_patients too"
        )
