"""A block's state as a scenario that goes on from it. A posterior is such a scenario."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Array, sum_arrays
from epinet.control.builtin.balance import Balance
from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import Confined, Controller, as_confined
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.parameters import MemberParameters, beyond
from epinet.engine.run_setup import RunSetup
from epinet.engine.state import BlockState
from epinet.model.strata import Strata, stratum_shares
from epinet.scenario.ensemble import FACTOR, SAVED_MEMBER, Ensemble, part_key
from epinet.scenario.measures import factor_name
from epinet.scenario.saved_state import SavedState
from epinet.scenario.scenario import Scenario, settings_by_part
from epinet.wording import listing

# A saved state has at least so many days of cases and reports, for policies that are tried later.
_DAYS_SAVED = 28


def resumable(setup: RunSetup) -> RunSetup:
    """The setup for a block whose state will be saved."""
    return attrs.evolve(setup, days_kept=max(setup.days_kept, _DAYS_SAVED))


def continued(scenario: Scenario, state: BlockState, until: dt.date | None = None) -> Scenario:
    """Each of its members goes on as it would have. Its unperturbed run starts from their means.

    So that the regions' own values are those means, the members' factors and drift are split into
    their mean and the rest. It runs `until` a date, or else for as many days as the scenario.
    """
    parameters = state.parameters
    setup = parameters.setup
    date = scenario.start + dt.timedelta(state.day)
    people = _people(state)
    mean_factors = dict(_mean_factors(parameters))
    strata = scenario.strata and _strata(scenario.strata, setup, people)
    rescaled = _rescaled(setup, strata) if strata and state.population_varies else {}
    factors = {n: mean_factors.get(n, 1) * rescaled.get(n, 1) for n in {**mean_factors, **rescaled}}
    outright = {n: v * rescaled.get(n, 1) for n, v in _drawn_outright(parameters).items()}
    nominal = _nominal_values(scenario, parameters, factors, outright)
    samples = dict(_samples(parameters, people, mean_factors, outright))
    controllers = dict(_controllers(scenario, state.day))
    metrics = {n: m for n, m in scenario.metrics.items() if m.controllers <= controllers.keys()}
    repairs = list(scenario.repairs)
    if dropped := [name for name in scenario.metrics if name not in metrics]:
        repairs.append(f"metric {listing(dropped)} is left out, since its controller has ended")
    onward = attrs.evolve(
        scenario,
        start=date,
        days=(until - date).days if until else scenario.days,
        network=_network(scenario, people, nominal),
        strata=strata,
        parameters={name: v for name, v in scenario.parameters.items() if name not in nominal},
        measures={
            name: attrs.evolve(measure, factor=None) if factor_name(name) in nominal else measure
            for name, measure in scenario.measures.items()
        },
        basic_reproduction_number=None,
        changes=dict(_later_changes(scenario, setup, state.day, factors)),
        initial={},
        recent_incidence="steady",  # For any series that is added later.
        state=None,
        data=attrs.evolve(scenario.data, until=None),  # Or no later data could be read.
        controllers=controllers,
        history=tuple(controllers),
        drift={
            name: attrs.evolve(drift, start=_by_region(scenario, _mean_drift(parameters, name)))
            for name, drift in scenario.drift.items()
        },
        ensemble=Ensemble(samples=samples, seed=scenario.seed),
        metrics=metrics,
        repairs=tuple(repairs),
    )
    settings = settings_by_part(onward)
    parts = {name: part for name, part in state.saved().items() if name in settings}
    saved = SavedState(len(parameters.draws), parts, {name: settings[name] for name in parts})
    return attrs.evolve(onward, state=saved)


def _people(state: BlockState) -> dict[str, Array]:
    """What the samples hold of the rows. The remainder follows from the population."""
    setup = state.parameters.setup
    model = setup.model
    rows, regional = setup.layout.people(state.rows), setup.layout.named(state.rows)
    names = (*model.compartments, *TOTAL_ROWS.values())
    people = {n: (regional if n in model.not_people else rows)[n] for n in names}
    if state.population_varies:
        people["population"] = sum_arrays([rows[name] for name in model.people])
    del people[model.remainder]
    return people


def _rescaled(setup: RunSetup, strata: Strata) -> dict[str, Array]:
    """How the regions' means have moved with their strata, for the parameters in `relative`."""
    shares = stratum_shares(strata.population, setup.region_arrays.ids)[..., None]
    return {n: (shares * f).sum(axis=0) for n, f in setup.stratification.relative.items()}


def _mean(values: Array) -> Array:
    return values.mean(axis=-1, keepdims=True)


def _mean_factors(parameters: MemberParameters) -> Iterator[tuple[str, Array]]:
    """A mean of 1 stands in where the true one is 0, or would take a value beyond its bounds."""
    setup = parameters.setup
    for name, factors in parameters.draws.factors.items():
        if name in setup.model.parameters and name not in setup.stratification.fixed:
            mean = _mean(factors)
            changes = (new[name] for new in setup.changes.values() if name in new)
            values = np.array([parameters.nominal[name], *changes]) * mean
            is_beyond = beyond(setup.model.parameters[name], values).any(axis=0)
            yield name, np.where(is_beyond | (abs(mean) <= 1e-9), 1, mean)


def _mean_drift(parameters: MemberParameters, name: str) -> Array:
    parts = (x for (parameter, _), x in parameters.drift.items() if parameter == name)
    return parameters.mean_drift(name) + sum(map(_mean, parts))


def _drawn_outright(parameters: MemberParameters) -> dict[str, Array]:
    return {
        name: parameter.clip(parameters.regional(name))
        for name, parameter in parameters.setup.model.parameters.items()
        if name in parameters.draws.values
    }


def _nominal_values(
    scenario: Scenario,
    parameters: MemberParameters,
    mean_factors: Mapping[str, Any],
    outright: Mapping[str, Array],
) -> dict[str, Array]:
    """For each parameter that the scenario's own values no longer describe, (regions,)."""
    setup = parameters.setup
    names = {name for day, new in setup.changes.items() if day < parameters.day for name in new}
    if scenario.basic_reproduction_number is not None:
        names.add("beta")
    values = {name: parameters.nominal[name] for name in sorted(names)}
    values |= {name: parameters.nominal[name] * mean for name, mean in mean_factors.items()}
    values |= {name: _mean(each) for name, each in outright.items()}
    return {name: setup.model.parameters[name].clip(each[:, 0]) for name, each in values.items()}


def _regional(people: Array) -> Array:
    return people.sum(axis=0) if people.ndim == 3 else people


def _network(scenario: Scenario, rows: Mapping[str, Array], nominal: Mapping[str, Array]) -> Any:
    means = {name: _regional(people).mean(axis=1) for name, people in rows.items()}
    compartments = [name for name in scenario.model.compartments if name in means]
    not_people = scenario.model.not_people
    regions = []
    for n, region in enumerate(scenario.network):
        people = {name: means[name][n] for name in compartments}
        population = float(means["population"][n]) if "population" in means else region.population
        residents = sum(each for name, each in people.items() if name not in not_people)
        room = min(population / max(residents, 1e-300), 1)
        regions.append(
            attrs.evolve(
                region,
                population=population,
                compartments={name: each * room for name, each in people.items()},
                not_people=not_people,
                parameters={**region.parameters, **{name: v[n] for name, v in nominal.items()}},
                attributes={**region.attributes, "cases": float(means["cases"][n])},
            )
        )
    return attrs.evolve(scenario.network, regions=regions)


def _strata(strata: Strata, setup: RunSetup, rows: Mapping[str, Array]) -> Strata:
    initial = {
        name: dict(zip(strata.names, people.mean(axis=2).sum(axis=1).tolist(), strict=True))
        for name, people in rows.items()
        if name in setup.model.people and people.any()
    }
    # From the setup, since a basic reproduction number may have scaled them.
    parameters = {
        name: {
            s: v
            for s, v in zip(strata.names, fixed.ravel().tolist(), strict=True)
            if not np.isnan(v)
        }
        for name, fixed in setup.stratification.fixed.items()
    }
    population = strata.population
    if "population" in rows:  # An empty region keeps some shares.
        sizes = rows["population"].mean(axis=2) + 1e-200
        population = dict(zip(setup.region_arrays.ids, sizes.T, strict=True))
    return attrs.evolve(strata, population=population, initial=initial, parameters=parameters)


def _samples(
    parameters: MemberParameters,
    rows: Mapping[str, Array],
    mean_factors: Mapping[str, Array],
    outright: Mapping[str, Array],
) -> Iterator[tuple[str, tuple[float, ...]]]:
    setup, factors = parameters.setup, parameters.draws.factors
    arrays = dict(outright)
    for name in (name for name in setup.model.parameters if name in factors):
        arrays[part_key(name, FACTOR)] = factors[name] / mean_factors.get(name, 1)
    arrays |= {part_key(*key): x - _mean(x) for key, x in parameters.drift.items()}
    for name, people in rows.items():
        arrays[name] = _regional(people)
        if people.ndim == 3:
            strata = zip(setup.region_arrays.stratum_names, people, strict=True)
            arrays |= {part_key(name, stratum): own for stratum, own in strata}
    arrays[SAVED_MEMBER] = np.arange(len(parameters.draws), dtype=float)[None]
    for name, values in arrays.items():
        if (values == values[0]).all():
            yield name, tuple(values[0].tolist())
        else:
            for region, row in zip(setup.region_arrays.ids, values, strict=True):
                yield f"{name}.{region}", tuple(row.tolist())


def _later_changes(
    scenario: Scenario, setup: RunSetup, today: int, mean_factors: Mapping[str, Any]
) -> Iterator[tuple[dt.date, dict[str, Any]]]:
    for day in sorted(day for day in setup.changes if day >= today):
        changes = {
            name: _by_region(
                scenario, setup.model.parameters[name].clip(new * mean_factors.get(name, 1))
            )
            for name, new in setup.changes[day].items()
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
        if isinstance(controller, Balance) and controller.ends is not None:
            controller = attrs.evolve(controller, ends=_days_left(controller.ends, today))
        if isinstance(entry, Confined):
            times = {"start": dated(entry.start), "until": dated(entry.until)}
            yield name, attrs.evolve(entry, controller=controller, **times)
        else:
            yield name, controller


def _days_left(end: Any, today: int) -> Any:
    """To a day number, or to one for each region. `Balance` treats all up to 1 alike."""
    if isinstance(end, Mapping):
        return {region: _days_left(day, today) for region, day in end.items()}
    return max(end - today, 1)
