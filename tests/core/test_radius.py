import numpy as np
import pytest

from otuclust.core.given_radius import greedy_cover
from otuclust.core.lp import ranked
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.lp.ranked import assign_within_radius, set_excess
from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows


def rows_of(flags, values):
    return Rows.from_entries(*np.nonzero(flags), values[flags], len(flags))


@pytest.mark.parametrize("radius", [0.005, 0.03, 0.2])
def test_the_batched_cover_equals_going_one_by_one(radius):
    generator = np.random.default_rng(0)
    points = generator.random((2200, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    near = distances <= radius
    follows = np.triu(near, 1) & (generator.random(near.shape) < 1.5 / near.sum(axis=1)[:, None])

    def reach(centres, others):
        rows, columns = np.nonzero(near[np.ix_(centres, others)])
        return centres[rows], others[columns], distances[centres[rows], others[columns]]

    expected = []
    for point in range(len(points)):
        whole = [point, *np.flatnonzero(follows[point])]
        if not near[np.ix_(np.array(expected, int), whole)].all(axis=1).any():
            expected.append(point)
    cover = greedy_cover(len(points), reach, rows_of(follows, distances))
    assert cover.centres.tolist() == expected
    in_range = rows_of(near & np.isin(np.arange(len(points)), expected), distances)
    assert cover.in_range.columns.tolist() == in_range.columns.tolist()
    assert cover.in_range.values.tolist() == in_range.values.tolist()


def random_problem(seed, psi):
    generator = np.random.default_rng(seed)
    allowed = generator.random((60, 5)) < 0.5
    allowed[:, 0] = True  # a common centre, so that every bound can be met
    pairs = np.array([generator.choice(60, 2, replace=False) for _ in range(40)])
    sets = PairSets.singles(pairs, generator.choice(psi, 40))
    return rows_of(allowed, generator.random((60, 5))), sets


def cost_of(probabilities, costs):
    return (
        probabilities.values @ costs.values[costs.find(probabilities.rows, probabilities.columns)]
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lazy", [False, True])
def test_cost_lies_between_the_whole_lp_at_psi_and_at_the_strict_bound(seed, lazy):
    costs, sets = random_problem(seed, [0.0, 0.02, 0.3, 0.6])
    found = assign_within_radius(costs, sets, np.zeros(40, int), np.full(40, lazy))
    assert not set_excess(found, sets).any()
    loose, strict = (
        solve_assignment(costs, sets, b).cost for b in (sets.psi, sets.psi / (2 - sets.psi))
    )
    assert loose - 1e-6 <= cost_of(found, costs) <= strict + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_shortlisted_part_still_meets_its_bounds(seed, monkeypatch):
    costs, sets = random_problem(seed, [0.0, 0.3])
    monkeypatch.setattr(ranked, "LARGEST_EXACT", 0)
    ranks = np.zeros(40, int)
    assert len(ranked.shortlist(costs, sets, ranks).values) < len(costs.values)
    assert not set_excess(assign_within_radius(costs, sets, ranks, ranks > 0), sets).any()


@pytest.mark.parametrize("seed", range(5))
def test_no_single_move_improves_a_part_too_large_for_the_lp(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    allowed = generator.random((40, 6)) < 0.3
    allowed[np.arange(40), generator.integers(6, size=40)] = True
    prices = generator.random((40, 6))
    paths = np.array([generator.choice(40, 3, replace=False) for _ in range(90)])
    pairs = paths[:, [0, 1, 1, 2]].reshape(-1, 2)
    sets, ranks = PairSets.groups(pairs, np.arange(180) // 2, np.full(90, 0.5)), np.arange(90) % 2
    for limit in ("LARGEST_EXACT", "LARGEST_SHORTLISTED"):
        monkeypatch.setattr(ranked, limit, 0)
    found = ranked.shortlist(rows_of(allowed, prices), sets, ranks)
    assert found.sizes.tolist() == [1] * 40

    def score(centres):
        middle = centres[paths[:, 1]]
        broken = (centres[paths[:, 0]] != middle) & (centres[paths[:, 2]] != middle)
        return *np.bincount(ranks, broken), prices[np.arange(40), centres].sum()

    for point, centre in np.argwhere(allowed):
        assert score(found.columns) <= score(
            np.where(np.arange(40) == point, centre, found.columns)
        )


def test_a_higher_rank_wins_against_any_number_of_lower_ones():
    allowed = np.array([[1, 1], [1, 0]] + [[0, 1]] * 50, bool)
    sets = PairSets.singles(np.array([[0, other] for other in range(1, 52)]), np.zeros(51))
    ranks = np.array([0] + [1] * 50)
    found = assign_within_radius(rows_of(allowed, np.zeros((52, 2))), sets, ranks, ranks < 0)
    assert (set_excess(found, sets) > 0).tolist() == [False] + [True] * 50
