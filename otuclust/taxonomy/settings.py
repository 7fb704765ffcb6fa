"""The options that give OTUs their names."""

from dataclasses import dataclass
from typing import Annotated

from otuclust.options import AnyPath, File, Option, Settings, Share, refuse

# A higher value gives fewer wrong names, and fewer right ones. At this one, species that the
# reference lacks get more right genera and fewer wrong ones than from SINTAX at its usual 0.8.
# benchmarks/taxonomy.py measures both.
MIN_CONFIDENCE = 0.53


@dataclass(frozen=True, kw_only=True)
class NamingSettings(Settings):
    reference: Annotated[
        AnyPath | None,
        Option(
            File("FASTA"),
            "A database of named sequences, such as SILVA or UNITE (FASTA or .qza). It names the "
            "OTUs, and keeps sequences that match one species together.",
        ),
    ] = None
    reference_taxonomy: Annotated[
        AnyPath | None,
        Option(
            File(),
            "A table of the reference's IDs and lineages, if its FASTA headers have no lineages.",
        ),
    ] = None
    taxonomy: Annotated[
        AnyPath | None,
        Option(
            File(),
            "Names that the input sequences already have, from QIIME 2, DADA2, mothur, SINTAX or "
            "BIOM. Each OTU takes the name of most of its reads.",
        ),
    ] = None
    min_confidence: Annotated[
        float | None,
        Option(
            Share(0),
            "Name each OTU down to the lowest rank that has at least this confidence. The default "
            f"is {MIN_CONFIDENCE} with --reference. Where the input has names, this is the share "
            "of the OTU's reads that must agree, and more than half always must.",
        ),
    ] = None

    def check(self) -> None:
        super().check()
        refuse(
            self.reference_taxonomy and not self.reference, "--reference-taxonomy needs --reference"
        )
