"""Artefacts of PCR: chimeras, and copies that started at a wrong primer site.

A *suspect* is compared with its possible *parents*: the sequences that are at least twice as
abundant in the same samples. chimera_models.py finds the cheapest way to spell it from one, two and
three of them. A `ChimeraDetector` then calls it a chimera if two or three parents explain it
clearly better than one does. No reference is used.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.core.components import Contraction
from otuclust.otu.chimera_models import (
    COST,
    CROSSOVER,
    EDIT,
    LEFT,
    MIDDLE,
    NO_MODEL,
    ONE,
    RIGHT,
    SECOND_CROSSOVER,
    SHIFT,
    THREE,
    TWO,
    ParentPool,
    all_models,
    parent_pool,
)
from otuclust.otu.tables import ChimeraRow
from otuclust.reads.study import Study
from otuclust.runtime.log import Log, Progress
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import IdentityRule
from otuclust.sequences.search import Search

# The parents fall into tiers by their skew: how many times the suspect's reads they have. For each
# tier, these are the differences that a model of two and of three parents may leave, in 250 bases
# or fewer. Larger allowances find chimeras that also have errors, but real organisms fit them by
# chance. That is less likely in a high tier, which has few parents.
_ALLOWANCES = {128: (4, 3), 32: (3, 2), 8: (2, 1), 2: (1, 0)}
_LEAST_SKEW = min(_ALLOWANCES)
# Most sequences are too rare to start an OTU. Their verdict only says why they are dropped, so
# they are compared with fewer parents, to save time.
_LEAST_SKEW_IF_RARE = 8
# Each crossover must explain this many of the differences from the nearest single parent, and a
# model may leave at most this share of them. Looser values call real close relatives chimeras.
_CROSSOVER_PRICE, _MOST_LEFT_OVER = 3, 0.4
# A sequence within this many differences of a chimera, in 250 bases, and no closer to anything
# else, is a copy of it. More removes noisier copies, and risks real organisms.
_COPY_DIFFERENCES = 3
# A primer that binds in the wrong place gives a rare copy of an abundant sequence, but shifted.
# Looser values than these would also remove real amplicons of another region of the gene.
_SHIFTED_SKEW = 32
_LEAST_SHIFT = 0.1  # of the suspect's length
_LEAST_SHIFTED_OVERLAP = 50  # bases
_MOST_SHIFTED_DIFFERENCES = 0.03  # of the overlap

_PER_BASES = 250
_ROUNDING = EDIT // 2


class ChimeraEvidence(NamedTuple):
    """Why a sequence is called a chimera."""

    parents: tuple[int, ...]  # from left to right
    crossovers: tuple[int, ...]  # the bases before each
    differences: int  # from the parents so joined
    nearest: int  # the best single parent
    nearest_differences: int


class ChimeraDetector:
    """Judges sequences when asked. A verdict depends on the study, not on what else was asked."""

    def __init__(
        self, study: Study, is_new: Flags, has_enough_reads: Flags, workers: Workers, log: Log
    ) -> None:
        """Only new sequences are judged. Those with enough reads could start an OTU."""
        self._study, self._workers, self._log = study, workers, log
        self.evidence: dict[int, ChimeraEvidence] = {}  # for the chimeras found so far
        self._is_artefact = np.zeros(len(is_new), bool)
        # Sequences come by falling abundance, so each one's possible parents are the first few.
        rising = -study.abundance
        skew = np.where(has_enough_reads, _LEAST_SKEW, _LEAST_SKEW_IF_RARE)
        self._parent_counts = np.searchsorted(rising, skew * rising, side="right")
        self._unjudged = is_new & (self._parent_counts > 0)

    def is_artefact(self, suspects: Ints) -> Flags:
        """Flag the artefacts. The chimeras among them get `evidence`. The others are misprimed."""
        models = self._models_for(suspects)
        for suspect in sorted(models):
            if evidence := self._verdict(suspect, models[suspect].tolist()):
                self.evidence[suspect] = evidence
            self._is_artefact[suspect] = bool(evidence) or self._is_shifted(
                suspect, models[suspect]
            )
        return self._is_artefact[suspects]

    def _models_for(self, suspects: Ints) -> dict[int, Ints]:
        """Model the unjudged suspects, and their nearest parents, on whose verdicts theirs rest."""
        found: dict[int, Ints] = {}
        wanted = np.unique(suspects[self._unjudged[suspects]])
        while len(wanted):
            self._unjudged[wanted] = False
            with self._log.timed("chimeras"):
                counts = self._parent_counts[wanted]
                models = all_models(self._pool, wanted, counts, self._workers, self._log.progress)
            found.update(zip(wanted.tolist(), models, strict=True))
            nearest = np.unique(models[:, -1, ONE, LEFT])
            wanted = nearest[(nearest >= 0) & self._unjudged[nearest]]
        return found

    @cached_property
    def _pool(self) -> ParentPool:
        return parent_pool(self._study, int(self._parent_counts.max()), list(_ALLOWANCES))

    def _verdict(self, suspect: int, tiers: list[list[list[int]]]) -> ChimeraEvidence | None:
        distance, nearest = tiers[-1][ONE][COST], tiers[-1][ONE][LEFT]
        if distance >= NO_MODEL:
            return None
        unit = EDIT * max(len(self._study.sequences[suspect]) / _PER_BASES, 1)
        score, model = min(_plausible_models(tiers, unit), default=(NO_MODEL, []))
        nearest_chimera = self.evidence.get(nearest)
        # A real sequence that is nearer than the model explains the suspect. A chimera does not.
        if model and (nearest_chimera or score <= distance + _ROUNDING):
            parents = tuple(model[at] for at in (LEFT, MIDDLE, RIGHT) if model[at] >= 0)
            crossovers = tuple(sorted({model[CROSSOVER], model[SECOND_CROSSOVER]}))
            return ChimeraEvidence(
                parents, crossovers, _edits(model[COST]), nearest, _edits(distance)
            )
        if nearest_chimera and distance <= _COPY_DIFFERENCES * unit + _ROUNDING:
            return _evidence_for_copy(nearest_chimera, nearest, _edits(distance))
        return None

    def _is_shifted(self, suspect: int, tiers: Ints) -> bool:
        model = tiers[list(_ALLOWANCES).index(_SHIFTED_SKEW), ONE].tolist()
        if model[COST] >= NO_MODEL:
            return False
        length, shift = len(self._study.sequences[suspect]), model[SHIFT]
        overlap = min(length + shift, len(self._study.sequences[model[LEFT]])) - max(shift, 0)
        beyond = length - overlap
        return (
            min(abs(shift), beyond) > _LEAST_SHIFT * length
            and overlap >= _LEAST_SHIFTED_OVERLAP
            and model[COST] - beyond <= EDIT * _MOST_SHIFTED_DIFFERENCES * overlap
        )


def fit_two_parents(
    parents: list[bytes], suspects: list[bytes], workers: Workers, progress: Progress
) -> Flags:
    """Flag the suspects that two parents explain better than one, however many errors they have."""
    count, everyone = len(parents), np.arange(len(parents) + len(suspects))
    # Abundance plays no part here, so each sequence gets one read in a single sample.
    ones = np.ones_like(everyone)
    study = Study(parents + suspects, [], ones, [""], everyone, np.zeros_like(everyone), ones)
    pool = parent_pool(study, count, skews=[1])
    models = all_models(pool, everyone[count:], count * ones[count:], workers, progress)
    costs = models[:, 0, :, COST]
    return costs[:, TWO] + _CROSSOVER_PRICE * EDIT <= costs[:, ONE] + _ROUNDING


def chimera_rows(
    study: Study, contraction: Contraction, evidence: dict[int, ChimeraEvidence], rule: IdentityRule
) -> list[ChimeraRow]:
    """Return the rows of chimeras.tsv. The errors of a chimera are removed and listed with it.

    `evidence` is by variant, and `contraction` leads from the study's sequences to the variants.
    """
    removed = np.flatnonzero(np.isin(contraction.clique, list(evidence)))
    if not len(removed):
        return []
    heads = np.searchsorted(removed, contraction.head_of[removed])
    search = Search(study.sequences_at(removed), 1.0, rule)
    apart = search.align(heads, np.arange(len(removed))).differences
    rows = []
    for at, differences in zip(removed.tolist(), apart.tolist(), strict=True):
        variant = int(contraction.clique[at])
        found = evidence[variant]
        if contraction.heads[variant] != at:
            found = _evidence_for_copy(found, variant, differences)
        *parents, nearest = (
            study.ids[contraction.heads[one]] for one in (*found.parents, found.nearest)
        )
        three = len(parents) == 3
        rows.append(
            ChimeraRow(
                sequence_id=study.ids[at],
                reads=int(study.abundance[at]),
                parent_a=parents[0],
                parent_b=parents[1],
                crossover=found.crossovers[0],
                parent_c=parents[2] if three else None,
                second_crossover=found.crossovers[1] if three else None,
                differences=found.differences,
                nearest=nearest,
                nearest_differences=found.nearest_differences,
                sequence=study.sequences[at].decode(),
            )
        )
    return rows


def merge_chimera_rows(earlier: list[ChimeraRow], new: list[ChimeraRow]) -> list[ChimeraRow]:
    """Keep one row for each sequence, with the reads of all batches."""
    rows = {row.sequence: row for row in earlier}
    for row in new:
        first = rows.get(row.sequence)
        rows[row.sequence] = first._replace(reads=first.reads + row.reads) if first else row
    return sorted(rows.values(), key=lambda row: (-row.reads, row.sequence))


def _plausible_models(tiers: list[list[list[int]]], unit: float) -> list[tuple[int, list[int]]]:
    """Return the models that their tier allows. Each comes with its cost, crossovers included."""
    found = []
    for models, allowances in zip(tiers, _ALLOWANCES.values(), strict=True):
        single = models[ONE][COST]
        for crossovers, kind in enumerate((TWO, THREE), 1):
            cost = models[kind][COST]
            score = cost + crossovers * _CROSSOVER_PRICE * EDIT
            most = min(allowances[crossovers - 1] * unit + _ROUNDING, _MOST_LEFT_OVER * single)
            if cost <= most and score <= single + _ROUNDING:
                found.append((score, models[kind]))
    return found


def _evidence_for_copy(
    original: ChimeraEvidence, chimera: int, differences: int
) -> ChimeraEvidence:
    """Return the evidence on a sequence that is a few differences from a chimera."""
    return original._replace(
        differences=original.differences + differences,
        nearest=chimera,
        nearest_differences=differences,
    )


def _edits(cost: int) -> int:
    return (cost + _ROUNDING) // EDIT
