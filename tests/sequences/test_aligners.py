"""Each of our aligners against parasail, on pairs that are full of ties."""

import subprocess
import sys
from itertools import combinations
from pathlib import Path
from random import Random

import numpy as np
import pytest

from otuclust.runtime.workers import ONE_THREAD
from otuclust.sequences import align, banded, identity
from otuclust.sequences.identity import IdentityRule
from otuclust.sequences.packed import pack
from tests.simulate import family, mutate, parasail_identity, random_sequence, substitute

parasail = pytest.importorskip("parasail")


def related_and_unrelated(random, lengths, families):
    sequences = [
        member
        for length in lengths
        for number in range(families)
        for member in family(random, length, 8, random.choice([0.3, 0.7, 0.9]), number % 2)
    ]
    first = np.repeat(np.arange(len(sequences)), 3)
    second = (first + random.choices(range(1, 7), k=len(first))) % len(sequences)
    return sequences, np.column_stack([first, second])


@pytest.mark.parametrize("most_cost", [0.0, 0.9], ids=["in lanes", "by wavefront"])
def test_the_kernels_give_parasails_identity(most_cost, monkeypatch):
    monkeypatch.setattr(align, "_MOST_COST_IF_NEAR", most_cost)
    sequences, pairs = related_and_unrelated(Random(2), (3, 9, 30, 90, 260), 30)
    found = align.align_all(pack(sequences, False), IdentityRule(), pairs, ONE_THREAD)
    assert found.identity.tolist() == [
        parasail_identity(sequences[a], sequences[b]) for a, b in pairs
    ]


@pytest.mark.parametrize("block_bytes", [1, 1 << 20], ids=["in blocks", "whole"])
def test_the_aligner_of_single_pairs_gives_parasails_rows(monkeypatch, block_bytes):
    monkeypatch.setattr(banded, "_FIRST_REACH", 2)
    monkeypatch.setattr(banded, "_BLOCK_BYTES", block_bytes)
    sequences, pairs = related_and_unrelated(Random(3), (4, 25, 200), 20)
    for a, b in pairs:
        expected = identity.align(sequences[a], sequences[b], IdentityRule(aligner="parasail"))
        assert identity.align(sequences[a], sequences[b]) == expected


def test_pairs_too_long_for_the_lanes():
    random = Random(4)
    root = random_sequence(random, 5200)
    sequences = [mutate(random, root[:length], 300).encode() for length in (300, 2300, 5100, 5200)]
    pairs = np.array(list(combinations(range(4), 2)))
    found = align.align_all(pack(sequences, False), IdentityRule(), pairs, ONE_THREAD, far=True)
    assert found.identity.tolist() == [
        parasail_identity(sequences[a], sequences[b]) for a, b in pairs
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_two_sequences_of_30_000_bases_take_little_memory():
    first = random_sequence(Random(5), 30_000)
    second = substitute(first, *range(25, 30_000, 50))
    Path("pair.fasta").write_text(f">a;size=2\n{first}\n>b\n{second}\n")
    program = (
        "import atexit; from otuclust.cli.main import main;"
        "atexit.register(lambda: print(open('/proc/self/status').read())); main()"
    )
    arguments = ["cluster", "pair.fasta", "-o", "out", "--no-html", "--also", "uc", "-q"]
    status = subprocess.check_output([sys.executable, "-c", program, *arguments], text=True)
    assert int(status.split("VmHWM:")[1].split()[0]) < 500 * 1024
    assert Path("out/otu_table.tsv").read_text().splitlines()[1].split("\t")[1:] == ["3"]
    assert "\t98.0\t" in Path("out/clusters.uc").read_text()
