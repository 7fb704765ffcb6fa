"""Algorithms 2, 3 and 4 as `solve` calls them, before any search can hide a fault."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from otuclust import Constraints, solve
from otuclust.core import problem as problems
from otuclust.core.algorithm2_3 import reassign_centres, spread_centres
from otuclust.core.algorithm4 import cover_cliques, cover_problem
from otuclust.core.arguments import Axis
from otuclust.core.assignment import proposal_for
from otuclust.core.distances import make_space
from otuclust.core.limits import AtMost, allowed_sets
from otuclust.core.rounding import separation
from tests.core.brute_force import LIMITS, bare_problem, optimum, random_case

POINTS = np.random.default_rng(0).normal(size=(60, 2))


def k_center(seed, psi):
    """Nine points and three pairs, with the least radius of three centres that keeps each whole."""
    rng = np.random.default_rng(seed)
    points, pairs = rng.integers(12, size=(9, 2)), rng.integers(9, size=(3, 2))
    distances = cdist(points, points, "cityblock")
    best = np.inf
    for centres in itertools.combinations(range(9), 3):
        draws = np.array(centres)[np.indices([3] * 6).reshape(6, -1).T]
        linked = np.resize(np.unique(pairs), 6)
        ends = np.searchsorted(np.unique(pairs), pairs)
        whole = (draws[:, ends[:, 0]] == draws[:, ends[:, 1]]).all(axis=1)
        radius = distances[linked, draws[whole]].max(axis=1).min()
        best = min(best, max(radius, distances[:, centres].min(axis=1).max()))
    space = make_space(points, None, "cityblock")
    problem = bare_problem(space, AtMost(9, 3), 0, Constraints().bound(pairs, psi))
    return problem, distances, pairs, best


def check(problem, found, distances, most):
    rows = found.probabilities.take(problem.cliques)
    dense = rows.to_dense(len(found.centres))
    assert len(found.centres) <= 3
    assert np.array_equal(dense[found.centres], np.eye(len(found.centres)))
    assert distances[:, found.centres][dense > 0].max() == found.value <= most
    return rows


@pytest.mark.parametrize("seed", range(15))
def test_algorithm_4_is_within_twice_the_optimum_with_each_centre_at_home(seed):
    problem, distances, pairs, best = k_center(seed, 0)
    found = proposal_for(problem, cover_problem(problem).centres, None, pinned=True)
    assert not separation(check(problem, found, distances, 2 * best), pairs).any()


@pytest.mark.parametrize("seed", range(15))
def test_algorithm_2_is_within_three_times_the_optimum(seed):
    psi = np.array([0, 0.2, 0.5])
    problem, distances, pairs, best = k_center(seed, psi)
    rows = check(problem, spread_centres(problem), distances, 3 * best)
    assert (separation(rows, pairs) <= psi + 1e-7).all()


@pytest.mark.parametrize(("least_that_opens", "calls"), [(0, 1), (6, 4)])
def test_a_slow_opening_is_first_tried_where_the_heads_fit(least_that_opens, calls):
    line, tried = np.arange(10), []

    def open_centres(heads, guess):
        tried.append(guess)
        return heads if guess >= least_that_opens else None

    def neighbours_at(guess):
        return lambda head, covered: np.abs(line - head) <= 2 * guess

    heads, guess = cover_cliques(10, neighbours_at, 2, line, open_centres, opening_is_slow=True)
    assert guess == max(least_that_opens, 2) and len(heads) <= 2
    assert tried[0] == 2 and len(tried) == calls


def test_algorithm_3_gives_centroids_without_changing_the_clusters():
    space, rng = make_space(POINTS), np.random.default_rng(0)
    matrix = cdist(POINTS, POINTS)
    for _ in range(20):
        before = rng.choice(rng.choice(60, 25, replace=False), 60)
        after = reassign_centres(space, before)
        assert np.array_equal(after[after], after)
        assert np.array_equal(after[:, None] == after, before[:, None] == before)
        assert (matrix[np.arange(60), after] <= 2 * matrix[np.arange(60), before] + 1e-12).all()


def test_solve_uses_algorithm_3_where_pinning_is_dear():
    # No two points may be certain to part, so pinning allows only one centre.
    pairs = np.column_stack(np.triu_indices(12, 1))
    points = POINTS[:12] + 50 * (np.arange(12) % 2)[:, None]
    solution = solve(points, k=2, constraints=Constraints().bound(pairs, 0.97), centroid=True)
    assert solution.reassigns and "Algorithm 3" in solution.algorithm and solution.ratio == 22
    draws = np.array([solution.sample(seed) for seed in range(300)])
    assert all(np.array_equal(draw[draw], draw) for draw in draws)
    assert np.square(points - points[draws]).sum() / 300 <= solution.cost**2


@pytest.mark.parametrize("limit", LIMITS[1:])
@pytest.mark.parametrize("is_small", [True, False])
def test_algorithm_4_has_its_ratio_before_local_search(limit, is_small, monkeypatch):
    monkeypatch.setattr(problems.Problem, "is_small", is_small)
    for objective, seed in [(o, seed) for o in ("center", "supplier") for seed in range(6)]:
        case = random_case(objective, limit, seed, soft=False)
        given = case.arguments
        limits = (given.get(name) for name in ("k", "costs", "budget", "matroid"))
        space = make_space(given["points"], given["facilities"])
        problem = bare_problem(
            space,
            allowed_sets(Axis("facilities", len(space.facilities)), *limits),
            0,
            given["constraints"],
        )
        found, best = cover_problem(problem), optimum(case)
        assert case.admits(list(found.centres)) and found.lower_bound <= best
        assert problem.nearest(found.centres)[1].max() <= found.ratio * found.lower_bound * (
            1 + 1e-8
        )
