"""A region: the problem, together with the tables and the map that it came from.

The searches need only the problem. Rules and reports also ask the region for a column of its
units, for what its map shows, and for the words in which its people and distances are counted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.inputs.places import Places
from otuclust.communities.problem import ZoningProblem
from otuclust.core.components import connected_components
from otuclust.errors import InputError
from otuclust.files.table.pairs import PairSide
from otuclust.runtime.log import Log
from otuclust.wording import counted, some_of

if TYPE_CHECKING:
    from otuclust.communities.inputs.shapes import UnitShapes

# More islands than half the units, within these limits, mean that neighbours are missing. To join
# them all would be slow, and would invent most of the map.
_ISLANDS_ALWAYS_JOINED, _MOST_ISLANDS = 10, 1000
_ISLANDS_NAMED = 5


@dataclass(frozen=True)
class Region:
    """What the planner's files say.

    units, sites: their tables. Without facilities, the two are one object.
    shapes: the units' polygons, if they have any.
    community_columns: the --group column that each community comes from.
    today_names: the name of each zone in `problem.today`.
    distance_unit: such as "km"; empty where it is that of the user's coordinates or table.
    counts_people: false if each unit counts as 1.
    is_lottery: whether a lottery is wanted in place of one plan.
    """

    problem: ZoningProblem
    units: Places
    sites: Places
    shapes: "UnitShapes | None"
    community_columns: list[str]
    today_names: list[str]
    distance_unit: str
    counts_people: bool
    is_lottery: bool

    @property
    def site_points(self) -> Floats | None:
        """The sites' points, if they can be drawn on one map with the units."""
        return self.sites.points if self.sites.is_geographic == self.units.is_geographic else None

    def people(self, number: float) -> str:
        """Format a weight, as "12 people" or as "12 units"."""
        one, many = ("person", "people") if self.counts_people else ("unit", "units")
        return f"{number:,.0f} {one if round(number) == 1 else many}"

    def length(self, distance: float) -> str:
        """Format a distance to about four digits, with its unit where that is known."""
        if not math.isfinite(distance):
            return "–"
        decimals = max(3 - math.floor(math.log10(distance)), 0) if distance >= 1 else 3
        digits = f"{distance:.3g}" if distance < 0.1 else f"{distance:,.{decimals}f}"
        return f"{digits} {self.distance_unit}".rstrip()

    def join_islands(self, adjacency: Ints, log: Log) -> Ints:
        """Make each island a neighbour of the unit nearest to it, until all units are connected."""
        count = len(self.problem.units)
        island_of = connected_components(count, adjacency)
        if not island_of.any():
            return adjacency
        if island_of.max() > max(min(_MOST_ISLANDS, count // 2), _ISLANDS_ALWAYS_JOINED):
            raise InputError(
                f"{self.units.table.path}: the {count:,} units form {island_of.max() + 1:,} groups "
                "that do not touch. List all neighbours in --adjacency, or add --no-contiguous."
            )
        nearest_pair = self.shapes.nearest_pair if self.shapes else self._nearest_pair_by_points()
        bridges = []
        while island_of.any():
            smallest = island_of == np.bincount(island_of).argmin()
            first, second = nearest_pair(np.flatnonzero(smallest), np.flatnonzero(~smallest))
            bridges.append((first, second))
            joined = np.where(smallest, island_of[second], island_of)
            island_of = np.unique(joined, return_inverse=True)[1]
        ids = self.problem.unit_ids
        named = ", ".join(
            f"'{ids[one]}' to '{ids[other]}'" for one, other in bridges[:_ISLANDS_NAMED]
        )
        more = f" and {len(bridges) - _ISLANDS_NAMED:,} more" if bridges[_ISLANDS_NAMED:] else ""
        log.tell([f"{counted(len(bridges), 'island')} joined to the nearest unit: {named}{more}."])
        return np.concatenate([adjacency, bridges])

    def facility_homes(self, log: Log) -> Ints:
        """Return the unit in which each facility lies.

        That is the polygon that holds it, or what its column `unit` says, or a free unit nearby.
        """
        if self.shapes is not None and self.site_points is not None:
            return self._homes_on_map(self.shapes.distances_to(self.site_points), log)
        table, unit_rows = self.sites.table, self.units.rows_by_any_name
        column = table.find("unit")
        if column is not None and PairSide(unit_rows).share(table, column):
            log.tell([f"{table.path}: the column 'unit' says where each facility lies."])
            return table.indices(column, unit_rows, f"an ID in {self.units.table.path}")
        return self._nearest_homes(log)

    def _homes_on_map(self, distances: Floats, log: Log) -> Ints:
        # A facility on a border, or in no polygon, may choose. One that is inside has no choice.
        homes, own = _choose_homes(distances, np.flatnonzero((distances == 0).sum(axis=1) != 1))
        if outside := [self.sites.names[site] for site in np.flatnonzero(own > 0)]:
            names = some_of(outside)
            log.tell([f"These facilities lie in no unit, so their zones hold one nearby: {names}."])
        return homes

    def _nearest_homes(self, log: Log) -> Ints:
        distances = self.problem.travel(self.problem.units, self.problem.sites).T
        homes, own = _choose_homes(distances, self.problem.sites)
        notice = "Each facility is taken to lie in the unit nearest to it."
        if moved := [
            self.sites.names[site] for site in np.flatnonzero(own > distances.min(axis=1))
        ]:
            notice += f" These share theirs with another, and take one nearby: {some_of(moved)}."
        log.tell([notice])
        return homes

    def _nearest_pair_by_points(self) -> Callable[[Ints, Ints], tuple[int, int]]:
        """Without coordinates, two units are near if their trips to the sites are alike."""
        from scipy.spatial import KDTree

        points = self.units.points
        if points is None:
            points = _made_finite(self.problem.travel(self.problem.units, self.problem.sites))
        elif self.units.is_geographic:
            east, north = np.radians(points).T
            points = np.column_stack(
                [np.cos(east) * np.cos(north), np.sin(east) * np.cos(north), np.sin(north)]
            )

        def nearest_pair(these: Ints, those: Ints) -> tuple[int, int]:
            gaps, found = KDTree(points[those]).query(points[these])
            return int(these[gaps.argmin()]), int(those[found[gaps.argmin()]])

        return nearest_pair


def _choose_homes(distances: Floats, choosing: Ints) -> tuple[Ints, Floats]:
    """Give each facility its nearest unit, but those that may choose a near one to themselves.

    `distances` is facilities × units. Returns the units, and the distances to them.
    """
    from scipy.optimize import linear_sum_assignment

    homes = distances.argmin(axis=1)
    free_units = np.setdiff1d(np.arange(distances.shape[1]), np.delete(homes, choosing))
    if len(choosing) <= len(free_units):
        costs = _made_finite(distances[np.ix_(choosing, free_units)]) ** 2
        homes[choosing] = free_units[linear_sum_assignment(costs)[1]]
    return homes, distances[np.arange(len(homes)), homes]


def _made_finite(distances: Floats) -> Floats:
    return np.minimum(distances, 2 * distances[np.isfinite(distances)].max(initial=1))
