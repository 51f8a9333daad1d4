"""Checking a scenario and its experiments without running them."""

from collections.abc import Callable

import numpy as np

from epinet.core.errors import Problems, listing
from epinet.core.wording import aligned, count
from epinet.engine.simulator import Simulator
from epinet.experiments import optimizing, sensitivities, sweeping
from epinet.experiments.running import ScenarioSource, as_scenario
from epinet.scenario import Scenario

_EXPERIMENTS: dict[str, Callable[[Scenario], object]] = {
    "sweep": sweeping.prepared,
    "sensitivity": sensitivities.prepared,
    "optimize": optimizing.prepared,
}


def validate(scenario: ScenarioSource) -> str:
    """Check a scenario and try its controllers, and describe what was read."""
    scenario = as_scenario(scenario)
    problems = Problems()
    with problems.collect():
        Simulator(scenario).validate()
    sections = [name for name in _EXPERIMENTS if scenario.origin and scenario.origin.data.get(name)]
    for name in sections:
        with problems.collect():
            _EXPERIMENTS[name](scenario)
    problems.raise_any()
    network, links = scenario.network, scenario.network.links
    population = np.array([region.population for region in network])
    people = links.routes_on(scenario.start) * population[links.origin[links.route_link]]
    by_mode = np.bincount(links.route_mode, people, len(links.modes))
    modes = ", ".join(f"{mode} {n:,.0f}" for mode, n in zip(links.modes, by_mode, strict=True))
    linked = {*links.origin.tolist(), *links.destination.tolist()}
    isolated = [region for n, region in enumerate(network.ids) if n not in linked]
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
        "experiments": ", ".join(sections),
        "model defaults": scenario.model.defaults_in_words(scenario.assumed(), len(network)),
        "sources": network.credit,
    }
    return aligned(((name, text) for name, text in facts.items() if text), right=False)
