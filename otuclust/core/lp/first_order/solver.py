"""The assignment LP by the primal-dual hybrid gradient method, with a certified gap."""

import numpy as np

from otuclust.arrays import Floats
from otuclust.core.lp.first_order.forces import CommunityForce, Force, LoadForce, SetForce
from otuclust.core.lp.first_order.projections import step_points
from otuclust.core.lp.first_order.repair import repair
from otuclust.core.lp.task import Certified, Task
from otuclust.core.search import effort
from otuclust.runtime.instructions import FLOATS_PER_VECTOR

_STEPS_IN_A_ROUND = 80
_AVERAGED = range(_STEPS_IN_A_ROUND - 1, _STEPS_IN_A_ROUND // 2, -5)
_FIRST_BALANCE = 3.0
_PREMIUM_DECAY = 0.85
_ROUNDS_FOR_AN_ESTIMATE = 20
_ROUGH_GAP = 0.03
# A repair is quick only if the bounds leave it room. This much of the cost is spent on that.
_PRICE_OF_ROOM = 4e-4
_MOST_ROOM = 0.03


class FirstOrderLP:
    """Keeps its iterates, so a problem with slightly other costs or bounds starts nearly solved.

    It iterates in float32. Any duals give a lower bound and `repair` gives a feasible point, both
    in float64, so the gap is proven however far the iteration has come. Memory is
    (points + pairs + members) × centres.
    """

    def __init__(self, task: Task) -> None:
        soft, (height, width) = task.soft, task.costs.shape
        padded = -(-width // FLOATS_PER_VECTOR) * FLOATS_PER_VECTOR
        self.x = np.zeros((height, width))
        self.x[np.arange(height), task.costs.argmin(axis=1)] = 1.0
        self.pull = np.zeros((height, width))  # what the duals add to each cost
        self._x, self._pull, self._ahead, self._costs = np.zeros((4, height, padded), np.float32)
        self._x[:, :width], self._costs[:, width:] = self.x, np.inf
        self.unit = float(task.costs[np.isfinite(task.costs)].mean()) or 1.0
        self._prices = np.zeros(len(soft))
        self._balance = _FIRST_BALANCE  # the primal step over the dual step
        self._loads = None if task.loads is None else LoadForce(task.loads, width)
        self.forces: list[Force] = [SetForce(soft, padded)] if len(soft.sets) else []
        self.forces += [CommunityForce(soft, at, width) for at in range(len(soft.communities))]
        self.forces += [self._loads] if self._loads else []

    def solve(self, task: Task, bounds: Floats, gap: float, rounds: int) -> Certified:
        """Stop at this relative gap, on proof of infeasibility, or after so many rounds."""
        best, cost, floor = None, np.inf, task.least
        finite = np.where(np.isfinite(task.costs), task.costs, 0.0)
        dearest = _dearest(task)
        premium = 0.0  # what a repair is expected to add to the cost
        for done in range(1, rounds + 1):
            with effort.share(0.7):
                self._round(task, self._with_room(task, bounds, gap / 4))
                last = done == rounds or effort.expired()
            floor = max(floor, self.floor(task, bounds))
            if self._refutes(floor, dearest):
                return Certified(None, np.inf)
            # A repair takes as long as several rounds, so wait until one may close the gap.
            unrepaired, premium = float(np.vdot(self.x, finite)), premium * _PREMIUM_DECAY
            # With no costs to go by, try after rounds 1, 2, 4 and so on.
            settled = unrepaired >= floor * (1 - gap) if dearest else done.bit_count() == 1
            if last or (settled and (unrepaired + premium) * (1 - gap) <= floor):
                x = repair(self.x, task, bounds, exact=False)
                if x is not None:
                    reached = float(np.vdot(x, finite))
                    premium = max(reached - unrepaired, 0.0)
                    best, cost = (x, reached) if reached < cost else (best, cost)
            if last or (best is not None and cost * (1 - gap) <= floor):
                break
        return Certified(best, floor)

    def estimate(self, task: Task, bounds: Floats) -> Certified:
        floor, dearest = task.least, _dearest(task)
        for done in range(_ROUNDS_FOR_AN_ESTIMATE):
            self._round(task, bounds)
            before, floor = floor, max(floor, self.floor(task, bounds))
            if self._refutes(floor, dearest):
                return Certified(None, np.inf)
            near = abs(task.cost(self.x) - floor) <= _ROUGH_GAP * floor
            if (done and near and floor <= before * (1 + 3 * _ROUGH_GAP)) or effort.expired():
                break
        return Certified(self.x, floor)

    def approach(self, task: Task, bounds: Floats, *, settle: bool = False) -> Floats:
        """Take one round. With `settle`, take shorter primal steps, which favour feasibility."""
        balance = self._balance
        self._round(task, self._with_room(task, bounds, _PRICE_OF_ROOM) if settle else bounds)
        if settle:
            self._balance = balance / 3
        return self.x

    def floor(self, task: Task, bounds: Floats) -> float:
        """Return what the present duals prove."""
        return float((task.costs + self.pull).min(axis=1).sum()) - self.charged(bounds)

    def charged(self, bounds: Floats) -> float:
        """Return the most that `pull` can add to the cost of rows that keep the constraints."""
        return self.unit * float(
            self._prices @ bounds + (self._loads.charged() if self._loads else 0)
        )

    def _refutes(self, floor: float, dearest: float) -> bool:
        return bool(floor > dearest + 1e-8 * (dearest + np.abs(self.pull).sum()))

    def _with_room(self, task: Task, bounds: Floats, price: float) -> Floats:
        """Tighten the bounds as far as their prices say that this share of the cost buys."""
        charged = self.unit * float(self._prices @ bounds)
        cost = task.cost(self.x)
        room = price * cost / charged if charged and cost else _MOST_ROOM * (not cost)
        return bounds * (1 - min(room, _MOST_ROOM))

    def _round(self, task: Task, bounds: Floats) -> None:
        """Iterate, then restart from the mean of the late iterates."""
        if effort.expired():
            return
        width, x, forces = self.x.shape[1], self._x, self.forces
        self._costs[:, :width] = (task.costs - task.costs.min(axis=1, keepdims=True)) / self.unit
        if self._loads and task.loads:
            self._loads.loads = task.loads
        degrees = np.maximum(sum(force.begin(self.x, bounds, self._balance) for force in forces), 1)
        self._iterate((self._balance / degrees).astype(np.float32))
        effort.spend(_STEPS_IN_A_ROUND * (25 + x.size / 500 + sum(force.work for force in forces)))

        before, self.x = self.x, x[:, :width].astype(float)
        self.x[self.x < 1e-6] = 0.0
        self.x /= self.x.sum(axis=1, keepdims=True)
        x[:, :width], self.pull = self.x, np.zeros(self.x.shape)
        dual_move = sum(force.end(self.pull, self._prices) for force in forces)
        self._pull[:, :width] = self.pull
        self.pull *= self.unit
        self._rebalance(float(degrees @ np.square(self.x - before).sum(axis=1)), dual_move)

    def _iterate(self, steps: Floats) -> None:
        state = [self._x, *(part for force in self.forces for part in force.state)]
        sums = [np.zeros_like(part) for part in state]
        for step in range(_STEPS_IN_A_ROUND):
            step_points(self._x, self._ahead, self._costs, self._pull, steps)
            for force in self.forces:
                force.step(self._ahead, self._pull)
            if effort.expired():
                return
            if step in _AVERAGED:
                for total, part in zip(sums, state, strict=True):
                    total += part
        for total, part in zip(sums, state, strict=True):
            np.divide(total, len(_AVERAGED), out=part)

    def _rebalance(self, primal_move: float, dual_move: float) -> None:
        """Steer towards steps in proportion to how far each side still travels."""
        if primal_move > 1e-12 and dual_move > 0:
            wanted = np.sqrt(primal_move / dual_move) / self._balance
            balance = self._balance * float(np.clip(wanted, 0.1, 10)) ** 0.4
            self._balance = min(max(balance, _FIRST_BALANCE / 100), _FIRST_BALANCE * 1e4)


def _dearest(task: Task) -> float:
    return float(np.where(np.isfinite(task.costs), task.costs, 0.0).max(axis=1).sum())
