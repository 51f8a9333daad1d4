"""One round of a backtest: a forecast from a past date, with only what was known then."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epinet.calibration.inference.forecast import (
    forecast_areas,
    forecast_days,
    forecast_quantiles,
    forecast_table,
    with_total,
)
from epinet.calibration.inference.observations import Observations
from epinet.calibration.inference.posterior import posterior_members
from epinet.calibration.inference.prior import Prior
from epinet.calibration.inference.reproduction_course import reproduction_quantiles
from epinet.calibration.inference.scores import flat_baseline, scores_of
from epinet.calibration.reading import Surveillance
from epinet.config.arrays import Array, dates_of
from epinet.engine.adjustments import Adjustments
from epinet.engine.batches import Engine
from epinet.engine.plan import Plan
from epinet.experiments.checkpoints import Finished
from epinet.io.surveillance.reader import Published
from epinet.io.surveillance.reports import NoCounts
from epinet.scenario.ensemble import Ensemble
from epinet.scenario.random_streams import stream


class BacktestJob(NamedTuple):
    """What all rounds share."""

    plan: Plan
    ensemble: Ensemble | None
    published: Published
    ahead: int
    engine: Engine


def run_round(job: BacktestJob, origin: dt.date) -> Finished:
    """As arrays for a checkpoint, which `Round` reads."""
    plan = job.plan
    try:
        surveillance = Surveillance.of(job.published, origin, plan.start)
        observations = Observations(surveillance, plan, origin, job.ahead)
    except NoCounts:
        return Finished({"notes": np.array(["there were no data yet"])}, Adjustments())
    prior = Prior(job.ensemble, plan.region_arrays.ids)
    tracker, _ = posterior_members(observations, prior, job.engine)
    arrays = {"notes": np.array([*surveillance.warnings(), *observations.notes], dtype=str)}
    arrays["reproduction"] = reproduction_quantiles(tracker.block)
    arrays |= {f"forecast {name}": each for name, each in forecast_quantiles(tracker).items()}
    arrays |= {f"days {name}": each for name, each in forecast_days(observations).items()}
    for observed in observations.series:
        days = observed.forecast_days
        history = observed.published[days.start % days.step : days.start : days.step]
        arrays[f"baseline {observed.series.name}"] = flat_baseline(
            with_total(history.T).T, len(days), stream(plan.seed, "baseline")
        )
    return Finished(arrays, tracker.block.adjustments)


class Round(NamedTuple):
    plan: Plan
    origin: dt.date
    arrays: Mapping[str, Array]

    @property
    def notes(self) -> list[str]:
        return [str(note) for note in self.arrays["notes"]]

    def by_series(self, kind: str) -> dict[str, Array]:
        keys = {series.name: f"{kind} {series.name}" for series in self.plan.series}
        return {name: self.arrays[key] for name, key in keys.items() if key in self.arrays}

    def forecast(self) -> pd.DataFrame:
        day = (self.origin - self.plan.start).days
        return forecast_table(self.plan, day, self.by_series("days"), self.by_series("forecast"))

    def scores(self, final: Observations) -> Iterator[pd.DataFrame]:
        """For each series, a row for each forecast that has a final count and a baseline."""
        forecasts = self.by_series("forecast")
        for observed in final.series:
            name = observed.series.name
            if name not in forecasts:
                continue
            days = self.by_series("days")[name].astype(int)
            baseline = self.by_series("baseline")[name]
            counts = with_total(observed.published[days].T).T
            horizon, area = tasks = np.nonzero((counts >= 0) & ~np.isnan(baseline[..., 0]))
            yield pd.DataFrame(
                {
                    "origin": dates_of(self.origin, 0),
                    "series": name,
                    "region": np.array(forecast_areas(observed.series))[area],
                    "date": dates_of(self.plan.start, days[horizon]),
                    "horizon": horizon + 1,
                    **scores_of(forecasts[name][tasks], baseline[tasks], counts[tasks]),
                }
            )
