"""The series that a reader of surveillance files looks for, and the headers that they go by."""

from typing import Literal, NamedTuple

from epinet.names import fold
from epinet.tables.table import header_key

# A running total; a count of one day or week; or the people in some state on that day.
SeriesKind = Literal["total", "count", "occupancy"]
_LEAST_NOISE = 0.05

# Other headers of the usual series, among them those of Italy's Civil Protection, the RKI, RIVM,
# Austria's AGES, Sciensano, Spain's ISCIII and the COVID Tracking Project.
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
        *("hospitalizados", "TOTAL_IN"),
    ),
    "icu": ("terapia_intensiva", "inIcuCurrently", "icu patients", "uci", "TOTAL_IN_ICU"),
    "quarantined": ("isolamento_domiciliare", "isolated"),
    "admissions": ("hospital admission", "hospital admissions", "NEW_IN"),
    "new_cases": ("AnzahlFall", "AnzahlFaelle", "Fallzahl"),
    "new_deaths": ("AnzahlTodesfall", "AnzahlTotTaeglich"),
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
    # The strata that it counts, if not all; and its name at a forecast hub.
    strata: tuple[str, ...] = ()
    hub_target: str = ""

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
        is_totals_header = header_key(header) in map(fold, _SPELLINGS.get(self.name, ()))
        return "total" if self.is_often_a_total and is_totals_header else self.kind

    def spellings(self) -> dict[str, tuple[str, ...]]:
        """Its headers, by the name that `columns` has for them. Counts are `new_NAME`."""
        own = {self.name: (*_SPELLINGS.get(self.name, ()), *filter(None, [self.hub_target]))}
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
