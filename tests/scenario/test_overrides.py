"""The variants of a scenario that experiments and `--set` make."""

from typing import Any

import attrs
import numpy as np
import pytest
from cases import refusal, towns
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import Scenario
from epinet.io.scenarios.scenario_layers import variant
from epinet.scenario.overrides import describe

PLACES = ["", ".a", ".c", ".default"]
PATHS = ["parameters.rho", "parameters.psi", "initial.I", "controllers.flux.factor"]
NUMBERS = st.floats(0, 1)


def base():
    flux = epinet.Confined(epinet.FluxControl(factor={"b": 0.5}), until=5)
    return Scenario(towns(), {"flux": flux}, parameters={"rho": 0.4}, days=5)


@given(st.dictionaries(st.sampled_from(PATHS), st.tuples(st.sampled_from(PLACES), NUMBERS)))
def test_a_number_set_directly_is_what_set_would_give(choices):
    settings = {path + place: number for path, (place, number) in choices.items()}
    scenario = base()
    direct = variant(scenario, settings, dict.fromkeys(settings, ()))
    assert describe(direct) == describe(epinet.load_scenario(scenario, settings))


@attrs.define
class Tabulated(epinet.Controller):
    level: float = 0.5
    table: Any = None
    by_day: Any = None

    def step(self, obs, act):
        act.lockdown(self.level * self.table.max() * self.by_day[0])


@pytest.mark.parametrize("path", ["parameters.rho.A", "controllers.mine.level"])
def test_a_variant_keeps_a_controllers_objects_and_finds_a_region_by_any_name(path):
    mine = Tabulated(table=np.array([0.0, 1.0]), by_day={0: 1})
    scenario = Scenario(towns(), {"mine": mine}, parameters={"rho": {"a": 0.4}}, days=4)
    cases = epinet.sweep(scenario, {"grid": {path: [0.25]}}).cases
    assert cases["lockdown_days"].item() == pytest.approx(1 if "level" in path else 2)


def test_an_experiment_is_typed_and_may_be_given_in_python():
    assert epinet.load_scenario("italy/tuning").optimize.generations == 200
    scenario = Scenario(towns(), days=2, sweep={"grid": {"parameters.rho": [0.1, 0.2]}})
    assert list(epinet.sweep(scenario).cases["parameters.rho"]) == [0.1, 0.2]


def test_an_incomplete_experiment_stops_only_itself_until_it_is_completed():
    settings = {"optimize.settings": {"parameters.rho": {"low": 0.1, "high": 0.3}}}
    scenario = epinet.load_scenario(base(), settings)
    assert epinet.run(scenario).days == 5
    assert "'minimize' is missing" in refusal(epinet.optimize, scenario)
    found = epinet.optimize(scenario, {"minimize": "total_cases", "generations": 5})
    assert found.scenario.parameters["rho"] == pytest.approx(0.1, abs=0.01)


def test_a_mapping_over_a_number_keeps_the_number_as_its_first_value():
    base = epinet.load_scenario(
        "italy/regional",
        {
            "surveillance.cases": {"flow": ["I", "Q"], "delay": 5},
            "optimize": {
                "minimize": "total_deaths",
                "settings": {"parameters.beta": {"low": 0, "high": 1}},
                "constraints": {"peak_icu": 900},
            },
        },
    )
    for settings, expected in [
        ({"surveillance.cases.delay": "{mean: 6, sd: 2}"}, (6, 2)),
        ({"surveillance.cases.delay.sd": 2}, (5, 2)),
    ]:
        delay = epinet.load_scenario(base, settings).surveillance["cases"].delay
        assert (delay.mean, delay.sd) == expected
    changed = epinet.load_scenario(base, {"optimize.constraints.peak_icu.probability": 0.9})
    limit = changed.optimize.constraints["peak_icu"]
    assert (limit.at_most, limit.probability) == (900, 0.9)
