"""CSV files in which a user's text stays text: no spreadsheet runs it, and it reads back as is."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from epinet.config.text import check_confines
from epinet.io.tables.cells import FORMULA, as_cell

ROWS_AT_ONCE = 200_000
_NEEDS_QUOTES = re.compile('[,"\r\n]')
# Before 3.1, pandas rounds the last digit unless asked not to.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}


def _unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and FORMULA.match(text, 1) else text


def csv_bytes(frame: pd.DataFrame, header: bool = True) -> bytes:
    """The frame as UTF-8 CSV, numbers at full precision. A named index becomes a column."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    parts = [b",".join(map(_cell, frame.columns)) + b"\n"] if header else []
    for first in range(0, len(frame), ROWS_AT_ONCE):
        cells = _cells_by_column(frame.iloc[first : first + ROWS_AT_ONCE])
        # A line with nothing on it would not count as a row.
        lines = (line or b'""' for line in map(b",".join, zip(*cells, strict=True)))
        parts.append(b"\n".join(lines) + b"\n")
    return b"".join(parts)


def _cells_by_column(frame: pd.DataFrame) -> Iterator[list[bytes]]:
    """Neighbouring columns of numbers come as one, already joined."""
    for dtype, group in itertools.groupby((c for _, c in frame.items()), lambda c: str(c.dtype)):
        columns = list(group)
        numbers = np.column_stack(columns) if dtype in ("float64", "float32") else None
        if numbers is None or np.isinf(numbers).any():
            yield from map(_cells, columns)
        else:
            # orjson writes the shortest digits that read back alike, ten times as fast as pandas.
            written = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
            yield written[2:-2].replace(b"null", b"").split(b"],[")


def _cells(column: pd.Series) -> list[bytes]:
    if column.dtype.kind == "O" and column.dtype != "category":
        # `factorize` would take 1 and True for one value, and cut a text short at a NUL.
        return list(map(functools.lru_cache(maxsize=None, typed=True)(_cell), column.tolist()))
    if column.dtype.kind == "f":  # It would also take 0.0 and -0.0 for one.
        return list(map(_cell, column.to_numpy()))
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        distinct = distinct.astype(str)  # Without the time, if all are at midnight.
    return np.array([*map(_cell, distinct), b""], dtype=object)[codes].tolist()


def _cell(value: Any) -> bytes:
    if isinstance(value, str):
        text = as_cell(value).replace("\0", "\ufffd")
    else:
        text = "" if pd.isna(value) is True else str(value)
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


def write_csv(file: Path, parts: Iterable[pd.DataFrame]) -> None:
    """One table from several frames, so that a long one is never whole in memory."""
    with file.open("wb") as stream:
        for n, part in enumerate(parts):
            stream.write(csv_bytes(part, header=n == 0))


def read_csv(
    file: Path, text: Sequence[str] = ("region",), dates: Sequence[str] = ("date",)
) -> pd.DataFrame:
    """A table that `csv_bytes` wrote, with the `text` columns kept as categories of text."""
    check_confines(file)
    frame = pd.read_csv(
        file,
        dtype=dict.fromkeys(map(as_cell, text), str),
        keep_default_na=False,
        na_values=[""],
        **_EXACT,
    ).rename(columns=_unguarded)
    for column in set(text) & set(frame):
        frame[column] = frame[column].astype("category").cat.rename_categories(_unguarded)
    for column in set(dates) & set(frame):
        frame[column] = pd.to_datetime(frame[column]).astype("datetime64[s]")
    return frame
