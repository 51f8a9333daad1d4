"""What a model must satisfy to mean something: its names, roles, forces and transitions."""

from __future__ import annotations

import keyword
from typing import TYPE_CHECKING

from epinet.config.errors import InputError, Problems, unknown
from epinet.config.wording import listing
from epinet.model.expression import FUNCTIONS, names_in
from epinet.model.parts import INFECTION, OUTSIDE, Flow, Transition, flows_of

if TYPE_CHECKING:
    from epinet.model.definition import Model

# What an expression may read besides parameters and compartments.
CONDITIONS = ("lockdown", "icu_load", "population", "day_of_year")
# Series of a result, and columns of a regions table: a model cannot reuse these names.
_TAKEN = {
    *(*CONDITIONS, *FUNCTIONS, INFECTION, "pi"),
    *("cases", "infections", "cost", "icu_patients", "peak_load"),
    *("region", "name", "aliases", "icu_beds", "daily_cost", "lat", "lon"),
}


def check_name(name: str, is_taken: bool) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise InputError("a name is made of letters, digits and _")
    if is_taken:
        raise InputError(f"the name {name!r} is taken; choose another")


def check_names(model: Model, problems: Problems) -> None:
    seen = set()
    for section in ("compartments", "parameters", "forces"):
        for name in getattr(model, section):
            with problems.collect(section, name):
                check_name(name, name in _TAKEN or keyword.iskeyword(name) or name in seen)
            seen.add(name)
    for name, parameter in model.parameters.items():
        if not parameter.minimum <= parameter.default <= parameter.range.maximum:
            message = f"the default {parameter.default:g} must be {parameter.range}"
            problems.add(message, ("parameters", name))


def check_roles(model: Model, problems: Problems) -> None:
    for role in ("susceptible", "infectious"):
        if not model.with_role(role):
            problems.add(f"no compartment has the role {role}", ("compartments",))
    susceptible = set(model.with_role("susceptible"))
    if susceptible and susceptible.isdisjoint(model.people):
        problems.add("no compartment of people has the role susceptible", ("compartments",))
    for name, compartment in model.compartments.items():
        roles = set(compartment.roles)
        path = ("compartments", name)
        if {"susceptible", "infectious"} <= roles:
            problems.add("cannot be both susceptible and infectious", path)
        elif not compartment.people:
            if of_people := sorted(roles - {"susceptible", "infectious"}):
                problems.add(f"is not people, so it cannot have the role {of_people[0]}", path)
            if compartment.counts_as:
                problems.add("is not people, so it cannot count as infections or cases", path)
        elif roles & {"susceptible", "infectious"} and "mixing" not in roles:
            problems.add("people must meet to pass on the disease; add the role mixing", path)
        if compartment.infectiousness != 1 and "infectious" not in roles:
            problems.add("has an infectiousness, so it needs the role infectious", path)
    if model.with_role("hospital") and "icu_share" not in model.parameters:
        message = "add icu_share, the share of people in hospital who need intensive care"
        problems.add(message, ("parameters",))


def check_forces(model: Model, problems: Problems) -> None:
    infectious = model.with_role("infectious")
    for name, force in model.forces.items():
        path = ("forces", name, "infectious")
        if not 0 < len(force.infectious) == len(set(force.infectious)):
            problems.add("name the compartments that exert it, each once", path)
        for compartment in set(force.infectious) - set(infectious):
            problems.add(unknown("infectious compartment", compartment, infectious), path)
    if any(force.transmission is None for force in model.all_forces.values()):
        problems.add("'transmission' is missing; give a number or an expression, such as beta")


def check_transition(model: Model, transition: Transition) -> None:
    flows = list(flows_of(transition))
    if (transition.rate is None) == (transition.number is None):
        raise InputError(
            "give either a 'rate', the share of the source that moves in a day, or a 'number'"
        )
    if not 0 < len(flows) == len(set(flows)):
        raise InputError("from must name compartments, each once")
    if len(flows) > 1 and transition.rate is None:
        raise InputError("a number cannot be shared among compartments; give each its own")
    ends = dict.fromkeys(end for flow in flows for end in flow[:2] if end != OUTSIDE)
    if missing := [name for name in ends if name not in model.compartments]:
        raise InputError(*(unknown("compartment", name, model.compartments) for name in missing))
    for flow in flows:
        _check_ends(model, flow)
        _check_infection(model, flow)


def _check_ends(model: Model, flow: Flow) -> None:
    if flow.source == flow.target:
        raise InputError(
            "leads from a compartment to itself" if flow.source else "give 'from', 'to' or both"
        )
    if flow.source == OUTSIDE and not flow.is_number:
        raise InputError(
            "has no 'from', so it cannot have a rate; name its source, or give an inflow as in "
            "number: birth_rate * population"
        )
    if flow.target == OUTSIDE and flow.source in model.with_role("dead"):
        raise InputError(f"the dead in {flow.source} cannot leave, or total_deaths would fall")
    if len({model.compartments[end].people for end in flow[:2] if end != OUTSIDE}) > 1:
        raise InputError(
            f"only one of {flow.source} and {flow.target} is people; write an inflow and an exit, "
            f"as in {{to: {flow.target}, number: 0.1 * {flow.source}}}"
        )


def _check_infection(model: Model, flow: Flow) -> None:
    try:
        infects = names_in(flow.expression) & model.all_forces.keys()
    except InputError:
        return  # Reported with the other expressions.
    if "case" in (flow.counts_as or ()) and not model.with_role("detected"):
        raise InputError("counts cases, so some compartment needs the role detected")
    if flow.counts_as and (flow.source or flow.target) not in model.people:
        raise InputError("moves no people, so it cannot count as infections or cases")
    if infects and flow.is_number:
        raise InputError(f"{min(infects)} is a risk for each person, so write it as a rate")
    if infects and flow.source not in model.with_role("susceptible"):
        raise InputError(f"infects people in {flow.source}, which is not susceptible")
    if infects and flow.target == OUTSIDE:
        raise InputError("'to' is missing; name the compartment that the infected enter")


def check_infections(model: Model, problems: Problems) -> None:
    """Whatever is infectious must be able to infect: by a force, or through the environment."""
    is_exposed = any(map(model.counting.is_from_environment, model.flows))
    exerting = {name for force in model.all_forces.values() for name in force.infectious}
    idle = {
        name: force.infectious
        for name, force in model.all_forces.items()
        if name not in model.transition_forces
    }
    rest = tuple(name for name in model.with_role("infectious") if name not in exerting)
    if rest and not is_exposed:
        idle[INFECTION] = rest
    for name, infectious in idle.items():
        by = f" by {listing(infectious)}" if model.forces else ""
        problems.add(f"nobody is ever infected{by}; give one the rate {name}", ("transitions",))
    if not (idle or model.infected):
        message = "no people ever pass on the disease; make some infectious, or let them shed it"
        problems.add(message, ("transitions",))
    if not model.all_forces and is_exposed and model.transmission not in (None, 0):
        problems.add("has no effect, since no rate reads infection; remove it", ("transmission",))
