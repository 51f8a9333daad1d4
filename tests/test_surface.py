"""What users can rely on. These lists may grow, but never lose or change an entry."""

import csv
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from cases import DATA, ROOT, assert_has_the_stored_metrics, refusal, write

import epinet
from epinet.cli.commands import commands

NAMES = """
Actions Balance Comparison Compartment Confined Controller ControllerError Delay Distribution Ensemble
Findings Flux FluxControl Force Strata Vaccination
 InputError Latch Measure Model National Network Observation Parameter PerRegion
Predictive Range Record Region Regional Result Rolling Scenario Schedule ShareBeds Simulator Testing Transition
aggregate backtest calibrate catalogue check_controller compare fit load_model load_network load_result load_scenario
new_plugin new_study observe optimize plot report run save scenario_schema sensitivity stress sweep validate
"""
MEMBERS = {
    "Observation": """arrivals attribute by_stratum date day days_reported forecast icu_beds icu_load icu_patients
        known_days lockdown measure model neighbours new_cases parameter per_region per_stratum population random regions
        reported series start strata total""",
    "Actions": "applies limit_contacts limit_corridor limit_travel lockdown measure move record scale spend transfer",
    "Controller": "memory_depends_on one_member_at_a_time start step",
    "Simulator": "date day graph region reproduction_numbers result run state step validate",
}
CHOOSING = "--nominal --members --seed --set"
RUNNING = "--out --workers --cluster --engine --no-report --figure-format"
OPTIONS = {
    "run": f"{CHOOSING} {RUNNING} --reproduction",
    "compare": f"{CHOOSING} {RUNNING} --reproduction --front",
    "stress": f"{CHOOSING} {RUNNING} --under",
    **dict.fromkeys(["sweep", "sensitivity", "optimize"], f"{CHOOSING} {RUNNING}"),
    "fit": f"{RUNNING} --until --method --tau --lockdown --set",
    "calibrate": f"{RUNNING} --replay-from --until --ahead --hub --learn --members --seed --set",
    "backtest": f"{RUNNING} --from --until --ahead --hub --learn --members --seed --set",
    "observe": "--out --noise --seed --set",
    "validate": CHOOSING,
    "check": "--scenario --set",
    "report": "--outlines --figure-format",
    **dict.fromkeys(["list", "new", "schema"], ""),
}


STORED_TABLES = {
    "fit": "curves errors mortality national parameters windows",
    "sweep": "sweep",
    "sensitivity": "indices metrics",
    "optimize": "front history outcome settings",
}


def as_number(text):
    try:
        return float(text)
    except ValueError:
        return text


def as_stored(cell):
    if pd.isna(cell):
        return ""
    return f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else as_number(str(cell))


def test_the_exported_names():
    assert sorted(epinet.__all__) == sorted(NAMES.split())
    documented = re.findall(r"`(\w+)`", (ROOT / "docs/reference/api.md").read_text("utf-8"))
    assert set(epinet.__all__) <= set(documented)


def test_no_subpackage_can_hide_an_exported_name():
    assert not {path.stem for path in (ROOT / "epinet").iterdir()} & set(epinet.__all__)


@pytest.mark.parametrize("name", MEMBERS)
def test_the_members_of_the_main_classes(name):
    assert [member for member in dir(getattr(epinet, name)) if member[0] != "_"] == MEMBERS[
        name
    ].split()


def test_the_commands_and_their_options():
    found = {
        name: {p.opts[0] for p in command.params if p.opts[0][0] == "-"}
        for name, command in commands.commands.items()
    }
    assert found == {name: set(options.split()) for name, options in OPTIONS.items()}


@pytest.mark.parametrize("kind", ["comparison", "fit", "sweep", "sensitivity", "optimize"])
def test_folders_of_format_1_open_report_and_run(kind):
    zipfile.ZipFile(DATA / "format-1.zip").extractall()
    stored = epinet.load_result(kind)
    assert epinet.report(kind).exists()
    if kind == "comparison":
        folders = sorted(Path(kind).glob("[0-9]-*"))
        for folder, result in zip(folders, stored.results.values(), strict=True):
            assert_has_the_stored_metrics(epinet.run(folder), result.members)
    else:
        assert set(stored.tables) == set(STORED_TABLES[kind].split())
        for name, table in stored.tables.items():
            with Path(kind, f"{name}.csv").open(newline="") as file:
                header, *rows = csv.reader(file)
            assert list(table) == header
            assert [[as_stored(cell) for cell in row] for row in table.to_numpy(object)] == [
                [as_number(cell) for cell in row] for row in rows
            ]
        summary = json.loads(Path(kind, "summary.json").read_text())
        assert (stored.kind, stored.facts) == (kind, summary["facts"])
        assert list(stored.answer) == summary["answer"]
        assert "regions" in epinet.validate(kind)


@pytest.mark.parametrize("kind", ["calibration", "backtest", "plan", "stress", "run"])
def test_later_folders_of_format_1_open_and_give_their_numbers(kind):
    zipfile.ZipFile(DATA / "format-1-forecasts.zip").extractall()
    stored = epinet.load_result(kind)
    if kind == "run":  # It is the calibration's scenario, with its samples, drift and frictions.
        again = epinet.run("calibration", engine="numpy")
        assert_has_the_stored_metrics(again, stored.members)
        same = again.quantiles[again.quantiles["variable"].isin(stored.spread.variables)]
        pd.testing.assert_frame_equal(
            same.reset_index(drop=True),
            stored.quantiles,
            check_dtype=False,
            check_categorical=False,
        )
    else:
        files = {path.stem for path in Path(kind).glob("*.csv")} - {"regions", "fluxes", "samples"}
        assert {name: len(table) for name, table in stored.tables.items()} == {
            name: len(pd.read_csv(f"{kind}/{name}.csv")) for name in files
        }
    assert epinet.plot(stored)


def test_python_started_in_a_clone_finds_the_bundled_files_beside_the_package():
    """There the clone's `epinet/`, which has no `scenarios/` inside it, hides the installed one."""
    for folder in ("epinet", "scenarios"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    script = "import epinet; print(epinet.load_scenario('paper/regional').locate(()))"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.startswith(str(Path("scenarios/paper/regional.yaml")))


def test_a_posterior_of_format_2_goes_on_from_its_saved_state():
    zipfile.ZipFile(DATA / "format-2.zip").extractall()
    assert epinet.load_result("posterior").posterior.shape[0] > 0
    stored = epinet.load_result("run")
    again = epinet.run("posterior", engine="numpy")
    assert_has_the_stored_metrics(again, stored.members)
    forgetful = epinet.run(epinet.load_scenario("posterior", {"state": None}), engine="numpy")
    assert not forgetful.members["total_cases"].equals(again.members["total_cases"])


def test_a_posterior_of_format_2_with_a_pull_runs_as_before_but_judges_no_policy(cli):
    zipfile.ZipFile(DATA / "format-2-pull.zip").extractall()
    assert "chance that" in str(epinet.load_result("calibration"))
    again = epinet.run("calibration", engine="numpy")
    expected = pd.read_csv("members.csv", index_col="member")
    assert_has_the_stored_metrics(again, expected)
    epinet.save(again, "run", report=False)
    write("locked.yaml", "extends: calibration/scenario.yaml\ncontrollers: {l: {type: schedule}}")
    level = {"controllers.l.lockdown": {"low": 0, "high": 1}}
    for study, *arguments in [
        (epinet.compare, ["calibration", "locked.yaml"]),
        (epinet.compare, ["run", "run"]),
        (epinet.compare, [epinet.load_result("run"), again]),
        (epinet.optimize, "locked.yaml", {"minimize": "total_deaths", "settings": level}),
        (epinet.sensitivity, "locked.yaml", {"settings": level}),
        (epinet.sweep, "locked.yaml", {"grid": {"controllers.l.lockdown": [0, 1]}}),
    ]:
        assert "calibrate again from the network and the data" in refusal(study, *arguments)
    assert len(epinet.sweep("locked.yaml", {"grid": {"days": [1, 2]}}).cases) == 2


def test_a_replay_of_format_2_keeps_its_table_its_caveats_and_its_numbers():
    zipfile.ZipFile(DATA / "format-2-replay.zip").extractall()
    stored = epinet.load_result("calibration")
    assert {"outlook", "effects", "measures", "replay"} <= set(stored.tables)
    assert stored.network.ids == ("r0", "r1", "r2")
    again = epinet.run("calibration/replay", engine="numpy")
    expected = pd.read_csv("members.csv", index_col="member")
    assert_has_the_stored_metrics(again, expected)
    assert "all else would have gone as it did" in again.scenario.caveats["S"]
