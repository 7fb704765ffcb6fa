"""The compiled steps of the first-order LP solver. Each is a projection on a convex set.

Tables are float32, and their width is a multiple of `FLOATS_PER_VECTOR`.
"""

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import (
    FLOATS_PER_VECTOR,
    exceeds,
    larger,
    largest,
    load,
    repeat,
    smaller,
    store,
    total,
)

# Every step goes this many times as far as the plain method's. Any factor below 2 converges.
STRIDE = 1.8
_SETS_AT_ONCE = 64


@kernel
def step_points(x: Floats, ahead: Floats, costs: Floats, pull: Floats, steps: Floats) -> None:
    """Move each row against cost + pull and project it on the simplex; `ahead` extrapolates.

    An infinite cost forbids an entry. `pull` is cleared for the next step.
    """
    width, zero = x.shape[1], repeat(0.0)
    vectors = width // FLOATS_PER_VECTOR
    for point in range(len(x)):
        first, last = point * vectors, (point + 1) * vectors
        step, top = repeat(steps[point]), repeat(-np.inf)
        for at in range(first, last):
            moved = load(x, at) - step * (load(costs, at) + load(pull, at))
            store(ahead, at, moved)
            top = larger(top, moved)
        # Measured from the row's top, so that a long step costs no precision.
        top, level, previous = repeat(largest(top)), np.float32(-1), np.float32(width + 1)
        while True:  # Michelot's method: the level rises until its support stops shrinking
            above = count = zero
            for at in range(first, last):
                over = load(ahead, at) - top - repeat(level)
                above, count = above + larger(over, zero), count + exceeds(over, zero)
            support = total(count)
            if not 0 < support < previous:
                break
            level, previous = level + (total(above) - np.float32(1)) / support, support
        for at in range(first, last):
            chance = larger(load(ahead, at) - top - repeat(level), zero)
            old = load(x, at)
            store(ahead, at, chance + chance - old)
            store(x, at, old + repeat(STRIDE) * (chance - old))
            store(pull, at, zero)


def form_of(width: int, only_single_pairs: bool) -> tuple[int, ...]:
    """Return the last argument of `step_sets`, which is compiled for each length of it.

    Length 1 or 2 stands for single pairs in so many vectors, and halves the time.
    """
    return (0,) * (min(width // FLOATS_PER_VECTOR, 3) if only_single_pairs else 3)


@kernel
def step_sets(
    ahead: Floats,
    pull: Floats,
    duals: Floats,
    levels: Floats,
    starts: Ints,
    pairs: Ints,
    share: Floats,
    allowances: Floats,
    steps: Floats,
    form: tuple[int, ...],
) -> None:
    """Update the duals of the listed sets, by Moreau's identity for a weighted L1 ball.

    They are clipped at level · share. The level moves little, so one step of Newton's method from
    the last one finds it. Two short loops let the processor work on several sets at once.
    """
    plain, zero, one = len(form) < 3, repeat(0.0), np.float32(1)
    vectors = len(form) if plain else ahead.shape[1] // FLOATS_PER_VECTOR
    for block in range(0, len(levels), _SETS_AT_ONCE):
        end = min(block + _SETS_AT_ONCE, len(levels))
        for s in range(block, end):
            step, above, slope, least = repeat(steps[s]), zero, zero, one
            for later in range(1 if plain else starts[s + 1] - starts[s]):
                pair = s if plain else starts[s] + later
                a, b = pairs[pair, 0] * vectors, pairs[pair, 1] * vectors
                part = one if plain else share[pair]
                cap, least = repeat(levels[s] * part), min(least, part * part)
                for i in range(vectors):
                    gap = load(ahead, a + i) - load(ahead, b + i)
                    dual = load(duals, pair * vectors + i) + step * gap
                    size = larger(dual, zero - dual)
                    above = above + repeat(part) * larger(size - cap, zero)
                    slope = slope + repeat(part * part) * exceeds(size, cap)
            change = (total(above) - allowances[s]) / max(total(slope), least)
            levels[s] = max(levels[s] + change, np.float32(0))
        for s in range(block, end):
            # The duals of a slack set go straight to 0, and not through the slow subnormals.
            step, stride = repeat(steps[s]), repeat(STRIDE if levels[s] > 0 else 1.0)
            for later in range(1 if plain else starts[s + 1] - starts[s]):
                pair = s if plain else starts[s] + later
                a, b = pairs[pair, 0] * vectors, pairs[pair, 1] * vectors
                cap = repeat(levels[s] if plain else levels[s] * share[pair])
                for i in range(vectors):
                    old = load(duals, pair * vectors + i)
                    dual = old + step * (load(ahead, a + i) - load(ahead, b + i))
                    dual = smaller(larger(dual, zero - cap), cap)
                    dual = old + stride * (dual - old)
                    store(duals, pair * vectors + i, dual)
                    store(pull, a + i, load(pull, a + i) + dual)
                    store(pull, b + i, load(pull, b + i) - dual)


@kernel
def add_pull_of_sets(
    pull: Floats, prices: Floats, duals: Floats, starts: Ints, pairs: Ints, share: Floats
) -> None:
    """In float64, with the least prices for which |dual| ≤ price · share / 2, as a bound needs."""
    for s in range(len(prices)):
        prices[s] = 0.0
        for pair in range(starts[s], starts[s + 1]):
            a, b, top = pairs[pair, 0], pairs[pair, 1], 0.0
            for i in range(pull.shape[1]):
                dual = np.float64(duals[pair, i])
                pull[a, i] += dual
                pull[b, i] -= dual
                top = max(top, abs(dual))
            prices[s] = max(prices[s], 2 * top / share[pair])


@kernel
def step_community(
    ahead: Floats,
    pull: Floats,
    duals: Floats,
    order: Ints,
    points: Ints,
    weights: Floats,
    allowance: float,
    balance: float,
    guess: float,
) -> float:
    """Project on Σ_i Σ_{a<b} w_a w_b |y_ai − y_bi| ≤ allowance, and return the multiplier λ.

    `duals` (float64) and `order`, which sorted the last step's values, have a row for each centre.
    For a given λ the answer keeps the values' order: each moves by λ × (weight above − weight
    below), and those that would cross are pooled. The sum is convex and piecewise linear in λ, so
    Newton's method ends on it exactly from any start below it.
    """
    width, size = duals.shape
    everyone, values = weights.sum(), np.empty((width, size))
    scales = balance / weights
    for i in range(width):
        for rank in range(size):
            member = order[i, rank]
            values[i, rank] = duals[i, member] * scales[member] + ahead[points[member], i]
        _sort_again(values[i], order[i])
    mass, moment = np.empty((width, size)), np.empty((width, size))
    ends, pools = np.empty((width, size), np.int64), np.empty(width, np.int64)
    multiplier, previous = guess, -1
    while True:
        reached, slope, count = 0.0, 0.0, 0
        for i in range(width):
            if previous < 0:
                pools[i] = size
                for rank in range(size):
                    mass[i, rank], ends[i, rank] = weights[order[i, rank]], rank + 1
                    moment[i, rank] = mass[i, rank] * values[i, rank]
            pools[i] = _pool(mass[i], moment[i], ends[i], pools[i], multiplier)
            count, below = count + pools[i], 0.0
            for pool in range(pools[i]):
                lead = 2 * below + mass[i, pool] - everyone
                reached += lead * moment[i, pool]
                slope += lead * lead * mass[i, pool]
                below += mass[i, pool]
        enough = count == width or reached - multiplier * slope <= allowance
        if enough and previous < 0 and multiplier > 0:  # the guess was too high
            multiplier = multiplier / 4 if multiplier == guess else 0.0
        elif enough or count == previous:
            break
        else:
            multiplier, previous = (reached - allowance) / slope, count
    for i in range(width):
        below, first = 0.0, 0
        for pool in range(pools[i]):
            flat = moment[i, pool] / mass[i, pool]
            flat -= multiplier * (2 * below + mass[i, pool] - everyone)
            for rank in range(first, ends[i, pool]):
                member = order[i, rank]
                wanted = (values[i, rank] - flat) / scales[member]
                duals[i, member] += STRIDE * (wanted - duals[i, member])
                pull[points[member], i] += duals[i, member]
            below, first = below + mass[i, pool], ends[i, pool]
    return multiplier


@inlined
def _sort_again(values: Floats, order: Ints) -> None:
    """Shell's sort, which is quick on nearly sorted values and never quadratic in practice."""
    gap = 1
    while gap * 40 < len(values):
        gap = gap * 6 + 1
    while gap:
        for rank in range(gap, len(values)):
            if values[rank - gap] > values[rank]:
                value, member, at = values[rank], order[rank], rank
                while at >= gap and values[at - gap] > value:
                    values[at], order[at] = values[at - gap], order[at - gap]
                    at -= gap
                values[at], order[at] = value, member
        gap //= 6


@inlined
def _pool(mass: Floats, moment: Floats, ends: Ints, count: int, multiplier: float) -> int:
    """Merge neighbouring pools that this multiplier makes cross; return how many are left."""
    top = 0
    for pool in range(count):
        own_mass, own_moment, end = mass[pool], moment[pool], ends[pool]
        while top:
            other = mass[top - 1]
            gap = own_moment * other - moment[top - 1] * own_mass
            if gap > multiplier * (own_mass + other) * own_mass * other:
                break
            top -= 1
            own_mass, own_moment = own_mass + other, own_moment + moment[top]
        mass[top], moment[top], ends[top] = own_mass, own_moment, end
        top += 1
    return top
