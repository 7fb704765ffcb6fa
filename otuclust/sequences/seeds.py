"""Seeds and signatures: what the seed filter knows of each sequence, and its index of them.

Of a pair within the threshold, take the shorter sequence. Its length limits the pair to some number
of differences, its *edits*. Only so many bases at either end, its *overhang*, can lie outside the
overlap. The rest is its *core*, which every such pair covers. Two facts follow.

*Seeds* are words of the core that do not overlap. One difference spoils at most one of them. So the
longer sequence holds all of the seeds but at most `edits`.

The *signature* has a bit for each q-gram, a very short word, of the core. One difference spoils at
most q of those. So the longer sequence lacks at most q · edits bits of the signature.

A word is a number with two bits for each base. An ambiguous letter is treated as one of the four
bases, which can only let more pairs through.
"""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Ints, starts_of
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.workers import Threads
from otuclust.sequences.identity import EPSILON, IdentityRule
from otuclust.sequences.packed import Packed

# These change only the speed. benchmarks/speed.py measures it.
_SEED_LENGTHS = 8, 16  # shorter seeds match by chance, and longer ones do not fit 32 bits
# Seeds fill this share of a typical core. More makes them longer, but leaves less room to keep them
# away from conserved stretches.
_SEED_SHARE = 0.7
# Spare seeds for each edit. Each is one more that a neighbour must hold, but makes all shorter.
_SPARE_SEEDS = 0.5
# A signature with more bits rejects more pairs, and takes longer to compare.
_SIGNATURE_BITS_PER_BASE, _SIGNATURE_POWERS = 4, (8, 15)
# Words are counted in a table of 2²⁰ slots, over a sample. More of either finds rarer seeds, and
# takes longer.
_FREQUENCY_BITS, _BASES_SAMPLED = 20, 4_000_000
_SEQUENCES_PER_TASK = 1024  # larger tasks cost less to start, and share less evenly
_BUCKET_BITS = 12, 21  # more buckets mean shorter lists to read, but miss the processor's cache

_at = np.uintp  # an unsigned index spares Numba's check for negative ones


# How many seeds, and how long


class SeedPlan(NamedTuple):
    """What follows from the lengths alone. The arrays have an entry for each sequence."""

    seed_length: int
    edits: Ints  # the most that the plan allows for
    overhang: Ints
    seed_counts: Ints  # 0 if the core has no room for enough seeds
    signature_bits: int


def plan_seeds(lengths: Ints, threshold: float, rule: IdentityRule) -> SeedPlan:
    edits = most_edits(lengths, threshold)
    # Of two sequences of one length either may be the query; the other can lose `edits` more.
    overhang = lengths - np.ceil(rule.min_overlap * lengths).astype(np.int64) + edits
    cores, wanted = lengths - 2 * overhang, seeds_wanted(edits)

    # The sizes suit the sequence of median length. It is a slice, since there may be none.
    median = np.argsort(lengths)[len(lengths) // 2 :][:1]
    room_per_seed = (_SEED_SHARE * cores[median] // wanted[median]).sum()
    seed_length = int(np.clip(room_per_seed, *_SEED_LENGTHS))
    power = np.ceil(np.log2(_SIGNATURE_BITS_PER_BASE * lengths[median].sum() + 1))
    signature_bits = 1 << int(np.clip(power, *_SIGNATURE_POWERS))

    counts = np.minimum(wanted, cores // seed_length)
    return SeedPlan(
        seed_length, edits, overhang, np.where(counts > edits, counts, 0), signature_bits
    )


def most_edits(lengths: Ints, threshold: float) -> Ints:
    """Return the differences that matches ÷ (matches + differences) ≥ threshold allows."""
    lowest = max(threshold - 2 * EPSILON, EPSILON)
    return np.minimum(lengths * (1 - lowest) / lowest, lengths).astype(np.int64)


def seeds_wanted(edits: Ints) -> Ints:
    """With edits + 1 seeds a neighbour holds at least one. With more, it must hold more."""
    return edits + 1 + (edits * _SPARE_SEEDS).astype(np.int64)


# Choosing the seeds


class Sketches(NamedTuple):
    """The seeds and the signature of every sequence."""

    seed_length: int
    overhang: Ints  # for each sequence
    seed_starts: Ints  # for each sequence: where its seeds begin in `seed_positions`
    seed_positions: Ints  # the rarest first, so that a stricter search can take the first few
    signatures: Ints  # sequences × 64-bit words


def make_sketches(packed: Packed, plan: SeedPlan, threads: Threads) -> Sketches:
    count, seed_starts = len(plan.seed_counts), starts_of(plan.seed_counts)
    sketches = Sketches(
        plan.seed_length,
        plan.overhang,
        seed_starts,
        np.zeros(seed_starts[-1], np.int32),
        np.zeros((count, plan.signature_bits // 64), np.uint64),
    )
    stride = 1 + int(packed.lengths[:count].sum()) // _BASES_SAMPLED
    frequency = _count_words(packed, count, stride, plan.seed_length)

    def fill(sketches: Sketches, first: int) -> None:
        _fill_sketches(packed, sketches, frequency, first, min(first + _SEQUENCES_PER_TASK, count))

    list(threads.map(fill, sketches, list(range(0, count, _SEQUENCES_PER_TASK))))
    return sketches


@kernel
def _count_words(packed: Packed, count: int, stride: int, seed_length: int) -> Ints:
    """Count the hashed words of a sample: one in `stride` of the sequences."""
    codes, starts, lengths = packed
    frequency = np.zeros(1 << _FREQUENCY_BITS, np.uint16)
    for sequence in range(0, count, stride):
        word = 0
        for offset in range(starts[sequence], starts[sequence] + lengths[sequence]):
            word = _rolled(word, codes[offset], seed_length)
            slot = hashed(word, _FREQUENCY_BITS)
            frequency[slot] = min(frequency[slot] + 1, 0xFFFF)
    return frequency


@kernel
def _fill_sketches(
    packed: Packed, sketches: Sketches, frequency: Ints, first: int, end: int
) -> None:
    packed, sketches, frequency = borrowed((packed, sketches, frequency))
    codes, starts, lengths = packed
    seed_length, overhang, seed_starts, positions, signatures = sketches
    for sequence in range(first, end):
        core_start = starts[sequence] + overhang[sequence]
        core_end = starts[sequence] + lengths[sequence] - overhang[sequence]
        add_to_signature(codes, core_start, core_end, signatures[sequence])
        chosen = positions[seed_starts[sequence] : seed_starts[sequence + 1]]
        if not len(chosen):
            continue
        counts, word = np.empty(core_end - core_start, np.int32), 0
        for offset in range(core_start, core_end):
            word = _rolled(word, codes[_at(offset)], seed_length)
            counts[_at(offset - core_start)] = frequency[_at(hashed(word, _FREQUENCY_BITS))]
        _choose_rarest(counts[seed_length - 1 :], seed_length, chosen)
        for seed in range(len(chosen)):
            chosen[seed] += overhang[sequence]


@kernel
def _choose_rarest(counts: Ints, seed_length: int, chosen: Ints) -> None:
    """Fill `chosen` with the positions of seeds that do not overlap and have the least total count.

    `counts` says how common the word at each position is. Packed to the left, seed s would begin at
    s · seed_length. Its *shift* is how far right of that it lies, and shifts can only grow.
    """
    shifts = len(counts) - (len(chosen) - 1) * seed_length
    # best[s, x] is the least total of the first s seeds, where the last has a shift of at most x.
    best = np.zeros((len(chosen) + 1, shifts), np.int32)
    for seed in range(len(chosen)):
        least = 1 << 30
        for shift in range(shifts):
            least = min(least, best[seed, shift] + counts[_at(seed * seed_length + shift)])
            best[seed + 1, shift] = least

    # Trace the seeds back from the last, and insert each among the later ones, the rarest first.
    shift = shifts - 1
    for seed in range(len(chosen) - 1, -1, -1):
        while shift and best[seed + 1, shift - 1] == best[seed + 1, shift]:
            shift -= 1
        position, slot = seed * seed_length + shift, seed
        while slot + 1 < len(chosen) and counts[chosen[slot + 1]] < counts[position]:
            chosen[slot] = chosen[slot + 1]
            slot += 1
        chosen[slot] = position


@inlined
def add_to_signature(codes: Ints, start: int, end: int, signature: Ints) -> None:
    """Set one bit for each q-gram of codes[start:end]."""
    q, word, last_bit = gram_length(len(signature)), 0, 64 * len(signature) - 1
    for offset in range(start, end):
        word = _rolled(word, codes[np.uintp(offset)], q)
        if offset - start >= q - 1:
            bit = word & last_bit
            signature[np.uintp(bit >> 6)] |= np.uint64(1) << np.uint64(bit & 63)


@inlined
def gram_length(words: int) -> int:
    """Return the least q whose q-grams can fill a signature of this many words."""
    q = 3
    while 1 << 2 * q < 64 * words:
        q += 1
    return q


@inlined
def _rolled(word: int, code: int, length: int) -> int:
    """Append a base to a word of the last `length` bases."""
    return (word << 2 | code & 3) & ((1 << 2 * length) - 1)


@inlined
def hashed(word: int, bits: int) -> int:
    """Return a hash of so many bits. A shorter hash is the start of a longer one."""
    return (word * 0x9E3779B1 & 0xFFFFFFFF) >> (32 - bits)


# The index

WORD, MEMBER, POSITION = range(3)  # the columns of `entries`
FINE_BITS = 3  # a bucket's byte in `occupied` has a bit for each of 2³ finer buckets


class SeedIndex(NamedTuple):
    """A hash table from a word to the sequences that have it as a seed.

    Those sequences are its *members*, and are numbered by their position in `members`.
    """

    members: Ints  # by length, then by number; the entries of each bucket keep that order
    edits: Ints  # for each member: the differences allowed
    needed: Ints  # for each member: how many of its seeds a neighbour must hold
    bits: int  # of a bucket's number
    occupied: Ints  # small enough to stay in the cache, and turns most words away
    bucket_starts: Ints  # where each bucket begins in `entries`
    entries: Ints  # for each seed: its word, its member, and its position in that sequence
    member_starts: Ints  # where each member begins in `by_member`
    by_member: Ints  # for each seed, from left to right: its word and its position


@kernel
def index_seeds(
    packed: Packed, sketches: Sketches, members: Ints, edits: Ints, seed_counts: Ints
) -> SeedIndex:
    """Index the rarest seeds of each member, as many as `seed_counts` says."""
    codes, starts, _ = packed
    seed_length, _, seed_starts, positions, _ = sketches
    member_starts = np.zeros(len(members) + 1, np.int64)
    for member in range(len(members)):
        member_starts[member + 1] = member_starts[member] + seed_counts[member]
    total, bits = member_starts[len(members)], _BUCKET_BITS[0]
    while 1 << bits < 2 * total and bits < _BUCKET_BITS[1]:
        bits += 1

    # List each member's seeds from left to right, and count those of each bucket.
    bucket_starts = np.zeros((1 << bits) + 2, np.uint32)
    occupied = np.zeros(1 << bits, np.uint8)
    by_member = np.empty((total, 2), np.uint32)
    for member in range(len(members)):
        first = seed_starts[members[member]]
        for seed in range(first, first + seed_counts[member]):
            position, place = positions[seed], member_starts[member]
            for other in range(first, first + seed_counts[member]):
                place += positions[_at(other)] < position
            word, start = 0, starts[members[member]] + position
            for offset in range(start, start + seed_length):
                word = _rolled(word, codes[_at(offset)], seed_length)
            by_member[place, 0], by_member[place, 1] = word, position
            fine = hashed(word, bits + FINE_BITS)
            occupied[fine >> FINE_BITS] |= 1 << (fine & 7)
            bucket_starts[(fine >> FINE_BITS) + 2] += 1

    # A counting sort. The start of bucket b waits in slot b + 1, and moves up as b is filled.
    for slot in range(1, len(bucket_starts)):
        bucket_starts[slot] += bucket_starts[slot - 1]
    entries = np.empty((total, 3), np.uint32)
    for member in range(len(members)):
        for seed in range(member_starts[member], member_starts[member + 1]):
            word, position = by_member[seed, 0], by_member[seed, 1]
            slot = hashed(word, bits) + 1
            entry = bucket_starts[slot]
            entries[entry, WORD], entries[entry, MEMBER] = word, member
            entries[entry, POSITION] = position
            bucket_starts[slot] += 1
    return SeedIndex(
        members, edits, seed_counts - edits,
        bits, occupied, bucket_starts, entries, member_starts, by_member,
    )  # fmt: skip
