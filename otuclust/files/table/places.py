"""Tables of places or points: which column holds the IDs, and which hold the coordinates.

Coordinates can be valid numbers and still be wrong, as when latitude and longitude are swapped.
The last part of this module warns of that. Points are rows of (x, y) or (longitude, latitude).
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats
from otuclust.errors import InputError
from otuclust.files.table.cells import is_number, words_of
from otuclust.files.table.model import Table
from otuclust.wording import some_of

# The IDs

_SURE_NAMES = ("id", "geoid", "unit_id")
_LIKELY_NAMES = ("code", "fips")
_OFFICIAL_NAMES = ("geoid20", "geoid10", "geoid00", "geoidfq", "affgeoid", "gisjoin", "geocode")
ID_NAMES = (*_SURE_NAMES, *_LIKELY_NAMES, *_OFFICIAL_NAMES, "name")

# The parts of a Census code, and their digits. A block's number begins with its group's.
_CENSUS_PARTS = (("state", 2), ("county", 3), ("tract", 6), ("block", 4), ("blkgrp|blockgroup", 1))


class RowIds(NamedTuple):
    """The columns that hold a table's IDs, and each ID's row."""

    columns: list[int]  # several, where codes are joined
    rows: dict[str, int]

    def described(self, table: Table) -> str:
        titles = " + ".join(map(table.title, self.columns))
        return f"IDs from column{'s' * (len(self.columns) > 1)} {titles}"


def find_ids(table: Table, taken: Collection[int | None], *, any_first: bool) -> RowIds | None:
    """Return the IDs, or None if no column gives them. docs/tables.md lists the order of choice.

    `taken` are columns that have another use. With `any_first`, the first column may be the IDs
    even if it holds plain numbers.
    """

    def ids_in(column: int) -> RowIds:
        return RowIds([column], table.ids(column))

    sure = table.find(*_SURE_NAMES) if table.has_header else None
    if sure is not None and (sure not in taken or table.keys[sure] == "id" or any_first):
        return ids_in(sure)

    likely = list(_likely_columns(table, taken, any_first))
    distinct = next((column for column in likely if _is_distinct(table, column)), None)
    census = _census_codes(table)
    if census and (distinct is None or (any_first and distinct in census.columns)):
        return census
    if distinct is not None:
        return ids_in(distinct)

    free = [at for at in range(len(table.header)) if at not in taken]
    row_numbers = [at for at in table.row_number_columns if at in free]
    titled = [at for at in free if at not in row_numbers and is_id_title(table.header[at])]
    for column in titled if likely else titled + row_numbers:
        if _is_distinct(table, column):
            return ids_in(column)
    if likely and table.has_header:
        return ids_in(likely[0])  # this raises the error that names the repeated or blank ID
    return None


def is_id_title(title: str) -> bool:
    words = [word for word in words_of(title) if not word.isdecimal()]
    return bool(words) and (words[-1] in ("id", "code", "cd", "geoid", "fips") or words[0] == "id")


def _likely_columns(table: Table, taken: Collection[int | None], any_first: bool) -> Iterator[int]:
    """Yield the columns with a usual title, then the first column if its cells look like IDs."""
    for name in (*_LIKELY_NAMES, *_OFFICIAL_NAMES, "name"):
        column = table.find(name)
        if column is not None and (any_first or column not in taken):
            yield column
    row_numbers = table.row_number_columns
    first = next((at for at in range(len(table.header)) if at not in row_numbers), None)
    if first is None or first in taken or _is_shape(table, first):
        return
    cells = table.probe(first)
    is_text = bool(cells) and not any(map(is_number, cells))
    if first == 0:
        if is_text or not table.header[0] or (any_first and not _has_fractions(cells)):
            yield 0
    elif any_first and not table.header[0] and _are_codes(table.probe(0), least_digits=4):
        yield 0  # a pandas index of codes, and not of row numbers
    elif _is_distinct(table, first) and (is_text or (any_first and _are_codes(cells))):
        yield first


def _is_distinct(table: Table, column: int) -> bool:
    return len({row[column] for row in table.rows} - {""}) == len(table)


def _is_shape(table: Table, column: int) -> bool:
    return any(re.match(r"(MULTI)?(POINT|POLYGON)\b", cell) for cell in table.probe(column)[:1])


def _has_fractions(cells: list[str]) -> bool:
    return all(map(is_number, cells)) and any(re.search(r"\.\d{3}", cell) for cell in cells)


def _are_codes(cells: list[str], least_digits: int = 5) -> bool:
    """Whether these are digits of one length, and long or padded with zeros, unlike a count."""
    if not all(map(str.isdecimal, cells)) or len(set(map(len, cells))) != 1:
        return False
    return len(cells[0]) >= least_digits or any(cell.startswith("0") for cell in cells)


def _census_codes(table: Table) -> RowIds | None:
    """Join state, county, tract and block codes into the Census Bureau's GEOID."""
    columns, parts = [], []
    for name, digits in _CENSUS_PARTS:
        title = re.compile(rf"({name})(fp|fips|ce|a)?(\d\d)?")
        for at in (at for at, key in enumerate(table.keys) if title.fullmatch(key)):
            cells = [row[at] for row in table.rows]
            if all(cell.isdecimal() and len(cell) <= digits for cell in cells):
                columns.append(at)
                parts.append([cell.zfill(digits) for cell in cells])
                break
        if len(parts) == 4:
            break
    rows = {"".join(codes): row for row, codes in enumerate(zip(*parts, strict=True))}
    return RowIds(columns, rows) if len(columns) > 1 and len(rows) == len(table) else None


# The coordinates

MAX_MAGNITUDE = 1e15  # of any coordinate, weight or time; squares and sums must stay finite

_CENSUS_YEARS = ("", "20", "10", "00")
LATITUDE_NAMES = ("lat", "latitude", *(f"intptlat{year}" for year in _CENSUS_YEARS), "lat_deg")
LONGITUDE_NAMES = (
    *("lon", "longitude", "lng", "long"),
    *(f"intptlon{year}" for year in _CENSUS_YEARS),
    *("lon_deg", "intptlong"),
)
X_NAMES = ("x", "easting", "point_x", "x_coord", "xcoord", "coords.x1")
Y_NAMES = ("y", "northing", "point_y", "y_coord", "ycoord", "coords.x2")
SHAPE_NAMES = ("geometry", "wkt", "geom", "the_geom")
COORDINATE_NAMES = (*LATITUDE_NAMES, *LONGITUDE_NAMES, *X_NAMES, *Y_NAMES, *SHAPE_NAMES)

# Words in a longer title, for east and north, and whether they mean degrees.
_AXIS_WORDS = (
    (r"(decimal|dec)?(lng|lon(g|gitude|gitud|g?dd)?)", r"(decimal|dec)?lat(itude|itud|dd)?", True),
    ("x|easting", "y|northing", False),
)
_POINT = re.compile(r"(?i)(?:multi)?point ?z? ?\(+([^ ()]+) ([^ (),]+)(?: [^ (),]+)?\)+")


class Axes(NamedTuple):
    """The columns that hold the coordinates."""

    east: int
    north: int  # the same column, where it holds points as well-known text
    is_geographic: bool

    def described(self, table: Table) -> str:
        if self.east == self.north:
            return f"points from {table.title(self.east)}"
        if self.is_geographic:
            return (
                f"latitude and longitude from {table.title(self.north)}, {table.title(self.east)}"
            )
        return f"x and y from {table.title(self.east)}, {table.title(self.north)}"


def find_degrees(table: Table) -> Axes | None:
    """Return the columns that are plainly called longitude and latitude."""
    east, north = table.find(*LONGITUDE_NAMES), table.find(*LATITUDE_NAMES)
    return None if east is None or north is None else Axes(east, north, True)


def find_axes(table: Table, *, guess: bool) -> Axes | None:
    """Return the coordinates' columns. With `guess`, a title such as `centroid_lat` will do."""
    if degrees := find_degrees(table):
        return degrees
    east, north = table.find(*X_NAMES), table.find(*Y_NAMES)
    if east is not None and north is not None:
        return Axes(east, north, False)
    if not guess:
        return None
    for east_word, north_word, is_geographic in _AXIS_WORDS:
        easts, norths = (_numeric_columns_with(table, word) for word in (east_word, north_word))
        if len(easts) == len(norths) == 1 and easts != norths:
            return Axes(easts[0], norths[0], is_geographic)
        if easts and norths and easts != norths:
            titles = some_of([table.header[at] for at in sorted({*easts, *norths})])
            raise InputError(
                f"{table.where}: several columns may be the coordinates: {titles}. "
                "Call the right two 'lat' and 'lon', or 'x' and 'y'."
            )
    for at in range(len(table.header)):
        if any(map(_POINT.fullmatch, table.probe(at)[:1])):
            return Axes(at, at, False)
    return None


def _numeric_columns_with(table: Table, pattern: str) -> list[int]:
    return [
        at
        for at, title in enumerate(table.header)
        if any(re.fullmatch(pattern, word) for word in words_of(title)) and table.holds_numbers(at)
    ]


def read_axes(table: Table, axes: Axes, most_longitude: float = 180) -> Floats:
    """Return rows of (x, y) or (longitude, latitude)."""
    if axes.east == axes.north:
        return _well_known_points(table, axes.east)
    if not axes.is_geographic:
        return table.grid(axes[:2], -MAX_MAGNITUDE, MAX_MAGNITUDE)
    longitudes = table.numbers(axes.east, -most_longitude, most_longitude)
    try:
        return np.column_stack([longitudes, table.numbers(axes.north, -90, 90)])
    except InputError as error:
        with suppress(InputError):
            # If both columns can be read the other way round, say so.
            table.numbers(axes.east, -90, 90), table.numbers(axes.north, -180, 180)
            error = InputError(f"{error} Latitude and longitude may be swapped.")
        raise error from None


def _well_known_points(table: Table, column: int) -> Floats:
    points = []
    for row, cell in enumerate(table.texts(column)):
        found = _POINT.fullmatch(cell)
        if not found or not all(is_number(text) and "%" not in text for text in found.groups()):
            raise table.error(row, column, f"'{cell[:40]}' is not of the form POINT (x y)")
        points.append(found.groups())
    split = Table(table.path, [table.header[column]] * 2, [*map(list, points)], table.row_numbers)
    return split.grid([0, 1], -MAX_MAGNITUDE, MAX_MAGNITUDE)


# Coordinates that are probably not what was meant

_KM_PER_DEGREE = 111.2
# A point is called far from the rest only beyond this distance, and beyond so many times the usual
# distance from the middle. Lower values would also warn of real outposts, such as islands.
_FAR_KM, _FAR_SPREADS = 500, 20


def degrees_in_plane(table: Table, axes: Axes, points: Floats) -> Literal["no", "maybe", "surely"]:
    """Judge whether the columns x and y are really longitude and latitude.

    Degrees have decimals and, unlike a drawing or scaled data, lie well away from 0, 0.
    """
    if axes.is_geographic or "easting" in table.keys[axes.east] or np.abs(points).max() > 180:
        return "no"
    cells = " ".join([*table.probe(axes.east), *table.probe(axes.north)])
    decimals = max(map(len, re.findall(r"(?<=[.,])\d+", cells)), default=0)
    located = points[points.any(axis=1)]
    if decimals >= 4 and len(located) >= 0.75 * len(points):  # the few others are failed geocodes
        points = located

    low, high = points.min(axis=0), points.max(axis=0)
    from_origin, span = np.hypot(*np.clip(0, low, high)), (high - low).max()
    neither_is_latitude = np.abs(points).max(axis=0).min() > 90
    if decimals < 2 or from_origin < max(span / 2, 5) or neither_is_latitude:
        return "no"
    is_small_region = from_origin > 4 * span and np.abs(points[:, 1]).max() <= 85
    return "surely" if is_small_region and decimals >= 4 else "maybe"


def misplaced_points(
    table: Table, ids: Sequence[str], points: Floats, is_geographic: bool
) -> list[str]:
    """Warn of rows at 0, 0, of rows far from all others, and of a table that is in Antarctica."""

    def rows(chosen: Flags) -> str:
        found = np.flatnonzero(chosen).tolist()
        first = f"row {table.row_numbers[found[0]]}" + (" and on" if len(found) > 1 else "")
        return f"{table.path}: {some_of([ids[at] for at in found])} ({first})"

    at_zero = np.count_nonzero(points, axis=1) == 0
    if at_zero.all():
        return [f"{rows(at_zero)} at 0, 0, as after a failed geocode."] if is_geographic else []
    middle, reach = _middle_and_reach(points[~at_zero], is_geographic)
    distances = _distances(points, middle, is_geographic)
    far = distances > reach
    if is_geographic:
        none_near_zero = np.abs(points[~at_zero]).max(axis=1).min() > 10
        far |= at_zero & none_near_zero
    else:
        # Abstract points may lie anywhere. Only a map's projection, with its large numbers, cannot.
        size = np.abs(middle).max()
        far &= (at_zero & (size > 1000)) | (distances > max(size / 2, 1e5))

    warnings = []
    if (far & at_zero).any():
        warnings.append(
            f"{rows(far & at_zero)} at 0, 0, far from the rest, as after a failed geocode."
        )
    if (far & ~at_zero).any():
        warnings.append(
            f"{rows(far & ~at_zero)} far from the rest. "
            "The coordinates may be swapped there, lack a sign, or stand for a missing value."
        )
    if is_geographic and middle[1] < -65 and abs(middle[0]) < 70:
        warnings.append(f"{table.path} lies in Antarctica. Latitude and longitude may be swapped.")
    return warnings


def tables_far_apart(
    tables: tuple[Table, Table], points: Floats, sites: Floats, is_geographic: bool
) -> list[str]:
    """Warn if the sites, which the second table holds, lie far from the points of the first."""
    middle, reach = _middle_and_reach(points, is_geographic)
    spread = float(_distances(points, middle, is_geographic).max())
    apart = float(np.median(_distances(sites, middle, is_geographic)))
    apart_if_swapped = float(np.median(_distances(sites[:, ::-1], middle, is_geographic)))

    least_swap = 50 if is_geographic else np.abs(middle).max() / 100
    swapping_helps = apart > max(10 * apart_if_swapped, 5 * spread, least_swap)
    if swapping_helps and (is_geographic or spread > 0):
        axes = "Latitude and longitude" if is_geographic else "x and y"
        cause = f"{axes} may be swapped in one of them"
    elif is_geographic and apart > reach:
        cause = "A sign may be lost"
    elif not is_geographic and apart > max(100 * spread, 1000):
        cause = "Their projections may differ"
    else:
        return []
    distance = f"{apart:,.0f} km" if is_geographic else f"{apart:,.0f}"
    return [f"{tables[1].path} lies about {distance} from {tables[0].path}. {cause}."]


def _middle_and_reach(points: Floats, is_geographic: bool) -> tuple[Floats, float]:
    """Return the middle, and how far from it a point may lie."""
    middle = np.quantile(points, 0.5, axis=0, method="lower")
    usual = np.quantile(_distances(points, middle, is_geographic), 0.75, method="lower")
    return middle, max(_FAR_SPREADS * float(usual), _FAR_KM if is_geographic else 0)


def _distances(points: Floats, middle: Floats, is_geographic: bool) -> Floats:
    """Return each point's distance from the middle: in kilometres, if they are degrees."""
    if not is_geographic:
        return np.hypot(*(points - middle).T)
    (east, north), (middle_east, middle_north) = np.radians(points).T, np.radians(middle)
    across = np.cos(north) * np.cos(middle_north) * np.cos(east - middle_east)
    cosine = np.clip(across + np.sin(north) * np.sin(middle_north), -1, 1)
    return _KM_PER_DEGREE * np.degrees(np.arccos(cosine))
