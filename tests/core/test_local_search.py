"""The search and the lower bound, against the oracle of the benchmark and against each other."""

import numpy as np
import pytest

from benchmarks.solver_oracle import attempt, optimum, random_case
from otuclust import Constraints, fairness_f2, solve
from otuclust.core import lower_bound
from otuclust.core import problem as problems
from tests.core import brute_force


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_the_optimum_within_reach_is_found_with_and_without_the_shortcut(seed, monkeypatch):
    case = random_case(seed)
    true, safe = optimum(case, case.psi), optimum(case, case.psi / (2 - case.psi))
    cost, bound = attempt(case, true)
    assert cost <= safe * 1.001 and not bound < 0.6 * min(true, cost)
    monkeypatch.setattr(lower_bound, "MOST_SITES_OF_A_TINY_PROBLEM", 0)
    assert attempt(case, true)[0] <= safe * 1.25


def test_a_radius_that_only_fewer_centres_meet():
    bound = Constraints().bound([(1, 3)], 0.1)
    solution = solve([0, 2, 3, 9], "center", k=2, radius=6, centroid=True, constraints=bound)
    assert solution.cost == 6 and solution.audit().met.all()


@pytest.mark.parametrize("shortcut", [7, 0])
def test_a_larger_budget_costs_no_more(shortcut, monkeypatch):
    monkeypatch.setattr(lower_bound, "MOST_SITES_OF_A_TINY_PROBLEM", shortcut)
    given = {
        "costs": [5, 2, 1, 4, 3],
        "weights": [1, 1, 0.5, 20, 20],
        "constraints": Constraints().bound([(1, 0), (3, 2), (4, 1)], 0.05),
        "centroid": True,
    }
    points = [0.419, 0.936, 13.095, 0.203, 1.798]
    costs = [solve(points, "median", budget=budget, **given).cost for budget in range(2, 7)]
    assert costs[0] == pytest.approx(38.4965) and (np.diff(costs) <= 1e-9).all()


@pytest.mark.parametrize("objective", ["center", "means"])
def test_centres_go_where_tied_clumps_meet(objective):
    """Clumps at -10 and 10 are tied point by point, so the centres belong at 0 and at 100."""
    places = np.repeat([-10, 10, 0, 100], [100, 100, 5, 20])
    points = places + np.random.default_rng(0).uniform(-0.1, 0.1, len(places))
    tied = Constraints().bound(np.column_stack([np.arange(100), np.arange(100, 200)]), 0.01)
    solution = solve(points, objective, k=3, constraints=tied)
    assert {0, 100} <= set(places[solution.centers])
    assert 0.95 * solution.cost < solution.lower_bound <= solution.cost


@pytest.mark.parametrize("limit", ["unrestricted", "k", "knapsack"])
@pytest.mark.parametrize("objective", brute_force.POWERS)
def test_the_bounds_for_larger_problems_stay_below_the_optimum(objective, limit, monkeypatch):
    case = brute_force.random_case(objective, limit, seed=3)
    best, solution = brute_force.optimum(case), solve(**case.arguments)
    monkeypatch.setattr(lower_bound, "MOST_SITES_OF_A_TINY_PROBLEM", 0)
    bounds = [solution._bound.work_out(solution._request.problem)]
    monkeypatch.setattr(lower_bound, "_MOST_TERMS_OVER_ALL_SITES", 0)
    bounds.append(solution._bound.work_out(solution._request.problem))
    monkeypatch.setattr(problems.Problem, "is_small", False)
    bounds.append(solution._bound.work_out(solution._request.problem))
    assert max(bounds) ** (1 / max(case.power, 1)) <= best * (1 + 1e-7)


def test_the_bound_of_a_larger_problem_counts_chains_of_bounds():
    points = np.random.default_rng(0).normal(size=(150, 2))
    fair = solve(points, k=4, constraints=fairness_f2(points, 10))
    assert 1.2 * solve(points, k=4).cost < fair.lower_bound <= fair.cost
