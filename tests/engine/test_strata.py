"""Strata in the engine: against MEmilio, against no strata, and against sums worked by hand."""

import zipfile

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import DATA, Does, assert_same, refusal, series, towns, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet import Ensemble, Scenario, Schedule, Strata
from epinet.model.strata import spectral_radius
from tools.benchmarks import bubar

approx = pytest.approx
NAMES = ("0-19", "20-59", "60+")
HOME = np.array([[2.0, 2, 0.2], [0.8, 2, 0.5], [0.2, 1, 1]])
SCHOOL = np.diag([6.0, 0.5, 0])


def ages(**options):
    people = {"default": [2, 5, 3], "b": [1, 1, 1]}
    return Strata(NAMES, people, {"home": HOME, "school": SCHOOL}, **options)


def village(strata, controllers=(), **options):
    network = epinet.Network([epinet.Region("v", 1000, daily_cost=10)])
    options = {"model": epinet.load_model("sir"), "days": 1, "initial": {"I": 100}} | options
    return Scenario(network, controllers, strata=strata, **options)


def by_stratum(result, variable, day=-1):
    return np.array(
        [result.curve(variable, stratum=s)["mean"].iloc[day] for s in result.strata.index]
    )


@pytest.mark.parametrize("case", ["open", "school_sharp"])
@pytest.mark.parametrize(
    ("method", "solver", "tolerance"), [("euler", "euler", 1e-8), ("ode", "rk4", 1e-3)]
)
@pytest.mark.long
def test_an_seir_by_age_is_memilios(engine, case, method, solver, tolerance):
    zipfile.ZipFile(DATA / "age-seir.zip").extractall()
    write(
        "regions.csv", f"region,population\nitaly,{pd.read_csv('groups.csv')['population'].sum()}"
    )
    closure = "{30: {contacts: {school: 0}}}" if case == "school_sharp" else "{}"
    write(
        "seir.yaml",
        f"""
        model: seir
        network: {{regions: regions.csv}}
        days: 300
        solver: {solver}
        parameters: {{sigma: {1 / 3}, gamma: 0.2}}
        basic_reproduction_number: 2.5
        initial: {{I: 100}}
        strata: {{population: groups.csv, contacts: contacts.csv, normalise: false, initial: {{I: {{30-39: 1}}}}}}
        controllers: {{closure: {{type: schedule, changes: {closure}}}}}
        """,
    )
    result = epinet.run(
        epinet.load_scenario("seir.yaml", {"record.reproduction": True}), engine=engine
    )
    expected = pd.read_csv(f"{case}_{method}.csv").set_index(["day", "age"])
    ours = result.stratum_trajectories.query("region == 'total'").astype(
        {"stratum": str, "variable": str}
    )
    ours = ours.pivot(index=["day", "stratum"], columns="variable", values="mean")[list("SEIR")]
    gaps = np.abs(ours.loc[expected.index].to_numpy() - expected.to_numpy())
    assert (
        gaps / expected["I"].groupby("age").transform("max").to_numpy()[:, None]
    ).max() < tolerance
    after = pd.read_csv("summary.csv").query("case == @case")["R0_after_day_30"].iloc[0]
    numbers = result.reproduction.query("day == 30")["reproduction_number"]
    assert list(numbers) == approx([after] * 2, rel=1e-3)


def busy(obs, act):
    act.transfer("S", "R", 0.001 * obs["S"])
    act.scale("psi", 1 + obs.icu_load)
    act.limit_contacts(1 - 0.2 * obs.lockdown)


@pytest.mark.parametrize("shares", [[1], [0.2, 0.5, 0.3]])
@pytest.mark.parametrize("options", [{}, {"solver": "rk4"}, {"steps_per_day": 2}], ids=str)
def test_strata_that_are_alike_and_mix_in_proportion_change_nothing(engine, shares, options):
    strata = Strata(list("xyz")[: len(shares)], shares, 7 * np.tile(shares, (len(shares), 1)))
    controllers = [
        epinet.Regional(),
        epinet.FluxControl(),
        Does(busy),
        epinet.Predictive(horizon=8),
    ]
    plain = Scenario(
        towns(),
        controllers,
        days=20,
        ensemble=Ensemble(5, vary=("alpha", "I")),
        record=epinet.Record(reproduction=True),
        changes={9: {"rho": 0.2}},
        **options,
    )
    one, other = (epinet.run(s, engine=engine) for s in (plain, attrs.evolve(plain, strata=strata)))
    assert_same(one, other, rtol=1e-9)
    pd.testing.assert_frame_equal(one.reproduction, other.reproduction)


def test_one_stratum_draws_the_same_whole_people_as_none(engine):
    plain = Scenario(towns(), [epinet.Regional()], days=20, stochastic=True, ensemble=Ensemble(5))
    single = attrs.evolve(plain, strata=Strata(["x"], [1], [[3]]))
    assert_same(epinet.run(plain, engine=engine), epinet.run(single, engine=engine))


def everything(obs, act):
    act.limit_contacts(1 / (1 + obs.icu_load), setting="school")
    act.limit_contacts(obs.random(), strata="60+")
    act.scale("gamma", 1 + obs.random(), strata=["0-19", "60+"])
    act.transfer("S", "R", 30.5, strata="20+")
    act.transfer("S", "I", 0.5)


def rich(seed=1, direction="both", **options):
    strata = ages(
        relative={"psi": {"0-19": 0.1, "60+": 3}, "icu_share": {"60+": 2}},
        parameters={"gamma": {"0-19": 0.2}},
        initial={"H": {"60+": 1}},
        travel={"0-19": 0.2, "20-59": 1.5},
        costs={"school": 0.5, "home": 1},
    )
    controllers = [epinet.Regional(), epinet.FluxControl(direction=direction), Does(everything)]
    ensemble = Ensemble(70, seed=seed, vary=("gamma", "psi", "I"))
    return Scenario(towns(), controllers, strata=strata, days=15, ensemble=ensemble, **options)


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"direction": "in"}, {"stochastic": True}], ids=str)
def test_both_engines_and_any_blocks_agree(options):
    pytest.importorskip("numba")
    plain = epinet.Simulator(rich(**options), engine="numpy").run(block_size=16)
    fast = epinet.run(rich(**options), engine="numba")
    assert_same(plain, fast, rtol=1e-9)
    pd.testing.assert_frame_equal(plain.stratum_trajectories, fast.stratum_trajectories, atol=1e-6)
    pd.testing.assert_frame_equal(plain.strata, fast.strata)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from([{}, {"solver": "rk4"}, {"stochastic": True, "steps_per_day": 2}]),
)
def test_people_are_conserved_in_each_stratum(seed, options):
    seen = []
    watch = Does(lambda obs, act: seen.append([obs.by_stratum(name) for name in "SIQHRD"]))
    scenario = rich(seed, **options)
    epinet.run(
        attrs.evolve(scenario, controllers={**scenario.controllers, "watch": watch}), engine="numpy"
    )
    people = np.array(seen)
    totals = people.sum(axis=1)
    expected = np.transpose([[2000, 5000, 3000], [20_000 / 3] * 3, [8000, 20_000, 12_000]])[:, None]
    assert people.min() >= 0
    np.testing.assert_allclose(totals, np.broadcast_to(totals[0], totals.shape), rtol=1e-12)
    assert np.abs(totals - expected).max() < (1 if scenario.stochastic else 1e-6)
    assert (people == people.round()).all() == scenario.stochastic


def test_a_row_is_the_person_and_a_limit_on_a_stratum_takes_its_root(engine):
    def limit(obs, act):
        act.limit_contacts(0.25, strata="60+")
        act.limit_contacts(0.5, setting="school")

    strata = ages(normalise=False, initial={"I": {"0-19": 1, "60+": 3}}, costs={"school": 0.4})
    result = epinet.run(
        village(strata, [Does(limit)], parameters={"beta": 0.1}, solver="euler"), engine=engine
    )
    gain = np.array([1, 1, 0.5])
    contacts = (HOME + 0.5 * SCHOOL) * np.outer(gain, gain)
    infections = np.array([175, 500, 225]) * 0.1 * (contacts @ [25 / 200, 0, 75 / 300])
    assert by_stratum(result, "S") == approx([175, 500, 225] - infections)
    assert result.members["economic_cost"].item() == approx(10 * 0.4 * 0.5)


def test_only_strata_that_travel_carry_infection(engine):
    def cases_in_b(factor):
        strata = Strata(["home", "away"], [1, 1], np.eye(2), travel={"home": 0, "away": factor})
        scenario = Scenario(towns(), strata=strata, days=10)
        return [
            epinet.run(scenario, engine=engine).curve("I", "b", s)["mean"].iloc[-1]
            for s in strata.names
        ]

    assert cases_in_b(0) == [0, 0]
    assert cases_in_b(1)[0] == 0 < cases_in_b(1)[1]


def test_relative_factors_keep_the_mean_and_values_replace_it():
    def recovered(strata, **options):
        return by_stratum(
            epinet.run(village(strata, parameters={"gamma": 0.1}, solver="euler", **options)), "R"
        )

    relative = recovered(ages(relative={"gamma": {"60+": 6}}))
    assert relative == approx(np.array([20, 50, 30 * 6]) * 0.1 / 2.5)
    assert recovered(ages(parameters={"gamma": {"0-19": 0.5}})) == approx([10, 5, 3])


def test_transfers_are_shared_in_proportion_among_the_chosen():
    move = Does(lambda obs, act: act.transfer("S", "R", 80, strata="20+"))
    result = epinet.run(village(ages(), [move], initial={}))
    assert by_stratum(result, "R") == approx([0, 50, 30])


def test_what_strata_bend_is_said():
    strata = ages(
        initial={"I": {"0-19": 1}},
        relative={"rho": {"60+": 50}},
        parameters={"gamma": {"default": 0.1}},
    )
    assert "its own gamma" in refusal(epinet.run, village(strata, parameters={"gamma": 0.3}))
    result = epinet.run(village(strata, initial={"I": 280}, parameters={"rho": 0.9}))
    assert by_stratum(result, "I", 0) == approx([200, 50, 30])
    for words in ("strata.initial", "strata.relative takes rho"):
        assert sum(words in warning for warning in result.assumptions) == 1


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"relative": {"gama": {"60+": 2}}}, "did you mean 'gamma'"),
        ({"relative": {"gamma": {"65+": 2}}}, "not whole strata"),
        ({"relative": {"gamma": {"20+": 2, "60+": 3}}}, "both cover 60+"),
        ({"parameters": {"rho": {"60+": 2}}}, "out of range"),
        ({"initial": {"S": {"60+": 1}}}, "unknown compartment"),
        ({"travel": {"60+": 20}}, "would send 240% of a stratum out of a"),
        ({"costs": {"schol": 1}}, "did you mean 'school'"),
    ],
)
def test_wrong_settings_of_strata_are_refused(options, expected):
    assert expected in refusal(lambda: Scenario(towns(), strata=ages(**options)))


def test_a_setting_without_strata_is_refused():
    assert "needs a scenario with strata" in refusal(
        epinet.run, village(None, [Schedule(contacts={"school": 0})])
    )


def test_a_relay_can_close_schools_in_place_of_a_lockdown():
    relay = epinet.Regional(close_at=0, open_at=0, delay=0, contacts={"school": 0})
    fed_back, fixed = (
        epinet.run(Scenario(towns(), {"x": each}, strata=ages(), days=9))
        for each in (relay, Schedule(contacts={"school": 0}))
    )
    np.testing.assert_allclose(fed_back.members, fixed.members)
    assert series(fed_back, "x.closed")[0] == approx(1)


def test_doses_go_by_priority_and_stop_at_the_uptake_and_the_stock():
    campaign = epinet.Vaccination(
        supply=0.05,
        stock=0.4,
        uptake={"0-19": 0, "default": 0.6},
        priority=("60+",),
        efficacy=0.5,
        target="R",
        dose_cost=2,
    )
    result = epinet.run(village(ages(), {"shots": campaign}, initial={}, days=12))
    assert by_stratum(result, "R", 3) == approx([0, 0, 75])
    assert by_stratum(result, "R", 4) == approx([0, 10, 90])
    assert by_stratum(result, "R") == approx([0, 110, 90])
    assert result.members["economic_cost"].item() == approx(800)


def test_vaccination_works_without_strata_and_in_whole_people():
    campaign = epinet.Vaccination(supply=0.01, target="R")
    result = epinet.run(village(None, [campaign], initial={}, days=10, stochastic=True))
    assert series(result, "R")[-1] == 100


@pytest.mark.long
def test_whom_to_vaccinate_first_is_as_bubar_et_al_found(public):
    cells = pd.DataFrame({"R0": [1.15, 1.5], "doses_per_day": 0.002, "supply_pct": 30})
    assert list(bubar.best(cells)["deaths"]) == ["adults", "elderly"]
    assert min(bubar.agreement(bubar.grid()[::13]).values()) >= 0.95


def test_experiments_take_strata():
    scenario = attrs.evolve(rich(), ensemble=Ensemble(4), basic_reproduction_number=2)
    table = epinet.sweep(
        scenario, {"grid": {"strata.travel.0-19": [0.2, 1], "parameters.gamma": [0.07]}}
    ).tables["sweep"]
    cases = table["total_cases"]
    assert cases.iloc[0] == approx(epinet.run(scenario).members["total_cases"].mean())
    assert cases.iloc[1] != approx(cases.iloc[0])


@pytest.mark.long
def test_check_tries_a_plugin_with_and_without_strata():
    assert "with and without strata" in epinet.check_controller("testing")[0]
    assert "only with strata" in epinet.check_controller(Schedule(contacts={"school": 0}))[0]
    first_only = Does(lambda obs, act: act.lockdown(obs.by_stratum("H").squeeze(0) > 9))
    assert "with strata, controller" in refusal(epinet.check_controller, first_only)


@pytest.mark.parametrize("size", [3, 80, 130])
def test_the_spectral_radius_of_any_number_of_strata_is_their_largest_eigenvalue(size):
    random = np.random.default_rng(size)
    left, right = random.random((2, size))
    one_way = np.triu(random.random((size, size)))
    cycle = 2 * np.roll(np.diag(left), 1, axis=1)
    for matrix, radius in [
        (np.outer(left, right), left @ right),
        (one_way, one_way.diagonal().max()),
        (cycle, 2 * np.exp(np.log(left).mean())),
        (np.zeros((size, size)), 0),
    ]:
        assert spectral_radius(np.stack([matrix, 3 * matrix])) == pytest.approx(
            [radius, 3 * radius], rel=1e-9
        )


def test_contacts_given_in_python_that_seem_transposed_are_refused_until_they_are_vouched_for():
    turned = epinet.Strata(["young", "old"], [9, 1], [[8, 9], [1, 2]])
    assert "oriented: true" in refusal(epinet.run, village(turned))
    epinet.save(village(attrs.evolve(turned, oriented=True)), "saved")
    assert epinet.run("saved").warnings == ()
