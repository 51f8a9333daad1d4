"""Several scenarios side by side, and against the front of best points that a search found."""

import functools
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
import scipy

from epinet.errors import InputError
from epinet.messages import message_paragraphs
from epinet.results.findings import OptimizeResult
from epinet.results.metric_labels import in_words, metric_label, own_among, trade_off
from epinet.results.result import (
    Result,
    caveats_in_words,
    metric_rows,
    shared_metrics,
    totals_in_words,
)
from epinet.wording import about, as_html, count, number, text_table


@attrs.frozen(slots=False, eq=False, repr=False)
class Comparison:
    """Several runs side by side, member by member where they share their draws.

    Parameters
    ----------
    results
        By name. The first is the baseline.
    front
        The metrics of a search's best points, to set the results against.
    """

    results: Mapping[str, Result]
    front: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        labels = {name: f"[{n}]" for n, name in enumerate(self.results, start=1)}
        key = (
            f"{labels[name]} {name} ({count(len(r.members), 'member')})"
            for name, r in self.results.items()
        )
        parts = [
            "\n".join(key),
            text_table(self._rows(labels.values())),
            *self._differences_in_words(labels),
            *(textwrap.fill(each, 100) for each in self.remarks),
        ]
        if self.front is not None:
            parts.append("\n".join(self.against_the_front()))
        return "\n\n".join([*parts, *message_paragraphs(self.warnings, self.assumptions, spec)])

    def _differences_in_words(self, labels: Mapping[str, str]) -> Iterator[str]:
        shown = self.differences
        chief = (*trade_off(self.metrics), "infected_at_end", *own_among(self.metrics))
        shown = shown[shown["metric"].isin(chief)]
        rows = [["Against [1]", "Mean difference", "90% of members", "Lower in"]]
        for row in shown.itertuples():
            has_range = self.paired and not np.isnan(row.low)
            lower = "–" if np.isnan(row.share_lower) else f"{row.share_lower:.1%}"
            rows.append(
                [
                    f"{labels[row.scenario]} {metric_label(row.metric)}",
                    number(row.difference),
                    f"{number(row.q05)} to {number(row.q95)}" if has_range else "–",
                    lower if self.paired else "not paired",
                ]
            )
        if rows[1:]:
            yield text_table(rows)
        if rows[1:] and not self.paired:
            yield "For the members' range, give the scenarios the same seed, members and regions."

    def _repr_html_(self) -> str:
        return as_html(
            f"{count(len(self.results), 'scenario')} compared",
            [*self.remarks, *message_paragraphs(self.warnings, self.assumptions)],
            self._rows(self.results),
        )

    def _rows(self, labels: Iterable[str]) -> Iterator[list[str]]:
        results = list(self.results.values())
        yield ["Mean ± sd", *labels]
        yield from metric_rows(results)
        if "days_over_capacity" in self.metrics:
            yield ["Regions whose mean overflows", *(str(len(r.overloaded)) for r in results)]

    def against_the_front(self) -> list[str]:
        """Say how much each scenario has left to gain at its own cost.

        Returns
        -------
        list of str
            A sentence for each; none without a `front`.
        """
        if self.front is None:
            return []
        harm, cost = trade_off({*self.metrics} & {*self.front})
        sentences = []
        for name, result in self.results.items():
            own, spent = result.summary.loc[[harm, cost], "mean"]
            best = harm_on(self.front, harm, cost, spent)
            there = "does not reach that" if np.isnan(best) else f"has {about(best)} there"
            price = in_words(cost, spent, result.network.currency)
            sentences.append(f"{name} has {in_words(harm, own)} at {price}; the front {there}.")
        return sentences

    @property
    def remarks(self) -> list[str]:
        """What the differences rest on that no data showed, and from when the totals count."""
        return [*caveats_in_words(self.results.values()), *totals_in_words(self.results.values())]

    @property
    def warnings(self) -> list[str]:
        """Those of the runs, each with the scenario's name unless all the runs have it."""
        return _named({name: result.warnings for name, result in self.results.items()})

    @property
    def assumptions(self) -> list[str]:
        """What the runs had to assume or repair, likewise."""
        return _named({name: result.assumptions for name, result in self.results.items()})

    @property
    def metrics(self) -> list[str]:
        """The metrics that every scenario has, in the same unit."""
        return shared_metrics(list(self.results.values()))

    @property
    def paired(self) -> bool:
        """Whether members match one to one: the same seed, number of members and regions."""
        kinds = {(r.seed, len(r.members), frozenset(r.network.ids)) for r in self.results.values()}
        return len(kinds) == 1

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and metric: its summary, and the share of members it `wins`.

        The lowest value wins (for `extinct`, the highest), and a tie is shared.
        """
        summaries = {name: result.summary for name, result in self.results.items()}
        table = pd.concat(summaries, names=["scenario"]).assign(wins=np.nan)
        if not self.paired:
            return table.reset_index()
        for metric in self.metrics:
            values = np.array([result.members[metric] for result in self.results.values()])
            if np.isnan(values).any():
                continue
            best = values.max(axis=0) if metric == "extinct" else values.min(axis=0)
            level = np.isclose(values, best, rtol=1e-12, atol=0)
            for name, share in zip(
                self.results, (level / level.sum(axis=0)).mean(axis=1), strict=True
            ):
                table.loc[(name, metric), "wins"] = share
        return table.reset_index()

    @functools.cached_property
    def differences(self) -> pd.DataFrame:
        """Each scenario less the baseline.

        Where members are paired, `q05` and `q95` span the middle 90% of their own differences, and
        `share_lower` is the share of members with a lower value than in the baseline. `low` and
        `high` are only the simulation error of the mean `difference`, as a 95% interval.
        """
        columns = "scenario baseline metric difference relative low high q05 q95 share_lower"
        return pd.DataFrame(self._differences(), columns=columns.split())

    def _differences(self) -> Iterator[list[Any]]:
        (baseline, first), *others = self.results.items()
        for name, result in others:
            for metric in self.metrics:
                ours = result.members[metric].to_numpy()
                theirs = first.members[metric].to_numpy()
                mean = ours.mean() - theirs.mean()
                samples = [ours - theirs] if self.paired else [ours, theirs]
                freedom = min(map(len, samples)) - 1
                half = np.nan
                if freedom:
                    error = np.sqrt(sum(sample.var(ddof=1) / len(sample) for sample in samples))
                    half = scipy.special.stdtrit(freedom, 0.975) * error
                each = [np.nan] * 3
                if self.paired and not np.isnan(mean):
                    each = [*np.quantile(samples[0], [0.05, 0.95]), (samples[0] < 0).mean()]
                relative = mean / theirs.mean() if theirs.mean() else np.nan
                yield [name, baseline, metric, mean, relative, mean - half, mean + half, *each]


def _named(messages: Mapping[str, Sequence[str]]) -> list[str]:
    named = (
        each if all(each in others for others in messages.values()) else f"{name}: {each}"
        for name, own in messages.items()
        for each in own
    )
    return list(dict.fromkeys(named))


# A cost within this share of the front's ends counts as that of the end.
_NEAR = 0.002


def search_front(search: object) -> pd.DataFrame:
    """The metrics of a search's winner and of its further points, where they met their limits.

    The columns `days` and `population` say what it was a search on, unless it is from before those.
    """
    if not isinstance(search, OptimizeResult):
        raise InputError("a front is the result of epinet optimize, or its folder")
    winner = search.outcome.set_index("metric")["tuned"]
    points = [winner.to_frame().T] if search.feasible else []
    if search.front is not None:
        points.append(search.front.loc[search.front["feasible"].astype(bool), winner.index])
    if not sum(map(len, points)):
        raise InputError("that search met its limits nowhere, so it has no front")
    front = pd.concat(points, ignore_index=True).rename_axis(columns=None).astype(float)
    return front.assign(**{k: search.facts[k] for k in ("days", "population") if k in search.facts})


def harm_on(front: pd.DataFrame, harm: str, cost: str, spent: float) -> float:
    """The front's harm at a cost: on the line between its points, and NaN beyond them."""
    points = front.sort_values(cost)
    lowest, highest = points[cost].iloc[[0, -1]]
    is_within = (1 - _NEAR) * lowest <= spent <= (1 + _NEAR) * highest
    return float(np.interp(spent, points[cost], points[harm])) if is_within else np.nan
