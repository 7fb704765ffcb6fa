"""What a sample of the sequences tells of a search: how slow it will be, and what `fast` missed."""

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.sequences.align import Neighbours
from otuclust.sequences.search import LEAST_SEEDED_IDENTITY, Search

SLOW_SECONDS = 60

_SAMPLE, _SAMPLE_OF_OTHERS = 32, 4096
_MOST_CHECKED, _CHECKED_SHARE = 1024, 16
# On one core: for each base times each edit allowed, and for each cell of an alignment.
_SECONDS_TO_SIFT, _SECONDS_TO_ALIGN = 1e-11, 1.5e-10


def slowness(search: Search) -> list[str]:
    """Return a warning if covering the sequences exactly is likely to take minutes."""
    if not search.is_slow:
        return []
    count, cells = len(search.sequences), float(search.lengths.mean()) ** 2
    sifting = cells * (1 - search.threshold) * _SECONDS_TO_SIFT
    aligning = cells * _SECONDS_TO_ALIGN
    if count * count * (sifting + aligning) < SLOW_SECONDS * search.workers.count:
        return []
    sample, others = _spread(count, _SAMPLE), _spread(count, _SAMPLE_OF_OTHERS)
    first, second = search.candidates(sample, others, search.threshold)
    near = np.bincount(first[first != second], minlength=count)[sample] / len(others)
    # A sequence with n neighbours is a centre about once in n + 1 times.
    as_centre = count / (1 + count * near)
    seconds = count * np.mean(as_centre * (sifting + near * aligning)) / search.workers.count
    if seconds < SLOW_SECONDS:
        return []
    return [
        f"At {100 * search.threshold:g}% identity each of {count:,} sequences is compared with "
        f"every centre, which may take {'hours' if seconds > 7200 else 'minutes'}. --fast shortens "
        "that, and so does --min-size 2, which drops the singletons."
    ]


def shortfall(search: Search, centres: Ints) -> list[str]:
    """Return a notice of what a fast search misses, by searching again exactly for a sample."""
    if not search.is_slow:
        return [f"--fast changes nothing from {LEAST_SEEDED_IDENTITY:.1%} identity on."]
    count = len(search.sequences)
    sample = _spread(count, min(max(count // _CHECKED_SHARE, _SAMPLE), _MOST_CHECKED))
    exact = _others(search.between(sample, centres))
    found = _others(search.between(sample, centres, fast=True))
    pairs, missed = len(exact.first), len(exact.first) - len(found.first)
    # A sequence for which it finds nothing gets an exact search, and a centre needs none.
    best = _best(found, count)[sample]
    worse = (_best(exact, count)[sample] > best) & (best > 0) & ~np.isin(sample, centres)
    return [
        "--fast was used. Every member was aligned to its centre, but other centres in range can "
        f"have been missed. For a sample of {len(sample):,} sequences the quick search missed "
        f"{missed:,} of {pairs:,} centres in range ({missed / max(pairs, 1):.1%}), and the nearest "
        f"for {worse.mean():.1%} of the sequences."
    ]


def _spread(count: int, size: int) -> Ints:
    return np.arange(min(size, count)) * count // min(size, count)


def _others(pairs: Neighbours) -> Neighbours:
    return pairs.where(pairs.first != pairs.second)


def _best(pairs: Neighbours, count: int) -> Floats:
    best = np.zeros(count)
    np.maximum.at(best, pairs.first, pairs.identity)
    return best
