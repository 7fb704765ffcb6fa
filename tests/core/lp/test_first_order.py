"""The first-order solver against HiGHS."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from otuclust import Constraints, fairness_f3
from otuclust.core.constraints import constraint_table
from otuclust.core.lp.exact import AssignmentLP, as_rows, solve_assignment
from otuclust.core.lp.first_order import FirstOrderSolver, repair
from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows


def problem(seed):
    """Bounds, a group and a large community, in which must-links make the weights unequal."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(40, 2))
    constraints = fairness_f3(points, 10).group(rng.integers(40, size=(12, 2)), 0.3)
    constraints.community(range(30), 0.25).must_link([(0, 1), (1, 2), (5, 6)])
    table = constraint_table(constraints, 40)
    cliques = table.cliques(40)
    soft = table.between_cliques(cliques, strict=True)
    assert len(soft.communities) == 1
    return cdist(points[np.unique(cliques, return_index=True)[1]], rng.normal(size=(3, 2))), soft


def exact_cost(costs, soft):
    sets = PairSets.join([soft.sets, soft.communities.listed()])
    found = solve_assignment(Rows.from_dense(costs, np.isfinite(costs)), sets, soft.psi)
    return np.inf if found is None else found.cost


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_encloses_the_optimum(seed):
    costs, soft = problem(seed)
    found = FirstOrderSolver(lp := AssignmentLP(costs, soft)).solve(
        lp, soft.psi, gap=0.001, rounds=40
    )
    assert (soft.variation(as_rows(found.x)) <= soft.psi + 1e-8).all()
    assert found.x.sum(axis=1) == pytest.approx(1) and found.x.min() >= -1e-12
    cost = np.vdot(found.x, costs)
    assert 0.999 * cost <= found.lower_bound <= exact_cost(costs, soft) + 1e-7 <= cost + 1e-6


def test_forbidden_entries_stay_empty_and_infeasibility_is_proven():
    outcomes = set()
    for seed, radius in ((0, 0.0), (1, 0.0), (2, 2.2), (3, 2.6)):
        costs, soft = problem(seed)
        costs[(costs > radius) & (costs > costs.min(axis=1, keepdims=True))] = np.inf
        found = FirstOrderSolver(lp := AssignmentLP(costs, soft)).solve(
            lp, soft.psi, gap=0.01, rounds=40
        )
        best = exact_cost(costs, soft)
        outcomes.add(best == np.inf)
        assert (found.lower_bound == np.inf) == (found.x is None) == (best == np.inf)
        assert found.x is None or not found.x[np.isinf(costs)].any()
    assert outcomes == {True, False}


def test_repair_keeps_the_exact_separation_from_any_start():
    costs, soft = problem(0)
    start = np.eye(3)[np.random.default_rng(0).integers(3, size=len(costs))]
    assert (soft.separation(as_rows(start)) > soft.psi).any()
    repaired = repair(start, AssignmentLP(costs, soft), soft.psi, exact=True)
    assert (soft.separation(as_rows(repaired)) <= soft.psi + 1e-8).all()


def test_repair_mixes_in_one_centre_where_sweeps_cannot_finish():
    chain = np.column_stack([np.arange(299), np.arange(1, 300)])
    soft = constraint_table(Constraints().bound(chain, 1e-5), 300).between_cliques(
        np.arange(300), True
    )
    start = np.eye(2)[np.arange(300) // 150]
    repaired = repair(start, AssignmentLP(1 - start, soft), soft.psi, exact=True)
    assert (soft.separation(as_rows(repaired)) <= 1e-5 + 1e-8).all()
    assert repaired.sum(axis=1) == pytest.approx(1)
