"""Whatever a run bends, it says once, with the name and the first day; and `validate` foresees it."""

import attrs
import numpy as np
import pytest
from cases import Does, assert_same, messages, refusal, series, simulator, towns, write

import epinet
from epinet import Ensemble, Network, Region, Scenario, Schedule
from epinet.settings.bundled import bundled


def town(*controllers, model="sir", people=1e6, **options):
    network = Network([Region("a", people, 100, daily_cost=1)])
    options = {"initial": {"I": 10}, "days": 20, "solver": "euler", **options}
    return Scenario(network, list(controllers), model=epinet.load_model(model), **options)


def told(scenario, engine=None):
    """The one message of a run, which `validate` must give as well."""
    (message,) = messages(epinet.run(scenario, engine=engine))
    assert message in " ".join(epinet.validate(scenario).split())
    return message


def refused(scenario, engine=None):
    """Why a run and `validate` are refused. It is a warning where the scenario is not strict."""
    message = refusal(epinet.run, scenario, engine=engine)
    assert message == refusal(epinet.validate, scenario)
    assert epinet.run(attrs.evolve(scenario, strict=False), engine=engine).warnings == (message,)
    return message


@pytest.mark.parametrize("stochastic", [False, True])
def test_capped_rates(engine, stochastic):
    scenario = town(
        parameters={"beta": 1.5}, changes={3: {"gamma": 2}}, days=5, stochastic=stochastic
    )
    assert "out of I add up to more than 1 in a step on day 3 (2020-01-04) and 1 more" in told(
        scenario, engine
    )


def test_a_rate_of_exactly_one_and_an_empty_compartment_are_not_capped(engine):
    assert epinet.run(town(parameters={"gamma": 1}), engine=engine).warnings == ()
    empty = town(model="seir", parameters={"beta": 0, "sigma": 2})
    assert epinet.run(empty, engine=engine).warnings == ()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("transmission: beta * (5 - day_of_year)", "transmission is negative or undefined on day 5"),
        ("transmission: beta * sqrt(3 - day_of_year)", "transmission is negative or undefined on day 3"),
        ("compartments: {I: {infectiousness: 1 / (2 - day_of_year) ** 2}}", "infectiousness of I is negative or undefined on day 1 (2020-01-02); check"),
        ("transitions: {1: {rate: gamma * (8 - day_of_year)}}", "from I to R (gamma * (8 - day_of_year)) is negative or undefined on day 8"),
    ],
)  # fmt: skip
def test_invalid_rates(engine, change, expected):
    assert expected in refused(town(model=write("m.yaml", f"extends: sir\n{change}")), engine)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"changes": {4: {"transfer": {"R": {"I": 100}}}}}, "from R to I by 'schedule' asks for more people than there are on day 4"),
        ({"scale": {"rho": 4}}, "scales rho beyond its bounds on day 0"),
    ],
)  # fmt: skip
def test_schedules_that_cannot_be_followed(settings, expected):
    assert expected in told(town(Schedule(**settings)))


def test_measures_that_the_model_ignores():
    model = write("m.yaml", "extends: sir\ntransmission: beta")
    late = Schedule(changes={6: {"lockdown": 1}})
    assert "never reads lockdown, so the lockdown asked for on day 6" in refused(
        town(late, model=model)
    )
    assert "no rate of the model reads it" in refused(
        town(Schedule(scale={"rho": 0.5}), model=model)
    )
    assert epinet.run(town(Schedule(), model=model)).warnings == ()


def test_settings_without_effect():
    assert not messages(
        epinet.run(town(Schedule(changes={30: {"lockdown": 1}}), changes={20: {"beta": 1}}))
    )
    too_early = Schedule(changes={"2019-12-20": {"transfer": {"S": {"I": 5}}}})
    assert "this transfer moves nobody" in refused(town(too_early))
    assert "never acts" in told(town(epinet.Confined(Schedule(), start=40)))
    drawn = Ensemble(4, draw={"rho": epinet.Distribution("uniform", low=0.5, high=1.5)})
    assert "draws rho beyond its bounds on day 0 (2020-01-01) and 1 more" in told(
        town(ensemble=drawn)
    )
    drawn = Ensemble(samples={"beta": [0.1, 0.2]})
    assert "value given for beta" in told(town(ensemble=drawn, parameters={"beta": 0.3}))


def test_warnings_reach_the_terminal_a_notebook_and_experiments(cli):
    scenario = town(parameters={"gamma": 2})
    epinet.save(scenario, "study")
    for command in (["validate"], ["run", "--no-report"], ["compare", "study", "--no-report"]):
        assert cli(*command, "study").count("less than a step") == 1
    assert "less than a step" in repr(epinet.run(scenario))
    for _ in range(2):  # The second time, from the checkpoint.
        swept = epinet.sweep(town(), {"grid": {"parameters.gamma": [0.1, 2]}}, checkpoint="work")
        assert "less than a step" in swept.warnings[-1]
    assert swept.facts["resumed_tasks"] == 2


@pytest.mark.long
@pytest.mark.parametrize("name", bundled("scenario"))
def test_the_bundled_scenarios_run_without_adjustments(name):
    assert epinet.run(epinet.load_scenario(name, nominal=True)).warnings == ()


def test_validate_refuses_what_would_stop_a_run_late():
    itself = Schedule(changes={15: {"transfer": {"S": {"S": 1}}}})
    assert "not S twice" in refusal(epinet.validate, town(itself))
    failing = Does(lambda obs, act: act.lockdown(obs.day / 17))
    assert "failed on day 18" in refusal(epinet.validate, town(failing))


@pytest.mark.parametrize("seed", [0.4, 0.6, 1.5])
def test_fractional_seeds_keep_their_expected_number(seed):
    network = Network(Region(f"r{n}", 4000, compartments={"I": seed}) for n in range(100))
    options = {"model": epinet.load_model("sir"), "stochastic": True, "ensemble": Ensemble(50)}
    result = epinet.run(Scenario(network, days=1, **options))
    assert series(result, "I")[0] == pytest.approx(100 * seed, abs=4 * 5 / 50**0.5)
    assert series(result, "I")[0] + series(result, "S")[0] == pytest.approx(400_000)


def test_an_incidence_trigger_does_not_take_no_history_for_no_cases():
    trigger = epinet.Regional(trigger="incidence", close_at=100, open_at=25, min_days=14)

    def locks_on(**options):
        return series(epinet.run(town(trigger, days=40, **options)), "lockdown").argmax()

    assert locks_on(initial={"I": 20_000}) == 1
    assert locks_on(initial={"I": 20_000}, recent_incidence=()) == 2
    assert locks_on(initial={"I": 20_000}, recent_incidence=500) == 1
    unchecked = series(epinet.run(town(initial={"I": 200}, days=40)), "cases")
    reached = 7 + np.argmax(unchecked[7:] - unchecked[:-7] >= 1000)
    assert 8 < reached < 20
    assert locks_on(initial={"I": 200}, recent_incidence=()) == reached + 1


def test_recent_incidence_fills_the_days_before_day_0():
    def read(days, incidence):
        seen = []
        reader = Does(lambda obs, act: seen.append(obs.new_cases(days).item()))
        scenario = town(reader, days=4, parameters={"beta": 0}, recent_incidence=incidence)
        return epinet.run(scenario).warnings, seen

    assert read(7, 70) == ((), pytest.approx([700, 600, 500, 400]))
    assert read(9, [70, {"a": 7}]) == ((), pytest.approx([720, 710, 700, 600]))
    assert read(9, 70) == ((), pytest.approx([900, 800, 700, 600]))
    (warning,), seen = read(9, ())
    assert "'does' reads cases or reports further back than they are known on day 0" in warning
    assert seen == [0] * 4
    steady = []
    assert "as many each day as on day 0" in told(
        town(Does(lambda obs, act: steady.append(obs.new_cases(30))))
    )
    assert steady[0].item() == pytest.approx(30 * 0.25 * 10, rel=1e-4)
    assert "add a default" in refusal(Scenario, towns(), recent_incidence={"a": 1})


def test_a_change_on_day_0_wins_over_a_drawn_value_as_later_ones_do():
    options = {"ensemble": Ensemble(samples={"gamma": [0.1, 0.2]}), "parameters": {"beta": 0}}
    result = epinet.run(town(changes={0: {"gamma": 0.5}}, days=1, **options))
    assert list(result.members["infected_at_end"]) == [5, 5]


def test_looking_at_today_does_not_change_the_result():
    looked, unseen = (simulator(Schedule(changes={2: {"lockdown": 1}})) for _ in range(2))
    for simulation in (looked, unseen):
        simulation.step(2)
    assert looked.state()["lockdown"].all()
    assert_same(looked.result(), unseen.result())


def test_there_are_no_more_days_over_capacity_than_days():
    assert simulator(initial={"H": 9000}, days=3).run().members["days_over_capacity"][0] == 3


def test_an_attribute_does_not_replace_the_value_of_its_name():
    region = Region("a", 1000, 1, compartments={"I": 9}, attributes={"population": 50, "beta": 0})
    assert "attributes beta, population do not set" in refused(Scenario(Network([region]), days=9))
