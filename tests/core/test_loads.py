"""Limits on loads, against every assignment of six points."""

import itertools
import os

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist

from otuclust import Constraints, InfeasibleError, InputError, NoSolutionError, fairness_f3, solve
from otuclust.core import lower_bound
from tests.core.brute_force import LIMITS, POINTS, POWERS, random_case

SEEDS = range(int(os.environ.get("OTUCLUST_SEEDS", "1")))
BLOBS = np.random.default_rng(0).normal(size=(120, 2)) + 4 * (np.arange(120) < 25)[:, None]


def loaded_case(objective, limit, seed, soft):
    rng = np.random.default_rng([seed, LIMITS.index(limit), len(objective)])
    centroid = rng.random() < 0.3
    case = random_case(objective, limit, seed, soft, shared=centroid)
    total, count = case.arguments["weights"].sum(), case.distances.shape[1]
    shape = count if rng.integers(2) else None
    lower, upper = total * rng.uniform(0, 0.4, shape), total * rng.uniform(0.45, 0.9, shape)
    case.arguments |= {"min_load": lower, "max_load": upper, "centroid": centroid}
    if rng.random() < 0.3:
        case.arguments["radius"] = 14
    return case, np.broadcast_to(lower, count), np.broadcast_to(upper, count)


def optimum(case, lower, upper, tighten=False):
    """With soft constraints the loads hold in expectation, so mixtures count."""
    given, count, best = case.arguments, len(lower), np.inf
    psi = np.array([value / (2 - value) if tighten else value for _, value in case.sets])
    subsets = (c for size in range(count) for c in itertools.combinations(range(count), size + 1))
    for chosen in map(list, subsets):
        if not case.admits(chosen) or len(chosen) > 4:
            continue
        draws = np.array(list(itertools.product(chosen, repeat=POINTS)))
        trips = case.distances[np.arange(POINTS), draws]
        apart = [(draws[:, p[:, 0]] != draws[:, p[:, 1]]).mean(axis=1) for p, _ in case.sets]
        loads = [(draws == centre) @ given["weights"] for centre in chosen]
        rows = np.vstack([apart, loads, np.negative(loads)])
        most = np.concatenate([psi, upper[chosen], -lower[chosen]])
        valid = (trips.max(axis=1) <= given.get("radius", np.inf)) & (rows[0] == 0)
        valid &= not given["centroid"] or (draws[:, chosen] == chosen).all(axis=1)
        costs = trips**case.power @ given["weights"] if case.power else trips.max(axis=1)
        if not psi.any():
            best = costs[valid & (most >= rows.T).all(axis=1)].min(initial=best)
        while psi.any() and (among := valid & (costs < best if not case.power else True)).any():
            found = linprog(costs[among], rows[:, among], most, np.ones((1, among.sum())), [1])
            if found.x is not None:
                best = min(best, found.fun if case.power else costs[among][found.x > 1e-9].max())
            if case.power or found.x is None:
                break
    return best ** (1 / max(case.power, 1))


@pytest.mark.parametrize("limit", LIMITS[1:])
@pytest.mark.parametrize("objective", POWERS)
def test_with_must_links_every_draw_keeps_the_loads(objective, limit, monkeypatch):
    for seed in SEEDS:
        case, lower, upper = loaded_case(objective, limit, seed, soft=False)
        best = optimum(case, lower, upper)
        for exact, shortcut in ((True, 7), (False, 7), (False, 0)):
            monkeypatch.setattr(lower_bound, "MOST_SITES_OF_A_TINY_PROBLEM", shortcut)
            if best == np.inf:
                with pytest.raises(
                    InfeasibleError if exact else (InfeasibleError, NoSolutionError)
                ):
                    solve(**case.arguments, exact=exact)
                continue
            solution = solve(**case.arguments, exact=exact)
            loads = np.bincount(solution.sample(seed), case.arguments["weights"])[solution.centers]
            assert (lower[solution.centers] <= loads).all()
            assert (loads <= upper[solution.centers]).all()
            assert solution.loads == pytest.approx(loads) and solution.loads_hold == "in every draw"
            assert solution.lower_bound <= best + 1e-7 and solution.cost == pytest.approx(best)


@pytest.mark.parametrize("limit", ["k", "partition"])
@pytest.mark.parametrize("objective", POWERS)
def test_with_soft_constraints_the_loads_hold_in_expectation(objective, limit):
    for seed in SEEDS:
        case, lower, upper = loaded_case(objective, limit, seed, soft=True)
        best, safe = (optimum(case, lower, upper, tighten) for tighten in (False, True))
        try:
            solution = solve(**case.arguments)
        except (InfeasibleError, NoSolutionError) as error:
            assert (best if isinstance(error, InfeasibleError) else safe) == np.inf
            continue
        loads = case.arguments["weights"] @ solution.probabilities.toarray()
        assert (lower[solution.centers] - 1e-6 <= loads).all() and solution.audit().met.all()
        assert (loads <= upper[solution.centers] + 1e-6).all()

        assert solution.lower_bound <= best + 1e-6 and solution.cost <= 1.25 * safe + 1e-6


def test_given_depots_get_the_optimal_assignment():
    depots, seats = BLOBS[[0, 30, 60, 90]] + 0.1, np.array([10, 30, 40, 45])
    solution = solve(BLOBS, "median", facilities=depots, max_load=seats)
    to_seats = cdist(BLOBS, depots.repeat(seats, axis=0))
    assert solution.cost == pytest.approx(to_seats[linear_sum_assignment(to_seats)].sum())
    assert (np.bincount(solution.sample()) <= seats).all() and "every draw" in solution.guarantee


@pytest.mark.parametrize("centroid", [False, True])
def test_a_large_lp_keeps_equal_loads_and_every_bound(centroid):
    solution = solve(
        BLOBS, k=3, constraints=fairness_f3(BLOBS, 12), min_load=40, max_load=40, centroid=centroid
    )
    assert solution.probabilities.sum(axis=0) == pytest.approx([40] * 3, abs=1e-5)
    assert solution.audit().met.all() and "in expectation" in solution.guarantee
    assert solution.cost < 1.15 * solve(BLOBS, k=3, min_load=40, max_load=40).cost


def test_a_least_load_alone_decides_how_many_centres_open():
    solution = solve(BLOBS[:80], min_load=12)
    sizes = np.unique(solution.sample(), return_counts=True)[1]
    assert sizes.min() >= 12 and len(sizes) >= 5
    assert 0.8 * solution.cost < solution.lower_bound <= solve(BLOBS[:80], k=6).cost


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"max_load": 2}, InfeasibleError, "room for at most 4 .* weigh 5"),
        ({"min_load": 6}, InfeasibleError, "total weight of 5"),
        ({"min_load": 3, "max_load": 4}, InfeasibleError, "No allowed set"),
        ({"max_load": 5, "weights": [3, 3, 3, 0, 1]}, InfeasibleError, "No assignment"),
        (
            {"max_load": 3, "constraints": Constraints().community(range(4), 0)},
            InfeasibleError,
            "points 0, 1, 2, 3 weigh 4",
        ),
        (
            {"min_load": 3, "max_load": [4, 2, 4, 4, 4]},
            InputError,
            "above max_load 2 at facility 1",
        ),
        ({"max_load": [1, 2]}, InputError, "each of 5 facilities"),
        ({"min_load": np.inf}, InputError, "min_load: inf"),
        ({"max_load": np.nan}, InputError, "max_load: nan"),
    ],
)
def test_limits_that_cannot_hold_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        solve(BLOBS[:5], k=2, **arguments)
