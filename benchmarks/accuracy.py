"""Accuracy beside vsearch, cd-hit and mothur: `python -m benchmarks.accuracy [PART ...]`.

The parts are mcc, curve, reference and k; all run by default. Every result is scored by
`otuclust evaluate`. The peers' results are cached in benchmarks/results/accuracy.
"""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.accuracy_peers import run_peers, write_uniques
from benchmarks.common import OTUCLUST, measure, print_table, run_parts
from otuclust.otu.calibrate import WELL_FILLED, calibrate
from otuclust.reads.fastx import read_records, write_fasta
from otuclust.runtime.workers import Threads
from otuclust.taxonomy.files import read_reference
from otuclust.taxonomy.lineages import Reference, species_numbers

GENBANK_V4 = "references/genbank_named_v4.fasta.gz"
NO_CONSTRAINTS = ["--conspecific", "none", "--no-triplets"]
SEEDS = (0, 1, 2)

Scores = dict[str, dict]


def sequences_in(paths: Iterable[Path]) -> list[bytes]:
    return [sequence for path in paths for _, sequence in read_records(path)]


def compare(uniques: Path, threshold: float, runs: dict[str, list], *scoring: object) -> Scores:
    """Cluster with each set of our options and with each peer, and score them all."""
    results = {}
    for number, (name, options) in enumerate(runs.items()):
        results[name] = uniques.with_name(f"otuclust-{threshold}-{number}")
        common = ["--id", threshold, "--no-html", "--force", "-o", results[name]]
        measure([*OTUCLUST, "cluster", uniques, *common, *options])
    results |= run_peers(uniques, threshold)
    report = uniques.with_name(f"scores-{threshold}.json")
    common = ["--sequences", uniques, "--id", threshold, "--force", "-o", report]
    measure([*OTUCLUST, "evaluate", *results.values(), *common, *scoring])
    return dict(zip(results, json.loads(report.read_text())["results"], strict=True))


def mcc(data: Path) -> None:
    free = "otuclust `mcc`, no constraints"
    runs = {
        free: ["--objective", "mcc", *NO_CONSTRAINTS],
        "otuclust `mcc`": ["--objective", "mcc"],
        "otuclust": [],
        "otuclust `--triplets`": ["--triplets"],
        "otuclust `--denoise --triplets`": ["--denoise", "--triplets"],
    }
    studies = {
        "mouse-gut": (data / "reads/mouse-gut").iterdir(),
        "soil": (data / "reads/soil").iterdir(),
        "genbank-v4": [data / GENBANK_V4],
    }
    rows = []
    for study, paths in studies.items():
        scores = compare(write_uniques(study, sequences_in(paths)), 0.97, runs)
        for tool, score in scores.items():
            split = f"{score['likely_errors_split']:,} of {score['likely_errors']:,}"
            broken = f"{score['adverse_triplets_broken']:,} of {score['adverse_triplets']:,}"
            counts = f"{score['radius_breaches']:,}", split, broken
            rows.append([study, tool, f"{score['otus']:,}", f"{score['mcc']:.4f}", *counts])
    header = ["Data", "Tool", "OTUs", "MCC", "Radius breaches", "Errors split", "Triplets broken"]
    print_table(header, rows)


def curve(data: Path) -> None:
    """Calibrate on half of the species, and observe the other half."""
    rows = []
    for region in ("v4", "full"):
        reference = read_reference(data / f"references/genbank_named_{region}.fasta.gz")
        species, names = species_numbers(reference.lineages)
        held_out = (np.random.default_rng(0).permutation(len(names)) % 2 == 1)[species]
        fitted, observed = (
            calibrate(_subset(reference, half), workers=Threads()) for half in (~held_out, held_out)
        )
        bins = observed.bins
        predicted = fitted.curve.probability(bins.identity)
        for at in np.flatnonzero(bins.species >= WELL_FILLED)[::-1]:
            gap = predicted[at] - bins.observed[at]
            rates = f"{predicted[at]:.3f}", f"{bins.observed[at]:.3f}", f"{gap:+.3f}"
            rows.append([region, f"{bins.identity[at]:.1%}", f"{bins.species[at]:,}", *rates])
    print_table(["Region", "Identity", "Species", "Predicted", "Observed", "Gap"], rows)


def _subset(reference: Reference, keep: np.ndarray) -> Reference:
    kept = np.flatnonzero(keep)
    sequences = [reference.sequences[at] for at in kept]
    return Reference(reference.name, sequences, [reference.lineages[at] for at in kept])


def reference(data: Path) -> None:
    """Split the records at random: one half is the reference, and the other is clustered."""
    records = list(read_records(data / GENBANK_V4))
    ours = "otuclust `--reference`"
    rows = []
    for seed in SEEDS:
        shuffled = [records[at] for at in np.random.default_rng(seed).permutation(len(records))]
        uniques = write_uniques("genbank-half", (sequence for _, sequence in shuffled[1::2]))
        known, labels = uniques.with_name("reference.fasta"), uniques.with_name("labels.fasta")
        write_fasta(known, shuffled[::2])
        write_fasta(labels, shuffled[1::2])
        for threshold in (0.97, 0.99):
            runs = {ours: ["--reference", known], "otuclust": []}
            scores = compare(uniques, threshold, runs, "--labels", labels)
            ari = {tool: score["ari"] for tool, score in scores.items()}
            rows.append([f"{threshold:.0%}", seed, *(f"{value:.3f}" for value in ari.values())])
    print_table(["Threshold", "Split", *ari], sorted(rows))


def k(data: Path) -> None:
    uniques = write_uniques("mouse-gut", sequences_in((data / "reads/mouse-gut").iterdir()))
    folder, rows = uniques.with_name("otuclust-k"), []
    for most in (20, 100, 1000):
        measure([*OTUCLUST, "cluster", uniques, "--no-html", "--force", "-o", folder, "-k", most])
        report = json.loads((folder / "report.json").read_text())
        rows.append([most, report["otus"], f"{report['identity']['promised']:.1%}"])
    print_table(["K", "OTUs", "Identity reached"], rows)


if __name__ == "__main__":
    run_parts(__doc__, mcc, curve, reference, k)
