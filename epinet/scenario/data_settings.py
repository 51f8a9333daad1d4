"""How to read surveillance files: the section `data`, and `--set` over it."""

import datetime as dt
from collections.abc import Container, Mapping
from typing import Annotated, Any, Literal, Self

import attrs

from epinet.names import RegionIndex
from epinet.settings.bundled import merged
from epinet.settings.documents import Document, text_keys
from epinet.settings.schema import Converter, Range, to_data
from epinet.settings.yaml_files import settings_document
from epinet.tables.table_format import TableFormat, Where


@attrs.frozen(kw_only=True)
class DataSettings(TableFormat):
    """How to read surveillance files.

    Parameters
    ----------
    columns
        The header, indicator or file of a series, as in `columns.new_cases=Fälle`; or the header of
        `date`, `region`, `indicator`, `value` or `as_of`. A list takes the first filled cell of
        each row, and "rows" counts the rows.
    until
        Drop later rows before anything else is done.
    where
        Keep only the rows that have these values, as in `where.sex=[F, M]`.
    missing
        Cells that mean "not known", such as the code for a suppressed count: `[-999999, "<5"]`.
    absent
        What a day without a row stands for: a count that is "missing", or "zero". By default it is
        missing, except in a list with a row for each case.
    leave_out
        Places to leave out, as in `leave_out=[Cruise ship]`.
    aliases
        The region that a place belongs to, as in `aliases.Bozen=trentino`.
    kinds
        What a series holds, as in `kinds.deaths=count`: a running total, the count of a day or
        week, or the people in some state on that day.
    weeks
        Which day of its week a date stands for.
    week_numbers
        How weeks are numbered: "iso" weeks end on Sunday, and "cdc" (MMWR) weeks on Saturday. By
        default a header with "epiweek" or "mmwr" means "cdc", and any other "iso".
    repeats
        Whether equal rows are parts to add up, or copies to count once.
    incomplete_days
        Leave out so many last days of every total and count; 0 keeps them all. By default they are
        found from the trend.
    """

    columns: Mapping[str, str | tuple[str, ...]] = attrs.field(factory=dict)  # type: ignore[assignment]
    until: dt.date | None = None
    where: Where = attrs.field(factory=dict)
    missing: str | float | tuple[str | float, ...] = ()
    absent: Literal["missing", "zero"] | None = None
    leave_out: str | tuple[str, ...] = ()
    aliases: Mapping[str, str] = attrs.field(factory=dict)
    kinds: Mapping[str, Literal["total", "count", "occupancy", "ignore"]] = attrs.field(
        factory=dict
    )
    weeks: Literal["first-day", "last-day"] | None = None
    week_numbers: Literal["iso", "cdc"] | None = None
    repeats: Literal["sum", "once"] | None = None
    incomplete_days: Annotated[int, Range(0, 365)] | None = None

    @classmethod
    def of(
        cls,
        settings: Mapping[str, Any],
        regions: RegionIndex | None,
        section: "DataSettings | None" = None,
    ) -> Self:
        """From settings by dotted path, as `--set` gives them, laid over a scenario's section."""
        stated = Document(text_keys(to_data(section)) or {})
        document = merged([stated, settings_document(settings)])
        chosen = Converter(document.problems, regions).convert(cls, document.data, ())
        document.problems.raise_any()
        return chosen


def without_series(section: DataSettings, names: Container[str]) -> DataSettings:
    """A section serves several commands, and may speak of series that one of them does not read."""
    columns = {n: h for n, h in section.columns.items() if n.removeprefix("new_") not in names}
    kinds = {name: kind for name, kind in section.kinds.items() if name not in names}
    return attrs.evolve(section, columns=columns, kinds=kinds)
