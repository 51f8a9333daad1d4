"""Rows that share a date and a place, made into one: parts are summed, and totals are not."""

import datetime as dt
import itertools
import re
from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from epinet.errors import InputError, Problem
from epinet.messages import Doubt
from epinet.model.strata import Band, age_band, age_bands
from epinet.names import fold
from epinet.surveillance.kinds import often_falls
from epinet.surveillance.shapes import Extract
from epinet.tables.cells import date_readings
from epinet.tables.non_data_rows import means_everybody
from epinet.tables.table import header_key
from epinet.wording import count, listing

_KEY = ["date", "place"]
# Eurostat's code for both sexes, and the band of all ages.
_CODES_FOR_ALL = {"t", "00+", "0+"}
_AGE = re.compile(r"age|alter|et[aà]|edad", re.I)
_OLDEST = 99
_ROWS_TO_JUDGE = 200_000
_VERSION = re.compile(r"version|revision|release|issue|vintage|edition", re.I)


def of_its_strata(extract: Extract, where: Container[str], notes: list[str]) -> pd.DataFrame:
    """The rows of the strata that the series counts, unless `where` has already chosen them."""
    rows, series = extract.rows, extract.series
    if not series.strata:
        return rows
    about = f"{extract.file}: {series.name} counts {listing(series.strata)}"
    bands = age_bands(series.strata)
    for key, header in extract.splits.items():
        labels = rows[key].unique()
        inside = [label for label in labels if fold(label) in map(fold, series.strata)]
        is_complete = len(inside) == len(series.strata)
        if bands and _AGE.search(header) and any(map(age_band, labels)):
            inside = [label for label in labels if _lies_within(label, bands)]
            is_complete = _years_in(map(age_band, inside)) == _years_in(bands)
        elif not inside:
            continue
        if header_key(header) in where:
            return rows
        if not is_complete:
            raise InputError(
                f"{about}, which cannot be made of {listing(labels)}; list the rows to keep in "
                f'where."{header}"'
            )
        if len(inside) < len(labels):
            notes.append(f"{about}, so only rows whose {header!r} is {listing(inside)} were used")
        return rows[rows[key].isin(inside)]
    if not where and any(rows[key].nunique() > 1 for key in extract.splits):
        notes.append(
            Doubt(f"{about}, but no column names those, so all rows count; choose with where")
        )
    return rows


def _years_in(bands: Iterable[Band | None]) -> set[int]:
    """Years from `_OLDEST` on count as one, since an open band is written in many ways."""
    ranges = (range(int(b.low), int(min(b.high, _OLDEST + 1))) for b in bands if b)
    return {year for years in ranges for year in years}


def _lies_within(label: str, bands: list[Band]) -> bool:
    band = age_band(label)
    return band is not None and band.low >= bands[0].low and _years_in([band]) <= _years_in(bands)


def one_row_each(
    extract: Extract, repeats: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """The `value` by `date` and `place`, and the headers of the columns that it was summed over."""
    rows = extract.rows
    groups = _distinct(rows)
    if groups == len(rows):
        return rows, ""
    about = f"{extract.file}: "
    # Only columns that vary within a date and place can be what splits it.
    splits = [key for key in extract.splits if _distinct(rows, key) > groups]
    rows = _without_copies(rows, splits, repeats, about, notes)
    for key in splits:
        rows = _totals_or_parts(
            rows, key, splits, f"{about}{extract.splits[key]!r}", repeats, notes
        )
        if _AGE.search(extract.splits[key]):
            _refuse_overlaps(rows, key, extract)
    if groups == len(rows):  # No date and place has been lost.
        return rows, ""
    is_counts = extract.kind == "count" or _sums_fall_often(rows)
    if repeats != "sum":
        _refuse_versions(rows, splits, extract)
        _refuse_rival_values(rows, splits, is_counts, extract)
    over = ", ".join(extract.splits[key] for key in splits) or "rows"
    if not splits and repeats is None and not _lists_cases(rows):
        raise InputError(
            f"{about}most dates and places have several rows, and no column tells them apart; set "
            "repeats=sum if they are parts, or keep one of them with where"
        )
    return _summed(rows, splits, is_counts, f"{about}{extract.header!r}", notes), over


def _distinct(rows: pd.DataFrame, *splits: str) -> int:
    """How many combinations of date, place and these `splits` there are.

    Sorting one number for each row takes a tenth of the time of `drop_duplicates`.
    """
    numbers = rows["date"].to_numpy(np.uint64)
    for labels in (rows[key].cat for key in ("place", *splits)):
        numbers *= len(labels.categories) | 1  # An odd factor loses nothing if it overflows.
        numbers += labels.codes.to_numpy(np.uint64)
    numbers.sort()
    return int(np.count_nonzero(np.diff(numbers))) + bool(len(rows))


def _without_copies(
    rows: pd.DataFrame, splits: list[str], repeats: str | None, about: str, notes: list[str]
) -> pd.DataFrame:
    """Equal rows are copies only in a table that otherwise has one row for each thing."""
    if repeats == "sum" or np.diff(np.sort(rows["content"])).all():
        return rows
    distinct = rows.drop_duplicates([*_KEY, "content"])
    if repeats is None and (_lists_cases(rows) or _distinct(distinct, *splits) < len(distinct)):
        return rows
    if repeats is None:
        notes.append(
            Doubt(
                f"{about}{count(len(rows) - len(distinct), 'row')} that repeat another were "
                "counted once; if each stands for other people, set repeats=sum"
            )
        )
    return distinct


def _lists_cases(rows: pd.DataFrame) -> bool:
    """Whether no row stands for more than one person."""
    return not rows["value"].max() > 1


def _is_for_all_parts(label: str) -> bool:
    return means_everybody(label) or fold(label) in _CODES_FOR_ALL


def _totals_or_parts(
    rows: pd.DataFrame,
    key: str,
    splits: list[str],
    about: str,
    repeats: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """Where a split has a row for all its parts together, keep that row and drop the parts."""
    labels = rows[key].unique()
    totals = [text for text in labels if _is_for_all_parts(text)]
    totals = totals or _sum_of_the_others(rows, key, about, repeats)
    is_total = rows[key].isin(totals) & rows["value"].notna()
    if not is_total.any():
        return rows
    # A column such as the age's code changes with this one, and must not keep the rows apart.
    crossed = [k for k in splits if k != key and _share_a_label(rows[k], is_total)]
    crossed = [k for k in crossed if not any(map(_is_for_all_parts, rows[k].unique()))]
    has_total = is_total.groupby([rows[k] for k in (*_KEY, *crossed)]).transform("any")
    notes.append(
        f"{about} has rows for all together ({listing(map(repr, totals))}), which were used in "
        "place of their parts"
    )
    # Where that row is missing, its parts take its place, so that it is not also filled in.
    stands_in = ~has_total & rows["place"].isin(rows["place"][is_total].unique())
    parts = rows[stands_in].copy()
    parts[key] = pd.Categorical([totals[0]] * len(parts), dtype=rows[key].dtype)
    groups = parts.groupby([*_KEY, *splits])
    sums = groups[["line"]].first().assign(value=groups["value"].sum(min_count=1)).reset_index()
    return pd.concat([rows[(is_total | ~has_total) & ~stands_in], sums], ignore_index=True)


def _share_a_label(labels: pd.Series, is_total: pd.Series) -> bool:
    return bool({*labels[is_total].unique()} & {*labels[~is_total].unique()})


def _sum_of_the_others(rows: pd.DataFrame, key: str, about: str, repeats: str | None) -> list[str]:
    """The label whose rows are, nearly everywhere, the sum of two or more others."""
    if not 3 <= rows[key].nunique() <= 2000:
        return []
    # Some of the dates are enough to tell, in a long table.
    dates = rows["date"].unique()[:: len(rows) // _ROWS_TO_JUDGE + 1]
    sums = rows[rows["date"].isin(dates)].groupby([*_KEY, key])["value"].sum()
    sums = sums[sums > 0]
    within = sums.groupby(level=_KEY)
    gaps = (2 * sums - within.transform("sum")).abs()[within.transform("size") >= 3]
    trials = pd.DataFrame({"exact": gaps < 0.5, "near": gaps <= 0.05 * sums[gaps.index]}).groupby(
        level=key
    )
    shares = trials.mean()[trials.size() >= 5]
    if exact := list(shares.index[shares["exact"] >= 0.9]):
        return exact
    for label in shares.index[shares["near"] >= 0.9] if repeats != "sum" else ():
        raise InputError(
            f"{about} is {label!r} in rows that are about the sum of the others; if those are "
            "totals, keep only them with where, and else set repeats=sum"
        )
    return []


def _refuse_overlaps(rows: pd.DataFrame, key: str, extract: Extract) -> None:
    bands = {label: band for label in rows[key].unique() if (band := age_band(label))}
    for one, other in itertools.combinations(bands, 2):
        # Bands such as 0-10 and 10-20 only touch.
        shared = min(bands[one].high, bands[other].high) - max(bands[one].low, bands[other].low)
        if shared > 1:
            both = rows[rows[key].isin([one, other])].drop_duplicates([*_KEY, key])
            if both.duplicated(_KEY).any():
                raise InputError(
                    f"{extract.file}: the ages {one!r} and {other!r} overlap, so their rows "
                    "cannot be "
                    f'summed; list the bands to keep in where."{extract.splits[key]}"'
                )


def _sums_fall_often(rows: pd.DataFrame) -> bool:
    sums = rows.groupby(["place", "date"])["value"].sum()
    return often_falls([values.to_numpy() for _, values in sums.groupby(level="place")])


def _refuse_versions(rows: pd.DataFrame, splits: list[str], extract: Extract) -> None:
    """A second column of dates tells versions of one count apart, unless the rows are cases."""
    for key in splits if (rows["value"] > 1).mean() >= 0.5 or extract.kind != "count" else ():
        header = extract.splits[key]
        labels = [text for text in rows[key].unique()[:50] if text]
        are_dates = all(date_readings(text) and not text.isdigit() for text in labels)
        if are_dates or _VERSION.search(header):
            remedy = f'keep one with where."{header}"'
            if are_dates:
                remedy = "name the day that is counted in columns.date, and its day of publication"
                remedy += " in columns.as_of"
            raise InputError(
                f"{extract.file}: rows of one date and place differ in {header!r}, so they may be "
                f"versions of one count; {remedy}, or set repeats=sum if they are parts"
            )


def _refuse_rival_values(
    rows: pd.DataFrame, splits: list[str], is_counts: bool, extract: Extract
) -> None:
    """Parts come on most of a place's dates. A second row on only a few is another version."""
    if is_counts and (splits or _lists_cases(rows)):
        return
    rows = rows.dropna(subset="value")
    is_again = rows.duplicated(_KEY)
    usual = is_again.groupby([rows["place"], rows["date"]]).any().groupby(level="place").mean()
    is_rare = rows["place"].isin(usual.index[usual < 0.5])
    if is_counts:
        rivals = rows[:0] if usual.mean() >= 0.3 else rows[is_again & is_rare]
    else:
        rivals = rows[rows.duplicated([*_KEY, *splits]) | (is_again & is_rare)]
    if len(rivals):
        row = rivals.iloc[0]
        advice = "keep one with where, or set repeats=sum if they are parts"
        if extract.region_header is None:
            advice = f"name the regions' column with columns.region, or {advice}"
        date = dt.date.fromordinal(int(row["date"]))
        message = f"{row['place']} has two values of {extract.series.name} for {date}; {advice}"
        raise InputError(Problem(message, place=f"{extract.file}, line {row['line']}"))


def _telling_apart(rows: pd.DataFrame, splits: list[str]) -> list[str]:
    """The fewest columns that give each row of a date and place a name of its own, if any do."""
    if _distinct(rows, *splits) < len(rows):
        return []
    needed = sorted(splits, key=lambda key: -rows[key].nunique())
    for key in list(needed):
        if _distinct(rows, *(k for k in needed if k != key)) == len(rows):
            needed.remove(key)
    return needed


def _summed(
    rows: pd.DataFrame, splits: list[str], is_counts: bool, about: str, notes: list[str]
) -> pd.DataFrame:
    """A part that usually reports, and misses a date, is not taken as zero there."""
    sums = rows.groupby(["place", "date"], sort=False)["value"].sum(min_count=1)
    is_complete = rows["value"].count() == len(sums) * rows[splits].nunique().prod()
    if is_complete or not (parts := _telling_apart(rows, splits)):
        return sums.reset_index()
    sums, by_place = sums.sort_index(), rows.groupby("place")["value"]
    part = rows.groupby(["place", *parts]).size().groupby(level="place").size()
    whole = part * sums.groupby(level="place").size()
    with_gaps = whole.index[(by_place.count() < whole) & (whole <= 3 * by_place.size())]
    filled = 0
    for place, own in rows[rows["place"].isin(with_gaps)].groupby("place"):
        total = sums[place]
        wide = own.pivot(index="date", columns=parts, values="value").loc[total.dropna().index]
        mended = _with_gaps_filled(wide, is_counts)
        filled += int((mended.notna() & wide.isna()).to_numpy().sum())
        sums[place] = mended.sum(axis=1, min_count=1).reindex(total.index).to_numpy()
    if filled:
        notes.append(
            f"{about} lacks {count(filled, 'value')} of its parts, which were filled in from the "
            "dates around them"
        )
    return sums.reset_index()


def _with_gaps_filled(wide: pd.DataFrame, is_counts: bool) -> pd.DataFrame:
    mended = wide.interpolate("index", limit_area="inside")
    if is_counts:  # Small counts are often left out where they are zero.
        is_regular = (wide.notna().mean() >= 0.8) & (wide.median() >= 7)
        return wide.where(wide.notna() | ~is_regular.to_numpy(), mended.ffill())
    # A part that ends has been merged into another, unless the sum falls with it.
    ended = mended.ffill().where(mended.isna())
    lost = ended.where(ended.shift().isna()).sum(axis=1)
    falls = mended.sum(axis=1).diff() < -lost / 2
    stays = ended.where(ended.shift().isna()).notna().mul(falls, axis=0).cummax()
    return mended.fillna(ended.where(stays))
