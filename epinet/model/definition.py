"""The disease model as data: compartments and their roles, parameters, and transitions."""

import contextlib
import datetime as dt
import functools
import keyword
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import attrs
import numpy as np

from epinet import limits
from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.model.counting import Counting
from epinet.model.expression import (
    FUNCTIONS,
    Expression,
    evaluate,
    is_proportional,
    names_in,
    parse,
)
from epinet.model.parts import (
    INFECTION,
    LOCKDOWN,
    OUTSIDE,
    Compartment,
    Flow,
    Force,
    Parameter,
    Role,
    SolverName,
    Transition,
    split_into_flows,
)
from epinet.settings.bundled import extended, find, merged
from epinet.settings.documents import Document
from epinet.settings.schema import Converter, Mark, check_fields, to_data
from epinet.settings.yaml_files import read_document
from epinet.wording import listing


def day_of_year(date: dt.date) -> int:
    """As expressions read it: 1 on 1 January."""
    return (date - dt.date(date.year, 1, 1)).days + 1


@attrs.frozen(slots=False, kw_only=True)
class Model:
    """A compartmental model of a disease.

    Parameters
    ----------
    name
        Its label in reports.
    description
        A sentence on what it is for.
    compartments
        By name. The first susceptible one of people holds whoever is in no other on day 0.
    parameters
        By name.
    transmission
        Infectious contacts a day by one person in a region: a number, or an expression in the
        parameters, the compartments, `lockdown`, `icu_load`, `population` and `day_of_year`.
        A model whose rates never read `infection` has none.
    transitions
        The flows between the compartments.
    forces
        Further forces of infection by name, beside `infection`, for variants that compete.
    measures
        Further measures by name, beside `lockdown`, each with its factor on every transmission, as
        in {"masks": "1 - 0.2 * masks"}. Any expression may read their levels. A scenario adds its
        own `measures`.
    solver
        That of a scenario which states none. A model whose rates were fitted as daily steps, as the
        paper's were, has "euler".
    population_has_the_dead
        Where births, exits, ageing or migration change `population`, it counts only the living,
        unless this is set. Elsewhere it stays as on day 0.
    """

    name: str = "model"
    description: str = ""
    compartments: Mapping[str, Compartment]
    parameters: Mapping[str, Parameter]
    transmission: float | str | None = None
    transitions: tuple[Transition, ...]
    forces: Mapping[str, Force] = attrs.field(factory=dict)
    measures: Mapping[str, float | str] = attrs.field(factory=dict)
    solver: SolverName = "rk4"
    population_has_the_dead: bool = False

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if len(self.compartments) > limits.COMPARTMENTS or (
            max(len(self.flows), len(self.parameters)) > limits.TRANSITIONS
        ):
            raise InputError(
                f"a model may have {limits.COMPARTMENTS} compartments, and "
                f"{limits.TRANSITIONS} transitions and parameters"
            )
        if len(self.measures) > limits.MEASURES:
            raise InputError(f"there may be {limits.MEASURES} measures")
        problems = Problems()
        check_names(self, problems)
        check_roles(self, problems)
        check_forces(self, problems)
        for path, text in self._expressions():
            with problems.collect(*path):
                self.check_expression(parse(str(text)), may_infect=path[0] == "transitions")
        for n, transition in enumerate(self.transitions):
            with problems.collect("transitions", str(n)):
                check_transition(self, transition)
        problems.raise_any()
        check_infections(self, problems)
        problems.raise_any()

    def with_role(self, role: Role) -> tuple[str, ...]:
        """Find compartments by what their people do.

        Parameters
        ----------
        role
            One of the roles of a `Compartment`.

        Returns
        -------
        tuple of str
            The names of the compartments that have it, in the model's order.
        """
        return self._by_role[role]

    @functools.cached_property
    def _by_role(self) -> dict[Role, tuple[str, ...]]:
        held = self.compartments.items()
        return {role: tuple(n for n, c in held if role in c.roles) for role in get_args(Role)}

    @functools.cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The transitions, with one for each compartment of a list in `from`."""
        return tuple(
            flow for transition in self.transitions for flow in split_into_flows(transition)
        )

    @functools.cached_property
    def measure_names(self) -> tuple[str, ...]:
        """`lockdown`, and then the further measures."""
        return (LOCKDOWN, *self.measures)

    @functools.cached_property
    def people(self) -> tuple[str, ...]:
        """The compartments that hold people, and so add up to the population."""
        return tuple(name for name, held in self.compartments.items() if held.people)

    @functools.cached_property
    def not_people(self) -> tuple[str, ...]:
        """The other compartments, such as those of vectors."""
        return tuple(name for name in self.compartments if name not in self.people)

    @functools.cached_property
    def remainder(self) -> str:
        """The compartment that holds whoever is in no other on day 0."""
        return next(name for name in self.with_role("susceptible") if name in self.people)

    @functools.cached_property
    def is_open(self) -> bool:
        """Whether people enter or leave it."""
        ends = ({flow.source, flow.target} for flow in self.flows)
        return any(OUTSIDE in pair and not pair.isdisjoint(self.people) for pair in ends)

    @functools.cached_property
    def regional_parameters(self) -> dict[str, str]:
        """The parameters that cannot differ by stratum, and what reads each for a whole region."""
        readers: dict[str, str] = {}
        for flow, force in zip(self.flows, self.transition_forces, strict=True):
            if flow.is_number or flow.source not in self.people:
                what = f"the {'number' if flow.is_number else 'rate'} {flow.ends_in_words}"
                texts: list[object] = [flow.text]
                if force:
                    texts += (self.all_forces[force].transmission, *self.measures.values())
                readers |= {name: what for text in texts for name in names_in(parse(str(text)))}
        for name in self.not_people:
            weight = parse(str(self.compartments[name].infectiousness))
            readers |= dict.fromkeys(names_in(weight), f"the infectiousness of {name}")
        return {name: what for name, what in readers.items() if name in self.parameters}

    @functools.cached_property
    def all_forces(self) -> dict[str, Force]:
        """Every force of infection. `infection` has the compartments that no other one names."""
        named = {name for force in self.forces.values() for name in force.infectious}
        rest = tuple(name for name in self.with_role("infectious") if name not in named)
        forces = {INFECTION: Force(rest)} if rest and self._reads_infection() else {}
        return {
            name: Force(
                f.infectious, self.transmission if f.transmission is None else f.transmission
            )
            for name, f in {**forces, **self.forces}.items()
        }

    @functools.cached_property
    def transition_forces(self) -> tuple[str | None, ...]:
        """For each of `flows`, the force of infection that its rate is a multiple of, if any."""
        read = (names_in(flow.expression) & self.all_forces.keys() for flow in self.flows)
        return tuple(min(names, default=None) for names in read)

    @functools.cached_property
    def counting(self) -> Counting:
        """Who counts as an infection, and who as a detected case."""
        return Counting(self.compartments, self.flows, self.all_forces)

    @functools.cached_property
    def infected(self) -> tuple[str, ...]:
        """The compartments of people who are infectious, or infected and may yet become so."""
        return tuple(name for name in self.people if name in self.counting.infected)

    @functools.cached_property
    def carriers(self) -> tuple[str, ...]:
        """The compartments of infected people, and those of infected vectors or of pathogens."""
        return tuple(name for name in self.compartments if name in self.counting.infected)

    @functools.cached_property
    def names_read(self) -> frozenset[str]:
        """Every name that some expression reads."""
        return frozenset().union(*(names_in(parse(str(text))) for _, text in self._expressions()))

    def defaults_in_words(self, assumed: Mapping[str, int], regions: int) -> str:
        """Say which defaults a run falls back on.

        Parameters
        ----------
        assumed
            For each parameter, how many regions take its default.
        regions
            How many regions there are.

        Returns
        -------
        str
            As in "beta 0.4, rho 0.3 (in 2 of the regions)".
        """
        return ", ".join(
            f"{name} {self.parameters[name].default:g}"
            + (f" (in {n:,} of the regions)" if n < regions else "")
            for name, n in assumed.items()
        )

    def scaled(self, values: Mapping[str, Any], factors: Mapping[str, Any]) -> Mapping[str, Any]:
        """Multiply parameters by factors, within their bounds.

        Parameters
        ----------
        values
            Arrays by parameter.
        factors
            Arrays for some of those parameters.

        Returns
        -------
        mapping
            All the parameters. With no factors it is `values` itself.
        """
        changed = {
            name: self.parameters[name].clip(values[name] * f) for name, f in factors.items()
        }
        return {**values, **changed} if changed else values

    def check_expression(self, expression: Expression, may_infect: bool) -> None:
        """Refuse an expression that reads an unknown name, or that is negative by default.

        Parameters
        ----------
        expression
            It is parsed already.
        may_infect
            Whether it may be a multiple of a force of infection.
        """
        trial = {name: parameter.default for name, parameter in self.parameters.items()}
        trial |= dict.fromkeys(self.compartments, 1.0)
        trial |= dict.fromkeys(self.measure_names, 0.0)
        trial |= {"population": len(self.compartments), "day_of_year": 1.0}
        if self.with_role("hospital"):
            trial["icu_load"] = 0.0
        if may_infect:
            trial |= dict.fromkeys(self.all_forces or [INFECTION], 1.0)
        used = names_in(expression)
        if missing := sorted(used - set(trial)):
            if "icu_load" in missing:
                raise InputError("icu_load needs a compartment with the role hospital")
            raise InputError(*(unknown("name", name, trial) for name in missing))
        forces = sorted(used & self.all_forces.keys())
        if len(forces) > 1:
            raise InputError(f"reads {listing(forces)}; give each force a transition of its own")
        if forces and not is_proportional(expression, forces[0]):
            raise InputError(f"write an infection as a multiple, such as 0.5 * {forces[0]}")
        with np.errstate(all="ignore"):
            value = float(evaluate(expression, trial))
        # A rate that depends on the state can only be judged against a real one.
        if not 0 <= value < np.inf and not used & set(self.compartments):
            raise InputError(f"is {value:g} with the default parameters; it cannot be negative")

    def _expressions(self) -> Iterator[tuple[KeyPath, float | str]]:
        if self.transmission is not None:
            yield ("transmission",), self.transmission
        for name, force in self.forces.items():
            if force.transmission is not None:
                yield ("forces", name, "transmission"), force.transmission
        for name, factor in self.measures.items():
            yield ("measures", name), factor
        for name, compartment in self.compartments.items():
            yield ("compartments", name, "infectiousness"), compartment.infectiousness
        for n, transition in enumerate(self.transitions):
            for key in ("rate", "number"):
                if (text := getattr(transition, key)) is not None:
                    yield ("transitions", str(n), key), text

    def _reads_infection(self) -> bool:
        """A rate that cannot be parsed is reported with the other expressions."""
        with contextlib.suppress(InputError):
            read = (names_in(t.expression) for t in self.transitions)
            return any(INFECTION in names for names in read)
        return True


def flows_by_source(sources: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """For each compartment among the sources of some flows, the positions of those flows."""
    return {
        name: tuple(n for n, source in enumerate(sources) if source == name)
        for name in dict.fromkeys(sources)
        if name != OUTSIDE
    }


def carriers_not_people(model: Model) -> tuple[str, ...]:
    """The compartments of infected vectors, or of pathogens."""
    return tuple(name for name in model.carriers if name in model.not_people)


def infectious_people(model: Model) -> tuple[str, ...]:
    """The infectious compartments of people; or the infected, if people only shed the pathogen."""
    return tuple(n for n in model.with_role("infectious") if n in model.people) or model.infected


def load_model(source: str | Path) -> Model:
    """Read a disease model.

    Parameters
    ----------
    source
        A bundled name, such as "seir", or the path of a YAML file.

    Returns
    -------
    Model
        The model, checked.
    """
    return model_from(read_document(find("model", source, Path())))


def model_from(document: Document) -> Model:
    if isinstance(document.data.get("extends"), Model):
        documents = [Document(to_data(document.data.pop("extends"))), document]
    else:
        documents = extended("model", document)
    # The short forms: `S: [susceptible, mixing]` and `gamma: 0.1`.
    for each in documents:
        for section, key in (("compartments", "roles"), ("parameters", "default")):
            if isinstance(entries := each.data.get(section), dict):
                entries |= {
                    k: {key: v} for k, v in entries.items() if not isinstance(v, dict | None)
                }
    whole = merged(documents)
    model = Converter(whole.problems).convert(Model, whole.data, ())
    whole.problems.raise_any(whole.locate)
    assert model is not Mark.INVALID
    return model


# What an expression may read besides parameters and compartments.
CONDITIONS = ("lockdown", "icu_load", "population", "day_of_year")
# Series of a result, and columns of a regions table: a model cannot reuse these names.
_TAKEN = {
    *(*CONDITIONS, *FUNCTIONS, INFECTION, "pi"),
    *("cases", "infections", "cost", "icu_patients", "peak_load"),
    *("region", "name", "aliases", "icu_beds", "daily_cost", "lat", "lon"),
}


# Other columns and keys of a schedule, what an agent observes, and the row for all together.
_NO_MEASURES = {
    *("date", "end", "measure", "measures", "level", "value", "travel", "scale", "contacts"),
    *("transfer", "day", "incidence", "all"),
}


def check_name(name: str, is_taken: bool) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise InputError("a name is made of letters, digits and _")
    if is_taken:
        raise InputError(f"the name {name!r} is taken; choose another")


def check_names(model: Model, problems: Problems) -> None:
    seen = set()
    for section in ("compartments", "parameters", "forces", "measures"):
        for name in getattr(model, section):
            with problems.collect(section, name):
                is_taken = name in _TAKEN or (section == "measures" and name in _NO_MEASURES)
                check_name(name, is_taken or keyword.iskeyword(name) or name in seen)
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
    for name, factor in model.measures.items():
        if factor != 1 and not model.all_forces:
            message = "would do nothing, since the model has no transmission; read it in a rate"
            problems.add(message, ("measures", name))


def check_transition(model: Model, transition: Transition) -> None:
    flows = list(split_into_flows(transition))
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
