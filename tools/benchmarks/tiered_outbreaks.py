"""Epidemics under tiers, from a loop that is written without epinet, so their effects are known.

Tiers follow the reported cases, as real ones do. Transmission also rises everywhere at some point,
of which the prior knows nothing. The delay and the noise are not of the prior's kind either.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import epinet
from epinet import Distribution, Ensemble, Flux, Network, Region, Scenario

START = pd.Timestamp("2021-09-01")
DAYS = 112
FIRST_TIERS = 28
LEVELS = np.array([0, 0.5, 1])
PEOPLE = 1_500_000


class Tiered(NamedTuple):
    """`factors` on transmission are by level, and `averted` are the cases that the tiers saved."""

    cases: pd.DataFrame
    tiers: pd.DataFrame
    factors: np.ndarray
    averted: float


def visits(regions, travel):
    """The share of each region's people who spend the day in each: half with either neighbour."""
    ring = np.roll(np.eye(regions), 1, axis=1)
    return (1 - travel) * np.eye(regions) + travel / 2 * (ring + ring.T)


def tiered_outbreak(seed, regions=10, travel=0.0, is_middle_idle=False):
    random = np.random.default_rng(seed)
    steps = [1, 1 if is_middle_idle else random.uniform(0.75, 0.95), random.uniform(0.65, 0.85)]
    factors = np.cumprod(steps)
    own, kept = [0.06 * random.standard_normal(regions)], np.exp(-1 / 25)
    for _ in range(DAYS - 1):
        own.append(kept * own[-1] + 0.06 * np.sqrt(1 - kept**2) * random.standard_normal(regions))
    rise = np.clip((np.arange(DAYS) - random.uniform(40, 80)) / 14, 0, 1) * random.uniform(0.1, 0.2)
    beta = random.uniform(0.28, 0.31) * np.exp(np.array(own) + rise[:, None])
    first = 400 * random.lognormal(0, 0.5, regions)
    weights = np.diff(stats.lognorm(0.45, scale=4.5).cdf(np.arange(-0.5, 30)))
    scatter = random.lognormal(-0.011, 0.15, (DAYS, regions))
    where = visits(regions, travel)

    def course(has_tiers):
        e, i, s = first, first, PEOPLE - 2 * first
        due, tier = np.zeros((DAYS + 30, regions)), np.zeros(regions, int)
        counts, tiers = [], []
        for day in range(DAYS):
            if has_tiers and day >= FIRST_TIERS and day % 14 == 0:
                incidence = np.sum(counts[-7:], axis=0) / PEOPLE * 100_000
                tier = np.searchsorted([60, 110], incidence)
            infected = s * (where @ (beta[day] * factors[tier] * (where.T @ i) / PEOPLE))
            due[day : day + 30] += np.outer(weights, 0.5 * 0.25 * e)
            s, e, i = s - infected, e + infected - 0.25 * e, i + 0.25 * e - 0.25 * i
            counts.append(random.poisson(due[day] * scatter[day]))
            tiers.append(tier)
        return np.array(counts), np.array(tiers), due[FIRST_TIERS:DAYS].sum()

    counts, tiers, cases = course(has_tiers=True)

    def table(name, values, first_day):
        dates = pd.date_range(START + pd.Timedelta(days=first_day), periods=DAYS, name="date")
        wide = pd.DataFrame(
            values, dates, pd.Index([f"r{n}" for n in range(regions)], name="region")
        )
        return wide.melt(ignore_index=False, value_name=name).reset_index()

    averted = course(has_tiers=False)[2] - cases
    return Tiered(table("cases", counts, 1), table("lockdown", LEVELS[tiers], 0), factors, averted)


def network(regions, travel=0.0):
    places = [
        Region(f"r{n}", PEOPLE, compartments={"E": 400, "I": 400}, daily_cost=1)
        for n in range(regions)
    ]
    shares = visits(regions, travel) * (1 - np.eye(regions))
    fluxes = [
        Flux(f"r{a}", f"r{b}", share=shares[a, b]) for a, b in zip(*shares.nonzero(), strict=True)
    ]
    return Network(places, fluxes)


def stated_prior(tiers, travel=0.0, members=200):
    people = Distribution("lognormal", mean=1.15, sd=0.6, relative=True)
    step = Distribution("lognormal", mean=0.85, sd=0.2, shared=True)
    beta = Distribution("lognormal", mean=0.3, sd=0.05, shared=True)
    draw = {"E": people, "I": people, "beta": beta, "middle": step, "top": step}
    scenario = Scenario(
        network(tiers["region"].nunique(), travel),
        model=epinet.load_model("seir"),
        # As in the loop that makes its truth: daily steps, and no cases before the start.
        solver="euler",
        recent_incidence=(),
        start=START.date(),
        days=28,
        parameters={"sigma": 0.25, "gamma": 0.25},
        surveillance={
            "cases": {
                "flow": ["E", "I"],
                "share": 0.5,
                "noise": 0.15,
                "delay": {"mean": 5, "sd": 2.4},
            }
        },
        drift={"beta": {"sd": 0.06, "shared": 0.1, "days": 25}},
    )
    settings = {
        "model.parameters": {"middle": 0.85, "top": 0.85},
        "model.transmission": "beta * middle ** min(2 * lockdown, 1) * top ** max(2 * lockdown - 1, 0)",
        "controllers.tiers": {"type": "schedule", "file": tiers},
        "ensemble": Ensemble(members, draw=draw),
    }
    return epinet.load_scenario(scenario, settings)
