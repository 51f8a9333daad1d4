"""Nothing that a user made or waited for is lost, and a stranger's folder stays in its place."""

import errno
import os
import re
import stat
import tempfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from cases import DATA, assert_same, refusal, series, simulator, write
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import Flux, Network, Record, Region, Scenario

QUICK = ("--nominal", "--set", "days=2", "--no-report")
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and symbolic links")


@pytest.fixture(scope="module")
def result():
    return simulator(days=3).run()


def saved_in(output):
    return output.rpartition("Saved in ")[2].strip()


def test_studies_do_not_share_a_default_folder(cli):
    for name in ("北京", "上海"):
        write(f"{name}.yaml", "extends: italy/regional")
    for one, other, usual in [
        (("compare", "italy/regional", "italy/national"), ("compare", "germany/regional", "germany/national"), "compare-regional-national"),
        (("run", "北京.yaml"), ("run", "上海.yaml"), "scenario"),
    ]:  # fmt: skip
        first, second, *again = (
            saved_in(cli(*words, *QUICK)) for words in (one, other, one, other)
        )
        assert Path(first) == Path("results", usual) != Path(second)
        assert again == [first, second]


@pytest.mark.parametrize("name", ["1-scenario/scenario.yaml", "comparison.csv"])
def test_an_edited_file_protects_its_folder(result, name):
    comparison = epinet.compare([result])
    epinet.save(comparison, "out", report=False)
    epinet.report("out/1-scenario")  # Nothing that epinet writes counts as an edit.
    epinet.save(comparison, "out", report=False)
    edited = Path("out", name).read_text() + "# mine\n"
    write(f"out/{name}", edited)
    assert f"changed since epinet wrote them ({name})" in refusal(epinet.save, result, "out")
    assert Path("out", name).read_text() == edited


def test_an_edit_protects_a_folder_from_before_checksums(result):
    zipfile.ZipFile(DATA / "format-1.zip").extractall()
    write("fit/scenario.yaml", Path("fit/scenario.yaml").read_text() + "days: 9\n")
    assert "changed since" in refusal(epinet.save, result, "fit")
    assert "changed since" in refusal(epinet.save, epinet.compare([result]), "comparison")


def test_the_numbers_are_saved_whatever_happens_to_the_figures(result, monkeypatch):
    with matplotlib.rc_context({"text.usetex": True}):
        epinet.save(result, "tex")
    assert Path("tex/report.html").exists()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    with pytest.warns(RuntimeWarning, match="numbers are saved, but the figures"):
        epinet.save(result, "out")
    assert_same(epinet.load_result("out"), result)


@posix
def test_an_existing_folder_keeps_its_mode_and_an_empty_one_stays_itself(result):
    Path("out").mkdir()
    Path("out").chmod(0o2770)
    before = Path("out").stat()
    epinet.save(result, "out", report=False)
    assert Path("out").stat().st_ino == before.st_ino
    epinet.save(result, "out", report=False)
    assert stat.S_IMODE(Path("out").stat().st_mode) == 0o2770


def test_a_folder_that_cannot_be_moved_is_refilled(result, monkeypatch):
    epinet.save(simulator(record=Record(reproduction=True)).run(), "mount", report=False)
    rename = Path.rename

    def busy(path, target):
        if path.name == "mount":
            raise OSError(errno.EBUSY, "Device or resource busy")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", busy)
    epinet.save(result, "mount", report=False)
    assert epinet.load_result("mount").days == 3
    assert not [*Path().rglob("*partial*"), *Path().rglob("reproduction.csv")]


def test_a_result_whose_folder_was_taken_meanwhile_is_saved_elsewhere(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    step = "    def step(self, obs, act):\n        open('out/notes.txt', 'w').close()\n"
    write("mine.py", "import epinet\nclass Mine(epinet.Controller):\n" + step)
    Path("out").mkdir()
    output = cli(
        "run",
        "italy/regional",
        *QUICK,
        "--set",
        "controllers.a.type=mine.py:Mine",
        "--out",
        "out",
        code=2,
    )
    assert epinet.load_result(re.search(r"saved in (\S+) instead", output)[1]).days == 2


@posix
@pytest.mark.parametrize(
    "name", ["figures", "report.html", "summary.json", "members.csv", "regions.csv"]
)
def test_a_report_follows_no_link_out_of_its_folder(result, name):
    epinet.save(result, "out")
    Path("outside").mkdir()
    Path("out", name).rename(Path("outside", name))
    Path("out", name).symlink_to(Path("outside", name).resolve())
    before = {path: path.stat().st_mtime_ns for path in Path("outside").rglob("*")}
    assert re.search("leads outside|not an epinet result", refusal(epinet.report, "out"))
    assert {path: path.stat().st_mtime_ns for path in Path("outside").rglob("*")} == before


@pytest.mark.parametrize(
    ("name", "text"),
    [("network.yaml", "regions: ../secret.csv"), ("model.yaml", "extends: ../secret.yaml")],
)
def test_a_saved_folder_cannot_name_a_file_outside_it(result, name, text):
    epinet.save(result, "out", report=False)
    write("secret.csv", "region,population,icu_beds\nhidden,1,1")
    write("secret.yaml", "extends: siqhrd")
    write(f"out/{name}", text)
    assert "leads outside" in refusal(epinet.load_result, "out")


@given(st.text(st.characters(codec="utf-8") | st.sampled_from("\r\n\t\0\x1b\",' "), max_size=6))
def test_a_result_loads_whatever_its_names_are(text):
    regions = [Region(f"r{text}1", 100, 1, name=text, compartments={"I": 1}), Region("z", 9, 1)]
    network = Network(regions, [Flux(regions[0].id, "z", people=1, mode=f"m{text}")], name=text)
    result = epinet.run(Scenario(network, name=text, days=1), engine="numpy")
    epinet.save(result, "out", report=False)
    loaded = epinet.load_result("out")
    assert series(loaded, "I", loaded.network.ids[0])[1] == series(result, "I", regions[0].id)[1]


def test_a_control_character_leaves_an_svg_valid():
    network = Network([Region("a", 100, 1, name="x\x01y")], name="\x0b\x1b")
    epinet.save(network, "out", figure_format="svg")
    assert "x y" in Path("out/figures/network.svg").read_text()
    assert ElementTree.parse("out/figures/network.svg").getroot().tag.endswith("svg")


def test_a_full_disk_is_reported_for_the_folder_that_was_named(cli, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("epinet.io.results.result_folders.write_files", full)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    printed = cli("run", "examples/sir", "--set", "days=2", "--no-report", "--out", "mine", code=2)
    assert "could not write mine (No space left" in printed and "saved nowhere else" in printed
    assert not list(tmp_path.iterdir())
