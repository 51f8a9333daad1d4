"""How well `calibrate` does: `python -m tools.benchmarks.calibration_accuracy [SECTION]...`.

The sections are intervals, grid, flu, held_out, covid, italy and speed. All take about 15 minutes.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import loky
import numpy as np
import pandas as pd
import yaml

import epinet
from epinet.calibration.forecasts.forecast import FORECAST_QUANTILES
from epinet.calibration.forecasts.scores import flat_baseline, score_forecasts, summed_up
from tools.benchmarks import fit_accuracy, outbreaks

HUBS = fit_accuracy.PUBLIC / "hubs"
SUNDAYS = ("2020-03-22", "2020-05-17")
DRIFT = {"beta": {"sd": 0.1, "shared": 0.05, "days": 10}}
# For each flu season, the settings that a search found on the other two.
HELD_OUT = Path(__file__).with_name("flu_held_out.yaml")


def intervals():
    priors = {
        "constant values, 2 regions": (outbreaks.seir(), 200),
        "drift, 2 regions": (outbreaks.seir(drift=DRIFT), 200),
        "stochastic, 2 regions": (outbreaks.seir(stochastic=True), 200),
        "constant values, 60 regions": (outbreaks.seir(60), 40),
    }
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for title, (prior, count) in priors.items():
        shares = pd.DataFrame(pool.map(outbreaks.hits, [prior] * count, range(1000, 1000 + count)))
        methods = shares.pop("method").value_counts().to_dict()
        print(title, shares.mean().round(3).to_dict(), methods, flush=True)


def grid():
    prior, table, expected = outbreaks.small_problem()
    found = epinet.calibrate(epinet.load_scenario(prior, members=4000), table).posterior
    print(expected.round(4), found.round(4), sep="\n")


def rebuilt_baseline(disease, tasks):
    """The hub's baseline, from all the weeks known at each origin: its log score is not given."""
    vintages = pd.read_csv(HUBS / disease / "vintages.csv", parse_dates=["as_of", "date"])
    quantiles = np.empty((len(tasks), len(FORECAST_QUANTILES)))
    for origin, own in tasks.reset_index(drop=True).groupby("origin"):
        known = vintages[vintages["as_of"] <= origin]
        known = known.drop_duplicates(["date", "region"], keep="last")
        history = known.pivot(index="date", columns="region", values="admissions")
        history = history.reindex(pd.date_range(end=origin, periods=3 * 52, freq="7D"))
        flat = flat_baseline(history.to_numpy(), 4, np.random.default_rng(1))
        quantiles[own.index] = flat[own["horizon"] - 1, history.columns.get_indexer(own["region"])]
    return quantiles


def against_the_hub(disease, season, settings=None, prior=None):
    """Summed scores on the hub's own tasks, over those of the hub's own baseline."""
    start = {} if prior else {"start": f"{season[:4]}-08-15"}
    tasks = pd.read_csv(HUBS / disease / "tasks.csv", parse_dates=["origin"])
    tasks = tasks[tasks["season"] == season]
    found = epinet.backtest(
        prior or f"usa/{disease}",
        HUBS / disease / "vintages.csv",
        start | (settings or {}),
        since=tasks["origin"].min(),
        until=tasks["origin"].max(),
    )
    keys = ["origin", "region", "horizon"]
    quantiles = found.forecast.pivot(index=keys, columns="quantile", values="value")
    quantiles = quantiles.loc[pd.MultiIndex.from_frame(tasks[keys])].to_numpy()
    ours = pd.DataFrame(
        score_forecasts(quantiles, rebuilt_baseline(disease, tasks), tasks["truth"].to_numpy())
    )
    figures = {
        "epinet": ours["wis"].sum() / tasks["baseline_wis"].sum(),
        "ensemble": tasks["ensemble_wis"].sum() / tasks["baseline_wis"].sum(),
        "log": ours["log_wis"].sum() / ours["baseline_log_wis"].sum(),
        "within 50%": ours["within_50"].mean(),
        "within 95%": ours["within_95"].mean(),
        "rebuilt baseline": ours["baseline_wis"].mean() / tasks["baseline_wis"].mean(),
    }
    print(disease, season, {name: round(float(x), 3) for name, x in figures.items()}, flush=True)


def flu():
    for season in ("2021-22", "2022-23", "2023-24", "2024-25"):
        against_the_hub("flu", season)


def held_out():
    for season, settings in yaml.safe_load(HELD_OUT.read_text()).items():
        against_the_hub("flu", season, settings)


def covid():
    against_the_hub("covid", "2024-25")


def italy():
    """As `fit_accuracy.scores`: the 14 days' new cases and deaths, and the last day's patients."""
    first, last = SUNDAYS
    found = epinet.backtest(
        "italy/spring-2020", fit_accuracy.ITALY, since=first, until=last, ahead=14
    )
    print(summed_up(found.scores.query("region != 'total'"), ["series"]).round(2).to_string())
    counts = fit_accuracy.published("italy")
    errors = []
    for origin, rows in found.forecast.query("region != 'total'").groupby("origin"):
        medians = rows[rows["quantile"] == FORECAST_QUANTILES[11]].groupby(["region", "series"])[
            "value"
        ]
        guess = (
            medians.sum().unstack().assign(hospitalised=medians.last().unstack()["hospitalised"])
        )
        then, end = (counts.loc[origin + pd.Timedelta(days=d)].unstack(0) for d in (0, 14))
        truth = (end - then).assign(hospitalised=end["hospitalised"])
        table = fit_accuracy.scores("italy", origin, methods=())
        table.loc["calibrate"] = (guess - truth).abs().sum() / truth.sum()
        errors.append(table)
    print((100 * sum(errors) / len(errors)).round(1))


def speed():
    with tempfile.TemporaryDirectory() as folder:
        words = ["calibrate", "usa/flu", HUBS / "flu/vintages.csv", "--until", "2025-02-01"]
        for _ in range(2):  # The first time may compile.
            start = time.perf_counter()
            command = [sys.executable, "-m", "epinet", *words, "--no-report", "--out", folder]
            subprocess.run(command, check=True, capture_output=True)
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
        print(f"one round of flu: {time.perf_counter() - start:.1f} s, at most {memory:.0f} MB")

    def seconds(regions=20, days=70, members=400):
        drift = {"beta": {"sd": 0.02}}
        draw = {"beta": epinet.Distribution("uniform", low=0.105, high=0.115)}
        prior = outbreaks.seir(regions, members, draw, days=days, drift=drift)
        table = outbreaks.drawn_from(prior, 0)[1]
        turns = []
        for _ in range(2):
            start = time.process_time()
            epinet.calibrate(prior, table, ahead=7)
            turns.append(time.process_time() - start)
        return min(turns)

    usual = seconds()
    for name, value in {"regions": 200, "days": 700, "members": 4000}.items():
        print(f"ten times the {name}: {seconds(**{name: value}) / usual:.1f} times the time")


if __name__ == "__main__":
    for section in (speed, intervals, grid, flu, held_out, covid, italy):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
