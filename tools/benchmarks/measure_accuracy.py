"""How well several measures are told apart: `python -m tools.benchmarks.measure_accuracy [SECTION]`.

The sections are renewal and sharma. Both go through the command line, and take about ten minutes
on two cores. They need the folder `shared` beside the checkout.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import epinet
from epinet.calibration.effects import factor_between
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import draw_members
from tools.benchmarks import policy_accuracy as trials
from tools.benchmarks.fit_accuracy import PUBLIC
from tools.benchmarks.prior_accuracy import on_all_cores

# Smaller seeds have had a say in the settings.
SEEDS = range(1000, 1180)
SHARMA = PUBLIC / "measures/sharma2021"


def write_study(folder, people, counts, levels):
    trials.write_study(folder, people, counts, levels)
    study = yaml.safe_load(Path(folder, "study.yaml").read_text())
    study["measures"] = {name: {} for name in levels.columns[2:]}
    Path(folder, "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))


def renewal_epidemic(seed):
    world = trials.trial().simulate(seed, "several")
    people = pd.Series(world.population, [f"r{n}" for n in range(len(world.population))])
    names = ["a", "b", "c", "d"]
    in_force = dict(zip(names, np.moveaxis(world.measures, 2, 0), strict=True))
    levels = trials.long_table(trials.START, people.index, **in_force)
    first_count = trials.START + pd.Timedelta(days=1)  # That of a step is dated by its end.
    counts = trials.long_table(first_count, people.index, new_cases=world.cases)
    with tempfile.TemporaryDirectory() as folder:
        write_study(folder, people, counts, levels)
        table = pd.read_csv(trials.calibrated(folder) / "effects.csv")
    factors = dict(zip(names, world.effects, strict=True))
    groups = [name.split(" + ") for name in table["measure"][:-1]]
    groups.append([name for group in groups for name in group])
    return table.assign(true=[np.prod([factors[name] for name in g]) for g in groups], seed=seed)


def renewal(seeds=SEEDS):
    """An effect that is given no factor counts as not held."""
    table = pd.concat(on_all_cores(renewal_epidemic, seeds), ignore_index=True)
    print(table["verdict"].value_counts().to_dict())
    for name, rows in [*table.groupby("measure"), ("each", table[table["measure"] != "all"])]:
        held = rows["true"].between(rows["q05"], rows["q95"])
        logs = np.log(rows[["q05", "q50", "q95", "true"]].dropna())
        print(
            f"{name}: {held.sum()} of {len(rows)} held ({held.mean():.0%}); share of the log "
            f"{logs['q50'].sum() / logs['true'].sum():.2f}; error "
            f"{(logs['q50'] - logs['true']).std():.3f}, width {(logs['q95'] - logs['q05']).mean():.3f}",
            flush=True,
        )
    return table


def sharma():
    """Its areas come without populations, so each has the same large one."""
    people = pd.Series(1e8, pd.read_csv(SHARMA / "regions.csv")["region"])
    counts = pd.read_csv(SHARMA / "counts.csv")
    counts = counts.rename(columns={"cases": "new_cases", "deaths": "new_deaths"})
    with tempfile.TemporaryDirectory() as folder:
        write_study(folder, people, counts, pd.read_csv(SHARMA / "measures.csv"))
        memory, seconds = trials.command(
            folder, "calibrate", "study.yaml", "counts.csv", "--out", "out"
        )
        print(pd.read_csv(Path(folder, "out/effects.csv")).round(2).to_string())
        posterior = epinet.load_scenario(Path(folder, "out"))
    setup = prepare_run(posterior)
    block = Block(setup, draw_members(posterior.ensemble, posterior.network.ids), Backend(setup))
    table = pd.read_csv(SHARMA / "published.csv", index_col="effect")
    table[["ours", "from", "to"]] = [
        100
        * np.quantile(1 - factor_between(block, {}, dict.fromkeys(names, 1)), [0.5, 0.025, 0.975])
        for names in table.pop("measures").str.split()
    ]
    gap = (table["ours"] - table["reduction_percent"]).abs().mean()
    print(table.round(), f"mean gap {gap:.1f} points, {seconds:.0f} s, {memory:.0f} MB", sep="\n")


if __name__ == "__main__":
    for section in (sharma, renewal):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
