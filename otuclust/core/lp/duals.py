"""The dual variables of the first-order solver: one class for each kind of constraint.

The duals of a constraint add *charges* to the costs, which push the rows towards keeping it. Each
step updates them by a projection on a convex set. From them follows the constraint's *price*: by
how much the optimum would fall for each unit of a looser bound.

The kernels' tables are float32, and their width is a multiple of `FLOATS_PER_VECTOR`.
"""

from typing import Protocol

import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.core.limits import Loads
from otuclust.core.pair_sets import SoftSets
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import (
    FLOATS_PER_VECTOR,
    exceeds,
    larger,
    load,
    repeat,
    smaller,
    store,
    total,
)

# Every step goes this many times as far as the plain method's. Any factor below 2 converges, and
# one near 2 does so sooner, but oscillates more.
OVER_RELAXATION = 1.8
# A round leaves out the sets below this share of their bound. Leaving out more makes a round
# quicker, but then more sets break unseen.
_NEARLY_TIGHT = 0.95
# The dual step of a set with no price, beside that of a typical one. A smaller one leaves longer
# steps for the rows, but is slower to notice a set that begins to bind.
_LEAST_EMPHASIS = 0.1
# Enough sets for the processor to overlap their work, and few enough to stay in its cache.
_SETS_AT_ONCE = 64


class Duals(Protocol):
    state: tuple[Floats, ...]  # what a round changes; it ends at the mean of its late steps
    work: float  # of one step

    def begin(self, x: Floats, bounds: Floats, balance: float) -> Floats:
        """Prepare a round. Return how strongly the duals act on each row, which limits its step."""

    def step(self, ahead: Floats, charges: Floats) -> None:
        """Update the duals for the extrapolated rows, and add to `charges`."""

    def end(self, charges: Floats, prices: Floats) -> float:
        """Add the charges in float64, write the bounds' prices, and return the squared move."""


# Listed sets


class SetDuals:
    """A dual for each listed pair and centre. A round takes only the sets that matter now."""

    def __init__(self, soft: SoftSets, width: int) -> None:
        self._soft = soft
        self._duals = np.zeros((len(soft.sets.pairs), width), np.float32)
        self._prices, self._recent_prices = np.zeros((2, len(soft.sets)))
        self._form = _form_of(width, only_single_pairs=bool((soft.sets.share == 1).all()))

    def begin(self, x: Floats, bounds: Floats, balance: float) -> Floats:
        soft, bounds = self._soft, bounds[: len(self._prices)]
        emphasis = self._emphasis()
        tight = set_totals(x, soft, exact=False) > _NEARLY_TIGHT * bounds
        active = tight | (self._prices > 0) | (emphasis > 1.5 * _LEAST_EMPHASIS)
        self._chosen, self._pairs = np.flatnonzero(active), np.flatnonzero(active[soft.sets.owner])
        self._sets, emphasis = soft.sets.where(active), emphasis[active]
        self._starts = starts_of(np.diff(soft.set_starts)[active])

        self._strength, steps = emphasis[self._sets.owner], emphasis / (2 * balance)
        allowances = 2 * steps * bounds[active]
        numbers = (one.astype(np.float32) for one in (self._sets.share, allowances, steps))
        self._layout = self._starts, self._sets.pairs, *numbers
        self._levels = (self._prices[active] / 2).astype(np.float32)
        self.state: tuple[Floats, ...] = (self._duals.take(self._pairs, axis=0),)
        self.work = 25 + self.state[0].size / 1000 + len(self._prices) / 800
        return np.bincount(self._sets.pairs.ravel(), self._strength.repeat(2), len(x)).astype(float)

    def step(self, ahead: Floats, charges: Floats) -> None:
        _step_sets(ahead, charges, self.state[0], self._levels, *self._layout, self._form)

    def end(self, charges: Floats, prices: Floats) -> float:
        duals, own, sets = self.state[0], np.empty(len(self._chosen)), self._sets
        _add_charges_of_sets(charges, own, duals, self._starts, sets.pairs, sets.share)
        moves = duals - self._duals.take(self._pairs, axis=0)
        self._duals[self._pairs], self._prices[self._chosen] = duals, own
        prices[: len(self._prices)] = self._prices
        return 2 * float((np.einsum("ij,ij->i", moves, moves) / self._strength).sum())

    def _emphasis(self) -> Floats:
        """Scale each set's dual step by its recent price, since few sets carry most of it."""
        prices = self._prices / np.diff(self._soft.set_starts)
        recent = self._recent_prices = (self._recent_prices + prices) / 2
        typical = max(prices.sum(), recent.sum()) / max(np.count_nonzero(prices), 1)
        return _LEAST_EMPHASIS + recent / (typical or 1.0)


def set_totals(x: Floats, soft: SoftSets, exact: bool) -> Floats:
    """Return each listed set's separation if `exact`, else its Σ share · z, for dense rows."""
    return _set_totals(x, soft.set_starts, soft.sets.pairs, soft.sets.share, exact)


@inlined
def set_total(x: Floats, pairs: Ints, share: Floats, first: int, last: int, exact: bool) -> float:
    """The formulas of `rounding.py`, for the pairs from `first` up to `last`."""
    summed = 0.0
    for pair in range(first, last):
        a, b = pairs[pair, 0], pairs[pair, 1]
        z, rejoined = 0.0, 0.0
        for i in range(x.shape[1]):
            gap = abs(x[a, i] - x[b, i])
            z += gap / 2
            rejoined += gap * min(x[a, i], x[b, i])
        summed += share[pair] * ((2 * z - rejoined) / (1 + z) if exact else z)
    return summed


@kernel
def _set_totals(x: Floats, starts: Ints, pairs: Ints, share: Floats, exact: bool) -> Floats:
    result = np.empty(len(starts) - 1)
    for s in range(len(result)):
        result[s] = set_total(x, pairs, share, starts[s], starts[s + 1], exact)
    return result


def _form_of(width: int, only_single_pairs: bool) -> tuple[int, ...]:
    """Return the last argument of `_step_sets`, which is compiled for each length of it.

    Length 1 or 2 stands for single pairs in so many vectors, and halves the time.
    """
    return (0,) * (min(width // FLOATS_PER_VECTOR, 3) if only_single_pairs else 3)


@kernel
def _step_sets(
    ahead: Floats,
    charges: Floats,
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
            step, stride = repeat(steps[s]), repeat(OVER_RELAXATION if levels[s] > 0 else 1.0)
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
                    store(charges, a + i, load(charges, a + i) + dual)
                    store(charges, b + i, load(charges, b + i) - dual)


@kernel
def _add_charges_of_sets(
    charges: Floats, prices: Floats, duals: Floats, starts: Ints, pairs: Ints, share: Floats
) -> None:
    """Work in float64, with the least prices for which |dual| ≤ price · share / 2.

    The lower bound rests on that inequality.
    """
    for s in range(len(prices)):
        prices[s] = 0.0
        for pair in range(starts[s], starts[s + 1]):
            a, b, top = pairs[pair, 0], pairs[pair, 1], 0.0
            for i in range(charges.shape[1]):
                dual = np.float64(duals[pair, i])
                charges[a, i] += dual
                charges[b, i] -= dual
                top = max(top, abs(dual))
            prices[s] = max(prices[s], 2 * top / share[pair])


# Communities


class CommunityDuals:
    """A dual for each member and centre of one community, so that its pairs are never listed."""

    def __init__(self, soft: SoftSets, community: int, width: int) -> None:
        members = soft.communities.members.take(np.array([community]))
        mean = members.values.mean()
        self._points, self._weights = members.columns, members.values / mean
        self._allowance_per_bound = 2 * float(soft.communities.pair_counts[community] / mean**2)
        self._number = len(soft.sets) + community
        self._order = np.tile(np.arange(len(self._points)), (width, 1))
        self._duals, self._multiplier = np.zeros(self._order.shape), 0.0
        self.state: tuple[Floats, ...] = (self._duals,)
        self.work = 30 + self._duals.size / 50

    def begin(self, x: Floats, bounds: Floats, balance: float) -> Floats:
        self._limits = float(bounds[self._number]) * self._allowance_per_bound, balance
        self._before = self._duals.copy()
        return np.bincount(self._points, self._weights, len(x)).astype(float)

    def step(self, ahead: Floats, charges: Floats) -> None:
        layout = self._order, self._points, self._weights, *self._limits
        guess = 0.95 * self._multiplier  # the search must start below the answer
        self._multiplier = _step_community(ahead, charges, self._duals, *layout, guess)

    def end(self, charges: Floats, prices: Floats) -> float:
        """The price must cover the charges on any part of the community, per pair it splits."""
        charges[self._points] += self._duals.T
        order = np.argsort(-self._duals / self._weights, axis=1)[:, :-1]
        inside = np.cumsum(self._weights[order], axis=1)
        charged = np.cumsum(np.take_along_axis(self._duals, order, axis=1), axis=1)
        per_pair = (charged / (inside * (self._weights.sum() - inside))).max(initial=0)
        prices[self._number] = per_pair * self._allowance_per_bound
        return float(np.square(self._duals - self._before).sum())


@kernel
def _step_community(
    ahead: Floats,
    charges: Floats,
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
                duals[i, member] += OVER_RELAXATION * (wanted - duals[i, member])
                charges[points[member], i] += duals[i, member]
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


# Loads


class LoadDuals:
    """A dual for each centre: a toll where it is too full, or a reward where it is too empty."""

    def __init__(self, loads: Loads, width: int) -> None:
        self.loads = loads
        self._tolls, self._lower, self._upper = np.zeros((3, width))
        self._unit = float(loads.weights.mean())
        self._weights = (loads.weights / self._unit).astype(np.float32)
        self.state: tuple[Floats, ...] = (self._tolls,)
        self.work = 40 + len(self._weights) * width / 500

    def begin(self, x: Floats, bounds: Floats, balance: float) -> Floats:
        self._step, self._before = 1 / (len(x) * balance), self._tolls.copy()
        self._lower[:] = self.loads.lower / self._unit
        # Twice the total weight stands in for an infinite limit.
        self._upper[:] = np.minimum(self.loads.upper / self._unit, 2 * len(x))
        return self._weights

    def step(self, ahead: Floats, charges: Floats) -> None:
        width = len(self._tolls)
        wanted = self._tolls / self._step + (self._weights @ ahead)[:width]
        tolls = self._step * (wanted - np.clip(wanted, self._lower, self._upper))
        self._tolls += np.where(tolls, OVER_RELAXATION, 1) * (tolls - self._tolls)
        charges[:, :width] += self._weights[:, None] * self._tolls.astype(np.float32)

    def end(self, charges: Floats, prices: Floats) -> float:
        charges += np.outer(self.loads.weights / self._unit, self._tolls)
        return len(charges) * float(np.square(self._tolls - self._before).sum())

    def most_charged(self) -> float:
        """Return the most that the tolls can add to the cost of rows that keep the loads."""
        return float(self._tolls @ np.where(self._tolls > 0, self._upper, self._lower))
