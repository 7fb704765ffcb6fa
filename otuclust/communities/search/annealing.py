"""Simulated annealing at fixed centres, where zones may be in pieces.

A step moves one block, a part of a community or a whole community to another centre. Where that
breaks a bound, a *chain* of further moves tries to make room, and all are undone unless together
they are good enough. `tallies.py` prices the moves.
"""

import math
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.search import tallies
from otuclust.communities.search.layout import DraftPlan
from otuclust.communities.search.tallies import (
    AnnealingInput,
    AnnealingState,
    CoolingSchedule,
    move,
    move_cost,
    random_below,
    random_block_of,
    uniform,
)
from otuclust.runtime.compiled import borrowed, inlined, kernel

# A block is mostly offered one of this many cheapest centres. With more, more steps are refused.
_NEAR_CENTRES = 8
# Otherwise it is offered any centre, or that of another block of its community. These shares of
# the steps are cumulative. Such moves seldom succeed, but are the only way out of some plans.
_ANY_CENTRE, _ANY_OR_FELLOWS_CENTRE = 0.03, 0.2
# Longer and more frequent chains cope better with full centres, and cost more for each step.
_LONGEST_CHAIN, _SINGLE_MOVES = 3, 0.85
# A chain passes on the best of this many blocks. With more, it would always try the same one.
_BLOCKS_COMPARED = 3
# This share of the slices are as large as the bounds allow; the others are of random size.
_FULL_SLICES = 0.7
# The last descent takes one sweep for this many of the annealing. More would find little.
_SWEEPS_PER_DESCENT_SWEEP = 20
# Python regains control after this many steps, so that Ctrl-C is heard.
_STEPS_AT_ONCE = 1_000_000

# What moves: a block; its community's blocks in its zone; all the community; or a slice, which is
# those of the community's blocks in its zone that lose least by going.
_ONE_BLOCK, _COMMUNITY_PART, _WHOLE_COMMUNITY, _SLICE = range(4)


class _MoveTables(NamedTuple):
    near_centres: Ints  # blocks × a few: the cheapest allowed centres, repeated if too few
    losses: Floats  # scratch, beside the state's queue


def anneal(start: DraftPlan, steps: int, heat: float, generator: np.random.Generator) -> DraftPlan:
    """Return the best draft seen that keeps all bounds or, if there was none, the last."""
    layout = start.layout
    given, schedule = tallies.input_for(layout), tallies.schedule_for(layout, steps, heat)
    if layout.problem.psi_is_firm:  # its prices are so steep that more heat only lengthens trips
        given = given._replace(group_heat=1.0)
    tables = _MoveTables(_near_centres(given.costs), np.zeros(len(start.labels)))
    state = tallies.state_for(given, schedule, _LONGEST_CHAIN, generator)
    state.labels[:], best = layout.allowed(start.labels), np.full(len(start.labels), -1)

    def follow(schedule: CoolingSchedule, best_cost: float) -> float:
        at_once = max(_STEPS_AT_ONCE // schedule.steps, 1)
        for first in range(0, schedule.sweeps, at_once):
            last = min(first + at_once, schedule.sweeps)
            best_cost = _run_sweeps(given, state, tables, schedule, first, last, best, best_cost)
        return best_cost

    best_cost = follow(schedule, math.inf)
    if best_cost == math.inf:
        return DraftPlan(layout, state.labels)
    state.labels[:] = best
    descent_sweeps = schedule.sweeps // _SWEEPS_PER_DESCENT_SWEEP + 1
    follow(tallies.freeze(state, schedule)._replace(sweeps=descent_sweeps), best_cost)
    return DraftPlan(layout, best)


def _near_centres(costs: Floats) -> Ints:
    nearest = np.argsort(costs, axis=1, kind="stable")[:, :_NEAR_CENTRES]
    allowed = np.isfinite(np.take_along_axis(costs, nearest, axis=1))
    return np.ascontiguousarray(np.where(allowed, nearest, nearest[:, :1]))


@kernel
def _run_sweeps(
    given: AnnealingInput,
    state: AnnealingState,
    tables: _MoveTables,
    schedule: CoolingSchedule,
    first: int,
    last: int,
    best: Ints,
    best_cost: float,
) -> float:
    """Make these sweeps of the schedule, and return the cost of `best`."""
    given, state, tables = borrowed((given, state, tables))
    tallies.recount(given, state)
    best_cost = tallies.keep_if_best(given, state, schedule.excess_price, best, best_cost)
    for sweep in range(first, last):
        done = sweep / schedule.sweeps
        _sweep(given, state, tables, schedule.steps, schedule.heat * schedule.cooling**done)
        best_cost = tallies.keep_if_best(given, state, schedule.excess_price, best, best_cost)
        tallies.adapt_prices(given, state, schedule, done)
    return best_cost


@inlined
def _sweep(
    given: AnnealingInput,
    state: AnnealingState,
    tables: _MoveTables,
    steps: int,
    temperature: float,
) -> None:
    while steps > 0:
        steps -= 1
        block = random_below(state, len(state.labels))
        target = _propose_target(given, state, tables, block)
        if target == state.labels[block] or given.costs[block, target] == np.inf:
            continue
        allowance = -temperature * np.log(1 - uniform(state))
        # A group's move takes as many steps as it has blocks, so it is tried that much less often.
        group_size = np.inf
        if given.membership_starts[block] < given.membership_starts[block + 1]:
            community = given.community_of[given.membership_starts[block]]
            group_size = given.member_starts[community + 1] - given.member_starts[community]
        chance = uniform(state)
        in_groups = chance < 1 / (group_size + 2)
        if in_groups or chance > _SINGLE_MOVES:
            allowance *= given.group_heat if in_groups else 1.0
            steps -= _try_chain(given, state, tables, block, target, in_groups, allowance)
        elif move_cost(given, state, block, target) <= allowance * np.sqrt(given.weights[block]):
            move(given, state, block, target)


@inlined
def _propose_target(
    given: AnnealingInput, state: AnnealingState, tables: _MoveTables, block: int
) -> int:
    chance = uniform(state)
    memberships = given.membership_starts[block + 1] - given.membership_starts[block]
    if chance < _ANY_CENTRE:
        return random_below(state, len(state.zone_sizes))
    if chance < _ANY_OR_FELLOWS_CENTRE and memberships:
        entry = given.membership_starts[block] + random_below(state, memberships)
        community = given.community_of[entry]
        first, last = given.member_starts[community], given.member_starts[community + 1]
        return state.labels[given.members[first + random_below(state, last - first)]]
    rank = int(uniform(state) ** 2 * tables.near_centres.shape[1])  # the nearest most often
    return tables.near_centres[block, rank]


@inlined
def _try_chain(
    given: AnnealingInput,
    state: AnnealingState,
    tables: _MoveTables,
    block: int,
    target: int,
    in_groups: bool,
    allowance: float,
) -> int:
    """Move a block or a group and, while that breaks a bound, move others on from where it went.

    The chain is undone unless it adds less than the allowance. Returns the steps that it took.
    """
    origin = state.labels[block]
    cost, moves, heaviest = 0.0, 0, 0.0
    for link in range(_LONGEST_CHAIN):
        kind = _COMMUNITY_PART + int(3 * uniform(state)) if in_groups else _ONE_BLOCK
        weight = 0.0
        for at in range(_queue_blocks(given, state, tables, block, target, kind)):
            member = state.queue[at]
            cost += move_cost(given, state, member, target)
            state.undo[moves, 0], state.undo[moves, 1] = member, state.labels[member]
            move(given, state, member, target)
            moves, weight = moves + 1, weight + given.weights[member]
        heaviest = max(heaviest, weight)
        if cost <= allowance * np.sqrt(heaviest):
            return moves + link
        is_short = tallies.shortfall(given, state, origin) > 0
        if not moves or not (is_short or tallies.surplus(given, state, target) > 0):
            break
        source = target
        block = random_block_of(state, source)
        goes_back = uniform(state) < 0.5
        target = origin if goes_back else _propose_target(given, state, tables, block)
        if target == source or not state.zone_sizes[source]:
            break
        for _ in range(_BLOCKS_COMPARED - 1):
            other = random_block_of(state, source)
            if _loss(given, other, source, target) < _loss(given, block, source, target):
                block = other
    tallies.undo_moves(given, state, moves)
    return 2 * moves + 1


@inlined
def _queue_blocks(
    given: AnnealingInput,
    state: AnnealingState,
    tables: _MoveTables,
    block: int,
    target: int,
    kind: int,
) -> int:
    """Queue the blocks of a move of this kind, and return how many they are."""
    memberships = given.membership_starts[block + 1] - given.membership_starts[block]
    if kind == _ONE_BLOCK or not memberships:
        state.queue[0] = block
        return int(given.costs[block, target] < np.inf)
    entry = given.membership_starts[block] + random_below(state, memberships)
    community, source, count = given.community_of[entry], state.labels[block], 0
    for at in range(given.member_starts[community], given.member_starts[community + 1]):
        member = given.members[at]
        label = state.labels[member]
        is_wanted = label != target if kind == _WHOLE_COMMUNITY else label == source
        if is_wanted and given.costs[member, target] < np.inf:
            state.queue[count] = member
            count += 1
    if kind == _SLICE:
        return _keep_slice(given, state, tables.losses, count, source, target)
    return count


@inlined
def _keep_slice(
    given: AnnealingInput,
    state: AnnealingState,
    losses: Floats,
    count: int,
    source: int,
    target: int,
) -> int:
    """Keep the queued blocks that lose least: enough to relieve the source, or as many as fit."""
    queue = state.queue
    for at in range(count):
        losses[at] = _loss(given, queue[at], source, target) / (given.weights[queue[at]] + 1e-12)
    _sort(losses, queue, count)
    too_many = state.zone_sums[0, source] - given.upper[0, source]
    room = given.upper[0, target] - state.zone_sums[0, target]
    most = count if uniform(state) < _FULL_SLICES else min(1 + random_below(state, count), count)
    kept, people = 0, 0.0
    while kept < most:
        weight = given.weights[queue[kept]]
        if kept and (people >= too_many if too_many > 0 else people + weight > room):
            break
        kept, people = kept + 1, people + weight
    return kept


@inlined
def _loss(given: AnnealingInput, block: int, source: int, target: int) -> float:
    return given.costs[block, target] - given.costs[block, source]


@inlined
def _sort(keys: Floats, items: Ints, count: int) -> None:
    """Shell sort, because Numba's own sort allocates memory."""
    gap = count
    while gap > 1:
        gap = max(gap // 3, 1)
        for last in range(gap, count):
            key, item, at = keys[last], items[last], last
            while at >= gap and keys[at - gap] > key:
                keys[at], items[at] = keys[at - gap], items[at - gap]
                at -= gap
            keys[at], items[at] = key, item
