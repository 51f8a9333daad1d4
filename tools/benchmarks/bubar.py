"""Whom to vaccinate first, against Bubar et al. (2021): `python -m tools.benchmarks.bubar`.

Each cell of the authors' grid is a region of its own, with no travel.
"""

from pathlib import Path

import pandas as pd

import epinet
from epinet import Compartment, Parameter, Transition

PUBLIC = Path(__file__).parents[3] / "shared" / "public" / "bubar2021"
STRATEGIES = {
    "kids": "0-19",
    "adults": "20-49",
    "twentyplus": "20+",
    "elderly": "60+",
    "all": "all",
}
PEOPLE = 1e6
# The authors' reproduction number at a risk of 1 for each contact.
RADIUS = 51.827383
MODEL = epinet.Model(
    compartments={
        "S": Compartment(("susceptible", "mixing")),
        "V": Compartment(("mixing",)),
        "E": Compartment(("mixing",)),
        "I": Compartment(("infectious", "mixing")),
        "R": Compartment(("mixing",)),
        "D": Compartment(("dead",)),
    },
    parameters={name: Parameter(0.5) for name in ("beta", "susceptibility", "ifr")},
    transmission="beta",
    transitions=(
        Transition("S", "E", "susceptibility * infection"),
        Transition("E", "I", "1 / 3"),
        Transition("I", "R", "(1 - ifr) / 5"),
        Transition("I", "D", "ifr / 5"),
    ),
)


def scenario(cells, strategy):
    """`cells` has `R0`, `doses_per_day` and `supply_pct`."""
    cells = cells.set_axis([f"cell {n}" for n in range(len(cells))])
    campaign = epinet.Vaccination(
        supply=cells["doses_per_day"].to_dict(),
        stock=(cells["supply_pct"] / 100).to_dict(),
        uptake=0.7,
        efficacy=0.9,
        wasted_on=("E", "R"),
        priority=(STRATEGIES[strategy],),
    )
    plain = epinet.Scenario(
        epinet.Network([epinet.Region(name, PEOPLE) for name in cells.index]),
        [campaign],
        model=MODEL,
        days=365,
        solver="rk4",
        steps_per_day=1,
        parameters={"beta": (cells["R0"] / RADIUS).to_dict()},
        initial={"E": 0.0025 * PEOPLE, "I": 0.0025 * PEOPLE},
        record=epinet.Record(regions=(), every=365),
    )
    groups = str(PUBLIC / "groups.csv")
    strata = {"population": groups, "contacts": str(PUBLIC / "contacts.csv"), "parameters": groups}
    return epinet.load_scenario(plain, {"strata": strata | {"normalise": False}})


def best(cells):
    """The strategy with the fewest infections, and that with the fewest deaths, in each cell."""
    outcomes = pd.concat(
        {name: epinet.run(scenario(cells, name)).regions for name in STRATEGIES}, axis=1
    )
    return {
        word: outcomes.xs(metric, axis=1, level=1).idxmin(axis=1).to_numpy()
        for word, metric in (("infections", "total_cases"), ("deaths", "total_deaths"))
    }


def agreement(cells):
    return {word: (ours == cells[f"best_for_{word}"]).mean() for word, ours in best(cells).items()}


def grid():
    return pd.read_csv(PUBLIC / "authors_best_strategy.csv")


if __name__ == "__main__":
    print(len(grid()), "cells:", agreement(grid()))
