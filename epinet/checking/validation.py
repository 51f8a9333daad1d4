"""Checking a scenario, its solver and its experiments, at a small part of the cost of a run."""

import datetime as dt

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.recording.recorder import Outcome
from epinet.engine.reproduction import basic_number, limits_of_lockdown
from epinet.engine.run_setup import RunSetup
from epinet.errors import Problems
from epinet.experiments.optimize.search import prepare_optimize
from epinet.experiments.sensitivity import prepare_sensitivity
from epinet.experiments.sweep import prepare_sweep
from epinet.model.definition import carriers_not_people, infectious_people
from epinet.model.parts import Count
from epinet.model.strata import over_all_settings
from epinet.network.graph import Network, travellers_by_route
from epinet.scenario.checks import moving_compartments, national_people
from epinet.scenario.ensemble import Draws, Ensemble, draw_members, unperturbed
from epinet.scenario.scenario import Scenario
from epinet.scenario.scenario_messages import scenario_messages
from epinet.settings.schema import to_data
from epinet.simulation.blocks import Engine, Job, backend_for, block_size, choose_engine, run_block
from epinet.simulation.memory_estimates import check_run
from epinet.simulation.simulator import Simulator
from epinet.wording import count, listing, text_table

# So many members are run from the first day to the last, and so many for the first day alone.
_WHOLE_RUNS = 3
_FIRST_DAYS = 20_000


def validation(scenario: Scenario) -> tuple[str, list[str]]:
    """What was read, and the messages that a run is known to give."""
    problems = Problems()
    messages = scenario_messages(scenario, shows_cost=bool(scenario.controllers))
    with problems.collect():
        Simulator(scenario).validate()
        setup = prepare_run(scenario)
        check_run(scenario, setup)
        trial = _trial_run(setup, scenario.ensemble)
        messages += trial.adjustments.messages(scenario.start)
        if trial.metrics["lockdown_days"].any():
            messages += limits_of_lockdown(setup, scenario.network)
        solver_facts = {"solver": _solver_in_words(setup), "step error": step_error(setup)}
    experiments = []
    if scenario.sweep is not None:
        with problems.collect():
            experiments.append(f"sweep of {count(len(prepare_sweep(scenario)[2]), 'case')}")
    for name, prepare in (("sensitivity", prepare_sensitivity), ("optimize", prepare_optimize)):
        if getattr(scenario, name) is not None:
            with problems.collect():
                prepare(scenario)
                experiments.append(name)
    problems.raise_any()
    facts = {
        "scenario": scenario.name,
        **_model_facts(scenario),
        "period": f"{count(scenario.days, 'day')} from {scenario.start}",
        **_network_facts(scenario.network, scenario.start),
        **_strata_facts(scenario),
        **_transmission_facts(scenario, setup),
        **solver_facts,
        "measures": ", ".join(scenario.model.measures),
        "drift": ", ".join(scenario.drift),
        "surveillance": ", ".join(scenario.surveillance),
        "frictions": ", ".join(to_data(scenario.frictions) or ()),
        "controllers": ", ".join(scenario.controllers) or "none",
        "metrics": ", ".join(scenario.metrics),
        "members": f"{scenario.members:,}",
        "experiments": ", ".join(experiments),
        "model defaults": scenario.model.defaults_in_words(
            scenario.assumed(), len(scenario.network)
        ),
        "sources": " ".join(
            part.credit for part in (scenario.network, scenario.strata) if part
        ).strip(),
    }
    return text_table((fact for fact in facts.items() if fact[1]), right=False), messages


def _engine_for_one_run(setup: RunSetup) -> Engine:
    """Only a run of many years repays compiling for a check."""
    return choose_engine(None, setup, 1) if setup.days > 2000 else "numpy"


def _trial_run(setup: RunSetup, ensemble: Ensemble | None) -> Outcome:
    """Run a few members whole, since a controller may fail on any day; and most members' day 0."""
    ids = setup.region_arrays.ids
    draws = draw_members(ensemble, ids)
    whole = _WHOLE_RUNS + (len(ids) == _WHOLE_RUNS)  # Never as many as regions; see `in_blocks`.
    outcome = run_block(Job(setup, _engine_for_one_run(setup), curves=False), draws[:whole])
    first_day = Job(
        attrs.evolve(
            setup,
            days=1,
            policies=(),
            lockdown_is_unknown=False,
            unknown_factors=(),
            stochastic=False,
        ),
        "numpy",
        curves=False,
    )
    size = block_size(first_day.setup)
    for first in range(whole, min(len(draws), _FIRST_DAYS), size):
        outcome.adjustments.absorb(run_block(first_day, draws[first : first + size]).adjustments)
    return outcome


def _model_facts(scenario: Scenario) -> dict[str, str]:
    model = scenario.model

    def counted(count: Count) -> str:
        moves = (t for t in model.flows if count in model.counting.of_transition(t))
        before = [name for name in model.compartments if count in model.counting.on_day_0(name)]
        ways = ", ".join(
            dict.fromkeys(f"{t.source or 'outside'} to {t.target or 'outside'}" for t in moves)
        )
        return ways and f"{ways}; on day 0, those in {', '.join(before) or 'no compartment'}"

    return {
        "model": model.name + (", stochastic" if scenario.stochastic else ""),
        "infections": counted("infection"),
        "detected cases": counted("case"),
        "not people": ", ".join(model.not_people),
        "inflows": ", ".join(dict.fromkeys(flow.target for flow in model.flows if not flow.source)),
        "exits": ", ".join(dict.fromkeys(flow.source for flow in model.flows if not flow.target)),
        "moving for good": "; ".join(
            dict.fromkeys(
                ", ".join(moving_compartments(model, m)) for m in scenario.network.migrations
            )
        ),
    }


def _network_facts(network: Network, start: dt.date) -> dict[str, str]:
    links = network.links
    people = travellers_by_route(network, start)
    travellers = f"{people.sum():,.0f} on the first day"
    if len(links.modes) > 1:
        by_mode = zip(links.modes, np.bincount(links.route_mode, people), strict=True)
        travellers += f" ({', '.join(f'{mode} {n:,.0f}' for mode, n in by_mode)})"
    linked = {*links.origin.tolist(), *links.destination.tolist()}
    return {
        "regions": f"{len(network):,} ({listing(network.ids, 4)})",
        "population": f"{sum(region.population for region in network):,.0f}",
        "ICU beds": f"{sum(region.icu_beds for region in network):,.0f}",
        "links": f"{len(links.origin):,}" + ("" if links.is_steady() else ", changing over time"),
        "travellers": travellers,
        "isolated": listing(region for n, region in enumerate(network.ids) if n not in linked),
    }


def _solver_in_words(setup: RunSetup) -> str:
    return f"{setup.solver}, {count(setup.steps_per_day, 'step')} a day"


def _transmission_facts(scenario: Scenario, setup: RunSetup) -> dict[str, str]:
    number = f"{basic_number(setup):.3g} on day 0, with everybody susceptible and no measures"
    if carriers_not_people(scenario.model):
        number += ", from person to person"
    if scenario.basic_reproduction_number is not None:
        beta = setup.stratified(setup.parameters)["beta"]
        number += (
            "; beta was set to "
            f"{' to '.join(dict.fromkeys(f'{b:.4g}' for b in (beta.min(), beta.max())))}"
        )
    return {"basic reproduction number": number}


def _strata_facts(scenario: Scenario) -> dict[str, str]:
    strata = scenario.strata
    if strata is None:
        return {}
    people = national_people(strata.population, scenario.network)
    shares = people / max(people.sum(), 1e-300)
    means = (f"{s} {shares @ matrix.sum(axis=1):.3g}" for s, matrix in strata.contacts.items())
    whole = over_all_settings(strata.contacts)
    first, last = strata.names[0], strata.names[-1]
    return {
        "strata": listing(
            (f"{n} ({s:.0%})" for n, s in zip(strata.names, shares, strict=True)), 12
        ),
        "contacts a day": ", ".join(means) + ("; normalised" if strata.normalise else ""),
        "matrix read as": (
            f"a person in {first} has {whole[0, -1]:.3g} contacts a day with {last}, and one in "
            f"{last} has {whole[-1, 0]:.3g} with {first}"
        ),
    }


# An error beyond this share of the peak or of all infections, or so many days, is worth a remedy.
_MATTERS = 0.02
_MATTERS_DAYS = 2
# Peaks further apart than this belong to different waves.
_SAME_WAVE_DAYS = 30


def step_error(setup: RunSetup) -> str:
    """The unperturbed run against the same under a finer solver, in words."""
    setup = attrs.evolve(setup, stochastic=False)
    steps = setup.steps_per_day * (2 if setup.solver == "rk4" else 1)
    ours, infections = _course(setup)
    exact, exact_infections = _course(attrs.evolve(setup, solver="rk4", steps_per_day=steps))
    if not exact.max() > 0 < exact_infections:
        return ""
    height = ours.max() / exact.max() - 1
    size = infections / exact_infections - 1
    late = int(ours.argmax() - exact.argmax())
    words = f"the peak of infectious people is {_off(height)}"
    if 0 < abs(late) <= _SAME_WAVE_DAYS:
        words += f" and {count(abs(late), 'day')} {'late' if late > 0 else 'early'}"
    words = f"against the differential equations, {words}, and new infections are {_off(size)}"
    if max(abs(height), abs(size)) < _MATTERS and abs(late) < _MATTERS_DAYS:
        return words
    remedy = "set solver: rk4" if setup.solver == "euler" else "raise steps_per_day"
    return f"{words}; if the rates were not fitted with this step, {remedy}"


def _off(share: float) -> str:
    return (
        "within 0.1%"
        if abs(share) < 0.001
        else f"{abs(share):.1%} {'high' if share > 0 else 'low'}"
    )


def _course(setup: RunSetup) -> tuple[Array, float]:
    """The infectious people on each day, and the infections of the whole run."""
    setup = unperturbed(setup)
    block = Block(setup, Draws(np.arange(1)), backend_for(setup, _engine_for_one_run(setup)))
    infectious = infectious_people(setup.model)
    before = block.row["infections"].sum()
    course = [sum(block.row[name].sum() for name in infectious)]
    for _ in range(setup.days):
        block.advance()
        course.append(sum(block.row[name].sum() for name in infectious))
    return np.array(course), float(block.row["infections"].sum() - before)
