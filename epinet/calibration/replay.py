"""A replay: a scenario whose members follow what happened, to try other policies on the past."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.calibration.diagnostics import without_sums
from epinet.calibration.forecast import forecast_areas, with_total
from epinet.calibration.methods.gauss_newton import with_known_drift
from epinet.calibration.methods.interface import Prediction, Tracker, Watcher
from epinet.calibration.observations import Observations
from epinet.config.arrays import Array, dates_of
from epinet.config.wording import about, listing, long_date
from epinet.control.builtin.schedule import Schedule
from epinet.engine.resuming import continued
from epinet.engine.run_setup import RunSetup
from epinet.engine.state import BlockState
from epinet.execution.blocks import Engine, backend_for
from epinet.results.curves import QUANTILES
from epinet.results.findings import AS_IT_WAS, UNCHANGED
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario

ASSUMPTION = (
    "under another policy, a replay assumes that all else would have gone as it did: the weather, "
    "variants, care, and people's own caution"
)


class Replay(NamedTuple):
    """The members on its first day, the table `replay`, and what that shows."""

    state: BlockState
    table: pd.DataFrame
    sentences: list[str]


def replay_of(observations: Observations, members: Draws, day: int, engine: Engine) -> Replay:
    """Beside what happened, the table has what would have, had no schedule changed from then."""
    setup = with_known_drift(observations.setup)

    def tracker_at_start(setup: RunSetup) -> Tracker:
        tracker = Tracker(observations.under(setup), members, backend_for(setup, engine), Watcher())
        tracker.run_to(day)
        return tracker

    def later_counts(tracker: Tracker) -> list[Prediction]:
        return [each for each in tracker.run_to(observations.origin) if each[1] > day]

    tracker = tracker_at_start(setup)
    state = tracker.saved_state()
    courses = {AS_IT_WAS: later_counts(tracker)}
    if unchanged := _without_later_changes(setup, day):
        courses[UNCHANGED] = later_counts(tracker_at_start(unchanged))
    tables = [_rows(setup, each).assign(policy=name) for name, each in courses.items()]
    table = pd.concat(tables, ignore_index=True)
    start = setup.start + dt.timedelta(day)
    return Replay(state, table, list(_sentences(start, tables[0], courses)))


def _without_later_changes(setup: RunSetup, day: int) -> RunSetup | None:
    policies = list(setup.policies)
    for n, policy in enumerate(policies):
        if isinstance(schedule := policy.controller, Schedule):
            days = (w if isinstance(w, int) else (w - setup.start).days for w in schedule.changes)
            pairs = zip(days, schedule.changes.items(), strict=True)
            earlier = dict(change for when, change in pairs if when < day)
            if len(earlier) < len(schedule.changes):
                policies[n] = attrs.evolve(
                    policy, controller=attrs.evolve(schedule, changes=earlier)
                )
    return (
        None if policies == list(setup.policies) else attrs.evolve(setup, policies=tuple(policies))
    )


def _rows(setup: RunSetup, predictions: list[Prediction]) -> pd.DataFrame:
    """Each count beside the members' means for it, as an average over any gap that it covers."""
    rows = []
    for observed, day, means in predictions:
        periods = observed.periods[day] if observed.series.is_flow else np.ones(len(means))
        counts = with_total(observed.counts[day, :, None] / periods[:, None])[:, 0]
        quantiles = np.quantile(with_total(means / periods[:, None]), [*QUANTILES.values()], axis=1)
        for n in np.flatnonzero(~np.isnan(counts)):
            area = forecast_areas(observed.series)[n]
            rows.append((observed.series.name, area, day, counts[n], *quantiles[:, n]))
    table = pd.DataFrame(rows, columns=["series", "region", "date", "observed", *QUANTILES])
    return table.assign(date=dates_of(setup.start, table["date"]))


def _sentences(
    start: dt.date, table: pd.DataFrame, courses: dict[str, list[Prediction]]
) -> Iterator[str]:
    errors = (
        f"{name} within {_error(rows):.1%}"
        for name, rows in without_sums(table).groupby("series", sort=False)
    )
    yield (
        f"replay/scenario.yaml follows what happened from {long_date(start)}. Its medians meet the "
        f"regions' counts on average: {listing(errors)}."
    )
    if UNCHANGED in courses:
        actual, otherwise = (_sums(courses[name]) for name in (AS_IT_WAS, UNCHANGED))
        differences = []
        for name in actual:
            low, median, high = map(
                _signed, np.quantile(otherwise[name] - actual[name], [0.05, 0.5, 0.95])
            )
            differences.append(f"{name} by {median} (90% interval {low} to {high})")
        yield (
            "Had the schedules stayed as they were before that day, the counts would have "
            f"differed: {listing(differences)}. That assumes that all else would have gone as it "
            "did."
        )


def _signed(value: float) -> str:
    return f"{'−' if value < 0 else '+'}{about(abs(value))}"


def _error(rows: pd.DataFrame) -> float:
    return (rows["q50"] - rows["observed"]).abs().sum() / max(rows["observed"].sum(), 1)


def _sums(predictions: list[Prediction]) -> dict[str, Array]:
    """Each member's sum of a flow over the counts, or peak of a level, in the whole network."""
    sums: dict[str, Array] = {}
    for observed, day, means in predictions:
        name = observed.series.name
        if observed.series.is_flow:
            sums[name] = sums.get(name, 0) + means[~np.isnan(observed.counts[day])].sum(axis=0)
        else:
            key = f"the peak of {name}"
            sums[key] = np.maximum(sums.get(key, 0), means.sum(axis=0))
    return sums


def replay_scenario(
    prior: Scenario, replay: Replay, origin: dt.date, caveats: dict[str, str]
) -> Scenario:
    """Its drift is as it was, so it does not return to a balance, and needs no such caveat."""
    scenario = continued(with_known_drift(prior), replay.state, until=origin)
    susceptible = prior.model.remainder
    return attrs.evolve(
        scenario,
        name=f"{prior.name}, replayed",
        description=f"What happened from {long_date(scenario.start)} to {long_date(origin)}.",
        caveats={**caveats, susceptible: ASSUMPTION},
    )
