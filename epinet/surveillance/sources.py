"""Files, folders and data frames into extracts, each checked against the others."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.errors import InputError, NoTable, Problem, Problems, unknown
from epinet.messages import Doubt
from epinet.network.graph import Network
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.places import Places
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.shapes import Extract, Shape, column_spellings
from epinet.tables.columns import DATE_HEADERS, REGION_HEADERS
from epinet.tables.table_format import TableFormat, as_several
from epinet.tables.table_reader import TABLE_SUFFIXES, read_table
from epinet.wording import count, listing

# Days from the rest at which a date is stray. Small counts may well come months apart.
_STRAY = 14
_STRAY_IF_SMALL = {"after": 56, "before": 270}
_SMALL = 10


class Published(NamedTuple):
    """What the files hold. `lay_out_reports` makes arrays of it, as it was known on any date."""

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
            shape = Shape(table, settings, wanted, places.own_index, places.index)
            found = shape.extracts() if table.rows else []
            if shape.lack:
                lacking.add(shape.lack, place=table.name)
                continue
            table.problems.raise_any()
            unused -= {("columns", name) for name in shape.used_settings}
            for extract in found:
                extract = places.with_codes_of_one_level(_located(extract, table.notes))
                places.refuse_namesakes(extract)
                extracts.append(places.without_the_nation(extract, table.notes))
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
        own = [extract for extract in extracts if extract.series.name == name]
        _refuse_guess_beside_named(own)
        if settings.absent is None:
            _refuse_stray_dates(own)
        notes += places.check_series(name, own)
    return Published(extracts, places, settings, notes)


def _refuse_guess_beside_named(extracts: Sequence[Extract]) -> None:
    named = [each for each in extracts if not each.is_guessed]
    for guessed in (each for each in extracts if each.is_guessed and named):
        name, file = guessed.series.name, Path(guessed.file).name
        raise InputError(
            f"{guessed.file} does not say what it counts, and {named[0].file} has the {name}; name "
            f"the file's series, as in columns.deaths={file}"
        )


def _refuse_stray_dates(extracts: Sequence[Extract]) -> None:
    """A date or two far from all the others would decide which days are used."""
    known = (each.rows["date"][each.rows["value"].notna()].unique() for each in extracts)
    dates = np.unique(np.concatenate([*known]))
    gaps = np.diff(dates)
    if len(gaps) < 4:
        return
    widest, others = gaps.argmax(), np.sort(gaps)[-2]
    is_late = widest >= len(gaps) - 2
    side = "after" if is_late else "before"
    date = dates[widest + is_late]
    rows = pd.concat(e.rows[e.rows["date"] == date].assign(file=e.file) for e in extracts)
    stray = rows.nlargest(1, "value").iloc[0]
    allowed = _STRAY_IF_SMALL[side] if stray["value"] < _SMALL else _STRAY
    if (is_late or widest < 2) and gaps[widest] > max(allowed, 4 * others):
        raise InputError(
            Problem(
                f"{dt.date.fromordinal(date)} lies {gaps[widest] // 7} weeks {side} the "
                "other dates; correct it, or if it is right, set absent to missing or zero for the "
                "days between",
                place=f"{stray['file']}, line {stray['line']}",
            )
        )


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
