"""What is written reads back the same, and damaged bytes give a result or an InputError."""

import csv
import gzip
import io
import json
import os
import shutil
from collections import Counter
from contextlib import suppress
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from otuclust.errors import InputError
from otuclust.files.streams import Stream
from otuclust.reads.blocks import side_by_side
from otuclust.reads.fastx import cut_blocks, parse_block
from otuclust.reads.settings import PrimerOrNone
from tests.reads.amplicons import F515, R806, mates, prepare
from tests.support import A, artifact, cells, dna, fasta, fastq, put, turned

seeded = settings(
    max_examples=int(os.environ.get("OTUCLUST_EXAMPLES", 30)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

bases = st.text("ACGTN", max_size=60)
words = st.text("abAB019é_.-", min_size=1, max_size=8)
headers = st.text("ab1 >@+;=/\té", max_size=12).map(lambda text: f"r{text}.")
sizes = st.integers(1, 10**12)


@st.composite
def records(draw):
    sequence = draw(bases)
    qualities = draw(st.text("@+>!I~", min_size=len(sequence), max_size=len(sequence)))
    return draw(headers), sequence, qualities


def blocks(text, size):
    return cut_blocks(Stream(io.BytesIO(text.encode()), "x"), size)


def parsed(found):
    found = [parse_block(block) for block in found]
    return [
        (header.decode(), sequence.decode())
        for part in found
        for header, sequence in zip(part.headers, part.sequences, strict=True)
    ]


def written(form, some):
    return form(*(some if form is fastq else [record[:2] for record in some]))


forms, chunks = st.sampled_from([fasta, fastq]), st.integers(1, 400)


@seeded
@given(st.lists(records(), max_size=12), forms, st.sampled_from(["\n", "\r\n", "\r"]), chunks)
def test_records_read_back(some, form, ending, size):
    text = written(form, some).replace("\n", ending)
    assert parsed(blocks(text, size)) == [record[:2] for record in some]


@seeded
@given(st.lists(st.tuples(records(), records()), max_size=12), forms, chunks, chunks)
def test_mates_are_cut_at_the_same_records(pairs, form, size, other_size):
    sides = [[pair[end] for pair in pairs] for end in (0, 1)]
    streams = blocks(written(form, sides[0]), size), blocks(written(form, sides[1]), other_size)
    found = list(side_by_side(*streams, ("x", "y")))
    assert all(len(parsed([one])) == len(parsed([other])) == one.count for one, other in found)
    for end, side in enumerate(sides):
        assert parsed(both[end] for both in found) == [record[:2] for record in side]


DIALECTS = {
    "usearch": lambda reads: [f"r;sample={name};size={n};" for name, n in reads.items()],
    "obitools reads": lambda reads: [f"r sample={name}; count={n};" for name, n in reads.items()],
    "obitools 1": lambda reads: [f"r count={sum(reads.values())}; merged_sample={reads};"],
    "obitools 3": lambda reads: [f"r MERGED_sample={reads}; COUNT={sum(reads.values())};"],
    "obitools 4": lambda reads: ["r " + json.dumps({"merged_sample": reads})],
}


@seeded
@given(
    st.lists(st.dictionaries(words, sizes, min_size=1), max_size=4), st.sampled_from([*DIALECTS])
)
def test_annotations_read_back(table, dialect):
    rows = {dna(at): reads for at, reads in enumerate(table)}
    put(
        "x.fa",
        fasta(*((h, text) for text, reads in rows.items() for h in DIALECTS[dialect](reads))),
    )
    expected = {(text, name): n for text, reads in rows.items() for name, n in reads.items()}
    assert cells(prepare("x.fa")) == expected


@seeded
@given(st.dictionaries(words, st.lists(bases.filter(bool), max_size=4), min_size=1, max_size=4))
def test_memory_reads_back(samples):
    expected = Counter((text, name) for name, some in samples.items() for text in some)
    assert cells(prepare(samples)) == expected


@seeded
@given(st.lists(words, min_size=1, max_size=4, unique=True), st.sampled_from(",\t;"))
def test_manifests_read_back(names, delimiter):
    rows = [["sample-id", "forward-absolute-filepath", "reverse-absolute-filepath"]]
    for at, name in enumerate(names):
        paths = [
            put(f"{at}{e}.fq", fastq(("r", text))) for e, text in enumerate(mates(dna(at), 80))
        ]
        rows.append([name, *paths])
    with Path("manifest").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    assert cells(prepare("manifest")) == {(dna(at), name): 1 for at, name in enumerate(names)}


MARKS = [b"\n", b"\r", b"\t", b" ", b"\0", b"\xff", b"\xef\xbb\xbf", b"9" * 25, b"/2", b"null"]
MARKS += [bytes([byte]) for byte in b",;>@+#\"'-.=0{}[:"]
damage = st.lists(
    st.tuples(
        st.integers(0, 999), st.sampled_from([0, 1, 1, 5, 999]), st.sampled_from([b"", *MARKS])
    )
    | st.tuples(st.integers(0, 999), st.just(1), st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)


def damaged(text, changes):
    data = bytearray(text.encode() if isinstance(text, str) else text)
    for at, size, new in changes:
        at %= len(data) + 1
        data[at : at + size] = new
    return bytes(data)


def adds_up_or_is_refused(inputs, **options):
    with suppress(InputError):
        account = prepare(inputs, **options).account
        assert (account.read == account.kept + sum(account.dropped.values())).all()


FORWARD, REVERSE = mates("GTGCCAGCAGCCGCGGTAA" + A[:30] + turned("GGACTACCAGGGTATCTAAT"), 50)
R1, R2 = fastq(("a/1", FORWARD), ("b/1", FORWARD)), fastq(("a/2", REVERSE), ("b/2", REVERSE))
MANIFEST = "sample-id,filename,direction\ns,x_R1.fq,forward\n# A note\ns,x_R2.fq,reverse\n"
FILES = [
    R2,
    gzip.compress(R2.encode(), mtime=0),
    fastq(("a/1", FORWARD), ("a/2", REVERSE)) * 2,
    fastq(("a", FORWARD, "h" * 50)),
    fasta(("a/2", REVERSE), ("b/2", REVERSE)),
    *(fasta(*((h, "ACGT") for h in write({"s": 2, "t": 3}))) for write in DIALECTS.values()),
    fasta(("s.1", "ACGT"), ("t_2", "ACGT")),
    MANIFEST,
]
OPTIONS = [
    {},
    {"preset": "illumina", "max_ee": 1},
    {"preset": "pacbio"},
    {"forward_primer": F515, "reverse_primer": R806, "truncate": 20},
    {"qiime1_headers": True},
    {"size_suffix": True},
]


@settings(seeded, max_examples=5 * seeded.max_examples)
@given(st.sampled_from(FILES), damage, st.sampled_from(OPTIONS))
def test_damaged_files(text, changes, options):
    put("x_R1.fq", R1), put("x_R2.fq", R2), put("y_R1.fq", R1)
    put("y_R2.fq", damaged(text, changes))
    adds_up_or_is_refused("y_R2.fq", **options)
    adds_up_or_is_refused(["y_R1.fq", "y_R2.fq"], **options)


@seeded
@given(damage, st.booleans())
def test_damaged_artifacts(changes, inside):
    files = {"MANIFEST": damaged(MANIFEST, changes * inside), "x_R1.fq": R1, "x_R2.fq": R2}
    path = artifact("x.qza", "SampleData[PairedEndSequencesWithQuality]", files)
    adds_up_or_is_refused(put(path, damaged(path.read_bytes(), changes * (not inside))))


PIECES = [
    "x",
    "_",
    ".",
    "R1",
    "R2",
    "1",
    "2",
    "F",
    "R",
    "_001",
    "_val_1",
    "_1U",
    "_S1",
    "SRR1",
    "İ",
]
file_names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)


@seeded
@given(st.dictionaries(file_names, st.sampled_from([R1, R2, ""]), min_size=1, max_size=4))
def test_no_file_is_lost_in_silence_whatever_its_name(files):
    shutil.rmtree("in", ignore_errors=True)
    paths = {put(f"in/{name}.fq", text): text for name, text in files.items()}
    with suppress(InputError):
        reading = prepare(list(paths))
        said = " ".join(text for text in reading.notices if "Skipped" in text)
        records = sum(2 * bool(text) for path, text in paths.items() if f"'{path}'" not in said)
        assert reading.account.read.sum() + reading.preparation.record()["pairs"] == records


@seeded
@given(st.text("ACGTNRIu 5'3-*x", max_size=80))
def test_a_primer_is_refused_or_settled(text):
    try:
        codes = PrimerOrNone().checked(text)
    except ValueError:
        return
    assert PrimerOrNone().checked(codes) == codes
