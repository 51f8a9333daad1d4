"""Running tasks on a Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from epinet.control.loading.code_digest import package_digest
from epinet.errors import InputError
from epinet.simulation.tasks import call_packed, ignore_sigint_in_children, in_order
from epinet.wording import LOG

_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
    "silence_logs": logging.ERROR,
}
_PATIENCE_SECONDS = 2


@contextlib.contextmanager
def connected(address: str, local_workers: int) -> Iterator[Any]:
    """A client of the scheduler at an address; or for "local", of one that is started here."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs epinet's extra `cluster`: pip install distributed"
        ) from None
    with contextlib.ExitStack() as opened:
        # Dask logs a lost scheduler with tracebacks, and `on_cluster` says the same in one line.
        for name in ("distributed.client", "distributed.batched", "tornado.application"):
            log = logging.getLogger(name)
            opened.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        target: Any = address
        if address == "local":
            with ignore_sigint_in_children():
                cluster = distributed.LocalCluster(n_workers=local_workers, **_LOOPBACK)
                target = opened.enter_context(cluster)
        try:
            if address != "local":  # A client hangs on an address that it cannot parse.
                distributed.comm.get_address_host_port(address)
            client = opened.enter_context(
                distributed.Client(target, timeout=10, set_as_default=False)
            )
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        yield client


def on_cluster(packed: bytes, tasks: Iterator[Any], client: Any) -> Iterator[Any]:
    """The scheduler runs a task again if its worker dies, and a block gives the same anywhere."""
    import distributed

    watch = _ResultWaiter(client)
    code = package_digest("epinet")

    def submit(task: bytes) -> Any:
        return client.submit(_call_on_same_code, code, packed, task, pure=False)

    try:
        yield from in_order(submit, watch.result, tasks, 2 * max(watch.threads(), 2))
    except distributed.KilledWorker as error:
        raise InputError(
            "cluster workers keep dying on one task, perhaps for lack of memory"
        ) from error
    except InputError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise InputError(
            "the Dask scheduler was lost during the run; start it again, and repeat the command"
        ) from error


def _call_on_same_code(code: str, packed: bytes, task: bytes) -> Any:
    if package_digest("epinet") != code:
        raise InputError(
            "a cluster worker has other code of epinet than this machine; install the same on both"
        )
    return call_packed(packed, task)


class _ResultWaiter:
    """Waits for results, and meanwhile looks whether anybody is there to compute them."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.checked: set[str] = set()
        self.is_deserted = False

    def threads(self) -> int:
        workers = self.client.nthreads()
        if not workers and not self.is_deserted:
            # A queue may take hours to start them, so this is no reason to give up.
            LOG.warning(
                "the Dask scheduler at %s has no workers; waiting until one joins (Ctrl-C stops)",
                self.client.scheduler.address,
            )
        self.is_deserted = not workers
        if workers.keys() - self.checked:
            self._check_versions()
        return sum(workers.values())

    def result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.done():
                    return future.result()
                self.threads()

    def _check_versions(self) -> None:
        """Code is sent compiled, so Python must match. Dask itself warns of other libraries."""
        found = self.client.get_versions()
        ours = found["client"]["packages"]["python"]
        for name, versions in found["workers"].items():
            self.checked.add(name)
            if (theirs := versions["packages"]["python"]).split(".")[:2] != ours.split(".")[:2]:
                raise InputError(
                    f"the cluster has python {theirs} on {name}, and this machine {ours}; install "
                    "the same on both"
                )
