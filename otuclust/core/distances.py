"""Where the points and facilities are, and the distances between them.

`make_space` checks the caller's points and pairs them with a metric. They come in three forms:
coordinates with a named metric, a precomputed matrix, or any objects with a function. A `Space`
hides that difference. It measures only the block of distances that it is asked for, so that a
large problem never holds an n × n matrix.
"""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # loads scipy.spatial on first use, which the other commands may never need
from numpy.typing import NDArray

from otuclust.arrays import Floats, Ints
from otuclust.core.arguments import (
    Axis,
    Keys,
    as_indices,
    as_numbers,
    columns_of,
    holds_text,
    index_of,
    numbered_members,
    refuse,
    with_columns,
)
from otuclust.errors import InputError

Metric = str | Callable[[Any, Any], float]
# Given some facilities and some points, returns their distances with a row for each facility.
Measure = Callable[[NDArray[Any], NDArray[Any]], Floats]

EARTH_RADIUS_KM = 6371.0088
# A matrix of up to so many cells is copied. That takes memory, but lets its owner change it later.
LARGEST_COPIED = 1 << 22

_TRUE_METRICS = {
    *("canberra", "chebyshev", "cityblock", "euclidean", "hamming", "haversine", "jaccard"),
    *("jensenshannon", "mahalanobis", "minkowski", "rogerstanimoto", "seuclidean", "sokalsneath"),
}
_LARGEST_DISTANCE = 1e100  # so that weighted sums of squares stay finite
# Sparse coordinates are made dense up to this size, which takes 1.6 GB.
_MOST_DENSE_CELLS = 2 * 10**8
# The triangle inequality is checked on so many points. More find rarer faults, in cubic time.
_CHECKED_IN_A_MATRIX = 600
_CHECKED_WITH_A_FUNCTION = 60
# Distances printed with six digits, or computed in single precision, are off by about this share.
_ROUNDING_ERROR = 1e-5
# Symmetry is checked in blocks of rows, so that no second matrix is needed.
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Space:
    """The points and facilities, in whatever form their `measure` takes."""

    points: NDArray[Any]
    facilities: NDArray[Any]
    measure: Measure
    shared: bool  # the facilities are the points
    measures_points: bool  # the distance between two points is known
    fault: str | None  # why this is no metric; None if no reason is known
    columns: Keys | None = None  # the names of the coordinates, or of a matrix's columns

    def distances(self, facilities: Ints, points: Ints) -> Floats:
        """Return a row for each facility and a column for each point."""
        return self._checked(self.facilities[facilities], points, facilities, "facility")

    def among_points(self, these: Ints, those: Ints) -> Floats:
        """Return a row for each of these points and a column for each of those."""
        return self._checked(self.points[these], those, these, "point")

    def to_new_points(self, facilities: Ints, new: Any) -> Floats:
        """Return a row for each facility, with its distance to each of the caller's new points."""
        new, measure = with_columns(new, self.columns, "the new points"), self.measure
        if isinstance(measure, MatrixMetric):
            return _as_further_rows(new, measure.matrix).T[self.facilities[facilities]]
        if isinstance(measure, NamedMetric):
            points = _as_coordinates(new, "The new points", measure.name == "haversine")
            if points.shape[1] != self.points.shape[1]:
                raise InputError(
                    f"The new points have {points.shape[1]} coordinates, not "
                    f"{self.points.shape[1]}. Give a row for each."
                )
        else:
            points = _as_objects(new, "The new points")
        return replace(self, points=points).distances(facilities, np.arange(len(points)))

    def _checked(self, sources: NDArray[Any], points: Ints, numbers: Ints, kind: str) -> Floats:
        block = self.measure(sources, self.points[points])
        if block.size and not 0 <= block.min() <= block.max() <= _LARGEST_DISTANCE:
            row, column = np.argwhere(~((block >= 0) & (block <= _LARGEST_DISTANCE)))[0]
            raise InputError(
                f"The distance from point {points[column]} to {kind} {numbers[row]} is "
                f"{block[row, column]:g}; it must be a number from 0 to {_LARGEST_DISTANCE:g}."
            )
        return block


def make_space(
    points: Any,
    facilities: Any = None,
    metric: Metric = "euclidean",
    params: Mapping[str, Any] | None = None,
) -> Space:
    """Check the points and facilities, and pair them with their metric."""
    if not callable(metric) and not isinstance(metric, str):
        raise InputError(f"metric must be a name or a function, not {metric!r}.")
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"metric_params must be a dict, not {params!r}.")
    if params and metric in ("precomputed", "haversine"):
        raise InputError(f"The metric {metric!r} takes no metric_params.")
    columns = columns_of(points)
    if metric == "precomputed":
        return replace(_matrix_space(points, facilities), columns=columns)
    facilities = with_columns(facilities, columns, "facilities")
    if callable(metric):
        space = _callable_space(points, facilities, partial(metric, **params) if params else metric)
    else:
        name = "cityblock" if metric == "manhattan" else metric
        space = _coordinate_space(points, facilities, name, params or {})
    return replace(space, columns=columns)


# Coordinates with a named metric


@dataclass(frozen=True)
class NamedMetric:
    """Haversine, or one of SciPy's metrics with its keywords."""

    name: str
    params: dict[str, Any]

    def __call__(self, these: Floats, those: Floats) -> Floats:
        if self.name == "haversine":
            return haversine(these, those)
        return scipy.spatial.distance.cdist(these, those, metric=self.name, **self.params)


def haversine(these: Floats, those: Floats) -> Floats:
    """Return great-circle distances in km between rows of latitude and longitude in degrees."""
    chords = scipy.spatial.distance.cdist(_on_unit_sphere(these), _on_unit_sphere(those))
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))


def check_latitude_first(columns: Keys | None, name: str) -> None:
    """Refuse columns whose names say that longitude comes first."""
    if columns is None or len(columns.names) != 2:
        return
    first, second = (str(column).lower() for column in columns.names)
    swapped = re.search("lon|lng", first) and re.search("lat", second)
    if swapped and not re.search("lon|lng", second):
        raise InputError(
            f"Haversine takes latitude first, but the columns of {name} are "
            f"{columns.names[0]!r}, {columns.names[1]!r}. Swap or rename them."
        )


def _on_unit_sphere(degrees: Floats) -> Floats:
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], 1)


def _coordinate_space(
    points: Any, facilities: Any, metric: str, params: Mapping[str, Any]
) -> Space:
    on_earth = metric == "haversine"
    own = _as_coordinates(points, "points", on_earth)
    sites = own if facilities is None else _as_coordinates(facilities, "facilities", on_earth)
    params = _in_order_of_columns(params, Axis("columns", own.shape[1], columns_of(points)))
    if own.shape[1] != sites.shape[1]:
        raise InputError(
            f"Points have {own.shape[1]} coordinates but facilities have {sites.shape[1]}."
        )
    try:
        measure = NamedMetric(metric, params or _estimated_scales(metric, own))
        measure(own[:1], own[:1])
    except (TypeError, ValueError, np.linalg.LinAlgError) as error:
        given = f" with {', '.join(params)}" if params else ""
        cause = str(error).partition("\n")[0].partition(" The following")[0]
        raise InputError(f"Cannot use the metric {metric!r}{given}: {cause}") from None
    fault = _named_metric_fault(metric, params, own, sites)
    return Space(own, sites, measure, facilities is None, True, fault)


def _as_coordinates(values: Any, name: str, on_earth: bool) -> Floats:
    if hasattr(values, "toarray") and np.prod(values.shape) <= _MOST_DENSE_CELLS:
        values = values.toarray()
    coordinates = as_numbers(values, name)
    if coordinates.ndim not in (1, 2) or not coordinates.size:
        raise InputError(
            f"{name} must be a table with a row each; its shape is {coordinates.shape}."
        )
    coordinates = np.array(coordinates.reshape(len(coordinates), -1), order="C")
    if on_earth:
        if coordinates.shape[1] != 2:
            raise InputError(f"For haversine, {name} needs two columns: latitude and longitude.")
        check_latitude_first(columns_of(values), name)
        beyond = np.abs(coordinates) > (90, 360)
        refuse(beyond & (True, False), coordinates, name, "is not a latitude (-90 to 90 degrees)")
        refuse(beyond, coordinates, name, "is not a longitude (-360 to 360 degrees)")
    return coordinates


def _in_order_of_columns(params: Mapping[str, Any], columns: Axis) -> dict[str, Any]:
    """Put labelled parameters, such as weights or a covariance, in the order of the columns."""
    arranged = dict(params)
    for name, value in params.items():
        if (rows := index_of(value)) and columns_of(value):
            matrix = np.asarray(with_columns(value, columns.keys, name))
            arranged[name] = matrix[columns.order(rows, name)]
        elif rows:
            arranged[name] = columns.arrange(value, name)
    return arranged


def _estimated_scales(metric: str, points: Floats) -> dict[str, Any]:
    """Fix a metric's scales from all the points. SciPy would estimate them anew in each block."""
    if metric in ("seuclidean", "se", "s"):
        variances = points.var(axis=0, ddof=min(1, len(points) - 1))
        return {"V": np.where(variances > 0, variances, 1.0)}
    if metric in ("mahalanobis", "mahal", "mah"):
        if len(points) <= points.shape[1]:
            raise ValueError("it needs more points than coordinates")
        return {"VI": np.linalg.inv(np.atleast_2d(np.cov(points.T)))}
    return {}


def _named_metric_fault(
    metric: str, params: Mapping[str, Any], points: Floats, facilities: Floats
) -> str | None:
    if params.get("p", 1) < 1:
        return f"{metric!r} is a metric only for p of at least 1"
    is_for_bits = metric in ("rogerstanimoto", "sokalsneath")
    if is_for_bits and not np.isin([*points, *facilities], (0, 1)).all():
        return f"{metric!r} is a metric only on 0s and 1s"
    return None if metric in _TRUE_METRICS else f"{metric!r} is not known to be a metric"


# A precomputed matrix


@dataclass(frozen=True)
class MatrixMetric:
    """Looks distances up. Points are row numbers, and facilities are column numbers."""

    matrix: Floats

    def __call__(self, columns: Ints, rows: Ints) -> Floats:
        return self.matrix.T[np.ix_(columns, rows)]


def is_between_points(table: Any, matrix: Floats) -> bool:
    """Whether the columns are the points, and not facilities that happen to be as many."""
    rows, columns = index_of(table), columns_of(table)
    if matrix.shape[0] != matrix.shape[1] or rows is None or columns is None:
        return matrix.shape[0] == matrix.shape[1]
    # A CSV file gives numbers in the index, but text in the header.
    down, across = ([str(name) for name in keys.names] for keys in (rows, columns))
    if down != across and sorted(down) == sorted(across):
        raise InputError(
            "The index of the distance matrix has its labels in another order than the columns. "
            "Use matrix.loc[matrix.columns] to put them in the same order."
        )
    unlabelled = rows.is_default or columns.is_default
    return down == across or unlabelled or asymmetric_cell(matrix) is None


def _matrix_space(distances: Any, facilities: Any) -> Space:
    matrix = as_numbers(distances, "The distance matrix", least=0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"The distance matrix needs rows and columns; its shape is {matrix.shape}."
        )
    points = np.arange(matrix.shape[0])
    columns: Ints = np.arange(matrix.shape[1])
    measure = MatrixMetric(matrix.copy() if matrix.size <= LARGEST_COPIED else matrix)
    if facilities is None and is_between_points(distances, matrix):
        _check_symmetry(matrix, points)
        return Space(points, columns, measure, True, True, _triangle_fault(matrix, points))
    if facilities is not None:
        columns = _chosen_columns(facilities, Axis("columns", len(columns), columns_of(distances)))
    return Space(points, columns, measure, False, False, _rectangle_fault(matrix, columns))


def _chosen_columns(facilities: Any, columns: Axis) -> Ints:
    """Return the columns that are facilities, given by their numbers or their names."""
    if columns.keys and holds_text(facilities):
        try:
            chosen = numbered_members(facilities, columns.keys)
        except InputError as error:
            message = str(error).replace("members", "facilities").replace("the ids", "the columns")
            raise InputError(message) from None
    else:
        chosen = as_indices(facilities, "facilities", columns.count)
        if columns.has_other_numbers:
            warnings.warn(
                "facilities counts columns from 0, but the matrix labels them with other numbers.",
                stacklevel=5,
            )
    if np.ndim(chosen) != 1 or not len(chosen):
        raise InputError("With a precomputed matrix, facilities must list some of its columns.")
    return chosen


def _as_further_rows(new: Any, matrix: Floats) -> Floats:
    rows, width = as_numbers(new, "The distances", least=0), matrix.shape[1]
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InputError(
            f"Each new point needs a row of {width} distances, as in the precomputed matrix; "
            f"the shape is {rows.shape}."
        )
    return rows


# Any objects, with the caller's function


@dataclass(frozen=True)
class FunctionMetric:
    """Calls the function once for each pair of a point and a facility."""

    function: Callable[[Any, Any], float]

    def __call__(self, these: NDArray[Any], those: NDArray[Any]) -> Floats:
        distances = (self.function(point, source) for source in these for point in those)
        shape = len(these), len(those)
        return np.fromiter(distances, float, len(these) * len(those)).reshape(shape)


def _callable_space(points: Any, facilities: Any, metric: Callable[[Any, Any], float]) -> Space:
    own = _as_objects(points, "points")
    sites = own if facilities is None else _as_objects(facilities, "facilities")
    space = Space(own, sites, FunctionMetric(metric), facilities is None, True, None)
    numbers = np.unique(np.linspace(0, len(own) - 1, _CHECKED_WITH_A_FUNCTION).astype(np.int64))
    sample = space.among_points(numbers, numbers)
    _check_symmetry(sample, numbers)
    return replace(space, fault=_triangle_fault(sample, numbers))


def _as_objects(values: Any, name: str) -> NDArray[Any]:
    # Iterating over a data frame would give its column names.
    rows = values.to_numpy() if hasattr(values, "to_numpy") else values
    if hasattr(rows, "toarray") or np.ma.is_masked(rows):
        raise InputError(f"{name} must be neither sparse nor masked; see .toarray() and .filled().")
    if not hasattr(rows, "__len__") or not len(rows):
        raise InputError(f"{name} must be a sequence with at least one item.")
    return np.fromiter(rows, object, len(rows))


# Whether distances form a metric, which every approximation ratio needs


def asymmetric_cell(matrix: Floats) -> tuple[int, int] | None:
    """Return a cell that differs from its mirror image, or one on the diagonal that is not 0."""
    slack = _ROUNDING_ERROR * matrix.max()
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        if (differs := np.abs(matrix[rows] - matrix.T[rows]) > slack).any():
            row, column = np.argwhere(differs)[0]
            return start + int(row), int(column)
    point = int(matrix.diagonal().argmax())
    return (point, point) if matrix[point, point] > slack else None


def _check_symmetry(matrix: Floats, points: Ints) -> None:
    """`points` gives the number by which a message names each row."""
    if (cell := asymmetric_cell(matrix)) is None:
        return
    a, b = points[list(cell)]
    if a == b:
        raise InputError(
            f"The distance in row {a}, column {a} is {matrix[cell]:g}, but a point is at "
            "distance 0 from itself. Are these similarities?"
        )
    raise InputError(
        f"The distances are not symmetric: row {a}, column {b} is {matrix[cell]:g}, "
        f"but row {b}, column {a} is {matrix.T[cell]:g}."
    )


def _triangle_fault(matrix: Floats, points: Ints) -> str | None:
    """Describe a case that breaks the triangle inequality, if one is found."""
    sample = _evenly_spaced(len(matrix))
    block, points = matrix[np.ix_(sample, sample)], points[sample]
    broken = _shortest_detours(block, block) * (1 + _ROUNDING_ERROR) < block
    if not broken.any():
        return None
    a, c = np.argwhere(broken)[0]
    b = int((block[a] + block[:, c]).argmin())
    return (
        f"The distances break the triangle inequality (row {points[a]} is nearer to row "
        f"{points[c]} by way of row {points[b]}, counting from 0)"
    )


def _rectangle_fault(matrix: Floats, columns: Ints) -> str | None:
    """The same for points × facilities, where a detour passes a facility and another point."""
    rows, columns = _evenly_spaced(len(matrix)), columns[_evenly_spaced(len(columns))]
    block = matrix[np.ix_(rows, columns)]
    detours = _shortest_detours(block, _shortest_detours(block.T, block))
    broken = detours * (1 + _ROUNDING_ERROR) < block
    if not broken.any():
        return None
    row, column = np.argwhere(broken)[0]
    return (
        f"The distances break the triangle inequality (row {rows[row]} is nearer to column "
        f"{columns[column]} by way of another column and row, counting from 0)"
    )


def _evenly_spaced(count: int) -> Ints:
    if count <= _CHECKED_IN_A_MATRIX:
        return np.arange(count)
    return np.linspace(0, count - 1, _CHECKED_IN_A_MATRIX).astype(np.int64)


def _shortest_detours(first_leg: Floats, second_leg: Floats) -> Floats:
    return np.array([(row[:, None] + second_leg).min(axis=0) for row in first_leg])
