import pickle
import subprocess
import sys
import tracemalloc

import highspy
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from otuclust import Constraints, fairness_f1, fairness_f2, fairness_f3, solve
from otuclust.core import problem as problems
from otuclust.core import swap_search
from otuclust.core.constraints import constraint_table
from otuclust.core.distances import make_space
from otuclust.core.limits import AtMost
from tests.core.brute_force import bare_problem

POINTS = np.random.default_rng(0).normal(size=(60, 2))


def test_draws_follow_the_stated_marginals_and_separations():
    solution = solve(POINTS, k=3, constraints=fairness_f3(POINTS, 3))
    draws = np.array([solution.sample(seed) for seed in range(1500)])
    chances, margin = solution.probabilities.toarray(), 4.5 * 0.5 / 1500**0.5
    assert ((chances > 0.2) & (chances < 0.8)).any()
    assert (draws[:, :, None] == solution.centers).mean(axis=0) == pytest.approx(
        chances, abs=margin
    )
    apart = (draws[:, 1:] != draws[:, :-1]).mean(axis=0)
    assert apart == pytest.approx(solution.separation([(j, j + 1) for j in range(59)]), abs=margin)


@pytest.mark.parametrize("objective", ["means", "center"])
def test_strict_mode_keeps_bounds_that_the_papers_method_breaks(objective):
    constraints = fairness_f3(POINTS, 2)
    strict, loose = (
        solve(POINTS, objective, k=5, constraints=constraints, strict=mode)
        for mode in (True, False)
    )
    assert strict.audit().met.all() and "psi / (2 - psi)" in strict.guarantee
    assert not loose.audit().met.all() and "twice" in loose.guarantee


def test_the_same_seed_gives_the_same_solution_which_survives_pickling():
    first, second = (solve(POINTS, k=4, constraints=fairness_f2(POINTS, 5)) for _ in range(2))
    second = pickle.loads(pickle.dumps(second))
    assert np.array_equal(first.sample(3), second.sample(3))
    assert first.lower_bound == second.lower_bound


def test_every_form_of_a_metric_agrees():
    matrix = cdist(POINTS, POINTS, "cityblock")
    costs = [
        solve(points, "median", k=3, metric=metric).cost
        for points, metric in (
            (POINTS, "cityblock"),
            (matrix, "precomputed"),
            (POINTS.tolist(), lambda a, b: abs(a[0] - b[0]) + abs(a[1] - b[1])),
        )
    ]
    assert costs == pytest.approx([costs[0]] * 3)
    by_place = solve(POINTS, "supplier", k=2, facilities=POINTS[10:20], metric="cityblock")
    for points, columns in ((matrix[:, 10:20], None), (matrix, range(10, 20))):
        found = solve(points, "supplier", k=2, facilities=columns, metric="precomputed")
        assert found.cost == by_place.cost == matrix[:, 10 + found.centers].min(axis=1).max()


def test_haversine_is_in_kilometres():
    equator_to_pole = solve([(0, 17), (90, 0)], "center", k=1, metric="haversine").cost
    assert equator_to_pole == pytest.approx(10_007.5, abs=0.1)


@pytest.mark.parametrize("objective", ["center", "median"])
@pytest.mark.parametrize("k", [4, 50, None])
def test_duplicates_and_a_large_k_give_fewer_centres(objective, k):
    solution = solve(np.tile(POINTS[:3], (4, 1)), objective, k=k, centroid=True)
    assert (len(solution.centers), solution.cost, solution.lower_bound) == (3, 0, 0)
    everyone = Constraints().community(range(12), 0)
    assert len(solve(POINTS[:12], objective, k=k, constraints=everyone).centers) == 1


def test_a_point_of_no_weight_still_goes_to_its_nearest_centre():
    solution = solve([0, 10, 9, 1], "median", k=2, weights=[1, 1, 0, 0])
    assert solution.sample().tolist() == [0, 1, 1, 0]


def test_a_radius_asks_for_few_centres():
    assert solve(POINTS, "center").cost == 0
    greedy, fewest = (solve(POINTS, "center", radius=1, exact=mode) for mode in (False, True))
    assert len(fewest.centers) <= len(greedy.centers) < 20
    assert max(greedy.cost, fewest.cost) <= 1 and greedy.ratio is None


def test_streamed_search_ends_where_no_swap_helps(monkeypatch):
    monkeypatch.setattr(problems, "BLOCK_CELLS", 500)
    monkeypatch.setattr(swap_search, "_SAMPLE", 8)
    problem, matrix = bare_problem(make_space(POINTS), AtMost(60, 4), 1), cdist(POINTS, POINTS)
    chosen, settled = swap_search.search_centres(problem, np.array([0]), np.random.default_rng(0))
    others = [matrix[np.delete(chosen, out)].min(axis=0) for out in range(4)]
    after_swaps = min(np.minimum(rest, matrix).sum(axis=1).min() for rest in others)
    assert settled and after_swaps == pytest.approx(matrix[chosen].min(axis=0).sum())


@pytest.mark.parametrize("objective", ["center", "median"])
def test_the_paths_for_large_problems_keep_a_valid_bound(objective, monkeypatch):
    best = solve(POINTS[:30], objective, k=3, exact=True).cost
    monkeypatch.setattr(problems.Problem, "is_small", False)
    monkeypatch.setattr(swap_search, "LARGEST_FULL_SEARCH", 0)
    solution = solve(POINTS[:30], objective, k=3)
    assert 0.45 * best <= solution.lower_bound <= best <= solution.cost + 1e-9 <= 1.1 * best
    assert solution.ratio == (2 if objective == "center" else 5)


def test_a_large_community_takes_no_quadratic_memory():
    points = np.random.default_rng(0).normal(size=(3000, 2))
    options = {"facilities": [(-1, 0), (1, 0)], "objective": "median"}
    solve(points[:30], constraints=Constraints().community(range(30), 0.2), **options)
    tracemalloc.start()
    solution = solve(points, constraints=Constraints().community(range(3000), 0.2), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 2
    assert 0.19 < solution.audit().separation[0] <= 0.2 + 1e-6


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_the_exported_lp_has_the_solutions_cost(name, tmp_path):
    constraints = Constraints().community(range(6), 0.2).must_link([(7, 8)])
    constraints.group([(9, 10), (10, 11), (0, 1)], 0.3)
    solution = solve(POINTS[:12], facilities=POINTS[20:23], constraints=constraints, strict=False)
    solution.write_lp(tmp_path / name)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / name))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(solution.cost**2)


@pytest.mark.parametrize("metric", ["euclidean", "minkowski"])
def test_fairness_constraints_follow_their_definitions(metric):
    def as_matrix(constraints):
        sets, matrix = constraint_table(constraints, 60).sets, np.full((60, 60), np.inf)
        matrix[tuple(sets.pairs.T)] = sets.psi
        return np.minimum(matrix, matrix.T)

    def both_ways(wanted, psi):
        psi = np.where(wanted & (d > 0), psi, np.inf)
        return pytest.approx(np.minimum(psi, psi.T))

    d = cdist(POINTS, POINTS)
    tenth = np.sort(d, axis=1)[:, [10]]
    assert as_matrix(fairness_f1(POINTS, radius=0.5, metric=metric)) == both_ways(d <= 0.5, d / 0.5)
    assert as_matrix(fairness_f2(POINTS, 10, metric=metric)) == both_ways(d <= tenth, d / d.max())
    assert as_matrix(fairness_f3(POINTS, 6, metric=metric)) == both_ways(d <= tenth, d / tenth)
    scr_radius = d[np.isfinite(as_matrix(fairness_f1(POINTS, 5, metric=metric)))].max()
    assert 1 <= scr_radius / solve(POINTS, "center", k=5, exact=True).cost < 1.25


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, otuclust; assert not {'numpy', 'sklearn'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
