"""Finished work of an experiment, kept on disk so that an interrupted one can go on."""

import contextlib
import io
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.control.controller import as_confined
from epinet.control.loading.code_digest import code_digest, package_digest
from epinet.engine.adjustments import Adjustments
from epinet.engine.preparing import prepare_run
from epinet.errors import InputError
from epinet.io.results.folders import fingerprint
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.scenario.ensemble import Draws
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Job, run_block

_APPLICATION = 0x45504E54  # "EPNT": marks a database as epinet's.
_TABLE = """
CREATE TABLE IF NOT EXISTS tasks (study, inputs, task, metrics, adjustments, UNIQUE (inputs, task))
"""


# A task after its key in a checkpoint.
KeyedTask = tuple[str, Any]


class Finished(NamedTuple):
    """What an experiment keeps of one block."""

    metrics: dict[str, Array]
    adjustments: Adjustments


class Checkpoint:
    """Finished blocks by task. Work on other `inputs` stays in the file, but is never used.

    Several studies may share a file, even at once: each call opens it anew, and makes it again if
    another study has meanwhile finished and removed it.
    """

    def __init__(self, file: str | Path | None, study: str, inputs: str = "") -> None:
        self._file = None if file is None else Path(file)
        self._study = study
        self._inputs = inputs
        self.reused = 0
        query = "SELECT 1 FROM tasks WHERE study = ? AND inputs != ? LIMIT 1"
        self._has_other_inputs = bool(self._execute(query, study, inputs))

    def messages(self) -> list[str]:
        if self._has_other_inputs and not self.reused:
            return ["the inputs have changed since the interrupted run, so its work was not used"]
        return []

    def get(self, task: str) -> Finished | None:
        query = "SELECT metrics, adjustments FROM tasks WHERE inputs = ? AND task = ?"
        row = self._execute(query, self._inputs, task)
        if not row:
            return None
        self.reused += 1
        metrics = dict(np.load(io.BytesIO(row[0]), allow_pickle=False))
        return Finished(metrics, Adjustments.from_json(row[1]))

    def put(self, task: str, finished: Finished) -> None:
        if self._file:
            stream = io.BytesIO()
            np.savez(stream, **finished.metrics)  # type: ignore[arg-type]
            row = (
                self._study,
                self._inputs,
                task,
                stream.getvalue(),
                finished.adjustments.to_json(),
            )
            self._execute("REPLACE INTO tasks VALUES (?, ?, ?, ?, ?)", *row)

    def resume(
        self, compute: Callable[[Iterator[Any]], Iterator[Finished]], tasks: Iterable[KeyedTask]
    ) -> Iterator[Finished]:
        """Each task's result in turn. Those that were not kept are computed, and then kept."""
        waiting: deque[tuple[str, Finished | None]] = deque()

        def unfinished() -> Iterator[Any]:
            for key, task in tasks:
                waiting.append((key, kept := self.get(key)))
                if kept is None:
                    yield task

        for finished in compute(unfinished()):
            while kept := waiting[0][1]:
                waiting.popleft()
                yield kept
            self.put(waiting.popleft()[0], finished)
            yield finished
        yield from (kept for _, kept in waiting if kept)

    def discard(self) -> None:
        """Forget this study, and remove the file unless it holds another's work."""
        self._execute("DELETE FROM tasks WHERE study = ?", self._study)
        if self._file and not self._execute("SELECT 1 FROM tasks LIMIT 1"):
            self._file.unlink(missing_ok=True)

    def _execute(self, statement: str, *values: Any) -> Any:
        """The first row of the answer, if there is a file and a row."""
        if self._file is None:
            return None
        try:
            try:
                return _transaction(self._file, statement, values)
            except sqlite3.OperationalError:  # Such as the file being removed at that moment.
                return _transaction(self._file, statement, values)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"cannot keep finished work in {self._file} ({error})") from error


def study_name(kind: str, scenario: Scenario) -> str:
    """What stays the same while someone edits an experiment and runs it again."""
    return f"{kind} {scenario.name!a}"


def scenario_digest(scenario: Scenario) -> str:
    """A hash of all that decides a scenario's numbers, its controllers' code included."""
    files = scenario_files(scenario)
    for name, entry in scenario.controllers.items():
        files[f"code of {name}"] = code_digest(as_confined(entry).controller).encode()
    return fingerprint(files)


def open_checkpoint(
    file: str | Path | None, kind: str, scenario: Scenario, rest: bytes
) -> Checkpoint:
    """The finished work of a study, which depends on the scenario and on the `rest`."""
    # A controller may also read files. If they have changed, so will the unperturbed run.
    probe = b""
    if file is not None:
        job = Job(attrs.evolve(prepare_run(scenario), unknown_factors=()), "numpy", curves=False)
        metrics = run_block(job, Draws(np.arange(1))).metrics
        probe = " ".join(f"{values[0]:.9g}" for values in metrics.values()).encode()
    inputs = {
        "scenario": scenario_digest(scenario).encode(),
        kind: rest,
        "unperturbed run": probe,
        "epinet": package_digest("epinet").encode(),
    }
    return Checkpoint(file, study_name(kind, scenario), fingerprint(inputs))


def _transaction(file: Path, statement: str, values: Sequence[Any]) -> Any:
    file.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(sqlite3.connect(file, timeout=60)) as database, database:
        if not database.execute("PRAGMA page_count").fetchone()[0]:
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise sqlite3.DatabaseError("it is not a checkpoint of epinet's")
        database.execute(_TABLE)
        return database.execute(statement, values).fetchone()
