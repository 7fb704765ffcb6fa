"""The assignment LP under a fixed radius, with constraints in ranks. OTU clustering uses it.

Constraints can conflict with the radius, which is never given up. So they come in ranks: the
excess of the first rank is made least, then that of the next, and cost counts last.

Within a small radius each point has few centres to choose from, and the LP falls into many small,
independent parts. `assign_within_radius` solves only those that need it. A part that is too large
for the simplex method is first made smaller by `shortlist`.
"""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, starts_of
from otuclust.core.components import connected_components
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.pair_sets import TOLERANCE, PairSets
from otuclust.core.rounding import separation, strict_bound, total_variation
from otuclust.core.rows import Rows
from otuclust.runtime.workers import ONE_THREAD, Workers

# HiGHS is quickest on batches of about this many pairs. It is fixed, so that ties between optima
# fall the same way for any number of workers.
_PAIRS_PER_BATCH = 500
# A unit of excess costs this many times all that its part could save in distance. More would put
# constraints further before cost, but the LP would lose precision.
_PENALTY = 100.0
# Below this ψ the strict bound gives up too little to be worth trying ψ itself first.
_SMALL_PSI = 0.05
# Once this share of the lazy sets is in the LP, further rounds cost more than adding the rest.
_LAZY_SHARE = 0.25
# The most LP rows of a part that is solved whole, and of one that is solved over a shortlist.
# Larger limits give better assignments, but simplex time grows about as the square of the rows.
LARGEST_EXACT, LARGEST_SHORTLISTED = 6000, 20_000
# The local search ends when nothing moves. This only bounds the time of a slow descent.
_MOST_SWEEPS = 20
# Excesses that agree to so many digits are equal, so that the next rank or the cost decides.
_DIGITS = 9


class _RankedLP(NamedTuple):
    costs: Rows
    sets: PairSets
    bounds: Floats
    ranks: Ints


def assign_within_radius(
    costs: Rows, sets: PairSets, ranks: Ints, lazy: Flags, workers: Workers = ONE_THREAD
) -> Rows:
    """Return each point's distribution over its entries in `costs`.

    Everyone starts at the cheapest centre, and only parts with a broken set are solved. A `lazy`
    set enters the LP once it is broken. A bound starts at ψ, and drops to the strict bound if the
    LP keeps it while the exact separation does not.
    """
    values = np.zeros(len(costs.values))
    values[costs.least()] = 1.0
    movable = sets.totals(_can_change(costs, sets.pairs)) > 0
    sets, ranks, lazy = sets.where(movable), ranks[movable], lazy[movable]
    # The rounding separates a point from a fixed one with probability exactly z.
    both_free = sets.totals(costs.sizes[sets.pairs].min(axis=1) > 1) > 0
    strict = np.where(both_free, strict_bound(sets.psi), sets.psi)
    bounds = np.where(sets.psi < _SMALL_PSI, strict, sets.psi)
    active, tried = ~lazy, np.zeros(len(sets), bool)
    while True:
        probabilities = costs.with_values(values).where(values > 0)
        broken = set_excess(probabilities, sets) > 0
        z = sets.totals(total_variation(probabilities, sets.pairs))
        too_loose = broken & tried & (bounds > strict) & (z <= bounds + TOLERANCE)
        to_mend = too_loose | (broken & ~tried)
        if not to_mend.any():
            return probabilities

        bounds = np.where(too_loose, strict, bounds)
        active |= to_mend
        if (active & lazy).sum() > _LAZY_SHARE * lazy.sum():
            active[:] = True
        part = np.full(len(sets), -1)
        part[active] = independent_parts(sets.where(active), costs.sizes > 1)
        chosen = active & np.isin(part, part[to_mend])
        tried |= chosen
        problem = _RankedLP(costs, sets.where(chosen), bounds[chosen], ranks[chosen])
        _solve_parts(problem, part[chosen], values, workers)


def keep_centres_home(costs: Rows) -> Rows:
    """Apply the centroid constraint, where columns are points: a centre joins only itself."""
    home = costs.columns == costs.rows
    is_centre = np.bincount(costs.rows[home], minlength=len(costs)) > 0
    return costs.where(home | ~is_centre[costs.rows])


def set_excess(probabilities: Rows, sets: PairSets) -> Floats:
    """Return by how much each set's exact separation passes its ψ; 0 where it is met."""
    excess = sets.totals(separation(probabilities, sets.pairs)) - sets.psi
    return np.where(excess > TOLERANCE, excess, 0.0)


def independent_parts(sets: PairSets, free: Flags) -> Ints:
    """Label the sets, so that two with a free point in common have the same label."""
    points, owners = sets.pairs.ravel(), np.repeat(sets.owner, 2)
    distinct, node = np.unique(points[free[points]], return_inverse=True)
    edges = np.column_stack([owners[free[points]], len(sets) + node])
    return connected_components(len(sets) + len(distinct), edges)[: len(sets)]


def _can_change(costs: Rows, pairs: Ints) -> Flags:
    """Flag the pairs that have a centre in common, and an end with a choice."""
    own = costs.take(pairs[:, 0])
    in_common = costs.find(pairs[own.rows, 1], own.columns) >= 0
    can_meet = np.bincount(own.rows[in_common], minlength=len(pairs)) > 0
    return can_meet & (costs.sizes[pairs] > 1).any(axis=1)


def _solve_parts(problem: _RankedLP, part: Ints, values: Floats, workers: Workers) -> None:
    """Solve the parts in batches, and write the probabilities into `values`."""
    costs, sets = _scale_by_part(problem.costs, problem.sets, part), problem.sets
    batch = (starts_of(np.bincount(part[sets.owner])) // _PAIRS_PER_BATCH)[part]
    batches, members = [], []
    # The largest first, so that no worker is left with it at the end.
    labels, sizes = np.unique(batch, return_counts=True)
    for label in labels[np.argsort(-sizes, kind="stable")]:
        inside = batch == label
        own = sets.where(inside)
        points, pairs = np.unique(own.pairs, return_inverse=True)
        own = PairSets(pairs.reshape(-1, 2), own.owner, own.share, own.psi)
        batches.append(
            _RankedLP(costs.take(points), own, problem.bounds[inside], problem.ranks[inside])
        )
        members.append(points)
    for points, found in zip(members, workers.map(_solve_batch, None, batches), strict=True):
        values[costs.entries(points)] = 0.0
        values[costs.find(points[found.rows], found.columns)] = found.values


def _scale_by_part(costs: Rows, sets: PairSets, part: Ints) -> Rows:
    """Rescale costs so that each part's most costly assignment is 1 above its cheapest."""
    extra = costs.values - costs.values[costs.least()][costs.rows]
    label = np.zeros(len(costs), np.int64)
    label[sets.pairs] = 1 + part[sets.owner, None]
    spread = np.bincount(label, np.maximum.reduceat(extra, costs.starts[:-1]))
    return costs.with_values(extra / np.where(spread > 0, spread, 1.0)[label[costs.rows]])


def _solve_batch(_: None, batch: _RankedLP) -> Rows:
    """Settle one rank after another; the excess found for a rank is then held fixed."""
    costs, sets, bounds, ranks = batch
    costs = shortlist(costs, sets, ranks)
    free_of_charge = costs.with_values(np.zeros(len(costs.values)))
    price = _PENALTY * np.bincount(sets.owner, minlength=len(sets))
    bounds, best = bounds.copy(), None
    for rank in np.unique(ranks):
        included = ranks <= rank
        found = solve_assignment(
            costs if included.all() else free_of_charge,
            sets.where(included),
            bounds[included],
            penalties=np.where(ranks == rank, price, np.inf)[included],
        )
        # Only rounding error can make a later rank infeasible. The audit lists what that leaves.
        if found is None:
            break
        best = found
        bounds[included] += found.excess
    assert best is not None, "the first rank has no hard constraint"
    return best.probabilities


# Parts that are too large for the simplex method


def shortlist(costs: Rows, sets: PairSets, ranks: Ints) -> Rows:
    """Return the costs of a part, with few centres for each point if the part is large.

    A greedy pass finds a good assignment. Each point keeps its centre there, its cheapest centre,
    and those of the points it was separated from. The LP over these is at least as good as that
    assignment, but no longer proven best. Where even this is too large, the assignment is improved
    by local search and offered alone.
    """
    if _lp_rows(costs, sets) <= LARGEST_EXACT:
        return costs
    order = np.lexsort((sets.psi[sets.owner], ranks[sets.owner]))
    merged = _merge_greedily(costs, sets.pairs[order])
    common = _common_centres(costs, merged)
    centre = common.columns[common.least()][merged]

    first, second = sets.pairs.T
    points = np.concatenate([np.arange(len(costs)), first, second])
    offered = costs.find(points, np.concatenate([centre, centre[second], centre[first]]))
    keep = np.zeros(len(costs.values), bool)
    keep[offered[offered >= 0]] = keep[costs.least()] = True
    if _lp_rows(listed := costs.where(keep), sets) <= LARGEST_SHORTLISTED:
        return listed

    # A set of one pair is met only by joining its ends; a larger set leaves a choice to search.
    single = np.bincount(sets.owner)[sets.owner[order]] == 1
    group = _merge_greedily(costs, sets.pairs[order[single]])
    start = np.zeros(group.max() + 1, np.int64)
    start[group] = centre
    between_groups = PairSets(group[sets.pairs], sets.owner, sets.share, sets.psi)
    chosen = _move_groups(_common_centres(costs, group), start, between_groups, ranks)
    return costs.where(costs.columns == chosen[group[costs.rows]])


def _lp_rows(costs: Rows, sets: PairSets) -> int:
    """Count, for each pair, the centres of the end that has fewer."""
    return int(costs.sizes[sets.pairs].min(axis=1).sum())


def _merge_greedily(costs: Rows, pairs: Ints) -> Ints:
    """Join the ends of each pair in turn, if some centre is in range of both their groups."""
    columns, starts = costs.columns.tolist(), costs.starts.tolist()
    common = [set(columns[starts[point] : starts[point + 1]]) for point in range(len(costs))]
    parent = list(range(len(costs)))

    def root(point: int) -> int:
        while parent[point] != point:
            parent[point] = point = parent[parent[point]]
        return point

    for first, second in pairs.tolist():
        first, second = root(first), root(second)
        if first != second and (both := common[first] & common[second]):
            parent[second], common[first] = first, both
    return np.unique([root(point) for point in range(len(costs))], return_inverse=True)[1]


def _common_centres(costs: Rows, group: Ints) -> Rows:
    """Return what each group pays at each centre that is in range of all its members."""
    keys, entry, holders = np.unique(
        group[costs.rows] << 32 | costs.columns, return_inverse=True, return_counts=True
    )
    sizes, totals = np.bincount(group), np.bincount(entry, costs.values).astype(float)
    reached = Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, totals, len(sizes))
    return reached.where(holders == sizes[reached.rows])


def _move_groups(options: Rows, start: Ints, sets: PairSets, ranks: Ints) -> Ints:
    """Move one group at a time to the centre with the least excess, rank by rank, then cost.

    Rows of `options` and the ends of pairs are groups. A start that is no option becomes one.
    """
    allowed = options.find(np.arange(len(options)), start) >= 0
    centre = np.where(allowed, start, options.columns[options.least()])
    apart = sets.totals(centre[sets.pairs[:, 0]] != centre[sets.pairs[:, 1]])
    crossing = np.flatnonzero(sets.pairs[:, 0] != sets.pairs[:, 1])
    crossing = crossing[np.argsort(sets.owner[crossing], kind="stable")]
    # Entry 2p + e is end e of crossing pair p, so each group's entries are in order of their sets.
    ends = sets.pairs[crossing].ravel()
    touching = Rows.from_entries(ends, np.arange(len(ends)), np.zeros(len(ends)), len(options))
    in_rank = np.unique(ranks)[::-1, None] == ranks
    for _ in range(_MOST_SWEEPS):
        before = centre.copy()
        for group in np.flatnonzero((options.sizes > 1) & (touching.sizes > 0)):
            entries = touching.columns[touching.starts[group] : touching.starts[group + 1]]
            own = slice(options.starts[group], options.starts[group + 1])
            pairs, choices = crossing[entries // 2], options.columns[own]
            owners, firsts = np.unique(sets.owner[pairs], return_index=True)
            parted = (centre[ends[entries ^ 1], None] != choices) * sets.share[pairs, None]
            change = np.add.reduceat(parted, firsts)
            after = apart[owners, None] + change - change[:, choices == centre[group]]
            excess = in_rank[:, owners] @ np.maximum(after - sets.psi[owners, None], 0)
            best = np.lexsort((options.values[own], *excess.round(_DIGITS)))[0]
            centre[group], apart[owners] = choices[best], after[:, best]
        if np.array_equal(before, centre):
            break
    return centre
