import datetime as dt
import tracemalloc

import attrs
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import DATA, refusal, shares, simulator, towns, write

import epinet
from epinet import Flux, Network, Region, load_network

REGIONS = """region,name,aliases,population,icu_beds
01,Köln,Cologne,1000,1
02,Bonn,,2000,1
10,Ulm,,500,1
"""
EXPECTED = {("01", "02"): 100, ("02", "01"): 40, ("10", "01"): 5}


def linked(fluxes, regions=REGIONS, **settings):
    return load_network(
        regions=write("r.csv", regions), fluxes={"file": write("f.csv", fluxes), **settings}
    )


def people(network, date="2020-01-01"):
    return {(i, j): n for i, j, n in network.graph_on(date).edges(data="people") if n}


@pytest.mark.parametrize(
    "table",
    [
        "origin,destination,people\n01,02,100\n02,01,40\n10,01,5\n01,01,5000\n",
        "To,From,Commuters\n bonn ,KOLN,100\ncologne,02,40\nKöln,ulm,5\nTotal,,145\n",
        "from,to,share\n01,02,10%\n02,01,0.02\n10,01,1e-2\n",
        "source,target,weight\n01,02,0.1\n02,01,0.02\n10,01,0.01\n",
        ",Ulm,Bonn,Köln,Total\n02,,900,40,940\n10,-,0,5,5\n01,0,100,,100\nTotal,0,1000,45,1045\n",
        "Trips a day\nfrom/to;02;01\n01;0,1;0,9\n10;0;0,01\n02;0,98;0,02\n",
        "to\\from,01,02,10\n01,0,40,5\n02,100,0,0\n",
    ],
)
def test_edge_lists_and_matrices_align_by_id(table):
    assert people(linked(table)) == pytest.approx(EXPECTED)


def test_modes_match_in_any_case_and_thin_tables_are_pointed_out():
    assert linked("from,to,people,mode\n01,02,1,air\n02,01,1,AIR\n").links.modes == ("air",)
    assert "holds no fluxes" in linked("from,to,people\n").notes[0]
    assert "not both, for 10" in linked(",01,02\n01,0,1\n02,1,0\n10,1,1\n").notes[0]


def test_every_fault_in_the_tables_is_reported_at_once():
    fluxes = "origin,destination,people\n1,02,5\n02,Bon,1\n02,01,-4\n10,01,501\n01,10,1\n01,Ulm,2\n"
    message = refusal(linked, fluxes)
    for expected in (
        "line 2: unknown region '1'",
        "leading zeros",
        "line 3: unknown region 'Bon'",
        "line 4: people: '-4' is negative",
        "501 people leave 10",
        "line 7: the flux from 01 to 10 is given twice",
    ):
        assert expected in message
    message = refusal(
        linked, fluxes, "region,population,icu_beds,I\n01,9,1,10\n02,9,1,0\n02,9,1,0\n10,9,1,0\n"
    )
    for expected in (
        "r.csv, line 2: 01: its compartments hold 10",
        "r.csv, line 4",
        "f.csv, line 2",
    ):
        assert expected in message


def test_a_network_that_is_refused_leaves_the_one_it_came_from_whole():
    regions = [Region(name, 1000) for name in "abc"]
    counts = {"aa": 500, "ab": 10, "bc": 20, "ca": 30}
    network = Network(regions, [Flux(*ends, people=n) for ends, n in counts.items()])
    assert "'a'" in refusal(attrs.evolve, network, regions=regions[1:])
    assert network.fluxes == (
        Flux("a", "b", share=0.01),
        Flux("b", "c", share=0.02),
        Flux("c", "a", share=0.03),
    )


def test_one_region_with_no_flux_table_runs():
    write("r.csv", "region,population,icu_beds,I\nonly,1000,,5\n")
    result = epinet.run(write("s.yaml", "network: {regions: r.csv}\ndays: 9"))
    assert result.members["total_cases"][0] > 5
    assert "days_over_capacity" not in result.members


def test_graphs_graphml_folders_and_frames_round_trip():
    network = attrs.evolve(
        towns(), fluxes=[*towns().fluxes, Flux("b", "c", share=0.3, date="2020-02-01")]
    )
    epinet.save(network, "n.graphml")
    epinet.save(network, "folder", report=False)
    regions, fluxes = network.to_frames()
    copies = [
        load_network(source)
        for source in (network.to_networkx(), network.graph, "n.graphml", "folder")
    ]
    for copy in (*copies, load_network(regions=regions.set_index("region"), fluxes=fluxes)):
        assert (copy.regions, set(copy.fluxes)) == (network.regions, set(network.fluxes))
    assert "File exists" in refusal(epinet.save, network, "n.graphml")


def test_a_plain_undirected_graph_and_a_matrix_frame():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, 100, "population")
    nx.set_edge_attributes(graph, 7, "weight")
    assert people(load_network(graph, defaults={"icu_beds": 1})) == pytest.approx(
        dict.fromkeys([("0", "1"), ("1", "0"), ("1", "2"), ("2", "1")], 7)
    )
    matrix = pd.DataFrame([[40, 0], [0, 100], [5, 0]], ["02", "01", "10"], ["01", "02"])
    assert people(load_network(regions=write("r.csv", REGIONS), fluxes=matrix)) == pytest.approx(
        EXPECTED
    )


def test_the_train_timetable_gives_italys_rail_fluxes():
    trains = {"file": DATA / "high_speed_trains.csv", "passengers": 109_589.0411, "mode": "rail"}
    built = {
        (f.origin, f.destination): f.share for f in load_network("italy", fluxes=trains).fluxes
    }
    rail = {
        (f.origin, f.destination): f.share for f in load_network("italy").fluxes if f.mode == "rail"
    }
    assert len(rail) == 38
    assert built == pytest.approx(rail, rel=1e-8)


def test_flights_ferries_and_commuters_are_summed_over_modes():
    write("air.csv", "from,to,weekly flights,seats\n01,02,7,20\n01,02,14,\n")
    write("sea.csv", "from,to,ferries\n10,01,3\n10,02,1\n")
    write("road.csv", "from,to,commuters\n01,02,5\n")
    air = {"file": "air.csv", "mode": "air", "seats": 10}
    sea = {"file": "sea.csv", "mode": "ferry", "passengers": {"Ulm": 40}, "both_ways": True}
    network = load_network(regions=write("r.csv", REGIONS), fluxes=[air, sea, "road.csv"])
    expected = {
        ("01", "02"): 45,
        ("10", "01"): 30,
        ("01", "10"): 30,
        ("10", "02"): 10,
        ("02", "10"): 10,
    }
    assert people(network) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "weights"),
    [
        ("gravity", (2000 / 1, 3000 / 9)),
        ("radiation", (2000 / (1000 * 3000), 3000 / (3000 * 6000))),
    ],
)
def test_gravity_and_radiation_by_hand(law, weights):
    table = pd.DataFrame(
        {
            "region": list("abc"),
            "population": [1000, 2000, 3000],
            "icu_beds": 1,
            "lat": 0,
            "lon": [0, 1, 3],
        }
    )
    flows = people(load_network(regions=table, fluxes={"model": law, "travelling": 0.1}))
    assert (flows["a", "b"], flows["a", "c"]) == pytest.approx(
        100 * np.array(weights) / sum(weights)
    )


def test_a_flux_model_replaces_a_bundled_networks_table():
    network = load_network("germany", fluxes={"model": "gravity", "travelling": 0.1, "nearest": 2})
    assert (len(network.fluxes), network.links.modes) == (32, ("travel",))


def test_dated_rows_weekdays_and_mobility_multiply_and_controllers_act_on_top():
    write(
        "f.csv",
        "origin,destination,people,date\n01,02,100,\n01,02,50,2020-01-03\n02,01,40,2020-01-02\n",
    )
    write("m.csv", "region,date,change\nKöln,2020-01-05,-20%\n")
    network = load_network(
        regions=write("r.csv", REGIONS), fluxes="f.csv", mobility="m.csv", weekdays={"sunday": 0.5}
    )
    simulation, seen = simulator(epinet.Schedule(travel=0.1), network=network), []
    for _ in range(6):  # Wednesday 1 January to Monday.
        seen.append(
            [shares(simulation)["01", "02"] * 10_000, shares(simulation)["02", "01"] * 20_000]
        )
        simulation.step()
    np.testing.assert_allclose(seen, [[100, 0], [100, 40], [50, 40], [50, 40], [20, 20], [40, 40]])
    assert "people leave 01" in refusal(attrs.evolve, network, weekdays={"friday": 11})


def test_costs_directly_from_parts_or_from_gdp():
    table = write(
        "r.csv",
        """
        region,population,icu_beds,daily_cost,added_value_loss,layoff_requests,monthly_income,self_employed,gdp
        a,9,1,7,1,1,1,1,365
        b,9,1,,10,30000,2000,50000,730
        """,
    )
    parts = 10 + (30_000 * 0.65 * 2000 + 50_000 * 600) / 30 / 1e6
    assert [r.daily_cost for r in load_network(regions=table)] == pytest.approx([7, parts])
    assert [r.daily_cost for r in load_network(regions=table, costs={"share_of_gdp": 0.5})] == [
        7,
        1,
    ]


def test_aggregation_conserves_people_and_trips_on_every_date():
    fluxes = [
        *towns().fluxes,
        Flux("b", "c", people=70, date="2020-02-01"),
        Flux("a", "c", people=30),
    ]
    network = Network(towns().regions, fluxes, mobility={"a": {dt.date(2020, 3, 1): 0.5}})
    sides = epinet.aggregate(network, "side")
    west = sides["west"]
    assert (west.population, west.icu_beds, west.daily_cost, west.compartments["I"]) == (
        30_000,
        20,
        3,
        100,
    )
    for date, leaving in (("2020-01-01", 30), ("2020-02-01", 100), ("2020-03-01", 85)):
        assert people(sides, date) == pytest.approx(
            {("west", "east"): leaving, ("east", "west"): 400}
        )


def test_a_large_graph_needs_no_dense_matrix():
    count = 6000  # One dense matrix would take 288 MB.
    regions = [Region(str(n), 1000, 1, compartments={"H": n % 5, "I": 1}) for n in range(count)]
    network = Network(regions, [Flux(str(n), str((n + 1) % count), people=9) for n in range(count)])
    simulation = simulator(epinet.Regional(), epinet.FluxControl(), network=network, days=5)
    simulation.run()
    tracemalloc.start()
    simulation.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_the_counties_run_and_add_up_to_the_bundled_states(public):
    folder = public / "usa-counties"
    counties = load_network(
        regions=folder / "regions.csv", fluxes=folder / "commuters.csv", per_100k={"I": 30}
    )
    result = simulator(epinet.Regional(), epinet.FluxControl(), network=counties, days=10).run()
    assert len(counties) == 3142
    assert sum("1,667" in warning for warning in result.assumptions) == 1
    states, usa = epinet.aggregate(counties, "state"), load_network("usa")
    assert {r.id: r.population for r in states} == {r.id: r.population for r in usa}
    assert people(states) == pytest.approx(people(usa))


def test_the_hghi_beds_read_as_published(public):
    file = public / "usa" / "HGHI - Hospital Capacity by State.csv"
    regions = load_network("usa").to_frames()[0].drop(columns="icu_beds")
    published = pd.read_csv(file, thousands=",", index_col="State")["Total ICU Beds"].drop("PR")
    assert {r.id: r.icu_beds for r in load_network(regions=[regions, file])} == published.to_dict()


def test_a_second_table_adds_columns_by_region():
    write("beds.csv", 'State,Total ICU Beds,Occupancy\nulm,"1,870",64%\nBonn,130,5%\n')
    network = load_network(regions=[write("r.csv", REGIONS), "beds.csv"])
    assert [region.icu_beds for region in network] == [1, 130, 1870]
    write("beds.csv", "State,ICU beds\nUlm,1\nBonn,2\nKöln,3\nWien,4\n")
    assert "left out Wien" in load_network(regions=["r.csv", "beds.csv"]).notes[0]
    write("beds.csv", "State,ICU beds\nUlm,1\nBonn,2\nKöl,3\n")
    assert "unknown region 'Köl'" in refusal(load_network, regions=["r.csv", "beds.csv"])


def test_a_new_study_compares_at_once(cli):
    cli("new", "study", "land")
    output = cli(
        "compare", "land/regional.yaml", "land/national.yaml", "--members", 5, "--no-report"
    )
    assert "Economic cost (million EUR)" in output
    assert "warning" not in output
