"""`solve`: checks the arguments, finds a plan and verifies its promises."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from otuclust.core import strategy
from otuclust.core.algorithms.within_radius import check_reach
from otuclust.core.allowed import Oracle
from otuclust.core.constraints import Constraints, by_position
from otuclust.core.inputs.arguments import as_count, as_number, checked_weights
from otuclust.core.inputs.labels import Axis, Keys, index_of
from otuclust.core.inputs.limits import Matroid, allowed_sets, load_limits
from otuclust.core.loads.planning import check_room
from otuclust.core.metrics import LARGEST_COPIED, Metric, Space, make_space, warn_unless_metric
from otuclust.core.pair_sets import TOLERANCE
from otuclust.core.problem import Answer, Problem
from otuclust.core.search import effort
from otuclust.core.search.bar import shown
from otuclust.core.solution import Solution
from otuclust.core.stated import Stated
from otuclust.errors import InfeasibleError, InputError
from otuclust.runtime.log import Progress

Objective = Literal["center", "supplier", "median", "means"]

_SECONDS_FOR_A_PROOF = 300
# Of a time limit, the lower bound gets what the search left, and at least this share.
_LEAST_SHARE_FOR_THE_BOUND = 0.1
_POWERS = {"center": 0, "supplier": 0, "median": 1, "means": 2}


def solve(
    points: Any,
    objective: Objective = "means",
    *,
    k: int | None = None,
    constraints: Constraints | None = None,
    metric: Metric = "euclidean",
    facilities: Any = None,
    weights: ArrayLike | None = None,
    radius: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    matroid: Matroid | None = None,
    centroid: bool = False,
    strict: bool = True,
    exact: bool = False,
    time_limit: float | None = None,
    seed: int | None = 0,
    min_load: ArrayLike | None = None,
    max_load: ArrayLike | None = None,
    metric_params: Mapping[str, Any] | None = None,
    progress: bool | Progress = False,
) -> Solution:
    """Choose centres, and a distribution over assignments that meets the constraints.

    points: a row of coordinates each; any objects, for a callable metric; or a distance matrix.
    objective: "center" and "supplier" minimise the largest distance, "median" the expected sum
        of distances and "means" the root of the expected sum of squares.
    k, costs with budget, matroid: at most one limit on the centres. A matroid is a
        `PartitionMatroid`, or a function that says whether a list of facilities is independent.
    metric: a name from scipy.spatial.distance, "haversine" (km), "precomputed" or a function.
    facilities: where centres may be, by default at the points. For "precomputed", column numbers.
    weights: each point's weight in the sums.
    radius: no point goes farther. Unrestricted center and supplier then look for few centres.
    centroid: every centre is in its own cluster in every draw.
    strict: keep each psi itself; otherwise only twice psi is promised, as in the paper.
    exact: prove the optimum of a small problem with must-links only. With no time_limit, it
        raises NoSolutionError after 300 seconds.
    time_limit: after about so many seconds, return the best valid solution so far.
    min_load, max_load: the weight that an open centre takes: one number, or one for each facility.
        They hold in every draw or, with soft constraints, in expectation.
    metric_params: keywords for the metric, such as {"p": 3} for "minkowski".
    progress: True for a bar on standard error, or a function of stage, work done and total.

    A Series, DataFrame or dict is matched with the points or facilities by its labels.

    Raises InputError for bad input, InfeasibleError for requirements that are proven to conflict,
    and NoSolutionError if the search gives up.
    """
    if not isinstance(objective, str) or objective not in _POWERS:
        raise InputError(f"objective must be one of {', '.join(_POWERS)}, not {objective!r}.")
    seconds = None if time_limit is None else as_number(time_limit, "time_limit", infinite=True)
    allowance = _SECONDS_FOR_A_PROOF if exact and seconds is None else seconds
    with shown(progress) as bar, effort.limited(allowance, bar) as spent:
        space = make_space(points, facilities, metric, metric_params)
        if not space.shared and (objective == "center" or centroid):
            wish = "centroid=True" if centroid else 'objective="center" (unlike "supplier")'
            raise InputError(f"{wish} needs the facilities to be the points themselves.")
        rows = Axis("points", len(space.points), index_of(points))
        sites = _facility_axis(space, rows, facilities, metric)
        radius = None if radius is None else as_number(radius, "radius")
        generator = np.random.default_rng(None if seed is None else as_count(seed, "seed", 0))
        stated = Stated.of(by_position(constraints, rows), rows.count)
        cliques, power = stated.cliques(rows.count), _POWERS[objective]
        problem = Problem(
            space,
            cliques,
            checked_weights(weights, rows, "weights"),
            power,
            allowed_sets(sites, k, costs, budget, matroid),
            stated.between_cliques(cliques, strict),
            radius if radius is not None and power else np.inf,
        )
        problem = _with_loads(problem, sites, min_load, max_load)
        warn_unless_metric(space)
        ids = _ids_by_row(constraints, rows)
        with _naming(ids or (rows.keys if rows.is_labelled else None)):
            plan, bound = _plan(problem, stated, radius, centroid, exact, seconds, generator)
        solution = Solution(problem, stated, plan, centroid, bound)
        solution.timed_out, solution._ids, solution._index = spent.cut_short, ids, rows.keys
        solution._has_load_limits = min_load is not None or max_load is not None
        if seconds is not None:
            least = _LEAST_SHARE_FOR_THE_BOUND * seconds
            solution._seconds_for_bound = max(effort.seconds_left(), least)
    if metric == "precomputed" and np.size(points) > LARGEST_COPIED:
        _ = solution.lower_bound  # the matrix is not copied, and its owner may change it later
    if exact and solution.timed_out:
        warnings.warn("time_limit passed before the optimum was proven.", stacklevel=2)
    _verify(solution, problem, radius, centroid)
    return solution


def _facility_axis(space: Space, points: Axis, facilities: Any, metric: Metric) -> Axis:
    keys = points.keys if space.shared else index_of(facilities)
    if metric == "precomputed" and not space.shared:
        keys = space.columns and Keys(
            tuple(space.columns.names[at] for at in space.facilities), "index"
        )
    return Axis("facilities", len(space.facilities), keys)


def _with_loads(problem: Problem, sites: Axis, min_load: Any, max_load: Any) -> Problem:
    limits = load_limits(sites, min_load, max_load, float(problem.weights.sum()))
    if not len(problem.sites):
        raise InfeasibleError("The matroid allows no facility to be opened, even alone.")
    if limits is None:
        return problem
    whole = not len(problem.soft)
    return replace(problem, limits=limits.for_whole(problem.clique_weights) if whole else limits)


def _ids_by_row(constraints: Constraints | None, points: Axis) -> Keys | None:
    """Return each point's ID, if the constraints have IDs. A point that they lack has its label."""
    if constraints is None or (ids := constraints._ids) is None:
        return None
    names = list(points.keys.names if points.keys else range(points.count))
    for name, row in zip(ids.names, points.positions(ids, "Constraints"), strict=True):
        if row >= 0:
            names[row] = name
    return Keys(tuple(names), "ids")


@contextmanager
def _naming(keys: Keys | None) -> Iterator[None]:
    """Let a conflict name its points as the caller does."""
    try:
        yield
    except InfeasibleError as error:
        if keys is None:
            raise

        def names(found: re.Match[str]) -> str:
            return ", ".join(repr(keys.names[int(number)]) for number in found[0].split(", "))

        raise InfeasibleError(
            re.sub(r"(?:(?<=oint )|(?<=oints ))\d+(, \d+)*", names, str(error))
        ) from None


def _plan(
    problem: Problem,
    stated: Stated,
    radius: float | None,
    centroid: bool,
    exact: bool,
    seconds: float | None,
    generator: np.random.Generator,
) -> Answer:
    if problem.limits:
        check_room(problem)
    search = partial(strategy.plan_freely, problem, centroid, generator)
    if radius is not None:
        check_reach(problem, radius)
        search = partial(strategy.plan_within, problem, radius, centroid, stated, generator)
    if exact:
        return strategy.plan_exactly(problem, centroid, radius, search if seconds else None)
    return search()


def _verify(solution: Solution, problem: Problem, radius: float | None, centroid: bool) -> None:
    """Check the promises on the user's own constraints, apart from how the plan was found."""
    audit, centres, chances = solution.audit(), solution.centers, solution.probabilities
    promised = audit.psi if problem.soft.strict else 2 * audit.psi
    kept = {
        "a constraint": (audit.separation <= promised + TOLERANCE).all(),
        "the sum of probabilities": np.allclose(chances.sum(axis=1), 1, rtol=0, atol=TOLERANCE),
        "the limit on centres": problem.allowed.admits(centres),
        "a limit on loads": problem.limits is None
        or problem.limits.at(centres, problem.clique_weights).admit(solution.loads, slacks=10),
        "the radius": np.isfinite(solution.cost)
        and (radius is None or problem.power or solution.cost <= radius),
        "the centroid constraint": not centroid
        or solution.reassigns
        or chances[centres].diagonal().min() >= 1 - TOLERANCE,
    }
    if broken := [promise for promise, holds in kept.items() if not holds]:
        cause = (
            "Is the oracle a matroid? If so, this"
            if isinstance(problem.allowed, Oracle)
            else "This"
        )
        raise RuntimeError(f"The solution breaks {broken[0]}. {cause} is a bug in otuclust.")
