"""The saved state that a scenario goes on from, and how much of it applies to that scenario.

A block's state is saved in two places. The members' people, running totals, parameters and drift
become the ensemble's `samples`, which users read and edit. All the rest is a `SavedState`.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Indices
from epinet.control.saved_memory import OUTLINE
from epinet.scenario.ensemble import DriftPath, DriftPaths
from epinet.wording import count

# Arrays by part and name. Their last axis is of the members, or of length 1 if those are alike.
Parts = Mapping[str, Mapping[str, Any]]

YESTERDAY = "yesterday"
CASES = "cases"
FRICTIONS = "frictions"
# Only a replay has this part.
DRIFT_PATHS = "drift paths"


def series_part(name: str) -> str:
    return f"series {name}"


def controller_part(name: str) -> str:
    return f"controller {name}"


@attrs.frozen(slots=False, eq=False, repr=False)
class SavedState:
    """`settings` has, for each part, the settings of the scenario that give it its meaning."""

    members: int
    parts: Parts
    settings: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"<SavedState of {count(self.members, 'member')}: {', '.join(self.parts)}>"

    def applying_to(self, settings: Mapping[str, Any], has_stated_cases: bool) -> SavedState:
        """Only the parts that still mean the same in a scenario, which may have been edited."""
        if has_stated_cases:  # What the user states comes first.
            settings = {**settings, CASES: None, series_part("cases"): None}
        parts = {n: part for n, part in self.parts.items() if self.settings[n] == settings.get(n)}
        return attrs.evolve(self, parts=parts)

    def of_members(self, saved_members: Indices | None, members: int) -> Parts:
        """The parts for one block. Members that continue no saved one get the mean of all."""
        parts = self.parts
        if saved_members is None:
            parts, saved_members = self._mean, np.zeros(members, np.intp)

        def chosen(array: Any) -> Any:
            return array.take(saved_members if array.shape[-1] > 1 else [0] * members, axis=-1)

        return {n: {key: chosen(a) for key, a in part.items()} for n, part in parts.items()}

    def drift_paths(self, saved_members: Indices | None) -> DriftPaths:
        """Those of some members, or their mean."""
        if DRIFT_PATHS not in self.parts:
            return {}
        arrays = (self._mean if saved_members is None else self.parts)[DRIFT_PATHS]
        which = slice(None) if saved_members is None else saved_members
        paths = {}
        for key in (key for key in arrays if not key.endswith(" days")):
            name, _, part = key.partition(":")
            paths[name, part] = DriftPath(arrays[f"{key} days"][:, 0], arrays[key][..., which])
        return paths

    @functools.cached_property
    def _mean(self) -> Parts:
        """A count of days is rounded, and a truth value is that of the majority."""

        def mean(key: str, array: Any) -> Any:
            if key == OUTLINE:  # It is text, of which the first member's stands for all.
                return array[:, :1]
            values = array.mean(axis=-1, keepdims=True)
            return values if array.dtype.kind == "f" else np.rint(values).astype(array.dtype)

        return {n: {key: mean(key, a) for key, a in part.items()} for n, part in self.parts.items()}


def paths_as_part(paths: DriftPaths, today: int) -> dict[str, Any]:
    """What lies ahead of each path, with its days counted from today."""
    arrays = {}
    for (name, part), path in paths.items():
        first = min(int(np.searchsorted(path.days, today, "right")), len(path.days) - 1) - 1
        arrays[f"{name}:{part}"] = path.values[first:]
        arrays[f"{name}:{part} days"] = path.days[first:, None] - today
    return arrays
