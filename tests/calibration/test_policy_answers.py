"""From counts to a policy answer, by default. The epidemics are of a plain renewal equation."""

import numpy as np
import pandas as pd
import pytest
from cases import Does, refusal, write

import epinet
from epinet import Network, Region

START = pd.Timestamp("2021-01-01")
FEW = {"ensemble.members": 60}
PEOPLE = 20_000_000
# Infections pass on after 4 to 8 days, and are reported after 6 to 12.
GENERATION = np.repeat([0, 1 / 5], [3, 5])
TO_REPORT = np.repeat([0, 1 / 7], [5, 7])


def reports(numbers, first=500):
    """Expected reports of 40% of the infections, under (days, regions) reproduction numbers."""
    growth = np.log(numbers[0]) / 6
    infections = [first * np.exp(growth * day) for day in range(-12, 0)]
    susceptible, expected = PEOPLE, []
    for today in numbers:
        past = np.array(infections[::-1])
        expected.append(0.4 * TO_REPORT @ past[:12])
        infections.append(today * susceptible / PEOPLE * (GENERATION @ past[:8]))
        susceptible = susceptible - infections[-1]
    return np.array(expected)


def long(name, values, first_day=1):
    dates = pd.date_range(START + pd.Timedelta(days=first_day), periods=len(values), name="date")
    regions = pd.Index([f"r{n}" for n in range(values.shape[1])], name="region")
    return (
        pd.DataFrame(values, dates, regions).melt(ignore_index=False, value_name=name).reset_index()
    )


def network(regions, **options):
    return Network([Region(f"r{n}", PEOPLE, daily_cost=1, **options) for n in range(regions)])


def levels_from(days, *first_days):
    return (np.arange(days)[:, None] >= np.array(first_days)).astype(float)


def schedule(levels):
    return {"controllers.past": {"type": "schedule", "file": long("lockdown", levels, 0)}}


def calibrated(numbers, settings=(), name="new_cases", **options):
    counts = np.random.default_rng(1).poisson(reports(numbers))
    return epinet.calibrate(
        network(numbers.shape[1]), long(name, counts), FEW | dict(settings), **options
    )


def said(result):
    return " ".join(result.answer)


def national_forecast(result):
    return result.outlook.iloc[0]["q50"]


def test_a_tier_that_does_nothing_is_found_to_do_nothing():
    found = calibrated(np.ones((70, 3)), schedule(levels_from(70, 20, 32, 44)))
    (effect,) = found.effects.itertuples()
    assert effect.q05 < 1 < effect.q95 and effect.q50 == pytest.approx(1, abs=0.03)
    assert national_forecast(found) == pytest.approx(3 * 200, rel=0.2)
    later = long("new_cases", np.full((14, 3), 200), first_day=71)
    again = epinet.calibrate(found.scenario, later, ahead=0)
    assert again.effects is None and again.scenario.caveats == found.scenario.caveats


@pytest.mark.long
def test_counts_that_a_lockdown_has_long_held_level_are_forecast_level():
    levels = levels_from(110, 22, 26, 30, 35)
    numbers = 1.6 / 1.6**levels
    found = calibrated(numbers, schedule(levels))
    (effect,) = found.effects.itertuples()
    assert effect.q05 < 1 / 1.6 < effect.q95 and effect.q50 == pytest.approx(1 / 1.6, abs=0.05)
    assert national_forecast(found) == pytest.approx(reports(numbers)[-1].sum(), rel=0.25)


@pytest.fixture(scope="module")
def growing():
    expected = reports(np.full((56, 3), 1.3), first=100)
    counts = np.random.default_rng(1).poisson([expected, 0.05 * expected])
    table = long("new_cases", counts[0]).assign(icu_patients=long("icu", counts[1])["icu"])
    # Patients would reach 1.5 times the beds in four weeks.
    beds = 0.05 * reports(np.full((84, 1), 1.3), first=100)[-1, 0] / 1.5
    return epinet.calibrate(network(3, icu_beds=round(beds)), table, FEW)


def test_a_posterior_goes_on_growing_while_the_forecast_says_that_it_slows(growing):
    true = [
        reports(1.3 * factor ** levels_from(140, 56, 56, 56), 100)[56:].sum() for factor in (1, 0.6)
    ]
    policies = [
        epinet.load_scenario(
            growing.scenario, {"days": 78, "controllers.l": {"type": "schedule", "lockdown": level}}
        )
        for level in (0, 1)
    ]
    # Cases are infections here, and 40% of those of 75 days are reported within 84.
    free, locked = (
        0.4 * r.members["total_cases"] for r in epinet.compare(policies).results.values()
    )
    assert free.median() == pytest.approx(true[0], rel=0.4)
    low, high = (free - locked).quantile([0.05, 0.95])
    assert low < true[0] - true[1] < high
    assert "The forecast expects growth, or decline, to slow" in said(growing)


def test_the_chance_of_passing_the_beds_is_given_both_ways(growing):
    whole = growing.outlook.iloc[0]
    assert whole["chance_over_capacity_if_held"] > max(0.7, whole["chance_over_capacity"] + 0.2)
    assert "if transmission holds" in growing.answer[1]


@pytest.mark.long
def test_a_step_that_came_with_surges_is_not_identified_until_it_is_stated():
    first_days = np.array([20, 28, 36, 44])
    levels = levels_from(70, *first_days)
    numbers = 1.3 ** (levels - levels_from(70, *first_days + 21))
    found = calibrated(numbers, schedule(levels * (1 - levels_from(70, *first_days + 21))), ahead=0)
    assert found.effects["q50"].isna().all() and "reverse causation" in said(found)
    assert "--set parameters.step_1=FACTOR" in refusal(epinet.compare, [found.scenario] * 2)

    stated = calibrated(numbers, schedule(levels) | {"parameters.step_1": 0.8}, ahead=0)
    np.testing.assert_allclose(stated.effects[["q05", "q95"]], 0.8)
    assert not stated.scenario.unfit_for_policies


@pytest.mark.long
def test_a_first_wave_whose_fall_the_dates_do_not_explain_gives_no_factor():
    numbers = np.interp(np.arange(70), [18, 42], [2.2, 0.8])[:, None] * np.ones(4)
    found = calibrated(numbers, schedule(levels_from(70, 22, 27, 33, 38)), replay_from="2021-01-20")
    assert set(found.replay["policy"]) == {"as it was"}
    assert found.effects["q50"].isna().all() and "cannot be told from drift" in said(found)
    for scenario in (found.scenario, found.replay_scenario):
        assert "policies cannot be judged" in refusal(epinet.compare, [scenario] * 2)


@pytest.mark.long
def test_a_step_that_came_everywhere_at_once_gets_no_factor():
    found = calibrated(np.ones((42, 2)), schedule(levels_from(42, 20, 20)), ahead=0)
    assert found.effects["q50"].isna().all() and "came everywhere at once" in said(found)
    assert "came everywhere at once" in found.scenario.caveats["lockdown"]


@pytest.mark.long
def test_counts_of_the_nation_alone_give_no_factor():
    counts = long("new_cases", np.random.default_rng(1).poisson(400, (42, 1))).drop(
        columns="region"
    )
    found = epinet.calibrate(network(2), counts, FEW | schedule(levels_from(42, 12, 28)), ahead=0)
    assert found.effects["verdict"].item() == "not identified: regions not compared"


def test_a_setting_of_a_series_that_the_data_lack_changes_nothing():
    table = long("admissions", np.random.default_rng(1).poisson(50, (28, 2)))
    found = one_round(table, {"surveillance.cases.delay": 6, "drift.baseline.sd": 0.1})
    pd.testing.assert_frame_equal(found.forecast, one_round(table).forecast)


@pytest.mark.long
def test_members_that_cannot_follow_the_counts_judge_no_policy():
    zigzag = np.where(np.arange(56) // 7 % 2, 3000, 1000)[:, None] * np.ones(2)
    rigid = {
        f"drift.{name}": {"sd": 0.001, "shared": 0} for name in ("beta", "baseline", "detected")
    }
    settings = FEW | rigid | {"surveillance.cases.noise": 0.02, "incomplete_days": 0}
    found = epinet.calibrate(network(2), long("new_cases", zigzag), settings, ahead=0)
    assert "could not be brought to follow the counts" in found.scenario.unfit_for_policies


@pytest.mark.long
def test_vaccination_spoils_no_forecast_and_protects_in_the_posterior():
    numbers = 1.25 ** levels_from(84, 50, 50)
    shares = pd.DataFrame({"date": ["2021-01-01", "2021-03-25"], "share": [0, 0.5]})
    table = {"type": "vaccination", "file": shares, "efficacy": 0.8}
    found = calibrated(numbers, {"controllers.jabs": table})
    assert national_forecast(found) > reports(numbers)[-1].sum()
    assert found.outlook.iloc[0]["reproduction_q50"] > 1
    assert found.scenario.network["r0"].compartments["V"] == pytest.approx(0.4 * PEOPLE, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "seir"}, "set model: null, and state the disease's timing"),
        ({"model": {"extends": "generic", "parameters": {"sigma": 0.1}}}, "set model: null"),
        ({"strata": "italy"}, "set strata: null"),
        ({"parameters.step_1": 0.8}, "have only rho"),
        ({"controllers.jabs.type": "vaccination"}, "does not know who was vaccinated"),
        (
            {
                "controllers.schools": {
                    "type": "schedule",
                    "changes": {"2021-01-09": {"lockdown": 1}},
                },
                "controllers.masks": {
                    "type": "schedule",
                    "changes": {"2021-01-19": {"lockdown": 1}},
                },
            },
            "schedules 'masks' and 'schools' both set the one lockdown level",
        ),
    ],
)
def test_a_fact_that_could_not_be_used_is_refused(settings, message):
    assert message in refusal(calibrated, np.ones((28, 2)), settings)


@pytest.mark.long
def test_a_replay_learns_how_soon_deaths_follow():
    levels = levels_from(100, 25, 35, 45, 55)

    def deaths(levels):  # One in a hundred of the cases, 11 days later.
        return pd.DataFrame(reports(1.4 * 0.65**levels) / 100).shift(11).bfill().to_numpy()

    counts = np.random.default_rng(1).poisson([reports(1.4 * 0.65**levels), deaths(levels)])
    table = long("new_cases", counts[0]).assign(new_deaths=long("d", counts[1])["d"])
    found = epinet.calibrate(network(4), table, FEW | schedule(levels), replay_from="2021-01-21")
    without = epinet.load_scenario(found.replay_scenario, {"controllers.past": None})
    differences = epinet.compare([found.replay_scenario, without]).differences.set_index("metric")
    low, high = differences.loc["total_deaths", ["q05", "q95"]]
    assert low < (deaths(0 * levels) - deaths(levels)).sum() < high


def test_a_policy_never_reads_true_infections_as_cases(growing):
    def reading(posterior, read):
        seen = []
        spy = Does(lambda obs, act: seen.append(read(obs).mean()))
        epinet.run(epinet.load_scenario(posterior, {"days": 1, "controllers.spy": spy}), workers=1)
        return seen[0]

    week = reports(np.full((56, 1), 1.3), first=100)[-7:].sum()
    assert reading(growing.scenario, lambda obs: obs.new_cases(7)) == pytest.approx(week, rel=0.05)
    for read in (lambda obs: obs.by_stratum("cases"), lambda obs: obs.forecast(7, "cases")):
        with pytest.raises(epinet.ControllerError, match=r"read obs.new_cases\(\)"):
            reading(growing.scenario, read)
    blind = calibrated(np.ones((28, 2)), name="admissions", ahead=0).scenario
    with pytest.raises(epinet.ControllerError, match="trigger: admissions"):
        reading(blind, lambda obs: obs.new_cases(7))


@pytest.mark.long
def test_a_stress_test_of_a_posterior_keeps_what_is_reported(growing):
    # The reports stay under this in a week, and the true infections are over it from the start.
    limit = 2 * reports(np.full((56, 1), 1.3), first=100)[-7:].sum() / PEOPLE * 100_000
    rule = {"type": "regional", "trigger": "incidence", "close_at": limit, "open_at": 0}
    policy = epinet.load_scenario(growing.scenario, {"days": 5, "controllers.l": rule})
    found = epinet.stress([policy], epinet.load_scenario(policy, {"frictions.lag": 1}), workers=1)
    assert not found.outcomes["economic_cost"].any()


def test_a_region_with_hardly_any_counts_gets_no_reproduction_number():
    counts = np.random.default_rng(1).poisson([200, 0, 0.1], (42, 3))
    found = epinet.calibrate(network(3), long("new_cases", counts), FEW, ahead=7)
    outlook = found.outlook.set_index("region")[["reproduction_q50", "chance_of_growth"]]
    assert outlook.isna().all(axis=1).to_dict() == {
        "total": False,
        "r0": False,
        "r1": True,
        "r2": True,
    }
    assert set(found.reproduction.dropna()["region"]) == {"total", "r0"}
    nobody = epinet.calibrate(network(1), long("new_cases", counts[:, 2:]), FEW, ahead=7)
    assert "too few for a reproduction number" in nobody.answer[0]


def one_round(table, settings=(), source=None, origin=None):
    origin = origin or table["date"].max()
    source = source or network(table["region"].nunique())
    return epinet.backtest(
        source, table, FEW | dict(settings), since=origin, until=origin, workers=1
    )


@pytest.mark.parametrize(
    ("name", "period", "row", "factor"),
    [
        ("hospitalised", 1, -1, 10),
        ("hospitalised", 1, -5, 0.1),
        ("new_cases", 1, -1, 10),
        ("admissions", 7, -1, 10),
        ("admissions", 7, -2, 10),
    ],
)
@pytest.mark.long
def test_a_lone_mistyped_count_is_left_out_as_if_it_were_blank(name, period, row, factor):
    table = long(name, np.random.default_rng(1).poisson(900, (56, 2)).astype(float))
    table = table[table["date"].dt.day_of_year % period == 1 % period]
    typo, blank = table.copy(), table.copy()
    typo.iloc[row, -1] = round(typo.iloc[row, -1] * factor)
    blank.iloc[row, -1] = np.nan
    found = one_round(typo)
    pd.testing.assert_frame_equal(found.forecast, one_round(blank).forecast)
    assert "left out as mistakes" in found.tables["data"]["repairs"].item()


@pytest.mark.parametrize("is_automatic", [True, False])
def test_a_backtest_knows_nothing_that_is_dated_after_its_round(is_automatic):
    write("regions.csv", f"region,population\nr0,{PEOPLE}\nr1,{PEOPLE}\n")
    prior = """
        model: seir
        start: 2021-01-01
        initial: {I: 2500, E: 2000}
        surveillance: {cases: {flow: [E, I], share: 0.4, noise: 0.1}}
        drift: {beta: {sd: 0.1}}
        """
    text = "\n        network: {regions: regions.csv, fluxes: fluxes.csv}"
    source = write("s.yaml", text + ("" if is_automatic else prior))
    fluxes = "date,origin,destination,share\n2020-01-01,r0,r1,0.01\n"
    table = long("new_cases", np.random.default_rng(1).poisson([200, 20], (56, 2)))
    write("fluxes.csv", fluxes)
    known = one_round(table, source=source, origin="2021-02-05")
    write("fluxes.csv", fluxes + "2021-02-07,r0,r1,0.3\n")
    later = {
        "controllers.a": {"type": "schedule", "changes": {"2021-02-06": {"lockdown": 1}}},
        "controllers.b": {"type": "schedule", "scale": {"beta": 2}, "from": "2021-02-08"},
        "changes": {"2021-02-09": {"gamma": 0.1}},
    }
    found = one_round(table, later, source, "2021-02-05")
    np.testing.assert_allclose(found.forecast["value"], known.forecast["value"], rtol=0.02, atol=1)


def test_a_lasting_drift_is_a_random_walk():
    drift = {"beta": {"sd": 0.1, "days": 10, "start": 0.3, "lasting": True}}
    settings = {"drift": drift, "days": 41, "ensemble": None, "solver": "euler"}
    scenario = epinet.load_scenario(
        epinet.Scenario(network(1, compartments={"I": 1e-3}), model=epinet.load_model("sir")),
        settings,
        members=2000,
    )
    seen = []
    spy = Does(lambda obs, act: seen.append((obs["I"].copy(), obs["R"].copy())))
    epinet.run(epinet.load_scenario(scenario, {"controllers.spy": spy}), workers=1)
    (ill, over), (ill_later, over_later) = seen[-2:]  # Days 39 and 40.
    beta = (ill_later + over_later - ill - over) / ill
    x = np.log(beta / scenario.model.parameters["beta"].default)
    assert x.mean() == pytest.approx(0.3, abs=0.02)
    assert x.std() == pytest.approx(0.1 * np.sqrt(1 + 39 / 10), rel=0.06)


@pytest.mark.long
def test_a_stated_bias_widens_an_effect_as_variances_add():
    levels = levels_from(84, 30, 40, 50, 60)
    draw = {"distribution": "lognormal", "mean": 1, "sd": 0.4, "shared": True}

    def log_sd(bias):
        settings = schedule(levels) | {"ensemble.draw.step_1": draw | {"bias": bias}}
        settings |= {"parameters": {"sigma": 0.35, "gamma": 0.35}, "ensemble.members": 200}
        (effect,) = calibrated(1.15 * 0.8**levels, settings).effects.itertuples()
        return np.log(effect.q95 / effect.q05) / 3.29

    of_bias = 0.3 * np.log1p(0.4**2) ** 0.5
    assert log_sd("0.3 * generation") == pytest.approx(np.hypot(log_sd(0), of_bias), rel=0.15)
    assert "did you mean 'reaction'" in refusal(log_sd, "reacton")
