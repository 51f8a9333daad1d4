"""Running and validating one scenario."""

from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from epinet.core.errors import listing, unknown
from epinet.engine.batches import Engine
from epinet.engine.result import Result
from epinet.engine.simulator import Simulator
from epinet.engine.workers import Progress, Workers
from epinet.reading.scenarios import load_scenario
from epinet.scenario import Scenario
from epinet.writing.wording import aligned, count

ScenarioSource = Scenario | str | Path


def as_scenario(source: ScenarioSource) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


class Running(TypedDict, total=False):
    """Where and how simulations run, as for `Simulator` and its `run`. No result depends on it."""

    workers: int | None
    cluster: Any
    engine: Engine | None
    progress: Progress | None


def workers_for(running: Running) -> Workers:
    if strays := running.keys() - Running.__annotations__.keys():
        raise TypeError(unknown("argument", min(strays), Running.__annotations__))
    return Workers(running.get("workers"), running.get("cluster"))


def run(scenario: ScenarioSource, **running: Unpack[Running]) -> Result:
    """Run a scenario, a scenario file or a bundled name."""
    simulator = Simulator(as_scenario(scenario), engine=running.get("engine"))
    with workers_for(running) as pool:
        return simulator.run(
            workers=pool.count, cluster=pool.client, progress=running.get("progress")
        )


def validate(scenario: ScenarioSource) -> str:
    """Check a scenario and try its controllers, and describe what was read."""
    scenario = as_scenario(scenario)
    Simulator(scenario).validate()
    network, links = scenario.network, scenario.network.links
    population = np.array([region.population for region in network])
    people = links.routes_on(scenario.start) * population[links.origin[links.route_link]]
    by_mode = np.bincount(links.route_mode, people, len(links.modes))
    modes = ", ".join(f"{mode} {n:,.0f}" for mode, n in zip(links.modes, by_mode, strict=True))
    linked = {*links.origin.tolist(), *links.destination.tolist()}
    isolated = [region for n, region in enumerate(network.ids) if n not in linked]
    assumed = (
        f"{name} {scenario.model.parameters[name].default:g}" + f" (in {n:,})" * (n < len(network))
        for name, n in scenario.assumed().items()
    )
    facts = {
        "scenario": scenario.name,
        "model": scenario.model.name + ", stochastic" * scenario.stochastic,
        "period": f"{count(scenario.days, 'day')} from {scenario.start}",
        "regions": f"{len(network):,} ({listing(network.ids, 4)})",
        "population": f"{population.sum():,.0f}",
        "ICU beds": f"{sum(region.icu_beds for region in network):,.0f}",
        "links": f"{len(links.origin):,}" + ", changing over time" * (not links.is_steady()),
        "travellers": f"{people.sum():,.0f} on the first day" + f" ({modes})" * (len(by_mode) > 1),
        "isolated": listing(isolated),
        "controllers": ", ".join(scenario.controllers) or "none",
        "members": f"{scenario.members:,}",
        "model defaults": ", ".join(assumed),
        "sources": network.credit,
    }
    return aligned(((name, text) for name, text in facts.items() if text), right=False)
