"""One plan that a board could adopt: loads and the longest trip are hard limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from otuclust.arrays import Ints
from otuclust.communities.conflicts import name_conflict
from otuclust.communities.disruption import check_moves, least_moved
from otuclust.communities.empty_units import place_empty_units
from otuclust.communities.feasibility import (
    amount,
    check_blocks_fit,
    check_reach,
    check_seats,
    check_ties,
)
from otuclust.communities.problem import Problem
from otuclust.communities.search.attempt import Search
from otuclust.communities.search.layout import Draft
from otuclust.communities.search.relaxation import loads_of
from otuclust.errors import InfeasibleError, NoSolutionError
from otuclust.runtime.log import Progress, silent

# A psi that is only an aim is still met where the load limits make that this little dearer.
AFFORDABLE = 1.05


@dataclass(frozen=True)
class Plan:
    sites: Ints  # the centres
    site_of: Ints  # each unit's
    proven_best: bool = False
    # Where psi gave way to travel: the plan that was found with psi first.
    firm_alternative: "Plan | None" = None


def make_plan(
    problem: Problem, seed: int = 0, progress: Progress = silent, effort: float = 1.0
) -> Plan:
    check_seats(problem)
    check_ties(problem)
    check_blocks_fit(problem)
    check_reach(problem)
    search, start = Search(np.random.default_rng(seed), progress, effort), None
    if problem.max_moved < math.inf:
        start = _within_cap(problem, search.lighter(0.4))
    if problem.objective == "moves":
        return _fewest_moves(problem, search.lighter(0.6), start)
    draft = _valid_draft(problem, search, start)
    if problem.psi_is_firm or not draft.layout.excess(draft.labels):
        return _plan(draft)
    return _weigh_psi(problem, draft, search.lighter(0.3 if problem.contiguous else 0.5))


def _valid_draft(problem: Problem, search: Search, start: Draft | None = None) -> Draft:
    try:
        draft = search.run(problem, start)
    except InfeasibleError:
        raise name_conflict(problem) from None
    if not draft.is_valid:
        raise no_plan_found(draft)
    return draft


def _within_cap(problem: Problem, search: Search) -> Draft:
    """Move as few as possible, whatever becomes of communities: the cap is the harder limit."""
    check_moves(problem, least_moved(problem))
    free = replace(problem, objective="moves", max_moved=math.inf, psi_is_firm=False)
    draft = _valid_draft(free, search)
    moved = draft.layout.moved(draft.labels)
    if draft.proven_best:
        check_moves(problem, moved)
    if moved > problem.max_moved + 1e-9 * problem.people:
        raise NoSolutionError(
            "The search ended without a plan within --max-moved, though one may exist. "
            f"The closest moves {amount(moved)} people, {moved / problem.people:.2%}. "
            "Try more, or another --seed."
        )
    return draft


def _fewest_moves(problem: Problem, search: Search, start: Draft | None) -> Plan:
    """Find how few can move, and then the least travel with no more moving."""
    fewest = start if start and not problem.psi_is_firm else _valid_draft(problem, search, start)
    capped = replace(problem, objective="median", max_moved=fewest.layout.moved(fewest.labels))
    plan = _plan(_valid_draft(capped, search, fewest))
    return replace(plan, proven_best=plan.proven_best and fewest.proven_best)


def _weigh_psi(problem: Problem, weighed: Draft, search: Search) -> Plan:
    """Put psi first after all, unless the limits on loads are what makes it dear."""
    firm_problem = replace(problem, psi_is_firm=True)
    firm = search.run(firm_problem, weighed)
    left = firm.layout.excess(firm.labels)
    if not firm.is_valid or left >= weighed.layout.excess(weighed.labels):
        return _plan(weighed)
    if loads_of(weighed.layout) is None:
        return _plan(firm)
    # Where psi is out of reach, getting nearer to it is not worth more split communities.
    if left and firm.layout.splits(firm.labels) > weighed.layout.splits(weighed.labels):
        return replace(_plan(weighed), firm_alternative=_plan(firm))
    if _cost(firm) <= AFFORDABLE * _cost(weighed):
        return _plan(firm)
    unlimited = np.full(len(problem.capacities), np.inf)
    free = search.lighter(0.2).run(replace(firm_problem, capacities=unlimited, balance=None), firm)
    if _cost(firm) <= AFFORDABLE * _cost(free):
        return _plan(firm)
    return replace(_plan(weighed), firm_alternative=_plan(firm))


def _cost(draft: Draft) -> float:
    """Return the objective as a distance, up to a constant factor."""
    problem = draft.layout.problem
    if problem.objective == "center":
        return draft.longest_trip
    return float(draft.layout.travel_cost(draft.labels) ** (1 / problem.power))


def no_plan_found(draft: Draft) -> NoSolutionError:
    layout, labels = draft.layout, draft.labels
    problem, breach = layout.problem, layout.breach(labels)
    closest, advice = f"misses the limits on loads by {amount(breach)} people in all", ""
    if layout.faults(labels):
        closest = "cannot reach every locked, linked or distant unit with its zones in one piece"
    elif not breach:
        closest, advice = (
            f"has a trip of {draft.longest_trip:.5g}",
            "a larger -k, " * bool(problem.k),
        )
    return NoSolutionError(
        "The search ended without a plan that keeps every limit, though one may exist. "
        f"The closest {closest}. Try a looser limit, {advice}smaller units"
        f"{', --no-contiguous' * problem.contiguous} or another --seed."
    )


def _plan(draft: Draft) -> Plan:
    problem, sites, site_of = draft.layout.problem, np.sort(draft.layout.sites), draft.site_of
    if not problem.contiguous:
        site_of = place_empty_units(problem, sites, site_of)
    return Plan(sites, site_of, draft.proven_best)
