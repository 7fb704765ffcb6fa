"""What `solve` returns: centres, a distribution over assignments, and its audit."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort, pickles
from otuclust.core.algorithm2_3 import reassign_centres
from otuclust.core.arguments import Keys, holds_text, numbered_pairs
from otuclust.core.limits import (
    AllowedSets,
    AtMost,
    AtMostPerPart,
    Knapsack,
    LoadLimits,
    MatroidOracle,
)
from otuclust.core.lower_bound import PendingBound
from otuclust.core.pair_sets import TOLERANCE, ConstraintTable
from otuclust.core.problem import Problem, Proposal
from otuclust.core.rounding import kleinberg_tardos, separation
from otuclust.core.rows import Rows


@dataclass(frozen=True)
class Audit:
    """How often each constraint's pairs are separated, beside what was asked for.

    `Solution.audit()` returns it. Each array has an entry for each constraint, in the order in
    which they were added. Printing it gives a summary.

    Parameters
    ----------
    kind : array of str
        "must_link", "bound", "group" or "community".
    psi : array of float
        The share of the constraint's pairs that may be separated.
    separation : array of float
        The share that a draw separates on average. It is computed exactly, and not sampled.

    Examples
    --------
    >>> from otuclust import Constraints, solve
    >>> constraints = Constraints().bound([(1, 2)], psi=0.25)
    >>> audit = solve([0, 1, 10, 11], k=2, constraints=constraints).audit()
    >>> audit.separation.round(2).tolist(), audit.met.tolist()
    ([0.25], [True])
    """

    __module__ = "otuclust"  # the name that pickles use

    kind: NDArray[np.str_]
    psi: Floats
    separation: Floats

    @property
    def met(self) -> Flags:
        """Whether each separation is at most its psi, to a tolerance of 10⁻⁶."""
        return self.separation <= self.psi + TOLERANCE

    def __len__(self) -> int:
        return len(self.psi)

    def __str__(self) -> str:
        summary = f"{int(self.met.sum()):,} of {len(self):,} constraints met"
        if self.met.all():
            return summary
        return f"{summary}; the largest excess is {(self.separation - self.psi).max():.3g}"

    def __getstate__(self) -> pickles.Plain:
        return pickles.stamped(vars(self))

    def __setstate__(self, state: pickles.Plain) -> None:
        vars(self).update(pickles.current("Audit", state))


@dataclass(frozen=True)
class SolveRequest:
    """What was asked of `solve`, as far as a solution needs it for later questions."""

    problem: Problem
    constraints: ConstraintTable
    centroid: bool
    has_load_limits: bool  # as arguments; the problem has none if they could never bind
    ids: Keys | None  # the ID of each point, if the constraints went by IDs
    index: Keys | None  # the labels that the points came with
    seconds_for_bound: float | None = None


class Solution:
    """Centres, and a probability distribution over the assignments of points to them.

    `solve` returns it. Call `sample` to draw one assignment. With no constraints but must-links,
    every draw is the same.

    Attributes
    ----------
    centers : array of int
        The open facilities, as ascending row numbers. By default the facilities are the points.
    probabilities : SciPy sparse array
        Points × centers: the chance that each point gets each centre. Do not draw from the rows one
        by one, since that breaks the constraints.
    cost : float
        For center and supplier, the largest distance in any draw. For median, the expected sum of
        weight · distance. For means, the root of the expected sum of weight · distance².
    algorithm : str
        What was run, in words.
    ratio : float or None
        The cost is proven to be at most this many times the optimum. `guarantee` says which
        optimum.
    reassigns : bool
        Whether a draw may replace a centre by a member of its cluster, which `centroid=True` can
        need. `cost` is then an upper bound, and `probabilities` are those of the clusters.
    timed_out : bool
        Whether `time_limit` ended some step early.

    Examples
    --------
    >>> from otuclust import solve
    >>> solution = solve([0, 1, 2, 10, 11, 12], "median", k=2)
    >>> solution.centers.tolist(), solution.cost
    ([1, 4], 4.0)
    """

    __module__ = "otuclust"  # the name that pickles use

    def __init__(
        self,
        request: SolveRequest,
        proposal: Proposal,
        bound: float | PendingBound,
        timed_out: bool,
    ) -> None:
        problem, proposal = request.problem, proposal.trimmed()
        self._request, self._bound = request, bound
        self.centers = proposal.centres
        self._set_probabilities(proposal.probabilities.take(problem.cliques))
        self.cost = float(problem.root(proposal.value))
        self.algorithm = proposal.algorithm
        ratio = None if problem.space.fault else proposal.ratio
        self.ratio = None if ratio is None else float(ratio)
        self.reassigns, self.timed_out = proposal.reassigns, timed_out

    @cached_property
    def lower_bound(self) -> float:
        """No allowed centres and distribution that meet the constraints have a lower `cost`.

        It is worked out on first use, which for a large median or means takes quadratic time.
        """
        problem, bound = self._request.problem, self._bound
        with effort.limited(self._request.seconds_for_bound):
            value = bound.work_out(problem) if isinstance(bound, PendingBound) else bound
        return float(problem.root(value))

    @property
    def loads(self) -> Floats:
        """The expected weight at each of `centers`."""
        rows = self._rows
        weights = self._request.problem.weights[rows.rows] * rows.values
        return np.bincount(rows.columns, weights, len(self.centers)).astype(float)

    @property
    def loads_hold(self) -> str | None:
        """How `min_load` and `max_load` hold: "in every draw" or "in expectation". Else None."""
        if not self._request.has_load_limits:
            return None
        never_bind = self._request.problem.load_limits is None
        draws_are_equal = len(self._rows.values) == len(self._rows)
        return "in every draw" if never_bind or draws_are_equal else "in expectation"

    @property
    def guarantee(self) -> str:
        """The promises of this solution, in words."""
        soft = self._request.problem.soft
        promise = "twice its psi" if len(soft) and not soft.strict else "its psi"
        kept = f"Each constraint holds within {promise}."
        if self.loads_hold:
            kept += f" The limits on loads hold {self.loads_hold}."
        if self.timed_out:
            kept += " The time limit ended the search early."
        if self.ratio is None:
            return f"{kept} No approximation ratio is proven."
        optimum = "the optimum"
        if len(soft) and soft.strict:
            optimum += " of the problem with each psi tightened to psi / (2 - psi)"
        return f"{kept} The cost is at most {self.ratio:g} times {optimum}."

    def sample(self, seed: int | np.random.Generator | None = None) -> Ints:
        """Draw one assignment, and return each point's centre as a row number of the facilities.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draw. Without one, each call makes a new draw.

        Examples
        --------
        >>> from otuclust import solve
        >>> solve([0, 1, 2, 10, 11, 12], k=2).sample(seed=1).tolist()
        [1, 1, 1, 4, 4, 4]
        """
        labels = self.centers[kleinberg_tardos(self._rows, np.random.default_rng(seed))]
        return reassign_centres(self._request.problem.space, labels) if self.reassigns else labels

    def assign(self, new_points: Any) -> Ints:
        """Return the nearest centre of each new point, as a row number of the facilities.

        Constraints, loads and the radius do not apply to new points.

        Parameters
        ----------
        new_points : array, DataFrame or list
            In the same form as the points. For a precomputed metric, further rows of the matrix.

        Examples
        --------
        >>> from otuclust import solve
        >>> solve([0, 1, 2, 10, 11, 12], k=2).assign([3, 9]).tolist()
        [1, 4]
        """
        distances = self._request.problem.space.to_new_points(self.centers, new_points)
        return self.centers[distances.argmin(axis=0)]

    def separation(self, pairs: Any) -> Floats:
        """Return the exact probability that a draw puts each pair in different clusters.

        Parameters
        ----------
        pairs : array of shape (m, 2)
            Any pairs of points, with or without a constraint. If the constraints named points by
            ID, so do the pairs.

        Examples
        --------
        >>> from otuclust import solve
        >>> solve([0, 1, 10, 11], k=2).separation([(0, 1), (1, 2)]).tolist()
        [0.0, 1.0]
        """
        ids = self._request.ids or (self._request.index if holds_text(pairs) else None)
        return separation(self._rows, numbered_pairs(pairs, ids, len(self._rows)))

    def audit(self) -> Audit:
        """Return each constraint's exact separation beside its psi.

        Examples
        --------
        >>> from otuclust import Constraints, solve
        >>> print(solve([0, 1, 10, 11], k=2, constraints=Constraints().must_link([(1, 2)])).audit())
        1 of 1 constraints met
        """
        return self._audit

    def write_lp(self, path: str | PathLike[str]) -> None:
        """Write the paper's assignment LP for these centres, for use with another solver.

        In strict mode its bounds are psi / (2 - psi).

        Parameters
        ----------
        path : str or path
            The file is in MPS format if its name ends in .mps, and otherwise in LP format.

        Examples
        --------
        >>> from otuclust import solve
        >>> solve([0, 1, 10, 11], k=2).write_lp("model.lp")
        """
        from otuclust.core.export import paper_model  # PuLP is slow to import

        request, problem = self._request, self._request.problem
        radius = self.cost if problem.minimises_radius else problem.max_distance
        pinned = request.centroid and not self.reassigns
        model = paper_model(problem, request.constraints, self.centers, radius, pinned)
        write = model.writeMPS if fspath(path).lower().endswith(".mps") else model.writeLP
        write(fspath(path))

    def __repr__(self) -> str:
        return f"<Solution: {len(self.centers)} centers, cost {self.cost:.6g}, {self.algorithm}>"

    def __getstate__(self) -> pickles.Plain:
        request, bound = self._request, self._bound
        rebuilt = "_request", "_bound", "_rows", "probabilities", "_audit"
        state = {
            "problem": _plain_problem(request.problem),
            "constraints": pickles.plain_table(request.constraints),
            "probabilities": pickles.plain_rows(self._rows),
            "bound": dict(vars(bound)) if isinstance(bound, PendingBound) else bound,
            "seconds_for_bound": request.seconds_for_bound,
            "centroid": request.centroid,
            "has_load_limits": request.has_load_limits,
            "ids": pickles.plain_keys(request.ids),
            "index": pickles.plain_keys(request.index),
            "attributes": pickles.other_attributes(self, *rebuilt),
        }
        return pickles.stamped(state)

    def __setstate__(self, state: pickles.Plain) -> None:
        state = pickles.current("Solution", state)
        vars(self).update(state["attributes"])
        constraints, bound = pickles.table_from(state["constraints"]), state["bound"]
        self._request = SolveRequest(
            _problem_from(state["problem"], constraints),
            constraints,
            state["centroid"],
            state["has_load_limits"],
            pickles.keys_from(state["ids"]),
            pickles.keys_from(state["index"]),
            state["seconds_for_bound"],
        )
        self._bound = PendingBound(**bound) if isinstance(bound, dict) else bound
        self._set_probabilities(pickles.rows_from(state["probabilities"]))

    @cached_property
    def _audit(self) -> Audit:
        constraints = self._request.constraints
        return Audit(constraints.kinds, constraints.psi, constraints.separation(self._rows))

    def _set_probabilities(self, rows: Rows) -> None:
        """The caller gets a copy, so that changing it cannot affect the draws."""
        self._rows, shape = rows, (len(rows), len(self.centers))
        self.probabilities = csr_array((rows.values, rows.columns, rows.starts), shape, copy=True)


def _plain_problem(problem: Problem) -> pickles.Plain:
    """The cliques and soft sets are left out, since they follow from the constraints."""
    limits, plain_limits = problem.load_limits, None
    if limits:
        plain_limits = {"lower": limits.lower, "upper": limits.upper, "total": limits.total}
    return {
        "space": pickles.plain_space(problem.space),
        "weights": problem.weights,
        "power": problem.power,
        "minimises_radius": problem.minimises_radius,
        "allowed": _plain_allowed(problem.allowed),
        "strict": problem.soft.strict,
        "max_distance": problem.max_distance,
        "load_limits": plain_limits,
    }


def _problem_from(plain: pickles.Plain, constraints: ConstraintTable) -> Problem:
    space, limits = pickles.space_from(plain["space"]), plain["load_limits"]
    cliques = constraints.cliques(len(space.points))
    return Problem(
        space,
        cliques,
        plain["weights"],
        plain["power"],
        _allowed_from(plain["allowed"], len(space.facilities)),
        constraints.between_cliques(cliques, plain["strict"]),
        plain["minimises_radius"],
        plain["max_distance"],
        limits and LoadLimits(limits["lower"], limits["upper"], limits["total"]),
    )


def _plain_allowed(allowed: AllowedSets) -> pickles.Plain:
    if isinstance(allowed, AtMost):
        return {"k": allowed.k}
    if isinstance(allowed, Knapsack):
        return {"prices": allowed.prices, "budget": allowed.budget}
    if isinstance(allowed, AtMostPerPart):
        return {"parts": allowed.parts, "limits": allowed.limits}
    assert isinstance(allowed, MatroidOracle)
    return {"function": allowed.function}


def _allowed_from(plain: pickles.Plain, facility_count: int) -> AllowedSets:
    if "k" in plain:
        return AtMost(facility_count, plain["k"])
    if "prices" in plain:
        return Knapsack(plain["prices"], plain["budget"])
    if "parts" in plain:
        return AtMostPerPart(plain["parts"], plain["limits"])
    return MatroidOracle(plain["function"], facility_count)
