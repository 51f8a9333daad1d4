"""Settings that are valid one by one, but under which a run would not be what its user stated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from epinet.control.builtin.schedule import Schedule
from epinet.control.controller import as_confined
from epinet.errors import Problem, Problems
from epinet.model.expression import names_in
from epinet.model.strata import seems_transposed
from epinet.network.region import OWN_COLUMNS
from epinet.network.totals import sums_among
from epinet.scenario.checks import fixed_in_every_stratum, national_people
from epinet.scenario.ensemble import replaced_by
from epinet.scenario.measures import factor_name
from epinet.scenario.scenario import Scenario
from epinet.wording import listing


def refuse_faults(scenario: Scenario) -> None:
    Problems(find_faults(scenario) if scenario.strict else ()).raise_any(scenario.locate)


def find_faults(scenario: Scenario) -> Iterator[Problem]:
    model = scenario.model
    taken = {*OWN_COLUMNS, *model.compartments, *model.parameters}
    if clashing := sorted(taken & {name for r in scenario.network for name in r.attributes}):
        yield Problem(
            f"the regions' attributes {listing(clashing)} do not set the values of those names; "
            "give them as the Region's own, or load the network with this model",
            ("network",),
        )
    if scenario.basic_reproduction_number is not None and "beta" in replaced_by(scenario.ensemble):
        yield Problem(
            "does not hold for the members, since the ensemble replaces beta; draw beta with "
            "relative: true, or leave this out",
            ("basic_reproduction_number",),
        )
    is_fitted = all("cases" in region.attributes for region in scenario.network)
    if ("network",) in scenario.source.overriding and not is_fitted:
        yield Problem(
            "would replace the calibrated regions, and all that was learnt of them; to change "
            "columns such as icu_beds, give a table of those alone, without the population",
            ("network",),
        )
    yield from _regions_that_are_totals(scenario)
    yield from _values_that_the_ensemble_overrules(scenario)
    yield from _variants_that_cannot_travel(scenario)
    yield from _faults_of_strata(scenario)
    yield from _transfers_too_early(scenario)


def _regions_that_are_totals(scenario: Scenario) -> Iterator[Problem]:
    people = [region.population for region in scenario.network]
    for n, parts in sums_among(people).items():
        if parts > 2 or people[n] % 100:  # Two round numbers often add up to a third.
            yield Problem(
                f"{scenario.network.ids[n]!r} has as many people as {parts} other regions "
                "together; if it is their total, remove it or call it total, and else set "
                "strict: false",
                ("network",),
            )


def replaced_everywhere(scenario: Scenario) -> set[str]:
    """What the ensemble replaces in every region."""
    samples = scenario.ensemble.samples if scenario.ensemble else {}
    columns = Counter(column.partition(".")[0] for column in samples)
    in_part = {name for name, count in columns.items() if count < len(scenario.network)}
    return replaced_by(scenario.ensemble) - (in_part - samples.keys())


def _values_that_the_ensemble_overrules(scenario: Scenario) -> Iterator[Problem]:
    for name, measure in scenario.measures.items():
        if measure.factor and factor_name(name) in replaced_by(scenario.ensemble):
            yield Problem(
                f"would have no effect, since the ensemble replaces {factor_name(name)}; draw that "
                "with relative: true, or leave this out",
                ("measures", name, "factor"),
            )
    yield from _values_that_learnt_factors_multiply(scenario)
    for section, name in sorted(path for path in scenario.source.overriding if len(path) == 2):
        if name in getattr(scenario, section) and name in replaced_everywhere(scenario):
            change = f"write changes: {{0: {{{name}: VALUE}}}}, or " if section != "initial" else ""
            yield Problem(
                "would have no effect, since the inherited ensemble gives each member its own "
                f"{name}; {change}run with --nominal, or take {name} out of the ensemble",
                (section, name),
            )


def _values_that_learnt_factors_multiply(scenario: Scenario) -> Iterator[Problem]:
    """A posterior's factors centre on 1, so there a value holds, unless it is a measure's."""
    samples = scenario.ensemble.samples if scenario.ensemble else {}
    multiplied = {column.partition(":factor")[0] for column in samples if ":factor" in column}
    is_replay = bool(scenario.state and scenario.state.drift_paths(None))
    of_measures = {*map(factor_name, scenario.model.measures)}
    for path in sorted(scenario.source.overriding - {("network",)}):
        name = factor_name(path[1]) if path[0] == "measures" else path[1]
        if path[0] != "initial" and name in multiplied and (is_replay or name in of_measures):
            yield Problem(
                f"each member has a factor of its own on {name}, which would multiply this value; "
                f"to state it, calibrate again with --set {'.'.join(path)}=VALUE, or to multiply "
                f"it, give a schedule scale: {{{name}: FACTOR}}",
                path,
            )


def _variants_that_cannot_travel(scenario: Scenario) -> Iterator[Problem]:
    model = scenario.model
    infectious = set(model.with_role("infectious"))
    shared_out = {
        transition.target
        for transition, force in zip(model.flows, model.transition_forces, strict=True)
        if force and len(names_in(transition.expression) & infectious) > 1
    }
    if len(shared_out) > 1 and len(scenario.network.links.origin):
        yield Problem(
            f"shares infections among {listing(sorted(shared_out))} by a region's own infectious "
            "people, so travellers cannot bring a variant to a region that lacks it; give each "
            "variant its own entry in the model's forces",
            ("model",),
        )


def _faults_of_strata(scenario: Scenario) -> Iterator[Problem]:
    if (strata := scenario.strata) is None:
        return
    people = national_people(strata.population, scenario.network)
    if not strata.oriented and seems_transposed(strata.contacts, people):
        yield Problem(
            "the contacts balance far better when transposed; a row must be the person who has "
            "the contacts, so turn the matrix, or set oriented: true if it is right",
            ("strata",),
        )
    changed = {name for values in scenario.changes.values() for name in values}
    stated = {*scenario.parameters, *changed, *replaced_by(scenario.ensemble)}
    if overruled := sorted(stated & fixed_in_every_stratum(strata)):
        yield Problem(
            f"gives every stratum its own {listing(overruled)}, so the scenario's other values of "
            "that are not used; remove those, or write strata.relative to keep both",
            ("strata", "parameters"),
        )


def _transfers_too_early(scenario: Scenario) -> Iterator[Problem]:
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        first = max(scenario.day_of(confined.start or 0), 0)
        changes = confined.controller.changes if isinstance(confined.controller, Schedule) else {}
        for when, change in changes.items():
            if change.transfer and scenario.day_of(when) < first:
                yield Problem(
                    f"acts from day {first}, so this transfer moves nobody; date it later, or "
                    "use initial",
                    ("controllers", name, "changes", str(when)),
                )
