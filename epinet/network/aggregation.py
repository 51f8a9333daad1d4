"""Merging regions that share an attribute, as counties into states."""

import datetime as dt
import json
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from epinet.errors import InputError
from epinet.model.definition import Model, load_model
from epinet.network.fluxes import Flux
from epinet.network.graph import Network
from epinet.network.links import Links, Migration
from epinet.network.region import PARTS, Region

# An attribute, in JSON, so that surveillance data of the parts can be added up.
MERGED_FROM = "merged_from"
_ADDITIVE = {*PARTS, "cases"} - {"monthly_income"}


def aggregate(network: Network, by: str, *, model: Model | str = "siqhrd") -> Network:
    """Merge regions that share an attribute, as counties into states.

    People, beds, costs and the trips between groups are summed. Parameters and coordinates are
    averaged by population.

    Parameters
    ----------
    network
        The network to merge.
    by
        A column of its regions table.
    model
        The disease model, which says what compartment holds whoever is in no other.

    Returns
    -------
    Network
        One region for each value of that column.
    """
    names = network.groups(by)
    members: dict[str, list[Region]] = {}
    for name, region in zip(names, network, strict=True):
        members.setdefault(name, []).append(region)
    model = model if isinstance(model, Model) else load_model(model)
    regions = [_merged_region(name, group, model.remainder) for name, group in members.items()]
    pooled = all(network.pool_beds in region.attributes for region in regions)
    fluxes = list(_fluxes_between_groups(network, names, network.links))
    for migration in network.migrations:
        if not set(migration.compartments) <= set(model.people):
            raise InputError("fluxes that move what is not people cannot be merged by population")
        fluxes += _moves_between_groups(network, names, migration)
    modes = {flux.mode for flux in fluxes} | {"default"}
    weekdays = {
        day: f if isinstance(f, float | int) else {m: f[m] for m in f if m in modes}
        for day, f in network.weekdays.items()
    }
    notes = network.notes
    if network.pool_beds and not pooled:
        notes += (f"beds are no longer pooled by {network.pool_beds}, which cuts across {by}",)
    return attrs.evolve(
        network,
        notes=notes,
        regions=regions,
        fluxes=fluxes,
        weekdays=weekdays,
        mobility={},
        outlines={},
        pool_beds=network.pool_beds if pooled else None,
    )


def merged_parts(region: Region) -> list[list[str]]:
    """The names of each region that was merged into this one; none if it is no such merger."""
    try:
        return [[*map(str, names)] for names in json.loads(str(region.attributes[MERGED_FROM]))]
    except (KeyError, ValueError, TypeError):
        return []


def _names_of(region: Region) -> list[str]:
    return list(dict.fromkeys([region.id, region.name, *region.aliases]))


def _merged_region(name: str, group: Sequence[Region], remainder: str) -> Region:
    population = sum(region.population for region in group)
    weights = [region.population for region in group] if population else None

    def mean(values: list[Any]) -> Any:
        return None if None in values else float(np.average(values, weights=weights))

    def total(values: list[Any]) -> Any:
        return None if None in values else sum(values)

    def keys(field: str) -> dict[str, list[Any]]:
        found = dict.fromkeys(key for region in group for key in getattr(region, field))
        return {key: [getattr(region, field).get(key) for region in group] for key in found}

    parameters = {key: mean(values) for key, values in keys("parameters").items()}
    if partial := [key for key, value in parameters.items() if value is None]:
        raise InputError(f"only some regions of {name} have {partial[0]}; give it for all or none")
    attributes = {
        key: total(values) if key in _ADDITIVE else values[0]
        for key, values in keys("attributes").items()
        if None not in values and (key in _ADDITIVE or len(set(values)) == 1)
    }
    attributes[MERGED_FROM] = json.dumps(
        [names for region in group for names in merged_parts(region) or [_names_of(region)]],
        ensure_ascii=False,
    )
    # A compartment that a region leaves out is empty; except the remainder, which is then filled.
    compartments = {
        key: sum(filter(None, values))
        for key, values in keys("compartments").items()
        if key != remainder or None not in values
    }
    # Averaged as directions, so that a group astride the 180th meridian stays there.
    turns = [None if r.lon is None else np.exp(1j * np.radians(r.lon)) for r in group]
    lon = (
        None if None in turns else np.angle(np.average(np.array(turns), weights=weights), deg=True)
    )
    return Region(
        name,
        population,
        sum(region.icu_beds for region in group),
        compartments=compartments,
        parameters=parameters,
        daily_cost=total([region.daily_cost for region in group]),
        lat=mean([region.lat for region in group]),
        lon=lon,
        attributes=attributes,
        not_people=group[0].not_people,
    )


def _moves_between_groups(network: Network, names: list[str], kind: Migration) -> Iterator[Flux]:
    """Counts are summed, and rates are averaged by population."""
    people = dict.fromkeys(names, 0.0)
    for name, region in zip(names, network, strict=True):
        people[name] += region.population
    for flux in _fluxes_between_groups(network, names, kind.links, kind.is_share):
        moving = attrs.evolve(flux, moves=kind.compartments or True)
        share = (flux.people or 0) / max(people[flux.origin], 1e-300)
        yield attrs.evolve(moving, people=None, share=share) if kind.is_share else moving


def _fluxes_between_groups(
    network: Network, names: list[str], links: Links, are_shares: bool = True
) -> Iterator[Flux]:
    """Travellers between groups on each date that they change, mobility index included."""
    residents = np.array([region.population if are_shares else 1 for region in network])
    groups, group = np.unique(names, return_inverse=True)
    routes = np.column_stack(
        [group[links.route_origin], group[links.route_destination], links.route_mode]
    )
    merged, route = np.unique(routes, axis=0, return_inverse=True)
    before = np.zeros(len(merged))
    for day in links.days_of_change():
        date = dt.date.fromordinal(day)
        travellers = links.routes_on(date, weekdays=False) * residents[links.route_origin]
        people = np.bincount(route.ravel(), travellers, len(merged))
        for n in np.flatnonzero((people != before) & (merged[:, 0] != merged[:, 1])):
            i, j, mode = merged[n]
            when = date if day > 1 else None
            yield Flux(
                str(groups[i]), str(groups[j]), people=people[n], mode=links.modes[mode], date=when
            )
        before = people.astype(float)
