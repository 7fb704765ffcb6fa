"""Solves the assignment LP so that the promise on ψ is kept, with the solver that suits its size.

`least_cost` serves median and means, and `least_radius` serves center and supplier.

The LP bounds z, but strict mode promises the separation, which lies between z and 2z / (1 + z).
The *safe* bounds ψ / (2 − ψ) always keep that promise, and the approximation ratios rest on them.
They often give up more than is needed. So each bound is then fitted to the rows that were found,
somewhere between the safe bound and ψ, and the LP is solved again.
"""

from dataclasses import replace

import numpy as np

from otuclust.arrays import Flags, Floats
from otuclust.core import effort
from otuclust.core.bisection import least_guess
from otuclust.core.lp.exact import AssignmentLP, LPResult, LPSolver, solve_assignment
from otuclust.core.lp.first_order import SLACK, FirstOrderSolver, repair, totals
from otuclust.core.lp.transport import UndividedSolver
from otuclust.core.pair_sets import SoftSets
from otuclust.core.rows import Rows
from otuclust.errors import InputError

# The first-order solver stops within this share of the optimum, or after so many rounds. A smaller
# gap gives a lower cost and ratio, but takes longer.
GAP, _ROUNDS = 0.005, 30
# More rounds would prove or find more radii near the least one, at every step of the bisection.
_ROUNDS_FOR_FEASIBILITY = 10
# Terms are pairs × the centres open to them. HiGHS is exact, but slower above so many. It takes
# more if the pairs are no more than the rows: many pairs for each make the simplex method stall.
_MOST_TERMS_FOR_HIGHS, _MOST_SPARSE_TERMS_FOR_HIGHS = 400, 3000
# A larger LP would take gigabytes for each of its tables.
_MOST_CELLS = 2 * 10**8
# How often bounds are loosened, and then tightened, before the repair. More rounds save a little
# more cost, and each takes a solve.
_LOOSENING_ROUNDS, _MOST_TIGHTENING_ROUNDS = 3, 10
# With this share of the constraints broken, the repair takes over. A larger share is quicker, but
# the repair does not look at costs.
_FEW_BROKEN = 0.003


def least_cost(lp: AssignmentLP, below: float = np.inf) -> LPResult:
    """Return a cheap x that keeps the promise, and a lower bound for the LP with the safe bounds.

    It may return no x as soon as it sees that none costs less than `below`.
    """
    soft, solver = lp.soft, solver_for(lp)
    if not isinstance(solver, FirstOrderSolver):  # one more solve is cheap, and may settle it
        loose = solver.estimate(lp, soft.psi)
        if loose.x is None or loose.lower_bound >= below:
            return LPResult(None, loose.lower_bound)
        if len(soft) and not _share_broken(loose.x, soft):
            return loose
    with effort.time_share(0.6):
        safe = solver.solve(lp, soft.safe_bounds, GAP, _ROUNDS)
    if not soft.strict or not len(soft):
        return safe
    fitted = _from_psi(lp) if safe.x is None else _loosened(solver, lp, safe.x)
    found = [x for x in (safe.x, fitted) if x is not None]
    return LPResult(min(found, key=lp.cost, default=None), safe.lower_bound)


def least_radius(lp: AssignmentLP, at_least: float, below: float) -> LPResult:
    """Bisect for the least radius in [at_least, below) at which some x keeps the promise.

    The costs are distances. The lower bound is a radius under which the LP with the safe bounds is
    proven to have no solution.
    """
    radii, refuted = radii_to_try(lp, at_least, below), [-np.inf]

    def attempt(radius: float) -> Floats | None:
        if radius < radii[-1] and effort.expired():
            return None
        effort.report("Narrowing the radius")
        try:
            found = find_feasible(lp, lp.costs <= radius)
        except effort.OutOfTime:
            return None
        if found.lower_bound == np.inf:
            refuted.append(radius)
        return found.x

    def attempt_unless_known(radius: float) -> Floats | None:
        return at_widest if radius == radii[-1] else attempt(radius)

    # Often the widest radius fails, or the narrowest succeeds. Either spares the bisection.
    x = at_widest = attempt(radii[-1]) if len(radii) else None
    if at_widest is not None and len(radii) > 1 and (x := attempt(radii[0])) is None:
        x = least_guess(attempt_unless_known, radii[1:])[0]
    return LPResult(x, float(radii[radii > max(refuted)].min(initial=below)))


def radii_to_try(lp: AssignmentLP, at_least: float, below: float) -> Floats:
    """Return the distances in [at_least, below) that could be the least feasible radius."""
    distances = lp.costs
    at_least = max(at_least, distances.min(axis=1).max())
    # One centre for all keeps every bound, but perhaps not the loads.
    enough = np.inf if lp.loads else max(at_least, distances.max(axis=0).min())
    radii = np.union1d(distances[(distances > at_least) & (distances <= enough)], [at_least])
    return radii[radii < below]


def find_feasible(lp: AssignmentLP, allowed: Flags) -> LPResult:
    """Return any x on the allowed cells that keeps the promise, whatever it costs.

    The lower bound is infinite if the safe bounds are proven out of reach, and otherwise 0.
    """
    lp = replace(lp, costs=np.where(allowed, 0.0, np.inf))
    if not lp.loads and (open_to_all := allowed.all(axis=0)).any():
        together = np.zeros(allowed.shape)
        together[:, open_to_all.argmax()] = 1
        return LPResult(together, 0.0)
    soft = lp.soft
    safe = solver_for(lp).solve(lp, soft.safe_bounds, 0, _ROUNDS_FOR_FEASIBILITY)
    x = _from_psi(lp) if safe.x is None and soft.strict and len(soft) else safe.x
    return LPResult(x, np.inf if safe.lower_bound == np.inf else 0.0)


def solver_for(lp: AssignmentLP) -> LPSolver:
    soft = lp.soft
    if (cells := (len(lp.costs) + soft.lp_rows) * lp.costs.shape[1]) > _MOST_CELLS:
        raise InputError(
            f"The LP would have {cells:,} cells (constrained points and pairs, times centres); "
            f"the limit is {_MOST_CELLS:,}. Use fewer centres or fewer pairs."
        )
    if not len(soft):
        return UndividedSolver()
    choices = np.isfinite(lp.costs).sum(axis=1)
    terms = (choices[soft.sets.pairs].min(axis=1) - 1).sum()
    if lp.loads:
        terms += choices.sum() / 2
    is_sparse = len(soft.sets.pairs) <= len(choices)
    most = _MOST_SPARSE_TERMS_FOR_HIGHS if is_sparse else _MOST_TERMS_FOR_HIGHS
    if not choices.all() or (terms <= most and not len(soft.communities)):
        return _SimplexSolver()
    return FirstOrderSolver(lp)


def fitted_bounds(x: Floats, soft: SoftSets, previous: Floats) -> Floats:
    """Return the LP bounds at which rows shaped like these have a separation of exactly ψ."""
    if not soft.strict or not len(soft):
        return previous
    z, separated = totals(x, soft, exact=False), totals(x, soft, exact=True)
    fitted = np.divide(soft.psi * z, separated, out=previous.copy(), where=separated > 1e-7)
    return np.clip(fitted, soft.safe_bounds, soft.psi)


def keep_promise(solver: LPSolver, lp: AssignmentLP, x: Floats, bounds: Floats) -> Floats | None:
    """Make rows that are near `bounds` valid: tighten the bounds that need it, then repair."""
    if isinstance(solver, UndividedSolver):
        return solver.solve(lp, bounds, 0, 0).x
    soft, is_exact = lp.soft, isinstance(solver, _SimplexSolver)
    for done in range(_MOST_TIGHTENING_ROUNDS):
        # The first-order solver needs two rounds to come near, and HiGHS gains little after three.
        if (is_exact or done > 1) and _share_broken(x, soft) <= _FEW_BROKEN:
            break
        if is_exact and done > 2:
            break
        effort.report("Settling the constraints", done, _MOST_TIGHTENING_ROUNDS)
        bounds = np.minimum(bounds, fitted_bounds(x, soft, bounds))
        if effort.expired() or (tightened := solver.approach(lp, bounds, settle=True)) is None:
            break
        x = tightened
    return repair(x, lp, soft.psi, exact=soft.strict)


def _loosened(solver: LPSolver, lp: AssignmentLP, x: Floats) -> Floats | None:
    """In strict mode, spend the room that x leaves between its separations and ψ."""
    bounds = lp.soft.safe_bounds
    for _ in range(_LOOSENING_ROUNDS):
        wider = fitted_bounds(x, lp.soft, bounds)
        if np.allclose(wider, bounds, 1e-4, 0) or (looser := solver.approach(lp, wider)) is None:
            break
        x, bounds = looser, wider
    return keep_promise(solver, lp, x, bounds)


def _from_psi(lp: AssignmentLP) -> Floats | None:
    """Where the safe bounds are out of reach, start from ψ itself and tighten."""
    solver, psi = solver_for(lp), lp.soft.psi
    loose = solver.solve(lp, psi, GAP, _ROUNDS_FOR_FEASIBILITY // 2).x
    return None if loose is None else keep_promise(solver, lp, loose, psi)


def _share_broken(x: Floats, soft: SoftSets) -> float:
    return float((totals(x, soft, soft.strict) > soft.psi + SLACK).mean())


class _SimplexSolver:
    """The exact solution of `exact.py`, as an `LPSolver`."""

    def solve(self, lp: AssignmentLP, bounds: Floats, gap: float, rounds: int) -> LPResult:
        costs, entries = lp.costs, Rows.from_dense(lp.costs, np.isfinite(lp.costs))
        try:
            found = solve_assignment(entries, lp.soft.sets, bounds, loads=lp.loads)
        except effort.OutOfTime:
            nearest = np.arange(costs.shape[1]) == costs.argmin(axis=1)[:, None]
            return LPResult(repair(nearest.astype(float), lp, bounds, exact=False), lp.least_cost)
        if found is None:
            return LPResult(None, np.inf)
        return LPResult(found.probabilities.to_dense(costs.shape[1]), found.cost)

    def estimate(self, lp: AssignmentLP, bounds: Floats) -> LPResult:
        return self.solve(lp, bounds, 0, 0)

    def approach(self, lp: AssignmentLP, bounds: Floats, *, settle: bool = False) -> Floats | None:
        return self.solve(lp, bounds, 0, 0).x
