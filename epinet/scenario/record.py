"""What a result keeps over time."""

import functools
from collections.abc import Mapping
from typing import Annotated

import attrs

from epinet.model.definition import Model
from epinet.model.reported_series import ReportedSeries
from epinet.settings.schema import Range, RegionName, check_fields

# The share of travel to and from a region that controllers leave. Only a run's sample keeps it.
TRAVEL_FACTOR = "travel_factor"
# Of the series that controllers record, the first so many have members' paths and a chart.
MOST_SERIES_SHOWN = 6
# The row that adds up the expected reports of the series `cases`. No compartment has such a name.
REPORTED = "reported cases"
# The counts of each day that a run can record, and the running totals that they add to.
DailyVariables = Mapping[str, tuple[str, ...]]


@attrs.frozen(kw_only=True)
class Record:
    """What a result keeps over time. Metrics always use every day and region.

    Parameters
    ----------
    variables
        The series to keep. By default all, except that "new_infections", "new_cases" and
        "new_deaths" have quantiles and paths, but no mean.
    regions
        The regions to keep; all by default. The whole network is always kept.
    every
        Days between the kept values. The last day is always kept.
    reproduction
        Also work out the reproduction numbers of the unperturbed run.
    """

    variables: tuple[str, ...] | None = None
    regions: tuple[RegionName, ...] | None = None
    every: Annotated[int, Range(1)] = 1
    reproduction: bool = False

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()


@attrs.frozen(slots=False, eq=False)
class Variables:
    """What a scenario's runs can record. One saved in an older format is not `strict`."""

    model: Model
    # Whether births, deaths, ageing or migration change the people of a region or stratum.
    is_open: bool
    surveillance: Mapping[str, ReportedSeries]
    strict: bool

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the state, before any daily counts and any that controllers record."""
        return (
            *self.model.compartments,
            *(("cases",) if self.model.with_role("detected") else ()),
            *(("icu_patients",) if self.model.with_role("hospital") else ()),
            *self.model.measure_names,
            "cost",
            *(("population",) if self.is_open else ()),
        )

    @functools.cached_property
    def hides_cases(self) -> bool:
        """Whether something is reported, while the model's own cases are all the infections."""
        unseen = {*self.model.with_role("infectious")} - {*self.model.with_role("detected")}
        return bool(self.surveillance) and not unseen

    @property
    def row_of_cases(self) -> str | None:
        """The running total of the cases that an authority would know of, if there is one."""
        if "cases" in self.surveillance and self.surveillance["cases"].flow:
            return REPORTED
        return "cases" if "cases" in self.names and not self.hides_cases else None

    @functools.cached_property
    def counts(self) -> DailyVariables:
        """Those that a run sums into metrics of the same names."""
        return self._daily(self.row_of_cases)

    @functools.cached_property
    def daily(self) -> DailyVariables:
        """An older format keeps its curves of detected cases."""
        detected = "cases" if "cases" in self.names else None
        return self.counts if self.strict else self._daily(detected)

    def _daily(self, cases: str | None) -> DailyVariables:
        totals = {
            "new_infections": ("infections",),
            "new_cases": (cases,) if cases else (),
            "new_deaths": self.model.with_role("dead"),
        }
        return {name: rows for name, rows in totals.items() if rows and name not in self.names}

    @functools.cached_property
    def rows(self) -> dict[str, str]:
        """The row of a block that each of `names` is recorded from. Cases are no infections."""
        rows = {name: name for name in self.names}
        if self.hides_cases and self.strict:
            del rows["cases"]
            rows |= {"cases": REPORTED} if self.row_of_cases else {}
        return rows
