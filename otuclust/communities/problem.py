"""The problem that the searches solve: units, sites, communities, an objective and limits.

`ZoningProblem` is the one place where the rules' limits are combined. The searches ask it for what
they need, such as the bounds on each zone or the trips that are allowed, and never meet a rule.
A search that wants a looser or a tighter problem makes one with `without` and `with_limits`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities.limits import (
    KINDS,
    BarredPairs,
    HomeUnits,
    LinkedUnits,
    LockedUnits,
    LongestTrip,
    MostMoved,
    OnePiece,
    OpenSites,
    PlanLimit,
    PsiFirst,
    SeatBounds,
    ZoneBounds,
)
from otuclust.core.components import connected_components
from otuclust.core.pair_sets import CommunitySets
from otuclust.core.rows import Rows

Limit = TypeVar("Limit", bound=PlanLimit)
# Returns the distances from these units (rows) to these sites (columns).
Travel = Callable[[Ints, Ints], Floats]

NOT_LOCKED = -1  # in `locks`
NEW_UNIT = -1  # in `today`: a unit that has no centre yet, and so cannot move
NEW_ZONE = -2  # among predecessors: a zone that continues none of today's
UNPLACED = -1  # among labels: a node that has no zone yet

# Distances are worked out this many at a time (32 MB), which trades memory against calls.
_DISTANCES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class ZoningProblem:
    """What a planner asks for. Units and sites are numbered in the order of their tables.

    weights: the people in each unit.
    k: how many of the sites become centres; None for all of them.
    sites_are_units: the zones are districts, and each holds the unit that is its centre.
    objective: median, means, center or moves.
    today: each unit's zone today, or NEW_UNIT. With facilities it is a site, and numbers past the
        last site are facilities that have closed. With districts it is a district's number.
    known_adjacency: the pairs of units that touch, as the inputs give them.
    """

    unit_ids: Sequence[str]
    weights: Floats
    site_ids: Sequence[str]
    travel: Travel
    communities: CommunitySets = field(default_factory=CommunitySets.empty)
    community_names: Sequence[str] = ()
    k: int | None = None
    sites_are_units: bool = False
    objective: str = "median"
    today: Ints | None = None
    known_adjacency: Ints | None = None
    limits: tuple[PlanLimit, ...] = ()

    def __post_init__(self) -> None:
        for limit in self.limits:
            if not isinstance(limit, KINDS):
                raise TypeError(f"no search keeps a limit of the kind {type(limit).__name__}")

    # Other problems, made from this one.

    def with_limits(self, *limits: PlanLimit) -> Self:
        return replace(self, limits=(*self.limits, *limits))

    def without(self, limits: Iterable[PlanLimit]) -> Self:
        dropped = set(limits)
        return replace(self, limits=tuple(one for one in self.limits if one not in dropped))

    def without_any(self, *kinds: type[PlanLimit]) -> Self:
        return self.without(limit for limit in self.limits if isinstance(limit, kinds))

    def with_longest_trip(self, distance: float) -> Self:
        return self.without_any(LongestTrip).with_limits(LongestTrip("the longest trip", distance))

    def with_psi_first(self) -> Self:
        return self.without_any(PsiFirst).with_limits(PsiFirst("ψ"))

    # Sizes and the objective.

    @cached_property
    def units(self) -> Ints:
        return np.arange(len(self.weights))

    @cached_property
    def sites(self) -> Ints:
        return np.arange(len(self.site_ids))

    @cached_property
    def people(self) -> float:
        return float(self.weights.sum())

    @property
    def centre_count(self) -> int:
        return self.k or len(self.site_ids)

    @property
    def trip_exponent(self) -> int:
        """A trip costs its length to this power."""
        return 2 if self.objective == "means" else 1

    @property
    def counts_moves(self) -> bool:
        """Whether the search must keep track of who leaves today's zone."""
        return self.objective == "moves" or self.most_moved < math.inf

    # The limits, combined by kind.

    def limits_of(self, kind: type[Limit]) -> list[Limit]:
        return [limit for limit in self.limits if isinstance(limit, kind)]

    @cached_property
    def psi_is_firm(self) -> bool:
        """Whether psi comes before travel. Otherwise the two are weighed against each other."""
        return bool(self.limits_of(PsiFirst))

    @cached_property
    def contiguous(self) -> bool:
        return bool(self.limits_of(OnePiece))

    @cached_property
    def adjacency(self) -> Ints | None:
        """The pairs of units that count as touching. Contiguity adds a pair for each island."""
        return next((limit.adjacency for limit in self.limits_of(OnePiece)), self.known_adjacency)

    @cached_property
    def longest_trip(self) -> float:
        return min((limit.distance for limit in self.limits_of(LongestTrip)), default=math.inf)

    @cached_property
    def most_moved(self) -> float:
        return min((limit.people for limit in self.limits_of(MostMoved)), default=math.inf)

    @cached_property
    def links(self) -> Ints:
        """The pairs of units that must be in one zone."""
        pairs = [limit.pairs for limit in self.limits_of(LinkedUnits)]
        return np.concatenate([np.zeros((0, 2), np.int64), *pairs])

    @cached_property
    def locks(self) -> Ints | None:
        """Each unit's site, or NOT_LOCKED. `conflicts` checks that no two limits disagree."""
        locks = [limit.site_of for limit in self.limits_of(LockedUnits)]
        return np.max(locks, axis=0) if locks else None

    @cached_property
    def facility_homes(self) -> Ints | None:
        return next((limit.unit_of for limit in self.limits_of(HomeUnits)), None)

    @property
    def homes(self) -> Ints | None:
        """For each site, the unit that its zone must hold if it is a centre."""
        return self.units if self.sites_are_units else self.facility_homes

    @cached_property
    def required_sites(self) -> Ints:
        """The sites that must be centres."""
        required = [limit.sites for limit in self.limits_of(OpenSites)]
        if self.locks is not None:
            required.append(self.locks[self.locks != NOT_LOCKED])
        return np.unique(np.concatenate([np.zeros(0, np.int64), *required]))

    @cached_property
    def is_usable_site(self) -> Flags:
        """A site cannot be a centre if the unit in which it lies is locked to another."""
        if self.homes is None or self.locks is None:
            return np.ones(len(self.sites), bool)
        lock_of_group = np.full(len(self.weights), NOT_LOCKED)
        np.maximum.at(lock_of_group, self.group_of, self.locks)
        lock_of_home = lock_of_group[self.group_of[self.homes]]
        return (lock_of_home == NOT_LOCKED) | (lock_of_home == self.sites)

    # Bounds on zones. Each bounded amount is a tally. Tally 0 counts people.

    @cached_property
    def capacities(self) -> Floats:
        """Each site's seats; infinite where it has no capacity."""
        unlimited = np.full(len(self.sites), np.inf)
        return next((limit.seats for limit in self.limits_of(SeatBounds)), unlimited)

    @cached_property
    def load_limits(self) -> list[ZoneBounds]:
        return [limit for limit in self.limits_of(ZoneBounds) if limit.amounts is None]

    def bounds_of(self, limits: Iterable[ZoneBounds]) -> tuple[Floats, Floats]:
        """Return the tightest lower and upper bound of each site, under limits on one amount."""
        lower, upper = np.full(len(self.sites), -np.inf), np.full(len(self.sites), np.inf)
        for limit in limits:
            total = self.people if limit.amounts is None else float(limit.amounts.sum())
            factor = total / self.centre_count if limit.times_mean else 1.0
            lower = np.maximum(lower, factor * limit.least)
            upper = np.minimum(upper, factor * limit.most)
        return lower, upper

    @cached_property
    def tallies(self) -> "list[ZoneTally]":
        """The people, and then each other amount that a limit bounds."""
        lower, upper = self.bounds_of(self.load_limits)
        tallies = [ZoneTally(self.load_limits, self.weights, np.maximum(lower, 0), upper)]
        for limit in self.limits_of(ZoneBounds):
            if limit.amounts is not None:
                # At the scale of people, one set of prices and tolerances serves every tally.
                scale = self.people / (np.abs(limit.amounts).sum() or self.people)
                lower, upper = self.bounds_of([limit])
                tallies.append(
                    ZoneTally([limit], scale * limit.amounts, scale * lower, scale * upper)
                )
        return tallies

    def tally_bounds(self, sites: Ints) -> tuple[Floats, Floats]:
        """Return the lower and the upper bounds, as tallies × these sites."""
        lower = np.array([tally.lower[sites] for tally in self.tallies])
        return lower, np.array([tally.upper[sites] for tally in self.tallies])

    def load_bounds(self, sites: Ints) -> tuple[Floats, Floats]:
        """Return the least and the most people that each of these sites may have as a centre."""
        return self.tallies[0].lower[sites], self.tallies[0].upper[sites]

    # Trips.

    def allowed_travel(self, units: Ints, sites: Ints) -> Floats:
        """Return the distances, with each barred pair as a trip that is impossible."""
        distances = allowed = self.travel(units, sites)
        for limit in self.limits_of(BarredPairs):
            allowed = np.where(limit.is_barred(units, sites, distances), np.inf, allowed)
        return allowed

    def block_distances(self, sites: Ints) -> Floats:
        """Return the longest trip from each block to each site; infinite where it is barred."""
        return self.per_block(np.maximum, self.allowed_travel(self.units, sites))

    def nearest_site_distances(self) -> Floats:
        """Return the least distance within which each block has a site."""
        batches = _in_batches(self.sites, len(self.units))
        return np.min([self.block_distances(batch).min(axis=1) for batch in batches], axis=0)

    def trips(self, site_of: Ints) -> Floats:
        """Return each unit's distance to its own site."""
        distances = np.empty(len(site_of))
        for site in np.unique(site_of):
            served = np.flatnonzero(site_of == site)
            distances[served] = self.travel(served, np.array([site]))[:, 0]
        return distances

    # Groups and blocks of linked units.

    @cached_property
    def group_of(self) -> Ints:
        """Units that are linked, directly or through others, form one group."""
        return connected_components(len(self.weights), self.links)

    @cached_property
    def block_of(self) -> Ints:
        """A block is a group or, where zones are contiguous, one piece of a group."""
        if not self.contiguous or self.adjacency is None:
            return self.group_of
        return NeighbourGraph.of(len(self.weights), self.adjacency).pieces(self.group_of)

    @cached_property
    def blocks(self) -> Rows:
        """Rows are blocks, columns their units, and values the people."""
        count = int(self.block_of.max()) + 1
        return Rows.from_entries(self.block_of, self.units, self.weights, count)

    @cached_property
    def first_unit_of_block(self) -> Ints:
        return self.blocks.columns[self.blocks.starts[:-1]]

    @cached_property
    def block_amounts(self) -> Floats:
        """Tallies × blocks."""
        return np.array([np.bincount(self.block_of, one.amounts) for one in self.tallies], float)

    @property
    def block_weights(self) -> Floats:
        return self.block_amounts[0]

    def per_block(self, reduction: np.ufunc, per_unit: Floats) -> Floats:
        """Reduce the rows of each block's units to one row."""
        if len(self.blocks) == len(self.weights):
            return per_unit
        return reduction.reduceat(per_unit[self.blocks.columns], self.blocks.starts[:-1])

    @cached_property
    def block_graph(self) -> "NeighbourGraph":
        """The blocks that touch."""
        assert self.adjacency is not None
        return NeighbourGraph.of(len(self.blocks), self.block_of[self.adjacency])

    @cached_property
    def distant_links(self) -> Ints:
        """Pairs of blocks that must be in one zone although they do not touch."""
        return NeighbourGraph.of(len(self.blocks), self.block_of[self.links]).pairs

    @cached_property
    def scattered_groups(self) -> list[Ints]:
        """The blocks of each group that is in several pieces."""
        blocks = np.unique(self.distant_links)
        groups = self.group_of[self.first_unit_of_block[blocks]]
        return [blocks[groups == group] for group in np.unique(groups)]

    @cached_property
    def communities_of_block(self) -> Rows:
        """Rows are blocks and columns their communities, whether or not anyone lives there."""
        members = self.communities.members
        keys = np.unique(self.block_of[members.columns] << 32 | members.rows)
        blocks, communities = keys >> 32, keys & 0xFFFFFFFF
        return Rows.from_entries(blocks, communities, np.ones(len(keys)), len(self.blocks))

    @cached_property
    def block_communities(self) -> CommunitySets:
        """The communities as sets of blocks. A unit where nobody lives cannot split one."""
        members = self.communities.members.where(self.communities.members.values > 0)
        keys = members.rows << 32 | self.block_of[members.columns]
        keys, entry = np.unique(keys, return_inverse=True)
        people = np.bincount(entry, members.values, len(keys)).astype(float)
        merged = Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, people, len(members))
        return _BlockCommunities(merged, self.communities.psi, self.communities.pair_counts)

    # Today's districts, which have no fixed centres.

    def match_predecessors(self, labels: Ints, zone_count: int) -> Ints:
        """Return which of today's districts each new one continues, so that the fewest move."""
        from scipy.optimize import linear_sum_assignment

        assert self.today is not None
        placed = self.today != NEW_UNIT
        in_both = np.zeros((zone_count, int(self.today.max()) + 1))
        np.add.at(in_both, (labels[placed], self.today[placed]), self.weights[placed])
        new, old = linear_sum_assignment(in_both, maximize=True)
        predecessors = np.full(zone_count, NEW_ZONE)
        predecessors[new] = old
        return predecessors

    def best_centre(self, members: Ints) -> int:
        """Return the unit of a district that would serve it best as its centre."""
        costs = []
        for sites in _in_batches(members, len(members)):
            trips = np.minimum(self.travel(members, sites), 1e100)  # a finite cost for no route
            if self.objective == "center":
                costs.append(trips.max(axis=0))
            else:
                costs.append(self.weights[members] @ trips**self.trip_exponent)
        return int(members[np.concatenate(costs).argmin()])


@dataclass(frozen=True)
class ZoneTally:
    """An amount that is summed over each zone, and the bounds on that sum.

    limits: those that set the bounds.
    amounts: one for each unit.
    lower, upper: one for each site.
    """

    limits: list[ZoneBounds]
    amounts: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class NeighbourGraph:
    """Units or blocks that touch. `pairs` are distinct, and each has the lesser node first."""

    size: int
    pairs: Ints

    @classmethod
    def of(cls, size: int, pairs: Ints) -> Self:
        """Build from pairs in any order, with repeats."""
        first, second = np.sort(pairs.reshape(-1, 2), axis=1).astype(np.int64).T
        keys = np.unique((first << 32 | second)[first != second])
        return cls(size, np.column_stack([keys >> 32, keys & 0xFFFFFFFF]))

    @cached_property
    def neighbours(self) -> Rows:
        first, second = np.concatenate([self.pairs, self.pairs[:, ::-1]]).T
        return Rows.from_entries(first, second, np.ones(len(first)), self.size)

    def is_cut(self, labels: Ints | Flags) -> Flags:
        """Flag the pairs whose labels differ."""
        return labels[self.pairs[:, 0]] != labels[self.pairs[:, 1]]

    def pieces(self, labels: Ints | Flags) -> Ints:
        """Return each node's piece: the nodes that it reaches without leaving its label."""
        return connected_components(self.size, self.pairs[~self.is_cut(labels)])

    def corridors(self, root: int, ends: Ints, node_costs: Floats) -> Flags:
        """Flag the nodes of the cheapest path from the root to each end.

        No path enters a node of infinite cost.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        edges = self.neighbours.with_values(node_costs[self.neighbours.columns])
        edges = edges.where(np.isfinite(edges.values))
        indices = edges.columns.astype(np.int32), edges.starts.astype(np.int32)
        matrix = csr_array((edges.values, *indices), (self.size, self.size))
        previous = dijkstra(matrix, indices=root, return_predecessors=True)[1]
        on_path = np.zeros(self.size, bool)
        while len(ends := ends[(previous[ends] >= 0) & ~on_path[ends]]):
            on_path[ends] = True
            ends = previous[ends]
        return on_path

    def grow(self, labels: Ints, costs: Floats) -> Ints:
        """Give UNPLACED nodes, ring by ring, the cheapest of their neighbours' labels.

        `costs` is nodes × labels. A node stays unplaced if no label of finite cost reaches it.
        """
        labels = labels.copy()
        while True:
            waiting = np.flatnonzero(labels == UNPLACED)
            around = self.neighbours.take(waiting)
            nodes, offers = waiting[around.rows], labels[around.columns]
            prices = np.where(offers == UNPLACED, np.inf, costs[nodes, offers])
            order = np.argsort(prices, kind="stable")[: np.isfinite(prices).sum()]
            if not len(order):
                return labels
            reached, best = np.unique(nodes[order], return_index=True)
            labels[reached] = offers[order[best]]


@dataclass(frozen=True)
class _BlockCommunities(CommunitySets):
    """Merging units may make weights whole numbers, which must not change how pairs are counted."""

    original_pair_counts: Floats

    @cached_property
    def pair_counts(self) -> Floats:
        return self.original_pair_counts


def _in_batches(sites: Ints, unit_count: int) -> list[Ints]:
    batches = np.array_split(sites, 1 + len(sites) * unit_count // _DISTANCES_AT_ONCE)
    return [batch for batch in batches if len(batch)]
