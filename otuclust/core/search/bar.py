"""The bar that `progress=True` shows, in a terminal, a notebook or a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from otuclust.errors import InputError
from otuclust.runtime.log import Progress, silent

_CELLS = 20
_SECONDS_BETWEEN_LINES = 0.2


@contextmanager
def shown(progress: bool | Progress | None) -> Iterator[Progress]:
    """Yield the caller's own function, or one that rewrites a line of standard error."""
    if callable(progress):
        yield progress
        return
    if progress not in (None, False, True):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    if not progress or sys.stderr is None:
        yield silent
        return
    begun = time.monotonic()
    written = begun - _SECONDS_BETWEEN_LINES

    def write(stage: str, done: int, total: int, end: str = "") -> None:
        nonlocal written
        if end or time.monotonic() - written >= _SECONDS_BETWEEN_LINES:
            written = time.monotonic()
            bar = "#" * (_CELLS * done // total) if total else "." * int(written - begun + 1)
            line = f"\r{stage:<32}[{bar[:_CELLS]:<{_CELLS}}] {written - begun:.0f} s"
            print(line, end=end, file=sys.stderr, flush=True)

    try:
        yield write
    except BaseException:
        write("Stopped", 0, 1, "\n")
        raise
    write("Solved", 1, 1, "\n")
