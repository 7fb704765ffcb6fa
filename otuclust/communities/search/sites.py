"""Choose k centres with loads and communities in view. A heuristic: no ratio is claimed.

The core chooses centres as if there were no constraints. Then a short search assigns the blocks
and each centre moves to the best site for its district, in turn; and single centres are sent
elsewhere on trial.
"""

import numpy as np

from otuclust.arrays import Ints
from otuclust.communities.problem import Problem
from otuclust.communities.search.annealing import anneal
from otuclust.communities.search.books import WARM
from otuclust.communities.search.first_sites import first_sites, free_sites, seats_misfit
from otuclust.communities.search.layout import Draft, Layout, best_of, trip_costs
from otuclust.communities.succession import matched_heirs
from otuclust.runtime.log import Progress

_SHORT_SWEEPS, _LEAST_STEPS = 120, 30_000
_MOST_ALTERNATIONS, _TRIAL_ALTERNATIONS = 30, 5
_NEAR_SITES = 48


def choose_sites(
    problem: Problem,
    steps: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Draft | None = None,
) -> Draft:
    """Spend about this many steps. Trips beyond the limit are dear here, but not ruled out."""
    if start is None:
        layout = Layout.build(problem, first_sites(problem, generator), lenient=True)
        start = Draft(layout, layout.costs.argmin(axis=1))
    short = max(_SHORT_SWEEPS * len(start.labels), _LEAST_STEPS)
    best, spent = _alternate(start, short, _MOST_ALTERNATIONS, generator)
    while spent < steps and can_displace(problem):
        progress("Choosing centres", spent, steps)
        trial, cost = _alternate(displace(best, generator), short, _TRIAL_ALTERNATIONS, generator)
        best, spent = best_of(best, trial), spent + cost
    return best


def can_displace(problem: Problem) -> bool:
    choices = len(problem.blocks) if problem.sites_are_units else len(problem.site_ids)
    return len(problem.kept) < problem.centre_count < choices


def _alternate(
    draft: Draft, steps: int, most: int, generator: np.random.Generator
) -> tuple[Draft, int]:
    seen: list[Draft] = []
    while len(seen) < most:
        assigned = Draft(draft.layout, anneal(draft.layout, draft.labels, steps, WARM, generator))
        draft = recentre(assigned)
        seen.append(best_of(draft, assigned))
        if draft is assigned:
            break
    return best_of(*seen), len(seen) * steps


def recentre(draft: Draft) -> Draft:
    """Move each centre to the best nearby site that can hold its district."""
    layout, problem = draft.layout, draft.layout.problem
    if problem.minds_moves and not problem.sites_are_units:
        return draft  # everyone at a facility that closes would move
    sites, labels = layout.sites.copy(), draft.labels[problem.block_of]
    taken = np.isin(np.arange(len(problem.site_ids)), sites) | ~problem.eligible
    for centre, site in enumerate(layout.sites):
        served = np.flatnonzero(labels == centre)
        if not len(served) or site in problem.kept:
            continue
        others = _sites_near(problem, served)
        lower, upper = problem.load_bounds(others)
        load = problem.weights[served].sum()
        fits = (upper >= min(load, layout.upper[centre])) & (
            lower <= max(load, layout.lower[centre])
        )
        others = others[fits & ~taken[others]]
        choices = np.append(site, others)
        sites[centre] = choices[trip_costs(problem, served, choices, True).sum(axis=0).argmin()]
        taken[sites[centre]] = True
    heirs = matched_heirs(problem, labels, len(sites)) if problem.minds_moves else layout.heirs
    if (sites == layout.sites).all() and (heirs == layout.heirs).all():
        return draft
    moved = layout.at(sites, heirs)
    return Draft(moved, draft.labels if problem.contiguous else moved.allowed(draft.labels))


def _sites_near(problem: Problem, served: Ints) -> Ints:
    """Return the sites that look best for some of these units, spread evenly among them."""
    sites = served if problem.sites_are_units else np.arange(len(problem.site_ids))
    if problem.facility_homes is not None:
        sites = np.flatnonzero(np.isin(problem.facility_homes, served))
    if len(sites) <= _NEAR_SITES:
        return sites
    people = np.cumsum(problem.weights[served] + 1e-12)
    sample = served[np.searchsorted(people, np.linspace(0, people[-1], 130)[1:-1])]
    costs = (problem.travel(sample, sites) ** problem.power).sum(axis=0)
    return sites[np.argsort(costs, kind="stable")[:_NEAR_SITES]]


def displace(draft: Draft, generator: np.random.Generator) -> Draft:
    """Move one centre next to a block that travels far, or else near to one of its own."""
    layout, problem = draft.layout, draft.layout.problem
    movable = np.flatnonzero(~np.isin(layout.sites, problem.kept))
    centre = int(movable[generator.integers(len(movable))])
    paid = (
        np.nan_to_num(layout.costs[np.arange(len(draft.labels)), draft.labels], posinf=0) + 1e-300
    )
    if generator.random() < 0.5:
        paid = np.where(draft.labels == centre, paid, 1e-300)
    block = generator.choice(len(paid), p=paid / paid.sum())
    unit = problem.block_heads[block]
    kept = np.delete(layout.sites, centre)
    free = free_sites(problem, kept)
    free = free[(free != layout.sites[centre]) & (seats_misfit(problem, kept, free) == 0)]
    if not len(free):
        return draft
    nearest = free[np.argsort(problem.travel(np.array([unit]), free)[0], kind="stable")[:3]]
    sites = np.insert(kept, centre, generator.choice(nearest))
    moved = layout.at(sites)
    cheapest = moved.costs.argmin(axis=1)
    affected = (draft.labels == centre) | (cheapest == centre)
    return Draft(moved, moved.allowed(np.where(affected, cheapest, draft.labels)))
