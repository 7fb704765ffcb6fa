"""The `otuclust` command: sets the process up, and hands over to a subcommand."""

import gc
import os
import sys

from otuclust.cli import console
from otuclust.cli.app import COMMANDS, build_app
from otuclust.runtime import signals
from otuclust.runtime.machine import usable_cores

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main() -> None:
    console.replace_closed_streams()
    named = [name for name in COMMANDS if [name] == sys.argv[1:2]]
    # NumPy starts a thread for each core of the machine. Sequences need no linear algebra at all.
    threads = 1 if named == ["cluster"] else usable_cores()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", str(threads)))
    # Imports make so many objects that collecting them, now or at exit, slows a small run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        with signals.stopping_promptly():
            build_app(named or COMMANDS)(prog_name="otuclust")
    finally:
        gc.freeze()
