"""People by region and stratum, from a long or a wide table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, Problem, filed_under
from epinet.io.strata.labels import (
    AGE,
    AgeFile,
    Labels,
    are_positions,
    describe_labels,
    stated_labels,
    stratum_labels,
)
from epinet.model.strata import age_band, age_bands
from epinet.names import RegionIndex, fold
from epinet.tables import cells
from epinet.tables.columns import REGION
from epinet.tables.grids import Row
from epinet.tables.non_data_rows import means_everybody
from epinet.tables.table import Table, header_key
from epinet.tables.table_reader import Grid, read_grid
from epinet.wording import listing

_SPELLINGS = {
    "region": ("denominazione_regione", *REGION),
    "age": AGE,
    "population": ("people", "pop", "value", "count", "share", "totale_generale", "total", "n"),
    "sex": ("gender", "geschlecht", "sesso"),
    "year": ("date", "time", "jahr", "anno"),
}
_EVERYWHERE = "default"
# So many strata may go by mere numbers, as deciles of income do. More are age bands without labels.
_MOST_NUMBERED = 10


class Population(NamedTuple):
    labels: Labels
    # By region id, or under "default" for a table without regions.
    people: dict[str, Array]
    notes: list[str]


def read_population(
    file: Any, source: AgeFile, index: RegionIndex, level: dict[str, str]
) -> Population:
    """Of a table that has regions of several levels, only those of the network's count.

    `level` has the column and the value that tell those, if any do.
    """
    grid = read_grid(file, source, _SPELLINGS, "strata.population")
    if level and {*level, "region"} <= {*grid.rows[grid.start].cells}:
        source = attrs.evolve(source, where={**level, **source.where})
    table, rows = _long_rows(grid, source, index)
    table.problems.raise_any()
    with filed_under(place=table.name):
        return _population(table, _without_sums(rows, table.notes, table.name), source, index)


def _long_rows(grid: Grid, source: AgeFile, index: RegionIndex) -> tuple[Table, pd.DataFrame]:
    """A row for each `place`, `age` and `sex`, with its `people`, `year` and `line`."""
    header = grid.rows[grid.start]
    body = grid.rows[grid.start + 1 :]
    texts = [cells.as_text(cell) for cell in header.cells]
    known = {fold(name) for name in ("age", "population", *AGE, *source.columns.values())}
    is_long = len({header_key(text) for text in texts} & known) >= 2
    is_by_age = "region" in texts and age_bands([t for t in texts if "-" in t])  # 0-9 is not 09.
    if len(texts) == 2 and age_band(texts[0].split(".")[0]) and cells.number_readings(texts[1]):
        header, body = Row(0, ["age", "population"]), grid.rows[grid.start :]
    elif not (is_long or is_by_age) and (wide := _by_region_columns(grid, source, index)):
        return wide
    table = grid.table(header, body, source, _SPELLINGS, index)
    place = table.texts("region") if "region" in table.found else _EVERYWHERE
    columns = {"place": place, "line": [row.line for row in table.rows]}
    columns |= {name: table.texts(name) if name in table.found else "" for name in ("sex", "year")}
    aged = [
        n
        for n, text in enumerate(table.headers)
        if age_band(text) and n not in table.found.values()
    ]
    if "age" not in table.found and age_bands([table.headers[n] for n in aged]):
        counts = table.block(aged, count=True)
        parts = (
            columns | {"age": table.headers[n], "people": counts[:, k]} for k, n in enumerate(aged)
        )
        return table, pd.concat(map(pd.DataFrame, parts))
    table.require("age", "population")
    people = table.numbers("population", count="%" not in "".join(table.texts("population")))
    return table, pd.DataFrame(columns | {"age": table.texts("age"), "people": people})


def _by_region_columns(
    grid: Grid, source: AgeFile, index: RegionIndex
) -> tuple[Table, pd.DataFrame] | None:
    """A table with ages down the side and regions along the top, perhaps split by sex below."""

    def regions_in(row: Row) -> list[int]:
        texts = enumerate(map(cells.as_text, row.cells))
        return [n for n, text in texts if n and index.get(text)]

    top = next((n for n, row in enumerate(grid.rows[: grid.start + 1]) if regions_in(row)), None)
    if top is None or top + 1 == len(grid.rows):
        return None
    names = [cells.as_text(cell) for cell in grid.rows[top].cells]
    first = regions_in(grid.rows[top])[0]
    below = [cells.as_text(cell) for cell in grid.rows[top + 1].cells] + [""] * len(names)
    is_split = not cells.number_readings(below[first])
    body = [row for row in grid.rows[top + 1 + is_split :] if len(row.cells) > first]
    body = [row for row in body if any(cell != "" for cell in row.cells[first:])]
    headers = [f"column {n + 1}" for n in range(len(names))]
    table = grid.table(Row(0, headers), body, source, {})
    dated = [n for n in range(first) if all(map(_is_dated, table.texts(n)))]
    aged = [n for n in range(first) if n not in dated and any(map(age_band, table.texts(n)))]
    if not aged and first > 1:
        return None
    columns = [n for n in range(first, len(names)) if names[n] and not means_everybody(names[n])]
    counts = table.block(columns, count=True)
    shared = {"age": table.texts(aged[0] if aged else 0), "line": [row.line for row in table.rows]}
    shared["year"] = table.texts(dated[0]) if dated else [""] * len(table.rows)
    parts = (
        pd.DataFrame(
            {**shared, "place": names[n], "sex": below[n] * is_split, "people": counts[:, k]}
        )
        for k, n in enumerate(columns)
    )
    return table, pd.concat(parts)


def _is_dated(text: str) -> bool:
    return bool(cells.date_readings(text)) or (text.isdigit() and 1900 < int(text) < 2200)


def _without_sums(rows: pd.DataFrame, notes: list[str], name: str) -> pd.DataFrame:
    """One year, and nobody twice."""
    rows = rows.reset_index(drop=True)
    years = list(rows["year"].unique())
    if len(years) > 1:
        if not all(map(_is_dated, years)):
            raise InputError(f"{name} has several times ({listing(years, 4)}); keep one of them")
        latest = max(
            years, key=lambda text: str(max(cells.date_readings(text).values(), default=text))
        )
        notes.append(f"{name} has several dates, of which the latest was used: {latest}")
        rows = rows[rows["year"] == latest]
    for_all = rows["sex"].map(means_everybody) | (rows["sex"] == "T")
    rows = rows[for_all] if for_all.any() else rows
    return rows[[not means_everybody(age) for age in rows["age"]]]


def _population(
    table: Table, rows: pd.DataFrame, source: AgeFile, index: RegionIndex
) -> Population:
    if rows.empty:
        raise InputError("has no people")
    for fault, wrong in (
        ("has no age", rows["age"] == ""),
        ("has no number of people; write 0 for none", rows["people"].isna()),
        (
            "repeats an earlier row's region and age",
            rows.assign(place=rows["place"].map(fold)).duplicated(["place", "age", "sex"]),
        ),
    ):
        if wrong.any():
            row = rows[wrong].iloc[0]
            place = f"{table.name}, {table.unit} {row['line']}"
            raise InputError(Problem(f"the row {fault}", place=place))
    places = {
        place: place if place == _EVERYWHERE else index.get(place)
        for place in rows["place"].unique()
    }
    if strangers := [place for place, region in places.items() if region is None]:
        table.notes.append(f"{table.name}: left out {listing(strangers)}, not in the network")
    people: dict[str, Any] = {}
    first: tuple[str, Labels] | None = None
    for place, labels, counts in _by_place(rows[~rows["place"].isin(strangers)], source):
        first = first or (place, labels)
        if set(labels.names) != set(first[1].names):
            raise InputError(
                f"the strata differ between regions: {first[0]} has {describe_labels(first[1])}, "
                f"but {place} has {describe_labels(labels)}; give all regions the same"
            )
        region = str(places[place])
        people[region] = people.get(region, 0) + counts[[*map(labels.names.index, first[1].names)]]
    if first is None:
        raise InputError(f"names no region of this network, but {listing(strangers)}")
    return Population(first[1], people, table.notes)


def _by_place(rows: pd.DataFrame, source: AgeFile) -> Iterator[tuple[str, Labels, Array]]:
    for _, own in rows.groupby(rows["place"].map(fold), sort=False):
        place = own["place"].iloc[0]
        people = own.groupby("age", sort=False)["people"].sum()
        texts = list(people.index)
        try:
            if source.ages is not None:
                labels, order = stated_labels(source.ages, len(texts)), list(range(len(texts)))
            elif are_positions(texts) and len(texts) > _MOST_NUMBERED:
                raise InputError(
                    f"its {len(texts)} rows are numbered, which tells nothing of their "
                    "ages; give the bands' width or lower bounds, as in ages: 5"
                )
            else:
                labels, order = stratum_labels(texts)
        except InputError as error:
            raise InputError(
                str(error) if place == _EVERYWHERE else f"in {place}, {error}"
            ) from None
        yield str(place), labels, people.to_numpy()[np.argsort(order)]
