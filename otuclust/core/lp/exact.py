"""The assignment LP as data, and its exact solution by the simplex method.

`solve_assignment` and `solve_with_communities` take sparse costs, and serve all three commands.
`AssignmentLP` is the dense form that the solvers of `solvers.py` share.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, starts_of
from otuclust.core.limits import Loads
from otuclust.core.lp.highs import LinearProgram
from otuclust.core.pair_sets import CommunitySets, PairSets, SoftSets
from otuclust.core.rounding import total_variation
from otuclust.core.rows import Rows

# Smaller probabilities and excesses than these are rounding error, and become 0.
_NOISE_OF_THE_SIMPLEX = 1e-9
_NOISE_OF_ARITHMETIC = 1e-12
_LEAST_EXCESS = 1e-7
# Up to this size a community's pairs are listed, which is exact but takes a quadratic number of
# terms. A larger one is tied to an anchor, which can lose half of its bound.
_LARGEST_WITHOUT_AN_ANCHOR = 8


@dataclass(frozen=True)
class AssignmentLP:
    """The LP for one set of centres. The bounds on z are given with each solve."""

    costs: Floats  # a row for each clique, a column for each centre; infinite if forbidden
    soft: SoftSets
    loads: Loads | None = None

    @property
    def least_cost(self) -> float:
        """The cost with no constraint."""
        return float(self.costs.min(axis=1).sum())

    def cost(self, x: Floats) -> float:
        used = x > 0
        return float(x[used] @ self.costs[used])


@dataclass(frozen=True)
class LPResult:
    x: Floats | None  # keeps every bound; None if no such rows were found
    lower_bound: float  # no rows that keep the bounds cost less; infinite if there are none


class LPSolver(Protocol):
    """Solves a series of LPs that differ only in costs, limits on loads and bounds on z."""

    def solve(self, lp: AssignmentLP, bounds: Floats, gap: float, rounds: int) -> LPResult:
        """Keep the bounds. An iterative solver stops at this gap, or after so many rounds."""

    def estimate(self, lp: AssignmentLP, bounds: Floats) -> LPResult:
        """Return a lower bound near the optimum, with rows that need not keep the bounds."""

    def approach(self, lp: AssignmentLP, bounds: Floats, *, settle: bool = False) -> Floats | None:
        """Return rows near the optimum, quickly. They need not keep the bounds.

        With `settle`, coming near the bounds matters more than the cost.
        """


def as_rows(x: Floats) -> Rows:
    """Turn dense probabilities into sparse ones."""
    return Rows.from_dense(x, x > _NOISE_OF_ARITHMETIC)


@dataclass(frozen=True)
class ExactResult:
    probabilities: Rows  # rows sum to 1; no zeros are stored
    excess: Floats  # by how much each set's Σ share · z passes its bound
    cost: float  # Σ cost · x, without penalties


def solve_assignment(
    costs: Rows,
    sets: PairSets,
    bounds: Floats,
    *,
    penalties: Floats | None = None,
    loads: Loads | None = None,
) -> ExactResult | None:
    """Give each row a distribution over its entries, at least cost; None if there is none.

    Each set keeps Σ share · z ≤ its bound, with z = ½‖x_a − x_b‖₁ for a pair. A set with a finite
    penalty may pass its bound at that price per unit.
    """
    if not costs.sizes.all():
        return None
    can_bind = bounds < sets.totals(np.ones(len(sets.pairs)))
    binding = sets.where(can_bind)
    values = np.zeros(len(costs.values))
    values[costs.least()] = 1.0
    free = _free_entries(costs, binding, loads)

    program = LinearProgram()
    variable = _add_distributions(program, costs, free)
    limits = add_sets(program, costs, variable, binding, bounds[can_bind])
    if penalties is not None:
        soft = np.isfinite(penalties[can_bind])
        program.add_terms(limits[soft], program.add_variables(penalties[can_bind][soft]), -1.0)
    if loads is not None:
        _add_loads(program, costs, variable, loads)
    solution = program.solve()
    if solution is None:
        return None

    values[free] = solution[variable[free]]
    values[values < _NOISE_OF_THE_SIMPLEX] = 0.0
    values /= np.bincount(costs.rows, values, len(costs))[costs.rows]
    probabilities = costs.with_values(values).where(values > 0)
    excess = sets.totals(total_variation(probabilities, sets.pairs)) - bounds
    excess[excess < _LEAST_EXCESS] = 0.0
    return ExactResult(probabilities, excess, float((values * costs.values).sum()))


def solve_with_communities(
    costs: Rows,
    sets: PairSets,
    communities: CommunitySets,
    bounds: Floats,
    *,
    penalties: Floats | None = None,
    loads: Loads | None = None,
) -> ExactResult | None:
    """Like `solve_assignment`; bounds, penalties and excess cover the sets, then the communities.

    A large community gets an anchor, an extra row y of no cost or weight, and each pair is charged
    z(a, y) + z(y, b). That takes g terms for g members. It is never less than the sum over the
    pairs and, for the best anchor, at most twice that sum. So the answer keeps its bounds, but
    with an anchor None only proves that half of the community's bound is out of reach.
    """
    anchored = communities.members.sizes > _LARGEST_WITHOUT_AN_ANCHOR
    extended, to_anchors = _add_anchors(costs, communities, anchored)
    listed = communities.listed(~anchored)
    merged = PairSets(
        np.concatenate([listed.pairs, to_anchors.pairs]),
        np.concatenate([listed.owner, to_anchors.owner]),
        np.concatenate([listed.share, to_anchors.share]),
        communities.psi,
    )
    if loads is not None:
        loads = replace(loads, weights=np.append(loads.weights, np.zeros(int(anchored.sum()))))
    # The shares of the pairs with an anchor add up to over 1, yet a bound of 1 asks for nothing.
    bounds = np.where((np.arange(len(bounds)) >= len(sets)) & (bounds >= 1), np.inf, bounds)
    found = solve_assignment(
        extended, PairSets.join([sets, merged]), bounds, penalties=penalties, loads=loads
    )
    if found is None:
        return None
    return replace(found, probabilities=found.probabilities.take(np.arange(len(costs))))


def add_sets(
    program: LinearProgram, costs: Rows, variable: Ints, sets: PairSets, bounds: Floats
) -> Ints:
    """Add Σ share · z ≤ bound for each set, and return those constraints.

    `variable` gives the program's variable for each entry of `costs`.
    """
    keys = sets.pairs.min(axis=1).astype(np.int64) << 32 | sets.pairs.max(axis=1)
    keys, pair = np.unique(keys, return_inverse=True)
    constants, terms = _express_z(program, costs, variable, keys >> 32, keys & 0xFFFFFFFF)
    limits = program.add_constraints(-np.inf, bounds - sets.totals(constants[pair]))
    used = terms.take(pair)
    program.add_terms(
        limits[sets.owner[used.rows]], used.columns, used.values * sets.share[used.rows]
    )
    return limits


def _free_entries(costs: Rows, sets: PairSets, loads: Loads | None) -> Flags:
    """Flag the entries of rows that have a choice and a reason not to take their cheapest."""
    involved = np.full(len(costs), loads is not None)
    involved[sets.pairs] = True
    return (involved & (costs.sizes > 1))[costs.rows]


def _add_distributions(program: LinearProgram, costs: Rows, free: Flags) -> Ints:
    """Return each entry's variable, or -1 where it is not free."""
    extra = costs.values - costs.values[costs.least()][costs.rows]
    variable = np.full(len(free), -1)
    variable[free] = program.add_variables(extra[free].astype(float))
    rows, row = np.unique(costs.rows[free], return_inverse=True)
    program.add_terms(program.add_constraints(1.0, np.ones(len(rows)))[row], variable[free], 1.0)
    return variable


def _express_z(
    program: LinearProgram, costs: Rows, variable: Ints, first: Ints, second: Ints
) -> tuple[Floats, Rows]:
    """Return each pair's z = Σ max(0, x_a − x_b) as a constant and a row of variables' factors.

    The sum runs over the entries of a, the smaller row. Only a centre that both sides may choose
    freely needs a new variable.
    """
    swap = costs.sizes[first] > costs.sizes[second]
    small, large = np.where(swap, second, first), np.where(swap, first, second)
    own = costs.entries(small)
    pair = np.repeat(np.arange(len(small)), costs.sizes[small])
    other = costs.find(large[pair], costs.columns[own])
    shared = other >= 0
    overlap = np.bincount(pair[shared], minlength=len(small)) > 0
    pinned = costs.sizes[small] == 1
    constants = ~overlap | (pinned & (costs.sizes[large] > 1))

    follows = shared & (pinned & constants)[pair]  # z = 1 − x_b
    alone = ~shared & overlap[pair]  # the term is x_a
    contested = shared & ~pinned[pair]
    surplus = program.add_variables(np.zeros(int(contested.sum())))
    at_least = program.add_constraints(-np.inf, np.zeros(len(surplus)))
    program.add_terms(at_least, variable[own[contested]], 1.0)
    program.add_terms(at_least, variable[other[contested]], -1.0)
    program.add_terms(at_least, surplus, -1.0)

    rows = np.concatenate([pair[follows], pair[alone], pair[contested]])
    columns = np.concatenate([variable[other[follows]], variable[own[alone]], surplus])
    factors = np.where(np.arange(len(rows)) < follows.sum(), -1.0, 1.0)
    return constants.astype(float), Rows.from_entries(rows, columns, factors, len(small))


def _add_loads(program: LinearProgram, costs: Rows, variable: Ints, loads: Loads) -> None:
    # In units of the heaviest row, so that the solver's tolerance means the same for any weights.
    unit = float(loads.weights.max(initial=0)) or 1.0
    weights = loads.weights[costs.rows] / unit
    free = variable >= 0
    settled = np.bincount(costs.columns[~free], weights[~free], len(loads.upper))
    limits = program.add_constraints(loads.lower / unit - settled, loads.upper / unit - settled)
    program.add_terms(limits[costs.columns[free]], variable[free], weights[free])


def _add_anchors(costs: Rows, communities: CommunitySets, anchored: Flags) -> tuple[Rows, PairSets]:
    """Append a row per anchor, open to any centre of its members, and pair it with each of them."""
    owners = np.flatnonzero(anchored)
    members = communities.members.take(owners)
    reach = costs.take(members.columns)
    keys = np.unique(members.rows[reach.rows] << 32 | reach.columns)
    extended = Rows(
        starts_of(np.concatenate([costs.sizes, np.bincount(keys >> 32, minlength=len(owners))])),
        np.concatenate([costs.columns, keys & 0xFFFFFFFF]),
        np.concatenate([costs.values, np.zeros(len(keys))]),
    )
    owner = owners[members.rows]
    others = communities.people[owner] - members.values
    share = members.values * others / communities.pair_counts[owner]
    pairs = np.column_stack([members.columns, len(costs) + members.rows])
    return extended, PairSets(pairs, owner, share, communities.psi)
