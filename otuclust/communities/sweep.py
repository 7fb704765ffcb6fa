"""The trade-off of travel against splitting: one result for each of several values of psi."""

from dataclasses import replace

import numpy as np

from otuclust.communities.comparison import people_moved
from otuclust.communities.lottery import make_lottery
from otuclust.communities.outcome import Outcome
from otuclust.communities.plan import make_plan
from otuclust.communities.problem import Problem
from otuclust.errors import NoSolutionError
from otuclust.runtime.log import Progress

SWEPT_PSI = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
_EFFORT = 0.4


def sweep(
    chosen: Outcome, is_lottery: bool, seed: int, progress: Progress
) -> list[tuple[float, Outcome]]:
    """Give every community each psi in turn, as a firm limit.

    Each psi is shown with the best for it of all the results, the chosen one included.
    """
    problems = [_with_psi(chosen.problem, psi) for psi in SWEPT_PSI]
    found = [chosen]
    for done, problem in enumerate(problems):
        progress("Trying each psi", done, len(problems))
        if is_lottery:
            found.append(Outcome.of_lottery(problem, make_lottery(problem, sites=chosen.sites)))
            continue
        try:
            plan = make_plan(problem, seed, effort=_EFFORT)
        except NoSolutionError:
            continue  # the other results keep the same hard limits, so one of them stands in
        found.append(Outcome.of_plan(problem, plan.sites, plan.site_of))
    return [
        (psi, min((replace(outcome, problem=problem) for outcome in found), key=_merit))
        for psi, problem in zip(SWEPT_PSI, problems, strict=True)
    ]


def _with_psi(problem: Problem, psi: float) -> Problem:
    communities = replace(problem.communities, psi=np.full(len(problem.communities), psi))
    return replace(problem, communities=communities, psi_is_firm=True)


def _merit(outcome: Outcome) -> tuple[float, float, float]:
    communities = outcome.problem.communities
    excess = np.where(outcome.above_psi, outcome.separation - communities.psi, 0)
    share = round(float(communities.people @ excess / outcome.problem.people), 9)
    return share, people_moved(outcome) if outcome.problem.objective == "moves" else 0, outcome.cost
