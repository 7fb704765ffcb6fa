"""What is written reads back the same, and damaged bytes give a result or an InputError."""

import os
from contextlib import suppress

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from otuclust.errors import InputError
from otuclust.otu.evaluate import read_members
from otuclust.otu.other_formats import read_clstr
from otuclust.taxonomy.files import read_labels, read_reference, read_taxonomy, write_taxonomy
from otuclust.taxonomy.lineages import RANKS, Level, Taxon, padded_labels, tiers_of, tree_of
from otuclust.taxonomy.parsing import header_lineages, table_lineages
from tests.support import artifact, put

seeded = settings(
    max_examples=int(os.environ.get("OTUCLUST_EXAMPLES", 40)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

SEVEN = [rank for rank in RANKS if rank != "kingdom"]
ENDINGS = ["ota", "ia", "ales", "aceae", ""]
WRITERS = {
    "SINTAX": lambda own: "r;tax=" + ",".join(f"{x.rank[0]}:{x.name}" for x in own) + ";",
    "GTDB": lambda own: "r " + ";".join(x.label for x in own) + " [ssu_len=9]",
    "UNITE": lambda own: "A_b|r|SH1|refs|" + ";".join(x.label.replace(" ", "_") for x in own),
    "DADA2": lambda own: "".join(f"{x.name.split()[-1]};" for x in own),
    "SILVA": lambda own: "r.1.9 " + ";".join(x.name for x in own),
    "MIDORI": lambda own: "r.<1.>9###root_1;" + ";".join(f"{x.name}_7" for x in own),
}


@st.composite
def lineages(draw):
    names = draw(st.lists(st.from_regex(r"Z[a-z]{2,6}x", fullmatch=True), min_size=1, max_size=6))
    taxa = [name + ending for name, ending in zip(names, ENDINGS, strict=False)]
    names = ["Bacteria", *taxa, *(f"{names[4]} {name.lower()}" for name in names[5:])]
    return tuple(map(Level, SEVEN, names))


@st.composite
def damaged(draw, *samples):
    data = bytearray(draw(st.sampled_from(samples)).encode())
    pieces = st.binary(max_size=3) | st.sampled_from([bytes([x]) for x in b'\t\n;,:"#>*_(|'])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 5, 999]))] = draw(pieces)
    return bytes(data)


@seeded
@given(st.lists(lineages(), min_size=1, max_size=3), st.sampled_from(sorted(WRITERS)))
def test_headers_read_back(found, dialect):
    assert header_lineages(map(WRITERS[dialect], found)) == found


SHARES = st.none() | st.integers(0, 10_000).map(lambda count: count / 10_000)
TAXA = st.builds(Taxon, lineages() | st.just(()), SHARES, st.integers(0, 999), SHARES)


@seeded
@given(st.lists(TAXA, min_size=1, max_size=4))
def test_taxonomy_tsv_reads_back(taxa):
    path, ids = put("t.tsv", ""), [f"{at}e5" for at in range(len(taxa))]
    write_taxonomy(path, taxa, ids)
    assert read_taxonomy(path) == dict(zip(ids, taxa, strict=True))
    labels, _ = read_labels(path)
    assert table_lineages([labels[name] for name in ids]) == [taxon.lineage for taxon in taxa]


@seeded
@given(
    st.lists(st.from_regex(r"[\w.:>*|-]{1,12}", fullmatch=True), min_size=1, unique=True), st.data()
)
def test_a_clstr_file_reads_back(ids, data):
    centre = data.draw(st.sampled_from(ids))
    rows = (
        f"{at}\t9nt, >{x}... {'*' if x == centre else 'at +/99%'}\n" for at, x in enumerate(ids)
    )
    known = {name: at for at, name in enumerate(ids)}
    found = read_clstr(put("c", ">Cluster 0\n" + "".join(rows)), known)
    assert found == [[centre, *(name for name in ids if name != centre)]]


PIECES = [
    *";;,,:|= \t_([#'\"", "tax=", "s:", "d:", "k:", "g__", "s__", "k__", "Lineage=", "genus",
    "_name=", "Aa bb", "cc", "Bacteria", "Eukaryota", "Animalia", "_12", "_X", "root", "(1.0)",
]  # fmt: skip


@seeded
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=24).map("".join), min_size=1, max_size=3)
)
def test_any_text_gives_a_lineage_in_order(texts):
    found = header_lineages(texts) + table_lineages(texts)
    for lineage in found:
        assert all(level.name and ";" not in level.name for level in lineage)
        assert tiers_of(lineage) == sorted(set(tiers_of(lineage)))
    assert len({len(labels) for labels in padded_labels(list(map(Taxon, found)))}) == 1
    if any(found):
        assert tree_of(found).sequence_counts.max() <= len(found)


@seeded
@given(
    damaged(
        "Feature ID\tTaxon\tConfidence\na\td__A; p__B\t0.9\nb\tUnassigned\t1\n",
        '"","Kingdom","Phylum"\n"ACGT","A",NA\n"ACGA","A","B"\n',
        "a\td:A(1.00),p:B(0.50)\t+\nb\t\t\n",
        "a\tA(100);B(90);\nb\tA(100);A_unclassified(100);\n",
        "Feature ID\tTaxon\trank\tidentity\tmatches\tConfidence\nOTU_1\tg__A\tgenus\t1\t2\t0.9\n",
    )
)
def test_damaged_tables(data):
    with suppress(InputError):
        read_taxonomy(put("t", data))
    for path in (
        put("t", data),
        artifact("t.qza", "FeatureData[Taxonomy]", {"taxonomy.tsv": data}),
    ):
        with suppress(InputError):
            labels, _ = read_labels(path)
            assert len(table_lineages(list(labels.values()))) == len(labels)


@seeded
@given(
    damaged(
        ">Cluster 0\n0\t9nt, >a... *\n1\t9nt, >b... at +/99.1%\n>Cluster 1\n0\t9nt, >c... *\n",
        ">r;tax=d:A,g:Bb,s:Bb_cc;\nACGT\n>s Bacteria;A;B\nAC-GU\n",
        "sequence_id\totu_id\treads\tsequence\tcounted_as\na\tx\t9\tACGT\t\nb\tx\t1\tACGA\ta\n",
    )
)
def test_other_damaged_files(data):
    path = put("out/members.tsv", data)
    with suppress(InputError):
        assert all(read_clstr(path, {"a": 0, "bb": 1}))
    with suppress(InputError):
        assert any(read_reference(path).lineages)
    with suppress(InputError):
        assert all(read_members(path.parent).sequences)
