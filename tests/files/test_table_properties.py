import csv
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from otuclust.files.table import read_table, write_table
from otuclust.files.table.cells import parse_number, tidy_cell
from otuclust.files.table.pairs import read_pairs
from tests.files.support import damaged, result_or_refusal, rewritten, seeded, workbook
from tests.files.test_table import SAVED, contents
from tests.support import put

LETTERS = st.characters(exclude_categories=["Cs", "Cc", "Cn"]) | st.sampled_from("\",;\t\n'=#|")
TEXTS = st.text(LETTERS, max_size=8).map(tidy_cell).filter(lambda text: tidy_cell(text) == text)
ROWS = st.lists(st.tuples(TEXTS, st.floats(-1e12, 1e12)), min_size=1, max_size=6)


@seeded
@given(ROWS, st.sampled_from(["t.csv", "t.tsv"]))
def test_what_is_written_reads_back(rows, name):
    rows = [(f"r{at}", *row) for at, row in enumerate(rows)]
    write_table(Path(name), ["id", "text", "n"], rows)
    table = read_table(Path(name), ["id", "text", "n"])
    assert table.texts(1) == [row[1] for row in rows]
    assert table.numbers(2).tolist() == pytest.approx([row[2] for row in rows], rel=1e-11)


@seeded
@given(
    ROWS,
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_reads_back(rows, delimiter, quoting, encoding):
    rows = [[f"r{at}", f"t{text}t", number] for at, (text, number) in enumerate(rows)]
    with Path("t.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows([["id", "t", "n"], *rows])
    expected = [[name, tidy_cell(text), str(number)] for name, text, number in rows]
    assert read_table(Path("t.csv"), ["id", "t", "n"]).rows == expected


@seeded
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_locale(cents, marks):
    written = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(written, marks[1]) == cents / 100


@seeded
@given(damaged(list(SAVED.values())), st.sampled_from([True, False, None]))
def test_damaged_text(data, header):
    table = result_or_refusal(read_table, put("t.csv", data), ["id", "lat"], header=header)
    if table is not None:
        assert all(len(row) == len(table.header) for row in table.rows)
        result_or_refusal(contents, table)


@seeded
@given(damaged(["a,b,psi,group\nx,y,0.5,g\nx,z,,g\ny,z,NA,\n", ",from,to,probability\n0,x,y,1\n"]))
def test_damaged_pairs(data):
    if pairs := result_or_refusal(read_pairs, put("t.csv", data)):
        assert len(pairs.owner) == len(pairs.ends) and ((pairs.psi >= 0) & (pairs.psi <= 1)).all()


@seeded
@given(st.data(), st.booleans())
def test_damaged_workbooks(data, inside):
    rows = [["a", "b", "psi", "group"], ["x", "y", 0.5, "g"], ["x", "z", "=C2"]]
    path = workbook(merged=["D2:D3"], S=rows)
    if inside:
        rewritten(path, lambda xml: data.draw(damaged([xml]).filter(lambda new: len(new) < 9999)))
    else:
        whole = path.read_bytes()
        at = data.draw(st.integers(0, 4500))
        path.write_bytes(whole[:at] + data.draw(st.binary(max_size=4)) + whole[at + 2 :])
    if table := result_or_refusal(read_table, path, ["a", "b"]):
        assert all(len(row) == len(table.header) for row in table.rows)
