"""The filter for low thresholds: find the pairs worth aligning from their edit distance.

Where seeds would be too short to tell, every pair must be looked at. The edit distance is the
cheapest look, because it needs only bits (Myers 1999). Neighbouring cells of its table differ by at
most 1, so a cell is known by whether the distance rises, stays or falls on the way to it. A few
logical operations work that out, and a vector of 256 bits does so for 256 pairs at once.

So one sequence, the *probe*, is compared with a block of 256 *members*. No pair within the
threshold can fail, unless the limits say `fast`.

`least_distances`, at the end, uses the same idea to bound distances that have no threshold.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.instructions import BITS, Vector, any_set, load, repeat, store, trailing_zeros
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import EPSILON, PairLimits, reverse_complement
from otuclust.sequences.packed import AMBIGUOUS, Packed, equal_run

_BLOCK = BITS

# These change only the speed. Larger tasks prepare a block less often, but share less evenly and
# hold up Ctrl-C for longer.
_CELLS_PER_TASK, _LEAST_PROBES_PER_TASK = 1 << 28, 200
_PAIRS_AT_ONCE = 1 << 18  # room for results; with less, the kernel must be restarted more often
# A block is as slow as its widest band. So lengths outside these shares of the median get blocks of
# their own. Narrower limits would leave more blocks partly empty.
_USUAL_LENGTHS = 0.75, 1.33
# To estimate the work, in cells: preparing a column of a block, and the band beyond what the
# lengths force. They decide only which side of a search forms the blocks.
_COLUMN_WORK, _USUAL_BAND = 600, 25

_at = np.uintp  # an unsigned index spares Numba's check for negative ones


class EditFilter:
    """Returns lists of arrays of pairs. The second of a pair may be a reverse complement."""

    def __init__(self, sequences: Sequence[bytes], packed: Packed, workers: Workers) -> None:
        self._sequences, self._packed, self._workers = sequences, packed, workers
        self._both_strands = len(packed.lengths) > len(sequences)

    def within(self, indices: Ints, limits: PairLimits) -> list[Ints]:
        """Return the pairs among these sequences that pass, each in one order."""
        ordered, (_, place) = self._sorted(indices), self._order
        # Each block meets itself and what comes before it.
        tasks = (
            task
            for end in range(len(ordered), 0, -_BLOCK)
            for task in self._tasks(ordered[:end][-_BLOCK:], self._as_probes(ordered[: end - 1]))
        )
        found = self._workers.map(_filter_task, (self._packed, limits), tasks)
        count = len(self._sequences)
        return [pairs[place[pairs[:, 0]] > place[pairs[:, 1] % count]] for pairs in found]

    def between(
        self, these: Ints, those: Ints, limits: PairLimits
    ) -> tuple[list[Ints], list[Ints]]:
        """Return pairs (one of these, one of those) that pass, and others the other way round."""
        forward, backward, lengths = [], [], self._packed.lengths
        bounds = np.median(lengths[max(these, those, key=len)]) * np.array(_USUAL_LENGTHS)
        for first, second in product(
            self._by_length(these, bounds), self._by_length(those, bounds)
        ):
            if _work(lengths[first], lengths[second]) <= _work(lengths[second], lengths[first]):
                forward += self._compare(first, second, limits)
            else:
                backward += self._compare(second, first, limits)
        return forward, backward

    def _compare(self, members: Ints, probes: Ints, limits: PairLimits) -> list[Ints]:
        members, probes = self._sorted(members), self._as_probes(probes)
        tasks = [
            task
            for first in range(0, len(members), _BLOCK)
            for task in self._tasks(members[first : first + _BLOCK], probes)
        ]
        found = self._workers.map(_filter_task, (self._packed, limits), tasks)
        return [pairs[pairs[:, 0] != pairs[:, 1] % len(self._sequences)] for pairs in found]

    def _tasks(self, block: Ints, probes: Ints) -> Iterator[tuple[Ints, Ints]]:
        if len(probes):
            cells = int(self._packed.lengths[probes].sum() * self._packed.lengths[block[-1]])
            to_share = min(self._workers.count, len(probes) // _LEAST_PROBES_PER_TASK)
            count = min(max(1 + cells // _CELLS_PER_TASK, to_share), len(probes))
            yield from ((block, part) for part in np.array_split(probes, count))

    def _by_length(self, indices: Ints, bounds: Floats) -> list[Ints]:
        group = np.searchsorted(bounds, self._packed.lengths[indices])
        return [indices[group == number] for number in np.flatnonzero(np.bincount(group))]

    def _as_probes(self, indices: Ints) -> Ints:
        if self._both_strands:
            indices = np.concatenate([indices, indices + len(self._sequences)])
        return self._sorted(indices)

    def _sorted(self, indices: Ints) -> Ints:
        order, place = self._order
        return order[np.sort(place[indices])]

    @cached_property
    def _order(self) -> tuple[Ints, Ints]:
        """Return the order by length and then alphabet, and each sequence's place in it.

        In this order, the members of a block have like bands, and probes share long prefixes.
        """
        sequences = self._sequences
        if self._both_strands:
            sequences = [*sequences, *map(reverse_complement, sequences)]
        order = np.array(sorted(range(len(sequences)), key=sequences.__getitem__), np.int64)
        order = order[np.argsort(self._packed.lengths[order], kind="stable")]
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return order, place


def _work(member_lengths: Ints, probe_lengths: Ints) -> float:
    """Estimate the cells to fill. Many probes cost less each, as they share longer prefixes."""
    band = abs(member_lengths.mean() - probe_lengths.mean()) + _USUAL_BAND
    filling = len(probe_lengths) ** 0.9 * probe_lengths.mean() * band
    preparing = member_lengths.mean() * _COLUMN_WORK
    return math.ceil(len(member_lengths) / _BLOCK) * float(filling + preparing)


def _filter_task(shared: tuple[Packed, PairLimits], task: tuple[Ints, Ints]) -> Ints:
    (packed, limits), (block, probes) = shared, task
    found, parts = np.empty((_PAIRS_AT_ONCE, 2), np.int64), []
    while len(probes):
        written, done = _filter_block(packed, block, probes, limits, found)
        parts.append(found[:written].copy())
        probes = probes[done:]
    return np.concatenate(parts)


# What a pair within the threshold can look like at worst

# With `fast`, a pair may be offset by 3 bases and 4% of its length. More would miss fewer pairs,
# and save less time.
_USUAL_SHIFT, _BASES_PER_SHIFT = 3, 25


@inlined
def _most_edits(m: int, n: int, limits: PairLimits) -> int:
    """Return the most differences that a pair of these lengths can have.

    Its matches are at most the shorter length, and its columns at most (m + n + differences) ÷ 2.
    """
    least = max(limits.threshold - 2 * EPSILON, EPSILON)
    edits = (1 - least) * min(min(m, n) / least, (m + n) / (1 + least))
    if limits.fast:  # as if gaps added no columns
        edits = (1 - least) * min(m, n)
    return min(int(edits), min(m, n), limits.max_differences)


@inlined
def _most_shift(shorter: int, limits: PairLimits) -> int:
    """Return how far the shorter sequence can reach past an end of the other, with its gaps."""
    overlap = math.ceil(limits.min_overlap * shorter)
    gaps = int((1 - limits.threshold + 2 * EPSILON) * overlap)
    shift = shorter - overlap + min(gaps, limits.max_differences)
    return min(shift, _USUAL_SHIFT + shorter // _BASES_PER_SHIFT) if limits.fast else shift


# The kernel
#
# Rows are the probe's bases, and columns the members'. Diagonal d holds the cells (i, i + d). Both
# sides are padded with a letter that matches anything, which makes overhangs free. Only a *band* of
# diagonals is filled. Bit k of every vector, its *lane*, belongs to member k.
#
# The rows are filled in *stages* of 16. A distance never falls along a diagonal, so after each
# stage the band drops the outer diagonals on which every member has too many edits. The state after
# each stage is kept, and a probe starts from the last stage that it shares with the one before.
#
#   matches  letters × columns, a vector each: the members that match this letter in this column.
#   states   for each stage, a *counter* and then the *steps* along its last row.
#            The counter holds, for each member, the distance on the band's lowest diagonal, less
#            the edits allowed, less 1. Vector b holds bit b of all 256 numbers. So the top vector
#            is the sign, and flags the members that are still within their allowance.
#            A step, from one cell to the next, is two vectors: where the distance does not rise,
#            and where it falls.
#   bands    for each stage, three numbers: see _LOW below.
#   in_band  for each diagonal: the members whose overlap may lie on it.

_WORDS_PER_VECTOR = BITS // 64
# Longer stages check the band less often, but drop diagonals later and share less of a prefix.
_STAGE_BITS = 4
_STAGE = 1 << _STAGE_BITS
_STRIP = 4  # rows filled together; more would not fit the processor's registers
_STAGES_KEPT = 24  # more would take memory for prefixes that few probes share
_COUNTER = 32  # vectors set aside for a counter
# The letters of `matches` are the four bases, any ambiguous letter, and the padding.
_ANY_AMBIGUOUS, _PADDING, _LETTERS = 4, 5, 6
# A band's lowest diagonal, how many more it has (-1 if it is empty), and its first step's number.
_LOW, _WIDTH, _FIRST_STEP = range(3)


@kernel
def _filter_block(
    packed: Packed, members: Ints, probes: Ints, limits: PairLimits, found: Ints
) -> tuple[int, int]:
    """Write each (member, probe) that passes to `found`.

    It stops before `found` could overflow. Returns the pairs written and the probes done.
    """
    packed = borrowed(packed)
    codes, starts, lengths = packed
    margin = longest = 0  # the margin is the padding on either side of the members
    for probe in probes:
        margin = max(margin, lengths[probe] + _STAGE)
    for member in members:
        longest = max(longest, lengths[member])
    columns, diagonals = longest + 2 * margin + _STAGE, longest + margin + _STAGE
    state_size = _COUNTER + 2 * (diagonals + _STAGE)
    matches = np.empty(_LETTERS * columns * _WORDS_PER_VECTOR, np.uint64)
    states = np.empty((_STAGES_KEPT + 1) * state_size * _WORDS_PER_VECTOR, np.uint64)
    bands = np.empty((_STAGES_KEPT + 1, 3), np.int64)
    in_band = np.empty((diagonals + 2) * _WORDS_PER_VECTOR, np.uint64)
    counter = np.empty(_COUNTER * _WORDS_PER_VECTOR, np.uint64)
    _write_matches(packed, members, limits.ambiguous_match, margin, columns, matches)

    written = stages_done = previous_start = n = bits = 0
    for done in range(len(probes)):
        if written + _BLOCK > len(found):
            return written, done
        probe = probes[done]
        start, stage = starts[probe], 0
        if lengths[probe] == n:
            shared_stages = equal_run(codes, previous_start, start, n - 1) >> _STAGE_BITS
            stage = min(shared_stages, stages_done, _STAGES_KEPT - 1)
        else:
            n, bits = lengths[probe], _counter_bits(lengths[probe])
            _first_state(lengths, members, n, limits, bits, margin, states, in_band, bands)

        near = repeat(0)
        while stage * _STAGE < n and bands[min(stage, _STAGES_KEPT), _WIDTH] >= 0:
            # The stages beyond those that are kept all use the last place.
            old, new = min(stage, _STAGES_KEPT), min(stage + 1, _STAGES_KEPT)
            low, width, row = bands[old, _LOW], bands[old, _WIDTH], stage * _STAGE
            old_steps = old * state_size + _COUNTER + 2 * bands[old, _FIRST_STEP]
            steps = new * state_size + _COUNTER
            _copy_steps(states, old_steps, steps, width)
            for top in range(0, _STAGE, _STRIP):
                _fill_strip(
                    codes, start + row + top, n - row - top, matches, columns,
                    margin + row + top + low, states, steps + 2 * top, width + _STRIP,
                )  # fmt: skip
            for bit in range(bits):
                store(counter, bit, load(states, old * state_size + bit))
            near, first, last = _narrow_band(
                counter, bits, states, new * state_size, width, in_band, margin + low
            )
            bands[new, _LOW], bands[new, _WIDTH] = low + first, last - first
            bands[new, _FIRST_STEP] = _STAGE + first
            stage += 1
        previous_start, stages_done = start, stage

        store(counter, 0, near)  # to read its bits
        for word in range(_WORDS_PER_VECTOR):
            lanes = counter[word]
            while lanes:
                found[written, 0] = members[64 * word + trailing_zeros(lanes)]
                found[written, 1] = probe
                written, lanes = written + 1, lanes & (lanes - np.uint64(1))
    return written, len(probes)


@inlined
def _counter_bits(probe_length: int) -> int:
    """Return how many bits, with the sign, hold any count for a probe of this length."""
    bits = _STAGE_BITS + 2
    while 1 << bits - 1 <= probe_length + 3 * _STAGE:
        bits += 1
    return bits


@inlined
def _write_matches(
    packed: Packed, members: Ints, ambiguous_match: bool, margin: int, columns: int, matches: Ints
) -> None:
    codes, starts, lengths = packed
    for index in range(_LETTERS * columns):
        store(matches, index, repeat(0))
    for lane in range(len(members)):
        start, length = starts[members[lane]], lengths[members[lane]]
        for offset in range(length):
            _flip(matches, _letter(codes, start, offset, length) * columns + margin + offset, lane)

    # The letters from this one on match anything, whether the probe has them or a member does.
    first_wildcard = _ANY_AMBIGUOUS if ambiguous_match else _PADDING
    for column in range(columns):
        has_wildcard = repeat(-1)
        for letter in range(first_wildcard):
            has_wildcard = has_wildcard & ~load(matches, letter * columns + column)
        for letter in range(_LETTERS):
            at = letter * columns + column
            all_if_wildcard = repeat(-1 if letter >= first_wildcard else 0)
            store(matches, at, load(matches, at) | has_wildcard | all_if_wildcard)


@inlined
def _first_state(
    lengths: Ints,
    members: Ints,
    n: int,
    limits: PairLimits,
    bits: int,
    margin: int,
    states: Ints,
    in_band: Ints,
    bands: Ints,
) -> None:
    """For probes of length n, write `in_band`, and the top row, where every distance is 0."""
    for bit in range(bits):
        store(states, bit, repeat(0))
    for diagonal in range(len(in_band) // _WORDS_PER_VECTOR):
        store(in_band, diagonal, repeat(0))
    lowest, highest = 1 << 40, -(1 << 40)
    for lane in range(len(members)):
        m = lengths[members[lane]]
        if min(m, n) < limits.length_ratio * max(m, n):
            continue
        allowed, shift = _most_edits(m, n, limits), _most_shift(min(m, n), limits)
        low, high = min(m - n, 0) - shift, max(m - n, 0) + shift
        lowest, highest = min(lowest, low), max(highest, high)
        # Mark the two ends of the member's diagonals. The running XOR below fills in between.
        _flip(in_band, margin + low, lane)
        _flip(in_band, margin + high + 1, lane)
        for bit in range(bits):
            if ~allowed >> bit & 1:  # ~allowed is 0 − allowed − 1
                _flip(states, bit, lane)
    for diagonal in range(margin + lowest, margin + highest):
        store(in_band, diagonal + 1, load(in_band, diagonal) ^ load(in_band, diagonal + 1))

    bands[0, _LOW], bands[0, _WIDTH], bands[0, _FIRST_STEP] = lowest, highest - lowest, 0
    for step in range(highest - lowest):
        store(states, _COUNTER + 2 * step, repeat(-1))
        store(states, _COUNTER + 2 * step + 1, repeat(0))


@inlined
def _copy_steps(states: Ints, old: int, new: int, width: int) -> None:
    """Copy a band's steps to the next stage. Beyond the band, the distance is taken to rise."""
    for index in range(2 * width):
        store(states, new + index, load(states, old + index))
    for index in range(2 * width, 2 * (width + _STAGE)):
        store(states, new + index, repeat(0))


@inlined
def _fill_strip(
    codes: Ints,
    start: int,
    length: int,
    matches: Ints,
    columns: int,
    column: int,
    states: Ints,
    steps: int,
    width: int,
) -> None:
    """Take the steps four rows further. The steps down those rows, a to d, stay in registers.

    The rows' bases begin at `start`, and `length` of them are left in the probe.
    """
    a = column + columns * _letter(codes, start, 0, length)
    b = column + columns * _letter(codes, start, 1, length)
    c = column + columns * _letter(codes, start, 2, length)
    d = column + columns * _letter(codes, start, 3, length)
    rise_a = rise_b = rise_c = rise_d = repeat(-1)
    fall_a = fall_b = fall_c = fall_d = repeat(0)
    for j in range(width):
        no_rise, falls = load(states, steps + 2 * j), load(states, steps + 2 * j + 1)
        no_rise, falls, rise_a, fall_a = _fill_cell(
            load(matches, a + j), no_rise, falls, rise_a, fall_a
        )
        no_rise, falls, rise_b, fall_b = _fill_cell(
            load(matches, b + j), no_rise, falls, rise_b, fall_b
        )
        no_rise, falls, rise_c, fall_c = _fill_cell(
            load(matches, c + j), no_rise, falls, rise_c, fall_c
        )
        no_rise, falls, rise_d, fall_d = _fill_cell(
            load(matches, d + j), no_rise, falls, rise_d, fall_d
        )
        store(states, steps + 2 * j, no_rise)
        store(states, steps + 2 * j + 1, falls)


@inlined
def _fill_cell(
    match: Vector, no_rise: Vector, falls: Vector, rises_down: Vector, falls_down: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """From the steps along a cell's top and down its left side, return those of its other two.

    The cell is `free` where its distance equals that of the cell above and to the left.
    """
    free = match | falls | falls_down
    return (
        (free | rises_down) & ~falls_down,
        free & rises_down,
        falls | (no_rise & ~free),
        free & ~no_rise,
    )


@inlined
def _narrow_band(
    counter: Ints, bits: int, states: Ints, state: int, width: int, in_band: Ints, low: int
) -> tuple[Vector, int, int]:
    """Count along a stage's new steps. Return the members still near, and their outer diagonals.

    Each strip began four columns further right than the one before. So the steps lead down a
    staircase from the stage's top left corner, and reach the band's lowest diagonal after 16 of
    them. The 16 rows of that staircase, which all rise, are added first. The counter of the first
    diagonal that is kept goes into the new state.
    """
    _add_to_counter(counter, _STAGE_BITS, bits, repeat(-1), repeat(0))
    near, first, last = repeat(0), 0, -1
    for step in range(_STAGE + width):
        at = state + _COUNTER + 2 * step
        falls = load(states, at + 1)
        _add_to_counter(counter, 0, bits, falls | ~load(states, at), falls)
        diagonal = step + 1 - _STAGE
        if diagonal >= 0:
            within = load(counter, bits - 1) & load(in_band, low + diagonal)
            if any_set(within):
                if last < 0:
                    first = diagonal
                    for bit in range(bits):
                        store(states, state + bit, load(counter, bit))
                near, last = near | within, diagonal
    return near, first, last


@inlined
def _add_to_counter(
    counter: Ints, first_bit: int, bits: int, changes: Vector, falls: Vector
) -> None:
    """In the lanes of `changes`, add 1 at this bit, or take 1 away where `falls` is set."""
    for bit in range(first_bit, bits):
        before = load(counter, bit)
        store(counter, bit, before ^ changes)
        changes = changes & (before ^ falls)


@inlined
def _letter(codes: Ints, start: int, offset: int, length: int) -> int:
    if offset >= length:
        return _PADDING
    code = codes[_at(start + offset)]
    return _ANY_AMBIGUOUS if code & AMBIGUOUS else code & 3


@inlined
def _flip(vectors: Ints, index: int, lane: int) -> None:
    """Flip one member's bit in the vector with this index."""
    vectors[_at(index * _WORDS_PER_VECTOR + (lane >> 6))] ^= np.uint64(1) << np.uint64(lane & 63)


# A lower bound on the distance, for one sequence against others
#
# Here a 64-bit word holds 64 rows of one pair, as in Myers's own method, and there is no band.

_ALL, _ONE = np.uint64(2**64 - 1), np.uint64(1)


@kernel
def least_distances(packed: Packed, min_overlap: float, one: int, others: Ints) -> Floats:
    """Bound 1 − identity from below, by the fewest edits of an overlap that is long enough."""
    codes, starts, lengths = borrowed(packed)
    length = lengths[one]
    words = (length + 63) // 64
    # For each letter: the rows that match it. An ambiguous letter matches anything.
    matches = np.zeros((_ANY_AMBIGUOUS + 1, words), np.uint64)
    for row in range(length):
        code = np.int64(codes[starts[one] + row])
        for letter in range(_ANY_AMBIGUOUS + 1):
            if letter in (code, _ANY_AMBIGUOUS) or code >= AMBIGUOUS:
                matches[letter, row >> 6] |= _ONE << np.uint64(row & 63)

    rises, falls = np.empty(words, np.uint64), np.empty(words, np.uint64)
    bounds = np.empty(len(others), np.float32)
    for at, other in enumerate(others):
        shorter = min(length, lengths[other])
        # The longer sequence may span less than the shorter must, so leave it some room.
        overlap = int(0.9 * min_overlap * shorter)
        text = codes[starts[other] : starts[other] + lengths[other]]
        edits = _overlap_edits(matches, length, text, overlap, rises, falls)
        bounds[at] = edits / max(shorter + edits, 1)
    return bounds


@inlined
def _overlap_edits(
    matches: Ints, length: int, text: Ints, overlap: int, rises: Ints, falls: Ints
) -> int:
    """Return the fewest edits of a path that ends in the last row, or low in the last column.

    `rises` and `falls` flag the rows at which the distance rises or falls down the latest column.
    """
    zero, top_bit = np.uint64(0), np.uint64(63)
    last_word, last_bit = len(rises) - 1, np.uint64((length - 1) & 63)
    for word in range(len(rises)):
        # The rows above these may be skipped at no cost.
        rises[word], falls[word] = _rows_from(length - overlap - 64 * word), zero
    edits = least = np.int64(overlap)  # in the last row
    for code in text:
        letter, rise_in, fall_in = min(code, _ANY_AMBIGUOUS), zero, zero
        for word in range(len(rises)):
            rises[word], falls[word], rise, fall = _advance_word(
                matches[letter, word], rises[word], falls[word], rise_in, fall_in
            )
            if word == last_word:
                edits += np.int64(rise >> last_bit & _ONE) - np.int64(fall >> last_bit & _ONE)
            rise_in, fall_in = rise >> top_bit, fall >> top_bit
        least = min(least, edits)
    for row in range(length - 1, overlap - 1, -1):
        bit = np.uint64(row & 63)
        edits += np.int64(falls[row >> 6] >> bit & _ONE) - np.int64(rises[row >> 6] >> bit & _ONE)
        least = min(least, edits)
    return int(least)


@inlined
def _advance_word(
    equal: np.uint64, rises: np.uint64, falls: np.uint64, rise_in: np.uint64, fall_in: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Take 64 rows one column on. Return their rises and falls down the column, then along rows."""
    vertical, equal = equal | falls, equal | fall_in
    horizontal = (((equal & rises) + rises) ^ rises) | equal
    rise, fall = falls | ~(horizontal | rises), rises & horizontal
    rise_above, fall_above = rise << _ONE | rise_in, fall << _ONE | fall_in
    return fall_above | ~(vertical | rise_above), rise_above & vertical, rise, fall


@inlined
def _rows_from(row: int) -> np.uint64:
    """Flag a word's rows from this one down."""
    return np.uint64(0) if row > 63 else _ALL << np.uint64(max(row, 0))
