"""Variants with their counts in a table, in every layout."""

import gzip
import json
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from otuclust.errors import InputError
from otuclust.reads.inputs import read_counts
from tests.support import A, B, C, artifact, cells, fasta, put, read

EXPECTED = {(A, "01"): 3, (A, "gut"): 1, (B, "gut"): 2}
BIOM = {
    "rows": [{"id": "a"}, {"id": "b"}],
    "columns": [{"id": "01"}, {"id": "gut"}],
    "shape": [2, 2],
    "matrix_type": "sparse",
    "data": [[0, 0, 3.0], [0, 1, 1], [1, 1, 2]],
}
COMPRESSED = (
    "#Compressed Format: groupIndex,abundance.\n#1,01\t3,gut\t\n"
    "Representative_Sequence\ttotal\t01\tgut\na\t4\t1,3\t3,1\nb\t2\t3,2\n"
)
NAMES = "a\ta,a2,a3,a4\nb\tb,b2\n"
GROUPS = "a\t01\na2\t01\na3\t01\na4\tgut\nb\tgut\nb2\tgut\n"
TABLES = {
    "usearch": "#OTU ID\t01\tgut\r\na\t3\t1\r\nb\t0\t2\r\n",
    "biom convert": "# Constructed from biom file\n#OTU ID\t01\tgut\ttaxonomy\n"
    "a\t3.0\t1.0\tk__A; p__B\nb\t0.0\t2.0\tk__A\n",
    "annotated IDs": "#OTU ID\t01\tgut\na;size=9;\t3\t1\nb;size=1;\t0\t2\n",
    "R write.table": '"01"\t"gut"\n"a"\t3\t1\n"b"\t0\t2\n',
    "other columns": "01,Name,Remarks,gut\n3,a,checked,1\n0,b,,2\n",
    "samples as rows": ",a,b\n01,3,0\ngut,1,2\n",
    "spreadsheet": "Counts;;\n\nASV;01;gut;Total\na;3,0;1;4\n;;\nb;0;2;2\n".encode("utf-16"),
    "mothur full": "Representative_Sequence\ttotal\t01\tgut\na\t4\t3\t1\nb\t2\t0\t2\n",
    "mothur compressed": COMPRESSED,
    "mothur full, with spaces": "Representative_Sequence  total 01 gut\na 4 3 1\nb 2 0 2\n",
    "mothur compressed, with spaces": COMPRESSED.replace("\t", "  "),
    "mothur compressed, from a spreadsheet": re.sub(r"(#?\d,\w+)", r'"\1"', COMPRESSED).replace(
        "\t", ","
    ),
    "BIOM sparse": json.dumps(BIOM),
    "BIOM dense": json.dumps(BIOM | {"matrix_type": "dense", "data": [[3, 1], [0, 2]]}),
    "gzip": gzip.compress(COMPRESSED.encode(), mtime=0),
}


@pytest.fixture
def variants():
    return put("variants.fa", fasta(("a;size=99", A), ("b text", B)))


def hdf5_table(path):
    biom, h5py = pytest.importorskip("biom"), pytest.importorskip("h5py")
    with h5py.File(path, "w") as file:
        table = biom.Table(np.array([[3, 1], [0, 2]]), ["a", "b"], ["01", "gut"])
        table.to_hdf5(file, "a test", creation_date=datetime(2020, 1, 1))
    return Path(path)


@pytest.mark.parametrize("layout", TABLES)
def test_every_layout_gives_the_same_counts(variants, layout):
    assert cells(read(variants, tables=[put("table", TABLES[layout])])) == EXPECTED


def test_hdf5_and_artifacts(variants):
    table = hdf5_table("table.biom")
    assert cells(read(variants, tables=[table])) == EXPECTED
    files = {"feature-table.biom": table.read_bytes(), "dna-sequences.fasta": variants.read_text()}
    sequences = artifact("sequences.qza", "FeatureData[Sequence]", files)
    packed = artifact("table.qza", "FeatureTable[Frequency]", files)
    assert cells(read(sequences, tables=[packed])) == EXPECTED
    with pytest.raises(InputError, match="RelativeFrequency"):
        read(sequences, tables=[artifact("x.qza", "FeatureTable[RelativeFrequency]", files)])


def test_a_workbook(variants):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["ASV", "01", "gut"], ["a", 3, 1], ["b", 0, 2]):
        book.active.append(row)
    book.save("table.xlsx")
    assert cells(read(variants, tables=["table.xlsx"])) == EXPECTED


def test_mothur_without_groups(variants):
    table = put("x.count_table", "Representative_Sequence\ttotal\t\na\t4\t\nb\t2\t\n")
    assert cells(read(variants, tables=[table])) == {(A, "x"): 4, (B, "x"): 2}
    assert cells(read(variants, tables=[put("x.names", NAMES)])) == {(A, "x"): 4, (B, "x"): 2}


@pytest.mark.parametrize("files", [("x.names", "x.groups"), ("first", "second")])
def test_mothur_names_and_groups(variants, files):
    tables = [put(files[0], NAMES), put(files[1], GROUPS)]
    assert cells(read(variants, tables=tables)) == EXPECTED
    assert cells(read(variants, tables=tables[::-1])) == EXPECTED
    with pytest.raises(InputError, match=r"no group.*'b2'"):
        read(variants, tables=[tables[0], put(files[1], GROUPS.replace("b2\tgut\n", ""))])


def test_mothur_groups_alone_with_underscores_for_colons():
    reads = put("x.fa", fasta(("M:1", A), ("M:2", A)))
    assert cells(read(reads, tables=[put("x.groups", "M_1 1\nM_2 2\n")])) == {
        (A, "1"): 1,
        (A, "2"): 1,
    }


@pytest.mark.parametrize(
    "table",
    [
        f'"","{A}","{B}"\n"01",3,0\n"gut",1,2\n',
        f'"{A}"\t"{B}"\n"01"\t3\t0\n"gut"\t1\t2\n',
        f'"{A}" "{B}"\n"01" 3 0\n"gut" 1 2\n',
        f"{A}, sample, {B}\n3, 01, 0\n1, gut, 2\n",
        f"#OTU ID\t01\tgut\n{A}\t3\t1\n{B.lower()}\t0\t2\n",
    ],
)
def test_a_dada2_table_is_an_input(table):
    assert cells(read(put("seqtab", table))) == EXPECTED


def test_a_dada2_table_without_its_row_names_is_refused():
    with pytest.raises(InputError, match="no column names the samples"):
        read(put("seqtab", f"{A},{B}\n3,0\n1,2\n"))


def test_numbers_as_both_ids_and_samples():
    variants = put("x.fa", fasta(("1", A), ("2", B)))
    table = put("table", "#OTU ID\t1\t2\n1\t0\t7\n2\t1\t0\n")
    assert cells(read(variants, tables=[table])) == {(A, "2"): 7, (B, "1"): 1}


def test_filters_count_the_reads_of_the_table():
    variants = put("x.fa", fasta(("a", A), ("b", B[:50])))
    reading = read(variants, tables=[put("table", TABLES["usearch"])], min_length=60)
    assert list(reading.account.dropped["too_short"]) == [0, 2]
    assert list(reading.account.read) == [3, 3]


def test_empty_rows_and_columns_are_mentioned(variants):
    reading = read(variants, tables=[put("table", "ID\tgut\tblank\na\t1\t0\nb\t0\t0\n")])
    assert reading.study.samples == ["blank", "gut"]
    assert "no reads, and were left out: 'b'" in reading.notices[-1]
    assert "'blank'" in reading.warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ID\ts\na\t1\nb\t1\nghost\t1\n", "IDs in table but not in variants.fa: 'ghost'"),
        ("ID\ts\na\t1\n", "IDs in variants.fa but not in table: 'b'"),
        ("ID\ts\na\t1\nb\t1\na\t1\n", "row 4.*also in row 2"),
        ("ID\ts\ts\na\t1\t1\nb\t1\t1\n", "samples occur more than once: 's'"),
        ("ID\ts\na\t0.25\nb\t0.75\n", "row 2, column 's'.*not a whole number"),
        ("ID\ts\na\t1\nb\t-1\n", "row 3, column 's'"),
        ("ID\ts\tt\na\t1\t1\nb\t1\n", "row 3, column 't'.*missing"),
        ("ID\ts\na\tNA\nb\t1\n", "row 2, column 's'.*not a number"),
        (TABLES["mothur full"].replace("a\t4", "a\t5"), "row 2.*not the sum"),
        (COMPRESSED.replace("\t3,1", ""), "line 4.*add up"),
        (COMPRESSED.replace("3,2", "2,2"), "line 5"),
        (json.dumps(BIOM | {"data": [[2, 0, 1]]}), "outside the table"),
        (json.dumps(BIOM | {"data": [[0, 0, 0.5]]}), "ID 'a', sample '01'.*not proportions"),
        ("{}", "lacks 'rows'"),
    ],
)
def test_faulty_tables(variants, table, message):
    with pytest.raises(InputError, match=message):
        read(variants, tables=[put("table", table)])


def test_an_ambiguous_id_is_refused():
    variants = put("x.fa", fasta(("a", A), ("b", B), ("a", C)))
    with pytest.raises(InputError, match=r"ambiguous.*'a'"):
        read(variants, tables=[put("table", TABLES["usearch"])])


def counted(counts):
    found = zip(counts.row, counts.sample, counts.reads, strict=True)
    return {(counts.ids[row], counts.samples[sample]): reads for row, sample, reads in found}


def test_real_biom_files_read_as_the_biom_library_reads_them(real_data):
    biom = pytest.importorskip("biom")
    paths = sorted((real_data / "formats" / "biom").iterdir())
    assert paths
    for path in paths:
        table = biom.load_table(put("table.biom", gzip.decompress(path.read_bytes())))
        expected = {cell: table.get_value_by_ids(*cell) for cell in table.nonzero()}
        assert counted(read_counts([path], bool)) == expected


@pytest.mark.parametrize("files", [("amazon.full", "amazon.sparse"), ("test.full", "test")])
def test_real_mothur_layouts_agree(real_data, files):
    paths = (real_data / "formats" / "mothur" / f"{name}.count_table.gz" for name in files)
    full, compressed = (counted(read_counts([path], bool)) for path in paths)
    assert full
    assert full == compressed


def test_real_names_and_groups_equal_annotated_headers(real_data):
    stem = real_data / "formats" / "generated" / "sop900"
    listed = read(f"{stem}.unique.fasta.gz", tables=[f"{stem}.names.gz", f"{stem}.groups.gz"])
    assert listed.study.abundance.sum() == 900
    assert cells(listed) == cells(read(f"{stem}.size_sample.fasta.gz"))


def test_real_artifacts(real_data):
    pytest.importorskip("h5py")
    folder = real_data / "formats" / "qiime2"
    study = read(folder / "rep_seqs.qza", tables=[folder / "table.qza"]).study
    assert (len(study.sequences), len(study.samples)) == (759, 34)
