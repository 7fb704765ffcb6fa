"""Centres for median and means under any matroid or a knapsack, by iterative LP rounding.

This is the method of Krishnaswamy, Li and Sandeep (arXiv:1711.01323). Each clique has a *ball*: the
sites that serve it in the natural LP. Its *level* is its largest distance to one of them. An
auxiliary LP is solved again and again, and a ball shrinks whenever its inner part holds a whole
centre. The *leaders* are cliques whose balls are disjoint, and each must hold one centre.

We round distances up to powers of a fixed τ, in place of their random scale. That loses a factor of
τ, and the auxiliary LP's value never rises. Each clique ends within β = (3τ − 1)/(τ − 1) times its
last level D of a leader's centre. For a matroid the last vertex is integral, and τ = 2 gives the
ratio βτ = 10.

A knapsack's LP has no bounded gap. As Kumar did, we guess the optimum G and forbid each clique
any trip so long that G would be passed if no nearer site opened. The least G that its own LP meets
is at most the optimum. The last vertex opens one site in part, or two in one ball; the more costly,
i, is closed. A clique that counted on i at distance d was charged at least d and pays at most βD.
If R is the largest number with Σ weight · max(R − d, 0)^p ≤ G, its trips were at most R + d, so
βD ≤ βτ · (max(R − d, 0) + 2d). By Minkowski's inequality the ratio is βτ(1 + 2τ) = 42 for τ = 1.5.
"""

from dataclasses import dataclass

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.bisection import least_guess
from otuclust.core.facility_location import FacilityLocationLP, solve_relaxed
from otuclust.core.limits import AllowedSets, Knapsack
from otuclust.core.lp.highs import LinearProgram
from otuclust.core.problem import Problem

_FULLY_OPEN = 1 - 1e-7  # within the LP solver's tolerance


@dataclass(frozen=True)
class RoundedCentres:
    chosen: Ints
    lower_bound: float  # no allowed centres have a lower value


def ratio_for(allowed: AllowedSets) -> int:
    return 42 if isinstance(allowed, Knapsack) else 10


def round_iteratively(problem: Problem) -> RoundedCentres | None:
    """Return None only if time ran out, or the LP solver's tolerance spoiled the rounding."""
    allowed, sites, bases = problem.allowed, problem.sites, [problem.sites[:1]]
    costs = problem.costs(sites).T
    if isinstance(allowed, Knapsack):
        tau, relaxed = 1.5, _guess_and_relax(problem, costs)
    else:
        tau, relaxed = 2.0, _relax(problem, costs, costs >= 0, bases)
    if relaxed is None:
        return None
    service, lower_bound = relaxed

    has_weight = problem.clique_weights > 0
    weights = problem.clique_weights[has_weight]
    site_of_copy, balls = _split_into_copies(service[has_weight])
    copies, scale = sites[site_of_copy], tau**problem.power
    with np.errstate(divide="ignore"):
        steps = np.log(costs[has_weight][:, site_of_copy] / weights[:, None]) / np.log(scale)

    shrunk = _shrink_balls(balls, scale ** np.ceil(steps), weights, allowed, copies, bases)
    if shrunk is None:
        return None
    chosen = np.unique(copies[_open_copies(*shrunk, allowed, copies)])
    return RoundedCentres(chosen, lower_bound) if problem.admits(chosen) else None


def _shrink_balls(
    balls: Flags,
    distances: Floats,
    weights: Floats,
    allowed: AllowedSets,
    copies: Ints,
    bases: list[Ints],
) -> tuple[Floats, Flags] | None:
    """Iterate until no ball shrinks. Return how far each copy opens, and the leaders' balls."""
    levels = np.where(balls, distances, 0).max(axis=1)
    leaders, changed = np.zeros(len(weights), bool), np.arange(len(weights))
    while True:
        for clique in changed[np.argsort(levels[changed])]:
            _offer_leader(clique, leaders, balls, levels)
        inner = balls & (distances < levels[:, None])
        savings = weights @ np.where(inner, levels[:, None] - distances, 0)
        opened = _auxiliary(savings, balls[leaders], inner, allowed, copies, bases)
        if opened is None or effort.expired():
            return None
        changed = np.flatnonzero(inner @ opened > _FULLY_OPEN)
        if not len(changed):
            return opened, balls[leaders]
        balls[changed] = inner[changed]
        levels = np.where(balls, distances, 0).max(axis=1)


def _open_copies(opened: Floats, leader_balls: Flags, allowed: AllowedSets, copies: Ints) -> Flags:
    """Under a knapsack, a ball with no fully open copy takes the cheapest that is partly open."""
    if not isinstance(allowed, Knapsack):
        return opened > 0.5
    kept = opened > _FULLY_OPEN
    for ball in leader_balls & (opened > 0):
        if not kept[ball].any():
            kept[np.flatnonzero(ball)[allowed.prices[copies[ball]].argmin()]] = True
    return kept


def _relax(
    problem: Problem, costs: Floats, reach: Flags, bases: list[Ints]
) -> tuple[Floats, float] | None:
    """Return how much of each clique each site serves in the natural LP, and its value."""
    lp = FacilityLocationLP.build(problem, costs, reach)
    solution = solve_relaxed(lp.program, problem.allowed, problem.sites, lp.opened, bases)
    if solution is None:
        return None
    service = np.round(lp.service(solution), 12)
    return service, float(np.vdot(service, costs))


def _guess_and_relax(problem: Problem, costs: Floats) -> tuple[Floats, float] | None:
    """Return the LP's answer for the least guess of the optimum that it meets, and that guess."""
    implied = np.zeros(costs.shape)  # the least total if this is the clique's nearest open site
    for clique, order in enumerate(np.argsort(-costs, axis=1)):
        totals = np.minimum.accumulate(costs[:, order], axis=1).sum(axis=0)
        implied[clique] = totals[
            np.searchsorted(-costs[clique, order], -costs[clique], "right") - 1
        ]
    guesses = np.unique(implied)

    def attempt(guess: float) -> tuple[Floats, float] | None:
        """The LP stays the same up to the next guess, so it may be met anywhere below that."""
        found = _relax(problem, costs, implied <= guess, [])
        if found is None or found[1] >= guesses[guesses > guess].min(initial=np.inf):
            return None
        return found[0], max(found[1], guess)

    return least_guess(attempt, guesses)[0]


def _split_into_copies(service: Floats) -> tuple[Ints, Flags]:
    """Cut each site into slices so that a clique uses a slice wholly or not at all."""
    cliques, sites = np.nonzero(service > 0)
    site_of_copy, heights = np.unique(np.stack([sites, service[cliques, sites]]), axis=1)
    site_of_copy = site_of_copy.astype(np.int64)
    return site_of_copy, service[:, site_of_copy] >= heights


def _offer_leader(clique: int, leaders: Flags, balls: Flags, levels: Floats) -> None:
    """Make the clique a leader unless its ball meets that of a leader at no higher level."""
    if not leaders[clique]:
        met = leaders & balls[:, balls[clique]].any(axis=1)
        if not (levels[met] <= levels[clique]).any():
            leaders[met], leaders[clique] = False, True


def _auxiliary(
    savings: Floats,
    full: Flags,
    inner: Flags,
    allowed: AllowedSets,
    copies: Ints,
    bases: list[Ints],
) -> Floats | None:
    """Open copies for the most savings: one in each `full` ball, at most one in each inner one."""
    # A slight tilt leaves one optimum, which is then a vertex even under a mixture of bases.
    least = savings[savings > 0].min(initial=savings.max() or 1)
    tilt = 1e-4 * least * np.random.default_rng(0).uniform(1, 2, len(savings))
    program = LinearProgram()
    opened = program.add_variables(tilt - savings)
    for sets, lower in ((full, 1.0), (inner, -np.inf)):
        rows, members = np.nonzero(sets)
        program.add_terms(program.add_constraints(lower, np.ones(len(sets)))[rows], members, 1.0)
    solution = solve_relaxed(program, allowed, copies, opened, bases)
    return None if solution is None else solution[opened]
