"""Rounds of annealing over whole zones, between which a centre is sent elsewhere on trial."""

import numpy as np

from otuclust.communities.problem import Problem
from otuclust.communities.search.books import HOT, WARM
from otuclust.communities.search.contiguous.annealing import anneal_zones
from otuclust.communities.search.contiguous.mending import mend
from otuclust.communities.search.layout import Draft, best_of
from otuclust.communities.search.sites import can_displace, displace
from otuclust.runtime.log import Progress

# Steps grow with the square of the blocks while they are few, and in proportion once they are many.
_STEPS_PER_PAIR, _USUAL_STEPS, _FEWEST_SWEEPS = 12_000, 60_000_000, 2000
_SWEEPS_AT_FIXED_CENTRES = 30_000
# A small region gains most from many short rounds, and a large one from a long one.
_LEAST_SWEEPS, _SWEEPS_PER_BLOCK = 3000, 5
_MOST_ROUNDS_AT_FIXED_CENTRES = 12
_PATIENCE = 30  # rounds without a gain, after which the next is taken whatever its score


def steps_for(problem: Problem) -> int:
    blocks = len(problem.blocks)
    steps = max(min(_STEPS_PER_PAIR * blocks**2, _USUAL_STEPS), _FEWEST_SWEEPS * blocks)
    return steps if problem.sites_are_units else min(steps, _SWEEPS_AT_FIXED_CENTRES * blocks)


def whole_zones(
    starts: list[Draft], steps: int, generator: np.random.Generator, progress: Progress
) -> Draft:
    """The last start is annealed first. None needs to have whole zones."""
    spent = 0

    def advance(more: int) -> None:
        nonlocal spent
        spent += more
        progress("Drawing whole zones", min(spent, steps), steps)

    def mended(draft: Draft) -> Draft:
        return Draft(draft.layout, mend(draft.layout, draft.labels, generator))

    problem = starts[0].layout.problem
    blocks, roams = len(problem.blocks), can_displace(problem)
    rounds = max(steps * 3 // 4 // (blocks * max(_LEAST_SWEEPS, _SWEEPS_PER_BLOCK * blocks)), 1)
    rounds = rounds if roams else min(rounds, _MOST_ROUNDS_AT_FIXED_CENTRES)
    each, idle = steps * 3 // 4 // rounds, 0
    # Borders that melt need many sweeps to set again.
    heat = float(np.clip(HOT * each / blocks / _LEAST_SWEEPS, WARM, HOT))
    firsts = list(map(mended, starts))
    best = current = best_of(*firsts)
    for done in range(rounds):
        start = current if done else firsts[-1]
        if done % 3 and (roams or current.score[0]):
            start = mended(displace(current, generator) if roams else starts[-1])
        found = anneal_zones(start, each, heat, generator, advance)
        idle += 1
        if found.score < current.score or (idle > _PATIENCE and done % 3):
            current, idle = found, 0
        best = best_of(best, found)
    return anneal_zones(best, steps // 4, WARM, generator, advance)
