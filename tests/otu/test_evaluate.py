import json
import random
import shutil
import subprocess
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest

from otuclust.errors import InputError
from otuclust.otu.evaluate import SequenceCatalogue, evaluate, read_known_labels, read_result
from otuclust.otu.scores import MockCommunity, ToolOtus, compare_partitions, score_results
from otuclust.otu.tool_settings import EvaluateSettings
from otuclust.runtime.log import Log
from otuclust.sequences.search import Search
from tests.simulate import parasail_identity, random_sequence, study_of, substitute
from tests.support import A, B, cluster, fasta, put


@pytest.fixture(scope="module")
def study():
    generator = random.Random(0)
    tree = [random_sequence(generator, 100)]
    while len(tree) < 45:
        tree.append(substitute(generator.choice(tree[-9:]), generator.randrange(100)))
    return study_of({sequence: generator.choice([1, 2, 8, 16, 70]) for sequence in tree})


@pytest.fixture(scope="module")
def close(study):
    return np.array(
        [[parasail_identity(a, b) >= 0.97 for b in study.sequences] for a in study.sequences]
    )


def catalogue_of(*ids):
    sequences = [b"A" * (at + 1) for at in range(len(ids))]
    return SequenceCatalogue(
        "s.fa", sequences, np.ones(len(ids), int), dict(zip(ids, range(9), strict=False))
    )


def test_scores_equal_brute_force(study, close, monkeypatch):
    monkeypatch.setattr("otuclust.otu.neighbours._BLOCK", 16)
    count, reads = len(close), study.abundance
    otu = np.concatenate([np.arange(4), np.random.default_rng(0).integers(4, size=count - 4)])
    results = [ToolOtus(otu, np.arange(4)), ToolOtus(otu, None)]
    centred, listed = score_results(Search(study.sequences, 0.97), reads, results)

    pairs = np.triu_indices(count, 1)
    assert centred.mcc == pytest.approx(
        np.corrcoef(close[pairs], (otu[:, None] == otu)[pairs])[0, 1]
    )
    assert centred.radius_breaches == (~close[np.arange(count), otu]).sum()
    fewest = [(~close[otu == o][:, otu == o]).sum(axis=0).min() for o in range(4)]
    assert listed.radius_breaches == sum(fewest) < centred.radius_breaches
    errors = [
        otu[a] != otu[b]
        for a, b in combinations(range(count), 2)
        if reads[a] >= 8 * reads[b]
        and sum(x != y for x, y in zip(study.sequences[a], study.sequences[b], strict=True)) == 1
    ]
    assert (centred.likely_errors, centred.likely_errors_split) == (len(errors), sum(errors))
    triplets = [
        otu[a] != otu[b] != otu[c]
        for a, b, c in permutations(np.flatnonzero(reads >= 8), 3)
        if a < c and close[a, b] and close[b, c] and not close[a, c]
    ]
    assert (centred.adverse_triplets, centred.adverse_triplets_broken) == (
        len(triplets),
        sum(triplets),
    )
    assert 0 < sum(errors) < len(errors) and 0 < sum(triplets) < len(triplets)


def test_ari_equals_scikit_learn():
    metrics = pytest.importorskip("sklearn.metrics")
    truth, noise, weights = np.random.default_rng(0).integers(1, 5, size=(3, 60))
    otu = np.where(noise > 1, truth, 7)
    expected = metrics.adjusted_rand_score(np.repeat(truth, weights), np.repeat(otu, weights))
    assert compare_partitions(truth, otu, weights).adjusted_rand_index == pytest.approx(expected)


def test_spurious_and_missed():
    generator = random.Random(1)
    found, missed, alien = (random_sequence(generator, 100) for _ in range(3))
    reads = [found, substitute(found, 30, 50), alien]
    search = Search([s.encode() for s in (*reads, found, substitute(found, 70), missed)], 0.97)
    mock = MockCommunity(search, np.array([5, 1, 1]), ["found", "its copy", "missed"])
    apart = mock.score(ToolOtus(np.arange(3), np.arange(3)))
    assert (apart.spurious_otus, apart.spurious_otus_far, apart.missed) == (2, 1, ["missed"])
    joined = mock.score(ToolOtus(np.array([0, 0, 1]), None))
    assert (joined.spurious_otus, joined.truth_ari) == (1, 1)


def test_a_folder_a_uc_file_and_a_list_score_alike(otuclust, study, tmp_path):
    reads, out, report = tmp_path / "s.fasta", tmp_path / "out", tmp_path / "scores.json"
    records = zip(study.sequences, study.abundance, strict=True)
    reads.write_text(
        "".join(f">m:{at};size={n}\n{s.decode()}\n" for at, (s, n) in enumerate(records))
    )
    otuclust("cluster", reads, "-o", out, "--also", "uc", "--also", "mothur", "--no-html")
    rows = [line.split("\t") for line in (out / "members.tsv").read_text().splitlines()[1:]]
    (tmp_path / "labels.csv").write_text("".join(f"{row[0]},{row[1]}\n" for row in rows))
    results = out, out / "clusters.uc", out / "otus.list"
    known = "--labels", tmp_path / "labels.csv", "--truth", out / "otus.fasta"
    assert (
        "too far from their centre" in otuclust("evaluate", *results, *known, "-o", report).stdout
    )
    scores = json.loads(report.read_text())["results"]
    assert len({(s["otus"], s["mcc"], s["likely_errors_split"]) for s in scores}) == 1
    assert {(s["radius_breaches"], s["ari"]) for s in scores} == {(0, 1)}
    assert (scores[0]["spurious_otus"], scores[0]["missed"]) == (0, [])
    assert "--sequences" in otuclust("evaluate", results[1], expect=2).stderr
    otuclust("evaluate", results[1], "-s", reads, "-o", reads, "--force", expect=1)


@pytest.mark.skipif(not shutil.which("mothur"), reason="mothur is not installed")
def test_mcc_equals_mothurs_own(study, close, tmp_path):
    counts = "".join(f"{name}\t3\n" for name in study.ids)
    (tmp_path / "u.count_table").write_text(f"Representative_Sequence\ttotal\n{counts}")
    (tmp_path / "u.dist").write_text(
        "".join(f"s{a} s{b} 0.01\n" for a, b in np.argwhere(np.tril(close, -1)))
    )
    command = "#cluster(column=u.dist, count=u.count_table, cutoff=0.03)"
    subprocess.run(["mothur", command], cwd=tmp_path, check=True, capture_output=True)
    titles, values = (
        line.split() for line in (tmp_path / "u.opti_mcc.sensspec").read_text().splitlines()
    )
    catalogue = SequenceCatalogue(
        "s", study.sequences, study.abundance, {n: i for i, n in enumerate(study.ids)}
    )
    otus, _ = read_result(tmp_path / "u.opti_mcc.list", catalogue, None)
    [scores] = score_results(Search(study.sequences, 0.97), study.abundance, [otus])
    assert scores.mcc == pytest.approx(float(values[titles.index("mcc")]), abs=1e-4)


def test_sequences_left_out_or_split_are_reported(tmp_path):
    (tmp_path / "r.list").write_text("0.03\t2\ta,b\tc,b\n")
    otus, warnings = read_result(tmp_path / "r.list", catalogue_of("a", "b", "c", "d"), None)
    assert otus.otu.tolist() == [0, 0, 1, 2]
    assert "leaves out 1" in warnings[0] and "copies of 1" in warnings[1]


def test_results_on_other_sequences_are_errors(tmp_path):
    (tmp_path / "r.list").write_text("0.03\t1\ta,zebra\n")
    with pytest.raises(InputError, match="zebra"):
        read_result(tmp_path / "r.list", catalogue_of("a", "b"), None)
    with pytest.raises(InputError, match=r"no members\.tsv"):
        read_result(tmp_path, catalogue_of("a"), None)


def test_fasta_labels_count_each_named_record(tmp_path):
    (tmp_path / "l.fa").write_text(">1 Aa alba\nA\n>2 Aa nigra\nA\n>3 Aa sp.\nAA\n>4 Aa alba\nAA\n")
    labels = read_known_labels(tmp_path / "l.fa", catalogue_of("x", "y"))
    assert (labels.sequence.tolist(), labels.label.tolist()) == ([0, 0, 1], [0, 1, 0])


def scores_of(*results, **options):
    return evaluate(EvaluateSettings(results, **options), Log())["results"]


def test_the_radius_is_promised_of_an_errors_parent():
    parent = substitute(A, 20, 40, 60)
    rows = [("a", A, ""), ("p", parent, ""), ("e", substitute(parent, 80), "p")]
    rows += [
        ("far", substitute(parent, *range(25, 85, 10)), "p"),
        ("own", substitute(parent, 70), ""),
    ]
    put("out/otus.fasta", fasta(("d41d8c", A)))
    put(
        "out/members.tsv",
        "sequence_id\totu_id\treads\tidentity\tprobability\tsequence\tcounted_as\n"
        + "".join(f"{name}\td41d8c\t1\t1\t1\t{bases}\t{by}\n" for name, bases, by in rows),
    )
    [scores] = scores_of("out")
    assert (scores["radius_breaches"], scores["errors_beyond_radius"]) == (2, 1)


def test_dropped_sequences_are_no_otus():
    put("s.fa", fasta(("a;size=90", A), ("b;size=80", B), ("c;size=3", A[:50] + B[50:])))
    put("truth.fa", fasta(("a", A), ("b", B)))
    cluster("s.fa", "--min-otu-size", 5, "--ids", "md5", "--also", "uc", output="clean")
    cluster("s.fa", output="all")
    found = scores_of("clean", "clean/clusters.uc", "all", truth="truth.fa")
    keys = "otus", "left_out", "left_out_reads", "spurious_otus"
    assert [[x[key] for key in keys] for x in found] == [[2, 1, 3, 0], [2, 1, 3, 0], [3, 0, 0, 1]]


def test_a_clstr_file_marks_its_centres():
    ends = substitute(A, 20, 40), substitute(A, 60, 80)
    put("s.fa", fasta(("x", ends[0]), ("mid", A), ("y", ends[1])))
    text = ">Cluster 0\n0\t100nt, >x... at +/98.00%\n"
    text += "1\t100nt, >mid... *\n2\t100nt, >y... at 1:9:1:9/+/98%\n"
    assert scores_of(put("c", text), sequences="s.fa")[0]["radius_breaches"] == 0
    with pytest.raises(InputError, match=r"line 1.*one centre"):
        scores_of(put("c", text.replace("*", "at 9%")), sequences="s.fa")


@pytest.mark.skipif(not shutil.which("cd-hit-est"), reason="CD-HIT is not installed")
@pytest.mark.parametrize(
    ("header", "length", "readable"),
    [
        ("{0};size=12 note", 0, True),
        ("{0}_variant_00;size=1234", 20, True),
        ("{0}_is_cut_short_by_the_default", 20, True),
        ("M00967:43:000000000-A3JHG:{0}", 20, False),
    ],
)
def test_the_clusters_of_cd_hit(study, header, length, readable):
    put("s.fa", fasta(*((header.format(at), s.decode()) for at, s in enumerate(study.sequences))))
    command = f"cd-hit-est -i s.fa -o c -c 0.97 -d {length} -M 0"
    subprocess.run(command.split(), check=True, capture_output=True)
    if not readable:
        with pytest.raises(InputError, match="-d 0"):
            scores_of("c.clstr", sequences="s.fa")
        return
    [scores] = scores_of("c.clstr", sequences="s.fa")
    assert scores["otus"] == Path("c").read_text().count(">") > 1
    assert (scores["left_out"], scores["radius_breaches"]) == (0, 0)
