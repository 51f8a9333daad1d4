"""The best plan, the front, the stress test, and the policy that reads only reports."""

import itertools

import numpy as np
import pytest
from cases import refusal, series, towns

import epinet
from epinet import Balance, Ensemble, Network, Region, Regional, Scenario, Schedule

SEARCH = {"minimize": "total_cases", "plan": {"every": 10}, "constraints": {"economic_cost": 15}}


def village(**options):
    network = Network([Region("a", 10_000, compartments={"I": 200}, daily_cost=1)])
    return Scenario(
        network, **{"model": epinet.load_model("sir"), "days": 40, "solver": "euler", **options}
    )


def cases_by_hand(levels):
    """Of SIR, for (periods, plans) levels."""
    s, i = 9800.0, 200.0
    for level in np.repeat(levels, 10, axis=0):
        new = 0.25 * (1 - 0.7 * level) * s * i / 10_000
        s, i = s - new, 0.9 * i + new
    return 10_000 - s


def test_the_plan_is_as_good_as_the_best_of_a_grid_and_runs_as_a_scenario():
    grid = np.array([*itertools.product(np.linspace(0, 1, 21), repeat=4)]).T
    best = cases_by_hand(grid[:, grid.sum(axis=0) <= 1.5 + 1e-9]).min()
    found = epinet.optimize(village(), SEARCH | {"front": {"economic_cost": [5, 30]}})
    assert found.feasible
    assert cases_by_hand(found.plan["lockdown"].to_numpy()) == pytest.approx(best, rel=0.002)
    assert "benchmark, not advice" in found.answer[-2]
    assert list(found.front["economic_cost"]) == pytest.approx([5, 30], rel=0.002)
    epinet.save(found, "plan", report=False)
    assert epinet.run("plan").members["total_cases"].item() == pytest.approx(best, rel=0.002)

    even = village(controllers=[Schedule(lockdown=15 / 40)], name="even")
    comparison = epinet.compare([even, village(name="open")], front="plan")
    there, beyond = comparison.against_the_front()
    assert float(there.split("the front has ")[1].split()[0].replace(",", "")) == pytest.approx(
        best - 200, rel=0.005
    )
    assert "does not reach" in beyond
    epinet.save(comparison, "against", report=False)
    assert epinet.load_result("against").against_the_front() == [there, beyond]
    assert "front" in epinet.plot(comparison)
    assert "other days or people" in refusal(epinet.compare, [village(days=41)], front=found)
    assert "plan" in epinet.plot(epinet.load_result("plan"))
    assert "result of epinet optimize" in refusal(epinet.compare, [even], front="against")


def test_a_plan_by_groups_keeps_every_region_within_its_beds_at_the_least_cost():
    scenario = Scenario(towns(), {"lockdown": Regional()}, days=40, parameters={"icu_share": 0.03})
    search = {
        "minimize": "economic_cost",
        "plan": {"every": 20, "by": "side"},
        "constraints": {"regions_over_capacity": 0},
    }
    found = epinet.optimize(scenario, search, engine="numpy")
    assert found.feasible
    levels = found.plan.pivot(index="date", columns="region", values="lockdown")
    assert levels["a"].equals(levels["b"])
    assert epinet.run(found.scenario).regions["peak_icu_load"].max() == pytest.approx(1, abs=0.01)


def test_an_interrupted_plan_goes_on():
    def stop(done, _):
        if done > 150:
            raise KeyboardInterrupt

    options = {"engine": "numpy", "checkpoint": "kept"}
    with pytest.raises(KeyboardInterrupt):
        epinet.optimize(village(), SEARCH, progress=stop, **options)
    resumed = epinet.optimize(village(), SEARCH, **options)
    assert resumed.facts["resumed_tasks"] > 1
    assert resumed.plan.equals(epinet.optimize(village(), SEARCH, engine="numpy").plan)


def test_a_plan_that_cannot_be_sought_or_met_says_why():
    assert "needs a deterministic model" in refusal(
        epinet.optimize, village(stochastic=True), SEARCH
    )
    assert "unknown controller 'x'" in refusal(
        epinet.optimize, village(), SEARCH | {"plan": {"replaces": "x"}}
    )
    assert "either the settings" in refusal(epinet.optimize, village(), {"minimize": "total_cases"})
    counted = SEARCH | {"minimize": "regions_over_capacity"}
    assert "no slope" in refusal(epinet.optimize, Scenario(towns()), counted)
    hopeless = SEARCH | {"constraints": {"infected_at_end": 1}}
    assert "No feasible plan" in epinet.optimize(village(), hopeless, engine="numpy").answer[0]


def test_the_bundled_plan_meets_its_targets():
    metrics = epinet.run("italy/best-plan").members.iloc[0]
    assert metrics["total_deaths"] <= 47_500
    assert metrics["economic_cost"] <= 509_137
    assert metrics["infected_at_end"] <= 30_888


def test_a_stress_test_is_each_policy_run_under_each_condition():
    ensemble = Ensemble(8, vary=["psi"])
    reactive = Scenario(towns(), [Regional()], name="reactive", days=60, ensemble=ensemble)
    fixed = Scenario(towns(), [Schedule(lockdown=0.7)], name="fixed", days=60, ensemble=ensemble)
    late = {"icu_patients": {"level": "icu_patients", "delay": 5}}
    world = Scenario(towns(), surveillance=late, frictions={"lag": 10, "costs": {"switch": 30}})
    found = epinet.stress([reactive, fixed], world, engine="numpy")
    table = found.outcomes.set_index(["policy", "condition"])
    assert list(table.loc["fixed"].index) == ["ideal", "surveillance", "lag", "costs", "all"]
    for condition, settings in {
        "ideal": {},
        "lag": {"frictions.lag": 10},
        "all": {"frictions": {"lag": 10, "costs": {"switch": 30}}, "surveillance": late},
    }.items():
        alone = epinet.run(epinet.load_scenario(reactive, settings), engine="numpy")
        assert table.loc[("reactive", condition), "total_deaths"] == pytest.approx(
            alone.members["total_deaths"].mean()
        )
    assert table.loc["fixed", "total_deaths"].nunique() == 1
    assert any("fixed does the same with and without surveillance" in w for w in found.warnings)
    assert not any("reactive does the same" in w for w in found.warnings)
    assert "The ranking by deaths changes under" in found.answer[0]
    epinet.save(found, "stress", report=False)
    assert len(epinet.load_result("stress").outcomes) == 10
    again = epinet.run("stress/1-reactive", engine="numpy").members["total_deaths"].mean()
    assert again == pytest.approx(table.loc[("reactive", "all"), "total_deaths"])
    assert "nothing to test under" in refusal(epinet.stress, [fixed], fixed)


def steady_cases(policy, **options):
    network = Network([Region("a", 1e9, compartments={"E": 2000, "I": 3000}, daily_cost=50)])
    options |= {"parameters": {"beta": 0.3, "rho": 0.2}, "solver": "euler", "days": 200}
    result = epinet.run(
        Scenario(network, [policy], model=epinet.load_model("seir"), **options), engine="numpy"
    )
    return np.diff(series(result, "I") + series(result, "R"))[-70:].mean()


def best_cases(value_of_a_case):
    """Where a day's cost is the value of the cases that it prevents over the horizon."""
    growth = [np.log(np.linalg.eigvals([[0.8, beta], [0.2, 0.9]]).max()) for beta in (0.3, 0.06)]
    return 50 / (value_of_a_case * (growth[0] - growth[1]) * 103.5)


@pytest.mark.parametrize("value", [0.2, 2])
def test_balance_settles_where_a_days_cost_equals_the_deaths_that_it_prevents(value):
    policy = Balance(value_of_life=value, fatality=0.05, horizon=100, growth_open=0.1)
    assert steady_cases(policy) == pytest.approx(best_cases(value * 0.05), rel=0.3)


def test_balance_goes_by_late_and_noisy_reports_alone():
    found = {"found": {"flow": ["E", "I"], "share": 0.25, "delay": 6, "noise": 0.2}}
    world = {"surveillance": found, "frictions": {"lag": 3}, "ensemble": Ensemble(30)}
    policy = Balance(
        value_of_life=0.1, fatality=0.2, horizon=100, series="found", delay=9, growth_open=0.1
    )
    cases = steady_cases(policy, **world)
    assert cases == pytest.approx(best_cases(0.1 * 0.05), rel=0.5)
    other = {"found": found["found"] | {"share": 0.025}}
    assert steady_cases(policy, **world | {"surveillance": other}) > 4 * cases


def test_balance_needs_costs_and_an_end_to_open_for():
    free = Scenario(Network([Region("a", 100, compartments={"I": 1})]), [Balance()])
    assert "every region needs a daily_cost" in refusal(epinet.run, free)
    assert "needs ends" in refusal(epinet.run, Scenario(towns(), [Balance(final_per_100k=5)]))
