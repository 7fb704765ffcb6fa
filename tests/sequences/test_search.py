import gzip
from dataclasses import replace
from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from otuclust.runtime.workers import Threads
from otuclust.sequences.identity import IdentityRule, identity, reverse_complement
from otuclust.sequences.search import Search
from tests.simulate import family, parasail_identity, random_sequence, substitute


def as_dict(found):
    pairs = zip(found.first.tolist(), found.second.tolist(), strict=True)
    result = dict(zip(pairs, found.identity.tolist(), strict=True))
    assert len(result) == len(found.first)
    return result


def brute_force(sequences, threshold, measure=parasail_identity):
    pairs = combinations(range(len(sequences)), 2)
    values = {(a, b): measure(sequences[a], sequences[b]) for a, b in pairs}
    return {pair: value for pair, value in values.items() if value >= threshold - 1e-9}


@pytest.mark.parametrize("threshold", [0.5, 0.7, 0.8, 0.9, 0.93, 0.95, 0.97, 0.99, 1.0])
@pytest.mark.parametrize("length", [12, 35, 150, 400])
def test_search_equals_brute_force(threshold, length):
    random = Random(f"{threshold} {length}")
    sequences = family(random, length, 22, threshold) + family(random, length, 22, threshold, True)
    expected = brute_force(sequences, threshold)
    assert 0 < len(expected) < 22 * 43
    search = Search(sequences, threshold)
    assert as_dict(search.within()) == expected
    across = {(a, b): value for (a, b), value in expected.items() if a < 9 <= b}
    assert as_dict(search.between(np.arange(9), np.arange(9, 44))) == across


@pytest.mark.parametrize("threshold", [0.85, 0.97])
def test_long_sequences_and_mixed_lengths(threshold):
    random = Random(1)
    long = family(random, 1450, 12, threshold)
    sequences = long + [member[300:553] for member in long] + [long[0][10:30], b"A", b"N" * 40] * 2
    expected, search = brute_force(sequences, threshold), Search(sequences, threshold)
    assert as_dict(search.within()) == expected
    even, odd = np.arange(0, len(sequences), 2), np.arange(1, len(sequences), 2)
    found = {tuple(sorted(pair)): v for pair, v in as_dict(search.between(even, odd)).items()}
    assert found == {pair: value for pair, value in expected.items() if sum(pair) % 2}


@pytest.mark.parametrize("threshold", [0.8, 0.9, 0.97])
def test_the_largest_overhang_with_the_most_gaps_is_found(threshold):
    """These pairs lie on the outermost diagonals that the filters follow."""
    random, sequences = Random(6), []
    for extra, at in product((0, 1, 7), (60, 120)):
        root, gap = random_sequence(random, 240), int((1 - threshold) * 180 + 1e-9)
        for size in (gap - 1, gap, gap + 1):
            whole, cut = root[:200], root[20:at] + root[at + size // 2 + 1 :]
            pair = whole, (root[20:at] + root[at + size :] + root[::-1])[: 200 + extra], cut[:200]
            sequences += [each[::side].encode() for each in pair for side in (1, -1)]
    sequences = sorted(set(sequences))
    expected = brute_force(sequences, threshold)
    assert min(expected.values()) < threshold + 0.005
    assert as_dict(Search(sequences, threshold).within()) == expected


def test_many_sequences_that_share_prefixes():
    random = Random(7)
    roots = [
        substitute(random_sequence(Random(0), 100), *random.sample(range(100), 9)) for _ in range(9)
    ]
    sequences = [
        substitute(random.choice(roots), *random.sample(range(100), 2)) for _ in range(600)
    ]
    search = Search([sequence.encode() for sequence in sequences], 0.85, workers=Threads(2))
    aligned = search.align(*np.triu_indices(len(sequences), 1))
    expected = aligned.where(aligned.identity >= 0.85 - 1e-9)
    assert 0.15 < len(expected.first) / len(aligned.first) < 0.85
    assert as_dict(search.within()) == as_dict(expected)


@pytest.mark.parametrize("threshold", [0.85, 0.97])
@pytest.mark.parametrize(
    "rule",
    [
        IdentityRule(both_strands=True),
        IdentityRule(terminal_gaps=True),
        IdentityRule(ambiguous_match=True),
        IdentityRule(min_overlap=1.0),
        IdentityRule(min_overlap=0.6),
        IdentityRule(min_overlap=0.0),
        IdentityRule(0.8, True, True, True),
    ],
)
def test_every_rule_gives_what_parasail_gives(rule, threshold):
    pytest.importorskip("parasail")
    random = Random(3)
    sequences = family(random, 120, 20, threshold) + family(random, 120, 20, threshold, True)
    sequences += [reverse_complement(sequence) for sequence in sequences[:8]]
    sequences += [sequences[0][70:] + sequences[20][:70], sequences[1][30:] + sequences[20][:30]]
    by_parasail = replace(rule, aligner="parasail")
    expected = brute_force(sequences, threshold, lambda a, b: identity(a, b, by_parasail))
    assert expected != brute_force(sequences, threshold)
    for search in (Search(sequences, threshold, each) for each in (rule, by_parasail)):
        assert as_dict(search.within()) == expected
        assert search.identities(*np.array(list(expected)).T).tolist() == list(expected.values())


def test_between_and_stricter_queries_agree_with_within():
    random = Random(4)
    sequences = [s for _ in range(30) for s in family(random, 150, 25, 0.97)]
    search = Search(sequences, 0.95, workers=Threads(2))
    found = search.within()
    these, those = np.arange(0, 750, 2), np.arange(0, 750, 1)

    def expected(keep):
        pairs = as_dict(found.where(keep)) | as_dict(found.where(keep).swapped())
        return {(a, a): 1.0 for a in these} | {p: v for p, v in pairs.items() if p[0] % 2 == 0}

    assert as_dict(search.between(these, those)) == expected(found.identity > 0)
    assert as_dict(search.between(these, those, threshold=0.99)) == expected(found.identity >= 0.99)
    close = search.between(these, those, max_differences=1)
    assert as_dict(close) == expected(found.differences <= 1)


def test_the_threshold_itself_is_within():
    root = random_sequence(Random(5), 100)
    sequences = [root, substitute(root, 20, 50, 80), substitute(root, 15, 35, 65, 85)]
    assert as_dict(Search([s.encode() for s in sequences], 0.97).within()) == {(0, 1): 0.97}


def test_no_sequences():
    assert as_dict(Search([], 0.97).within()) == {}


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("reads/soil/ERR1844439.fasta.gz", 170),
        ("reads/mouse-gut/F3D0.fasta.gz", 120),
        ("reads/biomarks50k.fasta.gz", 90),
        ("references/gold_named_full.fasta.gz", 30),
    ],
)
def test_real_reads_against_brute_force(real_data, name, count):
    records = gzip.decompress((real_data / name).read_bytes()).split(b">")[1:]
    reads = sorted({b"".join(record.split(b"\n")[1:]).upper() for record in records})
    # Alphabetical neighbours are often relatives, so that many pairs lie near the threshold.
    sequences = reads[len(reads) // 2 :][:count]
    expected = brute_force(sequences, 0.8)
    for threshold in (0.8, 0.9, 0.93, 0.97):
        expected = {pair: value for pair, value in expected.items() if value >= threshold - 1e-9}
        assert as_dict(Search(sequences, threshold).within()) == expected
    assert expected
