"""Files, folders and data frames into extracts, and their places matched to the regions."""

import difflib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import pandas as pd

from epinet.config.errors import InputError, Problem, Problems, unknown
from epinet.config.names import RegionIndex, fold
from epinet.config.wording import count, listing
from epinet.io.tables.table import Table, TableFormat, header_key
from epinet.io.tables.table_reader import read_table
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.surveillance.columns import DATE_HEADERS, REGION_HEADERS
from epinet.surveillance.data_settings import USUAL_SERIES, DataSettings, Series, as_several
from epinet.surveillance.shapes import Extract, Shape, column_spellings

# Regions without data that hold more of the people than this make unknown places suspect.
_ABSENT_SHARE = 0.1


class Places:
    """Knows the network's names, and the settings `aliases` and `leave_out`.

    Without a network, each place is a region of its own. `groups` are further areas that have
    counts of their own, such as the whole network.
    """

    def __init__(
        self, network: Network | None, settings: DataSettings, groups: Iterable[str] = ()
    ) -> None:
        self.network = network
        self.left_out = {fold(name): name for name in as_several(settings.leave_out)}
        self.index = None
        if network:
            names = {region.id: [region.name, *region.aliases] for region in network}
            names |= {group: [] for group in groups if network.index.get(group) is None}
            problems = Problems()
            for alias, region in settings.aliases.items():
                with problems.collect("aliases", alias):
                    names[region if region in names else network[region].id].append(alias)
            problems.raise_any()
            self.index = RegionIndex(names)

    def region_of(self, place: str) -> str | None:
        """Its region's id; None if it is left out or not in the network."""
        if fold(place) in self.left_out:
            return None
        if self.index is None or place == TOTAL:
            return place
        region = self.index.get(place)
        return None if region in self._regions_left_out else region

    @functools.cached_property
    def _regions_left_out(self) -> set[str | None]:
        """Those that were named as the network names them. An alias stands for one place only."""
        regions = self.network or ()
        return {r.id for r in regions if {fold(r.id), fold(r.name)} & self.left_out.keys()}

    def check(self, first_seen: Mapping[str, str]) -> list[str]:
        """Refuse unknown places that are probably regions, and return what to say of the others.

        `first_seen` has the file and line of each place that has data.
        """
        seen = set(map(fold, first_seen))
        for key, name in self.left_out.items():
            if key not in seen and not (self.index and self.index.get(name)):
                raise InputError(Problem(unknown("place", name, first_seen), ("leave_out",)))
        if self.network is None or self.index is None:
            return []
        strangers = [
            place
            for place in first_seen
            if place != TOTAL and self.index.get(place) is None and fold(place) not in self.left_out
        ]
        present = {*map(self.region_of, first_seen), *self._regions_left_out}
        absent = [region for region in self.network if region.id not in present]
        names = [name for region in absent for name in (region.id, region.name, *region.aliases)]
        people = sum(region.population for region in self.network)
        many_absent = sum(region.population for region in absent) > _ABSENT_SHARE * people
        problems = Problems()
        for place in strangers:
            if len(problems) < 20 and (many_absent or _resembles(place, names)):
                try:
                    self.index.find(place)
                except InputError as error:
                    advice = (
                        f"There are no data for {listing((r.name for r in absent), 4)}: set "
                        f'aliases."{place}" to its region, or list it in leave_out'
                    )
                    problems.add(f"{error}. {advice}".replace("?.", "?"), place=first_seen[place])
        problems.raise_any()
        notes = (
            [f"left out the data of {listing(strangers)}, not in the network"] if strangers else []
        )
        if strangers and absent:
            notes[0] += f"; if one of them is {listing(r.name for r in absent)}, say so in aliases"
        return notes


def _resembles(place: str, names: list[str]) -> bool:
    if place.isdigit():
        return place.lstrip("0") in (name.lstrip("0") for name in names)
    return bool(difflib.get_close_matches(fold(place), [*map(fold, names)], n=1, cutoff=0.75))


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
