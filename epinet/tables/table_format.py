"""The settings that every table takes."""

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs

Decimal = Literal[".", ","]
DateOrder = Literal["day-first", "month-first"]
# By header: the value, or the values, of the rows to keep.
Where = Mapping[str, str | tuple[str, ...]]


@attrs.frozen(kw_only=True)
class TableFormat:
    """How to read a table that could be read in two ways.

    Parameters
    ----------
    columns
        Your table's headers, by epinet's names for them, as in {population: Ludność}.
    decimal
        The decimal mark.
    dates
        Whether 03/04/2020 is the third of April or the fourth of March.
    encoding
        The code page, such as "cp1250". Some Central European text passes for Windows-1252; a
        warning then shows a word to check.
    sheet
        The name of a workbook's sheet.
    """

    columns: Mapping[str, str] = attrs.field(factory=dict)
    decimal: Decimal | None = None
    dates: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None


def as_several(value: str | Sequence[str]) -> tuple[str, ...]:
    """A setting that is one text or several, as several."""
    return (value,) if isinstance(value, str) else tuple(value)
