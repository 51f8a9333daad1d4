"""What a scenario's results should say beside their numbers; see `messages.py`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import as_confined
from epinet.messages import Doubt, sorted_out
from epinet.model.expression import names_in
from epinet.network.graph import Network
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.ensemble import SAVED_MEMBER, replaced_by
from epinet.scenario.faults import find_faults, replaced_everywhere
from epinet.scenario.saved_state import (
    FRICTIONS,
    YESTERDAY,
    SavedState,
    controller_part,
    series_part,
)
from epinet.scenario.scenario import Scenario, measures_without_cost, settings_by_part
from epinet.wording import count, listing

_MANY_ROWS = 2_000_000


def scenario_messages(scenario: Scenario, shows_cost: bool, shows_icu: bool = True) -> list[str]:
    """Those on the cost of measures, and on ICU beds, are only for a result that shows them."""
    network, strata = scenario.network, scenario.strata
    faults = map(str, find_faults(scenario))
    return [
        *map(Doubt, [*scenario.notes, *faults, *_doubts(scenario)]),
        *network.notes,
        *(strata.notes if strata else ()),
        *scenario.repairs,
        *_on_travel(network, scenario.start),
        *(_on_beds(network) if shows_icu and scenario.model.with_role("hospital") else ()),
        *(_on_costs(scenario) if shows_cost else ()),
        *(state_assumptions(scenario, scenario.state) if scenario.state else ()),
        *_on_values_not_used(scenario),
    ]


def scenario_warnings(scenario: Scenario) -> tuple[str, ...]:
    """What will run, but may not be what was meant."""
    return sorted_out(scenario_messages(scenario, shows_cost=False))["warnings"]


def _doubts(scenario: Scenario) -> Iterator[str]:
    yield from _empty_start(scenario)
    if (rows := scenario.recorded_values()) > _MANY_ROWS:
        yield (
            f"the trajectories will have {rows:,} rows; keep fewer with record: {{every: 7}} or "
            "its variables and regions"
        )
    ensemble = scenario.ensemble
    draws = ensemble and (ensemble.vary or ensemble.draw or ensemble.samples)
    if scenario.members > 1 and not draws and not scenario.is_random:
        yield "the ensemble draws no values, so its members may all be alike; set ensemble.vary"
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        first = max(scenario.day_of(confined.start or 0), 0)
        last = scenario.days - 1 if confined.until is None else scenario.day_of(confined.until)
        if first > min(last, scenario.days - 1):
            yield f"controller {name!r} never acts, since its from and until lie outside the run"


def _empty_start(scenario: Scenario) -> Iterator[str]:
    model = scenario.model
    infected = (*model.infected, *model.carriers)
    people = scenario.initial_state(RegionArrays.of(scenario.network, model))
    present = {name for name in people if people[name].any()} | replaced_by(scenario.ensemble)
    inflows = (flow for flow in model.flows if not flow.source and flow.target in infected)
    is_seeded = scenario.frictions and scenario.frictions.imports
    is_seeded = is_seeded or any(names_in(f.expression).isdisjoint(infected) for f in inflows)
    if not is_seeded and present.isdisjoint(infected):
        yield f"nobody is infected on day 0; set initial: {{{infected[0]}: 10}}"
    vectors = (name for name in model.with_role("susceptible") if name in model.not_people)
    if empty := [name for name in vectors if name not in present]:
        yield (
            f"there is nothing in {listing(empty)} on day 0, which the basic reproduction "
            f"number takes as it is; set initial, or network.per_100k: {{{empty[0]}: 200000}}"
        )


def _on_travel(network: Network, start: dt.date) -> Iterator[str]:
    if "fluxes" in network.assumed:
        yield network.assumed["fluxes"]
    dates = network.links.shares.dates
    if len(network) > 1 and not (len(dates) or network.migrations):
        yield "the network has no fluxes, so each region runs on its own"
    if len(dates) and dates[0] > start.toordinal():
        first = dt.date.fromordinal(dates[0])
        yield f"nobody travels before {first}, the first date of the fluxes"


def _on_beds(network: Network) -> Iterator[str]:
    if "icu_beds" in network.assumed:
        yield network.assumed["icu_beds"]
    pools = network.groups(network.pool_beds) if network.pool_beds else network.ids
    supplied = {pool for pool, r in zip(pools, network, strict=True) if r.icu_beds}
    bare = [r.id for pool, r in zip(pools, network, strict=True) if pool not in supplied]
    if not supplied:
        yield "no region has ICU beds, so ICU load is 0 and capacity is not reported"
    elif bare:
        yield (
            f"no ICU beds in {len(bare):,} of the regions ({listing(bare, 3)}), which run "
            "on the national load; to share beds within groups, set network.pool_beds"
        )


def _on_costs(scenario: Scenario) -> Iterator[str]:
    network = scenario.network
    if names := measures_without_cost(scenario):
        yield f"no cost under measures for {listing(names)}: days are reported instead of any cost"
    if "costs" in network.assumed:
        yield network.assumed["costs"]
    if costless := [region.id for region in network if region.daily_cost is None]:
        some = f" for {listing(costless, 3)}" if len(costless) < len(network) else ""
        yield f"no daily_cost{some}: days in lockdown are reported instead of any cost"


def _on_values_not_used(scenario: Scenario) -> Iterator[str]:
    model, ensemble = scenario.model, scenario.ensemble
    overridden = scenario.initial.keys() - {*model.infected, *model.carriers, *model.not_people}
    if overridden and any("cases" in region.attributes for region in scenario.network):
        yield (
            f"initial sets {listing(sorted(overridden))}, so the cases so far are counted "
            "from the compartments, and the regions' own column of cases is not used"
        )
    if scenario.basic_reproduction_number is not None and "beta" in scenario.parameters:
        yield (
            "basic_reproduction_number sets the size of beta, so parameters.beta gives only "
            "its proportions among regions"
        )
    for name in sorted({*scenario.parameters, *scenario.initial}) if ensemble else ():
        if name in replaced_everywhere(scenario):
            yield f"the value given for {name} serves unperturbed runs; the ensemble replaces it"


def dated_settings(scenario: Scenario) -> Iterator[tuple[str, list[int | dt.date]]]:
    """In words, each part of a scenario that changes on stated days; and those days."""
    yield "the scenario's changes", list(scenario.changes)
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        changes = confined.controller.changes if isinstance(confined.controller, Schedule) else ()
        times = [*changes, confined.start, confined.until]
        yield f"the measures of controller {name!r}", [when for when in times if when is not None]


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
            yield "pending decisions and fatigue are reset for other links, parameters or measures"
        elif (dropped := int(state.parts[FRICTIONS]["pending days"][0]) - lag) > 0:
            yield (
                f"the lag is shorter than in the saved state, so the oldest {count(dropped, 'day')}"
                " of pending decisions never take effect"
            )
