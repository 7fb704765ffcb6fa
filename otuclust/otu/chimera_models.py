"""The cheapest ways to spell a suspect from one, two or three more abundant sequences.

`all_models` is the way in, and chimeras.py judges what it returns. For each suspect the kernel
takes three steps:

1. Probe: look up 64 of its words in an index of the parents. Each parent gets a mask of the words
   that it shares.
2. Shortlist: for each tier of abundance, keep the parent that shares most words with each of some
   regions of the suspect: the whole, its starts, its ends and its inner quarters.
3. Align each shortlisted parent from both ends, in a narrow band. A model's cost is the sum of the
   costs of its segments, so the best crossovers can be read from those alignments.
"""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Ints, starts_of
from otuclust.reads.study import Study
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import count_ones, trailing_zeros
from otuclust.runtime.log import Progress
from otuclust.runtime.workers import Workers
from otuclust.sequences.packed import Packed, pack

# The cost of one edit. A base beyond a parent's end costs 1: it is unknown rather than different.
EDIT = 12
# A model's fields. A model with two parents has MIDDLE = -1, and two equal crossovers.
COST, LEFT, MIDDLE, RIGHT, CROSSOVER, SECOND_CROSSOVER = range(6)
SHIFT = CROSSOVER  # with one parent: the base of it at which the suspect starts
ONE, TWO, THREE = range(3)  # the kinds of model, by their number of parents
NO_MODEL = 1 << 28  # the cost where there is none

# The band of an alignment has this many diagonals on either side of those that shared words point
# to, and at most this many in all. A wider band follows longer gaps, and takes longer.
_SLACK, _WIDEST_BAND = 3, 400
# Each parent must give this many bases. With fewer, errors near an end would look like a crossover.
_SHORTEST_SEGMENT = 12
_BASES_PER_TASK = 16_000  # larger tasks cost less to hand out, and smaller ones share more evenly

# A suspect is probed with this many evenly spread words, one for each bit of a mask.
_PROBES = 64
# Columns of `diagonals`. A diagonal is a word's place in the parent less its place in the suspect.
_LOWEST, _HIGHEST, _FIRST, _LAST = range(4)
# Shorter words match unrelated parents by chance, and longer ones are broken by every difference.
_SHORTEST_WORD, _LONGEST_WORD = 10, 31
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # of the words' hash
_ALL = (1 << _PROBES) - 1
# The regions, as masks of the probes: the whole, every start, every end, and inner quarters.
_REGION_MASKS = np.array(
    [_ALL >> cut for cut in range(0, _PROBES, 8)]
    + [_ALL >> cut << cut for cut in range(8, _PROBES, 8)]
    + [0xFFFF << cut for cut in range(8, _PROBES - 16, 8)],
    np.uint64,
)
_REGIONS = len(_REGION_MASKS) + 2  # and the longest unbroken match from either end


class _ParentWords(NamedTuple):
    """Where each hashed word occurs, by rising parent."""

    starts: Ints
    parents: Ints
    places: Ints
    word_length: int
    bits: int


class ParentPool(NamedTuple):
    """A study, laid out for the kernel."""

    packed: Packed  # all sequences, the parents first
    words: _ParentWords
    abundance: Ints
    # The sequence × sample table by sequence, and the parents' part of it by sample.
    sample_starts: Ints
    samples: Ints
    parent_starts: Ints
    parents: Ints
    reads: Ints
    skews: Ints  # falling; tier t holds the parents with at least skews[t] times a suspect's reads


def parent_pool(study: Study, count: int, skews: list[int]) -> ParentPool:
    """Lay out a study whose first `count` sequences can be parents, in tiers of these skews."""
    packed = pack(study.sequences, both_strands=False)
    samples = study.cell_sample.astype(np.int64)
    sample_starts = starts_of(np.bincount(study.cell_sequence, minlength=len(study.sequences)))
    by_sample = np.argsort(samples[: sample_starts[count]], kind="stable")
    return ParentPool(
        packed=packed,
        words=_index_words(packed, count),
        abundance=study.abundance,
        sample_starts=sample_starts,
        samples=samples,
        parent_starts=starts_of(np.bincount(samples[by_sample], minlength=len(study.samples))),
        parents=study.cell_sequence[by_sample].astype(np.int64),
        reads=study.cell_reads[by_sample],
        skews=np.array(skews),
    )


def all_models(
    pool: ParentPool, suspects: Ints, counts: Ints, workers: Workers, progress: Progress
) -> Ints:
    """Return models[suspect, tier, kind, field] for one or more suspects.

    The possible parents of each suspect are as many of the first sequences as `counts` says. A
    tier's models may use the parents of all higher tiers too.
    """
    size = max(_BASES_PER_TASK // int(pool.packed.lengths[suspects].max()), 1)
    parts = (slice(start, start + size) for start in range(0, len(suspects), size))
    tasks, found = [(suspects[part], counts[part]) for part in parts], []
    for models in workers.map(_model_task, pool, tasks):
        found.append(models)
        progress("Seeking chimeras", len(found), len(tasks))
    return np.concatenate(found)


def _model_task(pool: ParentPool, task: tuple[Ints, Ints]) -> Ints:
    return _best_models(pool, *task)


@kernel
def _best_models(pool: ParentPool, suspects: Ints, counts: Ints) -> Ints:
    """Take the three steps for each suspect."""
    tiers, most = len(pool.skews), len(pool.skews) * _REGIONS
    models = np.empty((len(suspects), tiers, 3, 6), np.int64)
    longest = size = 0
    for at in range(len(suspects)):
        longest, size = max(longest, pool.packed.lengths[suspects[at]]), max(size, counts[at])
    masks, reads_beside = np.empty(size, np.uint64), np.empty(size, np.int64)
    diagonals, best_parents = (
        np.empty((size, 4), np.int64),
        np.empty((tiers, _REGIONS, 2), np.int64),
    )
    chosen, band = np.empty(most, np.int64), np.empty(_WIDEST_BAND + 2, np.int64)
    # For each chosen parent, the costs of the suspect's starts and ends. The last row is scratch.
    end_costs = np.empty((2, most + 1, longest + 1), np.int64)
    cheapest = np.empty((2, longest + 1), np.int64)
    for at in range(len(suspects)):
        suspect, taken = suspects[at], 0
        length = pool.packed.lengths[suspect]
        _probe(pool.packed, pool.words, suspect, counts[at], masks, diagonals)
        _find_best_parents(pool, suspect, counts[at], masks, reads_beside, best_parents)
        for tier in range(tiers):
            # After a perfect model, only a nearer single parent could change the verdict.
            regions = 1 if tier and models[at, tier - 1, TWO, COST] == 0 else _REGIONS
            earlier, taken = taken, _add_to_shortlist(best_parents, tier, regions, chosen, taken)
            if tier and taken == earlier:
                for kind in range(3):
                    for field in range(6):
                        models[at, tier, kind, field] = models[at, tier - 1, kind, field]
                continue
            for row in range(earlier, taken):
                for side in range(2):
                    pair = suspect, chosen[row], side, 0
                    _align_from_one_end(pool.packed, pair, diagonals, band, end_costs[side, row])
            own = models[at, tier]
            _find_crossovers(end_costs, chosen, taken, length, cheapest, own)
            if taken:
                own[ONE, SHIFT] = diagonals[own[ONE, LEFT], _FIRST]
            if own[THREE, COST] < NO_MODEL:
                pair = suspect, own[THREE, MIDDLE], 0, own[THREE, CROSSOVER]
                _align_from_one_end(pool.packed, pair, diagonals, band, end_costs[0, most])
                own[THREE, COST] += end_costs[0, most, own[THREE, SECOND_CROSSOVER]]
    return models


# Step 1: probing


def _index_words(packed: Packed, parent_count: int) -> _ParentWords:
    """Index the first sequences. Words are long enough for the probes to cover a typical one."""
    lengths = packed.lengths[:parent_count]
    length = int(np.clip(np.median(lengths) // _PROBES + 2, _SHORTEST_WORD, _LONGEST_WORD))
    words = np.maximum(lengths - length + 1, 0)
    bits = int(np.clip(int(words.sum()).bit_length(), 18, 24))
    keys = _all_keys(packed, starts_of(words), length, bits)
    order = np.argsort(keys, kind="stable")
    parents = np.repeat(np.arange(parent_count, dtype=np.int32), words)[order]
    places = (order - starts_of(words)[parents]).astype(np.int32)
    starts = starts_of(np.bincount(keys, minlength=1 << bits))
    return _ParentWords(starts, parents, places, length, bits)


@inlined
def _key(codes: Ints, start: int, length: int, bits: int) -> int:
    word = np.uint64(0)
    for at in range(start, start + length):
        word = word << np.uint64(2) | np.uint64(codes[at] & 3)
    return np.int64((word * _MIXER) >> np.uint64(64 - bits))  # type: ignore[return-value]


@kernel
def _all_keys(packed: Packed, starts: Ints, length: int, bits: int) -> Ints:
    keys = np.empty(starts[-1], np.int32)
    for parent in range(len(starts) - 1):
        for place in range(starts[parent + 1] - starts[parent]):
            key = _key(packed.codes, packed.starts[parent] + place, length, bits)
            keys[starts[parent] + place] = key
    return keys


@inlined
def _probe(
    packed: Packed, index: _ParentWords, suspect: int, count: int, masks: Ints, diagonals: Ints
) -> None:
    """Note which of the suspect's probes each of the first `count` parents holds, and where."""
    for parent in range(count):
        masks[parent] = 0
    room = packed.lengths[suspect] - index.word_length
    for bit in range(_PROBES if room >= 0 else 0):
        place = bit * room // (_PROBES - 1)
        key = _key(packed.codes, packed.starts[suspect] + place, index.word_length, index.bits)
        for entry in range(index.starts[key], index.starts[key + 1]):
            parent, diagonal = index.parents[entry], index.places[entry] - place
            if parent >= count:
                break
            if masks[parent] == 0:
                for column in range(4):
                    diagonals[parent, column] = diagonal
            masks[parent] |= np.uint64(1) << np.uint64(bit)
            diagonals[parent, _LOWEST] = min(diagonals[parent, _LOWEST], diagonal)
            diagonals[parent, _HIGHEST] = max(diagonals[parent, _HIGHEST], diagonal)
            diagonals[parent, _LAST] = diagonal


# Step 2: the shortlist


@inlined
def _find_best_parents(
    pool: ParentPool, suspect: int, count: int, masks: Ints, reads_beside: Ints, best_parents: Ints
) -> None:
    """Find the best (score, parent) by tier and region. Only reads in the same samples count."""
    for parent in range(count):
        reads_beside[parent] = 0
    for cell in range(pool.sample_starts[suspect], pool.sample_starts[suspect + 1]):
        sample = pool.samples[cell]
        for entry in range(pool.parent_starts[sample], pool.parent_starts[sample + 1]):
            if pool.parents[entry] >= count:
                break
            reads_beside[pool.parents[entry]] += pool.reads[entry]
    for tier in range(len(pool.skews)):
        for region in range(_REGIONS):
            best_parents[tier, region, 0] = 0
    # Region 0, the whole, comes first. From here on, `reads_beside` holds each parent's tier.
    for parent in range(count):
        tier, reads = 0, pool.abundance[suspect]
        for skew in pool.skews:
            tier += reads_beside[parent] < skew * reads
        reads_beside[parent] = tier
        if tier < len(pool.skews):
            _keep_if_better(best_parents, tier, 0, _score(masks[parent], 0), parent)
    for parent in range(count):
        tier = reads_beside[parent]
        if tier == len(pool.skews) or not masks[parent]:
            continue
        # Most parents have no word that the best of their tier lacks, so they beat it nowhere.
        best = best_parents[tier, 0, 1]
        if parent == best or masks[parent] & ~masks[best]:
            for region in range(1, _REGIONS):
                _keep_if_better(best_parents, tier, region, _score(masks[parent], region), parent)


@inlined
def _score(mask: np.uint64, region: int) -> int:
    """Say how well a parent's shared words fit one region. More is better."""
    if region < len(_REGION_MASKS):
        return count_ones(mask & _REGION_MASKS[region])
    if region == len(_REGION_MASKS):
        return trailing_zeros(~mask)
    # The higher number has the longer run of ones at its top.
    return np.int64(mask >> np.uint64(1))  # type: ignore[return-value]


@inlined
def _keep_if_better(best_parents: Ints, tier: int, region: int, points: int, parent: int) -> None:
    if points > best_parents[tier, region, 0]:
        best_parents[tier, region, 0], best_parents[tier, region, 1] = points, parent


@inlined
def _add_to_shortlist(best_parents: Ints, tier: int, regions: int, chosen: Ints, taken: int) -> int:
    """Add a tier's best parents that beat those of all higher tiers. Return the new count."""
    for region in range(regions):
        points, parent = best_parents[tier, region, 0], best_parents[tier, region, 1]
        wanted = points > 0
        for higher_tier in range(tier):
            wanted &= points > best_parents[higher_tier, region, 0]
        for row in range(taken):
            wanted &= chosen[row] != parent
        if wanted:
            chosen[taken] = parent
            taken += 1
    return taken


# Step 3: aligning


@inlined
def _align_from_one_end(
    packed: Packed, pair: tuple[int, int, int, int], diagonals: Ints, band: Ints, costs: Ints
) -> None:
    """Set costs[i] to the least cost of the suspect from `start` up to i; or, backwards, from i."""
    suspect, parent, backwards, start = pair
    length, room = packed.lengths[suspect], packed.lengths[parent]
    low = diagonals[parent, _LOWEST] - _SLACK
    width = min(diagonals[parent, _HIGHEST] + _SLACK + 1 - low, _WIDEST_BAND)
    # Backwards, the cells of the band are in reverse order too.
    step, origin = 1 - 2 * backwards, low + backwards * (width - 1)
    for cell in range(width + 2):
        band[cell] = 0
    band[0] = band[width + 1] = NO_MODEL
    costs[length if backwards else start] = 0
    for done in range(start, length):
        place = length - 1 - done if backwards else done
        base, least = packed.codes[packed.starts[suspect] + place], NO_MODEL
        for cell in range(1, width + 1):
            diagonal = origin + step * (cell - 1)
            there = place + diagonal
            if 0 <= there < room:
                cost = EDIT * (base != packed.codes[packed.starts[parent] + there])
            else:
                cost = 1 if diagonal == diagonals[parent, _FIRST if there < 0 else _LAST] else EDIT
            band[cell] = min(band[cell] + cost, min(band[cell - 1], band[cell + 1]) + EDIT)
            least = min(least, band[cell])
        costs[place + 1 - backwards] = least


@inlined
def _find_crossovers(
    end_costs: Ints, chosen: Ints, taken: int, length: int, best: Ints, models: Ints
) -> None:
    """Fill in one tier's models. The cost of a middle segment is left for the caller to add."""
    for kind in range(3):
        _set(models[kind], NO_MODEL, -1, -1, -1, 0, 0)
    if not taken:
        return
    for side in range(2):
        for place in range(length + 1):
            best[side, place] = 0
        for row in range(1, taken):
            for place in range(length + 1):
                if end_costs[side, row, place] < end_costs[side, best[side, place], place]:
                    best[side, place] = row
    for place in range(_SHORTEST_SEGMENT, length + 1 - _SHORTEST_SEGMENT):
        left, right = best[0, place], best[1, place]
        cost = end_costs[0, left, place] + end_costs[1, right, place]
        if cost < models[TWO, COST] and left != right:
            # The parents agree for a stretch, anywhere in which they may have crossed.
            last = place
            while last < length - _SHORTEST_SEGMENT and (
                end_costs[0, left, last + 1] + end_costs[1, right, last + 1] == cost
            ):
                last += 1
            middle = (place + last) // 2
            _set(models[TWO], cost, chosen[left], -1, chosen[right], middle, middle)
    least = NO_MODEL
    for row in range(taken):
        whole, entry, first = end_costs[0, row, length], NO_MODEL, 0
        if whole < models[ONE, COST]:
            _set(models[ONE], whole, chosen[row], -1, chosen[row], 0, 0)
        # A parent's cost from i to j is about its cost up to j, and from i on, less the whole.
        for second in range(2 * _SHORTEST_SEGMENT, length + 1 - _SHORTEST_SEGMENT):
            place = second - _SHORTEST_SEGMENT
            cost = end_costs[0, best[0, place], place] + end_costs[1, row, place]
            if cost < entry:
                entry, first = cost, place
            left, right = best[0, first], best[1, second]
            cost = entry + end_costs[0, row, second] + end_costs[1, right, second] - whole
            if cost < least and left != row and right != row:
                least, ends = cost, end_costs[0, left, first] + end_costs[1, right, second]
                _set(models[THREE], ends, chosen[left], chosen[row], chosen[right], first, second)


@inlined
def _set(
    model: Ints, cost: int, left: int, middle: int, right: int, first: int, second: int
) -> None:
    model[COST], model[LEFT], model[MIDDLE], model[RIGHT] = cost, left, middle, right
    model[CROSSOVER], model[SECOND_CROSSOVER] = first, second
