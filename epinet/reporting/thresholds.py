"""The thresholds of a run's `regional` and `national` controllers, and their readings."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import yaml

from epinet.config.arrays import Array
from epinet.control.region_arrays import RegionArrays
from epinet.engine.layout import Hospitals
from epinet.results.result import Result

_WEEK = 7


@attrs.frozen(eq=False)
class Trigger:
    """One such controller, with its `settings` as the saved scenario has them."""

    name: str
    settings: Mapping[str, Any]
    result: Result
    region_arrays: RegionArrays
    is_read_as_reported: bool

    @property
    def reads_load(self) -> bool:
        return self.settings["trigger"] == "icu_load"

    @property
    def is_national(self) -> bool:
        return self.settings["type"] == "national"

    @property
    def title(self) -> str:
        what = "ICU load" if self.reads_load else "Cases per 100,000 in 7 days"
        group = self.settings.get("group")
        where = " nationally" if self.is_national else f" by {group}" if group else ""
        return f"{what}{where}, and the thresholds of “{self.name}”"

    @property
    def caption(self) -> str:
        caption = "It locks at the upper line and opens below the lower, after its delay."
        if self.is_read_as_reported:
            caption += " These are true values; the controller read reports of them."
        return caption

    def thresholds(self, setting: str) -> list[float]:
        """For each region, and for the whole network if it has one. NaN where it does not act."""
        values = self.region_arrays.per_region(self.settings[setting], np.nan)
        ids = self.region_arrays.ids
        acting = {*(self.settings.get("regions") or ids)} - {*(self.settings.get("except") or ())}
        values[[region not in acting for region in ids]] = np.nan
        is_shared = self.is_national and (values == values[0]).all()
        return [*values.tolist(), float(values[0]) if is_shared else np.nan]

    def reading(self, curves: Mapping[str, Array]) -> Array | None:
        """As `Relay.reading`, (days, regions and then the whole network), if it can be known."""
        arrays = self.region_arrays
        if self.reads_load and "icu_patients" in curves:
            counts, sizes = curves["icu_patients"][:, :-1], arrays.icu_beds
            own = Hospitals.of(arrays, self.result.network.pool_beds).load(counts.T).T
        elif not self.reads_load and self._has_every_day(curves.get("new_cases")):
            so_far = np.nancumsum(curves["new_cases"][:, :-1], axis=0, dtype=float)
            counts = np.full(so_far.shape, np.nan)
            counts[_WEEK:] = so_far[_WEEK:] - so_far[:-_WEEK]
            sizes = np.maximum(arrays.population, 1) / 100_000
            own = counts / sizes
        else:
            return None
        whole = counts.sum(axis=1, keepdims=True) / max(sizes.sum(), 1e-300)
        if self.is_national:
            own = np.broadcast_to(whole, own.shape)
        elif group := self.settings.get("group"):
            group_of, summing = arrays.grouping(group)
            pooled, size = (summing @ counts.T).T[:, group_of], (summing @ sizes)[group_of]
            own = np.where(size > 0, pooled / np.maximum(size, 1e-300), own)
        return np.hstack([own, whole])

    def _has_every_day(self, counts: Array | None) -> bool:
        shape = (self.result.days + 1, len(self.result.network) + 1)
        return counts is not None and counts.shape == shape


def triggers_of(result: Result, scenario: str, arrays: RegionArrays) -> Iterator[Trigger]:
    """From the scenario's file: a loaded result has no controllers, since loading runs no code."""
    if len(result.curves.regions) <= len(result.network):
        return
    data = yaml.safe_load(scenario)
    for name, settings in (data.get("controllers") or {}).items():
        series = {"icu_load": "icu_patients", "incidence": "cases"}.get(settings.get("trigger"))
        if settings.get("type") in ("regional", "national") and series:
            is_reported = series in (data.get("surveillance") or {})
            yield Trigger(name, settings, result, arrays, is_reported)
