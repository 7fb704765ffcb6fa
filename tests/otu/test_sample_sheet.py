"""Sample sheets as people keep them."""

import gzip

import openpyxl
import pandas
import pytest

from otuclust.errors import InputError
from otuclust.otu.sample_sheet import read_sample_sheet, sample_groups, warn_of_unlisted
from otuclust.runtime.log import Log
from tests.support import put

SAMPLES = ["01", "1", "gut-A"]
EXPECTED = {
    "01": {"site": "Köln", "pH": "6.5"},
    "1": {"site": "None", "pH": ""},
    "gut-A": {"site": "=x", "pH": "7"},
}
SHEETS = {
    "QIIME 2": "sample-id\tsite\tpH\n#q2:types\tcategorical\tnumeric\n"
    "01\tKöln\t6.5\n1\tNone\t\n# a note\ngut-A\t=x\t7\n",
    "QIIME 1": "#SampleID\tsite\tpH\n#Our study.\n01\tKöln\t6.5\n1\tNone\t\ngut-A\t=x\t7\n",
    "German Excel": "Proben 2024;;\r\n\r\nsite;Probe;pH\r\nKöln;01;6,5\r\nNone;1;\r\n=x;gut-A;7\r\n"
    "leer;;\r\n".encode("cp1252"),
    "R, with row names": '"","site","pH"\n"01","Köln",6.5\n"1","None",\n"gut-A","=x",7\n',
    "R, with row numbers": '"","name","site","pH"\n"1","gut-A","=x",7\n"2","1","None",\n'
    '"3","01","Köln",6.5\n',
}


def read(source, samples=SAMPLES):
    log = Log()
    sheet = read_sample_sheet(source, samples, log)
    warn_of_unlisted(sheet, samples, log)
    return sheet, log


@pytest.mark.parametrize("kind", SHEETS)
def test_every_form_gives_the_same_rows(kind):
    sheet, log = read(put("sheet.txt", SHEETS[kind]))
    assert sheet.rows == EXPECTED and log.warnings == []


def test_an_illumina_sheet():
    text = "[Header],,\nDate,2024,\n[Reads],,\n251,,\n[Data],,\n"
    text += "Sample_ID,Sample_Name,index\n7,a,AC\n"
    assert read(put("s.csv", text), ["a"])[0].rows == {"a": {"Sample_ID": "7", "index": "AC"}}


def test_a_workbook_and_a_data_frame():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    rows = [["01", "Köln", 6.5], [1, "None", None], ["gut-A", "'=x", 7]]
    for row in [["Sample", "site", "pH"], *rows]:
        (book["Run 2"] if "Run 2" in book else book.create_sheet("Run 2")).append(row)
    book.save("sheet.xlsx")
    assert read("sheet.xlsx")[0].rows == EXPECTED
    frame = pandas.DataFrame.from_dict(EXPECTED, orient="index")
    assert read(frame)[0].rows == EXPECTED


def test_ids_that_do_not_match_are_named():
    sheet, log = read(put("s.csv", "id,site\n01,a\ngut_a,b\nlost,c\n"))
    assert list(sheet.rows) == ["01"]
    assert "'gut_a', 'lost'. Is 'gut_a' the sample 'gut-A'?" in log.warnings[0]
    assert "2 samples: '1', 'gut-A'" in log.warnings[1]


def test_rows_of_another_run_get_only_a_notice():
    _, log = read(put("s.csv", "id,site\na,x\nb,y\n"), ["a"])
    assert "'b'" in log.notices[0] and not log.warnings


def test_numbered_samples_are_not_sought_in_a_column_of_counts():
    sheet, _ = read(put("s.csv", "replicate,SampleID\n1,2\n2,3\n3,4\n"), ["1", "2", "3"])
    assert sheet.rows == {"2": {"replicate": "1"}, "3": {"replicate": "2"}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,site\nx,a\ngut_A,b\n", "no column holds the names.*Is 'gut_A' the sample 'gut-A'"),
        ("id,site\n01,a\n01,b\n", "row 3.*'01' is also in row 2"),
        ("01,a\n1,b\ngut-A,c\n", "needs a first row of column titles"),
        ("what,01,1,gut-A\nsite,a,b,c\n", "a row for each sample"),
        ("id,site,site\n01,a,b\n", "2 columns are named 'site'"),
        ("id\n01\n1\n", "no column beside"),
        ("id,site\n", "no rows"),
    ],
)
def test_faults_are_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        read(put("s.csv", text))


@pytest.mark.parametrize("name", ["qiime1/Fasting_Map.txt.gz", "qiime2/sample_metadata.tsv.gz"])
def test_real_sheets(real_data, name):
    path = real_data / "formats" / name
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    header, *rows = (line.split("\t") for line in lines)
    rows = {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows if row[1:]}
    rows.pop("#q2:types", None)
    assert read(path, list(rows))[0].rows == rows


def test_groups():
    assert sample_groups(["day10", "NA", "day2", "None"]) == (
        ["day2", "day10", "None"],
        [1, -1, 0, 2],
        False,
    )
    assert sample_groups(["-1", "0.5", "-2"]).labels == ["-2", "-1", "0.5"]
    assert sample_groups(["a", "a"]) is sample_groups([f"s{at}" for at in range(20)]) is None
    ranges = sample_groups(["", *map(str, range(20))])
    assert ranges.labels == ["0 to 3", "4 to 7", "8 to 11", "12 to 15", "16 to 19"]
    assert ranges.group[:6] == [-1, 0, 0, 0, 0, 1]
    many = sample_groups(["z", *(f"{at}x" for at in range(20)), "z"])
    assert many.labels[-2:] == ["z", "10 others"] and many.group[-2:] == [11, 10]
