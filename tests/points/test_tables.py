"""Points and distances as other programs write them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otuclust.errors import InputError
from otuclust.points.distance_tables import is_phylip, read_phylip
from otuclust.points.run import read_points, run_solving
from otuclust.points.settings import SolveSettings
from otuclust.runtime.log import Log
from tests.files.support import damaged, result_or_refusal, seeded, workbook
from tests.support import put

NAMES = ["p1", "p2", "p3", "p4"]
MATRIX = [[0, 1, 10, 12], [1, 0, 9, 11], [10, 9, 0, 2], [12, 11, 2, 0]]
XY = ["0.1,0.1", "0.9,0.9", "0.2,0.1", "0.8,0.9", "0.1,0.2", "0.9,0.8"]
SHAPES = {
    "square": lambda row, at: row,
    "lower": lambda row, at: row[:at],
    "lower with diagonal": lambda row, at: row[: at + 1],
    "upper": lambda row, at: row[at + 1 :],
    "upper with diagonal": lambda row, at: row[at:],
}


def phylip(shape, names=NAMES, matrix=MATRIX, name_format="{:<10}", gap=" ", per_line=99):
    lines = [f"{gap * 4}{len(names)}"]
    for at, (name, row) in enumerate(zip(names, matrix, strict=True)):
        words = [f"{value:.4f}" for value in SHAPES[shape](row, at)]
        parts = [gap.join(words[at : at + per_line]) for at in range(0, len(words), per_line)]
        lines.append(name_format.format(name) + "\n ".join(parts))
    return "\n".join(lines) + "\n"


def numbered(header, template):
    return "\n".join(
        [header, *(template.format(i=at, n=at + 1, xy=xy) for at, xy in enumerate(XY))]
    )


def read(content, log=None, **options):
    path = content if isinstance(content, Path) else put("points.csv", content)
    return read_points(SolveSettings(path, output="out", **options), log or Log())


def solved(content, **options):
    """Return the cost, and the clusters as positions."""
    summary = run_solving(
        {"points": put("p.csv", content), "output": "out", "k": 2, **options}, Log()
    )
    centres = [line.split(",")[1] for line in Path("out/assignments.csv").read_text().split()[1:]]
    first = [at for at, centre in enumerate(centres) if centre == centres[0]]
    return round(float(summary[2].split()[1].rstrip(";")), 3), first


@pytest.mark.parametrize(
    ("content", "first_id"),
    [
        (numbered("Unnamed: 0,x,y", "{i},{xy}"), "0"),
        (numbered(",id,x,y", "{i},p{n},{xy}"), "p1"),
        (numbered('"","X","x","y"', '"{n}",{n},{xy}'), "1"),
        (numbered("...1,town,u,v", "{n},t{n},{xy}"), "t1"),
        (numbered("fid,CustomerID,u,v", "{n},7{n},{xy}"), "71"),
        (numbered("0,1", "{xy}"), "0"),
        (numbered("", "p{n},{xy}"), "p1"),
        (numbered("# u v", "{xy}").replace(",", " "), "0"),
    ],
)
def test_row_numbers_are_no_coordinates(content, first_id):
    assert solved(content) == (0.2, [0, 2, 4])
    assert read(content).point_ids[0] == first_id


def test_no_header_and_a_class_at_the_end():
    rows = "2.1,7.4,.6,3.3 2.3,7.1,.5,3.4 2.2,7.2,.7,3.1 "
    rows += "8.6,1.2,4.9,9.5 8.4,1.4,4.7,9.8 8.7,1.1,4.8,9.6"
    content = "".join(
        f"{row},{'round' if at < 3 else 'flat'}\n" for at, row in enumerate(rows.split())
    )
    assert solved(content) == (0.707, [0, 1, 2])
    with pytest.raises(InputError, match="no header"):
        read(content, label="round")
    assert read(content, label="5").constraint_names == ["5: round", "5: flat"]


def test_na_and_minus_one_are_no_labels():
    content = "id,x,tag\np1,0,a\np2,1,a\np3,2,NA\np4,3,-1\np5,20,-1\np6,21,NA\np7,22,\n"
    assert solved(content, label="tag") == (2.828, [0, 1, 2, 3])
    assert read(content, label="tag", not_missing="-1").constraint_names == ["tag: a", "tag: -1"]


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("0,1,5\n1,0,4\n5,4,0\n", {}, "--metric precomputed"),
        ("X,Y\n-149.9012,61.2\n-149.87,61.21\n", {}, "--metric haversine"),
        ("lat,lon\n61.2,-149.9\n61.3,-149.8\n", {"column": ["lon", "lat"]}, "--metric haversine"),
        ("lat,lon\n61.2,-149.9\n61.3,-149.8\n0,0\n", {}, "at 0, 0"),
        (numbered("obs,u,v", "{n},{xy}"), {}, "looks like row numbers"),
        (numbered("u,v,target", "{xy},1"), {}, "looks like a class"),
    ],
)
def test_doubtful_coordinates(content, options, warning):
    read(content, log := Log(), **options)
    assert warning in " ".join(log.warnings)


def test_haversine_knows_which_is_latitude():
    for content, columns in (("X,Y\n10,50\n", []), ("lon,lat\n10,50\n", ["lon", "lat"])):
        data = read(content, metric="haversine", column=columns)
        assert data.arguments["points"].tolist() == [[50, 10]]


def test_a_labelled_matrix_is_not_taken_for_points():
    content = "id,a,b,c\na,0,1,5\nb,1,0,4\nc,5,4,0\n"
    with pytest.raises(InputError, match="--metric precomputed"):
        read(content)
    assert read(content, metric="euclidean").arguments["metric"] == "euclidean"


def test_sheets_and_ids_by_name():
    path = workbook(A=[["x"], [1]], B=[["key", "x"], [7, 2]])
    data = read(path, sheet="B", id_column="key", facilities=path, facility_sheet="A")
    assert (data.point_ids, data.facility_ids) == (["7"], ["0"])
    with pytest.raises(InputError, match="read for both"):
        read(path, facilities=path)


MATRICES = {
    **{shape: phylip(shape) for shape in SHAPES},
    "tabs": phylip("square", name_format="{}\t", gap="\t"),
    "wrapped": phylip("square", per_line=3),
    "windows": phylip("lower").replace("\n", "\r\n").encode("utf-16"),
    "list": "from,to,distance\np1,p2,1\np1,p3,10\np1,p4,12\np2,p3,9\np2,p4,11\np3,p4,2\n",
    "half a table": ",p1,p2,p3,p4\np1\np2,1\np3,10,9\np4,12,11,2\n",
    "the other half": "id,p1,p2,p3,p4\np1,0,1,10,12\np2,NA,0,9,11\np3,NA,NA,0,2\np4,NA,NA,NA,0\n",
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrices(form):
    data = read(MATRICES[form], metric="precomputed")
    assert (data.point_ids, data.arguments["points"].tolist()) == (NAMES, MATRIX)


def test_a_list_of_distances():
    content = "InputID,TargetID,Distance\n1,7,5\n1,8,6\n2,7,4\n2,8,3\n"
    data = read(content, metric="precomputed")
    assert (data.facility_ids, data.arguments["points"].tolist()) == (["7", "8"], [[5, 6], [4, 3]])
    with pytest.raises(InputError, match="--metric precomputed"):
        read(content)
    with pytest.raises(InputError, match="no distance from '2' to '8'"):
        read(content.removesuffix("2,8,3\n"), metric="precomputed")


def test_phylip_needs_no_metric():
    assert solved(phylip("lower"), objective="median") == (3, [0, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (phylip("square").rpartition("p4")[0], "only 3 were found"),
        (phylip("square") * 2, "line 6.*one matrix"),
        (phylip("square").replace("9.0000 0", "-1.0000 0"), "line 4.*'-1.0000' is not a distance"),
        (phylip("square").replace("9.0000 0", "8.0000 0"), "from 'p2' to 'p3'"),
        (phylip("lower").replace("p4", "p1"), "also in line 2"),
        (phylip("lower").replace(" 2.0000", ""), "line 5.*has 2 distances, not 3"),
    ],
)
def test_faulty_phylip(content, message):
    with pytest.raises(InputError, match=message):
        read(content, metric="precomputed")


@pytest.mark.parametrize(
    "content", ["3\n1\n2\n5\n", "2\nid,x\na,1\nb,2\n", "2020\nx y\n1 2\n3 4\n"]
)
def test_what_only_begins_like_phylip(content):
    assert not is_phylip(put("p", content))


@seeded
@given(
    st.integers(2, 6),
    st.integers(0, 99),
    st.sampled_from(list(SHAPES)),
    st.sampled_from(
        [
            ("p{}", "{:<10}", " ", 2),
            ("{}", "{:<10} ", " ", 99),
            ("E coli {}", "{:<10}", " ", 3),
            ("abcdefghi{}", "{}", " ", 99),
            ("a_long_name,with_a_comma_{}", "{} ", " ", 2),
            ("Homo sapiens no {}", "{}\t", "\t", 99),
            ("Homo sapiens {}b", "{} ", " ", 99),
        ]
    ),
)
def test_property_phylip_reads_back(size, seed, shape, style):
    half = np.tril(np.random.default_rng(seed).integers(1, 50, (size, size)), -1) / 8
    names = [style[0].format(at) for at in range(size)]
    data = read(phylip(shape, names, half + half.T, *style[1:]), metric="precomputed")
    assert (data.point_ids, data.arguments["points"].tolist()) == (names, (half + half.T).tolist())


@seeded
@given(damaged([*MATRICES.values(), numbered(",id,lat,lon", "{i},p{n},{xy}")]), st.booleans())
def test_property_damaged_points(content, as_matrix):
    if data := result_or_refusal(read, content, metric="precomputed" if as_matrix else None):
        points = data.arguments["points"]
        assert len(points) == len(data.point_ids) and np.isfinite(points).all()
    result_or_refusal(read_phylip, Path("points.csv"))
