"""Each written format against our reader and against the program that defines it."""

import json
import random
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from otuclust.errors import InputError
from otuclust.otu.other_formats import read_mothur_list, read_uc
from tests.simulate import family, substitute
from tests.support import A, B, cells, cluster, dna, fasta, put, read, turned

EVERY_FORMAT = ("--also", "biom", "--also", "uc", "--also", "mothur")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def simulated_study(seed, samples):
    rng = random.Random(seed)
    pool = [member.decode() for _ in range(5) for member in family(rng, 100, 8, 0.95)]
    records = [
        (f"r{at};sample={rng.choice(samples)};size={rng.choice([1, 1, 2, 50])}", rng.choice(pool))
        for at in range(100)
    ]
    return put("x.fa", fasta(*records))


@pytest.mark.parametrize("seed", range(4))
def test_every_writer_against_its_reader(seed):
    path = simulated_study(seed, ["01", "1", "1e3", "Zürich", 'a "b"', "=x", "it's"][seed:][:4])
    done = cluster(path, *EVERY_FORMAT)
    members = done.rows("members.tsv")
    centres = dict(zip(*[iter(done.text("otus.fasta").replace(">", "").split())] * 2, strict=True))
    centre_of = {row["sequence"]: centres[row["otu_id"]] for row in members}
    reads, expected = cells(read(path)), Counter()
    for (sequence, sample), count in reads.items():
        expected[centre_of[sequence], sample] += count

    for table in ("otu_table.tsv", "otu_table.biom"):
        assert cells(read("out/otus.fasta", tables=[f"out/{table}"])) == expected
    for clusters in (read_uc(Path("out/clusters.uc")), read_mothur_list(Path("out/otus.list"))):
        assert sorted(map(set, clusters), key=sorted) == done.otus
        sequence_of = {row["sequence_id"]: row["sequence"] for row in members}
        assert [sequence_of[first] for first, *_ in clusters] == list(centres.values())
    uniques = put("uniques.fa", fasta(*sequence_of.items()))
    renamed = {'a "b"': 'a_"b"', "=x": "_x"}
    assert cells(read(uniques, tables=["out/otus.count_table"])) == {
        (sequence, renamed.get(sample, sample)): count
        for (sequence, sample), count in reads.items()
    }


@needs("vsearch")
def test_uc_rows_equal_those_of_vsearch():
    centre = dna(1, 200)
    sequences = [
        centre,
        substitute(centre, 50),
        centre[:80] + centre[82:],
        centre[:80] + "N" + centre[80:],
        centre[5:],
        centre + "ACG",
        turned(centre),
        turned(centre[:60] + centre[63:]),
        dna(2, 150),
    ]
    put("x.fa", fasta(*((f"s{at};size={20 - at}", text) for at, text in enumerate(sequences))))
    flags = "--cluster_size x.fa --id 0.97 --sizein --sizeout --strand both --uc theirs.uc --quiet"
    subprocess.run(["vsearch", *flags.split()], check=True)
    ours = cluster("x.fa", "--also", "uc", "--strand", "both").text("clusters.uc")
    assert ours == Path("theirs.uc").read_text()


def test_the_uc_conventions():
    centre = "ACGTTGCAAGCTTAGGCTAACGTGATCCGATTACAGGCATTCAGCTAGTCGATGCCTAGAT" + B
    longer, shorter = centre[:30] + "C" + centre[30:], centre[:24] + centre[26:]
    path = put("x.fa", fasta(("c;size=3", centre), ("long;size=2", longer), ("short", shorter)))
    rows = [
        line.split("\t") for line in cluster(path, "--also", "uc").text("clusters.uc").splitlines()
    ]
    assert [row[:8] for row in rows] == [
        ["S", "0", "161", "*", "*", "*", "*", "*"],
        ["H", "0", "162", "99.4", "+", "0", "0", "30MD131M"],
        ["H", "0", "159", "98.8", "+", "0", "0", "24M2I135M"],
        ["C", "0", "6", "*", "*", "*", "*", "*"],
    ]
    assert {len(row) for row in rows} == {10}


@pytest.mark.parametrize("reads", [fasta(("a;sample=01", A), ("b;sample=1;size=4", B)), ""])
def test_biom_passes_the_validator_and_converts(reads):
    command = pytest.importorskip("biom.cli").cli
    runner = pytest.importorskip("click.testing").CliRunner()
    done = cluster(put("x.fa", reads), "--also", "biom")
    checked = runner.invoke(command, ["validate-table", "-i", "out/otu_table.biom"])
    assert "is a valid BIOM" in checked.output
    table = json.loads(done.text("otu_table.biom"))
    assert table["type"] == "OTU table"
    assert all(row["metadata"] is None for row in table["rows"])
    if reads:
        runner.invoke(command, ["convert", "-i", "out/otu_table.biom", "-o", "x.tsv", "--to-tsv"])
        converted = Path("x.tsv").read_text().replace(".0", "").splitlines()
        assert converted[1:] == done.text("otu_table.tsv").splitlines()


@needs("mothur")
def test_mothur_summarises_the_shared_file_and_rebuilds_it_from_the_list():
    done = cluster(simulated_study(0, ["gut", "skin", "soil"]), "--also", "mothur")
    Path("again").mkdir()
    script = (
        "#summary.single(shared=out/otus.shared, calc=nseqs-sobs);"
        "make.shared(list=out/otus.list, count=out/otus.count_table, outputdir=again)"
    )
    log = subprocess.run(["mothur", script], capture_output=True, text=True, timeout=60).stdout
    assert "[ERROR]" not in log
    found = [
        (row["label"], row["group"], float(row["nseqs"]), float(row["sobs"]))
        for row in done.rows("otus.groups.summary")
    ]
    samples = done.report["samples"]
    assert found == [("0.03", one["name"], one["reads"]["kept"], one["otus"]) for one in samples]
    assert Path("again/otus.shared").read_text().split()[3:] == done.text("otus.shared").split()[3:]


def test_names_that_mothur_objects_to_get_a_warning():
    path = put("gut-A.fa", fasta(("M:1,2", A)))
    assert "mothur" not in cluster(path).stderr
    done = cluster(path, "--also", "mothur")
    assert "mothur objects to '-', ':' and '/' in sample names: 'gut-A'" in done.stderr
    assert done.text("otus.list") == "label\tnumOtus\tOTU_1\n0.03\t1\tM_1_2\n"


def test_a_list_with_several_labels():
    path = put("x.list", "unique\t2\ta\tb\n0.03\t1\ta,b\n")
    assert read_mothur_list(path, "0.030") == [["a", "b"]]
    with pytest.raises(InputError, match="'unique', '0.03'"):  # noqa: RUF043
        read_mothur_list(path)


def test_real_uc_and_list_files(real_data):
    listed = read_mothur_list(real_data / "formats/mothur/final.opti_mcc.list.gz")
    assert (len(listed), sum(map(len, listed))) == (531, 2425)
    clusters = read_uc(real_data / "formats/usearch/seqs_clusters.uc.gz")
    together = {"QiimeExactMatch.PC.636_309", "QiimeExactMatch.PC.636_318"}
    assert any(together <= set(members) for members in clusters)
