"""Regions from one table, or from several joined by region."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from epinet import limits
from epinet.errors import Problems
from epinet.messages import Doubt
from epinet.model.definition import Model
from epinet.names import RegionIndex, fold
from epinet.network.region import PARTS, Costs, Region
from epinet.network.totals import sums_among
from epinet.tables.columns import REGION
from epinet.tables.table import Spellings, Table
from epinet.wording import listing

_SPELLINGS = {
    "region": REGION,
    "name": ("region name", "label"),
    "aliases": ("alias", "other names"),
    "population": (
        *("pop", "residents", "inhabitants", "total population"),
        *("popolazione", "einwohner", "bevölkerung", "población"),
    ),
    "icu_beds": ("icu", "icu capacity", "total icu beds", "intensive care beds"),
    "daily_cost": ("lockdown cost", "cost per day", "daily lockdown cost"),
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "cases": (),
    **dict.fromkeys(PARTS, ()),
}
_COUNTS = ("population", "icu_beds", "layoff_requests", "self_employed")
_OWN = ("population", "icu_beds", "daily_cost", "name", "aliases", "lat", "lon")


def spellings(model: Model) -> Spellings:
    return {**_SPELLINGS, **dict.fromkeys([*model.compartments, *model.parameters], ())}


def regions_from(
    first: Table,
    others: Callable[[RegionIndex], Sequence[Table]],
    model: Model,
    defaults: Mapping[str, float],
    per_100k: Mapping[str, float],
    costs: Costs,
    problems: Problems,
    stated_later: Callable[[Sequence[Table]], Iterable[str]],
) -> tuple[list[Region], RegionIndex]:
    """The first table's valid regions, with the others' columns laid over; and all their names.

    `others` reads those, once it can be told which rows are regions. Given all the tables,
    `stated_later` names the columns whose rule was stated over them. Such a rule fills the blanks;
    where there are none, it takes the column's place.
    """
    first.require("region")
    tables = [first, *others(_names_in(first))]
    if "population" not in defaults and not any("population" in each.found for each in tables):
        first.require("population")
    if not 0 < len(first.rows) <= limits.REGIONS:
        first.complain(f"a network has 1 to {limits.REGIONS:,} regions, not {len(first.rows):,}")
        first.problems.raise_any()
    columns = _columns(first, model)
    rows = _first_rows(first, columns.get("population", []))
    records = {
        r: {k: v[n] for k, v in columns.items() if v[n] is not None} for r, n in rows.items()
    }
    index = RegionIndex({r: (v.get("name", r), *v.get("aliases", ())) for r, v in records.items()})
    for table in tables[1:]:
        _join(table, model, index, records)
    for name in stated_later(tables):
        if all(name in record for record in records.values()):
            first.notes.append(f"{name} follows the network's setting, and not the regions table")
            for record in records.values():
                del record[name]
                if name in model.people:  # The rest are whoever is left.
                    record.pop(model.remainder, None)
    unreadable = {problem.place for problem in first.problems}
    has_gdp = any("gdp" in table.found for table in tables)
    regions = []
    for region, record in records.items():
        place = first.place(rows[region])
        if "population" in record or "population" in defaults:
            with problems.collect(place=place):
                people = {**defaults, **record}["population"]
                scaled = {name: rate * people / 100_000 for name, rate in per_100k.items()}
                values = {**defaults, **scaled, **record}
                if has_gdp and costs.share_of_gdp is not None and "gdp" not in values:
                    values.setdefault("daily_cost", None)  # A run says that it has no cost.
                regions.append(_region(region, values, model, costs))
        elif place not in unreadable and not first.ambiguities:
            problems.add(f"{region} has no population", place=place)
    for name, parameter in model.parameters.items():
        for region, value in ((r.id, r.parameters[name]) for r in regions if name in r.parameters):
            if not parameter.minimum <= value <= parameter.range.maximum:
                first.complain(f"{name} is {value:g}; it must be {parameter.range}", rows[region])
    return regions, index


def _names_in(table: Table) -> RegionIndex:
    named = [table.texts(column) for column in ("name", "aliases") if column in table.found]
    rows = zip(table.texts("region"), *named, strict=True)
    return RegionIndex({region: "|".join(names).split("|") for region, *names in rows})


def _columns(table: Table, model: Model) -> dict[str, list[Any]]:
    """Every column but the id, under our name for it or its own header, with None for blanks."""
    columns: dict[str, list[Any]] = {}
    for name, n in table.found.items():
        if name == "name":
            columns[name] = [text or None for text in table.texts(n)]
        elif name == "aliases":
            split = ([alias.strip() for alias in text.split("|")] for text in table.texts(n))
            columns[name] = [tuple(filter(None, aliases)) or None for aliases in split]
        elif name not in table.spellings:
            columns[name] = table.attribute(n)
        elif name != "region":
            signed = name in ("lat", "lon") or name in model.parameters
            values = table.numbers(n, count=name in _COUNTS, signed=signed).tolist()
            columns[name] = [None if math.isnan(value) else value for value in values]
    for n, header in enumerate(table.headers):
        taken = header in columns or header in table.spellings or header == "index"
        if header and n not in table.found.values() and not taken:
            columns[header] = table.attribute(n)
            unused = [name for name in table.spellings if name not in table.found]
            for near in difflib.get_close_matches(header.lower(), unused, n=1, cutoff=0.8):
                table.notes.append(
                    Doubt(
                        f"{table.name}: column {header!r} is kept as a plain attribute; if it is "
                        f"{near}, rename it or set columns: {{{near}: {header}}}"
                    )
                )
    return columns


def _first_rows(table: Table, population: list[Any]) -> dict[str, int]:
    """The row of each region."""
    rows: dict[str, int] = {}
    seen: dict[str, int] = {}
    totals = _rows_of_totals(table, [people or 0 for people in population])
    for n, region in enumerate(table.texts("region")):
        key = " ".join(region.casefold().split())
        if n in totals:
            continue
        if not fold(region):
            table.complain("the region is blank", n)
        elif key in seen:
            table.complain(f"region {region!r} is already on line {table.rows[seen[key]].line}", n)
        else:
            rows[region] = seen[key] = n
    return rows


def _rows_of_totals(table: Table, population: list[float]) -> set[int]:
    """Rows that have the people of other rows together, and are labelled unlike those.

    The sum alone may be chance, so without such a label the row is kept, for a run to refuse.
    """
    sums = sums_among(population)
    ids = table.texts("region")
    names = table.texts("name") if "name" in table.found else ids
    others = [n for n in range(len(ids)) if n not in sums]
    are_named, are_codes = (all(names[n] for n in others), all(_is_code(ids[n]) for n in others))
    totals = {
        n
        for n in sums
        if not fold(ids[n]) or (are_named and not names[n]) or (are_codes and not _is_code(ids[n]))
    }
    if totals:
        lines = listing(f"{table.unit} {table.rows[n].line}" for n in sorted(totals))
        people = sum(population[n] for n in totals)
        table.notes.append(
            f"{table.name}: skipped {lines} as totals of other rows, with {people:,.0f} people"
        )
    return totals


def _is_code(text: str) -> bool:
    return len(text.split()) == 1 and any(map(str.isdigit, text))


def _join(
    table: Table, model: Model, index: RegionIndex, records: dict[str, dict[str, Any]]
) -> None:
    table.require("region")
    named = [index.get(text) for text in table.texts("region")]
    # Once every region has its row, a further one is another place rather than a misspelling.
    if None in named and set(records) <= set(named):
        others = [text for text, r in zip(table.texts("region"), named, strict=True) if r is None]
        table.notes.append(f"{table.name}: left out {listing(others)}, not in the network")
        table.rows = table.rows.take([bool(region) for region in named])
    columns = _columns(table, model)
    seen = set()
    for n, region in enumerate(table.regions("region", index)):
        if region in seen:
            table.complain(f"region {region!r} is given twice", n)
        elif region is not None:
            seen.add(region)
            records[region] |= {name: v[n] for name, v in columns.items() if v[n] is not None}


def _region(region: str, record: Mapping[str, Any], model: Model, costs: Costs) -> Region:
    own = {name: record[name] for name in _OWN if name in record}
    if "daily_cost" not in own:
        own["daily_cost"] = costs.daily(record)
    placed = {*_OWN, *model.compartments, *model.parameters}
    return Region(
        region,
        compartments={name: record[name] for name in model.compartments if name in record},
        parameters={name: record[name] for name in model.parameters if name in record},
        attributes={name: value for name, value in record.items() if name not in placed},
        not_people=model.not_people,
        **own,
    )
