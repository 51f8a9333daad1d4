"""What a reader of surveillance files looks for, and the settings that settle any doubt."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import attrs

from epinet.config.names import RegionIndex
from epinet.config.schema import Converter, Range
from epinet.config.yaml_files import settings_document
from epinet.io.tables.table import TableFormat, header_key

# A running total; a count of one day or week; or the people in some state on that day.
SeriesKind = Literal["total", "count", "occupancy"]
_LEAST_NOISE = 0.05

# Other headers of the usual series, among them those of Italy's Civil Protection, the RKI, RIVM,
# Spain's ISCIII and the COVID Tracking Project.
_SPELLINGS = {
    "cases": (
        *("totale_casi", "total cases", "cumulative cases", "confirmed", "confirmed cases"),
        *("positive", "total_reported", "casos", "fälle"),
    ),
    "deaths": (
        *("deceduti", "total deaths", "cumulative deaths", "death", "todesfaelle_gesamt"),
        *("deceased", "fallecidos"),
    ),
    "recovered": ("dimessi_guariti", "total recovered", "recoveries", "recuperados"),
    "hospitalised": (
        *("totale_ospedalizzati", "hospitalizedCurrently", "hospitalized", "in hospital"),
        "hospitalizados",
    ),
    "icu": ("terapia_intensiva", "inIcuCurrently", "icu patients", "uci"),
    "quarantined": ("isolamento_domiciliare", "isolated"),
    "admissions": ("hospital admission", "hospital admissions"),
    "new_cases": ("AnzahlFall",),
    "new_deaths": ("AnzahlTodesfall",),
}
_SPELLINGS["icu_patients"] = ("icu", *_SPELLINGS["icu"])


class Series(NamedTuple):
    """A series to look for, and what a column of its plain name is taken to be."""

    name: str
    kind: SeriesKind
    # The share by which a scenario says that its counts vary, beyond Poisson's noise.
    stated_noise: float | None = None
    # Whether a week's date is expected to be its last day, even a Monday.
    is_dated_by_last_day: bool = False

    @property
    def least_noise(self) -> float:
        """Real counts vary by at least this share, unless they are stated to vary less."""
        return _LEAST_NOISE if self.stated_noise is None else min(self.stated_noise, _LEAST_NOISE)

    @property
    def is_often_a_total(self) -> bool:
        """Whether counts are looked for, under a name that publishers give to running totals."""
        return self.kind == "count" and (self.name, "total") in (s[:2] for s in USUAL_SERIES)

    def kind_under(self, header: str) -> SeriesKind:
        """What a column is that was found for it."""
        is_publishers = header_key(header) != header_key(self.name)
        return "total" if self.is_often_a_total and is_publishers else self.kind

    def spellings(self) -> dict[str, tuple[str, ...]]:
        """Its headers, by the name that `columns` has for them. Counts are `new_NAME`."""
        own = {self.name: _SPELLINGS.get(self.name, ())}
        if self.kind == "occupancy":
            return own
        name = f"new_{self.name}"
        return own | {
            name: (f"daily {self.name}", f"weekly {self.name}", *_SPELLINGS.get(name, ()))
        }


USUAL_SERIES = (
    *(Series(name, "total") for name in ("cases", "deaths", "recovered")),
    *(Series(name, "occupancy") for name in ("hospitalised", "icu", "quarantined")),
    Series("admissions", "count"),
)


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
    leave_out
        Places to leave out, as in `leave_out=[Cruise ship]`.
    aliases
        The region that a place belongs to, as in `aliases.Bozen=trentino`.
    kinds
        What a series holds, as in `kinds.deaths=count`: a running total, the count of a day or
        week, or the people in some state on that day.
    weeks
        Which day of its week a date stands for.
    repeats
        Whether equal rows are parts to add up, or copies to count once.
    incomplete_days
        Leave out so many last days of every total and count; 0 keeps them all. By default they are
        found from the trend.
    """

    columns: Mapping[str, str | tuple[str, ...]] = attrs.field(factory=dict)  # type: ignore[assignment]
    until: dt.date | None = None
    where: Mapping[str, str | tuple[str, ...]] = attrs.field(factory=dict)
    leave_out: str | tuple[str, ...] = ()
    aliases: Mapping[str, str] = attrs.field(factory=dict)
    kinds: Mapping[str, Literal["total", "count", "occupancy", "ignore"]] = attrs.field(
        factory=dict
    )
    weeks: Literal["first-day", "last-day"] | None = None
    repeats: Literal["sum", "once"] | None = None
    incomplete_days: Annotated[int, Range(0, 365)] | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], regions: RegionIndex | None) -> Self:
        """From settings by dotted path, as `--set` gives them."""
        document = settings_document(settings)
        chosen = Converter(document.problems, regions).convert(cls, document.data, ())
        document.problems.raise_any()
        return chosen


def as_several(value: str | Sequence[str]) -> tuple[str, ...]:
    """A setting that is one text or several, as several."""
    return (value,) if isinstance(value, str) else tuple(value)
