"""Estimate P(same species | identity) from sequences whose species are known.

Each species has one vote in each identity bin: the share of its pairs there that are its own. So
neither a much-sequenced species nor a genus of many close species can dominate.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.errors import InputError
from otuclust.otu.close_pairs import close_pairs
from otuclust.otu.constraints.curve import SHORTEST_FULL_LENGTH, Curve
from otuclust.otu.taxonomy.lineage import Reference, species_numbers
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Search

BIN_WIDTH = 0.005
WELL_FILLED = 100  # species; the mean of that many votes has a standard error of at most 0.05


@dataclass(frozen=True)
class Bins:
    """The identity bins that hold a vote, in rising order. Identity 1 is a bin of its own."""

    lower: Floats  # the least identity that the bin takes
    identity: Floats  # the mean in the bin
    pairs: Ints
    species: Ints  # that vote
    observed: Floats  # the mean vote


@dataclass(frozen=True)
class Calibration:
    curve: Curve
    bins: Bins
    sequences: int
    species: int
    median_length: int
    least_identity: float


def calibrate(
    reference: Reference,
    least_identity: float | None = None,
    per_species: int = 10,
    workers: Workers = ONE_THREAD,
    progress: Progress = silent,
) -> Calibration:
    sequences, species = _select(reference, per_species)
    median_length = int(np.median([len(sequence) for sequence in sequences]))
    if least_identity is None:
        # Long sequences have few pairs of one species below 97%, and are slow to search there.
        least_identity = 0.97 if median_length >= SHORTEST_FULL_LENGTH else 0.95
    search = Search(sequences, least_identity, workers=workers)
    tally = _Tally(species, least_identity)
    for found in close_pairs(search, len(sequences), progress):
        tally.add(found.first, found.second, found.identity)
    bins = tally.bins()
    if not bins.observed.any():
        raise InputError(
            f"{reference.name}: no two sequences of one species are within {least_identity:.1%} "
            "of each other. Calibration needs species with several sequences of the same region"
        )
    return Calibration(
        _fit(reference.name, bins),
        bins,
        sequences=len(sequences),
        species=int(species.max()) + 1,
        median_length=median_length,
        least_identity=least_identity,
    )


def _fit(name: str, bins: Bins) -> Curve:
    """Put a knot at each bin's mean identity, and hold the lowest level down to its edge."""
    fitted = isotonic_regression(bins.observed, weights=bins.species).x
    identities, knots = np.unique(
        np.append(bins.lower[0], bins.identity).round(6), return_index=True
    )
    return Curve(name, identities, np.append(fitted[0], fitted)[knots].round(4))


def _select(reference: Reference, per_species: int) -> tuple[list[bytes], Ints]:
    """Take a few sequences of each species, by a shuffle that the file's order does not affect."""
    species, names = species_numbers(reference.lineages)
    if len(names) < 2:
        raise InputError(
            f"{reference.name}: its {len(species):,} sequences name {len(names)} species, and "
            "calibration needs many. Labels such as 'uncultured' and 'sp.' name none"
        )
    named = np.flatnonzero(species >= 0)
    copies: dict[tuple[int, bytes], int] = {}
    shuffle = []
    for at in named:
        # Copies of a sequence are numbered, so that they are not all taken or all left.
        key = int(species[at]), reference.sequences[at]
        copies[key] = copies.get(key, 0) + 1
        shuffle.append((key[0], zlib.crc32(b"%d" % copies[key] + key[1]), key[1]))
    shuffle.sort()
    sizes = np.bincount(species[named])
    kept = np.flatnonzero(
        np.arange(len(named)) - np.repeat(starts_of(sizes)[:-1], sizes) < per_species
    )
    return [shuffle[at][2] for at in kept], np.array([shuffle[at][0] for at in kept])


class _Tally:
    """Weighted pairs by bin and species. As a partner, every species weighs 1 in all."""

    def __init__(self, species: Ints, least_identity: float) -> None:
        self._species = species
        self._sizes = np.bincount(species)
        self._least_identity = least_identity
        self._shape = int(_bin_of(np.array(least_identity))) + 1, len(self._sizes)
        self._all, self._own, self._identity = np.zeros((3, *self._shape))
        self._pairs = np.zeros(self._shape[0], np.int64)

    def add(self, first: Ints, second: Ints, identity: Floats) -> None:
        bins = np.minimum(_bin_of(identity), self._shape[0] - 1)
        self._pairs += np.bincount(bins, minlength=self._shape[0])
        these, those = self._species[first], self._species[second]
        same = these == those
        for voter, partner in ((these, those), (those, these)):
            weight = 1 / (self._sizes[partner] - same)
            np.add.at(self._all, (bins, voter), weight)
            np.add.at(self._own, (bins, voter), weight * same)
            np.add.at(self._identity, (bins, voter), weight * identity)

    def bins(self) -> Bins:
        # A species with one sequence could only ever vote no.
        votes = (self._all > 0) & (self._sizes > 1)
        filled = np.flatnonzero(votes.any(axis=1))[::-1]
        voters = votes.sum(axis=1)[filled]

        def mean_vote(totals: Floats) -> Floats:
            shares = np.divide(totals, self._all, out=np.zeros(self._shape), where=votes)
            return shares.sum(axis=1)[filled] / voters

        lower = np.maximum(1 - filled * BIN_WIDTH, self._least_identity).round(6)
        return Bins(
            lower, mean_vote(self._identity), self._pairs[filled], voters, mean_vote(self._own)
        )


def _bin_of(identity: Floats) -> Ints:
    return np.ceil((1 - identity - EPSILON) / BIN_WIDTH).astype(np.int64)
