"""Solvers against SciPy's solution of the same equations, and several forces of infection."""

import itertools
import re

import attrs
import numpy as np
import pytest
from cases import Does, assert_same, refusal, series, towns, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import epinet
from epinet import Ensemble, Scenario

approx = pytest.approx
PEOPLE = 1e6


def fast_seir(**options):
    return Scenario(
        epinet.Network([epinet.Region("v", PEOPLE, daily_cost=1)]),
        model=epinet.load_model("seir"),
        **{
            "days": 80,
            "parameters": {"beta": 1, "sigma": 1 / 1.5, "gamma": 0.5},
            "initial": {"I": 10},
        }
        | options,
    )


@pytest.fixture(scope="module")
def exact():
    def slopes(_, state):
        susceptible, exposed, infectious = state
        infections = susceptible * infectious / PEOPLE
        return [-infections, infections - exposed / 1.5, exposed / 1.5 - infectious / 2]

    return integrate.solve_ivp(
        slopes, (0, 80), [PEOPLE - 10, 0, 10], t_eval=range(81), rtol=1e-11, atol=1e-9
    ).y[2]


def error(exact, engine, **options):
    return (
        np.abs(series(epinet.run(fast_seir(**options), engine=engine), "I") - exact).max()
        / exact.max()
    )


def test_each_solver_converges_at_its_order(exact, engine):
    assert error(exact, engine, solver="rk4", steps_per_day=1) < 0.002
    for solver, steps, gain in (("rk4", 4, 16), ("euler", 16, 2)):
        coarse, fine = (
            error(exact, engine, solver=solver, steps_per_day=n) for n in (steps, 2 * steps)
        )
        assert coarse / fine == approx(gain, rel=0.15)


def test_validate_estimates_the_error_and_suggests_rk4_where_it_matters(exact):
    stepped = series(epinet.run(fast_seir(solver="euler")), "I")
    words = f"{stepped.max() / exact.max() - 1:.1%} high and {stepped.argmax() - exact.argmax()} days late"
    assert words in epinet.validate(fast_seir(solver="euler"))
    assert "set solver: rk4" in epinet.validate(fast_seir(solver="euler"))
    assert "if the rates" not in epinet.validate(fast_seir())


def test_more_steps_allow_faster_rates_and_charge_a_day_once(engine):
    fast = {
        "parameters": {"beta": 0, "gamma": 3},
        "days": 1,
        "solver": "euler",
        "controllers": [epinet.Schedule(lockdown=1)],
    }
    assert any("steps_per_day" in w for w in epinet.run(fast_seir(**fast), engine=engine).warnings)
    result = epinet.run(fast_seir(**fast, steps_per_day=4), engine=engine)
    assert (series(result, "I")[1], series(result, "cost")[1]) == approx((10 * 0.25**4, 1))
    assert not result.warnings


@pytest.mark.parametrize(("solver", "left"), [("euler", 0.8**4), ("rk4", np.exp(-0.8))])
def test_whole_people_take_several_steps(engine, solver, left):
    options = {
        "parameters": {"beta": 0, "gamma": 0.8},
        "days": 1,
        "initial": {"I": 1000},
        "stochastic": True,
        "solver": solver,
    }
    result = epinet.run(
        fast_seir(**options, steps_per_day=4, ensemble=Ensemble(400)), engine=engine
    )
    assert series(result, "I")[1] == approx(1000 * left, abs=3)


def test_rk4_follows_icu_load_within_the_day():
    def deaths(**options):
        scenario = Scenario(towns(), days=20, parameters={"zeta_1": 0.2}, **options)
        return series(epinet.run(scenario, engine="numpy"), "D")[-1]

    assert deaths(solver="rk4") == approx(deaths(solver="rk4", steps_per_day=10), rel=1e-4)


def test_the_basic_reproduction_number_sets_beta():
    stated = fast_seir(basic_reproduction_number=3)
    assert_same(
        epinet.run(stated),
        epinet.run(fast_seir(parameters={**stated.parameters, "beta": 1.5})),
        rtol=1e-9,
    )
    assert "only its proportions" in epinet.run(stated).assumptions[0]
    drawn = Ensemble(2, draw={"beta": epinet.Distribution("uniform", low=1, high=2)})
    assert "does not hold" in refusal(epinet.run, attrs.evolve(stated, ensemble=drawn))
    assert "beta was set to 1.5" in epinet.validate(stated)
    assert "multiple of beta" in refusal(epinet.run, attrs.evolve(stated, parameters={"beta": 0}))


VARIANTS = """
compartments:
  S: [susceptible, mixing]
  A: [infectious, mixing]
  B: [infectious, mixing]
  R: [mixing]
parameters: {beta: 0.25, gamma: 0.1}
transmission: beta
forces:
  variant: {infectious: [B], transmission: 1.5 * beta}
transitions:
  - {from: S, to: A, rate: infection}
  - {from: S, to: B, rate: variant}
  - {from: A, to: R, rate: gamma}
  - {from: B, to: R, rate: gamma}
"""


def two_variants(**options):
    fluxes = [epinet.Flux("a", "b", share=0.05), epinet.Flux("b", "a", share=0.05)]
    network = epinet.Network([epinet.Region(name, PEOPLE) for name in "ab"], fluxes)
    model = epinet.load_model(write("variants.yaml", VARIANTS))
    return Scenario(
        network, model=model, days=100, initial={"A": {"a": 100}, "B": {"a": 10}}, **options
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": epinet.Strata(["x", "y"], [1, 1], np.ones((2, 2)))},
        {"controllers": [epinet.FluxControl(direction="in")], "ensemble": Ensemble(3)},
    ],
    ids=["plain", "strata", "shares by member"],
)
def test_variants_compete_and_travel(engine, options):
    scenario = two_variants(**options, solver="euler")
    result = epinet.run(scenario, engine=engine)
    assert result.regions.loc["b", "total_cases"] == approx(975_987, abs=1)
    assert list(epinet.Simulator(scenario).reproduction_numbers()) == approx([3.75] * 3, rel=1e-3)


def test_variants_that_share_one_force_are_refused_where_people_travel():
    text = VARIANTS.replace("forces:\n  variant: {infectious: [B], transmission: 1.5 * beta}\n", "")
    text = text.replace("rate: infection", "rate: infection * A / (A + B)")
    model = epinet.load_model(write("one.yaml", text.replace("variant", "infection * B / (A + B)")))
    words = "own entry in the model's forces"
    assert words in refusal(epinet.run, attrs.evolve(two_variants(), model=model))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("infectious: [B]", "infectious: [R]", "unknown infectious compartment"),
        ("rate: variant", "rate: variant + infection", "a transition of its own"),
        ("rate: variant", "rate: variant ** 2", "as a multiple"),
        ("rate: variant", "rate: infection", "nobody is ever infected by B"),
        ("variant:", "gamma:", "is taken"),
        ("1.5 * beta", "1.5 * variant", "unknown name"),
    ],
)
def test_a_wrong_force_is_refused(old, new, expected):
    assert expected in refusal(epinet.load_model, write("wrong.yaml", VARIANTS.replace(old, new)))


def test_a_large_network_has_the_reproduction_number_of_its_worst_part():
    regions = [
        epinet.Region(f"r{n}", 1000, parameters={"beta": 0.2 + n / 1000}) for n in range(250)
    ]
    numbers = epinet.Simulator(
        Scenario(epinet.Network(regions), model=epinet.load_model("sir"))
    ).reproduction_numbers()
    assert numbers["total"] == approx(numbers["r249"])


@st.composite
def random_models(draw):
    """A chain of stages, with branches, waning and a season, and the same equations for SciPy."""
    rate = st.floats(0.02, 5).map(lambda value: round(value, 2))
    stages = ["E", "I", "J"][draw(st.integers(0, 1)) : draw(st.integers(2, 3))]
    names = ["S", *stages, "R"]
    links = [(a, b, draw(rate)) for a, b in itertools.pairwise(names[1:])]
    if draw(st.booleans()):
        links.append((draw(st.sampled_from(stages)), "S", draw(rate)))
    if draw(st.booleans()):
        links.append(("R", "S", draw(rate)))
    beta, swing = draw(rate), draw(st.sampled_from([0, 0.3]))
    roles = {"S": ["susceptible"], "I": ["infectious"], "J": ["infectious"]}
    model = {
        "compartments": {name: ["mixing", *roles.get(name, [])] for name in names},
        "parameters": {"beta": beta},
        "transmission": f"beta * (1 + {swing} * sin(day_of_year / 9))",
        "transitions": [
            {"from": "S", "to": stages[0], "rate": "infection"},
            *({"from": a, "to": b, "rate": value} for a, b, value in links),
        ],
    }

    def slopes(_, state, day):
        people = dict(zip(names, state, strict=True))
        force = beta * (1 + swing * np.sin((day + 1) / 9)) * (people["I"] + people.get("J", 0))
        change = dict.fromkeys(names, 0)
        for source, target, value in [("S", stages[0], force / sum(state)), *links]:
            change[source] -= value * people[source]
            change[target] += value * people[source]
        return list(change.values())

    return model, names, slopes


def against_scipy(drawn, people, infected, days, **settings):
    """Each compartment's largest error, as a share of its highest value."""
    model, names, slopes = drawn
    course = [[{"S": people - infected, "I": infected}.get(name, 0) for name in names]]
    for day in range(days):
        solved = integrate.solve_ivp(slopes, (0, 1), course[-1], args=[day], rtol=1e-9, atol=1e-9)
        course.append(solved.y[:, -1])
    network = epinet.Network([epinet.Region("v", people)])
    settings |= {"model": model, "days": days, "initial.I": infected}
    result = epinet.run(epinet.load_scenario(Scenario(network), settings), engine="numpy")
    ours = np.column_stack([series(result, name) for name in names])
    return abs(ours - course).max(axis=0) / np.max(course, axis=0)


@settings(max_examples=25)
@given(random_models())
def test_the_default_solver_follows_any_model_within_one_percent(drawn):
    assert against_scipy(drawn, 1e6, 10, 40).max() < 0.01


@settings(max_examples=8)
@given(random_models())
def test_whole_people_follow_the_equations_in_the_mean(drawn):
    errors = against_scipy(drawn, 1e9, 1e6, 8, stochastic=True, ensemble={"members": 4})
    assert errors.max() < 0.01


def test_a_fast_epidemic_has_the_cases_of_its_equations(engine):
    def infections(days, beta, gamma, **options):
        scenario = attrs.evolve(
            fast_seir(days=days, **options),
            model=epinet.load_model("sir"),
            parameters={"beta": beta, "gamma": gamma},
        )
        return epinet.run(scenario, engine=engine).members["total_cases"].mean()

    assert infections(15, 1, 0.333) == approx(235_254, rel=0.005)  # By SciPy.
    # Under the threshold, each case leads to R0 / (1 - R0) more.
    assert infections(200, 1.6, 2) == approx(10 / (1 - 0.8), rel=0.002)
    assert infections(15, 1, 0.333, solver="euler") == approx(31_263, abs=1)


@pytest.mark.parametrize(
    "options",
    [
        {"changes": {3: {"gamma": 6}}},
        {"ensemble": Ensemble(samples={"gamma": [0.1, 6]})},
        {"controllers": [epinet.Schedule(changes={3: {"scale": {"gamma": 12}}})]},
    ],
    ids=["changes", "draws", "schedule"],
)
def test_the_steps_allow_for_rates_that_come_later_or_in_few_members(options):
    default, fine = (
        epinet.run(fast_seir(days=8, **options, **more)).members
        for more in ({}, {"steps_per_day": 100})
    )
    np.testing.assert_allclose(default, fine, rtol=0.002)


def test_a_plugin_that_shortens_a_duration_is_checked_too():
    model = {
        "compartments": {"S": ["susceptible", "mixing"], "I": ["infectious", "mixing"]},
        "parameters": {"gap": 5},
        "transmission": "1 / gap",
        "transitions": [{"from": "S", "to": "I", "rate": "infection"}],
    }
    shorter = [Does(lambda obs, act: act.scale("gap", 0.1))]
    network = epinet.Network([epinet.Region("a", 1e6, compartments={"I": 10})])
    scenario = Scenario(
        network, shorter, model=epinet.load_model(write("m.yaml", str(model))), days=3
    )
    assert "set steps_per_day" in refusal(epinet.run, scenario)


def test_a_plugin_that_outruns_the_steps_is_refused_with_the_steps_that_it_needs():
    faster = [Does(lambda obs, act: act.scale("beta", 1 + 5 * (obs.day > 3)))]
    message = refusal(epinet.run, fast_seir(controllers=faster, days=9))
    steps = int(re.search(r"set steps_per_day: (\d+)", message)[1])
    named, fine = (
        epinet.run(fast_seir(controllers=faster, days=9, steps_per_day=n)) for n in (steps, 100)
    )
    np.testing.assert_allclose(named.members, fine.members, rtol=0.002)


def test_a_model_of_daily_steps_keeps_them_and_refuses_a_rate_that_no_day_can_hold():
    assert_same(epinet.run(Scenario(towns())), epinet.run(Scenario(towns(), solver="euler")))
    assert "set solver: rk4" in refusal(epinet.run, Scenario(towns(), parameters={"gamma": 2}))


def test_whole_people_die_out_as_a_branching_process_in_continuous_time_does():
    options = {"stochastic": True, "ensemble": Ensemble(4000), "initial": {"I": 1}, "days": 8}
    scenario = attrs.evolve(
        fast_seir(**options), model=epinet.load_model("sir"), parameters={"beta": 2.5, "gamma": 1}
    )
    assert epinet.run(scenario).members["extinct"].mean() == approx(1 / 2.5, abs=0.025)
