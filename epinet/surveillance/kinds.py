"""Whether a series behaves as a running total, counts or an occupancy, whatever its header."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from epinet.arrays import Array
from epinet.errors import InputError
from epinet.messages import Doubt
from epinet.names import fold, spaced_out
from epinet.surveillance.series import USUAL_SERIES, SeriesKind
from epinet.surveillance.shapes import Extract

_SAYS_TOTAL = re.compile(r"cumul|kumul|running|so far|to date")
# Real totals are corrected downwards on a few days in a hundred; counts fall on nearly half.
_USUAL_FALLS = 0.04
_MOST_FALLS = 0.12
_FEWEST_CHANGES = 8
_FEW_CHANGES = 25


def falls_in(places: Iterable[Array]) -> tuple[int, int]:
    """How many changes from one report to the next are falls, and how many changes there are."""
    falls = changes = 0
    for values in places:
        steps = np.diff(values[~np.isnan(values)])
        falls, changes = falls + int((steps < 0).sum()), changes + int((steps != 0).sum())
    return falls, changes


def often_falls(places: Sequence[Array]) -> bool:
    # A zero may be a placeholder, so zeros count only where little else changes.
    falls, changes = falls_in(values[values > 0] for values in places)
    if changes < 5:
        falls, changes = falls_in(places)
    return falls >= 3 and falls > _MOST_FALLS * changes


def rises_too_steadily(places: Sequence[Array], least_noise: float) -> bool:
    """Whether counts of this size would often have fallen by chance, and these hardly do."""
    reports = [values[values > 0] for values in places]
    if any((values % 1 != 0).any() for values in reports):  # Averages, or a model's output.
        return False
    expected = 0.0
    for values in reports:
        noise = np.sqrt(2 * (values[1:] + (least_noise * values[1:]) ** 2))
        rises = np.diff(values)
        expected += float(scipy.special.ndtr(-rises / noise)[rises > 0].sum())
    falls, changes = falls_in(reports)
    ends_high = sum(v[-1] for v in reports if len(v)) >= 0.9 * sum(
        v.max(initial=0) for v in reports
    )
    is_rare = falls <= min(_MOST_FALLS * changes, expected / 3)
    return bool(ends_high and is_rare and scipy.special.pdtr(falls, expected) < 0.01)


def judged_kind(
    extract: Extract, places: Sequence[Array], is_irregular: bool, notes: list[str]
) -> SeriesKind:
    """What a column is, given what its header says.

    `places` hold its values in order of date, and `is_irregular` if those are unevenly spaced.
    """
    name = extract.series.name
    column = f"{extract.file}: {extract.header!r}"
    says_total = bool(_SAYS_TOTAL.search(spaced_out(extract.header)))
    if extract.kind == "occupancy":
        if says_total:
            raise InputError(
                f"{column} says that it is a running total, but {name} is the people in that "
                f"state on each day; set kinds.{name}=ignore, or kinds.{name}=occupancy if it is "
                "that"
            )
        return "occupancy"
    if _is_plain(extract) and (kind := _plain_kind(extract, places, is_irregular, notes)):
        return kind
    if extract.kind == "total" or says_total:
        falls, changes = falls_in(places)
        if not often_falls(places):
            if 2 * sum(map(_starts_again, places)) > len(places):
                raise InputError(
                    f"{column} starts again from nothing, as the total of a year or season does; "
                    f"give the new {name} of each period, or set kinds.{name}=total to insist"
                )
            if not (says_total or _hardly_falls(places)) and changes < _FEW_CHANGES:
                notes.append(
                    Doubt(
                        f"{column} falls in {falls} of its {changes} changes, and was read as a "
                        f"running total; if it holds new {name}, set kinds.{name}=count"
                    )
                )
            return "total"
        found = f"{column} falls in {falls:,} of its {changes:,} changes, so it is no running total"
        if says_total:
            raise InputError(f"{found}; set kinds.{name}=count, or kinds.{name}=total to insist")
        notes.append(
            Doubt(
                f"{found}, and was read as new {name}; say so with kinds.{name}=count, or insist "
                f"with kinds.{name}=total"
            )
        )
        return "count"
    return _count_or_total(extract, places, is_irregular, notes)


def _is_plain(extract: Extract) -> bool:
    """Whether the header is just `cases`, say, and no scenario has said what that series is."""
    series = extract.series
    is_either = (series.name, "total") in (usual[:2] for usual in USUAL_SERIES)
    is_stated = extract.is_stated_count or series.stated_noise is not None
    return is_either and not is_stated and fold(extract.header) == fold(series.name)


def _plain_kind(
    extract: Extract, places: Sequence[Array], is_irregular: bool, notes: list[str]
) -> SeriesKind | None:
    """Only its numbers tell, and they tell every command the same. None if they clearly do."""
    name, (falls, changes) = extract.series.name, falls_in(places)
    if extract.kind == "total" and changes >= _FEW_CHANGES:
        return None
    if often_falls(places) or rises_too_steadily(places, extract.series.least_noise):
        return None
    column = f"{extract.file}: {extract.header!r}"
    if changes < _FEW_CHANGES and falls > _USUAL_FALLS * changes:
        if extract.kind == "total":
            advice = f"if it is a running total, set kinds.{name}=total"
            notes.append(Doubt(f"{column} falls at times, and was read as new {name}; {advice}"))
        return "count"
    is_settled = not changes or (is_irregular and changes >= _FEWEST_CHANGES)
    if not is_settled and any(values[:-1].any() for values in places):
        doubt = (
            f"{column} hardly ever falls, so it may be a running total or new {name}; set "
            f"kinds.{name}=total or kinds.{name}=count"
        )
        if extract.kind == "count":
            raise InputError(doubt)
        notes.append(Doubt(doubt))  # The paper's fit is defined on running totals.
    return None


def _count_or_total(
    extract: Extract, places: Sequence[Array], is_irregular: bool, notes: list[str]
) -> SeriesKind:
    """For a column that is expected to hold counts. In steady growth, the two grow alike."""
    series, header = extract.series, fold(extract.header)
    name = series.name
    says_counts = header.startswith(("new", "daily", "weekly", "anzahl"))
    # Publishers give such a series either way, so without a word in its header it may be either.
    may_be_total = series.is_often_a_total and not (says_counts or extract.is_stated_count)
    only_rises = _hardly_falls(places) and falls_in(places)[1] >= _FEWEST_CHANGES
    found = f"{extract.file}: {extract.header!r} hardly ever falls"
    too_steady = rises_too_steadily(places, series.least_noise)
    # Counts over unequal spans would fall whenever a span is shorter than the last.
    is_total = (too_steady and (may_be_total or _slows(places))) or (only_rises and is_irregular)
    if is_total and not extract.is_stated_count:
        found += f", though counts of new {name} often do"
        if says_counts:
            raise InputError(f"{found}; set kinds.{name}=total, or kinds.{name}=count to insist")
        notes.append(
            Doubt(f"{found}, and was read as a running total; if not, set kinds.{name}=count")
        )
        return "total"
    is_unlabelled = may_be_total and header != fold(name)
    if is_unlabelled and _hardly_falls(places):
        raise InputError(
            f"{found}, so it may be a running total or new {name}; set kinds.{name}=total or "
            f"kinds.{name}=count"
        )
    if (
        too_steady
        or (is_unlabelled and not often_falls(places) and falls_in(places)[1] >= _FEW_CHANGES)
        or (only_rises and rises_too_steadily(places, series.stated_noise or 0))
    ):
        notes.append(
            Doubt(
                f"{found}, and was read as counts; if it is a running total, set kinds.{name}=total"
            )
        )
    return "count"


def _starts_again(totals: Array) -> bool:
    """Whether it falls to under a third, and then rises from there."""
    totals = totals[totals > 0]
    before, low, after = totals[:-2], totals[1:-1], totals[2:]
    return bool(((before >= 100) & (low < before / 3) & (low < after) & (after < before)).any())


def _hardly_falls(places: Sequence[Array]) -> bool:
    falls, changes = falls_in(values[values > 0] for values in places)
    return falls <= _USUAL_FALLS * changes


def _slows(places: Sequence[Array]) -> bool:
    """Whether the largest place grows under half as fast in its last third as in its first."""
    values = max(places, key=np.nansum)
    logs = np.log(values[values > 0])
    third = max(len(logs) // 3, 1)
    return bool(logs[-1] - logs[-1 - third] < (logs[third] - logs[0]) / 2)


_DAYS = 28


def is_running_total(values: Array, cases: Array | None) -> bool:
    """Whether it has not fallen for four weeks, though any ward would have by now.

    That is so if it has all but stopped rising, or if new `cases` have dropped well meanwhile.
    """
    recent = values[-_DAYS:]
    if not _only_rises(recent) or np.isnan(recent[[-15, -1]]).any():
        return False
    if recent[-1] < 1.1 * recent[-15]:
        return True
    if cases is None:
        return False
    before, lately = np.diff(cases[-_DAYS - 1 :][::14]) if len(cases) > _DAYS else (np.nan, np.nan)
    return bool(lately < 0.8 * before)


def never_falls(places: Sequence[Array]) -> bool:
    """Whether no place of a series has ever fallen, in six weeks or more."""
    return all(np.count_nonzero(v > 0) >= 42 for v in places) and all(map(_only_rises, places))


def _only_rises(values: Array) -> bool:
    known = values[~np.isnan(values)]
    falls, changes = falls_in([known])
    is_counted = not (known % 1).any()  # A model's own output is as smooth as a total.
    return len(values) >= _DAYS and is_counted and changes >= 14 and falls <= _USUAL_FALLS * changes


def is_jagged(places: Sequence[Array], stated_noise: float | None) -> bool:
    """Whether it jumps from day to day as arrivals do. Most of a ward's people stay overnight.

    Where a scenario states the series' noise, only jumps well beyond that count.
    """
    levels = np.concatenate([(v[:-2] + v[1:-1] + v[2:]) / 3 for v in places])
    squares = np.concatenate([np.diff(values, 2) ** 2 / 6 for values in places])
    levels, squares = levels[levels >= 10], squares[levels >= 10]
    if len(levels) < 14:
        return False
    allowed = 0.6 * np.maximum(levels, (0.1 * levels) ** 2)
    if stated_noise is not None:
        allowed = np.maximum(allowed, 2 * (levels + (stated_noise * levels) ** 2))
    # The median of a chi-squared variable with one degree of freedom is 0.45.
    return float(np.median(squares / allowed)) > 0.45
