"""The numeric settings that an experiment moves, as a unit cube of candidates."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Array, Indices
from epinet.control.controller import as_confined
from epinet.control.loading.settings import given_settings
from epinet.engine.preparing import prepare_run
from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.io.scenarios.scenario_layers import variant
from epinet.scenario.overrides import NumericSetting, describe, numeric_setting
from epinet.scenario.scenario import Scenario
from epinet.scenario.specifications import Span
from epinet.settings.documents import child_items, split_path
from epinet.settings.schema import unwrap


@attrs.frozen(eq=False)
class Axis:
    """One setting: its columns of the cube, and its present value, (1,) or (regions,)."""

    path: str
    span: Span
    columns: Indices
    groups: tuple[str, ...]
    everywhere: Array
    whole: bool
    # What a block can vary by member: a name in the model, or a controller's field.
    target: str | tuple[str, str] | None
    region: int | None

    @property
    def present(self) -> Array:
        return self.everywhere if self.region is None else self.everywhere[[self.region]]


class Space:
    """Each number that an experiment moves is one column, running from 0 to 1."""

    def __init__(self, scenario: Scenario, spans: Mapping[str, Span], section: str) -> None:
        self.scenario = scenario
        self.setup = prepare_run(scenario)
        self.section = section
        self.axes: list[Axis] = []
        problems = Problems()
        for path, span in spans.items():
            with problems.collect(section, "settings", path):
                self.axes.append(self._axis(path, span))
                if span.at_most is not None and span.at_most not in spans:
                    raise InputError(unknown("setting of this experiment", span.at_most, spans))
        if not spans:
            problems.add("name at least one setting to vary", (section, "settings"))
        problems.raise_any(scenario.locate)
        for end in (0.0, 1.0):
            with problems.collect():
                self.scenario_at(np.full(self.size, end))
        problems.raise_any()

    @property
    def size(self) -> int:
        return sum(len(axis.groups) for axis in self.axes)

    @functools.cached_property
    def steps_per_day(self) -> int:
        """As many as the solver needs at either end of the cube, and at some other corners."""
        corners = np.random.default_rng(0).integers(2, size=(8, self.size))
        corners[:2] = [[0], [1]]
        return max(
            prepare_run(self.scenario_at(c)).steps_per_day for c in np.unique(corners, axis=0)
        )

    def labels(self) -> list[tuple[str, str]]:
        """The setting and the group (blank for all regions) of each column."""
        return [(axis.path, group) for axis in self.axes for group in axis.groups]

    def _axis(self, path: str, span: Span) -> Axis:
        keys = split_path(path)
        scenario = self.scenario
        setting = numeric_setting(scenario, keys)
        target: str | tuple[str, str] | None = None
        region = None
        whole = span.whole or keys in (("days",), ("ensemble", "seed"))
        if setting and setting.field:
            whole = whole or unwrap(setting.field.kind)[0][0] is int
        if setting is None or setting.region == "default":
            present = np.array([_number_at(describe(scenario), keys)])
        else:
            target = (setting.name, setting.field.key) if setting.field else setting.name
            present = self._by_region(setting)
            if setting.region is not None:
                region = scenario.network.positions[setting.region]
        if span.relative and np.isnan(present).any():
            raise InputError("has no present value for a relative range to multiply")
        if span.by and region is not None:
            raise InputError("names one region already, so it cannot be by region")
        groups, column = np.unique(
            scenario.network.groups(span.by) if span.by else [""], return_inverse=True
        )
        return Axis(
            path, span, self.size + column, tuple(groups.tolist()), present, whole, target, region
        )

    def _by_region(self, setting: NumericSetting) -> Array:
        """A setting's present value in every region; NaN where it has none."""
        if setting.field is None:
            values = (
                self.setup.parameters if setting.section == "parameters" else self.setup.initial
            )
            return values[setting.name][:, 0]
        controller = as_confined(self.scenario.controllers[setting.name]).controller
        value = given_settings(controller)[setting.field.key]
        default = setting.field.default
        return self.setup.region_arrays.per_region(
            np.nan if value is None else value,
            default if isinstance(default, int | float) else np.nan,
        )

    def present(self) -> Array:
        """The point nearest to the scenario's own settings; the middle where it has none."""
        point = np.full(self.size, 0.5)
        for axis in self.axes:
            values = np.ones(1) if axis.span.relative else axis.present
            units = np.nan_to_num(axis.span.unit(values), nan=0.5)
            columns, units = np.broadcast_arrays(axis.columns, units)
            for column in set(columns.tolist()):
                point[column] = units[columns == column].mean()
        return point

    def values(self, points: Array) -> dict[str, Array]:
        """Each setting at (candidates, size) points, as (candidates, regions or 1)."""
        values = {}
        for axis in self.axes:
            value = axis.span.value(points[:, axis.columns]) * (
                axis.present if axis.span.relative else 1
            )
            values[axis.path] = np.rint(value) if axis.whole else value
        capped = [(axis, axis.span.at_most) for axis in self.axes if axis.span.at_most]
        # Each pass carries a cap one link further down a chain such as a ≤ b ≤ c.
        for axis, other in capped * len(capped):
            cap = values[other]
            if axis.region is not None and cap.shape[1] > 1:
                cap = cap[:, [axis.region]]
            values[axis.path] = np.minimum(values[axis.path], np.floor(cap) if axis.whole else cap)
        return values

    def settings_at(self, point: Array) -> dict[str, Any]:
        """One point as the settings that `--set` would take."""
        ids = self.scenario.network.ids
        rows = {path: values[0].tolist() for path, values in self.values(point[None]).items()}
        return {
            path: row[0] if len(set(row)) == 1 else dict(zip(ids, row, strict=True))
            for path, row in rows.items()
        }

    def scenario_at(self, point: Array, base: Scenario | None = None) -> Scenario:
        places = {axis.path: (self.section, "settings", axis.path) for axis in self.axes}
        return variant(base or self.scenario, self.settings_at(point), places)

    def overrides(
        self, points: Array
    ) -> tuple[dict[str, Array], dict[tuple[str, str], Array]] | None:
        """The points as a block's values and settings, (regions, candidates), if they can be."""
        regions = len(self.scenario.network)
        values: dict[str, Array] = {}
        settings: dict[tuple[str, str], Array] = {}
        for axis, value in zip(self.axes, self.values(points).values(), strict=True):
            if isinstance(axis.target, str):
                rows = values.setdefault(axis.target, np.full((regions, len(points)), np.nan))
            elif axis.target is not None:
                held = np.repeat(axis.everywhere[:, None], len(points), axis=1)
                rows = settings.setdefault(axis.target, held)
            else:
                return None
            rows[slice(None) if axis.region is None else [axis.region]] = value.T
        return values, settings


def _number_at(settings: Any, keys: KeyPath) -> float:
    """The number at a path in nested settings, or NaN if there is none."""
    for key in keys:
        settings = {str(name): value for name, value in child_items(settings)}.get(key)
    return settings if isinstance(settings, int | float) else np.nan
