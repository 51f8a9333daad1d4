"""Policies and plugins on a posterior, a replay or a fit, and what their metrics count."""

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, write

import epinet
from epinet import Distribution, Ensemble, Network, Region, Scenario

TIERS = "date,region,lockdown\n2021-01-11,a,1\n2021-01-21,b,0.5\n2021-01-31,a,0.5\n"
KNOWN = {"I": Distribution("uniform", low=1, high=1 + 1e-12, relative=True)}


def prior(controllers, members=20, regions="ab"):
    return Scenario(
        Network([Region(name, 1e6, compartments={"I": 300}, daily_cost=1) for name in regions]),
        controllers,
        model=epinet.load_model("seir"),
        start="2021-01-01",
        days=40,
        surveillance={"cases": {"flow": ["E", "I"], "share": 0.5, "delay": 2}},
        ensemble=Ensemble(members, draw=KNOWN),
    )


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("tiers") / "tiers.csv", TIERS)
    scenario = epinet.load_scenario(
        prior({}), {"controllers.past": {"type": "schedule", "file": file}}
    )
    return epinet.calibrate(scenario, epinet.observe(scenario), replay_from="2021-01-06", ahead=0)


def levels(source, settings=None):
    result = epinet.run(epinet.load_scenario(source, settings, nominal=True))
    return [series(result, "lockdown", region)[[0, 10, 20, 30]].tolist() for region in "ab"]


AS_IT_WAS = [[0, 1, 1, 0.5], [0, 0, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("{past: {type: schedule, lockdown: 0}}", [[0] * 4] * 2),
        ("{past: {lockdown: 0.25}}", [[0.25] * 4] * 2),
        ("{past: {type: schedule, changes: {2021-01-06: {lockdown: 0}}}}", [[0] * 4] * 2),
        ("{past: {changes: {15: {lockdown: 0.2}}}}", [[0, 0, 0.2, 0.2]] * 2),
        ("{past: null, mine: {type: schedule, lockdown: 0.25}}", [[0.25] * 4] * 2),
        ("{past: {travel: 0.5}}", AS_IT_WAS),
        ("{mine: {type: schedule, travel: 0.5}}", AS_IT_WAS),
        ("{past: {from: 0}, mine: {type: schedule, lockdown: 0.25}}", [[0.25, 1, 1, 0.5], [0.25, 0.25, 0.5, 0.5]]),
        ("{past: {until: 14}, mine: {type: schedule, from: 15}}", [[0, 1, 0, 0], [0] * 4]),
    ],
)  # fmt: skip
def test_a_policy_on_a_replay_replaces_historys(history, policy, expected):
    epinet.save(history, "out", report=False)
    file = write("mine.yaml", f"extends: out/replay/scenario.yaml\ncontrollers: {policy}")
    assert levels(file) == expected
    assert levels(history.replay_scenario, {"controllers": policy}) == expected


@pytest.mark.parametrize(
    "mine", ["{type: schedule, lockdown: 0}", "{type: regional, trigger: incidence}"]
)
def test_a_second_lockdown_beside_historys_is_refused(history, mine):
    for scenario in (history.replay_scenario, history.scenario):
        assert "add past: null" in refusal(levels, scenario, {"controllers.mine": mine})


def test_a_policys_own_changes_stay_when_it_is_varied(history):
    policy = {"controllers.past": "{lockdown: 0, changes: {15: {lockdown: 1}}}"}
    mine = epinet.load_scenario(history.replay_scenario, policy)
    assert levels(mine, {"controllers.past.lockdown": 0.3}) == [[0.3, 0.3, 1, 1]] * 2


@attrs.define
class Once(epinet.Controller):
    days: int = 20

    def start(self, obs):
        self.last = self.days - 1

    def step(self, obs, act):
        act.lockdown(obs.day <= self.last)


class Ranking(epinet.Controller):
    """Its memory differs by region, and by member in a calibration."""

    def start(self, obs):
        self.before = obs["I"]
        self.turns = np.zeros(len(obs.regions))
        self.shared = [self.turns]

    def step(self, obs, act):
        self.shared[0][obs.day % 7] += 1
        act.lockdown(np.minimum(self.turns / 9 * self.before / 300, 1))


def stopped(scenario, until):
    found = epinet.calibrate(scenario, epinet.observe(scenario), until=until, ahead=0)
    return attrs.evolve(found.scenario, days=scenario.days - scenario.day_of(found.scenario.start))


@pytest.mark.parametrize(
    "scenario",
    [prior([Once()]), prior([epinet.Confined(Once(35), start=28)]), prior([Ranking()], 20, "abcdefghijklmnopqrst")],
    ids=["its day", "before it starts", "as many members as regions"],
)  # fmt: skip
def test_a_plugin_goes_on_where_it_was(scenario):
    whole, rest = epinet.run(scenario), epinet.run(stopped(scenario, "2021-01-26"))
    np.testing.assert_allclose(series(rest, "lockdown"), series(whole, "lockdown")[25:])
    np.testing.assert_allclose(rest.members["total_cases"], whole.members["total_cases"], rtol=1e-8)


def test_what_follows_from_a_setting_follows_its_change():
    longer = epinet.load_scenario(
        stopped(prior([Once()]), "2021-01-11"), {"controllers.once.days": 25}
    )
    assert epinet.run(longer).members["lockdown_days"].mean() == 15


def test_memory_that_is_no_data_is_refused_by_name():
    class Counting(epinet.Controller):
        def start(self, obs):
            self.rule = np.tanh
            self.random = np.random.default_rng(1)

        def step(self, obs, act):
            act.lockdown(self.rule(self.random.random()))

    posterior = stopped(prior([Counting()]), "2021-01-11")
    assert "self.random held a Generator" in refusal(epinet.run, posterior)


@pytest.mark.parametrize("daily", [600, 90])
@pytest.mark.long
def test_cases_are_reported_cases_and_count_from_the_first_day(daily):
    regions = pd.DataFrame({"region": ["a"], "population": [5_000_000]})
    dates = pd.date_range("2021-01-01", periods=84)
    counts = pd.DataFrame({"date": dates, "region": "a", "new_cases": daily})
    found = epinet.calibrate(regions, counts, {"ensemble.members": 40}, replay_from="2021-02-25")
    result = epinet.run(found.replay_scenario)
    means = result.summary["mean"]
    assert means["new_cases"] == pytest.approx(28 * daily, rel=0.05)
    assert series(result, "cases")[-1] == pytest.approx(means["new_cases"])
    assert means["new_infections"] == pytest.approx(-np.diff(series(result, "S")).sum())
    assert means["new_deaths"] == pytest.approx(np.diff(series(result, "D")).sum())
    assert "Total infections since 31 Dec 2020" in str(result) and "cost" not in str(found)


@pytest.mark.parametrize("policy", [{}, {"lockdown": {"lockdown": 0.5}}])
def test_a_fit_takes_no_other_level_until_it_is_told_its_own(policy):
    network = Network([Region("a", 5e6, 500, daily_cost=1)])
    truth = Scenario(network, days=70, initial={"I": 300}, parameters={"rho": 0.15})
    counts = epinet.observe(truth)
    unknown, told = (epinet.fit(network, counts, each).scenario for each in ({}, {"lockdown": 0}))
    settings = {"days": 30, "controllers": policy}
    assert "--lockdown" in refusal(epinet.run, epinet.load_scenario(unknown, settings))
    assert "economic_cost" not in epinet.run(attrs.evolve(unknown, days=1)).members
    true = epinet.run(attrs.evolve(truth, days=100)).members["total_deaths"].item()
    for going_on in (attrs.evolve(unknown, days=30), attrs.evolve(told, days=30, controllers={})):
        assert epinet.run(going_on).members["total_deaths"].item() == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("source", ["out/scenario.yaml", "out/replay/scenario.yaml"])
def test_a_table_over_a_calibration_keeps_what_was_learnt(history, source):
    epinet.save(history, "out", report=False)
    write("beds.csv", "region,daily_cost\na,3\nb,3")
    write("whole.csv", "region,population,daily_cost\na,1000000,3\nb,1000000,3")
    before = epinet.run(source).members
    files = {
        name: write(
            f"mine/{name}.yaml", f"extends: ../{source}\nnetwork: {{regions: ../{name}.csv}}"
        )
        for name in ("beds", "whole")
    }
    loaded = epinet.load_scenario(source)
    for dearer in (files["beds"], epinet.load_scenario(loaded, {"network.regions": "beds.csv"})):
        after = epinet.run(dearer).members
        np.testing.assert_allclose(after["total_cases"], before["total_cases"])
        np.testing.assert_allclose(after["economic_cost"], 3 * before["economic_cost"])
    assert "without the population" in refusal(epinet.run, files["whole"])
