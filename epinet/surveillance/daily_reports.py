"""What was published and known on a day, as one array over the days for each series and place."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError, Problem
from epinet.messages import Doubt
from epinet.names import fold
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.kinds import judged_kind
from epinet.surveillance.periods import (
    DAY,
    MONTH,
    WEEK,
    due_days,
    month_ends,
    month_starts,
    reporting_period,
)
from epinet.surveillance.places import Places
from epinet.surveillance.releases import completeness, known_on
from epinet.surveillance.series import SeriesKind
from epinet.surveillance.shapes import Extract
from epinet.surveillance.sources import Published
from epinet.surveillance.splits import of_its_strata, one_row_each
from epinet.tables.table import header_key
from epinet.wording import count, listing


class NoCounts(InputError):
    """The data have nothing for the days that were asked for."""


@attrs.frozen(eq=False)
class SeriesReports:
    """`places[region]` has an array for each place in it that reports, NaN where it does not.

    Counts stand on the last day of their `period`. Data without regions are of the region `total`.
    """

    name: str
    kind: SeriesKind
    period: int
    places: dict[str, list[Array]]
    # In words: the files and columns, and what the rows were summed over.
    source: str
    summed_over: str
    # Whether the user has said what kind it is, so that it is not to be doubted.
    is_stated: bool = False
    # Whether the user has said that days without any are left out, so that zeros are true.
    trusts_zeros: bool = False
    stated_noise: float | None = None
    # By region, the share of its final value that each day's report is expected to have.
    completeness: Mapping[str, Array] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Reports:
    first: dt.date
    days: int
    series: dict[str, SeriesReports]
    notes: list[str]
    # Of the regions, by id.
    names: Mapping[str, str]

    @property
    def last(self) -> dt.date:
        return self.date(self.days - 1)

    def date(self, day: int | np.integer[Any]) -> dt.date:
        return self.first + dt.timedelta(int(day))


class _Column(NamedTuple):
    """An extract with one `value` for each `date` and `place`, of the network's places only."""

    extract: Extract
    rows: pd.DataFrame
    summed_over: str
    # Moves the dates, as they were written, to the ends of their periods.
    to_ends: Callable[[Any], Any] = lambda dates: dates


def lay_out_reports(
    published: Published,
    until: dt.date | None = None,
    since: dt.date | None = None,
    as_of: dt.date | None = None,
) -> Reports:
    """The reports up to a day, as they were known then, or on the later day `as_of`.

    A later file replaces the dates that it has.
    """
    settings = published.settings
    until = until or settings.until
    last = (until or dt.date.max).toordinal()
    released = as_of.toordinal() if as_of else last
    notes = list(published.notes)
    columns: dict[str, list[_Column]] = {}
    for extract in published.extracts:
        rows = of_its_strata(extract, [*map(header_key, settings.where)], notes)
        extract = attrs.evolve(extract, rows=rows[rows["date"] <= last])
        rows = known_on(extract.rows, released, list(extract.splits))
        used = filter(published.places.region_of, rows["place"].unique())
        rows = rows[rows["place"].isin([*used])]
        if column := _column_of(extract, rows, settings, since, notes):
            columns.setdefault(extract.series.name, []).append(column)
    judged = {name: _judged(each, settings, until, notes) for name, each in columns.items()}
    if since:  # Only now, since earlier rows help to tell what kind a column is.
        judged = {
            name: [_from_day(column, since.toordinal()) for column in each]
            for name, each in judged.items()
        }
    dates = [c.rows.dropna(subset="value")["date"] for each in judged.values() for c in each]
    dates = [each for each in dates if len(each)]
    if not dates:
        span = (f" from {since}" if since else "") + (f" up to {until}" if until else "")
        raise NoCounts(f"the data hold no counts{span}")
    first = min(each.min() for each in dates)
    days = int(max(each.max() for each in dates) - first + 1)
    start = dt.date.fromordinal(first)
    if days > limits.DAYS:
        raise InputError(
            f"the data run from {start} to {start + dt.timedelta(days - 1)}; is a date mistyped?"
        )
    series = {
        name: _as_arrays(each, published, first, days, notes) for name, each in judged.items()
    }
    series = {
        name: attrs.evolve(
            each,
            is_stated=name in settings.kinds,
            trusts_zeros=settings.absent == "zero",
            completeness=_completeness(judged[name], published.places, first, days, released),
        )
        for name, each in series.items()
        if each.places
    }
    if not series:
        raise NoCounts("the data hold no counts of a whole region", *notes)
    names = {region.id: region.name for region in published.places.network or ()}
    return Reports(start, days, series, list(dict.fromkeys(notes)), names)


def _from_day(column: _Column, since: int) -> _Column:
    """Monthly reports are too few to repair without those of the year before."""
    dates = column.rows["date"]
    since -= 365 if reporting_period(dates.unique()) == MONTH else 0
    return column._replace(rows=column.rows[dates >= since])


def _column_of(
    extract: Extract,
    rows: pd.DataFrame,
    settings: DataSettings,
    since: dt.date | None,
    notes: list[str],
) -> _Column | None:
    """Rows before `since` only help to tell the column's kind, so their faults stop nothing."""
    if rows["value"].isna().all():
        return None
    try:
        each = one_row_each(attrs.evolve(extract, rows=rows), settings.repeats, notes)
    except InputError:
        if since is None:
            raise
        # A period may be dated by its first day.
        first = since.toordinal() - reporting_period(rows["date"]) + 1
        return _column_of(extract, rows[rows["date"] >= first], settings, None, notes)
    return _Column(extract, *each)


def _completeness(
    columns: list[_Column], places: Places, first: int, days: int, last: int
) -> dict[str, Array]:
    regions: dict[str, Array] = {}
    for extract, _, _, to_ends in columns:
        if extract.kind == "total":
            continue
        shares = completeness(extract.rows, last, list(extract.splits))
        shares["region"] = shares["place"].map(places.region_of)
        for (region, date), share in shares.groupby(["region", "date"])["share"].mean().items():
            if 0 <= (day := int(to_ends(date)) - first) < days:
                regions.setdefault(region, np.ones(days))[day] = share
    return regions


def _judged(
    columns: list[_Column], settings: DataSettings, until: dt.date | None, notes: list[str]
) -> list[_Column]:
    """Each with its true kind, and with periods dated by their last day.

    Files with the same header are judged together, since a file may hold a single day.
    """
    judged = {}
    for header in dict.fromkeys(column.extract.header for column in columns):
        alike = {n: column for n, column in enumerate(columns) if column.extract.header == header}
        rows = pd.concat(column.rows for column in alike.values()).dropna(subset="value")
        rows = rows.drop_duplicates(["date", "place"], keep="last") if len(alike) > 1 else rows
        dates = np.sort(rows["date"].unique())
        extract = next(iter(alike.values())).extract
        kind: Any = settings.kinds.get(extract.series.name)
        if kind is None:
            codes, names = pd.factorize(rows["place"])
            values = np.full((len(names), len(dates)), np.nan)
            values[codes, np.searchsorted(dates, rows["date"])] = rows["value"]
            places = [own[~np.isnan(own)] for own in values]
            kind = judged_kind(extract, places, _is_irregular(dates), notes)
        elif (kind == "occupancy") != (extract.series.kind == "occupancy"):
            message = (
                f"{extract.series.name} cannot be read from a column of that kind; set it to ignore"
            )
            raise InputError(Problem(message, ("kinds", extract.series.name)))
        impossible = _impossible(rows, kind)
        if len(impossible):
            what = "that take its total below zero" if kind == "count" else "below zero"
            notes.append(
                f"{extract.file}: {count(len(impossible), 'value')} of {header!r} {what}, as for "
                f"{impossible['place'].iloc[0]}, were taken as missing; list any code for that in "
                "the setting missing"
            )
        to_ends = _to_period_ends(dates, extract, kind, settings, notes)
        for n, column in alike.items():
            own = column.rows.assign(date=to_ends(column.rows["date"]))
            own = own[own["date"] <= (until or dt.date.max).toordinal()]
            if len(impossible):
                is_code = own[["value", "place"]].isin(impossible.to_dict("list")).all(axis=1)
                own = own.assign(value=own["value"].mask(is_code))
            judged[n] = column._replace(
                extract=attrs.evolve(column.extract, kind=kind), rows=own, to_ends=to_ends
            )
    return [judged[n] for n in sorted(judged)]


def _impossible(rows: pd.DataFrame, kind: SeriesKind) -> pd.DataFrame:
    """A negative count is a correction, unless it takes back more than was ever counted.

    One or two more are allowed, since a file may lack the rows that they correct.
    """
    if kind != "count" or rows["value"].min() >= 0:
        return rows[rows["value"] < 0]
    rows = rows.sort_values("date", ignore_index=True)
    so_far = rows["value"].clip(lower=0).groupby(rows["place"]).cumsum()
    return rows[rows["value"] + so_far < -2]


def _is_irregular(dates: Any) -> bool:
    gaps = np.diff(dates)
    return 2 * np.isin(gaps, (1, 7, 28, 29, 30, 31)).sum() < len(gaps)


def _to_period_ends(
    dates: Any, extract: Extract, kind: SeriesKind, settings: DataSettings, notes: list[str]
) -> Callable[[Any], Any]:
    period = reporting_period(dates)
    if period == MONTH and kind == "count":
        return month_ends
    shift = _days_to_week_end(dates, extract, kind, settings, notes) if period == WEEK else 0
    if period == MONTH and dates[0] == month_starts(dates[0]):
        shift = -1
        notes.append(
            f"{extract.file}: {extract.header!r} on the first of a month was taken as that at the "
            "end of the month before; for the month itself, write it as 2020-05"
        )
    return lambda dates: dates + shift


def _days_to_week_end(
    dates: Any, extract: Extract, kind: SeriesKind, settings: DataSettings, notes: list[str]
) -> int:
    anchor = extract.week_anchor or settings.weeks
    if settings.weeks not in (None, anchor):
        notes.append(
            f"{extract.file} shows which day of the week its dates are, so "
            f"weeks={settings.weeks} was not used for it"
        )
    weekday = dt.date.fromordinal(int(dates[0]))
    if anchor is None and kind == "count":
        ends_week = extract.series.is_dated_by_last_day
        anchor = "first-day" if weekday.weekday() == 0 and not ends_week else "last-day"
        # Nobody's week starts on a Saturday, and many start on a Sunday or a Monday.
        if weekday.weekday() in ((0, 6) if ends_week else (0, 1, 2, 3, 4, 6)):
            notes.append(
                Doubt(
                    f"{extract.file}: each {weekday:%A} was taken as the "
                    f"{anchor.replace('-', ' ')} of its week; set weeks to first-day or last-day "
                    "to say which it is"
                )
            )
    return 6 if anchor == "first-day" else 0


def _as_arrays(
    columns: list[_Column], published: Published, first: int, days: int, notes: list[str]
) -> SeriesReports:
    name = columns[0].extract.series.name
    values: dict[tuple[str, str], Array] = {}
    is_count: dict[tuple[str, str], Any] = {}
    for column in columns:
        replaced = 0
        for place, new, covered in _by_place(column, first, days, published.settings.absent):
            key = (published.places.region_of(place) or "", fold(place))
            held = values.setdefault(key, np.full(days, np.nan))
            replaced += int(np.sum(covered & ~np.isnan(held) & (held != new)))
            held[covered] = new[covered]
            is_count.setdefault(key, np.zeros(days, bool))[covered] = column.extract.kind == "count"
        if replaced:
            notes.append(
                Doubt(
                    f"{column.extract.file} replaces {count(replaced, 'value')} of {name} from the "
                    "files before it"
                )
            )
    kinds = {column.extract.kind for column in columns}
    by_region: dict[str, dict[str, Array]] = {}
    for key, array in sorted(values.items()):
        if not np.isnan(array).all():
            array = _as_totals(array, is_count[key]) if len(kinds) > 1 else array
            by_region.setdefault(key[0], {})[key[1]] = array
    regions: dict[str, list[Array]] = {}
    for region, places in by_region.items():
        for array in published.places.wholes_or_parts(region, places, name, notes):
            _add_place(regions.setdefault(region, []), array)
    for region, parts in regions.items():
        if whole := [
            p
            for p in parts
            if len(parts) > 2
            and np.nansum(p)
            and np.allclose(np.nansum(parts, axis=0), 2 * np.nan_to_num(p))
        ]:
            notes.append(
                f"{region} has rows for the whole and for its parts; only the whole was used"
            )
            regions[region] = whole[:1]
    reported = np.flatnonzero(np.any([~np.isnan(array) for array in values.values()], axis=0))
    files = list(dict.fromkeys(column.extract.file for column in columns))
    period = reporting_period(first + reported)
    gaps = np.diff(reported)
    if kinds == {"count"} and period == DAY and len(gaps) > 1 and np.median(gaps) > 20:
        raise InputError(
            f"{files[0]}: the {name} are weeks apart, but not each at the end of a week or month; "
            "counts must be daily, weekly or monthly, each dated by the last day of its period; "
            "if the days between had none, set absent=zero"
        )
    headers = listing(dict.fromkeys(repr(column.extract.header) for column in columns))
    by = listing(dict.fromkeys(filter(None, (column.extract.region_header for column in columns))))
    return SeriesReports(
        name,
        kinds.pop() if len(kinds) == 1 else "total",
        period,
        regions,
        f"{headers} in {listing(files, 2)}" + (f", by {by!r}" if by else ""),
        listing(dict.fromkeys(filter(None, (column.summed_over for column in columns)))),
        stated_noise=columns[0].extract.series.stated_noise,
    )


def _by_place(
    column: _Column, first: int, days: int, absent: str | None
) -> Iterator[tuple[str, Array, Any]]:
    """Each place's values, and the days for which they replace those of earlier files."""
    rows = column.rows
    known = rows.dropna(subset="value")
    if not len(known):
        return
    period, (begins, ends) = (
        reporting_period(known["date"].unique()),
        known["date"].agg(["min", "max"]) - first,
    )
    start = dt.date.fromordinal(first)
    due = due_days(start, ends + 1, period, ends)
    # A list of cases has no row for a day without any. Cleaning doubts a zero that is unlikely.
    is_sparse = absent == "zero" or (
        absent is None
        and column.extract.kind == "count"
        and bool(column.summed_over)
        and (column.extract.rows["value"].min() != 0 or column.extract.rows["value"].mean() < 1)
    )
    rows = rows[rows["date"].between(first, first + days - 1)]
    codes, places = pd.factorize(rows["place"])
    at = codes, rows["date"].to_numpy() - first
    values = np.full((len(places), days), np.nan)
    if is_sparse:
        values[:, due[due >= begins]] = 0
    is_absent = ~np.isnan(values)
    values[at], is_absent[at] = rows["value"], False
    if is_sparse and column.extract.kind == "total":  # With no new ones, a total stands still.
        values[is_absent] = pd.DataFrame(values).mask(is_absent).ffill(axis=1).to_numpy()[is_absent]
    # Each day goes with the report that ends its period.
    covered = np.zeros(values.shape, bool)
    covered[:, : ends + 1] = ~np.isnan(values[:, np.repeat(due, np.diff(due, prepend=-1))])
    yield from zip(places, values, covered, strict=True)


def _as_totals(values: Array, is_count: Any) -> Array:
    """Where some files have counts and others totals, the counts go on from the latest total."""
    totals = values.copy()
    total = 0.0
    for day in np.flatnonzero(~np.isnan(values)):
        total = total + values[day] if is_count[day] else values[day]
        totals[day] = total
    return totals


def _add_place(parts: list[Array], new: Array) -> None:
    """Two labels that never report on the same day are one place, renamed."""
    for part in parts:
        if np.isnan(part + new).all():
            np.fmax(part, new, out=part)
            return
    parts.append(new)
