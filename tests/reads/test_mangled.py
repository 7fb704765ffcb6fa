"""Whatever the bytes, a reader gives a result that adds up, or our own error."""

import gzip
import random
from collections import Counter

import pytest

from otuclust.errors import InputError
from otuclust.otu.links import read_sequence_pairs, user_links
from otuclust.otu.other_formats import read_mothur_list, read_uc
from tests.reads.test_count_tables import GROUPS, NAMES, TABLES, hdf5_table
from tests.support import artifact, fasta, fastq, put, read

A, B = "ACGTTGCAAGCTTAGGCTAACGTG", "TTGACCGTAGGCATCGATCGGATA"
READS = fasta(("a;size=3;sample=s", A), ("b;sample=t;", B))
PIECES = [bytes([byte]) for byte in b"\n\r\t ,;>@+#\"'-.=0{[\x00\xff"]
PIECES += [b"9" * 25, b"1e999", b"nan", b"-1", b"\xef\xbb\xbf", b"\xe2\x80\xa8", b"null", b"\n\n"]


def mangle(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 3, 20])
        change = rng.randrange(10)
        if change < 4:
            data[at : at + rng.randrange(2)] = rng.choice(PIECES)
        elif change < 6:
            data[at : at + 1] = rng.randbytes(1)
        elif change < 9:
            data[at : at + size] = data[at : at + size] * rng.choice([0, 0, 2])
        else:
            del data[at:]
    return bytes(data)


def balanced(*paths, **options):
    account = read(*paths, **options).account
    assert (account.read == account.kept + sum(account.dropped.values())).all()


def as_table(path):
    balanced("good.fa", tables=[path])


def as_pairs(path):
    pairs = read_sequence_pairs(path)
    user_links(pairs, read("good.fa", wanted=pairs.ids).index)


def packed(kind, files):
    return lambda: artifact("good.qza", kind, files).read_bytes()


MANIFEST = "sample-id,filename,direction\ns,good.fa,forward\n"
CASES = {
    "fasta": (READS, balanced),
    "qiime1": (fasta(("s_1", A), ("t_2", B)), lambda path: balanced(path, qiime1=True)),
    "fastq": (fastq(("a", A), ("b", B), ("c", A)), lambda path: balanced(path, max_ee=1)),
    "gzip": (gzip.compress(READS.encode(), mtime=0), balanced),
    "manifest": (MANIFEST, balanced),
    "dada2": (f'"","{A}","{B}"\n"s",3,0\n"t",1,2\n', balanced),
    "sequences.qza": (packed("FeatureData[Sequence]", {"dna-sequences.fasta": READS}), balanced),
    "reads.qza": (packed("SampleData[X]", {"MANIFEST": MANIFEST, "good.fa": READS}), balanced),
    "hdf5": (lambda: hdf5_table("good.biom").read_bytes(), as_table),
    "names": (NAMES, lambda path: balanced("good.fa", tables=[path, put("x.groups", GROUPS)])),
    "groups": ("a\ts\nb\tt\n", as_table),
    "pairs": ("a,b,psi,group\na,b,0.5,g\nb,a,0.5,g\na,a,,\n", as_pairs),
    "uc": ("S\t0\t9\t*\t*\t*\t*\t*\ta\t*\nH\t0\t9\t99.0\t+\t0\t0\t9M\tb\ta\n", read_uc),
    "list": ("label\tnumOtus\tO1\tO2\n0.03\t2\ta,b\tc\n", read_mothur_list),
    **{f"table: {layout}": (content, as_table) for layout, content in TABLES.items()},
}


@pytest.mark.parametrize("case", CASES)
def test_mangled_input(case):
    put("good.fa", READS)
    content, reader = CASES[case]
    good = put("input", content() if callable(content) else content)
    reader(good)
    rng, data, outcomes = random.Random(case), good.read_bytes(), Counter()
    for _ in range(4 if case == "hdf5" else 120):  # HDF5 takes a process for each file
        try:
            reader(put("input", mangle(rng, data)))
        except InputError as error:
            outcomes["named" if "input" in str(error) or "good.fa" in str(error) else error] += 1
    assert list(outcomes) == ["named"]
