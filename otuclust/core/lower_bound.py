"""Lower bounds: values that no valid solution can go below.

`lower_bound` takes the best that a problem's size allows:

- Tiny: the least LP value among all allowed sets of centres.
- Small: one LP in which sites may open in part.
- Any size: a bound for the ordinary problem, which is Lagrangian for sums and Algorithm 4's for a
  radius. Soft constraints count through `with_merged_pairs`.

The LPs here bound z by ψ itself, as every valid distribution does. All bounds are values, before
any root is taken.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
import scipy

from otuclust.arrays import Flags, Floats, Ints, starts_of
from otuclust.core import effort
from otuclust.core.algorithm4 import cover_problem
from otuclust.core.assignment import lp_for, nearest_sites, proposal_for
from otuclust.core.bisection import least_guess
from otuclust.core.facility_location import FacilityLocationLP, limit_opening
from otuclust.core.limits import AtMost
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.lp.solvers import radii_to_try
from otuclust.core.pair_sets import PairSets, SoftSets
from otuclust.core.problem import BLOCK_CELLS, Problem
from otuclust.core.rows import Rows

# A problem is tiny up to so many sites, and so many constrained cliques and pairs. Each further
# site doubles the number of LPs.
MOST_SITES_OF_A_TINY_PROBLEM, _MOST_ROWS_OF_A_TINY_PROBLEM = 7, 60
# The LP over all sites is used up to so many terms. It gives a far better bound, but is slow.
_MOST_TERMS_OVER_ALL_SITES = 6000
# Bounds are lowered by more than the LP solver's tolerance, and than the error of a sum.
_BELOW_LP_ERROR, _BELOW_ROUNDING_ERROR = 1 - 1e-7, 1 - 1e-12

# Subgradient steps in all, and without a gain before the step is halved. More raise the bound a
# little, and each takes a pass over the costs. benchmarks/solver_quality.py measures the gap.
_STEPS, _PATIENCE = 200, 8
# Each pass over all sites of a large problem raises the bound, and takes quadratic time.
_PASSES_OVER_A_LARGE_PROBLEM = 2
# To prove a ratio, take cliques that pay this many times the bound that is needed, if their costs
# are no more than so many cells. More succeed more often, but take longer.
_MARGIN, _MOST_CELLS_FOR_A_PROOF = 4, 10**8

# To find pairs to merge: the starts of shortest paths, the random partners of each clique, the
# sites at which a pair's cost is probed, and the rounds of matching. More of each find better
# pairs, which raises the bound and guides the search better, but take longer.
_LANDMARKS, _PARTNERS, _PROBES, _MATCHING_ROUNDS = 24, 12, 32, 12
# A radius is decided by the few widest pairs. Each further one is another clique to cover.
_MOST_PAIRS_FOR_A_RADIUS = 500


@dataclass(frozen=True)
class PendingBound:
    """What is needed to work out a lower bound later, since that can take longer than `solve`."""

    centres: Ints  # those of a valid solution
    value: float  # of that solution
    pinned: bool
    # The other two methods are those of solutions that release 0.1.0 pickled.
    method: Literal["best", "lagrangian", "nearest"] = "best"

    def work_out(self, problem: Problem) -> float:
        if self.method == "lagrangian":
            return _lagrangian_bound(problem, self.centres)
        if self.method == "nearest":
            return _nearest_site_bound(problem)
        return lower_bound(problem, self.centres, self.value, self.pinned)


def lower_bound(problem: Problem, centres: Ints, value: float, pinned: bool) -> float:
    """Return the best bound, given the centres and the value of some valid solution."""
    best = 0.0
    with suppress(effort.OutOfTime):
        for bound in _bounds(problem, centres, value, pinned):
            if (best := max(best, bound)) >= value * (1 - 1e-6) or effort.expired():
                break
    return min(best, value)


def _bounds(problem: Problem, centres: Ints, value: float, pinned: bool) -> Iterator[float]:
    """Yield bounds, the quickest first."""
    effort.report("Finding the lower bound")
    is_constrained, has_soft = len(problem.lp_cliques) or pinned, len(problem.soft) > 0
    if is_constrained and (sets := every_set(problem, pinned)) is not None:
        yield _least_of_every_set(problem, sets, pinned, value)
        return

    # For a large sum this takes quadratic time, and the bound with merged pairs is the higher one.
    is_skipped = has_soft and problem.minimises_sum and not problem.is_small
    with effort.time_share(0.5):
        ordinary = 0.0 if is_skipped else _ordinary_bound(problem, centres)
    yield ordinary

    if is_constrained and _terms_over_all_sites(problem) <= _MOST_TERMS_OVER_ALL_SITES:
        yield _lp_over_all_sites(problem, pinned, value)
    elif has_soft:
        merged = with_merged_pairs(problem, centres, np.random.default_rng(0), proven=True)
        if problem.minimises_sum or merged.is_small:
            yield _ordinary_bound(merged, centres)
        else:
            pairs = np.arange(problem.clique_count, merged.clique_count)
            yield merged.value_of(merged.nearest(merged.sites, pairs)[1])


def _ordinary_bound(problem: Problem, centres: Ints) -> float:
    """Count only the must-links, and the limit on centres that is given or that loads imply."""
    if problem.load_limits and isinstance(allowed := problem.allowed, AtMost):
        most = min(allowed.k, problem.load_limits.most_open(problem.sites))
        problem = replace(problem, allowed=AtMost(allowed.facility_count, most))
    if problem.allowed.is_unrestricted:
        return _nearest_site_bound(problem)
    if problem.minimises_sum:
        return _lagrangian_bound(problem, centres)
    return cover_problem(problem).lower_bound


def _nearest_site_bound(problem: Problem) -> float:
    _, least, measured = nearest_sites(problem)
    return problem.value_of(least[measured]) * _BELOW_ROUNDING_ERROR


# Tiny and small problems: LPs that count every constraint


def every_set(problem: Problem, pinned: bool) -> list[tuple[float, Ints]] | None:
    """List every allowed set of centres, or return None if the problem is not tiny.

    Each comes with its value under no soft constraint, which bounds its LP. The least come first.
    """
    sites, soft = problem.sites, problem.soft
    rows = len(problem.lp_cliques) + len(soft.sets.pairs)
    if len(sites) > MOST_SITES_OF_A_TINY_PROBLEM or rows > _MOST_ROWS_OF_A_TINY_PROBLEM:
        return None
    if len(soft.communities) or not problem.is_small:
        return None
    table, found = problem.costs(sites), []
    for size in range(len(sites), 0, -1):
        for chosen in map(list, combinations(range(len(sites)), size)):
            if problem.admits(sites[chosen], pinned):
                found.append((problem.value_of(table[chosen].min(axis=0)), sites[chosen]))
    return sorted((entry for entry in found if entry[0] < np.inf), key=lambda entry: entry[0])


def _least_of_every_set(
    problem: Problem, sets: list[tuple[float, Ints]], pinned: bool, known_value: float
) -> float:
    best, solved = known_value, list[set[int]]()
    # Without pinning or loads, a further centre never hurts.
    more_is_better = not pinned and not problem.load_limits
    for least, centres in sets:
        if least >= best or (more_is_better and any(set(centres) < other for other in solved)):
            continue
        solved.append(set(centres))
        best = min(best, _lp_value(problem, centres, pinned, best))
    return best * _BELOW_LP_ERROR


def _lp_value(problem: Problem, centres: Ints, pinned: bool, known_value: float) -> float:
    """Return the value of the assignment LP for these centres, where it is below a known one."""
    nearest = proposal_for(problem, centres, None, pinned).value
    if nearest >= known_value or not len(problem.lp_cliques):
        return nearest
    lp = lp_for(problem, centres, pinned)

    def cost(reach: Flags) -> float | None:
        entries, sets = Rows.from_dense(lp.costs, reach), lp.soft.sets
        found = solve_assignment(entries, sets, sets.psi, loads=lp.loads)
        return None if found is None else found.cost

    if problem.minimises_radius:
        return _least_radius(cost, lp.costs, radii_to_try(lp, nearest, known_value), known_value)
    found = cost(np.isfinite(lp.costs))
    return np.inf if found is None else nearest - lp.least_cost + found


def _terms_over_all_sites(problem: Problem) -> int:
    soft = problem.soft
    pairs = len(soft.sets.pairs) + int((soft.communities.members.sizes**2).sum()) // 2
    return (problem.clique_count + pairs) * len(problem.sites)


def _lp_over_all_sites(problem: Problem, pinned: bool, known_value: float) -> float:
    costs, soft = problem.costs(problem.sites).T, problem.soft

    def cost(reach: Flags) -> float | None:
        if not reach.any(axis=1).all():
            return None
        lp = FacilityLocationLP.build(problem, costs, reach, pinned)
        lp.bound_separation(PairSets.join([soft.sets, soft.communities.listed()]))
        limit_opening(lp.program, problem.allowed, problem.sites, lp.opened)
        solution = lp.program.solve()
        return None if solution is None else float(lp.service(solution)[reach] @ costs[reach])

    if problem.minimises_sum:
        found = cost(np.isfinite(costs))
        return known_value if found is None else found * _BELOW_LP_ERROR
    radii = np.unique(costs[(costs >= costs.min(axis=1).max()) & (costs < known_value)])
    return _least_radius(cost, costs, radii, known_value)


def _least_radius(
    cost: Callable[[Flags], float | None], distances: Floats, radii: Floats, known_value: float
) -> float:
    """Return the least of the radii at which an LP is feasible, or else the known value."""
    if not len(radii) or cost(distances <= radii[-1]) is None:
        return known_value
    return least_guess(lambda radius: cost(distances <= radius), radii)[1]


# Median and means at any size: Lagrangian relaxation


def _lagrangian_bound(problem: Problem, centres: Ints) -> float:
    """Bound the ordinary problem, starting from any allowed centres that serve all.

    For any prices v on the cliques, a site's profit is Σ max(0, v − cost), and the optimum is at
    least Σ v less the largest profit of an allowed set. That needs no triangle inequality.
    """
    prices, sites = problem.nearest(centres)[1], problem.sites
    known_value = float(prices.sum())
    if problem.is_small:
        return _raise_prices(problem, sites, prices, known_value)[1]
    # Find prices on some of the sites, check them on all, and add the most profitable.
    width = max(BLOCK_CELLS // problem.clique_count, 16)
    some = np.union1d(centres, np.random.default_rng(0).permutation(sites)[:width])
    best = 0.0
    for _ in range(_PASSES_OVER_A_LARGE_PROBLEM):
        prices = _raise_prices(problem, some, prices, known_value)[0]
        if (profits := _all_profits(problem, prices, None)) is None:
            break
        opened = problem.allowed.most_profitable(profits, sites)
        best = max(best, _bound_from(prices, profits @ opened))
        some = np.union1d(some, sites[np.argsort(-profits)[:width]])
    return best


def proves_ratio(
    problem: Problem, centres: Ints, ratio: float, generator: np.random.Generator
) -> bool:
    """Try to prove that these centres are within a ratio of the best for the ordinary problem.

    A part of the cliques is enough. Any part costs less than the whole, and a ratio of 9 for means
    asks for only 1/81 of the value.
    """
    paid, sites = problem.nearest(centres)[1], problem.sites
    needed = paid.sum() / ratio**problem.power
    if needed in (0, np.inf):
        return not needed
    if problem.is_small:
        return _raise_prices(problem, sites, paid, paid.sum(), needed)[1] >= needed
    # Draw cliques in proportion to what they pay.
    order = np.argsort(generator.exponential(size=len(paid)) / np.maximum(paid, 1e-300))
    part = order[: 1 + np.searchsorted(np.cumsum(paid[order]), _MARGIN * needed)]
    if len(part) * len(sites) > _MOST_CELLS_FOR_A_PROOF:
        return False
    prices = paid[part] / 2
    if (profits := _all_profits(problem, prices, part)) is None:
        return False
    return _bound_from(prices, profits @ problem.allowed.most_profitable(profits, sites)) >= needed


def _raise_prices(
    problem: Problem, sites: Ints, prices: Floats, known_value: float, enough: float = np.inf
) -> tuple[Floats, float]:
    """Take subgradient steps over these sites alone. Return the best prices and their bound."""
    table = problem.costs(sites)
    best_prices = table.min(axis=0)
    best, pace, stalled = _bound_from(best_prices, 0.0), 1.0, 0
    enough = min(known_value * (1 - 1e-7), enough)
    # Heavy cliques need larger steps than light ones.
    scale = problem.clique_weights / problem.clique_weights.mean()
    for _ in range(_STEPS):
        profits = _profits(prices, table)
        opened = problem.allowed.most_profitable(profits, sites)
        bound = _bound_from(prices, profits @ opened)
        if bound > best:
            best_prices, best, stalled = prices, bound, 0
        elif (stalled := stalled + 1) == _PATIENCE:
            pace, stalled = pace / 2, 0
        used = np.flatnonzero(opened)
        unserved = 1 - opened[used] @ (table[used] < prices)
        steepness = scale @ unserved**2
        if not steepness or best >= enough or effort.expired():
            break
        prices = np.maximum(prices + pace * (known_value - bound) / steepness * scale * unserved, 0)
    return best_prices, best


def _all_profits(problem: Problem, prices: Floats, cliques: Ints | None) -> Floats | None:
    """Return the profit of every site, or None if time runs out."""
    profits = []
    for block in problem.blocks(problem.sites, len(prices)):
        if effort.expired():
            return None
        profits.append(_profits(prices, problem.costs(block, cliques)))
    return np.concatenate(profits)


def _profits(prices: Floats, costs: Floats) -> Floats:
    margins = prices - costs
    return np.maximum(margins, 0, out=margins).sum(axis=1)


def _bound_from(prices: Floats, profit: float | Floats) -> float:
    return float(prices.sum() * _BELOW_ROUNDING_ERROR - profit)


# Soft constraints at any size: merged pairs


def with_merged_pairs(
    problem: Problem, centres: Ints, generator: np.random.Generator, *, proven: bool
) -> Problem:
    """Return an ordinary problem that still feels the soft constraints.

    Separation obeys the triangle inequality, so two cliques are apart with probability at most q,
    the least sum of ψ along a chain between them. Such a pair can pay as one clique for the share
    1 − q of its weight, and apart for the rest. For any centres that is no more than it really
    pays. For a radius, the pair must share a centre in some draw. The merged pairs come last among
    the new problem's cliques.

    Unless `proven`, each pair of a group or community is taken to have the whole group's ψ. That is
    no longer a bound, but a better guide for the search.
    """
    pairs, apart = _chained_pairs(problem, generator, proven)
    some_centres = generator.permutation(centres)[:_PROBES]
    probes = np.union1d(some_centres, generator.permutation(problem.sites)[:_PROBES])
    costs = np.minimum(problem.costs(probes).T, 1e200)
    join, together = (np.add if problem.minimises_sum else np.maximum), np.zeros(len(pairs))
    for part in problem.blocks(np.arange(len(pairs)), len(probes)):
        together[part] = join(costs[pairs[part, 0]], costs[pairs[part, 1]]).min(axis=1)

    share_alone = np.ones(problem.clique_count)
    if problem.minimises_sum:
        gains = (1 - apart) * (together - costs.min(axis=1)[pairs].sum(axis=1))
        kept = _disjoint_pairs(pairs, gains, problem.clique_count)
        share_alone[pairs[kept]] = apart[kept, None]
    else:
        kept = np.argsort(-together)[:_MOST_PAIRS_FOR_A_RADIUS]

    # Each merged pair is a new clique, made of copies of its points.
    copies, space = problem.members.take(pairs[kept].ravel()), problem.space
    points = np.append(np.arange(len(problem.cliques)), copies.columns)
    pair_of_copy = copies.rows // 2
    return replace(
        problem.without_soft_constraints(),
        space=replace(space, points=space.points[points], shared=False, measures_points=False),
        cliques=np.append(problem.cliques, problem.clique_count + pair_of_copy),
        weights=np.append(
            problem.weights * share_alone[problem.cliques],
            copies.values * (1 - apart[kept])[pair_of_copy],
        ),
    )


def _chained_pairs(
    problem: Problem, generator: np.random.Generator, proven: bool
) -> tuple[Ints, Floats]:
    """Return some pairs of cliques with a bound below 1 on their separation, and those bounds."""
    count, graphs = problem.clique_count, scipy.sparse.csgraph
    links, psi = _bounded_pairs(problem.soft, generator, proven)
    both_ways = np.concatenate([links, links[:, ::-1]]).T
    graph = scipy.sparse.csr_array((np.tile(psi, 2), both_ways), (count, count))
    component = graphs.connected_components(graph, directed=False)[1]
    sizes = np.bincount(component)
    starts, shuffled = starts_of(sizes)[:-1], np.lexsort((generator.random(count), component))

    # The candidates are random pairs within a component, and some of the links themselves.
    own = np.flatnonzero(sizes[component] > 1).repeat(_PARTNERS)
    partners = shuffled[starts[component[own]] + generator.integers(sizes[component[own]])]
    some = generator.permutation(len(psi))[: 2 * count + _MOST_PAIRS_FOR_A_RADIUS]
    pairs = np.concatenate([np.column_stack([own, partners]), links[some]])
    apart = np.append(np.ones(len(own)), psi[some])

    # A chain by way of a landmark bounds each pair, without a shortest path for every one.
    for turn in range(min(_LANDMARKS, sizes.max())):
        if effort.expired():
            break
        landmarks = shuffled[starts + turn % sizes][sizes > 1]  # one in each component
        lengths = graphs.dijkstra(graph, indices=landmarks, min_only=True, limit=1)
        apart = np.minimum(apart, lengths[pairs[:, 0]] + lengths[pairs[:, 1]])
        effort.spend(200 + len(psi) / 8)
    useful = (apart < 1 - 1e-5) & (pairs[:, 0] != pairs[:, 1])
    return pairs[useful], apart[useful]


def _bounded_pairs(
    soft: SoftSets, generator: np.random.Generator, proven: bool
) -> tuple[Ints, Floats]:
    """Return distinct pairs, each with its least bound."""
    sets, members = soft.sets, soft.communities.members
    pairs, psi = sets.pairs, sets.psi[sets.owner] / (sets.share if proven else 1)
    if not proven:
        others = members.columns[np.lexsort((generator.random(len(members.rows)), members.rows))]
        pairs = np.concatenate([pairs, np.column_stack([members.columns, others])])
        psi = np.append(psi, soft.communities.psi[members.rows])
    order = np.argsort(psi)[: np.count_nonzero(psi < 1)]
    keys = pairs.min(axis=1) << 32 | pairs.max(axis=1)
    kept = order[np.unique(keys[order], return_index=True)[1]]
    return pairs[kept], psi[kept]


def _disjoint_pairs(pairs: Ints, gains: Floats, count: int) -> Ints:
    """Pick disjoint pairs: in each round, those that are the best left for both their ends."""
    waiting = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    kept, taken = [waiting[:0]], np.zeros(count, bool)
    for _ in range(_MATCHING_ROUNDS):
        ends, ranks, best = pairs[waiting], np.arange(len(waiting)), np.full(count, len(waiting))
        np.minimum.at(best, ends.ravel(), ranks.repeat(2))
        kept.append(waiting[(best[ends] == ranks[:, None]).all(axis=1)])
        taken[pairs[kept[-1]]] = True
        waiting = waiting[~taken[ends].any(axis=1)]
    return np.concatenate(kept)
