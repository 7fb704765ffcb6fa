"""Linear and integer programs, built from arrays and solved by HiGHS.

Build one with `LinearProgram`, and call its `solve`. For integer variables, duals or repeated
solves, hand its arrays to a `HighsModel`. Ctrl-C and the caller's time limit reach every solve.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event, Thread, current_thread, main_thread
from typing import Any

import highspy
import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.core import effort
from otuclust.core.components import connected_components
from otuclust.errors import NoSolutionError

UNLIMITED_NODES = 2**31 - 1

# Simplex time grows faster than size, but each call has a fixed cost: small blocks share a call.
_TERMS_IN_A_BATCH = 6000
# A tenth of HiGHS's default. It takes a few more pivots, and leaves errors far below our audit's.
_FEASIBILITY_TOLERANCE = 1e-8
# Each solve gets this long even after the time limit, so that a small program can still end.
_LEAST_SECONDS = 0.1
# An LP this small ends within a fraction of a second, and a thread would only slow it.
_MOST_TERMS_WITHOUT_A_THREAD = 10_000
# After a signal we wait this long for HiGHS. Longer ends it more surely, but delays the exit.
_SECONDS_TO_WIND_DOWN = 1.0
# Heuristics of HiGHS that run searches of their own, which a limit on nodes does not bound.
_NESTED_SEARCHES = ("rins", "rens", "root_reduced_cost")
_INFEASIBLE = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
)


@dataclass(frozen=True)
class ProgramArrays:
    """Minimise costs · v over v ≥ 0 with lower ≤ A v ≤ upper; A's terms are sorted by column."""

    costs: Floats
    lower: Floats
    upper: Floats
    rows: Ints
    columns: Ints
    values: Floats


class LinearProgram:
    """Collects non-negative variables and constraints. The objective must be bounded below."""

    def __init__(self) -> None:
        nothing = np.zeros(0, np.int64)
        self._costs: list[Floats] = [np.zeros(0)]
        self._limits: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))]
        self._terms: list[tuple[Ints, Ints, Floats]] = [(nothing, nothing, np.zeros(0))]
        self._width = self._height = 0

    def add_variables(self, costs: Floats) -> Ints:
        """Add a variable for each cost, and return their numbers."""
        self._costs.append(costs)
        self._width += len(costs)
        return np.arange(self._width - len(costs), self._width)

    def add_constraints(self, lower: Floats | float, upper: Floats) -> Ints:
        """Add a constraint with no terms yet for each upper limit, and return their numbers."""
        self._limits.append((np.broadcast_to(lower, upper.shape), upper))
        self._height += len(upper)
        return np.arange(self._height - len(upper), self._height)

    def add_terms(self, constraints: Ints, variables: Ints, factors: Floats | float) -> None:
        """Add factor × variable to each constraint. Repeated terms add up."""
        self._terms.append((constraints, variables, np.broadcast_to(factors, variables.shape)))

    def arrays(self) -> ProgramArrays:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        lower, upper = (np.concatenate(part) for part in zip(*self._limits, strict=True))
        keys, term = np.unique(columns.astype(np.int64) << 32 | rows, return_inverse=True)
        sums = np.bincount(term, values, len(keys)).astype(float)
        keys, sums = keys[sums != 0], sums[sums != 0]
        costs = np.concatenate(self._costs)
        return ProgramArrays(costs, lower, upper, keys & 0xFFFFFFFF, keys >> 32, sums)

    def solve(self) -> Floats | None:
        """Return an optimal vertex, or None if there is no feasible point."""
        whole = self.arrays()
        empty = np.bincount(whole.rows, minlength=self._height) == 0
        if (np.maximum(whole.lower, -whole.upper)[empty] > _FEASIBILITY_TOLERANCE).any():
            return None
        solution = np.zeros(self._width)
        for variables, batch in _independent_batches(whole):
            values = HighsModel(batch).solve()
            if values is None:
                return None
            solution[variables] = values
        return solution


class HighsModel:
    """A program held by HiGHS. After a change, the next solve starts from the last basis."""

    def __init__(self, program: ProgramArrays) -> None:
        highs: Any = highspy.Highs()  # its stubs take float64 only, not any floating type
        self._highs = highs
        self._unit, self._integer = _cost_unit(program.costs), False
        self.proven = False  # the last solve ended on an optimum, or showed that there is none
        self._set(output_flag=False, solver="simplex", parallel="off")
        self._set(primal_feasibility_tolerance=_FEASIBILITY_TOLERANCE)
        width, height = len(program.costs), len(program.upper)
        nothing = np.zeros(0, np.int32)
        self._highs.addRows(height, program.lower, program.upper, 0, nothing, nothing, np.zeros(0))
        self._highs.addCols(
            width,
            program.costs / self._unit,
            np.zeros(width),
            np.full(width, np.inf),
            len(program.values),
            starts_of(np.bincount(program.columns, minlength=width))[:-1].astype(np.int32),
            program.rows.astype(np.int32),
            program.values,
        )

    def add_variable(self, constraints: Ints, factor: float) -> None:
        """Add a variable of no cost, with this factor in each of the constraints."""
        rows = constraints.astype(np.int32)
        self._highs.addCol(0.0, 0.0, np.inf, len(rows), rows, np.full(len(rows), factor))

    def limit_sum(self, variables: Ints, most: float) -> None:
        """Add the constraint that these variables add up to at most so much."""
        columns = variables.astype(np.int32)
        self._highs.addRow(-np.inf, most, len(columns), columns, np.ones(len(columns)))

    def make_binary(self, variables: Ints, gap: float = 0.0, nodes: int = UNLIMITED_NODES) -> None:
        """Make variables 0 or 1. The search ends at this relative gap, or after so many nodes."""
        columns, count, self._integer = variables.astype(np.int32), len(variables), True
        self._highs.changeColsBounds(count, columns, np.zeros(count), np.ones(count))
        self._highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
        self._set(solver="choose", mip_rel_gap=gap, mip_abs_gap=0.0, mip_max_nodes=nodes)
        self._set(mip_feasibility_tolerance=_FEASIBILITY_TOLERANCE)
        if nodes < UNLIMITED_NODES:  # switch off the work that nodes do not count
            self._set(mip_allow_restart=False, mip_pscost_minreliable=0)
            self._set(**{f"mip_heuristic_run_{name}": False for name in _NESTED_SEARCHES})

    def solve(self) -> Floats | None:
        """Return an optimal vertex, or the best integer solution found; None if there is none."""
        highs = self._highs
        self._pass_on_the_time_limit()
        run_highs(highs, integer=self._integer)
        status, info = highs.getModelStatus(), highs.getInfo()
        pivots, terms = max(info.simplex_iteration_count, 0), highs.getNumNz()
        effort.spend((1500 + 2 * terms + pivots * (10 + terms / 200)) * (9 if self._integer else 1))
        self.proven = status in (*_INFEASIBLE, highspy.HighsModelStatus.kOptimal)
        timed_out = status == highspy.HighsModelStatus.kTimeLimit
        effort.current().cut_short |= timed_out
        if status in _INFEASIBLE:
            return None
        if self._integer and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        if self.proven or self._integer:
            return np.array(highs.getSolution().col_value)
        if timed_out:
            raise effort.OutOfTime
        raise NoSolutionError(f"The LP solver stopped: {highs.modelStatusToString(status)}.")

    @property
    def duals(self) -> Floats:
        """By how much the optimum rises with each constraint's limit."""
        return self._unit * np.array(self._highs.getSolution().row_dual)

    @property
    def lower_bound(self) -> float:
        """No integer solution costs less."""
        return self._unit * float(self._highs.getInfo().mip_dual_bound)

    def _pass_on_the_time_limit(self) -> None:
        if (left := effort.seconds_left()) < np.inf:
            # The clock of an LP runs on from its earlier solves.
            used = 0.0 if self._integer else self._highs.getRunTime()
            self._set(time_limit=used + max(left, _LEAST_SECONDS))

    def _set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def run_highs(highs: Any, *, integer: bool = False) -> None:
    """Do `highs.run()`. Say `integer` for a model with integer variables, however small.

    Python handles signals only between its own instructions, so the main thread waits while
    another one solves. Whatever a signal raises there ends the solve and is passed on.
    """
    small = not integer and highs.getNumNz() <= _MOST_TERMS_WITHOUT_A_THREAD
    if small or current_thread() is not main_thread():
        highs.run()
        return
    ended = Event()
    failures: list[Exception] = []

    def work() -> None:
        try:
            highs.run()
        except Exception as error:
            failures.append(error)
        finally:
            ended.set()

    try:
        Thread(target=work, name="HiGHS", daemon=True).start()
        while not ended.wait(0.1):  # a signal that another thread receives wakes no waiter
            pass
    except BaseException:
        # HiGHS reads its time limit as it goes. A callback would need the GIL at every pivot.
        highs.setOptionValue("time_limit", 0.0)
        ended.wait(_SECONDS_TO_WIND_DOWN)
        raise
    if failures:
        raise failures[0]


def _independent_batches(whole: ProgramArrays) -> Iterator[tuple[Ints, ProgramArrays]]:
    """Yield independent parts of the program, each with its variables' numbers in the whole."""
    width = len(whole.costs)
    edges = np.column_stack([whole.columns, whole.rows + width])
    block = connected_components(width + len(whole.upper), edges)[whole.columns]
    batch = (np.cumsum(np.bincount(block)) // _TERMS_IN_A_BATCH)[block]
    order = np.argsort(batch, kind="stable")
    for terms in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
        if len(terms):
            kept, rows = np.unique(whole.rows[terms], return_inverse=True)
            variables, columns = np.unique(whole.columns[terms], return_inverse=True)
            limits = whole.lower[kept], whole.upper[kept]
            part = ProgramArrays(
                whole.costs[variables], *limits, rows, columns, whole.values[terms]
            )
            yield variables, part


def _cost_unit(costs: Floats) -> float:
    """HiGHS's tolerances are absolute, so bring the typical cost near 1 whatever its unit."""
    sizes = np.abs(costs[costs != 0])
    return float(max(np.median(sizes), sizes.max() * 1e-9)) if len(sizes) else 1.0
