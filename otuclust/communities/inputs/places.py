"""The table of units and that of facilities: their IDs, their points and their columns.

Both are *places*. They come as plain tables, or as the attributes of a map layer (`layers.py`).
The columns of the units give their people, their communities and their zones today.
"""

import math
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.problem import NEW_UNIT
from otuclust.core.pair_sets import CommunitySets
from otuclust.errors import InputError
from otuclust.files.streams import head_text, open_input
from otuclust.files.table import ID_NAMES, Table, TableSource, read_table
from otuclust.files.table.cells import TableHints
from otuclust.files.table.model import as_whole
from otuclust.files.table.places import (
    COORDINATE_NAMES,
    MAX_MAGNITUDE,
    Axes,
    RowIds,
    degrees_in_plane,
    find_axes,
    find_ids,
    misplaced_points,
    read_axes,
    tables_far_apart,
)
from otuclust.files.table.reader import ROWS_PROBED, looks_like_data
from otuclust.runtime.log import Log
from otuclust.wording import counted, some_of

DEFAULT_PSI = 0.1

# The words that mark a workbook's sheet as that of the units or of the facilities.
_SHEET_WORDS = {
    "units": "unit|block|tract|parcel|precinct",
    "facilities": "facilit|school|site|cent(er|re)|clinic|hospital|depot|station|store",
}
_FULL_GEOID = re.compile(r"\w{7}US(\d+)")  # as data.census.gov gives it
_KEEP_PLANE = "If they are a plane, call the columns 'easting' and 'northing'."
_YES, _NO = ("yes", "y", "true", "t", "1", "1.0", "x"), ("no", "n", "false", "f", "0", "0.0", "")
_SIMILAR_NAMES_SHOWN = 5
_FIRST_BYTES_OF_LAYERS = {b"\x00\x00\x27\x0a": "shapefile", b"SQLite format 3\x00": "geopackage"}
_LAYER_ENDINGS = (".shp", ".gpkg", ".geojson")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")


@dataclass(frozen=True)
class Places:
    """Units or facilities, in the order of their table.

    rows: each place's row, by its ID.
    names: what to call each place; its ID if it has no name.
    points: (x, y) or, if `is_geographic`, (longitude, latitude). None without coordinates.
    notices, warnings: how the table was understood.
    not_missing: values such as NA that are real names.
    axes: the columns of the points; None where those do not come from the table.
    """

    table: Table
    rows: dict[str, int]
    names: list[str]
    points: Floats | None
    is_geographic: bool
    notices: list[str]
    warnings: list[str] = field(default_factory=list)
    not_missing: Collection[str] = ()
    axes: Axes | None = None

    @cached_property
    def rows_by_any_name(self) -> dict[str, int]:
        """The rows by whatever another table may call them: ID, distinct name or short GEOID."""
        uses = Counter(self.names)
        by_name = {
            name: row
            for row, name in enumerate(self.names)
            if uses[name] == 1 and not name.isdecimal()
        }
        full = ((_FULL_GEOID.fullmatch(name), row) for name, row in self.rows.items())
        return by_name | {found[1]: row for found, row in full if found} | self.rows

    def amounts(self, title: str) -> Floats:
        """Return a column of numbers that are 0 or more, such as people."""
        return self.table.numbers(self.table.column(title), 0, MAX_MAGNITUDE)

    def rows_marked_yes(self, title: str) -> Ints:
        """Return the rows in which a column of yes and no says yes."""
        table, column = self.table, self.table.column(title)
        answers = [label.casefold() for label in table.labels(column)]
        for row, answer in enumerate(answers):
            if answer not in _YES + _NO:
                cell = table.rows[row][column][:80]
                raise table.error(row, column, f"'{cell}' is neither yes nor no")
        return np.flatnonzero([answer in _YES for answer in answers])


def read_places(
    source: TableSource,
    named: Iterable[str],
    needs_points: bool,
    *,
    id_column: str | None = None,
    sheet: str | None = None,
    role: str = "units",
    points: tuple[Floats, bool] | None = None,
    not_missing: Collection[str] = (),
) -> Places:
    """Read a table of units or of facilities, as `role` says.

    `named` are the columns that the options refer to, which help to find the header. A map layer
    gives its `points`, with whether they are degrees, in place of columns of coordinates.
    """
    named = list(named)
    expected = [*ID_NAMES, *COORDINATE_NAMES, *named, *filter(None, [id_column])]
    table = read_table(source, expected, sheet=sheet, label=role, sheet_words=_SHEET_WORDS[role])
    _check_header(table, expected)
    axes = None if points else find_axes(table, guess=needs_points)
    if needs_points and not axes and not points:
        advice = "Without coordinates, give --travel-times."
        raise table.lacks("columns 'lat' and 'lon', or 'x' and 'y'", advice)

    ids = _find_id_columns(table, id_column, named, axes)
    rows = ids.rows if ids else {str(row + 1): row for row in range(len(table))}
    used = [ids.described(table) if ids else "no column gives IDs, so rows are numbered from 1"]
    used += [axes.described(table)] if axes else []
    notices = [*table.notices, f"{table.path}: {'; '.join(used)}."]
    name_column = table.find("name")
    given = list(rows) if name_column is None else table.labels(name_column, not_missing)
    names = [name or identifier for name, identifier in zip(given, rows, strict=True)]

    located: tuple[Floats | None, bool] = points or (None, False)
    if axes:
        located = read_axes(table, axes), axes.is_geographic
    places = Places(table, rows, names, *located, notices, [], not_missing, axes)
    return _check_coordinates(places, may_decide_on_degrees=role == "units")


def reconcile_places(units: Places, sites: Places, log: Log) -> tuple[Places, Places]:
    """Check the two tables against each other, and read x and y beside degrees as degrees."""
    sheet = sites.table.guessed_sheet
    if sheet and units.table.path == sites.table.path and units.table.rows == sites.table.rows:
        raise InputError(
            f"{sites.table.path}: the sheet '{sheet}' would be read for both the units and the "
            "facilities. Name each with --sheet and --facility-sheet."
        )
    if units.points is None or sites.points is None:
        return units, sites
    if units.is_geographic != sites.is_geographic:
        units, sites = _as_degrees(units, log), _as_degrees(sites, log)
    if units.is_geographic == sites.is_geographic:
        assert units.points is not None and sites.points is not None
        tables = units.table, sites.table
        log.tell(warnings=tables_far_apart(tables, units.points, sites.points, units.is_geographic))
    return units, sites


def _as_degrees(places: Places, log: Log) -> Places:
    table, axes, points = places.table, places.axes, places.points
    if places.is_geographic or axes is None or points is None:
        return places
    if degrees_in_plane(table, axes, points) == "no" or (np.abs(points) > (180, 90)).any():
        return places
    log.tell([f"{table.path}: its x and y were read as degrees of longitude and latitude."])
    log.tell(warnings=misplaced_points(table, list(places.rows), points, True))
    return replace(places, is_geographic=True)


def _check_header(table: Table, expected: list[str]) -> None:
    if not len(table):
        raise InputError(f"{table.where}: there are no rows below the header.")
    titles, below = table.header, table.rows[:ROWS_PROBED]
    if any(name in titles for name in expected if not name.isdecimal()) or not table.delimiter:
        return
    # A first row such as "u1" above "u2" and "u3" is an ID, and not a title.
    stems = {re.sub(r"\d+", "0", row[0]) for row in [titles, *below]}
    is_numbered_alike = len(stems) == 1 and "0" in stems.pop()
    if is_numbered_alike or (len(titles) > 1 and looks_like_data(titles, below, TableHints())):
        raise InputError(
            f"{table.where}: the file has no header, as its first row is data. "
            "Add a row of titles, such as id,lat,lon."
        )


def _find_id_columns(
    table: Table, id_column: str | None, named: list[str], axes: Axes | None
) -> RowIds | None:
    if id_column is not None:
        column = table.chosen(id_column)
        return RowIds([column], table.ids(column))
    taken = {*(axes[:2] if axes else ()), *map(table.find, [*COORDINATE_NAMES, *named])}
    return find_ids(table, taken, any_first=True)


def _check_coordinates(places: Places, may_decide_on_degrees: bool) -> Places:
    """The units decide whether x and y are degrees; the facilities follow them later."""
    table, axes, points = places.table, places.axes, places.points
    if axes is None or points is None:
        return places
    verdict = degrees_in_plane(table, axes, points) if may_decide_on_degrees else "no"
    looks = f"{table.path}: its x and y look like degrees of longitude and latitude"
    if verdict == "surely":
        places = replace(places, is_geographic=True)
        places.warnings.append(f"{looks}, and were read as such. {_KEEP_PLANE}")
    elif verdict == "maybe":
        places.warnings.append(
            f"{looks}, but were read as a plane. If they are degrees, call the columns 'lon' "
            f"and 'lat'. {_KEEP_PLANE}"
        )
    places.warnings.extend(misplaced_points(table, list(places.rows), points, places.is_geographic))
    return places


# A table, or a map layer?


def layer_kind(source: Any) -> str | None:
    """Return frame, geojson, shapefile, geopackage or zip; None for a plain table.

    It goes by the contents, and needs none of the libraries for maps.
    """
    if not isinstance(source, Path):
        has_shapes = any(str(kind) == "geometry" for kind in source.dtypes)
        return "frame" if has_shapes else None
    if not source.is_file():
        return None
    if source.suffix.lower() in _SHAPEFILE_PARTS:
        raise InputError(f"{source} is one part of a shapefile. Give the file that ends in .shp.")
    with source.open("rb") as file:
        head = file.read(16)
    for magic, kind in _FIRST_BYTES_OF_LAYERS.items():
        if head.startswith(magic):
            return kind
    if head.startswith(b"PK"):
        return "zip" if zipped_layers(source) else None
    # Text before the JSON is a fault that the reader of GeoJSON explains best.
    find = re.search if source.suffix.lower() == ".geojson" else re.match
    try:
        with open_input(source) as stream:
            return "geojson" if find(r'\{\s*"', head_text(stream)) else None
    except InputError:
        return None  # the reader of tables says what is wrong


def zipped_layers(path: Path) -> list[str]:
    """Return the names of the map layers in a zip file."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return []
    shown = (name for name in names if not Path(name).name.startswith("._"))
    return [name for name in shown if name.lower().endswith(_LAYER_ENDINGS)]


# People.


def read_weights(units: Places, title: str | None, log: Log) -> Floats:
    """Return the people in each unit; 1 each if no column is named."""
    table = units.table
    if title is None:
        unused = table.find("population", "pop", "students", "pupils", "weight")
        if unused is not None:
            advice = f"To count people, add --weight {table.header[unused]}."
            log.tell([f"Every unit counts as 1. {advice}"])
        return np.ones(len(table))
    weights = units.amounts(title)
    if not weights.any():
        raise InputError(f"{table.path}, column '{title}': every weight is 0.")
    return weights


# Communities.


class CommunityName(NamedTuple):
    """Two --group columns may use the same name, so a community is known by both."""

    column: str
    name: str


def read_communities(
    units: Places,
    titles: Sequence[str],
    weights: Floats,
    log: Log,
    *,
    psi: float | None,
    psi_file: TableSource | None,
) -> tuple[CommunitySets, list[CommunityName]]:
    """Make a community of each value in these columns, with its own psi or the common one."""
    table, real_names, psi_table = units.table, set(units.not_missing), None
    if psi_file is not None:
        expected = ["community", "psi", "group"]
        psi_table = read_table(psi_file, expected, label="psi_file", sheet_words="psi|communit")
        log.tell(psi_table.notices)
        real_names.update(psi_table.texts(_name_column(psi_table, titles)))  # one may be called NA
    members: dict[CommunityName, list[int]] = defaultdict(list)
    for column in dict.fromkeys(table.column(title) for title in titles):
        labels = table.labels(column, real_names)
        log.tell(table.missing_notice(column, labels, "no community"))
        for row, label in enumerate(labels):
            if label:
                members[CommunityName(table.header[column], label)].append(row)
        if not any(labels):
            log.tell([f"The column '{table.header[column]}' is blank, so it has no community."])
    names = list(members)
    log.tell(_similar_names(names)[:_SIMILAR_NAMES_SHOWN])
    psi_values = np.full(len(names), DEFAULT_PSI if psi is None else psi)
    if psi_table is not None:
        _overwrite_psi(psi_values, psi_table, titles, names)
    units_of = [np.array(members[name]) for name in names]
    return CommunitySets.from_members(units_of, psi_values, weights), names


def _similar_names(names: list[CommunityName]) -> list[str]:
    """Names that differ only in case or spaces may be a typing error."""
    first_spelling: dict[tuple[str, str], str] = {}
    notices = []
    for column, name in names:
        first = first_spelling.setdefault((column, "".join(name.casefold().split())), name)
        if first != name:
            notices.append(f"'{first}' and '{name}' count as two communities.")
    return notices


def _name_column(table: Table, titles: Sequence[str]) -> int:
    return table.column("community", "name", *titles, "group")


def _overwrite_psi(
    psi: Floats, table: Table, titles: Sequence[str], names: list[CommunityName]
) -> None:
    """Set the psi of the listed communities. A `group` column tells apart those of one name."""
    name_column, group_column = _name_column(table, titles), table.find("group")
    values = table.numbers(table.column("psi", "ψ"), 0, 1, blank=math.nan)
    by_name: dict[str, list[int]] = defaultdict(list)
    for community, (_, name) in enumerate(names):
        by_name[name].append(community)
    groups = [""] * len(table)
    if group_column is not None and group_column != name_column:
        groups = table.labels(group_column)
    listed: set[int] = set()
    for row, (name, group) in enumerate(zip(table.texts(name_column), groups, strict=True)):
        found = [
            at for at in by_name[name] if group.casefold() in ("", names[at].column.casefold())
        ]
        if not found:
            raise table.error(row, name_column, f"'{name}' is not a community of any --group")
        if len(found) > 1:
            cause = f"'{name}' is in two --group columns; add a 'group' column to say which"
            raise table.error(row, name_column, cause)
        if found[0] in listed:
            raise table.error(row, name_column, f"'{name}' is listed twice")
        listed.add(found[0])
        if not math.isnan(values[row]):
            psi[found[0]] = values[row]


# Today's zones.


def read_today(units: Places, title: str, sites: Places, log: Log) -> tuple[Ints, list[str]]:
    """Return each unit's zone, as `ZoningProblem.today` has it, and the name of each zone."""
    table, column = units.table, units.table.column(title)
    site_rows = {} if sites is units else sites.rows_by_any_name
    site_names = [] if sites is units else sites.names
    labels = table.labels(column, keep={*site_rows, *units.not_missing})
    log.tell(table.missing_notice(column, labels, "no centre"))
    labels = [label if label in site_rows else as_whole(label) for label in labels]
    if not any(labels):
        raise InputError(f"{table.path}, column '{title}': no unit has an assignment today.")
    if blanks := labels.count(""):
        count = counted(blanks, "unit")
        log.tell([f"{count} with no centre today: taken as new, and never counted as moved."])
    others = sorted(set(labels) - {"", *site_rows})
    if site_names and others:
        _check_really_closed(table, column, labels, sites)
        notice = (
            f"Taken as closed, since {sites.table.path} does not list them: {some_of(others)}. "
            "Their people count as moved. Check for a typing error."
        )
        log.tell([notice])
    numbers = site_rows | {label: len(site_names) + at for at, label in enumerate(others)}
    numbers[""] = NEW_UNIT
    return np.array([numbers[label] for label in labels], np.int64), [*site_names, *others]


def _check_really_closed(table: Table, column: int, cells: list[str], sites: Places) -> None:
    """A facility that is only spelt in another way has not closed. Nor have all of them."""
    known = sites.rows_by_any_name
    alike = {_spelling(name): name for name in known}
    for name in (name for name in dict.fromkeys(cells) if name and name not in known):
        cause = f"'{name[:80]}' is not an ID or name in {sites.table.path}"
        if _spelling(name) in alike:
            cause += f", but '{alike[_spelling(name)]}' is. Spell them alike"
        elif known.keys().isdisjoint(cells):
            cause += ", nor is any other value of this column"
        else:
            continue
        raise table.error(cells.index(name), column, cause)


def _spelling(name: str) -> str:
    return "".join(name.casefold().split()).lstrip("0")
