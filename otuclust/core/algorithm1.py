"""Algorithm 1: clustering under any stochastic pairwise constraints.

(a) Choose centres for the ordinary problem, with a ρ-approximation: `choose_centres`.
(b) Solve the assignment LP for those centres: `assign_to_centres`, by way of `lp/`.
(c) Round the LP's rows for each draw: `rounding.py`, which `Solution.sample` calls.

Send each centre of an optimal solution to the nearest chosen one. That separates no more pairs, so
it is feasible for the LP. By the triangle inequality it costs at most ρ + 2 times the optimum, or
ρ + 1 for center. The ratio therefore rests on the first LP alone, and any later step that lowers
the cost keeps it.

With no limit on centres, step (a) opens every site and the ratio is 1: `open_every_site`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core import effort
from otuclust.core.algorithm4 import CliqueCover, cover_problem
from otuclust.core.assignment import (
    SITES_WHEN_LATE,
    alternate,
    assign,
    nearest_sites,
    proposal_for,
)
from otuclust.core.iterative_rounding import RoundedCentres, ratio_for, round_iteratively
from otuclust.core.limits import AtMost
from otuclust.core.lower_bound import proves_ratio
from otuclust.core.lp import solvers
from otuclust.core.lp.exact import AssignmentLP, LPResult, as_rows
from otuclust.core.lp.first_order import FirstOrderSolver
from otuclust.core.pair_sets import SoftSets
from otuclust.core.problem import Problem, Proposal
from otuclust.core.rows import Rows
from otuclust.core.swap_search import (
    LARGEST_FULL_SEARCH,
    rough_centres,
    search_centres,
    shrink_radius,
)

# What single swaps are proven to reach under k, for median and for the root of the sum of squares.
_SWAP_RATIOS = {1: 5, 2: 9}
# Under soft constraints the centres move later, so their swap search gets this share of its kicks.
_KICKS_UNDER_SOFT_CONSTRAINTS = 0.2
# Iterative rounding proves a ratio up to so many pairs of clique and facility. Beyond, it is slow.
_LARGEST_ROUNDED_LP = 20_000
# So many centres are opened even after the time limit. Each takes a row of distances.
_OPENED_WITH_NO_TIME = 20

# The first LP is solved to its end only if moving the centres leaves the value this far above its
# lower bound. Above so many terms a wider gap is accepted: it spares a slow solve, and only widens
# the ratio that is reported.
_NO_GAP, _GAP_OF_A_LARGE_LP, _TERMS_OF_A_LARGE_LP = 1e-7, 0.03, 10_000

# With every site open, small components share an LP of about so many cliques. Larger batches need
# fewer calls, but each has a column for every site that any of its cliques could use.
_CLIQUES_IN_A_BATCH = 64
# A component whose LP would have more cells is offered a sample of the sites, and has no ratio.
_MOST_CELLS = 4 * 10**6
# A community first tries so many central sites, and gives the whole LP so many rounds to confirm
# the result. More of each succeed more often, but lose more time where they fail.
_CENTRAL_SITES, _ROUNDS_FOR_A_PROOF = 32, 6


# Step (a)


@dataclass(frozen=True)
class OrdinaryCentres:
    chosen: Ints
    method: str  # in words, for the caller
    ratio: float | None  # ρ, against the optimum under the must-links alone
    cover: CliqueCover | None = None  # for a radius: Algorithm 4's result, before any swap


def choose_centres(problem: Problem, generator: np.random.Generator) -> OrdinaryCentres:
    """Choose allowed centres that keep the must-links, and ignore all other constraints."""
    if problem.minimises_radius:
        return centres_for_radius(problem, generator)
    return _centres_for_sum(problem, generator)


def centres_for_radius(
    problem: Problem, generator: np.random.Generator, scale: float = 1
) -> OrdinaryCentres:
    """Algorithm 4 gives the ratio, and swaps then shrink the radius. `scale` scales the swaps."""
    with effort.time_share(0.6):
        cover = cover_problem(problem)
    start = cover.centres
    if effort.current().cut_short:
        start = _serve_the_farthest(problem, start)
    chosen = shrink_radius(problem, start, cover.lower_bound, generator, scale)
    method = "Algorithm 4 (threshold cover) and local search"
    return OrdinaryCentres(chosen, method, cover.ratio, cover)


def _serve_the_farthest(problem: Problem, centres: Ints) -> Ints:
    """Where Algorithm 4 ran out of time, use the room it left, by Gonzalez's method."""
    paid, sites = problem.nearest(centres)[1], problem.sites
    while len(centres) < _OPENED_WITH_NO_TIME or not effort.expired():
        position, cost = problem.nearest(sites, np.array([paid.argmax()]))
        more = np.append(centres, sites[position])
        if cost >= paid.max() or not problem.allowed.admits(more):
            break
        centres, paid = more, np.minimum(paid, problem.costs(more[-1:])[0])
    return centres


def _centres_for_sum(problem: Problem, generator: np.random.Generator) -> OrdinaryCentres:
    """Swaps have a ratio under k. Under other limits, prove it by a bound, or else round an LP."""
    allowed, start, has_soft = problem.allowed, problem.sites[:1], len(problem.soft) > 0
    ratio = _SWAP_RATIOS[problem.power] if isinstance(allowed, AtMost) else ratio_for(allowed)
    certified = "swap local search, certified by a lower bound"
    if has_soft and not problem.is_small:  # the centres will move, so spare the full search
        start = rough_centres(problem, start, generator)
        if proves_ratio(problem, start, ratio, generator):
            return OrdinaryCentres(start, f"sampled {certified}", ratio)
        if problem.clique_count * len(problem.sites) > LARGEST_FULL_SEARCH:
            return OrdinaryCentres(start, "sampled swap heuristic", None)

    kicks = _KICKS_UNDER_SOFT_CONSTRAINTS if has_soft else 1
    chosen, no_swap_helps = search_centres(problem, start, generator, kicks)
    if isinstance(allowed, AtMost) and no_swap_helps:
        return OrdinaryCentres(chosen, "swap local search", ratio)
    sampled = "" if no_swap_helps else "sampled "
    if proves_ratio(problem, chosen, ratio, generator):
        return OrdinaryCentres(chosen, sampled + certified, ratio)

    cells = problem.clique_count * allowed.facility_count
    if not isinstance(allowed, AtMost) and cells <= _LARGEST_ROUNDED_LP:
        with suppress(effort.OutOfTime):
            if rounded := round_iteratively(problem):
                return _better_of(problem, rounded, chosen, ratio, generator)
    return OrdinaryCentres(chosen, f"{sampled}swap heuristic", None)


def _better_of(
    problem: Problem,
    rounded: RoundedCentres,
    other: Ints,
    ratio: int,
    generator: np.random.Generator,
) -> OrdinaryCentres:
    """The ratio is checked on the result, so that it does not rest on the LP solver's precision."""
    found = search_centres(problem, rounded.chosen, generator)[0], other
    values = [problem.nearest(centres)[1].sum() for centres in found]
    proven = min(values) <= ratio**problem.power * rounded.lower_bound
    method = "iterative LP rounding and swap local search"
    return OrdinaryCentres(found[np.argmin(values)], method, ratio if proven else None)


# Step (b)


def assign_to_centres(
    problem: Problem, centres: OrdinaryCentres, generator: np.random.Generator
) -> Proposal:
    """Solve the LP for these centres. For a sum they may also move, where that costs less."""
    if not len(problem.soft):
        nearest = proposal_for(problem, centres.chosen, None)
        return replace(nearest, algorithm=centres.method, ratio=centres.ratio)

    best, lower_bound = None, 0.0
    if problem.minimises_sum:
        best, lower_bound = alternate(problem, centres.chosen, generator)
    terms = len(problem.soft.sets.pairs) * len(centres.chosen)
    enough = lower_bound * (1 + (_NO_GAP if terms < _TERMS_OF_A_LARGE_LP else _GAP_OF_A_LARGE_LP))
    if best is None or (centres.ratio and best.value > enough and not effort.expired()):
        unmoved, proven = assign(problem, centres.chosen, below=best.value if best else np.inf)
        best, lower_bound = unmoved or best, max(lower_bound, proven)
    assert best is not None, "one centre for all keeps every bound"

    detour = 1 if problem.space.shared and problem.minimises_radius else 2
    ratio = None if centres.ratio is None else centres.ratio + detour
    return replace(
        best,
        algorithm=f"Algorithm 1 (LP and Kleinberg–Tardos rounding); centres by {centres.method}",
        ratio=widened_ratio(problem, ratio, best.value, lower_bound),
    )


def widened_ratio(
    problem: Problem, ratio: float | None, value: float, lower_bound: float
) -> float | None:
    """A ratio holds for the LP's optimum, so widen it by as much as `value` may lie above that."""
    if ratio is None or value <= lower_bound * (1 + _NO_GAP):
        return ratio
    if lower_bound <= 0:
        return None
    return float(np.ceil(1000 * ratio * problem.root(value / lower_bound)) / 1000)


# Both steps, with no limit on centres


@dataclass(frozen=True)
class _Subproblem:
    """Some cliques that no constraint ties to any other, with the sites that they are offered."""

    cliques: Ints
    soft: SoftSets
    sites: Ints  # positions in `problem.sites`
    costs: Floats
    complete: bool  # no site that could help was left out


def open_every_site(problem: Problem, generator: np.random.Generator) -> Proposal | None:
    """Solve the LP over all sites, one independent part at a time.

    Returns None if no solution is found for some part, which only `max_distance` can cause.
    """
    with effort.time_share(0.5 if len(problem.soft) else 1):
        positions, least, _ = nearest_sites(problem)
    outside_the_lp = problem.value_of(np.delete(least, problem.lp_cliques))
    values, lower_bounds, complete = [outside_the_lp], [outside_the_lp], True
    none = np.zeros(0, np.int64)
    entries: list[tuple[Ints, Ints, Floats]] = [(none, none, np.zeros(0))]
    for part in _subproblems(problem, positions, least, generator):
        found = _solve_subproblem(problem, part)
        if found.x is None:
            return None
        rows = as_rows(found.x)
        costs = part.costs[rows.rows, rows.columns]
        values.append(problem.value_of(problem.weighted(costs, rows.values)))
        lower_bounds.append(found.lower_bound)
        complete &= part.complete
        entries.append((part.cliques[rows.rows], part.sites[rows.columns], rows.values))

    cliques, sites, chances = (np.concatenate(column) for column in zip(*entries, strict=True))
    by_lp = Rows.from_entries(cliques, sites, chances, problem.clique_count)
    by_lp = by_lp.take(problem.lp_cliques)
    probabilities = Rows.certain(positions).with_rows(problem.lp_cliques, by_lp)
    proposal = Proposal(problem.sites, probabilities, problem.value_of(np.array(values)))
    if not len(problem.soft):
        return replace(proposal, algorithm="nearest facility", ratio=1)
    algorithm = "Algorithm 1 (LP and Kleinberg–Tardos rounding) over "
    if not complete:
        return replace(proposal, algorithm=algorithm + "a sample of the facilities, a heuristic")
    ratio = widened_ratio(problem, 1, proposal.value, problem.value_of(np.array(lower_bounds)))
    return replace(proposal, algorithm=algorithm + "all facilities", ratio=ratio)


def _solve_subproblem(problem: Problem, part: _Subproblem) -> LPResult:
    effort.report("Assigning points")
    lp = AssignmentLP(part.costs, part.soft)
    if problem.minimises_sum:
        return _solve_on_few_sites(lp) or solvers.least_cost(lp)
    found = solvers.least_radius(lp, 0, np.inf)
    if found.x is None or effort.expired():
        return found
    near = part.costs <= part.costs[found.x > 0].max()
    shorter = solvers.least_cost(replace(lp, costs=np.where(near, part.costs, np.inf))).x
    return found if shorter is None else replace(found, x=shorter)


def _solve_on_few_sites(lp: AssignmentLP) -> LPResult | None:
    """Solve for each clique's nearest site and a few central ones, if the whole LP confirms it."""
    costs, soft = lp.costs, lp.soft
    central = np.argsort(costs.sum(axis=0), kind="stable")[:_CENTRAL_SITES]
    some = np.union1d(costs.argmin(axis=1), central)
    if 3 * len(some) > costs.shape[1] or not len(soft.communities):
        return None
    if (found := solvers.least_cost(AssignmentLP(costs[:, some].copy(), soft)).x) is None:
        return None
    x, lower_bound, solver = np.zeros(costs.shape), lp.least_cost, FirstOrderSolver(lp)
    x[:, some] = found
    for _ in range(_ROUNDS_FOR_A_PROOF):
        solver.approach(lp, soft.safe_bounds)
        lower_bound = max(lower_bound, solver.lower_bound(lp, soft.safe_bounds))
        if lp.cost(x) * (1 - solvers.GAP) <= lower_bound or effort.expired():
            return LPResult(x, lower_bound)
    return None


def _subproblems(
    problem: Problem, nearest: Ints, least: Floats, generator: np.random.Generator
) -> Iterator[_Subproblem]:
    """Yield each large component of the constraints alone, and the small ones in batches."""
    soft, lp_cliques = problem.lp_soft, problem.lp_cliques
    component = soft.components(len(lp_cliques))
    sizes = np.bincount(component)
    large = sizes > _CLIQUES_IN_A_BATCH
    batch_if_small = np.cumsum(sizes * ~large) // _CLIQUES_IN_A_BATCH
    batch = np.where(large, -1 - np.arange(len(sizes)), batch_if_small)[component]
    for label in np.unique(batch):
        is_late = effort.expired()  # then all that is left goes in one part, with few sites
        inside = batch >= label if is_late else batch == label
        cliques, own = lp_cliques[inside], soft.among(inside)
        width = max(SITES_WHEN_LATE, _MOST_CELLS // (len(cliques) + own.lp_rows))
        if is_late:
            sites = np.unique(problem.sites[generator.choice(nearest[cliques], SITES_WHEN_LATE)])
            yield _Subproblem(cliques, own, sites, problem.costs(sites, cliques).T.copy(), False)
            return
        if large[component[inside][0]] and len(problem.sites) > width:
            sites = _sample_sites(problem, cliques, nearest, least, width, generator)
            yield _Subproblem(cliques, own, sites, problem.costs(sites, cliques).T.copy(), False)
        else:
            sites, costs = _useful_sites(problem, cliques, component[inside])
            yield _Subproblem(cliques, own, sites, costs, True)


def _useful_sites(problem: Problem, cliques: Ints, component: Ints) -> tuple[Ints, Floats]:
    """Forbid a component the facilities that serve none of it better than its best single one."""
    costs = problem.costs(problem.sites, cliques).T
    for label in np.unique(component):
        own = costs[component == label]
        best = (own.sum(axis=0) if problem.minimises_sum else own.max(axis=0)).argmin()
        useless = (own >= own[:, [best]]).all(axis=0)
        useless[best] = False
        costs[np.ix_(component == label, useless)] = np.inf
    sites = np.flatnonzero(np.isfinite(costs).any(axis=0))
    return sites, np.ascontiguousarray(costs[:, sites])


def _sample_sites(
    problem: Problem,
    cliques: Ints,
    nearest: Ints,
    least: Floats,
    width: int,
    generator: np.random.Generator,
) -> Ints:
    """Return the nearest sites of random cliques, each drawn by what it could still save."""
    sites = [nearest[generator.choice(cliques)]]
    paid = np.minimum(problem.costs(np.array(sites), cliques)[0], 1e280)
    while len(sites) < width:
        savings = np.maximum(paid - least[cliques], 0)
        if not savings.any() or effort.expired():
            break
        sites.append(nearest[generator.choice(cliques, p=savings / savings.sum())])
        paid = np.minimum(paid, problem.costs(np.array(sites[-1:]), cliques)[0])
    return np.unique(sites)
