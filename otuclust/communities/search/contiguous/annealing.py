"""Simulated annealing over whole zones. Where centres are chosen, they follow their zones."""

import math
from collections.abc import Callable

import numpy as np

from otuclust.arrays import Ints
from otuclust.communities.graph import Graph
from otuclust.communities.search import books
from otuclust.communities.search.books import Instance, Schedule, State, change, pick, uniform
from otuclust.communities.search.contiguous.moves import (
    LONGEST_CHAIN,
    Scratch,
    Terrain,
    scratch_for,
    softness,
    try_chain,
)
from otuclust.communities.search.layout import Draft, Layout, best_of
from otuclust.communities.search.sites import recentre
from otuclust.runtime.compiled import borrowed, inlined, kernel

# Centres move after this many steps. The most is what lets Ctrl-C be heard.
_SWEEPS_AT_ONCE, _LEAST_AT_ONCE, _MOST_AT_ONCE = 200, 60_000, 3_000_000
# With few blocks a plan within tight bounds is rare and brief, so each move is looked at.
_WATCHED_UP_TO = 300
_CHAINS = 0.15


def anneal_zones(
    start: Draft,
    steps: int,
    heat: float,
    generator: np.random.Generator,
    advance: Callable[[int], None],
) -> Draft:
    """Return the best draft seen. The zones of `start` must be whole."""
    current, best, layout = start, start, start.layout
    instance, terrain = _describe(layout)
    schedule = books.schedule_for(layout, steps, heat)
    state = books.state_for(instance, schedule, LONGEST_CHAIN, generator)
    scratch, found = scratch_for(terrain), np.zeros(len(start.labels), np.int64)
    at_once = min(max(_SWEEPS_AT_ONCE * schedule.steps, _LEAST_AT_ONCE), _MOST_AT_ONCE)
    stretch = max(min(at_once // schedule.steps, schedule.sweeps // 8), 1)
    descent = schedule.sweeps // 25 + 1
    for first in range(0, schedule.sweeps + descent, stretch):
        if first >= schedule.sweeps and schedule.heat and best.is_valid:
            current, schedule = best, books.harden(state, schedule)
        if current.layout is not layout:
            layout = current.layout
            instance, terrain = _describe(layout)
        state.labels[:] = current.labels
        record = _advance(
            instance, state, terrain, scratch, schedule, first, first + stretch, found
        )
        current = _centred(Draft(layout, state.labels.copy()))
        if record < math.inf:
            best = best_of(best, Draft(layout, found.copy()))
        if not best.is_valid or record < math.inf:
            best = best_of(best, current)
        advance(stretch * schedule.steps)
    return best_of(best, _centred(best))


def _centred(draft: Draft) -> Draft:
    return recentre(draft) if draft.layout.problem.k else draft


def _describe(layout: Layout) -> tuple[Instance, Terrain]:
    problem, instance = layout.problem, books.instance_of(layout)
    barred = np.isinf(instance.costs)
    touching, tags = problem.graph.neighbours, problem.block_tags
    linked = Graph.of(len(barred), problem.far_links).neighbours
    terrain = Terrain(
        *(touching.starts, touching.columns, linked.starts, linked.columns),
        *(tags.starts, tags.columns, layout.anchors, barred),
    )
    return instance._replace(costs=np.where(barred, 0.0, instance.costs)), terrain


@kernel
def _advance(
    instance: Instance,
    state: State,
    terrain: Terrain,
    scratch: Scratch,
    schedule: Schedule,
    first: int,
    last: int,
    best: Ints,
) -> float:
    """Make these sweeps. Returns the score of `best`, which is infinite if no bounds were kept."""
    instance, state, terrain, scratch = borrowed((instance, state, terrain, scratch))
    books.restore(instance, state)
    record, watched = np.inf, len(best) <= _WATCHED_UP_TO
    for sweep in range(first, last):
        done = min(sweep / schedule.sweeps, 1.0)
        temperature = schedule.heat * schedule.cooling**done
        crossings = _list_border(state, terrain, scratch)
        steps = schedule.steps if crossings else 0
        while True:
            work, outcome = 1, 0
            if steps > 0:
                at = pick(state, crossings)
                block, near = scratch.border[at, 0], scratch.border[at, 1]
                work, outcome = _step(instance, state, terrain, scratch, block, near, temperature)
            steps -= work
            if outcome > 1:
                record = np.inf
            if steps <= 0 or (outcome and watched):
                record = books.keep_if_best(instance, state, schedule.excess_price, best, record)
            if steps <= 0:
                break
        books.adapt_prices(instance, state, schedule, done)
    return record


@inlined
def _list_border(state: State, terrain: Terrain, scratch: Scratch) -> int:
    count = 0
    for block, centre in enumerate(state.labels):
        for entry in range(terrain.starts[block], terrain.starts[block + 1]):
            near = terrain.neighbours[entry]
            scratch.border[count, 0], scratch.border[count, 1] = block, near
            count += state.labels[near] != centre
    return count


@inlined
def _step(
    instance: Instance,
    state: State,
    terrain: Terrain,
    scratch: Scratch,
    block: int,
    near: int,
    temperature: float,
) -> tuple[int, int]:
    target = state.labels[near]
    if target == state.labels[block]:
        return 1, 0
    allowance, chance = -temperature * np.log(1 - uniform(state)), uniform(state)
    in_groups = False
    if terrain.tag_starts[block] < terrain.tag_starts[block + 1]:
        # A group's move takes as many steps as it has blocks, so it is tried that much less often.
        community = terrain.tags[terrain.tag_starts[block]]
        in_groups = chance * (instance.starts[community + 1] - instance.starts[community] + 8) < 1
    in_chain = in_groups or chance > 1 - _CHAINS
    if not in_chain:
        limit = allowance * softness(instance.weights[block])
        if change(instance, state, block, target) > limit:
            return 1, 0
    links = LONGEST_CHAIN if in_chain else 1
    return try_chain(instance, state, terrain, scratch, block, target, links, in_groups, allowance)
