"""Every pair within the threshold, a block at a time, so that memory stays bounded."""

from collections.abc import Iterator

import numpy as np

from otuclust.runtime.log import Progress, silent
from otuclust.sequences.search import Neighbours, Search

_BLOCK = 2000


def close_pairs(search: Search, count: int, progress: Progress = silent) -> Iterator[Neighbours]:
    """Yield each pair of the search's `count` sequences once."""
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        yield search.within(np.arange(start, end))
        if start:
            yield search.between(np.arange(start, end), np.arange(start))
        progress("Comparing sequences", end * end, count * count)
