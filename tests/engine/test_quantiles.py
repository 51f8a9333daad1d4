"""Quantile curves, members' own paths, and the counts of each day."""

import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, towns

import epinet
from epinet import Ensemble, Network, Region, Scenario, Simulator
from epinet.engine.recording import paths
from epinet.reporting.charts.run_charts import band


def village(**options):
    network = Network([Region("a", 1_000_000)])
    options = {"days": 40, "solver": "euler", "initial": {"I": 100}, **options}
    return Scenario(network, model=epinet.load_model("sir"), **options)


def infectious(gamma, days=40):
    s, i = 1e6 - 100 + 0 * gamma, 100 + 0 * gamma
    for _ in range(days):
        new = 0.25 * s * i / 1e6
        s, i = s - new, i + new - gamma * i
    return i


def last_day(frame, variable="I"):
    return frame.query("day == 40 and region == 'total' and variable == @variable").iloc[0]


@pytest.mark.parametrize(("members", "tolerance"), [(101, 1e-6), (5000, 0.01)])
def test_quantiles_are_those_of_the_members_even_of_a_sorted_table(members, tolerance, engine):
    gammas = np.linspace(0.05, 0.2, members)
    scenario = village(ensemble=Ensemble(samples={"gamma": gammas}))
    found = last_day(Simulator(scenario, engine=engine).run(block_size=64).quantiles)
    expected = np.quantile(infectious(gammas), [0.05, 0.25, 0.5, 0.75, 0.95])
    assert list(found["q05":]) == pytest.approx(expected, rel=tolerance)


def test_paths_are_members_own_and_the_typical_one_comes_first():
    gammas = np.array([0.3, 0.05, 0.1, 0.2, 0.15])
    paths = epinet.run(village(ensemble=Ensemble(samples={"gamma": gammas}))).paths
    ends = paths.query("day == 40 and region == 'a'")
    assert ends["member"].iloc[0] == 4
    np.testing.assert_allclose(ends["I"], infectious(gammas[ends["member"]]), rtol=1e-6)


def test_no_band_rises_above_the_population():
    scenario = village(days=150, initial={"I": 1}, stochastic=True, ensemble=Ensemble(400))
    result = epinet.run(scenario)
    curve = result.curve("R")
    assert (curve["mean"] + 2 * curve["sd"]).max() > 1.2e6
    assert band(result, "R").max() <= result.members["total_cases"].max() < 1e6
    top = max(axes.get_ylim()[1] for axes in epinet.plot(result)["national"].axes)
    assert top < 1.1e6


def test_daily_counts_are_the_rises_of_the_totals(engine):
    plain = epinet.run(Scenario(towns(), days=20), engine=engine)
    assert "new_cases" not in set(plain.trajectories["variable"])
    assert "set record.variables" in refusal(plain.curve, "new_cases")
    record = epinet.Record(variables=["new_infections", "new_cases", "new_deaths"], every=5)
    asked = epinet.run(Scenario(towns(), days=20, record=record), engine=engine)
    path = plain.paths.query("region == 'total'")
    for name, total, sign in [
        ("new_infections", "S", -1),
        ("new_cases", "cases", 1),
        ("new_deaths", "D", 1),
    ]:
        rises = np.append(np.nan, sign * np.diff(series(plain, total)))
        np.testing.assert_allclose(series(asked, name), rises[::5])
        np.testing.assert_allclose(path[name], rises, rtol=1e-5)


def test_a_large_run_keeps_quantiles_of_the_whole_network_alone(monkeypatch):
    monkeypatch.setattr(paths, "_SAMPLE_VALUES", 20_000)
    result = epinet.run(Scenario(towns(), days=30, ensemble=Ensemble(200, vary=["psi"])))
    assert set(result.quantiles["region"]) == {"total"}
    assert result.spread.sampled == 20_000 // (31 * 13)
    assert band(result, "I").shape == (2, 31, 4)


def test_quantiles_and_paths_read_back_and_a_cut_file_is_noticed(tmp_path):
    result = epinet.run(Scenario(towns(), days=9, ensemble=Ensemble(20, vary=["psi"])))
    epinet.save(result, "out", report=False)
    loaded = epinet.load_result("out")
    pd.testing.assert_frame_equal(loaded.quantiles, result.quantiles)
    pd.testing.assert_frame_equal(loaded.paths, result.paths)
    file = tmp_path / "out" / "quantiles.csv"
    file.write_text("".join(file.read_text().splitlines(True)[:-5]))
    assert "damaged" in refusal(epinet.load_result, "out")


class Notes(epinet.Controller):
    def step(self, obs, act):
        act.record("owed", -obs["I"], total="sum")


class OccasionalNotes(epinet.Controller):
    one_member_at_a_time = True

    def step(self, obs, act):
        if obs.day == 0 or obs.random()[0] < 0.5:
            act.record("ill", obs["I"])


def test_members_keep_their_own_values_of_what_controllers_record(engine):
    scenario = epinet.Scenario(
        towns(),
        {"all": Notes(), "some": OccasionalNotes()},
        days=9,
        ensemble=Ensemble(30, vary=["I"]),
    )
    result = epinet.Simulator(scenario, engine=engine).run(block_size=8)
    epinet.save(result, "out", report=False)
    paths = epinet.load_result("out").paths
    stepped = paths[paths["day"] < 9]
    assert stepped["I"].nunique() > 100
    assert list(stepped["all.owed"]) == pytest.approx(list(-stepped["I"]))
    # A quantile of only those members that recorded something would mislead.
    assert set(paths.dropna(subset="some.ill")["day"]) == {0}


def test_a_stepped_run_has_the_paths_of_a_whole_one():
    stepped = Simulator(Scenario(towns(), Notes(), days=5), engine="numpy")
    stepped.step(5)
    pd.testing.assert_frame_equal(stepped.result().paths, stepped.run().paths)
