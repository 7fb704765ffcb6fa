"""Simulated annealing over assignments to fixed centres, with no regard to contiguity."""

import math

import numpy as np

from otuclust.arrays import Ints
from otuclust.communities.search import books
from otuclust.communities.search.books import (
    Instance,
    Schedule,
    State,
    change,
    pick,
    shift,
    uniform,
)
from otuclust.communities.search.layout import Layout
from otuclust.communities.search.moves import LONGEST_CHAIN, propose_target, try_chain
from otuclust.runtime.compiled import borrowed, inlined, kernel

_NEAR_CENTRES = 8
_STEPS_AT_ONCE = 1_000_000


def anneal(
    layout: Layout, start: Ints, steps: int, heat: float, generator: np.random.Generator
) -> Ints:
    """Return the best labels seen within all bounds or, if there were none, the last."""
    instance, schedule = books.instance_of(layout), books.schedule_for(layout, steps, heat)
    instance = instance._replace(nearest=_nearest(instance))
    if layout.problem.psi_is_firm:  # its prices are so steep that more heat only lengthens trips
        instance = instance._replace(group_heat=1.0)
    state = books.state_for(instance, schedule, LONGEST_CHAIN, generator)
    state.labels[:], best = layout.allowed(start), np.full(len(start), -1)
    record = _follow(instance, state, schedule, best, math.inf)
    if record == math.inf:
        return state.labels
    state.labels[:] = best
    descent = books.harden(state, schedule)._replace(sweeps=schedule.sweeps // 20 + 1)
    _follow(instance, state, descent, best, record)
    return best


def _nearest(instance: Instance) -> Ints:
    nearest = np.argsort(instance.costs, axis=1, kind="stable")[:, :_NEAR_CENTRES]
    allowed = np.isfinite(np.take_along_axis(instance.costs, nearest, axis=1))
    return np.ascontiguousarray(np.where(allowed, nearest, nearest[:, :1]))


def _follow(
    instance: Instance, state: State, schedule: Schedule, best: Ints, record: float
) -> float:
    """Go a stretch at a time, so that Ctrl-C is heard and rounding error is shed."""
    stretch = max(_STEPS_AT_ONCE // schedule.steps, 1)
    for first in range(0, schedule.sweeps, stretch):
        last = min(first + stretch, schedule.sweeps)
        record = _advance(instance, state, schedule, first, last, best, record)
    return record


@kernel
def _advance(
    instance: Instance,
    state: State,
    schedule: Schedule,
    first: int,
    last: int,
    best: Ints,
    record: float,
) -> float:
    """Make these sweeps of the schedule, and return the score of `best`."""
    instance, state = borrowed((instance, state))
    books.restore(instance, state)
    record = books.keep_if_best(instance, state, schedule.excess_price, best, record)
    for sweep in range(first, last):
        done = sweep / schedule.sweeps
        _sweep(instance, state, schedule.steps, schedule.heat * schedule.cooling**done)
        record = books.keep_if_best(instance, state, schedule.excess_price, best, record)
        books.adapt_prices(instance, state, schedule, done)
    return record


@inlined
def _sweep(instance: Instance, state: State, steps: int, temperature: float) -> None:
    while steps > 0:
        steps -= 1
        block = pick(state, len(state.labels))
        target = propose_target(instance, state, block)
        if target == state.labels[block] or instance.costs[block, target] == np.inf:
            continue
        allowance = -temperature * np.log(1 - uniform(state))
        # A group's move takes as many steps as it has blocks, so it is tried that much less often.
        group = np.inf
        if instance.joins[block] < instance.joins[block + 1]:
            community = instance.joined[instance.joins[block]]
            group = instance.starts[community + 1] - instance.starts[community]
        chance = uniform(state)
        in_groups = chance < 1 / (group + 2)
        if in_groups or chance > 0.85:
            allowance *= instance.group_heat if in_groups else 1.0
            steps -= try_chain(instance, state, block, target, in_groups, allowance)
        elif change(instance, state, block, target) <= allowance * np.sqrt(instance.weights[block]):
            shift(instance, state, block, target)
