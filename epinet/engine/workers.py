"""Runs tasks here, on this machine's cores or on a cluster, and gives results in their order."""

import contextlib
import functools
import io
import itertools
import marshal
import pickle
import signal
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, TypeVar

import cloudpickle
from threadpoolctl import ThreadpoolController

from epinet.core.errors import InputError
from epinet.core.schema import Range, checked

Answer = TypeVar("Answer")
# Called with how much is done, and how much there is in all.
Progress = Callable[[int, int], None]
# Region-days of simulation that take about as long as starting worker processes does.
WORTH_SHARING = 100_000_000
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@functools.cache
def _blas() -> Any:
    return ThreadpoolController()


def _call(function: Callable[[Any, Any], Answer], shared: Any, task: Any) -> Answer:
    # One BLAS thread everywhere: no oversubscription, and the same rounding on any worker.
    with _blas().limit(limits=1):
        return function(shared, task)


def _call_packed(packed: bytes, task: Any) -> Any:
    function, shared = pickle.loads(packed)
    return _call(function, shared, task)


class Workers:
    """Where tasks run. `count` defaults to the usable cores for any job that repays them."""

    def __init__(self, count: int | None = None) -> None:
        self.count = checked(Annotated[int, Range(1, 1024)] | None, count, "workers")

    def map(
        self,
        function: Callable[[Any, Any], Answer],
        shared: Any,
        tasks: Iterable[Any],
        work: float = WORTH_SHARING,
    ) -> Iterator[Answer]:
        """`function(shared, task)` for each task. Only a few results wait in memory at a time."""
        tasks = iter(tasks)
        count = self.count or (_cores() if work >= WORTH_SHARING else 1)
        first = list(itertools.islice(tasks, count))
        tasks, count = itertools.chain(first, tasks), len(first)
        if count <= 1:
            return (_call(function, shared, task) for task in tasks)
        return _on_processes(_pack(function, shared), tasks, count)


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle drops the file name that errors need.
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pack(function: Any, shared: Any) -> bytes:
    try:
        _Pickler(stream := io.BytesIO()).dump((function, shared))
        return stream.getvalue()
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"a controller cannot be sent to other processes ({error}); open files and "
            "connections in start, or run with one worker"
        ) from error


def _in_order(submit: Callable[[Any], Any], tasks: Iterator[Any], ahead: int) -> Iterator[Any]:
    waiting = deque(map(submit, itertools.islice(tasks, ahead)))
    try:
        while waiting:
            waiting.extend(map(submit, itertools.islice(tasks, 1)))
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started inside ignore Ctrl-C from birth, and leave stopping them to us."""
    try:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    except ValueError:  # Not the main thread.
        handler = None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)


def _on_processes(packed: bytes, tasks: Iterator[Any], count: int) -> Iterator[Any]:
    import loky

    # loky starts fresh interpreters without re-running the caller's script or notebook.
    with _deaf_children():
        pool = loky.get_reusable_executor(
            count, timeout=30, env=dict.fromkeys(_THREAD_SETTINGS, "1")
        )
        pool.submit(int)
    try:
        yield from _in_order(lambda task: pool.submit(_call_packed, packed, task), tasks, count + 1)
    except loky.BrokenProcessPool as error:
        raise InputError(
            "a worker process died, perhaps for lack of memory; try fewer workers"
        ) from error
    except KeyboardInterrupt:
        pool.shutdown(kill_workers=True)
        raise
