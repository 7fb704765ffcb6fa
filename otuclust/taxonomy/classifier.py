"""The classifier: name a sequence down to the lowest rank that is likely enough.

For a query, `search.py` finds the nearest references, its *hits*. Then, for each rank:

1. The hits vote for three candidate taxa.
2. `Neighbourhood` measures the evidence for each, such as how near it and its rivals are.
3. That rank's `RankModel` turns the evidence into a probability.

`benchmarks/taxonomy_fit.py` fits the models, and writes `weights.json`. The weights belong to the
measures exactly as they stand here, with their constants. Fit them again after any change.
"""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.runtime.workers import ONE_THREAD, Threads
from otuclust.taxonomy.lineages import UNRANKED, Lineage, TaxonTree, ends_in_species, species_of
from otuclust.taxonomy.search import Hits, ReferenceIndex


class Prediction(NamedTuple):
    lineage: Lineage
    confidence: float  # the probability that it is right down to its last level


def classify_all(
    index: ReferenceIndex,
    queries: Iterable[bytes],
    least_confidence: float,
    threads: Threads = ONE_THREAD,
) -> Iterator[Prediction | None]:
    """Yield each query's lowest taxon that has this confidence, or None if it has none."""
    return threads.map(_classify, (index, least_confidence), queries)


def _classify(shared: tuple[ReferenceIndex, float], query: bytes) -> Prediction | None:
    index, least_confidence = shared
    return lowest_confident(predictions(index, query), least_confidence)


def predictions(index: ReferenceIndex, query: bytes) -> Iterator[Prediction]:
    """Yield the likeliest taxon of each rank, from the species up."""
    tree = index.tree
    neighbourhood = Neighbourhood(index.nearest(query), tree)
    for tier in reversed(range(len(tree.ranks))):
        if candidates := neighbourhood.candidates(tier):
            chances = _model_of(tree.ranks[tier]).probabilities(candidates.evidence)
            taxon = candidates.taxa[chances.argmax()]
            if not neighbourhood.has_nearer_clade(tier, taxon):
                yield Prediction(tree.lineages[taxon], float(chances.max()))


def lowest_confident(
    from_below: Iterable[Prediction], least_confidence: float
) -> Prediction | None:
    """A species is named only if the taxon just above it is, and is never surer than that."""
    species = None
    for prediction in from_below:
        if prediction.confidence < least_confidence:
            continue
        if species_of(prediction.lineage) and len(prediction.lineage) > 1:
            species = prediction
        elif species and species.lineage[:-1] == prediction.lineage:
            return Prediction(species.lineage, min(species.confidence, prediction.confidence))
        else:
            return prediction
    return None


# The evidence. A distance is the share of the compared bases that differ.

CANDIDATE_COUNT = 3  # for each rank; more take longer, and are seldom right

_FAR = 0.3  # no hit counts as farther, and a hit that is missing counts as this far
_NEAR = 0.01  # added to a distance, to keep its logarithm finite
_LARGE_TAXON = 200  # more species or sequences than this are no further evidence
_FITTED_LENGTHS = 100, 1500  # the models have seen no shorter or longer query


class CandidateTaxa(NamedTuple):
    taxa: Ints
    evidence: Floats  # taxa × measures


class Neighbourhood:
    """One query's hits, the nearest first."""

    def __init__(self, hits: Hits, tree: TaxonTree) -> None:
        overlap = hits.compared.sum(axis=1)
        distance = np.minimum(1 - hits.same.sum(axis=1) / overlap, _FAR)
        order = np.argsort(distance, kind="stable")
        self._tree, self._distance = tree, distance[order]
        self._length = float(overlap.max(initial=1))
        self._taxa = tree.taxa[hits.leaves[order]]
        self._compared, self._same = hits.compared[order], hits.same[order]

        # Hits of one leaf that names no species are taken for one species if they are equally far.
        species_keys = hits.leaves[order] + np.where(
            ends_in_species(tree.ranks, self._taxa), 0, self._distance
        )
        _, first, species, copies = np.unique(
            species_keys, return_index=True, return_inverse=True, return_counts=True
        )
        self._copies = copies[species]  # for each hit: how many hits its species has
        self._first_of_species = first[species] == np.arange(len(order))

    def has_nearer_clade(self, tier: int, taxon: int) -> bool:
        """Tell whether the nearest hit is in another clade, which has no name in this tier.

        That hit is then no candidate, so the model has not weighed it as a rival.
        """
        own = int((self._taxa[:, tier] == taxon).argmax())
        rows = self._taxa[[0, own]]
        named = self._tree.is_named(rows)
        apart = (named.all(axis=0) & (rows[0] != rows[1])).any()
        return bool(apart and not named[0, tier] and self._distance[0] < self._distance[own])

    def candidates(self, tier: int) -> CandidateTaxa | None:
        """Return the likeliest taxa with their evidence, or None if no hit has a name here."""
        named = self._tree.is_named(self._taxa[:, tier])
        if not named.any():
            return None
        distance, copies = self._distance[named], self._copies[named]
        same, compared = self._same[named], self._compared[named]
        first_of_species = self._first_of_species[named]
        taxa, first_hit, taxon_of = np.unique(
            self._taxa[named, tier], return_index=True, return_inverse=True
        )
        member = taxon_of == np.arange(len(taxa))[:, None]  # taxa × hits
        one_base = 1 / self._length  # as a distance

        # Near hits have the most votes, and copies of a species add less and less.
        votes = member @ (((distance[0] + one_base) / (distance + one_base)) ** 4 / np.sqrt(copies))
        top = np.lexsort((first_hit, -votes))[:CANDIDATE_COUNT]

        # How near each taxon is, its second species, and the nearest other taxon.
        nearest = distance[first_hit]
        rival = _least_of_others(nearest, _FAR)
        by_species = np.sort(np.where(member & first_of_species, distance, _FAR), axis=1)
        second_species = by_species[:, 1] if len(distance) > 1 else np.full(len(taxa), _FAR)
        nearly_nearest = distance <= 2 * distance[0] + 3 * one_base

        # How well each taxon explains the query base by base: by all its hits, and by its nearest.
        cost = _profile_cost(member / copies, same, compared, 1.5, 0.05) * one_base
        closeness = ((nearest[taxon_of] + 2 * one_base) / (distance + 2 * one_base)) ** 2
        near_cost = _profile_cost(member * closeness / copies, same, compared, 0.5, 0.02) * one_base

        # The bases in which the query is unlike all of a taxon, and how far apart its hits are.
        differs = compared & ~same
        unlike_all = (member @ differs.astype(float) == member.sum(axis=1)[:, None]).sum(axis=1)
        spread = (member * (differs != differs[first_hit[taxon_of]]).sum(axis=1)).max(axis=1)
        size = np.log(np.minimum(self._tree.species_counts[taxa], _LARGE_TAXON))

        measures = (
            votes / votes.sum(),
            np.log(votes.sum()),
            *(np.log(value + _NEAR) for value in (nearest, rival, second_species, distance[0])),
            np.log((distance[0] + _NEAR) / (self._distance[0] + _NEAR)),  # nameless hits are nearer
            np.log1p((by_species < rival[:, None]).sum(axis=1)),  # species nearer than the rival
            np.log(len(set(taxon_of[nearly_nearest].tolist()))),
            np.log1p(first_of_species[nearly_nearest].sum()),
            np.arcsinh((_least_of_others(cost, 3 * _FAR) - cost) / one_base / 3),
            np.log(np.minimum(near_cost, 3 * _FAR) + 2 * _NEAR),
            np.log(np.minimum(unlike_all * one_base, _FAR) + _NEAR),
            np.log(np.minimum(spread * one_base, _FAR) + _NEAR),
            size,
            size[top].mean(),
            np.log(np.minimum(self._tree.sequence_counts[taxa], _LARGE_TAXON)),
            np.log(min(max(self._length, _FITTED_LENGTHS[0]), _FITTED_LENGTHS[1])),
        )
        evidence = np.empty((len(taxa), len(measures)))
        for column, measure in enumerate(measures):
            evidence[:, column] = measure
        return CandidateTaxa(taxa[top], evidence[top])


def _least_of_others(values: Floats, at_most: float) -> Floats:
    """For each value, return the least of the other ones."""
    least, next_least = np.sort(np.append(values, [at_most, at_most]))[:2]
    return np.where(values == least, next_least, least)


def _profile_cost(
    weights: Floats, same: Flags, compared: Flags, prior_weight: float, pseudocount: float
) -> Floats:
    """Return −log P(query | taxon), summed over the bases. `weights` is taxa × hits.

    A base that a taxon lacks costs less where other taxa have it, since that site varies freely.
    Their agreement counts as much as `prior_weight` hits.
    """
    agreeing, seen = weights @ same.astype(float), weights @ compared.astype(float)
    elsewhere = ((agreeing + 1e-9) / (seen + 1e-9)).mean(axis=0)
    chance = (agreeing + prior_weight * elsewhere + pseudocount) / (
        seen + prior_weight + pseudocount
    )
    return -np.log(chance).sum(axis=1)


# The models

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# Greengenes calls the domain a kingdom. Unranked levels get the most cautious model above species.
_FITTED_AS = {"kingdom": "domain", UNRANKED: "genus"}


class RankModel(NamedTuple):
    """A logistic regression with a few hidden units beside it. Row 0 holds the constant terms."""

    linear: Floats  # 1 + measures
    hidden: Floats  # (1 + measures) × units
    output: Floats  # units

    def probabilities(self, evidence: Floats) -> Floats:
        """Return the chance of each candidate. The rest is the chance that it is none of them."""
        units = np.tanh(self.hidden[0] + evidence @ self.hidden[1:])
        odds = np.exp(self.linear[0] + evidence @ self.linear[1:] + units @ self.output)
        return odds / (1 + odds.sum())


@cache
def _model_of(rank: str) -> RankModel:
    weights = json.loads(WEIGHTS_FILE.read_text("utf-8"))[_FITTED_AS.get(rank, rank)]
    return RankModel(*(np.array(weights[name]) for name in RankModel._fields))
