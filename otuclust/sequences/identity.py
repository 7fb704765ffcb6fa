"""Identity between two sequences: its definition, and the check that a run kept to it.

Identity is matches ÷ columns of the semi-global alignment that parasail finds with the scores
below. The *query* of a pair is the shorter sequence, or else the alphabetically first, and the
*target* is the other. The *overlap* is the alignment without its terminal gaps.

Several alignments can have the best score but different identities. So the built-in aligners, in
`align.py` and `banded.py`, must also choose among equals as parasail does. `check_identities` has
parasail confirm that on a sample of each run's results.

Importing this module loads neither Numba nor parasail.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, TypedDict

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.errors import InputError, OtuclustError
from otuclust.sequences.settings import NO_PARASAIL
from otuclust.wording import counted

# A gap of k bases costs GAP_OPEN + (k − 1) · GAP_EXTEND. Terminal gaps are free.
MATCH, MISMATCH, GAP_OPEN, GAP_EXTEND = 2, -4, 20, 2

# The margin for rounding when an identity is compared with a threshold: 97 of 100 must reach 0.97.
EPSILON = 1e-9

# The bases that each IUPAC code stands for.
_MEANINGS = "A C G T AG CT CG AT GT AC CGT AGT ACT ACG ACGT".split()  # noqa: SIM905
BASES = dict(zip(b"ACGTRYSWKMBDHVN", map(frozenset, _MEANINGS), strict=True))

_COMPLEMENT = bytes.maketrans(b"ACGTRYKMBDHV", b"TGCAYRMKVHDB")
_AMBIGUOUS_AS_N = bytes(base if base in b"ACGT" else ord("N") for base in range(256))
_GAP = ord("-")


@dataclass(frozen=True)
class IdentityRule:
    """The user's choices about identity. Whatever aligns two sequences is given these."""

    min_overlap: float = 0.9  # the share of the shorter sequence that the overlap must cover
    terminal_gaps: bool = False  # count them as columns
    ambiguous_match: bool = False  # compatible IUPAC codes count as a match
    both_strands: bool = False
    aligner: str = "builtin"  # or parasail; this changes no identity


UNLIMITED = 1 << 30


class PairLimits(NamedTuple):
    """Which pairs a search asks for, in a form that its filters' kernels can take."""

    threshold: float
    min_overlap: float
    ambiguous_match: bool
    max_differences: int = UNLIMITED
    length_ratio: float = 0.0  # the least length of the shorter sequence, as a share of the longer
    fast: bool = False  # look only for the usual kind of pair, and so miss a few


@dataclass(frozen=True)
class Alignment:
    """Two rows with gaps, terminal ones too. If `reverse`, the first is reverse-complemented."""

    first: bytes
    second: bytes
    matches: int  # 0 where the overlap is too short
    columns: int
    reverse: bool = False

    @property
    def identity(self) -> float:
        return self.matches / max(self.columns, 1)


def identity(first: bytes, second: bytes, rule: IdentityRule = IdentityRule()) -> float:
    """Return the identity of one pair, or 0 if its overlap is too short. For many, use `Search`."""
    return align(first, second, rule).identity


def align(first: bytes, second: bytes, rule: IdentityRule = IdentityRule()) -> Alignment:
    """Align on the better strand. The identity does not depend on the order of the arguments."""
    forward = align_strand(first, second, rule)
    if not rule.both_strands:
        return forward
    if reverses_first(first, second):
        found = align_strand(reverse_complement(first), second, rule)
        rows = found.first, found.second
    else:
        found = align_strand(first, reverse_complement(second), rule)
        rows = reverse_complement(found.first), reverse_complement(found.second)
    if found.identity <= forward.identity:
        return forward
    return Alignment(*rows, found.matches, found.columns, reverse=True)


def align_strand(first: bytes, second: bytes, rule: IdentityRule) -> Alignment:
    """Align two sequences on the strands that they are given on."""
    if first == second:
        return Alignment(first, second, len(first), len(first))
    query, target = sorted((first, second), key=lambda each: (len(each), _masked(each), each))
    align_rows = _parasail_rows if rule.aligner == "parasail" else _builtin_rows
    query_row, target_row = align_rows(_masked(query), _masked(target))
    query_row, target_row = _unmasked(query_row, query), _unmasked(target_row, target)
    matches, columns = _count(query_row, target_row, len(query), rule)
    if query == first:
        return Alignment(query_row, target_row, matches, columns)
    return Alignment(target_row, query_row, matches, columns)


def reverse_complement(sequence: bytes) -> bytes:
    return sequence.translate(_COMPLEMENT)[::-1]


def reverses_first(first: bytes, second: bytes) -> bool:
    """Tell which of a pair is reversed to try the other strand. Ties can depend on that."""
    return (len(first), first) >= (len(second), second)


def _masked(sequence: bytes) -> bytes:
    """The aligners see every ambiguous letter as N, which matches nothing."""
    return sequence.translate(_AMBIGUOUS_AS_N)


def _unmasked(row: bytes, sequence: bytes) -> bytes:
    if b"N" not in row:
        return row
    bases = iter(sequence)
    return bytes(letter if letter == _GAP else next(bases) for letter in row)


def _count(top: bytes, bottom: bytes, query_length: int, rule: IdentityRule) -> tuple[int, int]:
    """Return the matches and columns of two rows. The query is on top."""
    start = max(len(row) - len(row.lstrip(b"-")) for row in (top, bottom))
    end = min(len(row.rstrip(b"-")) for row in (top, bottom))
    columns = len(top) if rule.terminal_gaps else max(end - start, 1)
    top, bottom = top[start:end], bottom[start:end]
    if len(top) - top.count(b"-") < rule.min_overlap * query_length:
        return 0, columns
    if rule.ambiguous_match:
        pairs = zip(top, bottom, strict=True)
        return sum(_GAP not in (a, b) and bool(BASES[a] & BASES[b]) for a, b in pairs), columns
    return sum(map(operator.eq, _masked(top).replace(b"N", b"?"), bottom)), columns


# The two aligners of a single pair

# parasail keeps the whole table, at up to four bytes a cell, so this is 1 GB for each thread.
_MOST_PARASAIL_CELLS = 250_000_000
# Below this length, every score fits 16 bits, with which parasail is twice as fast.
_LENGTH_FOR_32_BITS = 8000


def _builtin_rows(query: bytes, target: bytes) -> tuple[bytes, bytes]:
    from otuclust.sequences.banded import Scoring, align_in_band  # loads Numba

    return align_in_band(query, target, Scoring(MATCH, MISMATCH, GAP_OPEN, GAP_EXTEND))


def _parasail_rows(query: bytes, target: bytes) -> tuple[bytes, bytes]:
    parasail = _parasail()
    if parasail is None:
        raise OtuclustError(NO_PARASAIL)
    if len(query) * len(target) > _MOST_PARASAIL_CELLS:
        raise InputError(
            f"parasail would need over 1 GB to align sequences of {len(query):,} and "
            f"{len(target):,} bases. Use --aligner builtin, which gives the same OTUs"
        )
    short = len(target) < _LENGTH_FOR_32_BITS
    routine = parasail.sg_trace_scan_16 if short else parasail.sg_trace_scan_32
    result = routine(query.decode(), target.decode(), GAP_OPEN, GAP_EXTEND, _parasail_scores())
    rows = result.traceback
    return rows.query.encode(), rows.ref.encode()


@cache
def _parasail() -> Any:
    """Return the module, or None where it is missing. It has wheels for x86 processors only."""
    try:
        import parasail
    except (ImportError, OSError):  # the latter if its C library does not load
        return None
    return parasail


@cache
def _parasail_scores() -> Any:
    scores = _parasail().matrix_create("ACGTN", MATCH, MISMATCH)
    scores[4, 4] = MISMATCH  # N does not match N
    return scores


# The check of a run

# A larger sample finds a rarer fault, and takes longer. These keep the check to some tens of
# milliseconds: the first for short reads, the second for long ones.
_MOST_CHECKED_MEMBERS = 200
_MOST_CHECKED_CELLS = 50_000_000
# A larger pair would add over 100 MB to the run's memory. This is 5,000 bases by 5,000.
_MOST_CELLS_OF_CHECKED_PAIR = 25_000_000
# The identities of an earlier result are read back from members.tsv, which has six digits.
_STORED_PRECISION = 1e-6


class IdentityCheck(TypedDict):
    """What aligned a run's sequences, and what checked that. It goes into report.json as it is."""

    aligner: str  # builtin or parasail
    parasail_version: str | None  # None if parasail aligned nothing
    members: int  # the unique sequences that are not centres
    members_checked: int  # those that parasail aligned again
    least_identity_checked: float | None


def check_identities(
    sequences: Sequence[bytes], centre_of: Ints, identities: Floats, rule: IdentityRule, seed: int
) -> IdentityCheck:
    """Have parasail align a sample of members to their centres, and raise if an identity differs.

    For each sequence, `centre_of` holds the index of its OTU's centre, and `identities` its
    identity to that centre. The sample depends on these arguments alone. Give the sequences in a
    study's order, which is the same for any order of the reads.
    """
    parasail = _parasail()
    members = np.flatnonzero(centre_of != np.arange(len(sequences)))
    sample: list[int] = []
    if parasail is not None and rule.aligner != "parasail":
        sample = _sample(sequences, centre_of, identities, members, rule, seed)
    by_parasail = replace(rule, aligner="parasail")
    for member in sample:
        pair = sequences[member], sequences[centre_of[member]]
        expected = identity(*pair, by_parasail)
        if not abs(identities[member] - expected) <= _STORED_PRECISION:
            raise _disagreement(*pair, float(identities[member]), expected)
    parasail_ran = bool(sample) or (parasail is not None and rule.aligner == "parasail")
    return IdentityCheck(
        aligner=rule.aligner,
        parasail_version=parasail.__version__ if parasail_ran else None,
        members=len(members),
        members_checked=len(sample),
        least_identity_checked=round(float(identities[sample].min()), 6) if sample else None,
    )


def aligner_sentence(check: IdentityCheck) -> str:
    """Say for a paper's methods what aligned the sequences. Credit parasail only if it ran."""
    parasail = f"parasail {check['parasail_version']}"
    if check["aligner"] == "parasail":
        return f"These alignments were computed by {parasail}."
    builtin = "These alignments were computed by otuclust's built-in aligner"
    if not check["members"]:
        return f"{builtin}."
    if not check["members_checked"]:
        return f"{builtin}, and were not checked by a second one."
    members = counted(check["members"], "member sequence")
    if check["members_checked"] < check["members"]:
        members = f"{check['members_checked']:,} of the {members}"
    else:
        members = f"the {members}"
    return (
        f"{builtin}. As a check, {parasail} realigned {members}, down to an identity of "
        f"{check['least_identity_checked']:.1%}, and gave the same identity each time."
    )


def _sample(
    sequences: Sequence[bytes],
    centre_of: Ints,
    identities: Floats,
    members: Ints,
    rule: IdentityRule,
    seed: int,
) -> list[int]:
    """Take the least identical members and random ones in turn, as many as the limits allow."""
    lengths = np.fromiter(map(len, sequences), np.int64, len(sequences))
    cells = lengths * lengths[centre_of]
    members = members[cells[members] <= _MOST_CELLS_OF_CHECKED_PAIR]
    count = min(len(members), _MOST_CHECKED_MEMBERS)
    least_identical = members[np.argsort(identities[members], kind="stable")[:count]]
    drawn = np.random.default_rng(seed).choice(members, count, replace=False)
    in_turn = chain.from_iterable(zip(least_identical.tolist(), drawn.tolist(), strict=True))
    sample = list(dict.fromkeys(in_turn))[:count]
    work = np.cumsum(cells[sample]) * (2 if rule.both_strands else 1)
    return sample[: np.searchsorted(work, _MOST_CHECKED_CELLS, side="right")]


def _disagreement(member: bytes, centre: bytes, found: float, expected: float) -> OtuclustError:
    return OtuclustError(
        f"the check of the built-in aligner failed: the run has an identity of {found:.4%} for a "
        f"member and its centre, but parasail finds {expected:.4%}. This is a bug in otuclust. "
        "Run again with --aligner parasail, and please report these two sequences:\n"
        f">member\n{member.decode()}\n>centre\n{centre.decode()}"
    )
