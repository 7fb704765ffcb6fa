"""The units' polygons: which share a border, the zones that they form, and how compact those are.

Real borders seldom match exactly. Sides with the same two ends do. The others are cut into short
steps, and each step looks for the nearest side of another polygon that runs alongside it. A corner
is no border. This module needs the extra `geo`, so it is imported only where there are polygons.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely

from otuclust.arrays import Flags, Floats, Ints, spans

_METRES_PER_DEGREE = 111_195.0
# The widest gap or overlap in a border, as a share of a typical unit's width. Wider forgives more
# careless drawing, and joins more units across roads and rivers. Where most borders match exactly,
# a gap is more likely to be a river than a fault.
_TOLERANCE_IF_TIDY, _TOLERANCE = 0.005, 0.05
# More steps across a unit's width find shorter borders, and take more time.
_STEPS_ACROSS, _MOST_STEPS_IN_A_SIDE = 12, 200
# Neighbours run along a shared border in opposite directions. This is the largest cosine between
# them: nearer to −1 loses jagged borders, and nearer to 0 takes corners for borders.
_ALONGSIDE = -0.8
# A border must be this many times as long as its mismatch, or it may be a blurred corner.
_LENGTH_PER_GAP = 5
# Steps are matched this many at a time, which trades memory against calls.
_STEPS_AT_ONCE = 100_000


@dataclass(frozen=True)
class SharedBorders:
    """`gap` is the greatest mean mismatch of any of the `pairs`; 0 if all match exactly."""

    pairs: Ints
    gap: float


@dataclass(frozen=True)
class UnitShapes:
    """The polygons are in longitude and latitude, or else in the user's own plane."""

    polygons: np.ndarray
    is_geographic: bool

    @cached_property
    def borders(self) -> SharedBorders:
        return find_borders(self._flat)

    @property
    def multipart_count(self) -> int:
        return int((shapely.get_num_geometries(self.polygons) > 1).sum())

    def nearest_pair(self, these: Ints, those: Ints) -> tuple[int, int]:
        """Return the one of these units and the one of those that are nearest to each other."""
        found, gaps = shapely.STRtree(self._flat[those]).query_nearest(
            self._flat[these], return_distance=True, all_matches=False
        )
        first, second = found[:, gaps.argmin()]
        return int(these[first]), int(those[second])

    def distances_to(self, points: Floats) -> Floats:
        """Return points × units. For a point inside one unit, the others are infinitely far."""
        places = shapely.points(self._flatten(points))
        gaps = np.full((len(points), len(self._flat)), np.inf)
        inside, unit = shapely.STRtree(self._flat).query(places, predicate="intersects")
        gaps[inside, unit] = 0
        for at in np.flatnonzero(np.bincount(inside, minlength=len(points)) != 1):
            gaps[at] = shapely.distance(self._flat, places[at])
        return gaps

    def dissolve(self, labels: Ints) -> dict[int, shapely.Geometry]:
        """Return one shape for each label from 0, without the slivers between its units."""
        order = np.argsort(labels, kind="stable")
        names, starts = np.unique(labels[order], return_index=True)
        groups = zip(names.tolist(), np.split(order, starts[1:]), strict=True)
        return {label: self._union(units) for label, units in groups if label >= 0}

    def compactness(self, zone: shapely.Geometry) -> tuple[float, float]:
        """Return the Polsby–Popper and Reock scores, which are 1 for a disc."""
        flat = shapely.transform(zone, self._plane_around(zone))
        disc = math.pi * shapely.minimum_bounding_radius(flat) ** 2
        return 4 * math.pi * flat.area / flat.length**2, flat.area / disc

    @property
    def corners(self) -> Floats:
        """Two opposite corners of the box around each unit."""
        return np.asarray(shapely.bounds(self.polygons).reshape(-1, 2))

    def _union(self, units: Ints) -> shapely.Geometry:
        whole = shapely.union_all(self.polygons[units])
        has_seams = shapely.get_num_geometries(whole) > 1 or shapely.get_num_interior_rings(whole)
        if not self.borders.gap or not has_seams:
            return whole
        reach = self.borders.gap + 1e-6 * float(np.sqrt(shapely.area(self._flat[units]).min()))
        if self.is_geographic:
            reach /= _METRES_PER_DEGREE * math.cos(math.radians(whole.bounds[1]))
        # To grow the shape and shrink it again closes the gaps along inexact borders.
        closed = whole.buffer(reach, join_style="mitre").buffer(-reach, join_style="mitre")
        return shapely.union(
            whole, shapely.make_valid(closed, method="structure", keep_collapsed=False)
        )

    def _plane_around(self, shape: shapely.Geometry) -> Callable[[Floats], Floats]:
        """Return a projection to metres that is true near this shape."""
        if not self.is_geographic:
            return lambda points: points
        east, north = shapely.get_coordinates(shapely.point_on_surface(shape))[0]
        projection = pyproj.Proj(proj="laea", lon_0=east, lat_0=north, ellps="WGS84")
        return lambda points: np.column_stack(projection(*points.T))

    @cached_property
    def _flatten(self) -> Callable[[Floats], Floats]:
        """A linear map to about metres, so that a corner on a straight border stays on it."""
        if not self.is_geographic:
            return lambda points: points
        origin = np.median(shapely.bounds(self.polygons)[:, :2], axis=0)
        scale = np.array([math.cos(math.radians(origin[1])), 1]) * _METRES_PER_DEGREE
        return lambda points: (points - origin - 360 * np.round((points - origin) / 360)) * scale

    @cached_property
    def _flat(self) -> np.ndarray:
        return shapely.transform(self.polygons, self._flatten)


def geojson_geometry(zone: shapely.Geometry) -> dict[str, Any]:
    """Outer rings run anticlockwise, as RFC 7946 asks."""
    return dict(shapely.geometry.mapping(shapely.orient_polygons(zone)))


def simplified_rings(
    zone: shapely.Geometry, place: Callable[[Floats], Floats], finest_detail: float
) -> list[Floats]:
    """Return the corners of each outline and hole of a zone, once `place` has put it on a page."""
    drawn = shapely.simplify(shapely.transform(zone, place), finest_detail)
    return [np.array(ring.coords[:-1]) for ring in shapely.get_rings(shapely.get_parts(drawn))]


def find_borders(polygons: np.ndarray) -> SharedBorders:
    """Return the pairs that share a length of border. The polygons are valid and in a plane."""
    sides, owner = _sides(polygons)
    exact, matched = _exact_pairs(sides, owner)
    lengths, widths = np.hypot(*(sides[:, 1] - sides[:, 0]).T), np.sqrt(shapely.area(polygons))
    is_tidy = lengths[matched].sum() > lengths.sum() / 2
    tolerance = np.median(widths) * (_TOLERANCE_IF_TIDY if is_tidy else _TOLERANCE)
    near = _inexact_borders(sides[~matched], owner[~matched], lengths[~matched], widths, tolerance)
    return SharedBorders(np.unique(np.concatenate([exact, near.pairs]), axis=0), near.gap)


def _inexact_borders(
    sides: Floats, owner: Ints, lengths: Floats, widths: Floats, tolerance: float
) -> SharedBorders:
    counts = np.ceil(_STEPS_ACROSS * lengths / widths[owner])
    counts = counts.clip(1, _MOST_STEPS_IN_A_SIDE).astype(np.int64)
    side = np.repeat(np.arange(len(sides)), counts)
    along = (spans(np.zeros_like(counts), counts) + 0.5) / counts[side]
    middles = sides[side, 0] + along[:, None] * (sides[side, 1] - sides[side, 0])
    step, other, gaps = _nearest_alongside(middles, side, sides, owner, tolerance)
    first, second = np.sort([owner[side[step]], owner[other]], axis=0)
    keys, pair = np.unique(first << 32 | second, return_inverse=True)
    if not len(keys):
        return SharedBorders(np.zeros((0, 2), np.int64), 0.0)
    # A border is as long as the lesser of what its two polygons see of it.
    strides = (lengths / counts)[side[step]]
    forwards = owner[side[step]] == first
    lengths_seen = [np.bincount(pair, strides * way) for way in (forwards, ~forwards)]
    shared = np.minimum(*lengths_seen)
    mean_gaps = np.bincount(pair, strides * gaps) / np.add(*lengths_seen)
    is_border = shared > _LENGTH_PER_GAP * np.maximum(mean_gaps, np.median(gaps)) + 1e-4 * tolerance
    pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])[is_border]
    return SharedBorders(pairs, float(mean_gaps[is_border].max(initial=0)))


def _sides(polygons: np.ndarray) -> tuple[Floats, Ints]:
    """Return sides × ends × (x, y), each with its polygon on the left, and those polygons."""
    parts, polygon_of = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    corners, ring_of = shapely.get_coordinates(rings, return_index=True)
    real = (ring_of[:-1] == ring_of[1:]) & (corners[:-1] != corners[1:]).any(axis=1)
    sides = np.stack([corners[:-1], corners[1:]], axis=1)[real]
    return sides, polygon_of[part_of[ring_of[:-1][real]]].astype(np.int64)


def _exact_pairs(sides: Floats, owner: Ints) -> tuple[Ints, Flags]:
    """Return the polygons that share a whole side, and flag the sides that are so matched."""
    corner = np.unique(sides[..., 0] + 1j * sides[..., 1], return_inverse=True)[1].reshape(-1, 2)
    keys = corner.min(axis=1) << 32 | corner.max(axis=1)
    order = np.argsort(keys, kind="stable")
    twins = np.column_stack([order[:-1], order[1:]])[np.diff(keys[order]) == 0]
    pairs = np.unique(np.sort(owner[twins], axis=1), axis=0)
    # A unit drawn over another's side, in the same direction, leaves that side open to others.
    facing = twins[corner[twins[:, 0], 0] == corner[twins[:, 1], 1]]
    return pairs[pairs[:, 0] != pairs[:, 1]], np.isin(np.arange(len(sides)), facing)


def _nearest_alongside(
    points: Floats, side: Ints, sides: Floats, owner: Ints, tolerance: float
) -> tuple[Ints, Ints, Floats]:
    """Return the points that have such a side within the tolerance, that side, and its distance."""
    tree, runs = shapely.STRtree(shapely.linestrings(sides)), sides[:, 1] - sides[:, 0]
    lengths = np.hypot(*runs.T)
    directions = runs / lengths[:, None]
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for first in range(0, len(points), _STEPS_AT_ONCE):
        some = points[first : first + _STEPS_AT_ONCE]
        point, other = tree.query(shapely.box(*(some - tolerance).T, *(some + tolerance).T))
        point += first
        foreign = owner[side[point]] != owner[other]
        point, other = point[foreign], other[foreign]
        (east, north), (x, y) = directions[other].T, (points[point] - sides[other, 0]).T
        ahead, gaps = x * east + y * north, np.abs(x * north - y * east)
        opposed = (directions[side[point]] * directions[other]).sum(axis=1) < _ALONGSIDE
        close = np.flatnonzero(
            opposed & (gaps <= tolerance) & (ahead >= 0) & (ahead <= lengths[other])
        )
        close = close[np.argsort(gaps[close], kind="stable")]
        close = close[np.unique(point[close], return_index=True)[1]]
        found.append((point[close], other[close], gaps[close]))
    step, other, gaps = map(np.concatenate, zip(*found, strict=True))
    return step, other, gaps
