"""What there is to say about merging and trimming, and about reads that still need it.

A `Preparation` counts what was done to the raw reads. It words that for the user, for report.json
and for the methods section of a paper. `study_warnings` takes a quick look at the finished study,
for anything left on the reads that would make its OTUs misleading.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.reads.merging import FAILURES, LEAST_OVERLAP
from otuclust.reads.primer_detection import PrimerCensus, detect_primers, take_census
from otuclust.reads.primers import Primers
from otuclust.reads.study import Study
from otuclust.sequences.identity import IdentityRule, reverse_complement
from otuclust.wording import counted

# A warning needs this share of the reads. With less, a few odd reads would raise it.
_SHARE_FROM_EACH_END = 0.1
_SHARE_TO_WARN = 0.05
# How much of a study is looked at. More takes longer, and hardly changes the shares.
_MOST_ABUNDANT, _SEQUENCES_FOR_STRAND, _BASES_FOR_STRAND = 1000, 100, 600
_WORD = 16  # bases. Unrelated sequences almost never share a word of this length
_FRAGMENT = 32  # bases. A shorter sequence is contained in many unrelated ones
_RUN_OF_N = re.compile(rb"NNNN(?<=[ACGT]NNNN)N*+[ACGT]")


@dataclass
class Preparation:
    """What was done to the reads of one block, or of the whole study.

    `reads` counts under these keys:
    "pairs", "pairs_merged" and those of `merging.FAILURES`;
    "with_forward", "with_reverse" and "with_both", for the primers that were found;
    "turned_by_primers" and "turned_by_content", for reads that were reverse-complemented;
    "with_qualities", for reads from FASTQ.
    """

    primers: Primers = field(default_factory=Primers)
    reads: Counter[str] = field(default_factory=Counter)
    census: PrimerCensus = field(default_factory=PrimerCensus)

    def add(self, other: "Preparation") -> None:
        self.reads.update(other.reads)
        self.census += other.census

    def count(self, sizes: Ints, **chosen: Flags) -> None:
        """Add the reads of the flagged records to each key."""
        self.reads.update({key: int(sizes[flags].sum()) for key, flags in chosen.items()})

    @property
    def pairs(self) -> int:
        return self.reads["pairs"]

    @property
    def merge_failures(self) -> dict[str, int]:
        return {reason: self.reads[reason] for reason in FAILURES}

    @property
    def turned(self) -> int:
        return self.reads["turned_by_primers"] + self.reads["turned_by_content"]

    @property
    def had_qualities(self) -> bool:
        return self.reads["with_qualities"] > 0

    @property
    def primers_seen(self) -> Primers:
        """The known primers that the reads had, whichever were cut."""
        return detect_primers(self.census)

    def record(self) -> dict[str, Any]:
        """Return the facts as report.json holds them."""
        return {
            "pairs": self.pairs,
            "pairs_merged": self.reads["pairs_merged"],
            "not_merged_by_reason": self.merge_failures,
            "primers": {
                side: {
                    "sequence": primer.codes,
                    "name": primer.name or None,
                    "source": "given" if primer.given else "recognised",
                    "required": primer.required,
                    "errors_allowed": primer.errors,
                    "reads": self.reads[f"with_{side}"],
                }
                for side, primer in self.primers.by_side().items()
            },
            "reads_turned": self.turned,
        }

    def methods(self) -> str:
        sentences = []
        if self.pairs:
            sentences.append(
                f"Read pairs were merged where they overlapped by at least {LEAST_OVERLAP} bases, "
                "with posterior quality scores (Edgar and Flyvbjerg 2015); "
                f"{self.reads['pairs_merged']:,} of {self.pairs:,} pairs merged."
            )
        if primers := self.primers.by_side().values():
            errors = max(primer.errors for primer in primers)
            sentences.append(
                f"The {self.primers} {'were' if len(primers) > 1 else 'was'} removed, with any "
                f"bases outside, allowing up to {counted(errors, 'error')} in a primer."
            )
        if self.turned:
            sentences.append(
                f"Reads of the opposite strand ({self.turned:,}) were reverse-complemented."
            )
        return " ".join(sentences)

    def notices(self) -> list[str]:
        found = []
        if self.pairs:
            merged = self.reads["pairs_merged"]
            share = merged / self.pairs
            found.append(f"Merged {merged:,} of {counted(self.pairs, 'pair')} ({share:.1%}).")
        for side, primer in self.primers.by_side().items():
            verb = "Cut" if primer.given else "Recognised and cut"
            where = counted(self.reads[f"with_{side}"], "read")
            rest = "" if primer.required else " Reads without it were kept."
            found.append(f"{verb} the {side} primer {primer} from {where}.{rest}")
        if self.turned:
            found.append(f"Turned {counted(self.turned, 'read')} to the other strand.")
        return found

    def warnings(self, total_reads: int, truncated: bool) -> list[str]:
        """Warn of reads that were kept, but that do not cover one stretch of the gene."""
        reads, found = self.reads, []
        from_each_end = min(reads["with_forward"], reads["with_reverse"]) - reads["with_both"]
        if from_each_end > _SHARE_FROM_EACH_END * total_reads:
            found.append(
                "Some reads start at the forward primer and some at the reverse one, and they do "
                "not reach the other, so one organism can give two OTUs. Give both mates, or keep "
                "the first kind alone with --reverse-primer none."
            )
        reverse = self.primers.reverse
        if reverse and reverse.given and not self.primers.forward and not reads["with_reverse"]:
            found.append(f"No read has the reverse primer {reverse}. It may be the wrong primer.")
        if reads["turned_by_content"] and truncated:
            found.append(
                "Reads without primers were turned after --truncate had cut them, so they cover "
                "different ends of the gene. Leave --truncate out."
            )
        return found


def study_warnings(study: Study, rule: IdentityRule) -> list[str]:
    """Return a warning for each thing about the reads that would make their OTUs misleading."""
    checks = _mixed_strands, _primers_left_on, _runs_of_n, _fragments
    return [warning for check in checks if (warning := check(study, rule))]


def _mixed_strands(study: Study, rule: IdentityRule) -> str | None:
    if rule.both_strands or not _mixes_strands(study.sequences):
        return None
    return (
        "Many reads look like reverse complements of others. Add --strand both to put them in "
        "the same OTUs."
    )


def _primers_left_on(study: Study, rule: IdentityRule) -> str | None:
    sequences, reads = study.sequences[:_MOST_ABUNDANT], study.abundance[:_MOST_ABUNDANT]
    primers = detect_primers(take_census(sequences, True, reads)).by_side()
    if not primers:
        return None
    names = " and ".join(map(str, primers.values()))
    flags = " ".join(f"--{side}-primer {primer.codes}" for side, primer in primers.items())
    return (
        f"Many reads still have a primer on them: {names}. Those bases come from the primer and "
        f"not from the organism, so they distort the identities. To cut it, add {flags}."
    )


def _runs_of_n(study: Study, rule: IdentityRule) -> str | None:
    sequences, reads = study.sequences[:_MOST_ABUNDANT], study.abundance[:_MOST_ABUNDANT]
    has_run = np.array([bool(_RUN_OF_N.search(text)) for text in sequences], bool)
    if rule.ambiguous_match or reads[has_run].sum() <= _SHARE_TO_WARN * reads.sum():
        return None
    return (
        "Many reads have a run of N inside, as mates that were joined end to end do. Each N "
        "counts as a difference, which splits OTUs. Add --ambiguous-match to let N match."
    )


def _fragments(study: Study, rule: IdentityRule) -> str | None:
    if not study.sequences or rule.terminal_gaps:
        return None
    lengths = np.fromiter(map(len, study.sequences), np.int64, len(study.sequences))
    is_fragment = lengths < min(_FRAGMENT, np.sort(lengths)[len(lengths) // 2] / 2)
    if not is_fragment.any():
        return None
    return (
        f"Sequences under {_FRAGMENT} bases: {is_fragment.sum():,}, with "
        f"{study.abundance[is_fragment].sum():,} of the reads. A fragment is fully identical "
        "to whatever contains it, so its OTU means little. --min-length drops them."
    )


def _mixes_strands(sequences: list[bytes]) -> bool:
    """Whether the reverse complements of many sequences share words with other sequences."""
    spread = sequences[:: max(1, len(sequences) // _SEQUENCES_FOR_STRAND)]
    ends = [
        text
        if len(text) <= _BASES_FOR_STRAND
        else text[: _BASES_FOR_STRAND // 2] + text[-_BASES_FOR_STRAND // 2 :]
        for text in spread
    ]
    words = [{text[at : at + _WORD] for at in range(len(text) - _WORD + 1)} for text in ends]
    anywhere = set().union(*words)
    turned = 0
    for text, own in zip(ends, words, strict=True):
        other = reverse_complement(text)
        probes = {other[at : at + _WORD] for at in range(0, len(other), _WORD)}
        # One shared word, or one that the sequence itself holds, may be a palindrome.
        turned += len((probes & anywhere) - own) >= min(2, len(text) // _WORD or 1)
    return turned > _SHARE_TO_WARN * len(spread)
