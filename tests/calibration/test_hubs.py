"""A backtest scores only what it trusts, and a hub gets a file for the right round and places."""

import io
import json

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import messages, refusal

import epinet
from epinet import Distribution, Ensemble, Network, Region, Scenario

COUNTS = [538, 609, 904, 883, 1092, 1513, 1649, 2064, 2541, 2893, 3651, 4200]
STATES = Network(
    [Region("VT", 1e6, attributes={"fips": 50}), Region("NH", 1e6, attributes={"fips": 33})]
)


def prior(every="week", target="wk inc flu hosp", network=STATES):
    series = {"flow": ["S", "I"], "share": 0.5, "noise": 0.1, "every": every, "hub_target": target}
    return Scenario(
        network,
        model=epinet.load_model("sir"),
        start="2024-01-06",
        initial={"I": 1000},
        parameters={"beta": 0.13},
        surveillance={"cases": series},
        drift={"beta": {"sd": 0.05}},
        ensemble=Ensemble(30, draw={"I": Distribution("lognormal", mean=1, sd=0.5, relative=True)}),
    )


def table(counts=COUNTS, period=7, start="2024-01-06"):
    dates = pd.Timestamp(start) + pd.to_timedelta(period * np.arange(1, len(counts) + 1), "D")
    return pd.concat(
        pd.DataFrame({"date": dates, "region": r, "cases": counts}) for r in STATES.ids
    )


def submissions(findings):
    files = {name: text for name, text in findings.files.items() if name.startswith("model-output")}
    return {
        name.rpartition("/")[2][:10]: pd.read_csv(io.BytesIO(text), dtype={"location": str})
        for name, text in files.items()
    }


@pytest.mark.parametrize(
    ("every", "period", "fault"),
    [("week", 7, 0), ("week", 7, -300), ("day", 1, 0), ("day", 1, -300), ("day", 1, 90_000)],
)
def test_a_count_that_the_reader_distrusts_is_not_scored(every, period, fault):
    def scored(count):
        data = table([*COUNTS[:9], count, *COUNTS[10:]], period)
        day = pd.Timestamp("2024-01-06") + pd.Timedelta(days=8 * period)
        options = {"since": day.date(), "until": day.date(), "ahead": 3 * period}
        return epinet.backtest(prior(every, ""), data, {"incomplete_days": 0}, **options)

    faulty, blank = scored(fault), scored(np.nan)
    assert set(faulty.scores.query("region == 'VT'")["observed"]) == {2541, 3651}
    pd.testing.assert_frame_equal(faulty.scores, blank.scores)
    assert any("2 counts of cases had to be repaired" in w for w in faulty.assumptions)


@pytest.mark.parametrize("since", ["2024-02-14", "2024-02-17"], ids=["Wednesday", "Saturday"])
@pytest.mark.parametrize("lag", [4, 6])
def test_a_round_sees_the_release_of_its_week_and_no_later_one(since, lag):
    first = table().assign(as_of=lambda rows: rows["date"] + pd.Timedelta(days=lag))
    revised = first.assign(as_of=first["as_of"] + pd.Timedelta(days=7), cases=first["cases"] + 50)
    data = pd.concat([first, revised])
    released = pd.Timestamp("2024-02-17") + pd.Timedelta(days=lag)
    found = epinet.backtest(prior(), data, since=since, until="2024-02-21", hub="our-model")
    assert found.tables["rounds"]["as_of"].iloc[-1] == released
    alone = epinet.calibrate(prior(), data, until=released.date(), hub="our-model")
    pd.testing.assert_frame_equal(
        submissions(found)["2024-02-24"], submissions(alone)["2024-02-24"]
    )


@pytest.mark.parametrize(
    ("until", "reference", "horizons"),
    [
        ("2024-02-28", "2024-03-02", [0, 1, 2, 3]),
        ("2024-03-06", "2024-03-09", [-1, 0, 1, 2, 3]),
        ("2024-03-13", "2024-03-16", [-1, 0, 1, 2, 3]),
    ],
)
def test_the_file_is_for_the_round_of_the_day_that_is_asked_for(until, reference, horizons):
    found = epinet.calibrate(prior(), table(COUNTS[:7]), until=until, hub="our-model")
    ((name, rows),) = submissions(found).items()
    assert (name, sorted(set(rows["horizon"]))) == (reference, horizons)
    ends = pd.Timestamp(reference) + pd.to_timedelta(7 * rows["horizon"], "D")
    assert list(rows["target_end_date"]) == list(ends.dt.strftime("%Y-%m-%d"))
    assert any("latest week" in w for w in found.assumptions) == (-1 in horizons)


def test_part_of_the_country_is_not_sent_as_the_whole():
    found = epinet.calibrate(prior(), table(), hub="our-model", ahead=35)
    (rows,) = submissions(found).values()
    assert (set(rows["location"]), rows["horizon"].max()) == ({"50", "33"}, 3)
    assert any("no location US" in warning for warning in found.assumptions)
    nation = epinet.load_scenario(prior(), {"surveillance.cases.by": "total"})
    assert not submissions(epinet.calibrate(nation, table(), hub="our-model"))


def test_no_file_is_written_that_the_hub_would_refuse_or_that_is_too_old():
    sundays = epinet.calibrate(prior(), table(start="2024-01-07"), hub="our-model")
    old = epinet.calibrate(prior(), table(), until="2024-06-01", hub="our-model")
    for found, cause in ((sundays, "end on Sunday"), (old, "the data end on 2024-03-30")):
        assert not submissions(found)
        assert cause in " ".join(messages(found)) and "no file was written" in found.warnings[-1]
    assert "is weekly" in refusal(epinet.calibrate, prior("day"), table(), hub="our-model")


@pytest.mark.parametrize(
    ("disease", "file"), [("flu", "vintages.csv"), ("covid", "time-series.parquet")]
)
def test_a_submission_meets_the_hubs_own_rules(public, disease, file):
    scenario = epinet.load_scenario(f"usa/{disease}", {"start": "2024-11-02"}, members=30)
    folder = public / "hubs" / disease
    found = epinet.calibrate(scenario, folder / file, until="2025-02-26", ahead=35, hub="our-model")
    rows = submissions(found)["2025-03-01"]
    (task,) = (
        task
        for task in json.loads((folder / "tasks.json").read_text())["rounds"][0]["model_tasks"]
        if f"wk inc {disease} hosp" in task["task_ids"]["target"]["optional"]
    )
    assert set(rows) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for column, allowed in task["task_ids"].items():
        assert set(rows[column]) <= set(allowed["optional"])
    levels = rows.groupby(["location", "horizon"])["output_type_id"].agg(list)
    assert len(levels) == 52 * 4
    assert all(
        each == task["output_type"]["quantile"]["output_type_id"]["required"] for each in levels
    )
    assert rows["value"].min() >= 0


@pytest.mark.parametrize("study", [epinet.calibrate, epinet.backtest])
def test_a_calibration_that_cannot_fit_in_memory_is_refused_at_once(study, monkeypatch):
    monkeypatch.setattr("epinet.limits.available_bytes", lambda: 2 * 10**9)
    large = attrs.evolve(prior(), ensemble=attrs.evolve(prior().ensemble, members=5_000_000))
    assert "the calibration would need about" in refusal(study, large, table())


def test_a_location_that_the_hubs_lack_is_left_out_and_named():
    vermont, hampshire = STATES
    guam = attrs.evolve(hampshire, attributes={"fips": "66"})
    found = epinet.calibrate(prior(network=Network([vermont, guam])), table(), hub="our-model")
    (rows,) = submissions(found).values()
    assert set(rows["location"]) == {"50"}
    assert any("no location 66" in each for each in found.assumptions)


@pytest.mark.parametrize("target", ["wk inc flu prop ed visits", "peak inc flu hosp"])
def test_a_target_that_is_no_weekly_count_is_refused(target):
    assert "forecasts counts" in refusal(epinet.calibrate, prior(target=target), table(), hub="a-b")
