"""The search for similar sequences, in the forms that the stages and the solver ask for.

The solver knows nothing of sequences. It takes a `Reach`: a function that is given some centres and
some points, and returns the pairs that are in range of each other.
"""

from collections.abc import Iterator

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.given_radius import Reach
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.machine import give_back_memory
from otuclust.sequences.search import Neighbours, Search

_BLOCK = 2000  # sequences. A larger block is a little quicker, and holds more pairs in memory
# So many sequences are sampled to learn whether they have more than so many neighbours each. With
# fewer neighbours, all pairs fit in memory, and one search is quicker than many.
_SAMPLE, _SPARSE_NEIGHBOURS = 256, 16


def reach_of(
    search: Search, threshold: float = 0.0, length_ratio: float = 0.0, fast: bool = False
) -> Reach:
    """Return a `Reach` whose values are identities. The arguments are those of `search.between`."""

    def reach(centres: Ints, points: Ints) -> tuple[Ints, Ints, Floats]:
        found = search.between(
            centres, points, threshold=threshold, length_ratio=length_ratio, fast=fast
        )
        return found.first, found.second, found.identity

    return reach


def close_reach_of(search: Search, threshold: float, length_ratio: float) -> Reach:
    """Return a `Reach` for a high threshold, at which few sequences may have a neighbour."""
    everyone = np.arange(len(search.sequences))
    sample = everyone[:: 1 + len(everyone) // _SAMPLE]
    reach = reach_of(search, threshold, length_ratio)
    if len(reach(sample, everyone)[0]) > (1 + _SPARSE_NEIGHBOURS) * len(sample):
        return reach
    first, second, identity = reach(everyone, everyone)
    give_back_memory()

    def look_up(centres: Ints, points: Ints) -> tuple[Ints, Ints, Floats]:
        wanted = _among(first, centres) & _among(second, points)
        return first[wanted], second[wanted], identity[wanted]

    return look_up


def close_pairs(search: Search, count: int, progress: Progress = silent) -> Iterator[Neighbours]:
    """Yield every pair in range among the first `count` sequences once, a block at a time."""
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        yield search.within(np.arange(start, end))
        if start:
            yield search.between(np.arange(start, end), np.arange(start))
        progress("Comparing sequences", end * end, count * count)


def _among(values: Ints, chosen: Ints) -> Flags:
    return np.isin(values, chosen, kind="table")
