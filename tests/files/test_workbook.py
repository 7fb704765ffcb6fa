import pytest

from otuclust.errors import InputError
from otuclust.files.table import read_table
from otuclust.files.table.pairs import read_pairs
from tests.files.support import rewritten, workbook
from tests.support import A, B, C, cluster, fasta, put

PAIRS = [["a", "b", "psi", "group"], ["x", "y", 0.5, "operon"], ["x", "z", 0.5]]
FORMULA = [["a", "b", "psi"], ["x", "y", "=1-0.75"]]


def test_a_sheet_by_name_or_number():
    path = workbook(Old=[["id"], ["a"]], New=[["id"], ["b"]])
    assert [read_table(path, sheet=name).rows for name in ("new", "2")] == [[["b"]]] * 2
    assert "'Old' was read, though 'New' would fit" in read_table(path, ["id"]).notices[0]
    with pytest.raises(InputError, match=r"no sheet 'x'\. Its sheets are: Old, New"):
        read_table(path, sheet="x")
    with pytest.raises(InputError, match="not a workbook"):
        read_table(put("t.csv", "id\na\n"), sheet="x")


def test_equal_sheets_of_which_a_later_one_was_left_open():
    path = workbook(active=1, Old=[["id"], ["a"]], New=[["id"], ["b"]])
    with pytest.raises(InputError, match="'Old', 'New' fit equally well"):
        read_table(path, ["id"])


def test_a_fault_names_the_sheet_that_was_picked():
    path = workbook(Cover=[["About"]], Data=[["id", "n"], ["a", "many"]])
    with pytest.raises(InputError, match="sheet 'Data', row 2, column 'n'"):
        read_table(path).numbers(1)


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"])  # by openpyxl, and by XlsxWriter
def test_a_formula_with_no_value(stored):
    path = rewritten(workbook(S=FORMULA), lambda xml: xml.replace(b"<v />", stored))
    with pytest.raises(InputError, match="row 2, column 'psi': this is a formula with no value"):
        read_pairs(path)


@pytest.mark.parametrize(
    ("cell", "psi"),
    [
        (b'<c r="C2"><f>1-0.75</f><v>0.25</v></c>', 0.25),
        (b'<c r="C2"><f>1-1</f><v>0</v></c>', 0),
        (b'<c r="C2" t="str"><f>""</f><v></v></c>', 0),
    ],
)
def test_a_formula_that_was_calculated(cell, psi):
    path = workbook(S=FORMULA)
    rewritten(
        path, lambda xml: xml[: xml.index(b'<c r="C2"')] + cell + xml[xml.rindex(b"</row>") :]
    )
    rewritten(path, lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""), "xl/workbook.xml")
    assert read_pairs(path).psi.tolist() == [psi]


def test_a_formula_in_a_column_that_is_not_used():
    path = workbook(S=[["a", "b", "check", "psi"], ["x", "y", "=A2", 0]])
    assert read_pairs(path).ends == [("x", "y")]


def test_merged_cells_make_one_group():
    path = workbook(merged=["D2:D3", "C2:C3", "A2:A3"], S=PAIRS)
    reads = put("x.fa", fasta(("x", A), ("y", A[:-1] + "N"), ("z", B), ("other", C)))
    (row,) = cluster(reads, "--pairs", path, "--conspecific", "none").rows("constraints.tsv")
    assert {"operon", "2", "0.5", "yes"} <= set(row.values())


def test_merged_amounts_are_refused():
    path = workbook(merged=["B2:B3"], S=[["id", "people"], ["a", 30], ["b"]])
    with pytest.raises(InputError, match="row 3, column 'people': merged cells"):
        read_table(path).numbers(1)


def test_a_merged_title_above_two_rows_of_titles():
    rows = [["Counts"], ["id", "Site one"], [None, "s1", "s2"], ["a", 1, 2], ["b", 3, 4]]
    table = read_table(workbook(merged=["A1:C1", "A2:A3", "B2:C2"], S=rows), ["id"])
    assert (table.header, table.texts(0)) == (["id", "s1", "s2"], ["a", "b"])


def test_numbers_typed_as_text_beside_true_numbers():
    table = read_table(workbook(S=[["u", "v", "w"], ["41,5", "1.200", 1.234]]))
    assert table.grid(range(3)).tolist() == [[41.5, 1200, 1.234]]
