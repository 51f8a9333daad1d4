import ast
import datetime as dt

import numpy as np
import pytest
from cases import ROOT, refusal, series, simulator

import epinet
from epinet import Confined, FluxControl, National, Regional, Schedule

STILL = dict.fromkeys(("beta", "alpha", "psi", "gamma", "kappa_q", "zeta_0"), 0)


def decisions(controller, wards, region="a"):
    """The lockdown levels while region a, with 10 beds, has these numbers in hospital."""

    def script(obs, act):
        gap = (wards[min(obs.day + 1, len(wards) - 1)] - obs["H"]) * [1, 0, 0]
        act.transfer("S", "H", np.maximum(gap, 0))
        act.transfer("H", "S", np.maximum(-gap, 0))

    options = {"parameters": STILL, "initial": {"H": {"a": wards[0], "default": 0}}}
    result = simulator(controller, script, days=len(wards), **options).run()
    return "".join(f"{level:.0f}" for level in series(result, "lockdown", region)[:-1])


@pytest.mark.parametrize(
    ("settings", "wards", "expected"),
    [
        ({"delay": 0, "min_days": 1}, [0, 19, 20, 15, 10, 9, 15], "0011100"),
        ({"delay": 2, "min_days": 1}, [30, 0, 0, 0, 30, 0, 0], "0010001"),
        ({"delay": 2, "min_days": 1, "initially": "locked"}, [0, 0, 0, 0], "1100"),
        ({"delay": 0, "min_days": 3}, [30, 0, 0, 0, 30, 30, 30], "1110001"),
        # The first decision stands even though it changes nothing.
        ({"delay": 1, "min_days": 3}, [0, 30, 30, 30, 30, 30], "000011"),
        ({"delay": {"a": 2}, "min_days": {"default": 1}}, [30, 0, 0, 0, 30, 0, 0], "0010001"),
    ],
)
def test_regional_rule(settings, wards, expected):
    assert decisions(Regional(**settings), wards) == expected


def test_national_and_group_rules_pool_patients_and_beds():
    quick, wards = {"delay": 0, "min_days": 1}, [39, 41, 81, 39, 19]
    assert decisions(National(**quick), wards, "c") == "00100"
    assert decisions(Regional(group="side", **quick), wards, "b") == "01110"
    assert decisions(Regional(group="side", **quick), wards, "c") == "00000"


def test_regional_can_trigger_on_weekly_cases_per_100k():
    rule = Regional(trigger="incidence", close_at=100, open_at=50, delay=0, min_days=1)
    assert decisions(rule, [0, 9, 11, 11, 11, 11, 11, 11, 11, 11]) == "0011111100"
    rule = Regional(trigger="incidence", open_at=5, close_at=9, min_days=1, initially="locked")
    assert decisions(rule, [0] * 10) == "1000000000"


def test_swapped_thresholds_are_refused():
    assert "open_at is above close_at" in refusal(
        simulator(Regional(close_at=0.1, open_at=0.2)).run
    )


def test_flux_follows_the_lockdown_a_day_later_and_in_proportion():
    simulation = simulator(Schedule(lockdown={"a": 0.5}), FluxControl(factor=0.2))
    assert simulation.graph()["b"]["a"]["share"] == 0.05
    simulation.step()
    assert simulation.graph()["b"]["a"]["share"] == pytest.approx(0.05 * 0.6)


def test_testing_multiplies_alpha_and_can_cost():
    result = simulator(epinet.Testing(daily_cost={"a": 3}), initial={"H": 0}).run()
    assert series(result, "Q", "a")[1] == pytest.approx(100 * 0.019 * 2.5)
    assert result.members["economic_cost"][0] == 90


def test_schedule_changes_by_day_and_date_and_keeps_what_is_not_named():
    changes = {
        dt.date(2020, 1, 4): {"lockdown": {"a": 0}},
        1: {"lockdown": 0.5, "scale": {"beta": 0}},
    }
    result = simulator(Schedule(lockdown={"a": 1}, changes=changes), days=4).run()
    assert list(series(result, "lockdown", "a")) == [1, 0.5, 0.5, 0, 0]
    assert list(series(result, "lockdown", "b")) == [0, 0.5, 0.5, 0.5, 0.5]
    assert series(result, "S")[0] > series(result, "S")[1] == series(result, "S")[4]


def test_any_controller_can_be_confined_to_regions_and_dates():
    confined = Confined(
        Schedule(lockdown=1), regions=["a", "b"], excluding=["b"], start=1, until="2020-01-03"
    )
    result = simulator(confined, days=5).run()
    assert list(series(result, "lockdown", "a")) == [0, 1, 1, 0, 0, 0]
    assert result.members["economic_cost"][0] == 2
    assert "before it starts" in refusal(simulator, Confined(Schedule(), start=5, until=2))


@pytest.mark.parametrize("module", ["relay", "schedule", "predictive", "balance"])
def test_built_in_controllers_use_only_what_a_plugin_can(module):
    """The relay also asks how far back its own series is known, and has the run warn."""
    tree = ast.parse((ROOT / f"epinet/control/builtin/{module}.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    imports = [n for n in imports if "epinet" in n.module and "builtin" not in n.module]
    names = {alias.name for node in imports for alias in node.names}
    assert "Controller" in names
    assert names - set(epinet.__all__) <= {"known_days_of", "note_held_open"}


def town(**options):
    network = epinet.Network([epinet.Region(name, 1_000_000) for name in "ab"])
    return epinet.Scenario(network, **{"model": epinet.load_model("sir"), **options})


def test_a_trigger_waits_for_its_own_series_whatever_that_is_called():
    def locked(name):
        rule = epinet.Regional(trigger=name, close_at=50, open_at=20, initially="locked")
        reported = {name: {"flow": ["S", "I"], "delay": 14}}
        scenario = town(controllers=[rule], surveillance=reported, initial={"I": 20_000}, days=40)
        return series(epinet.run(scenario), "lockdown").tolist()

    assert locked("positives") == locked("cases") == [1] * 41


@pytest.mark.parametrize("rule", [epinet.Regional, epinet.National])
@pytest.mark.parametrize(("min_days", "is_held"), [(14, True), (1, False)])
def test_staying_open_lasts_for_min_days(rule, min_days, is_held):
    policy = {"rule": rule(trigger="incidence", close_at=100, open_at=50, min_days=min_days)}
    scenario = town(controllers=policy, initial={"I": 300}, recent_incidence="steady", days=16)
    result = epinet.run(scenario)
    cases = series(result, "cases", "a")
    first_above = next(day for day in range(7, 16) if cases[day] - cases[day - 7] >= 1000) + 1
    assert series(result, "lockdown").argmax() == (15 if is_held else first_above)


def test_a_confined_controller_records_and_warns_only_where_it_acts():
    jabs = epinet.Confined(epinet.Vaccination(target="R", supply=0.01), regions=["a"])
    rule = epinet.Regional(trigger="incidence", close_at=100, open_at=50, min_days=30)
    policy = {"jabs": jabs, "rule": epinet.Confined(rule, regions=["a"])}
    result = epinet.run(
        town(controllers=policy, initial={"I": {"b": 300}}, recent_incidence="steady", days=20)
    )
    doses = [np.nansum(series(result, "jabs.doses", region)) for region in ("a", "b", "total")]
    assert doses == pytest.approx([200_000, 0, 200_000])
    assert not any("min_days" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ({"supply": 0.002}, 99 * 2000),
        ({"supply": 0.002, "efficacy": 0.5}, 99 * 1000),
        ({"supply": 0.5, "uptake": 0.4}, 99 * 5000 * 0.4),
    ],
)
def test_people_who_enter_the_source_later_are_dosed_too(second, expected):
    stages = {"model.compartments.V1": ["mixing"], "model.compartments.V2": ["mixing"]}
    campaigns = {
        "first": epinet.Vaccination(supply=0.005, target="V1"),
        "second": epinet.Vaccination(source="V1", target="V2", **second),
    }
    scenario = epinet.load_scenario(town(days=100), {**stages, "controllers": campaigns})
    assert series(epinet.run(scenario), "V2", "a")[100] == pytest.approx(expected)
