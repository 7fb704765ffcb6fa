"""Small problems, and figures for them that share no code with the product."""

import csv
import itertools
import json

import numpy as np

from otuclust.communities import limits
from otuclust.communities.problem import ZoningProblem
from otuclust.core.pair_sets import CommunitySets


def problem_of(
    points,
    sites=None,
    weights=None,
    capacities=None,
    members=(),
    psi=0.0,
    *,
    k=None,
    objective="median",
    today=None,
    **rules,
):
    points = np.array(points, float).reshape(len(points), -1)
    places = points if sites is None else np.array(sites, float).reshape(len(sites), -1)
    distances = np.linalg.norm(points[:, None] - places, axis=2)
    weights = np.ones(len(points)) if weights is None else np.array(weights, float)
    psi = np.broadcast_to(psi, len(members)).astype(float)
    return ZoningProblem(
        unit_ids=[f"u{at}" for at in range(len(points))],
        weights=weights,
        site_ids=[f"s{at}" for at in range(len(places))],
        travel=lambda units, chosen: distances[np.ix_(units, chosen)],
        communities=CommunitySets.from_members([np.array(one) for one in members], psi, weights),
        community_names=[f"c{at}" for at in range(len(members))],
        k=k,
        sites_are_units=sites is None,
        objective=objective,
        today=today,
        limits=tuple(limits_of(capacities, **rules)),
    )


def limits_of(
    capacities,
    min_fill=None,
    balance=None,
    max_distance=None,
    links=None,
    locks=None,
    keep_open=None,
    contiguous_on=None,
    facility_homes=None,
    max_moved=None,
    psi_is_firm=True,
):
    if capacities is not None:
        seats = np.array(capacities, float)
        yield limits.SeatBounds("the capacities", seats, most=seats)
        if min_fill is not None:
            yield limits.ZoneBounds("the least fill", least=min_fill * seats)
    if balance is not None:
        yield limits.ZoneBounds("the balance", least=1 - balance, most=1 + balance, times_mean=True)
    for kind, value in [
        (limits.LongestTrip, max_distance),
        (limits.LinkedUnits, links),
        (limits.LockedUnits, locks),
        (limits.OpenSites, keep_open),
        (limits.OnePiece, contiguous_on),
        (limits.HomeUnits, facility_homes),
        (limits.MostMoved, max_moved),
    ]:
        if value is not None:
            yield kind(kind.__name__, value)
    if psi_is_firm:
        yield limits.PsiFirst("psi")


def parted_share(weights, labels):
    """Count the pairs person by person. `labels` may have a row for each of many plans."""
    people = np.repeat(labels, np.array(weights, int), axis=-1)
    first, second = np.triu_indices(people.shape[-1], 1)
    return (people[..., first] != people[..., second]).mean(axis=-1)


def figures(problem, members, plans):
    """Return (Σ people × excess, cost, communities split) for each row of sites."""
    trips = problem.travel(problem.units, np.arange(len(problem.site_ids)))[problem.units, plans]
    cost = trips.max(axis=1)
    if problem.objective != "center":
        cost = trips ** (2 if problem.objective == "means" else 1) @ problem.weights
    excess, split = np.zeros((2, len(plans)))
    for units, psi in zip(members, problem.communities.psi, strict=True):
        parted = parted_share(problem.weights[units], plans[:, units])
        excess += problem.weights[units].sum() * np.maximum(parted - psi, 0)
        split += parted > 0
    return excess, cost, split


def valid_plans(problem):
    """Return every assignment that keeps the hard limits."""
    count, found = problem.centre_count, []
    choices = np.array(list(itertools.product(range(count), repeat=len(problem.units))))
    for sites in map(np.array, itertools.combinations(range(len(problem.site_ids)), count)):
        plans = sites[choices]
        if problem.sites_are_units:
            plans = plans[(plans[:, sites] == sites).all(axis=1)]
        for limit in sorted(problem.limits, key=lambda one: isinstance(one, limits.OnePiece)):
            plans = plans[keeps(limit, problem, sites, plans)]
        found.append(plans)
    return np.concatenate(found)


def keeps(limit, problem, sites, plans):
    """Flag the rows of sites that keep one limit."""
    units, everywhere = problem.units, np.arange(len(problem.site_ids))
    distances = problem.travel(units, everywhere)
    match limit:
        case limits.ZoneBounds():
            amounts = problem.weights if limit.amounts is None else limit.amounts
            sums = np.stack([(plans == site) @ amounts for site in sites], axis=1)
            sums = sums / (amounts.sum() / len(sites)) if limit.times_mean else sums
            least, most = (
                np.broadcast_to(one, len(everywhere))[sites] for one in (limit.least, limit.most)
            )
            return ((sums >= least - 1e-12) & (sums <= most + 1e-12)).all(axis=1)
        case limits.BarredPairs():
            return ~limit.is_barred(units, everywhere, distances)[units, plans].any(axis=1)
        case limits.LongestTrip():
            return (distances[units, plans] <= limit.distance).all(axis=1)
        case limits.LinkedUnits():
            return (plans[:, limit.pairs[:, 0]] == plans[:, limit.pairs[:, 1]]).all(axis=1)
        case limits.LockedUnits():
            return ((plans == limit.site_of) | (limit.site_of < 0)).all(axis=1)
        case limits.OpenSites():
            return np.full(len(plans), set(limit.sites).issubset(sites))
        case limits.HomeUnits():
            return (plans[:, limit.unit_of[sites]] == sites).all(axis=1)
        case limits.OnePiece():
            return np.array([is_connected(plan, limit.adjacency) for plan in plans], bool)
        case limits.MostMoved():
            return moved(problem, plans) <= limit.people
    assert isinstance(limit, limits.PsiFirst)
    return np.ones(len(plans), bool)


def moved(problem, plans):
    return ((plans != problem.today) & (problem.today >= 0)) @ problem.weights


def grid_pairs(columns, rows):
    cells = np.arange(columns * rows).reshape(columns, rows)
    sides = [(cells[:-1], cells[1:]), (cells[:, :-1], cells[:, 1:])]
    return np.concatenate([np.column_stack([one.ravel(), other.ravel()]) for one, other in sides])


def is_connected(labels, pairs):
    """Whether every label's units are in one piece."""
    labels, leader = list(labels), list(range(len(labels)))
    for first, second in pairs.tolist():
        if labels[first] == labels[second]:
            old, new = leader[first], leader[second]
            leader = [new if one == old else one for one in leader]
    return len(set(leader)) == len(set(labels))


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))
