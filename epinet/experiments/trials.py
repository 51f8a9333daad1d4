"""Running many variants of a scenario for their metrics, without doing any work twice."""

import contextlib
import hashlib
import inspect
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

import epinet
from epinet.control.controller import as_confined
from epinet.core.ensemble import Draws, Ensemble, draw_members
from epinet.core.errors import ControllerError, InputError, Problem, Problems, unknown
from epinet.core.links import Array
from epinet.core.record import Record
from epinet.core.schema import Converter, infer
from epinet.engine import batches
from epinet.engine.findings import Findings
from epinet.engine.plan import Plan
from epinet.engine.simulator import Simulator, versions
from epinet.experiments.checkpoints import Checkpoint, open_checkpoint
from epinet.experiments.running import Running, ScenarioSource, as_scenario, workers_for
from epinet.experiments.space import Space
from epinet.reading.scenarios import load_scenario
from epinet.scenario import Scenario
from epinet.writing.scenarios import fingerprint, scenario_files

Metrics = dict[str, Array]
Section = TypeVar("Section")
# The key of a task in the checkpoint, and what to run.
_Task = tuple[str, Plan, Draws]


def with_section(
    source: ScenarioSource, name: str, kind: type[Section], settings: Mapping[str, Any] | None
) -> tuple[Scenario, Section]:
    """The scenario and its experiment's section, with `settings` laid over that."""
    scenario = as_scenario(source)
    scenario = load_scenario(scenario, {name: dict(settings)}) if settings else scenario
    if not scenario.origin or scenario.origin.data.get(name) is None:
        raise InputError(
            Problem(f"there is no {name} section to say what to vary", place=scenario.locate(()))
        )
    converter = Converter(Problems())
    section = converter.convert(kind, scenario.origin.data[name], (name,))
    converter.problems.raise_any(scenario.locate)
    return scenario, section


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


def _run(engine: batches.Engine, task: _Task) -> Metrics:
    return batches.run_block((task[1], engine, False), task[2]).metrics


def _identity(scenario: Scenario) -> str:
    """A hash of all that decides a scenario's numbers, controllers from packages included."""
    files = scenario_files(scenario)
    for name, entry in scenario.controllers.items():
        with contextlib.suppress(OSError, TypeError):
            files[f"code of {name}"] = inspect.getsource(
                type(as_confined(entry).controller)
            ).encode()
    return fingerprint(files)


@attrs.define
class Trials:
    """Gives metrics for scenarios or candidates, from the checkpoint or from the workers.

    Set `expected` to the members of the whole experiment: progress is counted in those.
    """

    scenario: Scenario
    kind: str
    checkpoint: Checkpoint
    pool: Any
    engine: batches.Engine
    progress: Callable[[int, int], None] | None
    work_per_member: float
    expected: int = 1
    done: int = 0
    _together: dict[Space, bool] = attrs.field(factory=dict)

    def scenarios(self, scenarios: Iterable[Scenario]) -> list[Metrics]:
        """Each scenario's metrics, (members,)."""
        counts: list[int] = []

        def tasks() -> Iterator[_Task]:
            for scenario in scenarios:
                plan, identity = Plan.of(scenario), _identity(scenario)
                counts.append(0)
                for draws in batches.blocks_of(plan, scenario.ensemble):
                    counts[-1] += 1
                    yield f"{identity} {draws.members[0]}", plan, draws

        parts = deque(self._results(tasks()))
        return [batches.joined([parts.popleft() for _ in range(count)]) for count in counts]

    def candidates(self, space: Space, points: Array, members: int, seed: int) -> Metrics:
        """Metrics, (candidates, members), of points that all meet the same draws."""
        base = resampled(space.scenario, members, seed)
        if self.together(space):
            whole = batches.joined(self._results(self._blocks(space, base, points)))
            return {name: values.reshape(len(points), -1) for name, values in whole.items()}
        each = self.scenarios(space.scenario_at(point, base) for point in points)
        return {name: np.array([metrics[name] for metrics in each]) for name in each[0]}

    def together(self, space: Space) -> bool:
        """Whether candidates can share a block: found by trying a few both ways."""
        if space not in self._together:
            points = np.random.default_rng(0).random((3, space.size))
            base, same = resampled(space.scenario, min(space.scenario.members, 2), 0), False
            if space.overrides(points) is not None:
                plans = [Plan.of(space.scenario_at(point, base)) for point in points]
                draws = draw_members(base.ensemble, base.network.ids)
                alone = batches.joined([_run(self.engine, ("", plan, draws)) for plan in plans])
                with contextlib.suppress(ControllerError):
                    joint = batches.joined(
                        [_run(self.engine, task) for task in self._blocks(space, base, points)]
                    )
                    same = all(np.allclose(joint[name], alone[name], rtol=1e-9) for name in alone)
            self._together[space] = same
        return self._together[space]

    def _blocks(self, space: Space, base: Scenario, points: Array) -> Iterator[_Task]:
        plan, draws = Plan.of(base), draw_members(base.ensemble, base.network.ids)
        digest = hashlib.sha256(
            points.tobytes() + repr((base.ensemble, base.members)).encode()
        ).hexdigest()
        size, total = batches.block_size(plan), len(points) * len(draws)
        size = -(-total // -(-total // size))  # Even blocks, so that no worker is left waiting.
        for first in range(0, total, size):
            candidate, member = np.divmod(np.arange(first, min(first + size, total)), len(draws))
            values, settings = space.overrides(points[candidate]) or ({}, {})
            block = draws[member]
            yield (
                f"{digest} {first}",
                plan,
                attrs.evolve(block, values=values | dict(block.values), settings=settings),
            )

    def _results(self, tasks: Iterable[_Task]) -> list[Metrics]:
        results: list[Metrics | None] = []
        waiting: deque[tuple[int, str]] = deque()

        def unfinished() -> Iterator[_Task]:
            for task in tasks:
                results.append(self.checkpoint.get(task[0]))
                if results[-1] is None:
                    waiting.append((len(results) - 1, task[0]))
                    yield task
                else:
                    self._count(len(task[2]))

        size = self.work_per_member * self.expected
        for metrics in self.pool.map(_run, self.engine, unfinished(), size):
            position, key = waiting.popleft()
            results[position] = metrics
            self.checkpoint.put(key, metrics)
            self._count(len(metrics["total_cases"]))
        return [metrics for metrics in results if metrics is not None]

    def _count(self, members: int) -> None:
        self.done += members
        if self.progress:
            self.progress(self.done, max(self.expected, self.done))

    def findings(
        self,
        answer: Sequence[str],
        tables: Mapping[str, Any],
        facts: Mapping[str, Any],
        winner: Scenario | None = None,
        files: Mapping[str, bytes] | None = None,
    ) -> Findings:
        """The findings, with the experiment's own files: at the top, or beside a winner's."""
        section = {self.kind: self.scenario.origin.data[self.kind]}
        own = scenario_files(self.scenario, infer(section))
        if winner:
            own = scenario_files(winner) | {f"search/{name}": text for name, text in own.items()}
        notes = self.scenario.warnings()
        if self.checkpoint.outdated:
            notes.append(
                "the inputs have changed since the interrupted run, so its work was not used"
            )
        basics = {
            "members": self.scenario.members,
            "seed": self.scenario.seed,
            "currency": self.scenario.network.currency,
        }
        return Findings(
            kind=self.kind,
            name=self.scenario.name,
            answer=tuple(answer),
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
            warnings=tuple(notes),
            versions=versions(),
            scenario=winner or self.scenario,
            files={**own, **(files or {})},
        )


@contextlib.contextmanager
def trials_of(
    scenario: Scenario, kind: str, checkpoint: str | Path | None, running: Running
) -> Iterator[Trials]:
    Simulator(scenario).validate()
    section = repr(infer(scenario.origin.data[kind]))
    inputs = fingerprint(
        {
            "scenario": _identity(scenario).encode(),
            kind: section.encode(),
            "epinet": epinet.__version__.encode(),
        }
    )
    with workers_for(running) as pool, open_checkpoint(checkpoint, inputs) as kept:
        engine = batches.choose_engine(running.get("engine"))
        work = batches.work(Plan.of(scenario), 1, engine)
        yield Trials(scenario, kind, kept, pool, engine, running.get("progress"), work)


def resampled(scenario: Scenario, members: int, seed: int) -> Scenario:
    """The scenario with another ensemble of the same kind; with 0 members, unperturbed."""
    ensemble = scenario.ensemble
    if members and ensemble and ensemble.samples:
        rows = len(next(iter(ensemble.samples.values())))
        chosen = np.random.default_rng(seed).permutation(max(rows, members))[:members] % rows
        ensemble = attrs.evolve(
            ensemble,
            samples={name: tuple(np.take(c, chosen)) for name, c in ensemble.samples.items()},
            members=1,
        )
    drawn = (
        attrs.evolve(ensemble, members=members, seed=seed)
        if members and ensemble
        else Ensemble(members or 1, seed=seed)
    )
    return attrs.evolve(scenario, ensemble=drawn, record=Record(regions=()))
