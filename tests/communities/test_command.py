import math
from collections import Counter

import pytest

from tests.communities.regions import parted_share, read_json, read_rows

UNITS = "id,x,y,n,area,ward,now\n01,0,0,4,A,P,w\n02,1,0,3,A,,w\n03,9,0,2,A,Q,w\n04,10,0,5,,Q,e\n"
SCHOOLS = "id,name,x,y,seats\nw,West,0,0,9\ne,East,10,0,9\n"
FILES = {"units": UNITS, "schools": SCHOOLS}
BOTH = "units.csv --facilities schools.csv --weight n "


def centres(run):
    return "".join(row["center"] for row in read_rows(run.folder / "assignments.csv"))


def test_bundled_example_states_what_its_own_assignments_show(communities, town):
    run = communities([*town, "--compare", "school_today"])
    units, schools = read_rows(town[0]), {row["id"]: row for row in read_rows(town[2])}
    assigned, summary = (
        read_rows(run.folder / "assignments.csv"),
        read_json(run.folder / "report.json"),
    )
    assert [row["id"] for row in assigned] == [row["id"] for row in units]
    loads, travel, moved = Counter(), 0, 0
    for unit, row in zip(units, assigned, strict=True):
        school, pupils = schools[row["center"]], int(unit["pupils"])
        distance = math.dist(*([float(place[axis]) for axis in "xy"] for place in (unit, school)))
        assert float(row["distance"]) == pytest.approx(distance)
        loads[row["center"]] += pupils
        travel += pupils * distance
        moved += pupils * (row["center"] != unit["school_today"])
    for row in read_rows(run.folder / "centers.csv"):
        assert int(row["load"]) == loads[row["id"]] <= int(schools[row["id"]]["seats"])
    for row in read_rows(run.folder / "communities.csv"):
        inside = [at for at, unit in enumerate(units) if unit["neighbourhood"] == row["community"]]
        pupils = [int(units[at]["pupils"]) for at in inside]
        parted = parted_share(pupils, [assigned[at]["center"] for at in inside])
        assert float(row["separation"]) == pytest.approx(parted)
    assert summary["assignment"]["mean_distance"] == pytest.approx(travel / loads.total())
    assert summary["today"]["people_moved"] == moved
    assert summary["assignment"]["communities_split"] < summary["today"]["communities_split"]
    assert "Contiguity was not checked" in run.text


def test_the_installed_command_repeats_its_result(otuclust, communities, tmp_path):
    first = communities(BOTH + "--group area", **FILES).folder
    otuclust("communities", *(BOTH + "--group area -o again").split(), cwd=tmp_path)
    for path in first.iterdir():
        assert path.read_bytes() == (tmp_path / "again" / path.name).read_bytes()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", "wwee"),
        ("--group area", "wwwe"),
        ("--group area --psi 0.5", "wwee"),
        ("--group area --group ward --psi 0", "eeee"),
        ("--group area --group ward --psi 0 --psi-file psi.csv", "wwee"),
        ("--group area --max-distance 5", "wwee"),
        ("--group area --balance 0.1", "wwee"),
        ("--pairs pairs.csv", "weee"),
        ("-k 1", "eeee"),
        ("-k 5", "wwee"),
        ("--travel-times grid.csv", "eeww"),
        ("--travel-times trips.csv", "ewww"),
    ],
)
def test_each_option_changes_the_plan(communities, options, expected):
    run = communities(
        BOTH + options,
        **FILES,
        psi="community,psi\nA,50%\n",
        pairs="02,04\n",
        grid="unit,e,w\n04,9,1\n03,9,1\n02,1,9\n01,1,\n",
        trips="from,to,minutes\n01,e,3\n02,w,3\n03,w,3\n04,w,3\n04,e,8\n",
    )
    assert centres(run) == expected


def test_great_circle_distance_is_in_km_and_geojson_is_longitude_first(communities):
    units = "GEOID,Latitude,Longitude\n007,60,179.5\n"
    run = communities("units.csv --facilities s.csv", units=units, s="id,lat,lon\ns,60,-179.5\n")
    unit, centre = read_json(run.folder / "plan.geojson")["features"]
    assert unit["geometry"] == {"type": "Point", "coordinates": [179.5, 60]}
    assert (unit["properties"]["id"], centre["properties"]["kind"]) == ("007", "center")
    assert unit["properties"]["distance"] == pytest.approx(55.597, abs=0.01)


def test_a_travel_table_needs_no_coordinates(communities):
    times = ",a,b,c\na,0,1,9\nb,,0,8\nc,,,0\n"
    run = communities("u.csv -k 2 --travel-times t.csv", u="id\na\nb\nc\n", t=times)
    assert centres(run) in ("aac", "bbc")
    assert read_json(run.folder / "plan.geojson")["features"][0]["geometry"] is None


def test_districts_in_pieces_are_reported(communities):
    run = communities(BOTH + "--adjacency touch.csv", **FILES, touch="a,b\n01,02\n02,03\n")
    assert "Not in one piece: East (2 pieces)" in run.text
    assert read_json(run.folder / "report.json")["contiguity"]["not_in_one_piece"] == [
        {"center": "e", "pieces": 2, "detached_units": ["03"]}
    ]


def test_todays_districts_are_matched_to_new_ones_whatever_their_labels(communities):
    run = communities("units.csv -k 2 --weight n --compare now", **FILES)
    today = read_json(run.folder / "report.json")["today"]
    assert (today["people_moved"], today["cost"]) == (2, 4 * 1 + 2 * 8)


@pytest.mark.parametrize("mode", ["plan", "lottery"])
def test_sweep_trades_travel_for_splitting(communities, mode):
    run = communities(BOTH + f"--group area --sweep --mode {mode}", **FILES)
    rows = read_rows(run.folder / "sweep.csv")
    costs = [float(row["cost"]) for row in rows]
    assert costs == sorted(costs, reverse=True) and (costs[0], costs[-1]) == (21, 5)
    assert all(float(row["mean_separation"]) <= float(row["psi"]) + 1e-6 for row in rows)


def test_lottery_writes_probabilities_and_says_what_holds_only_on_average(communities):
    run = communities(BOTH + "--group area --psi 0.2 --mode lottery --capacity seats", **FILES)
    totals = Counter()
    for row in read_rows(run.folder / "probabilities.csv"):
        totals[row["id"]] += float(row["probability"])
    assert totals == pytest.approx(dict.fromkeys(["01", "02", "03", "04"], 1))
    (row,) = read_rows(run.folder / "communities.csv")
    assert 0.19 < float(row["separation"]) <= 0.2 and 0 < float(row["tail_bound"]) <= 0.5
    assert "hold on average" in run.text


@pytest.mark.parametrize("mode", ["plan", "lottery"])
@pytest.mark.parametrize(("units", "count"), [("a,1,1\n", 1), ("a,1,1\nb,1,1\nc,2,1\n", 2)])
def test_too_few_distinct_points_give_fewer_centres(communities, units, count, mode):
    run = communities(f"units.csv -k 5 --mode {mode}", units="id,x,y\n" + units)
    assert read_json(run.folder / "report.json")["centers"] == count


def test_formulas_stay_text(communities):
    run = communities("units.csv -k 1 --group g", units="id,x,y,g\n=SUM(A1),0,0,@x\n")
    assert read_rows(run.folder / "assignments.csv")[0]["id"] == "'=SUM(A1)"
    assert read_rows(run.folder / "communities.csv")[0]["community"] == "'@x"


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        ("--capacity seats", {"schools": SCHOOLS.replace(",9", ",5")}, "a shortfall of 4"),
        ("--capacity seats -k 1", {}, "a shortfall of 5"),
        (
            "--capacity seats --balance 0",
            {"schools": SCHOOLS[:-2] + "6\n"},
            "to meet the capacities it may have only 6",
        ),
        ("--max-distance 0.5", {}, "Unit '02' has no centre within 0.5, nor do 1 more"),
        ("--max-distance 0.5", {}, "must be at least 1."),
        ("--max-distance 2 --capacity seats", {"schools": SCHOOLS[:-2] + "5\n"}, "at least 9."),
        ("--capacity seats --pairs p.csv", {"p": "a,b\n01,04\n02,04\n"}, "3 linked units"),
        ("--pairs p.csv", {"p": "a,b\n01,4\n"}, "row 2, column 'b': '4' is not an ID"),
        ("--pairs p.csv", {"p": "a,b,psi\n01,04,0.5\n"}, "linked units are never split"),
        ("--group area --psi-file p.csv", {"p": "community,psi\nA,2\n"}, "row 2, column 'psi'"),
        ("--group area --psi-file p.csv", {"p": "community,psi\nZ,0\n"}, "'Z' is not a community"),
        ("--group town", {}, "no column 'town'. Its columns are: id, x, y"),
        ("--compare area", {}, "row 2, column 'area'"),
        ("", {"units": UNITS.replace(",3,", ",-3,")}, "row 3, column 'n'"),
        ("", {"units": UNITS.replace("02,1", "02,NaN")}, "row 3, column 'x'"),
        ("", {"units": UNITS.replace("02,", "01,")}, "also in row 2"),
        ("", {"units": "id,lat,lon,n\na,91,0,1\n"}, "row 2, column 'lat'"),
        ("", {"units": "id,lat,lon,n\na,9,0,1\n"}, "must both have latitude"),
        ("", {"units": "id,x,y,n\n"}, "no rows"),
        ("", {"units": "id,x,y,n\na,0,0,0\n"}, "every weight is 0"),
        ("--travel-times t.csv", {"t": "id,w,e\n01,1,1\n"}, "no row for 3"),
        ("--travel-times t.csv", {"t": "from,to,time\n01,w,-1\n"}, "row 2, column 'time'"),
        ("--travel-times t.csv", {"t": "from,to,time\n01,w,1\n"}, "'02' has no travel time"),
    ],
)
def test_bad_data_and_infeasible_problems_are_explained(communities, options, files, message):
    assert message in communities(BOTH + options, expect=1, **FILES | files).text


def test_an_asymmetric_table_between_units_is_refused(communities):
    files = {"u": "id\na\nb\n", "t": "id,a,b\na,0,1\nb,2,0\n"}
    assert "not symmetric" in communities("u.csv -k 1 --travel-times t.csv", 1, **files).text


@pytest.mark.parametrize(
    "options", ["", "-k 0", "-k 2 --group area --psi 1.5", "-k 2 --balance nan", "-k 2 --sweep"]
)
def test_bad_usage(communities, options):
    communities("units.csv " + options, expect=2, **FILES)


def test_oklahoma_counties_reach_the_published_optimum(communities, real_data):
    options = "-k 5 --balance 0.01 --weight population --objective means --compare optimal_district"
    run = communities([real_data / "oklahoma" / "counties.csv", *options.split()])
    summary = read_json(run.folder / "report.json")
    assert summary["assignment"]["imbalance"] <= 0.01
    assert summary["assignment"]["cost"] <= 1.005 * summary["today"]["cost"]
