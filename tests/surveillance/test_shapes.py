"""Surveillance tables in every shape: what is read must be what a plain sum gives."""

import numpy as np
import pandas as pd
import pytest
from cases import refusal, write

import epinet
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.pipeline import read_surveillance

NETWORK = epinet.Network([epinet.Region("north", 1e6, 100), epinet.Region("south", 1e6, 100)])
DAYS = pd.date_range("2021-03-01", periods=28)


def read(data, network=NETWORK, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    chosen = DataSettings.of(settings, network.index if network else None)
    return read_surveillance(data, chosen, network)


def latest(data):
    return data.table().set_index("series")["latest"].to_dict()


def says(data, *words):
    return any(all(word in warning for word in words) for warning in data.messages())


@pytest.fixture
def daily():
    counts = np.random.default_rng(1).poisson(80, 2 * len(DAYS))
    return pd.DataFrame(
        {"date": DAYS.repeat(2), "region": ["north", "south"] * len(DAYS), "new_cases": counts}
    )


@pytest.fixture
def totals(daily):
    return daily.assign(cases=daily.groupby("region")["new_cases"].cumsum()).drop(
        columns="new_cases"
    )


def by_age(daily, labels=("0-39", "40-69", "70+")):
    third = daily["new_cases"] // 3
    parts = (third, third, daily["new_cases"] - 2 * third)
    return pd.concat(
        daily.assign(age=age, new_cases=n) for age, n in zip(labels, parts, strict=True)
    )


def by_week(daily, header, form="%Y-%m-%d", weekday=0):
    """Weeks run from Monday (0) to Sunday (6), and are dated by one of their days."""
    dates = daily["date"] + pd.to_timedelta(weekday - daily["date"].dt.day_of_week, "D")
    weeks = daily.groupby([dates.dt.strftime(form).rename(header), "region"])
    return weeks["new_cases"].sum().reset_index()


@pytest.mark.parametrize("label", ["Total", "all ages", "Z99"])
def test_a_totals_row_among_parts_is_not_counted_twice(daily, label):
    data = read(pd.concat([by_age(daily), daily.assign(age=label)]))
    assert latest(data) == {"cases": daily["new_cases"].sum()}
    assert says(data, label, "in place of their parts")


def test_age_bands_that_overlap_are_refused_and_can_be_chosen(daily):
    table = pd.concat([by_age(daily), daily.assign(age="60+", new_cases=30)])
    assert 'where."age"' in refusal(read, table)
    assert latest(read(table, where={"age": ["0-39", "40-69", "70+"]})) == {
        "cases": daily["new_cases"].sum()
    }


def test_copied_rows_count_once_unless_they_are_said_to_be_parts(daily):
    table = pd.concat([daily, daily[:3]])
    assert latest(read(table))["cases"] == daily["new_cases"].sum()
    assert says(read(table), "3 rows", "repeats=sum")
    assert latest(read(table, repeats="sum"))["cases"] == table["new_cases"].sum()


def test_a_column_for_each_region_and_a_file_for_each_series(totals):
    wide = totals.pivot(index="date", columns="region", values="cases")
    write("data/cases.csv", wide.to_csv())
    write("data/deaths.csv", (wide // 50).to_csv())
    assert latest(read("data")) == {
        "cases": wide.iloc[-1].sum(),
        "deaths": (wide // 50).iloc[-1].sum(),
    }


def test_a_later_file_replaces_only_its_own_regions_and_dates(daily):
    revised = daily.query("region == 'north'")[-5:].assign(new_cases=90)
    data = read([daily, revised])
    assert latest(data)["cases"] == daily.drop(revised.index)["new_cases"].sum() + 450
    assert says(data, "replaces")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("week", "%G%V"),
        ("year_week", "%G-W%V"),
        ("week starting", "%Y-%m-%d"),
        ("date", "%Y-%m-%d"),
        ("calendar week", "%Y-%m-%d"),
        ("Kalenderwoche", "%Y-%m-%d"),
        ("attendance_week", "%Y-%m-%d"),
    ],
)
def test_a_week_ends_on_its_sunday(daily, header, form):
    row = read(by_week(daily, header, form)).table().iloc[0]
    assert (pd.Timestamp(row["last"]), row["latest"]) == (DAYS[-1], daily["new_cases"].sum())
    assert "weekly" in row["read_as"]


@pytest.mark.parametrize(
    ("header", "last"),
    [
        *((h, "2021-04-03") for h in ("week of", "WeekStartDate", "Wochenbeginn", "start_of_week")),
        *((h, "2021-03-28") for h in ("weekending", "WeekEndDate", "Wochenende", "end_of_week")),
    ],
)
def test_a_header_says_which_day_of_the_week_a_sunday_is(daily, header, last):
    data = read(by_week(daily, header, weekday=6))
    assert pd.Timestamp(data.table()["last"][0]) == pd.Timestamp(last)
    assert not says(data, "Sunday")


def test_a_header_that_only_seems_to_say_so_leaves_it_to_the_setting(daily):
    weekly = by_week(daily, "week of report", weekday=6)
    assert says(read(weekly), "each Sunday was taken as the last day")
    assert pd.Timestamp(read(weekly, weeks="last-day").table()["last"][0]) == DAYS[-1]


def test_a_header_that_overrules_the_setting_is_pointed_out(daily):
    data = read(by_week(daily, "week starting"), weeks="last-day")
    assert pd.Timestamp(data.table()["last"][0]) == DAYS[-1]
    assert says(data, "weeks=last-day was not used")


def test_rows_without_a_date_or_a_region_are_counted(daily):
    text = daily.to_csv(index=False) + ",north,7\n2021-03-02,,5\n2021-03-03,,6\n"
    data = read(write("data.csv", text))
    assert says(data, "1 row", "without a date", "7 in all")
    assert says(data, "2 rows", "without a region", "11 in all")


def test_rival_columns_are_refused_with_the_setting_that_settles_them(daily):
    table = daily.rename(columns={"date": "onset"}).assign(
        sampled=DAYS.repeat(2) + pd.Timedelta(days=2)
    )
    assert "columns.date" in refusal(read, table)
    assert pd.Timestamp(read(table, columns__date="onset").table()["last"][0]) == DAYS[-1]


def test_a_running_total_under_the_header_of_counts_is_refused(totals):
    table = totals.rename(columns={"cases": "new_cases"})
    assert "kinds.cases=total" in refusal(read, table)
    assert latest(read(table, kinds__cases="total"))["cases"] == totals["cases"][-2:].sum()


def test_admissions_so_far_are_not_taken_for_the_people_in_hospital(totals):
    days = pd.date_range("2021-03-01", periods=80).repeat(2)
    cases = np.cumsum(1000 * np.exp(-(((np.arange(80) - 25) / 12) ** 2)) + 5).round().repeat(2)
    table = pd.DataFrame(
        {
            "date": days,
            "region": ["north", "south"] * 80,
            "cases": cases,
            "hospitalised": cases // 10,
        }
    )
    assert not read(table).series["hospitalised"].regions
    assert says(read(table), "running total of admissions", "kinds.hospitalised")
    assert read(table, kinds__hospitalised="occupancy").series["hospitalised"].regions


def test_a_missing_day_is_not_zero(daily):
    data = read(daily.drop(index=20))
    assert np.diff(data.series["cases"].regions["north"].values)[10] == pytest.approx(80, abs=20)
    assert says(data, "north", "estimated")


def test_revisions_are_read_as_they_were_known(daily):
    first = daily.assign(as_of=daily["date"], new_cases=daily["new_cases"] // 2)
    final = daily.assign(as_of=DAYS[-1] + pd.Timedelta(days=7))
    both = pd.concat([first, final])
    assert latest(read(both))["cases"] == final["new_cases"].sum()
    assert latest(read(both, until=DAYS[-1].date()))["cases"] == first["new_cases"].sum()


def test_a_row_of_units_and_a_count_in_thousands_notation(totals):
    lines = (
        totals.assign(cases=totals["cases"].map("{:,}".format).str.replace(",", "."))
        .to_csv(index=False, sep=";")
        .splitlines()
    )
    data = read(write("data.csv", "\n".join([lines[0], ";;persons", *lines[1:]])))
    assert latest(data)["cases"] == totals["cases"][-2:].sum()
    scaled = write("data.csv", "\n".join([lines[0], ";;thousands", *lines[1:]]))
    assert "is in 'thousands'" in refusal(read, scaled)


@pytest.mark.parametrize("header", ["value", "cas des travailleurs"])
def test_thousands_of_people_are_not_taken_for_money(totals, header):
    lines = totals.rename(columns={"cases": header}).to_csv(index=False).splitlines()
    scaled = write("data.csv", "\n".join([lines[0], ",,thousands", *lines[1:]]))
    assert "is in 'thousands'" in refusal(read, scaled, columns__cases=header)


def test_thousands_are_refused_in_a_column_for_each_region(totals):
    lines = totals.pivot(index="date", columns="region", values="cases").to_csv().splitlines()
    scaled = write("cases.csv", "\n".join([lines[0], ",thousands,thousands", *lines[1:]]))
    assert "is in 'thousands'" in refusal(read, scaled)


@pytest.mark.parametrize("header", ["weekly average", "tests for covid"])
def test_a_second_measure_does_not_turn_a_revised_row_into_a_part(daily, header):
    revised = daily[:1].assign(new_cases=99, **{header: 2.5})
    assert "two values" in refusal(read, pd.concat([daily.assign(**{header: 1.5}), revised]))


def test_a_matrix_may_have_a_column_of_remarks():
    write("regions.csv", "region,population,icu_beds\n,people,beds\na,1000,1\nb,1000,1\n")
    write("fluxes.csv", ",a,b,remarks\na,0,50,by ferry\nb,20,0,\n")
    network = epinet.load_network(regions="regions.csv", fluxes="fluxes.csv")
    assert [flux.share for flux in network.fluxes] == [0.05, 0.02]


def test_validate_shows_what_was_read_without_fitting(totals, cli):
    write("data.csv", totals.to_csv(index=False))
    shown = cli("validate", "data.csv")
    total = f"{totals['cases'][-2:].sum():,}"
    for words in (
        "'cases' in data.csv",
        "a running total",
        "2021-03-01 to 2021-03-28",
        "2 regions",
        total,
    ):
        assert words in shown


def last_of(table, place, date, columns):
    """The sum of each place's latest filled cell."""
    return table.sort_values(date).groupby(place)[columns].last().sum().tolist()


def johns_hopkins(folder):
    files = (folder / f"time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths"))
    return [pd.read_csv(file).iloc[:, -1].clip(lower=0).sum() for file in files]


def new_york_times(file):
    return last_of(pd.read_csv(file), "state", "date", ["cases", "deaths"])


def ecdc(file):
    return pd.read_excel(file)[["cases", "deaths"]].sum().tolist()


def spain(file):
    table = pd.read_csv(file, encoding="latin-1").query("FECHA == '30/4/2020'")
    return [table["PCR+"].fillna(table["CASOS"]).sum(), table["Fallecidos"].sum()]


def united_kingdom(file):
    table = (
        pd.read_csv(file)
        .query("Country != 'UK'")
        .pivot(index=["Date", "Country"], columns="Indicator", values="Value")
    )
    return last_of(table.reset_index(), "Country", "Date", ["ConfirmedCases", "Deaths"])


def netherlands(file):
    table = pd.read_csv(file, sep=";").dropna(subset="Province")
    table = table[table["Date_of_report"] == table["Date_of_report"].iloc[-1]]
    return table[["Total_reported", "Deceased"]].sum().tolist()


def austria(file):
    table = pd.read_csv(file, sep=";").query("BundeslandID == 10")
    return table[["AnzahlFaelleSum", "AnzahlTotSum"]].iloc[-1].tolist()


def germany(file):
    return pd.read_csv(file)[["AnzahlFall", "AnzahlTodesfall"]].sum().tolist()


@pytest.mark.parametrize(
    ("source", "plain_sum", "settings"),
    [
        ("jhu", johns_hopkins, {}),
        ("nyt/us-states.csv", new_york_times, {}),
        ("ecdc/COVID-19-geographic-disbtribution-worldwide.xlsx", ecdc, {}),
        (
            "spain/serie_historica_acumulados_01_05_2020.csv",
            spain,
            {"columns.cases": ["PCR+", "CASOS"]},
        ),
        ("uk/covid-19-indicators-uk.csv", united_kingdom, {"leave_out": "UK"}),
        ("netherlands/COVID-19_aantallen_gemeente_cumulatief.csv", netherlands, {}),
        ("germany/RKI_COVID19_20200403.csv", germany, {}),
        ("austria/CovidFaelle_Timeline.csv", austria, {}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_published_files_add_up_as_in_pandas(public, source, plain_sum, settings):
    path = public / "surveillance" / source
    found = latest(read(path, None, **settings))
    assert [found["cases"], found["deaths"]] == plain_sum(path)


def test_the_flu_hubs_file_adds_up_as_in_pandas(public):
    path = public / "hubs/flu/target-hospital-admissions.csv"
    data = read(path, epinet.load_network("usa"), columns__admissions="value")
    states = pd.read_csv(path).query("location_name not in ['US', 'Puerto Rico']")
    assert latest(data) == {"admissions": pytest.approx(states["value"].sum())}


@pytest.mark.parametrize("network", [NETWORK, None], ids=["with a network", "without"])
@pytest.mark.parametrize("spelling", ["NORTH", "north.", "ｎｏｒｔｈ"])  # noqa: RUF001
def test_another_spelling_of_a_place_is_no_other_place(daily, totals, network, spelling):
    totals.loc[20, "region"] = spelling
    table = read(totals, network).table()
    assert table["latest"].sum() == daily["new_cases"].sum()


def test_codes_that_differ_only_in_punctuation_are_two_places(daily, totals):
    totals["region"] = totals["region"].map({"north": "1.11", "south": "11.1"})
    assert latest(read(totals, None)) == {"cases": daily["new_cases"].sum()}
