"""Fills, today's zones, locks and empty units, through the command."""

import pytest

from tests.communities.regions import read_json, read_rows

BOTH = "units.csv --facilities schools.csv --weight n "
SCHOOLS = "id,x,y,seats,keep\nW,0,0,{},no\nE,10,0,{},yes\n"


def line(*units):
    """Units on a line, each as 'x,n,label', with the file of their neighbours."""
    rows = "".join(f"u{at},0,{unit}\n" for at, unit in enumerate(units, 1))
    touching = "".join(f"u{at},u{at + 1}\n" for at in range(1, len(units)))
    return {"units": f"id,y,x,n,g\n{rows}", "touching": f"a,b\n{touching}"}


def centres(run):
    return "".join(row["center"] for row in read_rows(run.folder / "assignments.csv"))


FOUR = line("0,80,W", "4,80,W", "7,80,W", "10,80,E")


def test_balance_points_to_min_fill_where_seats_differ(communities):
    files, options = {**FOUR, "schools": SCHOOLS.format(100, 300)}, BOTH + "--capacity seats "
    assert "use --min-fill" in communities(options + "--balance 0.1", 1, **files).text
    assert centres(communities(options + "--min-fill 0.75")) == "WEEE"
    run = communities(options + "--balance 0.1", schools=SCHOOLS.format(160, 480))
    assert "from 33% to 100% full. To fill them alike, use --min-fill" in run.text
    run = communities(options + "--min-fill 0.45")
    assert [row["fill"] for row in read_rows(run.folder / "centers.csv")] == ["0.5", "0.5"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--capacity seats --max-fill 0.6", "WEEE"),
        ("--compare g --objective moves", "WWWE"),
        ("--compare g --objective moves --capacity seats", "WWEE"),
        ("--compare g --objective moves --capacity seats --max-fill 1.2", "WWWE"),
        ("--compare g --objective moves --mode lottery", "WWWE"),
        ("--compare g --objective moves -k 1", "WWWW"),
        ("--compare g --max-moved 0.2", "WWWE"),
        ("--compare g --max-moved 25", "WWEE"),
        ("--compare g --objective moves -k 1 --keep-open keep", "EEEE"),
        ("--lock lock.csv", "WWEW"),
        ("--lock lock.csv --mode lottery", "WWEW"),
        ("--lock bare.csv", "WEEE"),
        ("--lock numbered.csv -k 1", "WWWW"),
    ],
)
def test_each_rule_changes_the_plan(communities, options, expected):
    locks = {"lock": "school,unit\nW,u4\n", "bare": "u2,E\n", "numbered": ",block,to\n0,u3,W\n"}
    run = communities(BOTH + options, **FOUR, **locks, schools=SCHOOLS.format(200, 400))
    assert centres(run) == expected


@pytest.mark.parametrize(("third", "moved"), [("Millpond", 60), ("", 20), ("NA", 20)])
def test_closed_schools_move_their_pupils_and_new_units_do_not(communities, third, moved):
    files = line("0,10,W", "1,20,E", f"7,40,{third}", "10,80,E")
    run = communities(BOTH + "--compare g", **files, schools=SCHOOLS.format(0, 0))
    today = read_json(run.folder / "report.json")["today"]
    assert centres(run) == "WWEE" and today["people_moved"] == moved
    assert today["mean_distance"] == pytest.approx(20 * 9 / 110)
    assert ("'Millpond'" in run.text) == (moved == 60)
    flows = [(row["from"], row["to"], row["people"]) for row in read_rows(run.folder / "moves.csv")]
    assert flows == [("Millpond", "E", "40"), ("E", "W", "20")][moved == 20 :]


@pytest.mark.parametrize(
    ("units", "options", "expected"),
    [
        (("0,50,", "2,20,", "3,0,", "4,20,", "10,50,"), "--capacity seats", "WEEEE"),
        (("0,50,A", "1,0,R", "2,20,A", "10,50,R"), "--group g", "WWWE"),
    ],
)
def test_empty_units_are_the_glue_of_a_zone(communities, units, options, expected):
    files = {**line(*units), "schools": SCHOOLS.format(50, 100)}
    run = communities(f"{BOTH}--adjacency touching.csv {options}", **files)
    assert centres(run) == expected and "Every zone is in one piece" in run.text


def test_a_sweep_shows_the_moves_that_each_psi_takes(communities):
    files = {**line("0,1,W", "1,3,W", "9,2,E", "10,1,E"), "schools": SCHOOLS.format(0, 0)}
    options = "--compare g --objective moves --group y --sweep"
    rows = read_rows(communities(BOTH + options, **files).folder / "sweep.csv")
    assert [row["people_moved"] for row in rows] == list("3333210")


def test_districts_keep_todays_numbers(communities):
    files = line("0,80,2", "4,80,2", "7,80,2", "10,80,1")
    options = "-k 2 --weight n --balance 0 --compare g --objective moves"
    run = communities(f"units.csv {options} --adjacency touching.csv --contiguous", **files)
    rows = read_rows(run.folder / "assignments.csv")
    assert [row["district"] for row in rows] == list("2211") and list(rows[0])[-1] == "district"


def test_islands_are_joined_only_where_contiguity_is_asked_for(communities):
    files = {**FOUR, "schools": SCHOOLS.format(0, 0), "touching": "a,b\nu1,u2\nu2,u3\n"}
    run = communities(BOTH + "--adjacency touching.csv --contiguous", **files)
    assert "1 island joined to the nearest unit: 'u4' to 'u3'" in run.text
    assert "Not in one piece: E" in communities(BOTH + "--adjacency touching.csv").text


WHOLE = "--adjacency touching.csv --contiguous "


@pytest.mark.parametrize(
    ("options", "lock", "message"),
    [
        ("--capacity seats --min-fill 0.9", "", "--min-fill 0.9 needs 540, and there are 320"),
        ("--capacity seats --max-fill 0.5", "", "at --max-fill 0.5, the centres may hold 300"),
        ("--capacity seats --min-fill 0.5 --balance 0.1", "", "--balance 0.1 it may have only 176"),
        ("--capacity seats --compare g --max-moved 0.1", "", "force at least 40"),
        ("--capacity seats --compare g --max-moved 0.2", "", "It must be at least 0.25"),
        ("--capacity seats", "u1,W\nu2,W\nu3,W", "'W' may take 200 people, but 240 are locked"),
        ("-k 1 --keep-open keep", "u1,W", "need 2 centres, but -k is 1"),
        ("--max-distance 5", "u1,E", "'u1' is locked to 'E', 10 away"),
        ("--pairs touching.csv", "u1,W\nu2,E", "--pairs keeps the two together"),
        (WHOLE, "u4,W", "'u4' holds the centre 'E', but 'u4' is locked to 'W'"),
        (WHOLE + "--capacity seats", "u2,E\nu3,W", "No plan meets the locks and contiguity. Unit"),
        (
            WHOLE + "--balance 0.1 --max-distance 9",
            "u3,W",
            "--balance 0.1, the locks and contiguity",
        ),
        ("", "u1,W\nu1,E", "row 3, column 'center': another row locks"),
        ("", "u1,X", "row 2, column 'center': 'X' is not"),
        ("--keep-open seats", "", "'200' is neither yes nor no"),
    ],
)
def test_conflicts_are_named(communities, options, lock, message):
    files = {**FOUR, "schools": SCHOOLS.format(200, 400), "lock": f"unit,center\n{lock}\n"}
    assert message in communities(BOTH + options + " --lock lock.csv" * bool(lock), 1, **files).text


def test_a_school_that_is_only_spelt_otherwise_has_not_closed(communities):
    files = {**line("0,1,W", "9,1,e"), "schools": SCHOOLS.format(0, 0)}
    assert "but 'E' is" in communities(BOTH + "--compare g", 1, **files).text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--contiguous", "needs units that are polygons"),
        (WHOLE + "--mode lottery", "cannot promise contiguity"),
        ("--objective moves", "needs --compare"),
        ("--min-fill 0.5", "need --capacity"),
        ("--capacity seats --min-fill 0.9 --max-fill 0.8", "above --max-fill"),
    ],
)
def test_bad_usage(communities, options, message):
    assert message in communities(BOTH + options, 2, **FOUR, schools=SCHOOLS.format(9, 9)).text
