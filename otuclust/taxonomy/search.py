"""Searching a reference. A `ReferenceIndex` answers two questions about a query.

`best_matches`: which references have the highest identity, as clustering defines it? That gives
the constraints, and the identity in taxonomy.tsv.

`nearest`: which references are its nearest relatives, however far away, and where does it differ
from each? That is the classifier's evidence, and it uses an alignment of its own.

Both start from the words that the query shares with each reference (`words.py`).
"""

import zlib
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.rows import Rows
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Threads
from otuclust.sequences.identity import EPSILON, IdentityRule, reverse_complement
from otuclust.sequences.search import Search
from otuclust.taxonomy.lineages import Reference, TaxonTree, ends_in_species, tree_of
from otuclust.taxonomy.words import UNKNOWN, WORD_LENGTH, Encoded, encode, index_words, shared_words

# What a reference needs to count as a relative. Lower values name more distant queries, and let
# chance resemblance in. The classifier's weights were fitted with these.
_LEAST_SCORE = 50  # that of 25 equal bases; unrelated sequences seldom reach it
_LEAST_OVERLAP = 0.5  # as a share of the shorter sequence
_LEAST_SHARE_OF_BEST_OVERLAP = 0.8

# References × queries in one task. Larger tasks cost less to start, but hold up Ctrl-C for longer.
_PAIRS_PER_TASK = 1 << 21
_QUERIES_PER_TASK = 4, 64  # at least and at most

_at = np.uintp  # an unsigned index spares Numba's check for negative ones


class Hits(NamedTuple):
    """A query's nearest references."""

    leaves: Ints  # for each hit: its leaf in the tree
    compared: Flags  # hits × bases of the query: the base lies in the overlap, and is unambiguous
    same: Flags  # hits × bases of the query


class ReferenceIndex:
    """What a query finds here depends on no other query, nor on the order of the reference."""

    def __init__(self, reference: Reference, threads: Threads = ONE_THREAD) -> None:
        # Ties go to the earlier reference. In the order of checksums, that favours no name.
        checksums = map(zlib.crc32, reference.sequences)
        records = sorted(zip(checksums, reference.lineages, reference.sequences, strict=True))
        self.sequences = [sequence for _, _, sequence in records]
        self.lineages = [lineage for _, lineage, _ in records]
        self.lengths = np.array([len(sequence) for sequence in self.sequences])
        self.fewest_words = int(self.lengths.min()) - WORD_LENGTH + 1
        self.tree = tree_of(self.lineages)
        self.words = index_words(self.sequences, threads)
        self._quotas = _TaxonQuotas(self.tree)

    def best_matches(
        self,
        queries: Sequence[bytes],
        least_identity: float,
        rule: IdentityRule,
        threads: Threads,
        progress: Progress = silent,
    ) -> Rows:
        """Return queries × `self.sequences`: each query's highest identity, wherever it has it.

        A query with no identity of at least `least_identity` has an empty row.
        """
        step = int(np.clip(_PAIRS_PER_TASK // len(self.sequences), *_QUERIES_PER_TASK))
        batches = (queries[start : start + step] for start in range(0, len(queries), step))
        matched = threads.map(_match_batch, (self, least_identity, rule), batches)
        parts = [_NO_MATCHES]
        for number, (rows, columns, identities) in enumerate(matched):
            parts.append((rows + number * step, columns, identities))
            progress("Matching the reference", number * step, len(queries))
        rows, columns, identities = map(np.concatenate, zip(*parts, strict=True))
        return Rows.from_entries(rows, columns, identities, len(queries))

    def nearest(self, query: bytes) -> Hits:
        chosen = self._quotas.choose(shared_words(self.words, query)[0])
        scores, sites = compare_sites(query, encode([self.sequences[at] for at in chosen.tolist()]))
        overlap = (sites != UNCOMPARED).sum(axis=1)
        shorter = np.minimum(len(query), self.lengths[chosen])
        related = (scores >= _LEAST_SCORE) & (overlap >= _LEAST_OVERLAP * shorter)
        related &= overlap >= _LEAST_SHARE_OF_BEST_OVERLAP * overlap[(scores * related).argmax()]
        sites = sites[related]
        return Hits(self.tree.leaf_of[chosen[related]], sites != UNCOMPARED, sites == SAME)


# The best matches

# Which references are aligned. Higher values take longer, and make it surer that the best match
# is among them.
_MOST_CANDIDATES = 1000
_MOST_MISSING_SHARE = 0.75  # of the query's words; about 15% of differences spoil that many
_SPARE_MISSING_WORDS = 2 * WORD_LENGTH  # beyond 1.5 times those of the reference that misses fewest

_NO_MATCHES: tuple[Ints, Ints, Floats] = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)


def _match_batch(
    shared: tuple[ReferenceIndex, float, IdentityRule], queries: Sequence[bytes]
) -> tuple[Ints, Ints, Floats]:
    """Return the query, the reference and the identity of each best match."""
    index, least_identity, rule = shared
    # Many references are alike in the stretch that a query falls in. Such a pair is aligned once.
    pairs: dict[tuple[int, bytes], int] = {}
    references: list[int] = []
    pair_of: list[int] = []
    for at, query in enumerate(queries):
        candidates = _likely_best(index, query, least_identity, rule)
        chosen, stretches = _stretches_to_align(index, query, candidates, rule)
        references += chosen
        pair_of += [pairs.setdefault(pair, len(pairs)) for pair in zip(repeat(at), stretches)]
    if not pairs:
        return _NO_MATCHES

    query_of = np.array([at for at, _ in pairs])
    search = Search([*queries, *(stretch for _, stretch in pairs)], least_identity, rule)
    identity = search.identities(query_of, len(queries) + np.arange(len(pairs)))
    highest = np.zeros(len(queries))
    np.maximum.at(highest, query_of, identity)
    best = ((identity == highest[query_of]) & (identity >= least_identity - EPSILON))[pair_of]
    return query_of[pair_of][best], np.array(references)[best], identity[pair_of][best]


def _likely_best(
    index: ReferenceIndex, query: bytes, least_identity: float, rule: IdentityRule
) -> Ints:
    """Return the references that miss nearly the fewest of the query's words."""
    shared, words = shared_words(index.words, query)
    # A difference spoils up to WORD_LENGTH words, and an overhang one for each of its bases.
    spoiled_share = WORD_LENGTH * (1 - least_identity) / least_identity + 1 - rule.min_overlap
    allowed_share = min(spoiled_share, _MOST_MISSING_SHARE)
    near = np.flatnonzero(shared >= (1 - allowed_share) * min(words, index.fewest_words))
    possible = np.minimum(index.lengths[near] - WORD_LENGTH + 1, words)
    missing = possible - shared[near]
    within = (missing <= allowed_share * possible) & (possible > 0)
    near, missing = near[within], missing[within]

    fewest = max(missing.min(initial=words), 0)
    close = np.flatnonzero(missing <= fewest + fewest // 2 + _SPARE_MISSING_WORDS)
    return near[close[np.argsort(missing[close], kind="stable")[:_MOST_CANDIDATES]]]


def _stretches_to_align(
    index: ReferenceIndex, query: bytes, candidates: Ints, rule: IdentityRule
) -> tuple[list[int], list[bytes]]:
    """Return the candidates on a strand that counts, and the part of each that the query is in."""
    if not len(candidates):
        return [], []
    sequences = [index.sequences[at] for at in candidates.tolist()]
    reverse, low, high = find_bands(query, encode(sequences)).T
    lengths = index.lengths[candidates]
    # A stretch stays longer than the query, as the overlap is measured on the shorter of a pair.
    starts = np.maximum(np.minimum(low, lengths - len(query) - 1), 0)
    ends = np.maximum(high, 1) + len(query)
    if rule.terminal_gaps:
        starts, ends = 0 * starts, lengths
    kept = np.flatnonzero((reverse == 0) | rule.both_strands)
    cuts = zip(kept.tolist(), starts[kept].tolist(), ends[kept].tolist(), strict=True)
    return candidates[kept].tolist(), [sequences[at][start:end] for at, start, end in cuts]


# The references to compare for the classifier

# For each rank: how many taxa are compared, and how many references of each. Larger quotas show
# more rivals and take longer. The classifier's weights were fitted with these.
_QUOTAS = {"species": (12, 3), "genus": (6, 10)}
_QUOTA_OF_OTHER_RANKS = (3, 5)
_MOST_OF_ONE_SPECIES = 3
# Only about so many of the best references are sorted, which saves time on a large reference. The
# cutoff is estimated from every 16th.
_MOST_CONSIDERED, _SAMPLE_STEP = 20_000, 16


class _TaxonQuotas:
    """Chooses the best references of the likeliest taxa, and of their rivals at each rank.

    The best few by words alone could all be copies of one species, and hide how near the next is.
    """

    def __init__(self, tree: TaxonTree) -> None:
        self._tree = tree
        self._quotas = np.array([_QUOTAS.get(rank, _QUOTA_OF_OTHER_RANKS) for rank in tree.ranks])
        self._most_chosen = int(self._quotas.prod(axis=1).sum())
        is_species = ends_in_species(tree.ranks, tree.taxa)
        self._room_by_leaf = np.where(is_species, _MOST_OF_ONE_SPECIES, self._most_chosen)

    def choose(self, shared: Ints) -> Ints:
        """Take the number of words that each reference shares with a query."""
        cutoff = 0
        if len(shared) > _MOST_CONSIDERED:
            sample = np.sort(shared[::_SAMPLE_STEP], kind="stable")[::-1]
            cutoff = sample[_MOST_CONSIDERED // _SAMPLE_STEP]
        considered = np.flatnonzero(shared >= cutoff)
        best_first = considered[np.argsort(~shared[considered], kind="stable")]

        tree, chosen = self._tree, np.empty(self._most_chosen, np.int64)
        count = _fill_quotas(
            best_first, tree.leaf_of, tree.taxa, self._quotas, self._quotas[:, 0].copy(),
            self._room_by_leaf.copy(), np.zeros(len(tree.lineages), np.uint8), chosen,
        )  # fmt: skip
        return chosen[:count]


@kernel
def _fill_quotas(
    best_first: Ints,
    leaf_of: Ints,
    taxa: Ints,
    quotas: Ints,
    taxa_left: Ints,
    room_by_leaf: Ints,
    taken_by_taxon: Ints,
    chosen: Ints,
) -> int:
    """Choose each reference that some tier has room for, and return how many were chosen.

    `taxa_left` holds, for each tier, how many more taxa may be taken up.
    """
    count = 0
    for reference in best_first:
        leaf = leaf_of[reference]
        if not room_by_leaf[leaf]:
            continue
        wanted = False
        for tier in range(len(quotas)):
            taxon = taxa[leaf, tier]
            taken = taken_by_taxon[taxon]
            if taken < quotas[tier, 1] and (taken or taxa_left[tier]):
                taxa_left[tier] -= taken == 0
                taken_by_taxon[taxon] += 1
                wanted = True
        room_by_leaf[leaf] = room_by_leaf[leaf] - 1 if wanted else 0
        if wanted:
            chosen[count] = reference
            count += 1
    return count


# Where a query lies in a reference
#
# A *diagonal* is a position in the reference less the position in the query. Each seed, a short
# word that the two share, votes for its strand and diagonal. The *band* covers the winner, and the
# diagonals near it that have several votes too.

_SEED_LENGTH = 8  # shorter seeds place more distant references, but more of them match by chance
_LEAST_VOTES = 5  # fewer are common by chance
# A wider band follows longer gaps, and takes longer to fill.
_FARTHEST_DIAGONAL, _BAND_MARGIN = 200, 16


def find_bands(query: bytes, references: Encoded) -> Ints:
    """Return a row for each reference: the query's strand, and the lowest and highest diagonal.

    Strand 1 is the reverse complement. Where no seed is shared, the lowest is above the highest.
    """
    bands = np.empty((len(references.starts) - 1, 3), np.int64)
    votes = np.empty((2, len(query) + np.diff(references.starts).max()), np.int32)
    _find_bands(
        _both_strands(query), *references, np.zeros(4**_SEED_LENGTH, np.int32), votes, bands
    )
    return bands


def _both_strands(query: bytes) -> Ints:
    return encode([query, reverse_complement(query)]).codes


@kernel
def _find_bands(
    strands: Ints, codes: Ints, starts: Ints, seeds: Ints, votes: Ints, bands: Ints
) -> None:
    """For each possible seed, `seeds` gets where it last ends in `strands`, or keeps 0."""
    codes, seeds, votes = borrowed((codes, seeds, votes))
    word = 0
    for place in range(len(strands)):
        word = (word << 2 | strands[place] & 3) & 4**_SEED_LENGTH - 1
        seeds[word] = place + 1
    for at in range(len(bands)):
        reference = codes[starts[at] : starts[at + 1]]
        bands[at, 0], bands[at, 1], bands[at, 2] = _vote(seeds, len(strands) // 2, reference, votes)


@inlined
def _vote(seeds: Ints, length: int, reference: Ints, votes: Ints) -> tuple[int, int, int]:
    """Return one band. `votes` is strands × diagonals, shifted by the query's length."""
    size = length + len(reference)
    for diagonal in range(size):
        votes[0, diagonal] = votes[1, diagonal] = 0
    word, most, strand, best = 0, 0, 0, 0
    for place in range(len(reference)):
        word = (word << 2 | reference[place] & 3) & 4**_SEED_LENGTH - 1
        seed_end = seeds[_at(word)]
        if seed_end:
            side = 1 if seed_end > length else 0
            diagonal = place - (seed_end - 1 - side * length) + length
            tally = votes[side, diagonal] + 1
            votes[side, diagonal] = tally
            if tally > most:
                most, strand, best = tally, side, diagonal
    if not most:
        return 0, 1, 0
    low = high = best
    for diagonal in range(max(best - _FARTHEST_DIAGONAL, 0), min(best + _FARTHEST_DIAGONAL, size)):
        if votes[strand, diagonal] >= _LEAST_VOTES:
            low, high = min(low, diagonal), max(high, diagonal)
    return strand, low - length - _BAND_MARGIN, high - length + _BAND_MARGIN


# Where a query differs from a reference
#
# This is not the identity that clustering promises. Gaps are cheaper, as suits distant relatives.
# A gap of any length is one difference, and an ambiguous base is left out.

# What an alignment says of each base of the query.
SAME, DIFFERENT, UNCOMPARED = range(3)
# By the codes of two bases: what kind of site they make, and what it scores.
_KINDS = np.where(np.eye(UNKNOWN + 1), SAME, DIFFERENT)
_KINDS[UNKNOWN] = _KINDS[:, UNKNOWN] = UNCOMPARED
_GAINS = np.array([2, -3, 0])[_KINDS]
_OPEN, _EXTEND, _NEVER = -7, -1, -(1 << 30)
# The bits of a cell's byte: how the cell was reached, and whether the gaps into it began earlier.
_DOWN, _BESIDE, _DOWN_EXTENDED, _BESIDE_EXTENDED = 1, 2, 4, 8


def compare_sites(query: bytes, references: Encoded) -> tuple[Ints, Ints]:
    """Align each reference in its band. Return the scores, and references × bases of the query.

    Each base is SAME, DIFFERENT or UNCOMPARED.
    """
    bands = find_bands(query, references)
    scores = np.zeros(len(bands), np.int64)
    sites = np.full((len(bands), len(query)), UNCOMPARED, np.uint8)
    rows = np.empty((2, np.diff(references.starts).max() + 1), np.int64)
    trace = np.empty((len(query), (bands[:, 2] - bands[:, 1]).max() + 1), np.uint8)
    strands = _both_strands(query)
    _align_in_bands(strands, *references, bands, _GAINS, _KINDS, rows, trace, scores, sites)
    return scores, np.where(bands[:, :1], sites[:, ::-1], sites)


@kernel
def _align_in_bands(
    strands: Ints,
    codes: Ints,
    starts: Ints,
    bands: Ints,
    gains: Ints,
    kinds: Ints,
    rows: Ints,
    trace: Ints,
    scores: Ints,
    sites: Ints,
) -> None:
    strands, codes, gains, rows, trace = borrowed((strands, codes, gains, rows, trace))
    length = len(strands) // 2
    for at in range(len(bands)):
        strand, low, high = bands[at, 0], bands[at, 1], bands[at, 2]
        if low <= high:
            query = strands[strand * length : (strand + 1) * length]
            reference = codes[starts[at] : starts[at + 1]]
            scores[at], row, column = _fill_band(query, reference, low, high, gains, rows, trace)
            _retrace(query, reference, low, row, column, kinds, trace, sites[at])


@inlined
def _fill_band(
    query: Ints, reference: Ints, low: int, high: int, gains: Ints, rows: Ints, trace: Ints
) -> tuple[int, int, int]:
    """Run Gotoh's recurrence with free end gaps. Return the best score, and its row and column.

    Rows are the query's bases and columns the reference's. For each column, `rows` holds the
    latest row's score, and its best score in a gap going down. `trace` is rows × diagonals.
    """
    scores, in_gap, size, top = rows[0], rows[1], len(reference), max(-high, 0)
    best, end_row, end_column = 0, -1, -1
    for column in range(size + 1):
        scores[column], in_gap[column] = 0 if top == 0 or column == 0 else _NEVER, _NEVER
    for row in range(top, min(len(query), size - low)):
        first, last = max(row + low, 0), min(row + high + 1, size)
        gain, moves = gains[query[row]], trace[row]
        corner, left, beside = scores[first], _NEVER, _NEVER
        for column in range(first, last):
            cell = _at(column + 1)
            above, longer = scores[cell], in_gap[cell] + _EXTEND
            move = _DOWN_EXTENDED * (longer > above + _OPEN)
            move += _BESIDE_EXTENDED * (beside + _EXTEND > left + _OPEN)
            down, beside = max(longer, above + _OPEN), max(beside + _EXTEND, left + _OPEN)
            straight = corner + gain[reference[_at(column)]]
            left = max(straight, down)
            moves[_at(column - row - low)] = (
                move + _DOWN * (down > straight) + _BESIDE * (beside > left)
            )
            scores[cell], in_gap[cell], corner = max(left, beside), down, above
        if last < size:
            scores[last + 1] = _NEVER
        for column in range(first if row == len(query) - 1 else size - 1, last):
            if scores[column + 1] > best:
                best, end_row, end_column = scores[column + 1], row, column
    return best, end_row, end_column


@inlined
def _retrace(
    query: Ints,
    reference: Ints,
    low: int,
    row: int,
    column: int,
    kinds: Ints,
    trace: Ints,
    sites: Ints,
) -> None:
    """Mark the sites on the path back from a cell. A gap marks one base, whatever its length."""
    while row >= 0 and column >= 0:
        move = trace[row, column - row - low]
        if move & _BESIDE:
            sites[min(row + 1, len(sites) - 1)] = DIFFERENT
            while trace[row, column - row - low] & _BESIDE_EXTENDED:
                column -= 1
            column -= 1
            move = trace[row, column - row - low]
        if move & _DOWN:
            while trace[row, column - row - low] & _DOWN_EXTENDED:
                row -= 1
            sites[row] = DIFFERENT
        else:
            sites[row] = kinds[query[row], reference[column]]
            column -= 1
        row -= 1
