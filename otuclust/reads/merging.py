"""Merging the two mates of a pair where they overlap, weighing each base by its quality.

Shared words suggest where the mates overlap. Each such overlap is scored by the evidence, in bits,
that both mates read the same bases there. A pair merges if one overlap is clearly the best. The
merged qualities are the posteriors of Edgar and Flyvbjerg (2015), Bioinformatics 31:3476.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.reads.fastx import BASE_CODES, NOT_A_BASE, Records, joined, slices_of
from otuclust.runtime.compiled import kernel
from otuclust.sequences.identity import reverse_complement

# What can become of a pair. The names of the failures are keys in report.json.
MERGED, NO_OVERLAP, DISAGREE, REPEAT = range(4)
FAILURES = {"no_overlap": NO_OVERLAP, "mates_disagree": DISAGREE, "overlap_in_repeat": REPEAT}

LONGEST_MATE = 2000  # bases. It sets the size of the kernel's scratch arrays
# An overlap needs this many bases and bits. Fewer merge longer amplicons, but also by chance.
LEAST_OVERLAP, _LEAST_BITS = 10, 18.0

_WORD = 5  # bases. Longer words suggest fewer overlaps to score, but miss short and noisy ones
_NOWHERE = 2 * LONGEST_MATE  # the place of an absent word, whose votes are never read
# No base is scored as surer than this, so that one overrated base cannot veto a short overlap.
_LEAST_ERROR = 0.005
# The differences allowed beyond twice those that the qualities predict: a number, plus a share of
# the overlap. More forgives overrated qualities, but merges mates from different molecules.
_SPARE_DIFFERENCES, _SPARE_SHARE = 8, 0.05
_BEST_QUALITY = 41  # of a merged base
_FASTA_QUALITY = b"5"  # Q20, for mates that come without qualities
_COMPLEMENT = np.frombuffer(reverse_complement(bytes(range(256)))[::-1], np.uint8).copy()


def merge_records(forward: Records, reverse: Records) -> tuple[Records, Ints]:
    """Return the merged reads under the forward mates' headers, and each pair's outcome."""
    for mate in (forward, reverse):
        longest = max(mate.sequences, key=len)
        if len(longest) > LONGEST_MATE:
            cause = f"it has {len(longest):,} bases; the limit for a mate is {LONGEST_MATE:,}"
            raise mate.error(mate.sequences.index(longest), cause)
    sequences, qualities, outcomes = merge_mates(
        forward.sequences, _qualities_of(forward), reverse.sequences, _qualities_of(reverse)
    )
    real_qualities = qualities if forward.qualities and reverse.qualities else None
    return replace(forward, sequences=sequences, qualities=real_qualities), outcomes


def merge_mates(
    forward: Sequence[bytes],
    forward_qualities: Sequence[bytes],
    reverse: Sequence[bytes],
    reverse_qualities: Sequence[bytes],
) -> tuple[list[bytes], list[bytes], Ints]:
    """Return each pair's merged bases and qualities, empty unless its outcome is `MERGED`."""
    left, left_starts = joined(forward)
    right, right_starts = joined(reverse)
    bases, qualities = np.empty((2, len(left) + len(right)), np.uint8)
    starts, outcomes = np.zeros(len(forward) + 1, np.int64), np.empty(len(forward), np.int64)
    _merge(
        left,
        np.frombuffer(b"".join(forward_qualities), np.uint8),
        left_starts,
        right,
        np.frombuffer(b"".join(reverse_qualities), np.uint8),
        right_starts,
        *_tables(),
        *np.empty((2, LONGEST_MATE), np.uint8),
        np.empty(4**_WORD, np.int16),
        np.full(_NOWHERE + 1, _NOWHERE, np.int16),
        np.zeros(_NOWHERE + LONGEST_MATE + 1, np.int16),
        bases,
        qualities,
        starts,
        outcomes,
    )
    merged_bases = slices_of(bases[: starts[-1]].tobytes(), starts, starts[1:])
    merged_qualities = slices_of(qualities[: starts[-1]].tobytes(), starts, starts[1:])
    return merged_bases, merged_qualities, outcomes


def _qualities_of(records: Records) -> list[bytes]:
    return records.qualities or [_FASTA_QUALITY * len(text) for text in records.sequences]


@cache
def _tables() -> tuple[Floats, Floats, Ints]:
    """Return three tables about two bases that are read at one place.

    They give the evidence in bits for an overlap, the chance that the bases differ, and the merged
    quality. The index is 2**14 * (the bases differ) + 2**7 * one quality + the other.
    """
    error = np.minimum(10.0 ** (-(np.arange(128) - 33) / 10), 0.75)
    low, high = np.minimum.outer(error, error), np.maximum.outer(error, error)
    both = low * high
    wrong = (
        both / 3 / (1 - low - high + 4 * both / 3),
        (low - both / 3) / (low + high - 4 * both / 3),
    )
    posterior = 33 + np.minimum(np.rint(-10 * np.log10(wrong)), _BEST_QUALITY)
    low, high = np.maximum(low, _LEAST_ERROR), np.maximum(high, _LEAST_ERROR)
    differ = low + high - 4 * low * high / 3
    bits = np.log2([(1 - differ) / 0.25, differ / 0.75])
    return bits.ravel().astype("f4"), differ.ravel().astype("f4"), posterior.ravel().astype("u1")


@kernel
def _merge(
    left: Any,
    left_qualities: Any,
    left_starts: Any,
    reverse: Any,
    reverse_qualities: Any,
    reverse_starts: Any,
    bits: Any,
    differ: Any,
    posterior: Any,
    right: Any,
    right_qualities: Any,
    latest: Any,
    earlier: Any,
    votes: Any,
    bases: Any,
    qualities: Any,
    starts: Any,
    outcomes: Any,
) -> None:
    """Merge all pairs into `bases`, `qualities`, `starts` and `outcomes`.

    `right` to `votes` are scratch arrays. `right` holds one reverse mate, reverse-complemented. A
    shift is the place in the forward mate at which `right` starts.
    """
    index = np.uint64  # avoids Numba's test for negative indices
    for pair in range(len(outcomes)):
        a, end, used = left_starts[pair], reverse_starts[pair + 1], starts[pair]
        a_size, b_size = left_starts[pair + 1] - a, end - reverse_starts[pair]
        for at in range(b_size):
            right[at] = _COMPLEMENT[reverse[index(end - 1 - at)]]
            right_qualities[at] = reverse_qualities[index(end - 1 - at)]

        # A word of the reverse mate votes for the shifts to its last two places in the other.
        for at in range(4**_WORD):
            latest[at] = _NOWHERE
        for at in range(a_size + b_size):
            votes[at] = 0
        word = 0
        for at in range(a_size):
            word = (word << 2 | BASE_CODES[left[index(a + at)]] & 3) & (4**_WORD - 1)
            if at >= _WORD - 1:
                earlier[index(at)] = latest[index(word)]
                latest[index(word)] = at
        for at in range(b_size):
            word = (word << 2 | BASE_CODES[right[index(at)]] & 3) & (4**_WORD - 1)
            if at >= _WORD - 1:
                hit = latest[index(word)]
                votes[index(hit - at + b_size)] += 1
                votes[index(earlier[index(hit)] - at + b_size)] += 1
        most = np.int16(0)
        for at in range(a_size + b_size):
            most = max(most, votes[index(at)])

        # Score each shift that has enough votes, and remember the best two scores.
        outcome, shift, best, second = NO_OVERLAP, 0, 0.0, 0.0
        enough = max(2, most // 8)
        for trial in range(LEAST_OVERLAP - b_size, a_size - LEAST_OVERLAP + 1):
            if votes[index(trial + b_size)] < enough:
                continue
            first, last = max(0, trial), min(a_size, trial + b_size)
            score, expected, differences = 0.0, 0.0, 0
            for at in range(first, last):
                i, j = index(a + at), index(at - trial)
                x, y = BASE_CODES[left[i]], BASE_CODES[right[j]]
                if (x | y) < NOT_A_BASE:
                    both = left_qualities[i] << 7 | right_qualities[j]
                    score += bits[index((x != y) << 14 | both)]
                    expected += differ[index(both)]
                    differences += x != y
            overlap = last - first
            if score < _LEAST_BITS or overlap < LEAST_OVERLAP:
                if overlap >= 3 * LEAST_OVERLAP and 2 * differences < overlap:
                    outcome = DISAGREE
            elif differences > 2 * expected + _SPARE_DIFFERENCES + _SPARE_SHARE * overlap:
                outcome = DISAGREE
            elif score > best:
                shift, best, second = trial, score, best
            else:
                second = max(second, score)
        if best > 0:
            outcome = REPEAT if 2 * second > best else MERGED
        outcomes[pair] = outcome

        # What a mate reads past the other's start is adapter, and is left out.
        length = shift + b_size if outcome == MERGED else 0
        first, last = max(0, shift), min(a_size, length)
        for at in range(min(first, length)):
            bases[index(used + at)] = left[index(a + at)]
            qualities[index(used + at)] = left_qualities[index(a + at)]
        for at in range(first, last):
            i, j = index(a + at), index(at - shift)
            base, quality, other = left[i], left_qualities[i], right_qualities[j]
            if base == right[j] and BASE_CODES[base] != NOT_A_BASE:
                quality = posterior[index(quality << 7 | other)]
            elif BASE_CODES[base] == NOT_A_BASE:
                base, quality = right[j], other
            elif BASE_CODES[right[j]] != NOT_A_BASE:
                # Of equal qualities, the base that was read in an earlier cycle wins.
                if 2 * other + (2 * at >= length) > 2 * quality:
                    base = right[j]
                quality = posterior[index(1 << 14 | quality << 7 | other)]
            bases[index(used + at)], qualities[index(used + at)] = base, quality
        for at in range(last, length):
            bases[index(used + at)] = right[index(at - shift)]
            qualities[index(used + at)] = right_qualities[index(at - shift)]
        starts[pair + 1] = used + length
