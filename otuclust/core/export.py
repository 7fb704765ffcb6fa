"""The assignment LP term by term, as the paper writes it, as a PuLP model for other solvers.

x_J_I sends point J to facility I, z_A_B_I is at least |x_A_I − x_B_I|, and spc_N is the caller's
constraint N. Unlike our own solvers, it works on points and lists every pair.
"""

import numpy as np
import pulp

from otuclust.arrays import Ints
from otuclust.core.pair_sets import ConstraintTable, PairSets
from otuclust.core.problem import Problem
from otuclust.core.rounding import strict_bound
from otuclust.errors import InputError

# PuLP makes an object of each variable, so a larger model would take minutes and gigabytes.
_MOST_VARIABLES = 2_000_000

_Variables = list[list[pulp.LpVariable]]


def paper_model(
    problem: Problem, constraints: ConstraintTable, centres: Ints, radius: float, pinned: bool
) -> pulp.LpProblem:
    points = np.arange(len(problem.cliques))
    pairs = len(constraints.sets.pairs) + int(constraints.communities.pair_counts.sum())
    if (size := (len(points) + pairs) * len(centres)) > _MOST_VARIABLES:
        raise InputError(f"The LP has {size:,} variables; up to {_MOST_VARIABLES:,} are exported.")
    distances = problem.space.distances(centres, points).T
    costs = distances**problem.power * problem.weights[:, None]

    model = pulp.LpProblem("assignment", pulp.LpMinimize)
    x = [[_variable(model, f"x_{point}_{centre}") for centre in centres] for point in points]
    model.setObjective(pulp.lpSum(map(pulp.lpDot, costs.tolist(), x)))
    for point, row in enumerate(x):
        model += pulp.lpSum(row) == 1, f"point_{point}"
    for point, position in np.argwhere(distances > radius):
        x[point][position].upBound = 0
    for position, centre in enumerate(centres if pinned else []):
        model += x[centre][position] == 1, f"centroid_{centre}"
    if limits := problem.load_limits:
        for position, centre in enumerate(centres):
            load = pulp.lpDot(problem.weights.tolist(), [row[position] for row in x])
            model += load >= float(limits.lower[centre]), f"min_load_{centre}"
            model += load <= float(min(limits.upper[centre], limits.total)), f"max_load_{centre}"
    _add_constraints(model, x, centres, constraints, problem.soft.strict)
    return model


def _add_constraints(
    model: pulp.LpProblem, x: _Variables, centres: Ints, constraints: ConstraintTable, strict: bool
) -> None:
    sets = PairSets.join([constraints.sets, constraints.communities.listed()])
    gaps: dict[tuple[int, int], pulp.LpAffineExpression] = {}  # ‖x_a − x_b‖₁ of each pair
    terms: list[list[pulp.LpAffineExpression]] = [[] for _ in sets.psi]
    pairs = np.sort(sets.pairs).tolist()
    for (a, b), owner, share in zip(pairs, sets.owner, sets.share, strict=True):
        if (a, b) not in gaps:
            z = [_variable(model, f"z_{a}_{b}_{centre}") for centre in centres]
            for gap, own, other in zip(z, x[a], x[b], strict=True):
                model += gap >= own - other
                model += gap >= other - own
            gaps[a, b] = pulp.lpSum(z)
        terms[owner].append(gaps[a, b] * float(share / 2))
    bounds = strict_bound(sets.psi) if strict else sets.psi
    for number, own_terms, bound in zip(constraints.numbers, terms, bounds.tolist(), strict=True):
        if own_terms:
            model += pulp.lpSum(own_terms) <= bound, f"spc_{number}"


def _variable(model: pulp.LpProblem, name: str) -> pulp.LpVariable:
    """Return a new non-negative variable, in the way that this version of PuLP prefers."""
    return getattr(model, "add_variable", pulp.LpVariable)(name, lowBound=0)
