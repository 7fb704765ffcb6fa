"""Landau and Vishkin's edit distance in a band, cut short by the seeds known to be absent.

Each seed that the other sequence lacks costs an edit of its own. A path with more such seeds ahead
of it than edits left is given up, so the band narrows and most distant pairs fail in a few rounds.
"""

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import inlined
from otuclust.runtime.instructions import count_ones, load_word
from otuclust.sequences.packed import equal_run

_UNREACHED = -(1 << 30)
_LOW_BITS = np.uint64(0x0101010101010101)
_at = np.uintp


@inlined
def within_substitutions(codes: Ints, first: int, second: int, length: int, allowed: int) -> bool:
    """Tell whether two stretches may differ in at most `allowed` bases, with no gap."""
    for offset in range(0, length - 7, 8):
        differing = load_word(codes, first + offset) ^ load_word(codes, second + offset)
        allowed -= count_ones((differing | differing >> np.uint64(1)) & _LOW_BITS)
        if allowed < 0:
            return False
    return True


@inlined
def within_edits(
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

    `absent` lists in order where disjoint seeds of the first sequence begin that the overlap must
    cover and the second lacks. `front` holds the furthest row reached on each diagonal.
    """
    if high < low:
        return False
    for d in range(low, high + 1):
        front[_at(d - low)] = max(0, -d) - 1
    front[high - low + 1] = _UNREACHED
    lowest, highest = low, high
    for spent in range(allowed + 1):
        left = _UNREACHED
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
