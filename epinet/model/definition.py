"""The disease model as data: compartments and their roles, parameters, and transitions."""

import datetime as dt
import functools
import keyword
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import attrs
import numpy as np

from epinet.config import limits
from epinet.config.bundled import extended, find, merged
from epinet.config.documents import Document
from epinet.config.errors import InputError, KeyPath, Problems, unknown
from epinet.config.schema import Converter, Mark, check_fields, to_data
from epinet.config.wording import listing
from epinet.config.yaml_files import read_document
from epinet.model.counting import Counting
from epinet.model.expression import (
    FUNCTIONS,
    Expression,
    evaluate,
    is_proportional,
    names_in,
    parse,
)
from epinet.model.parts import INFECTION, Compartment, Force, Parameter, Role, Transition

# What an expression may read besides parameters and compartments.
CONDITIONS = ("lockdown", "icu_load", "population", "day_of_year")
# Series of a result, and columns of a regions table: a model cannot reuse these names.
_TAKEN = {
    *(*CONDITIONS, *FUNCTIONS, INFECTION, "pi"),
    *("cases", "infections", "cost", "icu_patients", "peak_load"),
    *("region", "name", "aliases", "icu_beds", "daily_cost", "lat", "lon"),
}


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
        By name. The first susceptible one holds whoever is in no other on day 0.
    parameters
        By name.
    transmission
        Infectious contacts a day by one person in a region: a number, or an expression in the
        parameters, the compartments, `lockdown`, `icu_load`, `population` and `day_of_year`.
    transitions
        The flows between the compartments.
    forces
        Further forces of infection by name, beside `infection`, for variants that compete.
    """

    name: str = "model"
    description: str = ""
    compartments: Mapping[str, Compartment]
    parameters: Mapping[str, Parameter]
    transmission: float | str
    transitions: tuple[Transition, ...]
    forces: Mapping[str, Force] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if len(self.compartments) > limits.COMPARTMENTS or (
            max(len(self.transitions), len(self.parameters)) > limits.TRANSITIONS
        ):
            raise InputError(
                f"a model may have {limits.COMPARTMENTS} compartments, and "
                f"{limits.TRANSITIONS} transitions and parameters"
            )
        problems = Problems()
        self._check_names(problems)
        self._check_roles(problems)
        self._check_forces(problems)
        for path, text in self._expressions():
            with problems.collect(*path):
                self.check_expression(parse(str(text)), may_infect=path[0] == "transitions")
        for n, transition in enumerate(self.transitions):
            with problems.collect("transitions", str(n)):
                self._check_transition(transition)
        problems.raise_any()
        for name in self.all_forces:
            if name not in self.transition_forces:
                by = f" by {listing(self.all_forces[name].infectious)}" if self.forces else ""
                message = f"nobody is ever infected{by}; give one the rate {name}"
                problems.add(message, ("transitions",))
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
    def leaving(self) -> dict[str, tuple[int, ...]]:
        """For each compartment that people can leave, the positions of its transitions."""
        sources = [transition.source for transition in self.transitions]
        return {
            name: tuple(n for n, source in enumerate(sources) if source == name)
            for name in dict.fromkeys(sources)
        }

    @functools.cached_property
    def all_forces(self) -> dict[str, Force]:
        """Every force of infection. `infection` has the compartments that no other one names."""
        named = {name for force in self.forces.values() for name in force.infectious}
        rest = tuple(name for name in self.with_role("infectious") if name not in named)
        forces = {INFECTION: Force(rest)} if rest else {}
        return {
            name: Force(
                f.infectious, self.transmission if f.transmission is None else f.transmission
            )
            for name, f in {**forces, **self.forces}.items()
        }

    @functools.cached_property
    def transition_forces(self) -> tuple[str | None, ...]:
        """For each transition, the force of infection that its rate is a multiple of, if any."""
        read = (names_in(t.expression) & self.all_forces.keys() for t in self.transitions)
        return tuple(min(names, default=None) for names in read)

    @functools.cached_property
    def counting(self) -> Counting:
        """Who counts as an infection, and who as a detected case."""
        return Counting(self.compartments, self.transitions, self.all_forces)

    @functools.cached_property
    def infected(self) -> tuple[str, ...]:
        """The compartments of people who are infectious, or infected and may yet become so."""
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

    def detects(self, source: str, target: str) -> bool:
        """Whether people who move one way count as newly detected cases.

        Parameters
        ----------
        source
            The compartment that they leave.
        target
            The compartment that they enter.

        Returns
        -------
        bool
            True if they are infected, and enter their first detected compartment.
        """
        return "case" in self.counting.of_transfer(source, target)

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
        trial |= {"lockdown": 0.0, "population": len(self.compartments), "day_of_year": 1.0}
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
        yield ("transmission",), self.transmission
        for name, force in self.forces.items():
            if force.transmission is not None:
                yield ("forces", name, "transmission"), force.transmission
        for name, compartment in self.compartments.items():
            yield ("compartments", name, "infectiousness"), compartment.infectiousness
        for n, transition in enumerate(self.transitions):
            yield ("transitions", str(n), "rate"), transition.rate

    def _check_names(self, problems: Problems) -> None:
        seen = set()
        for section in ("compartments", "parameters", "forces"):
            for name in getattr(self, section):
                twice = name in seen
                seen.add(name)
                if not (name.isascii() and name.isidentifier()):
                    problems.add("a name is made of letters, digits and _", (section, name))
                elif name in _TAKEN or keyword.iskeyword(name) or twice:
                    problems.add(f"the name {name!r} is taken; choose another", (section, name))
        for name, parameter in self.parameters.items():
            if not parameter.minimum <= parameter.default <= parameter.range.maximum:
                message = f"the default {parameter.default:g} must be {parameter.range}"
                problems.add(message, ("parameters", name))

    def _check_roles(self, problems: Problems) -> None:
        for role in ("susceptible", "infectious"):
            if not self.with_role(role):
                problems.add(f"no compartment has the role {role}", ("compartments",))
        for name, compartment in self.compartments.items():
            roles = set(compartment.roles)
            path = ("compartments", name)
            if {"susceptible", "infectious"} <= roles:
                problems.add("cannot be both susceptible and infectious", path)
            elif roles & {"susceptible", "infectious"} and "mixing" not in roles:
                problems.add("people must meet to pass on the disease; add the role mixing", path)
            if compartment.infectiousness != 1 and "infectious" not in roles:
                problems.add("has an infectiousness, so it needs the role infectious", path)
        if self.with_role("hospital") and "icu_share" not in self.parameters:
            message = "add icu_share, the share of people in hospital who need intensive care"
            problems.add(message, ("parameters",))

    def _check_forces(self, problems: Problems) -> None:
        infectious = self.with_role("infectious")
        for name, force in self.forces.items():
            path = ("forces", name, "infectious")
            if not 0 < len(force.infectious) == len(set(force.infectious)):
                problems.add("name the compartments that exert it, each once", path)
            for compartment in set(force.infectious) - set(infectious):
                problems.add(unknown("infectious compartment", compartment, infectious), path)

    def _check_transition(self, transition: Transition) -> None:
        ends = (transition.source, transition.target)
        if missing := [name for name in ends if name not in self.compartments]:
            raise InputError(*(unknown("compartment", name, self.compartments) for name in missing))
        if transition.source == transition.target:
            raise InputError("leads from a compartment to itself")
        try:
            infects = names_in(transition.expression) & self.all_forces.keys()
        except InputError:
            return  # Reported with the other expressions.
        if "case" in (transition.counts_as or ()) and not self.with_role("detected"):
            raise InputError("counts cases, so some compartment needs the role detected")
        if infects and transition.source not in self.with_role("susceptible"):
            raise InputError(f"infects people in {transition.source}, which is not susceptible")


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
