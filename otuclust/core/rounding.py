"""Step (c) of Algorithm 1: Kleinberg–Tardos rounding, and the chance that it separates a pair.

The rounding turns rows of probabilities into one assignment. Each point follows its own row, but
the draws are tied together, so that points with similar rows are seldom separated. The paper bounds
that chance by 2z. Here it is computed exactly, so no audit has to sample.
"""

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.rows import Rows

# Pairs are compared in chunks of this many entries: larger is a little faster, but takes memory.
_ENTRIES_AT_ONCE = 1 << 20


def kleinberg_tardos(probabilities: Rows, generator: np.random.Generator) -> Ints:
    """Return each point's centre in one draw (Algorithm 1c).

    The paper repeats: draw a centre i and θ, and give i every free point with x_ij > θ. Let those
    draws arrive as a Poisson process. The values that points hold for a centre cut [0, 1] into
    strips; the first arrival in a strip is exponential with its width as rate; and a point goes
    to the centre with the earliest arrival below its value. That is the same distribution, with
    no idle rounds when there are thousands of centres.
    """
    support = probabilities.where(probabilities.values > 0)
    chosen = support.columns[support.starts[:-1]]
    undecided = np.flatnonzero(support.sizes > 1)
    open_rows = support.take(undecided)
    order = np.lexsort((open_rows.values, open_rows.columns))
    centres, levels = open_rows.columns[order], open_rows.values[order]
    lowest = np.diff(centres, prepend=-1) != 0
    widths = np.where(lowest, levels, np.diff(levels, prepend=0.0))
    arrivals = np.full(len(order), np.inf)
    strips = widths > 0
    arrivals[strips] = generator.exponential(size=int(strips.sum())) / widths[strips]
    # A running minimum that restarts at each centre: ranks, shifted down centre by centre.
    shift = np.cumsum(lowest) * len(order)
    ranks = np.argsort(np.argsort(arrivals))
    earliest = np.empty(len(order))
    earliest[order] = np.minimum.accumulate(ranks - shift) + shift
    chosen[undecided] = open_rows.columns[open_rows.with_values(earliest).least()]
    return chosen


def separation(probabilities: Rows, pairs: Ints) -> Floats:
    """Return the exact probability that the rounding separates each pair.

    For rows a and b with z = ½‖a − b‖₁ it is (2z − Σ |a_i − b_i|·min(a_i, b_i)) / (1 + z).
    """
    z, rejoined = _compare_rows(probabilities, pairs)
    return np.clip((2 * z - rejoined) / (1 + z), 0, 1)


def total_variation(probabilities: Rows, pairs: Ints) -> Floats:
    """Return each pair's z = ½‖a − b‖₁, the least separation that any rounding could have."""
    return _compare_rows(probabilities, pairs)[0]


def strict_bound(psi: Floats) -> Floats:
    """Return the LP bound on z that keeps ψ itself.

    The separation is at most 2z / (1 + z). That is concave, so it holds for a mean of pairs too.
    """
    return psi / (2 - psi)


def together_at(probabilities: Rows, pairs: Ints, centre: int) -> Floats:
    """Return the exact probability that both points of each pair get this centre."""
    a, b = probabilities.values_at(pairs.ravel(), np.full(pairs.size, centre)).reshape(-1, 2).T
    return np.minimum(a, b) * (1 + np.abs(a - b)) / (1 + total_variation(probabilities, pairs))


def _compare_rows(probabilities: Rows, pairs: Ints) -> tuple[Floats, Floats]:
    """Return each pair's z, and its Σ |a_i − b_i|·min(a_i, b_i)."""
    z, rejoined = np.empty((2, len(pairs)))
    step = max(1, _ENTRIES_AT_ONCE // int(probabilities.sizes.max(initial=1)))
    for start in range(0, len(pairs), step):
        chunk = slice(start, start + step)
        first, second = pairs[chunk].T
        own = probabilities.take(first)
        other = probabilities.values_at(second[own.rows], own.columns)
        z[chunk] = np.bincount(own.rows, np.maximum(own.values - other, 0), len(own))
        common = np.abs(own.values - other) * np.minimum(own.values, other)
        rejoined[chunk] = np.bincount(own.rows, common, len(own))
    return z, rejoined
