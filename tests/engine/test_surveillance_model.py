"""What is reported of a run, what controllers make of it, and parameters that drift."""

import numpy as np
import pytest
from cases import Does, refusal, series, towns
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epinet
from epinet import Ensemble, Network, Region, Regional, Scenario, Simulator
from epinet.engine.block import Block
from epinet.engine.past_counts import noisy_counts, poisson_quantile
from epinet.engine.preparing import prepare_run
from epinet.model.reported_series import ReportingDelay
from epinet.simulation.blocks import backend_for, member_blocks

RECOVERIES = {"flow": ["I", "R"]}


def village(surveillance=None, **options):
    network = Network([Region("a", 100_000, compartments={"I": 1000})])
    options = {"days": 28, "surveillance": surveillance or {}, **options}
    options = {"solver": "euler", "recent_incidence": (), **options}  # As `by_hand`.
    return Scenario(network, model=epinet.load_model("sir"), **options)


def exact(scenario):
    return epinet.observe(scenario, noise=0)


def by_hand(days=28):
    """SIR's infectious people on each day, and the recoveries of the step that ends on it."""
    s, i = 99_000.0, [1000.0]
    for _ in range(days):
        new = 0.25 * s * i[-1] / 100_000
        s -= new
        i.append(0.9 * i[-1] + new)
    return np.array(i), np.append(0, 0.1 * np.array(i[:-1]))


def test_a_flow_is_dated_by_the_state_that_ends_it_and_a_week_by_its_last_day():
    infectious, recoveries = by_hand()
    table = exact(
        village(
            {
                "daily": RECOVERIES | {"share": 0.5},
                "weekly": RECOVERIES | {"every": "week"},
                "late": RECOVERIES | {"delay": 3, "share": "2 * gamma"},
                "ill": {"level": "I", "delay": 2},
            }
        )
    ).set_index("date")
    np.testing.assert_allclose(table["daily"]["2020-01-02":], recoveries[1:] / 2)
    weekly = table["weekly"].dropna()
    assert list(weekly.index.day) == [8, 15, 22, 29]
    np.testing.assert_allclose(weekly, recoveries[1:].reshape(4, 7).sum(axis=1))
    np.testing.assert_allclose(table["late"][1:], [0, 0, 0, *0.2 * recoveries[1:-3]])
    np.testing.assert_allclose(table["ill"], [1000, 1000, *infectious[:-2]])


def test_a_spread_delay_is_the_convolution_with_its_distribution():
    table = exact(village({"late": RECOVERIES | {"delay": {"mean": 6, "sd": 3}}}))
    edges = stats.gamma(4, scale=1.5).cdf(np.arange(-0.5, 29))
    expected = np.convolve(by_hand()[1], np.diff(edges))[1:29]
    np.testing.assert_allclose(table["late"][5:], expected[5:], rtol=0.02)


@given(st.floats(0, 60), st.floats(0, 1))
def test_a_delay_loses_nobody_and_keeps_its_mean(mean, ratio):
    weights = ReportingDelay(mean=mean, sd=mean * ratio).weights()
    assert weights.min() > -1e-9
    assert weights.sum() == pytest.approx(1)
    assert weights @ np.arange(len(weights)) == pytest.approx(mean, rel=0.002, abs=0.002)


@given(st.floats(0.01, 1e6))
def test_poisson_quantiles_are_scipys(mean):
    levels = (np.arange(2000) + 0.5) / 2000
    ours = poisson_quantile(np.full(len(levels), mean), levels)
    theirs = stats.poisson.ppf(levels, mean)
    assert abs(ours - theirs).max() <= 1
    assert (ours != theirs).mean() < 0.01


@pytest.mark.parametrize(("mean", "noise"), [(0.3, 0.5), (8, 0), (40, 0.3), (5000, 1)])
def test_counts_have_the_variance_of_the_negative_binomial(mean, noise):
    counts = noisy_counts(np.array(mean), noise, *np.random.default_rng(1).random((2, 200_000)))
    assert counts.mean() == pytest.approx(mean, rel=0.01)
    assert counts.var() == pytest.approx(mean + (noise * mean) ** 2, rel=0.03)


def test_series_by_group_and_by_stratum_add_up():
    ward = {"level": "H"}
    surveillance = {"own": ward, "sides": ward | {"by": "side"}, "all": ward | {"by": "total"}}
    table = exact(Scenario(towns(), days=1, surveillance=surveillance)).set_index(
        ["date", "region"]
    )
    today = table.loc["2020-01-01"]
    assert today["own"].dropna().to_dict() == {"a": 20, "b": 0, "c": 100}
    assert today["sides"].dropna().to_dict() == {"west": 20, "east": 100}
    assert today["all"].dropna().to_dict() == {"total": 120}
    old = {"level": "H", "strata": "60+", "by": "total"}
    scenario = epinet.load_scenario(
        "italy/ages", {"days": 5, "surveillance.old": old}, nominal=True
    )
    result = epinet.run(scenario, engine="numpy")
    expected = sum(result.curve("H", stratum=name)["mean"] for name in ("60-69", "70-79", "80+"))
    np.testing.assert_allclose(exact(scenario)["old"], expected)


def readings(scenario, read, block_size=None):
    spy = Does(lambda obs, act: act.record("seen", read(obs), total="sum"))
    scenario = epinet.load_scenario(scenario, {"controllers": {"spy": spy}})
    seen = Simulator(scenario, engine="numpy").run(block_size=block_size)
    return seen.curve("spy.seen")[:-1], seen


def test_a_controller_reads_the_latest_weeks_report_with_its_noise():
    weekly = {"out": RECOVERIES | {"every": "week", "delay": 1, "noise": 0.2}}
    scenario = village(weekly, ensemble=Ensemble(2000))
    seen, result = readings(scenario, lambda obs: obs.reported("out", days=7))
    week = by_hand()[1][7:14].sum()
    assert seen["mean"].iloc[14:21].to_numpy() == pytest.approx(week, rel=0.015)
    assert seen["sd"].iloc[14] == pytest.approx(np.sqrt(week + (0.2 * week) ** 2), rel=0.05)
    assert seen["mean"].iloc[:7].max() == 0
    assert any("further back than they are known on day 0" in w for w in result.warnings)
    again, _ = readings(scenario, lambda obs: obs.reported("out", days=7), block_size=333)
    np.testing.assert_allclose(again, seen)


def test_with_a_steady_past_the_first_reports_are_not_short():
    scenario = village({"out": RECOVERIES | {"delay": 5}}, recent_incidence="steady")
    scenario = epinet.load_scenario(scenario, members=500)
    seen, result = readings(scenario, lambda obs: obs.reported("out", days=7))
    assert seen["mean"].iloc[:6].to_numpy() == pytest.approx(700, rel=0.01)
    assert not any("further back" in warning for warning in result.warnings)


def test_released_readings_see_the_reported_series_and_metrics_the_truth():
    surveillance = {
        "cases": {"flow": [["I", "Q"], ["I", "H"]], "share": 0.5, "by": "total"},
        "icu_patients": {"level": "icu_patients", "delay": 4},
    }
    truth = epinet.run(Scenario(towns(), days=30), engine="numpy")
    scenario = Scenario(towns(), days=30, surveillance=surveillance, ensemble=Ensemble(3000))
    cases, result = readings(scenario, lambda obs: obs.new_cases(days=7))
    total = series(truth, "cases")
    assert cases["mean"].iloc[20] == pytest.approx((total[20] - total[13]) / 2, rel=0.01)
    patients, _ = readings(scenario, lambda obs: obs.icu_load * obs.icu_beds)
    assert patients["mean"].iloc[24] == pytest.approx(series(truth, "icu_patients")[20], rel=0.02)
    assert result.summary["mean"]["peak_icu"] == pytest.approx(truth.summary["mean"]["peak_icu"])


def test_a_trigger_takes_a_series_per_100k():
    policy = [Regional(trigger="ill", close_at=5000, open_at=0, delay=0, min_days=1)]
    result = epinet.run(village({"ill": {"level": "I", "delay": 3}}, controllers=policy))
    assert series(result, "lockdown").argmax() == (by_hand()[0] > 5000).argmax() + 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"surveillance.x": {"flow": ["R", "I"]}}, "no transition [R, I], but [S, I], [I, R]"),
        ({"surveillance.x": {"flow": ["S", "I", "R"]}}, "write one transition as [I, H]"),
        ({"surveillance.x": {"level": "i"}}, "did you mean 'I'"),
        ({"surveillance.x": {"share": 0.5}}, "give either a flow"),
        ({"surveillance.x": {"level": "I", "share": "gama"}}, "did you mean 'gamma'"),
        ({"surveillance.x": {"level": "I", "share": 30}}, "must be from 0 to 1"),
        ({"surveillance.x": {"level": "I", "strata": "60+"}}, "needs a scenario with strata"),
        ({"surveillance.x": {"level": "I", "by": "area"}}, "region attribute 'area'"),
        ({"surveillance.date": {"level": "I"}}, "choose another name"),
        ({"surveillance.cases": {"level": "I"}}, "must be a flow"),
        ({"controllers.a": {"type": "regional", "trigger": "incidense"}}, "mean 'incidence'"),
        ({"drift.bta": {"sd": 0.1}}, "did you mean 'beta'"),
        ({"drift.beta": {"days": 3}}, "give sd or shared"),
    ],
)
def test_mistakes_are_named(settings, message):
    assert message in refusal(epinet.load_scenario, village(), settings)


def test_a_share_that_turns_negative_is_refused():
    scenario = village({"x": {"level": "I", "share": "1 - I / 2000"}})
    assert "the share of x is negative or undefined" in refusal(epinet.run, scenario)


def test_drift_has_its_spread_its_memory_and_its_shared_part(engine):
    drift = {"beta": {"sd": 0.3, "shared": 0.4, "days": 5}}
    scenario = Scenario(towns(), drift=drift, ensemble=Ensemble(8000))
    plan = prepare_run(scenario)
    (draws,) = member_blocks(plan, scenario.ensemble, 8000)
    block = Block(plan, draws, backend_for(plan, engine))
    logs = []
    for _ in range(11):
        logs.append(np.log(block.state.parameters.values["beta"] / 0.4))
        block.advance()
    assert np.std(logs, axis=2) == pytest.approx(0.5, rel=0.03)
    assert np.corrcoef(logs[0][0], logs[5][0])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)
    assert np.corrcoef(*logs[10][:2])[0, 1] == pytest.approx(0.16 / 0.25, abs=0.03)


def test_drift_is_the_same_in_any_block_and_absent_from_the_unperturbed_run(engine):
    scenario = village(drift={"gamma": {"sd": 0.3}}, ensemble=Ensemble(50))
    whole = Simulator(scenario, engine="numpy").run()
    parts = Simulator(scenario, engine=engine).run(block_size=7)
    np.testing.assert_allclose(whole.members, parts.members, rtol=1e-9)
    assert whole.summary["sd"]["total_cases"] > 1000
    nominal = epinet.run(epinet.load_scenario(scenario, nominal=True), engine=engine)
    np.testing.assert_allclose(series(nominal, "I"), by_hand()[0])
    bounded = epinet.run(village(drift={"rho": {"sd": 2}}, ensemble=Ensemble(20)), engine=engine)
    assert any("rho drifts beyond its bounds" in warning for warning in bounded.assumptions)


def test_the_unperturbed_run_follows_a_drifts_start_as_it_fades():
    drift = {"gamma": {"sd": 0.3, "days": 4, "start": {"a": float(np.log(2))}}}
    scenario = epinet.load_scenario(
        village({"out": RECOVERIES, "ill": {"level": "I"}}, drift=drift), nominal=True
    )
    table = exact(scenario)
    rates = table["out"][1:].to_numpy() / table["ill"][:-1].to_numpy()
    np.testing.assert_allclose(rates, 0.1 * 2 ** np.exp(-np.arange(28) / 4))
    seen, _ = readings(scenario, lambda obs: obs.parameter("gamma"))
    np.testing.assert_allclose(seen["mean"], rates)
