"""What the commands all do: load, check, show progress, resume, print and save."""

import contextlib
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import click

import epinet
from epinet.errors import InputError, Problems
from epinet.files import shown
from epinet.messages import WITHOUT_WARNINGS
from epinet.wording import LOG, slug

# Under this key a command's context has the files that it has read.
INPUTS = "epinet.inputs"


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


@attrs.frozen
class Destination:
    """`--out`, or else a folder in `results/` that no other study has taken.

    A study is a command with its scenarios, data and dates. Running it again, after edits or with
    other options, replaces its own result, unless its data now end on another day.
    """

    out: Path | None
    kind: str
    # Those of the default folder's name, and of the arguments that tell studies apart.
    words: Sequence[str]
    arguments: Sequence[str]
    # Those that tell its forecasts or replays apart, in words.
    dates: Sequence[str] = ()

    @property
    def study(self) -> str:
        parts = [*map(_spelt_alike, self.arguments), *self.dates]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]

    def folder(self) -> Path:
        """Where the result would go now. It is refused if that would lose anything."""
        from epinet.io.results.replacing import check_replaceable

        folder = self.out or self._default_folder()
        check_replaceable(folder, self.kind, _inputs())
        return folder

    def save(
        self, subject: Any, figure_format: str | None, alone: bool, is_dated: bool = False
    ) -> None:
        """Save a finished result: if its folder has meanwhile become unusable, then elsewhere."""
        from epinet.io.results.replacing import dates_lost, result_dates
        from epinet.reporting.saving import save_folder

        try:
            folder = self.folder()
            if not (self.out or is_dated) and dates_lost(folder, subject):
                dated = attrs.evolve(self, dates=[*self.dates, max(result_dates(subject))])
                return dated.save(subject, figure_format, alone, is_dated=True)
            warnings = save_folder(subject, folder, figure_format, self.study, alone)
        except InputError as error:
            folder = Path(tempfile.mkdtemp(prefix="epinet-"))
            try:
                save_folder(subject, folder, None, self.study)
            except InputError:
                shutil.rmtree(folder, ignore_errors=True)
                raise InputError(f"{error}. The result could be saved nowhere else") from error
            raise InputError(f"{error}. The result is saved in {folder} instead") from error
        warn(warnings)
        report = folder / "report.html"
        click.echo(f"\nSaved in {folder}" + (f"; open {report}" if report.exists() else ""))

    def _default_folder(self) -> Path:
        from epinet.io.results.folders import read_summary

        words = (word.removesuffix(".yaml").removesuffix(".yml") for word in self.words)
        usual = Path("results", slug("-".join(words)))
        own = usual.with_name(slug("-".join([usual.name, *self.dates, self.study[:6]])))
        if own.exists() or any(file.is_relative_to(usual.resolve()) for file in _inputs()):
            return own
        try:
            summary = read_summary(usual)
        except InputError:
            return usual  # It is free, or it is a user's and will be refused.
        return usual if summary.get("study") == self.study else own


def _inputs() -> set[Path]:
    """The files that the command has read so far."""
    return set(click.get_current_context().meta[INPUTS])


def dates_among(options: dict[str, Any]) -> list[str]:
    """The options that make a command another study, as words for its folder's name."""
    given = options | options["settings"]
    labels = {"since": "from", "until": "until", "replay_from": "replay"}
    return [f"{label}-{given[key]}" for key, label in labels.items() if given.get(key)]


def _spelt_alike(argument: str) -> str:
    """`s`, `s.yaml` and `./s.yaml` are one file."""
    return shown(Path(argument)).removesuffix(".yaml")


def scenario_from(source: str, options: dict[str, Any]) -> "epinet.Scenario":
    settings = options["settings"] | (
        {"record.reproduction": True} if options.get("reproduction") else {}
    )
    chosen = {key: options[key] for key in ("members", "seed", "nominal")}
    return epinet.load_scenario(source, settings, **chosen)


def prepare(
    sources: Sequence[str], destination: Destination, options: dict[str, Any]
) -> list["epinet.Scenario"]:
    """Load the scenarios and check where the result will go, reporting all mistakes at once."""
    from epinet.scenario.faults import refuse_faults
    from epinet.scenario.scenario_messages import scenario_warnings

    problems = Problems()
    loaded = []
    for source in sources:
        with problems.collect():
            loaded.append(scenario_from(source, options))
            refuse_faults(loaded[-1])
    with problems.collect():
        destination.folder()
    problems.raise_any()
    warn(warning for scenario in loaded for warning in scenario_warnings(scenario))
    return loaded


def carry_out(
    study: Callable[..., Any], unit: str, destination: Destination, options: dict[str, Any]
) -> None:
    """Call a study's function, with its progress in this unit; then print and save the result."""
    with progress_bar(unit) as progress:
        result = study(progress=progress, **where(options))
    show_and_save(result, destination, options)


def where(options: dict[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in ("workers", "cluster", "engine")}


def show_and_save(subject: Any, destination: Destination, options: dict[str, Any]) -> None:
    try:
        show(subject)
    finally:  # A closed pipe must not cost the result.
        figure_format = None if options["no_report"] else options["figure_format"]
        destination.save(subject, figure_format, alone=options["workers"] == 1)


@contextlib.contextmanager
def checkpoint_file(
    kind: str, scenario: "epinet.Scenario", destination: Destination
) -> Iterator[Path]:
    """The file that keeps a study's finished work, until its result is saved."""
    from epinet.simulation.checkpoints import Checkpoint, study_name

    checkpoint = _checkpoint_beside(destination.folder())
    if checkpoint.exists():
        click.echo(f"Looking for finished work in {checkpoint.name}", err=True)
    yield checkpoint
    Checkpoint(checkpoint, study_name(kind, scenario)).discard()


def _checkpoint_beside(folder: Path) -> Path:
    """`DIR.checkpoint`; or a hidden file in the folder, where only that can be written."""
    folder = folder.resolve()
    if folder.is_dir() and not os.access(folder.parent, os.W_OK):
        return folder / ".partial-checkpoint"
    return folder.with_name(f"{folder.name}.checkpoint")


def prepare_forecast(
    command: str, source: str, data: tuple[str, ...], options: dict[str, Any]
) -> tuple[Any, "epinet.Scenario", Destination, dict[str, Any]]:
    """The prior, the scenario that it states, where its result will go, and other arguments."""
    from epinet.calibration.inputs import split_settings
    from epinet.calibration.priors.stated import stated_prior

    of_scenario, of_data = split_settings(options["settings"])
    chosen = {key: options[key] for key in ("members", "seed") if options[key] is not None}
    kind = "calibration" if command == "calibrate" else command
    words = [command, source]
    destination = Destination(options["out"], kind, words, [*words, *data], dates_among(options))
    problems = Problems()
    with problems.collect():
        prior = stated_prior(source, of_scenario, **chosen)
        stated = prior if isinstance(prior, epinet.Scenario) else prior.base
    with problems.collect():
        destination.folder()
    problems.raise_any()
    arguments = {key: options[key] for key in ("until", "ahead", "hub", "learn")}
    return prior, stated, destination, {"settings": of_data, **arguments}
