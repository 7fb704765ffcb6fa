"""The flow against HiGHS on the same LP."""

import numpy as np
import pytest

from otuclust.core.limits import Loads
from otuclust.core.lp.exact import solve_assignment
from otuclust.core.lp.transport import share_loads
from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows


def instance(seed):
    rng = np.random.default_rng(seed)
    count, width = rng.choice([3, 12, 40, 400]), rng.integers(1, 7)
    weights = [np.ones(count), rng.integers(4, size=count) * 1.0, rng.lognormal(0, 2, count)]
    weights = weights[seed % 3]
    costs = rng.integers(1, 9, (count, width)) if seed % 2 else rng.random((count, width))
    costs = np.where(rng.random(costs.shape) < rng.choice([0, 0.3]), np.inf, costs)
    costs[np.arange(count), rng.integers(width, size=count)] = 1
    fair = weights.sum() * rng.dirichlet(np.full(width, 5))
    lower, upper = fair * rng.choice([0, 0.8, 1], width), fair * rng.choice([1, 1.2, np.inf], width)
    if seed % 3 == 0:
        lower, upper = np.floor(lower), np.ceil(upper)
    return costs, Loads(weights, lower, np.nan_to_num(upper, nan=0, posinf=np.inf))


def test_the_flow_has_the_optimum_of_the_lp_from_any_prices():
    outcomes = set()
    for seed in range(90):
        costs, loads = instance(seed)
        entries = Rows.from_dense(costs, np.isfinite(costs))
        best = solve_assignment(entries, PairSets.empty(), np.zeros(0), loads=loads)
        outcomes.add(best is None)
        for prices in (None, np.random.default_rng(seed).normal(size=costs.shape[1])):
            found = share_loads(costs, loads, prices)
            assert (found is None) == (best is None)
            if found is not None:
                x = found.x
                assert loads.kept_by(x) and x.sum(axis=1) == pytest.approx(1) and x.min() >= 0
                assert x[x > 0] @ costs[x > 0] == pytest.approx(best.cost, rel=1e-6)
                assert seed % 3 or np.isin(x, (0, 1)).all()
    assert outcomes == {True, False}
