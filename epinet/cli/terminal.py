"""What the commands print: progress, results and warnings."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from epinet.config.wording import LOG, WITHOUT_WARNINGS


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Shows progress on a terminal, and nothing in a pipe."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # Its thread would rule out forks.
    with tqdm(unit=f" {unit}", disable=None, leave=False, delay=0.2) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show


def warn(warnings: Iterable[str]) -> None:
    """Print each warning, once in a command."""
    told = click.get_current_context().meta.setdefault("epinet.warnings", set())
    for warning in warnings:
        if warning not in told:
            told.add(warning)
            click.echo(f"warning: {warning}", err=True)


def show(result: Any) -> None:
    """Print a result, with its warnings on standard error."""
    told = click.get_current_context().meta.get("epinet.warnings", set())
    warnings = result.warnings
    # A comparison puts a scenario's name before a warning that may have been told without it.
    warn(new for new in warnings if not any(new.endswith(old) for old in told))
    click.echo(format(result, WITHOUT_WARNINGS))


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


@contextlib.contextmanager
def showing_the_log() -> Iterator[None]:
    handler = _Echo()
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(logging.NOTSET)
