"""Finer places, codes of other levels, namesakes and national rows, against sums made here."""

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.pipeline import read_surveillance

DAYS = pd.date_range("2021-03-01", periods=6)


def counts(daily):
    rows = [(day, place, n) for day in DAYS for place, n in daily.items()]
    return pd.DataFrame(rows, columns=["date", "region", "new_cases"])


def read(network, data, level=None, **stated):
    """Each region's daily cases, and all that is said."""
    if isinstance(network, str):
        network = epinet.load_network(f"europe/{network}", **({"level": level} if level else {}))
    found = read_surveillance(data, DataSettings(**stated), network)
    places = found.reports.series["cases"].places
    return {r: np.nansum(p) / len(DAYS) for r, p in places.items()}, " | ".join(found.messages())


ILE_DE_FRANCE = dict.fromkeys(["75", "77", "78", "91", "92", "93", "94", "95"], 10)
FRENCH_REGIONS = ["11", "24", "27", "28", "32", "44", "52", "53", "75", "76", "84", "93", "94"]


@pytest.mark.parametrize(
    ("country", "daily", "expected"),
    [
        ("france", ILE_DE_FRANCE, {"FR1": 80}),
        ("france", ILE_DE_FRANCE | {"Ile-de-France": 83}, {"FR1": 83}),
        ("germany", {"Bremen": 7, "Bremerhaven": 2, "SK Hamburg": 20}, {"DE5": 9, "DE6": 20}),
        ("poland", {"mazowieckie": 9, "śląskie": 4}, {"PL9": 9, "PL22": 4}),
        ("poland", {"PL91": 5, "PL92": 4, "Warszawa": 3}, {"PL9": 9}),
        ("norway", {"Viken": 9, "Innlandet": 2, "NO-46": 3}, {"NO082": 9, "NO02": 2, "NO0A2": 3}),
        ("norway", {"Akershus": 5, "Østfold": 3, "Buskerud": 1}, {"NO082": 9}),
    ],
)
def test_finer_places_are_summed_into_the_regions(country, daily, expected):
    assert read(country, counts(daily))[0] == expected


def test_a_number_is_a_code_of_one_level():
    regions = counts({number: int(number) for number in FRENCH_REGIONS})
    found = read("france", regions)[0]
    assert (found["FR1"], found["FRI"], len(found)) == (11, 75, 13)
    assert "holds several regions" in refusal(read, "france", regions, 3)
    assert "may be Paris or Nouvelle-Aquitaine" in refusal(read, "france", counts({"75": 1}))
    assert read("france", counts({"75": 1}), aliases={"75": "FRI"})[0] == {"FRI": 1}


def test_the_overseas_codes_do_not_make_departments_of_the_regions():
    numbers = [*FRENCH_REGIONS, "01", "02", "03", "04", "06"]
    assert read("france", counts({n: int(n) for n in numbers}))[0]["FRI"] == 75
    assert read("france", counts({"1": 3, "2": 4}), 3)[0] == {"FRK21": 3, "FRE21": 4}


def test_a_region_may_report_by_its_parts_on_some_days():
    parts, whole = counts({"Troms": 4, "Finnmark": 2})[:6], counts({"Troms og Finnmark": 8})[3:]
    for data in ([parts, whole], pd.concat([parts, whole])):
        assert read("norway", data)[0] == {"NO074": 7}


def test_a_regions_name_among_its_parts():
    provinces = counts({"Huesca": 30, "Teruel": 20, "Zaragoza": 50, "Aragón": 2})
    assert "fewer cases than its parts" in refusal(read, "spain", provinces)
    assert read("spain", provinces, aliases={"Aragón": "ES24"})[0] == {"ES24": 102}
    assert "Turnhout" in refusal(read, "belgium", counts({"Antwerpen": 9, "Mechelen": 5}))


@pytest.mark.parametrize("merged", [False, True], ids=["bundled levels", "aggregate"])
def test_a_region_that_lacks_a_part_is_missing(merged):
    chosen = {"aggregate": "major_region"} if merged else {"level": 1}
    belgium = epinet.load_network("europe/belgium", **chosen)
    daily = {"BE10": 5, "BE31": 1, "BE32": 2, "BE34": 3, "BE35": 4}
    found, said = read(belgium, counts(daily))
    assert found == {"BE1": 5} and "Liège" in said
    assert read(belgium, counts(daily), absent="zero")[0] == {"BE1": 5, "BE3": 10}
    assert read(belgium, [counts(daily), counts({"BE33": 6})])[0] == {"BE1": 5, "BE3": 16}


@pytest.mark.parametrize(
    ("country", "city", "province", "ids"),
    [("bulgaria", "Sofia", "Sofia Province", ("BG411", "BG412")), ("spain", "NC", "NA", ("ES21", "ES22"))],
)  # fmt: skip
def test_two_names_of_one_region_are_two_places(country, city, province, ids):
    both = counts({city: 9, province: 2})
    assert "both are names of" in refusal(read, country, both)
    assert read(country, both, aliases={city: ids[0]})[0] == dict(zip(ids, (9, 2), strict=True))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(st.integers(1, 500), min_size=2, max_size=5), st.booleans())
def test_the_nations_row_is_the_sum_of_its_regions(sizes, has_network):
    daily = {f"town {n}": size for n, size in enumerate(sizes)}
    network = epinet.Network([epinet.Region(town, 1e6) for town in daily]) if has_network else None
    found, said = read(network, counts(daily | {"Ruritania": sum(sizes)}))
    assert found == daily
    assert "national total of cases, and agrees" in said and "left out" not in said


def test_a_national_row_that_differs_says_by_how_much():
    said = read("austria", counts({"Tirol": 30, "Wien": 50, "Austria": 100}))[1]
    assert "add up to 80.0%" in said


def test_a_countrys_row_among_the_regions_is_refused():
    write("r.csv", "region,population\nRuritania,935\nAlpha,500\nBeta,435")
    file = write("s.yaml", "network: {regions: r.csv}\nmodel: sir\ninitial: {I: 1}\ndays: 2")
    assert "'Ruritania' has as many people as 2 other" in refusal(epinet.run, file)
    assert len(epinet.run(epinet.load_scenario(file, {"strict": False})).network) == 3


@pytest.mark.long
@pytest.mark.parametrize("level", [1, 3])
def test_rkis_districts(public, level):
    file = public / "surveillance/germany/RKI_COVID19_20200403.csv"
    table = pd.read_csv(file)[["Meldedatum", "Landkreis", "Altersgruppe", "AnzahlFall"]]
    found = read("germany", table, level)[0]
    assert len(found) == {1: 16, 3: 401}[level]
    assert sum(found.values()) * len(DAYS) == pytest.approx(table["AnzahlFall"].sum())
