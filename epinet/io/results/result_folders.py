"""The numbers of any result as a folder: writing them, and reading them back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from epinet.config.bundled import bundled_folder
from epinet.config.errors import InputError
from epinet.config.text import confined_to, shown
from epinet.config.wording import slug
from epinet.io.networks.network_writer import network_files
from epinet.io.results.folders import write_files
from epinet.io.results.manifest import fingerprint, inside, read_files, read_summary, write_summary
from epinet.io.results.run_files import read_result, write_result
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.io.tables.csv_files import read_csv, write_csv
from epinet.network.graph import Network
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.result import Result
from epinet.results.studies import STUDY_TYPES
from epinet.scenario.scenario import Scenario

Saveable = Result | Comparison | Findings | Scenario | Network
Summary = dict[str, Any]
# Calls the function that writes the numbers and gives their summary; adds figures and a report.
Presenter = Callable[[Path, Saveable, Callable[[], Summary]], Summary]


def fill_folder(folder: Path, subject: Saveable, present: Presenter, study: str = "") -> None:
    """Write a result, scenario or network into an empty folder. See `Destination` on `study`."""
    if not isinstance(subject, Saveable):
        raise InputError(f"a {type(subject).__name__} cannot be saved")
    summary = present(folder, subject, lambda: _write_numbers(folder, subject, present))
    write_summary(folder, {**summary, "study": study} if study else summary)


def _write_numbers(folder: Path, subject: Saveable, present: Presenter) -> Summary:
    summary: Summary
    match subject:
        case Result():
            summary = write_result(subject, folder)
        case Comparison():
            names = {name: f"{n}-{slug(name)}" for n, name in enumerate(subject.results, start=1)}
            for name, result in subject.results.items():
                (folder / names[name]).mkdir()
                fill_folder(folder / names[name], result, present)
            write_csv(folder / "comparison.csv", [subject.table])
            write_csv(folder / "differences.csv", [subject.differences])
            if subject.front is not None:
                write_csv(folder / "front.csv", [subject.front])
            summary = {"kind": "comparison", "scenarios": names}
        case Findings():
            summary = write_findings(subject, folder)
        case Scenario():
            write_files(folder, scenario_files(subject))
            summary = {"kind": "scenario"}
        case Network():
            write_files(folder, network_files(subject))
            summary = {"kind": "network"}
    return summary


def load_result(folder: str | Path) -> Result | Comparison | Findings:
    """Read back a folder that a command or `save` wrote. No plugin is run.

    Parameters
    ----------
    folder
        Its path.

    Returns
    -------
    Result, Comparison or Findings
        Whichever was saved.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    # A folder may have come from anyone, and its files may name any path or be links to one.
    with confined_to(folder, bundled_folder()):
        return _read_folder(folder, summary)


def _read_folder(folder: Path, summary: dict[str, Any]) -> Result | Comparison | Findings:
    try:
        match summary["kind"]:
            case "run":
                return read_result(folder, summary)
            case "comparison":
                parts = summary["scenarios"].items()
                front = read_csv(folder / "front.csv") if "front.csv" in summary["files"] else None
                runs = {name: _run_in(inside(folder, sub)) for name, sub in parts}
                return Comparison(runs, front)
            case kind if kind in STUDY_TYPES:
                return read_findings(folder, summary)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{shown(folder)} is damaged ({error}); make it again") from error
    raise InputError(f"{shown(folder)} holds a {summary['kind']}, which is not a result")


def _run_in(folder: Path) -> Result:
    return read_result(folder, read_summary(folder))


def write_findings(findings: Findings, folder: Path) -> dict[str, Any]:
    """Write the tables and the scenario's files, and return the summary."""
    write_files(folder, findings.files)
    kinds = {}
    for name, table in findings.tables.items():
        write_csv(folder / f"{name}.csv", [table])
        kinds[name] = {
            "text": list(table.select_dtypes(exclude=["number", "bool", "datetime"])),
            "dates": list(table.select_dtypes("datetime")),
        }
    return {
        "kind": findings.kind,
        "name": findings.name,
        "answer": findings.answer,
        "facts": findings.facts,
        "warnings": findings.warnings,
        "versions": findings.versions,
        "tables": kinds,
        "inputs": list(findings.files),
        "inputs_sha256": fingerprint(findings.files),
    }


def read_findings(folder: Path, summary: dict[str, Any]) -> Findings:
    tables = {}
    for name, kinds in summary["tables"].items():
        table = read_csv(inside(folder, f"{name}.csv"), kinds["text"], kinds["dates"])
        texts = {
            column: table[column].astype(object).fillna("").astype(str) for column in kinds["text"]
        }
        tables[name] = table.assign(**texts)
    return STUDY_TYPES[summary["kind"]](
        kind=summary["kind"],
        name=summary["name"],
        answer=tuple(summary["answer"]),
        tables=tables,
        facts=summary["facts"],
        warnings=tuple(summary["warnings"]),
        versions=summary["versions"],
        files=read_files(folder, summary["inputs"]),
    )
