"""Choosing k centres among the sites. It is a heuristic, and no approximation ratio is claimed.

The solver first chooses centres as if there were no limits. Then two steps alternate: a short
annealing assigns the blocks, and each centre moves to the best site for its zone. To get out of a
poor arrangement, single centres are also tried somewhere else.
"""

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.problem import NEW_UNIT, ZoningProblem
from otuclust.communities.search.annealing import anneal
from otuclust.communities.search.layout import DraftPlan, ZoneLayout, best_of, trip_costs
from otuclust.communities.search.tallies import WARM
from otuclust.core import problem as core
from otuclust.core.distances import Space
from otuclust.core.limits import AtMost
from otuclust.core.pair_sets import SoftSets
from otuclust.core.swap_search import search_centres
from otuclust.runtime.log import Progress

# The length of each short annealing. Longer ones judge a set of centres better, and try fewer.
_SHORT_SWEEPS, _FEWEST_SHORT_STEPS = 120, 30_000
# The same trade for the alternations from the first centres, and from each trial.
_FIRST_ALTERNATIONS, _TRIAL_ALTERNATIONS = 30, 5
# A centre may move to this many sites, found from a sample of this many people of its zone.
# More find a slightly better site, in time that grows in proportion.
_CANDIDATE_SITES, _SAMPLED_PEOPLE = 48, 128
# A trial takes one of this many sites nearest to a chosen block, so that trials differ.
_TRIAL_SITES = 3
# The solver needs a finite distance for a trip that is impossible.
_IMPOSSIBLE_TRIP = 1e30


def choose_sites(
    problem: ZoningProblem,
    steps: int,
    generator: np.random.Generator,
    progress: Progress,
    start: DraftPlan | None = None,
) -> DraftPlan:
    """Return centres with a rough assignment, in about this many steps.

    A trip that is not allowed is only expensive here, so the draft may not be valid.
    """
    if start is None:
        first = _first_sites(problem, generator)
        start = ZoneLayout.build(problem, first, lenient=True).cheapest_draft()
    short = max(_SHORT_SWEEPS * len(start.labels), _FEWEST_SHORT_STEPS)
    best, spent = _alternate(start, short, _FIRST_ALTERNATIONS, generator)
    while spent < steps and can_relocate(problem):
        progress("Choosing centres", spent, steps)
        trial = relocate_one(best, generator)
        trial, more = _alternate(trial, short, _TRIAL_ALTERNATIONS, generator)
        best, spent = best_of(best, trial), spent + more
    return best


def recentre(draft: DraftPlan) -> DraftPlan:
    """Move each centre to the best nearby site that can take its zone.

    The same draft is returned if nothing changes.
    """
    layout, problem = draft.layout, draft.problem
    if problem.counts_moves and not problem.sites_are_units:
        return draft  # everyone at a facility that closes would move
    sites, labels = layout.sites.copy(), draft.labels[problem.block_of]
    is_taken = np.isin(problem.sites, sites) | ~problem.is_usable_site
    for centre, site in enumerate(layout.sites):
        zone = np.flatnonzero(labels == centre)
        if not len(zone) or site in problem.required_sites:
            continue
        others = _sites_that_fit(problem, _candidate_sites(problem, zone), zone, site)
        choices = np.append(site, others[~is_taken[others]])
        costs = trip_costs(problem, zone, choices, lenient=True).sum(axis=0)
        sites[centre] = choices[costs.argmin()]
        is_taken[sites[centre]] = True
    predecessors = layout.predecessors
    if problem.counts_moves:
        predecessors = problem.match_predecessors(labels, len(sites))
    if (sites == layout.sites).all() and (predecessors == layout.predecessors).all():
        return draft
    moved = layout.moved_to(sites, predecessors)
    return DraftPlan(moved, draft.labels if problem.contiguous else moved.allowed(draft.labels))


def can_relocate(problem: ZoningProblem) -> bool:
    """Whether some centre may close, and some other site may open."""
    choices = len(problem.blocks) if problem.sites_are_units else len(problem.sites)
    return len(problem.required_sites) < problem.centre_count < choices


def relocate_one(draft: DraftPlan, generator: np.random.Generator) -> DraftPlan:
    """Move a random centre next to a block that travels far: any block, or one of its own."""
    layout, problem = draft.layout, draft.problem
    movable = np.flatnonzero(~np.isin(layout.sites, problem.required_sites))
    centre = int(movable[generator.integers(len(movable))])
    odds = np.nan_to_num(draft.block_costs, posinf=0) + 1e-300  # never all 0
    if generator.random() < 0.5:
        odds = np.where(draft.labels == centre, odds, 1e-300)
    unit = problem.first_unit_of_block[generator.choice(len(odds), p=odds / odds.sum())]
    others = np.delete(layout.sites, centre)
    free = _free_sites(problem, others)
    free = free[(free != layout.sites[centre]) & (_seats_missing(problem, others, free) == 0)]
    if not len(free):
        return draft
    by_distance = np.argsort(problem.travel(np.array([unit]), free)[0], kind="stable")
    site = generator.choice(free[by_distance[:_TRIAL_SITES]])
    moved = layout.moved_to(np.insert(others, centre, site))
    cheapest = moved.costs.argmin(axis=1)
    is_affected = (draft.labels == centre) | (cheapest == centre)
    return DraftPlan(moved, moved.allowed(np.where(is_affected, cheapest, draft.labels)))


def _alternate(
    draft: DraftPlan, steps: int, most: int, generator: np.random.Generator
) -> tuple[DraftPlan, int]:
    """Assign and recentre in turn, until nothing moves. Return the best, and the steps spent."""
    seen: list[DraftPlan] = []
    while len(seen) < most:
        assigned = anneal(draft, steps, WARM, generator)
        draft = recentre(assigned)
        seen.append(best_of(draft, assigned))
        if draft is assigned:
            break
    return best_of(*seen), len(seen) * steps


def _candidate_sites(problem: ZoningProblem, zone: Ints) -> Ints:
    """Return the sites that look best for the people of these units."""
    sites = zone if problem.sites_are_units else problem.sites
    if problem.facility_homes is not None:
        sites = np.flatnonzero(np.isin(problem.facility_homes, zone))
    if len(sites) <= _CANDIDATE_SITES:
        return sites
    people = np.cumsum(problem.weights[zone] + 1e-12)
    evenly_spread = np.linspace(0, people[-1], _SAMPLED_PEOPLE + 2)[1:-1]
    sample = zone[np.searchsorted(people, evenly_spread)]
    costs = (problem.travel(sample, sites) ** problem.trip_exponent).sum(axis=0)
    return sites[np.argsort(costs, kind="stable")[:_CANDIDATE_SITES]]


def _sites_that_fit(problem: ZoningProblem, sites: Ints, zone: Ints, present: int) -> Ints:
    """Keep the sites whose bounds suit the zone, or no worse than those of its present site."""
    for tally in problem.tallies:
        total = tally.amounts[zone].sum()
        has_room = tally.upper[sites] >= min(total, tally.upper[present])
        has_enough = tally.lower[sites] <= max(total, tally.lower[present])
        sites = sites[has_room & has_enough]
    return sites


def _first_sites(problem: ZoningProblem, generator: np.random.Generator) -> Ints:
    """Take today's centres or the solver's, then exchange some until there are enough seats."""
    if problem.counts_moves:
        sites = _make_up_k(problem, _todays_sites(problem), generator)
    else:
        sites = _sites_without_limits(problem, generator)
    for _ in range(2 * len(sites)):
        sites = sites[np.argsort(problem.capacities[sites], kind="stable")]
        missing = _seats_missing(problem, sites[1:], sites[:1])[0]
        if not missing:
            break
        exchanges = []
        for at in np.flatnonzero(~np.isin(sites, problem.required_sites)):
            others = np.delete(sites, at)
            free = _free_sites(problem, others)
            still_missing = _seats_missing(problem, others, free)
            exchanges.append((still_missing.min(), at, free[still_missing.argmin()]))
        if not exchanges or min(exchanges)[0] >= missing:
            break
        _, at, site = min(exchanges)
        sites[at] = site
    return sites


def _todays_sites(problem: ZoningProblem) -> Ints:
    """Return today's centres, or the fullest k of them."""
    today = problem.today
    assert today is not None
    has_centre = (today != NEW_UNIT) & (today < len(problem.sites))
    loads = np.bincount(today[has_centre], problem.weights[has_centre] + 1e-12)
    count = min(np.count_nonzero(loads), problem.centre_count)
    fullest = np.argsort(-loads, kind="stable")[:count]
    if not problem.sites_are_units:
        return fullest
    return np.array([problem.best_centre(np.flatnonzero(today == label)) for label in fullest])


def _sites_without_limits(problem: ZoningProblem, generator: np.random.Generator) -> Ints:
    """Ask the solver for k centres, as if there were no limits and no communities."""

    def measure(sites: Ints, units: Ints) -> Floats:
        return np.ascontiguousarray(np.minimum(problem.travel(units, sites), _IMPOSSIBLE_TRIP).T)

    sites = problem.sites
    plain = core.Problem(
        Space(problem.units, sites, measure, shared=False, measures_points=False, fault=None),
        problem.block_of,
        problem.weights,
        problem.trip_exponent,
        AtMost(len(sites), problem.centre_count),
        SoftSets.empty(),
    )
    start = _make_up_k(problem, sites[:0], generator)
    return _make_up_k(problem, search_centres(plain, start, generator)[0], generator)


def _make_up_k(problem: ZoningProblem, sites: Ints, generator: np.random.Generator) -> Ints:
    """Return k centres: the required ones, these as far as they can be, and then random ones."""
    required = problem.required_sites
    if problem.homes is not None:
        sites = sites[np.unique(_home_groups(problem)[sites], return_index=True)[1]]
    if len(required):
        sites = sites[np.isin(sites, _free_sites(problem, required))]
        too_many = max(len(sites) + len(required) - problem.centre_count, 0)
        # Each required centre replaces the one that is nearest to it.
        for unit in problem.travel(problem.units, required).argmin(axis=0)[:too_many]:
            sites = np.delete(sites, problem.travel(np.array([unit]), sites).argmin())
        sites = np.concatenate([required, sites])
    while len(sites) < problem.centre_count:
        sites = np.append(sites, generator.choice(_free_sites(problem, sites)))
    return sites


def _home_groups(problem: ZoningProblem) -> Ints:
    """Two sites with the same number here cannot both be centres, each in its own zone."""
    return problem.sites if problem.homes is None else problem.group_of[problem.homes]


def _free_sites(problem: ZoningProblem, taken: Ints) -> Ints:
    """Return the sites that can be a centre beside those that are taken."""
    groups = _home_groups(problem)
    return np.flatnonzero(~np.isin(groups, groups[taken]) & problem.is_usable_site)


def _seats_missing(problem: ZoningProblem, others: Ints, sites: Ints) -> Floats:
    """For each site beside the others, return the people by which the loads must miss bounds."""
    (lower, upper), (least, most) = problem.load_bounds(sites), problem.load_bounds(others)
    crossed = np.maximum(lower - upper, 0) + np.maximum(least - most, 0).sum()
    missed = np.maximum(problem.people - most.sum() - upper, least.sum() + lower - problem.people)
    return crossed + np.where(missed > 1e-12 * problem.people, missed, 0)
