"""How the bundled European regions lie in one another, so that finer places can be summed."""

import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from epinet.network.graph import Network
from epinet.settings.bundled import EUROPE, bundled_folder

_NUTS_CODE = re.compile(r"[A-Z]{2}[0-9A-Z]{1,3}")
_DISTRICT = "3"


class Unit(NamedTuple):
    """A place of some `level`. `cover` has the ids of the finest places in it."""

    id: str
    names: tuple[str, ...]
    level: str
    cover: frozenset[str]


def units_around(network: Network) -> dict[str, Unit]:
    """Every level's places in the network's countries, if its regions are all bundled ones."""
    if not all(map(_NUTS_CODE.fullmatch, network.ids)):
        return {}
    file = bundled_folder() / "networks" / EUROPE / "regions.csv"
    table = pd.read_csv(file, dtype=str, keep_default_na=False)
    if not set(network.ids) <= set(table["region"]):
        return {}
    table = table[table["country"].isin({region[:2] for region in network.ids})]
    # `made_of` has the boroughs of a district, or else the districts of a later reform's county.
    made_of = {row.region: (row.made_of or row.region).split("|") for row in table.itertuples()}
    districts = list(table["region"][table["level"] == _DISTRICT])
    units = {n: Unit(n, (n,), "", frozenset([n])) for each in districts for n in made_of[each]}
    for row in table.itertuples():
        codes = (row.region, *made_of[row.region])
        cover = frozenset(n for each in districts if each.startswith(codes) for n in made_of[each])
        names = tuple(filter(None, [row.name, *row.aliases.split("|")]))
        units[row.region] = Unit(row.region, names, row.level, cover)
    return units


def code_readings(numbers: Collection[str], units: Collection[Unit]) -> list[dict[str, Unit]]:
    """What bare numbers may stand for, since each level has codes of its own.

    That is one level if they are most of its codes and it has most of them, or else if it alone has
    the most. Leading zeros may have been lost.
    """
    by_level: dict[str, dict[int, Unit]] = {}
    for unit in units:
        codes = {int(name): unit for name in unit.names if name.isdecimal()}
        by_level.setdefault(unit.level, {}).update(codes)
    found = [
        ({n: codes[int(n)] for n in numbers if int(n) in codes}, len(codes))
        for codes in by_level.values()
    ]
    nearly_whole = [each for each, size in found if 2 * len(each) > max(size, len(numbers))]
    most = max(len(each) for each, _ in found)
    return nearly_whole or [each for each, _ in found if len(each) == most > 0]
