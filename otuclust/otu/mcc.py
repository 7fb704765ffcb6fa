"""`--objective mcc`: raising the Matthews correlation of "in one OTU" with "within the threshold".

This is the score of OptiClust (Westcott and Schloss, mSphere 2:e00073-17, 2017), over pairs of
unique sequences. Unlike in OptiClust, every OTU keeps a *hub*: a member within the threshold of all
the others, which can be its centre. The search is simulated annealing, and has no proven ratio.
"""

from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.otu.scores import PairCounts, count_pairs
from otuclust.runtime.compiled import kernel
from otuclust.sequences.search import Neighbours

# The heat of each sweep. More sweeps find a slightly higher score, and take longer.
_HEATS = np.geomspace(2.0, 0.03, 60)
_MOST_COLD_SWEEPS = 50  # they usually end sooner, once the score stops rising
# A move that loses more than this many temperatures would almost never be drawn, and is skipped.
_HOPELESS = 12.0


class _NeighbourGraph(NamedTuple):
    """Sequence s is within the threshold of others[starts[s]:starts[s + 1]]."""

    starts: Ints
    others: Ints


class _MovingUnits(NamedTuple):
    """Unit u is members[starts[u]:starts[u + 1]]; they are in one OTU and move as one."""

    starts: Ints
    members: Ints


class _OtuPartition(NamedTuple):
    """A sequence is a hub where its degree is the size of its OTU less one."""

    otu: Ints  # per sequence
    size: Ints  # per OTU; there are as many as sequences, most of them empty
    degree: Ints  # per sequence: its neighbours in its own OTU


def raise_mcc(neighbours: Neighbours, centre_of: Ints, units: Ints) -> Ints:
    """Return each sequence's new centre. The correlation never falls, and the radius is kept.

    `neighbours` holds every pair within the threshold, once. `centre_of` is an assignment that
    keeps the radius. Sequences that share both a centre and a label in `units` stay together.
    """
    if not len(neighbours.first):
        return centre_of
    graph = _graph(neighbours, len(centre_of))
    movable = _units(centre_of, units)
    start = _partition(neighbours, centre_of)
    annealed = _anneal(graph, movable, _partition(neighbours, centre_of), _HEATS)
    descended = _anneal(graph, movable, start, _HEATS[:0])
    return _centres(max(descended, annealed, key=lambda found: _pair_counts(graph, found).mcc))


def _anneal(
    graph: _NeighbourGraph, units: _MovingUnits, partition: _OtuPartition, heats: Floats
) -> _OtuPartition:
    """Sweep once at each heat, and then without heat until the score stops rising."""
    # The seed is fixed: a user's seed picks a draw from the distribution, not the distribution.
    generator = np.random.default_rng(0)
    for heat in heats:
        _sweep(graph, units, partition, _price(_pair_counts(graph, partition)), heat, generator)
    for _ in range(_MOST_COLD_SWEEPS):
        before, kept = _pair_counts(graph, partition), _OtuPartition(*map(np.copy, partition))
        _sweep(graph, units, partition, _price(before), 0.0, generator)
        if _pair_counts(graph, partition).mcc <= before.mcc:
            return kept
    return partition


def _price(counts: PairCounts) -> float:
    """Return what one more pair in an OTU costs, to first order, in close pairs gained."""
    joined, apart = counts.joined, counts.pairs - counts.joined
    if not joined or not apart:
        return 0.5
    chance = counts.close / counts.pairs
    return chance + (counts.both - chance * joined) * (apart - joined) / (2 * joined * apart)


def _graph(neighbours: Neighbours, count: int) -> _NeighbourGraph:
    ends = np.concatenate([neighbours.first, neighbours.second], dtype=np.int32)
    others = np.concatenate([neighbours.second, neighbours.first], dtype=np.int32)
    # Sorted in full, so that the result does not depend on the order in which pairs were found.
    keys = np.sort(ends.astype(np.int64) << 32 | others)
    return _NeighbourGraph(starts_of(np.bincount(ends, minlength=count)), keys.astype(np.int32))


def _units(centre_of: Ints, labels: Ints) -> _MovingUnits:
    _, unit = np.unique(labels.astype(np.int64) << 32 | centre_of, return_inverse=True)
    return _MovingUnits(starts_of(np.bincount(unit)), np.argsort(unit, kind="stable"))


def _partition(neighbours: Neighbours, centre_of: Ints) -> _OtuPartition:
    count = len(centre_of)
    inside = centre_of[neighbours.first] == centre_of[neighbours.second]
    degree = np.bincount(neighbours.first[inside], minlength=count)
    degree += np.bincount(neighbours.second[inside], minlength=count)
    return _OtuPartition(
        centre_of.astype(np.int32), np.bincount(centre_of, minlength=count), degree
    )


def _pair_counts(graph: _NeighbourGraph, partition: _OtuPartition) -> PairCounts:
    return PairCounts(
        pairs=count_pairs(np.array([len(partition.otu)])),
        close=len(graph.others) // 2,
        joined=count_pairs(partition.size),
        both=int(partition.degree.sum()) // 2,
    )


def _centres(partition: _OtuPartition) -> Ints:
    """Choose each OTU's first hub, which is its most abundant."""
    hubs = np.flatnonzero(partition.degree == partition.size[partition.otu] - 1)
    centre = np.full(len(partition.otu), len(partition.otu))
    np.minimum.at(centre, partition.otu[hubs], hubs)
    return centre[partition.otu]


@kernel
def _sweep(
    graph: _NeighbourGraph,
    units: _MovingUnits,
    partition: _OtuPartition,
    price: float,
    heat: float,
    generator: np.random.Generator,
) -> None:
    """Move each unit to an OTU that is drawn at random, among those that would keep a hub.

    An OTU is worth the close pairs that it gives the unit, less `price` for every pair. Taking the
    best after adding Gumbel noise is a draw in proportion to exp(worth ÷ temperature).
    """
    otu, size, degree = partition
    count = len(otu)
    touches, links = np.zeros(count, np.int32), np.zeros(count, np.int64)
    has_hub, in_unit = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    touched, offered = np.empty(count, np.int32), np.empty(count, np.int32)
    empty = [label for label in range(count) if not size[label]]

    for unit in range(len(units.starts) - 1):
        members = units.members[units.starts[unit] : units.starts[unit + 1]]
        home, weight = otu[members[0]], len(members)
        touched_count = _count_neighbours(graph, members, touches, touched)
        # Worths differ more where there are more neighbours, so large OTUs need more heat to melt.
        temperature = heat * np.sqrt(touched_count)
        holds_hub = False
        for member in members:
            in_unit[member] = True
            holds_hub |= touches[member] == weight - 1

        # Any hub of an OTU that holds the unit touches it, so these are all that matter.
        offered_count, may_leave = 0, size[home] == weight
        for other in touched[:touched_count]:
            if in_unit[other]:
                continue
            label = otu[other]
            if not links[label]:
                offered[offered_count] = label
                offered_count += 1
            links[label] += touches[other]
            if label == home:
                may_leave |= degree[other] - touches[other] == size[home] - weight - 1
            elif degree[other] + touches[other] == size[label] + weight - 1:
                has_hub[label] = True

        best = int(home)
        if may_leave:
            staying = links[home] - price * weight * (size[home] - weight)
            best_worth = staying + _noise(temperature, generator) + 1e-9
            for label in offered[:offered_count]:
                worth = links[label] - price * weight * size[label]
                fits = has_hub[label] or (holds_hub and links[label] == weight * size[label])
                if label != home and fits and worth > staying - _HOPELESS * temperature:
                    worth += _noise(temperature, generator)
                    if worth > best_worth:
                        best, best_worth = label, worth
            if holds_hub and size[home] > weight and _noise(temperature, generator) > best_worth:
                best = empty.pop()
        if best != home:
            _move(graph, members, partition, best)
            if not size[home]:
                empty.append(home)

        for other in touched[:touched_count]:
            touches[other] = 0
        for label in offered[:offered_count]:
            links[label], has_hub[label] = 0, False
        for member in members:
            in_unit[member] = False


@kernel
def _count_neighbours(graph: _NeighbourGraph, members: Ints, touches: Ints, touched: Ints) -> int:
    """Count each sequence's neighbours among the members, and list those that have any."""
    count = 0
    for member in members:
        for other in graph.others[graph.starts[member] : graph.starts[member + 1]]:
            if not touches[other]:
                touched[count] = other
                count += 1
            touches[other] += 1
    return count


@kernel
def _move(graph: _NeighbourGraph, members: Ints, partition: _OtuPartition, target: int) -> None:
    otu, size, degree = partition
    for member in members:
        home = otu[member]
        degree[member] = 0
        for other in graph.others[graph.starts[member] : graph.starts[member + 1]]:
            if otu[other] == home:
                degree[other] -= 1
            elif otu[other] == target:
                degree[other] += 1
                degree[member] += 1
        otu[member] = target
        size[home] -= 1
        size[target] += 1


@kernel
def _noise(temperature: float, generator: np.random.Generator) -> float:
    return -temperature * np.log(-np.log(generator.random())) if temperature else 0.0
