"""`--extend` and `--ids md5`."""

import hashlib
import json
from pathlib import Path

import pytest

from tests.otu.amplicons import noisy_reads, relatives, sample_file
from tests.otu.promises import centres_of, check_promises, table_of
from tests.simulate import substitute
from tests.support import cluster, fasta, put

A, B, C = relatives(3)


def away(sequence, steps):
    return substitute(sequence, *range(20, 20 + 9 * steps, 9))


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("flags", [[], ["--preset", "illumina", "--ids", "md5"]])
def test_batches_leave_what_is_earlier_as_it_was(flags):
    species = relatives(12)
    files = [
        sample_file(name, noisy_reads(species[: 6 + 3 * at], at, 800))
        for at, name in enumerate("mza")
    ]
    earlier = cluster(files[0], *flags, output="0")
    for number, file in enumerate(files[1:], 1):
        before = snapshot(earlier.folder)
        later = cluster(file, "--extend", earlier.folder, output=str(number), html=True)
        assert snapshot(earlier.folder) == before
        check_promises(later)
        centres, table = centres_of(earlier), table_of(later)
        assert list(centres_of(later).items())[: len(centres)] == list(centres.items())
        assert all(row.items() < table[otu].items() for otu, row in table_of(earlier).items())
        keys = "sequence_id", "otu_id", "counted_as", "sequence"
        old, new = (
            {tuple(map(row.get, keys)) for row in one.rows("members.tsv")}
            for one in (earlier, later)
        )
        assert old < new
        assert all(row in later.report["samples"] for row in earlier.report["samples"])
        earlier = later
    together = cluster(*files, *flags)
    assert earlier.report["reads"]["in"] == 2400
    assert abs(earlier.report["otus"] - together.report["otus"]) <= 0.1 * together.report["otus"]


def test_a_new_error_follows_its_earlier_parent_and_not_the_nearest_centre():
    cluster(sample_file("s", {A: 100, away(A, 9): 90, away(A, 4): 40}), output="first")
    batch = sample_file("t", {away(A, 5): 1})
    assert cluster(batch, "--extend", "first").otus == [{"s0", "s2", "t0"}, {"s1"}]


def test_pairs_may_name_earlier_sequences_and_earlier_verdicts_stay():
    first = sample_file("s", {A: 100, away(A, 9): 90, away(A, 1): 1, B: 5})
    cluster(first, "--pairs", put("old.csv", "a,b\ns0,s3\n"), output="first")
    batch, pairs = sample_file("t", {away(A, 6): 20}), put("new.csv", "a,b\ns2,t0\n")
    result = cluster(batch, "--extend", "first", "--pairs", pairs)
    assert result.otus == [{"s0", "s2", "t0"}, {"s1"}, {"s3"}]
    mine = [row for row in result.rows("constraints.tsv") if row["source"] == "user"]
    assert [(row["b"], row["met"]) for row in mine] == [("s3", "no"), ("t0", "yes")]
    assert result.report["constraints"]["unmet"] == 1


def test_ids_that_a_spreadsheet_would_run_survive_and_new_ones_yield():
    cluster(put("s.fa", fasta(("=x", A), ("'=\"y", B))), output="first")
    result = cluster(put("t.fa", fasta(("=x", C), ("z", A))), "--extend", "first")
    again = cluster(put("u.fa", fasta(("w", A))), "--extend", result.folder, output="again")
    ids = {row["sequence"]: row["sequence_id"] for row in again.rows("members.tsv")}
    assert ids == {A: "'=x", B: "''=\"y", C: "'=x.2"}


def test_a_limit_of_otus_becomes_the_identity_that_it_found():
    earlier = cluster(sample_file("s", {A: 9, away(A, 10): 5}), "-k", 1, output="first")
    result = cluster(sample_file("t", {away(A, 9): 2, B: 1}), "--extend", "first")
    assert result.otus == [{"s0", "s1", "t0"}, {"t1"}]
    assert result.report["identity"]["promised"] == earlier.report["identity"]["promised"]
    assert "more than 1 OTUs" in result.stderr


def test_an_empty_result_can_be_extended():
    cluster(sample_file("s", {A: 1}), "--preset", "illumina", output="first")
    result = cluster(sample_file("t", {A: 2}), "--extend", "first")
    assert table_of(result) == {"OTU_1": {"s": 0, "t": 2}}


@pytest.mark.parametrize(
    ("flags", "output", "code", "message"),
    [
        (["--id", 99], "out", 2, "--id 0.99 conflicts with first, which was made with --id 0.97"),
        (["--denoise"], "out", 2, "made with no --denoise"),
        (["s.fa"], "out", 1, "already has these samples: 's'"),
        ([], "first", 1, "never changed"),
        ([], "first/next", 1, "never changed"),
    ],
)
def test_what_would_harm_the_earlier_result_is_refused(flags, output, code, message):
    cluster(sample_file("s", {A: 9}), output="first")
    before, batch = snapshot("first"), sample_file("t", {B: 1})
    assert message in cluster(batch, *flags, "--extend", "first", output=output, expect=code).stderr
    assert snapshot("first") == before and not Path("out").exists()
    cluster(batch, "--extend", "first", "--id", 97)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("members.tsv", lambda text: text.rpartition("s1")[0]),
        ("members.tsv", lambda text: text.replace("OTU_2", "OTU_1")),
        ("members.tsv", lambda text: text.replace("\t9\t", "\tnine\t")),
        ("otus.fasta", lambda text: text.replace(B, C)),
        ("report.json", lambda text: text[:100]),
        ("report.json", lambda text: json.dumps(json.loads(text) | {"samples": []})),
        ("report.json", lambda text: json.dumps(json.loads(text) | {"format_version": 9})),
    ],
)
def test_a_changed_file_is_named(name, damage):
    earlier = cluster(sample_file("s", {A: 9, B: 2}), output="first")
    put(earlier.folder / name, damage(earlier.text(name)))
    assert name in cluster(sample_file("t", {B: 1}), "--extend", "first", expect=1).stderr


def test_md5_names_reach_every_file(otuclust):
    also = "--also", "biom", "--also", "mothur"
    result = cluster(sample_file("s", {A: 9, B.lower(): 2}), "--ids", "md5", *also, html=True)
    otuclust("sample", result.folder, "--draws", 1)
    names = [hashlib.md5(centre.encode()).hexdigest() for centre in (A, B)]
    assert list(centres_of(result)) == list(table_of(result)) == names
    others = "members.tsv", "otu_table.biom", "otus.shared", "otus.list", "report.html"
    for file in (*others, "draws/otu_table_1.tsv", "draws/otu_variation.tsv"):
        assert names[1] in result.text(file) and "OTU_2" not in result.text(file)


def test_earlier_otus_keep_their_names():
    first = put("first.tsv", "Feature ID\tTaxon\ns0\td__Bacteria; p__Prima\n")
    cluster(sample_file("s", {A: 9}), "--taxonomy", first, output="first")
    second = put("second.tsv", "Feature ID\tTaxon\nt0\td__Archaea\nt1\td__Bacteria; p__Altera\n")
    batch = sample_file("t", {A: 99, B: 2}), "--extend", "first"
    for flags, new in (([], "Unassigned"), (["--taxonomy", second], "d__Bacteria; p__Altera")):
        result = cluster(*batch, *flags, html=True)
        assert [row["Taxon"] for row in result.rows("taxonomy.tsv")] == [
            "d__Bacteria; p__Prima",
            new,
        ]
        assert "Reads by phylum" in result.text("report.html")
