"""The conformance kit for controllers, behind `epinet check` and for use in pytest."""

import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.control.actions import RULES, Actions, Controls
from epinet.control.controller import Confined, Controller, as_confined
from epinet.control.loading.plugins import ControllerTypes, load_plugin, source_plugin
from epinet.control.loading.settings import build, declared_settings, given_settings
from epinet.control.observation import Observation
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.errors import ControllerError, InputError, Problems
from epinet.io.scenarios.scenario_layers import load_scenario
from epinet.model.strata import NeedsStrata, Strata
from epinet.scenario.ensemble import Draws, Ensemble, draw_members
from epinet.scenario.overrides import without_experiments
from epinet.scenario.record import Record
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import Converter, Mark
from epinet.settings.yaml_files import settings_document
from epinet.simulation.run import ScenarioSource, as_scenario
from epinet.simulation.workers import Workers
from epinet.wording import listing

_DAYS = 240
_WAVE = 150
# For each day, the value on each control that was touched.
Proposals = list[dict[str, Array]]


@attrs.define
class _Waves(Controller):
    """Forces two waves, out of step across members and regions, whatever the policy does."""

    susceptible: str
    infected: str
    cleared: tuple[str, ...]

    def start(self, obs: Observation) -> None:
        self.lag = 15 * obs.random() + 25 * obs.random()[:, :1]

    def step(self, obs: Observation, act: Actions) -> None:
        age = (obs.day - self.lag) % _WAVE
        rising = (obs.day > self.lag) & (age < 70)
        act.transfer(
            self.susceptible, self.infected, rising * obs.population * 10 ** (age / 14 - 7)
        )
        for name in self.cleared:
            act.transfer(name, self.susceptible, ~rising * 0.25 * obs[name])


def check_controller(
    controller: Controller | type[Controller] | str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    scenario: ScenarioSource | None = None,
) -> list[str]:
    """Try a controller through low and high loads, for faults that a run would hide.

    Parameters
    ----------
    controller
        An instance, a class, a built-in's name, or a plugin file, whose every controller is tried.
    settings
        Its settings, by name.
    scenario
        Gives the network, the model and the controller's other settings; Italy's by default. It is
        tried with and without strata: the scenario's own, or else Italy's age groups.

    Returns
    -------
    list of str
        What was found, for each controller.

    Raises
    ------
    ControllerError
        Unless its actions are valid, runs repeat, no state leaks between runs, a block of
        members equals the same members run alone, and a worker process gives the same.
    """
    base = as_scenario(scenario or "italy/regional")
    problems = Problems()
    findings = []
    for candidate in _candidates(controller, settings or {}, base if scenario else None):
        with problems.collect():
            findings.append(_check_both_ways(candidate, base))
    if problems:
        raise ControllerError(*problems)
    return findings


def _candidates(
    given: Any, settings: Mapping[str, Any], scenario: Scenario | None
) -> Iterator[Any]:
    if isinstance(given, Controller | Confined):
        yield given
        return
    if isinstance(given, type) and issubclass(given, Controller):
        classes = [given]
    elif str(given).endswith(".py"):
        classes = list(load_plugin(Path(given)).controllers.values())
    else:
        classes = [ControllerTypes().find(str(given))]
    document = settings_document(settings)
    for cls in classes:
        entries = scenario.controllers.values() if scenario else ()
        used = [as_confined(entry).controller for entry in entries]
        used = [c for c in used if type(c).__name__ == cls.__name__]
        own = given_settings(used[0]) if used else {}
        own |= document.data
        problems = Problems()
        with problems.collect():
            made = build(cls, own, Converter(problems), (cls.__name__,))
        if any(f.default is Mark.REQUIRED and f.key not in own for f in declared_settings(cls)):
            problems.add("give settings with --set NAME=VALUE, or name a --scenario that has them")
        problems.raise_any()
        yield made


def _trial(controller: Controller | Confined, base: Scenario) -> tuple[RunSetup, Draws]:
    model = base.model
    rest = model.remainder
    ill = dict.fromkeys((*model.infected, *model.with_role("hospital")))
    name = type(as_confined(controller).controller).__name__
    frictions = base.frictions
    trial = attrs.evolve(
        without_experiments(base),
        controllers={name: controller, "(waves)": _Waves(rest, model.infected[0], tuple(ill))},
        days=_DAYS,
        # The waves are transfers, which a long lag would put off beyond the trial.
        frictions=frictions and attrs.evolve(frictions, lag=min(frictions.lag, 1)),
        initial=dict.fromkeys(ill, 0),
        metrics={},
        stochastic=False,
        ensemble=Ensemble(7 if len(base.network) == 6 else 6),
        record=Record(regions=()),
    )
    return prepare_run(trial), draw_members(trial.ensemble, trial.network.ids)


def _check_both_ways(controller: Controller | Confined, base: Scenario) -> str:
    base = attrs.evolve(base, state=None)
    if base.strata and any(measure.contacts for measure in base.measures.values()):
        return _check(controller, base)
    strata = base.strata or _ages_for_any_network()
    try:
        finding = _check(controller, attrs.evolve(base, strata=None))
    except ControllerError as error:
        if not isinstance(error.__cause__, NeedsStrata):
            raise
        return f"{_check(controller, attrs.evolve(base, strata=strata))}; it runs only with strata"
    try:
        _check(controller, attrs.evolve(base, strata=strata))
    except InputError as error:
        raise InputError(
            *(p._replace(message=f"with strata, {p.message}") for p in error.problems)
        ) from error
    return finding.replace("the same on a worker", "the same on a worker, with and without strata")


def _ages_for_any_network() -> Strata:
    italy = load_scenario("italy/regional", {"strata": "italy"}).strata
    assert italy is not None
    return Strata(italy.names, np.sum([*italy.population.values()], axis=0), italy.contacts)


def _check(controller: Controller | Confined, base: Scenario) -> str:
    cls = type(as_confined(controller).controller)
    setup, draws = _trial(controller, base)
    before = _shared_state(cls)
    together, loads = _proposals(setup, draws)
    after = _shared_state(cls)
    if leaked := [name for name in after if before.get(name) != after[name]]:
        raise InputError(
            f"{cls.__name__} leaks state between runs: a run changed {listing(leaked)}, which "
            "outlives it. Keep memory on self, and set it up in start(self, obs)"
        )
    if difference := _first_difference(together, _proposals(setup, draws)[0], slice(None)):
        raise InputError(
            f"{cls.__name__} does not repeat: in two identical runs {difference}. Draw random "
            "numbers with obs.random(), and keep memory on self"
        )
    for member in range(len(draws)):
        one = slice(member, member + 1)
        if difference := _first_difference(together, _proposals(setup, draws[one])[0], one):
            raise InputError(
                f"{cls.__name__} mixes members: between a member in a block and the same member "
                f"alone, {difference}. A bare .mean(), .sum(), .max() or .any() spans all members, "
                "and x[0] is a member; write obs.total(x), x.max(axis=-1, keepdims=True) "
                "or x[..., :1]"
            )
    # Two tasks, or they would stay in this process.
    elsewhere, _ = Workers(2).map(_proposals, setup, [draws, draws[:1]])
    if difference := _first_difference(together, elsewhere[0], slice(None)):
        raise InputError(
            f"{cls.__name__} acts otherwise in a worker process, where {difference}. Rely on "
            "nothing that differs between processes, such as the order of a set of names"
        )
    varied = _first_difference(together[1:], together[:1] * (_DAYS - 1), slice(None))
    span = f" over ICU loads from {min(loads):.2f} to {max(loads):.1f}" if max(loads) else ""
    constant = "" if varied else "; but its actions never changed, so no threshold of its was tried"
    return (
        f"{cls.__name__}: valid actions{span}, repeatable, no leaks, members independent, "
        f"the same on a worker{constant}"
    )


def _proposals(setup: RunSetup, draws: Draws) -> tuple[Proposals, list[float]]:
    """What the controller under trial proposed each day, and the lowest and highest loads."""
    block = Block(setup, draws, Backend(setup))
    history = []
    loads = []

    def note_proposals(controls: Controls) -> None:
        history.append(
            {
                _label(control, key): np.broadcast_to(array, (len(array), len(draws)))
                for control in RULES
                for key, array in getattr(controls, control).items()
            }
        )

    waves, under_trial = block.deciders  # Policies are sorted by name, and a bracket comes first.
    block.deciders = [under_trial, note_proposals, waves]
    for _ in range(setup.days):
        block.advance()
        loads += [block.row["icu_load"].min(), block.row["icu_load"].max()]
    return history, loads


def _label(control: str, key: object) -> str:
    """As in `scales alpha`, or `transfers S V (7, 8)` for some strata."""
    parts = key if isinstance(key, tuple) else (key,)
    return " ".join([control, *(str(part) for part in parts if part not in (None, ()))])


def _first_difference(ours: Proposals, theirs: Proposals, members: slice) -> str:
    for day, (one, other) in enumerate(zip(ours, theirs, strict=True)):
        for control in sorted(one.keys() | other.keys()):
            untouched = RULES[control.split()[0]].untouched
            a = one[control][:, members] if control in one else untouched
            if not np.allclose(
                a, other.get(control, untouched), rtol=1e-7, atol=1e-9, equal_nan=True
            ):
                return f"its {control} differs on day {day}"
    return ""


def _shared_state(cls: type) -> dict[str, bytes]:
    """The data on a controller's classes and in its module, which no fresh copy resets."""
    owners = [c for c in cls.__mro__ if c not in Controller.__mro__]
    held = {f"{c.__name__}.{key}": value for c in owners for key, value in vars(c).items()}
    if source_plugin(cls):
        held |= vars(sys.modules[cls.__module__]) if cls.__module__ in sys.modules else {}
    state = {}
    for name, value in held.items():
        if "__" not in name and not callable(value) and not isinstance(value, types.ModuleType):
            try:
                state[name] = pickle.dumps(value)
            except Exception:  # What cannot be pickled is left to the repeated run to expose.
                continue
    return state
