"""Published files in any combination of shapes give the numbers that they were made from."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet.calibration.inputs import read_inputs
from epinet.calibration.observed_counts import Observations
from epinet.tables.grids import text_rows

NAMES = ["Côte d'Azur", "Thüringen", "Aragón"]
NETWORK = epinet.Network(
    [epinet.Region(f"r{n}", 2e7, name=name) for n, name in enumerate(NAMES)], name="Utopia"
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
SEPARATORS = st.sampled_from(",;\t")
# The pandas frequency, and the format of each column that dates a row.
CALENDARS = [
    ("D", {"date": "%Y-%m-%d"}),
    ("D", {"date": "%d %B %Y"}),
    ("D", {"year": "%Y", "month": "%m", "day": "%d"}),
    ("W", {"week": "%G-W%V"}),
    ("W", {"year": "%G", "week": "%V"}),
    ("ME", {"date": "%Y-%m-%d"}),
    ("ME", {"date": "%Y-%m-01"}),
    ("ME", {"date": "%Y-%m"}),
    ("ME", {"period": "%YM%m"}),
    ("ME", {"month": "%Y%m"}),
    ("ME", {"month": "%b %Y"}),
    ("ME", {"Jahr": "%Y", "Monat": "%m"}),
    ("ME", {"year": "%Y", "month": "%B"}),
]


def counts_by(frequency, seed=0, periods=20):
    dates = pd.date_range("2023-10-01", periods=periods, freq=frequency, name="date")
    counts = np.random.default_rng(seed).poisson([900, 500, 300], (periods, 3))
    return pd.DataFrame(counts, dates, pd.Index(NAMES, name="region"))


def learnt(data, start="2023-09-01", **stated):
    """The counts that a calibration would learn from."""
    _, setup, read = read_inputs(NETWORK, data, {"start": start, "incomplete_days": 0, **stated})
    counts = Observations(read, setup, read.reports.last, 0).series[0].counts
    return pd.DataFrame(counts, pd.date_range(setup.start, periods=len(counts))).dropna(how="all")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from(CALENDARS), ENCODINGS, SEPARATORS, *[st.booleans()] * 3)
def test_counts_survive_any_calendar_encoding_and_national_row(
    seed, calendar, encoding, separator, has_nation, is_wide, is_newest_first
):
    frequency, formats = calendar
    counts = counts_by(frequency, seed)
    table = counts.assign(Utopia=counts.sum(axis=1)) if has_nation else counts
    table = table.reset_index() if is_wide else table.stack().rename("new_cases").reset_index()
    dates = table.pop("date")
    table = table.assign(**{header: dates.dt.strftime(form) for header, form in formats.items()})
    text = table[:: -1 if is_newest_first else 1].to_csv(index=False, sep=separator)
    found = learnt(write("cases.csv", f"Reported cases\n\n{text}".encode(encoding)))
    assert list(found.index) == list(counts.index)
    np.testing.assert_allclose(found, counts)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(*map(st.integers, (0, 0, 0, 1), (2, 30, 20, 4))), min_size=1, max_size=6),
    ENCODINGS,
    SEPARATORS,
)
def test_measures_hold_from_their_start_to_their_end(measures, encoding, separator):
    days, expected, rows = pd.date_range("2021-03-01", periods=60), np.zeros((60, 3)), []
    for region, first, length, quarters in measures:
        held = expected[first : first + length + 1, region]
        held[:] = np.maximum(held, quarters / 4)
        rows.append((NAMES[region], days[first], days[first + length], quarters / 4))
    table = pd.DataFrame(rows, columns=["région", "start", "end", "lockdown"])
    write("m.csv", table.to_csv(index=False, sep=separator).encode(encoding))
    plain = epinet.Scenario(NETWORK, model=epinet.load_model("sir"), initial={"I": 10}, days=59)
    schedule = {"start": "2021-03-01", "controllers.past": {"type": "schedule", "file": "m.csv"}}
    result = epinet.run(epinet.load_scenario(plain, schedule))
    for n, region in enumerate(NETWORK.ids):
        np.testing.assert_array_equal(result.curve("lockdown", region)["mean"], expected[:, n])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.text('ab ,"\né', max_size=4), max_size=4), max_size=8),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_rows_and_their_lines_are_those_of_the_csv_module(rows, ending):
    text, expected = "", []
    for cells in rows:
        if any(cell.strip() for cell in cells):
            expected.append((len(text.splitlines()) + 1, [cell.strip() for cell in cells]))
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator=ending).writerow(cells)
        text += line.getvalue()
    assert [row[:2] for row in text_rows(text.encode(), ",", "t")] == expected


def by_month(counts):
    return counts.stack().rename("new_cases").reset_index()


def test_monthly_counts_are_forecast_by_the_calendar_month():
    """Each region has a steady number a day, so February 2025 has 28 days' worth."""
    daily = counts_by("D", periods=488)
    found = epinet.calibrate(
        NETWORK, by_month(daily.resample("ME").sum()), {"ensemble.members": 100}, ahead=60
    )
    medians = found.tables["forecast"].query("region == 'total' and quantile == 0.5")
    assert list(medians["date"].astype(str)) == ["2025-02-28", "2025-03-31"]
    assert medians["value"].iloc[0] == pytest.approx(28 * 1700, rel=0.25)
    assert found.tables["outlook"]["latest"][0] == daily["2025-01":].sum().sum()


def test_a_missing_month_is_not_counted_in_the_next():
    counts = counts_by("ME")
    found = learnt(by_month(counts.drop(counts.index[7])))
    np.testing.assert_allclose(found, counts.drop(counts.index[7]))


@pytest.mark.parametrize("days_late", [0, 1])
def test_running_totals_at_the_turn_of_each_month_give_its_count(days_late):
    counts = counts_by("ME")
    totals = counts.cumsum().shift(days_late, "D").stack().rename("cumulative cases")
    found = learnt(totals.reset_index())
    assert list(found.index) == list(counts.index[1:])
    np.testing.assert_allclose(found, counts[1:])


def test_quarterly_counts_are_refused():
    assert "daily, weekly or monthly" in refusal(learnt, by_month(counts_by("QE", periods=5)))


@pytest.mark.parametrize("cases", [[10, 25, 60, 130, 290, 610], [3, 3, 9, 40, 95, 300, 700]])
def test_cases_that_may_be_totals_or_counts_are_not_guessed_for_a_forecast(cases):
    table = pd.DataFrame({"date": counts_by("W").index[: len(cases)], "cases": cases})
    assert "kinds.cases=total or kinds.cases=count" in refusal(learnt, table)
    assert list(learnt(table, **{"kinds.cases": "count"})[0]) == cases


@pytest.mark.parametrize("day", [2, 19])
def test_a_missing_row_of_totals_is_the_sum_of_its_parts_once(day):
    counts = counts_by("D")
    whole = by_month(counts)
    women = whole.assign(sex="F", new_cases=whole["new_cases"] // 3)
    men = whole.assign(sex="M", new_cases=whole["new_cases"] - women["new_cases"])
    table = pd.concat([women, men, whole.assign(sex="Total").drop(3 * day)])
    np.testing.assert_allclose(learnt(table), counts)


@pytest.mark.parametrize(
    ("damaged", "sound"),
    [
        ([3000, 3050, 1500], [3000, 3050]),
        ([3000, 0, 3000], [3000, 3000, 3000]),
        ([None, 3050, 3000], [3050, 3050, 3000]),
    ],
)
def test_a_recent_month_that_is_short_or_missing_hardly_moves_the_forecast(damaged, sound):
    def october(last):
        counts = [*[3000, 2900, 3100] * 2, *last]
        months = pd.date_range("2023-01-01", periods=len(counts), freq="ME")
        table = pd.DataFrame({"date": months, "new_cases": counts})
        found = epinet.calibrate(NETWORK, table, ahead=30 * (4 - len(last)))
        return found.tables["outlook"]["q50"][0]

    assert october(damaged) == pytest.approx(october(sound), rel=0.3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Year,Month,new_cases|2021-22,February,5|2021-22,March,7|2022-23,April,9", "date"),
        ("Fiscal Year,Month,new_cases|2023,October,5|2023,November,7|2023,January,9", "date"),
        ("date,new_cases|2022-01-15,5|2022-02-15,7|2022-03-15,9", "weekly or monthly"),
        ('date,new_cases,note|2022-01-01,5,a|2022-01-02,7,"|2022-01-03,9,"', "line 3: a quote"),
        ("month,total_cases|2022-11,900|2022-12,990|2023-01,80|2023-02,170", "starts again"),
    ],
    ids=["seasons", "fiscal years", "mid-month", "ditto marks", "year to date"],
)
def test_what_would_be_misread_is_refused(text, cause):
    assert cause in refusal(epinet.validate, write("cases.csv", text.replace("|", "\n")))
