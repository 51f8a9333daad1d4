"""Saving a result: its numbers, and beside them its figures and report."""

import functools
import shutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs

from epinet.errors import InputError
from epinet.io.networks.graphml import graphml_bytes
from epinet.io.networks.outlines import with_outlines
from epinet.io.results import folders
from epinet.io.results.replacing import check_may_replace
from epinet.io.results.result_folders import Saveable, load_result, run_folders, write_numbers
from epinet.io.scenarios.scenario_writer import saving_warnings
from epinet.network.graph import Network
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.result import Result
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import checked
from epinet.simulation import forks

FigureFormat = Literal["png", "svg", "pdf"]


def save(
    subject: Saveable, path: str | Path, *, report: bool = True, figure_format: FigureFormat = "png"
) -> None:
    """Write a folder, whole or not at all.

    Parameters
    ----------
    subject
        A `Result`, `Comparison` or `Findings`; or a `Scenario` or `Network`, which is written as
        files to edit.
    path
        The folder. It replaces only an untouched result of the same kind and date, which the
        subject was not made from. A network may also go to a new `.graphml` file.
    report
        Whether to draw the figures and `report.html`.
    figure_format
        The format of the files in `figures/`: "png", "svg" or "pdf".
    """
    checked(FigureFormat, figure_format, "figure_format")
    if isinstance(subject, Network) and Path(path).suffix.lower() == ".graphml":
        folders.new_file(path, graphml_bytes(subject))
        return
    for warning in save_folder(subject, Path(path), figure_format if report else None):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)


def save_folder(
    subject: Saveable, path: Path, figure_format: str | None, study: str = "", alone: bool = False
) -> list[str]:
    """Save the numbers whatever happens to the figures, and return any warnings.

    Unless it is to work `alone`, forks draw the figures while this process writes the numbers.
    """
    check_may_replace(path, subject)
    with folders.whole_folder(path) as draft:
        faults = []
        if isinstance(subject, Comparison):
            for name, folder in run_folders(subject).items():
                (draft / folder).mkdir()
                faults += _fill(draft / folder, subject.results[name], figure_format, "", alone)
        faults += _fill(draft, subject, figure_format, study, alone)
    return list(dict.fromkeys(faults))


def _fill(
    folder: Path, subject: Saveable, figure_format: str | None, study: str, alone: bool
) -> list[str]:
    scenario = subject if isinstance(subject, Scenario) else getattr(subject, "scenario", None)
    faults = list(saving_warnings(scenario) if scenario else ())
    jobs: list[Callable[[], Any]] = [functools.partial(write_numbers, folder, subject)]
    if figure_format and not isinstance(subject, Scenario):
        jobs += _presentations(subject, figure_format)
    answers = forks.shared_out(jobs, 1 if alone else len(jobs))
    summary = next(answers)
    try:
        for files in answers:
            folders.write_files(folder, files)
    except Exception as error:
        shutil.rmtree(folder / "figures", ignore_errors=True)
        (folder / "report.html").unlink(missing_ok=True)
        faults.append(
            "the numbers are saved, but the figures and report failed "
            f"({type(error).__name__}: {error}); once that is mended, run epinet report on them"
        )
    folders.write_summary(folder, {**summary, "study": study} if study else summary)
    return faults


def _presentations(
    subject: Result | Comparison | Findings | Network, figure_format: str
) -> list[Callable[[], dict[str, bytes]]]:
    """Jobs that between them give the figures and the report, by file name."""

    def with_report() -> dict[str, bytes]:
        from epinet.reporting.figures.plot import overview_figures
        from epinet.reporting.page.assembly import report_html

        figures = overview_figures(subject)
        files = _figure_files(figures, figure_format)
        if isinstance(subject, Network):
            return files
        pictures = files if figure_format == "png" else _figure_files(figures, "png")
        by_name = dict(zip(figures, pictures.values(), strict=True))
        return files | {"report.html": report_html(subject, by_name).encode()}

    def panels() -> dict[str, bytes]:
        from epinet.reporting.figures.plot import region_figures

        return _figure_files(region_figures(subject), figure_format)

    return [with_report, panels] if isinstance(subject, Result) else [with_report]


def _figure_files(figures: Mapping[str, Any], figure_format: str) -> dict[str, bytes]:
    from epinet.reporting.figures.canvas import rendered

    return {f"figures/{n}.{figure_format}": rendered(f, figure_format) for n, f in figures.items()}


def report(
    folder: str | Path, *, outlines: str | Path | None = None, figure_format: FigureFormat = "png"
) -> Path:
    """Draw the figures and report of a saved result anew, without running anything.

    Parameters
    ----------
    folder
        The result's folder.
    outlines
        A GeoJSON file in degrees, for the map.
    figure_format
        The format of the files in `figures/`: "png", "svg" or "pdf".

    Returns
    -------
    pathlib.Path
        The path of `report.html`.
    """
    subject = load_result(folder)
    if outlines is not None:
        subject = _outlined(subject, Path(outlines))
    jobs = _presentations(subject, checked(FigureFormat, figure_format, "figure_format"))
    folders.add_files(Path(folder), {name: file for job in jobs for name, file in job().items()})
    return Path(folder, "report.html")


def _outlined(subject: Any, file: Path) -> Any:
    if isinstance(subject, Comparison):
        results = {name: _outlined(result, file) for name, result in subject.results.items()}
        return attrs.evolve(subject, results=results)
    if getattr(subject, "network", None) is None:
        raise InputError("only the report of a run, a comparison or a calibration has a map")
    network = with_outlines(subject.network, file)
    return attrs.evolve(subject, network=network, assumptions=subject.assumptions + network.notes)
