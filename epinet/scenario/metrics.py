"""The metrics that every run may have, and those that a scenario defines for itself."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Literal, NamedTuple

import attrs

from epinet.errors import InputError, Problems, unknown
from epinet.model.definition import CONDITIONS, Model, check_name
from epinet.model.expression import Expression, is_additive, names_in, parse
from epinet.model.strata import Strata
from epinet.network.graph import Network
from epinet.scenario.measures import days_name
from epinet.scenario.record import REPORTED, DailyVariables, Variables
from epinet.settings.schema import Range, check_fields
from epinet.wording import listing


class Metric(NamedTuple):
    label: str
    unit: str


METRICS = {
    "new_infections": Metric("Infections", "people"),
    "new_cases": Metric("Reported cases", "people"),
    "new_deaths": Metric("Deaths", "people"),
    "total_cases": Metric("Total infections (also before day 0)", "people"),
    "total_deaths": Metric("Total deaths (also before day 0)", "people"),
    "peak_icu": Metric("Peak ICU patients", "people"),
    "days_over_capacity": Metric("Days over national capacity", "days"),
    "regions_over_capacity": Metric("Regions over capacity", "regions"),
    "economic_cost": Metric("Economic cost", ""),
    "lockdown_days": Metric("Days in lockdown", "days per resident"),
    "measure_days": Metric("Days of all measures", "days per resident"),
    "switches": Metric("Switches", "per resident"),
    "infected_at_end": Metric("Infected at the end", "people"),
    "extinct": Metric("Chance of dying out", ""),
}


# The other columns of the tables in which metrics stand.
_COLUMNS = {
    *("member", "region", "scenario", "policy", "condition", "case", "point", "generation"),
    *("rank", "on_front", "limit", "feasible", "objective", "days", "levels", "peak_load"),
    *("peak_icu_load", "chance_over_capacity", "first_day_over_capacity", "overflows_from"),
}
_KINDS = ("sum", "max", "last")


@attrs.frozen(kw_only=True)
class OwnMetric:
    """A metric of your own. Give one of `sum`, `max` and `last`.

    Its expression reads what a rate may; `icu_patients`, `icu_beds`, `cases` and `cost`; the step's
    `new_infections`, `new_cases` and `new_deaths`; and what controllers record, as `beds.sent`.

    Parameters
    ----------
    sum
        Add the expression up over the days on which a step starts.
    max
        Take its highest value on any day.
    last
        Take its value on the final day.
    regions
        How the regions' values are combined on each day: "sum", "mean" by population, or "max".
    discount
        A yearly rate: the value of day d is divided by (1 + discount) to the power d / 365.
    """

    sum: float | str | None = None
    max: float | str | None = None
    last: float | str | None = None
    regions: Literal["sum", "mean", "max"] = "sum"
    discount: Annotated[float, Range(0, 1)] = 0.0

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if [getattr(self, kind) for kind in _KINDS].count(None) != 2:
            raise InputError("give just one of sum, max and last, as in {sum: H}")

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def expression(self) -> Expression:
        return parse(str(getattr(self, self.kind)), with_dots=True)

    @property
    def controllers(self) -> set[str]:
        """Those whose records it reads."""
        return {name.partition(".")[0] for name in names_in(self.expression) if "." in name}


def check_own_metrics(
    metrics: Mapping[str, OwnMetric],
    variables: Variables,
    network: Network,
    strata: Strata | None,
    controllers: Collection[str],
    problems: Problems,
) -> None:
    model = variables.model
    known = _readable(variables, network)
    taken = {*METRICS, *_COLUMNS, *CONDITIONS, *known, *map(days_name, model.measures)}
    for name, metric in metrics.items():
        with problems.collect("metrics", name):
            check_name(name, name in taken or name.endswith("_sd"))
        with problems.collect("metrics", name, metric.kind):
            read = names_in(metric.expression)
            wrong = [unknown("name", n, known) for n in sorted(read - known) if "." not in n]
            absent = sorted(metric.controllers - set(controllers))
            wrong += (unknown("controller", each, controllers) for each in absent)
            if wrong:
                raise InputError(*wrong)
            if strata:
                differing = read & {*strata.parameters, *strata.relative, *model.all_forces}
                check_by_stratum(metric.expression, differing, model, variables.daily)


def _readable(variables: Variables, network: Network) -> set[str]:
    model = variables.model
    names = {*variables.names, *variables.daily, "population", "day_of_year"}
    if model.with_role("hospital") and any(region.icu_beds for region in network):
        names |= {"icu_load", "icu_beds"}
    if any(region.daily_cost is None for region in network):
        names.remove("cost")
    return names | {*model.parameters, *model.all_forces}


def stratified_variables(model: Model, daily: DailyVariables) -> set[str]:
    counts = (name for name, rows in daily.items() if REPORTED not in rows)
    return {*model.people, *counts, "cases", "icu_patients"}


def check_by_stratum(
    expression: Expression, differing: Collection[str], model: Model, daily: DailyVariables
) -> None:
    """With values that differ by stratum, only a sum over people has one meaning for a region."""
    if differing and not is_additive(expression, stratified_variables(model, daily)):
        raise InputError(
            f"{listing(sorted(differing))} can differ by stratum, so the expression must be a sum "
            f"over people, as in {min(differing)} * {model.infected[0]}"
        )
