"""k-means proper, with centres anywhere in space: the estimator's `free_centroids`.

All of it is heuristic. `place_anywhere` finds centres in one of three ways, and then lets `solve`
assign the points to them, so that every promise but the ratio holds as usual:

- Must-links only: Hartigan's method. A clique's sum of squares to a centre is a constant plus its
  weight times the squared distance from its mean, so this is weighted k-means on those means.
- Limits on loads: Lloyd's method, with a flow of least cost to assign.
- Soft constraints: centres at points, which then move to the means of their fractional clusters.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otuclust.arrays import Floats, Ints
from otuclust.core import effort
from otuclust.core.arguments import Axis, as_number
from otuclust.core.constraints import Constraints, constraint_table
from otuclust.core.limits import WEIGHT_ERROR, LoadLimits, Loads, load_limits
from otuclust.core.lp.transport import share_loads
from otuclust.core.solution import Solution
from otuclust.core.solve import solve
from otuclust.errors import NoSolutionError
from otuclust.runtime.compiled import inlined, kernel

# Centres move to their clusters' means so many times, or until that gains less than this share of
# the cost. Each move takes a whole `solve`.
_MOST_MOVES, _LEAST_GAIN = 5, 1e-4

# The most restarts of Hartigan's method, and the most work for one sweep of each. More find lower
# sums of squares, in proportionally more time. benchmarks/solver_quality.py measures that.
_MOST_RESTARTS, _WORK_FOR_RESTARTS = 600, 3e7
# A descent ends when no point moves. This only bounds the time of a slow one.
_MOST_SWEEPS = 100
# The kernel returns after about this much work, so that the time limit and Ctrl-C get a turn.
_WORK_IN_A_CALL = 2e8

# Under loads: restarts are as many as fit in so many cells, within these limits. More find lower
# sums of squares, in proportionally more time. benchmarks/solver_loads.py measures that.
_CELLS_FOR_LLOYD, _FEWEST_LLOYD_RESTARTS, _MOST_LLOYD_RESTARTS = 1.5e6, 6, 60
# Lloyd's method ends after so many flows, or when one gains less than this share.
_MOST_STEPS, _LEAST_PROGRESS = 100, 1e-5
# A restart is given up if so many more steps at its pace would not beat the best. Fewer save time,
# but give up some that would have won.
_STEPS_OF_HOPE = 30


def place_anywhere(
    points: Floats,
    weights: Floats,
    count: int,
    loads: dict[str, Floats],
    *,
    constraints: Constraints,
    strict: bool,
    seed: int,
    time_limit: float | None,
    progress: bool,
) -> tuple[Floats, Solution]:
    """Return the centres that are used, and their solution.

    The constraints go by position. `loads` may hold `count` of min_load, and of max_load.
    """

    def run(points: Floats, **options: Any) -> Solution:
        left = None if time_limit is None else effort.seconds_left()
        found = solve(points, strict=strict, seed=seed, time_limit=left, progress=show, **options)
        spent.cut_short |= found.timed_out
        return found

    def centres_at_points(points: Floats, weights: Floats, **options: Any) -> Floats:
        sites = points[weights > 0]
        facilities = None if weights.all() else sites
        with effort.time_share(0.5):
            found = run(points, k=count, facilities=facilities, weights=weights, **options)
        return sites[found.centers]

    def assign(centres: Floats) -> Solution:
        return run(points, facilities=centres, weights=weights, constraints=constraints, **loads)

    seconds = None if time_limit is None else as_number(time_limit, "time_limit", infinite=True)
    with effort.progress_shown(progress) as show, effort.limited(seconds, show) as spent:
        table, generator = constraint_table(constraints, len(points)), np.random.default_rng(seed)
        cliques = table.cliques(len(points))
        has_soft = len(table.between_cliques(cliques, strict)) > 0
        means, mass = _weighted_means(points, weights, cliques)
        clusters = Axis("clusters", count)
        limits = load_limits(clusters, loads.get("min_load"), loads.get("max_load"), mass.sum())

        with effort.time_share(0.8):
            if limits is not None:
                reachable = limits if has_soft else limits.for_undivided(mass)
                centres = _centres_under_loads(means, mass, reachable, generator)
            elif has_soft:
                centres = centres_at_points(points, weights, constraints=constraints)
            else:
                centres = _hartigan(means, mass, centres_at_points(means, mass), generator)
        if limits is None:  # they never bind, but there may be fewer centres than limits
            loads = {name: np.resize(limit, len(centres)) for name, limit in loads.items()}

        with effort.time_share(0.6 if has_soft else 1):
            solution = assign(centres)
        if has_soft or limits:
            centres, solution = _move_to_means(points, weights, centres, solution, assign)
        # The last step's ratio holds only for the centres that it was given.
        solution.timed_out, solution.ratio = spent.cut_short, None
    return centres[solution.centers], solution


def _move_to_means(
    points: Floats,
    weights: Floats,
    centres: Floats,
    solution: Solution,
    assign: Callable[[Floats], Solution],
) -> tuple[Floats, Solution]:
    for _ in range(_MOST_MOVES):
        moved, shares = centres.copy(), solution.probabilities.toarray().T * weights
        used = shares.sum(axis=1) > 0
        moved[solution.centers[used]] = shares[used] @ points / shares[used].sum(axis=1)[:, None]
        if np.allclose(moved, centres, 1e-12, 0) or effort.expired():
            break
        better = solution
        with suppress(NoSolutionError):
            better = assign(moved)
        gain = 1 - better.cost / (solution.cost or 1)
        if gain > 0:
            centres, solution = moved, better
        if gain < _LEAST_GAIN:
            break
    return centres, solution


def _weighted_means(points: Floats, weights: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Return the mean and the weight of each label that has any weight."""
    mass = np.bincount(labels, weights).astype(float)
    sums = np.column_stack([np.bincount(labels, weights * column) for column in points.T])
    return sums[mass > 0] / mass[mass > 0, None], mass[mass > 0]


# Must-links only: Hartigan's method


def _hartigan(
    points: Floats,
    weights: Floats,
    start: Floats,
    generator: np.random.Generator,
    restarts: float = 1,
) -> Floats:
    """Improve `start`, restarting with a centre or two moved to random points.

    `restarts` scales their number.
    """
    origin = points.mean(axis=0)  # running means lose precision far from the origin
    points = np.ascontiguousarray(points - origin)
    best, cost = _hartigan_descent(points, weights, start - origin)
    restarts *= min(_MOST_RESTARTS, _WORK_FOR_RESTARTS / (points.size * len(start)))
    for _ in range(int(restarts)):
        if effort.expired():
            break
        trial = best.copy()
        for position in generator.integers(len(trial), size=generator.integers(1, 3)):
            trial[position] = points[generator.integers(len(points))]
        trial, reached = _hartigan_descent(points, weights, trial)
        if reached < cost:
            best, cost = trial, reached
    return best + origin


def _hartigan_descent(points: Floats, weights: Floats, centres: Floats) -> tuple[Floats, float]:
    """Return the centres where no single move helps, and their sum of squares."""
    labels = cdist(points, centres, "sqeuclidean").argmin(axis=1)
    sizes = np.bincount(labels, minlength=len(centres))
    centres, mass = centres.copy(), np.zeros(len(centres))
    centres[sizes > 0], mass[sizes > 0] = _weighted_means(points, weights, labels)
    sweeps = int(np.clip(_WORK_IN_A_CALL / (points.size * len(centres)), 1, _MOST_SWEEPS))
    for _ in range(_MOST_SWEEPS // sweeps):
        effort.report("Placing centroids")
        if _settle(points, weights, labels, centres, mass, sizes, sweeps) or effort.expired():
            break
    return centres, float(weights @ np.square(points - centres[labels]).sum(axis=1))


@kernel
def _settle(
    points: Floats,
    weights: Floats,
    labels: Ints,
    centres: Floats,
    mass: Floats,
    sizes: Ints,
    sweeps: int,
) -> bool:
    """Sweep over the points at most so many times. True if a sweep moved none."""
    while sweeps and _move_single_points(points, weights, labels, centres, mass, sizes):
        sweeps -= 1
    return sweeps > 0


@inlined
def _move_single_points(
    points: Floats, weights: Floats, labels: Ints, centres: Floats, mass: Floats, sizes: Ints
) -> bool:
    """Move a point whenever that lowers the sum of squares, counting the shift of both means."""
    moved = False
    for point in range(len(points)):
        own, weight = labels[point], weights[point]
        if sizes[own] == 1 or mass[own] <= weight:
            continue
        best, least = own, np.inf
        for other in range(len(centres)):
            squared = 0.0
            for axis in range(points.shape[1]):
                squared += (points[point, axis] - centres[other, axis]) ** 2
            if other == own:
                squared *= mass[own] / (mass[own] - weight) * (1 - 1e-10)
            else:
                squared *= mass[other] / (mass[other] + weight)
            if squared < least or (squared == least and other == own):
                best, least = other, squared
        if best != own:
            for cluster, sign in ((own, -1), (best, 1)):
                mass[cluster] += sign * weight
                sizes[cluster] += sign
                for axis in range(points.shape[1]):
                    offset = points[point, axis] - centres[cluster, axis]
                    centres[cluster, axis] += sign * weight * offset / mass[cluster]
            labels[point], moved = best, True
    return moved


# Limits on loads: Lloyd's method


def _centres_under_loads(
    points: Floats, weights: Floats, limits: LoadLimits, generator: np.random.Generator
) -> Floats:
    """Return a centre for each limit. `solve` closes those whose minimums do not fit."""
    centres = _k_means_plus_plus(points, weights, len(limits.lower), generator)
    order = np.argsort(limits.lower, kind="stable")
    filled = order[np.cumsum(limits.lower[order]) <= limits.total * (1 + WEIGHT_ERROR)]
    if len(filled):
        start = _hartigan(points, weights, centres[filled], generator, restarts=0.1)
        centres[filled] = _lloyd(points, limits.at(filled, weights), start, generator)
    return centres


def _k_means_plus_plus(
    points: Floats, weights: Floats, count: int, generator: np.random.Generator
) -> Floats:
    """Draw each centre by weight times the squared distance to the nearest earlier one."""
    centres, paid = [], np.ones(len(points))
    for drawn in range(count):
        chances = weights * paid if paid.any() else weights
        centres.append(points[generator.choice(len(points), p=chances / chances.sum())])
        paid = np.minimum(paid if drawn else np.inf, np.square(points - centres[-1]).sum(axis=1))
    return np.array(centres)


def _lloyd(points: Floats, loads: Loads, start: Floats, generator: np.random.Generator) -> Floats:
    """Improve `start`, which has a row for each limit, restarting with a centre or two moved."""
    best, cost = _lloyd_descent(points, loads, start, np.inf)
    affordable = _CELLS_FOR_LLOYD / (len(points) * len(start))
    restarts = int(np.clip(affordable, _FEWEST_LLOYD_RESTARTS, _MOST_LLOYD_RESTARTS))
    limits_differ = len(set(zip(loads.lower, loads.upper, strict=True))) > 1
    for done in range(restarts if cost < np.inf else 0):
        effort.report("Placing centroids", done, restarts)
        if effort.expired():
            break
        trial = best.copy()
        moved = generator.integers(len(trial), size=2)
        if limits_differ and done % 2:  # then it matters which limit is where, so exchange two
            trial[moved] = trial[moved[::-1]]
        else:
            moved = moved[: generator.integers(1, 3)]
            trial[moved] = points[generator.integers(len(points), size=len(moved))]
        trial, reached = _lloyd_descent(points, loads, trial, cost)
        if reached < cost:
            best, cost = trial, reached
    return best


def _lloyd_descent(
    points: Floats, loads: Loads, centres: Floats, below: float
) -> tuple[Floats, float]:
    """Return centres and their cost. Give up once the pace could not bring it `below` a value."""
    cost, prices, centres = np.inf, None, centres.copy()
    for _ in range(_MOST_STEPS):
        costs = cdist(points, centres, "sqeuclidean") * loads.weights[:, None]
        try:
            flow = share_loads(costs, loads, prices)
        except effort.OutOfTime:
            break
        if flow is None:
            break
        before, cost, prices = cost, float(np.vdot(flow.x, costs)), flow.prices
        taken = flow.x.T * loads.weights
        mass = taken.sum(axis=1)
        centres[mass > 0] = taken[mass > 0] @ points / mass[mass > 0, None]
        pace = before - cost
        is_hopeless = cost - _STEPS_OF_HOPE * pace > below
        if pace <= _LEAST_PROGRESS * cost or is_hopeless or effort.expired():
            break
    return centres, cost
