import datetime as dt

import numpy as np
import pytest
from cases import assert_same, assumed_by, refusal, series, shares, simulator, towns

import epinet
from epinet import Ensemble, Network, Record, Region, Schedule


def test_stepping_by_hand_gives_the_same_as_running():
    simulation = simulator(epinet.Regional(), epinet.FluxControl(), start="2020-05-03")
    for _ in range(30):
        simulation.graph(), simulation.state(), simulation.result()  # Looking changes nothing.
        simulation.step()
    assert (simulation.day, simulation.date) == (30, dt.date(2020, 6, 2))
    assert_same(simulation.result(), simulation.run(), rtol=1e-9)
    assert "ends on day 30" in refusal(simulation.step)


def test_the_graph_shows_the_fluxes_that_controllers_allow_today():
    simulation = simulator(Schedule(changes={1: {"travel": {"b": 0.5}}}))
    assert shares(simulation) == pytest.approx(
        {("a", "b"): 0.12, ("b", "a"): 0.05, ("c", "a"): 0.01}
    )
    simulation.step()
    assert shares(simulation) == pytest.approx(
        {("a", "b"): 0.06, ("b", "a"): 0.025, ("c", "a"): 0.01}
    )
    assert simulation.graph()["a"]["b"]["people"] == pytest.approx(600)
    assert simulation.graph().nodes["c"]["region"].compartments["D"] == pytest.approx(2)


def test_metrics_by_hand():
    still = dict.fromkeys(("beta", "alpha", "psi", "gamma", "kappa_q"), 0) | {"zeta_0": 0.5}
    result = simulator(
        Schedule(lockdown={"a": 1, "c": 0.5}), parameters=still, initial={"H": {"c": 1600}}, days=4
    ).run()
    # ICU patients halve from 162: 162, 81, 40.5, then under the 40 beds.
    assert result.members.iloc[0].to_dict() == pytest.approx(
        {
            "new_infections": 0,
            "new_cases": 0,
            "new_deaths": 1620 * 15 / 16,
            "total_cases": 150 + 1620,
            "total_deaths": 1620 * 15 / 16,
            "peak_icu": 162,
            "days_over_capacity": 3,
            "regions_over_capacity": 1,
            "economic_cost": 4 * (1 + 2),
            "lockdown_days": 4 * 3 / 7,
            "infected_at_end": 150,
        }
    )
    assert result.overloaded == ["c"]
    assert result.regions.loc["c"].to_dict() == pytest.approx(
        {
            "new_infections": 0,
            "new_cases": 0,
            "new_deaths": 1500,
            "total_cases": 1650,
            "total_deaths": 1500,
            "peak_icu_load": 8,
            "chance_over_capacity": 1,
            "economic_cost": 8,
            "lockdown_days": 2,
            "first_day_over_capacity": 0,
        }
    )
    assert len(series(result, "S")) == 5


def test_the_scenario_overrides_the_table_which_overrides_the_model():
    regions = [Region(r, 100, 1, parameters={"alpha": 0.5} if r != "c" else {}) for r in "abc"]
    simulation = simulator(network=Network(regions), parameters={"alpha": {"a": 0.9}})
    assert [simulation.region(r).parameters["alpha"] for r in "abc"] == [0.9, 0.5, 0.019]
    assert simulation.scenario.assumed()["alpha"] == 1


def test_without_costs_days_in_lockdown_are_reported_instead():
    network = Network([Region("a", 100, 1, compartments={"I": 1})])
    result = simulator(Schedule(lockdown=1), network=network).run()
    assert result.members["lockdown_days"][0] == 30
    assert "economic_cost" not in result.members
    assert "cost" not in set(result.trajectories["variable"])
    assert any("days in lockdown" in warning for warning in result.assumptions)


@pytest.mark.parametrize(
    ("pool", "loads"), [(None, [0.5, 11 / 40, 11 / 40, 0.1]), ("state", [0.7, 0.7, 11 / 40, 0.1])]
)
def test_regions_without_beds_run_on_their_pool_or_the_nation(pool, loads):
    rows = [("a", 10, 50, "x"), ("b", 0, 20, "x"), ("c", 0, 10, "y"), ("d", 30, 30, "z")]
    regions = [
        Region(r, 999, beds, compartments={"H": h}, attributes={"state": s})
        for r, beds, h, s in rows
    ]
    simulation = simulator(network=Network(regions, pool_beds=pool))
    assert list(simulation.state()["icu_load"]) == pytest.approx(loads)
    assert assumed_by(simulation.scenario).count("national load") == 1


def test_record_chooses_what_is_kept_and_leaves_the_metrics_alone():
    options = {"ensemble": Ensemble(5, vary=["psi"])}
    whole = simulator(epinet.Regional(), **options).run()
    part = simulator(
        epinet.Regional(), record=Record(variables=["H"], regions=["B"], every=7), **options
    ).run()
    kept = part.trajectories
    assert (set(kept["day"]), set(kept["region"]), set(kept["variable"])) == (
        {0, 7, 14, 21, 28, 30},
        {"b", "total"},
        {"H"},
    )
    np.testing.assert_array_equal(
        series(part, "H", "b"), series(whole, "H", "b")[[0, 7, 14, 21, 28, 30]]
    )
    assert part.members.equals(whole.members)
    assert part.regions.equals(whole.regions)


def test_reproduction_numbers_come_only_on_request():
    assert simulator().run().reproduction is None
    numbers = simulator(record=Record(reproduction=True)).run().reproduction
    first = numbers[numbers["day"] == 0].set_index("region")["reproduction_number"]
    assert len(numbers) == 31 * 4
    assert first["b"] == pytest.approx(0.4 * 3 * 0.298 / (0.019 + 0.056 + 0.07))


@pytest.mark.parametrize("count", [3, 250])
def test_the_network_number_is_the_spectral_radius(count):
    random = np.random.default_rng(1)
    people, beta, alpha = (
        random.uniform(1e3, 1e5, count),
        random.random(count),
        random.random(count) / 5,
    )
    regions = [
        Region(str(n), people[n], 1, parameters={"beta": beta[n], "alpha": alpha[n]})
        for n in range(count)
    ]
    fluxes = [epinet.Flux(str(n), str((n + 1) % count), share=0.3) for n in range(count)]
    phi = 0.7 * np.eye(count) + 0.3 * np.roll(np.eye(count), 1, axis=1)
    matrix = np.einsum(
        "i,ij,j,kj,k->ik", people, phi, beta * 0.894 / (people @ phi), phi, 1 / (alpha + 0.126)
    )
    numbers = simulator(network=Network(regions, fluxes)).reproduction_numbers()
    assert numbers["total"] == pytest.approx(max(abs(np.linalg.eigvals(matrix))))


def test_progress_counts_members():
    calls = []
    simulator(ensemble=Ensemble(5)).run(block_size=2, progress=lambda *call: calls.append(call))
    assert calls == [(2, 5), (4, 5), (5, 5)]


def test_mistakes_in_python_are_explained():
    assert "did you mean 'alpha'" in refusal(epinet.Scenario, towns(), parameters={"alpah": 1})
    assert "more than its population" in refusal(Region, "a", 10, compartments={"I": 11})
    assert "but its population is 10,000" in refusal(
        epinet.Scenario, towns(), initial={"I": 10_000}
    )
    assert "instance of a Controller" in refusal(epinet.Scenario, towns(), [epinet.Regional])
    assert "out of range" in refusal(epinet.Scenario, towns(), [epinet.FluxControl(factor=3)])
