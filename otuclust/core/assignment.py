"""Assigning cliques to given centres, and moving centres to suit their clusters.

Cliques under a soft constraint or a limit on loads go by the LP. All others go to their nearest
centre. `assign` does that for one set of centres. `alternate` and `relocate` do it in turn with
moving each centre to the best place for its cluster, as Lloyd's method does for k-means.

Wherever a function takes `pinned`, it keeps each centre in its own cluster. The centres must then
lie in distinct cliques.
"""

from dataclasses import replace

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.lp import solvers
from otuclust.core.lp.exact import AssignmentLP, as_rows
from otuclust.core.problem import BLOCK_CELLS, Problem, Proposal
from otuclust.core.rows import Rows

# Once time is up, points choose among about so many sites. More are nearer, but delay the answer.
SITES_WHEN_LATE = 16
# `alternate` ends after so many moves, or when one gains less than this share of the value. Going
# on gains little, and each move takes a round of the LP solver.
_MOST_MOVES, _LEAST_PROGRESS = 25, 1e-4
# `relocate` solves a whole LP for each move, so it makes fewer.
_MOST_SOLVED_MOVES = 4
# A large cluster judges all sites on a first sample. Then it keeps one site in `_NARROWING`, and
# takes that many times the sample, down to the finalists. Larger samples and more finalists miss
# the best site less often, but take more distances.
_FIRST_SAMPLE, _NARROWING, _FINALISTS = 24, 8, 24
# A clique is a member of a cluster if its probability is this share of the highest there. A lower
# share offers more sites, but pinning one of those changes the cluster more.
_SURE_MEMBER = 0.9


def assign(
    problem: Problem, centres: Ints, *, pinned: bool = False, below: float = np.inf
) -> tuple[Proposal | None, float]:
    """Return the best valid proposal for these centres, if one is found `below` a value.

    Also return a lower bound for their LP with the safe bounds.
    """
    nearest = proposal_for(problem, centres, None, pinned)
    if nearest.value >= below:
        return None, nearest.value
    if not len(problem.lp_cliques):
        return nearest, nearest.value
    lp = lp_for(problem, centres, pinned)
    if problem.minimises_sum:
        outside_the_lp = nearest.value - lp.least_cost
        found = solvers.least_cost(lp, below - outside_the_lp)
        lower_bound = outside_the_lp + found.lower_bound
    else:
        found = solvers.least_radius(lp, nearest.value, below)
        lower_bound = found.lower_bound
    proposal = None if found.x is None else proposal_for(problem, centres, found.x, pinned)
    return (proposal if proposal and proposal.value < below else None), lower_bound


def lp_for(problem: Problem, centres: Ints, pinned: bool = False) -> AssignmentLP:
    """Return the LP that assigns `problem.lp_cliques` to these centres."""
    costs = np.ascontiguousarray(problem.costs(centres, problem.lp_cliques).T)
    if pinned:
        homes = problem.cliques[centres]
        for column in np.flatnonzero(np.isin(homes, problem.lp_cliques)):
            row = np.searchsorted(problem.lp_cliques, homes[column])
            costs[row, np.arange(len(centres)) != column] = np.inf
    limits = problem.load_limits
    loads = limits.at(centres, problem.clique_weights) if limits else None
    return AssignmentLP(costs, problem.lp_soft, loads)


def proposal_for(
    problem: Problem, centres: Ints, x: Floats | None, pinned: bool = False
) -> Proposal:
    """Complete the LP's rows x into a proposal. With no x, all take their nearest centre."""
    effort.spend(300 + problem.clique_count * len(centres) / 15)
    positions, least = problem.nearest(centres)
    if pinned:
        homes = problem.cliques[centres]
        positions[homes] = np.arange(len(centres))
        least[homes] = [problem.costs(centres[[at]], homes[[at]]).item() for at in positions[homes]]
    nearest = Rows.certain(positions)
    if x is None:
        return Proposal(centres, nearest, problem.value_of(least))
    rows = as_rows(x)
    costs = problem.costs(centres, problem.lp_cliques)[rows.columns, rows.rows]
    least[problem.lp_cliques] = 0
    value = problem.value_of(np.concatenate([least, problem.weighted(costs, rows.values)]))
    return Proposal(centres, nearest.with_rows(problem.lp_cliques, rows), value)


def shorten_trips(problem: Problem, proposal: Proposal, pinned: bool = False) -> Proposal:
    """A radius leaves most cliques a choice: make the expected distance least within it."""
    if not len(problem.lp_cliques) or effort.expired():
        return proposal
    lp = lp_for(problem, proposal.centres, pinned)
    near = lp.costs <= proposal.value
    weighted = np.where(near, lp.costs, 0) * problem.clique_weights[problem.lp_cliques, None]
    try:
        x = solvers.least_cost(replace(lp, costs=np.where(near, weighted, np.inf))).x
    except effort.OutOfTime:
        return proposal
    if x is None:
        return proposal
    shorter = proposal_for(problem, proposal.centres, x, pinned)
    return replace(proposal, probabilities=shorter.probabilities, value=shorter.value)


def nearest_sites(problem: Problem) -> tuple[Ints, Floats, Flags]:
    """Like `problem.nearest` for all sites, with flags for the cliques that there was time for.

    The others take their own first point, or the nearest of a few sites.
    """
    sites, count = problem.sites, problem.clique_count
    positions, least, done = np.zeros(count, np.int64), np.zeros(count), np.zeros(count, bool)
    for part in problem.blocks(np.arange(count), len(sites)):
        if part[0] and effort.expired():
            break
        effort.report("Finding the nearest facilities", int(part[0]), count)
        positions[part], least[part] = problem.nearest(sites, part)
        done[part] = True
    late = np.flatnonzero(~done)
    if problem.every_point_is_a_site:
        alone = late[problem.members.sizes[late] == 1]
        positions[alone] = problem.members.take(alone).columns
        late = np.setdiff1d(late, alone)
    step = 1 + len(sites) // SITES_WHEN_LATE
    found, least[late] = problem.nearest(sites[::step], late)
    positions[late] = found * step
    return positions, least, done


def pinnable(problem: Problem, centres: Ints) -> Ints:
    """Two pinned centres are always separated, so keep only the earlier of two that may not be."""
    centres = centres[np.sort(np.unique(problem.cliques[centres], return_index=True)[1])]
    rank = np.full(problem.clique_count, -1)
    rank[problem.cliques[centres]] = np.arange(len(centres))
    sets = problem.soft.sets
    ranks = np.sort(rank[sets.pairs[sets.share > sets.psi[sets.owner]]], axis=1)
    kept = np.ones(len(centres), bool)
    for earlier, later in np.unique(ranks[ranks[:, 0] >= 0], axis=0):
        kept[later] &= not kept[earlier]
    return centres[kept]


# Moving centres


def alternate(
    problem: Problem, centres: Ints, generator: np.random.Generator, below: float = np.inf
) -> tuple[Proposal | None, float]:
    """For median and means, move the centres in turn with rough solves of the LP.

    One solver is carried from move to move, and only the last answer is made valid. That is left
    undone if it has no hope of being `below` a value. Also returns a lower bound for the LP of the
    first centres, with the safe bounds.
    """
    nearest = proposal_for(problem, centres, None).value
    if nearest == np.inf:
        return None, np.inf
    lp, soft = lp_for(problem, centres), problem.lp_soft
    solver, bounds = solvers.solver_for(lp), soft.safe_bounds
    effort.report("Assigning points")
    with effort.time_share(0.4):
        first = solver.estimate(lp, bounds)
    lower_bound = nearest - lp.least_cost + first.lower_bound
    if (x := first.x) is None:
        return None, lower_bound

    rough, stalls = proposal_for(problem, centres, x), 0
    with effort.time_share(0.5):
        for move in range(_MOST_MOVES):
            effort.report("Moving centres", move, _MOST_MOVES)
            bounds = solvers.fitted_bounds(x, soft, bounds)
            moved = recentre(problem, centres, rough.probabilities, generator)
            moved_lp = lp_for(problem, moved)
            if effort.expired() or (moved_x := solver.approach(moved_lp, bounds)) is None:
                break
            gain_by_moving, before = lp.cost(x) - moved_lp.cost(x), rough.value
            centres, lp, x = moved, moved_lp, moved_x
            rough = proposal_for(problem, centres, x)
            # A rough value swings from round to round, so its fall counts for less.
            progress = max(gain_by_moving, (before - rough.value) / 3) / (rough.value or 1)
            stalls = stalls + 1 if progress < _LEAST_PROGRESS else 0
            is_hopeless = move > 1 and rough.value * (1 - 10 * progress) > below
            if stalls == (2 if len(soft) else 1) or is_hopeless:
                break
    if rough.value >= below:
        return None, lower_bound

    with effort.time_share(0.7):
        x = solvers.keep_promise(solver, lp, x, bounds)
    return (None if x is None else proposal_for(problem, centres, x)), lower_bound


def relocate(
    problem: Problem, proposal: Proposal, pinned: bool, generator: np.random.Generator
) -> Proposal:
    """For any objective, move the centres and solve the LP anew, for as long as that helps."""
    for _ in range(_MOST_SOLVED_MOVES):
        moved = recentre(problem, proposal.centres, proposal.probabilities, generator, pinned)
        if np.array_equal(moved, proposal.centres) or not problem.admits(moved, pinned):
            break
        if (better := assign(problem, moved, pinned=pinned, below=proposal.value)[0]) is None:
            break
        proposal = better
    return proposal


def recentre(
    problem: Problem,
    centres: Ints,
    probabilities: Rows,
    generator: np.random.Generator,
    members_only: bool = False,
) -> Ints:
    """Return allowed centres, in the same order, that serve these probabilities no worse.

    With `members_only`, a centre that is seldom in its own cluster moves into it at any cost.
    """
    centres, clusters = centres.copy(), probabilities.transposed(len(centres))
    for position in np.flatnonzero(clusters.sizes):
        if effort.expired():
            break
        cluster, sites, may_stay = clusters.take(np.array([position])), problem.sites, True
        if problem.load_limits:
            load = float(cluster.values @ problem.clique_weights[cluster.columns])
            sites = sites[problem.load_limits.could_take(load)[sites]]
        if members_only:
            members = cluster.columns[cluster.values >= _SURE_MEMBER * cluster.values.max()]
            sites = sites[np.isin(problem.cliques[sites], members)]
            may_stay = problem.cliques[centres[position]] in members
        sites = sites[problem.allowed.moves(centres, sites)[:, position] & ~np.isin(sites, centres)]
        sites = _likeliest_sites(problem, sites, cluster, generator)
        if may_stay:
            sites = np.append(centres[position], sites)

        values = _values(problem, sites, cluster.columns, cluster.values)
        for site in sites[np.argsort(values, kind="stable")]:
            moved = np.where(np.arange(len(centres)) == position, site, centres)
            if problem.allowed.admits(moved):
                centres = moved
                break
    return centres


def _likeliest_sites(
    problem: Problem, sites: Ints, cluster: Rows, generator: np.random.Generator
) -> Ints:
    """In a large problem, judge ever fewer sites on ever larger samples of the cluster."""
    weights = problem.clique_weights[cluster.columns] if problem.minimises_sum else 1.0
    mass, size = cluster.values * weights, _FIRST_SAMPLE
    if len(sites) * len(mass) <= BLOCK_CELLS // 16 or not mass.any():
        return sites
    while len(sites) > _FINALISTS and size < len(mass):
        drawn = cluster.columns[generator.choice(len(mass), size, p=mass / mass.sum())]
        shares = 1 / problem.clique_weights[drawn] if problem.minimises_sum else np.ones(size)
        order = np.argsort(_values(problem, sites, drawn, shares))
        sites, size = sites[order[: max(_FINALISTS, len(sites) // _NARROWING)]], size * _NARROWING
    return sites


def _values(problem: Problem, sites: Ints, cliques: Ints, shares: Floats) -> Floats:
    """Return what these shares of cliques would cost at each site."""
    effort.spend(300 + len(sites) * len(cliques) / 100)
    blocks = (problem.costs(block, cliques) for block in problem.blocks(sites, len(cliques)))
    values = [costs @ shares if problem.minimises_sum else costs.max(axis=1) for costs in blocks]
    return np.concatenate([np.zeros(0), *values])
