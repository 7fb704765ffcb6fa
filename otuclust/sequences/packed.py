"""Sequences as the kernels hold them: all in one array of bytes, a byte for each base.

A kernel names a base by its offset in that array. It can load eight bases as one 64-bit number, and
so compare eight at a time. Eight bytes of padding follow each sequence. They count as ambiguous
letters, so a run of matches ends there by itself, and no load reads past the array.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints, starts_of
from otuclust.runtime.compiled import inlined
from otuclust.runtime.instructions import load_word, trailing_zeros
from otuclust.sequences.identity import BASES, reverse_complement

# A, C, G and T are 0 to 3. Any other letter keeps its ASCII code and gains this bit.
AMBIGUOUS = 0x80
_AMBIGUOUS_BYTES = np.uint64(0x8080808080808080)

_PACKED_AT_ONCE = 4096  # sequences; more need a larger temporary copy, and fewer take longer
_PADDING = b"\0" * 8
_ENCODE = bytes(b"ACGT".index(x) if x in b"ACGT" else x | AMBIGUOUS for x in range(256))
_DECODE = bytes(b"ACGT"[x] if x < 4 else x & ~AMBIGUOUS for x in range(256))
# Per code: a bit for each base that it may stand for.
_POSSIBLE_BASES = np.array(
    [sum(1 << "ACGT".index(base) for base in BASES.get(x, "")) for x in _DECODE], np.uint8
)


class Packed(NamedTuple):
    """With both strands of n sequences, sequence n + i is the reverse complement of sequence i."""

    codes: Ints
    starts: Ints  # for each sequence: its offset in `codes`
    lengths: Ints


def pack(sequences: Sequence[bytes], both_strands: bool) -> Packed:
    if both_strands:
        sequences = [*sequences, *map(reverse_complement, sequences)]
    lengths = np.fromiter(map(len, sequences), np.int64, len(sequences))
    starts = starts_of(lengths + len(_PADDING))
    codes = np.empty(starts[-1], np.uint8)
    for first in range(0, len(sequences), _PACKED_AT_ONCE):
        part = _PADDING.join([*sequences[first : first + _PACKED_AT_ONCE], b""]).translate(_ENCODE)
        codes[starts[first] : starts[first] + len(part)] = np.frombuffer(part, np.uint8)
    return Packed(codes, starts[:-1], lengths)


def unpack(packed: Packed, index: int) -> bytes:
    start = packed.starts[index]
    return packed.codes[start : start + packed.lengths[index]].tobytes().translate(_DECODE)


def has_ambiguous(packed: Packed) -> Flags:
    """Flag the sequences that hold an ambiguous letter."""
    spans = np.column_stack([packed.starts, packed.starts + packed.lengths]).ravel()
    return np.maximum.reduceat(packed.codes, spans)[::2] >= AMBIGUOUS


@inlined
def is_match(first: int, second: int, ambiguous_match: bool) -> bool:
    """With `ambiguous_match`, two codes match if they may stand for the same base."""
    if (first | second) & AMBIGUOUS:
        return ambiguous_match and _POSSIBLE_BASES[first] & _POSSIBLE_BASES[second] != 0
    return first == second


@inlined
def differing_bytes(codes: Ints, first: int, second: int) -> np.uint64:
    """Compare eight bases from two offsets on. The byte of an equal, unambiguous base is zero."""
    word = load_word(codes, first)
    return np.uint64((word ^ load_word(codes, second)) | (word & _AMBIGUOUS_BYTES))


@inlined
def matching_run(codes: Ints, first: int, second: int) -> int:
    """Count the equal, unambiguous bases from two offsets on."""
    run = 0
    while True:
        differing = differing_bytes(codes, first + run, second + run)
        if differing:
            return run + (trailing_zeros(differing) >> 3)
        run += 8


@inlined
def equal_run(codes: Ints, first: int, second: int, limit: int) -> int:
    """Count the equal letters, ambiguous ones too, from two offsets on, up to a limit."""
    run = 0
    while run < limit:
        differing = load_word(codes, first + run) ^ load_word(codes, second + run)
        if differing:
            run += trailing_zeros(differing) >> 3
            break
        run += 8
    return min(run, limit)
