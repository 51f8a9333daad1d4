"""Runs tasks here, on this machine's cores or on a cluster, and gives results in their order."""

import contextlib
import functools
import importlib
import itertools
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, TypeAlias

from epinet.errors import InputError
from epinet.settings.schema import Range, checked
from epinet.simulation import forks
from epinet.simulation.cluster import connected, on_cluster
from epinet.simulation.tasks import (
    Answer,
    call,
    call_packed,
    ignore_sigint_in_children,
    in_order,
    pack,
)
from epinet.wording import LOG

# A Dask scheduler's address, "local", or a `distributed.Client`, which may not be installed.
Cluster: TypeAlias = Any
# Called with how much is done, and how much there is in all.
Progress = Callable[[int, int], None]
# Compiled region-days that take about twice as long as starting worker processes does.
WORTH_SHARING = 200_000_000
_WORTH_FORKING = 5_000_000
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Workers:
    """Where tasks run. `count` defaults to the usable cores, for any job that repays them.

    `cluster` is a Dask client, a scheduler's address, or "local". No more processes than `most`
    are started unless `count` asks for them. Use it in a `with` block.
    """

    def __init__(self, count: int | None = None, cluster: Cluster = None, most: int = 1024) -> None:
        self.count = checked(Annotated[int, Range(1, 1024)] | None, count, "workers")
        if cluster is None and multiprocessing.current_process().daemon:
            if (self.count or 1) > 1:
                LOG.warning("a process of a pool cannot start workers, so it does all the work")
            self.count = 1
        self.client = cluster
        self._most = most
        self._opened = contextlib.ExitStack()

    def __enter__(self) -> "Workers":
        if isinstance(self.client, str):
            self.client = self._opened.enter_context(connected(self.client, self.count or _cores()))
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def map(
        self,
        function: Callable[[Any, Any], Answer],
        shared: Any,
        tasks: Iterable[Any],
        work: float = 0,
    ) -> Iterator[Answer]:
        """`function(shared, task)` for each task. Only a few results wait in memory at a time."""
        tasks = iter(tasks)
        if self.client is not None:
            return on_cluster(pack((function, shared)), map(pack, tasks), self.client)
        if _WORTH_FORKING <= work < WORTH_SHARING and self.count is None and forks.processes() > 1:
            jobs = [functools.partial(call, function, shared, task) for task in tasks]
            return forks.shared_out(jobs, min(forks.processes(), self._most))
        count = self.count or (min(_cores(), self._most) if work >= WORTH_SHARING else 1)
        if count > 1 and work >= WORTH_SHARING:
            _pool(count)  # The workers start up while the first tasks are made.
        first = list(itertools.islice(tasks, 2))
        tasks = itertools.chain(first, tasks)
        if min(count, len(first)) <= 1:
            return (call(function, shared, task) for task in tasks)
        return _on_processes(pack((function, shared)), map(pack, tasks), count)


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


def _start_worker(parent: int) -> None:
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    importlib.import_module("epinet.simulation.blocks")  # While the first tasks are being made.


def _exit_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers. They get another, and so notice."""
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)


def _pool(count: int) -> Any:
    import loky

    # loky takes compiling for a leak, and replaces the worker. No work is lost by that.
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while", module="loky")
    # loky starts fresh interpreters without re-running the caller's script or notebook.
    with ignore_sigint_in_children():
        single = dict.fromkeys(_THREAD_SETTINGS, "1")
        pool = loky.get_reusable_executor(
            count, timeout=30, initializer=_start_worker, initargs=(os.getpid(),), env=single
        )
        pool.submit(int)
    return pool


def _on_processes(packed: bytes, tasks: Iterator[Any], count: int) -> Iterator[Any]:
    import loky

    pool = _pool(count)
    try:
        submit = functools.partial(pool.submit, call_packed, packed)
        # Before any task is cancelled: loky fails on a cancelled one, and leaves its workers alive.
        stop = functools.partial(pool.shutdown, kill_workers=True)
        yield from in_order(submit, lambda future: future.result(), tasks, count + 2, stop)
    except loky.BrokenProcessPool as error:
        raise InputError(
            "a worker process died, perhaps for lack of memory; try fewer workers"
        ) from error
