"""Which files are mates, and what happens when they are out of step."""

import gzip
from pathlib import Path

import pytest

from otuclust.errors import InputError
from otuclust.reads.inputs import find_inputs
from otuclust.reads.reading import read_study
from otuclust.reads.settings import ReadSettings
from otuclust.runtime.workers import Threads
from tests.reads.amplicons import mates, put_pairs
from tests.reads.test_sequence_files import Elsewhere
from tests.support import A, B, artifact, cells, dna, fasta, fastq, put, read

WHOLE = dna(7, 250)
FORWARD, REVERSE = mates(WHOLE)
ILLUMINA = "M1:43:A3JHG:1:1101:199:320"


def put_mates(names, headers=("r 1:N:0:1", "r 2:N:0:1")):
    for name, header, bases in zip(names.split(), headers, (FORWARD, REVERSE), strict=True):
        put(f"in/{name}", fastq((header, bases)))


@pytest.mark.parametrize(
    ("names", "sample"),
    [
        ("x_S1_L001_R1_001.fastq.gz x_S1_L001_R2_001.fastq.gz", "x"),
        ("x_S1_R1_001.fastq x_S1_R2_001.fastq", "x"),
        ("x_R1_001.fastq x_R2_001.fastq", "x"),
        ("x_S1_R1.fq x_S1_R2.fq", "x_S1"),
        ("x.R1.fastp.fq x.R2.fastp.fq", "x"),
        ("x_1.fq.gz x_2.fq", "x"),
        ("x.1.fastq x.2.fastq", "x"),
        ("R1_1_1.fq R1_1_2.fq", "R1_1"),
        ("x_1_val_1.fq x_2_val_2.fq", "x"),
        ("x_S1_L001_R1_001_val_1.fq.gz x_S1_L001_R2_001_val_2.fq.gz", "x"),
        ("x_1P.fq x_2P.fq", "x"),
        ("x_forward_paired.fq x_reverse_paired.fq", "x"),
        ("x_F_filt.fastq x_R_filt.fastq", "x"),
        ("sam1F.fastq sam1R.fastq", "sam1"),
        ("x_read1.fq x_read2.fq", "x"),
        ("x_R1_gut.fq x_R2_gut.fq", "x_gut"),
        ("R1_x.fq R2_x.fq", "x"),
        ("forward.fastq reverse.fastq", "in"),
        ("forward/x.fq reverse/x.fq", "x"),
        ("a/x_R1.fq b/x_R2.fq", "x"),
    ],
)
@pytest.mark.parametrize("headers", [("r 1:N:0:1", "r 2:N:0:1"), ("r", "r")])
def test_names_of_mates(names, sample, headers):
    put_mates(names, headers)
    assert cells(read("in")) == {(WHOLE, sample): 1}
    assert cells(read(*sorted(Path("in").rglob("*.f*"), reverse=True))) == {(WHOLE, sample): 1}


@pytest.mark.parametrize(
    "headers",
    [
        ("r/1", "r/2"),
        ("HWI:1:2:3#0/1", "HWI:1:2:3#0/3"),
        ("SRR1.1.1 1 length=150", "SRR1.1.2 1 length=150"),
        ("SRR1.1 1 length=150", "SRR1.1 1 length=150"),
        (f"ERR1.1 {ILLUMINA}/1", f"ERR1.1 {ILLUMINA}/2"),
        (ILLUMINA, ILLUMINA),
        ("r\t1:N:0:1", "r\t2:N:0:1"),
    ],
)
def test_read_names_that_prove_mates(headers):
    put_mates("out1.fq out2.fq", headers)
    assert cells(read("in")) == {(WHOLE, "out"): 1}


def test_marked_reads_are_mates_whatever_their_files_are_called():
    put_mates("z.fq a.fq")
    assert cells(read("in")) == {(WHOLE, "z"): 1}


@pytest.mark.parametrize(
    ("names", "headers"),
    [
        ("x_1.fq x_2.fq", ("r", "s")),
        ("s1.fq s2.fq", ("r", "r")),
        ("water1.fq water2.fq", ("r", "r")),
        ("WATER1.fq WATER2.fq", ("r", "r")),
        ("x_11.fq x_12.fq", ("r", "r")),
        ("x_1.fq x_2.fq", ("r/1", "r/1")),
        ("x_R1.fq x_R2.fq", ("r 1:N:0:1", "s 1:N:0:2")),
        ("x_F.fq x_R.fq", ("r", "s")),
    ],
)
def test_replicates_are_samples(names, headers):
    put_mates(names, headers)
    assert len(read("in").study.samples) == 2


def test_files_that_only_seemed_mates_are_refused():
    with pytest.raises(InputError, match=r"x_1.fq and x_2.fq seem to be mates.*do not merge"):
        read(put("x_1.fq", fastq(("r", A))), put("x_2.fq", fastq(("r", B))))


def test_lanes_and_numbered_samples_of_pairs():
    for stem in ("x_S1_L001_R{}_001", "x_S1_L002_R{}_001", "s_1_{}", "s_2_{}", "x_R{}_trimmed"):
        put_mates(f"{stem.format(1)}.fq {stem.format(2)}.fq")
    expected = {"x": 2, "s_1": 1, "s_2": 1, "x_trimmed": 1}
    assert cells(read("in")) == {(WHOLE, sample): reads for sample, reads in expected.items()}


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("x_1P.fq x_2P.fq", "x_1U.fq x_2U.fq"),
        ("x_R1_paired.fq x_R2_paired.fq", "x_R1_unpaired.fq x_R2_unpaired.fq"),
        ("x_1_val_1.fq x_2_val_2.fq", "x_1_unpaired_1.fq x_2_unpaired_2.fq"),
        ("x_S1_L001_R1_001.fq x_S1_L001_R2_001.fq", "x_S1_L001_I1_001.fq x_S1_L001_I2_001.fq"),
        ("SRR7_1.fastq SRR7_2.fastq", "SRR7.fastq"),
    ],
)
def test_index_reads_and_orphans_are_skipped_with_a_notice(names, others):
    put_mates(names)
    for name in others.split():
        put(f"in/{name}", fastq((name, A)))
    reading = read("in")
    assert list(cells(reading).values()) == [1]
    assert others.split()[0] in reading.notices[0]


def test_a_missing_mate_file_gets_a_warning():
    put_mates("x_R1.fq x_R2.fq")
    put("in/y_R1.fq", fastq(("s", A)))
    assert "y_R1.fq" in read("in").warnings[0]


def test_undetermined_reads_get_a_warning():
    put_mates("Undetermined_S0_L001_R1_001.fastq Undetermined_S0_L001_R2_001.fastq")
    assert "matched no index" in read("in").warnings[0]


def test_empty_mates_are_one_column_of_zeros():
    put_mates("x_1.fq x_2.fq")
    put("in/y_1.fq", ""), put("in/y_2.fq", gzip.compress(b""))
    assert read("in").study.samples == ["x", "y"]


@pytest.mark.parametrize("names", [("x_R1.fq", "x_R2.fq"), ("x_1.fq", "x_2.fq")])
@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (lambda lines: lines[4:], r"record 1 \('r0 .* is named 'r1', so the mates are out of step"),
        (lambda lines: lines[:8] + lines[12:], "record 3 .*out of step"),
        (lambda lines: lines[:12], r"2.fq ends after 3 records, but its mate file x_R?1.fq"),
        (lambda lines: lines[:14], r"2.fq, record 4.*ends before"),
        (lambda lines: lines + lines[:4], r"1.fq ends after 5 records"),
    ],
)
def test_mates_out_of_step_are_refused(names, kept, message):
    paths = put_pairs([WHOLE] * 5, names)
    paths[1].write_text("".join(kept(paths[1].read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=message):
        read(*paths)


def test_an_empty_mate_file_is_refused():
    with pytest.raises(InputError, match=r"x_R2.fq ends after 0 records"):
        read(put("x_R1.fq", fastq(("r", A))), put("x_R2.fq", ""))


@pytest.mark.parametrize("workers", [Threads(2), Elsewhere()])
def test_mates_stay_in_step_across_blocks_of_unequal_size(workers):
    Path("elsewhere").mkdir()
    pairs = [mates(dna(at, 250)) for at in range(7)]
    note = "x" * 900
    put("x_R1.fq", fastq(*((f"r{at}", pairs[at % 7][0]) for at in range(7000))))
    put("x_R2.fq", fastq(*((f"r{at} {note}", pairs[at % 7][1]) for at in range(7000))))
    reading = read_study(find_inputs(["x_R1.fq", "x_R2.fq"]), ReadSettings(()), workers=workers)
    assert cells(reading) == {(dna(at, 250), "x"): 1000 for at in range(7)}


@pytest.mark.parametrize("form", [fasta, fastq])
@pytest.mark.parametrize("names", ["r{0}/1 r{0}/2", "SRR1.{0} SRR1.{0}", "SRR1.{0}.1 SRR1.{0}.2"])
def test_interleaved_mates(form, names):
    note = " " + "x" * 1001  # for several blocks
    records = [
        (name + note, bases)
        for at in range(1500)
        for name, bases in zip(names.format(at).split(), (FORWARD, REVERSE), strict=True)
    ]
    assert cells(read(put("x", form(*records)))) == {(WHOLE, "x"): 1500}
    with pytest.raises(InputError, match=r"record 2999.*has none"):
        read(put("x", form(*records[:-1])))
    with pytest.raises(InputError, match=r"record 2501.*out of step"):
        read(put("x", form(*records[:2501], *records[2502:])))


@pytest.mark.parametrize("names", ["s/1 s/2 s/3 s/4", "a_F a_R", "SRR1.1 SRR1.2 SRR1.3 SRR1.4"])
def test_numbered_reads_are_not_interleaved(names):
    records = [(name, A) for name in names.split()]
    assert cells(read(put("x.fq", fastq(*records)))) == {(A, "x"): len(records)}


@pytest.mark.parametrize(
    "manifest",
    [
        "sample-id\tforward-absolute-filepath\treverse-absolute-filepath\n01\tin/a.fq\tin/b.fq\n",
        "sample-id,absolute-filepath,direction\n01,in/b.fq,reverse\n01,in/a.fq,Forward\n",
        "sampleID\tforwardReads\treverseReads\trun\n01\tin/a.fq\tin/b.fq\tA\n",
        "sample,fastq_1,fastq_2\n01,in/a.fq,in/b.fq\n",
    ],
)
def test_paired_manifests(manifest):
    put_mates("a.fq b.fq", ("r", "r"))
    inputs = find_inputs([put("manifest", manifest)])
    assert cells(read_study(inputs, ReadSettings(()))) == {(WHOLE, "01"): 1}
    assert Path("in/b.fq") in inputs.paths


def test_a_manifest_with_half_a_pair_is_refused():
    put_mates("a.fq b.fq")
    with pytest.raises(InputError, match="sample 's': 1 forward and 0 reverse"):
        read(put("m", "id,absolute-filepath,direction\ns,in/a.fq,forward\nt,in/b.fq,reverse\n"))


def test_a_paired_artifact():
    files = {
        "MANIFEST": "sample-id,filename,direction\ngut,a.gz,forward\ngut,b.gz,reverse\n",
        "a.gz": gzip.compress(fastq(("r", FORWARD)).encode()),
        "b.gz": gzip.compress(fastq(("r", REVERSE)).encode()),
    }
    path = artifact("x.qza", "SampleData[PairedEndSequencesWithQuality]", files)
    assert cells(read(path)) == {(WHOLE, "gut"): 1}
    with pytest.raises(InputError, match="Demultiplex"):
        read(artifact("y.qza", "EMPPairedEndSequences", {"forward.fastq.gz": files["a.gz"]}))
