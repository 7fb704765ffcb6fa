"""Why there is no plan: proofs that the limits conflict, each with what would have to change.

`check_possible` makes the proofs that need only arithmetic, before any search. Where the LP or the
exact model finds a conflict later, `name_conflict` works out which limits cause it. Both name the
limits by the names that their rules gave them.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.communities.limits import (
    BarredPairs,
    HomeUnits,
    LinkedUnits,
    LockedUnits,
    LongestTrip,
    MostMoved,
    OnePiece,
    OpenSites,
    PlanLimit,
    PsiFirst,
    ZoneBounds,
    names_of,
)
from otuclust.communities.problem import NEW_UNIT, NOT_LOCKED, ZoningProblem
from otuclust.communities.search import exact
from otuclust.communities.search.layout import DraftPlan, ZoneLayout
from otuclust.errors import InfeasibleError, NoSolutionError

_ROUNDING = 1e-12  # as a share of the people
_UNITS_NAMED = 5


def check_possible(problem: ZoningProblem, *, is_lottery: bool = False) -> None:
    """Raise an InfeasibleError if arithmetic shows that the limits cannot all be kept."""
    _check_required_sites(problem)
    _check_seats(problem)
    _check_ties(problem)
    if not is_lottery:  # which needs room only on average
        _check_heaviest_block(problem)
    _check_reach(problem)


def name_conflict(problem: ZoningProblem) -> InfeasibleError:
    """Name the limits that cannot all be kept, once the LP or the exact model has proved that."""
    problem = problem.without_any(PsiFirst)
    if problem.k or not _lp_proves_no_plan(problem):
        names = names_of(_fewest_limits(problem, exact.proves_no_plan).limits)
        if problem.k:
            names.append(f"a count of {problem.k} centres")
        return InfeasibleError(
            f"No plan that keeps each unit whole meets {_listed(names)}. "
            "Loosen a limit, or use smaller units."
        )
    least = _fewest_limits(problem, _lp_proves_no_plan)
    conflict = f"No plan meets {_named(least.limits)}."
    stranded = np.flatnonzero(np.isinf(ZoneLayout.build(least, least.sites).costs).all(axis=1))
    if len(stranded):
        block = _describe_block(least, int(stranded[0]))
        if least.contiguous:
            return InfeasibleError(f"{conflict} {block} is cut off from every centre it may use.")
        return InfeasibleError(f"{conflict} {block} may use no centre.")
    if least.without_any(ZoneBounds, LongestTrip, LinkedUnits).limits:
        return InfeasibleError(f"{conflict} Loosen one of them.")
    return InfeasibleError(f"{conflict} {seats_out_of_reach(least, least.sites)}")


def seats_out_of_reach(problem: ZoningProblem, sites: Ints) -> InfeasibleError:
    """Explain why the LP has no answer although there are enough seats in all."""
    return InfeasibleError(
        "There are enough seats in all, but not within reach of the people who need them. "
        + _advice_on_trips(problem, _least_longest_trip(problem, sites))
    )


def no_plan_found(closest: DraftPlan) -> NoSolutionError:
    """Say how near a search came, where nothing is proven."""
    problem, remedies = closest.problem, ["a looser limit", "smaller units", "another --seed"]
    if closest.contiguity_faults:
        fault = "cannot reach every locked, linked or distant unit with its zones in one piece"
    elif closest.missed_limits:
        missed = _named(closest.missed_limits)
        fault = f"misses {missed} by {amount(closest.score.breach)} people in all"
    else:
        broken = _named([*problem.limits_of(LongestTrip), *problem.limits_of(BarredPairs)])
        fault = f"has a trip that does not meet {broken}; its longest is {closest.longest_trip:.5g}"
        if problem.k:
            remedies.insert(1, "a larger -k")
    if problem.contiguous:
        remedies.insert(-1, "--no-contiguous")
    return NoSolutionError(
        "The search ended without a plan that keeps every limit, though one may exist. "
        f"The closest {fault}. Try {_listed(remedies, 'or')}."
    )


def amount(people: float) -> str:
    """Format a number of people, which need not be whole."""
    return f"{people:,.2f}".removesuffix(".00")


# How few people can move.


def least_moved(problem: ZoningProblem) -> float:
    """Return a number of people that every plan must move."""
    bound = _least_moved_by_loads(problem) if problem.k else _least_moved_by_lp(problem)
    people_are_whole = not (problem.weights % 1).any()
    return float(math.ceil(bound - 1e-6)) if people_are_whole else bound


def moves_too_many(problem: ZoningProblem, moved: float) -> bool:
    return moved > problem.most_moved + 1e-9 * problem.people


def check_moves(problem: ZoningProblem, must_move: float) -> None:
    """Raise an InfeasibleError if more people must move than may."""
    if moves_too_many(problem, must_move):
        share = math.ceil(must_move / problem.people * 1e4) / 1e4
        raise InfeasibleError(
            f"{_named(problem.limits_of(MostMoved))} allows {amount(problem.most_moved)} people to "
            f"move, but closed centres and the other limits force at least {amount(must_move)} to. "
            f"It must be at least {share:g}."
        )


def _least_moved_by_lp(problem: ZoningProblem) -> float:
    layout = ZoneLayout.build(problem, problem.sites)
    moves_as_costs = np.where(np.isinf(layout.costs), np.inf, layout.moves)
    shares = replace(layout, costs=moves_as_costs).share_out()
    if shares is None:
        return 0.0
    return float(layout.moves[shares.rows, shares.columns] @ shares.values)


def _least_moved_by_loads(problem: ZoningProblem) -> float:
    """At most k of today's zones go on, and each keeps no more people than it may hold."""
    assert problem.today is not None
    placed, site_count = problem.today != NEW_UNIT, len(problem.sites)
    loads = np.bincount(problem.today[placed], problem.weights[placed], site_count)
    upper = problem.load_bounds(problem.sites)[1]
    staying = np.minimum(loads[:site_count], upper.max() if problem.sites_are_units else upper)
    return float(loads.sum() - np.sort(staying)[-problem.centre_count :].sum())


# Seats.


def _check_required_sites(problem: ZoningProblem) -> None:
    if len(problem.required_sites) > problem.centre_count:
        limits = [*problem.limits_of(OpenSites), *problem.limits_of(LockedUnits)]
        raise InfeasibleError(
            f"To meet {_named(limits)}, a plan would need {len(problem.required_sites):,} centres, "
            f"but -k is {problem.centre_count:,}."
        )


def _check_seats(problem: ZoningProblem) -> None:
    """The bounds on loads must agree with each other, and with the number of people."""
    limits = problem.load_limits
    for limit in limits:
        _check_enough_seats(problem, [limit], problem.bounds_of([limit])[1])
    lower, upper = problem.load_bounds(problem.sites)
    largest = _best_sites(problem, np.where(upper < lower, -1, upper))
    for site in largest[upper[largest] < lower[largest]].tolist():
        needs = max(limits, key=lambda limit: problem.bounds_of([limit])[0][site])
        allows = min(limits, key=lambda limit: problem.bounds_of([limit])[1][site])
        raise InfeasibleError(
            f"To meet {needs.name}, '{problem.site_ids[site]}' must have at least "
            f"{amount(lower[site])} people, but to meet {allows.name} it may have only "
            f"{amount(upper[site])}. {needs.advice}".rstrip()
        )
    needed = lower[_best_sites(problem, -lower)].sum()
    if needed > problem.people * (1 + _ROUNDING):
        names = names_of(limit for limit in limits if problem.bounds_of([limit])[0].max() > 0)
        raise InfeasibleError(
            f"Too few people: {' with '.join(names)} needs {amount(needed)}, and there are "
            f"{amount(problem.people)}. Lower it, or open fewer centres with -k."
        )
    _check_enough_seats(problem, limits, np.where(upper < lower, -1, upper))


def _check_enough_seats(problem: ZoningProblem, limits: list[ZoneBounds], room: Floats) -> None:
    seats = float(room[_best_sites(problem, room)].sum())
    if seats >= problem.people * (1 - _ROUNDING):
        return
    centres = f"the {problem.k} largest centres" if problem.k else "the centres"
    if problem.k and len(problem.required_sites):
        centres += " that include those which must stay open"
    raise InfeasibleError(
        f"Too few seats: to meet {_named(limits)}, {centres} may hold {amount(seats)} people. "
        f"There are {amount(problem.people)}, a shortfall of {amount(problem.people - seats)}."
    )


def _best_sites(problem: ZoningProblem, merit: Floats) -> Ints:
    """Return as many sites as there are centres: the required ones, then those of most merit."""
    is_optional = ~np.isin(problem.sites, problem.required_sites)
    return np.lexsort((-merit, is_optional))[: problem.centre_count]


def _check_heaviest_block(problem: ZoningProblem) -> None:
    most = problem.load_bounds(problem.sites)[1].max()
    heaviest = int(problem.block_weights.argmax())
    people = problem.block_weights[heaviest]
    if people > most * (1 + _ROUNDING):
        raise InfeasibleError(
            f"{_describe_block(problem, heaviest)} has {amount(people)} people, but no centre may "
            f"take more than {amount(most)}. Use smaller units, or allow larger loads."
        )


# Units that are tied to a site, since they hold it or are locked to it.


class _SiteTie(NamedTuple):
    unit: int
    site: int
    holds_site: bool

    def words(self, problem: ZoningProblem) -> str:
        verb = "holds the centre" if self.holds_site else "is locked to"
        return f"'{problem.unit_ids[self.unit]}' {verb} '{problem.site_ids[self.site]}'"


def _check_ties(problem: ZoningProblem) -> None:
    """No group of linked units may be tied to two sites, or to one that cannot take it."""
    tie_of_group: dict[int, _SiteTie] = {}
    for tie in _ties(problem):
        earlier = tie_of_group.setdefault(problem.group_of[tie.unit], tie)
        if earlier.site != tie.site:
            raise _tied_two_ways(problem, earlier, tie)
        _check_tied_trip(problem, tie)
    _check_separate_homes(problem)
    group_weights = np.bincount(problem.group_of, problem.weights)
    loads = np.zeros(len(problem.sites))
    for group, tie in tie_of_group.items():
        loads[tie.site] += group_weights[group]
    upper = problem.load_bounds(problem.sites)[1]
    for site in np.flatnonzero(loads > upper * (1 + _ROUNDING)).tolist():
        raise InfeasibleError(
            f"'{problem.site_ids[site]}' may take {amount(upper[site])} people, but "
            f"{amount(loads[site])} are locked to it or live in the unit where it lies."
        )


def _ties(problem: ZoningProblem) -> Iterator[_SiteTie]:
    if problem.homes is not None:
        for site in (problem.required_sites if problem.k else problem.sites).tolist():
            yield _SiteTie(int(problem.homes[site]), site, holds_site=True)
    for locks in problem.limits_of(LockedUnits):
        for unit in np.flatnonzero(locks.site_of != NOT_LOCKED).tolist():
            yield _SiteTie(unit, int(locks.site_of[unit]), holds_site=False)


def _tied_two_ways(problem: ZoningProblem, one: _SiteTie, other: _SiteTie) -> InfeasibleError:
    message = f"Unit {one.words(problem)}, but {other.words(problem)}"
    if one.unit != other.unit:
        links = [limit.short_name or limit.name for limit in problem.limits_of(LinkedUnits)]
        message += f", and {_listed(links)} keeps the two together"
    sentences = [f"{message}."]
    if one.holds_site:
        sentences.append("A centre must lie in its own zone.")
        sentences += [limit.advice for limit in problem.limits_of(HomeUnits)]
    return InfeasibleError(" ".join(sentences))


def _check_tied_trip(problem: ZoningProblem, tie: _SiteTie) -> None:
    units, sites = np.array([tie.unit]), np.array([tie.site])
    trips, tied = problem.travel(units, sites), f"Unit {tie.words(problem)}"
    if trips[0, 0] == math.inf:
        raise InfeasibleError(f"{tied}, but the travel table has no such trip.")
    broken = [
        *(limit for limit in problem.limits_of(LongestTrip) if trips[0, 0] > limit.distance),
        *(
            one
            for one in problem.limits_of(BarredPairs)
            if one.is_barred(units, sites, trips).any()
        ),
    ]
    if broken:
        raise InfeasibleError(
            f"{tied}, {_rounded_up(trips[0, 0])} away, which does not meet {_named(broken)}."
        )


def _check_separate_homes(problem: ZoningProblem) -> None:
    if problem.homes is None:
        return
    separate = len(np.unique(problem.group_of[problem.homes[problem.is_usable_site]]))
    if separate < problem.centre_count:
        raise InfeasibleError(
            f"Only {separate:,} centres can each lie in a zone of their own, as the others share "
            f"a unit or lie in a linked or locked one. -k is {problem.centre_count:,}."
        )


# Trips.


def _check_reach(problem: ZoningProblem) -> None:
    """Every block needs a site that it may travel to."""
    if problem.sites_are_units and (not len(problem.links) or problem.longest_trip == math.inf):
        return  # a block can be its own centre
    needed = problem.nearest_site_distances()
    worst = int(needed.argmax())
    block = _describe_block(problem, worst)
    if needed[worst] == math.inf:
        if problem.without_any(BarredPairs).nearest_site_distances()[worst] == math.inf:
            raise InfeasibleError(f"{block} has no travel time to any centre.")
        barring = _named(problem.limits_of(BarredPairs))
        raise InfeasibleError(f"No plan meets {barring}. {block} may use no centre.")
    if needed[worst] > problem.longest_trip:
        others = int((needed > problem.longest_trip).sum()) - 1
        more = f", nor do {others:,} more" if others else ""
        least = needed[worst] if problem.k else _least_longest_trip(problem, problem.sites)
        raise InfeasibleError(
            f"{block} has no centre within {problem.longest_trip:g}{more}. "
            f"Its nearest is {_rounded_up(needed[worst])} away. {_advice_on_trips(problem, least)}"
        )


def _least_longest_trip(problem: ZoningProblem, sites: Ints) -> float:
    """Return the least limit on trips that the loads allow, if blocks could be shared out."""
    distances = problem.block_distances(sites)
    radii = np.unique(distances[np.isfinite(distances) & (distances >= distances.min(1).max())])
    low, high, stride = 0, len(radii), 0
    while low < high:
        # The answer is usually small, and so is the LP there. So strides grow before they halve.
        middle = min(low + stride, (low + high) // 2)
        if ZoneLayout.build(problem.with_longest_trip(radii[middle]), sites).share_out() is None:
            low, stride = middle + 1, 4 * stride + 16
        else:
            high = middle
    return float(radii[low]) if low < len(radii) else math.inf


def _advice_on_trips(problem: ZoningProblem, least: float) -> str:
    if least == math.inf:
        return "Longer trips would not help: some centres cannot be reached from enough units."
    name = _named(problem.limits_of(LongestTrip))
    return f"{name} is too short: it must be at least {_rounded_up(least)}."


# The limits that a proof needs.


def _fewest_limits(
    problem: ZoningProblem, has_no_plan: Callable[[ZoningProblem], bool]
) -> ZoningProblem:
    """Drop each limit in turn, the last first, as long as the proof still holds without it."""
    for name in reversed(names_of(problem.limits)):
        looser = problem.without(limit for limit in problem.limits if limit.name == name)
        if has_no_plan(looser):
            problem = looser
    return problem


def _lp_proves_no_plan(problem: ZoningProblem) -> bool:
    """With contiguity, the LP sees either what that bars or the links of distant units."""
    views = [problem, problem.without_any(OnePiece)] if problem.contiguous else [problem]
    return any(ZoneLayout.build(view, view.sites).share_out() is None for view in views)


# Words.


def _named(limits: Iterable[PlanLimit]) -> str:
    return _listed(names_of(limits))


def _listed(names: list[str], conjunction: str = "and") -> str:
    """With no limit to blame, it is the trips that the travel table lacks."""
    if len(names) < 2:
        return names[0] if names else "the travel table"
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def _rounded_up(distance: float) -> str:
    """Round up, so that the figure works when it is typed back."""
    step = 10.0 ** (math.floor(math.log10(distance)) - 4) if distance else 1.0
    return f"{math.ceil(distance / step) * step:.6g}"


def _describe_block(problem: ZoningProblem, block: int) -> str:
    units = np.flatnonzero(problem.block_of == block)
    names = ", ".join(f"'{problem.unit_ids[unit]}'" for unit in units[:_UNITS_NAMED])
    if len(units) == 1:
        return f"Unit {names}"
    more = " …" if len(units) > _UNITS_NAMED else ""
    return f"The group of {len(units):,} linked units ({names}{more})"
