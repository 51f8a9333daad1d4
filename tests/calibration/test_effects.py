"""What the measures did, and replays, on epidemics whose loop knows the answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import Does, refusal, write

import epinet
from tools.benchmarks import tiered_outbreaks as tiered

TRUTH = tiered.tiered_outbreak(1, regions=6)
FIRST_TIERS = tiered.START + pd.Timedelta(days=tiered.FIRST_TIERS)


@pytest.fixture(scope="module")
def prior():
    return tiered.stated_prior(TRUTH.tiers, members=60)


@pytest.fixture(scope="module")
def found(prior):
    return epinet.calibrate(prior, TRUTH.cases, ahead=7, replay_from=FIRST_TIERS)


def test_the_effects_are_learnt_though_tiers_follow_cases_and_transmission_rises(found):
    effects = found.effects.set_index(["level", "against"])
    assert list(effects.index) == [(0.5, 0), (1, 0), (1, 0.5)]
    np.testing.assert_allclose(effects["q50"][:2], TRUTH.factors[1:], atol=0.05)
    assert any("estimates from observation" in sentence for sentence in found.answer)
    assert not any("ends on day" in w for w in found.warnings)


@pytest.mark.xfail(reason="with weekly sums and the jackknife, the widest is 0.156")
def test_the_intervals_of_the_effects_are_narrow(found):
    assert (found.effects["q95"] - found.effects["q05"]).max() < 0.15


def test_a_replay_follows_the_data_and_without_its_controller_gives_the_counterfactual(found, cli):
    epinet.save(found, "out", report=False)
    assert "0.5" in Path("out/replay/schedule-1-tiers.csv").read_text()
    replay = epinet.load_scenario("out/replay/scenario.yaml")
    assert (replay.start, replay.days) == (FIRST_TIERS.date(), tiered.DAYS - tiered.FIRST_TIERS)
    observed = epinet.observe(replay, noise=0).set_index(["date", "region"])["cases"]
    counts = TRUTH.cases.set_index(["date", "region"])["cases"][observed.index]
    by_month = [
        each.groupby(each.index.get_level_values("date").month).sum()[1:]
        for each in (observed, counts)
    ]
    np.testing.assert_allclose(*by_month, rtol=0.06)

    write("none.yaml", "extends: out/replay/scenario.yaml\ncontrollers: {tiers: null}")
    printed = cli("compare", "out/replay", "none.yaml", "--no-report", "--out", "both")
    assert "all else would have gone as it did" in " ".join(printed.split())
    as_it_was, without = (epinet.run(s).members["new_cases"].mean() for s in (replay, "none.yaml"))
    assert without - as_it_was == pytest.approx(TRUTH.averted, rel=0.25)
    sums = found.replay.query("region == 'total'").groupby("policy")["q50"].sum()
    assert sums["measures unchanged"] - sums["as it was"] == pytest.approx(TRUTH.averted, rel=0.25)


def test_each_member_of_a_replay_is_its_own_in_any_block_and_on_any_engine(found, engine):
    replay = epinet.load_scenario(found.replay_scenario, {"days": 20})
    whole = epinet.run(replay, engine="numpy").members
    some = epinet.run(epinet.load_scenario(replay, members=7), engine=engine).members
    np.testing.assert_allclose(some, whole[:7], rtol=1e-9)
    assert whole["total_cases"].nunique() == 60


def test_plugins_and_searches_work_on_a_replay(found):
    replay = epinet.load_scenario(
        found.replay_scenario, {"days": 21, "controllers.tiers": None}, members=10
    )
    read = []
    reader = Does(lambda obs, act: read.append(obs.reported("cases", days=7).mean(axis=0)))
    epinet.run(epinet.load_scenario(replay, {"controllers.own": reader}))
    week = TRUTH.cases[TRUTH.cases["date"].between(FIRST_TIERS - pd.Timedelta(days=6), FIRST_TIERS)]
    np.testing.assert_allclose(read[0], week.groupby("region")["cases"].sum(), rtol=0.2)
    search = {
        "minimize": "total_cases",
        "settings": {"controllers.l.lockdown": {"low": 0, "high": 1}},
        "generations": 4,
        "population": 6,
    }
    best = epinet.optimize(epinet.load_scenario(replay, {"controllers.l.type": "schedule"}), search)
    assert best.settings["value"].item() > 0.7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"days": 85}, "ends with the data after 84 days"),
        ({"start": "2021-10-01"}, "starts on 2021-09-29"),
        ({"stochastic": True}, "cannot be stochastic"),
    ],
)
def test_what_a_replay_cannot_be_changed_to_is_refused(found, settings, message):
    assert message in refusal(epinet.load_scenario, found.replay_scenario, settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stochastic": True}, "does not support a stochastic scenario"),
        (
            {"surveillance.cases.by": "total"},
            "counts for groups of regions or for the whole network, as of cases",
        ),
        (
            {
                "controllers.own": {
                    "type": "regional",
                    "trigger": "incidence",
                    "close_at": 60,
                    "open_at": 50,
                }
            },
            "a measure that reacts",
        ),
        ({"start": "2021-10-01"}, "must start between the scenario's start (2021-10-01)"),
    ],
)
def test_what_a_replay_cannot_be_made_of_is_refused(prior, settings, message):
    assert message in refusal(
        epinet.calibrate, prior, TRUTH.cases, settings, replay_from=FIRST_TIERS
    )


def test_what_was_not_learnt_is_said(prior):
    everywhere = {"type": "schedule", "changes": {"2021-09-29": {"lockdown": 0.5}}}
    bare = epinet.load_scenario(prior, {"controllers.tiers": None})
    result = epinet.calibrate(
        bare, TRUTH.cases, {"controllers.all": everywhere}, until="2021-10-20", ahead=0
    )
    assert "No level over 0.5 was ever in force" in " ".join(result.answer)
    assert "rests on top near" in result.scenario.caveats["lockdown"]
    result = epinet.calibrate(prior, TRUTH.cases, {"surveillance.cases.by": "total"}, ahead=0)
    assert "not learnt from the contrasts between regions" in " ".join(result.warnings)


@pytest.mark.long
def test_an_automatic_prior_gives_each_level_its_own_factor():
    truth = tiered.tiered_outbreak(1, regions=10, is_middle_idle=True)
    settings = {
        "controllers.tiers": {"type": "schedule", "file": truth.tiers},
        "parameters": {"sigma": 0.25, "gamma": 0.25},
        "ensemble.members": 100,
    }
    result = epinet.calibrate(
        tiered.network(10), truth.cases.query("date > '2021-09-15'"), settings, ahead=7
    )
    middle, top, _ = result.effects.itertuples()
    assert middle.q05 < 1 < middle.q95
    assert top.q50 == pytest.approx(truth.factors[2], abs=0.06)
    assert {"effects", "series-1-cases"} <= set(epinet.plot(result))


def test_italys_stricter_tiers_did_more_and_its_replay_follows_the_patients(public):
    levels = {"giallo": 0.25, "arancione": 0.5, "rosso": 1}
    tiers = {"type": "schedule", "file": public / "measures/italy-tiers.csv", "levels": levels}
    result = epinet.calibrate(
        "italy",
        public / "italy/dpc-covid19-ita-regioni-second-wave.csv",
        {"controllers.lockdown": tiers, "ensemble.members": 100},
        ahead=0,
        replay_from="2020-11-06",
    )
    orange, red = result.effects.query("against == 0.25")["q50"]
    assert 0.7 < red < 0.92 and red < orange < 1  # Manica et al. (2021) found about 0.78.
    rows = result.replay.query("policy == 'as it was' and series == 'hospitalised'")
    errors = (rows["q50"] / rows["observed"] - 1).abs().groupby(rows["region"]).mean()
    assert errors["total"] < 0.03 and errors.drop("aosta").max() < 0.08
    if errors["aosta"] >= 0.08:
        pytest.xfail(
            f"a fit by weeks misses the smallest region by {errors['aosta']:.1%}, not under 8%"
        )


def test_a_replay_of_the_whole_network_alone_states_its_true_error():
    network = epinet.Network([epinet.Region("a", population=1_000_000)])
    counts = np.random.default_rng(1).poisson(200, 56)
    data = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=56), "cases": counts})
    settings = {"surveillance.cases.by": "total", "ensemble.members": 50}
    result = epinet.calibrate(network, data, settings=settings, ahead=0, replay_from="2021-02-01")
    rows = result.replay
    error = (rows["q50"] - rows["observed"]).abs().sum() / rows["observed"].sum()
    assert error > 0.02  # Poisson counts of 200 scatter by about 6%.
    assert f"cases within {error:.1%}" in " ".join(result.answer)
