"""The numeric settings that an experiment moves, as a unit cube of candidates."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.control.controller import as_confined, is_numeric
from epinet.core.errors import InputError, Problems, unknown
from epinet.core.links import Array, Indices
from epinet.core.schema import fields_of, unwrap
from epinet.engine.plan import Plan
from epinet.reading.documents import split_path
from epinet.reading.scenarios import describe, variant
from epinet.scenario import Scenario


@attrs.frozen(kw_only=True)
class Span:
    """The range of one setting.

    `relative` makes the ends factors on its present value. `by` gives each region, or each group
    with one value of an attribute, a number of its own. `at_most` caps it at another setting.
    """

    low: float
    high: float
    relative: bool = False
    log: bool = False
    whole: bool = False
    by: str | None = None
    at_most: str | None = None

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError("low must be below high")
        if self.log and self.low <= 0:
            raise InputError("a log scale needs low above 0")

    def value(self, unit: Array) -> Array:
        ends = self.low, self.high
        values = (
            np.exp(np.interp(unit, (0, 1), np.log(ends)))
            if self.log
            else np.interp(unit, (0, 1), ends)
        )
        return np.clip(values, *ends)

    def unit(self, value: Array) -> Array:
        scale = np.log if self.log else np.asarray
        return np.interp(
            scale(np.clip(value, self.low, self.high)), scale([self.low, self.high]), (0, 1)
        )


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
    def __init__(self, scenario: Scenario, spans: Mapping[str, Span], section: str) -> None:
        self.scenario, self.plan, self.section = scenario, Plan.of(scenario), section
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

    def labels(self) -> list[tuple[str, str]]:
        """The setting and the group (blank for all regions) of each column."""
        return [(axis.path, group) for axis in self.axes for group in axis.groups]

    def _axis(self, path: str, span: Span) -> Axis:
        keys, scenario, territory = split_path(path), self.scenario, self.plan.territory
        target: Any = None
        present: Any = None
        depth, whole = len(keys), span.whole
        known = {"parameters": self.plan.parameters, "initial": self.plan.initial}.get(keys[0], {})
        if len(keys) > 1 and keys[1] in known:
            target, present, depth = keys[1], known[keys[1]][:, 0], 2
        elif len(keys) > 2 and keys[0] == "controllers" and keys[1] in scenario.controllers:
            controller = as_confined(scenario.controllers[keys[1]]).controller
            for field in (
                f for f in fields_of(type(controller)) if f.key == keys[2] and is_numeric(f)
            ):
                value = getattr(controller, field.attribute)
                default = field.default if isinstance(field.default, int | float) else np.nan
                present = territory.per_region(np.nan if value is None else value, default)
                target, depth, whole = keys[1:3], 3, whole or unwrap(field.kind)[0][0] is int
        region = None
        if keys[depth:] == ("default",) or len(keys) > depth + 1:
            target = None
        elif target and keys[depth:]:
            region = territory.position(keys[depth])
        if target is None:
            held: Any = describe(scenario)
            for key in keys:
                entries = (
                    dict(enumerate(held))
                    if isinstance(held, list)
                    else held
                    if isinstance(held, dict)
                    else {}
                )
                held = {str(k): v for k, v in entries.items()}.get(key)
            present = np.array([held if isinstance(held, int | float) else np.nan])
            whole = whole or keys in (("days",), ("ensemble", "seed"))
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
        for axis in self.axes:
            if axis.span.at_most:
                values[axis.path] = np.minimum(values[axis.path], values[axis.span.at_most])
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
