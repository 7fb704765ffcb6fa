"""How long the running `solve` may go on, and how it shows its progress.

Searches end by counted work, so that a result is the same on every machine. Each step calls `spend`
with an estimate of its microseconds, made from the sizes of its arrays. A change to one of those
estimates therefore changes results. Only a time limit brings in the clock.

The state is kept in a context variable, so no function has to pass it on. Outside `limited`,
nothing expires and no progress is shown.
"""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from otuclust.errors import InputError, NoSolutionError
from otuclust.runtime.log import Progress, silent

_BAR_WIDTH = 20
# More frequent lines look smoother, but fill a log that keeps each of them.
_SECONDS_BETWEEN_LINES = 0.2


class OutOfTime(NoSolutionError):
    """A step that has no partial result met the time limit."""

    def __init__(self, message: str = "No solution was found in time. Raise time_limit.") -> None:
        super().__init__(message)


@dataclass
class Effort:
    """The limits of one call, and what it has used."""

    deadline: float = math.inf
    progress: Progress = silent
    work: float = 0.0  # in estimated microseconds
    most_work: float = math.inf
    cut_short: bool = False  # some step ended early because of the deadline


_running: ContextVar[Effort] = ContextVar("effort")


@contextmanager
def limited(seconds: float | None, progress: Progress = silent) -> Iterator[Effort]:
    """Start a new count of work, with this time limit."""
    effort = Effort(math.inf if seconds is None else time.monotonic() + seconds, progress)
    token = _running.set(effort)
    try:
        yield effort
    finally:
        _running.reset(token)


def current() -> Effort:
    return _running.get(None) or Effort()


@contextmanager
def time_share(fraction: float) -> Iterator[None]:
    """Give a step this fraction of the time that is left.

    A larger fraction favours this step, and a smaller one those after it. Without a time limit
    it has no effect.
    """
    effort = current()
    deadline = effort.deadline
    effort.deadline = min(deadline, time.monotonic() + fraction * seconds_left())
    try:
        yield
    finally:
        effort.deadline = deadline


@contextmanager
def work_limit(work: float) -> Iterator[None]:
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
    """Whether the time or the work is used up.

    Ask only where a yes ends the step early, since it marks the solution as timed out.
    """
    effort = current()
    late = time.monotonic() >= effort.deadline
    effort.cut_short |= late
    return late or effort.work > effort.most_work


def spend(work: float) -> None:
    """Count work that was done, in estimated microseconds."""
    current().work += work


def report(stage: str, done: int = 0, total: int = 0) -> None:
    """Show progress. A total of 0 means that it is not known."""
    current().progress(stage, done, total)


@contextmanager
def progress_shown(progress: bool | Progress | None) -> Iterator[Progress]:
    """Turn the argument `progress` into a function: the caller's own, a silent one, or a bar."""
    if callable(progress):
        yield progress
        return
    if progress not in (None, False, True):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    if not progress or sys.stderr is None:
        yield silent
        return
    bar = _ProgressBar()
    try:
        yield bar.update
    except BaseException:
        bar.write("Stopped", 0, 1, end="\n")
        raise
    bar.write("Solved", 1, 1, end="\n")


class _ProgressBar:
    """One line of standard error that is rewritten. It works in a terminal, notebook or log."""

    def __init__(self) -> None:
        self._begun = time.monotonic()
        self._written = self._begun - _SECONDS_BETWEEN_LINES

    def update(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._written >= _SECONDS_BETWEEN_LINES:
            self.write(stage, done, total)

    def write(self, stage: str, done: int, total: int, end: str = "") -> None:
        self._written = time.monotonic()
        seconds = self._written - self._begun
        filled = "#" * (_BAR_WIDTH * done // total) if total else "." * int(seconds + 1)
        line = f"\r{stage:<32}[{filled[:_BAR_WIDTH]:<{_BAR_WIDTH}}] {seconds:.0f} s"
        print(line, end=end, file=sys.stderr, flush=True)
