"""Numbers, dates and ids from the cells of a table, however they were spelt."""

import calendar
import contextlib
import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from epinet.arrays import Array
from epinet.names import fold

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", ".."}
_SIGNS = str.maketrans(
    {"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "€": "", "$": "", "£": ""}
)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group} '])(?:\d{{3}}\1)*\d{{3}}|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)? ?%?",
        re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# The commonest way to write a fraction. With three decimals it could be a number of thousands.
_PLAIN_FRACTION = re.compile(r"\d+\.(?!\d{3}$)\d+(?:e-?\d+)?", re.ASCII)
# The spreadsheet guard that `as_cell` puts before text that would be taken for a formula.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january gennaio januar janvier enero",
            "february febbraio februar fevrier febrero",
            "march marzo marz mars",
            "april aprile avril abril",
            "may maggio mai mayo",
            "june giugno juni juin junio",
            "july luglio juli juillet julio",
            "august agosto aout",
            "september settembre septembre septiembre",
            "october ottobre oktober octobre octubre",
            "november novembre noviembre",
            "december dicembre dezember decembre diciembre",
        ),
        start=1,
    )
    for name in names.split()
}
# The years 69 to 99 are then of the last century.
_FORMATS = ("%Y %m %d", "%Y m%m %d", "%d m%m %Y", "%d m%m %y", "m%m %d %Y", "m%m %d %y")
_FORMATS_BY_ORDER = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_TIME = re.compile(
    r"(?:T|,?\s+)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?$", re.I
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)


def as_text(cell: Any) -> str:
    """A cell as text. A workbook's 7.0 is "7", and a spreadsheet's text guards are removed."""
    if isinstance(cell, str):
        if cell[:1] == "'" and (FORMULA.match(cell, 1) or cell[1:].isdigit()):
            return cell[1:]
        return cell[2:-1] if cell[:2] == '="' and cell[2:-1].isdigit() else cell
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def as_cell(text: str) -> str:
    """Text that no spreadsheet will run, and that `as_text` gives back unchanged."""
    return f"'{text}" if FORMULA.match(text) else text


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def number_readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    if isinstance(cell, int | float):
        return dict.fromkeys(".,", float(cell))
    if not isinstance(cell, str):
        return {}
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(".,", float(cell))
    if _PLAIN_FRACTION.fullmatch(cell):
        return {".": float(cell)}
    text = as_text(cell).translate(_SIGNS).strip()
    readings = {}
    for mark, pattern in _NUMBERS.items():
        if "e" in text.lower() and ("," if mark == "." else ".") in text:
            continue  # Nobody groups the digits of 8.307E+03.
        if pattern.fullmatch(text) and (mark == "." or text.count(",") < 2):
            digits = re.sub(r"[ '%,]" if mark == "." else r"[ '%.]", "", text).replace(",", ".")
            readings[mark] = float(digits) / (100 if text.endswith("%") else 1)
    return readings


def readings_by_mark(cells: Iterable[Any]) -> dict[str, Array]:
    """`number_readings` of many cells, as an array for each mark. NaN is no reading."""
    pairs = ((r.get(".", np.nan), r.get(",", np.nan)) for r in map(number_readings, cells))
    return dict(zip(".,", np.fromiter(pairs, np.dtype((float, 2))).T, strict=True))


def date_readings(cell: Any) -> dict[str, dt.date]:
    """The cell's date under each order of day and month that can read it.

    An ISO week such as 2020-W11 stands for its Sunday.
    """
    if isinstance(cell, dt.date):
        return dict.fromkeys(("day-first", "month-first"), dt.date(cell.year, cell.month, cell.day))
    text = _WEEKDAY.sub("", _TIME.sub("", as_text(cell)))
    readings = {}
    for order in ("day-first", "month-first"):
        try:
            readings[order] = _date(text, order)
        except (ValueError, OverflowError):
            continue
    return readings


def _date(text: str, order: str) -> dt.date:
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text):  # A spreadsheet's day count.
        return dt.date(1899, 12, 30) + dt.timedelta(int(float(text)))
    if re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
        return dt.date.fromisoformat(text)
    if week := re.fullmatch(r"(\d{4})-?W(\d\d?)", text, re.I):
        return dt.date.fromisocalendar(int(week[1]), int(week[2]), 7)
    if re.fullmatch(r"\d\d-\d\d-\d\d", text):  # Its year may be at either end.
        raise ValueError(text)
    return _parsed(_spelt_plainly(text), *_FORMATS, *_FORMATS_BY_ORDER[order])


def month_end(cell: Any) -> int:
    """The ordinal of the last day of a month such as 2020-05, 2020M05 or May 2020; or else 0."""
    try:
        text = _spelt_plainly(re.sub(r"^(\d{4})M?(\d\d)$", r"\1 \2", as_text(cell)))
        first = _parsed(text, "%Y %m", "%m %Y", "%Y m%m", "m%m %Y")
    except ValueError:
        return 0
    return first.toordinal() + calendar.monthrange(first.year, first.month)[1] - 1


def _spelt_plainly(text: str) -> str:
    """With single spaces between its parts, and a month's name as m1 to m12."""

    def plain(part: str) -> str:
        months = {n for name, n in _MONTHS.items() if len(part) > 2 and name.startswith(fold(part))}
        return f"m{months.pop()}" if len(months) == 1 else part

    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b", "", text))
    return " ".join(part if part.isdigit() else plain(part) for part in parts)


def _parsed(text: str, *formats: str) -> dt.date:
    for each in formats:
        with contextlib.suppress(ValueError):
            return dt.datetime.strptime(text, each).date()
    raise ValueError(text)


def conventions_shown(readings: Iterable[dict[str, Any]]) -> set[str]:
    """The conventions that some cell can only be read by."""
    return {next(iter(reading)) for reading in readings if len(reading) == 1}
