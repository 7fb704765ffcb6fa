"""The problem that the algorithms see, and what they propose for it.

Must-linked points always share a centre, so the algorithms assign cliques and not points. A
clique's largest distance, and the p-th root of its mean d^p, both obey the triangle inequality
between facilities and cliques. So the usual algorithms keep their ratios on cliques.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.distances import Space
from otuclust.core.limits import AllowedSets, LoadLimits
from otuclust.core.pair_sets import SoftSets, list_points
from otuclust.core.rows import Rows

# The most distances that are measured at once (16 MB). A problem with no more keeps them all, and
# gets the thorough searches. A larger value extends those to larger problems, at a cost in time.
BLOCK_CELLS = 1 << 21


@dataclass(frozen=True)
class Problem:
    """Cliques, facilities and an objective. Its tables of costs have a row for each facility.

    A *value* is the objective before any root is taken: the radius, or Σ weight · E[d^power].
    """

    space: Space
    cliques: Ints  # the clique of each point
    weights: Floats  # of each point
    power: int  # 2 for means, otherwise 1
    allowed: AllowedSets
    soft: SoftSets  # between cliques
    minimises_radius: bool = False  # center and supplier: only the largest distance counts
    max_distance: float = np.inf  # for median and means: no point may go farther
    load_limits: LoadLimits | None = None

    @property
    def minimises_sum(self) -> bool:
        """Whether the objective is median or means."""
        return not self.minimises_radius

    def with_radius_objective(self) -> "Problem":
        return replace(self, power=1, minimises_radius=True, max_distance=np.inf)

    def without_soft_constraints(self) -> "Problem":
        return replace(self, soft=SoftSets.empty())

    @cached_property
    def members(self) -> Rows:
        """Each clique's points and their weights."""
        points = np.arange(len(self.cliques))
        return Rows.from_entries(self.cliques, points, self.weights, int(self.cliques.max()) + 1)

    @property
    def clique_count(self) -> int:
        return len(self.members)

    @cached_property
    def clique_weights(self) -> Floats:
        return np.add.reduceat(self.members.values, self.members.starts[:-1])

    @cached_property
    def sites(self) -> Ints:
        """The facilities that can be opened at all."""
        usable = self.allowed.usable()
        return np.flatnonzero(usable & self.load_limits.usable if self.load_limits else usable)

    @property
    def every_point_is_a_site(self) -> bool:
        return self.space.shared and len(self.sites) == self.allowed.facility_count

    @cached_property
    def lp_cliques(self) -> Ints:
        """The cliques that the LP must decide. All others go to their nearest centre."""
        return np.arange(self.clique_count) if self.load_limits else self.soft.points

    @cached_property
    def lp_soft(self) -> SoftSets:
        """The soft constraints, with positions in `lp_cliques` for cliques."""
        return self.soft.among(np.isin(np.arange(self.clique_count), self.lp_cliques))

    @property
    def is_small(self) -> bool:
        """Whether all costs fit in one block. They are then measured once, and kept."""
        return self.clique_count * self.allowed.facility_count <= BLOCK_CELLS

    def admits(self, centres: Ints, pinned: bool = False) -> bool:
        """Whether these centres are allowed, have room for all and, if pinned, share no clique."""
        if pinned and len(np.unique(self.cliques[centres])) < len(centres):
            return False
        has_room = self.load_limits is None or self.load_limits.fit(centres)
        return len(centres) > 0 and has_room and self.allowed.admits(centres)

    def costs(self, facilities: Ints, cliques: Ints | None = None) -> Floats:
        """Return what each clique adds to the value at each facility; infinite if it is too far."""
        if not self.is_small:
            return self._measure(facilities, cliques, self.minimises_radius)
        return self._all_costs[facilities if cliques is None else np.ix_(facilities, cliques)]

    def farthest(self, facilities: Ints, cliques: Ints | None = None) -> Floats:
        """Return the distance to each clique's farthest point, whatever the objective."""
        return self._measure(facilities, cliques, largest=True)

    def blocks(self, facilities: Ints, width: int | None = None) -> Iterator[Ints]:
        """Split facilities so that the costs of each part to `width` cliques fill one block."""
        step = max(1, BLOCK_CELLS // (width or self.clique_count))
        return (facilities[start : start + step] for start in range(0, len(facilities), step))

    def nearest(self, facilities: Ints, cliques: Ints | None = None) -> tuple[Ints, Floats]:
        """Return each clique's cheapest facility, as a position in `facilities`, and its cost."""
        cliques = np.arange(self.clique_count) if cliques is None else cliques
        position, least = np.zeros(len(cliques), np.int64), np.zeros(len(cliques))
        for part in self.blocks(np.arange(len(cliques)), len(facilities)):
            costs = self.costs(facilities, cliques[part])
            position[part], least[part] = costs.argmin(axis=0), costs.min(axis=0)
            weightless = part[self.clique_weights[cliques[part]] == 0]
            if len(weightless):  # they cost nothing anywhere, so go by distance
                position[weightless] = self.farthest(facilities, cliques[weightless]).argmin(axis=0)
        return position, least

    def value_of(self, costs: Floats) -> float:
        """Combine the cliques' costs into a value."""
        return float(costs.max(initial=0) if self.minimises_radius else costs.sum())

    def weighted(self, costs: Floats, chances: Floats) -> Floats:
        """Weigh costs by their positive probabilities. For a radius, any chance counts in full."""
        return costs if self.minimises_radius else costs * chances

    def root(self, value: float) -> float:
        """Turn a value into the cost that is reported."""
        return max(value, 0.0) ** (1 / self.power)

    def describe_clique(self, clique: int, singular: str, plural: str) -> str:
        """Begin a message with a clique's points and the verb that agrees with them."""
        points = self.members.take(np.array([clique])).columns
        if len(points) == 1:
            return f"Point {points[0]} {singular}"
        return f"Must-linked points {list_points(points, 6)} {plural}"

    @cached_property
    def _all_costs(self) -> Floats:
        return self._measure(np.arange(self.allowed.facility_count), None, self.minimises_radius)

    def _measure(self, facilities: Ints, cliques: Ints | None, largest: bool) -> Floats:
        """Return each clique's `largest` distance, or else its Σ weight · d^power."""
        members = self.members if cliques is None else self.members.take(cliques)
        costs = np.empty((len(facilities), len(members)))
        for rows in self.blocks(np.arange(len(facilities)), max(len(members.columns), 1)):
            block = self.space.distances(facilities[rows], members.columns)
            if not largest:
                self._turn_into_costs(block, members.values)
            if len(members) < len(members.columns):
                block = (np.maximum if largest else np.add).reduceat(block, members.starts[:-1], 1)
            costs[rows] = block
        return costs

    def _turn_into_costs(self, distances: Floats, weights: Floats) -> None:
        too_far = distances > self.max_distance if self.max_distance < np.inf else None
        if self.power == 2:
            distances *= distances
        distances *= weights
        if too_far is not None:
            distances[too_far] = np.inf


@dataclass(frozen=True)
class Proposal:
    """Centres, and each clique's probabilities. `solve` checks the best and makes it a Solution."""

    centres: Ints  # facilities
    probabilities: Rows  # rows are cliques, and columns are positions in `centres`
    value: float
    algorithm: str = ""  # in words, for the caller
    ratio: float | None = None  # the proven approximation ratio
    reassigns: bool = False  # each draw still needs Algorithm 3

    def trimmed(self) -> "Proposal":
        """Keep the centres that some clique may get, in ascending order."""
        rows = self.probabilities
        centres, columns = np.unique(self.centres[rows.columns], return_inverse=True)
        probabilities = Rows.from_entries(rows.rows, columns, rows.values, len(rows))
        return replace(self, centres=centres, probabilities=probabilities)

    def expected_sizes(self) -> Floats:
        """Return the expected number of cliques at each centre."""
        rows = self.probabilities
        return np.bincount(rows.columns, rows.values, len(self.centres)).astype(float)
