"""The result of a run, as tidy tables."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import day_dates
from epinet.errors import InputError, unknown
from epinet.messages import message_paragraphs
from epinet.model.definition import Model
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.results.curves import QUANTILES, Curves, Spread, StratumResults
from epinet.results.metric_labels import TOTALS, metric_label, trade_off
from epinet.scenario.record import TRAVEL_FACTOR
from epinet.scenario.scenario import Scenario
from epinet.wording import (
    about,
    as_html,
    count,
    listing,
    long_date,
    number,
    sentence,
    short_date,
    text_table,
    with_spread,
)

_SUMMARISED = {"min": 0, **QUANTILES, "max": 1}


@attrs.frozen(slots=False, eq=False, repr=False, kw_only=True)
class Result:
    """What a run gave. `run` and `load_result` make it.

    Parameters
    ----------
    name, network, model, start, seed
        Those of the scenario.
    days
        How many steps were taken.
    engine
        "numba" or "numpy".
    members
        The metrics, with a row for each member.
    regions
        The metrics' means over members, with a row for each region.
    reproduction
        Reproduction numbers by day and region, if the scenario records them.
    warnings
        What you should check or change, one sentence for each.
    assumptions
        What it had to assume or repair, as far as that bears on it.
    caveats
        In a comparison, those of its scenario that bear on the differences.
    unfit_for_policies
        That of its scenario.
    before_start
        How much of `total_cases` and `total_deaths` came before day 0, as a mean over members.
    simulated_since
        The day on which the model's totals start: for a posterior or a replay, the prior's first.
    assumed
        For each parameter that was left at the model's default, in how many regions.
    versions
        Those of epinet, Python and the numerical libraries.
    scenario
        What was run. It is None after `load_result`, since loading runs no plugin.
    curves
        The arrays behind `trajectories` and `curve`.
    spread
        The arrays behind `quantiles` and `paths`.
    by_stratum
        With strata, the arrays behind `strata` and `stratum_trajectories`.
    inputs
        After `load_result`, the files of the scenario, by name.
    """

    name: str
    network: Network
    model: Model
    start: dt.date
    days: int
    seed: int
    engine: str
    members: pd.DataFrame
    regions: pd.DataFrame
    reproduction: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    unfit_for_policies: str = ""
    before_start: Mapping[str, float] = attrs.field(factory=dict)
    simulated_since: dt.date | None = None
    assumed: Mapping[str, int] = attrs.field(factory=dict)
    versions: Mapping[str, str] = attrs.field(factory=dict)
    scenario: Scenario | None = None
    curves: Curves
    spread: Spread | None = None
    by_stratum: StratumResults | None = None
    inputs: Mapping[str, bytes] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        title, sentences, rows = self._in_brief()
        return "\n\n".join(
            [
                title,
                text_table(rows),
                *sentences,
                *message_paragraphs(self.warnings, self.assumptions, spec),
            ]
        )

    def _repr_html_(self) -> str:
        title, sentences, rows = self._in_brief()
        return as_html(
            title, [*sentences, *message_paragraphs(self.warnings, self.assumptions)], rows
        )

    def _in_brief(self) -> tuple[str, list[str], Iterator[list[str]]]:
        members = count(len(self.members), "member")
        if len(self.members) > 1:
            members += " (mean ± sd)"
        names = listing(self.network[region].name for region in self.overloaded)
        sentences = [f"Mean ICU load exceeds capacity in {names}."] if names else []
        if self.strata is not None:
            metric = trade_off(self.strata.columns)[0]
            parts = (f"{number(value)} in {name}" for name, value in self.strata[metric].items())
            sentences.insert(0, f"{metric_label(metric)} by stratum: {listing(parts, 12)}.")
        sentences += totals_in_words([self])
        return f"{self.name}: {count(self.days, 'day')}, {members}", sentences, metric_rows([self])

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each metric: its mean, sd and quantiles over members."""
        values = self.members.to_numpy(dtype=float)
        shifted = values - values[0]  # So that a metric with no spread has an sd of exactly 0.
        table = {
            "mean": values[0] + shifted.mean(axis=0),
            "sd": shifted.std(axis=0, ddof=min(1, len(values) - 1)),
            **dict(
                zip(_SUMMARISED, np.quantile(values, [*_SUMMARISED.values()], axis=0), strict=True)
            ),
        }
        return pd.DataFrame(table, index=self.members.columns.rename("metric"))

    @functools.cached_property
    def trajectories(self) -> pd.DataFrame:
        """Columns `day, date, region, variable, mean, sd`. The whole network is region `total`."""
        return self.curves.frame(self.start)

    @functools.cached_property
    def quantiles(self) -> pd.DataFrame | None:
        """Columns `day, date, region, variable, q05, q25, q50, q75, q95`; None in older folders."""
        return self.spread.quantile_frame(self.start) if self.spread else None

    @functools.cached_property
    def paths(self) -> pd.DataFrame | None:
        """Up to five members' own curves, a typical one first, with a column for each variable."""
        return self.spread.path_frame(self.start) if self.spread else None

    @property
    def strata(self) -> pd.DataFrame | None:
        """A row for each stratum, with its people and its mean counts; or None."""
        return self.by_stratum.metrics if self.by_stratum else None

    @functools.cached_property
    def stratum_trajectories(self) -> pd.DataFrame | None:
        """`trajectories` with a column `stratum`; None without strata."""
        return self.by_stratum.frame(self.start) if self.by_stratum else None

    @property
    def overloaded(self) -> list[str]:
        """The regions whose mean ICU load exceeds 1 on some day: the paper's count."""
        if "first_day_over_capacity" not in self.regions:
            return []
        return list(self.regions.index[self.regions["first_day_over_capacity"].notna()])

    def curve(self, variable: str, region: str = TOTAL, stratum: str | None = None) -> pd.DataFrame:
        """The course of one variable in one region.

        Parameters
        ----------
        variable
            A compartment, "cases", "icu_patients", "lockdown", "cost", or what a controller
            recorded.
        region
            An id or a name; the whole network by default.
        stratum
            The name of one stratum; everybody by default.

        Returns
        -------
        pandas.DataFrame
            The `mean` and `sd` over members, by date.
        """
        curves = self.curves
        if stratum is not None:
            known = self.by_stratum.curves if self.by_stratum else {}
            if stratum not in known:
                raise InputError(
                    unknown("stratum", stratum, known) if known else "the run has no strata"
                )
            curves = known[stratum]
        if variable not in curves.mean:
            if stratum is None and self.spread and variable in self.spread.variables:
                advice = "" if variable == TRAVEL_FACTOR else "; for its mean, set record.variables"
                raise InputError(f"{variable} is in quantiles and paths{advice}")
            raise InputError(unknown("recorded variable", variable, curves.mean))
        n = curves.column(region if region == TOTAL else self.network[region].id)
        return pd.DataFrame(
            {"mean": curves.mean[variable][:, n], "sd": curves.sd[variable][:, n]},
            index=pd.Index(day_dates(self.start, curves.days), name="date"),
        )


def distinct_names(results: Sequence[Result]) -> list[str]:
    """The results' names, numbered where they repeat."""
    names = [result.name for result in results]
    return [
        f"{name} ({names[: n + 1].count(name)})" if names.count(name) > 1 else name
        for n, name in enumerate(names)
    ]


def totals_in_words(results: Iterable[Result]) -> list[str]:
    """From when the metrics count, if some include people from before day 0."""
    sentences: dict[str, list[str]] = {}
    results = list(results)
    for result in results:
        before = (
            f"{about(people)} {TOTALS[name].removeprefix('new_')[: -1 if people == 1 else None]}"
            for name, people in result.before_start.items()
            if people > 0
        )
        if included := " and ".join(before):
            text = f"include {included} from before {long_date(result.start)}"
            if result.simulated_since:
                text += (
                    f", as the model has them from its state on {long_date(result.simulated_since)}"
                )
            sentences.setdefault(text, []).append(result.name)
    return [
        f"The totals {'' if len(names) == len(results) else f'of {listing(names)} '}{text}; the "
        "other metrics count from the first day of the run."
        for text, names in sentences.items()
    ]


def labels_shown(results: Sequence[Result]) -> dict[str, str]:
    """By metric. A total says from when it counts, and is left out where it adds nobody."""
    currency = shared_currency(results)
    labels = {m: metric_label(m, currency) for result in results for m in result.members}
    (since, start), *others = {(result.simulated_since, result.start) for result in results}
    for total, new in TOTALS.items():
        if new in labels and not any(result.before_start.get(total) for result in results):
            del labels[total]
        elif total in labels and not others:
            when = (
                f" since {short_date(since)}"
                if since
                else f", with those before {short_date(start)}"
            )
            labels[total] = f"Total {metric_label(new).lower()}{when}"
    return labels


def caveats_in_words(results: Iterable[Result]) -> list[str]:
    return [*dict.fromkeys(sentence(each) for result in results for each in result.caveats)]


def metric_rows(results: Sequence[Result]) -> Iterator[list[str]]:
    """For each metric, its label and each result's mean ± sd as text."""

    def cell(result: Result, metric: str) -> str:
        if metric not in result.members:
            return "–"
        mean, sd = result.summary.loc[metric, ["mean", "sd"]]
        return f"{mean:.1%}" if metric == "extinct" else with_spread(mean, sd)

    for metric, label in labels_shown(results).items():
        yield [label, *(cell(r, metric) for r in results)]


def shared_currency(results: Iterable[Result]) -> str:
    currencies = {result.network.currency for result in results}
    return min(currencies) if len(currencies) == 1 else ""


def shared_metrics(results: Sequence[Result]) -> list[str]:
    alike = len({result.network.currency for result in results}) == 1
    common = (m for m in results[0].members if all(m in result.members for result in results))
    return [metric for metric in common if alike or metric != "economic_cost"]
