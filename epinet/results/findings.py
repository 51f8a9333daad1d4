"""What a fit or an experiment found, with a type for each kind that names its tables and facts."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar, cast

import attrs
import pandas as pd

from epinet.messages import message_paragraphs
from epinet.network.graph import Network
from epinet.results.outlook_texts import outlook_sentences, regions_in_words
from epinet.scenario.scenario import Scenario
from epinet.version import versions
from epinet.wording import as_html, count


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Findings:
    """What a fit or an experiment found. Each kind of study has a subclass of its own.

    Parameters
    ----------
    kind
        "fit", "calibration", "backtest", "sweep", "sensitivity", "optimize" or "stress".
    name
        That of the scenario.
    answer
        The outcome, in a few sentences.
    tables
        Data frames by name, each saved as a CSV file of that name.
    facts
        Single values by name.
    warnings
        What you should check or change, one sentence for each.
    assumptions
        What it had to assume or repair, as far as that bears on it.
    versions
        Those of epinet, Python and the numerical libraries.
    scenario
        The one that was fitted, tuned or studied. It is None after `load_result`, since loading
        runs no plugin.
    files
        The files of that scenario, by name.
    """

    kind: str
    name: str
    answer: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    versions: Mapping[str, str] = attrs.field(factory=versions)
    scenario: Scenario | None = None
    files: Mapping[str, bytes] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        read = describe_data(self.tables["data"]) if "data" in self.tables else ""
        messages = message_paragraphs(self.warnings, self.assumptions, spec)
        return "\n\n".join(filter(None, [self.name, read, _wrapped(self.answer), *messages]))

    def _repr_html_(self) -> str:
        rows = [
            [f'tables["{name}"]', count(len(table), "row")] for name, table in self.tables.items()
        ]
        return as_html(
            self.name, [*self.answer, *message_paragraphs(self.warnings, self.assumptions)], rows
        )


def _wrapped(sentences: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(each, 100, subsequent_indent="  ") for each in sentences)


def describe_data(table: pd.DataFrame) -> str:
    """A few lines for each series, from the table `data` of a fit or a calibration."""
    lines = []
    for row in table.itertuples():
        regions = count(row.regions, "region") if row.regions else "the whole network"
        size = f"{row.latest:,.0f} " + (
            "on the latest day" if row.kind == "occupancy" else "in all"
        )
        if row.kind == "total" and "earliest" in table:
            size = f"rising from {row.earliest:,.0f} to {size}"
        details = [
            f"read as {row.read_as}",
            f"{row.first:%Y-%m-%d} to {row.last:%Y-%m-%d}, {regions}, {size}",
            f"repairs: {row.repairs or 'none'}",
        ]
        lines.append(f"{row.series}: {row.source}")
        lines += (
            textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    ")
            for text in details
        )
    return "\n".join(lines)


Value = TypeVar("Value")


@attrs.frozen
class _Fact(Generic[Value]):
    """An attribute that stands for one of the `facts`."""

    key: str

    def __get__(self, findings: Findings | None, owner: type) -> Value:
        return cast(Value, self if findings is None else findings.facts[self.key])


class _Table(_Fact[Any]):
    """An attribute that stands for one of the `tables`; None if these findings lack it."""

    def __get__(self, findings: Findings | None, owner: type) -> Any:
        return self if findings is None else findings.tables.get(self.key)


class ExperimentResult(Findings):
    """What sweeps, sensitivity analyses, searches and stress tests have in common."""

    # How many runs stand behind each mean.
    members = _Fact[int]("members")
    # The unit of `economic_cost`.
    currency = _Fact[str]("currency")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SweepResult(ExperimentResult):
    """What `sweep` found."""

    kind: str = "sweep"

    # A row for each case: its settings, each metric's mean and sd, and `on_front`.
    cases = _Table("sweep")
    # The paths of the settings that were varied.
    paths = _Fact[list[str]]("settings")
    # Those of the paths that belong to the grid.
    grid = _Fact[list[str]]("grid")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SensitivityResult(ExperimentResult):
    """What `sensitivity` found."""

    kind: str = "sensitivity"
    # For the map, if links and regions were ranked.
    network: Network | None = None

    # Links and regions by their share in the growth, with what cutting the leaders does.
    link_shares = _Table("link_shares")
    region_shares = _Table("region_shares")
    # Sobol indices and partial rank correlations, by metric and setting.
    indices = _Table("indices")
    # Each metric's mean, sd and middle 90% over the samples.
    spread = _Table("metrics")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class OptimizeResult(ExperimentResult):
    """What `optimize` found. Its `scenario` is the winner."""

    kind: str = "optimize"

    # Whether the winner met every limit on fresh draws.
    feasible = _Fact[bool]("feasible")
    # Each metric of the baseline and the winner, with its limit.
    outcome = _Table("outcome")
    # The winner's values, by setting and region.
    settings = _Table("settings")
    # The best candidate of each generation.
    history = _Table("history")
    # The scores under each further limit, if the search had any.
    front = _Table("front")
    # The lockdown levels by date and region, if the search was for a plan.
    plan = _Table("plan")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class StressResult(ExperimentResult):
    """What `stress` found."""

    kind: str = "stress"

    # A row for each condition and policy: each metric's mean and sd, `rank` and `on_front`.
    outcomes = _Table("stress")


class DataResult(Findings):
    """What fits, calibrations and backtests have in common."""

    # Each region's name, by id.
    region_names = _Fact[Mapping[str, str]]("names")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FitResult(DataResult):
    """What `fit` found. Its `scenario` goes on from the last day of the data."""

    kind: str = "fit"

    # Each region's parameters between its breakpoints.
    windows = _Table("windows")
    # The values that the scenario goes on with, and what each rests on.
    parameters = _Table("parameters")
    # The cleaned data beside a replay of the fit.
    curves = _Table("curves")
    # New cases and deaths by day: as published, as used and as fitted. Older fits lack it.
    daily = _Table("daily")
    # The replay's error, by region and series.
    errors = _Table("errors")
    # National cases in each window, as fitted and as predicted.
    national = _Table("national")
    # The death rate in hospital against ICU load, by region and window.
    mortality = _Table("mortality")
    # The regression on those points, if there were enough.
    mortality_line = _Fact[Mapping[str, float] | None]("mortality")


class ForecastResult(DataResult):
    """What calibrations and backtests have in common."""

    # Quantiles by origin, series, region and date.
    forecast = _Table("forecast")
    # Quantiles of the effective reproduction number by date and region, if it was kept.
    reproduction = _Table("reproduction")


# In the table `effects`, the row for all measures together.
ALL_MEASURES = "all"
# The policies of the table `replay`.
AS_IT_WAS = "as it was"
UNCHANGED = "measures unchanged"


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CalibrationResult(ForecastResult):
    """What `calibrate` found. Its `scenario` goes on from the last day with the posterior."""

    kind: str = "calibration"
    # For the map of the outlook.
    network: Network | None = None
    # What `replay_from` made. It is None after `load_result`, as `scenario` is.
    replay_scenario: Scenario | None = None

    # Each uncertain value's mean, sd and quantiles, given the data.
    posterior = _Table("posterior")
    # The same rows before the data, with a `verdict` on what the data did to each.
    prior = _Table("prior")
    # Each count beside the quantiles that were predicted for it.
    predicted = _Table("predicted")
    # By series and region, the shares of the counts that lie within their intervals.
    coverage = _Table("coverage")
    # By series and region: the latest count, the last forecast, the reproduction number, and the
    # chances of growth and of passing the ICU beds. Calibrations in format 1 lack it.
    outlook = _Table("outlook")
    # Each setting that `learn` settled, beside its first guess.
    learnt = _Table("learnt")
    # The factor on transmission of each measure, and at each lockdown level against each lower one.
    effects = _Table("effects")
    # Each region's levels on the first day, and on each day that one changed.
    measures = _Table("measures")
    # Each count of a replay, beside its quantiles as it was and with the measures unchanged.
    replay = _Table("replay")

    def __format__(self, spec: str) -> str:
        if self.outlook is None:
            return super().__format__(spec)
        first = list(outlook_sentences(self.outlook, self.facts["origin"], self.region_names))
        parts = [
            self.name,
            _wrapped(first),
            regions_in_words(self.outlook, self.region_names),
            describe_data(self.tables["data"]),
            _wrapped(self.answer[len(first) :]),
            *message_paragraphs(self.warnings, self.assumptions, spec),
        ]
        return "\n\n".join(filter(None, parts))


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BacktestResult(ForecastResult):
    """What `backtest` found."""

    kind: str = "backtest"

    # Each forecast's scores, beside the flat baseline's.
    scores = _Table("scores")
    # The scores, coverage and bias of each series at each horizon.
    by_horizon = _Table("by_horizon")
    # The same for each region.
    by_region = _Table("by_region")


_EXPERIMENTS = (SweepResult, SensitivityResult, OptimizeResult, StressResult)
# By the `kind` in a saved summary.
STUDY_TYPES: dict[str, type[Findings]] = {
    attrs.fields(study).kind.default: study
    for study in (FitResult, CalibrationResult, BacktestResult, *_EXPERIMENTS)
}
