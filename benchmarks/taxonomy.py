"""Names from a reference: right and wrong ones beside `vsearch --sintax`, and calibration.

    python benchmarks/taxonomy.py [SPLITS]

Each query goes through the classifier of `cluster --reference`, as an OTU's centre would.
"""

import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from taxonomy_splits import (
    Split,
    name_at,
    named,
    one_of_each_species,
    region,
    with_species_present,
    without,
    write_sintax,
)

from otuclust.reads.fastx import read_records, write_fasta
from otuclust.sequences.identity import reverse_complement
from otuclust.taxonomy.classifier import Prediction, lowest_confident, predictions
from otuclust.taxonomy.lineages import Lineage, Reference
from otuclust.taxonomy.parsing import table_lineages
from otuclust.taxonomy.search import ReferenceIndex
from otuclust.taxonomy.settings import MIN_CONFIDENCE

REFERENCES = {"gold": "gold_named_v4", "GenBank": "genbank_named_v4"}
UNITE = "formats/taxonomy/unite_general.fa.gz"
FIRST_SEED = 100
EDGES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)
SCORES = ["Genus: otuclust", "SINTAX", "Species: otuclust", "SINTAX"]


def ours(split: Split) -> list[list[Prediction]]:
    index = ReferenceIndex(split.reference)
    found = {query: list(predictions(index, query)) for query in set(split.queries.sequences)}
    return [found[query] for query in split.queries.sequences]


def sintax(split: Split) -> list[Lineage]:
    distinct = list(dict.fromkeys(split.queries.sequences))
    with tempfile.TemporaryDirectory() as folder:
        reference, queries, result = (Path(folder, name) for name in ("r.fa", "q.fa", "out.tsv"))
        write_sintax(
            reference, zip(split.reference.sequences, split.reference.lineages, strict=True)
        )
        write_fasta(queries, ((str(at), query) for at, query in enumerate(distinct)))
        command = ["vsearch", "--sintax", queries, "--db", reference, "--tabbedout", result]
        strand = "both" if split.queries.name == "reversed" else "plus"
        options = f"--sintax_cutoff 0.8 --strand {strand} --threads 1 --randseed 1 --quiet"
        subprocess.run([*command, *options.split()], check=True)
        rows = [[*line.split("\t"), "", "", ""] for line in result.read_text().splitlines()]
    lineages = table_lineages([row[3] for row in rows])
    found = {distinct[int(row[0])]: lineage for row, lineage in zip(rows, lineages, strict=True)}
    return [found[query] for query in split.queries.sequences]


def scores(split: Split, found: list[list[Prediction]]) -> list[str]:
    """Return "right / wrong" for each of SCORES."""
    chosen = (lowest_confident(each, MIN_CONFIDENCE) for each in found)
    tools = [prediction.lineage if prediction else () for prediction in chosen], sintax(split)
    cells = []
    for rank in ("genus", "species"):
        for lineages in tools:
            pairs = zip(lineages, split.queries.lineages, strict=True)
            given = [(name_at(own, rank), name_at(true, rank)) for own, true in pairs]
            right = sum(own == true for own, true in given if own)
            cells.append(f"{right:,} / {sum(bool(own) for own, _ in given) - right:,}")
    return cells


def absent_species(splits: int) -> None:
    rows, calibration = [], []
    for title, name in REFERENCES.items():
        outcomes = []
        for seed in range(FIRST_SEED, FIRST_SEED + splits):
            split = without(named(name), "species", 0.25, seed)
            found = ours(split)
            rows.append([title, seed, f"{len(found):,}", *scores(split, found)])
            for each, true in zip(found, split.queries.lineages, strict=True):
                outcomes += [(g.confidence, g.lineage == true[:1]) for g in each[-1:]]
        calibration.append([title, *reliability(*np.array(outcomes).T)])
    print_table(["Reference", "Seed", "Queries", *SCORES], rows)
    print_table(["Reference", *(f"{a} to {b}" for a, b in pairwise(EDGES))], calibration)


def reliability(confidence: np.ndarray, right: np.ndarray) -> list[str]:
    """Return "mean confidence / share right" for each bin."""
    bins = np.digitize(confidence, EDGES[1:-1])
    return [
        f"{confidence[bins == at].mean():.2f} / {right[bins == at].mean():.2f}"
        for at in range(len(EDGES) - 1)
    ]


def other_cases() -> Iterator[tuple[str, Split]]:
    def sampled(split: Split, count: int = 600) -> Split:
        return Split(split.reference, one_of_each_species(split.queries, count, FIRST_SEED))

    for title, name in REFERENCES.items():
        yield f"Species present, {title}", sampled(with_species_present(named(name), FIRST_SEED))
        yield f"Genus absent, {title}", sampled(without(named(name), "genus", 0.15, FIRST_SEED))
    full = sampled(without(named("gold_named_full"), "species", 0.25, FIRST_SEED))
    for stretch in ("V4", "V4, 150", "V3-V4"):
        yield f"Full-length gold: {stretch}", Split(full.reference, region(full.queries, stretch))
    yield "Full-length gold: full length", sampled(full, 300)
    v4 = region(full.queries, "V4")
    turned = Reference("reversed", list(map(reverse_complement, v4.sequences)), v4.lineages)
    yield "Full-length gold: V4, reversed", Split(full.reference, turned)

    generator = random.Random(FIRST_SEED)
    reads = data_folder() / "reads"
    strangers = {
        "18S": [bases for _, bases in read_records(reads / "biomarks50k.fasta.gz")][::200],
        "fungal ITS": [bases for _, bases in read_records(data_folder() / UNITE)],
        "random": [bytes(generator.choices(b"ACGT", k=250)) for _ in range(200)],
    }
    for title, queries in strangers.items():
        nameless = Reference(title, queries, [()] * len(queries))
        yield f"Off target: {title}", Split(named("gold_named_full"), nameless)


if __name__ == "__main__":
    absent_species(int(sys.argv[1]) if sys.argv[1:] else 5)
    print_table(
        ["Case", "Queries", *SCORES],
        [
            [title, len(split.queries.sequences), *scores(split, ours(split))]
            for title, split in other_cases()
        ],
    )
