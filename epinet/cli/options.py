"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _pairs(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for text in values:
        path, _equals, value = text.partition("=")
        if not value.strip():
            raise click.BadParameter(f"write {text!r} as PATH=VALUE, as in days=100; null removes")
        settings.pop(path, None)
        settings[path] = value
    return settings


def _options(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="PATH=VALUE",
    callback=_pairs,
    help="Change any setting, by its dotted path, as in ensemble.spread=0.1.",
)
_members = click.option(
    "--members", type=int, metavar="N", help="How many runs, each with its own draws."
)
_seed = click.option("--seed", type=int, metavar="N", help="Seed of all random draws.")
choosing = _options(
    click.option("--nominal", is_flag=True, help="One unperturbed run: draw nothing."),
    _members,
    _seed,
    set_option,
)
figure_format_option = click.option(
    "--figure-format",
    type=click.Choice(["png", "svg", "pdf"]),
    default="png",
    help="Of the files in figures/.  [default: png]",
)
running = _options(
    click.option("--out", type=Path, metavar="DIR", help="Result folder.  [default: in results/]"),
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="How many processes to use.  [default: all cores]",
    ),
    click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler, or `local` to start one."),
    click.option(
        "--engine",
        type=click.Choice(["numba", "numpy"]),
        help="Compiled code, or plain NumPy.  [default: the quicker one]",
    ),
    click.option("--no-report", is_flag=True, help="Skip the figures and the report."),
    figure_format_option,
)


forecasting = _options(
    click.argument("scenario"),
    click.argument("data", nargs=-1, required=True),
    click.option(
        "--ahead", type=int, default=28, metavar="DAYS", help="How far to forecast.  [default: 28]"
    ),
    click.option("--hub", metavar="TEAM-MODEL", help="Also write a forecast hub's files."),
    click.option("--learn", is_flag=True, help="Settle the noise, delays and drift from the data."),
    _members,
    _seed,
    set_option,
    running,
)
