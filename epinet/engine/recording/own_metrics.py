"""A scenario's own metrics, gathered as a block runs.

A step's value reads the state at its start, the measures in force, and the counts of that step. The
final day has no step, so it takes the measures and counts of the one before, as the curves do.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epinet.arrays import Array, sum_arrays
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustment, AdjustmentKind
from epinet.engine.block import Block
from epinet.engine.dynamics import Conditions
from epinet.engine.recording.paths import shares_of_residents
from epinet.errors import InputError
from epinet.model.definition import day_of_year
from epinet.model.expression import divisions_in, evaluate, names_in
from epinet.scenario.metrics import OwnMetric, check_by_stratum, stratified_variables

# A metric's value for each member, and for each region summed over the members.
Values = tuple[Array, Array]


class _Tally:
    """One metric, over whole (regions, members) arrays."""

    def __init__(self, name: str, metric: OwnMetric, block: Block) -> None:
        self.name, self.metric, self.block = name, metric, block
        self.expression = metric.expression
        self.divisions = list(divisions_in(self.expression))
        daily = block.setup.variables.daily
        self.reads = names_in(self.expression) - daily.keys()
        # The running totals behind the daily counts that it reads, as they were before the step.
        self.totals = {name: daily[name] for name in names_in(self.expression) & daily.keys()}
        self.before = {name: self.total(name).copy() for name in self.totals}
        self.counts = {name: 0 * total for name, total in self.before.items()}
        # Today's other values, and factor of discount, while they wait for the counts.
        self.waiting: tuple[dict[str, Any], float] | None = None
        self.weights: Array | None = None
        start = 0.0 if metric.kind == "sum" else -np.inf
        self.by_member = np.full(block.members, start)
        self.by_region = np.full(block.row["lockdown"].shape, start)

    def total(self, name: str) -> Array:
        block = self.block
        return sum_arrays([block.people.get(row, block.row[row]) for row in self.totals[name]])

    def readings(self, measures: "_Measures") -> dict[str, Any]:
        block, model = self.block, self.block.setup.model
        values = measures.values(self.reads)
        if differing := [name for name, value in values.items() if np.ndim(value) == 3]:
            try:
                check_by_stratum(self.expression, differing, model, block.setup.variables.daily)
            except InputError as error:
                raise InputError(f"metric {self.name}: {error}") from None
            stratified = stratified_variables(model, block.setup.variables.daily)
            values |= {n: block.people[n] for n in values.keys() & stratified}
        if self.metric.regions == "mean":
            self.weights = shares_of_residents(block)
        # The step will overwrite the rows.
        return {name: np.array(value) for name, value in values.items()} if self.totals else values

    def begin(self, measures: "_Measures") -> None:
        self.waiting = (
            self.readings(measures),
            (1 + self.metric.discount) ** (-self.block.day / 365),
        )

    def end_step(self) -> None:
        for name, before in self.before.items():
            np.subtract(total := self.total(name), before, out=self.counts[name])
            before[...] = total
        self.finish(self.by_member, self.by_region)

    def finish(self, by_member: Array, by_region: Array) -> None:
        """Count the value that is waiting, if any, into these totals."""
        if self.waiting is None:
            return
        (values, discount), self.waiting = self.waiting, None
        is_by_stratum = any(np.ndim(value) == 3 for value in values.values())
        for name, count in self.counts.items():
            values[name] = count.sum(axis=0) if count.ndim == 3 and not is_by_stratum else count
        value = values[self.expression] if isinstance(self.expression, str) else self._value(values)
        value = value.sum(axis=0) if is_by_stratum else value
        self.add(value * discount if discount != 1 else value, by_member, by_region)

    def _value(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            value = evaluate(self.expression, values)
            is_invalid: Any = False
            if not np.isfinite(np.sum(value)):
                is_invalid = ~np.isfinite(value)
            for top, bottom in self.divisions:
                by_zero = np.equal(evaluate(bottom, values), 0)
                is_invalid = is_invalid | (by_zero & (evaluate(top, values) != 0))
        if is_invalid is not False:
            adjustment = Adjustment(AdjustmentKind.INVALID_METRIC, self.name)
            self.block.adjust(adjustment, np.count_nonzero(is_invalid))
            value = np.where(is_invalid, np.nan, value)
        return value

    def add(self, values: Any, by_member: Array, by_region: Array) -> None:
        if np.shape(values) != by_region.shape:
            values = np.broadcast_to(values, by_region.shape)
        combine = np.add if self.metric.kind == "sum" else np.maximum
        combine(by_region, values, out=by_region)
        if self.metric.kind != self.metric.regions:  # Or else it follows from that at the end.
            combine(by_member, self._over_regions(values), out=by_member)

    def _over_regions(self, values: Array) -> Array:
        values = values if self.weights is None else self.weights * values
        return values.max(axis=0) if self.metric.regions == "max" else values.sum(axis=0)

    def so_far(self, measures: "_Measures") -> Values:
        by_member, by_region = self.by_member.copy(), self.by_region.copy()
        if self.metric.kind != "sum":
            self.begin(measures)
            self.finish(by_member, by_region)
        if self.metric.kind == self.metric.regions:
            by_member = self._over_regions(by_region)
        return by_member, by_region.sum(axis=1)


class OwnMetrics:
    """Call `start_step` once a day's measures are in force, and `values` between two days."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.tallies = [_Tally(name, metric, block) for name, metric in block.setup.metrics.items()]
        self.measures = _Measures(block, None, {})
        self.counted_on = block.day
        self.never_recorded = {n for tally in self.tallies for n in tally.reads if "." in n}

    def start_step(self, series: Mapping[tuple[str, str], Array]) -> None:
        self._end_step()
        records = {name: values for (name, _), values in series.items()}
        self.measures = _Measures(self.block, self.block.conditions, records)
        self.never_recorded -= records.keys()
        for tally in self.tallies:
            if tally.metric.kind != "last":
                tally.begin(self.measures)
                if not tally.totals:
                    tally.finish(tally.by_member, tally.by_region)

    def values(self) -> dict[str, Values]:
        """As they would be if the run ended today."""
        self._end_step()
        return {tally.name: tally.so_far(self.measures) for tally in self.tallies}

    def count_unrecorded(self) -> None:
        for name in self.never_recorded if self.block.day else ():
            self.block.adjust(Adjustment(AdjustmentKind.NEVER_RECORDED, name), 1)

    def _end_step(self) -> None:
        if self.counted_on != self.block.day:
            self.counted_on = self.block.day
            for tally in self.tallies:
                tally.end_step()


class _Measures(NamedTuple):
    """The conditions of the latest step, if there was one, and what its controllers recorded."""

    block: Block
    conditions: Conditions | None
    records: Mapping[str, Array]

    def values(self, names: set[str]) -> dict[str, Any]:
        """Of the block's present state, under these measures."""
        block = self.block
        if names <= block.row.keys():
            return {name: block.row[name] for name in names}
        dynamics = block.backend.dynamics
        conditions = self.conditions or block.conditions_under(Controls())
        conditions = conditions._replace(day_of_year=day_of_year(block.date))
        values = dynamics.values(block.row, conditions)
        values["icu_beds"] = block.setup.region_arrays.icu_beds[:, None]
        if not names.isdisjoint(dynamics.forces):
            with block.effective_levels(), np.errstate(all="ignore"):
                forces = dynamics.forces_of_infection(values, block.people, conditions)
            for name, terms in dynamics.forces.items():
                values[name] = forces[name][max(terms.felt, key=_FELT_FIRST.index)]
        values |= {n: np.nan_to_num(self.records.get(n, 0.0)) for n in names if "." in n}
        return {name: values[name] for name in names}


# A force that several kinds of compartment feel is read as the last of these feels it.
_FELT_FIRST = ("not people", "at home", "travelling")
