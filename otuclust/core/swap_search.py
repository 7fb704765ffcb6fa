"""Centres for the ordinary problem, by local search over swaps of one centre for another.

- `search_centres`, for median and means, swaps for as long as the sum falls. It then *kicks* the
  best set, by forcing a few random sites in, and descends again.
- `shrink_radius`, for center and supplier, swaps until every clique lies within less than the best
  radius so far, and repeats.

Both work on samples where the problem is too large to keep all its costs. Neither looks at soft
constraints or loads: `local_search.py` does that.
"""

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.limits import AllowedSets, MatroidOracle
from otuclust.core.problem import BLOCK_CELLS, Problem
from otuclust.runtime.compiled import kernel

# Up to so many pairs of clique and site, every swap is tried, which proves a ratio. Beyond, a pass
# over them all takes too long.
LARGEST_FULL_SEARCH = 10**8
# A swap must gain this share of the sum, so that rounding error cannot cause a cycle.
_LEAST_GAIN = 1e-12
# The most kicks, and the most cells that one pass for each may visit. More kicks find the optimum
# more often, in proportionally more time. benchmarks/solver_quality.py measures that.
_MOST_KICKS, _CELLS_FOR_KICKS = 200, 1.5e8
# The same for a matroid oracle, where each move calls the caller's function.
_SITES_FOR_KICKS_WITH_AN_ORACLE = 2000
# The share of those kicks for centres that will move anyway, and for a sample.
_KICKS_FOR_A_START, _KICKS_FOR_A_SAMPLE = 0.1, 0.25
# A sample of so many cliques and as many sites fills one block of costs.
_SAMPLE = int(BLOCK_CELLS**0.5)
# Sites tried in each round of a huge problem. More lower the cost, and each takes a row of costs.
_CANDIDATES_IN_A_ROUND = 64
# So many swaps are tried even after the time limit, so that the centres are not arbitrary.
_MOVES_WITH_NO_TIME = 50

# The most moves for a radius, in all and for each site. More find the optimum more often, in
# proportionally more time. benchmarks/solver_quality.py measures that too.
_MOST_MOVES, _MOVES_FOR_EACH_SITE = 6000, 12
# Sites weighed in each move. More give better moves, but fewer of them in the same time.
_CANDIDATES_IN_A_MOVE = 48
# So many moves are offered to the limit on centres, best first. More cost calls of an oracle.
_MOVES_OFFERED = 200
# A large problem is searched on so many cliques, for so many rounds. More of either give a smaller
# radius, and take longer.
_SAMPLE_FOR_A_RADIUS, _SAMPLED_ROUNDS = 500, 6


def search_centres(
    problem: Problem, start: Ints, generator: np.random.Generator, kicks: float = 1
) -> tuple[Ints, bool]:
    """Return centres with a sum no higher than `start`, and whether no single swap lowers it.

    `kicks` scales the number of kicks.
    """
    sites = generator.permutation(problem.sites)
    if problem.is_small:
        table = _finite(problem.costs(np.arange(problem.allowed.facility_count)))
        first = _OpenCentres(problem.allowed, start, table[start])
        found = _kick_and_descend(first, sites, table[sites], generator, kicks).chosen
        return found, not effort.current().cut_short
    opened = _search_a_sample(problem, start, sites, generator, kicks)
    if problem.clique_count * len(sites) > LARGEST_FULL_SEARCH:
        _descend_on_draws(problem, opened, generator)
        return opened.chosen, False
    _descend_block_by_block(problem, opened, sites)
    return opened.chosen, not effort.current().cut_short


def rough_centres(problem: Problem, start: Ints, generator: np.random.Generator) -> Ints:
    """Return good centres for a sum quickly, for a search that goes on to move them."""
    if problem.is_small:
        return search_centres(problem, start, generator, _KICKS_FOR_A_START)[0]
    sites = generator.permutation(problem.sites)
    return _search_a_sample(problem, start, sites, generator, _KICKS_FOR_A_START).chosen


def shrink_radius(
    problem: Problem,
    start: Ints,
    lower_bound: float,
    generator: np.random.Generator,
    scale: float = 1,
) -> Ints:
    """Return centres with a radius no larger than `start`. `scale` scales the number of moves."""
    allowed = problem.allowed
    if problem.is_small:
        sites = problem.sites
        moves = int(min(scale * _MOST_MOVES, _MOVES_FOR_EACH_SITE * len(sites)))
        return _cover(allowed, sites, problem.costs(sites), start, lower_bound, moves, generator)
    best = centres = start
    size, moves = _SAMPLE_FOR_A_RADIUS, int(scale * _SAMPLE_FOR_A_RADIUS)
    distances = problem.nearest(start)[1]
    radius = distances.max()
    cliques = np.unique(generator.integers(problem.clique_count, size=size))
    some = generator.permutation(problem.sites)[: 2 * size]
    for _ in range(_SAMPLED_ROUNDS):
        if effort.expired():
            break
        # The cliques that are served worst decide the radius, so they join the sample.
        cliques = np.union1d(cliques, np.argsort(-distances)[: size // 4])
        sites = np.union1d(some, centres)
        table = problem.costs(sites, cliques)
        centres = _cover(allowed, sites, table, centres, lower_bound, moves, generator)
        distances = problem.nearest(centres)[1]
        if distances.max() < radius:
            best, radius = centres, distances.max()
    return best


# Median and means


class _OpenCentres:
    """Open facilities and their rows of costs, with each clique's two cheapest among them.

    A move is a position in `chosen`, whose facility is replaced, or one past its end to add one.
    """

    def __init__(self, allowed: AllowedSets, chosen: Ints, rows: Floats) -> None:
        self.allowed, self.chosen, self.rows = allowed, chosen.copy(), rows.copy()
        self.nearest = np.zeros(rows.shape[1], np.int64)
        self.first, self.second = np.zeros((2, rows.shape[1]))
        _rank(self.rows, np.arange(rows.shape[1]), self.nearest, self.first, self.second)

    @property
    def cost(self) -> float:
        return float(self.first.sum())

    def descend(self, sites: Ints, table: Floats, at: int = 0) -> bool:
        """Add or swap in sites, round and round from `at`, until none helps. True if one did."""
        changed, left, tried = False, len(sites), 0
        moves = self.allowed.moves(self.chosen, sites)
        while left:
            changes, least = np.empty(len(self.chosen) + 1), -_LEAST_GAIN * self.cost
            state = self.nearest, self.first, self.second
            skipped = _next_gain(table, moves, at, left, *state, least, changes)
            if skipped == left:
                break
            found = (at + skipped) % len(sites)
            at, left = found + 1, left - skipped - 1
            # Reversed, so that among equal gains an addition comes before a swap.
            helpful = np.flatnonzero(moves[found] & (changes < least))[::-1]
            for position in helpful[np.argsort(changes[helpful], kind="stable")]:
                if self._put(position, sites[found], table[found]):
                    changed, left = True, len(sites)
                    moves = self.allowed.moves(self.chosen, sites)
                    break
            if (tried := tried + 1) > _MOVES_WITH_NO_TIME and effort.expired():
                break
        return changed

    def kicked(self, site: int, row: Floats, generator: np.random.Generator) -> "_OpenCentres":
        """Force a site in and, to make room, others out."""
        chosen, rows = np.append(self.chosen, site), np.vstack([self.rows, row])
        if site in self.chosen:
            return _OpenCentres(self.allowed, self.chosen, self.rows)
        while not self.allowed.admits(chosen):
            out = generator.integers(len(chosen) - 1)
            chosen, rows = np.delete(chosen, out), np.delete(rows, out, axis=0)
        return _OpenCentres(self.allowed, chosen, rows)

    def _put(self, position: int, site: int, row: Floats) -> bool:
        """Make a move if it is allowed, and rank again the cliques that it can affect."""
        chosen = np.concatenate([self.chosen[:position], [site], self.chosen[position + 1 :]])
        if not self.allowed.admits(chosen):
            return False
        touched = row <= self.second
        if position == len(self.chosen):
            self.rows = np.vstack([self.rows, row])
        else:
            touched |= self.rows[position] <= self.second
            self.rows[position] = row
        self.chosen = chosen
        _rank(self.rows, np.flatnonzero(touched), self.nearest, self.first, self.second)
        return True


def _kick_and_descend(
    best: _OpenCentres, sites: Ints, table: Floats, generator: np.random.Generator, scale: float
) -> _OpenCentres:
    best.descend(sites, table)
    kicks = scale * min(_MOST_KICKS, 3 * len(sites), _CELLS_FOR_KICKS / table.size)
    if isinstance(best.allowed, MatroidOracle):
        kicks = min(kicks, _SITES_FOR_KICKS_WITH_AN_ORACLE / len(sites))
    for done in range(int(kicks) if best.cost else 0):
        if effort.expired():
            break
        effort.report("Choosing centres", done, int(kicks))
        trial = best
        for at in generator.integers(len(sites), size=generator.integers(2, 6)):
            trial = trial.kicked(sites[at], table[at], generator)
        trial.descend(sites, table, int(generator.integers(len(sites))))
        if trial.cost <= best.cost:
            best = trial
    return best


def _search_a_sample(
    problem: Problem, start: Ints, sites: Ints, generator: np.random.Generator, kicks: float
) -> _OpenCentres:
    """Find the broad layout on cliques drawn by weight, and keep it if it beats `start`."""
    allowed, weights = problem.allowed, problem.clique_weights
    drawn = generator.choice(problem.clique_count, _SAMPLE, p=weights / weights.sum())
    cliques, times = np.unique(drawn, return_counts=True)

    def sampled(facilities: Ints) -> Floats:
        return _finite(problem.costs(facilities, cliques) * (times / weights[cliques]))

    some, kicks = sites[:_SAMPLE], min(kicks, _KICKS_FOR_A_SAMPLE)
    first = _OpenCentres(allowed, start, sampled(start))
    found = _kick_and_descend(first, some, sampled(some), generator, kicks).chosen
    on_all = (_OpenCentres(allowed, one, _finite(problem.costs(one))) for one in (found, start))
    return min(on_all, key=lambda opened: opened.cost)


def _descend_block_by_block(problem: Problem, opened: _OpenCentres, sites: Ints) -> None:
    """Go round all sites until none helps, with the costs of one block in memory at a time."""
    blocks = list(problem.blocks(sites))
    turn = unchanged = 0
    while unchanged < len(blocks) and not effort.expired():
        effort.report("Choosing centres", unchanged, len(blocks))
        block, turn = blocks[turn % len(blocks)], turn + 1
        unchanged = 1 if opened.descend(block, _finite(problem.costs(block))) else unchanged + 1


def _descend_on_draws(
    problem: Problem, opened: _OpenCentres, generator: np.random.Generator
) -> None:
    """Try only the facilities next to cliques drawn by their present cost."""
    for _ in range(4 + len(opened.chosen) // 16):
        effort.report("Choosing centres")
        if not opened.cost or effort.expired():
            return
        drawn = generator.choice(
            problem.clique_count, _CANDIDATES_IN_A_ROUND, p=opened.first / opened.cost
        )
        sites = np.unique(problem.sites[problem.nearest(problem.sites, drawn)[0]])
        for block in problem.blocks(sites):
            opened.descend(block, _finite(problem.costs(block)))


def _finite(costs: Floats) -> Floats:
    """Stand in for a forbidden entry with a cost that no sum of real ones reaches."""
    return np.minimum(costs, 1e280)


@kernel
def _rank(rows: Floats, cliques: Ints, nearest: Ints, first: Floats, second: Floats) -> None:
    """Find these cliques' cheapest centre, its cost, and the cost of the second cheapest."""
    for clique in cliques:
        first[clique] = second[clique] = np.inf
    for position in range(len(rows)):
        for clique in cliques:
            cost = rows[position, clique]
            if cost < first[clique]:
                second[clique], first[clique], nearest[clique] = first[clique], cost, position
            elif cost < second[clique]:
                second[clique] = cost


@kernel
def _next_gain(
    table: Floats,
    moves: Flags,
    at: int,
    count: int,
    nearest: Ints,
    first: Floats,
    second: Floats,
    least: float,
    changes: Floats,
) -> int:
    """Return how many of `count` sites from `at` bring no gain; `changes` prices the next one.

    One pass over the cliques prices the swap with every open facility, as in FasterPAM.
    """
    losses = np.zeros(len(changes))
    for skipped in range(count):
        site = (at + skipped) % len(table)
        gain = 0.0
        for clique in range(len(first)):
            cost = table[site, clique]
            gain += min(cost - first[clique], 0.0)
            losses[nearest[clique]] += max(min(cost, second[clique]) - first[clique], 0.0)
        helps = False
        for position in range(len(changes)):
            changes[position], losses[position] = gain + losses[position], 0.0
            helps |= moves[site, position] and changes[position] < least
        if helps:
            return skipped
    return count


# Center and supplier


def _cover(
    allowed: AllowedSets,
    sites: Ints,
    table: Floats,
    start: Ints,
    lower_bound: float,
    moves: int,
    generator: np.random.Generator,
) -> Ints:
    """Swap to cover every clique within less than the best radius so far, again and again.

    Each move serves one uncovered clique. Cliques that stay uncovered gain weight, and a site that
    just moved is frozen for a move or two, so that the search does not go in circles.
    """
    chosen: Ints = np.searchsorted(sites, start)
    best = chosen
    enough = max(lower_bound * (1 + 1e-8), table.min(axis=0).max())
    weights, frozen_until = np.ones(table.shape[1]), np.zeros(len(sites), np.int64)
    uncovered, radius = np.zeros(0, np.int64), np.inf
    for move in range(1, moves + 1):
        effort.report("Choosing centres", move, moves)
        if not len(uncovered):
            best, radius = chosen, table[chosen].min(axis=0).max()
            if radius <= enough:
                break
            uncovered = np.flatnonzero(table[chosen].min(axis=0) >= radius)
        if effort.expired():
            break

        clique = uncovered[generator.integers(len(uncovered))]
        near = np.flatnonzero((table[:, clique] < radius) & (frozen_until < move))
        candidates = generator.permutation(near)[:_CANDIDATES_IN_A_MOVE]
        changes = _price_swaps(table, radius, chosen, candidates, weights)
        permitted = allowed.moves(sites[chosen], sites[candidates])
        if len(chosen) > 2:
            permitted[:, :-1] &= frozen_until[chosen] < move
        moved = _best_move(allowed, sites, chosen, candidates, np.where(permitted, changes, np.inf))
        if moved is None and len(candidates):
            moved = _force_in(allowed, sites, chosen, candidates[0], generator)

        if moved is not None:
            frozen_until[np.setxor1d(chosen, moved, True)] = move + generator.integers(1, 3)
            chosen = moved
            uncovered = np.flatnonzero(table[chosen].min(axis=0) >= radius)
        weights[uncovered] += 1
    return sites[best if len(uncovered) else chosen]


def _best_move(
    allowed: AllowedSets, sites: Ints, chosen: Ints, candidates: Ints, changes: Floats
) -> Ints | None:
    """Return the centres after the best move that is allowed, if there is one."""
    changes[:, -1] -= 0.5  # among equals, use spare room
    for _ in range(min(_MOVES_OFFERED, changes.size)):
        row, position = divmod(int(changes.argmin()), changes.shape[1])
        if changes[row, position] == np.inf:
            break
        moved = np.concatenate(
            [chosen[:position], candidates[row : row + 1], chosen[position + 1 :]]
        )
        if allowed.admits(sites[moved]):
            return moved
        changes[row, position] = np.inf
    return None


def _force_in(
    allowed: AllowedSets, sites: Ints, chosen: Ints, site: int, generator: np.random.Generator
) -> Ints:
    """Add a site, and close random centres until the set is allowed."""
    moved = np.append(generator.permutation(chosen), site)
    while not allowed.admits(sites[moved]):
        moved = moved[1:]
    return moved


@kernel
def _price_swaps(
    table: Floats, radius: float, chosen: Ints, candidates: Ints, weights: Floats
) -> Floats:
    """Return the change in uncovered weight if a candidate replaces a centre or, last, is added."""
    width = len(chosen)
    # The only centre that covers each clique; `width` for none and `width + 1` for several.
    keeper = np.full(len(weights), width)
    for position in range(width):
        for clique in range(len(weights)):
            if table[chosen[position], clique] < radius:
                keeper[clique] = position if keeper[clique] == width else width + 1
    changes = np.zeros((len(candidates), width + 1))
    for row in range(len(candidates)):
        gain = 0.0
        for clique in range(len(weights)):
            covers = table[candidates[row], clique] < radius
            if keeper[clique] < width and not covers:
                changes[row, keeper[clique]] += weights[clique]
            elif keeper[clique] == width and covers:
                gain += weights[clique]
        for position in range(width + 1):
            changes[row, position] -= gain
    return changes
