"""The parameters of a block's members from day to day: their draws, changes and drift."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import scipy
from numpy.typing import NDArray

from epinet.config.arrays import Array
from epinet.engine.adjustments import Adjustment, Adjustments, Bend
from epinet.engine.idle_controls import beyond
from epinet.engine.plan import Plan
from epinet.scenario.ensemble import OWN_DRIFT, SHARED_DRIFT, Draws, part_key
from epinet.scenario.random_streams import stream, uniform_by_member


class MemberParameters:
    """`values` are today's, before any controller scales them.

    They are replaced, never changed in place: that is how a back end notices new values.
    """

    def __init__(self, plan: Plan, draws: Draws, adjustments: Adjustments) -> None:
        self.plan = plan
        self.draws = draws
        self.adjustments = adjustments
        self.day = 0
        self.nominal = dict(plan.parameters)
        # The regions where one of the scenario's changes has replaced a value drawn outright.
        self._is_changed: dict[str, NDArray[np.bool_]] = {}
        self._take_changes()
        self._undrifted = {name: self._drawn(name) for name in self.nominal}
        self._drift_starts = {
            name: plan.region_arrays.per_region(drift.start, 0)[:, None]
            for name, drift in plan.drift.items()
        }
        # The random parts of x, by parameter and part: (regions, members) or (1, members).
        self.drift: dict[tuple[str, str], Array] = {}
        self._drift_sd = {
            (name, part): sd
            for name, drift in plan.drift.items()
            for part, sd in ((OWN_DRIFT, drift.sd), (SHARED_DRIFT, drift.shared))
            if sd
        }
        for key, sd in self._drift_sd.items():
            drawn = sd * self._normal(key)
            given = draws.values.get(part_key(*key), drawn)[: len(drawn)]
            self.drift[key] = np.where(np.isnan(given), drawn, given)
        self.values = self._drifted()

    def turn_the_day(self) -> None:
        """Let the drift take its step: the exact one of an Ornstein-Uhlenbeck process."""
        self.day += 1
        for key, sd in self._drift_sd.items():
            kept = np.exp(-1 / self.plan.drift[key[0]].days)
            self.drift[key] = kept * self.drift[key] + sd * np.sqrt(1 - kept**2) * self._normal(key)
        if self.plan.drift:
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
        return self._drift_starts[name] * np.exp(-self.day / self.plan.drift[name].days)

    def unperturbed(self) -> dict[str, Array]:
        """Today's values as the scenario gives them, without any member's draw, (regions, 1)."""
        factors = {name: np.exp(self.mean_drift(name)) for name in self.plan.drift}
        return dict(self.plan.model.scaled(self.nominal, factors))

    def regional(self, name: str) -> Array:
        """The members' values of a parameter for whole regions, before bounds and drift."""
        regional = self.draws.apply(name, self.nominal[name])
        if name not in self._is_changed:
            return regional
        changed = self.draws.apply(name, self.nominal[name], replace=False)
        return np.where(self._is_changed[name], changed, regional)

    def _take_changes(self) -> list[str]:
        changes = self.plan.changes.get(self.day, {})
        for name, new in changes.items():
            self.nominal = {**self.nominal, name: np.where(np.isnan(new), self.nominal[name], new)}
            self._is_changed[name] = ~np.isnan(new) | self._is_changed.get(name, False)
        return list(changes)

    def _drawn(self, name: str) -> Array:
        """The members' own values of a parameter, by stratum if they differ."""
        stratification = self.plan.stratification
        factor = self.draws.factors.get(name, 1.0)
        values = stratification.parameter(name, self.regional(name), factor)
        bend = Bend.BOUNDED_STRATUM if name in stratification.relative else Bend.BOUNDED_DRAW
        return self._bounded(name, values, bend)

    def _drifted(self) -> Mapping[str, Array]:
        values = dict(self._undrifted)
        for name in self.plan.drift:
            x = self.mean_drift(name) + self.drift.get((name, SHARED_DRIFT), 0)
            x = x + self.drift.get((name, OWN_DRIFT), 0)
            values[name] = self._bounded(name, values[name] * np.exp(x), Bend.BOUNDED_DRIFT)
        return values

    def _bounded(self, name: str, values: Array, bend: Bend) -> Array:
        parameter = self.plan.model.parameters[name]
        outside = np.count_nonzero(beyond(parameter, values))
        self.adjustments.add(Adjustment(bend, name), self.day, outside)
        return parameter.clip(values)

    def _normal(self, key: tuple[str, str]) -> Array:
        """Keyed by date, so that a scenario which takes over from another goes on as that would."""
        random = stream(self.plan.seed, self.plan.start + dt.timedelta(self.day), *key)
        ids = self.plan.region_arrays.ids if key[1] == OWN_DRIFT else [SHARED_DRIFT]
        return scipy.special.ndtri(uniform_by_member(random, self.draws.members, ids))
