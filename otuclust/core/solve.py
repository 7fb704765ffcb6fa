"""`solve`: checks the arguments, picks the strongest algorithm that applies, and checks the result.

Which algorithm runs:

- `exact=True`: the integer model of `facility_location.py`.
- A given `radius`: `given_radius.py`, or the steps below with the radius as the objective. For a
  sum, the cost is then lowered within the radius.
- Limits on loads: `with_loads.py`.
- Otherwise Algorithm 1, which is Algorithm 4 for a radius under must-links alone. Algorithm 2 or 3
  follows for `centroid=True`, and `local_search.py` then lowers the cost.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from otuclust.arrays import Ints
from otuclust.core import algorithm1, algorithm2_3, effort, facility_location, given_radius
from otuclust.core.arguments import Axis, Keys, as_count, as_number, checked_weights, index_of
from otuclust.core.assignment import alternate, assign, proposal_for
from otuclust.core.constraints import Constraints, by_position, constraint_table, ids_by_row
from otuclust.core.distances import LARGEST_COPIED, Metric, Space, make_space
from otuclust.core.limits import AtMost, Matroid, MatroidOracle, allowed_sets, load_limits
from otuclust.core.local_search import improve
from otuclust.core.lower_bound import PendingBound
from otuclust.core.pair_sets import TOLERANCE
from otuclust.core.problem import Problem, Proposal
from otuclust.core.solution import Solution, SolveRequest
from otuclust.core.swap_search import search_centres
from otuclust.core.with_loads import check_room, solve_with_loads
from otuclust.errors import InfeasibleError, InputError, NoSolutionError
from otuclust.runtime.log import Progress

Objective = Literal["center", "supplier", "median", "means"]

_OBJECTIVES = ("center", "supplier", "median", "means")
# Without a time limit, a proof is given up after this long, since some would never end.
_SECONDS_FOR_A_PROOF = 300
# Of a time limit, the lower bound gets what the search left, and at least this share. More gives a
# better bound, but passes the limit by more.
_LEAST_SHARE_FOR_THE_BOUND = 0.1
# No search follows if the constraints add less than this share to the ordinary centres' value. A
# smaller share would search more often, for gains no larger than itself.
_NEGLIGIBLE = 1e-3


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

    Limit the centres with at most one of `k`, `budget` and `matroid`. With none, any may open.
    A Series, DataFrame or dict is matched with the points or facilities by its labels.

    Parameters
    ----------
    points : array, DataFrame or list
        A row of coordinates for each point. With `metric="precomputed"`, a matrix of distances.
        With a function as the metric, any objects.
    objective : "means", "median", "center" or "supplier", default "means"
        What to make least. "means" is the root of the expected sum of squared distances, and
        "median" the expected sum of distances. "center" and "supplier" are the largest distance
        in any draw; only "supplier" takes `facilities`.
    k : int, optional
        The most centres to open.
    constraints : Constraints, optional
        Which points must stay together, and how often.
    metric : str or function, default "euclidean"
        A name from `scipy.spatial.distance`, "haversine" (latitude and longitude in degrees,
        distances in km), "precomputed", or a function of a point and a facility.
    facilities : array, DataFrame or list, optional
        Where centres may open, in the same form as the points. By default, at the points. With a
        precomputed matrix, the numbers or names of some of its columns.
    weights : array, Series or dict, optional
        Each point's weight in the sums and the loads, by default 1. Constraints are not weighted.
    radius : float, optional
        No point goes farther, in any draw. With no limit on centres, "center" and "supplier" then
        look for few centres.
    costs : array, Series or dict, optional
        What it costs to open each facility. Give it with `budget`.
    budget : float, optional
        The most that the open facilities may cost together.
    matroid : PartitionMatroid or function, optional
        Which facilities may be open together. A function is given a list of their row numbers, and
        says whether they may. The sets that it accepts must form a matroid.
    centroid : bool, default False
        Keep every centre in its own cluster, in every draw.
    strict : bool, default True
        Keep each constraint's psi. False is the paper's method, which promises only twice psi.
    exact : bool, default False
        Prove the optimum, for a small problem with no constraints but must-links and loads. Without
        `time_limit`, it gives up after 300 seconds.
    time_limit : float, optional
        After about so many seconds, return the best valid solution so far.
    seed : int or None, default 0
        The same seed gives the same solution, unless a time limit is reached. None takes a new one.
    min_load : float, array, Series or dict, optional
        The least weight that an open centre takes: one number, or one for each facility.
    max_load : float, array, Series or dict, optional
        The most weight that a centre takes. Both limits hold in every draw or, if some psi is
        between 0 and 1, on average over the draws.
    metric_params : dict, optional
        Keywords for the metric, such as `{"p": 3}` for "minkowski".
    progress : bool or function, default False
        True shows a bar on standard error. A function is called with the name of the stage, the
        work done and its total, which is 0 if it is not known.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        An argument is wrong.
    InfeasibleError
        The requirements are proven to conflict.
    NoSolutionError
        The search gave up, although a solution may exist.

    Examples
    --------
    Points 2 and 3 are far apart, but may be separated in only a quarter of the draws:

    >>> from otuclust import Constraints, solve
    >>> constraints = Constraints().bound([(2, 3)], psi=0.25)
    >>> solution = solve([0, 1, 2, 10, 11, 12], "median", k=2, constraints=constraints)
    >>> solution.separation([(2, 3)]).round(2).tolist()
    [0.25]
    >>> labels = solution.sample(seed=1)
    """
    if not isinstance(objective, str) or objective not in _OBJECTIVES:
        raise InputError(f"objective must be one of {', '.join(_OBJECTIVES)}, not {objective!r}.")
    seconds = None if time_limit is None else as_number(time_limit, "time_limit", infinite=True)
    allowance = _SECONDS_FOR_A_PROOF if exact and seconds is None else seconds
    with effort.progress_shown(progress) as show, effort.limited(allowance, show) as spent:
        space = make_space(points, facilities, metric, metric_params)
        _check_centres_are_points(space, objective, centroid)
        rows = Axis("points", len(space.points), index_of(points))
        sites = _facility_axis(space, rows, facilities, metric)
        radius = None if radius is None else as_number(radius, "radius")
        generator = np.random.default_rng(None if seed is None else as_count(seed, "seed", 0))
        table = constraint_table(by_position(constraints, rows), rows.count)
        cliques, minimises_radius = table.cliques(rows.count), objective in ("center", "supplier")
        problem = Problem(
            space,
            cliques,
            checked_weights(weights, rows, "weights"),
            power=2 if objective == "means" else 1,
            allowed=allowed_sets(sites, k, costs, budget, matroid),
            soft=table.between_cliques(cliques, strict),
            minimises_radius=minimises_radius,
            max_distance=np.inf if radius is None or minimises_radius else radius,
        )
        problem = _with_load_limits(problem, sites, min_load, max_load)
        if space.fault:
            warnings.warn(f"{space.fault}, so no approximation ratio applies.", stacklevel=2)
        has_load_limits = min_load is not None or max_load is not None
        ids = ids_by_row(constraints, rows)
        request = SolveRequest(problem, table, centroid, has_load_limits, ids, rows.keys)

        with _naming_points(ids or (rows.keys if rows.is_labelled else None)):
            best, bound = _search(request, radius, exact, bool(seconds), generator)
        if seconds is not None:
            for_bound = max(effort.seconds_left(), _LEAST_SHARE_FOR_THE_BOUND * seconds)
            request = replace(request, seconds_for_bound=for_bound)
        solution = Solution(request, best, bound, spent.cut_short)

    if metric == "precomputed" and np.size(points) > LARGEST_COPIED:
        _ = solution.lower_bound  # the matrix is not copied, and its owner may change it later
    if exact and solution.timed_out:
        warnings.warn("time_limit passed before the optimum was proven.", stacklevel=2)
    _verify(solution, problem, radius, centroid)
    return solution


# The arguments


def _check_centres_are_points(space: Space, objective: str, centroid: bool) -> None:
    if not space.shared and (objective == "center" or centroid):
        wish = "centroid=True" if centroid else 'objective="center" (unlike "supplier")'
        raise InputError(f"{wish} needs the facilities to be the points themselves.")


def _facility_axis(space: Space, points: Axis, facilities: Any, metric: Metric) -> Axis:
    if space.shared:
        keys = points.keys
    elif metric != "precomputed":
        keys = index_of(facilities)
    elif space.columns:
        keys = Keys(tuple(space.columns.names[at] for at in space.facilities), "index")
    else:
        keys = None
    return Axis("facilities", len(space.facilities), keys)


def _with_load_limits(problem: Problem, sites: Axis, min_load: Any, max_load: Any) -> Problem:
    limits = load_limits(sites, min_load, max_load, float(problem.weights.sum()))
    if not len(problem.sites):
        raise InfeasibleError("The matroid allows no facility to be opened, even alone.")
    if limits is None:
        return problem
    if not len(problem.soft):  # each clique then goes whole to one centre
        limits = limits.for_undivided(problem.clique_weights)
    return replace(problem, load_limits=limits)


@contextmanager
def _naming_points(keys: Keys | None) -> Iterator[None]:
    """In the message of a conflict, replace the numbers of points by the caller's labels."""
    try:
        yield
    except InfeasibleError as error:
        if keys is None:
            raise

        def names(found: re.Match[str]) -> str:
            return ", ".join(repr(keys.names[int(number)]) for number in found[0].split(", "))

        message = re.sub(r"(?:(?<=[Pp]oint )|(?<=[Pp]oints ))\d+(, \d+)*", names, str(error))
        raise InfeasibleError(message) from None


# The choice of algorithm


def _search(
    request: SolveRequest,
    radius: float | None,
    exact: bool,
    has_time_limit: bool,
    generator: np.random.Generator,
) -> tuple[Proposal, float | PendingBound]:
    """Return the best proposal, and a lower bound or what is needed to find one."""
    problem, centroid = request.problem, request.centroid
    if problem.load_limits:
        check_room(problem, problem.load_limits)
    search = partial(_solve_freely, problem, centroid, generator)
    if radius is not None:
        given_radius.check_reach(problem, radius)
        search = partial(_solve_within, request, radius, generator)
    if exact:
        return _solve_exactly(problem, centroid, radius, search if has_time_limit else None)
    best = search()
    return best, _pending_bound(best, centroid)


def _pending_bound(best: Proposal, centroid: bool) -> PendingBound:
    # Algorithm 3's centres differ from draw to draw, and so may beat all pinned ones.
    return PendingBound(best.centres, best.value, pinned=centroid and not best.reassigns)


def _solve_freely(
    problem: Problem, centroid: bool, generator: np.random.Generator, enough: float = 0.0
) -> Proposal:
    """Solve a problem that has no given radius. The search may stop at a value that is `enough`."""
    if problem.load_limits:
        return solve_with_loads(problem, problem.load_limits, centroid, generator, enough)
    best, ordinary_value = _by_the_paper(problem, centroid, generator)
    if effort.current().cut_short:
        best = replace(best, ratio=None)
    # With no limit, only pinning leaves room for a search, and only in a small problem.
    if problem.allowed.is_unrestricted and not (centroid and problem.is_small):
        return best
    if len(problem.soft) or best.value > (enough or ordinary_value):
        enough = enough or ordinary_value * (1 + _NEGLIGIBLE)
        best = improve(problem, best, centroid, generator, enough) or best
    return best


def _by_the_paper(
    problem: Problem, centroid: bool, generator: np.random.Generator
) -> tuple[Proposal, float]:
    """Return a proposal with a ratio, and a value that no search can be expected to beat."""
    if problem.allowed.is_unrestricted:
        found = algorithm1.open_every_site(problem, generator)
        assert found is not None, "one centre for all keeps every bound"
        best = algorithm2_3.with_centroids(problem, found, generator) if centroid else found
        return best, found.value
    with effort.time_share(0.25 if len(problem.soft) else 0.9):
        centres = algorithm1.choose_centres(problem, generator)
    with effort.time_share(0.5 if centroid else 1):
        best = algorithm1.assign_to_centres(problem, centres, generator)
    if centroid and centres.cover and isinstance(problem.allowed, AtMost):
        best = algorithm2_3.k_center_with_centroids(problem, centres.cover, best, generator)
    elif centroid:
        best = algorithm2_3.with_centroids(problem, best, generator)
    return best, proposal_for(problem, centres.chosen, None).value


def _solve_within(request: SolveRequest, radius: float, generator: np.random.Generator) -> Proposal:
    """Find any solution within the radius. For a sum, then lower its cost."""
    problem, found = request.problem, None
    by_radius = problem.with_radius_objective()
    with effort.time_share(0.6 if problem.minimises_sum else 1):
        if problem.allowed.is_unrestricted and not problem.load_limits:
            with suppress(effort.OutOfTime), effort.time_share(0.8):
                found = given_radius.few_centres(by_radius, radius, request.centroid)
        if found is None:
            found = _shrink_to(request, by_radius, radius, generator)
    if problem.minimises_sum:
        return _cheapest_within(problem, found, request.centroid, generator)
    return found


def _shrink_to(
    request: SolveRequest, by_radius: Problem, radius: float, generator: np.random.Generator
) -> Proposal:
    """Make the radius small, or say why the given one is out of reach. A sum need only meet it."""
    centroid, wants_least = request.centroid, request.problem.minimises_radius
    first = best = _solve_freely(by_radius, centroid, generator, 0.0 if wants_least else radius)
    if best.value > radius and wants_least and not len(by_radius.lp_cliques):
        best = improve(by_radius, best, centroid, generator, radius) or best  # none has run yet
    if best.value <= radius:
        return best

    error = given_radius.explain_failure(by_radius, radius, request.constraints)
    if isinstance(error, InfeasibleError):
        raise error
    if (needed := _pending_bound(first, centroid).work_out(by_radius)) <= radius:
        raise error
    causes = {
        f"the limit on centres ({by_radius.allowed.name})": not by_radius.allowed.is_unrestricted,
        "the constraints": len(by_radius.soft),
        "the limits on loads": by_radius.load_limits,
        "centroid=True": centroid,
    }
    raise InfeasibleError(
        f"The radius {radius:g} conflicts with "
        f"{' and '.join(cause for cause, applies in causes.items() if applies)}: every allowed "
        f"set needs at least {needed:.6g}. A radius of {best.value:.10g} works."
    )


def _cheapest_within(
    problem: Problem, feasible: Proposal, centroid: bool, generator: np.random.Generator
) -> Proposal:
    """Lower the sum of a proposal that keeps `problem.max_distance`."""
    trimmed, x = feasible.trimmed(), None
    centres = trimmed.centres
    if len(problem.lp_cliques):
        x = trimmed.probabilities.take(problem.lp_cliques).to_dense(len(centres))
    as_it_is = proposal_for(problem, centres, x, centroid and not feasible.reassigns)
    if feasible.reassigns:  # twice each distance is within the radius, but only for these centres
        as_it_is = replace(feasible, value=algorithm2_3.value_after_reassigning(problem, feasible))

    found: list[Proposal | None] = [as_it_is]
    with suppress(effort.OutOfTime):
        if problem.admits(centres, centroid) and not effort.expired():
            found.append(assign(problem, centres, pinned=centroid)[0])
        if not problem.load_limits and not effort.expired():
            found.append(_with_centres_for_the_sum(problem, centres, centroid, generator))
    best = min(filter(None, found), key=lambda proposal: proposal.value)

    if problem.allowed.is_unrestricted:
        search_may_help = centroid and problem.is_small
    else:
        search_may_help = centroid or len(problem.soft) > 0
    if problem.load_limits or search_may_help:
        best = improve(problem, best, centroid, generator) or best
    return replace(best, algorithm="local search and LP within the radius, a heuristic", ratio=None)


def _with_centres_for_the_sum(
    problem: Problem, centres: Ints, centroid: bool, generator: np.random.Generator
) -> Proposal | None:
    if problem.allowed.is_unrestricted:
        moved = algorithm1.open_every_site(problem, generator)
    else:
        with effort.time_share(0.3 if len(problem.soft) else 0.9):
            centres = search_centres(problem, centres, generator)[0]
        moved = proposal_for(problem, centres, None)
        if len(problem.soft):
            moved = alternate(problem, centres, generator)[0]
    if moved is None or moved.value == np.inf:
        return None
    return algorithm2_3.pin(problem, moved.trimmed(), generator) if centroid else moved


def _solve_exactly(
    problem: Problem, centroid: bool, radius: float | None, fallback: Callable[[], Proposal] | None
) -> tuple[Proposal, float | PendingBound]:
    """Prove the optimum. When time is up, take the better of the best so far and `fallback`."""
    facility_location.check_exact_applies(problem)
    searched = None
    if fallback:
        with suppress(NoSolutionError), effort.time_share(0.3):
            searched = fallback()
    result = facility_location.solve_exactly(problem, centroid, radius)
    effort.current().cut_short = not result.proven
    if result.proven and result.proposal:
        return result.proposal, result.lower_bound
    if result.proven:
        wishes = {
            f" within the radius {radius or 0:g}": radius is not None,
            " within min_load and max_load": problem.load_limits,
            ", each centre in its own cluster": centroid,
        }
        listed = "".join(wish for wish, applies in wishes.items() if applies)
        raise InfeasibleError(f"No allowed set of centres serves every point{listed}.")

    found = [proposal for proposal in (searched, result.proposal) if proposal]
    if not fallback or not found:
        raise NoSolutionError(
            "No proven optimum was found in time. Raise time_limit, or leave out exact=True."
        )
    fewest = facility_location.wants_fewest_centres(problem, radius)
    best = min(found, key=lambda one: len(one.trimmed().centres) if fewest else one.value)
    if (bound := min(result.lower_bound, best.value)) > 0:
        return best, bound
    return best, _pending_bound(searched, centroid) if searched else 0.0


# The result


def _verify(solution: Solution, problem: Problem, radius: float | None, centroid: bool) -> None:
    """Check every promise on the caller's own constraints, however the solution was found."""
    audit, centres, chances = solution.audit(), solution.centers, solution.probabilities
    promised = audit.psi if problem.soft.strict else 2 * audit.psi
    loads = problem.load_limits.at(centres, problem.clique_weights) if problem.load_limits else None
    # For a sum, a trip beyond the radius has an infinite cost.
    most_cost = radius if radius is not None and problem.minimises_radius else np.inf
    is_pinned = centroid and not solution.reassigns
    kept = {
        "a constraint": (audit.separation <= promised + TOLERANCE).all(),
        "the sum of probabilities": np.allclose(chances.sum(axis=1), 1, rtol=0, atol=TOLERANCE),
        "the limit on centres": problem.allowed.admits(centres),
        "a limit on loads": loads is None or loads.admit(solution.loads, slacks=10),
        "the radius": np.isfinite(solution.cost) and solution.cost <= most_cost,
        "the centroid constraint": (
            not is_pinned or chances[centres].diagonal().min() >= 1 - TOLERANCE
        ),
    }
    if broken := [promise for promise, holds in kept.items() if not holds]:
        cause = "This is a bug in otuclust."
        if isinstance(problem.allowed, MatroidOracle):
            cause = (
                "If the function given as matroid describes a matroid, this is a bug in otuclust."
            )
        raise RuntimeError(f"The solution breaks {broken[0]}. {cause}")
