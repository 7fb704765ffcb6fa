"""Merging, against the simulated truth and against vsearch."""

import gzip
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from Bio import SeqIO

from otuclust.errors import InputError
from otuclust.reads.merging import DISAGREE, MERGED, NO_OVERLAP, REPEAT, merge_mates
from tests.reads.amplicons import counts, dropped, mates, prepare, put_pairs, with_errors
from tests.simulate import substitute
from tests.support import dna, fasta, fastq, put, turned

RAW = Path(__file__).parents[2] / "data" / "raw"


def merged(pairs):
    """Each pair is forward bases, their qualities, reverse bases and theirs."""
    columns = ([text.encode() for text in column] for column in zip(*pairs, strict=True))
    return [(s.decode(), q.decode(), how) for s, q, how in zip(*merge_mates(*columns), strict=True)]


def clean(forward, reverse):
    return forward, "I" * len(forward), reverse, "I" * len(reverse)


def test_fragments_of_every_length_come_back():
    fragments = [dna(length, length) for length in range(20, 291)]
    found = merged([clean(*mates(fragment)) for fragment in fragments])
    assert [sequence for sequence, _, _ in found] == fragments


def test_mates_of_unequal_length():
    whole = dna(1, 200)
    pairs = [clean(whole[:180], turned(whole)[:40]), clean(whole[:30], turned(whole))]
    assert [sequence for sequence, _, _ in merged(pairs)] == [whole, whole]


def test_mates_that_do_not_overlap_never_merge():
    pairs = [clean(*mates(dna(seed, 292 + seed % 40))) for seed in range(2000)]
    pairs += [clean("", ""), clean("ACGT", ""), clean("N" * 50, "N" * 50)]
    assert {how for _, _, how in merged(pairs)} <= {NO_OVERLAP, DISAGREE}


def test_mates_of_two_related_organisms_do_not_merge():
    one = dna(1, 160)
    other = substitute(one, *range(12, 150, 7))
    assert merged([clean(mates(one)[0], mates(other)[1])])[0][2] == DISAGREE


def test_an_overlap_within_a_repeat_has_no_known_length():
    inside = dna(1, 100) + "AC" * 40 + dna(2, 100)
    spanned = dna(1, 70) + "AC" * 20 + dna(2, 70)
    found = merged([clean(*mates(fragment)) for fragment in (inside, spanned)])
    assert [(sequence, how) for sequence, _, how in found] == [("", REPEAT), (spanned, MERGED)]


@pytest.mark.parametrize(
    ("base", "scores", "winner", "posterior"),
    [
        ("A", (10, 10), "A", 24),  # (0.01 / 3) / (0.81 + 0.01 / 3)
        ("A", (30, 30), "A", 41),
        ("C", (30, 10), "A", 20),  # 0.001 (1 - 0.1 / 3) / (0.101 - 0.0004 / 3)
        ("C", (10, 30), "C", 20),
        ("C", (20, 20), "A", 3),  # a toss-up, which the earlier cycle wins
        ("N", (17, 2), "A", 17),
    ],
)
def test_posterior_qualities(base, scores, winner, posterior):
    before, after = dna(1, 20), dna(2, 40)
    own, other = ("I" * 20 + chr(33 + score) + "I" * 40 for score in scores)
    pair = before + "A" + after, own, turned(before + base + after), other[::-1]
    sequence, qualities, _ = merged([pair])[0]
    assert (sequence, ord(qualities[20]) - 33) == (before + winner + after, posterior)


def noisy_pairs(count):
    rng = random.Random(0)
    fragments = [dna(at, rng.randint(100, 270)) for at in range(count)]
    pairs = [[text for mate in mates(one) for text in with_errors(rng, mate)] for one in fragments]
    return fragments, pairs


def test_poor_ends_merge_and_the_qualities_tell_the_errors_left():
    fragments, pairs = noisy_pairs(500)
    found = [(true, *one) for true, one in zip(fragments, merged(pairs), strict=True) if one[0]]
    assert len(found) >= 495
    wrong = sum(a != b for true, got, _, _ in found for a, b in zip(true, got, strict=True))
    expected = sum(10 ** ((33 - ord(letter)) / 10) for _, _, text, _ in found for letter in text)
    assert wrong == pytest.approx(expected, rel=0.15)


@pytest.mark.skipif(not shutil.which("vsearch"), reason="vsearch is not installed")
@pytest.mark.parametrize("source", ["simulated", "real"])
def test_merging_agrees_with_vsearch(source):
    if source == "simulated":
        pairs = noisy_pairs(500)[1]
    else:
        sides = [
            [line for path in sorted(RAW.glob(f"*_{end}.*")) for line in gzip.open(path, "rt")]  # noqa: SIM115
            for end in ("R1", "R2")
        ]
        columns = (map(str.strip, lines[at::4]) for lines in sides for at in (1, 3))
        pairs = list(zip(*columns, strict=True))
    for name, start in (("1.fq", 0), ("2.fq", 2)):
        put(name, fastq(*((at, *pair[start : start + 2]) for at, pair in enumerate(pairs))))
    flags = "--fastq_mergepairs 1.fq --reverse 2.fq --fastqout m.fq --fastq_allowmergestagger"
    subprocess.run(["vsearch", "--quiet", "--fastq_maxdiffs", "30", *flags.split()], check=True)
    theirs = {int(record.id): record for record in SeqIO.parse("m.fq", "fastq")}
    ours = {at: one for at, one in enumerate(merged(pairs)) if one[2] == MERGED}
    shared = theirs.keys() & ours.keys()
    assert len(shared) >= 0.99 * len(theirs) > 0.7 * len(pairs)
    for at in shared:
        (sequence, qualities, _), record = ours[at], theirs[at]
        scores = record.letter_annotations["phred_quality"]
        for base, letter, other, score in zip(sequence, qualities, record, scores, strict=True):
            # The tools break ties between equal qualities in their own ways.
            assert (base, ord(letter) - 33) == (other, score) or max(ord(letter) - 33, score) <= 3


def test_a_pair_counts_as_one_read_and_is_cut_after_merging():
    reading = prepare(put_pairs([dna(1, 250)] * 3 + [dna(2, 400), dna(3, 120)]), truncate=200)
    assert counts(reading) == {dna(1, 250)[:200]: 3}
    assert dropped(reading) == {"not_merged": 1, "too_short": 1}
    assert (
        reading.preparation.record()["pairs"],
        reading.preparation.record()["pairs_merged"],
    ) == (5, 4)
    assert "4 of 5 pairs merged" in reading.preparation.methods()
    assert not reading.warnings


def test_mates_too_short_to_overlap_get_a_warning():
    reading = prepare(put_pairs([dna(at, 400) for at in range(5)]))
    assert "In 'x', 100% of the pairs did not merge" in reading.warnings[0]
    assert "too short to overlap" in reading.warnings[0]


def test_fasta_mates_merge():
    forward, reverse = mates(dna(1, 250))
    paths = put("x_R1.fa", fasta(("r", forward))), put("x_R2.fa", fasta(("r", reverse)))
    assert counts(prepare(paths)) == {dna(1, 250): 1}


def test_the_longest_mate():
    whole = dna(1, 3000)
    assert counts(prepare(put_pairs([whole], length=2000))) == {whole: 1}
    with pytest.raises(InputError, match=r"x_R1.fq, record 1.*limit for a mate is 2,000"):
        prepare(put_pairs([whole], length=2001))
