"""The assignment LP with limits on loads and no other constraint, as a flow of least cost.

Each centre has a price, and every row goes where cost + price · weight is least. Weight moves
along shortest paths between centres, from one with too much to one with too little, and the
prices follow. A last node stands for the room that centres have between their limits.

`share_loads` solves that LP, and may divide a few rows between centres. `UndividedSolver` then
gives each row one centre, so that the loads hold in every draw.
"""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.limits import WEIGHT_ERROR, Loads
from otuclust.core.lp.exact import AssignmentLP, LPResult
from otuclust.core.lp.highs import HighsModel, LinearProgram
from otuclust.core.rows import Rows
from otuclust.runtime.compiled import inlined, kernel

# A large flow starts from the prices of one row in so many. Fewer rows are quicker to solve, but
# leave more weight to move afterwards.
_THINNING = 6
# The kernel returns after about this much work, so that the time limit and Ctrl-C get a turn.
_CELLS_IN_A_CALL = 2 * 10**7
_NOT_KNOWN = -2  # in `_Network.movers`

# The integer program is first offered so many moves, and this many times more after each failure.
# More moves find cheaper assignments and tighter packings, but take longer.
_FIRST_CHOICES, _WIDENING, _MOST_CHOICES = 60, 6, 20_000
# It stops within this share of the cost, or after so many nodes. Less takes longer.
_GAP, _MOST_NODES = 2e-4, 200


class FlowResult(NamedTuple):
    x: Floats  # rows sum to 1; they are 0 or 1 if all weights are equal and divide the limits
    prices: Floats  # of a unit of weight at each centre: positive where full, negative where empty

    @property
    def probabilities(self) -> Rows:
        return Rows.from_dense(self.x, self.x > 0)


def share_loads(costs: Floats, loads: Loads, prices: Floats | None = None) -> FlowResult | None:
    """Return the cheapest shares that keep the loads. None proves that there are none.

    `costs` has a column for each centre, and is infinite where forbidden. The `prices` of a
    similar problem make it quicker.
    """
    weights, total = loads.weights, loads.weights.sum()
    if not np.isfinite(costs.min(axis=1)).all() or (loads.lower > loads.upper).any():
        return None
    if not loads.lower.sum() - loads.slack <= total <= loads.upper.sum() + loads.slack:
        return None
    heavy = np.flatnonzero(weights > 0)
    unit_costs = np.ascontiguousarray(costs[heavy].T / weights[heavy])
    flow = _least_flow(unit_costs, weights[heavy].astype(float), loads.lower, loads.upper, prices)
    if flow is None:
        return None
    x = np.zeros(costs.shape)
    x[np.arange(len(x)), costs.argmin(axis=1)] = 1.0
    x[heavy] = (flow.amounts / flow.amounts.sum(axis=0)).T
    return FlowResult(x, flow.prices[:-1] - flow.prices[-1])


class UndividedSolver:
    """The `LPSolver` for loads with no soft constraint. Each solve starts from the last prices.

    With equal weights the flow divides no row, and is optimal. Otherwise an integer program places
    the divided rows, together with the rows that are cheapest to move.
    """

    def __init__(self) -> None:
        self._prices: Floats | None = None

    def approach(self, lp: AssignmentLP, bounds: Floats, *, settle: bool = False) -> Floats | None:
        assert lp.loads is not None
        if (flow := share_loads(lp.costs, lp.loads, self._prices)) is None:
            return None
        self._prices = flow.prices
        return flow.x

    def estimate(self, lp: AssignmentLP, bounds: Floats) -> LPResult:
        x = self.approach(lp, bounds)
        return LPResult(x, np.inf if x is None else lp.cost(x))

    def solve(self, lp: AssignmentLP, bounds: Floats, gap: float, rounds: int) -> LPResult:
        flow, loads = self.estimate(lp, bounds), lp.loads
        if (x := flow.x) is None:
            return flow
        assert loads is not None and self._prices is not None
        rounded = (np.arange(x.shape[1]) == x.argmax(axis=1)[:, None]).astype(float)
        if loads.kept_by(rounded) and x.max(axis=1).min() > 1 - 1e-6:
            return LPResult(rounded, flow.lower_bound)

        moves = _moves_by_price(lp.costs, loads, x, self._prices)
        choices = _FIRST_CHOICES + 2 * x.shape[1]
        while True:
            offered = x > 0
            offered.flat[moves[:choices]] = True
            undivided, refuted = _choose_among(lp.costs, loads, offered, flow.lower_bound)
            if undivided is not None:
                return LPResult(undivided, flow.lower_bound)
            if choices >= min(len(moves), _MOST_CHOICES) or effort.expired():
                is_infeasible = refuted and choices >= len(moves)
                return LPResult(None, np.inf if is_infeasible else flow.lower_bound)
            choices *= _WIDENING


def _moves_by_price(costs: Floats, loads: Loads, x: Floats, prices: Floats) -> Ints:
    """Return the unused cells of x as flat positions, cheapest first and then lightest first."""
    extra = costs + np.outer(loads.weights, prices)
    extra -= extra.min(axis=1, keepdims=True)
    unused = np.flatnonzero(np.isfinite(extra) & (x == 0) & (loads.weights > 0)[:, None])
    return unused[np.lexsort((loads.weights[unused // x.shape[1]], extra.flat[unused]))]


def _choose_among(
    costs: Floats, loads: Loads, offered: Flags, lower_bound: float
) -> tuple[Floats | None, bool]:
    """Give each row one of its offered centres. The flag says that this is proven impossible."""
    free = offered.sum(axis=1) > 1
    x = (offered & ~free[:, None]).astype(float)
    rows, columns = np.nonzero(offered[free])
    if not len(rows):
        return None, True
    program, unit, own_costs = LinearProgram(), loads.weights.max(), costs[free][rows, columns]
    goes = program.add_variables(own_costs)
    program.add_terms(program.add_constraints(1.0, np.ones(free.sum()))[rows], goes, 1.0)
    room_left = [(limit - loads.weights @ x) / unit for limit in (loads.lower, loads.upper)]
    within_loads = program.add_constraints(*room_left)
    program.add_terms(within_loads[columns], goes, loads.weights[free][rows] / unit)
    model = HighsModel(program.arrays())
    # The model holds only a part of the cost, about half of what its choices add up to.
    gap = min(_GAP * 2 * lower_bound / (own_costs.sum() or 1), 0.05)
    model.make_binary(goes, gap, _MOST_NODES)
    if (values := model.solve()) is None:
        return None, model.proven
    x[np.flatnonzero(free)[rows], columns] = values.round()
    return (x if loads.kept_by(x) else None), False


class _Network(NamedTuple):
    """Tables have a row for each centre; `excess` and `prices` end with the last node."""

    costs: Floats  # for a unit of weight
    amounts: Floats
    members: Ints  # the first `sizes` of each row have an amount there
    sizes: Ints
    movers: Ints  # the member that moves to each other centre most cheaply; -1 if none may
    lower: Floats
    upper: Floats
    accepted: Floats  # each centre's load as the last node sees it, always within the limits
    excess: Floats
    prices: Floats


def _least_flow(
    costs: Floats, weights: Floats, lower: Floats, upper: Floats, prices: Floats | None
) -> _Network | None:
    width, count = costs.shape
    if prices is None and count > 10 * _THINNING * width:
        # Steps of the golden ratio fall in with no pattern in the order of the rows.
        part = np.arange(count) * 0.6180339887 % 1 < 1 / _THINNING
        scale, some = weights[part].sum() / weights.sum(), np.ascontiguousarray(costs[:, part])
        if rough := _least_flow(some, weights[part], lower * scale, upper * scale, None):
            prices = rough.prices[:-1] - rough.prices[-1]
    flow = _start(costs, weights, lower, upper, np.zeros(width) if prices is None else prices)
    negligible = 1e-13 * float(weights.sum())
    paths = max(1, _CELLS_IN_A_CALL // (width * width + 4 * count))
    while True:
        taken = _augment(flow, negligible, paths)
        effort.spend(200 + costs.size / 60 + taken * (width * width + 2 * count) / 500)
        if taken < paths:
            tolerance = WEIGHT_ERROR * weights.sum() + 1e-8 * weights.max(initial=0)
            return None if np.abs(flow.excess).max() > tolerance else flow
        if effort.expired():
            raise effort.OutOfTime


def _start(
    costs: Floats, weights: Floats, lower: Floats, upper: Floats, prices: Floats
) -> _Network:
    """Send each row where it is cheapest at these prices, whatever the limits."""
    width, count = costs.shape
    upper = np.minimum(upper, max(2 * weights.sum(), lower.max()))
    labels = (costs + prices[:, None]).argmin(axis=0)
    reached = np.bincount(labels, weights, width)
    accepted = np.where(prices > 0, upper, np.where(prices < 0, lower, reached.clip(lower, upper)))
    flow = _Network(
        costs,
        np.zeros(costs.shape),
        np.empty(costs.shape, np.int32),
        np.bincount(labels, minlength=width),
        np.full((width, width), _NOT_KNOWN, np.int32),
        lower.astype(float),
        upper.astype(float),
        accepted.astype(float),
        np.append(reached - accepted, accepted.sum() - weights.sum()),
        np.append(prices, 0.0),
    )
    order = np.argsort(labels, kind="stable")
    places = np.arange(count) - (np.cumsum(flow.sizes) - flow.sizes)[labels[order]]
    flow.members[labels[order], places] = order
    flow.amounts[labels, np.arange(count)] = weights
    return flow


@kernel
def _augment(flow: _Network, negligible: float, paths: int) -> int:
    """Move weight along at most so many paths, and return how many there were."""
    last = len(flow.sizes)
    distances, before = np.empty(last + 1), np.empty(last + 1, np.int64)
    done, carried = np.empty(last + 1, np.bool_), np.empty(last + 1, np.int64)
    for taken in range(paths):
        end = _shortest_path(flow, negligible, distances, before, done)
        if end < 0:
            return taken
        for node in range(last + 1):
            flow.prices[node] -= min(distances[node], distances[end])
        amount, node = -flow.excess[end], end
        while before[node] >= 0:
            source = before[node]
            if node == last:
                amount = min(amount, flow.upper[source] - flow.accepted[source])
            elif source == last:
                amount = min(amount, flow.accepted[node] - flow.lower[node])
            else:
                carried[node] = flow.movers[source, node]
                amount = min(amount, flow.amounts[source, carried[node]])
            node = source
        amount = min(amount, flow.excess[node])
        flow.excess[node] -= amount
        flow.excess[end] += amount
        node = end
        while before[node] >= 0:
            source = before[node]
            if node == last:
                flow.accepted[source] += amount
            elif source == last:
                flow.accepted[node] -= amount
            else:
                _move(flow, carried[node], source, node, amount)
            node = source
    return paths


@inlined
def _shortest_path(
    flow: _Network, negligible: float, distances: Floats, before: Ints, done: Ints
) -> int:
    """Dijkstra's method from the nodes with too much, to the nearest with too little, or -1."""
    last = len(flow.sizes)
    for node in range(last + 1):
        distances[node] = 0.0 if flow.excess[node] > negligible else np.inf
        before[node], done[node] = -1, False
    while True:
        source, nearest = -1, np.inf
        for node in range(last + 1):
            if not done[node] and distances[node] < nearest:
                source, nearest = node, distances[node]
        if source < 0 or flow.excess[source] < -negligible:
            return source
        done[source] = True
        for node in range(last + 1):
            if not done[node]:
                length = (
                    _length(flow, source, node, negligible)
                    + flow.prices[node]
                    - flow.prices[source]
                )
                through = distances[source] + max(length, 0.0)
                if through < distances[node]:
                    distances[node], before[node] = through, source


@inlined
def _length(flow: _Network, source: int, target: int, negligible: float) -> float:
    """Return the least cost of moving a unit of weight from one node to another."""
    last, costs = len(flow.sizes), flow.costs
    if target == last:
        return 0.0 if flow.upper[source] - flow.accepted[source] > negligible else np.inf
    if source == last:
        return 0.0 if flow.accepted[target] - flow.lower[target] > negligible else np.inf
    if flow.movers[source, target] == _NOT_KNOWN:
        best, least = -1, np.inf
        for place in range(flow.sizes[source]):
            row = flow.members[source, place]
            if costs[target, row] - costs[source, row] < least:
                best, least = row, costs[target, row] - costs[source, row]
        flow.movers[source, target] = best
    row = flow.movers[source, target]
    return costs[target, row] - costs[source, row] if row >= 0 else np.inf


@inlined
def _move(flow: _Network, row: int, source: int, target: int, amount: float) -> None:
    """Move some of a row's weight, and keep `members` and `movers` up to date."""
    costs = flow.costs
    if flow.amounts[target, row] == 0:
        flow.members[target, flow.sizes[target]] = row
        flow.sizes[target] += 1
        for other in range(len(flow.sizes)):
            rival, own = flow.movers[target, other], costs[other, row] - costs[target, row]
            least = costs[other, rival] - costs[target, rival] if rival >= 0 else np.inf
            if rival != _NOT_KNOWN and own < least:
                flow.movers[target, other] = row
    flow.amounts[target, row] += amount
    flow.amounts[source, row] -= amount
    if flow.amounts[source, row] == 0:
        flow.sizes[source] -= 1
        place = 0
        while flow.members[source, place] != row:
            place += 1
        flow.members[source, place] = flow.members[source, flow.sizes[source]]
        for other in range(len(flow.sizes)):
            if flow.movers[source, other] == row:
                flow.movers[source, other] = _NOT_KNOWN
