"""At most k OTUs with the least radius, each centre in its own OTU.

Algorithm 4 serves where there are only must-links, and Algorithm 2 otherwise. Their ratios need a
metric, which 1 − identity is not quite, so the radius reached is reported and no ratio claimed.
The steps are those of `core.algorithms`, ordered to spare alignments.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.core.algorithms.algorithm1_rounding import strict_bound
from otuclust.core.algorithms.algorithm4_clique_cover import pick_heads, whole_cliques
from otuclust.core.algorithms.radius_guesses import ROUNDING, least_guess
from otuclust.core.components import connected_components
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows
from otuclust.otu.centres.k_centres_distances import Distances
from otuclust.otu.result import Links
from otuclust.runtime.log import Progress, silent
from otuclust.sequences.search import Search

# Guesses of τ, under 1% apart. At the last, any sequence covers all the others.
_GUESSES = np.concatenate([[0.0], np.geomspace(0.0002, 0.5, 1022)])
_LEAST_BATCH, _LARGEST_BATCH = 32, 512


def choose_k_centres(
    search: Search, k: int, links: Sequence[Links], progress: Progress = silent
) -> Rows:
    """Return each sequence's identity to the centres that it may join; columns are sequences."""
    count, distances = len(search.sequences), Distances(search)
    sets = PairSets.join([each.sets for each in links])
    bounds = _Bounds(count, sets.where(sets.psi < 1))
    # Algorithm 4 covers whole cliques within 2τ. Algorithm 2 covers points, and assigns within 3τ.
    only_must_links = not bounds.sets.psi.any()
    units = bounds.part if only_must_links else np.arange(count)
    reach = 2 if only_must_links else 3

    @cache
    def spread(guess: float) -> Ints | None:
        return _spread_centres(distances, units, k, 2 * guess * ROUNDING, progress)

    def assign(guess: float) -> Rows | None:
        if (centres := spread(guess)) is None:
            return None
        progress("Assigning sequences to centres", 0, 0)
        choices = _choices(distances, bounds, centres, guess * ROUNDING, reach)
        return choices if bounds.can_hold(choices) else None

    # The least guess that needs at most k centres nearly always keeps the bounds as well.
    _, guess = least_guess(spread, _GUESSES)
    if (choices := assign(guess)) is None:
        choices, _ = least_guess(assign, _GUESSES[guess < _GUESSES])
    narrowest = _narrowed(choices, bounds)
    return narrowest.with_values(1 - narrowest.values)


def _spread_centres(
    distances: Distances, units: Ints, k: int, radius: float, progress: Progress
) -> Ints | None:
    """Make the first sequence of each unit that no centre covers a centre; None if over k."""
    _, first_points = np.unique(units, return_index=True)
    uncovered, centres = np.ones(len(first_points), bool), np.zeros(0, np.int64)
    while uncovered.any():
        progress(f"Trying {1 - min(radius, 1):.1%} identity", len(centres), k)
        # The result is that of going one by one.
        size = _LEAST_BATCH + min(len(centres), k - len(centres), _LARGEST_BATCH)
        batch = np.flatnonzero(uncovered)[:size]
        heads = _heads(distances, units, batch, first_points[batch], radius, k - len(centres))
        if heads is None:
            return None
        new = first_points[batch[heads]]
        centres, uncovered[batch] = np.append(centres, new), False
        uncovered &= ~distances.covered(new, units, uncovered, radius)
    return centres


def _heads(
    distances: Distances, units: Ints, batch: Ints, points: Ints, radius: float, most: int
) -> Ints | None:
    """Pick heads among a batch of units, whose first points are given."""
    members = np.flatnonzero(np.isin(units, batch))
    sizes, near = np.bincount(units)[batch], distances.within(points, members, radius)
    place = np.searchsorted(batch, units[near.rows])
    return pick_heads(
        len(batch),
        lambda head: whole_cliques(place, sizes, np.flatnonzero(near.columns == points[head])),
        most,
    )


def _choices(
    distances: Distances, bounds: "_Bounds", centres: Ints, guess: float, reach: int
) -> Rows:
    """Give each sequence its nearest centre, or all in reach where that would part linked ones."""
    nearest, least = distances.nearest(centres, 2 * guess)
    nearest[centres], least[centres] = centres, 0.0
    pairs = bounds.sets.pairs
    torn = pairs[nearest[pairs[:, 0]] != nearest[pairs[:, 1]], 0]
    free = np.isin(bounds.part, bounds.part[torn])
    free[centres] = False
    options, settled = distances.within(centres, np.flatnonzero(free), reach * guess), ~free
    return Rows.from_entries(
        np.concatenate([options.rows, np.flatnonzero(settled)]),
        np.concatenate([options.columns, nearest[settled]]),
        np.concatenate([options.values, least[settled]]),
        len(nearest),
    )


def _narrowed(choices: Rows, bounds: "_Bounds") -> Rows:
    """Keep the least radius at which the bounds can hold."""

    def within(radius: float) -> Rows | None:
        narrowed = choices.where(choices.values <= radius)
        return narrowed if bounds.can_hold(narrowed) else None

    radii = np.unique(choices.values)
    radii = radii[radii >= choices.values[choices.least()].max()]
    least = within(radii[0])
    return least_guess(within, radii)[0] if least is None else least


class _Bounds:
    """Tells whether some distribution keeps the bounds, with an LP only where one is needed."""

    def __init__(self, count: int, sets: PairSets) -> None:
        self.sets = sets
        # The pairs of one set depend on each other, so tie them all to its first point.
        self._first_point = np.zeros(len(sets), np.int64)
        self._first_point[sets.owner] = sets.pairs[:, 0]
        ties = np.column_stack([self._first_point[sets.owner], sets.pairs[:, 0]])
        self.part = connected_components(count, np.concatenate([sets.pairs, ties]))

    def can_hold(self, in_range: Rows) -> bool:
        if not in_range.sizes.all():
            return False
        contested = self.sets.where(~self._share_a_centre(in_range)[self.part[self._first_point]])
        free = in_range.with_values(np.zeros(len(in_range.values)))
        return solve_assignment(free, contested, strict_bound(contested.psi)) is not None

    def _share_a_centre(self, in_range: Rows) -> Flags:
        """Flag the parts that can go whole to one centre, which separates no pair."""
        sizes = np.bincount(self.part)
        keys = self.part[in_range.rows].astype(np.int64) << 32 | in_range.columns
        keys, reached = np.unique(keys, return_counts=True)
        return np.bincount(keys >> 32, reached == sizes[keys >> 32], len(sizes)) > 0
