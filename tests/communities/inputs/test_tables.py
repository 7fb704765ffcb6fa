"""Places, pairs and travel times, as the Census, GIS programs, R and pandas write them."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otuclust.communities.inputs.pairs import read_adjacency
from otuclust.communities.inputs.places import read_places, reconcile_places
from otuclust.communities.inputs.travel import read_travel_times
from otuclust.errors import InputError
from otuclust.runtime.log import Log
from tests.files.support import damaged, result_or_refusal, seeded, workbook
from tests.support import put

SCHOOLS = "id,lat,lon\nWest,41.9025,-87.6525\nEast,41.9035,-87.6115\n"
BLOCKS = "id,lat,lon\nu1,41.9012,-87.6543\nu2,41.9034,-87.6511\nu3,41.9021,-87.6132\n"
ON_A_LINE = "id,x,y\nWest,0,0\nEast,10,0\n"


def places(content, name="units", named=(), **options):
    return read_places(put(f"{name}.csv", content), named, False, role=name, **options)


def assigned(done):
    with (done.folder / "assignments.csv").open(encoding="utf-8") as file:
        return {row["id"]: row["center"] for row in csv.DictReader(file)}


UNITS = {
    "centres of population": (
        "\ufeffSTATEFP,COUNTYFP,TRACTCE,BLKGRPCE,POPULATION,LATITUDE,LONGITUDE\n"
        "99,001,000100,1,510,+41.9,-087.6\n99,001,000100,2,620,+41.8,-087.5\n",
        ["990010001001", "990010001002"],
    ),
    "the same after a spreadsheet": (
        "STATEFP,COUNTYFP,TRACTCE,LATITUDE,LONGITUDE\n9,1,100,41.9,-87.6\n9,1,200,41.8,-87.5\n",
        ["09001000100", "09001000200"],
    ),
    "gazetteer": (
        "USPS\tGEOID\tINTPTLAT\tINTPTLONG   \nZZ\t0100\t41.9\t-87.6  \nZZ\t0200\t41.8\t-87.5  \n",
        ["0100", "0200"],
    ),
    "TIGER": (
        "STATEFP20,GEOID20,NAME20,INTPTLAT20,INTPTLON20\n99,991,B,+41.9,-087.6\n99,992,B,41.8,-87.5\n",
        ["991", "992"],
    ),
    "data.census.gov": (
        '"GEO_ID","NAME","lat","lon",\n"Geography","Area Name"," !!A"," !!B",\n'
        '"1400000US991","T 1","41.9","-87.6",\n"1400000US992","T 2","41.8","-87.5",\n',
        ["1400000US991", "1400000US992"],
    ),
    "R": ('"","block","lat","lon"\n"1","p",41.9,-87.6\n"2","q",41.8,-87.5\n', ["p", "q"]),
    "an index of codes": (
        ",area,lat,lon\n1001,A,41.9,-87.6\n1003,B,41.8,-87.5\n",
        ["1001", "1003"],
    ),
    "pandas": (",lat,lon\n0,41.9,-87.6\n1,41.8,-87.5\n", ["0", "1"]),
    "ArcGIS": ("OBJECTID,lat,lon,PU_ID\n1,41.9,-87.6,7\n2,41.8,-87.5,9\n", ["7", "9"]),
    "names that repeat": ("school_id,name,lat,lon\n7,A,41.9,-87.6\n9,A,41.8,-87.5\n", ["7", "9"]),
    "longer titles": ("id,centroid_lat,centroid_lon\np,41.9,-87.6\nq,41.8,-87.5\n", ["p", "q"]),
    "GeoPandas": ("id,geometry\np,POINT (-87.60000 41.9)\nq,POINT (-87.5 41.8)\n", ["p", "q"]),
    "semicolons and points": ("id;lat;lon\np;41.900;-87.600\nq;41.800;-87.500\n", ["p", "q"]),
}


@pytest.mark.parametrize("dialect", UNITS)
def test_ids_and_coordinates(dialect):
    content, ids = UNITS[dialect]
    units = read_places(put("units.csv", content), ["POPULATION"], True)
    assert list(units.rows) == ids and units.is_geographic
    assert units.points.tolist() == [[-87.6, 41.9], [-87.5, 41.8]]
    assert "IDs from column" in units.notices[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,home_lat,home_lon,work_lat,work_lon\np,1,2,3,4\n", "several columns may be"),
        ("u1,41.9,-87.6\nu2,41.8,-87.5\n", "no header"),
        ("u1\nu2\nu3\n", "no header"),
        ("id,lat,lon\np,-122.3,47.6\n", "row 2, column 'lat'.*may be swapped"),
        ("id,x,y\n9.9E+14,1,2\n9.9E+14,2,3\n", "rounded"),
    ],
)
def test_faulty_places(content, message):
    with pytest.raises(InputError, match=message):
        read_places(put("units.csv", content), [], True)


def warnings_of(units, sites):
    log, both = Log(), (places(units), places(sites, "facilities"))
    reconcile_places(*both, log)
    return " ".join([*both[0].warnings, *both[1].warnings, *log.warnings])


@pytest.mark.parametrize(
    ("units", "sites", "message"),
    [
        (BLOCKS + "u5,0,0\n", SCHOOLS, "'u5' (row 5) at 0, 0"),
        (BLOCKS.replace("lat,lon", "Y,X") + "u5,0,0\n", SCHOOLS, "'u5' (row 5) at 0, 0"),
        (BLOCKS, SCHOOLS + "New,0,0\n", "'New' (row 4) at 0, 0"),
        (BLOCKS + "u4,41.9,-87.6\nu5,41.9,87.6\n", SCHOOLS, "'u5' (row 6) far from the rest"),
        (BLOCKS, SCHOOLS.replace("lat,lon", "lon,lat"), "Latitude and longitude may be swapped"),
        ("id,lat,lon\np,52.5,13.4\nq,52.6,13.3\n", "id,lat,lon\ns,13.4,52.5\n", "may be swapped"),
        (BLOCKS, SCHOOLS.replace("-87", "87"), "A sign may be lost"),
        (
            "id,x,y\np,440100,4630000\nq,440900,4631000\nr,0,0\n",
            "id,x,y\ns,440500,4630500\n",
            "'r'",
        ),
        ("id,x,y\np,440100,4630000\nq,440900,4631000\n", "id,x,y\ns,4630500,440500\n", "swapped"),
        ("id,x,y\np,-122.33,47.61\nq,-71.06,42.36\n", "id,x,y\ns,-87.65,41.9\n", "read as a plane"),
    ],
)
def test_implausible_coordinates(units, sites, message):
    assert message in warnings_of(units, sites)


@pytest.mark.parametrize(
    ("units", "sites"),
    [
        (BLOCKS, SCHOOLS),
        ("id,x,y\np,0,0\nq,1,0\nr,2,0\ns,90,0\n", ON_A_LINE),
        ("id,x,y\np,0.1234,7.5678\nq,9.8765,0.4321\n", "id,x,y\ns,8.1234,9.5678\n"),
        ("id,easting,northing\np,50.1234,57.5678\n", "id,easting,northing\ns,51.1234,57.5\n"),
        ("id,lat,lon\np,0,0\nq,0.5,0.5\n", "id,lat,lon\ns,1,0\n"),
        ("id,lat,lon\np,-17,179.9\nq,-17,-179.9\nr,-17.1,179.8\n", "id,lat,lon\ns,-17,-179.8\n"),
    ],
)
def test_plausible_coordinates(units, sites):
    assert not warnings_of(units, sites)


def test_degrees_in_x_and_y(communities):
    units = "X,Y,id\n-149.900000,61.200000,u1\n-149.901200,61.219100,u2\n-149.871300,61.200800,u3\n"
    for titles in ("X,Y,id", "lon,lat,id"):
        sites = f"{titles}\n-149.900000,61.220000,North\n-149.870000,61.200000,East\n"
        done = communities("units.csv --facilities sites.csv", units=units, sites=sites)
        assert assigned(done) == {"u1": "East", "u2": "North", "u3": "East"}
        assert "look like degrees of longitude and latitude" in done.text


def test_na_is_no_community_unless_it_is_meant(communities):
    rows = zip((0, 1, 2, 3, 8, 9), ("Alder", "Alder", "NULL", "NA", "NA", "NULL"), strict=True)
    units = "id,x,y,area\n" + "".join(f"u{x},{x},0,{area}\n" for x, area in rows)
    command, psi = "units.csv --facilities sites.csv --group area", "community,psi\nNA,0\n"
    done = communities(command, units=units, sites=ON_A_LINE, psi=psi)
    assert list(assigned(done).values()) == ["West"] * 4 + ["East"] * 2
    assert "'NULL', 'NA' read as no community" in done.text
    for meant in ("--not-missing NA", "--psi-file psi.csv"):
        plan = assigned(communities(f"{command} {meant}"))
        assert plan["u3"] == plan["u8"] and plan["u2"] != plan["u9"]


def test_one_workbook_for_everything(communities):
    units = [["id", "x", "y"], [1, 0, 0], [2, 1, 0], [3, 7, 0], [4, 10, 0]]
    sites = [["id", "x", "y"], ["West", 0, 0], ["East", 10, 0]]
    cover, pairs = [["Sibling pairs"], ["A draft"]], [["unit1", "unit2"], [2, 3]]
    workbook(Cover=cover, Schools=sites, Units=units, Pairs=pairs)
    done = communities("book.xlsx --facilities book.xlsx --pairs book.xlsx")
    assert assigned(done) == {"1": "West", "2": "West", "3": "West", "4": "East"}
    workbook(One=units, Two=sites)
    assert "read for both" in communities("book.xlsx --facilities book.xlsx", expect=1).text
    assert (
        assigned(communities("book.xlsx --facilities book.xlsx --facility-sheet Two"))["3"]
        == "East"
    )


PAIRS = {
    "R": '"","unit1","unit2"\n"1",2,3\n"2",1,2\n',
    "pandas": ",focal,neighbor\n0,2,3\n1,1,2\n",
    "pandas without names": ",0,1\n0,2,3\n1,1,2\n",
    "libpysal": "focal,neighbor,weight\n2,3,1.0\n1,2,1.0\n0,0,0.0\n",
    "ArcGIS": "OBJECTID,src_ID,nbr_ID,LENGTH,NODE_COUNT\n1,2,3,9.5,0\n2,1,2,3,0\n3,1,3,0,1\n",
    "numbered": "pair,child_a,child_b\n1,2,3\n2,1,2\n",
    "floats": "a,b\n2.0,3.0\n1.0,2.0\n",
    "names beside": "County Name|County GEOID|Neighbor Name|Neighbor GEOID\nB|2|C|3\nA|1|B|2\n",
    "no header": "2,3\n1,2\n",
    "edge list": "# edges\n2 3 {}\n1 2 {}\n",
    "square from R": '"0" "1" "2" "3"\n"0" 0 0 0 0\n"1" 0 0 1 0\n"2" 0 1 0 1\n"3" 0 0 1 0\n',
    "square": ",0,1,2,3\n0,0,0,0,0\n1,0,0,1,0\n2,0,1,0,1\n3,0,0,1,0\n",
}


@pytest.mark.parametrize("dialect", PAIRS)
def test_pairs(dialect):
    log = Log()
    pairs = read_adjacency(put("p.csv", PAIRS[dialect]), places("id\n0\n1\n2\n3\n"), log)
    assert sorted(pairs.tolist()) == [[1, 2], [2, 3]]
    assert "2 pairs from" in log.notices[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,2,3\n1,1,2\n", "row numbers or IDs"),
        ("sibling1,sibling2,sibling3\n3,1,2\n", "holds IDs too"),
        ("3,1,2\n1,3\n", "holds IDs too"),
        (",from,to\n0,1,9\n", "column 'to': '9' is not an ID"),
        ("a\n1\n", "second column"),
    ],
)
def test_faulty_pairs(content, message):
    with pytest.raises(InputError, match=message):
        read_adjacency(put("p.csv", content), places("id\n0\n1\n2\n3\n"), Log())


def trips(header, template):
    rows = [
        ("u1", "West", 5, 1),
        ("u1", "East", 12, 4),
        ("u2", "West", 20, 2),
        ("u2", "East", 8, 3),
    ]
    lines = (
        template.format(u=unit, s=site, t=time, d=miles, n=at + 1, r=2 - at // 2, secs=60 * time)
        for at, (unit, site, time, miles) in enumerate(rows)
    )
    return "\n".join([header, *lines]) + "\n"


TRAVEL = {
    "miles and minutes": trips("block,school,miles,minutes", "{u},{s},{d},{t}"),
    "ArcGIS lines": trips(
        "ObjectID,Name,OriginID,DestinationID,DestinationRank,Total_TravelTime,Total_Miles",
        "{n},{u} - {s},{r},1,1,{t},{d}",
    ),
    "ArcGIS shapefile": trips(
        "Name,OriginID,Destinatio,Destinat_1,Total_Trav", "{u} - {s},{r},1,1,{t}"
    ),
    "ArcGIS Pro": trips(
        "OriginOID,DestinationOID,DestinationRank,Total_Time,Total_Distance,OriginName,DestinationName",
        "{r},1,1,{t},{d},{u},{s}",
    ),
    "QGIS": trips("InputID,TargetID,Distance", "{u},{s},{t}"),
    "QNEAT3": trips(
        "fid,origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost",
        "{n},{u},{s},1,{d},1,{t}",
    ),
    "ORS Tools": trips("FROM_ID,TO_ID,DURATION_H,DIST_KM", "{u},{s},{t},{d}"),
    "r5r": trips('"","from_id","to_id","travel_time_p50"', '"{n}","{u}","{s}",{t}'),
    "two units of time": trips("from,to,seconds,minutes", "{u},{s},{secs},{t}"),
    "from the schools": trips("origin,destination,duration", "{s},{u},{t}"),
    "no header": trips("", "{u},{s},{t}"),
    "grid": "ID,East,West\nu2,8,20\nu1,12,5\nu9,1,1\n",
    "grid from R": '"","block","West","East"\n"1","u1",5,12\n"2","u2",20,8\n',
    "grid, IDs last": "west,east,id\n5,12,u1\n20,8,u2\n",
    "grid, turned": ",u1,u2\nWest,5,20\nEast,12,8\n",
}


def travel(content, units="id\nu1\nu2\n", sites="id\nWest\nEast\n", log=None, **options):
    both = places(units), places(sites, "facilities")
    return read_travel_times(put("t.csv", content), *both, log or Log(), **options)[0].tolist()


@pytest.mark.parametrize("dialect", TRAVEL)
def test_travel_tables(dialect):
    assert travel(TRAVEL[dialect]) == [[5, 12], [20, 8]]


def test_the_cost_that_was_used_is_named():
    log, content = Log(), TRAVEL["miles and minutes"]
    travel(content, log=log)
    assert "by 'minutes' and not by 'miles'" in log.notices[0]
    assert travel(content, time_column="miles") == [[1, 4], [2, 3]]


@pytest.mark.parametrize("nothing", ["", "NaN", "NA", "NULL", "<Null>", "Inf"])
def test_a_trip_with_no_time_is_impossible(nothing):
    assert travel(f"from,to,minutes\nu1,West,5\nu2,West,{nothing}\n") == [[5, np.inf], [np.inf] * 2]


def test_ids_that_are_small_numbers():
    both = {"units": "id\n1\n2\n", "sites": "id\n1\n2\n"}
    for content in (
        '"","block","site","t"\n"1",1,2,2\n"2",2,1,1\n',
        "ObjectID,Name,OriginID,DestinationID,Total_Time\n1,1 - 2,2,1,2\n2,2 - 1,1,2,1\n",
        "school,block,minutes\n2,1,2\n1,2,1\n",
        '"1" "2"\n"1" NA 2\n"2" 1 NA\n',
        '"","X1","X2"\n"1",NA,2\n"2",1,NA\n',
    ):
        assert travel(content, **both) == [[np.inf, 2], [1, np.inf]]
    lines = (
        "Name,OriginID,DestinationID,DestinationRank,Total_Time\nLocation 1 - Location 2,1,2,1,7\n"
    )
    with pytest.raises(InputError, match="ArcGIS's own numbers"):
        travel(lines, **both)
    assert travel(lines, **both, from_column="OriginID", to_column="DestinationID")[0][1] == 7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (trips("from,to,walk_time,bus_time", "{u},{s},{t},{d}"), "'walk_time', 'bus_time'"),
        (trips("from,to,p,q", "{u},{s},{t},{d}"), "--travel-time-column"),
        (trips("from,to,miles,time", "{u},{s},{d},0:{t}"), "'0:5' is not a number"),
        ('{"code": "Ok", "durations": [[5, 12], [20, 8]]}', "JSON, not a table"),
        ("id,West\nu1,5\nu2,8\n", "no column for 1 of the IDs"),
        ("from,to,minutes\nu1,Nowhere,5\n", "'Nowhere' is not an ID"),
    ],
)
def test_faulty_travel_tables(content, message):
    with pytest.raises(InputError, match=message):
        travel(content)


@seeded
@given(st.data(), st.booleans(), st.booleans(), st.sampled_from(["", "0", "u"]))
def test_property_travel_tables_read_back(data, as_grid, with_index, prefix):
    height, width = data.draw(st.integers(2, 4)), data.draw(st.integers(2, 4))
    units, sites = ([f"{prefix}{at}" for at in range(size)] for size in (height, width))
    row = st.lists(st.integers(0, 4), min_size=width, max_size=width)
    times = data.draw(st.lists(row, min_size=height, max_size=height))
    header, rows = ["block", *sites], [[unit, *row] for unit, row in zip(units, times, strict=True)]
    if not as_grid:
        header = ["from_id", "to_id", "minutes"]
        rows = [[row[0], site, row[at + 1]] for row in rows for at, site in enumerate(sites)]
    rows = data.draw(st.permutations(rows))
    if with_index:
        header, rows = ["", *header], [[at, *row] for at, row in enumerate(rows)]
    content = "\n".join(",".join(map(str, row)) for row in [header, *rows])
    assert travel(content, "\n".join(["id", *units]), "\n".join(["id", *sites])) == times


@seeded
@given(damaged([*(content for content, _ in UNITS.values()), BLOCKS, ON_A_LINE]))
def test_property_damaged_places(data):
    if units := result_or_refusal(read_places, put("units.csv", data), [], True):
        assert np.isfinite(units.points).all() and len(units.points) == len(units.rows)
        reconcile_places(units, places(SCHOOLS, "facilities"), Log())


@seeded
@given(damaged(list(PAIRS.values())), damaged(list(TRAVEL.values())))
def test_property_damaged_pairs_and_trips(pairs, times):
    found = result_or_refusal(
        read_adjacency, put("p.csv", pairs), places("id\n0\n1\n2\n3\n"), Log()
    )
    assert found is None or (found.shape[1] == 2 and (found < 4).all())
    found = result_or_refusal(travel, times)
    assert found is None or (np.array(found) >= 0).all()
