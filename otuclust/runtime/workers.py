"""Where work runs: on local threads by default, or on any other `Workers`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from otuclust.runtime.machine import usable_cores

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers(Protocol):
    count: int

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield function(shared, item) in order, with only a few items in flight.

        The function must be pure and importable, and its arguments picklable: it may run on
        another machine, and more than once. `shared` is sent to each machine only once.
        """


class Threads:
    """Local threads. They pay off because the kernels and HiGHS release the GIL."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        if self.count == 1 or (isinstance(items, list) and len(items) < 2):
            yield from (function(shared, item) for item in items)
            return
        pool = ThreadPoolExecutor(self.count)
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, shared, item))
                if len(pending) > 2 * self.count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


ONE_THREAD = Threads(1)
