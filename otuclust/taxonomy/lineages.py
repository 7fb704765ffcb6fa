"""Lineages: what a name is made of, how many are lined up, and what several agree on.

A *lineage* runs from the root down, as a tuple of levels. Each level has a name and a rank, or is
unranked where the source gives none. Lineages can skip ranks and have unranked levels between them,
so levels are compared by their *tier* and not by their position.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species")
UNRANKED = "unranked"
UNASSIGNED = "Unassigned"


class Level(NamedTuple):
    rank: str
    name: str

    @property
    def label(self) -> str:
        """The name as QIIME 2 and phyloseq expect it, such as `g__Bacillus`."""
        return self.name if self.rank == UNRANKED else f"{self.rank[0]}__{self.name}"


# It ends in a species only where the source names a real one, and not for "sp." and the like.
Lineage = tuple[Level, ...]
# The position in RANKS of the nearest rank at or above a level, and how far below that it is.
Tier = tuple[int, int]


@dataclass(frozen=True)
class Reference:
    """A database of sequences, each with a lineage, which may be empty."""

    name: str
    sequences: list[bytes]
    lineages: list[Lineage]
    notices: tuple[str, ...] = ()  # how its files were understood


@dataclass(frozen=True)
class Taxon:
    """The name of an OTU, and the evidence for it: a row of taxonomy.tsv."""

    lineage: Lineage = ()
    identity: float | None = None  # of its centre's best matches in the reference
    matches: int = 0  # how many references have that identity
    confidence: float | None = None

    @property
    def labels(self) -> list[str]:
        return [level.label for level in self.lineage] or [UNASSIGNED]

    @property
    def rank(self) -> str:
        return self.lineage[-1].rank if self.lineage else ""


def species_of(lineage: Lineage) -> str | None:
    return lineage[-1].name if lineage and lineage[-1].rank == "species" else None


def species_numbers(lineages: Iterable[Lineage]) -> tuple[Ints, list[str]]:
    """Return each lineage's species as a number, -1 for none, and the names in that order."""
    species = [species_of(lineage) for lineage in lineages]
    names = sorted({name for name in species if name})
    number: dict[str | None, int] = {name: place for place, name in enumerate(names)}
    return np.array([number.get(name, -1) for name in species], np.int64), names


# Lining lineages up


def tiers_of(lineage: Lineage) -> list[Tier]:
    """Return the tier of each level."""
    tiers = [(-1, 0)]
    for level in lineage:
        rank, below = tiers[-1]
        tiers.append((rank, below + 1) if level.rank == UNRANKED else (RANKS.index(level.rank), 0))
    return tiers[1:]


def taxon_texts(taxa: Sequence[Taxon]) -> list[str]:
    """Write each lineage as `d__Bacteria; p__; c__Bacilli`, with each rank at its own position."""
    ranks = _written_ranks(taxa)
    return ["; ".join(_placed_labels(taxon, ranks)) for taxon in taxa]


def padded_labels(taxa: Sequence[Taxon]) -> list[list[str]]:
    """Like `taxon_texts`, but as lists of one length, which the readers of BIOM expect."""
    ranks = _written_ranks(taxa)
    rows = [_placed_labels(taxon, ranks) for taxon in taxa]
    longest = max(rows, key=len, default=[])
    blanks = [label[:3] if label[1:3] == "__" else "__" for label in longest]
    return [row + blanks[len(row) :] for row in rows]


def _written_ranks(taxa: Sequence[Taxon]) -> tuple[str, ...]:
    """Return the ranks that have a position: all from the highest that any lineage has.

    Domain and kingdom share the first position, unless the database ranks both.
    """
    patterns = {tuple(level.rank for level in taxon.lineage) for taxon in taxa}
    present = {rank for pattern in patterns for rank in pattern}
    ranks = RANKS[min((RANKS.index(rank) for rank in present - {UNRANKED}), default=0) :]
    has_both = any(pattern[:2] == ("domain", "kingdom") for pattern in patterns)
    return ranks if has_both or "domain" not in ranks else (ranks[0], *ranks[2:])


def _placed_labels(taxon: Taxon, ranks: tuple[str, ...]) -> list[str]:
    """Put a bare prefix where a rank is skipped, since QIIME 2 counts levels by their position."""
    labels: list[str] = []
    place = 0  # in `ranks`
    for level in taxon.lineage:
        if level.rank in ranks:
            own_place = ranks.index(level.rank)
            labels += [Level(rank, "").label for rank in ranks[place:own_place]]
            place = own_place
        labels.append(level.label)
        place += 1  # an unranked level takes the place of a rank that is skipped
    return labels or [UNASSIGNED]


class TaxonTree(NamedTuple):
    """The taxa of a reference as numbers, for kernels and arrays.

    Tiers are numbered from the root down. Taxon t, for t < len(ranks), means "no name in tier t".
    A *leaf* is a distinct whole lineage.
    """

    ranks: list[str]  # for each tier
    lineages: list[Lineage]  # for each taxon
    leaf_of: Ints  # for each reference sequence
    taxa: Ints  # leaves × tiers
    sequence_counts: Floats  # for each taxon
    species_counts: Floats  # for each taxon; n sequences that name no species count as √n

    def is_named(self, taxa: Ints) -> Flags:
        return taxa >= len(self.ranks)


def tree_of(lineages: Sequence[Lineage]) -> TaxonTree:
    leaves: dict[Lineage, int] = {}
    leaf_of = np.array([leaves.setdefault(lineage, len(leaves)) for lineage in lineages])
    tiers = sorted({tier for lineage in leaves for tier in tiers_of(lineage)})
    column_of = {tier: column for column, tier in enumerate(tiers)}
    ranks = [UNRANKED if below else RANKS[rank] for rank, below in tiers]

    taxon_lineages: list[Lineage] = [()] * len(tiers)
    children: dict[tuple[int, Level], int] = {}
    taxa = np.tile(np.arange(len(tiers)), (len(leaves), 1))
    for row, lineage in zip(taxa, leaves, strict=True):
        taxon = -1
        for depth, (level, tier) in enumerate(zip(lineage, tiers_of(lineage), strict=True)):
            taxon = children.setdefault((taxon, level), len(taxon_lineages))
            if taxon == len(taxon_lineages):
                taxon_lineages.append(lineage[: depth + 1])
            row[column_of[tier]] = taxon

    def sum_by_taxon(by_leaf: Ints | Floats) -> Floats:
        return np.bincount(taxa.ravel(), by_leaf.repeat(len(ranks))).astype(float)

    sequences = np.bincount(leaf_of)
    species = np.where(ends_in_species(ranks, taxa), 1, np.sqrt(sequences))
    return TaxonTree(
        ranks, taxon_lineages, leaf_of, taxa, sum_by_taxon(sequences), sum_by_taxon(species)
    )


def ends_in_species(ranks: list[str], taxa: Ints) -> Flags:
    """Flag the rows of a tree's `taxa` that name a species."""
    return (taxa[:, -1] >= len(ranks)) & (ranks[-1] == "species")


# What several lineages agree on

# A sequence's lineages, with their shares of its reads. It can have several, because variants with
# different names may become one sequence when they are trimmed.
LineageShares = Mapping[Lineage, float]


def shares_by_sequence(
    variants: Iterable[tuple[bytes, Lineage, int]],
) -> dict[bytes, LineageShares]:
    """Take each variant's sequence, lineage and number of reads."""
    reads: dict[bytes, Counter[Lineage]] = defaultdict(Counter)
    for sequence, lineage, count in variants:
        if count:
            reads[sequence][lineage] += count
    return {
        sequence: {lineage: count / counts.total() for lineage, count in counts.items()}
        for sequence, counts in reads.items()
    }


def consensus(members: Iterable[tuple[LineageShares, int]], least_share: float) -> Taxon:
    """Return the longest lineage that over half of the reads have, and at least `least_share`.

    Each member comes with its number of reads. A name that stops early counts against every longer
    one.
    """
    support: dict[Lineage, float] = defaultdict(float)
    for shares, reads in members:
        for lineage, share in shares.items():
            for depth in range(len(lineage) + 1):
                support[lineage[:depth]] += share * reads
    share_of = {start: round(reads / support[()], 9) for start, reads in support.items() if start}
    agreed = [start for start, share in share_of.items() if share > 0.5 and share >= least_share]
    if not agreed:
        return Taxon()
    lineage = max(agreed, key=len)
    return Taxon(lineage, confidence=share_of[lineage])
