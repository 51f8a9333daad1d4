"""Vaccination from a published table, in a town with no disease."""

import hypothesis
import numpy as np
import pytest
from cases import refusal, series, write
from hypothesis import strategies as st

import epinet

STUDY = """
    network: {regions: regions.csv}
    model: generic-policy
    start: 2021-01-01
    days: 16
    controllers:
      jabs: {type: vaccination, file: jabs.csv, efficacy: 0.5}
    """
# By the end of 7 January, a has vaccinated 7% and b 14%; and twice that a week later.
SHAPES = {
    "daily doses by maker": "date,region,maker,doses\n"
    + "".join(
        f"2021-01-{d:02},a,x,4\n2021-01-{d:02},a,y,6\n2021-01-{d:02},b,x,60\n" for d in range(1, 15)
    ),
    "weekly doses": "week ending;Region;First doses\n07/01/2021;A;70\n14/01/2021;A;70\n07/01/2021;B;420\n14/01/2021;B;420\n",
    "weeks by their start": "week starting,region,doses\n2021-01-01,a,70\n2021-01-08,a,70\n2021-01-01,b,420\n2021-01-08,b,420\n",
    "people so far": "date,region,people_vaccinated\n2021-01-07,a,70\n2021-01-10,a,\n2021-01-14,a,140\n2021-01-07,b,420\n2021-01-14,b,840\n",
    "shares": "date,region,share\n2021-01-07,a,0.07\n2021-01-14,a,0.14\n2021-01-07,b,14%\n2021-01-14,b,28%\n",
    "percentages": "date,region,% vaccinated\n2021-01-07,a,7\n2021-01-14,a,14\n2021-01-07,b,14\n2021-01-14,b,28\n",
}


def study(table, settings=None):
    write("regions.csv", "region,population,icu_beds\na,1000,1\nb,3000,1\n")
    write("jabs.csv", table)
    return epinet.load_scenario(write("s.yaml", STUDY), settings)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_protects_the_same_people_and_is_saved_whole(shape):
    epinet.save(study(SHAPES[shape]), "saved")
    days = np.minimum(np.arange(17), 14)
    for result in map(epinet.run, ("s.yaml", "saved")):
        np.testing.assert_allclose(series(result, "V", "a"), 0.5 * 10 * days)
        np.testing.assert_allclose(series(result, "V", "b"), 0.5 * 60 * days)


def test_a_later_start_catches_up_and_a_supply_follows_the_table():
    settings = {"start": "2021-01-10", "days": 7, "controllers.jabs.supply": 0.1}
    protected = series(epinet.run(study(SHAPES["shares"], settings)), "V", "a")
    np.testing.assert_allclose(protected, 0.5 * np.array([0, 100, 110, 120, 130, 140, 240, 340]))


def test_the_recovered_take_their_share_of_real_doses():
    result = epinet.run(study(SHAPES["shares"], {"initial.R": {"a": 250}}))
    assert series(result, "V", "a")[-1] == pytest.approx(0.5 * 140 * 0.75)


@hypothesis.settings(max_examples=12)
@hypothesis.given(st.lists(st.integers(0, 200), min_size=2, max_size=14))
def test_the_nations_doses_and_their_running_total_agree(doses):
    def protected(name, values):
        rows = "".join(f"2021-01-{day:02},{n}\n" for day, n in enumerate([0, *values], start=1))
        stated = {f"controllers.jabs.columns.{name}": "n"}
        return series(epinet.run(study("date,n\n" + rows, stated)), "V")

    daily = protected("doses", doses)
    np.testing.assert_allclose(protected("vaccinated", np.cumsum(doses)), daily, atol=1e-6)
    assert daily[-1] == pytest.approx(0.5 * sum(doses))


def column(header, *values):
    return f"date,{header}\n" + "".join(
        f"2021-01-0{d},{v}\n" for d, v in enumerate(values, start=1)
    )


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (SHAPES["shares"], {"controllers.jabs.efficacy": None}, "state its efficacy"),
        (column("doses", 10, 20, 30, 40, 50), {}, "never falls, like a running total"),
        (column("vaccinated", 30, 10, 40, 20, 30, 10), {}, "often falls"),
        (column("vaccinated", 0.1, 0.2), {}, "columns: {share: vaccinated}"),
        (column("share", 10, 20), {}, "for percentages, put % in the header"),
        (column("doses", 3000, 2000), {}, "comes to 125% of the people of the whole network"),
        ("date,region,share\n2021-01-01,a,0.1\n", {}, "has no share for b"),
        (
            "date,region,vaccinated\n2021-01-01,a,1\n2021-01-01,a,2\n",
            {},
            "line 3: that place has another",
        ),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, settings, message):
    assert message in refusal(study, table, settings)
