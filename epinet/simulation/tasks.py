"""Tasks for other processes: packing them with the user's code, their order, and Ctrl-C."""

import contextlib
import dataclasses
import functools
import gc
import io
import itertools
import marshal
import pickle
import signal
import threading
import types
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import ThreadpoolController

from epinet.errors import InputError

Answer = TypeVar("Answer")


@functools.cache
def _blas() -> Any:
    return ThreadpoolController()


def call(function: Callable[[Any, Any], Answer], shared: Any, task: Any) -> Answer:
    # One BLAS thread everywhere: no oversubscription, and the same rounding on any worker.
    with _blas().limit(limits=1):
        answer = function(shared, task)
    # A block and its controllers refer to each other. They are few objects, but large arrays.
    gc.collect(1)
    return answer


def call_packed(packed: bytes, task: bytes) -> Any:
    try:
        function, shared = pickle.loads(packed)
        unpacked = pickle.loads(task)
    except Exception as error:
        raise _unsendable(error) from None
    return call(function, shared, unpacked)


def pack(value: Any) -> bytes:
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(value)
    except Exception as error:
        raise _unsendable(error) from error
    return stream.getvalue()


def _unsendable(error: Exception) -> InputError:
    return InputError(
        f"a controller cannot be sent to other processes ({type(error).__name__}: {error}); make "
        "such objects, and open files and connections, in start; or run with one worker"
    )


_Memoised = type(functools.cache(int))
_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle sends a plugin's functions whole. This adds what it misses around them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle drops the file name that errors need.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _Memoised):  # It would go by name, which a worker cannot look up.
            return _memoise, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if value is dataclasses.MISSING:  # A dataclass's fields are compared with it by identity.
            return getattr, (dataclasses, "MISSING")
        if type(value) in _LOCKS:  # A lock guards only its own process.
            return _LOCKS[type(value)], ()
        return super().reducer_override(value)


def _memoise(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def in_order(
    submit: Callable[[Any], Any],
    wait: Callable[[Any], Any],
    tasks: Iterator[Any],
    ahead: int,
    on_interrupt: Callable[[], None] = lambda: None,
) -> Iterator[Any]:
    """Each task's result, with only so many submitted `ahead` of the one that is awaited."""
    waiting: deque[Any] = deque()
    try:
        waiting.extend(map(submit, itertools.islice(tasks, ahead)))
        while waiting:
            waiting.extend(map(submit, itertools.islice(tasks, 1)))
            yield wait(waiting.popleft())
    except KeyboardInterrupt:
        on_interrupt()
        raise
    except GeneratorExit:  # The interruption came while the caller was handling a result.
        if not all(future.done() for future in waiting):
            on_interrupt()
        raise
    finally:
        for future in waiting:
            with contextlib.suppress(Exception):  # Whoever ran it may be gone.
                future.cancel()


@contextlib.contextmanager
def ignore_sigint_in_children() -> Iterator[None]:
    """Processes started inside ignore Ctrl-C from their start, and this one stops them."""
    try:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    except ValueError:  # Not the main thread.
        handler = None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
