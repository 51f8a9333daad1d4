"""How right the default policy answer is: `python -m tools.benchmarks.policy_accuracy [SECTION]...`.

The sections are renewal, placebos, forecasts, first_wave and memory. All but the forecasts go
through the command line. All take about an hour on two cores. They need the folder `shared` beside the
checkout, with the published data and the renewal equation `trials/renewal.py`.
"""

import importlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import epinet
from tools.benchmarks import effect_accuracy, prior_accuracy
from tools.benchmarks import tiered_outbreaks as tiered
from tools.benchmarks.fit_accuracy import PUBLIC

START = pd.Timestamp("2021-01-01")
# Smaller seeds have had a say in the settings.
FIRST_SEED = 8000
FIRST_PLACEBO = 10_000
EPIDEMICS = 80
AHEAD = 84


def command(folder, *words):
    """Returns its peak memory in MB, and its seconds."""
    began = time.perf_counter()
    with open(Path(folder, "printed.txt"), "w") as printed:
        process = subprocess.Popen(
            [sys.executable, "-m", "epinet", *map(str, words), "--workers", "1", "--no-report"],
            cwd=folder,
            stdout=printed,
            stderr=printed,
        )
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, Path(folder, "printed.txt").read_text()
    return usage.ru_maxrss / 1000, time.perf_counter() - began


def long_table(first_date, ids, **arrays):
    days = len(next(iter(arrays.values())))
    index = pd.MultiIndex.from_product([pd.date_range(first_date, periods=days), ids])
    columns = {name: values.ravel() for name, values in arrays.items()}
    return pd.DataFrame(columns, index).rename_axis(["date", "region"]).reset_index()


def write_study(folder, people, counts, levels=None):
    """`people` is a series by region, and the others are long tables."""
    regions = people.rename_axis("region").rename("population").to_frame().assign(daily_cost=1)
    regions.to_csv(Path(folder, "regions.csv"))
    counts.to_csv(Path(folder, "counts.csv"), index=False)
    study = {"network": {"regions": "regions.csv"}}
    if levels is not None:
        levels.to_csv(Path(folder, "levels.csv"), index=False)
        study["controllers"] = {"lockdown": {"type": "schedule", "file": "levels.csv"}}
    Path(folder, "study.yaml").write_text(yaml.safe_dump(study))


def calibrated(folder, *words):
    out = Path(tempfile.mkdtemp(dir=folder))
    command(folder, "calibrate", "study.yaml", "counts.csv", "--members", 200, "--out", out, *words)
    return out


def cases_at(level, source, **settings):
    """Each member's expected reports under one level. It uses even a step that is not identified."""
    bare = epinet.load_scenario(source, {"controllers": None, **settings})
    schedule = {"controllers.all": {"type": "schedule", "lockdown": level}}
    return effect_accuracy.cases_reported(epinet.load_scenario(bare, schedule))


def row(what, true, members, **more):
    quantiles = dict(
        zip(("q05", "q50", "q95"), np.quantile(members, [0.05, 0.5, 0.95]), strict=True)
    )
    return {"what": what, "true": true, **quantiles, **more}


def is_growing(cases):
    return cases[-14:].sum() > 1.1 * cases[-28:-14].sum()


def twelve_weeks_on(title, posterior, cases, true):
    """With no measures, and what a full lockdown gains against that."""
    free, locked = (cases_at(level, posterior, days=AHEAD) for level in (0, 1))
    if is_growing(cases):
        title += ", growing"
    yield row(f"cases, {title}", true[0], free)
    yield row(f"gain, {title}", true[0] - true[1], free - locked)


def trial():
    sys.path.insert(0, str(PUBLIC.parent / "trials"))
    return importlib.import_module("renewal")


def renewal_epidemic(seed):
    """One beyond the first `EPIDEMICS` serves only for the twelve weeks after past measures."""
    simulate, first_measures = trial().simulate, trial().FIRST_MEASURES
    world = simulate(seed)
    days = len(world.cases)
    people = pd.Series(world.population, [f"r{n}" for n in range(len(world.population))])

    def counts(cases):  # Those of a step are dated by its end.
        return long_table(START + pd.Timedelta(days=1), people.index, new_cases=cases)

    with tempfile.TemporaryDirectory() as folder:
        levels = long_table(START, people.index, lockdown=world.measures.mean(axis=2))
        write_study(folder, people, counts(world.cases), levels)
        out = calibrated(
            folder, "--replay-from", (START + pd.Timedelta(days=first_measures)).date()
        )
        later = [simulate(seed, alternative=n, since=days, days=days + AHEAD) for n in (0, 1)]
        true = [each.expected_cases[days:].sum() for each in later]
        ahead = list(twelve_weeks_on("past measures", out, world.cases, true))
        if seed >= FIRST_SEED + EPIDEMICS:
            return pd.DataFrame(ahead).assign(seed=seed)
        factors = {0: 1, 0.5: world.effects[0], 1: world.effects.prod()}
        rows = [
            {"what": f"effect {each['level']:g} against {each['against']:g}", **each}
            | {"true": factors[each["level"]] / factors[each["against"]]}
            for each in pd.read_csv(out / "effects.csv").to_dict("records")
        ]
        without = simulate(seed, alternative=0).expected_cases - world.expected_cases
        as_it_was = effect_accuracy.cases_reported(epinet.load_scenario(out / "replay"))
        rows.append(row("cases averted", without.sum(), cases_at(0, out / "replay") - as_it_was))
        rows += ahead

        is_later = (np.arange(56 + AHEAD) >= 56)[:, None, None]
        later = [simulate(seed, alternative=n * is_later, since=0, days=56 + AHEAD) for n in (0, 1)]
        write_study(folder, people, counts(later[0].cases[:56]))
        true = [each.expected_cases[56:].sum() for each in later]
        rows += twelve_weeks_on("no measures", calibrated(folder), later[0].cases[:56], true)
    return pd.DataFrame(rows).assign(seed=seed)


def renewal():
    """An effect that is given no factor counts as not held."""
    growing = (n for n in itertools.count(FIRST_SEED) if is_growing(trial().simulate(n).cases))
    seeds = {*range(FIRST_SEED, FIRST_SEED + EPIDEMICS), *itertools.islice(growing, EPIDEMICS)}
    seeds = sorted(seeds)
    table = pd.concat(prior_accuracy.on_all_cores(renewal_epidemic, seeds), ignore_index=True)
    print(table["verdict"].value_counts().to_dict())
    first = table[table["seed"] < FIRST_SEED + EPIDEMICS]
    either = first[first["what"].str.contains("past measures")]
    either = either.assign(what=either["what"].str.removesuffix(", growing") + ", all")
    for what, rows in pd.concat([table, either]).groupby("what"):
        held = rows["true"].between(rows["q05"], rows["q95"]).mean()
        rows = rows.dropna(subset="q50")
        ratios = rows["q50"] / rows["true"]
        found = f"median ratio {ratios.median():.2f}, geometric {np.exp(np.log(ratios).mean()):.2f}"
        if what.startswith("effect"):
            found = f"share of the log {np.log(rows['q50']).sum() / np.log(rows['true']).sum():.2f}"
        error = abs(ratios - 1).median()
        print(
            f"{what}: {len(rows)}, held {held:.0%}, {found}, median error {error:.0%}", flush=True
        )


def invented_tiers(cases, people, random, rule):
    """Each week they follow a rule, with a whim. They are eased after two weeks.

    Rule 0 is by incidence and growth, 1 by incidence, and 2 by incidence against the nation's.
    """
    weeks = cases.clip(lower=0).rolling(7, min_periods=1).mean().ffill().fillna(0) + 0.2
    incidence = weeks / people
    alarm = [
        incidence * (weeks / weeks.shift(7)).clip(0.5, 2),
        incidence,
        incidence.div(incidence.mean(axis=1), axis=0),
    ][rule].to_numpy()
    first = 35 + random.integers(7)
    limits = np.quantile(alarm[first:], np.array([0.3, 0.65]) + random.uniform(-0.1, 0.1))
    levels = np.zeros(cases.shape)
    for day in range(first, len(cases), 7):
        wanted = (
            np.searchsorted(limits, alarm[day - 1] * random.lognormal(0, 0.25, len(people))) / 2
        )
        is_recent = levels[day - 1] != levels[day - 8]
        levels[day:] = np.where(is_recent, np.maximum(wanted, levels[day - 1]), wanted)
    return levels


def placebo(country, seed):
    """Italy before its tiers; or 16 states for 126 days. Every other seed has the cases alone."""
    random = np.random.default_rng(seed)
    people = pd.read_csv(PUBLIC / f"regional/{country}/regions.csv", index_col=0)["population"]
    table = pd.read_csv(PUBLIC / f"regional/{country}/data.csv", parse_dates=["date"])
    first, last = pd.Timestamp("2020-08-01"), pd.Timestamp("2020-10-31")
    if country == "usa":
        people = people.sample(16, random_state=seed)
        first += pd.Timedelta(days=random.integers(90))
        last = first + pd.Timedelta(days=125)
    table = table[table["region"].isin(people.index) & table["date"].between(first, last)]
    cases = table.pivot(index="date", columns="region", values="cases")[people.index]
    levels = long_table(
        first, people.index, lockdown=invented_tiers(cases, people, random, seed % 3)
    )
    with tempfile.TemporaryDirectory() as folder:
        write_study(
            folder, people, table if seed % 2 else table[["date", "region", "cases"]], levels
        )
        return pd.read_csv(calibrated(folder) / "effects.csv").assign(country=country, seed=seed)


def placebos(count=40):
    for country in ("italy", "usa"):
        seeds = range(FIRST_PLACEBO, FIRST_PLACEBO + count)
        table = pd.concat(prior_accuracy.on_all_cores(placebo, [country] * count, seeds))
        table["held"] = (table["q05"] <= 1) & (table["q95"] >= 1)
        print(country, table["verdict"].value_counts().to_dict())
        print(table.groupby(["level", "against"])[["q50", "held"]].mean().round(3))
        print(f"all: mean {table['q50'].mean():.3f}, held {table['held'].mean():.0%}", flush=True)


def forecasts():
    """Four-week scores with the measures as known on each origin, and without any."""
    states = pd.read_csv(PUBLIC / "regional/usa/regions.csv")["region"]
    tiers = pd.read_csv(effect_accuracy.TIERS["file"])["denominazione_regione"].unique()
    italy = epinet.load_network("italy")
    schedules = {
        "italy": effect_accuracy.TIERS | {"aliases": {name: italy[name].id for name in tiers}},
        "usa": {
            "type": "schedule",
            "file": str(PUBLIC / "measures/oxcgrt-stringency.csv"),
            "levels": {20: 0, 90: 1},
            "where": {"CountryCode": "USA"},
            "aliases": {f"US_{state}": state for state in states},
        },
    }
    for country, schedule in schedules.items():
        baselines = pd.read_csv(PUBLIC / f"regional/{country}/baselines.csv")
        if country == "italy":
            baselines = baselines[baselines["origin"] > effect_accuracy.FIRST_TIERS]
        origins = baselines["origin"].unique()
        known = [{"controllers.lockdown": schedule}] * len(origins)
        for title, settings in {"without": [{}] * len(origins), "with measures": known}.items():
            rounds = prior_accuracy.on_all_cores(
                prior_accuracy.scored_round, [country] * len(origins), origins, settings
            )
            scores = pd.concat(rounds).groupby("series")["wis"].sum()
            scores /= baselines.groupby("series")["flat_wis"].sum()
            mean = prior_accuracy.geometric_mean(scores)
            print(country, title, scores.round(3).to_dict(), f"{mean:.3f}", flush=True)


def first_wave():
    """The level is the share of the eight measures of Brauner et al. (2021) that were in force."""
    source = PUBLIC / "measures/brauner2021"
    measures = pd.read_csv(source / "measures.csv", index_col=["date", "region"])
    people = pd.read_csv(source / "regions.csv", index_col=0)["population"]
    with tempfile.TemporaryDirectory() as folder:
        levels = measures.mean(axis=1).rename("lockdown").reset_index()
        write_study(folder, people, pd.read_csv(source / "counts.csv"), levels)
        print(*epinet.load_result(calibrated(folder)).facts["on_measures"], sep="\n", flush=True)


def memory():
    """Replays of three series with 500 members. Tiers change at random, and keep R about 1."""
    for regions, days in ((20, 100), (200, 100), (20, 1000)):
        random = np.random.default_rng(1)
        people = pd.Series(random.integers(3e5, 3e6, regions), [f"r{n}" for n in range(regions)])
        levels = np.repeat(random.choice(tiered.LEVELS, (days // 14 + 3, regions)), 14, axis=0)
        levels = np.vstack([np.zeros((28, regions)), levels[:days]])
        growth = np.where(np.arange(days + 28)[:, None] < 28, 0, 0.03 - 0.06 * levels)
        logs = np.zeros(levels.shape)
        for day in range(1, len(logs)):
            logs[day] = 0.98 * logs[day - 1] + growth[day]
        infections = pd.DataFrame(2e-4 * people.to_numpy() * np.exp(logs))
        shares = {"new_cases": (0.3, 9), "hospitalised": (0.2, 18), "new_deaths": (0.003, 25)}
        counts = {
            name: random.poisson(share * infections.shift(lag - 4).bfill().ewm(span=9).mean())
            for name, (share, lag) in shares.items()
        }
        with tempfile.TemporaryDirectory() as folder:
            tables = (long_table(START, people.index, **e) for e in (counts, {"lockdown": levels}))
            write_study(folder, people, *tables)
            words = ["calibrate", "study.yaml", "counts.csv", "--replay-from", "2021-01-28"]
            megabytes, seconds = command(folder, *words)
        print(f"{regions} regions, {days} days: {megabytes:.0f} MB, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    for section in (memory, first_wave, placebos, forecasts, renewal):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
