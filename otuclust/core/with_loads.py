"""Centres under limits on loads. The paper has no such limits, and no ratio is claimed.

`solve_with_loads` starts from ordinary centres, changes them if their limits cannot add up to the
total weight, and hands them to the local search. `check_room` refuses what plain sums rule out.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from otuclust.arrays import Ints
from otuclust.core import effort
from otuclust.core.algorithm1 import centres_for_radius
from otuclust.core.assignment import assign, shorten_trips
from otuclust.core.facility_location import best_within, limit_opening, solve_binary
from otuclust.core.limits import WEIGHT_ERROR, AtMost, LoadLimits
from otuclust.core.local_search import improve
from otuclust.core.lp.highs import HighsModel, LinearProgram
from otuclust.core.problem import Problem, Proposal
from otuclust.core.swap_search import rough_centres
from otuclust.errors import InfeasibleError, InputError, NoSolutionError

# The flow keeps tables of cliques × centres and of centres × centres. Larger ones take gigabytes.
_MOST_CELLS, _MOST_CENTRES = 5 * 10**7, 3000
# Centres with enough room are first sought among so many large sites and as many random ones. More
# less often need the slow second try with every site.
_FIRST_CANDIDATES = 300
# The integer model is the last resort up to so many pairs of clique and site, and integer programs
# stop after so many nodes. More would settle more problems, but delay the error on the others.
_LARGEST_INTEGER_MODEL, _MOST_NODES = 5000, 500


def check_room(problem: Problem, limits: LoadLimits) -> None:
    """Refuse limits that plain sums rule out."""
    sites, weights, total = problem.sites, problem.clique_weights, limits.total
    if not len(sites):
        raise InfeasibleError(
            f"No facility can take a load between its min_load and max_load out of a total "
            f"weight of {total:g}."
        )
    upper = np.minimum(limits.upper[sites], total)
    room = upper @ problem.allowed.most_profitable(upper, sites)
    if room < total * (1 - WEIGHT_ERROR):
        raise InfeasibleError(
            f"max_load leaves room for at most {room:g} at the centres that may open, "
            f"but the points weigh {total:g}."
        )
    if not len(problem.soft) and weights.max() * (1 - WEIGHT_ERROR) > upper.max():
        raise InfeasibleError(
            f"{problem.describe_clique(int(weights.argmax()), 'weighs', 'weigh')} "
            f"{weights.max():g}, but max_load is at most {upper.max():g}."
        )


def solve_with_loads(
    problem: Problem,
    limits: LoadLimits,
    centroid: bool,
    generator: np.random.Generator,
    enough: float = 0.0,
) -> Proposal:
    """Return the best that is found. The search may stop at a value that is `enough`."""
    with effort.time_share(0.3):
        centres = _ordinary_centres(problem, limits, generator)
    if not problem.admits(centres, centroid):
        centres = _centres_with_room(problem, limits, centres, centroid, generator)
    best = None
    # If all sites may open, closing one helps only where it has a least load or is pinned.
    if len(centres) == len(problem.sites) and not limits.lower.any() and not centroid:
        best = assign(problem, centres)[0]
        if best and problem.minimises_radius:
            best = shorten_trips(problem, best)
    best = best or improve(problem, centres, centroid, generator, enough)
    best = best or _last_resort(problem, centroid)
    method = "LP and Kleinberg–Tardos rounding" if len(problem.soft) else "flow of least cost"
    return replace(best, algorithm=f"search over centres with loads, a heuristic; {method}")


def _ordinary_centres(problem: Problem, limits: LoadLimits, generator: np.random.Generator) -> Ints:
    """Choose as if there were no loads, but no more centres than their minimums allow."""
    sites, allowed = problem.sites, problem.allowed
    if isinstance(allowed, AtMost):
        count = min(allowed.k, limits.most_open(sites))
        if count > _MOST_CENTRES or count * problem.clique_count > _MOST_CELLS:
            raise InputError(
                f"Limits on loads take up to {_MOST_CENTRES:,} centres and {_MOST_CELLS:,} pairs "
                f"of point and centre, but {count:,} centres could open. Give a smaller k."
            )
        if count == len(sites):
            return sites
        allowed = AtMost(allowed.facility_count, count)
    ordinary = replace(problem.without_soft_constraints(), allowed=allowed)
    if problem.minimises_sum:
        return rough_centres(ordinary, sites[:1], generator)
    return centres_for_radius(ordinary, generator, scale=0.2).chosen


def _centres_with_room(
    problem: Problem,
    limits: LoadLimits,
    centres: Ints,
    pinned: bool,
    generator: np.random.Generator,
) -> Ints:
    """Return allowed centres whose limits add up to the total: these, or else central ones."""
    sites = problem.sites
    largest = sites[np.argsort(-limits.upper[sites], kind="stable")[:_FIRST_CANDIDATES]]
    drawn = generator.permutation(sites)[: _FIRST_CANDIDATES + 2 * len(centres)]
    sample = generator.permutation(problem.clique_count)[:_FIRST_CANDIDATES]
    for some in (np.unique(np.concatenate([centres, largest, drawn])), sites):
        blocks = problem.blocks(some, len(sample))
        remoteness = np.concatenate([problem.farthest(one, sample).mean(axis=1) for one in blocks])
        # Keeping a centre earns more than any new one costs.
        costs = np.where(np.isin(some, centres), -2, remoteness / (remoteness.max() or 1))
        program = LinearProgram()
        opened = program.add_variables(costs)
        enough_room, all_filled = program.add_constraints(-np.inf, np.array([-1.0, 1.0]))[:, None]
        upper = np.minimum(limits.upper[some] / limits.total, 1)
        program.add_terms(enough_room.repeat(len(some)), opened, -upper)
        program.add_terms(all_filled.repeat(len(some)), opened, limits.lower[some] / limits.total)
        if pinned:
            one_in_a_clique = program.add_constraints(-np.inf, np.ones(problem.clique_count))
            program.add_terms(one_in_a_clique[problem.cliques[some]], opened, 1.0)
        limit_opening(program, problem.allowed, some, opened)
        model = HighsModel(program.arrays())
        model.make_binary(opened, 0.01, _MOST_NODES)
        if (solution := solve_binary(model, problem.allowed, some, opened)) is not None:
            return some[solution > 0.5]
    if not model.proven:
        raise _not_found()
    raise InfeasibleError(
        f"No allowed set of centres can share the total weight of {limits.total:g} "
        f"between min_load and max_load{', each in its own cluster' if pinned else ''}."
    )


def _last_resort(problem: Problem, centroid: bool) -> Proposal:
    """Undivided cliques must be packed. Only the integer model can surely do that, or refute it."""
    cells = problem.clique_count * len(problem.sites)
    if not len(problem.soft) and cells <= _LARGEST_INTEGER_MODEL:
        with suppress(effort.OutOfTime):
            result = best_within(problem, np.inf, centroid, nodes=_MOST_NODES)
            if result.proposal is not None:
                return result.proposal
            if result.proven:
                raise InfeasibleError(
                    "No assignment keeps min_load and max_load with each point, and each group "
                    "of must-linked points, at one centre."
                )
    raise _not_found()


def _not_found() -> NoSolutionError:
    if effort.expired():
        return effort.OutOfTime()
    return NoSolutionError(
        "No solution within min_load and max_load was found, although one may exist. "
        "Try wider limits, more centres or looser constraints."
    )
