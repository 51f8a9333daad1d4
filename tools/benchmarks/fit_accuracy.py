"""How well `epinet fit` does: `python -m tools.benchmarks.fit_accuracy [simulated] [italy] [forecasts]`."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import epinet

PUBLIC = Path(__file__).parents[3] / "shared" / "public"
ITALY = PUBLIC / "italy" / "dpc-covid19-ita-regioni.csv"
PAPER = Path(__file__).parents[2] / "tests" / "data" / "paper_windows.csv"
TARGET_DATES = ["2020-04-12", "2020-04-19", "2020-05-03", "2020-05-17"]
SCORED = ["cases", "deaths", "hospitalised"]


def invented(random, breaks):
    """One region over 90 days: a wave, a lockdown and a reopening; or, with no break, one trend."""
    days = [int(random.integers(20, 31)), int(random.integers(55, 66))] if breaks else []
    numbers = (
        random.uniform([1.6, 0.6, 1.15], [2.2, 0.85, 1.45])
        if breaks
        else random.uniform(0.85, 1.25, 1)
    )
    rhos = numbers * 0.14 / 0.4
    people = {"I": 500 if breaks else 3000, "Q": 200, "H": 100, "R": 50, "D": 20}
    scenario = epinet.Scenario(
        epinet.Network([epinet.Region("land", 1e7, 1000, compartments=people)]),
        [epinet.Schedule(lockdown=1)],
        days=90,
        parameters={"rho": rhos[0], "alpha": 0.05, "psi": 0.02},
        changes={day: {"rho": rho} for day, rho in zip(days, rhos[1:], strict=True)},
    )
    return scenario, days, numbers


def recovery(seeds, method="weighted", noise=0.15):
    """The share of outbreaks whose every break and number is found, and of steady ones given a break."""
    scores = []
    for seed in seeds:
        row = []
        for breaks in (True, False):
            scenario, days, numbers = invented(np.random.default_rng(seed), breaks)
            table = epinet.observe(scenario, noise=noise, seed=seed)
            windows = (
                epinet.fit(scenario.network, table, {"method": method})
                .tables["windows"]
                .query("region == 'land'")
            )
            found = (windows["window_start"] - pd.Timestamp(scenario.start)).dt.days.to_numpy()[1:]
            if breaks:
                same = len(found) == len(days)
                timed = same and max(abs(found - days)) <= 2
                sized = same and max(abs(windows["R0"] / numbers - 1)) <= 0.1
                row += [timed, sized, timed and sized]
            else:
                row.append(len(found) > 0)
        scores.append(row)
    return pd.DataFrame(
        scores, columns=["breaks within 2 days", "numbers within 10%", "both", "false break"]
    ).mean()


def coverage(seeds, method="weighted"):
    """The share of outbreaks whose true present reproduction number is within the 95% interval."""
    hits = []
    for seed in seeds:
        scenario = invented(np.random.default_rng(seed), breaks=seed % 2)[0]
        run = epinet.run(
            epinet.load_scenario(scenario, {"record.reproduction": True}), engine="numpy"
        )
        truth = run.reproduction.query("region == 'total'")["reproduction_number"].iloc[-1]
        table = epinet.observe(scenario, noise=0.15, seed=seed)
        low, high = epinet.fit(scenario.network, table, {"method": method}).facts[
            "reproduction_number_interval"
        ]
        hits.append(low <= truth <= high)
    return np.mean(hits)


def against_the_paper(findings):
    """Last-window reproduction numbers, with the paper's, for regions by falling cases."""
    cases = pd.Series(
        {region.id: region.attributes["cases"] for region in findings.scenario.network}
    )
    both = {"ours": findings.tables["windows"], "paper": pd.read_csv(PAPER)}
    numbers = pd.DataFrame(
        {name: table.groupby("region")["R0"].last() for name, table in both.items()}
    )
    return numbers.loc[cases.sort_values(ascending=False).index]


def published(name):
    """The counts as published, (date, region) by series, read without epinet's table reader."""
    if name == "italy":
        network, table = epinet.load_network(name), pd.read_csv(ITALY)
        table = table.rename(
            columns={
                "totale_casi": "cases",
                "deceduti": "deaths",
                "totale_ospedalizzati": "hospitalised",
            }
        )
        table["date"], table["region"] = (
            table["data"].str[:10],
            [network[r].id for r in table["denominazione_regione"]],
        )
    else:
        table = pd.read_csv(PUBLIC / name / "surveillance.csv", dtype={"region": str})
    table = table.reindex(columns=["date", "region", *SCORED]).assign(
        date=pd.to_datetime(table["date"])
    )
    return table.groupby(["date", "region"]).sum(min_count=1).unstack()


def forecast(scenario):
    """New cases and deaths over 14 days, and the people in hospital at their end."""
    result = epinet.run(epinet.load_scenario(scenario, {"days": 14}, nominal=True), engine="numpy")
    wide = result.trajectories.pivot(index="day", columns=["variable", "region"], values="mean")
    new = wide.loc[14] - wide.loc[0]
    return pd.DataFrame(dict(zip(SCORED, (new["cases"], new["D"], wide.loc[14]["H"]), strict=True)))


def scores(name, date, methods=("weighted", "paper")):
    """Summed absolute errors over summed true values, for each way of forecasting from `date`."""
    counts = published(name)
    then = {
        days: counts.loc[pd.Timestamp(date) + pd.Timedelta(days=days)].unstack(0)
        for days in (-14, -7, 0, 14)
    }
    week, before = then[0] - then[-7], then[-7] - then[-14]
    ratio = (week / before).where((before > 0) & (week >= 0), 1)
    stock = then[0]["hospitalised"]
    change = (stock / then[-7]["hospitalised"]).where(then[-7]["hospitalised"] > 0, 1)
    guesses = {
        "last week": (2 * week).assign(hospitalised=stock),
        "trend": (week * (ratio + ratio**2)).assign(hospitalised=stock * change**2),
    }
    for method in methods:
        data = ITALY if name == "italy" else PUBLIC / name / "surveillance.csv"
        guesses[method] = forecast(
            epinet.fit(name, data, {"until": date, "method": method}).scenario
        )
    truth = (
        (then[14] - then[0])
        .assign(hospitalised=then[14]["hospitalised"])
        .where(guesses["trend"].notna())
    )
    return pd.DataFrame(
        {way: (g - truth).abs().sum() / truth.sum() for way, g in guesses.items()}
    ).T[SCORED]


def simulated():
    for method in ("weighted", "paper"):
        print(method, recovery(range(1000, 1200), method).round(3).to_dict())
        print("  the interval holds the truth:", coverage(range(2000, 2200), method))


def italy():
    for method in ("weighted", "paper"):
        start = time.perf_counter()
        findings = epinet.fit("italy", ITALY, {"until": "2020-05-03", "method": method})
        numbers = against_the_paper(findings)
        close = (abs(numbers["ours"] - numbers["paper"])[:10] <= 0.15).sum()
        print(f"{method}: {time.perf_counter() - start:.0f} s", *findings.answer, sep="\n  ")
        print(f"  highest number {numbers['ours'].max():.2f}; {close} of the top 10 within 0.15")


def forecasts(methods=("weighted", "paper")):
    trials = {
        "Italy, 3 May": ("italy", ["2020-05-03"]),
        "Italy, four dates": ("italy", TARGET_DATES),
        "Italy, other Sundays": (
            "italy",
            ["2020-03-22", "2020-03-29", "2020-04-05", "2020-04-26", "2020-05-10"],
        ),
        "Germany": ("germany", ["2020-04-19", "2020-05-10", "2020-05-31", "2020-06-14"]),
        "USA, rising in June": ("usa", ["2020-04-19", "2020-05-10", "2020-05-31", "2020-06-14"]),
    }
    for title, (name, dates) in trials.items():
        mean = sum(scores(name, date, methods) for date in dates) / len(dates)
        print(f"\n{title}\n{(100 * mean).round(1)}", flush=True)


if __name__ == "__main__":
    for section in (simulated, italy, forecasts):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
