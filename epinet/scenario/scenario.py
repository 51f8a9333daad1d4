"""A scenario: everything that decides a run's numbers."""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.control.controller import Confined, Controller, as_confined
from epinet.control.loading.plugins import Plugin
from epinet.errors import InputError, KeyPath, Problems, unknown
from epinet.model.definition import Model, load_model
from epinet.model.parts import SolverName
from epinet.model.reported_series import ReportedSeries
from epinet.model.strata import Strata
from epinet.network.graph import Network
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.checks import (
    check_drift,
    check_effects,
    check_frictions,
    check_migrations,
    check_parameters,
    check_strata,
    check_surveillance,
    check_triggers,
    checked_controllers,
    checked_ensemble,
    fixed_in_every_stratum,
)
from epinet.scenario.data_settings import DataSettings
from epinet.scenario.ensemble import (
    DEFAULT_SEED,
    SAVED_MEMBER,
    Drift,
    DriftPaths,
    Ensemble,
    replaced_by,
)
from epinet.scenario.frictions import Frictions
from epinet.scenario.measures import Measure, acting_by_factor, factor_name, with_measures
from epinet.scenario.metrics import OwnMetric, check_own_metrics
from epinet.scenario.record import Record, Variables
from epinet.scenario.saved_state import (
    CASES,
    DRIFT_PATHS,
    FRICTIONS,
    YESTERDAY,
    SavedState,
    controller_part,
    series_part,
)
from epinet.scenario.specifications import (
    EXPERIMENTS,
    Draft,
    Optimize,
    Sensitivity,
    Sweep,
    specification,
)
from epinet.settings.documents import Located, Place
from epinet.settings.schema import NO_SETTING, Amount, PerRegion, Range, When, check_fields, to_data


@attrs.frozen(eq=False)
class Source(Located):
    """The file and line of each setting, for messages; the plugins listed; and all files read.

    A scenario that was built in Python has an empty one.
    """

    places: Mapping[KeyPath, Place] = attrs.field(factory=dict)
    plugins: tuple[Plugin, ...] = ()
    files: frozenset[Path] = frozenset()
    # The settings that were stated over an inherited ensemble or calibration.
    overriding: frozenset[KeyPath] = frozenset()


Values = Mapping[str, PerRegion]
RecentIncidence = Annotated[Literal["steady"] | PerRegion | tuple[PerRegion, ...] | None, Range(0)]


def stated_weeks(incidence: Any) -> tuple[PerRegion, ...]:
    """The weeks that `recent_incidence` gives numbers for, the latest first."""
    if incidence in ("steady", None):
        return ()
    return incidence if isinstance(incidence, tuple) else (incidence,)


def _default_model() -> Model:
    return load_model("siqhrd")


def _by_name(controllers: Any) -> dict[str, Any]:
    if isinstance(controllers, Mapping):
        return dict(controllers)
    named: dict[str, Any] = {}
    if not isinstance(controllers, Sequence):
        controllers = [controllers]
    for entry in controllers:
        name = type(as_confined(entry).controller).__name__.lower()
        named[f"{name}_{len(named) + 1}" if name in named else name] = entry
    return named


@attrs.frozen(eq=False, repr=False)
class Scenario:
    """Everything that decides a run's numbers: a network, a disease model and controllers.

    Wherever one number applies to all regions, a mapping such as {"lazio": 1, "default": 2} does
    too. `measures`, `drift`, `surveillance`, `data`, `frictions`, `metrics` and the experiments are
    mappings, as in YAML.

    Parameters
    ----------
    network
        The regions and their fluxes.
    controllers
        The policy: its controllers by name. In Python a list does too.
    name
        Its label in results. A file that gives none is labelled by its own name.
    description
        A sentence on what it is for.
    model
        The disease model; SIQHRD by default.
    strata
        A division of each region's people, such as by age; none by default.
    measures
        What a policy can impose beside `lockdown`, by name, each with its effect and cost.
    start
        The date of day 0.
    days
        How many days to run.
    parameters
        Values by parameter. They override the regions table, which overrides the model's defaults.
    basic_reproduction_number
        Scale `beta`, by one factor in all regions, so that the network has this reproduction
        number on day 0 with everybody susceptible and no measures.
    changes
        By date or day number: new values by parameter, from then on. In a scenario file it may
        also be a table over time, or a list of tables and mappings.
    initial
        People on day 0 by compartment, which override the regions' own.
    recent_incidence
        Detected cases per 100,000 people in the week before day 0, for controllers to look back
        on; or a list of such weeks, the latest first, of which the last stands for all before it.
        "steady" takes every earlier day to have had as many cases as the model gives for day 0.
        So does the default, but a calibration then leaves out the counts that would rest on it.
    state
        The file of a saved state to go on from, which a calibration writes: past cases and reports,
        pending decisions, fatigue, and the memory of the controllers.
    solver
        "rk4" follows the differential equations, and is the default unless the model names another.
        For "euler", the rates at the start of a step hold throughout it.
    steps_per_day
        How many steps the solver takes in a day: by default one for "euler", and for "rk4" as many
        as the rates need. Unless `solver` is stated too, it never takes fewer than those.
        Controllers still act once a day.
    stochastic
        Move whole people at random, in place of their expected numbers.
    ensemble
        The uncertain values, and how many runs to make. Without one there is one unperturbed run.
    drift
        The parameters that wander in each member, and how.
    surveillance
        The series that an authority publishes, by name.
    data
        How to read surveillance files, for `validate`, `calibrate`, `backtest` and `fit`.
    frictions
        What stands between a policy and its effect, such as a lag.
    metrics
        Metrics of your own, by name. They stand wherever the built-in ones do.
    record
        What the result keeps over time.
    notes
        Warnings that every run of it should carry, such as what a fit could not follow.
    repairs
        What was assumed or mended in making it, such as in reading its tables. Results list these.
    caveats
        What a comparison rests on that the data did not show, which a calibration writes. Each
        stands under a measure or a compartment, and is given where policies differ in that.
    unfit_for_policies
        Why policies cannot be judged on it, which a calibration writes. It then runs, but a
        comparison or a search of policies is refused with this reason.
    history
        The controllers that stand for what really happened, which a calibration writes. A file
        that restates such a schedule's levels replaces those of its table. Another controller may
        set the same measure beside one only if the file names that one too.
    lockdown_is_unknown
        The rates hold under measures of an unknown level, which stands in as 1, so any other level
        is refused. `fit` writes this unless it is given `--lockdown`.
    strict
        Refuse a run that has to depart from its settings, as when a rate is negative. Otherwise
        that is a warning, as it is for a scenario that was saved in format 1 or 2.
    sweep, sensitivity, optimize
        The experiments that the commands of these names run on it.
    source
        Where it was read from, for messages. `load_scenario` fills it in.
    """

    network: Network = attrs.field(metadata=NO_SETTING)
    controllers: Mapping[str, Controller | Confined] = attrs.field(
        factory=dict, converter=_by_name, metadata=NO_SETTING
    )
    name: str = attrs.field(default="scenario", kw_only=True)
    description: str = attrs.field(default="", kw_only=True)
    model: Model = attrs.field(factory=_default_model, kw_only=True, metadata=NO_SETTING)
    strata: Strata | None = attrs.field(default=None, kw_only=True, metadata=NO_SETTING)
    measures: Mapping[str, Measure] = attrs.field(factory=dict, kw_only=True)
    start: dt.date = attrs.field(default=dt.date(2020, 1, 1), kw_only=True)
    days: Annotated[int, Range(1, limits.DAYS)] = attrs.field(default=364, kw_only=True)
    parameters: Values = attrs.field(factory=dict, kw_only=True)
    basic_reproduction_number: Amount | None = attrs.field(default=None, kw_only=True)
    changes: Mapping[When, Values] = attrs.field(factory=dict, kw_only=True)
    initial: Annotated[Values, Range(0)] = attrs.field(factory=dict, kw_only=True)
    recent_incidence: RecentIncidence = attrs.field(default=None, kw_only=True)
    state: SavedState | None = attrs.field(default=None, kw_only=True, metadata=NO_SETTING)
    solver: SolverName | None = attrs.field(default=None, kw_only=True)
    steps_per_day: Annotated[int, Range(1, limits.STEPS_PER_DAY)] | None = attrs.field(
        default=None, kw_only=True
    )
    stochastic: bool = attrs.field(default=False, kw_only=True)
    ensemble: Ensemble | None = attrs.field(default=None, kw_only=True)
    drift: Mapping[str, Drift] = attrs.field(factory=dict, kw_only=True)
    surveillance: Mapping[str, ReportedSeries] = attrs.field(factory=dict, kw_only=True)
    data: DataSettings = attrs.field(factory=DataSettings, kw_only=True)
    frictions: Frictions | None = attrs.field(default=None, kw_only=True)
    metrics: Mapping[str, OwnMetric] = attrs.field(factory=dict, kw_only=True)
    record: Record = attrs.field(factory=Record, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    repairs: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    caveats: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    unfit_for_policies: str = attrs.field(default="", kw_only=True)
    history: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    lockdown_is_unknown: bool = attrs.field(default=False, kw_only=True)
    strict: bool = attrs.field(default=True, kw_only=True)
    sweep: Sweep | Draft | None = attrs.field(default=None, kw_only=True, metadata=NO_SETTING)
    sensitivity: Sensitivity | Draft | None = attrs.field(
        default=None, kw_only=True, metadata=NO_SETTING
    )
    optimize: Optimize | Draft | None = attrs.field(default=None, kw_only=True, metadata=NO_SETTING)
    source: Source = attrs.field(factory=Source, kw_only=True, metadata=NO_SETTING)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.network, Network) or not isinstance(self.model, Model):
            raise InputError("a scenario takes a Network and a Model; see load_network, load_model")
        check_fields(self, self.network.index).raise_any()
        object.__setattr__(self, "model", with_measures(self.model, self.measures))
        for section in EXPERIMENTS:
            object.__setattr__(self, section, specification(section, getattr(self, section)))
        problems = Problems()
        controllers = checked_controllers(self.controllers, self.network, self.day_of, problems)
        object.__setattr__(self, "controllers", dict(controllers))
        check_parameters(self.parameters, self.changes, self.model, self.network, problems)
        with problems.collect():
            self.initial_state(RegionArrays.of(self.network, self.model))
        check_effects(
            self.measures, self.parameters, self.model, self.strata, self.network, problems
        )
        check_migrations(self.model, self.network, problems)
        if self.strata is not None:
            check_strata(self.strata, self.model, self.network, problems)
        if self.ensemble:
            ensemble = checked_ensemble(
                self.ensemble, self.model, self.network, self.strata, problems
            )
            object.__setattr__(self, "ensemble", ensemble)
        if self.state is not None:
            check_state(self, problems)
        check_drift(self.drift, self.model, self.network, problems)
        check_frictions(self.frictions, self.network, problems)
        check_surveillance(self.surveillance, self.model, self.network, self.strata, problems)
        check_triggers(self.controllers, self.surveillance, problems)
        check_own_metrics(
            self.metrics, self.variables, self.network, self.strata, self.controllers, problems
        )
        self._check_record(problems)
        if self.basic_reproduction_number is not None and "beta" not in self.model.names_read:
            message = f"sets beta, which no rate of model {self.model.name} reads"
            problems.add(message, ("basic_reproduction_number",))
        for week in stated_weeks(self.recent_incidence):
            if (
                isinstance(week, Mapping)
                and "default" not in week
                and len(week) < len(self.network)
            ):
                problems.add("give every region a value, or add a default", ("recent_incidence",))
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
        return (self.ensemble.members or 1) if self.ensemble else 1

    @property
    def is_random(self) -> bool:
        """Whether chance can set members apart, beyond what they draw on day 0."""
        return bool(self.stochastic or self.drift or self.surveillance or self.frictions)

    @property
    def seed(self) -> int:
        """The seed of every random draw."""
        return self.ensemble.seed if self.ensemble else DEFAULT_SEED

    @property
    def variables(self) -> Variables:
        """What its runs can record."""
        model, strata = self.model, self.strata
        movers = (each.compartments or model.people for each in self.network.migrations)
        migrates = any(names[0] in model.people for names in movers)
        is_open = model.is_open or migrates or bool(strata and strata.ageing)
        return Variables(model, is_open, self.surveillance, self.strict)

    def locate(self, path: KeyPath) -> str:
        """Find where a setting was written.

        Parameters
        ----------
        path
            Its keys, as in ("controllers", "lockdown").

        Returns
        -------
        str
            The file and line, or nothing if the scenario was not read from a file.
        """
        return self.source.locate(path)

    def day_of(self, when: int | dt.date) -> int:
        """Count days from the start.

        Parameters
        ----------
        when
            A date, or a day number.

        Returns
        -------
        int
            The day number; negative before the start.
        """
        return when if isinstance(when, int) else (when - self.start).days

    def nominal_parameters(self, region_arrays: RegionArrays) -> dict[str, Array]:
        """Each parameter's value: the scenario's, else the region's, else the model's default.

        Parameters
        ----------
        region_arrays
            The scenario's network, as arrays.

        Returns
        -------
        dict
            A (regions,) array for each parameter.
        """
        values, stated = {}, stated_parameters(self)
        for name, parameter in self.model.parameters.items():
            own = [region.parameters.get(name, parameter.default) for region in self.network]
            values[name] = region_arrays.per_region(stated.get(name, {}), own)
        return values

    def initial_state(self, region_arrays: RegionArrays) -> dict[str, Array]:
        """The people in each compartment on day 0.

        Parameters
        ----------
        region_arrays
            The scenario's network, as arrays.

        Returns
        -------
        dict
            A (regions,) array for each compartment.
        """
        problems = Problems()
        known = self.model.compartments
        rest = self.model.remainder
        for name in self.initial.keys() - known.keys():
            problems.add(unknown("compartment", name, known), ("initial", name))
        for name in {name for region in self.network for name in region.compartments} - set(known):
            problems.add(unknown("compartment", name, known), ("network",))
        state = {}
        for name in known:
            own = [r.compartments.get(name, np.nan if name == rest else 0) for r in self.network]
            # The table's S no longer holds once the scenario changes the other compartments.
            if name == rest and self.initial.keys() - set(self.model.not_people):
                own = [np.nan] * len(own)
            state[name] = region_arrays.per_region(self.initial.get(name, {}), own)
        given = state[rest]
        population = region_arrays.population
        others = sum(state[name] for name in self.model.people if name != rest) + 0 * population
        state[rest] = np.maximum(population - others, 0)
        wrong = (others > population * (1 + 1e-9)) | (abs(given - state[rest]) > 0.5)
        for n in np.flatnonzero(wrong):
            problems.add(
                f"the compartments of {region_arrays.ids[n]} hold "
                f"{others[n] + np.nan_to_num(given[n]):,.10g} people, but its population is "
                f"{population[n]:,.10g}"
                + ("" if np.isnan(given[n]) else f"; leave {rest} out to have it filled"),
                ("initial",) if self.initial else ("network",),
            )
        problems.raise_any()
        return state

    def _check_record(self, problems: Problems) -> None:
        record = attrs.evolve(self.record)
        problems += (
            p._replace(path=("record", *p.path)) for p in check_fields(record, self.network.index)
        )
        object.__setattr__(self, "record", record)
        known = (*self.variables.names, *self.variables.daily)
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
        """Estimate the size of the result.

        Returns
        -------
        int
            About how many rows the trajectories will have.
        """
        record = self.record
        regions = len(self.network if record.regions is None else record.regions) + 1
        variables = self.variables.names if record.variables is None else record.variables
        copies = 1 + len(self.strata.names) if self.strata else 1
        return (self.days // record.every + 1) * regions * len(variables) * copies

    def assumed(self) -> dict[str, int]:
        """Find the parameters that some regions take from the model's defaults.

        Returns
        -------
        dict
            For each such parameter, how many regions do.
        """
        counts = {}
        for name in self.model.parameters:
            given = stated_parameters(self).get(name, {})
            if isinstance(given, Mapping) and "default" not in given:
                counts[name] = sum(
                    name not in r.parameters and r.id not in given for r in self.network
                )
        stated = fixed_in_every_stratum(self.strata)
        if self.basic_reproduction_number is not None:
            stated.add("beta")
        return {name: count for name, count in counts.items() if count and name not in stated}


def stated_parameters(scenario: Scenario) -> Values:
    """Those under `parameters`, and the measures' factors."""
    factors = {factor_name(n): m.factor for n, m in scenario.measures.items() if m.factor}
    return {**scenario.parameters, **factors}


def unknown_factors(scenario: Scenario) -> list[str]:
    """The measures whose factor is neither stated, nor drawn, nor learnt."""
    if not scenario.model.measures:
        return []
    ensemble = scenario.ensemble or Ensemble(1)
    assumed = scenario.assumed().keys() - {*ensemble.vary, *ensemble.draw, *replaced_by(ensemble)}
    return [
        name
        for name in acting_by_factor(scenario.model)
        if factor_name(name) in assumed
        and scenario.model.parameters[factor_name(name)].default == 1
    ]


def measures_without_cost(scenario: Scenario) -> list[str]:
    return [n for n in scenario.model.measures if scenario.measures.get(n, Measure()).cost is None]


def settings_by_part(scenario: Scenario) -> dict[str, Any]:
    """For each part of a state, the settings that it depends on, as JSON would hold them."""
    links = scenario.network.links
    # A pending decision names parameters, and links by their position.
    ends = np.array([links.origin, links.destination], "<i8")
    own: dict[str, Any] = {
        YESTERDAY: {},
        CASES: {},
        FRICTIONS: {
            "parameters": sorted(scenario.model.parameters),
            "links": hashlib.sha256(ends.tobytes()).hexdigest(),
            **({"measures": list(scenario.model.measures)} if scenario.model.measures else {}),
        },
        DRIFT_PATHS: {"start": str(scenario.start)},
    }
    for name, series in scenario.surveillance.items():
        own[series_part(name)] = {key: getattr(series, key) for key in ("flow", "level", "strata")}
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        controller = confined.controller
        own[controller_part(name)] = {
            "type": type(controller).__name__,
            "regions": [confined.regions, confined.excluding],
            **{key: getattr(controller, key, None) for key in controller.memory_depends_on},
            **({"from": "later"} if scenario.day_of(confined.start or 0) > 0 else {}),
        }
    strata = scenario.strata.names if scenario.strata else ()
    axes = [scenario.network.ids, sorted(scenario.model.compartments), strata]
    digest = hashlib.sha256(json.dumps(axes).encode()).hexdigest()
    return json.loads(json.dumps({n: {"axes": digest, **to_data(each)} for n, each in own.items()}))


def check_state(scenario: Scenario, problems: Problems) -> None:
    state = scenario.state
    if not isinstance(state, SavedState):
        raise InputError("state takes that of a calibrated scenario, or None")
    column = scenario.ensemble.samples.get(SAVED_MEMBER, ()) if scenario.ensemble else ()
    if not set(column) <= set(range(state.members)):
        message = f"must name members of the saved state, from 0 to {state.members - 1}"
        problems.add(message, ("ensemble", "samples", SAVED_MEMBER))
    if paths := state.drift_paths(None):
        _check_replay(scenario, state, paths, problems)


def _check_replay(
    scenario: Scenario, state: SavedState, paths: DriftPaths, problems: Problems
) -> None:
    """A replay holds what happened on certain days to certain people, and nothing else."""
    then, now = state.settings[DRIFT_PATHS], settings_by_part(scenario)[DRIFT_PATHS]
    if then["start"] != now["start"]:
        message = (
            f"this replay starts on {then['start']}; calibrate again with another --replay-from"
        )
        problems.add(message, ("start",))
    if (
        then["axes"] != now["axes"]
        or {name for name, _ in paths} - scenario.model.parameters.keys()
    ):
        message = "a replay cannot take other regions, compartments, parameters or strata"
        problems.add(message, ("state",))
    if scenario.days > (last := int(min(path.days[-1] for path in paths.values()))):
        message = (
            f"this replay ends with the data after {last} days; the posterior goes on from there"
        )
        problems.add(message, ("days",))
    if scenario.stochastic:
        problems.add("a replay cannot be stochastic", ("stochastic",))
