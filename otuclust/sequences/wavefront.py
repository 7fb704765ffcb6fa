"""The alignment that defines identity, in time that grows with the differences, not the length.

This is the wavefront method (Marco-Sola et al. 2021) on parasail's scores. A score s of a query
of length m becomes the cost m − s/2: a mismatch costs 3, a gap over k target bases 9 + k, a gap
over k query bases 9 + 2k, and a query base outside the overlap 1. Diagonal d holds the cells
(i, i + d). On a diagonal past `surplus`, the target's extra length, d − surplus query bases can
no longer be matched, and are charged at once; so at cost g only −g ≤ d ≤ surplus + g is in reach.

Cost never falls along a diagonal. The furthest row per cost and diagonal therefore gives any
cell's cost, which is enough to retrace parasail's path. Of equal ends it takes the one that leaves
most of the target over, else most of the query; of equal steps, the diagonal one. A tie between
gaps is left to `gotoh`.
"""

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.sequences.packed import (
    AMBIGUOUS,
    Packed,
    differing_bytes,
    equal_run,
    is_match,
    matching_run,
)

UNDECIDED = -1

_MISMATCH = 3
_LEAST_GAP = 10
_UNREACHED = -(1 << 20)
_MARGIN = 4  # unreached cells beside each front, so that the recurrences need no range checks
_MAX_CELLS = 1 << 22
_at = np.uintp  # an unsigned index spares Numba's wrap-around check, and lets loops vectorise


@kernel
def align_pairs(packed: Packed, pairs: Ints, wild: bool, most_cost: float, overlaps: Ints) -> None:
    """Put the query first in each pair, and write its overlap as `gotoh` does.

    The matches are UNDECIDED on a tie, or past `most_cost` (below 1) for each base of the query.
    """
    codes, starts, lengths = borrowed(packed)
    fronts = np.empty(_MAX_CELLS, np.int32)
    gaps = np.empty(_MAX_CELLS, np.int32)
    for pair in range(len(pairs)):
        query, m = starts[pairs[pair, 0]], lengths[pairs[pair, 0]]
        target, n = starts[pairs[pair, 1]], lengths[pairs[pair, 1]]
        same = equal_run(codes, query, target, m) if m == n else -1
        if same == m:
            overlaps[pair, 0] = overlaps[pair, 1] = overlaps[pair, 2] = overlaps[pair, 3] = m
            continue
        if m > n or (m == n and _sorts_before(codes, target + same, query + same, m - same)):
            query, target, m, n = target, query, n, m
            pairs[pair, 0], pairs[pair, 1] = pairs[pair, 1], pairs[pair, 0]
        limit = min(int(most_cost * m), 1000)
        width = n - m + 2 * (limit + _MARGIN) + 1
        limit = min(limit, _MAX_CELLS // width - _MISMATCH - 1)
        origin = _MISMATCH * width + limit + _MARGIN
        cost, diagonal = _advance(codes, query, target, m, n, fronts, gaps, origin, width, limit)
        overlaps[pair, 0] = UNDECIDED
        if cost != UNDECIDED:
            overlaps[pair, 0], overlaps[pair, 1], overlaps[pair, 2], overlaps[pair, 3] = _retrace(
                codes, query, target, m, n, fronts, origin, width, cost, diagonal, wild
            )


@inlined
def _sorts_before(codes: Ints, first: int, second: int, length: int) -> bool:
    """Compare alphabetically from the first difference, with every ambiguous letter as N.

    N lies between G and T. If that leaves them equal, the ambiguous letters themselves decide.
    """
    for offset in range(length):
        a, b = codes[first + offset], codes[second + offset]
        a, b = (5 if a & AMBIGUOUS else 2 * a), (5 if b & AMBIGUOUS else 2 * b)
        if a != b:
            return a < b
    return codes[first] < codes[second]


@inlined
def _clear(cells: Ints, first: int, count: int) -> None:
    for cell in range(first, first + count):
        cells[_at(cell)] = _UNREACHED


@inlined
def _advance(
    codes: Ints,
    query: int,
    target: int,
    m: int,
    n: int,
    fronts: Ints,
    gaps: Ints,
    origin: int,
    width: int,
    limit: int,
) -> tuple[int, int]:
    """Fill fronts[origin + cost·width + diagonal] until one meets an end; return those two."""
    surplus = n - m
    for cost in range(-_MISMATCH, 0):
        _clear(fronts, origin + cost * width - _MARGIN, surplus + 2 * _MARGIN + 1)
    for cost in range(limit + 1):
        row, low, high = origin + cost * width, -cost, surplus + cost + 1
        _clear(fronts, row + low - _MARGIN, _MARGIN)
        _clear(fronts, row + high, _MARGIN)
        for d in range(low, high):
            # Starting from the cheaper front spares walking its run of matches again.
            cheaper = fronts[_at(row - width + d)]
            fronts[_at(row + d)] = max(fronts[_at(row - _MISMATCH * width + d)] + 1, cheaper, -d, 0)
        if cost >= _LEAST_GAP:
            _add_gaps(fronts, gaps, row, width, limit + _MARGIN, surplus, cost)
        ended, end = False, 0
        for d in range(low, high):
            i = np.int64(fronts[_at(row + d)])
            i += matching_run(codes, query + i, target + i + d)
            fronts[_at(row + d)] = i
            if (i == m or i + d == n) and (not ended or end >= surplus):
                ended, end = True, d
        if ended:
            return cost, end
    return UNDECIDED, 0


@inlined
def _add_gaps(
    fronts: Ints, gaps: Ints, row: int, width: int, middle: int, surplus: int, cost: int
) -> None:
    """Open and extend gaps. `gaps` holds rings of four fronts for each kind of gap."""
    deleted, inserted = middle, middle + 4 * width
    now, one_back, two_back = (cost & 3) * width, (cost - 1 & 3) * width, (cost - 2 & 3) * width
    low, high = _LEAST_GAP - cost - 1, surplus + cost - _LEAST_GAP + 2
    for ring in (deleted, inserted):
        if cost == _LEAST_GAP:
            _clear(gaps, ring + one_back + low - _MARGIN, high - low + 2 * _MARGIN)
            _clear(gaps, ring + two_back + low - _MARGIN, high - low + 2 * _MARGIN)
        _clear(gaps, ring + now + low - _MARGIN, _MARGIN)
        _clear(gaps, ring + now + high, _MARGIN)
    cheap, dear = row - _LEAST_GAP * width, row - (_LEAST_GAP + 1) * width
    # A step towards the surplus diagonal is cheap, and a step away from it dear.
    _step(fronts, gaps, row, cheap, deleted + now, deleted + one_back, low, surplus + 1, 0)
    _step(fronts, gaps, row, dear, deleted + now, deleted + two_back, surplus + 1, high, 0)
    _step(fronts, gaps, row, dear, inserted + now, inserted + two_back, low, surplus, 1)
    _step(fronts, gaps, row, cheap, inserted + now, inserted + one_back, surplus, high, 1)


@inlined
def _step(
    fronts: Ints,
    gaps: Ints,
    row: int,
    opened: int,
    gap_row: int,
    extended: int,
    low: int,
    high: int,
    query_bases: int,
) -> None:
    side = 2 * query_bases - 1
    for d in range(low, high):
        i = max(fronts[_at(opened + d + side)], gaps[_at(extended + d + side)]) + query_bases
        gaps[_at(gap_row + d)] = i
        fronts[_at(row + d)] = max(fronts[_at(row + d)], i)


@inlined
def _retrace(
    codes: Ints,
    query: int,
    target: int,
    m: int,
    n: int,
    fronts: Ints,
    origin: int,
    width: int,
    cost: int,
    d: int,
    wild: bool,
) -> tuple[int, int, int, int]:
    """Return the overlap's matches, columns, query bases and target bases."""
    surplus = n - m
    i = query_end = min(m, n - d)
    target_end = i + d
    matches = differences = 0
    while i > 0 and i + d > 0:
        if min(i, i + d) >= 8 and not differing_bytes(codes, query + i - 8, target + i + d - 8):
            matches, i = matches + 8, i - 8
            continue
        base = codes[_at(query + i - 1)]
        if base == codes[_at(target + i + d - 1)] and base < AMBIGUOUS:
            matches, i = matches + 1, i - 1
            continue
        if _reaches(fronts, origin, width, surplus, cost - _MISMATCH, d, i - 1):
            match = is_match(base, codes[_at(target + i + d - 1)], wild)
            matches, differences = matches + match, differences + (not match)
            cost, i = cost - _MISMATCH, i - 1
            continue
        ways = shift = rest = 0
        for step in range(_LEAST_GAP - 1 - cost, cost - _LEAST_GAP + 2):
            source, source_row = d + step, i - max(step, 0)
            charged = max(d - surplus, 0) - max(source - surplus, 0)
            before = cost - (_LEAST_GAP - 1 + abs(step) + max(step, 0)) - charged
            inside = step != 0 and source_row >= 0 and source_row + source >= 0
            if inside and _reaches(fronts, origin, width, surplus, before, source, source_row):
                ways, shift, rest = ways + 1, step, before
        if ways != 1:
            return UNDECIDED, 0, 0, 0
        differences, cost, i, d = differences + abs(shift), rest, i - max(shift, 0), d + shift
    return matches, matches + differences, query_end - i, target_end - i - d


@inlined
def _reaches(
    fronts: Ints, origin: int, width: int, surplus: int, cost: int, d: int, i: int
) -> bool:
    return cost >= 0 and -cost <= d <= surplus + cost and fronts[origin + cost * width + d] >= i
