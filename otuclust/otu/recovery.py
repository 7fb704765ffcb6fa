"""`--recover`: counting reads of low quality in the OTUs that the better reads have made.

A read that failed only `--max-ee` is too unreliable to shape an OTU, but it is usually clear which
OTU it belongs to. `ReadRecovery.place` finds that OTU, and `add_placed_reads` counts it there.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.rows import Rows
from otuclust.otu.chimeras import fit_two_parents
from otuclust.otu.clustering import Clustering
from otuclust.otu.denoising import LEAST_ERROR_IDENTITY, LEAST_SKEW, LENGTH_RATIO
from otuclust.otu.settings import MethodSettings
from otuclust.reads.study import Study, merge_studies
from otuclust.runtime.log import Progress
from otuclust.runtime.workers import Workers
from otuclust.sequences.search import Search

# A search holds tables for each of its sequences, so the many low-quality ones go in parts. Larger
# parts are a little quicker, and take more memory.
_SEQUENCES_AT_ONCE = 100_000
# What is known about a low-quality sequence, where it is not in the table: no good read has it, or
# good reads had it and were dropped.
_UNSEEN, _DROPPED = -1, -2


class PlacedReads(NamedTuple):
    """The low-quality sequences that fit an OTU. Each array is by sequence."""

    study: Study
    otu: Ints
    identity: Floats  # to the centre
    parent: Ints  # the member that it counts as, or -1


@dataclass(frozen=True)
class ReadRecovery:
    low_quality: Study
    settings: MethodSettings
    workers: Workers
    progress: Progress

    def place(self, study: Study, clustering: Clustering, filtered: Study) -> PlacedReads:
        """Find an OTU for each low-quality sequence.

        One that is in the table keeps its OTU, and one that clustering dropped from `filtered`
        stays dropped. Any other joins its nearest centre in range. After denoising, one with no
        centre in range may still count as an error of a member.
        """
        sequences = self.low_quality.sequences
        position = {sequence: at for at, sequence in enumerate(study.sequences)}
        before = zip(filtered.sequences, filtered.abundance.tolist(), strict=True)
        dropped = {sequence: reads for sequence, reads in before if sequence not in position}
        position |= dict.fromkeys(dropped, _DROPPED)
        same = np.array([position.get(sequence, _UNSEEN) for sequence in sequences], np.int64)

        count = len(sequences)
        otu, identity, parent = np.full(count, -1), np.zeros(count), np.full(count, -1)
        otu[same >= 0] = clustering.otu[same[same >= 0]]
        centres, sought = study.sequences_at(clustering.centres), np.flatnonzero(same == _UNSEEN)
        otu[sought], identity[sought] = self._nearest(sought, centres, clustering.threshold)

        if clustering.counted_as is not None:
            sought = sought[otu[sought] < 0]
            rivals = [sequence for sequence, reads in dropped.items() if reads > 1]
            parent[sought] = self._parents(sought, study, clustering, rivals)
            errors = np.flatnonzero(parent >= 0)
            otu[errors] = clustering.otu[parent[errors]]
            search = self._search(centres, errors, 1.0)
            identity[errors] = search.identities(otu[errors], len(centres) + np.arange(len(errors)))
        kept = np.flatnonzero(otu >= 0)
        return PlacedReads(self.low_quality.subset(kept), otu[kept], identity[kept], parent[kept])

    def _parents(
        self, sought: Ints, study: Study, clustering: Clustering, rivals: list[bytes]
    ) -> Ints:
        """Return each sought sequence's nearest member that is far more abundant, or -1.

        Its qualities already say that it has errors, so more differences need no greater skew. It
        gets no parent if it looks like a chimera, or if a dropped sequence (a rival) is as near.
        """
        skew = min(LEAST_SKEW.values())
        abundant = np.flatnonzero((study.abundance >= skew) & ~clustering.is_error)
        members = study.sequences_at(abundant)
        nearest, identity = self._nearest(sought, members, LEAST_ERROR_IDENTITY)
        found = np.flatnonzero(nearest >= 0)
        reads = self.low_quality.abundance[sought[found]]
        found = found[study.abundance[abundant[nearest[found]]] // skew >= reads]
        if self.settings.chimeras == "remove" and len(found):
            suspects = self.low_quality.sequences_at(sought[found])
            found = found[~fit_two_parents(members, suspects, self.workers, self.progress)]
        _, to_rival = self._nearest(sought[found], rivals, LEAST_ERROR_IDENTITY)
        found = found[identity[found] > to_rival]
        parents = np.full(len(sought), -1)
        parents[found] = abundant[nearest[found]]
        return parents

    def _nearest(self, sought: Ints, targets: list[bytes], threshold: float) -> tuple[Ints, Floats]:
        """Return each sought sequence's nearest target and their identity, or -1 and 0."""
        nearest, identity, count = np.full(len(sought), -1), np.zeros(len(sought)), len(targets)
        for start in range(0, len(sought) if targets else 0, _SEQUENCES_AT_ONCE):
            self.progress("Recovering reads", start, len(sought))
            part = sought[start : start + _SEQUENCES_AT_ONCE]
            search = self._search(targets, part, threshold)
            near = search.between(np.arange(count), count + np.arange(len(part)))
            found, row = np.unique(near.second, return_inverse=True)
            rows = Rows.from_entries(row, near.first, near.identity, len(found))
            # A short target matches too easily, so it counts as farther.
            ratio = search.lengths[rows.columns] / search.lengths[found[rows.rows]]
            best = rows.with_values(np.maximum(LENGTH_RATIO - ratio, 0) - rows.values).least()
            nearest[start + found - count] = rows.columns[best]
            identity[start + found - count] = rows.values[best]
        return nearest, identity

    def _search(self, targets: list[bytes], sought: Ints, threshold: float) -> Search:
        """Return a search of the targets, followed by the sought sequences."""
        sequences = targets + self.low_quality.sequences_at(sought)
        return Search(sequences, threshold, self.settings.rule, self.workers)


def add_placed_reads(
    study: Study, clustering: Clustering, placed: PlacedReads
) -> tuple[Study, Clustering]:
    """Return the study and its clustering with the placed reads in them."""
    whole, old, new = merge_studies(study, placed.study)
    count = len(whole.ids)
    otu, identity = np.empty(count, np.int64), np.empty(count)
    otu[new], identity[new] = placed.otu, placed.identity
    otu[old], identity[old] = clustering.otu, clustering.identity

    # An added error shares its parent's probabilities. Any other added sequence has one OTU.
    is_added = ~np.isin(new, old)
    is_error, is_member = is_added & (placed.parent >= 0), is_added & (placed.parent < 0)
    own = clustering.probabilities
    shared = own.take(placed.parent[is_error])
    probabilities = Rows.from_entries(
        np.concatenate([old[own.rows], new[is_error][shared.rows], new[is_member]]),
        np.concatenate([own.columns, shared.columns, placed.otu[is_member]]),
        np.concatenate([own.values, shared.values, np.ones(is_member.sum())]),
        count,
    )
    counted_as = None
    if clustering.counted_as is not None:
        counted_as = np.arange(count)
        counted_as[old] = old[clustering.counted_as]
        counted_as[new[is_error]] = old[placed.parent[is_error]]
    return whole, Clustering(
        centres=old[clustering.centres],
        probabilities=probabilities,
        otu=otu,
        identity=identity,
        threshold=clustering.threshold,
        audits=[replace(one, links=one.links.moved(old)) for one in clustering.audits],
        counted_as=counted_as,
    )
