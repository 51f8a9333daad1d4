"""A backtest sees only the past, scores as the hubs do, and goes on where it was stopped."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import refusal
from scipy import stats

import epinet
from epinet.calibration.forecasts.forecast import FORECAST_QUANTILES
from epinet.calibration.forecasts.scores import flat_baseline, weighted_interval_score
from tools.benchmarks.outbreaks import drawn_from, seir

WEEKLY = {"flow": ["I", "R"], "share": 0.05, "every": "week", "noise": 0.15, "hub_target": "wk inc"}


@pytest.fixture(scope="module")
def study():
    prior = seir(members=60, drift={"beta": {"sd": 0.05}}, surveillance={"admissions": WEEKLY})
    return prior, drawn_from(prior, 4)[1]


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, count = stats.norm(100, 20).ppf(FORECAST_QUANTILES), 135
    terms = [abs(count - quantiles[11]) / 2]
    for alpha, low, high in zip(
        2 * FORECAST_QUANTILES[:11], quantiles, quantiles[::-1], strict=False
    ):
        misses = max(low - count, 0) + max(count - high, 0)
        terms.append(alpha / 2 * (high - low + 2 / alpha * misses))
    assert weighted_interval_score(quantiles, np.array(count)) == pytest.approx(sum(terms) / 11.5)


def test_the_baseline_is_a_random_walk_from_the_latest_count():
    history = np.array([[50.0], [60], [50], [60], [np.nan]])
    (one,), (two,) = flat_baseline(history, 2, np.random.default_rng(0))
    assert (one[11], one[0], one[-1]) == (60, 40, 80)
    assert (two[11], two[0], two[-1]) == (60, 30, 90)


def test_a_round_is_the_calibration_of_its_day_and_sees_nothing_later(study):
    prior, table = study
    found = epinet.backtest(prior, table, since="2021-02-01", until="2021-02-20", workers=1)
    assert list(found.tables["rounds"]["origin"].dt.day) == [6, 13, 20]
    alone = epinet.calibrate(prior, table, until="2021-02-13").forecast
    own = found.forecast[found.forecast["origin"] == "2021-02-13"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone)
    revised = table.assign(as_of=pd.Timestamp("2021-02-21"), admissions=3 * table["admissions"])
    both = pd.concat([table.assign(as_of=table["date"]), revised])
    later = epinet.backtest(prior, both, since="2021-02-01", until="2021-02-20", workers=1)
    pd.testing.assert_frame_equal(later.forecast, found.forecast)
    row = found.scores.query("region == 'r1' and horizon == 2").iloc[0]
    assert row["observed"] == table.set_index(["date", "region"]).loc[(row["date"], "r1")].item()
    assert list(found.by_horizon["forecasts"]) == [6] * 4
    regional = found.scores.query("region != 'total' and horizon == 1")
    ratio = regional["wis"].sum() / regional["baseline_wis"].sum()
    assert found.by_horizon["relative_wis"][0] == pytest.approx(ratio)


def test_an_interrupted_backtest_goes_on_unless_the_data_have_changed(study):
    prior, table = study

    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    options = {"until": "2021-02-27", "ahead": 7, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        epinet.backtest(prior, table, checkpoint="kept", progress=stop, **options)
    other = table.assign(admissions=table["admissions"] + 1)
    changed = epinet.backtest(prior, other, checkpoint="kept", **options)
    assert changed.facts["resumed_tasks"] == 0
    assert any("inputs have changed" in warning for warning in changed.assumptions)
    resumed = epinet.backtest(prior, table, checkpoint="kept", **options)
    assert resumed.facts["resumed_tasks"] == 2
    pd.testing.assert_frame_equal(resumed.scores, epinet.backtest(prior, table, **options).scores)
    assert "no day to forecast from" in refusal(epinet.backtest, prior, table, since="2022-01-01")


def test_two_workers_give_the_same_numbers(study):
    one, two = (epinet.backtest(*study, until="2021-02-20", workers=n).forecast for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_a_submission_has_the_hubs_columns_dates_and_codes(cli):
    cli("observe", "usa/flu", "--set", "days=42", "--set", "start=2030-08-17", "--out", "flu.csv")
    cli(
        *("backtest", "usa/flu", "flu.csv", "--set", "start=2030-08-20", "--members", 40),
        *("--from", "2030-09-14", "--until", "2030-09-14", "--hub", "us-epinet", "--out", "out"),
    )
    file = pd.read_csv(
        "out/model-output/us-epinet/2030-09-21-us-epinet.csv", dtype={"location": str}
    )
    columns = (
        "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    )
    assert ",".join(file) == columns
    assert len(file) == 52 * 4 * 23
    assert {"01", "06", "11", "56", "US"} < set(file["location"])
    assert file.groupby("horizon")["target_end_date"].first()[[0, 3]].tolist() == [
        "2030-09-21",
        "2030-10-12",
    ]
    assert (file["target"].unique(), file["value"].dtype) == (["wk inc flu hosp"], int)
    assert not Path("out.checkpoint").exists()
    assert len(epinet.load_result("out").by_region) == 52


@pytest.mark.parametrize("disease", ["flu", "covid"])
def test_a_round_on_the_hubs_data_beats_their_baseline(disease, public):
    folder = public / "hubs" / disease
    found = epinet.backtest(
        f"usa/{disease}", folder / "vintages.csv", since="2025-02-22", until="2025-02-22"
    )
    tasks = pd.read_csv(folder / "tasks.csv", parse_dates=["origin"])
    both = found.scores.merge(tasks, on=["origin", "region", "horizon"], suffixes=("", "_hub"))
    assert len(both) > 190
    assert both["wis"].sum() < both["baseline_wis_hub"].sum()
    assert both["baseline_wis"].sum() == pytest.approx(both["baseline_wis_hub"].sum(), rel=0.15)
