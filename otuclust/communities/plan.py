"""Making one plan that keeps every hard limit.

`make_plan` decides which problems to solve, and in what order: the fewest moves before travel,
and a second search with psi first where the first left a community above it. `PlanSearch` solves
one such problem with the methods of `search/`.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities import conflicts
from otuclust.communities.limits import MostMoved, OnePiece, PsiFirst, ZoneBounds, names_of
from otuclust.communities.problem import NOT_LOCKED, UNPLACED, NeighbourGraph, ZoningProblem
from otuclust.communities.search import exact
from otuclust.communities.search.annealing import anneal
from otuclust.communities.search.contiguous import contiguous_steps, draw_contiguous_zones
from otuclust.communities.search.layout import DraftPlan, ZoneLayout, best_of
from otuclust.communities.search.sites import choose_sites, recentre
from otuclust.communities.search.tallies import HOT, WARM
from otuclust.core.rounding import kleinberg_tardos
from otuclust.errors import InfeasibleError, NoSolutionError
from otuclust.runtime.log import Progress, silent

# A psi that is only a target is met all the same if that multiplies travel by no more than this.
# More gives communities their psi more often, for longer trips.
_AFFORDABLE = 1.05

# The rest trade time against the quality of plans; `benchmarks.communities` measures both.
# A search at full effort makes this many steps for each block, up to the most in all.
_SWEEPS, _MOST_STEPS = 60_000, 180_000_000
# Shares of the full effort, for the searches that only prepare or check another.
_EFFORT_TO_MEET_CAP, _EFFORT_FOR_MOVES = 0.4, 0.6
_EFFORT_FOR_PSI_FIRST, _EFFORT_FOR_PSI_FIRST_IF_CONTIGUOUS = 0.5, 0.3
_EFFORT_WITHOUT_BOUNDS, _EFFORT_BEFORE_CONTIGUITY, _EFFORT_FOR_EACH_RADIUS = 0.2, 0.12, 0.15
# Several starts from the LP give more variety, but each needs this many sweeps to be of use.
_MOST_ROUNDINGS, _FEWEST_SWEEPS_FOR_A_ROUNDING = 3, 10_000
# After the assignment, centres move this often, with this part of the steps each time.
_RECENTRINGS, _RECENTRING_DIVISOR = 3, 12
# Each trial halves the range in which the least longest trip lies.
_RADIUS_TRIALS = 12
# Repacking prices psi this many times above travel. Less would leave full centres as they are.
_REPACKING_PRICE = 100


@dataclass(frozen=True)
class ZonePlan:
    """A plan that keeps every hard limit.

    sites: the centres, ascending.
    site_of: each unit's site.
    proven_best: whether the exact model proved that no plan has a lower score.
    firm_alternative: where psi gave way to travel, the plan that was found with psi first.
    """

    sites: Ints
    site_of: Ints
    proven_best: bool = False
    firm_alternative: "ZonePlan | None" = None


def make_plan(
    problem: ZoningProblem, seed: int = 0, progress: Progress = silent, effort: float = 1.0
) -> ZonePlan:
    """Return the best plan found with this share of the full effort.

    Raises InfeasibleError where the limits are proven to conflict, and otherwise NoSolutionError
    where the search found no plan that keeps them.
    """
    conflicts.check_possible(problem)
    search, start = PlanSearch(np.random.default_rng(seed), progress, effort), None
    if problem.most_moved < math.inf:
        start = _meet_cap_on_moves(problem, search.lighter(_EFFORT_TO_MEET_CAP))
    if problem.objective == "moves":
        return _move_fewest(problem, search.lighter(_EFFORT_FOR_MOVES), start)
    draft = _valid_draft(problem, search, start)
    if problem.psi_is_firm or not draft.excess:
        return _finish(draft)
    return _weigh_psi_against_travel(problem, search, draft)


@dataclass(frozen=True)
class PlanSearch:
    """One search: centres, the LP and its roundings, annealing, and then the exact model.

    effort: the share of the full number of steps.
    """

    generator: np.random.Generator
    progress: Progress
    effort: float = 1.0

    def lighter(self, share: float) -> Self:
        return replace(self, effort=self.effort * share)

    def run(self, problem: ZoningProblem, start: DraftPlan | None = None) -> DraftPlan:
        """Return the best draft found, which may not be valid. `start` is of a similar problem.

        An InfeasibleError is a proof, but does not yet name the conflict.
        """
        draft = self._least_travel(problem, start)
        if problem.objective == "center" and draft.is_valid:
            return self.lighter(_EFFORT_FOR_EACH_RADIUS)._shorten_longest_trip(draft)
        return draft

    def choose_centres(self, problem: ZoningProblem, start: DraftPlan | None = None) -> DraftPlan:
        """Return the centres with a rough assignment."""
        if start is not None:
            start = start.adapted_to(problem)
        if problem.k:
            steps = self._steps(problem) * 2 // 3
            return choose_sites(problem, steps, self.generator, self.progress, start)
        return start or ZoneLayout.build(problem, problem.sites).cheapest_draft()

    def _steps(self, problem: ZoningProblem) -> int:
        return int(self.effort * min(_SWEEPS * len(problem.blocks), _MOST_STEPS))

    def _least_travel(self, problem: ZoningProblem, start: DraftPlan | None) -> DraftPlan:
        if problem.contiguous:
            draft = self._contiguous_zones(problem, start)
        else:
            draft = self._any_zones(problem, start)
        if exact.is_small(problem):
            self.progress("Solving the exact model", 0, 0)
            return exact.solve_exactly(draft)
        return draft

    def _contiguous_zones(self, problem: ZoningProblem, start: DraftPlan | None) -> DraftPlan:
        """Start from a lighter search in which zones may be in pieces."""
        if not problem.k and ZoneLayout.build(problem, problem.sites).share_out() is None:
            raise InfeasibleError("The loads cannot be kept.")
        lighter = self.lighter(_EFFORT_BEFORE_CONTIGUITY)
        in_pieces = lighter._any_zones(problem.without_any(OnePiece), start)
        prices = in_pieces.layout.prices
        starts = [draft.adapted_to(problem, prices) for draft in (start, in_pieces) if draft]
        steps = int(self.effort * contiguous_steps(problem))
        return draw_contiguous_zones(starts, steps, self.generator, self.progress)

    def _any_zones(self, problem: ZoningProblem, start: DraftPlan | None) -> DraftPlan:
        draft = self._assign(self.choose_centres(problem, start))
        for _ in range(_RECENTRINGS if problem.k else 0):
            moved = recentre(draft)
            if moved is draft:
                break
            steps = self._steps(problem) // _RECENTRING_DIVISOR
            draft = best_of(draft, self._improve(moved, steps, WARM))
        return draft

    def _assign(self, rough: DraftPlan) -> DraftPlan:
        """At fixed centres, anneal roundings of the LP and polish the best."""
        layout, problem = rough.layout, rough.problem
        self.progress("Solving the linear program", 0, 0)
        shares = layout.share_out()
        if shares is None:
            if problem.k:  # other centres may do better
                return rough
            raise InfeasibleError("The loads cannot be kept.")
        affordable = self._steps(problem) // (_FEWEST_SWEEPS_FOR_A_ROUNDING * len(shares))
        roundings = min(max(affordable, 1), _MOST_ROUNDINGS)
        steps, best = self._steps(problem) // (roundings + 1), rough
        for done in range(roundings):
            self.progress("Improving the plan", done, roundings + 1)
            rounded = DraftPlan(layout, kleinberg_tardos(shares, self.generator))
            best = best_of(best, self._improve(rounded, steps, HOT))
        self.progress("Improving the plan", roundings, roundings + 1)
        if problem.psi_is_firm and len(layout.communities) and layout.has_bounds:
            best = best_of(best, self._repack(best, steps))
        return self._improve(best, steps, WARM)

    def _improve(self, draft: DraftPlan, steps: int, heat: float) -> DraftPlan:
        return best_of(draft, anneal(draft, steps, heat, self.generator))

    def _repack(self, draft: DraftPlan, steps: int) -> DraftPlan:
        """Anneal so hot that travel hardly counts, to fit whole communities into full centres."""
        layout, steep = draft.layout, _REPACKING_PRICE * draft.layout.prices.typical_trip
        prices = replace(layout.prices, typical_trip=steep, starting_excess=steep, excess=steep)
        repriced = DraftPlan(replace(layout, prices=prices), draft.labels)
        packed = anneal(repriced, steps, HOT / 3, self.generator)
        return self._improve(DraftPlan(layout, packed.labels), steps // 4, WARM)

    def _shorten_longest_trip(self, draft: DraftPlan) -> DraftPlan:
        """Bisect on the longest trip, while a firm psi fares no worse than in the first draft."""
        problem = draft.problem
        allowed_excess = draft.excess + 1e-9 * problem.people if problem.psi_is_firm else np.inf
        low = 0.0 if problem.sites_are_units else float(problem.nearest_site_distances().max())
        radius = low or draft.longest_trip / 2
        for _ in range(_RADIUS_TRIALS):
            if draft.longest_trip <= low:
                break
            try:
                trial = self._least_travel(problem.with_longest_trip(radius), draft)
            except InfeasibleError:
                trial = None
            if trial and trial.is_valid and trial.excess <= allowed_excess:
                draft = trial
            else:
                low = radius
            radius = (low + draft.longest_trip) / 2
        return replace(draft, proven_best=False)


def _valid_draft(
    problem: ZoningProblem, search: PlanSearch, start: DraftPlan | None = None
) -> DraftPlan:
    try:
        draft = search.run(problem, start)
    except InfeasibleError:
        raise conflicts.name_conflict(problem) from None
    if not draft.is_valid:
        raise conflicts.no_plan_found(draft)
    return draft


def _meet_cap_on_moves(problem: ZoningProblem, search: PlanSearch) -> DraftPlan:
    """Move as few as possible, whatever becomes of communities: the cap is the harder limit."""
    conflicts.check_moves(problem, conflicts.least_moved(problem))
    uncapped = replace(problem.without_any(MostMoved, PsiFirst), objective="moves")
    draft = _valid_draft(uncapped, search)
    moved = draft.people_moved
    if draft.proven_best:
        conflicts.check_moves(problem, moved)
    if conflicts.moves_too_many(problem, moved):
        cap = " and ".join(names_of(problem.limits_of(MostMoved)))
        raise NoSolutionError(
            f"The search ended without a plan within {cap}, though one may exist. "
            f"The closest moves {conflicts.amount(moved)} people, {moved / problem.people:.2%}. "
            "Allow more, or try another --seed."
        )
    return draft


def _move_fewest(problem: ZoningProblem, search: PlanSearch, start: DraftPlan | None) -> ZonePlan:
    """Find how few people can move, and then the least travel with no more moving."""
    fewest = start if start and not problem.psi_is_firm else _valid_draft(problem, search, start)
    cap = MostMoved("the fewest moves", fewest.people_moved)
    capped = replace(problem.without_any(MostMoved).with_limits(cap), objective="median")
    plan = _finish(_valid_draft(capped, search, fewest))
    return replace(plan, proven_best=plan.proven_best and fewest.proven_best)


def _weigh_psi_against_travel(
    problem: ZoningProblem, search: PlanSearch, weighed: DraftPlan
) -> ZonePlan:
    """Put psi first after all, unless full centres would then make trips much longer."""
    effort = _EFFORT_FOR_PSI_FIRST_IF_CONTIGUOUS if problem.contiguous else _EFFORT_FOR_PSI_FIRST
    search, firm_problem = search.lighter(effort), problem.with_psi_first()
    firm = search.run(firm_problem, weighed)
    if not firm.is_valid or firm.excess >= weighed.excess:
        return _finish(weighed)
    if not weighed.layout.has_bounds:
        return _finish(firm)
    # Where psi is out of reach, getting nearer to it is not worth more split communities.
    if not firm.excess or firm.split_count <= weighed.split_count:
        if _travel(firm) <= _AFFORDABLE * _travel(weighed):
            return _finish(firm)
        unbounded = firm_problem.without_any(ZoneBounds)
        without_bounds = search.lighter(_EFFORT_WITHOUT_BOUNDS).run(unbounded, firm)
        if _travel(firm) <= _AFFORDABLE * _travel(without_bounds):
            return _finish(firm)
    return replace(_finish(weighed), firm_alternative=_finish(firm))


def _travel(draft: DraftPlan) -> float:
    """Return the objective as a distance, up to a constant factor."""
    if draft.problem.objective == "center":
        return draft.longest_trip
    return float(draft.travel_cost ** (1 / draft.problem.trip_exponent))


def _finish(draft: DraftPlan) -> ZonePlan:
    problem, sites, site_of = draft.problem, np.sort(draft.layout.sites), draft.site_of
    if not problem.contiguous:
        site_of = _place_empty_units(problem, sites, site_of)
    return ZonePlan(sites, site_of, draft.proven_best)


# Units where nobody lives cost nothing. Without contiguity they are placed last, for a tidy map.


def _place_empty_units(problem: ZoningProblem, sites: Ints, site_of: Ints) -> Ints:
    """Send them after their communities and, where neighbours are known, join pieces with them."""
    movable = _movable_empty_units(problem, sites)
    if not movable.any():
        return site_of
    if not problem.counts_moves:
        site_of = _follow_communities(problem, site_of.copy(), movable)
    if problem.adjacency is None:
        return site_of
    trips = _permitted_trips(problem, problem.units, sites)
    graph = NeighbourGraph.of(len(site_of), problem.adjacency)
    return sites[_join_pieces(graph, np.searchsorted(sites, site_of), trips, movable)]


def _movable_empty_units(problem: ZoningProblem, sites: Ints) -> Flags:
    movable = problem.blocks.sizes[problem.block_of] == 1
    for tally in problem.tallies:
        movable &= tally.amounts == 0
    if problem.homes is not None:
        movable[problem.homes[sites]] = False
    if problem.locks is not None:
        movable &= problem.locks == NOT_LOCKED
    return movable


def _permitted_trips(problem: ZoningProblem, units: Ints, sites: Ints) -> Floats:
    trips = problem.allowed_travel(units, sites)
    return np.where(trips <= problem.longest_trip, trips, np.inf)


def _follow_communities(problem: ZoningProblem, site_of: Ints, movable: Flags) -> Ints:
    members = problem.communities.members
    # Backwards, so that the first --group column decides where there are several.
    for entry in np.flatnonzero(movable[members.columns])[::-1]:
        unit, community = members.columns[entry], members.take(members.rows[entry : entry + 1])
        used = np.unique(site_of[community.columns[community.values > 0]])
        trips = _permitted_trips(problem, np.array([unit]), used)[0]
        if trips.min(initial=np.inf) < np.inf:
            site_of[unit] = used[trips.argmin()]
    return site_of


def _join_pieces(graph: NeighbourGraph, labels: Ints, trips: Floats, movable: Flags) -> Ints:
    """Lay corridors between the pieces of each zone, wherever that leaves fewer pieces in all."""
    labels = _absorb_empty_pieces(graph, labels, trips, movable)
    pieces = graph.pieces(labels)
    for zone in range(trips.shape[1]):
        own = labels == zone
        one_of_each_piece = np.flatnonzero(own)[np.unique(pieces[own], return_index=True)[1]]
        if len(one_of_each_piece) < 2:
            continue
        may_join = movable & np.isfinite(trips[:, zone])
        unit_costs = np.where(own, 1e-6, np.where(may_join, 1, np.inf))
        reachable_part = graph.pieces(np.isfinite(unit_costs))[one_of_each_piece]
        joined = labels.copy()
        for part in np.flatnonzero(np.bincount(reachable_part) > 1):
            root, *ends = one_of_each_piece[reachable_part == part]
            joined[graph.corridors(root, np.array(ends), unit_costs)] = zone
        joined = _absorb_empty_pieces(graph, joined, trips, movable)
        joined_pieces = graph.pieces(joined)
        if joined_pieces.max() < pieces.max():
            labels, pieces = joined, joined_pieces
    return labels


def _absorb_empty_pieces(
    graph: NeighbourGraph, labels: Ints, trips: Floats, movable: Flags
) -> Ints:
    """Give the pieces in which nobody lives to the zones around them."""
    pieces = graph.pieces(labels)
    grown = graph.grow(np.where(np.isin(pieces, pieces[~movable]), labels, UNPLACED), trips)
    return np.where(grown == UNPLACED, labels, grown)
