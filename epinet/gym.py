"""A scenario as a Gymnasium environment, and a trained agent as a controller. The extra `gym`.

Importing this registers "epinet/Lockdown-v0", for `gymnasium.make` and `gymnasium.make_vec`.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from epinet import limits
from epinet.arrays import Array
from epinet.control.actions import Actions, Controls
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.engine.adjustments import Adjustments
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.preparing import prepare_run
from epinet.engine.recording.recorder import Recorder
from epinet.errors import InputError, unknown
from epinet.experiments.trials import check_metrics, check_nothing_is_free
from epinet.messages import sorted_out
from epinet.model.parts import LOCKDOWN
from epinet.scenario.ensemble import draw_members
from epinet.scenario.scenario_messages import scenario_warnings
from epinet.settings.schema import Range, checked
from epinet.simulation.blocks import Engine, backend_for, choose_engine
from epinet.simulation.run import ScenarioSource, as_scenario, check_fit_for_policies

try:
    import gymnasium
    from gymnasium.vector.utils import batch_space
except ImportError as error:
    raise ImportError("epinet.gym needs Gymnasium; install epinet's extra `gym`") from error

__all__ = ["Agent", "LockdownEnv", "LockdownVectorEnv"]

Observations = NDArray[np.float32]
Every = Annotated[int, Range(1, limits.DAYS)]
_LARGEST = 1e30
# Training takes at least about so many runs, which decides whether to compile.
_RUNS = 100_000


def _seen_by_default(obs: Observation, measure: str) -> list[str]:
    """What an authority could see: with `surveillance`, only what is reported."""
    model, series = obs.model, obs.series
    has_load = "icu_patients" in series if series else model.with_role("hospital")
    has_cases = "cases" in series if series else model.with_role("detected")
    names = ["icu_load"] if has_load and obs.icu_beds.any() else []
    if has_cases:
        names.append("incidence")
    shown = {"icu_patients" if "icu_load" in names else "", "cases"}
    return [*names, *(name for name in series if name not in shown), measure, "day"]


def _reading(obs: Observation, name: str) -> Any:
    if name == "incidence":
        return obs.new_cases(7) / np.maximum(obs.population, 1) * 100_000
    if name in obs.series:
        return obs.reported(name)
    if name in obs.model.compartments:
        return obs[name]
    if name in obs.model.measure_names:
        return obs.measure(name)
    own = ("icu_load", "icu_patients", "population", "day")
    if name not in own:
        known = (*own, "incidence", *obs.model.measure_names, *obs.series, *obs.model.compartments)
        raise InputError(unknown("name to observe", name, known))
    return getattr(obs, name)


def _observations(obs: Observation, names: Sequence[str]) -> Observations:
    """(members, names × regions), with the regions innermost."""
    readings = [np.broadcast_to(_reading(obs, name), obs.lockdown.shape) for name in names]
    return np.clip(np.hstack(readings), 0, _LARGEST).astype(np.float32)


def _masked(info: Mapping[str, Any], count: int) -> dict[str, Any]:
    """Gymnasium has, beside each key, a mask of the environments that give it."""
    nested = {k: _masked(v, count) if isinstance(v, Mapping) else v for k, v in info.items()}
    return nested | {f"_{key}": np.ones(count, bool) for key in info}


class LockdownVectorEnv(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """Some members of a scenario, stepped as one block. `gymnasium.make_vec` makes it.

    An action is each region's level of one measure, from 0 to 1. It takes the place of the
    controller of that name, and of any other controller's level; their other measures go on. A
    step's reward is minus what it added to the objective.

    Parameters
    ----------
    num_envs
        How many members. Each reset draws them from the scenario's ensemble, unless it is given
        them, as in `options={"members": [0, 1]}`. Where the members differ only by chance, as in a
        stochastic scenario without an ensemble, each episode is a new one.
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name.
    every
        Days for which an action holds.
    minimize
        A metric, or weights on several, as in `optimize`.
    observe
        What the agent sees of each region: "icu_load", "icu_patients", "incidence", "population",
        a measure, "day", a reported series, or a compartment. By default, what an authority could.
    engine
        "numba" or "numpy"; the first by default, if it is installed.
    render_mode
        Only None: nothing is drawn.
    measure
        What the actions set: "lockdown", or one of the scenario's `measures`.
    """

    metadata: dict[str, Any] = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "italy/realistic",
        every: int = 7,
        minimize: str | Mapping[str, float] = "new_deaths",
        observe: str | Sequence[str] | None = None,
        engine: Engine | None = None,
        render_mode: None = None,
        measure: str = LOCKDOWN,
    ) -> None:
        if render_mode is not None:
            raise InputError(
                f"the environment draws nothing, so render_mode cannot be {render_mode!r}"
            )
        self.num_envs = checked(Annotated[int, Range(1, limits.MEMBERS)], num_envs, "num_envs")
        self.every = checked(Every, every, "every")
        minimize = checked(str | Mapping[str, float], minimize, "minimize")
        self._weights = {minimize: 1.0} if isinstance(minimize, str) else minimize
        if not self._weights:
            raise InputError("minimize needs a metric")
        given = as_scenario(scenario)
        check_fit_for_policies(given)
        others = {name: each for name, each in given.controllers.items() if name != measure}
        self.scenario = attrs.evolve(given, controllers=others)
        if measure == LOCKDOWN and LOCKDOWN not in given.model.names_read:
            raise InputError(f"model {given.model.name} never reads lockdown, so no action matters")
        check_nothing_is_free(given, self._weights)
        check_metrics(self.scenario, {("minimize", name): name for name in self._weights})
        setup = prepare_run(self.scenario)
        setup.region_arrays.check_measure(measure)
        self.measure = measure
        self._setup = attrs.evolve(setup, days_kept=max(setup.days_kept, 7))
        self._engine = choose_engine(engine, self._setup, _RUNS)
        self._backend = backend_for(self._setup, self._engine)
        self._draws = draw_members(given.ensemble, given.network.ids)
        obs = Observation(unperturbed_block(self._setup).view, measure)
        observe = checked(str | tuple[str, ...] | None, observe, "observe")
        self.observe = (
            (observe,)
            if isinstance(observe, str)
            else observe or (*_seen_by_default(obs, measure),)
        )
        bounds = {**dict.fromkeys(given.model.measure_names, 1), "day": given.days}
        highest = [bounds.get(name, _LARGEST) for name in self.observe]
        high = np.repeat(np.array(highest, np.float32), len(given.network))
        _observations(obs, self.observe)  # A name that cannot be read fails now.
        self.single_observation_space = gymnasium.spaces.Box(0 * high, high)
        self.single_action_space = gymnasium.spaces.Box(0.0, 1.0, (len(given.network),))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._recorder: Recorder | None = None
        # The members of this episode, and the actions so far.
        self._episode: tuple[Any, list[Any]] | None = None
        self._warned: set[Any] = set()
        for warning in scenario_warnings(self.scenario):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start on day 0. The info has each one's `member`: its number in a run of the scenario."""
        super().reset(seed=seed)
        members = self._members(options or {})
        return self._begin(members), _masked({"member": members}, self.num_envs)

    def _begin(self, members: Any) -> Observations:
        draws = self._draws[members % len(self._draws)]
        block = Block(self._setup, attrs.evolve(draws, members=members), self._backend)
        self._recorder = Recorder(block, curves=False)
        self._deciders = block.deciders
        self._objective: Any = 0.0
        self._episode = (members, [])
        return self._observed(block)

    def __getstate__(self) -> dict[str, Any]:
        """A block holds views and closures, which no copy keeps. So a copy replays the episode."""
        return {**vars(self), "_backend": None, "_recorder": None, "_deciders": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._backend = backend_for(self._setup, self._engine)
        if self._episode:
            members, actions = self._episode
            self._begin(members)
            for action in actions:
                self.step(action)

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Any, Any, dict[str, Any]]:
        """Go on by `every` days. After the last, the info has the `metrics`, and a step resets."""
        if self._recorder is None or self._episode is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        recorder, never = self._recorder, np.zeros(self.num_envs, dtype=bool)
        block = recorder.block
        if block.day == self._setup.days:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        act = Actions(block.decisions, self._setup.region_arrays, self.num_envs, self.measure)
        act.measure(self.measure, actions)  # A wrong action fails here, before the day has begun.
        self._episode[1].append(np.array(actions))

        def overrule(controls: Controls) -> None:
            controls.measure.pop(self.measure, None)
            controls.proposed_by.pop(self.measure, None)
            act.measure(self.measure, actions)

        block.deciders = [*self._deciders, overrule]
        for _ in range(min(self.every, self._setup.days - block.day)):
            recorder.add_day(block.decide().series)
            block.advance()
        is_over = block.day == self._setup.days
        metrics = recorder.finish().metrics if is_over else recorder.metrics()[0]
        objective = sum(weight * metrics[name] for name, weight in self._weights.items())
        rewards, self._objective = self._objective - objective, objective
        if is_over:
            self._warn(block)
        info = _masked({"metrics": metrics}, self.num_envs) if is_over else {}
        return self._observed(block), rewards, never | is_over, never, info

    def _members(self, options: Mapping[str, Any]) -> Any:
        """Neighbours in the ensemble, whose random numbers are quickest to draw together."""
        size = len(self._draws)
        if size == 1 and self.scenario.is_random:
            size = limits.MEMBERS
        if wrong := options.keys() - {"members"}:
            raise InputError(unknown("option", min(wrong), ["members"]))
        if "members" not in options:
            first = self.np_random.integers(size) if self.num_envs != size else 0
            return (first + np.arange(self.num_envs)) % size
        member = Annotated[int, Range(0, size - 1)]
        members = checked(tuple[member, ...], options["members"], "members")
        if len(members) != self.num_envs:
            raise InputError(f"members must name {self.num_envs}, one for each environment")
        return np.array(members)

    def _observed(self, block: Block) -> Observations:
        block.begin_day()
        return _observations(Observation(block.view, self.measure), self.observe)

    def _warn(self, block: Block) -> None:
        """Of each kind of adjustment, in the first episode that has it."""
        seen = block.state.adjustments.seen
        new = {each: when for each, when in seen.items() if each not in self._warned}
        self._warned |= new.keys()
        for warning in sorted_out(Adjustments(new).messages(self._setup.start))["warnings"]:
            warnings.warn(warning, RuntimeWarning, stacklevel=3)


class LockdownEnv(gymnasium.Env[Any, Any]):
    """One member at a time: a `LockdownVectorEnv` of one. `gymnasium.make` makes it.

    Parameters
    ----------
    settings
        Those of `LockdownVectorEnv`, from `scenario` on.
    """

    def __init__(self, **settings: Any) -> None:
        self._block = LockdownVectorEnv(1, **settings)
        self.observe = self._block.observe
        self.observation_space = self._block.single_observation_space
        self.action_space = self._block.single_action_space
        self._is_over = True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        self._block.np_random = self.np_random
        observations, info = self._block.reset(options=options)
        self._is_over = False
        return observations[0], {"member": int(info["member"][0])}

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self._is_over:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        observations, rewards, ended, _, info = self._block.step(action)
        self._is_over = bool(ended[0])
        metrics = {n: float(v[0]) for n, v in info.get("metrics", {}).items() if n[0] != "_"}
        own = {"metrics": metrics} if metrics else {}
        return observations[0], float(rewards[0]), self._is_over, False, own


@attrs.define(kw_only=True)
class Agent(Controller):
    """The base of a plugin that acts as an agent did in the environment. Give it `levels`.

    Parameters
    ----------
    every
        Days for which an action holds, as in training.
    observe
        What it sees, as in training; by default what an authority could.
    measure
        What it sets, as in training.
    """

    every: Every = 7
    observe: tuple[str, ...] = ()
    measure: str = LOCKDOWN

    def levels(self, observations: Observations) -> ArrayLike:
        """Decide, as the trained policy does.

        Parameters
        ----------
        observations
            As the vector environment gives them, (members, names × regions).

        Returns
        -------
        numpy.ndarray
            Lockdown levels from 0 to 1, (members, regions).
        """
        raise NotImplementedError("a subclass of Agent needs levels(self, observations)")

    def step(self, obs: Observation, act: Actions) -> None:
        if not hasattr(self, "chosen") or obs.day % self.every == 0:
            names = self.observe or _seen_by_default(obs, self.measure)
            self.chosen = self.levels(_observations(obs, names))
        act.measure(self.measure, self.chosen)


gymnasium.register(
    "epinet/Lockdown-v0",
    entry_point="epinet.gym:LockdownEnv",
    vector_entry_point="epinet.gym:LockdownVectorEnv",
)
