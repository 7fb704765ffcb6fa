"""The filter for high thresholds: find the pairs worth aligning from the seeds that they share.

Some sequences are put into an index (`seeds.py`) and are called its *members*. Others, the
*probes*, are looked up in it. The member is always the shorter of a pair. A pair passes if:

1. the probe holds enough of the member's seeds;
2. it holds enough of the member's signature;
3. some overlap near those seeds needs few enough edits.

No pair within the threshold can fail, and the time grows only with the pairs that share seeds. A
*diagonal* is a position in the probe less the position in the member.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.instructions import count_ones, load_word
from otuclust.runtime.workers import Threads, Workers
from otuclust.sequences.identity import IdentityRule, PairLimits
from otuclust.sequences.packed import Packed, equal_run, has_ambiguous
from otuclust.sequences.seeds import (
    FINE_BITS,
    MEMBER,
    POSITION,
    WORD,
    SeedIndex,
    Sketches,
    add_to_signature,
    gram_length,
    hashed,
    index_seeds,
    make_sketches,
    most_edits,
    plan_seeds,
    seeds_wanted,
)

# These change only the speed and the memory.
# If no more than this share of the sequences can have seeds, making them costs more than it saves.
_LEAST_SEEDED_SHARE = 0.2
# An index of this share of all sequences is kept for the next query. Smaller ones are quickly made.
_SHARE_WORTH_KEEPING = 0.3
# An index is used if this share of it is wanted. Less would save building, and waste look-ups.
_SHARE_WORTH_REUSING = 0.8
# More and smaller tasks share the work more evenly and take less memory, but cost more to start.
_TASKS_PER_WORKER, _LEAST_PROBES_PER_TASK, _MOST_PROBES_PER_TASK = 6, 16, 16_384
# Relatives are dealt out to the tasks in runs. Long runs use the cache well, but one family can
# hold most of the work.
_PROBES_PER_RUN = 128

_at = np.uintp  # an unsigned index spares Numba's check for negative ones


class _SameLength(Enum):
    """A probe is tried with every shorter member. This says with which ones of its own length."""

    ALL = auto()
    NONE = auto()
    EARLIER = auto()


class SeedFilter:
    """Returns lists of arrays of pairs. The second of a pair may be a reverse complement."""

    def __init__(
        self, packed: Packed, threshold: float, rule: IdentityRule, workers: Workers
    ) -> None:
        self._packed, self._rule, self._workers = packed, rule, workers
        self._lengths = packed.lengths[: len(packed.lengths) // (2 if rule.both_strands else 1)]
        self._plan = plan_seeds(self._lengths, threshold, rule)
        self._served: dict[PairLimits, Flags] = {}
        self._kept_index: SeedIndex | None = None
        self._kept_for: PairLimits | None = None

    def serves(self, limits: PairLimits) -> Flags:
        """Flag the sequences whose pairs with each other this filter can find."""
        if limits not in self._served:
            served = self._has_seeds & (_edits(self._lengths, limits) <= self._plan.edits)
            self._served[limits] = served & (served.sum() > _LEAST_SEEDED_SHARE * len(served))
        return self._served[limits]

    def within(self, indices: Ints, limits: PairLimits) -> list[Ints]:
        """Return the pairs among these sequences that pass, each in one order."""
        return self._look_up(indices, indices, _SameLength.EARLIER, limits)

    def between(
        self, these: Ints, those: Ints, limits: PairLimits
    ) -> tuple[list[Ints], list[Ints]]:
        """Return pairs (one of these, one of those) that pass, and others the other way round."""
        if len(these) > len(those):
            return self.between(those, these, limits)[::-1]
        # The seeds come from the shorter of a pair, so each side is indexed in turn.
        return (
            self._look_up(these, those, _SameLength.ALL, limits),
            self._look_up(those, these, _SameLength.NONE, limits),
        )

    def free_memory(self) -> None:
        self._kept_index = None
        for name in ("_sketches", "_family_order"):
            vars(self).pop(name, None)

    @cached_property
    def _has_seeds(self) -> Flags:
        has_seeds = self._plan.seed_counts > 0
        if self._rule.ambiguous_match:  # an ambiguous letter could then match any seed
            has_seeds &= ~has_ambiguous(self._packed)[: len(has_seeds)]
        return has_seeds

    @cached_property
    def _sketches(self) -> Sketches:
        threads = self._workers if isinstance(self._workers, Threads) else Threads()
        return make_sketches(self._packed, self._plan, threads)

    @cached_property
    def _family_order(self) -> tuple[Ints, Ints]:
        """Return an order that keeps relatives together, and each sequence's place in it.

        Relatives find the same members, which then stay in the processor's cache.
        """
        order = np.lexsort(self._sketches.signatures[:, :2].T)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return order, place

    def _look_up(
        self, members: Ints, probes: Ints, same_length: _SameLength, limits: PairLimits
    ) -> list[Ints]:
        """Return the pairs (member, probe) that pass."""
        lengths, margin = self._lengths, int(same_length is _SameLength.NONE)
        short_enough = lengths[members] + margin <= lengths[probes].max(initial=0)
        if not short_enough.any():
            return []
        probes = probes[lengths[probes] - margin >= lengths[members].min()]
        # A few members that are too long are indexed too, since the next probes may be longer.
        if short_enough.mean() <= _SHARE_WORTH_REUSING:
            members = members[short_enough]

        index = self._index_holding(members, limits)
        shared = self._packed, self._sketches, index, limits.length_ratio
        found = self._workers.map(_screen_task, shared, self._tasks(index, probes, same_length))
        if len(index.members) == len(members):
            return list(found)
        wanted = np.zeros(len(lengths), bool)
        wanted[members] = True
        return [pairs[wanted[pairs[:, 0]]] for pairs in found]

    def _tasks(
        self, index: SeedIndex, probes: Ints, same_length: _SameLength
    ) -> list[tuple[Ints, Ints]]:
        """Return each task's probes, and how many of the index's first members each is tried on."""
        lengths, (by_family, place) = self._lengths, self._family_order
        probes = by_family[np.sort(place[probes])]
        # The members are in the order of these keys. A probe is tried on those before its own.
        member_keys = lengths[index.members] << 32 | index.members
        probe_keys = lengths[probes] << 32
        if same_length is _SameLength.ALL:
            probe_keys |= len(lengths)
        elif same_length is _SameLength.EARLIER:
            probe_keys |= probes
        member_counts = np.searchsorted(member_keys, probe_keys)

        count = 1 + len(probes) // _LEAST_PROBES_PER_TASK
        count = min(count, _TASKS_PER_WORKER * self._workers.count)
        count = max(count, len(probes) // _MOST_PROBES_PER_TASK)
        run = min(_PROBES_PER_RUN, len(probes) // count)
        task_of = np.arange(len(probes)) // run % count
        return [(probes[task_of == task], member_counts[task_of == task]) for task in range(count)]

    def _index_holding(self, members: Ints, limits: PairLimits) -> SeedIndex:
        """Clustering asks for nearly the same large index for each batch of centres, so keep it."""
        if limits != self._kept_for:
            self._kept_index = None
        if len(members) < _SHARE_WORTH_KEEPING * len(self._lengths):
            return self._new_index(members, limits)
        if self._kept_index is None or not _is_mostly(self._kept_index.members, members):
            self._kept_index = None  # free it before the next is made
            self._kept_index, self._kept_for = self._new_index(members, limits), limits
        return self._kept_index

    def _new_index(self, members: Ints, limits: PairLimits) -> SeedIndex:
        members = np.sort(self._lengths[members] << 32 | members) & 0xFFFFFFFF
        edits = _edits(self._lengths[members], limits)
        seed_counts = np.minimum(seeds_wanted(edits), self._plan.seed_counts[members])
        return index_seeds(self._packed, self._sketches, members, edits, seed_counts)


def _is_mostly(held: Ints, wanted: Ints) -> bool:
    """Tell whether an index holds all the wanted sequences, and not many others."""
    is_close = len(wanted) > _SHARE_WORTH_REUSING * len(held)
    return is_close and bool(np.isin(wanted, held, kind="table").all())


def _edits(lengths: Ints, limits: PairLimits) -> Ints:
    return np.minimum(most_edits(lengths, limits.threshold), limits.max_differences)


# The kernel

# With fewer edits, searching the whole band costs less than listing the absent seeds.
_EDITS_WORTH_PRUNING = 6
# A probe's words are marked in a table of 2¹⁴ slots. A larger one has fewer clashes, which only let
# more pairs through, but misses the cache.
_MARK_BITS = 14
_SPARE_PAIRS = 1 << 16  # room for results; with less, the kernel must be restarted more often

# The columns of `hits`: the last probe to hit the member, with how many seeds, on which diagonals.
_STAMP, _COUNT, _LOWEST, _HIGHEST = range(4)
_FAR = 1 << 30


class _Scratch(NamedTuple):
    """The working arrays of one call of `screen`.

    `hits` and `marks` are never cleared. An entry counts only if it has the probe's *stamp*, which
    is its number in this call, from 1.
    """

    words: Ints  # the probe's words that may be seeds, each as position << 32 | word
    hits: Ints  # members × 4
    candidates: Ints  # the members that have passed so far
    signature: Ints  # of the whole probe
    marks: Ints  # by the hash of a word: the stamp of the last probe that had it
    absent: Ints  # the positions of a member's seeds that the probe lacks
    front: Ints  # for `_within_edits`


def _screen_task(
    shared: tuple[Packed, Sketches, SeedIndex, float], task: tuple[Ints, Ints]
) -> Ints:
    (packed, sketches, index, length_ratio), (probes, member_counts) = shared, task
    count = len(sketches.overhang)
    if len(packed.lengths) > count:  # both strands
        probes, member_counts = np.concatenate([probes, probes + count]), np.tile(member_counts, 2)
    found, parts = np.empty((len(index.members) + _SPARE_PAIRS, 2), np.int64), []
    while len(probes):
        scratch = _new_scratch(sketches, index, int(packed.lengths[probes].max()))
        written, done = screen(
            packed, sketches, index, probes, member_counts, length_ratio, scratch, found
        )
        parts.append(found[:written].copy())
        probes, member_counts = probes[done:], member_counts[done:]
    return np.concatenate(parts)


def _new_scratch(sketches: Sketches, index: SeedIndex, longest_probe: int) -> _Scratch:
    return _Scratch(
        words=np.empty(longest_probe + 1, np.int64),
        hits=np.zeros((len(index.members), 4), np.int32),
        candidates=np.empty(len(index.members) + 1, np.int64),
        signature=np.empty(sketches.signatures.shape[1], np.uint64),
        marks=np.zeros(1 << _MARK_BITS, np.int32),
        absent=np.empty(longest_probe + 1, np.int64),
        front=np.empty(2 * longest_probe + 2, np.int64),
    )


@kernel
def screen(
    packed: Packed,
    sketches: Sketches,
    index: SeedIndex,
    probes: Ints,
    member_counts: Ints,
    length_ratio: float,
    scratch: _Scratch,
    found: Ints,
) -> tuple[int, int]:
    """Write each (member, probe) that passes to `found`.

    It stops before `found` could overflow. Returns the pairs written and the probes done.
    """
    packed, sketches, index, scratch = borrowed((packed, sketches, index, scratch))
    codes, starts, lengths = packed
    words, hits, candidates, signature, marks, absent, front = scratch
    written = 0
    for done in range(len(probes)):
        if written + len(index.members) > len(found):
            return written, done
        probe, stamp = probes[done], done + 1
        start, n = starts[probe], lengths[probe]
        word_count = _list_words(codes, start, n, sketches.seed_length, index, words)
        count = _with_enough_seeds(index, member_counts[done], words, word_count, stamp, scratch)
        if not count:
            continue
        _sign_probe(packed, sketches, probe, signature)
        count = _with_enough_signature(sketches, index, signature, candidates, count)

        forward_strand, is_marked = probe % len(sketches.overhang), False
        for candidate in range(count):
            member = _at(candidates[_at(candidate)])
            other = index.members[member]
            m, overhang = lengths[_at(other)], sketches.overhang[_at(other)]
            if m < length_ratio * n or other == forward_strand:
                continue
            other_start, allowed = starts[_at(other)], index.edits[member]
            lowest, highest = hits[member, _LOWEST], hits[member, _HIGHEST]
            # Most neighbours differ by substitutions alone, and are let through at once.
            if not _near_without_gaps(codes, other_start, start, m, n, lowest, overhang, allowed):
                absent_count = 0
                if allowed >= _EDITS_WORTH_PRUNING:
                    if not is_marked:
                        _mark_words(words, word_count, stamp, marks)
                        is_marked = True
                    absent_count = _list_absent_seeds(index, member, stamp, marks, absent)
                low = max(max(lowest, -overhang) - allowed, 1 - m)
                high = min(min(highest, n - m + overhang) + allowed, n - 1)
                if not _within_edits(
                    codes, other_start, start, m, n, low, high, allowed, absent, absent_count, front
                ):
                    continue
            found[written, 0], found[written, 1] = other, probe
            written += 1
    return written, len(probes)


# Test 1: the seeds. These loops write every item and count only the wanted ones. A branch would be
# unpredictable, and would hold up the loads behind it.


@inlined
def _list_words(
    codes: Ints, start: int, length: int, seed_length: int, index: SeedIndex, words: Ints
) -> int:
    """List the probe's words that `index.occupied` does not rule out, and return how many."""
    count = rolling = 0
    for offset in range(min(seed_length - 1, length)):
        rolling = rolling << 2 | codes[_at(start + offset)] & 3
    for position in range(length + 1 - seed_length):
        rolling = rolling << 2 | codes[_at(start + position + seed_length - 1)] & 3
        word = rolling & ((1 << 2 * seed_length) - 1)
        fine = hashed(word, index.bits + FINE_BITS)
        words[_at(count)] = position << 32 | word
        count += index.occupied[_at(fine >> FINE_BITS)] >> (fine & 7) & 1
    return count


@inlined
def _with_enough_seeds(
    index: SeedIndex, member_count: int, words: Ints, word_count: int, stamp: int, scratch: _Scratch
) -> int:
    """List as candidates the first members that have enough seeds in the probe. Return how many."""
    entries, bucket_starts, hits = index.entries, index.bucket_starts, scratch.hits
    count = 0
    for at in range(word_count):
        position, word = words[_at(at)] >> 32, words[_at(at)] & 0xFFFFFFFF
        bucket = hashed(word, index.bits)
        first, end = np.int64(bucket_starts[_at(bucket)]), np.int64(bucket_starts[_at(bucket + 1)])
        for entry in range(first, end):
            member = entries[_at(entry), MEMBER]
            if member >= member_count:
                break
            if entries[_at(entry), WORD] != word:
                continue
            diagonal = position - np.int64(entries[_at(entry), POSITION])
            is_new = hits[member, _STAMP] != stamp
            hits[member, _STAMP] = stamp
            hits[member, _LOWEST] = min(diagonal, hits[member, _LOWEST] + is_new * _FAR)
            hits[member, _HIGHEST] = max(diagonal, hits[member, _HIGHEST] - is_new * _FAR)
            seen = 1 + hits[member, _COUNT] * (not is_new)
            hits[member, _COUNT] = seen
            scratch.candidates[_at(count)] = member
            count += seen == index.needed[member]
    return count


# Test 2: the signature


@inlined
def _sign_probe(packed: Packed, sketches: Sketches, probe: int, signature: Ints) -> None:
    """Make the signature of a whole probe. On the forward strand, that of its core is stored."""
    start, n = packed.starts[probe], packed.lengths[probe]
    forward_strand, q = probe % len(sketches.overhang), gram_length(len(signature))
    edge = min(sketches.overhang[forward_strand] + q - 1, n) if probe == forward_strand else n
    for word in range(len(signature)):
        stored = sketches.signatures[_at(forward_strand), _at(word)]
        signature[_at(word)] = stored * np.uint64(edge < n)
    add_to_signature(packed.codes, start, start + edge, signature)
    add_to_signature(packed.codes, start + max(n - edge, edge - q + 1), start + n, signature)


@inlined
def _with_enough_signature(
    sketches: Sketches, index: SeedIndex, signature: Ints, candidates: Ints, count: int
) -> int:
    """Keep the candidates of whose signature the probe lacks few bits. Return how many."""
    kept, q = 0, gram_length(len(signature))
    for candidate in range(count):
        member = _at(candidates[_at(candidate)])
        sequence, missing = _at(index.members[member]), 0
        for word in range(len(signature)):
            missing += count_ones(sketches.signatures[sequence, _at(word)] & ~signature[_at(word)])
        candidates[_at(kept)] = member
        kept += missing <= q * index.edits[member]
    return kept


# Test 3: the edits. The member has m bases from offset `first`, and the probe n from `second`.

_UNREACHED = -(1 << 30)
_LOWEST_BITS = np.uint64(0x0101010101010101)


@inlined
def _near_without_gaps(
    codes: Ints, first: int, second: int, m: int, n: int, diagonal: int, overhang: int, allowed: int
) -> bool:
    """Tell whether this diagonal covers the member's core, and seems to differ in few bases.

    The last few bases are not looked at, which can only let more pairs through.
    """
    skipped = max(-diagonal, 0)
    if max(skipped, m - n + diagonal) > overhang:
        return False
    for i in range(skipped, min(m, n - diagonal) - 7, 8):
        differing = load_word(codes, first + i) ^ load_word(codes, second + i + diagonal)
        allowed -= count_ones((differing | differing >> np.uint64(1)) & _LOWEST_BITS)
        if allowed < 0:
            return False
    return True


@inlined
def _mark_words(words: Ints, word_count: int, stamp: int, marks: Ints) -> None:
    for at in range(word_count):
        marks[_at(hashed(words[_at(at)] & 0xFFFFFFFF, _MARK_BITS))] = stamp


@inlined
def _list_absent_seeds(index: SeedIndex, member: int, stamp: int, marks: Ints, absent: Ints) -> int:
    """List the positions of the member's unmarked seeds from left to right. Return how many."""
    count = 0
    for seed in range(index.member_starts[member], index.member_starts[member + _at(1)]):
        absent[_at(count)] = index.by_member[_at(seed), 1]
        count += marks[_at(hashed(index.by_member[_at(seed), 0], _MARK_BITS))] != stamp
    return count


@inlined
def _within_edits(
    codes: Ints,
    first: int,
    second: int,
    m: int,
    n: int,
    low: int,
    high: int,
    allowed: int,
    absent: Ints,
    absent_count: int,
    front: Ints,
) -> bool:
    """Tell whether an overlap on diagonals low to high may need at most `allowed` edits.

    This is Landau and Vishkin's method. `front` holds the furthest row, a position in the member,
    that each diagonal has reached. Each round spends one more edit, then follows the matches.

    Each absent seed costs an edit of its own. A path with more of them ahead than it has edits left
    is given up. So the band narrows, and most distant pairs fail within a few rounds.
    """
    if high < low:
        return False
    for d in range(low, high + 1):
        front[_at(d - low)] = max(0, -d) - 1
    front[high - low + 1] = _UNREACHED
    lowest, highest = low, high
    for spent in range(allowed + 1):
        left = _UNREACHED  # the last round's row on the diagonal before
        for d in range(lowest, highest + 1):
            here = front[_at(d - low)]
            i = max(here + 1, left, front[_at(d - low + 1)] + 1) if spent else here + 1
            remaining = min(m, n - d) - i
            run = equal_run(codes, first + i, second + i + d, remaining)
            if run == remaining:
                return True
            left, front[_at(d - low)] = here, i + run
        # The next edit is spent where a path stands, so it cannot pay for a seed further on.
        overdue = absent_count - (allowed - spent - 1)
        if 0 < overdue <= absent_count:
            to_reach = absent[_at(overdue - 1)]
            while lowest <= highest and front[_at(lowest - low)] < to_reach:
                lowest += 1
            if lowest > highest:
                return False
            while front[_at(highest - low)] < to_reach:
                highest -= 1
            lowest, highest = max(lowest - 1, low), min(highest + 1, high)
    return False
