"""Past a limit, the command refuses clearly, under a cap on memory and processor time."""

import gzip
import json
import os
import struct
import sys

import pytest

from otuclust.errors import InputError
from otuclust.reads import biom, biom_hdf5
from tests.reads.test_count_tables import BIOM, hdf5_table
from tests.support import A, artifact, cells, fasta, put, read


@pytest.fixture
def refusal(otuclust):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on address space")
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    def run(*arguments):
        options = {"preexec_fn": cap, "env": {**os.environ, "OPENBLAS_NUM_THREADS": "1"}}
        flags = "-o", "out", "--threads", 1
        return otuclust("cluster", *arguments, *flags, expect=1, **options).stderr

    return run


def endless(start, filling):
    """8 GiB of text in a small gzip file."""
    return gzip.compress(start) + gzip.compress(filling * ((16 << 20) // len(filling))) * 512


@pytest.mark.parametrize(
    ("start", "filling"), [(b">a\n", b"A"), (b">", b"a"), (b"@a\n", b"A"), (b"@a\nA\n", b"\n")]
)
def test_an_endless_record(refusal, start, filling):
    assert "limit of 16 MiB" in refusal(put("x.gz", endless(start, filling)))


def test_an_endless_line_of_a_names_file(refusal):
    table = put("x.names.gz", endless(b"a\t", b"a,"))
    assert "limit of 256 MiB" in refusal(put("x.fa", fasta(("a", A))), "--table", table)


def test_an_archive_that_unpacks_to_too_much(refusal):
    path = artifact("x.qza", "FeatureData[Sequence]", {"dna-sequences.fasta": ""})
    data = bytearray(path.read_bytes())
    # Give the last member a ZIP64 size of a terabyte.
    entry, end = data.rindex(b"PK\x01\x02"), data.rindex(b"PK\x05\x06")
    struct.pack_into("<I", data, entry + 24, 0xFFFFFFFF)
    struct.pack_into("<H", data, entry + 30, 12)
    struct.pack_into("<I", data, end + 12, struct.unpack_from("<I", data, end + 12)[0] + 12)
    data[end:end] = struct.pack("<HHQ", 1, 8, 1 << 40)
    assert "limit of 64 GiB" in refusal(put(path, data))


def test_an_hdf5_table_that_claims_too_many_cells(refusal):
    with pytest.importorskip("h5py").File(hdf5_table("x.biom"), "r+") as file:
        del file["observation/matrix/data"]
        file.create_dataset("observation/matrix/data", (10**11,), "f8", chunks=(1000,))
    assert "limit of 50,000,000" in refusal(put("x.fa", fasta(("a", A))), "--table", "x.biom")


def test_a_dense_table_of_too_many_cells(refusal):
    header = "ID\t" + "\t".join(f"s{at}" for at in range(100_000))
    table = put("x.tsv", header + "\n" + "".join(f"a{at}\t1\n" for at in range(100_000)))
    assert "50,000,000 cells" in refusal(put("x.fa", fasta(("a", A))), "--table", table)


def test_an_hdf5_table_cannot_point_into_other_files():
    h5py = pytest.importorskip("h5py")
    with h5py.File(hdf5_table("x.biom"), "r+") as file:
        del file["sample"]
        file["sample"] = h5py.ExternalLink(str(hdf5_table("other.biom")), "sample")
    with pytest.raises(InputError, match="lacks 'sample/ids'"):
        read("x.biom")


@pytest.mark.parametrize(
    ("program", "message"),
    [("import os; os._exit(139)", "crashed"), ("import time; time.sleep(60)", "did not finish")],
)
def test_a_crash_or_hang_of_the_hdf5_library_is_our_own_error(monkeypatch, program, message):
    monkeypatch.setattr(biom_hdf5, "_COMMAND", [sys.executable, "-c", program])
    monkeypatch.setattr(biom_hdf5, "_SECONDS", 60 if message == "crashed" else 0.1)
    with pytest.raises(InputError, match=f"x.biom: not a valid BIOM table.*{message}"):
        read(hdf5_table("x.biom"))


def test_a_biom_table_that_unpacks_to_too_much(monkeypatch):
    monkeypatch.setattr(biom, "LARGEST_TABLE", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(put("x.biom", gzip.compress(json.dumps(BIOM).encode() + b" " * (2 << 20))))


def test_the_longest_sequence():
    path = put("x.fa", fasta(("a", A * 500), ("b", A * 500 + "A")))
    with pytest.raises(InputError, match=r"record 2.*50,001 bases.*--max-length"):
        read(path)
    assert cells(read(path, max_length=50_000)) == {(A * 500, "x"): 1}


def test_sizes_cannot_overflow():
    with pytest.raises(InputError, match="add up to more than"):
        read(put("x.fa", fasta((f"a;size={10**15}", A)) * 10_000))
