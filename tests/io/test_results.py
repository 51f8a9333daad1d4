import csv
import errno
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import assert_same, refusal, simulator, towns, write
from hypothesis import example, given
from hypothesis import strategies as st

import epinet
from epinet import Ensemble, Flux, Network, Record, Region, Scenario
from epinet.tables.csv_files import csv_bytes

AWKWARD = ["<b>", "$x_$", "=1+1", "'=2", "-a", "@b", "NA", "01", "1", 'say "hi", ok', "#1", "Köln"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_folder_has_the_designed_files(cli):
    cli("run", "paper/national", "--members", 9, "--set", "days=50", "--no-report", "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    members, curves = pd.read_csv("out/members.csv"), pd.read_csv("out/trajectories.csv")
    assert (summary["format"], summary["seed"], len(summary["inputs_sha256"])) == (1, 1, 64)
    deaths = summary["metrics"]["total_deaths"]
    expected = members["total_deaths"].agg(["mean", "std", "median"])
    assert [deaths["mean"], deaths["sd"], deaths["q50"]] == pytest.approx(list(expected))
    assert list(curves) == ["day", "date", "region", "variable", "mean", "sd"]
    assert set(curves["variable"]) == {*"SIQHRD", "cases", "icu_patients", "lockdown", "cost"}
    assert len(curves) == 51 * 21 * 10
    assert list(curves.iloc[-1][["date", "region"]]) == ["2020-06-22", "total"]
    assert not Path("out/figures").exists()


def test_a_moved_folder_loads_back_and_runs_again_to_the_same_numbers():
    write("policy/numbers_of_mine.py", "LEVEL = 0.5")
    write(
        "policy/half.py",
        """
        import epinet
        from numbers_of_mine import LEVEL

        class Half(epinet.Controller):
            def step(self, obs, act):
                act.lockdown(LEVEL * obs.random())
                act.record("seen", obs["H"], total="sum")
        """,
    )
    network = towns(
        weekdays={"sunday": {"air": 0}}, mobility={"a": {"2020-01-05": 0.5}}, pool_beds="side"
    )
    drawn = {"beta": epinet.Distribution("gamma", mean=0.4, sd=0.1, shared=True)}
    base = Scenario(
        network,
        [epinet.Confined(epinet.Schedule(changes={"2020-01-04": {"travel": {"a": 0.1}}}), until=9)],
        days=20,
        changes={3: {"psi": {"b": 1e-5}}},
        ensemble=Ensemble(vary=["I"], draw=drawn, samples={"alpha.a": [0.234, 0.2, 1 / 3]}),
        record=Record(reproduction=True, every=3),
    )
    result = epinet.run(
        epinet.load_scenario(base, {"controllers.half.type": "policy/half.py:Half"})
    )
    epinet.save(result, "out", report=False)
    shutil.rmtree("policy")
    shutil.move("out", "moved")
    loaded = epinet.load_result("moved")
    for table in ("trajectories", "members", "regions", "summary", "reproduction"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(result, table), check_exact=True
        )
    again = epinet.run("moved/scenario.yaml")
    assert_same(again, result)
    for n, each in enumerate((again, loaded)):
        epinet.save(each, f"copy{n}", report=False)
        hashes = [
            json.loads(Path(f, "summary.json").read_text())["inputs_sha256"]
            for f in ("moved", f"copy{n}")
        ]
        assert hashes[0] == hashes[1]


def test_awkward_names_stay_text_and_read_back_unchanged():
    regions = [Region(name, 1000, 1, name=name + "!", compartments={"I": 9}) for name in AWKWARD]
    network = Network(
        regions, [Flux("=1+1", "$x_$", people=5, mode="+$a_$")], name="$\\bad$", currency="$_$"
    )
    result = epinet.run(Scenario(network, name="=$x_$<b>", days=5, parameters={"psi": {"01": 0.2}}))
    epinet.save(epinet.compare([result, result]), "out")
    loaded = epinet.load_result("out").results["=$x_$<b> (1)"]
    assert [region.name for region in loaded.network] == [name + "!" for name in AWKWARD]
    assert list(loaded.trajectories["region"].unique()) == [*AWKWARD, "total"]
    assert loaded.network.fluxes == network.fluxes
    for file in Path("out").rglob("*.csv"):
        for cell in (
            pd.read_csv(file, dtype=str, header=None, keep_default_na=False).to_numpy().flat
        ):
            assert cell[:1] not in tuple("=+-@") or cell[1].isdigit(), (file, cell)
    assert_same(epinet.run(next(Path("out").glob("1-*"))), result)


def test_only_an_untouched_epinet_result_is_replaced():
    result = simulator().run()
    write("mine/summary.json", '{"format": 1}')
    write("file", "text")
    epinet.save(result, "out", report=False)
    epinet.save(simulator(days=3).run(), "out", report=False)
    assert epinet.load_result("out").days == 3
    write("out/notes.txt", "mine")
    before = contents(".")
    assert "not an epinet result" in refusal(epinet.save, result, "mine")
    assert "not an epinet result" in refusal(epinet.save, result, "file")
    assert "cannot write in file" in refusal(epinet.save, result, "file/inner")
    assert "notes.txt" in refusal(epinet.save, result, "out")
    assert "working folder" in refusal(epinet.save, result, ".")
    assert contents(".") == before


def test_a_full_disk_leaves_the_earlier_result_and_nothing_else(monkeypatch):
    epinet.save(simulator().run(), "out", report=False)
    before = contents(".")

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("epinet.io.results.folders.write_summary", full)
    assert "No space left" in refusal(epinet.save, simulator(days=3).run(), "out", report=False)
    assert contents(".") == before
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_folders_are_replaced_where_the_system_cannot_swap_them(monkeypatch):
    for days in (2, 3):
        epinet.save(simulator(days=days).run(), "out", report=False)
    assert (epinet.load_result("out").days, len(list(Path().iterdir()))) == (3, 1)


def test_damaged_and_newer_folders_are_refused():
    epinet.save(simulator().run(), "out", report=False)
    curves = Path("out/trajectories.csv")
    curves.write_text("".join(curves.read_text().splitlines(keepends=True)[:100]))
    assert "is damaged" in refusal(epinet.load_result, "out")
    summary = Path("out/summary.json")
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 99'))
    assert "upgrade epinet" in refusal(epinet.load_result, "out")


@given(
    st.lists(
        st.tuples(
            st.text(st.characters(codec="utf-8", min_codepoint=1)),
            st.floats(),
            st.floats(width=32),
            st.integers(-9, 9),
        ),
        min_size=1,
    )
)
@example([("", zero, zero, 0) for zero in (0.0, np.inf, -0.0)])
def test_the_standard_library_reads_back_what_is_written(rows):
    frame = pd.DataFrame(rows, columns=list("tdsn")).astype({"s": np.float32})
    header, *written = csv.reader(io.StringIO(csv_bytes(frame).decode(), newline=""))
    assert header == list("tdsn")
    for (text, double, single, whole), cells in zip(rows, written, strict=True):
        assert cells[0] in (text, f"'{text}")
        np.testing.assert_equal(float(cells[1] or "nan"), double)
        np.testing.assert_equal(np.float32(cells[2] or "nan"), np.float32(single))
        assert int(cells[3]) == whole
