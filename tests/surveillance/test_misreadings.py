"""Files that are easily misread: each gives the right numbers, or a refusal with its cause."""

import decimal

import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet

TOWN = pd.DataFrame({"region": ["town"], "population": [1e6]})


def daily(counts, start="2021-01-01", header="new_cases", **more):
    dates = pd.date_range(start, periods=len(counts))
    return pd.DataFrame({"date": dates, "region": "town", header: counts, **more})


@pytest.mark.parametrize(
    ("row", "date", "words"),
    [
        (29, "2022-01-30", "52 weeks after"),
        (3, "2012-01-04", "weeks before"),
        (2, "2021-03-01", "4 weeks after"),
    ],
)
def test_a_stray_date_is_refused_with_its_line(row, date, words):
    table = daily([50, 60] * 15)
    table.loc[row, "date"] = pd.Timestamp(date)
    table.to_csv("cases.csv", index=False)
    for command in (epinet.validate, epinet.calibrate):
        message = refusal(command, TOWN, "cases.csv")
        assert words in message and f"line {row + 2}" in message


def test_no_forecast_is_made_from_one_date():
    table = pd.concat([daily([50, 60] * 15), daily([70], "2022-06-01")])
    assert "two dates at least" in refusal(epinet.calibrate, TOWN, table, {"absent": "missing"})


@pytest.mark.parametrize("bad", ["2021-53", "2021-5x"])
def test_only_the_bad_week_is_named(bad):
    weeks = ["2020-51", "2020-52", bad, "2021-01"]
    file = write("c.csv", "week,new_cases\n" + "".join(f"{week},5\n" for week in weeks))
    message = refusal(epinet.validate, file)
    assert f"line 4: there is no week {bad}" in message and "2020-5" not in message


@pytest.mark.parametrize(
    ("headers", "span"),
    [
        ("Year,Week", "2020-12-27 to 2021-01-10"),
        ("MMWR year,MMWR week", "2020-12-26 to 2021-01-09"),
    ],
)
def test_the_year_and_the_week_may_have_a_column_each(headers, span):
    file = write("c.csv", f"{headers},new_cases\n2020,52,5\n2020,53,9\n2021,1,4")
    assert f"{span}, the whole network, 18 in all" in epinet.validate(file)


@pytest.mark.parametrize(("year", "expected"), [("78", "1978"), ("99", "1999"), ("21", "2021")])
def test_a_year_of_two_digits(year, expected):
    file = write("c.csv", f"date,new_cases\n22/01/{year},2\n23/01/{year},5")
    assert f"{expected}-01-22 to" in epinet.validate(file)


def test_a_file_that_names_no_series_replaces_none():
    for name, counts in {"cases": [50, 60], "hospitalizations": [4, 3], "more": [1, 2]}.items():
        daily(counts * 5, header="value").to_csv(f"{name}.csv", index=False)
    assert "names no series exactly" in refusal(epinet.validate, TOWN, "hospitalizations.csv")
    assert "cases.csv has the cases" in refusal(epinet.validate, TOWN, ["cases.csv", "more.csv"])
    stated = {"columns.admissions": "hospitalizations.csv"}
    printed = epinet.validate(TOWN, ["cases.csv", "hospitalizations.csv"], stated)
    assert "550 in all" in printed and "35 in all" in printed


def test_rows_that_are_nearly_the_sum_of_the_others_are_refused():
    parts = {"lab": 50, "ward": 70, "everything": 123}
    table = pd.concat(daily([n] * 6, source=name) for name, n in parts.items())
    assert "about the sum of the others" in refusal(epinet.validate, TOWN, table)
    assert "738 in all" in epinet.validate(TOWN, table, {"where.source": "everything"})
    assert "1,458 in all" in epinet.validate(TOWN, table, {"repeats": "sum"})


def test_region_codes_are_no_dates():
    regions = pd.DataFrame({"region": ["36061", "36047", "36081"], "population": [5e5, 6e5, 7e5]})
    file = write("new_cases.csv", "date,36061,36047,36081\n2020-09-01,1,2,3\n2020-09-02,4,5,6")
    assert "2020-09-01 to 2020-09-02, 3 regions, 21 in all" in epinet.validate(regions, file)


def test_parquet_with_decimals_and_lists():
    pytest.importorskip("pyarrow")
    counts = [decimal.Decimal(text) for text in ("100.000", "20.000")]
    daily(counts, tags=[["a", "b"], []]).to_parquet("c.parquet")
    assert "1 region, 120 in all" in epinet.validate("c.parquet")


def test_what_was_read_has_the_rise_of_a_total_and_the_unused_numbers():
    table = daily(np.arange(1000, 1100, 10), header="total_cases", wastewater=0.5, remark="x")
    printed = " ".join(epinet.validate(TOWN, table).split())
    assert "rising from 1,000 to 1,090 in all" in printed
    assert "the numbers under 'wastewater' are not used" in printed


@pytest.mark.parametrize(
    "counts",
    [
        [21, 23, 28, 38, 46, 52, 68, 80, 101, 114, 154, 192, 228, 277, 272, 407],
        [3, 4, 6, 5, 9, 12, 15, 22, 30, 41],
    ],
)
def test_validate_and_calibrate_read_rising_counts_alike(counts):
    table = daily(counts, header="cases")
    found = epinet.calibrate(TOWN, table, {"ensemble.members": 20}, ahead=0)
    for printed in (epinet.validate(TOWN, table), str(found)):
        assert f"{sum(counts):,} in all" in printed


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Plzeň", "České Budějovice", "Ústí nad Labem"]),
        ("cp1250", ["Łódź", "Białystok", "Wrocław"]),
        ("cp1251", ["София", "Пловдив", "Варна"]),
        ("cp1252", ["Liège", "Köln", "Besançon"]),
        ("cp1252", ["Côte-d’Or", "Côtes-d’Armor", "Val-d’Oise", "Ardèche"]),
        ("cp1253", ["Αττική", "Κρήτη", "Θεσσαλία"]),
        ("utf-16", ["Plzeň", "София", "Köln"]),
    ],
)
def test_names_in_a_code_page(encoding, names):
    with open("r.csv", "w", encoding=encoding) as file:
        file.write("region;population\n" + "".join(f"{name};1000\n" for name in names))
    assert list(epinet.load_network("r.csv").ids) == names


def levels(table, **more):
    """Each day's level in a and b, for 20 days."""
    schedule = {"type": "schedule", "file": write("m.csv", table), **more}
    network = epinet.Network([epinet.Region(name, 1e6) for name in "ab"])
    bare = epinet.Scenario(network, start="2021-01-01", days=20, initial={"I": 1})
    result = epinet.run(epinet.load_scenario(bare, {"controllers.m": schedule}), engine="numpy")
    return np.array([series(result, "lockdown", region)[:20] for region in "ab"])


MEASURE = st.tuples(
    st.sampled_from(["a", "b", ""]),
    st.integers(1, 15),
    st.none() | st.integers(0, 9),
    st.sampled_from([0.25, 0.5, 1]),
)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.lists(MEASURE, min_size=1, max_size=5),
    st.sampled_from(["start_date,end_date", "From,Until", "date,end"]),
)
def test_a_measure_holds_from_its_start_to_its_end(measures, headers):
    table, expected = f"region,{headers},lockdown\n", np.zeros((2, 20))
    for region, first, more, level in measures:
        end = "" if more is None else f"2021-01-{first + more:02}"
        table += f"{region},2021-01-{first:02},{end},{level}\n"
        for day in range(first, 21):
            for n in (n for n in (0, 1) if region in ("", "ab"[n])):
                if more is None or day <= first + more:
                    expected[n, day - 1] = max(expected[n, day - 1], level)
    np.testing.assert_array_equal(levels(table), expected)


def test_other_ends():
    table = "date,lifted_on,lockdown\n2021-01-03,2021-01-04,1\n"
    assert "holds dates too" in refusal(levels, table)
    ended = levels(table, columns={"end": "lifted_on"}, lockdown=0.25)
    assert ended[0, :6].tolist() == [0.25, 0.25, 1, 1, 0.25, 0.25]
    assert levels(table, columns={"end": ""})[0].sum() == 18
    assert levels("start,end,lockdown\n2021-01-03,9999-12-31,1")[0].sum() == 18
    for doubtful in (
        table + "2021-01-09,ongoing,1",
        table.replace("2021-01-04", "20210104"),
        "date,start,end,lockdown\n2021-01-02,2021-01-03,2021-01-04,1",
    ):
        assert "holds dates too" in refusal(levels, doubtful)
    assert "ends before it starts" in refusal(levels, "start,end,lockdown\n2021-01-03,2021-01-02,1")


@pytest.mark.parametrize(
    ("first", "then", "stated"),
    [("red", "None", {"red": 1}), ("red", "-", {"red": 1}), (1, "none", {}), (90, "none", {0: 0, 90: 1})],
)  # fmt: skip
def test_a_word_for_no_measure_is_not_a_blank(first, then, stated):
    table = f"date,lockdown\n2021-01-03,{first}\n2021-01-05,{then}"
    assert "line 3" in refusal(levels, table, levels=stated)
    assert (
        levels(table.replace(str(first) + "\n", "red\n"), levels={"red": 1, then: 0})[0].sum() == 2
    )


def test_a_regions_blank_row_keeps_its_level():
    table = "date,region,lockdown\n2021-01-01,,0.25\n2021-01-01,a,1\n2021-01-03,,0.5\n2021-01-03,a,\n2021-01-03,b,"
    assert levels(table)[:, -1].tolist() == [1, 0.5]
