"""The options that say which reads a study has and how they are prepared, and the presets.

The options of the filters are declared with the filters, in filters.py. `--help` imports this
module, so it must not import NumPy.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from otuclust.options import (
    AnyPath,
    Choice,
    File,
    Kind,
    Many,
    Option,
    Parts,
    Settings,
    Switch,
    refuse,
)
from otuclust.reads.filters import (
    FILTERS,
    Cause,
    Filter,
    MaxLength,
    MinLength,
    OtuFilter,
    ReadFilter,
    SequenceFilter,
    causes_of_clustering,
    causes_of_reading,
    check_filters,
)
from otuclust.reads.primers import LONGEST_PRIMER, NO_PRIMER, SHORTEST_PRIMER, Primer, parse_primer

_Chosen = TypeVar("_Chosen", bound=Filter)


@dataclass(frozen=True)
class Preset:
    """How to take one kind of raw reads to OTUs. Every preset also looks for known primers."""

    options: Mapping[str, Any]  # used where the user gives no other value
    long_reads: bool = False  # each read spans the amplicon, and may be on either strand


_FOR_RAW_READS = {
    "max_ee": 1.0,
    "min_length": 50,
    "denoise": True,
    "chimeras": "remove",
    "min_center_size": 2,
    "recover": True,
    "triplets": True,
}
PRESETS = {
    "illumina": Preset(_FOR_RAW_READS),
    "pacbio": Preset(_FOR_RAW_READS, long_reads=True),
}


class PathsOrSequences(Many):
    """Paths, or each sample's sequences in memory."""

    def checked(self, value: Any) -> Any:
        if hasattr(value, "iloc"):  # the labels of a pandas object would be taken for paths
            raise ValueError("paths or {sample: sequences}")
        return value if isinstance(value, Mapping) else super().checked(value)

    def files_read(self, value: Any) -> list[Path]:
        return [] if isinstance(value, Mapping) else super().files_read(value)


class PrimerOrNone(Kind):
    """A primer to cut from reads, or `none`."""

    metavar = "BASES"

    def checked(self, value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError("text")
        if value.lower() == NO_PRIMER:
            return NO_PRIMER
        primer = Primer(parse_primer(value))
        if primer.information < SHORTEST_PRIMER or len(primer.codes) > LONGEST_PRIMER:
            raise ValueError(
                f"from {SHORTEST_PRIMER} to {LONGEST_PRIMER} bases, without adapter and Ns"
            )
        return primer.codes


@dataclass(frozen=True)
class ReadSettings(Settings):
    inputs: Annotated[
        AnyPath | Sequence[AnyPath] | Mapping[str, Iterable[Any]],
        Option(
            PathsOrSequences(File("INPUT...")),
            "The reads: FASTA or FASTQ files, compressed or not, single or paired; a folder of "
            "them; a QIIME 2 manifest or .qza; a DADA2 sequence table; or - for standard input.",
            argument=True,
        ),
    ]
    _: KW_ONLY
    preset: Annotated[
        str | None,
        Option(
            Choice(*PRESETS),
            "Use this for raw reads. It cuts primers, filters by quality, denoises, removes "
            "chimeras, and lets no singleton start an OTU. A flag that you give overrides it.",
        ),
    ] = None
    table: Annotated[
        AnyPath | Sequence[AnyPath],
        Option(
            Many(File()),
            "The counts of the input sequences in each sample: TSV, CSV, .xlsx, BIOM, .qza or a "
            "mothur count table. Give it twice for mothur's names and groups files.",
        ),
    ] = ()
    qiime1_headers: Annotated[
        bool,
        Option(Switch(), "Take each read's sample from its header: >gut_17 or >gut.17 is in gut."),
    ] = False
    size_suffix: Annotated[
        bool, Option(Switch(), "Count the record >name_900 as 900 reads, as swarm does.")
    ] = False
    forward_primer: Annotated[
        str | None,
        Option(
            PrimerOrNone(),
            "Cut this primer from the reads, and drop reads that lack it. Write it as you "
            "ordered it (5' to 3', IUPAC codes). `none` stops a preset from looking for one.",
        ),
    ] = None
    reverse_primer: Annotated[
        str | None,
        Option(PrimerOrNone(), "Cut this reverse primer in the same way. Also write it 5' to 3'."),
    ] = None
    filters: Annotated[tuple[Filter, ...], Parts(FILTERS)] = ()
    recover: Annotated[
        bool,
        Option(
            Switch(),
            "After clustering, count a read that failed only --max-ee if it is close enough to "
            "an OTU. Such reads never start an OTU.",
            flags=("--recover/--no-recover",),
        ),
    ] = False
    # The options that the user did not give, and that a preset or an earlier result filled in.
    filled_in: frozenset[str] = frozenset()

    def check(self) -> None:
        super().check()
        check_filters(self.filters)
        refuse(
            self.filter(MinLength).shortest > (self.filter(MaxLength).max_length or math.inf),
            "--max-length is below --min-length or --truncate, which would drop every read",
        )
        refuse(
            self.table and isinstance(self.inputs, Mapping),
            "sequences in memory have no IDs, so they cannot take a --table",
        )
        refuse(
            self.qiime1_headers and self.size_suffix,
            "--qiime1-headers and --size-suffix exclude each other",
        )
        refuse(
            self.table and (self.qiime1_headers or self.size_suffix),
            "--table gives the counts and samples, so they cannot come from the headers too",
        )

    def filter(self, kind: type[_Chosen]) -> _Chosen:
        """Return one filter, for a step that needs to know its options."""
        return next(each for each in self.filters if isinstance(each, kind))

    def may_skip(self, chosen: Filter) -> bool:
        """Whether a filter came with a preset, so that input it cannot judge is no error."""
        return self.preset is not None and chosen.values().keys() <= self.filled_in

    @property
    def read_filters(self) -> list[ReadFilter]:
        """The filters of reads that are switched on, in order. The next two are alike."""
        return [each for each in self.filters if isinstance(each, ReadFilter) and each.is_active]

    @property
    def sequence_filters(self) -> list[SequenceFilter]:
        return [one for one in self.filters if isinstance(one, SequenceFilter) and one.is_active]

    @property
    def otu_filters(self) -> list[OtuFilter]:
        return [each for each in self.filters if isinstance(each, OtuFilter) and each.is_active]

    @property
    def causes(self) -> list[Cause]:
        """Every cause for which a read can be dropped, in the order of the steps."""
        return causes_of_reading(self.filters) + causes_of_clustering(self.filters)

    @property
    def long_reads(self) -> bool:
        return self.preset is not None and PRESETS[self.preset].long_reads

    @property
    def detects_primers(self) -> bool:
        """Whether a primer is left for a preset to find in the reads."""
        return self.preset is not None and not (self.forward_primer and self.reverse_primer)

    @property
    def tables(self) -> list[Path]:
        return list(Many(File()).checked(self.table))
