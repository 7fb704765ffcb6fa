"""Few centres within a given radius: the greedy cover, which takes linked points whole."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, distinct, places_in, starts_of
from otuclust.core.rows import Rows
from otuclust.runtime.log import Progress, silent

# Given centres and points, returns (centre, point, value) for every pair within the radius, each
# point being within the radius of itself. The value, such as a distance, is only passed on.
Reach = Callable[[Ints, Ints], tuple[Ints, Ints, Floats]]

_FIRST_BATCH = 64
_ALL_PAIRS_UP_TO = 256
_BATCHES = 6
_SAMPLE_STRIDE = 32
_SPARSE_NEIGHBOURS = 3


class Cover(NamedTuple):
    centres: Ints
    in_range: Rows  # per point: every centre within the radius, by its index among the points


def greedy_cover(
    count: int,
    reach: Reach,
    followers: Rows | None = None,
    candidates: Ints | None = None,
    progress: Progress = silent,
    *,
    given: Ints | None = None,
    may_found: Callable[[Ints], Flags] | None = None,
    looking_back: Ints | None = None,
    glance: Reach | None = None,
) -> Cover:
    """Go through the candidates in order; one that no centre covers becomes a centre.

    A centre covers a point when that point and all its `followers` are within its radius. With
    a must-link clique as one member's followers, this is the covering step of Algorithm 4.
    Followers must lie within the radius of their leader, and a point that is no candidate must
    follow one. The `given` centres come first. A candidate that `may_found` refuses is passed
    over, and can stay uncovered. The work is batched, but the result is that of going one by one.

    If `looking_back` is given, only those points are sure to be told of centres that come after
    them, which nearly halves the work. A follower that comes before its leader must be one.

    `glance` is a quicker `reach` that may miss pairs. It then serves for the bulk of them, and
    `reach` for the points that it leaves uncovered. The centres are the same, and no point loses
    its last one, but `in_range` can lack others.
    """
    everyone: Ints = np.arange(count)
    if followers is None:
        followers = Rows(np.zeros(count + 1, np.int64), everyone[:0], np.zeros(0))
    waiting = everyone if candidates is None else candidates
    centres = [everyone[:0]]
    found: list[tuple[Ints, Ints, Floats]] = [(everyone[:0], everyone[:0], np.zeros(0))]

    def not_covered(points: Ints, pairs: tuple[Ints, Ints, Floats]) -> Ints:
        found.append(pairs)
        centre, point, _ = pairs
        whole = _holds_followers(centre, point, followers, centre << 32 | point)
        return _without(points, point[whole])

    def look_closely(among: Ints, points: Ints) -> Ints:
        if glance is None or not len(among) or not len(points):
            return points
        return not_covered(points, reach(among, np.union1d(points, followers.take(points).columns)))

    def still_waiting(new: Ints, others: Ints) -> Ints:
        centres.append(new)
        if not len(new):
            return others
        points = everyone
        if looking_back is not None and new is not given:
            points = np.append(looking_back[looking_back < new.min()], everyone[new.min() :])
        return not_covered(others, (glance or reach)(new, points))

    if given is not None:
        waiting = still_waiting(given, waiting)
    for size in _batch_sizes(len(waiting)):
        if not len(waiting):
            break
        progress("Choosing centres", count - len(waiting), count)
        batch = look_closely(np.concatenate(centres), waiting[:size])
        batch = batch[may_found(batch)] if may_found and len(batch) else batch
        chosen = _choose(batch, reach, followers) if len(batch) else batch
        look_closely(chosen, batch)
        waiting = still_waiting(chosen, waiting[size:])
    if glance is not None:
        served = np.concatenate([point[centre <= point] for centre, point, _ in found])
        look_closely(np.concatenate(centres), _without(everyone, served))
    centre, point, value = (np.concatenate(column) for column in zip(*found, strict=True))
    if glance is not None:
        once = np.unique(point << 32 | centre, return_index=True)[1]
        centre, point, value = centre[once], point[once], value[once]
    return Cover(np.concatenate(centres), Rows.from_entries(point, centre, value, count))


def _batch_sizes(count: int) -> Iterator[int]:
    """Start small, since the first centres cover the most."""
    size = _FIRST_BATCH
    while True:
        yield size
        size = min(3 * size, max(_ALL_PAIRS_UP_TO, count // _BATCHES))


def _choose(waiting: Ints, reach: Reach, followers: Rows) -> Ints:
    """Return the centres that the greedy picks among points that nothing covers so far."""
    if len(waiting) <= _ALL_PAIRS_UP_TO or _is_sparse(waiting, reach):
        return _choose_by_all_pairs(waiting, reach, followers)
    centres = []
    for size in _batch_sizes(len(waiting)):
        centres.append(_choose(waiting[:size], reach, followers))
        waiting = waiting[size:]
        if len(waiting):
            waiting = _without(waiting, _covering(centres[-1], waiting, reach, followers)[1])
        if not len(waiting):
            break
    return np.concatenate(centres)


def _is_sparse(points: Ints, reach: Reach) -> bool:
    """Tell from a sample whether listing all near pairs is cheap. It only affects speed."""
    sample = points[::_SAMPLE_STRIDE]
    return len(reach(sample, points)[0]) <= (1 + _SPARSE_NEIGHBOURS) * len(sample)


def _choose_by_all_pairs(waiting: Ints, reach: Reach, followers: Rows) -> Ints:
    centre, point = np.searchsorted(waiting, _covering(waiting, waiting, reach, followers))
    point = point[np.argsort(centre)]
    starts = starts_of(np.bincount(centre, minlength=len(waiting)))
    uncovered = np.ones(len(waiting), bool)
    for candidate in np.flatnonzero(np.diff(starts)):
        if uncovered[candidate]:
            uncovered[point[starts[candidate] : starts[candidate + 1]]] = False
    return waiting[uncovered]


def _covering(centres: Ints, points: Ints, reach: Reach, followers: Rows) -> tuple[Ints, Ints]:
    """Return the pairs of a centre and a later point that it covers."""
    centre, point, _ = reach(centres, points)
    centre, point = centre[centre < point], point[centre < point]
    leading = followers.sizes[point] > 0
    if not leading.any():
        return centre, point
    wanted = distinct(followers.take(distinct(point[leading])).columns)
    near_centre, follower, _ = reach(distinct(centre[leading]), wanted)
    whole = _holds_followers(centre, point, followers, near_centre << 32 | follower)
    return centre[whole], point[whole]


def _holds_followers(centre: Ints, point: Ints, followers: Rows, reached: Ints) -> Flags:
    """Flag the pairs whose centre reaches all the point's followers; keys are centre, point."""
    needed = followers.take(point)
    if not len(needed.columns):
        return np.ones(len(point), bool)
    missing = places_in(np.sort(reached), centre[needed.rows] << 32 | needed.columns) < 0
    return np.bincount(needed.rows[missing], minlength=len(point)) == 0


def _without(points: Ints, removed: Ints) -> Ints:
    return points[~np.isin(points, removed, kind="table")]
