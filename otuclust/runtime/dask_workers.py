"""`Workers` on a Dask cluster, for `--scheduler`.

All data travels with the tasks, so the machines need no shared disk. What many tasks share, such as
the sequences, is sent once and kept on the cluster. Dask's own failures become errors that say what
happened, and every worker must have this version of otuclust.
"""

import logging
import pickle
import time
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from otuclust.errors import OtuclustError
from otuclust.runtime.workers import Item, Result, Shared
from otuclust.version import __version__

# How long to wait for the scheduler, and for a worker while there is none at all. Longer waits suit
# a slow cluster, but delay the error for a wrong address or a cluster that has died.
CONNECT_SECONDS = 5
WORKERLESS_SECONDS = 60
# How many shared values stay on the cluster. More take the workers' memory; fewer are sent again.
_PARTS_KEPT = 16


@contextmanager
def connect(address: str) -> Iterator["DaskWorkers"]:
    """Yield the workers of the scheduler at this address, once it has any."""
    try:
        from distributed import Client
    except ImportError:
        raise OtuclustError("--scheduler needs Dask: install otuclust's `dask` extra") from None
    for name in ("distributed", "distributed.client", "distributed.gc"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # we report each failure ourselves
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OtuclustError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield DaskWorkers(client, address)


class DaskWorkers:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        # For each id(): the value and its future. Holding the value keeps its id from being reused.
        self._sent: OrderedDict[int, tuple[Any, Any]] = OrderedDict()
        self.count = self._wait_for_workers()
        self._check_versions()

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        # A tuple's fields are sent one by one, because later calls often share the large ones.
        is_tuple = type(shared) is tuple
        fields: Any = shared if is_tuple else [shared]
        parts = [self._send(part) for part in fields]
        pending: deque[Any] = deque()
        for item in items:
            pending.append(
                self._submit(_call, __version__, function, is_tuple, _pickled(item), *parts)
            )
            if len(pending) > 2 * self.count:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _send(self, part: Any) -> Any:
        """Send as a task, not by `scatter`, so that the scheduler can replace a lost copy."""
        if id(part) not in self._sent:
            self._sent[id(part)] = part, self._submit(pickle.loads, _pickled(part))
        self._sent.move_to_end(id(part))
        if len(self._sent) > _PARTS_KEPT:
            self._sent.popitem(last=False)
        return self._sent[id(part)][1]

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._plain_failures(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        """Wait for a task. Dask would wait for ever without workers, so look for them meanwhile."""
        with self._plain_failures():
            while True:
                try:
                    return future.result(timeout=CONNECT_SECONDS)
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._wait_for_workers()

    @contextmanager
    def _plain_failures(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker:
            raise OtuclustError(
                f"several workers of {self._address} died on one task; they may lack memory"
            ) from None
        except (CancelledError, ClosedClientError, OSError) as error:
            raise OtuclustError(f"lost the Dask cluster at {self._address}: {error}") from None

    def _wait_for_workers(self) -> int:
        """Return the number of the cluster's threads, as soon as it has one."""
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise OtuclustError(
                    f"the Dask scheduler at {self._address} has had no worker for "
                    f"{WORKERLESS_SECONDS} s"
                )
            time.sleep(0.2)
        return int(threads)

    def _check_versions(self) -> None:
        # A nested function is sent by value, so it also runs where otuclust is missing.
        def installed() -> str | None:
            try:
                package = import_module("otuclust")
            except ImportError:
                return None
            return getattr(package, "__version__", None)

        for worker, version in self._client.run(installed, on_error="ignore").items():
            if version != __version__:
                raise _wrong_version(f"the Dask worker at {worker}", version, __version__)


def _pickled(value: Any) -> bytes:
    """Hide a value from Dask, which would look for tasks in tuples and lists."""
    return pickle.dumps(value, protocol=4)


def _call(
    version: str, function: Callable[..., Any], is_tuple: bool, item: bytes, *parts: Any
) -> Any:
    if version != __version__:  # a worker that joined after the start
        raise _wrong_version("a Dask worker", __version__, version)
    return function(parts if is_tuple else parts[0], pickle.loads(item))


def _wrong_version(worker: str, found: str | None, wanted: str) -> OtuclustError:
    has = f"otuclust {found}" if found else "no otuclust"
    return OtuclustError(f"{worker} has {has}; install otuclust {wanted} on every worker")
