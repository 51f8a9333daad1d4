"""Files as people save them read the same as clean ones, or are refused with the cause."""

import csv
import datetime as dt
import io

import openpyxl
import pandas as pd
import pytest
from cases import refusal, write
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import load_network
from epinet.tables.cells import date_readings, number_readings

CLEAN = "region,name,population,icu_beds,rho\n01,Città,1234567,1200,0.25\nNA,Köln,9000,15,0.5\n"
EXPECTED = [("01", "Città", 1234567, 1200, 0.25), ("NA", "Köln", 9000, 15, 0.5)]
GERMAN = (
    "region;name;population;icu_beds;rho\n01;Città;1.234.567;1.200;0,25\nNA;Köln;9.000;15;0,5\n"
)


def read(content, **settings):
    network = load_network(regions=write("r.csv", content), **settings)
    return [(r.id, r.name, r.population, r.icu_beds, r.parameters.get("rho")) for r in network]


SAVED = {
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "decomposed accents": CLEAN.replace("à", "a\u0300"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN,
    "quoted thousands": CLEAN.replace("1234567,1200", '"1,234,567","1,200"'),
    "space thousands": CLEAN.replace("1234567,1200", "1\u202f234\u202f567,1 200"),
    "apostrophes": CLEAN.replace("1234567,1200", "1'234'567,1’200"),
    "percent": CLEAN.replace("0.25", "25%").replace("0.5", "50 %"),
    "percent header": CLEAN.replace("rho", "rho (%)").replace("0.25", "25").replace("0.5", "50"),
    "title": "Regions of the land, 2020\nRegion,all\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "totals": CLEAN + "Total,,1243567,1215,\n",
    "unlabelled totals": CLEAN + ",,1243567,1215,\n",
    "footnote": CLEAN + "\nSource: the census\n",
    "headers": CLEAN.replace(
        "region,name,population,icu_beds", "Code,NAME,Population (2019),ICU beds"
    ),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "text guards": CLEAN.replace("\n01", '\n="01"'),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(how):
    assert read(SAVED[how]) == EXPECTED


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for n, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Data {n}")
        for row in rows:
            sheet.append(row)
        sheet["A3"].number_format, sheet["E3"].number_format = "00", "0%"
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_workbooks():
    rows = [["Title"], CLEAN.split()[0].split(","), [1, *EXPECTED[0][1:]], EXPECTED[1]]
    assert read(workbook(rows)) == EXPECTED
    assert "set sheet" in refusal(read, workbook(rows, rows))
    assert read(workbook(rows[:3], rows), sheet="Data 1") == EXPECTED
    assert "formula" in refusal(read, workbook([*rows, ["x", "x", 5, "=1+1"]]))
    assert "not a readable xlsx" in refusal(read, workbook(rows)[:300])


@pytest.mark.parametrize(("number", "truth"), [(1, True), (0, False)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_truth_value_is_never_taken_for_the_number_beside_it(number, truth, order):
    header, rows = ["region", "population", "icu_beds"], [["a", 50, number], ["b", 60, truth]]
    row = 3 if order == 1 else 2
    message = refusal(read, workbook([header, *rows[::order]]))
    assert f"row {row}: icu_beds: '{truth}' is not a number" in message
    assert f"'{number}'" not in message
    frame = pd.DataFrame(rows[::order], columns=header)
    assert f"'{truth}' is not a number" in refusal(load_network, regions=frame)


@pytest.mark.parametrize("truth", [True, False])
def test_a_truth_value_is_no_number_in_a_cell_formatted_as_a_percentage(truth):
    header = ["region", "name", "population", "icu_beds", "rho"]
    rows = [header, ["a", "A", 50, 1, 0.5], ["b", "B", 60, 2, truth]]
    assert f"row 3: rho: '{truth}' is not a number" in refusal(read, workbook(rows))


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.234"), (";", "1,234"), (",", "1.234")])
def test_an_ambiguous_number_is_settled_by_its_column_or_a_setting_or_refused(separator, cell):
    table = f"region|population|icu_beds\na|{cell}|1\n".replace("|", separator)
    other = "," if "." in cell else "."
    assert read(table)[0][2] == 1234  # People come whole.
    costs = f"region|population|icu_beds|daily_cost\na|50|1|{cell}\n".replace("|", separator)
    if separator == ";":
        assert f"line 2: daily_cost: '{cell}' could be" in refusal(read, costs)
    assert read(table, decimal=other)[0][2] == 1234
    assert read(table, decimal=cell[1])[0][2] == 1.234
    assert read(table + f"b|5{cell[1]}000{cell[1]}000|1".replace("|", separator))[0][2] == 1234
    assert read(table + f"b|12{cell[1]}5|1".replace("|", separator))[0][2] == 1.234


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("9000", "9,000"), "line 3: 6 cells under 5 headers"),
        (CLEAN.replace("9000", "many"), "line 3: population: 'many' is not a number"),
        (CLEAN.replace("9000", "-9"), "line 3: population: '-9' is negative"),
        (CLEAN.replace("9000", ""), "line 3: NA has no population"),
        (CLEAN.replace("0.5", "1.5"), "line 3: rho is 1.5"),
        (CLEAN.replace(",15,", ",15%,"), "is a percentage"),
        (CLEAN.replace("Köln", '"Köln'), "line 3: a quote"),
        (CLEAN.replace("NA", "01"), "already on line 2"),
        (CLEAN.replace("rho", "population"), "two columns are headed"),
        (CLEAN.replace("population", "population (thousands)"), "columns: {population:"),
        (GERMAN.replace("0,5", "0.5"), "decimal mark"),
        (CLEAN.split()[0], "1 to 100,000 regions"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_bad_table_is_refused_with_the_cause(content, expected):
    assert expected in refusal(read, content)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("Москва", "cp1251"), ("Wrocław", "cp1250"), ("贾溉及灰", "gbk"), ("台響表ウ", "cp932")],
)
def test_one_name_shows_the_code_page(name, codec):
    content = CLEAN.replace("Città", name).replace("ö", "o").encode(codec)
    assert read(content)[0][1] == name
    assert "set encoding" in refusal(read, content, encoding="utf-8")


def test_a_named_code_page_and_mapped_columns():
    content = "Kod;Ludność;Łóżka\nŁódź;700000;90\n".encode("cp1250")
    columns = {"region": "kod", "population": "Ludność", "icu_beds": "Łóżka"}
    assert read(content, encoding="cp1250", columns=columns) == [("Łódź", "Łódź", 700000, 90, None)]


def test_a_misspelt_parameter_column_is_pointed_out():
    assert (
        "if it is rho"
        in load_network(regions=write("r.csv", CLEAN.replace("rho", "rhoo"))).notes[0]
    )


def test_a_file_past_the_limit_is_refused_unread():
    with open("big.csv", "wb") as stream:
        stream.truncate(500_000_001)
    assert "limit of 500 MB" in refusal(load_network, regions="big.csv")


def dates_of(*cells, **settings):
    rows = "".join(f"01;NA;1;{cell}\n" for cell in cells)
    files = {
        "regions": write("r.csv", CLEAN),
        "fluxes": write("f.csv", "from;to;people;date\n" + rows),
    }
    return [flux.date.isoformat() for flux in load_network(**files, **settings).fluxes]


def test_an_ambiguous_date_is_settled_by_its_column_or_a_setting_or_refused():
    assert "could be 3 April or 4 March; set dates" in refusal(dates_of, "03/04/2020")
    assert dates_of("03/04/2020", "13/04/2020") == ["2020-04-03", "2020-04-13"]
    assert dates_of("03/04/2020", "04/13/2020") == ["2020-03-04", "2020-04-13"]
    assert dates_of("03/04/2020", dates="month-first") == ["2020-03-04"]
    assert "is not a" in refusal(dates_of, "13/04/2020", "04/13/2020")


SPELLINGS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d/%m/%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%d-%b-%y",
    "%Y-%m-%dT18:00:00",
    "%a, %d %b %Y 9:30 AM",
]


@given(st.dates(dt.date(2000, 1, 1), dt.date(2060, 1, 1)), st.sampled_from(SPELLINGS))
def test_any_spelling_of_a_date(date, spelling):
    assert date_readings(date.strftime(spelling))["day-first"] == date


def test_weeks_and_spreadsheet_day_counts():
    assert date_readings("2020-W11")["day-first"] == dt.date(2020, 3, 15)
    assert date_readings("43954")["day-first"] == dt.date(2020, 5, 3)


@given(
    st.integers(0, 10**14), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]), st.integers(0, 4)
)
def test_any_spelling_of_a_number(digits, marks, places):
    value = digits / 10**places
    text = f"{value:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert number_readings(text)[marks[1]] == value


@pytest.mark.parametrize("cell", ["8.307E+03", "8,307e3"])
def test_the_mark_before_an_exponent_is_a_decimal_one(cell):
    assert read(f"region;population;icu_beds\na;{cell};1\n")[0][2] == 8307


names = st.text(st.sampled_from(list('ab É,;"|\n0=')), min_size=1, max_size=6).map(
    lambda text: f"x{text}x"
)


@given(
    st.lists(names, min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_any_names_survive_any_separator(labels, separator, encoding):
    rows = [(f"r{n}", label, 10 + n, n) for n, label in enumerate(labels)]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [("region", "name", "population", "icu_beds"), *rows]
    )
    assert [row[:4] for row in read(text.getvalue().encode(encoding))] == rows


@given(
    st.binary(max_size=30) | st.text(',;"\n.01a- ', max_size=30).map(str.encode),
    st.integers(0, len(CLEAN)),
)
def test_a_damaged_table_reads_or_is_refused_but_never_crashes(noise, at):
    try:
        assert read(CLEAN.encode()[:at] + noise + CLEAN.encode()[at:])
    except epinet.InputError as error:
        assert "r.csv" in str(error)


@pytest.mark.parametrize("header", ["daily_cost", "dailycost", "DailyCost"])
def test_money_may_be_in_millions_however_its_header_is_joined(header):
    table = f"region,population,icu_beds,{header}\n,value,beds,millions\na,1000,5,2.5\nb,2000,9,4\n"
    assert [r.daily_cost for r in load_network(regions=write("r.csv", table))] == [2.5, 4]
