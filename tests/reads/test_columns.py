"""Which column of a count table is what."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otuclust.errors import InputError
from otuclust.files.table import coded, reader
from otuclust.otu.tables import write_otu_table
from otuclust.reads import biom
from otuclust.reads.inputs import read_counts
from tests.files.support import damaged, result_or_refusal, seeded, workbook
from tests.reads.test_count_tables import BIOM, GROUPS, NAMES, TABLES, counted
from tests.support import A, B, C, cells, fasta, put, read

EXPECTED = {(A, "pond"): 7, (A, "soil"): 5, (B, "pond"): 1, (B, "soil"): 2, (C, "soil"): 4}


def table(header, *extras, template="{id},{counts}"):
    rows = zip("abc", (A, B, C), ("7,5", "1,2", "0,4"), (12, 3, 4), strict=True)
    lines = [
        template.format(id=name, seq=sequence, counts=counts, sum=total, n=at + 1, i=at)
        for at, (name, sequence, counts, total) in enumerate(rows)
    ]
    return "\n".join([header, *lines, *extras]) + "\n"


DIALECTS = {
    "size": table("id,size,pond,soil", template="{id},{sum},{counts}"),
    "two totals": table("id,count,pond,soil,Total Reads", template="{id},{sum},{counts},{sum}"),
    "a total by another name": table("id,pond,soil,All", template="{id},{counts},{sum}"),
    "pivot table": table(
        "Row Labels,pond,soil,Grand Total", "Grand Total,8,11,19", template="{id},{counts},{sum}"
    ),
    "R row numbers": table('"","ASV","pond","soil"', template='"{n}","{id}",{counts}'),
    "R twice": table('"","X","ASV","pond","soil"', template='"{n}",{n},"{id}",{counts}'),
    "pandas twice": table(",Unnamed: 0,ASV,pond,soil", template="{i},{i},{id},{counts}"),
    "pandas, filtered": table(",ASV,pond,soil", template="{sum},{id},{counts}"),
    "confidence": table("#OTU ID,pond,soil,Taxon,Confidence", template="{id},{counts},d__B,0.9{n}"),
    "all certain": table("#OTU ID,pond,soil,Taxon,Confidence", template="{id},{counts},d__B,1.0"),
    "BLAST hits": table(
        "id,pond,soil,pident,evalue,length,taxid", template="{id},{counts},100,1e-9,99,{n}"
    ),
    "phyloseq ranks": table('"",pond,soil,Genus,Species', template="{id},{counts},Fictus,NA"),
    "bootstraps": table("id,pond,soil,tax.Genus,boot.Genus", template="{id},{counts},Fictus,100"),
    "lengths": table("id,pond,soil,bp", template="{id},{counts},100"),
    "numbered": table("Nummer,id,pond,soil", template="{n},{id},{counts}"),
    "percent": table("id,pond,soil,total,%", template="{id},{counts},{sum},{n}%"),
    "QIIME 2": table("feature-id,pond,soil\n#q2:types,numeric,numeric", "# seen twice", "#d,1,1"),
    "label row": table("id,pond,soil\nHabitat,wet,dry"),
    "footnote": table("id,pond,soil", "", "Note: rarefied"),
    "OBITools": table(
        "id,count,sample:pond,sample:soil,obiclean_samplecount,odd,sequence",
        template="{id},{sum},{counts},2,{n},{seq}",
    ),
    "swarm": table(
        "OTU,total,cloud,amplicon,length,abundance,chimera,spread,quality,pond,soil",
        template="{n},{sum},2,{id},100,3,N,2,0.0002,{counts}",
    ),
    "sequences as IDs": table(",pond,soil", template="{seq},{counts}"),
    "spaces": table("name pond soil").replace(",", " "),
    "mothur shared": "label\tGroup\tnumOtus\ta\tb\tc\n"
    "0.03\tpond\t3\t7\t1\t0\n0.03\tsoil\t3\t5\t2\t4\n",
    "samples as rows": ",sample,site,a,b,c,total\n"
    "0,pond,x,7,1,0,8\n1,soil,y,5,2,4,11\n2,Total,,12,3,4,19\n",
    "ranks as rows": "index,a,b,c\npond,7,1,0\nsoil,5,2,4\nGenus,Fictus,NA,Alius\n",
    "psmelt": '"","OTU","Sample","Abundance","pH","Genus"\n'
    '"3","a","pond",7,6.5,"F"\n"1","a","soil",5,7,"F"\n'
    '"2","b","pond",1,6.5,NA\n"4","b","soil",2,7,NA\n"6","c","soil",4,7,NA\n"5","c","pond",0,6.5,NA\n',
    "melt": "Var1,Var2,value\npond,a,7\nsoil,a,5\npond,b,1\nsoil,b,2\nsoil,c,4\n",
}


def with_variants(content):
    path = content if isinstance(content, Path) else put("t.csv", content)
    return read(put("v.fa", fasta(("a", A), ("b", B), ("c", C))), tables=[path])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_only_samples_are_samples(dialect):
    reading = with_variants(DIALECTS[dialect])
    assert cells(reading) == EXPECTED
    assert any("IDs from" in notice and "2 samples" in notice for notice in reading.notices)


@pytest.mark.parametrize(
    "content",
    [
        table("id,count,pond,soil,seq_length,sequence", template="{id},{sum},{counts},100,{seq}"),
        table('"","sequence","pond","soil"', template='"{n}","{seq}",{counts}'),
        f'"","sample","{A}","{B}","{C}"\n"1","pond",7,1,0\n"2","soil",5,2,4\n',
        DIALECTS["OBITools"],
    ],
)
def test_tables_that_hold_their_sequences(content):
    assert cells(read(put("t.csv", content))) == EXPECTED


def test_samples_with_names_like_those_of_other_columns():
    for names in ("GC,Cloud", "All,N", "X,class", "NO,SE"):
        assert with_variants(table(f"id,{names}")).study.samples == sorted(names.split(","))
    assert with_variants(table("id,count", template="{id},{sum}")).study.samples == ["count"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("id,size,pond,soil", template="{id},99,{counts}"), "column 'size'.*not the sum"),
        (table("id,pond,soil,yhteensä", template="{id},{counts},{sum}"), "sum of the other"),
        (table("id,pond,soil,pH", template="{id},{counts},6.5"), "'pH'.*not a whole number"),
        ("id\tpond\na\t1.000\nb\t12\nc\t3\n", "may mean 1000 or 1.000"),
        ("a,7,5\nb,1,2\nc,0,4\n", "no header"),
        (DIALECTS["melt"] + "soil,c,1\n", "row 7.*also in row 6"),
        (DIALECTS["mothur shared"] + "0.05\tpond\t3\t7\t1\t0\n", "several labels"),
        (table("id,pond,soil", "ghost,1,1"), "but not in v.fa: 'ghost'"),
    ],
)
def test_a_guess_that_would_change_the_counts_is_not_made(content, message):
    with pytest.raises(InputError, match=message):
        with_variants(content)


def test_columns_added_to_our_own_table():
    path = put("t.tsv", "#OTU ID\tA\tB\tlength\nOTU_1\t1\t2\t253\nOTU_2\t3\t0\t251\n")
    assert read_counts([path], lambda name: name[:4] == "OTU_").samples == ["A", "B"]
    put(path, "#OTU ID\tA\tB\ttotal\nOTU_1\t1\t2\t3\n")
    assert read_counts([path], lambda name: name[:4] == "OTU_").samples == ["A", "B"]


def test_formulas_in_a_workbook():
    rows = [["a", 7, 5, "=B2+C2"], ["b", 1, 2, "=B3+C3"], ["c", 0, 4, "=B4+C4"]]
    taxa = [["ASV", "Genus"], ["a", "F"], ["b", "G"], ["c", "H"]]
    path = workbook(Taxa=taxa, Counts=[["ASV", "pond", "soil", "Total"], *rows])
    assert cells(with_variants(path)) == EXPECTED
    with pytest.raises(InputError, match="'mixed': this is a formula with no value"):
        with_variants(workbook(Counts=[["ASV", "pond", "soil", "mixed"], *rows]))


def described(reading):
    return {named.id: dict(named.described) for named in reading.named}


def test_lineages_stay_with_their_variants():
    found = described(with_variants(DIALECTS["confidence"]))
    assert found["b"] == {"Taxon": "d__B", "Confidence": "0.92"}
    assert described(with_variants(DIALECTS["phyloseq ranks"]))["a"] == {
        "Genus": "Fictus",
        "Species": "",
    }
    assert described(with_variants(DIALECTS["ranks as rows"]))["c"] == {"Genus": "Alius"}
    assert described(with_variants(DIALECTS["psmelt"]))["a"] == {"Genus": "F"}


def test_lineages_in_biom():
    library, h5py = pytest.importorskip("biom"), pytest.importorskip("h5py")
    about = [{"taxonomy": ["k__A", "p__B"]}, {"taxonomy": ["k__A", "p__C"]}]
    source = library.Table(np.array([[3, 1], [0, 2]]), ["a", "b"], ["s", "t"], about)
    with h5py.File("hdf5.biom", "w") as file:
        source.to_hdf5(file, "a test")
    for path in (Path("hdf5.biom"), put("json.biom", source.to_json("a test"))):
        assert biom.read_biom_file(path).described == {"taxonomy": ["k__A; p__B", "k__A; p__C"]}


def test_zeros_do_not_count_towards_a_limit(monkeypatch):
    for module, limit in ((reader, "MAX_CELLS"), (reader, "MAX_BYTES"), (coded, "MAX_CELLS")):
        monkeypatch.setattr(module, limit, 1000)
    ids, samples = [f"OTU_{at}" for at in range(1, 601)], [f"s{at:03}" for at in range(600)]
    write_otu_table(Path("t.tsv"), ids, samples, (np.arange(600), np.arange(600), np.full(600, 7)))
    found = counted(read_counts([Path("t.tsv")], set(ids).__contains__))
    assert found == dict.fromkeys(zip(ids, samples, strict=True), 7)
    monkeypatch.setattr(coded, "MAX_FILLED_CELLS", 1000)
    with pytest.raises(InputError, match="at most 1,000 cells that are not 0"):
        read_counts([Path("t.tsv")], bool)


AWKWARD = [
    "total",
    "size",
    "length",
    "Confidence",
    "NA",
    "X",
    "1",
    "0.0",
    "=A1",
    "# a",
    "a,b;c",
    "id",
]
SAMPLES = st.sampled_from([*AWKWARD, "sample", "count", "OTU", "taxonomy", "sample:x", 'q"', "é"])


@seeded
@given(st.sets(SAMPLES, min_size=1, max_size=4), st.integers(1, 4), st.integers(0, 999))
def test_property_our_tables_read_back(samples, height, seed):
    samples, ids = sorted(samples), [f"OTU_{at + 1}" for at in range(height)]
    generator = np.random.default_rng(seed)
    reads = generator.integers(10**4, 10**6, (height, len(samples)))
    reads[:, 1:] *= generator.integers(0, 2, (height, len(samples) - 1))
    filled = (*np.nonzero(reads), reads[reads > 0])
    expected = {(ids[row], samples[at]): n for row, at, n in zip(*filled, strict=True)}
    write_otu_table(Path("t.tsv"), ids, samples, filled)
    biom.write_biom(Path("t.biom"), ids, samples, filled)
    for name in ("t.tsv", "t.biom"):
        counts = read_counts([Path(name)], ids.__contains__)
        assert (counts.samples, counted(counts)) == (samples, expected)


def test_a_large_biom_table_is_read_without_lists():
    row, sample = np.divmod(np.arange(120_000), 400)
    names = [f"n{at}" for at in range(400)]
    biom.write_biom(Path("t.biom"), names[:300], names, (row, sample, row + sample + 1))
    assert biom._parse_json(Path("t.biom").read_bytes())[1] is not None
    assert (biom.read_biom_file(Path("t.biom")).reads == row + sample + 1).all()


@seeded
@given(damaged([*DIALECTS.values(), *TABLES.values(), NAMES, GROUPS, json.dumps(BIOM)]))
def test_property_damaged_tables(data):
    known = {"a", "b", "c", A, B, C}
    if counts := result_or_refusal(read_counts, [put("t", data)], known.__contains__):
        assert (counts.reads > 0).all() and (counts.sample < len(counts.samples)).all()
        assert all(len(column) == len(counts.ids) for column in counts.described.values())


@seeded
@given(st.lists(st.lists(st.integers(1, 4), min_size=2, max_size=2), min_size=1, max_size=4))
def test_property_mothur_listings_read_back(reads):
    found = {
        (f"v{row}", f"s{at}"): n for row, line in enumerate(reads) for at, n in enumerate(line)
    }
    head = "#Compressed Format\n#1,s0\t2,s1\nRepresentative_Sequence\ttotal\ts0\ts1\n"
    rows = (f"v{row}\t{a + b}\t1,{a}\t2,{b}\n" for row, (a, b) in enumerate(reads))
    assert counted(read_counts([put("t", head + "".join(rows))], bool)) == found

    members, groups = {}, ""
    for (name, sample), count in found.items():
        for _ in range(count):
            listed = members.setdefault(name, [])
            listed.append(f"{name}_{len(listed)}" if listed else name)
            groups += f"{listed[-1]}\t{sample}\n"
    names = "".join(f"{name}\t{','.join(listed)}\n" for name, listed in members.items())
    assert counted(read_counts([put("one", names), put("other", groups)], bool)) == found


def test_a_comment_in_a_manifest():
    put("a.fa", fasta(("r", A), ("s", A)))
    lines = "sample-id,absolute-filepath,direction\n# run 4, plate 2, lane 1, merged\n"
    assert cells(read(put("m.csv", lines + "pond,$PWD/a.fa,forward\n"))) == {(A, "pond"): 2}
