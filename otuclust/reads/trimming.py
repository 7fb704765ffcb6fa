"""Cutting primers off reads, and turning all reads to one strand.

`find_cuts` locates the primers in each read, and `apply_cuts` keeps what lies between them, on the
strand of the forward primer. Reads that have no primers are turned by `on_opposite_strand`, which
compares their words with those of the other reads.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.reads.fastx import BASE_CODES, IUPAC_MASKS, Records, joined
from otuclust.reads.primers import KNOWN_PRIMERS, Primer, Primers
from otuclust.runtime.compiled import kernel
from otuclust.sequences.identity import reverse_complement

_MISSING = 100  # the errors of a primer that was not found
# A read may end inside the far primer. Fewer of its bases than this would match by chance.
_LEAST_PART = 6
# The length of the words that tell the strand. Shorter ones are shared by chance, and each further
# base makes the table of words four times as large.
_WORD = 13
_SEQUENCES_AT_ONCE = 2000  # it affects only the memory


class PrimerCuts(NamedTuple):
    """Where to cut each read, counted on the strand on which it was given."""

    start: Ints
    end: Ints
    turned: Flags  # it is on the opposite strand
    forward: Flags  # it has the forward primer
    reverse: Flags  # it has the reverse primer
    kept: Flags  # it has the primers that it must have


def find_cuts(sequences: Sequence[bytes], primers: Primers, whole: bool) -> PrimerCuts:
    """Find the primers in each read, on the strand on which they fit best.

    Reads that span the `whole` amplicon need every primer. Others may stop short of the far one.
    """
    letters, starts = joined(sequences)
    low, high = starts[:-1], starts[1:]
    found = _find_primers(letters, low, high, primers.forward, primers.reverse, whole)

    # A read with no perfect primer may be on the other strand, so try the primers swapped.
    unsure = np.flatnonzero(found[2:].min(axis=0) > 0)
    other = _find_primers(
        letters, low[unsure], high[unsure], primers.reverse, primers.forward, whole
    )
    better = other[2:].sum(axis=0) < found[2:, unsure].sum(axis=0)
    found[:, unsure[better]] = other[:, better]
    turned = np.zeros(len(sequences), bool)
    turned[unsure[better]] = True

    at_start, at_end = found[2:] < _MISSING
    forward, reverse = np.where(turned, at_end, at_start), np.where(turned, at_start, at_end)
    kept = np.ones(len(sequences), bool)
    if primers.forward and primers.forward.required:
        kept &= forward if whole else forward | at_start
    if primers.reverse and primers.reverse.required and whole:
        kept &= reverse
    return PrimerCuts(found[0] - low, found[1] - low, turned, forward, reverse, kept)


def apply_cuts(records: Records, cuts: PrimerCuts) -> Records:
    """Return what lies between the primers, on the strand of the forward one."""
    spans = list(map(slice, cuts.start.tolist(), cuts.end.tolist()))
    sequences = list(map(bytes.__getitem__, records.sequences, spans))
    qualities = records.qualities and list(map(bytes.__getitem__, records.qualities, spans))
    for at in np.flatnonzero(cuts.turned).tolist():
        sequences[at] = reverse_complement(sequences[at])
        if qualities:
            qualities[at] = qualities[at][::-1]
    return replace(records, sequences=sequences, qualities=qualities)


def on_opposite_strand(sequences: Sequence[bytes]) -> set[bytes]:
    """Return the sequences to reverse-complement, so that all are on one strand.

    Each sequence takes the strand on which it shares most words with those before it, so the most
    abundant should come first. The very first are compared with the primer sites of rRNA genes.
    """
    seen = _words_of_primer_sites()
    turned = np.zeros(len(sequences), bool)
    for start in range(0, len(sequences), _SEQUENCES_AT_ONCE):
        part = slice(start, start + _SEQUENCES_AT_ONCE)
        _decide_strands(*joined(sequences[part]), seen, turned[part])
    return {sequences[at] for at in np.flatnonzero(turned).tolist()}


def _find_primers(
    letters: Ints, low: Ints, high: Ints, first: Primer | None, last: Primer | None, whole: bool
) -> Ints:
    """Return four rows: the start and end of what the primers enclose, and the errors of each."""
    found = np.array([low, high, np.full(len(low), _MISSING), np.full(len(low), _MISSING)])
    if first:
        _move_past_primer(
            letters, found[0], found[1], 1, *_bit_pattern(first, b"ACGT"), 0, found[2]
        )
    if last:
        part = 0 if whole else _LEAST_PART
        _move_past_primer(
            letters, found[1], found[0], -1, *_bit_pattern(last, b"TGCA"), part, found[3]
        )
    return found


def _bit_pattern(primer: Primer, bases: bytes) -> tuple[Ints, int, int]:
    """Return a primer as the kernel takes it: its bits, its length and the errors allowed.

    Each letter has a bit for each place of the primer that allows that letter.
    """
    places = np.zeros(256, np.uint64)
    masks = IUPAC_MASKS[list(primer.codes.encode())].tolist()
    for bit, base in enumerate(bases):
        places[base] = sum((mask >> bit & 1) << at for at, mask in enumerate(masks))
    return places.view(np.int64), len(masks), primer.errors


@kernel
def _move_past_primer(
    letters: Any,
    outer: Any,
    inner: Any,
    step: int,
    places: Any,
    size: int,
    allowed: int,
    least_part: int,
    errors: Any,
) -> None:
    """Move each read's `outer` bound past the primer's best site, and note its `errors`.

    The search is the bit-parallel edit distance of Myers (1999). `step` is 1 to search from the
    start of a read, and -1 from its end. With `least_part`, a read may end inside the primer.
    """
    overhang = size // 4  # so much of the primer's 5′ end may lie outside the read
    for read in range(len(outer)):
        first, length = outer[read] - (step < 0), (inner[read] - outer[read]) * step
        up, down, distance = -1 << overhang, 0, size - overhang
        best, taken = (allowed + 1) * 128, 0
        for at in range(length):
            equal = places[letters[first + at * step]]
            same = (((equal & up) + up) ^ up) | equal | down
            rises, falls = down | ~(same | up), up & same
            distance += (rises >> (size - 1) & 1) - (falls >> (size - 1) & 1)
            down = rises << 1 & same
            up = falls << 1 | ~(rises << 1 | same)
            if distance > allowed:
                continue
            # A wrong last base could be called a gap as well. Ties go to substitutions.
            cost = distance * 128
            for back in range(min(size, at + 1)):
                cost += ~places[letters[first + (at - back) * step]] >> (size - 1 - back) & 1
            # The far primer's innermost site ends the amplicon.
            if cost < best + (step < 0):
                best, taken = cost, at + 1
                if cost == 0 and step > 0:
                    break
        if taken:
            errors[read] = best // 128
        elif least_part:
            for part in range(least_part, min(size, length + 1)):
                fits = 1
                for at in range(part):
                    fits &= places[letters[first + at * step]] >> (size - part + at)
                if fits:
                    taken = part
        outer[read] += taken * step


def _words_of_primer_sites() -> Ints:
    """Return a table with a bit for each word, set for the words of the known primers' sites."""
    seen = np.zeros(4**_WORD // 8, np.uint8)
    for known in KNOWN_PRIMERS:
        site = known.codes.encode()
        words = np.zeros(1, np.int64)
        for at, code in enumerate(site if known.side == "forward" else reverse_complement(site)):
            bases = [base for base in range(4) if IUPAC_MASKS[code] >> base & 1]
            words = np.add.outer(4 * words, bases).ravel() % 4**_WORD
            if at >= _WORD - 1:
                np.bitwise_or.at(seen, words >> 3, (1 << (words & 7)).astype(np.uint8))
    return seen


@kernel
def _decide_strands(letters: Any, starts: Any, seen: Any, turned: Any) -> None:
    """Pass over each read twice: to count its `seen` words by strand, then to add its own."""
    for read in range(len(turned)):
        same, other = 0, 0
        for learning in range(2):
            word, mirror = 0, 0
            for at in range(starts[read], starts[read + 1]):
                code = BASE_CODES[letters[at]] & 3
                word = (word << 2 | code) & (4**_WORD - 1)
                mirror = mirror >> 2 | (3 - code) << (2 * _WORD - 2)
                if at - starts[read] < _WORD - 1:
                    continue
                if learning:
                    chosen = mirror if turned[read] else word
                    seen[chosen >> 3] |= 1 << (chosen & 7)
                else:
                    same += seen[word >> 3] >> (word & 7) & 1
                    other += seen[mirror >> 3] >> (mirror & 7) & 1
            turned[read] = other > same + 1  # one word is shared by chance
            # Only a new kind is learnt, so that the errors of many reads cannot fill the table.
            if 2 * max(same, other) > starts[read + 1] - starts[read]:
                break
