"""The members' parameters from day to day and by stratum: their draws, changes and drift."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epinet import limits
from epinet.arrays import Array
from epinet.engine.adjustments import Adjustment, AdjustmentKind, Adjustments
from epinet.engine.run_setup import RunSetup
from epinet.model.parts import Parameter
from epinet.scenario.ensemble import (
    OWN_DRIFT,
    SHARED_DRIFT,
    Draws,
    part_key,
    share_kept,
    variance_gained,
)
from epinet.scenario.random_streams import normal_by_member


def in_whole_people(parts: Array, uniform: Any) -> Array:
    """Parts of a whole number, each rounded up or down so that their sum and their means stay."""
    ends = np.cumsum(parts, axis=0)
    rounded = np.minimum(np.floor(ends.round(7) + uniform), np.rint(ends[-1]))
    rounded[-1] = np.rint(ends[-1])
    return np.diff(rounded, axis=0, prepend=0)


class MemberParameters:
    """`values` are today's, before any controller scales them.

    They are replaced, never changed in place: that is how a back end notices new values.
    """

    def __init__(self, setup: RunSetup, draws: Draws, adjustments: Adjustments) -> None:
        self.setup = setup
        self.draws = draws
        self.adjustments = adjustments
        self.day = 0
        self.nominal = dict(setup.parameters)
        # The regions where one of the scenario's changes has replaced a value drawn outright.
        self._is_changed: dict[str, NDArray[np.bool_]] = {}
        self._take_changes()
        self._undrifted = {name: self._drawn(name) for name in self.nominal}
        self._drift_starts = {
            name: setup.region_arrays.per_region(drift.start, 0)[:, None]
            for name, drift in setup.drift.items()
        }
        # The random parts of x, by parameter and part: (regions, members) or (1, members).
        self.drift: dict[tuple[str, str], Array] = {}
        self._drift_sd = {
            (name, part): sd
            for name, drift in setup.drift.items()
            for part, sd in ((OWN_DRIFT, drift.sd), (SHARED_DRIFT, drift.shared))
            if sd
        }
        for key, sd in self._drift_sd.items():
            drawn = sd * self._normal(key)
            given = draws.values.get(part_key(*key), drawn)[: len(drawn)]
            self.drift[key] = np.where(np.isnan(given), drawn, given)
        saved = setup.saved_state
        self.paths = draws.paths or (saved.drift_paths(draws.saved_members) if saved else {})
        self.values = self._drifted()

    def start_next_day(self) -> None:
        """Step the drift, by the exact update of an Ornstein-Uhlenbeck process (Gillespie 1996)."""
        self.day += 1
        for key, sd in self._drift_sd.items():
            drift = self.setup.drift[key[0]]
            chance = sd * np.sqrt(variance_gained(drift, 1)) * self._normal(key)
            self.drift[key] = share_kept(drift, 1) * self.drift[key] + chance
        if self.setup.drift or self.paths:
            self.values = self._drifted()

    def apply_changes(self) -> list[str]:
        """Put the scenario's `changes` for today in force, and name their parameters."""
        if changed := self._take_changes():
            self._undrifted = self._undrifted | {name: self._drawn(name) for name in changed}
            self.values = self._drifted()
        return changed

    def replace(self, draws: Draws, drift: Mapping[tuple[str, str], Array]) -> None:
        """Go on as if the members had drawn these values, and drifted so far."""
        self.draws = draws
        self.drift = dict(drift)
        drawn = self.nominal.keys() & {*draws.values, *draws.factors}
        self._undrifted = self._undrifted | {name: self._drawn(name) for name in drawn}
        self.values = self._drifted()

    def mean_drift(self, name: str) -> Array:
        """What remains today of a drift's `start`, (regions, 1)."""
        return self._drift_starts[name] * share_kept(self.setup.drift[name], self.day)

    def unperturbed(self) -> dict[str, Array]:
        """Today's values as the scenario gives them, without any member's draw, (regions, 1)."""
        factors = {name: np.exp(self.mean_drift(name)) for name in self.setup.drift}
        saved = self.setup.saved_state
        for (name, _), path in saved.drift_paths(None).items() if saved else ():
            factors[name] = factors.get(name, 1) * np.exp(path.at(self.day))
        return dict(self.setup.model.scaled(self.nominal, factors))

    def regional(self, name: str) -> Array:
        """The members' values of a parameter for whole regions, before bounds and drift."""
        regional = self.draws.apply(name, self.nominal[name])
        if name not in self._is_changed:
            return regional
        changed = self.draws.apply(name, self.nominal[name], replace=False)
        return np.where(self._is_changed[name], changed, regional)

    def _take_changes(self) -> list[str]:
        changes = self.setup.changes.get(self.day, {})
        for name, new in changes.items():
            self.nominal = {**self.nominal, name: np.where(np.isnan(new), self.nominal[name], new)}
            self._is_changed[name] = ~np.isnan(new) | self._is_changed.get(name, False)
        return list(changes)

    def _drawn(self, name: str) -> Array:
        """The members' own values of a parameter, by stratum if they differ."""
        stratification = self.setup.stratification
        factor = self.draws.factors.get(name, 1.0)
        values = stratification.parameter(name, self.regional(name), factor)
        kind = (
            AdjustmentKind.BOUNDED_STRATUM
            if name in stratification.relative
            else AdjustmentKind.BOUNDED_DRAW
        )
        return self._bounded(name, values, kind)

    def _drifted(self) -> Mapping[str, Array]:
        values = dict(self._undrifted)
        exponents = {}
        for name in self.setup.drift:
            x = self.drift.get((name, SHARED_DRIFT), np.zeros((1, 1)))
            if self.setup.drift[name].start:
                x = x + self.mean_drift(name)
            exponents[name] = x + self.drift.get((name, OWN_DRIFT), 0)
        for (name, _), path in self.paths.items():
            exponents[name] = exponents.get(name, 0) + path.at(self.day)
        for name, x in exponents.items():
            values[name] = self._bounded(
                name, values[name] * np.exp(x), AdjustmentKind.BOUNDED_DRIFT
            )
        return values

    def _bounded(self, name: str, values: Array, kind: AdjustmentKind) -> Array:
        parameter = self.setup.model.parameters[name]
        if values.min() >= parameter.minimum and values.max() <= min(
            parameter.range.maximum, limits.LARGEST
        ):
            return values
        outside = np.count_nonzero(beyond(parameter, values))
        self.adjustments.add(Adjustment(kind, name), self.day, outside)
        return parameter.clip(values)

    def _normal(self, key: tuple[str, str]) -> Array:
        """Keyed by date, so that a scenario which takes over from another goes on as that would."""
        names = (self.setup.seed, self.setup.start + dt.timedelta(self.day), *key)
        ids = self.setup.region_arrays.ids if key[1] == OWN_DRIFT else [SHARED_DRIFT]
        return normal_by_member(self.draws.members, ids, *names)


def beyond(parameter: Parameter, values: Array) -> NDArray[np.bool_]:
    """Where values lie outside a parameter's bounds."""
    bounds = parameter.range
    return (values < bounds.minimum - limits.ROUNDING) | (values > bounds.maximum + limits.ROUNDING)
