"""`otuclust evaluate`: the same scores for any tool's OTUs."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.tool_settings import EvaluateSettings

# The keys of a result in the JSON, and their titles on the terminal.
_ROWS = {
    "otus": "OTUs",
    "left_out": "Sequences left out",
    "left_out_reads": "  their reads",
    "mcc": "Matthews correlation (MCC)",
    "radius_breaches": "Sequences too far from their centre",
    "errors_beyond_radius": "Errors too far, but with a parent that is not",
    "likely_errors": "Likely errors",
    "likely_errors_split": "  split from their parents",
    "adverse_triplets": "Triplets (A near B near C, A far from C)",
    "adverse_triplets_broken": "  with both pairs split",
    "ari": "Adjusted Rand index with the labels",
    "labelled": "  records with a label",
    "truth_ari": "Adjusted Rand index with the true sequences",
    "spurious_otus": "Spurious OTUs",
    "spurious_otus_far": "  far from every true sequence",
    "missed": "True sequences missed",
}
_SHOWN_UNLESS_ZERO = ("left_out", "left_out_reads", "errors_beyond_radius")


@command_of(EvaluateSettings, required=())
def run(given: dict[str, Any]) -> None:
    """Score OTUs from otuclust, vsearch, USEARCH, mothur or CD-HIT side by side."""
    settings = EvaluateSettings.of(given)
    settings.require_files()

    from otuclust.otu.evaluate import evaluate

    with console.log() as log:
        report = evaluate(settings, log)
    console.say(f"{report['sequences']:,} unique sequences, scored at {100 * report['id']:g}%")
    _print_side_by_side(report["results"])


def _print_side_by_side(records: list[dict[str, Any]]) -> None:
    def shown(value: Any) -> str:
        value = len(value) if isinstance(value, list) else value
        return f"{value:.4f}" if isinstance(value, float) else f"{value:,}"

    rows = [["", *(record["result"] for record in records)]]
    for key, title in _ROWS.items():
        if key in records[0] and (key not in _SHOWN_UNLESS_ZERO or any(x[key] for x in records)):
            rows.append([title, *(shown(record[key]) for record in records)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for title, *cells in rows:
        console.say("  ".join([title.ljust(first), *map(str.rjust, cells, widths)]))
