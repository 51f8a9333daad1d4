"""A scenario as arrays: all that a worker needs to run a block of members."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from epinet import limits
from epinet.arrays import Array, Indices
from epinet.control.actions import Chosen
from epinet.control.controller import Controller
from epinet.engine.adjustments import AdjustmentKind, Adjustments
from epinet.engine.layout import Hospitals, Layout, flow_row
from epinet.engine.mixing import ContactPattern, confined
from epinet.engine.relocation import Flows
from epinet.errors import InputError
from epinet.model.definition import Model
from epinet.model.expression import Expression, parse
from epinet.model.reported_series import ReportedSeries
from epinet.model.strata import by_stratum, select_all
from epinet.network.region import TOTAL, group_names
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.ensemble import Drift
from epinet.scenario.frictions import Frictions
from epinet.scenario.measures import Measure
from epinet.scenario.metrics import OwnMetric
from epinet.scenario.record import Record, Variables
from epinet.scenario.saved_state import SavedState


@attrs.frozen(eq=False)
class Stratification:
    """Arrays broadcast to (strata, regions, members). Without strata, the mappings are empty."""

    shares: Array
    fixed: Mapping[str, Array]  # NaN where a stratum takes its region's value
    relative: Mapping[str, Array]
    initial: Mapping[str, Array]

    @classmethod
    def of(cls, region_arrays: RegionArrays) -> Stratification:
        strata = region_arrays.strata
        shares = region_arrays.stratum_shares[..., None]
        if strata is None:
            return cls(shares, {}, {}, {})

        def columns(section: Mapping[str, Any], default: float) -> dict[str, Array]:
            held = section.items()
            return {n: by_stratum(strata.names, v, default)[:, None, None] for n, v in held}

        relative = {
            name: factors / np.maximum((shares * factors).sum(axis=0), 1e-300)
            for name, factors in columns(strata.relative, 1).items()
        }
        initial = {}
        for name, weights in strata.initial.items():
            initial[name] = np.zeros_like(shares)
            labelled = _labels_by_stratum(strata.names, weights)
            for label in weights:  # A range of ages shares its weight by population.
                inside = shares * (labelled == label)[:, None, None]
                initial[name] += weights[label] * inside / np.maximum(inside.sum(axis=0), 1e-300)
        return cls(shares, columns(strata.parameters, np.nan), relative, initial)

    def parameter(self, name: str, regional: Array, drawn_factor: Any = 1.0) -> Array:
        """A parameter by stratum, if it differs by stratum. `regional` has had the factor."""
        if name in self.fixed:
            return np.where(np.isnan(self.fixed[name]), regional, self.fixed[name] * drawn_factor)
        return regional * self.relative[name] if name in self.relative else regional

    def mean(self, values: Array) -> Array:
        """Over each region's people."""
        return (self.shares * values).sum(axis=0) if values.ndim == 3 else values

    def factors(self, scales: Mapping[tuple[str, Chosen], Array]) -> dict[str, Array]:
        """The controllers' factors, multiplied into one for each parameter."""
        factors: dict[str, Array] = {}
        for name, chosen in sorted(scales):
            factor = confined(scales[name, chosen], chosen, len(self.shares))
            if name in factors:
                factor = np.minimum(factors[name] * factor, limits.LARGEST)
            factors[name] = factor
        return factors


def _labels_by_stratum(names: tuple[str, ...], weights: Mapping[str, float]) -> Any:
    """For each stratum, the key that covers it."""
    numbers = by_stratum(names, {label: n for n, label in enumerate(weights)}, len(weights))
    return np.array([*weights, ""])[numbers.astype(int)]


@attrs.frozen(slots=False, eq=False, kw_only=True)
class SeriesSetup:
    """An area is what has a count of its own: a region, a group of them, or the whole network."""

    name: str
    transitions: tuple[int, ...]
    rows: tuple[str, ...]
    strata: tuple[int, ...]
    share: Expression
    delay_weights: Array
    period: int
    noise: float
    areas: tuple[str, ...]
    area_names: tuple[str, ...]  # What messages call them: a region's name, and not its id.
    area_of_region: Indices

    @classmethod
    def of(cls, name: str, series: ReportedSeries, region_arrays: RegionArrays) -> SeriesSetup:
        ends = enumerate((t.source, t.target) for t in region_arrays.model.flows)
        transitions = tuple(n for n, each in ends if each in series.transitions)
        labels = [TOTAL] * len(region_arrays.ids)
        if series.by != TOTAL:
            labels = group_names(region_arrays.columns, series.by)
        areas = {label: n for n, label in enumerate(dict.fromkeys(labels))}
        names = region_arrays.columns["name"] if series.by == "region" else labels
        return cls(
            name=name,
            transitions=transitions,
            rows=(*map(flow_row, transitions), *series.levels),
            strata=select_all(region_arrays.stratum_names, series.strata),
            share=parse(str(series.share)),
            delay_weights=series.reporting_delay.weights(),
            period=series.period,
            noise=series.noise,
            areas=tuple(areas),
            area_names=tuple(dict(zip(labels, names, strict=True)).values()),
            area_of_region=np.array([areas[label] for label in labels]),
        )

    @property
    def is_flow(self) -> bool:
        return bool(self.transitions)

    @property
    def lead_in(self) -> int:
        """Days after which nine tenths of a report are of people counted since day 0."""
        return int(np.searchsorted(np.cumsum(self.delay_weights), 0.9))

    @functools.cached_property
    def report_weights(self) -> Array:
        """The share of those counted 0, 1, 2... days before a report who are in that report."""
        return np.convolve(self.delay_weights, np.ones(self.period if self.is_flow else 1))

    def counted(self, people: Mapping[str, Array], share: Any) -> Array:
        """The people of each region who will be reported, (regions, members)."""
        counted = share * sum(people[row] for row in self.rows)
        if counted.ndim == 2:
            return counted
        return (counted[list(self.strata)] if self.strata else counted).sum(axis=0)

    def by_area(self, values: Array) -> Array:
        """Sums of (regions, members), as (areas, members)."""
        return values if len(self.areas) == len(values) else self._membership @ values

    @functools.cached_property
    def _membership(self) -> Any:
        regions = len(self.area_of_region)
        return scipy.sparse.csr_array((np.ones(regions), (self.area_of_region, np.arange(regions))))


@attrs.frozen(eq=False)
class Policy:
    """A controller with its name, the regions and days it acts on, and where it was set up."""

    name: str
    controller: Controller
    inside: NDArray[np.bool_] | None
    days: range
    place: str
    # Whether it stands for what really happened.
    is_history: bool = False


@attrs.frozen(eq=False, kw_only=True)
class RunSetup:
    """Values by region are columns, (regions, 1), ready to broadcast over members."""

    region_arrays: RegionArrays
    layout: Layout
    flows: Flows
    start: dt.date
    days: int
    seed: int
    solver: str
    steps_per_day: int
    # Whether the steps were chosen from the rates, and so must go on suiting them.
    has_chosen_steps: bool = False
    refused: frozenset[AdjustmentKind]
    stochastic: bool
    initial: dict[str, Array]
    initial_cases: Array  # NaN where the regions table gives none
    # The cases of each week before day 0, the latest first; None if they are as on day 0.
    recent_cases: tuple[Array, ...] | None
    is_past_stated: bool
    # How many days of past cases and reports a block keeps for its controllers.
    days_kept: int
    saved_state: SavedState | None
    parameters: dict[str, Array]
    changes: dict[int, dict[str, Array]]  # NaN where a region keeps its value
    drift: Mapping[str, Drift]
    series: tuple[SeriesSetup, ...]
    frictions: Frictions | None
    daily_cost: Array
    measures: Mapping[str, Measure]
    measure_costs: Array  # Of a day at level 1, (measures, regions, 1); the lockdown comes first.
    unknown_factors: tuple[str, ...]
    has_cost: bool
    hospitals: Hospitals
    stratification: Stratification
    contacts: ContactPattern
    policies: tuple[Policy, ...]
    lockdown_is_unknown: bool
    metrics: Mapping[str, OwnMetric]
    record: Record
    variables: Variables

    @property
    def model(self) -> Model:
        return self.region_arrays.model

    def refuse_faults(self, adjustments: Adjustments) -> None:
        if faults := adjustments.only(self.refused).messages(self.start):
            raise InputError(*faults)

    def stratified(self, regional: Mapping[str, Array]) -> dict[str, Array]:
        """Unperturbed parameters, by stratum where they differ."""
        return {
            name: self.model.parameters[name].clip(self.stratification.parameter(name, values))
            for name, values in regional.items()
        }
