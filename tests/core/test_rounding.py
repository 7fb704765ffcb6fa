import itertools

import numpy as np
import pytest

from otuclust.core.pair_sets import PairSets
from otuclust.core.rounding import (
    kleinberg_tardos,
    separation,
    strict_bound,
    total_variation,
)
from otuclust.core.rows import Rows

PAIRS = np.array(list(itertools.combinations(range(6), 2)))
DRAWS = 4000
MARGIN = 4.5 * 0.5 / DRAWS**0.5
MARGINALS = np.array(
    [
        [0.5, 0.5, 0, 0],
        [0.5, 0.5, 0, 0],
        [0.5, 0, 0.5, 0],
        [0.1, 0.2, 0.3, 0.4],
        [0.7, 0.1, 0, 0.2],
        [0, 0, 0, 1],
    ]
)


def rounding_as_published(rows, rng):
    labels = np.full(len(rows), -1)
    while (labels < 0).any():
        centre = rng.integers(rows.shape[1])
        labels[(labels < 0) & (rows[:, centre] > rng.random())] = centre
    return labels


@pytest.mark.parametrize(
    "draw", [rounding_as_published, lambda rows, rng: kleinberg_tardos(Rows.from_dense(rows), rng)]
)
def test_draws_match_the_marginals_and_the_closed_form(draw):
    rng = np.random.default_rng(0)
    draws = np.array([draw(MARGINALS, rng) for _ in range(DRAWS)])
    seen = (draws[:, :, None] == np.arange(4)).mean(axis=0)
    assert seen == pytest.approx(MARGINALS, abs=MARGIN)
    assert not seen[MARGINALS == 0].any()
    apart = (draws[:, PAIRS[:, 0]] != draws[:, PAIRS[:, 1]]).mean(axis=0)
    assert apart == pytest.approx(separation(Rows.from_dense(MARGINALS), PAIRS), abs=MARGIN)
    assert apart[0] == 0


def test_certain_rows_need_no_draw():
    rows = Rows.from_dense(np.eye(3)[[2, 0, 1]])
    assert kleinberg_tardos(rows, np.random.default_rng(0)).tolist() == [2, 0, 1]


def test_the_strict_bound_keeps_psi_and_is_tight():
    rows = Rows.from_dense(MARGINALS, MARGINALS > 0)
    z = total_variation(rows, PAIRS)
    assert z == pytest.approx(np.abs(np.subtract(*MARGINALS[PAIRS.T])).sum(axis=1) / 2)
    needed = strict_bound(separation(rows, PAIRS))
    assert (needed <= z + 1e-12).all()
    assert needed[1] == pytest.approx(z[1])


def test_rows_find_take_and_least():
    rows = Rows.from_entries(np.array([1, 0, 1]), np.array([7, 2, 3]), np.array([1.0, 0, 1]), 2)
    assert rows.find(np.array([1, 1, 0]), np.array([7, 2, 2])).tolist() == [2, -1, 0]
    assert rows.columns[rows.least()].tolist() == [2, 3]
    assert rows.take(np.array([1, 1, 0])).columns.tolist() == [3, 7, 3, 7, 2]
    assert rows.where(rows.values > 0).sizes.tolist() == [0, 2]


def test_pair_sets_join_and_select():
    singles = PairSets.singles(PAIRS[:2], np.array([0.1, 0.2]))
    joined = PairSets.join([singles, PairSets.groups(PAIRS[2:4], np.zeros(2, int), np.ones(1))])
    assert joined.totals(np.array([1.0, 2, 3, 5])).tolist() == [1, 2, 4]
    kept = joined.where(np.array([False, True, True]))
    assert kept.owner.tolist() == [0, 1, 1] and kept.psi.tolist() == [0.2, 1]
