"""Algorithm 4: the least radius under must-links alone, by covering whole cliques.

For a guess τ of the optimal radius, two cliques are *neighbours* if they could share a centre.
Take a clique that is still uncovered as a *head*, cover its neighbours, and repeat. No two heads
can share a centre, so each needs its own within τ. If those centres are not allowed, τ was too
small. Otherwise every clique is within 2τ of its head, and so within 3τ of a centre. For k-center a
point of the head is the centre, which gives 2τ and keeps each centre in its own cluster.

`cover_cliques` is that algorithm, for any way to find neighbours and to open centres. `solve` runs
it through `cover_problem`, and `otuclust cluster -k` runs it on sequences. With every point as a
clique of its own it is the classic threshold method, and the first step of Algorithm 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.bisection import Found, just_below, least_guess
from otuclust.core.limits import AtMost
from otuclust.core.problem import Problem

# Given a head and flags for the cliques covered so far, flags the head's neighbours. It may put off
# a neighbour to a later answer, as long as that comes before the neighbour would become a head.
Neighbours = Callable[[int, Flags], Flags]


def cover_cliques(
    count: int,
    neighbours_at: Callable[[float], Neighbours],
    most_heads: int,
    guesses: Floats | float,
    open_centres: Callable[[Ints, float], Found | None],
    *,
    opening_is_slow: bool = False,
) -> tuple[Found, float]:
    """Return what `open_centres(heads, guess)` gives for the least guess that succeeds, and that.

    Earlier cliques are preferred as heads. `guesses` is as for `least_guess`. If opening is slow
    and seldom fails, the guesses are first searched by the number of heads alone.
    """

    @cache
    def heads_at(guess: float) -> Ints | None:
        return _pick_heads(count, neighbours_at(guess), most_heads)

    def attempt(guess: float) -> Found | None:
        heads = heads_at(guess)
        return None if heads is None else open_centres(heads, guess)

    if opening_is_slow:
        assert isinstance(guesses, np.ndarray), "this needs a list of guesses"
        _, guess = least_guess(heads_at, guesses)
        if (found := attempt(guess)) is not None:
            return found, guess
        guesses = guesses[guesses > guess]
    return least_guess(attempt, guesses)


def _pick_heads(count: int, neighbours: Neighbours, most: int) -> Ints | None:
    """Return None if there are more than `most` heads, or one is too wide to cover itself."""
    covered = np.zeros(count, bool)
    heads: list[int] = []
    while not covered.all():
        head = int(covered.argmin())
        if len(heads) == most or not (reached := neighbours(head, covered))[head]:
            return None
        heads.append(head)
        covered |= reached
    return np.array(heads, np.int64)


def times(factor: int, guess: float) -> float:
    """Return 2τ or 3τ, widened to take in distances that equal it but for rounding error."""
    return factor * guess * (1 + 1e-12)


def whole_cliques(cliques: Ints, sizes: Ints, points: Ints) -> Flags:
    """Flag the cliques that lie wholly among these distinct points."""
    return np.bincount(cliques[points], minlength=len(sizes)) == sizes


@dataclass(frozen=True)
class CliqueCover:
    centres: Ints
    ratio: int
    lower_bound: float  # no allowed set has a smaller radius, even without the soft constraints


def cover_problem(problem: Problem) -> CliqueCover:
    """Run Algorithm 4 for center or supplier, under any limit on centres."""
    steps, allowed = _ProblemSteps(problem), problem.allowed
    most = allowed.k if isinstance(allowed, AtMost) else len(problem.sites)
    centres, guess = cover_cliques(
        problem.clique_count, steps.neighbours_at, most, steps.enough, steps.open_centres
    )
    # A guess that ran out of time proves nothing.
    lower_bound = max({0.0, *steps.refuted}) if effort.current().cut_short else just_below(guess)
    return CliqueCover(np.unique(centres), 2 if steps.opens_heads else 3, lower_bound)


class _ProblemSteps:
    """How Algorithm 4 finds neighbours and opens centres in a `Problem`.

    A head's *ball* is the sites within τ of all its points. Its neighbours are the cliques that a
    site of the ball could serve within τ.
    """

    def __init__(self, problem: Problem) -> None:
        space, self._problem = problem.space, problem
        is_k_center = space.shared and isinstance(problem.allowed, AtMost)
        self.opens_heads = is_k_center and not problem.load_limits
        self.enough = float(problem.costs(problem.sites[:1]).max())  # one centre serves all
        self.refuted: set[float] = set()  # the guesses that neither succeeded nor ran out of time
        self._first_points = problem.members.columns[problem.members.starts[:-1]]
        # In a large metric problem, one row of distances gives a superset of the neighbours.
        self._by_distance = space.measures_points and not space.fault and not problem.is_small
        self._balls: list[Ints] = []  # of the heads of the present guess

    def neighbours_at(self, guess: float) -> Neighbours:
        effort.report("Choosing centres")
        self.refuted.add(guess)
        self._balls = []

        def neighbours(head: int, covered: Flags) -> Flags:
            if guess < self.enough and effort.expired():
                self.refuted.discard(guess)
                return np.zeros(len(covered), bool)  # which ends this guess
            self._balls.append(ball := self._ball(head, guess))
            if self._by_distance and len(ball):
                return self._near_point(self._first_points[head], times(2, guess))
            return self._served_by(ball, guess)

        return neighbours

    def open_centres(self, heads: Ints, guess: float) -> Ints | None:
        if self.opens_heads:
            centres: Ints | None = self._first_points[heads]
        else:
            centres = self._problem.allowed.one_from_each(self._balls)
        if centres is not None:
            self.refuted.discard(guess)
        return centres

    def _ball(self, clique: int, radius: float) -> Ints:
        """Return the sites within the radius of the whole clique, nearest first."""
        sites = self._problem.sites
        distances = self._problem.costs(sites, np.array([clique]))[:, 0]
        inside = np.flatnonzero(distances <= radius)
        return sites[inside[np.argsort(distances[inside], kind="stable")]]

    def _served_by(self, sites: Ints, radius: float) -> Flags:
        served = np.zeros(self._problem.clique_count, bool)
        for block in self._problem.blocks(sites):
            served |= self._problem.costs(block).min(axis=0) <= radius
            if served.all():
                break
        return served

    def _near_point(self, point: int, radius: float) -> Flags:
        cliques, sizes = self._problem.cliques, self._problem.members.sizes
        distances = self._problem.space.among_points(np.array([point]), np.arange(len(cliques)))[0]
        return whole_cliques(cliques, sizes, np.flatnonzero(distances <= radius))
