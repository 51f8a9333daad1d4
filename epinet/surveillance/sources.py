"""Files, folders and data frames into extracts, and their places matched to the regions."""

import datetime as dt
import difflib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import pandas as pd

from epinet.config.errors import InputError, Problem, Problems, unknown
from epinet.config.file_formats import NoTable
from epinet.config.messages import Doubt
from epinet.config.names import RegionIndex, fold
from epinet.config.table_format import TableFormat, as_several
from epinet.config.wording import count, listing
from epinet.io.tables.columns import DATE_HEADERS, REGION_HEADERS
from epinet.io.tables.table_reader import TABLE_SUFFIXES, read_table
from epinet.network.aggregation import parts_of
from epinet.network.graph import Network
from epinet.network.region import TOTAL, fips_of
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.shapes import Extract, Shape, column_spellings

# Regions without data that hold more of the people than this make unknown places suspect.
_ABSENT_SHARE = 0.1


class Places:
    """Knows the network's names, and the settings `aliases` and `leave_out`.

    Without a network, each place is a region of its own, under its first spelling. `groups` are
    further areas that have counts of their own, such as the whole network.
    """

    def __init__(
        self, network: Network | None, settings: DataSettings, groups: Iterable[str] = ()
    ) -> None:
        self.network = network
        self.left_out = {fold(name): name for name in as_several(settings.leave_out)}
        self.index = None
        self._parts: dict[str, set[str]] = {}
        self._first_spelling: dict[str, str] = {}
        if network:
            names = {r.id: [r.name, *r.aliases, *filter(None, [fips_of(r)])] for r in network}
            names |= {group: [] for group in groups if network.index.get(group) is None}
            problems = Problems()
            for alias, region in settings.aliases.items():
                with problems.collect("aliases", alias):
                    names[region if region in names else network[region].id].append(alias)
            problems.raise_any()
            self.index = RegionIndex(names)
            # A part of a merged region goes by its names, unless they are another region's.
            for whole in network:
                free = (n for part in parts_of(whole) for n in part if not self.index.get(n))
                self._parts[whole.id] = {fold(name) for name in free}
                names[whole.id] += self._parts[whole.id]
            self.index = RegionIndex(names)

    def region_of(self, place: str) -> str | None:
        """Its region's id; None if it is left out or not in the network."""
        if fold(place) in self.left_out:
            return None
        if place == TOTAL:
            return place
        if self.index is None:
            is_code = not any(map(str.isalpha, place))  # 1.11 and 11.1 are two places.
            return place if is_code else self._first_spelling.setdefault(fold(place), place)
        region = self.index.get(place)
        return None if region in self._regions_left_out else region

    def used(self, places: Iterable[str], about: str, notes: list[str]) -> list[str]:
        """Those of one column's places that are in the network, but no part beside its whole."""
        by_region: dict[str | None, list[str]] = {}
        for place in places:
            by_region.setdefault(self.region_of(place), []).append(place)
        by_region.pop(None, None)
        for region in self.network or ():
            own = by_region.get(region.id, [])
            parts = [place for place in own if fold(place) in self._parts[region.id]]
            if 0 < len(parts) < len(own):
                by_region[region.id] = [place for place in own if place not in parts]
            elif parts:
                seen = set(map(fold, parts))
                if absent := [n[0] for n in parts_of(region) if seen.isdisjoint(map(fold, n))]:
                    notes.append(
                        Doubt(
                            f"{about} has no rows for {listing(absent, 4)}, so the sum for "
                            f"{region.name} is of its other parts alone"
                        )
                    )
        return [place for own in by_region.values() for place in own]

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

    def check_series(self, name: str, extracts: Sequence[Extract]) -> list[str]:
        """Say how much of one series is in unknown places; refuse it if regions then lack it."""
        if self.network is None or self.index is None:
            return []
        sizes = pd.concat(
            each.rows.groupby("place")["value"].agg("sum" if each.kind == "count" else "max")
            for each in extracts
        ).dropna()
        sizes = sizes[[fold(place) not in self.left_out for place in sizes.index]]
        lost = sizes[[self.region_of(place) is None for place in sizes.index]]
        share = lost.sum() / max(sizes.sum(), 1)
        if share < 0.005:
            return []
        places = lost.sort_values(ascending=False).index.unique()
        found = f"{share:.0%} of the {name} are of {listing(places, 4)}, not in the network"
        present = {*map(self.region_of, sizes.index), *self._regions_left_out}
        absent = [region for region in self.network if region.id not in present]
        people = sum(region.population for region in self.network)
        if min(share, sum(r.population for r in absent) / people) > _ABSENT_SHARE:
            raise InputError(
                f"{found}, and there are no {name} for {listing((r.name for r in absent), 4)}; "
                f'set aliases."{places[0]}" to its region, or list it in leave_out'
            )
        return [found]


def _resembles(place: str, names: list[str]) -> bool:
    if place.isdigit():
        return place.lstrip("0") in (name.lstrip("0") for name in names)
    return bool(difflib.get_close_matches(fold(place), [*map(fold, names)], n=1, cutoff=0.75))


class Published(NamedTuple):
    """What the files hold. `reports_of` makes arrays of it, as it was known on any date."""

    extracts: list[Extract]
    places: Places
    settings: DataSettings
    notes: list[str]

    @property
    def last_day_known(self) -> dt.date | None:
        """The setting `until`, or else the day of the latest release if the data tell it."""
        days = [e.rows["as_of"].max() for e in self.extracts if "as_of" in e.rows and len(e.rows)]
        latest = max(days, default=0)
        return self.settings.until or (dt.date.fromordinal(latest) if latest else None)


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
    lacking, unread = Problems(), Problems()
    for source, is_named in _sources(data, notes):
        with problems.collect():
            try:
                table = read_table(source, layout, spellings, "data", places.index)
            except NoTable as error:
                if is_named:
                    raise
                unread += error.problems
                continue
            unused -= {("where", header) for header in table.keep(settings.where)}
            shape = Shape(table, settings, wanted, places.index)
            found = shape.extracts() if table.rows else []
            if shape.lack:
                lacking.add(shape.lack, place=table.name)
                continue
            table.problems.raise_any()
            unused -= {("columns", name) for name in shape.used_settings}
            extracts += (_located(extract, table.notes) for extract in found)
            notes += table.notes
    if not extracts:
        problems += [*lacking, *unread]
    notes += (Doubt(f"skipped a file: {each}") for each in unread)
    sought = listing(series.name for series in wanted)
    notes += (f"skipped {each.place}, which has none of the series {sought}" for each in lacking)
    for path in sorted(unused):
        header = path[1] if path[0] == "where" else listing(as_several(settings.columns[path[1]]))
        problems.add(f"no table has the header {header!r}", path)
    problems.raise_any()
    first_seen: dict[str, str] = {}
    for extract in extracts:
        for row in extract.rows.dropna(subset="value").drop_duplicates("place").itertuples():
            first_seen.setdefault(row.place, f"{extract.file}, line {row.line}")
    notes += places.check(first_seen)
    for name in dict.fromkeys(extract.series.name for extract in extracts):
        notes += places.check_series(name, [e for e in extracts if e.series.name == name])
    return Published(extracts, places, settings, notes)


def is_surveillance_path(source: object) -> bool:
    """Whether a path is that of a table, or of a folder of tables that holds no scenario."""
    if not isinstance(source, str | Path):
        return False
    path = Path(source)
    if path.is_dir():
        return not (path / "scenario.yaml").exists() and bool(_tables_in(path))
    return path.suffix.lower() in TABLE_SUFFIXES


def _entries_in(folder: Path) -> list[Path]:
    """Without hidden files, and the lock files of spreadsheets."""
    return [path for path in sorted(folder.iterdir()) if path.name[0] not in ".~"]


def _tables_in(folder: Path) -> list[Path]:
    return [file for file in _entries_in(folder) if file.suffix.lower() in TABLE_SUFFIXES]


def _sources(data: Any, notes: list[str]) -> Iterator[tuple[Path | pd.DataFrame, bool]]:
    """Each with whether the user named it, and not just its folder."""
    for source in data if isinstance(data, list | tuple) else [data]:
        if isinstance(source, pd.DataFrame):
            yield source, True
        elif not Path(source).is_dir():
            yield Path(source), True
        elif files := _tables_in(Path(source)):
            others = [f.name for f in _entries_in(Path(source)) if f not in files]
            if others:
                notes.append(
                    f"{source}: skipped {listing(others)}; of a folder, only the files that end "
                    f"in {listing(TABLE_SUFFIXES, 9)} are read"
                )
            yield from ((file, False) for file in files)
        else:
            raise InputError(
                f"the folder {source} holds no file that ends in {listing(TABLE_SUFFIXES, 9)}"
            )


def _located(extract: Extract, notes: list[str]) -> Extract:
    """Without the rows that lack a date or a place, which are counted."""
    rows = extract.rows
    is_blank = rows["place"].isin(["", "-"])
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
