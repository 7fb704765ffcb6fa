"""The assignment LP at sizes beyond the simplex method, by the primal-dual hybrid gradient method.

`FirstOrderSolver` alternates two steps in float32: the rows move against their costs and charges,
and the duals of `duals.py` move to charge the constraints that are broken. Its rows only come near
the bounds, so `repair` then makes them keep the bounds.

Any duals give a lower bound, and `repair` gives a feasible point. Both are computed in float64, so
the gap between them is proven however far the iteration has come.
"""

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.limits import Loads
from otuclust.core.lp.duals import (
    OVER_RELAXATION,
    CommunityDuals,
    Duals,
    LoadDuals,
    SetDuals,
    set_total,
    set_totals,
)
from otuclust.core.lp.exact import AssignmentLP, LPResult, as_rows
from otuclust.core.pair_sets import SoftSets
from otuclust.runtime.compiled import inlined, kernel
from otuclust.runtime.instructions import (
    FLOATS_PER_VECTOR,
    exceeds,
    larger,
    largest,
    load,
    repeat,
    store,
    total,
)

# A constraint counts as broken only by more than this rounding error.
SLACK = 1e-9

# A round ends with a restart and a lower bound. Shorter rounds stop sooner, but pay that more
# often.
_STEPS_IN_A_ROUND = 80
# The restart is from the mean of these steps. Averaging every step would double the time.
_AVERAGED = range(_STEPS_IN_A_ROUND - 1, _STEPS_IN_A_ROUND // 2, -5)
# The primal step over the dual step, at first. A larger one lowers the cost sooner, and a smaller
# one keeps the bounds sooner.
_FIRST_BALANCE = 3.0
# What a repair added to the cost is trusted this much less after each round. Nearer to 1 means
# fewer repairs in vain, but more rounds after one would have closed the gap.
_PREMIUM_DECAY = 0.85
# An estimate ends after so many rounds, or within this gap. More exact guides better, but is
# slower.
_ROUNDS_FOR_AN_ESTIMATE, _ROUGH_GAP = 20, 0.03
# A repair is quick only if the bounds leave it room. This share of the cost is spent on that, but
# no bound is tightened by more than the second share.
_PRICE_OF_ROOM, _MOST_ROOM = 4e-4, 0.03

# How long a repair tries each of its gentle ways: sweeps over the sets, rounds over the
# communities, rounds that restore the loads, and scalings in each of those. More take longer, but
# less often end in mixing all rows with one, which adds much to the cost.
_SWEEPS, _COMMUNITY_ROUNDS, _LOAD_ROUNDS, _SCALINGS = 200, 8, 12, 2000
# The kernel returns after so many sets, so that Ctrl-C gets a turn.
_SETS_IN_A_CALL = 1 << 17


class FirstOrderSolver:
    """An `LPSolver` that keeps its iterates, so a slightly different LP starts nearly solved.

    Its memory is (cliques + pairs + members of communities) × centres.
    """

    def __init__(self, lp: AssignmentLP) -> None:
        soft, (height, width) = lp.soft, lp.costs.shape
        self._x = np.zeros((height, width))
        self._x[np.arange(height), lp.costs.argmin(axis=1)] = 1.0
        self._charges = np.zeros((height, width))  # what the duals add to each cost
        self._prices = np.zeros(len(soft))
        self._unit = float(lp.costs[np.isfinite(lp.costs)].mean()) or 1.0
        self._balance = _FIRST_BALANCE

        # The kernels' copies: float32, costs in `_unit`, and padded to whole vectors.
        padded = -(-width // FLOATS_PER_VECTOR) * FLOATS_PER_VECTOR
        tables = np.zeros((4, height, padded), np.float32)
        self._x32, self._charges32, self._ahead32, self._costs32 = tables
        self._x32[:, :width], self._costs32[:, width:] = self._x, np.inf

        self._load_duals = None if lp.loads is None else LoadDuals(lp.loads, width)
        self._duals: list[Duals] = [SetDuals(soft, padded)] if len(soft.sets) else []
        self._duals += [CommunityDuals(soft, at, width) for at in range(len(soft.communities))]
        self._duals += [self._load_duals] if self._load_duals else []

    def solve(self, lp: AssignmentLP, bounds: Floats, gap: float, rounds: int) -> LPResult:
        """Stop at this relative gap, on proof of infeasibility, or after so many rounds."""
        best, cost, lower = None, np.inf, lp.least_cost
        finite_costs = np.where(np.isfinite(lp.costs), lp.costs, 0.0)
        highest = _highest_cost(lp)
        premium = 0.0  # what a repair is expected to add to the cost
        for done in range(1, rounds + 1):
            with effort.time_share(0.7):
                self._round(lp, self._with_room(lp, bounds, gap / 4))
                is_last = done == rounds or effort.expired()
            lower = max(lower, self.lower_bound(lp, bounds))
            if self._proves_infeasible(lower, highest):
                return LPResult(None, np.inf)
            # A repair takes as long as several rounds, so wait until one may close the gap.
            # With no costs to go by, try after rounds 1, 2, 4 and so on.
            unrepaired, premium = float(np.vdot(self._x, finite_costs)), premium * _PREMIUM_DECAY
            is_steady = unrepaired >= lower * (1 - gap) if highest else done.bit_count() == 1
            if is_last or (is_steady and (unrepaired + premium) * (1 - gap) <= lower):
                x = repair(self._x, lp, bounds, exact=False)
                if x is not None:
                    repaired = float(np.vdot(x, finite_costs))
                    premium = max(repaired - unrepaired, 0.0)
                    if repaired < cost:
                        best, cost = x, repaired
            if is_last or (best is not None and cost * (1 - gap) <= lower):
                break
        return LPResult(best, lower)

    def estimate(self, lp: AssignmentLP, bounds: Floats) -> LPResult:
        lower, highest = lp.least_cost, _highest_cost(lp)
        for done in range(_ROUNDS_FOR_AN_ESTIMATE):
            self._round(lp, bounds)
            before, lower = lower, max(lower, self.lower_bound(lp, bounds))
            if self._proves_infeasible(lower, highest):
                return LPResult(None, np.inf)
            is_near = abs(lp.cost(self._x) - lower) <= _ROUGH_GAP * lower
            if (done and is_near and lower <= before * (1 + 3 * _ROUGH_GAP)) or effort.expired():
                break
        return LPResult(self._x, lower)

    def approach(self, lp: AssignmentLP, bounds: Floats, *, settle: bool = False) -> Floats:
        """Take one round. With `settle`, take shorter primal steps, which favour feasibility."""
        balance = self._balance
        self._round(lp, self._with_room(lp, bounds, _PRICE_OF_ROOM) if settle else bounds)
        if settle:
            self._balance = balance / 3
        return self._x

    def lower_bound(self, lp: AssignmentLP, bounds: Floats) -> float:
        """Return the least cost with the charges, less the most that valid rows are charged."""
        for_loads = self._load_duals.most_charged() if self._load_duals else 0
        most_charged = self._unit * float(self._prices @ bounds + for_loads)
        return float((lp.costs + self._charges).min(axis=1).sum()) - most_charged

    def _proves_infeasible(self, lower_bound: float, highest_cost: float) -> bool:
        rounding_error = 1e-8 * (highest_cost + np.abs(self._charges).sum())
        return bool(lower_bound > highest_cost + rounding_error)

    def _with_room(self, lp: AssignmentLP, bounds: Floats, share_of_cost: float) -> Floats:
        """Tighten the bounds as far as their prices say that this share of the cost buys."""
        charged = self._unit * float(self._prices @ bounds)
        cost = lp.cost(self._x)
        if not cost:
            return bounds * (1 - _MOST_ROOM)
        room = share_of_cost * cost / charged if charged else 0.0
        return bounds * (1 - min(room, _MOST_ROOM))

    def _round(self, lp: AssignmentLP, bounds: Floats) -> None:
        """Iterate, then restart from the mean of the late iterates."""
        if effort.expired():
            return
        width, duals = self._x.shape[1], self._duals
        self._costs32[:, :width] = (lp.costs - lp.costs.min(axis=1, keepdims=True)) / self._unit
        if self._load_duals and lp.loads:
            self._load_duals.loads = lp.loads
        degrees = np.maximum(sum(one.begin(self._x, bounds, self._balance) for one in duals), 1)
        self._iterate((self._balance / degrees).astype(np.float32))
        step_work = 25 + self._x32.size / 500 + sum(one.work for one in duals)
        effort.spend(_STEPS_IN_A_ROUND * step_work)

        before, self._x = self._x, self._x32[:, :width].astype(float)
        self._x[self._x < 1e-6] = 0.0  # the precision of float32
        self._x /= self._x.sum(axis=1, keepdims=True)
        self._x32[:, :width], self._charges = self._x, np.zeros(self._x.shape)
        dual_move = sum(one.end(self._charges, self._prices) for one in duals)
        self._charges32[:, :width] = self._charges
        self._charges *= self._unit
        self._rebalance(float(degrees @ np.square(self._x - before).sum(axis=1)), dual_move)

    def _iterate(self, steps: Floats) -> None:
        state = [self._x32, *(part for one in self._duals for part in one.state)]
        sums = [np.zeros_like(part) for part in state]
        for step in range(_STEPS_IN_A_ROUND):
            _step_rows(self._x32, self._ahead32, self._costs32, self._charges32, steps)
            for one in self._duals:
                one.step(self._ahead32, self._charges32)
            if effort.expired():
                return
            if step in _AVERAGED:
                for summed, part in zip(sums, state, strict=True):
                    summed += part
        for summed, part in zip(sums, state, strict=True):
            np.divide(summed, len(_AVERAGED), out=part)

    def _rebalance(self, primal_move: float, dual_move: float) -> None:
        """Steer towards steps in proportion to how far each side still travels, with damping."""
        if primal_move > 1e-12 and dual_move > 0:
            wanted = np.sqrt(primal_move / dual_move) / self._balance
            balance = self._balance * float(np.clip(wanted, 0.1, 10)) ** 0.4
            self._balance = min(max(balance, _FIRST_BALANCE / 100), _FIRST_BALANCE * 1e4)


def _highest_cost(lp: AssignmentLP) -> float:
    """No rows cost more, so a lower bound above this proves that none keep the bounds."""
    return float(np.where(np.isfinite(lp.costs), lp.costs, 0.0).max(axis=1).sum())


@kernel
def _step_rows(x: Floats, ahead: Floats, costs: Floats, charges: Floats, steps: Floats) -> None:
    """Move each row against cost + charges and project it on the simplex; `ahead` extrapolates.

    An infinite cost forbids an entry. `charges` is cleared for the next step.
    """
    width, zero = x.shape[1], repeat(0.0)
    vectors = width // FLOATS_PER_VECTOR
    for point in range(len(x)):
        first, last = point * vectors, (point + 1) * vectors
        step, top = repeat(steps[point]), repeat(-np.inf)
        for at in range(first, last):
            moved = load(x, at) - step * (load(costs, at) + load(charges, at))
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
            store(x, at, old + repeat(OVER_RELAXATION) * (chance - old))
            store(charges, at, zero)


# The repair of rows that nearly keep their bounds


def repair(x: Floats, lp: AssignmentLP, limits: Floats, exact: bool) -> Floats | None:
    """Return rows near x that keep the loads and whose `totals` keep the limits, or None.

    The ends of broken constraints are drawn together, never onto an entry of infinite cost. If
    that does not settle, every row is mixed with one that all may use, which always does.
    """
    x, allowed = x.copy(), np.isfinite(lp.costs)
    for attempt in range(_LOAD_ROUNDS):
        if lp.loads and not lp.loads.kept_by(x) and not _scale_to_loads(x, lp.loads):
            break
        if not _draw_together(x, allowed, lp.soft, limits, exact, _SWEEPS // (1 + attempt)):
            break
        if not lp.loads or lp.loads.kept_by(x):
            return x
    return _mix_with_one_row(x, lp, limits, exact)


def totals(x: Floats, soft: SoftSets, exact: bool) -> Floats:
    """Return each constraint's separation if `exact`, else its Σ share · z, for dense rows."""
    return np.concatenate([set_totals(x, soft, exact), _community_totals(x, soft, exact)])


def _draw_together(
    x: Floats, allowed: Flags, soft: SoftSets, limits: Floats, exact: bool, sweeps: int
) -> bool:
    """Move the rows of broken constraints towards each other. True once all hold."""
    listed = len(soft.sets)
    for attempt in range(_COMMUNITY_ROUNDS):
        if not _draw_sets_together(x, allowed, soft, limits, exact, sweeps):
            break
        reached = _community_totals(x, soft, exact)
        broken = np.flatnonzero(reached > limits[listed:] + SLACK)
        if not len(broken):
            return True
        for community in broken:
            members = soft.communities.members.take(np.array([community]))
            middle = np.average(x[members.columns], axis=0, weights=members.values)
            # Overshoot more each time. That costs a little, but ends in fewer rounds.
            kept = limits[listed + community] / reached[community] * (1 - 1e-4 * 3**attempt)
            _move_all_towards(x, members.columns, middle, allowed, 1 - kept)
    return False


def _draw_sets_together(
    x: Floats, allowed: Flags, soft: SoftSets, limits: Floats, exact: bool, sweeps: int
) -> bool:
    """Sweep over the sets whose points moved, overshooting more each time. True once all hold."""
    moved_in, sets = np.zeros(len(x), np.int64), soft.sets
    for sweep in range(1, sweeps):
        # A wider margin ends in fewer sweeps, but moves the rows farther than they need go.
        margin = min(3e-4 * 1.06**sweep, 0.1)
        for first in range(0, len(sets), _SETS_IN_A_CALL):
            starts = soft.set_starts[first : first + _SETS_IN_A_CALL + 1]
            layout = starts, sets.pairs, sets.share, limits[first:]
            moves = _sweep(x, allowed, moved_in, sweep, margin, *layout, exact)
            effort.spend(30 + len(starts) / 100 + moves * x.shape[1] / 20)
        if moved_in.max() < sweep:
            return True
        if sweep > 2 and effort.expired():
            break
    return False


def _community_totals(x: Floats, soft: SoftSets, exact: bool) -> Floats:
    if not len(soft.communities):
        return np.zeros(0)
    if exact:
        effort.spend(float(np.square(soft.communities.members.sizes).sum()) * x.shape[1] / 300)
    return (soft.communities.separation if exact else soft.communities.variation)(as_rows(x))


def _scale_to_loads(x: Floats, loads: Loads) -> bool:
    """Scale columns and rows in turn, by Sinkhorn's method. Like rows stay alike; zeros stay."""
    factors, earlier_miss = np.ones(x.shape[1]), np.inf
    for done in range(_SCALINGS):
        effort.spend(20 + x.size / 500)
        reached = factors * (loads.weights / (x @ factors) @ x)
        wanted = np.clip(reached, loads.lower, loads.upper)
        miss = np.abs(wanted - reached).max()
        if miss <= loads.slack / 10:
            break
        if done % 50 == 0:  # give up where it has stalled
            if miss > earlier_miss * 0.8 or effort.expired():
                break
            earlier_miss = miss
        factors *= np.divide(wanted, reached, out=np.ones(len(factors)), where=reached > 0)
        factors = np.maximum(factors / factors.max(), 1e-12)
    x *= factors
    x /= x.sum(axis=1, keepdims=True)
    return loads.kept_by(x)


def _mix_with_one_row(x: Floats, lp: AssignmentLP, limits: Floats, exact: bool) -> Floats | None:
    """Keep a share of every row, and fill all up with one common row. Each z shrinks alike."""
    cost_for_all = lp.costs.sum(axis=0)
    while True:
        reached = totals(x, lp.soft, exact)
        broken = reached > limits + SLACK
        if not broken.any() and (not lp.loads or lp.loads.kept_by(x)):
            return x
        kept = (limits[broken] / reached[broken]).min(initial=1)
        if exact and broken.any():  # the separation shrinks a little less than z
            kept *= 1 - 1e-3
        for lost in (0, *np.geomspace(1e-7, 1, 40)):  # the loads may need a smaller share
            if (row := _common_row(x, kept * (1 - lost), cost_for_all, lp.loads)) is not None:
                break
        else:
            return None
        x = x * (kept * (1 - lost)) + row


def _common_row(x: Floats, kept: float, cost_for_all: Floats, loads: Loads | None) -> Floats | None:
    """Return the cheapest row that completes kept · x within the loads, if there is one."""
    least, most = np.zeros(len(cost_for_all)), np.where(np.isfinite(cost_for_all), 1 - kept, 0.0)
    if loads:
        present, weight = kept * (loads.weights @ x), loads.weights.sum()
        least = np.maximum(loads.lower - present, 0) / weight
        most = np.minimum(most, (loads.upper - present) / weight)
    left = 1 - kept - least.sum()
    if (least > most + 1e-12).any() or not -1e-12 <= left <= (most - least).sum() + 1e-12:
        return None
    order = np.argsort(cost_for_all)
    room = np.maximum(most - least, 0)[order]
    least[order] += np.clip(left - (np.cumsum(room) - room), 0, room)
    return least


@inlined
def _move_towards(row: Floats, target: Floats, allowed: Flags, fraction: float) -> None:
    """Close this fraction of the distance by the shortest move, which shares it out evenly."""
    surplus, room = 0.0, 0.0
    for i in range(len(row)):
        if row[i] > target[i]:
            surplus += row[i] - target[i]
        elif allowed[i]:
            room += target[i] - row[i]
    amount = min(fraction * surplus, room)
    for sign in (-1.0, 1.0):
        level, previous = 0.0, len(row) + 1
        while True:
            filled, unfilled = 0.0, 0
            for i in range(len(row)):
                gap = sign * (target[i] - row[i]) * allowed[i]
                if gap > level:
                    unfilled += 1
                elif gap > 0:
                    filled += gap
            if unfilled == 0 or unfilled >= previous:
                break
            level, previous = (amount - filled) / unfilled, unfilled
        for i in range(len(row)):
            row[i] += sign * min(max(sign * (target[i] - row[i]) * allowed[i], 0.0), level)


@kernel
def _move_all_towards(
    x: Floats, points: Ints, target: Floats, allowed: Flags, fraction: float
) -> None:
    for point in points:
        _move_towards(x[point], target, allowed[point], fraction)


@kernel
def _sweep(
    x: Floats,
    allowed: Flags,
    moved_in: Ints,
    sweep: int,
    margin: float,
    starts: Ints,
    pairs: Ints,
    share: Floats,
    limits: Floats,
    exact: bool,
) -> int:
    """Draw the pairs of each broken set together, and return how many pairs that was.

    `moved_in` holds the last sweep in which each row moved.
    """
    moves, before = 0, np.empty(x.shape[1])
    for s in range(len(starts) - 1):
        latest = 0
        for pair in range(starts[s], starts[s + 1]):
            latest = max(latest, moved_in[pairs[pair, 0]], moved_in[pairs[pair, 1]])
        if latest < sweep - 1:
            continue
        reached = set_total(x, pairs, share, starts[s], starts[s + 1], exact)
        if reached <= limits[s] + SLACK:
            continue
        fraction = (1 - limits[s] * (1 - margin) / reached) / 2
        for pair in range(starts[s], starts[s + 1]):
            a, b = pairs[pair, 0], pairs[pair, 1]
            for i in range(len(before)):
                before[i] = x[a, i]
            _move_towards(x[a], x[b], allowed[a], fraction)
            _move_towards(x[b], before, allowed[b], fraction)
            moved_in[a] = moved_in[b] = sweep
            moves += 1
    return moves
