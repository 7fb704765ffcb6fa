import itertools
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from otuclust import InputError, plan_communities
from otuclust.communities import reading
from otuclust.communities.settings import PlanSettings
from otuclust.runtime.log import Log
from tests.communities.regions import grid_pairs, read_json, read_rows

shapely = pytest.importorskip("shapely", reason="needs the extra geo")
pyogrio = pytest.importorskip("pyogrio", reason="needs the extra geo")
pyproj = pytest.importorskip("pyproj", reason="needs the extra geo")

from otuclust.communities.inputs.shapes import find_borders  # noqa: E402

# Squares of 1 km in UTM zone 17, four by two. Schools are in the first and the last.
UTM, CORNER = "EPSG:32617", np.array([500_000, 4_000_000])
IDS = [f"0{at}" for at in range(7)] + ["Añ"]
SCHOOLS = CORNER + np.array([[400, 500], [3600, 1500]])
EXPECTED = dict(zip(IDS, "WWWWEEEE", strict=True))


def squares(columns, rows, side=1.0):
    places = itertools.product(range(columns), range(rows))
    return np.array([shapely.box(*side * np.array([x, y, x + 1, y + 1])) for x, y in places])


def projected(shapes, crs):
    move = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    return shapely.transform(shapes, lambda points: np.column_stack(move(*points.T)))


UNITS = shapely.transform(squares(4, 2, 1000), lambda points: points + CORNER)


def write(path, shapes=UNITS, ids=IDS, crs=UTM, **options):
    kind = shapes[0].geom_type
    columns = [np.array(list(ids), object), np.arange(1, len(ids) + 1)]
    wkb = shapely.to_wkb(projected(shapes, crs))
    pyogrio.raw.write(str(path), wkb, columns, ["id", "n"], crs=crs, geometry_type=kind, **options)
    return path


def write_geojson(path, shapes):
    features = [
        {
            "type": "Feature",
            "id": f"u{at}",
            "properties": {},
            "geometry": shape and shapely.geometry.mapping(shape),
        }
        for at, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    return path


@pytest.fixture
def schools(tmp_path):
    return write(tmp_path / "schools.geojson", shapely.points(SCHOOLS), "WE", "EPSG:4326")


def pairs_of(shapes):
    return find_borders(np.array(shapes)).pairs.tolist()


@pytest.mark.parametrize("fault", ["none", "jitter", "gaps", "overlaps", "extra corners"])
def test_borders_need_not_match_and_corners_do_not_count(fault):
    shapes, generator = squares(6, 5), np.random.default_rng(0)
    if fault == "jitter":
        corners = shapely.get_coordinates(shapes).reshape(-1, 5, 2)[:, :4]
        shapes = shapely.polygons(corners + generator.uniform(-0.01, 0.01, corners.shape))
    elif fault == "extra corners":
        shapes = shapely.segmentize(shapes, generator.uniform(0.1, 2, 30))
    elif fault != "none":
        shapes = shapely.buffer(shapes, 0.01 if fault == "overlaps" else -0.01)
    assert pairs_of(shapes) == sorted(grid_pairs(6, 5).tolist())


def test_a_thin_unit_parts_its_neighbours_and_a_hole_joins_them():
    road = [shapely.box(0, 0, 1, 1), shapely.box(1, -1, 1.001, 2), shapely.box(1.001, 0, 2, 1)]
    assert pairs_of(road) == [[0, 1], [1, 2]]
    town = shapely.box(1, 1, 2, 2)
    assert pairs_of([shapely.box(0, 0, 3, 3) - town, town]) == [[0, 1]]


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("u.geojson", "EPSG:4326"),
        ("u.geojson", UTM),
        ("u.shp", "EPSG:2264"),
        ("u.gpkg", "EPSG:3857"),
        ("u.zip", UTM),
    ],
)
def test_every_format_and_projection_gives_the_same_plan_in_km(tmp_path, schools, name, crs):
    path = write(tmp_path / name.replace(".zip", ".shp"), crs=crs)
    if name.endswith(".zip"):
        with zipfile.ZipFile(path := tmp_path / name, "w") as archive:
            for ending in ("shp", "shx", "dbf", "prj"):
                archive.write(tmp_path / f"u.{ending}", f"data/Units.{ending.upper()}")
            archive.writestr("__MACOSX/data/._Units.shp", "")
    plan = plan_communities(path, schools)
    assert plan.assignments == EXPECTED and plan.report["contiguity"]["promised"]
    assert plan.report["assignment"]["max_distance"] == pytest.approx(np.hypot(1.1, 1), rel=0.004)


def test_one_geopackage_may_hold_both_layers_and_x_y_follow_its_projection(tmp_path):
    path = write(tmp_path / "town.gpkg", layer="blocks")
    write(path, shapely.points(SCHOOLS), "WE", layer="schools")
    assert plan_communities(path, path).assignments == EXPECTED
    write(path, layer="old")
    with pytest.raises(InputError, match="choose the layer of the units with --sheet"):
        plan_communities(path, path)
    table = tmp_path / "s.csv"
    table.write_text("id,x,y\nW,{},{}\nE,{},{}\n".format(*SCHOOLS.ravel()))
    assert plan_communities(path, table, sheet="blocks").assignments == EXPECTED


def test_a_geodataframe_is_a_layer(schools):
    geopandas = pytest.importorskip("geopandas", reason="needs GeoPandas")
    frame = geopandas.GeoDataFrame({"id": IDS}, geometry=UNITS, crs=UTM).set_index("id")
    assert plan_communities(frame, geopandas.read_file(schools)).assignments == EXPECTED


def test_zones_are_dissolved_across_gaps_and_scored(communities, tmp_path, schools):
    write(tmp_path / "u.gpkg", shapely.buffer(UNITS, -1, join_style="mitre"))
    folder = communities(["u.gpkg", "--facilities", schools]).folder
    features = read_json(folder / "zones.geojson")["features"]
    for feature, school in zip(
        features, projected(shapely.points(SCHOOLS), "EPSG:4326"), strict=True
    ):
        zone, scores = shapely.geometry.shape(feature["geometry"]), feature["properties"]
        assert zone.geom_type == "Polygon" and zone.is_valid and zone.exterior.is_ccw
        assert not zone.interiors and zone.contains(school)
        assert scores["polsby_popper"] == pytest.approx(np.pi / 4, abs=0.005)
        assert scores["reock"] == pytest.approx(2 / np.pi, abs=0.005) and scores["cut_edges"] == 2
    assert [feature["properties"]["district"] for feature in features] == [1, 2]
    drawn = re.findall(r'class="district"[^>]* d="M([^"]*)Z"', (folder / "report.html").read_text())
    outlines = [shapely.Polygon([corner.split(",") for corner in one.split()]) for one in drawn]
    assert [one.area / one.envelope.area for one in outlines] == pytest.approx([1, 1], abs=0.01)


def test_invalid_multipart_and_island_units_across_the_date_line(tmp_path):
    bow_tie = shapely.Polygon([(179.8, 0), (179.9, 0.1), (179.9, 0), (179.8, 0.1)])
    halves = shapely.box(179.9, 0, 180, 0.1) | shapely.box(-180, 0, -179.9, 0.1)
    shapes = [
        bow_tie,
        halves,
        shapely.box(-179.9, 0, -179.8, 0.1),
        shapely.box(-179.7, 0, -179.6, 0.1),
    ]
    plan = plan_communities(
        write_geojson(tmp_path / "u.json", shapes), k=2, balance=0, output=tmp_path / "out"
    )
    assert [row["district"] for row in read_rows(tmp_path / "out" / "assignments.csv")] == list(
        "1122"
    )
    assert plan.report["assignment"]["max_distance"] < 25
    assert "1 invalid shape repaired" in str(plan.notices) and "'u3' to 'u2'" in str(plan.notices)


def test_a_lottery_says_that_it_cannot_promise_contiguity(tmp_path, schools):
    plan = plan_communities(write(tmp_path / "u.gpkg"), schools, mode="lottery")
    assert "cannot promise contiguity" in str(plan.notices)


def test_only_our_own_stale_zones_are_removed(communities, tmp_path, schools):
    out = tmp_path / "out"
    plan_communities(write(tmp_path / "u.gpkg"), schools, output=out)
    plan_communities(schools, k=1, output=out, force=True)
    assert not (out / "zones.geojson").exists()
    (out / "zones.geojson").write_text("mine")
    plan_communities(schools, k=1, output=out, force=True)
    assert (out / "zones.geojson").read_text() == "mine"


def test_bad_layers_are_explained(communities, tmp_path, schools, monkeypatch):
    def refusal(units, *more):
        return communities([units, *(more or ("-k", 1))], expect=1).text

    box = shapely.box(0, 0, 1, 1)
    assert "feature 2 (id 'u1'): it has no shape" in refusal(
        write_geojson(tmp_path / "a.json", [box, None])
    )
    assert "it is a line" in refusal(
        write_geojson(tmp_path / "a.json", [box.exterior.simplify(0).intersection(box)])
    )
    Path("a.json").write_text('{"type": "FeatureCollection", "features": [')
    assert "cut short" in refusal("a.json")
    Path("a.geojson").write_text('// wards\n{"type": "FeatureCollection", "features": []}')
    assert "JSON is damaged or cut short: Expecting value: line 1" in refusal("a.geojson")
    Path("a.geojson").write_text('[{"type": "Feature"}]')
    assert "not a GeoJSON FeatureCollection" in refusal("a.geojson")
    Path("a.gpkg").write_bytes(write(tmp_path / "u.gpkg").read_bytes()[:3000])
    assert "a.gpkg: the layer cannot be read" in refusal("a.gpkg")
    write(tmp_path / "u.shp").with_suffix(".dbf").unlink()
    assert ".dbf file is missing" in refusal("u.shp")
    write(schools, shapely.points([SCHOOLS[0], SCHOOLS[0] + 9]), "WE")
    assert "'00' holds the centre 'W', but '00' holds the centre 'E'" in refusal(
        "u.gpkg", "--facilities", schools
    )
    monkeypatch.setattr(reading, "find_spec", lambda name: None)
    assert "pip install '.[geo]'" in refusal("u.gpkg")


@pytest.mark.parametrize("name", ["u.geojson", "u.shp", "u.dbf", "u.gpkg"])
def test_damaged_layers_give_a_region_or_an_input_error(tmp_path, name):
    layer = write(tmp_path / name.replace(".dbf", ".shp"))
    whole, generator, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(int(os.environ.get("OTUCLUST_DAMAGED_LAYERS", 12))):
        damaged = np.frombuffer(whole, np.uint8).copy()
        places = generator.integers(len(whole), size=1 + trial % 4)
        damaged[places] = damaged[generator.integers(len(whole), size=len(places))]
        kept = generator.integers(len(whole)) if trial % 3 == 0 else None
        (tmp_path / name).write_bytes(damaged[:kept].tobytes())
        try:
            assert reading.read_region(PlanSettings(layer, k=1), Log()).problem.people == len(IDS)
        except InputError:
            refused += 1
    assert refused


def test_durhams_borders_are_those_published(real_data):
    features = read_json(real_data / "durham" / "units.geojson")["features"]
    ids = [feature["properties"]["id"] for feature in features]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    found = {frozenset((ids[a], ids[b])) for a, b in pairs_of(shapes)}
    published = {
        frozenset(row.values()) for row in read_rows(real_data / "durham" / "adjacency.csv")
    }
    assert len(found ^ published) <= 0.005 * len(published)
