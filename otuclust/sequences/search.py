"""The neighbour search: every pair of sequences within an identity threshold, with its identity.

Aligning all pairs would take far too long. So a filter first discards pairs that cannot be within
the threshold, and only the *candidates* that are left get aligned (`align.py`). The seed filter is
used wherever it can be, and the slower edit filter for the rest. Neither loses a pair, so the
result is the same as that of aligning every pair.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from otuclust.arrays import Floats, Ints, distinct
from otuclust.runtime.machine import give_back_memory
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.align import Neighbours, align_all
from otuclust.sequences.edit_filter import EditFilter, least_distances
from otuclust.sequences.identity import EPSILON, UNLIMITED, IdentityRule, PairLimits
from otuclust.sequences.packed import pack
from otuclust.sequences.seed_filter import SeedFilter

__all__ = ["Neighbours", "Search", "fast_search_notice", "slow_search_warning"]

# Below the first identity, seeds are so short that the edit filter is quicker. A search below it
# makes seeds for the second, which serve its stricter queries.
_LEAST_SEEDED_IDENTITY, _USUAL_IDENTITY = 0.965, 0.97
# Below this identity, most candidates are so far apart that the wavefront aligner wastes its time.
_LEAST_NEAR_IDENTITY = 0.92
_PAIRS_ALIGNED_AT_ONCE = 1 << 16  # more keep the workers busier, and take more memory
# From this size on, the memory that a filter has freed is worth the time to give it back.
_MANY_SEQUENCES = 200_000


class Search:
    """A search among these sequences. Queries and results name them by their indices.

    A query may ask for a higher `threshold` than the search's own, but not for a lower one.
    """

    def __init__(
        self,
        sequences: Sequence[bytes],
        threshold: float,
        rule: IdentityRule = IdentityRule(),
        workers: Workers = ONE_THREAD,
    ) -> None:
        self.sequences = sequences
        self.threshold = threshold
        self.rule = rule
        self.workers = workers
        self._packed = pack(sequences, rule.both_strands)
        self.lengths = self._packed.lengths[: len(sequences)]
        self._edit_filter = EditFilter(sequences, self._packed, workers)
        self._seed_filter = SeedFilter(self._packed, _seeded_for(threshold), rule, workers)

    @property
    def is_slow(self) -> bool:
        """Whether the threshold is too low for seeds, so that every pair is looked at."""
        return self.threshold < _LEAST_SEEDED_IDENTITY

    def at(self, threshold: float) -> "Search":
        """Return the same search for another threshold."""
        other = copy(self)
        other.threshold = threshold
        if _seeded_for(threshold) != _seeded_for(self.threshold):
            other._seed_filter = SeedFilter(
                self._packed, _seeded_for(threshold), self.rule, self.workers
            )
        return other

    def free_memory(self) -> None:
        """Drop the seeds. They are made again if another query needs them."""
        self._seed_filter.free_memory()

    def within(self, indices: Ints | None = None, *, threshold: float = 0.0) -> Neighbours:
        """Return the pairs among some or all sequences, with first < second."""
        members = np.arange(len(self.sequences)) if indices is None else _indices(indices)
        found = self._within(members, self._limits(threshold))
        ordered = np.minimum(found.first, found.second), np.maximum(found.first, found.second)
        return Neighbours.join([Neighbours(*ordered, found.matches, found.columns)])

    def between(
        self,
        these: Ints,
        those: Ints,
        *,
        threshold: float = 0.0,
        max_differences: int | None = None,
        length_ratio: float = 0.0,
        fast: bool = False,
    ) -> Neighbours:
        """Return the pairs (one of these, one of those). A sequence in both pairs with itself.

        `max_differences` is a further limit. Pairs whose shorter sequence is under `length_ratio`
        of the longer are left out. With `fast`, the edit filter may miss pairs that are offset or
        have many gaps.
        """
        these, those = _indices(these), _indices(those)
        limits = self._limits(threshold, max_differences, length_ratio)._replace(fast=fast)
        both = these[np.isin(these, those, kind="table")]
        themselves = Neighbours(both, both, self.lengths[both], self.lengths[both])
        if np.array_equal(these, those):
            once = self._within(these, limits)
            return Neighbours.join([themselves, once, once.swapped()])
        forward, backward = self._candidates(these, those, limits)
        aligned = (
            self._aligned_within(forward, limits),
            self._aligned_within(backward, limits).swapped(),
        )
        return Neighbours.join([themselves, *aligned])

    def candidates(self, these: Ints, those: Ints, threshold: float) -> tuple[Ints, Ints]:
        """Return the pairs that `between` would align, each once, without aligning them."""
        these, those, count = _indices(these), _indices(those), len(self.sequences)
        forward, backward = self._candidates(these, those, self._limits(threshold))
        keys = [these[np.isin(these, those, kind="table")] * (count + 1)]
        keys += [pairs[:, 0] * count + pairs[:, 1] % count for pairs in forward]
        keys += [pairs[:, 1] % count * count + pairs[:, 0] for pairs in backward]
        return np.divmod(distinct(np.concatenate(keys)), count)

    def least_distances(self, one: int, others: Ints) -> Floats:
        """Return a lower bound on 1 − identity from one sequence to each of the others."""
        strands = [others, others + len(self.sequences)] if self.rule.both_strands else [others]
        overlap = float(self.rule.min_overlap)
        return np.min([least_distances(self._packed, overlap, one, each) for each in strands], 0)

    def align(self, first: Ints, second: Ints, *, far: bool = False) -> Neighbours:
        """Align the given pairs and keep their order. `far` hints that most are far apart."""
        pairs = np.column_stack([_indices(first), _indices(second)])
        best = align_all(self._packed, self.rule, pairs, self.workers, far=far)
        if not self.rule.both_strands:
            return best
        pairs = pairs + np.array([0, len(self.sequences)])
        reverse = align_all(self._packed, self.rule, pairs, self.workers, far=far)
        better = np.arange(len(pairs)) + np.where(reverse.identity > best.identity, len(pairs), 0)
        return Neighbours.chain([best, reverse]).where(better)

    def identities(self, first: Ints, second: Ints) -> Floats:
        """Return the identity of each given pair, however low it is."""
        return self.align(first, second).identity

    def _limits(self, threshold: float, most: int | None = None, ratio: float = 0.0) -> PairLimits:
        return PairLimits(
            float(max(threshold, self.threshold)),
            float(self.rule.min_overlap),
            bool(self.rule.ambiguous_match),
            UNLIMITED if most is None else int(most),
            float(ratio),
        )

    def _candidates(
        self, these: Ints, those: Ints, limits: PairLimits
    ) -> tuple[list[Ints], list[Ints]]:
        """Return pairs (one of these, one of those), and pairs the other way round."""
        seeded = self._seed_filter.serves(limits)
        parts: list[tuple[SeedFilter | EditFilter, Ints, Ints]] = [
            (self._seed_filter, these[seeded[these]], those[seeded[those]]),
            (self._edit_filter, these[seeded[these]], those[~seeded[those]]),
            (self._edit_filter, these[~seeded[these]], those),
        ]
        forward, backward = [], []
        for pair_filter, first, second in parts:
            if len(first) and len(second):
                found = pair_filter.between(first, second, limits)
                forward += found[0]
                backward += found[1]
        return forward, backward

    def _within(self, members: Ints, limits: PairLimits) -> Neighbours:
        seeded = self._seed_filter.serves(limits)[members]
        these, others = members[seeded], members[~seeded]
        found = self._seed_filter.within(these, limits) if len(these) else []
        if len(others):
            found += self._edit_filter.within(others, limits)
        if len(these) and len(others):
            forward, backward = self._edit_filter.between(these, others, limits)
            found += forward + backward
        return self._aligned_within(found, limits)

    def _aligned_within(self, candidates: list[Ints], limits: PairLimits) -> Neighbours:
        """Align the candidates, and keep those within the limits. It empties the list."""
        near = limits.threshold >= _LEAST_NEAR_IDENTITY or limits.max_differences < UNLIMITED
        pairs, parts = np.concatenate([np.zeros((0, 2), np.int64), *candidates]), []
        candidates.clear()
        if len(self.sequences) > _MANY_SEQUENCES:
            give_back_memory()
        for at in range(0, len(pairs), _PAIRS_ALIGNED_AT_ONCE):
            some = pairs[at : at + _PAIRS_ALIGNED_AT_ONCE]
            found = align_all(self._packed, self.rule, some, self.workers, far=not near)
            keep = found.identity >= limits.threshold - EPSILON
            parts.append(found.where(keep & (found.differences <= limits.max_differences)))
        return Neighbours.chain(parts)


def _seeded_for(threshold: float) -> float:
    """Return the threshold to make the seeds for."""
    return threshold if threshold >= _LEAST_SEEDED_IDENTITY else _USUAL_IDENTITY


def _indices(values: Ints) -> Ints:
    """Give the kernels one array type, so that they compile once."""
    return np.array(values, np.int64)


# What a sample of the sequences tells of a search

_SLOW_SECONDS = 60  # a longer search is worth a warning
# Larger samples give closer estimates, and take longer. That for `fast` is one sequence in 16.
_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLE_STEP, _SAMPLE_OF_OTHERS = 32, 1024, 16, 4096
# Rough times on one core: for each base times each edit allowed, and for each cell of an alignment.
_SECONDS_TO_FILTER, _SECONDS_TO_ALIGN = 1e-11, 1.5e-10


def slow_search_warning(search: Search) -> list[str]:
    """Return a warning if clustering the sequences is likely to take minutes, or else nothing."""
    if not search.is_slow:
        return []
    count, cells = len(search.sequences), float(search.lengths.mean()) ** 2
    filtering = cells * (1 - search.threshold) * _SECONDS_TO_FILTER
    aligning = cells * _SECONDS_TO_ALIGN
    # Even aligning every pair may be quick.
    if count * count * (filtering + aligning) < _SLOW_SECONDS * search.workers.count:
        return []
    sample, others = _evenly_spread(count, _LEAST_SAMPLE), _evenly_spread(count, _SAMPLE_OF_OTHERS)
    first, second = search.candidates(sample, others, search.threshold)
    near = np.bincount(first[first != second], minlength=count)[sample] / len(others)
    # A sequence with n neighbours is a centre about once in n + 1 times.
    centre_counts = count / (1 + count * near)
    seconds = count * np.mean(centre_counts * (filtering + near * aligning)) / search.workers.count
    if seconds < _SLOW_SECONDS:
        return []
    return [
        f"At {100 * search.threshold:g}% identity each of {count:,} sequences is compared with "
        f"every centre, which may take {'hours' if seconds > 7200 else 'minutes'}. --fast shortens "
        "that, and so does --min-size 2, which drops the singletons."
    ]


def fast_search_notice(search: Search, centres: Ints) -> list[str]:
    """Return a notice of what `fast` misses. A sample is searched both with it and without."""
    if not search.is_slow:
        return [f"--fast changes nothing from {_LEAST_SEEDED_IDENTITY:.1%} identity on."]
    count = len(search.sequences)
    sample = _evenly_spread(count, min(max(count // _SAMPLE_STEP, _LEAST_SAMPLE), _MOST_SAMPLE))
    exact = _without_self_pairs(search.between(sample, centres))
    found = _without_self_pairs(search.between(sample, centres, fast=True))
    pairs, missed = len(exact.first), len(exact.first) - len(found.first)
    # Where `fast` finds nothing the run searches again in full, and a centre needs no search.
    best = _best_identities(found, count)[sample]
    worse = (_best_identities(exact, count)[sample] > best) & (best > 0) & ~np.isin(sample, centres)
    return [
        "--fast was used. Every member was aligned to its centre, but other centres in range can "
        f"have been missed. For a sample of {len(sample):,} sequences the quick search missed "
        f"{missed:,} of {pairs:,} centres in range ({missed / max(pairs, 1):.1%}), and the nearest "
        f"for {worse.mean():.1%} of the sequences."
    ]


def _evenly_spread(count: int, size: int) -> Ints:
    return np.arange(min(size, count)) * count // min(size, count)


def _without_self_pairs(pairs: Neighbours) -> Neighbours:
    return pairs.where(pairs.first != pairs.second)


def _best_identities(pairs: Neighbours, count: int) -> Floats:
    best = np.zeros(count)
    np.maximum.at(best, pairs.first, pairs.identity)
    return best
