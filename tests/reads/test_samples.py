"""Which reads belong to which sample, and the account of those that filters drop."""

import gzip
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from otuclust.errors import InputError
from tests.support import A, B, C, artifact, cells, dna, fasta, fastq, put, read


def test_samples_are_spelled_as_given():
    names = ["gut-A1", "gut-A2", "01", "1", "1e3", "gut A", "Zürich"]
    reading = read(put("x.fa", fasta(*((f"r;sample={name};", A) for name in names))))
    assert cells(reading) == {(A, name): 1 for name in names}
    assert reading.study.samples == sorted(names)


def test_a_sample_cut_at_a_space_gets_a_hint():
    reading = read(put("x.fa", fasta(("r;sample=gut A", A), ("s;barcodelabel=skin;", A))))
    assert reading.study.samples == ["gut", "skin"]
    assert "up to the first space" in reading.notices[0]


def test_records_without_a_sample_among_those_with_one():
    reading = read(put("x.fa", fasta(("r;sample=gut", A), ("s", A))))
    assert reading.study.samples == ["gut", "x"]
    assert "named after the file" in reading.warnings[0]


def test_qiime1_headers_take_a_flag_and_get_a_hint():
    path = put("seqs.fna", fasta(("gut.A_17 M1 orig_bc=AC", A), ("gut.B_18 M2", A)))
    assert cells(read(path, qiime1=True)) == {(A, "gut.A"): 1, (A, "gut.B"): 1}
    assert cells(read(path)) == {(A, "seqs"): 2}
    assert "--qiime1-headers" in read(path).notices[0]
    with pytest.raises(InputError, match=r"record 1.*SAMPLE_NUMBER"):
        read(put("x.fa", fasta(("plain", A))), qiime1=True)


@pytest.mark.parametrize("ids", [("ASV_1", "ASV_2"), ("M1_43_1101_18_16", "M1_43_1101_14_18")])
def test_other_numbered_ids_get_no_hint(ids):
    assert not read(put("x.fa", fasta(*((name, A) for name in ids)))).notices


@pytest.mark.parametrize(
    ("file", "sample"),
    [
        ("gut.1.FASTQ.gz", "gut.1"),
        ("gut_S12_L001_R1_001.fastq.gz", "gut"),
        ("gut_1.fa", "gut_1"),
        ("0.5", "0.5"),
    ],
)
def test_a_file_names_its_sample(file, sample):
    assert read(put(file, fasta(("r", A)))).study.samples == [sample]


def test_lanes_are_summed_with_a_notice():
    reading = read(*(put(f"x_S1_L00{lane}_R1_001.fq", fastq(("r", A))) for lane in (1, 2)))
    assert cells(reading) == {(A, "x"): 2}
    assert "summed" in reading.notices[0]


def test_one_file_twice_is_refused():
    with pytest.raises(InputError, match="given twice"):
        read(put("in/x.fa", fasta(("r", A))), "in")


def test_a_folder_gives_its_sequence_files():
    put("in/a.fa", fasta(("r", A)))
    put("in/b", gzip.compress(fastq(("r", B)).encode()))
    put("in/notes.txt", "Sequenced in May")
    put("in/._a.fa", b"\0\5")
    reading = read("in")
    assert cells(reading) == {(A, "a"): 1, (B, "b"): 1}
    assert "notes.txt" in reading.notices[0]


@pytest.mark.parametrize(
    "manifest",
    [
        "sample-id\tabsolute-filepath\n#q2:types\tcategorical\n01\t$PWD/d/a.fq\n1\t$PWD/d/b.fq\n",
        "# Note\nsample-id,absolute-filepath,direction\n01,../d/a.fq,forward\n1,../d/b.fq,forward",
        "\ufeffSample ID;Absolute filepath\r\n01;../d/a.fq\r\n;\r\n1;../d/b.fq\r\n",
    ],
)
def test_manifests(manifest):
    put("d/a.fq", fastq(("r;sample=other", A)))
    put("d/b.fq", fastq(("r", B)))
    assert cells(read(put("lists/manifest", manifest))) == {(A, "01"): 1, (B, "1"): 1}


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("id\tabsolute-filepath\ns\tgone.fq\n", "row 2.*no file gone.fq"),
    ],
)
def test_faulty_manifests(manifest, message):
    with pytest.raises(InputError, match=message):
        read(put("manifest", manifest))


def test_a_demultiplexed_artifact_is_read_in_place():
    files = {
        "MANIFEST": "sample-id,filename,direction\n# A note\ngut,../../../escaped.gz,forward\n",
        "../../../escaped.gz": gzip.compress(fastq(("r", A)).encode()),
    }
    Path("a/b").mkdir(parents=True)
    path = artifact("a/b/x.qza", "SampleData[JoinedSequencesWithQuality]", files)
    assert cells(read(path)) == {(A, "gut"): 1}
    assert [found for found in Path().rglob("*") if found.is_file()] == [path]


def test_every_dropped_read_is_counted_by_cause_and_sample():
    first = fastq(("a;size=3", A), ("b", "ACGT"), ("c", B, "#" * 100), ("d", ""), ("e", C))
    second = fastq(("a", A[:90] + B[:10], "I" * 90 + "#" * 10), ("b;size=5", A + B))
    filters = {"max_ee": 1, "truncate": 90, "max_length": 150, "min_size": 2}
    reading = read(put("y.fq", first), put("x.fq", second), **filters)
    assert cells(reading) == {(A[:90], "x"): 1, (A[:90], "y"): 3}
    account = reading.account
    assert {cause: list(reads) for cause, reads in account.dropped.items()} == {
        **{cause: [0, 0] for cause in ("chimera", "misprimed", "no_center", "min_otu_size")},
        "empty": [0, 1],
        "no_primer": [0, 0],
        "not_merged": [0, 0],
        "too_short": [0, 1],
        "too_long": [5, 0],
        "expected_errors": [0, 1],
        "min_size": [0, 1],
    }
    assert list(account.read) == list(account.kept + sum(account.dropped.values())) == [6, 7]


def test_exactly_the_allowed_expected_errors_is_kept():
    path = put("x.fq", fastq(("a", A, "5" * 100), ("b", B, "4" + "5" * 99)))
    assert cells(read(path, max_ee=1)) == {(A, "x"): 1}


def test_max_ee_needs_the_usual_qualities():
    with pytest.raises(InputError, match="FASTA has none"):
        read(put("x.fa", fasta(("a", A))), max_ee=1)


@pytest.mark.skipif(not shutil.which("vsearch"), reason="vsearch is not installed")
def test_the_filters_keep_what_vsearch_keeps():
    rng, records = random.Random(0), []
    for at in range(500):
        sequence = dna(at, rng.randint(70, 130))
        records.append((at, sequence, "".join(rng.choices("+5?III", k=len(sequence)))))
    put("x.fq", fastq(*records))
    flags = "--fastq_filter x.fq --fastq_maxee 1.7 --fastq_trunclen 90 --fastaout kept/x.fa"
    Path("kept").mkdir()
    subprocess.run(["vsearch", "--quiet", *flags.split()], check=True)
    kept = cells(read("x.fq", max_ee=1.7, truncate=90))
    assert 50 < len(kept) < 300
    assert kept == cells(read("kept/x.fa"))
