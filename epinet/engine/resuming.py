"""The posterior as a scenario, which goes on from the last day with the members as they are."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.config.arrays import Array
from epinet.config.wording import listing, long_date
from epinet.control.builtin.relay import FluxControl
from epinet.control.builtin.schedule import Schedule, Testing
from epinet.control.controller import Confined, Controller, as_confined
from epinet.engine.day import Block
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.plan import Plan
from epinet.model.strata import Strata
from epinet.scenario.ensemble import FACTOR, SHARED_DRIFT, Ensemble, part_key
from epinet.scenario.scenario import Scenario


class LastDay(NamedTuple):
    """All that sets the members apart on one day. Arrays end in (regions or 1, members)."""

    day: int
    # Compartments and running totals, by stratum if there are any.
    people: dict[str, Array]
    nominal: Mapping[str, Array]
    values: dict[str, Array]
    factors: dict[str, Array]
    # Each drift's mean over the members, and the parts by which they differ from that.
    mean_drift: dict[str, Array]
    drift: dict[tuple[str, str], Array]

    @classmethod
    def of(cls, block: Block) -> "LastDay":
        model = block.plan.model
        parameters = block.parameters
        draws = parameters.draws
        rest = model.with_role("susceptible")[0]
        rows = [name for name in (*model.compartments, *TOTAL_ROWS.values()) if name != rest]
        means = {key: x.mean(axis=1, keepdims=True) for key, x in parameters.drift.items()}
        return cls(
            block.day,
            {name: block.people[name].copy() for name in rows},
            parameters.nominal,
            {
                name: parameter.clip(parameters.regional(name))
                for name, parameter in model.parameters.items()
                if name in draws.values
            },
            {name: draws.factors[name] for name in model.parameters if name in draws.factors},
            {
                name: parameters.mean_drift(name) + sum(x for k, x in means.items() if k[0] == name)
                for name in block.plan.drift
            },
            {key: x - means[key] for key, x in parameters.drift.items()},
        )


def continued(scenario: Scenario, plan: Plan, last: LastDay, notes: list[str]) -> Scenario:
    """Its unperturbed run starts from the members' means. Its runs will repeat the `notes`."""
    date = scenario.start + dt.timedelta(last.day)
    # A factor is split into its mean, which goes into the regions' own values, and the rest.
    mean_factors = {
        name: np.where(abs(mean) > 1e-9, mean, 1)
        for name, factors in last.factors.items()
        if name not in plan.stratification.fixed
        for mean in [factors.mean(axis=1, keepdims=True)]
    }
    nominal = _nominal_values(scenario, plan, last, mean_factors)
    samples = dict(_samples(plan, last, mean_factors))
    controllers = dict(_controllers(scenario, last.day))
    return attrs.evolve(
        scenario,
        name=f"{scenario.name}, calibrated",
        description=f"Goes on from {long_date(date)}, with the members that the data allow.",
        start=date,
        network=_network(scenario, last, nominal),
        strata=scenario.strata and _strata(scenario.strata, plan, last),
        parameters={name: v for name, v in scenario.parameters.items() if name not in nominal},
        basic_reproduction_number=None,
        changes=dict(_later_changes(scenario, plan, last.day, mean_factors)),
        initial={},
        recent_incidence="steady",
        controllers=controllers,
        drift={
            name: attrs.evolve(drift, start=_by_region(scenario, last.mean_drift[name]))
            for name, drift in scenario.drift.items()
        },
        ensemble=Ensemble(samples=samples, seed=scenario.seed),
        notes=(*scenario.notes, *notes, *_restart_notes(scenario, controllers, last.day)),
    )


def _nominal_values(
    scenario: Scenario, plan: Plan, last: LastDay, mean_factors: Mapping[str, Array]
) -> dict[str, Array]:
    """For each parameter that the scenario's own values no longer describe, (regions,)."""
    names = {name for day, changes in plan.changes.items() if day < last.day for name in changes}
    if scenario.basic_reproduction_number is not None:
        names.add("beta")
    values = {name: last.nominal[name] for name in sorted(names)}
    values |= {name: last.nominal[name] * mean for name, mean in mean_factors.items()}
    values |= {name: each.mean(axis=1, keepdims=True) for name, each in last.values.items()}
    return {name: plan.model.parameters[name].clip(each[:, 0]) for name, each in values.items()}


def _regional(people: Array) -> Array:
    return people.sum(axis=0) if people.ndim == 3 else people


def _network(scenario: Scenario, last: LastDay, nominal: Mapping[str, Array]) -> Any:
    means = {name: _regional(people).mean(axis=1) for name, people in last.people.items()}
    compartments = [name for name in scenario.model.compartments if name in means]
    regions = []
    for n, region in enumerate(scenario.network):
        people = {name: means[name][n] for name in compartments}
        room = min(region.population / max(sum(people.values()), 1e-300), 1)
        regions.append(
            attrs.evolve(
                region,
                compartments={name: each * room for name, each in people.items()},
                parameters={**region.parameters, **{name: v[n] for name, v in nominal.items()}},
                attributes={**region.attributes, "cases": float(means["cases"][n])},
            )
        )
    return attrs.evolve(scenario.network, regions=regions)


def _strata(strata: Strata, plan: Plan, last: LastDay) -> Strata:
    initial = {
        name: dict(zip(strata.names, people.mean(axis=2).sum(axis=1).tolist(), strict=True))
        for name, people in last.people.items()
        if name in plan.model.compartments and people.any()
    }
    # From the plan, since a basic reproduction number may have scaled them.
    parameters = {
        name: {
            s: v
            for s, v in zip(strata.names, fixed.ravel().tolist(), strict=True)
            if not np.isnan(v)
        }
        for name, fixed in plan.stratification.fixed.items()
    }
    return attrs.evolve(strata, initial=initial, parameters=parameters)


def _samples(
    plan: Plan, last: LastDay, mean_factors: Mapping[str, Array]
) -> Iterator[tuple[str, tuple[float, ...]]]:
    arrays = dict(last.values)
    for name, factors in last.factors.items():
        arrays[part_key(name, FACTOR)] = factors / mean_factors.get(name, 1)
    arrays |= {part_key(*key): drift for key, drift in last.drift.items()}
    for name, people in last.people.items():
        arrays[name] = _regional(people)
        if plan.layout.strata:
            strata = zip(plan.region_arrays.stratum_names, people, strict=True)
            arrays |= {part_key(name, stratum): own for stratum, own in strata}
    for name, rows in arrays.items():
        if name.endswith(f":{SHARED_DRIFT}") or (rows == rows[0]).all():
            yield name, tuple(rows[0].tolist())
        else:
            for region, row in zip(plan.region_arrays.ids, rows, strict=True):
                yield f"{name}.{region}", tuple(row.tolist())


def _later_changes(
    scenario: Scenario, plan: Plan, today: int, mean_factors: Mapping[str, Array]
) -> Iterator[tuple[dt.date, dict[str, Any]]]:
    for day in sorted(day for day in plan.changes if day >= today):
        changes = {
            name: _by_region(
                scenario, plan.model.parameters[name].clip(new * mean_factors.get(name, 1))
            )
            for name, new in plan.changes[day].items()
        }
        if changes:
            yield scenario.start + dt.timedelta(day), changes


def _by_region(scenario: Scenario, values: Array) -> float | dict[str, float]:
    """(regions, 1) values as a setting, without those that are NaN."""
    if (values == values[0]).all():
        return float(values[0, 0])
    pairs = zip(scenario.network.ids, values[:, 0].tolist(), strict=True)
    return {region: value for region, value in pairs if not np.isnan(value)}


def _controllers(scenario: Scenario, today: int) -> Iterator[tuple[str, Controller | Confined]]:
    """Those that still act, with dates in place of day numbers."""

    def dated(when: Any) -> Any:
        return when if when is None else scenario.start + dt.timedelta(scenario.day_of(when))

    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        controller = confined.controller
        if confined.until is not None and scenario.day_of(confined.until) < today:
            continue
        if isinstance(controller, Schedule):
            changes = {
                dated(when): change
                if scenario.day_of(when) >= today
                else attrs.evolve(change, transfer={})
                for when, change in controller.changes.items()
            }
            controller = attrs.evolve(controller, changes=changes)
        if isinstance(entry, Confined):
            times = {"start": dated(entry.start), "until": dated(entry.until)}
            yield name, attrs.evolve(entry, controller=controller, **times)
        else:
            yield name, controller


def _restart_notes(
    scenario: Scenario, controllers: Mapping[str, Controller | Confined], today: int
) -> Iterator[str]:
    restarted = [
        repr(name)
        for name, entry in controllers.items()
        if type(as_confined(entry).controller) not in (Schedule, FluxControl, Testing)
        and scenario.day_of(as_confined(entry).start or 0) < today
    ]
    if scenario.frictions and (scenario.frictions.lag or scenario.frictions.adherence):
        yield "the calibrated scenario starts with no decision on its way, and with nobody tired"
    if restarted:
        yield (
            f"the calibrated scenario starts controller {listing(restarted)} afresh, on its own "
            "day 0 and with no memory of the past; check settings such as initially and stock"
        )
