"""FASTA and FASTQ as users' tools write them."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import random
import textwrap
from collections import Counter

import pytest
from Bio import SeqIO
from xopen import xopen

from otuclust.errors import InputError
from otuclust.files.streams import Stream
from otuclust.reads.fastx import cut_blocks, parse_block, read_records, write_fasta
from otuclust.reads.inputs import find_inputs
from otuclust.reads.reading import read_study
from otuclust.reads.settings import ReadSettings
from tests.support import A, B, C, cells, dna, fasta, fastq, put, read

RECORDS = [("a one", A), ("b", B), ("c", A)]
CLEAN = {(A, "x"): 2, (B, "x"): 1}


def zstd(data):
    with xopen("packed.zst", "wb", threads=0) as file:
        file.write(data)
    with open("packed.zst", "rb") as file:  # noqa: PTH123
        return file.read()


def wrapped(data):
    return "".join(textwrap.fill(line, 30) + "\n" for line in data.decode().splitlines()).encode()


PACKINGS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}
SPELLINGS = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "cr": lambda data: data.replace(b"\n", b"\r"),
    "bom": lambda data: b"\xef\xbb\xbf" + data,
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "blank lines": lambda data: b"\n\n" + data.replace(b"\n", b"\n\n"),
    "trailing spaces": lambda data: data.replace(b"\n", b" \n"),
    "no last line break": bytes.rstrip,
    "wrapped": wrapped,
    "lower case": bytes.lower,
    "rna": lambda data: data.replace(b"T", b"U"),
    "gzip members": lambda data: gzip.compress(data[:150]) + gzip.compress(data[150:]),
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    **PACKINGS,
}


@pytest.mark.parametrize("form", [fasta, fastq])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(form, spelling):
    reading = read(put("x.fa", SPELLINGS[spelling](form(*RECORDS).encode())))
    assert cells(reading) == CLEAN
    assert reading.study.ids == ["a", "b"]
    assert not reading.notices + reading.warnings


def test_the_name_does_not_decide_the_compression():
    assert cells(read(put("x.fa.gz", fasta(*RECORDS)))) == CLEAN


@pytest.mark.parametrize("form", [fasta, fastq])
def test_joined_files_keep_their_byte_order_marks(form):
    assert cells(read(put("x.fa", "".join("\ufeff" + form(one) for one in RECORDS)))) == CLEAN


def test_aligned_fasta_is_degapped_with_a_notice():
    reading = read(put("x.fa", fasta(("a", f"...{A[:40]}--{A[40:]}.."))))
    assert cells(reading) == {(A, "x"): 1}
    assert "gaps were removed" in reading.notices[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (fasta(("a", A), ("p", "MKVLEFPQ*")), r"record 2 \('p'\).*protein"),
        (fasta(("a", A), ("b", "AC7T")), r"record 2 \('b'\): '7' at position 3"),
        (f">a\n{A}>b\n{B}\n", "record 1.*joined without a line break"),
        (fastq(("a", A), ("b", B, "III"), ("c", C)), "record 2.*100 bases but 3 quality"),
        (fastq(("a", A), ("b", B, "I" * 101)), "record 2.*100 bases but 101 quality"),
        (fastq(("a", A), ("b", B))[:-20], "record 2.*100 bases but 81 quality"),
        (fastq(("a", A)) + f"@b\n{B}\n", "record 2.*ends before"),
        (f"@a\n{A}\n" + fastq(("b", B)), "record 1.*qualities are missing"),
        (fastq(("a", A)) + fasta(("b", B)), "record 2.*must start with '@'"),
        ("Dear colleague\n", "record 1: not a FASTA or FASTQ file"),
        (b"\x89PNG\r\n\x1a\n\0\0", "record 1: not a FASTA or FASTQ file"),
    ],
)
def test_a_fault_names_file_record_and_cause(content, message):
    with pytest.raises(InputError, match=f"^x.fa, {message}"):
        read(put("x.fa", content))


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("count", [3, 400])
def test_a_truncated_archive_is_refused(packing, count):
    packed = PACKINGS[packing](fasta(*((at, dna(at)) for at in range(count))).encode())
    with pytest.raises(
        InputError, match=rf"^x.fa, record \d+ or later: the {packing} data is trunc"
    ):
        read(put("x.fa", packed[:-5]))


def test_a_truncated_gzip_names_a_record_near_the_cut():
    packed = gzip.compress(fasta(*((at, A) for at in range(50_000))).encode(), 1)
    with pytest.raises(InputError, match=r"record 2\d{4} or later"):
        read(put("x.fa", packed[: len(packed) // 2]))


def test_a_fault_beyond_the_first_block_has_the_right_number():
    with pytest.raises(InputError, match=r"record 30001 \('last'\)"):
        read(put("x.fa", fasta(("a > b", A)) * 30_000 + fasta(("last", "AC!"))))


@pytest.mark.parametrize(
    "header",
    ["a;size=7", "a;size=7;", "a ;size=7", "a note;size=7;", "a; size=7", "a;ee=0.1;size=7 x"],
)
def test_size_annotations(header):
    reading = read(put("x.fa", fasta((header, A))))
    assert cells(reading) == {(A, "x"): 7}
    assert reading.study.ids == ["a"]


@pytest.mark.parametrize("size", ["0", "-1", "1.5", "many", "", "1" + "0" * 30, "2;size=3"])
def test_a_size_that_is_no_count_is_refused(size):
    with pytest.raises(InputError, match=r"record 2.*size"):
        read(put("x.fa", fasta(("a", A), (f"b;size={size}", B))))


def test_other_numbers_are_no_abundance():
    reading = read(put("x.fa", fasta(("a;maxsize=7", A), ("b size=7", B))))
    assert cells(reading) == {(A, "x"): 1, (B, "x"): 1}
    assert "without a semicolon" in reading.notices[0]


def test_a_number_after_an_underscore_counts_only_when_asked():
    path = put("x.fa", fasta(("run_12_900", A)))
    assert cells(read(path)) == {(A, "x"): 1}
    assert cells(read(path, size_suffix=True)) == {(A, "x"): 900}


def test_different_sequences_with_one_id_get_distinct_ids():
    reading = read(put("x.fa", fasta(("a;size=3", A), ("a;size=2", B), ("a.2", C))))
    assert reading.study.ids == ["a", "a.3", "a.2"]
    assert "share IDs" in reading.notices[0]


@pytest.mark.parametrize("seed", range(20))
def test_blocks_of_any_size_give_what_biopython_reads(seed):
    rng = random.Random(seed)
    form, width = rng.choice(["fasta", "fastq"]), rng.choice([7, 1000])
    text = ""
    for at in range(30):
        sequence = dna(rng.random(), rng.randint(form == "fastq" and width == 7, 40))
        quality = "".join(rng.choices("@+>I5", k=len(sequence)))
        sequence, quality = textwrap.fill(sequence, width), textwrap.fill(quality, width)
        header = f"r{at} >@+"
        text += fasta((header, sequence)) if form == "fasta" else fastq((header, sequence, quality))
    expected = [(one.description, str(one.seq)) for one in SeqIO.parse(io.StringIO(text), form)]
    data = text.replace("\n", rng.choice(["\n", "\r\n"])).encode()
    found = []
    for block in cut_blocks(Stream(io.BytesIO(data), "x"), rng.choice([1, 13, 200])):
        records = parse_block(block)
        assert records.first == len(found) + 1
        found += zip(records.headers, records.sequences, strict=True)
    assert [(header.decode(), sequence.decode()) for header, sequence in found] == expected


class Elsewhere:
    """Workers that get copies of their arguments, and run where the files are out of sight."""

    count = 1

    def map(self, function, shared, items):
        for item in items:
            with contextlib.chdir("elsewhere"):
                copied_function, *arguments = pickle.loads(pickle.dumps((function, shared, item)))
                result = pickle.dumps(copied_function(*arguments))
            yield pickle.loads(result)


def test_workers_need_no_shared_disk(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    inputs = find_inputs([put("x.fa", fasta(*RECORDS))])
    assert cells(read_study(inputs, ReadSettings(()), workers=Elsewhere())) == CLEAN
    table = put("table", "ID\tx\na\t1\nb\t1\nc\t1\n")
    assert cells(read_study(inputs, ReadSettings((), table=table), workers=Elsewhere())) == CLEAN


def test_written_fasta_reads_back(tmp_path):
    records = [(f"OTU_{at}", dna(at, at).encode()) for at in range(1, 50)]
    write_fasta(tmp_path / "x.fa", records)
    assert list(read_records(tmp_path / "x.fa")) == records


@pytest.mark.parametrize("seed", range(5))
def test_dereplication_equals_plain_counting(seed, monkeypatch):
    monkeypatch.setattr("otuclust.reads.study._LOOSE_CELLS", 10)
    rng, expected, paths = random.Random(seed), Counter(), []
    for file in range(8):
        records = []
        for at in range(rng.randint(1, 60)):
            sequence, size, sample = (
                dna(rng.randrange(40), 30),
                rng.randint(1, 3),
                rng.choice("zyx"),
            )
            expected[sequence, sample] += size
            records.append((f"r{at};sample={sample};size={size}", sequence))
        paths.append(put(f"{file}.fa", fasta(*records)))
    reading = read(*paths)
    assert cells(reading) == expected
    study = reading.study
    order = list(zip(-study.abundance, study.sequences, strict=True))
    assert order == sorted(order)
    assert study.samples == ["x", "y", "z"]
