"""Saving any result as a folder, and loading it back."""

from pathlib import Path
from typing import Any, Literal

import attrs

from epinet.core.errors import InputError
from epinet.core.network import Network
from epinet.core.schema import checked
from epinet.core.wording import slug
from epinet.engine.findings import Findings
from epinet.engine.result import Result
from epinet.experiments.comparison import Comparison
from epinet.reading.outlines import with_outlines
from epinet.reading.text import shown
from epinet.scenario import Scenario
from epinet.writing import folders
from epinet.writing.findings import read_findings, write_findings
from epinet.writing.results import read_result, write_result
from epinet.writing.scenarios import graphml_bytes, network_files, scenario_files
from epinet.writing.tables import write_csv

Saveable = Result | Comparison | Findings | Scenario | Network
FigureFormat = Literal["png", "svg", "pdf"]


def save(
    subject: Saveable, path: str | Path, *, report: bool = True, figure_format: FigureFormat = "png"
) -> None:
    """Write a folder, whole or not at all, with figures and a report unless `report` is false.

    A scenario or network is written as files to edit; a network also as a new `.graphml` file.
    """
    if isinstance(subject, Network) and Path(path).suffix.lower() == ".graphml":
        folders.new_file(path, graphml_bytes(subject))
        return
    checked(FigureFormat, figure_format, "figure_format")
    with folders.whole_folder(path) as draft:
        _fill(draft, subject, figure_format if report else None)


def _fill(folder: Path, subject: Saveable, figure_format: str | None) -> None:
    summary: dict[str, Any]
    match subject:
        case Result():
            summary = write_result(subject, folder)
        case Comparison():
            names = {name: f"{n}-{slug(name)}" for n, name in enumerate(subject.results, start=1)}
            for name, result in subject.results.items():
                (folder / names[name]).mkdir()
                _fill(folder / names[name], result, figure_format)
            write_csv(folder / "comparison.csv", [subject.table])
            write_csv(folder / "differences.csv", [subject.differences])
            summary = {"kind": "comparison", "scenarios": names}
        case Findings():
            summary = write_findings(subject, folder)
        case Scenario():
            folders.write_files(folder, scenario_files(subject))
            summary = {"kind": "scenario"}
        case Network():
            folders.write_files(folder, network_files(subject))
            summary = {"kind": "network"}
        case _:
            raise InputError(f"a {type(subject).__name__} cannot be saved")
    if figure_format and not isinstance(subject, Scenario):
        folders.write_files(folder, _presentation(subject, figure_format))
    folders.write_summary(folder, summary)


def _presentation(
    subject: Result | Comparison | Findings | Network, figure_format: str
) -> dict[str, bytes]:
    """The figures and the report, by file name."""
    from epinet.figures.canvas import rendered
    from epinet.figures.choice import plot
    from epinet.reporting.page import report_html

    figures = plot(subject)
    drawn = {name: rendered(figure, figure_format) for name, figure in figures.items()}
    files = {f"figures/{name}.{figure_format}": content for name, content in drawn.items()}
    if isinstance(subject, Network):
        return files
    pictures = (
        drawn if figure_format == "png" else {n: rendered(f, "png") for n, f in figures.items()}
    )
    return files | {"report.html": report_html(subject, pictures).encode()}


def report(
    folder: str | Path, *, outlines: str | Path | None = None, figure_format: FigureFormat = "png"
) -> Path:
    """Draw the figures and report of a saved result anew, without running anything.

    `outlines` is a GeoJSON file for the map. Returns the report's path.
    """
    subject = load_result(folder)
    if outlines is not None:
        subject = _outlined(subject, Path(outlines))
    folders.add_files(
        Path(folder), _presentation(subject, checked(FigureFormat, figure_format, "figure_format"))
    )
    return Path(folder, "report.html")


def _outlined(subject: Any, file: Path) -> Any:
    if isinstance(subject, Comparison):
        return Comparison(
            {name: _outlined(result, file) for name, result in subject.results.items()}
        )
    if not isinstance(subject, Result):
        raise InputError("only the report of a run or a comparison has a map to take outlines")
    network = with_outlines(subject.network, file)
    return attrs.evolve(subject, network=network, warnings=subject.warnings + network.notes)


def load_result(folder: str | Path) -> Any:
    """What a command or `save` wrote: a `Result`, a `Comparison`, and so on. No plugin is run."""
    folder = Path(folder)
    summary = folders.read_summary(folder)
    try:
        match summary["kind"]:
            case "run":
                return read_result(folder, summary)
            case "comparison":
                parts = summary["scenarios"].items()
                return Comparison({n: load_result(folders.inside(folder, sub)) for n, sub in parts})
            case "fit" | "sweep" | "sensitivity" | "optimize":
                return read_findings(folder, summary)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{shown(folder)} is damaged ({error}); make it again") from error
    raise InputError(f"{shown(folder)} holds a {summary['kind']}, which is not a result")
