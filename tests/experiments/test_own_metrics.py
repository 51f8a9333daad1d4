"""A scenario's own metrics, against pandas over the curves, and wherever built-in ones go."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from cases import Does, refusal, towns, write
from hypothesis import given, settings
from hypothesis import strategies as st
from open_world import AGES, MODEL, NETWORK

import epinet
from epinet import Ensemble, Scenario
from epinet.scenario.record import Variables

DAYS = 20
BED_DAYS = {"bed_days": {"sum": "H"}}


def note(obs, act):
    act.lockdown(obs.icu_load > 0.4)
    act.record("twice", 2 * obs["I"], total="sum")


def scenario(metrics, **options):
    return Scenario(
        options.pop("network", towns()),
        {"rule": Does(note)},
        **{"days": DAYS, **options},
        metrics=metrics,
    )


@settings(max_examples=20)
@given(
    st.sampled_from(["sum", "max", "last"]),
    st.sampled_from(["sum", "mean", "max"]),
    st.sampled_from([0, 0.5]),
    st.sampled_from(
        ["H", "11 * new_deaths + 0.05 * I", "lockdown * cost - new_cases", "I / population"]
    ),
    st.booleans(),
)
def test_metrics_equal_pandas_over_the_curves(kind, regions, discount, text, is_open):
    world = {"network": NETWORK, "model": MODEL, "strata": AGES} if is_open else {}
    metric = {kind: text, "regions": regions, "discount": discount}
    wanted = (
        *Variables(world.get("model") or epinet.load_model("siqhrd"), is_open, {}, True).names,
        "new_deaths",
        "new_cases",
    )
    result = epinet.run(scenario({"mine": metric}, record=epinet.Record(variables=wanted), **world))
    curves = result.trajectories.query("region != 'total'").astype({"region": str})
    table = curves.pivot(index=["day", "region"], columns="variable", values="mean")
    counts = ["new_deaths", "new_cases"]  # A step's counts stand in the curves on the day after it.
    table[counts] = table[counts].groupby("region").shift(-1).groupby("region").ffill()
    if not is_open:
        table["population"] = [10_000, 20_000, 40_000] * (DAYS + 1)
    values = table.eval(text).unstack().mul((1 + discount) ** (-np.arange(DAYS + 1) / 365), axis=0)
    people = table["population"].unstack()
    days = {"sum": slice(DAYS), "max": slice(None), "last": slice(DAYS, None)}[kind]
    whole = (
        (values * people).sum(axis=1) / people.sum(axis=1)
        if regions == "mean"
        else values.agg(regions, axis=1)
    )
    over_days = "max" if kind == "max" else "sum"
    assert result.members["mine"][0] == pytest.approx(whole[days].agg(over_days), rel=1e-9)
    np.testing.assert_allclose(result.regions["mine"], values[days].agg(over_days), rtol=1e-9)


def test_metrics_repeat_the_built_in_ones_in_every_member(engine):
    metrics = {
        "died": {"sum": "new_deaths"},
        "infected": {"sum": "infection * S"},
        "top": {"max": "icu_patients"},
        "locked": {"sum": "lockdown", "regions": "mean"},
        "spent": {"last": "cost"},
        "noted": {"sum": "rule.twice - I"},
        "ill": {"sum": "I"},
        "full": {"max": "icu_patients / icu_beds - icu_load"},
    }
    study = scenario(metrics, ensemble=Ensemble(7, vary=["beta", "gamma"]))
    result = epinet.Simulator(study, engine=engine).run(block_size=4)
    members = result.members
    same = {
        "died": "total_deaths",
        "top": "peak_icu",
        "locked": "lockdown_days",
        "spent": "economic_cost",
        "noted": "ill",
    }
    for own, other in same.items():
        np.testing.assert_allclose(members[own], members[other], rtol=1e-9)
    np.testing.assert_allclose(members["infected"], members["total_cases"] - 270, rtol=1e-9)
    assert abs(members["full"]).max() < 1e-12
    assert list(members)[-8:] == list(result.regions)[-8:] == list(metrics)


def test_a_parameter_by_stratum_weighs_each_stratums_people():
    strata = epinet.Strata(
        ["young", "old"],
        [3, 1],
        [[8, 1], [3, 2]],
        parameters={"eta_h": {"young": 0.05, "old": 0.01}},
    )
    result = epinet.run(scenario({"years": {"sum": "1000 * eta_h * new_deaths"}}, strata=strata))
    assert result.members["years"][0] == pytest.approx(result.strata["total_deaths"] @ [50, 10])
    wrong = {"years": {"sum": "eta_h * H * I"}}
    assert "must be a sum over people" in refusal(scenario, wrong, strata=strata)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {sum: Hh}", "unknown name 'Hh'"),
        ("a: {sum: H, max: H}", "just one of sum, max and last"),
        ("a: {sum: beds.sent}", "unknown controller 'beds'"),
        ("a: {sum: \"__import__('os')\"}", "unknown function '__import__'"),
        ("a: {sum: lockdown.a.b}", "is not allowed"),
        ("a: {sum: H, regions: all}", "unknown value 'all'"),
        ("a: {sum: H, discount: 3}", "out of range"),
        ("a b: {sum: H}", "letters, digits and _"),
        *(
            (f"{name}: {{sum: H}}", "is taken")
            for name in ("total_deaths", "H", "member", "cost", "a_sd")
        ),
    ],
)
def test_a_mistake_is_refused_with_its_line(text, words):
    file = write("s.yaml", f"extends: italy/regional\nmetrics:\n  fine: {{sum: H}}\n  {text}\n")
    message = refusal(epinet.load_scenario, file)
    assert words in message
    assert "s.yaml, line 4" in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("log(D)", "metric a is undefined"),
        ("S / D", "metric a is undefined"),
    ],
)
def test_an_undefined_metric_has_no_value(text, words):
    result = epinet.run(scenario({"a": {"sum": text}}))
    assert words in " ".join(result.warnings)
    assert result.members["a"].isna().all()
    epinet.save(epinet.compare([result, result]), "out")
    assert epinet.load_result("out").table.query("metric == 'a'")["mean"].isna().all()
    assert epinet.load_result("out").differences.query("metric == 'a'")["share_lower"].isna().all()
    assert "reads rule.twise" in refusal(epinet.run, scenario({"a": {"sum": "rule.twise"}}))


def test_they_are_saved_compared_and_reported():
    one = Scenario(towns(), days=DAYS, metrics=BED_DAYS, name="one")
    other = attrs.evolve(one, name="other", metrics={"bed_days": {"sum": "H + Q"}})
    assert "metrics.bed_days in different ways" in refusal(epinet.compare, [one, other])
    comparison = epinet.compare([one, attrs.evolve(one, name="other")])
    assert "[2] bed_days" in str(comparison)
    epinet.save(comparison, "out")
    assert "bed_days" in epinet.load_result("out").metrics
    assert epinet.load_scenario("out/1-one/scenario.yaml").metrics == one.metrics
    for page in ("out/report.html", "out/1-one/report.html"):
        assert Path(page).read_text("utf-8").count("bed_days") > 2


def test_experiments_see_them():
    level = "controllers.lockdown.lockdown"
    study = Scenario(
        towns(),
        {"lockdown": epinet.Schedule(lockdown=0.5)},
        days=DAYS,
        metrics={**BED_DAYS, "paid": {"last": "cost"}},
    )
    swept = epinet.sweep(study, {"grid": {level: [0, 1]}}).tables["sweep"]
    assert swept["bed_days"][0] > 2 * swept["bed_days"][1]
    span = {"settings": {level: {"low": 0, "high": 1}}}
    indices = (
        epinet.sensitivity(study, {**span, "samples": 16}).tables["indices"].set_index("metric")
    )
    assert indices.loc["bed_days", "prcc"] < -0.99
    aim = {"minimize": "bed_days", "constraints": {"paid": 0.8 * 7 * DAYS}}
    tuned = epinet.optimize(study, {**span, **aim, "generations": 15, "population": 8}).scenario
    assert tuned.controllers["lockdown"].lockdown == pytest.approx(0.8, abs=0.01)
    outcome = (
        epinet.optimize(study, {"plan": {"every": 10}, **aim}).tables["outcome"].set_index("metric")
    )
    assert outcome.loc["bed_days", "tuned"] < epinet.run(tuned).members["bed_days"][0]


@pytest.mark.parametrize(
    "goal",
    [{"minimize": "ratio"}, {"minimize": "economic_cost", "constraints": {"ratio": 1e9}}],
    ids=["objective", "limit"],
)
def test_a_candidate_whose_metric_is_undefined_cannot_win(goal):
    level = {"controllers.schedule.lockdown": {"low": 0, "high": 1}}
    metrics = {"ratio": {"last": "R / cost"}}
    start = Scenario(towns(), [epinet.Schedule(lockdown=0.1)], days=20, metrics=metrics)
    found = epinet.optimize(start, {**goal, "settings": level, "generations": 6, "population": 6})
    (winner,) = found.settings["value"]
    assert winner > (0.5 if goal["minimize"] == "ratio" else 0)
    never = attrs.evolve(start, metrics={"ratio": {"last": "R / 0"}})
    assert "had no value" in refusal(
        epinet.optimize, never, {**goal, "settings": level, "generations": 1}
    )


def test_an_undefined_metric_has_no_sensitivity():
    level = {"controllers.schedule.lockdown": {"low": 0, "high": 1}}
    metrics = {"root": {"last": "log(cost - 60)"}}
    start = Scenario(towns(), [epinet.Schedule()], days=20, metrics=metrics)
    found = epinet.sensitivity(start, {"settings": level, "samples": 8})
    assert (
        found.tables["indices"]
        .query("metric == 'root'")[["total_order", "prcc"]]
        .isna()
        .all(axis=None)
    )
    assert "undefined for some settings" in " ".join(found.answer)
    epinet.save(found, "out")
