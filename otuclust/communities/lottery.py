"""The paper's distribution over plans. Psi and the loads hold in expectation, not in each draw."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.conflicts import name_conflict
from otuclust.communities.feasibility import (
    check_reach,
    check_seats,
    check_ties,
    loads_out_of_reach,
)
from otuclust.communities.plan import no_plan_found
from otuclust.communities.problem import Problem
from otuclust.communities.search.attempt import Search
from otuclust.communities.search.layout import Draft, Layout
from otuclust.communities.search.relaxation import loads_of, merge_alike, share_out, widening_costs
from otuclust.core.algorithms.algorithm1_rounding import kleinberg_tardos, strict_bound
from otuclust.core.lp.communities import solve_with_communities
from otuclust.core.pair_sets import TOLERANCE, PairSets
from otuclust.core.rows import Rows
from otuclust.errors import InfeasibleError
from otuclust.runtime.log import Progress, silent

# Loosening the bounds takes an LP a round, so a large problem gets fewer rounds.
_MOST_ROUNDS, _ENTRIES_IN_ALL_ROUNDS = 6, 100_000
_LARGEST_WIDENED = 200_000
_RADIUS_TRIALS = 12


@dataclass(frozen=True)
class Lottery:
    layout: Layout
    shares: Rows  # blocks × centres

    @cached_property
    def probabilities(self) -> Rows:
        """Units × centres, the centres in the order of `layout.sites`."""
        return self.shares.take(self.layout.problem.block_of)

    @cached_property
    def separation(self) -> Floats:
        """Each community's exact expected share of pairs parted."""
        return self.layout.communities.separation(self.shares)

    @cached_property
    def trips(self) -> Floats:
        """The distance of each entry of `probabilities`."""
        problem, chances = self.layout.problem, self.probabilities
        return problem.travel(problem.units, self.layout.sites)[chances.rows, chances.columns]

    @cached_property
    def score(self) -> tuple[float, float]:
        communities = self.layout.communities
        above = self.separation - communities.psi
        excess = communities.people @ np.where(above > TOLERANCE, above, 0)
        costs = self.layout.costs[self.shares.rows, self.shares.columns]
        share = float(excess / self.layout.problem.people)
        return round(share, 9), float(costs @ self.shares.values)

    def draw(self, seed: int) -> Ints:
        """Return each unit's site in one draw."""
        labels = kleinberg_tardos(self.shares, np.random.default_rng(seed))
        return self.layout.sites[labels[self.layout.problem.block_of]]

    @cached_property
    def split_bounds(self) -> Floats:
        """Bound the chance that a draw splits each community at all.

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
        """Bound the chance that a draw parts more than 2ψ of the pairs, by Markov's inequality."""
        level = 2 * self.layout.communities.psi
        markov = np.divide(self.separation, level, out=np.ones(len(level)), where=level > 0)
        return np.where(level >= 1, 0.0, np.minimum(markov, self.split_bounds))


def make_lottery(
    problem: Problem, seed: int = 0, progress: Progress = silent, sites: Ints | None = None
) -> Lottery:
    problem = replace(problem, psi_is_firm=True)
    check_seats(problem)
    check_ties(problem)
    check_reach(problem)
    if sites is None:
        sites = _choose_sites(problem, Search(np.random.default_rng(seed), progress))
    progress("Solving the linear program", 0, 0)
    lottery = _distribute(Layout.build(problem, sites))
    if lottery is None:
        raise loads_out_of_reach(problem, sites) if problem.k else name_conflict(problem)
    return _least_radius(problem, lottery) if problem.objective == "center" else lottery


def _choose_sites(problem: Problem, search: Search) -> Ints:
    if not problem.k:
        return np.arange(len(problem.site_ids))
    draft: Draft | None = None
    if problem.objective == "center":
        with suppress(InfeasibleError):  # a lottery may exist where no single plan does
            draft = search.lighter(0.5).run(problem)
    draft = draft or search.centres(problem)
    sites = np.sort(draft.layout.sites)
    if share_out(Layout.build(problem, sites)) is None:
        raise no_plan_found(draft)
    return sites


def _distribute(layout: Layout) -> Lottery | None:
    """Solve with bounds that surely keep psi, then loosen each as far as its exact audit allows."""
    layout = merge_alike(layout)
    psi = layout.communities.psi
    safe, best = strict_bound(psi), None
    for costs in widening_costs(layout):
        best = _solve(layout, costs, safe)
        if best and (not best.score[0] or len(costs.values) > _LARGEST_WIDENED):
            break
    if best is None:
        return None
    bounds, last = safe, best
    for _ in range(min(_MOST_ROUNDS, _ENTRIES_IN_ALL_ROUNDS // len(costs.values))):
        room = np.divide(psi, last.separation, out=np.ones(len(psi)), where=last.separation > 0)
        adjusted = np.clip(bounds * np.minimum(room * 0.998, 2), safe, np.minimum(2 * psi, 1))
        if np.allclose(adjusted, bounds, rtol=1e-3):
            break
        bounds, last = adjusted, _solve(layout, costs, adjusted) or best
        best = min(best, last, key=lambda lottery: lottery.score)
    if last.score[0] > best.score[0]:  # take back only the bounds that went too far
        last = _solve(layout, costs, np.where(last.separation > psi, safe, bounds)) or best
    return min(best, last, key=lambda lottery: lottery.score)


def _solve(layout: Layout, costs: Rows, bounds: Floats) -> Lottery | None:
    communities = layout.communities
    penalties = layout.prices.excess * communities.people
    found = solve_with_communities(
        costs, PairSets.empty(), communities, bounds, penalties=penalties, loads=loads_of(layout)
    )
    return Lottery(layout, found.probabilities) if found else None


def _least_radius(problem: Problem, best: Lottery) -> Lottery:
    """Bisect on the longest trip that can be drawn, while communities fare no worse."""
    sites, allowed_excess = best.layout.sites, best.score[0]
    distances = problem.block_distances(sites)
    radii = np.unique(distances[distances >= distances.min(axis=1).max()])
    for _ in range(_RADIUS_TRIALS):
        radii = radii[radii < best.trips.max()]
        if not len(radii):
            break
        radius = float(radii[len(radii) // 2])
        trial = _distribute(Layout.build(replace(problem, max_distance=radius), sites))
        if trial and trial.score[0] <= allowed_excess:
            best = trial
        else:
            radii = radii[radii > radius]
    return best
