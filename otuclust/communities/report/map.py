"""The map of a plan, as SVG paths with their colours.

A `ZoneMap` is one frame, in which any assignment of the region's units can be drawn. Units that are
polygons are drawn as they are. Units that are only points each get the land nearest to them.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.spatial import KDTree, Voronoi

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities.inputs.region import Region

if TYPE_CHECKING:
    from otuclust.communities.inputs.shapes import UnitShapes

# Light enough for dark hatching and labels. Neighbours differ; distant zones may share one.
COLOURS = (
    *("#8ec1e6", "#f6b673", "#98d19a", "#f0a3b4", "#bfaede", "#f3df7c"),
    *("#7fd0c8", "#d9b596", "#c6dc86", "#e3b1dd", "#a9b8d0", "#f59c88"),
)
_NO_COLOUR = "#e4e7eb"
_SIZE, _MARGIN = 1000.0, 24.0
_KM_PER_DEGREE = 111.195
# With more centres than this, their numbers would hide the map.
_MOST_NUMBERED = 120
# Outlines keep detail down to this many of the map's points. Finer would make the page larger,
# and could not be seen at its greatest zoom of 16.
_FINEST_DETAIL = 0.04
# The land around points ends at a fence with a post in this many directions from each point.
# More give a rounder edge, and a larger page.
_FENCE_DIRECTIONS = 16


@dataclass(frozen=True)
class DrawnPart:
    """The units of one community, or of none (−1), in one zone."""

    path: str
    zone: int
    community: int
    people: float


@dataclass(frozen=True)
class DrawnZones:
    """One assignment, ready for the template.

    names, outlines, colours: by zone.
    split_outlines: by community, for those that are split.
    centres: the place of each site that gets a mark.
    numbered: whether there is room for numbers on the marks.
    """

    parts: list[DrawnPart]
    names: list[str]
    outlines: dict[int, str]
    colours: dict[int, str]
    split_outlines: dict[int, str]
    centres: dict[int, tuple[float, float]]
    numbered: bool


class ZoneMap:
    """One frame, with north up, that holds the region's units and the sites to be shown."""

    def __init__(self, region: Region, unit_points: Floats, shown_sites: Ints) -> None:
        self.region, self._origin = region, unit_points[0]
        self._east_scale = math.cos(math.radians(np.median(unit_points[:, 1])))
        units = self._flatten(unit_points)
        reach = _usual_reach(units) or 1.0
        corners = [units - 1.1 * reach, units + 1.1 * reach]
        if region.shapes:
            corners = [self._flatten(region.shapes.corners)]
        if region.site_points is not None:
            corners.append(self._flatten(region.site_points[shown_sites]))
        self._low = np.concatenate(corners).min(axis=0)
        span = np.concatenate(corners).max(axis=0) - self._low
        self._zoom = (_SIZE - 2 * _MARGIN) / span.max()
        self.width, self.height = span * self._zoom + (2 * _MARGIN, 3 * _MARGIN)
        self._areas = (
            PolygonAreas(region.shapes, self._place)
            if region.shapes
            else PointAreas.around(self._place(unit_points), max(reach * self._zoom, 1.0))
        )

    def draw(
        self,
        zone_of: Ints,
        names: list[str],
        is_split: Flags,
        sites: Ints,
        colours: dict[int, str] | None = None,
    ) -> DrawnZones:
        """Draw an assignment. A zone is a site, or one of today's zones.

        The last of the `names` is for units in no zone (−1). Zones that are in `colours` keep
        theirs, so that two maps can be compared.
        """
        zone_of, points = zone_of % len(names), self.region.site_points
        parts = self._parts(zone_of)
        outlines = {part.zone: part.path for part in parts}
        if len(outlines) < len(parts):
            outlines = self._areas.outlines(zone_of)
        touching = zone_of[self._areas.adjacency]
        given = {len(names) - 1: _NO_COLOUR} | (colours or {})
        places = [] if points is None else self._place(points[sites]).tolist()
        return DrawnZones(
            parts,
            names,
            outlines,
            colour_zones(np.union1d(sites, zone_of), touching, given),
            self._split_outlines(is_split),
            centres=dict(zip(sites.tolist(), map(tuple, places), strict=False)),
            numbered=len(sites) <= _MOST_NUMBERED,
        )

    def outline(self, units: Flags) -> str:
        """Return a path around the flagged units."""
        return self._areas.outlines(np.where(units, 0, -1)).get(0, "")

    @property
    def scale_bar(self) -> tuple[float, str]:
        """A round length: its width on the map, and its label."""
        most = self.width / 4 / self._zoom
        magnitude = 10.0 ** math.floor(math.log10(most))
        length = max(step * magnitude for step in (1, 2, 5) if step * magnitude <= most * 1.001)
        unit = " km" if self.region.units.is_geographic else ""
        return length * self._zoom, f"{length:,.10g}{unit}"

    def _parts(self, zone_of: Ints) -> list[DrawnPart]:
        both = np.column_stack([zone_of, self._community_of[0]])
        keys, part_of = np.unique(both, axis=0, return_inverse=True)
        people = np.bincount(part_of.ravel(), self.region.problem.weights)
        return [
            DrawnPart(path, keys[part, 0], keys[part, 1], people[part])
            for part, path in self._areas.outlines(part_of.ravel()).items()
        ]

    def _split_outlines(self, is_split: Flags) -> dict[int, str]:
        outlines: dict[int, str] = {}
        for community_of in self._community_of:
            in_split = np.append(is_split, False)[community_of]
            outlines |= self._areas.outlines(np.where(in_split, community_of, -1))
        return outlines

    @cached_property
    def _community_of(self) -> list[Ints]:
        """For each --group column, each unit's community or −1."""
        problem, columns = self.region.problem, self.region.community_columns
        members = problem.communities.members
        by_column = {column: np.full(len(problem.units), -1) for column in dict.fromkeys(columns)}
        for community, unit in zip(members.rows, members.columns, strict=True):
            by_column[columns[community]][unit] = community
        return list(by_column.values()) or [np.full(len(problem.units), -1)]

    def _flatten(self, points: Floats) -> Floats:
        east, north = (points - self._origin).T
        if not self.region.units.is_geographic:
            return np.column_stack([east, -north])
        east = (east + 180) % 360 - 180  # a region may lie across the date line
        return np.column_stack([east * self._east_scale, -north]) * _KM_PER_DEGREE

    def _place(self, points: Floats) -> Floats:
        return (self._flatten(points) - self._low) * self._zoom + _MARGIN


def colour_zones(zones: Ints, touching: Ints, given: dict[int, str]) -> dict[int, str]:
    """Give each zone the least used colour that none of its neighbours has, or its given one."""
    colours, uses = dict(given), dict.fromkeys(COLOURS, 0)
    touching = np.unique(np.concatenate([touching, touching[:, ::-1]]), axis=0)
    neighbours = {zone: touching[touching[:, 0] == zone, 1].tolist() for zone in zones.tolist()}
    for zone in sorted(neighbours, key=lambda zone: -len(neighbours[zone])):
        beside = [colours.get(other) for other in neighbours[zone]]
        colours.setdefault(zone, min(COLOURS, key=lambda one: (beside.count(one), uses[one])))
        uses[colours[zone]] = uses.get(colours[zone], 0) + 1
    return colours


@dataclass(frozen=True)
class PolygonAreas:
    """The areas of units that are polygons. `place` puts their coordinates on the map."""

    shapes: "UnitShapes"
    place: Callable[[Floats], Floats]

    @property
    def adjacency(self) -> Ints:
        return self.shapes.borders.pairs

    def outlines(self, labels: Ints) -> dict[int, str]:
        """Return a path around the units of each label from 0."""
        from otuclust.communities.inputs.shapes import simplified_rings

        return {
            label: "".join(map(_closed_path, simplified_rings(zone, self.place, _FINEST_DETAIL)))
            for label, zone in self.shapes.dissolve(labels).items()
        }


@dataclass(frozen=True)
class PointAreas:
    """The areas of units that are points: a Voronoi diagram.

    edges: the two `corners` of each.
    sides: the units on either side of each edge, or −1 for the outside.
    """

    corners: Floats
    edges: Ints
    sides: Ints

    @classmethod
    def around(cls, points: Floats, reach: float) -> Self:
        """No area reaches much farther than `reach` from its point."""
        # Units at one spot must still have an area each.
        nudged = points + np.random.default_rng(0).uniform(-1, 1, points.shape) * reach / 2000
        diagram = Voronoi(np.concatenate([nudged, _fence(nudged, 2 * reach)]))
        sides = np.where(diagram.ridge_points < len(points), diagram.ridge_points, -1)
        drawn = sides.max(axis=1) >= 0
        return cls(diagram.vertices, np.array(diagram.ridge_vertices)[drawn], sides[drawn])

    @property
    def adjacency(self) -> Ints:
        return self.sides[self.sides.min(axis=1) >= 0]

    def outlines(self, labels: Ints) -> dict[int, str]:
        """Return an SVG path, for the even-odd rule, around the units of each label from 0."""
        sides = np.append(labels, -1)[self.sides]
        border = sides[:, 0] != sides[:, 1]
        edges_of: dict[int, list[list[int]]] = defaultdict(list)
        for edge, pair in zip(self.edges[border].tolist(), sides[border].tolist(), strict=True):
            for label in pair:
                edges_of[label].append(edge)
        return {label: self._path(edges) for label, edges in edges_of.items() if label >= 0}

    def _path(self, edges: list[list[int]]) -> str:
        """Join edges, which come in any order, into closed loops."""
        onward: dict[int, list[int]] = defaultdict(list)
        for first, second in edges:
            onward[first].append(second)
            onward[second].append(first)
        loops = []
        for corner in list(onward):
            loop = []
            while onward[corner]:
                loop.append(following := onward[corner].pop())
                onward[following].remove(corner)
                corner = following
            if loop:
                loops.append(_closed_path(self.corners[loop]))
        return "".join(loops)


def _closed_path(corners: Floats) -> str:
    return "M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in corners) + "Z"


def _usual_reach(points: Floats) -> float:
    """Return a reach at which nearly all areas meet their neighbours'; 0 for a single spot."""
    spots = np.unique(points, axis=0)
    gaps = KDTree(spots).query(spots, [min(4, len(spots))])[0]
    return float(min(0.8 * np.quantile(gaps, 0.98), np.ptp(spots, axis=0).max() / 8))


def _fence(points: Floats, radius: float) -> Floats:
    """Return points that fence the units in: at this radius from some, and no nearer to any."""
    angles = np.linspace(0, 2 * np.pi, _FENCE_DIRECTIONS, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    fence = (points[:, None] + radius * ring).reshape(-1, 2)
    fence = fence[KDTree(points).query(fence)[0] > 0.97 * radius]
    fence = fence[np.unique(np.round(fence * 8 / radius), axis=0, return_index=True)[1]]
    horizon = points.mean(axis=0) + ring * 4 * (np.ptp(points, axis=0).max() + radius)
    return np.concatenate([fence, horizon])
