"""`otuclust communities`: attendance zones and districts."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.communities.settings import PlanSettings


@command_of(PlanSettings)
def run(given: dict[str, Any]) -> None:
    """Draw school attendance zones or districts that keep communities together."""
    from otuclust.communities.run import run_planning

    with console.log() as log:
        findings = run_planning(given, log).findings

    from otuclust.communities.report.words import summary_lines

    for line in summary_lines(findings):
        console.say(line)
    console.say(f"Open {given['output'] / 'report.html'} for the map and the details.")
