"""A table's column of a measure's levels: as numbers, as words, or as an index."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, unknown
from epinet.names import fold
from epinet.tables import cells, columns
from epinet.tables.table import Table
from epinet.wording import count, listing

# Among words these may mean that there is no measure, so they are not taken for blanks.
_NO_MEASURE = re.compile(r"none|[-–—]+", re.I)
YES_OR_NO = {"yes": 1, "no": 0, "true": 1, "false": 0, "on": 1, "off": 0}


def _is_index(levels: Mapping[str, float]) -> bool:
    return all(re.fullmatch(r"-?\d+(\.\d*)?", key) for key in levels)


def may_hold(
    table: Table, levels: Mapping[str, float], free: list[int], is_beside_measures: bool = False
) -> list[int]:
    """The columns that have these words, or an index. Beside measures an index must be named."""
    if not _is_index(levels):
        return [n for n in free if {*map(fold, levels)} & {*map(fold, set(table.texts(n)))}]
    rivals = [n for n in free if any(table.texts(n)) and columns.holds_numbers(table, n)]
    return (
        [] if is_beside_measures else [n for n in rivals if table.headers[n] == "value"] or rivals
    )


def lockdown_column(table: Table, levels: Mapping[str, float], free: list[int]) -> int:
    """The lockdown's, where it is not named."""
    rivals = may_hold(table, levels, free)
    if len(rivals) != 1:
        headers = listing((repr(table.headers[n]) for n in rivals or free), 6)
        raise InputError(
            f"{table.name}: {'several' if rivals else 'none'} of the columns {headers} could hold "
            f"{listing(levels)}; choose with columns: {{lockdown: its header}}"
        )
    return rivals[0]


def read_levels(
    table: Table, column: int, levels: Mapping[str, float], may_be_numbers: bool
) -> Array:
    """From an index, from words, or as they stand. Beside a column of words, one may be numbers."""
    if levels and _is_index(levels):
        return _interpolated(table, column, {float(key): level for key, level in levels.items()})
    if not levels or (may_be_numbers and not may_hold(table, levels, [column])):
        if may_hold(table, YES_OR_NO, [column]):
            return read_levels(table, column, YES_OR_NO, may_be_numbers=False)
        _refuse_none(table, column)
        return table.numbers(column, signed=True)
    words = {fold(word): level for word, level in levels.items()}
    codes, texts = pd.factorize(np.array(table.texts(column)))
    for n, text in enumerate(texts.tolist()):
        if fold(text) not in words and (_NO_MEASURE.fullmatch(text) or not cells.is_missing(text)):
            table.complain(f"levels: {unknown('word', text, levels)}", int(np.argmax(codes == n)))
    return np.array([words.get(fold(t), np.nan) if t else np.nan for t in texts.tolist()])[codes]


def _refuse_none(table: Table, column: int) -> None:
    """Among numbers it may be a level of 0, or a value that is not known."""
    for row in [n for n, text in enumerate(table.texts(column)) if text.lower() == "none"][:1]:
        table.complain("'none' is no number; write the level, or leave the cell blank", row)


def _interpolated(table: Table, column: int, levels: Mapping[float, float]) -> Array:
    """The index is in the table's own unit, so 45% is 45."""
    if len(levels) < 2:
        raise InputError("levels needs two values of the index, as in {20: 0, 90: 1}")
    _refuse_none(table, column)
    index = table.block([column], signed=True)[:, 0]
    index *= [100 if "%" in text else 1 for text in table.texts(column)]
    keys = sorted(levels)
    if outside := int(((index < keys[0]) | (index > keys[-1])).sum()):
        table.notes.append(
            f"{table.name}: {outside:,} of {count(len(index), 'value')} lie outside the levels' "
            f"{keys[0]:g} to {keys[-1]:g}, and count as the nearer end"
        )
    return np.interp(index, keys, [levels[key] for key in keys])
