"""Files, folders and data frames into extracts: each series of each table, as it was written."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import pandas as pd

from epinet.config.errors import InputError, Problem, Problems, unknown
from epinet.config.wording import count, listing
from epinet.io.tables.table import Table, TableFormat, header_key
from epinet.io.tables.table_reader import read_table
from epinet.network.graph import Network
from epinet.surveillance.columns import DATE_HEADERS, REGION_HEADERS
from epinet.surveillance.data_settings import USUAL_SERIES, DataSettings, Series, as_several
from epinet.surveillance.places import Places
from epinet.surveillance.shapes import Extract, Shape, column_spellings

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


class Published(NamedTuple):
    """What the files hold. `reports_of` makes arrays of it, as it was known on any date."""

    extracts: list[Extract]
    places: Places
    settings: DataSettings
    notes: list[str]


def read_published(
    data: Any,
    settings: DataSettings,
    network: Network | None,
    wanted: Sequence[Series] = USUAL_SERIES,
    groups: Sequence[str] = (),
) -> Published:
    """`data` is a file, a folder of files, a data frame, or a list of those."""
    spellings = {"date": DATE_HEADERS, "region": REGION_HEADERS, **column_spellings(wanted)}
    problems = Problems()
    for name in settings.columns.keys() - spellings.keys():
        problems.add(unknown("column", name, spellings), ("columns", name))
    for name in settings.kinds.keys() - {series.name for series in wanted}:
        problems.add(unknown("series", name, (series.name for series in wanted)), ("kinds", name))
    problems.raise_any()
    places = Places(network, settings, groups)
    layout = TableFormat(
        columns={
            name: as_several(headers)[0] for name, headers in settings.columns.items() if headers
        },
        **{key: getattr(settings, key) for key in ("decimal", "dates", "encoding", "sheet")},
    )
    extracts: list[Extract] = []
    notes: list[str] = []
    unused = {("columns", name) for name in settings.columns} | {
        ("where", h) for h in settings.where
    }
    for source in _sources(data):
        with problems.collect():
            table = read_table(source, layout, spellings, "data", places.index)
            unused -= {("where", header) for header in _filter(table, settings.where)}
            shape = Shape(table, settings, wanted, places.index)
            found = shape.extracts() if table.rows else []
            table.problems.raise_any()
            unused -= {("columns", name) for name in shape.used_settings}
            extracts += (_located(extract, table.notes) for extract in found)
            notes += table.notes
    for path in sorted(unused):
        header = path[1] if path[0] == "where" else listing(as_several(settings.columns[path[1]]))
        problems.add(f"no table has the header {header!r}", path)
    problems.raise_any()
    first_seen: dict[str, str] = {}
    for extract in extracts:
        for row in extract.rows.dropna(subset="value").drop_duplicates("place").itertuples():
            first_seen.setdefault(row.place, f"{extract.file}, line {row.line}")
    return Published(extracts, places, settings, [*notes, *places.check(first_seen)])


def is_surveillance_path(source: object) -> bool:
    """Whether a path is that of a table, or of a folder of tables that holds no scenario."""
    if not isinstance(source, str | Path):
        return False
    path = Path(source)
    if path.is_dir():
        return not (path / "scenario.yaml").exists() and bool(_tables_in(path))
    return path.suffix.lower() in _SUFFIXES


def _tables_in(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir())
    return [file for file in files if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~"]


def _sources(data: Any) -> Iterator[Path | pd.DataFrame]:
    for source in data if isinstance(data, list | tuple) else [data]:
        if isinstance(source, pd.DataFrame):
            yield source
        elif not Path(source).is_dir():
            yield Path(source)
        elif files := _tables_in(Path(source)):
            yield from files
        else:
            raise InputError(f"the folder {source} holds no CSV or xlsx file")


def _filter(table: Table, where: Mapping[str, str | tuple[str, ...]]) -> list[str]:
    """Keep the rows that have the given values. Returns the headers that this table has."""
    keys = [header_key(header) for header in table.headers]
    headers = [header for header in where if header_key(header) in keys]
    for header in headers:
        texts = table.texts(keys.index(header_key(header)))
        # Signs are kept, since folding would make -1 and 1 the same.
        wanted = {text.strip().casefold() for text in as_several(where[header])}
        table.rows = table.rows.take([text.casefold() in wanted for text in texts])
        if texts and not table.rows:
            message = unknown(
                f"value of {header} in {table.name}:", as_several(where[header])[0], texts
            )
            raise InputError(Problem(message, ("where", header)))
    return headers


def _located(extract: Extract, notes: list[str]) -> Extract:
    """Without the rows that lack a date or a place, which are counted."""
    rows = extract.rows
    is_blank = rows["place"].map(lambda place: place in ("", "-"))
    for lacking, what in ((rows["date"] == 0, "date"), (is_blank & (rows["date"] > 0), "region")):
        lost = rows[lacking & (rows["value"].fillna(0) != 0)]
        if len(lost):
            people = f", with {lost['value'].sum():,.0f} in all" if extract.kind == "count" else ""
            notes.append(
                f"{extract.file}: left out {count(lost['line'].nunique(), 'row')} of "
                f"{extract.header!r} without a {what} (the first on line "
                f"{lost['line'].iloc[0]}){people}"
            )
    return attrs.evolve(extract, rows=rows[(rows["date"] > 0) & ~is_blank])
