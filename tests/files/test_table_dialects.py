"""Comments, labels, row numbers and missing values, as other programs write them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from otuclust.errors import InputError
from otuclust.files.table import read_table, table_of_columns, text
from otuclust.files.table.pairs import read_pairs
from tests.support import put

ROWS = "a,1,2\nb,3,4\n"


def read(content, **options):
    return read_table(put("t.csv", content), ["id"], **options)


@pytest.mark.parametrize(
    "content",
    [
        f"# made by a tool, version 2, today\nid,u,v\n{ROWS}",
        f'id,u,v\n# run 4, "plate" 2, lane 1, merged\n{ROWS}#end\n',
        f"id,u,v\n#q2:types,numeric,numeric\n{ROWS}",
        f"# id,u,v\n{ROWS}",
        "# id u v\n" + ROWS.replace(",", " "),
        f"id,u,v\n,km,minutes\n{ROWS}",
        f"id,u,v\n{ROWS}Total,4,6\n\nSource: a survey\n",
        "id,u,v\na,1,2\nid,u,v\nb,3,4\n",
        f"ID,,\nid,u,v\n{ROWS}",
    ],
)
def test_rows_that_are_no_data(content):
    table = read(content)
    assert table.rows == [["a", "1", "2"], ["b", "3", "4"]]
    assert table.keys == ["id", "u", "v"]


def test_rows_that_only_look_so():
    assert read("id,u\n#1,2\n# 7,3\n#N/A,4\n#ff00aa,5\n").texts(0) == [
        "#1",
        "# 7",
        "#N/A",
        "#ff00aa",
    ]
    assert read("id,u,v\na,none,none\nb,1,2\n").texts(0) == ["a", "b"]
    assert read("id,u,v\na,1,2\nb,1,2\nAll,5,5\n").texts(0) == ["a", "b", "All"]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        *((f"{title},id,u", [0]) for title in ("", "Unnamed: 0", "...1", "X", "index", "OBJECTID")),
        ("X,x,y", [0]),
        ("X,Y,id", []),
        ("row,col,u", []),
        ("CO,NO,u", []),
        ("x,id,u", []),
        ("V1,V2,V3", []),
        ("X1,X2,X3", []),
    ],
)
def test_row_numbers(header, expected):
    assert read(f"{header}\n1,5,6\n2,7,8\n").row_number_columns == expected


def test_r_leaves_out_the_title_of_its_row_names():
    assert read('"id" "u"\n"2" "a" 1\n"5" "b" 2\n').header == ["", "id", "u"]


@pytest.mark.parametrize(
    ("content", "has_header"),
    [
        ("2.1,7.4,round\n2.3,7.1,round\n8.6,1.2,flat\n", False),
        ("2.1,7.4,round\n2.3,7.1,flat\n8.6,1.2,flat\n", False),
        ("p1,2,7\np2,3,1\n", False),
        ("ann,2,7\nbob,3,1\ncy,1,5\n", False),
        ("country,2019,2020\nChad,2011,2050\nPeru,1990,2030\n", True),
        ("land,2010,2020\nChad,2011,2050\nPeru,1990,2030\n", True),
        ("block,3,7\nu1,5,12\nu2,20,8\n", True),
        ("from,1,2\n1,0,5\n2,5,0\n", True),
        (",0,1\n0,0.5,5\n1,5,0\n", True),
        ("0,1\n0.5,0.25\n0.75,0.5\n", True),
        ("0,1,2\n1,0,1.5\n2,1.5,0\n", False),
    ],
)
def test_whether_there_is_a_header(content, has_header):
    assert read(content, header=None).has_header == has_header


@pytest.mark.parametrize(
    "spelling", ["NA", "N/A", "NaN", "nan", "NULL", "null", "<Null>", "<NA>", "#N/A", "None", "\\N"]
)
def test_missing_values(spelling):
    table = read(f"id,v\na,{spelling}\nb,7\n")
    assert table.labels(1) == ["", "7"] and table.labels(1, [spelling]) == [spelling, "7"]
    assert table.numbers(1, blank=-1).tolist() == [-1, 7]
    with pytest.raises(InputError, match="row 2, column 'v'"):
        table.numbers(1)


def test_a_dash_is_no_name_but_may_be_a_zero():
    table = read("id,v\na,-\nb,Nan\nc,-9999\n")
    assert table.labels(1) == ["", "Nan", ""]
    with pytest.raises(InputError, match="'-' is not a number"):
        table.numbers(1, blank=np.inf)


def test_the_error_of_a_formula_is_no_name():
    with pytest.raises(InputError, match=r"row 2.*#REF!"):
        read("id,v\na,#REF!\n").labels(1)


def test_na_is_a_name_where_its_file_says_so():
    assert read('"id","v"\n1,"NA"\n2,NA\n3,\'NA\n').labels(1) == ["NA", "", "NA"]
    assert read('"id","v"\n"1","NA"\n"2","EU"\n').labels(1) == ["", "EU"]
    assert read_table(pd.DataFrame({"v": ["NA", None]})).labels(1) == ["NA", ""]


def test_a_bound_that_is_missing():
    pairs = read_pairs(put("p.csv", '"","a","b","psi","group"\n"1",x,y,NA,NA\n"2",x,z,0.5,NA\n'))
    assert (pairs.names, pairs.psi.tolist()) == (["row 2", "row 3"], [0, 0.5])
    assert "1 constraint with no bound" in pairs.table.notices[-1]
    with pytest.raises(InputError, match="'#N/A' is not a number"):
        read_pairs(put("p.csv", "a,b,psi\nx,y,#N/A\n"))


@pytest.mark.parametrize("titles", ["from,to", "id1,id2", "seq_a,seq_b", "source,target"])
def test_other_titles_of_a_pair(titles):
    assert read_pairs(put("p.csv", f",{titles}\n0,x,y\n")).ends == [("x", "y")]


def test_a_frame_reads_as_its_file_does():
    frame = pd.DataFrame({"n": [1, None], "t": [" a", None]}, pd.Index(["07", "08"], name="id"))
    table = read_table(frame, label="units")
    assert (table.header, table.rows) == (["id", "n", "t"], [["07", "1", "a"], ["08", "", ""]])
    with pytest.raises(InputError, match="units, row 2, column 'n'"):
        table.numbers(1)
    assert read_table(table) is table
    assert table_of_columns("x", {"n": np.array([0.5, np.nan])}).rows == [["0.5"], [""]]
    with pytest.raises(InputError, match="units must be a path or a DataFrame"):
        read_table([[1]], label="units")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_pieces_may_end_anywhere(monkeypatch, encoding, ending):
    rows = [[f"u{at}", "x" if at < 9 else "é, ñ"] for at in range(40)]
    content = ending.join(["id,v", *(f'{a},"{b}"' for a, b in rows)]).encode(encoding)
    for size in range(40, 52):
        monkeypatch.setattr(text, "_PIECE_BYTES", size)
        table = read(gzip.compress(content))
        assert (table.rows, table.row_numbers) == (rows, list(range(2, 42)))
