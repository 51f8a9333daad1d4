"""A reported series as arrays: which rows it counts, and for which areas."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from epinet.config.arrays import Array, Indices
from epinet.control.region_arrays import RegionArrays
from epinet.engine.layout import flow_row
from epinet.model.expression import Expression, parse
from epinet.model.strata import select_all
from epinet.model.surveillance import ReportedSeries
from epinet.network.region import TOTAL, group_names


@attrs.frozen(slots=False, eq=False, kw_only=True)
class SeriesPlan:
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
    area_of_region: Indices

    @classmethod
    def of(cls, name: str, series: ReportedSeries, region_arrays: RegionArrays) -> "SeriesPlan":
        ends = enumerate((t.source, t.target) for t in region_arrays.model.transitions)
        transitions = tuple(n for n, each in ends if each in series.transitions)
        labels = [TOTAL] * len(region_arrays.ids)
        if series.by != TOTAL:
            labels = group_names(region_arrays.columns, series.by)
        areas = {label: n for n, label in enumerate(dict.fromkeys(labels))}
        return cls(
            name=name,
            transitions=transitions,
            rows=(*map(flow_row, transitions), *series.levels),
            strata=select_all(region_arrays.stratum_names, series.strata),
            share=parse(str(series.share)),
            delay_weights=series.delay_weights(),
            period=series.period,
            noise=series.noise,
            areas=tuple(areas),
            area_of_region=np.array([areas[label] for label in labels]),
        )

    @property
    def is_flow(self) -> bool:
        return bool(self.transitions)

    @property
    def lead_in(self) -> int:
        """Days after which nine tenths of a report are of people counted since day 0."""
        return int(np.searchsorted(np.cumsum(self.delay_weights), 0.9))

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
