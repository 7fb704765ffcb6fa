"""The pipeline on simulated reads, where the right answer is known by construction."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

from otuclust.core.pair_sets import PairSets
from otuclust.core.rounding import kleinberg_tardos
from otuclust.errors import NoSolutionError
from otuclust.otu.assignment import cluster_study, refuse_unmet
from otuclust.otu.curve import Curve, bundled_curve
from otuclust.otu.links import Links
from otuclust.otu.settings import MethodSettings
from otuclust.runtime.workers import Threads
from tests.simulate import mutate, parasail_identity, random_sequence, study_of, substitute

ROOT = random_sequence(Random(0), 100)
V4 = bundled_curve("v4")


def at(steps):
    """A point on a line: at(a) and at(b) differ in |a − b| of 100 bases, and the radius is 3."""
    return substitute(ROOT, *range(10, 10 + 4 * steps, 4))


def cluster(reads, curve=None, pairs=(), group=None, **options):
    """Cluster {place: reads}; pairs are (place, place, psi). Returns each place's centre too."""
    study = study_of({at(place): count for place, count in reads.items()})
    index = {place: study.sequences.index(at(place).encode()) for place in reads}
    ends = np.array([[index[a], index[b]] for a, b, _ in pairs], np.int64).reshape(-1, 2)
    sets = PairSets.singles(ends, np.array([psi for *_, psi in pairs], float))
    if group is not None:
        sets = PairSets.groups(ends, np.zeros(len(ends), np.int64), np.array([group]))
    found = cluster_study(study, MethodSettings(**options), [Links("user", sets)], curve=curve)
    place_of = {position: place for place, position in index.items()}
    return found, {p: place_of[found.centres[found.otu[i]]] for p, i in index.items()}


def all_met(found):
    return all(audit.met.all() for audit in found.audits)


def test_without_constraints_a_sequence_joins_its_nearest_centre():
    assert cluster({0: 90, 4: 80, 3: 5, 1: 5})[1] == {0: 0, 4: 4, 3: 4, 1: 0}


def test_an_error_beyond_the_radius_makes_its_parent_a_centre():
    reads = {0: 100, 3: 50, 4: 1}
    assert cluster(reads)[1] == {0: 0, 3: 0, 4: 4}
    assert cluster(reads, V4)[1] == {0: 0, 3: 3, 4: 3}


def test_no_sequence_joins_a_rarer_centre_unless_the_user_links_it():
    reads = {0: 100, 3: 50, 4: 9}
    assert cluster(reads)[1][3] == 0
    assert cluster(reads, pairs=[(0, 3, 0.9)])[1][3] == 0
    assert cluster({**reads, 8: 1, 6: 2}, pairs=[(3, 6, 0.5)])[0].audits[0].met.all()


def test_a_near_twin_is_no_centre_for_the_sake_of_a_distant_error():
    assert cluster({0: 900, 1: 500, 4: 1}, V4)[1] == {0: 0, 1: 0, 4: 4}


def test_an_error_and_its_parent_go_to_the_same_centre():
    reads = {0: 100, 5: 90, 2: 40, 3: 1}
    assert cluster(reads)[1][3] == 5
    found, centre = cluster(reads, V4)
    assert centre[2] == centre[3] == 0
    assert all_met(found)


def test_identity_alone_binds_by_the_curve():
    curve = Curve("steep", np.array([0.98, 0.99]), np.array([0.0, 0.8]))
    reads = {0: 5, 5: 4, 2: 3, 3: 2}
    assert cluster(reads)[1][2] != cluster(reads)[1][3]
    audit = cluster(reads, curve)[0].audits[1]
    assert audit.separation == pytest.approx([0.2])


def test_a_triplet_keeps_its_middle_with_one_end():
    # B (2) is nearest to the centre at 0, but A and C, which are far apart, lie in other OTUs.
    def side(start):
        return substitute(at(2), start, start + 3), substitute(at(2), start, start + 3, start + 6)

    (a, a_centre), (c, c_centre) = side(60), side(80)
    study = study_of({at(0): 100, a_centre: 90, c_centre: 80, a: 30, c: 20, at(2): 10})
    without = cluster_study(study, MethodSettings())
    assert without.otu.tolist() == [0, 1, 2, 1, 2, 0]
    found = cluster_study(study, MethodSettings(triplets=True))
    assert found.probabilities.take(np.array([5])).columns.tolist() != [0]
    sets = found.audits[0].links.sets
    before = sets.totals(without.otu[sets.pairs[:, 0]] != without.otu[sets.pairs[:, 1]])
    assert np.maximum(found.audits[0].separation - 0.5, 0).sum() < np.maximum(before - 0.5, 0).sum()


def test_a_must_link_changes_the_cover():
    reads = {0: 100, 2: 9, 5: 8}
    assert cluster(reads)[1] == {0: 0, 2: 0, 5: 5}
    assert cluster(reads, pairs=[(2, 5, 0)])[1] == {0: 0, 2: 2, 5: 2}


def test_a_wide_clique_gets_a_centre_between_its_members():
    assert cluster({0: 100, 6: 90, 3: 1}, pairs=[(0, 6, 0)])[1] == {0: 3, 6: 3, 3: 3}


def test_a_soft_pair_with_no_common_centre_gets_one():
    found, _ = cluster({0: 100, 9: 90, 2: 9, 7: 8, 4: 1}, pairs=[(2, 7, 0.4)])
    assert found.audits[0].separation <= 0.4 + 1e-6


@pytest.mark.parametrize("psi", [0.02, 0.3, 0.7])
def test_a_soft_bound_is_used_in_full_and_holds_over_draws(psi):
    found, _ = cluster({0: 100, 5: 90, 3: 5}, pairs=[(0, 3, psi)])
    assert found.audits[0].separation == pytest.approx([psi])
    draws = [kleinberg_tardos(found.probabilities, np.random.default_rng(s)) for s in range(1000)]
    assert np.mean([otu[0] != otu[2] for otu in draws]) == pytest.approx(psi, abs=0.05)


def test_a_group_spends_its_allowance_on_the_dearest_pair():
    reads, pairs = {0: 100, 5: 90, 3: 20, 2: 5}, [(0, 3, 0), (5, 2, 0)]
    assert cluster(reads)[1] == {0: 0, 5: 5, 3: 5, 2: 0}
    assert cluster(reads, pairs=pairs, group=0.5)[1] == {0: 0, 5: 5, 3: 5, 2: 5}


def test_a_users_must_link_outranks_a_likely_error():
    found, centre = cluster({0: 999, 4: 900, 3: 1}, V4, [(0, 3, 0)])
    assert centre[3] == centre[0]
    assert found.audits[0].met.all()


def test_conflicts_are_reported_widened_or_refused():
    reads, pairs = {0: 100, 5: 90, 12: 3}, [(0, 5, 0)]
    found, centre = cluster(reads, pairs=pairs)
    assert centre[5] == 5 and found.audits[0].met.tolist() == [False]
    found, centre = cluster(reads, pairs=pairs, on_conflict="widen")
    assert centre == {0: 0, 5: 0, 12: 12} and all_met(found)
    assert found.threshold == pytest.approx(0.95, abs=0.003)
    with pytest.raises(NoSolutionError, match="s0 with s1"):
        refuse_unmet(cluster(reads, pairs=pairs)[0], ["s0", "s1", "s2"])


def test_widening_gives_up_on_a_chain_of_shifted_reads():
    gene = random_sequence(Random(0), 200)
    study = study_of({gene[8 * step :][:100]: 10 ** (4 - step) for step in range(5)})
    with pytest.raises(NoSolutionError, match="overlap too little"):
        cluster_study(study, MethodSettings(on_conflict="widen"), curve=V4)


def noisy_study(random):
    genus, reads = random_sequence(random, 120), {}
    for _ in range(25):
        species = mutate(random, genus, random.randint(1, 5))
        reads[species] = random.randint(1, 300)
        for _ in range(random.randint(0, 30)):
            reads.setdefault(mutate(random, species, random.randint(1, 2)), random.randint(1, 9))
    return study_of(reads)


@pytest.mark.parametrize("seed", range(8))
def test_promises_hold_with_every_kind_of_constraint(seed):
    random = Random(seed)
    study = noisy_study(random)
    pairs = np.array([random.sample(range(len(study.ids)), 2) for _ in range(30)])
    links = [Links("user", PairSets.singles(pairs, np.array(random.choices([0, 0.3], k=30))))]
    options = MethodSettings(triplets=True, objective="mcc" if seed > 5 else "nearest")
    found = cluster_study(study, options, links, curve=V4)
    for row, otu in zip(found.probabilities.rows, found.probabilities.columns, strict=True):
        assert parasail_identity(study.sequences[row], study.sequences[found.centres[otu]]) >= 0.97
    assert found.otu[found.centres].tolist() == list(range(len(found.centres)))

    draws = np.array(
        [kleinberg_tardos(found.probabilities, np.random.default_rng(s)) for s in range(300)]
    )
    for audit in found.audits:
        first, second = audit.links.sets.pairs.T
        observed = audit.links.sets.totals((draws[:, first] != draws[:, second]).mean(axis=0))
        assert observed == pytest.approx(audit.separation, abs=0.14)
    assert (
        cluster_study(study, options, links, Threads(2), curve=V4).otu.tolist()
        == found.otu.tolist()
    )


@pytest.mark.parametrize("seed", range(8))
def test_must_links_that_some_sequence_can_cover_are_all_met(seed):
    random = Random(seed)
    study = noisy_study(random)
    unused, pairs = set(range(len(study.ids))), []
    for hub in random.sample(sorted(unused), 6):
        sequence = study.sequences[hub]
        near = [
            i for i in sorted(unused) if parasail_identity(sequence, study.sequences[i]) >= 0.97
        ]
        if hub in unused and len(near) >= 3:
            clique = [hub, *random.sample(near, 3)]
            pairs += pairwise(clique)
            unused -= set(clique)
    links = [Links("user", PairSets.singles(np.array(pairs), np.zeros(len(pairs))))]
    assert cluster_study(study, MethodSettings(), links, curve=V4).audits[0].met.all()
