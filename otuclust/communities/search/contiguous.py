"""The search for zones that are each in one piece around their centre.

Any assignment is first *mended* into such zones. Simulated annealing then moves connected blocks
across a border, together with whatever they would cut off from their centre, so that the zones
stay in one piece. Where centres are chosen, they follow their zones, and between rounds of
annealing one is tried elsewhere.

A *fault* is a block in a zone where it may not be, or a cut link between distant blocks. Mending
may leave some. No move adds one, and a move that removes one is always made.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.communities.problem import UNPLACED, NeighbourGraph, ZoningProblem
from otuclust.communities.search import tallies
from otuclust.communities.search.layout import DraftPlan, ZoneLayout, best_of
from otuclust.communities.search.sites import can_relocate, recentre, relocate_one
from otuclust.communities.search.tallies import (
    HOT,
    WARM,
    AnnealingInput,
    AnnealingState,
    CoolingSchedule,
    bound_miss,
    move_cost,
    random_below,
    uniform,
)
from otuclust.runtime.compiled import borrowed, inlined, kernel
from otuclust.runtime.log import Progress

# These trade time against the quality of plans; `benchmarks.communities` measures both.
# Steps grow with the square of the blocks while those are few, then stay level, and grow in
# proportion once they are many. Given facilities need fewer steps than districts do.
_STEPS_PER_PAIR_OF_BLOCKS, _USUAL_STEPS, _FEWEST_SWEEPS = 12_000, 60_000_000, 2000
_MOST_SWEEPS_FOR_FACILITIES = 30_000
# A small region gains most from many short rounds, and a large one from a single long one.
_FEWEST_SWEEPS_IN_A_ROUND, _ROUND_SWEEPS_PER_BLOCK = 3000, 5
_MOST_ROUNDS_AT_FIXED_CENTRES = 12
# After this many rounds without a gain, a worse plan is taken up. Sooner, good ones are dropped.
_PATIENCE = 30
# Centres follow their zones after this many sweeps, within these counts of steps. More often is
# slower, as the layout is built again. The most is also what lets Ctrl-C be heard.
_SWEEPS_AT_ONCE, _FEWEST_STEPS_AT_ONCE, _MOST_STEPS_AT_ONCE = 200, 60_000, 3_000_000
_FEWEST_RECENTRINGS = 8
# The last descent takes one sweep for this many of the annealing. More would find little.
_SWEEPS_PER_DESCENT_SWEEP = 25
# Up to this many blocks, a plan within tight bounds is rare and brief, so the best plan is sought
# after every move and not once a sweep. That takes time in proportion to the blocks.
_CHECK_EVERY_MOVE_UP_TO = 300
# Longer and more frequent chains cope better with tight bounds, and cost more for each step.
_LONGEST_CHAIN, _SHARE_OF_CHAINS = 4, 0.15
# The random tries for a block on a zone's border. With fewer, chains end early in large zones.
_BORDER_TRIES = 24
# The shares of group moves that take a whole part at a chain's start, and a slice further on.
# Parts keep communities together, and slices fit the bounds.
_PARTS_AT_START, _SLICES_LATER = 0.8, 0.3
# Blocks lighter than this share of the mean are no hotter, or empty ones would wander at random.
_LIGHTEST_BLOCK = 0.05
# Each round of mending may undo a corridor of the last. What these leave, annealing may mend.
_MENDING_ROUNDS = 4
# A corridor pays for the people that it takes from other zones, and this much for each block, so
# that it is short even through empty land. Through its own zone it pays next to nothing.
_CORRIDOR_BLOCK_COST, _OWN_BLOCK_COST = 0.2, 1e-3

# What moves: a block; its community's connected blocks in its zone; or the near end of those.
_ONE_BLOCK, _COMMUNITY_PART, _SLICE = range(3)
# What became of a chain of moves.
_UNDONE, _MADE, _REMOVED_A_FAULT = range(3)


def contiguous_steps(problem: ZoningProblem) -> int:
    """Return the steps of a search at full effort."""
    blocks = len(problem.blocks)
    steps = max(min(_STEPS_PER_PAIR_OF_BLOCKS * blocks**2, _USUAL_STEPS), _FEWEST_SWEEPS * blocks)
    return steps if problem.sites_are_units else min(steps, _MOST_SWEEPS_FOR_FACILITIES * blocks)


def draw_contiguous_zones(
    starts: list[DraftPlan], steps: int, generator: np.random.Generator, progress: Progress
) -> DraftPlan:
    """Return the best draft found. The starts may be in pieces, and the last is annealed first.

    Three quarters of the steps go to rounds of annealing, and the rest to polishing the best.
    """
    spent = 0

    def on_steps(more: int) -> None:
        nonlocal spent
        spent += more
        progress("Drawing contiguous zones", min(spent, steps), steps)

    problem = starts[0].problem
    blocks, centres_can_move = len(problem.blocks), can_relocate(problem)
    round_sweeps = max(_FEWEST_SWEEPS_IN_A_ROUND, _ROUND_SWEEPS_PER_BLOCK * blocks)
    rounds = max(steps * 3 // 4 // (blocks * round_sweeps), 1)
    if not centres_can_move:
        rounds = min(rounds, _MOST_ROUNDS_AT_FIXED_CENTRES)
    round_steps = steps * 3 // 4 // rounds
    # Borders that have melted need many sweeps to set again, so a short round is cooler.
    heat = float(np.clip(HOT * round_steps / blocks / _FEWEST_SWEEPS_IN_A_ROUND, WARM, HOT))

    mended_starts = [_mend(start, generator) for start in starts]
    best = current = best_of(*mended_starts)
    rounds_without_gain = 0
    for number in range(rounds):
        start = current if number else mended_starts[-1]
        is_trial = number % 3 != 0  # the other rounds go on with the current plan
        if is_trial and centres_can_move:
            start = _mend(relocate_one(current, generator), generator)
        elif is_trial and current.score.faults:
            start = _mend(starts[-1], generator)
        found = _anneal_zones(start, round_steps, heat, generator, on_steps)
        rounds_without_gain += 1
        if found.score < current.score or (is_trial and rounds_without_gain > _PATIENCE):
            current, rounds_without_gain = found, 0
        best = best_of(best, found)
    return _anneal_zones(best, steps // 4, WARM, generator, on_steps)


# Mending.


def _mend(draft: DraftPlan, generator: np.random.Generator) -> DraftPlan:
    """Keep each zone's piece around its centre, and grow those pieces over the rest.

    A block that must be in a given zone gets a corridor to it. Where there is no room for one,
    the zones are in one piece all the same, with a fault. Bounds are left to the annealing.
    """
    layout, graph = draft.layout, draft.problem.block_graph
    allowed = np.isfinite(layout.costs)
    wanted, is_tied = _wanted_centres(draft)
    labels, is_fixed = wanted.copy(), is_tied.copy()
    for _ in range(_MENDING_ROUNDS):
        labels[is_tied] = wanted[is_tied]
        needs_corridor = is_tied & (_attached_labels(layout, labels) == UNPLACED)
        for centre in generator.permutation(np.unique(wanted[needs_corridor])):
            block_costs = layout.weights / layout.mean_weight + _CORRIDOR_BLOCK_COST
            block_costs[labels == centre] = _OWN_BLOCK_COST
            block_costs[~allowed[:, centre] | (is_fixed & (labels != centre))] = np.inf
            ends = np.flatnonzero(needs_corridor & (wanted == centre))
            corridor = graph.corridors(int(layout.home_blocks[centre]), ends, block_costs)
            labels[corridor], is_fixed[corridor] = centre, True
        labels = graph.grow(_attached_labels(layout, labels), layout.costs)
        unreached = labels == UNPLACED
        if not unreached.any() and (labels[is_tied] == wanted[is_tied]).all():
            return DraftPlan(layout, labels)
        labels[unreached] = wanted[unreached]
        is_tied |= unreached
        is_fixed |= unreached
    nothing_barred = np.nan_to_num(layout.costs, posinf=np.finfo(float).max)
    return DraftPlan(layout, graph.grow(_attached_labels(layout, labels), nothing_barred))


def _wanted_centres(draft: DraftPlan) -> tuple[Ints, Flags]:
    """Return a centre for each block, and flag the blocks that must have that one."""
    layout = draft.layout
    wanted = layout.allowed(draft.labels)
    is_tied = np.isfinite(layout.costs).sum(axis=1) == 1
    for group in draft.problem.scattered_groups:
        costs = layout.costs[group].sum(axis=0)
        of_heaviest = wanted[group[layout.weights[group].argmax()]]
        wanted[group] = of_heaviest if np.isfinite(costs[of_heaviest]) else costs.argmin()
        is_tied[group] = True
    wanted[layout.home_blocks], is_tied[layout.home_blocks] = np.arange(len(layout.sites)), True
    return wanted, is_tied


def _attached_labels(layout: ZoneLayout, labels: Ints) -> Ints:
    """Return the labels, with UNPLACED for the blocks that are cut off from their centre."""
    pieces = layout.problem.block_graph.pieces(labels)
    return np.where(pieces == pieces[layout.home_blocks][labels], labels, UNPLACED)


# Annealing.


class _BlockMap(NamedTuple):
    # Block b touches neighbours[neighbour_starts[b]:neighbour_starts[b + 1]].
    neighbour_starts: Ints
    neighbours: Ints
    # Likewise the distant blocks that it is linked to.
    link_starts: Ints
    linked: Ints
    # Likewise its communities, whether or not anyone lives in it.
    community_starts: Ints
    communities: Ints
    home_blocks: Ints  # the block that holds each centre
    barred: Flags  # blocks × centres


class _WalkScratch(NamedTuple):
    """Room for the walks through a zone that find what a move would cut off."""

    walk: Ints  # one number: that of the current walk
    last_walk: Ints  # in which each block was met
    met: Ints  # the blocks met, in order
    walker: Ints  # that met each block; −1 for a block that is leaving
    leader: Ints  # of each walker; those that meet follow one leader
    unexplored: Ints  # the count of each leader's blocks whose neighbours are still to be seen
    border: Ints  # (block, neighbour) in different zones


def _anneal_zones(
    start: DraftPlan,
    steps: int,
    heat: float,
    generator: np.random.Generator,
    on_steps: Callable[[int], None],
) -> DraftPlan:
    """Return the best draft seen. The zones of `start` must be in one piece."""
    current, best, layout = start, start, start.layout
    given, block_map = _kernel_inputs(layout)
    schedule = tallies.schedule_for(layout, steps, heat)
    state = tallies.state_for(given, schedule, _LONGEST_CHAIN, generator)
    scratch, found = _scratch_for(block_map), np.zeros(len(start.labels), np.int64)
    at_once = _sweeps_at_once(schedule)
    descent_sweeps = schedule.sweeps // _SWEEPS_PER_DESCENT_SWEEP + 1
    for first in range(0, schedule.sweeps + descent_sweeps, at_once):
        if first >= schedule.sweeps and schedule.heat and best.is_valid:
            current, schedule = best, tallies.freeze(state, schedule)
        if current.layout is not layout:
            layout = current.layout
            given, block_map = _kernel_inputs(layout)
        state.labels[:] = current.labels
        cost = _run_sweeps(given, state, block_map, scratch, schedule, first, at_once, found)
        current = _recentred(DraftPlan(layout, state.labels.copy()))
        if cost < math.inf:
            best = best_of(best, DraftPlan(layout, found.copy()), current)
        elif not best.is_valid:
            best = best_of(best, current)
        on_steps(at_once * schedule.steps)
    return best_of(best, _recentred(best))


def _recentred(draft: DraftPlan) -> DraftPlan:
    return recentre(draft) if draft.problem.k else draft


def _sweeps_at_once(schedule: CoolingSchedule) -> int:
    steps = min(max(_SWEEPS_AT_ONCE * schedule.steps, _FEWEST_STEPS_AT_ONCE), _MOST_STEPS_AT_ONCE)
    return max(min(steps // schedule.steps, schedule.sweeps // _FEWEST_RECENTRINGS), 1)


def _kernel_inputs(layout: ZoneLayout) -> tuple[AnnealingInput, _BlockMap]:
    """A barred pair is a fault here, and not an infinite cost, so that it can be moved out of."""
    problem, given = layout.problem, tallies.input_for(layout)
    barred = np.isinf(given.costs)
    touching, communities = problem.block_graph.neighbours, problem.communities_of_block
    linked = NeighbourGraph.of(len(barred), problem.distant_links).neighbours
    block_map = _BlockMap(
        *(touching.starts, touching.columns, linked.starts, linked.columns),
        *(communities.starts, communities.columns, layout.home_blocks, barred),
    )
    costs: Floats = np.where(barred, 0.0, given.costs)
    return given._replace(costs=costs), block_map


def _scratch_for(block_map: _BlockMap) -> _WalkScratch:
    last_walk, met, walker, leader, unexplored = np.zeros((5, len(block_map.barred) + 1), np.int64)
    border = np.zeros((len(block_map.neighbours), 2), np.int64)
    return _WalkScratch(np.zeros(1, np.int64), last_walk, met, walker, leader, unexplored, border)


@kernel
def _run_sweeps(
    given: AnnealingInput,
    state: AnnealingState,
    block_map: _BlockMap,
    scratch: _WalkScratch,
    schedule: CoolingSchedule,
    first: int,
    count: int,
    best: Ints,
) -> float:
    """Make these sweeps. Return the cost of `best`; infinite if no plan kept the bounds."""
    given, state, block_map, scratch = borrowed((given, state, block_map, scratch))
    tallies.recount(given, state)
    best_cost, checks_every_move = np.inf, len(best) <= _CHECK_EVERY_MOVE_UP_TO
    for sweep in range(first, first + count):
        done = min(sweep / schedule.sweeps, 1.0)
        temperature = schedule.heat * schedule.cooling**done
        crossings = _list_border(state, block_map, scratch)
        steps = schedule.steps if crossings else 0
        while True:
            work, result = 1, _UNDONE
            if steps > 0:
                at = random_below(state, crossings)
                block, target = scratch.border[at, 0], state.labels[scratch.border[at, 1]]
                work, result = _step(given, state, block_map, scratch, block, target, temperature)
            steps -= work
            if result == _REMOVED_A_FAULT:  # this plan beats all before it, whatever they cost
                best_cost = np.inf
            if steps <= 0 or (result != _UNDONE and checks_every_move):
                price = schedule.excess_price
                best_cost = tallies.keep_if_best(given, state, price, best, best_cost)
            if steps <= 0:
                break
        tallies.adapt_prices(given, state, schedule, done)
    return best_cost


@inlined
def _list_border(state: AnnealingState, block_map: _BlockMap, scratch: _WalkScratch) -> int:
    count, starts = 0, block_map.neighbour_starts
    for block, centre in enumerate(state.labels):
        for entry in range(starts[block], starts[block + 1]):
            near = block_map.neighbours[entry]
            scratch.border[count, 0], scratch.border[count, 1] = block, near
            count += state.labels[near] != centre
    return count


@inlined
def _step(
    given: AnnealingInput,
    state: AnnealingState,
    block_map: _BlockMap,
    scratch: _WalkScratch,
    block: int,
    target: int,
    temperature: float,
) -> tuple[int, int]:
    """Try to move a block across a border. Return the steps taken, and what became of it."""
    if target == state.labels[block]:
        return 1, _UNDONE
    allowance, chance = -temperature * np.log(1 - uniform(state)), uniform(state)
    in_groups = False
    if block_map.community_starts[block] < block_map.community_starts[block + 1]:
        # A group's move takes as many steps as it has blocks, so it is tried that much less often.
        community = block_map.communities[block_map.community_starts[block]]
        group_size = given.member_starts[community + 1] - given.member_starts[community]
        in_groups = chance * (group_size + 8) < 1
    in_chain = in_groups or chance > 1 - _SHARE_OF_CHAINS
    if not in_chain:  # most single moves fail on their cost, which is cheaper to find than a walk
        limit = allowance * _heat_factor(given.weights[block])
        if move_cost(given, state, block, target) > limit:
            return 1, _UNDONE
    links = _LONGEST_CHAIN if in_chain else 1
    return _try_chain(given, state, block_map, scratch, block, target, links, in_groups, allowance)


@inlined
def _try_chain(
    given: AnnealingInput,
    state: AnnealingState,
    block_map: _BlockMap,
    scratch: _WalkScratch,
    block: int,
    target: int,
    links: int,
    in_groups: bool,
    allowance: float,
) -> tuple[int, int]:
    """Make a move and, while that breaks a bound, others that relieve it, up to `links` in all.

    The chain is undone unless it removes a fault, or adds none and costs less than the allowance.
    """
    cost, heaviest, moves, faults, work = 0.0, 0.0, 0, 0, 1
    kind = _ONE_BLOCK
    if in_groups:
        kind = _COMMUNITY_PART if uniform(state) < _PARTS_AT_START else _SLICE
    for _ in range(links):
        if block < 0 or block == block_map.home_blocks[state.labels[block]]:
            break
        source, weight = state.labels[block], 0.0
        count = _queue_blocks(given, state, block_map, scratch, block, target, kind)
        count, walked = _queue_cut_off(state, block_map, scratch, count)
        for at in range(count):
            member = state.queue[at]
            cost += move_cost(given, state, member, target)
            faults += _faults_added(state, block_map, member, target)
            state.undo[moves, 0], state.undo[moves, 1] = member, source
            tallies.move(given, state, member, target)
            moves, weight = moves + 1, weight + given.weights[member]
        heaviest, work = max(heaviest, weight), work + walked // 2 + 1
        heat = _heat_factor(heaviest) * (given.group_heat if in_groups else 1.0)
        if faults < 0:
            return work + moves, _REMOVED_A_FAULT
        if not faults and cost <= allowance * heat:
            return work + moves, _MADE
        # Go on from the zone that is further out of bounds, with some chance of the other.
        source_miss, target_miss = (
            bound_miss(given, state, source),
            bound_miss(given, state, target),
        )
        if source_miss * uniform(state) > max(target_miss, 0.0):
            source, target = target, source
        elif target_miss <= 0:
            break
        block, target = _relieving_move(given, state, block_map, target, source)
        if in_groups:
            kind = _SLICE if uniform(state) < _SLICES_LATER else _COMMUNITY_PART
    tallies.undo_moves(given, state, moves)
    return work + 2 * moves, _UNDONE


@inlined
def _heat_factor(weight: float) -> float:
    """Scale the temperature to the weight that moves."""
    return (weight + 1e-6) / np.sqrt(max(weight, _LIGHTEST_BLOCK))


@inlined
def _faults_added(state: AnnealingState, block_map: _BlockMap, block: int, target: int) -> int:
    source = state.labels[block]
    added = int(block_map.barred[block, target]) - int(block_map.barred[block, source])
    for entry in range(block_map.link_starts[block], block_map.link_starts[block + 1]):
        there = state.labels[block_map.linked[entry]]
        added += int(there == source) - int(there == target)
    return added


@inlined
def _relieving_move(
    given: AnnealingInput, state: AnnealingState, block_map: _BlockMap, centre: int, origin: int
) -> tuple[int, int]:
    """Return a block and a target that bring a zone nearer to its bounds, or −1 for both."""
    must_shrink = tallies.surplus(given, state, centre) > 0
    prefers_swap, found, target = uniform(state) < 0.5, -1, -1
    for _ in range(_BORDER_TRIES):
        block = tallies.random_block_of(state, centre)
        first, last = block_map.neighbour_starts[block], block_map.neighbour_starts[block + 1]
        near = block_map.neighbours[first + random_below(state, last - first)]
        beyond = state.labels[near]
        if beyond != centre:
            found, target = (block, beyond) if must_shrink else (near, centre)
            if beyond == origin or not prefers_swap:
                break
    return found, target


@inlined
def _queue_blocks(
    given: AnnealingInput,
    state: AnnealingState,
    block_map: _BlockMap,
    scratch: _WalkScratch,
    block: int,
    target: int,
    kind: int,
) -> int:
    """Begin a new walk, queue the blocks of a move of this kind, and return how many they are."""
    scratch.walk[0] += 1
    walk, source, starts = scratch.walk[0], state.labels[block], block_map.neighbour_starts
    state.queue[0], scratch.last_walk[block], scratch.walker[block] = block, walk, -1
    first, last = block_map.community_starts[block], block_map.community_starts[block + 1]
    if kind == _ONE_BLOCK or first == last:
        return 1
    community, most = block_map.communities[first + random_below(state, last - first)], np.inf
    if kind == _SLICE:
        load, other = state.zone_sums[0, source], state.zone_sums[0, target]
        needed = max(load - given.upper[0, source], given.lower[0, target] - other)
        room = min(given.upper[0, target] - other, load - given.lower[0, source])
        most = needed if needed > 0 else room * uniform(state)
    count, done, weight = 1, 0, given.weights[block]
    while done < count:
        member, done = state.queue[done], done + 1
        for entry in range(starts[member], starts[member + 1]):
            near = block_map.neighbours[entry]
            if weight >= most or scratch.last_walk[near] == walk or state.labels[near] != source:
                continue
            if near != block_map.home_blocks[source] and _is_in(block_map, near, community):
                state.queue[count], scratch.last_walk[near], scratch.walker[near] = near, walk, -1
                count, weight = count + 1, weight + given.weights[near]
    return count


@inlined
def _is_in(block_map: _BlockMap, block: int, community: int) -> bool:
    found = False
    for entry in range(block_map.community_starts[block], block_map.community_starts[block + 1]):
        found |= block_map.communities[entry] == community
    return found


@inlined
def _queue_cut_off(
    state: AnnealingState, block_map: _BlockMap, scratch: _WalkScratch, count: int
) -> tuple[int, int]:
    """Queue what the queued blocks would cut off from their centre.

    A walker sets out from each of their neighbours in the zone. Walkers that meet go on as one, and
    the walk ends as soon as the one that is left must be on the centre's side. So it seldom
    visits much of the zone. Returns the new length of the queue, and the blocks visited.
    """
    walk, source, starts = scratch.walk[0], state.labels[state.queue[0]], block_map.neighbour_starts
    met = 0
    for at in range(count):
        for entry in range(starts[state.queue[at]], starts[state.queue[at] + 1]):
            near = block_map.neighbours[entry]
            if state.labels[near] == source and scratch.last_walk[near] != walk:
                scratch.met[met], scratch.last_walk[near], scratch.walker[near] = near, walk, met
                scratch.leader[met], scratch.unexplored[met] = met, 1
                met += 1
    home, walking, visited = block_map.home_blocks[source], met, 0
    home_leader, any_stopped = -1, False
    while walking > (home_leader < 0):
        block, visited = scratch.met[visited], visited + 1
        own = _leader_of(scratch, block)
        for entry in range(starts[block], starts[block + 1]):
            near = block_map.neighbours[entry]
            if state.labels[near] != source:
                continue
            if scratch.last_walk[near] != walk:
                scratch.met[met], scratch.last_walk[near], scratch.walker[near] = near, walk, own
                scratch.unexplored[own] += 1
                met += 1
            elif scratch.walker[near] >= 0:
                other = _leader_of(scratch, near)
                if other != own:
                    scratch.leader[other] = own
                    scratch.unexplored[own] += scratch.unexplored[other]
                    walking -= 1
        scratch.unexplored[own] -= 1
        if not scratch.unexplored[own]:
            walking, any_stopped = walking - 1, True
            if scratch.last_walk[home] == walk and _leader_of(scratch, home) == own:
                home_leader = own
    for at in range(met if any_stopped else 0):
        own = _leader_of(scratch, scratch.met[at])
        if own != home_leader and not scratch.unexplored[own]:
            state.queue[count] = scratch.met[at]
            count += 1
    return count, visited


@inlined
def _leader_of(scratch: _WalkScratch, block: int) -> int:
    walker = scratch.walker[block]
    while scratch.leader[walker] != walker:
        scratch.leader[walker] = scratch.leader[scratch.leader[walker]]
        walker = scratch.leader[walker]
    return walker
