"""Populations and contact matrices, as people have them."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_same, refusal, towns, write
from hypothesis import given
from hypothesis import strategies as st

import epinet

approx = pytest.approx
NAMES = ("0-19", "20-59", "60+")
PEOPLE = "age,population\n0-19,200\n20-59,500\n60+,300\n"
MATRIX = np.array([[8.0, 5, 1.5], [2, 6, 1.2], [1, 2, 3]])
SQUARE = "8,5,1.5\n2,6,1.2\n1,2,3\n"


def strata(population=PEOPLE, contacts=SQUARE, on=None, **settings):
    files = {
        "population": str(write("people.csv", population)),
        "contacts": str(write("matrix.csv", contacts)),
    }
    more = {f"strata.{key.replace('__', '.')}": value for key, value in settings.items()}
    return epinet.load_scenario(epinet.Scenario(on or towns()), {"strata": files, **more}).strata


def long_form(**settings):
    rows = (
        f"{s},{a},{b},{m[i, j]}"
        for s, m in settings.items()
        for i, a in enumerate(NAMES)
        for j, b in enumerate(NAMES)
    )
    return "\n".join(["setting,age,contact_age,contacts", *rows])


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        "X1,X2,X3\n" + SQUARE,
        "8,0;5,0;1,5\n2,0;6,0;1,2\n1,0;2,0;3,0",
        "0-19,20-59,60+,age,remarks\n8,5,1.5,0-19,at school\n2,6,1.2,20-59,\n1,2,3,60+,few",
        "0-19,20-59,60+\n" + SQUARE,
        "0,20,60\n" + SQUARE,
        ",0,20,60\n0,8,5,1.5\n20,2,6,1.2\n60,1,2,3",
        ",0,1,2\n0,8,5,1.5\n1,2,6,1.2\n2,1,2,3",
        "under 20,8,5,1.5\n20 to 59,2,6,1.2\n60 and over,1,2,3",
        "Contacts\n\nage;60+;0-19;20-59\n20-59;1,2;2;6\n0-19;1,5;8;5\n60+;3;1;2\nSource: a survey",
        'age,"[0,20)","[20,60)",60+\n"[0,20)",8,5,1.5\n"[20,60)",2,6,1.2\n60+,1,2,3',
        "age,0-19,20-59,60+,Total\n0-19,8,5,1.5,14.5\n20-59,2,6,1.2,9.2\n60+,1,2,3,6\nTotal,11,13,5.7,29.7",
        long_form(all=MATRIX),
    ],
)
def test_every_form_of_a_matrix(text):
    read = strata(contacts=text)
    assert read.names == NAMES
    np.testing.assert_array_equal(read.contacts["all"], MATRIX)


@pytest.mark.parametrize("name", ["all", "Total", "combined"])
def test_a_row_for_all_settings_is_not_counted_twice(name):
    read = strata(contacts=long_form(home=MATRIX / 4, work=3 * MATRIX / 4, **{name: MATRIX}))
    assert list(read.contacts) == ["home", "work"]
    assert any(name in note for note in read.notes)


@pytest.mark.parametrize(
    "text",
    [
        "region,age,population\n"
        + "".join(
            f"{r},{a},{n}\n" for r in "abc" for a, n in zip(NAMES, (200, 500, 300), strict=True)
        ),
        "region,0-19,20-59,60+,total\n" + "".join(f"{r},200,500,300,1000\n" for r in "abc"),
        "age,a,b,c,Total\n0-19,200,200,200,600\n20-59,500,500,500,1500\n60+,300,300,300,900\nTotal,1000,1000,1000,3000",
        "age,sex,population\n"
        + "".join(
            f"{a},{s},{n * k}\n"
            for s, k in (("F", 1), ("M", 1), ("Total", 2))
            for a, n in zip(NAMES, (100, 250, 150), strict=True)
        ),
        "stratum,share\n60+,30%\n0-19,20%\n20-59,50%",
        "0,200\n20,500\n60,300",
    ],
)
def test_every_form_of_a_population(text):
    read = strata(text)
    assert read.names == NAMES
    for people in read.population.values():
        assert people / people.sum() == approx([0.2, 0.5, 0.3])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"population": PEOPLE.replace("20-59", "15-59")}, "0-19 and 15-59 overlap"),
        (
            {"population": PEOPLE.replace("20-59", "25-59")},
            "gap between 0-19 and 25-59: ages 20-24",
        ),
        (
            {"population": PEOPLE.replace("0-19", "5-19"), "contacts": long_form(all=MATRIX)},
            "leaves a gap",
        ),
        ({"population": PEOPLE + "60+,5"}, "line 5: the row repeats"),
        ({"population": PEOPLE.replace("500", "")}, "line 3: the row has no number"),
        (
            {"population": "region,age,population\na,0-19,1\na,20+,1\nb,0-29,1\nb,30+,1"},
            "differ between regions",
        ),
        ({"population": "region,age,population\na,0-19,1\na,20+,1"}, "no people for b, c"),
        ({"contacts": long_form(all=MATRIX).replace("8.0", "#DIV/0!")}, "is not a number"),
        ({"population": PEOPLE.replace("200", "about 2000000")}, "is not a number"),
        ({"contacts": "1,2\n3,4"}, "ages: [0, 20, 60]"),
        ({"contacts": SQUARE.replace("6", "-6")}, "is negative"),
        ({"contacts": SQUARE.replace("6", "")}, "blank cell"),
        ({"contacts": "1,2,3,4,5\n1,2,3,4,5"}, "is square"),
        ({"contacts": "0,0,0\n" * 3}, "no chain of contacts"),
        ({"contacts": ",x,y\nx,1,2\ny,1,2"}, "the contacts have x, y"),
        ({"bands": [20, 60]}, "lower bounds from 0"),
    ],
)
def test_tables_that_do_not_fit_are_refused_with_the_cause(options, expected):
    assert expected in refusal(strata, **options)


def test_merging_weighs_rows_by_population_and_sums_columns():
    read = strata(bands=[0, 20], relative={"psi": {"20-59": 1, "60+": 9}})
    assert read.names == ("0-19", "20+")
    np.testing.assert_allclose(
        read.contacts["all"], [[8, 6.5], [(5 * 2 + 3 * 1) / 8, (5 * 7.2 + 3 * 5) / 8]]
    )
    assert read.relative["psi"] == approx({"20+": 4})
    assert not any("split" in note for note in read.notes)


@given(st.sets(st.integers(1, 95), max_size=6))
def test_any_bands_keep_the_people_and_their_contacts_and_a_split_is_said(bounds):
    read = strata(bands=[0, *sorted(bounds)])
    people = read.population["default"]
    assert people.sum() == approx(1000)
    assert people @ read.contacts["all"].sum(axis=1) == approx([200, 500, 300] @ MATRIX.sum(axis=1))
    assert any("split" in note for note in read.notes) == bool(bounds - {20, 60})


def test_a_transposed_matrix_is_refused_until_it_is_turned_or_made_reciprocal():
    turned = long_form(all=MATRIX.T)
    assert not strata(contacts=long_form(all=MATRIX)).notes
    assert "transpose: false if its rows are" in refusal(strata, contacts=turned)
    np.testing.assert_array_equal(
        strata(contacts=turned, contacts__transpose=True).contacts["all"], MATRIX
    )
    totals = [[200], [500], [300]] * strata(
        contacts=turned, contacts__transpose=False, reciprocal=True
    ).contacts["all"]
    np.testing.assert_allclose(totals, totals.T)


@pytest.mark.parametrize("country", ["italy", "germany", "usa"])
def test_the_bundled_strata_fit_their_networks_and_validate_shows_them(country):
    scenario = epinet.load_scenario(
        f"{country}/regional", {"strata": country, "days": 5}, nominal=True
    )
    shown = epinet.validate(scenario)
    assert not scenario.strata.notes
    for words in (
        "80+ (",
        "school 2." if country != "germany" else "school",
        "a person in 0-9 has",
        "Apache",
    ):
        assert words in shown


@pytest.mark.parametrize(
    "names", [NAMES, ("=risk", "$x^$", "Total"), ("0", "1", "2"), ("30-59", "0-19", "60+")]
)
def test_a_saved_run_keeps_its_strata(names):
    made = epinet.Strata(
        names,
        {"default": [2, 5, 3], "b": [1.234, 1, 1]},
        {"home": MATRIX, "work": np.eye(3)},
        travel={names[0]: 0.5},
    )
    result = epinet.run(epinet.Scenario(towns(), strata=made, days=4), engine="numpy")
    epinet.save(result, "saved", report=names[0] == "=risk")
    loaded = epinet.load_result("saved")
    assert (
        list(pd.read_csv("saved/strata.csv")) == "day date region stratum variable mean sd".split()
    )
    pd.testing.assert_frame_equal(loaded.stratum_trajectories, result.stratum_trajectories)
    pd.testing.assert_frame_equal(loaded.strata, result.strata, check_index_type=False)
    assert_same(epinet.run("saved/scenario.yaml", engine="numpy"), result, rtol=1e-12)
    assert {"strata", "contacts"} < epinet.plot(loaded).keys()


def test_a_run_that_records_no_curves_keeps_its_outcomes_by_stratum():
    scenario = epinet.Scenario(towns(), strata=strata(), days=4, record=epinet.Record(variables=()))
    result = epinet.run(scenario, engine="numpy")
    epinet.save(result, "saved")
    assert epinet.load_result("saved").strata["total_deaths"].sum() == approx(
        result.members["total_deaths"].item()
    )


def published(country, **settings):
    return epinet.load_scenario(
        f"{country}/regional", {"strata": {"extends": country, **settings}}
    ).strata


def test_mistrys_single_years_merge_to_their_own_matrix(public):
    prefix = f"{public}/contacts/mistry2021/Italy_country_level_"
    weights = {"household": 4.11, "school": 11.41, "work": 8.07, "community": 2.79}
    read = published(
        "italy",
        population=f"{prefix}age_distribution_85.csv",
        contacts={
            s: {"file": f"{prefix}F_{s}_setting_85.csv", "weight": w} for s, w in weights.items()
        },
        bands=[*range(0, 85, 5), 84],
    )
    expected = np.loadtxt(f"{prefix}M_overall_contact_matrix_18.csv", delimiter=",")
    # The published weights have three digits.
    np.testing.assert_allclose(sum(read.contacts.values()), expected, rtol=0.005 / 2.79)
    assert "ages: 5" in refusal(published, "italy", population=f"{prefix}age_distribution_18.csv")


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
@pytest.mark.parametrize(("book", "sheet", "header"), [(1, "Italy", 0), (2, "Spain", None)])
def test_prems_workbooks_with_and_without_a_header(public, book, sheet, header):
    file = public / f"contacts/prem2017/MUestimates_school_{book}.xlsx"
    people = str(public / "contacts/epydemix-italy/age_distribution.csv")
    read = published("italy", population=people, contacts={"file": str(file), "sheet": sheet})
    np.testing.assert_allclose(read.contacts["all"], pd.read_excel(file, sheet, header=header))


def test_statistical_offices_tables(public):
    read = published("germany", population=str(public / "contacts/12411-0013.csv"))
    assert (read.population["08"].sum(), len(read.population)) == (11_124_642, 16)
    istat = str(public / "contacts/popolazione-istat-regione-range.csv")
    assert "but Lombardia has 5-11" in refusal(published, "italy", population=istat)
