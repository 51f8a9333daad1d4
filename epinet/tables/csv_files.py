"""CSV files in which a user's text stays text: no spreadsheet runs it, and it reads back as is."""

import io
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.csv

from epinet.files import check_confines
from epinet.tables.cells import FORMULA, as_cell

ROWS_AT_ONCE = 200_000
# Before 3.1, pandas rounds the last digit unless asked not to.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}


def _unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and FORMULA.match(text, 1) else text


def csv_bytes(frame: pd.DataFrame, header: bool = True) -> bytes:
    """The frame as UTF-8 CSV, numbers at full precision. A named index becomes a column."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    columns = [_as_written(column) for _, column in frame.items()]
    names = [as_cell(str(name)) for name in frame.columns]
    texts = (each.dictionary.to_pylist() for each in columns if hasattr(each, "dictionary"))
    # Arrow quotes either all texts or none.
    style = "needed" if re.search('[,"\r\n]', "".join(itertools.chain(names, *texts))) else "none"
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=style)
    stream = io.BytesIO()
    for rows in ([[name] for name in names], columns) if header else [columns]:
        pyarrow.csv.write_csv(pyarrow.table(rows, names), stream, options)
    return stream.getvalue()


def _as_written(column: pd.Series) -> Any:
    if column.dtype.kind in "iuf":
        return pyarrow.array(column)
    codes, cells = pd.factorize(column)
    if column.dtype == object:
        codes, cells = np.where(codes < 0, -1, np.arange(len(codes))), column.tolist()
    elif column.dtype.kind == "M":
        cells = cells.astype(str)  # Without the time, if all are at midnight.
    texts = [as_cell(c).replace("\0", "\ufffd") if isinstance(c, str) else str(c) for c in cells]
    return pyarrow.DictionaryArray.from_arrays(codes, pyarrow.array(texts, "string"), codes < 0)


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
