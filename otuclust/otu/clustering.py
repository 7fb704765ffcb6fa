"""`Clustering`: the OTUs of a study.

The method gives each sequence a probability of joining each OTU. For nearly all sequences one OTU
has probability 1, and only constraints can split it. A clustering holds those probabilities, and
the one draw from them that becomes the OTU table.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.rows import Rows
from otuclust.otu.distribution import numbered_ids
from otuclust.otu.links import LinkAudit
from otuclust.reads.study import positions_of


@dataclass(frozen=True)
class Clustering:
    centres: Ints  # for each OTU: its centre, a sequence of the study
    probabilities: Rows  # sequences × OTUs, without zeros
    otu: Ints  # for each sequence: its OTU in the draw
    identity: Floats  # for each sequence: to the centre of that OTU
    threshold: float  # the identity that is promised. -k and --on-conflict widen find their own
    audits: list[LinkAudit]  # one for each source of constraints
    counted_as: Ints | None = None  # after denoising, for each sequence: its parent, or itself
    names: list[str] | None = None  # of the OTUs, unless they are numbered
    # The sequences that have no centre in range and may not start an OTU. Each is alone in an OTU
    # of its own, until the pipeline drops it.
    without_centre: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def empty(cls, threshold: float = 1.0) -> "Clustering":
        no_ints, no_floats = np.zeros(0, np.int64), np.zeros(0)
        probabilities = Rows(np.zeros(1, np.int64), no_ints, no_floats)
        return cls(no_ints, probabilities, no_ints, no_floats, threshold, [])

    @property
    def otu_ids(self) -> list[str]:
        return self.names or numbered_ids(len(self.centres))

    @property
    def probability(self) -> Floats:
        """For each sequence, the probability of the OTU that was drawn."""
        rows = self.probabilities
        return rows.values[rows.find(np.arange(len(self.otu)), self.otu)]

    @property
    def is_error(self) -> Flags:
        """Flags the sequences that denoising counts as another."""
        if self.counted_as is None:
            return np.zeros(len(self.otu), bool)
        return self.counted_as != np.arange(len(self.otu))

    @property
    def unmet(self) -> int:
        """How many constraints are not met."""
        return sum(int((~audit.met).sum()) for audit in self.audits)

    def with_only(self, stays: Flags) -> "Clustering":
        """Keep the flagged OTUs and their sequences.

        Where a sequence could also have joined a dropped OTU, that probability is shared among
        its other OTUs.
        """
        kept, number = np.flatnonzero(stays[self.otu]), np.cumsum(stays) - 1
        position = positions_of(kept, len(self.otu))
        rows = self.probabilities.take(kept)
        rows = rows.where(stays[rows.columns])
        remaining = np.bincount(rows.rows, rows.values, len(rows))[rows.rows]
        probabilities = Rows(rows.starts, number[rows.columns], rows.values / remaining)
        otu = number[self.otu[kept]]
        return Clustering(
            centres=position[self.centres[stays]],
            probabilities=probabilities,
            otu=otu,
            identity=self.identity[kept],
            threshold=self.threshold,
            audits=[one.links.moved(position).audit(probabilities, otu) for one in self.audits],
            counted_as=None if self.counted_as is None else position[self.counted_as[kept]],
        )

    def in_order(self, order: Ints) -> "Clustering":
        """Renumber the OTUs, so that `order[0]` becomes the first."""
        number, rows = positions_of(order, len(order)), self.probabilities
        probabilities = Rows.from_entries(rows.rows, number[rows.columns], rows.values, len(rows))
        return replace(
            self, centres=self.centres[order], probabilities=probabilities, otu=number[self.otu]
        )
