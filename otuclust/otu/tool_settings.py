"""The options of the commands that go with `cluster`: `sample`, `evaluate` and `calibrate`.

`--help` imports this module, so it must not import NumPy.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any

from otuclust.options import (
    Choice,
    Count,
    File,
    Kind,
    Many,
    Option,
    Settings,
    Share,
    Switch,
    Text,
    refuse,
)
from otuclust.otu.settings import LEAST_IDENTITY, THREADS_HELP
from otuclust.reads.primers import SHORTEST_PRIMER, parse_primer


@dataclass(frozen=True, kw_only=True)
class SampleSettings(Settings):
    result: Annotated[
        Path, Option(File("RESULT"), "An output folder of `otuclust cluster`.", argument=True)
    ]
    draws: Annotated[int, Option(Count(1, 100_000), "How many OTU tables to draw.")] = 100
    output: Annotated[
        Path | None,
        Option(
            File("DIR", is_output=True),
            "The folder to write. By default it is `draws`, inside RESULT.",
            flags=("-o", "--output"),
        ),
    ] = None
    tables: Annotated[
        bool,
        Option(
            Switch(),
            "Write every table that is drawn, or with --no-tables only the summaries.",
            flags=("--tables/--no-tables",),
        ),
    ] = True
    seed: Annotated[
        int, Option(Count(0), "The random seed. The same seed gives the same draws.")
    ] = 0
    force: Annotated[bool, Option(Switch(), "Replace earlier draws in the output folder.")] = False


@dataclass(frozen=True)
class EvaluateSettings(Settings):
    results: Annotated[
        Sequence[Path],
        Option(
            Many(File("RESULTS...")),
            "The OTUs to score: output folders of `cluster`, .uc files, mothur lists or CD-HIT's "
            ".clstr files.",
            argument=True,
        ),
    ]
    _: KW_ONLY
    sequences: Annotated[
        Sequence[Path],
        Option(
            Many(File("PATH")),
            "A file or folder of the sequences that were clustered. Give it once for each. By "
            "default they are taken from the output folders.",
            ("-s", "--sequences"),
        ),
    ] = ()
    table: Annotated[
        Sequence[Path], Option(Many(File()), "The counts of those sequences, as for `cluster`.")
    ] = ()
    identity: Annotated[
        float,
        Option(
            Share(LEAST_IDENTITY),
            "Two sequences belong together if they are at least this identical.",
            ("--id",),
        ),
    ] = 0.97
    strand: Annotated[
        str, Option(Choice("plus", "both"), "With `both`, compare reverse complements too.")
    ] = "plus"
    labels: Annotated[
        Path | None,
        Option(
            File(),
            "Also score against known groups: a table of IDs and labels, or a FASTA file whose "
            "headers name species.",
        ),
    ] = None
    truth: Annotated[
        Path | None,
        Option(File("FASTA"), "Also score against the true sequences of a mock community."),
    ] = None
    list_label: Annotated[
        str | None,
        Option(Text(), "Which row of a mothur list to score, by its label, such as 0.03."),
    ] = None
    output: Annotated[
        Path | None,
        Option(
            File(is_output=True), "Also write the scores to this JSON file.", ("-o", "--output")
        ),
    ] = None
    threads: Annotated[int | None, Option(Count(), THREADS_HELP)] = None
    force: Annotated[bool, Option(Switch(), "Replace the output file if it exists.")] = False

    def check(self) -> None:
        super().check()
        refuse(
            self.table and not self.sequences,
            "--table gives counts, but not the sequences. Give those with --sequences",
        )


class PrimerPair(Kind):
    """A forward and a reverse primer. They are kept as typed, for the curve's record."""

    parsed_as = tuple[str, str]
    metavar = "FORWARD REVERSE"

    def checked(self, value: Any) -> tuple[str, ...]:
        if any(len(parse_primer(primer)) < SHORTEST_PRIMER for primer in value):
            raise ValueError(f"two sequences of {SHORTEST_PRIMER} or more IUPAC codes")
        return tuple(value)


@dataclass(frozen=True)
class CalibrateSettings(Settings):
    reference: Annotated[
        Path,
        Option(File("REFERENCE"), "Sequences with species names: FASTA or .qza.", argument=True),
    ]
    _: KW_ONLY
    output: Annotated[
        Path,
        Option(
            File(is_output=True),
            "The JSON file to write the curve to. An SVG plot is written beside it.",
            ("-o", "--output"),
        ),
    ]
    reference_taxonomy: Annotated[
        Path | None,
        Option(File(), "A table of IDs and lineages, if the reference's headers have no lineages."),
    ] = None
    primers: Annotated[
        tuple[str, str] | None,
        Option(PrimerPair(), "Use only the region between these primers. Write both 5' to 3'."),
    ] = None
    primer_mismatches: Annotated[
        int, Option(Count(0, 5), "How many mismatches to allow in each primer.")
    ] = 2
    min_id: Annotated[
        float | None,
        Option(
            Share(LEAST_IDENTITY),
            "The lowest identity to measure. By default it is 0.95, or 0.97 for sequences of 600 "
            "bases or more.",
        ),
    ] = None
    per_species: Annotated[
        int, Option(Count(2), "Use at most this many sequences of each species.")
    ] = 10
    threads: Annotated[int | None, Option(Count(), THREADS_HELP)] = None
    force: Annotated[bool, Option(Switch(), "Replace the curve and plot if they exist.")] = False

    def check(self) -> None:
        super().check()
        refuse(
            not self.output.name or self.output.suffix == ".svg",
            "--output must name the curve, such as curve.json",
        )

    @property
    def plot(self) -> Path:
        return self.output.with_name(self.output.name.removesuffix(".json") + ".svg")
