"""Are inferred ranks right? Real lineages with their ranks hidden, scored against the true ones.

The lineages and ranks are NCBI's, from the package taxoniq. Each file of lineages is laid out in
one of the ways that references have, and is read whole and in small parts.
"""

import random
from collections import Counter
from collections.abc import Callable
from functools import cache

import taxoniq

from otuclust.taxonomy.lineages import RANKS, UNRANKED
from otuclust.taxonomy.nomenclature import is_filler
from otuclust.taxonomy.parsing import table_lineages

CLADES = {
    "Bacteria": 2,
    "Archaea": 2157,
    "Fungi": 4751,
    "Animals": 33208,
    "Plants": 33090,
    "SAR": 2698737,
}
LINEAGES, PART_SIZE = 3000, 5
USUAL = ("domain", "phylum", "class", "order", "family", "genus", "species")

TrueLineage = list[tuple[str, str]]  # each level's rank and name


@cache
def children_of(clade: int) -> list[taxoniq.Taxon]:
    try:
        return taxoniq.Taxon(clade).child_nodes
    except taxoniq.NoValue:
        return []


def random_lineage(clade: int, generator: random.Random) -> TrueLineage:
    """Walk down at random, which favours small and odd groups over large and tidy ones."""
    taxon = taxoniq.Taxon(clade)
    while taxon.rank.name != "species" and (children := children_of(taxon.tax_id)):
        taxon = generator.choice(children)
    levels = [(each.rank.name, each.scientific_name) for each in reversed(taxon.lineage)][2:]
    return [("domain" if rank == "superkingdom" else rank, name) for rank, name in levels]


def filled(ranks: tuple[str, ...]) -> Callable[[TrueLineage], list[str]]:
    return lambda lineage: [dict(lineage).get(rank, "NA") for rank in ranks]


LAYOUTS: dict[str, Callable[[TrueLineage], list[str]]] = {
    "Seven ranks, with fillers": filled(USUAL),
    "Eight ranks, with fillers": filled(RANKS),
    "From the phylum to the genus": filled(USUAL[1:-1]),
    "No class": filled(USUAL[:2] + USUAL[3:]),
    "With subphylum and subclass": filled(
        (*USUAL[:2], "subphylum", "class", "subclass", *USUAL[3:])
    ),
    "Missing ranks closed up": lambda lineage: [name for rank, name in lineage if rank in USUAL],
    "Every level that NCBI has": lambda lineage: [name for _, name in lineage],
}


def score(truth: list[TrueLineage], layout: Callable[[TrueLineage], list[str]]) -> Counter[str]:
    """Count the names above the species that got their rank, none, a wrong one, or were lost."""
    counts: Counter[str] = Counter()
    written = list(map(layout, truth))
    found = table_lineages([";".join(names) for names in written])
    for true, names, lineage in zip(truth, written, found, strict=True):
        levels = [level for level in lineage if level.rank != "species"]
        counts["wrong"] += sum(level.rank != UNRANKED and level not in true for level in levels)
        for rank, name in true:
            if rank in RANKS[:-1] and name in names and not is_filler(name):
                given = {level.rank for level in levels if level.name == name}
                counts["names"] += 1
                counts["right"] += rank in given
                counts["lost"] += not given
    return counts


def main() -> None:
    generator = random.Random(1)
    files = [
        [random_lineage(clade, generator) for _ in range(LINEAGES)] for clade in CLADES.values()
    ]
    parts = [file[at : at + PART_SIZE] for file in files for at in range(0, LINEAGES, PART_SIZE)]
    print("| Layout | Whole: right | Wrong | Lost | Five lineages: right | Wrong | Lost |")
    print("| --- " * 7 + "|")
    for title, layout in LAYOUTS.items():
        cells = []
        for group in (files, parts):
            counts = sum((score(truth, layout) for truth in group), Counter())
            cells += [f"{counts[key] / counts['names']:.2%}" for key in ("right", "wrong", "lost")]
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
