"""The built-in aligner of a single pair, of any length. It returns the two rows with their gaps.

It fills Gotoh's (1982) table, with a row i for each query base and a column j for each target base,
but only a band of it: the diagonals between the two corners, and `reach` more on either side. A
path that leaves the band leaves more than `reach` query bases unmatched, which limits its score.
The band is widened until its own best score is above that limit.

The traceback takes a byte for each cell. A band too large for that is cut into blocks of rows. Only
the scores above each block are kept, and a block is filled again when the traceback reaches it.

Among equal paths it chooses as parasail does: a diagonal step before a gap over query bases before
a gap over target bases, and a longer gap before a new one.
"""

import math
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import kernel

# A narrow first band is quick for close pairs, and costs distant ones a few more rounds.
_FIRST_REACH, _WIDENING = 32, 6
# A traceback up to this size is kept whole, which saves filling the band a second time.
_BLOCK_BYTES = 1 << 25

_OUTSIDE = -(1 << 29)  # the score of a cell outside the band
# The bits of a cell's byte: how the cell was reached, and whether the gaps into it began earlier.
_DIAGONAL, _FROM_ABOVE, _LONGER_ABOVE, _LONGER_LEFT = 1, 2, 4, 8
# What a step of the path uses up. Its two bits are also a column of the alignment.
_QUERY_BASE, _TARGET_BASE, _BOTH_BASES = 1, 2, 3
_N, _GAP = b"N-"
_at = np.uintp  # an unsigned index spares Numba's check for negative ones


class Scoring(NamedTuple):
    match: int
    mismatch: int
    gap_open: int  # the cost of a gap's first base
    gap_extend: int


def align_in_band(query: bytes, target: bytes, scores: Scoring) -> tuple[bytes, bytes]:
    """Return the rows of the query and the target. The query is not the longer."""
    band = _Band(query, target, scores, _FIRST_REACH)
    while band.reach < min(band.needed_reach, len(query)):
        band = _Band(query, target, scores, min(band.needed_reach, _WIDENING * band.reach))
    steps = band.path()
    return _with_gaps(query, steps & _QUERY_BASE), _with_gaps(target, steps & _TARGET_BASE)


def _with_gaps(sequence: bytes, has_base: Ints) -> bytes:
    row = np.full(len(has_base), _GAP, np.uint8)
    row[has_base != 0] = np.frombuffer(sequence, np.uint8)
    return row.tobytes()


class _Band:
    """A filled band. `needed_reach` is the reach at which no path outside could be as good."""

    def __init__(self, query: bytes, target: bytes, scores: Scoring, reach: int) -> None:
        m, n = len(query), len(target)
        self.reach, self._scores = reach, scores
        self._query, self._target = np.frombuffer(query, np.uint8), np.frombuffer(target, np.uint8)
        width = min(n, n - m + 2 * reach + 1)
        # At the square root, one block takes as much memory as all the rows that are kept.
        self._height = min(max(_BLOCK_BYTES // width, math.isqrt(8 * m)), m)
        self._trace = np.empty((self._height, width), np.uint8)
        self._last_column = np.full(m, _OUTSIDE, np.int32)

        row = np.full((2, n + 1), _OUTSIDE, np.int32)
        row[0, : n - m + reach + 1] = 0
        self._rows_above = []
        for top in range(0, m, self._height):
            self._rows_above.append(row.copy())
            self._fill(top, row)

        # A path ends in the last row or column. Of equal ends, take the one that leaves most of
        # the target over, or else most of the query.
        first = max(m - reach, 1)
        ends = np.concatenate([row[0, first:n], self._last_column])
        column = first + int(ends.argmax())
        self._end = (m, column) if column < n else (column - n + 1, n)
        self.needed_reach = m - int(ends.max()) // scores.match

    def path(self) -> Ints:
        """Return the steps of the best path from the start, with its terminal gaps."""
        m, n, (i, j) = len(self._query), len(self._target), self._end
        steps = np.empty(m + n, np.uint8)  # filled from the end backwards
        start = i + j
        steps[start:] = _QUERY_BASE if i < m else _TARGET_BASE
        open_gap, filled = 0, len(self._rows_above) - 1
        while i and j:
            block = (i - 1) // self._height
            top = block * self._height
            if block != filled:
                self._fill(top, self._rows_above[block])
            i, j, open_gap, start = _retrace_block(
                self._trace, self.reach, top, i, j, open_gap, steps, start
            )
            filled = block
        steps[start - i - j : start] = _QUERY_BASE if i else _TARGET_BASE
        return steps[start - i - j :]

    def _fill(self, top: int, row: Ints) -> None:
        _fill_block(
            self._query, self._target, self._scores, self.reach, top,
            row[0], row[1], self._trace, self._last_column,
        )  # fmt: skip


@kernel
def _fill_block(
    query: Ints,
    target: Ints,
    scores: Scoring,
    reach: int,
    top: int,
    best: Ints,
    above: Ints,
    trace: Ints,
    last_column: Ints,
) -> None:
    """Fill the block of rows below row `top`.

    For each column, `best` holds the score of the latest row, and `above` the best score of a path
    that arrives there in a gap from above. A row takes three passes, so that the compiler can use
    vector instructions for the first and the last. `narrow` keeps those to 32 bits.
    """
    m, n, narrow = len(query), len(target), np.int32
    diagonal, left = np.empty(n + 1, np.int32), np.empty(n + 1, np.int32)
    for i in range(top + 1, min(top + len(trace), m) + 1):
        first, last = max(i - reach, 1), min(i + n - m + reach, n)
        base, flags = query[i - 1] if query[i - 1] != _N else 0, trace[i - 1 - top]

        for j in range(first, last + 1):
            gain = narrow(scores.match if base == target[_at(j - 1)] else scores.mismatch)
            diagonal[_at(j)] = best[_at(j - 1)] + gain
            longer = narrow(above[_at(j)] - scores.gap_extend)
            opened = narrow(best[_at(j)] - scores.gap_open)
            above[_at(j)] = max(longer, opened)
            flags[_at(j - first)] = _LONGER_ABOVE if longer >= opened else 0

        in_gap, before = _OUTSIDE, 0 if first == 1 else _OUTSIDE
        left[first - 1] = _OUTSIDE
        for j in range(first, last + 1):
            in_gap = max(in_gap - scores.gap_extend, before - scores.gap_open)
            left[_at(j)] = in_gap
            before = max(diagonal[_at(j)], above[_at(j)])

        for j in range(first, last + 1):
            score = max(diagonal[_at(j)], above[_at(j)], left[_at(j)])
            best[_at(j)] = score
            flags[_at(j - first)] |= (
                _DIAGONAL * (score == diagonal[_at(j)])
                + _FROM_ABOVE * (score == above[_at(j)])
                + _LONGER_LEFT * (left[_at(j)] == narrow(left[_at(j - 1)] - scores.gap_extend))
            )
        if last == n:
            last_column[i - 1] = best[n]


@kernel
def _retrace_block(
    trace: Ints, reach: int, top: int, i: int, j: int, open_gap: int, steps: Ints, start: int
) -> tuple[int, int, int, int]:
    """Follow the path back from cell (i, j) until it leaves the block, writing before `start`.

    `open_gap` is the step of a gap that goes on, or 0. Returns the new i, j, open_gap and start.
    """
    while i > top and j > 0:
        flags = trace[i - 1 - top, j - max(i - reach, 1)]
        if open_gap:
            step = open_gap
        elif flags & _DIAGONAL:
            step = _BOTH_BASES
        else:
            step = _QUERY_BASE if flags & _FROM_ABOVE else _TARGET_BASE
        longer = _LONGER_ABOVE if step == _QUERY_BASE else _LONGER_LEFT
        open_gap = step if step != _BOTH_BASES and flags & longer else 0
        start -= 1
        steps[start] = step
        i, j = i - (step != _TARGET_BASE), j - (step != _QUERY_BASE)
    return i, j, open_gap, start
