"""The figures of a finished plan, and its comparison with today's zones.

Everything here is worked out from the units alone, and nothing is taken from a search. So the
rules can check a plan with these figures, and any assignment can be scored in the same way.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities.problem import NEW_UNIT, NeighbourGraph, ZoningProblem
from otuclust.core.pair_sets import TOLERANCE
from otuclust.core.rows import Rows


@dataclass(frozen=True)
class ScoredPlan:
    """One assignment or, with figures that are averages over its draws, a lottery.

    Figures "of each centre" are in the order of `sites`.

    sites: the centres, ascending.
    site_of: each unit's site. For a lottery, that in its seeded draw.
    chances: units × centres. A unit has one entry, of 1, except in a lottery.
    trips: the distance of each entry of `chances`.
    separation: that of each community.
    """

    problem: ZoningProblem
    sites: Ints
    site_of: Ints
    chances: Rows
    trips: Floats
    separation: Floats

    @classmethod
    def of(cls, problem: ZoningProblem, sites: Ints, site_of: Ints) -> Self:
        """Score one assignment."""
        count = len(site_of)
        chances = Rows(np.arange(count + 1), np.searchsorted(sites, site_of), np.ones(count))
        separation = problem.communities.parted(site_of)
        return cls(problem, sites, site_of, chances, problem.trips(site_of), separation)

    @cached_property
    def labels(self) -> Ints:
        """Each unit's centre, by its position in `sites`."""
        return np.searchsorted(self.sites, self.site_of)

    # Loads.

    def zone_sums(self, amounts: Floats) -> Floats:
        """Sum an amount that each unit has over the zone of each centre."""
        return self._sum_entries(amounts[self.chances.rows] * self.chances.values)

    @cached_property
    def loads(self) -> Floats:
        return self.zone_sums(self.problem.weights)

    @property
    def load_tolerance(self) -> float:
        """What rounding error, and in a lottery the LP solver's tolerance, may add to a load."""
        is_one_assignment = len(self.trips) == len(self.chances)
        return (1e-8 if is_one_assignment else TOLERANCE) * float(self.problem.block_weights.max())

    @property
    def fills(self) -> Floats:
        """Each load as a share of the capacity; NaN where there is no limit or no seat."""
        seats = self.problem.capacities[self.sites]
        return self.loads / np.where((seats > 0) & np.isfinite(seats), seats, np.nan)

    @property
    def known_fills(self) -> Floats:
        return self.fills[~np.isnan(self.fills)]

    @property
    def over_capacity(self) -> Flags:
        return self.loads > self.problem.capacities[self.sites] + self.load_tolerance

    @property
    def out_of_bounds(self) -> Flags:
        """Flag the centres whose load breaks any limit."""
        lower, upper = self.problem.load_bounds(self.sites)
        tolerance = self.load_tolerance
        return (self.loads > upper + tolerance) | (self.loads < lower - tolerance)

    @property
    def imbalance(self) -> float:
        """The largest difference of a load from the mean load, as a share of that."""
        return float(np.abs(self.loads / (self.loads.mean() or 1) - 1).max())

    # Travel.

    @cached_property
    def travellers(self) -> Floats:
        """The people who make each of the `trips`."""
        return self.problem.weights[self.chances.rows] * self.chances.values

    @cached_property
    def mean_trips(self) -> Floats:
        """Each centre's; NaN where it has nobody."""
        people = np.where(self.loads > 0, self.loads, np.nan)
        return self._sum_entries(self.travellers * self.trips) / people

    @cached_property
    def longest_trips(self) -> Floats:
        """Each centre's; NaN where it has no unit."""
        longest = np.full(len(self.sites), np.nan)
        np.fmax.at(longest, self.chances.columns, self.trips)
        return longest

    @property
    def mean_trip(self) -> float:
        return float(self.travellers @ self.trips / (self.problem.people or 1))

    @property
    def longest_trip(self) -> float:
        return float(self.trips.max())

    @property
    def cost(self) -> float:
        """The objective: the longest trip, or the sum over people of distance or of its square."""
        if self.problem.objective == "center":
            return self.longest_trip
        return float(self.travellers @ self.trips**self.problem.trip_exponent)

    @property
    def people_moved(self) -> float:
        """The people who are in another zone than today."""
        problem, chances, predecessors = self.problem, self.chances, self.sites
        assert problem.today is not None
        if problem.sites_are_units:
            likeliest = chances.columns[chances.with_values(-chances.values).least()]
            predecessors = problem.match_predecessors(likeliest, len(self.sites))
        today = problem.today[chances.rows]
        moves = (today != NEW_UNIT) & (today != predecessors[chances.columns])
        return float(self.travellers @ moves)

    # Communities.

    @property
    def is_split(self) -> Flags:
        return self.separation > 1e-12

    @property
    def above_psi(self) -> Flags:
        return self.separation > self.problem.communities.psi + TOLERANCE

    @property
    def mean_separation(self) -> float:
        """The mean over communities, each counted by its people."""
        people = self.problem.communities.people
        return float(people @ self.separation / (people.sum() or 1))

    def parts_of(self, community: int) -> list[tuple[int, float]]:
        """Return (site, people) for each part of a community, the largest first."""
        parts = self._parts.take(np.array([community]))
        order = np.argsort(-parts.values, kind="stable")
        return [(int(self.sites[parts.columns[at]]), float(parts.values[at])) for at in order]

    # Shape.

    @cached_property
    def pieces(self) -> list[list[Ints]] | None:
        """The units of each piece of each zone, the piece with the most people first.

        It is None where the units' neighbours are not known.
        """
        problem = self.problem
        if problem.adjacency is None:
            return None
        piece_of = NeighbourGraph.of(len(problem.units), problem.adjacency).pieces(self.labels)
        ends = np.cumsum(np.bincount(piece_of))
        units_of_piece = np.split(np.argsort(piece_of, kind="stable"), ends[:-1])
        pieces: list[list[Ints]] = [[] for _ in self.sites]
        for piece in np.argsort(-np.bincount(piece_of, problem.weights), kind="stable"):
            units = units_of_piece[piece]
            pieces[self.labels[units[0]]].append(units)
        return pieces

    @property
    def broken_zones(self) -> dict[int, list[Ints]]:
        """The pieces of each site's zone, where there are several."""
        zones = zip(self.sites.tolist(), self.pieces or [], strict=False)
        return {site: pieces for site, pieces in zones if len(pieces) > 1}

    @property
    def centres_lie_in_their_zones(self) -> bool:
        """True as well where the problem does not say in which units the centres lie."""
        homes = self.problem.homes
        return homes is None or bool((self.site_of[homes[self.sites]] == self.sites).all())

    @cached_property
    def _parts(self) -> Rows:
        """Communities × centres: the people there, where there are any."""
        members = self.problem.communities.members
        chances = self.chances.take(members.columns)
        keys = members.rows[chances.rows] << 32 | chances.columns
        keys, part = np.unique(keys, return_inverse=True)
        people = np.bincount(part, members.values[chances.rows] * chances.values, len(keys))
        parts = Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, people.astype(float), len(members))
        return parts.where(parts.values > 0)

    def _sum_entries(self, per_entry: Floats) -> Floats:
        return np.bincount(self.chances.columns, per_entry, len(self.sites)).astype(float)


@dataclass(frozen=True)
class MoveFlow:
    """The people and units that move from one of today's zones to one new centre.

    origin: a value of `ZoningProblem.today`.
    centre: a position in the plan's sites.
    """

    origin: int
    centre: int
    people: float
    units: int


@dataclass(frozen=True)
class TodayComparison:
    """Today's zones, scored as the plan is, and who moves from where to where.

    today: its trips and loads leave out new units and those of closed facilities.
    labels: each unit's zone today, as `ZoningProblem.today` has it.
    predecessors: which of today's zones each of the plan's centres continues.
    """

    plan: ScoredPlan
    today: ScoredPlan
    labels: Ints
    predecessors: Ints

    @classmethod
    def of(cls, plan: ScoredPlan, labels: Ints) -> Self:
        problem = plan.problem
        has_centre = (labels != NEW_UNIT) & (labels < len(problem.sites))
        if problem.sites_are_units:
            # To be fair to today's districts, each is measured from the best centre that it has.
            districts = (np.flatnonzero(labels == at) for at in range(int(labels.max()) + 1))
            centres = np.array([problem.best_centre(units) for units in districts])
            site_of, sites = centres[labels], np.sort(centres)
            predecessors = problem.match_predecessors(plan.labels, len(plan.sites))
        else:
            site_of, predecessors = labels, plan.sites
            sites = np.unique(labels[has_centre])
            if not problem.k:  # a facility that has nobody today is shown all the same
                sites = np.union1d(sites, plan.sites)
        counted = replace(problem, weights=problem.weights * has_centre)
        today = ScoredPlan.of(counted, sites, np.where(has_centre, site_of, sites[0]))
        members = problem.communities.members
        not_new = members.where(labels[members.columns] != NEW_UNIT)
        separation = replace(problem.communities, members=not_new).parted(labels)
        today = replace(today, trips=np.where(has_centre, today.trips, 0), separation=separation)
        return cls(plan, today, labels, predecessors)

    @cached_property
    def moves(self) -> Flags:
        """Flag the units that change zone."""
        return (self.labels != NEW_UNIT) & (self.labels != self.predecessors[self.plan.labels])

    @property
    def people_moved(self) -> float:
        return float(self.plan.problem.weights[self.moves].sum())

    @property
    def share_moved(self) -> float:
        return self.people_moved / self.plan.problem.people

    @cached_property
    def flows(self) -> list[MoveFlow]:
        """The largest first."""
        routes = np.column_stack([self.labels, self.plan.labels])[self.moves]
        routes, route, units = np.unique(routes, axis=0, return_inverse=True, return_counts=True)
        people = np.bincount(route.ravel(), self.plan.problem.weights[self.moves], len(routes))
        return [
            MoveFlow(int(routes[at, 0]), int(routes[at, 1]), float(people[at]), int(units[at]))
            for at in np.argsort(-people, kind="stable")
        ]

    @property
    def zones_in_pieces_today(self) -> int | None:
        """None where the units' neighbours are not known."""
        adjacency = self.plan.problem.adjacency
        if adjacency is None:
            return None
        piece_of = NeighbourGraph.of(len(self.labels), adjacency).pieces(self.labels)
        zone_of_piece = self.labels[np.unique(piece_of, return_index=True)[1]]
        return int((np.bincount(zone_of_piece[zone_of_piece != NEW_UNIT]) > 1).sum())
