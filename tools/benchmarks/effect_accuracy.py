"""How well effects and replays do: `python -m tools.benchmarks.effect_accuracy [SECTION]...`.

The sections are invented, automatic, italy, speed and findings.
All take about 40 minutes.
"""

import functools
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import epinet
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import draw_members
from tools.benchmarks import fit_accuracy, prior_accuracy
from tools.benchmarks import tiered_outbreaks as tiered

WAVE = fit_accuracy.PUBLIC / "italy/dpc-covid19-ita-regioni-second-wave.csv"
TIERS = {
    "type": "schedule",
    "file": str(fit_accuracy.PUBLIC / "measures/italy-tiers.csv"),
    "levels": {"bianco": 0, "giallo": 0.25, "arancione": 0.5, "rosso": 1},
}
FIRST_TIERS = "2020-11-06"


def against_the_truth(seed, regions, travel=0.0, is_middle_idle=False, is_automatic=False):
    """For each effect and for the cases averted: whether its interval holds it, and its error."""
    truth = tiered.tiered_outbreak(seed, regions, travel, is_middle_idle)
    prior = tiered.stated_prior(truth.tiers, travel)
    cases, settings = truth.cases, {"ensemble.seed": seed}
    if is_automatic:
        prior = tiered.network(regions, travel)
        # The loop has no past, so its first reports rise from nothing, as no real ones would.
        cases = cases[cases["date"] > tiered.START + pd.Timedelta(days=14)]
        settings |= {
            "controllers.tiers": {"type": "schedule", "file": truth.tiers},
            "parameters": {"sigma": 0.25, "gamma": 0.25, "detected": 0.5},
            "ensemble.members": 200,
        }
    start = tiered.START + pd.Timedelta(days=tiered.FIRST_TIERS)
    found = epinet.calibrate(prior, cases, settings, ahead=0, replay_from=start, workers=1)
    factors = dict(zip(tiered.LEVELS, truth.factors, strict=True))
    rows = [
        (
            f"{row.level:g} against {row.against:g}",
            factors[row.level] / factors[row.against],
            *row[3:6],
        )
        for row in found.effects.itertuples()
    ]
    replay = found.replay_scenario
    with_tiers, without = (
        cases_reported(epinet.load_scenario(replay, each))
        for each in ({}, {"controllers.tiers": None})
    )
    rows.append(("averted", truth.averted, *np.quantile(without - with_tiers, [0.05, 0.5, 0.95])))
    table = pd.DataFrame(rows, columns=["what", "true", "q05", "q50", "q95"])
    is_held = table["true"].between(table["q05"], table["q95"])
    return table.assign(held=is_held, error=abs(table["q50"] / table["true"] - 1))


def cases_reported(scenario):
    """Each member's expected reports, over the whole run."""
    setup = prepare_run(scenario)
    block = Block(setup, draw_members(scenario.ensemble, scenario.network.ids), Backend(setup))
    total = 0
    for _ in range(scenario.days):
        block.advance()
        total += block.state.reporters["cases"].expected.sum(axis=0)
    return total


def show_against_the_truth(title, **case):
    measure = functools.partial(against_the_truth, **case)
    rows = pd.concat(prior_accuracy.on_all_cores(measure, range(3000, 3040)))
    summary = rows.groupby("what").agg({"held": "mean", "error": "median", "true": "size"})
    print(title, summary.round(3), sep="\n", flush=True)


def invented():
    for regions in (10, 20):
        show_against_the_truth(f"{regions} regions", regions=regions)
    show_against_the_truth("20 regions, 10% travel", regions=20, travel=0.1)
    show_against_the_truth("the middle tier does nothing", regions=10, is_middle_idle=True)


def automatic():
    show_against_the_truth("an automatic prior", regions=10, is_automatic=True)


def italys_wave(**settings):
    settings = {"controllers.lockdown": TIERS, **settings}
    return epinet.calibrate("italy", WAVE, settings, replay_from=FIRST_TIERS)


def italy():
    found = italys_wave()
    print(found.effects.round(3).to_string())
    rows = found.replay.query("policy == 'as it was' and series == 'hospitalised'")
    errors = (rows["q50"] / rows["observed"] - 1).abs().groupby(rows["region"]).mean()
    regions = errors.drop("total")
    print(f"nation {errors['total']:.1%}, regions {regions.mean():.1%}, worst {regions.max():.1%}")
    for title, settings in {
        "4 days between infections": {"parameters": {"sigma": 0.5, "gamma": 0.5}},
        "cases 9 days after infection": {"parameters.days_to_report": 6},
    }.items():
        print(title, italys_wave(**settings).effects.round(3).to_string(), sep="\n", flush=True)


def speed():
    with tempfile.TemporaryDirectory() as out:
        words = ["calibrate", "italy", WAVE, "--set", f"controllers.lockdown={TIERS}", "--out", out]
        command = [sys.executable, "-m", "epinet", *words, "--replay-from", FIRST_TIERS]
        subprocess.run([*command, "--workers", "1"], check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"Italy: {used.ru_utime + used.ru_stime:.0f} CPU seconds, {used.ru_maxrss / 1000:.0f} MB")

    def seconds(regions=10, days=tiered.DAYS):
        truth = tiered.tiered_outbreak(1, regions)
        prior, until = tiered.stated_prior(truth.tiers), tiered.START + pd.Timedelta(days=days)
        start = time.process_time()
        epinet.calibrate(prior, truth.cases, until=until, ahead=0, replay_from=prior.start)
        return time.process_time() - start

    seconds()
    print(f"ten times the regions: {seconds(100) / seconds():.1f} times the time")
    print(f"twice the days: {seconds(40) / seconds(40, tiered.DAYS // 2):.1f} times the time")


def searched(low, high, log=False):
    return {"low": low, "high": high, "log": log}


# Rules that read reported cases alone, and the ranges of their settings. Each has a floor too.
FEEDBACK = {
    "balance": (
        {"type": "balance", "series": "cases", "noise": 0.15, "delay": 3, "ends": 86},
        {
            "value_of_life": searched(0.01, 100, log=True),
            "final_per_100k": searched(10, 1000, log=True),
            "growth_open": searched(0, 0.3),
            "growth_locked": searched(-0.3, 0),
        },
    ),
    "threshold": (
        {"type": "regional", "trigger": "cases", "close_at": 200, "open_at": 100, "min_days": 7},
        {
            "close_at": searched(20, 1000, log=True),
            "open_at": searched(20, 1000, log=True) | {"at_most": "controllers.lockdown.close_at"},
        },
    ),
}


def findings():
    """The feedback is tuned on the members of one calibration, and all is scored on another's."""
    scoring, tuning = (italys_wave(**{"ensemble.seed": seed}).replay_scenario for seed in (1, 2))
    yellow = {"type": "schedule", "lockdown": 0.25}

    def under(replay, name, **controllers):
        settings = {f"controllers.{key}": each for key, each in controllers.items()}
        bare = epinet.load_scenario(replay, {"controllers.lockdown": None})
        return epinet.load_scenario(bare, {"name": name, **settings})

    real = epinet.run(tuning).summary["mean"]
    limits = {
        "economic_cost": 0.99 * real["economic_cost"],
        "infected_at_end": real["infected_at_end"],
    }
    paper = {"type": "regional", "close_at": 0.2, "open_at": 0.1, "initially": "locked"}
    policies = [
        epinet.load_scenario(scoring, {"name": "the real tiers"}),
        under(scoring, "yellow only", lockdown=yellow),
        under(scoring, "orange everywhere", lockdown=yellow | {"lockdown": 0.5}),
        under(scoring, "red everywhere", lockdown=yellow | {"lockdown": 1}),
        under(scoring, "the paper's rule", lockdown=paper),
    ]
    for name, (controller, ranges) in FEEDBACK.items():
        search = {
            "minimize": "total_deaths",
            "settings": {f"controllers.lockdown.{key}": each for key, each in ranges.items()}
            | {"controllers.floor.lockdown": searched(0.25, 0.55)},
            "constraints": limits,
            "generations": 30,
            "population": 16,
        }
        found = epinet.optimize(under(tuning, name, lockdown=controller, floor=yellow), search)
        values = {row.setting.rpartition(".")[2]: row.value for row in found.settings.itertuples()}
        print(name, "is feasible:", found.feasible, values, flush=True)
        floor = yellow | {"lockdown": values.pop("lockdown")}
        policies.append(under(scoring, name, lockdown=controller | values, floor=floor))
    comparison = epinet.compare(policies)
    first = next(iter(comparison.results.values()))
    for name, result in comparison.results.items():
        members = result.members
        more = (members["total_deaths"] - first.members["total_deaths"]).quantile([0.5, 0.05, 0.95])
        cells = [
            f"{members['total_deaths'].median() - result.before_start['total_deaths']:,.0f}",
            "{:+,.0f} ({:+,.0f} to {:+,.0f})".format(*more),
            f"{(members['total_deaths'] < first.members['total_deaths']).mean():.0%}",
            f"{members['economic_cost'].mean() / 1000:.1f}",
            f"{members['infected_at_end'].median():,.0f}",
        ]
        print("|", " | ".join([name, *cells]), "|")


if __name__ == "__main__":
    for section in (speed, italy, findings, automatic, invented):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
