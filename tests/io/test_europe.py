"""The bundled countries of Europe: their figures, what they assume, and extending them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, assumed_by, refusal, write

import epinet
from epinet import load_network, load_scenario
from epinet.settings.bundled import bundled

COUNTRIES = [name for name in bundled("network") if name.startswith("europe/")]
TABLE = pd.read_csv(
    ROOT / "scenarios/networks/europe/regions.csv", keep_default_na=False, dtype={"level": str}
)
POLICY = {"type": "regional", "trigger": "incidence", "close_at": 20, "open_at": 5}


def study(network, **settings):
    write("s.yaml", "recent_incidence: steady\ndays: 10\n")
    return load_scenario("s.yaml", {"network": network, **settings})


def notes(**settings):
    return " ".join(load_network("europe/belgium", **settings).assumed.values())


def test_there_are_36_and_their_people_are_eurostats():
    assert len(COUNTRIES) == 36
    for name, people in {"belgium": 11_455_519, "spain": 46_937_060, "norway": 5_328_212}.items():
        assert sum(region.population for region in load_network(f"europe/{name}")) == people


def check_country(name, **level):
    network = {"extends": name, "per_100k": {"I": 50}, **level}
    scenario = study(network, controllers={"lockdown": POLICY})
    regions = scenario.network.regions
    own = TABLE[TABLE["country"] == regions[0].attributes["country"]]
    people = own.query("level == '1'")["population"].sum()
    result = epinet.run(scenario, engine="numpy")
    assert sum(result.curves.mean[each][-1, -1] for each in "SIQHRD") == pytest.approx(people)
    assert result.members["lockdown_days"][0] > 0
    assert "ICU beds" in " ".join(result.assumptions)
    assert all(scenario.network[region.name].id == region.id for region in regions) or level
    return network, own.set_index("region")


@pytest.mark.parametrize("name", COUNTRIES)
def test_every_country_keeps_its_people_and_runs_a_policy(name):
    check_country(name)


@pytest.mark.long
@pytest.mark.parametrize("name", COUNTRIES)
def test_so_does_its_finest_level_with_its_own_ages(name):
    network, table = check_country(name, level=3)
    if "contacts:" not in bundled("strata")[name].read_text():
        assert "has a population but no contacts" in refusal(study, network, strata=name)
        return
    strata = study(network, strata=name).strata
    assert strata.notes == ()
    assert list(strata.contacts) == ["home", "school", "work", "other"]
    for region, people in strata.population.items():
        np.testing.assert_array_equal(people, table.loc[region, list(strata.names)])


def test_the_ages_0_to_9_are_not_taken_for_bavarias_code():
    assert study("europe/germany", strata="europe/germany").strata.population["DE2"][0] > 1e6


def test_what_is_assumed_is_said_until_it_is_replaced():
    assert all(words in notes() for words in ("travel is assumed", "2010-11", "36%"))
    write("trips.csv", "from,to,people\nNamur,Liege,500\n")
    assert "travel" not in notes(fluxes="trips.csv")
    assert "ICU" not in notes(per_100k={"icu_beds": 20})
    assert "2010-11" in notes(per_100k={"I": 20})
    assert "36%" not in notes(costs={"share_of_gdp": 0.2})
    assert "fluxes" not in load_network("europe/malta").assumed
    epinet.save(study("europe/belgium"), "saved")
    assert "2010-11" in assumed_by(load_scenario("saved"))
    own = load_scenario(load_scenario("saved"), {"network.fluxes": "trips.csv"})
    assert list(own.network.assumed) == ["costs", "icu_beds"]


def test_a_table_without_a_population_adds_to_the_inherited_regions():
    write("own/beds.csv", "Province;ICU beds\nAntwerp;300\nBE-WLX;0\n")
    write("own/network.yaml", "extends: europe/belgium\nregions: beds.csv\n")
    network = load_network("own")
    assert [network[r].icu_beds for r in ("BE21", "BE34")] == [300, 0]
    assert network["Namur"].icu_beds == pytest.approx(4.96891 * 15.9)
    assert any(note.startswith("for ") and "2010-11" in note for note in network.assumed.values())
    write("costs.csv", "region,daily_cost\n" + "".join(f"{r},1\n" for r in network.ids))
    both = load_network("own", regions="costs.csv")
    assert (both["BE21"].icu_beds, both["BE21"].daily_cost) == (300, 1)
    assert list(both.assumed) == ["fluxes", "icu_beds"]
    write("wrong.csv", "region,icu_beds\nAntwerb,3\n")
    message = refusal(load_network, "europe/belgium", regions="wrong.csv")
    assert "wrong.csv, line 2: unknown region 'Antwerb'; did you mean 'Antwerp'?" in message


def test_levels():
    assert [len(load_network("europe/france", level=n)) for n in (1, 2, 3)] == [14, 27, 101]
    merged = load_network("europe/belgium", level=3, aggregate="major_region")
    assert [r.population for r in merged] == [
        r.population for r in load_network("europe/belgium", level=1)
    ]
    assert "only the levels 1, 2, 3" in refusal(load_network, "europe/france", level=4)
    assert "no column level" in refusal(load_network, "italy", level=2)


def test_a_missing_figure_is_not_filled_in():
    warnings = assumed_by(study({"extends": "europe/norway"}))
    assert "no daily_cost for" in warnings
    turkey = load_network("europe/turkey")
    assert not any(region.icu_beds for region in turkey)
    assert "no figure for ICU beds" in turkey.assumed["icu_beds"]


@pytest.mark.parametrize(
    ("country", "region", "spellings"),
    [
        ("germany", "DE1", ["Baden-Wuerttemberg", "BADEN WURTTEMBERG", "DE-BW", "BW", "08"]),
        ("france", "FR1", ["Île-de-France", "IDF", "11"]),
        ("italy", "ITH1", ["P.A. Bolzano", "Provincia autonoma Bolzano", "South Tyrol"]),
        ("belgium", "BE31", ["BrabantWallon", "Walloon Brabant", "be-wbr"]),
    ],
)
def test_regions_go_by_their_usual_names_and_codes(country, region, spellings):
    network = load_network(f"europe/{country}")
    assert {network[name].id for name in spellings} == {region}


def test_new_starts_from_a_countrys_name(cli):
    assert "united-kingdom/regional.yaml" in cli("new", "United Kingdom").replace("\\", "/")
    cli("new", "europe/turkey", "t")
    assert "Deaths" in cli("run", "t/national.yaml", "--nominal", "--no-report", "--set", "days=9")
    assert "did you mean 'belgium'" in cli("new", "belgum", code=2)
    assert "is a network" in cli("run", "europe/spain", code=2)
    assert sum("europe" in line for line in cli("list").splitlines()) == 2


def test_belgiums_file_as_published_needs_nothing_else_and_may_lack_a_region(public):
    published = pd.read_csv(public / "regional/belgium/COVID19BE_HOSP.csv")
    published.query("PROVINCE != 'Namur'").to_csv("hosp.csv", index=False)
    found = epinet.calibrate(
        "europe/belgium", "hosp.csv", {"until": "2020-10-15", "ensemble.members": 100}
    )
    latest = found.outlook.query("series == 'hospitalised'").set_index("region")["latest"]
    day = published.query("DATE == '2020-10-15'").set_index("PROVINCE")["TOTAL_IN"]
    assert latest["BE21"] == day["Antwerpen"]
    assert set(found.outlook["series"]) == {"admissions", "hospitalised", "icu_patients"}
    assert found.name == "Belgium"
    assert "Namur" in " ".join(found.assumptions)


def test_a_comparison_gives_the_assumptions_that_all_share_once():
    own_beds = {"extends": "europe/belgium", "per_100k": {"icu_beds": 20}}
    epinet.save(epinet.compare([study("europe/belgium"), study(own_beds, name="own")]), "out")
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<li>travel is assumed") == 1
    assert page.count(": ICU beds are the national rate") == 1


@pytest.mark.parametrize("country", ["spain", "italy"])
def test_merged_regions_have_the_ages_of_their_parts_together(country):
    name = f"europe/{country}"
    merged = study({"extends": name, "aggregate": "major_region"}, strata=name)
    whole = study(name, strata=name)
    groups = whole.network.groups("major_region")
    assert len(merged.network) < len(whole.network)
    for region in merged.network.ids:
        parts = [r for r, group in zip(whole.network.ids, groups, strict=True) if group == region]
        expected = sum(whole.strata.population[part] for part in parts)
        assert merged.strata.population[region] == pytest.approx(expected)


def test_beds_and_costs_can_be_stated_over_a_saved_network_or_a_table():
    epinet.save(study("europe/belgium"), "saved")
    stated = {"network.per_100k.icu_beds": 1, "network.costs.share_of_gdp": 0.05}
    for source in ("saved", load_scenario("saved")):
        network = load_scenario(source, stated).network
        assert sum(region.icu_beds for region in network) == pytest.approx(114.555, abs=0.01)
        gdp = sum(region.attributes["gdp"] for region in network)
        assert sum(region.daily_cost for region in network) == pytest.approx(0.05 * gdp / 365)
        assert list(network.assumed) == ["fluxes"]
    seeded = load_network("italy", per_100k={"I": 10})["lazio"]
    assert seeded.compartments["I"] == pytest.approx(seeded.population / 10_000)
    write("r.csv", "region,population,icu_beds\na,100000,7\nb,100000,\n")
    write("n.yaml", "regions: r.csv")
    assert [r.icu_beds for r in load_network("n.yaml", per_100k={"icu_beds": 3})] == [7, 3]


@pytest.mark.parametrize(("name", "regions"), [("europe/poland", 16), ("europe/norway", 11)])
def test_the_published_regions_have_their_ages(name, regions):
    contacts = write("c.csv", "1,1,1,1,1,1,1,1,1\n" * 9)
    strata = study(name, strata={"extends": name, "contacts": contacts}).strata
    assert len(strata.population) == regions and "left out" not in " ".join(strata.notes)
