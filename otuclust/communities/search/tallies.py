"""What both annealers keep count of as blocks move: bounded amounts, communities and their prices.

The annealers know no rule. They see costs, in which a barred pair is infinite, and two kinds of
tally, each a sum with bounds:

- A *zone tally* sums an amount that each block has over each zone. Tally 0 counts people.
- A *plan tally* sums over the whole plan an amount that depends on the block and on its zone,
  such as the people who move.

A bound may be broken during the search, at a price that rises while it is broken and falls while
it is kept. Amounts are scaled so that a mean block has 1 person. A search is limited by a count of
steps and never by time, so that a seed fixes the result. For the same reason the order of the
floating-point sums here is part of the result: to change it changes plans.
"""

import math
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.search.layout import ZoneLayout
from otuclust.runtime.compiled import inlined

# Temperatures, as shares of a typical trip. A hotter start leaves more of the first plan behind,
# and needs more steps to settle. Every run ends cold.
HOT, WARM, _COLD = 0.3, 0.03, 0.002
# Prices and the best plan are updated once a sweep. In a small region, shorter sweeps would spend
# their time on that.
_FEWEST_STEPS_IN_A_SWEEP = 200
# A price can grow by e to this power over a whole run, and by at most this factor in a sweep.
# Slower prices find better plans, but may end a short run with a bound still broken.
_PRICE_RANGE, _LARGEST_RISE = 80.0, 1.2
# For one person beyond a bound, in typical trips. The greatest makes the bound hard.
_LEAST_PRICE, _FIRST_PRICE, _GREATEST_PRICE = 1e-2, 0.5, 1e12
# A move of a community is made hotter as if it weighed at most this share of a zone. With more,
# large communities would move at random.
_HEAVIEST_GROUP = 1 / 4
_BOUND_TOLERANCE, _PSI_TOLERANCE = 1e-9, 1e-10


class AnnealingInput(NamedTuple):
    """A layout as the kernels read it. It does not change during a run."""

    costs: Floats  # blocks × centres; infinite where not allowed
    weights: Floats  # the people of each block
    zone_amounts: Floats  # zone tallies × blocks
    lower: Floats  # zone tallies × centres
    upper: Floats
    plan_amounts: Floats  # plan tallies × blocks × centres
    plan_upper: Floats  # one for each plan tally
    # The numbers of the zone tallies after 0, and of the plan tallies. The hot loops run over
    # these, and take tally 0 by itself. Over a range, the compiler prepares for long loops, which
    # costs these loops of one or no round up to half their speed.
    other_tallies: Ints
    plan_tallies: Ints
    # For e in membership_starts[b]:membership_starts[b + 1], block b has share_of_community[e]
    # of the people of community_of[e].
    membership_starts: Ints
    community_of: Ints
    share_of_community: Floats
    # The blocks of community c are members[member_starts[c]:member_starts[c + 1]].
    member_starts: Ints
    members: Ints
    # Its separation is (1 − the sum of the squares of its shares in the zones) × pair_factor[c].
    pair_factor: Floats
    psi: Floats
    community_weights: Floats
    split_price: float
    group_heat: float  # how much hotter the move of a community is than that of a block


class AnnealingState(NamedTuple):
    """The current plan, with all that follows from it."""

    labels: Ints
    # Zone z has the blocks zone_blocks[z, :zone_sizes[z]], and block b is at position[b] there.
    zone_blocks: Ints
    zone_sizes: Ints
    position: Ints
    zone_sums: Floats  # zone tallies × centres
    over_prices: Floats  # of each unit by which a zone's sum is above its bound
    under_prices: Floats
    plan_sums: Floats  # one for each plan tally
    plan_prices: Floats
    shares: Floats  # communities × centres: the share of the community's people
    squared_shares: Floats  # the sum over each community's row of `shares`²
    member_counts: Ints  # communities × centres: the community's blocks
    zones_used: Ints  # by each community
    excess_prices: Floats  # for each person of a community and unit of separation above psi
    undo: Ints  # (block, former centre) for each step of the move on trial
    queue: Ints  # the blocks that are about to move
    random: Ints  # the one word of the random generator


class CoolingSchedule(NamedTuple):
    sweeps: int
    steps: int  # in a sweep
    heat: float  # the first temperature
    cooling: float  # the last temperature over the first
    rise: float  # the factor by which the price of a broken bound grows in a sweep
    least_excess_price: float
    excess_price: float


def input_for(layout: ZoneLayout) -> AnnealingInput:
    problem, communities = layout.problem, layout.communities
    person = layout.mean_weight
    trip = person * layout.prices.typical_trip
    plan_amounts, plan_upper = _plan_tallies(layout)
    members = communities.members
    by_block = np.argsort(members.columns, kind="stable")
    group_weights = np.minimum(
        communities.people, problem.people / len(layout.sites) * _HEAVIEST_GROUP
    )
    return AnnealingInput(
        costs=np.ascontiguousarray(layout.costs / trip),
        weights=layout.weights / person,
        zone_amounts=problem.block_amounts / person,
        lower=layout.lower / person - _BOUND_TOLERANCE,
        upper=layout.upper / person + _BOUND_TOLERANCE,
        plan_amounts=np.ascontiguousarray(plan_amounts / person),
        plan_upper=plan_upper / person + _BOUND_TOLERANCE,
        other_tallies=np.arange(1, len(layout.upper), dtype=np.uint32),
        plan_tallies=np.arange(len(plan_upper), dtype=np.uint32),
        membership_starts=np.searchsorted(
            members.columns[by_block], np.arange(len(layout.costs) + 1)
        ),
        community_of=members.rows[by_block],
        share_of_community=(members.values / communities.people[members.rows])[by_block],
        member_starts=members.starts,
        members=members.columns,
        pair_factor=communities.people**2 / 2 / communities.pair_counts,
        psi=communities.psi.astype(float),
        community_weights=communities.people / person,
        split_price=layout.prices.split / trip,
        group_heat=math.sqrt(max(group_weights.mean() / person, 1.0)) if len(communities) else 1.0,
    )


def _plan_tallies(layout: ZoneLayout) -> tuple[Floats, Floats]:
    if layout.problem.most_moved == math.inf:
        return np.zeros((0, *layout.costs.shape)), np.zeros(0)
    return layout.moves[None], np.array([layout.problem.most_moved])


def schedule_for(layout: ZoneLayout, steps: int, heat: float) -> CoolingSchedule:
    prices, steps_in_a_sweep = layout.prices, max(len(layout.costs), _FEWEST_STEPS_IN_A_SWEEP)
    sweeps = max(steps // steps_in_a_sweep, 1)
    return CoolingSchedule(
        sweeps,
        steps_in_a_sweep,
        heat,
        cooling=_COLD / heat,
        rise=min(math.exp(_PRICE_RANGE / sweeps), _LARGEST_RISE),
        least_excess_price=prices.starting_excess / prices.typical_trip,
        excess_price=prices.excess / prices.typical_trip,
    )


def state_for(
    given: AnnealingInput,
    schedule: CoolingSchedule,
    longest_chain: int,
    generator: np.random.Generator,
) -> AnnealingState:
    """Return an empty state. Set its labels, and `recount` fills in the rest."""
    (blocks, centres), communities = given.costs.shape, len(given.psi)
    return AnnealingState(
        labels=np.zeros(blocks, np.int64),
        zone_blocks=np.zeros((centres, blocks), np.int32),
        zone_sizes=np.zeros(centres, np.int64),
        position=np.zeros(blocks, np.int64),
        zone_sums=np.zeros(given.upper.shape),
        over_prices=np.full(given.upper.shape, _FIRST_PRICE),
        under_prices=np.full(given.upper.shape, _FIRST_PRICE),
        plan_sums=np.zeros(len(given.plan_upper)),
        plan_prices=np.full(len(given.plan_upper), _FIRST_PRICE),
        shares=np.zeros((communities, centres)),
        squared_shares=np.zeros(communities),
        member_counts=np.zeros((communities, centres), np.int32),
        zones_used=np.zeros(communities, np.int64),
        excess_prices=np.full(communities, schedule.least_excess_price),
        undo=np.zeros((longest_chain * blocks, 2), np.int64),
        queue=np.zeros(blocks, np.int64),
        random=generator.integers(1 << 63, size=1, dtype=np.uint64),
    )


def freeze(state: AnnealingState, schedule: CoolingSchedule) -> CoolingSchedule:
    """Make every bound hard, and return a schedule that accepts only improvements."""
    state.excess_prices[:] = schedule.excess_price
    for prices in (state.over_prices, state.under_prices, state.plan_prices):
        prices[:] = _GREATEST_PRICE
    return schedule._replace(heat=0.0, rise=1.0)


@inlined
def uniform(state: AnnealingState) -> float:
    """Return a number in [0, 1) from the high bits of a 64-bit linear congruential generator."""
    state.random[0] = state.random[0] * np.uint64(6364136223846793005) + np.uint64(1)
    return np.int64(state.random[0] >> np.uint64(32)) / 2.0**32


@inlined
def random_below(state: AnnealingState, count: int) -> int:
    return int(uniform(state) * count)


@inlined
def random_block_of(state: AnnealingState, centre: int) -> int:
    return state.zone_blocks[centre, random_below(state, state.zone_sizes[centre])]


@inlined
def move_cost(given: AnnealingInput, state: AnnealingState, block: int, target: int) -> float:
    """Return what moving one block would add to travel and to everything that has a price."""
    source = state.labels[block]
    total = given.costs[block, target] - given.costs[block, source]
    total += _zone_cost(given, state, 0, source, -given.weights[block])
    total += _zone_cost(given, state, 0, target, given.weights[block])
    for tally in given.other_tallies:
        amount = given.zone_amounts[tally, block]
        total += _zone_cost(given, state, tally, source, -amount)
        total += _zone_cost(given, state, tally, target, amount)
    for tally in given.plan_tallies:
        over = state.plan_sums[tally] - given.plan_upper[tally]
        more = given.plan_amounts[tally, block, target] - given.plan_amounts[tally, block, source]
        total += state.plan_prices[tally] * (max(over + more, 0.0) - max(over, 0.0))
    for entry in range(given.membership_starts[block], given.membership_starts[block + 1]):
        community, share = given.community_of[entry], given.share_of_community[entry]
        before = state.squared_shares[community]
        lead = state.shares[community, target] - state.shares[community, source]
        after = before + 2 * share * (lead + share)
        added = _excess(given, community, after) - _excess(given, community, before)
        total += added * state.excess_prices[community] * given.community_weights[community]
        zones = state.zones_used[community] + (state.member_counts[community, target] == 0)
        zones -= state.member_counts[community, source] == 1
        total += given.split_price * (min(zones, 2) - min(state.zones_used[community], 2))
    return total


@inlined
def move(given: AnnealingInput, state: AnnealingState, block: int, target: int) -> None:
    _count(given, state, block, state.labels[block], np.int64(-1))
    _count(given, state, block, target, np.int64(1))


@inlined
def undo_moves(given: AnnealingInput, state: AnnealingState, count: int) -> None:
    for step in range(count - 1, -1, -1):
        move(given, state, state.undo[step, 0], state.undo[step, 1])


@inlined
def surplus(given: AnnealingInput, state: AnnealingState, centre: int) -> float:
    """Return the most by which any of a zone's sums is above its bound; at most 0 if none is."""
    most = state.zone_sums[0, centre] - given.upper[0, centre]
    for tally in given.other_tallies:
        most = max(most, state.zone_sums[tally, centre] - given.upper[tally, centre])
    return most


@inlined
def shortfall(given: AnnealingInput, state: AnnealingState, centre: int) -> float:
    """Return the most by which any of a zone's sums is below its bound; at most 0 if none is."""
    most = given.lower[0, centre] - state.zone_sums[0, centre]
    for tally in given.other_tallies:
        most = max(most, given.lower[tally, centre] - state.zone_sums[tally, centre])
    return most


@inlined
def bound_miss(given: AnnealingInput, state: AnnealingState, centre: int) -> float:
    return max(surplus(given, state, centre), shortfall(given, state, centre))


@inlined
def recount(given: AnnealingInput, state: AnnealingState) -> None:
    """Work out the state from its labels. That also clears the rounding error of many moves."""
    state.zone_sizes.fill(0)
    state.zone_sums.fill(0)
    state.plan_sums.fill(0)
    state.shares.fill(0)
    state.squared_shares.fill(0)
    state.member_counts.fill(0)
    state.zones_used.fill(0)
    for block in range(len(state.labels)):
        _count(given, state, block, state.labels[block], np.int64(1))


@inlined
def adapt_prices(
    given: AnnealingInput, state: AnnealingState, schedule: CoolingSchedule, done: float
) -> None:
    """Raise the price of each broken bound, and lower the others."""
    # As the share `done` of the run grows, prices fall more slowly and bounds are broken less.
    rise, fall = schedule.rise, schedule.rise ** -(0.5 * (1 - done) ** 2)
    for tally, total in enumerate(state.plan_sums):
        _reprice(state.plan_prices, tally, rise if total > given.plan_upper[tally] else fall)
    for row in range(len(given.zone_amounts)):
        for centre in range(len(state.zone_sizes)):
            total, at = state.zone_sums[row, centre], (row, centre)
            _reprice(state.over_prices, at, rise if total > given.upper[at] else fall)
            _reprice(state.under_prices, at, rise if total < given.lower[at] else fall)
    for community, squares in enumerate(state.squared_shares):
        factor = rise if _excess(given, community, squares) > 0 else fall
        price = max(state.excess_prices[community] * factor, schedule.least_excess_price)
        state.excess_prices[community] = min(price, schedule.excess_price)


@inlined
def keep_if_best(
    given: AnnealingInput, state: AnnealingState, excess_price: float, best: Ints, best_cost: float
) -> float:
    """Copy the labels to `best` if they keep every bound and cost less. Return the least cost."""
    for centre in range(len(state.zone_sizes)):
        if bound_miss(given, state, centre) > 0:
            return best_cost
    for tally, total in enumerate(state.plan_sums):
        if total > given.plan_upper[tally]:
            return best_cost
    cost = 0.0
    for block, centre in enumerate(state.labels):
        cost += given.costs[block, centre]
    for community, squares in enumerate(state.squared_shares):
        excess = _excess(given, community, squares)
        cost += excess_price * given.community_weights[community] * excess
        cost += given.split_price * (state.zones_used[community] > 1)
    if cost < best_cost:
        for block, centre in enumerate(state.labels):
            best[block] = centre
    return min(cost, best_cost)


@inlined
def _reprice(prices: Floats, at: int | tuple[int, int], factor: float) -> None:
    prices[at] = min(max(prices[at] * factor, _LEAST_PRICE), _GREATEST_PRICE)


@inlined
def _excess(given: AnnealingInput, community: int, squared_shares: float) -> float:
    separation = (1 - squared_shares) * given.pair_factor[community]
    return max(separation - given.psi[community] - _PSI_TOLERANCE, 0.0)


@inlined
def _zone_cost(
    given: AnnealingInput, state: AnnealingState, tally: int, centre: int, added: float
) -> float:
    over = state.zone_sums[tally, centre] - given.upper[tally, centre]
    under = given.lower[tally, centre] - state.zone_sums[tally, centre]
    more_over = max(over + added, 0.0) - max(over, 0.0)
    more_under = max(under - added, 0.0) - max(under, 0.0)
    return (
        state.over_prices[tally, centre] * more_over
        + state.under_prices[tally, centre] * more_under
    )


@inlined
def _count(
    given: AnnealingInput, state: AnnealingState, block: int, centre: int, sign: int
) -> None:
    """Add a block to a zone (sign 1), or take it out (sign −1)."""
    state.zone_sums[0, centre] += sign * given.weights[block]
    for tally in given.other_tallies:
        state.zone_sums[tally, centre] += sign * given.zone_amounts[tally, block]
    for tally in given.plan_tallies:
        state.plan_sums[tally] += sign * given.plan_amounts[tally, block, centre]
    if sign > 0:
        state.labels[block], state.position[block] = centre, state.zone_sizes[centre]
        state.zone_blocks[centre, state.zone_sizes[centre]] = block
    else:
        last = state.zone_blocks[centre, state.zone_sizes[centre] - 1]
        state.zone_blocks[centre, state.position[block]] = last
        state.position[last] = state.position[block]
    state.zone_sizes[centre] += sign
    for entry in range(given.membership_starts[block], given.membership_starts[block + 1]):
        community, share = given.community_of[entry], sign * given.share_of_community[entry]
        state.squared_shares[community] += share * (2 * state.shares[community, centre] + share)
        state.shares[community, centre] += share
        before = state.member_counts[community, centre]
        state.member_counts[community, centre] += sign
        state.zones_used[community] += min(before + sign, 1) - min(before, 1)
