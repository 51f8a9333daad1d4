"""Rows of a table that are not data: totals, footnotes, comments and units."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from epinet.names import TOTALS, RegionIndex, fold, spaced_out
from epinet.tables import cells

_EVERYBODY = {
    *("all", "allages", "allsexes", "allsettings", "alllocations", "both", "bothsexes"),
    *("overall", "any", "alle", "tutti", "todos", "ambos"),
}
_FOOTNOTE = re.compile(r"[#*©†]|(sources?|notes?|fonte|quelle|fuente)\b|.*: ", re.I)
_SOURCE = re.compile(r"(sources?|notes?|fonte|quelle|fuente):", re.I)
_COMMENT = re.compile(r"#(?![^\W_])")
# A spreadsheet's error, or an amount with words around it.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|\b(?!10+\b|(19|20)\d\d\b)[1-9]\d\d+\b")
_SENTENCE_WORDS = 8
_SCALE = re.compile(r"thousand|million|billion|tausend|\bmio\b|\btsd\b|migliaia|000|100 ?k", re.I)
_MONEY = re.compile(r"[€$£]|\b[km]?eur|usd|gbp|dollar|cost|gdp|value added|income", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|#.*|%|°|n|no\.?|-|1/.*|.*/.*|(in |per ).*"
    r"|(number|count|value|total|cumulative|daily)s?( .*)?"
    r"|people|persons?|residents|inhabitants|patients|cases|deaths|beds|days?|deg(rees)?|km.?|percent"
    r"|share|fraction|anzahl|personen|numero|unit[aà]",
    re.I,
)


@functools.lru_cache(maxsize=4096)
def is_totals_word(text: str) -> bool:
    return fold(text.rstrip(":")) in TOTALS


def means_everybody(text: str) -> bool:
    """Whether an age, a sex or a setting stands for all the others together."""
    return is_totals_word(text) or fold(text) in _EVERYBODY


def is_plain_label(cell: Any) -> bool:
    """Whether a row that starts with this cell, and has such ids, is data whatever else it has."""
    if not isinstance(cell, str):
        return True
    is_note = _FOOTNOTE.match(cell) or len(cell.split()) >= _SENTENCE_WORDS
    return not (is_note or cells.is_missing(cell) or is_totals_word(cells.as_text(cell)))


def kind_of_non_data(
    row: Sequence[Any], id_columns: Sequence[int], index: RegionIndex | None
) -> str | None:
    """What the row is, if it is "totals" or "a note", judged by the columns that name its regions.

    Only where those are blank, or the table has none, does the row's first word decide.
    """
    ids = [cells.as_text(row[n]) for n in id_columns if n < len(row) and row[n] != ""]
    strangers = [text for text in ids if index is None or index.get(text) is None]
    if ids and not strangers:
        return None
    filled = [cell for cell in row if not cells.is_missing(cell)] or [""]
    label = filled[0] if isinstance(filled[0], str) else ""
    if not ids and index is not None and index.get(label):  # As down the side of a matrix.
        return None
    if any(map(is_totals_word, strangers or [label])):
        return "totals"
    is_sentence = len(label.split()) >= _SENTENCE_WORDS
    is_prose = len(filled) == 1 or (
        _SOURCE.match(label) and not any(map(cells.number_readings, filled))
    )
    if is_prose and len(row) > 1 and (is_sentence or _FOOTNOTE.match(label)):
        return "a note"
    if not _COMMENT.match(label):
        return None
    # A comment's commas spill it into other cells; a remark that starts with # stands beside data.
    is_remark = ids and ids[0] != label and any(map(cells.number_readings, filled))
    return None if is_remark else "a note"


def is_units_row(row: Sequence[Any], following: Sequence[Any]) -> bool:
    """Whether a row has a unit, and never a number, wherever the next row has a number."""
    # A bad cell must not make a row of data pass for one of units.
    for cell, below in zip(row, following, strict=False):
        is_label = cell == below and not cells.is_missing(cell)
        if is_label or cells.date_readings(cell) or _DAMAGED.search(cells.as_text(cell)):
            return False
    above = [
        cells.as_text(cell)
        for cell, below in zip(row, following, strict=False)
        if cells.number_readings(below) and not cells.is_missing(cell)
    ]
    return bool(above) and all(
        not cells.number_readings(text)
        and not cells.date_readings(text)
        and (_UNIT.fullmatch(text) or _SCALE.search(text) or _MONEY.search(text))
        for text in above
    )


def is_scaled_unit(unit: str, header: str) -> bool:
    """Whether a unit is one like "thousands". Money may come in any unit, which costs then have."""
    return bool(_SCALE.search(unit)) and not _MONEY.search(spaced_out(f"{header} {unit}"))
