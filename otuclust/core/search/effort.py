"""The time limit, the progress and the work done of the running `solve`.

Searches end by counted work, so that results repeat. Only a time limit brings in the clock.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from otuclust.errors import NoSolutionError
from otuclust.runtime.log import Progress, silent


class OutOfTime(NoSolutionError):
    """A step that has no partial result met the time limit."""

    def __init__(self, message: str = "No solution was found in time. Raise time_limit.") -> None:
        super().__init__(message)


@dataclass
class Effort:
    deadline: float = math.inf
    progress: Progress = silent
    work: float = 0.0  # estimated from sizes, in about microseconds
    most_work: float = math.inf
    cut_short: bool = False  # some step ended early because of the deadline


_running: ContextVar[Effort] = ContextVar("effort")


def current() -> Effort:
    return _running.get(None) or Effort()


@contextmanager
def limited(seconds: float | None, progress: Progress = silent) -> Iterator[Effort]:
    effort = Effort(math.inf if seconds is None else time.monotonic() + seconds, progress)
    token = _running.set(effort)
    try:
        yield effort
    finally:
        _running.reset(token)


@contextmanager
def share(fraction: float) -> Iterator[None]:
    """Give a step this fraction of the time that is left, so that later steps get some too."""
    effort = current()
    deadline = effort.deadline
    effort.deadline = min(deadline, time.monotonic() + fraction * seconds_left())
    try:
        yield
    finally:
        effort.deadline = deadline


@contextmanager
def at_most(work: float) -> Iterator[None]:
    """End steps early after so much more work, as a time limit would, but repeatably."""
    effort = current()
    before, effort.most_work = effort.most_work, min(effort.most_work, effort.work + work)
    try:
        yield
    finally:
        effort.most_work = before


def seconds_left() -> float:
    return max(current().deadline - time.monotonic(), 0.0)


def expired() -> bool:
    """Ask only where a yes ends the step early."""
    effort = current()
    late = time.monotonic() >= effort.deadline
    effort.cut_short |= late
    return late or effort.work > effort.most_work


def spend(work: float) -> None:
    current().work += work


def report(stage: str, done: int = 0, total: int = 0) -> None:
    current().progress(stage, done, total)
