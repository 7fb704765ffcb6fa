"""The assignment problem that is left once the centres are chosen, and how a draft is scored.

A `ZoneLayout` turns a problem and its centres into arrays, with a row for each block and a column
for each centre. *Labels* give each block's column. A `DraftPlan` is a layout with labels, and every
search judges drafts by the one score that is defined here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.limits import MostMoved, PlanLimit
from otuclust.communities.problem import NEW_UNIT, NEW_ZONE, NOT_LOCKED, ZoningProblem
from otuclust.core.lp.exact import Loads
from otuclust.core.lp.transport import share_loads
from otuclust.core.pair_sets import CommunitySets
from otuclust.core.rows import Rows

# The two prices trade travel against splitting. `benchmarks.communities_prices` varies them.
# Where psi is only a target, each person of a community pays this many trips to the
# second-nearest centre for a whole unit of separation above psi.
EXCESS_PRICE = 0.5
# To split a community at all costs this share of a typical community's travel.
SPLIT_PRICE = 0.25
# A firm psi is priced above any travel, yet low enough for travel to survive rounding error.
_FIRM_EXCESS_PRICE = 1e5
# Small communities are cheap to keep whole, so the split price rises, by up to the given factor,
# as the median community falls below this share of a load. The share is doubled for squared
# trips, which differ twice as much. Larger values give fewer splits and longer trips.
_SMALL_COMMUNITY, _MOST_SPLIT_PRICE_FACTOR = 0.4, 4.0
# A unit where nobody lives weighs this share of a mean unit: enough to send it to a near centre,
# and too little to affect anyone else.
_EMPTY_UNIT_WEIGHT = 1e-6
# For such a unit, leaving today's zone costs this many typical trips, so that it tends to stay.
_EMPTY_UNIT_MOVE_PRICE = 3
# Under the objective `moves`, travel is scaled down until it only breaks ties.
_TRAVEL_BESIDE_MOVES = 1e-5
# A bound may be missed by this share of a mean block. It is twice what the annealers allow.
_BOUND_TOLERANCE = 2e-9


@dataclass(frozen=True)
class SplittingPrices:
    """What splitting communities costs, in the units of the objective.

    typical_trip: the mean cost of a person's trip to the second-nearest centre.
    excess: for each person of a community and each unit of separation above its psi.
    starting_excess: the price of excess with which an annealer begins.
    split: for each community that is split at all.
    """

    typical_trip: float
    excess: float
    starting_excess: float
    split: float

    @classmethod
    def for_sites(cls, problem: ZoningProblem, sites: Ints) -> Self:
        two_nearest = np.sort(problem.travel(problem.units, sites), axis=1)[:, :2]
        costs = two_nearest**problem.trip_exponent
        costs = np.maximum.accumulate(np.where(np.isfinite(costs), costs, 0), axis=1)
        nearest, second = problem.weights @ costs[:, [0, -1]] / problem.people
        trip = float(second) or 1.0
        excess = _FIRM_EXCESS_PRICE if problem.psi_is_firm else EXCESS_PRICE
        split = SPLIT_PRICE * max(nearest, trip / 100) * _priced_community_size(problem, len(sites))
        if problem.objective == "moves":  # only a firm psi comes before moves
            excess, split = (excess if problem.psi_is_firm else 0.0), 0.0
        return cls(trip, excess * trip, min(EXCESS_PRICE, excess) * trip, float(split))


@dataclass(frozen=True)
class ZoneLayout:
    """A problem with its centres fixed.

    costs: blocks × centres; infinite where a block may not go.
    lower, upper: tallies × centres, the bounds on each zone. Tally 0 counts people.
    stranded_cost: the least cost of the blocks that may use none of these centres.
    predecessors: which of today's zones each centre continues.
    moves: blocks × centres, the people who would move. It has no rows where moves do not count.
    """

    problem: ZoningProblem
    sites: Ints
    costs: Floats
    lower: Floats
    upper: Floats
    prices: SplittingPrices
    stranded_cost: float
    predecessors: Ints
    moves: Floats

    @classmethod
    def build(
        cls,
        problem: ZoningProblem,
        sites: Ints,
        prices: SplittingPrices | None = None,
        *,
        lenient: bool = False,
        predecessors: Ints | None = None,
    ) -> Self:
        """With `lenient`, a block that may use none of the centres may use any, at a high cost.

        That lets a search pass through a poor choice of centres on its way to a good one.
        """
        prices = prices or SplittingPrices.for_sites(problem, sites)
        costs, stranded_cost = _block_costs(problem, sites, lenient=False), 0.0
        if problem.contiguous and not problem.k:
            _bar_unreachable_blocks(problem, costs)
        stranded = np.isinf(costs).all(axis=1)
        if lenient and stranded.any():
            costs[stranded] = _block_costs(problem, sites, lenient=True)[stranded]
            stranded_cost = float(costs[stranded].min(axis=1).sum())
        if predecessors is None or not problem.sites_are_units:
            predecessors = _first_predecessors(problem, sites)
        moves: Floats = np.zeros((0, 0))
        if problem.counts_moves:
            moves, costs = moves_and_costs(problem, predecessors, costs, prices)
        lower, upper = problem.tally_bounds(sites)
        return cls(problem, sites, costs, lower, upper, prices, stranded_cost, predecessors, moves)

    def moved_to(self, sites: Ints, predecessors: Ints | None = None) -> Self:
        """Return the layout with other centres."""
        predecessors = self.predecessors if predecessors is None else predecessors
        return self.build(self.problem, sites, self.prices, lenient=True, predecessors=predecessors)

    @property
    def weights(self) -> Floats:
        return self.problem.block_weights

    @cached_property
    def mean_weight(self) -> float:
        return float(self.weights.mean())

    @property
    def communities(self) -> CommunitySets:
        return self.problem.block_communities

    @cached_property
    def home_blocks(self) -> Ints:
        """The block in which each centre lies."""
        assert self.problem.homes is not None
        return self.problem.block_of[self.problem.homes[self.sites]]

    @property
    def loads(self) -> Loads:
        """The bounds on people, as the solver's linear programs take them."""
        return Loads(self.weights, self.lower[0], self.upper[0])

    @property
    def has_bounds(self) -> bool:
        """Whether any bound on zones could be broken."""
        bounds_people = self.lower[0].any() or (self.upper[0] < self.problem.people).any()
        return bool(bounds_people) or len(self.lower) > 1

    def cheapest_draft(self) -> "DraftPlan":
        """Send every block to its cheapest centre, whatever the bounds."""
        return DraftPlan(self, self.costs.argmin(axis=1))

    def allowed(self, labels: Ints) -> Ints:
        """Send each block that may not go where it is labelled to its cheapest centre."""
        barred = np.isinf(self.costs[np.arange(len(labels)), labels])
        return np.where(barred, self.costs.argmin(axis=1), labels)

    def share_out(self) -> Rows | None:
        """Return the cheapest shares of each block that keep the loads, by the solver's LP.

        None proves that no plan with these centres keeps them.
        """
        if np.isinf(self.costs).all(axis=1).any():
            return None
        found = share_loads(self.costs, self.loads)
        return None if found is None else found.probabilities


class DraftScore(NamedTuple):
    """Less is better, and earlier fields come first.

    faults: above 0 if a block is where it may not be, a zone is in pieces, or a link is cut.
    breach: the people by which bounds are missed, in all.
    cost: travel, with the prices of splitting.
    """

    faults: float
    breach: float
    cost: float


@dataclass(frozen=True)
class DraftPlan:
    """A centre for every block. It need not keep the limits."""

    layout: ZoneLayout
    labels: Ints
    proven_best: bool = False

    @property
    def problem(self) -> ZoningProblem:
        return self.layout.problem

    @property
    def site_of(self) -> Ints:
        """Each unit's site."""
        return self.layout.sites[self.labels[self.problem.block_of]]

    @cached_property
    def score(self) -> DraftScore:
        prices = self.layout.prices
        splitting = prices.excess * self.excess + prices.split * self.split_count
        breach = float(np.concatenate([missed for _, missed in self._misses()]).sum())
        faults = self.layout.stranded_cost + self.contiguity_faults
        return DraftScore(faults, breach, self.travel_cost + splitting)

    @property
    def is_valid(self) -> bool:
        """Whether every hard limit is kept."""
        return not self.score.faults and not self.score.breach

    @property
    def block_costs(self) -> Floats:
        return self.layout.costs[np.arange(len(self.labels)), self.labels]

    @property
    def travel_cost(self) -> float:
        return float(self.block_costs.sum())

    @cached_property
    def longest_trip(self) -> float:
        return float(self.problem.trips(self.site_of).max())

    @property
    def people_moved(self) -> float:
        moves = self.layout.moves
        return float(moves[np.arange(len(moves)), self.labels].sum()) if len(moves) else 0.0

    @cached_property
    def separation(self) -> Floats:
        return self.layout.communities.parted(self.labels)

    @property
    def excess(self) -> float:
        """Σ people × (separation − psi) over the communities that are above their psi."""
        communities = self.layout.communities
        above = self.separation - communities.psi
        return float(communities.people @ np.where(above > 1e-9, above, 0))

    @property
    def split_count(self) -> int:
        return int(np.count_nonzero(self.separation))

    @property
    def contiguity_faults(self) -> int:
        """Count the blocks that are where they may not be, the detached pieces and the cut links.

        Only the search for contiguous zones can leave any of these.
        """
        problem = self.problem
        if not problem.contiguous:
            return 0
        barred = np.isinf(self.block_costs).sum()
        cut_links = np.count_nonzero(np.diff(self.labels[problem.distant_links]))
        detached = problem.block_graph.pieces(self.labels).max() + 1 - len(self.layout.sites)
        return int(barred + cut_links + detached)

    @property
    def missed_limits(self) -> list[PlanLimit]:
        """The limits on each amount that is out of its bounds."""
        return [limit for limits, missed in self._misses() if len(missed) for limit in limits]

    def _misses(self) -> list[tuple[list[PlanLimit], Floats]]:
        """For each bounded amount, return its limits and each miss of them, in people."""
        layout, problem = self.layout, self.problem
        misses: list[tuple[list[PlanLimit], Floats]] = []
        for at, tally in enumerate(problem.tallies):
            sums = np.bincount(self.labels, problem.block_amounts[at], len(layout.sites))
            missed = np.maximum(sums - layout.upper[at], layout.lower[at] - sums)
            misses.append(([*tally.limits], missed))
        too_many_moved = np.array([self.people_moved - problem.most_moved])
        misses.append(([*problem.limits_of(MostMoved)], too_many_moved))
        tolerance = _BOUND_TOLERANCE * layout.mean_weight
        return [(limits, missed[missed > tolerance]) for limits, missed in misses]

    def adapted_to(self, problem: ZoningProblem, prices: SplittingPrices | None = None) -> Self:
        """Return the nearest draft of a problem that differs in its limits."""
        old = self.layout
        layout = ZoneLayout.build(
            problem, old.sites, prices, lenient=bool(problem.k), predecessors=old.predecessors
        )
        labels = self.labels[self.problem.block_of[problem.first_unit_of_block]]
        return type(self)(layout, layout.allowed(labels))


def best_of(*drafts: DraftPlan) -> DraftPlan:
    """Return the draft with the least score; the first of equals."""
    return min(drafts, key=lambda draft: draft.score)


def trip_costs(problem: ZoningProblem, units: Ints, sites: Ints, lenient: bool = False) -> Floats:
    """Return people × the cost of the trip, as units × sites; infinite where it is not allowed.

    With `lenient`, only locks make it infinite.
    """
    distances = problem.allowed_travel(units, sites)
    mean_weight = problem.people / len(problem.weights)
    weights = np.maximum(problem.weights[units], _EMPTY_UNIT_WEIGHT * mean_weight)
    costs = weights[:, None] * distances**problem.trip_exponent
    forbidden = (distances > problem.longest_trip) | np.isinf(distances)
    if lenient and forbidden.any():
        # This is more than all the allowed travel, and grows with distance to show the way back.
        longest = 2 * distances[np.isfinite(distances)].max(initial=1.0)
        capped = np.minimum(distances[forbidden], longest)
        costs[forbidden] = problem.people * capped**problem.trip_exponent
    else:
        costs[forbidden] = np.inf
    if problem.locks is not None:
        locks = problem.locks[units, None]
        costs[(locks != NOT_LOCKED) & (locks != sites)] = np.inf
    return costs


def moves_and_costs(
    problem: ZoningProblem, predecessors: Ints, costs: Floats, prices: SplittingPrices
) -> tuple[Floats, Floats]:
    """Return the people who would move, and the costs with moves priced in, as blocks × centres."""
    assert problem.today is not None
    is_move = (problem.today[:, None] != predecessors) & (problem.today != NEW_UNIT)[:, None]
    moves = problem.per_block(np.add, is_move * problem.weights[:, None])
    empty_weights = (problem.weights == 0) * _EMPTY_UNIT_WEIGHT * problem.people / len(is_move)
    empty_moves = problem.per_block(np.add, is_move * empty_weights[:, None])
    if problem.objective == "moves":
        return moves, _TRAVEL_BESIDE_MOVES * costs + prices.typical_trip * (moves + empty_moves)
    return moves, costs + _EMPTY_UNIT_MOVE_PRICE * prices.typical_trip * empty_moves


def _priced_community_size(problem: ZoningProblem, centre_count: int) -> float:
    sizes = problem.communities.people
    if not sizes.any():
        return 0.0
    small = _SMALL_COMMUNITY * problem.trip_exponent * problem.people / centre_count
    factor = np.clip(small / np.median(sizes[sizes > 0]), 1, _MOST_SPLIT_PRICE_FACTOR)
    return sizes.mean() * factor


def _block_costs(problem: ZoningProblem, sites: Ints, lenient: bool) -> Floats:
    costs = problem.per_block(np.add, trip_costs(problem, problem.units, sites, lenient))
    if problem.homes is not None:  # the block in which a centre lies may go to no other
        homes, columns = problem.block_of[problem.homes[sites]], np.arange(len(sites))
        own = costs[homes, columns]
        costs[homes] = np.inf
        costs[homes, columns] = own
    return costs


def _bar_unreachable_blocks(problem: ZoningProblem, costs: Floats) -> None:
    """A zone in one piece cannot hold a block to which every path from its centre is barred."""
    assert problem.homes is not None
    for column, home in zip(costs.T, problem.block_of[problem.homes], strict=True):
        pieces = problem.block_graph.pieces(np.isfinite(column))
        column[pieces != pieces[home]] = np.inf


def _first_predecessors(problem: ZoningProblem, sites: Ints) -> Ints:
    """A facility continues its own zone, and a district the one in which its centre lies today."""
    if problem.today is None or not problem.sites_are_units:
        return sites
    districts, first = np.unique(problem.today[sites], return_index=True)
    predecessors = np.full(len(sites), NEW_ZONE)
    predecessors[first[districts != NEW_UNIT]] = districts[districts != NEW_UNIT]
    return predecessors
