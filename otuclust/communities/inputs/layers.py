"""Map layers: GeoJSON, shapefiles, GeoPackages, zips of those, and GeoDataFrames.

A layer's features are first read as they are. They are then checked, repaired, and turned into
longitude and latitude, and each gets a point. The attributes become a table like any other.
This module needs the extra `geo`, so it is imported only when there is a layer to read.
"""

import json
import re
import warnings
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyproj
import shapely

from otuclust.arrays import Flags, Floats
from otuclust.communities.inputs.places import Places, zipped_layers
from otuclust.errors import InputError
from otuclust.files.streams import decode, open_input, text_chunks
from otuclust.files.table import Table, read_table, table_of_columns
from otuclust.files.table.places import MAX_MAGNITUDE
from otuclust.runtime.log import Log
from otuclust.wording import counted, some_of

_DEGREES = "OGC:CRS84"
# GeoJSON is parsed in memory, where it takes many times its size.
_MOST_BYTES = 1 << 30
_ID_TITLE = re.compile(r"(id|fips|code|^name)\d*$", re.IGNORECASE)


@dataclass(frozen=True)
class MapLayer:
    """Valid shapes with their attributes.

    polygons: None for a layer of points.
    points: one inside each shape.
    crs: the projection that the source had. Without one, coordinates stay as they were.
    """

    table: Table
    polygons: np.ndarray | None
    points: Floats
    crs: pyproj.CRS | None

    def locate_facilities(self, sites: Places, units: Places) -> Places:
        """Read the x and y of facilities in this layer's projection, or else as degrees."""
        if self.crs is None or sites.points is None or sites.is_geographic:
            return sites
        assert units.points is not None
        readings = [_to_degrees(self.crs)(sites.points), sites.points]
        middle = np.median(units.points, axis=0)
        misses = [np.abs(np.median(points, axis=0) - middle).max() for points in readings]
        points = readings[int(np.nanargmin(misses))]
        is_near = np.nanmin(misses) <= 1 + np.ptp(units.points, axis=0).max()
        if not is_near or not _are_degrees(points):
            raise InputError(
                f"{sites.table.path}: its x and y lie far from the units, both as degrees and "
                f"in the projection of {self.table.path} ({self.crs.name}). "
                "Give it columns lat and lon."
            )
        return replace(sites, points=points, is_geographic=True)


@dataclass(frozen=True)
class _RawFeatures:
    table: Table
    geometries: np.ndarray  # None where a feature has none
    crs: Any  # whatever pyproj takes; None if the source does not say


def read_layer(source: Any, kind: str, layer: str | None, role: str, log: Log) -> MapLayer:
    """Read the units or the facilities, as `role` says. `kind` comes from `layer_kind`."""
    features = _read_features(source, kind, layer, role)
    table, shapes = features.table, shapely.force_2d(features.geometries)
    if not len(shapes):
        raise InputError(f"{table.path}: the layer has no features.")
    _refuse_features(
        table, shapely.is_missing(shapes) | shapely.is_empty(shapes), "it has no shape"
    )
    _refuse_features(table, _has_bad_coordinates(shapes), "its coordinates are not numbers")
    crs = _find_projection(features, shapes, log)
    if crs is not None:
        shapes = shapely.transform(shapes, _to_degrees(crs))
        _refuse_features(
            table, _has_bad_coordinates(shapes), f"it lies outside its projection, {crs.name}"
        )
    dimensions = shapely.get_dimensions(shapes)
    _refuse_features(table, dimensions == 1, "it is a line, not a polygon or a point")
    if role == "units" and dimensions.any():
        _refuse_features(table, dimensions == 0, "it is a point among polygons")
    shapes = _repaired(table, shapes, log)
    centroids = shapely.centroid(shapes)
    outside = ~shapely.intersects(shapes, centroids)
    centroids[outside] = shapely.point_on_surface(shapes[outside])
    polygons = shapes if dimensions.all() else None
    return MapLayer(table, polygons, shapely.get_coordinates(centroids), crs)


def _refuse_features(table: Table, wrong: Flags, cause: str) -> None:
    for at in np.flatnonzero(wrong):
        others = f" The same goes for {wrong.sum() - 1:,} more." if wrong.sum() > 1 else ""
        name = f"{table.header[0]} '{table.rows[at][0][:40]}'"
        raise InputError(f"{table.path}, feature {at + 1} ({name}): {cause}.{others}")


def _has_bad_coordinates(shapes: np.ndarray) -> Flags:
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    return np.bincount(owner, ~(np.abs(points) < MAX_MAGNITUDE).all(axis=1), len(shapes)) > 0


def _are_degrees(points: Floats) -> bool:
    return bool((np.abs(points) <= (360, 90)).all())


def _find_projection(features: _RawFeatures, shapes: np.ndarray, log: Log) -> pyproj.CRS | None:
    path, points = features.table.path, shapely.get_coordinates(shapes)
    try:
        crs = pyproj.CRS.from_user_input(features.crs) if features.crs else None
        if crs is not None and (crs.is_projected or crs.is_geographic):
            _to_degrees(crs)  # not every projection is of the Earth
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path}: its projection, {features.crs!s:.80}, is not known.") from None
    if crs is not None and (crs.is_projected or (crs.is_geographic and _are_degrees(points))):
        return crs
    # A drawing that starts at 0 may lie within the range of degrees, but spans too many of them.
    if (
        crs is None
        and _are_degrees(points)
        and np.ptp(points, axis=0).max() < np.abs(points).max() / 2
    ):
        log.tell(
            [f"{path} names no projection. Its coordinates are read as longitude and latitude."]
        )
        return pyproj.CRS.from_user_input(_DEGREES)
    if (
        crs is not None
        and crs.is_geographic
        and _are_degrees(points[:, ::-1])
        and np.ptp(points, axis=0).max() < 45
    ):
        raise InputError(f"{path}: latitudes are beyond 90. Longitude and latitude may be swapped.")
    log.tell([f"{path} names no projection that fits it, so distances are in its own units."])
    return None


def _to_degrees(crs: pyproj.CRS) -> Any:
    transformer = pyproj.Transformer.from_crs(crs, _DEGREES, always_xy=True)
    return lambda points: np.column_stack(transformer.transform(*points.T))


def _repaired(table: Table, shapes: np.ndarray, log: Log) -> np.ndarray:
    invalid = ~shapely.is_valid(shapes)
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    mixed &= shapely.get_dimensions(shapes) == 2
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)
    _refuse_features(table, shapely.is_empty(shapes), "its polygon has no area")
    if invalid.any():
        log.tell([f"{table.path}: {counted(int(invalid.sum()), 'invalid shape')} repaired."])
    return shapes


# Each kind of file.


def _read_features(source: Any, kind: str, layer: str | None, role: str) -> _RawFeatures:
    if kind == "frame":
        return _read_frame(source, role)
    if kind == "geojson":
        return _read_geojson(source, source)
    if kind == "zip":
        return _read_zip(source, layer, role)
    return _read_with_gdal(source, source, layer if kind == "geopackage" else None, role)


def _read_frame(frame: Any, role: str) -> _RawFeatures:
    names = [name for name, kind in frame.dtypes.items() if str(kind) == "geometry"]
    shapes = frame[getattr(frame, "active_geometry_name", None) or names[0]].array
    return _RawFeatures(
        read_table(frame.drop(columns=names), label=role), np.array(shapes), shapes.crs
    )


def _read_geojson(path: Path, label: Path) -> _RawFeatures:
    """This is not left to GDAL, which turns some text into dates and follows links."""
    text = bytearray()
    with open_input(path) as stream:
        for chunk in text_chunks(stream):
            text += chunk
            if len(text) > _MOST_BYTES:
                raise InputError(
                    f"{label}: GeoJSON may have at most 1 GiB. Save it as a GeoPackage."
                )
    try:
        document = json.loads(decode(text), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: the JSON is damaged or cut short: {error}.") from None
    document = document if isinstance(document, dict) else {}
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list) or "spatialReference" in document:
        raise InputError(f"{label}: this JSON is not a GeoJSON FeatureCollection. Save it as one.")
    rows, geometries = [], np.empty(len(features), object)
    for at, feature in enumerate(features):
        try:
            rows.append(dict(feature.get("properties") or {}))
            found = feature.get("geometry")
            geometries[at] = shapely.geometry.shape(found) if found else None
        except (
            shapely.errors.ShapelyError,
            AttributeError,
            LookupError,
            TypeError,
            OverflowError,
            ValueError,
        ) as error:
            raise InputError(f"{label}, feature {at + 1}: it cannot be read: {error}.") from None
    titles = dict.fromkeys(title for row in rows for title in row)
    columns = {title: [row.get(title) for row in rows] for title in titles}
    own_ids = [feature.get("id") for feature in features]
    # A feature's own ID is often only its row, so an attribute that looks like an ID comes first.
    if None not in own_ids and not any(map(_ID_TITLE.search, columns)):
        columns = {"id": own_ids, **columns}
    table = table_of_columns(label, columns or {"id": [*range(1, len(rows) + 1)]})
    return _RawFeatures(table, geometries, _named_crs(document))


def _named_crs(document: dict[str, Any]) -> str:
    with suppress(LookupError, TypeError):
        given = document["crs"]["properties"]
        return str(given["name"]) if "name" in given else f"EPSG:{given['code']}"
    return "OGC:CRS84"


def _read_zip(path: Path, layer: str | None, role: str) -> _RawFeatures:
    members = {Path(name).stem: name for name in zipped_layers(path)}
    with TemporaryDirectory() as folder:
        files = {stem: _unpack(path, name, Path(folder)) for stem, name in members.items()}
        if len(files) > 1:
            kinds = {stem: _geometry_type(file) for stem, file in files.items()}
            chosen = _choose_layer(path, kinds, layer, role)
            files, layer = {chosen: files[chosen]}, None
        (file,) = files.values()
        if file.suffix == ".geojson":
            return _read_geojson(file, path)
        return _read_with_gdal(file, path, layer if file.suffix == ".gpkg" else None, role)


def _unpack(path: Path, member: str, folder: Path) -> Path:
    """Write a layer's files, whatever the case of their endings."""
    stem = folder / str(len(list(folder.iterdir())))
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                name, _, ending = entry.filename.rpartition(".")
                if name == member.rpartition(".")[0] and ending.isalnum():
                    if entry.file_size > _MOST_BYTES:
                        raise InputError(f"{path}: {entry.filename} is over 1 GiB. Unzip it first.")
                    stem.with_suffix(f".{ending.lower()}").write_bytes(archive.read(entry))
    except InputError:
        raise
    except Exception as error:  # each kind of compression has errors of its own
        raise InputError(f"{path}: the zip file cannot be unpacked: {error}.") from None
    return stem.with_suffix(Path(member).suffix.lower())


def _geometry_type(file: Path) -> str:
    """Byte 32 of a shapefile ends in 1 for points and in 5 for polygons."""
    with file.open("rb") as opened:
        code = opened.read(33)[32:] if file.suffix == ".shp" else b""
    return {1: "Point", 5: "Polygon"}.get(code[0] % 10, "Other") if code else "Unknown"


def _choose_layer(label: Path, kinds: dict[str, Any], layer: str | None, role: str) -> str:
    flag, wanted = ("--sheet", "Polygon") if role == "units" else ("--facility-sheet", "Point")
    if layer is not None:
        found = [name for name in kinds if name.casefold() == layer.casefold()]
    else:
        found = [name for name, kind in kinds.items() if kind]
        fitting = [name for name in found if wanted in kinds[name] or kinds[name] == "Unknown"]
        found = fitting or found
    if len(found) != 1:
        problem = f"no layer '{layer}'" if layer else f"choose the layer of the {role} with {flag}"
        raise InputError(f"{label}: {problem}. Its layers are {some_of(list(kinds))}.")
    return found[0]


def _read_with_gdal(path: Path, label: Path, layer: str | None, role: str) -> _RawFeatures:
    import pyogrio
    import pyogrio.raw

    is_shapefile = path.suffix.lower() == ".shp"
    for ending in (".shx", ".dbf") if is_shapefile else ():
        if not any(path.with_suffix(each).exists() for each in (ending, ending.upper())):
            raise InputError(
                f"{label}: the shapefile's {ending} file is missing. Keep its files together."
            )
    try:
        with warnings.catch_warnings(action="ignore"):
            name = _choose_layer(label, dict(pyogrio.list_layers(path.absolute())), layer, role)
            facts, numbers, shapes, values = pyogrio.raw.read(
                path.absolute(), name, force_2d=True, datetime_as_string=True, return_fids=True
            )
            key = pyogrio.read_info(path.absolute(), name)["fid_column"]
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError, TypeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{label}: the layer cannot be read: {error}") from None
    columns = dict(zip(facts["fields"], values, strict=True))
    if str(facts.get("encoding")).upper() == "ISO-8859-1":  # what is assumed without a .cpg
        columns = {title: list(map(_recoded, column)) for title, column in columns.items()}
    if key and key.casefold() != "fid":  # a GeoPackage may use a column of the data as its key
        columns[key] = numbers
    return _RawFeatures(
        table_of_columns(label, columns or {"id": range(1, len(numbers) + 1)}),
        geometries,
        facts["crs"],
    )


def _recoded(value: object) -> object:
    """Decode again what was taken for Latin-1, since it is often UTF-8."""
    return decode(value.encode("latin-1", "replace")) if isinstance(value, str) else value
