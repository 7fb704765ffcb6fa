"""What taxonomy gives an OTU run: constraints before it clusters, and the OTUs' names after.

Names come from `--taxonomy`, else from `--reference`, else from lineages in the table of counts.
With the first and the last, an OTU takes the name that its reads agree on. With a reference, its
centre is classified. A reference also links the sequences that match one species.

The modules that load Numba are imported late, so that a fault in an input is reported at once.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows
from otuclust.errors import InputError
from otuclust.otu.clustering import Clustering
from otuclust.otu.curve import Curve
from otuclust.otu.links import Links
from otuclust.reads.headers import bare_id
from otuclust.reads.reading import Reading
from otuclust.reads.study import Study
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Threads, Workers
from otuclust.sequences.identity import EPSILON, IdentityRule
from otuclust.taxonomy.files import lineage_texts, lineage_titles, read_labels, read_reference
from otuclust.taxonomy.lineages import (
    Lineage,
    LineageShares,
    Reference,
    Taxon,
    consensus,
    shares_by_sequence,
    species_numbers,
)
from otuclust.taxonomy.parsing import table_lineages
from otuclust.taxonomy.settings import MIN_CONFIDENCE, NamingSettings
from otuclust.wording import some_of

if TYPE_CHECKING:
    from otuclust.sequences.search import Search
    from otuclust.taxonomy.search import ReferenceIndex

_Names = Mapping[bytes, LineageShares]  # by sequence


class OtuNamer:
    """A run makes one before it reads, then calls `notice_reading`, `links` and `taxa` in turn.

    `identity` and `rule` are those of the clustering.
    """

    def __init__(
        self,
        settings: NamingSettings,
        identity: float,
        rule: IdentityRule,
        workers: Workers,
        log: Log,
    ) -> None:
        self.method = ""  # a sentence for the methods, once `taxa` has run
        self._min_confidence, self._log = settings.min_confidence, log
        self._file = _TaxonomyFile(Path(settings.taxonomy), log) if settings.taxonomy else None
        self._input_names: _Names | None = None
        self._reference: ReferenceMatcher | None = None
        if settings.reference:
            table = Path(settings.reference_taxonomy) if settings.reference_taxonomy else None
            reference = read_reference(Path(settings.reference), table)
            log.tell(reference.notices)
            self._reference = ReferenceMatcher(reference, identity, rule, workers, log)

    @property
    def wanted_ids(self) -> frozenset[str]:
        """The IDs whose sequences must be noted while the input is read."""
        return frozenset(self._file.lineages if self._file else ())

    def notice_reading(self, reading: Reading) -> None:
        """Take the names that the input's sequences already have."""
        if self._file:
            self._input_names = self._file.names_in(reading)
        elif not self._reference:
            self._input_names = _names_in_count_table(reading, self._log)

    def links(self, study: Study, curve: Curve | None) -> list[Links]:
        """Return the reference's constraints. Without a curve, only sure matches give any."""
        if self._reference is None:
            return []
        with self._log.timed("reference", "Matching the reference"):
            return [self._reference.links(study, curve)]

    def taxa(self, study: Study, clustering: Clustering) -> list[Taxon] | None:
        """Return a name for each OTU, or None if there is no source of names."""
        centres = [study.sequences[at] for at in clustering.centres.tolist()]
        if self._input_names is not None:
            taxa = self._agreed_by_reads(self._input_names, study, clustering)
        elif self._reference:
            taxa = self._classified(self._reference, centres)
        else:
            return None
        if self._reference:
            taxa = self._reference.with_best_matches(taxa, centres)
        named = sum(bool(taxon.lineage) for taxon in taxa)
        genera = sum(taxon.rank in ("genus", "species") for taxon in taxa)
        self._log.tell(
            [f"{named:,} of {len(taxa):,} OTUs have a name, {genera:,} to the genus or species."]
        )
        return taxa

    def _agreed_by_reads(self, names: _Names, study: Study, clustering: Clustering) -> list[Taxon]:
        """A sequence that the source does not list has no say."""
        least = self._min_confidence or 0.0
        share = f"at least {100 * least:g}%" if least > 0.5 else "more than half"
        self.method = (
            f"Each OTU took the longest lineage that {share} of its reads had in the input."
        )
        members = defaultdict(list)
        rows = zip(study.sequences, clustering.otu.tolist(), study.abundance.tolist(), strict=True)
        for sequence, otu, reads in rows:
            if shares := names.get(sequence):
                members[otu].append((shares, reads))
        return [consensus(members[otu], least) for otu in range(len(clustering.centres))]

    def _classified(self, reference: "ReferenceMatcher", centres: list[bytes]) -> list[Taxon]:
        least = MIN_CONFIDENCE if self._min_confidence is None else self._min_confidence
        self.method = (
            "Each OTU's centre was classified by its nearest sequences in "
            f"{reference.file_name}, on either strand, and named to the lowest "
            f"rank whose estimated probability was at least {least:g}."
        )
        with self._log.timed("names", "Naming OTUs"):
            return reference.classify(centres, least)


# Names that the input already has


class _TaxonomyFile:
    """The file of `--taxonomy`. It is read before the sequences, so that their IDs can be noted."""

    def __init__(self, path: Path, log: Log) -> None:
        labels, notices = read_labels(path)
        on_ranks: list[str] = []
        lineages = table_lineages(list(labels.values()), on_ranks)
        if not any(lineages):
            example = next(iter(labels.values()), "")
            raise InputError(f"{path}: no lineage for any ID, such as {example[:60]!r}")
        self._path, self._log = path, log
        self.lineages = dict(zip(map(bare_id, labels), lineages, strict=True))
        log.tell([*notices, *(f"{path}: {notice}" for notice in on_ranks)])

    def names_in(self, reading: Reading) -> _Names:
        study = reading.study
        names = shares_by_sequence(
            (record.sequence, self.lineages[record.id], record.reads)
            for record in reading.named
            if record.id in self.lineages
        )
        for own_id, sequence in zip(study.ids, study.sequences, strict=True):
            lineage = None if sequence in names else self._by_other_key(own_id, sequence)
            if lineage is not None:
                names[sequence] = {lineage: 1.0}
        if study.ids and not names:
            raise InputError(
                f"{self._path}: none of its IDs is in the input. It has "
                f"{some_of(list(self.lineages))}; the input has {some_of(study.ids)}"
            )
        if unlisted := [at for at, sequence in enumerate(study.sequences) if sequence not in names]:
            share = study.abundance[unlisted].sum() / study.abundance.sum()
            warning = (
                f"{self._path} has no row for {len(unlisted):,} sequences ({share:.1%} of the "
                "reads), so they do not count towards the OTUs' names: "
                f"{some_of([study.ids[at] for at in unlisted])}."
            )
            self._log.tell(warnings=[warning])
        return names

    def _by_other_key(self, own_id: str, sequence: bytes) -> Lineage | None:
        """mothur writes `_` for each `:` of an ID, DADA2 the sequence, and QIIME 2 its MD5."""
        digest = hashlib.md5(sequence, usedforsecurity=False).hexdigest()
        keys = own_id, own_id.replace(":", "_"), sequence.decode(), digest
        return next((self.lineages[key] for key in keys if key in self.lineages), None)


def _names_in_count_table(reading: Reading, log: Log) -> _Names | None:
    """Return None if the input is not a table of counts with lineages."""
    variants = [record for record in reading.named if record.described]
    titles = lineage_titles(list(variants[0].described)) if variants else []
    columns = {title: [row.described.get(title, "") for row in variants] for title in titles}
    on_ranks: list[str] = []
    lineages = table_lineages(lineage_texts(columns), on_ranks)
    if not any(lineages):
        return None
    log.tell([" ".join([f"OTUs are named by the table's {some_of(titles)}.", *on_ranks])])
    pairs = zip(variants, lineages, strict=True)
    return shares_by_sequence((row.sequence, lineage, row.reads) for row, lineage in pairs)


# Names and constraints from a reference

# A match counts from this identity, or from the clustering's if that is lower. Lower values take
# longer, and say little about the species.
_LEAST_MATCH = 0.97
# From this identity on, a sequence is taken to be of its match's species. A lower value gives more
# must-links, and more of them join two species.
_SURE_MATCH = 0.99
# A link whose sequences are less likely than this to be one species is not worth the solver's time.
_WEAKEST_LINK = 0.1


class ReferenceMatcher:
    """A reference as one run uses it. It is indexed once, and each sequence is matched once."""

    def __init__(
        self, reference: Reference, identity: float, rule: IdentityRule, workers: Workers, log: Log
    ) -> None:
        self.file_name = Path(reference.name).name
        self._reference, self._identity, self._rule, self._log = reference, identity, rule, log
        # The index is too large to send to other machines.
        self._threads = workers if isinstance(workers, Threads) else Threads()
        # For each sequence: the identity of its best matches, and how many there are.
        self._matched: dict[bytes, tuple[float | None, int]] = {}

    def links(self, study: Study, curve: Curve | None) -> Links:
        """Link the sequences that match one species."""
        from otuclust.sequences.search import Search

        best = self._match(study.sequences)
        species, names = species_numbers(self._index.lineages)
        chances = _species_chances(best, species, curve)
        search = Search(study.sequences, self._identity, self._rule)
        links, split_species = _link_to_hubs(chances, search, names)
        self._log.tell(_link_notices(best, self._least_match, links, split_species))
        return links

    def classify(self, centres: Sequence[bytes], least_confidence: float) -> list[Taxon]:
        from otuclust.taxonomy.classifier import classify_all

        taxa = []
        for found in classify_all(self._index, centres, least_confidence, self._threads):
            taxa.append(Taxon(found.lineage, confidence=found.confidence) if found else Taxon())
            self._log.progress("Naming OTUs", len(taxa), len(centres))
        return taxa

    def with_best_matches(self, taxa: list[Taxon], centres: Sequence[bytes]) -> list[Taxon]:
        """Add to each name the identity and number of its centre's best matches."""
        self._match([centre for centre in centres if centre not in self._matched])
        matches = (self._matched[centre] for centre in centres)
        return [
            replace(taxon, identity=identity, matches=count)
            for taxon, (identity, count) in zip(taxa, matches, strict=True)
        ]

    @cached_property
    def _index(self) -> "ReferenceIndex":
        from otuclust.taxonomy.search import ReferenceIndex

        return ReferenceIndex(self._reference, self._threads)

    @property
    def _least_match(self) -> float:
        return min(self._identity, _LEAST_MATCH)

    def _match(self, sequences: Sequence[bytes]) -> Rows:
        best = self._index.best_matches(
            sequences, self._least_match, self._rule, self._threads, self._log.progress
        )
        identities = np.append(best.values, 0)[best.starts[:-1]].tolist()
        for sequence, identity, count in zip(
            sequences, identities, best.sizes.tolist(), strict=True
        ):
            self._matched[sequence] = identity if count else None, count
        return best


def _species_chances(best: Rows, species: Ints, curve: Curve | None) -> Rows:
    """Return sequences × species: the chance that the sequence is of that species.

    The species among its best matches share the chance equally. Below a sure match, the curve
    gives the total. `species` holds the number of each reference's species, or -1.
    """
    named = best.where(species[best.columns] >= 0)
    keys, entry = np.unique(named.rows << 32 | species[named.columns], return_index=True)
    rows, identity = keys >> 32, named.values[entry]
    by_curve = curve.probability(identity) if curve else 0.0
    chance = np.where(identity >= _SURE_MATCH - EPSILON, 1.0, by_curve) / np.bincount(rows)[rows]
    chances = Rows.from_entries(rows, species[named.columns[entry]], chance, len(best))
    return chances.where(chances.values >= _WEAKEST_LINK)


def _link_to_hubs(chances: Rows, search: "Search", names: list[str]) -> tuple[Links, list[str]]:
    """Link each species' sequences to a *hub*: the surest of them, and then the most abundant.

    That needs few links, and one OTU can hold them all. Sequences beyond the threshold of the hub
    get a hub of their own. Also returns the species whose sure matches needed more than one.
    """
    waiting = np.lexsort((chances.rows, -chances.values, chances.columns))  # entries of `chances`
    linked, sure_hubs = [np.zeros((0, 2), np.int64)], np.zeros(len(names), np.int64)
    while len(waiting):
        is_hub = np.diff(chances.columns[waiting], prepend=-1) != 0
        hubs, others = waiting[is_hub], waiting[~is_hub]
        sure_hubs[chances.columns[hubs]] += chances.values[hubs] == 1
        own_hub = hubs[np.cumsum(is_hub) - 1][~is_hub]
        identity = search.identities(chances.rows[own_hub], chances.rows[others])
        near = identity >= search.threshold - EPSILON
        linked.append(np.column_stack([own_hub, others])[near])
        waiting = others[~near]

    entries = np.concatenate(linked)
    pairs, first = np.unique(np.sort(chances.rows[entries]), axis=0, return_index=True)
    same = _chance_of_same_species(chances, pairs)
    kept = same >= _WEAKEST_LINK
    labels = [names[species] for species in chances.columns[entries[first[kept], 0]]]
    links = Links("reference", PairSets.singles(pairs[kept], 1 - same[kept]), labels)
    return links, [names[species] for species in np.flatnonzero(sure_hubs > 1)]


def _chance_of_same_species(chances: Rows, pairs: Ints) -> Floats:
    own = chances.take(pairs[:, 0])
    found = chances.find(pairs[own.rows, 1], own.columns)
    agreement = own.values * np.where(found >= 0, chances.values[found], 0.0)
    return np.bincount(own.rows, agreement, len(pairs)).astype(float)


def _link_notices(best: Rows, least: float, links: Links, split_species: list[str]) -> list[str]:
    matched, must = int((best.sizes > 0).sum()), int((links.sets.psi == 0).sum())
    notices = [
        f"{matched:,} of {len(best):,} unique sequences match the reference at "
        f"{100 * least:g}% or more, giving {must:,} must-links and "
        f"{len(links.sets) - must:,} soft links."
    ]
    if len(best) and not matched:
        notices.append(
            "Check that the reference is of the same gene. If the reads may be on the other "
            "strand, add --strand both."
        )
    if split_species:
        notices.append(
            f"{len(split_species):,} species, such as {split_species[0]}, match sequences that "
            "differ by more than the threshold. Those are linked in separate groups."
        )
    return notices
