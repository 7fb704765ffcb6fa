import random
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from otuclust.otu.assignment import cluster_study
from otuclust.otu.mcc import raise_mcc
from otuclust.otu.settings import MethodSettings
from tests.simulate import parasail_identity, random_sequence, study_of, substitute


def plane(seed, count, radius):
    points = np.random.default_rng(seed).random((count, 2))
    close = np.linalg.norm(points[:, None] - points, axis=2) <= radius
    first, second = np.nonzero(np.triu(close, 1))
    centres = []
    for point in range(count):
        if not close[point, centres].any():
            centres.append(point)
    greedy = np.array(centres)[close[:, centres].argmax(axis=1)]
    return close, SimpleNamespace(first=first, second=second), greedy


def correlation(close, otu):
    pairs = np.triu_indices(len(otu), 1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.corrcoef(close[pairs], (otu[:, None] == otu)[pairs])[0, 1])


def partitions(count):
    if not count:
        yield []
        return
    for rest in partitions(count - 1):
        yield from ([*rest, label] for label in range(max(rest, default=-1) + 2))


@pytest.mark.parametrize("seed", range(8))
def test_radius_centres_and_units_are_kept_and_the_score_rises(seed):
    close, neighbours, greedy = plane(seed, 150, 0.18)
    units = np.random.default_rng(seed).integers(30, size=150) if seed % 2 else np.arange(150)
    centre = raise_mcc(neighbours, greedy, units)
    assert close[np.arange(150), centre].all()
    assert (centre[centre] == centre).all()
    tied = (units[:, None] == units) & (greedy[:, None] == greedy)
    assert (centre[:, None] == centre)[tied].all()
    assert correlation(close, centre) > correlation(close, greedy)


@pytest.mark.parametrize("seed", range(6))
def test_small_cases_come_close_to_the_optimum(seed):
    close, neighbours, greedy = plane(seed, 7, 0.45)
    best = max(
        correlation(close, otu)
        for otu in map(np.array, partitions(7))
        if all(close[otu == label][:, otu == label].all(axis=0).any() for label in set(otu))
    )
    assert correlation(close, raise_mcc(neighbours, greedy, np.arange(7))) == pytest.approx(
        best, abs=0.005
    )


def test_everything_close_or_nothing_close():
    for radius in (0.0, 2.0):
        _, neighbours, greedy = plane(0, 6, radius)
        assert (raise_mcc(neighbours, greedy, np.arange(6)) == greedy).all()


def test_the_objective_raises_the_score_of_real_alignments():
    generator = random.Random(0)
    family = [random_sequence(generator, 100)]
    while len(family) < 80:
        family.append(substitute(generator.choice(family[-12:]), generator.randrange(10, 90)))
    study = study_of({sequence: generator.randint(1, 5) for sequence in family})
    close = np.eye(len(study.sequences), dtype=bool)
    for a, b in combinations(range(len(close)), 2):
        close[a, b] = close[b, a] = (
            parasail_identity(study.sequences[a], study.sequences[b]) >= 0.97
        )
    nearest, raised = (
        cluster_study(study, MethodSettings(objective=o)) for o in ("nearest", "mcc")
    )
    assert close[np.arange(len(close)), raised.centres[raised.otu]].all()
    assert correlation(close, raised.otu) > correlation(close, nearest.otu)
