"""Algorithms 2 and 3: the centroid constraint, which keeps each centre in its own cluster.

Algorithm 2, `spread_and_assign`, is for k-center and has the ratio 3. It picks centres that lie far
apart, and pins each to itself in the LP. `otuclust cluster -k` runs it on sequences too.

Algorithm 3, `reassign_centres`, is for any objective under k or no limit, and doubles the ratio. It
mends each draw afterwards, by replacing the centres that left their clusters.

`solve` comes in through `k_center_with_centroids` and `with_centroids`. Both also try `pin`, which
has no ratio of its own but often costs less, and they return whichever is cheaper.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.algorithm1 import widened_ratio
from otuclust.core.algorithm4 import CliqueCover, Neighbours, cover_cliques, times
from otuclust.core.assignment import assign, lp_for, pinnable, proposal_for, recentre
from otuclust.core.bisection import PRECISION, Found, just_below
from otuclust.core.distances import Space
from otuclust.core.limits import AtMost
from otuclust.core.lp.solvers import find_feasible
from otuclust.core.problem import BLOCK_CELLS, Problem, Proposal
from otuclust.core.rounding import together_at

_CERTAIN = 1 - 1e-12  # a probability of 1, but for rounding error


# Algorithm 2


def spread_and_assign(
    count: int,
    points_within: Callable[[float], Neighbours],
    k: int,
    guesses: Floats | float,
    assign_pinned: Callable[[Ints, float, float], Found | None],
    *,
    assigning_is_slow: bool = False,
) -> tuple[Found, float]:
    """Algorithm 2. Return the assignment for the least guess τ that succeeds, and that guess.

    For each guess it picks centres over 2τ apart, preferring earlier points, and fails if there are
    more than k. Every point then has a centre within 2τ. `assign_pinned(centres, 2τ, 3τ)` must
    solve the LP with the radius 3τ and each centre pinned, or return None. Every guess from the
    optimum up succeeds.
    """
    return cover_cliques(
        count,
        lambda guess: points_within(times(2, guess)),
        k,
        guesses,
        lambda centres, guess: assign_pinned(centres, times(2, guess), times(3, guess)),
        opening_is_slow=assigning_is_slow,
    )


def k_center_with_centroids(
    problem: Problem, cover: CliqueCover, unpinned: Proposal, generator: np.random.Generator
) -> Proposal:
    """Return Algorithm 2's result, or Algorithm 4's under must-links alone, or a better one.

    `unpinned` is the best that was found without the centroid constraint.
    """
    if len(problem.soft) and effort.expired():
        return with_centroids(problem, unpinned, generator)
    if len(problem.soft):
        proven = spread_centres(problem)
    else:
        proven = proposal_for(problem, cover.centres, None, pinned=True)
        proven = replace(proven, algorithm=unpinned.algorithm, ratio=2)
    if proven.value <= unpinned.value:
        return proven
    unpinned = unpinned.trimmed()
    other = unpinned if _stay_home(problem, unpinned) else pin(problem, unpinned, generator)
    if other is None or other.value >= proven.value:
        return proven
    return replace(other, algorithm=proven.algorithm, ratio=proven.ratio)


def spread_centres(problem: Problem) -> Proposal:
    """Run Algorithm 2 on a k-center problem, then make the radius least for its centres."""
    assert isinstance(problem.allowed, AtMost)
    points, lp = np.arange(len(problem.cliques)), _PinnedAssignments(problem)

    def points_within(radius: float) -> Neighbours:
        def neighbours(point: int, covered: Flags) -> Flags:
            effort.report("Choosing centres")
            distances = problem.space.distances(np.array([point]), points)[0]
            return (distances <= radius) | (points == point)

        return neighbours

    enough = float(problem.space.distances(points[:1], points).max())
    found, guess = spread_and_assign(
        len(points), points_within, problem.allowed.k, enough, lp.assign_pinned
    )
    best = assign(problem, found.centres, pinned=True, below=found.value)[0] or found
    return replace(
        best,
        algorithm="Algorithm 2 (spread centres, LP and Kleinberg–Tardos rounding) and local search",
        ratio=widened_ratio(problem, 3, best.value, 3 * lp.below_the_optimum(guess)),
    )


class _PinnedAssignments:
    """Solves Algorithm 2's LPs for a `Problem`, and notes which failures were proven."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Nearby guesses give the same LP: the same centres, and the same number of allowed cells.
        self._known: dict[tuple[bytes, int], tuple[Proposal | None, bool]] = {}
        self._refuted, self._undecided = [0.0], [-1.0]

    def assign_pinned(self, centres: Ints, nearest_within: float, radius: float) -> Proposal | None:
        problem, guess = self._problem, radius / 3
        if len(np.unique(problem.cliques[centres])) < len(centres):
            return None
        if proposal_for(problem, centres, None, pinned=True).value > radius:
            return None
        if len(centres) > 1 and effort.expired():
            self._undecided.append(guess)
            return None
        lp = lp_for(problem, centres, pinned=True)
        allowed = lp.costs <= radius
        if (key := (centres.tobytes(), int(allowed.sum()))) not in self._known:
            found = find_feasible(lp, allowed)
            proposal = None if found.x is None else proposal_for(problem, centres, found.x, True)
            self._known[key] = proposal, found.lower_bound == np.inf
        proposal, is_refuted = self._known[key]
        if proposal is None:
            (self._refuted if is_refuted else self._undecided).append(guess)
        return proposal

    def below_the_optimum(self, least_success: float) -> float:
        """Only a failure that is proven shows that a guess lies below the optimum."""
        last_failure = just_below(least_success)
        if max(self._undecided) >= last_failure * (1 - PRECISION):
            return max(self._refuted)
        return last_failure


# Algorithm 3


def reassign_centres(space: Space, labels: Ints) -> Ints:
    """Algorithm 3: a cluster whose centre lies outside it takes its member nearest to that centre.

    `labels` gives each point's centre in one draw. No point's distance more than doubles. All
    such clusters change at once, so unlike in the paper none merge, and separations stay exact.
    """
    centres = np.unique(labels)
    result = labels.copy()
    for centre in centres[labels[centres] != centres]:
        members = np.flatnonzero(labels == centre)
        result[members] = members[space.distances(np.array([centre]), members).argmin()]
    return result


def value_after_reassigning(problem: Problem, proposal: Proposal) -> float:
    """Bound Algorithm 3's value: a distance doubles at most, and only while its centre is away."""
    rows = proposal.probabilities
    clusters, values = rows.transposed(len(proposal.centres)), []
    for position, centre in enumerate(proposal.centres):
        cluster = clusters.take(np.array([position]))
        home = np.full(len(cluster.columns), problem.cliques[centre])
        stays = together_at(rows, np.column_stack([cluster.columns, home]), position)
        costs = problem.costs(np.array([centre]), cluster.columns)[0]
        if problem.minimises_sum:
            values.append(costs * (stays + 2**problem.power * (cluster.values - stays)))
        else:
            values.append(costs * np.where(stays >= cluster.values * _CERTAIN, 1, 2))
    return problem.value_of(np.concatenate(values))


def with_centroids(
    problem: Problem, proposal: Proposal, generator: np.random.Generator
) -> Proposal:
    """Return the proposal if its centres stay home, else the cheaper of pinning and Algorithm 3."""
    proposal = proposal.trimmed()
    if _stay_home(problem, proposal):
        return proposal
    # Algorithm 3 opens other facilities, and its bound needs the triangle inequality.
    may_reassign = isinstance(problem.allowed, AtMost) and not problem.space.fault
    reassigned = value_after_reassigning(problem, proposal) if may_reassign else np.inf
    ratio = 2 * proposal.ratio if may_reassign and proposal.ratio else None
    pinning_is_quick = problem.clique_count * len(proposal.centres) <= BLOCK_CELLS
    if not may_reassign or (pinning_is_quick and not effort.expired()):
        pinned = pin(problem, proposal, generator)
        assert pinned is not None, "one centre for all keeps every bound"
        if pinned.value <= reassigned:
            return replace(pinned, algorithm=f"{proposal.algorithm}; centres pinned", ratio=ratio)
    algorithm = f"{proposal.algorithm}; Algorithm 3 (reassignment) on each draw"
    return replace(proposal, value=reassigned, algorithm=algorithm, ratio=ratio, reassigns=True)


# Pinning


def pin(problem: Problem, proposal: Proposal, generator: np.random.Generator) -> Proposal | None:
    """Move centres into their clusters and pin them there.

    While the LP has no solution, close the centres that were least often in their own cluster.
    """
    rows = proposal.probabilities
    centres = recentre(problem, proposal.centres, rows, generator, members_only=True)
    at_home = rows.values_at(problem.cliques[centres], np.arange(len(centres)))
    centres = pinnable(problem, centres[np.argsort(-at_home)])
    while len(centres):
        if (pinned := assign(problem, centres, pinned=True)[0]) is not None:
            return pinned
        fewer = len(centres) * 7 // 8  # closing fewer at a time would take more LPs
        centres = centres[: min(fewer, 1) if effort.expired() else fewer]
    return None


def _stay_home(problem: Problem, proposal: Proposal) -> bool:
    """Whether every centre is in its own cluster in every draw."""
    homes, positions = problem.cliques[proposal.centres], np.arange(len(proposal.centres))
    return bool((proposal.probabilities.values_at(homes, positions) >= _CERTAIN).all())
