"""The alignment that defines identity by full dynamic programming, for 32 pairs at once.

This is Gotoh's recurrence on the differences between neighbouring cells (Suzuki and Kasahara 2018),
which fit a byte at any length. Ties fall as in parasail: a diagonal step before a gap over query
bases before one over target bases, and a longer gap before a new one.
"""

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import (
    BYTES_PER_VECTOR,
    equal,
    larger,
    load,
    repeat,
    signs,
    store,
)
from otuclust.sequences.identity import GAP_EXTEND, GAP_OPEN, MATCH, MISMATCH
from otuclust.sequences.packed import AMBIGUOUS, Packed, is_match

LANES = BYTES_PER_VECTOR
# A cell has these four words, with a bit for each lane: how the cell was reached, and whether a
# gap that goes on from it to the right, or down, opens here.
_DIAGONAL, _FROM_ABOVE, _OPENS_RIGHT, _OPENS_DOWN, _WORDS = range(5)
_BEST, _ROW, _COLUMN, _IN_LAST_COLUMN = range(4)
_at = np.uintp


def trace_for(longest_query: int, longest_target: int) -> Ints:
    return np.empty(longest_query * longest_target * _WORDS, np.uint32)


@kernel
def align_in_lanes(packed: Packed, pairs: Ints, wild: bool, trace: Ints, overlaps: Ints) -> None:
    """Write each overlap's matches, columns, query bases and target bases.

    A pair is (query, target), the query not the longer. Pairs of like size should be neighbours.
    """
    codes, starts, lengths = packed
    longest = 0
    for pair in range(len(pairs)):
        longest = max(longest, lengths[pairs[pair, 1]])
    letters = np.empty(2 * longest * LANES, np.uint8)
    row = np.empty(3 * longest * LANES, np.uint8)
    ends = np.empty(4 * LANES, np.int64)
    sizes = np.empty(2 * LANES, np.int64)
    for first in range(0, len(pairs), LANES):
        lanes, height, width = min(LANES, len(pairs) - first), 0, 0
        for lane in range(lanes):
            query, target = pairs[first + lane, 0], pairs[first + lane, 1]
            m, n = lengths[query], lengths[target]
            sizes[2 * lane], sizes[2 * lane + 1] = m, n
            height, width = max(height, m), max(width, n)
            # The two kinds of ambiguous letter differ, so that they never match.
            _spread(codes, starts[target], n, 4, letters, lane)
            _spread(codes, starts[query], m, 5, letters, longest * LANES + lane)
            ends[4 * lane + _BEST], ends[4 * lane + _IN_LAST_COLUMN] = -(1 << 40), 0
        for j in range(width):
            store(row, 3 * j, repeat(GAP_OPEN))
            store(row, 3 * j + 1, repeat(0))
        for i in range(height):
            _fill_row(letters, longest + i, width, row, trace, i * width)
            for lane in range(lanes):
                if i < sizes[_at(2 * lane)]:
                    _note_ends(
                        row, lane, i + 1, sizes[_at(2 * lane)], sizes[_at(2 * lane + 1)], ends
                    )
        for lane in range(lanes):
            pair, i, j = first + lane, ends[4 * lane + _ROW], ends[4 * lane + _COLUMN]
            query, target = starts[pairs[pair, 0]], starts[pairs[pair, 1]]
            matches, columns, top, left = _retrace(
                codes, query, target, trace, width, lane, i, j, wild
            )
            overlaps[pair, 0], overlaps[pair, 1] = matches, columns
            overlaps[pair, 2], overlaps[pair, 3] = i - top, j - left


@inlined
def _spread(codes: Ints, start: int, length: int, ambiguous: int, letters: Ints, at: int) -> None:
    for offset in range(length):
        code = codes[_at(start + offset)]
        letters[_at(at + offset * LANES)] = ambiguous if code & AMBIGUOUS else code


@inlined
def _fill_row(letters: Ints, letter: int, width: int, row: Ints, trace: Ints, cell: int) -> None:
    """Per column, `row` holds the rise from the left, a gap's credit, and the rise from above.

    A rise is stored plus GAP_OPEN. A credit is what extending a gap gains over opening one.
    """
    base, zero = load(letters, letter), repeat(0)
    down, credit_right = repeat(GAP_OPEN), zero
    for j in range(width):
        along, credit_down = load(row, 3 * j), load(row, 3 * j + 1)
        gain = equal(base, load(letters, j)) & repeat(MATCH - MISMATCH)
        diagonal = gain + repeat(MISMATCH + 2 * GAP_OPEN)
        above, left = credit_down + along, credit_right + down
        best = larger(larger(diagonal, above), left)
        along, down = best - down, best - along
        opened = best - repeat(GAP_OPEN - GAP_EXTEND)
        credit_right, credit_down = left - opened, above - opened
        at = (cell + j) * _WORDS
        trace[_at(at + _DIAGONAL)] = signs(equal(best, diagonal))
        trace[_at(at + _FROM_ABOVE)] = signs(equal(best, above))
        trace[_at(at + _OPENS_RIGHT)] = signs(credit_right)
        trace[_at(at + _OPENS_DOWN)] = signs(credit_down)
        credit_right = larger(credit_right, zero)
        store(row, 3 * j, along)
        store(row, 3 * j + 1, larger(credit_down, zero))
        store(row, 3 * j + 2, down)


@inlined
def _note_ends(row: Ints, lane: int, i: int, m: int, n: int, ends: Ints) -> None:
    """Of equal ends, keep the one that leaves most of the target over, else most of the query."""
    at = 4 * lane
    best = ends[_at(at + _BEST)]
    score = ends[_at(at + _IN_LAST_COLUMN)] + row[_at((3 * n - 1) * LANES + lane)] - GAP_OPEN
    ends[_at(at + _IN_LAST_COLUMN)] = score
    if score > best:
        best = ends[_at(at + _BEST)] = score
        ends[_at(at + _ROW)], ends[_at(at + _COLUMN)] = i, n
    if i == m:
        score, best, column = 0, best - 1, 0
        for j in range(1, n):
            score += row[_at(3 * (j - 1) * LANES + lane)] - GAP_OPEN
            column, best = j if score > best else column, max(best, score)
        if column:
            ends[_at(at + _ROW)], ends[_at(at + _COLUMN)] = m, column


@inlined
def _retrace(
    codes: Ints,
    query: int,
    target: int,
    trace: Ints,
    width: int,
    lane: int,
    i: int,
    j: int,
    wild: bool,
) -> tuple[int, int, int, int]:
    """Return the matches and columns up to a cell, and the cell where the overlap begins."""
    matches = columns = up = back = 0
    while i > 0 and j > 0:
        at = ((i - 1) * width + j - 1) * _WORDS
        columns += 1
        if not (up + back) or trace[_at(at + _OPENS_RIGHT + up)] >> lane & 1:
            if trace[_at(at + _DIAGONAL)] >> lane & 1:
                i, j, up, back = i - 1, j - 1, 0, 0
                matches += is_match(codes[_at(query + i)], codes[_at(target + j)], wild)
                continue
            up = 1 if trace[_at(at + _FROM_ABOVE)] >> lane & 1 else 0
            back = 1 - up
        i, j = i - up, j - back
    return matches, columns, i, j
