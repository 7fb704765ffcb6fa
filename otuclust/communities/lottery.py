"""A lottery: the paper's distribution over plans, in which each unit has a chance of each centre.

The solver's LP gives the chances, with each community as one stochastic pairwise constraint, and
a draw is its Kleinberg–Tardos rounding. Psi and the bounds on loads hold on average over the
draws. Links, locks and the limits on trips hold in each one.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities import conflicts
from otuclust.communities.limits import LinkedUnits
from otuclust.communities.plan import PlanSearch
from otuclust.communities.problem import ZoningProblem
from otuclust.communities.scoring import ScoredPlan
from otuclust.communities.search.layout import DraftPlan, ZoneLayout
from otuclust.core.lp.exact import solve_with_communities
from otuclust.core.pair_sets import TOLERANCE, PairSets
from otuclust.core.rounding import kleinberg_tardos, strict_bound
from otuclust.core.rows import Rows
from otuclust.errors import InfeasibleError
from otuclust.runtime.log import Progress, silent

# These trade the LP's time, which grows much faster than its size, against shorter trips.
# An *entry* is a block with a centre that it is offered.
# Above this many entries, a block is at first offered only its few cheapest centres.
_ALL_ENTRIES_UP_TO, _FIRST_OFFERS = 5000, 3
# Above this many, no more are offered for the sake of psi.
_MOST_ENTRIES_FOR_PSI = 200_000
# Above this many blocks, similar ones are merged.
_MOST_BLOCKS = 4000
# Each round that loosens the LP's bounds takes an LP, so a large problem gets fewer rounds.
_MOST_ROUNDS, _ENTRIES_IN_ALL_ROUNDS = 6, 100_000
# A round aims at this share of psi. Nearer to 1, it would more often go past and be wasted.
_AIMED_SHARE_OF_PSI = 0.998
# Each trial halves the distances among which the least longest trip lies.
_RADIUS_TRIALS = 12
# The share of the full effort for the plan that gives the centres under the objective `center`.
_EFFORT_FOR_CENTRES = 0.5


class _LotteryScore(NamedTuple):
    """Less is better, and the excess over psi comes first."""

    excess: float
    cost: float


@dataclass(frozen=True)
class ZoneLottery:
    """`shares` is blocks × centres: each block's chances, in the order of `layout.sites`."""

    layout: ZoneLayout
    shares: Rows

    def draw(self, seed: int) -> Ints:
        """Return each unit's site in one draw."""
        labels = kleinberg_tardos(self.shares, np.random.default_rng(seed))
        return self.layout.sites[labels[self.layout.problem.block_of]]

    def scored(self, problem: ZoningProblem, seed: int) -> ScoredPlan:
        """Return the figures on average, with the draw of this seed."""
        sites, site_of = self.layout.sites, self.draw(seed)
        return ScoredPlan(problem, sites, site_of, self.chances, self.trips, self.separation)

    @cached_property
    def chances(self) -> Rows:
        """Units × centres."""
        return self.shares.take(self.layout.problem.block_of)

    @cached_property
    def trips(self) -> Floats:
        """The distance of each entry of `chances`."""
        problem, chances = self.layout.problem, self.chances
        return problem.travel(problem.units, self.layout.sites)[chances.rows, chances.columns]

    @cached_property
    def separation(self) -> Floats:
        """Each community's exact expected separation."""
        return self.layout.communities.separation(self.shares)

    @cached_property
    def score(self) -> _LotteryScore:
        communities = self.layout.communities
        above = self.separation - communities.psi
        excess = communities.people @ np.where(above > TOLERANCE, above, 0)
        share = float(excess / self.layout.problem.people)
        costs = self.layout.costs[self.shares.rows, self.shares.columns]
        return _LotteryScore(round(share, 9), float(costs @ self.shares.values))

    @cached_property
    def split_bounds(self) -> Floats:
        """For each community, a bound on the chance that a draw splits it at all.

        The first round that takes any member takes them all with probability
        Σ_i min_j x_ij / Σ_i max_j x_ij, over centres i and members j.
        """
        members, bounds = self.layout.communities.members, np.zeros(len(self.separation))
        for community in np.flatnonzero(members.sizes > 1):
            rows = self.shares.take(members.take(np.array([community])).columns)
            chances = rows.to_dense(len(self.layout.sites))
            bounds[community] = 1 - chances.min(axis=0).sum() / chances.max(axis=0).sum()
        return bounds

    @cached_property
    def tail_bounds(self) -> Floats:
        """A bound on the chance that a draw's separation is above 2ψ, by Markov's inequality."""
        level = 2 * self.layout.communities.psi
        markov = np.divide(self.separation, level, out=np.ones(len(level)), where=level > 0)
        return np.where(level >= 1, 0.0, np.minimum(markov, self.split_bounds))


def make_lottery(
    problem: ZoningProblem, seed: int = 0, progress: Progress = silent, sites: Ints | None = None
) -> ZoneLottery:
    """Return the lottery of least travel that keeps psi as far as it can, at `sites` if given."""
    problem = problem.with_psi_first()
    conflicts.check_possible(problem, is_lottery=True)
    if sites is None:
        sites = _choose_sites(problem, PlanSearch(np.random.default_rng(seed), progress))
    progress("Solving the linear program", 0, 0)
    lottery = _best_lottery(ZoneLayout.build(problem, sites))
    if lottery is None and problem.k:
        raise conflicts.seats_out_of_reach(problem, sites)
    if lottery is None:
        raise conflicts.name_conflict(problem)
    return _shorten_longest_trip(problem, lottery) if problem.objective == "center" else lottery


def _choose_sites(problem: ZoningProblem, search: PlanSearch) -> Ints:
    if not problem.k:
        return problem.sites
    draft: DraftPlan | None = None
    if problem.objective == "center":
        with suppress(InfeasibleError):  # a lottery may exist where no single plan does
            draft = search.lighter(_EFFORT_FOR_CENTRES).run(problem)
    draft = draft or search.choose_centres(problem)
    sites = np.sort(draft.layout.sites)
    if ZoneLayout.build(problem, sites).share_out() is None:
        raise conflicts.no_plan_found(draft)
    return sites


def _best_lottery(layout: ZoneLayout) -> ZoneLottery | None:
    """Solve with bounds that are sure to keep psi, offering more centres until that works."""
    layout = _merge_similar_blocks(layout)
    safe_bounds, lottery = strict_bound(layout.communities.psi), None
    for offers in _ever_more_offers(layout):
        lottery = _solve_lp(layout, offers, safe_bounds)
        if lottery and (not lottery.score.excess or len(offers.values) > _MOST_ENTRIES_FOR_PSI):
            break
    return lottery and _loosen_bounds(lottery, offers, safe_bounds)


def _loosen_bounds(best: ZoneLottery, offers: Rows, safe_bounds: Floats) -> ZoneLottery:
    """Loosen the LP's bound for each community as far as its exact separation allows."""
    layout, psi = best.layout, best.layout.communities.psi
    bounds, last = safe_bounds, best
    for _ in range(min(_MOST_ROUNDS, _ENTRIES_IN_ALL_ROUNDS // len(offers.values))):
        room = np.divide(psi, last.separation, out=np.ones(len(psi)), where=last.separation > 0)
        looser = bounds * np.minimum(room * _AIMED_SHARE_OF_PSI, 2)
        looser = np.clip(looser, safe_bounds, np.minimum(2 * psi, 1))
        if np.allclose(looser, bounds, rtol=1e-3):
            break
        bounds, last = looser, _solve_lp(layout, offers, looser) or best
        best = min(best, last, key=lambda lottery: lottery.score)
    if last.score.excess > best.score.excess:  # take back only the bounds that went too far
        bounds = np.where(last.separation > psi, safe_bounds, bounds)
        last = _solve_lp(layout, offers, bounds) or best
    return min(best, last, key=lambda lottery: lottery.score)


def _solve_lp(layout: ZoneLayout, offers: Rows, bounds: Floats) -> ZoneLottery | None:
    found = solve_with_communities(
        offers,
        PairSets.empty(),
        layout.communities,
        bounds,
        penalties=layout.prices.excess * layout.communities.people,
        loads=layout.loads if layout.has_bounds else None,
    )
    return ZoneLottery(layout, found.probabilities) if found else None


def _shorten_longest_trip(problem: ZoningProblem, best: ZoneLottery) -> ZoneLottery:
    """Bisect on the longest trip that can be drawn, while communities fare no worse."""
    sites, allowed_excess = best.layout.sites, best.score.excess
    distances = problem.block_distances(sites)
    radii = np.unique(distances[distances >= distances.min(axis=1).max()])
    for _ in range(_RADIUS_TRIALS):
        radii = radii[radii < best.trips.max()]
        if not len(radii):
            break
        radius = float(radii[len(radii) // 2])
        trial = _best_lottery(ZoneLayout.build(problem.with_longest_trip(radius), sites))
        if trial and trial.score.excess <= allowed_excess:
            best = trial
        else:
            radii = radii[radii > radius]
    return best


# Keeping the LP small.


def _ever_more_offers(layout: ZoneLayout) -> Iterator[Rows]:
    """Yield the costs with ever more centres for each block, and at last with all that it may use.

    A block is offered its own cheapest centres, and those of its communities.
    """
    costs, members = layout.costs, layout.communities.members
    allowed = np.isfinite(costs)
    count = _FIRST_OFFERS if allowed.sum() > _ALL_ENTRIES_UP_TO else costs.shape[1]
    finite_costs = np.where(allowed, costs, 2 * costs[allowed].sum() + 1)
    community_costs = np.zeros((len(members), costs.shape[1]))
    np.add.at(community_costs, members.rows, finite_costs[members.columns])
    while True:
        offered = _cheapest(costs, count)
        np.logical_or.at(offered, members.columns, _cheapest(community_costs, count)[members.rows])
        offered &= allowed
        yield Rows.from_dense(costs, offered)
        if (offered == allowed).all():
            return
        count *= 2


def _cheapest(costs: Floats, count: int) -> Flags:
    flags = np.zeros(costs.shape, bool)
    np.put_along_axis(flags, np.argsort(costs, axis=1, kind="stable")[:, :count], True, axis=1)
    return flags


def _merge_similar_blocks(layout: ZoneLayout) -> ZoneLayout:
    """Link blocks that are in the same communities, may use the same centres and rank them alike.

    To give such blocks the mean of their shares keeps every load, so a feasible LP stays feasible.
    """
    problem, costs, members = layout.problem, layout.costs, layout.communities.members
    blocks_in_one = -(-len(costs) // _MOST_BLOCKS)
    if blocks_in_one == 1:
        return layout
    # Sums of random marks tell sets of communities apart. A clash would only merge a little more.
    marks = np.random.default_rng(0).integers(1 << 40, size=len(members))
    memberships = np.bincount(members.columns, marks[members.rows], len(costs))
    allowed = np.unique(np.packbits(np.isfinite(costs), axis=1), axis=0, return_inverse=True)[1]
    best_two = np.argsort(costs, axis=1, kind="stable")[:, :2][:, [0, -1]]
    their_costs = np.minimum(np.take_along_axis(costs, best_two, axis=1), 1e200)
    margin = np.diff(their_costs)[:, 0] / (layout.weights + 1e-9 * layout.mean_weight)
    kinds = np.column_stack([memberships, allowed.ravel(), best_two[:, 0]])
    order = np.lexsort((margin, best_two[:, 1], *kinds.T))
    is_like_next = ~np.diff(kinds[order], axis=0).any(axis=1)
    joins_next = is_like_next & (np.arange(1, len(order)) % blocks_in_one > 0)
    units = problem.first_unit_of_block[order]
    links = LinkedUnits("similar units", np.column_stack([units[:-1], units[1:]])[joins_next])
    return ZoneLayout.build(
        problem.with_limits(links),
        layout.sites,
        layout.prices,
        lenient=bool(layout.stranded_cost),
        predecessors=layout.predecessors,
    )
