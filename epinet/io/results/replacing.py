"""Which earlier result a new one may replace: only one of its own kind and date, and no input."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from epinet.errors import InputError
from epinet.files import shown
from epinet.io.results.folders import check_destination, is_free, read_summary
from epinet.network.graph import Network
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.result import Result
from epinet.scenario.scenario import Scenario
from epinet.tables.csv_files import read_csv

_KINDS = {Result: "run", Comparison: "comparison", Scenario: "scenario", Network: "network"}


def result_kind(subject: object) -> str:
    """As a folder's summary has it."""
    if isinstance(subject, Findings):
        return subject.kind
    if type(subject) not in _KINDS:
        raise InputError(f"a {type(subject).__name__} cannot be saved")
    return _KINDS[type(subject)]


def check_replaceable(folder: Path, kind: str, inputs: Iterable[Path]) -> None:
    """What can be told before the work is done."""
    whole = check_destination(folder)
    if is_free(whole):
        return
    if held := sorted(file for file in inputs if file.is_relative_to(whole)):
        raise InputError(
            f"{shown(whole)} holds {shown(held[0])}, which this result is made from, so it is left "
            "alone; name another folder"
        )
    if (earlier := read_summary(whole)["kind"]) != kind:
        raise InputError(
            f"{shown(whole)} holds a result of another kind ({earlier}), so it is left alone; name "
            "another folder, or delete that one"
        )


def check_may_replace(folder: Path, subject: object) -> None:
    parts = subject.results.values() if isinstance(subject, Comparison) else [subject]
    scenarios = [getattr(part, "scenario", None) for part in parts]
    inputs = (file for each in scenarios if each for file in each.source.files)
    check_replaceable(folder, result_kind(subject), inputs)
    if lost := dates_lost(folder, subject):
        raise InputError(
            f"{shown(folder)} holds a {result_kind(subject)} from another date ({min(lost)}), so "
            "it is left alone; name another folder, or delete that one"
        )


def result_dates(subject: object) -> set[str]:
    """The last day of a fit's data, or the days from which forecasts or a posterior go on."""
    match subject:
        case Findings():
            return _dates(subject.kind, subject.facts, subject.tables.get("rounds"))
        case Comparison():
            return {date for result in subject.results.values() for date in result_dates(result)}
        case Result() if subject.simulated_since:
            return {subject.start.isoformat()}
        case Scenario() if subject.state:
            return {subject.start.isoformat()}
    return set()


def dates_lost(folder: Path, subject: object) -> set[str]:
    """Those of the result in a folder that the subject, of the same kind, does not have."""
    folder = folder.expanduser()
    if is_free(folder) or not result_dates(subject):
        return set()
    summary, rounds = read_summary(folder), folder / "rounds.csv"
    if "facts" not in summary:
        return set(summary.get("dates", ())) - result_dates(subject)
    table = read_csv(rounds, dates=["origin"]) if rounds.is_file() else None
    return _dates(summary["kind"], summary["facts"], table) - result_dates(subject)


def _dates(kind: str, facts: Mapping[str, Any], rounds: Any) -> set[str]:
    if kind == "backtest" and rounds is not None:
        return set(rounds["origin"].dt.strftime("%Y-%m-%d"))
    if kind == "fit":
        return {facts["settings"]["until"]}
    return {facts["origin"]} if kind == "calibration" else set()
