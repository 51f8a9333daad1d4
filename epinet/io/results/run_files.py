"""The files of one run: writing them, and reading them back."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epinet.config.names import fold
from epinet.config.yaml_files import read_document
from epinet.io.networks.network_reader import load_network
from epinet.io.results.folders import write_files
from epinet.io.results.manifest import fingerprint, read_files
from epinet.io.scenarios.scenario_writer import saving_warnings, scenario_files
from epinet.io.strata.strata_files import strata_from
from epinet.io.tables.csv_files import ROWS_AT_ONCE, read_csv, write_csv
from epinet.model.definition import load_model
from epinet.network.region import TOTAL
from epinet.results.result import Curves, Result, StratumResults
from epinet.results.spread import Spread


def inputs_of(result: Result) -> dict[str, bytes]:
    return scenario_files(result.scenario) if result.scenario else dict(result.inputs)


def write_result(result: Result, folder: Path) -> dict[str, Any]:
    """Write a run's tables and inputs, and return its summary."""
    inputs = inputs_of(result)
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
        "metrics": result.summary.to_dict("index"),
        "before_start": result.before_start,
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
        "assumed": result.assumed,
        "versions": result.versions,
        "inputs": list(inputs),
        "inputs_sha256": fingerprint(inputs),
    }


def read_result(folder: Path, summary: dict[str, Any]) -> Result:
    model = load_model(folder / "model.yaml")
    network = load_network(folder / "network.yaml", model=model)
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
        before_start=summary.get("before_start", {}),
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
