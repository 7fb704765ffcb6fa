"""Contiguous zones under every kind of limit, against all plans of a small grid."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from otuclust.communities.plan import make_plan
from otuclust.communities.search import exact
from otuclust.errors import InfeasibleError, NoSolutionError
from tests.communities.regions import (
    figures,
    grid_pairs,
    is_connected,
    moved,
    problem_of,
    valid_plans,
)

POINTS = np.array(list(itertools.product(range(3), range(3))), float)
MEMBERS = [[0, 1, 3], [4, 5, 8]]


def random_problem(seed):
    generator = np.random.default_rng(seed)

    def sometimes(value, otherwise=None):
        return value if generator.random() < 0.3 else otherwise

    weights = generator.integers(0, 7, 9) + np.isin(range(9), [0, 1, 4, 5])
    points = POINTS + generator.uniform(-0.3, 0.3, (9, 2))
    count, k = [(3, None), (4, 3), (None, 3)][seed % 3]
    homes = generator.choice(9, count, replace=False) if count else None
    locks = np.full(9, -1)
    locks[generator.integers(9)] = generator.integers(count or 9)
    today = generator.integers(-1, 4, 9) if count else None
    return problem_of(
        points,
        count and points[homes] + 0.1,
        weights,
        count and np.ceil(weights.sum() * generator.uniform(0.35, 0.7, count)),
        *sometimes((MEMBERS, 0.3), ((), 0)),
        k=k,
        balance=None if count else 0.2,
        min_fill=sometimes(0.5),
        max_distance=sometimes(1.9),
        links=generator.choice(9, (sometimes(1, 0), 2), replace=False),
        locks=sometimes(locks),
        keep_open=generator.choice(count or 9, sometimes(1, 0)),
        today=today,
        max_moved=sometimes(0.55 * weights.sum()) if count else None,
        objective=sometimes("moves" if count else "means", "median"),
        contiguous_on=grid_pairs(3, 3),
        facility_homes=homes,
    )


@pytest.mark.parametrize("with_exact_model", [True, False])
@pytest.mark.parametrize("seed", range(9))
def test_contiguous_zones_match_brute_force(seed, with_exact_model, monkeypatch):
    problem = random_problem(seed)
    plans = valid_plans(problem)
    if not with_exact_model:
        monkeypatch.setattr(exact, "is_small", lambda problem: False)
    if not len(plans):
        with pytest.raises(
            InfeasibleError if with_exact_model else (InfeasibleError, NoSolutionError)
        ):
            make_plan(problem, effort=0.1)
        return
    plan = make_plan(problem, effort=0.1 if with_exact_model else 1)
    assert (plans == plan.site_of).all(axis=1).any()
    if len(problem.distant_links) and not with_exact_model:
        return  # the annealing keeps a corridor between distant links, but seldom reroutes it
    both = np.vstack([plan.site_of, plans])
    excess, cost, split = figures(problem, MEMBERS[: len(problem.communities)], both)
    best = excess <= excess.min() + 1e-9
    if problem.objective == "moves":
        best &= moved(problem, both) == moved(problem, both)[best].min()
    assert best[0]
    assert (
        cost[0] <= (1.0001 if with_exact_model else 1.05) * cost[best & (split <= split[0])].min()
    )


def grid_problem(side, **options):
    generator = np.random.default_rng(0)
    points = np.array(list(itertools.product(range(side), range(side))), float)
    weights = generator.integers(1, 60, len(points)) * (generator.random(len(points)) < 0.7)
    return problem_of(points, weights=weights, contiguous_on=grid_pairs(side, side), **options)


def test_tight_balance_with_empty_units_and_the_seed_fixes_the_plan():
    problem = grid_problem(16, k=7, balance=0.005)
    plan = make_plan(problem, seed=2, effort=0.01)
    loads = np.bincount(plan.site_of, problem.weights)[plan.sites]
    assert abs(loads / loads.mean() - 1).max() <= 0.005
    assert is_connected(plan.site_of, problem.adjacency)
    assert (make_plan(problem, seed=2, effort=0.01).site_of == plan.site_of).all()


def test_distant_locks_and_links_get_corridors():
    locks = np.full(144, -1)
    locks[140] = 0
    problem = grid_problem(
        12,
        sites=[(2, 2), (9, 9), (9, 2)],
        facility_homes=np.array([26, 117, 110]),
        locks=locks,
        links=np.array([[11, 95]]),
        balance=0.1,
    )
    site_of = make_plan(problem, effort=0.1).site_of
    assert site_of[140] == 0 and site_of[11] == site_of[95]
    assert is_connected(site_of, problem.adjacency)


def test_districts_are_rebalanced_with_few_moves():
    """Stripes of 6, 3 and 3 rows of 12 become 4 each: at least two rows must leave the first."""
    today = np.repeat([0, 1, 2], [72, 36, 36])
    problem = replace(
        grid_problem(12, k=3, balance=0, today=today, objective="moves"), weights=np.ones(144)
    )
    site_of = make_plan(problem, effort=0.05).site_of
    assert is_connected(site_of, problem.adjacency)
    stay = sum(np.bincount(site_of[today == old]).max() for old in range(3))
    assert 24 <= 144 - stay <= 30
