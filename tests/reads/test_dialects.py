"""Abundances, samples and qualities as other tools write them, and sequences in memory."""

import pandas as pd
import pytest

from otuclust.errors import InputError
from otuclust.reads.preparation import study_warnings
from otuclust.sequences.identity import IdentityRule
from tests.reads.amplicons import mates, prepare
from tests.support import A, B, artifact, cells, dna, fasta, fastq, put, read

MERGED = {"pond": 7, "soil 2": 5}


@pytest.mark.parametrize(
    ("header", "reads"),
    [
        ("a count=12; merged_sample={'pond': 7, 'soil 2': 5}; a note", MERGED),
        (
            "a merged_sample={u'pond': 7, \"soil 2\": 5, 'dry': 0}; obiclean_count={'pond': 9};",
            MERGED,
        ),
        ("a COUNT=12; obiclean_samplecount=2; MERGED_sample={'pond': 7, 'soil 2': 5};", MERGED),
        ('a {"count":12,"merged_sample":{"pond":7,"soil 2":5}} a note', MERGED),
        ('a {"count":12,"sample":"pond","note":"x; y"}', {"pond": 12}),
        ("a sample=pond; count=12;", {"pond": 12}),
        ("a count=12; sample=pond; direction=forward;", {"pond": 12}),
        ("a count=12", {"x": 12}),
        ("a;size=3 count=12;", {"x": 3}),
        ("a read_count=12; sample_id=pond;", {"x": 1}),
        ('a {"taxid":9606}', {"x": 1}),
    ],
)
def test_obitools_headers(header, reads):
    reading = read(put("x.fa", fasta((header, A))))
    assert cells(reading) == {(A, sample): count for sample, count in reads.items()}
    assert reading.study.ids == ["a"]


@pytest.mark.parametrize(
    "header",
    [
        "a count=13; merged_sample={'pond': 7};",
        "a merged_sample={'pond': 7",
        "a merged_sample={'pond': 0.5};",
        "a count=many;",
        'a {"count":12',
        'a {"merged_sample":[7]}',
    ],
)
def test_damaged_obitools_headers(header):
    with pytest.raises(InputError, match=r"x.fa, record 2"):
        read(put("x.fa", fasta(("b", B), (header, A))))


def test_usearch_labels_take_the_flag_for_samples():
    path = put("x.fa", fasta(("P11.1;size=5", A), ("P11.2;size=2", B), ("P_12.1", A)))
    assert "--qiime1-headers" in read(path).notices[0]
    assert cells(read(path, qiime1=True)) == {(A, "P11"): 5, (B, "P11"): 2, (A, "P_12"): 1}


@pytest.mark.parametrize(
    "ids", [("ab" * 20 + "_9", "cd" * 20 + "_1"), ("1-9", "2-1"), ("a_x9", "b_x1")]
)
def test_sizes_at_the_end_of_ids_get_their_own_hint(ids):
    path = put("x.fa", fasta(*zip(ids, (A, B), strict=True)))
    (hint,) = read(path).notices
    assert "--size-suffix" in hint and "--qiime1-headers" not in hint
    assert cells(read(path, size_suffix=True)) == {(A, "x"): 9, (B, "x"): 1}


@pytest.mark.parametrize("ids", [("SRR1.1", "SRR1.2"), ("AB1234.1", "AB1235.1"), ("x.1", "x.2")])
def test_accessions_get_no_hint(ids):
    assert not read(put("x.fa", fasta(*((name, A) for name in ids)))).notices


@pytest.mark.parametrize(
    "piece",
    [
        "FAX00001_pass_{barcode}_1a2b3c4d_5e6f7a8b_{number}.fastq.gz",
        "FAX00001_pass_{barcode}_1a2b3c4d_{number}.fastq",
        "fastq_runid_" + "0a" * 20 + "_{number}_0.fastq",
        "reads_{number}.fq",
    ],
)
def test_nanopore_folders(piece):
    for barcode in ("barcode01", "barcode02", "unclassified"):
        for number in range(2):
            name = piece.format(barcode=barcode, number=number)
            put(f"run/fastq_pass/{barcode}/{name}", fastq((f"{barcode}{number}", A)))
    put("run/fastq_fail/barcode01/bad_0.fastq", fastq(("r", B)))
    expected = {(A, "barcode01"): 2, (A, "barcode02"): 2}
    assert cells(read("run/fastq_pass/barcode01", "run/fastq_pass/barcode02")) == expected
    reading = read("run")
    assert cells(reading) == expected
    assert "fastq_fail" in reading.notices[0] and "unclassified" in reading.notices[0]


def test_nanopore_aliases_name_samples():
    path = put("FAX00001_pass_pond_2_1a2b3c4d_5e6f7a8b_0.fastq", fastq(("r", A)))
    assert read(path).study.samples == ["pond_2"]


def test_a_folder_for_each_sample():
    for sample in ("pond", "soil"):
        put(f"same/{sample}/reads.fq", fastq(("r", A)))
        put(f"named/ds.{sample}/{sample}_S1_L001_R1_001.fq", fastq(("r", A)))
        for end, bases in enumerate(mates(A, 80), 1):
            put(f"paired/{sample}/R{end}.fq", fastq(("r", bases)))
            put(f"alike/{sample}/reads_{end}.fq", fastq(("r", bases)))
    for folder in ("same", "named", "paired", "alike"):
        assert cells(read(folder)) == {(A, "pond"): 1, (A, "soil"): 1}


def test_a_table_whose_header_is_very_long():
    samples = [f"sample{at}" for at in range(600)]
    reading = read(put("t", "\t".join(["sequence", *samples]) + f"\n{A}" + "\t1" * 600))
    assert cells(reading) == {(A, sample): 1 for sample in samples}


def test_artifacts_of_other_types():
    pooled = {"seqs.fna": fasta(("pond_1", A), ("soil_2", A))}
    reading = read(artifact("x.qza", "SampleData[Sequences]", pooled))
    assert (cells(reading), reading.notices) == ({(A, "pond"): 1, (A, "soil"): 1}, [])
    for kind, name in (("RNASequence", "rna"), ("AlignedRNASequence", "aligned-rna")):
        files = {f"{name}-sequences.fasta": fasta(("a", A.replace("T", "U")))}
        assert cells(read(artifact("x.qza", f"FeatureData[{kind}]", files))) == {(A, "x"): 1}


@pytest.mark.parametrize("best", "hj")
def test_phred64(best):
    reading = read(
        put("x.fq", fastq(("a", A, best * 100), ("b", B, "a" * 30 + "B" * 70))), max_ee=1
    )
    assert cells(reading) == {(A, "x"): 1}
    assert "Phred+64" in reading.notices[0]


@pytest.mark.parametrize("qualities", ["~" * 100, "S" * 100, "?" * 50 + "~" * 50, "h" * 99 + "5"])
def test_high_qualities_are_not_phred64(qualities):
    assert not read(put("x.fq", fastq(("a", A, qualities))), max_ee=1).notices


def test_a_file_that_changes_its_encoding_is_refused():
    text = fastq(("a", A, "h" * 100)) * 2000 + fastq(("b", B, "5" * 100))
    with pytest.raises(InputError, match=r"record 2001.*began as Phred\+64"):
        read(put("x.fq", text), max_ee=1)


def test_a_spacer_of_n_gets_a_warning():
    study = prepare({"x": [A + "N" * 10 + B]}).study
    assert "--ambiguous-match" in study_warnings(study, IdentityRule())[0]
    assert not study_warnings(study, IdentityRule(ambiguous_match=True))
    assert not study_warnings(prepare({"x": [A + "N" + B + "N" * 10]}).study, IdentityRule())


def test_sequences_in_memory():
    reading = prepare(
        {
            "list": [A, A.lower().encode(), B],
            "counts": {A: 7, dna(9): 0, B.replace("T", "U"): 2.0},
            "once only": iter([A]),
            "series": pd.Series([A, A], index=["r", "s"]),
            "value counts": pd.Series([B, B]).value_counts(),
            "none": [],
        }
    )
    assert cells(reading) == {
        **{(A, "list"): 2, (B, "list"): 1, (A, "counts"): 7, (B, "counts"): 2},
        **{(A, "once only"): 1, (A, "series"): 2, (B, "value counts"): 2},
    }
    assert "none" in reading.study.samples
    assert reading.study.ids == ["list_1", "list_3"]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({}, "no sample"),
        ({1: [A]}, "name must be text"),
        ({"": [A]}, "blank"),
        ({"s": A}, "'s' must be a list of sequences"),
        ({"s": pd.DataFrame({A: [1]})}, "must be a list of sequences"),
        (pd.DataFrame({"s": [A]}), "must be paths or"),
        ({"s": [A, None]}, "'s', record 2: a sequence must be str or bytes"),
        ({"s": [A, "AC!"]}, "'s', record 2.*'!' at position 3"),
        ({"s": {A: 0, B: 1, "AC!": 1}}, "'s', record 3.*'!' at position 3"),
        ({"s": [f">a\n{A}"]}, "without headers"),
        ({"s": {"id": A}}, "is no number of reads"),
        ({"s": {A: -1}}, "is no number of reads"),
        ({"s": {A: 0.5}}, "is no number of reads"),
    ],
)
def test_faulty_sequences_in_memory(samples, message):
    with pytest.raises(InputError, match=message):
        prepare(samples)
