"""A posterior is the members' whole state: it goes on as they would, or says why it does not."""

import io
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import DATA, Does, assumed_by, messages, refusal, series, towns, write

import epinet
from epinet import Distribution, Ensemble, Network, Region, Regional, Scenario
from epinet.scenario.scenario_messages import scenario_warnings

NO_WIDTH = {"I": Distribution("uniform", low=1, high=1 + 1e-12, relative=True)}
WIDE = {
    "beta": Distribution("lognormal", mean=1.5, sd=0.6, relative=True),
    "I": Distribution("lognormal", mean=1, sd=1, relative=True),
}
DRIFT = {"beta": {"sd": 0.05, "days": 14}}


def town(model="sir", **options):
    network = Network([Region("a", 1_000_000, 100, compartments={"I": 100}, daily_cost=1)])
    options = {"days": 80, "solver": "euler", "parameters": {"beta": 0.2}, **options}
    return Scenario(network, model=epinet.load_model(model), **options)


def saved_posterior(prior, day, data=None):
    data = epinet.observe(prior) if data is None else data
    until = str(prior.start + pd.Timedelta(days=day))
    found = epinet.calibrate(prior, data, {"incomplete_days": 0}, until=until, ahead=0)
    epinet.save(found, "posterior", report=False)
    return epinet.load_scenario("posterior")


@pytest.mark.parametrize("drift", [{}, {"beta": {"sd": 1e-12}}], ids=["constant", "filtered"])
def test_40_days_calibrated_and_40_run_equal_80_days_run(drift):
    # Noisy reports set the members' lockdowns apart, and the filter would learn from that. So
    # there the rule reads the true cases, as late, and the prior stays without any width. It may
    # do so where some infectious people are never detected.
    reported, delay = ("reports", 6) if drift else ("cases", 1)
    rule = Regional(trigger="incidence", close_at=12, open_at=10, min_days=6, delay=delay)
    unseen = "extends: sir\ncompartments: {J: [infectious, mixing]}"
    prior = town(
        write("unseen.yaml", unseen),
        parameters={"beta": 0.2, "rho": 0.02},
        surveillance={reported: {"flow": ["S", "I"], "share": 0.5, "delay": {"mean": 6, "sd": 2}}},
        controllers=[rule],
        frictions={"lag": 4, "adherence": {"loss": 0.4, "days": 20}, "costs": {"switch": 1}},
        ensemble=Ensemble(30, draw=NO_WIDTH),
        drift=drift,
    )
    whole = epinet.run(prior)
    posterior = saved_posterior(prior, 40)
    rest = epinet.run(attrs.evolve(posterior, days=40))
    assert np.abs(np.diff(series(whole, "lockdown")[40:])).sum() > 1.5  # It opens and locks again.
    for variable in ("S", "I", "R", "cases", "lockdown"):
        np.testing.assert_allclose(series(rest, variable), series(whole, variable)[40:], rtol=1e-8)
    np.testing.assert_allclose(np.diff(series(rest, "cost")), np.diff(series(whole, "cost")[40:]))
    assert not [w for w in rest.warnings if "afresh" in w or "further back" in w]


def test_a_rule_that_is_added_later_reads_the_reports_on_their_way():
    admissions = {"flow": ["S", "I"], "share": 0.05, "noise": 0.05, "delay": 10}
    prior = town(surveillance={"admissions": admissions}, ensemble=Ensemble(100, draw=NO_WIDTH))
    rule = Regional(trigger="admissions", close_at=30, open_at=5, delay=0, min_days=0)
    result = epinet.run(attrs.evolve(saved_posterior(prior, 42), controllers=[rule], days=30))
    susceptible, infected, infections = 999_900, 100, []
    for _ in range(72):
        infections.append(0.2 * susceptible * infected / 1e6)
        susceptible, infected = susceptible - infections[-1], 0.9 * infected + infections[-1]
    per_100k = [0.005 * sum(infections[day - 17 : day - 10]) for day in range(42, 72)]
    expected = np.argmax(np.array(per_100k) >= 30)
    assert (series(result, "lockdown") > 0.5).argmax() == expected == 12


@pytest.mark.parametrize("every", ["day", "week"])
def test_a_filtered_posteriors_reports_continue_the_data_and_the_forecast(every):
    reports = {"flow": ["S", "I"], "share": 0.5, "noise": 0.05, "every": every, "delay": 8}
    truth = town(surveillance={"reports": reports}, days=70)
    data = epinet.observe(truth, noise=0).round({"reports": 0})
    # Its weeks begin on another weekday than the data's.
    prior = epinet.load_scenario(truth, {"start": "2020-01-04"})
    prior = attrs.evolve(prior, drift=DRIFT, ensemble=Ensemble(200, draw=WIDE))
    posterior = attrs.evolve(saved_posterior(prior, 53, data), days=14)
    onward = epinet.observe(attrs.evolve(posterior, drift={}), noise=0).set_index("date")["reports"]
    truths = data.set_index("date")["reports"]
    np.testing.assert_allclose(onward[:2], truths[onward.index[:2]], rtol=0.1)
    spy = Does(lambda obs, act: act.record("week", obs.reported("reports")))
    read = series(epinet.run(attrs.evolve(posterior, controllers={"spy": spy})), "spy.week")[0]
    last_week = truths[: str(posterior.start)][-7 if every == "day" else -1 :].sum()
    assert read == pytest.approx(last_week, rel=0.05)


@pytest.mark.parametrize(
    ("model", "stochastic"), [("sir", False), ("seir", True), ("siqhrd", False), ("sirs", False)]
)
def test_the_filter_keeps_the_running_totals_true_to_the_compartments(model, stochastic):
    flow = ["S", "E" if model == "seir" else "I"]
    reports = {"flow": flow, "share": 0.2, "every": "week", "noise": 0.1}
    beta = {"siqhrd": 0.3, "seir": 0.3, "sirs": 0.43}.get(model, 0.2)
    truth = town(
        model,
        days=112,
        parameters={"beta": beta},
        surveillance={"reports": reports},
    )
    data = epinet.observe(truth)[7:]  # Reporting began eight weeks in.
    prior = attrs.evolve(
        truth, drift=DRIFT, ensemble=Ensemble(200, draw=WIDE), stochastic=stochastic
    )
    members = pd.DataFrame(epinet.calibrate(prior, data, ahead=0).scenario.ensemble.samples)
    ever_ill = members[[name for name in truth.model.compartments if name != "S"]].sum(axis=1)
    if model == "sirs":
        assert (members["infections"] > ever_ill).all()
    else:
        np.testing.assert_allclose(members["infections"], ever_ill, rtol=1e-9)
    assert (members["cases"] <= members["infections"] + 1e-6).all()
    true = epinet.run(truth).members["total_cases"][0]
    assert members["infections"].median() == pytest.approx(true, rel=0.2)
    if model == "siqhrd":
        assert (members["cases"] >= members[["Q", "H", "D"]].sum(axis=1)).all()


def test_a_short_calibration_takes_the_engine_that_a_run_would():
    prior = town(
        surveillance={"ill": {"level": "I"}}, drift=DRIFT, ensemble=Ensemble(300, draw=WIDE)
    )
    found = epinet.calibrate(prior, epinet.observe(prior), until="2020-02-01")
    assert found.facts["engine"] == epinet.Simulator(prior).engine == "numpy"


@pytest.fixture
def posterior():
    prior = Scenario(
        towns(),
        {"rule": Regional(trigger="found", close_at=100, open_at=50)},
        days=50,
        surveillance={"found": {"flow": ["I", "Q"], "delay": 3, "noise": 0.1}},
        frictions={"lag": 4},
        drift=DRIFT,
        ensemble=Ensemble(20, vary=["I"]),
    )
    return saved_posterior(prior, 45)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"controllers.rule.close_at": 80, "surveillance.found.delay": 60, "days": 9}, None),
        ({"controllers.rule.type": "national", "frictions.lag": 9, "ensemble.members": 5}, None),
        (
            {"controllers.rule.initially": "locked"},
            "no memory of the past, since initially changed",
        ),
        ({"surveillance.found.flow": "[I, H]"}, "has no past counts of found as now defined"),
        ({"frictions.lag": 1}, "the oldest 3 days of pending decisions never take effect"),
        ({"frictions": None}, "the oldest 4 days of pending decisions never take effect"),
        (
            {"strata": epinet.Strata(["x"], [1], [[1]])},
            "is of other regions, compartments or strata",
        ),
    ],
)
def test_an_edited_posterior_runs_and_says_what_it_could_not_keep(posterior, settings, warning):
    usual = assumed_by(posterior)
    result = epinet.run(epinet.load_scenario(posterior, settings))
    new = [
        each for each in messages(result) if each not in usual and "than they were kept" not in each
    ]
    assert [warning in each for each in new] == ([True] if warning else [])


def test_reading_further_back_than_was_saved_is_said(posterior):
    def read(days):
        spy = Does(lambda obs, act: act.record("cases", obs.new_cases(days)))
        result = epinet.run(attrs.evolve(posterior, controllers={"spy": spy}, days=1))
        return series(result, "spy.cases")[0], "further back than they were kept" in str(result)

    assert read(28)[1] is False
    assert read(42) == (pytest.approx(1.5 * read(28)[0]), True)


def test_a_users_own_controller_goes_on_with_its_memory():
    class Mine(Regional):
        pass

    prior = town(
        controllers={"mine": Mine(trigger="incidence", close_at=1, open_at=0, delay=3)},
        surveillance={"cases": {"flow": ["S", "I"]}},
        ensemble=Ensemble(20, draw=NO_WIDTH),
    )
    found = epinet.calibrate(prior, epinet.observe(prior), until="2020-01-20", ahead=0)
    result = epinet.run(found.scenario)
    assert list(series(result, "lockdown")[:5]) == [1] * 5
    renamed = attrs.evolve(found.scenario, controllers={"new": prior.controllers["mine"]})
    assert list(series(epinet.run(renamed), "lockdown")[:5]) == [0, 0, 0, 1, 1]


def test_the_state_is_data_and_the_same_bytes_each_time(posterior):
    epinet.save(posterior, "again")
    assert Path("again/state.npz").read_bytes() == Path("posterior/state.npz").read_bytes()
    with np.load("again/state.npz", allow_pickle=False) as archive:
        assert {archive[name].dtype.kind for name in archive} <= set("biuf")
    assert "format: 3" in Path("again/scenario.yaml").read_text()


def test_a_damaged_state_is_refused_by_name(posterior):
    whole = Path("posterior/state.npz").read_bytes()
    pickled, single = io.BytesIO(), io.BytesIO()
    np.savez(pickled, index=np.array([{}], dtype=object))
    np.save(single, np.zeros(3))
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes(255 - b for b in whole[middle:][:400]) + whole[middle + 400 :]
    for content in (
        b"",
        b"days: 1",
        whole[:middle],
        flipped,
        pickled.getvalue(),
        single.getvalue(),
    ):
        Path("posterior/state.npz").write_bytes(content)
        assert "state.npz is damaged" in refusal(epinet.load_scenario, "posterior")
    Path("posterior/state.npz").unlink()
    assert "there is no file posterior/state.npz" in refusal(epinet.load_scenario, "posterior")
    samples = {**posterior.ensemble.samples, "state:member": (20.0,) * 20}
    assert "from 0 to 19" in refusal(attrs.evolve, posterior, ensemble=Ensemble(samples=samples))


def test_a_posterior_in_format_1_keeps_its_numbers_and_says_what_it_lacks():
    zipfile.ZipFile(DATA / "format-1-forecasts.zip").extractall()
    assert "format: 1" in Path("calibration/scenario.yaml").read_text()
    epinet.save(epinet.load_scenario("calibration"), "again")
    result = epinet.run("again", engine="numpy")
    stored = epinet.load_result("run").members
    np.testing.assert_allclose(result.members[stored.columns], stored, rtol=1e-12)
    assert sum("has no saved state" in warning for warning in result.warnings) == 1
    assert not any(
        "saved state" in w for w in scenario_warnings(epinet.load_scenario("calibration/prior"))
    )


def test_totals_say_from_when_they_count(posterior):
    samples = pd.DataFrame(posterior.ensemble.samples)
    dead = samples.filter(regex=r"^D\.").sum(axis=1).mean()
    result = epinet.run(attrs.evolve(posterior, days=1))
    assert result.before_start["total_deaths"] == pytest.approx(dead)
    sentence = f"and {float(f'{dead:.3g}'):,g} deaths from before 15 February 2020"
    epinet.save(result, "run")
    sweep = epinet.sweep(result.scenario, {"grid": {"days": [1, 2]}})
    for shown in (epinet.load_result("run"), epinet.compare([result, result]), sweep):
        assert sentence in " ".join(str(shown).split())
    assert sentence in Path("run/report.html").read_text()
