"""The identities of many pairs at once: `align_all`, and the two built-in aligners that it uses.

The wavefront aligner is tried first, because its time grows with a pair's differences and not with
its length. What it gives up on goes to the lane aligner, which fills whole tables, 32 pairs at a
time. Pairs too long for that go one by one to `banded.py`. All three find the alignment that
parasail finds, so the choice among them changes only the time.

In both kernels the query has m bases and the target n, with m ≤ n. Cell (i, j) of a table stands
after i query bases and j target bases, and diagonal d holds the cells (i, i + d). For each pair a
kernel writes a row of `overlaps`: the overlap's matches, columns, query bases and target bases.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.instructions import (
    BYTES_PER_VECTOR,
    equal,
    larger,
    load,
    repeat,
    signs,
    store,
)
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import (
    GAP_EXTEND,
    GAP_OPEN,
    MATCH,
    MISMATCH,
    IdentityRule,
    align_strand,
    reverses_first,
)
from otuclust.sequences.packed import (
    AMBIGUOUS,
    Packed,
    differing_bytes,
    equal_run,
    is_match,
    matching_run,
    unpack,
)

# The wavefront gives up at this cost for each query base. At the first, the lanes become as quick.
# The second wastes less where most pairs would go past the first anyway.
_MOST_COST_IF_NEAR, _MOST_COST_IF_FAR = 0.25, 0.04
# The lanes are the quicker way, but their traceback takes 16 bytes a cell: 77 MB at this length.
_LONGEST_IN_LANES = 2200
# Large tasks cost less to hand out; small ones share evenly and let Ctrl-C through sooner. They are
# measured in cells of the whole table, although the wavefront fills far fewer.
_LEAST_CELLS_PER_TASK, _MOST_CELLS_PER_TASK = 1 << 24, 1 << 29

_UNDECIDED = -1  # in place of the matches of a pair that is left to the next aligner
_LANES = BYTES_PER_VECTOR
_at = np.uintp  # an unsigned index spares Numba's check for negative ones


@dataclass(frozen=True)
class Neighbours:
    """Aligned pairs. A search returns each pair once, sorted by `first`, then `second`."""

    first: Ints
    second: Ints
    matches: Ints
    columns: Ints

    @cached_property
    def identity(self) -> Floats:
        return self.matches / self.columns

    @cached_property
    def differences(self) -> Ints:
        return self.columns - self.matches

    def where(self, keep: Flags | Ints) -> "Neighbours":
        return Neighbours(
            self.first[keep], self.second[keep], self.matches[keep], self.columns[keep]
        )

    def swapped(self) -> "Neighbours":
        return Neighbours(self.second, self.first, self.matches, self.columns)

    @classmethod
    def chain(cls, parts: Iterable["Neighbours"]) -> "Neighbours":
        """Put the parts one after another."""
        nothing = np.zeros(0, np.int64)
        fields = [(part.first, part.second, part.matches, part.columns) for part in parts]
        return cls(*(np.concatenate([nothing, *(f[i] for f in fields)]) for i in range(4)))

    @classmethod
    def join(cls, parts: Iterable["Neighbours"]) -> "Neighbours":
        """Merge and sort. A pair found twice, as on two strands, keeps its best identity."""
        found = cls.chain(parts)
        keys = found.first << 32 | found.second
        order = np.argsort(keys)
        distinct = np.diff(keys[order], prepend=-1) != 0
        if not distinct.all():
            order = np.lexsort((found.columns, -found.identity, keys))
        return found.where(order[distinct])


def align_all(
    packed: Packed, rule: IdentityRule, pairs: Ints, workers: Workers, *, far: bool = False
) -> Neighbours:
    """Align pairs of indices, and keep their order. `far` hints that most are far apart.

    The second of a pair may be a reverse complement. The result names its forward strand.
    """
    if not len(pairs):
        return Neighbours.chain([])
    first, second = pairs[:, 0], pairs[:, 1]
    if rule.both_strands:
        count = len(packed.lengths) // 2
        second, pairs = second % count, _on_defined_strands(packed, pairs, count)
    tasks = _split_evenly(packed, pairs, workers.count)
    if rule.aligner == "parasail":
        counts = np.concatenate(list(workers.map(_one_by_one, (packed, rule), tasks)))
    else:
        counts = _by_builtin_aligners(packed, rule, tasks, workers, far)
    return Neighbours(first, second, *counts.T.astype(np.int64))


def _on_defined_strands(packed: Packed, pairs: Ints, count: int) -> Ints:
    """In each pair of opposite strands, reverse the sequence that `identity.align` reverses."""
    pairs = pairs.copy()
    for pair in np.flatnonzero(pairs[:, 1] >= count):
        if reverses_first(unpack(packed, pairs[pair, 0]), unpack(packed, pairs[pair, 1] - count)):
            pairs[pair] += count, -count
    return pairs


def _by_builtin_aligners(
    packed: Packed, rule: IdentityRule, tasks: list[Ints], workers: Workers, far: bool
) -> Ints:
    """Return each pair's matches and columns."""
    most_cost = _MOST_COST_IF_FAR if far else _MOST_COST_IF_NEAR
    found = np.concatenate(list(workers.map(_by_wavefront, (packed, rule, most_cost), tasks)))
    pairs, counts = found[:, :2], found[:, 2:]
    undecided = np.flatnonzero(counts[:, 0] == _UNDECIDED)
    if len(undecided):
        # A batch of lanes is as slow as its largest pair, so like sizes go together.
        m, n = packed.lengths[pairs[undecided]].T
        order = np.lexsort((m, n >> 4, n > _LONGEST_IN_LANES))
        undecided = undecided[order]
        tasks = _split_between_batches(pairs[undecided], (m * n)[order], workers.count)
        counts[undecided] = np.concatenate(list(workers.map(_in_lanes, (packed, rule), tasks)))
    return counts


def _split_evenly(packed: Packed, pairs: Ints, worker_count: int) -> list[Ints]:
    cells = int(np.square(packed.lengths[pairs[:, 0]]).sum())
    to_share = min(cells // _LEAST_CELLS_PER_TASK, 4 * worker_count)
    to_keep_short = 1 + cells // (4 * _MOST_CELLS_PER_TASK)
    return np.array_split(pairs, min(max(to_share, to_keep_short), len(pairs)))


def _split_between_batches(pairs: Ints, cells: Ints, worker_count: int) -> list[Ints]:
    size = np.clip(cells.sum() // (2 * worker_count), _LEAST_CELLS_PER_TASK, _MOST_CELLS_PER_TASK)
    task_of_batch = np.cumsum(cells)[::_LANES] // size
    return np.split(pairs, _LANES * (1 + np.flatnonzero(np.diff(task_of_batch))))


def _by_wavefront(shared: tuple[Packed, IdentityRule, float], pairs: Ints) -> Ints:
    """Return each pair's query, target, matches and columns."""
    packed, rule, most_cost = shared
    pairs, overlaps = np.array(pairs, np.int64, order="C"), np.zeros((len(pairs), 4), np.int64)
    _align_by_wavefront(packed, pairs, rule.ambiguous_match, most_cost, overlaps)
    return np.hstack([pairs, _counted(packed, rule, pairs, overlaps)], dtype=np.int32)


def _in_lanes(shared: tuple[Packed, IdentityRule], pairs: Ints) -> Ints:
    """Return each pair's matches and columns. The pairs too long for the lanes must come last."""
    packed, rule = shared
    short = pairs[packed.lengths[pairs[:, 1]] <= _LONGEST_IN_LANES].astype(np.int64)
    overlaps = np.zeros((len(short), 4), np.int64)
    if len(short):
        height, width = packed.lengths[short].max(axis=0)
        trace = np.empty(height * width * _WORDS_PER_CELL, np.uint32)
        _align_in_lanes(packed, short, rule.ambiguous_match, trace, overlaps)
    long = _one_by_one(shared, pairs[len(short) :])
    return np.concatenate([_counted(packed, rule, short, overlaps), long])


def _one_by_one(shared: tuple[Packed, IdentityRule], pairs: Ints) -> Ints:
    """Return each pair's matches and columns, from the rule's aligner of single pairs."""
    packed, rule = shared
    counts = np.empty((len(pairs), 2), np.int32)
    for at, (first, second) in enumerate(pairs.tolist()):
        alignment = align_strand(unpack(packed, first), unpack(packed, second), rule)
        counts[at] = alignment.matches, alignment.columns
    return counts


def _counted(packed: Packed, rule: IdentityRule, pairs: Ints, overlaps: Ints) -> Ints:
    """Turn a kernel's overlaps into matches and columns as the rule counts them."""
    (matches, columns, query_bases, target_bases), (m, n) = overlaps.T, packed.lengths[pairs].T
    if rule.terminal_gaps:
        columns = columns + m - query_bases + n - target_bases
    too_short = (query_bases < rule.min_overlap * m) & (matches != _UNDECIDED)
    return np.column_stack([np.where(too_short, 0, matches), columns])


# The wavefront aligner (Marco-Sola et al. 2021)
#
# It needs costs, with a match free, so a score s becomes the cost m − s/2. Then a mismatch costs 3,
# a gap over k target bases 9 + k, a gap over k query bases 9 + 2k, and each query base outside the
# overlap 1. The *surplus* is n − m. On a diagonal d above it, d − surplus query bases can no longer
# be matched, and are charged at once. So at cost c only −c ≤ d ≤ surplus + c can be reached.
#
# The *front* of a cost holds, for each diagonal, the furthest row that this cost reaches. Each
# front follows from cheaper ones, and the first to touch the last row or column ends the search.
# All fronts lie in one array: that row is fronts[origin + cost · width + d].
#
# Cost never falls along a diagonal, so the fronts give the cost of any cell. That is enough to
# retrace parasail's path, except where two gaps are equally good. Such a pair is left undecided.

# These, and the steps of 1 and 2 within a gap, must be worked out again if the scores change.
_MISMATCH_COST, _LEAST_GAP_COST = 3, 10
_UNREACHED = -(1 << 20)
_MARGIN = 4  # unreached cells beside each front, so that the recurrences need no range checks
# The fronts grow with the square of the cost. These keep each of two arrays to 16 MB.
_MOST_COST, _FRONT_CELLS = 1000, 1 << 22


@kernel
def _align_by_wavefront(
    packed: Packed, pairs: Ints, ambiguous_match: bool, most_cost: float, overlaps: Ints
) -> None:
    """Put the query first in each pair, and write its overlap. `most_cost` must be below 1."""
    codes, starts, lengths = borrowed(packed)
    fronts = np.empty(_FRONT_CELLS, np.int32)
    gaps = np.empty(_FRONT_CELLS, np.int32)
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

        limit = min(int(most_cost * m), _MOST_COST)
        width = n - m + 2 * (limit + _MARGIN) + 1
        limit = min(limit, _FRONT_CELLS // width - _MISMATCH_COST - 1)
        origin = _MISMATCH_COST * width + limit + _MARGIN
        cost, end = _fill_fronts(codes, query, target, m, n, fronts, gaps, origin, width, limit)
        overlaps[pair, 0] = _UNDECIDED
        if cost != _UNDECIDED:
            overlap = _retrace_fronts(
                codes, query, target, m, n, fronts, origin, width, cost, end, ambiguous_match
            )
            overlaps[pair, 0], overlaps[pair, 1], overlaps[pair, 2], overlaps[pair, 3] = overlap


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
def _fill_fronts(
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
    """Fill fronts until one meets an end, and return its cost and that end's diagonal."""
    surplus = n - m
    for cost in range(-_MISMATCH_COST, 0):
        _clear(fronts, origin + cost * width - _MARGIN, surplus + 2 * _MARGIN + 1)
    for cost in range(limit + 1):
        front, low, high = origin + cost * width, -cost, surplus + cost + 1
        _clear(fronts, front + low - _MARGIN, _MARGIN)
        _clear(fronts, front + high, _MARGIN)
        for d in range(low, high):
            after_mismatch = fronts[_at(front - _MISMATCH_COST * width + d)] + 1
            # Starting from the cheaper front spares walking its run of matches again.
            cheaper = fronts[_at(front - width + d)]
            fronts[_at(front + d)] = max(after_mismatch, cheaper, -d, 0)
        if cost >= _LEAST_GAP_COST:
            _add_gaps(fronts, gaps, front, width, limit + _MARGIN, surplus, cost)

        # Follow the matches. Of equal ends, take the one that leaves most of the target over, or
        # else most of the query.
        ended, end = False, 0
        for d in range(low, high):
            i = np.int64(fronts[_at(front + d)])
            i += matching_run(codes, query + i, target + i + d)
            fronts[_at(front + d)] = i
            if (i == m or i + d == n) and (not ended or end >= surplus):
                ended, end = True, d
        if ended:
            return cost, end
    return _UNDECIDED, 0


@inlined
def _add_gaps(
    fronts: Ints, gaps: Ints, front: int, width: int, middle: int, surplus: int, cost: int
) -> None:
    """Push a front on by the gaps that open or grow at this cost.

    `gaps` holds the fronts of paths that end in a gap: for each kind of gap a ring of the latest
    four costs, with diagonal 0 at `middle`.
    """
    over_target, over_query = middle, middle + 4 * width
    now, one_back, two_back = (cost & 3) * width, (cost - 1 & 3) * width, (cost - 2 & 3) * width
    low, high = _LEAST_GAP_COST - cost - 1, surplus + cost - _LEAST_GAP_COST + 2
    for ring in (over_target, over_query):
        if cost == _LEAST_GAP_COST:
            _clear(gaps, ring + one_back + low - _MARGIN, high - low + 2 * _MARGIN)
            _clear(gaps, ring + two_back + low - _MARGIN, high - low + 2 * _MARGIN)
        _clear(gaps, ring + now + low - _MARGIN, _MARGIN)
        _clear(gaps, ring + now + high, _MARGIN)

    # A step towards the diagonal of the surplus costs 1, and a step away from it 2.
    towards, away = front - _LEAST_GAP_COST * width, front - (_LEAST_GAP_COST + 1) * width
    ring = over_target
    _step_in_gap(fronts, gaps, front, towards, ring + now, ring + one_back, low, surplus + 1, 0)
    _step_in_gap(fronts, gaps, front, away, ring + now, ring + two_back, surplus + 1, high, 0)
    ring = over_query
    _step_in_gap(fronts, gaps, front, away, ring + now, ring + two_back, low, surplus, 1)
    _step_in_gap(fronts, gaps, front, towards, ring + now, ring + one_back, surplus, high, 1)


@inlined
def _step_in_gap(
    fronts: Ints,
    gaps: Ints,
    front: int,
    opened_from: int,
    gap_front: int,
    extended_from: int,
    low: int,
    high: int,
    query_bases: int,
) -> None:
    """Step onto diagonals low to high, over one query base (1) or one target base (0)."""
    side = 2 * query_bases - 1
    for d in range(low, high):
        before = max(fronts[_at(opened_from + d + side)], gaps[_at(extended_from + d + side)])
        gaps[_at(gap_front + d)] = before + query_bases
        fronts[_at(front + d)] = max(fronts[_at(front + d)], before + query_bases)


@inlined
def _retrace_fronts(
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
    ambiguous_match: bool,
) -> tuple[int, int, int, int]:
    """Walk back from the end of diagonal d, and return the overlap. A diagonal step comes first."""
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
        if _reaches(fronts, origin, width, surplus, cost - _MISMATCH_COST, d, i - 1):
            match = is_match(base, codes[_at(target + i + d - 1)], ambiguous_match)
            matches, differences = matches + match, differences + (not match)
            cost, i = cost - _MISMATCH_COST, i - 1
            continue

        # A gap ends here. Try every length: a positive one is over query bases.
        possible_gaps = gap = cost_before_gap = 0
        for length in range(_LEAST_GAP_COST - 1 - cost, cost - _LEAST_GAP_COST + 2):
            source, source_row = d + length, i - max(length, 0)
            charged = max(d - surplus, 0) - max(source - surplus, 0)
            before = cost - (_LEAST_GAP_COST - 1 + abs(length) + max(length, 0)) - charged
            inside = length != 0 and source_row >= 0 and source_row + source >= 0
            if inside and _reaches(fronts, origin, width, surplus, before, source, source_row):
                possible_gaps, gap, cost_before_gap = possible_gaps + 1, length, before
        if possible_gaps != 1:
            return _UNDECIDED, 0, 0, 0
        differences += abs(gap)
        cost, i, d = cost_before_gap, i - max(gap, 0), d + gap
    return matches, matches + differences, query_end - i, target_end - i - d


@inlined
def _reaches(
    fronts: Ints, origin: int, width: int, surplus: int, cost: int, d: int, i: int
) -> bool:
    """Tell whether row i of diagonal d can be reached at this cost."""
    return cost >= 0 and -cost <= d <= surplus + cost and fronts[origin + cost * width + d] >= i


# The lane aligner
#
# A vector has 32 bytes, and each byte, a *lane*, belongs to another pair. Gotoh's recurrence is run
# on the differences between neighbouring cells, which fit a byte at any length (Suzuki and Kasahara
# 2018). The arrays are laid out so:
#
#   letters  a vector for each target position, then one for each query position.
#   row      three vectors for each column j of the latest row: at 3j the rise of the score from the
#            left, at 3j + 1 the credit of a gap going down, and at 3j + 2 the rise from above. A
#            rise is stored plus GAP_OPEN. A credit is what extending a gap gains over opening one.
#   trace    four 32-bit words for each cell, with a bit for each lane: how the cell was reached,
#            and whether a gap that goes on from it to the right, or down, opens there.
#   ends     four numbers for each lane: the best end so far, and the last column's running score.
#
# Among equal paths it chooses as parasail does: a diagonal step before a gap over query bases
# before a gap over target bases, and a longer gap before a new one.

_DIAGONAL, _FROM_ABOVE, _OPENS_RIGHT, _OPENS_DOWN, _WORDS_PER_CELL = range(5)
_END_SCORE, _END_ROW, _END_COLUMN, _LAST_COLUMN_SCORE = range(4)
# Ambiguous letters have one code in the target and another in the query, so that they never match.
_AMBIGUOUS_IN_TARGET, _AMBIGUOUS_IN_QUERY = 4, 5


@kernel
def _align_in_lanes(
    packed: Packed, pairs: Ints, ambiguous_match: bool, trace: Ints, overlaps: Ints
) -> None:
    """Write the overlap of each (query, target)."""
    (codes, starts, lengths), trace = borrowed((packed, trace))
    longest = 0
    for pair in range(len(pairs)):
        longest = max(longest, lengths[pairs[pair, 1]])
    letters = np.empty(2 * longest * _LANES, np.uint8)
    row = np.empty(3 * longest * _LANES, np.uint8)
    ends = np.empty(4 * _LANES, np.int64)
    sizes = np.empty(2 * _LANES, np.int64)  # each lane's m and n
    for first in range(0, len(pairs), _LANES):
        lanes, height, width = min(_LANES, len(pairs) - first), 0, 0
        for lane in range(lanes):
            query, target = pairs[first + lane, 0], pairs[first + lane, 1]
            m, n = lengths[query], lengths[target]
            sizes[2 * lane], sizes[2 * lane + 1] = m, n
            height, width = max(height, m), max(width, n)
            _to_lane(codes, starts[target], n, _AMBIGUOUS_IN_TARGET, letters, lane)
            _to_lane(codes, starts[query], m, _AMBIGUOUS_IN_QUERY, letters, longest * _LANES + lane)
            ends[4 * lane + _END_SCORE], ends[4 * lane + _LAST_COLUMN_SCORE] = -(1 << 40), 0

        for j in range(width):
            store(row, 3 * j, repeat(GAP_OPEN))
            store(row, 3 * j + 1, repeat(0))
        for i in range(height):
            _fill_row(letters, longest + i, width, row, trace, i * width)
            for lane in range(lanes):
                m, n = sizes[_at(2 * lane)], sizes[_at(2 * lane + 1)]
                if i < m:
                    _keep_best_end(row, lane, i + 1, m, n, ends)

        for lane in range(lanes):
            pair, i, j = first + lane, ends[4 * lane + _END_ROW], ends[4 * lane + _END_COLUMN]
            query, target = starts[pairs[pair, 0]], starts[pairs[pair, 1]]
            matches, columns, top, left = _retrace_lane(
                codes, query, target, trace, width, lane, i, j, ambiguous_match
            )
            overlaps[pair, 0], overlaps[pair, 1] = matches, columns
            overlaps[pair, 2], overlaps[pair, 3] = i - top, j - left


@inlined
def _to_lane(codes: Ints, start: int, length: int, ambiguous: int, letters: Ints, at: int) -> None:
    for offset in range(length):
        code = codes[_at(start + offset)]
        letters[_at(at + offset * _LANES)] = ambiguous if code & AMBIGUOUS else code


@inlined
def _fill_row(letters: Ints, letter: int, width: int, row: Ints, trace: Ints, cell: int) -> None:
    """Take `row` one query base further. `cell` is the number of the new row's first cell."""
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
        at = (cell + j) * _WORDS_PER_CELL
        trace[_at(at + _DIAGONAL)] = signs(equal(best, diagonal))
        trace[_at(at + _FROM_ABOVE)] = signs(equal(best, above))
        trace[_at(at + _OPENS_RIGHT)] = signs(credit_right)
        trace[_at(at + _OPENS_DOWN)] = signs(credit_down)
        credit_right = larger(credit_right, zero)
        store(row, 3 * j, along)
        store(row, 3 * j + 1, larger(credit_down, zero))
        store(row, 3 * j + 2, down)


@inlined
def _keep_best_end(row: Ints, lane: int, i: int, m: int, n: int, ends: Ints) -> None:
    """Look at the cell of row i in the last column, or at all its cells if it is the last row.

    Of equal ends, keep the one that leaves most of the target over, or else most of the query.
    """
    at = 4 * lane
    best = ends[_at(at + _END_SCORE)]
    score = ends[_at(at + _LAST_COLUMN_SCORE)] + row[_at((3 * n - 1) * _LANES + lane)] - GAP_OPEN
    ends[_at(at + _LAST_COLUMN_SCORE)] = score
    if score > best:
        best = ends[_at(at + _END_SCORE)] = score
        ends[_at(at + _END_ROW)], ends[_at(at + _END_COLUMN)] = i, n
    if i == m:
        score, best, column = 0, best - 1, 0
        for j in range(1, n):
            score += row[_at(3 * (j - 1) * _LANES + lane)] - GAP_OPEN
            column, best = j if score > best else column, max(best, score)
        if column:
            ends[_at(at + _END_ROW)], ends[_at(at + _END_COLUMN)] = m, column


@inlined
def _retrace_lane(
    codes: Ints,
    query: int,
    target: int,
    trace: Ints,
    width: int,
    lane: int,
    i: int,
    j: int,
    ambiguous_match: bool,
) -> tuple[int, int, int, int]:
    """Return the matches and columns up to cell (i, j), and the cell where the overlap begins."""
    matches = columns = 0
    up = back = 0  # the step of the gap that the path is in, if any
    while i > 0 and j > 0:
        at = ((i - 1) * width + j - 1) * _WORDS_PER_CELL
        columns += 1
        if not (up + back) or trace[_at(at + _OPENS_RIGHT + up)] >> lane & 1:
            if trace[_at(at + _DIAGONAL)] >> lane & 1:
                i, j, up, back = i - 1, j - 1, 0, 0
                matches += is_match(codes[_at(query + i)], codes[_at(target + j)], ambiguous_match)
                continue
            up = 1 if trace[_at(at + _FROM_ABOVE)] >> lane & 1 else 0
            back = 1 - up
        i, j = i - up, j - back
    return matches, columns, i, j
