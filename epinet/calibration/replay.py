"""A replay: a scenario whose members follow what happened, to try other policies on the past."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates, last_axis_quantiles
from epinet.calibration.diagnostics import without_sums
from epinet.calibration.forecasts.forecast import forecast_areas, with_total
from epinet.calibration.methods.gauss_newton import with_known_drift
from epinet.calibration.methods.interface import Tracker, Watcher
from epinet.calibration.observed_counts import Observations, Observed
from epinet.control.builtin.schedule import Schedule
from epinet.engine.resuming import continued
from epinet.engine.run_setup import RunSetup
from epinet.engine.state import BlockState
from epinet.results.curves import QUANTILES
from epinet.results.findings import AS_IT_WAS, UNCHANGED
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine, backend_for
from epinet.wording import about, listing, long_date

ASSUMPTION = (
    "under another policy, a replay assumes that all else would have gone as it did: the weather, "
    "variants, care, and people's own caution"
)


class Replay(NamedTuple):
    """The members on its first day, the table `replay`, and what that shows."""

    state: BlockState
    table: pd.DataFrame
    sentences: list[str]


class _Course(NamedTuple):
    """The table's rows, and each member's sum of a flow, or peak of a level, in the network."""

    rows: pd.DataFrame
    sums: dict[str, Array]


def make_replay(
    observations: Observations, members: Draws, day: int, engine: Engine, trusts_effects: bool
) -> Replay:
    """If it `trusts_effects`, the table also has what would have happened with no later change."""
    setup = with_known_drift(observations.setup)

    def tracker_at_start(setup: RunSetup) -> Tracker:
        tracker = Tracker(observations.under(setup), members, backend_for(setup, engine), Watcher())
        for _ in range(day):
            tracker.advance()
        return tracker

    tracker = tracker_at_start(setup)
    state = tracker.saved_state()
    courses = {AS_IT_WAS: _later_course(tracker)}
    if trusts_effects and (unchanged := _without_later_changes(setup, day)):
        courses[UNCHANGED] = _later_course(tracker_at_start(unchanged))
    tables = [each.rows.assign(policy=name) for name, each in courses.items()]
    table = pd.concat(tables, ignore_index=True)
    return Replay(state, table, list(_sentences(setup.start + dt.timedelta(day), courses)))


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


def _later_course(tracker: Tracker) -> _Course:
    rows = []
    sums: dict[str, Array] = {}
    tracker.advance()
    for observed, day, means in tracker.predictions_to(tracker.observations.origin):
        rows += _rows(observed, day, means)
        name = observed.series.name
        if observed.series.is_flow:
            sums[name] = sums.get(name, 0) + means[~np.isnan(observed.counts[day])].sum(axis=0)
        else:
            key = f"the peak of {name}"
            sums[key] = np.maximum(sums.get(key, 0), means.sum(axis=0))
    tracker.block.close()
    table = pd.DataFrame(rows, columns=["series", "region", "date", "observed", *QUANTILES])
    dates = day_dates(tracker.observations.setup.start, table["date"])
    return _Course(table.assign(date=dates), sums)


def _rows(observed: Observed, day: int, means: Array) -> list[tuple[object, ...]]:
    """Each count beside the members' means for it, as an average over any gap that it covers."""
    periods = observed.periods[day] if observed.series.is_flow else np.ones(len(means))
    counts = with_total(observed.counts[day, :, None] / periods[:, None])[:, 0]
    quantiles = last_axis_quantiles(with_total(means / periods[:, None]), [*QUANTILES.values()])
    areas = forecast_areas(observed.series)
    known = np.flatnonzero(~np.isnan(counts))
    return [(observed.series.name, areas[n], day, counts[n], *quantiles[n]) for n in known]


def _sentences(start: dt.date, courses: dict[str, _Course]) -> Iterator[str]:
    errors = (
        f"{name} within {_error(rows):.1%}"
        for name, rows in without_sums(courses[AS_IT_WAS].rows).groupby("series", sort=False)
    )
    yield (
        f"replay/scenario.yaml follows what happened from {long_date(start)}. Its medians meet the "
        f"regions' counts on average: {listing(errors)}."
    )
    if UNCHANGED in courses:
        actual, otherwise = (courses[name].sums for name in (AS_IT_WAS, UNCHANGED))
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


def replay_scenario(prior: Scenario, replay: Replay, origin: dt.date) -> Scenario:
    """Its drift is as it was, which takes the place of any caveat on future transmission."""
    scenario = continued(with_known_drift(prior), replay.state, until=origin)
    susceptible = prior.model.remainder
    return attrs.evolve(
        scenario,
        name=f"{prior.name}, replayed",
        description=f"What happened from {long_date(scenario.start)} to {long_date(origin)}.",
        caveats={**prior.caveats, susceptible: ASSUMPTION},
    )
