"""A calibration learns what each of several measures did, from an epidemic of a plain loop."""

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write

import epinet

pytestmark = pytest.mark.long

START, DAYS, REGIONS = pd.Timestamp("2021-01-01"), 112, 10
IDS = [f"r{n}" for n in range(REGIONS)]
# Bars and gyms always close together. Tests are in force throughout.
TRUE = {"schools": 0.75, "masks": 0.88, "bars": 0.85, "gyms": 1.0}
MEASURES = {
    "schools": {"cost": 0.3},
    "masks": {"cost": 0.005},
    "bars": {"cost": 0.04},
    "gyms": {"cost": 0.01},
    "tests": {"cost": 0.01},
}


def epidemic():
    """A renewal equation, with each measure on for some weeks of each region."""
    random = np.random.default_rng(4)
    day = np.arange(DAYS)[:, None]
    first = random.integers(25, 80, (3, REGIONS))
    on = ((day >= each) & (day < each + 35) for each in first)
    levels = dict(zip(TRUE, on, strict=False))
    levels["gyms"] = levels["bars"]
    numbers = 1.2 * np.prod([factor ** levels[name] for name, factor in TRUE.items()], axis=0)
    infections = list(np.outer(np.exp(0.033 * np.arange(-30, 0)), np.full(REGIONS, 400)))
    for number in numbers:
        infections.append(number * np.mean(infections[-8:-2], axis=0))
    cases = [0.4 * np.mean(infections[n + 19 : n + 25], axis=0) for n in range(DAYS)]
    index = pd.MultiIndex.from_product(
        [pd.date_range(START, periods=DAYS), IDS], names=["date", "region"]
    )
    counts = pd.DataFrame({"new_cases": random.poisson(np.ravel(cases))}, index)
    table = pd.DataFrame({name: own.ravel() * 1 for name, own in levels.items()}, index)
    return counts.reset_index(), table.assign(tests=1).reset_index()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    counts, levels = epidemic()
    regions = pd.DataFrame({"region": IDS, "population": 5e7, "daily_cost": 100})
    past = {"type": "schedule", "file": levels}
    settings = {"measures": MEASURES, "controllers.past": past, "ensemble.members": 100}
    found = epinet.calibrate(regions, counts, settings, replay_from="2021-01-20", workers=1)
    folder = tmp_path_factory.mktemp("several") / "fitted"
    epinet.save(found, folder)
    return found, folder


def test_each_factor_is_learnt_and_those_that_came_together_are_one(fitted):
    effects = fitted[0].effects.set_index("measure")
    true = {"schools": 0.75, "masks": 0.88, "bars + gyms": 0.85, "all": 0.75 * 0.88 * 0.85}
    assert list(effects.index) == list(true)
    assert pd.Series(true).between(effects["q05"], effects["q95"]).all()
    assert (effects["q95"] < 1).all()


def test_the_answer_ranks_by_effect_and_by_effect_for_the_cost(fitted):
    by_effect, by_cost = (
        next(each for each in fitted[0].answer if words in each)
        for words in ("strongest first", "cheapest first")
    )
    assert by_effect.index("schools") < by_effect.index("masks")
    assert by_cost.index("masks") < by_cost.index("bars + gyms") < by_cost.index("schools")
    assert "masks" in (fitted[1] / "report.html").read_text("utf-8")


def under(source, text):
    return write("policy.yaml", f"extends: {source}/scenario.yaml\ndays: 28\n{text}")


def test_a_policy_that_parts_them_has_the_whole_doubt(fitted):
    def spread(levels):
        lifted, taken = (
            epinet.run(under(fitted[1], f"controllers: {{past: {{measures: {each}}}}}")).members
            for each in ("{bars: 0, gyms: 0}", levels)
        )
        return np.log(taken["new_infections"] / lifted["new_infections"]).std()

    assert spread("{bars: 1, gyms: 0}") > 2 * spread("{bars: 1, gyms: 1}")
    parted = under(fitted[1], "controllers: {past: {measures: {bars: 1}}}")
    remarks = epinet.compare([epinet.load_scenario(fitted[1], {"days": 28}), parted]).remarks
    assert any("bars and gyms always came together" in each for each in remarks)


@pytest.mark.parametrize("is_saved", [True, False])
def test_on_a_replay_one_measure_is_replaced_and_the_others_go_as_they_did(fitted, is_saved):
    replay = fitted[1] / "replay" if is_saved else fitted[0].replay_scenario
    rule = {"controllers.rule": {"type": "schedule", "measures": {"schools": 0.5}}}
    assert "add past: {measures: {schools: 0}}" in refusal(
        epinet.run, epinet.load_scenario(replay, rule)
    )
    mine = epinet.load_scenario(replay, rule | {"controllers.past.measures.schools": 0})
    was, other = (epinet.run(each).members.mean() for each in (epinet.load_scenario(replay), mine))
    assert other["schools_days"] == pytest.approx(0.5 * mine.days)
    assert other["masks_days"] == was["masks_days"] > 30


def test_an_experiment_says_once_what_holds_for_every_measure(fitted):
    sweep = under(fitted[1], "sweep: {grid: {controllers.past.measures.masks: [0, 1]}}")
    assert " ".join(epinet.sweep(sweep).answer).count("The effects of the measures are") == 1


@pytest.mark.parametrize("folder", [".", "replay"])
@pytest.mark.parametrize(
    "stated", ["measures: {bars: {factor: 1}}", "parameters: {bars_factor: 1}"]
)
def test_a_factor_that_was_learnt_is_stated_by_calibrating_again(fitted, folder, stated):
    source = fitted[1] / folder
    assert "calibrate again with --set" in refusal(epinet.run, under(source, stated))
    assert epinet.run(under(source, "measures: {bars: {cost: 0.5}}")).members["bars_days"].size


def test_a_parameter_that_a_replay_would_multiply_is_scaled_and_not_stated(fitted):
    replay = fitted[1] / "replay"
    stated = under(replay, "parameters: {admitted: 0.01}")
    assert "scale: {admitted: FACTOR}" in refusal(epinet.run, stated)
    plain, none = (
        epinet.run(under(replay, text)).members["new_deaths"].mean()
        for text in ("", "controllers: {care: {type: schedule, scale: {admitted: 0}}}")
    )
    assert none < plain


def test_a_measure_that_never_varied_cannot_be_lifted_until_its_factor_is_stated(fitted):
    lifted = "controllers: {past: {measures: {tests: 0}}}"
    assert "state measures.tests.factor" in refusal(epinet.run, under(fitted[1], lifted))
    stated = "measures: {tests: {factor: 0.8}}\n"
    plain, kept, without = (
        epinet.run(under(fitted[1], text)).members["new_infections"].mean()
        for text in ("", stated, stated + lifted)
    )
    assert kept == pytest.approx(plain)
    assert without > 1.3 * plain


def test_a_prior_of_ones_own_draws_the_factors_that_are_not_stated():
    counts, levels = epidemic()
    prior = {
        "model": "seir",
        "start": START.date(),
        "measures": MEASURES | {"schools": {"cost": 0.3, "factor": 0.75}},
        "parameters": {"sigma": 0.35, "gamma": 0.35},
        "initial": {"E": 1100, "I": 1100},
        "controllers.past": {"type": "schedule", "file": levels},
        "surveillance.cases": {"flow": ["E", "I"], "share": 0.4, "delay": 6, "noise": 0.05},
        "ensemble": {
            "members": 60,
            "vary": ["E", "I"],
            "draw": {"beta": {"distribution": "uniform", "low": 0.3, "high": 0.6, "shared": True}},
        },
    }
    regions = epinet.load_network(regions=pd.DataFrame({"region": IDS, "population": 5e7}))
    found = epinet.calibrate(
        epinet.load_scenario(epinet.Scenario(regions), prior), counts, workers=1
    )
    effects = found.effects.set_index("measure")
    assert effects.loc["schools", "verdict"] == "assumed"
    assert effects.loc["masks", "q50"] == pytest.approx(0.88, abs=0.03)
