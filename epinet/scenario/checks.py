"""Checking the parts of a scenario against its model, its strata and its network."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.control.builtin.relay import Relay
from epinet.control.controller import Confined, Controller, as_confined
from epinet.control.loading.settings import build, controller_settings, given_settings
from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.model.definition import Model
from epinet.model.expression import names_in, parse
from epinet.model.reported_series import ReportedSeries
from epinet.model.strata import ALL, Strata, by_stratum, select_all, stratum_shares
from epinet.network.graph import Network
from epinet.network.links import Migration
from epinet.network.region import TOTAL, group_names
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.ensemble import (
    FACTOR,
    OWN_DRIFT,
    SAVED_MEMBER,
    SHARED_DRIFT,
    Drift,
    Ensemble,
    part_key,
)
from epinet.scenario.frictions import Frictions
from epinet.scenario.measures import Measure, acting_by_factor, factor_name
from epinet.settings.schema import Converter, PerRegion, Range, check_fields, has_fields
from epinet.wording import listing


def checked_controllers(
    controllers: Mapping[str, Any],
    network: Network,
    day_of: Callable[[int | dt.date], int],
    problems: Problems,
) -> Iterator[tuple[str, Any]]:
    converter = Converter(problems, network.index)
    for name, entry in controllers.items():
        path = ("controllers", str(name))
        confined = as_confined(entry)
        controller: Controller | None = confined.controller
        if not isinstance(controller, Controller):
            problems.add(f"expected an instance of a Controller, found {controller!r}", path)
            continue
        with problems.collect(*path):
            cls = type(controller)
            controller_settings(cls)  # Refuses a class that is no usable controller.
            if has_fields(cls):  # An instance of any other class is copied as it is.
                controller = build(cls, given_settings(controller), converter, path)
        if controller is None:
            continue
        if not isinstance(entry, Confined):
            yield str(name), controller
            continue
        confined = attrs.evolve(confined, controller=controller)
        with problems.collect(*path):
            check_fields(confined, network.index).raise_any()
            first = confined.start
            last = confined.until
            if first is not None and last is not None and day_of(first) > day_of(last):
                raise InputError(f"it would stop ({last}) before it starts ({first})")
        yield str(name), confined


def check_parameters(
    parameters: Mapping[str, Any],
    changes: Mapping[Any, Any],
    model: Model,
    network: Network,
    problems: Problems,
) -> None:
    sources: list[tuple[KeyPath, Mapping[str, Any]]] = [(("parameters",), parameters)]
    sources += [(("changes", str(when)), values) for when, values in changes.items()]
    # A region's values are known to be numbers, so only those out of bounds need a closer look.
    by_region: dict[str, dict[str, float]] = {}
    for region in network:
        for name, value in region.parameters.items():
            known = model.parameters.get(name)
            if known is None or not known.range.minimum <= value <= known.range.maximum:
                by_region.setdefault(name, {})[region.id] = value
    converter = Converter(problems)
    for path, values in [*sources, (("network",), by_region)]:
        for name, value in values.items():
            if name in model.parameters:
                bounds = model.parameters[name].range
                converter.convert(PerRegion, value, (*path, name), (bounds,))
            else:
                problems.add(unknown("parameter", name, model.parameters), (*path, name))


def check_effects(
    measures: Mapping[str, Measure],
    parameters: Mapping[str, Any],
    model: Model,
    strata: Strata | None,
    network: Network,
    problems: Problems,
) -> None:
    """Of the measures: each factor is stated once and is used, and the contacts exist."""
    for name, measure in measures.items():
        with problems.collect("measures", name):
            if measure.factor and name not in acting_by_factor(model):
                raise InputError("the model says itself what it does, so leave out the factor")
            if measure.factor and factor_name(name) in parameters:
                raise InputError(f"give its factor here or as {factor_name(name)}, but not both")
            arrays = RegionArrays.of(network, model, strata)
            for setting, shares in measure.contacts.items():
                arrays.check_setting(setting)
                by_stratum(arrays.stratum_names, shares, 1)


def check_drift(
    drift: Mapping[str, Drift], model: Model, network: Network, problems: Problems
) -> None:
    for name, each in drift.items():
        if name not in model.parameters:
            problems.add(unknown("parameter", name, model.parameters), ("drift", name))
        Converter(problems, network.index).convert(PerRegion, each.start, ("drift", name, "start"))


def check_frictions(frictions: Frictions | None, network: Network, problems: Problems) -> None:
    if frictions:
        path = ("frictions", "imports")
        Converter(problems, network.index).convert(PerRegion, frictions.imports, path)


def checked_ensemble(
    ensemble: Ensemble, model: Model, network: Network, strata: Strata | None, problems: Problems
) -> Ensemble:
    """With the regions of its samples named by their ids."""
    rest = model.remainder
    bounds = {name: Range(0) for name in model.compartments if name != rest}
    bounds |= {name: parameter.range for name, parameter in model.parameters.items()}
    drawn = {("vary", str(n)): name for n, name in enumerate(ensemble.vary)}
    drawn |= {("draw", name): name for name in ensemble.draw}
    parts = _bounds_of_parts(model, strata) if ensemble.samples else {}
    samples = {}
    for column, values in ensemble.samples.items():
        name, _, region = column.partition(".")
        drawn["samples", column] = name
        with problems.collect("ensemble", "samples", column):
            samples[f"{name}.{network[region].id}" if region else name] = values
            allowed = bounds.get(name) or parts.get(name, Range())
            if region and name.endswith((f":{SHARED_DRIFT}", SAVED_MEMBER)):
                raise InputError("is common to all regions, so it takes no region")
            if min(values) < allowed.minimum or max(values) > allowed.maximum:
                raise InputError(f"has a value out of range; each must be {allowed}")
    for path, name in drawn.items():
        if name == rest:
            message = f"{rest} takes up whoever is in no other compartment, and cannot be drawn"
            problems.add(message, ("ensemble", *path))
        elif name not in bounds and not (path[0] == "samples" and name in parts):
            problems.add(unknown("parameter or compartment", name, bounds), ("ensemble", *path))
    for name, distribution in ensemble.draw.items():
        with problems.collect("ensemble", "draw", name, "bias"):
            for read in sorted(names_in(parse(str(distribution.bias))) - model.parameters.keys()):
                raise InputError(unknown("parameter", read, model.parameters))
    given = set(drawn.values())
    stratified = {key.partition(":")[0] for key in given & parts.keys()} - model.parameters.keys()
    for name in stratified:
        keys = {part_key(name, stratum) for stratum in (strata.names if strata else ())}
        if keys & given and not keys <= given:
            problems.add(f"give {name} for every stratum, or for none", ("ensemble", "samples"))
    if len(samples) == len(ensemble.samples) > 0:
        ensemble = attrs.evolve(ensemble, samples=samples)
    if (ensemble.members or 1) * len(network) * len(set(drawn.values())) > limits.DRAWN_VALUES:
        problems.add(
            f"members × regions × drawn values may be at most {limits.DRAWN_VALUES:,}",
            ("ensemble", "members"),
        )
    return ensemble


def _bounds_of_parts(model: Model, strata: Strata | None) -> dict[str, Range]:
    """What samples may hold beside parameters and compartments: the rest of a member's state."""
    totals = ("cases", "infections", "population")
    bounds = dict.fromkeys([*totals, SAVED_MEMBER], Range(0))
    for name in model.parameters:
        bounds[part_key(name, FACTOR)] = Range()
        bounds |= {part_key(name, part): Range(-50, 50) for part in (OWN_DRIFT, SHARED_DRIFT)}
    for name in {*model.people, *totals} - {model.remainder}:
        bounds |= {
            part_key(name, stratum): Range(0) for stratum in (strata.names if strata else ())
        }
    return bounds


def check_strata(strata: Strata, model: Model, network: Network, problems: Problems) -> None:
    if not isinstance(strata, Strata):
        raise InputError("strata takes a Strata; for bundled ones, set strata in load_scenario")
    with problems.collect("strata", "population"):
        stratum_shares(strata.population, network.ids)
    for section in ("parameters", "relative"):
        for name in getattr(strata, section).keys() - model.parameters.keys():
            problems.add(unknown("parameter", name, model.parameters), ("strata", section, name))
    for name in strata.parameters.keys() & model.parameters.keys():
        bounds = model.parameters[name].range
        for label, value in strata.parameters[name].items():
            if not bounds.minimum <= value <= bounds.maximum:
                message = f"{value:g} is out of range; it must be {bounds}"
                problems.add(message, ("strata", "parameters", name, label))
    for name, reader in model.regional_parameters.items():
        for section in ("parameters", "relative"):
            if name in getattr(strata, section):
                message = f"cannot differ by stratum, since {reader} is that of a whole region"
                problems.add(message, ("strata", section, name))
    seeded = [name for name in model.people if name != model.remainder]
    for name in strata.initial.keys() - set(seeded):
        problems.add(unknown("compartment to fill", name, seeded), ("strata", "initial", name))
    busiest = by_stratum(strata.names, strata.travel, 1).max()
    if busiest > 1:
        away = busiest * network.links.busiest()[0]
        if away.max() > 1 + limits.ROUNDING:
            region = network.ids[int(away.argmax())]
            message = f"would send {away.max():.0%} of a stratum out of {region}; lower the factor"
            problems.add(message, ("strata", "travel"))


def moving_compartments(model: Model, migration: Migration) -> tuple[str, ...]:
    travelling = (name for name in model.with_role("mixing") if model.compartments[name].travels)
    return migration.compartments or tuple(travelling)


def check_migrations(model: Model, network: Network, problems: Problems) -> None:
    path = ("network", "fluxes")
    for names in dict.fromkeys(moving_compartments(model, each) for each in network.migrations):
        if not names:
            problems.add("moves nobody, since no compartment mixes and travels; name some", path)
        for name in names:
            if name not in model.compartments:
                problems.add(unknown("compartment to move", name, model.compartments), path)
            elif name in model.with_role("dead"):
                problems.add(f"the dead in {name} cannot move; they count where they died", path)
        if set(names) & set(model.people) and set(names) & set(model.not_people):
            message = f"only some of {listing(names)} are people; move the others in another table"
            problems.add(message, path)


def national_people(population: Mapping[str, Array], network: Network) -> Array:
    """The whole network's people in each stratum."""
    return stratum_shares(population, network.ids) @ [region.population for region in network]


def fixed_in_every_stratum(strata: Strata | None) -> set[str]:
    """The parameters for which no stratum takes its region's value."""
    if strata is None:
        return set()
    return {
        name
        for name, values in strata.parameters.items()
        if not np.isnan(by_stratum(strata.names, values, np.nan)).any()
    }


_TRIGGERS = ("icu_load", "incidence")
# Words that a table of data or a controller's `trigger` would take for something else.
_TAKEN = ("date", "region", "as_of", "value", "indicator", *_TRIGGERS)


def check_surveillance(
    surveillance: Mapping[str, ReportedSeries],
    model: Model,
    network: Network,
    strata: Strata | None,
    problems: Problems,
) -> None:
    ends = [flow[:2] for flow in model.flows if flow.source and flow.target]
    levels = [*model.compartments, *(["icu_patients"] if model.with_role("hospital") else [])]
    for name, series in surveillance.items():
        path = ("surveillance", name)
        if not name.isidentifier() or name in _TAKEN:
            problems.add("choose another name, of letters, digits and _", path)
        if (name, bool(series.flow)) in (("cases", False), ("icu_patients", True)):
            kind = "level" if series.flow else "flow"
            problems.add(f"controllers read this name, so it must be a {kind}", path)
        for source, target in set(series.transitions) - set(ends):
            known = listing(dict.fromkeys(f"[{a}, {b}]" for a, b in ends), 12)
            message = f"model {model.name} has no transition [{source}, {target}], but {known}"
            problems.add(message, (*path, "flow"))
        for level in set(series.levels) - set(levels):
            problems.add(unknown("compartment", level, levels), (*path, "level"))
        with problems.collect(*path, "share"):
            model.check_expression(parse(str(series.share)), may_infect=False)
            if isinstance(share := parse(str(series.share)), float) and share > 1:
                raise InputError(f"{share:g} is out of range; it must be from 0 to 1")
        with problems.collect(*path, "strata"):
            select_all(strata.names if strata else (ALL,), series.strata)
            counted = {*series.levels, *(source for source, _ in series.transitions)}
            if series.strata and (others := sorted(counted & set(model.not_people))):
                raise InputError(f"{others[0]} is not people, and so is in no stratum")
        if series.by != TOTAL:
            with problems.collect(*path, "by"):
                group_names(network.columns, series.by)


def check_triggers(
    controllers: Mapping[str, Controller | Confined],
    surveillance: Mapping[str, ReportedSeries],
    problems: Problems,
) -> None:
    known = (*_TRIGGERS, *surveillance)
    for name, entry in controllers.items():
        controller = as_confined(entry).controller
        if isinstance(controller, Relay) and controller.trigger not in known:
            message = unknown("value", controller.trigger, known)
            problems.add(message, ("controllers", name, "trigger"))
