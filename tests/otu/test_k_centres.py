import random
from itertools import combinations

import numpy as np
import pytest

from otuclust.core.bisection import least_guess
from otuclust.core.pair_sets import PairSets
from otuclust.otu.assignment import cluster_study
from otuclust.otu.k_centres import _GUESSES, SequenceDistances, choose_k_centres
from otuclust.otu.links import Links
from otuclust.otu.settings import MethodSettings
from otuclust.sequences.identity import IdentityRule, reverse_complement
from otuclust.sequences.search import Search
from tests.simulate import family, parasail_identity, random_sequence, study_of, substitute


def distances_of(sequences):
    return 1 - np.array([[parasail_identity(a, b) for b in sequences] for a in sequences])


def relatives(seed, count=10):
    generator = random.Random(seed)
    tree = [random_sequence(generator, 150)]
    while len(tree) < count:
        places = generator.sample(range(15, 135), generator.randint(1, 7))
        tree.append(substitute(generator.choice(tree), *places))
    return study_of({sequence: generator.randint(1, 9) for sequence in tree})


@pytest.mark.parametrize("length", [40, 64, 130])
def test_the_distances_are_what_aligning_every_pair_finds(length):
    sequences = family(random.Random(length), length, 40, 0.8)
    true, measured = distances_of(sequences), SequenceDistances(Search(sequences, 0.97))
    for point in range(0, 40, 4):
        for radius in (0.041, 0.121, 0.071, 0.251, 1.0):
            near = measured.within(np.array([point]), np.arange(40), radius)
            others, distances = near.rows, near.values
            assert sorted(others) == np.flatnonzero(true[point] <= radius).tolist()
            assert distances == pytest.approx(true[point, others])
    centres = np.array([0, 7, 21])
    assert measured.nearest(centres, 1.0)[1] == pytest.approx(true[centres].min(axis=0))


def test_the_distances_see_the_other_strand():
    first = random_sequence(random.Random(0), 100)
    second = reverse_complement(substitute(first, *range(10, 90, 8)).encode())
    search = Search([first.encode(), second], 0.97, IdentityRule(both_strands=True))
    assert SequenceDistances(search).within(
        np.array([0]), np.arange(2), 0.11
    ).values == pytest.approx([0, 0.1])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("psi", "ratio"), [(0.0, 2), (0.3, 3)])
def test_k_constraints_and_radius_against_brute_force(seed, psi, ratio):
    study, k = relatives(seed), 3
    true, pairs = distances_of(study.sequences), np.array([[0, 9], [3, 5]])
    links = [Links("user", PairSets.singles(pairs, np.full(2, psi)))]
    found = cluster_study(study, MethodSettings(k=k), links)
    support = found.probabilities
    assert len(found.centres) <= k and found.audits[0].met.all()
    assert found.otu[found.centres].tolist() == list(range(len(found.centres)))
    assert 1 - found.threshold == pytest.approx(
        true[support.rows, found.centres[support.columns]].max()
    )
    # Keeping both pairs whole is one way to meet the bounds, so this is at least the optimum.
    whole = true.copy()
    whole[pairs[:, 0]] = whole[pairs[:, 1]] = true[pairs].max(axis=1)
    best = min(whole[:, centres].min(axis=1).max() for centres in combinations(range(10), k))
    assert 1 - found.threshold <= 1.01 * ratio * best


def test_centres_that_a_bound_would_join_widen_the_radius():
    study = relatives(1, count=3)
    links = [Links("user", PairSets.singles(np.array([[0, 1]]), np.array([0.5])))]
    found = cluster_study(study, MethodSettings(k=3), links)
    assert found.audits[0].met.all() and len(found.centres) < 3


def test_k_at_its_extremes():
    study = relatives(0)
    spare = cluster_study(study, MethodSettings(k=50))
    assert len(spare.centres) == 10 and spare.threshold == 1
    unrelated = study_of({"A" * 50: 2, "C" * 50: 1})
    assert cluster_study(unrelated, MethodSettings(k=1)).otu.tolist() == [0, 0]


@pytest.mark.parametrize("k", [3, 40, 90])
def test_centres_picked_in_batches_are_those_of_going_one_by_one(k):
    sequences = sorted(set(family(random.Random(k), 60, 120, 0.8)))
    true = distances_of(sequences)

    def one_by_one(guess):
        centres = []
        for point in range(len(sequences)):
            if not (true[centres, point] <= 2 * guess + 1e-9).any():
                centres.append(point)
        return centres if len(centres) <= k else None

    chosen = choose_k_centres(Search(sequences, 0.97), k, [])
    assert np.unique(chosen.columns).tolist() == least_guess(one_by_one, _GUESSES)[0]
