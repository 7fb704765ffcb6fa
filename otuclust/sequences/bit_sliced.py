"""The edit distances of one probe to 256 members at once, with a bit of a vector for each member.

Where seeds are too short to tell, every pair must be looked at, and this is the cheapest look:
eight logical operations fill a cell for all members. Rows are the probe's bases and columns the
members', which are padded on both sides with letters that match anything. A cell is known by
whether the distance rises or falls on the way to it, as in Myers (1999).

After each *stage* of 16 rows, the diagonals on which every member is past its allowance are
dropped, since a distance never falls along a diagonal. Probes come sorted, and each starts from
the last stage that it shares with the one before.
"""

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import BITS, Vector, any_set, load, repeat, store, trailing_zeros
from otuclust.sequences.limits import Limits, most_edits_between, most_shift
from otuclust.sequences.packed import AMBIGUOUS, Packed, equal_run

MEMBERS = BITS

_WORDS = BITS // 64
_STAGE_BITS, _STAGE, _STRIP = 4, 16, 4
_STAGES_KEPT = 24
# The table has a row for each base, then one for ambiguous letters and one for padding.
_ANY_AMBIGUOUS, _ANYTHING, _LETTERS = 4, 5, 6
# A stage's state begins with counters, bit by bit: the distance less the allowance, less 1.
_COUNTER = 32
_at = np.uintp


@kernel
def sift(
    packed: Packed, members: Ints, probes: Ints, limits: Limits, found: Ints
) -> tuple[int, int]:
    """Write each (member, probe) that may be within the limits to `found`.

    Stops before `found` could overflow, and returns the pairs written and the probes done.
    """
    codes, starts, lengths = packed
    margin = longest = 0
    for probe in probes:
        margin = max(margin, lengths[probe] + _STAGE)
    for member in members:
        longest = max(longest, lengths[member])
    columns, diagonals = longest + 2 * margin + _STAGE, longest + margin + _STAGE
    table = np.empty(_LETTERS * columns * _WORDS, np.uint64)
    _write_table(packed, members, limits.wild, margin, columns, table)
    size = _COUNTER + 2 * (diagonals + _STAGE)
    states = np.empty((_STAGES_KEPT + 1) * size * _WORDS, np.uint64)
    in_band = np.empty((diagonals + 2) * _WORDS, np.uint64)
    scratch = np.empty(_COUNTER * _WORDS, np.uint64)
    # Per stage: the lowest diagonal, how many more there are, and how many were dropped below.
    bands = np.empty(3 * (_STAGES_KEPT + 1), np.int64)
    written = reached = previous = n = bits = 0
    for done in range(len(probes)):
        if written + MEMBERS > len(found):
            return written, done
        probe = probes[done]
        start, stage = starts[probe], 0
        if lengths[probe] == n:
            shared = equal_run(codes, previous, start, n - 1) >> _STAGE_BITS
            stage = min(shared, reached, _STAGES_KEPT - 1)
        else:
            n, bits = lengths[probe], _STAGE_BITS + 2
            while 1 << bits - 1 <= n + 3 * _STAGE:
                bits += 1
            _begin(lengths, members, n, limits, bits, margin, states, in_band, bands)
        previous, near = start, repeat(0)
        while stage * _STAGE < n and bands[3 * min(stage, _STAGES_KEPT) + 1] >= 0:
            old, new = min(stage, _STAGES_KEPT), min(stage + 1, _STAGES_KEPT)
            low, width, row = bands[3 * old], bands[3 * old + 1], stage * _STAGE
            steps = new * size + _COUNTER
            _carry_over(states, old * size + _COUNTER + 2 * bands[3 * old + 2], steps, width)
            for top in range(0, _STAGE, _STRIP):
                column = margin + row + top + low
                _fill_strip(
                    codes, start + row + top, n - row - top, table, columns, column,
                    states, steps + 2 * top, width + _STRIP,
                )  # fmt: skip
            for bit in range(bits):
                store(scratch, bit, load(states, old * size + bit))
            near, first, last = _survey(
                scratch, bits, states, new * size, width, in_band, margin + low
            )
            bands[3 * new], bands[3 * new + 1], bands[3 * new + 2] = (
                low + first, last - first, _STAGE + first,
            )  # fmt: skip
            stage += 1
        reached = stage
        store(scratch, 0, near)
        for word in range(_WORDS):
            lanes = scratch[word]
            while lanes:
                found[written, 0] = members[64 * word + trailing_zeros(lanes)]
                found[written, 1] = probe
                written, lanes = written + 1, lanes & (lanes - np.uint64(1))
    return written, len(probes)


@inlined
def _flip(vectors: Ints, index: int, lane: int) -> None:
    vectors[_at(index * _WORDS + (lane >> 6))] ^= np.uint64(1) << np.uint64(lane & 63)


@inlined
def _write_table(
    packed: Packed, members: Ints, wild: bool, margin: int, columns: int, table: Ints
) -> None:
    """Flag, for each letter and column, the members that match."""
    codes, starts, lengths = packed
    for index in range(_LETTERS * columns):
        store(table, index, repeat(0))
    for lane in range(len(members)):
        start = starts[members[lane]]
        for offset in range(lengths[members[lane]]):
            letter = _letter(codes, start, offset, offset + 1)
            _flip(table, letter * columns + margin + offset, lane)
    for column in range(columns):
        anything = repeat(-1)
        for letter in range(_ANYTHING - wild):
            anything = anything & ~load(table, letter * columns + column)
        for letter in range(_LETTERS):
            at = letter * columns + column
            store(table, at, load(table, at) | anything | repeat(-(letter >= _ANYTHING - wild)))


@inlined
def _begin(
    lengths: Ints,
    members: Ints,
    n: int,
    limits: Limits,
    bits: int,
    margin: int,
    states: Ints,
    in_band: Ints,
    bands: Ints,
) -> None:
    """Set up the top row for probes of one length, and flag each member's diagonals."""
    for bit in range(bits):
        store(states, bit, repeat(0))
    for diagonal in range(len(in_band) // _WORDS):
        store(in_band, diagonal, repeat(0))
    lowest, highest = 1 << 40, -(1 << 40)
    for lane in range(len(members)):
        m = lengths[members[lane]]
        if min(m, n) < limits.length_ratio * max(m, n):
            continue
        allowed, shift = most_edits_between(m, n, limits), most_shift(min(m, n), limits)
        low, high = min(m - n, 0) - shift, max(m - n, 0) + shift
        lowest, highest = min(lowest, low), max(highest, high)
        _flip(in_band, margin + low, lane)
        _flip(in_band, margin + high + 1, lane)
        for bit in range(bits):
            if ~allowed >> bit & 1:
                _flip(states, bit, lane)
    for diagonal in range(margin + lowest, margin + highest):
        store(in_band, diagonal + 1, load(in_band, diagonal) ^ load(in_band, diagonal + 1))
    bands[0], bands[1], bands[2] = lowest, highest - lowest, 0
    for step in range(highest - lowest):
        store(states, _COUNTER + 2 * step, repeat(-1))
        store(states, _COUNTER + 2 * step + 1, repeat(0))


@inlined
def _carry_over(states: Ints, old: int, new: int, width: int) -> None:
    """A step along a row is two vectors: where the distance does not rise, and where it falls."""
    for index in range(2 * width):
        store(states, new + index, load(states, old + index))
    for index in range(2 * width, 2 * (width + _STAGE)):
        store(states, new + index, repeat(0))


@inlined
def _cell(
    match: Vector, level: Vector, falls: Vector, rises_down: Vector, falls_down: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """From the steps along a cell's top and down its left side, those of its other two sides."""
    free = match | falls | falls_down
    return (
        (free | rises_down) & ~falls_down,
        free & rises_down,
        falls | (level & ~free),
        free & ~level,
    )


@inlined
def _letter(codes: Ints, start: int, offset: int, length: int) -> int:
    if offset >= length:
        return _ANYTHING
    code = codes[_at(start + offset)]
    return _ANY_AMBIGUOUS if code & AMBIGUOUS else code & 3


@inlined
def _fill_strip(
    codes: Ints,
    start: int,
    length: int,
    table: Ints,
    columns: int,
    column: int,
    states: Ints,
    steps: int,
    width: int,
) -> None:
    """Take four rows at once, whose steps down stay in registers."""
    a = column + columns * _letter(codes, start, 0, length)
    b = column + columns * _letter(codes, start, 1, length)
    c = column + columns * _letter(codes, start, 2, length)
    d = column + columns * _letter(codes, start, 3, length)
    rise_a = rise_b = rise_c = rise_d = repeat(-1)
    fall_a = fall_b = fall_c = fall_d = repeat(0)
    for j in range(width):
        level, falls = load(states, steps + 2 * j), load(states, steps + 2 * j + 1)
        level, falls, rise_a, fall_a = _cell(load(table, a + j), level, falls, rise_a, fall_a)
        level, falls, rise_b, fall_b = _cell(load(table, b + j), level, falls, rise_b, fall_b)
        level, falls, rise_c, fall_c = _cell(load(table, c + j), level, falls, rise_c, fall_c)
        level, falls, rise_d, fall_d = _cell(load(table, d + j), level, falls, rise_d, fall_d)
        store(states, steps + 2 * j, level)
        store(states, steps + 2 * j + 1, falls)


@inlined
def _count(counter: Ints, first_bit: int, bits: int, changes: Vector, falls: Vector) -> None:
    for bit in range(first_bit, bits):
        before = load(counter, bit)
        store(counter, bit, before ^ changes)
        changes = changes & (before ^ falls)


@inlined
def _survey(
    counter: Ints, bits: int, states: Ints, state: int, width: int, in_band: Ints, low: int
) -> tuple[Vector, int, int]:
    """Count along a stage's last row. Return the members still near, and their outer diagonals.

    The strips leave a staircase behind them, which leads from the stage's top left corner.
    """
    _count(counter, _STAGE_BITS, bits, repeat(-1), repeat(0))
    near, first, last = repeat(0), 0, -1
    for step in range(_STAGE + width):
        at = state + _COUNTER + 2 * step
        falls = load(states, at + 1)
        _count(counter, 0, bits, falls | ~load(states, at), falls)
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
