"""From a region to everything that the output files and the report say about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.comparison import Comparison, compare
from otuclust.communities.contiguity import district_pieces
from otuclust.communities.disruption import least_moved
from otuclust.communities.graph import Graph
from otuclust.communities.lottery import Lottery, make_lottery
from otuclust.communities.outcome import Outcome
from otuclust.communities.plan import make_plan
from otuclust.communities.problem import FREE
from otuclust.communities.reasons import reasons
from otuclust.communities.region import Region
from otuclust.communities.sweep import sweep
from otuclust.runtime.log import Progress, silent


@dataclass(frozen=True)
class Findings:
    region: Region
    seed: int
    assignment: Outcome  # the plan, or the lottery's seeded draw
    promised: Outcome  # what the limits apply to: the plan, or the lottery's expectation
    lottery: Lottery | None
    proven_best: bool
    firm_alternative: Outcome | None  # where psi gave way to travel: a plan that puts it first
    reasons: dict[int, str]  # for each community above its psi
    comparison: Comparison | None
    pieces: list[list[Ints]] | None  # of each district; None if contiguity was not checked
    sweep: list[tuple[float, Outcome]]

    @property
    def broken_districts(self) -> dict[int, list[Ints]]:
        """The pieces of each site's district, where there are several."""
        pairs = zip(self.assignment.sites.tolist(), self.pieces or [], strict=False)
        return {site: pieces for site, pieces in pairs if len(pieces) > 1}

    @cached_property
    def numbers(self) -> Ints:
        """Each district's number. Today's districts keep theirs, if they are numbered from 1."""
        count = len(self.assignment.sites)
        numbers = np.zeros(count, np.int64)
        if self.comparison and self.region.problem.sites_are_units:
            own = [name.lstrip("0") for name in self.region.today_names]
            for at, heir in enumerate(self.comparison.heirs.tolist()):
                if heir >= 0 and own[heir] in set(map(str, range(1, count + 1))) - set(
                    map(str, numbers)
                ):
                    numbers[at] = int(own[heir])
        numbers[numbers == 0] = np.setdiff1d(np.arange(1, count + 1), numbers)
        return numbers

    @cached_property
    def zones(self) -> dict[int, Any]:
        """The shape of each centre that has any unit, by position; none without polygons."""
        return self.region.shapes.dissolve(self.assignment.labels) if self.region.shapes else {}

    @cached_property
    def compactness(self) -> dict[str, Floats | Ints]:
        """Each district's scores, by name, as far as the input allows."""
        plan, shapes, pairs = self.assignment, self.region.shapes, self.region.problem.adjacency
        scores: dict[str, Floats | Ints] = {}
        if shapes:
            both = np.full((len(plan.sites), 2), np.nan)
            for at, zone in self.zones.items():
                both[at] = shapes.compactness(zone)
            scores["polsby_popper"], scores["reock"] = both.round(4).T
        if pairs is not None:
            graph = Graph.of(len(plan.labels), pairs)
            cut = plan.labels[graph.pairs[graph.cut(plan.labels)]]
            scores["cut_edges"] = np.bincount(cut.ravel(), minlength=len(plan.sites))
        return scores

    @cached_property
    def least_moved(self) -> float | None:
        """No plan moves fewer people. It is worked out only where moves were kept low."""
        problem = self.region.problem
        return least_moved(problem) if problem.minds_moves and not self.lottery else None


def study_region(
    region: Region,
    *,
    as_lottery: bool = False,
    with_sweep: bool = False,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    problem, lottery, firm, proven = region.problem, None, None, False
    if as_lottery:
        lottery = make_lottery(problem, seed, progress)
        promised = Outcome.of_lottery(problem, lottery)
        assignment = Outcome.of_plan(problem, promised.sites, lottery.draw(seed))
    else:
        plan = make_plan(problem, seed, progress)
        promised = assignment = Outcome.of_plan(problem, plan.sites, plan.site_of)
        proven = plan.proven_best
        if other := plan.firm_alternative:
            firm = Outcome.of_plan(problem, other.sites, other.site_of)
    findings = Findings(
        region,
        seed,
        assignment,
        promised,
        lottery,
        proven,
        firm,
        reasons(promised, region.site_names, in_one_plan=not lottery, gave_way=firm is not None),
        None if problem.today is None else compare(assignment, problem.today),
        None if problem.adjacency is None else district_pieces(assignment, problem.adjacency),
        [],
    )
    _audit(findings)
    return (
        replace(findings, sweep=sweep(promised, as_lottery, seed, progress))
        if with_sweep
        else findings
    )


def _audit(findings: Findings) -> None:
    """Check the hard limits on every run. A failure here is a bug, not the user's mistake."""
    problem, promised, comparison = findings.region.problem, findings.promised, findings.comparison
    sites = findings.assignment.sites
    site_of = sites[findings.assignment.labels]
    first, second = problem.must_links.T
    broken = {
        "loads": promised.out_of_bounds.any(),
        "longest trip": promised.longest_trip > problem.max_distance,
        "must-links": (site_of[first] != site_of[second]).any(),
        "centres": problem.homes is not None and (site_of[problem.homes[sites]] != sites).any(),
        "contiguity": problem.contiguous and findings.broken_districts,
        "locks": problem.locks is not None
        and (problem.locks != site_of)[problem.locks != FREE].any(),
        "kept centres": not np.isin(problem.kept, sites).all(),
        "moves": comparison and comparison.people_moved > problem.max_moved + 1e-8 * problem.people,
    }
    if any(broken.values()):
        raise AssertionError(f"the plan breaks a limit: {[key for key in broken if broken[key]]}")
