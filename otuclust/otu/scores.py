"""The scores of `otuclust evaluate`, which are the same for any tool's OTUs.

`score_results` needs no truth. It asks how well OTUs agree with the identities of their sequences:
the Matthews correlation, members out of range of their centre, errors split from their parents, and
broken triplets. `KnownLabels` and `MockCommunity` score against what is known to be true.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from otuclust.arrays import Flags, Ints
from otuclust.core.rows import Rows
from otuclust.otu.neighbours import close_pairs
from otuclust.runtime.log import Progress, silent
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Neighbours, Search

# These define the scores, so a change would make them differ from those of earlier releases.
_ERROR_RATIO = 8  # a likely error has at most 1/8 of the reads of a sequence one substitution away
_LEAST_TO_PARENT = 0.95  # the identity at which a parent can stand for its error
_TRIPLET_READS = 8  # triplets are cubic in number, so only sequences with this many reads count

_ROWS_AT_ONCE = 1000  # it affects only the memory


@dataclass(frozen=True)
class ToolOtus:
    """One tool's result over the unique sequences, which are in order of falling abundance."""

    otu: Ints  # per sequence; the numbers from 0 up are all in use
    centres: Ints | None  # per OTU; a mothur list has none
    left_out: Flags | None = None  # per OTU: it stands for a sequence that the tool dropped
    counted_as: Ints | None = None  # per sequence: a likely error's parent, else itself

    @property
    def kept(self) -> Flags:
        return np.ones(self.otu.max() + 1, bool) if self.left_out is None else ~self.left_out

    @property
    def representatives(self) -> Ints:
        """Each OTU's centre, or else its most abundant member."""
        return np.unique(self.otu, return_index=True)[1] if self.centres is None else self.centres


@dataclass(frozen=True)
class OtuScores:
    """The fields are keys in the JSON that `evaluate` writes. docs/amplicons has their meanings."""

    otus: int
    mcc: float
    radius_breaches: int
    likely_errors: int
    likely_errors_split: int
    adverse_triplets: int
    adverse_triplets_broken: int
    left_out: int
    left_out_reads: int
    errors_beyond_radius: int


def score_results(
    search: Search, abundance: Ints, results: Sequence[ToolOtus], progress: Progress = silent
) -> list[OtuScores]:
    """Score several results in one pass over the pairs within the search's threshold."""
    degrees = [_NeighboursInOtu(result) for result in results]
    nothing: Ints = np.zeros((0, 2), np.int64)
    close, errors, abundant = 0, [nothing], [nothing]
    for found in close_pairs(search, len(abundance), progress):
        pairs = np.column_stack([found.first, found.second])
        close += len(pairs)
        errors.append(pairs[_likely_errors(found, search.sequences, abundance)])
        abundant.append(pairs[(abundance[pairs] >= _TRIPLET_READS).all(axis=1)])
        for inner in degrees:
            inner.add(pairs)
    error_pairs, abundant_pairs = np.concatenate(errors), np.concatenate(abundant)
    triplets = _open_triplets(abundant_pairs, abundant_pairs)
    errors_beyond = [
        _errors_beyond_radius(search, *each) for each in zip(results, degrees, strict=True)
    ]
    return [
        OtuScores(
            otus=int(result.kept.sum()),
            mcc=inner.pair_counts(close).mcc,
            radius_breaches=inner.breaches() - beyond,
            likely_errors=len(error_pairs),
            likely_errors_split=len(_split(error_pairs, result)),
            adverse_triplets=triplets,
            adverse_triplets_broken=_open_triplets(_split(abundant_pairs, result), abundant_pairs),
            left_out=int((~result.kept).sum()),
            left_out_reads=int(abundance[~result.kept[result.otu]].sum()),
            errors_beyond_radius=beyond,
        )
        for result, inner, beyond in zip(results, degrees, errors_beyond, strict=True)
    ]


@dataclass(frozen=True)
class KnownLabels:
    """One entry per labelled record. Identical sequences may carry different labels."""

    sequence: Ints
    label: Ints

    def adjusted_rand_index(self, result: ToolOtus) -> float:
        once = np.ones(len(self.label), np.int64)
        return compare_partitions(self.label, result.otu[self.sequence], once).adjusted_rand_index


@dataclass(frozen=True)
class MockScores:
    truth_ari: float  # over the reads within the threshold of a true sequence
    spurious_otus: int  # those that are no true sequence's nearest
    spurious_otus_far: int  # of these, those beyond the threshold of every true sequence
    missed: list[str]  # the true sequences with no OTU within the threshold


class MockCommunity:
    """Scores against true sequences. Its search holds the study's sequences, and then those."""

    def __init__(self, search: Search, abundance: Ints, names: Sequence[str]) -> None:
        self._search, self._abundance, self._names = search, abundance, names
        self._nearest_truth = _nearest_truth(search, len(abundance), len(names))

    def score(self, result: ToolOtus) -> MockScores:
        count, representatives = len(self._abundance), result.representatives[result.kept]
        found = self._search.between(count + np.arange(len(self._names)), representatives)
        near = Rows.from_entries(
            found.first - count, found.second, -found.identity, len(self._names)
        )
        matched = near.take(np.flatnonzero(near.sizes))
        return MockScores(
            truth_ari=self._agreement(result),
            spurious_otus=len(representatives) - len(np.unique(matched.columns[matched.least()])),
            spurious_otus_far=len(representatives) - len(np.unique(near.columns)),
            missed=[self._names[true] for true in np.flatnonzero(near.sizes == 0).tolist()],
        )

    def _agreement(self, result: ToolOtus) -> float:
        """Label each read by its nearest true sequence, the first of equals."""
        nearest = self._nearest_truth
        known = np.flatnonzero((nearest.sizes > 0) & result.kept[result.otu])
        truth = nearest.columns[nearest.starts[known]]
        return compare_partitions(
            truth, result.otu[known], self._abundance[known]
        ).adjusted_rand_index


@dataclass(frozen=True)
class PairCounts:
    """How many pairs of sequences belong together, are put together, or both."""

    pairs: int
    close: int  # together in truth: within the threshold, or of one species
    joined: int  # in one OTU
    both: int

    @property
    def mcc(self) -> float:
        """The Matthews correlation. Where it is 0 ÷ 0, it is 1 for full agreement, else 0."""
        spread = self.close * (self.pairs - self.close) * self.joined * (self.pairs - self.joined)
        if not spread:
            return float(self.close == self.joined == self.both)
        return (self.both * self.pairs - self.close * self.joined) / math.sqrt(spread)

    @property
    def adjusted_rand_index(self) -> float:
        most = (self.close + self.joined) * self.pairs - 2 * self.close * self.joined
        return 2 * (self.both * self.pairs - self.close * self.joined) / most if most else 1.0


def count_pairs(sizes: Ints) -> int:
    """Return the number of pairs within groups of these sizes."""
    return int((sizes * (sizes - 1) // 2).sum())


def compare_partitions(truth: Ints, otu: Ints, weights: Ints) -> PairCounts:
    """Count pairs of items, where entry i stands for weights[i] of them."""

    def pairs_within(labels: Ints) -> int:
        _, group = np.unique(labels, return_inverse=True)
        # Python's integers, for pairs of reads can pass 2⁶³.
        return sum(math.comb(int(size), 2) for size in np.bincount(group, weights))

    return PairCounts(
        pairs=math.comb(int(weights.sum()), 2),
        close=pairs_within(truth),
        joined=pairs_within(otu),
        both=pairs_within(truth.astype(np.int64) << 32 | otu),
    )


class _NeighboursInOtu:
    """How many members of its own OTU each sequence is within the threshold of."""

    def __init__(self, result: ToolOtus) -> None:
        self._result = result
        self._degree = np.zeros(len(result.otu), np.int64)
        self.sizes = np.bincount(result.otu)
        self._is_centre = np.isin(np.arange(len(result.otu)), result.representatives)
        self.in_range = self._is_centre.copy()

    def add(self, pairs: Ints) -> None:
        otu = self._result.otu
        inside = pairs[otu[pairs[:, 0]] == otu[pairs[:, 1]]]
        self._degree += np.bincount(inside.ravel(), minlength=len(otu))
        self.in_range[inside[self._is_centre[inside[:, ::-1]]]] = True

    def pair_counts(self, close: int) -> PairCounts:
        pairs = count_pairs(np.array([len(self._degree)]))
        return PairCounts(pairs, close, count_pairs(self.sizes), int(self._degree.sum()) // 2)

    def breaches(self) -> int:
        """Count members out of their centre's range. With no centres, try the best member."""
        if self._result.centres is None:
            reached = np.zeros(len(self.sizes), np.int64)
            np.maximum.at(reached, self._result.otu, self._degree)
        else:
            reached = self._degree[self._result.centres]
        return int((self.sizes - 1 - reached).sum())


def _errors_beyond_radius(search: Search, result: ToolOtus, inner: "_NeighboursInOtu") -> int:
    """Count the errors beyond the radius whose parent, in their OTU and near them, is within it."""
    if result.counted_as is None:
        return 0
    parent, otu = result.counted_as, result.otu
    stands_in = inner.in_range[parent] & (otu[parent] == otu) & (parent[parent] == parent)
    errors = np.flatnonzero(~inner.in_range & stands_in)
    return int((search.identities(errors, parent[errors]) >= _LEAST_TO_PARENT - EPSILON).sum())


def _split(pairs: Ints, result: ToolOtus) -> Ints:
    return pairs[result.otu[pairs[:, 0]] != result.otu[pairs[:, 1]]]


def _likely_errors(found: Neighbours, sequences: Sequence[bytes], abundance: Ints) -> Flags:
    reads = abundance[found.first], abundance[found.second]
    # The aligner can leave a substitution at the very end out, and count no difference.
    likely = (found.differences <= 1) & (np.maximum(*reads) // _ERROR_RATIO >= np.minimum(*reads))
    for at in np.flatnonzero(likely):
        a, b = (np.frombuffer(sequences[end[at]], np.uint8) for end in (found.first, found.second))
        likely[at] = len(a) == len(b) and np.count_nonzero(a != b) == 1
    return likely


def _open_triplets(legs: Ints, close: Ints) -> int:
    """Count A–B–C with both pairs among `legs` and A–C not `close`, without listing them."""
    if not len(legs):
        return 0
    count = int(close.max()) + 1
    leg_graph, close_graph = _adjacency(legs, count), _adjacency(close, count)
    closed = 0
    for start in range(0, count, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        closed += int((leg_graph[rows] @ leg_graph).multiply(close_graph[rows]).sum())
    return count_pairs(np.bincount(legs.ravel())) - closed // 2


def _adjacency(pairs: Ints, count: int) -> csr_array:
    ends = pairs.ravel(), pairs[:, ::-1].ravel()
    return csr_array((np.ones(pairs.size, np.int64), ends), shape=(count, count))


def _nearest_truth(search: Search, reads: int, truths: int) -> Rows:
    """Return, for each of the search's first sequences, the nearest among those that follow."""
    found = search.between(np.arange(reads), reads + np.arange(truths))
    highest = np.zeros(reads)
    np.maximum.at(highest, found.first, found.identity)
    best = found.where(found.identity == highest[found.first])
    return Rows.from_entries(best.first, best.second - reads, best.identity, reads)
