"""The paper's constraints for individual fairness: the nearer two points, the less often separated.

F1, F2 and F3 differ in which pairs they bound, and in the distance at which ψ reaches 1.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.arguments import Keys, as_count, as_number, index_of
from otuclust.core.bisection import least_guess
from otuclust.core.constraints import Constraints
from otuclust.core.distances import Metric, Space, make_space
from otuclust.core.pair_sets import PairSets
from otuclust.core.problem import BLOCK_CELLS
from otuclust.errors import InputError

# Scr holds all distances, and takes quadratic time for each guess of the radius.
_MOST_POINTS_FOR_SCR = 2000
# More pairs than this would take gigabytes, and no LP could hold them.
_MOST_PAIRS = 5 * 10**7
# In more dimensions a k-d tree is no quicker than measuring all pairs.
_MOST_TREE_DIMENSIONS = 12
# The tree is asked about so many points at a time. Ctrl-C takes effect between the queries.
_POINTS_IN_A_QUERY = 2000


def fairness_f1(
    points: Any,
    k: int | None = None,
    *,
    radius: float | None = None,
    scale: float = 1,
    metric: Metric = "euclidean",
) -> Constraints:
    """Bound every pair within a radius R by psi = scale · distance / R. This is the paper's F1.

    Parameters
    ----------
    points : array, DataFrame or list
        As for `solve`.
    k : int, optional
        Take as R the radius that k centres reach with the Scr heuristic for k-center. This works
        for up to 2,000 points.
    radius : float, optional
        R itself. Give either `k` or `radius`.
    scale : float, default 1
        Multiplies each psi. The paper states 1, and its authors' code uses 16. A psi above 1
        becomes 1.
    metric : str or function, default "euclidean"
        As for `solve`.

    Returns
    -------
    Constraints

    Examples
    --------
    >>> from otuclust import fairness_f1
    >>> fairness_f1([0, 1, 2, 10], radius=1.5)
    <Constraints: 2>
    """
    space, scale = _space(points, metric), as_number(scale, "scale")
    if (k is None) == (radius is None):
        raise InputError("Give either k or radius.")
    reach = as_number(radius, "radius") if k is None else _scr_radius(space, as_count(k, "k"))
    everyone = np.arange(len(space.points))
    pairs, psi = [], []
    for block in _blocks(everyone):
        distances = space.among_points(block, everyone)
        rows, others = np.nonzero((distances <= reach) & (block[:, None] < everyone))
        pairs.append(np.column_stack([block[rows], others]))
        psi.append(np.minimum(scale * distances[rows, others] / (reach or 1), 1))
        _check_size(sum(map(len, psi)))
    return _labelled(points, np.concatenate(pairs), np.concatenate(psi))


def fairness_f2(
    points: Any,
    neighbors: int = 100,
    *,
    diameter: float | None = None,
    metric: Metric = "euclidean",
) -> Constraints:
    """Bound each point and its nearest neighbours by psi = distance / diameter: the paper's F2.

    Parameters
    ----------
    points : array, DataFrame or list
        As for `solve`.
    neighbors : int, default 100
        How many neighbours of each point are bound to it.
    diameter : float, optional
        The largest distance between two points. By default it is measured, which for other
        metrics than Euclidean takes quadratic time.
    metric : str or function, default "euclidean"
        As for `solve`.

    Returns
    -------
    Constraints

    Examples
    --------
    >>> from otuclust import fairness_f2
    >>> fairness_f2([0, 1, 3, 10], neighbors=1)
    <Constraints: 3>
    """
    space = _space(points, metric)
    others, distances = _nearest(space, as_count(neighbors, "neighbors"), metric)
    if diameter is None:
        diameter = _diameter(space, is_euclidean=metric == "euclidean")
    psi = np.minimum(distances / (as_number(diameter, "diameter") or 1), 1)
    return _bounds_on_neighbours(points, others, psi)


def fairness_f3(points: Any, k: int, *, metric: Metric = "euclidean") -> Constraints:
    """Bound each point and its n/k nearest neighbours by psi = distance / r: the paper's F3.

    r is the distance to the farthest of those neighbours, so the bounds follow the local density.

    Parameters
    ----------
    points : array, DataFrame or list
        As for `solve`.
    k : int
        The number of clusters that you will ask for.
    metric : str or function, default "euclidean"
        As for `solve`.

    Returns
    -------
    Constraints

    Examples
    --------
    >>> from otuclust import fairness_f3, solve
    >>> points = [0, 1, 3, 10, 11, 13]
    >>> print(solve(points, k=2, constraints=fairness_f3(points, k=2)).audit())
    11 of 11 constraints met
    """
    space = _space(points, metric)
    others, distances = _nearest(space, len(space.points) // as_count(k, "k"), metric)
    farthest = distances.max(axis=1, initial=0, keepdims=True)
    return _bounds_on_neighbours(points, others, distances / np.where(farthest > 0, farthest, 1))


def _space(points: Any, metric: Metric) -> Space:
    if not (space := make_space(points, None, metric)).shared:
        raise InputError("Fairness constraints need a square matrix of distances between points.")
    return space


def _blocks(everyone: Ints) -> list[Ints]:
    return np.array_split(everyone, min(len(everyone), 1 + len(everyone) ** 2 // BLOCK_CELLS))


def _diameter(space: Space, is_euclidean: bool) -> float:
    ends = np.arange(len(space.points))
    if is_euclidean:  # the ends of the longest line are then both far from the middle
        reach = np.linalg.norm(space.points - space.points.mean(axis=0), axis=1)
        known = space.among_points(reach.argmax(keepdims=True), ends).max()
        ends = ends[reach + reach.max() >= known * (1 - 1e-6)]
    blocks = _blocks(np.arange(len(ends)))
    return float(max(space.among_points(ends[at], ends[at[0] :]).max() for at in blocks))


def _check_size(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(f"That makes over {_MOST_PAIRS:,} pairs. Use fewer neighbours.")


def _nearest(space: Space, wanted: int, metric: Metric) -> tuple[Ints, Floats]:
    """Return each point's nearest other points and their distances."""
    everyone = np.arange(len(space.points))
    wanted = min(wanted, len(everyone) - 1)
    _check_size(wanted * len(everyone))
    if metric == "euclidean" and space.points.shape[1] <= _MOST_TREE_DIMENSIONS:
        return _nearest_by_tree(space.points, wanted)
    others = np.zeros((len(everyone), wanted), np.int64)
    distances = np.zeros((len(everyone), wanted))
    for block in _blocks(everyone):
        rows = space.among_points(block, everyone)
        rows[np.arange(len(block)), block] = np.inf
        others[block] = np.argpartition(rows, wanted, axis=1)[:, :wanted]
        distances[block] = np.take_along_axis(rows, others[block], axis=1)
    return others, distances


def _nearest_by_tree(points: Floats, wanted: int) -> tuple[Ints, Floats]:
    tree, parts = KDTree(points), np.array_split(points, 1 + len(points) // _POINTS_IN_A_QUERY)
    found = [tree.query(part, range(1, wanted + 2)) for part in parts]
    distances, others = map(np.concatenate, zip(*found, strict=True))
    # Among duplicates a point need not come first in its own list, nor appear in it at all.
    dropped = others == np.arange(len(points))[:, None]
    dropped[~dropped.any(axis=1), -1] = True
    shape = len(points), wanted
    return others[~dropped].reshape(shape), distances[~dropped].reshape(shape)


def _bounds_on_neighbours(points: Any, others: Ints, psi: Floats) -> Constraints:
    """List each pair once; where both ends name it, the smaller psi wins."""
    own = np.repeat(np.arange(len(others)), others.shape[1])
    keys = np.minimum(own, others.ravel()) << 32 | np.maximum(own, others.ravel())
    order = np.argsort(psi.ravel())
    keys, first = np.unique(keys[order], return_index=True)
    pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
    return _labelled(points, pairs, psi.ravel()[order[first]])


def _labelled(points: Any, pairs: Ints, psi: Floats) -> Constraints:
    """The bounds follow the points' index, should their rows come in another order later."""
    keys = index_of(points)
    keys = keys and Keys(keys.names, "rows")
    return Constraints()._add("bound", PairSets.singles(pairs, psi), keys)


def _scr_radius(space: Space, k: int) -> float:
    everyone = np.arange(len(space.points))
    if len(everyone) > _MOST_POINTS_FOR_SCR:
        raise InputError(f"Scr takes up to {_MOST_POINTS_FOR_SCR:,} points; give radius, not k.")
    distances = space.among_points(everyone, everyone)
    return float(distances[scr_centres(distances, k)].min(axis=0).max())


def scr_centres(distances: Floats, k: int) -> list[int]:
    """Return the centres of the Scr k-center heuristic, bisecting over the distances."""

    def attempt(radius: float) -> list[int] | None:
        centres = _dominating_set(distances <= radius)
        return centres if len(centres) <= k else None

    return least_guess(attempt, np.unique(distances))[0]


def _dominating_set(adjacent: Flags) -> list[int]:
    """Discard points by ascending score; keep one only if it is the last that can cover another."""
    chances = adjacent.sum(axis=1)  # how many undecided points could cover each; 0 once covered
    scores = chances.astype(float)
    kept = []
    for _ in range(len(adjacent)):
        point = int(scores.argmin())
        uncovered = adjacent[point] & (chances > 0)
        if (chances[uncovered] == 1).any():
            kept.append(point)
            chances[uncovered] = 0
        else:
            chances[uncovered] -= 1
            scores[uncovered] += 1
        scores[point] = np.inf
    return kept
