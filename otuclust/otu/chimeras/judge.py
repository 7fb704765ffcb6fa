"""Which sequences are artefacts of PCR, chimeric or misprimed, and on what evidence."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.otu.chimeras.models import (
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
    Parents,
)
from otuclust.otu.chimeras.pool import all_models, parents_of
from otuclust.reads.study import Study
from otuclust.runtime.log import Log, Progress
from otuclust.runtime.workers import Workers

# By how many times a suspect's reads all its parents have: the differences that a model of two
# and of three parents may leave, in 250 bases or fewer. Few sequences are far commoner than a
# suspect, so a real organism seldom fits them by chance.
ALLOWANCES = {128: (4, 3), 32: (3, 2), 8: (2, 1), 2: (1, 0)}
LEAST_SKEW = min(ALLOWANCES)
# Those too rare to found an OTU are legion, and their verdict only words why they are dropped.
LEAST_SKEW_OF_THE_RARE = 8
# A crossover must explain at least this many differences from the nearest single parent.
CROSSOVER_PRICE = 3
# A model may leave at most this share of those differences.
MOST_LEFT_OVER = 0.4
# This close to a chimera, in 250 bases, and no closer to anything else, is a copy of it.
COPY_DIFFERENCES = 3
# A primer that binds in the wrong place gives a rare copy of a common sequence, but shifted.
SHIFTED_SKEW = 32
LEAST_SHIFT = 0.1  # of the suspect's length
LEAST_SHIFTED_OVERLAP = 50
MOST_SHIFTED_DIFFERENCES = 0.03  # of the overlap

_PER_BASES = 250
_ROUNDING = EDIT // 2


class Evidence(NamedTuple):
    parents: tuple[int, ...]  # from left to right
    crossovers: tuple[int, ...]  # the bases before each
    differences: int  # from the parents so joined
    nearest: int  # the best single parent
    nearest_differences: int


class ChimeraJudge:
    """Judges sequences when asked. A verdict depends on the study, not on what else was asked."""

    def __init__(
        self, study: Study, fresh: Flags, common: Flags, workers: Workers, log: Log
    ) -> None:
        """Only `fresh` sequences are judged, and only `common` ones could found an OTU."""
        self._study, self._workers, self._log = study, workers, log
        self.evidence: dict[int, Evidence] = {}
        self._is_artefact = np.zeros(len(fresh), bool)
        rising, skew = -study.abundance, np.where(common, LEAST_SKEW, LEAST_SKEW_OF_THE_RARE)
        self._parent_counts = np.searchsorted(rising, skew * rising, side="right")
        self._open = fresh & (self._parent_counts > 0)

    def __call__(self, suspects: Ints) -> Flags:
        """Flag the artefacts. The chimeras among them get `evidence`; the others are shifted."""
        found: dict[int, Ints] = {}
        wanted = np.unique(suspects[self._open[suspects]])
        while len(wanted):
            self._open[wanted] = False
            with self._log.timed("chimeras"):
                counts = self._parent_counts[wanted]
                models = all_models(self._pool, wanted, counts, self._workers, self._log.progress)
            found.update(zip(wanted.tolist(), models, strict=True))
            # A verdict rests on that of the nearest parent.
            nearest = np.unique(models[:, -1, ONE, LEFT])
            wanted = nearest[(nearest >= 0) & self._open[nearest]]
        for suspect in sorted(found):
            if evidence := self._verdict(suspect, found[suspect].tolist()):
                self.evidence[suspect] = evidence
            self._is_artefact[suspect] = bool(evidence) or self._is_shifted(suspect, found[suspect])
        return self._is_artefact[suspects]

    @cached_property
    def _pool(self) -> Parents:
        return parents_of(self._study, int(self._parent_counts.max()), list(ALLOWANCES))

    def _verdict(self, suspect: int, tiers: list[list[list[int]]]) -> Evidence | None:
        distance, nearest = tiers[-1][ONE][COST], tiers[-1][ONE][LEFT]
        if distance >= NO_MODEL:
            return None
        unit = EDIT * max(len(self._study.sequences[suspect]) / _PER_BASES, 1)
        score, model = min(_plausible(tiers, unit), default=(NO_MODEL, []))
        original = self.evidence.get(nearest)
        # A real sequence that is nearer than the model explains the suspect; a chimera does not.
        if model and (original or score <= distance + _ROUNDING):
            parents = tuple(model[at] for at in (LEFT, MIDDLE, RIGHT) if model[at] >= 0)
            crossovers = tuple(sorted({model[CROSSOVER], model[SECOND_CROSSOVER]}))
            return Evidence(parents, crossovers, _edits(model[COST]), nearest, _edits(distance))
        if original and distance <= COPY_DIFFERENCES * unit + _ROUNDING:
            return copy_of(original, nearest, _edits(distance))
        return None

    def _is_shifted(self, suspect: int, tiers: Ints) -> bool:
        model = tiers[list(ALLOWANCES).index(SHIFTED_SKEW), ONE].tolist()
        if model[COST] >= NO_MODEL:
            return False
        length, shift = len(self._study.sequences[suspect]), model[SHIFT]
        overlap = min(length + shift, len(self._study.sequences[model[LEFT]])) - max(shift, 0)
        beyond = length - overlap
        return (
            min(abs(shift), beyond) > LEAST_SHIFT * length
            and overlap >= LEAST_SHIFTED_OVERLAP
            and model[COST] - beyond <= EDIT * MOST_SHIFTED_DIFFERENCES * overlap
        )


def copy_of(original: Evidence, chimera: int, differences: int) -> Evidence:
    """Return the evidence on a sequence that is a few differences from a chimera."""
    return original._replace(
        differences=original.differences + differences,
        nearest=chimera,
        nearest_differences=differences,
    )


def _plausible(tiers: list[list[list[int]]], unit: float) -> list[tuple[int, list[int]]]:
    """Return the models that their tier allows, each with its cost and its crossovers' price."""
    found = []
    for models, allowances in zip(tiers, ALLOWANCES.values(), strict=True):
        single = models[ONE][COST]
        for crossovers, kind in enumerate((TWO, THREE), 1):
            cost = models[kind][COST]
            score = cost + crossovers * CROSSOVER_PRICE * EDIT
            most = min(allowances[crossovers - 1] * unit + _ROUNDING, MOST_LEFT_OVER * single)
            if cost <= most and score <= single + _ROUNDING:
                found.append((score, models[kind]))
    return found


def _edits(cost: int) -> int:
    return (cost + _ROUNDING) // EDIT


def fit_a_join(
    parents: list[bytes], suspects: list[bytes], workers: Workers, progress: Progress
) -> Flags:
    """Flag the suspects that two parents explain better than one, however many errors they have."""
    count, everyone = len(parents), np.arange(len(parents) + len(suspects))
    ones = np.ones_like(everyone)
    pool = parents_of(
        Study(parents + suspects, [], ones, [""], everyone, 0 * ones, ones), count, [1]
    )
    costs = all_models(pool, everyone[count:], count * ones[count:], workers, progress)[
        :, 0, :, COST
    ]
    return costs[:, TWO] + CROSSOVER_PRICE * EDIT <= costs[:, ONE] + _ROUNDING
