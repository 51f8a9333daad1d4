"""The numbers of any result as a folder: writing them, and reading them back."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epinet.errors import InputError
from epinet.files import confined_to, note_input, shown
from epinet.io.networks.network_files import load_network, network_files
from epinet.io.results.folders import (
    SUMMARY,
    fingerprint,
    inside,
    read_files,
    read_summary,
    write_files,
)
from epinet.io.results.replacing import result_dates
from epinet.io.scenarios.scenario_writer import saving_warnings, scenario_files
from epinet.io.strata.strata_files import strata_from
from epinet.model.definition import Model, load_model
from epinet.names import fold
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.results.comparison import Comparison
from epinet.results.curves import Curves, Spread, StratumResults
from epinet.results.findings import STUDY_TYPES, Findings
from epinet.results.result import Result
from epinet.scenario.scenario import Scenario
from epinet.settings.bundled import bundled_folder
from epinet.settings.yaml_files import read_document
from epinet.tables.csv_files import ROWS_AT_ONCE, read_csv, write_csv
from epinet.wording import slug

Saveable = Result | Comparison | Findings | Scenario | Network
Summary = dict[str, Any]


def write_numbers(folder: Path, subject: Saveable) -> Summary:
    """Into an empty folder. It returns the summary, which is written last."""
    summary: Summary
    match subject:
        case Result():
            summary = write_result(subject, folder)
        case Comparison():
            write_csv(folder / "comparison.csv", [subject.table])
            write_csv(folder / "differences.csv", [subject.differences])
            if subject.front is not None:
                write_csv(folder / "front.csv", [subject.front])
            summary = {"kind": "comparison", "scenarios": run_folders(subject)}
        case Findings():
            summary = write_findings(subject, folder)
        case Scenario():
            write_files(folder, scenario_files(subject))
            summary = {"kind": "scenario"}
        case Network():
            write_files(folder, network_files(subject))
            summary = {"kind": "network"}
    dates = [] if isinstance(subject, Findings) else sorted(result_dates(subject))
    return {**summary, "dates": dates} if dates else summary


def run_folders(comparison: Comparison) -> dict[str, str]:
    """By scenario, the folder of its run within the comparison's."""
    return {name: f"{n}-{slug(name)}" for n, name in enumerate(comparison.results, start=1)}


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
    note_input(folder / SUMMARY)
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
            "fractions": list(table.select_dtypes("float")),
        }
    return {
        "kind": findings.kind,
        "name": findings.name,
        "answer": findings.answer,
        "facts": findings.facts,
        "warnings": findings.warnings,
        "assumptions": findings.assumptions,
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
        tables[name] = table.assign(**texts).astype(
            dict.fromkeys(kinds.get("fractions", ()), float)
        )
    mapped: dict[str, Any] = (
        {"network": _model_and_network(folder)[1]}
        if tables.keys() & {"outlook", "region_shares"}
        else {}
    )
    return STUDY_TYPES[summary["kind"]](
        kind=summary["kind"],
        name=summary["name"],
        answer=tuple(summary["answer"]),
        tables=tables,
        facts=summary["facts"],
        warnings=tuple(summary["warnings"]),
        assumptions=tuple(summary.get("assumptions", ())),
        versions=summary["versions"],
        files=read_files(folder, summary["inputs"]),
        **mapped,
    )


def _model_and_network(folder: Path) -> tuple[Model, Network]:
    model = load_model(folder / "model.yaml")
    return model, load_network(folder / "network.yaml", model=model)


def input_files(result: Result) -> dict[str, bytes]:
    return scenario_files(result.scenario) if result.scenario else dict(result.inputs)


def write_result(result: Result, folder: Path) -> dict[str, Any]:
    """Write a run's tables and inputs, and return its summary."""
    inputs = input_files(result)
    curves = result.curves
    write_files(folder, inputs)
    step = max(ROWS_AT_ONCE // max(len(curves.regions) * len(curves.mean), 1), 1)
    parts = (
        curves.frame(result.start, slice(n, n + step)) for n in range(0, len(curves.days), step)
    )
    write_csv(folder / "trajectories.csv", parts)
    write_csv(folder / "members.csv", [result.members])
    write_csv(folder / "by_region.csv", [result.regions])
    if result.spread:
        write_csv(folder / "quantiles.csv", [result.quantiles])
        write_csv(folder / "paths.csv", [result.paths])
    if by_stratum := result.by_stratum:
        step = max(step // len(by_stratum.curves), 1)
        days = range(0, len(curves.days), step)
        write_csv(
            folder / "strata.csv",
            (by_stratum.frame(result.start, slice(n, n + step)) for n in days),
        )
        write_csv(folder / "by_stratum.csv", [by_stratum.metrics])
    if result.reproduction is not None:
        write_csv(folder / "reproduction.csv", [result.reproduction])
    return {
        "kind": "run",
        "name": result.name,
        "metrics": result.summary.replace({np.nan: None}).to_dict("index"),
        "before_start": result.before_start,
        "simulated_since": result.simulated_since,
        "overloaded": result.overloaded,
        "members": len(result.members),
        **({"quantile_members": result.spread.sampled} if result.spread else {}),
        "seed": result.seed,
        "start": result.start,
        "days": result.days,
        "currency": result.network.currency,
        "engine": result.engine,
        "warnings": [
            *result.warnings,
            *(saving_warnings(result.scenario) if result.scenario else ()),
        ],
        "assumptions": result.assumptions,
        "caveats": result.caveats,
        "unfit_for_policies": result.unfit_for_policies,
        "assumed": result.assumed,
        "versions": result.versions,
        "inputs": list(inputs),
        "inputs_sha256": fingerprint(inputs),
    }


def read_result(folder: Path, summary: dict[str, Any]) -> Result:
    model, network = _model_and_network(folder)
    members = read_csv(folder / "members.csv").set_index("member").astype(float)
    regions = read_csv(folder / "by_region.csv")
    written = list(regions.pop("region"))
    if len(members) != summary["members"] or [*map(fold, written)] != [*map(fold, network.ids)]:
        raise ValueError("its tables do not have the rows that were written")
    ids = dict(zip(written, network.ids, strict=True))  # Reading a network trims its ids.
    curves = _curves_in(_trajectories(folder / "trajectories.csv", summary["days"]), ids)
    spread = None
    if "quantiles.csv" in summary["files"]:
        quantiles = read_csv(folder / "quantiles.csv", ("region", "variable"))
        paths = read_csv(folder / "paths.csv")
        spread = Spread.from_frames(quantiles, paths, summary["quantile_members"], ids)
    by_stratum = None
    if "by_stratum.csv" in summary["files"]:
        strata = strata_from(read_document(folder / "strata.yaml"), network, model)
        metrics = read_csv(folder / "by_stratum.csv", ("stratum",)).astype({"stratum": str})
        frame = _trajectories(folder / "strata.csv", summary["days"])
        own = {
            name: _curves_in(frame[frame["stratum"] == name], ids) for name in metrics["stratum"]
        }
        by_stratum = StratumResults(strata, metrics.set_index("stratum").astype(float), own)
    reproduction = None
    if "reproduction.csv" in summary["files"]:
        reproduction = read_csv(folder / "reproduction.csv").astype({"region": str})
    since = summary.get("simulated_since")
    return Result(
        name=summary["name"],
        network=network,
        model=model,
        start=dt.date.fromisoformat(summary["start"]),
        days=summary["days"],
        seed=summary["seed"],
        engine=summary["engine"],
        members=members,
        regions=regions.astype(float).set_index(pd.Index(network.ids, name="region")),
        reproduction=reproduction,
        warnings=tuple(summary["warnings"]),
        assumptions=tuple(summary.get("assumptions", ())),
        caveats=tuple(summary.get("caveats", ())),
        unfit_for_policies=summary.get("unfit_for_policies", ""),
        before_start=summary.get("before_start", {}),
        simulated_since=dt.date.fromisoformat(since) if since else None,
        assumed=summary["assumed"],
        versions=summary["versions"],
        curves=curves,
        spread=spread,
        by_stratum=by_stratum,
        inputs=read_files(folder, summary["inputs"]),
    )


def _trajectories(file: Path, last: int) -> pd.DataFrame:
    frame = read_csv(file, ("region", "stratum", "variable"))
    if len(frame) and (frame["day"].max() != last or frame["region"].iloc[-1] != TOTAL):
        raise ValueError(f"{file.name} stops before the end of day {last}")
    return frame


def _curves_in(frame: pd.DataFrame, ids: dict[str, str]) -> Curves:
    days, day = np.unique(frame["day"].to_numpy(dtype=np.intp), return_inverse=True)
    (region, regions), (variable, names) = (pd.factorize(frame[c]) for c in ("region", "variable"))
    arrays = np.full((2, len(names), len(days), len(regions)), np.nan)
    arrays[:, variable, day, region] = frame[["mean", "sd"]].to_numpy(dtype=float).T
    mean, sd = (dict(zip(names, each, strict=True)) for each in arrays)
    return Curves(days, tuple(ids.get(region, region) for region in regions), mean, sd)
