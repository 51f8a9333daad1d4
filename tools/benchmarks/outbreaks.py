"""Invented outbreaks whose true values are known, for the tests and measurements of calibration."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import epinet
from epinet import Distribution, Ensemble, Flux, Network, Region, Scenario
from epinet.scenario.ensemble import distribution_law

WIDE = {
    "beta": Distribution("uniform", low=0.15, high=0.7),
    "gamma": Distribution("uniform", low=0.08, high=0.25, shared=True),
    "I": Distribution("lognormal", mean=60, sd=80),
}


def chain_of_towns(count):
    regions = [Region(f"r{n}", 200_000 * (1 + n % 3), 50, daily_cost=1) for n in range(count)]
    ids = [region.id for region in regions]
    pairs = [*itertools.pairwise(ids), *itertools.pairwise(ids[::-1])]
    return Network(regions, [Flux(a, b, share=0.02) for a, b in pairs])


def seir(regions=2, members=400, draw=WIDE, **options):
    usual = {
        "model": epinet.load_model("seir"),
        "solver": "euler",  # The quicker one; the truth comes from the same scenario.
        "start": "2021-01-02",
        "days": 84,
        "initial": {} if "I" in draw else {"I": 50},
        "surveillance": {
            "admissions": {"flow": ["I", "R"], "share": 0.05, "every": "week", "noise": 0.15},
            "cases": {"flow": ["E", "I"], "share": 0.3, "delay": 2, "noise": 0.2},
        },
        "ensemble": Ensemble(members, draw=draw),
    }
    return Scenario(chain_of_towns(regions), **(usual | options))


def drawn_from(prior, seed):
    """One truth, by parameter and region, and the table that it would publish."""
    random = np.random.default_rng(seed)
    truth, settings = {}, {"ensemble": None}
    for name, distribution in prior.ensemble.draw.items():
        regions = ["total"] if distribution.shared else prior.network.ids
        family, shapes, *place = distribution_law(distribution)
        values = getattr(stats, family)(*shapes, *place).rvs(len(regions), random)
        section = "initial" if name in prior.model.compartments else "parameters"
        by_region = dict(zip(regions, values.tolist(), strict=True))
        settings[f"{section}.{name}"] = by_region.get("total", by_region)
        key = f"{name}:before_drift" if name in prior.drift else name
        truth |= {(key, region): value for region, value in by_region.items()}
    return truth, epinet.observe(epinet.load_scenario(prior, settings), seed=seed)


def hits(prior, seed, ahead=14):
    """For each value, and for the counts after the data, the share within their 90% intervals."""
    truth, table = drawn_from(prior, seed)
    until = table["date"].max() - pd.Timedelta(days=ahead)
    prior = epinet.load_scenario(prior, seed=seed)
    found = epinet.calibrate(prior, table, until=until, ahead=ahead)
    rows = found.posterior.set_index(["parameter", "region"]).loc[list(truth)]
    values = pd.Series(truth).to_numpy()
    within = ((rows["q05"] <= values) & (values <= rows["q95"])).groupby("parameter").mean()
    ends = found.forecast.pivot(
        index=["series", "region", "date"], columns="quantile", values="value"
    )
    came = table.melt(["date", "region"], var_name="series").dropna()
    came = came.join(ends[[0.05, 0.95]], on=["series", "region", "date"], how="inner")
    # Counts are whole, so an end of the interval holds half of those who meet it.
    count = came["value"].astype(float)
    inside = (np.sign(count - came[0.05]) + np.sign(came[0.95] - count)) / 2
    return {**within, "forecast": inside.mean(), "method": found.facts["method"]}


def small_problem(seed=3):
    """An SIR outbreak with two unknowns, and its posterior on a grid, worked out without epinet."""
    people, days, noise = 100_000, 30, 0.2

    def cases(beta, gamma):
        s, i = people - 20 + 0 * beta, 20 + 0 * beta
        for _ in range(days):
            new = beta * s * i / people
            s, i = s - new, i + new - gamma * i
            yield 0.2 * new

    def law(mean):
        return stats.nbinom(noise**-2, 1 / (1 + mean * noise**2))

    counts = law(np.array([*cases(0.4, 0.2)])).rvs(random_state=seed)
    beta, gamma = np.meshgrid(np.linspace(0.1, 0.9, 601), np.linspace(0.05, 0.5, 301))
    logs = sum(law(mean).logpmf(n) for mean, n in zip(cases(beta, gamma), counts, strict=True))
    weights = np.exp(logs - logs.max()).ravel()
    grid = {}
    for name, values in {"beta": beta.ravel(), "gamma": gamma.ravel()}.items():
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        ends = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        grid[name] = [mean, sd, *ends]
    draw = {
        "beta": Distribution("uniform", low=0.1, high=0.9),
        "gamma": Distribution("uniform", low=0.05, high=0.5),
    }
    prior = Scenario(
        Network([Region("a", people, compartments={"I": 20})]),
        model=epinet.load_model("sir"),
        solver="euler",  # As the loop that makes its truth.
        surveillance={"found": {"flow": ["S", "I"], "share": 0.2, "noise": noise}},
        ensemble=Ensemble(1000, draw=draw),
    )
    dates = pd.date_range("2020-01-02", periods=days)
    table = pd.DataFrame({"date": dates, "region": "a", "found": counts})
    return prior, table, pd.DataFrame(grid, ["mean", "sd", "q05", "q50", "q95"]).T


# The truth of `independent_outbreak`: drift's sd, shared part and days; noise; delay's mean and sd.
TRUE_SETTINGS = {"sd": 0.12, "shared": 0.08, "days": 20, "noise": 0.2, "delay": 6, "delay_sd": 3}


def independent_outbreak(seed, regions=5, days=84, lockdown_day=35):
    """SEIR with a lockdown, written without epinet: the table, rho, and R by day and region.

    It breaks the model's assumptions: people move at random, and delays and noise are lognormal.
    """
    random, true, people = np.random.default_rng(seed), TRUE_SETTINGS, 2_000_000
    rho = random.uniform(0.3, 0.7)
    beta = random.lognormal(np.log(0.32), 0.1, regions)
    e, i = random.lognormal(np.log(300), 0.5, (2, regions)).astype(int)
    s = people - e - i
    sds = np.array([true["shared"], *[true["sd"]] * regions])
    x, kept = sds * random.standard_normal(regions + 1), np.exp(-1 / true["days"])
    spread = np.sqrt(np.log1p((true["delay_sd"] / true["delay"]) ** 2))
    delay = stats.lognorm(spread, scale=true["delay"] * np.exp(-(spread**2) / 2))
    weights = np.diff(delay.cdf(np.arange(-0.5, 60)))
    due, numbers = np.zeros((days + 61, regions)), []
    for day in range(days):
        transmission = beta * np.exp(x[0] + x[1:]) * (rho if day >= lockdown_day else 1)
        numbers.append(transmission / 0.2 * s / people)
        infected = random.binomial(s, transmission * i / people)
        ill, recovered = random.binomial(e, 0.25), random.binomial(i, 0.2)
        s, e, i = s - infected, e + infected - ill, i + ill - recovered
        due[day + 1 : day + 61] += 0.5 * np.outer(weights, ill)
        x = kept * x + sds * np.sqrt(1 - kept**2) * random.standard_normal(regions + 1)
    scatter = np.sqrt(np.log1p(true["noise"] ** 2))
    means = due[1 : days + 1] * random.lognormal(-(scatter**2) / 2, scatter, (days, regions))
    index = pd.MultiIndex.from_product(
        [pd.date_range("2021-01-03", periods=days), [f"r{n}" for n in range(regions)]],
        names=["date", "region"],
    )
    table = pd.DataFrame({"cases": random.poisson(means).ravel()}, index).reset_index()
    return table, rho, np.array(numbers)


def prior_of_independent_outbreak(regions=5, lockdown_day=35, members=200, **stated):
    """With the true settings, apart from those that are `stated`."""
    stated = TRUE_SETTINGS | stated
    delay = {"mean": stated["delay"], "sd": stated["delay_sd"]}
    people = Distribution("lognormal", mean=340, sd=180)
    draw = {
        "beta": Distribution("lognormal", mean=0.32, sd=0.033),
        "rho": Distribution("uniform", low=0.1, high=0.9, shared=True),
        "E": people,
        "I": people,
    }
    return Scenario(
        Network([Region(f"r{n}", 2_000_000, daily_cost=1) for n in range(regions)]),
        {"past": epinet.Schedule(changes={lockdown_day: {"lockdown": 1}})},
        model=epinet.load_model("seir"),
        # As in the loop that makes its truth: daily steps, and no cases before the start.
        solver="euler",
        recent_incidence=(),
        start="2021-01-02",
        days=60,
        parameters={"sigma": 0.25, "gamma": 0.2},
        surveillance={
            "cases": {"flow": ["E", "I"], "share": 0.5, "noise": stated["noise"], "delay": delay}
        },
        drift={"beta": {key: stated[key] for key in ("sd", "shared", "days")}},
        ensemble=Ensemble(members, draw=draw),
    )
