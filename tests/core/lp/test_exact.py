import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array, csgraph

from otuclust.core.components import connected_components
from otuclust.core.limits import Loads
from otuclust.core.lp.exact import solve_assignment, solve_with_communities
from otuclust.core.pair_sets import CommunitySets, PairSets
from otuclust.core.rounding import separation, total_variation
from otuclust.core.rows import Rows


def literal_lp(costs, allowed, sets, bounds, penalties, loads):
    """The paper's LP, term by term."""
    (n, k), m = costs.shape, len(sets.pairs)
    x = np.arange(n * k).reshape(n, k)
    gap = n * k + np.arange(m * k).reshape(m, k)
    width = (n + m) * k + len(sets)
    rows, limits = [], []

    def at_most(limit, columns, factors):
        rows.append(np.bincount(columns, factors, width))
        limits.append(limit)

    for j, sign in itertools.product(range(n), (1, -1)):
        at_most(sign, x[j], [sign] * k)
    for (p, (a, b)), i, sign in itertools.product(enumerate(sets.pairs), range(k), (1, -1)):
        at_most(0, [x[a, i], x[b, i], gap[p, i]], [sign, -sign, -1])
    for s in range(len(sets)):
        own = sets.owner == s
        columns = [*gap[own].ravel(), (n + m) * k + s]
        at_most(bounds[s], columns, [*np.repeat(sets.share[own] / 2, k), -1])
    for i in range(k if loads else 0):
        at_most(loads.upper[i], x[:, i], loads.weights)
        at_most(-loads.lower[i], x[:, i], -loads.weights)
    soft = np.isfinite(penalties)
    objective = [*costs.ravel(), *np.zeros(m * k), *np.where(soft, penalties, 0)]
    upper = [*allowed.ravel() * 1.0, *np.ones(m * k), *soft * 9.0]
    return linprog(objective, np.array(rows), limits, bounds=[(0, u) for u in upper]).fun


def test_matches_the_literal_lp():
    outcomes = set()
    for seed in range(120):
        rng = np.random.default_rng(seed)
        costs = rng.random((7, 4))
        allowed = rng.random((7, 4)) < rng.uniform(0.2, 0.9)
        allowed[np.arange(7), rng.integers(4, size=7)] = True
        sets = PairSets.groups(rng.integers(7, size=(9, 2)), np.arange(9) % 5, rng.random(5))
        bounds = sets.psi * (rng.random(5) < 0.8)
        penalties = np.where(rng.random(5) < seed % 3 / 2, rng.random(5), np.inf)
        loads = Loads(rng.random(7), np.full(4, 0.2), np.full(4, 1.5)) if seed % 2 else None
        expected = literal_lp(costs, allowed, sets, bounds, penalties, loads)
        rows = Rows.from_dense(costs, allowed)
        found = solve_assignment(rows, sets, bounds, penalties=penalties, loads=loads)
        outcomes.add(found is None)
        assert (found is None) == (expected is None)
        if found:
            soft = np.isfinite(penalties)
            assert found.cost + found.excess[soft] @ penalties[soft] == pytest.approx(expected)
            assert not found.excess[~soft].any()
            dense = found.probabilities.to_dense(4)
            assert dense.sum(axis=1) == pytest.approx(1) and not dense[~allowed].any()
    assert outcomes == {True, False}


def test_independent_blocks_are_solved_in_batches():
    count = 3000
    costs = Rows.from_dense(np.tile([[0.0, 1.0], [2.0, 0.0]], (count, 1)))
    psi = np.linspace(0, 1, count)
    found = solve_assignment(costs, PairSets.singles(np.arange(2 * count).reshape(-1, 2), psi), psi)
    assert found.cost == pytest.approx((1 - psi).sum())


def test_no_rows_and_no_sets():
    nothing = PairSets.empty()
    assert solve_assignment(Rows.from_dense(np.zeros((0, 3))), nothing, nothing.psi).cost == 0
    assert solve_assignment(Rows.from_dense(np.array([[3.0, 2.0]])), nothing, nothing.psi).cost == 2


def test_imports_stay_light():
    """Every OTU run imports these, and the heavy modules would dominate a small one."""
    heavy = {"numba", "scipy.sparse", "scipy.spatial"}
    code = (
        "import sys, otuclust.core.lp.ranked, otuclust.core.given_radius; "
        f"assert not {heavy} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("edges", [0, 30, 150, 600])
def test_components_match_scipy(edges):
    pairs = np.random.default_rng(edges).integers(200, size=(edges, 2))
    graph = coo_array((np.ones(edges), pairs.T), shape=(200, 200))
    expected = csgraph.connected_components(graph, directed=False)[1]
    assert np.array_equal(connected_components(200, pairs), expected)


def test_community_separation_counts_pairs_of_people():
    rng = np.random.default_rng(0)
    people = np.array([3, 1, 0, 2, 4, 1])
    dense = rng.dirichlet(np.ones(3), 6)
    dense[4] = dense[0]
    community = CommunitySets.from_members([np.arange(6), np.array([1])], np.ones(2), people)
    homes = np.repeat(np.arange(6), people)
    pairs = np.array(list(itertools.combinations(homes, 2)))
    rows = Rows.from_dense(dense)
    expected = [separation(rows, pairs).mean(), 0]
    assert community.separation(rows) == pytest.approx(expected)
    listed = community.listed()
    assert listed.totals(separation(rows, listed.pairs)) == pytest.approx(expected)
    labels = np.array([0, 1, 2, 1, 0, 5])
    apart = labels[pairs[:, 0]] != labels[pairs[:, 1]]
    assert community.parted(labels) == pytest.approx([apart.mean(), 0])


@pytest.mark.parametrize("seed", range(5))
def test_an_anchor_keeps_the_bound_and_loses_at_most_half_of_it(seed):
    rng = np.random.default_rng(seed)
    costs = Rows.from_dense(rng.random((20, 3)))
    people = rng.integers(1, 9, 20).astype(float)
    communities = CommunitySets.from_members(
        [np.arange(12), np.arange(9, 20)], np.array([0.2, 0.3]), people
    )
    loads = Loads(people, np.zeros(3), np.full(3, 0.45 * people.sum()))
    listed = communities.listed()
    found = solve_with_communities(costs, PairSets.empty(), communities, listed.psi, loads=loads)
    assert (listed.totals(total_variation(found.probabilities, listed.pairs)) <= listed.psi).all()
    assert (people @ found.probabilities.to_dense(3) <= loads.upper + 1e-6).all()
    whole, half = (solve_assignment(costs, listed, listed.psi / by, loads=loads) for by in (1, 2))
    assert whole.cost - 1e-9 <= found.cost <= half.cost + 1e-9
