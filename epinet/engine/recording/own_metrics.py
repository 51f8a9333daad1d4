"""A scenario's own metrics, gathered as a block runs.

A step's value reads the state at its start, the measures in force, and the counts of that step. The
final day has no step, so it takes the measures and counts of the one before, as the curves do.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epinet.config.arrays import Array, sum_of
from epinet.config.errors import InputError
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustment, AdjustmentKind
from epinet.engine.block import Block
from epinet.engine.recording.paths import shares_of_residents
from epinet.model.definition import day_of_year
from epinet.model.expression import Expression, divisions_in, evaluate, names_in
from epinet.scenario.metrics import OwnMetric, check_by_stratum, stratified_variables
from epinet.scenario.record import daily_variables_of

# A metric's value for each member, and for each region summed over the members.
Values = tuple[Array, Array]


class _Tally:
    """One metric. Until a step's counts are known, it is `waiting` with its `readings`."""

    def __init__(self, name: str, metric: OwnMetric, block: Block) -> None:
        self.name, self.metric = name, metric
        self.expression = metric.expression
        self.reads = names_in(self.expression)
        self.counts = self.reads & daily_variables_of(block.setup.model).keys()
        self.divisions = list(divisions_in(self.expression))
        self.waiting: Expression | None = None
        self.readings: dict[str, Any] = {}
        self.is_by_stratum = False
        # A plain sum needs no combining of the regions until the end.
        self.is_plain_sum = metric.kind == metric.regions == "sum"
        start = 0.0 if metric.kind == "sum" else -np.inf
        self.by_region = np.full(block.row["lockdown"].shape, start)
        self.by_member = np.full(block.members, start)
        self.weights: Array | None = None

    def add(self, values: Array, by_member: Array, by_region: Array) -> None:
        """Count one day's discounted values into these totals."""
        combine = np.add if self.metric.kind == "sum" else np.maximum
        combine(by_region, values, out=by_region)
        if self.is_plain_sum:
            return
        if self.weights is not None:
            values = self.weights * values
        whole = values.max(axis=0) if self.metric.regions == "max" else values.sum(axis=0)
        combine(by_member, whole, out=by_member)


class OwnMetrics:
    """Call `start_step` once a day's measures are in force, and `values` between two days."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.tallies = [_Tally(*each, block) for each in block.setup.metrics.items()]
        totals = daily_variables_of(block.setup.model)
        self.totals = {name: totals[name] for tally in self.tallies for name in tally.counts}
        self.before = {name: self._total(name).copy() for name in self.totals}
        self.counts = {name: np.zeros(total.shape) for name, total in self.before.items()}
        self.counted_on = block.day
        self.records: dict[str, Any] = {}
        self.never_recorded = {n for tally in self.tallies for n in tally.reads if "." in n}
        self.conditions: Any = None

    def start_step(self, series: Mapping[tuple[str, str], Array]) -> None:
        self._end_step()
        self.conditions = self.block.conditions
        self.records = {name: values for (name, _), values in series.items()}
        self.never_recorded -= self.records.keys()
        for tally in self.tallies:
            if tally.metric.kind != "last":
                self._begin(tally)
                if not tally.counts:
                    tally.add(self._finished(tally), tally.by_member, tally.by_region)

    def values(self) -> dict[str, Values]:
        """As they would be if the run ended today."""
        self._end_step()
        found = {}
        for tally in self.tallies:
            by_member, by_region = tally.by_member.copy(), tally.by_region.copy()
            if tally.metric.kind != "sum":
                self._begin(tally)
                tally.add(self._finished(tally), by_member, by_region)
            by_member = by_region.sum(axis=0) if tally.is_plain_sum else by_member
            found[tally.name] = (by_member, by_region.sum(axis=1))
        return found

    def warn_of_unrecorded(self) -> None:
        for name in self.never_recorded if self.block.day else ():
            self.block.adjust(Adjustment(AdjustmentKind.NEVER_RECORDED, name), 1)

    def _total(self, name: str) -> Array:
        return sum_of([self.block.people[row] for row in self.totals[name]])

    def _end_step(self) -> None:
        if self.counted_on == self.block.day:
            return
        self.counted_on = self.block.day
        for name, before in self.before.items():
            np.subtract(total := self._total(name), before, out=self.counts[name])
            before[...] = total
        for tally in self.tallies:
            if tally.waiting is not None:
                tally.add(self._finished(tally), tally.by_member, tally.by_region)

    def _begin(self, tally: _Tally) -> None:
        """Take today's readings."""
        block, model = self.block, self.block.setup.model
        values = self._readings(tally)
        differing = [name for name, value in values.items() if np.ndim(value) == 3]
        tally.is_by_stratum = bool(differing)
        if differing:
            try:
                check_by_stratum(tally.expression, differing, model)
            except InputError as error:
                raise InputError(f"metric {tally.name}: {error}") from None
            values |= {n: block.people[n] for n in values.keys() & stratified_variables(model)}
        if tally.counts:  # The step will overwrite the rows.
            values = {name: np.array(value) for name, value in values.items()}
        expression = tally.expression
        if tally.metric.discount:
            expression = ("*", (1 + tally.metric.discount) ** (-block.day / 365), expression)
        tally.waiting, tally.readings = expression, values
        if tally.metric.regions == "mean":
            tally.weights = shares_of_residents(block)

    def _readings(self, tally: _Tally) -> dict[str, Any]:
        block = self.block
        dynamics = block.backend.dynamics
        conditions = self.conditions or block.conditions_under(Controls())
        conditions = conditions._replace(day_of_year=day_of_year(block.date))
        values = dynamics.values(block.row, conditions)
        values["icu_beds"] = block.setup.region_arrays.icu_beds[:, None]
        if not tally.reads.isdisjoint(dynamics.forces):
            with block.effective_lockdown(), np.errstate(all="ignore"):
                forces = dynamics.forces_of_infection(values, block.people, conditions)
            for name, terms in dynamics.forces.items():
                values[name] = forces[name][max(terms.felt, key=_FELT_FIRST.index)]
        for name in (name for name in tally.reads if "." in name):
            values[name] = np.nan_to_num(self.records.get(name, 0.0))
        return {name: values[name] for name in tally.reads - tally.counts}

    def _finished(self, tally: _Tally) -> Array:
        """The value that was begun, (regions, members) or less."""
        values = tally.readings
        for name in tally.counts:
            count = self.counts[name]
            values[name] = count if tally.is_by_stratum or count.ndim == 2 else count.sum(axis=0)
        assert tally.waiting is not None
        with np.errstate(all="ignore"):
            value = evaluate(tally.waiting, values)
            is_invalid: Any = False
            if not isinstance(tally.expression, str) and not np.isfinite(np.sum(value)):
                is_invalid = ~np.isfinite(value)
                value = np.where(is_invalid, 0, value)
            for top, bottom in tally.divisions:
                by_zero = np.equal(evaluate(bottom, values), 0)
                is_invalid = is_invalid | (by_zero & (evaluate(top, values) != 0))
        tally.waiting = None
        adjustment = Adjustment(AdjustmentKind.INVALID_METRIC, tally.name)
        self.block.adjust(adjustment, np.count_nonzero(is_invalid))
        value = value.sum(axis=0) if np.ndim(value) == 3 else value
        return np.broadcast_to(value, tally.by_region.shape)


# A force that several kinds of compartment feel is read as the last of these feels it.
_FELT_FIRST = ("not people", "at home", "travelling")
