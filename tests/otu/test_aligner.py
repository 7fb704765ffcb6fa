"""What aligned a run's sequences, from the command to the methods paragraph."""

import html
import re
from pathlib import Path
from random import Random

import pytest

from otuclust.sequences import align, identity
from tests.simulate import mutate, random_sequence
from tests.support import cluster, fasta, fastq, put

pytest.importorskip("parasail")

EVERY_STAGE = "--preset illumina --reference known.fa --also uc --min-otu-size 2"


@pytest.fixture(autouse=True)
def _reads():
    """Related species, with errors, indels, a chimera and reads of low quality."""
    random = Random(0)
    genus = random_sequence(random, 150)
    species = [mutate(random, genus, edits) for edits in (0, 3, 12, 25)]
    reads = [(one, "I") for one in species for _ in range(40)]
    reads += [
        (mutate(random, random.choice(species), 1 + at % 4), "I+"[at % 2]) for at in range(60)
    ]
    reads += [(species[2][:75] + species[3][75:], "I")] * 2
    put("x.fq", fastq(*((f"r{at}", text, q * len(text)) for at, (text, q) in enumerate(reads))))
    names = (f"k{at};tax=g:Genus,s:Genus_name{'abcd'[at]};" for at in range(4))
    put("known.fa", fasta(*zip(names, species, strict=True)))


def methods_of(result):
    return html.unescape(re.search('id="methods">(.*?)</p>', result.text("report.html"))[1])


def data_files(result):
    return {p.name: p.read_bytes() for p in result.folder.iterdir() if p.stem != "report"}


@pytest.mark.parametrize("options", [EVERY_STAGE, "--also uc --strand both --id 0.9", "-k 3"])
def test_parasail_does_all_the_aligning_and_gives_the_same_files(monkeypatch, options):
    builtin = cluster("x.fq", *options.split(), output="builtin")

    def forbidden(*arguments):
        raise AssertionError("the built-in aligner ran")

    monkeypatch.setattr(align, "_by_builtin_aligners", forbidden)
    monkeypatch.setattr(identity, "_builtin_rows", forbidden)
    parasail = cluster("x.fq", *options.split(), "--aligner", "parasail", html=True)
    assert data_files(parasail) == data_files(builtin)
    assert (builtin.report["aligner"], parasail.report["aligner"]) == ("builtin", "parasail")
    assert "computed by parasail" in methods_of(parasail)
    assert "built-in" not in methods_of(parasail)


def test_every_run_is_checked_down_to_its_least_identical_member():
    result = cluster("x.fq", html=True)
    check, members = result.report["identity_check"], result.rows("members.tsv")
    assert check["members_checked"] == len(members) - result.report["otus"] > 0
    assert check["least_identity_checked"] == min(float(row["identity"]) for row in members)
    assert f"realigned the {check['members']} member sequences" in methods_of(result)


def test_a_faulty_builtin_aligner_stops_the_run(monkeypatch):
    right = align._by_builtin_aligners

    def one_more_column(*arguments):
        return right(*arguments) + [0, 1]  # noqa: RUF005

    monkeypatch.setattr(align, "_by_builtin_aligners", one_more_column)
    failed = cluster("x.fq", expect=1)
    assert "the check of the built-in aligner failed" in failed.stderr
    assert not Path("out").exists()
    cluster("x.fq", "--aligner", "parasail")


def test_without_parasail_the_files_are_the_same_and_it_gets_no_credit(monkeypatch):
    checked = cluster("x.fq", "--also", "uc", output="checked")
    monkeypatch.setattr(identity, "_parasail", lambda: None)
    result = cluster("x.fq", "--also", "uc", html=True)
    assert data_files(result) == data_files(checked)
    assert result.report["identity_check"]["members_checked"] == 0
    assert "parasail" not in methods_of(result) and "were not checked" in methods_of(result)


def test_a_batch_checks_its_own_members_and_may_change_the_aligner():
    cluster("x.fq", "--aligner", "parasail", output="first")
    centre = Path("first/otus.fasta").read_text().split()[1]
    batch = put("y.fa", fasta(("new", centre[5:])))
    check = cluster(batch, "--extend", "first").report["identity_check"]
    assert (check["aligner"], check["members"], check["members_checked"]) == ("builtin", 1, 1)
