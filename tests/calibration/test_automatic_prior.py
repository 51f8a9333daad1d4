"""A network and its data are enough. The data come from a plain loop with fixed delays."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet.calibration.inputs import read_inputs

PEOPLE = {"north": 3_000_000, "coast": 1_000_000, "hills": 200_000}
FLOWS = ["cases", "admissions", "deaths"]
SERIES = [*FLOWS, "hospitalised", "icu_patients"]
FEW = {"ensemble.members": 60}
LAST = pd.Timestamp("2021-02-13")


def counts(growth=0.0, days=42, noise=0.1):
    """Each day 20 in 100,000 fall ill. A tenth go to hospital for 8 days, and a fifth of those die."""
    random = np.random.default_rng(1)
    dates = pd.date_range(end=LAST, periods=days)
    tables = []
    for region, people in PEOPLE.items():

        def cases(lag, people=people):
            return 2e-4 * people * np.exp(growth * (np.arange(-days + 1, 1) - lag))

        patients = sum(0.1 * cases(lag) for lag in range(6, 14))
        flows = {"cases": cases(0), "admissions": 0.1 * cases(6), "deaths": 0.02 * cases(18)}
        means = {name: mean * random.lognormal(0, noise, days) for name, mean in flows.items()}
        own = {name: random.poisson(mean) for name, mean in means.items()}
        own |= {"hospitalised": patients.round(), "icu_patients": (patients / 4).round()}
        tables.append(pd.DataFrame({"date": dates, "region": region, **own}))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(autouse=True)
def regions(in_an_empty_folder):
    write("regions.csv", "region,population\n" + "".join(f"{r},{n}\n" for r, n in PEOPLE.items()))


def prior_of(source, table, settings=None):
    return read_inputs(source, table, settings or {}).scenario


@pytest.mark.long
def test_two_tables_give_an_outlook_and_a_prior_that_calibrates_to_the_same(cli):
    counts(0.03).to_csv("data.csv", index=False)
    printed = cli(
        "calibrate", "regions.csv", "data.csv", "--members", 60, "--out", "first", "--no-report"
    )
    assert (
        printed.index("the reproduction number is")
        < printed.index("north")
        < printed.index("read as")
    )
    text = Path("first/prior/scenario.yaml").read_text()
    assert len(text.splitlines()) < 60 and text.count("\n#") >= 7
    cli("calibrate", "first/prior", "data.csv", "--out", "again", "--no-report")
    cli("calibrate", "first/prior/policy", "data.csv", "--out", "policy", "--no-report")
    for folder, name in [("again", "forecast.csv"), ("policy", "samples.csv")]:
        assert Path("first", name).read_bytes() == Path(folder, name).read_bytes()
    assert "the folder prior/policy" in cli("compare", "again", "again", code=2)
    whole = epinet.load_result("first").outlook.query("region == 'total'").set_index("series")
    # Two stages of two days each: R = (1 + 2 r)², in daily steps.
    assert (
        whole["reproduction_q05"].iloc[0]
        < (1 + 2 * np.expm1(0.03)) ** 2
        < whole["reproduction_q95"].iloc[0]
    )
    assert whole["chance_of_growth"].iloc[0] > 0.6
    assert whole["latest"].to_dict() == counts(0.03).query("date == @LAST")[SERIES].sum().to_dict()
    assert whole["chance_over_capacity"].isna().all()


def test_validate_reads_what_an_automatic_prior_would_where_a_fit_could_not():
    admissions = counts()[["date", "region", "cases"]].rename(columns={"cases": "admissions"})
    assert "admissions: 'admissions' in" in epinet.validate("regions.csv", admissions)


def test_transmission_drifts_more_where_the_counts_have_changed_faster():
    slow, fast = (prior_of("regions.csv", counts(g)).drift["beta"].shared for g in (0.005, 0.06))
    assert fast > 1.5 * slow


def test_day_numbers_need_a_start():
    settings = {"controllers.l": {"type": "schedule", "changes": {5: {"lockdown": 1}}}}
    assert "set start, or give dates" in refusal(prior_of, "regions.csv", counts(), settings)


def test_the_rates_are_centred_on_those_of_the_loop():
    prior = prior_of("regions.csv", counts(noise=0.2, days=70))
    assert prior.start == LAST.date() - dt.timedelta(56)
    north = {**prior.parameters, **prior.network["north"].parameters}
    assert north["admitted"] / 0.3 == pytest.approx(0.1, rel=0.1)
    assert north["discharge"] + north["mortality"] == pytest.approx(1 / 8, rel=0.1)
    assert north["mortality"] == pytest.approx(0.2 / 8, rel=0.15)
    assert north["icu_share"] == pytest.approx(0.25, rel=0.02)
    assert prior.network["north"].compartments["H"] == pytest.approx(480, rel=0.01)
    assert 0.2 < prior.surveillance["cases"].noise < 0.4


def as_weeks(table):
    by_week = table.groupby([pd.Grouper(key="date", freq="W-SAT"), "region"])
    return by_week.agg({n: "sum" if n in FLOWS else "last" for n in SERIES}).reset_index()


def silent_on_sundays(table):
    """Sunday has zeros, and Monday has both days' flows."""
    weekday = table["date"].dt.day_of_week
    table = table.copy()
    table.loc[weekday == 0, FLOWS] += table.groupby("region")[FLOWS].shift(fill_value=0)[
        weekday == 0
    ]
    table.loc[weekday == 6, SERIES] = 0
    return table


FORMS = {
    "daily": lambda table: table,
    "weekly": as_weeks,
    "gaps": lambda table: table.sample(frac=0.85, random_state=1),
    "zeros": silent_on_sundays,
    "national": lambda table: table.groupby("date")[SERIES].sum().reset_index(),
    "a region without data": lambda table: table.query("region != 'hills'"),
}


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(series=st.sets(st.sampled_from(SERIES), min_size=1))
def test_any_mix_of_series_in_any_form_forecasts_a_steady_epidemic(form, series):
    table = FORMS[form](counts()).drop(columns=[name for name in SERIES if name not in series])
    outlook = epinet.calibrate("regions.csv", table, FEW, ahead=7).outlook
    whole = outlook.query("region == 'total'").set_index("series")
    assert set(whole.index) == series
    daily = {
        "cases": 840,
        "admissions": 84,
        "deaths": 16.8,
        "hospitalised": 672,
        "icu_patients": 168,
    }
    for name, row in whole.iterrows():
        true = daily[name] * (7 if form == "weekly" and name in FLOWS else 1)
        assert row["q05"] < true < row["q95"]
        assert row["q50"] == pytest.approx(true, rel=0.3)


def test_what_a_scenario_states_is_kept_and_what_is_not_used_is_named():
    write(
        "study.yaml",
        """
        network: {regions: regions.csv, defaults: {I: 5}}
        start: 2021-01-10
        parameters: {gamma: 0.25, discharge: 0.2, relax_factor: 2}
        controllers: {past: {type: schedule, lockdown: 1}}
        ensemble: {members: 10000, seed: 7, vary: [alpha]}
        """,
    )
    found = epinet.calibrate("study.yaml", counts(), FEW | {"drift.beta.days": 9}, ahead=0)
    epinet.save(found, "out", report=False)
    prior = epinet.load_scenario("out/prior")
    assert (prior.start, prior.seed, prior.members) == (dt.date(2021, 1, 10), 7, 60)
    assert (list(prior.controllers), prior.drift["beta"].days) == (["past"], 9)
    assert (prior.parameters["gamma"], prior.parameters["discharge"]) == (0.25, 0.2)
    # In balance under the lockdown, which leaves 0.6 of the contacts.
    assert prior.parameters["beta"] * 0.6 / 0.25 == pytest.approx(1, abs=0.08)
    assert (
        "does not use parameters.relax_factor, ensemble, the regions' columns I;"
        in found.assumptions[0]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters.betta": 1}, "did you mean 'beta'"),
        ({"surveillance.death.noise": 0.3}, "did you mean 'deaths'"),
        ({"drift.beta.sd": -1}, "--set drift.beta.sd"),
        ({"start": "2021-03-01"}, "no usable count"),
    ],
)
def test_a_mistake_in_a_setting_is_refused_by_name(settings, message):
    assert message in refusal(prior_of, "regions.csv", counts(), settings)


def test_a_wave_that_reaches_a_third_of_the_people_still_leaves_some_susceptible():
    table = counts()[["date", "region", "cases"]].assign(cases=lambda t: 40 * t["cases"])
    whole = epinet.calibrate("regions.csv", table, FEW, ahead=7).outlook.iloc[0]
    assert whole["q05"] < 40 * 840 < whole["q95"]


def test_a_backtest_makes_the_prior_afresh_and_sees_nothing_later():
    table = counts(0.02, days=84)[["date", "region", "admissions"]]
    origin = LAST - pd.Timedelta(days=14)
    later = table.assign(admissions=table["admissions"] * np.where(table["date"] > origin, 2, 1))
    rounds = epinet.backtest("regions.csv", later, FEW, since=origin, until=origin, ahead=7)
    alone = epinet.calibrate("regions.csv", table, FEW, until=origin, ahead=7)
    pd.testing.assert_frame_equal(rounds.forecast, alone.forecast)
    scored = rounds.scores.query("region == 'north'").set_index("date")["observed"]
    assert (
        scored.to_dict()
        == later.query("region == 'north'").set_index("date")["admissions"][scored.index].to_dict()
    )
    assert rounds.scenario.start == origin.date() - dt.timedelta(56)


@pytest.mark.long
def test_the_chance_of_passing_the_beds_and_what_a_comparison_rests_on():
    write(
        "regions.csv",
        "region,population,icu_beds\nnorth,3000000,100\ncoast,1000000,900\nhills,200000,0\n",
    )
    found = epinet.calibrate("regions.csv", counts().drop(columns="deaths"), FEW, ahead=7)
    chances = found.outlook.drop_duplicates("region").set_index("region")["chance_over_capacity"]
    # They have 120, 40 and 8 patients.
    np.testing.assert_allclose(
        chances[["north", "coast", "hills", "total"]], [1, 0, np.nan, 0], atol=0.1
    )
    assert "north will likely exceed its own." in found.answer[1]
    policies = [
        epinet.load_scenario(
            found.scenario, {"days": 9, "controllers.l": {"type": "schedule", "lockdown": level}}
        )
        for level in (0, 1)
    ]
    said = " ".join(epinet.compare(policies).remarks)
    assert "level 0 is today's state" in said and "is assumed: it rests on rho near" in said
    blind = epinet.calibrate("regions.csv", counts()[["date", "region", "cases"]], FEW, ahead=7)
    assert any("beds rests on admitted," in warning for warning in blind.assumptions)


@pytest.mark.parametrize("study", [epinet.calibrate, epinet.backtest])
def test_learning_on_an_automatic_prior_is_refused(study):
    assert "leave it out" in refusal(study, "regions.csv", counts(), learn=True)


def test_a_single_day_is_refused():
    table = counts().query("date == @LAST")[["date", "region", "cases"]]
    assert "needs two dates" in refusal(prior_of, "regions.csv", table)


def test_a_feedback_controller_that_acts_during_the_data_is_warned_of():
    rule = {"type": "regional", "trigger": "incidence", "close_at": 140, "open_at": 139}
    table = counts(days=21)[["date", "region", "cases"]]
    found = epinet.calibrate("regions.csv", table, FEW | {"controllers.l": rule}, ahead=0)
    assert any("state them as a schedule" in warning for warning in found.warnings)
