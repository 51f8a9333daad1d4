"""What the commands that run something all do: load, check, resume, show and save."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import click

import epinet
from epinet.cli import terminal
from epinet.cli.destination import Destination
from epinet.config.errors import Problems


def scenario_from(source: str, options: dict[str, Any]) -> "epinet.Scenario":
    settings = options["settings"] | (
        {"record.reproduction": True} if options.get("reproduction") else {}
    )
    chosen = {key: options[key] for key in ("members", "seed", "nominal")}
    return epinet.load_scenario(source, settings, **chosen)


def prepare(
    sources: Sequence[str], destination: Destination, options: dict[str, Any]
) -> tuple[list["epinet.Scenario"], Destination]:
    """Load the scenarios and check where the result will go, reporting all mistakes at once."""
    problems = Problems()
    loaded = []
    for source in sources:
        with problems.collect():
            loaded.append(scenario_from(source, options))
    destination = attrs.evolve(destination, names=[scenario.name for scenario in loaded])
    with problems.collect():
        destination.folder()
    problems.raise_any()
    terminal.warn(warning for scenario in loaded for warning in scenario.warnings())
    return loaded, destination


def where(options: dict[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in ("workers", "cluster", "engine")}


def show_and_save(subject: Any, destination: Destination, options: dict[str, Any]) -> None:
    try:
        terminal.show(subject)
    finally:  # A closed pipe must not cost the result.
        figure_format = None if options["no_report"] else options["figure_format"]
        destination.save(subject, figure_format, alone=options["workers"] == 1)


@contextlib.contextmanager
def resumable(kind: str, scenario: "epinet.Scenario", destination: Destination) -> Iterator[Path]:
    """The file that keeps a study's finished work, until its result is saved."""
    from epinet.execution.checkpoints import Checkpoint, study_name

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
    command: str, scenario: str, data: tuple[str, ...], options: dict[str, Any]
) -> tuple["epinet.Scenario", Destination, dict[str, Any]]:
    """The scenario, where its result will go, and the other arguments of the function."""
    from epinet.calibration.inputs import split_settings

    of_scenario, of_data = split_settings(options["settings"])
    destination = Destination(options["out"], [command, scenario], [command, scenario, *data])
    chosen = options | {"settings": of_scenario, "nominal": False}
    (loaded,), destination = prepare([scenario], destination, chosen)
    arguments = {key: options[key] for key in ("until", "ahead", "hub")}
    return loaded, destination, {"settings": of_data, **arguments, **where(options)}
