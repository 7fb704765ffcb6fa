"""`otuclust solve`: the solver on points or distances from a table."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.points.settings import SolveSettings


@command_of(SolveSettings)
def run(given: dict[str, Any]) -> None:
    """Cluster any points, and keep given pairs or groups together, always or most of the time."""
    from otuclust.points.run import run_solving

    with console.log() as log:
        summary = run_solving(given, log)
    for line in summary:
        console.say(line)
