"""Primers: cut as cutadapt cuts them, and recognised only where they are primers."""

import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from Bio import SeqIO

from otuclust.errors import InputError
from otuclust.reads.fastx import read_records
from otuclust.reads.preparation import study_warnings
from otuclust.reads.primer_detection import detect_primers, take_census
from otuclust.reads.primers import KNOWN_PRIMERS, Primer, Primers, parse_primer
from otuclust.reads.trimming import find_cuts
from otuclust.runtime.workers import Threads
from otuclust.sequences.identity import IdentityRule, reverse_complement
from tests.reads.amplicons import (
    ADAPTER,
    F341,
    F515,
    R785,
    R806,
    amplicon,
    counts,
    dropped,
    mates,
    oligo,
    prepare,
    put_pairs,
    put_reads,
)
from tests.simulate import substitute
from tests.support import A, B, C, cells, dna, fasta, put, turned

BOTH = {"forward_primer": F515, "reverse_primer": R806}


@pytest.fixture
def rng():
    return random.Random(0)


def used(reading):
    return [primer["sequence"] for primer in reading.preparation.record()["primers"].values()]


@pytest.mark.parametrize(
    "options", [BOTH, {"preset": "illumina"}, {"preset": "illumina", "reverse_primer": R806}]
)
def test_spacers_read_through_and_mixed_orientation(rng, options):
    inserts = [dna(length, length) for length in (50, 90, 120, 200)] * 10
    fragments = [amplicon(rng, insert) for insert in inserts]
    fragments[::4] = map(turned, fragments[::4])
    reading = prepare(put_pairs([*fragments, dna(1, 200)]), **options)
    assert counts(reading) == Counter(inserts)
    assert dropped(reading) == {"no_primer": 1}
    assert reading.preparation.record()["reads_turned"] == 10
    assert F515 in reading.preparation.methods() and R806 in reading.preparation.methods()
    assert any("Recognised" in text for text in reading.notices) == ("preset" in options)
    assert not reading.warnings


def test_either_primer_alone(rng):
    start, end = oligo(rng, F515), turned(oligo(rng, R806))
    paths = put_pairs([start + A + end, turned(start + A + end), B])
    assert counts(prepare(paths, forward_primer=F515)) == {A + end: 2}
    assert counts(prepare(paths, reverse_primer=R806)) == {start + A: 2}
    assert counts(prepare(paths, "illumina", forward_primer=F515, reverse_primer="none")) == {
        A + end: 2
    }


def test_single_reads_may_stop_short_of_the_far_primer(rng):
    start, end = oligo(rng, F515), turned(oligo(rng, R806))
    reads = [start + A + (end + ADAPTER)[:length] for length in (0, 6, 12, 17, 20, 50)]
    reading = prepare(put_reads([*reads, B + end]), **BOTH)
    assert f"{F515}) from 6 reads" in reading.notices[0]
    assert (counts(reading), dropped(reading)) == ({A: 6}, {"no_primer": 1})
    assert counts(prepare(put_reads([A + end, A]), reverse_primer=R806)) == {A: 2}


def test_the_far_primer_is_recognised_before_the_adapter(rng):
    reads = [mates(amplicon(rng, A), 250)[0] for _ in range(5)]
    assert counts(prepare(put_reads(reads), "illumina")) == {A: 5}


def test_reverse_reads_are_truncated_from_their_primer(rng):
    reads = [oligo(rng, R806) + A[:length] for length in (70, 80, 100)]
    assert counts(prepare(put_reads(reads), truncate=60, **BOTH)) == {turned(A[:60]): 3}


def test_reads_from_two_ends_that_never_meet_get_a_warning(rng):
    reading = prepare(put_reads([oligo(rng, F515) + A, oligo(rng, R806) + B] * 5), "illumina")
    assert "one organism can give two OTUs" in reading.warnings[0]


def test_wrong_bases_anywhere_in_a_primer_do_not_move_the_cut():
    start, end = "GTGCCAGCAGCCGCGGTAA", "GGACTACCAGGGTATCTAAT"
    reads = [
        dna(seed, 3) + substitute(start, at) + A + turned(substitute(end, at + 1))
        for at in range(19)
        for seed in range(3)
    ]
    reads += [start[4:] + A, start[:7] + start[8:] + A, start[:7] + "T" + start[7:] + A]
    reading = prepare(put_reads([*reads, substitute(start, 7, 10, 14) + A]), **BOTH)
    assert (counts(reading), dropped(reading)) == ({A: len(reads)}, {"no_primer": 1})


def test_trimming_agrees_with_cutadapt(rng):
    def damaged(primer):
        letters = list(oligo(rng, primer))
        for _ in range(rng.choice([0, 0, 1, 2, 6])):
            letters[rng.randrange(5, len(letters) - 5)] = rng.choice([*"ACGT", "", "GA"])
        return "".join(letters)

    reads = [amplicon(rng, dna(at), damaged(F515), damaged(R806), 20) for at in range(600)]
    reads[::3] = map(turned, reads[::3])
    linked = f"{F515};min_overlap=14...ATTAGAWACCCBNGTAGTCC;min_overlap=15"
    flags = [
        "-g",
        linked,
        "-e",
        "0.12",
        "--revcomp",
        "--discard-untrimmed",
        "--quiet",
        "-o",
        "c.fq",
    ]
    pytest.importorskip("cutadapt")
    subprocess.run([sys.executable, "-m", "cutadapt", *flags, put_reads(reads)], check=True)
    theirs = Counter(str(record.seq) for record in SeqIO.parse("c.fq", "fastq"))
    ours = counts(prepare("x.fq", preset="pacbio", **BOTH))
    assert 300 < len(theirs) < 550
    assert not theirs - ours
    assert (ours - theirs).total() <= 0.02 * len(theirs)
    assert set(ours) <= {dna(at) for at in range(600)}


def test_a_site_is_found_exactly_when_plain_edit_distance_allows(rng):
    primer = Primer("ACGGTCATTGCAGTCCA")
    letters = primer.codes

    def distance(text):
        column = [max(0, at - len(letters) // 4) for at in range(len(letters) + 1)]
        best = column[-1]
        for base in text:
            above, column = column, [0]
            for at, code in enumerate(letters):
                column.append(min(above[at] + (base != code), above[at + 1] + 1, column[-1] + 1))
            best = min(best, column[-1])
        return best

    reads = []
    for at in range(500):
        site = "".join(rng.choices([base, "", "A", "GT"], [20, 1, 1, 1])[0] for base in letters)
        reads.append((dna(at, 6) + site + "CCCC")[rng.randrange(13) :])
    found = find_cuts([read.encode() for read in reads], Primers(primer), True).kept
    assert list(found) == [distance(read) <= 2 for read in reads]


@pytest.mark.parametrize(
    "text",
    [
        "gtgycagcmgccgcgguaa",
        "5'-GTG YCA GCM GCC GCG GTA A-3'",
        "TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG" + F515,
        "ACACTCTTTCCCTACACGACGCTCTTCCGATCTNNNN" + F515,
    ],
)
def test_primers_as_they_were_ordered(text):
    assert parse_primer(text) == F515


@pytest.mark.parametrize("text", ["515F", "", "ACGT", "N" * 20, "ACGT" * 17, "GTG...TAA", 7])
def test_a_bad_primer_is_refused(text):
    with pytest.raises(InputError, match="--forward-primer must be"):
        prepare("absent.fq", forward_primer=text)


def test_the_wrong_primer_gets_a_warning_that_names_the_right_one(rng):
    reading = prepare(put_pairs([amplicon(rng, A)] * 3), forward_primer=F341)
    assert dropped(reading) == {"no_primer": 3}
    assert "wrong primer" in reading.warnings[0] and F515 in reading.warnings[0]


def test_truncating_past_the_trimmed_length_gets_a_warning(rng):
    reading = prepare(put_reads([amplicon(rng, A)]), truncate=120, **BOTH)
    assert "--truncate 120 once the primers are cut" in reading.warnings[0]


@pytest.mark.parametrize("known", KNOWN_PRIMERS, ids=lambda known: known.name)
def test_each_known_primer_is_cut_where_it_ends(rng, known):
    inserts = [dna(at) for at in range(30)]
    reads = [
        dna(at + 50, at % 8) + oligo(rng, known.codes) + text for at, text in enumerate(inserts)
    ]
    if known.side == "reverse":
        inserts = list(map(turned, inserts))
    assert counts(prepare({"x": reads}, "illumina")) == Counter(inserts)


def test_of_two_overlapping_primers_the_outer_one_was_used(rng):
    insert = A + "GG"  # as in the gene, where 785R goes on from 806R
    for reverse, rest in ((R806.replace("N", "H").replace("W", "A"), insert), (R785, A)):
        reads = [amplicon(rng, rest, F341, reverse) for _ in range(40)]
        assert counts(prepare({"x": reads}, "illumina")) == {rest: 40}


def test_sites_within_the_gene_are_no_primers(rng):
    v4 = "AACTACGTGCCAGCAGCCGCGGTAATACGTAGG"
    after_its1f = "AAGTCGTAACAAGGTTTCCGTAGGTGAACCTGCGGAAGGATCATTA"
    for read in (A + v4 + B, A + v4, turned(A + v4), after_its1f + A, "N" * 80 + A):
        reading = prepare({"x": [read] * 3}, "illumina")
        assert counts(reading) == {read: 3}
        assert not [
            text for text in study_warnings(reading.study, IdentityRule()) if "primer" in text
        ]
    reads = [oligo(rng, F341) + A + v4 for _ in range(5)]
    assert counts(prepare({"x": reads}, "illumina")) == {A + v4: 5}


def test_real_genes_that_were_trimmed_lose_no_read(real_data):
    path = next((real_data / "references").glob("gold_named_full*"))
    genes, verdicts = [gene for _, gene in read_records(path)][::10], []
    for known in KNOWN_PRIMERS:
        cuts = find_cuts(genes, Primers(Primer(known.codes)), True)
        reads = [
            (gene[start:end] if not turn else reverse_complement(gene[start:end]))
            for gene, start, end, turn, *_, kept in zip(genes, *cuts, strict=True)
            if kept
        ]
        for length in (100, 150, 200, 250, 300) if len(reads) > 50 else ():
            census = take_census([read[:length] for read in reads], False)
            verdicts.append(detect_primers(census).by_side().values())
    assert not any(primer.required for seen in verdicts for primer in seen)
    # A site at the very end of a cut read has no flank to tell it by.
    assert sum(map(bool, verdicts)) <= 0.02 * len(verdicts) and len(verdicts) > 100


def test_the_verdict_does_not_depend_on_the_order(rng):
    put_reads([dna(at, 60) for at in range(1100)], "junk.fq")
    put_reads([amplicon(rng, A)] * 9000, "good.fq")
    first = prepare(["junk.fq", "good.fq"], "illumina")
    second = prepare(["good.fq", "junk.fq"], "illumina", workers=Threads(2))
    assert cells(first) == cells(second) == {(A, "good"): 9000}
    assert first.preparation.record() == second.preparation.record()
    assert "In 'junk', 100% of the reads lack a primer" in first.warnings[0]


def test_samples_that_are_trimmed_already_are_kept_beside_raw_ones(rng):
    reading = prepare({"raw": [amplicon(rng, A) for _ in range(5)], "trimmed": [A] * 5}, "illumina")
    assert cells(reading) == {(A, "raw"): 5, (A, "trimmed"): 5}


def test_a_reverse_primer_given_as_the_forward_one_finds_its_partner(rng):
    paths = put_pairs([turned(amplicon(rng, A)) for _ in range(5)])
    reading = prepare(paths, "illumina", forward_primer=R806)
    assert (counts(reading), used(reading)) == ({turned(A): 5}, [R806, F515])


def test_without_a_preset_primers_stay_and_get_a_hint(rng):
    reads = [amplicon(rng, A) for _ in range(5)]
    reading = prepare(put_reads(reads))
    assert counts(reading) == Counter(reads)
    hint = study_warnings(reading.study, IdentityRule())[0]
    assert f"--forward-primer {F515} --reverse-primer {R806}" in hint


def test_variants_with_a_table_are_trimmed_too(rng):
    one, other = amplicon(rng, A), amplicon(rng, A)
    put("v.fa", fasta(("a", one), ("b", other)))
    assert counts(prepare("v.fa", table=put("t.tsv", "ID\ts\na\t2\nb\t3\n"), **BOTH)) == {A: 5}


@pytest.mark.parametrize("seed", range(3))
def test_reads_without_primers_are_turned_to_one_strand(seed):
    gene = A + "GTGCCAGCAGCCGCGGTAA" + B
    reads = [gene] * 3 + [substitute(gene, *range(at, 219, 40)) for at in range(10)] + [B + C]
    rng = random.Random(seed)
    mixed = [turned(read) if rng.random() < 0.6 else read for read in reads]
    rng.shuffle(mixed)
    reading = prepare(put_reads(mixed), "pacbio")
    assert counts(reading) == Counter(reads)
    assert reading.preparation.record()["reads_turned"] == sum(read not in reads for read in mixed)
    assert len(reading.study.ids) == len(set(reads))


def test_both_strands_count_towards_min_size():
    reading = prepare(put_reads([A, turned(A), B]), preset="pacbio", min_size=2)
    assert list(reading.study.abundance) == [2]


def test_low_quality_reads_are_trimmed_and_set_aside(rng):
    read = amplicon(rng, A)
    Path("x.fq").write_text(f"@r\n{read}\n+\n{'+' * len(read)}\n")
    reading = prepare(["x.fq", put("y.fa", fasta(("s", amplicon(rng, B))))], "illumina", max_ee=1)
    assert (counts(reading), dropped(reading)) == ({B: 1}, {"expected_errors": 1})
    assert (reading.low_quality.sequences, reading.low_quality.samples) == (
        [A.encode()],
        ["x", "y"],
    )
    assert any("--max-ee was not applied" in text for text in reading.notices)
    assert reading.preparation.had_qualities
    assert not prepare("y.fa", "illumina", max_ee=1).preparation.had_qualities


def test_the_sequences_of_a_table_are_trimmed(rng):
    table = put("t.tsv", f"ID\ts\n{amplicon(rng, A)}\t2\n{amplicon(rng, A)}\t3\n")
    assert counts(prepare(table, **BOTH)) == {A: 5}
