"""Small random problems and their optima, found without the solver."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from otuclust import Constraints, PartitionMatroid
from otuclust.core.constraints import constraint_table
from otuclust.core.problem import Problem

POINTS = 6
POWERS = {"center": 0, "supplier": 0, "median": 1, "means": 2}
LIMITS = ["unrestricted", "k", "knapsack", "partition", "oracle"]


@dataclass
class Case:
    arguments: dict
    distances: np.ndarray
    admits: object
    sets: list  # (pairs, psi)
    power: int


def is_forest(edges):
    """Independence in a graphic matroid: the incidence vectors have full rank."""
    return np.linalg.matrix_rank([np.eye(3)[a] - np.eye(3)[b] for a, b in edges]) == len(edges)


def random_case(objective, limit, seed, soft=True, shared=False):
    rng = np.random.default_rng([seed, LIMITS.index(limit), list(POWERS).index(objective)])
    points = rng.integers(20, size=(POINTS, 2)).astype(float)
    own = shared or objective == "center" or (objective != "supplier" and seed % 2)
    facilities = points if own else rng.integers(20, size=(4, 2)).astype(float)
    count = len(facilities)
    prices, parts = rng.integers(1, 5, count), rng.integers(2, size=count)
    edges = np.array([rng.choice(3, 2, replace=False) for _ in range(count)])
    arguments, admits = {
        "unrestricted": ({}, lambda chosen: True),
        "k": ({"k": 2}, lambda chosen: len(chosen) <= 2),
        "knapsack": ({"costs": prices, "budget": 4}, lambda chosen: prices[chosen].sum() <= 4),
        "partition": (
            {"matroid": PartitionMatroid(parts, [1, 2])},
            lambda chosen: (np.bincount(parts[chosen], minlength=2) <= [1, 2]).all(),
        ),
        "oracle": (
            {"matroid": lambda chosen: is_forest(edges[chosen])},
            lambda chosen: is_forest(edges[chosen]),
        ),
    }[limit]
    pairs = np.array([rng.choice(POINTS, 2, replace=False) for _ in range(4)])
    members, psi = rng.choice(POINTS, 3, replace=False), rng.uniform(0.05, 0.7, 3)
    constraints, sets = Constraints().must_link(pairs[:1]), [(pairs[:1], 0.0)]
    if soft:
        constraints.community(members, psi[0]).bound(pairs[1:2], psi[1]).group(pairs[2:], psi[2])
        everyone = np.array(list(itertools.combinations(members, 2)))
        sets += zip([everyone, pairs[1:2], pairs[2:]], psi, strict=True)
    else:
        constraints.must_link(pairs[1:2])
        sets.append((pairs[1:2], 0.0))
    arguments |= {
        "points": points,
        "objective": objective,
        "facilities": None if own else facilities,
        "weights": rng.integers(1, 4, POINTS),
        "constraints": constraints,
    }
    return Case(arguments, cdist(points, facilities), admits, sets, POWERS[objective])


def optimum(case, tighten=False, centroid=False, radius=np.inf):
    """The least cost over every allowed set and every distribution over whole assignments."""
    count = case.distances.shape[1]
    subsets = [c for size in range(count) for c in itertools.combinations(range(count), size + 1)]
    allowed = [set(chosen) for chosen in subsets if case.admits(list(chosen))]
    if not centroid:
        allowed = [chosen for chosen in allowed if not any(chosen < other for other in allowed)]
    return min(_best_mixture(case, sorted(c), tighten, centroid, radius) for c in allowed)


def _best_mixture(case, chosen, tighten, centroid, radius):
    draws = np.array(chosen)[np.indices([len(chosen)] * POINTS).reshape(POINTS, -1).T]
    if centroid:
        draws = draws[(draws[:, chosen] == chosen).all(axis=1)]
    draws = draws[case.distances[np.arange(POINTS), draws].max(axis=1) <= radius]
    trips = case.distances[np.arange(POINTS), draws]
    costs = trips**case.power @ case.arguments["weights"] if case.power else trips.max(axis=1)
    apart = np.array([(draws[:, p[:, 0]] != draws[:, p[:, 1]]).mean(axis=1) for p, _ in case.sets])
    psi = np.array([value / (2 - value) if tighten else value for _, value in case.sets])
    # Of the assignments that separate alike, only the cheapest matters.
    order = np.argsort(costs)
    order = order[(apart[psi == 0][:, order] == 0).all(axis=0)]
    order = order[np.sort(np.unique(100.0 ** np.arange(len(psi)) @ apart[:, order], True)[1])]
    if not len(order):
        return np.inf
    if not psi.any():
        return costs[order[0]] ** (1 / max(case.power, 1))

    def mixture(among):
        return linprog(costs[among], apart[:, among], psi, np.ones((1, len(among))), [1]).fun

    if mixture(order) is None:
        return np.inf
    if case.power:
        return max(mixture(order), 0) ** (1 / case.power)
    fails, works = 0, len(order)
    while works - fails > 1:
        middle = (fails + works) // 2
        fails, works = (middle, works) if mixture(order[:middle]) is None else (fails, middle)
    return costs[order[works - 1]]


def bare_problem(space, allowed, power, constraints=None):
    """A problem for one algorithm alone, with no search after it. `power` is as in POWERS."""
    count = len(space.points)
    table = constraint_table(constraints or Constraints(), count)
    cliques = table.cliques(count)
    soft = table.between_cliques(cliques, True)
    return Problem(space, cliques, np.ones(count), power or 1, allowed, soft, not power)
