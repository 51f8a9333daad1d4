"""Several measures at once: their effect, cost and frictions, against a plain loop."""

import math

import numpy as np
import pytest
from cases import Does, messages, refusal, series, towns, write

import epinet
from epinet import Measure, National, Network, Region, Regional, Scenario, Schedule

PEOPLE = {"a": 100_000, "b": 300_000}
DAILY_COST = {"a": 10, "b": 40}
SHARES = [0.25, 0.75]
HOME, SCHOOL = np.array([[2, 3], [1, 4]]), np.array([[6, 0.6], [0.2, 0.1]])
MEASURES = {
    "schools": {"cost": 0.1, "contacts": {"school": 0.2}},
    "masks": {"cost": 0.005, "factor": 0.8},
    "curfew": {"cost": 0.3, "factor": 0.7},
}
COSTS = {"lockdown": 1, "schools": 0.1, "masks": 0.005, "curfew": 0.3}
LAG, LOSS, TIRING, SWITCH, DAYS = 3, 0.4, 12, 2, 60


def decided(day, region, infected):
    """What the controllers of the test ask for."""
    return {
        "lockdown": 0.5 * (20 <= day < 30),
        "schools": float(day >= 5) if region == "a" else 0.5 * (day >= 15),
        "masks": max(0.4, float(infected > 0.004 * PEOPLE[region])),
        "curfew": float(10 <= day < 40),
    }


def plain_loop(region):
    """SIR in daily steps. Returns the susceptible of each day, the cost, and each measure's days."""
    people = PEOPLE[region] * np.array(SHARES)
    ill = 100 * np.array(SHARES)
    well, course, decisions, cost = people - ill, [], [], 0
    fatigue, days, before = dict.fromkeys(COSTS, 0), dict.fromkeys(COSTS, 0), None
    for day in range(DAYS):
        course.append(well.sum())
        decisions.append(decided(day, region, ill.sum()))
        level = decisions[max(day - LAG, 0)]
        kept = {name: level[name] * (1 - LOSS * fatigue[name]) for name in COSTS}
        beta = 0.04 * (1 - 0.7 * kept["lockdown"]) * 0.8 ** kept["masks"] * 0.7 ** kept["curfew"]
        new = beta * well * ((HOME + (1 - 0.8 * kept["schools"]) * SCHOOL) @ (ill / people))
        well, ill = well - new, ill + new - 0.1 * ill
        for name, share in COSTS.items():
            change = abs(level[name] - before[name]) if before else 0
            cost += DAILY_COST[region] * share * (level[name] + SWITCH * change)
            days[name] += level[name]
            fatigue[name] = level[name] + (fatigue[name] - level[name]) * math.exp(-1 / TIRING)
        before = level
    return course, cost, days


def test_three_measures_with_a_lag_fatigue_and_strata_follow_a_plain_loop(engine):
    changes = {
        5: {"measures": {"schools": {"a": 1}}},
        10: {"measures": {"curfew": 1}},
        15: {"measures": {"schools": {"b": 0.5}}},
        20: {"lockdown": 0.5},
        30: {"lockdown": 0},
        40: {"measures": {"curfew": 0}},
    }
    regions = [
        Region(r, n, compartments={"I": 100}, daily_cost=DAILY_COST[r]) for r, n in PEOPLE.items()
    ]
    scenario = Scenario(
        Network(regions),
        [
            Schedule(measures={"masks": 0.4}, changes=changes),
            Does(lambda obs, act: act.measure("masks", obs["I"] > 0.004 * obs.population)),
        ],
        model=epinet.load_model("sir"),
        strata=epinet.Strata(
            ["young", "old"], SHARES, {"home": HOME, "school": SCHOOL}, normalise=False
        ),
        measures=MEASURES,
        parameters={"beta": 0.04},
        frictions={
            "lag": LAG,
            "adherence": {"loss": LOSS, "days": TIRING},
            "costs": {"switch": SWITCH},
        },
        metrics={"masked": {"sum": "masks * population"}},
        days=DAYS,
        solver="euler",
    )
    result = epinet.run(scenario, engine=engine)
    for region in PEOPLE:
        course, cost, days = plain_loop(region)
        np.testing.assert_allclose(series(result, "S", region)[:-1], course, rtol=1e-10)
        found = result.regions.loc[region]
        assert found["economic_cost"] == pytest.approx(cost)
        assert {name: found[f"{name}_days"] for name in days} == pytest.approx(days)
        assert found["measure_days"] == pytest.approx(sum(days.values()))
        assert found["masked"] == pytest.approx(days["masks"] * PEOPLE[region])
    assert 0.4 * DAYS < result.regions.loc["a", "masks_days"] < DAYS
    assert result.members["schools_days"].item() == pytest.approx((52 + 3 * 21) / 4)


def town(*controllers, **options):
    measures = {"masks": {"cost": 0.01, "factor": 0.8}, "bars": {"cost": 0.2, "factor": 0.9}}
    return Scenario(towns(), controllers, **{"days": 20, "measures": measures, **options})


def test_measures_that_nobody_takes_change_no_number():
    plain, more = (epinet.run(town(Regional(), **each)).members for each in ({"measures": {}}, {}))
    assert more[plain.columns].equals(plain)


@pytest.mark.parametrize("kind", [Regional, National])
def test_a_rule_sets_its_measure_and_a_plugin_reads_yesterdays_level(kind):
    seen = []
    spy = Does(lambda obs, act: seen.append((obs.measure("bars").min(), obs.lockdown.max())))
    result = epinet.run(town(kind(measure="bars", close_at=0, open_at=0, delay=0), spy))
    assert seen[:2] == [(0, 0), (1, 0)]
    assert result.members["economic_cost"].item() == pytest.approx(20 * 0.2 * 7)


def test_a_look_ahead_takes_measures():
    found = {}

    def look(obs, act):
        found.setdefault("I", obs.forecast(5, "I", measures={"masks": 1})[-1, 0].sum())
        act.measure("masks", 1)

    result = epinet.run(town(Does(look)))
    assert found["I"] == pytest.approx(series(result, "I")[5])


def test_an_unknown_measure_is_refused_with_the_nearest_name():
    for wrong in (
        Does(lambda obs, act: act.measure("mask", 1)),
        Does(lambda obs, act: obs.measure("mask")),
        Regional(measure="mask"),
        Schedule(changes={500: {"measures": {"mask": 1}}}),
    ):
        assert "unknown measure 'mask'; did you mean 'masks'?" in refusal(epinet.run, town(wrong))


@pytest.mark.parametrize(
    "measures, expected",
    [
        ({"lockdown": {}}, "the name 'lockdown' is taken"),
        ({"all": {}}, "the name 'all' is taken"),
        ({"beta": {}}, "the name 'beta' is taken"),
        ({"masks": {"factor": 0}}, "out of range"),
        ({"masks": {"factor": 0.9, "contacts": {"all": 0.9}}}, "either a factor or contacts"),
        ({"schools": {"contacts": {"school": 0}}}, "needs a scenario with strata"),
    ],
)
def test_a_wrong_measure_is_refused(measures, expected):
    assert expected in refusal(town, measures=measures)


def test_a_factor_has_one_source():
    assert "but not both" in refusal(town, parameters={"masks_factor": 0.5})
    drawn = {"masks_factor": epinet.Distribution("uniform", low=0.5, high=1)}
    overruled = town(ensemble=epinet.Ensemble(3, draw=drawn))
    assert "the ensemble replaces masks_factor" in refusal(epinet.run, overruled)


def test_a_measure_of_unknown_effect_cannot_be_taken_until_it_is_stated_or_drawn():
    masked, unknown = Schedule(measures={"masks": 1}), {"masks": Measure(cost=0)}
    assert "state measures.masks.factor" in refusal(epinet.run, town(masked, measures=unknown))
    drawn = {"masks_factor": epinet.Distribution("uniform", low=0.799999, high=0.800001)}
    uncertain = town(masked, measures=unknown, ensemble=epinet.Ensemble(2, draw=drawn))
    ours, stated = (
        epinet.run(s).members["new_infections"].mean() for s in (uncertain, town(masked))
    )
    assert ours == pytest.approx(stated, rel=1e-5)


def test_a_model_may_say_itself_what_a_measure_does():
    write("own.yaml", "extends: siqhrd\nmeasures: {masks: 1 - 0.4 * masks}")
    half = Schedule(measures={"masks": 0.5})
    own = town(half, model=epinet.load_model("own.yaml"), measures={"masks": {"cost": 0}})
    same = town(half, measures={"masks": {"cost": 0, "factor": 0.64}})
    np.testing.assert_allclose(epinet.run(own).members, epinet.run(same).members, rtol=1e-12)
    assert "leave out the factor" in refusal(town, model=own.model)


def test_a_measure_without_a_cost_is_never_free():
    scenario = town(Regional(measure="masks"), measures={"masks": {"factor": 0.8}})
    result = epinet.run(scenario)
    assert "economic_cost" not in result.members
    assert any("no cost under measures for masks" in each for each in messages(result))
    search = {
        "minimize": "new_infections",
        "settings": {"controllers.regional.close_at": {"low": 0.1, "high": 5}},
        "generations": 1,
        "population": 4,
    }
    for limit in ("economic_cost", "lockdown_days"):
        limited = search | {"constraints": {limit: 5}}
        assert "would take it to be free" in refusal(epinet.optimize, scenario, limited)
    assert epinet.optimize(scenario, search | {"constraints": {"masks_days": 20}}).feasible


def test_a_plan_is_sought_for_any_measure():
    budget = 0.5 * 14 * 0.2 * 7
    search = {
        "minimize": "new_infections",
        "plan": {"measure": "bars", "every": 7},
        "constraints": {"economic_cost": budget},
    }
    found = epinet.optimize(town(days=14), search)
    members = epinet.run(found.scenario).members.iloc[0]
    assert members["economic_cost"] == pytest.approx(budget, rel=0.01)
    assert members["bars_days"] > 0 == members["lockdown_days"]
    assert "plan" in epinet.plot(found)


def test_an_agent_sets_one_measure_beside_the_others():
    gym = pytest.importorskip("epinet.gym")
    scenario = town(Schedule(lockdown=0.5, measures={"masks": 1}), days=7)
    env = gym.LockdownEnv(scenario=scenario, measure="masks", engine="numpy")
    env.reset()
    *_, info = env.step(np.full(3, 0.25))
    assert "masks" in env.observe
    assert (info["metrics"]["masks_days"], info["metrics"]["lockdown_days"]) == pytest.approx(
        (1.75, 3.5)
    )


@pytest.mark.long
def test_check_tries_a_plugin_on_the_scenarios_measures():
    class Mixing(epinet.Controller):
        def step(self, obs, act):
            act.measure("masks", obs.icu_load > obs.icu_load.mean())

    assert "its measure masks differs" in refusal(epinet.check_controller, Mixing, scenario=town())


WIDE = "date,region,Masks,bars\n2020-01-03,a,1,0\n2020-01-05,a,1,0.5\n2020-01-08,a,0,0\n"
TABLES = {
    "a column each": (WIDE, ""),
    "other headers": (
        WIDE.replace("bars", "C2").replace("Masks", "H6"),
        "columns: {masks: H6, bars: C2}",
    ),
    "an index": (WIDE.replace(",1,", ",4,").replace("0.5", "2"), "levels: {0: 0, 4: 1}"),
    "words": (
        "date,region,masks,bars\n2020-01-03,a,yes,no\n2020-01-05,a,yes,half\n2020-01-08,a,no,no\n",
        "levels: {no: 0, half: 0.5, yes: 1}",
    ),
    "a row each": (
        "date;region;measure;level\n2020-01-03;a;Masks;1\n2020-01-05;a;bars;0,5\n"
        "2020-01-08;a;bars;0\n2020-01-08;a;masks;0\n",
        "",
    ),
    "first and last days": (
        "region,measure,start,end,level\na,masks,2020-01-03,2020-01-07,1\n"
        "a,bars,2020-01-05,2020-01-07,0.5\n",
        "",
    ),
}


def from_table(text, settings=""):
    write("regions.csv", "region,population,I,daily_cost\na,1000,5,1\nb,1000,0,1\n")
    write("past.csv", text)
    return write(
        "study.yaml",
        f"""
        network: {{regions: regions.csv}}
        days: 10
        measures: {{masks: {{cost: 0, factor: 0.8}}, bars: {{cost: 0, factor: 0.9}}}}
        controllers:
          past: {{type: schedule, file: past.csv, {settings}}}
        """,
    )


@pytest.mark.parametrize("shape", TABLES)
def test_a_table_of_measures_is_read_in_any_shape_and_saved(shape):
    result = epinet.run(from_table(*TABLES[shape]))
    epinet.save(result, "out", report=False)
    for each in (result, epinet.run("out"), epinet.load_result("out")):
        assert list(series(each, "masks", "a")[:9]) == [0, 0, 1, 1, 1, 1, 1, 0, 0]
        assert list(series(each, "bars", "a")[:9]) == [0, 0, 0, 0, 0.5, 0.5, 0.5, 0, 0]
        assert not each.regions.loc["b", "measure_days"]


@pytest.mark.parametrize(("on", "off"), [("Yes", "no"), ("TRUE", "FALSE"), ("on", "off")])
def test_yes_and_no_are_levels(on, off):
    table = f"date,region,masks\n2020-01-03,a,{on}\n2020-01-06,a,{off}\n"
    assert epinet.run(from_table(table)).regions.loc["a", "masks_days"] == 3


@pytest.mark.parametrize(("cell", "days"), [("0.5", 2), ("no", 0)])
def test_a_further_column_beside_first_and_last_days_may_be_the_level(cell, days):
    table = f"region,measure,start,end,force\na,masks,2020-01-03,2020-01-06,{cell}\n"
    assert "set columns: {level: force}" in refusal(epinet.load_scenario, from_table(table))
    for header, expected in (("force", days), ('""', 4)):
        result = epinet.run(from_table(table, f"columns: {{level: {header}}}"))
        assert result.regions.loc["a", "masks_days"] == expected


def test_a_row_with_first_and_last_days_needs_its_level():
    table = TABLES["first and last days"][0].replace(",0.5", ",")
    assert "line 3: the level is blank" in refusal(epinet.load_scenario, from_table(table))


def test_a_faulty_level_or_a_table_without_rows_is_refused_for_that():
    table = TABLES["first and last days"][0]
    found = refusal(epinet.load_scenario, from_table(table.replace("0.5", "half")))
    assert "'half' is not a number" in found and "blank" not in found
    assert "holds no measure" in refusal(epinet.load_scenario, from_table(table.split("\n")[0]))


def test_a_column_of_remarks_is_no_measure_but_one_of_yes_and_no_is():
    table = "date,region,masks,Remarks\n2020-01-03,a,1,by decree\n"
    assert epinet.run(from_table(table)).regions.loc["a", "masks_days"] == 8
    table = "date,region,masks,curfew\n2020-01-03,a,1,yes\n"
    assert "unknown measure 'curfew'" in refusal(epinet.load_scenario, from_table(table))


def test_tiers_in_words_stand_beside_measures_in_numbers():
    table = "date,region,tier,masks\n2020-01-03,a,red,1\n2020-01-05,a,amber,0\n"
    days = epinet.run(from_table(table, "levels: {amber: 0.5, red: 1}")).regions.loc["a"]
    assert (days["lockdown_days"], days["masks_days"]) == (5, 2)


@pytest.mark.parametrize("shape", ["a column each", "an index", "words", "a row each"])
def test_a_misspelt_measure_in_a_table_is_refused(shape):
    text, settings = TABLES[shape]
    found = refusal(epinet.load_scenario, from_table(text.replace("bars", "barz"), settings))
    assert "unknown measure 'barz'; did you mean 'bars'?" in found
