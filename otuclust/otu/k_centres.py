"""`cluster -k`: at most k OTUs with the least radius, and each centre in its own OTU.

The paper's Algorithm 4 serves where there are only must-links, and Algorithm 2 otherwise. Both are
the core's. This module gives them distances between sequences, 1 − identity, and aligns as few
pairs as it can. Their ratios need a metric, which 1 − identity is not quite, so the radius that
was reached is reported and no ratio is claimed.
"""

from collections.abc import Sequence

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.algorithm2_3 import spread_and_assign
from otuclust.core.algorithm4 import Neighbours, cover_cliques, times, whole_cliques
from otuclust.core.bisection import least_guess
from otuclust.core.components import connected_components
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.pair_sets import PairSets
from otuclust.core.rounding import strict_bound
from otuclust.core.rows import Rows
from otuclust.otu.links import Links
from otuclust.runtime.log import Progress, silent
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Search

# Guesses of the optimal radius, under 1% apart. Twice as many would take one more pass. At the
# last, any sequence covers all the others.
_GUESSES = np.concatenate([[0.0], np.geomspace(0.0002, 0.5, 1022)])
# Centres are picked in batches of this many cliques, and up to so many more. Larger batches need
# fewer searches, but align sequences that an earlier centre of the batch would have covered.
_LEAST_BATCH, _MOST_ADDED_TO_A_BATCH = 32, 512
# Beyond this radius ties between centres are common enough to be broken by edits, and beyond twice
# this the aligner is told to expect distant pairs.
_NEAR = 0.05
# The nearest centres are sought in so many rings, each this much wider than the one before. Finer
# rings align fewer pairs, but need more searches.
_RINGS, _RING_RATIO = 9, 1.3
_POINT = 0xFFFFFFFF  # the part of a key that holds the point


def choose_k_centres(
    search: Search, k: int, links: Sequence[Links], progress: Progress = silent
) -> Rows:
    """Return each sequence's identity to the centres that it may join; columns are sequences."""
    count, distances = len(search.sequences), SequenceDistances(search)
    sets = PairSets.join([each.sets for each in links])
    constraints = _ConstraintCheck(count, sets.where(sets.psi < 1))

    def assign(centres: Ints, nearest_within: float, radius: float) -> Rows | None:
        progress("Assigning sequences to centres", 0, 0)
        choices = _choices(distances, constraints, centres, nearest_within, radius)
        return choices if constraints.can_hold(choices) else None

    if constraints.sets.psi.any():
        singles = np.arange(count)
        choices, _ = spread_and_assign(
            count,
            lambda radius: _neighbours(distances, singles, radius, k, progress),
            k,
            _GUESSES,
            assign,
            assigning_is_slow=True,
        )
    else:
        cliques = constraints.component
        _, first_points = np.unique(cliques, return_index=True)
        choices, _ = cover_cliques(
            len(first_points),
            lambda guess: _neighbours(distances, cliques, times(2, guess), k, progress),
            k,
            _GUESSES,
            lambda heads, guess: assign(first_points[heads], times(2, guess), times(2, guess)),
            opening_is_slow=True,
        )
    narrowest = _narrowed(choices, constraints)
    return narrowest.with_values(1 - narrowest.values)


def _neighbours(
    distances: "SequenceDistances", cliques: Ints, radius: float, k: int, progress: Progress
) -> Neighbours:
    """Find the cliques that lie wholly within the radius of a head's first sequence.

    A search for many heads at once is far quicker than one for each. So heads are first compared
    with a batch of the next uncovered cliques alone, and with all others once that is covered.
    """
    _, first_points, sizes = np.unique(cliques, return_index=True, return_counts=True)
    batch, near = first_points[:0], Rows.certain(first_points[:0])
    centres: list[int] = []
    before_the_batch = 0  # how many of the centres

    def neighbours(head: int, covered: Flags) -> Flags:
        nonlocal batch, near, before_the_batch
        if covered[batch].all():
            progress(f"Trying {1 - min(radius, 1):.1%} identity", len(centres), k)
            size = _LEAST_BATCH + min(len(centres), k - len(centres), _MOST_ADDED_TO_A_BATCH)
            batch, before_the_batch = np.flatnonzero(~covered)[:size], len(centres)
            members = np.flatnonzero(np.isin(cliques, batch))
            near = distances.within(first_points[batch], members, radius)
        centres.append(first_points[head])
        reached = whole_cliques(cliques, sizes, near.rows[near.columns == centres[-1]])
        waiting = ~(covered | reached)
        if not waiting[batch].any():
            new = np.array(centres[before_the_batch:])
            reached |= distances.covered(new, cliques, waiting, radius)
        return reached

    return neighbours


def _choices(
    distances: "SequenceDistances",
    constraints: "_ConstraintCheck",
    centres: Ints,
    nearest_within: float,
    radius: float,
) -> Rows:
    """Give each sequence its nearest centre or, where that separates linked ones, all in range."""
    nearest, least = distances.nearest(centres, nearest_within)
    nearest[centres], least[centres] = centres, 0.0
    pairs, component = constraints.sets.pairs, constraints.component
    separated = pairs[nearest[pairs[:, 0]] != nearest[pairs[:, 1]], 0]
    free = np.isin(component, component[separated])
    free[centres] = False
    options, fixed = distances.within(centres, np.flatnonzero(free), radius), ~free
    return Rows.from_entries(
        np.concatenate([options.rows, np.flatnonzero(fixed)]),
        np.concatenate([options.columns, nearest[fixed]]),
        np.concatenate([options.values, least[fixed]]),
        len(nearest),
    )


def _narrowed(choices: Rows, constraints: "_ConstraintCheck") -> Rows:
    """Keep the choices within the least radius at which the constraints can hold."""

    def within(radius: float) -> Rows | None:
        narrowed = choices.where(choices.values <= radius)
        return narrowed if constraints.can_hold(narrowed) else None

    radii = np.unique(choices.values)
    radii = radii[radii >= choices.values[choices.least()].max()]
    least = within(radii[0])
    return least_guess(within, radii)[0] if least is None else least


class _ConstraintCheck:
    """Tells whether some distribution keeps the constraints, with an LP only where needed."""

    def __init__(self, count: int, sets: PairSets) -> None:
        self.sets = sets
        # The pairs of one set depend on each other, so tie them all to one of its points.
        self._point_of_set = np.zeros(len(sets), np.int64)
        self._point_of_set[sets.owner] = sets.pairs[:, 0]
        ties = np.column_stack([self._point_of_set[sets.owner], sets.pairs[:, 0]])
        self.component = connected_components(count, np.concatenate([sets.pairs, ties]))

    def can_hold(self, in_range: Rows) -> bool:
        if not in_range.sizes.all():
            return False
        is_easy = self._share_a_centre(in_range)[self.component[self._point_of_set]]
        contested = self.sets.where(~is_easy)
        at_no_cost = in_range.with_values(np.zeros(len(in_range.values)))
        return solve_assignment(at_no_cost, contested, strict_bound(contested.psi)) is not None

    def _share_a_centre(self, in_range: Rows) -> Flags:
        """Flag the components that can go whole to one centre, which separates no pair."""
        sizes = np.bincount(self.component)
        keys = self.component[in_range.rows].astype(np.int64) << 32 | in_range.columns
        keys, reached = np.unique(keys, return_counts=True)
        return np.bincount(keys >> 32, reached == sizes[keys >> 32], len(sizes)) > 0


class SequenceDistances:
    """Distances from a few sequences to the others, at any radius.

    It aligns only what is asked for, and remembers it, since each guess asks much the same.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._count = search.at(0.0), len(search.sequences)
        # Sorted keys of centre << 32 | point. The last is beyond them all.
        self._keys, self._values = np.array([1 << 62]), np.array([np.inf])

    def within(self, centres: Ints, points: Ints, radius: float) -> Rows:
        """Return sequences × centres for the pairs in range; only `points` have entries."""
        centre, point = self._candidates(centres, points, radius)
        distance = self._exact(centre, point, radius)
        near = distance <= radius + EPSILON
        return Rows.from_entries(point[near], centre[near], distance[near], self._count)

    def covered(self, centres: Ints, cliques: Ints, waiting: Flags, radius: float) -> Flags:
        """Flag those of the waiting cliques that lie wholly within the radius of one centre."""
        sizes, left = np.bincount(cliques), waiting.copy()

        def whole(centre: Ints, point: Ints) -> Flags:
            _, pair, counts = np.unique(
                cliques[point] << 32 | centre, return_inverse=True, return_counts=True
            )
            return counts[pair] == sizes[cliques[point]]

        def settle(centre: Ints, point: Ints, distance: Floats) -> None:
            near = (distance <= radius + EPSILON) & left[cliques[point]]
            left[cliques[point[near][whole(centre[near], point[near])]]] = False

        settle(*self._known(centres))
        centre, point = self._candidates(centres, np.flatnonzero(left[cliques]), radius)
        complete = whole(centre, point)
        centre, point = centre[complete], point[complete]
        # One centre is enough, so each round tries a clique's first that is left.
        while len(point):
            first = np.full(len(sizes), self._count)
            np.minimum.at(first, cliques[point], centre)
            now = centre == first[cliques[point]]
            settle(centre[now], point[now], self._exact(centre[now], point[now], radius))
            later = ~now & left[cliques[point]]
            centre, point = centre[later], point[later]
        return waiting & ~left

    def nearest(self, centres: Ints, radius: float) -> tuple[Ints, Floats]:
        """Return each sequence's nearest centre and its distance. All have one in range."""
        # No centre matters that is farther than the nearest one known.
        _, point, distance = self._known(centres)
        bound = np.full(self._count, float(radius))
        np.minimum.at(bound, point, distance)
        rings = radius / _RING_RATIO ** np.arange(_RINGS - 1, -1, -1)
        ring = np.searchsorted(rings[:-1], bound)
        for number in np.flatnonzero(np.bincount(ring)):
            self.within(centres, np.flatnonzero(ring == number), rings[number])
        centre, point, distance = self._known(centres)
        near = Rows.from_entries(point, centre, distance, self._count)
        chosen, least = near.columns[near.least()], near.values[near.least()]
        if radius > _NEAR:
            self._break_ties(near.where(near.values == least[near.rows]), centres, chosen)
        return chosen, least

    def _break_ties(self, nearest: Rows, centres: Ints, chosen: Ints) -> None:
        """Of equally near centres take the first, unless another has the fewest edits of all."""
        nearest = nearest.where(nearest.sizes[nearest.rows] > 1)
        holders = [
            (centre, nearest.rows[nearest.columns == centre])
            for centre in centres[np.isin(centres, nearest.columns)].tolist()
        ]
        for centre, points in holders[::-1]:
            chosen[points] = centre
        rival = self._of_fewest_edits(holders, chosen)
        open_points = np.flatnonzero(rival != chosen)
        if len(open_points):
            best = self._of_fewest_edits([(each, open_points) for each in centres.tolist()], chosen)
            chosen[best == rival] = rival[best == rival]

    def _of_fewest_edits(self, offers: list[tuple[int, Ints]], default: Ints) -> Ints:
        """Return each sequence's first best among the centres that are offered to it."""
        least, best = np.full(self._count, np.inf), default.copy()
        for centre, points in offers:
            bounds = self._search.least_distances(centre, points)
            better = bounds < least[points]
            best[points[better]], least[points[better]] = centre, bounds[better]
        return best

    def _candidates(self, centres: Ints, points: Ints, radius: float) -> tuple[Ints, Ints]:
        return self._search.candidates(centres, points, 1 - radius)

    def _known(self, centres: Ints) -> tuple[Ints, Ints, Floats]:
        wanted = np.isin(self._keys[:-1] >> 32, centres, kind="table")
        keys = self._keys[:-1][wanted]
        return keys >> 32, keys & _POINT, self._values[:-1][wanted]

    def _exact(self, centre: Ints, point: Ints, radius: float) -> Floats:
        """The pairs are distinct."""
        keys = centre << 32 | point
        new = np.sort(keys[self._keys[np.searchsorted(self._keys, keys)] != keys])
        if len(new):
            aligned = self._search.align(new >> 32, new & _POINT, far=radius > 2 * _NEAR)
            places = np.searchsorted(self._keys, new)
            self._keys = np.insert(self._keys, places, new)
            self._values = np.insert(self._values, places, 1 - aligned.identity)
        return self._values[np.searchsorted(self._keys, keys)]
