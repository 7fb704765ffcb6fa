"""Points that are given by a matrix of distances: to each other, or to facilities.

`read_distances` takes the matrix from a table, and `read_phylip` from a file in PHYLIP format, as
PHYLIP, mothur, ape, Mash and Clustal write it.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats
from otuclust.core.distances import asymmetric_cell
from otuclust.errors import InputError
from otuclust.files.streams import MEBIBYTE, head_text, open_input, text_lines
from otuclust.files.table.cells import is_missing
from otuclust.points.point_tables import PointData, PointTable
from otuclust.runtime.log import Log

# A larger PHYLIP matrix is refused at once, since it would take over 3 GB as numbers alone.
_MOST_POINTS = 20_000
_LONGEST_LINE = 16 * MEBIBYTE
_NAME_WIDTH = 10  # in strict PHYLIP
_START = re.compile(r"(\d{1,9})[ \t,;]*[\r\n]\s*(\S.*)", re.DOTALL)
_FUSED = re.compile(r"\S{10}[0-9]+\.[0-9]{3,}")  # a full name with no blank before its distance
_DECIMAL = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]++)?")

_Line = tuple[int, str]  # its number in the file, and its text
_Shape = Callable[[int, int], range]  # the columns of a row, given the number of points
_Naming = Callable[[str, int], tuple[str, str]]  # a line's name and the rest, given its distances

_SHAPES: dict[str, _Shape] = {
    "square": lambda row, size: range(size),
    "lower triangle": lambda row, size: range(row),
    "lower triangle with its diagonal": lambda row, size: range(row + 1),
    "upper triangle": lambda row, size: range(row + 1, size),
    "upper triangle with its diagonal": lambda row, size: range(row, size),
}


def read_distances(points: PointTable, sites: PointTable | None, log: Log) -> PointData:
    """Read a matrix. Its columns are the points again, unless their names or number differ."""
    points = _with_both_halves(points)
    table, ids, columns = points.table, points.ids, points.value_columns()
    matrix, titles = table.grid(columns, least=0), [table.header[at] for at in columns]
    if not table.has_header:
        titles = [str(at) for at in range(len(columns))]
        if len(matrix) == len(columns) + 1 and not matrix[1:].diagonal().any():
            raise InputError(
                f"{table.where}: row {table.row_numbers[0]} looks like a header of numbers. "
                "Remove it, or add a first column named id."
            )
    is_square = len(titles) == len(ids)
    if is_square and table.has_header and points.row_ids is None:
        ids = titles
    if len(set(titles)) < len(titles):
        raise InputError(f"{table.where}: two columns have the same name.")

    facilities: list[str] | None = titles
    if set(titles) == set(ids):
        position = {title: at for at, title in enumerate(titles)}
        order = [position[name] for name in ids]
        matrix, facilities = matrix[:, order], None
        if cell := asymmetric_cell(matrix):
            raise table.error(cell[0], columns[order[cell[1]]], _asymmetry(matrix, *cell))
    elif is_square and not asymmetric_cell(matrix):
        facilities = None

    origin = "IDs from the header" if ids != points.ids else points.origin_of_ids
    target = "each other" if facilities is None else f"{len(facilities):,} facilities"
    log.tell([f"{table.path}: {origin}; distances from {len(ids):,} points to {target}."])
    return matrix_data(matrix, ids, facilities, sites, str(table.path))


def matrix_data(
    matrix: Floats, ids: list[str], titles: list[str] | None, sites: PointTable | None, path: str
) -> PointData:
    """`titles` names the columns, unless they are the points. `sites` lists some of the columns."""
    arguments: dict[str, Any] = {"points": matrix, "metric": "precomputed"}
    if sites is not None:
        column = sites.row_ids.columns[0] if sites.row_ids else 0
        known = {title: at for at, title in enumerate(titles or ids)}
        arguments["facilities"] = sites.table.indices(column, known, f"a column of {path}")
        titles = list(sites.table.ids(column))
    elif titles is not None:
        arguments["facilities"] = np.arange(len(titles))
    return PointData(ids, ids if titles is None else titles, arguments)


def _with_both_halves(points: PointTable) -> PointTable:
    """Fill in a labelled square of which only one half is given."""
    table = points.table
    position = {title: at for at, title in enumerate(table.header) if at and table.has_header}
    if points.row_ids is None or not all(name in position for name in points.ids):
        return points
    columns = [position[name] for name in points.ids]
    if not any(is_missing(row[at]) for row in (table.rows[0], table.rows[-1]) for at in columns):
        return points
    rows = [list(row) for row in table.rows]
    for one, row in enumerate(rows):
        for other, at in enumerate(columns):
            if is_missing(row[at]):
                row[at] = "0" if one == other else table.rows[other][columns[one]]
    return replace(points, table=replace(table, rows=rows))


def _asymmetry(matrix: Floats, row: int, column: int) -> str:
    if row == column:
        return f"{matrix[row, row]:g} is given, but a point is at distance 0 from itself"
    return (
        f"{matrix[row, column]:g} differs from the {matrix[column, row]:g} in the other direction"
    )


# PHYLIP


class _WrongShapeError(Exception):
    """The lines are not of this shape. The arguments are how far they fitted, line and cause."""


def is_phylip(path: Path) -> bool:
    """Tell PHYLIP from a column of numbers, or a table below a count of its rows."""
    if not path.is_file():  # a pipe opens only once
        return False
    with open_input(path) as stream:
        found = _START.match(head_text(stream))
    if not found or int(found[1]) < 2:
        return False
    lines = [line.split() for line in found[2].splitlines()[:20] if line.strip()]
    is_named = any(not _is_distance(words[0]) for words in lines) or len({*map(len, lines)}) > 1
    is_square = len(lines[0]) == int(found[1]) + 1
    has_distances = any(
        _FUSED.fullmatch(words[0]) or any(map(_is_distance, words[1:])) for words in lines
    )
    has_commas = any(words[0].endswith((",", ";")) for words in lines)
    has_header = len(lines[0]) > 1 and not _is_distance(lines[0][-1]) and len(lines) > 2
    is_table = has_header and len({*map(len, lines[:-1])}) == 1
    return has_distances and (is_named or is_square) and not has_commas and not is_table


def read_phylip(path: Path) -> tuple[list[str], Floats, str]:
    """Return the names, the whole matrix, and the shape that the file has.

    The first line is the number of points. Each point then starts a line with its name, and its
    distances may run on over further lines. Each way to end a name is tried with each shape. If
    none fits, the error is that of the one that got farthest.
    """
    with open_input(path) as stream:
        numbered = text_lines(stream, _LONGEST_LINE)
        first_line = re.match(r"\s*([0-9]{1,9})[\s,;]*$", next(numbered, (0, ""))[1])
        if not first_line or not 0 < int(first_line[1]) <= _MOST_POINTS:
            raise InputError(
                f"{path}: a PHYLIP matrix starts with its size, at most {_MOST_POINTS:,}"
            )
        size, lines = int(first_line[1]), list(numbered)
    failures = []
    namings = [_word, _up_to_tab, _ten_characters, _all_but_the_distances]
    if lines and _FUSED.match(lines[0][1]):
        namings.sort(key=lambda naming: naming is not _ten_characters)
    for naming in namings:
        for name, shape in _SHAPES.items():
            try:
                starts, rows = _rows(lines, size, shape, naming)
            except _WrongShapeError as failure:
                failures.append(failure.args)
            else:
                return list(starts), _matrix(path, starts, rows, shape), name
    _, number, cause = max(failures, key=lambda failure: failure[0])
    raise InputError(f"{path}, line {number}: not a PHYLIP matrix of {size:,} points: {cause}")


def _word(line: str, distances: int) -> tuple[str, str]:
    name, rest, *_ = (*line.split(maxsplit=1), "", "")
    return name, rest


def _up_to_tab(line: str, distances: int) -> tuple[str, str]:
    name, _, rest = line.partition("\t")
    return name, rest


def _ten_characters(line: str, distances: int) -> tuple[str, str]:
    return line[:_NAME_WIDTH], line[_NAME_WIDTH:]


def _all_but_the_distances(line: str, distances: int) -> tuple[str, str]:
    name, *rest = line.rsplit(maxsplit=distances) or [""]
    return name, " ".join(rest)


def _rows(
    lines: list[_Line], size: int, shape: _Shape, naming: _Naming
) -> tuple[dict[str, int], list[Floats]]:
    """Return the line where each name stands, and the distances that follow it."""
    starts: dict[str, int] = {}
    rows: list[Floats] = []
    remaining, number = iter(lines), 1
    for row in range(size):
        columns = shape(row, size)
        number, line = next(remaining, (number, ""))
        name, rest = naming(line, len(columns))
        name, words, start = name.strip(), rest.split(), number
        if not name:
            raise _WrongShapeError(row, number, f"only {row:,} were found")
        if re.search(r"\s[0-9]+\.[0-9]*$", name):  # a distance too many is no part of a name
            raise _WrongShapeError(-1, number, f"'{name[:80]}' has too many distances")
        while len(words) < len(columns) and (more := next(remaining, None)):
            if not _is_distance(more[1].split()[0] if more[1].split() else "0"):
                break
            number = more[0]
            words += more[1].split()
        if len(words) != len(columns):
            cause = f"'{name[:80]}' has {len(words):,} distances, not {len(columns):,}"
            raise _WrongShapeError(row, start, cause)
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([float(word) if _is_distance(word) else np.nan for word in words])
        for at in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
            raise _WrongShapeError(row + 0.5, start, f"'{words[at][:80]}' is not a distance")
        if row in columns and values[row - columns.start] > 1e-5 * values.max():
            raise _WrongShapeError(
                row + 0.5, start, f"'{name[:80]}' is not at distance 0 from itself"
            )
        if starts.setdefault(name, start) != start:
            raise _WrongShapeError(
                row + 0.5, start, f"'{name[:80]}' is also in line {starts[name]}"
            )
        rows.append(values)
    if more := next(remaining, None):
        raise _WrongShapeError(size, more[0], "more follows the last point. Give one matrix")
    return starts, rows


def _is_distance(word: str) -> bool:
    return _DECIMAL.fullmatch(word) is not None


def _matrix(path: Path, starts: dict[str, int], rows: list[Floats], shape: _Shape) -> Floats:
    """Fill in the whole matrix, and check that it is symmetric."""
    size = len(rows)
    matrix = np.zeros((size, size))
    is_half = shape is not _SHAPES["square"]
    for row, values in enumerate(rows):
        columns = shape(row, size)
        matrix[row, columns.start : columns.stop] = values
        if is_half:
            matrix[columns.start : columns.stop, row] = values
    if cell := asymmetric_cell(matrix):
        one, other = (list(starts)[at] for at in cell)
        place = f"{path}, line {starts[one]}, from '{one[:80]}' to '{other[:80]}'"
        raise InputError(f"{place}: {_asymmetry(matrix, *cell)}")
    return matrix
