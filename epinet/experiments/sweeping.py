"""Sweeps: a grid or list of settings, each case run on the same draws."""

import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Unpack

import attrs
import numpy as np
import pandas as pd

from epinet.core import limits
from epinet.core.errors import InputError, KeyPath, Problems
from epinet.core.links import Array
from epinet.core.schema import Range, Raw, infer
from epinet.core.wording import count, in_words, trade_off
from epinet.engine.findings import Findings
from epinet.engine.simulator import Simulator
from epinet.experiments.running import Running, ScenarioSource
from epinet.experiments.trials import trials_of, with_section
from epinet.reading.scenarios import variant
from epinet.scenario import Scenario


@attrs.frozen(kw_only=True)
class Steps:
    """`count` values from `low` to `high`, evenly or in even ratios."""

    low: float
    high: float
    count: Annotated[int, Range(2, limits.CASES)]
    log: bool = False

    def __attrs_post_init__(self) -> None:
        if self.log and min(self.low, self.high) <= 0:
            raise InputError("a log scale needs both ends above 0")

    def values(self) -> list[float]:
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.count)
        return [float(f"{value:.12g}") for value in spaced]


@attrs.frozen(kw_only=True)
class Sweep:
    """Every one of `cases` is run with every combination of `grid`."""

    grid: Mapping[str, tuple[Raw, ...] | Steps] = attrs.field(factory=dict)
    cases: tuple[Mapping[str, Raw], ...] = ()

    def settings(self) -> Iterator[tuple[dict[str, Any], dict[str, KeyPath]]]:
        """Each case's settings, and where each of those was written."""
        axes = {path: v.values() if isinstance(v, Steps) else v for path, v in self.grid.items()}
        if not (axes or self.cases) or not all(axes.values()):
            raise InputError("give a grid with values for each setting, or a list of cases")
        if (
            np.prod([len(values) for values in axes.values()], dtype=float) * len(self.cases or "1")
            > limits.CASES
        ):
            raise InputError(f"a sweep may have {limits.CASES:,} cases")
        for n, case in enumerate(self.cases or [{}]):
            places: dict[str, KeyPath] = {path: ("sweep", "cases", str(n), path) for path in case}
            places |= {path: ("sweep", "grid", path) for path in axes}
            for values in itertools.product(*axes.values()):
                yield {**case, **dict(zip(axes, values, strict=True))}, places


def prepared(
    source: ScenarioSource, settings: Mapping[str, Any] | None = None
) -> tuple[Scenario, Sweep, list[dict[str, Any]], list[Scenario]]:
    """The sweep's scenario and section, and every case's settings and checked scenario."""
    scenario, section = with_section(source, "sweep", Sweep, settings)
    problems, cases, variants = Problems(), [], []
    with problems.collect("sweep"):
        for case, places in section.settings():
            with problems.collect():
                cases.append(case)
                variants.append(variant(scenario, case, places))
                Simulator(variants[-1]).validate()
    problems.raise_any(scenario.locate)
    return scenario, section, cases, variants


def sweep(
    scenario: ScenarioSource,
    settings: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    **running: Unpack[Running],
) -> Findings:
    """Run a scenario's `sweep` section, or `settings` in its form. See the table `sweep`.

    `checkpoint` names a file that keeps finished work, so that an interrupted call can go on.
    """
    base, section, cases, variants = prepared(scenario, settings)
    with trials_of(base, "sweep", checkpoint, running) as trials:
        trials.expected = sum(each.members for each in variants)
        results = trials.scenarios(variants)
        paths = list(dict.fromkeys(path for case in cases for path in case))
        table = pd.DataFrame(
            {"case": range(1, len(cases) + 1), **{path: _column(cases, path) for path in paths}}
        )
        table = table.join(pd.DataFrame(map(summarised, results)))
        harm, cost = trade_off(table.dropna(axis=1))
        table["on_front"] = on_front(table[cost].to_numpy(), table[harm].to_numpy())
        answer = [
            f"{count(len(cases), 'case')}, of which {table['on_front'].sum()} are on the front: "
            f"no other has less of both {in_words(harm)} and {in_words(cost)}."
        ]
        for metric in (harm, cost):
            best = table.loc[table[metric].idxmin()]
            chosen = ", ".join(
                f"{path} {_text(value)}" for path, value in cases[best["case"] - 1].items()
            )
            figures = ", ".join(
                in_words(name, best[name], base.network.currency)
                for name in (harm, cost, "infected_at_end")
            )
            answer.append(
                f"Lowest {in_words(metric)}: case {best['case']} ({chosen or 'unchanged'}), "
                f"with {figures}."
            )
        return trials.findings(
            answer, {"sweep": table}, {"settings": paths, "grid": list(section.grid)}
        )


def summarised(metrics: Mapping[str, Array]) -> dict[str, float]:
    """Each metric's mean, then each one's sd over members."""
    spreads = {f"{name}_sd": (v - v[0]).std(ddof=min(1, len(v) - 1)) for name, v in metrics.items()}
    return {name: values.mean() for name, values in metrics.items()} | spreads


def on_front(costs: Array, harms: Array) -> Any:
    """Where no other point is as good in both and better in one."""
    no_worse = (costs <= costs[:, None]) & (harms <= harms[:, None])
    return ~(no_worse & ~no_worse.T).any(axis=1)


def _text(value: Any) -> str:
    value = infer(value)
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _column(cases: list[dict[str, Any]], path: str) -> list[Any]:
    """A setting's values, as numbers if they all are. Blank where a case leaves it alone."""
    values = [infer(case.get(path, np.nan)) for case in cases]
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return values
    return [_text(case[path]) if path in case else "" for case in cases]
