"""Candidate pairs from the seed index, in time that grows with the pairs that share seeds."""

from functools import cached_property

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.runtime.workers import Threads, Workers
from otuclust.sequences.identity import IdentityRule
from otuclust.sequences.limits import Limits
from otuclust.sequences.packed import Packed, has_ambiguous
from otuclust.sequences.screen import scratch_for, screen
from otuclust.sequences.seed_index import SeedIndex, index_seeds
from otuclust.sequences.sketches import Sketches, most_edits, plan_seeds, seeds_wanted, sketch

# A probe meets every shorter member of the index, and of the members of its own length:
EQUAL_ALL, EQUAL_NONE, EQUAL_EARLIER = range(3)

_LEAST_SHARE = 0.2
_LARGE_SHARE, _REUSED_SHARE = 0.3, 0.8
_TASKS_PER_WORKER = 6
_PROBES_IN_A_RUN = 128
_MOST_PROBES_IN_A_TASK = 16_384


class SeedScan:
    def __init__(
        self, packed: Packed, threshold: float, rule: IdentityRule, workers: Workers
    ) -> None:
        self._packed, self._rule, self._workers = packed, rule, workers
        self._lengths = packed.lengths[: len(packed.lengths) // (1 + rule.both_strands)]
        self._plan = plan_seeds(self._lengths, threshold, rule)
        self._served: dict[Limits, Flags] = {}
        self._last_index: dict[Limits, SeedIndex] = {}

    def serves(self, limits: Limits) -> Flags:
        """Flag the sequences whose pairs with each other this scan can find."""
        if limits not in self._served:
            served = self._seeded & (_edits(self._lengths, limits) <= self._plan.edits)
            # For a few sequences the seeds are not worth making.
            self._served[limits] = served & (served.sum() > _LEAST_SHARE * len(served))
        return self._served[limits]

    @cached_property
    def _seeded(self) -> Flags:
        seeded = self._plan.seeds > 0
        if self._rule.ambiguous_match:  # such a letter could match any seed
            seeded &= ~has_ambiguous(self._packed)[: len(seeded)]
        return seeded

    @cached_property
    def _sketches(self) -> Sketches:
        threads = self._workers if isinstance(self._workers, Threads) else Threads()
        return sketch(self._packed, self._plan, threads)

    @cached_property
    def _family_order(self) -> tuple[Ints, Ints]:
        """Relatives share signature words and their candidates, which then stay in the cache."""
        order = np.lexsort(self._sketches.signatures[:, :2].T)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return order, place

    def forget(self) -> None:
        self._last_index = {}
        for name in ("_sketches", "_family_order"):
            vars(self).pop(name, None)

    def within(self, members: Ints, limits: Limits) -> list[Ints]:
        return self._scan(members, members, EQUAL_EARLIER, limits)

    def between(self, these: Ints, those: Ints, limits: Limits) -> tuple[list[Ints], list[Ints]]:
        """Seeds come from a pair's shorter sequence, so each side is indexed in turn."""
        if len(these) > len(those):
            return self.between(those, these, limits)[::-1]
        return (
            self._scan(these, those, EQUAL_ALL, limits),
            self._scan(those, these, EQUAL_NONE, limits),
        )

    def _scan(self, members: Ints, probes: Ints, equal: int, limits: Limits) -> list[Ints]:
        """Return the pairs (member, probe) whose member is the shorter."""
        lengths, margin = self._lengths, int(equal == EQUAL_NONE)
        short = lengths[members] + margin <= lengths[probes].max(initial=0)
        if not short.any():
            return []
        probes = probes[lengths[probes] - margin >= lengths[members].min()]
        # The few that are too long are indexed too: the next batch of probes may be longer.
        members = members if short.mean() > _REUSED_SHARE else members[short]
        index = self._index_with(members, limits)
        by_family, place = self._family_order
        probes = by_family[np.sort(place[probes])]
        # They are dealt out in short runs, since one family can hold most of the work.
        count = min(1 + len(probes) // 16, _TASKS_PER_WORKER * self._workers.count)
        count = max(count, len(probes) // _MOST_PROBES_IN_A_TASK)
        run = min(_PROBES_IN_A_RUN, len(probes) // count)
        task = np.arange(len(probes)) // run % count
        before = {EQUAL_ALL: len(lengths), EQUAL_NONE: 0, EQUAL_EARLIER: probes}[equal]
        keys = lengths[index.members] << 32 | index.members
        met = np.searchsorted(keys, lengths[probes] << 32 | before)
        tasks = [(probes[task == number], met[task == number]) for number in range(count)]
        shared = self._packed, self._sketches, index, limits.length_ratio
        found = self._workers.map(_scan_task, shared, tasks)
        if len(index.members) == len(members):
            return list(found)
        wanted = np.zeros(len(lengths), bool)
        wanted[members] = True
        return [pairs[wanted[pairs[:, 0]]] for pairs in found]

    def _index_with(self, members: Ints, limits: Limits) -> SeedIndex:
        """A cover asks for much the same large index for each batch of centres."""
        if limits not in self._last_index:
            self._last_index = {}
        if len(members) < _LARGE_SHARE * len(self._lengths):
            return self._index(members, limits)
        if limits in self._last_index:
            held = self._last_index[limits].members
            if (
                len(members) > _REUSED_SHARE * len(held)
                and np.isin(members, held, kind="table").all()
            ):
                return self._last_index[limits]
        self._last_index = {}
        self._last_index[limits] = self._index(members, limits)
        return self._last_index[limits]

    def _index(self, members: Ints, limits: Limits) -> SeedIndex:
        members = np.sort(self._lengths[members] << 32 | members) & 0xFFFFFFFF
        edits = _edits(self._lengths[members], limits)
        seeds = np.minimum(seeds_wanted(edits), self._plan.seeds[members])
        return index_seeds(self._packed, self._sketches, members, edits, seeds)


def _edits(lengths: Ints, limits: Limits) -> Ints:
    return np.minimum(most_edits(lengths, limits.threshold), limits.max_differences)


def _scan_task(shared: tuple[Packed, Sketches, SeedIndex, float], task: tuple[Ints, Ints]) -> Ints:
    (packed, sketches, index, length_ratio), (probes, met) = shared, task
    if len(packed.lengths) > len(sketches.overhang):
        probes = np.concatenate([probes, probes + len(sketches.overhang)])
        met = np.tile(met, 2)
    buffer, parts = np.empty((len(index.members) + (1 << 16), 2), np.int64), []
    while len(probes):
        scratch = scratch_for(sketches, index, int(packed.lengths[probes].max()))
        written, done = screen(packed, sketches, index, probes, met, length_ratio, scratch, buffer)
        parts.append(buffer[:written].copy())
        probes, met = probes[done:], met[done:]
    return np.concatenate(parts)
