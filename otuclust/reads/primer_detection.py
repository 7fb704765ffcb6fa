"""Finding out which of the known primers the reads carry.

`take_census` counts the reads that have each known primer near an end. `detect_primers` reads the
verdict from such a census, and `choose_primers` combines it with the user's options. The censuses
of blocks add up, so the verdict does not depend on the order of reads or files.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.reads.fastx import IUPAC_MASKS
from otuclust.reads.primers import FLANK, KNOWN_PRIMERS, Primer, Primers
from otuclust.sequences.identity import reverse_complement

# The rows of a census. For each known primer they count the reads that have it...
_AT_START = 0  # at their start
_FOUND = 1  # at either end, with at most one mismatch
_EXACT = 2  # there, with no mismatch
_IN_GENE = 3  # there, after the gene's own flank
_LEAD = 4  # The last row adds up the bases that come before the primer.

# Shares of the reads. Lower ones detect primers in mixed runs, but also in stray untrimmed reads.
_SHARE_TO_REQUIRE = 0.8  # with this many, reads that lack the primer are dropped
_SHARE_TO_CUT = 0.2
_SHARE_OF_FAR_PRIMER = 0.02  # for single reads, of which only a few may reach the far primer
# If this share of the reads with a site have the gene's flank before it, the site is no primer.
_SHARE_IN_GENE = 0.3
# Two primers bind the same site if they have this many bases in common.
_SHARED_BASES = 12

_BEFORE = FLANK + 1  # empty places before a read, so that it may lack the primer's first base
_WINDOW = 64 - _BEFORE  # the bases searched at each end of a read: one bit each in a 64-bit word
_PROBE = 10  # so many bases of each primer are tried first. It affects only the speed
_ANYTHING = 16  # a mask that pads short primers, and fits every place
_LONGEST = max(len(known.codes) for known in KNOWN_PRIMERS)
# For each known primer, the IUPAC masks of its flank and then of its own bases.
_PATTERNS = np.array(
    [
        [*IUPAC_MASKS[list(known.flank.ljust(FLANK, "-").encode() + known.codes.encode())]]
        + [_ANYTHING] * (_LONGEST - len(known.codes))
        for known in KNOWN_PRIMERS
    ]
)
_ADAPTERS = b"CTGTCTCTTATA", b"AGATCGGAAGAG", b"ATCTCGTATGCC"  # Nextera, TruSeq and P7


@dataclass(frozen=True)
class PrimerCensus:
    """How many reads have each known primer."""

    reads: int = 0
    whole: int = 0  # those known to span the amplicon
    # The rows are named at the top of this module, and the columns are the known primers.
    counts: Ints = field(default_factory=lambda: np.zeros((5, len(KNOWN_PRIMERS)), np.int64))

    def __add__(self, other: "PrimerCensus") -> "PrimerCensus":
        return PrimerCensus(
            self.reads + other.reads, self.whole + other.whole, self.counts + other.counts
        )


def choose_primers(
    forward: str | None, reverse: str | None, census: PrimerCensus | None
) -> Primers:
    """Return the primers to cut. The census, if any, supplies those whose option is None."""
    given = Primers(Primer.from_option(forward), Primer.from_option(reverse))
    seen = detect_primers(census) if census else Primers()
    return Primers(
        given.forward if forward else _partner(given.reverse, seen.forward, seen.reverse),
        given.reverse if reverse else _partner(given.forward, seen.reverse, seen.forward),
    )


def take_census(sequences: Sequence[bytes], whole: bool, sizes: Ints | None = None) -> PrimerCensus:
    """Count the known primers at the ends of reads.

    `whole` says that the reads span the amplicon. `sizes` gives the reads that each stands for.
    """
    starts = _reads_by_text([text[:_WINDOW] for text in sequences], sizes)
    for adapter in () if whole else _ADAPTERS:  # a single read may run on past the far primer
        sequences = [text.partition(adapter)[0] for text in sequences]
    ends = _reads_by_text([text[-_WINDOW:] for text in sequences], sizes)
    at_start = _count_primers(starts)
    counts = at_start + _count_primers({reverse_complement(text): n for text, n in ends.items()})
    counts[_AT_START] = at_start[_FOUND]
    reads = starts.total() - starts[b""]
    return PrimerCensus(reads, reads * whole, counts)


def detect_primers(census: PrimerCensus) -> Primers:
    """Return the primers that many reads have. One that most have is required of all."""
    shares = census.counts / max(census.reads, 1)
    best = {side: _best_primer(side, shares) for side in ("forward", "reverse")}
    chosen = {side: at for side, at in best.items() if at is not None}
    # Only some single reads reach the far primer, and each primer may start only half of them.
    single = 2 * census.whole < census.reads
    started = shares[_AT_START, list(chosen.values())].sum() if single else 0.0
    primers = {}
    for side, at in chosen.items():
        share = shares[_FOUND, at]
        if share >= _SHARE_OF_FAR_PRIMER:
            share = max(share, started)
        if share >= _SHARE_TO_CUT:
            known = KNOWN_PRIMERS[at]
            required = bool((started if single else share) >= _SHARE_TO_REQUIRE)
            primers[side] = Primer(known.codes, known.name, required=required)
    return Primers(**primers)


def _partner(given: Primer | None, usual: Primer | None, opposite: Primer | None) -> Primer | None:
    """Return the detected primer that goes with a given one.

    Some protocols read from the reverse primer, and their users call it the forward one.
    """
    return opposite if given and usual and _bind_same_site(given, usual) else usual


def _bind_same_site(first: Primer, second: Primer) -> bool:
    a, b = (IUPAC_MASKS[list(primer.codes.encode())] for primer in (first, second))
    return any(
        (a[i : i + _SHARED_BASES] & b[j : j + _SHARED_BASES]).all()
        for i in range(len(a) - _SHARED_BASES + 1)
        for j in range(len(b) - _SHARED_BASES + 1)
    )


def _best_primer(side: str, shares: Floats) -> int | None:
    """Return the known primer of one side that fits the reads best.

    Known primers overlap. Of those that fit about equally well, the outermost was the one used.
    """
    found, fit = shares[_FOUND], shares[_FOUND] + shares[_EXACT]
    candidates = [
        at
        for at, known in enumerate(KNOWN_PRIMERS)
        if known.side == side and shares[_IN_GENE, at] < _SHARE_IN_GENE * found[at]
    ]
    enough = 0.9 * fit[candidates].max(initial=0)
    candidates = [at for at in candidates if fit[at] >= enough]
    lead = {at: shares[_LEAD, at] / found[at] for at in candidates}
    return next((at for at in candidates if lead[at] < min(lead.values()) + 0.5), None)


def _reads_by_text(texts: list[bytes], sizes: Ints | None) -> Counter[bytes]:
    if sizes is None or sizes.max(initial=1) == 1:
        return Counter(texts)
    weights: Counter[bytes] = Counter()
    for text, size in zip(texts, sizes.tolist(), strict=True):
        weights[text] += size
    return weights


def _count_primers(starts: Mapping[bytes, int]) -> Ints:
    """Return the rows of a census, given how many reads start with each text."""
    planes = _bit_planes(starts)
    _, near = _matching_places(
        (at, planes[_PATTERNS[:, at]]) for at in range(FLANK, FLANK + _PROBE)
    )
    primer, read = near.nonzero()
    steps = [(at, planes[_PATTERNS[primer, at], read]) for at in range(_PATTERNS.shape[1])]
    (flanked, _), (exact, near) = _matching_places(steps[:FLANK]), _matching_places(steps[FLANK:])
    weights = np.fromiter(starts.values(), float, len(starts))[read] * (near != 0)
    lead = np.bitwise_count((near - 1) & ~near)
    rows = 0, 1, exact != 0, (near & flanked) != 0, lead
    return np.array(
        [np.bincount(primer, weights * row, len(KNOWN_PRIMERS)) for row in rows], np.int64
    )


def _bit_planes(starts: Iterable[bytes]) -> Ints:
    """For each IUPAC mask and read, return a word with a bit for each place that fits."""
    letters = np.array([b"-" * _BEFORE + text for text in starts], "S64").view(np.uint8)
    letters = letters.reshape(-1, 64)
    a, c, g, t, unknown = (
        np.packbits(letters == base, axis=1, bitorder="little").view("<u8")[:, 0]
        for base in b"ACGTN"
    )
    planes = np.zeros((_ANYTHING + 1, len(letters)), np.uint64)
    # A failed cycle or two is no mismatch, but a read of Ns is no primer.
    unknown *= np.bitwise_count(unknown) <= 2
    for bit, plane in enumerate((a, c, g, t)):
        planes[1 << bit : 2 << bit] = planes[: 1 << bit] | plane | unknown
    planes[_ANYTHING] = ~np.uint64(0)
    return planes


def _matching_places(steps: Iterable[tuple[int, Ints]]) -> tuple[Ints, Ints]:
    """Return the places at which a pattern fits exactly, and with at most one mismatch."""
    exact: Ints = ~np.zeros(1, np.uint64)
    near = exact
    for at, plane in steps:
        fits = plane >> np.uint64(at)
        near = near & fits | exact
        exact = exact & fits
    return exact, near
