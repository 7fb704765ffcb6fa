"""Problems in which the radius is given, and few centres are wanted within it.

`greedy_cover` picks centres for any way of finding near pairs. OTU clustering rests on it. It is a
heuristic for the number of centres.

`few_centres` does that job for `solve`, and then adds centres until the constraints can be kept.
`check_reach` and `explain_failure` say why a radius cannot be met.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, distinct, places_in, starts_of
from otuclust.core import effort
from otuclust.core.lp.exact import ExactResult, solve_with_communities
from otuclust.core.pair_sets import TOLERANCE, ConstraintTable, SoftSets
from otuclust.core.problem import Problem, Proposal
from otuclust.core.rows import Rows
from otuclust.errors import InfeasibleError, NoSolutionError
from otuclust.runtime.log import Progress, silent

# Given centres and points, returns (centre, point, value) for every pair within the radius, each
# point being within the radius of itself. The value, such as a distance, is only passed on.
Reach = Callable[[Ints, Ints], tuple[Ints, Ints, Floats]]

# The cover's batches start at this size, and grow to one part in so many of the points. Larger ones
# need fewer calls of `reach`, but compare points that a centre of the same batch would have
# covered. These and the next three only affect speed.
_FIRST_BATCH, _BATCHES = 64, 6
# A batch is compared in all pairs up to this size, or if one point in `_SAMPLE_STRIDE` has no more
# than so many neighbours on average. Otherwise it is split again.
_ALL_PAIRS_UP_TO, _SAMPLE_STRIDE, _SPARSE_NEIGHBOURS = 256, 32, 3

# An uncovered clique tries about so many sites. More give fewer centres, for a row of distances
# each.
_CANDIDATES_FOR_A_CLIQUE = 32
# Centres are added for broken constraints so many times, with an LP each, before the general
# search.
_MOST_ROUNDS = 8
# The LP that proves a conflict takes up to so many pairs in range, and so many terms of
# constraints. More would prove more conflicts, but delay the error.
_MOST_ENTRIES_FOR_A_PROOF, _MOST_TERMS_FOR_A_PROOF = 200_000, 8000
# A unit of excess costs this many times all that distance could save, so constraints come first.
_PENALTY = 100.0


class GreedyCover(NamedTuple):
    centres: Ints
    in_range: Rows  # per point: every centre within the radius, by its index among the points


def greedy_cover(
    count: int,
    reach: Reach,
    followers: Rows | None = None,
    candidates: Ints | None = None,
    progress: Progress = silent,
    *,
    given: Ints | None = None,
    may_found: Callable[[Ints], Flags] | None = None,
    looking_back: Ints | None = None,
    glance: Reach | None = None,
) -> GreedyCover:
    """Go through the candidates in order; one that no centre covers becomes a centre.

    The work is batched, but the result is that of going one by one.

    followers: a centre covers a point only if that point's followers are in range too. This keeps
        a must-link clique whole. Followers must lie within the radius of their leader.
    candidates: the points that may become centres, by default all. Any other must follow one.
    given: centres that are fixed in advance.
    may_found: flags the candidates that may start a cluster. The others can stay uncovered.
    looking_back: if given, only these points are sure to be told of centres that come after them,
        which nearly halves the work. A follower that comes before its leader must be among them.
    glance: a quicker `reach` that may miss pairs. It then serves for the bulk of them, and `reach`
        for the points that it leaves uncovered. The centres are the same, and no point loses its
        last one, but `in_range` can lack others.
    """
    everyone: Ints = np.arange(count)
    if followers is None:
        followers = Rows(np.zeros(count + 1, np.int64), everyone[:0], np.zeros(0))
    cover = _GrowingCover(everyone, reach, followers, glance)
    waiting = everyone if candidates is None else candidates
    if given is not None:
        waiting = cover.add_centres(given, waiting, None)
    for size in _batch_sizes(len(waiting)):
        if not len(waiting):
            break
        progress("Choosing centres", count - len(waiting), count)
        batch = cover.recheck(cover.centres, waiting[:size])
        batch = batch[may_found(batch)] if may_found and len(batch) else batch
        chosen = _choose(batch, reach, followers) if len(batch) else batch
        cover.recheck(chosen, batch)
        waiting = cover.add_centres(chosen, waiting[size:], looking_back)
    return cover.finished()


class _GrowingCover:
    """The centres so far, and the pairs of a centre and a point in range that were found."""

    def __init__(self, everyone: Ints, reach: Reach, followers: Rows, glance: Reach | None) -> None:
        self._everyone, self._followers = everyone, followers
        self._reach, self._glance = reach, glance
        self.centres = everyone[:0]
        self._pairs: list[tuple[Ints, Ints, Floats]] = [(everyone[:0], everyone[:0], np.zeros(0))]

    def add_centres(self, new: Ints, waiting: Ints, looking_back: Ints | None) -> Ints:
        """Return the waiting points that the new centres do not cover."""
        if not len(new):
            return waiting
        self.centres, points = np.append(self.centres, new), self._everyone
        if looking_back is not None:
            points = np.append(looking_back[looking_back < new.min()], points[new.min() :])
        return self._uncovered(waiting, (self._glance or self._reach)(new, points))

    def recheck(self, centres: Ints, points: Ints) -> Ints:
        """Look for pairs that `glance` may have missed, and return the points still uncovered."""
        if self._glance is None or not len(centres) or not len(points):
            return points
        with_followers = np.union1d(points, self._followers.take(points).columns)
        return self._uncovered(points, self._reach(centres, with_followers))

    def finished(self) -> GreedyCover:
        if self._glance is not None:
            served = np.concatenate([point[centre <= point] for centre, point, _ in self._pairs])
            self.recheck(self.centres, _without(self._everyone, served))
        centre, point, value = (np.concatenate(column) for column in zip(*self._pairs, strict=True))
        if self._glance is not None:
            once = np.unique(point << 32 | centre, return_index=True)[1]
            centre, point, value = centre[once], point[once], value[once]
        in_range = Rows.from_entries(point, centre, value, len(self._everyone))
        return GreedyCover(self.centres, in_range)

    def _uncovered(self, points: Ints, pairs: tuple[Ints, Ints, Floats]) -> Ints:
        self._pairs.append(pairs)
        centre, point, _ = pairs
        covers = _holds_followers(centre, point, self._followers, centre << 32 | point)
        return _without(points, point[covers])


def _batch_sizes(count: int) -> Iterator[int]:
    """Start small, since the first centres cover the most."""
    size = _FIRST_BATCH
    while True:
        yield size
        size = min(3 * size, max(_ALL_PAIRS_UP_TO, count // _BATCHES))


def _choose(waiting: Ints, reach: Reach, followers: Rows) -> Ints:
    """Return the centres that the greedy picks among points that nothing covers so far."""
    if len(waiting) <= _ALL_PAIRS_UP_TO or _is_sparse(waiting, reach):
        return _choose_by_all_pairs(waiting, reach, followers)
    centres = []
    for size in _batch_sizes(len(waiting)):
        centres.append(_choose(waiting[:size], reach, followers))
        waiting = waiting[size:]
        if len(waiting):
            waiting = _without(waiting, _covering(centres[-1], waiting, reach, followers)[1])
        if not len(waiting):
            break
    return np.concatenate(centres)


def _is_sparse(points: Ints, reach: Reach) -> bool:
    """Tell from a sample whether listing all near pairs is cheap. It only affects speed."""
    sample = points[::_SAMPLE_STRIDE]
    return len(reach(sample, points)[0]) <= (1 + _SPARSE_NEIGHBOURS) * len(sample)


def _choose_by_all_pairs(waiting: Ints, reach: Reach, followers: Rows) -> Ints:
    centre, point = np.searchsorted(waiting, _covering(waiting, waiting, reach, followers))
    point = point[np.argsort(centre)]
    starts = starts_of(np.bincount(centre, minlength=len(waiting)))
    uncovered = np.ones(len(waiting), bool)
    for candidate in np.flatnonzero(np.diff(starts)):
        if uncovered[candidate]:
            uncovered[point[starts[candidate] : starts[candidate + 1]]] = False
    return waiting[uncovered]


def _covering(centres: Ints, points: Ints, reach: Reach, followers: Rows) -> tuple[Ints, Ints]:
    """Return the pairs of a centre and a later point that it covers."""
    centre, point, _ = reach(centres, points)
    centre, point = centre[centre < point], point[centre < point]
    leading = followers.sizes[point] > 0
    if not leading.any():
        return centre, point
    wanted = distinct(followers.take(distinct(point[leading])).columns)
    near_centre, follower, _ = reach(distinct(centre[leading]), wanted)
    whole = _holds_followers(centre, point, followers, near_centre << 32 | follower)
    return centre[whole], point[whole]


def _holds_followers(centre: Ints, point: Ints, followers: Rows, reached: Ints) -> Flags:
    """Flag the pairs whose centre reaches all the point's followers; keys are centre, point."""
    needed = followers.take(point)
    if not len(needed.columns):
        return np.ones(len(point), bool)
    missing = places_in(np.sort(reached), centre[needed.rows] << 32 | needed.columns) < 0
    return np.bincount(needed.rows[missing], minlength=len(point)) == 0


def _without(points: Ints, removed: Ints) -> Ints:
    return points[~np.isin(points, removed, kind="table")]


# For `solve`


def check_reach(problem: Problem, radius: float) -> None:
    """Refuse a radius within which some point, or some clique as a whole, has no facility."""
    cliques = np.arange(problem.clique_count)
    if problem.every_point_is_a_site:
        cliques = cliques[problem.members.sizes > 1]
    needed = problem.with_radius_objective().nearest(problem.sites, cliques)[1]
    if needed.max(initial=0) > radius:
        raise InfeasibleError(
            f"{problem.describe_clique(cliques[needed.argmax()], 'has', 'have')} no facility "
            f"within the radius {radius:g}. "
            f"The least radius that reaches everyone is {needed.max():.10g}."
        )


def few_centres(problem: Problem, radius: float, centroid: bool) -> Proposal | None:
    """Cover greedily, then open facilities for the constraints that the LP cannot keep.

    Any set of centres must be allowed. Returns None if some constraint stays broken.
    """
    centres, soft = _cover(problem, radius, centroid), problem.soft
    for _ in range(_MOST_ROUNDS):
        distances = _in_range(problem, centres, radius)
        if centroid:
            distances = _with_centres_pinned(distances, problem.cliques[centres])
        found = _least_excess(distances, soft, soft.safe_bounds, problem.clique_weights)
        if found is None:
            break
        rows = found.probabilities
        broken = soft.promised(rows) > soft.psi + TOLERANCE / 10
        if not broken.any():
            value = float(distances.values_at(rows.rows, rows.columns).max())
            algorithm = "greedy cover within the radius, a heuristic, and LP"
            return Proposal(centres, rows, value, algorithm)
        if effort.expired():
            raise effort.OutOfTime

        more = _shared_facilities(problem, broken, radius)
        if centroid:
            centres = _cover(problem, radius, centroid, np.concatenate([more, centres]))
        elif len(np.setdiff1d(more, centres)):
            centres = np.union1d(centres, more)
        else:  # offer those constraints every site in range
            near = _in_range(problem, problem.sites, radius, _cliques_of(problem, broken))
            centres = np.union1d(centres, near.columns)
    return None


def explain_failure(problem: Problem, radius: float, constraints: ConstraintTable) -> Exception:
    """Name the constraints that no choice of centres can keep, if the LP proves there are any."""
    if effort.expired():
        return effort.OutOfTime()
    soft = problem.lp_soft
    distances = _in_range(problem, problem.sites, radius, problem.lp_cliques)
    if len(soft) and len(distances.values) <= _MOST_ENTRIES_FOR_A_PROOF:
        soft = _likeliest_to_conflict(soft, distances)
        # With an anchor, the LP may count twice a community's true value.
        bounds = np.concatenate([soft.sets.psi, 2 * soft.communities.psi])
        found = _least_excess(distances, soft, bounds, np.zeros(len(distances)))
        if found is not None and (unmet := soft.numbers[found.excess > TOLERANCE]).size:
            more = f" and {len(unmet) - 3} more" if len(unmet) > 3 else ""
            names = "; ".join(map(constraints.describe, unmet[:3]))
            return InfeasibleError(
                f"The radius {radius:g} conflicts with the constraints, whichever centres are "
                f"open. The assignment that comes nearest still breaks {names}{more}."
            )
    return NoSolutionError(
        f"No solution within the radius {radius:g} was found, although one may exist. "
        "Try a larger radius, more centres or looser constraints."
    )


def _cover(problem: Problem, radius: float, centroid: bool, preferred: Ints | None = None) -> Ints:
    """Return centres that reach every clique. The `preferred` ones are tried first."""
    if problem.space.shared and problem.clique_count == len(problem.cliques) and preferred is None:

        def reach(centres: Ints, points: Ints) -> tuple[Ints, Ints, Floats]:
            near = _in_range(problem, centres, radius, points)
            return centres[near.columns], points[near.rows], near.values

        return greedy_cover(problem.clique_count, reach, progress=effort.report).centres

    # An uncovered clique cannot simply become a centre, so choose among the sites that reach it.
    centres: list[int] = []
    covered = np.zeros(problem.clique_count, bool)
    for site in () if preferred is None else preferred:
        reached = problem.farthest(np.array([site]))[0] <= radius
        if reached[home := problem.cliques[site]] and not covered[home]:
            centres.append(site)
            covered |= reached
    while not covered.all():
        if len(centres) > _CANDIDATES_FOR_A_CLIQUE and effort.expired():
            raise effort.OutOfTime
        clique = np.array([covered.argmin()])
        near = problem.sites[problem.farthest(problem.sites, clique)[:, 0] <= radius]
        if centroid and len(own := near[problem.cliques[near] == clique]):
            near = own
        near = near[:: 1 + len(near) // _CANDIDATES_FOR_A_CLIQUE]
        reached = problem.farthest(near) <= radius
        best = int((reached & ~covered).sum(axis=1).argmax())
        centres.append(near[best])
        covered |= reached[best]
    return np.array(centres)


def _in_range(problem: Problem, centres: Ints, radius: float, cliques: Ints | None = None) -> Rows:
    """Return the distances from cliques to the centres within the radius, as sparse rows."""
    cliques = np.arange(problem.clique_count) if cliques is None else cliques
    none = np.zeros(0, np.int64)
    entries: list[tuple[Ints, Ints, Floats]] = [(none, none, np.zeros(0))]
    for block in problem.blocks(np.arange(len(centres)), max(len(cliques), 1)):
        if block[0] and effort.expired():
            raise effort.OutOfTime
        distances = problem.farthest(centres[block], cliques)
        columns, rows = np.nonzero(distances <= radius)
        entries.append((rows, block[columns], distances[columns, rows]))
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Rows.from_entries(rows, columns, values, len(cliques))


def _with_centres_pinned(near: Rows, homes: Ints) -> Rows:
    """Leave a centre's clique only that centre. Of several centres in a clique, keep the first."""
    _, first = np.unique(homes, return_index=True)
    at_home, is_free = homes[near.columns] == near.rows, ~np.isin(near.rows, homes)
    return near.where((at_home | is_free) & np.isin(near.columns, first))


def _least_excess(
    distances: Rows, soft: SoftSets, bounds: Floats, weights: Floats
) -> ExactResult | None:
    """Solve the LP in which bounds may be passed, but only where nothing else is possible."""
    costs = distances.values * weights[distances.rows]
    return solve_with_communities(
        distances.with_values(costs / (costs.max(initial=0) or 1)),
        soft.sets,
        soft.communities,
        bounds,
        penalties=np.full(len(bounds), _PENALTY * len(distances)),
    )


def _likeliest_to_conflict(soft: SoftSets, distances: Rows) -> SoftSets:
    """Keep the LP small: take the sets whose points have the least choice. Fewer still prove it."""
    sets = soft.sets
    terms = np.bincount(sets.owner, distances.sizes[sets.pairs].min(axis=1), len(sets))
    order, kept = np.argsort(terms * (sets.psi + 0.1), kind="stable"), np.ones(len(soft), bool)
    kept[order] = np.cumsum(terms[order]) <= _MOST_TERMS_FOR_A_PROOF
    return replace(soft, sets=sets.where(kept[: len(sets)]), numbers=soft.numbers[kept])


def _cliques_of(problem: Problem, broken: Flags) -> Ints:
    """Return the cliques of the flagged constraints."""
    sets, members = problem.soft.sets, problem.soft.communities.members
    in_communities = members.columns[broken[len(sets) :][members.rows]]
    return np.union1d(sets.pairs[broken[: len(sets)][sets.owner]], in_communities)


def _shared_facilities(problem: Problem, broken: Flags, radius: float) -> Ints:
    """Return, for each flagged constraint, the facility that reaches most of its cliques."""
    sites = []
    for number in np.flatnonzero(broken):
        cliques = _cliques_of(problem, np.arange(len(broken)) == number)
        distances = problem.farthest(problem.sites, cliques)
        order = np.lexsort((distances.max(axis=1), (distances > radius).sum(axis=1)))
        sites.append(problem.sites[order[0]])
    return np.unique(sites)
