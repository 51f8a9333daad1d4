"""Births, deaths, ageing, migration, vectors and transfers together; and what they refuse."""

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import Does, assert_same, messages, refusal, series, simulator, towns, write
from open_world import AGES, MODEL, NETWORK, PEOPLE, evacuate, model_with

import epinet
from epinet import Ensemble, Flux, Scenario

DAYS = 25


def world(*controllers, **options):
    options = {"model": MODEL, "strata": AGES, "days": DAYS, **options}
    return Scenario(options.pop("network", NETWORK), list(controllers), **options)


def limit_and_evacuate(obs, act):
    act.limit_travel([1, 0.5, 1])
    evacuate(obs, act)


def plain_slopes(x, v):
    """The right-hand side of `open_world`, written from the docs. x is [compartment][age, region]."""
    limit = np.minimum.outer([1, 0.5, 1], [1, 0.5, 1])
    trips = np.array([[0, 0.12, 0], [0.05, 0, 0], [0.01, 0, 0]]) * limit
    phi = trips + np.diag(1 - trips.sum(axis=1))
    present = (x["S"] + x["A"] + x["R"]) @ phi + x["I"]
    infectious = 0.5 * x["A"] @ phi + x["I"]
    risk = 0.05 * (np.array([[8, 1], [3, 2]]) @ (infectious / present) + v["W"] / present.sum(0))
    infections = x["S"] * (risk @ phi.T)
    bitten = v["M"] * 0.2 * (x["I"] / present.sum(0)).sum(0)
    jabs = 5 * x["S"] / x["S"].sum(0)
    dx = {
        "S": -infections - jabs,
        "A": infections - 0.3 * x["A"],
        "I": 0.2 * x["A"] - 0.25 * x["I"],
        "H": 0.05 * x["I"] - 0.11 * x["H"],
        "R": 0.1 * x["A"] + 0.2 * x["I"] + 0.1 * x["H"] + jabs,
        "D": 0.01 * x["H"],
    }
    dx["S"][0] += 0.003 * (sum(x.values()) - x["D"]).sum(0)
    movers = (x["S"] + x["A"] + x["R"]).sum(0)
    rates = np.array([[0, 0, 0], [0, 0, 0.02], [0, 0, 0]]) * limit
    rates[2, 0], rates[2, 1] = 60 / movers[2], 0.5 * 30 / movers[2]
    for name in "SAR":
        dx[name] += x[name] @ rates - x[name] * rates.sum(axis=1) - 0.001 * x[name]
    for name in "SAIHR":
        dx[name] += np.outer([-1, 1], x[name][0] / (365 * 2))
    river = np.array([[-0.1, 0.1, 0], [0, 0, 0], [0, 0, 0]])
    dv = {
        "M": 0.1 * v["M"] + 300 - bitten - 0.11 * v["M"],
        "W": bitten + 0.2 * x["I"].sum(0) - 0.3 * v["W"] + v["W"] @ river,
    }
    return dx, dv, infections


@pytest.mark.parametrize("solver", ["euler", "rk4"])
def test_everything_at_once_equals_a_plain_loop(engine, solver):
    shares = np.array([[0.75], [0.25]])
    x = {name: shares * [r.compartments.get(name, 0) for r in NETWORK] for name in PEOPLE}
    x["S"] = shares * [r.population for r in NETWORK] - sum(x.values())
    v = {name: np.array([r.compartments.get(name, 0) for r in NETWORK]) for name in "MW"}
    infected = sum(x[name] for name in "AIH").sum()

    def ahead(slopes, by):
        return [{k: s[k] + by * d[k] for k in s} for s, d in zip((x, v), slopes, strict=False)]

    for _ in range(DAYS):
        send = 0.2 * x["H"].sum(0) * [1, 0, 1]
        slopes = [plain_slopes(x, v)]
        for by in (0.5, 0.5, 1) if solver == "rk4" else ():
            slopes.append(plain_slopes(*ahead(slopes[-1], by)))
        for each, weight in zip(
            slopes, [1 / 6, 1 / 3, 1 / 3, 1 / 6] if slopes[1:] else [1], strict=True
        ):
            x, v = ahead(each, weight)
            infected += weight * each[2].sum()
        total = min(send.sum(), 9)
        leaving = x["H"] / x["H"].sum(0).clip(1e-300) * send * total / send.sum()
        x["H"] = x["H"] - leaving + np.outer(leaving.sum(1), [1 / 3, 2 / 3, 0])

    result = epinet.run(
        world(Does(limit_and_evacuate), solver=solver, steps_per_day=1), engine=engine
    )
    for name in PEOPLE:
        ours = [result.by_stratum.curves[age].mean[name][-1, :-1] for age in AGES.names]
        np.testing.assert_allclose(ours, x[name], rtol=1e-9)
    for name, expected in {**v, "population": (sum(x.values()) - x["D"]).sum(0)}.items():
        np.testing.assert_allclose(result.curves.mean[name][-1, :-1], expected, rtol=1e-9)
    assert result.members["total_cases"][0] == pytest.approx(infected, rel=1e-9)
    assert result.members["total_deaths"][0] == pytest.approx(x["D"].sum(), rel=1e-9)
    assert "M" not in result.by_stratum.curves["0-1"].mean
    assert result.warnings == ()


def meddle(obs, act):
    act.limit_travel(obs.random())
    act.limit_contacts(0.5 + obs.random() / 2)
    act.lockdown(obs.random())
    if obs.day % 2:
        act.limit_corridor("c", "a", obs.random())
    evacuate(obs, act)


@pytest.mark.long
@pytest.mark.parametrize("strata", [None, AGES])
@pytest.mark.parametrize("options", [{"stochastic": True}, {"solver": "rk4"}])
def test_the_engines_agree(strata, options):
    pytest.importorskip("numba")
    ensemble = Ensemble(35, vary=["I", "M"])
    scenario = world(Does(meddle), strata=strata, steps_per_day=2, ensemble=ensemble, **options)
    assert_same(*(epinet.run(scenario, engine=e) for e in ("numba", "numpy")), rtol=1e-9)


def test_stochastic_runs_move_whole_people_with_the_deterministic_means():
    options = {"days": 6, "ensemble": Ensemble(400)}
    exact, drawn = (
        epinet.run(world(Does(limit_and_evacuate), stochastic=s, **options), engine="numpy")
        for s in (False, True)
    )
    for name in (*PEOPLE, "M", "W", "population"):
        error = drawn.curves.mean[name][-1] - exact.curves.mean[name][-1]
        assert (abs(error) < 4 * drawn.curves.sd[name][-1] / 20 + 0.01).all(), name
        assert (drawn.paths[name] % 1 == 0).all()


def test_results_do_not_depend_on_the_order_of_regions_or_the_size_of_blocks():
    def by_name(obs, act):
        act.move("H", obs.per_region({"a": 2.5, "c": 3}), obs.per_region({"b": 4, "a": 1}))

    backwards = attrs.evolve(NETWORK, regions=NETWORK.regions[::-1], fluxes=NETWORK.fluxes)
    options = {"stochastic": True, "days": 5, "ensemble": Ensemble(5)}
    one, other = (world(Does(by_name), network=n, **options) for n in (NETWORK, backwards))
    results = epinet.run(one), epinet.Simulator(other).run(block_size=2)
    pd.testing.assert_frame_equal(*(result.members for result in results))


def test_the_reproduction_number_is_1_where_the_linear_system_neither_grows_nor_shrinks():
    """With ageing, migration, a river and vectors: growth from finite differences of a plain step."""

    def setting(beta):
        nobody = dict.fromkeys("AIHW", 0)
        return world(parameters={"beta": beta}, initial=nobody, solver="euler", days=1)

    low, high = 0.0, 0.1
    for _ in range(30):
        beta = (low + high) / 2
        number = epinet.Simulator(setting(beta)).reproduction_numbers()["total"]
        low, high = (beta, high) if number < 1 else (low, beta)
    block = epinet.Simulator(setting(beta))._block
    start = block.state.rows.copy()
    cells = [(n, a, i) for n in "AIW" for a in range(1 if n == "W" else 2) for i in range(3)]
    columns = []
    for name, age, region in cells:
        block.state.rows[...], block.state.day = start, 0
        block.people[name][age, region] = 1e-6
        block.setup.layout.add_up(block.state.rows)
        block.advance()
        columns.append([block.people[n][a, i, 0] / 1e-6 for n, a, i in cells])
    assert max(abs(np.linalg.eigvals(columns))) == pytest.approx(1, abs=1e-6)


def test_rates_per_head_follow_the_population():
    seen = []

    def watch(obs, act):
        seen.append((obs.population.copy(), obs.by_stratum("population").sum(axis=0)))
        act.lockdown([0, 1, 0])
        act.record("second", [0, 1, 0])

    result = epinet.run(world(Does(watch)))
    people = result.curves.mean["population"]
    for each in np.transpose(seen, (1, 2, 0, 3)):
        np.testing.assert_allclose(each[0], people[:-1, :-1])
    share = people[:-1, 1] / people[:-1, -1]
    assert np.ptp(share) > 0.05
    assert result.members["lockdown_days"][0] == pytest.approx(share.sum())
    for name in ("lockdown", "does.second"):
        np.testing.assert_allclose(series(result, name)[:-1], share)
        np.testing.assert_allclose(result.paths.query("region == 'total'")[name][:-1], share, 1e-6)


def test_those_who_are_moved_count_in_their_new_regions_population_and_as_no_case():
    seen = []

    def step(obs, act):
        seen.append(np.ravel(obs.population).tolist())
        act.move("H", [0, 0, 10], [0, 100, 0])

    moved, still = (simulator(*a, days=2).run() for a in ([step], []))
    assert np.subtract(seen[1], seen[0]) == pytest.approx([0, 10, -10])
    assert series(moved, "cases", "b")[1] == series(still, "cases", "b")[1]
    assert series(moved, "icu_patients", "b")[1] - series(still, "icu_patients", "b")[
        1
    ] == pytest.approx(1)


def test_sharing_beds_keeps_every_load_within_the_beds_of_the_regions_it_is_confined_to():
    beds = epinet.Confined(epinet.ShareBeds(above=0.3, up_to=0.3), regions=["a", "c"])
    shared, alone = (simulator(*a, days=1).run() for a in ([beds], []))
    # c has 10 patients for 6 beds, and a has 2 for 3.
    change = shared.curves.mean["icu_patients"][1] - alone.curves.mean["icu_patients"][1]
    assert change == pytest.approx([1, 0, -1, 0])
    assert series(shared, "sharebeds.sent")[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": model_with({"from": "D", "to": "R", "number": 5})}, "out of D ask for more"),
        (
            {"network": attrs.evolve(NETWORK, fluxes=[Flux("a", "b", people=9e3, moves=True)])},
            "out of S ask",
        ),
        ({"controllers": [Does(lambda obs, act: act.move("H", 500, 500))]}, "sends more from H"),
        (
            {"model": model_with({"to": "R", "number": "50 - S"})},
            "the number into R (50 - S) is negative",
        ),
        ({"initial": {"M": 0}}, "there is nothing in M on day 0"),
    ],
)
def test_what_cannot_be_done_as_asked_is_said(changes, words):
    result = epinet.run(attrs.evolve(world(days=4, strict=False), **changes))
    assert words in " ".join(messages(result))
    assert min(result.curves.mean[name].min() for name in PEOPLE) >= 0


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        ({"to": "S", "rate": 0.1}, "has no 'from', so it cannot have a rate"),
        ({"from": "S", "to": "R"}, "give either a 'rate'"),
        ({"from": "S", "rate": 1, "number": 1}, "give either a 'rate'"),
        ({"number": 1}, "give 'from', 'to' or both"),
        ({"from": ["S", "R"], "number": 1}, "cannot be shared among compartments"),
        ({"from": ["S", "S"], "rate": 1}, "each once"),
        ({"from": ["S", "X"], "rate": 1}, "unknown compartment 'X'"),
        ({"from": "I", "to": "W", "rate": 1}, "only one of I and W is people"),
        ({"from": "D", "rate": 1}, "total_deaths would fall"),
        ({"from": "S", "rate": "any"}, "'to' is missing"),
        ({"from": "S", "to": "A", "number": "any * S"}, "write it as a rate"),
        ({"to": "W", "number": 1, "counts_as": ["infection"]}, "moves no people"),
        ({"to": "S", "number": -1}, "cannot be negative"),
    ],
)
def test_a_transition_without_a_meaning_is_refused(transition, words):
    assert words in refusal(model_with, transition)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"strata": {"relative": {"births": {"2+": 2}}}},
            "since the number into S is that of a whole",
        ),
        ({"strata": {"initial": {"M": {"2+": 1}}}}, "unknown compartment to fill 'M'"),
        ({"strata": {"names": ["2+", "0-1"]}}, "needs age bands that follow each other"),
        ({"strata": {"names": ["young", "old"]}}, "needs age bands that follow each other"),
        ({"moves": ("D",)}, "the dead in D cannot move"),
        ({"moves": ("S", "W")}, "only some of S, W are people"),
        ({"moves": ("X",)}, "unknown compartment to move 'X'"),
        ({"act": lambda o, a: a.move("D", 1, 1)}, "the dead in D cannot move"),
        ({"act": lambda o, a: a.move("M", 1, 1)}, "moves people, which M is not"),
        ({"act": lambda o, a: a.transfer("S", "M", 1)}, "cannot link people with M"),
        ({"act": lambda o, a: a.transfer("M", "W", 1, strata="2+")}, "in no stratum"),
        ({"act": lambda o, a: a.scale("births", 2, strata="2+")}, "cannot differ by stratum"),
        ({"act": lambda o, a: o.by_stratum("M")}, "in no stratum"),
    ],
)
def test_a_scenario_without_a_meaning_is_refused(changes, words):
    def run():
        fluxes = [Flux("a", "b", share=0.1, moves=changes.get("moves", False))]
        controllers = [Does(changes["act"])] if "act" in changes else []
        strata = attrs.evolve(AGES, **{"relative": {}, **changes.get("strata", {})})
        epinet.run(world(*controllers, network=attrs.evolve(NETWORK, fluxes=fluxes), strata=strata))

    assert words in refusal(run)


def test_moves_survive_every_way_of_saving_a_network():
    epinet.save(NETWORK, "folder", report=False)
    epinet.save(NETWORK, "n.graphml")
    tables = dict(zip(("regions", "fluxes"), NETWORK.to_frames(), strict=True))
    copies = [epinet.load_network(s, model=MODEL) for s in ("folder", "n.graphml", NETWORK.graph)]
    for copy in (*copies, epinet.load_network(model=MODEL, **tables)):
        assert (copy.regions, set(copy.fluxes)) == (NETWORK.regions, set(NETWORK.fluxes))


def test_a_matrix_or_a_model_of_travel_can_move_people():
    write("r.csv", "region,population,lat,lon,icu_beds\na,100,0,0,1\nb,300,0,1,1\n")
    write("m.csv", ",a,b\na,0,5\nb,7,0\n")
    sources = [
        {"file": "m.csv", "moves": ["S"]},
        {"model": "gravity", "travelling": 0.1, "moves": True},
    ]
    network = epinet.load_network(regions="r.csv", fluxes=sources)
    assert Flux("b", "a", people=7, moves=("S",)) in network.fluxes
    assert Flux("b", "a", share=0.1, moves=True) in network.fluxes
    assert network.graph_on("2020-01-01")["a"]["b"]["people"] == 0  # Nobody makes a day trip.


def test_merged_regions_keep_their_moves():
    moves = [Flux("a", "c", share=0.3, moves=True), Flux("c", "b", people=8, moves=("H",))]
    merged = epinet.aggregate(attrs.evolve(towns(), fluxes=moves), "side")
    assert set(merged.fluxes) == {
        Flux("west", "east", share=0.1, moves=True),
        Flux("east", "west", people=8, moves=("H",)),
    }


@pytest.mark.parametrize("drift", [{}, {"beta": {"sd": 0.02}}])
def test_a_calibration_finds_transmission_and_goes_on_with_the_population(drift):
    reported = {"ill": {"flow": ["A", "I"], "noise": 0.05}}
    truth = world(surveillance=reported, days=20)
    prior = attrs.evolve(
        truth,
        drift=drift,
        ensemble=Ensemble(
            60, draw={"beta": epinet.Distribution("uniform", low=0.03, high=0.1, shared=True)}
        ),
    )
    posterior = epinet.calibrate(prior, epinet.observe(truth), ahead=7, engine="numpy").scenario
    assert np.mean(posterior.ensemble.samples["beta"]) == pytest.approx(0.05, rel=0.1)
    end, start = (
        epinet.run(truth).curves.mean,
        epinet.run(attrs.evolve(posterior, days=1)).curves.mean,
    )
    for name in ("population", "M"):
        np.testing.assert_allclose(start[name][0], end[name][-1], rtol=0.01)


def town_with(*transitions, **settings):
    model = {
        "compartments": {
            "S": ["susceptible", "mixing"],
            "I": ["infectious", "mixing"],
            **{name: ["mixing"] for name in "RV"},
            "D": ["dead"],
        },
        "parameters": {"beta": 0.3, "turnover": 0.002},
        "transmission": "beta",
        "transitions": [
            {"from": "S", "to": "I", "rate": "infection"},
            {"to": "S", "number": "turnover * population"},
            {"from": ["S", "I", "R", "V"], "rate": "turnover"},
            *transitions,
        ],
    }
    scenario = epinet.Scenario(epinet.Network([epinet.Region("a", 100_000)]), days=200)
    return epinet.load_scenario(scenario, {"model": model, **settings})


@pytest.mark.parametrize("strata", [None, epinet.Strata(["x", "y"], [1, 3], np.ones((2, 2)))])
def test_the_dead_give_no_birth(strata):
    ends = [{"from": "I", "to": name, "rate": 0.1} for name in "RD"]
    scenario = town_with(*ends, initial={"I": 100}, strata=strata)
    last = {name: each[-1, -1] for name, each in epinet.run(scenario).curves.mean.items()}
    assert last["D"] > 20_000
    assert last["population"] + last["D"] == pytest.approx(100_000)  # Births equal other deaths.
    assert last["population"] == pytest.approx(sum(last[name] for name in "SIR"))


@pytest.mark.parametrize(("uptake", "efficacy"), [(1, 1), (0.7, 0.8)])
def test_vaccination_reaches_the_newborn_as_it_does_everybody(uptake, efficacy):
    campaign = {"type": "vaccination", "supply": 0.05, "uptake": uptake, "efficacy": efficacy}
    result = epinet.run(town_with(controllers={"jabs": campaign}, days=600, solver="euler"))
    assert result.curves.mean["V"][-1, -1] == pytest.approx(1e5 * uptake * efficacy, rel=0.01)
    assert result.curves.mean["jabs.doses"][-2, -1] == pytest.approx(200 * uptake, rel=0.01)


def test_vaccination_reaches_those_who_come_of_age():
    campaign = {"type": "vaccination", "supply": 0.05, "uptake": {"0-0": 0, "default": 0.6}}
    ages = epinet.Strata(["0-0", "1-1", "2+"], [1, 1, 1], np.ones((3, 3)), ageing=True)
    scenario = town_with(controllers={"jabs": campaign}, days=600, solver="euler", strata=ages)
    curves = epinet.run(scenario).by_stratum.curves
    shares = [c.mean["V"][-1, -1] / (c.mean["V"] + c.mean["S"])[-1, -1] for c in curves.values()]
    assert shares == pytest.approx([0, 0.6, 0.6], abs=0.015)
