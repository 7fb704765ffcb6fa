"""What `--reference` gives a run: constraints before it clusters, and names after."""

from collections.abc import Sequence

import numpy as np

from otuclust.core.rows import Rows
from otuclust.otu.options import ClusterOptions
from otuclust.otu.result import Links
from otuclust.otu.taxonomy.best_matches import best_matches
from otuclust.otu.taxonomy.classifier.classify import classify_all
from otuclust.otu.taxonomy.classifier.neighbours import ReferenceIndex
from otuclust.otu.taxonomy.lineage import Reference, Taxon
from otuclust.otu.taxonomy.species_links import LEAST_MATCH, species_links
from otuclust.reads.study import Study
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Threads, Workers


class ReferenceNames:
    def __init__(
        self,
        reference: Reference,
        options: ClusterOptions,
        workers: Workers = ONE_THREAD,
        progress: Progress = silent,
    ) -> None:
        # The index is too large to send to other machines.
        self._threads = workers if isinstance(workers, Threads) else Threads()
        self._options, self._progress = options, progress
        self._index = ReferenceIndex(reference, self._threads)
        self._matched: dict[bytes, Taxon] = {}

    def links(self, study: Study) -> tuple[Links, list[str]]:
        """Return the constraints, and notices."""
        best = self._match(study.sequences)
        return species_links(study, best, self._index.lineages, self._options)

    def matches(self, centres: Sequence[bytes]) -> list[Taxon]:
        """Return the identity and number of the best matches, with no name."""
        self._match([centre for centre in centres if centre not in self._matched])
        return [self._matched[centre] for centre in centres]

    def taxa(self, centres: Sequence[bytes], least_confidence: float) -> list[Taxon]:
        taxa = []
        guesses = classify_all(self._index, centres, least_confidence, self._threads)
        for match, guess in zip(self.matches(centres), guesses, strict=True):
            lineage, confidence = guess or ((), None)
            taxa.append(Taxon(lineage, match.identity, match.matches, confidence))
            self._progress("Naming OTUs", len(taxa), len(centres))
        return taxa

    def _match(self, sequences: Sequence[bytes]) -> Rows:
        least, rule = min(self._options.threshold, LEAST_MATCH), self._options.rule
        best = best_matches(self._index, sequences, least, rule, self._threads, self._progress)
        identities = np.append(best.values, 0)[best.starts[:-1]].tolist()
        for sequence, identity, count in zip(
            sequences, identities, best.sizes.tolist(), strict=True
        ):
            self._matched[sequence] = Taxon((), identity, count) if count else Taxon()
        return best
