"""No result replaces its own input, a result of another kind, or one from another date."""

from pathlib import Path

import pandas as pd
import pytest
from cases import refusal, towns, write

import epinet
from tools.benchmarks.outbreaks import seir

QUICK = ("--no-report", "--workers", 1)


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.fixture
def calibrate(cli):
    epinet.save(seir(members=20, days=30, drift={"beta": {"sd": 0.05}}), "prior")
    cli("observe", "prior", "--out", "counts.csv", "--set", "initial.I=40")
    return lambda *words, **code: cli("calibrate", "prior", "counts.csv", *QUICK, *words, **code)


def test_a_folder_that_holds_an_input_is_left_alone(cli):
    epinet.save(epinet.run(epinet.Scenario(towns(), days=3)), "out", report=False)
    before = contents("out")
    write("child.yaml", "extends: out/scenario.yaml")
    write("table.yaml", "network: {regions: out/regions.csv}\ndays: 3")
    for source in ("out", "child.yaml", "table.yaml"):
        assert "this result is made from" in cli("run", source, "--out", "out", code=2)
        shorter = epinet.load_scenario(epinet.load_scenario(source), {"days": 2})
        assert "this result is made from" in refusal(epinet.save, epinet.run(shorter), "out")
    assert contents("out") == before


def test_a_result_of_another_kind_is_left_alone(cli, calibrate):
    calibrate("--out", "history")
    before = contents("history")
    assert "made from" in cli("run", "history", "--out", "history", code=2)
    assert "another kind (calibration)" in cli("run", "prior", "--out", "history", code=2)
    assert "another kind" in refusal(epinet.save, epinet.load_scenario("prior"), "history")
    assert contents("history") == before


def test_each_date_keeps_its_own_forecast(calibrate):
    def origins():
        return sorted(
            epinet.load_result(each).facts["origin"] for each in Path("results").iterdir()
        )

    for _ in range(2):
        calibrate()
        calibrate("--until", "2021-01-23")
    assert origins() == ["2021-01-23", "2021-02-01"]
    counts = pd.read_csv("counts.csv")
    counts[counts["date"] < "2021-01-31"].to_csv("counts.csv", index=False)
    for _ in range(2):
        calibrate()
    assert origins() == ["2021-01-23", "2021-01-30", "2021-02-01"]


def test_a_named_folder_of_another_date_is_left_alone_and_the_new_result_is_kept(calibrate):
    calibrate("--out", "latest")
    calibrate("--out", "latest", "--seed", 2)
    before = contents("latest")
    printed = calibrate("--out", "latest", "--until", "2021-01-23", code=2)
    assert "from another date (2021-02-01)" in printed and contents("latest") == before
    elsewhere = printed.rpartition("is saved in ")[2].removesuffix(" instead\n")
    assert epinet.load_result(elsewhere).facts["origin"] == "2021-01-23"


def test_a_backtest_replaces_only_one_whose_rounds_it_repeats(calibrate):
    def save(until):
        found = epinet.backtest("prior", "counts.csv", since="2021-01-16", until=until, ahead=7)
        epinet.save(found, "rounds", report=False)

    save("2021-01-16")
    save("2021-01-23")
    assert "from another date (2021-01-23)" in refusal(save, "2021-01-16")


@pytest.mark.parametrize(
    "made_of",
    [lambda s: s, epinet.run, lambda s: epinet.compare([s, s])],
    ids=["scenario", "run", "comparison"],
)
def test_what_goes_on_from_a_posterior_has_its_date(calibrate, made_of):
    def save(until):
        posterior = epinet.calibrate("prior", "counts.csv", until=until, ahead=0).scenario
        epinet.save(made_of(posterior), "out", report=False)

    save("2021-01-16")
    save("2021-01-16")
    assert "from another date (2021-01-16)" in refusal(save, "2021-01-23")
