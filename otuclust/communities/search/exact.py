"""The whole plan as an integer program in PuLP, for small problems.

It chooses the centres and the zones together, keeps every kind of limit, and has the score of
`layout.py` as its objective. So it can prove that a plan is the best, or that there is none.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
import pulp

from otuclust.arrays import Floats
from otuclust.communities.problem import ZoningProblem
from otuclust.communities.search.layout import (
    DraftPlan,
    SplittingPrices,
    ZoneLayout,
    best_of,
    moves_and_costs,
    trip_costs,
)
from otuclust.core.lp.highs import run_highs
from otuclust.core.pair_sets import CommunitySets
from otuclust.errors import InfeasibleError

# Higher limits prove more plans best, and spend more time on models that do not finish.
# The size is blocks × sites. A pair of blocks in a community weakens the model's relaxation, so
# it counts as several blocks.
_LARGEST_MODEL, _BLOCKS_PER_PAIR = 6500, 4
# Contiguity takes a flow for each site and each pair of neighbours.
_MOST_FLOWS = 700
# Work is limited by nodes of the search tree and never by time, so that results repeat.
_MOST_NODES = 300


@dataclass(frozen=True)
class _PlanModel:
    """`goes[block, site]` exists where the block may go there. `opens` has one for each site."""

    program: pulp.LpProblem
    goes: dict[tuple[int, int], pulp.LpVariable]
    opens: list[pulp.LpVariable]


def is_small(problem: ZoningProblem) -> bool:
    """Whether the exact model is used for this problem."""
    if problem.counts_moves and problem.sites_are_units:
        return False  # the model does not pair new districts with today's
    if problem.contiguous and len(problem.block_graph.pairs) * len(problem.sites) > _MOST_FLOWS:
        return False
    sizes = problem.block_communities.members.sizes
    pairs = int((sizes * (sizes - 1) // 2).sum())
    return (len(problem.blocks) + _BLOCKS_PER_PAIR * pairs) * len(problem.sites) <= _LARGEST_MODEL


def solve_exactly(draft: DraftPlan) -> DraftPlan:
    """Return the draft or a better one, marked if it is proven to be the best there is."""
    problem, prices = draft.problem, draft.layout.prices
    model = _build_model(problem, prices)
    status, values = _solve_model(model, start=draft if draft.is_valid else None)
    if status == highspy.HighsModelStatus.kInfeasible and not draft.is_valid:
        raise InfeasibleError("The exact model has no solution.")
    if values is None:
        return draft
    sites = np.flatnonzero([values[site.index] > 0.5 for site in model.opens])
    site_of = [site for (_, site), goes in model.goes.items() if values[goes.index] > 0.5]
    found = DraftPlan(ZoneLayout.build(problem, sites, prices), np.searchsorted(sites, site_of))
    if not found.is_valid:  # the solver's tolerance is looser than ours
        return draft
    best = best_of(draft, found) if draft.is_valid else found
    return replace(best, proven_best=status == highspy.HighsModelStatus.kOptimal)


def proves_no_plan(problem: ZoningProblem) -> bool:
    bare = replace(problem, communities=CommunitySets.empty())
    if not is_small(bare):
        return False
    model = _build_model(bare, SplittingPrices(1.0, 0.0, 0.0, 0.0))
    status, _ = _solve_model(model, start=None, any_plan=True)
    return bool(status == highspy.HighsModelStatus.kInfeasible)


def _build_model(problem: ZoningProblem, prices: SplittingPrices) -> _PlanModel:
    costs = problem.per_block(np.add, trip_costs(problem, problem.units, problem.sites))
    if problem.counts_moves:
        moves, costs = moves_and_costs(problem, problem.sites, costs, prices)
    program = pulp.LpProblem("plan", pulp.LpMinimize)
    opens = [program.add_variable(f"opens_{site}", cat=pulp.LpBinary) for site in problem.sites]
    goes = {
        (block, site): program.add_variable(f"goes_{block}_{site}", cat=pulp.LpBinary)
        for block, site in np.argwhere(np.isfinite(costs)).tolist()
    }
    model = _PlanModel(program, goes, opens)
    _add_assignment(model, problem)
    _add_zone_bounds(model, problem)
    if problem.contiguous:
        _add_contiguity(model, problem)
    if problem.most_moved < np.inf:
        program += _sum_over_plan(model, moves) <= problem.most_moved
    cost = _sum_over_plan(model, costs) + _add_communities(model, problem, prices)
    typical_cost = float(problem.block_weights.mean()) * prices.typical_trip
    program.setObjective(cost * (1 / typical_cost))
    return model


def _sum_over_plan(model: _PlanModel, amounts: Floats) -> pulp.LpAffineExpression:
    return pulp.lpSum(float(amounts[at]) * goes for at, goes in model.goes.items())


def _add_assignment(model: _PlanModel, problem: ZoningProblem) -> None:
    """Open k centres, and send each block to one of them."""
    program, goes, opens = model.program, model.goes, model.opens
    program += pulp.lpSum(opens) == problem.centre_count
    for block in range(len(problem.blocks)):
        program += pulp.lpSum(goes.get((block, site), 0) for site in range(len(opens))) == 1
    for (_, site), choice in goes.items():
        program += choice <= opens[site]
    for site in problem.required_sites:
        program += opens[site] == 1
    if problem.homes is not None:
        for site, home in enumerate(problem.block_of[problem.homes].tolist()):
            program += opens[site] <= goes.get((home, site), 0)


def _add_zone_bounds(model: _PlanModel, problem: ZoningProblem) -> None:
    """Add a row for each bound that a zone could break."""
    person = float(problem.block_weights.mean())
    for tally, block_amounts in zip(problem.tallies, problem.block_amounts, strict=True):
        amounts = list(enumerate((block_amounts / person).tolist()))
        least, most = np.minimum(tally.amounts, 0).sum(), np.maximum(tally.amounts, 0).sum()
        for site, is_open in enumerate(model.opens):
            total = pulp.lpSum(each * model.goes.get((block, site), 0) for block, each in amounts)
            if tally.upper[site] < most:
                model.program.addConstraint(total <= float(tally.upper[site] / person) * is_open)
            if tally.lower[site] > least:
                model.program.addConstraint(total >= float(tally.lower[site] / person) * is_open)


def _add_contiguity(model: _PlanModel, problem: ZoningProblem) -> None:
    """Each centre sends a unit of flow to each of its blocks, through its own blocks alone."""
    assert problem.homes is not None
    program, count, touching = model.program, len(problem.blocks), problem.block_graph.neighbours
    for site, home in enumerate(problem.block_of[problem.homes].tolist()):
        inflow = [pulp.LpAffineExpression() for _ in range(count)]
        outflow = [pulp.LpAffineExpression() for _ in range(count)]
        for start, end in zip(touching.rows.tolist(), touching.columns.tolist(), strict=True):
            if end != home:
                flow = program.add_variable(f"flow_{site}_{start}_{end}", 0)
                inflow[end] += flow
                outflow[start] += flow
        for block in set(range(count)) - {home}:
            goes = model.goes.get((block, site), 0)
            program += inflow[block] - outflow[block] == goes
            program += inflow[block] <= (count - problem.centre_count) * goes
        for first, second in problem.distant_links.tolist():
            one, other = model.goes.get((first, site), 0), model.goes.get((second, site), 0)
            program += pulp.lpSum([one]) == other


def _add_communities(
    model: _PlanModel, problem: ZoningProblem, prices: SplittingPrices
) -> pulp.LpAffineExpression:
    """Return the price of splitting, as `DraftPlan.score` counts it."""
    program, communities = model.program, problem.block_communities
    listed, price = communities.listed(), pulp.LpAffineExpression()
    for community in np.unique(listed.owner):
        excess = program.add_variable(f"excess_{community}", 0)
        split = program.add_variable(f"split_{community}", 0)
        separation = pulp.LpAffineExpression()
        for pair in np.flatnonzero(listed.owner == community):
            first, second = listed.pairs[pair].tolist()
            parted = program.add_variable(f"parted_{pair}", 0)
            for site in range(len(model.opens)):
                here, there = model.goes.get((first, site), 0), model.goes.get((second, site), 0)
                program += parted >= here - there
            program += split >= parted
            separation += float(listed.share[pair]) * parted
        program += separation <= float(communities.psi[community]) + excess
        people = float(communities.people[community])
        price += prices.excess * people * excess + prices.split * split
    return price


def _solve_model(
    model: _PlanModel, start: DraftPlan | None, any_plan: bool = False
) -> tuple[highspy.HighsModelStatus, Floats | None]:
    """Drive HiGHS directly, as PuLP gives it no start and cannot read a result at a node limit."""
    solver = pulp.HiGHS(msg=False, gapRel=0, mip_max_nodes=_MOST_NODES, parallel="off")
    solver.createAndConfigureSolver(model.program)
    solver.buildSolverModel(model.program)
    highs = model.program.solverModel
    if any_plan:
        highs.setOptionValue("mip_max_improving_sols", 1)
    if start is not None:
        sites = start.layout.sites
        site_of = sites[start.labels]
        chosen = {goes.index: site_of[block] == site for (block, site), goes in model.goes.items()}
        chosen |= {opens.index: site in sites for site, opens in enumerate(model.opens)}
        indices, values = np.array(list(chosen), np.int32), np.array(list(chosen.values()), float)
        highs.setSolution(len(chosen), indices, values)
    run_highs(highs, integer=True)
    solution = highs.getSolution()
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return highs.getModelStatus(), np.array(solution.col_value) if found else None
