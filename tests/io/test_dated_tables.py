"""A table over time gives what the same changes would, written out by date."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet

BASE = (
    "network: {regions: regions.csv}\nmodel: seir\nstart: 2021-01-01\ndays: 8\ninitial: {I: 50}\n"
)
IDS = ["north", "coast", "hills"]
WORDS = {"green": 0, "amber": 0.5, "red": 1}


@pytest.fixture(autouse=True)
def study(in_an_empty_folder):
    write(
        "regions.csv",
        "region,population,aliases\nnorth,9000,Upper|Lower\ncoast,4000,\nhills,1500,\n",
    )
    write("base.yaml", BASE)


def scheduled(text, **more):
    file = write("levels.csv", text) if isinstance(text, str) else text
    return epinet.load_scenario(
        "base.yaml", {"controllers.l": {"type": "schedule", "file": file, **more}}
    )


def levels_of(scenario):
    result = epinet.run(scenario, engine="numpy")
    return np.column_stack([series(result, "lockdown", region)[:-1] for region in IDS])


@settings(max_examples=15)
@given(
    st.lists(
        st.lists(st.sampled_from([*WORDS, None]), min_size=3, max_size=3), min_size=4, max_size=8
    ),
    st.sampled_from(["long", "shuffled", "by date", "by region"]),
)
def test_a_level_holds_until_the_regions_next_row_in_any_shape(rows, shape):
    dates = pd.date_range("2021-01-01", periods=8, name="date")
    rows[0] = [word or "green" for word in rows[0]]
    wide = pd.DataFrame(rows, dates[: len(rows)].strftime("%Y-%m-%d"), pd.Index(IDS, name="region"))
    long = wide.melt(ignore_index=False, value_name="tier").dropna().reset_index()
    table = {"long": long, "shuffled": long.sample(frac=1, random_state=1)}.get(shape)
    if table is None:
        table = (wide.T if shape == "by date" else wide).reset_index()
    expected = wide.set_axis(dates[: len(rows)]).reindex(dates).map(WORDS.get).astype(float).ffill()
    np.testing.assert_array_equal(
        levels_of(scheduled(table.to_csv(index=False), levels=WORDS)), expected
    )


def test_an_index_is_interpolated_in_its_own_unit_and_a_cap_is_said():
    scenario = scheduled(
        "day,stringency (%)\n2021-01-02,55\n2021-01-04,95%\n", levels={"20": 0, "90": 1}
    )
    assert levels_of(scenario)[:5, 0].tolist() == [0, 0.5, 0.5, 1, 1]
    assert "1 of 2 values lie outside the levels' 20 to 90" in scenario.repairs[0]


def test_a_region_under_several_spellings_is_one_place():
    rows = "2021-01-01,north,1\n2021-01-02,NORTH.,0\n2021-01-03,Upper,0.5\n"
    assert levels_of(scheduled(f"date,region,lockdown\n{rows}"))[:3, 0].tolist() == [1, 0, 0.5]


def test_a_weeks_value_holds_from_its_first_day():
    scenario = scheduled("week,lockdown\n2021-W01,1\n")
    assert list(scenario.controllers["l"].changes) == [dt.date(2021, 1, 4)]


def test_the_places_of_one_region_are_averaged_and_that_is_said():
    text = "date,region,lockdown\n2021-01-01,Upper,1\n2021-01-01,Lower,0\n2021-01-03,Lower,1\n2021-01-03,Isle,1\n"
    scenario = scheduled(text, leave_out="Isle")
    assert levels_of(scenario)[:3, 0].tolist() == [0.5, 0.5, 1]
    assert (
        "places of north differ" in scenario.repairs[0]
        and "no lockdown for coast, hills" in scenario.repairs[1]
    )
    assert levels_of(scheduled(text, aliases={"Isle": "hills"}))[2, 2] == 1


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        (
            "2021-01-01,north,red\n2021-01-02,north,redd",
            {"levels": WORDS},
            "line 3: levels: unknown word 'redd'",
        ),
        ("2021-01-01,north,0\n2021-01-02,nort,1", {}, "line 3: unknown region 'nort'"),
        ("2021-01-01,north,0\n2021-02-30,north,1", {}, "line 3: date: '2021-02-30' is not a date"),
        ("2021-01-01,north,0\n,north,1", {}, "line 3: the date is blank"),
        ("2021-01-01,north,0\n2021-01-02,north,45", {}, "line 3: lockdown is 45"),
        ("2021-01-01,north,0\n2021-01-01,north,1", {}, "line 3: north has another lockdown"),
        ("2021-01-01,north,red", {}, "line 2: lockdown: 'red' is not a number"),
        ("2021-01-01,north,1", {"levels": {"0": 0, "1": 2}}, "out of range"),
        ("", {}, "holds no value of lockdown"),
    ],
)
def test_a_mistake_is_refused_with_its_line(rows, more, message):
    assert message in refusal(scheduled, f"date,region,lockdown\n{rows}\n", **more)


def test_changes_from_tables_and_mappings_equal_those_written_out():
    write(
        "weather.csv",
        "date;region;Kontakt;gamma\n02.01.2021;;0,4;\n14.01.2021;coast;0,1;\n04.01.2021;hills;;0,3\n",
    )
    listed = "changes:\n- {file: weather.csv, columns: {beta: Kontakt}}\n- {2021-01-02: {beta: {north: 0.6}}, 5: {sigma: 1}}\n"
    written = {
        "2021-01-02": {"beta": {"default": 0.4, "north": 0.6}},
        "2021-01-04": {"gamma": {"hills": 0.3}},
        5: {"sigma": 1},
    }
    expected = epinet.run(epinet.load_scenario("base.yaml", {"changes": written}))
    result = epinet.run(write("listed.yaml", BASE + listed))
    pd.testing.assert_frame_equal(result.members, expected.members)
    epinet.save(result, "out", report=False)
    Path("weather.csv").unlink()
    assert "2021-01-14,coast,0.1" in Path("out/changes.csv").read_text()
    pd.testing.assert_frame_equal(epinet.run("out").members, expected.members)


def test_a_setting_adds_to_a_table_and_null_removes_it():
    write("w.csv", "date,beta,betta\n2021-01-02,0.4,1\n")
    write("levels.csv", "date,lockdown\n2021-01-02,1\n")
    write("s.yaml", BASE + "changes: w.csv\ncontrollers: {l: {type: schedule, file: levels.csv}}")
    scenario = epinet.load_scenario("s.yaml", {"changes.2021-01-05.beta": 0.1})
    assert scenario.changes == {
        dt.date(2021, 1, 2): {"beta": 0.4},
        dt.date(2021, 1, 5): {"beta": 0.1},
    }
    assert "'betta' are not used" in scenario.repairs[0]
    assert (
        not epinet.load_scenario("s.yaml", {"controllers.l.changes": None}).controllers["l"].changes
    )


def test_the_published_measures_are_read_with_settings_alone(public):
    def changes(network, file, **more):
        schedule = {"type": "schedule", "file": public / "measures" / file, **more}
        settings = {"network": network, "controllers.l": schedule}
        return epinet.load_scenario("base.yaml", settings).controllers["l"].changes

    tiers = changes(
        "italy", "italy-tiers.csv", levels={"giallo": 0.25, "arancione": 0.5, "rosso": 1}
    )
    first = tiers[dt.date(2020, 11, 6)].lockdown
    assert {region for region in first if first[region] == 1} == {
        "aosta",
        "calabria",
        "lombardy",
        "piedmont",
    }
    index = {"levels": {"0": 0, "100": 1}, "where": {"CountryCode": "ITA"}}
    assert changes("italy", "oxcgrt-stringency.csv", **index)[
        dt.date(2020, 1, 23)
    ].lockdown == pytest.approx(0.0278)
    index |= {"where": {"CountryCode": "USA"}, "aliases": {"Washington DC": "DC"}}
    assert max(changes("usa", "oxcgrt-stringency.csv", **index)) > dt.date(2021, 1, 1)
    report = pd.read_csv(public / "measures/2020_FR_Region_Mobility_Report.csv")
    column = "workplaces_percent_change_from_baseline"
    pd.DataFrame({"region": report["sub_region_1"].dropna().unique(), "population": 1000}).to_csv(
        "fr.csv", index=False
    )
    more = {
        "levels": {"0": 0, "-100": 1},
        "where": {"sub_region_2": ""},
        "columns": {"lockdown": column},
    }
    row = report.query("sub_region_1 == 'Corsica' and sub_region_2.isna() and date == '2020-03-17'")
    found = changes("fr.csv", "2020_FR_Region_Mobility_Report.csv", **more)[dt.date(2020, 3, 17)]
    assert found.lockdown["Corsica"] == pytest.approx(-row[column].item() / 100)
