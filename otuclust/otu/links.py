"""Constraints between sequences: where they come from, how they rank, and whether they are met.

A constraint is a set of pairs of sequences with a bound ψ (psi). On average over all draws, at most
that share of its pairs may be split between OTUs. With ψ = 0 it is a must-link. `Links` holds the
constraints of one source.

A new source needs an entry in `SOURCES`, which gives its rank and its words in the reports, and a
function that returns its `Links`. Pass those to `cluster_study` in the stage `pipeline._cluster`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, spans
from otuclust.core.given_radius import greedy_cover
from otuclust.core.lp.ranked import assign_within_radius, keep_centres_home
from otuclust.core.pair_sets import TOLERANCE, PairSets
from otuclust.core.rounding import separation
from otuclust.core.rows import Rows
from otuclust.files.table.pairs import PairFile, read_pairs
from otuclust.otu.curve import Curve
from otuclust.otu.denoising import LEAST_ERROR_IDENTITY, LEAST_SKEW, LENGTH_RATIO, likely_errors
from otuclust.otu.neighbours import close_reach_of
from otuclust.reads.headers import bare_id
from otuclust.reads.reading import AMBIGUOUS, DROPPED
from otuclust.reads.study import Study
from otuclust.runtime.workers import Workers
from otuclust.sequences.search import Neighbours, Search
from otuclust.wording import some_of

# Where constraints conflict, those of a lower rank are met first.
USER_MUST_LINK, USER, REFERENCE_MUST_LINK, REFERENCE, CONSPECIFIC, TRIPLET = RANKS = range(6)


@dataclass(frozen=True)
class LinkSource:
    title: str  # in the summary and on the page
    meaning: str  # on the page, under the title
    origin: str  # in the methods, after "derived from". It may name {curve} and {reference}
    rank: int
    must_link_rank: int  # of a constraint with ψ = 0
    needs_all_pairs: bool = False  # a constraint that loses one of its pairs means nothing


# The keys are those of constraints.tsv and report.json.
SOURCES = {
    "user": LinkSource(
        title="Your pairs",
        meaning="The pairs and groups of your --pairs file.",
        origin="a supplied list of pairs",
        rank=USER,
        must_link_rank=USER_MUST_LINK,
    ),
    "reference": LinkSource(
        title="Same species in the reference",
        meaning="Sequences that match one species of the reference.",
        origin="matches to the reference {reference}",
        rank=REFERENCE,
        must_link_rank=REFERENCE_MUST_LINK,
    ),
    "conspecific": LinkSource(
        title="Likely the same species",
        meaning="Pairs so alike that they are probably one species. Most are a rare sequence and "
        "the abundant one of which it is probably a sequencing error.",
        origin="the probability that two sequences belong to one species, given their identity "
        "and abundances (curve '{curve}')",
        rank=CONSPECIFIC,
        must_link_rank=CONSPECIFIC,
    ),
    "triplet": LinkSource(
        title="Sequences between two others",
        meaning="A sequence close to two others that are far from each other should stay with at "
        "least one of them.",
        origin="triplets in which one sequence is within the threshold of two that are not "
        "within it of each other",
        rank=TRIPLET,
        must_link_rank=TRIPLET,
        needs_all_pairs=True,
    ),
}


@dataclass(frozen=True)
class Links:
    """The constraints from one source, over a study's sequences."""

    source: str  # a key of `SOURCES`
    sets: PairSets
    names: list[str] | None = None  # one for each set, such as the user's group

    def only(self, keep: Flags) -> "Links":
        names = self.names and [self.names[at] for at in np.flatnonzero(keep).tolist()]
        return Links(self.source, self.sets.where(keep), names)

    def moved(self, position: Ints) -> "Links":
        """Give each sequence its new position. At -1 it is gone, and its pairs go with it.

        A pair that becomes one sequence is never split, but it still counts in its group.
        """
        sets = self.sets
        pairs = position[sets.pairs]
        gone = (pairs[:, 0] < 0) | (pairs[:, 1] < 0)
        share_lost = sets.totals(gone)
        if SOURCES[self.source].needs_all_pairs:
            gone = share_lost[sets.owner] > 0
        keep = ~gone & (pairs[:, 0] != pairs[:, 1])
        owner = sets.owner[keep]
        left = PairSets(pairs[keep], owner, sets.share[keep] / (1 - share_lost[owner]), sets.psi)
        return Links(self.source, left, self.names).only(np.bincount(owner, None, len(sets)) > 0)

    def audit(self, probabilities: Rows, otu: Ints) -> "LinkAudit":
        """Check the constraints against the probabilities, and against one draw."""
        sets = self.sets
        expected = sets.totals(separation(probabilities, sets.pairs))
        return LinkAudit(
            self, expected, sets.totals(otu[sets.pairs[:, 0]] != otu[sets.pairs[:, 1]])
        )


@dataclass(frozen=True)
class LinkAudit:
    """How far each constraint of one source is met."""

    links: Links
    separation: Floats  # for each set: the exact expected share of its pairs that are split
    drawn: Floats  # for each set: the share that is split in the table that is written

    @property
    def met(self) -> Flags:
        return self.separation <= self.links.sets.psi + TOLERANCE

    @property
    def tight(self) -> Flags:
        """Met, but exactly at the bound."""
        return self.met & (self.separation >= self.links.sets.psi - TOLERANCE)


@dataclass(frozen=True)
class RankedLinks:
    """The constraints of all sources as one collection, as the solver takes them."""

    sets: PairSets
    ranks: Ints  # for each set

    @classmethod
    def of(cls, links: Sequence[Links]) -> "RankedLinks":
        ranks = [np.zeros(0, np.int64)]
        for each in links:
            source = SOURCES[each.source]
            ranks.append(np.where(each.sets.psi == 0, source.must_link_rank, source.rank))
        sets = PairSets.join([each.sets for each in links])
        return cls(sets, np.concatenate(ranks)).where(sets.psi < 1)

    def where(self, keep: Flags) -> "RankedLinks":
        return RankedLinks(self.sets.where(keep), self.ranks[keep])

    def pairs_up_to(self, rank: int) -> Ints:
        return self.sets.pairs[self.ranks[self.sets.owner] <= rank]

    def assign(self, costs: Rows, workers: Workers) -> Rows:
        """Return the probabilities of least cost, from the LP, with each centre in its own OTU."""
        # Triplets are many and nearly all hold anyway, so one enters the LP only once it is broken.
        lazy = self.ranks == TRIPLET
        return assign_within_radius(keep_centres_home(costs), self.sets, self.ranks, lazy, workers)


# The source "user": the file of --pairs


def read_sequence_pairs(path: Path) -> PairFile:
    """Read the file. An ID may be written as a whole FASTA header."""
    return read_pairs(path, lambda name: bare_id(name.removeprefix(">")))


def user_links(listed: PairFile, index: dict[str, int]) -> tuple[Links, list[str], list[str]]:
    """Return the constraints over a study's sequences, with notices and warnings.

    `index` leads from an ID to its sequence, as `Reading.index` does.
    """
    pairs = _look_up(listed, index)
    present = (pairs != DROPPED).all(axis=1)
    whole = PairSets.groups(pairs[present], listed.owner[present], listed.psi)
    # Two reads of one sequence are never split, but they still count in their group.
    differ = whole.pairs[:, 0] != whole.pairs[:, 1]
    sets = PairSets(whole.pairs[differ], whole.owner[differ], whole.share[differ], listed.psi)
    used = np.bincount(sets.owner, minlength=len(sets)) > 0
    names = [listed.names[at] for at in np.flatnonzero(used)]

    path, notices, warnings = listed.table.path, [], []
    if same := int((~differ).sum()):
        notices.append(f"{path}: pairs of identical sequences, which are never split: {same:,}.")
    if not present.all():
        lost = some_of(sorted(name for name in listed.ids if index[name] == DROPPED))
        warnings.append(
            f"{path}: {int((~present).sum()):,} of its pairs were left out, "
            f"as these sequences were filtered out or have no reads: {lost}."
        )
    return Links("user", sets.where(used), names), [*notices, *listed.table.notices], warnings


def lost_pair_warnings(links: Links, before: Study, after: Study) -> list[str]:
    """Warn of the user's pairs, over the study `before`, that lost a sequence in clustering."""
    named, present = np.unique(links.sets.pairs), set(after.sequences)
    lost = [at for at in named.tolist() if before.sequences[at] not in present]
    if not lost:
        return []
    pairs = int(np.isin(links.sets.pairs, lost).any(axis=1).sum())
    return [
        f"{pairs:,} of your pairs were left out, as these sequences were dropped: "
        f"{some_of([before.ids[at] for at in lost])}."
    ]


def _look_up(listed: PairFile, index: dict[str, int]) -> Ints:
    for row, pair in enumerate(listed.ends):
        for column, name in zip(listed.columns, pair, strict=True):
            if index.get(name, AMBIGUOUS) == AMBIGUOUS:
                cause = "is not an ID of the input"
                if name in index:
                    cause = "is ambiguous: different sequences of the input have that ID"
                raise listed.table.error(row, column, f"'{name[:80]}' {cause}")
    return np.array([(index[a], index[b]) for a, b in listed.ends], np.int64).reshape(-1, 2)


# The source "conspecific": ψ = 1 − P(the two sequences are one species)

# The probability that a sequence at exactly the least skew is not an error. It falls with the
# square of the skew. A higher value lets more errors be split from their parents.
_NO_ERROR_AT_LEAST_SKEW = 0.01
# Identity alone links a pair from this probability on. A lower value adds very many constraints,
# which slow the LP and say little.
_LEAST_PROBABILITY = 0.25


def conspecific_links(
    search: Search, abundance: Ints, curve: Curve, may_be_error: Flags
) -> tuple[Links, Ints]:
    """Link likely errors to their parents, and sequences that the curve calls one species.

    Returns each pair's differences too.
    """
    close = search.at(max(search.threshold, LEAST_ERROR_IDENTITY))
    threshold = curve.least_identity(_LEAST_PROBABILITY)
    found = [likely_errors(close, abundance, may_be_error)]
    if threshold is not None:
        found.append(_near_identical(close if threshold >= close.threshold else search, threshold))
    pairs = Neighbours.join(found)
    skew = abundance[pairs.first] / abundance[pairs.second]
    psi = _chance_of_no_error(skew, pairs.differences) * (1 - curve.probability(pairs.identity))
    sets = PairSets.singles(np.column_stack([pairs.first, pairs.second]), psi)
    return Links("conspecific", sets), pairs.differences


def _chance_of_no_error(skew: Floats, differences: Ints) -> Floats:
    least = np.full(len(skew), np.inf)
    for count, ratio in LEAST_SKEW.items():
        least[differences <= count] = np.minimum(least[differences <= count], ratio)
    return np.where(skew >= least, _NO_ERROR_AT_LEAST_SKEW * (least / skew) ** 2, 1.0)


def _near_identical(search: Search, threshold: float) -> Neighbours:
    """Link each sequence to a few representatives. All pairs would be too many."""
    reach = close_reach_of(search, threshold, LENGTH_RATIO)
    near = greedy_cover(len(search.sequences), reach).in_range
    near = near.where(near.rows != near.columns)
    return search.align(np.minimum(near.rows, near.columns), np.maximum(near.rows, near.columns))


# The source "triplet". A–B and B–C are within the threshold, and A–C is not. One of the two near
# pairs may have to be split, but B should not lose both. So the set is {AB, BC}, with ψ = ½.

# The number of triplets grows with the cube of the sequences, so only abundant ones are used. The
# least number of reads is doubled until the other two limits hold. Looser limits protect rarer
# sequences, and take more time and memory.
_LEAST_READS, _MOST_SEQUENCES, _MOST_PATHS = 8, 5_000, 500_000


def triplet_links(search: Search, abundance: Ints) -> tuple[Links, int]:
    """Return the triplets, and the least reads of the sequences that they were sought among."""
    least_reads = _LEAST_READS
    while (abundance >= least_reads).sum() > _MOST_SEQUENCES:
        least_reads *= 2
    near = search.within(np.flatnonzero(abundance >= least_reads))
    while True:
        ends = np.concatenate([near.first, near.second]), np.concatenate([near.second, near.first])
        graph = Rows.from_entries(*ends, np.ones(len(ends[0])), len(abundance))
        if (graph.sizes * (graph.sizes - 1) // 2).sum() <= _MOST_PATHS:
            return Links("triplet", _open_paths(graph)), least_reads
        least_reads *= 2
        near = near.where(abundance[near.second] >= least_reads)


def _open_paths(graph: Rows) -> PairSets:
    """Return each path A–B–C of a graph whose ends are not neighbours."""
    entries = np.arange(len(graph.columns))
    later = graph.starts[graph.rows + 1] - entries - 1
    a, b = np.repeat(graph.columns, later), np.repeat(graph.rows, later)
    c = graph.columns[spans(entries + 1, later)]
    adverse = graph.find(a, c) < 0
    pairs = np.column_stack([a, b, b, c])[adverse].reshape(-1, 2)
    return PairSets.groups(pairs, np.arange(len(pairs)) // 2, np.full(len(pairs) // 2, 0.5))
