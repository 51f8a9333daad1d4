"""How well priors from the data do: `python -m tools.benchmarks.prior_accuracy [SECTION]...`.

The sections are regional, held_out, hubs, learning and speed. All take about 20 minutes on two cores.
"""

import os
import resource
import subprocess
import sys
import tempfile

import loky
import numpy as np
import pandas as pd

import epinet
from epinet.calibration.forecasts.scores import weighted_interval_score
from tools.benchmarks import calibration_accuracy, fit_accuracy, outbreaks

REGIONAL = fit_accuracy.PUBLIC / "regional"
SETS = ("italy", "usa", "belgium")
# The automatic prior's own settings, and rivals to them.
CANDIDATES = {
    "its own": {},
    "less drift": {"drift.beta.sd": 0.04, "drift.beta.shared": 0.1},
    "more drift": {"drift.beta.sd": 0.12, "drift.beta.shared": 0.22},
    "no reaction": {"parameters.reaction": 0},
    "balance at 1.15": {"parameters.beta": 0.575},
    "slower disease": {"parameters.sigma": 0.33, "parameters.gamma": 0.33},
}


def on_all_cores(function, *arguments):
    pool = loky.get_reusable_executor(
        env={"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    )
    return list(pool.map(function, *arguments))


def scored_round(name, origin, settings):
    """The tasks of the baselines: each region's published value 7, 14, 21 and 28 days on."""
    folder = REGIONAL / name
    table = pd.read_csv(folder / "data.csv", parse_dates=["date"])
    found = epinet.backtest(
        folder / "regions.csv", table, settings, since=origin, until=origin, workers=1
    )
    counts = table.melt(["date", "region"], var_name="series").dropna()
    days = (counts["date"] - pd.Timestamp(origin)).dt.days
    was_reporting = (counts["value"] > 0).where(days.between(-6, 0))
    was_reporting = was_reporting.groupby([counts["series"], counts["region"]]).transform("count")
    tasks = counts[days.isin([7, 14, 21, 28]) & (was_reporting > 0)]
    keys = ["series", "region", "date"]
    quantiles = found.forecast.pivot(index=keys, columns="quantile", values="value")
    quantiles = quantiles.loc[pd.MultiIndex.from_frame(tasks[keys])]
    counts = tasks["value"].to_numpy()
    return tasks.assign(
        set=name,
        origin=origin,
        wis=weighted_interval_score(quantiles.to_numpy(), counts),
        within_90=((quantiles[0.05] <= counts) & (counts <= quantiles[0.95])).to_numpy(),
    )


def regional_scores(settings, sets=SETS):
    """By set and series: the summed score over each baseline's, and the coverage."""
    baselines = pd.concat(
        pd.read_csv(REGIONAL / name / "baselines.csv").assign(set=name) for name in sets
    )
    rounds = baselines[["set", "origin"]].drop_duplicates()
    tasks = pd.concat(
        on_all_cores(scored_round, rounds["set"], rounds["origin"], [settings] * len(rounds))
    )
    ours = tasks.groupby(["set", "series"])
    theirs = baselines.groupby(["set", "series"])[["flat_wis", "trend_wis"]].sum()
    return pd.DataFrame(
        {
            "flat": ours["wis"].sum() / theirs["flat_wis"],
            "trend": ours["wis"].sum() / theirs["trend_wis"],
            "within_90": ours["within_90"].mean(),
            "tasks": ours.size(),
        }
    )


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def show(scores):
    print(scores.round(3))
    coverage = np.average(scores["within_90"], weights=scores["tasks"])
    print(f"flat {geometric_mean(scores['flat']):.3f}, within 90% {coverage:.3f}", flush=True)


def regional():
    show(regional_scores({}))


def held_out():
    """Choose among the candidates on two sets, and score the third."""
    scores = pd.DataFrame(
        {
            name: regional_scores(settings | {"ensemble.members": 250})["flat"]
            for name, settings in CANDIDATES.items()
        }
    )
    print(scores.groupby("set").agg(geometric_mean).T.round(3))
    chosen = {name: scores.drop(name).agg(geometric_mean).idxmin() for name in SETS}
    unseen = pd.concat(scores.loc[name, choice] for name, choice in chosen.items())
    print(chosen, f"held out {geometric_mean(unseen):.3f}", flush=True)


def hubs():
    for season in ("2021-22", "2022-23", "2023-24", "2024-25"):
        calibration_accuracy.against_the_hub("flu", season, prior="usa")
    calibration_accuracy.against_the_hub("covid", "2024-25", prior="usa")


def misstated_outbreak(seed):
    """For the stated prior and the learnt one, the shares of 90% intervals that hold the truth."""
    table, rho, numbers = outbreaks.independent_outbreak(seed)
    factors = 3 ** np.random.default_rng([seed, 1]).uniform(-1, 1, 5)
    factors = [*factors, factors[-1]]  # The delay's sd is misstated as its mean is.
    pairs = zip(outbreaks.TRUE_SETTINGS.items(), factors, strict=True)
    prior = outbreaks.prior_of_independent_outbreak(
        members=400, **{k: v * f for (k, v), f in pairs}
    )
    prior = epinet.load_scenario(prior, seed=seed)
    origin, shares = pd.Timestamp(prior.start) + pd.Timedelta(days=70), {}
    for title in ("stated", "learnt"):
        found = epinet.calibrate(prior, table, until=origin, ahead=14, learn=title == "learnt")
        estimate = found.posterior.set_index("parameter").loc["rho"]
        weekly = found.reproduction.query("region != 'total' and date <= @origin")
        days = (weekly["date"] - pd.Timestamp(prior.start)).dt.days
        true = numbers[days, weekly["region"].str[1:].astype(int)]
        is_held = (weekly["q05"] <= true) & (true <= weekly["q95"])
        ends = found.forecast.pivot(index=["date", "region"], columns="quantile", values="value")
        came = table.join(ends, on=["date", "region"], how="inner")
        shares |= {
            (title, "rho"): float(estimate["q05"] <= rho <= estimate["q95"]),
            (title, "advised to learn"): float(any("--learn" in each for each in found.warnings)),
            (title, "R now"): is_held[days == 70].mean(),
            (title, "R before"): is_held[days < 70].mean(),
            (title, "later counts"): came["cases"].between(came[0.05], came[0.95]).mean(),
        }
    return pd.Series(shares)


def learning():
    shares = pd.DataFrame(on_all_cores(misstated_outbreak, range(2000, 2100)))
    print(shares.mean().unstack().round(3), flush=True)


def speed():
    """The whole command with its report, on 20 regions and four series."""
    folder = REGIONAL / "italy"
    with tempfile.TemporaryDirectory() as out:
        words = ["calibrate", folder / "regions.csv", folder / "data.csv", "--until", "2020-11-22"]
        command = [sys.executable, "-m", "epinet", *words, "--workers", "1", "--out", out]
        subprocess.run(command, check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{used.ru_utime + used.ru_stime:.1f} CPU seconds, {used.ru_maxrss / 1000:.0f} MB")


if __name__ == "__main__":
    for section in (speed, regional, hubs, learning, held_out):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
