"""The search over centres that counts every constraint: each set is judged by its own LP.

The paper chooses centres as if there were no soft constraints. Under tight ones, other centres can
cost far less. `improve` looks for them. It only ever replaces a proposal by a cheaper one, so
whatever ratio the start has still holds.

How much is tried depends on what an LP costs:

- Tiny problems: every allowed set.
- Small LPs: each set one drop, addition or swap away, and then restarts.
- Larger LPs: restarts only, each followed by moving the centres within their clusters.
- Slow LPs: at most one restart.

A *guide* ranks sets without an LP. It is the ordinary problem of `with_merged_pairs`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from otuclust.arrays import Ints
from otuclust.core import effort
from otuclust.core.assignment import (
    alternate,
    assign,
    pinnable,
    proposal_for,
    recentre,
    relocate,
    shorten_trips,
)
from otuclust.core.lower_bound import every_set, with_merged_pairs
from otuclust.core.problem import Problem, Proposal
from otuclust.core.rows import Rows
from otuclust.core.swap_search import rough_centres, shrink_radius

# The search may do this many times the work that its start took, within these limits. More work
# finds cheaper centres, and `solve` takes that much longer. benchmarks/solver_oracle.py and
# solver_fairness.py measure the one side, and solver_speed.py the other.
_WORK_FOR_EACH_OF_THE_START, _LEAST_WORK, _MOST_WORK = 8, 5e5, 2e6
# After a start of more work than this, that budget would hardly pay for one more LP.
_SLOW_START = 1.4e6
# A slow LP is then solved again only if the guide promises this gain. Less would try more often.
_PROMISING = 0.15
# The search ends after so many restarts in a row gain less than this share. More restarts find
# rarer gains, but spend the whole budget on easy problems too.
_FRUITLESS_RESTARTS, _FRUITFUL_GAIN = 12, 1e-3
# With no valid proposal yet, it goes on so many times as long. That delays a NoSolutionError.
_PERSISTENCE = 4
# Smaller gains are within the LP solver's tolerance.
_LEAST_GAIN = 1e-6
# A restart's centres are moved only if they start within this factor of the best value. A larger
# one gives more restarts a chance, and takes more LPs.
_WORTH_MOVING = 1.1
# Up to these sizes an LP is so quick that neighbouring sets are tried one by one, and this is how
# many. More find more gains, and each takes an LP.
_MOST_TERMS_FOR_NEIGHBOURS, _MOST_CELLS_FOR_NEIGHBOURS, _MOST_NEIGHBOURS = 1000, 10**5, 40
# A restart draws so many new sites, from a sample of about so many. Larger samples place them
# better, but take more distances.
_NEW_SITES, _SAMPLE = 8, 1000
# This share of kicks aims at cliques that pay much. The rest are blind, and so explore more.
_AIMED_KICKS = 0.7


def improve(
    problem: Problem,
    start: Proposal | Ints,
    pinned: bool,
    generator: np.random.Generator,
    enough: float = 0.0,
) -> Proposal | None:
    """Return the best found from a proposal, or from centres; stop at a value that is `enough`.

    If `pinned`, all that it finds keep each centre in its own cluster.
    """
    search = _CentreSearch(problem, start, pinned, generator, enough)
    with suppress(effort.OutOfTime), effort.time_share(1 if problem.minimises_sum else 0.8):
        search.run()
    if (best := search.best) is None:
        return None
    if problem.minimises_radius and not best.reassigns:
        best = shorten_trips(problem, best, pinned)
    if not isinstance(start, Proposal) or best.value >= start.value:
        return best
    return replace(best, algorithm=f"{start.algorithm}; search over centres", ratio=start.ratio)


class _CentreSearch:
    """The best proposal so far, the sets that were tried, and the budget of work."""

    def __init__(
        self,
        problem: Problem,
        start: Proposal | Ints,
        pinned: bool,
        generator: np.random.Generator,
        enough: float,
    ) -> None:
        self._problem, self._pinned, self._generator = problem, pinned, generator
        self._enough = enough
        self.best = start if isinstance(start, Proposal) else None
        self._first = start.trimmed().centres if isinstance(start, Proposal) else start
        terms = (len(problem.lp_cliques) + len(problem.soft.sets.pairs)) * len(self._first)
        self._lp_is_small = (
            terms <= _MOST_TERMS_FOR_NEIGHBOURS
            and problem.clique_count * len(problem.sites) <= _MOST_CELLS_FOR_NEIGHBOURS
            and not len(problem.soft.communities)
        )
        self._tried: set[bytes] = set()
        self._effort = effort.current()
        self._work_before, self._budget = self._effort.work, _MOST_WORK

    def run(self) -> None:
        if (sets := every_set(self._problem, self._pinned)) is not None:
            self._try_every_set(sets)
            return
        if self.best is None:
            self._restart_from(self._first)
        start = self._work_before = self._effort.work
        self._budget = np.clip(_WORK_FOR_EACH_OF_THE_START * start, _LEAST_WORK, _MOST_WORK)
        if self.best is None:
            self._budget *= _PERSISTENCE
        if self.best and start > _SLOW_START and not self._problem.load_limits:
            self._restart_if_promising(self.best)
        else:
            with effort.work_limit(self._budget + start):  # room for the last restart to end
                self._restart_often()

    def _try_every_set(self, sets: list[tuple[float, Ints]]) -> None:
        for least, centres in sets:
            if least < self._value and self._value > self._enough:
                self._keep(self._judge(centres, self._value))
            if self.best and effort.expired():
                break

    def _restart_often(self) -> None:
        if self.best and not self.best.reassigns and not self._is_over():
            self._descend(self.best)
        fruitless = 0
        for centres in self._restarts():
            before = self._value
            self._restart_from(centres)
            fruitless = 0 if self._value < before * (1 - _FRUITFUL_GAIN) else fruitless + 1
            if fruitless >= _FRUITLESS_RESTARTS * (1 if self.best else _PERSISTENCE):
                break

    def _restart_if_promising(self, best: Proposal) -> None:
        """Each LP is slow, so solve another only for centres that the guide clearly prefers."""
        problem = self._problem
        if problem.minimises_radius and not best.reassigns and not self._is_over():
            middle = _with_a_middle(problem, best, self._generator)
            self._keep(best := self._judge(middle, best.value) or best)
            self._keep(relocate(problem, best, self._pinned, self._generator))
            self._work_before = self._effort.work
        if not problem.allowed.is_unrestricted and not self._is_over():
            guided, guide = self._guided_centres(), self._guide
            new, old = (guide.value_of(guide.nearest(one)[1]) for one in (guided, self._first))
            if new < old * (1 - _PROMISING):
                self._restart_from(guided)

    def _restarts(self) -> Iterator[Ints]:
        """Yield the guide's centres, some in the middle, and then random changes of the best."""
        problem, generator = self._problem, self._generator
        if len(problem.soft) and not self._is_over():
            if not problem.allowed.is_unrestricted:
                yield self._guided_centres()
            if self.best and not self._is_over():
                yield _with_a_middle(problem, self.best, generator)
            if self.best and problem.minimises_sum and not self._is_over():
                yield _around_the_middle(problem, self.best, generator)
            if self._lp_is_small:
                yield self._first[:1]
        while not self._is_over():
            if self.best:
                yield _kicked(problem, self.best.trimmed(), generator)
            else:
                yield _random_with_room(problem, self._first, self._pinned, generator)

    def _guided_centres(self) -> Ints:
        with effort.time_share(0.3):
            if self._problem.minimises_sum:
                return rough_centres(self._guide, self._first, self._generator)
            return shrink_radius(self._guide, self._first, 0, self._generator, scale=0.1)

    @cached_property
    def _guide(self) -> Problem:
        if not len(self._problem.soft):
            return self._problem.without_soft_constraints()
        return with_merged_pairs(self._problem, self._first, self._generator, proven=False)

    def _restart_from(self, centres: Ints) -> None:
        problem, pinned, is_small = self._problem, self._pinned, self._lp_is_small
        if pinned:
            centres = pinnable(problem, centres[::-1])  # a kick puts its new sites last
        if problem.minimises_sum and len(problem.lp_cliques) and not pinned and not is_small:
            if self._is_new(centres):
                self._keep(alternate(problem, centres, self._generator, self._value)[0])
        elif found := self._judge(centres, np.inf if is_small else self._value * _WORTH_MOVING):
            self._descend(found)
        elif is_small and len(centres):  # not valid itself, but a neighbour may be
            self._descend(replace(proposal_for(problem, centres, None), value=np.inf))

    def _descend(self, found: Proposal) -> None:
        """Move the centres within their clusters, then take the first neighbour that is better."""
        problem, pinned = self._problem, self._pinned
        # In all other cases `alternate` has moved them already.
        may_move = self._lp_is_small or pinned or problem.minimises_radius
        while True:
            self._keep(found)
            if may_move and found.value < np.inf and not self._is_over():
                self._keep(found := relocate(problem, found, pinned, self._generator))
            if not self._lp_is_small or self._is_over():
                return
            if (better := self._better_neighbour(found)) is None:
                return
            found = better

    def _better_neighbour(self, found: Proposal) -> Proposal | None:
        centres = found.trimmed().centres
        for moved in _neighbours(self._problem, self._guide, centres, self._pinned):
            if better := self._judge(moved, found.value):
                return better
            if self._is_over():
                break
        return None

    def _judge(self, centres: Ints, below: float) -> Proposal | None:
        """Solve the LP of a new set, and return its proposal if that is `below` a value."""
        if not self._is_new(centres):
            return None
        below *= 1 - _LEAST_GAIN
        return assign(self._problem, np.sort(centres), pinned=self._pinned, below=below)[0]

    def _is_new(self, centres: Ints) -> bool:
        """Whether the set is allowed and untried. It then counts as tried."""
        effort.spend(100)
        if (key := np.sort(centres).tobytes()) in self._tried:
            return False
        self._tried.add(key)
        return self._problem.admits(centres, self._pinned)

    def _keep(self, proposal: Proposal | None) -> None:
        if proposal is not None and proposal.value < self._value:
            self.best = proposal

    @property
    def _value(self) -> float:
        return self.best.value if self.best else np.inf

    def _is_over(self) -> bool:
        done, budget = self._effort.work - self._work_before, self._budget
        effort.report("Searching over centres", int(min(done, budget)), int(budget))
        return self._value <= self._enough or done >= budget or effort.expired()


# The sets that are tried next. Infinite costs are cut to huge ones, so that sums can be compared.


def _neighbours(problem: Problem, guide: Problem, centres: Ints, pinned: bool) -> Iterator[Ints]:
    """Yield the sets one drop, addition or swap away, best first by the guide."""
    others = np.setdiff1d(problem.sites, centres)
    table, rows = np.minimum(guide.costs(others), 1e200), np.minimum(guide.costs(centres), 1e200)
    # A row for each centre that leaves and a column for each site that joins; the last is none.
    values = np.empty((len(centres) + 1, len(others) + 1))
    for out in range(len(centres) + 1):
        rest = rows[np.arange(len(centres)) != out].min(axis=0, initial=1e200)
        paid = np.vstack([np.minimum(table, rest), rest])
        if guide.minimises_sum:
            values[out] = paid.sum(axis=1)
        else:  # many sets share a radius, so the mean breaks ties
            values[out] = paid.max(axis=1) + paid.mean(axis=1) / 9
    effort.spend(300 + values.size * guide.clique_count / 300)
    values[:-1, :-1][~problem.allowed.moves(centres, others).T[:-1]] = np.inf
    # The guide never favours fewer centres, though pinning, loads and the rounding may.
    halfway = np.sort(values, None)[: _MOST_NEIGHBOURS // 2][-1]
    values[:-1, -1] = np.minimum(values[:-1, -1], halfway)

    yielded = 0
    for move in np.argsort(values, None, kind="stable")[: np.isfinite(values).sum()]:
        out, added = divmod(move, values.shape[1])
        moved = np.append(centres[np.arange(len(centres)) != out], others[added : added + 1])
        if problem.admits(moved, pinned):
            yield moved
            if (yielded := yielded + 1) == _MOST_NEIGHBOURS:
                return


def _with_a_middle(problem: Problem, best: Proposal, generator: np.random.Generator) -> Ints:
    """Add the best single centre for all, last, in place of the least used ones.

    Tight constraints call for a centre in the middle, which no ordinary solution has.
    """
    centres = best.centres[np.argsort(best.expected_sizes())]
    one_cluster = Rows.certain(np.zeros(problem.clique_count, np.int64))
    middle = recentre(replace(problem, load_limits=None), centres[:1], one_cluster, generator)
    return problem.allowed.without_the_first(np.append(centres[centres != middle], middle))


def _around_the_middle(problem: Problem, best: Proposal, generator: np.random.Generator) -> Ints:
    """Under very tight constraints most go to the middle, and other centres serve the outskirts."""
    centres = _with_a_middle(problem, best, generator)[-1:]
    some = np.union1d(generator.permutation(problem.sites)[:_SAMPLE], best.centres)
    cliques = generator.permutation(problem.clique_count)[:_SAMPLE]
    table = np.minimum(problem.costs(some, cliques), 1e100)
    paid = np.minimum(problem.costs(centres, cliques)[0], 1e100)
    for _ in range(min(len(best.centres), _MOST_NEIGHBOURS)):
        # Only a large saving pays for separating a clique from its neighbours.
        savings = np.square(np.maximum(paid - table, 0)).sum(axis=1)
        savings *= problem.allowed.moves(centres, some)[:, -1]
        more = np.append(centres, some[chosen := savings.argmax()])
        if not savings[chosen] or not problem.allowed.admits(more):
            break
        centres, paid = more, np.minimum(paid, table[chosen])
    return centres


def _kicked(problem: Problem, best: Proposal, generator: np.random.Generator) -> Ints:
    """Close up to two centres, force a new site in, and fill up to about as many as before."""
    allowed, limits = problem.allowed, problem.load_limits
    use = best.expected_sizes() + 1e-9
    least_used_first = best.centres[np.argsort(generator.exponential(size=len(use)) * use)]
    centres = least_used_first[generator.integers(3) :]

    new = _new_sites(problem, best, centres, generator)
    centres = allowed.without_the_first(np.append(centres[~np.isin(centres, new[:1])], new[:1]))
    wanted_count = len(best.centres) + generator.integers(-1, 3)
    for site in new[1:]:
        lacks_room = limits and limits.upper[centres].sum() < limits.total
        if site not in centres and (lacks_room or len(centres) < wanted_count):
            more = np.append(centres, site)
            centres = more if allowed.admits(more) else centres
    while limits and limits.lower[centres].sum() > limits.total:
        centres = centres[1:]
    return centres


def _new_sites(
    problem: Problem, best: Proposal, kept: Ints, generator: np.random.Generator
) -> Ints:
    """Return sites for a kick: most often near cliques that pay much, and else at random."""
    paid = np.minimum(problem.nearest(best.centres)[1], 1e200)
    chances = paid + (paid.mean() or 1) / 4
    drawn = generator.choice(problem.clique_count, _NEW_SITES, p=chances / chances.sum())
    some = generator.permutation(problem.sites)[: 2 * _SAMPLE]
    if generator.random() >= _AIMED_KICKS:
        return some[:_NEW_SITES]
    aimed = np.append(some[problem.nearest(some, drawn)[0]], some[:_NEW_SITES])
    return aimed[~np.isin(aimed, kept)]


def _random_with_room(
    problem: Problem, centres: Ints, pinned: bool, generator: np.random.Generator
) -> Ints:
    """With nothing valid yet, take some of these centres, then any sites until all have room."""
    some = generator.permutation(centres)[: int(len(centres) ** generator.random())]
    sites = generator.permutation(problem.sites)
    if (limits := problem.load_limits) and generator.integers(2):
        sites = sites[np.argsort(-limits.upper[sites], kind="stable")]
    spare = generator.integers(3)  # sites to add once there is room
    for site in sites[: 4 * len(centres) + _NEW_SITES]:
        has_room = not limits or limits.upper[some].sum() >= limits.total
        if has_room and spare <= 0:
            break
        more = np.append(some[some != site], site)
        more = pinnable(problem, more) if pinned else more
        if problem.allowed.admits(more):
            some, spare = more, spare - has_room
    return some
