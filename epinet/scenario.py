"""A scenario: everything that decides a run's numbers."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import attrs
import numpy as np

from epinet.control.controller import Confined, Controller, as_confined, build
from epinet.control.territory import Territory
from epinet.core import limits
from epinet.core.doubts import network_warnings
from epinet.core.ensemble import DEFAULT_SEED, Ensemble
from epinet.core.errors import InputError, KeyPath, Problems, unknown
from epinet.core.links import Array
from epinet.core.model import Model
from epinet.core.network import Network
from epinet.core.record import Record, variables_of
from epinet.core.schema import (
    NO_SETTING,
    Converter,
    PerRegion,
    Range,
    When,
    check_fields,
    fields_of,
)

Values = Mapping[str, PerRegion]


def _default_model() -> Model:
    from epinet.reading.models import load_model

    return load_model("siqhrd")


def _named(controllers: Any) -> dict[str, Any]:
    if isinstance(controllers, Mapping):
        return dict(controllers)
    named: dict[str, Any] = {}
    for entry in controllers if isinstance(controllers, Sequence) else [controllers]:
        name = type(as_confined(entry).controller).__name__.lower()
        named[f"{name}_{len(named) + 1}" if name in named else name] = entry
    return named


@attrs.frozen(eq=False, repr=False)
class Scenario:
    """A network, a model and controllers, run for `days` steps from `start`.

    `parameters` and `initial` override the regions' own values, with one number or a mapping by
    region. `changes` sets parameters anew from a date or day. `controllers` is a list, or a mapping
    by name. Without an `ensemble`, the scenario is one unperturbed run.
    """

    network: Network = attrs.field(metadata=NO_SETTING)
    controllers: Mapping[str, Controller | Confined] = attrs.field(
        factory=dict, converter=_named, metadata=NO_SETTING
    )
    name: str = attrs.field(default="scenario", kw_only=True)
    description: str = attrs.field(default="", kw_only=True)
    model: Model = attrs.field(factory=_default_model, kw_only=True, metadata=NO_SETTING)
    start: dt.date = attrs.field(default=dt.date(2020, 1, 1), kw_only=True)
    days: Annotated[int, Range(1, limits.DAYS)] = attrs.field(default=364, kw_only=True)
    parameters: Values = attrs.field(factory=dict, kw_only=True)
    changes: Mapping[When, Values] = attrs.field(factory=dict, kw_only=True)
    initial: Annotated[Values, Range(0)] = attrs.field(factory=dict, kw_only=True)
    stochastic: bool = attrs.field(default=False, kw_only=True)
    ensemble: Ensemble | None = attrs.field(default=None, kw_only=True)
    record: Record = attrs.field(factory=Record, kw_only=True)
    # Where it was read from, if it was: opaque here, and kept for messages and for saving.
    origin: Any = attrs.field(default=None, kw_only=True, metadata=NO_SETTING)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.network, Network) or not isinstance(self.model, Model):
            raise InputError("a scenario takes a Network and a Model; see load_network, load_model")
        check_fields(self, self.network.index).raise_any()
        problems = Problems()
        object.__setattr__(self, "controllers", dict(self._checked_controllers(problems)))
        self._check_parameters(problems)
        with problems.collect():
            self.initial_state(Territory.of(self.network, self.model))
        self._check_ensemble(problems)
        self._check_record(problems)
        if self.start > dt.date.max - dt.timedelta(2 * limits.DAYS):
            problems.add("is too far in the future", ("start",))
        problems.raise_any()

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {len(self.network)} regions, {self.days} days, "
            f"{self.members:,} members, controllers [{', '.join(self.controllers)}]>"
        )

    @property
    def members(self) -> int:
        """How many runs the scenario makes."""
        return self.ensemble.members or 1 if self.ensemble else 1

    @property
    def seed(self) -> int:
        """The seed of every random draw."""
        return self.ensemble.seed if self.ensemble else DEFAULT_SEED

    def locate(self, path: KeyPath) -> str:
        """The file and line of a setting, if the scenario was read from one."""
        return self.origin.locate(path) if self.origin else ""

    def day_of(self, when: int | dt.date) -> int:
        """The day number of a date."""
        return when if isinstance(when, int) else (when - self.start).days

    def nominal_parameters(self, territory: Territory) -> dict[str, Array]:
        """Each parameter by region: the scenario's value, else the region's, else the model's."""
        values = {}
        for name, parameter in self.model.parameters.items():
            own = [region.parameters.get(name, parameter.default) for region in self.network]
            values[name] = territory.per_region(self.parameters.get(name, {}), own)
        return values

    def initial_state(self, territory: Territory) -> dict[str, Array]:
        """The people in each compartment on day 0, by region."""
        problems, known = Problems(), self.model.compartments
        rest = self.model.with_role("susceptible")[0]
        for name in self.initial.keys() - known.keys():
            problems.add(unknown("compartment", name, known), ("initial", name))
        for name in {name for region in self.network for name in region.compartments} - set(known):
            problems.add(unknown("compartment", name, known), ("network",))
        state = {}
        for name in known:
            own = [r.compartments.get(name, np.nan if name == rest else 0) for r in self.network]
            # The table's S no longer holds once the scenario changes the other compartments.
            own = [np.nan] * len(own) if name == rest and self.initial else own
            state[name] = territory.per_region(self.initial.get(name, {}), own)
        given, population = state[rest], territory.population
        others = sum(people for name, people in state.items() if name != rest) + 0 * population
        state[rest] = np.maximum(population - others, 0)
        wrong = (others > population * (1 + 1e-9)) | (abs(given - state[rest]) > 0.5)
        for n in np.flatnonzero(wrong):
            problems.add(
                f"the compartments of {territory.ids[n]} hold "
                f"{others[n] + np.nan_to_num(given[n]):,.10g} people, but its population is "
                f"{population[n]:,.10g}"
                + f"; leave {rest} out to have it filled"
                * bool(given[n] >= 0),
                ("initial",) if self.initial else ("network",),
            )
        problems.raise_any()
        return state

    def _checked_controllers(self, problems: Problems) -> Iterator[tuple[str, Any]]:
        converter = Converter(problems, self.network.index)
        for name, entry in self.controllers.items():
            path, confined = ("controllers", str(name)), as_confined(entry)
            controller: Controller | None = confined.controller
            if not isinstance(controller, Controller):
                problems.add(f"expected an instance of a Controller, found {controller!r}", path)
                continue
            fields = fields_of(type(controller))
            with problems.collect(*path):
                settings = {f.key: getattr(controller, f.attribute) for f in fields}
                if fields or type(controller).__init__ is object.__init__:
                    controller = build(type(controller), settings, converter, path)
            if controller is None:
                continue
            if not isinstance(entry, Confined):
                yield str(name), controller
                continue
            confined = attrs.evolve(confined, controller=controller)
            with problems.collect(*path):
                check_fields(confined, self.network.index).raise_any()
                first, last = confined.start, confined.until
                if (
                    first is not None
                    and last is not None
                    and self.day_of(first) > self.day_of(last)
                ):
                    raise InputError(f"it would stop ({last}) before it starts ({first})")
            yield str(name), confined

    def _check_parameters(self, problems: Problems) -> None:
        sources: list[tuple[KeyPath, Mapping[str, Any]]] = [(("parameters",), self.parameters)]
        sources += [(("changes", str(when)), values) for when, values in self.changes.items()]
        names = {name for region in self.network for name in region.parameters}
        by_region = {
            name: {r.id: r.parameters[name] for r in self.network if name in r.parameters}
            for name in sorted(names)
        }
        converter = Converter(problems)
        for path, values in [*sources, (("network",), by_region)]:
            for name, value in values.items():
                if name in self.model.parameters:
                    bounds = self.model.parameters[name].range
                    converter.convert(PerRegion, value, (*path, name), (bounds,))
                else:
                    problems.add(unknown("parameter", name, self.model.parameters), (*path, name))

    def _check_ensemble(self, problems: Problems) -> None:
        if self.ensemble is None:
            return
        ensemble, rest = self.ensemble, self.model.with_role("susceptible")[0]
        bounds = {name: Range(0) for name in self.model.compartments if name != rest}
        bounds |= {name: parameter.range for name, parameter in self.model.parameters.items()}
        drawn = {("vary", str(n)): name for n, name in enumerate(ensemble.vary)}
        drawn |= {("draw", name): name for name in ensemble.draw}
        samples = {}
        for column, values in ensemble.samples.items():
            name, _, region = column.partition(".")
            drawn["samples", column] = name
            with problems.collect("ensemble", "samples", column):
                samples[f"{name}.{self.network[region].id}" if region else name] = values
                allowed = bounds.get(name, Range())
                if min(values) < allowed.minimum or max(values) > allowed.maximum:
                    raise InputError(f"has a value out of range; each must be {allowed}")
        for path, name in drawn.items():
            if name == rest:
                message = f"{rest} takes up whoever is in no other compartment, and cannot be drawn"
                problems.add(message, ("ensemble", *path))
            elif name not in bounds:
                problems.add(unknown("parameter or compartment", name, bounds), ("ensemble", *path))
        if len(samples) == len(ensemble.samples) > 0:
            object.__setattr__(self, "ensemble", attrs.evolve(ensemble, samples=samples))
        if self.members * len(self.network) * len(set(drawn.values())) > limits.DRAWN_VALUES:
            problems.add(
                f"members × regions × drawn values may be at most {limits.DRAWN_VALUES:,}",
                ("ensemble", "members"),
            )

    def _check_record(self, problems: Problems) -> None:
        record = attrs.evolve(self.record)
        problems += (
            p._replace(path=("record", *p.path)) for p in check_fields(record, self.network.index)
        )
        object.__setattr__(self, "record", record)
        known = variables_of(self.model)
        for n, name in enumerate(record.variables or ()):
            if name not in known and name.rpartition(".")[0] not in self.controllers:
                problems.add(unknown("variable", name, known), ("record", "variables", str(n)))
        if self.recorded_values() > limits.RECORDED_VALUES:
            problems.add(
                f"days × regions × variables may be at most {limits.RECORDED_VALUES:,}; keep "
                "fewer with record: {every: 7} or its variables and regions",
                ("days",),
            )

    def recorded_values(self) -> int:
        """About how many rows the trajectories will have."""
        record = self.record
        regions = len(self.network if record.regions is None else record.regions) + 1
        variables = variables_of(self.model) if record.variables is None else record.variables
        return (self.days // record.every + 1) * regions * len(variables)

    def assumed(self) -> dict[str, int]:
        """For each parameter that some regions take from the model's default, how many do."""
        counts = {}
        for name in self.model.parameters:
            given = self.parameters.get(name, {})
            if isinstance(given, Mapping) and "default" not in given:
                counts[name] = sum(
                    name not in r.parameters and r.id not in given for r in self.network
                )
        return {name: count for name, count in counts.items() if count}

    def warnings(self) -> list[str]:
        """What runs, but may not be what was meant."""
        network, model = self.network, self.model
        return [
            *network.notes,
            *network_warnings(network, model, self.start),
            *self._run_warnings(),
        ]

    def _run_warnings(self) -> Iterator[str]:
        state = self.initial_state(Territory.of(self.network, self.model))
        if not any(state[name].any() for name in self.model.infected):
            yield f"nobody is infected on day 0; set initial: {{{self.model.infected[0]}: 10}}"
        ensemble = self.ensemble
        drawn = ensemble and (ensemble.vary or ensemble.draw or ensemble.samples)
        if self.members > 1 and not drawn and not self.stochastic:
            yield "the ensemble draws no values, so its members may all be alike; set ensemble.vary"
        if self.recorded_values() > 2_000_000:
            yield (
                f"the trajectories will have {self.recorded_values():,} rows; keep fewer with "
                "record: {every: 7} or its variables and regions"
            )
