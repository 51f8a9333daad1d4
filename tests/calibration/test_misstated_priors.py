"""Where a guess decides the answer, it is learnt or named. All data are from plain loops."""

import numpy as np
import pandas as pd
import pytest
import yaml
from cases import refusal, write

import epinet
from epinet import Distribution, Ensemble, Network, Region, Scenario
from tools.benchmarks import outbreaks

TABLE, RHO, NUMBERS = outbreaks.independent_outbreak(1, regions=10, days=63)


def prior(**stated):
    return outbreaks.prior_of_independent_outbreak(10, members=100, **stated)


LASTING = {"drift.beta.lasting": True}


def said(result):
    return " ".join(result.warnings)


@pytest.mark.long
def test_learning_finds_the_noise_the_delay_and_the_drift():
    steps = []
    wrong = prior(noise=0.07, delay=2, sd=0.04, shared=0.03)
    found = epinet.calibrate(wrong, TABLE, learn=True, progress=lambda *now: steps.append(now))
    learnt = found.learnt.set_index("setting")["learnt"]
    assert learnt["surveillance.cases.noise"] == pytest.approx(0.2, rel=0.15)
    assert learnt["surveillance.cases.delay.mean"] == pytest.approx(6, abs=1.5)
    assert 0.06 < learnt["drift.beta.sd"] < 0.24
    rho = found.posterior.set_index("parameter").loc["rho"]
    assert abs(rho["mean"] - RHO) < 3 * rho["sd"] < 0.2
    assert any("surveillance.cases.noise from 0.07 to 0.2" in line for line in found.answer)
    assert len(steps) > 63 and all(done <= total for done, total in steps)
    epinet.save(found, "out", report=False)
    again = epinet.calibrate("out/prior", TABLE)
    pd.testing.assert_frame_equal(again.forecast, found.forecast)


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"delay": 1.5}, "days for cases, in place of 1.5"),
        ({"sd": 0.02, "shared": 0.01}, "drift is too small"),
    ],
)
def test_a_warning_names_the_setting_that_is_misstated(stated, cause):
    assert cause in said(epinet.calibrate(prior(**stated), TABLE, ahead=0))


@pytest.fixture(scope="module")
def well_stated():
    return epinet.calibrate(prior(), TABLE, ahead=0)


def test_a_true_prior_gets_no_such_warning(well_stated):
    assert not any(words in said(well_stated) for words in ("--learn", "rk4", "nobody is infected"))
    assert "never informed" not in " ".join(well_stated.scenario.caveats.values())


def test_past_reproduction_numbers_use_the_later_counts(well_stated):
    def errors(found, date):
        rows = found.reproduction.query("date == @date and region != 'total'")
        return np.log(rows["q50"] / NUMBERS[(date - pd.Timestamp("2021-01-02")).days])

    dates = pd.date_range("2021-01-23", periods=3, freq="14D")
    then = [errors(epinet.calibrate(prior(), TABLE, until=date, ahead=0), date) for date in dates]
    now = [errors(well_stated, date) for date in dates]
    assert np.abs(now).mean() < 0.8 * np.abs(then).mean()


def steady_decline(beta=0.3):
    """SEIR with a constant beta of 0.19, and a prior whose drift returns to another."""
    e, i, counts = 8000.0, 10000.0, []
    for _ in range(90):
        counts.append(0.5 * 0.25 * e)
        e, i = e + 0.19 * i - 0.25 * e, i + 0.25 * e - 0.2 * i
    counts = np.random.default_rng(1).poisson(counts)
    table = pd.DataFrame({"date": pd.date_range("2020-01-02", periods=90), "cases": counts})
    scenario = Scenario(
        Network([Region("a", 10**9, compartments={"E": 8000, "I": 10000})]),
        model=epinet.load_model("seir"),
        days=10,
        parameters={"beta": beta, "sigma": 0.25, "gamma": 0.2},
        surveillance={"cases": {"flow": ["E", "I"], "share": 0.5, "noise": 0.05}},
        drift={"beta": {"sd": 0.15, "days": 10}},
        ensemble=Ensemble(60),
    )
    return scenario, table


def test_a_drift_that_returns_to_the_wrong_value_is_named():
    found = epinet.calibrate(*steady_decline(), ahead=0)
    assert "below the value that its drift returns to" in said(found)
    assert "S" not in found.scenario.caveats


@pytest.mark.long
def test_learning_finds_the_value_that_a_drift_returns_to():
    learnt = epinet.calibrate(*steady_decline(), ahead=0, learn=True).learnt.set_index("setting")
    assert learnt.loc["parameters.beta", "learnt"] == pytest.approx(0.19, rel=0.03)


def test_a_comparison_says_what_the_data_never_informed_only_where_it_matters():
    posterior = epinet.calibrate(*steady_decline(0.19), LASTING, ahead=0).scenario

    def compared(**measures):
        policy = epinet.load_scenario(
            posterior, {"controllers.new": {"type": "schedule", **measures}}
        )
        return " ".join(epinet.compare([posterior, policy]).remarks)

    assert "is assumed: it rests on rho = 0.3, which the data never informed" in compared(
        lockdown=1
    )
    assert "rho" not in compared(scale={"beta": 0.5})


def test_policies_are_not_judged_on_a_drift_that_returns_to_a_fixed_balance():
    pulled = epinet.calibrate(*steady_decline(0.19), ahead=0).scenario
    assert "with beta drawn, or with lasting: true" in refusal(epinet.compare, [pulled, pulled])
    beta = {"ensemble.draw.beta": {"distribution": "uniform", "low": 0.1, "high": 0.3}}
    assert not epinet.calibrate(*steady_decline(0.19), beta, ahead=0).scenario.unfit_for_policies


def test_a_vaccine_that_nobody_had_is_named_in_a_comparison_of_campaigns():
    scenario, table = steady_decline(0.19)
    model = {
        "extends": "seir",
        "compartments": {"V": {"roles": ["susceptible", "mixing"]}},
        "parameters": {"leak": {"default": 0.2}},
        "transitions": [
            {"from": source, "to": target, "rate": rate}
            for source, target, rate in [
                ("S", "E", "infection"),
                ("V", "E", "leak * infection"),
                ("E", "I", "sigma"),
                ("I", "R", "gamma"),
            ]
        ],
    }
    write("leaky.yaml", yaml.safe_dump(model))
    posterior = epinet.calibrate(
        scenario, table[:20], {"model": "leaky.yaml", **LASTING}, ahead=0
    ).scenario
    campaign = {"type": "schedule", "changes": {2: {"transfer": {"S": {"V": 1e8}}}}}
    policy = epinet.load_scenario(posterior, {"controllers.new": campaign})
    assert "people in V rests on leak = 0.2" in " ".join(
        epinet.compare([posterior, policy]).remarks
    )


def test_the_rates_of_a_fast_epidemic_are_those_of_its_equations():
    s, i, ill = 100_000.0, 10.0, []
    for step in range(1, 20 * 50 + 1):
        new = 0.9 * s * i / 100_000 / 50
        s, i = s - new, i + new - 0.45 * i / 50
        ill += [round(i)] * (step % 50 == 0)
    table = pd.DataFrame({"date": pd.date_range("2020-01-02", periods=20), "ill": ill})
    scenario = Scenario(
        Network([Region("a", 100_000, compartments={"I": 10})]),
        model=epinet.load_model("sir"),
        parameters={"gamma": 0.45},
        surveillance={"ill": {"level": "I", "noise": 0.1}},
        ensemble=Ensemble(30, draw={"beta": Distribution("uniform", low=0.7, high=1.2)}),
    )
    fitted = epinet.calibrate(scenario, table, ahead=0)
    assert fitted.posterior["q50"].item() == pytest.approx(0.9, abs=0.01)


def test_a_comparison_prints_the_members_range(well_stated):
    opening = epinet.load_scenario(well_stated.scenario, {"controllers.past": None})
    comparison = epinet.compare([well_stated.scenario, opening])
    stay, opened = (result.members["total_cases"] for result in comparison.results.values())
    low, high = np.quantile(opened - stay, [0.05, 0.95])
    assert f"{low:,.0f} to {high:,.0f}" in str(comparison)
