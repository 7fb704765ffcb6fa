"""The edit distance between every two sequences, however far apart they are. A tree needs that.

The distance of a pair is the fewest edits that turn the shorter sequence into some stretch of the
longer, as a share of the shorter's length. So a sequence that was only cut short has no distance.

It is found by Myers's method (1999), in which a 64-bit word holds 64 rows of the table. One
sequence is compared with a block of shorter ones, each in a *lane* of its own. The innermost loop
runs over the lanes, which lets the compiler use the processor's vectors.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otuclust.arrays import Floats, Ints
from otuclust.runtime.compiled import borrowed, kernel
from otuclust.runtime.instructions import count_ones
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.edit_filter import _advance_word
from otuclust.sequences.identity import reverse_complement
from otuclust.sequences.packed import AMBIGUOUS, Packed, pack

_LANES = 64  # more would not fit the processor's fastest cache
_ANY = 4  # the letter after A, C, G and T. It stands for every ambiguous one, and matches anything
# An alignment may stray so many bases beyond what the lengths force. A wider band finds longer
# insertions, and takes longer for long genes.
BAND = 96


def edit_distances(
    sequences: Sequence[bytes], workers: Workers = ONE_THREAD, progress: Progress = silent
) -> Floats:
    """Return the symmetric matrix of distances, in single precision."""
    count = len(sequences)
    order = np.array(sorted(range(count), key=lambda at: (len(sequences[at]), sequences[at])))
    packed = pack([sequences[at] for at in order], both_strands=False)
    distances = np.zeros((count, count), np.float32)
    starts = range(0, count, _LANES)
    for first, found in zip(starts, workers.map(_block_task, packed, starts), strict=True):
        longer, block = order[first:], order[first : first + _LANES]
        # Within the block each pair was compared both ways. Keep the way that the lengths ask for.
        within = np.tril(found[: len(block)], -1)
        found[: len(block)] = within + within.T
        distances[np.ix_(longer, block)] = found
        distances[np.ix_(block, longer)] = found.T
        progress("Comparing OTUs for the tree", count**2 - (count - first) ** 2, count**2)
    return distances


def _block_task(packed: Packed, first: int) -> Floats:
    """Return the distances from each sequence, from `first` on, to the block that starts there."""
    lengths = packed.lengths[first : first + _LANES]
    words = (int(lengths.max()) + 63) // 64
    # All sequences end in the last row. The rows above a shorter one match anything, at no cost.
    rows = np.full((_LANES, 64 * words), _ANY, np.uint8)
    is_base = np.zeros(rows.shape, bool)
    for lane, (start, length) in enumerate(zip(packed.starts[first:], lengths, strict=False)):
        rows[lane, -length:] = np.minimum(packed.codes[start : start + length], _ANY)
        is_base[lane, -length:] = True
    matches = [
        _as_words((rows == letter) | (rows == _ANY) | (letter == _ANY))
        for letter in range(_ANY + 1)
    ]

    edits = np.empty((len(packed.lengths) - first, _LANES), np.int64)
    _fewest_edits(packed, first, np.array(matches), _as_words(is_base), edits)
    return (edits[:, : len(lengths)] / lengths).astype(np.float32)


def _as_words(flags: Ints) -> Ints:
    """Turn lanes × rows of flags into words × lanes of bits."""
    return np.ascontiguousarray(np.packbits(flags, axis=1, bitorder="little").view("<u8").T)


@kernel
def _fewest_edits(packed: Packed, first: int, matches: Ints, is_base: Ints, edits: Ints) -> None:
    """`matches` is letters × words × lanes. The block's shortest sequence is `first`."""
    codes, starts, lengths = borrowed(packed)
    words, zero, one = len(is_base), np.uint64(0), np.uint64(1)
    # Where the distance rises or falls down the latest column, and along the row below a word.
    rises, falls = np.empty((words, _LANES), np.uint64), np.empty((words, _LANES), np.uint64)
    rise_in, fall_in = np.empty(_LANES, np.uint64), np.empty(_LANES, np.uint64)
    lowest = np.empty(_LANES, np.int64)  # the distance in the band's lowest row

    for other in range(first, len(lengths)):
        length, least = lengths[other], edits[other - first]
        for lane in range(_LANES):
            least[lane], lowest[lane] = length, 0
        end_word = 0
        for column in range(length):
            top_row = column + 64 * words - length - BAND
            bottom_row = column + 64 * words - lengths[first] + BAND
            while end_word < min(bottom_row // 64 + 1, words):  # a word enters the band
                for lane in range(_LANES):
                    rises[end_word, lane], falls[end_word, lane] = is_base[end_word, lane], zero
                    lowest[lane] += count_ones(is_base[end_word, lane])
                end_word += 1

            code, first_word = codes[starts[other] + column], max(top_row // 64, 0)
            letter = _ANY if code >= AMBIGUOUS else code
            for lane in range(_LANES):  # only the very top row lets the sequence start for free
                rise_in[lane], fall_in[lane] = one if first_word else zero, zero
            for word in range(first_word, end_word):
                for lane in range(_LANES):
                    rises[word, lane], falls[word, lane], rise, fall = _advance_word(
                        matches[letter, word, lane], rises[word, lane], falls[word, lane],
                        rise_in[lane], fall_in[lane],
                    )  # fmt: skip
                    rise_in[lane], fall_in[lane] = rise >> np.uint64(63), fall >> np.uint64(63)
            for lane in range(_LANES):
                lowest[lane] += np.int64(rise_in[lane]) - np.int64(fall_in[lane])
            if end_word == words:
                for lane in range(_LANES):
                    least[lane] = min(least[lane], lowest[lane])


# Longer words are shared by chance less often, but distant relatives share none.
_WORD_LENGTH = 12
_DIGITS = bytes(max(b"ACGT".find(letter), 0) for letter in range(256))


def on_one_strand(sequences: Sequence[bytes]) -> list[bytes]:
    """Turn each sequence whose other strand shares far more words with those before it."""
    times_seen = np.zeros(4**_WORD_LENGTH, np.uint32)
    turned = []
    for sequence in sequences:
        other_strand = reverse_complement(sequence)
        own_words, other_words = _words(sequence), _words(other_strand)
        if times_seen[other_words].sum() > 2 * times_seen[own_words].sum() + 2:
            sequence, own_words = other_strand, other_words
        times_seen[own_words] += 1
        turned.append(sequence)
    return turned


def _words(sequence: bytes) -> Ints:
    digits = np.frombuffer(sequence.translate(_DIGITS), np.uint8)
    if len(digits) < _WORD_LENGTH:
        return np.zeros(0, np.int64)
    return sliding_window_view(digits, _WORD_LENGTH) @ 4 ** np.arange(_WORD_LENGTH)
