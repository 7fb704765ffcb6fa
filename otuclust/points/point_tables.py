"""Tables with a row for each point or facility: their IDs, and their coordinates.

`read_point_table` opens one and finds its IDs. `read_coordinates` then picks the columns and the
metric, and warns where those defaults are probably not what was meant.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats
from otuclust.core.distances import asymmetric_cell
from otuclust.errors import InputError
from otuclust.files.table import ID_NAMES, LATITUDE_NAMES, LONGITUDE_NAMES, Table, read_table
from otuclust.files.table.cells import is_number, number_text
from otuclust.files.table.model import is_untitled
from otuclust.files.table.pairs import paired_titles
from otuclust.files.table.places import (
    Axes,
    RowIds,
    degrees_in_plane,
    find_axes,
    find_degrees,
    find_ids,
    is_id_title,
    misplaced_points,
    read_axes,
    tables_far_apart,
)
from otuclust.points.settings import SolveSettings
from otuclust.runtime.log import Log

_CLASS_TITLE = re.compile(r"label|class|target|cluster|category|group")
_DISTANCE_TITLE = re.compile(r"dist(ance)?|dissimilarity|minutes|(travel)?time|km")
_COLUMNS_SHOWN = 8  # in the notice that lists the coordinates
# A square with 0 on its diagonal looks like distances if this share of its cells is not 0. A lower
# share would also warn about sparse tables of counts.
_FILLED_LIKE_DISTANCES = 0.6


@dataclass
class PointData:
    """The arguments for `solve`, and the names by which the results are written."""

    point_ids: list[str]
    facility_ids: list[str]
    arguments: dict[str, Any]
    constraint_names: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PointTable:
    """A table of points or of facilities."""

    table: Table
    row_ids: RowIds | None  # None if no column holds IDs
    settings: SolveSettings

    @property
    def ids(self) -> list[str]:
        return list(self.row_ids.rows) if self.row_ids else list(map(str, range(len(self.table))))

    @property
    def origin_of_ids(self) -> str:
        return self.row_ids.described(self.table) if self.row_ids else "rows numbered from 0"

    def value_columns(self) -> list[int]:
        """Return the columns that `--column` names, or else all that have no other use."""
        table = self.table
        if self.settings.column:
            return [table.chosen(name) for name in self.settings.column]
        taken = {*map(table.find, self.settings.other_columns), *table.row_number_columns}
        taken.update(self.row_ids.columns if self.row_ids else ())
        columns = [at for at in range(len(table.header)) if at not in taken]
        for at in list(columns):
            if table.holds_numbers(at):
                continue
            table.texts(at)  # this reports a formula that has no value
            if table.has_header and (table.probe(at) or not is_untitled(table.header[at])):
                cause = "this column holds no numbers. Choose others with --column"
                raise table.error(0, at, cause)
            columns.remove(at)
        if not columns:
            raise InputError(f"{table.where}: no column of numbers was found.")
        return columns


def read_point_table(
    path: Path, settings: SolveSettings, log: Log, *, facilities: bool = False
) -> PointTable:
    """Read the table of the points, or of the facilities. A list of distances becomes a matrix."""
    id_column, sheet, sheet_words = settings.id_column, settings.sheet, "point"
    if facilities:
        id_column, sheet = settings.facility_id_column, settings.facility_sheet
        sheet_words = "facilit|site|cent(er|re)|school|depot"
    named = [*settings.column, *settings.other_columns, *filter(None, [id_column])]
    titles = [name for name in named if not name.isdecimal()]
    expected = (*ID_NAMES, *LATITUDE_NAMES, *LONGITUDE_NAMES, "x", "y", *titles)
    table = read_table(path, expected, header=None, sheet=sheet, sheet_words=sheet_words)
    if not len(table):
        raise InputError(f"{table.where}: there is a header but no rows.")
    log.tell(table.notices)
    if not table.has_header:
        log.tell([f"{path} has no header, so row {table.row_numbers[0]} is read as data."])

    if not facilities and _lists_distances(table):
        if settings.metric == "precomputed":
            table = _list_as_matrix(table)
        elif settings.metric is None and not settings.column and table.keys[-1].startswith("dis"):
            raise InputError(f"{table.where} lists distances. Add --metric precomputed.")

    if id_column is not None:
        column = table.chosen(id_column)
        return PointTable(table, RowIds([column], table.ids(column)), settings)
    taken = {table.find(name) for name in named}
    return PointTable(table, find_ids(table, taken, any_first=False), settings)


# Coordinates


def read_coordinates(points: PointTable, sites: PointTable | None, log: Log) -> PointData:
    """Read the points' coordinates, and the same columns of the facilities."""
    table, settings = points.table, points.settings
    has_degrees = not settings.column and find_degrees(table) is not None
    metric = settings.metric or ("haversine" if has_degrees else "euclidean")
    columns = _coordinate_columns(points, metric)
    coordinates = _read_columns(points, columns, metric, log)
    arguments: dict[str, Any] = {"points": coordinates, "metric": metric}
    if settings.metric is None and metric != "haversine":
        log.tell(warnings=_doubts(points, columns, coordinates))
    if sites is None:
        return PointData(points.ids, points.ids, arguments)

    if table.has_header and sites.table.has_header and metric != "haversine":
        site_columns = [sites.table.column(table.header[at]) for at in columns]
    else:
        site_columns = _coordinate_columns(sites, metric)
    arguments["facilities"] = _read_columns(sites, site_columns, metric, log)
    if len(site_columns) == len(columns) == 2:
        located = np.fliplr(coordinates), np.fliplr(arguments["facilities"])
        log.tell(warnings=tables_far_apart((table, sites.table), *located, metric == "haversine"))
    return PointData(points.ids, sites.ids, arguments)


def _coordinate_columns(rows: PointTable, metric: str) -> list[int]:
    """Return the columns in order. For haversine, latitude comes first."""
    table = rows.table
    if metric != "haversine" or not table.has_header:
        return rows.value_columns()
    if rows.settings.column:
        columns, named = rows.value_columns(), find_degrees(table)
        return columns[::-1] if named and columns == [named.east, named.north] else columns
    axes = find_axes(table, guess=True)
    if axes is None:
        raise table.lacks("columns 'lat' and 'lon'", "Name them, in that order, with --column.")
    return [axes.north, axes.east]


def _read_columns(rows: PointTable, columns: list[int], metric: str, log: Log) -> Floats:
    """Read these coordinates, and say which they are."""
    table = rows.table
    used = ", ".join(table.header[at] or str(at + 1) for at in columns[:_COLUMNS_SHOWN])
    if len(columns) > _COLUMNS_SHOWN:
        used += f" and {len(columns) - _COLUMNS_SHOWN} more"
    log.tell([f"{table.path}: {rows.origin_of_ids}; {metric} distances over the columns {used}."])
    if metric != "haversine" or len(columns) != 2:
        return table.grid(columns)
    degrees = read_axes(table, Axes(columns[1], columns[0], True), most_longitude=360)
    log.tell(warnings=misplaced_points(table, rows.ids, degrees, True))
    return np.ascontiguousarray(degrees[:, ::-1])


def _doubts(rows: PointTable, columns: list[int], values: Floats) -> list[str]:
    """Say where the default, plane distances over these columns, is probably not what is meant."""
    table = rows.table
    if _is_distance_matrix(values) and not rows.settings.column:
        looks = f"{table.where} looks like a distance matrix, not like coordinates"
        advice = "Add --metric precomputed, or --metric euclidean if they are coordinates."
        if rows.row_ids and [table.header[at] for at in columns] == rows.ids:
            raise InputError(f"{looks}. {advice}")
        return [f"{looks}. {advice}"]
    doubts = [
        f"{table.path}: column {table.title(at)} is used as a coordinate, but looks like {kind}. "
        "Name the coordinates with --column."
        for at in columns
        if len(columns) > 1 and not rows.settings.column and (kind := _other_meaning(table, at))
    ]
    axes = find_axes(table, guess=False)
    if axes is None or sorted(axes[:2]) != sorted(columns):
        return doubts
    plane = table.grid(axes[:2])
    if axes.is_geographic or degrees_in_plane(table, axes, plane) != "no":
        doubts.append(
            f"{table.path}: columns {table.title(axes.east)} and {table.title(axes.north)} look "
            "like degrees of longitude and latitude, but were read as a plane. If they are "
            "degrees, add --metric haversine; if not, --metric euclidean."
        )
    return [*doubts, *misplaced_points(table, rows.ids, plane, False)]


def _is_distance_matrix(values: Floats) -> bool:
    """Whether it is symmetric, or is filled in around a diagonal of 0, as travel times are."""
    if not 2 < len(values) == values.shape[1] or values.min() < 0 or not values.any():
        return False
    is_filled = np.count_nonzero(values) > _FILLED_LIKE_DISTANCES * values.size
    return bool(is_filled and not values.diagonal().any()) or asymmetric_cell(values) is None


def _other_meaning(table: Table, column: int) -> str | None:
    """Say what a column seems to hold, if that is not a coordinate."""
    if _CLASS_TITLE.fullmatch(table.keys[column]) and all(map(str.isdecimal, table.probe(column))):
        return "a class"
    if is_id_title(table.header[column]):
        return "an ID"
    if column == 0 and len(table) > 4 and table.keys[0] != "x" and table.counts_rows(0):
        return "row numbers"
    return None


# Distances with a row for each pair, as GIS programs and tidy data have them


def _lists_distances(table: Table) -> bool:
    columns = _data_columns(table)
    if len(columns) != 3 or not _DISTANCE_TITLE.fullmatch(table.keys[columns[2]]):
        return False
    is_from_qgis = table.keys[columns[0]] == "inputid"
    is_paired = is_from_qgis or (columns[0], columns[1]) in paired_titles(table)
    has_decimals = any("." in cell for cell in table.probe(columns[0]) if is_number(cell))
    return is_paired and not has_decimals


def _list_as_matrix(table: Table) -> Table:
    """Return the same distances as a labelled grid. One ID on both sides makes it a square."""
    first, second, last = _data_columns(table)
    starts, ends = table.texts(first), table.texts(second)
    given: dict[tuple[str, str], float] = {}
    for row, distance in enumerate(table.numbers(last, least=0).tolist()):
        if given.setdefault((starts[row], ends[row]), distance) != distance:
            raise table.error(row, last, "an earlier row gives this pair another distance")

    down, across = dict.fromkeys(starts), dict.fromkeys(ends)
    if down.keys() & across.keys():
        down = across = down | across
        mirrored = {(end, start): distance for (start, end), distance in given.items()}
        given = {(name, name): 0.0 for name in down} | mirrored | given
    if len(given) < len(down) * len(across):
        one, other = next((a, b) for a in down for b in across if (a, b) not in given)
        raise InputError(f"{table.where}: no distance from '{one[:80]}' to '{other[:80]}'.")

    rows = [[one, *(number_text(given[one, other]) for other in across)] for one in down]
    first_row = dict(reversed([*zip(starts + ends, table.row_numbers * 2, strict=True)]))
    numbers = [first_row[name] for name in down]
    return replace(table, header=["id", *across], rows=rows, row_numbers=numbers, delimiter="")


def _data_columns(table: Table) -> list[int]:
    return [at for at in range(len(table.header)) if at not in table.row_number_columns]
