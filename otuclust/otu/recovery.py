"""`--recover`: counting reads of poor quality in the OTUs that better reads have made."""

from dataclasses import dataclass

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.rows import Rows
from otuclust.otu.chimeras.judge import fit_a_join
from otuclust.otu.constraints.errors import LEAST_ERROR_IDENTITY, LEAST_SKEW, LENGTH_RATIO
from otuclust.otu.outcome import Outcome, Placed
from otuclust.otu.studies import part_of
from otuclust.reads.study import Study
from otuclust.runtime.log import Progress
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import IdentityRule
from otuclust.sequences.search import Search

# A search holds tables for each of its sequences, so the many doubtful ones go in parts.
_SEQUENCES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Recovery:
    doubtful: Study
    good: Study  # the reads that passed the filters, before any were dropped
    remove_chimeras: bool
    rule: IdentityRule
    workers: Workers
    progress: Progress

    def place(self, outcome: Outcome) -> Placed:
        """Give each sequence the OTU that it has already, or else its nearest centre in range.

        After denoising, one with no centre in range may still count as an error of a member.
        """
        study, clustering, poor = outcome.study, outcome.clustering, self.doubtful.sequences
        position = {sequence: at for at, sequence in enumerate(study.sequences)}
        good = zip(self.good.sequences, self.good.abundance.tolist(), strict=True)
        dropped = {sequence: reads for sequence, reads in good if sequence not in position}
        position |= dict.fromkeys(dropped, -2)
        same = np.array([position.get(sequence, -1) for sequence in poor], np.int64)
        otu, identity, parent = np.full(len(poor), -1), np.zeros(len(poor)), np.full(len(poor), -1)
        otu[same >= 0] = clustering.otu[same[same >= 0]]
        centres = [study.sequences[at] for at in clustering.centres.tolist()]
        sought = np.flatnonzero(same == -1)
        otu[sought], identity[sought] = self._nearest(sought, centres, clustering.threshold)
        if clustering.counted_as is not None:
            sought = sought[otu[sought] < 0]
            rivals = [sequence for sequence, reads in dropped.items() if reads > 1]
            parent[sought] = self._parents(sought, outcome, rivals)
            errors = np.flatnonzero(parent >= 0)
            otu[errors] = clustering.otu[parent[errors]]
            search = Search(centres + [poor[at] for at in errors], 1.0, self.rule, self.workers)
            identity[errors] = search.identities(otu[errors], len(centres) + np.arange(len(errors)))
        kept = np.flatnonzero(otu >= 0)
        return Placed(part_of(self.doubtful, kept), otu[kept], identity[kept], parent[kept])

    def _parents(self, sought: Ints, outcome: Outcome, rivals: list[bytes]) -> Ints:
        """Return each one's nearest far commoner member, unless a rival or a chimera fits as well.

        Its qualities already say that it has errors, so the differences need no greater skew.
        """
        study, skew = outcome.study, min(LEAST_SKEW.values())
        common = np.flatnonzero((study.abundance >= skew) & ~outcome.clustering.is_error)
        members = [study.sequences[at] for at in common.tolist()]
        nearest, identity = self._nearest(sought, members, LEAST_ERROR_IDENTITY)
        found = np.flatnonzero(nearest >= 0)
        reads = self.doubtful.abundance[sought[found]]
        found = found[study.abundance[common[nearest[found]]] // skew >= reads]
        if self.remove_chimeras and len(found):
            suspects = [self.doubtful.sequences[at] for at in sought[found].tolist()]
            found = found[~fit_a_join(members, suspects, self.workers, self.progress)]
        found = found[
            identity[found] > self._nearest(sought[found], rivals, LEAST_ERROR_IDENTITY)[1]
        ]
        parents = np.full(len(sought), -1)
        parents[found] = common[nearest[found]]
        return parents

    def _nearest(self, sought: Ints, targets: list[bytes], threshold: float) -> tuple[Ints, Floats]:
        """Return each doubtful sequence's nearest target and their identity, or -1 and 0."""
        nearest, identity, count = np.full(len(sought), -1), np.zeros(len(sought)), len(targets)
        for start in range(0, len(sought) if targets else 0, _SEQUENCES_AT_ONCE):
            self.progress("Recovering reads", start, len(sought))
            part = sought[start : start + _SEQUENCES_AT_ONCE].tolist()
            sequences = targets + [self.doubtful.sequences[at] for at in part]
            search = Search(sequences, threshold, self.rule, self.workers)
            near = search.between(np.arange(count), np.arange(count, len(sequences)))
            found, row = np.unique(near.second, return_inverse=True)
            rows = Rows.from_entries(row, near.first, near.identity, len(found))
            ratio = search.lengths[rows.columns] / search.lengths[found[rows.rows]]
            best = rows.with_values(np.maximum(LENGTH_RATIO - ratio, 0) - rows.values).least()
            nearest[start + found - count] = rows.columns[best]
            identity[start + found - count] = rows.values[best]
        return nearest, identity
