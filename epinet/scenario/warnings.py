"""What does not stop a scenario from running, but may not be what its user meant."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from epinet.config.wording import listing
from epinet.control.builtin.schedule import Change, Schedule
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.controller import as_confined
from epinet.control.region_arrays import RegionArrays
from epinet.model.definition import Model
from epinet.model.expression import names_in
from epinet.model.strata import orientation_warnings
from epinet.network.graph import Network
from epinet.network.region import OWN_COLUMNS
from epinet.scenario.checks import fixed_in_every_stratum, national_people
from epinet.scenario.ensemble import Ensemble
from epinet.scenario.record import is_open
from epinet.scenario.saved_state import state_warnings

if TYPE_CHECKING:
    from epinet.scenario.scenario import Scenario


_MANY_ROWS = 2_000_000


def scenario_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each."""
    return [
        *scenario.notes,
        *scenario.network.assumed.values(),
        *scenario.network.notes,
        *_network_warnings(scenario.network, scenario.model, scenario.start),
        *_start_warnings(scenario),
        *(state_warnings(scenario, scenario.state) if scenario.state else ()),
        *_setting_warnings(scenario),
        *_variant_warnings(scenario.model, scenario.network),
        *_strata_warnings(scenario),
        *_open_population_warnings(scenario),
        *_ensemble_warnings(scenario),
        *_timing_warnings(scenario),
    ]


def _network_warnings(network: Network, model: Model, start: dt.date) -> Iterator[str]:
    if model.with_role("hospital"):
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
    if costless := [region.id for region in network if region.daily_cost is None]:
        some = f" for {listing(costless, 3)}" if len(costless) < len(network) else ""
        yield f"no daily_cost{some}: days in lockdown are reported instead of a cost"
    taken = {*OWN_COLUMNS, *model.compartments, *model.parameters}
    if clashing := sorted(taken & {name for region in network for name in region.attributes}):
        yield (
            f"the regions' attributes {listing(clashing)} do not set the values of those names, "
            "and are not saved; give them as the Region's own, or load the network with this model"
        )
    dates = network.links.shares.dates
    if len(network) > 1 and not (len(dates) or network.migrations):
        yield "the network has no fluxes, so each region runs on its own"
    if len(dates) and dates[0] > start.toordinal():
        first = dt.date.fromordinal(dates[0])
        yield f"nobody travels before {first}, the first date of the fluxes"


def _variant_warnings(model: Model, network: Network) -> Iterator[str]:
    infectious = set(model.with_role("infectious"))
    shared_out = {
        transition.target
        for transition, force in zip(model.flows, model.transition_forces, strict=True)
        if force and len(names_in(transition.expression) & infectious) > 1
    }
    if len(shared_out) > 1 and len(network.links.origin):
        yield (
            f"the model shares infections among {listing(sorted(shared_out))} by a region's own "
            "infectious people, so travellers cannot bring a variant to a region that lacks it; "
            "give each variant its own entry in the model's forces"
        )


def _start_warnings(scenario: Scenario) -> Iterator[str]:
    infected = (*scenario.model.infected, *scenario.model.carriers)
    people = scenario.initial_state(RegionArrays.of(scenario.network, scenario.model))
    inflows = (flow for flow in scenario.model.flows if not flow.source and flow.target in infected)
    is_seeded = scenario.frictions and scenario.frictions.imports
    is_seeded = is_seeded or any(names_in(f.expression).isdisjoint(infected) for f in inflows)
    is_drawn = _replaced_by(scenario.ensemble) & set(infected)
    if not (is_seeded or is_drawn or any(people[name].any() for name in infected)):
        yield f"nobody is infected on day 0; set initial: {{{infected[0]}: 10}}"
    overridden = scenario.initial.keys() - {*infected, *scenario.model.not_people}
    if overridden and any("cases" in region.attributes for region in scenario.network):
        yield (
            f"initial sets {listing(sorted(overridden))}, so the cases so far are counted "
            "from the compartments, and the regions' own column of cases is not used"
        )


def _setting_warnings(scenario: Scenario) -> Iterator[str]:
    if (rows := scenario.recorded_values()) > _MANY_ROWS:
        yield (
            f"the trajectories will have {rows:,} rows; keep fewer with record: {{every: 7}} or "
            "its variables and regions"
        )
    if scenario.basic_reproduction_number is not None:
        if "beta" in _replaced_by(scenario.ensemble):
            yield (
                "the ensemble replaces beta, so basic_reproduction_number does not hold for its "
                "members; draw beta with relative: true"
            )
        if "beta" in scenario.parameters:
            yield (
                "basic_reproduction_number sets the size of beta, so parameters.beta gives only "
                "its proportions among regions"
            )
    frictions = scenario.frictions
    if frictions and frictions.costs and any(r.daily_cost is None for r in scenario.network):
        yield "frictions.costs have no effect unless every region has a daily_cost, even one of 0"


def _strata_warnings(scenario: Scenario) -> Iterator[str]:
    strata, network = scenario.strata, scenario.network
    if strata is None:
        return
    changed = {name for values in scenario.changes.values() for name in values}
    replaced = {*scenario.parameters, *changed, *_replaced_by(scenario.ensemble)}
    people = national_people(strata.population, network)
    yield from dict.fromkeys([*strata.notes, *orientation_warnings(strata.contacts, people)])
    if overruled := sorted(replaced & fixed_in_every_stratum(strata)):
        yield (
            f"strata.parameters gives every stratum its own {listing(overruled)}, so the "
            "scenario's other values of that are not used; write strata.relative to keep both"
        )
    if strata.costs and any(region.daily_cost is None for region in network):
        yield (
            "strata.costs are shares of daily_cost, which some regions lack, so no cost is reported"
        )


def _open_population_warnings(scenario: Scenario) -> Iterator[str]:
    model = scenario.model
    for name, entry in scenario.controllers.items():
        if isinstance(as_confined(entry).controller, Vaccination) and is_open(scenario):
            yield (
                f"controller {name!r} plans doses only for as many people as a region and stratum "
                "have on its first day; to vaccinate the newborn or newcomers, use a transition"
            )
    vectors = [name for name in model.with_role("susceptible") if name in model.not_people]
    if vectors:
        people = scenario.initial_state(RegionArrays.of(scenario.network, model))
        is_drawn = _replaced_by(scenario.ensemble)
        if empty := [n for n in vectors if not (people[n].any() or n in is_drawn)]:
            yield (
                f"there is nothing in {listing(empty)} on day 0, which the basic reproduction "
                f"number takes as it is; set initial, or network.per_100k: {{{empty[0]}: 200000}}"
            )


def _ensemble_warnings(scenario: Scenario) -> Iterator[str]:
    ensemble = scenario.ensemble
    if ensemble is None:
        return
    draws = ensemble.vary or ensemble.draw or ensemble.samples
    is_random = scenario.stochastic or scenario.drift or scenario.surveillance or scenario.frictions
    if scenario.members > 1 and not draws and not is_random:
        yield "the ensemble draws no values, so its members may all be alike; set ensemble.vary"
    columns = Counter(column.partition(".")[0] for column in ensemble.samples)
    everywhere = {name for name, count in columns.items() if count >= len(scenario.network)}
    given = {*scenario.parameters, *scenario.initial}
    for name in sorted(given & {*_drawn_outright(ensemble), *ensemble.samples, *everywhere}):
        yield (
            f"the value given for {name} is used only in unperturbed runs, since the ensemble "
            "replaces it; to vary around it, draw it with relative: true"
        )


def _replaced_by(ensemble: Ensemble | None) -> set[str]:
    """What the ensemble replaces in some region, and does not merely multiply."""
    if ensemble is None:
        return set()
    return _drawn_outright(ensemble) | {column.partition(".")[0] for column in ensemble.samples}


def _drawn_outright(ensemble: Ensemble) -> set[str]:
    return {name for name, drawn in ensemble.draw.items() if not drawn.relative}


def _timing_warnings(scenario: Scenario) -> Iterator[str]:
    """What is dated outside the run, or outside the days on which its controller acts."""
    days, day_of = scenario.days, scenario.day_of
    if late := [when for when in scenario.changes if day_of(when) >= days]:
        yield f"the changes of {_dated(late)} come after the last step, and have no effect"
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        first = 0 if confined.start is None else max(day_of(confined.start), 0)
        last = days - 1 if confined.until is None else min(day_of(confined.until), days - 1)
        if first > last:
            yield f"controller {name!r} never acts, since its from and until lie outside the run"
        elif isinstance(confined.controller, Schedule):
            dated = confined.controller.changes
            if _is_overruled(scenario, name, dated):
                yield (
                    f"controller {name!r} keeps the changes of the calibration, which overrule its "
                    "new lockdown level; to hold that level, add changes: null"
                )
            outside = [when for when in dated if not first <= day_of(when) <= last]
            if dropped := [when for when in outside if dated[when].transfer]:
                yield (
                    f"controller {name!r} acts from day {first} to day {last}, so its transfer of "
                    f"{_dated(dropped)} moves nobody; date it within the run, or use initial"
                )
            if late := [when for when in outside if day_of(when) > last and when not in dropped]:
                yield f"controller {name!r} ends on day {last}, before its change of {_dated(late)}"


def _is_overruled(scenario: Scenario, name: str, changes: Mapping[Any, Change]) -> bool:
    """Whether a file that extends a posterior gives its schedule a level, and forgets the rest."""

    def file_of(*path: str) -> str:
        return scenario.locate(path).partition(", line")[0]

    saved, path = file_of("state"), ("controllers", name)
    is_kept = (
        scenario.source.place((*path, "changes")).is_table or file_of(*path, "changes") == saved
    )
    is_new = (*path, "lockdown") in scenario.source.places and file_of(*path, "lockdown") != saved
    is_past = any(scenario.day_of(w) <= 0 and c.lockdown is not None for w, c in changes.items())
    return scenario.state is not None and is_kept and is_new and is_past


def dated_settings(scenario: Scenario) -> Iterator[tuple[str, list[int | dt.date]]]:
    """In words, each part of a scenario that changes on stated days; and those days."""
    yield "the scenario's changes", list(scenario.changes)
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        changes = confined.controller.changes if isinstance(confined.controller, Schedule) else ()
        times = [*changes, confined.start, confined.until]
        yield f"the measures of controller {name!r}", [when for when in times if when is not None]


def _dated(times: Iterable[int | dt.date]) -> str:
    return listing((f"day {when}" if isinstance(when, int) else when for when in times), 4)
