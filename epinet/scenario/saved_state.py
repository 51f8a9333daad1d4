"""The saved state that a scenario goes on from, and how much of it applies to that scenario.

A block's state is saved in two places. The members' people, running totals, parameters and drift
become the ensemble's `samples`, which users read and edit. All the rest is a `SavedState`.
"""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from epinet.config.arrays import Indices
from epinet.config.errors import InputError, Problems
from epinet.config.schema import to_data
from epinet.config.wording import count, listing
from epinet.control.controller import as_confined
from epinet.control.saved_memory import OUTLINE
from epinet.scenario.ensemble import SAVED_MEMBER, DriftPath, DriftPaths

if TYPE_CHECKING:
    from epinet.scenario.scenario import Scenario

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

    def applying_to(self, scenario: Scenario) -> SavedState:
        """Only the parts that still mean the same in a scenario, which may have been edited."""
        settings = settings_by_part(scenario)
        if scenario.recent_incidence not in (
            "steady",
            (),
            None,
        ):  # What the user states comes first.
            settings |= dict.fromkeys([CASES, series_part("cases")])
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


def settings_by_part(scenario: Scenario) -> dict[str, Any]:
    """For each part of a state, the settings that it depends on, as JSON would hold them."""
    links = scenario.network.links
    # A pending decision names parameters, and links by their position.
    ends = np.array([links.origin, links.destination], "<i8")
    own: dict[str, Any] = {
        YESTERDAY: {},
        CASES: {},
        FRICTIONS: {
            "parameters": sorted(scenario.model.parameters),
            "links": hashlib.sha256(ends.tobytes()).hexdigest(),
        },
        DRIFT_PATHS: {"start": str(scenario.start)},
    }
    for name, series in scenario.surveillance.items():
        own[series_part(name)] = {key: getattr(series, key) for key in ("flow", "level", "strata")}
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        controller = confined.controller
        own[controller_part(name)] = {
            "type": type(controller).__name__,
            "regions": [confined.regions, confined.excluding],
            **{key: getattr(controller, key, None) for key in controller.memory_depends_on},
            **({"from": "later"} if scenario.day_of(confined.start or 0) > 0 else {}),
        }
    strata = scenario.strata.names if scenario.strata else ()
    axes = [scenario.network.ids, sorted(scenario.model.compartments), strata]
    digest = hashlib.sha256(json.dumps(axes).encode()).hexdigest()
    return json.loads(json.dumps({n: {"axes": digest, **to_data(each)} for n, each in own.items()}))


def check_state(scenario: Scenario, problems: Problems) -> None:
    state = scenario.state
    if not isinstance(state, SavedState):
        raise InputError("state takes that of a calibrated scenario, or None")
    column = scenario.ensemble.samples.get(SAVED_MEMBER, ()) if scenario.ensemble else ()
    if not set(column) <= set(range(state.members)):
        message = f"must name members of the saved state, from 0 to {state.members - 1}"
        problems.add(message, ("ensemble", "samples", SAVED_MEMBER))
    if paths := state.drift_paths(None):
        _check_replay(scenario, state, paths, problems)


def _check_replay(
    scenario: Scenario, state: SavedState, paths: DriftPaths, problems: Problems
) -> None:
    """A replay holds what happened on certain days to certain people, and nothing else."""
    then, now = state.settings[DRIFT_PATHS], settings_by_part(scenario)[DRIFT_PATHS]
    if then["start"] != now["start"]:
        message = (
            f"this replay starts on {then['start']}; calibrate again with another --replay-from"
        )
        problems.add(message, ("start",))
    if (
        then["axes"] != now["axes"]
        or {name for name, _ in paths} - scenario.model.parameters.keys()
    ):
        message = "a replay cannot take other regions, compartments, parameters or strata"
        problems.add(message, ("state",))
    if scenario.days > (last := int(min(path.days[-1] for path in paths.values()))):
        message = (
            f"this replay ends with the data after {last} days; the posterior goes on from there"
        )
        problems.add(message, ("days",))
    if scenario.stochastic:
        problems.add("a replay cannot be stochastic", ("stochastic",))


def state_assumptions(scenario: Scenario, state: SavedState) -> Iterator[str]:
    """Where a scenario does not simply go on from its saved state."""
    settings = settings_by_part(scenario)
    if settings[YESTERDAY] != state.settings[YESTERDAY]:
        yield (
            "the saved state is of other regions, compartments or strata, and is not used; past "
            "reports, pending decisions, fatigue and the controllers' memory are reset"
        )
        return
    samples = scenario.ensemble.samples if scenario.ensemble else {}
    if samples and SAVED_MEMBER not in samples:
        yield (
            f"the samples have no column {SAVED_MEMBER}, so all members start with the mean of the "
            "saved reports, decisions and controllers' memory"
        )
    kept = {name for name in state.parts if state.settings[name] == settings.get(name)}
    if new := [name for name in scenario.surveillance if series_part(name) not in kept]:
        yield (
            f"the saved state has no past counts of {listing(new)} as now defined, so the reports "
            "before day 0 are assumed; to have them, calibrate with this series in the scenario"
        )
    for name in scenario.controllers:
        before, now = (each.get(controller_part(name)) for each in (state.settings, settings))
        if before and now and before != now and before["type"] == now["type"]:
            changed = listing(key for key in before | now if now.get(key) != before.get(key))
            yield f"controller {name!r} starts with no memory of the past, since {changed} changed"
    if FRICTIONS in state.parts:
        lag = scenario.frictions.lag if scenario.frictions else 0
        if FRICTIONS not in kept:
            yield "pending decisions and fatigue are reset, since the links or parameters differ"
        elif (dropped := int(state.parts[FRICTIONS]["pending days"][0]) - lag) > 0:
            yield (
                f"the lag is shorter than in the saved state, so the oldest {count(dropped, 'day')}"
                " of pending decisions never take effect"
            )
