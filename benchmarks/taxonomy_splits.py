"""Named sequences split into a reference and queries, for measuring and fitting the classifier."""

import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from common import data_folder

from otuclust.otu.calibrate import cut_region
from otuclust.reads.fastx import read_records, write_fasta
from otuclust.taxonomy.files import read_reference
from otuclust.taxonomy.lineages import Level, Lineage, Reference, species_of

PRIMERS = {
    "V4": (b"GTGYCAGCMGCCGCGGTAA", b"GGACTACNVGGGTWTCTAAT"),
    "V3-V4": (b"CCTACGGGNGGCWGCAG", b"GACTACHVGGGTATCTAATCC"),
    "V6-V8": (b"ACGCGHNRAACCTTACC", b"ACGGGCRGTGWGTRCAA"),
}
_GOLD_RANKS = ("domain", "phylum", "class", "order", "family", "genus")


@dataclass(frozen=True)
class Split:
    reference: Reference
    queries: Reference


@cache
def named(name: str) -> Reference:
    return unambiguous(read_reference(data_folder() / "references" / f"{name}.fasta.gz"))


@cache
def gold_with_lineages(path: Path) -> Reference:
    """Read rRNA16S.gold.fasta, whose headers end in RDP's lineage from domain to genus."""
    species = {
        header.partition(";")[0]: header.partition(",s:")[2].rstrip(";").replace("_", " ")
        for header, _ in read_records(data_folder() / "references" / "gold_named_full.fasta.gz")
    }
    sequences, lineages = [], []
    for header, sequence in read_records(path):
        name, names = header.split()[0], header.rpartition("\t")[2].split("; ")
        if name in species and len(names) == len(_GOLD_RANKS):
            sequences.append(sequence)
            lineages.append((*map(Level, _GOLD_RANKS, names), Level("species", species[name])))
    return unambiguous(Reference(path.name, sequences, lineages))


def with_higher_ranks(whole: Reference, gold: Reference) -> Reference:
    """Put above each genus the ranks that RDP gives most of its species in the gold set."""
    seen = Counter((lineage[-1].name.split()[0], lineage[:-2]) for lineage in gold.lineages)
    above = {genus: path for (genus, path), _ in reversed(seen.most_common())}
    lineages = [(*above.get(lineage[0].name, ()), *lineage) for lineage in whole.lineages]
    return Reference(whole.name, whole.sequences, lineages)


def unambiguous(whole: Reference) -> Reference:
    """Keep the sequences that name a species and hold no ambiguous base."""
    return part(
        whole, lambda at: species_of(whole.lineages[at]) and not whole.sequences[at].strip(b"ACGT")
    )


def part(whole: Reference, wanted: Callable[[int], object]) -> Reference:
    kept = list(filter(wanted, range(len(whole.sequences))))
    return Reference(
        whole.name, [whole.sequences[at] for at in kept], [whole.lineages[at] for at in kept]
    )


def name_at(lineage: Lineage, rank: str) -> str | None:
    return next((level.name for level in lineage if level.rank == rank), None)


def without(whole: Reference, rank: str, share: float, seed: int, fold: int = 0) -> Split:
    """Take a random share of the taxa of one rank out of the reference, as queries.

    The folds of one seed have no taxon in common.
    """
    names = [name_at(lineage, rank) for lineage in whole.lineages]
    taxa = sorted(set(filter(None, names)))
    random.Random(seed).shuffle(taxa)
    count = round(share * len(taxa))
    absent = set(taxa[fold * count : (fold + 1) * count])
    return Split(
        part(whole, lambda at: names[at] not in absent), part(whole, lambda at: names[at] in absent)
    )


def with_species_present(whole: Reference, seed: int) -> Split:
    """Take one sequence of each species that has several."""
    members: dict[str | None, list[int]] = {}
    for at, lineage in enumerate(whole.lineages):
        members.setdefault(species_of(lineage), []).append(at)
    generator = random.Random(seed)
    taken = {generator.choice(own) for name, own in members.items() if name and len(own) > 1}
    return Split(part(whole, lambda at: at not in taken), part(whole, taken.__contains__))


def one_of_each_species(whole: Reference, most: int, seed: int) -> Reference:
    order = random.Random(seed).sample(range(len(whole.sequences)), len(whole.sequences))
    chosen = list({species_of(whole.lineages[at]): at for at in order}.values())
    return part(whole, set(random.Random(seed).sample(chosen, min(most, len(chosen)))).__contains__)


def region(whole: Reference, name: str) -> Reference:
    """Cut a region out of full-length sequences. "V4, 150" is the first 150 bases of V4."""
    if name == "full":
        return whole
    primers, _, length = name.partition(", ")
    cut = cut_region(whole, *PRIMERS[primers], mismatches=2)
    end = int(length) if length else None
    return Reference(cut.name, [sequence[:end] for sequence in cut.sequences], cut.lineages)


def write_sintax(path: Path, records: Iterable[tuple[bytes, Lineage]]) -> None:
    def header(at: int, lineage: Lineage) -> str:
        levels = (f"{level.rank[0]}:{level.name.replace(' ', '_')}" for level in lineage)
        return f"r{at};tax={','.join(levels)};"

    write_fasta(path, ((header(at, own), bases) for at, (bases, own) in enumerate(records)))
