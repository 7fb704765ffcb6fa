"""One search for a plan: centres, the LP and its roundings, annealing, then the exact model."""

from dataclasses import dataclass, replace

import numpy as np

from otuclust.communities.feasibility import nearest_site_distances
from otuclust.communities.problem import Problem
from otuclust.communities.search import exact
from otuclust.communities.search.annealing import anneal
from otuclust.communities.search.books import HOT, WARM
from otuclust.communities.search.contiguous.attempt import steps_for, whole_zones
from otuclust.communities.search.layout import Draft, Layout, best_of
from otuclust.communities.search.relaxation import loads_of, share_out
from otuclust.communities.search.sites import choose_sites, recentre
from otuclust.core.algorithms.algorithm1_rounding import kleinberg_tardos
from otuclust.errors import InfeasibleError
from otuclust.runtime.log import Progress

_SWEEPS, _MOST_STEPS = 60_000, 180_000_000
_ROUNDINGS, _LEAST_SWEEPS_FOR_ONE = 3, 10_000
_RECENTRINGS = 3
_REPACKING_PRICE = 100
_RADIUS_TRIALS = 12
_LOOSE_SHARE = 0.12


@dataclass(frozen=True)
class Search:
    generator: np.random.Generator
    progress: Progress
    effort: float = 1.0  # the share of the full number of steps

    def lighter(self, share: float) -> "Search":
        return replace(self, effort=self.effort * share)

    def steps(self, problem: Problem) -> int:
        return int(self.effort * min(_SWEEPS * len(problem.blocks), _MOST_STEPS))

    def run(self, problem: Problem, start: Draft | None = None) -> Draft:
        """Return the best draft found, which may not be valid. `start` is of a similar problem.

        An InfeasibleError is a proof, but does not name the conflict.
        """
        draft = self._least_travel(problem, start)
        if problem.objective == "center" and draft.is_valid:
            return self.lighter(0.15)._least_radius(draft)
        return draft

    def centres(self, problem: Problem, start: Draft | None = None) -> Draft:
        """Return the centres with a rough assignment."""
        if start is not None:
            start = start.under(problem)
        if problem.k:
            steps = self.steps(problem) * 2 // 3
            return choose_sites(problem, steps, self.generator, self.progress, start)
        if start is None:
            layout = Layout.build(problem, np.arange(len(problem.site_ids)))
            start = Draft(layout, layout.costs.argmin(axis=1))
        return start

    def _least_travel(self, problem: Problem, start: Draft | None) -> Draft:
        draft = self._whole(problem, start) if problem.contiguous else self._loose(problem, start)
        if exact.is_small(problem):
            self.progress("Solving the exact model", 0, 0)
            return exact.solve_exactly(draft)
        return draft

    def _whole(self, problem: Problem, start: Draft | None) -> Draft:
        """Mend the zones of a lighter search in which they may be in pieces, and improve them."""
        if (
            not problem.k
            and share_out(Layout.build(problem, np.arange(len(problem.site_ids)))) is None
        ):
            raise InfeasibleError("The loads cannot be kept.")
        loose = self.lighter(_LOOSE_SHARE)._loose(replace(problem, contiguous=False), start)
        starts = [draft.under(problem, loose.layout.prices) for draft in (start, loose) if draft]
        steps = steps_for(problem)
        return whole_zones(starts, int(self.effort * steps), self.generator, self.progress)

    def _loose(self, problem: Problem, start: Draft | None) -> Draft:
        draft = self._assign(self.centres(problem, start))
        for _ in range(_RECENTRINGS if problem.k else 0):
            if (moved := recentre(draft)) is draft:
                break
            draft = best_of(draft, self._refine(moved, self.steps(problem) // 12, WARM))
        return draft

    def _assign(self, rough: Draft) -> Draft:
        layout, steps = rough.layout, self.steps(rough.layout.problem)
        self.progress("Solving the linear program", 0, 0)
        shares = share_out(layout)
        if shares is None:
            if layout.problem.k:
                return rough
            raise InfeasibleError("The loads cannot be kept.")
        count = int(np.clip(steps // (_LEAST_SWEEPS_FOR_ONE * len(shares)), 1, _ROUNDINGS))
        best = rough
        for done in range(count):
            self.progress("Improving the plan", done, count + 1)
            rounded = Draft(layout, kleinberg_tardos(shares, self.generator))
            best = best_of(best, self._refine(rounded, steps // (count + 1), HOT))
        self.progress("Improving the plan", count, count + 1)
        if layout.problem.psi_is_firm and len(layout.communities) and loads_of(layout):
            best = best_of(best, self._repack(best, steps // (count + 1)))
        return self._refine(best, steps // (count + 1), WARM)

    def _refine(self, draft: Draft, steps: int, heat: float) -> Draft:
        labels = anneal(draft.layout, draft.labels, steps, heat, self.generator)
        return best_of(draft, Draft(draft.layout, labels))

    def _repack(self, draft: Draft, steps: int) -> Draft:
        """Anneal so hot that travel hardly counts, to fit whole communities into full centres."""
        layout, steep = draft.layout, _REPACKING_PRICE * draft.layout.prices.scale
        prices = replace(layout.prices, scale=steep, first_excess=steep, excess=steep)
        packed = anneal(
            replace(layout, prices=prices), draft.labels, steps, HOT / 3, self.generator
        )
        return self._refine(Draft(layout, packed), steps // 4, WARM)

    def _least_radius(self, draft: Draft) -> Draft:
        """Bisect on the longest trip, while a firm psi fares no worse than in the first draft."""
        problem = draft.layout.problem
        first_excess = draft.layout.excess(draft.labels) + 1e-9 * problem.people
        allowed_excess = first_excess if problem.psi_is_firm else np.inf
        low = 0.0 if problem.sites_are_units else float(nearest_site_distances(problem).max())
        radius = low or draft.longest_trip / 2
        for _ in range(_RADIUS_TRIALS):
            if draft.longest_trip <= low:
                break
            try:
                trial = self._least_travel(replace(problem, max_distance=radius), draft)
            except InfeasibleError:
                trial = None
            if trial and trial.is_valid and trial.layout.excess(trial.labels) <= allowed_excess:
                draft = trial
            else:
                low = radius
            radius = (low + draft.longest_trip) / 2
        return replace(draft, proven_best=False)
