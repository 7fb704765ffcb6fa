import csv
import io
import json
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import entropy

from otuclust.errors import InputError
from otuclust.otu.distribution import read_distribution
from otuclust.otu.redraw import draw_tables, expected_reads
from tests.simulate import random_sequence, substitute

# Written by version 0.1.0 from the simulated study of `cluster_a_tug_of_war`. Never rewrite it:
# every later release must open it.
STORED = Path(__file__).parents[1] / "compatibility" / "stored-v1" / "distribution.npz"


def cluster_a_tug_of_war(otuclust, folder):
    """Sequence b lies between the centres a and c, and is bound to each with ψ = 0.7."""
    a = random_sequence(random.Random(0), 100)
    b, c = substitute(a, 20, 30), substitute(a, 20, 30, 40, 50, 60)
    reads = [("a", a, 9, "gut"), ("c", c, 8, "soil"), ("b", b, 3, "gut"), ("b", b, 2, "soil")]
    # Each centre holds a sequence on its far side, so that b cannot be the centre of all.
    reads += [
        ("x", substitute(a, 70, 75, 80), 1, "gut"),
        ("y", substitute(c, 10, 15, 25), 1, "soil"),
    ]
    (folder / "reads.fa").write_text(
        "".join(f">{n};size={r};sample={s};\n{q}\n" for n, q, r, s in reads)
    )
    (folder / "pairs.csv").write_text("a,b,psi\na,b,0.7\nb,c,0.7\na,x,0\nc,y,0\n")
    options = "--pairs", folder / "pairs.csv", "--conspecific", "none", "--no-html"
    otuclust("cluster", folder / "reads.fa", *options, "-o", folder / "out")
    return folder / "out"


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def rewritten(path, name, content):
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return path


def test_the_first_format_still_opens():
    stored = read_distribution(STORED)
    assert stored.samples == ["gut", "soil"]
    # b is nearer to a, and joins it as often as its bound to c allows.
    assert expected_reads(stored) == pytest.approx([10 + 5 * 0.7, 9 + 5 * 0.3])
    assert np.load(STORED, allow_pickle=False)["cell_reads"].tolist() == [9, 8, 3, 2, 1, 1]


def test_draws_follow_the_stored_probabilities():
    totals = [np.bincount(t.otu, t.reads) for t in draw_tables(read_distribution(STORED), 2000, 0)]
    assert {tuple(total) for total in totals} == {(15, 9), (10, 14)}
    assert np.mean([total[0] == 15 for total in totals]) == pytest.approx(0.7, abs=0.04)


def test_summaries_describe_the_tables_written(otuclust, tmp_path):
    out = cluster_a_tug_of_war(otuclust, tmp_path)
    assert "1 of 5 unique sequences (5 reads)" in otuclust("sample", out, "--draws", 12).stdout
    paths = sorted((out / "draws").glob("otu_table_*.tsv"))
    assert (out / "otu_table.tsv").read_text() in {path.read_text() for path in paths}
    tables = np.array([[[int(r["gut"]), int(r["soil"])] for r in rows_of(p)] for p in paths])
    assert len(tables) == 12 and (tables.sum(axis=1) == [13, 11]).all()
    for name, measure, values in (
        ("otu", "reads", tables.sum(axis=2)),
        ("sample", "richness", (tables > 0).sum(axis=1)),
        ("sample", "shannon", entropy(tables, axis=1)),
    ):
        rows = rows_of(out / f"draws/{name}_variation.tsv")
        found = [
            [float(row[f"{measure}_{s}"]) for row in rows] for s in ("mean", "sd", "min", "max")
        ]
        expected = values.mean(0), values.std(0, ddof=1), values.min(0), values.max(0)
        assert found == pytest.approx(np.array(expected), abs=1e-6)
        assert expected[1].all()

    assert "--force" in otuclust("sample", out, "--draws", 2, expect=1).stderr
    otuclust("sample", out, "--draws", 2, "--force")
    assert len(list((out / "draws").glob("otu_table_*.tsv"))) == 2


def test_an_empty_result_can_be_redrawn(otuclust, tmp_path):
    (tmp_path / "empty.fasta").touch()
    otuclust("cluster", tmp_path / "empty.fasta", "--no-html", "-o", tmp_path / "out")
    assert "the same table" in otuclust("sample", tmp_path / "out", "--draws", 1).stdout


def test_a_later_version_is_refused_by_name(otuclust, tmp_path):
    manifest = json.dumps({"format": "otuclust distribution", "format_version": 3})
    rewritten(tmp_path / "distribution.npz", "manifest.json", manifest)
    assert "format version 3" in otuclust("sample", tmp_path, expect=1).stderr
    assert not (tmp_path / "draws").exists()


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("probabilities", np.array([1, 1, 0.5, 0.6, 1, 1]), "sum to 1"),
        ("probabilities", np.array([1, 1, 0.5, np.nan, 1, 1]), "sum to 1"),
        ("probabilities", np.array([{}], object), "wrong type"),
        ("otus", np.array([0, 1, 0, 2, 0, 1], "<i4"), "OTU is unknown"),
        ("starts", np.array([0, 1, 1, 4, 5, 6], "<i8"), "no OTU"),
        ("cell_sample", np.array([0, 1, 0, -1, 0, 1], "<i4"), "sample is unknown"),
        ("cell_reads", np.array([1, 1], "<i8"), "cut short"),
    ],
)
def test_inconsistent_arrays_are_refused(tmp_path, name, array, message):
    content = io.BytesIO()
    np.save(content, array)
    with pytest.raises(InputError, match=message):
        read_distribution(rewritten(tmp_path / "d.npz", f"{name}.npy", content.getvalue()))


def test_damage_is_an_error_or_harmless(tmp_path):
    generator, path = random.Random(0), Path(shutil.copy(STORED, tmp_path))
    whole, expected = STORED.read_bytes(), expected_reads(read_distribution(STORED)).tolist()
    refused = 0
    for _ in range(600):
        at = generator.randrange(len(whole))
        rest = whole[at + 1 :] if generator.random() < 0.8 else b""
        path.write_bytes(whole[:at] + generator.randbytes(1) + rest)
        try:
            assert expected_reads(read_distribution(path)).tolist() == expected
        except InputError:
            refused += 1
    assert refused > 300
