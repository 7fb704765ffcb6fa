"""Score any tool's OTUs by the same measures, on the same sequences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from otuclust.arrays import Flags, Ints
from otuclust.otu.close_pairs import close_pairs
from otuclust.otu.scoring.pair_scores import PairCounts, count_pairs
from otuclust.runtime.log import Progress, silent
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Neighbours, Search

ERROR_RATIO = 8  # a likely error has at most 1/8 of the reads of a sequence one substitution away
LEAST_TO_PARENT = 0.95  # the identity at which a parent can stand for its error
TRIPLET_READS = 8  # triplets are cubic in number, so only sequences with this many reads count

_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Otus:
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
class Scores:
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
    search: Search, abundance: Ints, results: Sequence[Otus], progress: Progress = silent
) -> list[Scores]:
    """Score several results in one pass over the pairs within the search's threshold."""
    degrees = [_InnerDegrees(result) for result in results]
    nothing: Ints = np.zeros((0, 2), np.int64)
    close, errors, abundant = 0, [nothing], [nothing]
    for found in close_pairs(search, len(abundance), progress):
        pairs = np.column_stack([found.first, found.second])
        close += len(pairs)
        errors.append(pairs[_likely_errors(found, search.sequences, abundance)])
        abundant.append(pairs[(abundance[pairs] >= TRIPLET_READS).all(axis=1)])
        for inner in degrees:
            inner.add(pairs)
    error_pairs, abundant_pairs = np.concatenate(errors), np.concatenate(abundant)
    triplets = _open_triplets(abundant_pairs, abundant_pairs)
    excused = [_excused(search, *each) for each in zip(results, degrees, strict=True)]
    return [
        Scores(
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
        for result, inner, beyond in zip(results, degrees, excused, strict=True)
    ]


def _excused(search: Search, result: Otus, inner: "_InnerDegrees") -> int:
    """Count the errors beyond the radius whose parent, in their OTU and near them, is within it."""
    if result.counted_as is None:
        return 0
    parent, otu = result.counted_as, result.otu
    stands_in = inner.in_range[parent] & (otu[parent] == otu) & (parent[parent] == parent)
    errors = np.flatnonzero(~inner.in_range & stands_in)
    return int((search.identities(errors, parent[errors]) >= LEAST_TO_PARENT - EPSILON).sum())


class _InnerDegrees:
    """How many members of its own OTU each sequence is within the threshold of."""

    def __init__(self, result: Otus) -> None:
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


def _split(pairs: Ints, result: Otus) -> Ints:
    return pairs[result.otu[pairs[:, 0]] != result.otu[pairs[:, 1]]]


def _likely_errors(found: Neighbours, sequences: Sequence[bytes], abundance: Ints) -> Flags:
    reads = abundance[found.first], abundance[found.second]
    # The aligner can leave a substitution at the very end out, and count no difference.
    likely = (found.differences <= 1) & (np.maximum(*reads) // ERROR_RATIO >= np.minimum(*reads))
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
