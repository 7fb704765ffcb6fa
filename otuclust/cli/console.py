"""Everything the commands print. Results go to standard output, the rest to standard error."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

from otuclust.runtime.log import Log, Progress, silent
from otuclust.runtime.signals import on_forced_exit
from otuclust.wording import printable

# Messages quote users' files, whose control characters must not reach the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SHOW_CURSOR = b"\x1b[?25h\n"
_NO_READER = errno.EPIPE, errno.EBADF, errno.EIO, errno.ECONNRESET


@dataclass
class Verbosity:
    quiet: bool = False
    debug: bool = False


settings = Verbosity()


def replace_closed_streams() -> None:
    """Open the null device for each closed standard stream, so that no file takes its place."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            _discard(number)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))


def _discard(number: int) -> None:
    null = os.open(os.devnull, os.O_RDWR)
    if null != number:
        os.dup2(null, number)
        os.close(null)
    os.set_inheritable(number, True)


def silence_libraries() -> None:
    """Keep Dask's logs and warnings off the terminal. Its failures still end in an error."""
    import logging

    logging.disable()
    warnings.filterwarnings("ignore", module="(dask|distributed|tornado|asyncio)")


def say(text: str = "") -> None:
    """Print a summary or a result, unless `--quiet`."""
    if not settings.quiet:
        _print(text, sys.stdout)


def notice(text: str) -> None:
    """Tell the user how their input was understood, unless `--quiet`."""
    if not settings.quiet:
        _print(f"Note: {text}", sys.stderr)


def warn(text: str) -> None:
    _print(f"Warning: {text}", sys.stderr)


def error(text: str) -> None:
    _print(f"Error: {text}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    text = _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as failure:
        _discard(stream.fileno())
        # A closed pipe or a lost note is harmless. A result that did not fit the disk is an error.
        if stream is sys.stdout and failure.errno not in _NO_READER:
            raise OSError(failure.errno, failure.strerror, "standard output") from None


@contextmanager
def progress() -> Iterator[Progress]:
    """Show a bar for the current stage on a terminal, and nothing elsewhere."""
    if settings.quiet or not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    display = bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    with on_forced_exit(lambda: os.write(2, _SHOW_CURSOR)), display:

        def update(stage: str, done: int, total: int) -> None:
            if [task.description for task in display.tasks] != [stage]:
                for task in display.task_ids:
                    display.remove_task(task)
                display.add_task(stage, total=total or None)
            display.update(display.task_ids[0], completed=done, total=total or None)

        yield update


@contextmanager
def log() -> Iterator[Log]:
    """Yield a log that prints as the run goes."""
    with progress() as bar:
        yield Log(bar, notice, warn, [printable(word) for word in ["otuclust", *sys.argv[1:]]])
