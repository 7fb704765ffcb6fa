"""The neighbour search: every pair within an identity threshold, with its exact identity."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from otuclust.arrays import Floats, Ints, distinct
from otuclust.runtime.machine import give_back_memory
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.align import Neighbours, align_all
from otuclust.sequences.by_seeds import SeedScan
from otuclust.sequences.by_sifting import SiftingScan
from otuclust.sequences.identity import EPSILON, IdentityRule
from otuclust.sequences.limits import UNLIMITED, Limits
from otuclust.sequences.overlap_edits import least_distances
from otuclust.sequences.packed import pack

__all__ = ["Neighbours", "Search"]

_PAIRS_ALIGNED_AT_ONCE = 1 << 16
_MANY_SEQUENCES = 200_000
# Below the first, seeds are too short to pay. They are then made for the second, to serve the
# stricter queries.
LEAST_SEEDED_IDENTITY, _USUAL_IDENTITY = 0.965, 0.97
# Below this identity most candidates are too far apart for the wavefront.
_LEAST_NEAR_IDENTITY = 0.92


class Search:
    """Finds exactly the pairs that `identity` would accept, and aligns few others.

    A query may be stricter than the search was built for.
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
        self._sifting = SiftingScan(sequences, self._packed, workers)
        self._seeds = SeedScan(self._packed, _seeded_for(threshold), rule, workers)

    @property
    def is_slow(self) -> bool:
        """Whether the threshold is too low for seeds, so that every pair is looked at."""
        return self.threshold < LEAST_SEEDED_IDENTITY

    def at(self, threshold: float) -> "Search":
        """Return the same search for another threshold."""
        other = copy(self)
        other.threshold = threshold
        if _seeded_for(threshold) != _seeded_for(self.threshold):
            other._seeds = SeedScan(self._packed, _seeded_for(threshold), self.rule, self.workers)
        return other

    def free_memory(self) -> None:
        """Drop the seeds. They are made again if another query needs them."""
        self._seeds.forget()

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

        With `fast`, pairs that seeds cannot find may be missed if they are far apart or offset.
        """
        these, those = _indices(these), _indices(those)
        limits = self._limits(threshold, max_differences, length_ratio)._replace(fast=fast)
        both = these[np.isin(these, those, kind="table")]
        themselves = Neighbours(both, both, self.lengths[both], self.lengths[both])
        if np.array_equal(these, those):
            once = self._within(these, limits)
            return Neighbours.join([themselves, once, once.swapped()])
        forward, backward = self._candidates(these, those, limits)
        aligned = self._verified(forward, limits), self._verified(backward, limits).swapped()
        return Neighbours.join([themselves, *aligned])

    def candidates(self, these: Ints, those: Ints, threshold: float) -> tuple[Ints, Ints]:
        """Return distinct pairs among which are all that `between` would find, unaligned."""
        these, those, count = _indices(these), _indices(those), len(self.sequences)
        forward, backward = self._candidates(these, those, self._limits(threshold))
        keys = [these[np.isin(these, those, kind="table")] * (count + 1)]
        keys += [pairs[:, 0] * count + pairs[:, 1] % count for pairs in forward]
        keys += [pairs[:, 1] % count * count + pairs[:, 0] for pairs in backward]
        return np.divmod(distinct(np.concatenate(keys)), count)

    def least_distances(self, one: int, others: Ints) -> Floats:
        """Bound 1 − identity from below, at any distance."""
        strands = [others, others + len(self.sequences)][: 1 + self.rule.both_strands]
        overlap = float(self.rule.min_overlap)
        return np.min([least_distances(self._packed, overlap, one, each) for each in strands], 0)

    def align(self, first: Ints, second: Ints, *, far: bool = False) -> Neighbours:
        """Align the given pairs and keep their order. `far` hints that most are far apart."""
        pairs = np.column_stack([_indices(first), _indices(second)])
        best = align_all(self._packed, self.rule, pairs, self.workers, far=far)
        if not self.rule.both_strands:
            return best
        pairs = pairs + np.array([0, len(self.sequences)])
        turned = align_all(self._packed, self.rule, pairs, self.workers, far=far)
        better = turned.identity > best.identity
        return Neighbours.chain([best, turned]).where(np.arange(len(pairs)) + better * len(pairs))

    def identities(self, first: Ints, second: Ints) -> Floats:
        return self.align(first, second).identity

    def _limits(self, threshold: float, most: int | None = None, ratio: float = 0.0) -> Limits:
        return Limits(
            float(max(threshold, self.threshold)),
            float(self.rule.min_overlap),
            bool(self.rule.ambiguous_match),
            UNLIMITED if most is None else int(most),
            float(ratio),
        )

    def _candidates(
        self, these: Ints, those: Ints, limits: Limits
    ) -> tuple[list[Ints], list[Ints]]:
        """Return pairs (one of these, one of those), and pairs the other way round."""
        seeded = self._seeds.serves(limits)
        parts: list[tuple[SeedScan | SiftingScan, Ints, Ints]] = [
            (self._seeds, these[seeded[these]], those[seeded[those]]),
            (self._sifting, these[seeded[these]], those[~seeded[those]]),
            (self._sifting, these[~seeded[these]], those),
        ]
        forward, backward = [], []
        for scan, first, second in parts:
            if len(first) and len(second):
                found = scan.between(first, second, limits)
                forward += found[0]
                backward += found[1]
        return forward, backward

    def _within(self, members: Ints, limits: Limits) -> Neighbours:
        seeded = self._seeds.serves(limits)[members]
        these, others = members[seeded], members[~seeded]
        found = self._seeds.within(these, limits) if len(these) else []
        if len(others):
            found += self._sifting.within(others, limits)
        if len(these) and len(others):
            forward, backward = self._sifting.between(these, others, limits)
            found += forward + backward
        return self._verified(found, limits)

    def _verified(self, candidates: list[Ints], limits: Limits) -> Neighbours:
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
    return threshold if threshold >= LEAST_SEEDED_IDENTITY else _USUAL_IDENTITY


def _indices(values: Ints) -> Ints:
    """Give the kernels one array type, so that they compile once."""
    return np.array(values, np.int64)
