"""Statistics gathered as a block runs, and merged across blocks, so that few paths are kept."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, Indices, sum_arrays
from epinet.engine.adjustments import Adjustments
from epinet.engine.block import Block
from epinet.engine.measure_checks import check_measures
from epinet.engine.recording.moments import DailyMoments, Moments
from epinet.engine.recording.own_metrics import OwnMetrics
from epinet.engine.recording.paths import (
    DailyCounts,
    Paths,
    Sample,
    is_recorded,
    mean_over_residents,
    recorded_regions,
    recorded_rows,
)
from epinet.scenario.measures import days_name


@attrs.define(eq=False)
class Outcome:
    """What is kept of some members. Figures by region are sums over those members."""

    metrics: dict[str, Array]
    # The running totals on day 0, summed over members and regions.
    before_start: dict[str, float]
    by_region: dict[str, Array]
    patients: Array  # (days, regions)
    curves: dict[tuple[str, ...], Moments]
    # For each block in turn, its `Paths.by_variable`.
    paths: list[dict[str, Any]]
    adjustments: Adjustments
    # With strata: sums by stratum, and curves that have each variable's strata in turn.
    by_stratum: dict[str, Array]
    stratum_curves: dict[tuple[str, ...], Moments]

    def absorb(self, other: "Outcome") -> None:
        """Take in all but the metrics, which are joined once, at the end."""
        for name, sums in other.by_region.items():
            self.by_region[name] += sums
        for name, sums in other.by_stratum.items():
            self.by_stratum[name] += sums
        for name, people in other.before_start.items():
            self.before_start[name] += people
        self.patients += other.patients
        self.paths += other.paths
        self.adjustments.absorb(other.adjustments)
        for ours, theirs in (
            (self.curves, other.curves),
            (self.stratum_curves, other.stratum_curves),
        ):
            for variables, moments in theirs.items():
                if ours.setdefault(variables, moments) is not moments:
                    ours[variables].merge(moments)


def _moments_of(values: Array) -> tuple[Any, Any]:
    return values.mean(axis=-1), values.var(axis=-1) * values.shape[-1]


class Recorder:
    """Follows one block, and gathers its metrics.

    With `curves` it also gathers each day's mean and spread, which takes longer. Of the members
    in a `sample` it keeps their own paths. Given the `earlier` blocks' outcome, it adds to their
    curves, and needs no memory for curves of its own.
    """

    def __init__(
        self,
        block: Block,
        curves: bool = True,
        sample: Sample | None = None,
        earlier: Outcome | None = None,
    ) -> None:
        setup = block.setup
        regions = len(setup.region_arrays.ids)
        self.block = block
        self.setup = setup
        self.with_curves = curves
        # How regions add up to the whole network: levels by population, the rest summed.
        self.weights = np.ones((setup.layout.recordable, regions))
        population = setup.region_arrays.population
        if not population.any():
            population = np.ones(regions)
        self.by_population = population / population.sum()
        self.weights[setup.layout.levels] = self.by_population
        self.beds = setup.region_arrays.icu_beds.sum()
        self.peak_icu, self.days_over = np.zeros((2, block.members))
        self.patients = np.zeros((setup.days + 1 if curves else 0, regions))
        # Each measure's days: for each member's mean resident; and by region, summed over members.
        self.days_by_member = np.zeros((len(block.levels), block.members))
        self.days_by_region = np.zeros((len(block.levels), regions))
        self.switches = np.zeros(block.row["lockdown"].shape)
        self.variables = tuple(recorded_rows(setup))
        self.daily = DailyCounts(setup, setup.record.variables or ())
        self.rows = np.array([*recorded_rows(setup).values()], dtype=np.intp)
        self.columns = np.array([*recorded_regions(setup), regions])
        self.cells = self.rows[:, None] * (regions + 1) + self.columns
        self.curves, self.stratum_curves = (
            DailyMoments(pooled, setup.days, setup.record.every)
            for pooled in ((earlier.curves, earlier.stratum_curves) if earlier else ({}, {}))
        )
        self.before_start = {name: float(v.sum()) for name, v in self._totals(block.row).items()}
        # By region, and by stratum.
        self.at_start = [
            {name: total.copy() for name, total in self._running_totals(rows).items()}
            for rows in (block.row, block.people)
        ]
        self.own = OwnMetrics(block)
        self.paths = Paths(block, sample, self.by_population) if sample else None

    def add_day(self, series: Mapping[tuple[str, str], Array] | None) -> None:
        """Count today. `series` is what controllers recorded, or None if no step follows."""
        block = self.block
        rows, of_levels = self.setup.layout.rows, self.setup.layout.levels
        is_kept = series is None or block.day % self.setup.record.every == 0
        if self.with_curves:
            recordable = block.state.rows[: len(self.weights)]
            mean, squares, totals = block.backend.moments(recordable, self.weights)
            patients = totals[rows["icu_patients"]]
            levels = totals[of_levels]
            if block.state.population_varies:
                levels = mean_over_residents(block, block.levels)
                mean[of_levels, -1], squares[of_levels, -1] = _moments_of(levels)
            self.patients[block.day] = mean[rows["icu_patients"], :-1] * block.members
            if series is not None:
                self.days_by_region += mean[of_levels, :-1] * block.members
            if self.daily.names:
                self._keep_daily(is_kept)
            if is_kept:
                kept = (mean.take(self.cells), squares.take(self.cells))
                self.curves.add(self.variables, block.day, block.members, *kept)
                self._keep_strata()
                self._keep_series(series or {})
        else:
            patients = self.weights[0] @ block.row["icu_patients"]
            levels = mean_over_residents(block, block.levels)
        if self.paths:
            self.paths.add_day(block, is_kept, is_last=series is None)
        frictions = block.state.frictions
        if frictions and frictions.yesterday is not None and series is not None:
            self.switches += (abs(block.levels - frictions.yesterday) > limits.ROUNDING).sum(axis=0)
        np.maximum(self.peak_icu, patients, out=self.peak_icu)
        if series is not None:
            check_measures(block)
            self.days_over += patients > self.beds
            self.days_by_member += levels
            if self.own.tallies:
                self.own.start_step(series)

    def finish(self) -> Outcome:
        """Count the last day, and work out the metrics that the model and network can supply."""
        self.add_day(None)
        by_member, by_region = self.metrics()
        self.own.count_unrecorded()
        self.setup.refuse_faults(self.block.state.adjustments)
        by_stratum = {}
        if self.setup.layout.strata:
            by_stratum = self._counts(self.block.people, self.at_start[1])
        return Outcome(
            by_member,
            self.before_start,
            by_region,
            self.patients,
            self.curves.pooled(),
            [self.paths.by_variable()] if self.paths else [],
            self.block.state.adjustments,
            {name: values.sum(axis=(1, 2)) for name, values in by_stratum.items()},
            self.stratum_curves.pooled(),
        )

    def metrics(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """If the run ended today: by member, and summed over members by region."""
        setup = self.setup
        model = setup.model
        row = self.block.row
        infected = sum_arrays([row[name] for name in model.infected]).sum(axis=0)
        totals = self._counts(row, self.at_start[0])
        by_member = {name: values.sum(axis=0) for name, values in totals.items()}
        by_region = {name: values.sum(axis=1) for name, values in totals.items()}
        if model.with_role("hospital"):
            by_member["peak_icu"] = np.maximum(self.peak_icu, self.weights[0] @ row["icu_patients"])
        if model.with_role("hospital") and setup.region_arrays.has_beds:
            over = row["peak_load"] > 1
            by_member["days_over_capacity"] = self.days_over
            by_member["regions_over_capacity"] = over.sum(axis=0).astype(float)
            by_region["peak_icu_load"] = row["peak_load"].sum(axis=1)
            by_region["chance_over_capacity"] = over.sum(axis=1).astype(float)
        if setup.has_cost:
            by_member["economic_cost"] = row["cost"].sum(axis=0)
            by_region["economic_cost"] = row["cost"].sum(axis=1)
        for metrics, days in ((by_member, self.days_by_member), (by_region, self.days_by_region)):
            metrics |= zip(map(days_name, model.measure_names), days, strict=True)
            if model.measures:
                metrics["measure_days"] = days.sum(axis=0)
        if setup.frictions:
            by_member["switches"] = mean_over_residents(self.block, self.switches)
            by_region["switches"] = self.switches.sum(axis=1)
        by_member["infected_at_end"] = infected
        if setup.stochastic:
            carriers = sum_arrays([row[name] for name in model.carriers]).sum(axis=0)
            by_member["extinct"] = (carriers == 0).astype(float)
        for name, values in self.own.values().items():
            by_member[name], by_region[name] = values
        return by_member, by_region

    def _running_totals(self, rows: Mapping[str, Array]) -> dict[str, Array]:
        """Those behind the daily counts. Reports are of no stratum."""
        known = ((name, own) for name, own in self.setup.variables.counts.items() if own[0] in rows)
        return {name: sum_arrays([rows[row] for row in own]) for name, own in known}

    def _counts(self, rows: Mapping[str, Array], at_start: Mapping[str, Array]) -> dict[str, Array]:
        """The daily counts summed over the run, and then the totals."""
        new = {name: now - at_start[name] for name, now in self._running_totals(rows).items()}
        return new | self._totals(rows)

    def _totals(self, rows: Mapping[str, Array]) -> dict[str, Array]:
        """The metrics that count from before day 0."""
        totals = {"total_cases": rows["infections"]}
        if dead := self.setup.model.with_role("dead"):
            totals["total_deaths"] = sum_arrays([rows[name] for name in dead])
        return totals

    def _keep_daily(self, is_kept: bool) -> None:
        block = self.block
        counts = self.daily.today(block.state.rows)
        if is_kept and block.day:
            mean, squares, _ = block.backend.moments(counts, np.ones(counts.shape[:2]))
            kept = (mean[:, self.columns], squares[:, self.columns])
            self.curves.add(self.daily.names, block.day, block.members, *kept)

    @functools.cached_property
    def _strata(self) -> tuple[tuple[str, ...], Array, Array, Indices]:
        """The variables kept by stratum; rows that hold them, their weights, and the kept cells."""
        layout, rows = self.setup.layout, self.block.state.rows
        own_rows = (name for name in self.variables if self.setup.variables.rows[name] == name)
        wanted = set(own_rows) - set(self.setup.model.not_people)
        names = tuple(name for name in layout.stratified if name in wanted)
        places = np.array([layout.stratified.index(name) for name in names], dtype=np.intp)
        series = layout.by_stratum(rows)[: max(places, default=-1) + 1].reshape(-1, *rows.shape[1:])
        kept = (places[:, None] * layout.strata + np.arange(layout.strata)).reshape(-1, 1)
        return names, series, np.ones(series.shape[:2]), kept * (rows.shape[1] + 1) + self.columns

    def _keep_strata(self) -> None:
        block = self.block
        names, series, weights, cells = self._strata
        if len(series):
            mean, squares, _ = block.backend.moments(series, weights)
            kept = (mean.take(cells), squares.take(cells))
            self.stratum_curves.add(names, block.day, block.members, *kept)

    def _keep_series(self, series: Mapping[tuple[str, str], Array]) -> None:
        block = self.block
        for (name, total), values in series.items():
            if is_recorded(self.setup, name):
                weights = self.weights[:1] if total == "sum" else self.by_population[None]
                full: Array = np.empty(block.state.rows[:1].shape)
                full[...] = values
                means = None
                if total == "mean" and block.state.population_varies:
                    means = mean_over_residents(block, full[0])
                if self.paths:
                    self.paths.add_series(block, name, full, weights, means)
                is_missing = np.isnan(full[0, 0])
                if np.count_nonzero(is_missing):  # One member at a time, and some recorded nothing.
                    full = np.ascontiguousarray(full[..., ~is_missing])
                mean, squares, _ = block.backend.moments(full, weights)
                if means is not None:
                    mean[0, -1], squares[0, -1] = _moments_of(means[~np.isnan(means)])
                kept = (mean.take(self.columns, axis=1), squares.take(self.columns, axis=1))
                self.curves.add((name,), block.day, full.shape[2], *kept)
