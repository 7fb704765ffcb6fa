"""The program that chooses centres and assigns cliques at once.

With fractional variables it is the natural LP of facility location, which gives lower bounds and
the start of `iterative_rounding.py`. With binary variables it is the exact model of `exact=True`,
for small problems with must-links and loads only.
"""

from dataclasses import dataclass, replace

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import effort
from otuclust.core.assignment import proposal_for, shorten_trips
from otuclust.core.bisection import least_guess
from otuclust.core.limits import AllowedSets, AtMost, AtMostPerPart, Knapsack
from otuclust.core.lp.exact import add_sets
from otuclust.core.lp.highs import UNLIMITED_NODES, HighsModel, LinearProgram
from otuclust.core.pair_sets import PairSets
from otuclust.core.problem import Problem, Proposal
from otuclust.core.rows import Rows
from otuclust.errors import InputError

# Pairs of clique and facility. A larger model is refused, since a proof would seldom end.
_LARGEST_EXACT = 250_000
# The LP under a matroid oracle gives up at so many independent sets. Each takes another solve.
_MOST_BASES = 1000


@dataclass(frozen=True)
class FacilityLocationLP:
    """Variables say how far each of `problem.sites` opens, and how much of a clique it serves."""

    program: LinearProgram
    entries: Rows  # cliques × sites: the costs of the pairs that are in reach
    opened: Ints  # the variable of each site
    served: Ints  # the variable of each entry

    @classmethod
    def build(
        cls, problem: Problem, costs: Floats, reach: Flags, pinned: bool = False, fee: float = 0
    ) -> "FacilityLocationLP":
        """Tables have a row for each clique. Opening costs a `fee`, and is not limited yet.

        A radius is not a sum of costs, so then the program only asks for a solution in reach.
        """
        program, sites = LinearProgram(), problem.sites
        entries = Rows.from_dense(costs if problem.minimises_sum else 0 * costs, reach)
        rows, columns = entries.rows, entries.columns
        opened = program.add_variables(np.full(len(sites), fee))
        served = program.add_variables(entries.values)

        fully_served = program.add_constraints(1.0, np.ones(len(costs)))
        program.add_terms(fully_served[rows], served, 1.0)
        only_if_open = program.add_constraints(-np.inf, np.zeros(len(served)))
        program.add_terms(only_if_open, served, 1.0)
        program.add_terms(only_if_open, opened[columns], -1.0)
        if pinned:
            serves_itself = program.add_constraints(-np.inf, np.zeros(len(sites)))
            own = problem.cliques[sites][columns] == rows
            program.add_terms(serves_itself, opened, 1.0)
            program.add_terms(serves_itself[columns[own]], served[own], -1.0)
        if limits := problem.load_limits:
            unit = problem.clique_weights.max()
            weights = problem.clique_weights[rows] / unit
            program.add_terms(program.add_constraints(-np.inf, np.ones(len(sites))), opened, 1.0)
            for sign, limit in ((1, np.minimum(limits.upper, limits.total)), (-1, limits.lower)):
                within_limit = program.add_constraints(-np.inf, np.zeros(len(sites)))
                program.add_terms(within_limit[columns], served, sign * weights)
                program.add_terms(within_limit, opened, -sign * limit[sites] / unit)
        return cls(program, entries, opened, served)

    def bound_separation(self, sets: PairSets) -> None:
        """Keep Σ share · z within ψ, as every valid distribution does."""
        add_sets(self.program, self.entries, self.served, sets, sets.psi)

    def service(self, solution: Floats) -> Floats:
        """Return how much of each clique each site serves."""
        return self.entries.with_values(solution[self.served]).to_dense(len(self.opened))


def limit_opening(program: LinearProgram, allowed: AllowedSets, sites: Ints, opened: Ints) -> None:
    """Add the limit on centres, given each site's variable. Of an oracle, only the rank is used."""
    parts: Ints = np.zeros(len(sites), np.int64)
    factors: Floats = np.ones(len(sites))
    if isinstance(allowed, AtMost):
        limits = np.array([allowed.k])
    elif isinstance(allowed, Knapsack):
        factors, limits = allowed.prices[sites] / (allowed.budget or 1), np.ones(1)
    elif isinstance(allowed, AtMostPerPart):
        parts, limits = allowed.parts[sites], allowed.limits
    else:
        limits = allowed.most_profitable(factors, sites).sum(keepdims=True)
    within_limit = program.add_constraints(-np.inf, limits.astype(float))
    program.add_terms(within_limit[parts], opened, factors)


def solve_relaxed(
    program: LinearProgram, allowed: AllowedSets, sites: Ints, opened: Ints, bases: list[Ints]
) -> Floats | None:
    """Solve with the opening in the polytope of the limit. A site may have several variables.

    For an oracle's matroid the opening lies under a mixture of independent sets. It starts from
    `bases`, which must allow a solution, and adds to them the heaviest set under the duals.
    """
    if isinstance(allowed, AtMost | Knapsack | AtMostPerPart):
        limit_opening(program, allowed, sites, opened)
        return program.solve()
    distinct, site = np.unique(sites, return_inverse=True)
    covered = program.add_constraints(np.zeros(len(distinct)), np.full(len(distinct), np.inf))
    program.add_terms(covered[site], opened, -1.0)
    mixture = program.add_constraints(-np.inf, np.ones(1))
    model = HighsModel(program.arrays())
    for base in bases:
        model.add_variable(np.append(covered[np.isin(distinct, base)], mixture), 1.0)
    while (solution := model.solve()) is not None and len(bases) < _MOST_BASES:
        profits, price = model.duals[covered], -model.duals[mixture].item()
        heaviest = allowed.most_profitable(profits, distinct) > 0
        known = any(np.array_equal(base, distinct[heaviest]) for base in bases)
        if known or profits[heaviest].sum() <= price * (1 + 1e-9):
            return solution
        if effort.expired():
            break
        bases.append(distinct[heaviest])
        model.add_variable(np.append(covered[heaviest], mixture), 1.0)
    return None


def solve_binary(
    model: HighsModel, allowed: AllowedSets, sites: Ints, opened: Ints
) -> Floats | None:
    """Solve an integer model whose centres must be allowed.

    Where only an oracle knows the matroid, the model may open a set that is not allowed. A minimal
    such set, a circuit, is then forbidden, and the model is solved again.
    """
    while (solution := model.solve()) is not None:
        chosen = np.flatnonzero(solution[opened] > 0.5)
        if allowed.admits(sites[chosen]):
            return solution
        if effort.expired():
            model.proven = False
            break
        for site in chosen:
            if not allowed.admits(sites[rest := chosen[chosen != site]]):
                chosen = rest
        model.limit_sum(opened[chosen], len(chosen) - 1)
    return None


# The exact model


@dataclass(frozen=True)
class IntegerResult:
    proposal: Proposal | None
    lower_bound: float  # no valid proposal has a lower value; infinite if there is none
    proven: bool  # the proposal is optimal, or there is none


def check_exact_applies(problem: Problem) -> None:
    if len(problem.soft):
        raise InputError("exact=True takes must-links only: every psi must be 0 or 1.")
    if (size := problem.clique_count * len(problem.sites)) > _LARGEST_EXACT:
        raise InputError(
            f"exact=True takes up to {_LARGEST_EXACT:,} pairs of a point and a facility, not "
            f"{size:,}. Must-linked points count as one."
        )


def wants_fewest_centres(problem: Problem, radius: float | None) -> bool:
    """With any set allowed, the least radius is trivial. A given radius then asks for this."""
    return problem.minimises_radius and radius is not None and problem.allowed.is_unrestricted


def solve_exactly(problem: Problem, centroid: bool, radius: float | None) -> IntegerResult:
    """Find the least sum, the least radius, or the fewest centres within a given radius."""
    costs, fewest = problem.costs(problem.sites).T, wants_fewest_centres(problem, radius)
    # For a sum, the costs are already infinite beyond the radius.
    limit = np.inf if radius is None or problem.minimises_sum else radius
    result = best_within(problem, limit, centroid, fewest=fewest)
    if (best := result.proposal) is None:
        return result
    if problem.minimises_radius:
        if not fewest:
            result = _least_radius(problem, best, np.unique(costs[costs <= best.value]), centroid)
        best = shorten_trips(problem, result.proposal or best, centroid)
    if not result.proven:
        return replace(result, proposal=replace(best, algorithm="integer model, stopped early"))
    if fewest:  # the number of centres is least; the radius, which is the cost, need not be
        best = replace(best, algorithm="exact integer model: fewest centres")
        return IntegerResult(best, float(costs.min(axis=1).max()), True)
    return IntegerResult(replace(best, algorithm="exact integer model", ratio=1), best.value, True)


def best_within(
    problem: Problem,
    limit: float,
    centroid: bool,
    *,
    fewest: bool = False,
    nodes: int = UNLIMITED_NODES,
) -> IntegerResult:
    """Solve the model once, with each clique at a cost of at most `limit`.

    For a sum that gives the cheapest proposal. For a radius it gives any, or one with the `fewest`
    centres.
    """
    effort.report("Solving the integer model")
    sites, costs = problem.sites, problem.costs(problem.sites).T
    reach = np.isfinite(costs) & (costs <= limit)
    if not reach.any(axis=1).all():
        return IntegerResult(None, np.inf, True)
    if effort.expired():
        return IntegerResult(None, 0.0, False)

    if problem.minimises_sum or problem.load_limits:
        lp = FacilityLocationLP.build(problem, costs, reach, centroid, fee=float(fewest))
        program, opened = lp.program, lp.opened
    else:
        program, opened = _set_cover(problem, reach, centroid)
    limit_opening(program, problem.allowed, sites, opened)
    model = HighsModel(program.arrays())
    # Without loads, each clique is best served whole by its nearest open site in any case.
    binary = np.append(opened, lp.served) if problem.load_limits else opened
    model.make_binary(binary, 0.0 if problem.minimises_sum or fewest else 1.0, nodes)

    solution = solve_binary(model, problem.allowed, sites, opened)
    lower_bound = max(model.lower_bound, 0.0) if problem.minimises_sum else 0.0
    if solution is None:
        return IntegerResult(None, np.inf if model.proven else lower_bound, model.proven)
    chosen = solution[opened] > 0.5
    x = lp.service(solution)[:, chosen].round() if problem.load_limits else None
    proposal = proposal_for(problem, sites[chosen], x, centroid)
    return IntegerResult(proposal, lower_bound, model.proven)


def _least_radius(
    problem: Problem, known: Proposal, radii: Floats, centroid: bool
) -> IntegerResult:
    refuted = [-np.inf]

    def attempt(radius: float) -> Proposal | None:
        if radius >= known.value:
            return known
        if effort.expired():
            return None
        result = best_within(problem, radius, centroid)
        if result.lower_bound == np.inf:
            refuted.append(radius)
        return result.proposal

    best = least_guess(attempt, radii)[0]
    lower_bound = float(radii[radii > max(refuted)].min())
    return IntegerResult(best, lower_bound, best.value <= lower_bound)


def _set_cover(problem: Problem, reach: Flags, centroid: bool) -> tuple[LinearProgram, Ints]:
    """Ask for the fewest centres that reach every clique. This needs no variables to assign."""
    program, (height, width) = LinearProgram(), reach.shape
    opened, (cliques, sites) = program.add_variables(np.ones(width)), np.nonzero(reach)
    program.add_terms(program.add_constraints(1.0, np.full(height, np.inf))[cliques], sites, 1.0)
    if centroid:  # at most one centre in a clique, and none that cannot reach its own
        homes = problem.cliques[problem.sites]
        once = program.add_constraints(-np.inf, np.ones(height))
        program.add_terms(once[homes], opened, np.where(reach[homes, opened], 1.0, 2.0))
    return program, opened
