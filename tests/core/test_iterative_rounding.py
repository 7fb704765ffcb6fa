"""The rounding on its own, before any local search, against every allowed set."""

import itertools

import numpy as np
import pytest

from otuclust import solve
from otuclust.core import algorithm1
from otuclust.core.distances import make_space
from otuclust.core.iterative_rounding import ratio_for, round_iteratively
from otuclust.core.limits import AtMostPerPart, Knapsack, MatroidOracle
from tests.core.brute_force import bare_problem

SITES = 8


def limit_of(kind, rng):
    edges = np.array([np.eye(4)[a] - np.eye(4)[b] for a, b in itertools.combinations(range(4), 2)])
    edges = edges[rng.integers(6, size=SITES)]
    return {
        "partition": AtMostPerPart(np.arange(SITES) % 3, np.ones(3, int)),
        "graphic": MatroidOracle(
            lambda some: np.linalg.matrix_rank(edges[some]) == len(some), SITES
        ),
        "knapsack": Knapsack(rng.uniform(1, 5, SITES), 7.5),
    }[kind]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", ["partition", "graphic", "knapsack"])
def test_the_rounding_has_its_ratio_against_its_own_lower_bound(kind, power):
    subsets = [list(c) for size in range(5) for c in itertools.combinations(range(SITES), size + 1)]
    for seed in range(6):
        # Distances of 1 and 3 are a metric, and make the LP fractional.
        rng = np.random.default_rng(seed)
        matrix = np.where(rng.random((14, SITES)) < 0.3, 1.0, 3.0)
        matrix[:3] += 1000 * (np.arange(SITES) != 7)  # missing this site would break the ratio
        matrix[3:, 7] += 1000
        allowed = limit_of(kind, rng)
        found = round_iteratively(
            bare_problem(make_space(matrix, None, "precomputed"), allowed, power)
        )
        costs = matrix**power
        best = min(costs[:, c].min(axis=1).sum() for c in subsets if allowed.admits(np.array(c)))
        assert allowed.admits(found.chosen) and found.lower_bound <= best * (1 + 1e-7)
        assert (
            costs[:, found.chosen].min(axis=1).sum()
            <= ratio_for(allowed) ** power * found.lower_bound
        )


def test_a_knapsack_has_a_ratio_where_its_plain_lp_has_a_large_gap():
    """Both sites nearly fit, so the plain LP pays a thousandth of the optimum."""
    solution = solve([0, 100], "median", costs=[1000, 1000], budget=1999)
    assert (solution.cost, solution.ratio) == (100, 42) and "rounding" in solution.algorithm


def test_past_its_size_no_ratio_is_claimed(monkeypatch):
    monkeypatch.setattr(algorithm1, "_LARGEST_ROUNDED_LP", 0)
    solution = solve([0, 100], "median", costs=[1000, 1000], budget=1999)
    assert solution.ratio is None and "No approximation ratio" in solution.guarantee
