"""Running many variants of a scenario for their metrics, without doing any work twice."""

import contextlib
import functools
import hashlib
import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.engine.adjustments import Adjustments
from epinet.engine.preparing import prepare_run
from epinet.engine.run_setup import RunSetup
from epinet.errors import ControllerError, InputError, Problem, Problems, unknown
from epinet.experiments.space import Space
from epinet.io.scenarios.scenario_layers import load_scenario
from epinet.io.scenarios.scenario_writer import saving_warnings, scenario_files
from epinet.messages import sorted_out
from epinet.results.findings import ExperimentResult
from epinet.results.result import Result, totals_in_words
from epinet.scenario.ensemble import Draws, Ensemble, draw_members, unperturbed
from epinet.scenario.faults import refuse_faults
from epinet.scenario.measures import days_name
from epinet.scenario.record import Record
from epinet.scenario.scenario import Scenario, measures_without_cost
from epinet.scenario.scenario_messages import scenario_messages
from epinet.scenario.specifications import Draft, section_settings
from epinet.settings.documents import split_path
from epinet.settings.schema import infer
from epinet.simulation.blocks import (
    Engine,
    Job,
    block_size,
    choose_engine,
    joined,
    member_blocks,
    run_block,
    work,
)
from epinet.simulation.checkpoints import (
    Checkpoint,
    Finished,
    KeyedTask,
    open_checkpoint,
    scenario_digest,
)
from epinet.simulation.memory_estimates import check_run
from epinet.simulation.run import ScenarioSource, as_scenario, check_fit_for_policies
from epinet.simulation.simulator import Simulator
from epinet.simulation.workers import Progress, Workers
from epinet.wording import sentence

Metrics = dict[str, Array]
Section = TypeVar("Section")
Found = TypeVar("Found", bound=ExperimentResult)


def with_section(
    source: ScenarioSource, name: str, kind: type[Section], settings: Mapping[str, Any] | None
) -> tuple[Scenario, Section]:
    """The scenario and its experiment's section, with `settings` laid over that."""
    scenario = as_scenario(source)
    if settings:
        scenario = load_scenario(scenario, {name: dict(settings)})
    section = getattr(scenario, name)
    if isinstance(section, Draft):
        Problems(section.problems).raise_any(scenario.locate)
    if not isinstance(section, kind):
        message = f"there is no {name} section to say what to vary"
        raise InputError(Problem(message, place=scenario.locate(())))
    return scenario, section


def check_varied(scenario: Scenario, paths: Iterable[str]) -> None:
    """An experiment judges policies if it varies a controller."""
    if any(split_path(path)[0] == "controllers" for path in paths):
        check_fit_for_policies(scenario)


def check_metrics(scenario: Scenario, names: Mapping[tuple[str, ...], str]) -> None:
    """Refuse any of these, given by their paths, that the scenario cannot supply."""
    known = list(Simulator(scenario).result().members)
    wrong = [
        Problem(unknown("metric", n, known), path, scenario.locate(path))
        for path, n in names.items()
        if n not in known
    ]
    if wrong:
        raise InputError(*wrong)


def check_nothing_is_free(scenario: Scenario, metrics: Collection[str]) -> None:
    """A search must count each measure: by its cost, or among its `metrics` by its days."""
    for name in measures_without_cost(scenario):
        if "economic_cost" in metrics or not {days_name(name), "measure_days"} & {*metrics}:
            path = ("measures", name)
            message = (
                "has no cost, and a search would take it to be free; state its cost, even of 0, or "
                f"seek or limit {days_name(name)} in place of any cost"
            )
            raise InputError(Problem(message, path, scenario.locate(path)))


def _run_task(engine: Engine, task: tuple[RunSetup, Draws]) -> Finished:
    setup, draws = task
    outcome = run_block(Job(setup, engine, curves=False), draws)
    return Finished(outcome.metrics, outcome.adjustments)


@attrs.define(slots=False)
class Trials:
    """Gives metrics for scenarios or candidates, from the checkpoint or from the workers.

    First set `expected` to the members of the whole experiment: it decides the engine, and
    progress is counted in those.
    """

    scenario: Scenario
    # The unperturbed run before its first step, which says from when the totals count.
    day_0: Result
    kind: str
    checkpoint: Checkpoint
    pool: Workers
    engine_asked_for: Engine | None
    progress: Progress | None
    expected: int = 1
    done: int = 0
    # Those of the variants that were run, beyond those of the scenario itself.
    messages: list[str] = attrs.field(factory=list)
    adjustments: Adjustments = attrs.field(factory=Adjustments)
    _together: dict[Space, bool] = attrs.field(factory=dict)

    @functools.cached_property
    def engine(self) -> Engine:
        return choose_engine(self.engine_asked_for, prepare_run(self.scenario), self.expected)

    @functools.cached_property
    def work(self) -> float:
        """The size of the whole experiment, which decides whether it is shared among workers."""
        return work(prepare_run(self.scenario), self.expected, self.engine)

    def scenarios(self, scenarios: Iterable[Scenario]) -> list[Metrics]:
        """Each scenario's metrics, (members,)."""
        counts: list[int] = []

        def tasks() -> Iterator[KeyedTask]:
            for scenario in scenarios:
                setup = prepare_run(scenario)
                identity = scenario_digest(scenario)
                counts.append(0)
                for draws in member_blocks(setup, scenario.ensemble):
                    counts[-1] += 1
                    yield f"{identity} {draws.members[0]}", (setup, draws)

        parts = deque(self._results(tasks()))
        return [joined([parts.popleft() for _ in range(count)]) for count in counts]

    def candidates(self, space: Space, points: Array, members: int, seed: int) -> Metrics:
        """Metrics, (candidates, members), of points that all have the same draws."""
        base = resampled(space.scenario, members, seed)
        if self.together(space):
            whole = joined(self._results(self._blocks(space, base, points)))
            return {name: values.reshape(len(points), -1) for name, values in whole.items()}
        each = self.scenarios(space.scenario_at(point, base) for point in points)
        return {name: np.array([metrics[name] for metrics in each]) for name in each[0]}

    def together(self, space: Space) -> bool:
        """Whether candidates can share a block: found by trying a few both ways."""
        if space not in self._together:
            self.check(space.scenario_at(space.present()))
            points = np.random.default_rng(0).random((3, space.size))
            base = resampled(space.scenario, min(space.scenario.members, 2), 0)
            same = False
            if space.overrides(points) is not None:
                setups = [self._setup(space, space.scenario_at(point, base)) for point in points]
                draws = draw_members(base.ensemble, base.network.ids)
                alone = self._run_here((setup, draws) for setup in setups)
                with contextlib.suppress(ControllerError):
                    joint = self._run_here(task for _, task in self._blocks(space, base, points))
                    same = all(np.allclose(joint[name], alone[name], rtol=1e-9) for name in alone)
            self._together[space] = same
        return self._together[space]

    def _setup(self, space: Space, scenario: Scenario) -> RunSetup:
        """With steps that suit every candidate."""
        setup = prepare_run(scenario)
        if not setup.has_chosen_steps:
            return setup
        return attrs.evolve(setup, steps_per_day=space.steps_per_day)

    def _run_here(self, tasks: Iterable[tuple[RunSetup, Draws]]) -> Metrics:
        return joined([_run_task(self.engine, task).metrics for task in tasks])

    def _blocks(self, space: Space, base: Scenario, points: Array) -> Iterator[KeyedTask]:
        setup = self._setup(space, base)
        draws = draw_members(base.ensemble, base.network.ids)
        digest = hashlib.sha256(
            points.tobytes() + repr((base.ensemble, base.members)).encode()
        ).hexdigest()
        size = block_size(setup)
        total = len(points) * len(draws)
        blocks = math.ceil(total / size)
        size = math.ceil(total / blocks)  # Even blocks, so that no worker is left waiting.
        for first in range(0, total, size):
            candidate, member = np.divmod(np.arange(first, min(first + size, total)), len(draws))
            values, settings = space.overrides(points[candidate]) or ({}, {})
            block = draws[member]
            block = attrs.evolve(block, values=values | dict(block.values), settings=settings)
            yield f"{digest} {first}", (setup, block)

    def _results(self, tasks: Iterable[KeyedTask]) -> list[Metrics]:
        compute = functools.partial(self.pool.map, _run_task, self.engine, work=self.work)
        results = []
        for finished in self.checkpoint.resume(compute, tasks):
            results.append(finished.metrics)
            self.adjustments.absorb(finished.adjustments)
            self.count(len(finished.metrics["total_cases"]))
        return results

    def check(self, scenario: Scenario) -> None:
        """Refuse a variant's faults, and keep what its results should say."""
        refuse_faults(scenario)
        self.messages += scenario_messages(scenario, shows_cost=bool(scenario.controllers))

    def count(self, members: int) -> None:
        """Add so many runs to the progress."""
        self.done += members
        if self.progress:
            self.progress(self.done, max(self.expected, self.done))

    def findings(
        self,
        result_type: type[Found],
        answer: Sequence[str],
        tables: Mapping[str, Any],
        facts: Mapping[str, Any],
        winner: Scenario | None = None,
        files: Mapping[str, bytes] | None = None,
        **fields: Any,
    ) -> Found:
        """The findings, with the experiment's own files: at the top, or beside a winner's."""
        section = {self.kind: section_settings(getattr(self.scenario, self.kind))}
        own = scenario_files(self.scenario, infer(section))
        if winner:
            own = scenario_files(winner) | {f"search/{name}": text for name, text in own.items()}
        self.check(self.scenario)
        messages = [*self.messages, *saving_warnings(self.scenario), *self.checkpoint.messages()]
        messages += self.adjustments.messages(self.scenario.start)
        caveats = map(sentence, dict.fromkeys(self.scenario.caveats.values()))
        basics = {
            "members": self.scenario.members,
            "seed": self.scenario.seed,
            "currency": self.scenario.network.currency,
        }
        return result_type(
            kind=self.kind,
            name=self.scenario.name,
            answer=(*answer, *caveats, *totals_in_words([self.day_0])),
            tables=tables,
            facts={
                **basics,
                **facts,
                "runs": self.done,
                "resumed_tasks": self.checkpoint.reused,
                "engine": self.engine,
                "assumed": self.scenario.model.defaults_in_words(
                    self.scenario.assumed(), len(self.scenario.network)
                ),
            },
            **sorted_out(messages),
            scenario=winner or self.scenario,
            files={**own, **(files or {})},
            **fields,
        )


@contextlib.contextmanager
def open_trials(
    scenario: Scenario,
    kind: str,
    checkpoint: str | Path | None,
    workers: Workers,
    engine: Engine | None,
    progress: Progress | None,
) -> Iterator[Trials]:
    (simulator := Simulator(scenario)).validate()
    without_curves = attrs.evolve(scenario, record=Record(regions=()))
    check_run(without_curves, prepare_run(without_curves))
    section = repr(infer(section_settings(getattr(scenario, kind))))
    kept = open_checkpoint(checkpoint, kind, scenario, section.encode())
    with workers as pool:
        yield Trials(scenario, simulator.result(), kind, kept, pool, engine, progress)


def resampled(scenario: Scenario, members: int, seed: int) -> Scenario:
    """The scenario with another ensemble of the same kind; with 0 members, unperturbed."""
    ensemble = scenario.ensemble
    if members and ensemble and ensemble.samples:
        rows = len(next(iter(ensemble.samples.values())))
        chosen = np.random.default_rng(seed).permutation(max(rows, members))[:members] % rows
        ensemble = attrs.evolve(
            ensemble,
            samples={name: tuple(c[row] for row in chosen) for name, c in ensemble.samples.items()},
            members=1,
        )
    drawn = (
        attrs.evolve(ensemble, members=members, seed=seed)
        if members and ensemble
        else Ensemble(members or 1, seed=seed)
    )
    scenario = scenario if members else unperturbed(scenario)
    return attrs.evolve(scenario, ensemble=drawn, record=Record(regions=()))
