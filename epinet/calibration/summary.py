"""Running a calibration's method, and summing up its members in tables, caveats and warnings."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.calibration import diagnostics
from epinet.calibration.caveats import caveats_of, influence_of, uninformed
from epinet.calibration.daily_log import DailyLog, DaysDone
from epinet.calibration.effects import (
    effect_warnings,
    effects_in_words,
    effects_table,
    measures_table,
)
from epinet.calibration.forecast import (
    forecast_days,
    forecast_quantiles,
    forecast_table,
    reproduction_table,
)
from epinet.calibration.measures import do_vary
from epinet.calibration.methods.interface import MethodName
from epinet.calibration.observations import Observations
from epinet.calibration.outlook import outlook_table
from epinet.calibration.posterior import is_filtered, posterior_of
from epinet.calibration.priors.scores import Prior
from epinet.calibration.replay import Replay, replay_of
from epinet.config.wording import listing
from epinet.engine.state import BlockState
from epinet.execution.blocks import Engine, block_size
from epinet.execution.tasks import call
from epinet.execution.workers import Workers
from epinet.scenario.ensemble import Ensemble


class CalibrationJob(NamedTuple):
    """`replay_day` is the day on which a replay is to start, if one is wanted."""

    ensemble: Ensemble | None
    engine: Engine
    days_done: DaysDone
    replay_day: int | None


class Summary(NamedTuple):
    """`causes` are of a bias, and stay with the posterior. `warnings` are of this run alone.

    `on_measures` are the sentences on effects and on a replay.
    """

    method: MethodName
    state: BlockState
    tables: dict[str, pd.DataFrame]
    caveats: dict[str, str]
    causes: list[str]
    warnings: list[str]
    on_measures: list[str]
    replay: Replay | None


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
    log = DailyLog(observations, job.days_done)
    found = posterior_of(observations, prior, job.engine, log, pool, job.replay_day is not None)
    block, state = found.tracker.block, found.tracker.saved_state()
    levels = np.array(log.lockdown)

    # These read the block on the last day of the data, before the forecast steps it on.
    tables = diagnostics.estimate_tables(state.parameters, prior, job.ensemble)
    counted = [each.series.name for each in observations.counted]
    influence = influence_of(block, counted)
    caveats = caveats_of(block, influence, tables["prior"], levels)
    behind_beds = uninformed(block, influence, tables["prior"]) & influence.on_icu
    warnings: list[str] = []
    on_measures: list[str] = []
    if do_vary(levels) and "lockdown" in setup.model.names_read:
        tables["effects"] = effects_table(block, levels)
        tables["measures"] = measures_table(setup, levels)
        warnings += effect_warnings(tables["effects"], levels, found.obstacle)
        on_measures += effects_in_words(tables["effects"], warnings)

    tables["predicted"] = log.predictions.table()
    tables["coverage"] = diagnostics.coverage_table(tables["predicted"])
    quantiles = forecast_quantiles(found.tracker)
    tables["forecast"] = forecast_table(setup, log.origin, forecast_days(observations), quantiles)
    log.before_step(block)
    tables["reproduction"] = reproduction_table(setup, log.reproduction_quantiles())
    tables["outlook"] = outlook_table(observations, tables["forecast"], log)
    warnings += block.state.adjustments.warnings(setup.start)
    if behind_beds and tables["outlook"]["chance_over_capacity"].notna().any():
        warnings.append(
            f"the chance of passing the ICU beds rests on {listing(sorted(behind_beds))}, which "
            "the data never informed; give icu_patients too"
        )
    causes = [
        *diagnostics.step_warnings(setup, log.infected),
        *diagnostics.drift_warnings(setup, log.drift),
    ]
    if log.has_feedback:
        causes.append(
            "during the data each member's lockdown was decided by a controller, and may not be "
            "the one that was in force; if you know that, state it as a schedule"
        )
    replay = None
    if found.history and job.replay_day is not None:
        replay = replay_of(observations, found.history, job.replay_day, job.engine)
        tables["replay"] = replay.table
        on_measures += replay.sentences
    return Summary(found.method, state, tables, caveats, causes, warnings, on_measures, replay)
