"""600 random problems of five points against an oracle that shares no code with the solver.

For each allowed set of centres, one LP over all whole assignments gives the best distribution.
Arguments: a number of problems, and a first seed.
"""

import itertools
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from benchmarks.common import print_table
from otuclust import Constraints, InfeasibleError, NoSolutionError, solve
from otuclust.core import lower_bound

POINTS = 5
POWERS = {"center": 0, "median": 1, "means": 2}
PAIRS = np.array(list(itertools.combinations(range(POINTS), 2)))


@dataclass(frozen=True)
class Case:
    arguments: dict
    pairs: np.ndarray
    psi: np.ndarray


def random_case(seed):
    """Skewed points and weights, three bounds, k or a budget, perhaps `centroid` and `radius`."""
    rng = np.random.default_rng(seed)
    points = rng.lognormal(0, 1.3, (POINTS, rng.integers(1, 3)))
    pairs = PAIRS[rng.choice(len(PAIRS), 3, replace=False)]
    psi = rng.choice([0.05, 0.1, 0.3, 0.6], 3)
    arguments = {
        "points": points,
        "objective": list(POWERS)[seed % 3],
        "weights": rng.choice([0.5, 1, 1, 5, 20], POINTS),
        "constraints": Constraints().bound(pairs, psi),
        "centroid": bool(rng.integers(2)),
    }
    if rng.integers(2):
        arguments["k"] = int(rng.integers(2, 5))
    else:
        arguments |= {"costs": rng.integers(1, 6, POINTS), "budget": int(rng.integers(5, 10))}
    if rng.integers(2):
        arguments["radius"] = cdist(points, points).max(axis=0).min() * rng.uniform(0.6, 1.4)
    return Case(arguments, pairs, psi)


def optimum(case, psi):
    given, best = case.arguments, np.inf
    distances, power = cdist(given["points"], given["points"]), POWERS[given["objective"]]
    prices, budget = given.get("costs", np.ones(POINTS)), given.get("budget", given.get("k"))
    for size in range(POINTS, 0, -1):
        for chosen in map(list, itertools.combinations(range(POINTS), size)):
            if prices[chosen].sum() > budget:
                continue
            draws = np.array(list(itertools.product(chosen, repeat=POINTS)))
            trips = distances[np.arange(POINTS), draws]
            valid = trips.max(axis=1) <= given.get("radius", np.inf)
            if given["centroid"]:
                valid &= (draws[:, chosen] == chosen).all(axis=1)
            costs = trips**power @ given["weights"] if power else trips.max(axis=1)
            apart = draws[:, case.pairs[:, 0]] != draws[:, case.pairs[:, 1]]
            if costs[valid].min(initial=np.inf) < best:
                best = min(best, best_mixture(costs[valid], apart[valid], psi, power, best))
    return best ** (1 / max(power, 1))


def best_mixture(costs, apart, psi, power, below):
    # Of the assignments that separate alike, only the cheapest matters.
    order = np.argsort(costs)
    order = order[np.sort(np.unique(apart[order], axis=0, return_index=True)[1])]

    def value(among):
        return linprog(costs[among], apart[among].T, psi, np.ones((1, len(among))), [1]).fun

    if power:
        return np.inf if (found := value(order)) is None else max(found, 0)
    order, radius = order[costs[order] < below], np.inf
    while len(order) and value(order) is not None:
        order, radius = order[:-1], costs[order[-1]]
    return radius


def attempt(case, true_optimum):
    """Return the cost and the lower bound, having checked that no promise is broken."""
    try:
        solution = solve(**case.arguments)
    except InfeasibleError:
        assert true_optimum == np.inf, "a feasible problem was called infeasible"
        return np.inf, np.nan
    except NoSolutionError:
        return np.inf, np.nan
    assert (solution.separation(case.pairs) <= case.psi + 1e-6).all()
    assert solution.lower_bound <= true_optimum * (1 + 1e-7)
    assert solution.reassigns or true_optimum <= solution.cost * (1 + 1e-4)
    return solution.cost, solution.lower_bound


def summary(cases, true, safe):
    cost, bound = np.array([attempt(*both) for both in zip(cases, true, strict=True)]).T
    feasible, solved = safe < np.inf, cost < np.inf
    ratios = cost[feasible & solved] / safe[feasible & solved]
    known = solved & (true < np.inf)
    shares = bound[known] / true[known]
    return [
        (feasible & ~solved).sum(),
        f"{ratios.max():.3f}",
        f"{ratios.mean():.3f}",
        f"{(cost[known] / true[known]).max():.3f}",
        f"{(shares >= 0.6).mean():.1%}",
        f"{np.quantile(shares, 0.1):.3f}",
    ]


def main(count=600, first=0):
    cases = [random_case(seed) for seed in range(first, first + count)]
    true = np.array([optimum(case, case.psi) for case in cases])
    safe = np.array([optimum(case, case.psi / (2 - case.psi)) for case in cases])
    print(f"{count} problems, {(safe < np.inf).sum()} feasible for ψ/(2 − ψ)\n")
    columns = [summary(cases, true, safe)]
    with mock.patch.object(lower_bound, "MOST_SITES_OF_A_TINY_PROBLEM", 0):
        columns.append(summary(cases, true, safe))
    names = [
        "Feasible for ψ/(2 − ψ), but unsolved",
        "Cost ÷ the optimum for ψ/(2 − ψ): worst",
        "The same: mean",
        "Cost ÷ the optimum for ψ: worst",
        "`lower_bound` at least 0.6 of the optimum for ψ",
        "`lower_bound` ÷ that optimum: lowest decile",
    ]
    print_table(["", "Default", "Shortcut off"], list(zip(names, *columns, strict=True)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
