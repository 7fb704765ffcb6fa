"""The neighbour search in the form that the solver core asks for."""

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.algorithms.algorithm4_given_radius import Reach
from otuclust.runtime.machine import give_back_memory
from otuclust.sequences.search import Search

_SAMPLE = 256
_SPARSE_NEIGHBOURS = 16


def reach_of(
    search: Search, threshold: float = 0.0, length_ratio: float = 0.0, fast: bool = False
) -> Reach:
    """Return a `Reach` whose values are identities."""

    def reach(centres: Ints, points: Ints) -> tuple[Ints, Ints, Floats]:
        found = search.between(
            centres, points, threshold=threshold, length_ratio=length_ratio, fast=fast
        )
        return found.first, found.second, found.identity

    return reach


def close_reach_of(search: Search, threshold: float, length_ratio: float) -> Reach:
    """The same where few sequences have a neighbour, so that one search of all pairs is quicker."""
    everyone = np.arange(len(search.sequences))
    sample, reach = (
        everyone[:: 1 + len(everyone) // _SAMPLE],
        reach_of(search, threshold, length_ratio),
    )
    if len(reach(sample, everyone)[0]) > (1 + _SPARSE_NEIGHBOURS) * len(sample):
        return reach
    first, second, identity = reach(everyone, everyone)
    give_back_memory()

    def look_up(centres: Ints, points: Ints) -> tuple[Ints, Ints, Floats]:
        wanted = _among(first, centres) & _among(second, points)
        return first[wanted], second[wanted], identity[wanted]

    return look_up


def _among(values: Ints, chosen: Ints) -> Flags:
    return np.isin(values, chosen, kind="table")
