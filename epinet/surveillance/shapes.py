"""Any shape of table as one long frame for each of its series.

Counts may stand in a column for each series, for each date or for each region; in a `value` column
beside an `indicator`; or in no column at all, where each row is one case.
"""

import datetime as dt
import itertools
import re
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold, spaced_out
from epinet.network.region import TOTAL
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.series import Series, SeriesKind
from epinet.tables import cells
from epinet.tables.columns import (
    date_column,
    give_dates_a_column,
    holds_numbers,
    holds_week_numbers,
    is_filled,
    read_days,
    region_column,
    stack_regions,
    week_anchor,
)
from epinet.tables.table import Table, header_key
from epinet.tables.table_format import as_several
from epinet.wording import count, listing

_OTHER_COLUMNS = {
    "indicator": ("variable", "metric", "measure", "series", "type", "target"),
    "value": ("count", "number", "n", "obs_value", "observation", "valore", "wert", "anzahl"),
    "as_of": ("published", "issue date", "vintage"),
}
# Numbers under such a header tell rows apart, as ages and codes do, and measure nothing.
_LABELLING = re.compile(r"\bage|alter|\bet[aà]|edad|sex|year|code|fips|zip|\bid|(?<!cov)id\b|^no\b")
_OTHER_SERIES = re.compile(r"hosp|ospedal|admis|\bicu|death|decedu|fatal|\btest|vaccin|recover")
# In `columns`, this stands for the number of rows.
ROWS = "rows"
_HASH_FACTOR = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio (Knuth 1998, section 6.4).


@attrs.frozen(eq=False)
class Extract:
    """One series of one table.

    `rows` has the `date`, `place` and `value` of each row, its `line`, its `content` as a number
    that is the same for equal rows, its `as_of` if any, and the columns of `splits`.
    """

    series: Series
    file: str
    header: str
    kind: SeriesKind
    rows: pd.DataFrame
    # The other columns that may tell rows apart: their headers, by their names in `rows`.
    splits: Mapping[str, str]
    # Which day of its week a date is, if the table is weekly and says so.
    week_anchor: str | None
    region_header: str | None
    # Whether the setting `columns` names it as counts, as `new_cases` does.
    is_stated_count: bool
    # Whether nothing said which series it is.
    is_guessed: bool = False


def column_spellings(wanted: Sequence[Series]) -> dict[str, tuple[str, ...]]:
    """The headers of each name that `columns` can have, but for the date and the region."""
    return {
        name: others for series in wanted for name, others in series.spellings().items()
    } | _OTHER_COLUMNS


class Shape:
    """Finds what a table holds. Call `extracts` once; what is wrong is noted on the table."""

    def __init__(
        self,
        table: Table,
        settings: DataSettings,
        wanted: Sequence[Series],
        index: RegionIndex | None,
        with_finer_places: RegionIndex | None,
    ) -> None:
        self.table = table
        self.settings = settings
        self.wanted = wanted
        self.index = index
        self.with_finer_places = with_finer_places
        self._columns_read: set[int] = set()
        self.used_settings: set[str] = set()
        self.stacked = ""
        self._series_of = {name: series for series in wanted for name in series.spellings()}
        keys = {header_key(header) for header in table.headers}
        named = {
            name: [header for header in as_several(headers) if header_key(header) in keys]
            for name, headers in settings.columns.items()
        }
        self._named = {name: headers for name, headers in named.items() if headers}
        self.used_settings |= set(self._named)
        table.layout = attrs.evolve(table.layout, columns={n: h[0] for n, h in self._named.items()})
        table.spellings = column_spellings(wanted)
        codes = settings.missing if isinstance(settings.missing, tuple) else [settings.missing]
        table.missing = [cells.as_text(code) for code in codes]
        # Set if the table has nothing that is looked for: why, and what to do if it should have.
        self.lack = ""

    def extracts(self) -> list[Extract]:
        table = self.table
        if give_dates_a_column(table, self.with_finer_places):
            self.stacked = "a column for each date"
        taken = {n for name, n in table.found.items() if name not in ("date", "region")}
        self.date = date_column(table, taken)
        if self.date is None:
            message = f"no column for date among {listing(table.headers, 12)}; set columns.date"
            if table.found.keys() & self._series_of.keys():
                table.complain(message)
            self.lack = message
            return []
        self.region = self._region_column({*taken, self.date})
        if self.region is None and stack_regions(table, self.index, {*taken, self.date}):
            self.stacked = "a column for each region"
            return self.extracts()
        self.days = read_days(table, self.date, self.settings.week_numbers)
        self._drop_late_rows()
        self.splits = {
            f"split {n}": header
            for n, header in enumerate(table.headers)
            if n not in (*taken, self.date, self.region)
            and header not in {name for names in self._named.values() for name in names}
            and (_LABELLING.search(spaced_out(header)) or not holds_numbers(table, n))
        }
        self.rows = self._rows()
        found = self._by_indicator() or self._by_column() or self._as_a_whole()
        self.lack = "" if found else self.lack
        if found:
            self._note_unused_numbers()
        return found

    def _region_column(self, taken: set[int]) -> int | None:
        """One of finer places only serves if none has the network's own regions."""
        column = region_column(self.table, taken, self.index)
        if self.index is self.with_finer_places or not (self.index and self.with_finer_places):
            return column
        places = set() if column is None else set(map(cells.as_text, self.table.distinct(column)))
        if sum(self.index.get(place) is not None for place in places) > len(places) / 2:
            return column
        return region_column(self.table, taken, self.with_finer_places)

    def _note_unused_numbers(self) -> None:
        table = self.table
        used = {*self._columns_read, self.date, self.region, table.found.get("as_of")}
        unused = [
            repr(header)
            for n, header in enumerate(table.headers)
            if n not in used and header not in self.splits.values()
            if is_filled(table, n) and holds_numbers(table, n)
        ]
        if unused:
            table.notes.append(
                f"{table.name}: the numbers under {listing(unused, 12)} are not used"
            )

    def _drop_late_rows(self) -> None:
        """Not even a mistake in them may have a bearing."""
        is_kept = self.days <= (self.settings.until or dt.date.max).toordinal()
        self.table.rows, self.days = self.table.rows.take(is_kept), self.days[is_kept]

    def _rows(self) -> pd.DataFrame:
        table = self.table
        content = np.zeros(len(table.rows), np.uint64)
        for n in range(len(table.headers)):
            content *= _HASH_FACTOR
            content += table.rows.coded(n).codes.view(np.uint32)
        nowhere = pd.Categorical.from_codes(np.zeros(len(content), np.int8), [TOTAL])
        columns = {
            "date": self.days,
            "place": nowhere if self.region is None else table.labels(self.region),
            "line": table.rows.lines,
            "content": content,
            **{key: table.labels(int(key.split()[1])) for key in self.splits},
        }
        if "as_of" in table.found:
            columns["as_of"] = table.days("as_of")
        return pd.DataFrame(columns, copy=False)

    def _by_column(self) -> list[Extract]:
        extracts = []
        for name in self._chosen(self.table.found):
            headers = self._named.get(name) or [self.table.header(name)]
            values = np.full(len(self.rows), np.nan)
            for header in headers:
                column = [*map(header_key, self.table.headers)].index(header_key(header))
                values = np.where(np.isnan(values), self._counts(column), values)
            extracts.append(self._extract(name, " or ".join(headers), values))
        return extracts

    def _by_indicator(self) -> list[Extract]:
        table = self.table
        if not {"indicator", "value"} <= table.found.keys():
            return []
        indicators = pd.Series(table.labels("indicator"))
        found = {name: text for text in indicators.unique() if (name := self._name_of(text))}
        chosen = self._chosen(found)
        if not chosen:
            self.lack = (
                f"no series among the indicators {listing(indicators.unique())}; name one, as in "
                "columns.cases"
            )
            return []
        # The other indicators may be rates or text, which are not read.
        wanted = indicators.isin([found[name] for name in chosen]).to_numpy()
        table.rows = table.rows.take(wanted)
        self.rows = self.rows[wanted].reset_index(drop=True)
        values = self._counts(table.found["value"])
        return [
            self._extract(name, found[name], values, (indicators[wanted] == found[name]).to_numpy())
            for name in chosen
        ]

    def _as_a_whole(self) -> list[Extract]:
        """A table of one series that no header names: its file's name may, or it lists cases."""
        table = self.table
        if table.problems or self.lack:
            return []
        for name, headers in self.settings.columns.items():
            if ROWS in as_several(headers) and name in self._series_of:
                self.used_settings.add(name)
                return [attrs.evolve(self._extract(name, "one for each row", 1.0), kind="count")]
        first = self.wanted[0].name
        if "value" in table.found:
            named = self._name_of(Path(table.name).name) or self._name_in_file_name()
            header = self.stacked or table.header("value")
            found = self._extract(named or first, header, self._counts(table.found["value"]))
            if named is None:
                self._doubt_the_guess(first)
            return [attrs.evolve(found, is_guessed=named is None)]
        measures = len(table.headers) - len(self.splits) - 1 - (self.region is not None)
        if not measures and self.rows.duplicated(["date", "place"]).mean() > 0.3:
            table.notes.append(
                f"{table.name} has no counts, so each row was taken as one of the {first}"
            )
            return [attrs.evolve(self._extract(first, "one for each row", 1.0), kind="count")]
        self.lack = (
            f"no column for {first} among {listing(table.headers, 12)}; set columns.{first} to its "
            f"header, or columns.new_{first} for daily counts, or columns.new_{first}={ROWS} if "
            "each row is one"
        )
        if others := [series.name for series in self.wanted[1:]]:
            self.lack += f"; likewise for {listing(others)}"
        return []

    def _doubt_the_guess(self, guess: str) -> None:
        """It is refused if the file's name, or a text in every row, speaks of something else."""
        name = Path(self.table.name).name
        labels = (self.rows[key].unique() for key in self.splits)
        texts = [name, *(each[0] for each in labels if len(each) == 1)]
        others = [text for text in texts if _OTHER_SERIES.search(spaced_out(text))]
        if others and len(self.wanted) > 1:
            series = listing(series.name for series in self.wanted)
            self.table.complain(
                f"{others[-1]!r} names no series exactly; say which of {series} the file holds, as "
                f"in columns.{self.wanted[-1].name}={name}"
            )
        self.table.notes.append(
            Doubt(
                f"{self.table.name} does not say what it counts, and was taken as {guess}; if not, "
                f"name the file in columns, as in columns.deaths={name}"
            )
        )

    def _name_of(self, text: str) -> str | None:
        """The name in `columns` that an indicator or a file's name stands for."""
        for name, headers in self.settings.columns.items():
            if name in self._series_of and fold(text) in map(fold, as_several(headers)):
                self.used_settings.add(name)
                return name
        for name, others in self.table.spellings.items():
            is_free = name in self._series_of and name not in self.settings.columns
            if is_free and header_key(text) in map(fold, (name, *others)):
                return name
        return None

    def _name_in_file_name(self) -> str | None:
        words = re.findall(r"[^\W_]+", Path(self.table.name).stem)
        pairs = [" ".join(pair) for pair in itertools.pairwise(words)]
        for phrases in (pairs, words):  # "new cases" says more than "cases".
            names = {self._name_of(phrase) for phrase in phrases} - {None}
            if len(names) == 1:
                return names.pop()
        return None

    def _chosen(self, found: Container[str]) -> list[str]:
        """One name for each series: that which was asked for, or else its running total."""
        chosen = []
        for series in self.wanted:
            names = [name for name in series.spellings() if name in found]
            if names and self.settings.kinds.get(series.name) != "ignore":
                chosen.append(max(names, key=lambda name: name in self.used_settings))
        return chosen

    def _counts(self, column: int) -> Array:
        self._columns_read.add(column)
        problems = self.table.problems
        before = len(problems)
        values = self.table.numbers(column, count=True, signed=True)
        if len(problems) > before and problems[-1] not in self.table.ambiguities:
            advice = '; list any code for "not known" in the setting missing'
            problems[-1] = problems[-1]._replace(message=problems[-1].message + advice)
        # No correction is of just -999, nor of -99 again and again.
        negative, repeats = np.unique(values[values < 0], return_counts=True)
        for code in negative[(negative <= -999) | (repeats > 2)]:
            if re.fullmatch("-99+", f"{code:.0f}"):
                times = count(int((values == code).sum()), "cell")
                self.table.notes.append(
                    f"{self.table.name}: {code:.0f} in {times} was taken as a code for a missing "
                    f"count; say so with missing={code:.0f}"
                )
                values = np.where(values == code, np.nan, values)
        return values

    def _extract(self, name: str, header: str, values: Any, rows: Any = slice(None)) -> Extract:
        series = self._series_of[name]
        headers = self.table.headers
        return Extract(
            series,
            self.table.name,
            header,
            series.kind_under(header) if name == series.name else "count",
            self.rows.assign(value=values).loc[rows],
            self.splits,
            "last-day"
            if holds_week_numbers(self.table, self.date or 0)
            else week_anchor(headers[self.date or 0]),
            None if self.region is None else headers[self.region],
            name != series.name and name in self.settings.columns,
        )
