"""All that a run finds out: the plan or the lottery, the sweep over psi, and the reasons.

The tables, report.json, the page and the summary are all written from one `PlanFindings`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.conflicts import amount, least_moved
from otuclust.communities.inputs.region import Region
from otuclust.communities.limits import HomeUnits, LinkedUnits, LongestTrip, OpenSites, PsiFirst
from otuclust.communities.lottery import ZoneLottery, make_lottery
from otuclust.communities.plan import make_plan
from otuclust.communities.problem import NOT_LOCKED, NeighbourGraph, ZoningProblem
from otuclust.communities.rules.base import AuditedRule
from otuclust.communities.scoring import ScoredPlan, TodayComparison
from otuclust.core.pair_sets import TOLERANCE
from otuclust.errors import NoSolutionError
from otuclust.runtime.log import Progress

SWEPT_PSI = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
# Each search of a sweep gets this share of the full effort, which trades time against its plan.
_SWEEP_EFFORT = 0.4


@dataclass(frozen=True)
class PlanAnswer:
    """What the search found, scored.

    assignment: the plan, or the lottery's seeded draw.
    promised: what the rules apply to. That is the plan, or the lottery's figures on average.
    lottery: None for a plan.
    proven_best: whether the exact model proved that no plan has a lower score.
    firm_alternative: where psi gave way to travel, a plan that puts psi first.
    """

    assignment: ScoredPlan
    promised: ScoredPlan
    lottery: ZoneLottery | None = None
    proven_best: bool = False
    firm_alternative: ScoredPlan | None = None


def solve_region(region: Region, seed: int, progress: Progress) -> PlanAnswer:
    """Make the plan or the lottery, and score it."""
    problem = region.problem
    if region.is_lottery:
        lottery = make_lottery(problem, seed, progress)
        expected = lottery.scored(problem, seed)
        drawn = ScoredPlan.of(problem, expected.sites, expected.site_of)
        return PlanAnswer(drawn, expected, lottery)
    plan = make_plan(problem, seed, progress)
    scored, firm = ScoredPlan.of(problem, plan.sites, plan.site_of), plan.firm_alternative
    scored_firm = ScoredPlan.of(problem, firm.sites, firm.site_of) if firm else None
    return PlanAnswer(scored, scored, None, plan.proven_best, scored_firm)


@dataclass(frozen=True)
class PlanFindings:
    """An answer, with everything that the outputs say about it.

    rules: those that are in force, each with its check and its sentence.
    sweep: the best result for each value of psi; empty unless asked for.
    notices: the warnings and notices about the inputs, for the report.
    """

    region: Region
    seed: int
    answer: PlanAnswer
    rules: list[AuditedRule]
    sweep: list[tuple[float, ScoredPlan]]
    notices: list[str]

    @property
    def assignment(self) -> ScoredPlan:
        return self.answer.assignment

    @property
    def promised(self) -> ScoredPlan:
        return self.answer.promised

    @property
    def lottery(self) -> ZoneLottery | None:
        return self.answer.lottery

    @cached_property
    def comparison(self) -> TodayComparison | None:
        today = self.region.problem.today
        return None if today is None else TodayComparison.of(self.assignment, today)

    @cached_property
    def least_moved(self) -> float | None:
        """No plan moves fewer people. It is worked out only where moves were kept low."""
        problem = self.region.problem
        return least_moved(problem) if problem.counts_moves and not self.lottery else None

    @cached_property
    def reasons(self) -> dict[int, str]:
        """For each community that is above its psi, a sentence that says why."""
        above = np.flatnonzero(self.promised.above_psi).tolist()
        return {community: _reason(self, community) for community in above}

    @cached_property
    def zone_numbers(self) -> Ints:
        """Each zone's number. Today's districts keep theirs, if they are numbered from 1."""
        count = len(self.assignment.sites)
        numbers = np.zeros(count, np.int64)
        if self.comparison and self.region.problem.sites_are_units:
            unused = {str(number): number for number in range(1, count + 1)}
            for zone, predecessor in enumerate(self.comparison.predecessors.tolist()):
                if predecessor >= 0:
                    numbers[zone] = unused.pop(self.region.today_names[predecessor].lstrip("0"), 0)
        numbers[numbers == 0] = np.setdiff1d(np.arange(1, count + 1), numbers)
        return numbers

    @cached_property
    def zone_shapes(self) -> dict[int, Any]:
        """The shape of each zone that has any unit, by position; none without polygons."""
        return self.region.shapes.dissolve(self.assignment.labels) if self.region.shapes else {}

    @cached_property
    def compactness(self) -> dict[str, Floats | Ints]:
        """Each zone's scores, by name, as far as the inputs allow."""
        plan, shapes, adjacency = self.assignment, self.region.shapes, self.region.problem.adjacency
        scores: dict[str, Floats | Ints] = {}
        if shapes:
            both = np.full((len(plan.sites), 2), np.nan)
            for at, zone in self.zone_shapes.items():
                both[at] = shapes.compactness(zone)
            scores["polsby_popper"], scores["reock"] = both.round(4).T
        if adjacency is not None:
            graph = NeighbourGraph.of(len(plan.labels), adjacency)
            cut = plan.labels[graph.pairs[graph.is_cut(plan.labels)]]
            scores["cut_edges"] = np.bincount(cut.ravel(), minlength=len(plan.sites))
        return scores


# The sweep: travel against splitting.


def sweep_psi(answer: PlanAnswer, seed: int, progress: Progress) -> list[tuple[float, ScoredPlan]]:
    """Give every community each psi in turn, as a firm limit.

    Each psi is shown with the best for it of all the results, the answer included.
    """
    problems = [_with_psi(answer.promised.problem, psi) for psi in SWEPT_PSI]
    found = [answer.promised]
    for done, problem in enumerate(problems):
        progress("Trying each psi", done, len(problems))
        if answer.lottery:
            found.append(make_lottery(problem, sites=answer.promised.sites).scored(problem, seed))
            continue
        try:
            plan = make_plan(problem, seed, effort=_SWEEP_EFFORT)
        except NoSolutionError:
            continue  # the other results keep the same hard limits, so one of them stands in
        found.append(ScoredPlan.of(problem, plan.sites, plan.site_of))
    return [
        (psi, min((replace(plan, problem=problem) for plan in found), key=_rank_in_sweep))
        for psi, problem in zip(SWEPT_PSI, problems, strict=True)
    ]


def _with_psi(problem: ZoningProblem, psi: float) -> ZoningProblem:
    communities = replace(problem.communities, psi=np.full(len(problem.communities), psi))
    return replace(problem, communities=communities).with_psi_first()


def _rank_in_sweep(plan: ScoredPlan) -> tuple[float, float, float]:
    problem = plan.problem
    excess = np.where(plan.above_psi, plan.separation - problem.communities.psi, 0)
    share = round(float(problem.communities.people @ excess / problem.people), 9)
    return share, plan.people_moved if problem.objective == "moves" else 0, plan.cost


# Why a community is above its psi. These sentences are cells of communities.csv.


def _reason(findings: PlanFindings, community: int) -> str:
    """A proof comes before an account of what the search did."""
    plan = findings.promised
    return (
        ("" if findings.lottery else _larger_than_any_centre(plan, community))
        or _too_spread_out(plan, community)
        or _tied_to_several_centres(plan, community)
        or _holds_several_district_centres(plan, community)
        or _crowded_out(findings, community)
    )


def _inhabited_units(problem: ZoningProblem, community: int) -> Ints:
    members = problem.communities.members.take(np.array([community]))
    return members.columns[members.values > 0]


def _larger_than_any_centre(plan: ScoredPlan, community: int) -> str:
    """To fill the largest centres first separates the fewest pairs."""
    problem, communities = plan.problem, plan.problem.communities
    rooms, people = problem.load_bounds(problem.sites)[1], communities.people[community]
    parts = np.diff(np.minimum(np.cumsum(np.sort(rooms)[::-1]), people), prepend=0)
    least = float((people**2 - (parts**2).sum()) / 2 / communities.pair_counts[community])
    if least <= communities.psi[community] + TOLERANCE:
        return ""
    return (
        f"It is larger than any centre: {amount(people)} people against room for at most "
        f"{amount(rooms.max())}, so at least {np.floor(1000 * least) / 1000:.1%} of its pairs "
        "must be parted."
    )


def _too_spread_out(plan: ScoredPlan, community: int) -> str:
    problem = plan.problem
    needed = problem.travel(_inhabited_units(problem, community), plan.sites).max(axis=0).min()
    if needed == np.inf:
        return "The travel table links no one centre to all of it."
    if needed <= problem.longest_trip:
        return ""
    return (
        f"No centre is within the longest trip allowed ({problem.longest_trip:g}) of all of it; "
        f"that would take {needed:.4g}."
    )


def _tied_to_several_centres(plan: ScoredPlan, community: int) -> str:
    problem = plan.problem
    units, homes = _inhabited_units(problem, community), problem.facility_homes
    if problem.locks is not None and (count := len(set(problem.locks[units]) - {NOT_LOCKED})) > 1:
        return f"Its units are locked to {count} centres."
    if homes is not None and (count := int(np.isin(homes[plan.sites], units).sum())) > 1:
        return f"It holds {count} centres, and each lies in its own zone."
    return ""


def _holds_several_district_centres(plan: ScoredPlan, community: int) -> str:
    """With bounds on loads, those are the likelier cause."""
    problem = plan.problem
    if not problem.sites_are_units or np.isfinite(problem.load_bounds(problem.sites)[1]).any():
        return ""
    members = problem.communities.members.take(np.array([community])).columns
    count = np.isin(problem.block_of[plan.sites], problem.block_of[members]).sum()
    if count < 2:
        return ""
    return f"It holds {count} of the {problem.k} centres, and each lies in its own district."


def _crowded_out(findings: PlanFindings, community: int) -> str:
    plan, problem = findings.promised, findings.region.problem
    site, people_there = plan.parts_of(community)[0]
    centre = int(np.searchsorted(plan.sites, site))
    room = max(problem.load_bounds(plan.sites)[1][centre] - plan.loads[centre], 0)
    rest = problem.communities.people[community] - people_there
    cause = "The limits on loads, and the other communities and links, leave it no one centre."
    if room < rest:
        name = findings.region.sites.names[site]
        cause = f"{name} has room for {room:,.0f} more, not for the other {rest:,.0f}."
    if findings.answer.firm_alternative:
        return f"{cause} Keeping it together would lengthen trips."
    if problem.objective == "moves" and not problem.psi_is_firm:
        return "Moving few people came first. To put psi first, give --psi."
    if others := _other_limits(problem):
        cause = cause if room < rest else "It competes with the other limits."
        return f"{cause} The search found no better way with {' and '.join(others)}."
    return f"{cause} The search found no way to make room without parting others more."


def _other_limits(problem: ZoningProblem) -> list[str]:
    """Name the limits that may split a community, and that no earlier sentence covers."""
    others = problem.without(problem.load_limits).without_any(
        LongestTrip, LinkedUnits, OpenSites, HomeUnits, PsiFirst
    )
    return list(dict.fromkeys(limit.short_name or limit.name for limit in others.limits))
