"""However the counts are published, a calibration learns from the same ones."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from cases import refusal, towns
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import Scenario
from epinet.calibration.inputs import read_inputs
from epinet.calibration.observed_counts import Observations

DATES = pd.date_range("2020-01-02", periods=35)
COUNTS = np.random.default_rng(0).poisson(100, (35, 3)).astype(float)


def table_of(counts=COUNTS, name="admissions", dates=DATES):
    wide = pd.DataFrame(counts, pd.Index(dates, name="date"), pd.Index(list("abc"), name="region"))
    return wide.melt(ignore_index=False, value_name=name).reset_index()


def observed(table, settings=None, name="admissions", **series):
    scenario = Scenario(towns(), surveillance={name: {"flow": ["I", "H"], "noise": 0.1, **series}})
    _, plan, data = read_inputs(scenario, table, settings or {})
    observations = Observations(data, plan, data.reports.last, 0)
    return observations.series[0], " ".join([*data.messages(), *observations.notes])


def test_counts_totals_and_rows_before_the_start_give_the_same():
    np.testing.assert_allclose(observed(table_of())[0].counts[1:], COUNTS)
    longer = np.vstack([COUNTS[:9], COUNTS])
    dates = pd.date_range(end=DATES[-1], periods=44)
    for table, name in [
        (table_of(longer, dates=dates), "admissions"),
        (table_of(longer.cumsum(axis=0), "totale_casi", dates), "cases"),
        (table_of(longer, "cases", dates), "cases"),
        (table_of(longer.cumsum(axis=0), "cases", dates), "cases"),
    ]:
        found = observed(table, name=name)[0]
        np.testing.assert_allclose(found.counts[1:], COUNTS)
        assert np.isnan(found.counts[0]).all()


@given(st.sets(st.integers(1, 30), max_size=6))
def test_a_missing_count_is_never_learnt_from_and_a_missing_total_is_made_up_for(gaps):
    gaps = sorted(gaps)
    counts = COUNTS.copy()
    counts[gaps, 0] = np.nan
    np.testing.assert_allclose(observed(table_of(counts))[0].counts[1:], counts)
    totals = COUNTS.cumsum(axis=0)
    totals[gaps, 0] = np.nan
    found = observed(table_of(totals), {"kinds.admissions": "total"})[0]
    is_known = ~np.isnan(found.counts[:, 0])
    assert found.counts[is_known, 0].sum() == COUNTS[1:, 0].sum()
    assert found.periods[is_known, 0].sum() == 34


def test_days_add_up_to_weeks_and_regions_to_their_areas():
    weekly, said = observed(table_of(), every="week")
    np.testing.assert_allclose(weekly.counts[7::7], COUNTS.reshape(5, 7, 3).sum(axis=1))
    assert "daily in the data but not in the scenario" in said
    sides = np.c_[COUNTS[:, :2].sum(axis=1), COUNTS[:, 2]]
    np.testing.assert_allclose(observed(table_of(), by="side")[0].counts[1:], sides)
    own_rows = table_of(np.c_[sides, COUNTS.sum(axis=1)]).replace(
        {"a": "west", "b": "east", "c": "total"}
    )
    np.testing.assert_allclose(observed(own_rows, by="side")[0].counts[1:], sides)
    np.testing.assert_allclose(
        observed(own_rows[70:], by="total")[0].counts[1:, 0], COUNTS.sum(axis=1)
    )


def test_a_weeks_date_is_its_last_day_even_a_monday():
    mondays = pd.date_range("2020-01-13", periods=5, freq="7D")
    found, said = observed(table_of(COUNTS[:5], dates=mondays), every="week")
    np.testing.assert_allclose(found.counts[12::7], COUNTS[:5])
    assert "each Monday was taken as the last day" in said
    moved = observed(table_of(COUNTS[:5], dates=mondays), {"weeks": "first-day"}, every="week")[0]
    np.testing.assert_allclose(moved.counts[18::7], COUNTS[:5])
    ragged = table_of(COUNTS[:5], dates=mondays + pd.to_timedelta([0, 1, 0, 0, 0], "D"))
    assert "not all on one day of the week" in refusal(observed, ragged, every="week")


def test_what_is_not_used_is_said():
    found, said = observed(table_of().query("region != 'b'"), delay=4)
    assert np.isnan(found.counts[:5]).all()
    assert not np.isnan(found.counts[5:, 0]).any()
    assert "of the first 4 days were not used" in said
    assert "no admissions for the whole of b" in said


def test_a_weekday_pattern_is_found_and_none_is_invented():
    pattern = np.array([0.5, 0.8, 1.2, 1.2, 1.2, 1.1, 1.0])[DATES.day_of_week]
    found, said = observed(table_of(np.rint(COUNTS * pattern[:, None])), {"incomplete_days": 0})
    np.testing.assert_allclose(found.weekday_factors[1:, 0], pattern, atol=0.08)
    assert "on Mondays" in said
    assert (observed(table_of())[0].weekday_factors == 1).all()


def vintages(weeks=12):
    """Each week's count is 1,000, and its first report has 80% of that; in `c` it has all."""
    dates = pd.date_range("2020-01-11", periods=weeks, freq="7D")
    first = table_of(np.tile([800, 800, 1000], (weeks, 1)), dates=dates)
    final = table_of(np.full((weeks, 3), 1000), dates=dates)
    return pd.concat(
        [
            first.assign(as_of=first["date"]),
            final.assign(as_of=final["date"] + pd.Timedelta(days=7)),
        ]
    )


def test_incomplete_reports_are_scaled_by_the_revisions_known_at_the_time():
    found, said = observed(vintages(), {"until": dt.date(2020, 3, 21)}, every="week")
    np.testing.assert_allclose(found.counts[-1], 1000, rtol=0.003)
    assert list(found.published[-1]) == [800, 800, 1000]
    assert "scaled by as much as earlier ones were revised" in said
    found, said = observed(vintages(), {"until": dt.date(2020, 1, 11)}, every="week")
    assert list(found.counts[-1]) == [800, 800, 1000]


def test_deaths_and_icu_patients_are_enough():
    surveillance = {
        "dead": {"level": "D", "noise": 0.02},
        "icu": {"level": "icu_patients", "noise": 0.05},
    }
    draw = {"beta": epinet.Distribution("uniform", low=0.1, high=0.8, shared=True)}
    prior = Scenario(
        towns(), days=50, surveillance=surveillance, ensemble=epinet.Ensemble(100, draw=draw)
    )
    found = epinet.calibrate(prior, epinet.observe(prior), ahead=0)
    assert found.posterior["mean"].item() == pytest.approx(0.4, abs=0.01)
    assert set(found.coverage["series"]) == {"dead", "icu"}


def test_one_mistaken_first_report_does_not_scale_the_other_regions():
    table = vintages()
    is_typo = (
        (table["region"] == "c")
        & (table["as_of"] == table["date"])
        & (table["date"] == "2020-03-07")
    )
    table.loc[is_typo, "admissions"] = 100_000
    found, _ = observed(table, {"until": dt.date(2020, 3, 21)}, every="week")
    np.testing.assert_allclose(found.counts[-1], 1000, rtol=0.003)


def test_a_region_that_is_silent_at_weekends_has_its_own_weekday_pattern():
    pattern = np.array([3, 1, 1, 1, 1, 0, 0])[DATES.day_of_week]
    counts = COUNTS * np.column_stack([pattern, np.ones((len(DATES), 2), int)])
    found, said = observed(table_of(counts), {"incomplete_days": 0})
    np.testing.assert_allclose(found.weekday_factors[1:, 0], pattern, atol=0.15)
    np.testing.assert_allclose(found.weekday_factors[1:, 1:], 1, atol=0.15)
    assert "differs from place to place, and most in a;" in said
