"""`OtuRun`: all that is known about a run. Each stage takes one, and returns one that knows more.

The writers and the reports read the last one, and nothing else.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otuclust.arrays import Ints
from otuclust.otu.clustering import Clustering
from otuclust.otu.curve import Curve
from otuclust.otu.extend import EarlierResult, FixedAssignments
from otuclust.otu.links import Links
from otuclust.otu.settings import ClusterSettings
from otuclust.otu.tables import ChimeraRow
from otuclust.reads.preparation import Preparation
from otuclust.reads.study import Cells, ReadAccount, Study, sum_cells, totals
from otuclust.sequences.identity import IdentityCheck
from otuclust.taxonomy.lineages import Taxon


@dataclass(frozen=True)
class OtuRun:
    settings: ClusterSettings

    # From reading.
    study: Study  # the sequences that are kept. Later stages drop some and recover others
    account: ReadAccount
    preparation: Preparation
    new_samples: list[str]  # those read in this run, and not taken from an earlier result
    low_quality: Study | None  # the reads that --recover may add, until it has done so

    # What goes into clustering. Positions here are those in `filtered`, which keeps them all.
    filtered: Study  # `study` as it is before clustering
    position_of_id: dict[str, int]  # for the IDs that were asked for, as `Reading.index`
    fixed: FixedAssignments
    counted_as: Ints  # for each sequence: its parent if it is a likely error, or else itself
    earlier: EarlierResult | None = None
    user_links: list[Links] = field(default_factory=list)
    curve: Curve | None = None

    # From clustering. Positions here are those in `study`.
    clustering: Clustering = field(default_factory=Clustering.empty)
    chimeras: list[ChimeraRow] = field(default_factory=list)
    identity_check: IdentityCheck | None = None
    taxa: list[Taxon] | None = None  # for each OTU, if there is a source of names
    naming_methods: str = ""  # how they were named, for a paper

    # About the run itself.
    command: list[str] = field(default_factory=list)
    threads: int = 1
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    @cached_property
    def centre_sequences(self) -> list[bytes]:
        return self.study.sequences_at(self.clustering.centres)

    @cached_property
    def otu_reads(self) -> Ints:
        return totals(self.clustering.otu, self.study.abundance, len(self.clustering.centres))

    @cached_property
    def table(self) -> Cells:
        """The OTU table as (OTU, sample, reads) cells, by OTU and then by sample."""
        study = self.study
        return sum_cells(
            self.clustering.otu[study.cell_sequence], study.cell_sample, study.cell_reads
        )

    @property
    def earlier_otus(self) -> Ints:
        """The OTUs that come from the result that is being extended, in that result's order."""
        otu_of = {centre: otu for otu, centre in enumerate(self.centre_sequences)}
        centres = self.filtered.sequences_at(self.fixed.centres)
        return np.array([otu_of[centre] for centre in centres], np.int64)

    def without_otus(self, otus_by_cause: Mapping[str, Ints]) -> "OtuRun":
        """Drop whole OTUs, and count their reads under the first cause that lists them."""
        account, otu = self.account, self.clustering.otu
        stays = np.ones(len(self.clustering.centres), bool)
        for cause, otus in otus_by_cause.items():
            lost = np.isin(otu, otus) & stays[otu]
            account = account.after_dropping(cause, self.study.reads_by_sample(lost))
            stays[otus] = False
        if stays.all():
            return self
        return replace(
            self,
            study=self.study.subset(np.flatnonzero(stays[otu])),
            account=account,
            clustering=self.clustering.with_only(stays),
        )
