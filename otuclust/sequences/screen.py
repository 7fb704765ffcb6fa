"""The lossless screen before alignment: shared seed, then signature, then edit distance."""

import numpy as np

from otuclust.arrays import Ints
from otuclust.runtime.compiled import borrowed, kernel
from otuclust.runtime.instructions import count_ones
from otuclust.sequences.band_edits import within_edits, within_substitutions
from otuclust.sequences.packed import Packed
from otuclust.sequences.seed_index import (
    HIGHEST,
    LOWEST,
    MARK_BITS,
    SeedIndex,
    list_absent,
    look_up,
    mark_words,
    spot_words,
)
from otuclust.sequences.sketches import Sketches, gram_length, sign

# With fewer edits the whole band costs less than listing the absent seeds.
_EDITS_WORTH_PRUNING = 6
_at = np.uintp


def scratch_for(sketches: Sketches, index: SeedIndex, longest_probe: int) -> tuple[Ints, ...]:
    """Return the working arrays for one call of `screen`."""
    signature = np.empty(sketches.signatures.shape[1], np.uint64)
    hits = np.zeros((len(index.members), 4), np.int32)
    candidates = np.empty(len(index.members) + 1, np.int64)
    front = np.empty(2 * longest_probe + 2, np.int64)
    spotted, absent = np.empty((2, longest_probe + 1), np.int64)
    marks = np.zeros(1 << MARK_BITS, np.int32)
    return signature, hits, candidates, front, spotted, marks, absent


@kernel
def screen(
    packed: Packed,
    sketches: Sketches,
    index: SeedIndex,
    probes: Ints,
    limits: Ints,
    length_ratio: float,
    scratch: tuple[Ints, ...],
    found: Ints,
) -> tuple[int, int]:
    """Write each (member, probe) that may be within the threshold to `found`.

    A probe meets only the index's first members, as many as its entry in `limits` says.
    Stops before `found` could overflow, and returns the pairs written and the probes done.
    """
    packed, sketches, index, scratch = borrowed((packed, sketches, index, scratch))
    codes, starts, lengths = packed
    seed_length, overhang, _, _, signatures = sketches
    members, edits, needed, bits, occupied, bucket_starts, entries, _, _ = index
    words = signatures.shape[1]
    signature, hits, candidates, front, spotted, marks, absent = scratch
    q = gram_length(words)
    written = 0
    for done in range(len(probes)):
        if written + len(members) > len(found):
            return written, done
        probe = probes[done]
        forward = probe % len(overhang)
        start, n = starts[probe], lengths[probe]
        shortest = length_ratio * n
        spots = spot_words(codes, start, n, seed_length, bits, occupied, spotted)
        count = look_up(
            spotted, spots, limits[done], bits, bucket_starts, entries,
            done + 1, hits, needed, candidates,
        )  # fmt: skip
        if not count:
            continue

        # The stored signature is the core's, so only the two ends are left to sign.
        edge = min(overhang[forward] + q - 1, n) if probe == forward else n
        for word in range(words):
            signature[_at(word)] = signatures[_at(forward), _at(word)] * np.uint64(edge < n)
        sign(codes, start, start + edge, signature)
        sign(codes, start + max(n - edge, edge - q + 1), start + n, signature)
        kept = 0
        for candidate in range(count):
            member = _at(candidates[_at(candidate)])
            sequence, missing = _at(members[member]), 0
            for word in range(words):
                missing += count_ones(signatures[sequence, _at(word)] & ~signature[_at(word)])
            candidates[_at(kept)] = member
            kept += missing <= q * edits[member]

        marked = False
        for candidate in range(kept):
            member = _at(candidates[_at(candidate)])
            other = members[member]
            m, allowed, lacking = lengths[_at(other)], edits[member], 0
            if m < shortest or other == forward:
                continue
            # Most neighbours differ by substitutions alone, and are let through at once.
            skipped, shift = max(-hits[member, LOWEST], 0), hits[member, LOWEST]
            covers_core = max(skipped, m - n + shift) <= overhang[other]
            if not covers_core or not within_substitutions(
                codes, starts[other] + skipped, start + skipped + shift,
                min(m, n - shift) - skipped, allowed,
            ):  # fmt: skip
                if allowed >= _EDITS_WORTH_PRUNING:
                    if not marked:
                        mark_words(spotted, spots, done + 1, marks)
                        marked = True
                    first, end = index.member_starts[member], index.member_starts[member + _at(1)]
                    lacking = list_absent(index.in_order, first, end, done + 1, marks, absent)
                low = max(max(hits[member, LOWEST], -overhang[other]) - allowed, 1 - m)
                high = min(min(hits[member, HIGHEST], n - m + overhang[other]) + allowed, n - 1)
                if not within_edits(
                    codes, starts[other], start, m, n, low, high, allowed, absent, lacking, front
                ):
                    continue
            found[written, 0], found[written, 1] = other, probe
            written += 1
    return written, len(probes)
