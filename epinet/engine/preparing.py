"""Turning a scenario into a `RunSetup`. Workers get that, and so need none of these imports."""

from collections.abc import Iterator

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.control.builtin import days_read
from epinet.control.controller import as_confined
from epinet.engine.adjustments import FAULTS, AdjustmentKind
from epinet.engine.layout import Hospitals, Layout
from epinet.engine.mixing import ContactPattern
from epinet.engine.relocation import Flows
from epinet.engine.reproduction import with_basic_number, without_measures
from epinet.engine.run_setup import Policy, RunSetup, SeriesSetup, Stratification
from epinet.engine.step_size import steps_needed
from epinet.errors import InputError, Problem
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.measures import Measure
from epinet.scenario.scenario import (
    Scenario,
    measures_without_cost,
    settings_by_part,
    stated_weeks,
    unknown_factors,
)


def prepare_run(scenario: Scenario) -> RunSetup:
    network = scenario.network
    region_arrays = RegionArrays.of(network, scenario.model, scenario.strata)
    parameters = {n: v[:, None] for n, v in scenario.nominal_parameters(region_arrays).items()}
    changes: dict[int, dict[str, Array]] = {}
    for when in sorted(scenario.changes, key=scenario.day_of):
        held = changes.setdefault(max(scenario.day_of(when), 0), {})
        for name, value in scenario.changes[when].items():
            new = region_arrays.per_region(value, np.nan)[:, None]
            held[name] = np.where(np.isnan(new), held.get(name, np.nan), new)
    for name, new in changes.get(0, {}).items():
        parameters[name] = np.where(np.isnan(new), parameters[name], new)
    # The table's count of cases holds only while the scenario leaves the known cases alone.
    counted = scenario.initial.keys() <= {*scenario.model.infected, *scenario.model.not_people}
    cases = [region.attributes.get("cases") if counted else None for region in network]
    costs = [region.daily_cost for region in network]
    daily_cost = np.array([[cost or 0.0] for cost in costs])
    shares = (scenario.measures.get(name, Measure()).cost or 0 for name in scenario.model.measures)
    strata = len(scenario.strata.names) if scenario.strata else 0
    series = tuple(SeriesSetup.of(*each, region_arrays) for each in scenario.surveillance.items())
    kept_flows = (transition for each in series for transition in each.transitions)
    policies, variables = tuple(_policies(scenario)), scenario.variables
    has_cases = scenario.recent_incidence not in ("steady", (), None)
    setup = RunSetup(
        region_arrays=region_arrays,
        layout=Layout.of(variables, kept_flows, strata),
        flows=Flows.of(scenario.model, network.migrations, scenario.strata),
        start=scenario.start,
        days=scenario.days,
        seed=scenario.seed,
        solver=scenario.solver or scenario.model.solver,
        steps_per_day=scenario.steps_per_day or 1,
        refused=_refused(scenario),
        stochastic=scenario.stochastic,
        initial={n: v[:, None] for n, v in scenario.initial_state(region_arrays).items()},
        initial_cases=np.array([[c if isinstance(c, int | float) else np.nan] for c in cases]),
        recent_cases=_recent_cases(scenario, region_arrays),
        is_past_stated=scenario.recent_incidence not in ((), None),
        days_kept=max((days_read(policy.controller) for policy in policies), default=0),
        saved_state=scenario.state
        and scenario.state.applying_to(settings_by_part(scenario), has_cases),
        parameters=parameters,
        changes=changes,
        drift=scenario.drift,
        series=series,
        frictions=scenario.frictions,
        daily_cost=daily_cost,
        measures=scenario.measures,
        measure_costs=np.multiply.outer([1, *shares], daily_cost),
        unknown_factors=tuple(unknown_factors(scenario)),
        has_cost=not (
            None in costs or scenario.lockdown_is_unknown or measures_without_cost(scenario)
        ),
        hospitals=Hospitals.of(region_arrays, network.pool_beds),
        stratification=Stratification.of(region_arrays),
        contacts=ContactPattern.of(region_arrays),
        policies=policies,
        lockdown_is_unknown=scenario.lockdown_is_unknown,
        metrics=scenario.metrics,
        record=scenario.record,
        variables=variables,
    )
    if setup.solver == "euler" or (scenario.solver and scenario.steps_per_day):
        return _with_beta(setup, scenario)
    # Until the steps are known, they must cap no rate.
    fine = _with_beta(attrs.evolve(setup, steps_per_day=limits.STEPS_PER_DAY), scenario)
    first = without_measures(attrs.evolve(fine, stochastic=False, series=(), days_kept=0))
    needed = steps_needed(fine, scenario.ensemble, first.state.rows, first.conditions)
    return attrs.evolve(fine, steps_per_day=max(setup.steps_per_day, needed), has_chosen_steps=True)


def _refused(scenario: Scenario) -> frozenset[AdjustmentKind]:
    """Whoever asks for Euler's steps gets them, with rates above 1 capped."""
    if not scenario.strict:
        return frozenset()
    return FAULTS - {AdjustmentKind.CAPPED} if scenario.solver == "euler" else FAULTS


def _with_beta(setup: RunSetup, scenario: Scenario) -> RunSetup:
    if scenario.basic_reproduction_number is None:
        return setup
    path = ("basic_reproduction_number",)
    try:
        return with_basic_number(setup, scenario.basic_reproduction_number)
    except InputError as error:
        raise InputError(Problem(str(error), path, scenario.locate(path))) from None


def _policies(scenario: Scenario) -> Iterator[Policy]:
    ids = scenario.network.ids
    # Sorted, so that not even rounding depends on the order they were listed in.
    for name, entry in sorted(scenario.controllers.items()):
        confined = as_confined(entry)
        chosen = set(ids if confined.regions is None else confined.regions) - {*confined.excluding}
        inside = np.array([[region in chosen] for region in ids])
        first = 0 if confined.start is None else max(scenario.day_of(confined.start), 0)
        last = limits.DAYS if confined.until is None else scenario.day_of(confined.until)
        place = scenario.locate(("controllers", name))
        yield Policy(
            name,
            confined.controller,
            None if inside.all() else inside,
            range(first, last + 1),
            place,
            name in scenario.history,
        )


def _recent_cases(scenario: Scenario, region_arrays: RegionArrays) -> tuple[Array, ...] | None:
    if scenario.recent_incidence in ("steady", None):
        return None
    per_100k = region_arrays.population / 100_000
    weeks = stated_weeks(scenario.recent_incidence)
    return tuple((region_arrays.per_region(week, 0) * per_100k)[:, None] for week in weeks)
