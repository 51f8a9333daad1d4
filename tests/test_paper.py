"""The published results, and unperturbed runs of the authors' own program."""

import numpy as np
import pandas as pd
import pytest
from cases import DATA

import epinet
from tools.benchmarks import doc_tables

TABLE = pd.read_csv(DATA / "paper_table.csv", index_col="scenario")
NOMINAL = pd.read_csv(
    DATA / "nominal_runs.csv", index_col=["scenario", "day", "region"]
).sort_index()


@pytest.mark.parametrize("name", TABLE.index)
def test_unperturbed_run_matches_the_authors_program(name, engine):
    result = epinet.run(epinet.load_scenario(f"paper/{name}", nominal=True), engine=engine)
    ours = result.trajectories.pivot(index=["day", "region"], columns="variable", values="mean")
    expected = NOMINAL.loc[name].rename(columns={"cost_so_far": "cost"})
    difference = ours.loc[expected.index, list(expected)].to_numpy() - expected.to_numpy()
    assert expected.shape == (60, 7)
    assert np.max(abs(difference) / (expected.to_numpy() + 1)) < 1e-6


@pytest.mark.long
@pytest.mark.parametrize("name", TABLE.index)
def test_ensemble_matches_table_s1(name):
    result, paper = doc_tables.paper_run(name), TABLE.loc[name]
    assert len(result.members) == 10_000
    for metric in ("total_cases", "total_deaths", "peak_icu", "economic_cost"):
        assert result.summary.loc[metric, "mean"] == pytest.approx(paper[metric], rel=0.01)
        # The paper prints whole numbers, so its 0 is anything below a half.
        assert result.summary.loc[metric, "sd"] == pytest.approx(
            paper[f"{metric}_sd"], rel=0.25, abs=0.5
        )
    days = result.summary.loc["days_over_capacity", "mean"]
    assert days == pytest.approx(paper["days_over_capacity"], abs=1)
    assert len(result.overloaded) == paper["regions_over_capacity"]


def test_reproduction_numbers_at_the_start_of_the_full_lockdown():
    numbers = epinet.Simulator(epinet.load_scenario("paper/full-lockdown")).reproduction_numbers()
    printed = pd.read_csv(DATA / "paper_windows.csv").groupby("region")["R0"].last()
    printed = printed.drop(["lombardy", "campania"])  # Released with other values than printed.
    assert numbers["total"] == pytest.approx(0.90, abs=0.005)
    np.testing.assert_allclose(numbers[printed.index], printed, atol=0.015)
