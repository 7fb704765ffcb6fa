"""Time and memory with a simulated reference of SILVA's size, beside `vsearch --sintax`.

    python benchmarks/taxonomy_scale.py [--references N] [--otus N] [--sintax-queries N]

Real 16S genes are the ancestors of the simulated genera, so that the conserved words are as common
as in a real reference. Our side is a whole `otuclust cluster --reference`.
"""

import argparse
import csv
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import OTUCLUST, Usage, measure, print_table
from taxonomy_splits import name_at, named, one_of_each_species, region, write_sintax

from otuclust.reads.fastx import write_fasta
from otuclust.taxonomy.lineages import RANKS, Level, Lineage, Reference

THREADS = 2
_BASES = np.frombuffer(b"ACGT", np.uint8)


class Simulation:
    """Each genus has 3% of changes from its ancestor, a species 1.5%, and a sequence 0.3%."""

    def __init__(self, references: int) -> None:
        self._generator = np.random.default_rng(0)
        ancestors = one_of_each_species(named("gold_named_full"), 3000, 0).sequences
        self._genera = [
            self._changed(ancestors[at % len(ancestors)], 0.03) for at in range(references // 50)
        ]
        self._family = [at % len(ancestors) for at in range(len(self._genera))]
        self._references = references

    def references(self) -> Iterator[tuple[bytes, Lineage]]:
        """A few genera hold thousands of sequences, and most a few dozen."""
        weights = 1 / (10 + np.arange(len(self._genera)))
        sizes = 1 + self._generator.multinomial(
            self._references - len(weights), weights / weights.sum()
        )
        for genus, size in enumerate(sizes.tolist()):
            for at in range(size):
                if at % 5 == 0:
                    species = self._changed(self._genera[genus], 0.015)
                yield self._changed(species, 0.003), self._lineage(genus, at // 5)

    def queries(self, count: int) -> Reference:
        """V4 of new species of those genera."""
        genera = self._generator.permutation(np.arange(2 * count) % len(self._genera)).tolist()
        genes = [self._changed(self._genera[genus], 0.015) for genus in genera]
        cut = region(Reference("", genes, [self._lineage(genus, 0) for genus in genera]), "V4")
        return Reference("", cut.sequences[:count], cut.lineages[:count])

    def _changed(self, sequence: bytes, share: float) -> bytes:
        bases = np.frombuffer(sequence, np.uint8).copy()
        places = self._generator.integers(len(bases), size=round(4 / 3 * share * len(bases)))
        bases[places] = _BASES[self._generator.integers(4, size=len(places))]
        return bases.tobytes()

    def _lineage(self, genus: int, species: int) -> Lineage:
        family = self._family[genus]
        epithet = "".join("abcdefghik"[int(digit)] for digit in f"{species:04}")
        names = "Bacteria", *(f"T{family}x{rank}" for rank in range(4)), f"G{genus}"
        ranks = [rank for rank in RANKS if rank != "kingdom"]
        return tuple(map(Level, ranks, (*names, f"G{genus} {epithet}")))


def main(references: int, otus: int, sintax_queries: int, folder: Path) -> None:
    simulation = Simulation(references)
    reference, reads, out = folder / "reference.fa", folder / "reads.fa", folder / "out"
    write_sintax(reference, simulation.references())
    queries = simulation.queries(otus)
    records = [(f"q{at}", bases) for at, bases in enumerate(queries.sequences)]
    write_fasta(reads, records)

    # At 100% every query is an OTU of its own. Its constraints are still sought at 97%.
    options = "--reference", reference, "--id", 1, "--threads", THREADS, "-o", out
    usage = measure([*OTUCLUST, "cluster", reads, *options])
    truth = {
        name: name_at(own, "genus")
        for (name, _), own in zip(records, queries.lineages, strict=True)
    }
    taxon = {row["Feature ID"]: row["Taxon"] + ";" for row in table(out / "taxonomy.tsv")}
    members = table(out / "members.tsv")
    right = sum(f"g__{truth[row['sequence_id']]};" in taxon[row["otu_id"]] for row in members)
    rows = [["otuclust", f"{len(taxon):,}", f"{right / len(members):.1%}", *cells(usage)]]

    if sintax_queries:
        write_fasta(reads, records[:sintax_queries])
        command = "vsearch", "--sintax", reads, "--db", reference, "--sintax_cutoff", 0.8
        usage = measure([*command, "--threads", THREADS, "--tabbedout", folder / "sintax.tsv"])
        lines = [line.split("\t") for line in (folder / "sintax.tsv").read_text().splitlines()]
        right = sum(f"g:{truth[line[0]]}," in line[-1] + "," for line in lines)
        rows.append(
            ["vsearch --sintax", f"{len(lines):,}", f"{right / len(lines):.1%}", *cells(usage)]
        )
    print_table(["Tool", "Queries", "Right genera", "Seconds", "Peak MB"], rows)


def table(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def cells(usage: Usage) -> list[str]:
    return [f"{usage.seconds:.0f}", f"{usage.megabytes:,.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=int, default=400_000)
    parser.add_argument("--otus", type=int, default=5000)
    parser.add_argument(
        "--sintax-queries", type=int, default=5000, help="Fewer save time; 0 skips."
    )
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(asked.references, asked.otus, asked.sintax_queries, Path(scratch))
