"""How many of a query's words each reference holds, on either strand.

A *word* is a run of 9 bases. It shares a hash with its reverse complement. The index is a table of
bits, with a row for each hash and a column for each reference. To count, the rows of the query's
words are added up. Unlike lists of references by word, that takes the same time however conserved
the words are. Words with the same hash add to a count by chance, and that share is taken off.

The columns are cut into blocks of 2,048 references, so that a block's sums stay in the processor's
cache. In a row of a block, reference r is bit r // 256 of byte r % 256. So one shift and one mask
on eight bytes give the bits of eight neighbouring references, each in a byte of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.workers import Threads

# Longer words tell close references apart better, and shorter ones find more distant ones. The
# classifier's weights were fitted at this length.
WORD_LENGTH = 9
UNKNOWN = 4  # the code of every letter but A, C, G and T, which are 0 to 3

# More rows make chance hits rarer, and take more memory: this much for each base, or the least.
_BYTES_PER_BASE, _LEAST_BYTES = 2, 64 << 20
_MOST_HASH_BITS = 16

_CODES = bytes(b"ACGT".index(x) if x in b"ACGT" else UNKNOWN for x in range(256))
_ROW_BYTES = 256
_BLOCK = 8 * _ROW_BYTES
_ROW_NUMBERS = _ROW_BYTES // 8  # a row as 64-bit numbers
# The sum of so many rows of bits fits two bits, and of so many a byte.
_ROWS_IN_TWO_BITS, _ROWS_IN_A_BYTE = 3, 255
_EVEN_BITS, _LOWEST_TWO_BITS = np.uint64(0x5555555555555555), np.uint64(0x0303030303030303)
_at = np.uintp  # an unsigned index spares Numba's check for negative ones


class Encoded(NamedTuple):
    """Sequences one after another. Sequence i is codes[starts[i] : starts[i + 1]]."""

    codes: Ints
    starts: Ints


class WordBitmap(NamedTuple):
    bits: Ints  # blocks × rows × bytes; one more row, which stays empty, pads a query's words
    filled: Floats  # for each reference: the share of its bits that are set


def encode(sequences: Sequence[bytes]) -> Encoded:
    lengths = np.fromiter(map(len, sequences), np.int64, len(sequences))
    codes = np.frombuffer(b"".join(sequences).translate(_CODES), np.uint8)
    return Encoded(codes, starts_of(lengths))


def index_words(references: Sequence[bytes], threads: Threads) -> WordBitmap:
    blocks = -(-len(references) // _BLOCK)
    allowed_bytes = max(_BYTES_PER_BASE * sum(map(len, references)), _LEAST_BYTES)
    allowed_rows = allowed_bytes // (blocks * _ROW_BYTES)
    height = 1 << min(allowed_rows.bit_length() - 1, _MOST_HASH_BITS)
    bits = np.zeros((blocks, height + 1, _ROW_BYTES), np.uint8)
    bits_set = threads.map(_fill_block, (references, bits), range(blocks))
    return WordBitmap(bits, np.concatenate(list(bits_set)) / height)


def shared_words(index: WordBitmap, query: bytes) -> tuple[Ints, int]:
    """Return how many of the query's words each reference holds, and how many the query has."""
    empty_row = index.bits.shape[1] - 1
    rows = np.full(len(query) + _ROWS_IN_TWO_BITS, empty_row)
    shared, sums = np.zeros(len(index.bits) * _BLOCK, np.uint16), np.zeros(_BLOCK, np.uint8)
    bits, codes = index.bits.view(np.uint64), encode([query]).codes
    words = _count_shared(bits, index.filled, codes, rows, sums, sums.view(np.uint64), shared)
    return shared[: len(index.filled)], words


def _fill_block(shared: tuple[Sequence[bytes], Ints], block: int) -> Ints:
    """Set the bits of one block, and return how many each of its references has."""
    references, bits = shared
    codes, starts = encode(references[block * _BLOCK : (block + 1) * _BLOCK])
    rows, counts = np.empty(np.diff(starts).max(), np.int64), np.zeros(len(starts) - 1, np.int64)
    _set_bits(codes, starts, bits[block, :-1], rows, counts)
    return counts


@kernel
def _set_bits(codes: Ints, starts: Ints, bits: Ints, rows: Ints, counts: Ints) -> None:
    for reference in range(len(counts)):
        byte, bit = _at(reference % _ROW_BYTES), reference // _ROW_BYTES
        newly_set = 0
        for word in range(
            _word_rows(codes, starts[reference], starts[reference + 1], len(bits), rows)
        ):
            row = _at(rows[word])
            newly_set += 1 - (bits[row, byte] >> bit & 1)
            bits[row, byte] |= 1 << bit
        counts[reference] = newly_set


@inlined
def _word_rows(codes: Ints, start: int, end: int, height: int, rows: Ints) -> int:
    """Write the row of each word without an unknown letter, and return how many there are."""
    forward = backward = known = count = 0
    for place in range(start, end):
        code = int(np.int64(codes[_at(place)]))
        known = 0 if code == UNKNOWN else known + 1
        forward = (forward << 2 | code & 3) & (1 << 2 * WORD_LENGTH) - 1
        backward = backward >> 2 | (3 - (code & 3)) << 2 * WORD_LENGTH - 2
        if known >= WORD_LENGTH:
            rows[_at(count)] = min(forward, backward) * 0x9E3779B1 >> 16 & height - 1
            count += 1
    return count


@kernel
def _count_shared(
    bits: Ints, filled: Floats, codes: Ints, rows: Ints, sums: Ints, wide_sums: Ints, shared: Ints
) -> int:
    """Fill `shared`, and return the number of words. `wide_sums` is `sums` as 64-bit numbers."""
    bits, rows, wide_sums = borrowed((bits, rows, wide_sums))
    words = _word_rows(codes, 0, len(codes), bits.shape[1] - 1, rows)
    for block in range(len(bits)):
        for start in range(0, words, _ROWS_IN_A_BYTE):
            for word in range(start, min(start + _ROWS_IN_A_BYTE, words), _ROWS_IN_TWO_BITS):
                _add_rows(bits[block], rows, word, wide_sums)
            for place in range(_BLOCK):
                shared[_at(block * _BLOCK + place)] += sums[_at(place)]
                sums[_at(place)] = 0

    # A word that a reference lacks still hits with the chance `filled`. Solve for the true count.
    for reference in range(len(filled)):
        chance = filled[_at(reference)]
        beyond_chance = max(shared[_at(reference)] - chance * words, 0.0) / (1.001 - chance)
        shared[_at(reference)] = np.int32(beyond_chance + 0.5)
    return words


@inlined
def _add_rows(bits: Ints, rows: Ints, first: int, sums: Ints) -> None:
    """Add three rows in fields of two bits, then spread those fields over the bytes of `sums`."""
    a, b, c = bits[rows[first]], bits[rows[first + 1]], bits[rows[first + 2]]
    for odd in range(2):
        for number in range(_ROW_NUMBERS):
            at, shift = _at(number), np.uint64(odd)
            total = (
                (a[at] >> shift & _EVEN_BITS)
                + (b[at] >> shift & _EVEN_BITS)
                + (c[at] >> shift & _EVEN_BITS)
            )
            for bit in range(0, 8, 2):
                fields = total >> np.uint64(bit) & _LOWEST_TWO_BITS
                sums[_at((bit + odd) * _ROW_NUMBERS + number)] += fields
