"""The one error handler: what a failure prints, and its exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from otuclust.cli import console
from otuclust.errors import OptionError, OtuclustError
from otuclust.runtime import signals


@contextmanager
def explained() -> Iterator[None]:
    """Run a command's body. A wrong option is passed on, to be shown with the usage."""
    if console.settings.quiet:
        console.silence_libraries()
    try:
        yield
    except OptionError:
        raise
    except BrokenPipeError:
        sys.exit(1)
    except (Exception, KeyboardInterrupt) as error:
        if console.settings.debug:
            import traceback

            traceback.print_exception(error)
        console.error("interrupted" if signals.was_stopped() else _explain(error))
        sys.exit(130 if isinstance(error, KeyboardInterrupt) else 1)


def _explain(error: BaseException) -> str:
    if isinstance(error, OtuclustError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    return (
        f"{type(error).__name__}: {error}\n"
        "This is a bug in otuclust. Run again with --debug and report the traceback."
    )
