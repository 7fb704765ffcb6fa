"""`otuclust cluster`: reads to OTUs."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.settings import ClusterSettings


@command_of(ClusterSettings)
def run(given: dict[str, Any]) -> None:
    """Cluster reads into OTUs and write an OTU table.

    Each file is a sample, unless its headers or --table say otherwise. Paired reads are merged.
    For raw reads, use --preset illumina. Without a preset, no filter runs unless you ask for it.
    """
    from otuclust.otu.run import run_clustering

    with console.log() as log:
        finished, _ = run_clustering(given, log)

    from otuclust.otu.report import report_record, summary_lines

    report = report_record(finished)
    for line in summary_lines(finished, report):
        console.say(line)
    if console.settings.quiet and (unmet := report["constraints"]["unmet"]):
        console.warn(f"constraints not met: {unmet:,}. See constraints.tsv.")
