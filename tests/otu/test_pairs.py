"""The --pairs file, and how unmet constraints are shown."""

import pytest

from otuclust.errors import InputError
from otuclust.otu.links import read_sequence_pairs, user_links
from tests.simulate import substitute
from tests.support import A, B, C, cluster, fasta, put, read

READS = fasta(("a;size=9", A), ("b;size=5", B), ("c", C), ("copy", A), ("twice", A), ("twice", B))


def links(text, **filters):
    pairs = read_sequence_pairs(put("pairs.csv", text))
    return user_links(pairs, read(put("x.fa", READS), wanted=pairs.ids, **filters).index)


@pytest.mark.parametrize(
    ("text", "psi"),
    [
        ("a,b\ncopy,b\n", 0),
        ("a,b,psi\na;size=9,b,\n", 0),
        ("a\tb\tpsi\na\tb\t0.25\n", 0.25),
        ("a,b,probability\na,b,0.75\n", 0.25),
        ("My pairs\n\nA;B;Psi\r\na;b;0,25\r\n".encode("utf-16"), 0.25),
    ],
)
def test_a_pair_names_any_read(text, psi):
    sets = links(text)[0].sets
    assert sets.pairs.tolist() == [[0, 1]]
    assert sets.psi.tolist() == [psi]


def test_rows_of_a_group_form_one_constraint():
    found, notices, _ = links("a,b,psi,group\na,b,,g\nb,c,0.1,\na,c,0.5,g\na,copy,0.5,g\n")
    assert found.names == ["g", "row 3"]
    assert found.sets.psi.tolist() == [0.5, 0.1]
    assert found.sets.owner.tolist() == [0, 1, 0]
    assert found.sets.share.tolist() == pytest.approx([1 / 3, 1, 1 / 3])
    assert "identical sequences" in notices[0]


def test_a_pair_with_a_dropped_read_is_left_out_with_a_warning():
    found, _, warnings = links("a,b\na,c\na,b\n", min_size=2)
    assert found.names == ["row 3"]
    assert "'c'" in warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\na,b\na,ghost\n", "row 3, column 'b': 'ghost' is not an ID"),
        ("a,b\ntwice,b\n", "row 2, column 'a': 'twice' is ambiguous"),
        ("a,b\na,\n", "row 2, column 'b'.*blank"),
        ("a,b,psi\na,b,1.5\n", "row 2, column 'psi'"),
        ("a,b,psi\na,b,NaN\n", "row 2, column 'psi'"),
        ("a,b,psi,probability\na,b,0.5,0.1\n", "row 2, column 'probability'"),
        ("a,b,psi,group\na,b,0.1,g\na,c,0.2,g\n", "row 3.*another bound"),
        ("a,b,prob\na,b,0.9\n", "name the column 'prob' psi or probability"),
        ("first,second\nx,y\n", "no column 'a'"),
    ],
)
def test_faulty_pairs(text, message):
    with pytest.raises(InputError, match=message):
        links(text)


def test_a_must_link_changes_the_otus():
    middle, far = substitute(A, 20, 40), substitute(A, 20, 40, 60, 80)
    path = put("x.fa", fasta(("a;size=9", A), ("middle", middle), ("far;size=5", far)))
    assert len(cluster(path).otus) == 2
    done = cluster(path, "--pairs", put("pairs.csv", "a,b\na,far\n"))
    assert done.otus == [{"a", "middle", "far"}]
    assert "Your pairs: 1 of 1 met" in done.stdout


def test_an_unmet_constraint_shows_everywhere():
    arguments = (
        put("x.fa", READS),
        "--pairs",
        put("pairs.csv", "a,b,psi,group\na,b,.25,g\nb,c,,g\n"),
    )
    done = cluster(*arguments, html=True)
    assert list(done.rows("constraints.tsv")[0].values()) == [
        *("user", "g", "a b", "b c", "2", "0.25", "1", "1", "no")
    ]
    assert "1 unmet" in done.stdout
    assert done.report["constraints"]["unmet"] == 1
    assert done.report["constraints"]["sources"][0]["largest_excess"] == 0.75
    assert "1 of 1 constraint is unmet" in done.text("report.html")
    assert "not met: 1" in cluster(*arguments, "--quiet").stderr
    assert not cluster(*arguments, "--on-conflict", "fail", output="new", expect=1).folder.exists()


def test_a_pairs_file_with_no_rows():
    done = cluster(put("x.fa", READS), "--pairs", put("pairs.csv", "a,b,psi\n"))
    assert done.report["constraints"]["total"] == 0
