"""The few parents worth aligning to a suspect: those that share most words with some part of it."""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Ints, starts_of
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import count_ones, trailing_zeros
from otuclust.sequences.packed import Packed

# A suspect is probed with this many evenly spread words, one for each bit of a mask.
PROBES = 64
# Columns of `diagonals`. A diagonal is a word's place in the parent less its place in the suspect.
LOWEST, HIGHEST, FIRST, LAST = range(4)

_SHORTEST_WORD, _LONGEST_WORD = 10, 31
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ALL = (1 << PROBES) - 1
# The parts in which parents compete: the whole, every start, every end, and inner quarters.
_PARTS = np.array(
    [_ALL >> cut for cut in range(0, PROBES, 8)]
    + [_ALL >> cut << cut for cut in range(8, PROBES, 8)]
    + [0xFFFF << cut for cut in range(8, PROBES - 16, 8)],
    np.uint64,
)
CONTESTS = len(_PARTS) + 2  # and the longest unbroken match from either end


class WordIndex(NamedTuple):
    """Where each hashed word occurs, by rising parent."""

    starts: Ints
    parents: Ints
    places: Ints
    word_length: int
    bits: int


def index_words(packed: Packed, parent_count: int) -> WordIndex:
    """Index the first sequences. Words are long enough for the probes to cover a typical one."""
    lengths = packed.lengths[:parent_count]
    length = int(np.clip(np.median(lengths) // PROBES + 2, _SHORTEST_WORD, _LONGEST_WORD))
    words = np.maximum(lengths - length + 1, 0)
    bits = int(np.clip(int(words.sum()).bit_length(), 18, 24))
    keys = _all_keys(packed, starts_of(words), length, bits)
    order = np.argsort(keys, kind="stable")
    parents = np.repeat(np.arange(parent_count, dtype=np.int32), words)[order]
    places = (order - starts_of(words)[parents]).astype(np.int32)
    starts = starts_of(np.bincount(keys, minlength=1 << bits))
    return WordIndex(starts, parents, places, length, bits)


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
def probe(
    packed: Packed, index: WordIndex, suspect: int, count: int, masks: Ints, diagonals: Ints
) -> None:
    """Note which of the suspect's probes each of the first `count` parents holds, and where."""
    for parent in range(count):
        masks[parent] = 0
    room = packed.lengths[suspect] - index.word_length
    for bit in range(PROBES if room >= 0 else 0):
        place = bit * room // (PROBES - 1)
        key = _key(packed.codes, packed.starts[suspect] + place, index.word_length, index.bits)
        for entry in range(index.starts[key], index.starts[key + 1]):
            parent, diagonal = index.parents[entry], index.places[entry] - place
            if parent >= count:
                break
            if masks[parent] == 0:
                for column in range(4):
                    diagonals[parent, column] = diagonal
            masks[parent] |= np.uint64(1) << np.uint64(bit)
            diagonals[parent, LOWEST] = min(diagonals[parent, LOWEST], diagonal)
            diagonals[parent, HIGHEST] = max(diagonals[parent, HIGHEST], diagonal)
            diagonals[parent, LAST] = diagonal


@inlined
def score(mask: np.uint64, contest: int) -> int:
    if contest < len(_PARTS):
        return count_ones(mask & _PARTS[contest])
    if contest == len(_PARTS):
        return trailing_zeros(~mask)
    # The higher number has the longer run of ones at its top.
    return np.int64(mask >> np.uint64(1))  # type: ignore[return-value]
