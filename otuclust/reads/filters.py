"""Every way in which a read can be lost: the filters, and the steps that also drop reads.

Each dropped read is counted under one `Cause`, the first that applies. A cause holds its key in
report.json, its words in the reports, and its warning.

A `Filter` is a cause that also holds its options, its test and its sentence for the methods. To add
one, write a subclass of `ReadFilter`, `SequenceFilter` or `OtuFilter`, and list it in `FILTERS`:

    @dataclass(frozen=True)
    class MaxN(ReadFilter):
        max_n: Annotated[int | None, Option(Count(0), "Drop reads with more Ns.")] = None

        key = "too_many_n"
        label = "too many Ns"

        @property
        def is_active(self):
            return self.max_n is not None

        def rejects(self, reads):
            return [sequence.count(b"N") > self.max_n for sequence in reads.sequences]

        def warning(self, preparation):
            return f"reads have more than {self.max_n} Ns. Raise --max-n to keep them."

        def methods(self):
            return f"Reads with more than {self.max_n} Ns were discarded."

The flag, the keyword of `cluster_reads`, the account of reads, the reports and `--extend` all
follow from that. A step that drops reads in another way gets a plain `Cause`, listed in
`causes_of_reading` or `causes_of_clustering`.

`--help` imports this module, so NumPy is imported only inside a filter's test.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from otuclust.options import Count, Number, Option, Settings, declared, flag_of
from otuclust.wording import some_of

if TYPE_CHECKING:
    from otuclust.arrays import Flags, Ints
    from otuclust.reads.preparation import Preparation
    from otuclust.reads.study import ReadAccount, Study

# A hundred bases of Q20 have exactly one expected error, whatever the floating-point error.
_ROUNDING = 1e-9


class Cause(ABC):
    """One reason for which reads are dropped."""

    @property
    @abstractmethod
    def key(self) -> str:
        """Its name in report.json. Scripts rely on it, so it never changes."""

    @property
    @abstractmethod
    def label(self) -> str:
        """A few plain words that follow "Dropped:"."""

    @abstractmethod
    def warning(self, preparation: "Preparation") -> str:
        """Complete the sentence "In this sample, 80% of the ...", and say what would keep them."""


@dataclass(frozen=True)
class Filter(Cause, Settings):
    """A test that the user controls. Its fields are its options."""

    @property
    @abstractmethod
    def is_active(self) -> bool:
        """Whether the options switch it on."""

    @abstractmethod
    def methods(self) -> str:
        """Say what it did, in a sentence for the methods section of a paper."""

    @property
    def flags(self) -> str:
        return " and ".join(flag_of(*option) for option in declared(type(self)))


@dataclass(frozen=True)
class ReadBatch:
    """What a `ReadFilter` sees: some reads, after merging, trimming and truncation."""

    sequences: list[bytes]
    qualities: list[bytes]  # Phred+33. The list is empty unless the filter `needs_qualities`
    lengths: "Ints"  # before truncation


class ReadFilter(Filter):
    """Judges each read on its own. It runs on the workers, a block of reads at a time."""

    needs_qualities = False

    @abstractmethod
    def rejects(self, reads: ReadBatch) -> "Flags | Sequence[bool]":
        """Flag the reads to drop."""


class SequenceFilter(Filter):
    """Judges unique sequences by their counts in the whole study, before clustering.

    It does not see the reads that `--recover` sets aside. So a test of the bases themselves
    belongs in a `ReadFilter`.
    """

    @abstractmethod
    def rejects(self, study: "Study") -> "Flags | Sequence[bool]":
        """Flag the sequences to drop."""


@dataclass(frozen=True)
class OtuBatch:
    """What an `OtuFilter` sees: all OTUs."""

    centres: list[bytes]
    reads: "Ints"  # as the table would show them, with the recovered reads


class OtuFilter(Filter):
    """Judges whole OTUs. Those of a result that is being extended stay, whatever it says."""

    @abstractmethod
    def rejects(self, otus: OtuBatch) -> "Flags | Sequence[bool]":
        """Flag the OTUs to drop."""


@dataclass(frozen=True)
class MinLength(ReadFilter):
    """Drops short reads. It also holds `--truncate`, as a read that is too short to cut is lost."""

    truncate: Annotated[
        int | None,
        Option(Count(), "Cut reads to N bases after merging and trimming, and drop shorter ones."),
    ] = None
    min_length: Annotated[int | None, Option(Count(), "Drop reads with fewer than N bases.")] = None

    key = "too_short"
    label = "too short"

    @property
    def shortest(self) -> int:
        return max(self.min_length or 0, self.truncate or 0)

    @property
    def is_active(self) -> bool:
        return self.shortest > 0

    def rejects(self, reads: ReadBatch) -> "Flags":
        return reads.lengths < self.shortest

    def warning(self, preparation: "Preparation") -> str:
        flag = "--min-length" if self.shortest == self.min_length else "--truncate"
        when = " once the primers are cut" if preparation.primers.by_side() else ""
        return f"reads are shorter than {flag} {self.shortest}{when}. Lower it to keep them."

    def methods(self) -> str:
        if not self.truncate:
            return f"Reads shorter than {self.shortest:,} nt were discarded."
        return (
            f"Reads shorter than {self.shortest:,} nt were discarded, and the others were "
            f"truncated to {self.truncate:,} nt."
        )


@dataclass(frozen=True)
class MaxLength(ReadFilter):
    max_length: Annotated[
        int | None, Option(Count(), "Drop reads with more than N bases, counted before --truncate.")
    ] = None

    key = "too_long"
    label = "too long"

    @property
    def is_active(self) -> bool:
        return self.max_length is not None

    def rejects(self, reads: ReadBatch) -> "Flags":
        assert self.max_length is not None
        return reads.lengths > self.max_length

    def warning(self, preparation: "Preparation") -> str:
        return f"reads are longer than --max-length {self.max_length}. Raise it to keep them."

    def methods(self) -> str:
        return f"Reads longer than {self.max_length:,} nt before any truncation were discarded."


@dataclass(frozen=True)
class MaxExpectedErrors(ReadFilter):
    """`--recover` sets aside the reads that fail this filter and no other."""

    max_ee: Annotated[
        float | None,
        Option(
            Number(),
            "Drop reads with more than X expected errors. That is the sum of the error "
            "probabilities of a read's bases.",
        ),
    ] = None

    key = "expected_errors"
    label = "too many expected errors"
    needs_qualities = True

    @property
    def is_active(self) -> bool:
        return self.max_ee is not None

    def rejects(self, reads: ReadBatch) -> "Flags":
        from otuclust.reads.fastx import expected_errors

        assert self.max_ee is not None
        return expected_errors(reads.qualities) > self.max_ee + _ROUNDING

    def warning(self, preparation: "Preparation") -> str:
        remedy = "Raise it" if preparation.pairs else "Cut poor ends with --truncate, or raise it"
        return f"reads have more expected errors than --max-ee {self.max_ee:g}. {remedy}."

    def methods(self) -> str:
        errors = "error" if self.max_ee == 1 else "errors"
        return f"Reads with more than {self.max_ee:g} expected {errors} were discarded."


@dataclass(frozen=True)
class MinSize(SequenceFilter):
    min_size: Annotated[
        int,
        Option(
            Count(),
            "Drop sequences with fewer than N reads in the whole study, before clustering. "
            "2 drops the singletons.",
        ),
    ] = 1

    key = "min_size"
    label = "too rare (--min-size)"

    @property
    def is_active(self) -> bool:
        return self.min_size > 1

    def rejects(self, study: "Study") -> "Flags":
        return study.abundance < self.min_size

    def warning(self, preparation: "Preparation") -> str:
        return (
            f"reads have a sequence that is rarer than --min-size {self.min_size}. "
            "Lower it to keep them."
        )

    def methods(self) -> str:
        return f"Sequences seen fewer than {self.min_size:,} times were discarded."


@dataclass(frozen=True)
class MinOtuSize(OtuFilter):
    min_otu_size: Annotated[
        int, Option(Count(), "Drop OTUs with fewer than N reads in the whole study.")
    ] = 1

    key = "min_otu_size"
    label = "in too small an OTU"

    @property
    def is_active(self) -> bool:
        return self.min_otu_size > 1

    def rejects(self, otus: OtuBatch) -> "Flags":
        return otus.reads < self.min_otu_size

    def warning(self, preparation: "Preparation") -> str:
        return (
            f"reads are in OTUs smaller than --min-otu-size {self.min_otu_size}. "
            "Lower it to keep them."
        )

    def methods(self) -> str:
        return f"OTUs with fewer than {self.min_otu_size:,} reads were discarded."


# Filters of one kind run in this order.
FILTERS: list[type[Filter]] = [MinLength, MaxLength, MaxExpectedErrors, MinSize, MinOtuSize]


# The causes that belong to a step of the run, and have no test of their own.


class EmptyRead(Cause):
    key = "empty"
    label = "no bases"

    def warning(self, preparation: "Preparation") -> str:
        if preparation.primers.by_side():
            return "reads have no bases between the primers. They are probably primer dimers."
        return "reads have no bases. An earlier tool may have trimmed them away."


class NotMerged(Cause):
    key = "not_merged"
    label = "mates not merged"

    def warning(self, preparation: "Preparation") -> str:
        reasons = {
            "no_overlap": "The mates are probably too short to overlap, or their ends are "
            "unreadable. If so, cluster the forward reads alone.",
            "mates_disagree": "The mates overlap, but differ more than their qualities explain.",
            "overlap_in_repeat": "The mates overlap within a repeat, so the length is unknown.",
        }
        failures = preparation.merge_failures
        return f"pairs did not merge. {reasons[max(failures, key=failures.__getitem__)]}"


class NoPrimer(Cause):
    key = "no_primer"
    label = "no primer"

    def warning(self, preparation: "Preparation") -> str:
        used, seen = preparation.primers.by_side().values(), preparation.primers_seen
        if not any(primer.given for primer in used):
            return (
                "reads lack a primer. These samples may have other primers than the rest, or be "
                "trimmed already. Run them separately, or trim all samples in the same way."
            )
        if {primer.codes for primer in seen.by_side().values()} - {primer.codes for primer in used}:
            return f"reads lack a primer. It may be the wrong primer: most reads have the {seen}."
        return (
            "reads lack a primer. It may be the wrong primer, or not be written from 5′ to 3′ as "
            "it was ordered. If the reads have no primers on them, leave the primer options out."
        )


class Chimeric(Cause):
    key = "chimera"
    label = "chimeric"

    def warning(self, preparation: "Preparation") -> str:
        return (
            "reads were removed as chimeras. Primers or spacers left on the reads can cause that, "
            "and so can too many PCR cycles. chimeras.tsv has the evidence, and --chimeras keep "
            "keeps them."
        )


class Misprimed(Cause):
    key = "misprimed"
    label = "misprimed"

    def warning(self, preparation: "Preparation") -> str:
        return (
            "reads were dropped as shifted copies of more abundant reads. If the samples hold "
            "several amplicons, cluster each on its own. --chimeras keep keeps these reads."
        )


class NoCentre(Cause):
    key = "no_center"
    label = "too rare to start an OTU, and not close to one"

    def warning(self, preparation: "Preparation") -> str:
        return (
            "reads were too rare to start an OTU, and not close enough to join one. That happens "
            "when reads are few, long or noisy, or still carry primers. --min-center-size 1 keeps "
            "them."
        )


def causes_of_reading(filters: Sequence[Filter]) -> list[Cause]:
    """Return the causes that apply before clustering, in the order in which a read meets them."""
    return [
        EmptyRead(),
        NotMerged(),
        NoPrimer(),
        *(each for each in filters if isinstance(each, ReadFilter)),
        *(each for each in filters if isinstance(each, SequenceFilter)),
    ]


def causes_of_clustering(filters: Sequence[Filter]) -> list[Cause]:
    """Return the causes that apply once there are OTUs, in the same order."""
    return [
        Chimeric(),
        Misprimed(),
        NoCentre(),
        *(each for each in filters if isinstance(each, OtuFilter)),
    ]


def check_filters(filters: Sequence[Filter]) -> None:
    """Stop at a filter that no step would run, or whose reads would be counted as another's."""
    keys = [cause.key for cause in causes_of_reading(filters) + causes_of_clustering(filters)]
    for each in filters:
        name = type(each).__name__
        if not isinstance(each, ReadFilter | SequenceFilter | OtuFilter):
            raise TypeError(f"{name} must be a ReadFilter, a SequenceFilter or an OtuFilter")
        if keys.count(each.key) > 1:
            raise TypeError(f"{name} shares the key {each.key!r} with another cause")


def loss_warnings(
    account: "ReadAccount", samples: list[str], causes: Sequence[Cause], preparation: "Preparation"
) -> list[str]:
    """Warn of each cause that took most of the reads that a sample still had.

    `causes` are those of the latest steps, in order.
    """
    warnings = []
    remaining = account.kept + sum(account.dropped[cause.key] for cause in causes)
    for cause in causes:
        dropped = account.dropped[cause.key]
        hit = (2 * dropped > remaining).nonzero()[0]
        if len(hit):
            names = some_of([samples[at] for at in hit.tolist()])
            share = dropped[hit].sum() / remaining[hit].sum()
            warnings.append(f"In {names}, {share:.0%} of the {cause.warning(preparation)}")
        remaining = remaining - dropped
    return warnings
