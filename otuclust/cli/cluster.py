"""`otuclust cluster`: reads to OTUs."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.settings import ClusterSettings


@command_of(ClusterSettings)
def run(given: dict[str, Any]) -> None:
    """Cluster reads into OTUs and write an OTU table.

    Each file is a sample, unless its headers or --table say otherwise. Mates are merged.
    For raw reads use --preset illumina; without a preset, nothing is filtered out unless you ask.
    """
    from otuclust.otu.report.summary import summary_lines
    from otuclust.otu.run import run_clustering

    with console.log() as log:
        finished, _ = run_clustering(given, log)
    for line in summary_lines(finished, given["output"], not given.get("no_html")):
        console.say(line)
    if console.settings.quiet and finished.unmet:
        console.warn(f"constraints not met: {finished.unmet:,}. See constraints.tsv.")
