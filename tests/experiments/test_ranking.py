"""The shares of links and regions, against finite differences of the reproduction number."""

import itertools

import attrs
import numpy as np
import open_world
import pytest
from cases import refusal, towns

import epinet
from epinet import Flux, Network, Region, Scenario


def ranking(scenario, cut=0):
    return epinet.sensitivity(scenario, {"network": {"cut": cut}})


def number(scenario, **changes):
    return epinet.Simulator(attrs.evolve(scenario, **changes)).reproduction_numbers()["total"]


def elasticity(number_at):
    return (np.log(number_at(1.00001)) - np.log(number_at(1 / 1.00001))) / (2 * np.log(1.00001))


CLOSED = Scenario(towns(), days=5, parameters={"beta": {"a": 0.4, "b": 0.43, "c": 0.41}})
OPEN = Scenario(open_world.NETWORK, days=5, model=open_world.MODEL, strata=open_world.AGES)


@pytest.mark.parametrize("scenario", [CLOSED, OPEN], ids=["closed", "open"])
def test_a_links_share_is_the_elasticity_to_its_travel(scenario):
    network = scenario.network

    def number_with(ends, factor):
        def scaled(flux):
            if {flux.origin, flux.destination} != ends or flux.moves == ("W",):
                return flux
            key = "share" if flux.people is None else "people"
            return attrs.evolve(flux, **{key: getattr(flux, key) * factor})

        return number(scenario, network=attrs.evolve(network, fluxes=map(scaled, network.fluxes)))

    for row in ranking(scenario).tables["link_shares"].itertuples():
        expected = elasticity(lambda f, row=row: number_with({row.region, row.other_region}, f))
        assert row.share == pytest.approx(expected, rel=1e-4)
        assert abs(expected) > 1e-5


def test_a_regions_share_is_the_elasticity_to_its_residents_infectiousness():
    model = epinet.load_model("sir")
    ill = attrs.evolve(model.compartments["I"], infectiousness="weight")
    model = attrs.evolve(
        model,
        compartments={**model.compartments, "I": ill},
        parameters={**model.parameters, "weight": epinet.Parameter(1)},
    )
    regions = [Region(region.id, region.population) for region in towns()]
    betas = CLOSED.parameters
    scenario = Scenario(Network(regions, towns().fluxes), model=model, days=5, parameters=betas)
    shares = ranking(scenario).tables["region_shares"].set_index("region")["share"]
    assert shares.sum() == pytest.approx(1)
    for region, share in shares.items():
        expected = elasticity(
            lambda f, r=region: number(scenario, parameters={**betas, "weight": {r: f}})
        )
        assert share == pytest.approx(expected, rel=1e-6)


def test_the_bridge_between_two_clusters_ranks_first_and_its_cut_spares_the_second():
    clusters = {"abc": 0.3, "xyz": 0.2}
    regions = [
        Region(r, 1e5, parameters={"beta": beta}) for ids, beta in clusters.items() for r in ids
    ]
    fluxes = [Flux(i, j, share=0.05) for ids in clusters for i, j in itertools.permutations(ids, 2)]
    fluxes += [Flux("c", "x", share=0.005), Flux("x", "c", share=0.005)]
    scenario = Scenario(
        Network(regions, fluxes), model=epinet.load_model("sir"), initial={"I": {"a": 10}}, days=200
    )
    found = ranking(scenario, cut=2)
    links = found.tables["link_shares"]
    assert links.loc[0, ["region", "other_region"]].tolist() == ["c", "x"]
    beyond = epinet.run(scenario).regions.loc[list("xyz"), "total_cases"].sum()
    assert links.loc[0, "change_in_new_infections"] == pytest.approx(-beyond, rel=0.01)
    assert abs(links.loc[1, "change_in_new_infections"]) < beyond / 100
    assert links.loc[0, "reproduction_number_after_cut"] == pytest.approx(3, rel=1e-3)
    assert links["change_in_new_infections"].count() == 2
    assert set(found.tables["region_shares"]["region"][:3]) == set("abc")

    epinet.save(found, "out")
    loaded = epinet.load_result("out")
    assert loaded.tables["link_shares"]["region"].tolist() == links["region"].tolist()
    assert list(epinet.plot(loaded)) == ["links-and-regions"]


def test_ties_and_no_growth_are_not_passed_over():
    apart = Scenario(Network([Region(r, 1e3, 1, compartments={"I": 1}) for r in "ab"]), days=3)
    found = ranking(apart, cut=1)
    assert "grow equally fast" in " ".join(found.warnings)
    epinet.save(found, "out")
    assert "nothing has a share" in refusal(ranking, attrs.evolve(apart, parameters={"beta": 0}))
    assert "or network: {cut: 5}" in refusal(epinet.sensitivity, apart, {"samples": 8})
