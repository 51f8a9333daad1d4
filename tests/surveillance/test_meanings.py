"""What is stated outranks what is guessed, what is ambiguous is refused, and a repair has a size."""

import datetime as dt
import gzip
import re

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet import Network, Region, Scenario
from epinet.calibration.inputs import read_inputs
from epinet.calibration.observed_counts import Observations

START = pd.Timestamp("2024-01-06")  # A Saturday.
RISING = [538, 609, 904, 883, 1092, 1513, 1649, 2064, 2541, 2893]
TOWN = Network([Region("town", 1e6, 100)])
AGES = epinet.Strata(["0-59", "60+"], {"default": [75, 25]}, {"home": [[3, 1], [3, 1]]})
either_way = pytest.mark.parametrize("counts", [RISING, RISING[::-1]], ids=["rising", "falling"])
any_period = pytest.mark.parametrize("period", [1, 7], ids=["daily", "weekly"])


def prior(period=7, name="cases", network=TOWN, strata=None, **series):
    every = "week" if period == 7 else "day"
    return Scenario(
        network,
        model=epinet.load_model("sir"),
        strata=strata and AGES,
        start=START.date(),
        initial={"I": 1000},
        surveillance={
            name: {
                "flow": ["S", "I"],
                "noise": 0.1,
                "every": every,
                "strata": strata or (),
                **series,
            }
        },
    )


def table(counts, period=7, header="cases"):
    dates = START + pd.to_timedelta(period * np.arange(1, len(counts) + 1), "D")
    return pd.DataFrame({"date": dates, "region": "town", header: counts})


def learnt(scenario, data, **stated):
    """The counts that a calibration would learn from, by day number; and all that it would say."""
    _, setup, read = read_inputs(
        scenario, data, {k.replace("__", "."): v for k, v in stated.items()}
    )
    observations = Observations(read, setup, read.reports.last, 0)
    counts = pd.Series(observations.series[0].counts[:, 0]).dropna()
    return counts.round(6), " | ".join([*read.messages(), *observations.notes])


@any_period
@pytest.mark.parametrize("code", [-999999, -999.0, -5000])
def test_a_code_for_a_suppressed_count_is_missing_and_changes_no_other(period, code):
    counts = [4, code, 5, code, 6, 10, 11, 10, 15, 16, 20, 24]
    found, said = learnt(prior(period), table(counts, period))
    assert list(found) == [4, 5, 6, 10, 11, 10, 15, 16, 20, 24]
    assert "missing" in said


def test_stated_codes_are_missing_and_a_true_correction_is_not():
    cells = ["40", "<5", "50", "-7.0", "60", "45"]
    assert "the setting missing" in refusal(learnt, prior(), table(cells))
    assert list(learnt(prior(), table(cells), missing=["<5", -7])[0]) == [40, 50, 60, 45]
    found, said = learnt(prior(), table([40, 45, 50, -7, 60, 45]))
    assert found.sum() == pytest.approx(233)
    assert re.search(r"corrections or backlogs .* \(1 report, \d+ people in all\)", said)


def test_the_section_data_serves_every_command_and_set_overrides_it():
    write("regions.csv", "region,population,icu_beds\ntown,1000000,100\n")
    totals = np.cumsum(np.random.default_rng(0).poisson(200, 40))
    rows = table(totals, 1, "POS").assign(OTHER=totals + 5, ADM=7).astype({"POS": str})
    rows.loc[10, "POS"] = "n.d."
    write("data.csv", rows.to_csv(index=False))
    write(
        "s.yaml",
        """
        network: {regions: regions.csv}
        start: 2024-01-07
        initial: {I: 2000}
        surveillance: {cases: {flow: [I, Q], noise: 0.1}, admissions: {flow: [I, H], noise: 0.2}}
        drift: {beta: {sd: 0.05}}
        ensemble: {members: 20}
        data:
          columns: {cases: POS, admissions: ADM, deaths: ADM}
          kinds: {cases: total, deaths: ignore}
          missing: n.d.
          until: 2024-02-15
        """,
    )
    assert f"{totals[-1]:,} in all" in epinet.validate("s.yaml", "data.csv")
    assert "'OTHER' in" in epinet.validate("s.yaml", "data.csv", {"columns.cases": "OTHER"})
    found = epinet.calibrate("s.yaml", "data.csv", ahead=0)
    for findings in (found, epinet.fit("s.yaml", "data.csv")):
        assert findings.tables["data"]["latest"][0] == totals[-1]
    epinet.save(found, "posterior", report=False)
    kept = epinet.load_scenario("posterior").data
    assert (kept.columns["cases"], kept.missing, kept.until) == ("POS", "n.d.", None)
    assert "did you mean 'absent'" in refusal(
        epinet.load_scenario, "s.yaml", {"data.absnt": "zero"}
    )


@pytest.mark.parametrize("kind", ["count", "total"])
def test_a_day_without_a_row_is_zero_only_if_that_is_stated(kind):
    counts = np.array([30, 25, 0, 35, 0, 0, 28, 31, 26, 33])
    rows = table(counts.cumsum() if kind == "total" else counts, 1)[counts > 0]
    found = learnt(prior(1), rows, absent="zero", kinds__cases=kind)[0]
    assert list(found[-9:]) == list(counts[1:])
    assert 0 not in list(learnt(prior(1), rows, kinds__cases=kind)[0])


@any_period
@either_way
def test_counts_under_a_header_that_says_nothing_are_counts(period, counts):
    found = learnt(prior(period), table(counts, period, "value"), columns__cases="value")[0]
    assert list(found) == counts


@any_period
def test_such_a_column_that_never_falls_is_refused_until_its_kind_is_stated(period):
    counts = [round(500 * 1.3**n) for n in range(10)]
    rows = table(counts, period, "value")
    assert "kinds.cases=count" in refusal(learnt, prior(period), rows, columns__cases="value")
    assert list(learnt(prior(period), rows, columns__new_cases="value")[0]) == counts
    as_total = learnt(prior(period), rows, columns__cases="value", kinds__cases="total")[0]
    assert list(as_total) == list(np.diff(counts))


def test_a_fit_reads_a_short_column_that_falls_as_counts():
    assert f"{sum(RISING):,} in all" in epinet.validate(TOWN, table(RISING))


@pytest.mark.parametrize("growth", [0.07, -0.03])
@pytest.mark.parametrize("name", ["cases", "admissions"])
def test_totals_at_irregular_dates_are_totals(growth, name):
    random = np.random.default_rng(2)
    totals = np.cumsum(random.poisson(40 * np.exp(growth * np.arange(70))))
    days = np.cumsum(random.integers(2, 6, 16))
    found, said = learnt(prior(1, name, noise=0.6), table(totals, 1, name).iloc[days])
    assert list(found) == list(np.diff(totals[days]))
    assert f"kinds.{name}=count" in said


@any_period
@either_way
def test_versions_of_one_day_are_never_summed(period, counts):
    rows = table(counts, period).rename(columns={"date": "reference_date"})
    releases = pd.concat(
        rows[: n + 1].assign(report_date=day) for n, day in enumerate(rows["reference_date"])
    )
    assert "columns.as_of" in refusal(learnt, prior(period), releases)
    assert list(learnt(prior(period), releases, columns__as_of="report_date")[0]) == counts
    rows = table(counts, period)
    labelled = pd.concat([rows.assign(version="first", cases=rows["cases"] - 9), rows])
    assert 'where."version"' in refusal(learnt, prior(period), labelled.fillna("final"))
    assert "repeats=sum" in refusal(learnt, prior(period), labelled.drop(columns="version"))


@any_period
@pytest.mark.parametrize(
    "shares",
    [{"0-59": 3, "60+": 1}, {"0-59": 3, "60-79": 0.75, "80+": 0.25, "total": 4, "unknown": 1}],
)
def test_a_series_of_one_age_group_gets_its_rows_alone(period, shares):
    counts = 4 * np.array(RISING)
    rows = pd.concat(table(counts * n, period).assign(age_group=age) for age, n in shares.items())
    assert list(learnt(prior(period, strata="60+"), rows)[0]) == list(counts)


def test_age_groups_that_cut_across_the_series_are_refused_until_rows_are_chosen():
    rows = pd.concat(table(RISING).assign(age=age) for age in ("0-49", "50-64", "65+"))
    assert 'where."age"' in refusal(learnt, prior(strata="60+"), rows)
    assert list(learnt(prior(strata="60+"), rows, where__age="65+")[0]) == RISING
    unknown = pd.concat(table(RISING).assign(stage=group) for group in ("working", "retired"))
    assert "choose with where" in learnt(prior(strata="60+"), unknown)[1]


@pytest.mark.parametrize(
    ("header", "stated", "weeks", "last"),
    [  # From the CDC's own MMWR calendars, and from ISO 8601.
        ("epiweek", {}, ["202607", "202608"], "2026-02-28"),
        ("MMWR week", {}, ["202552", "202553"], "2026-01-03"),
        ("week", {"week_numbers": "cdc"}, ["2020-53", "2021-01"], "2021-01-09"),
        ("epiweek", {"week_numbers": "iso"}, ["202607", "202608"], "2026-02-22"),
        ("week", {}, ["2020-W52", "2020-W53"], "2021-01-03"),
    ],
)
def test_a_numbered_week_ends_as_its_system_says(header, stated, weeks, last):
    rows = pd.DataFrame({header: weeks, "region": "town", "new_cases": [5, 3]})
    assert f"to {last}" in epinet.validate(TOWN, rows, stated)


def test_a_week_53_that_only_the_cdc_has_names_the_setting():
    rows = pd.DataFrame({"week": ["202552", "202553"], "region": "town", "new_cases": [5, 3]})
    assert "week_numbers=cdc" in refusal(epinet.validate, TOWN, rows)


@pytest.mark.parametrize("growth", [0.03, 0.07, -0.04])
@pytest.mark.parametrize("between", [0, np.nan, "no row"])
@pytest.mark.parametrize("daily_days", [4, 21])
def test_a_file_that_goes_from_weekly_to_daily_keeps_its_first_week(growth, between, daily_days):
    daily = np.random.default_rng(3).poisson(300 * np.exp(growth * np.arange(35 + daily_days)))
    weekly = daily[:35].reshape(5, 7).sum(axis=1)
    cells = np.full(35, 0.0 if between == 0 else np.nan)
    cells[6::7] = weekly
    rows = table([*cells, *daily[35:]], 1)
    found, said = learnt(prior(1), rows.dropna() if between == "no row" else rows)
    assert list(found) == [*weekly, *daily[35:]]
    assert "first report was taken to cover 7 days" in said


@pytest.mark.parametrize(
    "releases", [[0], [0, 3], list(range(7))], ids=["weekly", "twice", "daily"]
)
@pytest.mark.parametrize("growth", [0, 0.03, -0.03])
def test_late_counts_are_scaled_to_their_final_size_however_often_they_come(releases, growth):
    final = table(1000 * np.exp(growth * np.arange(42)), 1)
    versions = []
    for day in (7 * week + weekday for week in range(2, 7) for weekday in releases):
        if day <= 42:
            ages = np.arange(day)[::-1]
            shares = np.array([0.2, 0.4, 0.6, 0.8, 0.9, 1])[np.minimum(ages, 5)]
            known = final[:day].assign(cases=final["cases"][:day] * shares)
            versions.append(known.assign(as_of=known["date"].max()))
    found, said = learnt(prior(1), pd.concat(versions))
    assert list(found) == pytest.approx(list(final["cases"]))
    added = final["cases"][-5:] @ [0.1, 0.2, 0.4, 0.6, 0.8]
    assert f"(5 reports, {added:,.0f} people in all)" in said


# Belgium's cases by day to Monday 2 November 2020, as Sciensano first published them.
PEAK = [19247, 17470, 17670, 18855, 11543, 4882, 19806, 22086, 17733, 14747, 14700, 5097, 1446, 19]


@pytest.mark.parametrize("doubling_days", [7, 9, 12])
def test_a_true_peak_is_not_taken_for_incomplete_days(doubling_days):
    """The weeks before it are invented: its first week, scaled down."""
    weeks = np.repeat(np.arange(-5, 0), 7)
    earlier = (np.tile(PEAK[:7], 5) * 2 ** (7 * weeks / doubling_days)).round()
    rows = table([*earlier, *PEAK], 1, "new_cases")
    found = epinet.fit(Network([Region("town", 11.5e6, 2000)]), rows)
    assert "the last 3 days went unused" in " ".join(found.assumptions)
    start = 0.07 * found.scenario.network["town"].compartments["I"]
    assert 16_100 / 2 < start < 1.1 * 16_100  # No week there averaged over 16,100 a day.
    low, high = found.facts["reproduction_number_interval"]
    assert low < 1 and high - low > 0.38  # It was 1.28 to 1.66, with growth carried on.


def test_belgiums_hospital_file_needs_only_the_section_data(public):
    folder = public / "regional/belgium"
    section = {"columns": {"admissions": "NEW_IN", "hospitalised": "TOTAL_IN"}}
    scenario = Scenario(
        epinet.load_network(regions=folder / "regions.csv", per_100k={"icu_beds": 15}),
        start="2020-09-01",
        surveillance={"admissions": {"flow": ["I", "H"]}, "hospitalised": {"level": "H"}},
        data=section,
    )
    file = folder / "COVID19BE_HOSP.csv"
    total = pd.read_csv(file).query("DATE >= '2020-09-01'")["NEW_IN"].sum()
    assert f"11 regions, {total:,} in all" in epinet.validate(scenario, file)


@pytest.mark.parametrize("growth", [0.05, -0.05])
def test_days_that_are_dropped_widen_a_fits_interval_and_add_no_growth(growth):
    means = 3000 * np.exp(growth * np.arange(-45, 0))
    rows = table(np.random.default_rng(4).poisson(means), 1, "new_cases")
    network = Network([Region("town", 1e8, 9000)])
    whole, cut = (epinet.fit(network, rows, {"incomplete_days": days}) for days in (0, 6))
    widths = [np.ptp(each.facts["reproduction_number_interval"]) for each in (whole, cut)]
    assert widths[1] > 2 * widths[0]
    start = 0.07 * cut.scenario.network["town"].compartments["I"]
    assert start == pytest.approx(3000 * np.exp(-6 * max(growth, 0)), rel=0.05)


ZONES = (
    "region,name,population,icu_beds,zone\n1,North,1e6,9,Up\n2,East,5e5,9,Up\n3,South,8e5,9,Low\n"
)


@pytest.mark.parametrize("places", [["1", "2", "3"], ["North", "East", "South"]])
def test_a_merged_region_adds_up_the_data_of_its_parts(places):
    epinet.save(epinet.load_network(regions=write("r.csv", ZONES), aggregate="zone"), "saved")
    scenario = prior(network=epinet.load_network("saved"))
    counts = np.array(RISING)
    parts = [table(counts * n).assign(region=place) for n, place in enumerate(places, start=1)]
    assert list(learnt(scenario, pd.concat(parts))[0]) == list(3 * counts)
    whole = table(counts * 4).assign(region="Up")
    assert list(learnt(scenario, pd.concat([*parts, whole]))[0]) == list(4 * counts)
    assert (
        "no cases for 2, so those of Up are missing" in learnt(scenario, pd.concat(parts[::2]))[1]
    )


@pytest.mark.parametrize("name", ["deaths", "hospitalised"])
def test_a_series_that_is_mostly_of_unknown_places_is_refused(name):
    network = Network([Region(name, 1e6, 100) for name in ("town", "north", "south")])
    cases = pd.concat(table(RISING).assign(region=r) for r in network.ids)
    own = table(np.cumsum(RISING), header=name)
    other = pd.concat([own, own.assign(region="Provinces", **{name: 4 * own[name]})])
    message = refusal(epinet.fit, network, [cases, other])
    assert f"80% of the {name} are of Provinces" in message and "leave_out" in message
    assert name in epinet.validate(network, [cases, other], {"leave_out": "Provinces"})


@any_period
def test_two_values_for_a_day_stop_nothing_before_the_start(period):
    clash = table([1, 2], 0).assign(date=START - pd.Timedelta(weeks=30))
    rows = table(RISING, period)
    assert list(learnt(prior(period), pd.concat([clash, rows]))[0]) == RISING
    assert "two values" in refusal(
        learnt, prior(period), pd.concat([rows, rows[:1].assign(cases=1)])
    )


def test_a_folder_may_hold_files_that_are_not_needed_and_each_is_named():
    write("data/a.csv", table(RISING)[:5].to_csv(index=False))
    write("data/b.csv.gz", gzip.compress(table(RISING)[5:].to_csv(index=False).encode()))
    write("data/mortality.csv", table([1, 2, 4], header="deaths").to_csv(index=False))
    write("data/regions.csv", "region,population\ntown,1000000\n")
    write("data/methods.pdf", b"%PDF-1.4")
    write("data/notes.txt", "")
    write("data/outlines.json.gz", gzip.compress(b'{"features": []}'))
    found, said = learnt(prior(), "data")
    assert list(found) == RISING
    assert all(name in said for name in ("mortality", "regions", "methods", "notes", "outlines"))
    assert "set columns.cases" in refusal(learnt, prior(), "data/mortality.csv")


def cdc_week(date):
    """By the MMWR's definition: a week is of the year that its Wednesday is in."""
    wednesday = date - dt.timedelta(3)
    return f"{wednesday.year}{(wednesday.timetuple().tm_yday - 1) // 7 + 1:02}"


def as_totals(rows):
    before = table([0]).assign(date=START)
    return pd.concat([before, rows.assign(cases=rows["cases"].cumsum())])


MEANINGS = {
    "counts": lambda rows: rows,
    "new": lambda rows: rows.rename(columns={"cases": "new_cases"}),
    "totals": lambda rows: as_totals(rows).rename(columns={"cases": "total cases"}),
    "by sex": lambda rows: pd.concat(
        [
            rows.assign(sex="F", cases=rows["cases"] // 2),
            rows.assign(sex="M", cases=rows["cases"] - rows["cases"] // 2),
        ]
    ),
    "with a total": lambda rows: pd.concat([MEANINGS["by sex"](rows), rows.assign(sex="all")]),
    "by region": lambda rows: rows.pivot(
        index="date", columns="region", values="cases"
    ).reset_index(),
    "indicator": lambda rows: rows.rename(columns={"cases": "value"}).assign(indicator="cases"),
    "releases": lambda rows: pd.concat(
        rows.assign(as_of=rows["date"] + pd.Timedelta(days=n)) for n in (0, 7)
    ),
    "unnamed releases": lambda rows: MEANINGS["releases"](rows).rename(columns={"as_of": "made"}),
}
DATES = {
    "iso": lambda rows: rows,
    "german": lambda rows: rows.assign(date=rows["date"].dt.strftime("%d.%m.%Y")),
    "cdc": lambda rows: rows.assign(date=rows["date"].map(cdc_week)).rename(
        columns={"date": "epiweek"}
    ),
}
FILES = {
    "cases.csv": lambda rows, name: rows.to_csv(name, index=False),
    "cases.tsv": lambda rows, name: rows[::-1].to_csv(name, index=False, sep="\t"),
    "cases.csv.gz": lambda rows, name: rows.to_csv(name, index=False, sep=";"),
    "cases.zip": lambda rows, name: rows.to_csv(name, index=False),
    "cases.xlsx": lambda rows, name: rows.to_excel(name, index=False),
    "cases.parquet": lambda rows, name: rows.to_parquet(name, index=False),
}


@settings(max_examples=3 * settings().max_examples)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 7]),
    st.sampled_from([-0.04, 0, 0.04]),
    *(st.sampled_from(list(each)) for each in (MEANINGS, DATES, FILES)),
)
def test_one_series_in_any_shape_gives_its_counts_or_a_refusal_that_names_a_setting(
    seed, period, growth, meaning, dates, file
):
    random = np.random.default_rng(seed)
    counts = random.poisson(400 * np.exp(growth * np.arange(20) + random.normal(0, 0.1, 20)))
    rows = MEANINGS[meaning](table(counts, period))
    FILES[file](DATES["iso" if (dates, period) == ("cdc", 1) else dates](rows), file)
    try:
        found = learnt(prior(period), file, incomplete_days=0)[0]
    except epinet.InputError as error:
        assert meaning == "unnamed releases" and "columns.as_of" in str(error)
    else:
        assert found.to_dict() == {period * n: count for n, count in enumerate(counts, start=1)}
