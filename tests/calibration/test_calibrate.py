"""Calibration recovers known values, says how far to trust it, and hands on a scenario."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, write

import epinet
from epinet import Confined, Distribution, Schedule
from epinet.calibration.methods.kalman import Evidence, updated
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import draw_members
from epinet.scenario.scenario_messages import scenario_warnings
from epinet.simulation.blocks import block_size
from tools.benchmarks.outbreaks import WIDE, drawn_from, hits, seir, small_problem

DRIFT = {"beta": {"sd": 0.05, "shared": 0.05}}


def holds(found, truth, name, region):
    row = found.posterior.set_index(["parameter", "region"]).loc[name, region]
    return abs(row["mean"] - truth) < 3.5 * row["sd"]


def test_the_posterior_is_that_of_a_grid():
    prior, table, grid = small_problem()
    found = epinet.calibrate(prior, table, ahead=0).posterior.set_index("parameter")
    for name, expected in grid.iterrows():
        assert found.loc[name, "sd"] == pytest.approx(expected["sd"], rel=0.1)
        for column in ("mean", "q05", "q50", "q95"):
            assert abs(found.loc[name, column] - expected[column]) < 0.2 * expected["sd"]


def test_the_update_is_kalmans_on_a_linear_problem():
    random = np.random.default_rng(0)
    own = random.normal(0, 0.2, (1, 2, 50_000))
    evidence = Evidence(
        np.zeros(1, int),
        1e6 * np.exp(own[:, :1]),
        np.array([[1e6 * np.exp(0.3)]]),
        np.array([[0.1]]),
    )
    moved = updated(own, np.empty((0, 50_000)), evidence, random)[0][0]
    assert moved[0].mean() == pytest.approx((0.3 + 0.005) * 0.04 / 0.05, abs=0.003)
    assert moved[0].var() == pytest.approx(1 / (1 / 0.04 + 1 / 0.01), rel=0.03)
    assert abs(moved[1] - own[0, 1]).max() < 0.02


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"drift": DRIFT}], ids=["constant", "drifting"])
def test_intervals_hold_the_truth_about_as_often_as_they_say(options):
    prior = seir(members=200, days=56, **options)
    shares = pd.DataFrame([hits(prior, seed) for seed in range(12)]).mean(numeric_only=True)
    assert 0.75 < shares.drop("forecast").mean() < 1
    assert 0.82 < shares["forecast"] < 0.96


@pytest.mark.parametrize("options", [{}, {"drift": DRIFT}, {"stochastic": True}])
def test_a_wide_prior_narrows_to_the_truth_in_many_regions(options):
    prior = seir(regions=16, members=120, days=56, **options)
    truth, table = drawn_from(prior, 1)
    found = epinet.calibrate(prior, table, ahead=7)
    assert np.mean([holds(found, value, *key) for key, value in truth.items()]) > 0.9
    betas = found.posterior["parameter"].str.match("beta")
    assert (found.posterior["sd"] / found.prior["sd"])[betas].median() < 0.5
    assert not [w for w in found.warnings if "cannot follow" in w or "collapsed" in w]


def mean_forecast(found, name):
    rows = found.forecast.query("series == @name and region == 'total' and quantile == 0.5")
    return rows.set_index("date")["value"]


@pytest.mark.parametrize("options", [{}, {"drift": DRIFT}], ids=["constant", "drifting"])
def test_the_saved_scenario_goes_on_as_the_forecast_does(options):
    draw = WIDE | {"beta": Distribution("lognormal", mean=1.5, sd=0.5, relative=True)}
    prior = seir(
        members=100,
        days=50,
        draw=draw,
        surveillance={"ill": {"level": "I", "noise": 0.03}},
        changes={10: {"sigma": 0.3}, 45: {"beta": 0.1}},
        controllers={"rules": Confined(Schedule(changes={20: {"lockdown": 0.5}}), until=42)},
        **options,
    )
    truth = {"ensemble": None, "parameters.beta": 0.4, "initial.I": 50}
    table = epinet.observe(epinet.load_scenario(prior, truth))
    found = epinet.calibrate(prior, table, until="2021-02-06", ahead=21)
    epinet.save(found, "posterior", report=False)
    posterior = epinet.load_scenario("posterior/scenario.yaml", {"days": 21})
    assert posterior.start == dt.date(2021, 2, 6)
    result = epinet.run(posterior)
    assert not [warning for warning in result.warnings if "only in unperturbed" in warning]
    assert list(series(result, "lockdown")[6:10]) == pytest.approx([0.5, 0.5, 0, 0])
    medians = result.quantiles.query("variable == 'I' and region == 'total' and day > 0")["q50"]
    np.testing.assert_allclose(medians, mean_forecast(found, "ill"), rtol=0.02)
    nominal = epinet.run(epinet.load_scenario(posterior, nominal=True))
    assert series(nominal, "I")[7] == pytest.approx(series(result, "I")[7], rel=0.05)
    overruled = epinet.load_scenario(posterior, {"initial.I": 5})
    assert "initial.I: would have no effect" in refusal(epinet.run, overruled)


@pytest.mark.parametrize("drift", [None, {"beta": {"sd": 0.05}}], ids=["constant", "drifting"])
def test_strata_are_calibrated_and_handed_on_member_by_member(drift):
    write("regions.csv", "region,population\nlazio,5000000\numbria,900000")
    write("ages.csv", "age,population\n0-59,3\n60+,1")
    write(
        "contacts.csv", "age,contact_age,contacts\n0-59,0-59,9\n0-59,60+,1\n60+,0-59,3\n60+,60+,2"
    )
    write(
        "s.yaml",
        """
        model: sir
        network: regions.csv
        strata: {population: ages.csv, contacts: contacts.csv}
        days: 40
        initial: {I: 500}
        surveillance: {old: {level: I, strata: 60+, noise: 0.05}}
        ensemble: {members: 100, draw: {beta: {distribution: uniform, low: 0.1, high: 0.5}}}
        """,
    )
    truth = epinet.load_scenario("s.yaml", {"parameters.beta": 0.2}, nominal=True)
    found = epinet.calibrate("s.yaml", epinet.observe(truth), {"drift": drift}, ahead=5)
    assert holds(found, 0.2, "beta", "umbria")
    epinet.save(found, "posterior", report=False)
    result = epinet.run(epinet.load_scenario("posterior", {"days": 5}))
    old = result.curve("I", stratum="60+")["mean"]
    np.testing.assert_allclose(old[1:], mean_forecast(found, "old"), rtol=0.02)
    samples = pd.DataFrame(found.scenario.ensemble.samples)
    assert result.curve("I", "lazio", "60+")["sd"].iloc[0] == pytest.approx(
        samples["I:60+.lazio"].std()
    )


def test_a_posterior_can_be_calibrated_again_compared_and_optimized():
    prior = seir(members=100, drift=DRIFT, days=70)
    truth, table = drawn_from(prior, 2)
    first = epinet.calibrate(prior, table, until="2021-02-06", ahead=0)
    second = epinet.calibrate(first.scenario, table, ahead=0)
    assert second.scenario.start == dt.date(2021, 3, 13)
    assert holds(second, truth["gamma", "total"], "gamma", "total")
    locked = epinet.load_scenario(
        first.scenario, {"controllers.lock": {"type": "schedule", "lockdown": 1}}
    )
    differences = epinet.compare([first.scenario, locked]).differences.set_index("metric")
    assert differences.loc["total_cases", "share_lower"] == 1


def test_values_that_the_data_do_not_inform_are_named():
    draw = WIDE | {"rho": Distribution("uniform", low=0.1, high=0.9, shared=True)}
    for options in ({}, {"drift": DRIFT}):
        prior = seir(draw=draw, days=42, members=200, **options)
        found = epinet.calibrate(prior, drawn_from(prior, 0)[1], ahead=0)
        verdicts = found.prior.set_index(["parameter", "region"])["verdict"]
        assert (verdicts["rho", "total"], verdicts["I", "r0"]) == ("not informed", "informed")
        assert any("little or nothing about" in line and "rho" in line for line in found.answer)


def test_a_model_that_cannot_follow_the_data_says_so_in_every_later_run():
    prior = seir(members=100)
    turning = {
        "ensemble": None,
        "parameters.beta": 0.5,
        "initial.I": 50,
        "changes": {25: {"beta": 0.02}, 55: {"beta": 0.6}},
    }
    found = epinet.calibrate(prior, epinet.observe(epinet.load_scenario(prior, turning)), ahead=0)
    assert any("the model cannot follow cases" in w for w in found.warnings)
    assert any("the members have collapsed" in w for w in found.warnings)
    assert any("cannot follow" in w for w in scenario_warnings(found.scenario))


def test_a_mistyped_count_is_named_and_does_not_derail_the_filter():
    prior = seir(
        members=200,
        drift=DRIFT,
        draw={"beta": WIDE["beta"]},
        surveillance={"ill": {"level": "I", "every": "week", "noise": 0.1}},
    )
    table = epinet.observe(epinet.load_scenario(prior, {"ensemble": None}))
    table.loc[12, "ill"] *= 100
    found = epinet.calibrate(prior, table, ahead=0)
    assert any(
        "in r0, lone counts far from their neighbours were left" in w for w in found.assumptions
    )
    assert holds(found, 0.25, "beta:before_drift", "r0")


def test_a_prior_that_excludes_the_truth_is_named():
    prior = seir(members=100, days=42, draw={"beta": Distribution("uniform", low=0.1, high=0.25)})
    table = epinet.observe(epinet.load_scenario(prior, {"ensemble": None, "parameters.beta": 0.3}))
    found = epinet.calibrate(prior, table, ahead=0)
    assert any("put beta in r0, r1 above nearly all that the prior" in w for w in found.warnings)


def test_what_cannot_be_calibrated_is_refused_with_the_remedy():
    prior = seir(days=30)
    table = drawn_from(prior, 0)[1]
    for settings, message in [
        (
            {"surveillance": None, "ensemble": None, "model": None, "start": "2022-01-01"},
            "no usable count",
        ),
        ({"ensemble": None}, "nothing is uncertain"),
        ({"ensemble.members": 5}, "at least 20 members"),
        ({"start": "2022-01-01"}, "the data hold no counts from 2022-01-01"),
    ]:
        assert message in refusal(epinet.calibrate, prior, table, settings)
    assert "TEAM-MODEL" in refusal(epinet.calibrate, prior, table, hub="../x")
    national = table.groupby("date").sum(min_count=1, numeric_only=True).reset_index()
    assert "set surveillance.admissions.by to total" in refusal(epinet.calibrate, prior, national)


def test_the_command_writes_the_files_of_the_design_and_they_read_back(cli):
    epinet.save(seir(members=60, days=42, drift=DRIFT), "prior")
    cli("observe", "prior", "--out", "data.csv", "--set", "initial.I=40")
    assert "read as new counts, weekly" in cli("validate", "prior/scenario.yaml", "data.csv")
    cli(
        "calibrate",
        "prior",
        "data.csv",
        "--ahead",
        14,
        "--set",
        "incomplete_days=0",
        "--out",
        "out",
    )
    assert ",".join(pd.read_csv("out/posterior.csv")) == "parameter,region,mean,sd,q05,q50,q95"
    forecast = pd.read_csv("out/forecast.csv")
    assert ",".join(forecast) == "origin,series,region,date,horizon,quantile,value"
    assert sorted(set(forecast["quantile"]))[:4] == [0.01, 0.025, 0.05, 0.1]
    assert forecast["quantile"].nunique() == 23
    assert forecast.groupby("series")["horizon"].max().to_dict() == {"admissions": 2, "cases": 14}
    assert len(epinet.load_result("out").forecast) == len(forecast)
    assert "The posterior, beside the prior" in epinet.report("out").read_text()


@pytest.mark.long
def test_workers_and_a_cluster_share_a_calibration_and_change_no_number(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("epinet.simulation.blocks._BLOCK_CELLS", 1)
    prior = seir(regions=20, members=70, days=21)
    assert block_size(prepare_run(prior)) < prior.members
    table = drawn_from(prior, 1)[1]
    one, *others = (
        epinet.calibrate(prior, table, ahead=7, engine="numpy", **where)
        for where in ({"workers": 1}, {"workers": 2}, {"cluster": "local", "workers": 1})
    )
    for other in others:
        pd.testing.assert_frame_equal(other.posterior, one.posterior, check_exact=True)
        pd.testing.assert_frame_equal(other.forecast, one.forecast, check_exact=True)


@pytest.mark.parametrize("options", [{}, {"drift": DRIFT}], ids=["constant", "drifting"])
def test_the_reproduction_number_is_beta_over_gamma_among_the_susceptible(options):
    prior = seir(members=40, days=28, **options)
    found = epinet.calibrate(prior, drawn_from(prior, 1)[1], ahead=14)
    table = found.tables["reproduction"]
    origin = pd.Timestamp(found.facts["origin"])
    assert (table["date"].max() - origin).days == 14
    onward = found.scenario
    block = Block(
        plan := prepare_run(onward),
        draw_members(onward.ensemble, plan.region_arrays.ids),
        Backend(plan),
    )
    values = block.state.parameters.values
    members = (
        values["beta"] / values["gamma"] * block.row["S"] / plan.region_arrays.population[:, None]
    )
    today = table[table["date"] == origin].iloc[:-1]
    assert today["q50"].to_numpy() == pytest.approx(np.median(members, axis=1), rel=1e-6)


@pytest.mark.parametrize(("noise", "is_warned"), [(0.05, False), (0.3, True)])
def test_a_ward_may_be_as_noisy_as_the_scenario_says(noise, is_warned):
    prior = seir(initial={"I": 500}, surveillance={"ward": {"level": "I", "noise": 0.05}})
    described = epinet.validate(prior, epinet.observe(prior, noise=noise))
    assert ("jumps from day to day" in described) == is_warned


def test_validate_reads_a_series_that_only_a_setting_describes():
    prior = seir(initial={"I": 500}, surveillance={"ward": {"level": "I"}})
    settings = {"surveillance.ward.level": "I"}
    assert "ward: 'ward'" in epinet.validate(seir(surveillance={}), epinet.observe(prior), settings)
