import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

from otuclust.taxonomy.composition import composition_charts
from otuclust.taxonomy.files import read_labels, read_taxonomy
from otuclust.taxonomy.lineages import Taxon, padded_labels
from otuclust.taxonomy.parsing import table_lineages
from tests.simulate import substitute
from tests.support import A, B, C, artifact, cluster, fasta, put

# Two rare variants outvote the centre of the first OTU.
SEQUENCES = [A, substitute(A, 30), substitute(A, 60), B, C]
READS = [8, 6, 6, 5, 4]
NAMES = [
    ("Bacteria", "Bacillota", "Bacilli"),
    *[("Bacteria", "Bacillota", "Clostridia")] * 2,
    ("Bacteria", "Chlamydiota"),
    (),
]
EXPECTED = [
    ("Bacteria; p__Bacillota; c__Clostridia", "0.6"),
    ("Bacteria; p__Chlamydiota", "1"),
    ("Unassigned", ""),
]
IDS = [f"v{at}" for at in range(5)]


def qiime(names):
    return "; ".join(map("{}__{}".format, "dpc", names)) or "Unassigned"


def sintax(names, form="{}:{}"):
    return ",".join(map(form.format, "dpc", names))


def lines(form, keys=IDS):
    return "".join(form(key, names) + "\n" for key, names in zip(keys, NAMES, strict=True))


def padded(names, blank):
    return [*names, *[blank] * 3][:3]


def biom():
    rows = [
        {"id": key, "metadata": {"taxonomy": qiime(names).split("; ")}}
        for key, names in zip(IDS, NAMES, strict=True)
    ]
    table = {"rows": rows, "columns": [{"id": "s"}], "shape": [5, 1], "matrix_type": "dense"}
    return json.dumps(table | {"data": [[reads] for reads in READS]})


QIIME = "Feature ID\tTaxon\tConfidence\n#q2:types\tcategorical\tnumeric\n" + lines(
    lambda key, names: f"{key}\t{qiime(names)}\t0.9"
)
FILES = {
    "QIIME 2": QIIME,
    "QIIME 1": lines(lambda key, names: f"{key}\t{qiime(names)}\t1.00\t3"),
    "hashed": lines(
        lambda key, names: f"{key},{qiime(names)}",
        [hashlib.md5(sequence.encode()).hexdigest() for sequence in SEQUENCES],
    ),
    "DADA2": '"","Kingdom","Phylum","Class"\n'
    + lines(lambda key, names: f'"{key}",' + ",".join(padded(names, "NA")), SEQUENCES),
    "DADA2, write.table": "Kingdom\tPhylum\tClass\n"
    + lines(lambda key, names: "\t".join([key, *padded(names, "NA")]), SEQUENCES),
    "phyloseq": "OTU,Rank1,Rank2,Rank3\n"
    + lines(lambda key, names: ",".join([key, *padded(names, "")])),
    "mothur": lines(
        lambda key, names: (
            f"{key}\t" + "".join(f"{n}(98);" for n in padded(names, "x_unclassified"))
        )
    ),
    "SINTAX": lines(
        lambda key, names: (
            f"{key};size=2\t{sintax(padded(names, 'X'), '{}:{}(0.60)')}\t+\t{sintax(names)}"
        )
    ),
    "SINTAX, no cutoff": lines(
        lambda key, names: f"{key}\t{sintax(names, '{}:{}(0.90)')}{',g:X(0.79)' * bool(names)}\t+"
    ),
    "commas, no header": lines(lambda key, names: f"{key},{';'.join(padded(names, 'NA'))};"),
    "semicolons, no header": lines(lambda key, names: ";".join([key, *padded(names, "NA")])),
    "lineage first": lines(lambda key, names: f"{qiime(names)}\t{key}"),
    "BIOM": biom(),
}


@pytest.fixture(autouse=True)
def _variants(_in_scratch_folder):
    put("v.fa", fasta(*zip(map("{};size={}".format, IDS, READS), SEQUENCES, strict=True)))


def named(*arguments):
    rows = cluster("v.fa", *arguments).rows("taxonomy.tsv")
    return [(re.sub("^[dk]__", "", row["Taxon"]), row["Confidence"]) for row in rows]


@pytest.mark.parametrize("kind", FILES)
def test_every_classifiers_file_gives_the_same_consensus(kind):
    assert named("--taxonomy", put("t.txt", FILES[kind])) == EXPECTED


def test_an_artifact_and_a_stricter_consensus():
    path = artifact("t.qza", "FeatureData[Taxonomy]", {"taxonomy.tsv": QIIME})
    assert named("--taxonomy", path, "--min-confidence", 0.7)[0] == ("Bacteria; p__Bacillota", "1")


def test_taxonomy_inside_a_table_of_counts():
    counts = dict(zip(IDS, READS, strict=True))
    table = "#OTU ID\ts\ttaxonomy\n" + lines(lambda k, names: f"{k}\t{counts[k]}\t{qiime(names)}")
    assert named("--table", put("t.tsv", table)) == EXPECTED
    assert named("--table", put("t.biom", biom()), "--also", "biom") == EXPECTED
    rows = json.loads(Path("out/otu_table.biom").read_text())["rows"]
    assert rows[1]["metadata"]["taxonomy"] == ["d__Bacteria", "p__Chlamydiota", "c__"]


def test_variants_that_are_cut_alike_keep_their_own_weights():
    assert named("--taxonomy", put("t.tsv", QIIME), "--truncate", 25) == EXPECTED


def test_ids_that_do_not_match_are_told():
    done = cluster("v.fa", "--taxonomy", put("t.tsv", QIIME.replace("v1\t", "w1\t")))
    assert "no row for 1 sequence" in done.stderr
    assert done.rows("taxonomy.tsv")[0]["Taxon"].endswith("c__Bacilli")
    failed = cluster("v.fa", "--taxonomy", put("t.tsv", QIIME.replace("\nv", "\nw")), expect=1)
    assert "none of its IDs" in failed.stderr


def test_the_table_of_version_0_1_0_is_read():
    text = "Feature ID\tTaxon\trank\tidentity\tmatches\n"
    text += "OTU_1\tg__Aa\tgenus\t0.99\t2\nOTU_2\tUnassigned\t\t\t0\n"
    [lineage] = table_lineages(["g__Aa"])
    assert read_taxonomy(put("t.tsv", text)) == {"OTU_1": Taxon(lineage, 0.99, 2), "OTU_2": Taxon()}


def test_ranks_line_up_for_biom():
    taxa = list(map(Taxon, table_lineages(["d__A;g__C", "d__A;p__B", ""])))
    assert padded_labels(taxa) == [
        ["d__A", "p__", "c__", "o__", "f__", "g__C"],
        ["d__A", "p__B", "c__", "o__", "f__", "g__"],
        ["Unassigned", "p__", "c__", "o__", "f__", "g__"],
    ]


def test_a_chart_accounts_for_every_read_and_keeps_names_as_text():
    taxa = list(map(Taxon, table_lineages(["", *(f"p__<P{at}>" for at in range(30))])))
    cells = np.arange(31), np.arange(31) % 2, np.arange(31) + 1
    [(rank, chart)] = composition_charts(taxa, ["a", "b", "empty"], cells)
    assert rank == "phylum" and "&lt;P29&gt;" in chart and "<P" not in chart
    assert "Other" in chart and '"Unassigned: 1 ' in chart
    assert sum(map(int, re.findall(r": (\d+) \(", chart))) == cells[2].sum()


@pytest.mark.parametrize(
    "name", ["qiime2/taxonomy.qza", "mothur/final.taxonomy.gz", "usearch/otus.sintax.gz"]
)
def test_real_files(real_data, name):
    labels, _ = read_labels(real_data / "formats" / name)
    lineages = table_lineages(list(labels.values()))
    assert {lineage[0].name for lineage in lineages if lineage} <= {"Bacteria", "Archaea"}
    assert sum(len(lineage) > 4 for lineage in lineages) > len(lineages) / 2
