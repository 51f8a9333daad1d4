"""Each friction does what it says, against a calculation by hand."""

import numpy as np
import pytest
from cases import Does, assumed_by, refusal, series, towns

import epinet
from epinet import Ensemble, FluxControl, Network, Region, Scenario, Schedule, Simulator

PLAN = {3: {"lockdown": 1}, 8: {"lockdown": 0.5}, 12: {"lockdown": 0}}


def run(controllers, frictions, engine="numpy", **options):
    options = {"days": 20, "frictions": frictions, **options}
    return epinet.run(Scenario(towns(), controllers, **options), engine=engine)


def village(frictions, infected=100, **options):
    network = Network([Region("a", 1e6, compartments={"I": infected}, daily_cost=10)])
    return Scenario(network, model=epinet.load_model("sir"), frictions=frictions, **options)


def test_no_frictions_change_nothing_but_report_the_switches():
    plain, counted = (run([Schedule(changes=PLAN)], f).members for f in (None, {}))
    assert counted.pop("switches").item() == pytest.approx(3)
    assert counted.equals(plain)


def test_a_lag_is_the_same_policy_later(engine):
    changes = PLAN | {5: {"scale": {"alpha": 2}, "transfer": {"S": {"I": 5}}}}
    lagged = run([Schedule(changes=changes), FluxControl()], {"lag": 4}, engine)
    later = {day + 4: change for day, change in changes.items()}
    moved = run([Schedule(changes=later), FluxControl()], {}, engine)
    np.testing.assert_allclose(lagged.trajectories["mean"], moved.trajectories["mean"], rtol=1e-12)


def test_under_a_lag_the_first_measures_are_in_force_but_a_deed_is_done_once():
    seen = []
    first = Schedule(lockdown=1, changes={0: {"transfer": {"S": {"D": 7}}}, 1: {"lockdown": 0}})
    spy = Does(lambda obs, act: seen.append(obs.lockdown.max()))
    result = run([first, spy], {"lag": 3}, parameters={"zeta_0": 0})
    assert list(series(result, "lockdown")[:6]) == pytest.approx([1, 1, 1, 1, 0, 0])
    assert list(series(result, "D")[[3, 4, 20]]) == [0, 21, 21]
    assert seen[:3] == [0, 1, 0]


@pytest.mark.parametrize("stochastic", [False, True])
def test_imports_infect_so_many_and_count_as_infections(stochastic):
    options = {"parameters": {"beta": 0}, "stochastic": stochastic, "ensemble": Ensemble(300)}
    result = epinet.run(village({"imports": 0.03}, 0, days=100, **options), engine="numpy")
    assert result.summary.loc["total_cases", "mean"] == pytest.approx(30, rel=0.03)
    assert not any("nobody is infected" in warning for warning in result.warnings)


def test_adherence_wears_off_and_recovers_but_costs_in_full(engine):
    frictions = {"adherence": {"loss": 0.4, "days": 10}}
    policy = [Schedule(lockdown=1, changes={20: {"lockdown": 0}, 30: {"lockdown": 1}})]
    scenario = village(frictions, controllers=policy, days=40, solver="euler")
    result = epinet.run(scenario, engine=engine)
    s, i = series(result, "S"), series(result, "I")
    kept_to = (1 - -np.diff(s) / (0.25 * s * i / 1e6)[:-1]) / 0.7
    np.testing.assert_allclose(kept_to[:20], 1 - 0.4 * (1 - np.exp(-np.arange(20) / 10)), rtol=1e-6)
    assert kept_to[30] == pytest.approx(1 - 0.4 * (1 - np.exp(-2)) * np.exp(-1))
    assert result.members[["economic_cost", "lockdown_days"]].iloc[0].tolist() == pytest.approx(
        [300, 30]
    )
    simulator = Simulator(scenario)
    simulator.step(15)
    expected = 2.5 * (1 - 0.7 * kept_to[15]) * s[15] / 1e6
    assert simulator.reproduction_numbers()["total"] == pytest.approx(expected, rel=1e-5)


def test_members_tire_by_their_own_share_in_any_block():
    frictions = {"adherence": {"loss": 0.3, "sd": 0.1, "days": 1}}
    options = {"controllers": [Schedule(lockdown=1)], "days": 30, "ensemble": Ensemble(500)}
    scenario = village(frictions, 1, parameters={"rho": 0, "gamma": 0, "beta": 0.01}, **options)
    whole, parts = (
        Simulator(scenario, engine="numpy").run(block_size=n).members for n in (500, 64)
    )
    assert whole.equals(parts)
    losses = np.log(whole["total_cases"]) / (0.01 * (1 - np.exp(-np.arange(30.0))).sum())
    assert (losses.mean(), losses.std()) == pytest.approx((0.3, 0.1), rel=0.07)
    nominal = epinet.run(epinet.load_scenario(scenario, nominal=True), engine="numpy")
    assert np.log(nominal.members["total_cases"].item()) == pytest.approx(0.3 * 0.2842, rel=0.01)


def test_costs_of_levels_switches_and_travel(engine):
    def cost(controllers, **costs):
        return run(controllers, {"costs": costs}, engine).members["economic_cost"].item()

    schedule = [Schedule(changes=PLAN)]
    assert cost(schedule, exponent=2) == pytest.approx(7 * (5 + 4 * 0.25))
    assert cost(schedule, switch=3) == pytest.approx(7 * (5 + 4 * 0.5 + 3 * 2))
    travellers = {"road": 10_000 * 0.1 + 20_000 * 0.05, "air": 10_000 * 0.02 + 40_000 * 0.01}
    assert cost([Schedule(travel=0.25)], travel=2) == pytest.approx(
        20 * 2 * 0.75 * sum(travellers.values())
    )
    grounded = Does(lambda obs, act: act.limit_travel(0, mode="air"))
    assert cost([grounded], travel=2) == pytest.approx(20 * 2 * travellers["air"])


def test_mistakes_and_idle_costs_are_named():
    assert "did you mean 'imports'" in refusal(village, {"import": 1})
    assert "unknown region 'b'" in refusal(village, {"imports": {"b": 1}})
    assert "no share with a mean of 0.1" in refusal(
        village, {"adherence": {"loss": 0.1, "sd": 0.5}}
    )
    free = Scenario(Network([Region("a", 10)]), frictions={"costs": {"switch": 1}})
    assert "instead of any cost" in assumed_by(free)
