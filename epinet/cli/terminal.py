"""Progress bars, and results as text."""

import contextlib
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import click

from epinet.core.errors import listing
from epinet.writing.wording import aligned, count, label_of, number, with_spread

if TYPE_CHECKING:
    from epinet import Comparison, Findings, Result


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Shows progress on a terminal, and nothing in a pipe."""
    from tqdm import tqdm

    with tqdm(unit=f" {unit}", disable=None, leave=False, delay=0.2) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        click.echo(f"warning: {warning}", err=True)


def metric_rows(results: Mapping[str, "Result"]) -> Iterator[list[str]]:
    currencies = {result.network.currency for result in results.values()}
    for metric in dict.fromkeys(m for result in results.values() for m in result.members):
        cells = [
            with_spread(*result.summary.loc[metric, ["mean", "sd"]])
            if metric in result.members
            else "–"
            for result in results.values()
        ]
        if metric == "extinct":
            cells = [
                f"{r.members[metric].mean():.1%}" if metric in r.members else "–"
                for r in results.values()
            ]
        yield [label_of(metric, min(currencies) if len(currencies) == 1 else ""), *cells]


def show_result(result: "Result") -> None:
    spread = " (mean ± sd)" if len(result.members) > 1 else ""
    click.echo(
        f"{result.name}: {count(len(result.members), 'member')}, "
        f"{count(result.days, 'day')}{spread}\n"
    )
    click.echo(aligned(metric_rows({result.name: result})))
    if result.overloaded:
        names = listing(result.network[region].name for region in result.overloaded)
        click.echo(f"\nMean ICU load exceeds capacity in {names}.")


def show_comparison(comparison: "Comparison") -> None:
    results = comparison.results
    labels = {name: f"[{n}]" for n, name in enumerate(results, start=1)}
    for name, result in results.items():
        click.echo(f"{labels[name]} {name} ({count(len(result.members), 'member')})")
    rows = [["Mean ± sd", *labels.values()], *metric_rows(results)]
    if "days_over_capacity" in comparison.metrics:
        rows.append(
            ["Regions whose mean is over", *(str(len(r.overloaded)) for r in results.values())]
        )
    click.echo(f"\n{aligned(rows)}")
    cost = "economic_cost" if "economic_cost" in comparison.metrics else "lockdown_days"
    chosen = ("total_deaths" if "total_deaths" in comparison.metrics else "total_cases", cost)
    rows = [["Against [1]", "", "Difference", "95% interval", "Lower in"]]
    for row in comparison.differences.itertuples():
        if row.metric in (*chosen, "infected_at_end"):
            interval = f"{number(row.low)} to {number(row.high)}" if row.low == row.low else "–"
            share = f"{row.share_lower:.1%}" if comparison.paired else "–"
            rows.append(
                [
                    f"{labels[row.scenario]} {label_of(row.metric)}",
                    "",
                    number(row.difference),
                    interval,
                    share,
                ]
            )
    if len(rows) > 1:
        click.echo(f"\n{aligned(rows)}")
    if not comparison.paired:
        warn(["the scenarios differ in seed, members or regions, so their members are not paired"])


def show_findings(findings: "Findings") -> None:
    warn(findings.warnings)
    click.echo(f"{findings.name}\n")
    for sentence in findings.answer:
        click.echo(textwrap.fill(sentence, 100, subsequent_indent="  "))
