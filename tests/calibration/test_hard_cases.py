"""Small invented tables on which a fit once went wrong, with the answers of their generators."""

import zipfile
from pathlib import Path

import pytest
from cases import DATA, messages, refusal, series, write

import epinet

approx = pytest.approx


@pytest.fixture(autouse=True)
def unpacked(in_an_empty_folder):
    zipfile.ZipFile(DATA / "fit-cases.zip").extractall()


def fit(case, **settings):
    folder = Path(case)
    network = folder / "regions.csv" if (folder / "regions.csv").exists() else "usa"
    data = (
        [folder / "sep.csv", folder / "oct.csv"]
        if (folder / "sep.csv").exists()
        else folder / "data.csv"
    )
    return epinet.fit(network, data, settings, workers=1)


def run(findings, days=14):
    return epinet.run(epinet.load_scenario(findings.scenario, {"days": days}), engine="numpy")


def next_cases(findings, region="total"):
    cases = series(run(findings), "cases", region)
    return cases[-1] - cases[0]


def so_far(findings, name="cases"):
    network = findings.scenario.network
    return [
        round(r.attributes["cases"] if name == "cases" else r.compartments[name]) for r in network
    ]


def warns(result, *words):
    return any(all(word in warning for word in words) for warning in messages(result))


@pytest.mark.parametrize(
    ("case", "words", "unseen"),
    [
        ("daily-count-missing", ["cases", "estimated"], 0),
        ("incomplete-last-days", ["last 2 days", "incomplete"], 2),
        ("last-total-zero", ["cases", "placeholders"], 1),
        ("recovered-all-zero", ["recovered", "placeholder"], 0),
    ],
)
def test_damage_to_a_rising_wave_is_named_and_does_not_turn_it(case, words, unseen):
    """The wave grows by 4% a day. Over last days without a count, a fit does not assume that."""
    findings = fit(case)
    low, high = findings.facts["reproduction_number_interval"]
    assert 1 < low < 1.29 < high < low + 0.15 * (1 + unseen)
    assert next_cases(findings) == approx(8800 / 1.04**unseen, rel=0.05)
    assert warns(findings, *words)


def test_incomplete_days_can_be_kept_or_stated():
    assert fit("incomplete-last-days", incomplete_days=0).facts["reproduction_number"] < 1.15
    assert warns(fit("incomplete-last-days", incomplete_days=5), "last 5 days")


def test_daily_counts_under_the_header_of_a_total():
    findings = fit("daily-under-cases-header")
    assert (so_far(findings), next_cases(findings)) == ([24_216], approx(64_700, rel=0.05))
    assert warns(findings, "kinds.cases")
    for settings in ({}, {"columns.new_cases": "cases"}):
        assert so_far(fit("daily-deaths-read-as-total", **settings), "D") == [4015, 1992]


def test_a_large_wave_falls_by_immunity_and_has_no_breakpoints():
    findings = fit("fit-r-ignores-immunity")
    assert findings.facts["reproduction_number"] == approx(0.53, abs=0.02)
    assert findings.facts["basic_reproduction_number"] > 1.5
    assert set(findings.tables["windows"].groupby("region").size()) == {1}


@pytest.mark.parametrize("case", ["fit-r-ignores-immunity", "few-deaths-region"])
def test_the_headline_is_the_reproduction_number_of_the_fitted_scenario(case):
    findings = fit(case)
    number = epinet.Simulator(findings.scenario).reproduction_numbers()["total"]
    assert findings.facts["reproduction_number"] == approx(number)
    assert f"effective reproduction number is {number:.2f} (95% interval" in findings.answer[0]


def test_growth_beyond_the_default_beta_raises_it_but_a_stated_one_stands():
    assert fit("fit-growth-capped").facts["reproduction_number"] == approx(4, rel=0.05)
    stated = fit("fit-growth-capped", beta=0.4)
    assert "at least" in stated.answer[0] and warns(stated, "--set beta=0.85")


def test_reinfections_keep_rising_and_are_named():
    findings = fit("fit-after-reinfections")
    assert next_cases(findings) == approx(78_400, rel=0.05)
    assert warns(findings, "more infections than there are people")


def test_a_region_with_ample_cases_and_few_deaths_has_its_own_fit():
    findings = fit("few-deaths-region")
    assert (next_cases(findings, "b"), so_far(findings, "D")[1]) == (approx(5520, rel=0.05), 6)
    assert not findings.tables["windows"]["borrowed"].any()


def test_the_start_is_never_below_a_published_total():
    assert so_far(fit("repeated-last-total"), "D")[0] == 3689


def test_a_series_that_stops_is_named():
    assert warns(fit("series-stops-early"), "Alder", "stops on 30 September")


def test_an_assumed_hospital_count_is_plausible_and_said_to_be_assumed_in_later_runs(cli):
    case = "assumed-hospital-fills-icu"
    cli("fit", f"{case}/regions.csv", f"{case}/data.csv", "--out", "fitted", "--no-report")
    write("next.yaml", "extends: fitted/scenario.yaml\ndays: 7")
    result = epinet.run("next.yaml", engine="numpy")
    assert warns(result, "in hospital", "not from data")
    for region in epinet.load_scenario("next.yaml").network:
        assert 0.1 * region.compartments["H"] < region.icu_beds


def test_the_present_level_of_lockdown_leaves_room_for_a_stricter_one():
    full, mild = (fit("fitted-lockdown-cannot-bite", lockdown=level) for level in (1, 0.2))
    assert next_cases(mild) == approx(next_cases(full), rel=1e-6)
    assert warns(run(full), "even a full lockdown cannot stop growth")
    closed = epinet.run(
        epinet.load_scenario(mild.scenario, {"controllers.lockdown.lockdown": 1, "days": 30}),
        engine="numpy",
    )
    infected = series(closed, "I")
    assert infected[-1] < infected[0] / 2
    assert not warns(closed, "full lockdown")


@pytest.mark.parametrize(
    "case",
    [
        "later-file-drops-earlier",
        "rows-split-by-age-sex",
        "wide-dates",
        "indicator-value-rows",
        "footnotes",
    ],
)
def test_every_shape_gives_the_same_cases(case):
    assert so_far(fit(case)) == [16_627, 8307]


def test_a_row_for_each_case():
    assert so_far(fit("equal-rows-counted-once")) == [933, 468]


def test_the_column_that_matches_the_network_is_the_region():
    assert so_far(fit("nyt-fips-over-state"))[:2] == [16_627, 8307]


def test_a_stranger_is_left_out_or_given_to_a_region():
    case = "stranger-and-absent-region"
    assert warns(fit(case), "Cruise ship", "aliases")
    assert not warns(fit(case, leave_out="Cruise ship"), "Cruise ship")
    assert not warns(fit(case, aliases={"Cruise ship": "Cedar"}), "has no data")


def test_without_cases_the_refusal_says_what_to_do():
    assert "columns.cases" in refusal(fit, "no-cases-column")
