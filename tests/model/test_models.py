"""Other models and stochastic runs, against theory."""

import math

import numpy as np
import pytest
from cases import assert_same, refusal, series, simulator, write
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import epinet
from epinet import Ensemble, Flux, Network, Record, Region, Schedule, load_model
from epinet.model.expression import evaluate, parse
from epinet.settings.bundled import bundled

MODEL = """
compartments:
  S: [susceptible, mixing]
  V: [susceptible, mixing]
  I: [infectious, mixing]
  A: {roles: [infectious, mixing], infectiousness: mild}
  R: [mixing]
parameters: {beta: 0.5, gamma: 0.25, mild: 0.4}
transmission: beta
transitions:
  - {from: S, to: I, rate: 0.7 * infection}
  - {from: S, to: A, rate: 0.3 * infection}
  - {from: V, to: A, rate: infection / 5}
  - {from: I, to: R, rate: gamma}
  - {from: A, to: R, rate: 2 * gamma}
"""


def town(people=1e6, **compartments):
    return Network([Region("town", people, 100, compartments=compartments)])


@pytest.mark.parametrize("r0", [1.5, 2.5, 4])
def test_sir_reaches_the_classical_final_size_as_steps_shrink(r0):
    classical = brentq(lambda z: 1 - z - (1 - 1e-5) * math.exp(-r0 * z), 1e-3, 1)
    errors = []
    for gamma in (0.1, 0.05):
        options = {"model": load_model("sir"), "parameters": {"beta": r0 * gamma, "gamma": gamma}}
        result = simulator(
            network=town(I=10), days=int(100 / gamma), solver="euler", **options
        ).run()
        errors.append(result.members["total_cases"][0] / 1e6 - classical)
    assert 0 < errors[0] < 0.01
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)  # Daily steps err in first order.


@pytest.mark.parametrize("name", bundled("model"))
@pytest.mark.parametrize("target", [0.97, 1.03])
def test_the_reproduction_number_predicts_growth_or_decay(name, target):
    model = load_model(name)
    vaccinated = {"V": 4e9} if "V" in model.compartments else {}
    vectors = {"Sv": 2e10} if "Sv" in model.compartments else {}
    start = {"compartments": {"I": 1, **vaccinated, **vectors}, "not_people": model.not_people}
    regions = [
        Region(r, 1e10, 1e6, parameters={"gamma": g}, **start) for r, g in (("a", 0.1), ("b", 0.2))
    ]
    options = {
        "network": Network(regions, [Flux("a", "b", share=0.2)]),
        "model": model,
        "days": 400,
        "solver": "euler",
    }
    steady = {"omega": 0} if "omega" in model.parameters else {}
    steady |= {"swing": 0} if name == "measles" else {}
    unit = simulator(parameters={"beta": 1, **steady}, **options).reproduction_numbers()["total"]
    beta = (target / unit) ** (0.5 if vectors else 1)  # Mosquitoes must bite twice.
    infected = series(simulator(parameters={"beta": beta, **steady}, **options).run(), "I")
    assert (infected[-1] > infected[-50]) == (target > 1)


def test_relative_infectiousness_and_susceptibility_by_hand():
    options = {
        "network": town(1000, V=200, I=10, A=50),
        "model": load_model(write("m.yaml", MODEL)),
        "solver": "euler",
    }
    simulation = simulator(**options)
    force = 0.5 * (10 + 0.4 * 50) / 1000
    r0 = 0.5 * (0.74 * (0.7 / 0.25 + 0.3 * 0.4 / 0.5) + 0.2 / 5 * 0.4 / 0.5)
    assert simulation.reproduction_numbers()["total"] == pytest.approx(r0)
    simulation.step()
    assert simulation.region("town").compartments == pytest.approx(
        {
            "S": 740 * (1 - force),
            "V": 200 * (1 - force / 5),
            "I": 7.5 + 518 * force,
            "A": 25 + 262 * force,
            "R": 27.5,
        }
    )
    assert list(simulation.run().members) == [
        "new_infections",
        "total_cases",
        "lockdown_days",
        "infected_at_end",
    ]


def test_a_controller_that_needs_a_missing_role_says_so_before_the_run():
    late = epinet.Confined(epinet.Regional(), start=20)
    calls = []
    message = refusal(
        simulator(late, network=town(I=1), model=load_model("sir")).run, progress=calls.append
    )
    assert "needs a compartment with the role hospital" in message
    assert "day 0" in message


def test_parameters_change_by_date_and_keep_their_members_factors():
    changes = {"2020-01-03": {"gamma": 0.5}, 1: {"gamma": {"town": 0.2}}}
    options = {
        "model": load_model("sir"),
        "parameters": {"beta": 0},
        "changes": changes,
        "days": 3,
        "solver": "euler",
    }
    assert series(simulator(network=town(I=100), **options).run(), "I") == pytest.approx(
        [100, 90, 72, 36]
    )
    drawn = simulator(network=town(I=100), ensemble=Ensemble(5, vary=["gamma"]), **options).run()
    factor = epinet.scenario.ensemble.draw_members(drawn.scenario.ensemble, ["town"]).factors[
        "gamma"
    ][0]
    expected = 100 * (1 - 0.1 * factor) * (1 - 0.2 * factor) * (1 - 0.5 * factor)
    assert list(drawn.members["infected_at_end"]) == pytest.approx(expected)


def test_a_rate_can_follow_the_season():
    write(
        "m.yaml", "extends: sir\ntransmission: beta * (1 + 0.5 * cos(2 * pi * day_of_year / 365))"
    )
    options = {
        "model": load_model("m.yaml"),
        "start": "2021-01-01",
        "record": Record(reproduction=True),
    }
    numbers = (
        simulator(network=town(), days=365, **options).run().reproduction["reproduction_number"]
    )
    assert (numbers.min(), numbers.max()) == pytest.approx((1.25, 3.75), rel=1e-4)


@pytest.mark.parametrize("name", ["sir", "seir", "vaccination"])
def test_every_model_runs_saves_and_loads(name, cli):
    cli(
        "run",
        f"examples/{name}",
        "--members",
        4,
        "--set",
        "days=40",
        "--set",
        "record.regions=[]",
        "--out",
        "out",
    )
    assert_same(epinet.load_result("out"), epinet.run("out"))


def test_members_come_from_a_table_of_samples():
    write("post.csv", "member;gamma;I.Texas\n0;0,5;10\n1;0,25;20\n")
    write(
        "s.yaml",
        "{model: sir, solver: euler, network: usa, days: 1, parameters: {beta: 0}, ensemble: {samples: post.csv}}",
    )
    assert list(epinet.run("s.yaml").members["infected_at_end"]) == [5, 15]
    write("post.csv", "gamma,beta\n0.5,\n")
    assert (
        refusal(epinet.run, "s.yaml")
        == "post.csv, line 2: beta is blank; every member needs a value"
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("from: I, to: R", "from: I, to: Z", "line 13: transitions.3: unknown compartment 'Z'"),
        ("rate: gamma", "rate: -0.1", "line 13: transitions.3.rate: is -0.1"),
        ("gamma: 0.25", "gamma: -1", "line 7: parameters.gamma: the default -1"),
        (
            "rate: gamma",
            "rate: gama",
            "line 13: transitions.3.rate: unknown name 'gama'; did you mean 'gamma'",
        ),
        (
            "rate: gamma",
            "rate: \"open('x')\"",
            "line 13: transitions.3.rate: unknown function 'open'",
        ),
        (
            "rate: gamma",
            "rate: gamma.real",
            "line 13: transitions.3.rate: 'gamma.real' is not allowed",
        ),
        ("rate: gamma", "rate: 9 ** 9 ** 9", "line 13"),
        ("rate: gamma", "rate: " + "-" * 40 + "1", "nest 30"),
        ("rate: gamma", "rate: " + "1+" * 600 + "1", "1000 characters"),
        ("rate: gamma", "rate: icu_load", "role hospital"),
        ("rate: gamma", "rate: infection", "not susceptible"),
        ("infection / 5", "infection ** 2", "line 12"),
        ("R: [mixing]", "R: [mixin]", "line 6: compartments.R.roles.0: unknown value 'mixin'"),
        ("mild: 0.4", "mild: 0.4, cost: 1", "is taken"),
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_model_is_refused_with_its_line(old, new, expected):
    assert expected in refusal(load_model, write("m.yaml", MODEL.replace(old, new)))


terms = st.recursive(
    st.floats(0, 9).map(lambda x: (repr(x), x)) | st.just(("x", 2.0)),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"({a[0]} + {b[0]})", a[1] + b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]} - -{b[0]} * x)", a[1] + b[1] * 2), inner, inner),
        st.builds(lambda a, b: (f"min({a[0]}, {b[0]}) / 4", min(a[1], b[1]) / 4), inner, inner),
    ),
    max_leaves=8,
)


@given(terms)
def test_expressions_are_arithmetic(term):
    assert evaluate(parse(term[0]), {"x": 2.0}) == pytest.approx(term[1])


@given(st.text("x1 +-*/().,_[]'\\:=e", max_size=12))
def test_any_text_is_arithmetic_or_refused(text):
    try:
        tree = parse(text)
    except epinet.InputError as error:
        assert str(error)
    else:
        assert isinstance(tree, float | str | tuple)


def test_extinction_from_one_case_matches_the_branching_process():
    beta, gamma, members = 0.5, 0.25, 3000
    # Each day a case infects Poisson(beta) others, and then recovers with chance gamma.
    theory = brentq(lambda q: math.exp(beta * (q - 1)) * (gamma + (1 - gamma) * q) - q, 0, 0.99)
    options = {"model": load_model("sir"), "parameters": {"beta": beta, "gamma": gamma}, "days": 50}
    result = simulator(
        network=town(1e9, I=1),
        stochastic=True,
        solver="euler",
        ensemble=Ensemble(members),
        **options,
    ).run()
    error = math.sqrt(theory * (1 - theory) / members)
    assert result.summary.loc["extinct", "mean"] == pytest.approx(theory, abs=3 * error)


def test_a_stochastic_step_is_multinomial_in_whole_people():
    seen = []
    options = {
        "network": town(I=1000),
        "parameters": {"beta": 0, "alpha": 0.3, "psi": 0.5},
        "days": 2,
    }
    simulator(
        lambda obs, act: seen.append(np.hstack([obs["Q"], obs["H"]])),
        stochastic=True,
        ensemble=Ensemble(2000),
        **options,
    ).run(block_size=2000)
    assert (seen[1] % 1 == 0).all()
    assert seen[1].mean(axis=0) == pytest.approx([300, 500], abs=1.5)
    np.testing.assert_allclose(np.cov(seen[1].T), [[210, -150], [-150, 250]], rtol=0.12)


def test_the_stochastic_mean_of_lombardy_opens_is_near_the_deterministic_run():
    plain = epinet.load_scenario("paper/lombardy-opens", nominal=True)
    noisy = epinet.run(epinet.load_scenario(plain, {"stochastic": True}, members=100))
    metrics = ["total_cases", "total_deaths", "peak_icu"]
    np.testing.assert_allclose(
        noisy.members[metrics].mean(), epinet.run(plain).members[metrics].mean(), rtol=0.02
    )
    assert noisy.summary.loc["total_deaths", "sd"] > 0


def test_scenarios_with_one_seed_agree_until_their_policies_differ():
    options = {"stochastic": True, "ensemble": Ensemble(6, vary=["I"])}
    free, locked = (
        series(simulator(*c, **options).run(), "I")
        for c in ((), [Schedule(changes={10: {"lockdown": 1}})])
    )
    assert (free[:11] == locked[:11]).all()
    assert (free[11:] != locked[11:]).all()


def test_one_seed_gives_the_same_members_on_any_number_of_workers():
    simulation = simulator(epinet.Regional(), stochastic=True, ensemble=Ensemble(8, vary=["I"]))
    assert_same(simulation.run(workers=1, block_size=2), simulation.run(workers=2, block_size=2))
