"""Chimeras whose parents and crossovers are known by construction."""

from random import Random

import pytest
from Bio.Align import PairwiseAligner

from tests.otu.amplicons import relatives, sample_file
from tests.otu.promises import centres_of, check_promises
from tests.simulate import mutate, random_sequence, substitute
from tests.support import cluster

A, B, C = relatives(3)
AB = A[:120] + B[120:]


def removed(*samples, flags=()):
    files = [sample_file(name, reads) for name, reads in zip("st", samples, strict=False)]
    result = cluster(*files, "--chimeras", "remove", *flags)
    check_promises(result)
    rows = result.rows("chimeras.tsv")
    lost = result.report["reads"]["dropped_by_cause"]["chimera"]
    assert sum(int(row["reads"]) for row in rows) == lost
    return {row["sequence"]: row for row in rows}


def test_the_evidence_spells_the_chimera():
    three = A[:80] + C[80:170] + B[170:]
    found = removed({A: 90, B: 80, C: 70, AB: 9, three: 5})
    assert set(found) == {AB, three}
    row = found[AB]
    assert (row["parent_a"], row["parent_b"], row["parent_c"]) == ("s0", "s1", "")
    assert A[: int(row["crossover"])] + B[int(row["crossover"]) :] == AB
    assert int(row["nearest_differences"]) == min(sum(map(str.__ne__, AB, one)) for one in (A, B))
    row = found[three]
    first, second = int(row["crossover"]), int(row["second_crossover"])
    assert (row["parent_a"], row["parent_b"], row["parent_c"]) == ("s0", "s2", "s1")
    assert A[:first] + C[first:second] + B[second:] == three


def test_both_parents_must_be_twice_as_common_in_the_same_samples():
    assert removed({A: 90, B: 18, AB: 9})
    assert not removed({A: 90, B: 17, AB: 9})
    assert not removed({A: 90, AB: 9}, {A: 5, B: 80})


def test_the_differences_allowed_grow_with_the_parents_abundance():
    worn = substitute(AB, 30, 90, 200)
    assert not removed({A: 20, B: 20, worn: 2})
    assert removed({A: 200, B: 200, worn: 2})[worn]["differences"] == "3"


@pytest.mark.parametrize("flags", [[], ["--denoise"]])
def test_the_errors_of_a_chimera_go_with_it(flags):
    error = substitute(AB, 40, 41, 42)
    assert set(removed({A: 300, B: 300, AB: 140, error: 1}, flags=flags)) == {AB, error}


def test_a_chimera_near_a_centre_is_counted_there():
    near = A[:232] + B[232:]
    assert 3 <= sum(map(str.__ne__, near, A)) <= 7
    assert not removed({A: 90, B: 80, near: 9})
    assert set(removed({A: 90, B: 80, near: 9}, flags=["--id", 1])) == {near}


@pytest.mark.parametrize("length", [120, 400, 1500])
def test_parents_may_differ_in_length_and_cross_at_any_offset(length):
    random = Random(length)
    left, right = (random_sequence(random, length + extra) for extra in (0, 45))
    chimera = left[: length // 2] + right[length // 2 + 30 :]
    assert set(removed({left: 50, right: 40, chimera: 3})) == {chimera}


def test_differences_are_the_edit_distance_to_the_joined_parents():
    random, aligner = Random(1), PairwiseAligner(match_score=0, mismatch_score=-1, gap_score=-1)
    species = relatives(8)
    reads = dict.fromkeys(species, 5000)
    for _ in range(40):
        (left, right), cut = random.sample(species, 2), random.randint(70, 180)
        chimera = left[:cut] + right[cut:]
        reads[chimera[:20] + mutate(random, chimera[20:-20], 2) + chimera[-20:]] = 2
    found = removed(reads)
    assert len(found) >= 36  # a long gap can pass the differences allowed
    for sequence, row in found.items():
        left, right = (species[int(row[parent][1:])] for parent in ("parent_a", "parent_b"))
        least = min(-aligner.score(sequence, left[:cut] + right[cut:]) for cut in range(60, 191, 2))
        assert abs(int(row["differences"]) - least) <= 1


def test_a_misprimed_copy_founds_no_otu():
    gene = A + random_sequence(Random(5), 170)
    result = cluster(sample_file("s", {A: 200, gene[170:]: 3}), "--chimeras", "remove")
    assert list(centres_of(result).values()) == [A]
    assert result.report["reads"]["dropped_by_cause"]["misprimed"] == 3
    assert len(cluster(sample_file("s", {A: 20, gene[170:]: 3}), "--chimeras", "remove").otus) == 2
