"""Sharing a short job with copies of this process, which unlike workers have nothing to import.

Only the command line does so: in a user's own program, a controller may count on running in it.
"""

import contextlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any

from epinet.simulation.tasks import Answer, ignore_sigint_in_children

_MOST_PROCESSES = 4
_is_allowed = False


def allow() -> None:
    """Call it before NumPy is imported, so that OpenBLAS starts no threads."""
    global _is_allowed
    _is_allowed = True
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Tasks use only one anyway.


def processes() -> int:
    """How many can share a job. Forking is safe on Linux, while Python has no other thread.

    Arrow's idle threads do no harm, since its pools start anew in a fork.
    """
    if not _is_allowed or sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)


def shared_out(jobs: Sequence[Callable[[], Answer]], count: int) -> Iterator[Answer]:
    """Each job's answer in turn, from `count` processes that take turns. This one is the first.

    Whatever a fork fails to answer is done again here, where an error has its whole traceback.
    """
    count = min(count, len(jobs)) if processes() > 1 else 1
    forks: dict[int, tuple[Any, Connection]] = {}
    try:
        with contextlib.suppress(OSError):  # No memory or no processes to spare.
            for n in range(1, count):
                forks[n] = _fork(jobs[n::count])
        for n, job in enumerate(jobs):
            answers = []
            with contextlib.suppress(KeyError, EOFError, OSError):
                answers.append(forks[n % count][1].recv())
            yield answers.pop() if answers else job()
    finally:
        for process, pipe in forks.values():
            process.kill()
            process.join()
            pipe.close()


def _fork(jobs: Sequence[Callable[[], Any]]) -> tuple[Any, Connection]:
    """A process that does the jobs, and the pipe that its answers come from."""
    answers, sink = multiprocessing.Pipe()

    def work() -> None:
        answers.close()  # So that sending fails, and this ends, if the parent is killed.
        with contextlib.suppress(BaseException):
            for job in jobs:
                answer = job()
                sys.stdout.flush()
                sink.send(answer)

    with sink, ignore_sigint_in_children():
        (process := multiprocessing.get_context("fork").Process(target=work)).start()
    return process, answers
