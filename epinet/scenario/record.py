"""What a result keeps over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import attrs

from epinet.config.schema import Range, RegionName, check_fields
from epinet.model.definition import Model

if TYPE_CHECKING:
    from epinet.scenario.scenario import Scenario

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


def is_open(scenario: "Scenario") -> bool:
    """Whether births, deaths, ageing or migration change the people of a region or stratum."""
    model, strata = scenario.model, scenario.strata
    movers = (each.compartments or model.people for each in scenario.network.migrations)
    migrates = any(names[0] in model.people for names in movers)
    return model.is_open or migrates or bool(strata and strata.ageing)


def variables_of(model: Model, is_open: bool) -> tuple[str, ...]:
    """The series that a run of this model has, before any that controllers record."""
    return (
        *model.compartments,
        *(("cases",) if model.with_role("detected") else ()),
        *(("icu_patients",) if model.with_role("hospital") else ()),
        "lockdown",
        "cost",
        *(("population",) if is_open else ()),
    )


def hides_cases(scenario: "Scenario") -> bool:
    """Whether it says what is reported, while its model's own cases are all the infections."""
    model = scenario.model
    is_all_detected = {*model.with_role("infectious")} <= {*model.with_role("detected")}
    return bool(scenario.surveillance) and is_all_detected


def row_of_cases(scenario: "Scenario") -> str | None:
    """The running total of the cases that an authority would know of, if there is one."""
    if "cases" in scenario.surveillance and scenario.surveillance["cases"].flow:
        return REPORTED
    return "cases" if scenario.model.with_role("detected") and not hides_cases(scenario) else None


def counts_of(scenario: "Scenario") -> DailyVariables:
    """Those that a run sums into metrics of the same names."""
    return _daily(scenario.model, row_of_cases(scenario))


def daily_variables_of(scenario: "Scenario") -> DailyVariables:
    """One saved in an older format is not `strict`, and keeps its curves of detected cases."""
    detected = "cases" if scenario.model.with_role("detected") else None
    return counts_of(scenario) if scenario.strict else _daily(scenario.model, detected)


def _daily(model: Model, cases: str | None) -> DailyVariables:
    totals = {
        "new_infections": ("infections",),
        "new_cases": (cases,) if cases else (),
        "new_deaths": model.with_role("dead"),
    }
    return {name: rows for name, rows in totals.items() if rows and name not in model.compartments}


def rows_by_variable(scenario: "Scenario") -> dict[str, str]:
    """The row of a block that each of `variables_of` is recorded from. Cases are no infections."""
    rows = {name: name for name in variables_of(scenario.model, is_open(scenario))}
    if hides_cases(scenario) and scenario.strict:
        del rows["cases"]
        rows |= {"cases": REPORTED} if row_of_cases(scenario) else {}
    return rows
